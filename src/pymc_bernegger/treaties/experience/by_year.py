"""Figures by year as a user gives them, and the checks that exposures of any origin share."""

import math
import reprlib
from collections.abc import Iterable, Iterator, Sized
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bernegger._base.arguments import as_real
from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError, Note, Option, message, refuse
from pymc_bernegger.data.tables.dates import Times
from pymc_bernegger.data.tables.problems import BadRowsError

MOST_YEARS = 1000
"""The longest period. No listing is a tenth as long, and the work on the counts grows with it."""

YEAR = "year"
# No book grows or shrinks so much in a year. Mistaking thousands for units gives ten times more.
_ANOTHER_UNIT = 100
_UNITS = (1e3, 1e6, 1e9)
_MOST_RATIO = 1e20  # beyond any mistake of units, and well short of an overflow


class Suspicion(NamedTuple):
    """A sign of a mistake that no argument can correct. It is refused unless the user insists."""

    code: str
    argument: str
    rule: str
    remedy: str

    def noted(self, *, force: bool) -> Note:
        """Refuse the input, or under `force` give the note that goes with its result."""
        if not force:
            template = "{remedy} To go on with it as it is, pass {force}."
            remedy = message(template, remedy=self.remedy, force=Option("force", True))
            refuse(self.code, self.argument, self.rule, remedy)
        return Note(self.code, self.rule)


def listed(years: Iterable[Any]) -> str:
    """Write some years in order."""
    return ", ".join(map(str, sorted(years)))


def within_limit(name: str, values: Any) -> None:
    """Refuse more years than any period has, before anything is copied."""
    try:
        too_many = isinstance(values, Sized) and len(values) > MOST_YEARS
    except OverflowError:  # a range that is longer than any list could be
        too_many = True
    except TypeError:  # an array of no dimensions
        too_many = False
    if too_many:
        raise InputError(
            name,
            f"{name} may have at most {MOST_YEARS:,} years.",
            "Give one entry for each year.",
            code="too_many_years",
        )


def times_of(labels: Iterable[Any], name: str) -> Times:
    """Read the labels of some figures by year."""
    within_limit(name, found := list(islice(labels, MOST_YEARS + 1)))
    if not found:
        raise InputError(name, f"{name} has no years.")
    try:
        return Times.read(pd.Series(found, dtype=object, name=name), name)
    except BadRowsError as error:
        label = found[error.problems[0].first_rows[0]]
        rule = f"{name} has the label {reprlib.repr(label)}, which is no year."
        raise InputError(name, rule, error.remedy, code="no_year") from None


def distinct_years(times: Times, year_start: float | None) -> pd.Index:
    """Give the treaty year of each label, of which no two may be the same."""
    index, name = pd.Index(times.years(year_start), name=YEAR), times.argument
    if index.has_duplicates:
        twice = index[index.duplicated()][0]
        raise InputError(
            name,
            f"{name} has the year {twice} twice.",
            "Give each year once.",
            code="year_repeated",
        )
    return index


def next_years_exposure(exposure: Any, future: Any) -> float:
    """Check `future` against the past years' `exposure`. Without either, every year counts 1."""
    if (exposure is None) != (future is None):
        raise InputError(
            "future",
            "Give both the past years' exposure and next year's as future, or neither.",
            code="future_unpaired",
        )
    amount = 1.0 if future is None else as_real("future", future)
    if not 0 < amount < math.inf:
        raise InputError("future", f"future must be finite and above zero, not {amount}.")
    return amount


def other_units(exposure: np.ndarray, future: float, has_claims: np.ndarray) -> Iterator[Suspicion]:
    """Find if next year's exposure, or some past year's, seems to be in another unit.

    A `future` of 1 asks for the rate on one unit of exposure, unless it could be a thousand or a
    million like the last year's.
    """
    least, most, last = float(exposure.min()), float(exposure.max()), float(exposure[-1])
    if not 1 / _MOST_RATIO < future / most <= future / least < _MOST_RATIO:
        rule = (
            f"Next year's exposure must be within a factor of {_MOST_RATIO:g} of each past year's."
        )
        raise InputError("future", rule, "Give them all in one unit.")
    # A book may start or stop with a year that is too small to have a claim.
    active = np.flatnonzero(has_claims)
    years = np.arange(len(exposure))
    within = (years >= active[0]) & (years <= active[-1]) if len(active) else years >= 0
    rising = np.sort(exposure[within | (exposure > exposure[within].max())])
    if (jumps := rising[1:] > _ANOTHER_UNIT * rising[:-1]).any():
        low, high = rising[jumps.argmax() :][:2]
        rule = (
            f"Some years have an exposure of {money(low)} or less, and the others one of "
            f"{money(high)} or more."
        )
        yield Suspicion("exposure_units", "exposure", rule, "Give them all in one unit.")
        return
    last = max(last, float(exposure[within][-1]))
    per_unit = future == 1 and not any(last / 2 < unit < 2 * last for unit in _UNITS)
    if not (per_unit or last / _ANOTHER_UNIT < future < most * _ANOTHER_UNIT):
        unit = 1000.0 ** round(math.log(last / future, 1000))
        yield Suspicion(
            "exposure_units",
            "future",
            f"Next year's exposure is {money(future)}, but the last year's is {money(last)}, and "
            "the price is in proportion to their ratio.",
            message(
                "Give both in one unit, as in {future}.", future=Option("future", future * unit)
            ),
        )
