import arviz as az
import numpy as np
import pandas as pd
import pytest

import pymc_bernegger as bg
from pymc_bernegger.study.comparison import stacking_weights


@pytest.mark.parametrize("ic", ["loo", "waic"])
def test_the_table_is_arvizs(fits, ic):
    table = bg.compare(fits, ic=ic)
    theirs = az.compare({name: getattr(fit, ic)() for name, fit in fits.items()}, round_to="none")
    assert list(table.index) == ["lognormal", "mbbefd", "exponential"]
    columns = ["rank", "elpd", "elpd_diff", "dse", "se", "p"]
    pd.testing.assert_frame_equal(table[columns], theirs[columns])
    np.testing.assert_allclose(table["weight"], theirs["weight"], atol=0.01)
    assert table["converged"].all()
    assert table["reprices"].to_dict() == {name: fit.check().ok for name, fit in fits.items()}
    assert table["reprices"]["lognormal"]
    assert not table["reprices"]["exponential"]


def test_fits_of_different_claims_are_refused(claims, fit):
    other = bg.Model(bg.Claims(claims.amount, deductible=2000, limit=5001))
    with pytest.raises(ValueError, match="different claims"):
        bg.compare({"a": fit, "b": other.fit(random_seed=1, progressbar=False)})


def test_stacking_finds_the_shares_of_a_mixture_among_many_claims():
    rng = np.random.default_rng(1)
    x = rng.normal(rng.choice([0, 2], 200_000, p=[0.7, 0.3]))
    elpd = -((x[:, None] - np.array([0, 2, 6, -9])) ** 2) / 2 - 800
    weights = stacking_weights(elpd)
    np.testing.assert_allclose(weights, [0.7, 0.3, 0, 0], atol=0.005)
    # At the optimum no model gains from more weight.
    density = np.exp(elpd + 800)
    assert (density / (density @ weights)[:, None]).mean(axis=0).max() < 1 + 1e-6


def test_a_stack_averages_with_its_weights(fits):
    weights = {"mbbefd": 0.3, "exponential": 0.2, "lognormal": 0.5}
    stack = bg.Stack(fits, weights)
    priced = stack.expected_claim(4000, 2000)
    with pytest.warns(bg.PriceWarning):  # the exponential's
        each = {name: fit.expected_claim(4000, 2000) for name, fit in fits.items()}
    assert priced.shape == (4, 1000)
    expected = sum(weight * each[name].mean().item() for name, weight in weights.items())
    assert priced.mean().item() == pytest.approx(expected, rel=1e-3)
    assert priced.std() > max(draws.std() for draws in each.values())
    np.testing.assert_allclose(2000 * stack.curve.window(0.4, 0.4).mean(), priced)
    assert stack.curve.ppf(0.5).shape == (4, 1000)
    pd.testing.assert_series_equal(bg.Stack(fits).weights, bg.compare(fits)["weight"])


def test_a_stack_rates_a_profile(terms_fit):
    pareto = bg.Model(terms_fit.claims, "pareto").fit(500, random_seed=1, progressbar=False)
    stack = bg.Stack({"a": terms_fit, "b": pareto}, {"a": 0.25, "b": 0.75})
    profile, layer = {"mpl": [1e6, 5e6], "premium": 1e4, "loss_ratio": 0.6}, bg.Layer(5e5, 2e6)
    a, b, both = (bg.rate_profile(profile, layer, s) for s in (terms_fit, pareto, stack))
    name = "expected_loss_by_risk"
    np.testing.assert_allclose(both[name], 0.25 * a[name] + 0.75 * b[name], rtol=0.003)


@pytest.mark.parametrize(
    "weights", [{"mbbefd": 1}, {"mbbefd": 1, "exponential": 1, "lognormal": 0}]
)
def test_bad_weights(fits, weights):
    with pytest.raises(ValueError, match="weights"):
        bg.Stack(fits, weights)
