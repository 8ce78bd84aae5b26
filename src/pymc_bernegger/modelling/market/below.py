"""A market's own law below the claims' threshold, where its Pareto index is held.

A spline goes on down at a constant hazard, which reaches any depth. A market's price must not
depend on the amount above which a frequency is stated, so its law goes on as the market does.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import exprel

from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.law import Law
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.modelling.book.cover import ROUNDING, Window
from pymc_bernegger.modelling.book.extrapolation import extended, zero_for
from pymc_bernegger.modelling.book.portfolio import Portfolio
from pymc_bernegger.modelling.specification.core import Specification


@dataclass(frozen=True, eq=False)
class _ParetoBelow(Body):
    """`base` from `gap` up. Below that, a Pareto law of some `index` from the loss `least`."""

    base: Body
    gap: Value
    least: Value
    index: Value
    extends = True

    def _log_ratio(self, z: Value) -> Value:
        return np.log1p(np.minimum(z, self.gap) / self.least)

    def log_sf(self, z: Value) -> Value:
        return self.base.log_sf(np.maximum(z - self.gap, 0.0)) - self.index * self._log_ratio(z)

    def lev(self, z: Value) -> Value:
        ratio = self._log_ratio(z)
        below = self.least * ratio * exprel((1 - self.index) * ratio)
        return below + np.exp(-self.index * ratio) * self.base.lev(np.maximum(z - self.gap, 0.0))

    def mean_excess(self, start: Value) -> Value:
        to_gap = self.lev(self.gap) - self.lev(np.minimum(start, self.gap))
        beyond = self.base.mean_excess(np.maximum(start - self.gap, 0.0))
        reach = np.exp(-self.index * (self._log_ratio(self.gap) - self._log_ratio(start)))
        return to_gap * np.exp(self.index * self._log_ratio(start)) + reach * beyond


def _with_index_held(spec: Specification, law: Law, window: Window) -> Law:
    """Extend a law as `extended` does. A Pareto cannot start at no loss, which is left to that."""
    lowered, gap = extended(spec, law, window), -zero_for(window)
    origin = spec.claims.origin / spec.claims.span[0]
    if not gap.any() or np.any(gap >= origin - ROUNDING):
        return lowered
    return Law(_ParetoBelow(law.body, gap, origin - gap, origin * np.exp(law.body.log_pdf(0.0))))


def with_index_held(portfolio: Portfolio, spec: Specification) -> Portfolio:
    """Make a portfolio under a market's own law extend in that way."""
    extend = partial(_with_index_held, spec)
    return replace(
        portfolio, books=[replace(b, extend=b.extend and extend) for b in portfolio.books]
    )
