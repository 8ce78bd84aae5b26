"""`plot_calibration`."""

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from pymc_bernegger._base.arguments import check_prob
from pymc_bernegger.plots import style
from pymc_bernegger.plots.inputs import OneOrMore, labelled
from pymc_bernegger.plots.pit import LEVELS, pit_cdf
from pymc_bernegger.plots.style import Band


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
    bands = [Band.of(pit_cdf(fit) - LEVELS, prob) for _, fit in pairs]
    n = claims.count
    # The exact law is slow for many claims, and by then within 0.3% of its limit.
    limit = stats.kstwo.ppf(prob, n) if n <= 10_000 else stats.kstwobign.ppf(prob) / np.sqrt(n)

    ax = style.prepare(ax)
    zone = ax.axhspan(-limit, limit, facecolor="0.93", edgecolor="0.3", linewidth=0.8, zorder=0.5)
    ax.axhline(0, color="0.3", linewidth=0.6, zorder=1)
    entries = style.draw_fits(ax, LEVELS, [label for label, _ in pairs], bands, prob)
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
