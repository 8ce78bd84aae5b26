"""The prior of the far end, as one more factor beside a market's."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger.curves.families.spline.credibility import SPREAD
from pymc_bernegger.curves.priors import UNCOMPILED
from pymc_bernegger.modelling.fit import specification_of
from tests.known_fits import fit_of_prior
from tests.modelling.market.helpers import QUIET, listing, pareto_fit

FAR, OFF = "far_log_index", {"far_log_index": None}
FAR_END = stats.norm(np.log(2), 0.4)


def model(alpha=0.7, priors=None, count=50):
    return bg.Model(listing(count), "spline", market=bg.Market.pareto(alpha), priors=priors)


@pytest.fixture(scope="module")
def heavy():
    return model(1.05).fit(**QUIET)


@pytest.mark.parametrize(
    ("priors", "kept"),
    [
        ({}, True),
        (OFF, False),
        ({"market_sd": 0.3}, False),
        ({"market_sd": SPREAD}, False),
        ({"market_sd": 0.3, FAR: bg.Prior("Normal", mu=1, sigma=0.2)}, True),
    ],
)
def test_it_is_kept_unless_the_spread_is_stated(priors, kept):
    first = model(priors=priors)
    for each in (first, pickle.loads(pickle.dumps(first)), model(priors=first.priors)):
        assert (FAR in each.priors, f"  {FAR} ~ Normal" in repr(each)) == (kept, kept)
        assert each.priors == first.priors


def test_an_exposure_curve_describes_the_whole_cover_and_needs_none():
    claims = bg.Claims([0.001, 0.005])
    assert FAR not in bg.Model(claims, "spline", market=bg.SwissRe.curve(c=3)).priors


def test_a_limit_that_no_claim_comes_near_gives_the_fit_of_no_limit():
    unlimited = listing(50)

    def limited(multiple):
        limit = multiple * unlimited.amount.max()
        claims = bg.Claims(unlimited.amount, threshold=unlimited.threshold, limit=limit)
        return bg.Model(claims, market=bg.Market.pareto(0.7))

    first, second = (each.mle().params["log_alpha"] for each in (model(), limited(1000)))
    assert_allclose(second, first, atol=0.01)
    assert FAR not in limited(2).priors


def test_stating_the_default_spread_keeps_the_knots_at_shares_of_the_mpl():
    claims, curve = bg.datasets.simulate_book(1000), bg.SwissRe.curve(c=3)
    for priors, relative in [({}, False), ({"market_sd": SPREAD}, True)]:
        spec = specification_of(bg.Model(claims, "spline", market=curve, priors=priors))
        assert spec.layout.relative == relative


@pytest.mark.parametrize("prior", [0.5, bg.Prior("Uniform", lower=0, upper=1)])
def test_only_a_normal_prior_can_be_stated(prior):
    with pytest.raises(ValueError, match="must be a Normal"):
        model(priors={FAR: prior})


def test_prior_draws_follow_the_product_of_the_two_priors():
    spreads = np.linspace(0, 3, 3001)[1:]
    gap, variance = np.log(2 / 0.7), spreads**2 + 0.4**2
    weights = stats.halfcauchy.pdf(spreads, scale=0.25) * stats.norm.pdf(gap, 0, variance**0.5)
    means, variances = np.log(0.7) + gap * spreads**2 / variance, (0.4 * spreads) ** 2 / variance
    mean = np.average(means, weights=weights)
    sd = np.average(variances + (means - mean) ** 2, weights=weights) ** 0.5
    prior = model().prior_predictive(10_000, random_seed=1).prior
    last = prior["log_alpha"][..., -1]
    assert_allclose(prior[FAR], last, atol=1e-12)
    found = [last.mean(), last.std(), prior["market_sd"].mean()]
    assert_allclose(found, [mean, sd, np.average(spreads, weights=weights)], atol=0.02)


def test_pymcs_model_gains_just_that_factor():
    other = pareto_fit(listing(30, seed=5), [0.6, 0.7, 0.9])
    kept, dropped = (bg.Model(listing(9), "spline", market=other, priors=p).pymc for p in ({}, OFF))
    rng = np.random.default_rng(1)
    point = {name: rng.normal(size=x.shape) for name, x in kept.initial_point().items()}
    logp = [each.compile_logp(mode=UNCOMPILED)(point) for each in (kept, dropped)]
    (log_alpha,) = dropped.replace_rvs_by_values([dropped["log_alpha"]])
    last = dropped.compile_fn(log_alpha[-1], mode=UNCOMPILED)(point)
    assert logp[0] - logp[1] == pytest.approx(FAR_END.logpdf(last), abs=1e-3)


def test_a_market_that_barely_has_a_mean_leaves_few_draws_without_one(heavy):
    without = model(1.05, OFF).fit(**QUIET)
    shares = [(f.idata.posterior["log_alpha"][..., -1] <= 0).mean() for f in (heavy, without)]
    assert shares[0] < 0.1 < shares[1]


def test_power_scaling_sees_it(heavy):
    last = heavy.idata.posterior["log_alpha"][..., -1]
    assert_allclose(heavy.idata.log_prior[FAR], FAR_END.logpdf(last), atol=1e-3)


def test_the_penalised_maximum_heeds_it_and_does_not_count_it_as_a_parameter():
    pinned = bg.Prior("Normal", mu=np.log(3), sigma=0.01)
    found = model(1.8, {"market_sd": 0.05, FAR: pinned}, count=3).mle()
    assert np.exp(found.params["log_alpha"].iloc[-1]) == pytest.approx(3, rel=0.03)
    assert found.n_params == 0


@pytest.mark.parametrize("priors", [{}, OFF], ids=["kept", "turned off"])
def test_a_saved_fit_keeps_its_own_priors(priors, tmp_path):
    fit = fit_of_prior(model(priors=priors))
    fit.save(tmp_path / "fit.nc")
    assert repr(bg.load(tmp_path / "fit.nc").model) == repr(fit.model)
