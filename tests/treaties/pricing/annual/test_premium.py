"""Loaded premiums, against published values, closed forms, a plain FFT and simulated years."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pymc_bernegger as bg
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.modelling.specification.draws import Posterior
from pymc_bernegger.treaties.pricing.annual import exceedance, premium, representatives
from tests.refusals import refusal
from tests.treaties.pricing.annual.oracle import loaded_premium, panjer_year, plain_year
from tests.treaties.pricing.annual.test_oracle import MPL, random_treaty
from tests.treaties.pricing.helpers import lomax, paid_by_year, pareto_draws

L, Loadings = bg.Layer, bg.Loadings
LISTING = bg.Claims([10, 12, 30, 500], threshold=10)
PRINCIPLES = [Loadings(sd=0.3), Loadings(hazard=1.8), Loadings(cost_of_capital=0.15)]


def premium_of(frequency, layer, loadings, **curve):
    """Give a premium that claims its full accuracy."""
    rated = bg.rate_annual(frequency, layer, **curve, quantiles=[], loadings=loadings)
    assert "may be off" not in rated.attrs["notes"]
    return rated["premium"].item()


@pytest.mark.parametrize(
    ("hazard", "published"),
    [
        (1.2, [7.7403, 3.2344, 11.1852]),
        (1.6, [9.5518, 4.7875, 14.5856]),
        (2, [10.923, 6.159, 17.3585]),
    ],
)
def test_matas_table_of_proportional_hazards(hazard, published):
    """Mata (2000), table 5, whose coarse lattice leaves it a little below the exact values."""
    loadings = Loadings(hazard=hazard)
    for cover, value in zip([(10, 10), (20, 10), (10, 20)], published, strict=True):
        layer = L(*cover, reinstatements=[0])
        found = premium_of(10, layer, loadings, **lomax(3, 10))
        assert 0 < found - value < 0.006
        year = panjer_year(bg.Frequency(10), layer, **lomax(3, 10))
        assert_allclose(found, loaded_premium(layer, year.totals, year.chances, loadings), 1e-5)


@pytest.mark.parametrize(
    ("deductible", "rates", "expected"),
    [
        (0, [], [27.8476, 36.1077, 42.4741]),
        (0, [0], [31.9360, 42.1537, 54.1968]),
        (0, [1], [24.9798, 31.0999, 38.0398]),
        (0, [1, 1], [24.5061, 30.1685, 36.7372]),
        (100, [1, 1], [4.3194, 7.9897, 12.7804]),
    ],
)
def test_sundts_example_with_paid_reinstatements(deductible, rates, expected):
    """Pareto claims above 100 to 100 xs 100. The values were computed apart, on a fine lattice."""
    layer = L(0, 100, deductible, reinstatements=rates)
    every = [None, Loadings(sd=0.2), Loadings(hazard=1.5)]
    found = [premium_of(0.5, layer, loadings, **lomax(1.2, 100)) for loadings in every]
    assert_allclose(found, expected, atol=1e-4, rtol=0)


def test_the_cost_of_capital_and_then_the_costs():
    """A year with the expected loss 0.823, whose worst 1% pay 13.8428, is charged 2.0066."""
    most, loadings = 13.8428, Loadings(cost_of_capital=0.1, brokerage=0.1, expenses=0.05)
    frequency, layer = -np.log1p(-0.823 / most), L(0, most, reinstatements=[])
    total_losses = {"curve": bg.MBBEFD.curve(b=0.5, g=1), "mpl": 20}
    found = premium_of(frequency, layer, loadings, **total_losses)
    assert_allclose([0.85 * found, found], [2.0066, 2.3607], atol=5e-5, rtol=0)


@pytest.mark.parametrize("seed", range(24))
def test_random_treaties_against_the_plain_oracle(seed):
    frequency, layer, curve = random_treaty(seed)
    loadings = PRINCIPLES[(seed + seed // 6) % 3]
    years = [plain_year(frequency, layer, curve, MPL, 2**n) for n in (18, 17)]
    fine, coarse = (loaded_premium(layer, year.totals, year.chances, loadings) for year in years)
    rated = bg.rate_annual(
        frequency, layer, curve, mpl=MPL, quantiles=[], loadings=loadings, force=True
    )
    # A hazard on a layer that hardly ever pays may miss the usual accuracy, and must then say so.
    admitted = re.findall(r"premium of .* may be off by (.*?)%", rated.attrs["notes"])
    assert loadings.hazard or not admitted
    found, error = rated["premium"].item(), float(admitted[0]) / 100 if admitted else 1e-4
    # The oracle's FFT may round each of its 2**18 chances by 2**-52, which a root magnifies.
    power = 2 if loadings.sd else loadings.hazard or 1
    rounding = min(layer.annual_limit, years[0].totals[-1]) * (2**18 * 2**-52) ** (1 / power)
    assert abs(found - fine) <= error * fine + abs(fine - coarse) + rounding
    assert abs(fine - coarse) <= 2e-3 * fine + rounding, "The oracle is too coarse to judge."


@pytest.mark.parametrize("loadings", PRINCIPLES, ids=str)
def test_draws_contagion_and_a_reinstatement_that_costs_more_than_it_restores(loadings):
    alpha, layer = np.array([0.8, 1.5, 3]), L(10, 10, 4, reinstatements=[0, 2, 0.25])
    frequency = bg.Frequency(4, 10)
    found = premium_of(frequency, layer, loadings, curve=pareto_draws(LISTING, alpha))
    assert 2 * found > 1.2 * layer.limit  # so the reinsurer gains on the second limit

    lattice = L(0, 10, 4, reinstatements=layer.reinstatements)
    years = [panjer_year(frequency, lattice, **lomax(each, 10), steps=400) for each in alpha]
    chances = np.mean([year.chances for year in years], axis=0)
    assert_allclose(found, loaded_premium(layer, years[0].totals, chances, loadings), 1e-4)

    rng, size, simulated = np.random.default_rng(1), 15_000, []
    for _ in range(10):
        counts = rng.poisson(rng.gamma(16 / 6, 6 / 4, size))
        payments = 10 + 10 * rng.pareto(np.repeat(np.resize(alpha, size), counts))
        totals = paid_by_year(counts, payments, L(10, 10))
        simulated.append(loaded_premium(layer, totals, np.full(size, 1 / size), loadings))
    assert abs(found - np.mean(simulated)) < 4 * stats.sem(simulated) < 0.02 * found


@pytest.mark.parametrize("mean", [0.01, 3, 1000])
@pytest.mark.parametrize("hazard", [1.5, 2.5])
def test_an_unlimited_layer_of_exponential_claims(mean, hazard):
    n = np.arange(1, 2 * mean + 100)
    chance, start = stats.poisson.pmf(n, mean), mean + mean**0.5
    x = start + np.linspace(0, 30 * mean**0.5 + 80, 1001)
    expected = integrate.simpson((stats.gamma.sf(x[:, None], n) @ chance) ** (1 / hazard), x=x)
    curve = {"curve": bg.Exponential.curve(lam=1000), "mpl": 1000}
    found = premium_of(mean, L(0, np.inf, start), Loadings(hazard=hazard), **curve)
    assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize(("alpha", "hazard"), [(1.8, 1.5), (1.51, 1.5), (5, 2), (4.9, 4.8)])
def test_an_unlimited_layer_under_a_heavy_tail(alpha, hazard):
    """Claims are so rare that a year has at most one, whose distorted mean has a closed form."""
    fit, count = pareto_draws(LISTING, [alpha]), 1e-7
    found = premium_of(count, L(10, np.inf), Loadings(hazard=hazard), curve=fit)
    assert_allclose(found, count ** (1 / hazard) * 10 / (alpha / hazard - 1), rtol=1e-4)


def test_a_stack_whose_tails_are_tabulated_to_different_horizons():
    alphas, count = np.array([2.2, 6]), 1e-7
    members = tuple(pareto_draws(LISTING, [each] * 2).members[0] for each in alphas)
    stack = Posterior(members, (0.5, 0.5))
    found = premium_of(count, L(10, np.inf), Loadings(hazard=2), curve=stack)
    expected = integrate.quad(lambda t: 10 * np.exp((2 - alphas) * t).mean() ** 0.5, 0, np.inf)[0]
    assert_allclose(found, count**0.5 * expected, rtol=1e-4)


def test_the_capital_of_an_unlimited_layer_is_mostly_far_beyond_its_quantile():
    alpha, loadings = np.array([1.05, 1.6]), Loadings(cost_of_capital=0.1, tvar_level=0.95)
    found = premium_of(2, L(10, np.inf), loadings, curve=pareto_draws(LISTING, alpha))
    # Below the quantile, claims capped above it give the same years. The mean says the rest.
    capped = L(0, 1000, reinstatements=[])
    years = [panjer_year(bg.Frequency(2), capped, **lomax(each, 10), steps=4000) for each in alpha]
    totals, chances = years[0].totals, np.mean([year.chances for year in years], axis=0)
    quantile, mean = totals[np.argmax(chances.cumsum() >= 0.95)], np.mean(20 / (alpha - 1))
    tvar = quantile + (mean - chances @ np.minimum(totals, quantile)) / 0.05
    assert_allclose(found, (mean + 0.1 * tvar) / 1.1, rtol=1e-4)


def test_the_deviation_of_an_unlimited_layer_includes_the_uncertainty():
    alpha = np.array([2.5, 4])
    found = premium_of(3, L(10, np.inf), Loadings(sd=0.2), curve=pareto_draws(LISTING, alpha))
    means, variances = 30 / (alpha - 1), 600 / (alpha - 1) / (alpha - 2)
    assert_allclose(found, means.mean() + 0.2 * np.sqrt(variances.mean() + means.var()), 1e-5)


@pytest.mark.parametrize(
    ("terms", "alpha", "reason"),
    [
        ({"sd": 0.2}, 1.9, "standard deviation is infinite in 1 of 2 draws"),
        ({"hazard": 1.5}, 1.5, "but is 1.5 or less in 1 of 2 draws"),
        ({"hazard": 5}, 4.9, "but is 5 or less in 1 of 2 draws"),
        ({"cost_of_capital": 0.1}, 1, "mean is infinite in 1 of 2 draws"),
    ],
)
def test_a_load_with_no_finite_value_is_refused_and_a_limit_mends_it(terms, alpha, reason):
    fit, loadings = pareto_draws(LISTING, [alpha, 8]), Loadings(**terms)
    with pytest.raises(InputError, match=f"no finite value: .*{reason}") as caught:
        bg.rate_annual(3, L(20, np.inf, 5), fit, loadings=loadings)
    assert [caught.value.argument] == list(terms)
    found = [premium_of(3, L(20, limit, 5, 30), loadings, curve=fit) for limit in (np.inf, 35)]
    assert_allclose(*found, rtol=1e-4)


def test_no_premium_may_earn_so_many_deviations():
    layer, curve = L(0, 10, reinstatements=[0, 10]), lomax(3, 10)
    error = refusal("no_premium", bg.rate_annual, 1, layer, **curve, loadings=Loadings(sd=4))
    assert error.argument == "sd"
    assert "earns 4 standard" in str(error)
    year = panjer_year(bg.Frequency(1), layer, **curve, steps=200)
    multiple = 1 + (year.totals - 10).clip(0, 10)
    net = year.totals - np.linspace(0, 100, 1001)[:, None] * multiple
    mean = net @ year.chances
    assert (mean + 4 * np.sqrt(net**2 @ year.chances - mean**2) > 0).all()
    assert premium_of(1, layer, Loadings(sd=0.5), **curve) > 0
    assert premium_of(1, layer, Loadings(hazard=2), **curve) > 0


def test_a_hazard_that_rests_on_too_rare_years_says_how_far_off_it_may_be():
    layer, loadings = L(0, 1), Loadings(hazard=5)
    rated = bg.rate_annual(2, layer, bg.MBBEFD.curve(b=0.5, g=1), mpl=1, loadings=loadings)
    (percent,) = re.findall(r"loaded premium of 1 xs 0 may be off by (.*?)%", rated.attrs["notes"])
    exact = np.sum(stats.poisson.sf(np.arange(150), 2) ** 0.2)
    assert_allclose(rated["premium"], exact, rtol=float(percent) / 100)


@pytest.mark.parametrize("loadings", PRINCIPLES, ids=str)
def test_a_year_that_is_certain_has_no_charge_for_risk(loadings):
    layers = [L(200, 5, 1, 10), L(0, 1, 1e6), L(0, 1, reinstatements=[1])]
    rated = bg.rate_annual(1000, layers, bg.SwissRe.curve(c=1), mpl=100, loadings=loadings)
    assert_allclose(rated["premium"], [0, 0, 1], atol=1e-5)
    assert "may be off" not in rated.attrs["notes"]


@pytest.mark.parametrize("loadings", PRINCIPLES, ids=str)
def test_a_few_rows_give_the_load_of_a_large_profile(loadings, monkeypatch):
    profile = pd.DataFrame({"mpl": np.geomspace(2e6, 2e7, 120), "premium": 8e4, "loss_ratio": 0.6})
    arguments = profile, [L(1e6, 9e6), L(1e6, 4e6, 1e6, None, [1, 0.5])], bg.SwissRe.curve(c=3)
    monkeypatch.setattr(representatives, "_MOST_ROWS", 100)
    few = bg.rate_profile(*arguments, quantiles=[], loadings=loadings)
    monkeypatch.setattr(exceedance, "represent", lambda x: representatives.Chosen(x, exact=False))
    every = bg.rate_profile(*arguments, quantiles=[], loadings=loadings)
    assert not np.array_equal(few["premium"], every["premium"])
    assert_allclose(few["premium"], every["premium"], rtol=1e-3)


@pytest.mark.parametrize("terms", [{}, {"sd": 0}, {"hazard": 1}, {"cost_of_capital": 0}])
def test_no_charge_for_risk_needs_no_distribution(terms, monkeypatch):
    monkeypatch.delattr(premium, "Ladder")
    profile, loadings = (
        {"mpl": [8, 20], "premium": 3, "loss_ratio": 1},
        Loadings(**terms, expenses=0.5),
    )
    rated = bg.rate_profile(profile, L(1, 9), bg.SwissRe.curve(c=3), loadings=loadings)
    assert rated["premium"].item() == 2 * rated["expected_loss"].item()
