"""The law whose log Pareto index is piecewise linear.

In ``v = log1p(z / shift)`` the local Pareto index is the hazard rate. On each piece its log is a
line, so the cumulative hazard has a closed form, and so have the survival function, the density and
the quantiles. The hazard that builds up before each knot is kept in a table.

The law may then be tilted: the odds ``S / (1 - S)`` of exceeding every amount are multiplied by
``exp(log_odds)``. Like a change of scale, that moves the typical loss and leaves the index of the
far tail alone. Unlike one, it leaves the knots where they are. See Marshall and Olkin, *A new
method for adding a parameter to a family of distributions*, Biometrika 84 (1997).

The limited expected value has no closed form. It is integrated piece by piece with Gauss-Legendre
rules, whose order rises with how much the integrand changes, and which give ten digits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, wraps
from typing import NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
from scipy.special import exprel, roots_sh_legendre

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.xp import Value

# Each curve has tables as long as its knots. They are made for up to this many curves at a time,
# which is more than a fit's draws.
_BATCH = 2**13
_TINY = 1e-100  # keeps 0 out of a divisor
_SERIES = 1e-5  # below this, three terms of a series are exact, where a gradient would cancel
# The Gauss rules have these orders, while the log of the integrand changes by up to these amounts.
_LOW_ORDER, _MIDDLE_ORDER, _HIGH_ORDER = 5, 10, 64
_LOW_CHANGE, _MIDDLE_CHANGE = 1.2, 6.0
_NEGLIGIBLE = 40.0  # a fall in the log of the integrand, after which the rest is lost in rounding
# A tilted survival function has poles, near which a higher order gains little. So a piece is halved
# until the middle rule serves, which it then does up to this change.
_TILTED_CHANGE = 4.0
_POLE_WEIGHT = 3.0  # a change that comes from a pole costs as many digits as this multiple of it
# Beyond this cumulative hazard, a tilt only multiplies the survival function. It is far from
# overflow, and far above any log odds.
_FAR_HAZARD = 300.0
_FADED = 25.0  # the same holds to ten digits, once the hazard is this far above 0 and the log odds
_legendre = cache(roots_sh_legendre)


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


class Piece(NamedTuple):
    """From `start` on, the log index is ``level + slope * t``; `hazard` has built up before."""

    start: Value
    level: Value
    slope: Value
    hazard: Value

    def rise(self, t: Value) -> Value:
        """Integrate the index over a step of t."""
        x = self.slope * t
        if not xp.is_tensor(x):
            x = x + _TINY
            return t * xp.exp(self.level) * np.expm1(x) / x
        small = xp.abs(x) < _SERIES
        safe = xp.where(small, 1.0, x)
        return (
            t * xp.exp(self.level) * xp.where(small, 1 + x / 2 + x * x / 6, xp.expm1(safe) / safe)
        )

    def step(self, rise: Value) -> Value:
        """Invert `rise`."""
        flat = rise * xp.exp(-self.level)
        x = xp.where(xp.eq(self.slope, 0), 0.0, self.slope * flat)
        small = xp.abs(x) < _SERIES
        safe = xp.where(small, 1.0, x)
        return flat * xp.where(small, 1 - x / 2 + x * x / 3, xp.log1p(safe) / safe)

    def area(self, t: np.ndarray) -> np.ndarray:
        """Integrate ``exp(v - cumulative hazard)`` over a step of t."""
        t, level, slope = np.broadcast_arrays(t, self.level, self.slope)
        shape, t, level, slope = t.shape, t.ravel(), level.ravel(), slope.ravel()
        change = t + np.abs(slope * t) + Piece(0.0, level, slope, 0.0).rise(t)
        found = _gauss(level, slope, t, _LOW_ORDER)
        rough = np.flatnonzero(change > _LOW_CHANGE)
        found[rough] = _gauss(level[rough], slope[rough], t[rough], _MIDDLE_ORDER)
        rough = rough[change[rough] > _MIDDLE_CHANGE]
        level, slope, t = level[rough], slope[rough], t[rough]
        # A flat piece, such as the last, has a closed form however long it is.
        width = np.fmin(t, Piece(0.0, level, slope, 0.0).step(_NEGLIGIBLE + t))
        flat = t * exprel((1 - np.exp(level)) * t)
        found[rough] = np.where(slope == 0, flat, _gauss(level, slope, width, _HIGH_ORDER))
        return np.exp(self.start - self.hazard) * found.reshape(shape)

    def take(self, index: np.ndarray) -> "Piece":
        """Select among pieces that lie along one axis."""
        return Piece(*(values[index] for values in self))

    def after(self, t: np.ndarray) -> "Piece":
        """Give what is left of it after a step of t."""
        level = self.level + self.slope * t
        return Piece(self.start + t, level, self.slope, self.hazard + self.rise(t))

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")  # where no survival is left
    def tilted_area(self, t: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
        """Integrate ``exp(v)`` times the tilted survival function over a step of t."""
        columns = np.broadcast_arrays(t, log_odds, *self)
        t, log_odds, *fields = (column.ravel() for column in columns)
        piece, total, owner = Piece(*fields), np.zeros(len(t)), np.arange(len(t))
        while len(t):
            factor, rise = np.exp(-log_odds), piece.rise(t)
            # Low odds put a pole just below a hazard of 0, at about 1 / nearness from it.
            nearness = np.maximum(factor - 1, 0.0)
            from_pole = np.log1p(rise * nearness / (1 + piece.hazard * nearness))
            change = t + np.abs(piece.slope * t) + rise + _POLE_WEIGHT * from_pole
            found = _tilted_gauss(piece, t, factor, _LOW_ORDER)
            rough = np.flatnonzero(change > _LOW_CHANGE)
            found[rough] = _tilted_gauss(piece.take(rough), t[rough], factor[rough], _MIDDLE_ORDER)
            rough = rough[change[rough] > _TILTED_CHANGE]
            found[rough] = 0.0
            total += np.bincount(owner, found, len(total))

            # The rest are halved, after dropping any end that adds nothing to the area.
            piece, t, log_odds = piece.take(rough), t[rough], log_odds[rough]
            last_hazard = _NEGLIGIBLE + piece.start + t + np.maximum(log_odds, 0.0)
            t = np.fmin(t, piece.step(np.maximum(last_hazard - piece.hazard, 0.0))) / 2
            halves = Piece(*map(np.concatenate, zip(piece, piece.after(t), strict=True)))
            t, log_odds, owner = (np.tile(x, 2) for x in (t, log_odds, owner[rough]))
            left = np.flatnonzero(t > 0)
            piece, t, log_odds, owner = halves.take(left), t[left], log_odds[left], owner[left]
        return total.reshape(columns[0].shape)


def _gauss(level: np.ndarray, slope: np.ndarray, t: np.ndarray, order: int) -> np.ndarray:
    """Integrate ``exp(v - cumulative hazard)`` from the start of a piece, by one Gauss rule."""
    x = slope * t + _TINY
    scale, total = t * np.exp(level) / x, np.zeros(len(t))
    for node, weight in zip(*_legendre(order), strict=True) if len(t) else ():
        total += weight * np.exp(node * t - scale * np.expm1(node * x))
    return t * total


def _tilted_gauss(piece: Piece, t: np.ndarray, factor: np.ndarray, order: int) -> np.ndarray:
    """Integrate ``exp(v) / (1 + factor * expm1(cumulative hazard))`` by one Gauss rule."""
    x = piece.slope * t + _TINY
    scale, total = t * np.exp(piece.level) / x, np.zeros(len(t))
    for node, weight in zip(*_legendre(order), strict=True) if len(t) else ():
        hazard = piece.hazard + scale * np.expm1(node * x)
        total += weight * np.exp(node * t) / (1 + factor * np.expm1(hazard))
    return t * np.exp(piece.start) * total


def _stack(values: tuple[Value, ...]) -> Value:
    if not xp.is_tensor(*values):
        return np.stack(np.broadcast_arrays(*values), axis=-1)
    return pt.stack(pt.broadcast_arrays(*map(xp.as_float, values)), axis=-1)


def _sums_before(terms: Value) -> Value:
    """Give the running totals along the last axis, starting with 0."""
    library = pt if xp.is_tensor(terms) else np
    return library.concatenate([library.zeros_like(terms[..., :1]), terms.cumsum(axis=-1)], axis=-1)


def _pick(table: Value, index: Value) -> Value:
    """Select along a table's last axis, with an index that broadcasts against its others."""
    if xp.is_tensor(table, index):
        return pt.switch(pt.eq(index[..., None], pt.arange(table.shape[-1])), table, 0.0).sum(
            axis=-1
        )
    return table.ravel()[
        np.arange(0, table.size, table.shape[-1]).reshape(table.shape[:-1]) + index
    ]


def _in_batches[F: Callable[..., Value]](method: F) -> F:
    """Take many curves a few at a time, since each has tables as long as its knots."""

    @wraps(method)
    def wrapper(self: "SplineBody", x: Value) -> Value:
        if self.symbolic or xp.is_tensor(x) or math.prod(shape := self.batch_shape) <= _BATCH:
            return method(self, x)
        if method.__name__ != "isf":
            self = self.up_to(x)
        axis = int(np.argmax(shape)) - len(shape)
        step, parts = max(1, shape[axis] * _BATCH // math.prod(shape)), []
        for first in range(0, shape[axis], step):
            index = (..., slice(first, first + step), *[slice(None)] * (-axis - 1))

            def cut(value: Value, index: tuple = index) -> Value:
                return value[index] if np.ndim(value) >= -axis and value.shape[axis] > 1 else value

            parts.append(wrapper(self.map(cut), cut(x)))
        return np.concatenate(parts, axis=axis)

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
    def _pieces(self) -> Piece:
        """All pieces, along a last axis. The last is flat, and has no end."""
        count, edges, shape = len(self.edges), _stack(self.edges), _stack(self.shape)
        following = np.minimum(np.arange(count) + 1, count - 1)
        widths = edges[..., following] - edges

        def slope_of(values: Value) -> Value:
            return (values[..., following] - values) / xp.where(widths > 0, widths, 1.0)

        levels, slopes = shape + xp.as_float(self.level)[..., None], slope_of(shape)
        if self.size_shape is not None:
            size, by_size = xp.as_float(self.size)[..., None], _stack(self.size_shape)
            levels, slopes = levels + size * by_size, slopes + size * slope_of(by_size)
        rises = Piece(edges, levels, slopes, 0.0).rise(widths)
        return Piece(edges, levels, slopes, _sums_before(rises[..., :-1]))

    def _index(self, x: Value, starts: Value) -> Value:
        """Find the last piece that starts at or below x."""
        if not xp.is_tensor(x, starts) and starts.ndim == 1:
            return np.searchsorted(starts[1:], x, side="right")
        return (xp.as_float(x)[..., None] >= starts[..., 1:]).sum(axis=-1)

    def _locate(self, z: Value) -> tuple[Piece, Value, Value]:
        v = xp.log1p(z / self.shift)
        index = self._index(v, self._pieces.start)
        piece = Piece(*(_pick(table, index) for table in self._pieces))
        return piece, v - piece.start, index

    @_in_batches
    def log_sf(self, z: Value) -> Value:
        piece, t, _ = self._locate(z)
        return tilted_log_sf(-(piece.hazard + piece.rise(t)), self.log_odds)

    @_in_batches
    def log_pdf(self, z: Value) -> Value:
        piece, t, _ = self._locate(z)
        log_sf = -(piece.hazard + piece.rise(t))
        log_pdf = piece.level + piece.slope * t - xp.log(z + self.shift) + log_sf
        return tilted_log_pdf(log_pdf, log_sf, self.log_odds)

    @_in_batches
    def isf(self, log_s: Value) -> Value:
        if self.log_odds is not None:
            log_s = tilted_log_sf(log_s, -self.log_odds)
        index = self._index(-log_s, self._pieces.hazard)
        piece = Piece(*(_pick(table, index) for table in self._pieces))
        return self.shift * xp.expm1(piece.start + piece.step(-log_s - piece.hazard))

    @cached_property
    def _areas(self) -> np.ndarray:
        inner = Piece(*(table[..., :-1] for table in self._pieces))
        widths = np.diff(self._pieces.start)
        if self.log_odds is None:
            return _sums_before(inner.area(widths))
        return _sums_before(inner.tilted_area(widths, np.asarray(self.log_odds)[..., None]))

    @_in_batches
    def lev(self, z: Value) -> Value:
        piece, t, index = self._locate(z)
        area = piece.area(t) if self.log_odds is None else piece.tilted_area(t, self.log_odds)
        return self.shift * (_pick(self._areas, index) + area)

    def mean_excess(self, start: Value) -> Value:
        # From `last` on the law is a Pareto, whose mean has a closed form.
        last = np.maximum(start, self.shift * np.expm1(self.edges[-1]))
        alpha = np.exp(self.parameters()["log_alpha"][-1])
        if self.log_odds is not None:
            faded = self.isf(np.minimum(self.log_odds, 0.0) - _FADED)
            last = np.where(alpha > 1, np.maximum(last, faded), last)
        share = np.exp(self.log_sf_from_zero(last) - self.log_sf_from_zero(start))
        beyond = np.where(alpha > 1, share * (last + self.shift) / (alpha - 1), np.inf)
        return self.layer(start, last - start) + beyond

    def drops(self, low: Value, high: Value) -> list[Value]:
        return [*super().drops(low, high), *self.parameters()["knots"][1:]]

    def rebased(self, start: Value) -> "_Lowered":  # type: ignore[override]
        return _Lowered(self, -start, np.exp(self.log_pdf(0.0)))

    def parameters(self) -> dict[str, Value]:
        levels = tuple(self.level + entry for entry in self.shape)
        if self.size_shape is not None:
            levels = tuple(a + self.size * b for a, b in zip(levels, self.size_shape, strict=True))
        knots = tuple(self.shift * xp.expm1(edge) for edge in self.edges)
        found = {"knots": knots, "log_alpha": levels, "shift": self.shift}
        return found if self.log_odds is None else found | {"log_odds": self.log_odds}


@dataclass(frozen=True, eq=False)
class _Lowered(Body):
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

    def mean_excess(self, start: Value) -> Value:
        return self.layer(start, np.inf)
