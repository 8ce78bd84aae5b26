"""One claim's exact leave-one-out density, by bridge sampling between a fit and its refit.

That density is the ratio of the normalising constants of the posteriors with the claim and without
it. The usual estimate averages the claim's likelihood over the refit's draws. For a claim that
sways the fit, that average rests on the refit's few most extreme draws, and is mostly too low.
Bridge sampling (Meng and Wong 1996) uses the draws of both posteriors, and needs only that they
overlap. Where they hardly do, a posterior between them is sampled too, in which the claim has a
weight between 0 and 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_expit

from pymc_bernegger.modelling.assessment.psis import log_mean_exp

# With this overlap, and a thousand effective draws on each side, the standard error is about 0.1.
_LEAST_OVERLAP = 0.15
_MOST_BETWEEN = 60  # posteriors between the two; each spans about three standard deviations
_HUGE = 1e100  # stands for a log-likelihood that has overflowed


class Rung(NamedTuple):
    """The claim's weight in a posterior, and its log-likelihood at that posterior's draws."""

    weight: float
    log_likelihood: np.ndarray


def _log_ratio(low: Rung, high: Rung) -> tuple[float, float]:
    """Give the log of the ratio of two normalising constants, and an overlap between 0 and 1."""
    from_low, from_high = (
        (high.weight - low.weight) * np.nan_to_num(rung.log_likelihood, nan=-_HUGE, neginf=-_HUGE)
        for rung in (low, high)
    )

    def imbalance(log_ratio: float) -> float:
        up, down = log_expit(from_low - log_ratio), log_expit(log_ratio - from_high)
        return float(log_mean_exp(up) - log_mean_exp(down))

    # The root lies between the medians, or near them. A wide margin makes sure.
    ends = np.median(from_low), np.median(from_high)
    margin = 50 + abs(ends[1] - ends[0])
    root = brentq(imbalance, min(ends) - margin, max(ends) + margin, maxiter=1000)
    return root, 2 * float(np.exp(log_mean_exp(log_expit(from_low - root))))


def _halfway(low: Rung, high: Rung) -> float:
    """Choose a weight whose posterior overlaps both about equally.

    The spread of the log-likelihood falls as the weight grows, about as one over a line in it.
    """
    wide, narrow = (
        np.sqrt(np.ptp(np.nanquantile(r.log_likelihood.clip(-_HUGE), [0.25, 0.75])))
        for r in (low, high)
    )
    share = narrow / (wide + narrow) if wide > 0 and narrow > 0 else 0.5
    return low.weight + share * (high.weight - low.weight)


def log_density(
    without: np.ndarray, within: np.ndarray, refit: Callable[[float], np.ndarray]
) -> tuple[float, bool]:
    """Estimate the log density, and say whether all the posteriors overlapped enough.

    `without` and `within` are the claim's log-likelihoods at the draws of the refit and of the fit.
    `refit` gives them for a fit in which the claim has some weight.
    """
    pending, total, left, bridged = [(Rung(0, without), Rung(1, within))], 0.0, _MOST_BETWEEN, True
    while pending:
        low, high = pending.pop(0)
        log_ratio, overlap = _log_ratio(low, high)
        if overlap >= _LEAST_OVERLAP or not left:
            total, bridged = total + log_ratio, bridged and overlap >= _LEAST_OVERLAP
        else:
            weight, left = _halfway(low, high), left - 1
            middle = Rung(weight, refit(weight))
            pending += [(low, middle), (middle, high)]
    return total, bridged
