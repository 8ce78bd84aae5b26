"""The arguments of `Claims`, gathered into columns of one length."""

from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass, field, replace
from numbers import Number
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_bernegger._base.labels import has_labels
from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.data.claims.ages import by_date
from pymc_bernegger.data.claims.history import stated_valuation
from pymc_bernegger.data.claims.layout import AmountLayout, with_dashes_blank
from pymc_bernegger.data.claims.listing import ROLES, SCALES, examined
from pymc_bernegger.data.claims.selection import Selection, Where
from pymc_bernegger.data.tables.checked import Table, check
from pymc_bernegger.data.tables.columns import (
    Column,
    as_series,
    find_column,
    is_single,
    read_column,
    shared_index,
    shared_length,
)
from pymc_bernegger.data.tables.dates import start_of_year
from pymc_bernegger.data.tables.meaning import Ignore, as_fractions
from pymc_bernegger.data.tables.names import named, new_label
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.units import Unit
from pymc_bernegger.data.tables.wanted import MONEY, Wanted

# The usual ways of saying that a claim is open, or is not. "s" is in neither list, because it is
# short for both "si" and "settled".
_YES = """1 1.0 yes y true t open o opened reopened re-opened pending outstanding unsettled
    ja j wahr offen oui vrai ouvert ouverte si sí sì verdadero abierto vero aperto sim aberto
    waar"""
_NO = """0 0.0 no n false f closed c settled final finalised finalized
    nein falsch geschlossen erledigt non faux clos close fermé fermée clôturé falso cerrado chiuso
    não nao fechado nee onwaar gesloten nej nei"""
_WORDS = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys(_NO.split(), 0.0)


MAX_ROWS = 10_000_000
_KEYS = ("id", "valuation", "ages_from")


@dataclass(frozen=True)
class TableOptions:
    """The arguments of `Claims` that say how to read its table."""

    totals: Iterable[Any] | None = None
    decimal: str | None = None
    ignore: Ignore = None
    unit: Unit = None
    where: Where = None


@dataclass(frozen=True, eq=False)
class Inputs:
    """The arguments that were given, by name, with the user's table and its row labels.

    If the valuations are columns, `valued` has the amounts by date, and the last is the amount.
    """

    columns: dict[str, Column]
    frame: pd.DataFrame | None
    index: pd.Index
    id: pd.Series | None = None
    valuation: pd.Series | None = None
    valued: dict[np.datetime64, Column] = field(default_factory=dict)

    @property
    def normalised(self) -> bool:
        """Whether the amounts are already shares of their maximum."""
        return not self.columns.keys() & SCALES

    def values(self, argument: str, default: float = np.nan) -> NDArray[np.float64]:
        """Give an argument's numbers: 0-d if all rows share one."""
        return self.columns[argument].values if argument in self.columns else np.array(default)

    def below_threshold(self) -> NDArray[np.bool_]:
        """Mark the rows that are too small to be listed, whatever else may be wrong with them."""
        below = self.values("amount") < self.values("threshold") * (1 - 1e-6)
        return np.broadcast_to(below, len(self.index))

    def take(self, rows: NDArray[np.intp]) -> Self:
        """Select rows."""
        frame, numbers, valuation = (
            None if part is None else part.take(rows)
            for part in (self.frame, self.id, self.valuation)
        )
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        valued = {date: column.take(rows) for date, column in self.valued.items()}
        return type(self)(columns, frame, self.index[rows], numbers, valuation, valued)

    def table(self, rows: NDArray[np.intp] | slice = slice(None)) -> pd.DataFrame:
        """Give some rows as they came: the table's columns, then the arguments that are lists."""
        whole = pd.DataFrame(index=self.index) if self.frame is None else self.frame
        table, lists = whole.iloc[rows], {}
        for column in (*self.valued.values(), *self.columns.values()):
            if column.given is not None and not named(table.columns, column.name):
                lists[new_label(table.columns, column.name)] = column.given.iloc[rows]
        return Table(table).assign(lists).frame


def gather(
    arguments: Mapping[str, Any], data: Any, options: TableOptions, year_start: Any
) -> tuple[Inputs, Table]:
    """Read the amount, and the other arguments that are not None, through the table's checks.

    The table that comes back tells what the checks found. Without `data` it has no columns.
    """
    stated = {name: value for name, value in arguments.items() if value is not None}
    _require_a_scale(stated if options.unit is None else {**stated, "unit": options.unit})
    for name, value in {**stated, "data": data}.items():
        for each in value.values() if isinstance(value, Mapping) else [value]:
            _refuse_too_many(name, each)
    source = data if data is None or isinstance(data, Table) else Table.of(data)
    layout = AmountLayout.of(arguments, None if source is None else source.frame.columns)
    given = layout.arguments | layout.beside(arguments)

    table, units = _table(given, source), dict[str, float]()
    if not isinstance(data, Table):
        table, given, units = _checked(table, layout, given, options)
    elif options != TableOptions():
        name = next(name for name, value in vars(options).items() if value is not None)
        raise InputError(name, f"This table has been read and checked, so {name} comes too late.")
    frame, index = None if data is None else table.frame, table.frame.index
    keys = {name: _read_key(given.pop(name), name, frame) for name in _KEYS if name in given}
    columns = _read_columns(given, frame)
    for name, column in columns.items():
        if ROLES[_argument(name)] in MONEY:
            units[name] = replace(table, unit=units.get(name, table.unit)).unit_of(column)
            columns[name] = replace(table, unit=units[name]).scaled(column)
    first = next(iter(columns))
    if not len(index):
        raise InputError(
            "amount", f"There are no claims: {columns[first].name!r} is empty.", code="no_claims"
        )
    table = replace(table, unit=units[first])
    keys = {name: key.set_axis(index) for name, key in keys.items()}

    amounts, valued = layout.added_up(columns), {}
    columns = {name: column for name, column in columns.items() if _argument(name) != "amount"}
    if None in amounts:
        amount = with_dashes_blank(amounts[None]) if "valuation" in keys else amounts[None]
    else:
        valued = {when: with_dashes_blank(column) for when, column in amounts.items()}
        if layout.by_age:
            dates = start_of_year(year_start), layout.valuation, stated_valuation(table.titles)
            valued = by_date(valued, keys.pop("ages_from"), *dates)
        amount = valued[max(valued)]
    return Inputs({"amount": amount, **columns}, frame, index, **keys, valued=valued), table


def _argument(name: str) -> str:
    """Give the argument that a column came with, such as amount for "amount at 2024-12-31"."""
    return name.partition(" ")[0]


def _require_a_scale(given: Mapping[str, Any]) -> None:
    for name in ("deductible", "trend", "share", "unit"):
        if name in given and not given.keys() & SCALES:
            raise InputError(
                name,
                message(
                    "With a {name}, give {limit} or {mpl} too.",
                    name=name,
                    limit=Option("limit"),
                    mpl=Option("mpl"),
                ),
                message(
                    "For claims with no limit pass {none}, and for shares of their maximum {one}.",
                    none=Option("limit", np.inf),
                    one=Option("mpl", 1),
                ),
                code="no_scale",
            )


def _table(given: Mapping[str, Any], table: Table | None) -> Table:
    """Give the table, or one of no columns, with the labels that it shares with the arguments."""
    arrays = {name: value for name, value in given.items() if not is_single(value)}
    lengths = {name: len(as_series(value, name)) for name, value in arrays.items()}
    shared_length(lengths if table is None else {"data": len(table.frame), **lengths})
    index = shared_index({"data": table and table.frame, **arrays})
    table = table or Table(
        pd.DataFrame(index=range(max(lengths.values(), default=0))), labelled=False
    )
    frame = table.frame if index is None else table.frame.set_axis(index)
    labelled = table.labelled or any(map(has_labels, arrays.values()))
    return replace(table, frame=frame, labelled=labelled)


def _checked(
    table: Table, layout: AmountLayout, given: Mapping[str, Any], options: TableOptions
) -> tuple[Table, dict[str, Any], dict[str, float]]:
    """Check the table, with the arguments that are lists as further columns of it.

    This gives the table without those, the arguments as they were read, and the lists' units.
    """
    width, labels, wanted = table.frame.shape[1], {}, {}
    for name, stated in given.items():
        value, argument = stated, _argument(name)
        if not is_single(value):
            series = as_series(value, argument)
            heading = _heading(series, table.frame) or name
            while named(table.frame.columns, heading):
                heading += "'"
            labels[name] = new_label(table.frame.columns, heading)
            table, value = table.assign({labels[name]: series}), heading
        if isinstance(value, str) and (width or name in labels):
            wanted[name] = Wanted(value, ROLES[argument], argument)
    if not wanted.keys() >= layout.arguments.keys():
        return table, dict(given), {}  # It names a column and has no table, as is reported later.
    select = Selection.of(options.where, list(wanted.values()), given, options.ignore)
    table = check(
        table, select.wanted, totals=options.totals, decimal=options.decimal, select=select
    )
    valuations = [[wanted[name].name for name in names] for names in layout.names.values()]
    table = examined(
        table, select.wanted, given, valuations, ignore=options.ignore, unit=options.unit
    )

    read, units = dict(given), {}
    for place, name in enumerate(labels, start=width):
        column = table.frame.iloc[:, place]
        read[name] = column.rename(getattr(given[name], "name", None))
        units[name] = table.units.get(column.name, 1.0)
    return replace(table, frame=table.frame.iloc[:, :width]), read, units


def _heading(series: pd.Series, frame: pd.DataFrame) -> str:
    """Give a Series' name, unless it only has it from a column that it was computed from."""
    if not isinstance(series.name, str):
        return ""
    namesakes = (figures_of(frame.iloc[:, place]) for place in named(frame.columns, series.name))
    is_own = all(np.array_equal(figures_of(series), x, equal_nan=True) for x in namesakes)
    return series.name if is_own else ""


def _read_columns(given: Mapping[str, Any], frame: pd.DataFrame | None) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    taken = set() if frame is None else set(frame.columns)
    for name, value in given.items():
        argument = _argument(name)
        if name == "open":
            column = _read_status(value, frame)
        else:
            column = read_column(value, argument, frame)
        if name == "share":
            column = as_fractions(column)
        # A Series computed from another keeps its name, which would blame the wrong column.
        borrowed = not isinstance(value, str) and column.name in {*taken, argument}
        columns[name] = replace(column, name=name) if borrowed else column
        taken.add(column.name)
    return columns


def _read_status(value: Any, frame: pd.DataFrame | None) -> Column:
    """Read `open` as 1 or 0. Any other entry is NaN, and is marked as text.

    Examples
    --------
    >>> _read_status(["Yes", "settled", True, "soon"], None).values
    array([ 1.,  0.,  1., nan])
    """
    if isinstance(value, str):
        if frame is None:
            raise InputError(
                "open",
                message(
                    "{given} names a column, but there is no table.", given=Option("open", value)
                ),
                "Pass data=, or give True or False.",
            )
        series, name = find_column(frame, value, "open"), value
    elif np.isscalar(value) or getattr(value, "shape", None) == ():
        single = np.array(_meaning(np.asarray(value).item()))
        if np.isnan(single):
            raise InputError(
                "open", f"open must be True, False or a column of them, not {value!r}."
            )
        return Column("open", "open", single, np.array(False), None)
    else:
        series = as_series(value, "open")
        name = series.name if isinstance(series.name, str) and series.name else "open"
    codes, entries = pd.factorize(series)
    values = np.array([*map(_meaning, entries), np.nan])[codes]  # a blank has the code -1
    return Column("open", name, values, np.isnan(values), series)


def _meaning(entry: Any) -> float:
    if isinstance(entry, str):
        return _WORDS.get(entry.strip().casefold(), np.nan)
    if isinstance(entry, Number | np.bool_) and entry in (0, 1):
        return float(entry == 1)
    return np.nan


def _read_key(value: Any, argument: str, frame: pd.DataFrame | None) -> pd.Series:
    """Read the claims' numbers, their valuations or their years, which are not amounts."""
    if isinstance(value, str) and frame is not None:
        return find_column(frame, value, argument)
    if is_single(value):
        raise InputError(
            argument,
            f"{argument} must name a column of the table, or have an entry for each row.",
            "Pass data= with its name, or a list.",
            code="single_key",
        )
    series = as_series(value, argument)
    return series.rename(argument) if series.name is None else series


def _refuse_too_many(argument: str, value: Any) -> None:
    """Look at the length alone, so that nothing is converted or copied first."""
    single = getattr(value, "shape", None) == ()
    if isinstance(value, Sized) and not single and len(value) > MAX_ROWS:
        raise InputError(
            argument,
            f"Claims holds at most {MAX_ROWS:,} rows, but got {len(value):,}.",
            message(
                "Merge equal rows and pass their counts as {weight}, or fit segments separately.",
                weight=Option("weight"),
            ),
        )
