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

`SplineShortcut` takes these steps in the sampler's compiled program, as `tabulated` does in NumPy.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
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
from pymc_bernegger.curves.families.spline.table import DrawsTable, TableSizes
from pymc_bernegger.curves.families.spline.tabulated import tabulated_body
from pymc_bernegger.curves.xp import Value

_TABULATED_SIZES = 14  # these keep ten digits where the size moves the index by a factor of 50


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
        sizes = TableSizes.of(layout.size(spans), np.inf if exact else _TABULATED_SIZES)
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
        self, values: Mapping[str, Value], spans: np.ndarray | None, *, draws_last: bool
    ) -> Callable[..., Body]:
        table = DrawsTable.of(self.assembly, values, spans)
        return self.assembly.body if table is None else partial(tabulated_body, table, draws_last)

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
