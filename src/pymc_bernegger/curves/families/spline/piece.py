"""One piece of the spline, along which the log Pareto index is a line, and the area under it.

The cumulative hazard has a closed form, but the area under the survival function has none. It is
integrated by Gauss-Legendre rules to ten digits. Many pieces take one rule together, which is the
lowest that serves nearly all. The few on which the integrand changes too much are then redone.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, roots_sh_legendre

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.xp import Value

_TINY = 1e-100  # keeps 0 out of a divisor
_SERIES = 1e-5  # below this, three terms of a series are exact, where a gradient would cancel
# The Gauss rules have these orders, while the log of the integrand changes by up to these amounts.
_MOST_CHANGE = {5: 1.2, 7: 2.4, 10: 4.0, 14: 5.8, 20: 7.5}
_MOST_REDONE = 0.04  # of the pieces; picking them out takes about as long as a higher order for all
# Those that are redone take this order. Untilted, it serves up to this change, and then the next.
_MIDDLE_ORDER, _MIDDLE_CHANGE, _HIGH_ORDER = 10, 6.0, 64
_NEGLIGIBLE = 40.0  # a fall in the log of the integrand, after which the rest is lost in rounding
# A tilted survival function has poles, near which a higher order gains little. So a piece is halved
# until the middle order serves.
_POLE_WEIGHT = 3.0  # a change that comes from a pole costs as many digits as this multiple of it
_TEN_DIGITS, _ROUNDING = 1e-10, 1e-16
_ERROR_POWER = 14  # of its change; the error of a piece that is far from any pole grows about so
_legendre = cache(roots_sh_legendre)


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

    def take(self, index: np.ndarray) -> "Piece":
        """Select among pieces that lie along one axis."""
        return Piece(*(values[index] for values in self))

    def after(self, t: np.ndarray) -> "Piece":
        """Give what is left of it after a step of t."""
        level = self.level + self.slope * t
        return Piece(self.start + t, level, self.slope, self.hazard + self.rise(t))

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")  # where no survival is left
    def area(self, t: Value, log_factor: Value, log_odds: Value, before: Value = 0.0) -> np.ndarray:
        """Integrate ``exp(v)`` times the survival function over a step of t.

        The hazard is first multiplied by ``exp(log_factor)``, and the odds of survival by
        ``exp(log_odds)`` unless that is None. Curves that differ only in these share their work.
        The area is to be added to that `before`, so it needs no digits that the sum would lose.
        """
        factor, odds = np.exp(log_factor), None if log_odds is None else np.exp(log_odds)
        change = _change(self, t, odds, factor)
        if np.any(before):
            log_most = self.start + t - factor * self.hazard
            log_most = log_most if log_odds is None else log_most + np.maximum(log_odds, 0.0)
            change = change * _leeway(log_most - np.log(before))
        for order, most in _MOST_CHANGE.items():  # noqa: B007 (the last order tried is used)
            if np.count_nonzero(rough := change > most) <= _MOST_REDONE * change.size:
                break
        found = _gauss(self, t, order, odds, factor)
        rough = np.broadcast_to(rough, found.shape)
        if rough.any():
            where = np.nonzero(rough) if rough.ndim else None

            def pick(values: Value) -> np.ndarray:
                return np.broadcast_to(values, found.shape)[where]

            start, level, slope, hazard = map(pick, self)
            some = Piece(start, level + pick(log_factor), slope, hazard * pick(factor))
            found[rough] = (
                _rough_area(some, pick(t))
                if log_odds is None
                else _rough_tilted_area(some, pick(t), pick(log_odds))
            )
        return found


def _leeway(log_share: np.ndarray) -> np.ndarray:
    """Give the factor on the change of a piece that adds at most some share to a sum."""
    spare_digits = np.minimum(log_share - np.log(_ROUNDING / _TEN_DIGITS), 0.0)
    return np.exp(spare_digits / _ERROR_POWER) * ~(log_share < np.log(_ROUNDING))


def _change(piece: Piece, t: Value, odds: Value, factor: Value = 1.0) -> np.ndarray:
    """Bound the change in the log of the integrand, which says how high an order it needs."""
    rise = factor * piece.rise(t)
    change = np.maximum(rise, t) + np.abs(piece.slope * t)  # the first two pull opposite ways
    if odds is None:
        return change
    # Low odds put a pole just below a hazard of 0, at about 1 / nearness from it.
    nearness = np.maximum(1 / odds - 1, 0.0)
    if not nearness.any():
        return change
    from_pole = np.log1p(rise * nearness / (1 + piece.hazard * (factor * nearness)))
    return change + _POLE_WEIGHT * from_pole


def _gauss(piece: Piece, t: Value, order: int, odds: Value, factor: Value = 1.0) -> np.ndarray:
    """Integrate by one Gauss rule. Prices spend their time here, so it works in place."""
    x = piece.slope * t + _TINY
    scale = t * np.exp(piece.level) / x
    hazard = np.empty(np.broadcast(scale, piece.hazard).shape)
    shape = np.broadcast(hazard, piece.start, factor, odds).shape
    term, total = np.empty(shape), np.zeros(shape)
    untilted = np.broadcast(hazard, factor).shape
    scaled = term if untilted == shape else np.empty(untilted)
    for node, weight in zip(*_legendre(order), strict=True) if total.size else ():
        np.expm1(np.multiply(x, node, out=hazard), out=hazard)
        hazard *= scale
        hazard += piece.hazard
        np.multiply(hazard, factor, out=scaled)
        if odds is None:
            np.exp(np.subtract(np.log(weight) + node * t, scaled, out=term), out=term)
        else:
            np.add(np.expm1(scaled, out=scaled), odds, out=term)
            np.divide(weight * np.exp(node * t), term, out=term)
        total += term
    total *= t * np.exp(piece.start)
    if odds is not None:
        total *= odds
    return total


def _rough_area(piece: Piece, t: np.ndarray) -> np.ndarray:
    """Integrate untilted pieces, which lie along one axis, by the higher rules."""
    found = _gauss(piece, t, _MIDDLE_ORDER, None)
    rough = np.flatnonzero(_change(piece, t, None) > _MIDDLE_CHANGE)
    piece, t = piece.take(rough), t[rough]
    curved = _gauss(piece, np.fmin(t, piece.step(_NEGLIGIBLE + t)), _HIGH_ORDER, None)
    # A flat piece, such as the last, has a closed form however long it is.
    flat = np.exp(piece.start - piece.hazard) * t * exprel((1 - np.exp(piece.level)) * t)
    found[rough] = np.where(piece.slope == 0, flat, curved)
    return found


def _rough_tilted_area(piece: Piece, t: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    """Integrate tilted pieces, which lie along one axis, by halving them."""
    total, owner = np.zeros(len(t)), np.arange(len(t))
    while len(t):
        odds = np.exp(log_odds)
        found = _gauss(piece, t, _MIDDLE_ORDER, odds)
        rough = np.flatnonzero(_change(piece, t, odds) > _MOST_CHANGE[_MIDDLE_ORDER])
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
    return total
