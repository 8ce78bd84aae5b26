"""From money to the curve's scale, and the rounding that it takes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_bernegger.claims.inputs import Inputs

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

CENT = 0.01
# Against a smaller cover 0.01 is no rounding error: the unit is a share, or millions.
SMALLEST_COVER_IN_CENTS = 100.0
# Relative. Far above what sums of doubles lose, and far below any real difference.
FLOAT_ERROR = 1e-13


@dataclass(frozen=True, eq=False)
class Terms:
    """Amounts and their terms, in money. A term that all rows share is 0-d.

    An absent limit or mpl is infinite. `error` is the relative float error of the inputs.
    """

    amount: Floats
    deductible: Floats
    limit: Floats
    mpl: Floats
    ground_up: bool
    error: float

    @classmethod
    def of(cls, inputs: Inputs, *, ground_up: bool) -> "Terms":
        """Fill in the terms that were not given."""
        limit = inputs.values("limit", np.inf)
        if np.isnan(limit).any():
            limit = np.where(np.isnan(limit), np.inf, limit)
        epsilon = max(c.epsilon for name, c in inputs.columns.items() if name != "weight")
        return cls(
            amount=inputs.values("amount"),
            deductible=inputs.values("deductible", 0.0),
            limit=limit,
            mpl=inputs.values("mpl", 1.0 if inputs.normalised else np.inf),
            ground_up=ground_up,
            # With no terms to compare with, 1 is exact in every precision.
            error=FLOAT_ERROR if inputs.normalised else max(FLOAT_ERROR, 2 * epsilon),
        )

    def select(self, keep: Mask) -> "Terms":
        """Keep some rows."""
        if keep.all():
            return self
        names = ("amount", "deductible", "limit", "mpl")
        kept: dict[str, Any] = {name: select(getattr(self, name), keep) for name in names}
        return replace(self, **kept)

    @cached_property
    def cover(self) -> Floats:
        """The most that each row can pay."""
        return np.minimum(self.limit, self.mpl - self.deductible)

    def slack(self, level: Floats) -> Floats:
        """Give how far from the loss `level` still counts as at it."""
        slack = np.multiply(self.error, level, out=np.empty(self.cover.shape))
        return np.add(slack, CENT, out=slack, where=self.cover >= SMALLEST_COVER_IN_CENTS)

    def no_cover(self) -> Mask:
        """Mark the rows whose top cannot be told from their deductible."""
        return self.cover <= 4 * self.error * self.deductible

    @cached_property
    def above_maximum(self) -> Mask:
        """Which amounts their terms rule out."""
        if self.ground_up:
            return self.amount > self.mpl + self.slack(self.mpl)
        return self.amount > self.cover + self.slack(self.deductible + self.cover)

    def below_deductible(self) -> Mask:
        """Mark the ground-up losses that the deductible absorbs."""
        if not self.ground_up:
            return np.broadcast_to(False, self.amount.shape)
        return (self.deductible > 0) & (self.amount <= self.deductible * (1 + self.error))


def select(values: NDArray, keep: Mask) -> NDArray:
    """Keep some rows of a column that may be a single shared number."""
    return values[keep] if values.ndim else values


def place(terms: Terms, *, has_mpl: bool) -> dict[str, Any]:
    """Put valid rows on the curve's scale, in new arrays that share nothing with the inputs."""
    # Adding zero copies, and turns -0.0 into 0.0.
    deductible, cover = terms.deductible + 0.0, terms.cover
    origin = 0.0 if has_mpl else float(deductible.min())
    bottom = deductible - origin if origin else deductible
    span = terms.mpl + 0.0 if has_mpl else np.max(bottom + cover)
    lower = bottom / span
    upper = (bottom + cover) / span
    error = terms.error if has_mpl else terms.error * (origin + span) / span
    upper = np.where(upper >= 1 - error, 1.0, upper)

    paid = terms.amount + 0.0
    if terms.ground_up:
        paid -= deductible
    censored, rounded = _at_limit(paid, cover, terms.slack(deductible + cover))
    np.copyto(paid, cover, where=censored)

    z = terms.amount - origin if terms.ground_up else paid + bottom
    z /= span
    # Division must not turn a small payment into a nil claim, nor a large one into a total loss.
    _separate(z, (z <= lower) & (paid > 0), lower, 1.0)
    _separate(z, (z >= upper) & ~censored, upper, 0.0)
    np.copyto(z, lower, where=paid == 0)
    np.copyto(z, upper, where=censored)
    return {
        "z": z,
        "lower": lower,
        "upper": upper,
        "amount": paid,
        "deductible": deductible,
        "limit": cover,
        "span": span,
        "origin": origin,
        "rounded": rounded,
        "capped": int(np.count_nonzero(terms.above_maximum)),
    }


def _at_limit(paid: Floats, cover: Floats, slack: Floats) -> tuple[Mask, int]:
    """Mark the rows that reach their cover, and count those that are rounded to it."""
    gap = cover - paid
    censored = gap <= slack
    np.abs(gap, out=gap)
    return censored, int(np.count_nonzero((gap > 0) & (gap <= slack)))


def _separate(z: Floats, rows: Mask, bound: Floats, towards: float) -> None:
    if rows.any():
        z[rows] = np.nextafter(select(np.asarray(bound), rows), towards)
