"""A check that could not have failed does not say that it passed. Each test plants a fault."""

import warnings
from functools import cache

import numpy as np
import pytest
from arviz_stats.base import array_stats

import pymc_bernegger as bg
from pymc_bernegger.curves.compiling import kernel
from pymc_bernegger.curves.compiling.kernel import Fallback
from pymc_bernegger.modelling.fit import specification_of
from pymc_bernegger.modelling.inference import compiled_likelihood, samplers
from pymc_bernegger.modelling.inference.compiled_likelihood import CompiledLikelihood
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.inference.variables import Variables
from tests.refusals import refusal

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.mark.parametrize(("count", "exact"), [(3000, False), (3000, True), (10, False)])
def test_a_fault_in_the_compiled_row_is_caught(count, exact, monkeypatch):
    row, key = compiled_likelihood._row, compiled_likelihood.shape_key
    monkeypatch.setattr(compiled_likelihood, "_row", lambda *a: row(*a) + 0.05 * a[-3][0])
    monkeypatch.setattr(
        compiled_likelihood, "shape_key", lambda unknowns: ("faulty", key(unknowns))
    )
    model = bg.Model(bg.datasets.simulate_property(count), "mbbefd")
    with pytest.raises(RuntimeError, match=r"differs from NumPy's by .* on the full sum"):
        model.fit(100, exact=exact, **QUIET)
    with pytest.raises(RuntimeError, match="differs from NumPy's"):
        bg.Model(model.claims, "spline").mle()


def test_a_thinned_fit_is_diagnosed_on_every_transition(monkeypatch, tmp_path):
    runs, run = [], samplers._wait
    monkeypatch.setattr(samplers, "_wait", lambda *a: runs.append(run(*a)) or runs[-1])
    priors = {"log_k": bg.Prior("StudentT", nu=0.3, mu=2, sigma=0.01)}
    model = bg.Model(bg.Claims([0.1, 0.5, 1]), "mbbefd", priors=priors)
    # Its own BFMI lies near the standard of 0.3, on a side that differs between processors.
    with warnings.catch_warnings(action="ignore", category=bg.ConvergenceWarning):
        fit = model.fit(300, **QUIET)
    own = runs[-1]
    assert own["energy"].shape[1] > 300
    fit.save(tmp_path / "fit.nc")
    for each in (fit, bg.load(tmp_path / "fit.nc")):
        found, kept = each.diagnose(), each.idata["sample_stats"]
        assert found.bfmi == array_stats.bfmi(own["energy"]).min()
        assert found.bfmi < 0.4 < 0.6 < array_stats.bfmi(kept["energy"].to_numpy()).min()
        assert found.divergences == own["diverging"].sum() == each.attempts["divergences"].iloc[-1]
        assert kept["n_steps"].sum() == own["n_steps"].sum()
    fit.idata["sample_stats_unthinned"]["energy"].values.reshape(4, -1).sort()
    assert "The BFMI is 0.0" in repr(fit.diagnose())
    # Two divergences behind one draw count as two.
    transitions = fit.idata["sample_stats_unthinned"]["diverging"]
    transitions[:] = False
    transitions[0, 0, :2] = True
    assert fit.diagnose().divergences == 2
    # An earlier release saved only the thinned statistics.
    fit.idata = fit.idata.drop_nodes("sample_stats_unthinned")
    assert "BFMI is untested" in repr(fit.diagnose())


@pytest.mark.parametrize("sampler", [None, "pymc"])
def test_the_maximum_tree_depth_gets_a_note(sampler, claims):
    model = bg.Model(claims, "exponential")
    with pytest.warns(bg.ConvergenceWarning):
        fit = model.fit(50, nuts={"maxdepth": 1}, nuts_sampler=sampler, cores=1, **QUIET)
    reached = fit.idata["sample_stats"]["reached_max_treedepth"].sum().item()
    assert reached > 50
    assert f"{reached} of 200 transitions stopped at the maximum tree depth" in repr(fit.diagnose())


@cache
def slow_kernel(request, outside_values):
    return kernel.Kernel(Fallback(kernel._differentiate(request)[0]))


@pytest.mark.parametrize("calls", [0, 2000])
def test_an_exception_in_the_log_density_comes_out_of_its_own_fit_alone(
    calls, fit, monkeypatch, capfd
):
    # Only the slow route runs Python, so only it can meet an exception.
    evaluate, launch, left, failed = Fallback.evaluate, samplers._launch, iter(range(calls)), []

    def failing(*arguments):
        if next(left, None) is None:
            raise ZeroDivisionError("planted")
        return evaluate(*arguments)

    def planting(chains, *rest):
        point = chains.start(0)
        failed.append((chains.mode.log_posterior.program, point))
        patch.setattr(Fallback, "evaluate", failing)
        return launch(chains._replace(start=lambda seed: point), *rest)

    monkeypatch.setattr(kernel, "_compile", slow_kernel)
    model = bg.Model(fit.claims, "exponential")
    with monkeypatch.context() as patch:
        patch.setattr(samplers, "_launch", planting)
        with pytest.raises(ZeroDivisionError, match="planted"):
            model.fit(**QUIET)
        # A chain may run on before it is cancelled, and meet the error again with no one to see it.
        program, point = failed[0]
        patch.setattr(program, "raise_failure", lambda: None)
        assert np.isnan(program(point)[0])
    assert "panicked" not in capfd.readouterr().err
    with pytest.warns(bg.ConvergenceWarning):
        model.fit(20, tune=50, **QUIET)


@pytest.mark.parametrize("family", ["pareto", "spline"])
def test_lower_bounds_alone_fix_no_price(family):
    losses = 1e6 * (1 + np.random.default_rng(3).pareto(1.8, 200))
    fit = bg.Model(bg.Claims(losses, threshold=1e6, open=True), family).fit(**QUIET)
    assert "Lower bounds alone fix no price" in repr(fit.diagnose())
    check = fit.check()
    assert not check.ok
    assert check.table["untested"].all()
    error = refusal("fails_check", bg.rate_annual, 10, bg.Layer(2e6, 3e6), fit)
    assert "The fit is untested" in error.rule


def test_rounding_makes_no_peak_where_the_hazard_below_the_deductibles_is_enormous():
    rng = np.random.default_rng(1)
    # Equal deductibles are merged, so their sum is rounded unlike that of the densities.
    terms = {"deductible": rng.choice([5e3, 1e4], 200), "mpl": rng.choice([1e6, 1e7], 200)}
    spec = specification_of(bg.Model(bg.Claims(rng.uniform(1, 1e4, 200), **terms)))
    compiled = CompiledLikelihood(Variables(spec), Likelihood.of(spec))
    # The index is astronomical at the first knot, and ordinary from the next, below every claim.
    assert spec.layout.knots[1] < 5e3
    spike = np.linalg.lstsq(spec.unknowns.smooths[0].basis, np.eye(33)[0] - 1 / 33)[0]
    free = np.zeros((50, compiled.variables.size))
    free[:, compiled.variables.entries["shape"]] = np.outer(rng.uniform(100, 200, 50), spike)
    assert max(compiled(each)[0] for each in free) < compiled(np.zeros(free.shape[1]))[0]
