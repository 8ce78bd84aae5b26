"""`plot_exposure`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.integrate import cumulative_trapezoid

from pymc_bernegger._base.arguments import check_prob
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.families.swiss_re import NAMED_CURVES, SwissRe
from pymc_bernegger.plots import style
from pymc_bernegger.plots.axis import LossAxis
from pymc_bernegger.plots.fitted import fitted_survival
from pymc_bernegger.plots.inputs import OneOrMore, labelled
from pymc_bernegger.plots.style import Band


def plot_exposure(
    fits: OneOrMore,
    *,
    prob: float = 0.9,
    log: bool | None = None,
    start: float | None = None,
    stop: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot fitted exposure curves against the empirical one and the Swiss Re curves.

    If the claims cover only part of the curve, every line, the Swiss Re curves too, gives the
    share of the expected loss within that part. Each claim counts by its loss / mpl, not by its
    amount in money. For unlimited claims the part ends just past the largest, and there are no
    Swiss Re curves.

    Parameters
    ----------
    fits, prob, log, start, stop, ax
        As for `plot_density`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    prob = check_prob(prob)
    pairs, claims = labelled(fits)
    axis = LossAxis.of(claims, log, start, stop)
    curve, z = axis.empirical, axis.grid(240)
    below = curve.lev(z) - curve.start
    if below[-1] == 0:
        raise InputError("fits", "There is no exposure curve: every claim is nil.")
    # Whatever the axis, the integral needs nodes at every order of magnitude that adds to it.
    width = curve.stop - curve.start
    inner = curve.start + np.geomspace(below[-1] / 1000, width, 240)[:-1]
    nodes = np.unique(np.concatenate([[curve.start], inner, z]))
    bands = []
    for _, fit in pairs:
        area = cumulative_trapezoid(fitted_survival(fit, nodes), nodes, initial=0)
        bands.append(Band.of(area[:, np.searchsorted(nodes, z)] / area[:, -1:], prob))

    ax, x = style.prepare(ax), axis.x(z)
    # They describe a loss as a share of a maximum, which unlimited claims do not have.
    market = [] if claims.unlimited.any() else [(_draw_market(ax, axis, z), "Swiss Re curves")]
    (line,) = ax.plot(x, below / below[-1], **style.OBSERVED)
    entries = style.draw_fits(ax, x, [label for label, _ in pairs], bands, prob)
    axis.apply(ax)
    ax.set_ylim(0, 1.02)
    style.ticks(ax.yaxis, style.percent)
    label = "Share of the expected loss below"
    if axis.condition or curve.stop < 1 or axis.topless:
        label += f",\nin the cover from {axis.write(curve.start)} to {axis.write(curve.stop)}"
    ax.set_ylabel(label)
    style.legend(ax, [(line, f"{claims.count:,} claims"), *entries, *market])
    return ax


def _draw_market(ax: Axes, axis: LossAxis, z: np.ndarray) -> Line2D:
    for i, name in enumerate(NAMED_CURVES):
        curve = SwissRe.curve(c=name)
        below = curve.lev(z) - curve.lev(axis.empirical.start)
        x, share = axis.x(z), below / below[-1]
        (line,) = ax.plot(x, share, ":", color="0.45", linewidth=0.8, label=name, zorder=1.2)
        # At different heights, the names stay apart where the curves are close.
        level = 0.5 + 0.07 * i
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.6, "alpha": 0.85}
        text = {"color": "0.3", "fontsize": "x-small", "ha": "center", "va": "center"}
        ax.text(np.interp(level, share, x), level, name, text, bbox=box, zorder=4)
    return line
