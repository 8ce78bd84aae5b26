"""Simulating how claims are reported, reserved and closed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Handling:
    """How an insurer's view of a claim moves toward its final amount.

    A claim is reported after an exponential `delay`, and closed after a further time with the mean
    `settling`, both in years. Its first estimate is `reserve` times the final amount, with a
    log-normal error whose standard deviation is `noise`. The log of the whole error then falls
    evenly, to nothing when the claim closes. Each value may be one for every claim.
    """

    delay: np.ndarray | float = 0.6
    settling: np.ndarray | float = 2.0
    reserve: np.ndarray | float = 0.7
    noise: np.ndarray | float = 0.4

    def incurred(
        self, final: np.ndarray, occurred: np.ndarray, valued: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Give each claim's amount at each time `valued`, or 0 if it is not yet reported."""
        count = len(final)
        reported = occurred + rng.exponential(self.delay, count)
        duration = rng.gamma(2, np.divide(self.settling, 2), count)
        error = np.log(self.reserve) + rng.normal(0, self.noise, count)
        since = valued - reported[:, None]
        left = np.clip(1 - since / duration[:, None], 0, 1)
        return np.where(since >= 0, final[:, None] * np.exp(error[:, None] * left), 0.0)


def as_listed(incurred: np.ndarray, threshold: float) -> np.ndarray:
    """Show each claim in whole units, from the valuation at which it reaches the threshold."""
    incurred = incurred.round()
    return np.where(np.logical_or.accumulate(incurred >= threshold, axis=1), incurred, np.nan)


def dates_at(times: np.ndarray) -> pd.DatetimeIndex:
    """Give the day on which each time, in years, falls."""
    years = np.floor(times).astype(int)
    starts = pd.to_datetime(pd.Series(years).astype(str), format="%Y")
    return pd.DatetimeIndex(starts + pd.to_timedelta(np.floor(365 * (times - years)), unit="D"))
