"""The spline's pieces under many draws, for a few sizes of risk that stand for all.

Each size of risk has a curve of its own, and summing its pieces for every risk and draw would cost
more than the sampling. But a curve changes so smoothly with the size that it is worked out for a
few sizes only, and is interpolated between them by Chebyshev's method.

The draws lie along the last axis of every array here, so that a point reads whole rows of a table,
which NumPy does quickly.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ive

from pymc_bernegger.curves.families.spline.layout import Assembly, Layout
from pymc_bernegger.curves.families.spline.piece import Piece
from pymc_bernegger.curves.xp import Value

_HAZARD_ERROR = 1e-11  # the sizes are as many as leave the hazards this error
_LEAST_SIZES = 4
# Where the size moves the log index further than this either way, rounding alone would cost digits.
_MOST_SWING = 6.0
_VALUES_AT_ONCE = 2**17  # more would not stay in the processor's cache

type Kept = slice | np.ndarray
"""Some of the draws."""


class TableSizes(NamedTuple):
    """The sizes of risk for which hazards are tabulated: all that occur, or Chebyshev's nodes."""

    values: np.ndarray
    interpolated: bool

    @classmethod
    def of(cls, sizes: np.ndarray, most: float) -> Self:
        """Choose at most some number of them, for risks of some sizes."""
        sizes = np.unique(sizes)
        if len(sizes) <= most:
            return cls(sizes, False)
        return cls((sizes[0] + sizes[-1] + np.ptp(sizes) * _chebyshev(most)[0]) / 2, True)

    def weights(self, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give for each size the rows of the table that make it up, and their weights."""
        if not self.interpolated:
            return np.searchsorted(self.values, size)[:, None], np.ones((len(size), 1))
        nodes, to_coefficients = _chebyshev(len(self.values))
        unit = (size - self.values.mean()) / np.ptp(self.values) * np.ptp(nodes)
        weights = chebyshev.chebvander(unit, len(nodes) - 1) @ to_coefficients
        return np.broadcast_to(np.arange(len(nodes)), weights.shape), weights

    def matrix(self, size: np.ndarray) -> np.ndarray:
        """Give those weights with a column for each row of the table."""
        rows, weights = self.weights(size)
        return weights if self.interpolated else 1.0 * (rows == np.arange(len(self.values)))

    def misses(self, logs: np.ndarray, most: float) -> np.ndarray:
        """Mark where some logs, by size and then draw, end in a coefficient above `most`.

        The last two count, since one may vanish by chance.
        """
        if not self.interpolated:
            return ~np.isfinite(logs).all(axis=-2)
        return ~(np.abs(_chebyshev(len(self.values))[1][-2:] @ logs) <= most).all(axis=-2)


@cache
def _chebyshev(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes = chebyshev.chebpts1(count)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, count - 1))


def _sizes_needed(swing: float) -> int:
    """Give the number of nodes that follow ``exp(swing * x)`` from -1 to 1.

    Its Chebyshev coefficients are twice the modified Bessel functions of `swing`, and the first
    that is left out is about the error.
    """
    count = _LEAST_SIZES
    while 2 * ive(count, swing) * math.exp(2 * swing) > _HAZARD_ERROR:
        count += 1
    return count


@dataclass(frozen=True, eq=False)
class DrawsTable:
    """A spline's pieces under some draws, at a level of 0.

    Attributes
    ----------
    draws
        Their shape. In the arrays they lie along one axis.
    lines
        The log index at each knot and its slope along the next piece, and then any change of both
        with the size. The shape is (1 or 2, 2, knots, draws).
    hazards
        What has built up before each knot, of the shape (knots, sizes, draws).
    """

    assembly: Assembly
    sizes: TableSizes
    draws: tuple[int, ...]
    lines: np.ndarray
    hazards: np.ndarray

    @classmethod
    def of(
        cls, assembly: Assembly, values: Mapping[str, Value], spans: np.ndarray | None
    ) -> Self | None:
        """Tabulate the draws of the smooths for risks with some spans, unless that loses digits."""
        layout, shapes = assembly.layout, [shape.at(values) for shape in assembly.shapes]
        if assembly.from_far_end:
            far = np.polyval([shape[..., -1:] for shape in shapes[::-1]], layout.far_size)
            shapes[0] = shapes[0] - far
        levels = np.stack([shape.reshape(-1, shape.shape[-1]).T for shape in shapes])
        slopes = np.diff(levels, axis=1, append=levels[:, -1:]) / layout.width  # the last is flat
        size = layout.size(spans)
        swing = np.ptp(size) / 2 * np.abs(levels[1:]).max(initial=0.0)
        if not swing <= _MOST_SWING:
            return None
        # The areas also follow the size's slope, which is taken to be up to a half.
        sizes = TableSizes.of(size, _sizes_needed(swing + np.ptp(size) / 4))
        hazards = np.zeros((layout.pieces + 1, len(sizes.values), levels.shape[-1]))
        lines = np.ascontiguousarray(np.stack([levels, slopes], axis=1))
        table = cls(assembly, sizes, shapes[0].shape[:-1], lines, hazards)
        at_once = max(1, _VALUES_AT_ONCE // hazards[0].size)
        for first in range(0, layout.pieces, at_once):
            knots = np.arange(first, min(first + at_once, layout.pieces))
            for knot, rise in zip(knots, table.pieces(knots).rise(layout.width), strict=True):
                np.add(hazards[knot], rise, out=hazards[knot + 1])
        return table

    @property
    def layout(self) -> Layout:
        """Where the knots lie."""
        return self.assembly.layout

    def take(self, draws: Kept) -> Self:
        """Select draws."""
        return replace(self, lines=self.lines[..., draws], hazards=self.hazards[..., draws])

    def line(self, knot: Value, size: np.ndarray) -> list[np.ndarray]:
        """Give the log index and its slope at some knots, for sizes that lie down a column."""
        own, *by_size = self.lines
        if not by_size:
            return [values[knot] for values in own]
        return [a[knot] + size * b[knot] for a, b in zip(own, by_size[0], strict=True)]

    def pieces(self, knots: Value) -> Piece:
        """Give the pieces that start at some knots, by knot, size and draw."""
        column = np.expand_dims(knots, -1)
        level, slope = self.line(column, self.sizes.values[:, None])
        return Piece(self.layout.width * column[..., None], level, slope, self.hazards[knots])
