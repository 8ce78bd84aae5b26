"""What a layer pays in a year under its annual terms, on grids refined until they agree."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_bernegger.pricing.annual.aggregate import (
    Grid,
    limited,
    log_no_claim,
    most_blocks,
    out_of_reach,
    pooled,
)
from pymc_bernegger.pricing.annual.severity import Severity
from pymc_bernegger.pricing.layer import Layer
from pymc_bernegger.specification.draws import spaced

GRID_ERROR, QUANTILE_ERROR = 1e-5, 1e-3
"""The stated accuracy: relative, and for probabilities a share of the chance of any loss."""

# A total within this share of a term is at it, so that 0.1 + 0.2 exhausts a limit of 0.3.
_TIE = 1e-11
# Rounding in the FFT, as a share of the year's losses before the terms.
_NOISE = 2e-10


class Year(NamedTuple):
    """A layer's figures, one for each draw."""

    expected_loss: np.ndarray
    initial_premium: np.ndarray
    std: np.ndarray
    prob_attach: np.ndarray
    prob_exhaust: np.ndarray


def _pilot(severity: Severity, count: int) -> Severity:
    """Keep draws from the cheapest to the dearest."""
    order = np.argsort(severity.mean)
    return severity.take(np.unique(np.r_[order[spaced(len(order), count)], order[[0, -1]]]))


def _points(layer: Layer) -> np.ndarray:
    """List the totals where terms change; at the two ends, those for the two probabilities."""
    start, stop = layer.aggregate_deductible, layer.aggregate_deductible + layer.annual_limit
    used = [start + layer.limit * (i + 1) for i in range(len(layer.reinstatements or ()))]
    return np.array([start * (1 + _TIE), start, *used, stop, stop * (1 - _TIE)])


def _grids(severity: Severity, points: np.ndarray) -> list[tuple[Grid, np.ndarray]]:
    """Give points of very different sizes grids of their own."""
    grids, left = [], points > 0
    while left.any():
        end = points[left].max()
        near = left & (points >= min(end, severity.top) / 16)
        grids.append((Grid.coarsest(severity, end), near))
        left = left & ~near
    return grids


def _figures(
    severity: Severity, contagion: float, layer: Layer, grids: Sequence[tuple[Grid, np.ndarray]]
) -> tuple[Year, np.ndarray]:
    """Give the figures, and the rounding error of the mean and of the variance."""
    points, mean = _points(layer), severity.mean
    spread = severity.square + (contagion * mean**2 if contagion else 0.0)
    found = np.zeros((3, severity.size, len(points)))
    found[0][:, points == 0] = -np.expm1(log_no_claim(severity.count, contagion))[:, None]
    found[1:, :, points > 0] = np.stack([mean, spread + mean**2])[..., None]
    for grid, near in grids:
        found[..., near] = limited(severity, contagion, grid, points[near])
    chance, first, second = found
    paid = np.maximum(first[:, -2] - first[:, 1], 0.0)
    variance = second[:, -2] - second[:, 1] - 2 * layer.aggregate_deductible * paid - paid**2
    noise = _NOISE * np.stack([first[:, -2], second[:, -2]]) * bool(grids)
    if not grids and not layer.aggregate_deductible:
        variance = spread
    variance = np.where(variance > noise[1], variance, 0.0)
    std = np.sqrt(np.where(np.isinf(second[:, -2]), np.inf, variance))
    restored = np.maximum(np.diff(first[:, 1:-2]), 0.0) @ np.array(layer.reinstatements or ())
    attach = chance[:, 0].clip(0, 1)
    exhaust = chance[:, -1].clip(0, attach)
    paid = np.minimum(paid, layer.annual_limit)
    return Year(paid, paid / (1 + restored / layer.limit), std, attach, exhaust), noise


def _gap(coarse: Year, fine: Year, noise: np.ndarray, count: np.ndarray) -> float:
    """Estimate the coarser figures' error, on the footing of `GRID_ERROR`."""
    money, variance = noise / GRID_ERROR
    pairs = [
        (coarse.expected_loss, fine.expected_loss, fine.expected_loss + 10 * money),
        (coarse.initial_premium, fine.initial_premium, fine.initial_premium + 10 * money),
        (coarse.std**2, fine.std**2, 2 * fine.std**2 + 10 * variance),
        (coarse.prob_attach, fine.prob_attach, np.minimum(count, 1)),
        (coarse.prob_exhaust, fine.prob_exhaust, np.minimum(count, 1)),
    ]
    # An infinite figure, or a draw with no claims, has no error.
    gaps = np.nan_to_num([np.abs(a - b) / size for a, b, size in pairs], nan=0.0, posinf=0.0)
    return 2 * float(gaps.max())


def year_of(severity: Severity, contagion: float, layer: Layer, aim: float) -> tuple[Year, float]:
    """Give each draw's figures and their estimated error, which is under `aim` if it can be."""
    points, grids, error = _points(layer), [], 0.0
    if layer.has_annual_terms and severity.count.any():
        grids = _grids(severity, np.where(points < out_of_reach(severity, contagion), points, 0))
    if grids:
        pilot = _pilot(severity, 6)
        coarse = _figures(pilot, contagion, layer, grids)[0]
        while True:
            finer = [(grid.finer(), near) for grid, near in grids]
            fine, noise = _figures(pilot, contagion, layer, finer)
            error = _gap(coarse, fine, noise, pilot.count)
            room = [grid.count <= most_blocks(severity, grid.end) for grid, _ in finer]
            if error <= aim or not any(room):
                break
            grids = [new if ok else old for new, old, ok in zip(finer, grids, room, strict=True)]
            coarse = fine if all(room) else _figures(pilot, contagion, layer, grids)[0]
        if severity.size <= 32:  # with so few draws the finer grid is as good as free
            grids = finer
    return _figures(severity, contagion, layer, grids)[0], error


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


def _lowest_grid(severity: Severity, end: float) -> Grid:
    # Among many claims no point mass moves a quantile.
    return Grid.coarsest(severity, end, aligned=bool(severity.count.mean() < 30))


def quantiles_of(
    severity: Severity, contagion: float, layer: Layer, year: Year, levels: np.ndarray
) -> tuple[np.ndarray, float]:
    """Give quantiles of next year's payment, over all the draws, and their estimated error."""
    tails, start, stop = 1 - levels, layer.aggregate_deductible, _points(layer)[-2]
    found = np.where(tails < year.prob_exhaust.mean(), layer.annual_limit, 0.0)
    left = (tails >= year.prob_exhaust.mean()) & (tails < year.prob_attach.mean())
    pilot, worst = _pilot(severity, 30), 0.0
    # The mean draw has the pool's tail where a single claim makes the year.
    while left.any():
        end = min(_ceiling(severity, contagion, tails[left].min()), stop)
        for _ in range(100):
            grid = _lowest_grid(severity, end)
            coarse = _search(pilot, contagion, grid, tails[left])
            if not 0 < coarse.max() < end / 3:
                break
            end = max(1.5 * coarse.max(), start, end / 256)
            if end == start:
                end = 2 * start
                grid = _lowest_grid(severity, end)
                coarse = _search(pilot, contagion, grid, tails[left])
                break
        for _ in range(100):
            near = coarse >= min(coarse.max(), end, severity.top) / 16
            while True:
                fine = _search(pilot, contagion, grid.finer(), tails[left])
                paid = np.clip([coarse, fine], start, end)[:, near] - start
                error = np.max(np.abs(paid[0] - paid[1]) / (paid[1] + 1e-3 * (paid[1] + start)))
                if not error > QUANTILE_ERROR / 2 or 2 * grid.count > most_blocks(severity, end):
                    break
                grid, coarse = grid.finer(), fine
            if pilot.size < severity.size:
                fine = _search(severity, contagion, grid, tails[left])
            if np.isfinite(fine).all() or end >= stop:
                break
            end = min(2 * end, stop)
            grid = _lowest_grid(severity, end)
            coarse = _search(pilot, contagion, grid, tails[left])
        done = np.flatnonzero(left)[near]
        found[done], left[done] = np.clip(fine[near] - start, 0, layer.annual_limit), False
        worst = max(worst, float(np.nan_to_num(error)))
    return found, worst
