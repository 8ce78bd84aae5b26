"""Published figures, the MBBEFD's special cases, and the paper's results on shapes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pymc_bernegger as bg
from tests.curves.families.members import PARAMETRIC, parameters_at

Z = np.array([0, 1e-6, 0.1, 0.5, 0.9])


@pytest.mark.parametrize(
    ("family", "params", "mass", "mean"),
    [
        (bg.MBBEFD, {"b": 0.00566, "g": 50.5}, 0.020, 0.337),
        (bg.MBBEFD, {"b": 0.00229, "g": 94.9, "q": 0.0339}, 0.034, 0.336),
        (bg.PowerLog, {"alpha": 37_600, "delta": 195_000, "a": 0.393}, 0.020, 0.337),
        (bg.PowerLog, {"alpha": 9_320, "delta": 56_700, "a": 0.275, "q": 0.0339}, 0.034, 0.336),
        (bg.QuadraticExp, {"alpha": -2.19, "beta": -2.88}, 0.016, 0.345),
        (bg.QuadraticExp, {"alpha": -3.28, "beta": -3.10, "q": 0.0339}, 0.034, 0.341),
        (bg.LogNormal, {"mu": -0.947, "sigma": 0.563, "shift": 0.110}, 0.031, 0.340),
        (bg.Gamma, {"alpha": 1.97, "beta": 5.46, "shift": 0.0154}, 0.024, 0.341),
    ],
)
def test_the_printed_estimates_give_the_printed_mass_and_mean(family, params, mass, mean):
    curve = family.curve(**params)
    assert_allclose([curve.point_mass(), curve.mean()], [mass, mean], rtol=0, atol=0.001)


@pytest.mark.parametrize(
    ("family", "params", "method", "at", "printed"),
    [
        (bg.SwissRe, {"c": 3}, "logp", [0.3], "-1.718840"),
        (bg.SwissRe, {"c": 3}, "logp", [1], "-3.420000"),
        (bg.SwissRe, {"c": 3}, "cdf", [0.5], "0.951046"),
        (bg.SwissRe, {"c": 3}, "exposure", [0.5], "0.776881"),
        (bg.SwissRe, {"c": 3}, "mean", [], "0.087179568"),
        (bg.SwissRe, {"c": 3, "lower": 0.1}, "logp", [0.3], "0.065401"),
        (bg.SwissRe, {"c": 3, "lower": 0.1}, "logp", [1], "-1.635759"),
        (bg.SwissRe, {"c": 3, "lower": 0.1, "upper": 0.8}, "logp", [0.8], "-1.521918"),
        (bg.SwissRe, {"c": 5}, "exposure", [0.5], "0.927062"),
        (bg.MBBEFD, {"b": 1, "g": 7}, "mean", [], "0.324318358"),
        (bg.MBBEFD, {"b": 1, "g": 7}, "exposure", [0.5], "0.712414374"),
        (bg.MBBEFD, {"b": 0.25, "g": 4}, "mean", [], "0.541010640"),
        (bg.MBBEFD, {"b": 0.25, "g": 4}, "exposure", [0.5], "0.666666666667"),
        (bg.MBBEFD, {"b": 0.25, "g": 4}, "point_mass", [], "0.250000000000"),
    ],
)
def test_reference_points(family, params, method, at, printed):
    value = getattr(family.curve(**params), method)(*at)
    assert f"{value:.{len(printed.split('.')[1])}f}" == printed


def test_named_curves():
    named = bg.SwissRe.curve(c=["Y1", "Y2", "Y3", "Y4", "Lloyds"])
    assert_array_equal(named.params["c"], [1.5, 2, 3, 4, 5])
    assert_array_equal(named.density_shape(), "decreasing")
    with pytest.raises(ValueError, match=r"Y1, Y2, Y3, Y4, Lloyds; got \['Y5'\]"):
        bg.SwissRe.curve(c="Y5")


def test_a_list_may_mix_names_and_numbers():
    assert_array_equal(bg.SwissRe.curve(c=["Y1", 2.5]).params["c"], [1.5, 2.5])


def test_mbbefd_at_b_equal_to_1():
    curve = bg.MBBEFD.curve(b=1, g=7)
    assert_allclose(curve.exposure(Z), np.log1p(6 * Z) / np.log(7), rtol=1e-13)
    assert_allclose(curve.pdf(Z), 6 / (1 + 6 * Z) ** 2, rtol=1e-13)
    assert_allclose(curve.ppf(6 * Z / (1 + 6 * Z)), Z, rtol=1e-13)


@pytest.mark.parametrize("params", [{"b": 0.25, "g": 4}, {"b": 0.25, "a": np.inf}])
def test_mbbefd_at_bg_equal_to_1(params):
    curve = bg.MBBEFD.curve(**params)
    assert_allclose(curve.exposure(Z), (1 - 0.25**Z) / 0.75, rtol=1e-9)
    assert_allclose(curve.pdf(Z), np.log(4) * 0.25**Z, rtol=1e-13)


@pytest.mark.parametrize(
    "params",
    [{"b": b, "g": g} for b, g in [(0.3, 1), (1, 1), (9, 1), (0, 5)]]
    + [{"a": a, "b": b} for a, b in [(0, 0.3), (0, 9), (2, 1), (2, 0)]],
    ids=str,
)
def test_mbbefd_with_only_total_losses(params):
    curve = bg.MBBEFD.curve(**params)
    assert_allclose(curve.exposure(Z), Z, rtol=1e-12)
    assert_allclose([curve.point_mass(), curve.mean(), curve.moment(2)], 1, rtol=1e-12)
    assert_allclose(curve.var(), 0, atol=1e-25)
    assert_array_equal([curve.cdf(Z), curve.pdf(Z)], 0)
    assert_array_equal(curve.rvs(5, random_state=0), 1)
    with pytest.raises(ValueError, match="some mass below 1 when q is given"):
        bg.MBBEFD.curve(**params, q=0.1)


@pytest.mark.parametrize("c", [1.5, 3, 4, 5, 30])
def test_the_a_b_form_reaches_every_market_curve(c):
    b, g = np.exp(3.1 - 0.15 * (1 + c) * c), np.exp((0.78 + 0.12 * c) * c)
    curve = bg.MBBEFD.curve(a=b * (g - 1) / (1 - b * g), b=b)
    assert_allclose(curve.logp([*Z, 1]), bg.SwissRe.curve(c=c).logp([*Z, 1]), rtol=1e-10)


@pytest.mark.parametrize(("mu", "sigma"), [(0.3, 0.1), (-30, 0.5), (0.31, 1e-5), (2, 0.4)])
def test_the_logistic_is_the_truncated_and_censored_one(mu, sigma):
    loss, curve = stats.logistic(mu, sigma), bg.Logistic.curve(mu=mu, sigma=sigma)
    expected = np.r_[loss.logpdf(Z), loss.logsf(1)] - loss.logsf(0)
    assert_allclose(curve.logp([*Z, 1]), expected, rtol=1e-10)


def test_mbbefd_with_bg_below_1_is_logistic():
    """Proposition 3.3."""
    b, g = 0.00566, 50.5
    a, t = b * (g - 1) / (1 - b * g), -np.log(b)
    expected = (a + 1) * t * stats.logistic.pdf(Z * t + np.log(a))
    assert_allclose(bg.MBBEFD.curve(b=b, g=g).pdf(Z), expected, rtol=1e-12)


def spread(family, n=400):
    return parameters_at(family, np.random.default_rng(0).uniform(-3, 3, size=(4, n)))


def test_mbbefd_shapes():
    """Proposition 3.2."""
    params = spread(bg.MBBEFD)
    b, g, curve = params["b"], params["g"], bg.MBBEFD.curve(**params)
    ratio = (1 - b * g) / (g - 1)
    expected = np.select([ratio <= b, ratio < 1], ["decreasing", "unimodal"], "increasing")
    assert len(set(expected)) == 3
    assert_array_equal(curve.density_shape(), expected)
    peaked = expected == "unimodal"
    assert_allclose(curve.mode()[peaked], 1 - np.log(ratio[peaked]) / np.log(b[peaked]))
    domain = (np.maximum(0, (2 - g) / g) < b) & (b < 1 / (2 * g - 1))
    assert_array_equal(peaked, domain)


def test_power_log_has_a_peak_only_above_delta_2():
    """Lemma 6.1."""
    params = spread(bg.PowerLog)
    peaked = bg.PowerLog.curve(**params).density_shape() == "unimodal"
    assert params["delta"].min() < 2 < params["delta"][peaked].min()


def test_sine_has_a_peak_only_for_a_between_1_and_2():
    """Lemma 6.2."""
    params = spread(bg.SineLog)
    curve = bg.SineLog.curve(**params)
    peaked = curve.density_shape() == "unimodal"
    beta, alpha, a = (params[key][peaked] for key in ("beta", "alpha", "a"))
    assert params["a"].min() < 1 < a.min() < a.max() < 2 < params["a"].max()
    assert_allclose(curve.mode()[peaked], (np.arcsin(a - 2 / a) - beta) / alpha, rtol=1e-8)


def test_quadratic_has_a_peak_exactly_in_the_stated_band():
    """Lemma 6.3."""
    params = spread(bg.QuadraticExp)
    alpha, beta, root = params["alpha"], params["beta"], np.sqrt(-6 * params["alpha"])
    curve, band = bg.QuadraticExp.curve(**params), (-root < beta) & (beta < -2 * alpha - root)
    assert 0 < band.sum() < len(band)
    assert_array_equal(curve.density_shape() == "unimodal", band)
    assert_allclose(curve.mode()[band], (-(beta + root) / (2 * alpha))[band])


@pytest.mark.parametrize("family", PARAMETRIC.values(), ids=PARAMETRIC)
def test_the_stated_shape_is_the_density_s(family):
    curve = family.curve(**spread(family, 150))
    mode, shape = curve.mode(), curve.density_shape()
    share = np.linspace(0, 1, 200)[:, None]
    top = np.nextafter(1, 0)
    rising, falling = (curve.logp(z * top) for z in (mode * share, mode + (1 - mode) * share))
    single = shape != "multimodal"
    assert single.mean() > 0.8
    assert np.diff(rising, axis=0)[:, single].min() > -1e-9
    assert np.diff(falling, axis=0)[:, single].max() < 1e-9
    assert_array_equal((shape == "unimodal")[single], ((mode > 0) & (mode < 1))[single])


def test_a_log_normal_without_a_shift_has_no_density_at_0():
    curve = bg.LogNormal.curve(mu=-1, sigma=[0.5, 30], shift=0)
    assert_array_equal(curve.logp(0), -np.inf)
    assert_allclose(curve.cdf(0.2), stats.norm.cdf((np.log(0.2) + 1) / np.array([0.5, 30])))


@pytest.mark.parametrize(
    ("family", "params", "rule"),
    [
        (bg.MBBEFD, {"b": -1, "g": 2}, "b >= 0"),
        (bg.MBBEFD, {"b": 1, "g": 0.5}, "g >= 1"),
        (bg.MBBEFD, {"b": np.nan, "g": 2}, "b >= 0"),
        (bg.MBBEFD, {"b": 1, "g": np.inf}, "g >= 1"),
        (bg.MBBEFD, {"a": -0.1, "b": 0.5}, "a >= 0 or a < -1 when b < 1"),
        (bg.MBBEFD, {"a": 0.1, "b": 2}, "-1 < a <= 0 when b > 1"),
        (bg.SwissRe, {"c": -1}, "c >= 0"),
        (bg.PowerLog, {"alpha": 1, "delta": 3, "a": 1}, "alpha > 1"),
        (bg.PowerLog, {"alpha": 2, "delta": 1, "a": 1}, "delta > 1"),
        (bg.PowerLog, {"alpha": 2, "delta": 3, "a": 0.5}, "a > 1/(delta - 1)"),
        (bg.SineLog, {"alpha": 1, "beta": 0.1, "a": 1}, "-pi/2 < beta < 0"),
        (bg.SineLog, {"alpha": 3, "beta": -1, "a": 1}, "0 < alpha < pi/2 - beta"),
        (bg.SineLog, {"alpha": 1, "beta": -1, "a": 1.2}, "-sin(beta) < a < -1/sin(beta)"),
        (bg.QuadraticExp, {"alpha": 1, "beta": -3}, "alpha < 0"),
        (bg.QuadraticExp, {"alpha": -2, "beta": -2}, "beta < -sqrt(-2 alpha)"),
        (bg.PowerExp, {"alpha": 2, "delta": 1, "epsilon": -1, "beta": 5}, "1 < alpha < 2"),
        (bg.PowerExp, {"alpha": 1.5, "delta": 0, "epsilon": -1, "beta": 5}, "delta > 0"),
        (bg.PowerExp, {"alpha": 1.5, "delta": 1, "epsilon": 0, "beta": 5}, "epsilon < 0"),
        (bg.PowerExp, {"alpha": 1.5, "delta": 1, "epsilon": -1, "beta": -1}, "beta > epsilon"),
        (bg.Logistic, {"mu": 0, "sigma": 0}, "sigma > 0"),
        (bg.Exponential, {"lam": 0}, "lam > 0"),
        (bg.LogNormal, {"mu": 0, "sigma": 1, "shift": -1}, "shift >= 0"),
        (bg.LogNormal, {"mu": 0, "sigma": 100, "shift": 0}, "a positive shift when"),
        (bg.Gamma, {"alpha": 1, "beta": 0, "shift": 0}, "beta > 0"),
        (bg.Pareto, {"alpha": 0, "sigma": 1}, "alpha > 0"),
        (bg.Exponential, {"lam": 1, "q": 1}, "0 <= q < 1"),
        (bg.Exponential, {"lam": 1, "q0": -0.1}, "0 <= q0 < 1"),
        (bg.Exponential, {"lam": 1, "q": 0.5, "q0": 0.5}, "q + q0 < 1"),
        (bg.Exponential, {"lam": 1, "upper": 1.1}, "0 < upper <= 1"),
        (bg.Exponential, {"lam": 1, "lower": 0.5, "upper": 0.5}, "lower < upper"),
    ],
)
def test_a_domain_error_states_the_condition(family, params, rule):
    for make in (family.curve, family.dist):
        with pytest.raises(ValueError, match=f"^{family.__name__} needs .*but got") as error:
            make(**params)
        assert rule in str(error.value)
