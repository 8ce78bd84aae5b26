"""The distribution of a year's total loss to a layer, by one FFT for each draw.

The number of claims has the variance ``mean + contagion * mean**2``. Three things make a coarse
grid enough: two steps are extrapolated to none; point masses lie on the edges of blocks, within
which survival is read as a cubic; and years with one partial loss are taken exactly.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from math import lcm
from typing import Self

import numpy as np
from scipy import fft, special

from pymc_bernegger.display import track
from pymc_bernegger.treaties.severity import Severity

# Mass that wraps round is damped by e^-24, and rounding is magnified by e^12.
_TILT = 24.0
_POWERS = np.arange(1, 5)
# From the means over a block's four cells to the cubic that has them.
_TO_CUBIC = np.linalg.inv(4 * np.diff(np.linspace(0, 1, 5)[:, None] ** _POWERS / _POWERS, axis=0)).T
_MOST_TOTALS = 64

MOST_BLUR = 0.25
"""Up to this share of added variance, a grid's error falls steadily as its step is halved."""


@dataclass(frozen=True)
class Grid:
    """Blocks of the width `block`, from 0 to just past `end`. Each has eight steps."""

    block: float
    end: float

    @classmethod
    def coarsest(cls, severity: Severity, end: float, *, aligned: bool = True) -> Self:
        """Choose blocks that end at as many point masses as they can."""
        atoms = [x for x in (severity.top, *severity.atoms) if x <= end * (1 + 1e-9)] or [end]
        least, parts = end / most_blocks(severity, end), 1
        for ratio in np.divide(atoms[1:], atoms[0]):
            near = Fraction(ratio).limit_denominator(256)
            finer = lcm(parts, near.denominator)
            if aligned and abs(near - ratio) < 1e-11 and finer <= min(256, atoms[0] / least):
                parts = finer
        halvings = np.ceil(np.log2(atoms[0] / parts / (end / 16)))
        halvings = max(halvings, 0) if aligned else halvings + 2
        halvings = min(halvings, np.floor(np.log2(atoms[0] / parts / least)))
        return cls(atoms[0] / parts / 2**halvings, end)

    @property
    def count(self) -> int:
        """The number of blocks."""
        return int(self.end / self.block) + 1

    def finer(self) -> Self:
        """Halve the blocks."""
        return type(self)(self.block / 2, self.end)

    def within(self, severity: Severity) -> int:
        """Count the blocks that one claim can reach."""
        return int(min(self.count, np.ceil(severity.top / self.block * (1 - 1e-12))))

    def fits(self, severity: Severity) -> bool:
        """Whether a total loss is a whole number of blocks, or off the grid."""
        ratio = severity.top / self.block
        return severity.top > self.end or abs(ratio - round(ratio)) < 1e-9 * ratio


def most_blocks(severity: Severity, end: float) -> float:
    """Bound a grid by its memory, and by some seconds for all the draws."""
    overlap = np.clip(np.minimum(severity.high, end) - severity.low, 0, None).sum() / end
    return max(32, min(2**16, 2**23 / severity.size) / max(1, overlap / 2))


def blur(severity: Severity, contagion: float, grid: Grid, totals: np.ndarray) -> float:
    """Bound the variance that a grid adds to the year's total, as a share of its true variance.

    Moving a claim of size y to the two nearest multiples of a step h adds at most
    ``min(h**2 / 4, h * y)`` to its variance. This is the worst draw's share, for the longer of the
    two steps in use. Claims are capped at the end of the grid, beyond which they do not count. A
    draw whose mean lies far from all the `totals` of interest can bear more.
    """
    edges = np.r_[0, grid.end * 2.0 ** np.arange(-60, 1)]
    areas = severity.apply(severity.integrals(edges[:-1], edges[1:]))
    mean, least_square = areas.sum(axis=1), areas @ (2 * edges[:-1])
    step, distance = grid.block / 4, np.abs(totals - mean[:, None]).min(axis=1)
    added = np.minimum(severity.count * step**2 / 4, mean * step)
    scale = np.maximum(least_square + contagion * mean**2, (distance / 8) ** 2)
    return float(np.nan_to_num(added / scale).max())


def sharpened(severity: Severity, contagion: float, grid: Grid, totals: np.ndarray) -> Grid:
    """Refine a grid until comparing it with a finer one can show its error.

    Steps far longer than the claims smear the year so widely that two grids can be wrong alike.
    """
    most = most_blocks(severity, grid.end)
    while blur(severity, contagion, grid, totals) > MOST_BLUR and 2 * grid.count <= most:
        grid = grid.finer()
    return grid


def _survival(rates: np.ndarray, steps: int, contagion: float) -> np.ndarray:
    """From the mean rate of exceedance in each step, find the total's mean survival in each."""
    size = fft.next_fast_len(2 * steps, real=True)
    tilt = np.exp(-_TILT / size * np.arange(steps))
    less_one = special.expm1(-(_TILT + 2j * np.pi * np.arange(size // 2 + 1)) / size)
    log_pgf = fft.rfft(rates * tilt[: rates.shape[1]], size) * less_one
    if contagion:
        log_pgf = special.log1p(-contagion * log_pgf) / -contagion
    return fft.irfft(special.expm1(log_pgf) / less_one, size)[:, :steps] / tilt


def _pairs(steps: np.ndarray) -> np.ndarray:
    return (steps[:, ::2] + steps[:, 1::2]) / 2


def _cubics(cells: np.ndarray) -> np.ndarray:
    return (cells.reshape(-1, 4) @ _TO_CUBIC).reshape(len(cells), -1, 4)


def _solve(
    severity: Severity, contagion: float, grid: Grid
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, a few draws at a time, cubics for the total's survival and for the claims' rate."""
    step, steps = grid.block / 8, 8 * grid.count
    edges = step * np.arange(8 * grid.within(severity) + 1)
    matrix, batch = severity.integrals(edges[:-1], edges[1:]) / step, max(1, 2**16 // steps)
    for first in track(range(0, severity.size, batch), "Pricing a year"):
        rates = severity.take(slice(first, first + batch)).apply(matrix)
        fine = _pairs(_survival(rates, steps, contagion))
        coarse = _survival(_pairs(rates), steps // 2, contagion)
        yield _cubics(fine + (fine - coarse) / 3), _cubics(_pairs(rates))


def _place(cubics: np.ndarray, block: float, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    at = np.clip(x // block, 0, cubics.shape[1] - 1).astype(int)
    return at, (x / block - at)[:, None]


def _value(cubics: np.ndarray, block: float, x: np.ndarray) -> np.ndarray:
    at, u = _place(cubics, block, x)
    return (cubics[:, at] * u ** (_POWERS - 1)).sum(axis=-1)


def _read(cubics: np.ndarray, block: float, x: np.ndarray) -> np.ndarray:
    """Give a function at x, its integral up to x, and that of the function times 2x."""
    at, u = _place(cubics, block, x)
    area = cubics @ (1 / _POWERS)
    moment = cubics @ (1 / (_POWERS + 1)) + area * np.arange(area.shape[1])
    part = (cubics[:, at] * u**_POWERS / _POWERS).sum(axis=-1)
    part_moment = (cubics[:, at] * u ** (_POWERS + 1) / (_POWERS + 1)).sum(axis=-1) + at * part
    first = (np.cumsum(area, axis=1) - area)[:, at] + part
    second = (np.cumsum(moment, axis=1) - moment)[:, at] + part_moment
    return np.stack([_value(cubics, block, x), block * first, 2 * block**2 * second])


def log_no_claim(count: np.ndarray, contagion: float) -> np.ndarray:
    """Give the log probability of none of `count` expected claims."""
    return -np.log1p(contagion * count) / contagion if contagion else -count


def _alone(severity: Severity, contagion: float, totals: np.ndarray) -> np.ndarray:
    """Give the chance that a claim's only company in its year is so many total losses."""
    count, crowd = severity.count[:, None], 1 + contagion * severity.count[:, None]
    rising = np.cumsum(np.log1p(contagion * np.arange(totals.max() + 1)))[totals]
    log = special.xlogy(totals, severity.totals[:, None] / crowd) - special.gammaln(totals + 1)
    return np.exp(log + rising + log_no_claim(count, contagion)) / crowd


def _split(severity: Severity, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    totals, rest = np.divmod(x, severity.top)
    return totals.astype(int), rest


def limited(severity: Severity, contagion: float, grid: Grid, x: np.ndarray) -> np.ndarray:
    """Give ``P(S > x)``, ``E[min(S, x)]`` and ``E[min(S, x)**2]``, of shape (3, draws, points)."""
    totals, rest = _split(severity, x)
    read = [
        (_read(total, grid.block, x), _read(claim, grid.block, rest)[:2])
        for total, claim in _solve(severity, contagion, grid)
    ]
    found, (rate, area) = (np.concatenate(parts, axis=1) for parts in zip(*read, strict=True))
    if grid.fits(severity):
        ends, place = np.unique(rest, return_inverse=True)
        exact = severity.apply(severity.integrals(np.zeros(len(ends)), ends))[:, place]
        missed = np.stack([severity.rate(rest) - rate, exact - area, 2 * x * (exact - area)])
        found += _alone(severity, contagion, totals) * missed
    return found


def pooled(severity: Severity, contagion: float, grid: Grid) -> Callable[[np.ndarray], np.ndarray]:
    """Give ``P(S > x)`` as a function of x, for a year of a draw taken at random."""
    total = sum(cubics.sum(axis=0) for cubics, _ in _solve(severity, contagion, grid))
    total = np.asarray(total)[None] / severity.size
    counts = np.arange(min(int(grid.end / severity.top) + 1, _MOST_TOTALS))
    alone = severity.blended(_alone(severity, contagion, counts) / severity.size)
    edges = grid.block / 4 * np.arange(4 * grid.within(severity) + 1)
    claim = _cubics(alone.apply(alone.integrals(edges[:-1], edges[1:])) / edges[1])

    def survival(x: np.ndarray) -> np.ndarray:
        found, (totals, rest) = _value(total, grid.block, x)[0], _split(severity, x)
        few = np.flatnonzero(totals < len(counts))
        if len(few) and grid.fits(severity):
            missed = alone.rate(rest[few]) - _value(claim, grid.block, rest[few])
            found[few] += missed[totals[few], np.arange(len(few))]
        return found

    return survival


def out_of_reach(severity: Severity, contagion: float) -> float:
    """Give a total that every draw's year is all but sure to stay under, by Chernoff's bound."""
    if np.isinf(severity.top):
        return np.inf
    edges = severity.top * np.r_[0, np.geomspace(1e-9, 1 / 64, 40), np.linspace(1 / 32, 1, 63)]
    areas = severity.apply(severity.integrals(edges[:-1], edges[1:])).max(axis=0).clip(0)
    slopes = np.geomspace(1e-5, 300, 40) / severity.top
    log_mgf = log_no_claim(-slopes * (np.exp(np.outer(slopes, edges[1:])) @ areas), contagion)
    rarity = 35 - np.log(min(1.0, severity.count.max()))
    return float(np.min(np.nan_to_num((log_mgf + rarity) / slopes, nan=np.inf, posinf=np.inf)))
