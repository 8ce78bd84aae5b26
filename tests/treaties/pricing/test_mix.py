"""Whose risks are priced."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.modelling.risks import mix
from pymc_bernegger.treaties.pricing import annual_rating
from pymc_bernegger.treaties.pricing.contradiction import contradiction
from pymc_bernegger.treaties.pricing.rated import notes_of
from tests.known_fits import mispricing_fit, pareto_fit, swiss_re_fit, unchecked, unconverged
from tests.refusals import advice, refusal
from tests.treaties.pricing.helpers import given_draws, pareto_draws

L = bg.Layer
LAYER, ABOVE_ONE = L(3, 5), bg.Frequency(10, above=1)
PROFILE = {
    "mpl": [1.5e6, 3.5e6, 7.5e6, 20e6],
    "premium": [9e5, 7e5, 5e5, 3e5],
    "deductible": [0, 1e4, 5e4, 1e5],
    "loss_ratio": 0.6,
}


def notes(rated):
    return {note.code: note.text for note in notes_of(rated)}


def price(*arguments, **options):
    return bg.rate_annual(*arguments, quantiles=[], **options)


def pareto_cost(alpha, top=8):
    """What one claim above 1 costs the layer from 3 up."""
    return (3 ** (1 - alpha) - top ** (1 - alpha)) / (alpha - 1)


@pytest.fixture(scope="module")
def cedants():
    """The true model of a heavy cedant with no limits, and a light one whose limit is 6."""
    rng, name = np.random.default_rng(1), np.repeat(["heavy", "light"], [900, 300])
    limit = np.where(name == "heavy", np.inf, 6)
    loss = np.minimum(1 + rng.pareto(np.where(name == "heavy", 1.5, 3)), limit)
    table = pd.DataFrame(
        {"loss": loss, "limit": limit, "cedant": name, "year": rng.integers(2015, 2025, 1200)}
    )
    claims = bg.Claims("loss", threshold=1, limit="limit", data=table)
    model = bg.Model(claims, "spline", formula="(1 | cedant)")
    # A true model fails its check now and then, which is not what is tested here.
    return claims, unchecked(model.fit(random_seed=1, progressbar=False, target_accept=0.95))


def of_cedant(claims, name, columns=None):
    table = claims.data[claims.data["cedant"] == name]
    return bg.Claims("loss", threshold=1, limit="limit", data=table[columns or table.columns])


def test_an_experience_brings_the_mix_of_its_own_claims(cedants):
    claims, fit = cedants
    past = bg.Experience(of_cedant(claims, "light"), "year")
    rated = price(past, LAYER, fit)
    curve, span = fit.curve_for({"cedant": ["light"]})[..., 0], claims.span[0]
    per_claim = span * (curve.lev(5 / span) - curve.lev(2 / span)) / curve.sf(2 / span)
    assert_allclose(
        rated["expected_loss"][..., 0] / rated["claim_count"][..., 0], per_claim, rtol=1e-5
    )
    assert "the experience's 300 claims" in notes(rated)["mix"]
    chosen = price(past.frequency, LAYER, fit, data={"cedant": "light"})
    assert_allclose(chosen["expected_loss"], rated["expected_loss"], rtol=1e-6)
    assert "the fit's 300 claims, with cedant = 'light'" in notes(chosen)["mix"]


def test_a_group_has_its_own_curve_draw_by_draw(cedants):
    claims, fit = cedants
    rated = price(ABOVE_ONE, LAYER, fit, data={"cedant": "heavy", "region": "north"})
    curve, span = fit.curve_for({"cedant": ["heavy"]})[..., 0], claims.span[0]
    expected = 10 * span * (curve.lev(7 / span) - curve.lev(2 / span))
    assert_allclose(rated["expected_loss"][..., 0], expected, rtol=1e-5)


def test_a_new_group_is_named_and_has_the_widest_interval(cedants):
    new, old = (
        price(ABOVE_ONE, L(3, 2), cedants[1], data={"cedant": name}) for name in ("new", "heavy")
    )
    assert "cedant 'new'" in notes(new)["new_group"]
    assert "new_group" not in notes(old)
    assert new["expected_loss"].std() > 3 * old["expected_loss"].std()


def test_claims_that_lack_a_covariate_are_refused_with_the_price_that_they_contradict(cedants):
    claims, fit = cedants
    past = bg.Experience(of_cedant(claims, "light", ["loss", "limit", "year"]), "year")
    assert {"data": None} in advice(refusal("mix_unclear", price, past, LAYER, fit))
    error = refusal("experience_contradicts", price, past, LAYER, fit)
    rated = price(past, LAYER, fit, **advice(error)[0])
    assert error.rule in notes(rated)["experience_contradicts"]
    assert "they lack the column 'cedant'" in notes(rated)["mix"]
    assert rated["expected_loss"].equals(price(past.frequency, LAYER, fit)["expected_loss"])
    assert "the experience's 300" in notes(price(past, LAYER, fit, data={"cedant": "light"}))["mix"]


def test_the_same_claims_without_their_limits_do_not_undo_the_fit_s():
    loss = np.minimum(
        1 + np.random.default_rng(1).pareto(1.5, 200), limit := np.tile([4, np.inf], 100)
    )
    fit, years = (
        unchecked(pareto_fit(bg.Claims(loss, threshold=1, limit=limit), 1.5)),
        np.tile(range(2020, 2024), 50),
    )
    rated = price(bg.Experience(bg.Claims(loss, threshold=1), years), LAYER, fit)
    assert rated["expected_loss"].mean() == pytest.approx(
        200.5 / 4 * (pareto_cost(1.5) + pareto_cost(1.5, 4)) / 2
    )
    assert "lack the fit's limits" in notes(rated)["mix"]
    unlimited = price(
        bg.Experience(bg.Claims(loss[1::2], threshold=1), years[::2] // 2 + 1010), LAYER, fit
    )
    assert unlimited["expected_loss"].mean() == pytest.approx(100.5 / 2 * pareto_cost(1.5))


def test_other_claims_without_the_fit_s_limits_may_lack_them_or_have_none():
    losses = (1 - (np.arange(200) + 0.5) / 200) ** (-1 / 1.5)
    fit = pareto_fit(bg.Claims(np.minimum(losses, 4), threshold=1, limit=4), 1.5)
    past = bg.Experience(bg.Claims(losses[::2], threshold=1), np.tile(range(2020, 2024), 25))
    error = refusal("mix_unclear", price, past, LAYER, fit)
    as_they_are = price(past, LAYER, fit, extrapolate=True, **advice(error)[-1])
    assert as_they_are["expected_loss"].mean() == pytest.approx(100.5 / 4 * pareto_cost(1.5))
    as_the_fit_s = price(past.frequency, LAYER, fit)
    assert as_the_fit_s["expected_loss"].mean() == pytest.approx(100.5 / 4 * pareto_cost(1.5, 4))


def test_risks_that_are_too_small_for_the_experience_s_claims_are_refused():
    curve = bg.SwissRe.curve(c=3)
    losses = 2e7 * curve.ppf(np.linspace(curve.cdf(0.05), 1, 22)[1:-1])
    past = bg.Experience(bg.Claims(losses, threshold=1e6), np.tile(range(2020, 2024), 5))
    layer, bands = L(5e6, 5e6), {"premium": 1e6, "loss_ratio": 0.6}
    refusal("profile_contradicted", price, past, layer, curve, profile={"mpl": [3e6], **bands})
    refusal("experience_contradicts", price, past, layer, curve, mpl=8e6)
    with_the_band = price(past, layer, curve, profile={"mpl": [2e7], **bands})
    assert_allclose(with_the_band["premium"], price(past, layer, curve, mpl=2e7)["premium"])


@pytest.mark.parametrize("code", ["fails_check", "not_converged"])
def test_an_unsound_fit_is_refused_before_any_year_is_computed(code, monkeypatch):
    claims = bg.Claims((1 - (np.arange(200) + 0.5) / 200) ** -0.5, threshold=1)
    fit = mispricing_fit(claims) if code == "fails_check" else unconverged(pareto_fit(claims, 2))
    with monkeypatch.context() as patch:
        patch.delattr(annual_rating, "years_of_counts")
        error = refusal(code, price, ABOVE_ONE, LAYER, fit)
    assert code in notes(price(ABOVE_ONE, LAYER, fit, **advice(error)[-1]))


@pytest.fixture(scope="module")
def simulated_year():
    """Many years of the profile's payments, claim by claim."""
    rng, curve, payments = np.random.default_rng(1), bg.SwissRe.curve(c=3), []
    for mpl, premium, deductible in zip(*list(PROFILE.values())[:3], strict=True):
        paid = np.maximum(mpl * curve.rvs(400_000, random_state=rng) - deductible, 0)
        # Each policy's losses are as many as use up its premium, at the loss ratio.
        payments.append((paid, premium * 0.6 / paid.sum()))
    return payments


@pytest.mark.parametrize("source", ["curve", "fit", "listing"])
def test_a_profile_s_premiums_share_out_the_claims_above_the_threshold(source, simulated_year):
    layer, above = L(1e6, 4e6), 2e5
    counted = sum(weight * (paid > above).sum() for paid, weight in simulated_year)
    cost = sum(weight * np.clip(paid - 1e6, 0, 4e6).sum() for paid, weight in simulated_year)
    curve, frequency = bg.SwissRe.curve(c=3), bg.Frequency(9, above=above)
    if source != "curve":
        mpl, least = np.tile([1e6, 3e7], 200), above * (source == "listing")
        z = bg.SwissRe.curve(c=3, lower=least / mpl).rvs(random_state=1)
        curve = unchecked(swiss_re_fit(bg.Claims(z * mpl, mpl=mpl, threshold=least), 3))
        frequency = 9 if least else frequency
    rated = price(frequency, layer, curve, profile=PROFILE)
    assert rated["expected_loss"].mean() == pytest.approx(9 * cost / counted, rel=0.01)
    assert "the profile's 4 rows" in notes(rated)["mix"]
    assert ("mix_beyond_the_claims" in notes(rated)) == (source == "listing")
    if source == "listing":
        with pytest.raises(
            ValueError, match=r"listed above 200,000.*rate_annual.*extrapolate=True"
        ):
            bg.rate_profile(PROFILE, layer, curve)
        exposure_rate = bg.rate_profile(PROFILE, layer, curve, extrapolate=True)["expected_loss"]
        assert exposure_rate.mean() == pytest.approx(cost, rel=0.02)


def test_a_market_s_profile_never_sets_the_mix(real_claims):
    table = real_claims("beaonre").data.query("ClaimCost >= 600")
    claims = bg.Claims("ClaimCost", mpl="SumInsured", threshold=600, cap=True, data=table)
    small, large = ({"mpl": [mpl], "premium": [1e5], "loss_ratio": 0.6} for mpl in (1e4, 1e6))
    market = bg.Market(bg.SwissRe.curve(c=4), profile=large)
    fit = bg.Model(claims, "spline", market=market).fit(300, random_seed=1, progressbar=False)
    arguments = bg.Frequency(9, above=600), L(2e4, 4e4), fit
    own = price(*arguments)
    assert own["expected_loss"].mean() == pytest.approx(9800, rel=0.1)
    assert "gives only the market's own price" in notes(own)["mix"]
    assert price(*arguments, profile=small)["expected_loss"].max() == 0
    assert price(*arguments, profile=large)["expected_loss"].mean() > 9800


def test_two_real_cedants_that_differ_in_shape_are_flagged(real_claims):
    belgian, danish = (real_claims(name).data for name in ("besecura", "danishuni"))
    tables = {
        "besecura": pd.DataFrame({"loss": belgian["Loss"] / 1.2e6, "year": belgian["Year"]}),
        "danishuni": pd.DataFrame({"loss": danish["Loss"], "year": danish["Date"].dt.year}),
    }
    table = pd.concat(tables, names=["cedant"]).reset_index(0).reset_index(drop=True)
    claims = bg.Claims("loss", threshold=1, data=table)
    fit = bg.Model(claims, "spline", formula={"log_index": "(1|cedant)"}).fit(
        random_seed=1, progressbar=False, target_accept=0.95
    )
    check = fit.check(by="cedant")
    assert not check.ok
    assert "cedant besecura, layer" in check.verdict
    assert "fit each one's claims by themselves, with the others as their market" in check.verdict
    own = claims.take(table["cedant"] == "besecura")
    refusal("experience_contradicts", price, bg.Experience(own, "year"), LAYER, fit)
    rated = price(bg.Experience(own, "year"), LAYER, fit, force=True)
    assert_allclose(
        [rated["expected_loss"].mean(), rated["burning_cost"].item()], [5.2, 2.2], atol=0.3
    )

    # The advice of both.
    other = bg.Claims("loss", threshold=1, data=tables["danishuni"])
    market = bg.Model(other, "spline").fit(random_seed=1, progressbar=False)
    alone = bg.Model(own, "spline", market=market).fit(random_seed=1, progressbar=False)
    assert price(bg.Experience(own, "year"), LAYER, alone)["expected_loss"].mean() < 3.5


def test_a_right_price_is_seldom_said_to_be_contradicted():
    reference = pareto_draws(bg.Claims([1, 2, 50], threshold=1), [1.5])
    stacked = mix.of_fit(reference, None, None, None, None, 0).under(reference.parts(None))

    def share_contradicted(alpha, books):
        losses = 1 + np.random.default_rng(1).pareto(alpha, (books, 150))
        layers = [LAYER, L(20, 80), L(10, np.inf)]
        return np.mean(
            [bool(contradiction(stacked, bg.Claims(x, threshold=1), 1.0, layers)) for x in losses]
        )

    # At the greatest rate that is claimed, 0.2%, over 4 of 300 would occur once in 2,500 runs.
    assert share_contradicted(1.5, 300) <= 4 / 300
    assert share_contradicted(2.6, 30) >= 0.9
    assert share_contradicted(0.9, 30) >= 0.9


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"data": {"cedant": ["a", "b"]}}, "one group, but has 2 rows"),
        ({"data": {"cedent": "a"}}, r"its formula uses \['cedant'\]"),
        ({"profile": PROFILE}, "had no mpl"),
        ({"profile": PROFILE, "mpl": 1}, "Leave mpl out"),
    ],
)
def test_a_mix_that_cannot_be_priced_is_refused(cedants, options, cause):
    with pytest.raises(ValueError, match=cause):
        price(ABOVE_ONE, LAYER, cedants[1], **options)


@pytest.mark.parametrize("dims", [("chain", "draw"), ("draw", "chain")])
def test_a_curve_of_one_s_own_draws_is_priced_as_a_fit_is(dims):
    c = np.random.default_rng(1).uniform(2, 4, (2, 30))
    fit = given_draws(bg.Model(bg.Claims([0.1, 0.5, 1]), "swiss_re"), log_c=np.log(c))
    curve = bg.SwissRe.curve(c=xr.DataArray(c, dims=("chain", "draw")).transpose(*dims))
    layers, frequency = [L(1e6, 4e6, reinstatements=[1])], bg.Frequency.from_counts([3, 9, 4])
    for rate in (
        lambda source: bg.rate_profile(PROFILE, layers, source),
        lambda source: bg.rate_annual(frequency, layers, source, mpl=1e7, draws=7),
        lambda source: bg.rate_annual(frequency, layers, source, profile=PROFILE),
    ):
        xr.testing.assert_allclose(rate(curve), rate(fit), rtol=1e-9)


def test_one_s_own_draws_may_have_a_curve_for_each_row_in_any_order():
    table = pd.DataFrame(PROFILE, list("abcd"))
    c = xr.DataArray(
        np.random.default_rng(1).uniform(2, 4, (4, 1, 3)),
        {"risk": list("dcba")},
        ("risk", "chain", "draw"),
    )
    rated = bg.rate_profile(table, L(1e6, 4e6), bg.SwissRe.curve(c=c))
    for draw in range(3):
        fixed = bg.SwissRe.curve(c=c.to_numpy()[::-1, 0, draw])
        assert_allclose(
            rated["expected_loss"][0, draw],
            bg.rate_profile(table, L(1e6, 4e6), fixed)["expected_loss"],
        )
    with pytest.raises(ValueError, match=r"shape \(4,\) in each draw"):
        price(3, L(1e6, 4e6), bg.SwissRe.curve(c=c), mpl=1e7)
