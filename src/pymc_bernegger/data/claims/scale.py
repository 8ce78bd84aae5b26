"""The curve's scale, and how amounts of money are placed on it.

A curve lives on [0, 1]. `Scale` says what that interval stands for, `Terms` holds the amounts and
their terms in today's money, and `place` turns those into each row's loss and window. An amount
that misses its limit only by rounding counts as at the limit.
"""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_bernegger.data.claims.inputs import Inputs

type Floats = NDArray[np.float64]
type Mask = NDArray[np.bool_]

_CENT = 0.01
# Against a smaller cover 0.01 is no rounding error: the unit is a share, or millions.
_SMALLEST_COVER_IN_CENTS = 100.0
# Relative. Far above what sums of doubles lose, and far below any real difference.
FLOAT_ERROR = 1e-13
# With unlimited rows the curve ends at this multiple of the largest loss.
_HEADROOM = 10.0
_MONEY = ("amount", "deductible", "limit", "mpl", "threshold")


class Scale(StrEnum):
    """What the curve of some claims describes. Saved files hold the values.

    Examples
    --------
    >>> [(scale.amounts_are_money, scale.curve_is_relative) for scale in Scale]
    [(False, True), (True, True), (True, False)]
    """

    NORMALISED = "normalised"
    """The amounts came as shares of their cover, and the curve describes them as they are."""
    MPL = "mpl"
    """The amounts are money, and the curve describes each loss as a share of its risk's mpl."""
    COVER = "cover"
    """The amounts are money with no mpl, and the curve spans the losses that their terms cover."""

    @property
    def amounts_are_money(self) -> bool:
        """Whether the amounts and their terms can be compared with a sum of money."""
        return self is not Scale.NORMALISED

    @property
    def curve_is_relative(self) -> bool:
        """Whether the curve describes shares of each risk's size, and so serves any size."""
        return self is not Scale.COVER


@dataclass(frozen=True, eq=False)
class Terms:
    """Amounts and their terms, at the cedant's share and in today's money.

    A term that all rows share is 0-d. An absent limit or mpl is infinite. `error` is the
    relative float error of the inputs.
    """

    amount: Floats
    deductible: Floats
    limit: Floats
    mpl: Floats
    threshold: Floats
    trend: Floats
    share: Floats
    ground_up: bool
    error: float

    @classmethod
    def of(cls, inputs: Inputs, *, ground_up: bool, own_threshold: bool) -> "Terms":
        """Fill in the terms that were not given. An `own_threshold` is on the cedant's share."""
        limit = inputs.values("limit", np.inf)
        if np.isnan(limit).any():
            limit = np.where(np.isnan(limit), np.inf, limit)
        epsilon = max(c.epsilon for name, c in inputs.columns.items() if name in _MONEY)
        terms = cls(
            amount=inputs.values("amount"),
            deductible=inputs.values("deductible", 0.0),
            limit=limit,
            mpl=inputs.values("mpl", 1.0 if inputs.normalised else np.inf),
            threshold=inputs.values("threshold", 0.0),
            trend=inputs.values("trend", 1.0),
            share=inputs.values("share", 1.0),
            ground_up=ground_up,
            # With no terms to compare with, 1 is exact in every precision.
            error=FLOAT_ERROR if inputs.normalised else max(FLOAT_ERROR, 2 * epsilon),
        )
        if not inputs.columns.keys() & {"trend", "share"}:
            return terms
        today: dict[str, Any] = {name: getattr(terms, name) * terms.factor for name in _MONEY}
        if own_threshold:
            today["threshold"] = terms.threshold * terms.trend
        return replace(terms, **today)

    def select(self, keep: Mask) -> "Terms":
        """Keep some rows."""
        if keep.all():
            return self
        names = (*_MONEY, "trend", "share")
        kept: dict[str, Any] = {name: select(getattr(self, name), keep) for name in names}
        return replace(self, **kept)

    @cached_property
    def factor(self) -> Floats:
        """What turns the money that was given into the cedant's share of today's."""
        return self.trend * self.share

    @cached_property
    def cover(self) -> Floats:
        """The most that each row can pay."""
        return np.minimum(self.limit, self.mpl - self.deductible)

    def slack(self, level: Floats) -> Floats:
        """Give how far from the loss `level` still counts as at it."""
        slack = np.multiply(self.error, level, out=np.zeros(self.cover.shape), where=level < np.inf)
        in_cents = self.cover >= _SMALLEST_COVER_IN_CENTS * self.factor  # in the money as given
        return np.add(slack, _CENT * self.factor, out=slack, where=in_cents)

    @cached_property
    def floor(self) -> Floats:
        """The loss below which a row would not have been reported."""
        if self.ground_up:
            return np.maximum(self.deductible, self.threshold)
        return self.deductible + self.threshold

    @cached_property
    def least(self) -> Floats:
        """The payment below which a row would not have been reported."""
        return self.floor - self.deductible if self.ground_up else self.threshold + 0.0

    def no_window(self) -> Mask:
        """Mark the rows whose top cannot be told from their threshold, or lies below it."""
        return self.cover - self.least <= 4 * self.error * self.floor

    def below_threshold(self) -> Mask:
        """Mark the amounts that could not have been reported."""
        return self.amount < self.threshold * (1 - self.error)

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

    def payments(self, amounts: Floats) -> Floats:
        """Give what each row would pay at each of some `amounts`, which are not yet scaled."""
        paid = amounts.T * self.factor
        if self.ground_up:
            paid -= self.deductible
        # A count above the threshold must not turn on a float error.
        np.copyto(paid, self.least, where=np.abs(paid - self.least) <= self.error * self.floor)
        at_limit = paid >= self.cover - self.slack(self.deductible + self.cover)
        np.copyto(paid, self.cover, where=at_limit)
        return np.maximum(paid, 0.0, out=paid).T


def select(values: NDArray, keep: Mask | NDArray[np.intp]) -> NDArray:
    """Keep some rows of a column that may be a single shared number."""
    return values[keep] if values.ndim else values


def place(terms: Terms, *, has_mpl: bool) -> dict[str, Any]:
    """Put valid rows on the curve's scale, in new arrays that share nothing with the inputs."""
    # Adding zero copies, and turns -0.0 into 0.0.
    deductible, cover, least = terms.deductible + 0.0, terms.cover, terms.least
    paid = terms.amount + 0.0
    if terms.ground_up:
        paid -= deductible
    np.maximum(paid, least, out=paid)  # at most float error
    at_limit, rounded = _at_limit(paid, cover, terms.slack(deductible + cover))
    np.copyto(paid, cover, where=at_limit)

    origin = 0.0 if has_mpl else float(terms.floor.min()) + 0.0
    bottom = terms.floor - origin + 0.0
    top = bottom + (cover - least)
    span = terms.mpl + 0.0 if has_mpl else np.max(top, where=top < np.inf, initial=0.0)
    if np.isinf(top).any():
        # Nothing but nil claims gives no scale, and any will do.
        span = np.maximum(span, (_HEADROOM * np.max(paid + deductible) or 1.0) - origin)
    lower, upper = bottom / span, top / span
    error = terms.error if has_mpl else terms.error * (origin + span) / span
    upper = np.where(upper >= 1 - error, 1.0, upper)

    z = terms.amount - origin if terms.ground_up else paid - least + bottom
    z /= span
    # Division must not turn a small payment into a nil claim, nor a large one into a total loss.
    _separate(z, (z <= lower) & (paid > least), lower, 1.0)
    _separate(z, (z >= upper) & ~at_limit, upper, 0.0)
    np.copyto(z, lower, where=paid == least)
    np.copyto(z, upper, where=at_limit)
    return {
        "z": z,
        "lower": lower,
        "upper": upper,
        "amount": paid,
        "deductible": deductible,
        "limit": cover,
        "threshold": least,
        "_trend": terms.trend + 0.0,
        "_policy_limit": terms.limit + 0.0,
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
