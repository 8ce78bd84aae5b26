"""`shifted=False`: the textbook log-normal and gamma, whose losses start at 0."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from tests.known_fits import exactly, fit_of_prior, unchecked
from tests.refusals import refusal

# For each family, its loss from the log of its size, and its other coordinate's name and value.
TRUTH = {
    "lognormal": (lambda size: stats.lognorm(1.2, scale=np.exp(size)), "log_sigma", np.log(1.2)),
    "gamma": (lambda size: stats.gamma(2, scale=np.exp(size) / 2), "log_shape", np.log(2)),
}
TERMS = {
    "deductibles": {"deductible": "excess", "limit": 2e4},
    "mpl": {"deductible": "excess", "mpl": "value"},
    "listing": {"threshold": 1500},
}


def simulate(family, terms, n):
    """Losses whose log size is ``7 + x``, whatever their mpl; and each one's floor and top."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"x": rng.integers(2, size=n), "excess": rng.choice([500.0, 1500], n)})
    table["value"] = rng.uniform(5e3, 1e5, n)
    table["floor"] = table["excess"] if "deductible" in terms else terms["threshold"]
    table["top"] = (
        table["value"] if "mpl" in terms else table["excess"] + terms.get("limit", np.inf)
    )
    table["loss"] = np.minimum(TRUTH[family][0](7 + table["x"]).rvs(random_state=rng), table["top"])
    table = table[table["loss"] > table["floor"]]
    unused = [name for name in ("excess", "value") if name not in terms.values()]
    columns = table.drop(columns=["floor", "top", *unused])
    return bg.Claims("loss", **terms, data=columns, ground_up=True), table


def true_fit(family, claims, table):
    _, other, value = TRUTH[family]
    truth = {"log_size": 7 + table["x"].mean(), other: value, "log_size_coef": 1}
    priors = {name: exactly(value) for name, value in truth.items()}
    return fit_of_prior(bg.Model(claims, family, shifted=False, formula="x", priors=priors))


@pytest.mark.parametrize("family", TRUTH)
@pytest.mark.parametrize("terms", TERMS.values(), ids=TERMS)
def test_the_coefficients_are_the_true_ones(family, terms):
    claims, _ = simulate(family, terms, 8000)
    # The curve describes the loss over its mpl, so a loss that ignores its mpl has the slope -1.
    formula, truth = ("x + log(mpl)", [7, 1, -1]) if "mpl" in terms else ("x", [7, 1])
    found = bg.Model(claims, family, shifted=False, formula=formula).mle(starts=2)
    estimate, se = (
        np.r_[v["log_size_intercept"], v["log_size_coef"]] for v in (found.params, found.se)
    )
    assert (np.abs(estimate - truth) < 4 * se).all()
    assert se[1] < 0.1


@pytest.mark.parametrize("family", TRUTH)
def test_its_likelihood_is_scipy_s_also_after_saving(family, tmp_path):
    claims, table = simulate(family, TERMS["deductibles"], 300)
    true_fit(family, claims, table).save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    assert fit.model.name == f"{family}_unshifted"
    loss = TRUTH[family][0](7 + table["x"])
    at_top = table["loss"] == table["top"]
    logp = np.where(at_top, loss.logsf(table["top"]), loss.logpdf(table["loss"]))
    assert_allclose(fit.log_likelihood(money=True)[0, 0], logp - loss.logsf(table["floor"]), 1e-6)


@pytest.mark.parametrize("family", TRUTH)
def test_it_extends_down_to_no_deductible(family):
    fit = unchecked(true_fit(family, *simulate(family, TERMS["deductibles"], 300)))
    risks = pd.DataFrame({"x": [0, 1]})
    found = fit.expected_claim(data=risks, deductible=0, limit=np.inf, extrapolate=True)
    assert_allclose(found[0, 0], TRUTH[family][0](7 + risks["x"]).mean(), rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "priors"), [("lognormal", {"sigma": 1.2}), ("gamma", {"alpha": 2})]
)
def test_a_prior_on_one_of_the_paper_s_parameters_leaves_the_formula_its_meaning(family, priors):
    claims, _ = simulate(family, TERMS["deductibles"], 2000)
    model = bg.Model(claims, family, shifted=False, formula="x", priors=priors)
    found = model.mle(starts=2)
    assert abs(found.params["log_size_coef"]["x"] - 1) < 4 * found.se["log_size_coef"]["x"] < 0.5


def test_fit_families_passes_it_to_the_families_that_have_a_shift():
    claims, _ = simulate("lognormal", TERMS["deductibles"], 300)
    options = {"shifted": False, "random_seed": 1, "progressbar": False, "draws": 500}
    with ThreadPoolExecutor(1) as executor:
        fits = bg.fit_families(claims, ["lognormal", "exponential"], executor=executor, **options)
    assert [fit.model.name for fit in fits.values()] == ["lognormal_unshifted", "exponential"]
    assert bg.compare(fits)["converged"].all()


def test_what_has_no_meaning_is_refused(claims):
    refusal("no_shift", bg.Model, claims, shifted=False)
    refusal("no_shift", bg.fit_families, claims, ["pareto_unshifted"])
    refusal("unknown_prior", bg.Model, claims, "gamma", shifted=False, priors={"shift": 0.1})
