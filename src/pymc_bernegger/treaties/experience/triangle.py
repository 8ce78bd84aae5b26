"""A history as a triangle of counts: the claims that rise above an amount, and those that fall.

A year's *age* is the time since it began. The ages are cut into *development years*, whose ends are
the ages at which most of the valuations fall. A *step* takes one year from a valuation to the next.
It usually covers one development year. An irregular one covers a part of one, or parts of several,
as when valuations are two years apart, and counts for just that much.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import History
from pymc_bernegger.data.tables.dates import time_of
from pymc_bernegger.modelling.risks.modelled import SAME_MONEY
from pymc_bernegger.treaties.experience.by_year import YEAR, listed
from pymc_bernegger.treaties.experience.period import Period

_ROUNDING = 1e-9  # of a year
_SAME_AGE = 1 / 24  # of a year; valuations within half a month of one day of the year are alike


def is_large(amount: np.ndarray, threshold: np.ndarray, level: float) -> np.ndarray:
    """Mark the amounts that are counted above `level`.

    A listing holds the claims that equal its threshold, and a fit takes them to be above it.
    """
    listed_from_level = (threshold >= level * (1 - SAME_MONEY)) & (level > 0)
    return (amount > level) | (listed_from_level & (amount >= threshold))


def valuation_times(history: History) -> np.ndarray:
    """Give the time at which each valuation's day ends."""
    return np.array([time_of(date + pd.Timedelta(days=1)) for date in history.dates])


def _yearly(times: np.ndarray) -> tuple[np.ndarray, float]:
    """Choose the valuations to use, and give the time of one that falls on their usual day.

    Of two usual days the later valuation's wins. One between two that are a year apart is left out,
    so that a claim which rises and falls again within a year counts as it does in a yearly history.
    """
    gaps = times[:, None] - times
    alike = np.abs(gaps - np.rint(gaps)) <= _SAME_AGE
    anchor = len(times) - 1 - alike.sum(axis=1)[::-1].argmax()
    usual = times[alike[anchor]]
    after = np.searchsorted(usual, times).clip(max=len(usual) - 1)
    enclosed = (usual[after] - usual[(after - 1).clip(0)]).round() == 1
    return np.flatnonzero(alike[anchor] | ~enclosed | (times > usual[-1])), times[anchor]


@dataclass(frozen=True, eq=False)
class Triangle:
    """The claims of a history that were ever large, by year and valuation.

    Attributes
    ----------
    ages
        Of each year at each valuation, or 0 before it has begun.
    edges
        The ages at which the development years meet, from 0.
    exposure
        Each year's.
    place, weight, threshold, amounts, large
        For each claim, its year's position, its weight and its threshold; and by valuation its
        amount, and whether that is counted.
    level
        The amount above which it is.
    """

    ages: np.ndarray
    edges: np.ndarray
    exposure: np.ndarray
    place: np.ndarray
    weight: np.ndarray
    threshold: np.ndarray
    amounts: np.ndarray
    large: np.ndarray
    level: float

    @classmethod
    def of(
        cls, history: History, rows: np.ndarray, place: np.ndarray, period: Period, level: float
    ) -> Self:
        """Take some `rows` of a history, whose years have a `place` in the period."""
        times = valuation_times(history)
        used, usual = _yearly(times)
        starts = period.years.to_numpy() + (period.start or 0.0)
        ages = np.maximum(times[used] - starts[:, None], 0)
        offset = (usual - starts[0]) % 1
        nearest = offset + np.rint(ages - offset)
        ages = np.where(
            (np.abs(ages - nearest) <= _SAME_AGE) & (nearest > 0) & (ages > 0), nearest, ages
        )
        # The first development year reaches to the youngest age that the history has seen.
        first = offset + np.ceil(ages[ages > 0].min() - offset - _ROUNDING)
        edges = np.r_[0, first + np.arange(max(0, np.ceil(ages.max() - first - _ROUNDING)) + 1)]
        amounts = history.amounts[rows][:, used]
        large = is_large(amounts, history.threshold[rows, None], level)
        if (early := (large & (ages[place] == 0)).any(axis=1)).any():
            raise InputError(
                YEAR,
                f"Some claims of {listed(period.years[np.unique(place[early])])} have an amount "
                "at a valuation before their year began, the first in row "
                f"{history.data.index[rows[early]][0]}.",
                "Check their years, and the dates of the valuations.",
                code="valued_before_year",
            )
        claims = place, history.weight[rows], history.threshold[rows], amounts, large
        return cls(ages, edges, period.volume, *claims, level)

    def by_year(self, values: np.ndarray) -> np.ndarray:
        """Add up values by claim and valuation into values by year and valuation."""
        weighted = self.weight[:, None] * values
        return np.column_stack([np.bincount(self.place, v, len(self.ages)) for v in weighted.T])

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of large claims, by year and valuation."""
        return self.by_year(self.large)

    @cached_property
    def was_large(self) -> np.ndarray:
        """Whether each claim was large at the valuation before."""
        return np.pad(self.large, ((0, 0), (1, 0)))[:, :-1]

    @cached_property
    def rises(self) -> np.ndarray:
        """The number that became large in the step to each valuation."""
        return self.by_year(self.large & ~self.was_large)

    @cached_property
    def falls(self) -> np.ndarray:
        """The number that ceased to be large in the step to each valuation."""
        return self.by_year(self.was_large & ~self.large)

    def passed(self, ages: np.ndarray) -> np.ndarray:
        """Give the part of each development year that lies before some ages, on a last axis."""
        return np.clip((ages[..., None] - self.edges[:-1]) / np.diff(self.edges), 0, 1)

    @cached_property
    def is_step(self) -> np.ndarray:
        """Mark the valuations that show development, by year.

        If a year was already old when the valuations began, its first one is an opening stock.
        """
        before = np.pad(self.ages, ((0, 0), (1, 0)))[:, :-1]
        is_opening = (np.arange(self.ages.shape[1]) == 0) & (self.ages > self.edges[1] + _ROUNDING)
        return (self.ages > before) & ~is_opening

    def covered(self, passed: np.ndarray) -> np.ndarray:
        """Give the part of each development year that each step covers, from the part `passed`."""
        return np.diff(passed, axis=1, prepend=0) * self.is_step[..., None]

    def table(self) -> np.ndarray:
        """Give the counts by year and development year, each at its last valuation; else NaN."""
        found = np.full((len(self.ages), len(self.edges) - 1), np.nan)
        for year, valuation in np.argwhere(self.ages > 0):
            column = np.searchsorted(self.edges, self.ages[year, valuation] - _ROUNDING) - 1
            found[year, column] = self.counts[year, valuation]
        return found
