"""A listing's own survival between amounts, for counts that are taken at another amount.

This is the Kaplan-Meier estimate with Greenwood's variance, which allows for ties, each row's
threshold and open claims. It is of the payments, so a claim that is paid at its limit ends there.
"""

import numpy as np

from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.book.core import SAME_MONEY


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


def survival_between(claims: Claims, low: float, high: float) -> tuple[float, float] | None:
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
