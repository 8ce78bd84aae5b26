"""Claims on the scale of a fit's curve: its own, or others that it has not seen."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import Claims, Scale, covariates_of
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.modelling.contracts.cover import ROUNDING, Cover, snapped
from pymc_bernegger.modelling.contracts.next_terms import as_stated
from pymc_bernegger.modelling.risks.extrapolation import extended
from pymc_bernegger.modelling.risks.modelled import ModelledRisks, fitted_laws, new_laws
from pymc_bernegger.modelling.risks.tabulation import ShiftedLaws
from pymc_bernegger.modelling.specification.draws import Draws, Posterior
from pymc_bernegger.modelling.specification.specification import as_claims

_SCALES = {
    Scale.NORMALISED: "are shares of their cover",
    Scale.MPL: "have an mpl",
    Scale.COVER: "have no mpl",
}


@dataclass(frozen=True, eq=False)
class PlacedClaims:
    """Claims, with their terms and their losses `z` on the scale of a fit's curve.

    `unseen` is whether the fit was made without them, and `notes` says what had to be left out.
    `covariates` replaces columns of their table, for every row. `given` holds the same rows as the
    user gave them, if `claims` is not that.
    """

    claims: Claims
    cover: Cover
    z: np.ndarray
    unseen: bool = False
    notes: tuple[str, ...] = ()
    covariates: Mapping[str, Any] = field(default_factory=dict)
    given: Claims | None = None

    @classmethod
    def fitted(cls, posterior: Posterior) -> Self:
        """Take the claims that were fitted."""
        return cls(posterior.claims, Cover.of(posterior.claims), posterior.claims.z)

    @classmethod
    def other(cls, posterior: Posterior, given: Any) -> Self:
        """Take other claims, as far as the fit's curve describes them."""
        claims, fitted = as_claims(given), posterior.claims
        if claims.scale is not fitted.scale:
            raise InputError(
                "claims",
                f"The fit's claims {_SCALES[fitted.scale]}, but these {_SCALES[claims.scale]}.",
                "Give both the same kind of terms.",
            )
        if fitted.scale.curve_is_relative:  # the curve then covers every loss that a risk can have
            return cls(claims, Cover.of(claims), claims.z, unseen=True)
        extends = all(part.spec.extends for part in posterior.parts(None))
        top = np.inf if extends else fitted.origin + fitted.span[0]
        claims, given, notes = _within(claims, fitted.origin, top)

        def placed(payment: np.ndarray | float) -> np.ndarray:
            return snapped((claims.deductible + payment - fitted.origin) / fitted.span[0])

        ends = placed(0.0), placed(claims.threshold), placed(claims.limit)
        cover = Cover(*ends, np.full(len(claims), fitted.span[0]))
        return cls(claims, cover, placed(claims.amount), unseen=True, notes=notes, given=given)

    def take(self, rows: np.ndarray) -> Self:
        """Select some rows."""
        claims, cover = self.claims.take(rows), self.cover.take(rows)
        given = None if self.given is None else self.given.take(rows)
        return replace(self, claims=claims, cover=cover, z=self.z[rows], unseen=True, given=given)

    @property
    def as_given(self) -> Claims:
        """The rows as the user gave them, which know their trend and their stated terms."""
        return self.claims if self.given is None else self.given

    def terms(self, *, trend_limits: bool) -> tuple[Cover, np.ndarray]:
        """Give each row's cover and the most that it pays, with its terms trended or as stated."""
        if trend_limits:
            return self.cover, self.claims.limit
        cover, most_paid = as_stated(self.cover, self.as_given)
        # A cover that was cut to the range of the fit stays within it.
        is_cut = (self.claims.limit < self.as_given.limit) & (cover.stop > self.cover.stop)
        stop = np.where(is_cut, self.cover.stop, cover.stop)
        most_paid = np.where(is_cut, (stop - cover.start) * cover.span, most_paid)
        return replace(cover, stop=stop), most_paid

    @property
    def data(self) -> pd.DataFrame | None:
        """The table from which their covariates are read."""
        table = covariates_of(self.claims)
        if not self.covariates:
            return table
        table = pd.DataFrame(index=self.claims.index) if table is None else table
        return table.assign(**self.covariates)

    def laws(self, part: Draws, seed: int = 0) -> tuple[ShiftedLaws, np.ndarray]:
        """Give one model's laws by covariate pattern, and each row's pattern."""
        regression, data, mpl = part.spec.regression, self.data, self.claims.mpl
        if not (self.unseen or self.covariates):
            return fitted_laws(part), regression.pattern
        laws = new_laws(part, data, mpl, seed)
        if not part.covariates:
            return laws, np.zeros(len(self.claims), dtype=int)
        # A pattern is known by its first row.
        columns = np.column_stack(list(regression.covariates(data, mpl).values()))
        _, first, pattern = np.unique(columns, axis=0, return_index=True, return_inverse=True)
        return laws, first[pattern]

    def under(
        self,
        part: Draws,
        unit: float,
        seed: int,
        *,
        trend_limits: bool = True,
        rows: np.ndarray | slice = slice(None),
    ) -> ModelledRisks:
        """Describe the risks of some rows under one model, with `unit` for 1 of their amounts."""
        cover, most_paid = self.terms(trend_limits=trend_limits)
        cover, weight = replace(cover, span=unit * cover.span), self.claims.weight
        laws, pattern = self.laws(part, seed)
        own = pattern[rows], cover.take(rows), unit * most_paid[rows], weight[rows]
        risks = ModelledRisks.of_rows(laws, part.size, *own)
        return replace(risks, extend=partial(extended, part.spec))


def _within(claims: Claims, low: float, high: float) -> tuple[Claims, Claims, tuple[str, ...]]:
    """Restate claims as if only the losses from `low` to `high` had been listed.

    The result also has the rows that are left as they were given, and notes on what was changed.
    """
    least, most = low - claims.deductible, high - claims.deductible
    raised = least > claims.threshold + ROUNDING * low
    lowered = most * (1 + ROUNDING) < claims.limit
    if not (raised.any() or lowered.any()):
        return claims, claims, ()
    threshold, limit = np.where(raised, least, claims.threshold), np.minimum(claims.limit, most)
    kept = (claims.amount >= threshold) & (limit > threshold)
    if not kept.any():
        raise InputError(
            "claims",
            f"None of these claims lies in the range of the fit, which starts at {money(low)}.",
            "Put both in the same money and unit.",
        )
    notes = []
    if left_out := claims.weight[~kept].sum():
        reach = f"from {money(low)} to {money(high)}" if high < np.inf else f"above {money(low)}"
        notes.append(
            f"The fit describes losses {reach}, so {left_out:,} other claims are left out."
        )
    if lowered.any():
        notes.append(
            f"The fit's curve ends at a loss of {money(high)}, so the claims are capped there."
        )
    columns = {"threshold": threshold, "limit": limit, "deductible": claims.deductible}
    columns |= {
        "amount": np.minimum(claims.amount, limit),
        "weight": claims.weight,
        "open": claims.open,
    }
    given = claims.take(kept)
    restated: dict[str, Any] = {name: values[kept] for name, values in columns.items()}
    # Whatever was unclear in these rows was settled when they were first read.
    restated |= {"repeats": "keep", "totals": [], "unit": 1, "force": True}
    if (data := covariates_of(given)) is not None:
        restated |= {"data": Table(data), "ignore": list(data.columns)}
    return Claims(**restated), given, tuple(notes)
