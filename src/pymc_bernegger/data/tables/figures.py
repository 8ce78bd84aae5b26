"""A table's columns of text, read as the numbers that they show."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from pandas.api.types import is_list_like

from pymc_bernegger.data.tables.cells import as_cells, may_hold_text
from pymc_bernegger.data.tables.numbers import (
    Numerals,
    check_currencies,
    check_percentages,
    read_codes,
    read_factor,
    read_other,
    read_required,
)
from pymc_bernegger.data.tables.wanted import FIGURES, MONEY, Role, Wanted, names_of

type Columns = dict[Any, pd.Series]


class FigureReader:
    """Reads the columns of one table, whose figures together show its decimal mark."""

    def __init__(
        self,
        wanted: Sequence[Wanted],
        decimal: str | None,
        *,
        sep: str | None,
    ) -> None:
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
