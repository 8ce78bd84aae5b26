"""`plot_layer`."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pymc_bernegger._base.arguments import check_prob
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.modelling.book.layer import Layer, as_layers
from pymc_bernegger.plots import style
from pymc_bernegger.plots.inputs import OneOrMore, check_log, labelled
from pymc_bernegger.plots.style import Band
from pymc_bernegger.treaties.pricing.exposure import rate_profile

_NEGLIGIBLE = 1e-6  # of the largest expected loss


def plot_layer(
    fits: OneOrMore,
    profile: Any,
    layer: Layer | Iterable[Layer],
    *,
    prob: float = 0.9,
    log: bool | None = None,
    ax: Axes | None = None,
    **kwargs: Any,
) -> Axes:
    """Plot the expected loss to layers, as a posterior mean and interval for each fit.

    There is a labelled row for each layer and fit, at y = 0, 1, ... from the top.

    Parameters
    ----------
    fits
        A `Fit` or a `Stack`, or a dict or list of them, all of the same claims.
    profile
        The risks, as for `rate_profile`.
    layer
        One `Layer` or several. The loss is after their annual terms.
    prob
        The probability of the equal-tailed intervals.
    log
        Whether the axis is logarithmic. By default, if the means are all above zero and span
        more than a factor of 30, but not so far that some are negligible.
    ax
        Where to draw; by default a new figure, as tall as the rows need.
    **kwargs
        For `rate_profile`, such as `extrapolate` or `draws`. A fit that is unsound is drawn like
        any other, unless ``force=False``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    prob = check_prob(prob)
    check_log(log)
    pairs, _ = labelled(fits)
    layers = as_layers(layer)
    kwargs.setdefault("quantiles", ())  # none are drawn
    kwargs.setdefault("force", True)  # a plot describes the models, whether or not they are sound
    bands, assumed = [], False
    for _, fit in pairs:
        rated = rate_profile(profile, layers, fit, **kwargs)
        bands.append(Band.of(rated["expected_loss"].to_numpy().reshape(-1, len(layers)), prob))
        assumed |= bool(rated.attrs["extrapolated"])
    means = np.array([band.mean for band in bands])
    if log is None:
        log = bool(_NEGLIGIBLE < means.min() / (means.max() or 1) < 1 / 30)
    if log and not means.all():
        raise InputError(
            "log", "A log axis cannot show a layer that no loss reaches.", "Pass log=False."
        )

    rows = list(product(range(len(layers)), range(len(pairs))))
    ax = style.prepare(ax, height=1.3 + 0.26 * max(len(rows), 4))
    names, figures = [], []
    for y, (j, i) in enumerate(rows):
        mean, low, high = (values[j] for values in bands[i])
        look = style.look(i)
        ax.hlines(y, low, high, color=look["color"], linewidth=2)
        ax.plot(mean, y, color=look["color"], marker=look["marker"], linestyle="", clip_on=False)
        if j and not i and len(pairs) > 1:
            ax.axhline(y - 0.5, color="0.8", linewidth=0.8)
        parts = [
            name for name, kind in ((str(layers[j]), layers), (pairs[i][0], pairs)) if kind[1:]
        ]
        names.append(": ".join(parts) or pairs[i][0])
        figures.append(write_interval(mean, (low, high), means.max()))

    label_rows(ax, dict(enumerate(names)), dict(enumerate(figures)))
    ax.set_ylim(len(rows) - 0.4, -0.6)
    if log:
        ax.set_xscale("log")
    else:
        ax.set_xlim(left=max(0, ax.get_xlim()[0]))
        ax.locator_params(axis="x", nbins=5)
    style.ticks(ax.xaxis, style.money)
    subject = f"Expected loss to {layers[0]}" if len(layers) == 1 else "Expected loss"
    notes = [f"mean and {style.percent(prob)} interval"]
    notes += [note for note, holds in (("log scale", log), ("extrapolated", assumed)) if holds]
    ax.set_xlabel(f"{subject}\n({', '.join(notes)})")
    return ax


def label_rows(ax: Axes, names: Mapping[Any, str], figures: Mapping[Any, str]) -> None:
    """Write names on the left and figures on the right, each at its height."""
    ax.set_yticks(list(names), names.values(), fontsize="small")
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(list(figures), figures.values(), fontsize="small")
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)
    ax.grid(axis="x", color="0.92")
    ax.set_axisbelow(True)


def write_interval(mean: float, ends: Sequence[float], largest: float) -> str:
    """Keep three to five digits, as any interval needs, and none of what is negligible."""
    width = float(ends[1]) - float(ends[0]) if len(ends) else 0.05 * mean
    digits = 3 + int(width < 0.1 * mean < np.inf) + int(width < 0.01 * mean < np.inf)
    kept = (float(f"{v:.{digits}g}") if v > _NEGLIGIBLE * largest else 0 for v in (mean, *ends))
    first, *rest = (style.money(v) if v < np.inf else "infinite" for v in kept)
    return f"{first} ({' to '.join(rest)})" if rest else first
