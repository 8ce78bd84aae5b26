"""Claims that a fit has not seen, put on the scale of its curve to be scored or drawn again.

New claims come with a scale of their own, which depends on their terms and on their largest loss.
It is replaced by the fit's. They then take the place of the fitted claims in the model, and all
that works on those works on them.

Their terms may reach outside the range that the fitted claims cover, which a price would refuse.
But the lowest deductible or the highest limit of a book is as likely to be held out as any other
row, so a random split often leaves a few such rows. They are taken, with a note, as long as chance
explains their number. The family's shape is continued to them. If it has no continuation, they
count only for the part of their cover that the curve describes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from pymc_bernegger._base.messages import InputError, Option, message, refusing_together
from pymc_bernegger.data.claims import Claims, Scale, covariates_of, require_rows
from pymc_bernegger.data.tables.problems import counted
from pymc_bernegger.modelling.contracts.cover import ROUNDING, WHOLE_CURVE, Cover, Window, snapped
from pymc_bernegger.modelling.deductibles_and_limits.new_terms import NewTerms, table_of_risks
from pymc_bernegger.modelling.risks.extrapolation import check_covariates, check_range, extended
from pymc_bernegger.modelling.specification.draws import Draws, Posterior
from pymc_bernegger.modelling.specification.specification import as_claims, chunks

_RARE = 1e-3  # the share of random splits that may be refused
_VARIED_TERMS = 100  # more sets of terms than a tariff's usual deductibles and limits would give
_SAME_LIMIT = 1e-9  # relative; more than a limit loses on its way to the curve's scale and back


@dataclass(frozen=True, eq=False)
class NewClaims:
    """Claims on the scale of a fit's curve, with their covariates and notes on what was assumed.

    Unlike those of fitted claims, their `z`, `lower` and `upper` may lie outside [0, 1], and the
    `upper` of an unlimited row is infinite.
    """

    claims: Claims
    data: pd.DataFrame | None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, models: Sequence[Draws], given: Any, *, extrapolate: bool) -> Self:
        """Place claims, in one way for several models of the same fitted claims."""
        claims = _on_scale_of(models[0].spec.claims, as_claims(given))
        return cls(claims, covariates_of(claims)).checked(models, extrapolate=extrapolate)

    @classmethod
    def of_risks(
        cls, models: Sequence[Draws], given: dict[str, Any], *, extrapolate: bool
    ) -> tuple[Self, pd.Index | None]:
        """Give each new risk one claim, of which nothing is known yet. Also give their labels.

        `given` holds the arguments of `expected_claim` that describe the risks. If it has nothing
        but single terms, they apply to the rows that were fitted, and there are no labels.
        """
        fitted, terms = models[0].spec.claims, {k: given[k] for k in ("deductible", "limit", "mpl")}
        with refusing_together():
            needed = [name for model in models for name in model.covariates]
            frame = table_of_risks(given["data"], terms, needed, given["ignore"], given["unit"])
            asked = NewTerms.read(fitted, **terms, frame=frame)
        if asked.span is None and asked.index is not None:  # a list of terms is one of risks
            asked = NewTerms.read(fitted, **terms, frame=pd.DataFrame(index=asked.index))
        if asked.span is None:
            rows, data, labels, present = fitted, covariates_of(fitted), None, Cover.of(fitted)
        else:
            labels = pd.RangeIndex(1) if asked.index is None else asked.index
            data, present = asked.data, Cover.widest(fitted, asked.span)
            rows = _restated(fitted.take(np.zeros(len(labels), int)), index=labels, weight=1)
        claims = _awaited(rows, asked.cover(slice(None), present), asked.limit)
        return cls(claims, data).checked(models, extrapolate=extrapolate), labels

    def checked(self, models: Sequence[Draws], *, extrapolate: bool) -> Self:
        """Refuse what the models cannot speak for, and settle the rows outside their range."""
        new, claims, fitted = self, self.claims, models[0].spec.claims
        window = Cover.of(claims).window
        outside = check_range(fitted, window, claims.span, extrapolate=True)
        if outside.any() and not _by_chance(*_risks(outside, claims, fitted)):
            check_range(fitted, window, claims.span, extrapolate=extrapolate)
        everyone = Posterior(tuple(models), (1.0,) * len(models))
        check_covariates(everyone, new.data, claims.mpl, extrapolate=extrapolate)
        _require_possible_nils(models, claims)
        if outside.any():
            new = new._continued(models, outside, extrapolate=extrapolate)
        if any(model.spec.options["zero_inflated"] for model in models):
            new = replace(new, claims=_without_unlisted_nils(new.claims))
        return new

    def under(self, model: Draws, seed: int) -> Draws:
        """Put them in the place of a model's own claims. `seed` is for unseen groups' effects."""
        return model.for_claims(self.claims, self.data, seed)

    def _continued(
        self, models: Sequence[Draws], outside: np.ndarray, *, extrapolate: bool
    ) -> Self:
        """Continue the curve to the rows `outside` the fitted range, or cut their cover."""
        claims, window = self.claims, Cover.of(self.claims).window
        subject = (
            f"The terms of {counted(int(outside.sum()), 'row')} reach outside the range that the "
            "fitted claims cover."
        )
        zeros, ones = np.zeros(len(claims)), np.ones(len(claims))
        below = Window(np.minimum(window.start, zeros), ones)
        above = Window(zeros, np.maximum(window.stop, ones))
        note = "The family's shape is taken to continue."
        for beyond, cut in ((below, _cut_below), (above, _cut_above)):
            try:
                for model in models:
                    self._require_extension(model, beyond)
            except InputError:
                if extrapolate:
                    raise
                claims, note = cut(claims), "Their cover is cut where the fitted curve ends."
        return replace(self, claims=claims, notes=(f"{subject} {note}",))

    def _require_extension(self, model: Draws, window: Window) -> None:
        rows = np.flatnonzero(window.outside(WHOLE_CURVE))
        if not (window.start < 0).any():  # above the top, it depends on the family alone
            rows = rows[:1]
        if len(rows):
            data, mpl = None if self.data is None else self.data.iloc[rows], self.claims.mpl
            law_at = model.law_at(data, 0, None if mpl is None else mpl[rows])
            for some in chunks(len(rows), model.size):
                with np.errstate(all="ignore"):
                    ends = Window(*(end[rows[some]] for end in window))
                    extended(model.spec, law_at(np.arange(some.start, some.stop)), ends)


def _risks(outside: np.ndarray, new: Claims, fitted: Claims) -> tuple[int, int, int]:
    """Count the risks of the new rows that lie `outside`, of all the new rows, and of the fitted.

    A split by policy or by year holds out many claims of one risk together. So where the terms are
    varied enough to tell risks apart, the rows that share them count as one.
    """
    new_firsts, fitted_firsts = (
        ~pd.DataFrame({"lower": c.lower, "upper": c.upper, "span": c.span}).duplicated().to_numpy()
        for c in (new, fitted)
    )
    if fitted_firsts.sum() < _VARIED_TERMS:
        return int(outside.sum()), len(new), len(fitted)
    return int(outside[new_firsts].sum()), int(new_firsts.sum()), int(fitted_firsts.sum())


def _by_chance(outside: int, new: int, fitted: int) -> bool:
    """Say whether a random split could well leave so many `new` risks outside the others' range.

    The share of a population that lies outside the range of n of its members follows
    Beta(2, n - 1). So the number of new ones there is beta-binomial. Ties only lower it.
    """
    if 2 * outside >= new or fitted < 2:
        return False
    return bool(stats.betabinom.sf(outside - 1, new, 2, fitted - 1) >= _RARE)


def _restated(claims: Claims, **columns: Any) -> Claims:
    """Replace some columns, without the checks and the new scale that `Claims` would apply."""
    restated = object.__new__(Claims)
    restated.__setstate__(claims.__getstate__() | columns)
    return restated


def _on_scale_of(fitted: Claims, claims: Claims) -> Claims:
    """Give claims the origin and the span of the `fitted` ones, unless both are shares."""
    if fitted.scale is Scale.COVER and not claims.scale.amounts_are_money:
        rule = "The fit's claims are money, but these have no terms, and so are read as shares."
        remedy = message("Give their terms, or {none} for none.", none=Option("limit", np.inf))
        raise InputError("claims", rule, remedy, code="other_scale")
    if fitted.scale is Scale.MPL and claims.scale is not Scale.MPL:
        rule = "The fit's curve describes loss / mpl, but these claims have no mpl."
        remedy = message("Give them one with {mpl}.", mpl=Option("mpl"))
        raise InputError("claims", rule, remedy, code="other_scale")
    if fitted.scale is Scale.NORMALISED and not claims.scale.curve_is_relative:
        rule = "The fit's claims are shares of their cover, but these are money."
        remedy = message("Give shares, or the money with its {mpl}.", mpl=Option("mpl"))
        raise InputError("claims", rule, remedy, code="other_scale")
    if fitted.scale.curve_is_relative:
        return claims
    span, least = fitted.span[0], claims.threshold
    lower = snapped((claims.deductible + least - fitted.origin) / span)
    upper = snapped(lower + (claims.limit - least) / span)
    # Rounding must not move a loss onto its limit, or off it.
    inside = np.minimum(lower + (claims.amount - least) / span, np.nextafter(upper, -np.inf))
    return _restated(
        claims,
        z=np.where(claims.amount == claims.limit, upper, inside),
        lower=lower,
        upper=upper,
        origin=fitted.origin,
        span=span,
        interpretation=replace(claims.interpretation, scale=Scale.COVER),
    )


def _awaited(rows: Claims, cover: Cover, limit: np.ndarray | None) -> Claims:
    """Give rows a new cover, and a claim that is open at its start. `limit` is as it was stated."""
    remedy = "Choose a lower one, or a higher limit."
    require_rows(
        rows, cover.entry >= cover.stop, "must leave some loss to pay", remedy, "deductible"
    )
    least, most = ((end - cover.start) * cover.span for end in (cover.entry, cover.stop))
    if limit is not None:  # which an mpl may have lowered, but rounding must not
        most = np.where(np.isclose(most, limit, rtol=_SAME_LIMIT, atol=0), limit, most)
    columns = {"z": cover.entry, "lower": cover.entry, "upper": cover.stop, "span": cover.span}
    columns |= {"amount": least, "threshold": least, "limit": most}
    deductible = rows.origin + cover.start * cover.span
    return _restated(rows, **columns, deductible=deductible, open=True)


def _require_possible_nils(models: Sequence[Draws], claims: Claims) -> None:
    """Refuse nil claims to which a model gives no chance."""
    if not all(model.spec.options["zero_inflated"] for model in models):
        remedy = message(
            "Leave the nil claims out, or fit some with {zero_inflated}.",
            zero_inflated=Option("zero_inflated", True),
        )
        require_rows(claims, claims.nil, "must be above zero for a model with no mass at 0", remedy)
    require_rows(
        claims,
        claims.nil & (claims.lower != 0),
        "must be above zero under any deductible but that of the fit's nil claims",
        "Such a loss did not exceed its deductible: leave it out.",
    )


def _without_unlisted_nils(claims: Claims) -> Claims:
    """Start just above 0 the rows whose threshold lies there, since no nil claim reaches them."""
    lower = np.where((claims.threshold > 0) & (claims.lower == 0), ROUNDING, claims.lower)
    return _restated(claims, lower=lower, z=np.maximum(claims.z, lower))


def _cut_below(claims: Claims) -> Claims:
    """Raise the thresholds to the curve's 0. Nothing is then known of a claim that lies below."""
    threshold = claims.threshold - np.minimum(claims.lower, 0.0) * claims.span
    return _restated(
        claims,
        z=np.maximum(claims.z, 0.0),
        lower=np.maximum(claims.lower, 0.0),
        upper=np.maximum(claims.upper, ROUNDING),
        threshold=threshold,
        amount=np.maximum(claims.amount, threshold),
        open=claims.open | (claims.z < 0) | (claims.upper <= 0),
    )


def _cut_above(claims: Claims) -> Claims:
    """Lower the limits to the curve's 1. Nothing is then known of a cover that starts above."""
    at_top = claims.threshold + np.maximum(1 - claims.lower, 0.0) * claims.span
    limit, beyond = np.where(claims.upper > 1, at_top, claims.limit), claims.lower >= 1
    lower = np.where(beyond, 1 - ROUNDING, claims.lower)
    return _restated(
        claims,
        z=np.where(beyond, lower, np.minimum(claims.z, 1.0)),
        lower=lower,
        upper=np.minimum(claims.upper, 1.0),
        limit=limit,
        amount=np.minimum(claims.amount, limit),
        open=claims.open | beyond,
    )
