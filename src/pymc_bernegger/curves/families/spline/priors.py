"""The spline's coordinates and their priors: a Bayesian penalised spline.

The shape's slopes from knot to knot are a stationary first-order autoregression, AR(1). That is a
penalty on the slope and on its changes, whose strength, the slopes' standard deviation, is learnt.
Far from any claim the slope fades to 0, so the index levels off. The shape is centred on its mean,
and is sampled through its principal components. See Lang and Brezger, *Bayesian P-splines*, Journal
of Computational and Graphical Statistics 13 (2004).

Cover often reaches far beyond the largest claim. Out there that prior alone would let the index
wander toward 0, where every loss is total, and those few draws would make most of the mean cost.
So the knots end a little beyond the claims, whatever the cover, and the level's prior is put on the
log index at the last knot, in place of its mean over the knots. Where the claims fill their cover,
that knot lies beyond it, and its prior has little say.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pymc_bernegger.curves.chart import Chart, Coordinate, Smooth
from pymc_bernegger.curves.families.spline.layout import (
    FAR_LOG_INDEX,
    LOG_INDEX,
    LOG_ODDS,
    SIZE_SLOPE,
    Assembly,
    Layout,
    Shape,
)
from pymc_bernegger.curves.families.spline.shortcut import SplineShortcut
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.data.claims import Claims

# Among a book's smallest claims the index may be below 0.01, and under a light tail above 100.
_LOG_INDEX = Coordinate(
    LOG_INDEX, "mean log of the local Pareto index", Prior("Normal", mu=0, sigma=3)
)
_SIZE_SLOPE = Coordinate(
    SIZE_SLOPE, "its change with the size of the risk", Prior("Normal", mu=0, sigma=1)
)
# It is 0 for the average claim, whose law the shape can give by itself. Under a tail with the index
# 2, this standard deviation multiplies the losses by e.
_LOG_ODDS = Coordinate(
    LOG_ODDS, "log of the factor on the odds of exceeding any loss", Prior("Normal", mu=0, sigma=2)
)
# This has 90% of its mass between 1.04 and 3.9: from a tail that barely has a mean, to one so light
# that a high layer costs next to nothing.
FAR_END = Coordinate(
    FAR_LOG_INDEX,
    "log of the local Pareto index at the last knot",
    Prior("Normal", mu=round(np.log(2), 4), sigma=0.4),
)
# The shape's slope is 0 under a Pareto tail and 1 under an exponential one. The size changes it far
# less. Without the upper bounds, a heap of equal amounts would buy a spike at any price.
_SLOPE_SPREADS = {
    "shape": Prior("TruncatedNormal", mu=0, sigma=1.5, lower=0, upper=3),
    "size_shape": Prior("TruncatedNormal", mu=0, sigma=0.25, lower=0, upper=0.3),
}
# Odds that change with the size can say much of what "size_shape" does. Left free, the two trade
# off along a curved ridge on which the sampler diverges. This is a third of that spread's bound.
_SIZE_SPREAD_BESIDE_ODDS = 0.1
# Two slopes have the correlation exp(-distance / this), so a slope lasts about a factor 7 of loss.
_CORRELATION_LENGTH = 2.0


def _shape_basis(layout: Layout) -> np.ndarray:
    """Give the principal components of a centred shape whose slopes have unit variance."""
    knots = np.arange(layout.pieces + 1)
    from_slopes = layout.width * (knots[:, None] > knots[:-1])
    from_slopes -= from_slopes.mean(axis=0)
    distance = layout.width * np.abs(knots[:-1, None] - knots[:-1])
    slopes = np.linalg.cholesky(np.exp(-distance / _CORRELATION_LENGTH))
    vectors, sizes, _ = np.linalg.svd(from_slopes @ slopes, full_matrices=False)
    return vectors * sizes * np.sign(vectors[0])  # the same signs on any machine


def claims_by_knot(layout: Layout, claims: Claims) -> np.ndarray:
    """Count the claims of known size nearest to each knot. Each tells about 1 of its log index."""
    nearest = np.rint(layout.axis(claims.z, claims.span)).clip(0, layout.pieces).astype(int)
    return np.bincount(nearest, claims.weight * ~claims.censored, layout.pieces + 1)


def bend_covariance(layout: Layout, claims: Claims) -> np.ndarray:
    """Give the covariance of a shape whose slopes have unit variance, centred on the claims."""
    # One more claim, spread over all the knots, serves where none has a known size.
    counts = claims_by_knot(layout, claims) + 1 / (layout.pieces + 1)
    basis = _shape_basis(layout)
    basis = basis - counts @ basis / counts.sum()
    return basis @ basis.T


def level_coordinates(layout: Layout) -> tuple[Coordinate, ...]:
    """Give the coordinates that move every knot alike."""
    return (_LOG_INDEX,) if layout.spread is None else (_LOG_INDEX, _SIZE_SLOPE)


def chart_of(assembly: Assembly, smooths: Sequence[Smooth], claims: Claims) -> Chart:
    """Give the chart of any spline. The claims only label the knots."""
    layout = assembly.layout
    return Chart(
        level_coordinates(layout),
        assembly.body,
        axis=layout.axis,
        size_axis=layout.size,
        smooths=tuple(smooths),
        knots=tuple((claims.origin + layout.knots).tolist()),
        log_concave=True,
        constants={"knots": layout.knots / layout.typical, "shift": layout.shift_for(None)},
        shortcut=SplineShortcut(assembly),
        typical_span=None if layout.spread is None else layout.typical,
        layout=layout,
        shifted_only=(_LOG_ODDS,),
        size_coordinates=(LOG_ODDS, LOG_INDEX),
    )


def _mean_log_index(assembly: Assembly, values: Mapping[str, Value]) -> dict[str, Value]:
    return {LOG_INDEX: values[FAR_LOG_INDEX] - assembly.to_far_end(values)}


def own_chart(layout: Layout, claims: Claims) -> Chart:
    """Give the chart of a spline that knows only its claims."""
    basis, (level, *by_size) = _shape_basis(layout), level_coordinates(layout)
    precision = claims_by_knot(layout, claims) @ basis**2
    smooths = [
        Smooth(name, f"centred, with AR(1) slopes of spread {name}_sd", prior, basis, precision)
        for name, prior in list(_SLOPE_SPREADS.items())[: 1 + len(by_size)]
    ]
    smooths[1:] = [replace(each, beside_formula=_SIZE_SPREAD_BESIDE_ODDS) for each in smooths[1:]]
    shapes = tuple(Shape(np.zeros(len(basis)), (smooth.name,)) for smooth in smooths)
    assembly = Assembly(layout, shapes, layout.far_end)
    chart = chart_of(assembly, smooths, claims)
    if not layout.far_end:
        return chart
    coordinates, shifted = (FAR_END, *by_size), (*chart.shifted_only, level)
    return replace(
        chart,
        coordinates=coordinates,
        shifted_only=shifted,
        derived=partial(_mean_log_index, assembly),
    )
