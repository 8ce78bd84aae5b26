"""The families that extend, above 1 and with no top, against SciPy."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytensor.compile.mode import Mode
from scipy import integrate, special, stats

import pymc_bernegger as bg
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.curves.combine import Inflated, Mixture
from pymc_bernegger.curves.curve import law_of
from pymc_bernegger.curves.families import FAMILIES
from pymc_bernegger.modelling.risks.modelled import limited_payments
from tests.curves.families.members import evaluate

CASES = {
    "exponential": (bg.Exponential.curve(lam=0.7), stats.expon(scale=1 / 0.7)),
    "logistic": (bg.Logistic.curve(mu=0.4, sigma=0.5), stats.logistic(0.4, 0.5)),
    "pareto": (bg.Pareto.curve(alpha=1.7, sigma=0.3), stats.lomax(1.7, scale=0.3)),
    "lognormal": (bg.LogNormal.curve(mu=0, sigma=1.5, shift=0.2), stats.lognorm(1.5, -0.2)),
    "lognormal from 0": (bg.LogNormal.curve(mu=0, sigma=0.8, shift=0), stats.lognorm(0.8)),
    "gamma": (bg.Gamma.curve(alpha=2.5, beta=2, shift=0.1), stats.gamma(2.5, -0.1, 0.5)),
    "gamma from 0": (bg.Gamma.curve(alpha=0.4, beta=1, shift=0), stats.gamma(0.4)),
}
BODIES = {name: law_of(curve).body for name, (curve, _) in CASES.items()}
each_case = pytest.mark.parametrize("name", CASES)


@pytest.fixture(autouse=True)
def _as_callers_do(request):
    if "gradient" in request.node.name:
        yield
    else:
        with np.errstate(all="ignore"):
            yield


def layer(truth, start, width):
    def survival(y):
        return np.exp(truth.logsf(start + y) - truth.logsf(start))

    return integrate.quad(survival, 0, width, epsrel=1e-10, limit=200)[0]


@each_case
def test_layers_above_1_and_with_no_top(name):
    body, truth = BODIES[name], CASES[name][1]
    start, width = np.array([0, 0.5, 3, 40, 3, 40]), np.array([*[np.inf] * 4, 5, 1])
    expected = [layer(truth, *ends) for ends in zip(start, width, strict=True)]
    assert_allclose(body.layer(start, width), expected, rtol=1e-8)
    capped, same, whole = limited_payments(body, start, start + width, [start + 1, start + width])
    assert_allclose([same, whole], [expected] * 2, rtol=1e-6)
    assert_allclose(capped, [layer(truth, point, 1) for point in start], rtol=1e-6)


@each_case
def test_a_law_with_no_top(name):
    law, truth = Law(BODIES[name], None, 0.3, np.inf), CASES[name][1]
    u = np.array([0, 0.1, 0.9, 1 - 2.0**-30, 1])
    z = truth.isf((1 - u) * truth.sf(0.3))
    z[0] = 0.3
    assert_allclose(law.ppf(u), z, rtol=1e-8)
    assert_allclose(law.log_sf(z), np.log1p(-u), rtol=1e-8)
    assert_allclose(law.logp(z[:-1]), truth.logpdf(z[:-1]) - truth.logsf(0.3))
    assert law.log_mass() == law.logp(np.inf) == law.log_pdf(np.inf) == -np.inf


def test_a_symbolic_quantile_passes_1():
    z = Law(BODIES["lognormal from 0"], None, None, np.inf).ppf(pt.as_tensor(np.array([0.2, 0.99])))
    assert_allclose(evaluate(z), stats.lognorm(0.8).ppf([0.2, 0.99]))


def test_the_mean_excess_holds_at_the_pareto_and_exponential_limits():
    pareto = type(BODIES["lognormal"])(cut=1e6, sigma=1e6 / 3, shift=2.0)
    assert_allclose(pareto.mean_excess(4.0), 6 / (3 - 1), rtol=1e-8)
    assert_allclose([BODIES[n].mean_excess(1e12) for n in ("gamma", "logistic")], 0.5)


def test_mixtures_and_infinite_means():
    heavy = law_of(bg.Pareto.curve(alpha=[0.5, 1, 2], sigma=1)).body
    assert_array_equal(heavy.layer(1.0, np.inf), [np.inf, np.inf, 2])
    mixture = Mixture(
        (BODIES["exponential"], heavy), (np.array([1, 0.5, 0.5]), np.array([0, 0.5, 0.5]))
    )
    above = np.exp(-0.7 * 3), 1 / 16
    blend = (above[0] / 0.7 + above[1] * 4) / sum(above)
    assert_allclose(mixture.layer(3.0, np.inf), [1 / 0.7, np.inf, blend])
    assert_allclose(mixture.log_sf(mixture.isf(np.float64(-20))), -20)
    assert mixture.extends
    assert not Inflated(heavy, 0.1).extends
    assert not Mixture((heavy, law_of(bg.SwissRe.curve(c=3)).body), (0.5, 0.5)).extends


def test_an_open_claim_scores_the_chance_of_at_least_as_much():
    z = np.array([0, 0.2, 0.5, 0, 0.2, 0.5])
    law = Law(BODIES["exponential"], 0.25, None, 0.5, np.arange(6) < 3)
    paid = 0.75 * np.exp(-0.7 * z)
    assert_allclose(np.exp(law.logp(z)), [1, paid[1], paid[2], 0.25, 0.7 * paid[4], paid[5]])


@pytest.mark.parametrize("family", [f for f in FAMILIES.values() if hasattr(f, "chart")])
def test_the_gradient_at_a_claim_of_zero(family):
    names = [coordinate.name for coordinate in family.chart.coordinates]

    def logp(x):
        body = family.chart.build(**{name: x[i] for i, name in enumerate(names)})
        assert body.extends == family.extends
        return Law(body, open=np.array([False, True])).logp(np.zeros(2)).sum()

    x, at = pt.vector(), np.full(len(names), 0.3)
    found = evaluate(pytensor.grad(logp(x), x), {x: at})
    with np.errstate(all="ignore"):
        steps = [(logp(at + h) - logp(at - h)) / 2e-6 for h in 1e-6 * np.eye(len(at))]
    assert_allclose(found, steps, atol=1e-6)


@pytest.mark.parametrize("free", ["alpha", "beta"])
def test_the_gamma_gradient_with_no_shift_compiles_without_a_warning(free):
    x, z, at = pt.dscalar(), np.array([0.2, 0.7]), {"alpha": 2.0, "beta": 5.0}
    logp = pm.logp(bg.Gamma.dist(**at | {free: x}, shift=0), z).sum()
    found = pytensor.grad(logp, x).eval({x: at[free]}, mode=Mode("py", "fast_run"))
    expected = {"alpha": np.log(5 * z) - special.digamma(2), "beta": 2 / 5 - z}
    assert_allclose(found, expected[free].sum())
