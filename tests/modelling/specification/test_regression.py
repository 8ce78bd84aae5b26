import numpy as np
import pandas as pd
import pytest

import pymc_bernegger as bg
from pymc_bernegger.curves.priors import UNCOMPILED
from pymc_bernegger.modelling.fit import specification_of
from pymc_bernegger.modelling.specification.draws import Draws
from pymc_bernegger.modelling.specification.predictive import log_likelihood
from tests.known_fits import fit_of_prior, unchecked
from tests.refusals import advice, refusal

QUIET = {"random_seed": 1, "progressbar": False}
NEW = pd.DataFrame({"Build Type": "wood", "value": 1e6, "Région": ["Région 3", "Mars", "Venus"]})


def z_scores(draws, truth):
    return abs(draws.mean(["chain", "draw"]) - truth) / draws.std(["chain", "draw"])


def test_recovers_coefficients_effects_and_spread(regions, regression_fit):
    truth, posterior = regions[1], regression_fit.idata.posterior
    labels = ["Build Type[steel]", "Build Type[wood]", "log(value)"]
    assert list(posterior["log_k_term"]) == labels
    expected = [truth["steel"], truth["wood"], truth["log_value"]]
    assert z_scores(posterior["log_k_coef"], expected).max() < 4
    assert z_scores(posterior["log_k_coef"], 0).min() > 4
    assert z_scores(posterior["log_k_Région_sd"], truth["sd"]) < 4
    assert z_scores(posterior["log_k_intercept"], 2.5 - 0.3 * np.log(1e6)) < 4
    effects = truth["effects"][posterior["Région"].to_numpy()]
    assert np.corrcoef(posterior["log_k_Région"].mean(["chain", "draw"]), effects)[0, 1] > 0.8
    assert "log_k_coef[Build Type[steel]]" in regression_fit.summary().index


def test_beats_the_pooled_model(regions, regression_fit):
    table = bg.compare(
        {"pooled": bg.Model(regions[0], "mbbefd").fit(**QUIET), "regions": regression_fit}
    )
    assert table.loc["pooled", "elpd_diff"] < -4 * table.loc["pooled", "dse"]


def test_a_known_group_has_its_effect_and_a_new_one_draws_from_the_population(regression_fit):
    posterior = regression_fit.idata.posterior
    coef = posterior["log_k_coef"].to_numpy()
    fixed = posterior["log_k_intercept"].to_numpy() + coef[..., 1] + coef[..., 2] * np.log(1e6)
    effects = np.log(regression_fit.curve_for(NEW).pdf(0.0)) - fixed[..., None]
    np.testing.assert_allclose(effects[..., 0], posterior["log_k_Région"].sel(Région="Région 3"))
    scores = (effects[..., 1:] / posterior["log_k_Région_sd"].to_numpy()[..., None]).reshape(-1, 2)
    np.testing.assert_allclose(np.cov(scores.T), np.eye(2), atol=0.1)
    alone = regression_fit.curve_for(NEW[2:]).mean()[..., 0]
    np.testing.assert_allclose(alone, regression_fit.curve_for(NEW).mean()[..., 2])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (NEW.assign(**{"Build Type": "straw"}), "straw"),
        (NEW.assign(value=[1e6, np.nan, 1e6]), "value"),
        (NEW.drop(columns="Région"), "Région"),
        (None, "Pass data= with the columns"),
    ],
)
def test_bad_new_data(regression_fit, data, message):
    with pytest.raises(ValueError, match=message):
        regression_fit.curve_for(data)


def test_the_plain_model_has_the_same_likelihood(regression_fit):
    model, draw = regression_fit.model.pymc, regression_fit.idata.posterior.isel(chain=1, draw=3)
    point = {rv.name: draw[rv.name].to_numpy() for rv in model.free_RVs}
    spreads = [name for name in point if name.endswith("_sd")]
    point |= {f"{name}_log__": np.log(point.pop(name)) for name in spreads}
    with np.errstate(all="ignore"):
        [logp] = model.compile_logp([model["z"]], sum=False, mode=UNCOMPILED)(point)
    np.testing.assert_allclose(logp, regression_fit.log_likelihood()[1, 3], rtol=1e-9)


def test_a_dict_moves_q_with_a_continuous_covariate():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"age": rng.uniform(0, 80, 1600)})
    q = 1 / (1 + np.exp(3 - 0.03 * table["age"]))
    claims = bg.Claims(bg.Exponential.curve(lam=5, q=q).rvs(random_state=rng), data=table)
    fit = bg.Model(claims, "exponential", inflated=True, formula={"q": "age"}).fit(500, **QUIET)
    assert z_scores(fit.idata.posterior["logit_q_coef"], 0.03) < 4
    assert z_scores(fit.idata.posterior["logit_q_intercept"], -3) < 4


def test_mpl_names_the_claims_mpl_unless_a_column_does():
    book = bg.datasets.simulate_book(400)
    terms = {"deductible": book.deductible, "limit": book.limit, "mpl": book.mpl}
    tables = {"log(mpl)": None, "log(value)": {"value": book.mpl, "mpl": np.arange(400) + 1}}
    implied, named = (
        bg.Model(bg.Claims(book.amount, **terms, data=data), "pareto", formula=formula)
        for formula, data in tables.items()
    )
    assert implied.mle().loglik == pytest.approx(named.mle().loglik)
    assert (
        bg.Model(named.claims, "pareto", formula="log(mpl)").mle().loglik
        < implied.mle().loglik - 20
    )
    fit, sizes = implied.fit(random_seed=1, progressbar=False), np.array([3e5, 2e7])
    priced = unchecked(fit).expected_claim(0, mpl=sizes)
    np.testing.assert_allclose(priced, sizes * fit.curve_for({"mpl": sizes}).mean())


@pytest.mark.parametrize("family", bg.FAMILIES)
def test_every_row_stays_in_the_domain(family, regions):
    model = bg.Model(
        regions[0], family, inflated=True, formula={"size": "log(value)", "q": "value"}
    )
    z = model.prior_predictive(20, random_seed=1).prior_predictive["z"]
    assert ((z > 0) & (z <= 1)).all()


@pytest.mark.parametrize(
    ("arguments", "code", "name"),
    [
        ({"formula": {"q": "value"}}, "unknown_coordinate", "q"),
        ({"formula": {"size": "value", "log_k": "value"}}, "two_formulas", "log_k"),
        ({"formula": "value", "priors": {"g": 20}}, "fixed_but_moved", "g"),
    ],
)
def test_bad_formulas(regions, arguments, code, name):
    assert repr(name) in refusal(code, bg.Model, regions[0], "mbbefd", **arguments).rule


def chart_cases():
    for name, family in bg.FAMILIES.items():
        for unimodal in (False, True)[: 1 + bool(family.unimodal)] if family.size else ():
            domain = family.unimodal if unimodal else family
            for coordinate in domain.chart.moves or ["size"]:
                yield name, unimodal, coordinate


@pytest.mark.parametrize(("family", "unimodal", "coordinate"), list(chart_cases()))
def test_a_prior_on_one_of_the_papers_parameters_never_changes_the_likelihood(
    family, unimodal, coordinate
):
    claims = bg.Claims([0.02, 0.1, 0.15, 0.4, 1.0], data={"x": [-1, 0.5, 0, 2, 1]})
    options = {"unimodal": unimodal, "formula": {coordinate: "x"}}
    plain = specification_of(bg.Model(claims, family, **options))
    last = plain.family.parameters[-1].name
    priors = {last: bg.Prior("Normal", mu=0, sigma=100)}
    stated = specification_of(bg.Model(claims, family, priors=priors, **options))
    (coef,) = (predictor.coef for predictor in plain.regression.fixed)
    assert [predictor.coef for predictor in stated.regression.fixed] == [coef]

    rng = np.random.default_rng(1)
    values = {u.name: rng.uniform(-1, 1, (1, 5)) for u in plain.unknowns}
    values[coef] = rng.uniform(-1, 1, (1, 5, 1))
    parameters = plain.unknowns.parameters(values, {})
    same = {coef: values[coef]}
    for unknown in stated.unknowns:
        value = parameters[unknown.parameter.name]
        same[unknown.name] = value if unknown.stated else unknown.parameter.free(value, parameters)
    found, expected = (
        log_likelihood(Draws(spec, spec.dataset(draws)))
        for spec, draws in ((stated, same), (plain, values))
    )
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_a_formula_that_names_a_parameter_moves_that_alone():
    claims = bg.Claims([0.02, 0.1, 0.15, 0.4, 1.0], data={"x": [-1, 0.5, 0, 2, 1]})

    def model(**options):
        return bg.Model(claims, "lognormal", **{"formula": "x"} | options)

    assert "log_size moves with x" in repr(model(priors={"shift": 0}))
    (advised,) = advice(refusal("fixed_but_moved", model, priors={"shift": 0.1}))
    for priors in ({"shift": 0.1}, {}):
        curve = fit_of_prior(model(priors=priors, **advised)).curve
        spreads = {name: np.ptp(value, axis=-1).max() for name, value in curve.params.items()}
        assert spreads["mu"] > 0 == spreads["sigma"] == spreads["shift"]


@pytest.mark.parametrize("family", ["pareto", "spline"])
def test_under_a_trend_the_mpl_s_column_means_what_mpl_does(family, tmp_path):
    book = bg.datasets.simulate_book(100)
    table = {"paid": book.amount, "SI": book.mpl}
    claims = bg.Claims("paid", mpl="SI", trend=2, data=table)
    named, implied = (
        fit_of_prior(bg.Model(claims, family, formula=f"log({name})")) for name in ("SI", "mpl")
    )
    named.save(tmp_path / "fit.nc")
    expected = unchecked(implied).expected_claim(0, mpl=[3e6])
    for fit in map(unchecked, (named, bg.load(tmp_path / "fit.nc"))):
        np.testing.assert_allclose(fit.log_likelihood(), implied.log_likelihood())
        np.testing.assert_allclose(fit.expected_claim(0, mpl=[3e6]), expected)
        np.testing.assert_allclose(fit.expected_claim(0, mpl="SI", data={"SI": [3e6]}), expected)
