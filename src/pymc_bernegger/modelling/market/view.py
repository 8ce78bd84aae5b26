"""What every kind of market must give: a view of the losses of the claims in hand.

Claims come on one of three scales: as shares of a cover, in money with an mpl, or in money without.
A curve of loss / mpl serves the first two as it is, and the third only through a mix of risks.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import convolve1d, gaussian_filter1d

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError, Note, Option, message
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.curves.families.spline.credibility import Differences, principal_components
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.specification.market_prior import MarketProfile

# The survival function of a claim from many risks, in money.
#
# Each risk counts by its number of claims. Where a risk's cover ends, its total losses make a step.
# Real claims show no such steps, because a band of a profile stands for risks of many sizes, and a
# smooth curve could not undo one. So two kernel smoothers follow, on a fine grid in the log of the
# loss:
#
# 1. Each risk's losses are multiplied by a log-normal factor with the mean 1, which keeps their
#    cost.
# 2. The local Pareto index of the result is averaged over a short distance.

# Standard deviations in the log of the loss. The first is that of the sizes within a band whose top
# is about three times its bottom, as is usual. The second is half of that, and removes what is
# left.
_SPREAD_OF_SIZES, _SMOOTHING = 0.3, 0.15
_STEP = 0.025  # of the grid, which places a step to about 1%
_MARGIN = 2.0  # the grid runs this far past each end, which is beyond the reach of both kernels
_LEAST_SHARE = 1e-10  # of the highest cover; smaller losses have no place on any layout


class Risks(NamedTuple):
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
    risks: Iterable[Iterable[Risks]], low: float, high: float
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


# A curve that was learnt from claims, as a table of its log index with the doubt about it.
#
# A market keeps another book in this form and no other. So it holds none of that book's claims, and
# a saved market is the same as the one that was saved.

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

    def uncertainty_at(self, losses: np.ndarray) -> np.ndarray:
        """Give the rows of `doubt` at some losses."""
        x = np.log(np.maximum(losses + self.offset, np.exp(self.start)))
        return np.array([np.interp(x, self.middles, row) for row in self.doubt])

    def toward(self, other: Self, share: float) -> Self:
        """Move the mean some way toward that of a table with the same offset."""
        theirs = np.interp(self.middles, other.middles, other.mean)
        return replace(self, mean=self.mean + share * (theirs - self.mean))


class Doubt(NamedTuple):
    """The error of a log index that was learnt from claims, whose losses lie in the range `seen`.

    `rows` takes losses and a size of risk, and gives rows whose sum with standard normal weights is
    that error.
    """

    rows: Callable[[np.ndarray, float], np.ndarray]
    seen: tuple[float, float]


@dataclass(frozen=True)
class MarketView:
    """A market's losses, as the claims in hand would show them.

    Attributes
    ----------
    log_sf
        From losses and a size of risk to the log survival, up to a constant.
    low, high
        The range of losses that it describes.
    relative
        Whether losses are shares of the mpl here. If not, they are in money.
    by_size
        Whether `log_sf` depends on the size of the risk.
    reach
        The loss up to which its shape matters, if the claims' own curve ends sooner.
    doubt
        What is not known of it, if it was learnt from claims.
    differences
        How books differ from it, if that was learnt too. It takes the knots' losses, and the
        covariance there of the bends that a spline has without a market.
    """

    log_sf: Callable[[np.ndarray, float], np.ndarray]
    low: float
    high: float
    relative: bool = False
    by_size: bool = False
    reach: float = 0.0
    doubt: Doubt | None = None
    differences: Callable[[np.ndarray, np.ndarray], Differences] | None = None


class MarketSource:
    """One kind of outside knowledge of the claims' sizes."""

    @property
    def description(self) -> str:
        """The market in a few words."""
        raise NotImplementedError

    @property
    def exposure(self) -> MarketProfile | None:
        """Its profile and curve, if it has them. It then also says how many claims there are."""
        return None

    def view(self, claims: Claims) -> MarketView:
        """Describe the losses of some claims, or raise with the reason why it cannot."""
        raise NotImplementedError

    @property
    def notes(self) -> tuple[Note, ...]:
        """What the reader of a price should know of it. It names no other book."""
        return ()

    def require_suited(self, claims: Claims) -> None:
        """Refuse claims that it was learnt from, or that contradict its profile."""


def losses_of(claims: Claims) -> np.ndarray:
    """Give each claim's loss in money, before its deductible."""
    return claims.origin + claims.z * claims.span


def least_loss(claims: Claims) -> float:
    """Give the least loss in money that any row could have reported."""
    return float(np.min(claims.origin + claims.lower * claims.span))


def require_money(claims: Claims, subject: str) -> None:
    """Refuse claims that are shares of their cover."""
    if not claims.scale.amounts_are_money:
        raise InputError(
            "market",
            f"{subject} describes losses in money, but these claims are shares of their cover.",
            message(
                "Give Claims the amounts with {mpl} or {threshold}, or use an exposure curve "
                "instead.",
                mpl=Option("mpl"),
                threshold=Option("threshold"),
            ),
        )


def require_overlap(claims: Claims, subject: str, low: float, high: float) -> None:
    """Refuse a market whose losses all lie below or above those that the claims could show."""
    least, most = least_loss(claims), float(np.max(claims.origin + claims.upper * claims.span))
    if high <= least or low >= most:
        losses = losses_of(claims)
        raise InputError(
            "market",
            f"{subject} has losses from {money(low)} to {money(high)}, and says nothing of these "
            f"claims, which run from {money(losses.min())} to {money(losses.max())}.",
            "Put both in the same money and unit.",
        )
