"""Which predictors a formula has, and the priors of its terms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.modelling.fit import specification_of
from tests.known_fits import fit_of_prior
from tests.refusals import refusal

CLAIMS = bg.datasets.simulate_rating_book(n=300)
FORMULA = "C(building, base='steel') + s(age) + (1 + age | region)"
NARROW = bg.Prior("Normal", mu=0.4, sigma=1e-9)


def coefficients(model, coordinate):
    """Give the mean and the standard deviation of the prior's draws, by coefficient."""
    draws = fit_of_prior(model, 20).idata.posterior[f"{coordinate}_coef"][0].to_pandas()
    return draws.mean(), draws.std()


def moved(model):
    return [predictor.coordinate for predictor in specification_of(model).regression.predictors]


@pytest.mark.parametrize(
    ("formula", "coordinates"),
    [
        ("age", ["log_odds", "log_index"]),
        ({"size": "age"}, ["log_odds", "log_index"]),
        ({"size": "age", "log_index": "1"}, ["log_odds"]),
        ({"log_odds": "age"}, ["log_odds"]),
        ({"log_index": "age"}, ["log_index"]),
    ],
)
def test_a_plain_formula_moves_the_splines_odds_and_index(formula, coordinates):
    assert moved(bg.Model(CLAIMS, formula=formula)) == coordinates


@pytest.mark.parametrize(
    "name", ["building", "C(building)", "C(building, base='steel')", "log_k_coef[building]"]
)
def test_a_prior_goes_by_its_terms_name(name):
    mean, sd = coefficients(
        bg.Model(CLAIMS, "mbbefd", formula=FORMULA, priors={name: NARROW}), "log_k"
    )
    assert_allclose(mean[:2], 0.4)
    assert sd["age"] > 1e-4


def test_the_most_particular_prior_holds():
    priors = {
        "log_k_coef": bg.Prior("Normal", mu=[1, 2, 3], sigma=1e-9),
        "building[timber]": -0.5,
    }
    mean, _ = coefficients(bg.Model(CLAIMS, "mbbefd", formula=FORMULA, priors=priors), "log_k")
    assert_allclose(mean[["C(building)[masonry]", "C(building)[timber]", "age"]], [1, -0.5, 3])


def test_a_prior_beside_an_interaction_is_on_the_coefficient_as_reported():
    model = bg.Model(CLAIMS, "mbbefd", formula="building * age", priors={"age": 0.01})
    mean, sd = coefficients(model, "log_k")
    assert (mean["age"], sd["age"]) == pytest.approx((0.01, 0))


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("s(age)", "log_k_s(age)_sd"),
        ("(1 | region)", "log_k_region_sd"),
        ("region", "log_k_region_sd"),
        ("age | region", "log_k_age|region_sd"),
    ],
)
def test_the_name_of_a_smooth_or_a_group_sets_its_spread(name, variable):
    prior = bg.Prior("HalfNormal", sigma=0.123)
    assert (
        bg.Model(CLAIMS, "mbbefd", formula=FORMULA, priors={name: prior}).priors[variable] == prior
    )


def test_a_terms_prior_reaches_the_odds_and_takes_it_out_of_the_index():
    model = bg.Model(CLAIMS, formula=FORMULA, priors={"building": NARROW, "s(age)": 0.2})
    assert_allclose(coefficients(model, "log_odds")[0][:2], 0.4)
    assert_allclose(coefficients(model, "log_index")[0][:2], 0)
    assert "log_index_s(age)_sd = 0" in repr(model)
    assert "log_index_s(age)" not in fit_of_prior(model).idata.posterior

    priors = {"building": NARROW, "log_index_coef[building]": -0.1}
    both = bg.Model(CLAIMS, formula=FORMULA, priors=priors)
    assert_allclose(coefficients(both, "log_index")[0][:2], -0.1)


def test_a_plain_formulas_terms_in_the_mpl_stay_out_of_the_index():
    claims, formula = bg.datasets.simulate_book(100), "s(log(mpl)) + building"
    assert moved(bg.Model(claims, formula="s(log(mpl))")) == ["log_odds"]
    model = bg.Model(claims, formula=formula)
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert (coefficients(each, "log_index")[1] > 0).tolist() == [False, True, True]
        assert (coefficients(each, "log_odds")[1] > 0).all()
    asked_for = bg.Model(claims, formula={"size": formula, "log_index": formula})
    assert (coefficients(asked_for, "log_index")[1] > 0).all()


def test_a_coefficient_fixed_at_0_gives_the_model_without_its_term():
    fixed = bg.Model(CLAIMS, formula="age", priors={"age": 0})
    assert moved(fixed) == []
    assert repr(pickle.loads(pickle.dumps(fixed))) == repr(fixed)


def test_a_fixed_coefficient_is_an_offset():
    free = bg.Model(CLAIMS, "lognormal", shifted=False, formula="building + age").mle()
    slope = free.params["log_size_coef"]["age"]
    for formula in ("building + age", "age"):
        model = bg.Model(CLAIMS, "lognormal", shifted=False, formula=formula, priors={"age": slope})
        assert model.mle().params["log_size_coef"]["age"] == slope
    held = bg.Model(
        CLAIMS, "lognormal", shifted=False, formula="building + age", priors={"age": slope}
    ).mle()
    assert (held.loglik, held.n_params) == pytest.approx((free.loglik, free.n_params - 1))


@pytest.mark.parametrize(
    ("formula", "priors", "code"),
    [
        ({"log_k": "age", "t": "age"}, {"age": 0}, "term_in_several"),
        ("age", {"age": 0, "log_k_coef[age]": 1}, "two_priors"),
        ("age", {"building": 0}, "unknown_prior"),
    ],
)
def test_a_prior_must_mean_one_term(formula, priors, code):
    refusal(code, bg.Model, CLAIMS, "mbbefd", formula=formula, priors=priors)


@pytest.mark.parametrize(
    "priors",
    [{}, {"building": NARROW, "s(age)": 0.2}, {"log_odds_coef": NARROW, "age": 0.01}],
)
def test_a_saved_model_keeps_its_terms_and_their_priors(priors, tmp_path):
    fit = fit_of_prior(bg.Model(CLAIMS, formula=f"{FORMULA} + I(1/(age + 9))", priors=priors))
    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    assert loaded.model.priors == fit.model.priors
    assert_allclose(loaded.log_likelihood(), fit.log_likelihood())


def test_every_term_is_shown_and_before_the_knots():
    model = bg.Model(CLAIMS, formula=FORMULA)
    rows = "\n".join(fit_of_prior(model).summary(kind="stats").index)
    for text, knots in ((repr(model).replace(FORMULA, ""), "shape"), (rows, "log_alpha")):
        for term in ("building", "[age]", "s(age)", "_region", "age|region"):
            assert 0 <= text.find(term) <= text.rfind(term) < text.index(knots)


@pytest.mark.parametrize("family", ["spline", "mbbefd"])
def test_more_terms_do_not_widen_the_prior_of_a_claim(family):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({f"x{i}": rng.normal(size=200) for i in range(15)})
    claims = bg.Claims(rng.uniform(size=200), data=table)

    def variances(formula):
        """Give each draw's variance of the main predictor over the claims."""
        fit = fit_of_prior(bg.Model(claims, family, formula=formula), 2000)
        regression = specification_of(fit.model).regression
        values = {name: array.to_numpy()[0] for name, array in fit.idata.posterior.items()}
        return next(iter(regression.shifts(values, regression.rows).values())).var(axis=-1)

    one, many = variances("x0"), variances(" + ".join(f"s({name})" for name in table))
    # Their means are equal. The tails are too heavy to compare those, so take a high quantile.
    assert np.quantile(many, 0.95) < np.quantile(one, 0.95)
    assert np.median(many) > np.median(one)


def test_odds_that_follow_the_size_fix_how_far_the_shape_does():
    book, free = bg.datasets.simulate_book(100), bg.Prior("HalfNormal", sigma=0.2)

    def spread(formula, **priors):
        return bg.Model(book, formula=formula, priors=priors).priors["size_shape_sd"]

    assert spread("s(log(mpl))") == 0.1
    assert spread("s(log(mpl))", size_shape_sd=free) == free
    assert isinstance(spread("building"), bg.Prior)
