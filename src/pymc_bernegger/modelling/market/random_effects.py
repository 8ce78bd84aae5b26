"""The common curve of several books, and how far they differ from it: a random-effects model.

The log of the loss is cut into cells. In each, a book has a number of claims that end there, and an
exposure: the length of the cell that all its claims passed through. The two are all that its
likelihood says of its Pareto index, whatever its threshold, limits and open claims, and they owe
nothing to a prior. The number is then a Poisson count with the mean ``exposure * index``, and

    log index of a book = common curve + its difference + its noise

- The common curve has a wide prior for its level, and slopes that are an AR(1), as a spline's are.
- The differences are one Gaussian process, of the kind that a spline has about any market. Its
  size, its shape, and how its size changes with the loss are learnt.
- The noise is independent from cell to cell. It takes up heaps of round amounts, which would
  otherwise pass for differences that the next book could share.

The steps are those of a variational EM algorithm:

1. Each count's likelihood is replaced by a normal one, whose precision is the count's expectation.
2. Under those, the curves can be integrated out. The variances are set to their posterior mode, and
   step 1 is repeated.
3. The size of the differences matters most and is least certain, so its posterior is found on a
   grid. The common curve is averaged over it.

A book so counts by the inverse of its own variance plus that between the books, as a study does in
a random-effects meta-analysis, and a small book's chance variation is not taken for a difference.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special

from pymc_bernegger.curves.families.spline.credibility import (
    CORRELATION_LENGTH,
    SPREAD,
    difference_correlation,
)

USUAL_SPREAD = SPREAD.params["beta"]
"""The median of the spread about a market that is not pooled."""

# The common curve's priors are those of a spline: the standard deviation of its level, the scale of
# that of its slopes, and the distance over which a slope lasts.
_LEVEL_SD, _SLOPE_SCALE, _SLOPE_LENGTH = 3.0, 1.5, 2.0
_NOISE_SCALE = 0.1  # a heap seldom moves a cell's count by more than a fifth
# The prior standard deviations of the logs of the differences' size and correlation length, and of
# `Spread.widening`. Each allows a factor of about three from a market that is not pooled. Unlike a
# half-Cauchy, that of the size has no mass near 0, where a few books can land by chance.
_SIZE_SD, _LENGTH_SD, _WIDENING_SD = 0.5, 0.6, 0.4
# However alike the books are in shape, the next one's claims must be able to bend its curve.
_LEAST_BENDING = 0.02
_ROUNDS, _NEWTON_STEPS = 4, 4  # on simulated books, more moved no log index by 0.001
_REACH = 6.0  # no variable of step 2 is this far from 0 at any mode that matters
_SIZES = np.geomspace(0.005, 3, 60)  # the grid of step 3, up to the most that a spline allows


@dataclass(frozen=True)
class Spread:
    """The covariance of the books' differences from their common curve.

    Attributes
    ----------
    size
        Their standard deviation at `middle`, which is the mean log of the books' losses.
    constant_share, length
        The share of their variance that moves a whole curve, and the rest's correlation length.
    widening, scale
        Near `middle`, the log of their size rises by `widening` over a distance of `scale`, which
        is the standard deviation of the log losses. It levels off at twice that.
    """

    size: float
    constant_share: float
    length: float
    widening: float
    middle: float
    scale: float

    def covariance(self, logs: np.ndarray) -> np.ndarray:
        """Give it between some logs of the loss."""
        place = 2 * np.tanh((logs - self.middle) / self.scale / 2)
        sd = self.size * np.exp(self.widening * place)
        return np.outer(sd, sd) * difference_correlation(logs, self.constant_share, self.length)


class Estimate(NamedTuple):
    """What the books say.

    Attributes
    ----------
    common, error_covariance
        The common log index in each cell, and the covariance of its error.
    books
        Each book's own log index, by book and cell.
    spread
        Their differences, at the posterior median of the size.
    high_size
        The 90% quantile of that size.
    """

    common: np.ndarray
    error_covariance: np.ndarray
    books: np.ndarray
    spread: Spread
    high_size: float


@dataclass(frozen=True)
class _Variances:
    """Those of the differences, of the common curve's slopes, and of the noise."""

    spread: Spread
    slope_sd: float
    noise_sd: float

    @classmethod
    def at(cls, free: np.ndarray, middle: float, scale: float) -> Self:
        """Convert six unconstrained numbers. At 0, each is at a typical value of its prior."""
        size, share, length, widening, slope_sd, noise_sd = free
        spread = Spread(
            USUAL_SPREAD * np.exp(size),
            (1 - _LEAST_BENDING) * special.expit(share),
            CORRELATION_LENGTH * np.exp(length),
            widening,
            middle,
            scale,
        )
        return cls(spread, _SLOPE_SCALE * np.exp(slope_sd), _NOISE_SCALE * np.exp(noise_sd))

    def with_size(self, size: float) -> Self:
        return replace(self, spread=replace(self.spread, size=size))

    def of_common_curve(self, logs: np.ndarray) -> np.ndarray:
        """Give the prior covariance of the common curve."""
        steps = np.tril(np.ones((len(logs), len(logs))), -1) * (logs[1] - logs[0])
        steps -= steps.mean(axis=0)
        slopes = np.exp(-np.abs(logs[:, None] - logs) / _SLOPE_LENGTH)
        return _LEVEL_SD**2 + self.slope_sd**2 * steps @ slopes @ steps.T


def _log_prior(free: np.ndarray) -> float:
    """Give that of `_Variances.at`: the share is uniform, and the last two are half-normal."""
    size, share, length, widening, *sds = free
    normals = (size / _SIZE_SD) ** 2 + (length / _LENGTH_SD) ** 2 + (widening / _WIDENING_SD) ** 2
    half_normals = sum(sd - np.exp(2 * sd) / 2 for sd in sds)
    uniform = special.log_expit(share) + special.log_expit(-share)
    return float(uniform - normals / 2 + half_normals)


@dataclass(frozen=True, eq=False)
class _Normal:
    """Normal likelihoods of the log index: by book and cell, an `estimate` and its `precision`."""

    logs: np.ndarray
    estimate: np.ndarray
    precision: np.ndarray

    def solved(self, variances: _Variances) -> "_Solution":
        """Integrate out each book's difference and noise, and then the common curve."""
        identity, root = np.eye(len(self.logs)), np.sqrt(self.precision)
        between = variances.spread.covariance(self.logs) + variances.noise_sd**2 * identity
        # A book's weight is the inverse of `between` plus its own variances. In this form, a cell
        # with no exposure needs no infinite variance.
        scaling = root[:, :, None] * root[:, None, :]
        inner = identity + scaling * between
        weights = scaling * np.linalg.inv(inner)
        weighted = np.einsum("bij,bj->bi", weights, self.estimate)
        prior, total = variances.of_common_curve(self.logs), weighted.sum(axis=0)
        outer = identity + prior @ weights.sum(axis=0)
        error_covariance = np.linalg.solve(outer, prior)
        common = error_covariance @ total
        misfit = np.vdot(self.estimate, weighted) - total @ common
        log_determinant = np.linalg.slogdet(inner)[1].sum() + np.linalg.slogdet(outer)[1]
        pulls = weighted - weights @ common
        return _Solution(
            -(misfit + log_determinant) / 2, common, error_covariance, between, weights, pulls
        )


class _Solution(NamedTuple):
    """The posterior at given variances. `pulls` are the books' weighted gaps from `common`."""

    log_evidence: float
    common: np.ndarray
    error_covariance: np.ndarray
    between: np.ndarray
    weights: np.ndarray
    pulls: np.ndarray

    def log_indices(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and the variance of each book's log index, with its noise."""
        followed = self.between @ self.weights
        kept = np.eye(len(self.common)) - followed
        covariance = kept @ self.between + kept @ self.error_covariance @ kept.mT
        return self.common + self.pulls @ self.between, np.diagonal(covariance, axis1=1, axis2=2)


@dataclass(frozen=True, eq=False)
class Counts:
    """By book and cell, the claims that have `ended` and the `exposure`. `logs` are the middles."""

    logs: np.ndarray
    ended: np.ndarray
    exposure: np.ndarray

    def estimate(self) -> Estimate:
        """Take the steps that the module describes."""
        middle = np.average(self.logs, weights=self.ended.sum(axis=0))
        variance = np.average((self.logs - middle) ** 2, weights=self.ended.sum(axis=0))
        scale = max(np.sqrt(variance), self.logs[1] - self.logs[0])
        free, normal = np.zeros(6), self._first_normal()

        def loss(free: np.ndarray) -> float:
            evidence = normal.solved(_Variances.at(free, middle, scale)).log_evidence
            return -evidence - _log_prior(free)

        bounds, options = [(-_REACH, _REACH)] * len(free), {"eps": 1e-5, "gtol": 0.02, "ftol": 0}
        for _ in range(_ROUNDS):
            normal = self._renewed(normal, _Variances.at(free, middle, scale))
            free = optimize.minimize(loss, free, bounds=bounds, options=options).x
        variances = _Variances.at(free, middle, scale)
        return _over_sizes(self._renewed(normal, variances), variances)

    def _normal_at(self, mean: np.ndarray, variance: np.ndarray | float) -> _Normal:
        """Take step 1, around a normal belief about each log index."""
        expected = self.exposure * np.exp(mean + variance / 2)
        gap = np.divide(self.ended - expected, expected, out=0 * expected, where=expected > 0)
        return _Normal(self.logs, mean + gap, expected)

    def _first_normal(self) -> _Normal:
        """Start from each cell's own index, moved by one claim toward that of all the cells."""
        whole = self.ended.sum() / self.exposure.sum()
        return self._normal_at(np.log((self.ended + 1) / (self.exposure + 1 / whole)), 0.0)

    def _renewed(self, normal: _Normal, variances: _Variances) -> _Normal:
        for _ in range(_NEWTON_STEPS):
            normal = self._normal_at(*normal.solved(variances).log_indices())
        return normal


def _over_sizes(normal: _Normal, variances: _Variances) -> Estimate:
    """Take step 3."""
    log_posterior = -((np.log(_SIZES / USUAL_SPREAD) / _SIZE_SD) ** 2) / 2
    commons, covariances = [], []
    for place, size in enumerate(_SIZES):
        solution = normal.solved(variances.with_size(size))
        log_posterior[place] += solution.log_evidence
        commons.append(solution.common)
        covariances.append(solution.error_covariance)
    chance = special.softmax(log_posterior)
    common = chance @ commons
    error_covariance = np.average(covariances, axis=0, weights=chance)
    error_covariance += np.cov(commons, rowvar=False, aweights=chance, ddof=0)
    median, high = np.exp(np.interp([0.5, 0.9], np.cumsum(chance) - chance / 2, np.log(_SIZES)))
    variances = variances.with_size(median)
    solution = normal.solved(variances)
    books = solution.common + solution.pulls @ variances.spread.covariance(normal.logs)
    # The noise is left out, and its mean effect on a count is not.
    lift = variances.noise_sd**2 / 2
    return Estimate(common + lift, error_covariance, books + lift, variances.spread, float(high))
