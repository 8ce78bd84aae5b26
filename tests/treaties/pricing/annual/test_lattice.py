"""The savings for many draws, against the same draws taken one at a time."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.modelling.risks.modelled import ModelledRisks
from pymc_bernegger.treaties.pricing.annual.exceedance import exceedance_of
from pymc_bernegger.treaties.pricing.annual.lattice import Lattice
from tests.treaties.pricing.helpers import pareto_draws


@pytest.mark.parametrize("contagion", [0, 1e-3])
@pytest.mark.parametrize(
    ("count", "alphas", "some_are_dead"),
    [(2, (1, 3), False), (2000, (1, 3), True), (2000, (0.003, 0.01), True)],
    ids=["few claims", "many claims", "so many total losses that high frequencies live"],
)
def test_many_draws_give_what_each_gives_alone(count, alphas, some_are_dead, contagion):
    (part,) = pareto_draws(bg.Claims([10, 30], threshold=10), np.linspace(*alphas, 32)).members
    exceedance = exceedance_of(ModelledRisks.of_claims(part), bg.Layer(10, 10))[0].scaled(count / 2)
    if contagion:
        exceedance = replace(exceedance, contagion=contagion * np.linspace(1, 3, 32))
    claim_steps = 512 if count < 10 else 4
    lattice = Lattice(exceedance, 10 / claim_steps, claim_steps * (count + 3), claim_steps)
    assert (len(lattice.live) < lattice.steps) == some_are_dead

    each = [replace(lattice, exceedance=exceedance.take([draw])) for draw in range(32)]
    alone = np.vstack([one.mean_survival() for one in each])
    assert_allclose(lattice.mean_survival()[0], alone.mean(axis=0), rtol=0, atol=1e-9)
    weights = np.random.default_rng(1).dirichlet(np.full(lattice.steps, 0.01), 3)
    assert_allclose(lattice.weighted_survival(weights), alone @ weights.T, rtol=0, atol=1e-9)


def test_a_rough_draw_is_found_among_draws_with_no_mean():
    alphas = np.r_[np.full(31, 0.3), 0.95]
    (part,) = pareto_draws(bg.Claims([10, 30], threshold=10), alphas).members
    with np.errstate(all="ignore"):
        exceedance = exceedance_of(ModelledRisks.of_claims(part), bg.Layer(10, np.inf))[0].scaled(
            500
        )
    lattice = Lattice(exceedance, 50, 4000, 4000)
    alone = replace(lattice, exceedance=exceedance.take([31])).mean_survival()[0]
    assert 0.01 < alone[-1] < 0.5
    assert len(lattice.live) < lattice.steps
    assert_allclose(lattice.weighted_survival(np.eye(1, 4000, 3999))[31], alone[-1], rtol=1e-7)
