"""Reading all that a submission names, and refusing it before any fitting if anything is wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.data.claims import Claims, history_of
from pymc_bernegger.modelling.market import Market
from pymc_bernegger.modelling.market.market import read_market
from pymc_bernegger.modelling.model import saved_market
from pymc_bernegger.modelling.risks.layer import Layer, as_layers
from pymc_bernegger.modelling.risks.profile import Profile, scaled
from pymc_bernegger.modelling.risks.slips import read_terms
from pymc_bernegger.quoting.submission import schema
from pymc_bernegger.quoting.submission.mistakes import Mistakes
from pymc_bernegger.quoting.submission.source import GUESS, Place, Submission
from pymc_bernegger.quoting.submission.tables import (
    Calendar,
    ClaimsTable,
    Premiums,
    every_absent_column,
    read_given,
    refuse_both,
    with_amounts,
)
from pymc_bernegger.treaties.pricing.loadings import Loadings

_MOST_LAYERS = 50  # a programme has a handful, and each has a column in the report
# A profile is of the book if its premium is within this factor of next year's, or of that of one of
# the last so many years. Gross and net, or written and earned, premiums differ by less.
_SAME_BOOK, _PROFILE_AGE = 1.5, 3
_PROFILE_COLUMNS = (
    "mpl",
    "premium",
    "loss_ratio",
    "lower",
    "upper",
    "count",
    "share",
    "deductible",
    "limit",
)
_UNUSED_PROFILE = (
    'The profile would play no part in the price. Give it a curve, as in curve = "swiss_re:3" '
    "under [market]; or give the claims' sums insured as mpl under [claims]; or leave it out."
)
_ASKED_FOR: dict[Place, str] = {
    ("claims", "inflation"): (
        "The claims' inflation must be stated, as in inflation = 0.04. If they are in next year's "
        "money already, write inflation = 0."
    ),
    ("premium", "inflation"): (
        "The inflation of the insured values must be stated, as in inflation = 0.03. If there was "
        "none, or the premiums allow for it already, write inflation = 0."
    ),
    ("premium", "rate_change"): (
        "The rate changes must be stated, as in rate_change = { 2025 = 0.03 }. If there were "
        "none, or the premiums are at the treaty's rates already, write rate_change = {}."
    ),
    ("premium",): (
        "This section is needed, to say how the book has grown. If it was as large in each past "
        'year as it will be next year, write exposure = "level" under [experience].'
    ),
    ("experience", "reported"): (
        "The listing has one valuation, so it cannot show how far its young years will grow. "
        "State the share of each year's large claims that is known so far, as in "
        'reported = { 2025 = 0.9, 2026 = 0.6 }. If no more will come, write reported = "final".'
    ),
}


@dataclass(frozen=True, eq=False)
class SubmissionInputs:
    """A submission whose tables have been read. An optional section that it lacks is None.

    The premiums of the `profile` have been multiplied by `profile_scale`.
    """

    submission: Submission
    treaty: schema.TreatyKeys
    calendar: Calendar
    table: ClaimsTable
    claims: Claims
    premiums: Premiums | None
    experience: schema.ExperienceKeys
    profile: Profile | None
    profile_scale: float
    market: Market | None
    profile_makes_market: bool
    model: schema.ModelKeys
    priors: Mapping[str, Any]
    loadings: Loadings
    layers: Sequence[Layer]

    @property
    def mix(self) -> Profile | None:
        """Next year's risks, if there is a profile and the claims show their sizes."""
        return None if self.claims.mpl is None else self.profile


def _profile(keys: schema.ProfileKeys, mistakes: Mistakes) -> Profile:
    given = keys.given(*_PROFILE_COLUMNS)
    columns, options = with_amounts(given), keys.given("ignore", "unit", "repeats") | keys.reading
    with every_absent_column(mistakes, "profile", keys, columns):
        profile = Profile(mistakes.submission.located(keys.file), **columns, **options)
    refuse_both(given, profile.frame)
    return profile


def _profile_scale(keys: schema.ProfileKeys, profile: Profile, premiums: Premiums | None) -> float:
    """Give the factor that brings a profile's premiums to next year's.

    A profile is often a year or two old. But one whose premium is like that of no recent year may
    be a part of the book, which must not be scaled up, or another book.
    """
    if keys.scale is not None or premiums is None:
        return 1.0 if keys.scale is None else float(keys.scale)
    total, future = profile.premium.sum(), premiums.future_exposure
    recent = premiums.given.sort_index().iloc[-_PROFILE_AGE:]
    if (np.abs(np.log(np.r_[recent, future] / total)) > np.log(_SAME_BOOK)).all():
        rule = (
            f"The profile's premiums add up to {money(total)}, but the book's are "
            f"{money(recent.iloc[-1])} in {recent.index[-1]} and {money(future)} next year."
        )
        remedy = message(
            "Check that it is this book's, and in the same unit. If it stands for the whole book, "
            "write {whole}. If it shows next year's premium for all the risks that can reach the "
            "layers, write {part}.",
            whole=Option("scale", float(f"{future / total:.6g}")),
            part=Option("scale", 1),
        )
        refuse("profile_of_another_book", "scale", rule, remedy)
    return future / total


def _market_source(keys: schema.MarketKeys, submission: Submission) -> Curve | Market:
    if len(given := keys.given("curve", "pareto", "file")) != 1:
        has = f"but has {' and '.join(given)}" if given else "or else leave the section out"
        raise InputError("", f"A market needs one of curve, pareto and file, {has}.")
    if keys.file is not None:
        return saved_market(submission.located(keys.file), None, **keys.given("force"))
    return Market.pareto(keys.pareto) if keys.curve is None else read_market(keys.curve)


def _priors(keys: schema.ModelKeys) -> dict[str, Any]:
    """Read each prior: a distribution with its parameters, a fixed value, or false for none."""
    priors = {}
    for name, value in keys.priors.items():
        if isinstance(value, Mapping) and "distribution" not in value:
            rule = f"The prior for {name} needs the name of its distribution."
            raise InputError(
                "priors", rule, 'Write { distribution = "Normal", mu = 0, sigma = 1 }.'
            )
        priors[name] = (
            Prior(**value) if isinstance(value, Mapping) else None if value is False else value
        )
    return priors


def _layer(terms: str | Layer, currency: str) -> Layer:
    if isinstance(terms, Layer):
        return terms
    named = read_terms(terms).currency
    # Only a code of three letters can be held against the slip's. Any other label is free text.
    if named and len(currency) == 3 and currency.isalpha() and named != currency.upper():
        rule = f"These terms are in {named}, but the submission is in {currency}."
        raise InputError("terms", rule, "Convert them, since nothing here does.")
    return Layer.parse(terms)


def _layers(given: Any, currency: str, mistakes: Mistakes) -> dict[int, Layer]:
    """Read each layer that can be read, by its place."""
    if not isinstance(given, list | tuple) or not 0 < len(given) <= _MOST_LAYERS:
        needs = f'There must be 1 to {_MOST_LAYERS}, each under [[layers]] with terms = "3m xs 2m".'
        mistakes.add(("layers",), needs)
        return {}
    layers = {}
    for place, entry in enumerate(given):
        values = {"terms": entry} if isinstance(entry, str | Layer) else entry
        if keys := mistakes.keys(schema.LayerKeys, ("layers", place), values):
            with mistakes.at("layers", place, "terms"):
                layers[place] = _layer(keys.terms, currency)
    mistakes.attempt("layers", as_layers, list(layers.values()) or None)
    return layers


def _refuse_guesses(mistakes: Mistakes) -> None:
    for line, place, hint in mistakes.submission.guesses:
        about = f" ({hint})" if hint else ""
        text = f"This is still a guess{about}. Confirm or correct it, and remove its mark {GUESS}."
        mistakes.add(place, text, "still_guessed", line)


def _has_one_valuation(keys: Any, claims: Claims | None) -> bool:
    """Whether a listing can show no development. Its keys tell, if it could not be read."""
    if claims is not None:
        history = history_of(claims)
        return history is None or len(history.dates) < 2
    return (
        isinstance(keys, Mapping)
        and isinstance(keys.get("amount"), str)
        and "valuation" not in keys
    )


def _require_assumptions(mistakes: Mistakes, claims: Claims | None) -> None:
    """Refuse silence on what moves a price by 5% to 40%, since none is seldom what is meant."""
    values = mistakes.submission.values

    def lacks(*place: str) -> bool:
        """Whether a section or a key is absent, and not merely misspelt or malformed."""
        keys = values.get(place[0])
        if place[:1] in mistakes.misspelt or place in mistakes.misspelt:
            return False
        return keys is None or (
            isinstance(keys, Mapping) and len(place) > 1 and keys.get(place[1]) is None
        )

    unstated: list[Place] = []
    if not lacks("claims") and lacks("claims", "inflation") and lacks("claims", "trend"):
        unstated.append(("claims", "inflation"))
    if not lacks("premium"):
        unstated += [("premium", k) for k in ("inflation", "rate_change") if lacks("premium", k)]
    elif lacks("experience", "exposure"):
        unstated.append(("premium",))
    if lacks("experience", "reported") and _has_one_valuation(values.get("claims"), claims):
        unstated.append(("experience", "reported"))
    for place in unstated:
        mistakes.add(place, _ASKED_FOR[place], "not_stated")


def read_inputs(mistakes: Mistakes) -> SubmissionInputs | None:
    """Read every section that can be read. The result is None if the claims could not be."""
    submission, attempt = mistakes.submission, mistakes.attempt
    values = submission.values

    def section[K: schema.Keys](name: str, kind: type[K], default: Any = None) -> K | None:
        given = values.get(name, default)
        return None if given is None else mistakes.keys(kind, (name,), given)

    _refuse_guesses(mistakes)
    top = {key: value for key, value in values.items() if not key or key not in schema.SECTIONS}
    treaty = mistakes.keys(schema.TreatyKeys, (), top)
    premium = section("premium", schema.PremiumKeys)
    calendar = treaty and Calendar(
        treaty.inception,
        treaty.basis == "risks_attaching",
        has_premiums=values.get("premium") is not None,
        stated_basis=premium.basis if premium else None,
    )
    if values.get("claims") is None:
        mistakes.add(
            ("claims",), "This section is needed, with the keys file, amount, year and threshold."
        )
    experience = section("experience", schema.ExperienceKeys, {})
    table = attempt("claims", ClaimsTable.read, section("claims", schema.ClaimsKeys), mistakes)
    if experience and experience.years is not None:
        table = attempt("experience", ClaimsTable.within, table, experience.years, calendar)
    claims = attempt("claims", ClaimsTable.claims, table, calendar)

    _require_assumptions(mistakes, claims)
    if experience and experience.exposure and values.get("premium") is not None:
        text = "The exposure cannot be level and also follow [premium]. Keep one of them."
        mistakes.add(("experience", "exposure"), text, "exposure_twice")

    premiums = attempt(
        "premium", Premiums.of, premium, attempt("premium", read_given, premium, mistakes), calendar
    )
    profile_keys = section("profile", schema.ProfileKeys)
    profile = attempt("profile", _profile, profile_keys, mistakes)
    source = attempt("market", _market_source, section("market", schema.MarketKeys), submission)
    makes_market, scale = isinstance(source, Curve) and profile is not None, 1.0
    if profile_keys and profile is not None and makes_market:
        with mistakes.at("profile"):
            scale = _profile_scale(profile_keys, profile, premiums)
            profile = scaled(profile, scale)
    has_use = makes_market or mistakes.any_in("market") or ("market",) in mistakes.misspelt
    if profile is not None and claims is not None and claims.mpl is None and not has_use:
        mistakes.add(("profile",), _UNUSED_PROFILE, "profile_unused")
    market = (
        source
        if isinstance(source, Market)
        else attempt("market", lambda curve: Market(curve, profile=profile), source)
    )
    model = section("model", schema.ModelKeys, {})
    priors = None
    if model:
        with mistakes.at("model", "priors"):
            priors = _priors(model)
    loadings = attempt(
        "loadings",
        lambda keys: Loadings(**keys.given()),
        section("loadings", schema.LoadingsKeys, {}),
    )
    layers = _layers(values.get("layers"), treaty.currency if treaty else "", mistakes)
    if treaty and calendar and table and claims is not None and experience:
        # The sections that are sound can be checked together, whatever is wrong with the others.
        return SubmissionInputs(
            submission,
            treaty,
            calendar,
            table,
            claims,
            premiums,
            experience,
            profile,
            scale,
            market,
            makes_market,
            model or schema.ModelKeys(),
            priors or {},
            loadings or Loadings(),
            list(layers.values()),
        )
    return None
