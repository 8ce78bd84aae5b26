import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pymc_bernegger as bg
from pymc_bernegger._base import threads
from tests.known_fits import swiss_re_fit, unchecked, unconverged
from tests.refusals import advice, refusal

# Figures from the property exposure rating tutorial of the Proteus Actuarial Library.
PROFILE = pd.DataFrame(
    {
        "mpl": np.array([8, 12, 20, 30, 45, 60, 80, 120]) * 1e6,
        "limit": np.array([5, 10, 15, 20, 30, 40, 50, 75]) * 1e6,
        "deductible": np.array([0.1, 0.25, 0.5, 1, 1, 2, 2.5, 5]) * 1e6,
        "premium": np.array([60, 80, 120, 180, 260, 350, 450, 650]) * 1e3,
        "loss_ratio": [0.55, 0.60, 0.60, 0.62, 0.65, 0.65, 0.68, 0.70],
    }
)
C = np.array([2, 2.5, 3, 3.5, 4, 4.5, 5, 4.5])
LAYERS = [bg.Layer(attachment=x, limit=x) for x in (5e6, 10e6, 20e6)]
Y3 = bg.SwissRe.curve(c=3)


@pytest.mark.parametrize("table", [PROFILE, pl.from_pandas(PROFILE), PROFILE.to_dict("list")])
def test_the_published_example(table):
    # The source prints whole pounds. The decimals are from the curve's closed form.
    rated = bg.rate_profile(table, LAYERS, bg.SwissRe.curve(c=C))
    expected = [250_159.37, 264_271.95, 218_332.93]
    np.testing.assert_allclose(rated["expected_loss"], expected, atol=0.005, rtol=0)
    assert list(rated["layer"]) == ["5m xs 5m", "10m xs 10m", "20m xs 20m"]
    np.testing.assert_allclose(rated["loss_on_line"], np.divide(expected, [5e6, 1e7, 2e7]))
    np.testing.assert_allclose(rated["rate_on_premium"], np.divide(expected, 2.15e6))
    np.testing.assert_allclose(rated["expected_loss_by_risk"].sum("risk"), rated["expected_loss"])


@pytest.mark.parametrize(
    "curve", [Y3, bg.Pareto.curve(alpha=0.8, sigma=0.05, q=0.04, q0=0.2)], ids=["Y3", "masses"]
)
def test_agrees_with_a_simulation_of_the_contracts(curve):
    profile = PROFILE.assign(deductible=[0, *PROFILE["deductible"][1:]])
    layers = [bg.Layer(attachment=0, limit=1e6), *LAYERS]
    rated = bg.rate_profile(profile, layers, curve)
    mpl, limit, deductible, premium, ratio = profile.to_numpy().T
    paid = np.clip(mpl * curve.rvs((1_000_000, 8), random_state=1) - deductible, 0, limit)
    count = premium * ratio / paid.mean(axis=0)
    for index, layer in enumerate(layers):
        ceded = np.clip(paid - layer.attachment, 0, layer.limit)
        assert rated["expected_loss"][index] == pytest.approx(count @ ceded.mean(0), rel=0.005)
        assert rated["claim_count"][index] == pytest.approx(count @ (ceded > 0).mean(0), rel=0.005)


def test_adjacent_layers_add_up(terms_fit):
    union, everything = bg.Layer(attachment=5e6, limit=35e6), bg.Layer(attachment=0, limit=np.inf)
    parts = bg.rate_profile(PROFILE, LAYERS, terms_fit)["expected_loss"]
    whole = bg.rate_profile(PROFILE, [union, everything], terms_fit)["expected_loss"]
    assert parts.dims == ("chain", "draw", "layer")
    np.testing.assert_allclose(parts.sum("layer"), whole[..., 0], rtol=1e-12)
    np.testing.assert_allclose(whole[..., 1], PROFILE["premium"] @ PROFILE["loss_ratio"])


def test_each_draw_is_rated_as_its_curve_with_the_profiles_covariates(regression_fit):
    extra = {
        "Build Type": ["wood", "steel"] * 4,
        "value": PROFILE["mpl"],
        "Région": list("ABCDABCD"),
    }
    profile = PROFILE.assign(**extra)
    rate = partial(bg.rate_profile, profile, LAYERS, regression_fit)
    (allowed,) = advice(refusal("covariate_outside_the_claims", rate))  # the sums are far larger
    rated = rate(**allowed)
    assert rated.attrs["extrapolated"]
    single = bg.rate_profile(profile, LAYERS, regression_fit.curve_for(profile, **allowed)[2, 17])
    for name in ("expected_loss", "claim_count"):
        np.testing.assert_allclose(rated[name][2, 17], single[name])
        means = rated[name].mean(["chain", "draw"])
        np.testing.assert_allclose(rated[f"{name}_by_risk"].sum("risk"), means)


def test_a_deductible_deep_in_the_tail_loses_no_digits():
    profile = {"mpl": [1e6], "deductible": [5e5], "premium": [1.0], "loss_ratio": [1.0]}
    rated = bg.rate_profile(profile, bg.Layer(1e4, 1e4), bg.Exponential.curve(lam=200))
    assert rated["expected_loss"].item() == pytest.approx(np.exp(-2) - np.exp(-4), rel=1e-9)
    assert rated["claim_count"].item() == pytest.approx(np.exp(-2) / 5000, rel=1e-9)


def test_memory_does_not_grow_with_risks_times_draws(terms_fit, monkeypatch):
    monkeypatch.setattr(threads, "_MOST_THREADS", 1)  # each has its own block
    profile = pd.DataFrame({"mpl": np.geomspace(1e6, 1e8, 10_000), "premium": 1, "loss_ratio": 1})
    tracemalloc.start()
    bg.rate_profile(profile, LAYERS[:1], unchecked(terms_fit), draws=250)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000 * 1000 * 8 / 4


def test_cover_beyond_the_claims_needs_extrapolate(claims):
    fit = bg.Model(bg.Claims(claims.amount, deductible=500, mpl=10_000, limit=5000), "mbbefd").fit(
        random_seed=1, progressbar=False
    )
    with pytest.raises(ValueError, match=r"(?s)at least 0.05 of 'mpl'.*at or below 0.55 of 'mpl'"):
        bg.rate_profile(PROFILE, LAYERS, fit)
    assert bg.rate_profile(PROFILE, LAYERS, fit, extrapolate=True).attrs["extrapolated"]


def test_a_fit_in_money_is_an_exposure_curve_only_if_the_user_says_so(fit):
    fit = unchecked(fit)
    (option,) = advice(refusal("curve_has_no_mpl", bg.rate_profile, PROFILE, LAYERS, fit))
    assert bg.rate_profile(PROFILE, LAYERS, fit, draws=5, **option).attrs["extrapolated"]


@pytest.mark.parametrize("code", ["not_converged", "fails_check"])
def test_an_unsound_fit_is_rated_only_by_force(code, terms_fit):
    fit = unconverged(terms_fit) if code == "not_converged" else swiss_re_fit(terms_fit.claims, 9)
    error = refusal(code, bg.rate_profile, PROFILE, LAYERS, fit)
    rated = bg.rate_profile(PROFILE, LAYERS, fit, draws=5, quantiles=[], **advice(error)[-1])
    assert "This result was forced" in repr(rated)


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        (PROFILE.drop(columns="premium"), "'premium'.* is not in the data"),
        (PROFILE.rename(columns={"limit": "Limits"}), "limit='Limits'"),
        (PROFILE.assign(mpl=0), "'mpl' must be above zero. 8 of 8 rows"),
        (PROFILE.assign(premium=[1, np.nan] * 4), "must not be missing. 4 of 8 rows.*rows 1 "),
        (PROFILE.assign(premium="high"), "not text"),
        (PROFILE.assign(premium=0), "nothing to rate"),
        (PROFILE.assign(loss_ratio=65), "Write 65% as 0.65"),
        (PROFILE.assign(deductible=1e7), "must be below 'mpl'. 1 of 8"),
        (PROFILE[:0], "no rows"),
    ],
)
def test_bad_profiles(profile, message):
    with pytest.raises(ValueError, match=message):
        bg.rate_profile(profile, LAYERS, Y3)


def test_bad_layers_and_curves():
    with pytest.raises(ValueError, match="limit > 0"):
        bg.Layer(attachment=1, limit=0)
    with pytest.raises(ValueError, match="attachment >= 0"):
        bg.Layer(attachment=np.nan, limit=1)
    with pytest.raises(TypeError, match=r"bg\.Layer"):
        bg.rate_profile(PROFILE, [(5e6, 5e6)], Y3)
    with pytest.raises(ValueError, match="one for each of the profile's 8 rows"):
        bg.rate_profile(PROFILE, LAYERS, bg.SwissRe.curve(c=[2, 3]))
