"""Reading all that a submission names, and refusing it before any fitting if anything is wrong.

`read_inputs` reads each section by itself, and then checks that the sections go together. While it
works, a value is None if its optional section is absent, and `FAILED` if it has a mistake. No
failure gets out: the result is a whole `SubmissionInputs`, or else one error for every mistake.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.contracts.layer import Layer, as_layers
from pymc_bernegger.modelling.contracts.profile import Profile, require_same_book, scaled
from pymc_bernegger.modelling.contracts.slips import read_terms
from pymc_bernegger.modelling.market import Market
from pymc_bernegger.modelling.market.market import read_market
from pymc_bernegger.modelling.model import Model, saved_market
from pymc_bernegger.quoting.submission import checks, schema
from pymc_bernegger.quoting.submission.mistakes import FAILED, Failed, Mistakes
from pymc_bernegger.quoting.submission.source import Submission
from pymc_bernegger.quoting.submission.tables import (
    Calendar,
    ClaimsTable,
    Premiums,
    every_absent_column,
    read_given,
    refuse_both,
    with_amounts,
)
from pymc_bernegger.treaties.experience.burning import Listing
from pymc_bernegger.treaties.experience.experience import Experience, unwrap_frequency
from pymc_bernegger.treaties.pricing.loadings import Loadings

_MOST_LAYERS = 50  # a programme has a handful, and each has a column in the report
_PROFILE_COLUMNS = (
    "mpl",
    "premium",
    "loss_ratio",
    "band",
    "lower",
    "upper",
    "count",
    "share",
    "deductible",
    "limit",
)


@dataclass(frozen=True, eq=False)
class SubmissionInputs:
    """A submission that has been read and checked. An optional section that it lacks is None.

    Attributes
    ----------
    table, claims
        The rows of claims as they were read, and the claims in next year's money.
    profile, profile_scale
        The profile, whose premiums have been multiplied by this factor to reach next year's.
    profile_makes_market
        Whether the market is a curve on the profile's risks, and so also the prior of the count.
    experience, model
        What the claims' number and their sizes are estimated from.
    """

    submission: Submission
    treaty: schema.TreatyKeys
    calendar: Calendar
    table: ClaimsTable
    claims: Claims
    premiums: Premiums | None
    profile: Profile | None
    profile_scale: float
    market: Market | None
    profile_makes_market: bool
    experience_keys: schema.ExperienceKeys
    experience: Experience
    model_keys: schema.ModelKeys
    model: Model
    loadings: Loadings
    layers: Sequence[Layer]

    @property
    def mix(self) -> Profile | None:
        """Next year's risks, if there is a profile and the claims show their sizes."""
        return None if self.claims.mpl is None else self.profile

    @property
    def listing(self) -> Listing:
        """The claims with their years, and each year's exposure."""
        return unwrap_frequency(self.experience)[1]

    def with_claims(self, claims: Claims) -> "SubmissionInputs":
        """Give the same submission with other claims, over the same years."""
        return _rebuilt(replace(self, claims=claims))

    def without_market(self) -> "SubmissionInputs":
        """Give the same submission without its market, or any priors that concern that."""
        priors = self.model_keys.priors
        kept = {name: prior for name, prior in priors.items() if not name.startswith("market")}
        keys = self.model_keys.model_copy(update={"priors": kept})
        return _rebuilt(replace(self, market=None, profile_makes_market=False, model_keys=keys))


def _rebuilt(inputs: SubmissionInputs) -> SubmissionInputs:
    """Make the experience and the model again, after a change to the claims or the market."""
    years = inputs.listing.period.years
    keys = inputs.experience_keys.model_copy(update={"years": years})
    prior = inputs.market if inputs.profile_makes_market else None
    experience = _experience(
        keys, inputs.claims, inputs.table, inputs.calendar, inputs.premiums, prior
    )
    model = _model(inputs.model_keys, inputs.claims, _priors(inputs.model_keys), inputs.market)
    return replace(inputs, experience=experience, model=model)


def _experience(
    keys: schema.ExperienceKeys,
    claims: Claims,
    table: ClaimsTable,
    calendar: Calendar,
    premiums: Premiums | None,
    prior: Market | None,
) -> Experience:
    """Put the claims into their years."""
    options = keys.given()
    if premiums:
        options |= {"exposure": premiums.exposure, "future": premiums.future_exposure}
    return Experience(
        claims, table.keys.year, prior=prior, year_start=calendar.inception, **options
    )


def _model(
    keys: schema.ModelKeys, claims: Claims, priors: Mapping[str, Any], market: Market | None
) -> Model:
    return Model(claims, keys.family, priors=priors, market=market)


def _optional[K: schema.Keys](mistakes: Mistakes, name: str, kind: type[K]) -> K | Failed | None:
    """Check the keys of a section that may be absent."""
    given = mistakes.submission.values.get(name)
    return None if given is None else mistakes.keys(kind, (name,), given)


def _with_defaults[K: schema.Keys](mistakes: Mistakes, name: str, kind: type[K]) -> K | Failed:
    """Check the keys of a section that has a default for each, and so may be left out."""
    keys = _optional(mistakes, name, kind)
    return kind() if keys is None else keys


def _calendar(
    treaty: schema.TreatyKeys | Failed, premium: schema.PremiumKeys | Failed | None
) -> Calendar | Failed:
    if treaty is FAILED:
        return FAILED
    return Calendar(
        treaty.inception,
        treaty.basis == "risks_attaching",
        has_premiums=premium is not None,
        stated_basis=premium.basis if isinstance(premium, schema.PremiumKeys) else None,
    )


def _claims_table(
    mistakes: Mistakes, experience: schema.ExperienceKeys | Failed, calendar: Calendar | Failed
) -> ClaimsTable | Failed:
    """Read the rows of claims, and set aside any that lie outside a stated period."""
    if (keys := _optional(mistakes, "claims", schema.ClaimsKeys)) is None:
        text = "This section is needed, with the keys file, amount, year and threshold."
        mistakes.add(("claims",), text)
        return FAILED
    table = mistakes.attempt("claims", ClaimsTable.read, keys, mistakes)
    if experience is FAILED or experience.years is None:
        return table
    return mistakes.attempt("experience", ClaimsTable.within, table, experience.years, calendar)


def _profile(keys: schema.ProfileKeys, mistakes: Mistakes) -> Profile:
    given = keys.given(*_PROFILE_COLUMNS)
    columns, options = with_amounts(given), keys.given("ignore", "unit", "repeats") | keys.reading
    with every_absent_column(mistakes, "profile", keys, columns):
        profile = Profile(mistakes.submission.located(keys.file), **columns, **options)
    refuse_both(given, profile.frame)
    return profile


def _market_source(keys: schema.MarketKeys, submission: Submission) -> Curve | Market:
    if len(given := keys.given("curve", "pareto", "file")) != 1:
        has = f"but has {' and '.join(given)}" if given else "or else leave the section out"
        raise InputError("", f"A market needs one of curve, pareto and file, {has}.")
    if keys.file is not None:
        return saved_market(submission.located(keys.file), None, **keys.given("force"))
    return Market.pareto(keys.pareto) if keys.curve is None else read_market(keys.curve)


class _MarketSections(NamedTuple):
    """What ``[profile]`` and ``[market]`` give, as `SubmissionInputs` describes it."""

    profile: Profile | Failed | None
    profile_scale: float
    market: Market | Failed | None
    profile_makes_market: bool


def _market_sections(
    mistakes: Mistakes, claims: Claims | Failed, premiums: Premiums | Failed | None
) -> _MarketSections:
    """Read the profile and the market together, since a curve needs the profile's risks."""
    keys = _optional(mistakes, "profile", schema.ProfileKeys)
    profile = mistakes.attempt_if_given("profile", _profile, keys, mistakes)
    market_keys = _optional(mistakes, "market", schema.MarketKeys)
    source = mistakes.attempt_if_given("market", _market_source, market_keys, mistakes.submission)
    makes_market, scale = isinstance(source, Curve) and isinstance(profile, Profile), 1.0
    if isinstance(profile, Profile):
        if makes_market:
            # If its scale cannot be found, the profile can still be checked as it stands.
            found = mistakes.attempt("profile", checks.profile_scale, keys, profile, premiums)
            if found is not FAILED:
                profile, scale = mistakes.attempt("profile", scaled, profile, found), found
        elif not mistakes.any_in("market") and ("market",) not in mistakes.misspelt:
            mistakes.attempt("profile", checks.require_use_for_profile, claims)
    market = (
        mistakes.attempt("market", lambda x, risks: Market(x, profile=risks), source, profile)
        if isinstance(source, Curve)
        else source
    )
    return _MarketSections(profile, scale, market, makes_market)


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


def _layers(mistakes: Mistakes, currency: str) -> list[Layer] | Failed:
    """Read all the layers, so that the mistakes of each are recorded."""
    given = mistakes.submission.values.get("layers")
    if not isinstance(given, list | tuple) or not 0 < len(given) <= _MOST_LAYERS:
        needs = f'There must be 1 to {_MOST_LAYERS}, each under [[layers]] with terms = "3m xs 2m".'
        mistakes.add(("layers",), needs)
        return FAILED
    layers = []
    for place, entry in enumerate(given):
        values = {"terms": entry} if isinstance(entry, str | Layer) else entry
        if (keys := mistakes.keys(schema.LayerKeys, ("layers", place), values)) is not FAILED:
            with mistakes.at("layers", place, "terms"):
                layers.append(_layer(keys.terms, currency))
    if layers:
        mistakes.attempt("layers", as_layers, layers)
    return FAILED if mistakes.any_in("layers") else layers


def _check_layers(
    mistakes: Mistakes,
    layers: Sequence[Layer],
    claims: Claims,
    table: ClaimsTable,
    extrapolate: bool,
) -> None:
    if not extrapolate and table.keys.unit is None:
        mistakes.attempt("claims", checks.require_one_unit, claims, layers)
    for place, layer in enumerate(layers):
        with mistakes.at("layers", place, "terms"):
            checks.require_priceable(layer, claims, extrapolate=extrapolate)


def read_inputs(submission: Submission) -> SubmissionInputs:
    """Read and check all that can be checked without a fit.

    Raises
    ------
    SubmissionError
        With every mistake that was found.
    """
    mistakes = Mistakes(submission)
    attempt, attempt_if_given = mistakes.attempt, mistakes.attempt_if_given

    # 1. Read each section.
    checks.refuse_guesses(mistakes)
    top = {key: x for key, x in submission.values.items() if not key or key not in schema.SECTIONS}
    treaty = mistakes.keys(schema.TreatyKeys, (), top)
    premium_keys = _optional(mistakes, "premium", schema.PremiumKeys)
    calendar = _calendar(treaty, premium_keys)
    experience_keys = _with_defaults(mistakes, "experience", schema.ExperienceKeys)
    table = _claims_table(mistakes, experience_keys, calendar)
    claims = attempt("claims", ClaimsTable.claims, table, calendar)
    checks.require_assumptions(mistakes, claims)
    if experience_keys is not FAILED and experience_keys.exposure and premium_keys is not None:
        text = "The exposure cannot be level and also follow [premium]. Keep one of them."
        mistakes.add(("experience", "exposure"), text, "exposure_twice")
    by_year = attempt_if_given("premium", read_given, premium_keys, mistakes)
    premiums = attempt_if_given("premium", Premiums.of, premium_keys, by_year, calendar)
    profile, scale, market, profile_makes_market = _market_sections(mistakes, claims, premiums)
    model_keys = _with_defaults(mistakes, "model", schema.ModelKeys)
    priors = attempt(("model", "priors"), _priors, model_keys)
    loadings_keys = _with_defaults(mistakes, "loadings", schema.LoadingsKeys)
    loadings = attempt("loadings", lambda keys: Loadings(**keys.given()), loadings_keys)
    layers = _layers(mistakes, "" if treaty is FAILED else treaty.currency)

    # 2. Hold the other sections against the claims and their period, without which nothing more
    # can be checked. A section with any mistake is left out, since it may not say what was meant.
    require = mistakes.require
    claims, table, calendar = require(claims), require(table), require(calendar)
    experience_keys = require(experience_keys)
    experience: Experience | Failed = FAILED
    if not mistakes.any_in("premium", "experience"):
        prior = market if profile_makes_market and market is not FAILED else None
        needs = experience_keys, claims, table, calendar, premiums, prior
        experience = attempt("experience", _experience, *needs)
    if experience_keys.years is None:
        attempt("experience", checks.require_recent_years, experience, calendar.year)
    attempt_if_given("profile", require_same_book, profile, claims)
    model: Model | Failed = FAILED
    if not mistakes.any_in("profile", "market"):
        # Defaults stand in for what failed under [model], so that the market is still checked.
        keys = schema.ModelKeys() if model_keys is FAILED else model_keys
        model = attempt("model", _model, keys, claims, {} if priors is FAILED else priors, market)
    if layers is not FAILED and not mistakes.any_in("model"):
        _check_layers(mistakes, layers, claims, table, require(model_keys).extrapolate)

    mistakes.raise_any()
    return SubmissionInputs(
        submission=submission,
        treaty=require(treaty),
        calendar=calendar,
        table=table,
        claims=claims,
        premiums=require(premiums),
        profile=require(profile),
        profile_scale=scale,
        market=require(market),
        profile_makes_market=profile_makes_market,
        experience_keys=experience_keys,
        experience=require(experience),
        model_keys=require(model_keys),
        model=require(model),
        loadings=require(loadings),
        layers=require(layers),
    )
