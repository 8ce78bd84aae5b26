import pickle

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.compiling import kernel
from pymc_bernegger.curves.priors import UNCOMPILED

QUIET = {"random_seed": 1, "progressbar": False}


def test_the_posterior_is_the_conjugate_one(claims):
    prior = bg.Prior("Gamma", alpha=400, beta=100)
    fit = bg.Model(claims, "exponential", priors={"lam": prior}).fit(2000, **QUIET)
    exact = stats.gamma(400 + (~claims.censored).sum(), scale=1 / (100 + claims.z.sum()))
    draws = fit.idata.posterior["lam"].to_numpy()[:, ::5].ravel()
    assert stats.kstest(draws, exact.cdf).pvalue > 1e-4


def test_a_seed_repeats_and_fitting_leaves_the_model_alone(fit):
    before = repr(fit.model)
    again = fit.model.fit(**QUIET)
    assert again.idata.posterior.equals(fit.idata.posterior)
    assert repr(fit.model) == before
    other = fit.model.fit(random_seed=2, progressbar=False)
    assert not other.idata.posterior.equals(fit.idata.posterior)


def test_the_posterior_holds_the_papers_parameters(fit):
    posterior = fit.idata.posterior
    curve = bg.MBBEFD.curve(b=posterior["b"], g=posterior["g"])
    np.testing.assert_allclose(curve.exposure(0.3), fit.curve.exposure(0.3), rtol=1e-10)
    assert list(fit.summary().index) == ["b", "g", "mean", "point_mass"]


def test_other_claims_and_formulas_need_no_compilation(fit, regression_fit, monkeypatch):
    monkeypatch.setattr(kernel, "compile_loop", None)
    assert (
        bg.Model(bg.Claims([0.2, 0.5, 0.7, 1], weight=[1, 2, 3, 1]), "mbbefd")
        .fit(**QUIET)
        .diagnose()
        .ok
    )
    other = bg.Model(regression_fit.claims, "mbbefd", formula="I(value / 1e6) + (1 | `Build Type`)")
    assert other.fit(500, **QUIET).diagnose().ok


def test_weights_are_repeated_rows(claims):
    z, weight = claims.z[:300], np.random.default_rng(1).integers(1, 6, 300)
    weighted = bg.Model(bg.Claims(z, weight=weight), "mbbefd").fit(**QUIET)
    repeated = bg.Model(bg.Claims(np.repeat(z, weight)), "mbbefd").fit(**QUIET)
    assert weighted.idata.posterior.equals(repeated.idata.posterior)
    for ic in ("loo", "waic"):
        first, second = getattr(weighted, ic)(), getattr(repeated, ic)()
        assert first.elpd == pytest.approx(second.elpd, abs=0.005)
        assert first.se == pytest.approx(second.se, abs=0.005)
        assert first.n_data_points == weight.sum()


def test_each_rows_terms_recover_the_curve_and_ignoring_them_does_not(terms_fit):
    grid = np.array([0.02, 0.1, 0.3, 0.6])
    truth = bg.SwissRe.curve(c=3).exposure(grid)

    def errors(fit):
        draws = fit.curve[..., None].exposure(grid)
        return np.abs(draws.mean(axis=(0, 1)) - truth) / draws.std(axis=(0, 1))

    claims = terms_fit.claims
    naive = bg.Model(bg.Claims(claims.amount, mpl=claims.mpl), "mbbefd").fit(**QUIET)
    assert errors(terms_fit).max() < 4
    assert errors(naive).max() > 10


def test_replicated_claims_keep_to_their_windows(terms_fit):
    claims, draws = terms_fit.claims, terms_fit.posterior_predictive(25, random_seed=1).to_numpy()
    assert np.all((draws > claims.lower) & (draws <= claims.upper))
    at_limit = (draws == claims.upper).mean(axis=-1)
    assert abs(at_limit.mean() - claims.censored.mean()) < 4 * at_limit.std()


def test_a_mass_at_zero_has_its_beta_posterior(claims):
    nil = bg.Claims(np.r_[claims.z[:300], np.zeros(100)])
    with pytest.raises(ValueError, match=r"100 of 400 rows.*zero_inflated=True"):
        bg.Model(nil, "mbbefd")
    fit = bg.Model(nil, "exponential", zero_inflated=True).fit(**QUIET)
    draws = fit.idata.posterior["q0"].to_numpy()[:, ::5].ravel()
    assert stats.kstest(draws, stats.beta(101, 301).cdf).pvalue > 1e-4
    assert fit.loo().elpd_i[-1] == pytest.approx(np.log(100 / 401), abs=0.01)
    price = fit.expected_claim(force=True)  # these claims are not exponential
    np.testing.assert_allclose(price, fit.curve.mean())


@pytest.mark.parametrize(
    "z",
    [[0.2], [0.01, 0.05, 0.2, 0.5, 1], [0.01, 0.05, 0.2, 0.3, 0.5], [1.0], [1.0] * 5],
    ids=["one", "five", "no total loss", "one total loss", "only total losses"],
)
def test_few_claims_give_a_wide_posterior(z):
    fit = bg.Model(bg.Claims(z), "mbbefd").fit(**QUIET)
    low, high = np.quantile(fit.curve.mean(), [0.025, 0.975])
    assert high - low > 0.1
    assert "prior" in " ".join(fit.diagnose().notes)


def test_the_inflated_mbbefd_keeps_one_of_its_two_equal_modes():
    twins = bg.MBBEFD.curve(b=[50, 1 / 50], g=[4, 200], q=0.1)
    np.testing.assert_allclose(*twins[:, None].cdf([0.1, 0.5, 0.9]))
    claims = bg.Claims(twins[0].rvs(5000, random_state=1))
    fit = bg.Model(claims, "mbbefd", inflated=True).fit(**QUIET)
    assert fit.diagnose().modes == 1
    t = fit.idata.posterior["t"]
    assert abs(t.mean() - np.log(50)) < 4 * t.std()


def test_equal_claims_get_a_message():
    with pytest.raises(InputError, match="All 50 claims are equal") as caught:
        bg.Model(bg.Claims([0.3] * 50), "mbbefd")
    assert caught.value.argument == "claims"


def test_mixture_components_are_ordered_and_recovered():
    rng = np.random.default_rng(1)
    z = np.minimum(rng.exponential(np.where(rng.uniform(size=4000) < 0.7, 0.01, 0.3)), 1)
    fit = bg.Model(bg.Claims(z), "exponential", components=2).fit(**QUIET)
    lam, w = fit.idata.posterior["lam"], fit.idata.posterior["w"]
    assert (lam.sel(component=0) > lam.sel(component=1)).all()
    for draws, truth in ((lam, [100, 1 / 0.3]), (w, [0.7, 0.3])):
        assert np.all(abs(draws.mean(["chain", "draw"]) - truth) < 4 * draws.std(["chain", "draw"]))


def test_the_plain_model_has_the_log_posterior_that_is_sampled(terms_fit):
    model, draw = terms_fit.model.pymc, terms_fit.idata.isel(chain=0, draw=7, missing_dims="ignore")
    assert [rv.name for rv in model.observed_RVs] == ["z"]
    point = {name: draw.posterior[name].item() for name in ("log_k", "t")}
    logp = model.compile_logp(mode=UNCOMPILED)
    with np.errstate(all="ignore"):
        assert logp(point) == pytest.approx(draw.sample_stats["lp"].item(), abs=1e-4)


def test_a_family_of_ones_own_fits_like_its_built_in_twin(claims, fits, own_family):
    fit = bg.Model(claims, own_family).fit(**QUIET)
    assert fit.loo().elpd == pytest.approx(fits["exponential"].loo().elpd, abs=0.2)
    assert fit.model.mle().loglik == pytest.approx(fits["exponential"].model.mle().loglik, abs=1e-4)


def test_a_fit_survives_pickling(fit):
    assert pickle.loads(pickle.dumps(fit)).loo().elpd == fit.loo().elpd


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "mbbefdd"}, "Unknown family 'mbbefdd'. Choose from mbbefd"),
        ({"family": "gamma", "unimodal": True}, "no unimodal domain for 'gamma'"),
        ({"components": 0}, "components must be a whole number"),
        ({"formula": "x"}, "needs covariates"),
    ],
)
def test_bad_models(claims, arguments, message):
    with pytest.raises(ValueError, match=message):
        bg.Model(claims, **{"family": "mbbefd"} | arguments)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"draws": 0}, ValueError, "draws must be"),
        ({"target_accept": 90}, ValueError, "between 0 and 1"),
        ({"seed": 1}, TypeError, "'seed'"),
        ({"step": pm.Slice}, TypeError, "model.pymc"),
    ],
)
def test_bad_sampler_arguments(claims, arguments, error, message):
    with pytest.raises(error, match=message):
        bg.Model(claims, "mbbefd").fit(**arguments)


@pytest.mark.parametrize("family", ["pareto", "exponential", "spline"])
def test_claims_that_all_equal_their_threshold_are_refused(family):
    market = bg.Market.pareto(2) if family == "spline" else None
    with pytest.raises(InputError, match="All 5 claims are equal") as caught:
        bg.Model(bg.Claims([1e6] * 5, threshold=1e6), family, market=market)
    assert caught.value.argument == "claims"
