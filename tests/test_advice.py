"""Advice works when it is followed. Each test reads the advice from the message, and takes it."""

import ast
import re

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from tests.known_fits import fit_of_prior, unchecked
from tests.refusals import advice, refusal

QUIET = {"random_seed": 1, "progressbar": False}
# Quantiles of a Pareto, in an order in which any stretch of them is a fair sample.
LOSSES = 1e6 * stats.qmc.Halton(1, scramble=False).random(201)[1:, 0] ** (-1 / 1.8)


def message_of(call, *arguments, **options):
    with pytest.raises((ValueError, TypeError)) as caught:
        call(*arguments, **options)
    return str(caught.value)


def keyword_in(message, name):
    """Give the advised value of a keyword argument."""
    text = re.search(rf"\b{name}=(\{{.*?\}}|\[.*?\]|\".*?\"|'.*?'|np\.inf|\w+(\.\d+)?)", message)[1]
    return {name: np.inf if text == "np.inf" else ast.literal_eval(text)}


def price_below(fit, attachment):
    return bg.rate_annual(
        5, bg.Layer(attachment, 1e6), fit, extrapolate=True, quantiles=[], draws=25
    )


# The law of the whole loss on the curve's scale, from the parameters that are not fixed.
WHOLE_LOSS = {
    "pareto": lambda p: stats.pareto(p["alpha"], scale=1e-9),
    "lognormal": lambda p: stats.lognorm(p["sigma"], scale=np.exp(p["mu"])),
    "gamma": lambda p: stats.gamma(p["alpha"], scale=1 / p["beta"]),
}


@pytest.mark.parametrize("family", WHOLE_LOSS)
def test_a_family_that_does_not_reach_down(family):
    claims = bg.Claims(LOSSES[:60], threshold=1e6)
    free = unchecked(fit_of_prior(bg.Model(claims, family), draws=50))
    messages = {attachment: message_of(price_below, free, attachment) for attachment in (0, 5e5)}
    assert all("fit the family 'spline'" in message for message in messages.values())
    # A Pareto that describes the whole loss has infinitely many claims near 0.
    if family == "pareto":
        assert "priors=" not in messages.pop(0)
    (advised,) = {repr(keyword_in(message, "priors")) for message in messages.values()}
    fit = bg.Model(claims, family, **ast.literal_eval(advised)).fit(**QUIET)
    law = WHOLE_LOSS[family](fit.idata.posterior.isel(draw=slice(20, None, 40)))
    for attachment in messages:
        expected = 5 * law.sf(attachment / claims.span[0]) / law.sf(1e6 / claims.span[0])
        assert_allclose(price_below(fit, attachment)["claim_count"][..., 0], expected, rtol=1e-6)


def test_the_spline_reaches_any_depth():
    fit = bg.Model(bg.Claims(LOSSES[:60], threshold=1e6), "spline").fit(**QUIET)
    counts = 5 * fit.expected_claim([0, 8e5], 1e6, extrapolate=True)["share_paid"].to_numpy()
    assert np.all(
        (counts[..., 1] > 5) & (counts[..., 0] > counts[..., 1]) & (counts[..., 0] < np.inf)
    )
    assert_allclose(price_below(fit, 8e5)["claim_count"][..., 0], counts[:, 20::40, 1])


def test_terms_beyond_the_claims():
    # Every family that is advised holds the exponential, or comes close to it.
    losses = stats.expon.ppf((np.arange(2000) + 0.5) / 2000, scale=1e6)
    claims = bg.Claims(np.minimum(losses, 2e6), limit=2e6)
    fit = unchecked(fit_of_prior(bg.Model(claims, "mbbefd")))
    advised = keyword_in(message_of(fit.expected_claim, limit=5e6), "extrapolate")
    message = message_of(fit.expected_claim, limit=5e6, **advised)
    for family in re.search(r"fit one of: (.*)\.", message)[1].split(", "):
        found = bg.Model(claims, family).fit(500, **QUIET).expected_claim(limit=5e6, **advised)
        # At the old limit it would be 13% less. The spline's own mean is just under 4% more, so
        # the bound allows for the error of the draws.
        truth, error = -1e6 * np.expm1(-5), az.mcse(found.to_numpy()).item()
        assert found.mean().item() == pytest.approx(truth, abs=0.04 * truth + 4 * error), family


def test_a_bounded_family_for_unlimited_claims():
    claims = bg.Claims(LOSSES, threshold=1e6)
    families = re.search(r"fit one of: (.*)\.", message_of(bg.Model, claims, "mbbefd"))[1].split(
        ", "
    )
    assert {bg.Model(claims, family).name for family in families} >= {"spline", "pareto"}


@pytest.mark.parametrize(
    ("amounts", "terms", "name", "count"),
    [
        ([50, 200], {}, "limit", 2),
        ([50, 200], {"deductible": 10}, "limit", 2),
        ([0.5, 2], {}, "cap", 2),
        ([50, 200], {"limit": 100}, "cap", 2),
        ([50, -1, 20], {"limit": 100}, "invalid", 2),
    ],
)
def test_claims_that_are_refused(amounts, terms, name, count):
    advised = keyword_in(message_of(bg.Claims, amounts, **terms), name)
    assert bg.Claims(amounts, **terms, **advised).count == count


def test_nil_claims():
    claims = bg.Claims([0, 0.2, 0.5])
    advised = keyword_in(message_of(bg.Model, claims), "zero_inflated")
    assert bg.Model(claims, **advised).name == "spline_zero_inflated"


def test_an_ambiguous_decimal_mark(tmp_path):
    (path := tmp_path / "claims.csv").write_text("paid;id\n1.250;1\n3.500;2\n")
    advised = keyword_in(message_of(bg.read_claims, path, "paid", limit=1e4), "decimal")
    assert bg.read_claims(path, "paid", limit=1e4, **advised).amount.tolist() == [1.25, 3.5]


def test_annual_terms_in_the_check():
    fit = fit_of_prior(bg.Model(bg.Claims(LOSSES, threshold=1e6), "pareto"))
    message = message_of(fit.check, layers=bg.Layer(2e6, 3e6, reinstatements=[1]))
    advised = eval(re.search(r"Layer\(.*?\)", message)[0], {"Layer": bg.Layer})
    assert fit.check(layers=advised).table.index[-1] == "3m xs 2m"


def test_a_heap_at_the_threshold_is_named_and_leaving_it_out_mends_the_price():
    losses, layer = np.r_[[1e6] * 20, LOSSES[20:]], bg.Layer(2e6, 3e6)
    heap = "heap at the threshold: 20 of the 200 claims.*Leave those claims out"
    model = bg.Model(bg.Claims(losses, threshold=1e6), "lognormal")
    with pytest.warns(bg.ConvergenceWarning, match=heap):
        fit = model.fit(50, tune=100, target_accept=0.8, retry=False, **QUIET)
    with pytest.raises(ValueError, match=heap):
        bg.rate_annual(200, layer, fit, quantiles=[])
    fit = bg.Model(bg.Claims(losses[20:], threshold=1e6), "lognormal").fit(**QUIET)
    price = bg.rate_annual(180, layer, fit, quantiles=[])["expected_loss"].mean()
    assert price == pytest.approx(np.clip(losses - 2e6, 0, 3e6).sum(), rel=0.15)


@pytest.mark.parametrize(
    ("losses", "named"),
    [
        (np.r_[[1.5e6] * 30, LOSSES], "30 of the 230 claims are exactly 1,500,000"),
        (np.r_[[1e6] * 4, LOSSES[:20]], None),
        (np.round(LOSSES, -5), None),
    ],
    ids=["inside", "few", "rounded"],
)
def test_only_a_heap_that_stands_out_is_named(losses, named):
    priors = {"log_lam": bg.Prior("Normal", mu=-3, sigma=0.01)}  # far too dear
    fit = fit_of_prior(bg.Model(bg.Claims(losses, threshold=1e6), "exponential", priors=priors))
    verdict = fit.check().verdict
    assert (named or "Try a curve") in verdict


def test_a_spline_that_its_market_holds_back():
    claims, far_too_light = bg.Claims(LOSSES, threshold=1e6), bg.Market.pareto(6)
    held = bg.Model(claims, "spline", market=far_too_light, priors={"market_sd": 0.001})
    verdict = fit_of_prior(held).check().verdict
    assert "Try the spline with no market and its default priors" in verdict
    assert bg.Model(claims, "spline").fit(**QUIET).check().ok


def test_a_fit_that_fails_its_check_names_a_family_that_passes():
    claims, layer = bg.Claims(LOSSES, threshold=1e6), bg.Layer(5e6, 5e6)
    light = bg.Model(claims, "exponential").fit(**QUIET)
    family, _ = advice(refusal("fails_check", bg.rate_annual, 200, layer, light))
    rated = bg.rate_annual(200, layer, bg.Model(claims, **family).fit(**QUIET), quantiles=[])
    assert rated["expected_loss"].mean() == pytest.approx(np.clip(LOSSES - 5e6, 0, 5e6).sum(), 0.15)
