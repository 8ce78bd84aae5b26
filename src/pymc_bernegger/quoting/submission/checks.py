"""Refusing a submission that is incomplete or inconsistent, though each of its keys is valid.

Either it is silent on an assumption that moves the price, or two of its sections do not go
together, such as claims in thousands under layers in units. None of these checks needs a fit.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger._base.weighted_samples import weighted_quantiles
from pymc_bernegger.data.claims import Claims, history_of
from pymc_bernegger.modelling.contracts.cover import Cover
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.contracts.profile import Profile
from pymc_bernegger.modelling.risks.extrapolation import EXTRAPOLATE, check_layer
from pymc_bernegger.quoting.submission import schema
from pymc_bernegger.quoting.submission.mistakes import FAILED, Failed, Mistakes
from pymc_bernegger.quoting.submission.source import GUESS, Place, Submission
from pymc_bernegger.quoting.submission.tables import (
    Premiums,
)
from pymc_bernegger.treaties.experience.experience import Experience, period_of, unwrap_frequency

# Tables in thousands put a programme's start some 1,000 times above the median claim, and above
# every claim. A programme that is merely high seldom exceeds both of these multiples.
_TIMES_THE_MEDIAN, _TIMES_THE_LARGEST = 300, 5
# A submission is made during the year before its treaty, and may end with the year before that.
_MOST_YEARS_BEHIND = 2
# A profile is of the book if its premium is within this factor of next year's, or of that of one of
# the last so many years. Gross and net, or written and earned, premiums differ by less.
_SAME_BOOK, _PROFILE_AGE = 1.5, 3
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
        "This section is needed with a table of premiums, to say how the book has grown. If it was "
        'as large in each past year as it will be next year, write exposure = "level" under '
        "[experience]."
    ),
    ("experience", "reported"): (
        "The listing has one valuation, so it cannot show how far its young years will grow. "
        "State the share of each year's large claims that is known so far, as in "
        'reported = { 2025 = 0.9, 2026 = 0.6 }. If no more will come, write reported = "final".'
    ),
}
_ASKED_WITH_NO_CLAIMS: dict[Place, str] = _ASKED_FOR | {
    ("experience", "years"): (
        "There is no [claims], so list the years that were free of losses, as in "
        "years = [2024, 2025, 2026]. If none is known to be, leave [experience] out."
    ),
    ("experience", "above"): (
        "There is no [claims], so these years count as free of losses. State the amount that no "
        'claim exceeded, as in above = "2m". It is in next year\'s money, so raise a past '
        "retention by the claims' inflation since the first of the years."
    ),
    ("experience", "reported"): (
        "A year that is free of losses so far may yet have some. State the share of each young "
        "year's large claims that would be known by now, as in reported = { 2026 = 0.6 }. If none "
        'can still come, write reported = "final".'
    ),
}
_NO_CLAIMS = (
    "This section is needed, with the keys file, amount, year and threshold. A treaty that has no "
    'claims needs a [profile] instead, and a curve for it, as in curve = "swiss_re:3" under '
    "[market]."
)


def refuse_guesses(mistakes: Mistakes) -> None:
    """Record each line that still has the mark of a draft."""
    for line, place, hint in mistakes.submission.guesses:
        about = f" ({hint})" if hint else ""
        text = f"This is still a guess{about}. Confirm or correct it, and remove its mark {GUESS}."
        mistakes.add(place, text, "still_guessed", line)


def has_next_premium_alone(submission: Submission) -> bool:
    """Whether ``[premium]`` gives next year's premium and no table."""
    keys = submission.values.get("premium")
    return isinstance(keys, Mapping) and list(keys) == ["future"]


def states_loss_free_years(submission: Submission) -> bool:
    """Whether a submission that has no claims says anything of years without any."""
    keys = submission.values.get("experience")
    return isinstance(keys, Mapping) and any(keys.get(k) is not None for k in ("years", "above"))


def can_do_without_claims(mistakes: Mistakes) -> bool:
    """Whether a submission that lacks ``[claims]`` means to. If not, that is a mistake."""
    if mistakes.submission.values.get("profile") is None or ("claims",) in mistakes.misspelt:
        mistakes.add(("claims",), _NO_CLAIMS)
        return False
    return True


def _has_one_valuation(keys: Any, claims: Claims | Failed | None) -> bool:
    """Whether a listing can show no development. Its keys tell, if it could not be read."""
    if claims is not FAILED:
        history = history_of(claims) if claims else None
        return history is None or len(history.dates) < 2
    return (
        isinstance(keys, Mapping)
        and isinstance(keys.get("amount"), str | list | tuple)
        and not isinstance(keys.get("valuation"), str)
    )


def require_assumptions(mistakes: Mistakes, claims: Claims | Failed | None) -> None:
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
    if lacks("claims"):
        if not states_loss_free_years(mistakes.submission):
            return  # the past plays no part in an exposure rate
        unstated += [("experience", k) for k in ("years", "above") if lacks("experience", k)]
    elif lacks("claims", "inflation") and lacks("claims", "trend"):
        unstated.append(("claims", "inflation"))
    if not (lacks("premium") or has_next_premium_alone(mistakes.submission)):
        unstated += [("premium", k) for k in ("inflation", "rate_change") if lacks("premium", k)]
    elif lacks("experience", "exposure"):
        unstated.append(("premium",))
    if lacks("experience", "reported") and _has_one_valuation(values.get("claims"), claims):
        unstated.append(("experience", "reported"))
    for place in unstated:
        asked = _ASKED_WITH_NO_CLAIMS if lacks("claims") else _ASKED_FOR
        mistakes.add(place, asked[place], "not_stated")


def require_use_for_profile(claims: Claims | None) -> None:
    """Refuse a profile that makes no market, unless it can serve as next year's mix of risks."""
    if claims is None:
        rule = "With no [claims], the price is the profile's exposure rate, which needs a curve."
        remedy = 'Give it one, as in curve = "swiss_re:3" under [market].'
        raise InputError("market", rule, remedy, code="no_curve")
    if claims.mpl is None:
        raise InputError("profile", _UNUSED_PROFILE, code="profile_unused")


def profile_scale(
    keys: schema.ProfileKeys, profile: Profile, premiums: Premiums | None, future: float | None
) -> float:
    """Give the factor that brings a profile's premiums to next year's.

    A profile is often a year or two old. But one whose premium is like that of no recent year may
    be a part of the book, which must not be scaled up, or another book.
    """
    if keys.scale is not None:
        return float(keys.scale)
    if future is None:
        return 1.0
    total, future = profile.premium.sum(), premiums.future_exposure if premiums else future
    recent = (
        premiums.given.sort_index().iloc[-_PROFILE_AGE:] if premiums else pd.Series([], dtype=float)
    )
    if (np.abs(np.log(np.r_[recent, future] / total)) > np.log(_SAME_BOOK)).all():
        last = f"{money(recent.iloc[-1])} in {recent.index[-1]} and " if premiums else ""
        rule = (
            f"The profile's premiums add up to {money(total)}, but the book's are "
            f"{last}{money(future)} next year."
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


def require_recent_years(experience: Experience, year: int) -> None:
    """Refuse a period, inferred from the tables, that does not lead up to the treaty's `year`."""
    first, last = map(int, period_of(experience).years[[0, -1]])
    if year - _MOST_YEARS_BEHIND <= last < year:
        return
    if last < year:
        rule = f"The experience ends in {last}, long before the treaty starts in {year}."
        remedy = message(
            "Check the inception. If the later years had no claims, write {longer}, and give any "
            "premiums for them. If the listing does not cover them, write {same}.",
            longer=Option("years", range(first, year)),
            same=Option("years", range(first, last + 1)),
        )
        refuse("stale_listing", "years", rule, remedy)
    else:
        rule = f"The claims run to {last}, but the treaty starts in {year}."
        remedy = message(
            "Check the inception. To use only the years before it, write {earlier}.",
            earlier=Option("years", range(min(first, year - 1), year)),
        )
        refuse("claims_after_inception", "years", rule, remedy)


def require_underwriting_share(experience: Experience, keys: schema.ExperienceKeys) -> None:
    """Refuse to count an underwriting year by the part of it that has passed.

    Its policies start throughout the year, and have had far less than that part of their losses.
    """
    if any(note.code == "part_year_counted" for note in unwrap_frequency(experience)[0].notes):
        shares = experience.development["reported"] * keys.tail
        year, part = shares.index[-1], shares.iloc[-1]
        others = shares.iloc[:-1].round(3)
        advised = {**others[others != 1].to_dict(), year: max(round(part**2 / 2, 2), 0.01)}
        remedy = message(
            "State the share of that year's large claims that is known so far. If its policies are "
            "annual and start evenly, that is at most as in {share}.",
            share=Option("reported", advised),
        )
        rule = (
            f"The listing was valued {round(12 * part)} months into the underwriting year {year}."
        )
        refuse("part_underwriting_year", "reported", rule, remedy)


def require_past_years(experience: Experience, year: int) -> None:
    """Refuse years that are stated to be free of losses, but do not precede the treaty's `year`."""
    if (last := period_of(experience).years[-1]) >= year:
        rule = f"The years run to {last}, but the treaty starts in {year}."
        remedy = "Check the inception, and list only the years before it."
        raise InputError("years", rule, remedy, code="years_after_inception")


def require_nothing_to_fit(keys: schema.ModelKeys) -> None:
    """Refuse the keys of a fit in a submission that has no claims."""
    for name in keys.given("family", "priors"):
        rule = "There is no [claims], so nothing is fitted and this key would play no part."
        raise InputError(name, rule, "Leave it out, or give the claims.", code="nothing_to_fit")


def require_one_unit(claims: Claims, layers: Sequence[Layer]) -> None:
    """Refuse a programme that lies so far above every claim that it seems in another unit."""
    start = min(layer.attachment for layer in layers)
    median, largest = weighted_quantiles(claims.amount, claims.weight, 0.5), claims.amount.max()
    if start > max(_TIMES_THE_MEDIAN * median, _TIMES_THE_LARGEST * largest):
        rule = (
            f"The lowest layer starts at {money(start)}, but the largest claim is {money(largest)}."
        )
        remedy = message(
            "If the tables are in thousands, write {unit} in each one's section, and the threshold "
            "in full. If the layers are meant to lie so high, write {extrapolate}.",
            unit=Option("unit", 1000),
            extrapolate=EXTRAPOLATE,
        )
        refuse("layer_far_above_claims", "unit", rule, remedy)


def require_priceable(layer: Layer, claims: Claims, *, extrapolate: bool) -> None:
    """Refuse a layer that no fit of these claims could price."""
    if math.isinf(min(layer.limit, layer.annual_limit)) and claims.unlimited.any():
        refuse(
            "unlimited_layer",
            "terms",
            "Neither this layer nor the claims have a top, so its price would rest on losses "
            "larger than any risk can have.",
            "What is the largest loss to allow for? Write that less the attachment as the layer's "
            'limit: for 100m above 5m, "95m xs 5m". Or give the layer an AAL, or the claims their '
            "limit or mpl.",
        )
    check_layer(claims, Cover.of(claims), layer, extrapolate=extrapolate)
