"""`fit` takes what `pm.sample` takes."""

import copy
import inspect
from decimal import Decimal

import numpy as np
import pymc as pm
import pytest

import pymc_bernegger as bg
from pymc_bernegger.inference import samplers, sampling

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
        {"nuts_sampler": "nutpie", "nuts": {"max_treedepth": 12}},
        {"nuts_sampler": "nutpie", "backend": "numba"},
        {"nuts_sampler": "numpyro", "nuts": {"chain_method": "vectorized"}},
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
    with pytest.warns(bg.ConvergenceWarning), pytest.warns(UserWarning, match="A retry failed"):
        kept = fit.model.fit(target_accept=0.05, **QUIET)
    assert kept.attempts["target_accept"].tolist() == [0.05]


@pytest.mark.parametrize("initvals", [{"g": 20}, {"b": 0.5, "g": np.int8(9)}, {"t": 3, "g": 40}])
def test_chains_start_at_any_variable_of_the_posterior(initvals, fit, monkeypatch):
    starts, run = [], samplers._nutpie

    def noting(mode, start, *rest):
        log_posterior = mode.log_posterior
        values = log_posterior.variables.values(log_posterior.free(start(0)))
        starts.append(fit._run.spec.complete(values))
        return run(mode, start, *rest)

    monkeypatch.setattr(samplers, "_nutpie", noting)
    assert fit.model.fit(initvals=initvals, **QUIET).diagnose().ok
    found = [[start[name] for name in initvals] for start in starts]
    np.testing.assert_allclose(found, [list(initvals.values())] * 4, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initvals": {"gg": 20}}, "Choose from: b, g"),
        ({"initvals": {"g": 0.5}}, "No start inside"),
        ({"initvals": [{"g": 20}]}, "each of the 4 chains"),
        ({"nuts_sampler": "stan"}, "must be one of"),
        ({"target_accept": 0.8, "nuts": {"target_accept": 0.95}}, "Give one"),
    ],
)
def test_bad_options(fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit.model.fit(**options, **QUIET)
