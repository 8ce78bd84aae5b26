"""The distribution of a year's total S on a grid, for each draw and for next year.

1. `lattice` gives the mean of ``P(S > x)`` over each step of the grid, and over steps of twice that
   length.
2. A lattice's error is proportional to the square of its step. Richardson extrapolation from the
   two removes that term (Grübel and Hermesmeier 2000).
3. That leaves the mean of ``P(S > x)`` over each quarter of a block. The cubic with those four
   means gives it at any x, and its integrals give the limited moments of S. All of these are
   weighted sums of the means, with the same weights for every draw.
4. The survival function is roughest in years that have one partial loss, with or without total
   losses beside it. Their part is known exactly, and replaces the cubics' estimate of it. This is
   what makes a policy limit exact even if it lies inside a block. It is skipped if the budget left
   the blocks too wide for total losses to lie on their edges.

The error is not measured here. The callers compare the results on two grids.

References
----------
Grübel and Hermesmeier, *Computation of compound distributions II: Discretization errors and
Richardson extrapolation*, ASTIN Bulletin 30 (2000).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_bernegger.treaties.pricing.annual.exceedance import Exceedance
from pymc_bernegger.treaties.pricing.annual.lattice import TILT, Grid

_WEIGHTS_AT_ONCE = 2**19  # points times blocks, which keeps their weights to about 100 megabytes
# Next year's survival function takes step 4 up to this many total losses. Beyond them, a step of
# the grid is small beside the total.
_MOST_TOTAL_LOSSES = 16

# A cubic in a block's own coordinate u, from 0 to 1, has the terms u**0 to u**3.
_POWERS = np.arange(4)
_QUARTER_MEANS = 4 * np.diff(np.linspace(0, 1, 5)[:, None] ** (_POWERS + 1) / (_POWERS + 1), axis=0)
_TO_CUBIC = np.linalg.inv(_QUARTER_MEANS).T

# For Chernoff's bound: the edges between which the claims are summed, and the exponents to try, in
# units of the largest claim. The bound is valid for any, and these only make it tight.
_BOUND_EDGES = np.r_[0, np.geomspace(1e-9, 1 / 64, 40), np.linspace(1 / 32, 1, 63)]
_BOUND_EXPONENTS = np.geomspace(1e-5, 300, 40)
_LOG_NEVER = -35  # a chance of e^-35 is lost in rounding


class Limited(NamedTuple):
    """``P(S > x)``, ``E[min(S, x)]`` and ``E[min(S, x)**2]``, each of the shape (draws, points)."""

    survival: np.ndarray
    mean: np.ndarray
    square: np.ndarray


def _locate(x: np.ndarray, width: float, blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the block that holds each x, and as a column its coordinate there."""
    block = np.clip(x // width, 0, blocks - 1).astype(int)
    return block, (x / width - block)[:, None]


def _cubic_at(
    x: np.ndarray, width: float, means: np.ndarray, row: np.ndarray | int = 0
) -> np.ndarray:
    """Evaluate at each x the cubics with a `row` of `means` over the quarters of the blocks."""
    block, u = _locate(x, width, means.shape[1] // 4)
    return (means.reshape(len(means), -1, 4)[row, block] @ _TO_CUBIC * u**_POWERS).sum(axis=1)


def _limited_weights(x: np.ndarray, width: float, blocks: int) -> np.ndarray:
    """Give the weights of the quarters' means in the three parts of `Limited`; a row for each x.

    The limited moments are the integrals from 0 to x of the cubics, and of the cubics times 2x.
    """
    block, u = _locate(x, width, blocks)
    number = np.arange(blocks)[:, None]
    is_before, is_own = number < block[:, None, None], number == block[:, None, None]

    def integral(power: int) -> np.ndarray:
        """Integrate ``u**power`` times the cubic over the part of each block that is below x."""
        raised = _POWERS + power + 1
        whole, part = (1 / raised) @ _TO_CUBIC.T, (u**raised / raised) @ _TO_CUBIC.T
        return is_before * whole + is_own * part[:, None]

    value, area = is_own * (u**_POWERS @ _TO_CUBIC.T)[:, None], integral(0)
    moment = integral(1) + number * area  # in block number k, an amount is k + u blocks
    return np.reshape([value, width * area, 2 * width**2 * moment], (3 * len(x), 4 * blocks))


def _pair_means(means: np.ndarray) -> np.ndarray:
    """Turn means over steps into means over steps of twice the length."""
    return (means[:, ::2] + means[:, 1::2]) / 2


def _extrapolated(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """Take step 2. The coarse error is four times the fine one, so their gap is three times it."""
    return fine + (fine - coarse) / 3


def _log_no_claim(count: np.ndarray, contagion: np.ndarray | None) -> np.ndarray:
    """Give the log probability that a year has none of `count` expected claims."""
    return -count if contagion is None else -np.log1p(contagion * count) / contagion


def chance_of_a_claim(exceedance: Exceedance) -> np.ndarray:
    """Give each draw's probability that a year has some claim to the layer."""
    return -np.expm1(_log_no_claim(exceedance.count, exceedance.contagion))


def _only_total_losses_beside(exceedance: Exceedance, k: np.ndarray) -> np.ndarray:
    """Give the probability that, beside one given claim, a year has k total losses and no other.

    For a Poisson that is ``exp(-count) * total_losses**k / k!``. Under contagion, the given claim
    also shows that the year is a busy one, which makes the others negative binomial.
    """
    log_none = _log_no_claim(exceedance.count, exceedance.contagion)[:, None]
    contagion = np.zeros((1, 1)) if exceedance.contagion is None else exceedance.contagion[:, None]
    dispersion = 1 + contagion * exceedance.count[:, None]
    log_poisson = special.xlogy(k, exceedance.total_losses[:, None] / dispersion)
    log_rising = np.log1p(contagion * np.arange(k.max() + 1)).cumsum(axis=1)[:, k]
    return np.exp(log_poisson - special.gammaln(k + 1) + log_rising + log_none) / dispersion


def _limited_moments(exceedance: Exceedance, grid: Grid, x: np.ndarray) -> Limited:
    fine, coarse = grid.lattice(exceedance), grid.lattice(exceedance, steps_per_block=4)
    weights = _limited_weights(x, grid.block, grid.blocks)
    on_fine = fine.weighted_survival(np.repeat(weights / 2, 2, axis=1))
    year = Limited(*np.hsplit(_extrapolated(on_fine, coarse.weighted_survival(weights)), 3))
    if not _has_lone_partial_losses(exceedance, grid):
        return year
    # Beside `whole` total losses, one partial loss takes a year past x if it exceeds `rest`.
    whole, rest = np.divmod(x, exceedance.top)
    weights = _limited_weights(rest, grid.block, coarse.claim_steps // 4)
    one_claim = Limited(*np.hsplit(exceedance.apply(weights @ coarse.to_rates), 3))
    ends, place = np.unique(rest, return_inverse=True)
    missed_rate = exceedance.above(rest) - one_claim.survival
    missed_area = exceedance.integrals(np.zeros(len(ends)), ends)[:, place] - one_claim.mean
    chance = _only_total_losses_beside(exceedance, whole.astype(int))
    # The cubics have the right area on every whole block, so all that they miss lies close to x.
    return Limited(
        year.survival + chance * missed_rate,
        year.mean + chance * missed_area,
        year.square + chance * missed_area * 2 * x,
    )


def _has_lone_partial_losses(exceedance: Exceedance, grid: Grid) -> bool:
    """Whether step 4 can be taken, and some draw has years with no more than one partial loss."""
    log_none = _log_no_claim(exceedance.count - exceedance.total_losses, exceedance.contagion)
    return grid.has_total_losses_on_edges(exceedance) and log_none.max() > _LOG_NEVER


def limited_moments(exceedance: Exceedance, grid: Grid, x: np.ndarray) -> Limited:
    """Give each draw's survival function and limited moments at the totals x."""
    batches = np.array_split(x, 1 + (len(x) - 1) * grid.blocks // _WEIGHTS_AT_ONCE)
    found = [_limited_moments(exceedance, grid, batch) for batch in batches]
    return Limited(*np.concatenate(found, axis=-1))


@dataclass(frozen=True, eq=False)
class NextYear:
    """Next year's survival function, which is the mean of the draws', on one grid.

    Attributes
    ----------
    grid, means
        The grid, and in one row the means of the function over the quarters of its blocks.
    lone, lone_means
        For step 4. Draw number k of `lone` is R(y) times the chance that a claim has k total losses
        beside it and no other, as a mean over the draws. Its means have a row for each k, and are
        None if the step is skipped.
    """

    grid: Grid
    means: np.ndarray
    lone: Exceedance
    lone_means: np.ndarray | None

    def survival(self, x: np.ndarray) -> np.ndarray:
        """Give ``P(S > x)``."""
        found = _cubic_at(x, self.grid.block, self.means)
        if self.lone_means is not None:
            near = x < self.lone.draws * self.lone.top
            whole, rest = np.divmod(x[near], self.lone.top)
            k = whole.astype(int)
            exact = self.lone.above(rest)[k, np.arange(len(k))]
            found[near] += exact - _cubic_at(rest, self.grid.block, self.lone_means, k)
        return found


def next_year(exceedance: Exceedance, grid: Grid, tilt: float = TILT) -> Iterator[NextYear]:
    """Yield next year on a grid and then on its halves, for as long as the caller asks.

    The fine lattice of each grid is the coarse one of the next, so all of them end at one amount.
    """
    k = np.arange(min(_MOST_TOTAL_LOSSES, grid.end // exceedance.top) + 1, dtype=int)
    lone = exceedance.mixed(_only_total_losses_beside(exceedance, k) / exceedance.draws)
    lattice = grid.lattice(exceedance, steps_per_block=4, tilt=tilt)
    coarse = lattice.mean_survival()
    while True:
        lone_means = (
            lone.apply(lattice.to_rates) if _has_lone_partial_losses(exceedance, grid) else None
        )
        lattice = lattice.halved()
        fine = lattice.mean_survival()
        yield NextYear(grid, _extrapolated(_pair_means(fine), coarse), lone, lone_means)
        grid, coarse = grid.halved(), fine


def highest_total(exceedance: Exceedance) -> float:
    """Give a total that no draw's year exceeds, but for a chance that is lost in rounding.

    This is Chernoff's bound, ``P(S > x) <= E[exp(t * S)] * exp(-t * x)``, at the best of some t.
    """
    if np.isinf(exceedance.top):
        return np.inf
    edges, t = exceedance.top * _BOUND_EDGES, _BOUND_EXPONENTS[:, None] / exceedance.top
    to_areas = exceedance.integrator(edges[:-1], edges[1:])
    areas = exceedance.apply(to_areas.toarray()).clip(0)  # overlapping panels leave few zeros
    # The claims' total of exp(t * Y) - 1 is the integral of t * exp(t * y) times R(y).
    growth = t * (np.exp(t * edges[1:]) @ areas.T)
    # The moment generating function has the formula of no claim, at a negative count.
    log_moment = _log_no_claim(-growth, exceedance.contagion)
    # Accuracy is relative to the chance of any claim, so a rare layer needs a smaller chance still.
    log_chance = _LOG_NEVER + np.log(min(1.0, exceedance.count.max()))
    bounds = np.nan_to_num((log_moment - log_chance) / t, nan=np.inf, posinf=np.inf)
    return float(bounds.min(axis=0).max())
