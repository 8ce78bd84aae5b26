"""Every figure of a year against the plain oracle, on random treaties."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from tests.treaties.pricing.annual.oracle import TIE, plain_year
from tests.treaties.pricing.helpers import given_draws

MPL = 1e6
LEVELS = (0.1, 0.5, 0.9, 0.95, 0.99, 0.995)
TERMS = ("none", "deductible", "limit", "both", "reinstatements", "deductible and reinstatements")


def random_curve(rng):
    """Draw a curve: with total losses, a heavy tail, or claims that are tiny beside the layer."""
    scale = 10 ** rng.uniform(-3, -0.5)
    return [
        bg.SwissRe.curve(c=rng.uniform(1, 6)),
        bg.Pareto.curve(alpha=rng.uniform(0.7, 3), sigma=scale),
        bg.LogNormal.curve(mu=np.log(scale), sigma=rng.uniform(0.2, 1.5), shift=0),
    ][rng.integers(3)]


def random_treaty(seed):
    """Draw a frequency, a layer and a curve, with annual terms near enough to matter."""
    rng = np.random.default_rng(seed)
    curve, terms = random_curve(rng), TERMS[seed % len(TERMS)]
    mean = np.exp(rng.uniform(np.log(0.01), np.log(50_000)))
    contagion = rng.choice([0, 10 ** rng.uniform(-4, -0.5)])
    frequency = bg.Frequency(mean, mean + contagion * mean**2)
    attachment = rng.choice([0, MPL * min(float(curve.ppf(rng.uniform(0.3, 0.95))), 0.5)])
    limit = rng.choice([MPL, MPL * 10 ** rng.uniform(-2.5, -0.3)])

    year = plain_year(frequency, bg.Layer(attachment, limit), curve, MPL, 2**17).figures()
    usual, spread = year["expected_loss"], year["std"]
    chosen = {}
    if "deductible" in terms or terms == "both":
        near = max(usual + rng.uniform(-2, 3) * spread, spread / 3)
        chosen["aggregate_deductible"] = rng.choice([near, limit * np.ceil(near / limit)])
    if terms in ("limit", "both"):
        chosen["aggregate_limit"] = rng.uniform(0.3, 4) * spread + (
            usual if terms == "limit" else 0
        )
    if "reinstatements" in terms:
        chosen["reinstatements"] = rng.choice([0, 0.5, 1], rng.integers(4)).tolist()
    return frequency, bg.Layer(attachment, limit, **chosen), curve


def assert_figures(found, fine, coarse, error):
    """Allow the stated error, and the oracle's own, which is the gap between two lattices."""
    expected, rough = fine.figures(), coarse.figures()
    terms = fine.layer.aggregate_deductible + np.array([0, fine.layer.annual_limit])
    for name, value in expected.items():
        allowed = abs(value - rough[name])
        if name.startswith("prob"):
            # The lattice places a total only to within a step.
            at = min(terms[int(name == "prob_exhaust")], fine.totals[-1])
            blur = fine.survival(at * (1 + TIE) - fine.step) - fine.survival(at + fine.step)
            is_atom = at % min(fine.layer.limit, MPL - fine.layer.attachment) == 0
            near = abs(fine.survival(at + fine.step) - fine.survival(at + 3 * fine.step))
            allowed += error * min(1, fine.claim_count) + (near if is_atom else blur) + 1e-9
        elif name == "std":
            # Errors are those of the variance, down to a share of the year's second moment.
            floor = 2e-9 * (fine.chances @ fine.totals**2)
            allowed += 2 * error * value + floor / max(value, np.sqrt(floor))
        else:
            allowed += error * (value + 2e-4 * expected["loss_before_terms"])
        assert abs(found[name].item() - value) <= allowed, (name, found[name].item(), value)


def assert_quantiles(rated, layer, survival, blur, error):
    """Require each quantile to split the oracle's years rightly, and to fit the probabilities."""
    start, most = layer.aggregate_deductible, layer.annual_limit
    attach, exhaust = (rated[name].mean().item() for name in ("prob_attach", "prob_exhaust"))
    for level, amount in rated["loss_quantile"].isel(layer=0).to_series().items():
        slack = error * (amount + start / 100) + blur
        assert amount == 0 or survival(start + amount - slack) >= 1 - level, (level, amount)
        assert amount == most or survival(start + amount + slack) <= 1 - level, (level, amount)
        assert (amount == 0) == (1 - level >= attach), (level, amount, attach)
        assert (amount == most) == (1 - level < exhaust), (level, amount, exhaust)


@pytest.mark.parametrize("seed", range(48))
def test_every_figure_has_its_stated_accuracy(seed):
    frequency, layer, curve = random_treaty(seed)
    rated = bg.rate_annual(frequency, layer, curve, mpl=MPL, quantiles=LEVELS)
    assert "may be off" not in rated.attrs["notes"]
    fine, coarse = (plain_year(frequency, layer, curve, MPL, 2**n) for n in (20, 19))
    assert_figures(rated, fine, coarse, 1e-5)
    moved = max(abs(fine.quantile(level) - coarse.quantile(level)) for level in LEVELS)
    assert_quantiles(rated, layer, fine.survival, 2 * fine.step + moved, 1e-3)


def test_many_claims_that_are_tiny_beside_the_layer():
    layer = bg.Layer(0, MPL, aggregate_deductible=100e6, aggregate_limit=1.5e6)
    curve = bg.LogNormal.curve(mu=np.log(0.002), sigma=1, shift=0)
    rated = bg.rate_annual(30_000, layer, curve, mpl=MPL)
    year = plain_year(bg.Frequency(30_000), layer, curve, MPL, 2**22)
    expected = [year.quantile(level) for level in rated["quantile"].values]
    assert_allclose(rated["loss_quantile"][0], expected, rtol=1e-3)
    assert_allclose(expected, [0, 133e3, 479e3, 1131e3, 1370e3], rtol=5e-3)
    assert_allclose(rated["prob_exhaust"], year.figures()["prob_exhaust"], atol=1e-5)


def exponential_fit(uncertainty):
    """Give 40 draws of exponential claims, and each draw's mean claim."""
    rates = 300 * np.exp(uncertainty * np.linspace(-1, 1, 40))
    model = bg.Model(bg.Claims([10.0, 20.0], mpl=MPL), "exponential")
    return given_draws(model, log_lam=[np.log(rates)]), MPL / rates


def exponential_year(count, size, total):
    """Give the means of 1, S and S**2 over the years whose total S exceeds an amount.

    A Poisson sum of exponentials is a scaled non-central chi-square with no degree of freedom.
    """
    none, four, six, eight = (
        stats.ncx2.sf(2 * total / size, df, 2 * count) for df in (1e-12, 4, 6, 8)
    )
    return np.array([none, size * count * four, size**2 * count * (count * eight + 2 * six)])


@pytest.mark.parametrize(
    ("mean", "uncertainty"), [(3, 0.2), (5000, 0.003), (5000, 0.2), (30_000, 0.05)]
)
def test_each_draw_of_a_fit_and_their_pooled_quantiles(mean, uncertainty):
    """With the larger uncertainties, the annual terms matter for only a few draws in the middle."""
    fit, size = exponential_fit(uncertainty)
    usual, spread = mean * MPL / 300, np.sqrt(2 * mean) * MPL / 300
    start, width = usual + spread, 3 * spread
    layer = bg.Layer(0, MPL, start, width)
    rated = bg.rate_annual(mean, layer, fit, quantiles=LEVELS)
    assert "may be off" not in rated.attrs["notes"]

    above_start, above_stop = (exponential_year(mean, size, x) for x in (start, start + width))
    chance, first, second = above_start - above_stop
    loss = first - start * chance + width * above_stop[0]
    square = second - 2 * start * first + start**2 * chance + width**2 * above_stop[0]
    found = rated.squeeze()
    assert_allclose(found["prob_attach"], above_start[0], rtol=0, atol=1e-5)
    assert_allclose(found["prob_exhaust"], above_stop[0], rtol=0, atol=1e-5)
    # Rounding in the FFT sets a floor, as a share of the moments of the whole year.
    assert_allclose(found["expected_loss"], loss, rtol=1e-5, atol=2e-9 * usual)
    assert_allclose(found["initial_premium"], found["expected_loss"], rtol=0)
    assert_allclose(found["std"] ** 2, square - loss**2, rtol=2e-5, atol=2e-9 * start**2)
    assert_allclose(found["loss_before_terms"], mean * size, rtol=1e-5)
    assert_allclose(found["claim_count"], mean, rtol=1e-5)
    assert_quantiles(rated, layer, lambda x: exponential_year(mean, size, x)[0].mean(), 0, 1e-3)


@pytest.mark.parametrize(("mean", "uncertainty"), [(10_000, 0.2), (100_000, 0.2), (100_000, 0.002)])
def test_the_quantiles_of_very_many_claims(mean, uncertainty):
    (fit, size), layer = exponential_fit(uncertainty), bg.Layer(0, MPL / 8)
    rated = bg.rate_annual(mean, layer, fit, quantiles=LEVELS)
    assert "may be off" not in rated.attrs["notes"]
    # The stated 1e-3 is a fifth of such a year's standard deviation, and would hide a blurred grid.
    assert_quantiles(rated, layer, lambda x: exponential_year(mean, size, x)[0].mean(), 0, 2e-4)
