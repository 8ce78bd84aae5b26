"""A fit of claims with an mpl as a market: for other sizes of risk, and on a profile."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.modelling.market import source_of
from pymc_bernegger.modelling.market.projection import market_prior_for
from pymc_bernegger.modelling.risks.given_curve import risks_under_curve
from tests.known_fits import exactly, fit_of_prior, swiss_re_fit, unchecked
from tests.modelling.market.helpers import PROFILE, TOWER, L, listing, market_alone, price

BOOK = bg.datasets.simulate_book(300)


def y3_fit(claims=BOOK):
    return unchecked(swiss_re_fit(claims, 3))


@pytest.fixture(scope="module")
def uncertain():
    """Draws that differ widely, and whose curve depends on the size and the type of the risk."""
    priors = {
        "log_c": bg.Prior("Normal", mu=1.2, sigma=0.2),
        "log_c_coef": bg.Prior("Normal", mu=0.05, sigma=0.02),
    }
    model = bg.Model(BOOK, "swiss_re", priors=priors, formula="log(mpl) + building")
    return unchecked(fit_of_prior(model, draws=40))


def totals(market, layers=TOWER):
    exposure = source_of(market).exposure
    found = risks_under_curve(exposure.profile, exposure.curve).layer_totals(layers)
    return found.loss[0], found.count[0]


def rated(profile, fit, **options):
    table = bg.rate_profile(profile, TOWER, fit, quantiles=[], **options).summary()
    return table["expected_loss"], table["claim_count"]


def test_its_price_and_count_are_the_posterior_means_on_the_profile(uncertain):
    building = np.resize(BOOK.data["building"].unique(), 9)
    profile = PROFILE | {"deductible": 5e3, "limit": 3e7, "building": building}
    market = bg.Market(uncertain, profile=profile)
    assert repr(market) == "Market: a fit to 300 other claims on a profile of 9 rows"
    loss, count = rated(profile, uncertain)
    assert_allclose(totals(market), [loss, count], rtol=2e-3)
    table = price(market_alone(listing(50), market))
    assert_allclose(table["market_loss"], loss, rtol=2e-3)


@pytest.mark.parametrize("shares", [False, True])
def test_it_centres_a_listing_as_its_curve_would_and_adds_its_uncertainty(shares):
    fit = y3_fit(bg.Claims([0.01, 0.02]) if shares else BOOK)
    of_fit, of_curve = (
        market_prior_for(source_of(bg.Market(x, profile=PROFILE)), listing(50), {}).index
        for x in (fit, bg.SwissRe.curve(c=3))
    )
    assert_allclose(of_fit.level, of_curve.level, atol=0.005)
    assert np.linalg.norm(of_fit.error[:, -1]) > 0.25 > np.linalg.norm(of_curve.error[:, -1])


def test_it_is_the_prior_of_a_count_as_its_curve_would_be():
    claims = bg.datasets.simulate_listing(20)
    markets = (bg.Market(x, profile=PROFILE) for x in (y3_fit(), bg.SwissRe.curve(c=3)))
    of_fit, of_curve = (bg.Experience(claims, "year", prior=m).frequency.mean for m in markets)
    assert of_fit == pytest.approx(of_curve, rel=1e-3)


def test_a_long_profile_is_sampled_and_keeps_its_price():
    rng, fit = np.random.default_rng(1), y3_fit()
    mpl = rng.lognormal(14, 1.3, 20_000)
    profile = {"mpl": mpl, "premium": mpl**0.5 * rng.lognormal(size=len(mpl)), "loss_ratio": 0.6}
    assert_allclose(totals(bg.Market(fit, profile=profile)), rated(profile, fit), rtol=0.02)


def test_claims_above_a_threshold_need_leave_to_extrapolate():
    fit = y3_fit(bg.Claims([2e6, 5e6], threshold=1e6, mpl=1e7))
    with pytest.raises(ValueError, match="extrapolate=True"):
        bg.Market(fit, profile=PROFILE)
    market = bg.Market(fit, profile=PROFILE, extrapolate=True)
    assert_allclose(totals(market), rated(PROFILE, fit, extrapolate=True), rtol=2e-3)


def test_each_risk_gets_the_other_book_s_curve_for_its_size():
    priors = {"log_c": exactly(1.2), "log_c_coef": exactly(0.1)}
    other = unchecked(fit_of_prior(bg.Model(BOOK, "swiss_re", priors=priors, formula="log(mpl)")))
    for mpl in (3e5, 2e7):
        profile, layers = {"mpl": [mpl], "premium": [1], "loss_ratio": 1}, [L(mpl / 10, mpl / 2)]
        fit = market_alone(bg.Claims(mpl * np.geomspace(1e-4, 0.5, 50), mpl=mpl), other)
        found = bg.rate_profile(profile, layers, fit, quantiles=[])["market_loss"].item()
        curve = other.curve_for({"mpl": [mpl]})[0, 0, 0]
        assert found == pytest.approx(curve.exposure(0.6) - curve.exposure(0.1), rel=0.02)
