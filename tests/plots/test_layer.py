import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from tests.known_fits import swiss_re_fit
from tests.refusals import refusal

PROFILE = {"mpl": [10e6], "premium": [1e6], "loss_ratio": 0.6}
LAYERS = [bg.Layer(1e6, 1e6), bg.Layer(5e6, 5e6)]


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_means_and_intervals_by_layer_and_fit(terms_fit):
    fits = {"fitted": terms_fit, "market": swiss_re_fit(terms_fit.claims, 3)}
    ax = bg.plot_layer(fits, PROFILE, LAYERS, prob=0.5)
    assert names(ax) == [f"{layer}: {name}" for layer in LAYERS for name in fits]
    means = [line.get_xdata()[0] for line in ax.lines if line.get_marker() != "None"]
    draws = 6e5 * (terms_fit.curve.exposure(0.2) - terms_fit.curve.exposure(0.1))
    assert_allclose([means[0], means[3]], [draws.mean(), 6e5 * (1 - 0.776881)], rtol=1e-5)
    assert_allclose(ax.collections[0].get_segments()[0][:, 0], np.quantile(draws, [0.25, 0.75]))
    assert ax.child_axes[0].get_yticklabels()[3].get_text() == "133,870 (133,870 to 133,870)"


def test_the_axis(terms_fit):
    thin, unreached = bg.Layer(9e6, 1e4), bg.Layer(20e6, 1e6)
    assert bg.plot_layer(terms_fit, PROFILE, LAYERS).get_xscale() == "linear"
    assert bg.plot_layer(terms_fit, PROFILE, [LAYERS[0], thin]).get_xscale() == "log"
    assert bg.plot_layer(terms_fit, PROFILE, [LAYERS[0], unreached]).get_xscale() == "linear"
    assert (
        refusal(
            "no_loss_on_log_axis", bg.plot_layer, terms_fit, PROFILE, unreached, log=True
        ).argument
        == "log"
    )


def test_extrapolation_is_asked_for_and_marked():
    fit = swiss_re_fit(bg.Claims([10, 20], limit=50, mpl=100), 3)
    with pytest.raises(ValueError, match="extrapolate=True"):
        bg.plot_layer(fit, PROFILE, LAYERS[0])
    label = bg.plot_layer(fit, PROFILE, LAYERS[0], extrapolate=True).get_xlabel()
    assert "1m xs 1m" in label
    assert "extrapolated" in label
