"""A curve of tensors, held to the curve of numbers, which the contract holds to quadrature."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from tests.curves.families.members import MEMBERS, evaluate, interpreted, parameters_at

ROWS = 40
ACCURACY = 1e-8  # as the manual states it


def symbols_for(values):
    return {name: pt.tensor(name, shape=np.shape(value)) for name, value in values.items()}


def check(function, values, rtol=ACCURACY):
    """Compare `function` of tensors with that of numbers, and its gradient with differences."""
    symbols = symbols_for(values)
    graph = function(**symbols)
    outputs = [graph, *pt.grad(graph.sum(), list(symbols.values()))]
    found, *gradients = evaluate(outputs, {symbols[name]: v for name, v in values.items()})
    exact = function(**values)
    assert_allclose(found, exact, rtol=rtol)
    # One derivative along a direction that moves every value tests them all.
    rng = np.random.default_rng(0)
    steps = {k: 1e-6 * v * rng.uniform(0.5, 1, np.shape(v)) for k, v in values.items()}
    low, high = (function(**{k: v + s * steps[k] for k, v in values.items()}) for s in (-1, 1))
    pairs = zip(gradients, steps.values(), strict=True)
    change = sum((gradient * step).reshape(len(exact), -1).sum(axis=1) for gradient, step in pairs)
    assert_allclose(change / exact, (high - low) / 2 / exact, rtol=1e-4, atol=1e-10)


@pytest.mark.parametrize("name", MEMBERS)
def test_the_mean_and_the_limited_mean_have_the_right_value_and_gradient(name):
    family, rng = MEMBERS[name], np.random.default_rng(1)
    values = parameters_at(
        family, np.linspace(-2, 2, 4 * ROWS)[rng.permutation(4 * ROWS)].reshape(4, -1)
    )
    check(lambda **given: family.curve(**given).mean(), values)

    mpl = rng.uniform(1e4, 1e6, ROWS)
    values |= {
        "mpl": mpl,
        "lower": mpl * rng.choice([0, 1e-4, 0.3], ROWS),
        "q0": np.full(ROWS, 0.1),
    }
    values |= {"upper": mpl * rng.choice([0.6, 2], ROWS), "z": mpl * rng.uniform(0, 1.2, ROWS)}
    check(lambda z, **given: family.curve(**given).lev(z), values)


@pytest.mark.parametrize(
    ("family", "values"),
    [
        (bg.MBBEFD, {"b": [1, 0.25, 0.25 + 1e-9, 1e-12], "g": [4, 4, 4, 1e6]}),  # its special cases
        (bg.Pareto, {"alpha": [1, 1 + 1e-9], "sigma": [0.1, 1e-8]}),
        (bg.SwissRe, {"c": [3], "mpl": [1e6]}),  # the mpl is both the limit and the unit
        (bg.LogNormal, {"mu": [-1, -20, -3], "sigma": [0.01, 1, 0.1], "shift": [0, 0, 0]}),
        # In the rest the closed form cancels, or survival underflows.
        (bg.Exponential, {"lam": [5000, 1e7], "lower": [0.5, 1e-4]}),
        (bg.LogNormal, {"mu": [-1e4], "sigma": [100], "shift": [0.01]}),
        (bg.Gamma, {"alpha": [0.3, 2], "beta": [900, 50], "shift": [5, 0], "lower": [0, 0.8]}),
        (bg.Logistic, {"mu": [3, 0.2], "sigma": [0.05, 0.1], "q": [0.1, 0.1]}),
    ],
)
def test_hard_cases_keep_their_digits(family, values):
    values = {name: np.array(value, dtype=float) for name, value in values.items()}
    check(lambda **given: family.curve(**given).mean() - given.get("lower", 0), values)


@pytest.mark.parametrize("options", [{}, {"log_odds": 2.0, "lower": 0.003, "q": 0.01}])
def test_the_spline_s_quadrature(options):
    rng = np.random.default_rng(1)
    values = {
        "knots": np.geomspace(1e-6, 0.5, 6) * rng.uniform(0.5, 2, (ROWS, 6)),
        "log_alpha": rng.uniform(-1.5, 1, (ROWS, 6)),
        "shift": 10 ** rng.uniform(-6, -1, ROWS),
    }
    check(lambda **given: bg.Spline.curve(**given, **options).mean(), values)


def test_windows_and_mixtures_of_tensors():
    def cost(c, weight, deductible):
        spline = bg.Spline.curve(knots=[0, 0.1], log_alpha=[-1, 0], shift=0.01, mpl=1e5)
        blend = bg.mix([bg.SwissRe.curve(c=c, mpl=1e5), spline], [weight, 1 - weight])
        return blend.window(deductible, 2e4).mean() + blend.exposure(deductible)

    values = {"c": [2.0, 4], "weight": [0.3, 0.9], "deductible": [100.0, 5e4]}
    check(cost, {name: np.array(value) for name, value in values.items()})


@pytest.mark.parametrize("method", ["logp", "pdf", "cdf", "sf", "ppf", "lev", "exposure"])
def test_either_the_curve_or_its_argument_may_be_a_tensor(method):
    z, c, at = np.array([0, 0.05, 0.3, 0.8, 1]), pt.dscalar(), pt.dvector()
    of_tensors, of_numbers = (bg.SwissRe.curve(c=x, q0=0.1, upper=0.8) for x in (c, 3))
    graphs = [getattr(of_tensors, method)(z), getattr(of_numbers, method)(at)]
    for found in evaluate(graphs, {c: 3, at: z}):
        assert_allclose(found, getattr(of_numbers, method)(z))


def test_a_tensor_outside_the_domain_gives_nan_in_its_own_row():
    g = pt.dvector()
    curve = bg.MBBEFD.curve(b=0.25, g=g)
    found = evaluate([curve.point_mass(), curve.window(0.1).mean()], {g: [4, 0.5]})
    assert_allclose(
        found, [[0.25, np.nan], [bg.MBBEFD.curve(b=0.25, g=4).window(0.1).mean(), np.nan]]
    )


def test_what_needs_numbers_says_so():
    curve = bg.SwissRe.curve(c=pt.dscalar())
    assert repr(curve) == "SwissRe(c=<tensor>)"
    for call in (curve.var, curve.mode, curve.rvs, lambda: curve[0], lambda: bg.Market(curve)):
        with pytest.raises(TypeError, match="needs a curve of numbers"):
            call()


def test_a_pure_premium_is_a_deterministic():
    with interpreted(), pm.Model():
        curve = bg.MBBEFD.curve(b=pm.Beta("b", 2, 2), g=1 + pm.Gamma("excess", 20, 1), mpl=1e6)
        pm.Deterministic("cost", 0.1 * (curve.lev([2e5, 5e5]) - curve.lev(1e4)))
        prior = pm.sample_prior_predictive(20, random_seed=1).prior
    drawn = bg.MBBEFD.curve(b=prior["b"], g=1 + prior["excess"])[..., None]
    assert_allclose(prior["cost"], 1e5 * (drawn.lev([0.2, 0.5]) - drawn.lev(0.01)))


@pytest.mark.parametrize("mode", ["NUMBA", "JAX"])
def test_the_quadrature_compiles(mode):
    def cost(lam):
        return bg.Exponential.curve(lam=lam, mpl=1e4, lower=5000).mean()

    lam, rates = pt.dvector(), np.array([100.0, 5000])  # the cost above 5,000 is 1e4 / lam
    function = pytensor.function([lam], [cost(lam), pt.grad(cost(lam).sum(), lam)], mode=mode)
    assert_allclose(function(rates), [5000 + 1e4 / rates, -1e4 / rates**2], rtol=ACCURACY)
