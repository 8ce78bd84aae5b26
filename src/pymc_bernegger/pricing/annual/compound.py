"""The distribution of a year's total S on a grid, by the fast Fourier transform (FFT).

For each draw:

1. The claims are put on the lattice by the mean-preserving method, which shares each claim between
   its two nearest points. The mean number of claims above a loss, over each step, says it all.
2. The transform of S follows from the claims' by the probability generating function of their
   number. An FFT is circular, so mass beyond the lattice would wrap round to its start. Exponential
   tilting damps that mass, and is undone afterwards (Grübel and Hermesmeier 1999).
3. The error of step 1 is proportional to the square of the step. Richardson extrapolation from the
   steps h and 2h removes that term (Grübel and Hermesmeier 2000).
4. That leaves the mean of ``P(S > x)`` over each quarter of a block. The cubic with those four
   means gives it at any x, and its integrals give the limited moments of S.
5. The survival function is roughest in years that have one partial loss, with or without total
   losses beside it. Their part is known exactly, and replaces the cubics' estimate of it. This is
   what makes a policy limit exact even if it lies inside a block. It is skipped if the budget left
   the blocks too wide for total losses to lie on their edges.

The error is not measured here. The callers compare the results on two grids.

References
----------
Grübel and Hermesmeier, *Computation of compound distributions*, I: *Aliasing errors and exponential
tilting*, ASTIN Bulletin 29 (1999); II: *Discretization errors and Richardson extrapolation*, ASTIN
Bulletin 30 (2000).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import fft, special

from pymc_bernegger.display import track
from pymc_bernegger.pricing.annual.exceedance import Exceedance
from pymc_bernegger.pricing.annual.grid import STEPS_PER_BLOCK, Grid

# Tilting damps what wraps round by e^-24. Undoing it over the half of the FFT that is used
# magnifies rounding by e^12, so both errors come to about 1e-11.
_TILT = 24.0
_VALUES_AT_ONCE = 2**16  # draws times steps, so that the FFT's arrays stay in the cache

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


@dataclass(frozen=True, eq=False)
class Cubics:
    """Functions that are cubic on each block. `coefficients` has the shape (draws, blocks, 4)."""

    block: float
    coefficients: np.ndarray

    @classmethod
    def with_means(cls, block: float, means: np.ndarray) -> Self:
        """Make the cubics that have given `means` over the quarters of the blocks."""
        return cls(block, (means.reshape(-1, 4) @ _TO_CUBIC).reshape(len(means), -1, 4))

    def _locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the block that holds each x, and as a column its coordinate there."""
        block = np.clip(x // self.block, 0, self.coefficients.shape[1] - 1).astype(int)
        return block, (x / self.block - block)[:, None]

    def at(self, x: np.ndarray) -> np.ndarray:
        """Evaluate the functions; the result has the shape (draws, points)."""
        block, u = self._locate(x)
        return (self.coefficients[:, block] * u**_POWERS).sum(axis=-1)

    def limited(self, x: np.ndarray) -> Limited:
        """Take the functions for survival functions, and give their limited moments too.

        Those are the integrals from 0 to x of the function, and of the function times 2x.
        """
        block, u = self._locate(x)

        def integral(power: int) -> tuple[np.ndarray, np.ndarray]:
            """Integrate ``u**power`` times the cubics over every block, and over x's up to x."""
            raised = _POWERS + power + 1
            part = (self.coefficients[:, block] * u**raised / raised).sum(axis=-1)
            return self.coefficients @ (1 / raised), part

        def up_to_x(whole: np.ndarray, part: np.ndarray) -> np.ndarray:
            return (np.cumsum(whole, axis=1) - whole)[:, block] + part

        (area, part_area), (moment, part_moment) = integral(0), integral(1)
        # In block number k, an amount is k + u blocks.
        moment, part_moment = (
            moment + np.arange(area.shape[1]) * area,
            part_moment + block * part_area,
        )
        mean = self.block * up_to_x(area, part_area)
        return Limited(self.at(x), mean, 2 * self.block**2 * up_to_x(moment, part_moment))


def _lattice_survival(rates: np.ndarray, steps: int, contagion: np.ndarray | None) -> np.ndarray:
    """Give the mean of ``P(S > x)`` over each step, from the mean number of claims above x there.

    Write w for the transform's variable, and R(w) for the transform of the `rates`. A compound
    Poisson total has the transform ``P(w) = exp((w - 1) * R(w))``, and its survival function has
    the transform ``(P(w) - 1) / (w - 1)``.
    """
    size = fft.next_fast_len(2 * steps, real=True)
    tilt = np.exp(-_TILT / size * np.arange(steps))
    w_less_one = special.expm1(-(_TILT + 2j * np.pi * np.arange(size // 2 + 1)) / size)
    log_transform = fft.rfft(rates * tilt[: rates.shape[1]], size) * w_less_one
    if contagion is not None:  # a gamma mixture of Poissons
        log_transform = special.log1p(-contagion[:, None] * log_transform) / -contagion[:, None]
    return fft.irfft(special.expm1(log_transform) / w_less_one, size)[:, :steps] / tilt


def _pair_means(means: np.ndarray) -> np.ndarray:
    """Turn means over steps into means over steps of twice the length."""
    return (means[:, ::2] + means[:, 1::2]) / 2


def _solve(exceedance: Exceedance, grid: Grid) -> Iterator[tuple[Cubics, Cubics]]:
    """Yield, for a few draws at a time, ``P(S > x)`` and the number of claims above x."""
    steps = STEPS_PER_BLOCK * grid.blocks
    edges = grid.step * np.arange(STEPS_PER_BLOCK * grid.blocks_for_one_claim(exceedance) + 1)
    to_means = exceedance.integrator(edges[:-1], edges[1:]) / grid.step
    batch = max(1, _VALUES_AT_ONCE // steps)
    for first in track(range(0, exceedance.draws, batch), "Pricing a year"):
        some = exceedance.take(slice(first, first + batch))
        rates = some.apply(to_means)
        fine = _pair_means(_lattice_survival(rates, steps, some.contagion))
        coarse = _lattice_survival(_pair_means(rates), steps // 2, some.contagion)
        # The coarse error is four times the fine one, so their gap is three times it.
        survival = fine + (fine - coarse) / 3
        yield (
            Cubics.with_means(grid.block, survival),
            Cubics.with_means(grid.block, _pair_means(rates)),
        )


def log_no_claim(count: np.ndarray, contagion: np.ndarray | None) -> np.ndarray:
    """Give the log probability that a year has none of `count` expected claims."""
    return -count if contagion is None else -np.log1p(contagion * count) / contagion


def _only_total_losses_beside(exceedance: Exceedance, k: np.ndarray) -> np.ndarray:
    """Give the probability that, beside one given claim, a year has k total losses and no other.

    For a Poisson that is ``exp(-count) * total_losses**k / k!``. Under contagion, the given claim
    also shows that the year is a busy one, which makes the others negative binomial.
    """
    log_none = log_no_claim(exceedance.count, exceedance.contagion)[:, None]
    contagion = np.zeros((1, 1)) if exceedance.contagion is None else exceedance.contagion[:, None]
    dispersion = 1 + contagion * exceedance.count[:, None]
    log_poisson = special.xlogy(k, exceedance.total_losses[:, None] / dispersion)
    log_rising = np.stack(
        [np.log1p(contagion * np.arange(each + 1)).sum(axis=1) for each in k], axis=1
    )
    return np.exp(log_poisson - special.gammaln(k + 1) + log_rising + log_none) / dispersion


def limited_moments(exceedance: Exceedance, grid: Grid, x: np.ndarray) -> Limited:
    """Give each draw's survival function and limited moments at the totals x."""
    # One partial loss takes a year past x if it comes beside `whole` total losses and exceeds
    # `rest`.
    whole, rest = np.divmod(x, exceedance.top)
    batches = [(year.limited(x), one.limited(rest)) for year, one in _solve(exceedance, grid)]
    year, one_claim = (
        Limited(*np.concatenate(each, axis=1)) for each in zip(*batches, strict=True)
    )
    if not grid.has_total_losses_on_edges(exceedance):
        return year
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


def predictive_survival(exceedance: Exceedance, grid: Grid) -> Cubics:
    """Give ``P(S > x)`` for next year, which is its mean over the draws. This omits step 5."""
    total = sum(
        year.coefficients.sum(axis=0, keepdims=True) for year, _ in _solve(exceedance, grid)
    )
    return Cubics(grid.block, np.asarray(total) / exceedance.draws)


def highest_total(exceedance: Exceedance) -> float:
    """Give a total that no draw's year exceeds, but for a chance that is lost in rounding.

    This is Chernoff's bound, ``P(S > x) <= E[exp(t * S)] * exp(-t * x)``, at the best of some t.
    """
    if np.isinf(exceedance.top):
        return np.inf
    edges, t = exceedance.top * _BOUND_EDGES, _BOUND_EXPONENTS[:, None] / exceedance.top
    areas = exceedance.integrals(edges[:-1], edges[1:]).clip(0)
    # The claims' total of exp(t * Y) - 1 is the integral of t * exp(t * y) times the number above
    # y.
    growth = t * (np.exp(t * edges[1:]) @ areas.T)
    # The moment generating function has the formula of no claim, at a negative count.
    log_moment = log_no_claim(-growth, exceedance.contagion)
    # Accuracy is relative to the chance of any claim, so a rare layer needs a smaller chance still.
    log_chance = _LOG_NEVER + np.log(min(1.0, exceedance.count.max()))
    bounds = np.nan_to_num((log_moment - log_chance) / t, nan=np.inf, posinf=np.inf)
    return float(bounds.min(axis=0).max())
