"""Scores by refitting, against closed forms and against fits made by hand."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from unittest.mock import ANY

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import pymc_bernegger as bg
from pymc_bernegger._base.messages import InputError, note_of
from pymc_bernegger.curves.compiling import kernel
from pymc_bernegger.modelling.cross_validation import refits
from pymc_bernegger.modelling.cross_validation import refits as bridge
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from tests.modelling.cross_validation import conjugate
from tests.refusals import advice, refusal

QUIET = {"random_seed": 1, "progressbar": False}
EVEN = (np.arange(40) + 0.5) / 40


@pytest.fixture(scope="module")
def mixed():
    return conjugate.fit_of(conjugate.mixed_claims())


@pytest.fixture(scope="module")
def swayed():
    """A listing whose second row is a claim of thirty times the mean."""
    losses = 1e6 + np.insert(stats.expon.ppf(EVEN, scale=1e5), 1, 3e6)
    table = pd.DataFrame({"loss": losses, "n": 2 - (losses > 2e6)}, [f"A{i}" for i in range(41)])
    return conjugate.fit_of(bg.Claims("loss", threshold=1e6, weight="n", data=table))


def test_a_high_k_names_its_row_and_a_remedy_that_works(swayed, capsys):
    with pytest.warns(
        UserWarning, match=r"1 of 81 claims .* \(row 'A1'\).*fit\.reloo\(\)"
    ) as high_k:
        rough = swayed.loo(money=True)
    with pytest.warns(UserWarning, match=r"\(row 'A1'\)") as penalty:
        swayed.waic()
    codes = [note_of(warning.message).code for warning in (*high_k, *penalty)]
    assert codes == ["high_pareto_k", "high_waic_penalty"]
    found, expected = swayed.reloo(money=True), conjugate.exact_scores(swayed.claims)
    assert capsys.readouterr().err == "[1/1] exponential without row 'A1': done\n"
    assert_allclose(found.elpd_i, expected, atol=0.15)
    assert np.flatnonzero(found.elpd_i != rough.elpd_i).tolist() == [2]
    assert (found.warning, found.pareto_k[2], found.kind) == (False, 0, "loo")
    assert found.influence_pareto_k.equals(rough.pareto_k)
    assert found.elpd + found.p == pytest.approx(rough.elpd + rough.p)


def test_a_high_k_names_the_line_of_a_file(swayed, tmp_path):
    swayed.claims.data.to_csv(tmp_path / "claims.csv", index=False)
    claims = bg.read_claims(tmp_path / "claims.csv", "loss", threshold=1e6, weight="n")
    with pytest.warns(UserWarning, match=r"\(row 3\)"):
        conjugate.fit_of(claims).loo()


def test_a_stack_warns_too_and_its_remedy_works(swayed):
    with pytest.warns(UserWarning, match=r"only: 1 of 81 .*\(row 'A1'\).*ic='reloo'"):
        bg.Stack({"only": swayed})
    assert bg.Stack({"only": swayed}, ic="reloo", progressbar=False).weights.item() == 1


def test_a_claim_a_thousand_times_the_rest_under_a_light_tail():
    claims = bg.Claims(1 + np.r_[stats.expon.ppf(EVEN, scale=1e5), 1e8], threshold=1)
    found = conjugate.fit_of(claims).reloo(money=True, progressbar=False)
    # The mean over one refit's draws would be some hundreds too low.
    assert_allclose(found.elpd_i, conjugate.exact_scores(claims), atol=0.5)


def test_a_claim_a_thousand_times_the_rest_under_a_pareto():
    claims = bg.Claims(np.r_[1e6 * (1 - EVEN) ** -0.5, 2e9], threshold=1e6)
    fit = bg.Model(claims, "pareto").fit(**QUIET)
    with pytest.warns(UserWarning, match=r"\(row 40\)"):
        fit.loo()
    by_hand = bg.Model(claims.take(np.arange(40)), "pareto").fit(10_000, **QUIET)
    densities = by_hand.curve.logp(claims.z[-1])
    by_chain = logsumexp(densities, axis=1, b=1 / 10_000)
    assert by_chain.std() < 0.2
    assert fit.reloo(progressbar=False).elpd_i[-1] == pytest.approx(by_chain.mean(), abs=0.25)


def test_reloo_of_the_tail(swayed):
    for above in (1.2e6, 4e6):
        found = swayed.reloo(above=above, money=True, progressbar=False)
        assert_allclose(found.elpd_i, conjugate.exact_scores(swayed.claims, above), atol=0.15)


def test_with_no_high_k_nothing_is_refitted(mixed, monkeypatch):
    monkeypatch.setattr(refits, "converge", None)
    assert mixed.reloo().elpd == mixed.loo().elpd


def test_a_gap_that_cannot_be_bridged_is_reported(swayed, monkeypatch):
    monkeypatch.setattr(bridge, "_MOST_BETWEEN", 0)
    monkeypatch.setattr(bridge, "_LEAST_OVERLAP", 0.9)
    reloo = partial(swayed.reloo, random_seed=5, progressbar=False)
    error = refusal("refit_not_converged", reloo)
    assert "Without row 'A1': This claim moves" in error.rule
    assert reloo(**advice(error)[-1]).warning


@pytest.mark.parametrize(
    ("options", "count"),
    [({"k": 3}, 3), ({"by": "year"}, 4), ({"k": 2, "by": "year", "above": 1.5e5}, 2)],
    ids=str,
)
def test_kfold_is_the_closed_form(options, count, mixed, monkeypatch):
    monkeypatch.setattr(kernel, "compile_loop", None)
    claims, found = mixed.claims, mixed.kfold(**options, draws=5000, money=True, progressbar=False)
    expected = conjugate.exact_scores(claims, options.get("above", 0), found.fold)
    assert_allclose(found.elpd_i, expected, atol=0.03)
    assert found.elpd == pytest.approx(expected.sum(), abs=0.15)
    assert (found.n_folds, found.n_data_points, found.warning) == (count, claims.count, False)
    sizes = pd.crosstab(np.repeat(claims.data["year"], claims.weight).to_numpy(), found.fold)
    assert sizes.shape[1] == count
    if "by" in options:
        assert ((sizes > 0).sum(axis=1) == 1).all()
    else:
        assert np.ptp(sizes.sum()) <= 1


def test_a_seed_sets_the_folds_on_any_executor(own_family, stated_seeds):
    fit = bg.Model(bg.Claims(stats.expon.ppf(EVEN, scale=0.1)), own_family).fit(**QUIET)

    def scored(**options):
        fit.idata = fit.idata  # which forgets the scores
        return fit.kfold(2, progressbar=False, **options)

    first, spawn = scored(), multiprocessing.get_context("spawn")
    assert not scored(random_seed=1).fold.equals(first.fold)
    for executor in (ThreadPoolExecutor(1), ProcessPoolExecutor(1, spawn)):
        with executor:
            assert scored(executor=executor).elpd_i.equals(first.elpd_i)


def test_a_group_that_is_left_out_is_a_new_group():
    rng, group = np.random.default_rng(1), np.repeat(list("abcde"), 40)
    z = rng.exponential(0.02 * np.repeat([0.3, 0.6, 1, 1.5, 4], 40))
    claims = bg.Claims(z, data={"group": group})
    fit = bg.Model(claims, "exponential", formula="(1 | group)").fit(**QUIET)
    found = fit.kfold(by="group", progressbar=False).elpd_i[group == "e"]
    others = bg.Model(claims.take(group != "e"), "exponential", formula="(1 | group)").fit(**QUIET)
    densities = others.curve_for({"group": ["e"]}).logp(z[group == "e"])
    assert found.sum() == pytest.approx(logsumexp(densities, axis=(0, 1), b=1 / 4000).sum(), abs=2)
    assert found.sum() < fit.loo().elpd_i[group == "e"].sum() - 15


def test_a_fixed_level_that_is_left_out_gets_a_warning(mixed):
    def scored(formula):
        fit = bg.Model(mixed.claims, "exponential", formula=formula).fit(**QUIET)
        return fit.kfold(2, by="year", progressbar=False)

    with pytest.warns(UserWarning, match=r"\(1 \| column\)") as caught:
        scored("C(year)")
    assert note_of(caught[0].message).code == "level_left_out"
    assert scored("year").n_folds == scored("(1 | year)").n_folds == 2


def test_a_refit_is_of_the_same_model(monkeypatch, tmp_path):
    claims = bg.datasets.simulate_listing(40)
    model = bg.Model(claims, "spline", market=bg.Market.pareto(1.8), formula="year")
    model.fit(**QUIET).save(tmp_path / "fit.nc")
    fit, seen, converge = bg.load(tmp_path / "fit.nc"), [], refits.converge
    monkeypatch.setattr(refits, "converge", lambda *a: seen.append(a[0]) or converge(*a))
    found, draws = fit.kfold(2, cores=1, progressbar=False), fit._contents.draws
    for number, likelihood in enumerate(seen, 1):
        assert likelihood.spec is draws.spec
        kept = fit.log_likelihood()[..., found.fold.to_numpy() != number].sum("claim")
        assert_allclose(
            Likelihood.total(likelihood, draws.fitted_law_at(), 4000), kept.values.ravel()
        )
    assert len(seen) == 2


def test_a_fold_that_does_not_converge_is_named(mixed, monkeypatch):
    converge, runs = refits.converge, iter(range(100))

    def spoiling(*arguments):
        refit = converge(*arguments)
        divergences = 7 if next(runs) % 4 == 2 else 0
        refit.convergence = replace(refit.convergence, divergences=divergences)
        return refit

    monkeypatch.setattr(refits, "converge", spoiling)
    options = {"by": "year", "cores": 1, **QUIET}
    error = refusal("refit_not_converged", mixed.kfold, **options)
    assert re.search(r"1 of its refits .*\n  Without year 2022: 7 transitions", error.rule)
    assert mixed.kfold(**options, **advice(error)[-1]).warning
    refusal("refit_not_converged", bg.Stack, {"a": mixed}, ic="kfold", **options)
    assert not bg.compare({"a": mixed}, "kfold", force=True, **options)["converged"].item()


def test_refits_take_the_samplers_options(mixed):
    assert mixed.kfold(2, draws=600, progressbar=False).n_samples == 2400


def test_the_errors_of_groups_come_from_their_sums():
    """Years differ, so each model's luck is shared by all the claims of a year."""
    year = np.repeat(np.arange(6), [40, 30, 50, 40, 20, 40])
    quantiles = np.concatenate([(np.arange(n) + 0.5) / n for n in np.bincount(year)])
    z = stats.expon.ppf(quantiles, scale=np.array([0.01, 0.04, 0.01, 0.04, 0.02, 0.06])[year])
    claims = bg.Claims(z, data={"year": year})
    priors = {"free": {}, "firm": {"log_lam": bg.Prior("Normal", mu=np.log(25), sigma=0.01)}}
    fits = {k: bg.Model(claims, "exponential", priors=v).fit(**QUIET) for k, v in priors.items()}

    def error(values):
        return np.sqrt(6) * pd.Series(values).groupby(year).sum().std()

    for k in (None, 3):
        options = {"k": k, "by": "year", "progressbar": False}
        scores = {name: fit.kfold(**options) for name, fit in fits.items()}
        table = bg.compare(fits, "kfold", **options)
        for name, score in scores.items():
            assert table.loc[name, "se"] == score.se == pytest.approx(error(score.elpd_i))
            assert table.loc[name, "elpd"] == score.elpd
        gaps = (scores["free"].elpd_i - scores["firm"].elpd_i).to_numpy()
        assert table["dse"].iloc[1] == pytest.approx(error(gaps))
        assert table["elpd_diff"].iloc[1] == pytest.approx(-abs(gaps.sum()))
        assert error(gaps) > 2 * np.sqrt(len(gaps)) * gaps.std()


def test_errors_in_money_come_from_the_groups_too(mixed):
    found = mixed.kfold(by="year", money=True, progressbar=False)
    assert found.se == pytest.approx(2 * found.elpd_i.groupby(found.fold).sum().std(ddof=1).item())


def test_an_error_in_a_refit_names_its_fold(mixed, monkeypatch):
    monkeypatch.setattr(refits, "converge", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError, match="the refit of exponential without year 2020"):
        mixed.kfold(by="year", cores=1, progressbar=False)


@pytest.mark.parametrize(
    ("options", "argument", "code", "named"),
    [
        ({"k": 1}, "k", "", "2"),
        ({"k": 10**9}, "k", "too_many_folds", "1,000"),
        ({"k": 500}, "k", "too_few_for_folds", "500"),
        ({"k": 5, "by": "year"}, "k", "too_few_for_folds", "'year'.* 4"),
        ({"by": "yaer"}, "by", ANY, "'year'"),
        ({"by": [1, 2]}, "by", "labels_by_row", "60 rows"),
        ({"by": ["a"] * 60}, "by", "one_group", "'group'"),
        ({"by": [None, *"ab" * 29, "a"]}, ANY, ANY, "missing.*row 0"),
        ({"by": pd.Series(range(60))[::-1]}, "by", "other_index", "index"),
        ({"draws": 10**9}, "draws", "", "1,000,000"),
    ],
)
def test_bad_folds(mixed, options, argument, code, named):
    with pytest.raises(InputError, match=named) as caught:
        mixed.kfold(**options)
    assert (caught.value.argument, caught.value.code) == (argument, code)


def test_too_many_groups_can_be_dealt_into_folds(fit):
    error = refusal("too_many_groups", fit.kfold, by=np.arange(3000))
    assert (error.argument, advice(error)) == ("by", [{"k": 10}])
    assert "3,000" in error.rule
    with pytest.raises(ValueError, match="no table"):
        fit.kfold(by="year")
    assert fit.kfold(2, by=np.arange(3000), progressbar=False).n_folds == 2
