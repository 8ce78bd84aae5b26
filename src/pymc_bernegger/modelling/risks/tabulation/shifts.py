"""A draw's prices as polynomials in a formula's shifts.

1. Risks of one size are put in a `Table`. Their shifts are turned to their principal axes, since
   the shifts of two coordinates are strongly correlated.
2. In each draw, the price under each set of terms is evaluated on a Chebyshev grid. That spans the
   risks' own shifts in this draw, so no risk is extrapolated to, however far out it lies.
3. One risk's price is read from the polynomial through the logs. A sum needs no risk's own price:
   it is the coefficients of the polynomial through the prices, times the moments of the shifts.
4. The first polynomial is checked against exact prices between the nodes, where it errs most. A
   sum's error is estimated from its terms of the highest degrees.
5. Some pilot draws choose the degree, and halve the table if none is high enough. A draw that then
   fails its check is tried with a higher degree, and in the end is evaluated exactly.

See Trefethen, *Approximation Theory and Approximation Practice* (2013), chapters 4 and 8.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pymc_bernegger._base.display import track
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.modelling.risks.tabulation.prices import (
    ERROR,
    Block,
    Prices,
    Shifts,
    in_parts,
    kinds_of,
    scaled,
)
from pymc_bernegger.modelling.specification.draws import spaced

# The numbers of nodes along each axis. With more than the last, powers would lose their digits.
_ORDERS = (6, 8, 10, 12, 15, 19)
# Bounds on the ratio of terms two degrees apart. The first allows for a slower fall to come, and
# the second for terms that have fallen to rounding.
_RATIOS = (0.3, 0.95)
_STEEPEST = 0.1  # a fall to less than this share may be only a dip in terms that oscillate
# The pilot has one in so many draws, but no more than the second number. An order serves if it does
# for this share of them, since a higher one for the rest is cheaper than a higher one for all.
_PILOT_EVERY, _PILOT_DRAWS, _ENOUGH = 32, 16, 0.75
_LEAST_ROWS = 48  # with the same terms; fewer are evaluated as quickly as their nodes would be
_TERMS_PER_LAW = 4  # so many further terms take as long under one law as making that law does
# Draws are taken so many at a time that their shifts, and their nodes, have at most these sizes.
_SHIFTS_AT_ONCE, _NODES_AT_ONCE = 2**20, 2**16
_POINTS_AT_ONCE = 2**13  # so that their powers stay in the processor's cache


@cache
def _rule(order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the nodes, and matrices from values to Chebyshev coefficients and on to powers."""
    nodes = chebyshev.chebpts1(order)
    powers = [np.pad(p, (0, order - len(p))) for p in map(chebyshev.cheb2poly, np.eye(order))]
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, order - 1)), np.transpose(powers)


@cache
def _points(order: int, axes: int) -> tuple[np.ndarray, np.ndarray]:
    """Give a grid's nodes and then the points of its check, and the polynomials at those points.

    The points are the extrema of the first polynomial that is left out, along every diagonal.
    """
    nodes = np.transpose(list(product(_rule(order)[0], repeat=axes)))
    signs = np.transpose(list(product([1], *[[1, -1]] * (axes - 1))))
    checks = (signs[..., None] * chebyshev.chebpts2(order + 1)).reshape(axes, -1)
    basis = np.ones((checks.shape[1], 1))
    for along in chebyshev.chebvander(checks, order - 1):
        basis = (basis[..., None] * along[:, None]).reshape(len(basis), -1)
    return np.hstack([nodes, checks]), basis


def _along_each_axis(matrix: np.ndarray, values: np.ndarray, axes: int) -> np.ndarray:
    """Apply a matrix along every axis of a grid, which is flattened into the last axis."""
    shape, order = values.shape, len(matrix)
    values = values.reshape(-1, order) @ matrix.T
    for later in range(1, axes):
        values = matrix @ values.reshape(-1, order, order**later)
    return values.reshape(shape)


def _powers(x: np.ndarray, order: int, first: np.ndarray | float = 1.0) -> np.ndarray:
    """Give `first` times the powers of x, which is by draw and row, as (draws, powers, rows)."""
    powers = np.empty((order, *x.shape))
    powers[0] = first
    for lower, higher in pairwise(powers):
        np.multiply(lower, x, out=higher)
    return powers.swapaxes(0, 1)


class _Grid(NamedTuple):
    """Some draws' prices at the nodes, and the risks' places among those, from -1 to 1.

    `logs` has the shape (figures, points, draws, kinds), and `places` (axes, draws, rows).
    """

    logs: np.ndarray
    places: np.ndarray


def _error(sizes: np.ndarray) -> np.ndarray:
    """Estimate a sum's error from the sizes of its terms of the four highest degrees.

    `sizes` ends with an axis for those degrees, the highest first, and one for the grid's axes.
    The terms that are left out continue those that are kept, about as a geometric series. Each
    counts twice, since interpolation also folds it back onto a lower degree.
    """
    last, before = sizes[..., :2, :].sum(axis=-2), sizes[..., 2:, :].sum(axis=-2)
    last = np.maximum(last, _STEEPEST * before)
    ratio = np.clip(last / (before + np.finfo(float).tiny), *_RATIOS)
    return (2 * last * ratio / (1 - ratio)).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of one size, sorted by their `kinds` of terms, whose prices are tabulated together."""

    prices: Prices
    rows: np.ndarray
    kinds: np.ndarray

    @cached_property
    def _shifts_at(self) -> Callable[[np.ndarray], Shifts]:
        return self.prices.laws.shifts_of(self.rows)

    @cached_property
    def _pilot(self) -> np.ndarray:
        return spaced(self.prices.draws, min(_PILOT_DRAWS, 1 + self.prices.draws // _PILOT_EVERY))

    @cached_property
    def _axes(self) -> np.ndarray:
        """The principal axes of the shifts, as rows, with the widest last."""
        shifts = np.stack(np.broadcast_arrays(*self._shifts_at(self._pilot).values()))
        centred = (shifts - shifts.mean(axis=-1, keepdims=True)).reshape(len(shifts), -1)
        return np.linalg.eigh(centred @ centred.T)[1].T

    @cached_property
    def _firsts(self) -> np.ndarray:
        """Where each kind starts."""
        return np.unique(self.kinds, return_index=True)[1]

    @cached_property
    def orders(self) -> list[int]:
        """Those whose nodes take at most half the time of the rows themselves."""
        per_node = 1 + len(self._firsts) / _TERMS_PER_LAW
        return [n for n in _ORDERS if 2 * per_node * n ** len(self._axes) <= len(self.rows)]

    def _turned(self, shifts: Shifts) -> np.ndarray:
        """Give shifts along the principal axes, as (axes, draws, rows)."""
        turned = np.tensordot(self._axes, np.stack(list(shifts.values())), 1)
        return np.broadcast_to(turned, (*turned.shape[:2], len(self.rows)))

    def _grid(self, draws: np.ndarray, nodes: np.ndarray) -> _Grid | None:
        """Evaluate points from -1 to 1, unless one lies where a family refuses the terms."""
        shifts = self._shifts_at(draws)
        turned = self._turned(shifts)
        low, high = turned.min(axis=-1, keepdims=True), turned.max(axis=-1, keepdims=True)
        middle, half = (high + low) / 2, (high - low) / 2 + np.finfo(float).tiny
        at_nodes = middle[:, None] + half[:, None] * nodes[..., None, None]
        at_nodes = dict(zip(shifts, np.tensordot(self._axes.T, at_nodes, 1), strict=True))
        try:
            logs = self.prices.at(draws, self.rows[self._firsts], at_nodes)
        except InputError:  # the grid's corners lie beyond every risk, so that is for them to say
            return None
        places = turned - middle
        places /= half
        return _Grid(logs, places)

    def _pieces(self, draws: int) -> Iterator[tuple[slice, int, slice]]:
        """Cut some draws and the rows into small pieces; give each one's draws, kind and rows."""
        for kind, (first, stop) in enumerate(pairwise([*self._firsts, len(self.rows)])):
            step = max(1, _POINTS_AT_ONCE // (stop - first))
            for draw, row in product(range(0, draws, step), range(first, stop, _POINTS_AT_ONCE)):
                yield slice(draw, draw + step), kind, slice(row, min(stop, row + _POINTS_AT_ONCE))

    @np.errstate(invalid="ignore")  # an infinite price at some node fails the draw
    def each(self, draws: np.ndarray, order: int) -> Block | None:
        """Give the rows' prices under those of the draws for which `order` is high enough."""
        points, at_checks = _points(order, axes := len(self._axes))
        if (grid := self._grid(draws, points)) is None:
            return None
        # A figure that is 0 or infinite at every node is so for every row.
        exact = np.ascontiguousarray(grid.logs.transpose(2, 3, 0, 1))
        is_constant = (exact == exact[..., :1]).all(axis=-1, keepdims=True)
        at_nodes, checks = np.split(np.where(is_constant, 0, exact), [order**axes], axis=-1)
        coefficients = _along_each_axis(_rule(order)[1], at_nodes, axes)
        good = (np.abs(coefficients @ at_checks.T - checks) <= ERROR / 2).all(axis=(1, 2, 3))
        of_powers = _along_each_axis(_rule(order)[2], coefficients, axes)
        of_powers[..., :1] += np.where(is_constant, exact[..., :1], 0.0)
        of_powers, places = of_powers[good], grid.places if good.all() else grid.places[:, good]
        logs = np.empty((len(grid.logs), *places.shape[1:]))
        for some, kind, rows in self._pieces(len(of_powers)):
            *others, last = places[:, some, rows]
            own = of_powers[some, kind]
            found = own.reshape(len(own), -1, order) @ _powers(last, order)
            for place in reversed(others):  # Horner's rule
                *lower, found = np.moveaxis(found.reshape(len(own), -1, order, last.shape[1]), 2, 0)
                for coefficient in reversed(lower):
                    found *= place[:, None]
                    found += coefficient
            logs[:, some, rows] = found.swapaxes(0, 1)
        return Block(draws[good], self.rows, logs)

    @np.errstate(invalid="ignore")
    def total(self, draws: np.ndarray, order: int, weights: np.ndarray) -> Block | None:
        """Give likewise the weighted sum over the rows. `weights` are those of all the rows."""
        axes = len(self._axes)
        if (grid := self._grid(draws, _points(order, axes)[0][:, : order**axes])) is None:
            return None
        figures, nodes, count, kinds = grid.logs.shape
        moments, weights = np.zeros((count, kinds, nodes)), weights[self.rows]
        for some, kind, rows in self._pieces(count):
            first, *others = grid.places[:, some, rows]
            basis = _powers(first, order, weights[rows])
            for place in others[:-1]:
                basis = basis[:, :, None] * _powers(place, order)[:, None]
                basis = basis.reshape(len(basis), -1, basis.shape[-1])
            found = basis @ _powers(others[-1], order).mT if others else basis.sum(axis=-1)
            moments[some, kind] += found.reshape(len(found), -1)
        moments = _along_each_axis(_rule(order)[2].T, moments, axes)
        # The nodes' weights for the sum, and for its terms of each of the highest degrees.
        degrees = np.indices([order] * axes).reshape(axes, -1)
        highest = (degrees == order - np.arange(1, 5)[:, None, None]).reshape(-1, nodes)
        parts = np.stack([moments, *(moments * marks for marks in highest)], axis=1)
        of_nodes = _along_each_axis(_rule(order)[1].T, parts, axes)
        top, values = scaled(grid.logs.transpose(2, 0, 3, 1).reshape(count, figures, -1))
        found = values @ of_nodes.reshape(count, -1, kinds * nodes).mT
        totals, errors = (
            found[..., 0],
            _error(np.abs(found[..., 1:]).reshape(count, figures, 4, -1)),
        )
        good = ((errors <= ERROR * totals) & (totals < np.inf)).all(axis=1)
        with np.errstate(divide="ignore"):
            return Block(draws[good], self.rows, (top + np.log(totals))[good].T)

    def first_order(self, method: "Method") -> int | None:
        """Find the least order that serves most of the pilot draws, if any does."""
        for order in self.orders:
            found = method(self, self._pilot, order)
            if found and len(found.draws) >= _ENOUGH * len(self._pilot):
                return order
        return None

    def halves(self) -> list["Table"]:
        """Cut across the middle of the widest axis, which parts far rows from the rest."""
        place = self._turned(self._shifts_at(self._pilot))[-1].mean(axis=0)
        above = place > (place.min() + place.max()) / 2
        sides = (above, ~above) if above.any() else ()
        return [Table(self.prices, self.rows[side], self.kinds[side]) for side in sides]

    def steps(self, draws: np.ndarray, order: int) -> list[np.ndarray]:
        """Cut the draws into those that are tabulated together."""
        nodes = len(self._firsts) * order ** len(self._axes)
        return in_parts(draws, min(_SHIFTS_AT_ONCE // len(self.rows), _NODES_AT_ONCE // nodes))


type Method = Callable[[Table, np.ndarray, int], Block | None]
"""`Table.each`, or `Table.total` with its weights."""


def tables_for(prices: Prices, method: Method) -> tuple[list[tuple[Table, int]], np.ndarray]:
    """Give the tables that save time, each with its order, and the rows that none of them holds."""
    kinds = kinds_of(prices.span, *(end for c in prices.covers for end in vars(c).values()))
    rows = np.flatnonzero(np.bincount(kinds)[kinds] >= _LEAST_ROWS)
    rows = rows[np.argsort(kinds[rows], kind="stable")]
    by_size = np.split(rows, np.flatnonzero(np.diff(prices.span[rows])) + 1) if len(rows) else []
    left, found = [Table(prices, some, kinds[some]) for some in by_size], []
    is_held = np.zeros(len(kinds), dtype=bool)
    while left:
        table = left.pop()
        if order := table.first_order(method):
            found.append((table, order))
            is_held[table.rows] = True
        elif table.orders:
            left += table.halves()
    return found, np.flatnonzero(~is_held)


def tabulated(table: Table, order: int, method: Method) -> Iterator[Block]:
    """Yield a table's blocks. The draws for which no order is high enough are evaluated exactly."""
    is_left = np.ones(table.prices.draws, dtype=bool)
    for nodes in table.orders[table.orders.index(order) :]:
        for draws in track(table.steps(np.flatnonzero(is_left), nodes), "Pricing"):
            if block := method(table, draws, nodes):
                is_left[block.draws] = False
                yield block
    yield from table.prices.exactly(np.flatnonzero(is_left), table.rows)
