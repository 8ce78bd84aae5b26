"""The plots of listings, against a Pareto that is known to be true."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from tests.known_fits import exactly, fit_of_prior, pareto_fit, swiss_re_fit
from tests.plots.reading_back import legend, line


@pytest.fixture(scope="module")
def listing():
    return pareto_fit(bg.datasets.simulate_listing(20_000), 1.8)


def test_the_axis_ends_near_the_largest_claim_with_no_mass_there(listing):
    largest = listing.claims.amount.max()
    for plot in (bg.plot_survival, bg.plot_exposure, bg.plot_density):
        ax = plot(listing)
        assert largest < ax.get_xlim()[1] <= 1.1 * largest
        assert not ax.child_axes
        assert "Swiss Re curves" not in legend(ax)


def test_survival_and_exposure_are_the_truth(listing):
    ax = bg.plot_survival(listing)
    for label, error in (("pareto", 1e-6), ("Claims", 0.02)):
        x, y = line(ax, label)
        assert_allclose(y, (x / 1e6) ** -1.8, atol=error)
    x, y = line(bg.plot_exposure(listing), "pareto")
    below = 1 - (x / 1e6) ** -0.8
    assert_allclose(y, below / below[-1], atol=1e-3)


def test_claims_at_the_threshold_are_in_the_histogram():
    ax = bg.plot_density(pareto_fit(bg.Claims([10, 10, 14, 30], threshold=10), 2), log=False)
    heights, edges, _ = ax.patches[0].get_data()
    assert_allclose(heights * np.diff(edges), np.histogram([10, 10, 14, 30], edges)[0] / 4)
    assert "a loss of at least 10" in ax.get_ylabel()


def test_open_claims_are_spread_over_the_rest(listing):
    # Kolmogorov's bound, which a true model passes 999 times in 1,000.
    assert np.abs(line(bg.plot_calibration(listing), "pareto")[1]).max() < 1.95 / np.sqrt(20_000)
    unknown = swiss_re_fit(bg.Claims([0, 0], open=True), 2, q0=0.4)
    assert_allclose(line(bg.plot_calibration(unknown), "swiss_re_zero_inflated")[1], 0, atol=1e-12)


def test_a_formula_follows_the_claims_at_risk_when_one_kind_stays_open():
    rng, x = np.random.default_rng(1), np.repeat([-1.0, 1.0], 20_000)
    loss, so_far = rng.exponential([0.1 * np.exp(-x), np.where(x < 0, 0.1, 1e6)])
    claims = bg.Claims(np.minimum(loss, so_far), open=so_far < loss, mpl=1, cap=True, data={"x": x})
    priors = {"log_lam": exactly(np.log(10)), "log_lam_coef": exactly(1)}
    ax = bg.plot_survival(fit_of_prior(bg.Model(claims, "exponential", formula="x", priors=priors)))
    z, fitted = line(ax, "exponential")
    assert_allclose(fitted[z < 0.25], claims.empirical().sf(z[z < 0.25]), atol=0.01)
