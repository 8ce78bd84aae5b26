"""What all the plots have in common."""

import functools
import tracemalloc

import matplotlib.pyplot as plt
import pytest

import pymc_bernegger as bg
from pymc_bernegger.plots import style
from tests.known_fits import fit_of_prior, fit_with_covariate, swiss_re_fit, unconverged
from tests.plots.reading_back import legend

PROFILE = {"mpl": [10e6], "premium": [1e6], "loss_ratio": 0.6}
CURVES = [bg.plot_density, bg.plot_survival, bg.plot_exposure, bg.plot_calibration]
PLOTS = [*CURVES, functools.partial(bg.plot_layer, profile=PROFILE, layer=bg.Layer(1e6, 1e6))]


@pytest.fixture(scope="module")
def small():
    return swiss_re_fit(bg.Claims([0.1, 0.2, 0.4, 1.0]), 2)


@pytest.mark.parametrize("plot", PLOTS)
def test_draws_on_the_given_axes_and_changes_no_settings(plot, small):
    figure, (ax, other) = plt.subplots(1, 2, figsize=(10, 4))
    before = dict(plt.rcParams)
    assert plot({r"$\oops$": small, "_second": small}, ax=ax) is ax
    figure.tight_layout()
    assert dict(plt.rcParams) == before
    assert plt.get_fignums() == [figure.number]
    assert ax.get_xlabel()
    assert not ax.get_tightbbox().overlaps(other.get_window_extent())


@pytest.mark.parametrize("plot", PLOTS)
def test_bad_arguments_leave_no_figure(plot, small):
    with pytest.raises(ValueError, match="different claims"):
        plot([small, swiss_re_fit(bg.Claims([0.1, 0.2, 0.4, 0.9]), 2)])
    for wrong in ({}, [], small.claims, "mbbefd", [small, small.model]):
        with pytest.raises(TypeError, match="must be a Fit"):
            plot(wrong)
    with pytest.raises(ValueError, match="prob must lie"):
        plot(small, prob=90)
    with pytest.raises(TypeError, match="ax must be"):
        plot(small, ax=[])
    if plot is not bg.plot_calibration:
        with pytest.raises(TypeError, match="log must be"):
            plot(small, log="no")
    assert not plt.get_fignums()


@pytest.mark.parametrize("plot", CURVES)
def test_fourteen_fits_are_all_drawn_and_named(plot, small):
    names = [f"fit_{letter}" for letter in "abcdefghijklmn"]
    ax = plot(dict.fromkeys(names, small))
    lines = [line for line in ax.lines if line.get_label() in names]
    assert len(lines) == 14
    assert len({line.get_color() for line in lines[:6]}) == 6
    assert len({line.get_marker() for line in lines[:6]}) == 6
    (rest,) = [text for text in legend(ax) if text.startswith("Without bands")]
    assert [name for name in names if name in rest] == names[6:]


def test_labels_tell_twins_apart_and_mark_a_bad_fit(small):
    bad = unconverged(swiss_re_fit(small.claims, 3), by="diverging")
    assert legend(bg.plot_survival([small, bad]))[1:3] == [
        "swiss_re (1)",
        "swiss_re (2) (not converged)",
    ]


def test_money_needs_one_scale(fit, terms_fit):
    assert bg.plot_survival(fit).get_xlabel() == "Loss, including the deductible"
    assert "share of the maximum possible loss" in bg.plot_survival(terms_fit).get_xlabel()


def test_numbers_on_axes():
    amounts = [0.5, 2500, 250e3, 1_002_500, 3e9]
    assert list(map(style.money, amounts)) == ["0.5", "2,500", "250,000", "1.0025m", "3bn"]
    shares = [1e-7, 0.07, 1, -0.025, -1e-18]
    assert list(map(style.percent, shares)) == ["0.00001%", "7%", "100%", "−2.5%", "0%"]


@pytest.mark.parametrize("plot", [bg.plot_density, bg.plot_calibration])
def test_memory_does_not_grow_as_claims_times_draws(plot):
    fit = fit_of_prior(fit_with_covariate(40_000)[0].model, draws=200)
    tracemalloc.start()
    try:
        plot(fit)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 40_000 * 200 / 3
