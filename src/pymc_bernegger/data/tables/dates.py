"""Columns of dates, years and periods, as stretches of time; and the years that treaties count.

Time is measured in years, with each month a twelfth, so that 1 July 2021 is 2021.5. That is the
measure of the parallelogram method, and puts the middle of a year where an actuary expects it.

`year_of` finds only the year, however it is written: as a number, text, date, period or category.
"""

import calendar
import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from babel.dates import get_month_names
from dateutil import parser

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger._base.messages import InputError, Option, joined, message
from pymc_bernegger.data.tables.problems import ROWS_SHOWN, Problem, raise_problems

# A year of four digits that is no part of a longer number, as in "UY 2015" or "31.12.2015".
_YEAR = re.compile(r"(?<!\d)(?:19|20|21)\d\d(?!\d)")
_COMPACT_DATE = re.compile(r"((?:19|20|21)\d\d)(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])")
_SHORT_PAIR = re.compile(r"(\d\d) ?[/-] ?(\d\d)")
_PIVOT = 69  # as in POSIX, a year of two digits from here on lies before 2000

DAY = 1 / 372
"""The shortest day, which is one of a month of 31."""

MOST_NUMBERED = 100
"""Years may also be numbered from 0 or 1, and no such period is longer than this."""

_HOW = 'Write it like 2015, "2015/16" or a date.'
YEAR_START = Option("year_start", "07-01", 'year_start="07-01"')

# A spreadsheet's days from 1900, for 1954 to 2119.
_SERIAL_DATE = re.compile(r"[2-7]\d{4}(?:\.\d*)?")
_ISO = re.compile(r"(\d{4})([-/.]?)(\d\d?)\2(\d\d?)(?:[ T].*)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/. ])(\d\d?)\2(\d{4})(?:[ T].*)?")
_PAIR = re.compile(r"(?<![\d/.-])(\d\d|\d{4}) ?[/–-] ?(\d\d|\d{4})(?![\d/.-])")
_MONTH = re.compile(r"(?P<year>\d{4})[-/](?P<month>\d\d?)")
_MONTH_FIRST = re.compile(r"(?P<month>\d\d?)[-/.](?P<year>\d{4})")
_QUARTER = re.compile(r"(?i)(?<![a-z])Q([1-4])(?!\d)")
_YEAR_ALONE = re.compile(r"\D*\d{4}(?:\.0)?\D*")
_SHORT_YEAR = re.compile(
    r"(?:\d\d?[-/. ]+)?(?:\d\d?|[^\W\d]+\.?)[-/., ]+(?:\d\d?[, ]+)?\d\d(?: .*)?"
)
_NUMBERED = re.compile(r"0*(\d\d?)")
_WORD = re.compile(r"[^\W\d_]+")
_REMARK = re.compile(r"\(.*?\)")
_ENGLISH = parser.parserinfo()
# The other languages whose months are read. A month in any other is refused wherever it matters.
_LANGUAGES = "de de_AT fr es it pt nl sv da nb fi pl cs hr hu ro tr el ru id"
_BETWEEN = frozenset({"de", "del", "den", "der", "di", "du", "er", "le", "o", "r", "г"})
# Words that leave a year a whole year.
_OF_A_YEAR = re.compile(
    r"u|w|y|uw|[uacfpt]y|uwy|yr|yoa|year|underwriting|accident|treaty|policy|of|account|\w*jahr"
    r"|annee|exercice|[aefp]|act\w*|est\w*|rev\w*|fc|forecast|budget|plan|proj\w*|prov\w*|ytd"
)
_MONTH_AND_DAY = re.compile(r"(\d\d?)-(\d\d?)")


def year_of(label: Any) -> int | None:
    """Give the year in which a label starts, or None if it names none.

    Examples
    --------
    >>> [year_of(label) for label in (2015.0, "2015/16", "UY 2015", "31.12.2015", "15/16", 15)]
    [2015, 2015, 2015, 2015, 2015, None]
    """
    if isinstance(label, tuple) and len(label) == 1:  # as from a table's value_counts()
        return year_of(label[0])
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    if isinstance(label, dt.date | pd.Period):
        return None if label is pd.NaT else label.year
    if isinstance(label, str):
        return _year_in(label.strip())
    number = _whole_number(label)
    return None if number is None else _year_in(str(number))


def _whole_number(label: Any) -> int | None:
    """Give a number that is whole, and short enough to be a year or a date such as 20240930."""
    if is_real(label) and label == label and 0 <= label < 10**8 and label == int(label):
        return int(label)
    return None


def _year_in(text: str) -> int | None:
    if date := _COMPACT_DATE.fullmatch(text):
        return int(date[1])
    if (pair := _SHORT_PAIR.fullmatch(text)) and (int(pair[1]) + 1) % 100 == int(pair[2]):
        return int(pair[1]) + (1900 if int(pair[1]) >= _PIVOT else 2000)
    years = [int(year) for year in _YEAR.findall(text)]
    # "2015/2016" is one underwriting year, but "2015-2019" is several.
    return years[0] if years and years[-1] - years[0] in (0, 1) else None


def as_years(labels: Iterable[Any]) -> pd.Index | None:
    """Give the year of each label, or None unless all of them name one."""
    years = [year_of(label) for label in labels]
    return None if None in years else pd.Index(years, dtype=np.int64)


def time_of(date: dt.date) -> float:
    """Give the time at which a day starts."""
    days = calendar.monthrange(date.year, date.month)[1]
    return date.year + (date.month - 1 + (date.day - 1) / days) / 12


def last_day_of(start: float, length: float) -> dt.date:
    """Give the last day of a stretch of time.

    Examples
    --------
    >>> print(last_day_of(2024 + 1 / 12, 1 / 12), last_day_of(2024.5, DAY))
    2024-02-29 2024-07-01
    """
    year, months = divmod(12 * (start + length - DAY / 2), 12)
    days = calendar.monthrange(int(year), int(months) + 1)[1]
    return dt.date(int(year), int(months) + 1, int(months % 1 * days) + 1)


def start_of_year(year_start: Any) -> float:
    """Give how far into the calendar year a treaty's year starts.

    Examples
    --------
    >>> start_of_year("07-01"), start_of_year(dt.date(2027, 4, 1)), start_of_year(None)
    (0.5, 0.25, 0.0)
    """
    if year_start is None:
        return 0.0
    month = day = 0
    if isinstance(year_start, dt.date):
        month, day = year_start.month, year_start.day
    elif isinstance(year_start, str) and (found := _MONTH_AND_DAY.fullmatch(year_start.strip())):
        month, day = map(int, found.groups())
        if month == 1 < day <= 12:
            raise InputError(
                "year_start",
                f"year_start is the month and then the day, so {year_start!r} would be a day in "
                "January.",
                f'For the first of a month write "{day:02}-01". If January is meant, pass a date.',
            )
    with suppress(ValueError):
        return time_of(dt.date(1, month, day)) - 1
    raise InputError(
        "year_start", f'year_start must be a month and a day, such as "07-01", not {year_start!r}.'
    )


class _Stretch(NamedTuple):
    """What one label says of the time. `year` is the one that it names, whatever the treaty's.

    A year that is named and no more has no `start`. If its day and its month can be read the other
    way round, a date has a `swapped` start too.
    """

    year: float = np.nan
    start: float = np.nan
    length: float = 1.0
    swapped: float = np.nan
    straddles: bool = False
    day_first: float = np.nan  # 1 or 0, if the label shows the order of its day and its month
    dotted: bool = False
    as_month: float = np.nan  # the start, if a year such as "2004-05" could also be a month
    unknown_word: bool = False  # beside a year alone, so that it may name a part of that year


def _day(year: int, month: int, day: int) -> float:
    try:
        return time_of(dt.date(year, month, day))
    except ValueError:
        return np.nan


def _plain(text: str) -> str:
    """Write a text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@cache
def _foreign_months() -> dict[str, int]:
    """Give each name's month, but for names such as "listopad" that differ among languages."""
    months: dict[str, set[int]] = {}
    for language in _LANGUAGES.split():
        for width, context in product(("wide", "abbreviated"), ("format", "stand-alone")):
            for month, name in get_month_names(width, context, language).items():  # type: ignore[arg-type]
                months.setdefault(_plain(name).rstrip("."), set()).add(month)
    found = {name: month for name, (month, *others) in months.items() if not others}
    return found | {"maerz": 3, "mrz": 3}


def _with_named_month(text: str, year: int) -> _Stretch | None:
    """Place a date or a month whose month is a word."""
    plain = _plain(text)
    found = [word for word in _WORD.findall(plain) if word not in _BETWEEN]
    if not any(map(_ENGLISH.month, found)):
        if len(found) != 1 or found[0] not in _foreign_months():
            return None
        month = _ENGLISH.MONTHS[_foreign_months()[found[0]] - 1][0]
        text = _WORD.sub(lambda word: f" {month} " if word[0] in found else " ", plain)
    elif len(found) == 1:
        text = _WORD.sub(lambda word: word[0] if word[0] in found else " ", plain)
    try:
        # The two readings differ if the text has no day of its own.
        early, late = (parser.parse(text, default=dt.datetime(year, 1, day)) for day in (1, 2))
    except (ValueError, OverflowError):
        return _Stretch(year, np.inf, DAY)
    return _Stretch(year, time_of(early), DAY if early == late else 1 / 12)


def _in_text(text: str, year: int) -> _Stretch:
    """Place a text that names a year. If its day cannot be read, the start is infinite."""
    if found := _ISO.fullmatch(text):
        start = _day(*map(int, found.group(1, 3, 4)))
        return _Stretch(year, np.inf if np.isnan(start) else start, DAY)
    if found := _YEAR_LAST.fullmatch(text):
        first, second = int(found[1]), int(found[3])
        starts = _day(year, second, first), _day(year, first, second)
        possible = [start for start in starts if not np.isnan(start)]
        if len(possible) == 2:
            return _Stretch(year, starts[0], DAY, starts[1], dotted=found[2] == ".")
        if possible:
            return _Stretch(year, possible[0], DAY, day_first=float(first > second))
    month = _MONTH.fullmatch(text) or _MONTH_FIRST.fullmatch(text)
    start = _day(year, int(month["month"]), 1) if month else np.nan
    if (pair := _PAIR.search(text)) and (int(pair[1]) + 1) % 100 == int(pair[2]) % 100:
        return _Stretch(year, straddles=True, as_month=start)
    if month:
        return _Stretch(year, np.inf if np.isnan(start) else start, 1 / 12)
    if found := _QUARTER.search(text):
        return _Stretch(year, year + (int(found[1]) - 1) / 4, 1 / 4)
    usual = all(map(_OF_A_YEAR.fullmatch, _WORD.findall(_REMARK.sub(" ", _plain(text)))))
    if not usual and (stretch := _with_named_month(text, year)):
        return stretch
    if _YEAR_ALONE.fullmatch(text):
        return _Stretch(year, unknown_word=not usual)
    return _Stretch(year, np.inf, DAY)


def _stretches(labels: pd.Index) -> np.ndarray:
    """Place some distinct labels, in a row each. What one leaves open, the others may settle."""
    stretches = [_stretch(label) for label in labels]
    has_months = any(x.length == 1 / 12 for x in stretches)
    has_parts = any(x.length < 1 - DAY for x in stretches)
    has_split_years = any(x.straddles and np.isnan(x.as_month) for x in stretches)
    # A word that every label has can only mean "year". Several may be months or seasons.
    wordings = {
        tuple(_WORD.findall(_plain(str(label))))
        for label, stretch in zip(labels, stretches, strict=True)
        if stretch.unknown_word
    }

    def settled(stretch: _Stretch) -> _Stretch:
        if has_months and not np.isnan(stretch.as_month):
            return _Stretch(stretch.year, np.inf if has_split_years else stretch.as_month, 1 / 12)
        if stretch.unknown_word and (has_parts or len(wordings) > 1):
            return _Stretch(stretch.year, np.inf, DAY)
        return stretch

    # A missing value has the code -1, and so gets the last row.
    return np.array([*map(settled, stretches), _Stretch()], dtype=float)


def _stretch(label: Any) -> _Stretch:
    if isinstance(label, tuple) and len(label) == 1:  # as from a table's value_counts()
        return _stretch(label[0])
    if (number := _whole_number(label)) is not None:
        label = str(number)
    if isinstance(label, str) and (numbered := _NUMBERED.fullmatch(label.strip())):
        return _Stretch(int(numbered[1]))
    if (year := year_of(label)) is None:
        return _Stretch()
    if isinstance(label, pd.Period):
        start = time_of(label.start_time)
        length = time_of((label + 1).start_time) - start
        if length > 1 - DAY and start == year:
            return _Stretch(year)
        return _Stretch(year, start, length, straddles=length > 1 - DAY)
    if isinstance(label, str):
        return _in_text(label.strip(), year)
    return _Stretch(year, time_of(pd.Timestamp(label)), DAY)


def _how_to_write(unread: pd.Series) -> str:
    """Say how to write a year, and name the usual reasons why some values are none."""
    first = unread.head(ROWS_SHOWN)
    causes = {
        "A blank may be a cell that was merged with the one above.": unread.hasnans,
        "A number such as 45565 is a date that has lost its format in a spreadsheet.": any(
            _SERIAL_DATE.fullmatch(str(value)) for value in first
        ),
        "A date needs a year of four digits, since two could also be its day.": any(
            isinstance(value, str) and _SHORT_YEAR.fullmatch(value.strip()) for value in first
        ),
    }
    return joined([_HOW, *(cause for cause, applies in causes.items() if applies)])


def _start_in(years: np.ndarray, year_start: float) -> np.ndarray:
    """Give how far into each of some years the treaty's starts, which a leap day can change."""
    month, part = divmod(12 * year_start, 1)
    if month != 1:
        return np.full(len(years), year_start)
    leap = (years % 4 == 0) & ((years % 100 != 0) | (years % 400 == 0))
    return (month + part * 28 / (28 + leap)) / 12


@dataclass(frozen=True, eq=False)
class Times:
    """A stretch of time for each of some values, which are dates, months, quarters or years.

    Attributes
    ----------
    named
        The year that each value names.
    start, length
        When it starts, and how long it lasts. A bare year has no start until the treaty's is known.
    swapped
        The start if the day and the month were the other way round, where nothing says which.
    straddles
        Whether it is a year that does not start in January, such as "2021/22".
    """

    values: pd.Series
    argument: str
    named: np.ndarray
    start: np.ndarray
    length: np.ndarray
    swapped: np.ndarray
    straddles: np.ndarray

    @classmethod
    def read(cls, values: pd.Series, argument: str) -> Self:
        """Read a column as a whole. Its name and its labels serve in errors."""
        is_stamp = pd.api.types.is_datetime64_any_dtype(values)
        try:
            codes, labels = pd.factorize(values.dt.normalize() if is_stamp else values)
        except TypeError:  # a list or a dict among the values, which is then no year
            codes, labels = pd.factorize(values.where(values.map(pd.api.types.is_hashable), ""))
        named, start, length, swapped, straddles, day_first, dotted = _stretches(labels)[
            codes, :7
        ].T
        orders = np.unique(day_first[~np.isnan(day_first)])
        if len(orders) == 1:  # some dates show the order of the day and the month in them all
            start = start if orders[0] else np.where(np.isnan(swapped), start, swapped)
            swapped = np.full(len(start), np.nan)
        elif not len(orders):  # points are the habit of the countries that put the day first
            swapped = np.where(dotted, np.nan, swapped)
        times = cls(values, argument, named, start, length, swapped, straddles > 0)
        if (unread := np.isnan(named)).any():
            times.refuse(unread, "must be a year or a date", _how_to_write(values[unread]))
        return times

    @property
    def name(self) -> str:
        """What messages call the values."""
        return self.argument if self.values.name is None else str(self.values.name)

    def problem(self, bad: np.ndarray, rule: str, remedy: str) -> Problem:
        """Describe the values that break a rule."""
        return Problem(
            bad, self.name, rule, remedy, self.values.to_numpy(object), argument=self.argument
        )

    def refuse(self, bad: np.ndarray, rule: str, remedy: str) -> None:
        """Raise the usual error for the values that break a rule, if any do."""
        if bad.any():
            raise_problems([self.problem(bad, rule, remedy)], self.values.index)

    @property
    def within_years(self) -> np.ndarray:
        """Mark the values that are shorter than a year, such as dates."""
        return self.length < 1 - DAY

    def _require_clear(self, unclear: np.ndarray) -> None:
        remedy = "Write the dates like 2021-09-30."
        self.refuse(np.isinf(self.start), "must be a date whose day can be read", remedy)
        self.refuse(unclear, "must show which number is the day and which the month", remedy)

    def years(self, year_start: float | None) -> np.ndarray:
        """Give the treaty year of each value, which is named for the calendar year of its start."""
        if not year_start:
            return self.named.astype(np.int64)
        opens = _start_in(self.named, year_start)
        first, other, last = (
            np.floor(time - opens + DAY / 2)
            for time in (self.start, self.swapped, self.start + self.length - DAY)
        )
        self._require_clear(~np.isnan(other) & (other != first))
        self.refuse(
            ~np.isnan(first) & (first != last),
            "must lie within one of the treaty's years",
            message("Give exact dates, or check {start}.", start=Option("year_start")),
        )
        return np.where(np.isnan(first), self.named, first).astype(np.int64)

    def starts(self, year_start: float | None) -> np.ndarray:
        """Give the time at which each value starts. A bare year is the treaty's."""
        self._require_clear(~np.isnan(self.swapped) & (self.swapped != self.start))
        self.refuse(self.named < MOST_NUMBERED, "must have a year of four digits", _HOW)
        self.refuse(
            self.straddles & np.isnan(self.start) & (not year_start),
            "does not start in January",
            message("Say when it does, as in {start}.", start=YEAR_START),
        )
        return np.where(np.isnan(self.start), self.named + (year_start or 0.0), self.start)

    def middles(self, year_start: float | None) -> np.ndarray:
        """Give the middle of each value, or for a date the date itself."""
        return self.starts(year_start) + np.where(self.length > 2 * DAY, self.length / 2, 0.0)
