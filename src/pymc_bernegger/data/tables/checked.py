"""The checks that every table passes, whether it came from a file, a DataFrame or a dict.

`check` sets aside the rows that are not data, and has a `FigureReader` read the columns of text as
the numbers that they show. The resulting `Table` records which rows have gone, and why.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from pymc_bernegger._base.labels import has_labels
from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger.data.tables.cells import as_cells, may_hold_text, where
from pymc_bernegger.data.tables.clutter import find_clutter
from pymc_bernegger.data.tables.columns import (
    Column,
    as_frame,
    as_numbers,
    as_series,
    find_column,
    is_single,
)
from pymc_bernegger.data.tables.headings import header_of_frame, refuse_merged
from pymc_bernegger.data.tables.names import key, named, tidy
from pymc_bernegger.data.tables.numbers import (
    Numerals,
    check_currencies,
    check_percentages,
    read_codes,
    read_factor,
    read_other,
    read_required,
)
from pymc_bernegger.data.tables.problems import Reason, SetAside
from pymc_bernegger.data.tables.totals import find_totals
from pymc_bernegger.data.tables.wanted import FIGURES, MONEY, Role, Wanted, names_of

type Columns = dict[Any, pd.Series]


_MOST_ADVISED = 20  # labels in the advice to list the totals

type Known = Callable[[pd.DataFrame], np.ndarray]
"""Marks the rows of a table that are surely no totals, unless they are called so."""

type Select = Callable[[Table], Table]
"""Sets aside the rows of a table that the caller does not want, before totals are sought."""


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a table that are data. `Claims` takes one as `data`, and checks it no further.

    Attributes
    ----------
    frame : pandas.DataFrame
        The rows, with the labels that they came with. Those of a file are its line numbers.
    file : str
        The file's name, or "" for a table in memory.
    labelled : bool
        Whether the labels came with the table. Those of a dict of lists are made up.
    set_aside : tuple of SetAside
        The rows that are not data, by reason. A file's empty lines are not counted.
    kept : array of int or None
        Each row's position among the rows as they came, or None if all are here.
    titles : tuple of str
        The text around the table, which may state its unit: lines above the header, and notes.
    subheadings : dict
        The cells of a row of units under the header, by column.
    ignored : tuple
        The columns that the user has listed in ``ignore``.
    units, unit : dict, float
        The unit of each column of money, and that of other money with an entry for each row.
    unit_given : bool
        Whether the user stated those, rather than the table.
    parts : optional
        The column that says which part of a claim each row holds, such as its reserve.
    """

    frame: pd.DataFrame
    file: str = ""
    labelled: bool = True
    set_aside: tuple[SetAside, ...] = ()
    kept: np.ndarray | None = None
    titles: tuple[str, ...] = ()
    subheadings: Mapping[Any, str] = field(default_factory=dict)
    ignored: tuple[Any, ...] = ()
    units: Mapping[Any, float] = field(default_factory=dict)
    unit: float = 1.0
    unit_given: bool = False
    parts: Any = None

    @classmethod
    def of(cls, data: Any, argument: str = "data") -> Self:
        """Take any table in memory, as yet unchecked."""
        parts = data.values() if isinstance(data, Mapping) else [data]
        return cls(as_frame(data, argument), labelled=any(map(has_labels, parts)))

    @property
    def row_note(self) -> str:
        """What the rows in an error about a file stand for."""
        return f"Row numbers are the {self.frame.index.name}s of {self.file}, from 1."

    def assign(self, columns: Mapping[Any, Any]) -> Self:
        """Add or replace columns, each with an entry for every row of `frame`, in its order."""
        if not columns:
            return self
        frame = self.frame.copy(deep=False)
        for name, values in columns.items():
            column = values.set_axis(frame.index) if isinstance(values, pd.Series) else values
            if name in frame.columns:
                frame[name] = column
            else:  # pandas warns of an insert into a wide table.
                added = pd.DataFrame({name: column}, frame.index, copy=False)
                frame = pd.concat([frame, added], axis=1) if frame.shape[1] else added
        return replace(self, frame=frame)

    def without(self, rows: np.ndarray, reason: Reason) -> Self:
        """Set some rows aside."""
        if not rows.any():
            return self
        at, record = np.flatnonzero(~rows), self.set_aside
        if not (self.file and reason is Reason.EMPTY):
            record += (SetAside(reason, tuple(self.frame.index[rows].tolist())),)
        kept = at if self.kept is None else self.kept[at]
        frame = self.frame.take(at)
        if frame.index.nlevels == 1:  # The labels 0, 1 and "Total" leave whole numbers.
            frame.index = frame.index.infer_objects()
        return replace(self, frame=frame, set_aside=record, kept=kept)

    def aligned(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Leave out the entries of the rows set aside, where an argument has one for each row."""
        if self.kept is None:
            return dict(arguments)
        return {
            name: value if is_single(value) else as_series(value, name).take(self.kept)
            for name, value in arguments.items()
        }

    def unit_of(self, money: Column) -> float:
        """Give the unit of some money. A single number is an argument, and is in whole units."""
        return 1.0 if money.given is None else self.units.get(money.label, self.unit)

    def scaled(self, money: Column) -> Column:
        """Give money in whole units."""
        unit = self.unit_of(money)
        return money if unit == 1 else replace(money, values=in_whole_units(money.values, unit))

    def scaled_frame(self) -> pd.DataFrame:
        """Give the frame with its columns of money in whole units."""
        scaled = {
            label: in_whole_units(as_numbers(self.frame[label], str(label)).values, unit)
            for label, unit in self.units.items()
            if unit != 1
        }
        return self.assign(scaled).frame

    def ignoring(self, *labels: Any) -> Option:
        """Advise ignoring some columns, besides those that are ignored already."""
        return Option("ignore", [tidy(label) for label in (*self.ignored, *labels)])

    def for_messages(self) -> pd.DataFrame:
        """Give the frame with an index whose name says what a row is called."""
        if self.file:
            return self.frame
        return self.frame.set_axis(self.frame.index.to_flat_index().rename("row"))


def in_whole_units(values: np.ndarray, unit: float) -> np.ndarray:
    """Multiply by a unit, so that 1.001 thousand is 1001 and not 1000.9999999999999."""
    product = values * unit
    whole = np.rint(product)
    with np.errstate(invalid="ignore"):  # A limit may be infinite.
        return np.where(np.abs(product - whole) <= 2 * np.spacing(np.abs(whole)), whole, product)


class FigureReader:
    """Reads the columns of one table, whose figures together show its decimal mark."""

    def __init__(self, wanted: Sequence[Wanted], decimal: str | None, *, sep: str | None) -> None:
        self.wanted, self.decimal, self.sep = wanted, decimal, sep
        self.usual: set[str] = set()

    def figures(self, table: pd.DataFrame) -> Columns:
        """Read the amounts, terms and counts. Cells that are no numbers stay as text."""
        names, money = names_of(self.wanted, *FIGURES), names_of(self.wanted, *MONEY)
        numerals = {name: Numerals.of(as_cells(table[name])) for name in _raw(table, names)}
        self.usual = set().union(*(column.marks for column in numerals.values()))
        if not self.usual and self.sep == ",":
            # Commas between the fields and points in other numbers together settle it.
            rest = _raw(table, [name for name in table.columns if name not in names])
            marks = set().union(*(Numerals.of(table[n].drop_duplicates()).marks for n in rest))
            self.usual = set() if "," in marks else marks

        in_money = {name: column for name, column in numerals.items() if name in money}
        check_percentages(in_money, [name for name in money if name not in numerals])
        check_currencies(in_money)
        return {name: read_required(name, numerals, self.decimal, self.usual) for name in numerals}

    def factors(self, table: pd.DataFrame) -> Columns:
        """Read the ratios."""
        figures = names_of(self.wanted, *FIGURES)
        return {
            name: read_factor(name, as_cells(table[name]))
            for name in _raw(table, names_of(self.wanted, Role.FACTOR))
            if name not in figures
        }

    def others(self, table: pd.DataFrame) -> Columns:
        """Give each remaining column the type that all its cells allow. Categories keep theirs."""
        done, codes = names_of(self.wanted, *FIGURES, Role.FACTOR), names_of(self.wanted, Role.CODE)
        names = [name for name in table.columns.drop_duplicates(keep=False) if name not in done]
        return {
            name: read_codes(name, as_cells(table[name]))
            if name in codes
            else read_other(name, as_cells(table[name]), self.decimal, self.usual)
            for name in _raw(table, names)
            if table[name].dtype != "category"
        }


def _raw(table: pd.DataFrame, names: Iterable[Any]) -> list[Any]:
    """List the columns that hold text or a workbook's cells. Typed ones need nothing."""

    def raw(column: pd.Series) -> bool:
        if column.dtype == object:
            return not any(map(is_list_like, column.dropna()[:1]))
        return may_hold_text(column)

    return [name for name in names if raw(table[name])]


def check(
    table: Table,
    wanted: Sequence[Wanted],
    *,
    totals: Iterable[Any] | None = None,
    decimal: str | None = None,
    sep: str | None = None,
    known: Known | None = None,
    select: Select | None = None,
) -> Table:
    """Set aside the rows that are not data, and read the wanted columns as numbers.

    Parameters
    ----------
    table
        The cells as they came.
    wanted
        The columns that are needed. Totals are sought in the first.
    totals
        The labels of the totals, if the user has listed them.
    decimal, sep
        The decimal mark if it is known, and the separator of a text file.
    known
        The rows that the caller can vouch for.
    select
        The caller's choice among the rows.
    """
    if decimal not in (None, ".", ","):
        raise InputError("decimal", f'decimal must be "." or ",", not {decimal!r}.')
    if not table.file:  # A file's reader has done this.
        table = with_whole_header(table, wanted)
    wanted = present(table.frame, wanted)
    if not wanted or not len(table.frame):
        return table
    table = _without_clutter(table, wanted)
    if totals is not None:
        table = table.without(_listed_totals(table.frame.index, totals), Reason.TOTAL)
    if select and len(table.frame):
        table = select(table)
    reader = FigureReader(wanted, decimal, sep=sep)
    cells = table.for_messages()
    figures = reader.figures(cells)
    table = table.assign(figures)
    if totals is None:
        rows = _found_totals(cells, figures, wanted, known, table.parts)
        table = table.without(rows, Reason.TOTAL)

    cells = table.for_messages()
    read = {name: cells[name].infer_objects() for name in figures} | reader.factors(cells)
    # In memory a column keeps its type, unless the rows that have gone may have spoilt it.
    if table.file or any(rows.reason is not Reason.EMPTY for rows in table.set_aside):
        read |= reader.others(cells)
    return table.assign(read)


def present(frame: pd.DataFrame, wanted: Sequence[Wanted]) -> list[Wanted]:
    """Give the wanted columns under the frame's own labels, without the optional ones it lacks."""
    found: list[Wanted] = []
    for want in sorted(wanted, key=lambda want: want.optional):
        if want.optional and not named(frame.columns, want.name):
            continue
        label = find_column(frame, want.name, want.argument).name
        # An index that serves as a column is left as it is, and no column has a second use unasked.
        if named(frame.columns, want.name) and not (want.optional and label in names_of(found)):
            found.append(replace(want, name=label))
    order = [want.role for want in wanted]
    return sorted(found, key=lambda want: order.index(want.role))


def with_whole_header(table: Table, wanted: Sequence[Wanted]) -> Table:
    """Move the second row of a header from the data to the names."""
    if (header := header_of_frame(table.frame)) is None:
        return table
    names = [new or old for new, old in zip(header.names, table.frame.columns, strict=True)]
    for want in wanted:
        found = header.find(want.name)
        if len(found) == 1:
            names[found[0]] = want.name
        elif not found:
            refuse_merged(want.name, header.under(want.name), want.argument)
    table = table.without(np.arange(len(table.frame)) == 0, Reason.CLUTTER)
    titles = (*table.titles, *dict.fromkeys(filter(None, header.groups)))  # One may be a unit.
    return replace(table, frame=table.frame.set_axis(names, axis=1).infer_objects(), titles=titles)


def _without_clutter(table: Table, wanted: Sequence[Wanted]) -> Table:
    cells = table.for_messages()
    lines = cells.index.to_numpy() if table.file else np.arange(len(cells))
    empty, clutter = find_clutter(cells, names_of(wanted), lines)
    if not table.file and (cells.shape[1] == 1 or (empty | clutter).all()):
        # A list has no empty lines, as a file has. Its blank is an amount that is missing.
        empty[:] = False
    if (empty | clutter).all():
        raise no_rows("file" if table.file else "table")
    if clutter.any():
        table = _with_text_of(
            table, cells[clutter], names_of(wanted) if clutter[empty.argmin()] else []
        )
    return table.without(empty, Reason.EMPTY).without(clutter[~empty], Reason.CLUTTER)


def _with_text_of(table: Table, clutter: pd.DataFrame, headed: Sequence[Any]) -> Table:
    """Keep what the rows that are not data say, since it may be the unit of the money.

    A lone cell is a note on the whole table, unless it is the first row's, in a `headed` column.
    """
    titles, subheadings = list(table.titles), dict(table.subheadings)
    rows = clutter.astype(str).mask(clutter.isna(), "").drop_duplicates()
    for place, (_, row) in enumerate(rows.iterrows()):
        said = {label: text for label, cell in row.items() if (text := tidy(cell))}
        if len(said) == 1 and (place or next(iter(said)) not in headed):
            titles += said.values()
        else:
            for label, text in said.items():
                subheadings[label] = f"{subheadings.get(label, '')} {text}".strip()
    return replace(table, titles=tuple(titles), subheadings=subheadings)


def no_rows(source: str) -> InputError:
    """Make the error for a file or a table that has nothing but its header."""
    return InputError("", f"The {source} has a header, but no rows below it.", code="no_rows")


def _listed_totals(index: pd.Index, totals: Iterable[Any]) -> np.ndarray:
    if not pd.api.types.is_list_like(totals):
        raise TypeError(f"totals must be a list of line numbers or labels, or [], not {totals!r}.")
    totals, index = list(totals), index.to_flat_index()
    if absent := [label for label in totals if label not in index]:
        raise InputError("totals", f"totals lists {absent}, but the table has no data there.")
    rows = index.isin(totals)
    if rows.sum() > len(totals):
        raise InputError(
            "totals",
            "Several rows have a label that totals lists, so it is unclear which are meant.",
            "Give each row its own label, as with reset_index().",
        )
    return rows


def _found_totals(
    cells: pd.DataFrame,
    read: Columns,
    wanted: Sequence[Wanted],
    known: Known | None,
    parts: Any,
) -> np.ndarray:
    figures = {
        want.name: as_numbers(
            read.get(want.name, cells[want.name]), str(want.name), want.argument
        ).values
        for want in wanted
        if want.role in FIGURES
    }
    if wanted[0].name not in figures:  # Ratios do not add up, but may end in an average.
        figures = {wanted[0].name: np.zeros(len(cells))}
    found, possible = find_totals(cells, figures, None if known is None else known(cells))
    if parts is not None:  # The payments and the reserves may each have totals of their own.
        for rows in cells.groupby(cells[parts].map(key).to_numpy()).indices.values():
            own = {name: values[rows] for name, values in figures.items()}
            found[rows] |= find_totals(cells.drop(columns=parts).iloc[rows], own)[0]
        possible &= ~found
    if possible.any():
        rows = cells.index[possible | found].tolist()
        listing = Option("totals", rows, "totals=[...]" if len(rows) > _MOST_ADVISED else "")
        refuse(
            "possible_total",
            "totals",
            f"There may be a total in {where(cells.index[possible])}, going by its label or its "
            "amount.",
            message(
                "Pass {listing} to list the totals, or {none} if there are none.",
                listing=listing,
                none=Option("totals", []),
            ),
        )
    return found | possible
