"""A spline's shortcuts for many risks and for far layers, against the plain routes."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.families.spline.layout import Assembly, Layout, Shape
from pymc_bernegger.curves.families.spline.shortcut import SplineShortcut
from pymc_bernegger.modelling.risks.modelled import limited_payments
from pymc_bernegger.modelling.risks.tabulation import ERROR

LAYOUT = Layout(shift=500.0, top=5e7, typical=1e6, spread=1.5)


def risks(span, *, change=0.2, log_odds=None):
    """Give three draws of the laws of risks with some spans."""
    rng = np.random.default_rng(1)
    shape, by_size = rng.normal(0, 0.1, (2, 3, 1, 33)).cumsum(axis=-1)
    level, slope = np.c_[[-0.5, 0.3, 1.2]], np.c_[[0.1, -0.2, 0.0]]
    return LAYOUT.body(level, shape, slope, change * by_size, span, log_odds)


def both_ways(moved, *, change, steepness=0.0, rows=60, draws=40):
    """Give rough draws of many risks as they are tabulated, and as the plain spline has them."""
    rng, zero = np.random.default_rng(1), np.zeros(33)
    assembly = Assembly(
        replace(LAYOUT, rated_pieces=25), (Shape(zero, ("a",)), Shape(zero, ("b",)))
    )
    a, b = rng.normal(0, 0.1, (2, draws, 1, 33)).cumsum(axis=-1)
    level, slope = rng.normal([[[-0.5]], [[0]]], 0.3, (2, draws, 1))
    values = {"a": a + steepness * np.arange(33), "b": change * b, "size_slope": slope}
    values |= {"far_log_index": level, "log_index": 0.0, "span": np.geomspace(1e4, 1e9, rows)}
    values |= {name: rng.normal(0, sd, (draws, rows)) for name, sd in moved.items()}
    build = SplineShortcut(assembly).tabulated(values, values["span"], draws_last=False)
    return build(**values), assembly.body(**values), values["span"]


MOVED = [{}, {"log_odds": 3.0}, {"log_index": 0.4}, {"log_odds": 3.0, "log_index": 0.4}]


@pytest.mark.parametrize("change", [0.5, 3.0, 12.0])  # the last is too much for any polynomial
@pytest.mark.parametrize("steepness", [0.0, 0.15])  # a heavy tail, and one that underflows
@pytest.mark.parametrize("moved", MOVED, ids="+".join)
def test_many_risks_together_are_each_risk_alone(moved, steepness, change):
    found, plain, span = both_ways(moved, change=change, steepness=steepness)
    own, same_money = np.resize([0.003, 0.2, 1.0], len(span)), 3e4 / span
    for z in (own, same_money, 2e8 / span, np.stack([own, same_money])[:, None]):
        for method in ("log_sf", "log_pdf", "lev"):
            with np.errstate(all="ignore"):
                assert_allclose(
                    getattr(found, method)(z),
                    getattr(plain, method)(z),
                    1e-9,
                    1e-9 * (method == "log_pdf"),
                )


@pytest.mark.parametrize("steepness", [0.0, 0.15])
@pytest.mark.parametrize("moved", MOVED, ids="+".join)
@pytest.mark.parametrize("width", [1e-4, 0.03, 1.0, 100.0])  # over the deductible
def test_many_prices_keep_their_accuracy_in_thin_and_far_covers(moved, steepness, width):
    found, plain, span = both_ways(moved, change=1.0, steepness=steepness, rows=200)
    start = np.random.default_rng(1).permutation(np.geomspace(100, 3e6, len(span))) / span
    with np.errstate(all="ignore"):
        (quick,) = limited_payments(found.for_many_prices(), start, start * (1 + width))
        assert_allclose(quick, plain.layer(start, width * start), rtol=ERROR)


def test_a_curve_of_many_risks_is_taken_in_batches_and_can_be_rearranged():
    found, plain, _ = both_ways({"log_odds": 1.0}, change=0.5, rows=600, draws=500)
    assert_allclose(found.lev(0.5)[::50], plain.map(every_fiftieth).lev(0.5), rtol=1e-9)
    assert_array_equal(found.map(every_fiftieth).lev(0.5), plain.map(every_fiftieth).lev(0.5))


def every_fiftieth(values):
    return values[::50] if np.ndim(values) == 2 else values


@pytest.mark.parametrize("log_odds", [None, -4.0, 6.0])
def test_a_far_or_thin_layer_is_the_integral_of_its_survival(log_odds):
    start, width = np.array([0, 0.01, 3.0, 30, 900]), np.array([1e-9, 1e-10, 80, 0.5, 1e4])
    body = risks(np.full(1, 1e6), log_odds=log_odds)
    body = body.map(lambda value: np.broadcast_to(value, (3, 5)).ravel())
    start, width = np.tile(start, 3), np.tile(width, 3)
    with np.errstate(all="ignore"):
        assert_allclose(body.far_layer(start, width), Body.far_layer(body, start, width), rtol=1e-9)
