"""`plot_annual`."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pymc_bernegger.plots import style
from pymc_bernegger.plots.layer import label_rows, write_interval
from pymc_bernegger.pricing.rated import heading_lines, summarise

_PRICES = {"expected_loss": "Expected loss", "initial_premium": "Initial premium"}
_NEAR = 0.08  # of the axis, within which two labels would touch


def plot_annual(rated: xr.Dataset, *, prob: float = 0.9, ax: Axes | None = None) -> Axes:
    """Plot each layer's price with its interval, above the losses that next year may bring.

    Layer i is at y = i, from the top. It shows the expected loss, the initial premium if
    reinstatements are paid for, and a bar with the quantiles of next year's loss.

    Parameters
    ----------
    rated
        The result of `rate_annual` or `rate_profile`.
    prob
        The probability of the equal-tailed intervals, for a fit.
    ax
        Where to draw; by default a new figure, as tall as the layers need.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import pymc_bernegger as bg
    >>> layer = bg.Layer(attachment=1e6, limit=4e6, reinstatements=[1.0])
    >>> ax = plot_annual(bg.rate_annual(20, layer, bg.SwissRe.curve(c=4), mpl=10e6))
    >>> ax.get_xlabel()
    'Amount in a year'
    >>> plt.close(ax.figure)
    """
    table = summarise(rated, prob)
    paid = not np.allclose(table["initial_premium"], table["expected_loss"], rtol=1e-9, atol=0)
    prices = list(_PRICES)[: 1 + paid]
    levels = [name for name in table if name.endswith("%")]
    amounts = table[[name for name in table if name.startswith((*prices, *levels))]].to_numpy()
    largest = amounts.max(where=np.isfinite(amounts), initial=0.0) or 1.0

    ax = style.prepare(ax, height=1.6 + 0.95 * len(table))
    entries: dict[str, Artist] = {}
    figures = {}
    for y, (_, row) in enumerate(table.iterrows()):
        for i, name in enumerate(prices):
            at, look = y - 0.32 + 0.2 * i, style.look(i)
            look["linestyle"] = ""
            ends = [row[f"{name}_{end}"] for end in ("lower", "upper") if f"{name}_{end}" in row]
            if ends:
                ax.hlines(at, *np.minimum(ends, 2 * largest), color=look["color"], linewidth=2)
            marks = ax.plot(row[name], at, **look, markersize=4, clip_on=False, label=_PRICES[name])
            entries[_PRICES[name]] = marks[0]
            figures[at] = write_interval(row[name], ends, largest)
        if levels:
            _bar(ax, y + 0.14, {name.removeprefix("loss_"): row[name] for name in levels}, largest)
            entries["Next year's loss, by quantile"] = Line2D([], [], color="0.75", linewidth=7)
        if y:
            ax.axhline(y - 0.5, color="0.8", linewidth=0.8)

    names = {y: "\n".join(heading_lines(name)) for y, name in enumerate(table.index)}
    label_rows(ax, names, figures)
    ax.set(xlim=(0, 1.05 * largest), ylim=(len(table) - 0.5, -0.5))
    ax.locator_params(axis="x", nbins=5)
    style.ticks(ax.xaxis, style.money)
    notes = [f"mean and {style.percent(prob)} interval"] if "expected_loss_lower" in table else []
    if rated.attrs.get("extrapolated"):
        notes.append("extrapolated")
    ax.set_xlabel(f"Amount in a year ({', '.join(notes)})" if notes else "Amount in a year")
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
    ax.legend(entries.values(), entries, fontsize="small", frameon=False, ncols=3, **place)
    return ax


def _bar(ax: Axes, y: float, quantiles: dict[str, float], largest: float) -> None:
    """Shade each quantile's range. Quantiles that coincide are named by the lowest, with a +."""
    shades = np.linspace(0.88, 0.5, len(quantiles))
    ax.barh(y, list(quantiles.values())[::-1], 0.14, color=list(map(str, shades)), zorder=2)
    named = np.inf
    for amount in sorted(set(quantiles.values()) - {0}, reverse=True):
        if named - amount > _NEAR * largest:
            first, *others = (level for level, at in quantiles.items() if at == amount)
            label, named = f"{first}+" if others else first, amount
            ax.text(amount, y + 0.1, label, ha="center", va="top", fontsize="x-small", color="0.3")
