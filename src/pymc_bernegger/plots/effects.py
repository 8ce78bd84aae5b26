"""`plot_effects`: what each covariate does to the expected payment, beside the claims themselves.

A covariate's panel has three strips. The first shows its relativities, for which all else is held
equal. The second shows the mean payment of the claims that have each value, beside what the fit
expects of those same claims, so it includes whatever else sets them apart. The third counts them.
"""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from scipy.special import ndtri

from pymc_bernegger._base.arguments import check_prob
from pymc_bernegger._base.display import money, track
from pymc_bernegger._base.messages import InputError
from pymc_bernegger._base.weighted_samples import systematic_sample, weighted_quantiles
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.fit import FitOrStack, posterior_of
from pymc_bernegger.modelling.relativities.covariates import (
    FEW_NUMBERS,
    Covariate,
    covariates_in,
    look_up,
)
from pymc_bernegger.modelling.relativities.payments import Rows, mean_payments
from pymc_bernegger.modelling.relativities.table import book_of, capped_if_infinite
from pymc_bernegger.modelling.specification.draws import Draws
from pymc_bernegger.plots import style
from pymc_bernegger.plots.segments import Segment, segments_of
from pymc_bernegger.plots.style import Band

# So many draws, and a systematic sample of so many rows, place a line to within its own width.
_DRAWS, _ROWS, _DRAWS_FOR_A_MEAN = 400, 400, 32
_SCATTER = 0.25  # of a smaller sample still, as `mean_payments` takes it; it widens a band by 3%
_POINTS = 13  # on a line, which is smooth
_ENDS = (
    0.005,
    0.995,
)  # a number is shown between these quantiles, so that no outlier sets its axis
_BANDS, _BARS = 10, 24  # of a number: bands with equal counts for the payments, and even bars
# Mean payments are capped at this quantile, if more than this share of the cost lies above it.
_LARGE, _SWAMPING = 0.99, 0.2
_SKEWED = 0.15  # a number is skewed if its median lies in this lowest share of its range
_MOST_LEVELS, _LEVELS_IN_ORDER = 20, 8  # more than the second are sorted by their relativity
_LONGEST_LABEL, _LABELS_ACROSS = 22, 42  # characters: of one label, and of all side by side
_LONGEST_LINE = 110  # characters of the notes, which fit over a single panel
_COLUMNS, _PANEL_WIDTH, _PANEL_HEIGHT = 3, 4.6, 4.4  # the last two in inches
_STRIPS = (5, 4, 1.6)  # their relative heights
_STEPS = (1, 2, 2.5, 5, 10)  # between the ticks
_MARGIN, _NARROW = 1.08, 8  # ratios: beyond the relativities, and of a scale that takes even ticks
_EXPECTED = style.look(1)["color"]


@dataclass(frozen=True, eq=False)
class _Axis:
    """A covariate along x.

    Attributes
    ----------
    values, x
        Those whose relativities are drawn, and their places.
    row_x, group
        The place of each row of the claims, and the number of its level or band; -1 if not shown.
    edges
        Those of the bars that count a number's claims, or None if each value has its own bar.
    scale
        Matplotlib's.
    """

    covariate: Covariate
    values: pd.Index
    x: np.ndarray
    row_x: np.ndarray
    group: np.ndarray
    edges: np.ndarray | None = None
    scale: str = "linear"

    @classmethod
    def of(cls, covariate: Covariate) -> Self:
        """Lay out the commonest levels, a number's few values, or its range."""
        by_row, weight = covariate.by_row, covariate.weight
        if covariate.levels is not None:
            counts = np.bincount(by_row, weight)
            counts[0] = np.inf  # the base is always shown
            return cls.of_levels(covariate, np.sort(np.argsort(-counts)[:_MOST_LEVELS]))
        distinct, group = np.unique(by_row, return_inverse=True)
        low, middle, high = weighted_quantiles(by_row, weight, [_ENDS[0], 0.5, _ENDS[1]])
        if low == high or len(distinct) <= FEW_NUMBERS:
            low, high = distinct[[0, -1]]
        is_skewed = low >= 0 and middle - low < _SKEWED * (high - low) and len(distinct) > 2
        scale = "linear" if not is_skewed else "log" if low else "function"
        if len(distinct) <= FEW_NUMBERS:
            return cls(covariate, pd.Index(distinct), distinct, by_row, group, None, scale)
        x, edges = (_evenly(low, high, count, scale) for count in (_POINTS, _BARS + 1))
        if scale != "log" and (by_row == by_row.round()).all():  # bars hold whole numbers evenly
            step = math.ceil((high - low + 1) / _BARS) if scale == "linear" else 1
            edges = np.unique(low + step * np.ceil((np.r_[edges, high + 1] - low) / step)) - 0.5
            edges = edges if scale == "linear" else edges.clip(min=0)
        x = np.unique([*x, middle])
        cuts = weighted_quantiles(by_row, weight, np.arange(1, _BANDS) / _BANDS)
        group = np.searchsorted(np.unique(cuts), by_row)
        return cls(covariate, pd.Index(x), x, by_row.clip(low, high), group, edges, scale)

    @classmethod
    def of_levels(cls, covariate: Covariate, shown: np.ndarray) -> Self:
        """Lay out some levels, which are given by their places among all, from left to right."""
        group, x = pd.Index(shown).get_indexer(covariate.by_row), np.arange(len(shown))
        return cls(covariate, covariate.usual_values[shown], x, group, group)

    @property
    def rounded_base(self) -> Any:
        """The base to three digits, unless that moves it along the axis, as it would a year."""
        base = self.covariate.base
        if self.edges is None:
            return base
        rounded = float(f"{base:.3g}")
        return rounded if abs(rounded - base) < np.ptp(self.x) / 100 else base


def _evenly(low: float, high: float, count: int, scale: str) -> np.ndarray:
    """Space points evenly along a linear, a logarithmic or a square-root axis."""
    if scale == "function":
        return np.linspace(0, np.sqrt(high), count) ** 2
    return (np.geomspace if scale == "log" else np.linspace)(low, high, count)


class _Figures(NamedTuple):
    """Each axis's relativities by segment, and each row's actual and expected payment."""

    bands: list[list[Band]]
    actual: np.ndarray
    expected: np.ndarray


def _figures(
    book: Rows,
    own: Rows,
    parts: list[Draws],
    axes: list[_Axis],
    segments: list[Segment],
    prob: float,
) -> _Figures:
    """Work out all that is drawn. `own` is the book under its own terms."""
    claims, own = book.terms.claims, replace(own, cap=min(own.cap, book.cap))
    total = sum(part.size for part in parts)
    expected = np.zeros(len(own))
    for part in parts:
        few = part.thinned(-(-_DRAWS_FOR_A_MEAN // part.shape[0]))
        expected += own.payments(few)[0].mean(axis=0) * part.size / total
    samples = []
    for rows in (segment.rows for segment in segments):
        if len(rows) <= _ROWS:
            samples.append(book.take(rows))
            continue
        rows = rows[np.argsort(expected[rows])]
        taken = rows[systematic_sample(np.sqrt(expected[rows]) * claims.weight[rows], _ROWS)]
        samples.append(book.take(taken, 1 / np.sqrt(expected[taken])))
    bands = []
    for axis in track(axes, "Effects"):
        codes, values = axis.values.insert(0, axis.covariate.base).factorize()
        means = (
            mean_payments(sample, parts, axis.covariate, values, _SCATTER) for sample in samples
        )
        bands.append([Band.of((each / each[:, :1])[:, codes[1:]], prob) for each in means])
    return _Figures(bands, np.minimum(claims.amount, own.cap), expected)


def _cap_on_means(claims: Claims, limit: float | None) -> float:
    """Give the amount at which the mean payments are capped, lest a few claims swamp them."""
    if limit is not None:
        return float(limit)
    cap = float(f"{weighted_quantiles(claims.amount, claims.weight, [_LARGE])[0]:.2g}")
    above = claims.weight @ (claims.amount - cap).clip(min=0) / (claims.weight @ claims.amount)
    return cap if cap > 0 and above > _SWAMPING else np.inf


def _in_order(axis: _Axis, bands: list[Band]) -> tuple[_Axis, list[Band]]:
    """Sort many names by their relativity, so that the eye can follow them."""
    levels = axis.covariate.levels
    if levels is None or len(axis.values) <= _LEVELS_IN_ORDER or levels.inferred_type != "string":
        return axis, bands
    order = np.argsort(bands[0].mean, kind="stable")
    shown = levels.get_indexer(axis.values[order])
    return _Axis.of_levels(axis.covariate, shown), [Band(*(x[order] for x in b)) for b in bands]


def _number(value: float, _: Any = None) -> str:
    """Write a number, and a year without its comma."""
    return style.money(value) if abs(value) >= 1e4 else f"{value:.6g}"


def _label(value: Any) -> str:
    """Write a level, a number or a name."""
    return _labels([value])[0]


def _labels(values: Sequence[Any] | pd.Index) -> list[str]:
    """Write some values. Long names lose their ends, or their middles if only the ends differ."""
    texts = [_number(x) if isinstance(x, float) else " ".join(str(x).split()) for x in values]
    for end in (0, _LONGEST_LABEL // 3):
        start = _LONGEST_LABEL - end - 1
        labels = [
            t if len(t) <= _LONGEST_LABEL else f"{t[:start]}…{t[len(t) - end :]}" for t in texts
        ]
        if len(set(labels)) == len(labels):
            break
    return [style.literal(label) for label in labels]


def _share_a_scale(panels: list[Axes], bands: list[Band]) -> None:
    """Give the relativities one log scale, so that the covariates can be compared at a glance."""
    mean, low, high = map(np.concatenate, zip(*bands, strict=True))
    # The interval of a rare level may run off the scale, and does not flatten all the rest.
    bottom, top = max(low.min(), mean.min() / 2), min(high.max(), mean.max() * 2)
    bottom, top = min(bottom, 1) / _MARGIN, max(top, 1) * _MARGIN
    for ax in panels:
        ax.set(yscale="log", ylim=(bottom, top))
        style.ticks(ax.yaxis, style.money)
        if top / bottom < _NARROW:
            # Equal steps would leave no tick below 1, unless the range is small too.
            even, uneven = MaxNLocator(6, steps=_STEPS), LogLocator(subs=(1, 1.5, 2, 3, 5, 7))
            ax.yaxis.set_major_locator(even if top < 3 * bottom else uneven)
        ax.yaxis.set_minor_locator(NullLocator())


def _draw_relativities(ax: Axes, axis: _Axis, x: np.ndarray, band: Band, colour: str) -> None:
    if axis.covariate.levels is None:
        ax.fill_between(x, band.low, band.high, color=colour, alpha=0.2, linewidth=0)
        marker = "o" if axis.edges is None else ""
        ax.plot(x, band.mean, color=colour, marker=marker, markersize=4, label="Relativity")
    else:
        ax.vlines(x, band.low, band.high, color=colour, linewidth=2, alpha=0.55)
        ax.plot(x, band.mean, "o", color=colour, markersize=5, label="Relativity")


def _draw_payments(
    ax: Axes, axis: _Axis, found: _Figures, segment: Segment, offset: float, prob: float | None
) -> None:
    """Draw the mean payments by level or band. With `prob`, also the actual mean's interval."""
    rows = segment.rows[axis.group[segment.rows] >= 0]
    _, group = np.unique(axis.group[rows], return_inverse=True)
    weight = axis.covariate.weight[rows]
    count = np.bincount(group, weight)
    x, actual, expected = (
        np.bincount(group, weight * each[rows]) / count
        for each in (axis.row_x, found.actual, found.expected)
    )
    colours = (segment.colour,) * 2 if prob is None else ("black", _EXPECTED)
    look: dict[str, Any] = {"linewidth": 1.3}
    if axis.covariate.levels is not None:
        look = {"linestyle": "", "marker": "_", "markersize": 11, "markeredgewidth": 2}
    ax.plot(x + offset, expected, color=colours[1], label="Expected", **look)
    ax.plot(x + offset, actual, "o", color=colours[0], markersize=3.5, label="Actual", zorder=3)
    if prob is not None:
        squares = np.bincount(group, weight * (found.actual[rows] - actual[group]) ** 2)
        error = ndtri((1 + prob) / 2) * np.sqrt(squares / count / np.maximum(count - 1, 1))
        top = 1.25 * np.r_[actual, expected].max(initial=0)  # a few claims must not set the scale
        ax.vlines(x, np.maximum(actual - error, 0), np.minimum(actual + error, top), "0.45", lw=0.8)


def _draw_counts(ax: Axes, axis: _Axis, segments: list[Segment]) -> None:
    below = 0.0
    for segment in segments:
        rows = segment.rows[axis.group[segment.rows] >= 0]
        weight, colour = (
            axis.covariate.weight[rows],
            "0.75" if len(segments) == 1 else segment.colour,
        )
        look: dict[str, Any] = {"color": colour, "bottom": below, "linewidth": 0}
        if axis.edges is not None:
            counts = np.histogram(axis.row_x[rows], axis.edges, weights=weight)[0]
            ax.bar(axis.edges[:-1], counts, 0.92 * np.diff(axis.edges), align="edge", **look)
        else:
            counts = np.bincount(axis.group[rows], weight, len(axis.x))
            gaps = np.diff(axis.x) if len(axis.x) > 1 else np.ones(1)
            nearest = np.minimum(np.r_[gaps, np.inf], np.r_[np.inf, gaps])[: len(axis.x)]
            width = np.minimum(nearest, axis.x / 2) if axis.scale == "log" else gaps.min()
            ax.bar(axis.x, counts, 0.7 * width, **look)
        below += counts


def _label_x(ax: Axes, axis: _Axis) -> None:
    """Mark the values under the last strip."""
    name, levels = _label(axis.covariate.name), axis.covariate.levels
    if levels is not None:
        labels = _labels(axis.values)
        is_crowded = len(labels) * (1 + max(map(len, labels))) > _LABELS_ACROSS
        turned: dict[str, Any] = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
        size = "x-small" if len(labels) > _LEVELS_IN_ORDER else "small"
        ax.set_xticks(axis.x, labels, fontsize=size, **(turned if is_crowded else {}))
        ax.set_xlim(-0.6, len(labels) - 0.4)
        if len(levels) > len(labels):
            name += f" ({len(labels)} commonest of {len(levels):,})"
    elif axis.scale == "log":
        style.ticks(ax.xaxis, _number)
        if np.ptp(np.log10(axis.x)) > 1.5:
            ax.set_xticks(
                [x for x in 10.0 ** np.arange(-20, 20) if axis.x[0] <= x <= axis.x[-1]]
                or axis.x[[0, -1]]
            )
        name += " (log scale)"
    else:
        ax.xaxis.set_major_formatter(FuncFormatter(_number))
        ax.xaxis.set_major_locator(
            MaxNLocator(6, steps=_STEPS, integer=bool((axis.row_x % 1 == 0).all()))
        )
        if axis.scale == "function":
            ax.set_xticks([float(f"{x:.1g}") for x in _evenly(0, 0.9 * axis.x[-1], 6, axis.scale)])
            name += " (square-root scale)"
    ax.set_xlabel(name)


def _draw_panel(
    top: Axes, axis: _Axis, bands: list[Band], found: _Figures, segments: list[Segment], prob: float
) -> None:
    """Divide some axes into the three strips, of which they become the first."""
    axis, bands = _in_order(axis, bands)
    cells = top.get_subplotspec().subgridspec(3, 1, height_ratios=_STRIPS, hspace=0.04)  # type: ignore[union-attr]
    top.set_subplotspec(cells[0])
    middle, bottom = (style.prepare(top.figure.add_subplot(cells[i], sharex=top)) for i in (1, 2))
    if axis.scale == "function":
        top.set_xscale(
            "function", functions=(lambda x: np.sign(x) * np.abs(x) ** 0.5, lambda x: x * np.abs(x))
        )
    else:
        top.set_xscale(axis.scale)
    spread = 0.6 / len(segments) if axis.covariate.levels is not None else 0.0
    for place, (segment, band) in enumerate(zip(segments, bands, strict=True)):
        offset = spread * (place - (len(segments) - 1) / 2)
        _draw_relativities(top, axis, axis.x + offset, band, segment.colour)
        _draw_payments(middle, axis, found, segment, offset, prob if len(segments) == 1 else None)
    _draw_counts(bottom, axis, segments)
    top.axhline(1, color="0.6", linewidth=0.8, zorder=0)
    title = f"{_label(axis.covariate.name)}, relative to {_label(axis.rounded_base)}"
    top.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    for ax, name in ((top, "Relativity (log scale)"), (middle, "Mean payment"), (bottom, "Claims")):
        ax.set_ylabel(name, fontsize="small")
        ax.tick_params(labelsize="small", labelbottom=ax is bottom)
        ax.grid(axis="y", color="0.93")
        ax.set_axisbelow(True)
    for ax, count in ((middle, 5), (bottom, 3)):
        ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
        ax.yaxis.set_major_locator(MaxNLocator(count, steps=_STEPS, integer=ax is bottom))
        style.ticks(ax.yaxis, style.money)
    top.figure.align_ylabels([top, middle, bottom])
    bottom.xaxis.set_minor_locator(NullLocator())
    _label_x(bottom, axis)


def _entries(segments: list[Segment], prob: float) -> list[tuple[Artist, str]]:
    """Give the legend's entries."""
    is_whole, level = len(segments) == 1, style.percent(prob)
    line, dots, expected = (style.BLUE, "black", _EXPECTED) if is_whole else ("0.3",) * 3
    actual = f"Actual mean payment, with {level} interval" if is_whole else "Actual mean payment"
    return [
        (Patch(color=line, alpha=0.45), f"Relativity, all else equal, with {level} interval"),
        (Line2D([], [], color=dots, marker="o", markersize=4, linestyle=""), actual),
        (Line2D([], [], color=expected), "Expected of the same claims"),
        *(() if is_whole else (segment.entry() for segment in segments)),
    ]


def _panels(ax: Any, count: int) -> list[Axes]:
    """Check the user's axes, or make some."""
    if ax is not None:
        given = list(np.ravel(np.array(ax, dtype=object)))
        if len(given) != count:
            raise TypeError(f"ax must be one matplotlib Axes for each of the {count} covariates.")
        if not all(style.prepare(each).get_subplotspec() for each in given):
            raise TypeError("ax must be a subplot, such as plt.subplots makes.")
        return given
    columns = 2 if count == 4 else min(count, _COLUMNS)
    rows = math.ceil(count / columns)
    figure = style.figure(max(8, _PANEL_WIDTH * columns), 1.2 + _PANEL_HEIGHT * rows)
    grid = figure.add_gridspec(rows, columns, hspace=0.16, wspace=0.05)
    return [style.prepare(figure.add_subplot(grid[place])) for place in range(count)]


def plot_effects(
    fit: FitOrStack,
    covariates: str | Sequence[str] | None = None,
    *,
    by: str | None = None,
    deductible: float | None = None,
    limit: float | None = None,
    prob: float = 0.9,
    extrapolate: bool = False,
    ax: Any = None,
) -> Any:
    """Plot each covariate's relativities, over the actual and expected payments and the volume.

    The relativities are those of `Fit.relativities`, so all else is held equal. Beneath them, the
    claims that have each value are compared with what the fit expects of them, under their own
    terms. A number is cut into tenths of the claims for that, and a factor shows its 20 commonest
    levels. Those means are capped at any `limit`, or else at the 99% quantile if the claims above
    it would swamp them. A note over the figure says so.

    Parameters
    ----------
    fit
        A `Fit` or a `Stack`.
    covariates
        A column that the formula uses, or several. By default all, and the mpl if it varies.
    by
        A column of the claims' table. Each of its segments gets its own colour, and relativities
        from its own claims.
    deductible, limit, extrapolate
        As for `Fit.relativities`.
    prob
        The probability of the intervals.
    ax
        A subplot for each covariate, which is divided into its strips; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray
        The axes of the relativities: one if `covariates` is one name, and otherwise an array.
    """
    if not isinstance(fit, FitOrStack):
        raise TypeError(f"fit must be a Fit or a Stack, not {type(fit).__name__}.")
    prob, posterior = check_prob(prob), posterior_of(fit)
    known, claims = covariates_in(posterior), posterior.claims
    names = (
        [covariates] if isinstance(covariates, str) else known if covariates is None else covariates
    )
    if not (axes := [_Axis.of(look_up(known, name)) for name in names]):
        rule, remedy = "There is no covariate to plot.", "Fit a model with a formula."
        raise InputError("covariates", rule, remedy, code="no_covariates")
    whole = Segment("", np.arange(len(claims)), claims.count, style.BLUE)
    segments = [whole] if by is None else segments_of(claims, by)
    book, extrapolated = book_of(posterior, deductible, limit, extrapolate)
    own = replace(book_of(posterior, None, None, False)[0], cap=_cap_on_means(claims, limit))
    parts = posterior.about(_DRAWS)
    found, cap = capped_if_infinite(book, lambda x: _figures(x, own, parts, axes, segments, prob))

    panels = _panels(ax, len(axes))
    for panel, axis, bands in zip(panels, axes, found.bands, strict=True):
        _draw_panel(panel, axis, bands, found, segments, prob)
    _share_a_scale(panels, [band for bands in found.bands for band in bands])
    terms = {"a deductible of": deductible, "a limit of": limit}
    asked = " and ".join(f"{k} {money(float(v))}" for k, v in terms.items() if v is not None)
    notes = {
        f"The relativities are under {asked}.": asked,
        "They are extrapolated.": extrapolated,
        f"Payments are capped at the largest claim, {money(cap or 0)}.": cap,
        f"The mean payments are capped at {money(own.cap)}.": own.cap < np.inf,
        "The fit has not converged.": not posterior.converged,
    }
    handles, labels = zip(*_entries(segments, prob), strict=True)
    title = textwrap.fill(" ".join(note for note, holds in notes.items() if holds), _LONGEST_LINE)
    look: dict[str, Any] = {"title": title, "fontsize": "small", "title_fontsize": "small"}
    if ax is None:
        figure = panels[0].figure
        across = 3 if len(panels) > 1 else 2  # as many as the figure is wide enough for
        figure.legend(
            handles, labels, loc="outside upper center", ncols=across, frameon=False, **look
        )
    else:
        panels[0].legend(handles, labels, edgecolor="none", **look)
    return panels[0] if isinstance(covariates, str) else np.array(panels, dtype=object)
