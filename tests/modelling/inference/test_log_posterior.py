"""The compiled log posterior against NumPy, PyMC and finite differences."""

import numpy as np
import pytensor.tensor as pt
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.curves.priors import UNCOMPILED
from pymc_bernegger.modelling.fit import specification_of
from pymc_bernegger.modelling.inference import log_posterior as whitening
from pymc_bernegger.modelling.inference.compiled_likelihood import CompiledLikelihood
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.inference.log_posterior import LogPosterior
from pymc_bernegger.modelling.inference.search import find_modes, hessian
from pymc_bernegger.modelling.inference.variables import Variables
from tests.curves.families.members import MEMBERS
from tests.known_fits import unchecked


def pareto_market(claims, alpha):
    """A fit of one chain, in whose draws ``P(loss > x)`` is proportional to ``x ** -alpha``."""
    model, alpha = bg.Model(claims, "pareto"), np.array([alpha])
    log_rate = np.log((1 + alpha) * claims.span[0] / claims.origin)
    posterior = specification_of(model).dataset({"log_alpha": np.log(alpha), "log_rate": log_rate})
    return unchecked(bg.Fit(model, xr.DataTree.from_dict({"posterior": posterior}), {}))


BOOK, LISTING = bg.datasets.simulate_book(60), bg.datasets.simulate_listing(40)
MODELS = {
    "stated": {"family": "mbbefd", "priors": {"g": bg.Prior("Normal", mu=30, sigma=20), "b": 0.5}},
    "moving bounds": {
        "family": "quadratic_exp",
        "priors": {"beta": bg.Prior("Uniform", lower=-40, upper=0)},
    },
    "a chain of bounds": {
        "family": "sine_log",
        "components": 2,
        "priors": {name: bg.Prior("Normal", mu=1.5, sigma=1) for name in ("alpha", "a")},
    },
    "mixture": {"family": "pareto", "components": 3, "formula": "log(mpl)"},
    "stated, with a formula": {
        "family": "sine_log",
        "priors": {"alpha": bg.Prior("HalfNormal", sigma=1)},
        "formula": "building",
    },
    "hierarchy": {
        "family": "mbbefd",
        "formula": {"size": "log(mpl) + (1 | building)", "t": "building + (1 | deductible)"},
        "priors": {"log_k_coef": bg.Prior("HalfNormal", sigma=1), "t_deductible_sd": 0.3},
    },
    "spline": {"family": "spline", "inflated": True, "formula": "(1 | building)"},
    "market": {"family": "spline", "market": bg.SwissRe.curve(c=3), "formula": "building"},
    "smooths": {"family": "spline", "formula": "s(log(mpl), by=building)"},
    "pooled slope": {"family": "pareto", "formula": "(1 + log(mpl) | building)"},
    "by term": {
        "family": "spline",
        "formula": "building * log(mpl) + s(log(mpl))",
        "priors": {"log(mpl)": -0.2, "building": bg.Prior("Normal", mu=0, sigma=0.3)},
    },
    "many levels": {
        "family": "spline",
        "claims": bg.Claims(BOOK.z, data={"x": np.arange(60.0), "zone": np.arange(60) % 25}),
        "formula": "(1 + x | zone)",
    },
    "far end": {"family": "spline", "claims": LISTING},
    "fitted market": {
        "family": "spline",
        "claims": LISTING,
        "market": pareto_market(bg.datasets.simulate_listing(50, seed=2), [1.5, 1.8, 2.2]),
    },
}


def log_posterior_of(model):
    spec = specification_of(model)
    return LogPosterior.of(CompiledLikelihood(Variables(spec), Likelihood.of(spec)))


def assert_gradient(function, point):
    steps = 1e-5 * np.eye(len(point))
    differences = [(function(point + s)[0] - function(point - s)[0]) / 2e-5 for s in steps]
    height, gradient = function(point)
    # A height sums about 100 terms, and a difference divides their rounding by the step.
    rounding = 100 * np.finfo(float).eps * abs(height) / 2e-5
    assert_allclose(gradient, differences, rtol=1e-5, atol=1e-5 + rounding)


@pytest.mark.parametrize("name", [*MEMBERS, "spline"])
def test_each_familys_compiled_likelihood_is_numpys(name):
    model = bg.Model(BOOK, MEMBERS.get(name, name), inflated=True, zero_inflated=True)
    terms, spec = log_posterior_of(model).likelihood, specification_of(model)
    for free in np.random.default_rng(1).normal(0, 0.5, (3, terms.variables.size)):
        law_at = spec.law_at(spec.complete(terms.variables.values(free[None])))
        assert_allclose(terms(free)[0], Likelihood.of(spec).total(law_at, 1), rtol=1e-10)
        assert_gradient(terms, free)


def test_many_levels_keep_the_coordinates_sparse():
    z = bg.datasets.simulate_property(800).z
    model = bg.Model(
        bg.Claims(z, data={"zone": np.arange(800) % 310}), "mbbefd", formula="(1 | zone)"
    )
    log_posterior = log_posterior_of(model)
    point = np.random.default_rng(1).normal(0, 0.5, log_posterior.variables.size)
    log_posterior = log_posterior.whitened(log_posterior.free(point))
    levels = log_posterior.stages[-1]
    assert (levels.axes.nnz, levels.coupling.nnz) == (310, 310 * 2)
    assert_gradient(log_posterior, point)


@pytest.mark.parametrize("many_levels", [10, 100])
def test_whitening_leaves_no_correlation_between_terms_or_predictors(many_levels, monkeypatch):
    monkeypatch.setattr(whitening, "FEW_LEVELS", many_levels)
    claims = bg.datasets.simulate_rating_book(1500)
    model = bg.Model(claims, formula="building + s(age) + (1 | region)")
    (mode,) = find_modes(log_posterior_of(model), np.random.default_rng(1))
    log_posterior = mode.log_posterior.whitened(mode.free)
    own = slice(log_posterior.staged)
    found = -hessian(log_posterior, log_posterior.points(mode.free), 1e-4)[own, own]
    # The rest is where the likelihood curves upward, which the whitening takes as flat.
    assert np.abs(found - np.eye(len(found))).max() < 0.1


@pytest.mark.parametrize("name", MODELS)
def test_whitening_and_the_priors_keep_pymcs_posterior(name, monkeypatch):
    monkeypatch.setattr(whitening, "FEW_LEVELS", 20)
    model, rng = bg.Model(**{"claims": BOOK} | MODELS[name]), np.random.default_rng(1)
    log_posterior = log_posterior_of(model)
    variables = log_posterior.variables
    log_posterior = log_posterior.whitened(log_posterior.free(np.zeros(variables.size)))
    pymc = model.pymc
    density = pymc.compile_logp(jacobian=False, mode=UNCOMPILED)

    def flat(point):
        values = variables.values(log_posterior.free(point))
        return np.hstack([v[:-1] if k == "w" else v for k, v in values.items()])

    gaps = []
    for point in rng.normal(0, 0.5, (3, variables.size)):
        assert_gradient(log_posterior, point)
        values = variables.values(log_posterior.free(point))
        assert_allclose(log_posterior.points(variables.free(values)), point, atol=1e-7)
        given = {}
        for rv in pymc.free_RVs:
            transform, value = pymc.rvs_to_transforms[rv], pt.as_tensor(values[rv.name])
            value = transform.forward(value, *rv.owner.inputs) if transform else value
            parents = {other: values[other.name] for other in pymc.free_RVs}
            given[pymc.rvs_to_values[rv].name] = value.eval(
                parents, mode=UNCOMPILED, on_unused_input="ignore"
            )
        slopes = [(flat(point + s) - flat(point - s)) / 2e-6 for s in 1e-6 * np.eye(len(point))]
        with np.errstate(all="ignore"):
            gaps.append(log_posterior(point)[0] - density(given) - np.linalg.slogdet(slopes)[1])
    assert np.ptp(gaps) < 1e-5
