"""A layer's expected payment, premium, standard deviation and probabilities, for each draw.

With S for the year's total, D for the aggregate deductible and A for the annual limit, the payment
is ``min(S, D + A) - min(S, D)``. So every figure follows from the survival function and the limited
moments of S at a few totals, which are called points here:

1. A point of 0 needs no grid, and neither does one that no year reaches. There S has closed forms.
2. The other points get grids. Those of very different sizes get one each.
3. The figures are computed for a few pilot draws, on the grids and on their halves. The grids are
   halved until the two agree, and twice their last gap is reported as the error.
4. The figures of all the draws are computed on the grids so chosen.

A limit may dwarf the claims, so that no grid can hold both. The points from one total loss upward
are then treated as in step 1, if a bound on the error of that is better than the grid's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.treaties.pricing.annual.compound import (
    Limited,
    chance_of_a_claim,
    highest_total,
    limited_moments,
)
from pymc_bernegger.treaties.pricing.annual.exceedance import Exceedance
from pymc_bernegger.treaties.pricing.annual.lattice import (
    Grid,
    aligned_grid,
    blur,
    sharpened,
    with_blur,
)

GRID_ERROR = 1e-5
"""The stated accuracy: a share of each amount, or for a probability, of the chance of a claim."""

# A total within this share of a term is at it, so that 0.1 + 0.2 exhausts a limit of 0.3.
_TIE = 1e-11
# Rounding in the FFT, as a share of the limited moments at D + A.
_ROUNDING = 2e-10
SMALLEST_JUDGED = 10 * _ROUNDING / GRID_ERROR
"""A figure so small that rounding is a tenth of the stated error counts as being that large."""
# A point below this share of a grid's end, or of a total loss, would lie in its first block.
_FIRST_BLOCK = 1 / 16
# The pilot has this many draws by their mean, and those for which a term lies nearest to these
# numbers of standard deviations above the mean. They lean upward, since the relative error is
# largest in the upper tail; beyond the last, a term takes almost nothing from the year.
_PILOT_DRAWS, _PILOT_DISTANCES = 4, np.array([-2, 0, 2, 3.5])
_FEW_DRAWS = 32  # for these, the finer of the last two grids costs next to nothing

# The places of the points in `_points`. The ends of the reinstated limits lie between D and D + A.
_JUST_ABOVE_D, _AT_D, _AT_D_PLUS_A, _JUST_BELOW_D_PLUS_A = 0, 1, -2, -1


class Figures(NamedTuple):
    """A layer's figures, each with an entry for each draw.

    `multiple` is the year's expected premium, with that for reinstatements, over the initial one.
    """

    expected_loss: np.ndarray
    multiple: np.ndarray
    variance: np.ndarray
    prob_attach: np.ndarray
    prob_exhaust: np.ndarray


class _Estimate(NamedTuple):
    """Figures as a grid gives them, with the moments whose size sets their rounding error."""

    figures: Figures
    mean_scale: np.ndarray
    square_scale: np.ndarray


class _Assignment(NamedTuple):
    """A grid, and a mask of the points that are read from it."""

    grid: Grid
    points: np.ndarray


def totals_of_terms(layer: Layer) -> np.ndarray:
    """List the totals at which the payment starts, each reinstated limit ends, and it stops."""
    reinstated = layer.limit * np.arange(1, len(layer.reinstatements or ()) + 1)
    return layer.aggregate_deductible + np.r_[0, reinstated, layer.annual_limit]


def _points(layer: Layer) -> np.ndarray:
    """List the totals at which the terms change, and the two that give the probabilities."""
    totals = totals_of_terms(layer)
    return np.r_[totals[0] * (1 + _TIE), totals, totals[-1] * (1 - _TIE)]


def _assign_grids(exceedance: Exceedance, points: np.ndarray) -> list[_Assignment]:
    """Give a grid to the points that need one, starting from the highest."""
    assignments, left = [], (points > 0) & (points < highest_total(exceedance))
    while left.any():
        end = points[left].max()
        served = left & (points >= _FIRST_BLOCK * min(end, exceedance.top))
        grid = sharpened(aligned_grid(exceedance, end), exceedance, exceedance, points[served])
        assignments.append(_Assignment(grid, served))
        left = left & ~served
    return assignments


def _at_points(exceedance: Exceedance, points: np.ndarray, grids: Sequence[_Assignment]) -> Limited:
    """Read the year at the points. One above 0 that has no grid lies above every year."""
    found = Limited(*np.zeros((3, exceedance.draws, len(points))))
    found.survival[:, points == 0] = chance_of_a_claim(exceedance)[:, None]
    found.mean[:, points > 0] = exceedance.mean[:, None]
    found.square[:, points > 0] = (exceedance.variance + exceedance.mean**2)[:, None]
    for grid, served in grids:
        for whole, part in zip(
            found, limited_moments(exceedance, grid, points[served]), strict=True
        ):
            whole[:, served] = part
    return found


def _estimate(exceedance: Exceedance, layer: Layer, grids: Sequence[_Assignment]) -> _Estimate:
    """Apply the annual terms. Nothing is clipped yet, which could make two wrong grids agree."""
    year, deductible = _at_points(exceedance, _points(layer), grids), layer.aggregate_deductible
    top_mean, top_square = year.mean[:, _AT_D_PLUS_A], year.square[:, _AT_D_PLUS_A]
    paid = top_mean - year.mean[:, _AT_D]
    variance = top_square - year.square[:, _AT_D] - 2 * deductible * paid - paid**2
    if not grids and not deductible:  # no term ever applies, and the closed form loses no digits
        variance = exceedance.variance
    variance = np.where(np.isinf(top_square), np.inf, variance)
    # Each reinstatement costs its rate of the initial premium, for the share of a limit that it
    # restores. The slice holds the deductible D, and then the end of each reinstated limit.
    limits_restored = np.diff(year.mean[:, _AT_D:_AT_D_PLUS_A]) / layer.limit
    multiple = 1 + limits_restored @ np.array(layer.reinstatements or ())
    attach, exhaust = year.survival[:, _JUST_ABOVE_D], year.survival[:, _JUST_BELOW_D_PLUS_A]
    scales = (top_mean, top_square) if grids else np.zeros((2, exceedance.draws))
    return _Estimate(Figures(paid, multiple, variance, attach, exhaust), *scales)


def _error(coarse: _Estimate, fine: _Estimate, count: np.ndarray) -> float:
    """Estimate the coarser grid's error, on the footing of `GRID_ERROR`.

    Halving a grid at least halves its error, so that is at most twice the gap between the two.
    """
    least_mean, least_square = (SMALLEST_JUDGED * s for s in (fine.mean_scale, fine.square_scale))
    sizes = Figures(
        expected_loss=np.abs(fine.figures.expected_loss) + least_mean,
        multiple=fine.figures.multiple,
        # A standard deviation has half the relative error of its variance.
        variance=2 * np.abs(fine.figures.variance) + least_square,
        prob_attach=np.minimum(count, 1),
        prob_exhaust=np.minimum(count, 1),
    )
    gaps = np.abs(np.subtract(coarse.figures, fine.figures)) / sizes
    # Equal figures have no error, even if they are infinite or 0. A NaN counts as an error of 100%.
    each = Figures(*np.where(np.equal(coarse.figures, fine.figures), 0.0, gaps))
    # The initial premium is the expected loss over the multiple, and may have the errors of both.
    worst = np.max([each.expected_loss + each.multiple, *each])
    return float(np.fmin(2 * worst, 1.0))


def _pilot(exceedance: Exceedance, terms: np.ndarray) -> Exceedance:
    """Choose draws from the cheapest to the dearest, and those on which the terms bear most."""
    distance = np.nan_to_num(
        (terms[:, None] - exceedance.mean) / np.sqrt(exceedance.variance), nan=np.inf
    )
    nearest = np.abs(distance - _PILOT_DISTANCES[:, None, None]).argmin(axis=-1)
    return exceedance.take(np.union1d(nearest, exceedance.draws_by_mean(_PILOT_DRAWS)))


def _refined(
    exceedance: Exceedance, layer: Layer, grids: list[_Assignment], aim: float
) -> tuple[list[_Assignment], float]:
    """Halve the grids until the pilot's error is under `aim`, or none can afford it any more."""
    points = _points(layer)
    pilot = _pilot(exceedance, points[[_AT_D, _AT_D_PLUS_A]])
    coarse = _estimate(pilot, layer, grids)
    while True:
        halves = [_Assignment(grid.halved(), served) for grid, served in grids]
        fine = _estimate(pilot, layer, halves)
        error = _error(coarse, fine, pilot.count)
        affordable = [grid.is_affordable(exceedance) for grid, _ in halves]
        if error <= aim or not any(affordable):
            blurred = max(blur(exceedance, grid, points[served]) for grid, served in grids)
            return halves if exceedance.draws <= _FEW_DRAWS else grids, with_blur(error, blurred)
        grids = [new if ok else old for new, old, ok in zip(halves, grids, affordable, strict=True)]
        coarse = fine if all(affordable) else _estimate(pilot, layer, grids)


def _clipped(estimate: _Estimate, layer: Layer) -> Figures:
    """Bring back into range what rounding has put outside it."""
    raw = estimate.figures
    paid, attach = raw.expected_loss.clip(0, layer.annual_limit), raw.prob_attach.clip(0, 1)
    is_rounding = np.isfinite(raw.variance) & (raw.variance <= _ROUNDING * estimate.square_scale)
    variance = np.where(is_rounding, 0.0, raw.variance)
    return Figures(paid, raw.multiple.clip(1), variance, attach, raw.prob_exhaust.clip(0, attach))


def _error_if_never_reached(exceedance: Exceedance, total: float) -> float:
    """Bound the error of supposing that no year reaches a `total` of at least one total loss.

    In a year that does, every claim but the largest has others beside it that exceed half of that
    total. Markov's inequality bounds the chance p of so much. The mean then loses at most the share
    p, and the second moment the share ``2 * p + 4 * mean / total``.
    """
    mean, variance = exceedance.mean, exceedance.variance
    square, contagion = variance + mean**2, exceedance.contagion
    chance = np.minimum(2 * mean / total, 4 * square / total**2)
    of_deviation = (chance + 2 * mean / total) * square / variance
    errors = np.fmax(chance / np.minimum(exceedance.count, 1), of_deviation)
    # Under contagion, a given claim shows that its year is a busy one.
    return float(np.nan_to_num(errors * (1 if contagion is None else 1 + contagion)).max())


def _settled(
    exceedance: Exceedance, layer: Layer, points: np.ndarray, aim: float
) -> tuple[list[_Assignment], float]:
    """Give the grids for some points, and their error."""
    grids = _assign_grids(exceedance, points)
    return _refined(exceedance, layer, grids, aim) if grids else ([], 0.0)


def _chosen_grids(
    exceedance: Exceedance, layer: Layer, aim: float
) -> tuple[list[_Assignment], float]:
    """Give grids to all the points, or to all but the far ones, whichever errs less."""
    points = _points(layer)
    # The bound is relative to the whole year, so the deductible must be small beside a far point.
    least_far = max(exceedance.top * (1 - 2 * _TIE), 4 * layer.aggregate_deductible)
    far = (points >= least_far) & np.isfinite(points)
    bound = _error_if_never_reached(exceedance, points[far].min()) if far.any() else np.inf
    if bound > aim and (every := _settled(exceedance, layer, points, aim))[1] <= bound:
        return every
    grids, error = _settled(exceedance, layer, np.where(far, np.inf, points), aim)
    return grids, max(error, bound)


def figures_of(exceedance: Exceedance, layer: Layer, aim: float) -> tuple[Figures, float]:
    """Give each draw's figures and their estimated error, which is under `aim` if affordable."""
    needs_grids = layer.has_annual_terms and exceedance.count.any()
    grids, error = _chosen_grids(exceedance, layer, aim) if needs_grids else ([], 0.0)
    return _clipped(_estimate(exceedance, layer, grids), layer), error
