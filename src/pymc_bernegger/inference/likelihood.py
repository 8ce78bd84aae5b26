"""The log-likelihood as one-dimensional sums, which is what lets it be compressed."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.law import Law
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.inference.compression import Measure, compress
from pymc_bernegger.specification.core import CHUNK, LawAt, Specification


class Likelihood(NamedTuple):
    """Where each function is summed, with what weights.

    Attributes
    ----------
    density
        The log density, over the claims that are neither nil nor censored.
    censored, truncated
        The log survival, over the limits that were reached and (negated) the deductibles.
    nil
        For the claims with no deductible above 0: x is 1 if nil and 0 if not.
    """

    density: Measure
    censored: Measure
    truncated: Measure
    nil: Measure

    @classmethod
    def of(cls, spec: Specification) -> Self:
        """Collect the exact sums."""
        claims, cell = spec.claims, spec.regression.cell

        def measure(x: np.ndarray, rows: np.ndarray) -> Measure:
            return Measure.of(x[rows], claims.weight[rows], cell[rows])

        return cls(
            measure(claims.z, ~(claims.censored | claims.nil)),
            measure(claims.upper, claims.censored),
            measure(claims.lower, claims.lower > 0),
            measure(claims.nil.astype(float), (claims.lower == 0) & spec.options["zero_inflated"]),
        )

    @property
    def nodes(self) -> int:
        """The number of function values in one evaluation."""
        return sum(len(measure.x) for measure in self)

    def compressed(self, pieces: int | None) -> Self:
        """Replace each sum by Gauss rules; more `pieces` are more accurate, and None is exact."""
        return type(self)(*(compress(measure, pieces) for measure in self)) if pieces else self

    def terms(self) -> dict[str, Measure]:
        """Arrange the sums by their `INTEGRANDS`."""
        negated = self.truncated._replace(weight=-self.truncated.weight)
        tail = Measure.join([self.censored, negated])
        return {"density": self.density, "tail": tail, "nil": self.nil}

    def total(self, law_at: LawAt, draws: int) -> np.ndarray:
        """Evaluate the log-likelihood for laws whose first axis has `draws` entries."""
        total, step = np.zeros(draws), max(16, CHUNK // draws)
        with np.errstate(all="ignore"):
            for name, measure in self.terms().items():
                for first in range(0, len(measure.x), step):
                    x, weight, cell = measure.take(slice(first, first + step))
                    total += (INTEGRANDS[name](law_at(cell), x) * weight).sum(axis=-1)
        return total


INTEGRANDS: dict[str, Callable[[Law, Value], Value]] = {
    "density": lambda law, x: law.body.log_pdf(x),
    "tail": lambda law, x: law.body.log_sf(x),
    "nil": lambda law, x: x * xp.log(law.q0) + (1 - x) * xp.log1p(-law.q0),
}
