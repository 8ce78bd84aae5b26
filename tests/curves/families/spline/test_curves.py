"""The spline as a curve and as a PyMC distribution, against its definition."""

from itertools import pairwise

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import pymc_bernegger as bg
from pymc_bernegger.curves.curve import law_of
from tests.curves.families.members import evaluate

Z = np.array([1e-9, 1e-4, 0.003, 0.02, 0.3, 0.9])
CASES = {
    "gentle": {"knots": [0, 0.01, 0.1, 1], "log_alpha": [-2, -0.5, 0.2, 0.4], "shift": 0.002},
    "wild": {"knots": [0.001, 0.002, 0.5], "log_alpha": [1.5, -4, 2], "shift": 1e-6},
    "steep": {"knots": [0, 2], "log_alpha": [2, 5], "shift": 0.3},
}


def definition(knots, log_alpha, shift):
    """Give the index and the survival function, by quadrature."""
    edges = np.log1p(np.array(knots) / shift)

    def integral(function, top):
        cuts = [0, *edges[(edges > 0) & (edges < top)], top]
        return sum(quad(function, *ends, epsabs=0, epsrel=1e-11)[0] for ends in pairwise(cuts))

    def alpha(v):
        return np.exp(np.interp(v, edges, log_alpha))

    def lev(v):
        return shift * integral(lambda t: np.exp(t - integral(alpha, t)), v)

    return alpha, lambda v: -integral(alpha, v), lev


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_curve_is_its_definition(case):
    curve, (alpha, log_sf, lev) = bg.Spline.curve(**case), definition(**case)
    v = np.log1p(Z / case["shift"])
    log_s = np.array([log_sf(x) for x in v])
    assert_allclose(curve.sf(Z), np.exp(log_s), rtol=1e-9)
    assert_allclose(curve.cdf(Z), -np.expm1(log_s), rtol=1e-9)
    assert_allclose(curve.logp(Z), np.log(alpha(v) / (Z + case["shift"])) + log_s, rtol=1e-9)
    assert_allclose(curve.lev(Z), [lev(x) for x in v], rtol=1e-9)
    usable = curve.sf(Z) > 1e-6
    assert_allclose(curve.ppf(curve.cdf(Z))[usable], Z[usable], rtol=1e-8)
    assert_allclose(curve.moment(1), curve.mean(), rtol=1e-8)


@pytest.mark.parametrize("alpha", [0.7, 1, 2.5])
def test_a_flat_spline_is_the_pareto(alpha):
    options = {"q": 0.1, "q0": 0.2, "lower": [[0], [0.001]], "upper": 0.9}
    ours = bg.Spline.curve(knots=[0, 0.1], log_alpha=[np.log(alpha)] * 2, shift=0.05, **options)
    theirs = bg.Pareto.curve(alpha=alpha, sigma=0.05, **options)
    for method in ("logp", "cdf", "ppf", "lev"):
        assert_allclose(getattr(ours, method)(Z), getattr(theirs, method)(Z), rtol=1e-10)
    assert_allclose(ours.var(), theirs.var(), rtol=1e-8)
    bodies = [law_of(curve).body.base for curve in (ours, theirs)]
    with np.errstate(all="ignore"):
        assert_allclose(*(body.layer(np.array([0, 0.05, 7]), np.inf) for body in bodies))


def test_many_curves_are_each_one_curve():
    rng, knots = np.random.default_rng(1), [0, 0.01, 0.1, 1]
    log_alpha, shift = rng.normal(size=(100, 1, 4)), np.geomspace(1e-4, 0.1, 90)
    many = bg.Spline.curve(knots=knots, log_alpha=log_alpha, shift=shift)
    assert many.params["log_alpha"].shape == (100, 90, 4)
    for method in ("logp", "ppf", "lev"):
        found = getattr(many, method)(Z[:3, None, None])
        for i, j in [(0, 0), (57, 31), (99, 89)]:
            one = bg.Spline.curve(knots=knots, log_alpha=log_alpha[i, 0], shift=shift[j])
            assert_allclose(found[:, i, j], getattr(one, method)(Z[:3]), rtol=1e-12)
            assert_allclose(getattr(many[i, j], method)(Z[:3]), found[:, i, j], rtol=1e-12)


def test_below_its_origin_the_hazard_stays_as_it_starts():
    curve = bg.Spline.curve(**CASES["gentle"])
    with np.errstate(all="ignore"):
        lowered, rate = law_of(curve).body.rebased(np.float64(-0.01)), curve.pdf(0)
        assert_allclose(np.exp(lowered.log_sf(0.01 + Z) + 0.01 * rate), curve.sf(Z))
        area = quad(lambda z: np.exp(lowered.log_sf(z)), 0, 0.3, points=[0.01, 0.02, 0.11])[0]
        assert_allclose(lowered.lev(0.3), area)


def test_the_distribution_is_the_curve_with_the_right_gradient():
    case, z = CASES["gentle"] | {"q": 0.1, "q0": 0.2}, np.r_[0, Z, 1]
    log_alpha, shift = pt.dvector(), pt.dscalar()
    given = {log_alpha: np.array(case["log_alpha"]), shift: case["shift"]}
    dist = bg.Spline.dist(**case | {"log_alpha": log_alpha, "shift": shift})
    logp = pm.logp(dist, z)
    outputs = [logp, pm.logcdf(dist, z), pm.icdf(dist, 0.5), pt.grad(logp.sum(), log_alpha)]
    logp, logcdf, median, gradient = evaluate(outputs, given)
    curve = bg.Spline.curve(**case)
    assert_allclose(logp, curve.logp(z))
    assert_allclose([*np.exp(logcdf), median], [*curve.cdf(z), curve.ppf(0.5)])
    moved = given[log_alpha] + 1e-6 * np.array([np.eye(4), -np.eye(4)])
    up, down = bg.Spline.curve(**case | {"log_alpha": moved})[..., None].logp(z).sum(axis=-1)
    assert_allclose(gradient, (up - down) / 2e-6, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"knots": [0, 0.1, 0.1, 1]}, "rising knots"),
        ({"knots": [-1, 0.01, 0.1, 1]}, "rising knots >= 0"),
        ({"knots": [0, 1]}, "one known length"),
        ({"knots": 0, "log_alpha": 0}, "one known length"),
        ({"log_alpha": [0, np.nan, 0, 0]}, "finite log_alpha"),
        ({"shift": 0}, "shift > 0"),
    ],
)
def test_bad_parameters(change, message):
    with pytest.raises(ValueError, match=message):
        bg.Spline.curve(**CASES["gentle"] | change)
