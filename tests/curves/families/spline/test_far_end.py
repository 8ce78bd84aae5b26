"""The prior for the far end, beyond the largest claim."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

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


def evenly(count):
    """Give points that fill the unit square evenly, so that a book has no luck of its own."""
    steps = np.arange(count) + 0.5
    return steps / count, steps * (np.sqrt(5) - 1) / 2 % 1


@pytest.mark.parametrize("index", [1.1, 1.6])
def test_cover_far_beyond_the_claims_does_not_make_the_cost(index):
    levels, sizes = evenly(1000)
    mpl = stats.lognorm(1.5, scale=5e7).ppf(sizes)
    claims = bg.Claims(np.minimum(stats.lomax(index, scale=3e3).ppf(levels), mpl), mpl=mpl)
    some = np.quantile(mpl, (np.arange(20) + 0.5) / 20)
    truth = 3e3 * np.mean(1 - (1 + some / 3e3) ** (1 - index)) / (index - 1)
    costs = bg.Model(claims).fit(**QUIET).expected_claim(0, mpl=some).mean("risk")
    # Left to wander, the index of a few draws fell so low that they doubled the mean.
    low, high = np.quantile(costs, [0.1, 0.9])
    assert low < truth < high
    assert low < costs.mean() < high


@pytest.mark.parametrize("c", [1, 3])
def test_a_book_keeps_its_total_losses(c):
    truth = bg.SwissRe.curve(c=c)
    curve = bg.Model(bg.Claims(truth.ppf(evenly(300)[0]))).fit(500, **QUIET).curve
    for draws, true in [(curve.mean(), truth.mean()), (curve.point_mass(), truth.point_mass())]:
        low, high = np.quantile(draws, [0.25, 0.75])
        assert low < true < high


def test_the_wisconsin_fund_costs_about_what_it_paid(real_claims):
    # With an index near 1, each factor of e in cover beyond the claims costs as much as the largest
    # claim, which is 15% of all that was paid. The average cover lies under two such factors
    # above it, and a third allows for the book's own luck.
    whole = bg.Model(real_claims("wisconsin")).fit(**QUIET).check().table.iloc[0]
    assert whole["ratio"] == pytest.approx(1, abs=3 * 0.15)


def test_both_levels_cannot_be_stated():
    with pytest.raises(ValueError, match="not both"):
        bg.Model(CLAIMS, "spline", priors={"log_index": 0, "far_log_index": 0})
