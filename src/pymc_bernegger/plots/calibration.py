"""`plot_calibration`."""

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from pymc_bernegger._base.arguments import check_prob
from pymc_bernegger._base.weighted_samples import systematic_sample
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.fit import FitOrStack, posterior_of
from pymc_bernegger.modelling.specification.draws import Draws
from pymc_bernegger.modelling.specification.specification import LawAt, chunks
from pymc_bernegger.plots import style
from pymc_bernegger.plots.style import Band, OneOrMore, labelled

_LEVELS = np.linspace(0, 1, 201)
_DRAWS, _ROWS = 200, 2**15


def _pit_cdf(fit: FitOrStack) -> np.ndarray:
    """Give the share of the claims with a PIT at or below each of `_LEVELS`, by draw.

    The PIT, or probability integral transform, is a claim's quantile in its fitted distribution.
    A claim in a point mass is spread evenly over the interval that the mass takes up, and an open
    one over all that lies above it.
    """
    with np.errstate(all="ignore"):
        return np.concatenate([_cdf(part, fit.claims) for part in posterior_of(fit).about(_DRAWS)])


def _survival(part: Draws, law_at: LawAt, claims: Claims, rows: np.ndarray) -> np.ndarray:
    """Give ``P(Z > z)`` within each row's window, or ``P(Z >= z)`` if it is censored."""
    law, z = law_at(part.spec.regression.pattern[rows]), claims.z[rows]
    s = np.exp(np.minimum(law.log_sf_given_entry(z, claims.lower[rows]), 0))
    s = np.where(claims.open[rows] & (z == 0), 1.0, s)  # such a claim may yet be nil
    return np.broadcast_to(s, (part.size, len(rows)))


def _representatives(part: Draws, claims: Claims) -> tuple[np.ndarray, np.ndarray]:
    """Give rows, and the shares of the claims that they stand for.

    Claims taken at even steps in the order of their PIT keep its distribution. A random sample
    would add noise far wider than the band for all the claims.
    """
    rows = np.arange(len(claims))
    if len(rows) <= _ROWS:
        return rows, claims.weight / claims.count
    few = part.thinned(1)
    law_at, key = few.fitted_law_at(), np.empty(len(rows), dtype=np.float32)
    for some in chunks(len(rows), few.size):
        kind = 2 * claims.censored[some] + 4 * claims.nil[some]
        key[some] = _survival(few, law_at, claims, rows[some]).mean(axis=0) + kind
    order = np.argsort(key)
    chosen = order[systematic_sample(claims.weight[order], _ROWS)]
    rows, times = np.unique(chosen, return_counts=True)
    return rows, times / _ROWS


def _cdf(part: Draws, claims: Claims) -> np.ndarray:
    rows, shares = _representatives(part, claims)
    law_at, total = part.fitted_law_at(), np.zeros((part.size, len(_LEVELS)))
    for some in chunks(len(rows), part.size):
        s, share = _survival(part, law_at, claims, rows[some]), shares[some]
        top, nil = claims.censored[rows[some]], claims.nil[rows[some]]
        exact = ~(top | nil)
        total += _at_or_below(1 - s[:, exact], share[exact])
        total += _spread_to_one(s[:, top], share[top])
        # The mass at 0 is the mirror image of one at the top.
        total += share[nil].sum() - _spread_to_one(1 - s[:, nil], share[nil])[:, ::-1]
    return total


def _at_or_below(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sum, for each draw and level, the weights of the values that do not exceed it."""
    draws, size = len(values), len(_LEVELS)
    # A PIT that rounds to 0 is still above it.
    bins = np.ceil(values * (size - 1)).astype(int).clip(1) + size * np.arange(draws)[:, None]
    sums = np.bincount(bins.ravel(), np.broadcast_to(weights, bins.shape).ravel(), draws * size)
    return np.cumsum(sums.reshape(draws, size), axis=1)


def _spread_to_one(mass: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sum the distribution functions of uniforms on ``[1 - mass, 1]``."""
    slopes = _at_or_below(1 - mass, weights / np.maximum(mass, 1e-200))
    return _at_or_below(1 - mass, weights) - (1 - _LEVELS) * slopes


def plot_calibration(fits: OneOrMore, *, prob: float = 0.9, ax: Axes | None = None) -> Axes:
    """Plot the share of the claims below each fitted quantile, less the share expected.

    Each claim is judged by its own curve and window. One in a point mass is spread evenly over
    the quantiles that the mass takes up, and an open one over those above it, so a sound model
    stays near 0 throughout. Above 0, there are more small claims than the model expects.

    The limits are Kolmogorov's: the true curve stays within them everywhere with probability at
    least `prob`. A curve fitted to the same claims does so more often, so a mean line that
    crosses them is strong evidence of misfit.

    Parameters
    ----------
    fits, ax
        As for `plot_density`.
    prob
        The probability of the limits and of the posterior bands.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    prob = check_prob(prob)
    pairs, claims = labelled(fits)
    bands = [Band.of(_pit_cdf(fit) - _LEVELS, prob) for _, fit in pairs]
    n = claims.count
    # The exact law is slow for many claims, and by then within 0.3% of its limit.
    limit = stats.kstwo.ppf(prob, n) if n <= 10_000 else stats.kstwobign.ppf(prob) / np.sqrt(n)

    ax = style.prepare(ax)
    zone = ax.axhspan(-limit, limit, facecolor="0.93", edgecolor="0.3", linewidth=0.8, zorder=0.5)
    ax.axhline(0, color="0.3", linewidth=0.6, zorder=1)
    entries = style.draw_fits(ax, _LEVELS, [label for label, _ in pairs], bands, prob)
    low, high = min(-limit, float(np.min(bands))), max(limit, float(np.max(bands)))
    # The room above is for the legend.
    ax.set(xlim=(0, 1), ylim=(1.1 * low, high + (0.15 + 0.06 * min(len(pairs), 9)) * (high - low)))
    ax.set_xlabel("Quantile of each claim's fitted distribution")
    ax.set_ylabel("Share of claims below it, observed less expected")
    style.ticks(ax.xaxis, style.percent)
    style.ticks(ax.yaxis, style.percent)
    limits = f"{style.percent(prob)} simultaneous limits, {n:,} claims"
    style.legend(ax, [*entries, (zone, limits)])
    return ax
