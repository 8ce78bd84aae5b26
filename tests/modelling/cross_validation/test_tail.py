"""The censored likelihood score."""

import arviz as az
import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import pymc_bernegger as bg
from pymc_bernegger.modelling.cross_validation import loo, psis
from tests.known_fits import exactly, fit_of_prior
from tests.modelling.cross_validation import conjugate
from tests.refusals import advice, refusal

QUIET = {"random_seed": 1, "progressbar": False}


def pinned(model):
    """A fit whose draws are all alike, so that every estimate is that one curve's score."""
    return bg.Fit(model, fit_of_prior(model, 60).idata, {"exact": False})


def pareto(claims, alpha):
    log_rate = np.log((1 + alpha) * claims.span[0] / claims.origin)
    priors = {"log_alpha": exactly(np.log(alpha)), "log_rate": exactly(log_rate)}
    return pinned(bg.Model(claims, "pareto", priors=priors))


@pytest.fixture(scope="module")
def mixed():
    # A tail's total score can be 0.1 off by chance at the default of 1,000 draws.
    return conjugate.fit_of(conjugate.mixed_claims(), draws=10_000)


def test_the_scores_of_a_known_pareto():
    fit = pareto(bg.Claims([1e6, 2e6, 3e6, 5e6], threshold=1e6), 1.8)
    at_three = np.log(1.8 / 3e6 * 3**-1.8)  # a tie counts as above
    found = fit.waic(above=3e6, money=True).elpd_i
    assert_allclose(found, [-0.148981, -0.148981, at_three, -17.734150], atol=1e-6)


def test_a_trend_does_not_break_a_tie():
    claims = bg.Claims([1e6, 3e6, 5e6], threshold=1e6, trend=1.15)
    assert claims.amount[1] < 3.45e6
    fit = pareto(claims, 1.8)
    assert fit.waic(above=3.45e6).elpd_i[1] == fit.waic().elpd_i[1]


@pytest.mark.parametrize("above", [1e4, 8e4, 1.5e5, 2e5])
@pytest.mark.parametrize("ic", ["loo", "waic"])
def test_with_terms_weights_and_open_claims_it_is_the_closed_form(ic, above, mixed):
    found, expected = (
        getattr(mixed, ic)(above=above, money=True),
        conjugate.exact_scores(mixed.claims, above),
    )
    assert_allclose(found.elpd_i, expected, atol=0.02)
    assert found.elpd == pytest.approx(expected.sum(), abs=0.1)
    # The claims' own part in the fit is far larger than that error.
    assert found.p > 0.3


@pytest.mark.parametrize("ic", ["loo", "waic"])
def test_at_the_threshold_it_is_the_plain_score(ic):
    losses = np.r_[[1e6] * 3, 1e6 + np.linspace(1, 3e5, 100)]
    score = getattr(conjugate.fit_of(bg.Claims(losses, threshold=1e6)), ic)
    for above in (0, 1e6):
        assert score(above=above, money=True).elpd_i.equals(score(money=True).elpd_i)


def test_nil_claims_count_as_below():
    claims = bg.Claims([0, 0.1, 0.5, 1])
    model = bg.Model(
        claims, "exponential", zero_inflated=True, priors={"log_lam": exactly(0), "q0": 0.2}
    )
    below = np.log(1 - 0.8 * np.exp(-0.3))
    expected = [below, below, np.log(0.8) - 0.5, np.log(0.8) - 1]
    assert_allclose(pinned(model).waic(above=0.3).elpd_i, expected, atol=1e-6)
    assert_allclose(pinned(model).waic(above=1).elpd_i[:3], np.log(1 - 0.8 / np.e), atol=1e-6)


@pytest.mark.parametrize("share_open", [0, 0.5])
def test_the_true_tail_scores_best_though_claims_are_open(share_open):
    rng, n = np.random.default_rng(1), 20_000
    losses = 1e6 * (1 + rng.pareto(1.8, n))
    so_far = np.where(rng.uniform(size=n) < share_open, 1e6 * (1 + rng.pareto(1, n)), np.inf)
    claims = bg.Claims(np.minimum(losses, so_far), threshold=1e6, open=so_far < losses)
    scores = [pareto(claims, alpha).waic(above=4e6).elpd for alpha in (1.7, 1.8, 1.9)]
    assert np.argmax(scores) == 1


def test_the_weights_are_arvizs_from_the_whole_likelihood():
    log_likelihood = -np.random.default_rng(1).exponential([[0.1], [0.6], [1.2]], (3, 1000))
    scores = -np.cos(log_likelihood) - 1
    log_weights, k = array_stats.psislw(log_likelihood.copy(), r_eff=1)
    found = psis.leave_one_out(log_likelihood, 1.0, scores)
    assert_allclose(found, [logsumexp(log_weights + scores, axis=1), k], atol=1e-10)


@pytest.mark.parametrize("name", ["terms_fit", "book_fit"])
def test_interpolation_keeps_the_total(name, request):
    fit = request.getfixturevalue(name)
    few = fit.idata.posterior.to_dataset().isel(draw=slice(100))
    above = np.quantile(fit.claims.amount, 0.9)
    ours, exact = (loo.loo(fit._contents.spec, few, exact, above) for exact in (False, True))
    assert ours.elpd == pytest.approx(exact.elpd, abs=0.01)
    assert_allclose(ours.elpd_i, exact.elpd_i, atol=1e-3)


def test_with_each_risks_own_mpl_it_is_the_curves(book_fit):
    claims, above = book_fit.claims, 2e5
    rows = np.flatnonzero((claims.amount < above) & (claims.limit > above) & ~claims.open)[:20]
    curve = book_fit.curve_for({"mpl": claims.mpl[rows]})
    beyond = curve.sf((above + claims.deductible[rows]) / claims.mpl[rows])
    expected = np.log(1 - beyond / curve.sf(claims.lower[rows])).mean(axis=(0, 1))
    found = book_fit.loo(above=above).elpd_i
    assert_allclose(found[rows], expected, rtol=0.02, atol=2e-4)
    assert (claims.limit < above).any()
    assert_allclose(found[claims.limit < above], 0, atol=1e-12)


def test_scores_of_other_kinds_or_amounts_are_not_ranked_together(mixed):
    scores = [mixed.loo(), mixed.loo(above=1e5), mixed.loo(above=2e5), mixed.waic(above=1e5)]
    scores += [mixed.waic(), mixed.loo(above=1e5, money=True)]
    scores += [mixed.kfold(2, progressbar=False), mixed.kfold(2, by="year", progressbar=False)]
    for i, score in enumerate(scores):
        assert az.compare({"a": score})["rank"].item() == 0
        for other in scores[:i]:
            with pytest.raises(ValueError, match="incompatible"):
                az.compare({"a": score, "b": other})
    assert "Claims below 100,000 count only as below it" in repr(scores[1])


@pytest.mark.parametrize(
    ("above", "error", "message"),
    [
        (-1, ValueError, "at least 0"),
        (np.nan, ValueError, "at least 0"),
        ("5m", TypeError, "must be a number"),
        (5001, ValueError, "the most that any can pay is 5,000"),
    ],
)
def test_bad_amounts(fit, above, error, message):
    with pytest.raises(error, match=message):
        fit.loo(above=above)


def test_an_amount_that_no_claim_reaches():
    fit = pareto(bg.Claims([1e6, 2e6, 5e6], threshold=1e6), 1.8)
    (_, advised) = advice(refusal("no_claims_above", fit.waic, above=1e9))
    assert fit.waic(**advised).above == 2e6
