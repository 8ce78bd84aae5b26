import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from tests.known_fits import swiss_re_fit
from tests.plots.reading_back import line


def limit(ax):
    return -ax.patches[0].get_y()


def test_each_claim_in_its_own_window_with_the_masses_spread():
    lower, upper = np.array([0, 0, 0, 0.1, 0.1]), np.array([1, 1, 0.5, 1, 0.6])
    z, weight = np.array([0, 0.05, 0.5, 0.3, 0.6]), np.array([2, 1, 3, 1, 1])
    claims = bg.Claims(z - lower, deductible=lower, limit=upper - lower, mpl=1, weight=weight)
    u, y = line(bg.plot_calibration({"fit": swiss_re_fit(claims, 2, q0=0.25)}), "fit")
    curve = bg.SwissRe.curve(c=2, q0=0.25, lower=lower, upper=upper)
    low, high = curve.cdf(z - 1e-12), curve.cdf(z)
    assert_allclose(y + u, np.clip((u[:, None] - low) / (high - low), 0, 1) @ weight / 8, atol=1e-7)


def test_many_claims_are_thinned_without_adding_noise(many):
    fit, curve = many
    ax = bg.plot_calibration({"true": fit})
    u, y = line(ax, "true")
    z = fit.claims.z
    low, high = curve.cdf(z - 1e-13), curve.cdf(z)
    width = np.maximum(high - low, 1e-15)
    every_claim = [np.clip((level - low) / width, 0, 1).mean() for level in u[::5]]
    assert_allclose((y + u)[::5], every_claim, atol=limit(ax) / 20)
    assert np.abs(y).max() < limit(ax)


def test_a_wrong_family_crosses_the_limits_and_the_right_one_does_not(fits, terms_fit):
    ax = bg.plot_calibration(fits)
    assert np.abs(line(ax, "lognormal")[1]).max() < limit(ax)
    assert np.abs(line(ax, "exponential")[1]).max() > 3 * limit(ax)
    ax = bg.plot_calibration(terms_fit)
    assert np.abs(line(ax, "mbbefd")[1]).max() < limit(ax)


def test_the_limits_hold_everywhere_with_the_stated_probability():
    ax = bg.plot_calibration(swiss_re_fit(bg.Claims([0.2, 0.5], weight=[30, 20]), 2), prob=0.8)
    gaps = np.sort(np.random.default_rng(1).uniform(size=(20_000, 50))) - np.arange(50) / 50
    distance = np.maximum(gaps, 1 / 50 - gaps).max(axis=1)
    assert np.mean(distance < limit(ax)) == pytest.approx(0.8, abs=0.01)
