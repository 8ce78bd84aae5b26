"""What a layer pays in a year under its annual terms, on grids refined until they agree."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_bernegger.pricing.layer import Layer
from pymc_bernegger.specification.draws import spaced
from pymc_bernegger.treaties.aggregate import (
    MOST_BLUR,
    Grid,
    blur,
    limited,
    log_no_claim,
    most_blocks,
    out_of_reach,
    sharpened,
)
from pymc_bernegger.treaties.severity import Severity

GRID_ERROR = 1e-5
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


def _points(layer: Layer) -> np.ndarray:
    """List the totals where terms change; at the two ends, those for the two probabilities."""
    start, stop = layer.aggregate_deductible, layer.aggregate_deductible + layer.annual_limit
    used = [start + layer.limit * (i + 1) for i in range(len(layer.reinstatements or ()))]
    return np.array([start * (1 + _TIE), start, *used, stop, stop * (1 - _TIE)])


def _grids(
    severity: Severity, contagion: float, points: np.ndarray
) -> list[tuple[Grid, np.ndarray]]:
    """Give points of very different sizes grids of their own."""
    grids, left = [], points > 0
    while left.any():
        end = points[left].max()
        near = left & (points >= min(end, severity.top) / 16)
        grid = sharpened(severity, contagion, Grid.coarsest(severity, end), points[near])
        grids.append((grid, near))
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
    paid = first[:, -2] - first[:, 1]
    variance = second[:, -2] - second[:, 1] - 2 * layer.aggregate_deductible * paid - paid**2
    noise = _NOISE * np.stack([first[:, -2], second[:, -2]]) * bool(grids)
    if not grids and not layer.aggregate_deductible:
        variance = spread
    variance = np.where(np.isinf(second[:, -2]), np.inf, variance)
    std = np.sign(variance) * np.sqrt(np.abs(variance))
    restored = np.diff(first[:, 1:-2]) @ np.array(layer.reinstatements or ())
    premium = paid / (1 + restored / layer.limit)
    return Year(paid, premium, std, chance[:, 0], chance[:, -1]), noise


def _in_range(year: Year, noise: np.ndarray, layer: Layer) -> Year:
    """Remove what rounding has put out of range. Grids are compared before this hides errors."""
    paid, attach = year.expected_loss.clip(0, layer.annual_limit), year.prob_attach.clip(0, 1)
    std = np.where((year.std > np.sqrt(noise[1])) | np.isinf(year.std), year.std, 0.0)
    return Year(
        paid, year.initial_premium.clip(0, paid), std, attach, year.prob_exhaust.clip(0, attach)
    )


def _gap(coarse: Year, fine: Year, noise: np.ndarray, count: np.ndarray) -> float:
    """Estimate the coarser figures' error, on the footing of `GRID_ERROR`."""
    money, variance = noise / GRID_ERROR
    pairs = [
        (coarse.expected_loss, fine.expected_loss, abs(fine.expected_loss) + 10 * money),
        (coarse.initial_premium, fine.initial_premium, abs(fine.initial_premium) + 10 * money),
        (coarse.std * abs(coarse.std), fine.std * abs(fine.std), 2 * fine.std**2 + 10 * variance),
        (coarse.prob_attach, fine.prob_attach, np.minimum(count, 1)),
        (coarse.prob_exhaust, fine.prob_exhaust, np.minimum(count, 1)),
    ]
    # An infinite figure, or a draw with no claims, has no error.
    gaps = np.nan_to_num([np.abs(a - b) / size for a, b, size in pairs], nan=0.0, posinf=0.0)
    return 2 * float(gaps.max())


def _pilot(severity: Severity, contagion: float, terms: np.ndarray) -> Severity:
    """Choose draws from the cheapest to the dearest, and those that the terms bear on most."""
    spread = np.sqrt(severity.square + contagion * severity.mean**2)
    distance = np.nan_to_num((terms[:, None, None] - severity.mean) / spread, nan=np.inf)
    near = np.abs(distance - np.array([-2, 0, 2, 3.5])[:, None]).argmin(axis=-1)
    order = np.argsort(severity.mean)
    return severity.take(np.unique(np.r_[near.ravel(), order[np.r_[0, spaced(len(order), 4), -1]]]))


def year_of(severity: Severity, contagion: float, layer: Layer, aim: float) -> tuple[Year, float]:
    """Give each draw's figures and their estimated error, which is under `aim` if it can be."""
    points, grids, error = _points(layer), [], 0.0
    if layer.has_annual_terms and severity.count.any():
        within = points < out_of_reach(severity, contagion)
        grids = _grids(severity, contagion, np.where(within, points, 0))
    if grids:
        pilot = _pilot(severity, contagion, points[[1, -2]])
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
        smeared = max(blur(severity, contagion, grid, points[near]) for grid, near in grids)
        error = max(error, min(smeared, 1.0)) if smeared > MOST_BLUR else error
        if severity.size <= 32:  # with so few draws the finer grid is as good as free
            grids = finer
    return _in_range(*_figures(severity, contagion, layer, grids), layer), error
