"""The NumPy face: arguments, broadcasting, windows and mixtures."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

import pymc_bernegger as bg
from pymc_bernegger.curves.curve import Curve, law_of, with_rows
from tests.curves.families.members import MEMBERS, parameters_at
from tests.curves.families.oracle import DEFINITIONS, mp

Z = np.array([0, 0.01, 0.2, 0.5, 0.95, 1])
PEAKED = bg.MBBEFD.curve(b=0.00566, g=50.5)
AT_Z = ("logp", "pdf", "cdf", "sf", "ppf", "lev", "exposure")
SUMMARIES = ("mean", "var", "mode", "point_mass")


@pytest.mark.parametrize("family", MEMBERS.values(), ids=MEMBERS)
def test_an_array_of_parameters_is_so_many_curves(family):
    params = parameters_at(family, [[-1, 0.5], [2, -0.3], [0.1, 1], [0, -2]])
    params |= {"q": [0.1, 0], "q0": [0, 0.2], "lower": [0.1, 0], "upper": [1, 0.5]}
    both = family.curve(**params)
    for row in range(2):
        one = family.curve(**{key: value[row] for key, value in params.items()})
        for method in AT_Z:
            assert_allclose(getattr(both, method)(Z[:, None])[:, row], getattr(one, method)(Z))
        for method in SUMMARIES:
            assert_allclose(getattr(both, method)()[row], getattr(one, method)(), rtol=1e-6)
        assert_array_equal(both[row].logp(Z), one.logp(Z))


def test_scalars_give_scalars_and_nan_gives_nan():
    assert all(isinstance(getattr(PEAKED, method)(0.3), float) for method in AT_Z)
    assert all(isinstance(getattr(PEAKED, method)(), float) for method in SUMMARIES)
    for method in set(AT_Z) - {"ppf"}:
        assert_array_equal(np.isnan(getattr(PEAKED, method)([np.nan, 0.3])), [True, False])


def test_a_curve_keeps_its_own_copy_of_the_parameters_and_pickles():
    lam = np.array([1.0, 2.0])
    curve = bg.Exponential.curve(lam=lam)
    lam[:] = 9
    assert_allclose(pickle.loads(pickle.dumps(curve)).point_mass(), np.exp([-1, -2]))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: bg.MBBEFD.curve(0.1, 5), TypeError, "positional"),
        (lambda: bg.MBBEFD.curve(b=0.1), TypeError, r"\(b, g\) or \(a, b\).*got \(b\)"),
        (lambda: bg.MBBEFD.curve(b=0.1, g=2, a=1), TypeError, r"got \(b, g, a\)"),
        (lambda: bg.MBBEFD.curve(b="x", g=2), TypeError, "numbers for b"),
        (lambda: bg.MBBEFD.curve(b=1, g=[2, 0, 0]), ValueError, r"g=0 \(2 of 3 fail; first \[1\]"),
        (lambda: bg.MBBEFD.curve(b=[1, 2], g=[2, 3, 4]), ValueError, r"b \(2,\), g \(3,\)"),
        (lambda: bg.Exponential.curve(lam=[1, 2], q=[0.1] * 3), ValueError, "broadcast together"),
        (lambda: PEAKED.ppf(1.1), ValueError, "0 <= u <= 1"),
        (lambda: PEAKED.exposure(-0.1), ValueError, "z >= 0"),
        (lambda: PEAKED.moment(-1), ValueError, "k >= 0"),
        (lambda: bg.Exponential.curve(lam=[[1], [2]]).rvs(3), ValueError, "parameters' shape"),
        (lambda: PEAKED.window(-0.1, 0.5), ValueError, "deductible at or above"),
        (lambda: PEAKED.window(0.1, 0), ValueError, "positive limit"),
        (lambda: PEAKED.window(0.6, 0.5), ValueError, "at or below the curve's top"),
        (lambda: PEAKED.window(1, 1e-13), ValueError, "deductible below the curve's top"),
        (lambda: bg.mix([PEAKED], [0.5, 0.5]), ValueError, "one weight for each curve"),
        (lambda: bg.mix([PEAKED] * 2, [0.5, 0.6]), ValueError, "sum to 1"),
        (lambda: bg.mix([PEAKED] * 2, [1.5, -0.5]), ValueError, "weights >= 0"),
        (lambda: bg.mix([bg.SwissRe.curve(c=2, lower=0.1)], [1]), ValueError, "all of"),
        (lambda: bg.mix([bg.SwissRe.dist(c=2)], [1]), TypeError, "`curve` method"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("family", MEMBERS.values(), ids=MEMBERS)
@pytest.mark.parametrize("options", [{}, {"q": 0.1, "q0": 0.2}], ids=["plain", "inflated"])
def test_a_window_is_proposition_7_1_made_to_start_at_0(family, options):
    curve = family.curve(**parameters_at(family, [0.5, -0.2, 0.3, 0.1]), **options)
    window, g = curve.window(0.2, 0.5), curve.exposure
    assert_allclose(window.exposure(Z), (g(0.2 + 0.5 * Z) - g(0.2)) / (g(0.7) - g(0.2)), atol=1e-12)
    assert_allclose(window.point_mass(), curve.sf(0.7) / curve.sf(0.2))
    assert_allclose(window.pdf(Z), 0.5 * curve.pdf(0.2 + 0.5 * Z) / curve.sf(0.2))
    assert_allclose(window.ppf(window.cdf(Z[:-1])), Z[:-1])
    assert_allclose(window.mode(), np.clip((curve.mode() - 0.2) / 0.5, 0, 1), atol=1e-6)


def test_windows_compose_and_match_lower_and_upper():
    twice, once = PEAKED.window(0.2, 0.5).window(0.2, 0.4), PEAKED.window(0.3, 0.2)
    assert_allclose(twice.logp(Z), once.logp(Z))
    cut = bg.MBBEFD.curve(**PEAKED.params, lower=0.3, upper=0.5)
    assert_allclose([once.mean(), once.var()], [(cut.mean() - 0.3) / 0.2, cut.var() / 0.04])
    assert_allclose(cut.window(0.3).logp(Z), once.logp(Z))


def test_a_window_keeps_the_mass_at_0_only_without_a_deductible():
    curve = bg.SwissRe.curve(c=2, q0=0.3)
    assert_allclose(curve.window([0, 0.1], 0.5).cdf(0), [0.3, 0])


def test_a_window_up_to_the_top_has_the_top_s_mass():
    deductible = np.linspace(0.01, 0.9, 90)
    assert_array_equal(bg.SwissRe.curve(c=2, q=0).window(deductible).point_mass(), 0)
    limit = np.round(1 - deductible, 2)
    assert_array_equal(bg.SwissRe.curve(c=2, q=0).window(deductible, limit).point_mass(), 0)


@pytest.mark.parametrize(("deductible", "limit"), [(0.5, 0.4), (0.5, 1e-9), (0.9, 0.1)])
@pytest.mark.parametrize("c", [3, 12])
def test_thin_and_remote_windows_keep_their_digits(c, deductible, limit):
    law, window = (
        DEFINITIONS["swiss_re"](mp.mpf(c)),
        bg.SwissRe.curve(c=c).window(deductible, limit),
    )
    d, m = mp.mpf(deductible), mp.mpf(limit)
    mean = (law.lev(d + m) - law.lev(d)) / (m * law.sf(d))
    cdf = 1 - law.sf(d + m * mp.mpf(1e-9)) / law.sf(d)
    assert_allclose([window.mean(), window.cdf(1e-9)], [float(mean), float(cdf)], rtol=1e-9)


def test_a_window_where_survival_underflows():
    window = bg.Exponential.curve(lam=5000).window(0.5, 0.1)
    assert_allclose([window.mean(), window.var(), window.ppf(0.5)], [2e-3, 4e-6, np.log(2) / 500])


def test_mixing_with_the_diagonal_weighs_claims_by_the_slope_at_0():
    """Section 2.2 prints ``w p + 1 - w``, which is 0.1178 here."""
    blend = bg.mix([PEAKED, bg.MBBEFD.curve(b=1, g=1)], [0.9, 0.1])
    assert_allclose(blend.exposure(Z), 0.9 * PEAKED.exposure(Z) + 0.1 * Z)
    assert f"{blend.point_mass():.4f}" == "0.0552"
    inflated = bg.MBBEFD.curve(**PEAKED.params, q=blend.point_mass())
    assert_allclose(blend.logp(Z), inflated.logp(Z))


def test_a_mixture_is_lemma_2_3():
    parts = [PEAKED, bg.Pareto.curve(alpha=2, sigma=0.05, q0=0.2), PEAKED.window(0.3, 0.5)]
    shares = np.array([0.5, 0.3, 0.2])
    blend = bg.mix(parts, shares)
    weights = shares / [part.mean() for part in parts]
    weights /= weights.sum()
    assert_allclose(blend.exposure(Z), shares @ [part.exposure(Z) for part in parts])
    for method in ("cdf", "pdf", "lev"):
        assert_allclose(getattr(blend, method)(Z), weights @ [getattr(p, method)(Z) for p in parts])
    assert_allclose(blend.moment(2), weights @ [part.moment(2) for part in parts])
    assert_allclose(blend.ppf(blend.cdf(Z[1:-1])), Z[1:-1])
    assert_allclose(quad(blend.pdf, 0, 1)[0] + blend.cdf(0) + blend.point_mass(), 1)


def test_weights_may_be_zero_or_arrays():
    other = bg.SwissRe.curve(c=4)
    blend = bg.mix([PEAKED, other], [[1, 0], [0, 1]])
    assert_allclose(blend.logp(Z[:, None]).T, [PEAKED.logp(Z), other.logp(Z)])


@pytest.mark.parametrize("sigma", [0.02, 1e-3, 1e-5])
def test_a_mixture_of_narrow_peaks(sigma):
    mu, w = np.array([0.1, 0.37, 0.8]), np.array([0.2, 0.5, 0.3])
    parts = [bg.Logistic.curve(mu=m, sigma=sigma) for m in mu]
    losses = w * [part.mean() for part in parts]
    blend = bg.mix(parts, losses / losses.sum())
    second = w @ [part.moment(2) for part in parts]
    assert blend.density_shape() == "multimodal"
    assert_allclose(blend.mode(), 0.37, rtol=1e-4)
    assert_allclose([blend.moment(2), blend.var()], [second, second - blend.mean() ** 2], rtol=1e-8)


@pytest.mark.parametrize("sigma", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("q", [0, 0.1, 0.7])
def test_the_moments_of_a_narrow_peak(sigma, q):
    curve = bg.Logistic.curve(mu=0.37, sigma=sigma, q=q)
    variance = (1 - q) * ((np.pi * sigma) ** 2 / 3 + q * 0.63**2)
    mean = 0.37 + 0.63 * q
    assert_allclose([curve.mean(), curve.var()], [mean, variance], rtol=1e-8)
    assert_allclose(curve.moment(2), variance + mean**2, rtol=1e-8)


@pytest.mark.parametrize("k", [0.01, 0.5, 3, 200])
def test_low_and_high_moments(k):
    expected = mp.gammainc(k + 1, 0, 5) / mp.mpf(5) ** k + mp.exp(-5)
    assert_allclose(bg.Exponential.curve(lam=5).moment(k), float(expected), rtol=1e-8)


def test_inflation_does_not_cancel_when_nearly_all_the_mass_was_at_1():
    """The part below 1 is then uniform, and a rounded normaliser would be a false gain."""
    curve = bg.Exponential.curve(lam=[1e-12, 1e-17, 1e-100], q=0.2)
    assert_allclose(curve.logp(0.3), np.log(0.8), rtol=1e-11)
    assert_allclose(
        [curve.cdf(0.5), curve.mean(), curve.ppf(0.6)], np.c_[[0.4, 0.6, 0.75]] * [1, 1, 1]
    )


def test_an_inflated_quantile_where_survival_underflows():
    curve = bg.Exponential.curve(lam=3e4, q=0, lower=0.1)
    assert_allclose(curve.ppf(0.5) - 0.1, np.log(2) / 3e4)


def test_parameters_that_come_as_a_function_are_made_only_when_they_are_wanted():
    c, calls = np.array([[2.0, 3], [4, 5]]), []
    curve = Curve(law_of(bg.SwissRe.curve(c=c)), "SwissRe", lambda: calls.append(1) or {"c": c})
    row = with_rows(curve, pd.Index(["a", "b"]))[1]
    assert_allclose(row.window(0.1).mean(), bg.SwissRe.curve(c=c[1]).window(0.1).mean())
    assert not calls
    assert_allclose(pickle.loads(pickle.dumps(row)).params["c"], c[1])
