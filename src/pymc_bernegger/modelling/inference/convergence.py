"""The convergence standard: rank-normalised split R-hat, bulk ESS, divergences and BFMI.

R-hat and the effective sample size (ESS) are found for many variables at once:

1. Each chain is split in half, and the draws are replaced by the normal scores of their ranks.
2. R-hat compares the variance between the half chains with that within them. It is the larger of
   the value for the draws, and that for their distances from the median, which tests the spread.
3. The ESS is the number of draws over their autocorrelation time. That sums the autocorrelations in
   pairs, while the pairs are positive, and forces them to fall: Geyer's initial monotone sequence.

The method and its thresholds are those of Vehtari and others, *Rank-normalization, folding, and
localization*, Bayesian Analysis 16 (2021). The threshold for the Bayesian fraction of missing
information (BFMI) is Stan's and ArviZ's.

These are ArviZ's default diagnostics, and the tests hold them to its values. ArviZ is not used
because it loops over the variables even in one batched call. For a small spline's 101 variables by
4,000 draws it took 6 times as long as this (arviz-stats 1.3.3), which would add more than half to
the processor time of that fit.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from scipy import fft, special

_VALUES_AT_ONCE = 2**16  # so that the arrays stay in the processor's cache

MAX_R_HAT = 1.01
MIN_ESS = 400
MIN_BFMI = 0.3

# The sampler aims at MAX_R_HAT, but chance alone takes short chains past it, by an excess that
# falls as one over the draws in all. For the worst of a spline's many variables it is typically
# 20 / draws and seldom twice that, so 80 / draws is no chance. The limit stays between Stan's 1.05
# and the older rule of 1.2, beyond which draws are useless whatever the cause.
_CHANCE_EXCESS, _R_HAT_LIMITS = 80, (1.05, 1.2)

LEAST_IN_CHAIN = 4  # each half of a split chain needs two for a variance
_LARGEST = 1e150  # the square of a larger value overflows, and that of its reciprocal underflows


@lru_cache(maxsize=4)
def _blom_scores(count: int) -> np.ndarray:
    """Give Blom's normal score of each rank from 1 to `count`, in steps of a half."""
    return special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _normal_scores(halves: np.ndarray) -> np.ndarray:
    """Replace each variable's draws by the scores of their ranks. Ties share their mean rank."""
    flat = halves.reshape(len(halves), -1)
    count = flat.shape[1]
    order = (np.argsort(flat, axis=1) + count * np.arange(len(flat))[:, None]).ravel()
    ranked = flat.ravel()[order]
    starts_a_tie = np.r_[True, ranked[1:] != ranked[:-1]]
    starts_a_tie[::count] = True
    first = np.flatnonzero(starts_a_tie)
    tied = np.diff(first, append=len(ranked))
    scores = np.empty(len(ranked))
    scores[order] = np.repeat(_blom_scores(count)[2 * (first % count) + tied - 1], tied)
    return scores.reshape(halves.shape)


def _variances(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean variance within the chains, and the estimate of it that pools them."""
    draws, within = scores.shape[-1], scores.var(axis=-1, ddof=1).mean(axis=-1)
    return within, within * (draws - 1) / draws + scores.mean(axis=-1).var(axis=-1, ddof=1)


def _r_hat(scores: np.ndarray) -> np.ndarray:
    within, pooled = _variances(scores)
    return np.sqrt(pooled / within)


def _ess(scores: np.ndarray) -> np.ndarray:
    _, chains, draws = scores.shape
    size = fft.next_fast_len(2 * draws, real=True)
    transform = fft.rfft(scores - scores.mean(axis=-1, keepdims=True), size)
    covariance = fft.irfft((transform.real**2 + transform.imag**2).mean(axis=1), size) / draws
    within, pooled = _variances(scores)
    correlation = 1 - (within[:, None] - covariance) / pooled[:, None]
    correlation[:, 0] = 1

    lags = 2 * np.arange(max(1, (draws - 1) // 2))  # the last few lags are too noisy to use
    pairs = correlation[:, lags] + correlation[:, lags + 1]
    stops = ~(pairs > 0)
    stops[:, -1] = True
    each, stop = np.arange(len(pairs)), stops.argmax(axis=1)
    kept = np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=lags < 2 * stop[:, None])
    # The next even lag steadies the estimate for chains whose correlations alternate in sign.
    next_lag = correlation[each, 2 * stop]
    time = 2 * kept - 1 + np.where((next_lag > 0) | (pairs[each, stop] >= 0), next_lag, 0.0)
    return chains * draws / np.maximum(time, 1 / np.log10(chains * draws))


def _split(draws: np.ndarray) -> Iterator[np.ndarray]:
    """Give the half chains of a few variables at a time."""
    half = draws.shape[-1] // 2
    for some in np.array_split(draws, min(len(draws), 1 + draws.size // _VALUES_AT_ONCE)):
        yield np.concatenate([some[..., :half], some[..., -half:]], axis=1)


def r_hat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Measure finite draws of the shape (variables, chains, draws), with at least four a chain."""
    r_hat, ess = [], []
    for halves in _split(draws):
        scores = _normal_scores(halves)
        distances = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
        r_hat.append(np.fmax(_r_hat(scores), _r_hat(_normal_scores(distances))))
        ess.append(_ess(scores))
    return np.concatenate(r_hat), np.concatenate(ess)


def ess_of_mean(draws: np.ndarray) -> np.ndarray:
    """Measure the same kind of draws by step 3 alone, which gives the precision of their means."""
    return np.concatenate([_ess(halves) for halves in _split(draws)])


def scalar_chains(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Split draws into (chain, draw) arrays, without those that are constant or overflow."""
    chains = {}
    for name, variable in posterior.data_vars.items():
        array = variable.transpose("chain", "draw", ...)
        labels, values = [array[dim].to_numpy() for dim in array.dims[2:]], array.to_numpy()
        for index in np.ndindex(values.shape[2:]):
            label = ", ".join(str(names[i]) for names, i in zip(labels, index, strict=True))
            column = values[(..., *index)]
            if np.abs(column).max() < _LARGEST and np.ptp(column) > 1 / _LARGEST:
                chains[f"{name}[{label}]" if index else str(name)] = column
    return chains


@dataclass(frozen=True)
class Convergence:
    """The worst of each measure over the variables. The BFMI is NaN for jumps."""

    r_hat: float
    r_hat_of: str
    ess_bulk: float
    ess_of: str
    divergences: int
    bfmi: float
    chains: int
    draws: int

    @classmethod
    def of(cls, posterior: xr.Dataset, stats: Mapping[Any, Any]) -> Self:
        """Measure a posterior and its sampler's statistics."""
        columns = scalar_chains(posterior)
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        names, r_hat, ess = ["any variable"], np.array([np.nan]), np.array([0.0])
        bfmi = np.nan
        if columns and shape[1] >= LEAST_IN_CHAIN:
            names, array = list(columns), np.stack(list(columns.values()))
            with np.errstate(all="ignore"):  # a chain that never moved has no variance
                r_hat, ess = r_hat_and_ess(array)
                ess = np.nan_to_num(ess)
                if "energy" in stats:
                    bfmi = np.min(array_stats.bfmi(np.asarray(stats["energy"])))
        return cls(
            float(r_hat.max()),
            names[r_hat.argmax()],
            float(ess.min()),
            names[ess.argmin()],
            int(np.sum(stats.get("diverging", 0))),
            float(bfmi),
            *shape,
        )

    @property
    def r_hat_limit(self) -> float:
        """The R-hat above which chains of this length disagree by more than chance."""
        return float(np.clip(1 + _CHANCE_EXCESS / (self.chains * self.draws), *_R_HAT_LIMITS))

    @property
    def disagree(self) -> bool:
        """Whether the chains, or their halves, describe different distributions or never move."""
        return not self.r_hat <= self.r_hat_limit

    @property
    def unmixed(self) -> bool:
        """Whether longer chains might help. A low BFMI is the posterior's own, and would stay."""
        return self.r_hat > MAX_R_HAT or self.ess_bulk < MIN_ESS

    @property
    def long_enough(self) -> bool:
        """Whether a retry could meet the standard. Nothing makes up for too few draws."""
        return self.chains * self.draws >= 2 * MIN_ESS
