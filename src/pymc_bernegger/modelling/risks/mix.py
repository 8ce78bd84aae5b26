"""Whose risks are priced: the choice of a mix, and the notes that say which it was.

The first of these that is at hand sets the mix:

1. The rows of ``profile=``.
2. The claims of an experience, if they carry every term and covariate that the fit needs.
3. The fit's own claims, if there is no experience or if it adds nothing to them.

``data=`` then puts those risks in one group of the fit's formula, which may be a new one. A
market's profile never sets the mix.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.arguments import as_real
from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError, Note, Option, message, refuse
from pymc_bernegger.data.claims import Claims, covariates_of
from pymc_bernegger.data.tables.columns import as_frame, find_column
from pymc_bernegger.data.tables.names import named, tidy
from pymc_bernegger.data.tables.problems import counted
from pymc_bernegger.data.tables.wanted import lookalikes
from pymc_bernegger.modelling.contracts.cover import ROUNDING
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.contracts.next_terms import has_two_readings
from pymc_bernegger.modelling.contracts.profile import Profile, altered, require_same_book
from pymc_bernegger.modelling.risks.extrapolation import check_covariates
from pymc_bernegger.modelling.risks.given_curve import (
    GivenCurve,
    reaches_beyond,
    risks_under_curve,
    risks_under_model,
)
from pymc_bernegger.modelling.risks.placed import PlacedClaims
from pymc_bernegger.modelling.risks.stacked import StackedRisks
from pymc_bernegger.modelling.specification.draws import Draws, Posterior
from pymc_bernegger.modelling.specification.regression import MPL

_PROFILE, _DATA = Option("profile"), Option("data")
_FITS = "the fit's"


def _columns_needed(posterior: Posterior) -> list[str]:
    """List the covariates of any model, apart from the size of the risk, which is a term."""
    needed = set()
    for part in posterior.parts(None):
        sizes = (
            {MPL, *part.spec.regression.sizes.names} if posterior.claims.mpl is not None else set()
        )
        needed |= set(part.covariates) - sizes
    return sorted(needed)


def _one_group(data: Any, needed: Sequence[str]) -> dict[str, Any]:
    """Read ``data=``, and give the covariates in it that the fit uses."""
    if isinstance(data, pd.Series) or (
        isinstance(data, Mapping) and not any(map(np.ndim, data.values()))
    ):
        data = {name: [value] for name, value in data.items()}
    frame = as_frame(data)
    if len(frame) != 1:
        rule = message(
            "{data} describes one group, but has {rows}.",
            data=_DATA,
            rows=counted(len(frame), "row"),
        )
        raise InputError(
            "data",
            rule,
            message("Price each by itself, or give several risks as {profile}.", profile=_PROFILE),
        )
    used = {name: find_column(frame, name).iloc[0] for name in needed if named(frame, name)}
    if not used:
        has = f"its formula uses {list(needed)}" if needed else "it has no formula with covariates"
        rule = message(
            "{data} has the columns {columns}, none of which moves this fit: {has}.",
            data=_DATA,
            columns=list(frame.columns),
            has=has,
        )
        raise InputError(
            "data",
            rule,
            message("For other sizes or terms of risk, give {profile}.", profile=_PROFILE),
        )
    _refuse_unused(frame, used, [name for name in needed if name not in used])
    return used


def _refuse_unused(frame: pd.DataFrame, used: Mapping[str, Any], lacking: Sequence[str]) -> None:
    """Refuse the other columns of ``data=``, if the user may expect them to move the price."""
    unused = [name for name in frame if not named(used, name)]
    terms = [name for name, _ in lookalikes(frame[unused], ())]
    if terms := terms + [name for name in unused if named([MPL], name)]:
        refuse(
            "term_unused",
            "data",
            message("{data} chooses a group, and cannot apply {terms}.", data=_DATA, terms=terms),
            message("Leave them out, or give the risks' terms in {profile}.", profile=_PROFILE),
        )
    elif unused and lacking:
        refuse(
            "covariate_unused",
            "data",
            message(
                "{data} has {unused}, which the fit does not use, and lacks its {lacking}.",
                data=_DATA,
                unused=unused,
                lacking=lacking,
            ),
            "Correct the names, or leave out the columns that the fit does not use.",
        )


def _in_group(
    placed: PlacedClaims, covariates: Mapping[str, Any], posterior: Posterior
) -> PlacedClaims:
    """Keep the claims of the group, for their terms. A new group gets the terms of them all."""
    table, rows = covariates_of(placed.claims), np.ones(len(placed.claims), dtype=bool)
    levelled = {name for part in posterior.parts(None) for name in _columns_of_levels(part)}
    for name, value in covariates.items():
        if table is not None and named(table, name):
            column = find_column(table, name)
            if name in levelled or column.dtype.kind not in "iuf":
                rows &= column.map(tidy).eq(tidy(value)).to_numpy(bool)
    return replace(
        placed.take(np.flatnonzero(rows)) if rows.any() else placed, covariates=covariates
    )


def _columns_of_levels(part: Draws) -> set[str]:
    """Name the columns by which a model pools its groups."""
    return {name for p in part.spec.regression.predictors for name in p.design.group_variables}


def _new_groups(
    posterior: Posterior, table: pd.DataFrame | None, mpl: np.ndarray | None
) -> list[Note]:
    """Say which groups the fit has not seen, since no claims of their own inform their price."""
    found: dict[str, None] = {}
    for regression in (part.spec.regression for part in posterior.parts(None)):
        for predictor in regression.predictors:
            unseen = predictor.design.unseen(regression.sizes.fill(table, mpl))
            found |= {
                f"{term} {level!r}": None for term, levels in unseen.items() for level in levels
            }
    text = (
        f"The fit has not seen {', '.join(list(found)[:5])}, and prices that as a new group, "
        "drawn from the spread of the others."
    )
    return [Note("new_group", text)] if found else []


@dataclass(frozen=True, eq=False)
class Mix:
    """The risks that a model is applied to, with the notes that say whose they are.

    `unit` is the money that 1 of the claims' amounts stands for, and `seed` gives the effects of
    any groups that the fit has not seen. `trend_limits` is whether the claims' terms rise with
    their trend, or None if that is unknown and changes some of them.
    """

    risks: PlacedClaims | Profile
    notes: Sequence[Note]
    unit: float
    seed: int
    trend_limits: bool | None = True

    @property
    def claims(self) -> Claims | None:
        """The claims whose risks these are, unless they are a profile's."""
        return None if isinstance(self.risks, Profile) else self.risks.claims

    def under(self, parts: Sequence[Draws], *, trend_limits: bool = True) -> StackedRisks:
        """Give the risks the laws of some models, and terms that are trended or as stated."""
        if isinstance(self.risks, Profile):
            members = [risks_under_model(self.risks, part, self.seed) for part in parts]
        else:
            under = partial(self.risks.under, trend_limits=trend_limits)
            members = [under(part, self.unit, self.seed) for part in parts]
        stacked = StackedRisks.of_models(parts, members, self.unit)
        return replace(stacked, has_far_covariates=partial(has_far_covariates, self.risks, parts))


def has_far_covariates(
    risks: PlacedClaims | Profile, parts: Sequence[Draws], layer: Layer, allowed: bool
) -> bool:
    """Say whether risks that can reach a layer have far covariates; refuse unless `allowed`."""
    mpl: np.ndarray | None
    if isinstance(risks, Profile):
        reach = np.minimum(risks.limit, risks.mpl - risks.deductible) > layer.attachment
        table, mpl = risks.frame[reach], risks.mpl[reach]
    elif risks.unseen or risks.covariates:
        table, mpl = risks.data, risks.claims.mpl
    else:
        return False
    models = (Posterior((part,)) for part in parts if part.spec.regression.predictors)
    return any(check_covariates(model, table, mpl, extrapolate=allowed).any() for model in models)


def _as_unit(mpl: Any) -> float:
    unit = as_real("mpl", mpl)
    if not 0 < unit < math.inf:
        raise InputError("mpl", f"mpl must be finite and above zero, not {unit}.")
    return unit


def _refuse_two_sizes(mpl: Any, profile: Any) -> None:
    if mpl is not None and profile is not None:
        raise InputError("mpl", "A profile gives each of its risks an mpl.", "Leave mpl out.")


def profile_note(profile: Profile) -> Note:
    """Say that a profile set the mix."""
    return Note(
        "mix", f"The mix of risks is that of the profile's {counted(len(profile.mpl), 'row')}."
    )


def of_curve(
    given: GivenCurve, own: Claims | None, mpl: Any, profile: Any, data: Any
) -> tuple[StackedRisks, Note]:
    """Apply a curve to a profile, or else to risks of one size. `own` are as for `of_fit`."""
    _refuse_two_sizes(mpl, profile)
    if data is not None:
        rule = message(
            "{data} chooses a group of a fit's formula, and a curve has none.", data=_DATA
        )
        raise InputError("data", rule, "Make the curve from that group's parameters.")
    if profile is not None:
        profile = Profile.read(profile)
        if own is not None:
            require_same_book(profile, own)
        return StackedRisks([risks_under_curve(profile, given)], given.shapes), profile_note(
            profile
        )
    given = given.single()
    if mpl is None:
        remedy = message("Give {mpl} to put it in money.", mpl=Option("mpl"))
        raise InputError("mpl", "A curve describes loss / mpl.", remedy)
    unit = _as_unit(mpl)
    note = Note("mix", f"Every risk has an mpl of {money(unit)}.")
    return StackedRisks.of_curve(given, unit), note


def _terms(claims: Claims) -> dict[str, np.ndarray]:
    """Mark the rows that have each kind of term."""
    most = np.inf if claims.mpl is None else (claims.mpl - claims.deductible) * (1 - ROUNDING)
    return {"deductibles": claims.deductible > 0, "limits": claims.limit < most}


def _absent(claims: Claims, columns: Sequence[str]) -> list[str]:
    table = claims.data
    return [name for name in columns if table is None or not named(table, name)]


def _lacking(own: Claims, fitted: Claims, needed: Sequence[str]) -> str:
    """Name what an experience's claims would need in order to stand for the risks, if anything."""
    if absent := _absent(own, needed):
        return f"the column {absent[0]!r}"
    for (name, has), in_fit in zip(_terms(own).items(), _terms(fitted).values(), strict=True):
        # Claims without a term may be just those of the fit that had none.
        if in_fit.any() and not has.any() and not np.isin(own.amount, fitted.amount[~in_fit]).all():
            return f"the fit's {name}"
    return ""


def _claims_of(
    posterior: Posterior,
    own: Claims | None,
    needed: Sequence[str],
    covariates: Mapping[str, Any],
    force: bool,
) -> tuple[PlacedClaims, str, str]:
    """Choose between an experience's claims and the fit's; give them, whose they are, and why."""
    fitted, claims = PlacedClaims.fitted(posterior), posterior.claims
    if own is None:
        return fitted, _FITS, ""
    if own is claims or own == claims:
        return replace(fitted, given=own), "the experience's", ""
    not_set = " The experience's claims did not set it, since they lack {}."
    if own.scale is not claims.scale:
        return fitted, _FITS, not_set.format("the fit's scale" if claims.mpl is None else "an mpl")
    needed = [name for name in needed if name not in covariates]
    if lacking := _lacking(own, claims, needed):
        # The fit's claims supply what is lacking if they are the same, or are cut to a named group.
        is_same = np.array_equal(np.sort(own.amount), np.sort(claims.amount))
        if is_same or (covariates and np.isin(own.amount, claims.amount).all()):
            return fitted, _FITS, not_set.format(lacking)
        if not force:
            remedy = message(
                "Give them {lacking}{group}. To price the mix of the fit's claims, pass the "
                "experience's frequency in its place. To take them as they are, pass {force}.",
                lacking=lacking,
                group=message(", or name their group with {data}", data=_DATA) if needed else "",
                force=Option("force", True),
            )
            rule = f"The experience's claims lack {lacking}, so it is unclear whose risks to price."
            refuse("mix_unclear", "force", rule, remedy)
        if _absent(own, needed):  # a law cannot be had without it
            return fitted, _FITS, not_set.format(lacking)
    return (
        PlacedClaims.other(posterior, own),
        "the experience's",
        " Those of the fit gave only the curve.",
    )


def require_one_currency(claims: Claims) -> None:
    """Refuse to add up, in money, the claims of an older file that are in several currencies."""
    if claims.interpretation.currencies:
        remedy = message(
            "Put them in one currency and fit them again. If they are in one already, name that "
            "column in the claims' {ignore}.",
            ignore=Option("ignore"),
        )
        rule = "The claims seem to be in several currencies, so their costs cannot be added up."
        refuse("several_currencies", "ignore", rule, remedy)


def _of_profile(
    posterior: Posterior, given: Any, covariates: Mapping[str, Any], needed: Sequence[str]
) -> tuple[Profile, list[Note]]:
    if not posterior.claims.scale.curve_is_relative:
        raise InputError(
            "profile",
            "These claims had no mpl, so their curve is in money, and is the same for risks of "
            "any size.",
            message(
                "Leave {profile} out, or fit Claims(..., mpl=...). A profile can also give this "
                "fit its Market.",
                profile=_PROFILE,
            ),
        )
    profile = Profile.read(given, None, needed)
    if covariates:
        profile = altered(profile, frame=profile.frame.assign(**covariates))
    notes = []
    if reaches_beyond(posterior.claims, profile, allowed=True):
        text = (
            "Each row's share of the claims comes from its premium over its mean claim, which "
            "rests on the curve's shape beyond what the listing shows."
        )
        notes.append(Note("mix_beyond_the_claims", text))
    return profile, notes


def of_fit(
    posterior: Posterior,
    own: Claims | None,
    mpl: Any,
    profile: Any,
    data: Any,
    seed: int,
    force: bool = False,
) -> Mix:
    """Choose the risks to which a fit or a stack is applied. `own` are an experience's claims."""
    _refuse_two_sizes(mpl, profile)
    if mpl is not None and posterior.claims.scale.amounts_are_money:
        raise InputError(
            "mpl",
            "A fit's claims come from the risks that were fitted, with their own terms and mpl.",
            message("Leave mpl out, or give other risks as {profile}.", profile=_PROFILE),
        )
    needed = _columns_needed(posterior)
    covariates = {} if data is None else _one_group(data, needed)
    group = "".join(f", with {name} = {str(value)!r}" for name, value in covariates.items())
    risks: PlacedClaims | Profile
    trend_limits: bool | None = True
    if profile is not None:
        risks, remarks = _of_profile(posterior, profile, covariates, needed)
        if own is not None:
            require_same_book(risks, own)
        beside = _FITS if own is None else "the experience's"
        rows = counted(len(risks.mpl), "row")
        whose = f"the profile's {rows}{group}, and not that of {beside} claims."
        notes = [*remarks, *_new_groups(posterior, risks.frame, risks.mpl)]
    else:
        risks, source, why = _claims_of(posterior, own, needed, covariates, force)
        risks = _in_group(risks, covariates, posterior) if covariates else risks
        require_one_currency(posterior.claims if risks.claims.mpl is None else risks.claims)
        if has_two_readings(risks.as_given):
            said = (x.interpretation.trend_limits for x in (own, posterior.claims) if x is not None)
            trend_limits = next((answer for answer in said if answer is not None), None)
        whose = f"{source} {counted(risks.claims.count, 'claim')}{group}.{why}"
        notes = [Note("mix_part_left_out", text) for text in risks.notes]
        if risks.unseen or covariates:
            notes += _new_groups(posterior, risks.data, risks.claims.mpl)
    markets = (part.spec.market for part in posterior.parts(None))
    if posterior.claims.mpl is not None and any(market and market.exposure for market in markets):
        whose += " The market's profile gives only the market's own price."
    unit = 1.0 if mpl is None else _as_unit(mpl)
    stated = Note("mix", f"The mix of risks is that of {whose}")
    return Mix(risks, [stated, *notes], unit, seed, trend_limits)
