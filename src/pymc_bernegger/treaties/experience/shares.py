"""Each year's share reported: stated by the user, learnt from a history, or else 1."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.arguments import as_real
from pymc_bernegger._base.messages import InputError, Note
from pymc_bernegger.data.claims import History
from pymc_bernegger.data.tables.dates import DAY, Times
from pymc_bernegger.treaties.experience.by_year import YEAR
from pymc_bernegger.treaties.experience.counts import FACTORS, Uncertainty
from pymc_bernegger.treaties.experience.development import Increments, draw_shares
from pymc_bernegger.treaties.experience.development_checks import lost_fallen, uncertainties
from pymc_bernegger.treaties.experience.period import Period, years_of_history
from pymc_bernegger.treaties.experience.period_checks import LEAST_PART
from pymc_bernegger.treaties.experience.triangle import Triangle, is_large, valuation_times

# A tail beyond these would make the oldest year mostly wrong, and is a percentage by mistake.
_LEAST_TAIL, _MOST_TAIL = 0.5, 3.0
_SETTLED = 1e-4  # a share within this of 1 is that of a year which has stopped developing
_INTERVAL = (0.05, 0.95)


def _as_tail(given: Any) -> float:
    tail = as_real("tail", given)
    if not _LEAST_TAIL <= tail <= _MOST_TAIL:
        rule = f"tail must lie between {_LEAST_TAIL} and {_MOST_TAIL:g}, not {tail:g}."
        raise InputError("tail", rule, "Write a growth of 5% as 1.05.")
    return tail


def _triangle(history: History, year: Any, period: Period, level: float) -> Triangle:
    """Count the claims that were ever large. Those of years outside the period play no part."""
    rows = np.flatnonzero(is_large(history.amounts, history.threshold[:, None], level).any(axis=1))
    place = period.place_of(Times.read(years_of_history(history, year, rows), YEAR))
    return Triangle.of(history, rows[place >= 0], place[place >= 0], period, level)


def _part_year(period: Period, history: History) -> float:
    """Give the part of the last year that had passed at a listing's only valuation, or else 1.

    It is 1 too if that year's exposure may itself be that of the part, as premium to date is. That
    is so if it is nearer to such a part of both its neighbours than to their whole. The listing is
    then refused until the user states the share.
    """
    part = valuation_times(history)[-1] - period.years[-1] - (period.start or 0.0)
    if len(history.dates) > 1 or part > 1 - DAY / 2:
        return 1.0
    neighbours = np.r_[period.exposure[-2:-1], period.future]
    may_be_to_date = period.exposure[-1] < np.sqrt(part) * neighbours.min()
    return 1.0 if may_be_to_date and 1 - part > LEAST_PART else float(part)


@dataclass(frozen=True, eq=False)
class Shares:
    """Draws of each year's share, of which there is one if it is taken as known.

    Attributes
    ----------
    draws, tail
        The shares, in the shape (draws, years), and the factor by which they have been divided.
    stated
        If they were not learnt, those that the user or the listing's date gives, and otherwise NaN.
    triangle
        The history from which they were learnt, if they were.
    notes, uncertainties
        How they were found, and what in that history the model does not allow for.
    """

    draws: np.ndarray
    tail: float
    stated: np.ndarray | None = None
    triangle: Triangle | None = None
    notes: tuple[Note, ...] = ()
    uncertainties: tuple[Uncertainty, ...] = ()

    @classmethod
    def of(
        cls,
        period: Period,
        history: History | None,
        year: Any,
        level: float,
        tail: Any,
        *,
        force: bool,
    ) -> Self:
        """Find the shares of the claims above `level`."""
        tail = _as_tail(tail)
        text = f"The count is taken to grow by a factor of {tail:g} after the oldest age."
        notes = [] if tail == 1 else [Note("tail", text)]
        if period.stated_shares is not None or history is None or len(history.dates) < 2:
            stated = np.full(len(period), np.nan)
            if period.stated_shares is not None:
                stated[:] = period.stated_shares
            if history and np.isnan(stated[-1]) and (part := _part_year(period, history)) < 1:
                stated[-1] = part
                text = (
                    f"The listing was valued at {history.dates[-1]:%Y-%m-%d}, so "
                    f"{period.years[-1]} counts as {part:.0%} of a year."
                )
                notes.append(Note("part_year_counted", text))
            return cls(
                np.nan_to_num(stated, nan=1.0)[None] / tail, tail, stated, notes=tuple(notes)
            )
        triangle = _triangle(history, year, period, level)
        increments = Increments.of(triangle)
        draws = draw_shares(increments) / tail
        low, high = np.quantile(draws[:, -1], _INTERVAL)
        learnt = Note(
            "developed",
            f"The history's {len(history.dates)} valuations put {period.years[-1]} at "
            f"{np.median(draws[:, -1]):.0%} of its final count (90% interval {low:.0%} to "
            f"{high:.0%}).",
        )
        if suspicion := lost_fallen(history, triangle):
            notes.append(suspicion.noted(force=force))
        found = uncertainties(triangle, increments, tail)
        return cls(draws, tail, None, triangle, (learnt, *notes), tuple(found))

    @property
    def typical(self) -> np.ndarray:
        """Each year's share. It is the median, since a thin history can draw a few wild ones."""
        median = np.median(self.draws, axis=0)
        # The priors leave a settled year a hair from 1, which would show as a cost of a few cents.
        return np.where(np.abs(median * self.tail - 1) < _SETTLED, 1 / self.tail, median)

    @property
    def known(self) -> np.ndarray:
        """Give the shares that say how much of their years the listing covers, and otherwise NaN.

        A history's oldest year is its measure of the others, and so says nothing of its own.
        """
        return np.r_[np.nan, self.tail * self.typical[1:]] if self.stated is None else self.stated

    @property
    def least(self) -> np.ndarray:
        """The lower end of each year's interval."""
        return np.quantile(self.draws, _INTERVAL[0], axis=0)

    def volume_and_factors(self, exposure: np.ndarray) -> tuple[np.ndarray, tuple[float, ...]]:
        """Give each year's exposure so far, and equally likely factors on the rate that follows.

        A draw's rate is in inverse proportion to its total exposure so far. The exposures are
        scaled so that they give the mean of those rates, and the factors then have the mean 1.
        """
        volume = exposure * self.typical
        if len(self.draws) == 1:
            return volume, ()
        factors = np.sort(volume.sum() / (self.draws @ exposure)).reshape(FACTORS, -1).mean(axis=1)
        return volume / factors.mean(), tuple((factors / factors.mean()).tolist())

    def table(self, years: pd.Index, counts: np.ndarray) -> pd.DataFrame:
        """Compute `Experience.development`."""
        lower, upper = np.quantile(self.draws, _INTERVAL, axis=0)
        columns = {"claims": counts, "reported": self.typical, "lower": lower, "upper": upper}
        if self.triangle:
            first = max(1, int(np.ceil(self.triangle.edges[1].round(6))))
            columns |= {
                f"age {n}": column for n, column in enumerate(self.triangle.table().T, first)
            }
        return pd.DataFrame(columns, years)
