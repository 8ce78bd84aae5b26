"""The local Pareto index against the loss: `plot_market` for pooled books, `plot_tail` for fits.

The index is ``-d log S / d log loss``. It is constant in a Pareto tail, and lower in a heavier one.
"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from numpy.typing import ArrayLike
from scipy import special

from pymc_bernegger._base.arguments import as_reals, check_prob
from pymc_bernegger._base.messages import InputError
from pymc_bernegger._base.weighted_samples import weighted_quantiles
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.contracts.cover import covered
from pymc_bernegger.modelling.fit import FitOrStack, posterior_of
from pymc_bernegger.modelling.market import Market, source_of
from pymc_bernegger.modelling.market.pooling import PooledBooks
from pymc_bernegger.modelling.market_agreement import local_index, market_alone, with_market
from pymc_bernegger.modelling.specification.draws import Posterior
from pymc_bernegger.plots import style
from pymc_bernegger.plots.style import Band, OneOrMore, labelled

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

# The axis runs to this multiple of the largest claim. A market matters most beyond that claim.
_REACH, _REACH_OF_A_MARKET = 2, 10
_BINS, _LEAST_EVENTS, _MOST_SIZES = 12, 8, 6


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
        pairs, claims = labelled({"This cedant": fits} if isinstance(fits, FitOrStack) else fits)
        pool = pool.suited_to(claims)
        span = float(weighted_quantiles(claims.span, claims.weight, 0.5))
        unit = pool.unit_for(claims) * (span if pool.align == "mpl" else 1.0)
        first, top = ((claims.origin + z * span) / unit for z in covered(claims))
        largest = (claims.origin + claims.z.max() * span) / unit
        own = np.geomspace(first or low, min(top, max(high, _BEYOND_THE_CLAIMS * largest)), _POINTS)
        rows = np.arange(len(claims))
        bands = [_band(posterior_of(fit), rows, span, unit * own, prob) for _, fit in pairs]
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
            code="market_not_pooled",
        )
    return source


def _band(
    posterior: Posterior, rows: np.ndarray, span: float, losses: np.ndarray, prob: float
) -> Band:
    """Give the index at some losses, for risks of one span that are like some rows."""
    parts = posterior.about(_DRAWS)
    draws = np.concatenate([local_index(part, rows, span, losses) for part in parts])
    # Beyond the claims the index is so skewed that its mean would suggest a thinning tail.
    return Band.of(draws, prob)._replace(mean=np.median(draws, axis=0))


def _draw_pool(ax: Axes, pool: PooledBooks, prob: float) -> tuple[list[tuple[Artist, str]], float]:
    """Draw the books and their common curve; give the legend's entries and the height needed."""
    table = pool.common
    x, common = np.exp(table.middles), np.exp(table.mean)
    between_books = pool.spread.covariance(table.middles).diagonal()
    variance = between_books + (pool.uncertainty_at(x) ** 2).sum(axis=0)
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


class _Size(NamedTuple):
    """A size of risk, and the rows whose claims are shown with it."""

    span: float
    rows: np.ndarray


def plot_tail(
    fits: OneOrMore, *, mpl: ArrayLike | None = None, prob: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Plot the local Pareto index, ``-d log S / d log loss``, against the loss.

    A Pareto tail is a flat line, and the lower it lies the heavier the tail. The points need no
    model: in each bin of log loss they are the claims that end there, over the length of the bin
    that all the claims passed through, with a Poisson interval. Lines are posterior medians. A fit
    that has a market also gets the market's own index, as a thin dotted line.

    Parameters
    ----------
    fits, prob, ax
        As for `plot_density`.
    mpl
        The sizes of risk to show, at most six, each with the third of the claims nearest to it
        in rank. By default a small, the median and a large risk. With a formula, a line is that
        of those claims' mix of covariates.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    prob = check_prob(prob)
    pairs, claims = labelled(fits)
    sizes = _sizes(claims, mpl)
    loss = claims.origin + claims.z * claims.span
    if claims.censored[loss > 0].all():
        raise InputError(
            "fits",
            "There is no tail to show: no claim has a loss of known size above zero.",
            code="no_tail",
        )
    floor = np.min(claims.origin + claims.lower * claims.span)
    first = floor or np.quantile(loss[loss > 0], 0.02)
    posteriors = [posterior_of(fit) for _, fit in pairs]
    markets, lines = [with_market(posterior) for posterior in posteriors], []
    furthest = loss.max() * (_REACH_OF_A_MARKET if any(markets) else _REACH)
    for size in sizes:
        low, high = (claims.origin + end * size.span for end in covered(claims))
        if max(low, first) >= high:
            raise InputError(
                "mpl",
                f"The claims show no loss that a risk of {size.span:,.10g} can have.",
                code="mpl_too_small",
            )
        x = np.geomspace(max(low, first), min(high, furthest), _POINTS)
        lines.append((x, [_band(each, size.rows, size.span, x, prob) for each in posteriors]))

    ax, several = style.prepare(ax), len(sizes) > 1
    entries: list[tuple[Artist, str]] = []
    highest = 1.0
    for i, (size, (x, bands)) in enumerate(zip(sizes, lines, strict=True)):
        # Colours tell the fits apart or, if there is only one, the sizes.
        own = style.look(i)
        shared = own if len(pairs) == 1 else {"marker": own["marker"]} if several else {}
        fitted = style.draw_fits(ax, x, [label for label, _ in pairs], bands, prob, **shared)
        colour = own["color"] if several and len(pairs) == 1 else "black"
        look = {"color": colour, "marker": own["marker"], "markerfacecolor": "white"}
        points, top = _draw_claims(ax, _observed(claims, size.rows, first, prob), look)
        name = f"{claims.weight[size.rows].sum():,} claims"
        if np.ptp(claims.span):
            ends = (_rounded(end(claims.span[size.rows])) for end in (np.min, np.max))
            name += f" with mpl {' to '.join(dict.fromkeys(map(style.money, ends)))}"
        if several or mpl is not None:
            name = f"mpl {style.money(size.span)}; {name}"
        entries.insert(i, (points, name))
        entries += fitted if i == 0 else []
        for place, model in enumerate(markets):
            if model:
                # A market lies close to its fit, so it takes a colour only if there are several.
                tint = (own if len(pairs) == 1 else style.look(place))["color"]
                tint = tint if several or len(pairs) > 1 else "black"
                label = "Market" if len(pairs) == 1 else f"Market of {pairs[place][0]}"
                index = local_index(market_alone(model), size.rows, size.span, x)[0]
                (line,) = ax.plot(
                    x, index, color=tint, linestyle=(0, (1, 1)), linewidth=1.3, label=label
                )
                entries += [(line, label)] if i == 0 else []
                highest = max(highest, np.median(index))
        highest = max(highest, top, *(np.median(band.high) for band in bands))
    ax.axhline(1, color="0.8", linewidth=0.8, zorder=0.5)
    ax.set(xscale="log", ylim=(0, 1.3 * highest), ylabel="Local Pareto index (lower is heavier)")
    ax.set_xlim(min(x[0] for x, _ in lines), max(x[-1] for x, _ in lines))
    in_money = claims.scale.amounts_are_money
    ax.set_xlabel(f"{'Loss' if in_money else 'Claim as a share of the cover'} (log scale)")
    style.ticks(ax.xaxis, style.money if in_money else style.percent)
    style.legend(ax, entries)
    return ax


def _rounded(amount: float) -> float:
    return float(f"{amount:.2g}")


def _sizes(claims: Claims, mpl: ArrayLike | None) -> list[_Size]:
    if mpl is not None and claims.mpl is None:
        raise InputError(
            "mpl", "These claims had no mpl, so their tail does not vary with one.", code="no_mpl"
        )
    if mpl is None and not np.ptp(claims.span):
        return [_Size(claims.span[0], np.arange(len(claims)))]

    def quantile(values: np.ndarray, levels: Any) -> Any:
        return np.quantile(values, levels, weights=claims.weight, method="inverted_cdf")

    if mpl is None:
        mpl = np.unique([_rounded(size) for size in quantile(claims.span, [1 / 6, 1 / 2, 5 / 6])])
    spans = as_reals("mpl", mpl).ravel()
    if not (0 < len(spans) <= _MOST_SIZES and np.all((spans > 0) & (spans < np.inf))):
        raise InputError(
            "mpl",
            f"mpl must be 1 to {_MOST_SIZES} finite amounts above zero, not {mpl!r}.",
            code="bad_mpl",
        )
    distinct, place = np.unique(claims.span, return_inverse=True)
    counts = np.bincount(place, claims.weight)
    ranks = np.cumsum(counts) - counts / 2
    distances = (np.abs(ranks - np.interp(span, distinct, ranks))[place] for span in spans)
    nearest = (np.flatnonzero(distance <= quantile(distance, 1 / 3)) for distance in distances)
    return [_Size(span, rows) for span, rows in zip(spans, nearest, strict=True)]


def _observed(claims: Claims, rows: np.ndarray, first: float, prob: float) -> np.ndarray:
    """Give, by bin: the typical loss, events over exposure, and the ends of its interval."""
    entry, end = (
        np.log(np.maximum(claims.origin + z[rows] * claims.span[rows], first))
        for z in (claims.lower, claims.z)
    )
    weight = claims.weight[rows]
    shown = claims.origin + claims.z[rows] * claims.span[rows] >= first
    exact = shown & ~claims.censored[rows]
    edges = np.linspace(entry.min(), end.max(), _BINS + 1)
    ended = np.histogram(end[exact], edges, weights=weight[exact])[0] if np.ptp(edges) else []
    bins, total, high = [], np.zeros(3), edges[-1]
    for low, events in zip(edges[-2::-1], ended[::-1], strict=False):
        a, b = np.clip(entry, low, high), np.clip(end, low, high)
        total = total + np.array([events, weight @ (b - a), weight @ (b * b - a * a) / 2])
        high = low
        # From the top down, a thin bin joins the next.
        if total[1] > 0 and (total[0] >= _LEAST_EVENTS or low == edges[0]):
            bins.append(total)
            total = np.zeros(3)
    events, exposure, moment = np.reshape(bins[::-1], (-1, 3)).T
    lower = np.where(events > 0, special.gammaincinv(events, (1 - prob) / 2), 0.0)
    upper = special.gammaincinv(events + 1, (1 + prob) / 2)
    return np.array([np.exp(moment / exposure), *(n / exposure for n in (events, lower, upper))])


def _draw_claims(ax: Axes, observed: np.ndarray, look: dict[str, Any]) -> tuple[Artist, float]:
    """Draw the estimates, and give their handle and the height that they need."""
    x, index, lower, upper = observed
    ax.vlines(x, lower, upper, color=look["color"], linewidth=0.8, zorder=3.5)
    (points,) = ax.plot(x, index, linestyle="", markersize=5.5, label="Claims", zorder=4, **look)
    return points, np.minimum(upper, 2 * index).max(initial=0)
