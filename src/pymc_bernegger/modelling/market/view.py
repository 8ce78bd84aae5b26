"""What every kind of market must give: a view of the losses of the claims in hand.

Claims come on one of three scales: as shares of a cover, in money with an mpl, or in money without.
A curve of loss / mpl serves the first two as it is, and the third only through a mix of risks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError, Note, Option, Text
from pymc_bernegger.curves.families.spline.credibility import Differences
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.market.exposure import Exposure


class Doubt(NamedTuple):
    """The error of a log index that was learnt from claims, whose losses lie in the range `seen`.

    `rows` takes losses and a size of risk, and gives rows whose sum with standard normal weights is
    that error.
    """

    rows: Callable[[np.ndarray, float], np.ndarray]
    seen: tuple[float, float]


@dataclass(frozen=True)
class View:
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
    def exposure(self) -> Exposure | None:
        """Its profile and curve, if it has them. It then also says how many claims there are."""
        return None

    def view(self, claims: Claims) -> View:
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
    if claims.notes.scale == "normalised":
        raise InputError(
            "market",
            f"{subject} describes losses in money, but these claims are shares of their cover.",
            Text(
                "Give Claims the amounts with ",
                Option("mpl"),
                " or ",
                Option("threshold"),
                ", or use an exposure curve instead.",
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
