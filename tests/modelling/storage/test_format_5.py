"""Fits and markets that were saved in format 5 give the figures that were recorded with them."""

import json
from pathlib import Path

import pytest

import pymc_bernegger as bg
from tests.known_fits import fit_of_prior

SAVED = Path(__file__).parents[2] / "fit" / "saved"
RECORDED = json.loads((SAVED / "v5.json").read_text())


def rated(fit):
    """Price a layer. It is forced, since the samples are kept small with very few draws."""
    frequency, layer = bg.Frequency(8, above=2e6), bg.Layer(2e6, 4e6)
    return bg.rate_annual(frequency, layer, fit, force=True, extrapolate=True, quantiles=[])


@pytest.mark.parametrize(("name", "recorded"), RECORDED["fits"].items())
def test_a_fit_still_opens(name, recorded):
    fit = bg.load(SAVED / f"v5_{name}.nc")
    assert fit.log_likelihood().mean().item() == pytest.approx(recorded["log_likelihood"], rel=1e-9)
    assert sorted(fit.model.priors) == recorded["priors"]
    assert ([] if fit.claims.data is None else list(fit.claims.data)) == recorded["columns"]
    prices = rated(fit)[list(recorded["prices"])].mean()
    assert {name: prices[name].item() for name in prices} == pytest.approx(recorded["prices"], 1e-4)


@pytest.mark.parametrize(("name", "recorded"), RECORDED["markets"].items())
def test_a_market_still_opens(name, recorded):
    market = bg.Market.load(SAVED / f"v5_market_{name}.json")
    model = bg.Model(bg.load(SAVED / "v5_profile.nc").claims, market=market)
    assert rated(fit_of_prior(model))["market_loss"].item() == pytest.approx(recorded, rel=1e-4)
