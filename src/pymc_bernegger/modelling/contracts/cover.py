"""A policy's terms on the curve's scale, and the range of that scale which the claims have seen.

A loss of ``origin + z * span`` in money is z on the curve's scale. With an mpl, the origin
is 0 and the span is the mpl. Without one, the origin is the least loss that any claim could have,
and a claim's `lower` and `upper` are its entry and its limit on that scale. Claims say nothing of
losses below their lowest deductible or threshold, or above their highest limit, so every price
first sets the losses that it needs against that range.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pymc_bernegger.data.claims import Claims

ROUNDING = 1e-12
"""On the curve's scale, a term this close to an end of a range is at it.

That is far more than dividing by the span can lose, and less than a cent in a billion.
"""


def snapped(z: np.ndarray) -> np.ndarray:
    """Move the points that lie within rounding of 0 or 1 onto them."""
    return np.where(np.abs(z) < ROUNDING, 0.0, np.where(np.abs(z - 1) < ROUNDING, 1.0, z))


class Window(NamedTuple):
    """Ranges of losses on the curve's scale, one for each row. A `start` need be no deductible."""

    start: np.ndarray
    stop: np.ndarray

    def below(self, other: Self) -> np.ndarray:
        """Mark the windows that hold some loss below the start of another."""
        return (self.start < other.start - ROUNDING) & (self.stop > self.start)

    def above(self, other: Self) -> np.ndarray:
        """Mark the windows that hold some loss above the end of another."""
        return (self.stop > other.stop + ROUNDING) & (self.stop > self.start)

    def outside(self, other: Self) -> np.ndarray:
        """Mark the windows that hold some loss outside another."""
        return self.below(other) | self.above(other)


WHOLE_CURVE = Window(np.zeros(()), np.ones(()))


@dataclass(frozen=True, eq=False)
class Cover:
    """The terms of some policies: a loss Z above `entry` is paid ``(min(Z, stop) - start) * span``.

    Attributes
    ----------
    start
        The deductible. It may lie below 0, if the curve starts at a threshold above it.
    entry
        The least loss that is reported as a claim: the deductible, plus any threshold.
    stop
        The loss at which the limit is reached. With no limit, it is 1 if there is an mpl and
        infinite if there is none.
    span
        The money that a step of 1 stands for.
    """

    start: np.ndarray
    entry: np.ndarray
    stop: np.ndarray
    span: np.ndarray

    @classmethod
    def of(cls, claims: Claims) -> Self:
        """Give each row of the claims its own terms."""
        start = claims.lower - claims.threshold / claims.span
        stop = np.where(claims.unlimited, np.inf, claims.upper)
        return cls(start, claims.lower, stop, claims.span)

    @classmethod
    def widest(cls, claims: Claims, span: np.ndarray) -> Self:
        """Give risks of any `span` the widest terms for which the claims can speak."""
        entry, stop = (np.full(len(span), end) for end in covered(claims))
        if claims.mpl is not None and claims.threshold.all():
            # Every row has a threshold, in money, so no risk has shown a loss below the lowest.
            entry = np.maximum(entry, np.min(claims.deductible + claims.threshold) / span)
        return cls(np.full(len(span), cls.of(claims).start.min()), entry, stop, span)

    @property
    def window(self) -> Window:
        """The losses whose size a claim under these terms can show."""
        return Window(self.entry, self.stop)

    def take(self, rows: slice | np.ndarray) -> Self:
        """Select some of the policies."""
        return type(self)(self.start[rows], self.entry[rows], self.stop[rows], self.span[rows])

    def measured_from(self, zero: np.ndarray) -> Self:
        """Restate the terms on a scale whose 0 lies at `zero` on the present one."""
        return type(self)(self.start - zero, self.entry - zero, self.stop - zero, self.span)


def covered(claims: Claims) -> tuple[float, float]:
    """Give the range of the curve that the claims can show; with unlimited rows it has no top."""
    top = np.inf if claims.unlimited.any() else claims.upper.max()
    return float(claims.lower.min()), float(top)
