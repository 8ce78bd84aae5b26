"""Next year's deductibles and limits, for claims that were brought to today's money.

A trend raises each claim's deductible and limit with its amount, which is right for the fit: a
claim that was paid at its limit is censored at the trended one. But next year's policies may keep
their stated terms, and nothing in a listing says whether they will. ``Claims(trend_limits=)`` does.
Until it is given, a price is worked out roughly on both readings, and refused if they differ.
"""

import numpy as np

from pymc_bernegger._base.messages import Option, message, refuse
from pymc_bernegger.data.claims import Claims, terms_next_year
from pymc_bernegger.modelling.contracts.cover import Cover, snapped
from pymc_bernegger.modelling.contracts.layer import Layer

DRAWS_TO_COMPARE = 4
"""Of each chain. Both readings get the same draws, so a few are enough to show a difference."""

# A smaller difference is within the Monte Carlo error of a quoted price. So a deductible that is
# small beside a layer's attachment needs no answer.
_MATERIAL = 0.01


def has_two_readings(claims: Claims) -> bool:
    """Whether the trend has changed any deductible or limit."""
    if claims.interpretation.least_trend == claims.interpretation.most_trend == 1:
        return False
    deductible, limit = terms_next_year(claims, trend_limits=False)
    return not (
        np.array_equal(deductible, claims.deductible) and np.allclose(limit, claims.limit, 1e-12, 0)
    )


def as_stated(cover: Cover, claims: Claims) -> tuple[Cover, np.ndarray]:
    """Give the cover of some claims their stated terms, and the most that each can then pay.

    The least loss that was reported stays where the trend put it.
    """
    deductible, limit = terms_next_year(claims, trend_limits=False)
    start = snapped(cover.start + (deductible - claims.deductible) / cover.span)
    return Cover(start, cover.entry, snapped(start + limit / cover.span), cover.span), limit


def differ(trended: np.ndarray | float, stated: np.ndarray | float) -> np.ndarray:
    """Mark the prices that the two readings make materially different."""
    return ~np.isclose(trended, stated, rtol=_MATERIAL, atol=0, equal_nan=True)


def refuse_two_readings(subject: str) -> None:
    """Refuse a figure that depends on whether the terms rise with the trend."""
    remedy = message(
        "Give the claims {stay} if they stay as stated, or {rise} if they rise with it.",
        stay=Option("trend_limits", False),
        rise=Option("trend_limits", True),
    )
    rule = f"{subject} depends on whether next year's deductibles and limits rise with the trend."
    refuse("trend_limits", "trend_limits", rule, remedy)


def paid_next_year(claims: Claims, layer: Layer) -> np.ndarray:
    """Give each claim's loss to a layer, had it been under next year's deductible and limit."""
    trended = np.clip(claims.amount - layer.attachment, 0, layer.limit)
    if claims.interpretation.trend_limits or not has_two_readings(claims):
        return trended
    deductible, limit = terms_next_year(claims, trend_limits=False)
    payment = np.minimum(claims.amount + claims.deductible - deductible, limit)
    stated = np.clip(payment - layer.attachment, 0, layer.limit)
    if claims.interpretation.trend_limits is False:
        return stated
    # A lone claim that barely attaches is changed by a large share, but by next to no money.
    costs = claims.weight @ trended, claims.weight @ stated
    if differ(*costs) and np.ptp(costs) > _MATERIAL * min(layer.attachment, layer.limit):
        refuse_two_readings(f"The burning cost of {layer}")
    return trended
