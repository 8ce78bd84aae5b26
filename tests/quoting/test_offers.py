"""An offer's figures, held to a plain simulation of the year."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger.treaties.experience.experience import unwrap_frequency
from pymc_bernegger.treaties.pricing.offers import chances_of_loss
from tests.refusals import refusal

YEARS = 400_000
COSTS = {"brokerage": 0.1, "expenses": 0.03}


def simulated(counts, payments, layer, offered):
    """Give each year's loss to a layer, and all its premium."""
    year = np.repeat(np.arange(len(counts)), counts)
    total = np.bincount(year, np.clip(payments - layer.attachment, 0, layer.limit), len(counts))
    paid = np.clip(total - layer.aggregate_deductible, 0, layer.annual_limit)
    premium = np.full(len(counts), offered)
    for n, rate in enumerate(layer.reinstatements or ()):
        premium += offered * rate * np.clip(paid / layer.limit - n, 0, 1)
    return paid, premium


def assert_mean(found, values):
    assert found == pytest.approx(values.mean(), abs=4.5 * values.std() / np.sqrt(len(values)))


def test_an_offer_is_judged_as_a_simulation_of_the_fitted_year_judges_it(small):
    offers = {
        "1m xs 1m, AAD 500k, 1 free, 2 @ 100%": 0.7e6,
        "2m xs 500k, AAL 5m": 3.5e6,
        "3m xs 2m, 1 @ 50%": 0.8e6,
        "5m xs 5m": 0.3e6,
    }
    small["claims"]["share"] = 0.5
    small["layers"] = [{"terms": terms, "offered": amount} for terms, amount in offers.items()]
    found = bg.quote(small | {"loadings": COSTS | {"sd": 0.1}})

    # Each year takes one draw: its Pareto index, its number of claims and its contagion.
    rng, parameters = np.random.default_rng(0), found.fit.curve.params
    alpha, sigma = map(np.ravel, np.broadcast_arrays(parameters["alpha"], parameters["sigma"]))
    sigma = sigma * found.fit.claims.span[0]
    by_draw = unwrap_frequency(found.experience)[0].by_draw(len(alpha), 0)
    draw = np.arange(YEARS) % len(alpha)
    contagion = by_draw.contagion[draw]
    counts = rng.poisson(by_draw.means[draw] * rng.gamma(1 / contagion, contagion))
    of_claim = np.repeat(draw, counts)
    payments = 0.5e6 + sigma[of_claim] * rng.pareto(alpha[of_claim])

    for (terms, offered), (_, row) in zip(offers.items(), found.table.iterrows(), strict=True):
        paid, premium = simulated(counts, payments, bg.Layer.parse(terms), offered)
        assert_mean(row["margin"], 0.87 * premium - paid)
        assert_mean(row["prob_loss"], paid > 0.87 * premium)
        assert_mean(0, paid - row["loss_ratio"] * premium)
        assert_mean(row["reinstatement_premium"], row["premium"] * (premium / offered - 1))
        assert row["offered_over_premium"] == offered / row["premium"]


@pytest.mark.parametrize(
    ("terms", "kept"),
    [
        ("10 xs 10, 2 @ 100%", 4.0),
        ("10 xs 10, AAD 5, 2 reinstatements at 0%/400%", 6.0),  # loses, gains and loses again
        ("10 xs 10, 2 reinstatements at 0%/900%", 6.0),  # the worst years make money
        ("10 xs 10, 1 @ 100%", 11.0),  # no year loses
        ("10 xs 10", 10.0),  # a total loss just breaks even
        ("unlimited xs 10", 30.0),
    ],
)
def test_the_chance_of_a_loss_under_any_reinstatements(terms, kept):
    layer, curve = bg.Layer.parse(terms), bg.Pareto.curve(alpha=1.2, sigma=0.1)

    def price(layers):
        return bg.rate_annual(2.5, layers, curve, mpl=100, quantiles=[])

    rng = np.random.default_rng(1)
    counts = rng.poisson(2.5, YEARS)
    payments = np.minimum(stats.lomax.rvs(1.2, scale=10, size=counts.sum(), random_state=rng), 100)
    paid, premium = simulated(counts, payments, layer, kept)
    assert_mean(chances_of_loss({layer: kept}, price)[layer], paid > premium)


def test_names_rates_and_a_layer_without_an_offer(quoted):
    table = quoted.table
    assert table["name"].tolist() == ["First", "Second", "Third"]
    assert_allclose(table["offered"], [2.2e6, 0.016 * 120e6, np.nan])
    assert_allclose(table["offered_rate"], table["offered"] / 120e6)
    assert_allclose(table["premium_rate"], table["premium"] / 120e6)
    assert table.iloc[2][["offered_over_premium", "loss_ratio", "margin", "prob_loss"]].isna().all()


def test_a_rate_needs_the_cedant_s_premium_which_needs_no_table(small):
    small["layers"] = [{"terms": "3m xs 2m", "offered_rate": "2.5%"}]
    assert refusal("rate_without_premium", bg.quote, small).argument == "offered_rate"
    assert bg.quote(small | {"premium": {"future": "80m"}}).table["offered"].item() == 2e6


def test_an_offer_that_seems_in_another_unit_is_a_caveat(small):
    small["layers"] = [{"terms": "3m xs 2m", "offered": 1.9}]
    found = bg.quote(small)
    assert [note.code for note in found.caveats] == ["offer_far_from_premium"]
    assert found.table["prob_loss"].item() == pytest.approx(found.table["prob_attach"].item(), 1e-4)


@pytest.mark.parametrize(
    ("keys", "argument"),
    [
        ({"offered": 0}, "offered"),
        ({"offered": "unlimited"}, "offered"),
        ({"offered": float("nan")}, "offered"),
        ({"offered": "about 2m"}, "offered"),
        ({"offered_rate": 1.6}, "offered_rate"),
        ({"offered": "2m", "offered_rate": 0.016}, "offered_rate"),
        ({"name": "First"}, "name"),
    ],
)
def test_a_wrong_offer_or_name_is_a_mistake_at_its_key(treaty, keys, argument):
    treaty["layers"][2] = {"terms": "10m xs 10m", **keys}
    with pytest.raises(ValueError, match="1 mistake") as caught:
        bg.quote(treaty)
    assert caught.value.mistakes[0].place == ("layers", 2, argument)
