"""A curve that was learnt from claims, as a table of its log index with the doubt about it.

A market keeps another book in this form and no other. So it holds none of that book's claims, and a
saved market is the same as the one that was saved.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pymc_bernegger.curves.families.spline.credibility import principal_components

_CELLS = 192  # over nine powers of ten, a cell then spans about 10% of the loss
_STEPS = 8  # in each cell, for the integral of the index
_LEAST_INDEX, _MOST_INDEX = 1e-6, 100.0  # for a draw with no losses in a cell, or none above it
_KEPT_VARIANCE = 0.995  # of the doubt; the rest is in wiggles that no price feels
DECIMALS = 4
"""Those of a log index. More would only lengthen a file."""


def leading_components(covariance: np.ndarray) -> np.ndarray:
    """Give a few rows whose sum, with standard normal weights, nearly has a covariance.

    They are those of the correlations, so that a small variance is kept as well as a large one.
    """
    sd = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).eps))
    rows = principal_components(covariance / np.outer(sd, sd)).T
    so_far = np.cumsum((rows**2).sum(axis=1))
    return sd * rows[: np.searchsorted(so_far, _KEPT_VARIANCE * so_far[-1]) + 1]


def rounded(amount: float, direction: Callable[[float], float]) -> float:
    """Round up or down to two digits, so that an amount gives no claim away.

    Examples
    --------
    >>> rounded(1_234_567.0, np.ceil), rounded(0.0129, np.floor)
    (1300000.0, 0.012)
    """
    digits, exponent = f"{amount:.12e}".split("e")
    return float(f"{direction(round(10 * float(digits), 10)):.0f}e{int(exponent) - 1}")


@dataclass(frozen=True, eq=False)
class IndexTable:
    """The log of ``-d log S / dx`` on equal cells of ``x = log(loss + offset)``.

    It is linear between the middles of the cells, and held beyond them.

    Attributes
    ----------
    start, width
        Where the first cell starts, and the width of each, in x.
    mean
        The log index in each cell.
    doubt
        Rows whose sum, with standard normal weights, is the error of `mean`.
    """

    offset: float
    start: float
    width: float
    mean: np.ndarray
    doubt: np.ndarray

    @classmethod
    def of_draws(
        cls, log_sf: Callable[[np.ndarray], np.ndarray], low: float, high: float, shift: float
    ) -> Self:
        """Tabulate draws of a log survival function, by draw and loss, from `low` to `high`.

        The cells are equal in the loss up to about `shift` above `low`, and then in its log.
        """
        width = np.log1p((high - low) / shift) / _CELLS
        edges = np.minimum(low + shift * np.expm1(width * np.arange(_CELLS + 1)), high)
        # Where the survival has underflowed, the difference is no number.
        index = np.nan_to_num(-np.diff(log_sf(edges)) / width, nan=_MOST_INDEX)
        draws = np.log(index.clip(_LEAST_INDEX, _MOST_INDEX))
        doubt = leading_components(np.cov(draws, rowvar=False, ddof=0))
        arrays = (each.round(DECIMALS) for each in (draws.mean(axis=0), doubt))
        return cls(shift - low, float(np.log(shift)), float(width), *arrays)

    @property
    def middles(self) -> np.ndarray:
        """The x of each cell."""
        return self.start + self.width * (np.arange(len(self.mean)) + 0.5)

    @property
    def stop(self) -> float:
        """Where the last cell ends, in x."""
        return self.start + self.width * len(self.mean)

    def log_sf(self, losses: np.ndarray) -> np.ndarray:
        """Give the log survival under the mean log index, up to a constant."""
        x, step = np.log(losses + self.offset), self.width / _STEPS
        edges = self.start + step * np.arange(_STEPS * len(self.mean) + 1)
        index = np.exp(np.interp(edges[1:] - step / 2, self.middles, self.mean))
        inside = np.interp(x, edges, np.r_[0, np.cumsum(step * index)])
        below, above = np.minimum(x - self.start, 0), np.maximum(x - self.stop, 0)
        return -(inside + index[0] * below + index[-1] * above)

    def doubt_at(self, losses: np.ndarray) -> np.ndarray:
        """Give the rows of `doubt` at some losses."""
        x = np.log(np.maximum(losses + self.offset, np.exp(self.start)))
        return np.array([np.interp(x, self.middles, row) for row in self.doubt])

    def toward(self, other: Self, share: float) -> Self:
        """Move the mean some way toward that of a table with the same offset."""
        theirs = np.interp(self.middles, other.middles, other.mean)
        return replace(self, mean=self.mean + share * (theirs - self.mean))
