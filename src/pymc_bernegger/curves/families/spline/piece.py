"""One piece of the spline, along which the log Pareto index is a line, and the area under it.

The cumulative hazard has a closed form, but the area under the survival function has none. It is
found to ten digits by adaptive Gauss-Lobatto quadrature:

1. Many pieces take one low rule together. It has a node at each end, so it sees any steep fall.
2. The same values give the integrand's last two Legendre coefficients. A rule's error is about the
   square of their size beside the first, which is here called the piece's roughness.
3. The few pieces that are too rough take a higher rule, and are halved until that serves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import lobatto
from pymc_bernegger.curves.xp import Value

_TINY = 1e-20  # keeps 0 out of a divisor, even in single precision
_SERIES = 1e-5  # below this, three terms of a series are exact, where a gradient would cancel
# The coefficient before the last counts for this much, lest the last one vanish by chance.
_BEFORE_LAST = 0.05

NEGLIGIBLE = 40.0
"""A fall in the log of the integrand, after which the rest is lost in rounding."""


@dataclass(frozen=True)
class Rule:
    """A Gauss-Lobatto rule, with the type of number that it works in.

    It serves a piece up to some roughness, and also while its error is at most the share `lost` of
    the area that the piece is added to.
    """

    order: int
    most_roughness: float = 2e-5
    lost: float = 1e-16
    dtype: type = np.float64

    @cached_property
    def _nodes(self) -> np.ndarray:
        return self.cast(lobatto(self.order)[0])

    @cached_property
    def _to_coefficients(self) -> np.ndarray:
        return self.cast(lobatto(self.order)[1][[0, -1, -2]] * np.c_[[1, 1, _BEFORE_LAST]])

    def cast(self, values: Value) -> Value:
        """Convert to the rule's type of number. None stays None."""
        return None if values is None else np.asarray(values, self.dtype)

    def steps(self, t: Value, axes: int) -> np.ndarray:
        """Give the nodes over a step of t, along a new axis before so many others."""
        return self._nodes.reshape(-1, *[1] * axes) * self.cast(t)

    def integrate(
        self, start: Value, t: Value, hazard: np.ndarray, odds: Value, before: Value
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take steps 1 and 2 from the cumulative hazards at the `steps`, which it overwrites.

        Give the areas, and mark those that are too rough to add to `before`. Prices spend their
        time here, so it works in place.
        """
        steps, limits = self.steps(t, hazard.ndim - 1), np.finfo(self.dtype)
        if hazard[-1].max(initial=0) > (most := -np.log(limits.tiny / limits.eps)):
            np.minimum(hazard, most, out=hazard)  # numbers that overflow or underflow are slow
        if odds is None:
            terms = np.exp(np.subtract(steps, hazard, out=hazard), out=hazard)
        else:
            terms = np.add(np.expm1(hazard, out=hazard), odds, out=_if_it_holds(hazard, odds))
            np.divide(np.exp(steps), terms, out=terms)
        sums = self._to_coefficients @ terms.reshape(self.order, -1)
        mean, roughness, before_last = np.abs(sums, out=sums)
        roughness += before_last
        roughness /= mean
        mean, roughness = mean.reshape(terms.shape[1:]), roughness.reshape(terms.shape[1:])
        area = np.asarray((mean if odds is None else mean * odds) * (t * np.exp(start)), float)
        if (is_rough := roughness > self.most_roughness).any():
            is_rough &= roughness * roughness * area > self.lost * before
        return area, is_rough


# The first rule of each pair serves while the log of the integrand changes by up to about 1.4 along
# a piece, which in real books is nearly always. The second serves up to about 12.
PRECISE = Rule(7), Rule(16)
"""The rules that keep ten digits."""

QUICK = Rule(5, 2e-3, 1e-13, np.float32), Rule(13, 1e-3, 1e-13, np.float32)
"""The rules that keep between six and seven, in a third of the time."""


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
    def area(
        self, t: Value, factor: Value, odds: Value, before: Value = 0.0, rule: Rule = PRECISE[0]
    ) -> np.ndarray:
        """Integrate ``exp(v)`` times the survival function over a step of t.

        The hazard is first multiplied by `factor`, and the odds of survival by `odds` unless that
        is None. Curves that differ only in these share their work. The area is to be added to that
        `before`, so it needs no digits that the sum would lose.
        """
        found, is_rough = _by_rule(rule, self, t, factor, odds, before)
        if is_rough.any():
            rough = np.unravel_index(np.flatnonzero(is_rough), found.shape) if found.ndim else None

            def pick(values: Value) -> Value:
                return None if values is None else np.broadcast_to(values, found.shape)[rough]

            piece, rest = Piece(*map(pick, self)), map(pick, (t, factor, odds, before))
            found[rough] = piece._by_halves(*rest)
        return found

    def _by_halves(self, t: Value, factor: Value, odds: Value, before: Value) -> np.ndarray:
        """Give `area` by step 3, for pieces that lie along one axis."""
        piece = self._replace(level=self.level + np.log(factor), hazard=self.hazard * factor)
        total, owner = np.zeros(len(self.start)), np.arange(len(self.start))
        while len(owner):
            own_odds = None if odds is None else odds[owner]
            # An end that adds nothing to the area is dropped.
            fall = NEGLIGIBLE + t + (0.0 if own_odds is None else np.log1p(own_odds))
            t = np.fmin(t, piece.step(fall))
            found, rough = _by_rule(PRECISE[1], piece, t, 1.0, own_odds, (before + total)[owner])
            found[rough] = 0.0
            total += np.bincount(owner, found, len(total))
            piece, t = piece.take(rough), t[rough] / 2
            piece = Piece(*map(np.concatenate, zip(piece, piece.after(t), strict=True)))
            t, owner = np.tile(t, 2), np.tile(owner[rough], 2)
        return total


def _by_rule(
    rule: Rule, piece: Piece, t: Value, factor: Value, odds: Value, before: Value
) -> tuple[np.ndarray, np.ndarray]:
    """Give what a rule's `integrate` does, for the arguments of `Piece.area`."""
    own = np.broadcast(*piece, t)
    x = np.broadcast_to(rule.cast(piece.slope * t) + _TINY, own.shape)
    hazard = rule.steps(x, np.broadcast(x, odds, factor).ndim)
    np.expm1(hazard, out=hazard)
    hazard *= rule.cast(t * np.exp(piece.level)) / x
    hazard += rule.cast(piece.hazard)
    hazard = np.multiply(hazard, rule.cast(factor), out=_if_it_holds(hazard, factor))
    return rule.integrate(piece.start, t, hazard, rule.cast(odds), before)


def _if_it_holds(array: np.ndarray, other: Value) -> np.ndarray | None:
    """Offer an array for the result of combining it with another, if it has that shape."""
    return array if np.broadcast(array, other).shape == array.shape else None
