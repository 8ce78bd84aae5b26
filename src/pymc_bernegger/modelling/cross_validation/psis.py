"""Leave-one-out densities by Pareto-smoothed importance sampling (PSIS), for many claims at once.

1. Leaving a claim out weights each draw by one over that claim's likelihood.
2. A generalised Pareto distribution is fitted to the largest weights, by the method of Zhang and
   Stephens, *A new and efficient estimation method for the generalized Pareto distribution*,
   Technometrics 51 (2009). Its shape is the diagnostic k.
3. Those weights are replaced by its quantiles, and capped at the largest of them.
4. The claim's density is the weighted mean of its likelihood, or of whatever else is scored.

The constants are those of Vehtari and others, *Pareto smoothed importance sampling*, Journal of
Machine Learning Research 25 (2024).

The tests hold the results to ArviZ's. Its `psislw` loops over the claims even in one batched call,
and for 2,000 claims by 4,000 draws it took 10 times as long as this (arviz-stats 1.3.3). A
regression needs thousands of distinct claims, so that is why it is not used.
"""

import numpy as np
from scipy import special

_LOWEST = np.finfo(float).min  # unlike minus infinity, it can be subtracted from itself
_LEAST_GRID = 30  # points, to which step 2 adds the square root of the tail's length
_PRIOR_K, _PRIOR_WEIGHT = 0.5, 10  # k is shrunk toward this, as if by so many more draws
_CONSTANT = 1e-9  # a log-likelihood that varies less between draws is the same in all


def _log_sum_exp(values: np.ndarray) -> np.ndarray:
    """Add up along the last axis, in logs. SciPy's general function is several times slower."""
    top = np.maximum(values.max(axis=-1), _LOWEST)
    terms = values - top[..., None]
    return top + np.log(np.exp(terms, out=terms).sum(axis=-1))


def log_mean_exp(values: np.ndarray) -> np.ndarray:
    """Average along the last axis, in logs."""
    return _log_sum_exp(values) - np.log(values.shape[-1])


def _lower_quartile(rows: np.ndarray) -> np.ndarray:
    return rows[:, int(rows.shape[1] / 4 - 0.5)]


def _fit_tail(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take step 2 for rows of sorted excesses; give the shape k and the scale.

    The likelihood is profiled in theta = -k / scale, whose posterior mean is taken over a grid.
    Weights that differ by more than a float can hold get an infinite k.
    """
    count = excess.shape[1]
    points = _LEAST_GRID + int(count**0.5)
    steps = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    grid = 1 / excess[:, -1:] + steps / (3 * _lower_quartile(excess)[:, None])
    terms = -grid[..., None] * excess[:, None]
    shapes = np.log1p(terms, out=terms).mean(axis=-1)
    log_likelihood = count * (np.log(-grid / shapes) - shapes - 1)
    theta = np.sum(grid * special.softmax(log_likelihood, axis=1), axis=1)
    shape = np.log1p(-theta[:, None] * excess).mean(axis=1)
    k = (count * shape + _PRIOR_WEIGHT * _PRIOR_K) / (count + _PRIOR_WEIGHT)
    return np.where(np.isnan(k), np.inf, k), -shape / theta


def _smoothed(tail: np.ndarray, cutoff: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take steps 2 and 3 for the sorted log weights above `cutoff`; also give k."""
    count, cutoff = tail.shape[1], np.exp(cutoff)
    k, scale = _fit_tail(np.exp(tail) - cutoff)
    k[_lower_quartile(tail) == tail[:, 0]] = np.nan  # so many ties are no Pareto tail
    hazards = -np.log1p(-(np.arange(count) + 0.5) / count)
    quantiles = cutoff + scale[:, None] * hazards * special.exprel(k[:, None] * hazards)
    return np.where(np.isfinite(k)[:, None], np.minimum(np.log(quantiles), 0), tail), k


def leave_one_out(
    log_likelihood: np.ndarray, r_eff: float, scores: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Give each claim's log density and its k, from log-likelihoods by claim and draw.

    `r_eff` is the effective number of draws over their number. Any `scores` are the log
    probabilities that are averaged in place of the log-likelihoods.
    """
    draws = log_likelihood.shape[1]
    count = int(min(draws / 5, 3 * np.sqrt(draws / r_eff)))
    least = log_likelihood.min(axis=1)
    # The log weights are at most 0. Only the tail and the weight just below it need sorting.
    log_weights = least[:, None] - log_likelihood
    constant = log_weights.min(axis=1) > -_CONSTANT
    if scores is None:
        log_weights.partition(-count - 1, axis=1)
        body, tail = log_weights[:, :-count], np.sort(log_weights[:, -count:], axis=1)
        smoothed, k = _smoothed(tail, body[:, -1:])
        # A weight times its likelihood is the same for every draw that was not smoothed.
        weighted = least + np.logaddexp(np.log(draws - count), _log_sum_exp(smoothed - tail))
        total = np.logaddexp(_log_sum_exp(body), _log_sum_exp(smoothed))
    else:
        each = np.arange(len(least))[:, None]
        largest = log_weights.argpartition(-count - 1, axis=1)[:, -count - 1 :]
        largest = largest[each, log_weights[each, largest].argsort(axis=1)]
        tail = log_weights[each, largest]
        log_weights[each, largest[:, 1:]], k = _smoothed(tail[:, 1:], tail[:, :1])
        weighted, total = _log_sum_exp(log_weights + scores), _log_sum_exp(log_weights)
    return weighted - total, np.where(constant, 0.0, k)
