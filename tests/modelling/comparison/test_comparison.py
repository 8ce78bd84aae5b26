import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest

import pymc_bernegger as bg
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.modelling.comparison.ranking import stacking_weights
from tests.refusals import advice, refusal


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
    other = bg.Model(bg.Claims(claims.amount, deductible=2000, limit=5001), "mbbefd")
    refusal(
        "different_claims", bg.compare, {"a": fit, "b": other.fit(random_seed=1, progressbar=False)}
    )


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
    priced = stack.expected_claim(4000, 2000, force=True)  # two of its fits are wrong
    each = {name: fit.expected_claim(4000, 2000, force=True) for name, fit in fits.items()}
    assert priced.shape == (4, 1000)
    expected = sum(weight * each[name].mean().item() for name, weight in weights.items())
    assert priced.mean().item() == pytest.approx(expected, rel=1e-3)
    assert priced.std() > max(draws.std() for draws in each.values())
    np.testing.assert_allclose(2000 * stack.curve.window(0.4, 0.4).mean(), priced)
    assert stack.curve.ppf(0.5).shape == (4, 1000)
    pd.testing.assert_series_equal(bg.Stack(fits).weights, bg.compare(fits)["weight"])


@pytest.fixture
def with_a_diverged_best(fits):
    best = fits["lognormal"]
    idata = best.idata.copy(deep=True)
    idata["sample_stats"]["diverging"][0, :40] = True
    return fits | {"lognormal": bg.Fit(best.model, idata, best._contents.record)}


def test_a_fit_that_has_not_converged_comes_last_and_gets_no_weight(fits, with_a_diverged_best):
    table = bg.compare(with_a_diverged_best)
    others = bg.compare({name: fits[name] for name in ("mbbefd", "exponential")})
    pd.testing.assert_frame_equal(table[:2], others)
    last = table.loc["lognormal"]
    assert last[["rank", "weight", "converged"]].tolist() == [2, 0, False]
    assert last[["elpd_diff", "dse"]].isna().all()
    assert bg.Stack(with_a_diverged_best, table["weight"]).weights["lognormal"] == 0
    assert bg.compare(with_a_diverged_best, force=True)["weight"].idxmax() == "lognormal"
    refusal("not_converged", bg.compare, {"only": with_a_diverged_best["lognormal"]})


@pytest.mark.parametrize("weights", [None, {"mbbefd": 0, "exponential": 0, "lognormal": 1}])
def test_a_stack_refuses_a_fit_that_has_not_converged(weights, with_a_diverged_best):
    error = refusal("not_converged", bg.Stack, with_a_diverged_best, weights)
    stack = pickle.loads(pickle.dumps(bg.Stack(with_a_diverged_best, weights, **advice(error)[-1])))
    assert "lognormal has not converged" in repr(stack)
    refusal("not_converged", stack.expected_claim)
    del with_a_diverged_best["lognormal"]
    assert len(bg.Stack(with_a_diverged_best).weights) == 2


def test_a_stack_rates_a_profile(terms_fit):
    pareto = bg.Model(terms_fit.claims, "pareto").fit(500, random_seed=1, progressbar=False)
    stack = bg.Stack({"a": terms_fit, "b": pareto}, {"a": 0.25, "b": 0.75})
    profile, layer = {"mpl": [1e6, 5e6], "premium": 1e4, "loss_ratio": 0.6}, bg.Layer(5e5, 2e6)
    a, b, both = (
        bg.rate_profile(profile, layer, s, force=True) for s in (terms_fit, pareto, stack)
    )
    name = "expected_loss_by_risk"
    np.testing.assert_allclose(both[name], 0.25 * a[name] + 0.75 * b[name], rtol=0.003)


@pytest.mark.parametrize(
    "weights", [{"mbbefd": 1}, {"mbbefd": 1, "exponential": 1, "lognormal": 0}]
)
def test_bad_weights(fits, weights):
    with pytest.raises(ValueError, match="weights"):
        bg.Stack(fits, weights)


def test_folds_and_the_tail_reach_every_fit(fits):
    two, options = (
        {name: fits[name] for name in ("mbbefd", "exponential")},
        {"k": 2, "above": 3000, "progressbar": False},
    )
    bg.compare(two, "kfold", random_seed=None, **options)
    folds = [list(fit._contents.scores.values())[-1].fold for fit in two.values()]
    assert folds[0].equals(folds[1])
    table = bg.compare(two, "kfold", **options)
    assert table["elpd"].to_dict() == {name: fit.kfold(**options).elpd for name, fit in two.items()}
    pd.testing.assert_series_equal(bg.Stack(two, ic="kfold", **options).weights, table["weight"])


def test_the_tail_chooses_the_model_that_is_right_there():
    # The small claims are exponential, and those above 0.3 are far more spread out.
    rng = np.random.default_rng(1)
    z = np.minimum(np.r_[rng.exponential(0.05, 3000), 0.3 + rng.exponential(0.5, 30)], 1)
    claims = bg.Claims(z)
    priors = {"body": {}, "tail": {"log_lam": bg.Prior("Normal", mu=np.log(12), sigma=1e-3)}}
    fits = {
        k: bg.Model(claims, "exponential", priors=v).fit(random_seed=1, progressbar=False)
        for k, v in priors.items()
    }
    assert bg.compare(fits).index[0] == bg.Stack(fits).weights.idxmax() == "body"
    assert (
        bg.compare(fits, above=0.4).index[0] == bg.Stack(fits, above=0.4).weights.idxmax() == "tail"
    )


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda fits: bg.compare(fits, abve=1), "'abve'"),
        (lambda fits: bg.compare(fits, "reloo", abve=1), "abve"),
        (lambda fits: bg.compare(fits, "kfold", executor=4), "executor"),
    ],
)
def test_requests_of_the_wrong_type(fits, call, named):
    with pytest.raises(TypeError, match=named):
        call(fits)


def test_bad_requests(fits):
    with pytest.raises(InputError) as caught:
        bg.compare(fits, "aic")
    assert caught.value.argument == "ic"
    error = refusal("no_folds", bg.compare, fits, by="year")
    assert (error.argument, advice(error)) == ("by", [{"ic": "kfold"}])
    weights = dict.fromkeys(fits, 1 / 3)
    assert refusal("weights_given", bg.Stack, fits, weights, above=1).argument == "above"
