"""Speed never buys a different answer."""

import warnings

import arviz as az
import numpy as np
import pytest
from scipy.special import logit

import pymc_bernegger as bg
from pymc_bernegger.modelling.cross_validation import psis
from pymc_bernegger.modelling.cross_validation.request import Scoring
from pymc_bernegger.modelling.fit import specification_of
from pymc_bernegger.modelling.inference import compression, likelihood, sampling
from pymc_bernegger.modelling.inference.compression import Box, exponents
from pymc_bernegger.modelling.inference.convergence import ess_of_mean, scalar_chains
from pymc_bernegger.modelling.specification.draws import flatten
from tests.portfolios import book

QUIET = {"random_seed": 1, "progressbar": False}


def hard_claims(kind, n=3000):
    rng = np.random.default_rng(1)
    if kind == "narrow peak":
        return bg.Claims(rng.logistic(0.37, 1e-4, n))
    if kind == "peak and outliers":
        return bg.Claims(np.r_[rng.logistic(0.37, 1e-3, n), 0.3, 0.01, 0.9])
    if kind == "ties":
        return bg.Claims(np.clip(bg.datasets.simulate_property(n).z.round(2), 0.01, 1))
    if kind == "extremes":
        return bg.Claims(np.r_[1e-9, 1 - 1e-9, 1 / (1 + np.exp(rng.uniform(-20.7, 20.7, n)))])
    table = book(bg.SwissRe.curve(c=2), n, rng)
    terms = {name: name for name in ("deductible", "limit", "mpl")}
    return bg.Claims("loss", **terms, data=table, ground_up=True)


def test_the_rules_integrate_polynomials_exactly():
    rng = np.random.default_rng(1)
    claims = bg.Claims(rng.beta(0.3, 0.5, 50_000), weight=rng.integers(1, 9, 50_000))
    whole = likelihood.Likelihood.of(specification_of(bg.Model(claims, "mbbefd")))
    exact, rule = whole.density, whole.compressed().density
    assert len(rule.x) < 800
    assert np.all(rule.weight > 0)
    for power in (0, 1, 7, 15):
        assert rule.weight @ logit(rule.x) ** power == pytest.approx(
            exact.weight @ logit(exact.x) ** power, rel=1e-12
        )


def hard_regression(kind, n=6000):
    """Covariates that are skewed, outlying, of strong effect, or more than one."""
    rng = np.random.default_rng(1)
    x, other = rng.normal(size=(2, n))
    x = {"skewed": np.exp(1.5 * x), "outlying": np.r_[x[3:], -40, 25, 300]}.get(kind, x)
    shift = {"strong": 3 * x, "two": x / 2 + other / 3, "outlying": x / 100}.get(kind, x / 20)
    z = bg.MBBEFD.curve(b=0.1, g=1 + 30 * np.exp(shift)).rvs(random_state=rng)
    claims = bg.Claims(z, data={"x": x, "other": other})
    return bg.Model(claims, "mbbefd", formula="x + other" if kind == "two" else "x")


@pytest.fixture
def sampled_totals(monkeypatch):
    """Give a function from a fit to its draws' log-likelihoods, as the sampler computed them."""
    used, run_chains = [], sampling.run_chains

    def noting(likelihood, modes, *rest):
        used.append(modes[0].log_posterior.likelihood)
        return run_chains(likelihood, modes, *rest)

    def totals(fit):
        vectors = used[-1].variables.free(flatten(fit.idata["posterior"].to_dataset()))
        return [used[-1](vector)[0] for vector in np.ascontiguousarray(vectors)]

    monkeypatch.setattr(sampling, "run_chains", noting)
    return totals


@pytest.mark.parametrize("kind", ["skewed", "outlying", "strong", "two", "spline"])
def test_covariates_are_compressed_within_the_bounds(kind, sampled_totals):
    model = hard_regression(kind, 14_000 if kind == "two" else 6000)
    model = bg.Model(bg.datasets.simulate_book(2500), kind) if kind == "spline" else model
    fit = model.fit(600, **QUIET)
    assert fit.attempts["nodes"].iloc[-1] < len(fit.claims) / 2
    assert fit.attempts["ess_bulk"].iloc[-1] > 1000
    full = fit.log_likelihood().to_numpy().reshape(2400, -1)
    np.testing.assert_allclose(sampled_totals(fit), full.sum(axis=1), atol=1e-4, rtol=0)
    ours = Scoring("loo").score(fit._contents)
    chains = np.stack(list(scalar_chains(fit.idata.posterior.to_dataset()).values()))
    r_eff = ess_of_mean(chains).mean() / 2400
    blocks = np.array_split(np.ascontiguousarray(full.T), 100)
    exact, k = np.hstack([psis.leave_one_out(block, r_eff) for block in blocks])
    assert ours.elpd == pytest.approx(exact.sum(), abs=0.01)
    np.testing.assert_array_equal(ours.pareto_k > ours.good_k, k > ours.good_k)


@pytest.mark.parametrize("kind", ["narrow peak", "peak and outliers", "ties", "extremes", "terms"])
def test_likelihood_and_loo_match_the_full_computation(kind, sampled_totals):
    fit = bg.Model(hard_claims(kind), "mbbefd").fit(500, **QUIET)
    full = fit.to_arviz()
    totals = full.log_likelihood["z"].sum("claim").to_numpy().ravel()
    np.testing.assert_allclose(sampled_totals(fit), totals, atol=1e-4, rtol=0)
    if "peak" in kind:
        # b and g leave the range of floats, and ArviZ's relative efficiency would be NaN.
        assert "beyond floating point" in repr(fit.diagnose())
        full["posterior"] = full["posterior"].to_dataset()[["log_k", "t"]]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ours, theirs = fit.loo(), az.loo(full, pointwise=True)
    flagged = theirs.pareto_k > theirs.good_k
    assert sum("Pareto" in str(w.message) for w in caught) == 2 * bool(flagged.any())
    assert flagged.any() == (kind == "peak and outliers")
    assert ours.elpd == pytest.approx(theirs.elpd, abs=0.01)
    np.testing.assert_array_equal(ours.pareto_k > ours.good_k, flagged)
    if flagged.any():  # the tail score has the same weights, in wider boxes
        with pytest.warns(UserWarning, match="Pareto k"):
            tail = fit.loo(above=fit.claims.amount.max())
        np.testing.assert_array_equal(tail.pareto_k > tail.good_k, flagged)


def test_a_coarse_rule_is_caught_refined_and_recorded(claims, monkeypatch):
    monkeypatch.setattr(likelihood, "ALLOWANCE", 1e4)
    monkeypatch.setitem(compression._DEGREES, 1, (2,))
    attempts = bg.Model(claims, "mbbefd").fit(**QUIET).attempts
    assert attempts["compression_error"].iloc[0] > 1e-3
    assert attempts["compression_error"].iloc[-1] <= sampling.TOLERANCE
    assert attempts["nodes"].iloc[-1] == len(np.unique(claims.z))


def test_the_exact_path_gives_the_same_posterior(claims, fit):
    exact = fit.model.fit(500, exact=True, **QUIET)
    assert set(exact.attempts["nodes"]) == {len(np.unique(claims.z))}
    assert fit.attempts["nodes"].max() < 200
    assert abs(exact.curve.mean().mean() - fit.curve.mean().mean()) < 0.1 * fit.curve.mean().std()
    assert exact.loo().elpd == pytest.approx(fit.loo().elpd, abs=0.3)


@pytest.mark.parametrize("dims", [1, 2, 3])
def test_the_rule_of_a_large_box_has_its_sums(dims):
    rng, n = np.random.default_rng(1), 40_001
    points, weight = rng.beta(2, 3, (dims, n)), rng.integers(1, 4, n).astype(float)
    box = Box.of(np.arange(n), list(points), np.empty((n, 0)))
    some, kept = compression._rule(box, weight, 5)
    assert len(some) <= len(exponents(dims, 5))
    assert (kept > 0).all()
    for powers in exponents(dims, 5):
        monomial = np.prod(points ** powers[:, None], axis=0)
        assert monomial[some] @ kept == pytest.approx(monomial @ weight, rel=1e-10)
