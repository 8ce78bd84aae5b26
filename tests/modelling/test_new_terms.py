"""The arithmetic of new terms, which holds whether or not a fit passes its check."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import pymc_bernegger as bg
from tests.known_fits import unchecked
from tests.refusals import refusal

QUIET = {"random_seed": 1, "progressbar": False}


def test_unchanged_terms_give_back_the_fitted_mean(fit):
    for priced in (
        unchecked(fit).expected_claim(),
        unchecked(fit).expected_claim(deductible=2000, limit=5000),
    ):
        assert priced.dims == ("chain", "draw")
        np.testing.assert_allclose(priced, 5000 * fit.curve.mean(), rtol=1e-12)
        np.testing.assert_allclose(priced["share_paid"], 1)
        np.testing.assert_allclose(priced["cost_change"], 0, atol=1e-12)
        assert not priced.attrs["extrapolated"]


def test_new_terms_agree_with_a_simulation_of_the_contract(fit):
    priced = unchecked(fit).expected_claim(deductible=3000, limit=2500)[0, 0]
    loss = 2000 + 5000 * fit.curve[0, 0].rvs(2_000_000, random_state=1)
    paid = np.clip(loss - 3000, 0, 2500)
    assert priced.item() == pytest.approx(paid[paid > 0].mean(), rel=0.003)
    assert priced["share_paid"].item() == pytest.approx((paid > 0).mean(), rel=0.003)
    assert 1 + priced["cost_change"].item() == pytest.approx(
        paid.sum() / (loss - 2000).sum(), rel=0.003
    )


def test_a_book_with_mixed_terms_agrees_with_a_simulation(terms_fit):
    claims, priced = (
        terms_fit.claims,
        unchecked(terms_fit).expected_claim(50_000, 200_000, draws=1)[0, 0],
    )
    params = {k: v[0, 0] for k, v in terms_fit.curve_for(None, draws=1).params.items()}
    curve = bg.MBBEFD.curve(**params, lower=claims.lower)
    loss = claims.mpl * curve.rvs((1500, len(claims)), random_state=1)
    before = np.minimum(loss - claims.deductible, claims.limit)
    # A lower deductible also lets in losses that were unseen, so simulate from the ground up.
    fresh = claims.mpl * bg.MBBEFD.curve(**params).rvs((1500, len(claims)), random_state=2)
    after, rate = (
        np.clip(fresh - 50_000, 0, 200_000),
        1 / bg.MBBEFD.curve(**params).sf(claims.lower),
    )
    count, cost = ((after > 0) * rate).mean(), (after * rate).mean()
    assert priced.item() == pytest.approx(cost / count, rel=0.005)
    assert priced["share_paid"].item() == pytest.approx(count, rel=0.005)
    assert 1 + priced["cost_change"].item() == pytest.approx(cost / before.mean(), rel=0.01)


def test_risks_with_their_own_mpl_and_covariates(regression_fit):
    risks = pd.DataFrame(
        {"Build Type": ["wood", "steel"], "value": [1e6, 3e5], "Région": ["Région 1", "new"]},
        index=["mill", "shed"],
    )
    priced = unchecked(regression_fit).expected_claim(10_000, 500_000, mpl="value", data=risks)
    curves = regression_fit.curve_for(risks)
    low, high = 10_000 / risks["value"], np.minimum(510_000 / risks["value"], 1)
    expected = risks["value"].to_numpy() * (curves.lev(high) - curves.lev(low)) / curves.sf(low)
    np.testing.assert_allclose(priced, expected, rtol=1e-9)
    np.testing.assert_allclose(priced["share_paid"], curves.sf(low), rtol=1e-9)
    assert list(priced["risk"]) == ["mill", "shed"]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"deductible": 1000}, "from 1,000 to 7,000.*only 2,000 to 7,000.*never reported"),
        ({"deductible": 3000, "limit": 5000}, "cannot say how large"),
        ({"deductible": -1}, "must not be negative"),
        ({"deductible": [2500, np.nan]}, "must not be missing"),
        ({"limit": 0}, "must be above zero"),
    ],
)
def test_terms_that_the_claims_cannot_price(fit, terms, message):
    with pytest.raises(ValueError, match=message):
        unchecked(fit).expected_claim(**terms)


@pytest.mark.parametrize(
    ("terms", "code", "argument"),
    [
        ({"deductible": 7000}, "no_claim_paid", "deductible"),
        ({"deductible": [2500, 3000], "limit": [1, 2, 3]}, "lengths_differ", ""),
        ({"mpl": 1e6}, "curve_in_money", "mpl"),
    ],
)
def test_terms_that_make_no_sense_for_the_fit(fit, terms, code, argument):
    assert refusal(code, unchecked(fit).expected_claim, **terms).argument == argument


def test_a_bounded_family_is_not_extrapolated(fit):
    error = refusal("no_extension", unchecked(fit).expected_claim, 1000, extrapolate=True)
    assert "'mbbefd'" in error.rule


def losses(family, p):
    """The law of (loss - 2000) / 5000, from SciPy."""
    return {
        "exponential": lambda: stats.expon(-1, 1 / p["lam"]),
        "logistic": lambda: stats.logistic(p["mu"], p["sigma"]),
        "lognormal": lambda: stats.lognorm(p["sigma"], -p["shift"], np.exp(p["mu"])),
        "gamma": lambda: stats.gamma(p["alpha"], -p["shift"], 1 / p["beta"]),
        "pareto": lambda: stats.lomax(p["alpha"], -0.3, p["sigma"] - 0.3),
    }[family]()


@pytest.mark.parametrize("family", ["exponential", "logistic", "lognormal", "gamma", "pareto"])
def test_extrapolation_follows_the_family(family, claims):
    priors = {"shift": 0.4} if family in ("lognormal", "gamma") else {}
    fit = bg.Model(claims, family, priors=priors).fit(**QUIET)
    priced = unchecked(fit).expected_claim([1000, 2500], [9000, 1000], extrapolate=True)
    law = losses(family, {name: value[0, 0] for name, value in fit.curve.params.items()})
    cost = 5000 * integrate.quad(law.sf, -0.2, 1.6)[0]
    assert priced[0, 0, 0] == pytest.approx(cost / law.sf(-0.2), rel=1e-7)
    assert priced["share_paid"][0, 0, 0] == pytest.approx(law.sf(-0.2) / law.sf(0), rel=1e-7)
    assert list(priced["extrapolated"]) == [True, False]
    assert "assumption" in priced.attrs


def test_extrapolation_below_the_fitted_shift_is_refused(fits):
    refusal("starts_too_high", unchecked(fits["lognormal"]).expected_claim, 500, extrapolate=True)


def test_credits_and_limit_factors_are_the_exposure_curve(fit):
    credits = unchecked(fit).deductible_credits([2000, 3000, 4500], prob=0.8)
    exposure = fit.curve[..., None].exposure([0, 0.2, 0.5]).reshape(-1, 3)
    np.testing.assert_allclose(credits["credit"], exposure.mean(axis=0), atol=1e-12)
    bounds = np.quantile(exposure, [0.1, 0.9], axis=0).T
    np.testing.assert_allclose(credits[["lower", "upper"]], bounds, atol=1e-12)
    factors = unchecked(fit).increased_limit_factors([1000, 2500, 5000], base=2500)
    limited = fit.curve[..., None].lev([0.2, 0.5, 1]).reshape(-1, 3)
    np.testing.assert_allclose(factors["factor"], (limited / limited[:, 1:2]).mean(axis=0))
    assert not factors["extrapolated"].any()
