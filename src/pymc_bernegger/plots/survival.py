"""`plot_survival`."""

import numpy as np
from matplotlib.axes import Axes

from pymc_bernegger._base.arguments import check_prob
from pymc_bernegger.plots import style
from pymc_bernegger.plots.axis import LossAxis
from pymc_bernegger.plots.fitted import fitted_survival
from pymc_bernegger.plots.inputs import OneOrMore, labelled
from pymc_bernegger.plots.style import Band

_STEPS = 2000


def plot_survival(
    fits: OneOrMore,
    *,
    prob: float = 0.9,
    log: bool | None = None,
    start: float | None = None,
    stop: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot fitted survival functions against the product-limit curve of the claims.

    Each curve ends at the height of its point mass or, for unlimited claims, just past the largest.

    Parameters
    ----------
    fits, prob, start, stop, ax
        As for `plot_density`.
    log
        Whether both axes are logarithmic, which shows the tail. By default, if the losses span
        orders of magnitude.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    prob = check_prob(prob)
    pairs, claims = labelled(fits)
    axis = LossAxis.of(claims, log, start, stop)
    curve, z = axis.empirical, axis.grid(240)
    nodes = np.append(curve.start, z)
    bands = [Band.of(fitted_survival(fit, nodes)[:, 1:], prob) for _, fit in pairs]

    ax = style.prepare(ax)
    steps = np.concatenate([[axis.first], _visible(curve.z[1:]), [curve.stop]])
    observed = axis.observed(steps)
    (line,) = ax.plot(axis.x(steps), observed, drawstyle="steps-post", **style.OBSERVED)
    entries = style.draw_fits(ax, axis.x(z), [label for label, _ in pairs], bands, prob)
    axis.apply(ax)
    if axis.log:
        ax.set_yscale("log")
        ax.set_ylim(observed[observed > 0].min(initial=1) / 3, 1.2)
    else:
        ax.set_ylim(0, 1.02)
    style.ticks(ax.yaxis, style.percent)
    ax.set_ylabel("Probability of a larger loss" + axis.condition.replace(", ", ",\n"))
    ax.grid(color="0.92")
    style.legend(ax, [(line, f"{claims.count:,} claims (product-limit)"), *entries])
    return ax


def _visible(steps: np.ndarray) -> np.ndarray:
    """Thin the steps to those that can be seen, keeping all of the first and the last few."""
    if len(steps) <= _STEPS:
        return steps
    from_end = np.geomspace(1, len(steps), _STEPS).astype(int)
    even = np.linspace(0, len(steps) - 1, _STEPS).astype(int)
    return steps[np.unique(np.concatenate([even, from_end - 1, len(steps) - from_end]))]
