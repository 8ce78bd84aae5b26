"""The lattice of amounts on which a year's total is computed, and the choice of its step.

A grid is a row of equal blocks, each of eight steps. Two things decide the first grid to try:

- Point masses should lie on the edges of blocks. Total losses, and claims at a policy's limit, make
  the year's survival function jump, and `compound` can read it accurately only between jumps.
- The steps must not be far longer than the claims. Putting claims on a lattice adds variance to the
  year. If it adds a lot, a grid and its half can be wrong alike, and comparing them shows nothing.

The callers then halve the blocks until their results settle, within a budget of time and memory.
"""

from dataclasses import dataclass
from fractions import Fraction
from math import lcm
from typing import Self

import numpy as np

from pymc_bernegger.treaties.pricing.annual.exceedance import Exceedance
from pymc_bernegger.treaties.pricing.annual.lattice import TILT, Lattice

STEPS_PER_BLOCK = 8
"""Richardson extrapolation pairs the steps, which leaves the four values that fix a cubic."""

MOST_BLUR = 0.25
"""Up to this share of added variance, a grid's error falls steadily as its step is halved.

The tests' plain FFT bears that out, for frequencies from 0.01 to 50,000.
"""

_FIRST_BLOCKS = 16  # enough for a smooth year to four digits
# The budget: blocks for one draw, which bounds the memory, and for all draws together, which takes
# a few seconds. However many the panels, a grid may have the least number.
_LEAST_BLOCKS, _MOST_BLOCKS, _MOST_BLOCKS_IN_ALL = 32, 2**16, 2**23
MANY_DRAWS = _MOST_BLOCKS_IN_ALL // _MOST_BLOCKS
"""With more draws than this, each gets a smaller budget."""
# The budget stops shrinking at twice a fit's default draws. Whoever draws more wants a price that
# is more exact, and pays for it in time.
_MOST_SHARING = 8000
# Round limits are simple fractions of one another, and no finer fraction is worth its blocks.
_MOST_PIECES = 256
_BLOCKS_TO_ALIGN = 64  # for next year's results, which seldom need a finer grid
_SAME_RATIO = 1e-11  # within rounding of a fraction
_WHOLE_BLOCKS = 1e-9  # within rounding of a whole number of blocks, as a share of that number
# A total this many standard deviations from a year's mean is all but unaffected by its variance.
_FAR_FROM_MEAN = 8
_OCTAVES = 60  # halvings of the grid's end, after which a loss is below rounding


@dataclass(frozen=True)
class Grid:
    """Blocks of the width `block`, from 0 to just past the amount `end`."""

    block: float
    end: float

    @property
    def blocks(self) -> int:
        """The number of blocks."""
        return int(self.end / self.block) + 1

    @property
    def step(self) -> float:
        """The distance between two points of the lattice."""
        return self.block / STEPS_PER_BLOCK

    def halved(self) -> Self:
        """Give the grid with blocks of half the width."""
        return type(self)(self.block / 2, self.end)

    def lattice(
        self, exceedance: Exceedance, steps_per_block: int = STEPS_PER_BLOCK, tilt: float = TILT
    ) -> Lattice:
        """Put some draws' claims on the grid."""
        reached = int(min(self.blocks, np.ceil(exceedance.top / self.block * (1 - _SAME_RATIO))))
        steps, claim_steps = steps_per_block * self.blocks, steps_per_block * reached
        return Lattice(exceedance, self.block / steps_per_block, steps, claim_steps, tilt)

    def has_total_losses_on_edges(self, exceedance: Exceedance) -> bool:
        """Whether the largest possible claim is a whole number of blocks, or lies off the grid."""
        blocks = exceedance.top / self.block
        return exceedance.top > self.end or abs(blocks - round(blocks)) < _WHOLE_BLOCKS * blocks

    def is_affordable(self, exceedance: Exceedance) -> bool:
        """Whether the grid is within the budget, which need cover only its live frequencies."""
        budget = _most_blocks(exceedance, self.end, exceedance.draws)
        return self.blocks <= budget or (
            self.blocks <= _most_blocks(exceedance, self.end, 1)
            and len(self.lattice(exceedance).live) <= STEPS_PER_BLOCK * budget
        )


def _most_blocks(exceedance: Exceedance, end: float, draws: int) -> float:
    """Give the budget of blocks. Panels of different risks overlap, and each costs its own work.

    Two panels over a block cost about as much as its part of the FFT, so up to two are free.
    """
    overlap = np.clip(np.minimum(exceedance.high, end) - exceedance.low, 0, None).sum() / end
    budget = min(_MOST_BLOCKS, _MOST_BLOCKS_IN_ALL / min(draws, _MOST_SHARING))
    return max(_LEAST_BLOCKS, budget / max(1, overlap / 2))


def aligned_grid(exceedance: Exceedance, end: float, blocks_to_align: float = np.inf) -> Grid:
    """Give a coarse grid with as many point masses on the edges of its blocks as is affordable.

    Beyond the first, they may take no more than `blocks_to_align`.
    """
    on_grid = [
        x for x in (exceedance.top, *exceedance.point_masses) if x <= end * (1 + _WHOLE_BLOCKS)
    ]
    unit, *others = on_grid or [end]
    narrowest = end / _most_blocks(exceedance, end, exceedance.draws)
    # Cut the first point mass into so many pieces that the others are whole numbers of them too.
    pieces, most_pieces = 1, min(_MOST_PIECES, unit / narrowest, blocks_to_align * unit / end)
    for ratio in np.divide(others, unit):
        fraction = Fraction(ratio).limit_denominator(_MOST_PIECES)
        needed = lcm(pieces, fraction.denominator)
        if abs(fraction - ratio) < _SAME_RATIO and needed <= most_pieces:
            pieces = needed
    block = unit / pieces
    wanted = max(0, np.ceil(np.log2(block / (end / _FIRST_BLOCKS))))
    # This is negative if the budget cannot give each piece a block, and the blocks are then
    # doubled.
    affordable = np.floor(np.log2(block / narrowest))
    return Grid(block / 2 ** min(wanted, affordable), end)


def blur(exceedance: Exceedance, grid: Grid, totals: np.ndarray | None = None) -> float:
    """Bound the variance that a grid adds to the year, as a share of the year's own variance.

    Moving a claim of size y to the two nearest multiples of a step h adds at most
    ``min(h**2 / 4, h * y)`` to its variance. The result is the worst draw's, for the doubled step
    that Richardson extrapolation also uses. Claims are capped at the grid's end, beyond which their
    size does not matter. If only some `totals` are of interest, a draw whose mean lies far from
    them all is judged by that distance instead.
    """
    edges = np.r_[0, grid.end * 2.0 ** np.arange(-_OCTAVES, 1)]
    areas = exceedance.integrals(edges[:-1], edges[1:])
    # Taking each octave at its lower edge understates the variance, which keeps this a bound.
    mean, second_moment = areas.sum(axis=1), areas @ (2 * edges[:-1])
    variance, step = second_moment, 2 * grid.step
    if exceedance.contagion is not None:
        variance = variance + exceedance.contagion * mean**2
    if totals is not None:
        distance = np.abs(totals - mean[:, None]).min(axis=1)
        variance = np.maximum(variance, (distance / _FAR_FROM_MEAN) ** 2)
    added = np.minimum(exceedance.count * step**2 / 4, mean * step)
    return float(np.nan_to_num(added / variance).max())


def sharpened(
    grid: Grid, exceedance: Exceedance, judged: Exceedance, totals: np.ndarray | None = None
) -> Grid:
    """Halve a grid until its `blur` is small, or the budget for all the draws is spent.

    The blur is that of `judged`, which is either every draw or one that is like next year.
    """
    while blur(judged, grid, totals) > MOST_BLUR and grid.halved().is_affordable(exceedance):
        grid = grid.halved()
    return grid


def with_blur(error: float, blurred: float) -> float:
    """Give a grid's error. If the budget left it blurred, comparing grids has not measured that."""
    return max(error, min(blurred, 1.0)) if blurred > MOST_BLUR else error


def next_year_grid(exceedance: Exceedance, end: float) -> Grid:
    """Give the first grid for results that need less accuracy than the figures do."""
    return aligned_grid(exceedance, end, _BLOCKS_TO_ALIGN)
