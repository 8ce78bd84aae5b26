"""A year's total S on equal steps of the amount, by the fast Fourier transform (FFT).

A `Grid` chooses the steps. Its `Lattice` gives the mean of ``P(S > x)`` over each of them:

1. The claims are put on the lattice by the mean-preserving method, which shares each claim between
   its two nearest points. The mean number of claims above a loss, over each step, says it all.
2. Write w for the transform's variable, and R(w) for the transform of those numbers. A compound
   Poisson total has the transform ``P(w) = exp((w - 1) * R(w))``, and its survival function has the
   transform ``(P(w) - 1) / (w - 1)``.
3. An FFT is circular, so mass beyond the lattice would wrap round to its start. Exponential tilting
   damps that mass, and is undone afterwards (Grübel and Hermesmeier 1999).

Two savings make thousands of draws affordable. Neither changes a result beyond rounding.

- The inverse transform is linear, so it is not taken for each draw. The mean over the draws needs
  one, and a weighted sum over the steps needs one transform of its weights.
- A year of many claims is so smooth that P(w) vanishes at all but a few *live* frequencies. Only
  those are computed. They grow as the square root of the number of claims, where the steps grow as
  that number itself.

References
----------
Grübel and Hermesmeier, *Computation of compound distributions I: Aliasing errors and exponential
tilting*, ASTIN Bulletin 29 (1999).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from math import lcm
from typing import NamedTuple, Self

import numpy as np
from scipy import fft, sparse, special

from pymc_bernegger._base.threads import side_by_side
from pymc_bernegger.treaties.pricing.annual.exceedance import Exceedance

TILT = 24.0
"""Tilting damps what wraps round by e^-24.

Undoing it over the half of the FFT that is used magnifies rounding by e^12, so both errors come to
about 1e-11.
"""

# A frequency is dead where the log of |P(w)| is below this for the roughest draws. At -28 it would
# move no result by 1e-7, and the rest is a margin for a draw that is rougher than they are.
_LOG_DEAD = -45.0
_SIZES = 6  # ranges of the claims, in each of which the draw with the fewest is looked at
_MOST_LIVE = 1 / 4  # with more of the frequencies live, an FFT of them all is as quick
# From these numbers of draws on, it pays to look for dead frequencies and to make dense matrices.
_DRAWS_TO_SEARCH, _DRAWS_FOR_DENSE = 8, 32
# A batch has about this many draws times frequencies, so that its arrays stay in the cache. But a
# product of matrices needs some draws to be quick, and gets them while the arrays stay small.
_VALUES_AT_ONCE, _LEAST_BATCH, _MOST_VALUES_AT_ONCE = 2**15, 16, 2**19
_STEPS_IN_A_STRIP = 256  # few enough to meet few panels, and enough to be worth a call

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


class _Strip(NamedTuple):
    """A matrix from the coefficients that are `used` to the steps that begin with `first`."""

    first: int
    used: np.ndarray
    matrix: np.ndarray


def _log1p(real: np.ndarray, imag: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the two parts of ``log(1 + z)``, for z with a real part of at least 0."""
    return np.log1p(real * (2 + real) + imag * imag) / 2, np.arctan2(imag, 1 + real)


def _expm1(real: np.ndarray, imag: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the two parts of ``exp(z) - 1``, without cancelling where z is small.

    NumPy vectorises real functions and not complex ones, and one tangent of the half angle gives
    both the sine and the cosine. That makes this several times as fast as the complex function.
    """
    growth, tangent = np.expm1(real), np.tan(imag / 2)
    sine_part = (growth + 1) * tangent / (0.5 + 0.5 * tangent * tangent)
    return growth - sine_part * tangent, sine_part


def _with_contagion(
    real: np.ndarray, imag: np.ndarray, contagion: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Turn the log of a Poisson's P(w) into that of a gamma mixture of Poissons."""
    real, imag = _log1p(-contagion * real, -contagion * imag)
    return real / -contagion, imag / -contagion


@dataclass(frozen=True, eq=False)
class Lattice:
    """Some draws' years on `steps` steps from 0, of which one claim can reach `claim_steps`."""

    exceedance: Exceedance
    step: float
    steps: int
    claim_steps: int
    tilt: float = TILT

    def halved(self) -> Self:
        """Give the lattice over the same amounts with steps of half the length."""
        steps, claim_steps = 2 * self.steps, 2 * self.claim_steps
        return replace(self, step=self.step / 2, steps=steps, claim_steps=claim_steps)

    @cached_property
    def _size(self) -> int:
        return fft.next_fast_len(2 * self.steps, real=True)

    @cached_property
    def _damping(self) -> np.ndarray:
        return np.exp(-self.tilt / self._size * np.arange(self.steps))

    @cached_property
    def _log_w(self) -> np.ndarray:
        return -(self.tilt + 2j * np.pi * np.arange(self._size // 2 + 1)) / self._size

    @cached_property
    def _w_less_one(self) -> np.ndarray:
        return special.expm1(self._log_w)

    @cached_property
    def to_rates(self) -> sparse.csr_array:
        """The matrix with which `Exceedance.apply` gives the mean number of claims on each step."""
        edges = self.step * np.arange(self.claim_steps + 1)
        return self.exceedance.integrator(edges[:-1], edges[1:]) / self.step

    @cached_property
    def _strips(self) -> list[_Strip]:
        """Cut `to_rates` into dense strips, each of the few panels that its steps meet."""
        strips = []
        for first in range(0, self.claim_steps, _STEPS_IN_A_STRIP):
            part = self.to_rates[first : first + _STEPS_IN_A_STRIP]
            used = np.unique(part.indices)
            strips.append(_Strip(first, used, part[:, used].T.toarray()))
        return strips

    def _rates(self, draws: slice | np.ndarray) -> np.ndarray:
        """Give some draws' mean numbers of claims. Dense products are faster, if draws are many."""
        if self.exceedance.draws < _DRAWS_FOR_DENSE:
            return self.exceedance.apply(self.to_rates, draws)
        flat = self.exceedance.coefficients.reshape(-1, self.exceedance.draws)[:, draws]
        return np.hstack([flat[strip.used].T @ strip.matrix for strip in self._strips])

    def _poisson_logs(self, draws: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the two parts of ``(w - 1) * R(w)`` for some draws, at every frequency."""
        logs = fft.rfft(self._rates(draws) * self._damping[: self.claim_steps], self._size)
        logs *= self._w_less_one
        return logs.real, logs.imag

    def _roughest_draws(self) -> np.ndarray:
        """Choose the draws with the least to smooth their years, by each of several measures.

        Those are the partial losses, the mean on the lattice, and its parts by the size of loss.
        """
        exceedance = self.exceedance
        edges = self.step * np.r_[0, np.geomspace(1, self.claim_steps, _SIZES)]
        areas = exceedance.integrals(edges[:-1], edges[1:])
        partial_losses = exceedance.count - exceedance.total_losses
        return np.unique(np.c_[partial_losses, areas.sum(axis=1), areas].argmin(axis=0))

    @cached_property
    def live(self) -> np.ndarray:
        """The numbers of the frequencies to compute: all of them, unless most are dead."""
        exceedance, every = self.exceedance, np.arange(len(self._log_w))
        # The log of |P(w)| is at least -2 * count, so a quiet year has no dead frequency.
        if exceedance.draws < _DRAWS_TO_SEARCH or exceedance.count.min() < -_LOG_DEAD / 2:
            return every
        log_size, angle = self._poisson_logs(self._roughest_draws())
        if (contagion := exceedance.contagion) is not None:
            extremes = np.array([contagion.min(), contagion.max()])[:, None, None]
            log_size = _with_contagion(log_size, angle, extremes)[0].max(axis=0)
        live = np.flatnonzero(log_size.max(axis=0) > _LOG_DEAD)
        return live if len(live) <= _MOST_LIVE * len(every) else every

    def _to_live_logs(self) -> tuple[np.ndarray, np.ndarray]:
        """Make the matrices that give the two parts of ``(w - 1) * R(w)`` where it is live."""
        log_w = self._log_w[self.live]
        powers = np.exp(np.arange(min(_STEPS_IN_A_STRIP, self.claim_steps))[:, None] * log_w)
        matrix = np.zeros((self.to_rates.shape[1], len(log_w)), complex)
        for first, used, strip in self._strips:
            matrix[used] += strip @ powers[: strip.shape[1]] * np.exp(first * log_w)
        matrix *= self._w_less_one[self.live]
        return np.ascontiguousarray(matrix.real.T), np.ascontiguousarray(matrix.imag.T)

    def _transforms[T](self, then: Callable[[np.ndarray, np.ndarray], T]) -> Iterator[T]:
        """Pass on, for a few draws at a time, the two parts of ``P(w) - 1`` where it is live."""
        exceedance, all_live = self.exceedance, len(self.live) == len(self._log_w)
        matrices = () if all_live else self._to_live_logs()
        values = np.clip(_LEAST_BATCH * len(self.live), _VALUES_AT_ONCE, _MOST_VALUES_AT_ONCE)
        batch = max(1, values // max(1, len(self.live)))

        def transformed(first: int) -> T:
            draws = slice(first, first + batch)
            if all_live:
                real, imag = self._poisson_logs(draws)
            else:
                real, imag = (exceedance.apply(matrix, draws) for matrix in matrices)
            if exceedance.contagion is not None:
                real, imag = _with_contagion(real, imag, exceedance.contagion[draws, None])
            return then(*_expm1(real, imag))

        firsts = range(0, exceedance.draws, batch)
        yield transformed(0)  # which makes the tables that the others share
        yield from side_by_side(transformed, firsts[1:], "Pricing a year")

    def _survival(self, real: np.ndarray, imag: np.ndarray) -> np.ndarray:
        """Invert the transform, given ``P(w) - 1`` at the live frequencies. Elsewhere it is -1."""
        transform = np.full((len(real), len(self._log_w)), -1, complex)
        transform[:, self.live] = real + 1j * imag
        return fft.irfft(transform / self._w_less_one, self._size)[:, : self.steps] / self._damping

    def mean_survival(self) -> np.ndarray:
        """Give the survival function on each step, as the mean over the draws in one row."""
        total = np.zeros((2, 1, len(self.live)))
        for sums in self._transforms(lambda real, imag: (real.sum(axis=0), imag.sum(axis=0))):
            total[:, 0] += sums
        return self._survival(*total / self.exceedance.draws)

    def weighted_survival(self, weights: np.ndarray) -> np.ndarray:
        """Add up each draw's survival function with each row of `weights`; (draws, rows)."""
        if self.exceedance.draws <= len(weights):
            return np.vstack(list(self._transforms(self._survival))) @ weights.T
        # By Parseval's theorem the sum is also one over the frequencies. Each stands for itself and
        # its mirror image, but for the two that are their own.
        on_frequencies = fft.rfft(weights / self._damping, self._size).conj() / self._w_less_one
        is_own_image = 2 * np.arange(len(self._log_w)) % self._size == 0
        on_frequencies *= np.where(is_own_image, 1, 2) / self._size
        of_dead = -np.delete(on_frequencies.real, self.live, axis=1).sum(axis=1)
        on_live = on_frequencies[:, self.live].T
        on_real, on_imag = np.ascontiguousarray(on_live.real), np.ascontiguousarray(on_live.imag)
        sums = list(self._transforms(lambda real, imag: real @ on_real - imag @ on_imag))
        return np.vstack(sums) + of_dead


@dataclass(frozen=True)
class Grid:
    """Blocks of the width `block`, each of eight steps, from 0 to just past the amount `end`.

    Two things decide the first grid to try:

    - Point masses should lie on the edges of blocks. Total losses, and claims at a policy's limit,
      make the year's survival function jump, and `compound` can read it accurately only between
      jumps. `aligned_grid` sees to that.
    - The steps must not be far longer than the claims. Putting claims on a lattice adds variance to
      the year. If it adds a lot, a grid and its half can be wrong alike, and comparing them shows
      nothing. `sharpened` sees to that.

    The callers then halve the blocks until their results settle, or the budget of time and memory
    is spent.
    """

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
    # If the budget cannot give each piece a block, this is negative and the blocks are doubled.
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
    # Taking each octave at its lower edge understates the variance, which keeps this a bound.
    weights = np.array([np.ones(_OCTAVES + 1), 2 * edges[:-1]])
    mean, second_moment = exceedance.weighted_integrals(edges, weights)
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
