"""The group that ``data=`` names."""

import pytest

import pymc_bernegger as bg
from pymc_bernegger.modelling.risks.mix import _one_group
from tests.known_fits import fit_of_prior, unchecked
from tests.refusals import refusal


@pytest.mark.parametrize("term", ["deductible", "Policy limit", "MPL"])
def test_a_term_is_not_passed_over(term):
    assert term in refusal("term_unused", _one_group, {"Region": "N", term: 1e6}, ["Region"]).rule


def test_another_column_is_refused_only_if_it_may_be_a_covariate_that_is_lacking():
    data = {"Region": "N", "Bild": "wood"}
    refusal("covariate_unused", _one_group, data, ["Region", "Build"])
    assert _one_group(data, ["Region"]) == _one_group({"Region": "N"}, ["Region", "Build"])


def test_every_price_refuses_a_misspelt_group():
    data = {"Region": ["North", "South"] * 2}
    claims = bg.Claims([1e5, 3e5, 2e6, 7e4], mpl=5e6, data=data)
    fit = unchecked(fit_of_prior(bg.Model(claims, "mbbefd", formula="(1 | Region)")))
    layer, profile = bg.Layer(1e6, 1e6), {"mpl": [5e6], "premium": 1e5, "loss_ratio": 0.6}
    for price in (
        lambda name: fit.curve_for({"Region": [name]}),
        lambda name: fit.expected_claim(mpl=5e6, data={"Region": [name]}),
        lambda name: bg.rate_annual(1, layer, fit, data={"Region": name}, quantiles=[]),
        lambda name: bg.rate_profile(profile | {"Region": name}, layer, fit, quantiles=[]),
    ):
        refusal("near_miss", price, "Nroth")
        price("new Nroth")
