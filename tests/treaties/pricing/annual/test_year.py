"""A year of a fixed curve, against recursions, closed forms, simulation and two other packages."""

import re
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from benchmarks import annual as packages
from pymc_bernegger.treaties.experience.experience import unwrap_frequency
from tests.refusals import advice, refusal
from tests.treaties.pricing.annual.oracle import panjer_year
from tests.treaties.pricing.helpers import assert_like_simulation, lomax, paid_by_year

L = bg.Layer


@pytest.mark.parametrize(
    ("frequency", "severity", "layer", "loss", "premium"),
    [
        (0.5, (1.2, 100), L(0, 100, 100, reinstatements=[1, 1]), 4.513061, 4.319350),
        (0.5, (1 / 0.834, 83.34 / 0.834), L(100, 100, aggregate_limit=200), 16.887047, 16.887047),
        (10, (3, 10), L(10, 10, reinstatements=[0]), 6.615059, 6.615059),
        (10, (3, 10), L(20, 10, reinstatements=[0]), 2.412121, 2.412121),
        (10, (3, 10), L(10, 20, reinstatements=[0]), 9.221390, 9.221390),
        (bg.Frequency(10, 25), (3, 10), L(10, 10, 5, reinstatements=[1, 0.5]), 4.032826, 2.995987),
    ],
)
def test_values_from_panjers_recursion(frequency, severity, layer, loss, premium):
    """The first case is gemact's example, and the third to fifth are from Mata (2000)."""
    recursion = panjer_year(unwrap_frequency(frequency)[0], layer, **lomax(*severity)).figures()
    assert_allclose(
        [recursion["expected_loss"], recursion["initial_premium"]], [loss, premium], 1e-6
    )
    rated = bg.rate_annual(frequency, layer, **lomax(*severity))
    assert rated["expected_loss"].dims == ("layer",)
    assert_allclose([rated["expected_loss"], rated["initial_premium"]], [[loss], [premium]], 1e-6)


@pytest.mark.parametrize("package", [packages.by_gemact, packages.by_aggregate])
def test_agrees_with_other_packages(package):
    rated = bg.rate_annual(packages.CLAIMS, packages.LAYER, **lomax(3, 10))
    found = [rated[name].item() for name in ("expected_loss", "initial_premium", "std")]
    assert_allclose(found, package(3, 10), rtol=1e-5)


@pytest.mark.parametrize("mean", [0.01, 1, 37, 1000])
@pytest.mark.parametrize("contagion", [0, 0.3])
def test_exponential_claims_sum_to_gammas(mean, contagion):
    start, width = 0.987654 * mean + 0.31, np.pi * mean**0.5 + 0.1
    law = stats.nbinom(1 / contagion, 1 / (1 + contagion * mean)) if contagion else None
    n = np.arange(1, 20 * mean + 100)
    chance = (law or stats.poisson(mean)).pmf(n)

    def above(x):
        return chance @ stats.gamma.sf(x, n)

    def excess(x):
        return chance @ (n * stats.gamma.sf(x, n + 1)) - x * above(x)

    layers = [L(0, np.inf, start, width), L(0, np.inf, start)]
    frequency = bg.Frequency(mean, mean + contagion * mean**2)
    curve, levels = bg.Exponential.curve(lam=1000), [0.995, 0.9999]
    rated = bg.rate_annual(frequency, layers, curve, mpl=1000, quantiles=levels)
    expected = [excess(start) - excess(start + width), excess(start)]
    assert_allclose(rated["expected_loss"], expected, rtol=1e-5)
    assert_allclose(rated["prob_attach"], above(start), rtol=2e-5)
    assert_allclose(rated["prob_exhaust"], [above(start + width), 0], atol=1e-5 * min(mean, 1))
    square = chance @ (n * (n + 1) * stats.gamma.sf(start, n + 2))
    square -= 2 * start * excess(start) + start**2 * above(start)
    assert_allclose(rated["std"][1], np.sqrt(square - excess(start) ** 2), rtol=1e-5)
    for level, amount in zip(levels, rated["loss_quantile"][1].values, strict=True):
        assert above(start + 1.001 * amount) <= 1 - level <= above(start + 0.999 * amount)


def test_total_losses_exactly_exhaust_and_do_not_attach():
    # Every claim is 0.5, so a year's loss is 0.1 times a Poisson, and 0.1 + 0.2 is not 0.3.
    curve, count = bg.MBBEFD.curve(b=0.5, g=1), stats.poisson(2)
    layers = [L(0.2, 0.1, reinstatements=[]), L(0.2, 0.1, 0.1, 0.2), L(0.4, 7, 0.3, 0.15)]
    rated = bg.rate_annual(2, layers, curve, mpl=0.5, quantiles=[0.1, 0.5, 0.9])
    assert_allclose(rated["prob_attach"], count.sf([0, 1, 3]), rtol=1e-8)
    assert_allclose(rated["prob_exhaust"], count.sf([0, 2, 4]), rtol=1e-8)
    assert_allclose(rated["loss_quantile"], [[0, 0.1, 0.1], [0, 0.1, 0.2], [0, 0, 0.1]], atol=1e-15)


@pytest.mark.parametrize("atom", [5, np.pi])
def test_a_policy_limit_inside_the_layer_is_a_point_mass(atom):
    # Total losses of two sizes: `atom` at 1.5 a year, and the whole layer at 0.5.
    mpl = np.array([10 + atom, 30])
    profile = {"mpl": mpl, "premium": mpl * [1.5, 0.5], "loss_ratio": 1}
    layer = L(10, 10, atom, 10)
    rated = bg.rate_profile(profile, layer, bg.MBBEFD.curve(b=0.5, g=1))
    i, j = np.ogrid[:40, :40]
    chance, total = stats.poisson.pmf(i, 1.5) * stats.poisson.pmf(j, 0.5), atom * i + 10 * j
    paid = np.clip(total - atom, 0, 10).round(12)
    assert_allclose(rated["expected_loss"], (chance * paid).sum(), rtol=1e-5)
    assert_allclose(rated["prob_attach"], chance[paid > 0].sum(), atol=1e-5)
    assert_allclose(rated["prob_exhaust"], chance[paid == 10].sum(), atol=1e-5)


@pytest.mark.parametrize(
    ("curve", "mean", "variance"),
    [
        (bg.SwissRe.curve(c=2), 3, 3),
        (bg.Pareto.curve(alpha=0.8, sigma=0.05, q=0.04, q0=0.2), 4, 12),
        (bg.Pareto.curve(alpha=1.5, sigma=0.1, lower=0.1, upper=0.6), 2, 2),
    ],
)
def test_agrees_with_simulated_years(curve, mean, variance):
    rng, years = np.random.default_rng(1), 200_000
    shape = mean**2 / (variance - mean + 1e-9)
    counts = rng.poisson(rng.gamma(shape, mean / shape, years))
    payments = 100 * curve.rvs(counts.sum(), random_state=rng)
    layers = [L(5, 17.3, 7.77, 29.1), L(25, 25, 25, reinstatements=[1]), L(50, 80), L(0, 9, 4)]
    rated = bg.rate_annual(bg.Frequency(mean, variance), layers, curve, mpl=100)
    for layer in layers:
        assert_like_simulation(rated, paid_by_year(counts, payments, layer), layer)


def test_layers_that_are_never_reached_or_always_exhausted():
    layers = [L(100, 5, 1, 10), L(0, 1, 1e6), L(0, 100, aggregate_limit=200), L(0, 1, 0, 1e15)]
    curve = bg.SwissRe.curve(c=1)
    table = bg.rate_annual(1000, layers, curve, mpl=100).summary()
    assert_allclose(table["expected_loss"], [0, 0, 200, 1e5 * curve.lev(0.01)], rtol=1e-9)
    assert_allclose(table[["prob_attach", "prob_exhaust"]], [[0, 0], [0, 0], [1, 1], [1, 0]], 1e-9)
    assert table["std"].tolist()[:3] == [0, 0, 0]


@pytest.mark.parametrize("limit", [1e6, 1e9])
@pytest.mark.parametrize("rates", [[], [1]])
def test_a_limit_that_dwarfs_the_claims_is_priced_by_closed_forms(limit, rates):
    curve = bg.Pareto.curve(alpha=1.8, sigma=1e-10)
    rated = bg.rate_annual(12, L(0, limit, reinstatements=rates), curve, mpl=1e10).squeeze()
    # Lomax claims of scale 1, capped at the limit. A year all but never reaches the annual limit.
    mean = (1 - (1 + limit) ** -0.8) / 0.8
    square = 2 * (((1 + limit) ** 0.2 - 1) / 0.2 - mean)
    assert_allclose([rated["expected_loss"], rated["std"] ** 2], [12 * mean, 12 * square], 1e-4)
    assert_allclose(rated["premium"], 12 * mean / (1 + sum(rates) * 12 * mean / limit), 1e-5)


def test_a_grid_that_is_too_coarse_is_refused():
    price = partial(bg.rate_annual, 1e6, L(0, 1, 1e6, 10), bg.MBBEFD.curve(b=0.5, g=1), mpl=1)
    rated = price(quantiles=[], **advice(refusal("inexact", price))[0])
    (percent,) = re.findall(r"may be off by (.*?)%", " ".join(repr(rated).split()))
    exact = stats.poisson.sf(1e6 + np.arange(10), 1e6).sum()
    assert_allclose(rated["expected_loss"], exact, rtol=min(float(percent) / 100, 0.1))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"mpl": None}, ValueError, "Give mpl="),
        ({"mpl": np.inf}, ValueError, "mpl must be finite"),
        ({"curve": bg.SwissRe.curve(c=[2, 3])}, ValueError, "use rate_profile"),
        ({"curve": "pareto"}, TypeError, "curve must be"),
        ({"frequency": [3, 4]}, TypeError, "from_counts"),
        ({"frequency": -1}, ValueError, "mean > 0"),
        ({"quantiles": [99]}, ValueError, "probabilities"),
        ({"layers": [L(1, 1), L(1, 1, 0)]}, ValueError, "listed twice"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        bg.rate_annual(**{"frequency": 1, "layers": L(1, 1), **lomax(3, 10)} | arguments)
