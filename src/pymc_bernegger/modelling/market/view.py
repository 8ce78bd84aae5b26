"""What every kind of market must give: a description of the losses of the claims in hand.

Each kind is a `MarketSource`, and restates itself for some claims as a `MarketView`. Claims come on
one of three scales: as shares of a cover, in money with an mpl, or in money without. A curve of
loss / mpl serves the first two as it is, and the third only through a mix of risks.

A source that was learnt from claims describes their losses with an `IndexTable`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError, Note, Option, message
from pymc_bernegger.curves.families.spline.credibility import Differences, principal_components
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.specification.market_prior import MarketProfile

_CELLS = 192  # over nine powers of ten, a cell then spans about 10% of the loss
_STEPS = 8  # in each cell, for the integral of the index
_LEAST_INDEX, _MOST_INDEX = 1e-6, 100.0  # for a draw with no losses in a cell, or none above it
_KEPT_VARIANCE = 0.995  # of the error; the rest is in wiggles that no price feels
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

    It is linear between the middles of the cells, and held beyond them. A market keeps another
    book's curve in this form and no other. So it holds none of that book's claims, and a market
    that is loaded is the same as the one that was saved.

    Attributes
    ----------
    start, width
        Where the first cell starts, and the width of each, in x.
    mean
        The log index in each cell.
    uncertainty
        Rows whose sum, with standard normal weights, is the error of `mean`.
    """

    offset: float
    start: float
    width: float
    mean: np.ndarray
    uncertainty: np.ndarray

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
        uncertainty = leading_components(np.cov(draws, rowvar=False, ddof=0))
        arrays = (each.round(DECIMALS) for each in (draws.mean(axis=0), uncertainty))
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
        """Give the rows of `uncertainty` at some losses."""
        x = np.log(np.maximum(losses + self.offset, np.exp(self.start)))
        return np.array([np.interp(x, self.middles, row) for row in self.uncertainty])

    def toward(self, other: Self, share: float) -> Self:
        """Move the mean some way toward that of a table with the same offset."""
        theirs = np.interp(self.middles, other.middles, other.mean)
        return replace(self, mean=self.mean + share * (theirs - self.mean))


class IndexUncertainty(NamedTuple):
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
    uncertainty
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
    uncertainty: IndexUncertainty | None = None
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

    def view_for(self, claims: Claims) -> MarketView:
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
            code="market_needs_money",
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
            code="market_out_of_range",
        )
