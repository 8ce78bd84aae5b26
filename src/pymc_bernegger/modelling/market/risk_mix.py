"""The survival function, in money, of a claim from a mix of risks of many sizes.

Each risk counts by its number of claims. Where a risk's cover ends, its total losses make a step.
Real claims show no such steps, because a band of a profile stands for risks of many sizes, and a
smooth curve could not undo one. So two kernel smoothers follow, on a fine grid in the log of the
loss:

1. Each risk's losses are multiplied by a log-normal factor with the mean 1, which keeps their cost.
2. The local Pareto index of the result is averaged over a short distance.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, gaussian_filter1d

from pymc_bernegger.curves.censored_law import Law

# Standard deviations in the log of the loss. The first is that of the sizes in a usual band, whose
# top is about three times its bottom. The second is half of that, and removes what is left.
_SPREAD_OF_SIZES, _SMOOTHING = 0.3, 0.15
_STEP = 0.025  # of the grid, which places a step to about 1%
_MARGIN = 2.0  # the grid runs this far past each end, which is beyond the reach of both kernels
_LEAST_SHARE = 1e-10  # of the highest cover; smaller losses have no place on any layout


class RiskBatch(NamedTuple):
    """Some risks whose loss z, on the scale of their `law`, shows as ``zero + z * span`` in money.

    `reported` is their number of claims above `entry`, and no loss shows as more than it does at
    `stop`.
    """

    law: Law
    reported: np.ndarray
    entry: np.ndarray
    stop: np.ndarray
    zero: np.ndarray | float
    span: np.ndarray

    def number_above(self, losses: np.ndarray) -> np.ndarray:
        """Give the number of losses above each amount, by draw and amount."""
        z = (losses[:, None, None] - self.zero) / self.span
        above = np.exp(self.law.log_sf_given_entry(z.clip(self.law.start, self.stop), self.entry))
        return (above * (z < self.stop) * self.reported).sum(axis=-1).T


def smoothed_log_sf(
    risks: Iterable[Iterable[RiskBatch]], low: float, high: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Give the log survival between two losses, by draw. `risks` has batches for each model."""
    logs = np.arange(np.log(max(low, _LEAST_SHARE * high)) - _MARGIN, np.log(high) + _MARGIN, _STEP)
    losses = np.exp(logs)
    number = np.vstack([sum(each.number_above(losses) for each in batches) for batches in risks])
    offsets = _STEP * np.arange(-round(_MARGIN / _STEP), round(_MARGIN / _STEP) + 1)
    kernel = np.exp(-((offsets / _SPREAD_OF_SIZES + _SPREAD_OF_SIZES / 2) ** 2) / 2)
    falls = -np.diff(
        np.log(np.maximum(convolve1d(number, kernel, mode="nearest"), np.finfo(float).tiny))
    )
    falls = gaussian_filter1d(falls, _SMOOTHING / _STEP, mode="nearest")
    table = -np.cumsum(np.pad(falls, ((0, 0), (1, 0))), axis=1)
    return lambda losses: np.array([np.interp(np.log(losses), logs, row) for row in table])
