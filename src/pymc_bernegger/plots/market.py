"""`plot_market`."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy import special

from pymc_bernegger._base.arguments import check_prob
from pymc_bernegger._base.messages import InputError
from pymc_bernegger._base.survey import weighted_quantiles
from pymc_bernegger.modelling.book.cover import covered
from pymc_bernegger.modelling.book.source import posterior_of
from pymc_bernegger.modelling.fit import Fitted
from pymc_bernegger.modelling.market import Market, source_of
from pymc_bernegger.modelling.market.agreement import local_index
from pymc_bernegger.modelling.market.pooled import PooledBooks
from pymc_bernegger.plots import style
from pymc_bernegger.plots.inputs import OneOrMore, labelled
from pymc_bernegger.plots.style import Band

_DRAWS, _POINTS = 400, 100
_MOST_NAMED = 12  # more names would hide the lines
_BEYOND_THE_CLAIMS = 2  # a fit is drawn up to at least this multiple of its largest claim
_SHADE: dict[str, Any] = {"color": "0.5", "alpha": 0.15, "linewidth": 0}
_BOOK: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "marker": ".", "markevery": [-1]}
_NAME: dict[str, Any] = {"xytext": (4, 1), "textcoords": "offset points", "size": "x-small"}
_AXES = {
    "money": ("Loss", style.money),
    "threshold": ("Loss as a multiple of the threshold", style.money),
    "mpl": ("Loss as a share of the maximum possible loss", style.percent),
}


def plot_market(
    market: Market, fits: OneOrMore | None = None, *, prob: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Plot the local Pareto index of pooled books, their common curve, and a cedant's blend.

    A book's line runs as far as its claims, and lies nearer to the common curve if they are few.
    The grey band is where the index of one more book would lie, at the books' usual spread.

    Parameters
    ----------
    market
        The result of `Market.pooled`.
    fits
        The cedant's fit under that market, or a dict or list of its fits, such as those with the
        market and without. Lines are posterior medians, for the median mpl if that varies.
    prob, ax
        As for `plot_density`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    prob, pool = check_prob(prob), _pool_of(market)
    table = pool.common
    low, high = np.exp([table.start, table.stop])
    if fits is not None:
        pairs, claims = labelled({"This cedant": fits} if isinstance(fits, Fitted) else fits)
        pool = pool.suited_to(claims)
        span = float(weighted_quantiles(claims.span, claims.weight, 0.5))
        unit = pool.unit_for(claims) * (span if pool.align == "mpl" else 1.0)
        first, top = ((claims.origin + z * span) / unit for z in covered(claims))
        largest = (claims.origin + claims.z.max() * span) / unit
        own = np.geomspace(first or low, min(top, max(high, _BEYOND_THE_CLAIMS * largest)), _POINTS)
        bands = [_band(fit, span, unit * own, prob) for _, fit in pairs]
        low, high = min(low, own[0]), max(high, own[-1])

    ax = style.prepare(ax)
    entries, highest = _draw_pool(ax, pool, prob)
    if fits is not None:
        entries += style.draw_fits(ax, own, [label for label, _ in pairs], bands, prob)
        highest = max(highest, *(np.median(band.high) for band in bands))
    name, write = _AXES[pool.align]
    ax.axhline(1, color="0.8", linewidth=0.8, zorder=0.5)
    ax.set(xscale="log", xlim=(low, high), xlabel=f"{name} (log scale)")
    ax.set(ylim=(0, 1.3 * highest), ylabel="Local Pareto index (lower is heavier)")
    style.ticks(ax.xaxis, write)
    style.legend(ax, entries)
    return ax


def _pool_of(market: Market) -> PooledBooks:
    if not isinstance(market, Market):
        raise TypeError(f"market must come from Market.pooled, and is {type(market).__name__}.")
    if not isinstance(source := source_of(market), PooledBooks):
        raise InputError(
            "market",
            f"This market is {source.description}, and has no books to show.",
            "plot_tail(fit) shows any market beside the fit.",
        )
    return source


def _band(fit: Fitted, span: float, losses: np.ndarray, prob: float) -> Band:
    rows, parts = np.arange(len(fit.claims)), posterior_of(fit).about(_DRAWS)
    draws = np.concatenate([local_index(part, rows, span, losses) for part in parts])
    return Band.of(draws, prob)._replace(mean=np.median(draws, axis=0))


def _draw_pool(ax: Axes, pool: PooledBooks, prob: float) -> tuple[list[tuple[Artist, str]], float]:
    """Draw the books and their common curve; give the legend's entries and the height needed."""
    table = pool.common
    x, common = np.exp(table.middles), np.exp(table.mean)
    variance = pool.spread.covariance(table.middles).diagonal() + (pool.doubt_at(x) ** 2).sum(0)
    factor = np.exp(special.ndtri((1 + prob) / 2) * np.sqrt(variance))
    ax.fill_between(x, common / factor, common * factor, **_SHADE)
    for book in pool.books:
        own, index = x[book.first :][: len(book.log_index)], np.exp(book.log_index)
        (thin,) = ax.plot(own, index, label=book.name, **_BOOK)
        if len(pool.books) <= _MOST_NAMED:
            ax.annotate(book.name, (own[-1], index[-1]), parse_math=False, **_NAME)
    (thick,) = ax.plot(x, common, color="black", linewidth=2, label="Common curve")
    entries: list[tuple[Artist, str]] = [
        (thin, f"{len(pool.books):,} books"),
        (thick, "Common curve"),
        (Patch(**_SHADE), f"{style.percent(prob)} of books"),
    ]
    highest = max(np.median(common * factor), *(np.exp(b.log_index.max()) for b in pool.books))
    return entries, max(highest, 1.0)
