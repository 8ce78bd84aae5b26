"""The plots of a treaty: how far its years have developed, and what its layers cost.

`plot_development` draws an `Experience`. `plot_layer` compares fits by their expected loss to some
layers, and `plot_annual` draws all of one rating.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pymc_bernegger._base.arguments import check_prob
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.modelling.contracts.layer import Layer, as_layers
from pymc_bernegger.plots import style
from pymc_bernegger.plots.style import Band, OneOrMore, check_log, labelled
from pymc_bernegger.treaties.experience.experience import Experience
from pymc_bernegger.treaties.pricing.exposure_rating import rate_profile
from pymc_bernegger.treaties.pricing.rated import (
    BENCHMARKS,
    benchmarks_of,
    heading_lines,
    summarise,
)

_NEGLIGIBLE = 1e-6  # of the largest expected loss

_PRICES = {"expected_loss": "Expected loss", "premium": "Initial premium"}
_BENCHMARK_LOOKS: dict[str, dict[str, Any]] = {
    "burning_cost": {"color": "black", "marker": "x"},
    "developed_cost": {"color": "black", "marker": "+"},
    "market_loss": {"color": "0.35", "marker": "D", "markerfacecolor": "white"},
}
_LINE = 0.2  # the distance between two marks of one layer, where a layer has the height 1
_DWARFED = 8  # a price under an eighth of the axis is hard to tell from another
_NEAR = 0.08  # of the axis, within which two labels would touch


def plot_development(experience: Experience, *, ax: Axes | None = None) -> Axes:
    """Plot the share of its final large claims that each year has so far.

    A share that was learnt from a history has its 90% interval. Beside each year stands its count.

    Parameters
    ----------
    experience
        The listing by year.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    if not isinstance(experience, Experience):
        raise TypeError(f"This needs a bg.Experience, not {type(experience).__name__}.")
    table, look = experience.development, style.look(0)
    ax, years = style.prepare(ax), table.index.to_numpy()
    ax.axhline(1, color="0.8", linewidth=0.8, zorder=0)
    is_learnt = bool((table["upper"] > table["lower"]).any())
    if is_learnt:
        ax.vlines(years, table["lower"], table["upper"], color=look["color"], linewidth=2)
    ax.plot(years, table["reported"], color=look["color"], marker=look["marker"], linewidth=0.8)
    for year, count in table["claims"].items():
        ax.text(year, 0.02, f"{count:,.0f}", ha="center", fontsize="small", color="0.35")
    ax.set_ylim(0, 1.1 * np.clip(table["upper"].max(), 1, 2 * max(1, table["reported"].max())))
    ax.xaxis.set_major_locator(MaxNLocator(10, integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel("Year, with its large claims so far")
    ax.set_ylabel("Share of the final count" + (", with 90% interval" if is_learnt else ""))
    return ax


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
    bands, extrapolated = [], False
    for _, fit in pairs:
        rated = rate_profile(profile, layers, fit, **kwargs)
        bands.append(Band.of(rated["expected_loss"].to_numpy().reshape(-1, len(layers)), prob))
        extrapolated |= bool(rated.attrs["extrapolated"])
    means = np.array([band.mean for band in bands])
    if log is None:
        log = bool(_NEGLIGIBLE < means.min() / (means.max() or 1) < 1 / 30)
    if log and not means.all():
        raise InputError(
            "log",
            "A log axis cannot show a layer that no loss reaches.",
            "Pass log=False.",
            code="no_loss_on_log_axis",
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
        if len(layers) == 1:
            names.append(pairs[i][0])
        else:
            names.append(str(layers[j]) if len(pairs) == 1 else f"{layers[j]}: {pairs[i][0]}")
        figures.append(_write_interval(mean, (low, high), means.max()))

    _label_rows(ax, dict(enumerate(names)), dict(enumerate(figures)))
    ax.set_ylim(len(rows) - 0.4, -0.6)
    if log:
        ax.set_xscale("log")
    else:
        ax.set_xlim(left=max(0, ax.get_xlim()[0]))
        ax.locator_params(axis="x", nbins=5)
    style.ticks(ax.xaxis, style.money)
    subject = f"Expected loss to {layers[0]}" if len(layers) == 1 else "Expected loss"
    notes = [f"mean and {style.percent(prob)} interval"]
    notes += [note for note, holds in (("log scale", log), ("extrapolated", extrapolated)) if holds]
    ax.set_xlabel(f"{subject}\n({', '.join(notes)})")
    return ax


def _label_rows(ax: Axes, names: Mapping[Any, str], figures: Mapping[Any, str]) -> None:
    """Write names on the left and figures on the right, each at its height."""
    ax.set_yticks(list(names), names.values(), fontsize="small")
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(list(figures), figures.values(), fontsize="small")
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)
    ax.grid(axis="x", color="0.92")
    ax.set_axisbelow(True)


def _write_interval(mean: float, ends: Sequence[float], largest: float) -> str:
    """Keep three to five digits, as any interval needs, and none of what is negligible."""
    width = float(ends[1]) - float(ends[0]) if len(ends) else 0.05 * mean
    digits = 3 + int(width < 0.1 * mean < np.inf) + int(width < 0.01 * mean < np.inf)
    kept = (float(f"{v:.{digits}g}") if v > _NEGLIGIBLE * largest else 0 for v in (mean, *ends))
    first, *rest = (style.money(v) if v < np.inf else "infinite" for v in kept)
    return f"{first} ({' to '.join(rest)})" if rest else first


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
    differs = not np.allclose(table["premium"], table["expected_loss"], rtol=1e-9, atol=0)
    prices = ["expected_loss", "premium"] if differs else ["expected_loss"]
    benchmarks, levels = benchmarks_of(table), [name for name in table if name.endswith("%")]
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
            (entries[label],) = ax.plot(
                amount, at, **look, markersize=4, clip_on=False, label=label
            )
            figures[at] = _write_interval(amount, ends, largest)
            if by_median:
                figures[at] = f"median {figures[at]}, mean infinite"
        if levels:
            by_level = {name.removeprefix("loss_"): row[name] for name in levels}
            _bar(ax, y + 0.5 - 0.36 / stretch, 0.14 / stretch, by_level, largest, power)
            entries["Next year's loss, by quantile"] = Line2D([], [], color="0.75", linewidth=7)
        if y:
            ax.axhline(y - 0.5, color="0.8", linewidth=0.8)

    names = {y: "\n".join(heading_lines(rated, name)) for y, name in enumerate(table.index)}
    _label_rows(ax, names, figures)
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
