"""From a market to the spline's `MarketPrior`: its survival function, projected onto the knots.

`market_prior_for` chooses the knots, and `_project` then takes these steps:

1. Each piece of the spline is cut into cells, and the market's index in a cell is the fall of its
   log survival over the cell's width. Outside the range that the market describes, its index is
   held.
2. The values at the knots come from a Poisson regression of the cells' hazards on the spline's
   basis. Unlike least squares on the logs, that keeps the cumulative hazard, and so the prices.
3. If the market changes with the size of the risk, step 2 is done for a few sizes, and a straight
   line in the size x is fitted at each knot.
4. A market that was learnt from claims brings its uncertainty. Outside the range of those claims a
   random walk is added, since a family's shape can be precise there and still wrong.

The tests hold the prices of the result within 2% of those of the curve that was projected.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger._base.messages import InputError
from pymc_bernegger._base.weighted_samples import weighted_quantiles
from pymc_bernegger.curves.families.spline.credibility import MARKET, MarketIndex
from pymc_bernegger.curves.families.spline.layout import FAR_LOG_INDEX, Layout
from pymc_bernegger.curves.families.spline.priors import bend_covariance
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.market.stated import portable_profile
from pymc_bernegger.modelling.market.view import (
    IndexUncertainty,
    MarketSource,
    MarketView,
    leading_components,
)
from pymc_bernegger.modelling.specification.market_prior import MarketPrior

# Beyond these, a market has no losses of that size or none above it. Its index is then cut off.
_LEAST_INDEX, _MOST_INDEX = 1e-4, 100.0
_CELLS_PER_PIECE = 8  # the index then changes by a few per cent within a cell
_NEWTON_STEPS = 8  # from least squares, which is already close
_SIZE_QUANTILES = (0.05, 0.3, 0.5, 0.7, 1.0)  # the largest risk alone reaches the last knots
_UNREACHED = 1e-3  # the weight, in step 3, of a knot above a risk's mpl
_EDGE_STEP = 0.01  # in the log of the loss, over which the index at an end of the range is measured
# The standard deviation that the random walk gains over a factor e of the loss. It is about what a
# spline without a market learns from a real book.
_DRIFT = 0.5

_SPREAD = f"{MARKET}_sd"
# The knots follow a market up to this many times the top of the claims' own curve. Further out, the
# pieces would grow too long for the claims.
_FURTHEST = 100.0
# Knots at shares of the mpl follow an exposure curve exactly, but real losses follow money more
# than the mpl. From this many claims on, following the claims matters more to a price than
# following the market. The knots then lie in money, as they do without a market, unless the user
# has said how far to trust it.
_MANY_CLAIMS = 1000


def market_prior_for(
    source: MarketSource, claims: Claims, priors: Mapping[str, Any]
) -> MarketPrior:
    """Restate a market for some claims. `priors` are those that the user has stated."""
    _require_unequal(claims, spread_is_fixed=is_real(priors.get(_SPREAD)))
    with np.errstate(all="ignore"):  # the far tail underflows
        market = source.view_for(claims)
        source.require_suited(claims)
        far_knot = _far_knot(market, claims)
        far_end = _has_far_end(market, claims, priors, far_knot)
        layout = replace(_layout_that_follows(market, claims), far_end=far_end)
        index = closest = _project(market, layout, claims)
        sizes_vary, many_claims = layout.spread is not None, claims.count >= _MANY_CLAIMS
        if layout.relative and sizes_vary and many_claims and _SPREAD not in priors:
            index = _project(market, replace(Layout.of(claims), far_end=far_end), claims)
        elif far_end and not layout.relative and layout.top != far_knot:
            index = _project(market, replace(layout, top=far_knot), claims)
    # The knots may pass the index at which it is cut off by a little.
    if np.all(closest.level < np.log(2 * _LEAST_INDEX)):
        raise InputError(
            "market",
            f"Under {source.description} every loss is total, which leaves no curve to centre on.",
            "Choose a market that has partial losses.",
            code="market_all_total",
        )
    exposure = portable_profile(source.exposure) if source.exposure else None
    return MarketPrior(source.description, index, closest, source.notes, exposure)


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
            code="claims_equal",
        )


def _far_knot(market: MarketView, claims: Claims) -> float:
    """Give the last knot, in money, of a spline that has the far end's prior.

    That prior could not restrain the top layers from much further out than it lies without a
    market. So the knot moves out only as far as the market has a shape of its own to follow. A
    market that goes on without end, as a Pareto does, has none.
    """
    own = Layout.of(claims).with_far_end(claims).top
    reach = market.reach - claims.origin if market.reach < np.inf else own
    return float(np.clip(reach, own, _FURTHEST * own))


def _has_far_end(
    market: MarketView, claims: Claims, priors: Mapping[str, Any], far_knot: float
) -> bool:
    """Whether the last knot keeps its own prior, since cover passes both claims and market.

    An exposure curve describes all of the cover. A user who states the spread has no need of it.
    """
    if FAR_LOG_INDEX in priors:
        return priors[FAR_LOG_INDEX] is not None
    passes = claims.unlimited.any() or np.max(claims.upper * claims.span) > far_knot
    return bool(passes) and not market.relative and _SPREAD not in priors


def _layout_that_follows(market: MarketView, claims: Claims) -> Layout:
    """Lay out the knots on the market's scale, and in money as far as its shape matters."""
    layout = Layout.of(claims, relative=market.relative)
    if claims.scale.curve_is_relative:
        return layout
    furthest = min(market.reach - claims.origin, _FURTHEST * layout.top)
    return replace(layout, top=max(layout.top, furthest))


def _project(market: MarketView, layout: Layout, claims: Claims) -> MarketIndex:
    """Give the market's log index at the knots."""
    basis, spans = _basis(layout), _sizes_to_project(market, layout, claims)
    cells = [_cell_log_index(market, layout, claims.origin, span) for span in spans]
    at_knots = np.array([_poisson_regression(basis, each) for each in cells])
    level, tilt = _line_in_size(layout, spans, at_knots)
    losses, shift = _losses_at(market, layout, claims.origin, layout.typical, layout.edges)
    error = np.zeros((0, len(losses)))
    if market.uncertainty:
        error = _error(market.uncertainty, losses, shift, layout.typical)
    differences = (
        market.differences(losses, bend_covariance(layout, claims)) if market.differences else None
    )
    # A loaded fit has these arrays row by row in memory. The same layout gives the same rounding.
    level, tilt, error = map(np.ascontiguousarray, (level, tilt, error))
    return MarketIndex(layout.rated_within(claims), level, tilt, error, differences)


def _sizes_to_project(market: MarketView, layout: Layout, claims: Claims) -> np.ndarray:
    """Give the typical size of risk, or a few sizes if the index at the knots varies with it."""
    if layout.spread is None or not (market.by_size or market.relative != layout.relative):
        return np.array([layout.typical])
    quantiles = weighted_quantiles(claims.span, claims.weight, _SIZE_QUANTILES)
    return np.unique(np.r_[claims.span.min(), quantiles])


def _losses_at(
    market: MarketView, layout: Layout, origin: float, span: float, u: np.ndarray
) -> tuple[np.ndarray, float]:
    """Give a risk's losses at some distances from the first knot, and a shift for their logs.

    The shift is 0 unless the losses start at 0.
    """
    shift = layout.shift_for(span) if market.relative else layout.shift
    return origin + shift * np.expm1(u), 0.0 if origin else shift


def _cell_log_index(market: MarketView, layout: Layout, origin: float, span: float) -> np.ndarray:
    """Take step 1, for risks of one size."""
    cell_edges = np.linspace(0, layout.edges[-1], _CELLS_PER_PIECE * layout.pieces + 1)
    losses, shift = _losses_at(market, layout, origin, span, cell_edges)
    hazard = _cumulative_hazard(market, losses, shift, span)
    # Where the survival has underflowed, the difference is no number.
    index = np.nan_to_num(np.diff(hazard) / cell_edges[1], nan=_MOST_INDEX)
    # This is the index in u. Just above a threshold, a step in u is a far smaller one in the log of
    # the loss, so the least index is as much smaller.
    least = _LEAST_INDEX * np.diff(np.log(losses + shift)) / cell_edges[1]
    return np.log(index.clip(np.minimum(least, _LEAST_INDEX), _MOST_INDEX))


def _described_range(market: MarketView, losses: np.ndarray, shift: float) -> tuple[float, float]:
    """Give the logs between which the market describes some rising losses.

    The range keeps some width even if the market and the losses barely meet.
    """
    low = min(np.log(max(market.low, losses[0]) + shift), np.log(market.high + shift) - _EDGE_STEP)
    return low, max(np.log(min(market.high, losses[-1]) + shift), low + _EDGE_STEP)


def _cumulative_hazard(
    market: MarketView, losses: np.ndarray, shift: float, span: float
) -> np.ndarray:
    """Give minus the log survival at each loss, with the index held outside the market."""
    logs, (low, high) = np.log(losses + shift), _described_range(market, losses, shift)
    inside = np.clip(logs, low, high)
    # The market is asked once: for a short step at each end of its range, and then for the losses.
    steps = [low, low + _EDGE_STEP, high - _EDGE_STEP, high]
    asked = np.clip(np.exp(np.r_[steps, inside]) - shift, market.low, market.high)
    at_steps, hazard = np.split(-market.log_sf(asked, span), [len(steps)])
    index_at_low, _, index_at_high = np.diff(at_steps) / _EDGE_STEP
    held_index = np.where(logs < low, index_at_low, index_at_high)
    return hazard + np.where(logs == inside, 0.0, held_index * (logs - inside))


def _basis(layout: Layout) -> np.ndarray:
    """Give the matrix that interpolates values at the knots to the middles of the cells."""
    middles = (np.arange(_CELLS_PER_PIECE * layout.pieces) + 0.5) / _CELLS_PER_PIECE
    return np.maximum(0, 1 - np.abs(middles[:, None] - np.arange(layout.pieces + 1)))


def _poisson_regression(basis: np.ndarray, log_index: np.ndarray) -> np.ndarray:
    """Take step 2 by Newton's method, with steps of at most 1 so that it cannot overshoot."""
    values = np.linalg.lstsq(basis, log_index)[0]
    for _ in range(_NEWTON_STEPS):
        fitted = np.exp(basis @ values)
        step = np.linalg.solve((basis.T * fitted) @ basis, basis.T @ (np.exp(log_index) - fitted))
        values = values + step.clip(-1, 1)
    return values


def _line_in_size(
    layout: Layout, spans: np.ndarray, at_knots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take step 3; give each knot's value for the typical risk, and its slope in the size."""
    if len(spans) == 1:
        return at_knots[0], np.zeros(layout.pieces + 1)
    # A piece matters to a risk if its first knot lies below the mpl.
    reached = np.r_[0, layout.knots[:-1]] < spans[:, None]
    weights, size = np.sqrt(np.where(reached, 1, _UNREACHED)), layout.size(spans)
    lines = [np.polyfit(size, y, 1, w=w) for y, w in zip(at_knots.T, weights.T, strict=True)]
    tilt, level = np.transpose(lines)
    return level, tilt


def _error(
    uncertainty: IndexUncertainty, losses: np.ndarray, shift: float, span: float
) -> np.ndarray:
    """Take step 4, at the knots' losses; give a row for each principal component."""
    logs, (low, high) = np.log(losses + shift), np.log(np.add(uncertainty.seen, shift))
    rows = uncertainty.rows(losses, span)
    covariance = rows.T @ rows
    for distance in (np.maximum(low - logs, 0), np.maximum(logs - high, 0)):
        covariance += _DRIFT**2 * np.minimum.outer(distance, distance)
    return leading_components(covariance)
