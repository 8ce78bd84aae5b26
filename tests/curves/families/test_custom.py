"""`define_family`; its families also run through the contract and the PyMC tests."""

import math

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.logprob.utils import ParameterValueError

import pymc_bernegger as bg
from tests.curves.families.members import ExpLink, LogLink, OwnLink, evaluate

Z = np.array([0, 1e-9, 1e-4, 0.3, 0.9, 1])


def assert_same(found, expected):
    for method in ("logp", "cdf", "exposure"):
        assert_allclose(getattr(found, method)(Z), getattr(expected, method)(Z), rtol=1e-8)
    assert_allclose([found.mean(), found.var()], [expected.mean(), expected.var()], rtol=1e-8)
    assert_allclose(found.mode(), expected.mode(), atol=1e-6)
    assert found.density_shape() == expected.density_shape()


@pytest.mark.parametrize("options", [{}, {"q": 0.1, "q0": 0.2}, {"lower": 0.1, "upper": 0.9}])
def test_each_link_reproduces_a_built_in_family(options):
    assert_same(
        LogLink.curve(rate=5, a=0.4, **options), bg.MBBEFD.curve(a=0.4, b=np.exp(-5), **options)
    )
    params = {"alpha": -2.19, "beta": -2.88, **options}
    assert_same(ExpLink.curve(**params), bg.QuadraticExp.curve(**params))
    power = bg.define_family(
        "power", link=lambda b: b**-1.5, inner=lambda z, s: 1 + z / s, bounds={"s": (0, None)}
    )
    assert_same(power.curve(s=0.2, **options), bg.Pareto.curve(alpha=2.5, sigma=0.2, **options))


def test_an_own_link_by_hand():
    curve = OwnLink.curve(scale=0.25, start=0.5)
    assert_allclose(curve.sf(Z[:-1]), 1.25 / (1 + (0.5 + 4 * Z[:-1]) ** 2))
    assert_allclose(curve.mean(), 1.25 / 4 * (np.arctan(4.5) - np.arctan(0.5)))


@pytest.mark.parametrize("rate", [1e-7, 900, 1e5])
def test_far_parameters_give_the_right_number(rate):
    family = bg.define_family("e", link="exp", inner=lambda z, r: -r * z, bounds={"r": (0, None)})
    assert_same(family.curve(r=rate), bg.Exponential.curve(lam=rate))
    assert_allclose(
        family.curve(r=rate, q=0.1).mean(), bg.Exponential.curve(lam=rate, q=0.1).mean()
    )


def test_an_inner_function_that_underflows_has_no_density_left():
    curve, exact = LogLink.curve(rate=5000, a=1), bg.Logistic.curve(mu=0, sigma=1 / 5000)
    for method in ("pdf", "sf", "exposure"):
        assert_allclose(getattr(curve, method)(Z), getattr(exact, method)(Z), rtol=1e-8)
    assert_allclose(curve.var(), exact.var(), rtol=1e-8)

    rate = pt.dscalar()
    logp = pm.logp(LogLink.dist(rate=rate, a=1, q=0.1), [1e-4, 1]).sum()
    expected = np.diff(LogLink.curve(rate=[4999.9, 5000.1], a=1, q=0.1).logp(1e-4)) / 0.2
    assert_allclose(evaluate(pt.grad(logp, rate), {rate: 5000}), expected, rtol=1e-6)


def test_a_slope_of_zero_at_1_means_no_total_losses():
    family = bg.define_family(
        "beta", link=lambda b: b, inner=lambda z, k: (1 - z) ** k, bounds={"k": (2, 9)}
    )
    curve = family.curve(k=3)
    assert_allclose(curve.sf(Z), (1 - Z) ** 2)
    assert_allclose([curve.point_mass(), curve.mean(), curve.var()], [0, 1 / 3, 1 / 18])
    assert_allclose(curve.pdf(Z), 2 * (1 - Z))
    assert (curve.mode(), curve.density_shape()) == (0, "decreasing")


@pytest.mark.parametrize(
    ("link", "inner", "rule", "where"),
    [
        ("exp", lambda z, k: k * z, "G must be concave", "0"),
        ("log", lambda z, k: 1 + k * z + 9 * pt.maximum(z - 0.5, 0) ** 3, "concave", r"0\.5\d+"),
        (lambda b: b, lambda z, k: k * z * (1.1 - z), "G must not decrease", r"0\.55\d+"),
        ("exp", lambda z, k: -k * z**2, r"G'\(0\) must be positive", "0"),
        ("exp", lambda z, k: k + 0 * z, r"G'\(0\) must be positive", "0"),
        ("log", lambda z, k: k * (0.3 - z), "G must be defined", r"0\.30\d+"),
        ("exp", lambda z, k: -k * pt.sqrt(z), "twice differentiable", "0"),
        ("exp", lambda z, k: -k * pt.minimum(z, (z + 0.4) / 2), "no kink or jump", r"0\.4"),
        ("exp", lambda z, k: -k * z - (z > 0.7), "no kink or jump", r"0\.7"),
    ],
)
def test_a_failed_condition_is_named_with_its_place(link, inner, rule, where):
    with pytest.raises(ValueError, match=rf"Theorem 2\.1.*{rule}.* at z={where} for k=\d"):
        bg.define_family("bad", link=link, inner=inner, bounds={"k": (1, 2)})


def test_parameters_beyond_the_probes_are_checked_when_used():
    family = bg.define_family(
        "loose", link="exp", inner=lambda z, k: -20 * z - k * z**2, bounds={"k": (0, None)}
    )
    for make in (family.curve, family.dist):
        with pytest.raises(ValueError, match=r"concave.*z=0 for k=300"):
            make(k=[1, 300])
    k = pt.dscalar()
    logp = pm.logp(family.dist(k=k), 0.5)
    assert_allclose(evaluate(logp, {k: 1}), family.curve(k=1).logp(0.5))
    with pytest.raises(ParameterValueError, match="concave"):
        evaluate(logp, {k: 300})
    with pytest.raises(ValueError, match="exp_link needs beta < its upper bound"):
        ExpLink.curve(alpha=-2, beta=-1)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"link": "logit"}, ValueError, "link must be"),
        ({"name": "mbbefd"}, ValueError, "built-in"),
        ({"bounds": {}}, ValueError, "at least one parameter"),
        ({"bounds": {"q": (0, 1)}}, ValueError, "none of them"),
        ({"bounds": {"rng": (0, 1)}}, ValueError, "none of them"),
        ({"bounds": {"k": (1, 0)}}, ValueError, r"\(lower, upper\)"),
        ({"bounds": {"k": (np.inf, 0)}}, ValueError, r"\(lower, upper\)"),
        ({"bounds": {"k": 0}}, ValueError, r"\(lower, upper\)"),
        ({"bounds": {"k": (lambda p: p["m"], None)}}, ValueError, "listed before it"),
        ({"bounds": {"m": (0, None)}}, TypeError, r"inner must take \(z, m\)"),
        ({"inner": lambda z, k: math.exp(z)}, TypeError, "not math.exp"),
        ({"size": "m"}, ValueError, "size must be one of"),
    ],
)
def test_a_bad_definition_names_its_cause(change, error, message):
    good = {"name": "mine", "link": "exp", "inner": lambda z, k: -k * z, "bounds": {"k": (0, None)}}
    with pytest.raises(error, match=message):
        bg.define_family(**good | change)


def test_a_family_and_its_curves_survive_cloudpickle():
    curve = ExpLink.curve(alpha=-2, beta=-3, q=0.1)
    family, copy = cloudpickle.loads(cloudpickle.dumps((ExpLink, curve)))
    assert_same(copy, curve)
    assert_same(family.curve(**curve.params), curve)
