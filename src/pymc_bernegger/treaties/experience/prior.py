"""A prior for the yearly number of claims above an amount, from a profile or from the user.

It is a gamma distribution. One that is stated above another amount is moved to this one by the
listing's own survival between the two, whose uncertainty it then gains. The same survival gives an
open claim its chance of rising above the amount.

That survival is the Kaplan-Meier estimate with Greenwood's variance, which allows for ties, each
row's threshold and open claims. It is of the payments, so a claim paid at its limit ends there.
"""

import math
from typing import Any

import numpy as np

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError, Note
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.tables.problems import counted
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.contracts.profile import require_same_book
from pymc_bernegger.modelling.market import Market, source_of
from pymc_bernegger.modelling.risks.given_curve import risks_under_curve
from pymc_bernegger.modelling.risks.modelled import SAME_MONEY
from pymc_bernegger.treaties.experience.counts import RateBelief, credence
from pymc_bernegger.treaties.experience.frequency import LISTED, Frequency

CONTRADICTED = "prior_contradicted"
"""The code of the note on a prior that the claims have outvoted."""

# The standard error of a prior that states none, as a share of its mean. An exposure rate is often
# off by a factor of two, and this prior weighs as much as four claims.
_USUAL_ERROR = 0.5


def _paid(claims: Claims) -> np.ndarray:
    # A claim that equals its threshold counts as above it, here as in the counts.
    return np.maximum(claims.amount, claims.threshold * (1 + 4 * SAME_MONEY))


def _at_risk(claims: Claims, amounts: np.ndarray) -> np.ndarray:
    """Count the claims that are listed below each amount, and reach it."""

    def number_below(values: np.ndarray) -> np.ndarray:
        order = np.argsort(values)
        return np.r_[0, np.cumsum(claims.weight[order])][np.searchsorted(values[order], amounts)]

    return number_below(claims.threshold) - number_below(_paid(claims))


def _ends(claims: Claims, low: float, high: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the amounts in a range at which claims end, how many do, and how many are at risk."""
    paid = _paid(claims)
    ending = ~claims.open & (paid > low) & (paid <= high)
    amounts, place = np.unique(paid[ending], return_inverse=True)
    ended = np.bincount(place, claims.weight[ending], len(amounts))
    return amounts, ended, _at_risk(claims, amounts)


def _survival_between(claims: Claims, low: float, high: float) -> tuple[float, float] | None:
    """Give the share of the payments above `low` that exceed `high`, and its relative variance.

    The result is None if the listing does not span the two.
    """
    _, ended, at_risk = _ends(claims, low, high)
    at_start = _at_risk(claims, np.array([low * (1 + 2 * SAME_MONEY) + np.finfo(float).tiny]))
    if not (at_start.item() and np.all(at_risk > ended) and np.any(_paid(claims) > high)):
        return None
    return float(np.prod(1 - ended / at_risk)), float(np.sum(ended / at_risk / (at_risk - ended)))


def chance_of_rising(claims: Claims, level: float) -> np.ndarray:
    """Give each open claim that is now below `level` its chance of ending above; the others 0."""
    rising = claims.open & (_paid(claims) <= level) & (claims.limit > level)
    if not rising.any():
        return np.zeros(len(claims))
    amounts, ended, at_risk = _ends(claims, 0.0, level)
    onward = np.r_[np.cumprod((1 - ended / at_risk)[::-1])[::-1], 1]
    return rising * onward[np.searchsorted(amounts, _paid(claims), side="right")]


def stated_level(prior: Any) -> float:
    """Give the amount above which a prior was stated, or 0 if it names none."""
    return prior.above if isinstance(prior, Frequency) and isinstance(prior.above, float) else 0.0


def _from_profile(market: Market, claims: Claims | None, level: float) -> float:
    if (exposure := source_of(market).exposure) is None:
        raise InputError(
            "prior",
            "This market says how large claims are, but not how many.",
            "As a prior for the count it needs a profile: Market(curve, profile=...). Or state "
            "one as a Frequency.",
            code="market_has_no_profile",
        )
    if claims:
        require_same_book(exposure.profile, claims)
    with np.errstate(all="ignore"):
        risks = risks_under_curve(exposure.profile, exposure.curve)
        count = risks.layer_totals([Layer(level, math.inf)]).count.item()
    if not count > 0:
        raise InputError(
            "prior",
            f"The market's profile has no claims above {money(level)}, so it gives no prior for "
            "their number.",
            "Check that it is in the same money as the claims.",
        )
    return count


def count_prior(prior: Any, claims: Claims | None, level: float) -> RateBelief:
    """Give the prior of next year's number of claims above `level`."""
    if isinstance(prior, Market):
        prior = Frequency(_from_profile(prior, claims, level))
    elif is_real(prior):
        prior = Frequency(prior)
    elif not isinstance(prior, Frequency):
        raise TypeError(
            "prior must be a bg.Frequency, or a bg.Market with a profile, not "
            f"{type(prior).__name__}."
        )
    if prior.above == LISTED:
        raise InputError(
            "prior", "A prior must count the claims above one amount.", "Give it as above=."
        )
    mean, squared_error = prior.mean, (prior.standard_error / prior.mean or _USUAL_ERROR) ** 2
    if isinstance(prior.above, float) and not math.isclose(prior.above, level, rel_tol=SAME_MONEY):
        survival = _survival_between(claims, *sorted((prior.above, level))) if claims else None
        if survival is None:
            raise InputError(
                "prior",
                f"The prior is above {money(prior.above)} and the counts above {money(level)}, and "
                "the listing does not span the two.",
                "State the prior above the amount that is counted.",
            )
        share, variance = survival
        mean = mean * share if prior.above < level else mean / share
        squared_error += variance
    return RateBelief(1 / squared_error, 1 / squared_error / mean)


def weighed(prior: RateBelief, counts: np.ndarray, volume: np.ndarray) -> tuple[RateBelief, Note]:
    """Discount a prior that the counts contradict, and say what part it plays."""
    claims, believed = counted(round(counts.sum()), "claim"), money(prior.claims / prior.volume)
    if (weight := credence(counts, volume, prior)) == 1:
        return prior, Note(
            "count_prior", f"That blends {claims} with a prior of {believed} a year."
        )
    conflict = Note(
        CONTRADICTED,
        f"The claims contradict the prior of the count: it expects {believed} a year, but the "
        f"listing's {claims} make {money(counts.sum() / volume.sum())}. So the prior keeps about "
        f"{round(100 * weight, 1):g}% of its weight. Check that it is for the same book, amount "
        "and unit of money.",
    )
    return prior.discounted(weight), conflict
