"""Quantiles of next year's payment, when the parameters are those of any one draw."""

import numpy as np

from pymc_bernegger.pricing.layer import Layer
from pymc_bernegger.specification.draws import spaced
from pymc_bernegger.treaties.aggregate import (
    MOST_BLUR,
    Grid,
    blur,
    most_blocks,
    pooled,
    sharpened,
)
from pymc_bernegger.treaties.severity import Severity
from pymc_bernegger.treaties.year import Year

QUANTILE_ERROR = 1e-3
"""The stated accuracy, relative to the payment plus a hundredth of the aggregate deductible."""

_MOST_PASSES = 200


def _search(severity: Severity, contagion: float, grid: Grid, tails: np.ndarray) -> np.ndarray:
    """Find the least totals that years exceed with at most these chances; inf if off the grid."""
    survival, rows = pooled(severity, contagion, grid), np.arange(len(tails))
    low, width = np.zeros(len(tails)), grid.end
    for _ in range(5):
        width /= 32
        x = low[:, None] + width * np.arange(1, 33)
        below = survival(x.ravel()).reshape(x.shape) <= tails[:, None]
        missed = ~below[:, -1]
        below[:, -1] = True
        low = x[rows, below.argmax(axis=1)] - width
    found = low + width
    for unit in (grid.block, *severity.atoms[::-1], severity.top):  # a point mass is met exactly
        near = np.rint(found / unit) * unit
        found = np.where(np.abs(near - found) <= 1.01 * width, near, found)
    return np.where(missed & (found > grid.end - 2 * width), np.inf, found)


def _ceiling(severity: Severity, contagion: float, tail: float) -> float:
    """Give a total that years exceed with a chance below `tail`, by Markov's inequality."""
    ends = np.unique(severity.high)
    mean = severity.blended(np.full((severity.size, 1), 1 / severity.size))
    ends = ends[np.r_[spaced(len(ends), 128), -1]]
    cap = ends[np.r_[mean.rate(ends[:-1])[0] <= tail / 2, True]][0]
    area = mean.apply(mean.integrals(np.zeros(1), np.array([cap]))).item()
    return float(2.001 * area / tail)


def _coarsest(severity: Severity, end: float) -> Grid:
    # Among many claims no point mass moves a quantile.
    return Grid.coarsest(severity, end, aligned=bool(severity.count.mean() < 30))


def _resolved(severity: Severity, end: float, totals: np.ndarray) -> np.ndarray:
    """Mark the totals that are on a grid, and not lost at its foot."""
    return (totals >= min(end, severity.top) / 32) & (totals < np.inf)


def _refined(
    severity: Severity, contagion: float, layer: Layer, end: float, tails: np.ndarray
) -> tuple[np.ndarray, float]:
    """Search on finer and finer grids until two agree; also give the gap between those."""
    start, stop = layer.aggregate_deductible, layer.aggregate_deductible + layer.annual_limit
    average = severity.blended(np.full((severity.size, 1), 1 / severity.size))
    anywhere = np.linspace(0, end, 1025)
    grid = sharpened(average, contagion, _coarsest(severity, end), anywhere)
    coarse = _search(severity, contagion, grid, tails)
    while True:
        grid = grid.finer()
        fine = _search(severity, contagion, grid, tails)
        # No wanted total lies above `stop`, so a grid that reaches it and finds none is wrong.
        judged = _resolved(severity, end, fine) | ((fine == np.inf) & (end > stop))
        gaps = np.abs(coarse - fine) / (np.maximum(fine - start, 0) + start / 100)
        error = np.nan_to_num(gaps, nan=1.0).max(where=judged, initial=0.0)
        if error <= QUANTILE_ERROR or grid.count > most_blocks(severity, end):
            smeared = blur(average, contagion, grid, anywhere)
            return fine, min(1.0, max(error, smeared) if smeared > MOST_BLUR else error)
        coarse = fine


def quantiles_of(
    severity: Severity, contagion: float, layer: Layer, year: Year, levels: np.ndarray
) -> tuple[np.ndarray, float]:
    """Give the quantiles and their estimated error."""
    tails, start = 1 - levels, layer.aggregate_deductible
    found = np.where(tails < year.prob_exhaust.mean(), layer.annual_limit, 0.0)
    left = np.flatnonzero((tails >= year.prob_exhaust.mean()) & (tails < year.prob_attach.mean()))
    if not len(left):
        return found, 0.0
    # The grid runs a little past the annual limit, so that its end never stands in for an answer.
    furthest, pilot, worst = 1.05 * (start + layer.annual_limit), severity.pilot(30), 0.0
    end = min(_ceiling(severity, contagion, tails[left].min()), furthest)
    for _ in range(_MOST_PASSES):
        highest = _search(pilot, contagion, _coarsest(severity, end), tails[left]).max()
        if highest >= end / 3:
            break
        end = max(1.5 * highest, end / 256)
    # A heavy tail spreads the quantiles too far for one grid.
    for _ in range(_MOST_PASSES):
        totals, error = _refined(severity, contagion, layer, end, tails[left])
        totals = np.minimum(totals, end) if end >= furthest else totals
        done, worst = _resolved(severity, end, totals), max(worst, error)
        found[left] = np.clip(totals - start, 0, layer.annual_limit)
        left, highest = left[~done], totals.max(where=~done, initial=0.0)
        if not len(left):
            return found, worst
        end = min(4 * end if highest == np.inf else max(2 * highest, end / 4096), furthest)
    return found, 1.0
