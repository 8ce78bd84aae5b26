"""New bodies from old: inflation, mixing, rescaling and money, written once for every family."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Self

import numpy as np

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.xp import Value


@dataclass(frozen=True, eq=False)
class Inflated(Body):
    """`base` below 1, rescaled to leave the mass `q` at 1 (Corollary 2.5)."""

    base: Body
    q: Value

    @property
    def lev_takes_tensors(self) -> bool:  # type: ignore[override]
        """Whether the base's does."""
        return self.base.lev_takes_tensors

    @cached_property
    def _log_top(self) -> Value:
        return self.base.log_sf(np.float64(1))

    def log_pdf(self, z: Value) -> Value:
        """Log density."""
        return self.base.log_pdf(z) + (xp.log1p(-self.q) - xp.log1mexp(self._log_top))

    def log_sf(self, z: Value) -> Value:
        """Log survival, from the side on which nothing cancels."""
        log_s, log_top = self.base.log_sf(z), self._log_top
        factor = (1 - self.q) / -xp.expm1(log_top)
        cdf = -xp.expm1(log_s) * factor
        inside = (z < 1) & (log_s > log_top)
        log_between = log_s + xp.log1mexp(xp.where(inside, log_top - log_s, -1.0))
        log_rest = xp.where(inside, log_between + xp.log(factor), -np.inf)
        empty = ~(inside | (self.q > 0))
        log_q = xp.where(empty, 0.0, xp.safe_log(self.q))
        tail = xp.where(empty, -np.inf, xp.logaddexp(log_q, log_rest))
        return xp.where(cdf < 0.5, xp.log1p(-xp.minimum(cdf, 0.5)), tail)

    def lev_and_scale(self, z: Value) -> tuple[Value, Value]:
        """Limited expected value."""
        value, scale = self.base.lev_and_scale(z)
        log_top = self._log_top
        factor = (1 - self.q) / -xp.expm1(log_top)
        return self.q * z + factor * (value - z * xp.exp(log_top)), self.q * z + factor * scale

    def isf(self, log_s: Value) -> Value:
        """Inverse survival function."""
        log_top = self._log_top
        factor = -xp.expm1(log_top) / (1 - self.q)
        cdf = -xp.expm1(log_s) * factor
        log_rest = log_s + xp.log1mexp(xp.minimum(xp.safe_log(self.q) - log_s, 0.0))
        tail = xp.logaddexp(log_top, log_rest + xp.log(factor))
        return self.base.isf(xp.where(cdf < 0.5, xp.log1p(-xp.minimum(cdf, 0.5)), tail))

    def peak(self) -> Value | None:
        """Inflation leaves the shape alone."""
        return self.base.peak()

    def kinks(self) -> Sequence[Value]:
        """Inflation adds none."""
        return self.base.kinks()

    def drops(self, low: Value, high: Value) -> list[Value]:
        """Inflation moves none."""
        return self.base.drops(low, high)


@dataclass(frozen=True, eq=False)
class Mixture(Body):
    """A claim comes from ``parts[i]`` with probability ``weights[i]`` (Lemma 2.3)."""

    parts: tuple[Body, ...]
    weights: tuple[Value, ...]

    @property
    def extends(self) -> bool:  # type: ignore[override]
        """Whether every part does."""
        return all(part.extends for part in self.parts)

    def _log_sum(self, logs: list[Value]) -> Value:
        terms = (xp.log(w) + log for w, log in zip(self.weights, logs, strict=True))
        return reduce(xp.logaddexp, terms)

    def log_pdf(self, z: Value) -> Value:
        """Log density."""
        return self._log_sum([part.log_pdf(z) for part in self.parts])

    def log_sf(self, z: Value) -> Value:
        """Log survival, from the side on which nothing cancels."""
        logs = [part.log_sf(z) for part in self.parts]
        cdf = sum(-w * xp.expm1(log) for w, log in zip(self.weights, logs, strict=True))
        return xp.where(cdf < 0.5, xp.log1p(-xp.minimum(cdf, 0.5)), self._log_sum(logs))

    def lev_and_scale(self, z: Value) -> tuple[Value, Value]:
        """Limited expected value."""
        terms = list(zip(self.weights, (p.lev_and_scale(z) for p in self.parts), strict=True))
        return sum(w * value for w, (value, _) in terms), sum(w * s for w, (_, s) in terms)

    def symbolic_layer(self, start: Value | None, width: Value) -> Value:
        """Average the parts', by the chance that a loss above `start` comes from each."""
        shares = self.weights
        if start is not None:
            log_s = self.log_sf_from_zero(start)
            pairs = zip(self.weights, self.parts, strict=True)
            shares = tuple(w * xp.exp(part.log_sf_from_zero(start) - log_s) for w, part in pairs)
        layers = (part.symbolic_layer(start, width) for part in self.parts)
        return sum(share * layer for share, layer in zip(shares, layers, strict=True))

    def mean_excess(self, start: Value) -> Value:
        """Average the parts', by the chance that a loss above `start` comes from each."""
        log_s, total = self.log_sf_from_zero(start), np.zeros(())
        for weight, part in zip(self.weights, self.parts, strict=True):
            share = weight * np.exp(part.log_sf_from_zero(start) - log_s)
            excess = part.mean_excess(start)
            total = total + np.where(
                weight > 0, np.where(excess == np.inf, excess, share * excess), 0
            )
        return total

    def rebased(self, start: Value) -> Self:
        """Rebase the parts. One that seldom reaches the old zero has the more claims below it."""
        parts = tuple(part.rebased(start) for part in self.parts)
        pairs = zip(self.weights, parts, strict=True)
        logs = [np.log(weight) - part.log_sf_from_zero(-start) for weight, part in pairs]
        total = reduce(np.logaddexp, logs)
        return type(self)(parts, tuple(np.exp(log - total) for log in logs))

    def drops(self, low: Value, high: Value) -> list[Value]:
        """Each part has its own."""
        return [drop for part in self.parts for drop in part.drops(low, high)]


@dataclass(frozen=True, eq=False)
class Rescaled(Body):
    """``min(Z - start, width) / width`` given ``Z > start`` (Proposition 7.1)."""

    base: Body
    start: Value
    width: Value

    def _outer(self, z: Value) -> Value:
        return xp.minimum(self.start + self.width * z, 1.0)

    def log_sf(self, z: Value) -> Value:
        """Log survival."""
        log_s = self.base.log_sf(self._outer(z)) - self.base.log_sf_from_zero(self.start)
        # Over a short step the difference is mostly rounding, and the midpoint's hazard is not.
        step = self.width * z
        short = (step < 1e-5 * self.start) & (log_s > -1e-5) & (self.start + 1e5 * step < 1)
        if xp.is_tensor(short) or short.any():
            middle = self._outer(z / 2)
            hazard = xp.exp(self.base.log_pdf(middle) - self.base.log_sf(middle))
            log_s = xp.where(short, -step * hazard, log_s)
        return xp.minimum(log_s, 0.0)

    def log_pdf(self, z: Value) -> Value:
        """Log density."""
        log_factor = xp.log(self.width) - self.base.log_sf_from_zero(self.start)
        return self.base.log_pdf(self._outer(z)) + log_factor

    def lev(self, z: Value) -> Value:
        """Limited expected value."""
        return self.base.layer(self.start, self.width * z) / self.width

    def symbolic_layer(self, start: Value | None, width: Value) -> Value:
        """Take the base's layer, on its own scale."""
        outer = self.start if start is None else self._outer(start)
        return self.base.symbolic_layer(outer, self.width * width) / self.width

    def peak(self) -> Value | None:
        """Move the base's peak to the new scale."""
        peak = self.base.peak()
        return None if peak is None else (peak - self.start) / self.width

    def drops(self, low: Value, high: Value) -> list[Value]:
        """Move the base's to the new scale."""
        drops = self.base.drops(self._outer(low), self._outer(high))
        return [(drop - self.start) / self.width for drop in drops]


@dataclass(frozen=True, eq=False)
class InMoney(Body):
    """``mpl * Z``. It lives on (0, mpl], where every other body lives on (0, 1]."""

    base: Body
    mpl: Value

    def log_sf(self, z: Value) -> Value:
        """Log survival."""
        return self.base.log_sf(z / self.mpl)

    def log_sf_from_zero(self, z: Value) -> Value:
        """Log survival, also at 0."""
        return self.base.log_sf_from_zero(z / self.mpl)

    def log_pdf(self, z: Value) -> Value:
        """Log density for each unit of money."""
        return self.base.log_pdf(z / self.mpl) - xp.log(self.mpl)

    def isf(self, log_s: Value) -> Value:
        """Inverse survival function."""
        return self.mpl * self.base.isf(log_s)

    def layer(self, start: Value, width: Value) -> np.ndarray:
        """Take the base's layer, in money."""
        return self.mpl * self.base.layer(start / self.mpl, width / self.mpl)

    def symbolic_layer(self, start: Value | None, width: Value) -> Value:
        """Take the base's layer, in money."""
        share = None if start is None else start / self.mpl
        return self.mpl * self.base.symbolic_layer(share, width / self.mpl)

    def peak(self) -> Value | None:
        """Give the base's peak in money."""
        peak = self.base.peak()
        return None if peak is None else self.mpl * peak

    def drops(self, low: Value, high: Value) -> list[Value]:
        """Give the base's in money."""
        return [self.mpl * drop for drop in self.base.drops(low / self.mpl, high / self.mpl)]
