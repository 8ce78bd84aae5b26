"""The spline as a curve and as a PyMC distribution, against its definition."""

from itertools import pairwise

import mpmath
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import log_expit

import pymc_bernegger as bg
from pymc_bernegger.curves.curve import law_of
from tests.curves.families.members import evaluate

Z = np.array([1e-9, 1e-4, 0.003, 0.02, 0.3, 0.9])
CASES = {
    "gentle": {"knots": [0, 0.01, 0.1, 1], "log_alpha": [-2, -0.5, 0.2, 0.4], "shift": 0.002},
    "wild": {"knots": [0.001, 0.002, 0.5], "log_alpha": [1.5, -4, 2], "shift": 1e-6},
    "steep": {"knots": [0, 2], "log_alpha": [2, 5], "shift": 0.3},
}
CASES |= {
    f"{name}, log odds {log_odds}": case | {"log_odds": log_odds}
    for name, case in CASES.items()
    for log_odds in (-20, -3, 0.5, 6, 25)
}


def definition(knots, log_alpha, shift, log_odds=0):
    """Give the index, the log survival and the limited mean in log1p(z / shift), by quadrature."""
    edges = np.log1p(np.array(knots) / shift)

    def integral(function, top, points=()):
        cuts = sorted({0, top, *(x for x in (*edges, *points) if 0 < x < top)})
        return sum(quad(function, *ends, epsabs=0, epsrel=1e-11)[0] for ends in pairwise(cuts))

    def alpha(v):
        return np.exp(np.interp(v, edges, log_alpha))

    def log_sf(v):
        hazard = integral(alpha, v)
        return log_expit(log_odds - hazard - np.log(-np.expm1(-hazard)))

    def index(v):
        return alpha(v) * np.expm1(log_sf(v)) / np.expm1(-integral(alpha, v))

    def lev(v):
        # Low odds put most of the losses very near 0.
        points = np.exp(np.arange(log_odds, 0, 3))
        return shift * integral(lambda t: np.exp(t + log_sf(t)), v, points)

    return index, log_sf, lev


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_curve_is_its_definition(case):
    curve, (alpha, log_sf, lev) = bg.Spline.curve(**case), definition(**case)
    v = np.log1p(Z / case["shift"])
    log_s = np.array([log_sf(x) for x in v])
    assert_allclose(curve.sf(Z), np.exp(log_s), rtol=1e-9)
    assert_allclose(curve.cdf(Z), -np.expm1(log_s), rtol=1e-9)
    log_hazard = np.log([alpha(x) for x in v] / (Z + case["shift"]))
    assert_allclose(curve.logp(Z), log_hazard + log_s, rtol=1e-9)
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


@pytest.mark.parametrize("log_odds", [-20, -2, 0.5, 8, 25])
@pytest.mark.parametrize("alpha", [1.02, 2.5, 40])
def test_a_tilted_paretos_unlimited_mean_is_hypergeometric(alpha, log_odds):
    flat = {"knots": [0, 0.1], "log_alpha": [np.log(alpha)] * 2, "shift": 0.05}
    body, starts = law_of(bg.Spline.curve(**flat, log_odds=log_odds)).body, np.r_[0, 0.01, 0.3, 7]

    def mean_excess(start):
        ratio = 1 + mpmath.mpf(start) / 0.05
        x, power = -mpmath.expm1(log_odds) * ratio**-alpha, 1 - 1 / mpmath.mpf(alpha)
        return 0.05 * ratio * (1 - x) * mpmath.hyp2f1(1, power, 1 + power, x) / (alpha - 1)

    with np.errstate(all="ignore"), mpmath.workdps(40):
        expected = np.array([float(mean_excess(start)) for start in starts])
        # A layer is a difference of areas with ten digits, unless that would lose over five.
        loss = expected[0] / (expected * np.exp(body.log_sf_from_zero(starts)))
        error = np.abs(body.layer(starts, np.inf) / expected - 1)
    assert np.all(error < 1e-10 * np.where(loss < 1e5, loss, 1))


def test_no_tilt_gives_a_tail_without_a_mean_one():
    curve = bg.Spline.curve(knots=[0], log_alpha=[[-9], [0]], shift=0.05, log_odds=[[-3], [3]])
    with np.errstate(all="ignore"):
        assert np.all(law_of(curve).body.layer(0.0, np.inf) == np.inf)


@pytest.mark.parametrize("tilted", [False, True])
def test_many_curves_are_each_one_curve(tilted):
    rng, knots = np.random.default_rng(1), [0, 0.01, 0.1, 1]
    odds = rng.normal(0, 4, (100, 90)) if tilted else np.full((100, 90), None)
    log_alpha, shift = rng.normal(size=(100, 1, 4)), np.geomspace(1e-4, 0.1, 90)
    many = bg.Spline.curve(
        knots=knots, log_alpha=log_alpha, shift=shift, log_odds=odds if tilted else None
    )
    assert many.params["log_alpha"].shape == (100, 90, 4)
    for method in ("logp", "ppf", "lev"):
        found = getattr(many, method)(Z[:3, None, None])
        for i, j in [(0, 0), (57, 31), (99, 89)]:
            one = bg.Spline.curve(
                knots=knots, log_alpha=log_alpha[i, 0], shift=shift[j], log_odds=odds[i, j]
            )
            assert_allclose(found[:, i, j], getattr(one, method)(Z[:3]), rtol=1e-12)
            assert_allclose(getattr(many[i, j], method)(Z[:3]), found[:, i, j], rtol=1e-12)


@pytest.mark.parametrize("log_odds", [None, 1.5])
def test_below_its_origin_the_hazard_stays_as_it_starts(log_odds):
    curve = bg.Spline.curve(**CASES["gentle"], log_odds=log_odds)
    with np.errstate(all="ignore"):
        lowered, rate = law_of(curve).body.rebased(np.float64(-0.01)), curve.pdf(0)
        assert_allclose(np.exp(lowered.log_sf(0.01 + Z) + 0.01 * rate), curve.sf(Z))
        area = quad(lambda z: np.exp(lowered.log_sf(z)), 0, 0.3, points=[0.01, 0.02, 0.11])[0]
        assert_allclose(lowered.lev(0.3), area)


@pytest.mark.parametrize("name", ["gentle", "gentle, log odds -3"])
def test_the_distribution_is_the_curve_with_the_right_gradient(name):
    case, z = CASES[name] | {"q": 0.1, "q0": 0.2}, np.r_[0, Z, 1]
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
        ({"log_odds": np.inf}, "finite log_odds"),
    ],
)
def test_bad_parameters(change, message):
    with pytest.raises(ValueError, match=message):
        bg.Spline.curve(**CASES["gentle"] | change)
