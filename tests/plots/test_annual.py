import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from tests.known_fits import swiss_re_fit
from tests.plots.reading_back import legend
from tests.refusals import refusal
from tests.treaties.pricing.helpers import pareto_draws

LISTING = bg.Claims([10, 12, 30, 500], threshold=10)
LAYERS = [bg.Layer(10, 10, 5, reinstatements=[1]), bg.Layer(20, 80)]


def marks(ax, label):
    return [line.get_xdata()[0] for line in ax.lines if line.get_label() == label]


def test_prices_intervals_and_quantiles():
    rated = bg.rate_annual(3, LAYERS, pareto_draws(LISTING, np.linspace(1.5, 2.5, 21)))
    ax = bg.plot_annual(rated, prob=0.5)
    assert_allclose(marks(ax, "Expected loss"), rated["expected_loss"].mean(["chain", "draw"]))
    assert_allclose(marks(ax, "Initial premium"), rated["premium"])
    ends = np.quantile(rated["expected_loss"][..., 0], [0.25, 0.75])
    assert_allclose(ax.collections[0].get_segments()[0][:, 0], ends)
    assert_allclose([bar.get_width() for bar in ax.patches], np.ravel(rated.loss_quantile[:, ::-1]))
    assert ax.get_yticklabels()[0].get_text() == "10 xs 10\nAAD 5\n1 reinstatement at 100%"
    assert "50% interval" in ax.get_xlabel()


def test_a_fixed_curve_and_an_infinite_mean():
    ax = bg.plot_annual(bg.rate_annual(3, LAYERS[1], bg.SwissRe.curve(c=3), mpl=100, quantiles=[]))
    assert (legend(ax), len(ax.collections)) == (["Expected loss"], 0)
    rated = bg.rate_annual(3, bg.Layer(10, np.inf), pareto_draws(LISTING, [0.9, 2, 2]), force=True)
    beside = bg.plot_annual(rated).child_axes[0]
    assert beside.get_yticklabels()[0].get_text() == "median 30 (30 to infinite), mean infinite"
    with pytest.raises(TypeError, match="result of rate_annual"):
        bg.plot_annual(rated["std"])


def test_plot_layer_draws_a_fit_that_a_price_would_refuse():
    fit = swiss_re_fit(bg.Claims(np.linspace(20, 90, 200), mpl=100), 6)
    arguments = {"mpl": [100], "premium": [50], "loss_ratio": 1}, bg.Layer(10, 10)
    refusal("fails_check", bg.rate_profile, *arguments, fit)
    expected = bg.rate_profile(*arguments, bg.SwissRe.curve(c=6))["expected_loss"]
    assert_allclose(bg.plot_layer(fit, *arguments).lines[0].get_xdata(), expected, rtol=1e-5)


def test_a_burning_cost_that_is_unknown_is_left_out():
    rated = bg.rate_annual(3, LAYERS, bg.SwissRe.curve(c=3), mpl=100)
    rated["burning_cost"] = "layer", [np.nan, 7]
    assert_allclose(marks(bg.plot_annual(rated), "Burning cost"), [7])
    assert "nan" not in repr(rated)


def test_plot_layer_honours_annual_terms():
    fit, layer = swiss_re_fit(bg.Claims([10, 20], mpl=100), 3), bg.Layer(10, 10, 5, 10)
    profile = {"mpl": [100], "premium": [50], "loss_ratio": 1}
    curve = bg.SwissRe.curve(c=3)
    expected = bg.rate_annual(0.5 / curve.mean(), layer, curve, mpl=100)["expected_loss"]
    ax = bg.plot_layer(fit, profile, layer)
    assert_allclose(ax.lines[0].get_xdata(), expected, rtol=1e-5)
    assert "AAD 5, AAL 10" in ax.get_xlabel()


def test_the_burning_cost_and_the_market_stand_beside_the_price():
    fit = bg.Model(LISTING, "spline", market=bg.Market.pareto(2)).fit(
        random_seed=1, progressbar=False
    )
    rated = bg.rate_annual(bg.Experience(LISTING, [1, 1, 2, 3]), LAYERS, fit, draws=100)
    ax = bg.plot_annual(rated)
    assert_allclose(marks(ax, "Burning cost"), [(0 + 5 + 5) / 3, (0 + 10 + 80) / 3])
    assert_allclose(marks(ax, "Market's expected loss"), rated["market_loss"])
