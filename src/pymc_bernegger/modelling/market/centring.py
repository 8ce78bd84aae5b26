"""From a market to the `Centre` of a spline's prior. The package's docstring lists the steps."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.families.spline.assembly import FAR_LOG_INDEX
from pymc_bernegger.curves.families.spline.credibility import MARKET
from pymc_bernegger.curves.families.spline.layout import Layout
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.market.projection import LEAST_INDEX, project
from pymc_bernegger.modelling.market.view import MarketSource, View
from pymc_bernegger.modelling.specification.centre import Centre

_SPREAD = f"{MARKET}_sd"
# The knots follow a market up to this many times the top of the claims' own curve. Further out, the
# pieces would grow too long for the claims.
_FURTHEST = 100.0
# Knots at shares of the mpl follow an exposure curve exactly, but real losses follow money more
# than the mpl. From this many claims on, following the claims matters more to a price than
# following the market. The knots then lie in money, as they do without a market, unless the user
# has said how far to trust it.
_MANY_CLAIMS = 1000


def centre_for(market: MarketSource, claims: Claims, priors: Mapping[str, Any]) -> Centre:
    """Restate a market for some claims. `priors` are those that the user has stated."""
    _require_unequal(claims, spread_is_fixed=is_real(priors.get(_SPREAD)))
    far_end = _has_far_end(claims, priors)
    with np.errstate(all="ignore"):  # the far tail underflows
        view = market.view(claims)
        market.require_suited(claims)
        layout = _layout_that_follows(view, claims)
        index = closest = project(view, replace(layout, far_end=far_end), claims)
        sizes_vary, many_claims = layout.spread is not None, claims.count >= _MANY_CLAIMS
        money_is_better = layout.relative and sizes_vary and many_claims and _SPREAD not in priors
        # A market that goes on without end, as a Pareto does, would push the last knot far out. The
        # far end's prior acts at that knot, and from there could not restrain the top layers. So
        # the knots stay where they are without a market.
        if money_is_better or (far_end and view.reach == np.inf):
            index = project(view, replace(Layout.of(claims), far_end=far_end), claims)
    # The knots may pass the index at which it is cut off by a little.
    if np.all(closest.level < np.log(2 * LEAST_INDEX)):
        raise InputError(
            "market",
            f"Under {market.description} every loss is total, which leaves no curve to centre on.",
            "Choose a market that has partial losses.",
        )
    exposure = market.exposure.kept() if market.exposure else None
    return Centre(market.description, index, closest, market.notes, exposure)


def _require_unequal(claims: Claims, *, spread_is_fixed: bool) -> None:
    """Refuse equal claims, as a spline without a market does. They would outvote any market.

    A fixed spread holds the curve to the market, unless the claims have not passed their threshold
    at all. The check is not the specification's, since a saved fit must always open.
    """
    if claims.count == 1 or (claims.censored | claims.nil).any():
        return
    at_threshold = bool((claims.z == claims.lower).all())
    if at_threshold or (np.ptp(claims.z) == 0 and not spread_is_fixed):
        equal = "equal to their threshold" if at_threshold else "equal"
        raise InputError(
            "claims",
            f"All {claims.count:,} claims are {equal}, and a density can pile up there without "
            "bound.",
            "Check the amounts.",
        )


def _has_far_end(claims: Claims, priors: Mapping[str, Any]) -> bool:
    """Whether the last knot keeps its own prior. A user who states the spread has no need of it."""
    if FAR_LOG_INDEX in priors:
        return priors[FAR_LOG_INDEX] is not None
    return bool(claims.unlimited.any()) and _SPREAD not in priors


def _layout_that_follows(view: View, claims: Claims) -> Layout:
    """Lay out the knots on the market's scale, and in money as far as its shape matters."""
    layout = Layout.of(claims, relative=view.relative)
    if claims.notes.scale != "cover":
        return layout
    furthest = min(view.reach - claims.origin, _FURTHEST * layout.top)
    return replace(layout, top=max(layout.top, furthest))
