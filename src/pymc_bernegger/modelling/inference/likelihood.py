"""The censored and truncated log-likelihood, as weighted sums that can be compressed.

A claim of known size adds its log density. One that is open or at its limit is censored, and adds
its log survival. A deductible or threshold truncates the loss, which subtracts the log survival
there. With a mass at 0, a claim also adds the log probability that it is nil, or that it is not.
Each of these is one function, summed over weighted points. `compression` can thin those points.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_bernegger._base.threads import side_by_side
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.curves.domain import Values
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.modelling.inference.compression import Measure, SmoothSpace, compress
from pymc_bernegger.modelling.specification.pymc_model import add_priors
from pymc_bernegger.modelling.specification.specification import LawAt, Specification

ALLOWANCE = 1e-6
"""The error of each sum that compression aims for, at the values that it is shown."""

# A total takes so many values at a time, but at least so many points, so that very many draws do
# not mean a call for every point.
_VALUES_AT_ONCE, _LEAST_POINTS = 2**17, 16
# A truncated claim adds the difference of two logs. Were both enormous, the sums' rounding alone
# could make a peak that traps a chain. With this floor such a point is rejected, as it should be.
_LEAST_LOG_SURVIVAL = np.float64(-1e8)

INTEGRANDS: dict[str, Callable[[Law, Value], Value]] = {
    "density": lambda law, x: law.body.log_pdf(x),
    "tail": lambda law, x: xp.maximum(law.body.log_sf(x), _LEAST_LOG_SURVIVAL),
    "nil": lambda law, x: x * xp.log(law.q0) + (1 - x) * xp.log1p(-law.q0),
}


def _evaluate(term: str, law_at: LawAt, draws: int, measure: Measure) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = INTEGRANDS[term](law_at(measure.pattern), measure.x)
    return np.broadcast_to(values, (draws, len(measure.x)))


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Where each function is summed, with what weights.

    Attributes
    ----------
    density
        The log density, over the claims that are neither nil nor censored.
    censored, truncated
        The log survival, over the claims that are open or at their limit, and (negated) over the
        deductibles and thresholds.
    nil
        For the claims that are not truncated: x is 1 if nil and 0 if not.
    exact
        Whether every claim is there.
    offset
        What compression loses at one draw. Adding it back leaves only differences to approximate.
    """

    spec: Specification
    density: Measure
    censored: Measure
    truncated: Measure
    nil: Measure
    exact: bool = True
    offset: float = 0.0

    @classmethod
    def of(cls, spec: Specification, weight: np.ndarray | None = None) -> Self:
        """Collect the exact sums. For a refit, `weight` replaces that of each row of the claims."""
        claims, pattern = spec.claims, spec.regression.pattern
        counts = claims.weight if weight is None else weight
        telling = ~(claims.open & (claims.z == claims.lower)) & (counts > 0)
        may_be_nil = (claims.lower == 0) & spec.options["zero_inflated"]

        def measure(x: np.ndarray, rows: np.ndarray) -> Measure:
            rows = rows & telling
            return Measure.of(x[rows].astype(float), counts[rows], pattern[rows])

        return cls(
            spec,
            measure(claims.z, ~(claims.censored | claims.nil)),
            measure(claims.z, claims.censored),
            measure(claims.lower, claims.lower > 0),
            measure(claims.nil, may_be_nil),
        )

    @property
    def nodes(self) -> int:
        """The number of function values in one evaluation."""
        return sum(len(m.x) for m in (self.density, self.censored, self.truncated, self.nil))

    def compressed(self, values: Values | None = None, strictness: float = 1.0) -> Self:
        """Keep few claims, such that the sums hold at the draws `values`, along a first axis."""
        where = SmoothSpace.of(self.spec)
        draws = max((len(v) for v in (values or {}).values() if np.ndim(v)), default=0)
        law_at: Any = values and self.spec.law_at(values)

        def fewer(measure: Measure, term: str) -> Measure:
            def probe(points: Measure) -> np.ndarray:
                found = _evaluate(term, law_at, draws, points)
                return found[1:] - found[0] if draws > 1 else found

            return compress(measure, where, probe if values else None, ALLOWANCE / strictness)

        few = replace(
            self,
            density=fewer(self.density, "density"),
            censored=fewer(self.censored, "tail"),
            truncated=fewer(self.truncated, "tail"),
            nil=fewer(self.nil, "nil"),
            exact=False,
        )
        if not values or draws == 1:
            return few
        first = self.spec.law_at({k: v[:1] if np.ndim(v) else v for k, v in values.items()})
        return replace(
            few, offset=float(np.nan_to_num(self.total(first, 1) - few.total(first, 1))[0])
        )

    def terms(self) -> dict[str, Measure]:
        """Arrange the sums that have any points by their `INTEGRANDS`."""
        negated = self.truncated._replace(weight=-self.truncated.weight)
        tail = Measure.join([self.censored, negated])
        terms = {"density": self.density, "tail": tail, "nil": self.nil}
        return {name: measure for name, measure in terms.items() if len(measure.x)}

    def total(self, law_at: LawAt, draws: int) -> np.ndarray:
        """Evaluate the log-likelihood for laws whose first axis has `draws` entries."""
        step = max(_LEAST_POINTS, _VALUES_AT_ONCE // draws)
        parts = [
            (term, measure.take(slice(first, first + step)))
            for term, measure in self.terms().items()
            for first in range(0, len(measure.x), step)
        ]

        def total(part: tuple[str, Measure]) -> np.ndarray:
            term, points = part
            return _evaluate(term, law_at, draws, points) @ points.weight

        with np.errstate(all="ignore"):
            return sum(side_by_side(total, parts, "Likelihood"), np.full(draws, self.offset))

    def as_pymc(self) -> pm.Model:
        """Build the model that `pm.sample` gets, whose likelihood is these sums."""
        spec = self.spec
        with pm.Model(coords=spec.coords) as model:
            values = add_priors(spec)
            for term, (x, weight, pattern) in self.terms().items():
                rows = {name: column[pattern] for name, column in spec.regression.patterns.items()}
                law = spec.unknowns.law(values, spec.regression.shifts(values, rows))
                pm.Potential(term, (weight * INTEGRANDS[term](law, pt.as_tensor(x))).sum())
        return model
