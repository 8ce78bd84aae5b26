"""Choosing, for each row, the quickest way to its prices that keeps their accuracy."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pymc_bernegger._base.display import track
from pymc_bernegger.modelling.inference.parallel import one_blas_thread
from pymc_bernegger.modelling.risks.tabulation.prices import LogPrices, Prices, Sums, in_parts
from pymc_bernegger.modelling.risks.tabulation.shifts import Method, ShiftTable, tables_for
from pymc_bernegger.modelling.risks.tabulation.skeleton import add_by_skeleton, between_sizes

_FEW_PRICES = 2**18  # these take a quarter of a second at most, which no table would repay
_CLOSE_ROWS = 2**12  # of fewer rows, too few have neighbours of nearly their size
_MANY_ROWS = 2**14  # a skeleton takes at most so many at once, which bounds its pilot's memory
_ROWS_WITH_POLES = 2**9  # after so many, the draws whose sums are infinite already are dropped
_ONE = np.zeros(1, dtype=int)


def _from_tables(prices: Prices, method: Method) -> tuple[Iterator[LogPrices], np.ndarray]:
    """Give the blocks of the rows that are worth a table of their shifts, and the other rows."""
    if prices.draws * len(prices.span) <= _FEW_PRICES or not (prices.bounded and prices.has_shifts):
        return iter(()), np.arange(len(prices.span))
    tables, rest = tables_for(prices)
    # Risks of like size need the same part of a curve, and a block works out no more than that.
    rest = rest[np.argsort(prices.span[rest], kind="stable")]
    steps = track(tables, "Pricing")
    return (block for table, orders in steps for block in table.blocks(orders, method)), rest


def each(prices: Prices) -> Iterator[LogPrices]:
    """Yield the price of every row under every draw, a block at a time and in any order."""
    blocks, rest = _from_tables(prices, ShiftTable.each)
    yield from blocks
    yield from prices.exactly(np.arange(prices.draws), rest)


@one_blas_thread()  # the matrices are small, and more threads take several times as long
def sums(prices: Prices, weights: np.ndarray, *, with_means: bool = False) -> Sums:
    """Give each draw's weighted sum over the rows, and if asked each row's mean over the draws."""
    figures = len(prices.logs(_ONE, _ONE))
    found = Sums(figures, prices.draws, len(weights), with_means=with_means)
    method = ShiftTable.each if with_means else partial(ShiftTable.total, weights=weights)
    blocks, rows = _from_tables(prices, method)
    spread = None
    if len(rows) > _CLOSE_ROWS and prices.draws * len(rows) > 4 * _FEW_PRICES and prices.bounded:
        rest, (rows, spread) = rows, between_sizes(prices, rows)
    for block in blocks:
        found.add(block, weights)
    if spread is not None:
        weights = np.bincount(rows, weights[rest] @ spread, len(weights))
    # Under a formula, the one row that makes a draw's sum infinite need not be in a skeleton.
    has_poles = prices.has_shifts and not prices.bounded
    may_skip = prices.draws * len(rows) > _FEW_PRICES and not has_poles
    for some in track(in_parts(rows, _ROWS_WITH_POLES if has_poles else _MANY_ROWS), "Pricing"):
        if not (may_skip and add_by_skeleton(found, prices, some, weights)):
            is_open = (found.log_totals != np.inf).any(axis=0) | with_means
            for block in prices.exactly(np.flatnonzero(is_open), some):
                found.add(block, weights)
    if spread is not None:
        found.means[:, rest] = found.means[:, rows] @ spread.T
    return found
