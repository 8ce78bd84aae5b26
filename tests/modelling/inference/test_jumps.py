"""A posterior with two modes is sampled in the shares that quadrature gives."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit, softmax
from scipy.stats import multivariate_t

import pymc_bernegger as bg
from pymc_bernegger.modelling.inference.jumps import _Proposal

QUIET = {"random_seed": 1, "progressbar": False}
Z = stats.expon.ppf((np.arange(200) + 0.5) / 200, scale=0.1)
# The rate depends on the square of its parameter, so that x and -x fit alike.
MIRRORED = bg.define_family(
    "mirrored", link="exp", inner=lambda z, x: -(0.1 + x**2) * z, bounds={"x": (None, None)}
)


def mirrored(mu):
    """Give the model with a prior about `mu`, and the posterior's mass below 0."""
    x = np.linspace(-6, 6, 6000)
    log_density = len(Z) * np.log(0.1 + x**2) - (0.1 + x**2) * Z.sum() + stats.norm.logpdf(x, mu, 2)
    model = bg.Model(bg.Claims(Z), MIRRORED, priors={"x": bg.Prior("Normal", mu=mu, sigma=2)})
    return model, softmax(log_density)[x < 0].sum()


def assert_share(fit, inside, expected):
    assert fit.diagnose().ok
    assert fit.attempts["jumps"].iloc[-1]
    error = az.mcse(xr.Dataset({"share": inside.astype(float)}))["share"].item()
    assert error < 0.02
    assert inside.mean().item() == pytest.approx(expected, abs=4 * error)


@pytest.mark.parametrize(
    ("mu", "options"),
    [(0.3, {}), (0, {}), (1.8, {}), (0.3, {"chains": 2}), (0.3, {"initvals": {"x": 3}})],
    ids=["unequal", "equal heights", "one small", "two chains", "all started in one"],
)
def test_one_parameter(mu, options):
    model, expected = mirrored(mu)
    fit = model.fit(**options, **QUIET)
    assert fit.diagnose().modes == 2
    assert_share(fit, fit.idata.posterior["x"] < 0, expected)


def test_without_a_retry_the_modes_are_reported():
    model, _ = mirrored(0.3)
    with pytest.warns(bg.ConvergenceWarning, match="two modes.*shares are wrong"):
        model.fit(retry=False, **QUIET)
    with pytest.warns(bg.ConvergenceWarning, match="two modes.*not started in each"):
        model.fit(retry=False, initvals={"x": 3}, **QUIET)


def test_a_fit_that_jumped_is_saved_diagnosed_and_compared(tmp_path):
    fit = mirrored(0.3)[0].fit(**QUIET)
    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc", family=MIRRORED)
    assert repr(loaded.diagnose()) == repr(fit.diagnose())
    assert "Metropolis-Hastings jumps" in repr(loaded.diagnose())
    assert "nan" not in repr(loaded.diagnose()) + loaded.diagnose()._repr_html_()
    table = bg.compare({"two": loaded, "one": bg.Model(fit.claims, "exponential").fit(**QUIET)})
    assert table["converged"].all()
    assert table["elpd_diff"].abs().max() < 0.3


def test_a_fit_with_one_mode_does_not_jump(fit):
    assert fit.attempts["jumps"].tolist() == [False]


def sine_share(claims):
    """Integrate over the three coordinates, with the paper's formulas written out again."""
    model = bg.Model(claims, "sine_log")
    axes = np.linspace(-0.5, 4, 46), np.linspace(-9, 11, 31), np.arange(-10.9, 3, 0.2)
    grid = dict(zip(model.priors, (a.ravel() for a in np.meshgrid(*axes)), strict=True))
    alpha, beta, a = (model._spec.complete(grid)[name] for name in ("alpha", "beta", "a"))
    log_density = sum(
        stats.norm.logpdf(grid[name], prior.params["mu"], prior.params["sigma"])
        for name, prior in model.priors.items()
    )
    values, rows = np.unique(claims.z, return_inverse=True)
    for z, count in zip(values, np.bincount(rows, claims.weight), strict=True):
        sine, factor = np.sin(alpha * z + beta), (np.sin(beta) + a) / np.cos(beta)
        density, survival = (
            alpha * (1 + a * sine) / (sine + a) ** 2,
            np.cos(alpha + beta) / (sine + a),
        )
        with np.errstate(all="ignore"):
            log_density = log_density + count * np.log(factor * (density if z < 1 else survival))
    mass = softmax(np.nan_to_num(log_density, nan=-np.inf, posinf=-np.inf))
    return model, mass[grid["logit_s"] < -1].sum()


def test_the_sine_family_on_a_constructed_book():
    losses = stats.lognorm.ppf((np.arange(100) + 0.5) / 100, s=1.6, scale=0.12)
    model, expected = sine_share(bg.Claims(np.minimum(losses, 1), weight=15))
    fit = model.fit(**QUIET)
    assert 0.05 < expected < 0.95
    assert_share(fit, fit.idata.posterior["logit_s"] < -1, expected)


def test_the_sine_family_on_a_real_book(real_claims):
    losses = real_claims("lossalaefull").amount
    model, expected = sine_share(bg.Claims(np.minimum(losses, 1e5), limit=1e5))
    fit = model.fit(**QUIET)
    assert_share(fit, fit.idata.posterior["logit_s"] < -1, expected)


def test_a_mixture_whose_middle_cluster_can_join_either_component():
    shares = (np.arange(20) + 0.5) / 20
    z = np.concatenate([stats.expon.ppf(shares, scale=scale) for scale in (1e-5, 1.3e-3, 0.2)])
    prior = bg.Prior("Normal", mu=6, sigma=4)
    model = bg.Model(bg.Claims(z), "exponential", components=2, priors={"log_lam": prior})
    axes = np.arange(4.05, 14, 0.1), np.arange(0, 4, 0.1), np.linspace(-2.5, 2.5, 26)
    high, low, odds = np.meshgrid(*axes)
    w = expit(odds)
    log_density = stats.norm.logpdf([high, low], 6, 4).sum(axis=0) + 2 * np.log(w * (1 - w))
    for x in z:
        parts = (np.log(p) + r - np.exp(r) * x for p, r in ((w, high), (1 - w, low)))
        log_density += np.logaddexp(*parts)
    expected = softmax(log_density)[high > 9].sum()
    fit = model.fit(**QUIET)
    assert 0.05 < expected < 0.95
    assert_share(fit, fit.idata.posterior["log_lam"].sel(component=0) > 9, expected)


def test_the_proposal_s_density_keeps_a_direction_that_is_far_narrower_than_another():
    widths, centre = np.sqrt([1e5, 1e-6]), np.array([3.0, -2.0])
    proposal = _Proposal(np.ones(1), centre[None], np.diag(widths**2)[None])
    points = proposal.draw(50, np.random.default_rng(1))
    standard = multivariate_t(np.zeros(2), df=4).logpdf((points - centre) / widths)
    np.testing.assert_allclose(proposal.log_terms(points)[0], standard - np.log(widths).sum())
