"""Whatever PyTensor can differentiate is fitted, and a slow route is recorded."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger.modelling.fit import specification_of
from pymc_bernegger.modelling.inference.compiled_likelihood import CompiledLikelihood
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.inference.log_posterior import LogPosterior
from pymc_bernegger.modelling.inference.variables import Variables

QUIET = {"random_seed": 1, "progressbar": False}
CLAIMS = bg.Claims(stats.expon.ppf((np.arange(40) + 0.5) / 40, scale=0.2))


def family_of(inner, link=lambda b: b):
    return bg.define_family("own", link=link, inner=inner, bounds={"a": (0, None)})


def assert_posterior_mean(fit, log_density, grid):
    """Compare the draws of `a` with quadrature over a grid of it."""
    weights = np.exp(log_density - log_density.max()) * np.gradient(grid)
    mean, draws = weights @ grid / weights.sum(), fit.idata["posterior"]["a"]
    assert abs(draws.mean() - mean) < 0.15 * draws.std()


@pytest.mark.parametrize(
    ("inner", "slow"),
    [(lambda z, a: pt.psi(z + a), ["trigamma"]), (lambda z, a: -pm.math.logaddexp(-a * z, 1), [])],
    ids=["psi", "logaddexp"],
)
def test_either_route_gives_the_likelihood_and_the_slow_one_names_its_cause(inner, slow):
    spec = specification_of(bg.Model(CLAIMS, family_of(inner)))
    terms = CompiledLikelihood(Variables(spec), Likelihood.of(spec))
    assert LogPosterior.of(terms).slow_operations == slow

    def exact(log_a):
        return spec.family.curve(a=np.exp(log_a)).logp(CLAIMS.z).sum()

    value, slope = terms(np.array([0.3]))
    assert_allclose([value, *slope], [exact(0.3), (exact(0.3001) - exact(0.2999)) / 2e-4], 1e-6)


def test_a_slow_fit_is_diagnosed_also_from_a_batch():
    factors = pytensor.shared(np.array([1.5, 0.5]))
    family = family_of(lambda z, a: -a * factors.sum() * z, "exp")
    model = bg.Model(CLAIMS, family, priors={"a": bg.Prior("HalfFlat")})
    for fitting in (model.fit, lambda **options: bg.fit_models({"own": model}, **options)["own"]):
        fit = fitting(**QUIET)
        assert sum("slow route" in x and "operation array" in x for x in fit.diagnose().notes) == 1
    grid = np.linspace(0.01, 10, 2000)
    assert_posterior_mean(fit, 40 * np.log(grid) - 2 * grid * CLAIMS.z.sum(), grid)


def test_a_shared_number_is_read_anew_for_each_fit():
    factor, grid = pytensor.shared(1.0), np.linspace(0.01, 20, 2000)
    family = family_of(lambda z, a: -a * factor * z, "exp")
    for value in (1.0, 4.0):
        factor.set_value(value)
        fit = bg.Model(CLAIMS, family, priors={"a": bg.Prior("HalfFlat")}).fit(**QUIET)
        assert_posterior_mean(fit, 40 * np.log(grid) - value * grid * CLAIMS.z.sum(), grid)


@pytest.mark.parametrize(
    ("prior", "top"),
    [
        (bg.Prior("LogitNormal", mu=0, sigma=1), 1),
        (bg.Prior("ChiSquared", nu=3), 10),
        (bg.Prior("VonMises", mu=1, kappa=2), np.pi),
        (bg.Prior("Weibull", alpha=2, beta=1), 10),
    ],
    ids=str,
)
def test_any_continuous_prior_is_fitted_and_saved(prior, top, tmp_path):
    family, grid = family_of(lambda z, a: -4 * a * z, "exp"), np.linspace(0, top, 2000)[1:-1]
    model = bg.Model(CLAIMS, family, priors={"a": prior})
    model.fit(**QUIET).save(tmp_path / "fit.nc")
    log_density = pm.logp(prior.dist(), grid).eval(mode="FAST_COMPILE")
    log_density += 40 * np.log(grid) - 4 * grid * CLAIMS.z.sum()
    assert_posterior_mean(bg.load(tmp_path / "fit.nc", family=family), log_density, grid)
    assert model.pymc.rvs_to_transforms[model.pymc["a"]] is not None
