"""A submission's ``[profile]`` and ``[market]``, which are read together.

A curve needs the profile's risks to make a market, and the profile is then scaled to next year's
premium. Without a ``[premium]``, the profile's own total stands for the cedant's.
"""

from typing import NamedTuple

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.contracts.profile import Profile, scaled
from pymc_bernegger.modelling.market import Market
from pymc_bernegger.modelling.market.market import read_market
from pymc_bernegger.modelling.model import saved_market
from pymc_bernegger.quoting.submission import checks, schema
from pymc_bernegger.quoting.submission.mistakes import FAILED, Failed, Mistakes
from pymc_bernegger.quoting.submission.source import Submission
from pymc_bernegger.quoting.submission.tables import (
    Premiums,
    every_absent_column,
    refuse_both,
    with_amounts,
)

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


class MarketSections(NamedTuple):
    """What ``[profile]`` and ``[market]`` give, as `SubmissionInputs` describes it."""

    profile: Profile | Failed | None
    profile_scale: float
    market: Market | Failed | None
    profile_makes_market: bool
    cedant_premium: float | Failed | None


def read_market_sections(
    mistakes: Mistakes,
    claims: Claims | Failed | None,
    premiums: Premiums | Failed | None,
    future: float | Failed | None,
) -> MarketSections:
    """Read the profile and the market together, since a curve needs the profile's risks."""
    keys = mistakes.optional("profile", schema.ProfileKeys)
    profile = mistakes.attempt_if_given("profile", _profile, keys, mistakes)
    market_keys = mistakes.optional("market", schema.MarketKeys)
    source = mistakes.attempt_if_given("market", _market_source, market_keys, mistakes.submission)
    makes_market, scale = isinstance(source, Curve) and isinstance(profile, Profile), 1.0
    if isinstance(profile, Profile):
        if makes_market:
            # If its scale cannot be found, the profile can still be checked as it stands.
            needs = keys, profile, premiums, future
            found = mistakes.attempt("profile", checks.profile_scale, *needs)
            if found is not FAILED:
                profile, scale = mistakes.attempt("profile", scaled, profile, found), found
        elif not mistakes.any_in("market") and ("market",) not in mistakes.misspelt:
            mistakes.attempt("profile", checks.require_use_for_profile, claims)
    if future is None and isinstance(keys, schema.ProfileKeys) and keys.scale is None:
        # A profile whose scale is stated may be only a part of the book.
        future = FAILED if isinstance(profile, Failed) or not profile else profile.premium.sum()
    market = (
        mistakes.attempt("market", lambda x, risks: Market(x, profile=risks), source, profile)
        if isinstance(source, Curve)
        else source
    )
    return MarketSections(profile, scale, market, makes_market, future)
