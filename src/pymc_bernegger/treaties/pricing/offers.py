"""The chance that a year loses money at a premium that is on offer.

Let R be the year's payment, and T(R) its premium per unit of the initial one. The reinsurer keeps K
of the initial premium after brokerage and expenses, and so loses money if ``R > K * T(R)``.

T is linear within each reinstated limit, so the losing payments form a few ranges. There is usually
one, from a break-even payment upward. But a dear reinstatement can bring in more than the limit
that it restores, and a worse year may then make money again.

The chance of a range follows from the chances that the year's total reaches its ends. Each of those
is the chance of exhausting the same cover under an aggregate limit, which any price gives.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.treaties.pricing.rated import Rated

# A year that just breaks even loses nothing. With round figures that can be a likely year, such as
# one total loss, so each break-even payment is moved by this share toward the losing side.
_PAST_EVEN = 1e-9


def _break_evens(layer: Layer, kept: float) -> Iterator[tuple[float, int]]:
    """Give each payment at which a year starts to lose money (with 1) or stops (with -1)."""
    start, profit = 0.0, kept
    rates = layer.reinstatements or ()
    last_width = layer.limit if rates else layer.annual_limit  # which earns no premium
    for width, rate in [*((layer.limit, rate) for rate in rates), (last_width, 0.0)]:
        slope = kept * rate / layer.limit - 1
        after = profit + slope * width
        if (profit < 0) != (after < 0):
            side = 1 if after < 0 else -1
            yield (start - profit / slope) * (1 + side * _PAST_EVEN), side
        start, profit = start + width, after


def chances_of_loss(
    kept: Mapping[Layer, float], price: Callable[[Sequence[Layer]], Rated]
) -> dict[Layer, float]:
    """Give each layer's chance of losing money, if so much of its initial premium is `kept`.

    `price` rates other layers on the same claims. The chance includes the parameters' uncertainty.
    """
    ends = {
        x: [
            (Layer(x.attachment, x.limit, aggregate_limit=x.aggregate_deductible + payment), side)
            for payment, side in _break_evens(x, amount)
        ]
        for x, amount in kept.items()
    }
    capped = list(dict.fromkeys(layer for own in ends.values() for layer, _ in own))
    chances = price(capped).summary()["prob_exhaust"] if capped else []
    reached = dict(zip(capped, chances, strict=True))
    return {x: max(sum(side * reached[end] for end, side in own), 0.0) for x, own in ends.items()}
