import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger.plots.tail import plot_tail
from tests.known_fits import exactly, fit_of_prior, pareto_fit, swiss_re_fit
from tests.plots.reading_back import legend, line
from tests.refusals import refusal


def lines(ax, label):
    return [found.get_xydata().T for found in ax.lines if found.get_label() == label]


@pytest.fixture(scope="module")
def book():
    return bg.datasets.simulate_book(30_000)


def test_a_pareto_is_flat_and_the_claims_agree():
    ax = plot_tail(pareto_fit(bg.datasets.simulate_listing(20_000), 1.8), prob=0.999)
    assert_allclose(line(ax, "pareto")[1], 1.8, rtol=1e-6)
    intervals = np.array(ax.collections[-1].get_segments())[:, :, 1]
    assert len(intervals) > 5
    assert np.all((intervals[:, 0] < 1.8) & (intervals[:, 1] > 1.8))


def test_the_points_are_events_over_exposure():
    terms = {"threshold": [10, 10, 20, 10], "open": [0, 1, 0, 0], "limit": [None, None, None, 50]}
    ax = plot_tail(pareto_fit(bg.Claims([10, 30, 80, 50], **terms, weight=[1, 2, 3, 1]), 2))
    exposure = 2 * np.log(3) + 3 * np.log(4) + np.log(5)
    assert_allclose(line(ax, "Claims")[1], [4 / exposure])
    interval = stats.chi2.ppf([0.05, 0.95], [8, 10]) / 2 / exposure
    assert_allclose(ax.collections[-1].get_segments()[0][:, 1], interval)


def test_each_size_has_its_own_line_and_its_third_of_the_claims(book):
    ax, curve = plot_tail(swiss_re_fit(book, 4), mpl=[2e5, 3e7]), bg.SwissRe.curve(c=4)
    for mpl, (x, y) in zip([2e5, 3e7], lines(ax, "swiss_re"), strict=True):
        z = x[:-1] / mpl
        assert_allclose(y[:-1], z * curve.pdf(z) / curve.sf(z), rtol=1e-6)
        assert x[-1] == pytest.approx(mpl)
    # The hazard that `simulate_book` states, in the middle of the outer thirds.
    for mpl, (x, y) in zip([2.9e5, 9.3e6], lines(ax, "Claims"), strict=True):
        truth = 0.6 * ((x + 2e3) / 1e4) ** 0.12 * (mpl / 1e6) ** -0.07 * x / (x + 2e3)
        assert_allclose(y[2:8], truth[2:8], rtol=0.1)
    assert legend(ax)[0].startswith("mpl 200,000; 10,")
    assert len(lines(plot_tail(swiss_re_fit(book, 4)), "swiss_re")) == 3


def test_a_formula_gives_the_index_of_the_mix():
    claims = bg.Claims(np.linspace(0.1, 0.9, 8), data={"x": [-1.0, 1.0] * 4})
    priors = {"log_lam": exactly(1), "log_lam_coef": exactly(1)}
    fit = fit_of_prior(bg.Model(claims, "exponential", formula="x", priors=priors))
    x, y = line(plot_tail(fit), "exponential")
    lam = np.exp([[0], [2]])
    survival = np.exp(-lam * (x - x[0]))
    assert_allclose(y, x * (lam * survival).sum(axis=0) / survival.sum(axis=0), rtol=1e-6)


def test_what_cannot_be_shown_leaves_no_figure(book):
    listing = pareto_fit(bg.Claims([10, 20], threshold=10, open=True), 2)
    for fit, mpl, code, argument in [
        (listing, 1e6, "no_mpl", "mpl"),
        (listing, None, "no_tail", "fits"),
        (swiss_re_fit(book, 4), [1e6, -1], "bad_mpl", "mpl"),
        (swiss_re_fit(book, 4), 5, "mpl_too_small", "mpl"),
    ]:
        assert refusal(code, plot_tail, fit, mpl=mpl).argument == argument
    assert not plt.get_fignums()


def test_the_market_s_index_is_drawn_beside_the_fit_s():
    claims = bg.datasets.simulate_listing(60)
    ax = plot_tail(fit_of_prior(bg.Model(claims, "spline", market=bg.Market.pareto(2.5))))
    assert_allclose(line(ax, "Market")[1], 2.5, rtol=0.03)
