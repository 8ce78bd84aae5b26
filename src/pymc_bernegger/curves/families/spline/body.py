"""The law whose log Pareto index is piecewise linear.

In ``v = log1p(z / shift)`` the local Pareto index is the hazard rate. On each piece its log is a
line, so the cumulative hazard has a closed form, and so have the survival function, the density and
the quantiles. The hazard that builds up before each knot is kept in a table.

The law may then be tilted: the odds ``S / (1 - S)`` of exceeding every amount are multiplied by
``exp(log_odds)``. Like a change of scale, that moves the typical loss and leaves the index of the
far tail alone. Unlike one, it leaves the knots where they are. See Marshall and Olkin, *A new
method for adding a parameter to a family of distributions*, Biometrika 84 (1997).

A formula multiplies the whole hazard, so the tables are of the hazard before that factor.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Self

import numpy as np
import pytensor.tensor as pt
from scipy.special import exprel

from pymc_bernegger._base.threads import side_by_side
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.families.spline.piece import NEGLIGIBLE, Piece
from pymc_bernegger.curves.xp import Value

# Each curve has tables as long as its knots. They are made for up to this many curves at a time.
_BATCH = 2**16
_PIECES_AT_ONCE = 2**14  # of all the curves together, so that their arrays stay in the cache
# Beyond this cumulative hazard, a tilt only multiplies the survival function. It is far from
# overflow, and far above any log odds.
_FAR_HAZARD = 300.0
_TEN_DIGITS = 1e-10  # a series ends where its terms have fallen to this
_MOST_RATIO = 0.5  # of the terms of the series for a tilted tail, which then has under 40


def tilted_log_sf(log_sf: Value, log_odds: Value) -> Value:
    """Multiply the odds of survival by ``exp(log_odds)``. None leaves them as they are."""
    if log_odds is None:
        return log_sf
    hazard = xp.minimum(-log_sf, _FAR_HAZARD)
    return (log_sf + hazard) - xp.log1p(xp.expm1(hazard) * xp.exp(-log_odds))


def tilted_log_pdf(log_pdf: Value, log_sf: Value, log_odds: Value) -> Value:
    """Give the log density after a tilt, from the log density and log survival before it."""
    if log_odds is None:
        return log_pdf
    hazard = xp.minimum(-log_sf, _FAR_HAZARD)
    log_survival_ratio = hazard - xp.log1p(xp.expm1(hazard) * xp.exp(-log_odds))
    return log_pdf + 2 * log_survival_ratio - log_odds


def _stack(values: tuple[Value, ...]) -> Value:
    """Put the knots along a last axis. In memory it comes first, so that each knot is one block."""
    if not xp.is_tensor(*values):
        return np.moveaxis(np.stack(np.broadcast_arrays(*values)), 0, -1)
    return pt.stack(pt.broadcast_arrays(*map(xp.as_float, values)), axis=-1)


def _knots_first(table: np.ndarray, axes: int) -> np.ndarray:
    """Move a table's knots ahead of so many axes of curves."""
    return np.moveaxis(table[(None,) * (axes + 1 - table.ndim)], -1, 0)


def _sums_before(terms: Value) -> Value:
    """Give the running totals along the last axis, starting with 0."""
    if xp.is_tensor(terms):
        return pt.concatenate([pt.zeros_like(terms[..., :1]), terms.cumsum(axis=-1)], axis=-1)
    totals = np.zeros((terms.shape[-1] + 1, *terms.shape[:-1]))
    for knot in range(terms.shape[-1]):  # several times as fast as NumPy's cumsum across blocks
        np.add(totals[knot], terms[..., knot], out=totals[knot + 1, ...])
    return np.moveaxis(totals, 0, -1)


def _pick(table: Value, index: Value) -> Value:
    """Select along a table's last axis, with an index that broadcasts against its others."""
    if xp.is_tensor(table, index):
        return pt.switch(pt.eq(index[..., None], pt.arange(table.shape[-1])), table, 0.0).sum(
            axis=-1
        )
    if not np.ndim(index):
        return table[..., index]
    if table.ndim == 3 and table.shape[1] == 1 and math.prod(np.shape(index)[-2:-1]) == 1:
        # The draws lie along one axis and the risks along the other, which is the usual case.
        by_risk = index[..., 0, :] if index.ndim > 1 else index
        return np.moveaxis(table[:, 0].take(by_risk, axis=1), 0, -2)
    curves = np.arange(table[..., 0].size).reshape(table.shape[:-1])
    return np.moveaxis(table, -1, 0).ravel()[curves + index * curves.size]


def _in_batches[F: Callable[..., Value]](method: F) -> F:
    """Take many curves a few at a time, since each has tables as long as its knots."""

    @wraps(method)
    def wrapper(self: "SplineBody", x: Value) -> Value:
        if self.symbolic or xp.is_tensor(x) or math.prod(shape := self.batch_shape) <= _BATCH:
            return method(self, x)
        if method.__name__ != "isf":
            self = self.up_to(x)
        # The risks of one draw stay together, since they share its tables.
        axis = next(place for place, length in enumerate(shape) if length > 1) - len(shape)
        step = max(1, shape[axis] * _BATCH // math.prod(shape))

        def batch(first: int) -> Value:
            index = (..., slice(first, first + step), *[slice(None)] * (-axis - 1))

            def cut(value: Value) -> Value:
                return value[index] if np.ndim(value) >= -axis and value.shape[axis] > 1 else value

            return wrapper(self.map(cut), cut(x))

        parts = side_by_side(batch, range(0, shape[axis], step), "Computing")
        return np.concatenate(list(parts), axis=axis)

    return wrapper  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class SplineBody(Body):
    """In ``v = log1p(z / shift)`` the knots are `edges`, which start at 0.

    There the log index is ``level + shape + size * size_shape``, so that curves for many sizes of
    risk share their vectors. That is the index before any tilt by `log_odds`.
    """

    shift: Value
    edges: tuple[Value, ...]
    shape: tuple[Value, ...]
    level: Value = 0.0
    size: Value = None
    size_shape: tuple[Value, ...] | None = None
    log_odds: Value = None
    extends = True
    lev_takes_tensors = False

    @cached_property
    def symbolic(self) -> bool:
        return xp.is_tensor(*self.leaves())

    @cached_property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*{np.shape(leaf) for leaf in self.leaves()})

    def up_to(self, z: Value) -> Self:
        """Drop the knots that no z needs."""
        v = np.log1p(np.max(z / self.shift))
        count = 1 + sum(not np.min(edge) > v for edge in self.edges)
        by_size = self.size_shape and self.size_shape[:count]
        return replace(self, edges=self.edges[:count], shape=self.shape[:count], size_shape=by_size)

    @cached_property
    def _starts(self) -> Value:
        return _stack(self.edges)

    @cached_property
    def _following(self) -> np.ndarray:
        """The knot at which each piece ends. The last is flat and has no end, so it is its own."""
        return np.minimum(np.arange(len(self.edges)) + 1, len(self.edges) - 1)

    @cached_property
    def _widths(self) -> Value:
        return self._starts[..., self._following] - self._starts

    @cached_property
    def _lines(self) -> list[tuple[Value, Value]]:
        """The shape, then any change with size: at each knot, and its slope along the piece."""
        widths = xp.where(self._widths > 0, self._widths, 1.0)
        stacks = [_stack(each) for each in (self.shape, self.size_shape) if each is not None]
        return [(values, (values[..., self._following] - values) / widths) for values in stacks]

    def _line(self, select: Callable[[Value], Value], size: Value) -> tuple[Value, Value]:
        """Give the levels and the slopes of some pieces, before `level` is added."""
        (level, slope), *by_size = (map(select, line) for line in self._lines)
        for level_change, slope_change in by_size:
            level, slope = level + size * level_change, slope + size * slope_change
        return level, slope

    @cached_property
    def _pieces(self) -> Piece:
        """All the pieces along a last axis, before `level` multiplies their hazard."""
        size = None if self.size is None else xp.as_float(self.size)[..., None]
        levels, slopes = self._line(lambda table: table, size)
        rises = Piece(self._starts, levels, slopes, 0.0).rise(self._widths)
        return Piece(self._starts, levels, slopes, _sums_before(rises[..., :-1]))

    @cached_property
    def _factors(self) -> tuple[Value, Value]:
        """Those on the hazard and on the odds."""
        return np.exp(self.level), None if self.log_odds is None else np.exp(self.log_odds)

    @cached_property
    def _areas(self) -> np.ndarray:
        """The area under the survival function up to each knot, in units of the shift."""
        return self._areas_over(self._widths)

    @cached_property
    def _areas_below_the_top(self) -> np.ndarray:
        """The same up to z = 1. A small risk's pieces above that are the steepest and slowest."""
        top = np.log1p(1 / np.asarray(self.shift))[..., None]
        is_below = self._starts[..., self._following] <= top
        return self._areas_over(np.where(is_below, self._widths, 0.0))

    def _areas_over(self, widths: np.ndarray) -> np.ndarray:
        each = self._pieces.hazard[..., 0], widths[..., 0], self.level, self.log_odds
        shape = np.broadcast(*each).shape
        widths, *tables = (_knots_first(x, len(shape))[:-1] for x in (widths, *self._pieces))
        areas, before = np.zeros((len(widths), *shape)), np.zeros(())
        step = max(1, _PIECES_AT_ONCE // max(1, math.prod(shape)))
        for some in (slice(first, first + step) for first in range(0, len(widths), step)):
            if not widths[some].any():
                continue
            pieces = Piece(*(table[some] for table in tables))
            areas[some] = pieces.area(widths[some], *self._factors, before)
            before = before + areas[some].sum(axis=0)
        return _sums_before(np.moveaxis(areas, 0, -1))

    def _index(self, x: Value, starts: Value) -> Value:
        """Find the last piece that starts at or below x."""
        if not xp.is_tensor(x, starts) and starts.ndim == 1:
            return np.searchsorted(starts[1:], x, side="right")
        return (xp.as_float(x)[..., None] >= starts[..., 1:]).sum(axis=-1)

    def _locate(self, z: Value) -> tuple[Piece, Value, Value]:
        """Give the piece that holds z, as `_pieces` has it, the step along it, and its number."""
        v = xp.log1p(z / self.shift)
        index = self._index(v, self._starts)
        start = _pick(self._starts, index)
        line = self._line(lambda table: _pick(table, index), self.size)
        return Piece(start, *line, _pick(self._pieces.hazard, index)), v - start, index

    @cached_property
    def _minus_factor(self) -> Value:
        return -xp.exp(self.level)

    @_in_batches
    def log_sf(self, z: Value) -> Value:
        piece, t, _ = self._locate(z)
        return tilted_log_sf(self._minus_factor * (piece.hazard + piece.rise(t)), self.log_odds)

    @_in_batches
    def log_pdf(self, z: Value) -> Value:
        piece, t, _ = self._locate(z)
        log_sf = self._minus_factor * (piece.hazard + piece.rise(t))
        log_pdf = piece.level + piece.slope * t - xp.log(z + self.shift) + self.level + log_sf
        return tilted_log_pdf(log_pdf, log_sf, self.log_odds)

    @_in_batches
    def isf(self, log_s: Value) -> Value:
        if self.log_odds is not None:
            log_s = tilted_log_sf(log_s, -self.log_odds)
        hazard = log_s / self._minus_factor
        index = self._index(hazard, self._pieces.hazard)
        piece = Piece(*(_pick(table, index) for table in self._pieces))
        return self.shift * xp.expm1(piece.start + piece.step(hazard - piece.hazard))

    @_in_batches
    def lev(self, z: Value) -> Value:
        piece, t, index = self._locate(z)
        is_on_curve = self.size is not None and np.all(z <= 1)
        before = _pick(self._areas_below_the_top if is_on_curve else self._areas, index)
        return self.shift * (before + piece.area(t, *self._factors))

    @np.errstate(over="ignore", divide="ignore")
    def far_layer(self, start: np.ndarray, width: np.ndarray) -> np.ndarray:
        # Given that it exceeds `start`, the loss has the pieces above that, and another tilt.
        whole, v = self._pieces, np.log1p(start / self.shift)[:, None]
        length = np.log1p(width / (start + self.shift))[:, None]
        starts = np.clip(whole.start - v, 0.0, length)
        steps = np.diff(starts, append=length)
        levels = whole.level + whole.slope * np.clip(v - whole.start, 0.0, self._widths)
        hazards = _sums_before(Piece(starts, levels, whole.slope, 0.0).rise(steps)[:, :-1])
        factor, odds = self._factors
        if odds is not None:
            log_s = replace(self, log_odds=None).log_sf_from_zero(start)
            odds = (odds * np.exp(log_s) - np.expm1(log_s))[:, None]
        # Only a few pieces lie within the layer, and before the survival has all but ended.
        factor, rises = np.c_[factor], length + NEGLIGIBLE + (0 if odds is None else np.log1p(odds))
        law, knot = np.nonzero((steps > 0) & ~(factor * hazards > rises))

        def pick(values: Value) -> Value:
            return None if values is None else np.broadcast_to(values, steps.shape)[law, knot]

        pieces = Piece(*map(pick, (starts, levels, whole.slope, hazards)))
        areas = pieces.area(*map(pick, (steps, factor, odds)))
        return (start + self.shift) * np.bincount(law, areas, len(steps))

    def mean_excess(self, start: Value) -> Value:
        # From the last knot on, the untilted law is a Pareto, whose mean has a closed form.
        last = np.maximum(start, self.shift * np.expm1(self.edges[-1]))
        far = self.shape[-1] + (0.0 if self.size_shape is None else self.size * self.size_shape[-1])
        alpha = np.exp(self.level + far)
        if self.log_odds is None:
            beyond = (last + self.shift) / (alpha - 1)
        else:
            last, beyond = self._tilted_tail(last, alpha)
        if np.any(last > start):
            share = np.exp(self.log_sf_from_zero(last) - self.log_sf_from_zero(start))
            beyond = self.layer(start, last - start) + share * beyond
        return np.where(alpha > 1, beyond, np.inf)

    def _tilted_tail(self, last: Value, alpha: Value) -> tuple[Value, Value]:
        """Give a loss at or above `last`, and the mean excess over it where that is finite.

        With S for the untilted survival function and ``r = S * (1 - odds)``, the tilted one is
        ``odds * S * (1 + r + r**2 + ...)``. Each term is a Pareto's, with a multiple of the index.
        """
        untilted = np.exp(replace(self, log_odds=None).log_sf_from_zero(last))
        ratio = -np.expm1(self.log_odds) * untilted * (alpha > 1)
        if np.any(np.abs(ratio) > _MOST_RATIO):  # go on to where the series is quick
            fall = np.maximum(np.abs(ratio) / _MOST_RATIO, 1.0)
            last = last + (last + self.shift) * np.expm1(np.log(fall) / alpha)
            ratio = ratio / fall
        total, power, order = 1 / (alpha - 1), ratio, 2
        while np.any(np.abs(power) > _TEN_DIGITS / 4):
            total, power, order = total + power / (order * alpha - 1), power * ratio, order + 1
        return last, (last + self.shift) * (1 - ratio) * total

    def kinks(self) -> tuple[Value, ...]:
        return self.parameters()["knots"][1:]

    def drops(self, low: Value, high: Value) -> list[Value]:
        return [*super().drops(low, high), *self.kinks()]

    def rebased(self, start: Value) -> "Lowered":  # type: ignore[override]
        return Lowered(self, -start, np.exp(self.log_pdf(0.0)))

    def parameters(self) -> dict[str, Value]:
        levels = tuple(self.level + entry for entry in self.shape)
        if self.size_shape is not None:
            levels = tuple(a + self.size * b for a, b in zip(levels, self.size_shape, strict=True))
        knots = tuple(self.shift * xp.expm1(edge) for edge in self.edges)
        found = {"knots": knots, "log_alpha": levels, "shift": self.shift}
        return found if self.log_odds is None else found | {"log_odds": self.log_odds}


@dataclass(frozen=True, eq=False)
class Lowered(Body):
    """`base` from `gap` up. Below that, the hazard stays at the `rate` with which it starts."""

    base: Body
    gap: Value
    rate: Value
    extends = True

    def _split(self, z: Value) -> tuple[Value, Value]:
        return np.minimum(z, self.gap), np.maximum(z - self.gap, 0.0)

    def log_sf(self, z: Value) -> Value:
        below, above = self._split(z)
        return self.base.log_sf(above) - self.rate * below

    def log_pdf(self, z: Value) -> Value:
        below, above = self._split(z)
        return self.base.log_pdf(above) - self.rate * below

    def lev(self, z: Value) -> Value:
        return self.layer(0.0, z)

    def layer(self: Self, start: Value, width: Value) -> np.ndarray:
        below = np.clip(self.gap - start, 0.0, width)
        above = self.base.layer(self._split(start)[1], width - below)
        return below * exprel(-self.rate * below) + np.exp(-self.rate * below) * above

    def far_layer(self, start: np.ndarray, width: np.ndarray) -> np.ndarray:
        return self.layer(start, width)

    def mean_excess(self, start: Value) -> Value:
        return self.layer(start, np.inf)
