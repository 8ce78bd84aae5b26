"""Reading all that a submission names, and refusing it before any fitting if anything is wrong.

`read_inputs` reads each section by itself, and then checks that the sections go together. While it
works, a value is None if its optional section is absent, and `FAILED` if it has a mistake. No
failure gets out: the result is a whole `SubmissionInputs`, or else one error for every mistake.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.contracts.profile import Profile, require_same_book
from pymc_bernegger.modelling.market import Market
from pymc_bernegger.modelling.model import Model
from pymc_bernegger.quoting.submission import checks, schema
from pymc_bernegger.quoting.submission.market_sections import read_market_sections
from pymc_bernegger.quoting.submission.mistakes import FAILED, Failed, Mistakes
from pymc_bernegger.quoting.submission.programme import read_programme
from pymc_bernegger.quoting.submission.source import Submission
from pymc_bernegger.quoting.submission.tables import (
    Calendar,
    ClaimsTable,
    Premiums,
    read_given,
)
from pymc_bernegger.treaties.experience.burning import Listing
from pymc_bernegger.treaties.experience.experience import Experience, period_of, unwrap_frequency
from pymc_bernegger.treaties.experience.period import Period
from pymc_bernegger.treaties.pricing.loadings import Loadings


@dataclass(frozen=True, eq=False)
class SubmissionInputs:
    """A submission that has been read and checked. An optional section that it lacks is None.

    Attributes
    ----------
    premiums, cedant_premium
        The table of premiums; and next year's, on which rates are quoted, if it is known.
    profile, profile_scale
        The profile, whose premiums have been multiplied by this factor to reach next year's.
    profile_makes_market
        Whether the market is a curve on the profile's risks, and so also the prior of the count.
    experience
        What the number of claims is estimated from. With no claims it holds the years that are
        stated to be free of losses, if any are.
    layers, names, offers
        As in a `Programme`.
    """

    submission: Submission
    treaty: schema.TreatyKeys
    calendar: Calendar
    premiums: Premiums | None
    cedant_premium: float | None
    profile: Profile | None
    profile_scale: float
    market: Market | None
    profile_makes_market: bool
    experience_keys: schema.ExperienceKeys
    experience: Experience | None
    model_keys: schema.ModelKeys
    loadings: Loadings
    layers: Sequence[Layer]
    names: Sequence[str]
    offers: Sequence[float | None]

    @property
    def period(self) -> Period | None:
        """The years of the experience, with their exposures."""
        return period_of(self.experience) if self.experience else None


@dataclass(frozen=True, eq=False)
class InputsWithClaims(SubmissionInputs):
    """A submission that has a listing.

    Attributes
    ----------
    table, claims
        The rows of claims as they were read, and the claims in next year's money.
    model
        What their sizes are estimated from.
    """

    experience: Experience
    table: ClaimsTable
    claims: Claims
    model: Model

    @property
    def mix(self) -> Profile | None:
        """Next year's risks, if there is a profile and the claims show their sizes."""
        return None if self.claims.mpl is None else self.profile

    @property
    def listing(self) -> Listing:
        """The claims with their years, and each year's exposure."""
        _, listing = unwrap_frequency(self.experience)
        assert listing is not None
        return listing

    def claims_with_excluded(self) -> Claims:
        """Give the claims as they would be if none were excluded."""
        keys = self.table.keys.model_copy(update={"exclude": None})
        return replace(self.table, keys=keys).claims(self.calendar)

    def with_claims(self, claims: Claims) -> "InputsWithClaims":
        """Give the same submission with other claims, over the same years."""
        return _rebuilt(replace(self, claims=claims))

    def without_market(self) -> "InputsWithClaims":
        """Give the same submission without its market, or any priors that concern that."""
        priors = self.model_keys.priors
        kept = {name: prior for name, prior in priors.items() if not name.startswith("market")}
        keys = self.model_keys.model_copy(update={"priors": kept})
        return _rebuilt(replace(self, market=None, profile_makes_market=False, model_keys=keys))


def _rebuilt(inputs: InputsWithClaims) -> InputsWithClaims:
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
    claims: Claims | None,
    table: ClaimsTable | None,
    calendar: Calendar,
    premiums: Premiums | None,
    prior: Market | None,
) -> Experience:
    """Put any claims into their years."""
    options, year = keys.given(), table.keys.year if table else None
    if premiums:
        options |= {"exposure": premiums.exposure, "future": premiums.future_exposure}
    return Experience(claims, year, prior=prior, year_start=calendar.inception, **options)


def _model(
    keys: schema.ModelKeys, claims: Claims, priors: Mapping[str, Any], market: Market | None
) -> Model:
    return Model(claims, keys.family, priors=priors, market=market)


def _with_defaults[K: schema.Keys](mistakes: Mistakes, name: str, kind: type[K]) -> K | Failed:
    """Check the keys of a section that has a default for each, and so may be left out."""
    keys = mistakes.optional(name, kind)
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


def _premium_keys(
    mistakes: Mistakes,
) -> tuple[schema.PremiumKeys | Failed | None, float | Failed | None]:
    """Check the keys of a table of premiums, or else read next year's if it stands alone."""
    if not checks.has_next_premium_alone(mistakes.submission):
        return mistakes.optional("premium", schema.PremiumKeys), None
    keys = mistakes.optional("premium", schema.NextPremiumKeys)
    return None, keys.future if isinstance(keys, schema.NextPremiumKeys) else FAILED


def _claims_table(
    mistakes: Mistakes, experience: schema.ExperienceKeys | Failed, calendar: Calendar | Failed
) -> ClaimsTable | Failed | None:
    """Read the rows of claims, and set aside any that lie outside a stated period."""
    if (keys := mistakes.optional("claims", schema.ClaimsKeys)) is None:
        return None if checks.can_do_without_claims(mistakes) else FAILED
    table = mistakes.attempt("claims", ClaimsTable.read, keys, mistakes)
    if experience is FAILED or experience.years is None:
        return table
    return mistakes.attempt("experience", ClaimsTable.within, table, experience.years, calendar)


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
    premium_keys, future = _premium_keys(mistakes)
    calendar = _calendar(treaty, premium_keys)
    experience_keys = _with_defaults(mistakes, "experience", schema.ExperienceKeys)
    table = _claims_table(mistakes, experience_keys, calendar)
    claims = attempt_if_given("claims", ClaimsTable.claims, table, calendar)
    checks.require_assumptions(mistakes, claims)
    if experience_keys is not FAILED and experience_keys.exposure and premium_keys is not None:
        text = "The exposure cannot be level and also follow [premium]. Keep one of them."
        mistakes.add(("experience", "exposure"), text, "exposure_twice")
    by_year = attempt_if_given("premium", read_given, premium_keys, mistakes)
    premiums = attempt_if_given("premium", Premiums.of, premium_keys, by_year, calendar)
    if premiums is not None:
        future = FAILED if premiums is FAILED else premiums.future
    profile, scale, market, profile_makes_market, cedant_premium = read_market_sections(
        mistakes, claims, premiums, future
    )
    model_keys = _with_defaults(mistakes, "model", schema.ModelKeys)
    priors = attempt(("model", "priors"), _priors, model_keys)
    loadings_keys = _with_defaults(mistakes, "loadings", schema.LoadingsKeys)
    loadings = attempt("loadings", lambda keys: Loadings(**keys.given()), loadings_keys)
    programme = read_programme(
        mistakes, "" if treaty is FAILED else treaty.currency, cedant_premium
    )

    # 2. Hold the other sections against the claims and their period, without which nothing more
    # can be checked. A section with any mistake is left out, since it may not say what was meant.
    require = mistakes.require
    claims, table, calendar = require(claims), require(table), require(calendar)
    experience_keys = require(experience_keys)
    experience: Experience | Failed | None = None
    has_years = claims is not None or checks.states_loss_free_years(submission)
    if has_years and not mistakes.any_in("premium", "experience"):
        prior = market if profile_makes_market and market is not FAILED else None
        needs = experience_keys, claims, table, calendar, premiums, prior
        experience = attempt("experience", _experience, *needs)
    model: Model | Failed = FAILED
    if claims and table:
        if experience_keys.years is None:
            attempt_if_given("experience", checks.require_recent_years, experience, calendar.year)
        if calendar.premium_basis == "written":
            check = checks.require_underwriting_share
            attempt_if_given("experience", check, experience, experience_keys)
        attempt_if_given("profile", require_same_book, profile, claims)
        if not mistakes.any_in("profile", "market"):
            # Defaults stand in for what failed under [model], so that the market is still checked.
            keys = schema.ModelKeys() if model_keys is FAILED else model_keys
            stated = {} if priors is FAILED else priors
            model = attempt("model", _model, keys, claims, stated, market)
        if programme is not FAILED and not mistakes.any_in("model"):
            extrapolate = require(model_keys).extrapolate
            _check_layers(mistakes, programme.layers, claims, table, extrapolate)
    else:
        attempt_if_given("experience", checks.require_past_years, experience, calendar.year)
        attempt("model", checks.require_nothing_to_fit, model_keys)

    mistakes.raise_any()
    inputs = SubmissionInputs(
        submission=submission,
        treaty=require(treaty),
        calendar=calendar,
        premiums=require(premiums),
        cedant_premium=require(cedant_premium),
        profile=require(profile),
        profile_scale=scale,
        market=require(market),
        profile_makes_market=profile_makes_market,
        experience_keys=experience_keys,
        experience=require(experience),
        model_keys=require(model_keys),
        loadings=require(loadings),
        **require(programme)._asdict(),
    )
    if claims and table:
        return InputsWithClaims(**vars(inputs), table=table, claims=claims, model=require(model))
    return inputs
