"""The weight of the claims against the exposure rate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.treaties.experience.frequency import count_of
from tests.known_fits import fit_of_prior, unchecked

PROFILE = {"mpl": [3e6, 2e7, 2e8], "premium": [2e7, 3e7, 1e7], "loss_ratio": 0.6}
CURVE = bg.SwissRe.curve(c=4)


def test_it_joins_the_count_s_response_to_its_prior_and_the_sizes_loss_of_variance(small):
    small |= {"profile": {"file": PROFILE}, "market": {"curve": "swiss_re:4"}}
    small |= {"model": {"priors": {"market_sd": 0.3}}, "layers": ["1m xs 1m", "10m xs 10m"]}
    found = bg.quote(small)
    claims, layers = found.fit.claims, [bg.Layer.parse(terms) for terms in small["layers"]]

    # A higher loss ratio raises the exposure rate, and the count follows by the prior's weight.
    higher = bg.Market(CURVE, profile=PROFILE | {"loss_ratio": 0.606})
    moved = bg.Experience(claims, "year", prior=higher).frequency.mean
    of_count = 1 - np.log(moved / found.experience.frequency.mean) / np.log(1.01)

    def variance_of_log(fit):
        rated = bg.rate_annual(bg.Frequency(1, above=1e6), layers, fit, quantiles=[], force=True)
        ends = np.log(rated["expected_loss"].quantile([0.159, 0.841], ["chain", "draw"]))
        return ((ends[1] - ends[0]) / 2).to_numpy() ** 2

    before = variance_of_log(unchecked(fit_of_prior(found.fit.model, 2000)))
    removed = of_count / 4 + before - variance_of_log(found.fit)
    # Each variance from 1,000 draws has an error of 6%, which moves a weight of 0.7 by 0.025.
    assert_allclose(found.table["claims_weight"], removed / (1 / 4 + before), atol=0.1)


def test_the_example_s_claims_say_most_of_its_lowest_layer(quoted):
    first, _, third = quoted.table["claims_weight"]
    assert 1 > first > third > 0
    assert_allclose(quoted.table["exposure_rate"], quoted.table["market_loss"])


@pytest.mark.parametrize("years", [1, 3, 10])
def test_a_few_claims_have_buhlmann_s_credibility(years):
    """So few show next to no contagion, and the count is then a Poisson with a gamma prior."""
    claims = bg.Claims("loss", threshold=1e6, data={"loss": [2e6], "year": [2020]})
    prior = bg.Frequency(0.2, standard_error=0.2)  # it weighs as much as five years
    frequency = bg.Experience(
        claims, "year", years=range(2020, 2020 + years), prior=prior
    ).frequency
    weight = count_of(frequency).evidence.credibility
    assert weight == pytest.approx(years / (years + 5), rel=0.03)
    assert frequency.mean == pytest.approx(weight / years + (1 - weight) * 0.2, rel=0.01)
