"""A file or a table in memory, read to the rows that are data."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from pymc_bernegger.messages import InputError, Note, Option, Text, collected, joined
from pymc_bernegger.reading.binary import page_with, read_pages, read_parquet
from pymc_bernegger.reading.decoding import decode
from pymc_bernegger.reading.delimited import read_delimited
from pymc_bernegger.reading.fields import check_fields
from pymc_bernegger.reading.header import required
from pymc_bernegger.tables.cells import blank
from pymc_bernegger.tables.checked import Known, Table, check, no_rows
from pymc_bernegger.tables.names import key
from pymc_bernegger.tables.wanted import Wanted, names_of

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNSUPPORTED = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"%PDF", b"ARROW1")


@dataclass(frozen=True)
class Reading:
    """The options that settle how a table is read. `read_claims` describes them."""

    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sep: str | None = None
    sheet: str | int | None = None
    totals: Iterable[Any] | None = None
    hidden: Literal["skip", "read"] | None = None
    header: int | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError("decimal", f'decimal must be "." or ",", not {self.decimal!r}.')
        if self.sep is not None and (len(self.sep) != 1 or self.sep in '"\r\n'):
            raise InputError("sep", f'sep must be one character, such as ";", not {self.sep!r}.')
        if self.hidden not in (None, "skip", "read"):
            raise InputError("hidden", f'hidden must be "skip" or "read", not {self.hidden!r}.')


@dataclass(frozen=True, eq=False)
class Cells:
    """What a file has below its header. A text file has its separator, and each line's `fields`."""

    frame: pd.DataFrame
    sep: str | None = None
    fields: pd.Series | None = None

    def without_margins(self) -> pd.DataFrame:
        """Give the frame without the columns that have neither a heading nor an entry."""
        unnamed = self.frame.loc[:, self.frame.columns.str.fullmatch(r"column \d+")]
        return self.frame.drop(columns=unnamed.columns[blank(unnamed).all(axis=0)])


@contextmanager
def options_belong_to(function: str) -> Iterator[None]:
    """Where a message advises an option of `Reading` that the caller lacks, say who takes it."""
    hint = f"Read the table with {function}(...), which takes that argument, and pass the result."
    notes: list[Note] = []
    try:
        with collected() as notes:
            yield
    except InputError as error:
        if _advises_an_option(error.text):
            error.add_note(hint)
        raise
    finally:
        for note in notes:
            text = joined([note.text, hint]) if _advises_an_option(note.text) else note.text
            Note(note.code, text).warn()


def _advises_an_option(text: str | Option) -> bool:
    if isinstance(text, Option):
        return text.name in vars(Reading())
    return isinstance(text, Text) and any(map(_advises_an_option, text.parts))


def is_path(source: Any) -> bool:
    """Whether a source names a file."""
    return isinstance(source, str | os.PathLike)


def read_table(
    source: Any,
    wanted: Sequence[Wanted],
    reading: Reading | None = None,
    *,
    known: Known | None = None,
) -> Table:
    """Read a CSV, TSV, Excel or Parquet file, or a table in memory, through the same checks.

    A file's rows are labelled by their lines, and its wanted columns are spelt as they were asked
    for. In columns of figures a blank is NaN, and a cell that is no number stays as text for the
    caller to report. `known` is as for `check`.
    """
    reading = reading or Reading()
    options: dict[str, Any] = {"totals": reading.totals, "decimal": reading.decimal, "known": known}
    if not is_path(source):
        for name in ("encoding", "sep", "sheet"):
            if getattr(reading, name) is not None:
                raise InputError(name, Text(Option(name), " is for files, and this is a table."))
        return check(source if isinstance(source, Table) else Table.of(source), wanted, **options)

    if blanks := [want for want in wanted if not key(want.name)]:
        raise InputError(
            blanks[0].argument, f"Name a column by its text in the header, not {blanks[0].name!r}."
        )
    file = local_file(source)
    cells = read_cells(file, wanted, reading)
    frame = cells.without_margins()
    if not len(frame):
        raise no_rows("file")
    table = check(Table(frame, file.name), wanted, sep=cells.sep, **options)
    if cells.fields is not None:
        rows = slice(None) if table.kept is None else table.kept
        names = [name for name in names_of(wanted) if name in frame.columns]
        check_fields(frame.iloc[rows], cells.fields.iloc[rows], names, cells.sep)
    return replace(table, kept=None)  # Nobody has values for the lines of a file.


def local_file(path: str | os.PathLike[str]) -> Path:
    """Refuse an address, which pandas would download."""
    if "://" in os.fspath(path):
        raise InputError(
            "path", "Only local files are read.", "Download the file, and pass its path."
        )
    return Path(path).expanduser()


def is_workbook(file: Path) -> bool:
    """Whether a file's content is that of a workbook."""
    return _start(file).startswith(_WORKBOOKS)


def _start(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(8)


def read_cells(file: Path, wanted: Sequence[Wanted], reading: Reading) -> Cells:
    """Read what a file has below its header, in whichever format it is."""
    if is_workbook(file):
        return Cells(page_with(read_pages(file, reading.sheet), wanted).cells(wanted))
    if reading.sheet is not None:
        raise InputError(
            "sheet", Text(Option("sheet"), f" is for workbooks, and {file.name} is not one.")
        )
    if _start(file).startswith(b"PAR1\x15"):
        return Cells(read_parquet(file, wanted))
    if _start(file).startswith(_UNSUPPORTED):
        raise InputError(
            "path", f"{file.name} is not CSV, Excel or Parquet.", "Unpack or convert it first."
        )
    text = decode(file.read_bytes(), reading.encoding, required(wanted))
    return Cells(*read_delimited(text, wanted, reading.sep))
