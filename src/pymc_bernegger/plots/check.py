"""`plot_check`."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, NullLocator

from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.check.checker import cells_of, write_ratio
from pymc_bernegger.modelling.check.simulation import TOLERANCE
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.plots import style
from pymc_bernegger.plots.style import OneOrMore, labelled

_FARTHEST_RATIO = 50.0  # of expected to actual cost, beyond which the axis does not reach
# The roundest first, for as long as there is room.
_TICKS = (0.1, 10, 0.5, 2, 0.2, 5, 0.02, 50, 0.05, 20, 0.3, 3, 1.5, 0.8, 1.25, 0.7, 0.9, 1.1)


def plot_check(
    fits: OneOrMore,
    *,
    by: str | Sequence[str] | None = None,
    layers: Layer | Iterable[Layer] | None = None,
    prob: float = 0.9,
    claims: Claims | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot expected over actual cost in each cell of `Fit.check`. A right price lies on 1.

    There is a labelled row for each cell, at y = 0, 1, ... from the top. A flagged cell has a
    filled marker and its ratio written out. A ratio beyond the axis is an arrowhead at its end.

    Parameters
    ----------
    fits
        A `Fit` or a `Stack`, or a dict or list of them, all of the same claims.
    by, layers, prob, claims
        As for `Fit.check`.
    ax
        Where to draw; by default a new figure, as tall as the rows need.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    pairs, _ = labelled(fits)
    layers = list(layers) if isinstance(layers, Iterable) else layers
    checks = [fit.check(by=by, layers=layers, prob=prob, claims=claims) for _, fit in pairs]
    tables = cells_of(checks)
    kinds = tables[0]["kind"].to_numpy()
    ratios = [t[["expected", "lower", "upper"]].div(t["actual"], axis=0) for t in tables]
    ax = style.prepare(ax, 1.7 + 0.07 * len(pairs) + len(kinds) * (0.2 + 0.12 * len(pairs)))
    ends = _scale_of_check(ax, np.array(ratios))

    entries: list[tuple[Artist, str]] = []
    for i, ((label, _), check, table) in enumerate(zip(pairs, checks, tables, strict=True)):
        y = np.arange(len(table)) + 0.8 * ((i + 0.5) / len(pairs) - 0.5)
        sample = _draw_ratios(ax, y, ratios[i], table["flagged"].to_numpy(), ends, i, label)
        failure = "does not reprice" if table["flagged"].any() else "untested"
        entries.append((sample, f"{label}: {'reprices' if check.ok else failure}"))

    untested = np.any([table["untested"] for table in tables], axis=0)
    labels = tables[0].index + np.where(untested, " (untested)", "")
    _frame_of_check(ax, tables[0].set_axis(labels), kinds)
    ax.set_xlabel(f"Expected cost / actual cost, with {style.percent(prob)} predictive interval")
    entries.append((Line2D([], [], color="0.25", marker="o", linestyle=""), "flagged"))
    entries.append((Patch(color="0.9"), f"within {style.percent(TOLERANCE)}"))
    handles, labels = zip(*entries, strict=True)
    ax.legend(
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.6,
        ncols=2,
        fontsize="small",
        frameon=False,
    )
    return ax


def _frame_of_check(ax: Axes, table: pd.DataFrame, kinds: np.ndarray) -> None:
    """Mark the right price, and label the rows with their cells and actual costs."""
    ax.axvline(1, color="black", linewidth=1, zorder=1.5)
    ax.axvspan(1 - TOLERANCE, 1 + TOLERANCE, color="0.9", linewidth=0, zorder=0)
    for row in range(1, len(kinds)):
        new = kinds[row] != kinds[row - 1]
        ax.axhline(row - 0.5, color="0.6" if new else "0.92", linewidth=0.7, zorder=0.5)
    names = [textwrap.fill(name, 42).replace("$", r"\$") for name in table.index]
    ax.set_yticks(range(len(names)), names, fontsize="small")
    ax.set_ylim(len(names) - 0.5, -1.0)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    for text, shift, side in (("← too cheap", -8, "right"), ("too dear →", 8, "left")):
        where: dict[str, Any] = {"textcoords": "offset points", "ha": side, "va": "center"}
        ax.annotate(text, (1, -0.75), (shift, 0), **where, color="0.3", fontsize="small")
    costs = [style.money(float(f"{cost:.3g}")) for cost in table["actual"]]
    beside = ax.secondary_yaxis("right")
    beside.set_yticks([-0.75, *range(len(costs))], ["actual cost", *costs], fontsize="small")
    beside.tick_params(length=0, pad=8, labelcolor="0.3")
    beside.spines["right"].set_visible(False)


def _scale_of_check(ax: Axes, ratios: np.ndarray) -> tuple[float, float]:
    """Fit a log axis to the ratios, and to as much of their intervals as leaves them legible."""
    usable = np.where((ratios > 0) & (ratios < np.inf), ratios, 1.0)
    means = usable[..., 0]
    low = max(
        min(0.75, means.min() / 1.3, max(usable.min(), means.min() / 3) / 1.1), 1 / _FARTHEST_RATIO
    )
    high = min(
        max(1.33, means.max() * 1.3, min(usable.max(), means.max() * 3) * 1.1), _FARTHEST_RATIO
    )
    ax.set_xscale("log")
    ax.set_xlim(low, high)
    marks, gap = [1.0], np.log(high / low) / 11
    for tick in _TICKS:
        if low <= tick <= high and np.abs(np.log(tick / np.array(marks))).min() > gap:
            marks.append(tick)
    ax.xaxis.set_major_locator(FixedLocator(sorted(marks)))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter("{x:g}×")
    return low, high


def _draw_ratios(
    ax: Axes,
    y: np.ndarray,
    ratios: pd.DataFrame,
    flagged: np.ndarray,
    ends: tuple[float, float],
    position: int,
    label: str,
) -> Artist:
    """Draw one fit, and give its sample for the legend."""
    look, ratio = style.look(position), ratios["expected"].to_numpy()
    colour, (x, low, high) = look["color"], np.clip(ratios.to_numpy().T, *ends)
    ax.hlines(y, low, high, color=colour, linewidth=1.8, alpha=0.6, label=label)
    for row in np.flatnonzero(~np.isnan(ratio)):
        marker = "<" if ratio[row] < ends[0] else ">" if ratio[row] > ends[1] else look["marker"]
        face = colour if flagged[row] else "white"
        ax.plot(x[row], y[row], marker=marker, color=colour, mfc=face, ms=5.5, clip_on=False)
        if flagged[row] or ratio[row] != x[row]:
            # Beside the interval: on its outer side, unless that is the end of the axis.
            left, right = min(low[row], x[row]), max(high[row], x[row])
            room = (ends[1] / ends[0]) ** 0.09
            on_right = right * room < ends[1] if ratio[row] > 1 else left / room < ends[0]
            ax.annotate(
                f"{write_ratio(ratio[row])}×" if ratio[row] < np.inf else "no actual cost",
                (right if on_right else left, y[row]),
                (6 if on_right else -6, 0),
                textcoords="offset points",
                ha="left" if on_right else "right",
                va="center",
                color=colour,
                fontsize="x-small",
                fontweight="bold",
            )
    return Line2D([], [], color=colour, marker=look["marker"], mfc="white", ms=5.5)
