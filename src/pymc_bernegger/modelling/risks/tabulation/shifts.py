"""A draw's prices as polynomials in a formula's shifts.

1. Risks of one size are put in a `ShiftTable`. Under some pilot draws, their prices are expanded in
   Chebyshev polynomials of the shifts, which shows the degree that each coordinate needs. If that
   is too high, the table is halved across that coordinate.
2. In each draw, the price under each set of terms is evaluated on a Chebyshev grid. That spans the
   risks' own shifts in this draw, so no risk is extrapolated to, however far out it lies.
3. One risk's price is read from the polynomial through the logs. A sum needs no risk's own price:
   it is the coefficients of the polynomial through the prices, times the moments of the shifts.
4. The first polynomial is checked against exact prices between the nodes, where it errs most. A
   sum's error is estimated from its terms of the highest degrees. A draw that fails is tried with
   higher degrees, and in the end is evaluated exactly.

See Trefethen, *Approximation Theory and Approximation Practice* (2013), chapters 4 and 8.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pymc_bernegger._base.messages import InputError
from pymc_bernegger._base.threads import side_by_side
from pymc_bernegger.modelling.risks.tabulation.prices import (
    ERROR,
    LogPrices,
    Prices,
    Shifts,
    in_parts,
    kinds_of,
    scaled,
)
from pymc_bernegger.modelling.specification.draws import spaced

# The least and the most nodes along an axis. With more, powers would lose their digits. A table
# starts with at most the third number, which leaves room for the draws that need more.
_LEAST_ORDER, _MOST_ORDER, _MOST_AT_FIRST = 5, 21, 17
_RAISES, _RAISE = 2, 2  # how often the orders are raised for a draw that fails, and by how much
# The pilot has one in so many draws, but no more than the second number. The orders are to serve
# this share of them, since higher ones for the rest are cheaper than higher ones for all.
_PILOT_EVERY, _PILOT_DRAWS, _ENOUGH = 32, 12, 0.85
_TRIAL_EVERY = 128  # of the draws, on which the orders are then tried
_PILOT_SHARE = 0.1  # of the time that the rows would take; the most that a pilot may
_SPARE_DEGREES = 3  # of the pilot's, to show that the terms have fallen
# The terms two degrees apart are taken to fall by a ratio within these bounds. A steeper fall may
# be a dip in terms that oscillate, and a slighter one means that they have fallen to rounding.
_RATIOS = (0.3, 0.95)
_STEEPEST = 0.1
_LEAST_ROWS = 48  # with the same terms; fewer are evaluated as quickly as their nodes would be
_TERMS_PER_LAW = 4  # so many further terms take as long under one law as making that law does
# Draws are taken so many at a time that their shifts, and their nodes, have at most these sizes.
_SHIFTS_AT_ONCE, _NODES_AT_ONCE = 2**20, 2**15
_POINTS_AT_ONCE = 2**13  # so that their powers stay in the processor's cache

type Orders = tuple[int, ...]
"""The number of nodes along each coordinate."""


class _Rule(NamedTuple):
    """Nodes, and the matrices from values at them to Chebyshev coefficients, and on to powers."""

    nodes: np.ndarray
    to_chebyshev: np.ndarray
    to_powers: np.ndarray


@cache
def _rule(order: int) -> _Rule:
    nodes = chebyshev.chebpts1(order)
    powers = [np.pad(p, (0, order - len(p))) for p in map(chebyshev.cheb2poly, np.eye(order))]
    return _Rule(nodes, np.linalg.inv(chebyshev.chebvander(nodes, order - 1)), np.transpose(powers))


@cache
def _checks(orders: Orders) -> tuple[np.ndarray, np.ndarray]:
    """Give the points at which a grid is checked, by axis, and its polynomials at those points.

    They run along every diagonal. On the longest axis they are the extrema of the first polynomial
    that is left out.
    """
    signs = np.transpose(list(product([1], *[[1, -1]] * (len(orders) - 1))))
    points = (signs[..., None] * chebyshev.chebpts2(max(orders) + 1)).reshape(len(orders), -1)
    basis = np.ones((points.shape[1], 1))
    for along, order in zip(points, orders, strict=True):
        own = chebyshev.chebvander(along, order - 1)
        basis = (basis[..., None] * own[:, None]).reshape(len(basis), -1)
    return points, basis


def _raised(orders: Orders) -> Orders:
    return tuple(min(order + _RAISE, _MOST_ORDER) for order in orders)


def _along_each_axis(matrices: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Apply a matrix along each axis of a grid, which is flattened into the last axis."""
    shape, (*others, last) = values.shape, matrices
    values, later = values.reshape(-1, len(last)) @ last.T, len(last)
    for matrix in reversed(others):
        values, later = matrix @ values.reshape(-1, len(matrix), later), later * len(matrix)
    return values.reshape(shape)


def _powers(x: np.ndarray, order: int, first: np.ndarray | float = 1.0) -> np.ndarray:
    """Give `first` times the powers of x, which is by draw and row, as (draws, powers, rows)."""
    powers = np.empty((order, *x.shape))
    powers[0] = first
    for lower, higher in pairwise(powers):
        np.multiply(lower, x, out=higher)
    return powers.swapaxes(0, 1)


def _error_of_sum(sizes: np.ndarray) -> np.ndarray:
    """Estimate a sum's error from the sizes of its terms of the four highest degrees.

    `sizes` ends with an axis for those degrees, the highest first, and one for the grid's axes. The
    terms that are left out continue those that are kept, about as a geometric series. Each counts
    twice, since interpolation also folds it back onto a lower degree.
    """
    last, before = sizes[..., :2, :].sum(axis=-2), sizes[..., 2:, :].sum(axis=-2)
    last = np.maximum(last, _STEEPEST * before)
    ratio = np.clip(last / (before + np.finfo(float).tiny), *_RATIOS)
    return (2 * last * ratio / (1 - ratio)).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class _Box:
    """The range of some rows' shifts in each of some draws. `terms` has a row of each kind."""

    prices: Prices
    draws: np.ndarray
    terms: np.ndarray
    shifts: Shifts

    @cached_property
    def _ranges(self) -> list[tuple[np.ndarray, np.ndarray]]:
        ends = (
            (x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True))
            for x in self.shifts.values()
        )
        return [((high + low) / 2, (high - low) / 2 + np.finfo(float).tiny) for low, high in ends]

    @property
    def places(self) -> list[np.ndarray]:
        """Those of the rows along each axis, from -1 to 1, by draw and row."""
        pairs = zip(self.shifts.values(), self._ranges, strict=True)
        return [(shift - middle) / half for shift, (middle, half) in pairs]

    def logs(self, points: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """Evaluate places along each axis, which broadcast; (draws, figures, kinds, points)."""
        each = zip(self.shifts, points, self._ranges, strict=True)
        shifts = {name: middle + half * x[..., None, None] for name, x, (middle, half) in each}
        logs = self.prices.at(self.draws, self.terms, shifts)
        logs = logs.reshape(len(logs), -1, len(self.draws), len(self.terms))
        return np.ascontiguousarray(logs.transpose(2, 0, 3, 1))

    def at_nodes(self, orders: Orders) -> np.ndarray:
        """Evaluate a grid. Its axes stay apart, so that a law shares what depends on just one."""
        return self.logs(np.ix_(*(_rule(order).nodes for order in orders)))

    def coefficients(self, orders: Orders) -> tuple[np.ndarray, np.ndarray]:
        """Expand the logs. Any that are infinite at every node are given apart, and else 0."""
        logs = self.at_nodes(orders)
        first = logs[..., :1]
        is_infinite = np.isinf(first) & (logs == first).all(axis=-1, keepdims=True)
        matrices = [_rule(order).to_chebyshev for order in orders]
        found = _along_each_axis(matrices, np.where(is_infinite, 0, logs))
        return found, np.where(is_infinite, first, 0)


@dataclass(frozen=True, eq=False)
class ShiftTable:
    """Rows of one size, sorted by their `kinds` of terms, whose prices are tabulated together."""

    prices: Prices
    rows: np.ndarray
    kinds: np.ndarray

    @cached_property
    def _shifts_at(self) -> Callable[[np.ndarray], Shifts]:
        return self.prices.laws.shifts_of(self.rows)

    @cached_property
    def _firsts(self) -> np.ndarray:
        """Where each kind starts."""
        return np.unique(self.kinds, return_index=True)[1]

    def _box(self, draws: np.ndarray) -> _Box:
        shape = len(draws), len(self.rows)
        shifts = {name: np.broadcast_to(x, shape) for name, x in self._shifts_at(draws).items()}
        return _Box(self.prices, draws, self.rows[self._firsts], shifts)

    @property
    def _most_nodes(self) -> float:
        """So many take as long as the rows themselves would."""
        return len(self.rows) / (1 + (len(self._firsts) - 1) / _TERMS_PER_LAW)

    @np.errstate(invalid="ignore")  # a price that is no number at some node needs every degree
    def planned(self) -> "Orders | list[ShiftTable]":
        """Give the orders that the table needs; or else its halves, if those may save time."""
        count = self.prices.draws
        box = self._box(spaced(count, min(_PILOT_DRAWS, 1 + count // _PILOT_EVERY)))
        axes, most_nodes = len(box.shifts), _PILOT_SHARE * self._most_nodes * count / len(box.draws)
        order = min(_MOST_AT_FIRST + _SPARE_DEGREES, int(most_nodes ** (1 / axes)))
        if order < _LEAST_ORDER + _SPARE_DEGREES or self._most_nodes < 2 * _LEAST_ORDER**axes:
            return []
        sizes = np.abs(box.coefficients((order,) * axes)[0])
        sizes = sizes.reshape(len(sizes), -1, *(order,) * axes)
        left_out = []  # by each degree and those above it, for each axis
        for axis in range(2, 2 + axes):
            by_degree = np.moveaxis(sizes, axis, 2).reshape(*sizes.shape[:3], -1).sum(axis=-1)
            worst = by_degree[..., ::-1].cumsum(axis=-1)[..., ::-1].max(axis=1)
            left_out.append(np.quantile(worst, _ENOUGH, axis=0, method="higher"))
        orders = np.maximum((~(np.array(left_out) <= ERROR / 4)).sum(axis=1), _LEAST_ORDER)
        if orders.max() <= order - _SPARE_DEGREES and orders.prod() <= self._most_nodes:
            return tuple(orders.tolist())
        # Cutting across the middle of the range, and not of the rows, parts far rows from the rest.
        hardest = np.nan_to_num(left_out, nan=np.inf)[:, orders.max() - 1].argmax()
        place = list(box.shifts.values())[hardest].mean(axis=0)
        above = place > (place.min() + place.max()) / 2
        sides = (above, ~above) if 0 < above.sum() < len(above) else ()
        return [ShiftTable(self.prices, self.rows[side], self.kinds[side]) for side in sides]

    def _pieces(self, draws: int) -> Iterator[tuple[slice, int, slice]]:
        """Cut some draws and the rows into small pieces; give each one's draws, kind and rows."""
        for kind, (first, stop) in enumerate(pairwise([*self._firsts, len(self.rows)])):
            step = max(1, _POINTS_AT_ONCE // (stop - first))
            for draw, row in product(range(0, draws, step), range(first, stop, _POINTS_AT_ONCE)):
                yield slice(draw, draw + step), kind, slice(row, min(stop, row + _POINTS_AT_ONCE))

    @np.errstate(invalid="ignore")  # an infinite price at some node fails the draw
    def each(self, draws: np.ndarray, orders: Orders) -> LogPrices:
        """Give the rows' prices under those of the draws for which the orders are high enough."""
        box, (points, at_points) = self._box(draws), _checks(orders)
        (coefficients, infinite), exact = box.coefficients(orders), box.logs(points)
        found = coefficients @ at_points.T + infinite
        good = ((np.abs(found - exact) <= ERROR / 2) | (found == exact)).all(axis=(1, 2, 3))
        of_powers = _along_each_axis([_rule(order).to_powers for order in orders], coefficients)
        of_powers[..., :1] += infinite
        of_powers, places = of_powers[good], [x if good.all() else x[good] for x in box.places]
        logs = np.empty((of_powers.shape[1], len(of_powers), len(self.rows)))
        for some, kind, rows in self._pieces(len(of_powers)):
            own, (*others, last) = of_powers[some, :, kind], (x[some, rows] for x in places)
            found = own.reshape(len(own), -1, orders[-1]) @ _powers(last, orders[-1])
            for place, order in zip(others[::-1], orders[-2::-1], strict=True):  # Horner's rule
                *lower, found = np.moveaxis(found.reshape(len(own), -1, order, last.shape[1]), 2, 0)
                for coefficient in reversed(lower):
                    found *= place[:, None]
                    found += coefficient
            logs[:, some, rows] = found.swapaxes(0, 1)
        return LogPrices(draws[good], self.rows, logs)

    def _moments(self, box: _Box, orders: Orders, weights: np.ndarray) -> np.ndarray:
        """Add up each Chebyshev polynomial over the rows; (draws, kinds, polynomials)."""
        places, weights = box.places, weights[self.rows]
        moments = np.zeros((len(box.draws), len(self._firsts), math.prod(orders)))
        for some, kind, rows in self._pieces(len(box.draws)):
            basis = _powers(places[0][some, rows], orders[0], weights[rows])
            others = [
                _powers(x[some, rows], n) for x, n in zip(places[1:], orders[1:], strict=True)
            ]
            for powers in others[:-1]:
                basis = (basis[:, :, None] * powers[:, None]).reshape(
                    len(basis), -1, basis.shape[-1]
                )
            found = basis @ others[-1].mT if others else basis.sum(axis=-1)
            moments[some, kind] += found.reshape(len(found), -1)
        return _along_each_axis([_rule(order).to_powers.T for order in orders], moments)

    @np.errstate(invalid="ignore", divide="ignore")
    def total(self, draws: np.ndarray, orders: Orders, weights: np.ndarray) -> LogPrices:
        """Give likewise the weighted sum over the rows. `weights` are those of all the rows."""
        box = self._box(draws)
        logs, moments = box.at_nodes(orders), self._moments(box, orders, weights)
        # The nodes' weights for the sum, and for its terms of each of the highest degrees.
        below_top = np.c_[list(orders)] - np.indices(orders).reshape(len(orders), -1)
        highest = (marks for below in range(1, 5) for marks in below_top == below)
        parts = np.stack([moments, *(moments * marks for marks in highest)], axis=1)
        of_nodes = _along_each_axis([_rule(order).to_chebyshev.T for order in orders], parts)
        top, values = scaled(logs.reshape(*logs.shape[:2], -1))
        found = values @ of_nodes.reshape(len(draws), -1, values.shape[-1]).mT
        totals, sizes = found[..., 0], np.abs(found[..., 1:]).reshape(*top.shape, -1, len(orders))
        is_close = (_error_of_sum(sizes) <= ERROR / 2 * totals) & (totals < np.inf)
        is_infinite = (logs == np.inf).all(axis=-1).any(axis=-1)
        good = (is_close | is_infinite).all(axis=1)
        found = np.where(is_infinite, np.inf, top + np.log(totals))
        return LogPrices(draws[good], self.rows, found[good].T)

    def blocks[T](
        self, orders: Orders, method: "Method", then: Callable[[LogPrices], T]
    ) -> Iterator[T]:
        """Pass what a method gives for every draw through `then`, or exact prices if it fails."""
        is_left = np.ones(self.prices.draws, dtype=bool)

        def attempt(orders: Orders, draws: np.ndarray) -> list[T]:
            try:
                block = method(self, draws, orders)
            except InputError:  # a family may refuse a grid's corner, where no risk lies
                return []
            is_left[block.draws] = False
            return [then(block)]

        # A sum may need higher orders than the logs did, which a first few draws show.
        pilot, raises = spaced(len(is_left), len(is_left) // _TRIAL_EVERY + 1), 0
        while raises < _RAISES:
            yield from attempt(orders, pilot[is_left[pilot]])
            if is_left[pilot].mean() <= 1 - _ENOUGH:
                break
            orders, raises = _raised(orders), raises + 1
        for _ in range(1 + _RAISES):
            if math.prod(orders) > self._most_nodes:
                break
            nodes = math.prod(orders) * (1 + (len(self._firsts) - 1) // _TERMS_PER_LAW)
            at_once = min(_SHIFTS_AT_ONCE // len(self.rows), _NODES_AT_ONCE // nodes)
            steps = in_parts(np.flatnonzero(is_left), at_once)
            for found in side_by_side(partial(attempt, orders), steps, "Pricing"):
                yield from found
            orders = _raised(orders)
        yield from self.prices.exactly(np.flatnonzero(is_left), self.rows, then)


type Method = Callable[[ShiftTable, np.ndarray, Orders], LogPrices]
"""`Table.each`, or `Table.total` with its weights."""


def tables_for(prices: Prices) -> tuple[list[tuple[ShiftTable, Orders]], np.ndarray]:
    """Give the tables that save time, with their orders, and the rows that none of them holds."""
    kinds = kinds_of(prices.span, *(end for c in prices.covers for end in vars(c).values()))
    rows = np.flatnonzero(np.bincount(kinds)[kinds] >= _LEAST_ROWS)
    rows = rows[np.argsort(kinds[rows], kind="stable")]
    by_size = np.split(rows, np.flatnonzero(np.diff(prices.span[rows])) + 1) if len(rows) else []
    left, found = [ShiftTable(prices, some, kinds[some]) for some in by_size], []
    is_held = np.zeros(len(kinds), dtype=bool)
    while left:
        table = left.pop()
        try:
            plan = table.planned()
        except InputError:  # it is for the rows' own laws to say whether their terms are refused
            continue
        if isinstance(plan, list):
            left += plan
        else:
            found.append((table, plan))
            is_held[table.rows] = True
    return found, np.flatnonzero(~is_held)
