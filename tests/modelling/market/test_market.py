"""A spline that is centred on a market behaves as credibility should."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.modelling.contracts.profile import Profile
from tests.known_fits import fit_of_prior, unchecked
from tests.modelling.market.helpers import (
    CERTAIN,
    PROFILE,
    QUIET,
    TOWER,
    L,
    listing,
    market_alone,
    pareto_cost,
    price,
    unsampled,
)
from tests.refusals import refusal


@pytest.fixture(scope="module")
def blend():
    """A fit of a market's own quantiles, so that no chance sets the claims against it."""
    claims = bg.Claims(1e6 * ((np.arange(50) + 0.5) / 50) ** (-1 / 1.8), threshold=1e6)
    return bg.Model(claims, "spline", market=bg.Market.pareto(1.8)).fit(**QUIET)


@pytest.mark.parametrize("count", [3, 50, 2000])
@pytest.mark.parametrize("alpha", [1.2, 1.8, 3.5])
def test_with_no_spread_the_price_is_the_pareto_s(alpha, count):
    layers = [*TOWER, L(5e6, np.inf)]
    table = price(market_alone(listing(count), bg.Market.pareto(alpha)), layers)
    assert_allclose(table["expected_loss"], [pareto_cost(alpha, x) for x in layers], rtol=0.01)
    assert_allclose(table["market_loss"], table["expected_loss"], rtol=1e-6)


@pytest.mark.parametrize("count", [5, 100, 3000])
@pytest.mark.parametrize(
    "curve",
    [
        *(bg.SwissRe.curve(c=c) for c in (1.5, 3, 5, 7)),
        bg.MBBEFD.curve(b=0.1, g=30, q=0.1),
        bg.mix([bg.SwissRe.curve(c=2), bg.SwissRe.curve(c=5)], [0.3, 0.7]),
    ],
    ids=lambda curve: repr(curve)[:20],
)
def test_with_no_spread_the_price_is_the_curve_s(curve, count):
    fit = market_alone(bg.datasets.simulate_book(count), curve)
    layers = [L(1e4, 9e4), L(1e5, 9e5), *TOWER]
    found = bg.rate_profile(PROFILE, layers, fit, quantiles=[], extrapolate=True).summary()
    expected = bg.rate_profile(PROFILE, layers, curve, quantiles=[])["expected_loss"]
    assert_allclose(found["expected_loss"], expected, rtol=0.02)


@pytest.mark.parametrize("c", [2, 3, 5])
@pytest.mark.parametrize(("bands", "tolerance"), [(70, 0.06), (14, 0.25)])
def test_with_no_spread_the_price_is_near_the_profile_s(c, bands, tolerance):
    # The manual states these tolerances. Wide bands make steps, which the market smooths away.
    mpl, curve = np.geomspace(1e5, 8e7, bands), bg.SwissRe.curve(c=c)
    profile = {"mpl": mpl, "premium": mpl**-0.5, "loss_ratio": 0.6}
    exposure = bg.rate_profile(profile, TOWER, curve)
    frequency = bg.Frequency(exposure["claim_count"][0].item(), above=1e6)
    table = price(market_alone(listing(50), bg.Market(curve, profile=profile)), TOWER, frequency)
    assert_allclose(table["market_loss"], exposure["expected_loss"], rtol=1e-12)
    assert_allclose(table["expected_loss"], exposure["expected_loss"], rtol=tolerance)


def test_a_right_market_narrows_the_price_and_draws_no_remark(blend):
    own = bg.Model(blend.claims, "spline").fit(**QUIET)
    tables = (bg.rate_annual(1, TOWER[-1], f, quantiles=[]).summary() for f in (blend, own))
    widths = [(x["expected_loss_upper"] - x["expected_loss_lower"]).item() for x in tables]
    assert widths[0] < 0.8 * widths[1]
    assert (blend.diagnose().ok, blend.diagnose().notes, len(blend.attempts)) == (True, (), 1)


@pytest.mark.parametrize(("alpha", "word"), [(0.7, "lighter"), (5, "heavier")])
def test_many_claims_outvote_a_wrong_market_and_the_fit_says_so(alpha, word):
    claims = listing(5000)
    fit = bg.Model(claims, "spline", market=bg.Market.pareto(alpha)).fit(**QUIET)
    rated = bg.rate_annual(1, TOWER[:2], fit, draws=100)
    assert_allclose(
        rated.summary()["expected_loss"], [pareto_cost(1.8, x) for x in TOWER[:2]], rtol=0.1
    )
    for text in (repr(fit), repr(fit.diagnose()), rated.attrs["notes"]):
        assert f"so they are {word}. They outvote it" in text


def test_a_market_that_is_held_fixed_is_not_said_to_be_outvoted():
    model = bg.Model(
        listing(200), "spline", market=bg.Market.pareto(0.9), priors={"market_sd": 0.01}
    )
    assert "still nearer to the market" in repr(model.fit(**QUIET))
    advised = bg.Model(
        model.claims, "spline", market=bg.Market.pareto(0.9), priors={"market_sd": 1}
    )
    assert "They outvote it" in repr(advised.fit(**QUIET))


def test_with_many_claims_and_an_mpl_the_price_is_the_book_s_own():
    claims, curve = bg.datasets.simulate_book(), bg.SwissRe.curve(c=3)
    fit, alone = (bg.Model(claims, "spline", market=x).fit(**QUIET) for x in (curve, None))
    ratio, without = (each.check().table["ratio"] for each in (fit, alone))
    # The three lower layers have 300 claims or more, and their ratios vary by 1.5% between books.
    # The other cells rest on the largest few claims, so the book's own fit is their standard. The
    # whole book's cost varies about that by 2%, whereas the market alone is several times off.
    assert_allclose(ratio.iloc[1:4], 1, atol=0.1)
    assert ratio["whole book"] == pytest.approx(without["whole book"], rel=0.1)
    found = bg.rate_profile(PROFILE, TOWER, unchecked(fit), draws=2, quantiles=[])["market_loss"]
    assert_allclose(
        found, bg.rate_profile(PROFILE, TOWER, bg.SwissRe.curve(c=3)).expected_loss, rtol=0.02
    )


def test_a_market_of_few_claims_is_trusted_less_and_none_outside_its_claims():
    spreads = {}
    for count in (30, 30_000):
        other = bg.Model(listing(count, seed=5), "pareto").fit(**QUIET)
        model = bg.Model(listing(20), "spline", market=other, priors=CERTAIN)
        spreads[count] = (
            model.prior_predictive(400, random_seed=1).prior["log_alpha"].std(["chain", "draw"])
        )
    at_3m = {count: spread.sel(knot=3e6, method="nearest") for count, spread in spreads.items()}
    assert at_3m[30] > 5 * at_3m[30_000]
    assert spreads[30][-1] > 2 * at_3m[30]


@pytest.mark.parametrize("least_excess", [0.01, 7, 1e4])
def test_a_claim_just_above_the_threshold_leaves_the_market_s_index_as_it_is(least_excess):
    claims = bg.Claims(1e6 + np.r_[least_excess, np.geomspace(2e4, 8e6, 39)], threshold=1e6)
    fit, count = market_alone(claims, bg.Market.pareto(2)), bg.Frequency(4, above=5e5)
    rated = bg.rate_annual(count, [L(5e5, 5e5), L(1e6, 1e6)], fit, extrapolate=True, quantiles=[])
    assert_allclose(rated["market_loss"], [1e6, 5e5], rtol=0.02)


def test_it_takes_a_trend_open_claims_and_a_formula():
    claims = bg.datasets.simulate_listing(300)
    model = bg.Model(claims, "spline", market=bg.Market.pareto(1.8), formula="(1 | year) + trend")
    fit = model.fit(**QUIET)
    table = price(fit, TOWER[1], bg.Frequency(1, above=1e6)).iloc[0]
    assert fit.diagnose().ok
    assert table["expected_loss_lower"] < pareto_cost(1.8, TOWER[1]) < table["expected_loss_upper"]
    assert_allclose(table["market_loss"], pareto_cost(1.8, TOWER[1]), rtol=0.01)


@pytest.mark.parametrize(
    "curve",
    [bg.SwissRe.curve(c=np.linspace(2, 4, 9)), bg.SwissRe.curve(c=3).window(0.01)],
    ids=["by row", "of no family"],
)
def test_a_saved_fit_keeps_its_market_s_price(curve, tmp_path):
    fit = fit_of_prior(bg.Model(listing(50), "spline", market=bg.Market(curve, profile=PROFILE)))
    fit.save(tmp_path / "fit.nc")
    before = price(unchecked(fit))
    for again in (bg.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert price(unchecked(again)).equals(before)
        assert repr(again.model) == repr(fit.model)
    assert_allclose(
        before["market_loss"], bg.rate_profile(PROFILE, TOWER, curve).expected_loss, rtol=1e-3
    )


def test_a_saved_fit_holds_none_of_the_other_book_s_claims(blend, tmp_path):
    claims = listing(40, seed=8)
    unsampled(claims, "spline", market=blend).save(tmp_path / "fit.nc")
    content = (tmp_path / "fit.nc").read_bytes()
    assert not any(
        x.tobytes() in content or str(x)[:12].encode() in content for x in blend.claims.amount
    )
    assert bg.load(tmp_path / "fit.nc").claims == claims


def test_a_line_up_gives_it_to_the_spline_alone(blend):
    with ThreadPoolExecutor(1) as here:  # a process would have to compile again
        fits = bg.fit_families(
            blend.claims, ["spline", "pareto"], market=bg.Market.pareto(2), executor=here, **QUIET
        )
    assert "market_sd" in fits["spline"].model.priors
    stack = bg.Stack(fits, {"spline": 0.5, "pareto": 0.5})
    assert_allclose(price(stack)["market_loss"], [pareto_cost(2, x) for x in TOWER], rtol=0.01)
    found = price(market_alone(listing(30, seed=9), stack), TOWER[0])["market_loss"].item()
    assert found == pytest.approx(price(stack, TOWER[0])["expected_loss"].item(), rel=0.03)


@pytest.mark.parametrize(
    ("claims", "market", "code"),
    [
        (listing(9), bg.SwissRe.curve(c=3), "market_needs_mpl"),
        (bg.Claims([0.1, 0.5]), bg.Market.pareto(2), "market_needs_money"),
        (bg.Claims([1, 5], threshold=0), bg.Market.pareto(2), "market_needs_threshold"),
        (
            bg.Claims([2e9, 3e9], threshold=1e9),
            bg.Market(bg.SwissRe.curve(c=3), profile=PROFILE),
            "market_out_of_range",
        ),
        (bg.Claims([0.1, 0.5]), bg.SwissRe.curve(c=0), "market_all_total"),
        (bg.Claims([0.1, 0.5]), bg.SwissRe.curve(c=[2, 3]), "market_by_row"),
    ],
)
def test_a_market_that_cannot_serve_is_refused(claims, market, code):
    refusal(code, bg.Model, claims, "spline", market=market)


def test_other_mistakes_are_named(blend):
    with pytest.raises(ValueError, match="priors="):
        bg.Model(blend.claims, "pareto", market=blend)
    small = bg.Claims([1.5, 4], threshold=1)
    assert (
        refusal("market_out_of_range", bg.Model, small, "spline", market=blend).argument == "market"
    )
    with pytest.raises(TypeError, match=r"Market\.pareto"):
        bg.Market(1.8)
    assert refusal("curve_in_money", bg.Market, blend, profile=PROFILE).argument == "profile"


@pytest.mark.parametrize(
    ("claims", "priors"),
    [
        (bg.Claims([1e6] * 5, threshold=1e6), {}),
        (bg.Claims([1e6] * 5, threshold=1e6), {"market_sd": 1}),
        (bg.Claims([1e6, 2e6], threshold=[1e6, 2e6]), {}),
        (bg.Claims([2e6] * 5, threshold=1e6), {}),
    ],
)
def test_claims_that_are_all_equal_are_refused_as_they_are_without_a_market(claims, priors):
    refusal("claims_equal", bg.Model, claims, "spline", market=bg.Market.pareto(2), priors=priors)


def test_a_profile_with_no_loss_is_refused_by_name():
    curve, profile = bg.SwissRe.curve(c=3), PROFILE | {"loss_ratio": 0}
    assert refusal("no_expected_loss", bg.Market, curve, profile=profile).argument == "loss_ratio"


def test_a_profile_of_bands_and_shares_keeps_its_price_in_both_files(tmp_path):
    table = {"From": [0, 2e6, 8e6], "To": [2e6, 8e6, 4e7], "Premium": [9e6, 5e6, 2e6], "Line": 0.5}
    bands = {"lower": "From", "upper": "To", "premium": "Premium", "share": "Line"}
    profile, curve = Profile(table, **bands, loss_ratio=0.6), bg.SwissRe.curve(c=3)
    bg.Market(curve, profile=profile).save(tmp_path / "market.json")
    market = bg.Market.load(tmp_path / "market.json")
    unsampled(listing(9), "spline", market=market, priors=CERTAIN).save(tmp_path / "fit.nc")
    found = price(unchecked(bg.load(tmp_path / "fit.nc")))["market_loss"]
    assert_allclose(found, bg.rate_profile(profile, TOWER, curve)["expected_loss"], rtol=1e-12)
