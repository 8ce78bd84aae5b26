"""Rating models find the effects that made their claims."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger.modelling.inference import sampling
from pymc_bernegger.modelling.inference.settings import Geometry

QUIET = {"random_seed": 1, "progressbar": False}


def pareto_claims(log_scale, table, rng):
    """Give losses of a Pareto index of 3, each times the exponential of its `log_scale`."""
    losses = stats.lomax(3, scale=1000 * np.exp(log_scale)).rvs(random_state=rng)
    return bg.Claims(losses, limit=np.inf, data=table)


def log_scales(fit, table):
    """Give each row's log scale by draw, less the mean of all the rows."""
    found = np.log(fit.curve_for(table).params["sigma"]).reshape(-1, len(table))
    return found - found.mean(axis=1, keepdims=True)


def assert_finds(draws, truth):
    """The truth lies within four standard deviations, which are far less than its own spread."""
    sd = draws.std(axis=0)
    assert np.abs((draws.mean(axis=0) - (truth - truth.mean())) / sd).max() < 4
    assert np.median(sd) < np.std(truth) / 3


@pytest.fixture(scope="module")
def smooth_fit():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(size=(4000, 3)), columns=["wave", "slant", "noise"])
    claims = pareto_claims(np.sin(8 * table["wave"]) + 2 * table["slant"], table, rng)
    return bg.Model(claims, "pareto", formula="s(wave) + s(slant) + s(noise)").fit(500, **QUIET)


def test_a_smooth_follows_a_wave(smooth_fit):
    table = pd.DataFrame({"wave": np.linspace(0.02, 0.98, 12), "slant": 0.5, "noise": 0.5})
    assert_finds(log_scales(smooth_fit, table), np.sin(8 * table["wave"].to_numpy()))


def test_each_smooth_learns_its_own_smoothness(smooth_fit):
    posterior = smooth_fit.idata.posterior
    wave, line, noise = (
        posterior[f"log_rate_s({x})_sd"].median() for x in ("wave", "slant", "noise")
    )
    assert wave > 5 * max(line, noise)
    slope = posterior["log_rate_coef"].sel(log_rate_term="slant")
    assert abs(slope.mean() + 2) < 4 * slope.std()


def test_the_penalised_maximum_is_near_the_posterior(smooth_fit):
    found, posterior = smooth_fit.model.mle(), smooth_fit.idata.posterior["log_rate_coef"]
    mean, sd = posterior.mean(["chain", "draw"]), posterior.std(["chain", "draw"])
    assert np.abs((found.params["log_rate_coef"].to_numpy() - mean) / sd).max() < 2
    assert 8 < found.n_params < 20  # of its 56 unknowns


def test_a_smooth_by_a_factor_gives_each_level_its_curve():
    rng = np.random.default_rng(1)

    def truth(table):
        return np.where(table["kind"] == "a", 1, -1) * 6 * (table["x"].to_numpy() - 0.5) ** 2

    table = pd.DataFrame({"x": rng.uniform(size=4000), "kind": rng.choice(["a", "b"], 4000)})
    model = bg.Model(pareto_claims(truth(table), table, rng), "pareto", formula="s(x, by=kind)")
    new = pd.DataFrame({"x": [0.05, 0.5, 0.95] * 2, "kind": list("aaabbb")})
    assert_finds(log_scales(model.fit(500, **QUIET), new), truth(new))


def test_pooled_slopes_are_found_in_the_users_units_and_a_new_group_draws_its_own():
    rng = np.random.default_rng(1)
    slopes = 0.05 + 0.1 * stats.norm.ppf((np.arange(12) + 0.5) / 12)
    table = pd.DataFrame({"year": rng.integers(2000, 2021, 4000), "zone": np.arange(4000) % 12})
    claims = pareto_claims(slopes[table["zone"]] * (table["year"] - 2010), table, rng)
    fit = bg.Model(claims, "pareto", formula="(1 + year | zone)").fit(500, **QUIET)

    new = pd.DataFrame({"year": np.repeat([2010, 2011], 13), "zone": np.tile(np.arange(13), 2)})
    found = np.diff(log_scales(fit, new).reshape(-1, 2, 13), axis=1)[:, 0]
    assert np.abs((found.mean(axis=0)[:12] - slopes) / found.std(axis=0)[:12]).max() < 4
    assert found.std(axis=0)[:12].max() < 0.03
    spread = fit.idata.posterior["log_rate_year|zone_sd"]
    assert abs(spread.mean() - 0.1) < 2 * spread.std()
    assert found[:, 12].std() == pytest.approx(float(np.sqrt(np.mean(spread**2))), rel=0.2)


def test_few_pooled_levels_make_no_intercept_for_the_odds():
    claims = bg.datasets.simulate_rating_book(200)
    prior = bg.Model(claims, formula="(1 | building)").prior_predictive(5, random_seed=1).prior
    np.testing.assert_allclose(prior["log_odds_building"].sum("building"), 0, atol=1e-12)


def test_short_trajectories_serve_a_large_book_and_give_way_if_they_mix_badly(monkeypatch):
    shapes, run_chains = [], sampling.run_chains

    def recorded(likelihood, modes, settings, rng):
        shapes.append(settings.geometry)
        values, statistics = run_chains(likelihood, modes, settings, rng)
        if len(shapes) == 1:  # as if one chain had stayed apart
            values["shape_sd"][0] *= 1.5
        return values, statistics

    monkeypatch.setattr(sampling, "run_chains", recorded)
    monkeypatch.setattr(sampling, "_CLAIMS_FOR_NORMAL", 5)
    fit = bg.Model(bg.datasets.simulate_rating_book(1000), formula="age").fit(**QUIET)
    assert shapes[:2] == [Geometry.NORMAL, Geometry.NEAR_NORMAL]
    assert list(fit.attempts["thin"][:2]) == [1, 1]


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("swmotorcycle", "s(OwnerAge) + s(VehAge) + Gender + Area + RiskClass"),
        ("beaonre", "s(log(mpl)) + (1 | BuildType)"),
        ("asiacomrisk", "s(log(mpl))"),
    ],
)
def test_default_fits_of_real_books_converge(real_claims, name, formula):
    diagnosis = bg.Model(real_claims(name), formula=formula).fit(**QUIET).diagnose()
    assert (diagnosis.problems, diagnosis.divergences) == ((), 0)
