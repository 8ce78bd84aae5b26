"""The spline's route into the sampler: each point's hazard, with its derivatives.

A point's cumulative hazard is that of its own piece, plus that up to its knot. The second is smooth
in the size of the risk, so it is tabulated for a few sizes and interpolated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numba
import numpy as np
from numpy.polynomial import chebyshev

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.chart import Pullback, Table
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.families.spline.layout import Layout

_SIZES = 14


@dataclass(frozen=True, eq=False)
class _AtPoint(Body):
    """Knows the hazard only at one point and at the top."""

    log_factor: Value
    log_rate: Value
    hazard: Value
    top_hazard: Value

    def log_sf(self, z: Value) -> Value:
        return -xp.exp(self.log_factor) * xp.where(xp.eq(z, 1), self.top_hazard, self.hazard)

    def log_pdf(self, z: Value) -> Value:
        return self.log_factor + self.log_rate - xp.exp(self.log_factor) * self.hazard


def _interpolation(size: np.ndarray, exact: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the sizes to tabulate, and for each point its first and the weights of those after."""
    distinct, inverse = np.unique(size, return_inverse=True)
    if exact or len(distinct) <= _SIZES:
        return distinct, inverse, np.ones((len(size), 1))
    middle, radius, nodes = distinct[[0, -1]].mean(), np.ptp(size) / 2, chebyshev.chebpts1(_SIZES)
    basis = chebyshev.chebvander((size - middle) / radius, _SIZES - 1)
    weights = basis @ np.linalg.inv(chebyshev.chebvander(nodes, _SIZES - 1))
    return middle + radius * nodes, np.zeros(len(size), dtype=int), weights


@numba.njit(nogil=True, error_model="numpy")
def _forward(
    shape: np.ndarray,
    knot: np.ndarray,
    steps: np.ndarray,
    first: np.ndarray,
    weights: np.ndarray,
    before: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with each step's log index at its end, cumulative hazard, rise and bend.

    The first steps are the whole pieces of the tabulated sizes, and the others lead to the points.
    """
    pieces, whole = len(before) - 1, len(knot) - len(first)
    for i in range(len(knot)):
        k, size, share = knot[i], steps[0, i], steps[2, i]
        level, after = shape[0, k] + size * shape[1, k], min(k + 1, pieces)
        x = share * (shape[0, after] + size * shape[1, after] - level)
        mean, bend = 1 + x / 2 + x * x / 6, 1 / 2 + x / 3 + x * x / 8
        if abs(x) > 1e-4:
            grown = math.expm1(x)
            mean = grown / x
            bend = (grown + 1 - mean) / x
        flat = steps[1, i] * math.exp(level)
        hazard = flat * mean
        out[0, i], out[2, i], out[3, i] = level + x, hazard, flat * bend
        if i < whole:
            before[k + 1, i // pieces] = before[k, i // pieces] + hazard
        else:
            for j in range(weights.shape[1]):
                hazard += weights[i - whole, j] * before[k, first[i - whole] + j]
        out[1, i] = hazard


@numba.njit(nogil=True, error_model="numpy")
def _backward(
    by_shape: np.ndarray,
    knot: np.ndarray,
    steps: np.ndarray,
    first: np.ndarray,
    weights: np.ndarray,
    by_before: np.ndarray,
    out: np.ndarray,
    by_out: np.ndarray,
) -> None:
    """Retrace `_forward`, from the slopes in the points' log index and hazard."""
    pieces, whole = len(by_before) - 1, len(knot) - len(first)
    for i in range(len(knot) - 1, -1, -1):
        k, size, share = knot[i], steps[0, i], steps[2, i]
        if i < whole:
            by_index, by_rise = 0.0, by_before[k + 1, i // pieces]
            by_before[k, i // pieces] += by_rise
        else:
            by_index, by_rise = by_out[0, i - whole], by_out[1, i - whole]
            for j in range(weights.shape[1]):
                by_before[k, first[i - whole] + j] += weights[i - whole, j] * by_rise
        by_after, after = share * (by_index + by_rise * out[3, i]), min(k + 1, pieces)
        by_level = by_index + by_rise * out[2, i] - by_after
        by_shape[0, k] += by_level
        by_shape[1, k] += by_level * size
        by_shape[0, after] += by_after
        by_shape[1, after] += by_after * size


@dataclass(frozen=True)
class SplineShortcut:
    """Its inputs are the log hazard rate, the cumulative hazard, that at the top, and the size."""

    layout: Layout
    inputs: int = 4

    @staticmethod
    def build(inputs: Sequence[Value], **coordinates: Value) -> Body:
        log_factor = coordinates["log_index"] + inputs[3] * coordinates.get("size_slope", 0.0)
        return _AtPoint(log_factor, *inputs[:3])

    def table(self, z: np.ndarray, span: np.ndarray | None, *, top: bool, exact: bool) -> Table:
        layout, count, knots = self.layout, len(z), self.layout.pieces + 1
        size = np.broadcast_to(layout.size(span), count)
        offset = np.log(z + layout.shift_for(span))
        place = np.concatenate([layout.axis(at, span) for at in [z, np.ones(count)][: 1 + top]])
        grid, first, weights = _interpolation(np.resize(size, len(place)), exact)
        piece, whole = np.minimum(place // 1, layout.pieces), len(grid) * layout.pieces
        knot = np.r_[np.tile(np.arange(layout.pieces), len(grid)), piece].astype(int)
        share = np.r_[np.ones(whole), place - piece]
        sizes = np.r_[np.repeat(grid, layout.pieces), np.resize(size, len(place))]
        steps = np.array([sizes, layout.width * share, share * (knot < layout.pieces)])
        fixed = knot, steps, first, weights

        def evaluate(smooths: np.ndarray) -> tuple[np.ndarray, Pullback]:
            shape, out = np.zeros((2, knots)), np.empty((4, len(knot)))
            shape.ravel()[: len(smooths)] = smooths
            _forward(shape, *fixed, np.zeros((knots, len(grid))), out)
            inputs = np.empty((4, count))
            inputs[:2], inputs[2], inputs[3] = out[:2, whole : whole + count], out[1, -count:], size
            inputs[0] -= offset

            def pullback(by_inputs: np.ndarray) -> np.ndarray:
                by_shape, by_out = np.zeros((2, knots)), np.zeros((2, len(place)))
                by_out[:, :count] = by_inputs[:2]
                by_out[1, -count:] += by_inputs[2]
                _backward(by_shape, *fixed, np.zeros((knots, len(grid))), out, by_out)
                return by_shape.ravel()[: len(smooths)]

            return inputs, pullback

        return evaluate
