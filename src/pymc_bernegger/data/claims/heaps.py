"""Heaps of equal amounts, which a continuous curve can explain only by a spike in its density."""

import numpy as np

from pymc_bernegger._base.display import money
from pymc_bernegger.data.claims.claims import Claims

# Fewer or rarer ties than these arise from rounding, and do not bend a fit.
_LEAST_CLAIMS, _LEAST_SHARE = 5, 0.05
# Rounding makes heaps all along the range. One that stands this far above the next is no rounding.
_LEAST_LEAD = 2


def describe_heap(claims: Claims) -> str:
    """Name the largest heap of settled claims with what to do about it, or give an empty text."""
    settled = ~(claims.censored | claims.nil)
    at_threshold = settled & (claims.z == claims.lower)
    inner = settled & ~at_threshold
    amounts, place = np.unique(claims.amount[inner], return_inverse=True)
    counts = np.r_[np.bincount(place, claims.weight[inner]), 0, 0]
    second, first = np.sort(counts)[-2:]
    least = max(_LEAST_CLAIMS, _LEAST_SHARE * claims.count)
    listed = f"of the {claims.count:,} claims"
    if (heap := claims.weight[at_threshold].sum()) >= max(least, _LEAST_LEAD * first):
        return (
            f"There is a heap at the threshold: {heap:,} {listed} equal it exactly, and a "
            "curve can follow that only with a spike. Leave those claims out, and count the "
            "frequency without them."
        )
    if first >= max(least, _LEAST_LEAD * second):
        return (
            f"There is a heap: {first:,.0f} {listed} are exactly "
            f"{money(amounts[counts.argmax()])}, and a curve can follow that only with a spike. If "
            "that amount is a limit, give it as one. Otherwise keep the claims above it, with that "
            "amount as their threshold."
        )
    return ""
