"""Each claim's law at every draw, arranged for speed: its outcome's probability, and new outcomes.

Arrays run by row and then by draw, since NumPy is several times faster along the last axis if that
is the long one. Rows with one kind of outcome are taken together, so that only the terms of
`Law.logp` which they need are evaluated.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.data.claims.rows import ClaimRows
from pymc_bernegger.modelling.specification.draws import Draws, flatten
from pymc_bernegger.modelling.specification.unknowns import SPAN

DENSITY, AT_LEAST, TOP, NIL, CERTAIN, BEYOND, BELOW = KINDS = range(7)
"""The kinds of outcome, which do not share a formula or a box.

They are a loss of a known size, one that reached a point, one that reached the top of the curve, no
payment, and anything at all. The last two are the sides of the amount at which a tail begins.
"""

_LEAST_ROWS = 8  # at a time, so that very many draws do not mean a call for every claim
_VALUES_AT_ONCE = 2**17  # fewer would leave the time to Python's overhead


class Outcomes(NamedTuple):
    """For each row, a kind of outcome and its point on the curve."""

    kind: np.ndarray
    z: np.ndarray

    @classmethod
    def of(cls, claims: ClaimRows) -> Self:
        """Give all that is known of the claims."""
        kind = np.full(len(claims), DENSITY, dtype=np.int8)
        kind[claims.censored] = AT_LEAST
        kind[claims.censored & (claims.z == 1)] = TOP
        kind[claims.nil] = NIL
        kind[claims.open & (claims.z == claims.lower)] = CERTAIN  # open at its entry
        return cls(kind, claims.z)

    def take(self, rows: np.ndarray | slice) -> Self:
        """Select rows."""
        return type(self)(self.kind[rows], self.z[rows])


def _shared(column: np.ndarray) -> np.ndarray:
    return column[:1] if (column == column[0]).all() else column


@dataclass(frozen=True, eq=False)
class Laws:
    """The laws of some rows that are reported above `lower`.

    A law measures a loss from its row's `zero`, and so does `lower`. That point is the curve's 0,
    unless a new claim is reported from further down than any that was fitted.
    """

    law: Law
    zero: np.ndarray
    lower: np.ndarray
    draws: int

    @cached_property
    def _log_factor(self) -> Value:
        """What turns the body's probabilities into those of a reported claim."""
        law, lower = self.law, _shared(self.lower)
        log_sf = law.body.log_sf if lower.all() else law.body.log_sf_from_zero
        entry = log_sf(lower) if lower.any() else 0.0
        return -entry if law.q0 is None else np.log1p(-law.q0) * (lower == 0) - entry

    def log_probability(self, outcomes: Outcomes) -> np.ndarray:
        """Evaluate outcomes of one kind, only in the terms that it needs."""
        kind, z, body = outcomes.kind[0], _shared(outcomes.z[:, None] - self.zero), self.law.body
        if kind == CERTAIN:
            value = 0.0
        elif kind == NIL:
            value = np.log(self.law.q0)
        else:
            value = (body.log_pdf(z) if kind == DENSITY else body.log_sf(z)) + self._log_factor
            if kind == BELOW:
                value = np.log(-np.expm1(np.minimum(value, 0.0)))
        return np.broadcast_to(value, (len(self.lower), self.draws))

    def draw(self, upper: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a settled loss for each row and draw, censored at `upper`."""
        lower, stop = _shared(self.lower), upper[:, None] - self.zero
        law = Law(self.law.body, self.law.q0, lower if lower.any() else None, _shared(stop))
        z = law.ppf(rng.uniform(size=(len(upper), self.draws)))
        return np.where(z == stop, upper[:, None], z + self.zero) if self.zero.any() else z


class RowLaws:
    """Gives the `Laws` of any rows of a model's claims.

    With `tabulated`, a family that has a shortcut makes its tables once, and not for every
    covariate pattern.
    """

    def __init__(self, draws: Draws, *, tabulated: bool) -> None:
        spec = draws.spec
        self.draws, self._size, self._unknowns = draws, draws.size, spec.unknowns
        values = flatten(draws.dataset)
        self._joined = spec.regression.joined(values)
        self._in_a_row = {name: value[None] for name, value in values.items()}
        if tabulated:
            spans = spec.regression.patterns.get(SPAN)
            self._unknowns = spec.unknowns.tabulated(self._in_a_row, spans, draws_last=True)

    @property
    def step(self) -> int:
        """The number of rows that are best taken at a time."""
        return max(_LEAST_ROWS, _VALUES_AT_ONCE // self._size)

    @cached_property
    def _law_of_all(self) -> Law:
        return self._unknowns.law(self._in_a_row, {})

    def of(self, pattern: np.ndarray, lower: np.ndarray) -> Laws:
        """Bind the covariate patterns of rows that are reported above `lower`."""
        spec, pattern, zero = self.draws.spec, _shared(pattern), np.minimum(lower, 0.0)[:, None]
        rows = {name: column[pattern] for name, column in spec.regression.patterns.items()}
        shifts = {
            name: np.ascontiguousarray(np.atleast_2d(shift).T)
            for name, shift in spec.regression.shifts_from(self._joined, rows).items()
        }
        if zero.any():  # A table does not reach below 0.
            law = Law(spec.unknowns.law(self._in_a_row, shifts).body.rebased(zero))
        else:
            law = self._unknowns.law(self._in_a_row, shifts) if shifts else self._law_of_all
        return Laws(law, zero, lower[:, None] - zero, self._size)
