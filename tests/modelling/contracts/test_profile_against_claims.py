"""A profile is refused beside claims that its book cannot have had."""

import numpy as np
import pytest

import pymc_bernegger as bg
from pymc_bernegger.modelling.contracts.profile import require_same_book
from tests.known_fits import swiss_re_fit, unchecked
from tests.refusals import refusal

CODE, CURVE = "profile_contradicted", bg.SwissRe.curve(c=3)
BANDS = {"From": [0, 2e6, 5e6], "To": [2e6, 5e6, 1e7], "premium": [9e6, 7e6, 4e6]}
AVERAGES = {"mpl": [1e6, 3.5e6, 7.5e6], "premium": BANDS["premium"], "loss_ratio": 0.6}
AMOUNTS = np.geomspace(1.1e6, 6e6, 45)


def banded(table=BANDS, **options):
    return bg.Profile(table, lower="From", upper="To", loss_ratio=0.6, **options)


def claims_with(larger, size=3e7):
    return bg.Claims(AMOUNTS, threshold=1e6, mpl=np.where(np.arange(45) < larger, size, 8e6))


@pytest.mark.parametrize("profile", [banded(), bg.Profile(AVERAGES)], ids=["bounds", "averages"])
def test_many_claims_from_larger_risks_are_refused_and_a_few_are_not(profile):
    claims = claims_with(12)
    assert "12 of the 45" in refusal(CODE, require_same_book, profile, claims).rule
    require_same_book(profile, claims.take(claims.mpl < 3e7))
    require_same_book(profile, claims_with(3))


def test_the_band_that_was_lacking_settles_it():
    whole = {"From": [*BANDS["From"], 1e7], "To": [*BANDS["To"], 5e7], "premium": [9, 7, 4, 2]}
    require_same_book(banded(whole, unit={"premium": 1e6}), claims_with(12))


def test_stated_bounds_or_a_row_for_each_risk_leave_less_room_than_averages():
    claims = claims_with(12, size=1.1e7)
    risks = {"mpl": np.geomspace(1e5, 1e7, 300), "premium": 1e4, "loss_ratio": 0.6}
    require_same_book(bg.Profile(AVERAGES), claims)
    for profile in (banded(), bg.Profile(risks), bg.Profile(AVERAGES | BANDS)):
        refusal(CODE, require_same_book, profile, claims)


@pytest.mark.parametrize(
    ("options", "largest", "is_refused"),
    [
        ({}, 1.2e7, False),
        ({}, 1.3e7, True),
        ({"limit": 6e6}, 9e6, True),
        ({"share": 0.5}, 9e6, True),
    ],
)
def test_a_claim_far_above_the_highest_cover_is_refused(options, largest, is_refused):
    claims = bg.Claims([1.5e6, 2.2e6, largest], threshold=1e6)
    if is_refused:
        assert "largest claim" in refusal(CODE, require_same_book, banded(**options), claims).rule
    else:
        require_same_book(banded(**options), claims)


def test_many_claims_just_above_the_highest_cover_are_refused():
    claims = bg.Claims(1.9 * AMOUNTS, threshold=1e6)
    assert "are above" in refusal(CODE, require_same_book, bg.Profile(AVERAGES), claims).rule


def test_claims_in_thousands_are_refused():
    claims = bg.Claims(AMOUNTS / 1000, threshold=1000, mpl=8000)
    assert "smallest mpl" in refusal(CODE, require_same_book, banded(), claims).rule


def test_a_market_s_profile_is_held_against_the_claims_but_a_curve_s_claims_are_not():
    larger = unchecked(swiss_re_fit(bg.Claims([1e6, 3e7, 9e7], mpl=1e8), 3))
    for source in (CURVE, larger):
        market = bg.Market(source, profile=banded())
        refusal(CODE, bg.Model, claims_with(12, size=1.1e7), market=market)
    of_fit, of_curve = (
        bg.rate_profile(banded(), bg.Layer(1e6, 1e6), x)["expected_loss"].mean().item()
        for x in (larger, CURVE)
    )
    assert of_fit == pytest.approx(of_curve, rel=1e-6)
