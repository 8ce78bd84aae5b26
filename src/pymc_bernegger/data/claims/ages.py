"""A triangle by age, turned into the valuations by date that every later step works with.

A claim's age is the number of months since its year began. So the cell of 2023 at 24 months and
that of 2024 at 12 lie on one *diagonal*, which is the valuation of 31 December 2024. The last
diagonal is the listing's own date, and the cells beyond it are the future.
"""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger.data.claims.history import check_size, vanished
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.columns import Column
from pymc_bernegger.data.tables.dates import DAY, Times, last_day_of
from pymc_bernegger.data.tables.names import tidy, words

_STEPS = (3, 6, 12)  # months between two ages, each of which divides a year
_OF_AGE = (
    r"^$|\bdev|\b(?:n|d|dy|y|yrs?|years?|age|lag|q|qtr|quarter|inc|incurred)\b"
    r"|abwicklung|jahr|annee"
)
_OF_QUARTERS = r"\b(?:q|qtr|quarter)\b"
_EXAMPLE = Option("amount", {12: "Dev 1", 24: "Dev 2"})
_SAME_DAY = np.timedelta64(15, "D")  # a valuation within half a month of a diagonal's end is at it
# Few claims end below half of their peak, whereas most last changes are below half of the largest.
_MOSTLY_FALLEN, _LEAST_CLAIMS = 0.7, 10


def ages_of(headings: Iterable[Any]) -> dict[Any, int]:
    """Give the age in months of each heading that is one of a series of ages.

    Examples
    --------
    >>> ages_of(["UY", "Dev 0", "Dev 1", "Inc 23", "Inc 24"]), ages_of([12, 24, "xs 3m", "xs 6m"])
    ({'Dev 0': 12, 'Dev 1': 24}, {12: 12, 24: 24})
    """
    series: dict[str, dict[int, Any]] = defaultdict(dict)
    for heading in headings:
        text = "N+0" if heading == "N" else tidy(heading)  # The French write N, N+1 and so on.
        numbers = [x for x in re.findall(r"\d+", text) if x != "000"]
        is_layer = re.search(r"\b(?:xs|excess|layer|above|over)\b", words(heading))
        if len(numbers) == 1 and len(numbers[0]) <= 3 and not is_layer:
            stem = re.sub(r"\b(?:st|nd|rd|th)\b ?|s\b", "", words(heading))
            series[stem][int(numbers[0])] = heading
    ages: dict[Any, int] = {}
    for stem, found in series.items():
        first, steps = min(found), set(np.diff(sorted(found)).tolist())
        if steps == {1} and first <= 1 and re.search(_OF_AGE, stem):
            months = 3 if re.search(_OF_QUARTERS, stem) else 12
            ages |= {heading: months * (n - first + 1) for n, heading in found.items()}
        elif len(steps) == 1 and steps <= set(_STEPS) and 0 < first <= 2 * max(steps):
            ages |= {heading: n for n, heading in found.items()}
    return ages


def refuse_ages_as_amounts(table: Table, amounts: Sequence[Any]) -> None:
    """Refuse a triangle's columns, if they are named as plain amounts or as valuations by date."""
    ages = ages_of(label for label in table.frame.columns if label not in table.ignored)
    for label in (label for label in amounts if label in ages):
        series = {ages[x]: tidy(x) for x in ages if words(x) == words(label)}
        refuse(
            "triangle_by_age",
            "ages_from",
            f"{label!r} seems to be one age in a triangle, and so is another date for each year.",
            message(
                "Pass {amount}, with the column of the claims' years as {ages_from}. If it is no "
                "age, pass {ignore}.",
                amount=Option("amount", dict(sorted(series.items()))),
                ages_from=Option("ages_from"),
                ignore=table.ignoring(*(x for x in amounts if x in ages)),
            ),
        )
        return


def amounts_by_age(amount: Any) -> dict[int, Any]:
    """Sort the columns of amounts by their ages in months, which must rise in equal steps."""
    keys = list(map(tidy, amount)) if isinstance(amount, Mapping) else []
    ages = [int(age) for age in keys if age.isdecimal() and 0 < int(age) < 1900]
    steps = set(np.diff(sorted(ages)).tolist())
    if len(ages) < max(len(keys), 2) or len(steps) > 1 or not steps <= set(_STEPS):
        raise InputError(
            "amount",
            message(
                "With {ages_from}, the amount needs a column for each of two or more ages. These "
                "are in months, and rise in equal steps of 3, 6 or 12.",
                ages_from=Option("ages_from"),
            ),
            message("Write it as in {example}.", example=_EXAMPLE),
            code="not_ages",
        )
    return dict(sorted(zip(ages, amount.values(), strict=True), key=lambda pair: pair[0]))


@dataclass(frozen=True, eq=False)
class _Triangle:
    """The `amounts` by row and age, each row's year, and how far into it that year starts."""

    amounts: NDArray[np.float64]
    ages: NDArray[np.int64]
    years: NDArray[np.int64]
    start: float

    @cached_property
    def months(self) -> NDArray[np.int64]:
        """Each cell's diagonal, as the months from the start of the year 0 to its end."""
        return 12 * self.years[:, None] + self.ages

    @cached_property
    def diagonals(self) -> NDArray[np.int64]:
        """All of those in turn, up to the last in which a claim has an amount."""
        last = self.months[np.nan_to_num(self.amounts) != 0].max(initial=self.months.min())
        return np.arange(self.months.min(), last + 1, self.ages[1] - self.ages[0])

    @cached_property
    def dates(self) -> NDArray[np.datetime64]:
        """The day on which each diagonal ends."""
        days = [last_day_of(months / 12 + self.start - DAY, DAY) for months in self.diagonals]
        return np.array(days, dtype="datetime64[D]")

    @cached_property
    def place(self) -> NDArray[np.int64]:
        """The position of each row's age at each diagonal, which is negative before the first.

        A year that is older than the triangle's last age keeps the amount that it had then.
        """
        check_size(len(self.years), len(self.diagonals))
        steps = (self.diagonals - self.months[:, :1]) // (self.ages[1] - self.ages[0])
        return np.minimum(steps, len(self.ages) - 1)

    def by_date(self, cells: NDArray, before: Any) -> NDArray:
        """Rearrange cells by row and age into cells by row and diagonal."""
        return np.where(self.place < 0, before, np.take_along_axis(cells, self.place.clip(0), 1))

    @cached_property
    def gaps(self) -> int:
        """The number of cells that are blank, though they are not in the future."""
        return int(vanished(self.by_date(self.amounts, np.nan))[0].sum())

    @cached_property
    def last_moved(self) -> int:
        """The position of the last diagonal on which some claim's amount changed."""
        latest = vanished(self.by_date(self.amounts, np.nan))[1]
        return int(np.flatnonzero(np.diff(latest, prepend=0).any(axis=0)).max(initial=0))


def by_date(
    amounts: Mapping[int, Column],
    years: pd.Series,
    start: float,
    valuation: np.datetime64 | None,
    stated: dt.date | None,
) -> dict[np.datetime64, Column]:
    """Give the amounts at each diagonal, from those at each age.

    Parameters
    ----------
    amounts, years
        The columns by age, and the year or the date from whose year each row's ages count.
    start
        How far into the calendar year those years start.
    valuation, stated
        The listing's date as the user gives it, and as its title does.
    """
    times, columns = Times.read(years, "ages_from"), list(amounts.values())
    times.refuse(times.named < 1000, "must be a year of four digits or a date", "Correct it.")
    times.refuse(
        times.straddles & (not start),
        "does not start in January",
        message("Say when it does, as in {start}.", start=Option("year_start", "07-01")),
    )
    values, ages = np.column_stack([column.values for column in columns]), np.array(list(amounts))
    # Dates may be grouped by calendar year, whenever the treaty's starts. The blanks show which.
    starts = {start, 0.0} if times.within_years.any() else {start}
    readings = [_Triangle(values, ages, times.years(x), x) for x in sorted(starts, reverse=True)]
    triangle = min(readings, key=lambda reading: reading.gaps)
    dates = triangle.dates.copy()
    if valuation is None:
        _refuse_unclear_end(triangle, stated)
    else:
        dates = np.append(dates[: _last_diagonal(triangle, valuation)], valuation)
    _refuse_movements(values)

    dated = triangle.by_date(values, np.nan)
    text = triangle.by_date(np.column_stack([column.text for column in columns]), False)
    given = dated
    if text.any():  # An error quotes the text that it found.
        cells = np.column_stack([np.asarray(column.given, dtype=object) for column in columns])
        given = triangle.by_date(cells, None)
    epsilon = max(column.epsilon for column in columns)
    return {
        date: Column(
            "amount", f"amount at {date}", dated[:, j], text[:, j], pd.Series(given[:, j]), epsilon
        )
        for j, date in enumerate(dates)
    }


def _last_diagonal(triangle: _Triangle, valuation: np.datetime64) -> int:
    """Find the diagonal in which the listing was valued, and which therefore ends at that date."""
    last = int(np.searchsorted(triangle.dates + _SAME_DAY, valuation))
    if not triangle.last_moved <= last < len(triangle.dates):
        ends = triangle.dates[-1 if last == len(triangle.dates) else triangle.last_moved]
        raise InputError(
            "valuation",
            f"The listing is said to be valued at {valuation}, but the triangle's last diagonal "
            f"is that which ends on {ends}.",
            "Give the date of that diagonal's amounts, and check the ages and the claims' years.",
            code="valuation_off_diagonal",
        )
    return last


def _refuse_unclear_end(triangle: _Triangle, stated: dt.date | None) -> None:
    """Refuse a triangle whose amounts may be older than its last diagonal's end."""
    end, moved = triangle.dates[-1], triangle.last_moved
    is_full = triangle.diagonals[-1] == triangle.months.max()
    if stated and triangle.dates[moved] - np.timedelta64(366, "D") < stated < end - _SAME_DAY:
        rule, likely = f"The table says that it was valued at {stated}.", stated
    elif is_full and moved < len(triangle.dates) - 2:
        likely = triangle.dates[moved].item()
        rule = f"No amount changes after {likely}, so the later cells may only repeat the last."
    else:
        return
    refuse(
        "valuation_unclear",
        "valuation",
        f"{rule} But going by their ages, the latest amounts would be those of {end}.",
        message(
            "Give the listing's date, as {likely}. If it is the later one, pass {end}.",
            likely=Option("valuation", str(likely)),
            end=Option("valuation", str(end)),
        ),
    )


def _refuse_movements(amounts: NDArray[np.float64]) -> None:
    """Refuse a triangle that holds each age's change, where the amounts so far are needed."""
    rows = amounts[np.count_nonzero(amounts > 0, axis=1) > 1]
    # Zeros may stand for the future, so the latest amount is the last that is above zero.
    latest = vanished(np.where(rows > 0, rows, np.nan))[1][:, -1]
    fallen = np.count_nonzero(latest < np.nanmax(rows, axis=1, initial=0) / 2)
    if len(rows) >= _LEAST_CLAIMS and fallen > _MOSTLY_FALLEN * len(rows):
        raise InputError(
            "amount",
            f"Of the {len(rows):,} claims that have amounts at several ages, {fallen:,} end below "
            "half of their largest. So the triangle seems to hold each age's change.",
            "Give each claim's whole amount at each age. If the columns are changes, list all that "
            'lead up to an age, as in ["Dev 1", "Dev 2"] for 24 months.',
            code="incremental_triangle",
        )
