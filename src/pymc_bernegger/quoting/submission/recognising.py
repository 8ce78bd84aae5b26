"""Telling from its headings and its cells what each column of a sheet holds."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims.ages import ages_of
from pymc_bernegger.data.claims.layout import NOTHING_DUE
from pymc_bernegger.data.claims.reserves import is_paid, is_reserve, is_whole
from pymc_bernegger.data.reading import Reading, Sheet
from pymc_bernegger.data.reading.yearly import VOLUME
from pymc_bernegger.data.tables.cells import matches, text_of
from pymc_bernegger.data.tables.checked import Table, check
from pymc_bernegger.data.tables.dates import year_of
from pymc_bernegger.data.tables.names import tidy, words
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.units import units_of
from pymc_bernegger.data.tables.wanted import Role, Wanted

PREMIUM = f"{VOLUME}|pramie"  # which here may also end a longer word
SUM_INSURED = r"\b(?:mpl|pml|eml|tiv|si|tsi)\b|sum insured|insured value|versicherungssumme"

_NOTHING = "(?!)"  # the pattern that no text has
_ENDS = 10  # rows at each end of a sheet, in which a note may stand
_ROWS = 2000  # are enough to tell a column by
_MOSTLY = 0.7  # of the cells that are not blank; the others may be totals and notes
_MOST_ROWS_OF_A_CLAIM = 10  # on average; numbers that repeat more often are codes of a class


@dataclass(frozen=True, eq=False)
class SheetColumns:
    """The columns of one sheet, in its order, with its file and the options that read it."""

    sheet: Sheet
    path: Path
    reading: Reading

    def _mostly(self, label: Any, is_kind: Any) -> bool:
        cells = self.sheet.frame[label].dropna().iloc[:_ROWS]
        return bool(len(cells) and np.mean(is_kind(cells)) >= _MOSTLY)

    @property
    def labels(self) -> list[Any]:
        """Those that occur once, since no key could name the others."""
        return list(self.sheet.frame.columns.drop_duplicates(keep=False))

    def headed(
        self, pattern: str, among: list[Any] | None = None, but: str = _NOTHING
    ) -> list[Any]:
        """List those whose headings have the words of a pattern, and not those of another."""
        labels = self.labels if among is None else among
        return [x for x in labels if re.search(pattern, words(x)) and not re.search(but, words(x))]

    @cached_property
    def figures(self) -> list[Any]:
        """Those of numbers. A word such as "nil" may stand for 0."""

        def is_figure(cells: pd.Series) -> np.ndarray:
            is_number = np.isfinite(figures_of(cells))
            return is_number | (is_number.any() and matches(text_of(cells), NOTHING_DUE))

        return [x for x in self.labels if x not in self.times and self._mostly(x, is_figure)]

    @cached_property
    def times(self) -> list[Any]:
        """Those of years or dates. Numbers are years only if they are close together."""

        def is_time(cells: pd.Series) -> np.ndarray:
            years = cells.map(year_of).to_numpy(float, na_value=np.nan)
            return np.abs(years - np.median(np.nan_to_num(years))) < 50

        codes = self.headed(r"\b(?:no|nr|number|id|ref)\b|polic")
        # Beside a triangle's long columns, a short one in thousands may look like years.
        parts = [x for x in self.labels if is_paid(x) or is_reserve(x) or is_whole(x)]
        money = [*self.headed("", parts, but="year|jahr"), *ages_of(self.labels)]
        numeric = [x for x in money if self.sheet.frame[x].dtype.kind in "iuf"]
        others = (x for x in self.labels if x not in (*codes, *numeric))
        return [x for x in others if self._mostly(x, is_time)]

    @property
    def texts(self) -> list[str]:
        """The text that may describe the sheet: its titles, its header, and its outermost rows."""
        frame = self.sheet.frame
        rows = [frame.columns, *pd.concat([frame[:_ENDS], frame[-_ENDS:]]).to_numpy(object)]
        lines = (" ".join(tidy(cell) for cell in row if not pd.isna(cell)) for row in rows)
        return [*self.sheet.titles, *lines]

    @cached_property
    def serials(self) -> list[Any]:
        """Those that number the rows: whole numbers, most of which are 1 above another."""

        def is_serial(label: Any) -> bool:
            numbers = figures_of(self.sheet.frame[label])
            distinct = np.unique(numbers := numbers[np.isfinite(numbers)])
            varied = len(distinct) > max(1, len(numbers) / _MOST_ROWS_OF_A_CLAIM)
            return (
                varied and not (distinct % 1).any() and np.mean(np.diff(distinct) == 1) >= _MOSTLY
            )

        return [x for x in self.figures if is_serial(x)]

    def dated_by(self, label: Any) -> pd.DataFrame:
        """Give the rows that have a year or a date in a column, which leaves totals out."""
        frame = self.sheet.frame
        dates = [cell for cell in frame[label].dropna().unique() if year_of(cell)]
        return frame[frame[label].isin(dates)]

    def with_rows(self, frame: pd.DataFrame) -> Self:
        """Give the same sheet with other rows."""
        return replace(self, sheet=replace(self.sheet, frame=frame))

    def values(self, label: Any, beside: Any) -> pd.Series:
        """Give a column's numbers by the year or date `beside` them."""
        rows = self.dated_by(beside)
        return pd.Series(figures_of(rows[label]), rows[beside].to_numpy(object))

    def unit_of(self, label: Any) -> float:
        """Give the unit in which a quote will read a column of money, such as 1,000."""
        table, wanted = (
            Table(self.sheet.frame, titles=self.sheet.titles),
            Wanted(label, Role.AMOUNT),
        )
        try:
            table = check(table, [wanted], totals=[], decimal=self.reading.decimal)
            return units_of(table, [label], None)[0].get(label, 1.0)
        except InputError:  # The quote will ask, and every figure that rests on this is marked.
            return 1.0
