"""Fits and markets of formats 5 and 6 give the figures that were recorded when they were saved."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.modelling.fit import specification_of
from pymc_bernegger.modelling.specification.draws import flatten
from tests.known_fits import fit_of_prior

SAVED = Path(__file__).parents[2] / "fit" / "saved"
RECORDED = {
    version: json.loads((SAVED / f"{version}.json").read_text()) for version in ("v5", "v6")
}


def samples(kind):
    return [(v, *sample) for v, recorded in RECORDED.items() for sample in recorded[kind].items()]


def rated(fit):
    """Price a layer. It is forced, since the samples are kept small with very few draws."""
    frequency, layer = bg.Frequency(8, above=2e6), bg.Layer(2e6, 4e6)
    return bg.rate_annual(frequency, layer, fit, force=True, extrapolate=True, quantiles=[])


@pytest.mark.parametrize(("version", "name", "recorded"), samples("fits"))
def test_a_fit_still_opens(version, name, recorded):
    fit = bg.load(SAVED / f"{version}_{name}.nc")
    assert fit.log_likelihood().mean().item() == pytest.approx(recorded["log_likelihood"], rel=1e-9)
    assert sorted(fit.model.priors) == recorded["priors"]
    assert ([] if fit.claims.data is None else list(fit.claims.data)) == recorded["columns"]
    prices = rated(fit)[list(recorded["prices"])].mean()
    assert {name: prices[name].item() for name in prices} == pytest.approx(recorded["prices"], 1e-4)


@pytest.mark.parametrize(("version", "name", "recorded"), samples("markets"))
def test_a_market_still_opens(version, name, recorded):
    market = bg.Market.load(SAVED / f"{version}_market_{name}.json")
    model = bg.Model(bg.load(SAVED / "v5_profile.nc").claims, market=market)
    assert rated(fit_of_prior(model))["market_loss"].item() == pytest.approx(recorded, rel=1e-4)


def test_a_plain_formula_of_format_5_still_moves_the_index_alone_when_saved_again(tmp_path):
    old = bg.load(SAVED / "v5_formula.nc")
    old.save(tmp_path / "fit.nc")
    for fit in (old, bg.load(tmp_path / "fit.nc")):
        assert "log_index moves with Build" in repr(fit.model)
        assert "log_odds" not in repr(fit.model)


def test_a_smooths_saved_effects_still_follow_from_its_weights():
    fit = bg.load(SAVED / "v6_rating.nc")
    spec, saved = specification_of(fit.model), flatten(fit.idata.posterior.to_dataset())
    for name, values in spec.regression.derived(saved, (len(saved["shape_sd"]),)).items():
        assert_allclose(values, saved[name], atol=1e-8)
