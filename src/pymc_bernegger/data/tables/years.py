"""Years, however they are written: as numbers, text, dates, periods or categories."""

import datetime as dt
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.arguments import is_real

# A year of four digits that is no part of a longer number, as in "UY 2015" or "31.12.2015".
_YEAR = re.compile(r"(?<!\d)(?:19|20|21)\d\d(?!\d)")
_COMPACT_DATE = re.compile(r"((?:19|20|21)\d\d)(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])")
_SHORT_PAIR = re.compile(r"(\d\d) ?[/-] ?(\d\d)")
_PIVOT = 69  # as in POSIX, a year of two digits from here on lies before 2000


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
    number = whole_number(label)
    return None if number is None else _year_in(str(number))


def whole_number(label: Any) -> int | None:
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
