import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp

import pymc_bernegger as bg
from pymc_bernegger._base.threads import one_blas_thread
from pymc_bernegger.modelling.cross_validation import loo
from pymc_bernegger.modelling.cross_validation.pointwise import interpolate
from pymc_bernegger.modelling.cross_validation.request import Scoring
from pymc_bernegger.modelling.inference.compression import Box

QUIET = {"random_seed": 1, "progressbar": False}


def thinned(fit, draws):
    idata = fit.idata.isel(draw=slice(draws), missing_dims="ignore")
    return bg.Fit(fit.model, idata, fit._contents.record)


@pytest.fixture(scope="module", params=["fit", "terms_fit", "regression_fit"])
def case(request):
    fit = thinned(request.getfixturevalue(request.param), 500)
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

    def function(rows):
        calls.append(len(rows))
        return np.tanh(2 * points[rows, :1]) * np.cos(points[rows, 1:])

    def box_of(rows):
        return Box.of(rows, [points[rows, 0]], points[rows, 1:])

    out, every = np.zeros((50_000, 1)), np.arange(50_000)
    with one_blas_thread():
        interpolate(function, box_of, [every], lambda _: 1e-7, lambda v: v[:, 0] < 2, out)
    assert sum(calls) < 15_000
    assert np.abs(out - function(every)).mean() < 1e-7


def test_with_few_draws_each_claim_is_computed(fit):
    few = fit.idata.posterior.to_dataset().isel(draw=slice(25))
    ours, exact = (loo.loo(fit._contents.spec, few, exact) for exact in (False, True))
    np.testing.assert_array_equal(ours.pareto_k, exact.pareto_k)


def test_figures_in_money_are_scipys(claims, fits):
    fit = thinned(fits["exponential"], 150)
    law = stats.expon(scale=5000 / fit.idata.posterior["lam"].to_numpy()[..., None])
    expected = np.where(claims.censored, law.logsf(claims.amount), law.logpdf(claims.amount))
    np.testing.assert_allclose(fit.log_likelihood(money=True), expected)
    pointwise = logsumexp(expected, axis=(0, 1), b=1 / 600) - expected.var(axis=(0, 1), ddof=1)
    assert fit.waic(money=True).elpd == pytest.approx(pointwise.sum(), abs=0.01)
    assert fit.loo(money=True).elpd == pytest.approx(pointwise.sum(), abs=0.05)
    assert fit.model.mle().loglik_money == pytest.approx(expected.sum(axis=-1).max(), abs=0.01)


def test_the_splines_table_gives_each_claims_own_likelihood(book_fit):
    fit = thinned(book_fit, 20)  # so few draws that nothing else is interpolated
    draws = fit.log_likelihood().to_numpy().reshape(80, -1)
    expected = logsumexp(draws, axis=0, b=1 / 80) - draws.var(axis=0, ddof=1)
    np.testing.assert_allclose(
        Scoring("waic").score(fit._contents).elpd_i, expected, atol=1e-8, rtol=0
    )
