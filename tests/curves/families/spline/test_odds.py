"""A formula that moves the spline's odds and its index."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.curves.priors import UNCOMPILED
from pymc_bernegger.modelling.cross_validation.outcomes import Laws
from pymc_bernegger.modelling.fit import specification_of
from pymc_bernegger.modelling.inference.compiled_likelihood import CompiledLikelihood
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.inference.variables import Variables
from tests.modelling.inference.test_log_posterior import assert_gradient

BOOK = bg.datasets.simulate_book(60)
LISTING = bg.Claims(
    bg.datasets.simulate_listing(40).amount, limit=np.inf, data={"building": ["a", "b"] * 20}
)
BOTH = {"log_odds": "building", "log_index": "building"}
MODELS = {
    "a varied mpl": {"claims": BOOK, "inflated": True},
    "a market": {"claims": BOOK, "market": bg.SwissRe.curve(c=3)},
    "no limit": {"claims": LISTING},
}


@pytest.mark.parametrize("name", MODELS)
def test_every_route_to_the_likelihood_agrees(name):
    model = bg.Model(**MODELS[name], formula=BOTH)
    spec, exact = specification_of(model), Likelihood.of(specification_of(model))
    compiled = CompiledLikelihood(Variables(spec), exact)
    free = np.random.default_rng(1).normal(0, 0.3, compiled.variables.size)
    values = spec.complete(compiled.variables.values(free[None]))
    assert_gradient(compiled, free)
    assert_allclose(exact.total(spec.law_at(values), 1), compiled(free)[0], rtol=1e-10)

    pymc = model.pymc
    (observed,) = pymc.observed_RVs
    logp = pm.logp(observed, pymc.rvs_to_values[observed]).sum()
    given = {rv: values[rv.name][0] for rv in pymc.free_RVs}
    found = logp.eval(given, mode=UNCOMPILED, on_unused_input="ignore")
    assert_allclose(found, compiled(free)[0], rtol=1e-10)


@pytest.mark.parametrize("formula", [None, BOTH])
@pytest.mark.parametrize("name", MODELS)
def test_the_table_of_draws_is_the_body(name, formula):
    model = bg.Model(**MODELS[name] | {"inflated": False}, formula=formula)
    spec = specification_of(model)
    variables = Variables(spec)
    free = np.random.default_rng(1).normal(0, 0.3, (5, variables.size))
    values, pattern = spec.complete(variables.values(free)), spec.regression.pattern
    body = spec.law_at(values)(pattern).body
    table = Laws.of(spec.scoring_law_at(values), 5, pattern, spec.claims.lower).law.body
    z = np.geomspace(1e-9, 50, len(pattern))
    assert_allclose(table.log_sf(z[:, None]), body.log_sf(z).T, rtol=1e-9)
    assert_allclose(table.log_pdf(z[:, None]), body.log_pdf(z).T, rtol=1e-9, atol=1e-8)
    assert_allclose(table.isf(body.log_sf(z).T), np.tile(z, (5, 1)).T, rtol=1e-8)


def test_a_plain_formula_moves_the_odds_and_the_index():
    chart = specification_of(bg.Model(BOOK)).unknowns.chart
    assert chart.formula_coordinates == ("log_odds", "log_index")
    assert bg.MBBEFD.chart.formula_coordinates == ("log_k",)
