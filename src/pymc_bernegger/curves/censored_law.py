"""The law of an observed claim, whose `logp` is the truncated and censored likelihood.

A law is a family's body, a mass at 0 for nil claims, and the window that the contract leaves. A
loss below the deductible is never seen, so the law is truncated there. A loss above the limit is
paid at the limit, so the law is censored there, and has a point mass.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body, Node
from pymc_bernegger.curves.combine import Inflated, InMoney
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.data.claims.scale import FLOAT_ERROR


@dataclass(frozen=True, eq=False)
class Law(Node):
    """`body` with the mass `q0` at 0, truncated at `lower` and censored at `upper`.

    An option that is None costs nothing in a graph. Truncation above 0 removes the mass at 0.
    `upper` may be infinite if the body extends. Where `open` is true, a value is only a lower
    bound on the claim, which concerns `logp` alone.

    If the body is `InMoney`, so are the window and the values. They are compared as they were
    given, and so no division can move a loss off its limit.
    """

    body: Body
    q0: Value = None
    lower: Value = None
    upper: Value = None
    open: Value = None

    @classmethod
    def of(
        cls,
        body: Body,
        q: Value = None,
        q0: Value = None,
        lower: Value = None,
        upper: Value = None,
        mpl: Value = None,
    ) -> Self:
        """Apply the optional arguments that all families take."""
        if q is not None:
            body = Inflated(body, q if q0 is None else q / (1 - q0))
        if mpl is not None:
            # No loss exceeds the mpl, so a limit above it is never reached.
            body, upper = InMoney(body, mpl), mpl if upper is None else xp.minimum(upper, mpl)
        return cls(body, q0, lower, upper)

    @property
    def mpl(self) -> Value | None:
        """The largest possible loss, if the law is in money."""
        return self.body.mpl if isinstance(self.body, InMoney) else None

    def in_shares(self) -> Self:
        """Give the law of the loss as a share of its mpl."""
        if not isinstance(self.body, InMoney):
            return self
        lower = None if self.lower is None else self.lower / self.mpl
        return replace(self, body=self.body.base, lower=lower, upper=self.upper / self.mpl)

    def snapped(self, z: Value) -> Value:
        """Put a sum of money on an end of the window, if it misses that only by float error.

        A loss of 1100.3 is at its limit, although ``100.1 + 1000.2`` is another float.
        """
        if self.mpl is None:
            return z
        z = xp.where((z < self.start) & (z >= self.start * (1 - FLOAT_ERROR)), self.start, z)
        return xp.where(xp.abs(z - self.stop) <= FLOAT_ERROR * self.stop, self.stop, z)

    @property
    def start(self) -> Value:
        """The lower end of the support."""
        return np.float64(0) if self.lower is None else self.lower

    @property
    def stop(self) -> Value:
        """The upper end of the support, which holds the point mass."""
        return np.float64(1) if self.upper is None else self.upper

    @property
    def nil(self) -> Value:
        """The mass at 0 that survives truncation."""
        return np.float64(0) if self.q0 is None else xp.where(self.start > 0, 0.0, self.q0)

    @cached_property
    def _log_factor(self) -> Value:
        truncation = 0.0 if self.lower is None else self.body.log_sf_from_zero(self.lower)
        return -truncation if self.q0 is None else xp.log1p(-self.nil) - truncation

    @cached_property
    def _log_top(self) -> Value:
        unlimited = self.upper is not None and self.body.extends
        return (self.body.log_sf_from_zero if unlimited else self.body.log_sf)(self.stop)

    def _inner(self, z: Value, usable: Value) -> Value:
        """Replace the values that are not usable, so that they spoil no gradient."""
        return xp.where(usable, z, (self.start + xp.minimum(self.stop, self.start + 1)) / 2)

    def log_pdf(self, z: Value) -> Value:
        """Log density of the continuous part, with its left limit at the top."""
        z = self.snapped(z)
        inside = (z >= self.start) & (z <= self.stop) & (z < np.inf)
        value = self.body.log_pdf(self._inner(z, inside)) + self._log_factor
        return xp.where(inside, value, -np.inf)

    def log_mass(self) -> Value:
        """Log of the point mass at the top."""
        return self._log_top + self._log_factor

    def at_mass(self, z: Value) -> Value:
        """Whether z is a point that can hold a mass."""
        return xp.eq(self.snapped(z), self.stop) | (xp.eq(z, 0) & (self.nil > 0))

    def logp(self, z: Value) -> Value:
        """Log density below the top, log mass at the top and at 0, `log_at_least` if open."""
        z = self.snapped(z)
        if self.open is None:
            return self._settled_logp(z)
        is_open = self.open > 0
        return xp.where(is_open, self.log_at_least(z), self._settled_logp(self._inner(z, ~is_open)))

    def _settled_logp(self, z: Value) -> Value:
        inside = (z >= self.start) & (z < self.stop)
        rest = xp.where(xp.eq(z, self.stop), self._log_top, -np.inf)
        if self.q0 is not None:
            is_nil = xp.eq(z, 0) & (self.nil > 0)
            inside = inside & ~is_nil
        value = xp.where(inside, self.body.log_pdf(self._inner(z, inside)), rest)
        value = value + self._log_factor
        if self.q0 is None:
            return value
        return xp.where(is_nil, xp.log(xp.where(is_nil, self.nil, 1.0)), value)

    def log_sf(self, z: Value) -> Value:
        """``log P(Z > z)``."""
        z = self.snapped(z)
        inside = (z > self.start) & (z < self.stop)
        value = xp.minimum(self.body.log_sf(self._inner(z, inside)) + self._log_factor, 0.0)
        below = 0.0 if self.q0 is None else xp.where(z < 0, 0.0, xp.log1p(-self.nil))
        return xp.where(inside, value, xp.where(z >= self.stop, -np.inf, below))

    def log_sf_given_entry(self, z: np.ndarray, entry: np.ndarray | float) -> np.ndarray:
        """Give the log of the number of losses that reach z, for each that is reported; in NumPy.

        Losses are reported above `entry`, which takes the place of the law's own window. With an
        `entry` of 0 nil claims are reported too, and reach nothing. Below `entry` the number
        exceeds 1, since it counts losses that went unreported.
        """
        log_s = self.body.log_sf_from_zero(z)
        if np.any(entry):
            # Where no loss reaches z, it does not matter that none may reach the entry either.
            log_s = np.where(log_s == -np.inf, log_s, log_s - self.body.log_sf_from_zero(entry))
        return log_s if self.q0 is None else log_s + np.where(entry > 0, 0.0, np.log1p(-self.q0))

    def log_at_least(self, z: Value) -> Value:
        """``log P(Z >= z)``, the likelihood of a claim censored at z."""
        z = self.snapped(z)
        value = xp.where(xp.eq(z, self.stop), self.log_mass(), self.log_sf(z))
        return xp.where(z <= self.start, 0.0, value)

    def log_cdf(self, z: Value) -> Value:
        """``log P(Z <= z)``."""
        log_s = self.log_sf(z)
        positive = log_s < 0
        return xp.where(positive, xp.log1mexp(xp.where(positive, log_s, -1.0)), -np.inf)

    def lev(self, z: Value) -> Value:
        """Limited expected value ``E[min(Z, z)]``. For a tensor z, the law must be of tensors."""
        reach = xp.minimum(z, self.stop)
        if not xp.is_tensor(z):
            width = np.maximum(reach, self.start) - self.start
            return np.minimum(z, self.start) + (1 - self.nil) * self.body.layer(self.start, width)
        inside = z > self.start
        layer = self.body.symbolic_layer(
            self.lower, xp.where(inside, reach, self.stop) - self.start
        )
        return xp.where(inside, self.start + (1 - self.nil) * layer, z)

    def ppf(self, u: Value) -> Value:
        """Quantile function. A value in a point mass is that point exactly."""
        log_s, log_top = xp.log1p(-u) - self._log_factor, self._log_top
        at_start, at_stop = u <= self.nil, log_s <= log_top
        solved = self.body.isf(xp.where(at_start | at_stop, xp.maximum(log_top / 2, -1.0), log_s))
        inside = xp.minimum(xp.maximum(solved, self.start), self.stop)
        return xp.where(at_start, self.start, xp.where(at_stop, self.stop, inside))
