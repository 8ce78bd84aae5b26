"""A fit's draws, moved to another model, against that model's posterior by quadrature."""

import arviz as az
import numpy as np
import pytest

import pymc_bernegger as bg
from pymc_bernegger.modelling.fit import posterior_of, specification_of
from pymc_bernegger.modelling.inference.reweighting import Proposal

LOSSES = np.array([0.002, 0.01, 0.03, 0.08, 0.3, 0.7])


def model(losses, family="swiss_re"):
    priors = {"c": bg.Prior("Gamma", alpha=2, beta=0.5)}
    return bg.Model(
        bg.Claims(losses, mpl=1.0), family, priors=priors if family == "swiss_re" else {}
    )


@pytest.fixture(scope="module")
def proposal():
    fit = model(LOSSES).fit(5000, random_seed=0, progressbar=False)
    (draws,) = posterior_of(fit).members
    return Proposal.of(draws, draws.dataset["c"].to_numpy())


@pytest.mark.parametrize("losses", [LOSSES / 5, np.r_[LOSSES, LOSSES**2, LOSSES**0.5]])
def test_the_draws_are_those_of_the_other_posterior(proposal, losses):
    c = np.linspace(0.005, 15, 3000)
    density = c * np.exp(-0.5 * c + bg.SwissRe.curve(c=c[:, None]).logp(losses).sum(axis=1))
    found = proposal.resampled_for(specification_of(model(losses))).dataset["c"].to_numpy()
    effective = az.ess(proposal.draws.dataset)["c"].item() / 2  # the weights may halve it
    for p in (0.02, 0.5, 0.98):
        quantile = np.interp(p, density.cumsum() / density.sum(), c)
        assert (found < quantile).mean() == pytest.approx(
            p, abs=4 * (p * (1 - p) / effective) ** 0.5
        )


def test_the_same_model_keeps_every_draw_in_its_place(proposal):
    again = proposal.resampled_for(specification_of(model(LOSSES)))
    np.testing.assert_allclose(again.dataset["c"], proposal.draws.dataset["c"], rtol=1e-9)


def test_a_model_of_another_form_gets_no_draws(proposal):
    assert proposal.resampled_for(specification_of(model(LOSSES, "mbbefd"))) is None


def test_nor_does_one_whose_weights_are_too_uneven(proposal, monkeypatch):
    monkeypatch.setattr("pymc_bernegger.modelling.inference.reweighting._LEAST_SHARE", 0.99999)
    assert proposal.resampled_for(specification_of(model(LOSSES[:2]))) is None
