"""Large-loss listings from claims to prices, against SciPy, the truth and the burning cost."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg

QUIET = {"random_seed": 1, "progressbar": False}


def per_listed_claim(fit, attachment, limit):
    priced = fit.expected_claim(attachment, limit)
    return (priced * priced["share_paid"]).to_numpy()


def empirical_layer(claims, low, high):
    ends = np.minimum((np.array([low, high]) - claims.origin) / claims.span[0], 1)
    return np.diff(claims.empirical().lev(ends))[0] * claims.span[0]


def test_a_listing_with_trend_and_open_claims_gives_back_its_tail():
    claims = bg.datasets.simulate_listing(80_000)
    fit = bg.Model(claims, "pareto").fit(**QUIET)
    assert fit.diagnose().ok
    assert fit.check().ok
    priced = fit.expected_claim([5e6, 5e8], [5e6, None])
    found = [fit.curve.params["alpha"], priced[..., 0], priced[..., 1]]
    for draws, truth in zip(found, [1.8, 5e6 * (1 - 2**-0.8) / 0.8, 5e8 / 0.8], strict=True):
        # Chance takes one of three means past four standard deviations once in 5,000 samples.
        assert abs(draws.mean() - truth) < 4 * draws.std() < 0.15 * truth

    settled = bg.Claims("loss", threshold=1e6, trend="trend", data=claims.data)
    curve = bg.Model(settled, "pareto").mle().curve
    assert curve.sf(9e6 / settled.span[0]) < 0.8 * 10**-1.8


def test_the_likelihood_in_money_is_scipys_with_every_term():
    rng, n = np.random.default_rng(1), 300
    trend, weight = rng.uniform(1, 2, n), rng.integers(1, 4, n)
    deductible, limit = rng.choice([0, 5.0], n), rng.choice([60, np.inf], n)
    paid = np.minimum((10 + deductible) * (1 + rng.pareto(1.5, n)) - deductible, limit)
    paid[:20], status = 10, rng.random(n) < 0.3
    terms = {"deductible": deductible, "limit": limit, "open": status, "weight": weight}
    claims = bg.Claims(paid, threshold=10, trend=trend, **terms)
    best = bg.Model(claims, "pareto").mle()
    law = stats.lomax(best.params["alpha"], claims.origin, best.params["sigma"] * claims.span[0])
    loss, floor = trend * (paid + deductible), trend * (10 + deductible)
    each = np.where(status | (paid == limit), law.logsf(loss), law.logpdf(loss)) - law.logsf(floor)
    assert best.loglik_money == pytest.approx(weight @ each, abs=1e-4)


def test_the_danish_lomax_and_burning_cost(real_claims):
    claims = real_claims("danishuni")
    best = bg.Model(claims, "pareto").mle()
    found = [best.params["alpha"], best.params["sigma"] * claims.span[0]]
    assert_allclose(found, [1.635789, 1.524465], rtol=1e-5)
    assert best.loglik_money == pytest.approx(-3339.0105, abs=1e-4)
    assert empirical_layer(claims, 10, 50) * claims.count / 11 == pytest.approx(99.56, abs=0.005)


def test_the_danish_spline(real_claims):
    fit = bg.Model(real_claims("danishuni"), "spline").fit(**QUIET)
    with pytest.warns(UserWarning, match="WAIC penalty"):  # from the largest claim
        assert fit.waic(money=True).elpd == pytest.approx(-3331, abs=3)
    low, high = np.quantile(per_listed_claim(fit, 10, 40) * 2167 / 11, [0.05, 0.95])
    assert low < 99.56 < high


def test_securas_layers(real_claims):
    claims = real_claims("besecura")
    excess = [empirical_layer(claims, low, np.inf) for low in (3e6, 4e6, 5e6)]
    assert_allclose(excess, [161_728, 74_696, 35_888], atol=0.5)
    assert empirical_layer(claims, 3e6, 5e6) == pytest.approx(125_840, abs=0.5)
    cost = per_listed_claim(bg.Model(claims, "spline").fit(**QUIET), 3e6, 2e6)
    found = [cost.mean(), *np.quantile(cost, [0.05, 0.95])]
    assert_allclose(found, [127_000, 96_000, 164_000], rtol=0.05)
