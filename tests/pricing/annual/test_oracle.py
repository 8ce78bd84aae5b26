"""Every figure of a year against the plain oracle, on random treaties."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from tests.pricing.annual.oracle import TIE, mixed, plain_year
from tests.pricing.helpers import given_draws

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


def stated_errors(rated):
    """Give the relative errors that a result owns to, for its figures and for its quantiles."""
    errors = {"figures": 1e-5, "quantiles": 1e-3}
    notes = rated.attrs.get("notes", "")
    for what, percent in re.findall(r"The (figures|quantiles) of .*? off by ([\d.e+]+)%", notes):
        errors[what] = max(errors[what], float(percent) / 100)
    return errors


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
def test_every_figure_is_right_or_says_that_it_is_not(seed):
    frequency, layer, curve = random_treaty(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rated = bg.rate_annual(frequency, layer, curve, mpl=MPL, quantiles=LEVELS)
    assert all(str(warning.message) in rated.attrs["notes"] for warning in caught)
    errors = stated_errors(rated)
    assert max(errors.values()) <= 1e-2
    fine, coarse = (plain_year(frequency, layer, curve, MPL, 2**n) for n in (20, 19))
    assert_figures(rated, fine, coarse, errors["figures"])
    moved = max(abs(fine.quantile(level) - coarse.quantile(level)) for level in LEVELS)
    assert_quantiles(rated, layer, fine.survival, 2 * fine.step + moved, errors["quantiles"])


def test_many_claims_that_are_tiny_beside_the_layer():
    layer = bg.Layer(0, MPL, aggregate_deductible=100e6, aggregate_limit=1.5e6)
    curve = bg.LogNormal.curve(mu=np.log(0.002), sigma=1, shift=0)
    rated = bg.rate_annual(30_000, layer, curve, mpl=MPL)
    year = plain_year(bg.Frequency(30_000), layer, curve, MPL, 2**22)
    expected = [year.quantile(level) for level in rated["quantile"].values]
    assert_allclose(rated["loss_quantile"][0], expected, rtol=1e-3)
    assert_allclose(expected, [0, 133e3, 479e3, 1131e3, 1370e3], rtol=5e-3)
    assert_allclose(rated["prob_exhaust"], year.figures()["prob_exhaust"], atol=1e-5)


@pytest.mark.parametrize(("mean", "doubt"), [(3, 0.2), (5000, 0.003), (5000, 0.2), (30_000, 0.05)])
def test_each_draw_of_a_fit_and_their_pooled_quantiles(mean, doubt):
    """With the larger doubts, the annual terms matter for only a few draws in the middle."""
    rates = 300 * np.exp(doubt * np.linspace(-1, 1, 40))
    claims = bg.Claims([10.0, 20.0], mpl=MPL)
    fit = given_draws(bg.Model(claims, "exponential"), log_lam=[np.log(rates)])
    usual, spread = mean * MPL / 300, np.sqrt(2 * mean) * MPL / 300
    layer = bg.Layer(0, MPL, usual + spread, 3 * spread)
    rated = bg.rate_annual(mean, layer, fit, quantiles=LEVELS)
    errors, years = stated_errors(rated), []
    assert max(errors.values()) <= 1e-3
    for draw, lam in enumerate(rates):
        arguments = bg.Frequency(mean), bg.Layer(0, MPL / 8, usual + spread, 3 * spread)
        fine, coarse = (
            plain_year(*arguments, bg.Exponential.curve(lam=lam), MPL, 2**n) for n in (18, 17)
        )
        assert_figures(rated.isel(draw=draw), fine, coarse, errors["figures"])
        years.append(fine)
    blur = 2 * years[0].step + 2e-3 * spread
    assert_quantiles(rated, layer, mixed(years), blur, errors["quantiles"])
