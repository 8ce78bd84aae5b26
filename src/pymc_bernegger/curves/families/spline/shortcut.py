"""The spline's fast route to a likelihood, which needs each claim's hazard but no whole curve.

A claim's cumulative hazard is that of the whole pieces below it, plus part of its own piece.

1. The whole pieces are integrated once for all the claims, and summed into a table by knot.
2. If the sizes of the risks vary, that table is made for a few sizes, and a claim's entry is
   interpolated between them. It is so smooth in the size that Chebyshev interpolation is exact to
   about ten digits. The fit's self-check measures this error with that of the compression.
3. A claim's own piece has a closed form in the log index at its start and at the claim.

The coordinates that move the whole curve, and any formula's shifts, multiply the hazard last.
Where a claim lies beyond the knot at which a formula's shift ends, the hazard there is read too.
Any tilt of the odds is then a few operations on the claim's log survival and log density.

`SplineShortcut` takes these steps in the sampler's compiled program. `DrawsTable` takes them in
NumPy, to score many claims at many draws. Each size of risk has a curve of its own, and summing its
pieces for every claim and draw would cost more than the sampling.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.compiling.kernel import InputCounts, compile_kernel
from pymc_bernegger.curves.compiling.program import Affine, Places, Program
from pymc_bernegger.curves.families.spline.body import tilted_log_pdf, tilted_log_sf
from pymc_bernegger.curves.families.spline.layout import (
    LOG_INDEX,
    SIZE_SLOPE,
    Assembly,
    Layout,
    level_of,
    odds_of,
)
from pymc_bernegger.curves.families.spline.piece import Piece
from pymc_bernegger.curves.families.spline.stepped import stepped_hazard
from pymc_bernegger.curves.xp import Value

_SAME_PLACE = 1e-11  # one amount of money differs by less, once rounded on each risk's scale
_MOST_PLACES = 32  # which doubles the table's memory at most
_TINY = 1e-100  # keeps 0 out of a divisor
_TABULATED_SIZES = 14


class TableSizes(NamedTuple):
    """The sizes of risk for which hazards are tabulated: all that occur, or Chebyshev's nodes."""

    values: np.ndarray
    interpolated: bool

    @classmethod
    def of(cls, layout: Layout, spans: np.ndarray | None, *, exact: bool) -> Self:
        """Choose them for risks with some spans."""
        sizes = np.unique(layout.size(spans))
        if exact or len(sizes) <= _TABULATED_SIZES:
            return cls(sizes, False)
        nodes = chebyshev.chebpts1(_TABULATED_SIZES)
        return cls((sizes[0] + sizes[-1] + np.ptp(sizes) * nodes) / 2, True)

    def weights(self, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give for each size the rows of the table that make it up, and their weights."""
        if not self.interpolated:
            return np.searchsorted(self.values, size)[:, None], np.ones((len(size), 1))
        nodes, to_coefficients = _chebyshev(len(self.values))
        unit = (size - self.values.mean()) / np.ptp(self.values) * np.ptp(nodes)
        weights = chebyshev.chebvander(unit, len(nodes) - 1) @ to_coefficients
        return np.broadcast_to(np.arange(len(nodes)), weights.shape), weights


@cache
def _chebyshev(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes = chebyshev.chebpts1(count)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, count - 1))


def _integrals(log_index: np.ndarray, change: np.ndarray, length: Value) -> np.ndarray:
    """Integrate the index over a length of u, along which its log changes linearly."""
    change = change + _TINY
    rise = np.expm1(change)
    rise /= change
    rise *= np.exp(log_index)
    rise *= length
    return rise


@dataclass(frozen=True, eq=False)
class DrawsTable:
    """The draws lie along the last axis of each array, and the knots along the first.

    Attributes
    ----------
    shapes
        The shape and then any change with size, at each knot and across the piece that follows it.
    hazards
        What has built up before each knot, for each of the `sizes`, at a level of 0.
    """

    layout: Layout
    sizes: TableSizes
    shapes: np.ndarray
    hazards: np.ndarray
    _at_places: dict[int, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, assembly: Assembly, values: Mapping[str, Value], sizes: TableSizes) -> Self:
        """Tabulate the draws of the smooths, which lie along a first axis."""
        layout, shapes = assembly.layout, [shape.at(values).T for shape in assembly.shapes]
        if assembly.from_far_end:
            shapes[0] = shapes[0] - np.polyval([each[-1] for each in shapes[::-1]], layout.far_size)
        at_knots = np.stack(shapes, axis=1)
        changes = np.diff(at_knots, axis=0, append=at_knots[-1:])  # the last piece is flat
        powers = np.vander(sizes.values, len(shapes), increasing=True)
        hazards = np.zeros((layout.pieces + 1, len(powers), at_knots.shape[-1]))
        for knot in range(layout.pieces):
            rise = _integrals(powers @ at_knots[knot], powers @ changes[knot], layout.width)
            hazards[knot + 1] = hazards[knot] + rise
        return cls(layout, sizes, np.ascontiguousarray(np.stack([at_knots, changes], 1)), hazards)

    def body(self, span: np.ndarray | None = None, **coordinates: Value) -> Body:
        """Make the body of risks with some spans, as a chart's `build` does."""
        size = self.layout.size(span)
        level = level_of(coordinates) + (size - self.layout.far_size) * coordinates.get(
            SIZE_SLOPE, 0.0
        )
        shift, step = self.layout.shift_for(span), self.layout.step(coordinates)
        return _Tabulated(self, level, size, shift, odds_of(coordinates), step)

    def _by_size(self, size: np.ndarray) -> np.ndarray:
        rows, weights = self.sizes.weights(size)
        by_size = np.zeros((len(size), len(self.sizes.values)))
        np.put_along_axis(by_size, rows, weights, axis=1)
        return by_size

    def read(self, place: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the log index and the cumulative hazard at places that are counted in pieces."""
        knot, by_size = np.minimum(place, self.layout.pieces).astype(int), self._by_size(size)
        powers = np.vander(size, self.shapes.shape[2], increasing=True)
        share = (place - knot)[:, None]
        start, change, hazard = np.empty((3, len(size), self.hazards.shape[-1]))
        ends = [*(np.flatnonzero(np.diff(knot)) + 1), len(knot)]
        for first, stop in pairwise([0, *ends]):  # neighbouring claims mostly share their knot
            at, each = slice(first, stop), knot[first]
            np.matmul(powers[at], self.shapes[each, 0], out=start[at])
            np.matmul(share[at] * powers[at], self.shapes[each, 1], out=change[at])
            np.matmul(by_size[at], self.hazards[each], out=hazard[at])
        hazard += _integrals(start, change, self.layout.width * share)
        start += change
        return start, hazard

    def hazard(self, place: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Give the cumulative hazard alone. A shared place, such as a deductible, gets a table."""
        if len(place) == 1 or np.ptp(place) > _SAME_PLACE:
            return self.read(place, size)[1]
        key, sizes = round(float(place[0]) / _SAME_PLACE), self.sizes.values
        if key not in self._at_places:
            if len(self._at_places) >= _MOST_PLACES:
                return self.read(place, size)[1]
            self._at_places[key] = self.read(np.full(len(sizes), place[0]), sizes)[1]
        return self._by_size(size) @ self._at_places[key]

    def hazard_to_step(self, size: np.ndarray) -> np.ndarray:
        """Give the cumulative hazard at the knot where a formula's shift ends."""
        return self._by_size(size) @ self.hazards[self.layout.rated_pieces]

    def reaching(self, hazard: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Invert `hazard`: give the distance in u at which each row and draw has built one up."""
        by_size, draws = self._by_size(size), hazard.shape[-1]
        knot, before = np.zeros(hazard.shape, dtype=np.uint8), np.zeros(hazard.shape)
        for at_knot in self.hazards[1:]:
            built_up = by_size @ at_knot
            if not (passed := built_up <= hazard).any():
                break
            knot += passed
            np.maximum(before, built_up * passed, out=before)
        # One flat index reads the shapes several times faster than an index for each axis.
        entry = knot * np.intp(self.shapes[0].size) + np.arange(draws)
        offsets = np.arange(0, self.shapes[0].size, draws).reshape(2, -1, 1, 1)
        shapes, width = self.shapes.take(entry + offsets), self.layout.width
        level, change = shapes[:, 0] + size[:, None] * shapes[:, 1:].sum(axis=1)
        return width * knot + Piece(0.0, level, change / width, 0.0).step(hazard - before)


@dataclass(frozen=True, eq=False)
class _Tabulated(Body):
    """A body with no `lev`. It takes z as a column, and gives values by row and draw."""

    table: DrawsTable = field(metadata={"static": True})
    level: Value
    size: Value
    shift: Value
    log_odds: Value
    step: Value
    extends = True

    @cached_property
    def _minus_factor(self) -> np.ndarray:
        return -np.exp(self.level)

    def _places(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place, size = np.broadcast_arrays(
            np.log1p(z / self.shift) / self.table.layout.width, self.size
        )
        return place.ravel(), size.ravel()

    def _passes_step(self, place: np.ndarray) -> bool:
        return self.step is not None and place.max() >= self.table.layout.rated_pieces

    def log_sf(self, z: Value) -> Value:
        place, size = self._places(z)
        hazard = self.table.hazard(place, size)
        if self._passes_step(place):
            hazard = stepped_hazard(hazard, self.table.hazard_to_step(size), self.step)
        return tilted_log_sf(self._minus_factor * hazard, self.log_odds)

    def log_pdf(self, z: Value) -> Value:
        place, size = self._places(z)
        log_index, hazard = self.table.read(place, size)
        log_index -= np.log(z + self.shift)
        if self._passes_step(place):
            hazard = stepped_hazard(hazard, self.table.hazard_to_step(size), self.step)
            log_index = log_index + self.step * (place >= self.table.layout.rated_pieces)[:, None]
        log_sf = self._minus_factor * hazard
        log_pdf = log_sf + log_index
        log_pdf += self.level
        return tilted_log_pdf(log_pdf, log_sf, self.log_odds)

    def isf(self, log_s: Value) -> Value:
        if self.log_odds is not None:
            log_s = tilted_log_sf(log_s, -self.log_odds)
        hazard, size = log_s / self._minus_factor, np.ravel(self.size)
        if self.step is not None:
            hazard = stepped_hazard(hazard, self.table.hazard_to_step(size), -self.step)
        return self.shift * np.expm1(self.table.reaching(hazard, size))


def _integral(log_index_before: Value, log_index_after: Value, length: Value) -> Value:
    """Integrate the index over a length of u along which its log is linear."""
    return length * Piece(0.0, log_index_before, log_index_after - log_index_before, 0.0).rise(1.0)


class _Point[T](NamedTuple):
    """What fixes a point's hazard: the log index there and at its knot, and the table's entry."""

    at_point: T
    at_knot: T
    hazard_to_knot: T

    def hazard(self, distance_from_knot: Value) -> Value:
        """Give the cumulative hazard."""
        return self.hazard_to_knot + _integral(self.at_knot, self.at_point, distance_from_knot)


@dataclass(frozen=True, eq=False)
class _AtPoint(Body):
    """A body that is right only at one point and at the top, where its hazards are given."""

    log_factor: Value
    log_hazard_rate: Value
    hazard: Value
    top_hazard: Value
    log_odds: Value

    def log_sf(self, z: Value) -> Value:
        hazard = xp.where(xp.eq(z, 1), self.top_hazard, self.hazard)
        return tilted_log_sf(-xp.exp(self.log_factor) * hazard, self.log_odds)

    def log_pdf(self, z: Value) -> Value:
        log_sf = -xp.exp(self.log_factor) * self.hazard
        log_pdf = self.log_factor + self.log_hazard_rate + log_sf
        return tilted_log_pdf(log_pdf, log_sf, self.log_odds)


@dataclass(frozen=True, eq=False)
class _Table:
    """The places, in a program, of the shapes by knot and of the cumulative hazards.

    `shapes` holds `shape` and then any `size_shape`. `hazards` has a row for each of `sizes`, and a
    column for each knot but the first.
    """

    layout: Layout
    shapes: Places
    sizes: TableSizes
    hazards: Places

    def inputs(
        self, z: np.ndarray, span: np.ndarray | None, top: bool
    ) -> tuple[list[Affine], list[np.ndarray]]:
        """Give the own values and the data that `SplineShortcut.build` takes.

        They end with the hazard at the step, and whether each z is beyond it, if any point is.
        """
        size = np.broadcast_to(self.layout.size(span), len(z))
        own, furthest = list[Affine](), 0
        data = [size - self.layout.far_size, np.log(z + self.layout.shift_for(span))]
        for losses in (z, np.ones(len(z))) if top else (z,):
            place = self.layout.axis(losses, span)
            knot = np.minimum(place // 1, self.layout.pieces).astype(int)
            at_point, at_knot = (
                _log_index(self.layout, self.shapes, p, size) for p in (place, knot)
            )
            own += _Point(at_point, at_knot, self._hazard_to(knot, size))
            data.append(self.layout.width * (place - knot))
            furthest = max(furthest, knot.max())
        if (step := self.layout.rated_pieces) is not None and furthest >= step:
            own.append(self._hazard_to(np.full(len(z), step), size))
            data.append(1.0 * (self.layout.axis(z, span) >= step))
        return own, data

    def _hazard_to(self, knot: np.ndarray, size: np.ndarray) -> Affine:
        """Read the table at each point's knot and size."""
        table_rows, weights = self.sizes.weights(size)
        point, entry = np.nonzero(
            weights * (knot > 0)[:, None]
        )  # no hazard precedes the first knot
        column = table_rows[point, entry] * self.layout.pieces + knot[point] - 1
        matrix = sparse.csc_array(
            (weights[point, entry], (point, column)), (len(knot), self.hazards.size)
        )
        return Affine(matrix, self.hazards.ravel())


def _log_index(layout: Layout, shapes: Places, place: np.ndarray, size: np.ndarray) -> Affine:
    """Interpolate the shapes at places counted in pieces. Past the last knot they are flat."""
    place, knots = np.minimum(place, layout.pieces), layout.pieces + 1
    below = np.minimum(place // 1, layout.pieces - 1).astype(int)
    shares, point = np.r_[below + 1 - place, place - below], np.tile(np.arange(len(place)), 2)
    matrix = sparse.csc_array((shares, (point, np.r_[below, below + 1])), (len(place), knots))
    matrix.eliminate_zeros()
    return Affine(
        sparse.hstack([matrix, matrix * size[:, None]]) if len(shapes) > knots else matrix, shapes
    )


@dataclass(frozen=True)
class SplineShortcut:
    """The `Shortcut` of a spline."""

    assembly: Assembly

    def _store_shapes(self, program: Program, smooths: Mapping[str, Affine]) -> Places:
        """Add up each shape's smooths, as `Assembly.body` does."""
        layout, shapes = self.assembly.layout, self.assembly.shapes
        blocks = [np.hstack([smooths[name].matrix for name in s.smooths]) for s in shapes]
        matrix = sparse.block_diag(list(map(sparse.coo_array, blocks))).toarray()
        source = np.concatenate([smooths[name].source for s in shapes for name in s.smooths])
        if self.assembly.from_far_end:
            last_knots = matrix[layout.pieces :: layout.pieces + 1]
            matrix[: layout.pieces + 1] -= np.polyval(last_knots[::-1], layout.far_size)
        return program.store(Affine(matrix, source, np.concatenate([s.centre for s in shapes])))

    def prepare(
        self,
        program: Program,
        smooths: Mapping[str, Affine],
        spans: np.ndarray | None,
        *,
        exact: bool,
    ) -> Callable[[np.ndarray, np.ndarray | None, bool], tuple[list[Affine], list[np.ndarray]]]:
        layout, shapes = self.assembly.layout, self._store_shapes(program, smooths)
        sizes = TableSizes.of(layout, spans, exact=exact)
        # Each piece is followed by itself for the other sizes, since those read the same values.
        piece = np.repeat(np.arange(layout.pieces), len(sizes.values))
        size = np.tile(sizes.values, layout.pieces)
        ends = [_log_index(layout, shapes, knot, size) for knot in (piece, piece + 1)]
        kernel = compile_kernel(
            _integral,
            lambda _, own, data: _integral(*own, *data),
            InputCounts(own=2, data=1),
            by_row=True,
        )
        hazards = (
            program.map_rows(kernel, ends, [np.array(layout.width)]).reshape(layout.pieces, -1).T
        )
        program.accumulate(hazards)
        return _Table(layout, shapes, sizes, hazards).inputs

    def tabulated(
        self, values: Mapping[str, Value], spans: np.ndarray | None
    ) -> Callable[..., Body]:
        sizes = TableSizes.of(self.assembly.layout, spans, exact=False)
        return DrawsTable.of(self.assembly, values, sizes).body

    @staticmethod
    def build(own: Sequence[Value], data: Sequence[Value], **coordinates: Value) -> Body:
        size, log_loss, *distances = data
        each = len(_Point._fields)
        points = [_Point(*own[first : first + each]) for first in range(0, len(own) - 1, each)]
        hazards = [point.hazard(t) for point, t in zip(points, distances, strict=False)]
        log_hazard_rate = points[0].at_point - log_loss
        if len(own) % each:
            step = -coordinates[LOG_INDEX]
            hazards = [stepped_hazard(hazard, own[-1], step) for hazard in hazards]
            log_hazard_rate += step * data[-1]
        log_factor = level_of(coordinates) + size * coordinates.get(SIZE_SLOPE, 0.0)
        # The last hazard is the claim's own, if no top was asked for.
        return _AtPoint(log_factor, log_hazard_rate, hazards[0], hazards[-1], odds_of(coordinates))
