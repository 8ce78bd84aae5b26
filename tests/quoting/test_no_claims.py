"""A treaty with no claims gets its exposure rate, which years without losses lower."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from tests.refusals import refusal

PROFILE = {"mpl": [1e6, 4e6, 12e6], "premium": [3e6, 1e6, 0.5e6], "loss_ratio": 0.6}
CURVE, LOADINGS = bg.SwissRe.curve(c=3), {"cost_of_capital": 0.1, "brokerage": 0.1}
TERMS = ["3m xs 2m", "5m xs 5m, AAD 5m, 1 @ 100%"]
LAYERS = [bg.Layer.parse(terms) for terms in TERMS]


@pytest.fixture
def new():
    return {
        "inception": "2027-01-01",
        "profile": {"file": PROFILE},
        "market": {"curve": "swiss_re:3"},
        "loadings": LOADINGS,
        "layers": [{"terms": TERMS[0], "offered_rate": 0.1}, {"terms": TERMS[1]}],
    }


def loss_free(years):
    keys = {"above": "2m", "reported": "final", "exposure": "level"}
    return {"experience": keys | {"years": list(range(2027 - years, 2027))}}


def test_with_no_claims_the_quote_is_the_exposure_rate(new):
    found = bg.quote(new)
    rated = bg.rate_profile(PROFILE, LAYERS, CURVE, loadings=bg.Loadings(**LOADINGS))
    pd.testing.assert_frame_equal(found.table[rated.summary().columns], rated.summary())
    assert_allclose(found.table["exposure_rate"], rated["expected_loss"])
    assert_allclose(found._priced.bands, rated["expected_loss_by_risk"])
    assert_allclose(found._priced.bands.sum(), found.table["expected_loss"])
    assert found.table["offered"].iloc[0] == 450e3
    assert (found.fit, found.experience, len(found.sensitivities)) == (None, None, 0)
    assert {"exposure_rate_only", "cedant_premium"} <= {note.code for note in found.notes}


def posterior_of_factor(expected):
    """Give factors on the exposure rate and their posterior, after years that `expected` claims.

    The factor's prior is a gamma of mean 1 and standard deviation 1/2. A year's count is negative
    binomial, and the root of its contagion has an exponential prior of mean 1/4.
    """
    levels = (np.arange(2000) + 0.5) / 2000
    factor = stats.gamma.ppf(levels, 4, scale=1 / 4)
    contagion = stats.expon.ppf(levels[5::10, None, None], scale=0.25) ** 2
    none = stats.nbinom.pmf(0, 1 / contagion, 1 / (1 + contagion * factor[:, None] * expected))
    weight = none.prod(axis=2).mean(axis=0)
    return factor, weight / weight.sum()


@pytest.mark.parametrize("years", [1, 5, 12])
def test_years_without_losses_lower_it_as_bayes_rule_says(new, years):
    plain = bg.quote(new).table
    volume = np.linspace(0.7, 1, years)
    premiums = pd.DataFrame({"Year": range(2027 - years, 2027), "GNPI": 4.5e6 * volume})
    new |= loss_free(years)
    new["premium"] = {"file": premiums, "future": 4.5e6, "inflation": 0, "rate_change": {}}
    new["experience"] |= {"exposure": None, "reported": {"2026": 0.5}}
    found = bg.quote(new).table

    mpl, loss = np.array(PROFILE["mpl"]), 0.6 * np.array(PROFILE["premium"])
    a_year = loss / (mpl * CURVE.mean()) @ np.where(mpl > 2e6, CURVE.sf((2e6 / mpl).clip(0, 1)), 0)
    factor, weight = posterior_of_factor(a_year * volume * np.r_[np.ones(years - 1), 0.5])
    first, exposure_rate = found.iloc[0], plain["expected_loss"].iloc[0]
    # Given the contagion, the package takes the posterior to be a gamma, which is this close.
    assert first["expected_loss"] == pytest.approx(weight @ factor * exposure_rate, rel=0.01)
    assert first["claims_weight"] == pytest.approx(1 - first["expected_loss"] / exposure_rate)
    ends = np.interp([0.05, 0.95], weight.cumsum(), factor) * exposure_rate
    assert_allclose([first["expected_loss_lower"], first["expected_loss_upper"]], ends, rtol=0.03)
    assert (found["premium"] < plain["premium"]).all()
    assert (found["burning_cost"] == 0).all()
    assert_allclose(found["exposure_rate"], plain["expected_loss"])


def test_the_library_gives_the_same_price(new):
    market = bg.Market(CURVE, profile=PROFILE)
    clean = bg.Experience(None, years=range(2022, 2027), above=2e6, prior=market)
    frequency, loadings = bg.Frequency(clean.frequency.mean, above=2e6), bg.Loadings(**LOADINGS)
    rated = bg.rate_annual(frequency, LAYERS, CURVE, profile=PROFILE, loadings=loadings)
    assert_allclose(bg.quote(new | loss_free(5)).table["premium"], rated["premium"], rtol=1e-3)
    whole = bg.rate_annual(clean, LAYERS, CURVE, profile=PROFILE)
    assert_allclose(whole["loss_before_terms"], rated["loss_before_terms"])
    assert (whole["std"] > rated["std"]).all()
    assert clean.burning_cost([bg.Layer(1e6, 1e6), LAYERS[0]]).mean().tolist() == pytest.approx(
        [np.nan, 0], nan_ok=True
    )
    assert refusal("not_stated", bg.Experience, None, years=[2025]).argument == "above"


def test_years_that_contradict_the_exposure_rate_are_a_caveat(new):
    new["profile"]["scale"] = 30
    new["layers"] = TERMS
    found = bg.quote(new | loss_free(8))
    assert "prior_contradicted" in [note.code for note in found.caveats]
    assert "premium_rate" not in found.table


@pytest.mark.parametrize(
    ("change", "places"),
    [
        ({"profile": None}, [("claims",)]),
        ({"market": None}, [("market",)]),
        ({"market": {"pareto": 2}}, [("market",)]),
        ({"model": {"family": "pareto"}}, [("model", "family")]),
        ({"premium": {"future": "90m"}}, [("profile", "scale")]),
        (
            {"experience": {"years": [2025, 2026]}},
            [("experience", "above"), ("premium",), ("experience", "reported")],
        ),
        (
            {"experience": {"above": "2m", "reported": "final", "exposure": "level"}},
            [("experience", "years")],
        ),
        ({"experience": loss_free(2)["experience"] | {"years": [2027]}}, [("experience", "years")]),
    ],
)
def test_what_is_lacking_is_asked_for(new, change, places):
    with pytest.raises(ValueError, match="mistake") as caught:
        bg.quote(new | change)
    found = [mistake.place for mistake in caught.value.mistakes]
    assert [place for place in found if place != ("layers", 0, "offered_rate")] == places


def test_an_empty_listing_is_pointed_to_the_exposure_rate(small):
    small["claims"]["file"] = small["claims"]["file"][:0]
    assert "leave [claims] out" in refusal("no_claims", bg.quote, small).rule
