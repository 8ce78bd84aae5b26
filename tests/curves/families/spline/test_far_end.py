"""The prior for the far end, beyond the largest claim."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from tests.known_fits import fit_of_prior

QUIET = {"random_seed": 1, "progressbar": False}
CLAIMS = bg.Claims(1e6 * (1 + np.random.default_rng(3).pareto(1.8, 80)), threshold=1e6)


def share_without_a_mean(**priors):
    posterior = bg.Model(CLAIMS, "spline", priors=priors).fit(**QUIET).idata.posterior
    assert_allclose(posterior["log_index"], posterior["log_alpha"].mean("knot"), atol=1e-12)
    return (posterior["log_alpha"][..., -1] <= 0).mean().item()


def test_few_draws_lack_a_mean_unless_it_is_turned_off():
    assert share_without_a_mean() < 0.06 < share_without_a_mean(far_log_index=None)


@pytest.mark.parametrize(
    ("priors", "name", "mean"),
    [
        ({}, "far_log_index", np.log(2)),
        ({"far_log_index": bg.Prior("Normal", mu=1, sigma=0.4)}, "far_log_index", 1),
        ({"log_index": bg.Prior("Normal", mu=1, sigma=0.4)}, "log_index", 1),
    ],
)
def test_a_stated_prior_keeps_its_meaning(priors, name, mean):
    model = bg.Model(CLAIMS, "spline", priors=priors)
    log_alpha = model.prior_predictive(2000, random_seed=1).prior["log_alpha"]
    draws = log_alpha.mean("knot") if name == "log_index" else log_alpha[..., -1]
    assert_allclose([draws.mean(), draws.std()], [mean, 0.4], atol=0.03)
    assert f"  {name} ~ Normal" in repr(model)
    assert bg.Model(CLAIMS, "spline", priors=model.priors).priors == model.priors


def test_a_limit_that_no_claim_comes_near_gives_the_fit_of_no_limit():
    limited = bg.Claims(CLAIMS.amount, threshold=1e6, limit=1e12)
    first, second = (bg.Model(claims).mle().params["log_alpha"] for claims in (CLAIMS, limited))
    assert_allclose(second.index, first.index)
    assert_allclose(second, first, atol=0.01)


def test_the_prior_is_on_the_largest_risk():
    claims = bg.datasets.simulate_book(60)
    fit = fit_of_prior(bg.Model(claims))
    log_alpha = fit.curve_for({"mpl": [claims.mpl.max()]}).params["log_alpha"]
    assert_allclose(log_alpha[..., 0, -1], fit.idata.posterior["far_log_index"], atol=1e-12)
    mean = fit.idata.posterior["log_alpha"].mean("knot")
    assert_allclose(fit.idata.posterior["log_index"], mean, atol=1e-12)


def test_both_levels_cannot_be_stated():
    with pytest.raises(ValueError, match="not both"):
        bg.Model(CLAIMS, "spline", priors={"log_index": 0, "far_log_index": 0})
