"""The compiled back ends and the samplers. Compiling is the cost, so graphs are few."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from tests.curves.families.members import MEMBERS, LogLink, parameters_at

Z = np.array([0.0, 1e-6, 0.3, 1.0])


def check_backend(mode, names, **options):
    """Compare a model's logp and gradient with the curves'."""
    families = [MEMBERS[name] for name in names]
    with pm.Model() as model:
        free = [pm.Flat(f"x{i}") for i in range(max(len(f.parameters) for f in families))]
        for family in families:
            params = {}
            for parameter, x in zip(family.parameters, free, strict=False):
                params[parameter.name] = parameter.constrain(x, params)
            family(family.name, **params, **options, observed=Z)

    def expected(x):
        return sum(f.curve(**parameters_at(f, x), **options).logp(Z).sum() for f in families)

    start = {x.name: np.array(0.0) for x in free}
    function = model.logp_dlogp_function(ravel_inputs=True, mode=mode, initial_point=start)
    function.set_extra_values({})
    for x in np.random.default_rng(0).uniform(-2, 2, size=(3, len(free))):
        logp, gradient = function(x)
        steps = 1e-5 * np.eye(len(x))
        assert_allclose(logp, expected(x), rtol=1e-10)
        differences = [(expected(x + step) - expected(x - step)) / 2e-5 for step in steps]
        assert_allclose(gradient, differences, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("mode", "names"),
    [
        ("NUMBA", ["gamma", "exponential"]),
        ("JAX", ["gamma", "lognormal"]),
        ("CVM", ["swiss_re", "pareto"]),
    ],
    ids=lambda value: value if isinstance(value, str) else "+".join(value),
)
def test_logp_and_gradient(mode, names):
    check_backend(mode, names)


def assert_matches_quadrature(draws, grid, log_density):
    weights = np.exp(log_density - log_density.max())
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    # Four standard errors, if a quarter of the 1,000 draws are effective.
    assert abs(draws.mean() - mean) < 4 * sd / np.sqrt(250)
    assert abs(draws.std() / sd - 1) < 4 / np.sqrt(500)


SAMPLING = {
    "draws": 500,
    "tune": 200,
    "chains": 2,
    "random_seed": 1,
    "progressbar": False,
    "compute_convergence_checks": False,
}


def test_nutpie():
    z, grid = bg.SwissRe.curve(c=4.07).rvs(200, random_state=1), np.linspace(3, 5, 400)
    with pm.Model():
        bg.SwissRe("z", c=pm.Normal("c", 4, 0.5), observed=z)
        draws = pm.sample(nuts_sampler="nutpie", **SAMPLING).posterior["c"].values
    loglik = bg.SwissRe.curve(c=grid).logp(z[:, None]).sum(axis=0)
    assert_matches_quadrature(draws, grid, loglik - 2 * (grid - 4) ** 2)


def test_pymc_s_nuts_in_spawned_processes_with_a_user_s_family():
    z, grid = LogLink.curve(rate=5, a=0.4).rvs(200, random_state=1), np.linspace(3, 7, 400)
    with pm.Model():
        LogLink("z", rate=pm.Normal("rate", 5, 0.5), a=0.4, observed=z)
        found = pm.sample(nuts_sampler="pymc", cores=2, mp_ctx="spawn", **SAMPLING)
    loglik = LogLink.curve(rate=grid, a=0.4).logp(z[:, None]).sum(axis=0)
    assert_matches_quadrature(found.posterior["rate"].values, grid, loglik - 2 * (grid - 5) ** 2)
