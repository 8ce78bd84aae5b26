import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy.special import logsumexp

import pymc_bernegger as bg
from pymc_bernegger.assessment.interpolation import interpolate

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module", params=["fit", "terms_fit", "regression_fit"])
def case(request):
    fit = request.getfixturevalue(request.param)
    full = pm.compute_log_likelihood(fit.idata.copy(), model=fit.model.pymc, progressbar=False)
    return fit, full


def test_log_likelihood_is_pymcs(case):
    fit, full = case
    np.testing.assert_allclose(fit.log_likelihood(), full.log_likelihood["z"], atol=1e-9)


def test_loo_is_arvizs(case):
    fit, full = case
    ours, theirs = fit.loo(), az.loo(full, pointwise=True)
    assert (ours.elpd, ours.se, ours.p) == pytest.approx(
        (theirs.elpd, theirs.se, theirs.p), abs=0.01
    )
    np.testing.assert_allclose(ours.elpd_i, theirs.elpd_i, atol=1e-3)
    assert ours.good_k == theirs.good_k


def test_waic_is_its_definition(case):
    fit, full = case
    draws = full.log_likelihood["z"].to_numpy().reshape(-1, len(fit.claims))
    pointwise = logsumexp(draws, axis=0, b=1 / len(draws)) - draws.var(axis=0, ddof=1)
    assert fit.waic().elpd == pytest.approx(pointwise.sum(), abs=0.01)
    np.testing.assert_allclose(fit.waic().elpd_i, pointwise, atol=1e-4)


def test_a_row_whose_likelihood_is_constant(claims):
    fit = bg.Model(claims, "exponential", inflated=True, priors={"q": 0.03}).fit(**QUIET)
    np.testing.assert_allclose(fit.loo().elpd_i[claims.censored], np.log(0.03))


def test_an_array_too_large_is_refused_at_once():
    fit = bg.Model(bg.Claims([0.1, 0.5, 1], weight=[200_000] * 3), "exponential").fit(**QUIET)
    with pytest.raises(ValueError, match="Ask for fewer with draws="):
        fit.log_likelihood()
    assert fit.log_likelihood(draws=2).shape == (4, 2, 600_000)


def test_interpolation_meets_its_allowance_with_few_evaluations():
    points, calls = np.random.default_rng(1).uniform(-3, 3, (50_000, 2)), []

    def function(x):
        calls.append(len(x))
        return np.tanh(2 * x[:, :1]) * np.cos(x[:, 1:])

    out = np.zeros((50_000, 1))
    left = interpolate(
        function, points, np.ones(50_000), lambda _: 1e-7, lambda v: v[:, 0] < 2, out
    )
    out[left] = function(points[left])
    assert sum(calls) < 15_000
    assert np.abs(out - function(points)).mean() < 1e-7
