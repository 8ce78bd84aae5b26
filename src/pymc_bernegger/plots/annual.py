"""`plot_annual`."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pymc_bernegger.plots import style
from pymc_bernegger.plots.layer import label_rows, write_interval
from pymc_bernegger.treaties.pricing.rated import BENCHMARKS, benchmarks_of, heading_lines
from pymc_bernegger.treaties.pricing.summary import summarise

_PRICES = {"expected_loss": "Expected loss", "premium": "Initial premium"}
_BENCHMARK_LOOKS: dict[str, dict[str, Any]] = {
    "burning_cost": {"color": "black", "marker": "x"},
    "developed_cost": {"color": "black", "marker": "+"},
    "market_loss": {"color": "0.35", "marker": "D", "markerfacecolor": "white"},
}
_LINE = 0.2  # the distance between two marks of one layer, where a layer has the height 1
_DWARFED = 8  # a price under an eighth of the axis is hard to tell from another
_NEAR = 0.08  # of the axis, within which two labels would touch


def plot_annual(rated: xr.Dataset, *, prob: float = 0.9, ax: Axes | None = None) -> Axes:
    """Plot each layer's price with its interval, above the losses that next year may bring.

    Layer i is at y = i, from the top. It shows the expected loss, the initial premium if
    that differs, the burning cost as it stands and developed, and the market's price if the rating
    has them, and a bar with the quantiles of next year's loss. A mean that is infinite gives way to
    the median.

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
    paid = not np.allclose(table["premium"], table["expected_loss"], rtol=1e-9, atol=0)
    prices = list(_PRICES)[: 1 + paid]
    benchmarks, levels = (
        benchmarks_of(table),
        [n for n in table if n.endswith("%")],
    )
    shown = [name for name in table if name.startswith((*prices, *benchmarks, *levels))]
    amounts = table[shown].to_numpy()
    largest = amounts.max(where=np.isfinite(amounts), initial=0.0) or 1.0

    # Prices that are there to be compared must not vanish beside the quantiles.
    dearest = table[[*prices, *benchmarks]].replace([np.inf, np.nan], 0).to_numpy().max()
    power = 0.5 if benchmarks and largest > _DWARFED * dearest else 1.0

    # A layer's height is shared among its marks and its bar, and grows with their number.
    stretch = 1 + _LINE * len(benchmarks)
    ax = style.prepare(ax, height=1.6 + 0.95 * stretch * len(table))
    entries: dict[str, Artist] = {}
    figures = {}
    for y, (_, row) in enumerate(table.iterrows()):
        for line, name in enumerate([*benchmarks, *prices]):
            if np.isnan(row[name]):  # a burning cost for which no year is complete
                continue
            at, label = y - 0.5 + (0.18 + _LINE * line) / stretch, (BENCHMARKS | _PRICES)[name]
            look: dict[str, Any] = dict(
                _BENCHMARK_LOOKS.get(name) or style.look(prices.index(name)), linestyle=""
            )
            ends = [row[f"{name}_{end}"] for end in ("lower", "upper") if f"{name}_{end}" in row]
            if ends:
                ax.hlines(at, *np.minimum(ends, 2 * largest), color=look["color"], linewidth=2)
            by_median = np.isinf(row[name]) and f"{name}_median" in row
            amount = row[f"{name}_median" if by_median else name]
            entries[label] = ax.plot(amount, at, **look, markersize=4, clip_on=False, label=label)[
                0
            ]
            figures[at] = write_interval(amount, ends, largest)
            if by_median:
                figures[at] = f"median {figures[at]}, mean infinite"
        if levels:
            by_level = {name.removeprefix("loss_"): row[name] for name in levels}
            _bar(ax, y + 0.5 - 0.36 / stretch, 0.14 / stretch, by_level, largest, power)
            entries["Next year's loss, by quantile"] = Line2D([], [], color="0.75", linewidth=7)
        if y:
            ax.axhline(y - 0.5, color="0.8", linewidth=0.8)

    names = {y: "\n".join(heading_lines(rated, name)) for y, name in enumerate(table.index)}
    label_rows(ax, names, figures)
    ax.set(xlim=(0, 1.05 * largest), ylim=(len(table) - 0.5, -0.5))
    if power == 1:
        ax.locator_params(axis="x", nbins=5)
    else:
        ax.set_xscale("function", functions=(lambda x: np.sign(x) * np.abs(x) ** power, np.square))
        ax.set_xticks([float(f"{largest * share**2:.1g}") for share in (0, 0.2, 0.4, 0.6, 0.8)])
    style.ticks(ax.xaxis, style.money)
    notes = [f"mean and {style.percent(prob)} interval"] if "expected_loss_lower" in table else []
    if power < 1:
        notes.append("square-root scale")
    if rated.attrs.get("extrapolated"):
        notes.append("extrapolated")
    ax.set_xlabel(f"Amount in a year ({', '.join(notes)})" if notes else "Amount in a year")
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
    ax.legend(entries.values(), entries, fontsize="small", frameon=False, ncols=3, **place)
    return ax


def _bar(
    ax: Axes, y: float, height: float, quantiles: dict[str, float], largest: float, power: float
) -> None:
    """Shade each quantile's range. Quantiles that coincide are named by the lowest, with a +."""
    shades = np.linspace(0.88, 0.5, len(quantiles))
    ax.barh(y, list(quantiles.values())[::-1], height, color=list(map(str, shades)), zorder=2)
    named = np.inf
    for amount in sorted(set(quantiles.values()) - {0}, reverse=True):
        if named**power - amount**power > _NEAR * largest**power:
            first, *others = (level for level, at in quantiles.items() if at == amount)
            label, named = f"{first}+" if others else first, amount
            ax.text(
                amount,
                y + 0.7 * height,
                label,
                ha="center",
                va="top",
                fontsize="x-small",
                color="0.3",
            )
