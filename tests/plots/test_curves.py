"""The numbers in the density, survival and exposure plots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from tests.known_fits import fit_of_prior, fit_with_covariate, swiss_re_fit
from tests.plots.reading_back import band, legend, line
from tests.refusals import refusal


def bars(ax):
    return ax.patches[0].get_data()[:2]


def masses(ax):
    """The observed point masses, and the fitted ones."""
    panel = ax.child_axes[-1]
    return [bar.get_height() for bar in panel.patches], [p.get_ydata()[0] for p in panel.lines]


def test_density_in_money(fit, claims):
    ax = bg.plot_density(fit, prob=0.8)
    heights, edges = bars(ax)
    counts, _ = np.histogram(2000 + claims.amount[claims.amount < 5000], edges)
    assert (edges[0], edges[-1], ax.get_xscale()) == (2000, 7000, "linear")
    assert_allclose(heights * np.diff(edges), counts / 3000, atol=1e-12)

    x, y = line(ax, "mbbefd")
    draws = fit.curve[..., None].pdf((x - 2000) / 5000).reshape(-1, len(x)) / 5000
    # The plot keeps a quarter of the draws, so it differs by their Monte Carlo error.
    expected = [draws.mean(axis=0), *np.quantile(draws, [0.1, 0.9], axis=0)]
    assert (np.abs(np.array([y, *band(ax)]) - expected) < 0.2 * draws.std(axis=0)).all()

    observed, fitted = masses(ax)
    assert_allclose(observed, np.mean(claims.amount == 5000))
    assert_allclose(fitted, fit.curve.point_mass().mean(), rtol=0.01)
    interval = ax.child_axes[-1].collections[0].get_segments()[0][:, 1]
    assert_allclose(interval, np.quantile(fit.curve.point_mass(), [0.1, 0.9]), rtol=0.02)


def test_a_log_density_is_per_decade_and_leaves_room_for_both_masses():
    curve = bg.SwissRe.curve(c=4, q0=0.3)
    claims = bg.Claims(curve.rvs(2000, random_state=1))
    ax = bg.plot_density(swiss_re_fit(claims, 4, q0=0.3))
    assert ax.get_xscale() == "log"
    x, y = line(ax, "swiss_re_zero_inflated")
    assert_allclose(y, np.log(10) * x * curve.pdf(x), rtol=1e-3)
    observed, fitted = masses(ax)
    assert_allclose(observed, [np.mean(claims.z == 0), np.mean(claims.z == 1)])
    assert_allclose(fitted, [0.3, curve.point_mass()])
    heights, edges = bars(ax)
    assert_allclose(heights @ np.diff(np.log10(edges)) + sum(observed), 1)


def test_histogram_under_deductibles_limits_and_weights():
    terms = {"deductible": [10, 10, 10, 40, 40], "limit": [90, 40, 90, 60, 60], "mpl": 100}
    claims = bg.Claims([20, 40, 50, 45, 60], **terms, weight=[2, 1, 1, 2, 1])
    ax = bg.plot_density(swiss_re_fit(claims, 2), log=False)
    # At 30, 2 of 4 end; at 60, 1 of 4; at 85, 2 of 3. The loss limited at 50 only leaves.
    heights, edges = bars(ax)
    expected, _ = np.histogram([30, 60, 84.9], edges, weights=[1 / 2, 1 / 8, 1 / 4])
    assert_allclose(heights * np.diff(edges), expected, atol=1e-12)
    assert_allclose(np.ravel(masses(ax)), [1 / 8, bg.SwissRe.curve(c=2, lower=0.1).point_mass()])
    assert "given a loss above 10" in ax.get_ylabel()


def test_survival_against_scipy():
    rng = np.random.default_rng(1)
    limit = rng.choice([0.2, 0.5, 1], 50_000)
    z = np.minimum(bg.SwissRe.curve(c=2).rvs(50_000, random_state=rng), limit)
    ax = bg.plot_survival(swiss_re_fit(bg.Claims(z, limit=limit, mpl=1), 2))
    x, y = line(ax, "Claims")
    expected = stats.ecdf(stats.CensoredData.right_censored(z, z == limit)).sf
    assert_allclose(y, expected.evaluate(x))
    assert len(x) < 6000
    assert np.abs(np.diff(y)).max() < 1e-3
    x, y = line(ax, "swiss_re")
    assert_allclose(y, bg.SwissRe.curve(c=2).sf(np.minimum(x, 1 - 1e-12)))


@pytest.mark.parametrize("log", [True, False])
def test_exposure(terms_fit, log):
    ax = bg.plot_exposure(terms_fit, log=log)
    x, y = line(ax, "mbbefd")
    assert_allclose(y, terms_fit.curve[..., None].exposure(x).mean(axis=(0, 1)), atol=1e-3)
    assert_allclose(line(ax, "Claims")[1], terms_fit.claims.empirical().exposure(x))
    assert np.interp(0.5, *line(ax, "Y3")) == pytest.approx(0.776881, abs=1e-4)
    assert np.interp(0.5, *line(ax, "Lloyds")) == pytest.approx(0.927062, abs=1e-4)


def test_exposure_of_part_of_the_curve():
    curve = bg.SwissRe.curve(c=3)
    loss = 1000 * curve.rvs(3000, random_state=1)
    claims = bg.Claims(loss, deductible=50, limit=400, mpl=1000, ground_up=True)
    ax = bg.plot_exposure(swiss_re_fit(claims, 3))
    x, y = line(ax, "Claims")
    paid = claims.amount[:, None]
    assert_allclose(y, np.minimum(paid, x - 50).sum(axis=0) / paid.sum(), atol=1e-12)
    expected = curve.window(0.05, 0.4).exposure((x - 50) / 400)
    assert_allclose(line(ax, "swiss_re")[1], expected, atol=1e-4)
    assert_allclose(line(ax, "Y3")[1], expected, atol=1e-12)
    assert "from 50 to 450" in ax.get_ylabel()


def test_start_and_stop(terms_fit):
    ax = bg.plot_survival(terms_fit, start=0.1, stop=0.5)
    x, y = line(ax, "mbbefd")
    curve = terms_fit.curve[..., None]
    assert ax.get_xlim() == (0.1, 0.5)
    assert_allclose(y, (curve.sf(x) / curve.sf(0.1)).mean(axis=(0, 1)), atol=1e-3)


def test_a_mixture_and_a_stack(claims, fits):
    mixed = fit_of_prior(bg.Model(claims, "mbbefd", components=2, inflated=True))
    x, y = line(bg.plot_survival({"mixed": mixed}), "mixed")
    z = (x[:-1] - 2000) / 5000
    assert_allclose(y[:-1], mixed.curve[..., None].sf(z).mean(axis=(0, 1)))

    weights = {"mbbefd": 0.3, "exponential": 0.7}
    stack = bg.Stack({name: fits[name] for name in weights}, weights)
    means = (w * fits[k].curve[..., None].sf(z).mean(axis=(0, 1)) for k, w in weights.items())
    assert_allclose(line(bg.plot_survival(stack), "stack")[1][:-1], sum(means), atol=1e-3)


def test_a_formula_averages_the_rows(regression_fit):
    x, y = line(bg.plot_survival(regression_fit), "mbbefd")
    curves = regression_fit.curve_for(regression_fit.claims.data, draws=50)
    # One curve stands for each of 128 strata, and may be off by half of the widest, pi / 256.
    assert_allclose(y[:-1:20], [curves.sf(z).mean() for z in x[:-1:20]], rtol=0, atol=np.pi / 512)


def test_a_continuous_covariate_keeps_the_tail():
    fit, curve = fit_with_covariate(20_000, windows=False)
    x, y = line(bg.plot_survival({"true": fit}), "true")
    assert_allclose(y[:-1:10], [curve.sf(z).mean() for z in x[:-1:10]], rtol=0.003)
    assert_allclose(y[-1], curve.point_mass().mean(), rtol=0.003)


@pytest.mark.parametrize("start", [None, 0.02])
def test_the_true_model_follows_the_claims_when_terms_depend_on_a_covariate(many, start):
    fit, _ = many
    x, y = line(bg.plot_survival({"true": fit}, start=start), "true")
    x, y = x[:-1:10], y[:-1:10]
    observed = fit.claims.empirical(start).sf(x)
    # The plain average of the curves is far off, so the test can tell the two apart.
    curves = fit.curve[0, 0]
    plain = np.array([curves.sf(z).mean() for z in x]) / (curves.sf(start).mean() if start else 1)
    assert np.abs(y - observed).max() < 0.004 < 0.02 < np.abs(plain - observed).max()


def test_claims_that_are_all_at_their_limit():
    fit = swiss_re_fit(bg.Claims([1.0, 1.0]), 1)
    assert masses(bg.plot_density(fit))[0] == [1]
    assert (line(bg.plot_survival(fit, log=True), "Claims")[1] == 1).all()
    assert_allclose(*line(bg.plot_exposure(fit), "Claims"))


def test_claims_that_are_all_nil():
    fit = swiss_re_fit(bg.Claims([0.0, 0.0]), 1, q0=0.5)
    assert masses(bg.plot_density(fit))[0] == [1, 0]
    assert refusal("all_nil", bg.plot_exposure, fit).argument == "fits"


def test_real_fire_losses_get_a_log_axis(real_claims):
    ax = bg.plot_density(swiss_re_fit(real_claims("beaonre"), 5))
    assert (ax.get_xscale(), legend(ax)[0]) == ("log", "1,823 claims")
