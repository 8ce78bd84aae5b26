"""Tabulated prices against those of each row's own curve, which no table goes into."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger.modelling.fit import posterior_of
from pymc_bernegger.modelling.risks.given_curve import risks_under_model
from pymc_bernegger.modelling.risks.tabulation import ERROR, Prices
from tests.known_fits import like_a_posterior, paid_above, unchecked
from tests.refusals import advice, refusal

ROWS, DRAWS = 1200, 240
SOME = slice(None, None, 8)  # of the draws, which are enough to compare


@pytest.fixture
def evaluated(monkeypatch):
    """Count the prices that are evaluated, so that a test knows that the rest were tabulated."""
    counts, exactly = [], Prices.exactly

    def counting(prices, draws, rows, then):
        counts.append(len(draws) * len(rows))
        return exactly(prices, draws, rows, then)

    monkeypatch.setattr(Prices, "exactly", counting)
    return counts


def rating_fit(family, formula="x + w", limit=50_000, **options):
    """Give a fit of claims under two deductibles, whose first three rows lie far from the rest."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"x": rng.normal(size=ROWS), "w": rng.normal(size=ROWS)})
    table.loc[:2, "x"] = [-25.0, 12.0, 25.0]
    table["excess"] = rng.choice([500.0, 1500.0], ROWS)
    paid = np.minimum(rng.lognormal(8, 1, ROWS), limit)
    claims = bg.Claims(paid, deductible="excess", limit=limit, data=table)
    return like_a_posterior(bg.Model(claims, family, formula=formula, **options), DRAWS, 0.15)


def from_curves(fit, deductible, stop):
    """Give the cost and the count of each row's claims, for each that it has now."""
    claims, curve = fit.claims, fit.curve[:, SOME]
    start, stop = ((amount - claims.origin) / claims.span for amount in (deductible, stop))
    (log_count, payment), (log_now, _) = (paid_above(curve, z, stop) for z in (start, claims.lower))
    return claims.span * payment * np.exp(log_count - log_now), np.exp(log_count - log_now)


@pytest.mark.parametrize(
    ("family", "formula"),
    [
        ("spline", "x + w"),
        ("lognormal", "x + w"),
        ("mbbefd", {"size": "x", "logit_q": "w"}),
    ],
)
def test_each_rows_price_and_their_sums_are_those_of_the_rows_curves(family, formula, evaluated):
    fit = rating_fit(family, formula, inflated=family == "mbbefd")
    claims, deductibles = fit.claims, [1500, 4000, 20_000]
    by_row = fit.expected_claim("excess", 50_000, data=claims.data)[:, SOME]
    cost, _ = from_curves(fit, claims.deductible, claims.deductible + 50_000)
    assert_allclose(by_row, cost, rtol=ERROR)
    assert sum(evaluated) < 0.5 * ROWS * DRAWS

    evaluated.clear()
    book = fit.expected_claim(deductibles)[:, SOME]
    assert sum(evaluated) < 0.5 * ROWS * DRAWS
    for place, deductible in enumerate(deductibles):
        new_cost, count = from_curves(fit, deductible, claims.deductible + 50_000)
        assert_allclose(book["share_paid"][..., place], count.mean(axis=-1), rtol=ERROR)
        change = new_cost.sum(axis=-1) / cost.sum(axis=-1)
        assert_allclose(1 + book["cost_change"][..., place], change, rtol=ERROR, atol=1e-15)


def test_an_unlimited_row_is_infinite_in_just_the_draws_whose_index_is_at_most_one():
    fit = rating_fit("pareto", {"log_alpha": "x"}, limit=np.inf, priors={"log_alpha": 0.4})
    claims, params = fit.claims, fit.curve.params
    alpha, scale = params["alpha"], claims.span * params["sigma"]
    expected = np.where(
        alpha > 1, (scale + claims.deductible - claims.origin) / (alpha - 1), np.inf
    )
    assert 0 < np.isinf(expected).any(axis=-1).mean() < 1
    assert_allclose(fit.expected_claim("excess", data=claims.data), expected, rtol=ERROR)
    assert_allclose(fit.expected_claim(), expected.mean(axis=-1), rtol=ERROR)


def test_an_index_that_the_formula_leaves_alone_makes_whole_draws_infinite(evaluated):
    priors = {"log_alpha": bg.Prior("Normal", mu=0.2, sigma=1)}
    fit = rating_fit("pareto", "w", limit=np.inf, priors=priors)
    claims, params = fit.claims, fit.curve.params
    alpha, scale = params["alpha"], claims.span * params["sigma"]
    expected = np.where(
        alpha > 1, (scale + claims.deductible - claims.origin) / (alpha - 1), np.inf
    )
    assert 0 < np.isinf(expected).mean() < 1
    assert_allclose(fit.expected_claim("excess", data=claims.data), expected, rtol=ERROR)
    assert_allclose(fit.expected_claim(), expected.mean(axis=-1), rtol=ERROR)
    assert sum(evaluated) < ROWS * DRAWS  # half of the two calls' prices


def test_a_sum_that_underflows_keeps_its_digits():
    fit = rating_fit("exponential", "w", limit=np.inf, priors={"log_lam": np.log(20.0)})
    claims, rate = fit.claims, fit.curve.params["lam"] / fit.claims.span
    far = 1000 / rate.min()
    shares = stats.expon.logsf(far - claims.deductible, scale=1 / rate)
    shares = np.exp(shares - shares.max(axis=-1, keepdims=True))
    expected = (shares / rate).sum(axis=-1) / shares.sum(axis=-1)
    assert_allclose(fit.expected_claim(far), expected, rtol=ERROR)


def profile_of(count):
    """Risks of many sizes under a few terms, and three that are unlike any other."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"mpl": 1e5 * 500 ** rng.uniform(size=count), "loss_ratio": 0.6})
    table["deductible"] = rng.choice([0, 2e3], count)
    table["limit"] = table["mpl"] * rng.choice([np.nan, 0.5], count)
    table.loc[:2, ["mpl", "deductible", "limit"]] = [[2e9, 0, 2e9], [8e6, 6e6, 2e6], [3e4, 0, 1e3]]
    return table.assign(premium=1e-3 * table["mpl"] * rng.lognormal(size=count))


@pytest.mark.parametrize("count", [1500, 20_000])
def test_a_profiles_totals_are_those_of_its_curves(book_fit, count, evaluated):
    (part,) = posterior_of(book_fit).members
    table, layers = profile_of(count), [bg.Layer(0, 1e6), bg.Layer(1e6, 4e6)]
    found = risks_under_model(bg.Profile(table), part, 0).layer_totals(layers, by_row=True)
    assert sum(evaluated) < 1_000_000  # of 3 million, or of 40 million

    def losses(rows, draws):
        own, curve = table.iloc[rows], book_fit.curve_for(table.iloc[rows], draws=draws)
        most = np.fmin(own["limit"], own["mpl"] - own["deductible"])
        levs = [
            curve.lev(((own["deductible"] + np.minimum(cap, most)) / own["mpl"]).to_numpy())
            for cap in (0, 1e6, 5e6, np.inf)
        ]
        return 0.6 * own["premium"].to_numpy() * np.diff(levs[:3], axis=0) / (levs[3] - levs[0])

    by_draw = losses(slice(None), 2).sum(axis=-1).reshape(2, -1)
    assert_allclose(found.loss[125::250], by_draw.T, rtol=ERROR)
    rows = np.r_[:3, 3 : count : count // 40]
    by_row = losses(rows, None).mean(axis=(1, 2))
    assert_allclose(found.loss_by_row[rows], by_row.T, rtol=ERROR, atol=1e-9)  # 0 has its rounding


def test_each_of_many_risks_is_priced_as_its_own_curve_is(book_fit, evaluated):
    table = profile_of(12_000).rename(columns={"deductible": "excess"})
    table["limit"] = np.fmin(table["limit"], table["mpl"] - table["excess"])
    found = book_fit.expected_claim("excess", "limit", mpl="mpl", data=table, draws=100)
    assert sum(evaluated) < 0.3 * found.size

    rows = np.r_[:3, 3 : len(table) : 40]
    own = table.iloc[rows]
    start, stop = np.cumsum([own["excess"], own["limit"]], axis=0) / own["mpl"].to_numpy()
    _, payment = paid_above(book_fit.curve_for(own, draws=100), start, np.minimum(stop, 1))
    assert_allclose(found[..., rows], own["mpl"].to_numpy() * payment, rtol=ERROR)


def test_a_draw_far_from_the_rest_is_priced_as_it_is(book_fit, evaluated):
    tree = book_fit.idata.copy(deep=True)
    tree["posterior"]["size_slope"][0, 7] = 0.9
    tree["posterior"]["log_index"][0, 7] += 1.0
    fit = unchecked(bg.Fit(book_fit.model, tree, {}))
    claims, priced = fit.claims, fit.expected_claim(20_000)
    assert sum(evaluated) < 0.3 * len(claims) * 2000
    curve = fit.curve_for({"mpl": claims.mpl})[0, 5:10]
    start, now = np.minimum(20_000 / claims.mpl, claims.upper), curve.sf(claims.lower)
    cost = claims.mpl * (curve.lev(claims.upper) - curve.lev(start)) / now
    count = (start < claims.upper) * curve.sf(start) / now
    assert_allclose(priced[0, 5:10], cost.sum(axis=-1) / count.sum(axis=-1), rtol=ERROR)


def test_far_covariates_are_refused_wherever_they_are_priced():
    fit, far = rating_fit("lognormal"), {"x": [0.0], "w": [900.0]}
    for price in (
        lambda **options: fit.expected_claim(data=far, draws=4, **options),
        lambda **options: fit.deductible_credits([2000], data=far, draws=4, **options),
        lambda **options: bg.rate_annual(5, bg.Layer(1e3, 1e3), fit, data=far, draws=4, **options),
    ):
        (allowed,) = advice(refusal("covariate_outside_the_claims", price))
        assert price(**allowed).attrs["extrapolated"]
