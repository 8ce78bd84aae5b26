"""Whether a profile can be that of the book which had some claims.

A profile that lacks the largest risks gives the top layers too little, and nothing in a price shows
it. But a band's mpl is an average, and a few past risks may have lapsed, so a claim may well lie
above the profile's largest mpl. It is refused only if one claim lies far above, or if too many do,
by a one-sided binomial test.
"""

import numpy as np
from scipy import special

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import refuse
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.book.profile import Profile

# A band that has no stated end holds few risks above the first of these multiples of its mpl, and
# no loss reaches the second. With smaller ones, 1 in 100 right profiles of averages is refused in
# benchmarks/right_inputs, where a top band spans a factor of up to 5.
_FEW_ABOVE, _NONE_ABOVE = 1.75, 2.5
_EXPENSES = 1.25  # a claim may pass its policy's cover by this factor, with costs and interest
_LAPSED = 0.05  # of the claims; so many may come from larger risks than the book now has
_LEVEL = 0.002  # the greatest chance that so many are said to be too many
_OTHER_MONEY = 10  # the factor by which every risk of a profile must exceed those of the claims


def _too_many(claims: Claims, rows: np.ndarray) -> int:
    """Count some of the claims, or give 0 if lapsed risks can explain them."""
    count = int(claims.weight[rows].sum())
    return count if count and special.bdtrc(count - 1, claims.count, _LAPSED) < _LEVEL else 0


def _contradiction(profile: Profile, claims: Claims) -> str:
    """Say how the claims contradict the profile, or nothing."""
    live, most_trend = profile.premium > 0, max(1.0, claims.notes.most_trend)
    # Where a cedant's capacity has stayed the same, a trend lifts its past risks above it. The
    # usual claim has about half of the oldest one's years of trend.
    usual_trend = np.sqrt(most_trend)

    def largest_risks(multiple: float) -> np.ndarray:
        return np.where(np.isfinite(profile.band_top), profile.band_top, multiple * profile.mpl)

    def highest_cover(multiple: float) -> float:
        return np.minimum(largest_risks(multiple) - profile.deductible, profile.limit)[live].max()

    if claims.mpl is not None:
        top = largest_risks(_FEW_ABOVE)[live].max()
        if count := _too_many(claims, claims.mpl > top * usual_trend):
            return (
                f"{count:,} of the {claims.count:,} claims come from risks of up to "
                f"{money(claims.mpl.max())}, well above the profile's top band."
            )
        if (least := profile.mpl[live].min()) > _OTHER_MONEY * claims.mpl.max():
            return (
                f"The claims come from risks of up to {money(claims.mpl.max())}, but the profile's "
                f"smallest mpl is {money(least)}."
            )
    cover, largest = highest_cover(1.0), claims.amount.max()
    if count := _too_many(claims, claims.amount > cover * usual_trend):
        return (
            f"{count:,} of the {claims.count:,} claims are above the profile's highest cover, "
            f"{money(cover)}."
        )
    if largest > highest_cover(_NONE_ABOVE) * max(_EXPENSES, most_trend):
        return (
            f"The largest claim, {money(largest)}, is far above the profile's highest cover, "
            f"{money(cover)}."
        )
    return ""


def require_same_book(profile: Profile, claims: Claims) -> None:
    """Refuse a profile that the sizes of its own book's claims contradict.

    This is not for the claims behind a curve, which may come from a book of larger risks.
    """
    if claims.notes.scale != "normalised" and (rule := _contradiction(profile, claims)):
        refuse(
            "profile_contradicted",
            "profile",
            f"{rule} So the two do not describe one book.",
            "Add the bands that the profile lacks, or put both in the same money, unit and share. "
            "If such risks are no longer written, leave their claims out.",
        )
