"""A file or a table in memory, read to the rows that are data."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from pymc_bernegger._base.messages import (
    InputError,
    Option,
    Text,
    message,
    refuse,
    refusing_together,
)
from pymc_bernegger.data.reading.cells import Cells, check_size
from pymc_bernegger.data.reading.delimited import check_fields, read_delimited
from pymc_bernegger.data.reading.header import name_columns, refuse_data_above
from pymc_bernegger.data.reading.workbooks import cells_of, choose_tab, refuse_unseen
from pymc_bernegger.data.tables.cells import TEXT, blank, where
from pymc_bernegger.data.tables.checked import Known, Select, Table, check, no_rows
from pymc_bernegger.data.tables.columns import as_frame
from pymc_bernegger.data.tables.headings import Header
from pymc_bernegger.data.tables.names import PADDING, key
from pymc_bernegger.data.tables.problems import Reason, SetAside
from pymc_bernegger.data.tables.wanted import Role, Wanted, names_of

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
        if self.header is not None and (type(self.header) is not int or self.header < 1):
            raise InputError("header", f"header must be a line from 1 on, not {self.header!r}.")


@contextmanager
def options_belong_to(function: str, also: Iterable[str] = ()) -> Iterator[None]:
    """Where an error advises an option of `Reading`, or one of `also`, say who takes it."""
    try:
        yield
    except InputError as error:
        if _advises(error.text, {*vars(Reading()), *also}):
            error.add_note(
                f"Read the table with {function}(...), which takes that argument, and pass the "
                "result."
            )
        raise


def _advises(text: str | Option, options: set[str]) -> bool:
    if isinstance(text, Option):
        return text.name in options
    return isinstance(text, Text) and any(_advises(part, options) for part in text.parts)


def is_path(source: Any) -> bool:
    """Whether a source names a file."""
    return isinstance(source, str | os.PathLike)


@refusing_together()
def read_table(
    source: Any,
    wanted: Sequence[Wanted],
    reading: Reading | None = None,
    *,
    known: Known | None = None,
    select: Select | None = None,
) -> Table:
    """Read a CSV, TSV, Excel or Parquet file, or a table in memory, through the same checks.

    A file's rows are labelled by their lines, and its wanted columns are spelt as they were asked
    for. In columns of figures a blank is NaN, and a cell that is no number stays as text for the
    caller to report. `known` and `select` are as for `check`.
    """
    reading = reading or Reading()
    options: dict[str, Any] = {"totals": reading.totals, "decimal": reading.decimal}
    options |= {"known": known, "select": select}
    if not is_path(source):
        for name in ("encoding", "sep", "sheet", "hidden", "header"):
            if getattr(reading, name) is not None:
                rule = message("{option} is for files, and this is a table.", option=Option(name))
                raise InputError(name, rule)
        table = source if isinstance(source, Table) else Table.of(source)
        check_size(len(table.frame))
        return check(table, wanted, **options)

    if blanks := [want for want in wanted if not key(want.name)]:
        raise InputError(
            blanks[0].argument, f"Name a column by its text in the header, not {blanks[0].name!r}."
        )
    file = local_file(source)
    cells = read_cells(file, wanted, reading)
    frame, strays = cells.trimmed()
    present = [want for want in wanted if want.name in frame.columns]
    above = () if cells.above is None else tuple(cells.above.index.tolist())
    aside = (SetAside(Reason.TITLE, above), SetAside(Reason.CLUTTER, strays))
    table = Table(
        frame, file.name, set_aside=tuple(a for a in aside if a.rows), titles=cells.titles
    )
    hidden = _hidden(table.frame, cells.hidden, names_of(present), reading.hidden)
    table = table.without(hidden, Reason.HIDDEN)
    if not len(table.frame):
        raise no_rows("file")
    table = check(table, wanted, sep=cells.sep, **options)
    if reading.header is None:
        refuse_data_above(
            cells, table.frame[names_of(present, Role.AMOUNT) or names_of(present)[:1]]
        )
    if cells.fields is not None and present:
        rows = frame if table.kept is None else frame.iloc[table.kept]
        check_fields(rows, cells.fields.loc[rows.index], names_of(present), cells.sep)
    return replace(table, kept=None)  # Nobody has values for the lines of a file.


def _hidden(
    frame: pd.DataFrame, lines: Sequence[int], columns: list[str], choice: str | None
) -> np.ndarray:
    """Mark the hidden rows to leave out, and refuse those with entries if the user has not said."""
    hidden = frame.index.isin(lines if choice != "read" else ())
    rows = frame.loc[hidden, columns]
    if choice is None and len(found := rows.index[~blank(rows).all(axis=1)]):
        refuse(
            "hidden_rows",
            "hidden",
            f"The sheet hides {where(found)}, by hand or by a filter.",
            message(
                "Pass {skip} to leave out what is hidden, or {read} to count it.",
                skip=Option("hidden", "skip"),
                read=Option("hidden", "read"),
            ),
        )
        return np.zeros_like(hidden)
    return hidden


def local_file(path: str | os.PathLike[str]) -> Path:
    """Refuse an address, which pandas would download."""
    if "://" in os.fspath(path):
        raise InputError(
            "path",
            "Only local files are read.",
            "Download the file, and pass its path.",
            code="not_local",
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
        tab = choose_tab(file, reading.sheet, wanted)
        grid = tab.read(None)
        if reading.hidden != "read":
            refuse_unseen(grid, file)
        return cells_of(grid, tab.name, wanted, reading.header)
    if reading.sheet is not None:
        rule = message(
            "{sheet} is for workbooks, and {file} is not one.",
            sheet=Option("sheet"),
            file=file.name,
        )
        raise InputError("sheet", rule)
    if _start(file).startswith(b"PAR1\x15"):
        return Cells(_read_parquet(file, wanted))
    if _start(file).startswith(_UNSUPPORTED):
        raise InputError(
            "path", f"{file.name} is not CSV, Excel or Parquet.", "Unpack or convert it first."
        )
    return read_delimited(file, wanted, reading.encoding, reading.sep, reading.header)


def _read_parquet(path: Path, wanted: Sequence[Wanted]) -> pd.DataFrame:
    """Read a Parquet file, with rows numbered from 1. Cells keep their types."""
    from pyarrow import parquet  # late, as the other formats' libraries are

    try:
        with path.open("rb") as stream:
            file = parquet.ParquetFile(stream)
            check_size(file.metadata.num_rows, file.metadata.num_columns)
            table = as_frame(file.read())
    except (pa.ArrowException, OSError) as error:
        raise InputError("path", f"{path.name} is a damaged Parquet file: {error}") from None
    table = table.reset_index(drop=not any(table.index.names))
    table.columns = pd.Index(name_columns(Header.of([list(table.columns)]), wanted))
    table.index = pd.RangeIndex(1, len(table) + 1, name="row")
    for name, column in table.items():
        if isinstance(column.dtype, pd.ArrowDtype):
            table[name] = column = pa.array(column.array).to_pandas().set_axis(table.index)
        if name in names_of(wanted) and isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)
        kind = pd.api.types.infer_dtype(column)
        if kind == "string":
            table[name] = column.astype(TEXT).fillna("").str.strip(PADDING)
        elif kind == "decimal":
            table[name] = column.astype(float)
    return table
