"""A fit's curves against the claims: `plot_density`, `plot_survival` and `plot_exposure`.

All three share one axis of losses, and start from the survival function that a fit expects the
product-limit estimate to show. Without a formula that is the fitted curve. With one, each claim has
its own curve, and the estimate follows their hazards averaged over the claims at risk. That is the
plain average of the curves only if all claims have the same window.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter
from mpl_toolkits.axes_grid1 import axes_size, make_axes_locatable
from scipy import sparse
from scipy.integrate import cumulative_trapezoid

from pymc_bernegger._base.arguments import check_prob
from pymc_bernegger._base.messages import InputError
from pymc_bernegger._base.weighted_samples import stratify, systematic_sample
from pymc_bernegger.curves.families.swiss_re import NAMED_CURVES, SwissRe
from pymc_bernegger.data.claims import Claims, EmpiricalCurve
from pymc_bernegger.data.claims.empirical import product_limit
from pymc_bernegger.modelling.fit import FitOrStack, posterior_of
from pymc_bernegger.modelling.specification.draws import Draws, Posterior
from pymc_bernegger.modelling.specification.specification import chunks
from pymc_bernegger.plots import style
from pymc_bernegger.plots.segments import Segment, fit_entries, segments_of
from pymc_bernegger.plots.style import Band, OneOrMore, check_log, labelled

_DRAWS, _DRAWS_WITH_FORMULA = 1000, 200
# With a formula, the claims fall into at most so many groups of like curves, and so many ends of
# their windows are kept.
_STRATA, _EDGES = 128, 100
_STRATA_OF_A_SEGMENT = 48  # whose curves are more alike than the whole book's
_ENOUGH_AT_RISK = 20  # claims, so that one of them moves the product-limit curve by at most 5%
_LOG_FLOOR = -650.0  # the reciprocal, times any count, stays finite

_BARS: dict[str, Any] = {"facecolor": "0.9", "edgecolor": "0.2", "linewidth": 0.7, "zorder": 0.5}

_STEPS = 2000  # of the product-limit curve, which is about as many as a picture can show


@dataclass(frozen=True, eq=False)
class _LossAxis:
    """The axis of losses: its range, its unit and whether it is logarithmic.

    It shows z as ``origin + z * span``, over the range of the empirical curve.
    If it is `topless`, the losses go on beyond its end, which lies just past the largest claim.
    """

    empirical: EmpiricalCurve
    origin: float
    span: float
    in_money: bool
    name: str
    log: bool
    topless: bool

    @classmethod
    def of(cls, claims: Claims, log: bool | None, start: float | None, stop: float | None) -> Self:
        """Use money if all claims have one scale."""
        check_log(log)
        # The fits are conditioned on the same range, so any range that the claims cover will do.
        empirical = product_limit(claims, start, stop, longest=True)
        in_money = claims.scale.amounts_are_money and claims.span.min() == claims.span.max()
        origin, span = (claims.origin, float(claims.span[0])) if in_money else (0.0, 1.0)
        name = "Loss as a share of the maximum possible loss"
        if in_money:
            name = "Loss, including the deductible" if claims.deductible.any() else "Loss"
        elif not claims.scale.amounts_are_money:
            name = "Claim as a share of the cover"
        topless = stop is None and bool(claims.unlimited.any())
        if topless:
            empirical = _just_past_the_largest(empirical, claims, origin, span)
        if log is None:
            log = _spans_magnitudes(empirical, origin / span)
        return cls(empirical, origin, span, bool(in_money), name, bool(log), topless)

    def of_segment(self, claims: Claims, start: float | None, stop: float | None) -> Self | None:
        """Give the part of a range that some of the claims cover, or None if they cover none."""
        try:
            curve = product_limit(claims, None, None, longest=True)
            # An early step among few claims would scale all the rest, and look like misfit.
            enough = curve.at_risk >= min(_ENOUGH_AT_RISK, curve.at_risk.max() / 2)
            start = max(start or 0.0, curve.z[max(int(np.argmax(enough)) - 1, 0)])
            stop = curve.stop if stop is None else min(stop, curve.stop)
            if start > curve.start or stop < curve.stop:
                later = start if start > curve.start else None
                curve = product_limit(claims, later, stop, longest=True)
        except InputError:
            return None
        if self.topless and claims.unlimited.any():
            curve = _just_past_the_largest(curve, claims, self.origin, self.span)
        return replace(self, empirical=curve)

    def warned(self) -> Self:
        """Warn the user if few claims are at risk in part of the range."""
        if self.empirical.warning:
            self.empirical.warning.warn()
        return self

    def x(self, z: np.ndarray | float) -> np.ndarray:
        """Convert from the curve's scale."""
        return self.origin + np.asarray(z) * self.span

    def write(self, z: float) -> str:
        """Write a point of the curve's scale, for a label."""
        x = float(self.x(z))
        return style.money(float(f"{x:.7g}")) if self.in_money else style.percent(float(f"{x:.3g}"))

    @property
    def first(self) -> float:
        """The lowest z shown. A log axis cannot reach 0, so it starts below the least claim."""
        curve = self.empirical
        if not self.log or self.x(curve.start) > 0:
            return curve.start
        return float(curve.z[1] * 0.9 if len(curve.z) > 1 else curve.stop / 100)

    @property
    def condition(self) -> str:
        """What the curves are conditional on, to end a label."""
        start = self.empirical.start
        relation = "above" if self.observed(np.array(start)) == 1 else "of at least"
        return f", given a loss {relation} {self.write(start)}" if self.x(start) > 0 else ""

    def grid(self, intervals: int) -> np.ndarray:
        """Give values of z that lie evenly along the axis, from end to end."""
        ends = self.first, self.empirical.stop
        low, high = self.x(np.array(ends))
        x = (np.geomspace if self.log else np.linspace)(low, high, intervals + 1)
        z = (x - self.origin) / self.span
        z[[0, -1]] = ends
        return z

    def observed(self, z: np.ndarray) -> np.ndarray:
        """Give the product-limit survival function, with its left limit at the top."""
        return self.empirical.survival[np.searchsorted(self.empirical.z, z, side="right") - 1]

    def apply(self, ax: Axes) -> None:
        """Set the scale, the limits and the labels."""
        ax.set_xscale("log" if self.log else "linear")
        ax.set_xlim(float(self.x(self.first)), float(self.x(self.empirical.stop)))
        ax.set_xlabel(f"{self.name} (log scale)" if self.log else self.name)
        style.ticks(ax.xaxis, style.money if self.in_money else style.percent)


def _just_past_the_largest(
    curve: EmpiricalCurve, claims: Claims, origin: float, span: float
) -> EmpiricalCurve:
    """End the curve of unlimited claims at a round amount."""
    past = float(f"{1.04 * (origin + span * claims.z.max()) or span:.3g}")
    return replace(curve, stop=min(curve.stop, (past - origin) / span))


def _spans_magnitudes(curve: EmpiricalCurve, offset: float) -> bool:
    """Tell whether a linear axis would crowd the paid claims into its first few per cent."""
    levels = curve.survival[0] * np.array([0.95, 0.5, 0.05])
    places = np.searchsorted(-curve.survival, -levels)
    low, median, high = (curve.z[i] if i < len(curve.z) else curve.stop for i in places)
    crowded = median - curve.start < 0.03 * (curve.stop - curve.start)
    return len(curve.z) > 1 and bool(crowded or offset + high > 100 * (offset + low))


def fitted_survival(posterior: Posterior, z: np.ndarray, strata: int = _STRATA) -> np.ndarray:
    """Give ``P(Z > z)`` by draw and rising `z`, with its left limit at the top.

    It is conditional on a loss above ``z[0]``, except that at 0 nil claims are a mass.
    """
    with np.errstate(all="ignore"):
        found = [
            _averaged(part, z, strata) if part.covariates else _shared(part, z)
            for part in posterior.about(_DRAWS_WITH_FORMULA if posterior.varies else _DRAWS)
        ]
    return np.concatenate(found)


def _shared(part: Draws, z: np.ndarray) -> np.ndarray:
    law = part.fitted_law_at()(np.zeros(1, dtype=int))
    log_s = np.broadcast_to(law.body.log_sf_from_zero(z), (part.size, len(z)))
    return np.exp(log_s - log_s[:, :1]) * (1 if z[0] else 1 - law.nil)


def _averaged(part: Draws, z: np.ndarray, strata: int) -> np.ndarray:
    """Multiply up, from node to node, the expected share of the claims at risk that survive."""
    claims = part.spec.claims
    edges = [_some(claims.lower[claims.lower > 0]), _some(claims.upper)]
    nodes = np.unique(np.concatenate([[0.0], z, *edges]))
    size = len(nodes)
    # A window whose ends are not nodes is widened to the next ones.
    entry = np.searchsorted(nodes, claims.lower, side="right") - 1
    # No model says how long a claim stays open, so with any the claims at risk are those seen.
    seen = claims.open.any()
    ends = np.where(claims.z < claims.z.max(), claims.z, 1.0) if seen else claims.upper
    window = entry * size + np.searchsorted(nodes, ends)
    patterns, stratum = _strata(part, strata)
    counts = sparse.csr_array((claims.weight, (stratum, window)), (len(patterns), size * size))

    before, after = np.zeros((2, part.size, size - 1))
    paid, entered, law_at = np.zeros((part.size, 1)), 0, part.fitted_law_at()
    for i in range(len(patterns)):
        held = slice(*counts.indptr[i : i + 2])
        entries, exits = np.divmod(counts.indices[held], size)
        entries, row = np.unique(entries, return_inverse=True)
        changes = np.zeros((len(entries), size))
        np.add.at(changes, (row, entries[row]), counts.data[held])
        np.add.at(changes, (row, exits), -counts.data[held])
        covered = np.cumsum(changes, axis=1)[:, :-1]

        law = law_at(patterns[i : i + 1])
        s = np.exp(np.maximum(law.body.log_sf_from_zero(nodes), _LOG_FLOOR)) * (1 - law.nil)
        s = np.broadcast_to(s, (part.size, size))
        # With no deductible every loss is reported, nil or not.
        at_risk = np.where(entries > 0, 1 / s[:, entries], 1.0) @ covered
        if seen:
            at_risk = covered.sum(axis=0) / s[:, :-1]
        before += at_risk * s[:, :-1]
        after += at_risk * s[:, 1:]
        paid += covered[0, 0] * s[:, :1]
        entered += covered[0, 0]

    places = np.searchsorted(nodes, z)
    factors = (after / before)[:, places[0] : places[-1]]
    first = np.ones_like(paid) if z[0] else paid / entered
    return np.cumprod(np.hstack([first, factors]), axis=1)[:, places - places[0]]


def _some(values: np.ndarray) -> np.ndarray:
    """Give the distinct values, or an even choice of them that keeps the least and greatest."""
    distinct = np.unique(values)
    return distinct[np.linspace(0, len(distinct) - 1, min(len(distinct), _EDGES)).astype(int)]


def _strata(part: Draws, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Group claims with like curves; give each group's covariate pattern, and each row's group."""
    claims, pattern = part.spec.claims, part.spec.regression.pattern
    weight = np.bincount(pattern, claims.weight)
    patterns = np.arange(len(weight))
    if len(patterns) <= most:
        return patterns, pattern
    few = part.thinned(1)
    law_at, middle = few.fitted_law_at(), np.mean(claims.z)
    key = np.empty(len(patterns))
    for rows in chunks(len(patterns), few.size):
        law = law_at(patterns[rows])
        key[rows] = np.mean(law.body.log_sf_from_zero(middle) + np.log1p(-law.nil), axis=0)
    order = np.argsort(key, kind="stable")
    # Narrow groups at both ends, since the few most extreme risks make the tails.
    bounds = (1 - np.cos(np.pi * np.arange(1, most) / most)) / 2
    strata = [order[members] for members in stratify(weight[order], bounds)]
    stratum = np.empty(len(patterns), dtype=int)
    for number, members in enumerate(strata):
        stratum[members] = number
    middles = [members[systematic_sample(weight[members], 1)] for members in strata]
    return np.concatenate(middles), stratum[pattern]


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
    axis = _LossAxis.of(claims, log, start, stop).warned()
    curve, fine = axis.empirical, axis.grid(240)
    edges = axis.grid(int(np.clip(2 * claims.count ** (1 / 3), 6, 60)))

    def density(z: np.ndarray, survival: np.ndarray) -> np.ndarray:
        return -np.diff(survival) / np.diff(np.log10(axis.x(z)) if axis.log else axis.x(z))

    bands, tops, nils = [], [], []
    for _, fit in pairs:
        survival = fitted_survival(posterior_of(fit), np.append(curve.start, fine))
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


def plot_survival(
    fits: OneOrMore,
    *,
    by: str | None = None,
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
    by
        A column of the claims' table, or ``"mpl"``, as for `plot_calibration`. Each segment gets
        its own estimate and its own fitted curve, over the range that its claims cover. If its
        first steps rest on few claims, both start after them.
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
    axis = _LossAxis.of(claims, log, start, stop)
    if by is not None:
        segments = segments_of(claims, by)
        parts = [axis.of_segment(claims.take(segment.rows), start, stop) for segment in segments]
        return _survival_by_segment(pairs, list(zip(segments, parts, strict=True)), axis, prob, ax)
    return _draw_survival(pairs, claims, axis.warned(), prob, ax)


def draw_survival(fits: OneOrMore, *, log: bool | None, ax: Axes) -> Axes:
    """Draw the plot of `plot_survival` for a report, which gives its own warnings."""
    pairs, claims = labelled(fits)
    return _draw_survival(pairs, claims, _LossAxis.of(claims, log, None, None), 0.9, ax)


def _draw_survival(
    pairs: Sequence[tuple[str, FitOrStack]],
    claims: Claims,
    axis: _LossAxis,
    prob: float,
    ax: Axes | None,
) -> Axes:
    z, bands = _survival_bands([posterior_of(fit) for _, fit in pairs], axis, prob, _STRATA)
    ax = style.prepare(ax)
    line = _draw_steps(ax, axis, style.OBSERVED)
    entries = style.draw_fits(ax, axis.x(z), [label for label, _ in pairs], bands, prob)
    _frame_survival(ax, axis, [line], axis.condition)
    style.legend(ax, [(line, f"{claims.count:,} claims (product-limit)"), *entries])
    return ax


def _survival_by_segment(
    pairs: Sequence[tuple[str, FitOrStack]],
    segments: Sequence[tuple[Segment, _LossAxis | None]],
    axis: _LossAxis,
    prob: float,
    ax: Axes | None,
) -> Axes:
    ax, lines, entries = style.prepare(ax), [], []
    for segment, own in segments:
        if own is None:
            entries.append(segment.entry(", none in this range"))
            continue
        posteriors = [posterior_of(fit).take(segment.rows) for _, fit in pairs]
        z, bands = _survival_bands(posteriors, own, prob, _STRATA_OF_A_SEGMENT)
        segment.draw_fits(ax, own.x(z), [band.mean for band in bands])
        if len(bands) == 1:  # those of several fits could not be told apart
            _, low, high = bands[0]
            ax.fill_between(own.x(z), low, high, color=segment.colour, alpha=0.15, linewidth=0)
        look = {"color": segment.colour, "linewidth": 0.8, "label": f"{segment.label}, claims"}
        lines.append(_draw_steps(ax, own, look))
        entries.append(segment.entry())
    shown = [own for _, own in segments if own] or [axis]
    condition, *others = {own.condition for own in shown}
    if others:
        condition = ", given a loss above the start of the line"
    lowest, stop = min(shown, key=lambda own: own.first), max(own.empirical.stop for own in shown)
    widest = replace(lowest, empirical=replace(lowest.empirical, stop=stop))
    _frame_survival(ax, widest, lines, condition)
    steps = Line2D([], [], color="0.3", linewidth=0.8), "Claims (product-limit steps)"
    band = f", with its {style.percent(prob)} posterior band" if len(pairs) == 1 else ""
    style.legend(ax, [*entries, steps, *fit_entries([label + band for label, _ in pairs])])
    return ax


def _survival_bands(
    posteriors: Sequence[Posterior], axis: _LossAxis, prob: float, strata: int
) -> tuple[np.ndarray, list[Band]]:
    """Give points along the axis, and each fit's survival function there."""
    z = axis.grid(240)
    nodes = np.append(axis.empirical.start, z)
    return z, [Band.of(fitted_survival(each, nodes, strata)[:, 1:], prob) for each in posteriors]


def _draw_steps(ax: Axes, axis: _LossAxis, look: dict[str, Any]) -> Line2D:
    curve = axis.empirical
    steps = np.concatenate([[axis.first], _visible(curve.z[1:]), [curve.stop]])
    return ax.plot(axis.x(steps), axis.observed(steps), drawstyle="steps-post", **look)[0]


def _frame_survival(ax: Axes, axis: _LossAxis, steps: Sequence[Line2D], condition: str) -> None:
    axis.apply(ax)
    if axis.log:
        observed = np.concatenate([[1.0], *(np.asarray(line.get_ydata()) for line in steps)])
        ax.set_yscale("log")
        ax.set_ylim(observed[observed > 0].min() / 3, 1.2)
    else:
        ax.set_ylim(0, 1.02)
    style.ticks(ax.yaxis, style.percent)
    ax.set_ylabel("Probability of a larger loss" + condition.replace(", ", ",\n"))
    ax.grid(color="0.92")


def _visible(steps: np.ndarray) -> np.ndarray:
    """Thin the steps to those that can be seen, keeping all of the first and the last few."""
    if len(steps) <= _STEPS:
        return steps
    from_end = np.geomspace(1, len(steps), _STEPS).astype(int)
    even = np.linspace(0, len(steps) - 1, _STEPS).astype(int)
    return steps[np.unique(np.concatenate([even, from_end - 1, len(steps) - from_end]))]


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
    axis = _LossAxis.of(claims, log, start, stop).warned()
    curve, z = axis.empirical, axis.grid(240)
    below = curve.lev(z) - curve.start
    if below[-1] == 0:
        raise InputError("fits", "There is no exposure curve: every claim is nil.", code="all_nil")
    # Whatever the axis, the integral needs nodes at every order of magnitude that adds to it.
    width = curve.stop - curve.start
    inner = curve.start + np.geomspace(below[-1] / 1000, width, 240)[:-1]
    nodes = np.unique(np.concatenate([[curve.start], inner, z]))
    bands = []
    for _, fit in pairs:
        area = cumulative_trapezoid(fitted_survival(posterior_of(fit), nodes), nodes, initial=0)
        bands.append(Band.of(area[:, np.searchsorted(nodes, z)] / area[:, -1:], prob))

    ax, x = style.prepare(ax), axis.x(z)
    # They describe a loss as a share of a maximum, which unlimited claims do not have.
    swiss_re = [] if claims.unlimited.any() else [(_draw_swiss_re(ax, axis, z), "Swiss Re curves")]
    (line,) = ax.plot(x, below / below[-1], **style.OBSERVED)
    entries = style.draw_fits(ax, x, [label for label, _ in pairs], bands, prob)
    axis.apply(ax)
    ax.set_ylim(0, 1.02)
    style.ticks(ax.yaxis, style.percent)
    label = "Share of the expected loss below"
    if axis.condition or curve.stop < 1 or axis.topless:
        label += f",\nin the cover from {axis.write(curve.start)} to {axis.write(curve.stop)}"
    ax.set_ylabel(label)
    style.legend(ax, [(line, f"{claims.count:,} claims"), *entries, *swiss_re])
    return ax


def _draw_swiss_re(ax: Axes, axis: _LossAxis, z: np.ndarray) -> Line2D:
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
