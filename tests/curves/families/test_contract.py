"""What every family must satisfy, with and without the optional arguments."""

from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from tests.curves.families.members import MEMBERS, interpreted, parameters_at

pytestmark = pytest.mark.parametrize("name", MEMBERS)

OPTIONS = {"q": (0.001, 0.5), "q0": (0.001, 0.4), "lower": (0.001, 0.4), "upper": (0.5, 0.999)}
LEVELS = np.array([1e-3, 0.1, 0.35, 0.6, 0.9, 0.999])
NODES, WEIGHTS = special.roots_sh_legendre(20)


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=[HealthCheck.too_slow],
    )


def steps(low, high):
    """Floats from integers: `st.floats` would take constants from whatever source is loaded."""
    return st.integers(0, 80).map(lambda i: low + (high - low) * i / 80)


FREE = st.tuples(*[steps(-3, 3)] * 4)
SOME_OPTIONS = st.fixed_dictionaries({}, optional={k: steps(*r) for k, r in OPTIONS.items()})
ALL_OPTIONS = st.fixed_dictionaries(
    {k: steps(*r) for k, r in OPTIONS.items()} | {"lower": st.sampled_from([0.0, 0.01, 0.3])}
)


class Case:
    def __init__(self, name, free, options):
        self.family = MEMBERS[name]
        self.params = parameters_at(self.family, free) | options
        self.curve = self.family.curve(**self.params)
        self.lower, self.upper = options.get("lower", 0.0), options.get("upper", 1.0)
        self.nil = 0.0 if self.lower > 0 else options.get("q0", 0.0)
        self.mass = self.curve.point_mass()
        self.levels = self.nil + (-np.expm1(self.curve.logp(self.upper)) - self.nil) * LEVELS
        self.points = self.lower + (self.upper - self.lower) * LEVELS

    def rule(self, top):
        """Gauss nodes and weights on (lower, top), in panels that shrink towards both ends."""
        ends = np.geomspace(1e-10, 0.01, 30)
        edges = np.unique(np.r_[0, ends, np.linspace(0.01, 0.99, 99), 1 - ends, 1])
        edges = self.lower + (top - self.lower) * edges
        width = np.diff(edges)[:, None]
        return (edges[:-1, None] + width * NODES).ravel(), (width * WEIGHTS).ravel()

    def expect(self, function):
        z, w = self.rule(self.upper)
        masses = self.nil * function(0.0) + self.mass * function(self.upper)
        return w @ (function(z) * self.curve.pdf(z)) + masses


@seeded(8)
@given(free=FREE, options=SOME_OPTIONS)
def test_a_curve_agrees_with_itself_and_with_quadrature(name, free, options):
    case = Case(name, free, options)
    curve, points = case.curve, case.points

    assert_allclose(case.expect(np.ones_like), 1, rtol=1e-9)
    mean = case.expect(lambda z: z)
    assert_allclose([curve.mean(), curve.moment(1)], mean, rtol=1e-8)
    assert_allclose(curve.moment(2.5), case.expect(lambda z: z**2.5), rtol=1e-8)
    assert_allclose(curve.var(), case.expect(lambda z: (z - mean) ** 2), rtol=1e-7, atol=1e-28)

    for top in points[::2]:
        z, w = case.rule(top)
        # Above a deductible the cdf comes from a ratio of survivals, which is good to rounding.
        floor = 1e-15 if case.lower else 1e-300
        assert_allclose(curve.cdf(top), case.nil + w @ curve.pdf(z), rtol=1e-8, atol=floor)
        lev = case.lower + w @ curve.sf(z)
        assert_allclose([curve.lev(top), curve.exposure(top) * mean], lev, rtol=1e-8)
    assert_allclose(curve.cdf(points) + curve.sf(points), 1, rtol=1e-14)
    assert_allclose(np.exp(curve.logp(points)), curve.pdf(points), rtol=1e-14)
    assert_allclose(curve.cdf(curve.ppf(case.levels)), case.levels, rtol=1e-8, atol=1e-15)

    assert_allclose(np.exp(curve.logp(case.upper)), case.mass, rtol=1e-14)
    assert_array_equal(curve.ppf([0, 1]), [case.lower, case.upper])
    assert_array_equal(curve.cdf([-0.1, case.upper]), [0, 1])
    assert_array_equal(curve.exposure([0, case.upper, 2]), [0, 1, 1])
    assert_array_equal(curve.logp([case.lower - 1e-9, case.upper + 1e-9]), -np.inf)
    if case.nil:
        assert_allclose([np.exp(curve.logp(0)), curve.cdf(0)], case.nil, rtol=1e-12)
    if "q" in options and not {"lower", "upper"} & set(options):
        assert_allclose(case.mass, options["q"], rtol=1e-12)

    highest = curve.pdf(np.linspace(case.lower, case.upper, 2001)).max()
    assert case.lower <= curve.mode() <= case.upper
    assert curve.pdf(curve.mode()) >= highest * (1 - 1e-10)


@cache
def compiled(name, keys):
    """One graph for each family and set of options, with a value and parameters for each row."""
    z, params = pt.dvector("z"), {key: pt.dvector(key) for key in keys}
    dist = MEMBERS[name].dist(**params)
    logp = pm.logp(dist, z)
    outputs = [logp, pm.logcdf(dist, z), pm.logccdf(dist, z)]
    outputs += pt.grad(logp.sum(), list(params.values()))
    return pytensor.function([z, *params.values()], outputs)


def check_tensors(name, case):
    curve = case.curve
    z = np.r_[case.points, case.lower, case.upper, -0.5, 1.5]
    rows = [np.full(len(z), value) for value in case.params.values()]
    with interpreted():
        logp, logcdf, logccdf, *gradients = compiled(name, tuple(case.params))(z, *rows)
    assert_allclose(logp, curve.logp(z), rtol=1e-10, atol=1e-12)
    assert_allclose(np.exp(logcdf), curve.cdf(z), rtol=1e-9, atol=1e-300)
    assert_allclose(np.exp(logccdf), curve.sf(z), rtol=1e-9, atol=1e-300)

    assert np.isfinite(gradients).all()
    smooth = slice(-2)  # inside the support
    for (key, value), gradient in zip(case.params.items(), gradients, strict=True):
        if key == "lower" and value == 0:
            continue
        step = 1e-6 * (abs(value) or 1)
        moved = case.family.curve(**case.params | {key: value + step * np.c_[[-2, -1, 1, 2]]})
        # Moving an end would take the values there along, so they are left out.
        rows = slice(len(LEVELS) if key in ("lower", "upper") else None)
        difference = np.array([1, -8, 8, -1]) @ moved.logp(z[smooth][rows]) / (12 * step)
        noise = 1e-13 * (1 + np.abs(logp[smooth]).max()) / step
        assert_allclose(gradient[smooth][rows], difference, rtol=1e-5, atol=noise, err_msg=key)


@seeded(4)
@given(free=FREE)
def test_pytensor_agrees_and_has_the_right_gradient(name, free):
    check_tensors(name, Case(name, free, {}))


@seeded(4)
@given(free=FREE, options=ALL_OPTIONS)
def test_pytensor_agrees_and_has_the_right_gradient_with_options(name, free, options):
    check_tensors(name, Case(name, free, dict(sorted(options.items()))))


def test_quantiles_agree_and_draws_follow_the_cdf_in_independent_rows(name):
    n, family = 1000, MEMBERS[name]
    params = parameters_at(family, np.repeat([[-0.5], [0.7], [0.2], [1.0]], 3, axis=1))
    params |= {"q": [0.1, 0.1, 0], "q0": [0.2, 0.2, 0], "lower": [0, 0.1, 0], "upper": [1, 0.8, 1]}
    params = {key: np.tile(value, (n, 1)) for key, value in params.items()}
    curve, levels = family.curve(**params), np.linspace(0, 1, n)[:, None]
    with interpreted():
        dist = family.dist(**params)
        drawn, quantiles = pm.draw([dist, pm.icdf(dist, levels)], random_seed=1)
    assert_allclose(quantiles, curve.ppf(levels), rtol=1e-9)

    for z in (drawn, curve.rvs(random_state=1)):
        assert z.shape == (n, 3)
        assert np.isfinite(curve.logp(z)).all()
        # Spread over each point mass, the cdf of a draw is uniform.
        atom = np.where((z == 0) | (z == params["upper"]), np.exp(curve.logp(z)), 0)
        u = curve.cdf(z) - atom * np.random.default_rng(2).uniform(size=z.shape)
        assert stats.kstest(u, "uniform").pvalue.min() > 1e-3
        assert np.abs(np.corrcoef(u.T) - np.eye(3)).max() < 4 / np.sqrt(n)
