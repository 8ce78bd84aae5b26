"""`plot_density`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter
from mpl_toolkits.axes_grid1 import axes_size, make_axes_locatable

from pymc_bernegger._base.arguments import check_prob
from pymc_bernegger.plots import style
from pymc_bernegger.plots.axis import LossAxis
from pymc_bernegger.plots.fitted import fitted_survival
from pymc_bernegger.plots.inputs import OneOrMore, labelled
from pymc_bernegger.plots.style import Band

_BARS: dict[str, Any] = {"facecolor": "0.9", "edgecolor": "0.2", "linewidth": 0.7, "zorder": 0.5}


def plot_density(
    fits: OneOrMore,
    *,
    prob: float = 0.9,
    log: bool | None = None,
    start: float | None = None,
    stop: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot fitted densities over a histogram of the claims, with the point masses beside them.

    The bars are the steps of the product-limit curve, so they allow for weights and for each
    claim's deductible and limit. On a log axis the density is per decade, so that area is still
    probability.

    Parameters
    ----------
    fits
        A `Fit` or a `Stack`, or a dict or list of them, all of the same claims. The first six
        get a colour and a band; the rest are grey lines, named in the legend.
    prob
        The probability of the equal-tailed posterior bands.
    log
        Whether losses lie on a log axis. By default, if they span orders of magnitude.
    start, stop
        The range, on the curve's scale, as for `Claims.empirical`.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes. The panel of point masses, if there are any, is the last of their ``child_axes``.

    Examples
    --------
    >>> import pymc_bernegger as bg
    >>> fit = bg.Model(bg.datasets.simulate_property(n=1000)).fit()  # doctest: +SKIP
    >>> bg.plot_density(fit).figure.savefig("density.png")  # doctest: +SKIP
    """
    prob = check_prob(prob)
    pairs, claims = labelled(fits)
    axis = LossAxis.of(claims, log, start, stop)
    curve, fine = axis.empirical, axis.grid(240)
    edges = axis.grid(int(np.clip(2 * claims.count ** (1 / 3), 6, 60)))

    def density(z: np.ndarray, survival: np.ndarray) -> np.ndarray:
        return -np.diff(survival) / np.diff(np.log10(axis.x(z)) if axis.log else axis.x(z))

    bands, tops, nils = [], [], []
    for _, fit in pairs:
        survival = fitted_survival(fit, np.append(curve.start, fine))
        bands.append(Band.of(density(fine, survival[:, 1:]), prob))
        tops.append(Band.of(survival[:, -1], prob))
        nils.append(Band.of(1 - survival[:, 0], prob))

    # Claims that equal the threshold belong in the first bar.
    observed = np.where(edges == curve.start, curve.survival[0], axis.observed(edges))
    ax, heights = style.prepare(ax), density(edges, observed)
    bars = ax.stairs(heights, axis.x(edges), fill=True, label="Claims", **_BARS)
    x = axis.x(fine)
    middles = np.sqrt(x[:-1] * x[1:]) if axis.log else (x[:-1] + x[1:]) / 2
    entries = style.draw_fits(ax, middles, [label for label, _ in pairs], bands, prob)
    axis.apply(ax)
    # A pole, or one bad fit, must not flatten the data.
    highest = max(heights.max(), *(band.high.max() for band in bands))
    ax.set_ylim(0, 1.08 * min(highest, 2 * heights.max() or np.inf) or 1)
    ax.set_ylabel(("Probability per decade" if axis.log else "Density") + axis.condition)

    total = curve.stop == 1 and (claims.mpl is not None or not axis.in_money)
    top = "Total\nloss" if total else f"{axis.write(curve.stop)}\nor more"
    masses = {} if axis.topless else {top: (curve.survival[-1], tops)}
    if curve.survival[0] < 1 or any(band.mean > 0 for band in nils):
        masses = {"Nil": (1 - curve.survival[0], nils), **masses}
    if masses:
        _draw_masses(ax, masses)
    style.legend(ax, [(bars, f"{claims.count:,} claims"), *entries])
    return ax


def _draw_masses(ax: Axes, masses: dict[str, tuple[float, list[Band]]]) -> None:
    """Give up the right of the axes' own room to a panel with a scale of probability."""
    width = 0.1 + 0.1 * len(masses)
    divider = make_axes_locatable(ax)
    divider.append_size("right", axes_size.Fraction(width + 0.05, axes_size.AxesX(ax)))
    ax.set_axes_locator(divider.new_locator(nx=0, ny=0))
    panel = ax.inset_axes((1.05, 0, width, 1))
    for place, (observed, bands) in enumerate(masses.values()):
        panel.bar(place, observed, width=0.86, **_BARS)
        for i, band in enumerate(bands):
            x, look = place + 0.8 * ((i + 0.5) / len(bands) - 0.5), style.look(i)
            panel.vlines(x, band.low, band.high, color=look["color"], linewidth=1.5)
            panel.plot(x, band.mean, **look, markersize=4.5, clip_on=False)
    panel.set_xticks(range(len(masses)), list(masses))
    panel.set_xlim(-0.55, len(masses) - 0.45)
    panel.set_ylim(0, max(panel.get_ylim()[1], 1e-4))
    panel.set_ylabel("Point mass (bar: claims; marks: fits)")
    panel.yaxis.set_label_position("right")
    panel.yaxis.tick_right()
    panel.yaxis.set_major_formatter(FuncFormatter(style.percent))
    panel.spines[["top", "left"]].set_visible(False)
