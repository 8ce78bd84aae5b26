"""Claims and risks that a fit has not seen, held against SciPy."""

from types import SimpleNamespace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import pymc_bernegger as bg
from pymc_bernegger.modelling.new_claims import _by_chance
from tests.known_fits import fit_of_prior, swiss_re_fit, unchecked
from tests.refusals import advice, refusal

TERMS = {name: name for name in ("deductible", "limit", "threshold")}


def book(n, seed, deductibles=(500, 1000, 2500), limits=(5000, 20_000, np.inf)):
    """Log-normal losses under mixed terms. Some are listed only above a threshold, some open."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.uniform(-1, 1, n), "region": rng.choice(list("abcd"), n)})
    table["deductible"], table["limit"] = rng.choice(deductibles, n), rng.choice(limits, n)
    table["threshold"] = rng.choice([0, 0, 300], n)
    loss = np.exp(rng.normal(8 + 0.5 * table["x"], 1))
    table["paid"] = np.minimum(loss - table["deductible"], table["limit"])
    table["unsettled"], table["n"] = rng.uniform(size=n) < 0.1, rng.integers(1, 4, n)
    return table[table["paid"] > table["threshold"]]


def claims_of(table, **options):
    return bg.Claims("paid", **TERMS, open="unsettled", weight="n", data=table, **options)


def lognormal_fit(claims, formula="x", draws=500, **priors):
    """A fit of the textbook log-normal, whose draws lie about the truth."""
    priors["log_size"] = bg.Prior("Normal", mu=8, sigma=0.05)
    priors["log_sigma"] = bg.Prior("Normal", mu=0, sigma=0.03)
    if formula == "x":
        priors["log_size_coef"] = bg.Prior("Normal", mu=0.5, sigma=0.05)
    model = bg.Model(claims, "lognormal", shifted=False, formula=formula, priors=priors)
    return unchecked(fit_of_prior(model, draws))


def scipy_law(fit, table):
    """Each row's whole loss, by draw and row."""
    draws = fit.idata["posterior"].isel(chain=0)
    mu = draws["log_size_intercept"].to_numpy()[:, None]
    mu = mu + draws["log_size_coef"].to_numpy() * table["x"].to_numpy()
    return stats.lognorm(draws["sigma"].to_numpy()[:, None], scale=np.exp(mu))


def scipy_log_likelihood(fit, table):
    law, loss = scipy_law(fit, table), (table["deductible"] + table["paid"]).to_numpy()
    censored = ((table["paid"] == table["limit"]) | table["unsettled"]).to_numpy()
    found = np.where(censored, law.logsf(loss), law.logpdf(loss))
    found -= law.logsf((table["deductible"] + table["threshold"]).to_numpy())
    return np.repeat(found, table["n"], axis=1)


def log_mean(log_values):
    return logsumexp(log_values, axis=0) - np.log(len(log_values))


@pytest.fixture(scope="module")
def lognormal():
    return lognormal_fit(claims_of(book(400, 1)))


def test_new_claims_have_scipys_likelihood_and_score(lognormal):
    table = book(3000, 2, deductibles=(1000, 4000), limits=(700, 9000, np.inf))
    table.loc[table.index[0], ["paid", "limit", "unsettled"]] = 5e7, np.inf, False
    new, expected = claims_of(table), scipy_log_likelihood(lognormal, table)
    assert new.origin > lognormal.claims.origin
    assert new.amount.max() > 10 * lognormal.claims.span[0]
    assert_allclose(lognormal.log_likelihood(claims=new, money=True)[0], expected, atol=1e-9)
    score = lognormal.score(new, money=True)
    assert_allclose(score.elpd_i, log_mean(expected), atol=1e-4)
    assert score.elpd == pytest.approx(log_mean(expected).sum(), abs=0.01)
    assert score.se == pytest.approx(np.sqrt(new.count) * log_mean(expected).std(ddof=1))
    assert (score.n_data_points, score.notes) == (new.count, ())


def test_a_claim_at_the_very_top_of_an_unlimited_curve_is_not_censored(lognormal):
    table = book(20, 2).iloc[:1].assign(deductible=500, threshold=0, limit=np.inf, unsettled=False)
    table["paid"] = lognormal.claims.span[0]
    found = lognormal.score(claims_of(table), money=True).elpd_i
    assert_allclose(found, log_mean(scipy_log_likelihood(lognormal, table)))


def test_the_tail_score_is_scipys(lognormal):
    table, above = book(300, 3).assign(unsettled=False), 6000
    law, expected = scipy_law(lognormal, table), scipy_log_likelihood(lognormal, table)
    entry, cut = ((table["deductible"] + x).to_numpy() for x in (table["threshold"], above))
    below = np.where(table["limit"] < above, 0, np.log1p(-law.sf(cut) / law.sf(entry)))
    is_below = np.repeat(table["paid"] < above, table["n"])
    expected = np.where(is_below, np.repeat(below, table["n"], axis=1), expected)
    found = lognormal.score(claims_of(table), above=above, money=True)
    assert_allclose(found.elpd_i, log_mean(expected), atol=1e-4)


def test_a_franchise_and_an_mpl_are_terms_like_any_other(lognormal):
    table = book(200, 4).assign(deductible=0, threshold=800, limit=12_000, unsettled=False, n=1)
    table = table.assign(paid=np.minimum(table["paid"] + 800, 12_000))
    new = bg.Claims("paid", threshold=800, mpl="limit", data=table, ignore=list(TERMS)[::2])
    found = lognormal.log_likelihood(claims=new, money=True)[0]
    assert_allclose(found, scipy_log_likelihood(lognormal, table), atol=1e-9)


def test_an_unseen_group_is_scored_over_the_population_of_groups():
    spread = 0.8
    fit = lognormal_fit(claims_of(book(40, 1)), "(1 | region)", 8000, log_size_region_sd=spread)
    table = book(12, 5).assign(region="new", deductible=500, threshold=0, unsettled=False, n=1)
    table = table.assign(limit=np.inf)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    law = stats.lognorm(1, scale=np.exp(8 + spread * nodes)[:, None])
    density = law.pdf(table["paid"] + 500) / law.sf(500)
    mean = weights @ density / weights.sum()
    error = np.sqrt((weights @ density**2 / weights.sum() / mean**2 - 1) / 8000)
    # The other two parameters vary too little to move a score by more than 0.01.
    assert np.all(
        np.abs(fit.score(claims_of(table), money=True).elpd_i - np.log(mean)) < 0.01 + 5 * error
    )


def test_nil_claims():
    fitted = bg.Claims([0, 100, 900], deductible=50, limit=1000)
    fit = swiss_re_fit(fitted, 3, q0=0.2)
    new = bg.Claims([0, 400, 450], deductible=[50, 50, 0], threshold=[0, 0, 50], limit=500)
    density = bg.SwissRe.curve(c=3).pdf(0.4) / 1000
    assert_allclose(fit.score(new, money=True).elpd_i, np.log([0.2, 0.8 * density, density]))
    with pytest.raises(ValueError, match="no mass at 0"):
        swiss_re_fit(fitted.take([1, 2]), 3).score(new)


def test_the_splines_table_serves_other_sizes_of_risk(book_fit):
    new = bg.datasets.simulate_book(300, seed=5)
    curve = book_fit.curve_for({"mpl": new.mpl}, draws=5)
    settled = curve.logp(new.z) - np.log(new.span)
    expected = np.where(new.censored, np.log(curve.sf(new.z * (1 - 1e-14))), settled)
    expected -= np.log(curve.sf(new.lower))
    assert_allclose(book_fit.log_likelihood(5, claims=new, money=True), expected, atol=1e-7)


def test_a_fold_scores_as_it_does_in_kfold(claims, fits):
    folds = fits["mbbefd"].kfold(2, above=500, progressbar=False)
    held = folds.fold.to_numpy() == 1
    rest = bg.Model(claims.take(~held), "mbbefd").fit(random_seed=1, progressbar=False)
    new = bg.Claims(claims.amount[held], deductible=2000, limit=5000)
    # A log-likelihood varies by under 0.1 between draws, of which at least 400 are effective.
    assert_allclose(rest.score(new, above=500).elpd_i, folds.elpd_i[held], atol=0.1 * 6 / 20)


@pytest.mark.parametrize("terms", [{"deductibles": (100, 500)}, {"limits": (5000, 80_000)}])
def test_terms_beyond_the_claims_are_refused_unless_extrapolated(terms):
    fit = lognormal_fit(claims_of(book(400, 1, limits=(5000, 20_000))), draws=20)
    table = book(400, 6, **{"limits": (5000,)} | terms)
    new, expected = claims_of(table), scipy_log_likelihood(fit, table)
    [keywords] = advice(refusal("outside_the_claims", fit.score, new))
    assert_allclose(fit.score(new, money=True, **keywords).elpd_i, log_mean(expected), atol=1e-9)
    assert_allclose(fit.log_likelihood(claims=new, money=True, **keywords)[0], expected, atol=1e-9)


def test_covariates_far_outside_are_refused_unless_extrapolated(lognormal):
    table = book(20, 7).assign(x=30.0)
    for call, argument in ((lognormal.score, claims_of(table)), (lognormal.curve_for, table)):
        [keywords] = advice(refusal("covariate_outside_the_claims", call, argument))
        assert call(argument, **keywords) is not None


def with_strays(limits=(5000, 20_000)):
    """A book, and a hold-out that has its lowest deductible and its highest limit."""
    table = book(100, 8, limits=limits).assign(unsettled=False, threshold=0, n=1)
    strays = [[450, 5000, 20], [450, 5000, 1050], [500, 40_000, 30_000], [500, 40_000, 1000]]
    table.loc[table.index[:4], ["deductible", "limit", "paid"]] = strays
    return claims_of(book(100, 1, limits=limits)), table


def test_the_strays_of_a_random_split_are_scored_with_a_note():
    fitted, table = with_strays()
    fit = lognormal_fit(fitted, draws=20)
    score = fit.score(claims_of(table), money=True)
    assert_allclose(score.elpd_i, log_mean(scipy_log_likelihood(fit, table)), atol=1e-9)
    assert "4 rows" in score.notes[0]
    assert score.notes[0] in repr(score)


def test_a_bounded_family_scores_strays_within_its_curve():
    fitted, table = with_strays()
    fit, curve, span = swiss_re_fit(fitted, 3), bg.SwissRe.curve(c=3), fitted.span[0]
    inside = curve.pdf(1000 / span) / span
    found = fit.score(claims_of(table), money=True).elpd_i[:4]
    assert_allclose(found, np.log([1, inside, curve.point_mass(), inside]), atol=1e-7)
    refusal("no_extension", fit.score, claims_of(table), extrapolate=True)


@pytest.mark.parametrize(("fitted", "new"), [(35, 15), (90, 10), (700, 300), (500, 500)])
def test_a_random_split_is_seldom_refused(fitted, new):
    terms = np.random.default_rng(1).uniform(size=(5000, fitted + new))
    seen, held = terms[:, :fitted], terms[:, fitted:]
    outside = (held < seen.min(1, keepdims=True)) | (held > seen.max(1, keepdims=True))
    counts, times = np.unique(outside.sum(axis=1), return_counts=True)
    refused = sum(n for k, n in zip(counts, times, strict=True) if not _by_chance(k, new, fitted))
    assert refused <= stats.binom.isf(1e-6, 5000, 1e-3)
    assert not _by_chance(max(15, new // 10), new, fitted)


def test_the_many_claims_of_one_large_risk_count_as_one_stray():
    def claims(mpl):
        return bg.Claims(np.linspace(1, 900, len(mpl)), deductible=100, mpl=mpl)

    fit, usual = swiss_re_fit(claims(np.linspace(1e3, 1e4, 200)), 3), np.linspace(2e3, 9e3, 60)
    assert "20 rows" in fit.score(claims(np.r_[usual, np.full(20, 2e4)])).notes[0]
    refusal("outside_the_claims", fit.score, claims(np.r_[usual, np.linspace(2e4, 3e4, 20)]))


def test_claims_of_another_kind_are_refused(lognormal, book_fit):
    refusal("other_scale", lognormal.score, bg.Claims([0.1, 0.5]))
    refusal("other_scale", book_fit.score, bg.Claims([100, 500], limit=1000))


def test_compare_and_a_stack(claims, fits):
    new = bg.Claims(claims.amount[:400], deductible=2000, limit=5000)
    scores = {name: fit.score(new) for name, fit in fits.items()}
    table, theirs = bg.compare(fits, claims=new), az.compare(scores, round_to="none")
    assert_allclose(table[["elpd", "elpd_diff", "dse"]], theirs[["elpd", "elpd_diff", "dse"]])
    refusal("ic_and_claims", bg.compare, fits, "kfold", claims=new)

    weights = {"mbbefd": 0.25, "exponential": 0.75, "lognormal": 0.0}
    stack = bg.Stack(fits, weights)
    mixed = np.log(sum(weights[name] * np.exp(scores[name].elpd_i) for name in fits))
    assert_allclose(stack.score(new).elpd_i, mixed)
    draws = stack.log_likelihood(200, claims=new).to_numpy().reshape(800, -1)
    assert_allclose(log_mean(draws), mixed, atol=0.1 * 6 / 20)
    assert_allclose(bg.Stack(fits, claims=new).weights[table.index], table["weight"])


def assert_payments_follow(law, paid, deductible, limit, threshold=0):
    """Hold payments by draw and risk to the laws of their whole losses."""
    assert np.all((paid >= threshold) & (paid <= limit))
    beyond = law.sf(deductible + paid) / law.sf(deductible + threshold)
    spread = np.where(paid == limit, np.random.default_rng(1).uniform(size=paid.shape), 1)
    assert stats.kstest(np.ravel(beyond * spread), "uniform").pvalue > 1e-5


def test_payments_of_new_risks_follow_scipy(lognormal):
    risks = book(60, 9, deductibles=(700, 3000), limits=(1234.56, np.inf))[
        ["x", "deductible", "limit"]
    ]
    paid = lognormal.posterior_predictive(
        data=risks, deductible="deductible", limit="limit", money=True, random_seed=1
    )
    assert list(paid["risk"]) == list(risks.index)
    terms = risks["deductible"].to_numpy(), risks["limit"].to_numpy()
    assert_payments_follow(scipy_law(lognormal, risks), paid[0].to_numpy(), *terms)


def test_payments_of_the_fitted_claims_follow_scipy_under_their_terms_or_others(lognormal):
    table = lognormal.claims.data
    table = table.loc[table.index.repeat(table["n"])]
    law, terms = scipy_law(lognormal, table), (table[name].to_numpy() for name in TERMS)
    options = {"money": True, "random_seed": 1}
    assert_payments_follow(law, lognormal.posterior_predictive(**options)[0].to_numpy(), *terms)
    options |= {"deductible": 100, "limit": 3000}
    [keywords] = advice(refusal("outside_the_claims", lognormal.posterior_predictive, **options))
    paid = lognormal.posterior_predictive(**options, **keywords)[0].to_numpy()
    assert_payments_follow(law, paid, 100, 3000)


def test_payments_of_risks_with_an_mpl_follow_the_splines_curves(book_fit):
    mpl = np.geomspace(*np.quantile(book_fit.claims.mpl, [0.05, 0.95]), 30)
    options = {"mpl": mpl, "deductible": 5000, "limit": 2e5, "money": True, "random_seed": 1}
    paid, curve = (
        book_fit.posterior_predictive(100, **options),
        book_fit.curve_for({"mpl": mpl}, draws=100),
    )
    law = SimpleNamespace(sf=lambda loss: curve.sf(loss / mpl * (1 - 1e-13)))
    assert_payments_follow(law, paid.to_numpy(), 5000, np.minimum(2e5, mpl - 5000))


def test_a_list_of_terms_is_a_list_of_risks(fit):
    paid = fit.posterior_predictive(50, limit=[10, 20], money=True)
    assert paid.max(["chain", "draw"]).to_numpy().tolist() == [10, 20]
    with pytest.raises(ValueError, match="must leave some loss to pay"):
        fit.posterior_predictive(deductible=[3000, 7000])


def test_arviz_gets_every_group_in_money(lognormal):
    fit = bg.Fit(lognormal.model, lognormal.idata.copy(), {})
    fit.idata.update(fit.model.prior_predictive(5, random_seed=1))
    shares, money = (fit.to_arviz(20, money=money, random_seed=1) for money in (False, True))
    claims = fit.claims
    deductible = np.repeat(claims.deductible, claims.weight)
    for group in ("observed_data", "posterior_predictive", "prior_predictive"):
        loss = claims.origin + claims.span[0] * shares[group]["z"]
        assert_allclose(money[group]["amount"], loss - deductible, atol=1e-7)
    assert money["log_likelihood"]["amount"].equals(fit.log_likelihood(20, money=True))
