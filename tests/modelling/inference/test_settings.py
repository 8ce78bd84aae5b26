"""`fit` takes what `pm.sample` takes."""

import copy
import inspect
from decimal import Decimal

import numpy as np
import pymc as pm
import pytest

import pymc_bernegger as bg
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.modelling.inference import samplers, sampling
from pymc_bernegger.modelling.inference.settings import Settings
from tests.refusals import advice, refusal

QUIET = {"random_seed": 1, "progressbar": False}


def test_pymcs_defaults_change_nothing(fit):
    parameters = inspect.signature(pm.sample).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    assert fit.model.fit(**defaults | QUIET).idata.posterior.equals(fit.idata.posterior)


@pytest.mark.parametrize(
    "options",
    [
        {"nuts_sampler": "pymc"},
        {"nuts": {"target_accept": 0.95}, "initvals": {"log_lam": "support_point"}},
        {"nuts_sampler": "nutpie", "compile_kwargs": {"backend": "numba"}, "max_treedepth": 12},
        {"nuts_sampler": "numpyro", "nuts": {"chain_method": "vectorized"}, "max_treedepth": 12},
    ],
    ids=str,
)
def test_every_sampler_gives_the_posterior_and_is_diagnosed_rightly(options, claims, fits):
    before = copy.deepcopy(options)
    fit = bg.Model(claims, "exponential").fit(700, cores=1, **options, **QUIET)
    ours, theirs = fits["exponential"].idata.posterior["lam"], fit.idata.posterior["lam"]
    assert abs(theirs.mean() - ours.mean()) < 0.2 * ours.std()
    assert fit.diagnose().ok
    assert 0 <= fit.diagnose().optimum_gap < 0.5
    assert options == before


@pytest.fixture
def fast_route_only(monkeypatch):
    monkeypatch.setattr(samplers, "_pymc", None)


def stats_with(fit, **options):
    """Give the sampler's statistics of a run that is too short to converge."""
    with pytest.warns(bg.ConvergenceWarning):
        return fit.model.fit(40, tune=100, **options, **QUIET).idata.sample_stats


@pytest.mark.parametrize(
    "options",
    [
        {"max_treedepth": 1},
        {"maxdepth": 1},
        {"nuts": {"maxdepth": 1}},
        {"nuts_sampler_kwargs": {"max_treedepth": 1}},
        {"max_treedepth": 1, "initvals": {"g": 20}, "blas_cores": 1, "backend": "numba"},
    ],
    ids=str,
)
def test_the_tree_depth_is_heeded_on_the_fast_route(options, fit, fast_route_only):
    assert fit.idata.sample_stats["tree_depth"].max() > 1
    assert stats_with(fit, **options)["tree_depth"].max() == 1


def test_pymcs_other_options_take_effect_on_the_fast_route(fit, fast_route_only):
    usual = stats_with(fit)
    assert usual["diverging"].mean() == 0
    assert stats_with(fit, Emax=1e-3)["diverging"].mean() > 0.2
    fixed = stats_with(
        fit, nuts={"adapt_step_size": False, "step_scale": 0.1, "step_size_jitter": 0}
    )
    np.testing.assert_allclose(fixed["step_size"], 0.1 / 2**0.25)
    for name, value in {"k": 0.9, "t0": 50, "gamma": 0.5, "step_scale": 0.01}.items():
        assert not stats_with(fit, **{name: value})["step_size"].equals(usual["step_size"])
    assert stats_with(fit, k=0.75, t0=10, gamma=0.05).equals(usual)  # the defaults


def test_a_replaced_switch_is_refused_and_what_replaces_it_takes_effect(fit, fast_route_only):
    switches = [
        {"low_rank_modified_mass_matrix": True},
        {"low_rank_modified_mass_matrix": False},
        {"use_grad_based_mass_matrix": False},
    ]
    steps = set()
    for nuts in switches:
        (advised,) = advice(refusal("replaced_option", fit.model.fit, nuts=nuts))
        steps.add(stats_with(fit, **advised)["step_size"].sum().item())
    assert len(steps) == 3


def test_an_option_that_nutpie_lacks_goes_to_pymc_with_the_others():
    settings = Settings.of(early_max_treedepth=4, nuts={"maxdepth": 2})
    assert settings.sampler == "pymc"
    assert settings.nuts == {"early_max_treedepth": 4, "max_treedepth": 2}


def test_chains_with_chosen_starts_run_side_by_side(fit, monkeypatch):
    events, launch, wait = [], samplers._launch, samplers._wait
    monkeypatch.setattr(samplers, "_launch", lambda *a: events.append("launch") or launch(*a))
    monkeypatch.setattr(samplers, "_wait", lambda *a: events.append("wait") or wait(*a))
    together = stats_with(fit, initvals={"t": 3}, cores=4)
    assert events == ["launch"] * 4 + ["wait"] * 4
    assert stats_with(fit, initvals={"t": 3}, cores=1).equals(together)


def test_a_retry_takes_the_same_options(fit):
    nuts = {"max_treedepth": 1, "target_accept": Decimal("0.05")}
    with pytest.warns(bg.ConvergenceWarning):
        found = fit.model.fit(nuts_sampler="nutpie", nuts=nuts, retry=False, **QUIET)
    assert found.idata.sample_stats["tree_depth"].max() == 1
    retried = fit.model.fit(nuts_sampler="nutpie", nuts=nuts, **QUIET)
    assert len(retried.attempts) > 1
    assert retried.idata.sample_stats["tree_depth"].max() == 1


def test_an_error_in_a_retry_keeps_the_finished_run(fit, monkeypatch):
    runs = [sampling.run_chains]
    monkeypatch.setattr(sampling, "run_chains", lambda *arguments: runs.pop()(*arguments))
    with pytest.warns(bg.ConvergenceWarning):
        kept = fit.model.fit(target_accept=0.05, **QUIET)
    assert kept.attempts["target_accept"].tolist() == [0.05]
    assert "A retry failed with IndexError" in repr(kept.diagnose())


@pytest.mark.parametrize("initvals", [{"g": 20}, {"b": 0.5, "g": np.int8(9)}, {"t": 3, "g": 40}])
def test_chains_start_at_any_variable_of_the_posterior(initvals, fit, monkeypatch):
    starts, run = [], samplers._launch

    def noting(chains, *rest):
        log_posterior = chains.mode.log_posterior
        values = log_posterior.variables.values(log_posterior.free(chains.start(0)))
        starts.append(fit._contents.spec.complete(values))
        return run(chains, *rest)

    monkeypatch.setattr(samplers, "_launch", noting)
    assert fit.model.fit(initvals=initvals, **QUIET).diagnose().ok
    found = [[start[name] for name in initvals] for start in starts]
    np.testing.assert_allclose(found, [list(initvals.values())] * 4, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "argument", "code", "named"),
    [
        ({"initvals": {"gg": 20}}, "initvals", "unknown_variable", "b, g"),
        ({"initvals": {"g": 0.5}}, "initvals", "start_outside_domain", ""),
        ({"initvals": [{"g": 20}]}, "initvals", "starts_by_chain", "4 chains"),
        ({"nuts_sampler": "stan"}, "nuts_sampler", "", ""),
        (
            {"target_accept": 0.8, "nuts": {"target_accept": 0.95}},
            "target_accept",
            "given_twice",
            "",
        ),
        ({"max_treedepth": 5, "nuts": {"maxdepth": 6}}, "max_treedepth", "given_twice", ""),
        ({"max_treedepth": 0}, "max_treedepth", "", ""),
        ({"Emax": -1}, "Emax", "", ""),
        ({"nuts": {"max_depth": 5}}, "nuts", "bad_option", "max_depth=5"),
        ({"nuts": {"check_turning": "no"}}, "nuts", "bad_option", "check_turning"),
        ({"nuts": {"sampler": "mclmc"}}, "nuts", "unsupported_choice", "sampler='mclmc'"),
        ({"nuts": {"adaptation": "flow"}}, "nuts", "unsupported_choice", "adaptation='flow'"),
        ({"nuts": {"transform_adapt": True}}, "nuts", "unsupported_choice", "adaptation='flow'"),
        (
            {"nuts": {"adaptation": "diag", "mass_matrix_gamma": 1.0}},
            "nuts",
            "option_of_other_adaptation",
            "",
        ),
        ({"nuts": {"num_draws": 10**9}}, "nuts", "reserved_option", ""),
        (
            {"nuts_sampler": "pymc", "nuts": {"adaptation": "diag"}},
            "nuts",
            "option_of_other_sampler",
            "'adaptation'",
        ),
        (
            {"nuts_sampler": "nutpie", "early_max_treedepth": 4},
            "nuts",
            "option_of_other_sampler",
            "nuts_sampler='pymc'",
        ),
    ],
)
def test_bad_options(fit, options, argument, code, named):
    with pytest.raises(InputError) as caught:
        fit.model.fit(**options, **QUIET)
    assert (caught.value.argument, caught.value.code) == (argument, code)
    assert named in str(caught.value)
