"""The spline as a model: it prices the books that a pooled curve cannot."""

import numpy as np
import pytest

import pymc_bernegger as bg
from pymc_bernegger.modelling.cross_validation.request import Scoring
from pymc_bernegger.modelling.fit import contents_of

QUIET = {"random_seed": 1, "progressbar": False}


def test_it_reprices_a_book_that_the_mbbefd_does_not(book_fit):
    pooled = bg.Model(book_fit.claims, "mbbefd").fit(**QUIET)
    assert (book_fit.check().ok, pooled.check().ok) == (True, False)
    assert bg.compare({"spline": book_fit, "pooled": pooled}, "waic")["elpd_diff"]["pooled"] < -100


def test_it_bends_with_the_size_of_the_risk(book_fit):
    curve, typical = book_fit.curve, np.quantile(book_fit.claims.mpl, 0.5, method="inverted_cdf")
    assert curve.shape == (4, 500)
    assert f"median mpl, {typical:,.0f}" in repr(curve)
    sizes = np.array([2e5, typical, 3e7])
    curves = book_fit.curve_for({"mpl": sizes})
    np.testing.assert_allclose(curves[..., 1].mean(), curve.mean())
    np.testing.assert_allclose(bg.Spline.curve(**curves.params).mean(), curves.mean(), rtol=1e-9)
    assert (np.diff(curves.mean().mean(axis=(0, 1))) < 0).all()
    np.testing.assert_allclose(book_fit.expected_claim(0, mpl=sizes), sizes * curves.mean())
    with pytest.raises(ValueError, match="needs a column 'mpl'"):
        book_fit.curve_for({"value": sizes})


def test_beyond_the_largest_claims_its_intervals_widen():
    claims = bg.datasets.simulate_listing()
    curve, top = bg.Model(claims, "spline").fit(500, **QUIET).curve, claims.z.max()
    z = top * np.array([0.02, 0.2, 1, 5])
    low, high = np.quantile(curve[..., None].sf(z), [0.05, 0.95], axis=(0, 1))
    truth = (1 + z * claims.span[0] / claims.origin) ** -1.8
    assert ((low < truth) & (truth < high))[z >= top].all()
    assert (np.diff(high / low) > 0).all()


@pytest.mark.parametrize("seed", [1, 2])
def test_thirty_claims_with_a_heap(seed):
    book = bg.datasets.simulate_book(30, seed)
    paid = np.where(np.arange(30) < 12 * (seed - 1), 1204.0, book.amount)
    fit = bg.Model(bg.Claims(paid, mpl=book.mpl), "spline").fit(**QUIET)
    assert fit.diagnose().ok
    assert fit.check().ok


def test_its_priors_are_printed_and_replaceable(book_fit):
    claims, belief = book_fit.claims, bg.Prior("HalfNormal", sigma=0.1)
    assert "shape_sd ~ TruncatedNormal" in repr(book_fit.model)
    model = bg.Model(claims, "spline", priors={"shape_sd": belief, "size_shape_sd": 0.01})
    assert (model.priors["shape_sd"], model.priors["size_shape_sd"]) == (belief, 0.01)
    with pytest.raises(ValueError, match="Valid names: far_log_index, size_slope, shape_sd"):
        bg.Model(claims, "spline", priors={"shift": 0.1})
    with pytest.raises(ValueError, match="Leave components out"):
        bg.Model(claims, "spline", components=2)


def test_the_prior_slopes_are_a_stationary_ar1(claims):
    prior = bg.Model(
        bg.Claims(claims.z[:50]), "spline", priors={"shape_sd": 2, "far_log_index": None}
    ).prior_predictive(4000, random_seed=1)
    log_alpha = prior.prior["log_alpha"].to_numpy()[0]
    width = np.log1p(1 / claims.z[:50].min()) / 32
    slopes = np.diff(log_alpha) / width
    np.testing.assert_allclose(slopes.std(axis=0), 2, rtol=0.06)
    assert np.corrcoef(slopes.T)[3, 13] == pytest.approx(np.exp(-5 * width), abs=0.05)
    assert log_alpha.mean(axis=1).std() == pytest.approx(3, rel=0.05)


def test_its_penalised_maximum_lies_among_the_best_draws(book_fit):
    found, totals = book_fit.model.mle(), book_fit.log_likelihood(25).sum("claim")
    assert totals.mean() < found.loglik < totals.max() + found.n_params
    assert found.n_params == pytest.approx(Scoring("waic").score(contents_of(book_fit)).p, abs=4)
    assert "smoothing penalty" in repr(found)


@pytest.mark.parametrize(
    ("name", "waic"),
    [
        ("simulated", 16278.0),
        ("beaonre", 9681.0),
        ("asiacomrisk", 1621.1),
        ("lossalaefull", None),
        ("danishuni", None),
        ("besecura", None),
        ("freMTPL2sev", None),
    ],
)
def test_real_books(name, waic, real_claims):
    fit = bg.Model(real_claims(name), "spline").fit(**QUIET)
    assert fit.diagnose().ok
    assert fit.check().ok
    assert waic is None or Scoring("waic").score(contents_of(fit)).elpd > waic - 10


def test_beaonre_s_whole_cost_is_repriced_within_5_per_cent(real_claims):
    # One fit's ratio has a Monte Carlo error of over 0.01, so four are averaged.
    model = bg.Model(real_claims("beaonre"), "spline")
    fits = (model.fit(random_seed=seed, progressbar=False) for seed in range(1, 5))
    ratios = [fit.check().table["ratio"].iloc[0] for fit in fits]
    assert np.mean(ratios) == pytest.approx(1, abs=0.05)
