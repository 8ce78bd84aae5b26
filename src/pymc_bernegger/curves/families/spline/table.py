"""The spline's cumulative hazards by knot and size of risk, for scoring many claims at many draws.

Each size of risk has a curve of its own, and summing its pieces for every claim and draw would cost
more than the sampling. As in `shortcut`, they are summed once for a few sizes, and interpolated.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev

from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.families.spline.assembly import SIZE_SLOPE, Assembly, level_of
from pymc_bernegger.curves.families.spline.layout import Layout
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


def _integral(log_index: np.ndarray, change: np.ndarray, length: Value) -> np.ndarray:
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
            shapes[0] = shapes[0] - shapes[0][-1]
        at_knots = np.stack(shapes, axis=1)
        changes = np.diff(at_knots, axis=0, append=at_knots[-1:])  # the last piece is flat
        powers = np.vander(sizes.values, len(shapes), increasing=True)
        hazards = np.zeros((layout.pieces + 1, len(powers), at_knots.shape[-1]))
        for knot in range(layout.pieces):
            rise = _integral(powers @ at_knots[knot], powers @ changes[knot], layout.width)
            hazards[knot + 1] = hazards[knot] + rise
        return cls(layout, sizes, np.ascontiguousarray(np.stack([at_knots, changes], 1)), hazards)

    def body(self, span: np.ndarray | None = None, **coordinates: Value) -> Body:
        """Make the body of risks with some spans, as a chart's `build` does."""
        size = self.layout.size(span)
        level = level_of(coordinates) + size * coordinates.get(SIZE_SLOPE, 0.0)
        return _Tabulated(self, level, size, self.layout.shift_for(span))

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
        hazard += _integral(start, change, self.layout.width * share)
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


@dataclass(frozen=True, eq=False)
class _Tabulated(Body):
    """A body for scoring alone. It takes z as a column, and gives values by row and draw."""

    table: DrawsTable = field(metadata={"static": True})
    level: Value
    size: Value
    shift: Value
    extends = True

    @cached_property
    def _minus_factor(self) -> np.ndarray:
        return -np.exp(self.level)

    def _places(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place, size = np.broadcast_arrays(
            np.log1p(z / self.shift) / self.table.layout.width, self.size
        )
        return place.ravel(), size.ravel()

    def log_sf(self, z: Value) -> Value:
        return self._minus_factor * self.table.hazard(*self._places(z))

    def log_pdf(self, z: Value) -> Value:
        log_index, hazard = self.table.read(*self._places(z))
        log_index -= np.log(z + self.shift)
        log_pdf = self._minus_factor * hazard
        log_pdf += log_index
        log_pdf += self.level
        return log_pdf
