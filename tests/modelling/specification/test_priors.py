from types import SimpleNamespace

import arviz as az
import cloudpickle
import numpy as np
import preliz
import pymc as pm
import pytest
from scipy import stats

import pymc_bernegger as bg
from tests.curves.families.members import PARAMETRIC, interpreted
from tests.modelling.market.helpers import pareto_fit
from tests.refusals import refusal

QUIET = {"random_seed": 1, "progressbar": False}
FEW = bg.Claims([0.02, 0.1, 0.15, 0.4, 1.0])


@pytest.mark.parametrize("name", PARAMETRIC)
def test_default_priors_cover_small_and_ordinary_claims_inside_the_domain(name):
    prior = bg.Model(FEW, name, inflated=True).prior_predictive(2000, random_seed=1)
    z = prior.prior_predictive["z"].to_numpy()
    assert np.all((z > 0) & (z <= 1))
    medians = np.median(np.where(z < 1, z, np.nan)[(z < 1).all(axis=-1)], axis=-1)
    assert (medians < 0.002).mean() > 0.01
    assert (medians > 0.2).mean() > 0.01
    family = bg.FAMILIES[name]
    values = {p.name: prior.prior[p.name].to_numpy() for p in family.parameters}
    # The paper's parameters can round onto a bound that the coordinates stay clear of.
    inside = np.logical_and.reduce([condition.holds for condition in family._conditions(values)])
    assert inside.mean() > 0.95


def test_a_belief_about_g_is_cut_off_at_its_bound():
    model = bg.Model(FEW, "mbbefd", priors={"g": bg.Prior("Normal", mu=2, sigma=3)})
    assert "cut off to g >= 1" in repr(model)
    g = model.prior_predictive(2000, random_seed=1).prior["g"].to_numpy().ravel()
    assert stats.kstest(g, stats.truncnorm(-1 / 3, np.inf, 2, 3).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("family", "priors"),
    [
        ("mbbefd", {"g": preliz.Normal(2, 3), "q": bg.Prior("Beta", alpha=2, beta=20)}),
        ("quadratic_exp", {"alpha": preliz.Normal(-2, 2), "beta": preliz.Normal(-2, 1)}),
    ],
    ids=["fixed bound", "moving bound"],
)
def test_the_posterior_is_the_prior_weighted_by_the_likelihood(family, priors):
    model = bg.Model(FEW, family, inflated="q" in priors, priors=priors)
    prior = model.prior_predictive(40_000, random_seed=1).prior
    names = [p.name for p in model.family.parameters] + ["q"] * ("q" in priors)
    values = {n: prior[n].to_numpy()[0] for n in names}
    weight = np.exp(model.family.curve(**values).logp(FEW.z[:, None]).sum(axis=0))
    posterior = model.fit(2000, **QUIET).idata.posterior
    for name in priors:
        expected = np.average(values[name], weights=weight)
        assert abs(posterior[name].mean() - expected) < 0.1 * posterior[name].std()


def test_a_fixed_value_cuts_off_the_parameters_that_bound_it():
    priors = {"alpha": bg.Prior("Uniform", lower=-9, upper=3), "beta": -3}
    model = bg.Model(FEW, "quadratic_exp", priors=priors)
    alpha = model.prior_predictive(2000, random_seed=1).prior["alpha"].to_numpy().ravel()
    assert stats.kstest(alpha, stats.uniform(-4.5, 4.5).cdf).pvalue > 1e-4
    with pytest.warns(bg.ConvergenceWarning, match="Fixing beta puts a wall"):
        assert model.fit(retry=False, **QUIET).idata.posterior["alpha"].min() > -4.5


LISTING = bg.Claims(1e6 * ((np.arange(30) + 0.5) / 30) ** (-1 / 1.8), threshold=1e6)
JOINT_PRIORS = {
    "market": lambda: bg.Model(LISTING, market=bg.Market.pareto(0.6)),
    "fitted market": lambda: bg.Model(
        LISTING,
        market=pareto_fit(bg.datasets.simulate_listing(50, seed=2), [0.8, 1.0, 1.4]),
    ),
    "moving bound": lambda: bg.Model(
        FEW, "quadratic_exp", priors={"alpha": preliz.Normal(-2, 2), "beta": preliz.Normal(-2, 1)}
    ),
    "wall": lambda: bg.Model(FEW, "quadratic_exp", priors={"beta": -3}),
    "a chain of bounds": lambda: bg.Model(
        FEW, "sine_log", priors={"alpha": preliz.Normal(2.5, 0.5), "a": preliz.Normal(1.5, 0.3)}
    ),
    "masses": lambda: bg.Model(
        FEW,
        "exponential",
        inflated=True,
        zero_inflated=True,
        priors={"q0": preliz.Normal(0.6, 0.1)},
    ),
}


@pytest.mark.parametrize("name", JOINT_PRIORS)
def test_pymc_draws_the_prior_that_is_sampled(name):
    """Ours are drawn by rejection and by Matheron's rule, which PyMC's graph does not use."""
    model = JOINT_PRIORS[name]()
    ours = model.prior_predictive(4000, random_seed=1).prior
    names = [v.name for v in model.pymc.unobserved_RVs if v.ndim == 0 and v.name in ours]
    with interpreted():
        theirs = pm.sample_prior_predictive(500, model.pymc, var_names=names, random_seed=1).prior
    assert names
    for each in names:
        found = stats.ks_2samp(ours[each].to_numpy()[0], theirs[each].to_numpy()[0])
        assert found.pvalue > 1e-5, each


def test_a_weighted_prior_keeps_its_density_when_it_is_unpickled():
    model = JOINT_PRIORS["moving bound"]().pymc
    pickled = cloudpickle.dumps(model)
    cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_BY_ID.clear()  # as in another process
    with interpreted():
        found = [m.compile_logp()(m.initial_point()) for m in (model, cloudpickle.loads(pickled))]
    assert np.isfinite(found[0])
    assert found[1] == found[0]


def test_a_number_fixes_a_parameter(claims):
    fit = bg.Model(claims, "lognormal", priors={"shift": 0.11}).fit(**QUIET)
    assert fit.idata.constant_data["shift"] == 0.11
    for name, truth in {"mu": -0.947, "sigma": 0.563}.items():
        draws = fit.idata.posterior[name]
        assert abs(draws.mean() - truth) < 4 * draws.std()


def test_a_prior_may_come_from_pymc_extras():
    # Its Prior has these attributes; the package itself does not install beside this PyMC.
    given = SimpleNamespace(distribution="Normal", parameters={"mu": 1, "sigma": 2})
    assert bg.Model(FEW, "mbbefd", priors={"t": given}).priors["t"] == bg.Prior(
        "Normal", mu=1, sigma=2
    )


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"gg": 3}, r"\['gg'\]. Valid names: log_k, t, b, g\."),
        ({"q": 0.1}, r"\['q'\]. Valid names"),
        ({"g": 3, "t": 1}, "replaces the family's coordinates"),
        ({"g": 0.5}, "needs g >= 1"),
        ({"g": 1}, "positive probability"),
        ({"t": bg.Prior("Normal", mu=0, sigma=-1)}, "does not accept"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises(ValueError, match=message):
        bg.Model(FEW, "mbbefd", priors=priors).fit(**QUIET)


@pytest.mark.parametrize(
    ("priors", "code"),
    [
        ({"gg": 3}, "unknown_prior"),
        ({"g": 3, "b": 2}, "nothing_to_fit"),
        ({"g": bg.Prior("Beta", alpha=2, beta=2)}, "prior_outside_domain"),
        ({"t": bg.Prior("Normal", mu=[0, 1], sigma=1)}, "prior_not_scalar"),
    ],
)
def test_priors_that_make_no_model(priors, code):
    error = refusal(code, lambda: bg.Model(FEW, "mbbefd", priors=priors).fit(**QUIET))
    assert error.argument == "priors"


def test_a_prior_names_only_a_distribution():
    with pytest.raises(ValueError, match="not a continuous PyMC distribution"):
        bg.Prior("sample")
    with pytest.raises(ValueError, match="takes mu, sigma, tau, not sd"):
        bg.Prior("Normal", mu=0, sd=5)


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # raised inside ArviZ
def test_prior_sensitivity_agrees_with_arviz_and_sees_a_conflict(claims):
    prior = bg.Prior("Gamma", alpha=400, beta=100)
    fit = bg.Model(claims, "exponential", priors={"lam": prior}).fit(**QUIET)
    ours = fit.psense()
    theirs = az.psense_summary(fit.to_arviz())
    np.testing.assert_allclose(ours[["prior", "likelihood"]], theirs[["prior", "likelihood"]])
    assert "conflict" in ours.loc["lam", "diagnosis"]
    np.testing.assert_allclose(
        fit.idata.log_prior["lam"], stats.gamma(400, scale=0.01).logpdf(fit.idata.posterior["lam"])
    )
