"""What was seen of each claim, and its log probability at each draw."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pymc_bernegger.curves.law import Law
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.data.claims.rows import ClaimRows
from pymc_bernegger.modelling.specification.core import LawAt

DENSITY, AT_LEAST, TOP, NIL, CERTAIN, BEYOND, BELOW = KINDS = range(7)
"""The kinds of outcome, which do not share a formula or a box.

They are a loss of a known size, one that reached a point, one that reached the top of the curve, no
payment, and anything at all. The last two are the sides of the amount at which a tail begins.
"""


class Outcomes(NamedTuple):
    """For each row, a kind of outcome and its point on the curve."""

    kind: np.ndarray
    z: np.ndarray

    @classmethod
    def of(cls, claims: ClaimRows) -> Self:
        """Give all that is known of the claims."""
        kind = np.full(len(claims), DENSITY, dtype=np.int8)
        kind[claims.censored] = AT_LEAST
        kind[claims.z == 1] = TOP
        kind[claims.nil] = NIL
        kind[claims.open & (claims.z == claims.lower)] = CERTAIN  # open at its entry
        return cls(kind, claims.z)

    def take(self, rows: np.ndarray | slice) -> Self:
        """Select rows."""
        return type(self)(self.kind[rows], self.z[rows])


def _shared(column: np.ndarray) -> np.ndarray:
    return column[:1] if (column == column[0]).all() else column


def _transposed(value: Value) -> Value:
    return np.ascontiguousarray(np.atleast_2d(value).T) if np.ndim(value) else value


@dataclass(frozen=True, eq=False)
class Laws:
    """The laws of some rows that are reported above `lower`, by row and then by draw.

    NumPy is several times faster along the last axis if that is the long one.
    """

    law: Law
    lower: np.ndarray
    draws: int

    @classmethod
    def of(cls, law_at: LawAt, draws: int, pattern: np.ndarray, lower: np.ndarray) -> Self:
        """Bind the rows' covariate patterns."""
        return cls(law_at(pattern).map(_transposed), lower[:, None], draws)

    @cached_property
    def _log_factor(self) -> Value:
        """What turns the body's probabilities into those of a reported claim."""
        law, lower = self.law, _shared(self.lower)
        log_sf = law.body.log_sf if lower.all() else law.body.log_sf_from_zero
        entry = log_sf(lower) if lower.any() else 0.0
        return -entry if law.q0 is None else np.log1p(-law.q0) * (lower == 0) - entry

    def log_probability(self, outcomes: Outcomes) -> np.ndarray:
        """Evaluate outcomes of one kind, only in the terms that it needs."""
        kind, z, body = outcomes.kind[0], _shared(outcomes.z[:, None]), self.law.body
        if kind == CERTAIN:
            value = 0.0
        elif kind == NIL:
            value = np.log(self.law.q0)
        else:
            value = (body.log_pdf(z) if kind == DENSITY else body.log_sf(z)) + self._log_factor
            if kind == BELOW:
                value = np.log(-np.expm1(np.minimum(value, 0.0)))
        return np.broadcast_to(value, (len(self.lower), self.draws))
