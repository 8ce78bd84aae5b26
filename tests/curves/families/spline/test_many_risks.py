"""A spline's shortcuts for many risks and for far layers, against the plain routes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.families.spline.layout import Layout

LAYOUT = Layout(shift=500.0, top=5e7, typical=1e6, spread=1.5)


def risks(span, *, change=0.2, log_odds=None):
    """Give three draws of the laws of risks with some spans."""
    rng = np.random.default_rng(1)
    shape, by_size = rng.normal(0, 0.1, (2, 3, 1, 33)).cumsum(axis=-1)
    level, slope = np.c_[[-0.5, 0.3, 1.2]], np.c_[[0.1, -0.2, 0.0]]
    return LAYOUT.body(level, shape, slope, change * by_size, span, log_odds)


@pytest.mark.parametrize("change", [0.5, 12.0])  # too much for any polynomial in the size
@pytest.mark.parametrize("tilted", [False, True])
def test_many_risks_together_are_each_risk_alone(change, tilted):
    span, z = np.geomspace(1e4, 1e9, 60), np.resize([0.003, 0.2, 1.0], 60)
    log_odds = np.linspace(-3, 3, 60) if tilted else None
    together = risks(span, change=change, log_odds=log_odds)
    for row in (0, 7, 29, 59):
        alone = risks(span[[row]], change=change, log_odds=log_odds[row] if tilted else None)
        for method in ("log_sf", "log_pdf", "lev"):
            found, expected = getattr(together, method)(z)[:, row], getattr(alone, method)(z[row])
            assert_allclose(found, expected[:, 0], rtol=1e-9)


@pytest.mark.parametrize("log_odds", [None, -4.0, 6.0])
def test_a_far_or_thin_layer_is_the_integral_of_its_survival(log_odds):
    start, width = np.array([0, 0.01, 3.0, 30, 900]), np.array([1e-9, 1e-10, 80, 0.5, 1e4])
    body = risks(np.full(1, 1e6), log_odds=log_odds)
    body = body.map(lambda value: np.broadcast_to(value, (3, 5)).ravel())
    start, width = np.tile(start, 3), np.tile(width, 3)
    with np.errstate(all="ignore"):
        assert_allclose(body.far_layer(start, width), Body.far_layer(body, start, width), rtol=1e-9)
