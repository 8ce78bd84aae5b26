"""Choosing, for each row, the quickest way to its prices that keeps their accuracy."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pymc_bernegger._base.display import track
from pymc_bernegger._base.threads import for_each, one_blas_thread
from pymc_bernegger.modelling.risks.tabulation.prices import (
    FEW_PRICES,
    LogPrices,
    Prices,
    Sums,
    in_parts,
)
from pymc_bernegger.modelling.risks.tabulation.shifts import Method, Orders, ShiftTable, tables_for
from pymc_bernegger.modelling.risks.tabulation.skeleton import add_by_skeleton, between_sizes

_CLOSE_ROWS = 2**12  # of fewer rows, too few have neighbours of nearly their size
_MANY_ROWS = 2**14  # a skeleton takes at most so many at once, which bounds its pilot's memory
_ROWS_WITH_POLES = 2**9  # after so many, the draws whose sums are infinite already are dropped
_DRAWS_AT_ONCE = 64  # for so many rows
_ONE = np.zeros(1, dtype=int)


def _from_tables[T](
    prices: Prices, method: Method, then: Callable[[LogPrices], T]
) -> tuple[Iterator[T], np.ndarray]:
    """Give the blocks of the rows that are worth a table of their shifts, and the other rows."""
    tables, rest = list[tuple[ShiftTable, Orders]](), np.arange(len(prices.span))
    if prices.are_many and prices.bounded and prices.has_shifts:
        tables, rest = tables_for(prices)
    # Risks of like size need the same part of a curve, and a block works out no more than that.
    rest = rest[np.argsort(prices.span[rest], kind="stable")]
    steps = track(tables, "Pricing")
    return (block for table, orders in steps for block in table.blocks(orders, method, then)), rest


def _have_neighbours(prices: Prices, rows: np.ndarray) -> bool:
    """Whether it is worth looking for rows whose prices follow from those of others."""
    return len(rows) > _CLOSE_ROWS and prices.draws * len(rows) > 4 * FEW_PRICES and prices.bounded


def _from_neighbours(prices: Prices, rows: np.ndarray, put: Callable[[LogPrices], None]) -> None:
    """Evaluate only some of the rows, and interpolate the others' logs between their sizes."""
    needed, spread = between_sizes(prices, rows)
    spread.eliminate_zeros()

    def block(draws: np.ndarray) -> None:
        logs = np.ascontiguousarray(prices.logs(draws, needed).mT)
        found = np.array([spread @ figure for figure in logs])
        if not np.isfinite(logs).all():  # weights of both signs would make an infinite log NaN
            found = np.where(np.isnan(found), [abs(spread) @ figure for figure in logs], found)
        put(LogPrices(draws, rows, found.mT))

    for_each(block, in_parts(np.arange(prices.draws), _DRAWS_AT_ONCE), "Pricing")


@one_blas_thread()
def each(prices: Prices, put: Callable[[LogPrices], None]) -> None:
    """Hand over the price of every row under every draw, in blocks, from several threads."""
    blocks, rest = _from_tables(prices, ShiftTable.each, put)
    deque(blocks, maxlen=0)
    for rows in track(in_parts(rest, _MANY_ROWS), "Pricing"):
        if _have_neighbours(prices, rows) and not prices.has_shifts:
            _from_neighbours(prices, rows, put)
        else:
            deque(prices.exactly(np.arange(prices.draws), rows, put), maxlen=0)


@one_blas_thread()  # the matrices are small, and more threads take several times as long
def sums(prices: Prices, weights: np.ndarray, *, with_means: bool = False) -> Sums:
    """Give each draw's weighted sum over the rows, and if asked each row's mean over the draws."""
    figures = len(prices.logs(_ONE, _ONE))
    found = Sums(figures, prices.draws, len(weights), with_means=with_means)
    method = ShiftTable.each if with_means else partial(ShiftTable.total, weights=weights)
    blocks, rows = _from_tables(prices, method, partial(found.partial, weights))
    found.add(blocks)
    spread = None
    if _have_neighbours(prices, rows):
        rest, (rows, spread) = rows, between_sizes(prices, rows)
        weights = np.bincount(rows, weights[rest] @ spread, len(weights))
    # Under a formula, the one row that makes a draw's sum infinite need not be in a skeleton.
    has_poles = prices.has_shifts and not prices.bounded
    may_skip = prices.draws * len(rows) > FEW_PRICES and not has_poles
    for some in track(in_parts(rows, _ROWS_WITH_POLES if has_poles else _MANY_ROWS), "Pricing"):
        if not (may_skip and add_by_skeleton(found, prices, some, weights)):
            is_open = (found.log_totals != np.inf).any(axis=0) | with_means
            found.add(
                prices.exactly(np.flatnonzero(is_open), some, partial(found.partial, weights))
            )
    if spread is not None:
        found.means[:, rest] = found.means[:, rows] @ spread.T
    return found
