"""How each claim of a listing stood at each of its valuations.

This reads the dates at which a listing was valued, finds the claims that vanish from one to the
next, and keeps the amounts as a `History`.
"""

import datetime as dt
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.data.tables.dates import DAY, Times, last_day_of, year_of
from pymc_bernegger.data.tables.names import tidy
from pymc_bernegger.data.tables.problems import BadRowsError, Problem

type Missing = Literal["below", "unchanged"] | None

_MAX_VALUATIONS = 1_000
_MAX_CELLS = 50_000_000
"""The most claims times valuations. Each copy of so many amounts takes 400 MB."""

_HOW = 'Write a valuation as a year, for its 31 December, or as a date such as "2024-09-30".'
_AS_AT = re.compile(
    r"(?i)\b(?:as (?:at|of|per)|valued(?: at| on)?|e?valuation(?: date)?|stand|stichtag"
    r"|(?:arr[eê]t[eé]e?|situation) au)\b[ :]*(\d{4}(?:[-/.]\d\d?){1,2}|.{0,20}?\d{4})"
)
# The usual words before a heading's date. To look them up among other languages' months is slow.
_NO_MONTH = re.compile(r"(?i)inc|paid|outst|reserv|total|gross|amount|loss|claim|as |at |o/?s|s ")
_LONGEST_TITLE = 500  # characters that are searched
_SHORT_YEAR = re.compile(r"(?<![\d.,])(\d\d)(?: [A-Za-z/ ]+)?$")


def valuation_dates(values: pd.Series, argument: str) -> NDArray[np.datetime64]:
    """Give the day that each value stands for. A year, a quarter or a month means its last.

    Examples
    --------
    >>> valuation_dates(pd.Series([2023, "30.09.2024", "2025Q1"]), "valuation").astype(str).tolist()
    ['2023-12-31', '2024-09-30', '2025-03-31']
    """
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    with suppress(BadRowsError):
        return _last_days(pd.Series(distinct), argument)[codes]
    return _last_days(values, argument)  # Read row by row, the error names and counts the rows.


def _last_days(values: pd.Series, argument: str) -> NDArray[np.datetime64]:
    times = Times.read(values, argument)
    times.refuse(times.straddles & np.isnan(times.start), "must say on which day it ends", _HOW)
    times.refuse(times.named < 1000, "must be a year of four digits or a date, not an age", _HOW)
    # Each month is a twelfth of these times, so the middle of the last day is inside its month.
    months = 12 * (times.starts(None) + times.length - DAY / 2 - 1970)
    month = np.floor(months).astype(np.int64).astype("datetime64[M]")
    first = month.astype("datetime64[D]")
    days = (month + np.timedelta64(1, "M")).astype("datetime64[D]") - first
    return first + np.floor(months % 1 * days.astype(np.int64)).astype("timedelta64[D]")


def amounts_by_date(amount: Mapping[Any, Any]) -> dict[np.datetime64, Any]:
    """Sort the columns of amounts by the dates of their valuations."""
    if not amount:
        raise InputError("amount", "amount is an empty dict.", "Name a column for each valuation.")
    check_size(1, len(amount))
    keys = pd.Series(list(amount), dtype=object, name="the keys of amount")
    try:
        dates = valuation_dates(keys, "amount")
    except InputError as error:
        error.add_note(
            message(
                "A dict as amount gives a column for each valuation, by its year or date; or by "
                "its age in months, if the column of years is given as {ages_from}.",
                ages_from=Option("ages_from"),
            )
        )
        raise
    if (twice := pd.Index(dates).duplicated()).any():
        raise InputError(
            "amount", f"amount has two columns for {dates[twice][0]}.", "Give each valuation once."
        )
    columns = list(amount.values())
    return {dates[i]: columns[i] for i in np.argsort(dates)}


def valuation_in(heading: Any) -> int | str | None:
    """Give the year or the date that a heading names, if it names one.

    Examples
    --------
    >>> [valuation_in(x) for x in ("Inc 24", "2025 Paid", "As at 30 Sep 2026 O/S", "Paid")]
    [2024, 2025, '2026-09-30', None]
    """
    text = tidy(heading)
    if (year := year_of(text)) is None:
        short = _SHORT_YEAR.search(text)
        return 2000 + int(short[1]) if short and int(short[1]) < 70 else None
    # The date is the longest stretch up to the last figure that reads as a day or a month.
    text = re.sub(r"\D+$", "", text)
    for start in (found.start() for found in re.finditer(r"\b\w", text)):
        if _NO_MONTH.match(text, start):
            continue
        with suppress(InputError):
            times = Times.read(pd.Series([text[start:]]), "heading")
            if times.within_years[0]:
                return last_day_of(times.starts(None)[0], times.length[0]).isoformat()
    return year


def stated_valuation(texts: Iterable[Any]) -> dt.date | None:
    """Give the date at which some titles or headings say that a listing was valued, if they agree.

    Examples
    --------
    >>> print(stated_valuation(["Fire losses 2017-2026, as at 30 Sep 2026 (EUR 000)", "Sheet 1"]))
    2026-09-30
    """
    found = (_AS_AT.search(tidy(text)[:_LONGEST_TITLE]) for text in texts)
    dates = {valuation_in(match[1]) for match in found if match}
    days = [date for date in dates if isinstance(date, str)]
    return dt.date.fromisoformat(days[0]) if len(days) == 1 else None


def check_size(claims: int, valuations: int) -> None:
    """Refuse a history that is too large, before it is laid out."""
    if valuations > _MAX_VALUATIONS or claims * valuations > _MAX_CELLS:
        raise InputError(
            "valuation",
            f"There are {valuations:,} valuations of {claims:,} claims. At most "
            f"{_MAX_VALUATIONS:,} valuations are supported, and {_MAX_CELLS:,} claims times "
            "valuations.",
            "Keep one valuation a year. Dates of payments or of changes are no valuations.",
        )


def vanished(amounts: NDArray[np.float64]) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """Mark the blanks that follow an amount above zero, and give each cell's latest amount.

    After a zero, as before a claim first appears, a blank is zero on any reading.
    """
    latest = np.empty_like(amounts)
    previous = np.zeros(len(amounts))
    for j, column in enumerate(amounts.T):
        previous = latest[:, j] = np.where(np.isnan(column), previous, column)
    return np.isnan(amounts) & (latest != 0), latest


def vanishing_problem(gaps: NDArray[np.bool_], dates: NDArray, name: str) -> Problem:
    """Describe the claims that leave the listing, with the first date that each lacks."""
    remedy = message(
        "Pass {below} if such a claim has fallen below the threshold, or {unchanged} if it has "
        "closed and left the list.",
        below=Option("missing", "below"),
        unchanged=Option("missing", "unchanged"),
    )
    first = pd.Series(dates[gaps.argmax(axis=1)]).dt.date
    rule = "must be there at every valuation after a claim's first"
    return Problem(gaps.any(axis=1), name, rule, remedy, first, argument="missing")


@dataclass(frozen=True, eq=False)
class History:
    """Every claim of a listing at every valuation, including those that end below the threshold.

    Attributes
    ----------
    dates : pandas.DatetimeIndex
        The valuations, rising. A bare year is its 31 December.
    amounts : ndarray of float, claims by valuations
        The payment under the claim's terms, at the cedant's share and in today's money. One trend
        factor serves all of a claim's valuations. It is 0 before the claim first appears.
    threshold : ndarray of float
        The least payment at which each claim is listed, on the same footing. A claim that is at
        its threshold equals it exactly.
    weight : ndarray of int
        The number of claims that each row stands for.
    data : pandas.DataFrame
        A row for each claim, with the latest entry in each column of the table. Without a table it
        has the labels alone.
    fitted : ndarray of int
        The position here of each row of the `Claims`. `Claims.take` changes only this, since it
        cannot know which of the claims that ended below the threshold belong with its selection.
    """

    dates: pd.DatetimeIndex
    amounts: NDArray[np.float64]
    threshold: NDArray[np.float64]
    weight: NDArray[np.int64]
    data: pd.DataFrame
    fitted: NDArray[np.intp]

    def __post_init__(self) -> None:
        for values in (self.amounts, self.threshold, self.weight, self.fitted):
            values.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, History):
            return NotImplemented
        arrays = ("dates", "amounts", "threshold", "weight", "fitted")
        same = all(np.array_equal(getattr(self, name), getattr(other, name)) for name in arrays)
        return same and self.data.equals(other.data)

    def __hash__(self) -> int:
        return hash(self.amounts.shape)
