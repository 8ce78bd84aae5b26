"""The one initial premium to charge for a layer, whichever draw is true.

R is next year's payment, and T its premium per unit of the initial one. A principle charges the P
that sets its measure of the reinsurer's loss, ``X = R - P * T``, to zero.

- The mean gives the pure premium, ``E[R] / E[T]``.
- The standard deviation principle gives a quadratic equation in P.
- The proportional hazard and the cost of capital are both distortions: each is the mean of X after
  a concave function has been applied to its survival function. That mean falls as P rises, so it
  has one root. Where a reinstatement costs more than the limit that it restores, X falls as R
  rises, so the outcomes are sorted anew for each P.

The premium is no mean over the draws, so its Monte Carlo error comes from the delta method. Each
principle also gives its influence function: how far P moves as the chance of an outcome grows. A
draw's influence is the mean of that over its own year, and to first order the premium has the error
of the draws' mean influence.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.treaties.pricing.annual.exceedance import Exceedance
from pymc_bernegger.treaties.pricing.annual.moments import Figures
from pymc_bernegger.treaties.pricing.annual.outcomes import (
    ClaimTail,
    Ladder,
    Measured,
    YearOutcomes,
)
from pymc_bernegger.treaties.pricing.annual.tabulation import SAME_INDEX
from pymc_bernegger.treaties.pricing.loadings import Loadings

PREMIUM_ERROR = 1e-4
"""The stated accuracy of a premium with a charge for risk, as a share of it."""

_ROOT_ERROR = 1e-10  # of the premium, and so far below the stated accuracy
_SLOPE_STEP = 1e-4  # of a chance, over which a distortion's slope is measured


@dataclass(frozen=True)
class Premium:
    """An initial premium, from the expected loss to the quotation.

    Attributes
    ----------
    pure
        With the reinstatement premiums it pays the expected loss, over all the draws.
    loaded
        The same with the charge for risk.
    quoted
        The same with brokerage and expenses too.
    expected_multiple
        The year's expected premium, with that for reinstatements, over the initial one.
    """

    pure: float
    loaded: float
    quoted: float
    expected_multiple: float

    @classmethod
    def of(cls, pure: float, load: float, expected_multiple: float, loadings: Loadings) -> Self:
        """Add a charge for risk to a pure premium, and then the costs."""
        return cls(pure, pure + load, (pure + load) / loadings.share_kept, expected_multiple)

    def with_pure(self, pure: float, loadings: Loadings) -> Self:
        """Put the same charge for risk on a more exact pure premium."""
        load = self.loaded - self.pure if self.loaded > self.pure else 0.0
        return self.of(pure, load, self.expected_multiple, loadings)


class Charged(NamedTuple):
    """A premium, its numerical error as a share of it, and each draw's influence on it."""

    premium: Premium
    error: float
    influence: np.ndarray


def _by_deviation(outcomes: YearOutcomes, factor: float, layer: Layer) -> Measured:
    """Give the least P with ``E[X] + factor * sd(X) = 0``."""
    payment, multiple, chance = outcomes
    expected_multiple = chance @ multiple
    pure = chance @ payment / expected_multiple
    # At the premium pure + load, X has the mean -load * E[T]. The factor times its distance from
    # that mean is net - load * extra, and the two must have equal mean squares.
    net, extra = factor * (payment - pure * multiple), factor * (multiple - expected_multiple)
    variance, covariance = chance @ net**2, chance @ (net * extra)
    if variance <= 0:
        return Measured(pure, np.zeros(len(chance)))
    discriminant = covariance**2 + (expected_multiple**2 - chance @ extra**2) * variance
    if discriminant < 0 or covariance + np.sqrt(discriminant) <= 0:
        raise InputError(
            "sd",
            f"No premium for {layer} earns {factor:g} standard deviations: as it rises, the "
            "reinstatement premiums add to the deviation faster than to the profit.",
            message("Lower {sd}, or charge by {ph} instead.", sd=Option("sd"), ph=Option("hazard")),
            code="no_premium",
        )
    premium = pure + variance / (covariance + np.sqrt(discriminant))
    centred = payment - premium * multiple + (premium - pure) * expected_multiple
    deviation = np.sqrt(chance @ centred**2)
    fall = expected_multiple + factor * chance @ (centred * multiple) / deviation  # as P rises
    return Measured(premium, (centred + factor * centred**2 / (2 * deviation)) / fall)


def _by_distortion(
    outcomes: YearOutcomes, distortion: Callable[[np.ndarray], np.ndarray]
) -> Measured:
    """Give the P at which X has the mean 0, once its survival function is distorted."""

    def ranked(premium: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the order of the outcomes by X, its values so sorted, and its survival between."""
        net = outcomes.payment - premium * outcomes.multiple
        order = np.argsort(net, kind="stable")
        # Added up from the top, so that the smallest chances keep their digits.
        return order, net[order], np.cumsum(outcomes.chance[order][:0:-1])[::-1].clip(0, 1)

    def distorted_mean(premium: float) -> float:
        _, net, survival = ranked(premium)
        return net[0] + np.diff(net) @ distortion(survival)

    premium = distorted_mean(0.0)  # which is the answer if no reinstatement is paid for
    if premium > 0 and outcomes.multiple.max() > 1:
        premium = brentq(distorted_mean, 0, 2 * premium, xtol=_ROOT_ERROR * premium)
    order, net, survival = ranked(premium)
    distorted, step = distortion(survival), _SLOPE_STEP * survival
    slope = np.where(step > 0, (distorted - distortion(survival - step)) / step, 0.0)
    multiple, influence = outcomes.multiple[order], np.empty(len(order))
    fall = multiple[0] + np.diff(multiple) @ distorted  # of the distorted mean, as P rises
    influence[order] = np.r_[0, np.cumsum(np.diff(net) * slope)] / fall
    return Measured(premium, influence)


def _refuse_if_infinite(infinite: np.ndarray, layer: Layer, argument: str, why: str) -> None:
    """Refuse a principle under which some draws give a layer no finite premium."""
    if infinite.any():
        draws = f" in {infinite.sum():,} of {len(infinite):,} draws" if len(infinite) > 1 else ""
        raise InputError(
            argument,
            f"The charge for the risk of {layer} has no finite value: {why}{draws}.",
            "Give the layer a limit or an aggregate limit.",
            code="infinite",
        )


def _loaded(
    exceedance: Exceedance, layer: Layer, figures: Figures, loadings: Loadings, aim: float
) -> tuple[float, float, np.ndarray]:
    """Give the premium under the loadings' principle, its error, and the draws' influences."""
    if loadings.sd and not any(layer.reinstatements or ()):  # T is 1, so the figures say it all
        why = "the tail is so heavy that the standard deviation is infinite"
        _refuse_if_infinite(np.isinf(figures.variance), layer, "sd", why)
        loss = figures.expected_loss
        squares = figures.variance + (loss - loss.mean()) ** 2
        deviation = np.sqrt(squares.mean())
        influence = loss + loadings.sd * squares / (2 * deviation or 1.0)
        return loss.mean() + loadings.sd * deviation, 0.0, influence

    power, tail = loadings.hazard or 1.0, ClaimTail.of(exceedance)
    too_heavy = (tail.indices <= power + SAME_INDEX) & np.isinf(layer.annual_limit)
    if loadings.sd:
        measure = partial(_by_deviation, factor=loadings.sd, layer=layer)
    elif rate := loadings.cost_of_capital:
        why = "the tail is so heavy that the mean is infinite"
        _refuse_if_infinite(too_heavy, layer, "cost_of_capital", why)
        beyond = 1 - loadings.tvar_level
        measure = partial(
            _by_distortion, distortion=lambda s: (s + rate * np.minimum(s / beyond, 1)) / (1 + rate)
        )
    else:
        why = f"the tail's index must exceed the proportional hazard, but is {power:g} or less"
        _refuse_if_infinite(too_heavy, layer, "hazard", why)
        measure = partial(_by_distortion, distortion=lambda s: s ** (1 / power))
    ladder = Ladder(exceedance, layer, tail, power)
    (premium, influence), error = ladder.settled(measure, aim)
    return premium, error, ladder.by_draw(influence)


def premium_of(
    exceedance: Exceedance, layer: Layer, figures: Figures, loadings: Loadings, aim: float
) -> Charged:
    """Give the premium. The error of any charge for risk is under `aim`, if that is affordable."""
    multiple = float(figures.multiple.mean())
    pure, load, error = float(figures.expected_loss.mean()) / multiple, 0.0, 0.0
    influence = (figures.expected_loss - pure * figures.multiple) / multiple
    charges = loadings.sd or loadings.cost_of_capital or loadings.hazard not in (None, 1)
    if charges and exceedance.count.any():
        loaded, error, influence = _loaded(exceedance, layer, figures, loadings, aim)
        load = max(float(loaded) - pure, 0.0)  # a year that is certain may round below it
    premium = Premium.of(pure, load, multiple, loadings)
    return Charged(premium, error, influence / loadings.share_kept)
