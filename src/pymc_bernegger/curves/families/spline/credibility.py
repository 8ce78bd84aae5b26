"""The spline that is centred on a market, and learns how far its own book differs.

With m for the log of the market's index and x for the size of the risk,

    log alpha(u, x) = m(u, x) + market(u) + x * market_size(u) + market_error(u)

- ``market`` is a stationary Gaussian process with the mean 0. Half of its variance is a constant,
  which moves the whole curve. The other half has the Matérn 3/2 covariance, and fades where there
  are no claims, so that the curve returns to the market's shape.
- Its standard deviation ``market_sd`` is the inverse of a credibility. Its prior has a heavy tail,
  so that claims which contradict the market can outvote it.
- ``market_size`` is alike, with a spread of its own, and is there only if the mpl varies.
- ``market_error`` is there only for a market that was itself fitted, and has that fit's covariance.
- A market that was pooled from several books brings its own covariance for ``market``, and its own
  prior for ``market_sd``.

Few claims lie far out, so they can hardly outvote a market whose tail is too heavy. A spline of
unlimited claims therefore keeps the prior that it has without a market on the log index at the last
knot. Here that is one more factor of the prior, so it also raises ``market_sd`` if the market's far
end is improbable.

Each process is sampled through its principal components. See Rasmussen and Williams, *Gaussian
Processes for Machine Learning* (2006), chapter 4; and Polson and Scott, *On the half-Cauchy prior
for a global scale parameter*, Bayesian Analysis 7 (2012).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pymc_bernegger.curves.chart import Belief, Chart, Smooth
from pymc_bernegger.curves.families.spline.layout import Assembly, Layout, Shape
from pymc_bernegger.curves.families.spline.priors import (
    FAR_END,
    chart_of,
    claims_by_knot,
)
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.data.claims import Claims

MARKET, MARKET_SIZE, MARKET_ERROR = "market", "market_size", "market_error"

# At the median, a book's index is within a factor of 1.3 of a like market's two times in three.
SPREAD = Prior("HalfCauchy", beta=0.25)
# This allows a factor of 20, and keeps a heap of equal amounts from buying a spike at any price.
_MOST_SPREAD = 3.0
# A difference from the market lasts for about a factor of 12 in the loss, as wide as a tower.
CORRELATION_LENGTH = 2.5


class Differences(NamedTuple):
    """How books differ from a market: ``market_sd * basis @ weights``, with normal weights.

    `spread` is the prior of ``market_sd``.
    """

    basis: np.ndarray
    spread: Prior


@dataclass(frozen=True, eq=False)
class MarketIndex:
    """A market's log Pareto index at the knots of a `layout`.

    Attributes
    ----------
    level, tilt
        Its value at each knot for the typical risk, and the change of that with the size x.
    error
        The principal components of the uncertainty of `level`, with a row for each.
    differences
        How books differ from it, if that was learnt from several.
    """

    layout: Layout
    level: np.ndarray
    tilt: np.ndarray
    error: np.ndarray
    differences: Differences | None = None


def principal_components(covariance: np.ndarray) -> np.ndarray:
    """Give columns, the largest first, whose sum with standard normal weights has a covariance."""
    variances, vectors = np.linalg.eigh(covariance)
    signs = np.where(vectors[0] < 0, -1, 1)  # the same on any machine
    return (vectors * signs * np.sqrt(np.maximum(variances, 0)))[:, ::-1]


def difference_correlation(
    logs: np.ndarray, constant_share: float = 0.5, length: float = CORRELATION_LENGTH
) -> np.ndarray:
    """Give the correlation of a difference from the market, between some logs of the loss."""
    distance = np.sqrt(3) * np.abs(logs[:, None] - logs) / length
    return constant_share + (1 - constant_share) * (1 + distance) * np.exp(-distance)


def market_chart(
    market: MarketIndex, description: str, claims: Claims, spread: Prior | float | None
) -> Chart:
    """Give the chart. A stated `spread` of the market also serves for its change with size."""
    layout = market.layout
    counts = claims_by_knot(layout, claims)
    difference = principal_components(difference_correlation(layout.edges))

    def smooth(name: str, meaning: str, prior: Prior | float, basis: np.ndarray) -> Smooth:
        return Smooth(name, meaning, prior, basis, counts @ basis**2, _MOST_SPREAD)

    meaning = f"the difference in log index from {description}, of spread market_sd"
    basis, prior = market.differences or (difference, SPREAD)
    level = [smooth(MARKET, meaning, prior, basis)]
    if len(market.error):
        meaning = "the uncertainty of the market's own log index"
        level.append(smooth(MARKET_ERROR, meaning, 1.0, market.error.T))
    shapes, by_size = [Shape(market.level, tuple(s.name for s in level))], []
    if layout.spread is not None:
        meaning = "its change with the size of the risk, of spread market_size_sd"
        by_size.append(smooth(MARKET_SIZE, meaning, spread or SPREAD, difference))
        shapes.append(Shape(market.tilt, (MARKET_SIZE,)))
    chart = chart_of(Assembly(layout, tuple(shapes)), [*level, *by_size], claims)
    meaning = f"{FAR_END.meaning}, as a factor beside the market's prior"
    far_end = Belief(FAR_END.name, meaning, FAR_END.prior, market.level[-1], shapes[0].smooths)
    beliefs = (far_end,) if layout.far_end else ()
    shifted = (*chart.shifted_only, *chart.coordinates)
    return replace(chart, coordinates=(), shifted_only=shifted, beliefs=beliefs)
