"""`plot_calibration`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy import stats

from pymc_bernegger._base.arguments import check_prob
from pymc_bernegger._base.weighted_samples import systematic_sample
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.fit import FitOrStack, posterior_of
from pymc_bernegger.modelling.specification.draws import Draws, Posterior
from pymc_bernegger.modelling.specification.row_laws import RowLaws
from pymc_bernegger.modelling.specification.specification import chunks
from pymc_bernegger.plots import style
from pymc_bernegger.plots.segments import Segment, fit_entries, segments_of
from pymc_bernegger.plots.style import Band, OneOrMore, labelled

_LEVELS = np.linspace(0, 1, 201)
_DRAWS, _ROWS = 200, 2**15
_EXACT_LIMIT = 10_000  # for more claims the exact law is slow, and within 0.3% of its limit


def _pit_cdf(posterior: Posterior) -> np.ndarray:
    """Give the share of the claims with a PIT at or below each of `_LEVELS`, by draw.

    The PIT, or probability integral transform, is a claim's quantile in its fitted distribution.
    A claim in a point mass is spread evenly over the interval that the mass takes up, and an open
    one over all that lies above it.
    """
    with np.errstate(all="ignore"):
        return np.concatenate([_cdf(part) for part in posterior.about(_DRAWS)])


def _survival(laws: RowLaws, rows: np.ndarray) -> np.ndarray:
    """Give ``P(Z > z)`` within each row's window, or ``P(Z >= z)`` if it is censored; by draw."""
    claims, pattern = laws.draws.spec.claims, laws.draws.spec.regression.pattern
    lower, z = claims.lower[rows], claims.z[rows]
    log_s = laws.of(pattern[rows], lower).law.log_sf_given_entry(z[:, None], lower[:, None])
    s = np.broadcast_to(np.exp(np.minimum(log_s, 0)), (len(rows), laws.draws.size)).T
    return np.where(claims.open[rows] & (z == 0), 1.0, s)  # such a claim may yet be nil


def _in_order(claims: Claims, rows: np.ndarray) -> np.ndarray:
    """Order some rows by their loss, since the spline's table serves neighbours together."""
    return np.argsort(claims.z[rows] * claims.span[rows])


def _representatives(part: Draws) -> tuple[np.ndarray, np.ndarray]:
    """Give rows, and the shares of the claims that they stand for.

    Claims taken at even steps in the order of their PIT keep its distribution. A random sample
    would add noise far wider than the band for all the claims.
    """
    claims = part.spec.claims
    rows = np.arange(len(claims))
    if len(rows) <= _ROWS:
        return rows, claims.weight / claims.count
    laws, key = RowLaws(part.thinned(1), tabulated=True), np.empty(len(rows), dtype=np.float32)
    by_loss = _in_order(claims, rows)
    for chunk in chunks(len(rows), laws.draws.size):
        some = by_loss[chunk]
        kind = 2 * claims.censored[some] + 4 * claims.nil[some]
        key[some] = _survival(laws, some).mean(axis=0) + kind
    order = np.argsort(key)
    chosen = order[systematic_sample(claims.weight[order], _ROWS)]
    rows, times = np.unique(chosen, return_counts=True)
    return rows, times / _ROWS


def _cdf(part: Draws) -> np.ndarray:
    claims, (rows, shares) = part.spec.claims, _representatives(part)
    laws, total = RowLaws(part, tabulated=True), np.zeros((part.size, len(_LEVELS)))
    by_loss = _in_order(claims, rows)
    for chunk in chunks(len(rows), part.size):
        some, share = rows[by_loss[chunk]], shares[by_loss[chunk]]
        s, top, nil = _survival(laws, some), claims.censored[some], claims.nil[some]
        exact = ~(top | nil)
        total += _at_or_below(1 - s[:, exact], share[exact])
        if top.any():
            total += _spread_to_one(s[:, top], share[top])
        if nil.any():  # The mass at 0 is the mirror image of one at the top.
            total += share[nil].sum() - _spread_to_one(1 - s[:, nil], share[nil])[:, ::-1]
    return total


def _at_or_below(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sum, for each draw and level, the weights of the values that do not exceed it."""
    draws, size = len(values), len(_LEVELS)
    # A PIT that rounds to 0 is still above it.
    bins = np.ceil(values * (size - 1)).astype(int).clip(1) + size * np.arange(draws)[:, None]
    sums = np.bincount(bins.ravel(), np.broadcast_to(weights, bins.shape).ravel(), draws * size)
    return np.cumsum(sums.reshape(draws, size), axis=1)


def _spread_to_one(mass: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sum the distribution functions of uniforms on ``[1 - mass, 1]``."""
    slopes = _at_or_below(1 - mass, weights / np.maximum(mass, 1e-200))
    return _at_or_below(1 - mass, weights) - (1 - _LEVELS) * slopes


def _limit(prob: float, claims: int) -> float:
    """Give the distance within which the empirical distribution function stays, by Kolmogorov."""
    if claims > _EXACT_LIMIT:
        return float(stats.kstwobign.ppf(prob) / np.sqrt(claims))
    return float(stats.kstwo.ppf(prob, claims))


def plot_calibration(
    fits: OneOrMore, *, by: str | None = None, prob: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Plot the share of the claims below each fitted quantile, less the share expected.

    Each claim is judged by its own curve and window. One in a point mass is spread evenly over
    the quantiles that the mass takes up, and an open one over those above it, so a sound model
    stays near 0 throughout. Above 0, there are more small claims than the model expects.

    The limits are Kolmogorov's: the true curve stays within them everywhere with probability at
    least `prob`. A curve fitted to the same claims does so more often, so a mean line that
    crosses them is strong evidence of misfit.

    Parameters
    ----------
    fits, ax
        As for `plot_density`.
    by
        A column of the claims' table, or ``"mpl"``. Each of its values gets a line, and more than
        12 numbers are cut at their quartiles. Beyond ten segments, the smallest are pooled. Each
        line is drawn as a multiple of its segment's own limit, with no posterior band. The limits
        hold for all the segments together.
    prob
        The probability of the limits and of the posterior bands.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    prob = check_prob(prob)
    pairs, claims = labelled(fits)
    if by is not None:
        return _by_segment(pairs, segments_of(claims, by), prob, ax)
    bands = [Band.of(_pit_cdf(posterior_of(fit)) - _LEVELS, prob) for _, fit in pairs]
    limit, ax = _limit(prob, claims.count), style.prepare(ax)
    entries = style.draw_fits(ax, _LEVELS, [label for label, _ in pairs], bands, prob)
    zone = _frame(ax, limit, np.array(bands), len(pairs))
    ax.set_ylabel("Share of claims below it, observed less expected")
    style.ticks(ax.yaxis, style.percent)
    limits = f"{style.percent(prob)} simultaneous limits, {claims.count:,} claims"
    style.legend(ax, [*entries, (zone, limits)])
    return ax


def _by_segment(
    pairs: Sequence[tuple[str, FitOrStack]], segments: list[Segment], prob: float, ax: Axes | None
) -> Axes:
    # The segments' claims are independent, so the chances of their staying inside multiply.
    limits = [_limit(prob ** (1 / len(segments)), segment.claims) for segment in segments]
    lines = []
    for segment, limit in zip(segments, limits, strict=True):
        shares = (_pit_cdf(posterior_of(fit).take(segment.rows)) for _, fit in pairs)
        lines.append([(share.mean(axis=0) - _LEVELS) / limit for share in shares])
    ax, entries = style.prepare(ax), []
    for segment, limit, own in zip(segments, limits, lines, strict=True):
        segment.draw_fits(ax, _LEVELS, own)
        entries.append(segment.entry(f", limit {style.percent(float(f'{limit:.2g}'))}"))
    zone = _frame(ax, 1.0, np.array(lines), len(segments) + len(pairs))
    ax.set_ylabel("Share of claims below it, observed less expected,\nover the segment's limit")
    style.ticks(ax.yaxis, lambda ratio, _: f"{ratio:.8g}".replace("-", "−"))
    together = zone, f"{style.percent(prob)} simultaneous limits for all segments"
    style.legend(ax, [*entries, *fit_entries([label for label, _ in pairs]), together])
    return ax


def _frame(ax: Axes, limit: float, lines: np.ndarray, entries: int) -> Artist:
    """Draw the limits, and leave room above the lines for so many entries of the legend."""
    zone = ax.axhspan(-limit, limit, facecolor="0.93", edgecolor="0.3", linewidth=0.8, zorder=0.5)
    ax.axhline(0, color="0.3", linewidth=0.6, zorder=1)
    low, high = min(-limit, float(lines.min())), max(limit, float(lines.max()))
    ax.set(xlim=(0, 1), ylim=(1.1 * low, high + (0.15 + 0.06 * min(entries, 9)) * (high - low)))
    ax.set_xlabel("Quantile of each claim's fitted distribution")
    style.ticks(ax.xaxis, style.percent)
    return zone
