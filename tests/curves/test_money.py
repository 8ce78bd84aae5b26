"""`mpl=`, which puts a family's values, window and density in money."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger._base.messages import InputError
from tests.curves.families.members import MEMBERS, evaluate, interpreted, parameters_at
from tests.refusals import refusal

SPLINE = {"knots": [0.0, 0.1, 1.0], "log_alpha": [-1.0, 0.0, 0.5], "shift": 0.01}
CASES = {name: (f, parameters_at(f, [-0.5, 0.7, 0.2, 1.0])) for name, f in MEMBERS.items()}
CASES["spline"] = bg.Spline, SPLINE


@pytest.fixture(autouse=True)
def _no_compiler():
    with interpreted():
        yield


def test_a_log_normal_in_money_is_scipy_s_truncated_and_censored():
    mpl, lower = np.array([4e4, 3e5, 7e5]), np.array([0, 500, 2500.0])
    upper = np.array([np.inf, 2e4, 9e5])
    top, loss = np.minimum(upper, mpl), stats.lognorm(1.5, scale=mpl * np.exp(-3))
    given = {"mu": -3, "sigma": 1.5, "shift": 0, "mpl": mpl, "lower": lower, "upper": upper}
    curve, dist = bg.LogNormal.curve(**given), bg.LogNormal.dist(**given)
    x, kept = np.array([3000.0, 7000, 1e5]), loss.logsf(lower)
    with pm.Model() as model:
        bg.LogNormal("loss", **given, observed=[x, top])

    logp = [loss.logpdf(x) - kept, loss.logsf(top) - kept]
    assert_allclose(curve.logp([x, top]), logp)
    assert_allclose(evaluate(model.logp(sum=False)[0]), logp)
    survival = np.exp(loss.logsf(x) - kept)
    assert_allclose(curve.sf(x), survival)
    assert_allclose(evaluate(pm.logccdf(dist, x)), np.log(survival))
    assert_allclose(evaluate(pm.logcdf(dist, x)), np.log1p(-survival))
    assert_allclose(evaluate(pm.icdf(dist, 1 - survival)), x)
    assert_allclose(curve.ppf(1 - survival), x)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("mpl", [0.03, 7e6])
def test_money_only_changes_the_unit(name, mpl):
    family, params = CASES[name]
    params = params | {"q0": 0.1, "lower": np.array([0, 0.02]), "upper": np.array([1, 0.7])}
    in_money = params | {"lower": mpl * params["lower"], "upper": mpl * params["upper"], "mpl": mpl}
    shares, money = family.curve(**params), family.curve(**in_money)
    z = np.array([0, 0.01, 0.3, 0.7, 1, 1.2])[:, None]
    at_mass = (z == params["upper"]) | (z == 0)

    assert_allclose(money.logp(mpl * z), shares.logp(z) - np.where(at_mass, 0, np.log(mpl)))
    assert_allclose(evaluate(pm.logp(family.dist(**in_money), mpl * z)), money.logp(mpl * z))
    assert_allclose(money.exposure(mpl * z), shares.exposure(z))
    assert_allclose(money.point_mass(), shares.point_mass())
    assert_allclose(money.mean(), mpl * shares.mean())
    assert_allclose(money.var(), mpl**2 * shares.var())
    assert_allclose(money.mode(), mpl * shares.mode(), rtol=1e-6)
    assert_allclose(money.window(0.1 * mpl, 0.2 * mpl).mean(), shares.window(0.1, 0.2).mean())


def test_a_loss_at_its_limit_has_the_mass_however_the_sum_rounds():
    rng = np.random.default_rng(1)
    excess, limit, mpl = (rng.integers(1, 10**7, 500) / 100 for _ in range(3))
    mpl += excess
    given = {"c": 1e-9, "mpl": mpl, "lower": excess, "upper": excess + limit}
    top = np.minimum(excess + limit, mpl)
    typed, via_shares = top.round(2), top / mpl * mpl
    assert (typed > top).any()
    assert (typed < top).any()
    assert (via_shares != top).any()

    curve, dist = bg.SwissRe.curve(**given), bg.SwissRe.dist(**given)
    for loss in (top, typed, via_shares):  # nearly all the mass is there
        assert_allclose(curve.logp(loss), 0, atol=1e-8)
        assert_allclose(evaluate(pm.logp(dist, loss)), 0, atol=1e-8)
        assert_array_equal(curve.cdf(loss), 1)
    assert (curve.logp(top - 0.01) < -20).all()
    assert_array_equal(pm.draw(dist, random_seed=1), top)
    assert_array_equal(curve.rvs(random_state=1), top)


def test_terms_may_be_data_and_the_support_point_is_in_money():
    with pm.Model() as model:
        mpl = pm.Data("mpl", [1e4, 5e6])
        loss = bg.Pareto("loss", alpha=1, sigma=0.1, mpl=mpl, lower=[500, 2e6], upper=3e6)
    point = model.initial_point()["loss"]
    assert ((point > [500, 2e6]) & (point < [1e4, 3e6])).all()
    mpl.set_value(np.array([501.0, 2.1e6]))
    assert_array_equal(pm.draw(loss, 200, random_seed=1).max(axis=0), [501, 2.1e6])


def test_pymc_s_wrappers_keep_the_masses_in_money():
    x, plain = np.array([700.0, 4000, 5000]), {"c": 2, "mpl": 1e4}
    wrapped = pm.Censored.dist(pm.Truncated.dist(bg.SwissRe.dist(**plain), lower=500), upper=5000)
    expected = bg.SwissRe.curve(**plain, lower=500, upper=5000).logp(x)
    assert_allclose(evaluate(pm.logp(wrapped, x)), expected)

    parts = [bg.SwissRe.dist(c=c, mpl=5000) for c in (2, 4)]
    each = np.exp(bg.SwissRe.curve(c=[2, 4], mpl=5000).logp(x[:, None]))
    logp = evaluate(pm.logp(pm.Mixture.dist([0.3, 0.7], parts), x))
    assert_allclose(np.exp(logp), each @ [0.3, 0.7])


def test_curves_with_one_mpl_mix_in_money():
    shares = bg.mix([bg.SwissRe.curve(c=2, q0=0.1), bg.SwissRe.curve(c=4)], [0.3, 0.7])
    parts = [bg.SwissRe.curve(c=2, q0=0.1, mpl=8e5), bg.SwissRe.curve(c=4, mpl=8e5)]
    money = bg.mix(parts, [0.3, 0.7])
    assert_allclose(money.lev([2e5, 8e5]), 8e5 * shares.lev([0.25, 1]))
    assert_allclose(money.logp([0, 8e5]), shares.logp([0, 1]))
    for other in (1e6, None):
        with pytest.raises(InputError, match="the same mpl"):
            bg.mix([parts[0], bg.SwissRe.curve(c=4, mpl=other)], [0.3, 0.7])


@pytest.mark.parametrize(
    ("terms", "argument"),
    [
        ({"mpl": 0}, "mpl"),
        ({"mpl": np.inf}, "mpl"),
        ({"mpl": 100, "lower": 100}, "lower"),
        ({"mpl": 100, "upper": np.nan}, "upper"),
        ({"lower": 500}, "lower"),
        ({"observed": [0.5, 3000]}, "observed"),
        ({"mpl": 1e4, "upper": 2000, "observed": pd.Series([500, 3000])}, "observed"),
        ({"mpl": 1e4, "lower": 1000, "observed": [500, 3000]}, "observed"),
    ],
)
def test_impossible_terms_and_losses_are_refused_at_once(terms, argument):
    with pm.Model(), pytest.raises(InputError) as caught:
        bg.SwissRe("loss", c=pt.dscalar(), **terms)
    assert caught.value.argument == argument


def test_a_price_refuses_a_curve_that_brings_a_second_mpl():
    curve, layer = bg.SwissRe.curve(c=3, mpl=5e6), bg.Layer(2e6, 1e6)
    profile = pd.DataFrame({"mpl": [5e6, 2e7], "premium": [4e5, 6e5], "loss_ratio": 0.6})
    refusal("curve_in_money", bg.rate_profile, profile, layer, curve)
    refusal("curve_in_money", bg.Market, curve)
