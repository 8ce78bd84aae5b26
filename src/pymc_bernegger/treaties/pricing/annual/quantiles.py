"""Quantiles of next year's payment, with the parameters' uncertainty included.

Next year's total S has the mean of the draws' survival functions. The payment rises with S, so its
quantile is that of S after the annual terms. The steps are:

1. The probabilities of attaching and exhausting settle the levels at which the payment is nothing,
   or all that it can be. So the quantiles agree with those probabilities.
2. For the other levels, Markov's inequality gives a total above them all. It is usually far too
   high, and rough searches on a few draws bring it down to the end of a useful grid.
3. The survival function is inverted on that grid and on its halves, until two grids agree. Twice
   their gap is reported as the error.
4. Under a heavy tail the quantiles lie too far apart for one grid. Those that were too small for it
   to resolve, or lay beyond its end, go through step 3 again on a grid of their own size.
"""

import numpy as np

from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.specification.draws import spaced
from pymc_bernegger.treaties.pricing.annual.compound import NextYear, next_year
from pymc_bernegger.treaties.pricing.annual.exceedance import Exceedance
from pymc_bernegger.treaties.pricing.annual.lattice import (
    Grid,
    blur,
    next_year_grid,
    sharpened,
    with_blur,
)
from pymc_bernegger.treaties.pricing.annual.moments import Figures

QUANTILE_ERROR = 1e-3
"""The stated accuracy, relative to the payment plus a hundredth of the aggregate deductible."""

# Without this part of the deductible, a quantile that barely attaches could never be accurate.
_DEDUCTIBLE_SHARE = 0.01
# The search cuts the grid into 2**10 sections, and then narrows each quantile's by 2**15, to 3e-8
# of the grid. For a few levels it takes five halvings at once, which saves calls.
_FIRST_HALVINGS, _LATER_HALVINGS = 10, 15
_FEW_LEVELS, _HALVINGS_AT_ONCE = 64, 5
# Two grids are compared at these distances from a quantile, in blocks: about one to a step.
_AROUND = np.linspace(-0.9, 0.9, 14)
_PILOT_DRAWS = 30  # enough to place the end of a grid, which need not be exact
_CAPS_TRIED = 128  # for Markov's inequality, which holds with any of them
# A grid runs this far past the annual limit or Markov's bound, so that its end is never an answer.
_OVERSHOOT = 1.05
# A new grid ends at this multiple of its highest quantile, as far as that is known.
_HEADROOM = 1.5
# A search cannot tell a smaller share of its grid's end from 0, so the end shrinks no faster.
_MOST_SHRINKING = 1 / 256
_GROWTH = 4  # of a grid's end, when a quantile lay beyond it
# A quantile below this share of a grid's end, or of a total loss, is too small for it to resolve.
_LEAST_RESOLVED = 1 / 32
_MOST_GRIDS = 200  # at the rates above, these span over a hundred powers of ten


def _inverse(year: NextYear, tails: np.ndarray) -> np.ndarray:
    """Find the least totals whose survival is at most `tails`; infinite if beyond the grid."""
    width = year.grid.end / 2**_FIRST_HALVINGS
    least_yet = np.minimum.accumulate(year.survival(width * np.arange(1, 2**_FIRST_HALVINGS + 1)))
    low = width * np.searchsorted(-least_yet, -tails).clip(max=len(least_yet) - 1)
    halvings = _HALVINGS_AT_ONCE if len(tails) <= _FEW_LEVELS else 1
    for _ in range(_LATER_HALVINGS // halvings):
        width /= 2**halvings
        # The last section's end is known to be far enough.
        ends = low[:, None] + width * np.arange(1, 2**halvings)
        reached = year.survival(ends.ravel()).reshape(ends.shape) <= tails[:, None]
        low = low + width * np.where(reached.any(axis=1), reached.argmax(axis=1), ends.shape[1])
    return np.where(tails < least_yet[-1], np.inf, low + width)


def _onto_point_masses(totals: np.ndarray, exceedance: Exceedance, grid: Grid) -> np.ndarray:
    """Give exactly the totals that lie on a point mass, as quantiles often do."""
    tolerance = 2 * grid.end / 2 ** (_FIRST_HALVINGS + _LATER_HALVINGS)  # twice `_inverse`'s
    # The last match wins, so the heavier masses come later, and total losses last. An infinite top
    # matches nothing.
    for unit in (grid.block, *exceedance.point_masses[::-1], exceedance.top):
        multiple = np.rint(totals / unit) * unit
        totals = np.where(np.abs(multiple - totals) <= tolerance, multiple, totals)
    return totals


def _search(exceedance: Exceedance, year: NextYear, tails: np.ndarray) -> np.ndarray:
    """Find, on one grid, the totals that next year exceeds with the probabilities `tails`."""
    return _onto_point_masses(_inverse(year, tails), exceedance, year.grid)


def _markov_bound(exceedance: Exceedance, tail: float) -> float:
    """Give a total that next year exceeds with a probability below `tail`.

    Half of that probability allows for a claim above some cap. The other half bounds the total of
    the capped claims by Markov's inequality, which so holds even if the claims have no mean.
    """
    average, ends = exceedance.averaged(), np.unique(exceedance.high)
    caps = ends[np.r_[spaced(len(ends), _CAPS_TRIED), -1]]
    cap = caps[average.above(caps)[0] <= tail / 2][0]  # no panel lies above the last
    capped_mean = average.integrals(np.zeros(1), np.array([cap])).item()
    return _OVERSHOOT * capped_mean / (tail / 2)


def _end_above(highest: float, end: float) -> float:
    """Give the next grid's end, when a grid up to `end` found `highest` as the highest total."""
    return _GROWTH * end if np.isinf(highest) else max(_HEADROOM * highest, _MOST_SHRINKING * end)


def first_end(exceedance: Exceedance, tails: np.ndarray, furthest: float) -> float:
    """Find a total that lies above the highest quantile, but not far above."""
    pilot = exceedance.take(exceedance.draws_by_mean(_PILOT_DRAWS))
    end = min(_markov_bound(exceedance, tails.min()), furthest)
    for _ in range(_MOST_GRIDS):
        highest = _search(
            pilot, next(next_year(pilot, next_year_grid(exceedance, end))), tails
        ).max()
        if 2 * _HEADROOM * highest >= end:  # a new grid would not even halve the end
            break
        end = _end_above(highest, end)
    return end


def _resolved(exceedance: Exceedance, end: float, totals: np.ndarray) -> np.ndarray:
    """Mark the totals that lie on a grid, and are large enough for it to resolve."""
    return (totals >= _LEAST_RESOLVED * min(end, exceedance.top)) & (totals < np.inf)


def _gaps(coarse: NextYear, fine: NextYear, tails: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Say how far the `totals` found on a fine grid would move, were it as wrong as a coarse one.

    A point mass that neither grid resolves leaves ripples in both, which may happen to cross at a
    quantile. So their survival functions are also compared around it. The largest difference there
    is turned into a distance, which is no more than the ripples reach.
    """
    totals = np.minimum(totals, fine.grid.end)
    reach = np.minimum(fine.grid.block, totals / 2)
    around = np.minimum(totals + reach * _AROUND[:, None], fine.grid.end)
    rough, exact = (year.survival(around.ravel()).reshape(around.shape) for year in (coarse, fine))
    apart = np.abs(rough - exact).max(axis=0)
    # The function itself gives the distance where it is flat, and its mean slope does at a jump.
    rippled = _inverse(fine, np.r_[tails - apart, tails + apart]).reshape(2, -1)
    slope = np.abs(exact[0] - exact[-1]) / (around[-1] - around[0])
    by_ripples = np.fmin(np.fmax(np.abs(rippled - totals).max(axis=0), apart / slope), reach)
    return np.maximum(np.abs(_inverse(coarse, tails) - totals), by_ripples)


def _error(
    exceedance: Exceedance, layer: Layer, end: float, totals: np.ndarray, gaps: np.ndarray
) -> float:
    """Estimate the largest error of some totals, on the footing of `QUANTILE_ERROR`.

    Beside a point mass a grid's error may fall more slowly than its step, so it is taken to be
    twice the gap.

    A total that will get a grid of its own in step 4 is left out. One beyond a grid that passes the
    annual limit will not: step 1 has shown that it lies below the limit, so it is all error.
    """
    deductible = layer.aggregate_deductible
    passes_limit = end > deductible + layer.annual_limit
    judged = _resolved(exceedance, end, totals) | (np.isinf(totals) & passes_limit)
    size = np.maximum(totals - deductible, 0) + _DEDUCTIBLE_SHARE * deductible
    errors = np.where(np.isinf(totals), 1.0, np.fmin(2 * gaps / size, 1.0))
    return float(errors.max(where=judged, initial=0.0))


def _refined(
    exceedance: Exceedance, layer: Layer, end: float, tails: np.ndarray
) -> tuple[np.ndarray, float]:
    """Halve a grid until two agree or the budget is spent; give the last one's totals and error."""
    average = exceedance.like_next_year(end)
    grid = sharpened(next_year_grid(exceedance, end), exceedance, average)
    years = next_year(exceedance, Grid(2 * grid.block, end))
    coarse = next(years)
    while True:
        fine = next(years)
        totals = _search(exceedance, fine, tails)
        error = _error(exceedance, layer, end, totals, _gaps(coarse, fine, tails, totals))
        error = with_blur(error, blur(average, fine.grid))
        # The last grid serves only as the finer of a pair, so it may be one halving over budget.
        if error <= QUANTILE_ERROR or not fine.grid.is_affordable(exceedance):
            return totals, error
        coarse = fine


def _totals(exceedance: Exceedance, layer: Layer, tails: np.ndarray) -> tuple[np.ndarray, float]:
    """Find the year's totals at some `tails`, and their error. It stops once all are resolved."""
    furthest = _OVERSHOOT * (layer.aggregate_deductible + layer.annual_limit)
    end = first_end(exceedance, tails, furthest)  # step 2
    totals, left, worst_error = np.zeros(len(tails)), np.arange(len(tails)), 0.0
    for _ in range(_MOST_GRIDS):
        found, error = _refined(exceedance, layer, end, tails[left])  # step 3
        # No grid may be longer than the furthest, and `_error` has counted a total beyond it.
        totals[left] = np.minimum(found, end) if end >= furthest else found
        worst_error = max(worst_error, error)
        left = left[~_resolved(exceedance, end, totals[left])]  # step 4
        if not len(left):
            return totals, worst_error
        end = min(_end_above(totals[left].max(), end), furthest)
    return totals, 1.0


def quantiles_of(
    exceedance: Exceedance, layer: Layer, figures: Figures, levels: np.ndarray
) -> tuple[np.ndarray, float]:
    """Give the quantiles of the payment at some levels, and their estimated error."""
    tails, attach, exhaust = 1 - levels, figures.prob_attach.mean(), figures.prob_exhaust.mean()
    payments = np.where(tails < exhaust, layer.annual_limit, 0.0)  # step 1
    between = (tails >= exhaust) & (tails < attach)
    if not between.any():
        return payments, 0.0
    totals, error = _totals(exceedance, layer, tails[between])
    payments[between] = np.clip(totals - layer.aggregate_deductible, 0, layer.annual_limit)
    return payments, error
