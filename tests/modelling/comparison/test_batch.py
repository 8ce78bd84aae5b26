import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from unittest import mock

import pytest
from distributed import Client, LocalCluster

import pymc_bernegger as bg
from pymc_bernegger.modelling.comparison import batch

QUIET = {"random_seed": 1, "progressbar": False}


@contextmanager
def dask():
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client.get_executor()


@contextmanager
def default():
    yield None


@contextmanager
def default_for_many_models():
    with mock.patch.object(batch, "_FEW_JOBS", 0):
        yield None


@pytest.fixture
def one_core(monkeypatch):
    monkeypatch.setattr(batch.loky, "cpu_count", lambda: 1)


@pytest.mark.parametrize(
    "make",
    [
        default,
        default_for_many_models,
        lambda: ThreadPoolExecutor(2),
        lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
        dask,
    ],
    ids=["default", "default for many", "threads", "processes", "dask"],
)
def test_a_seed_gives_the_same_draws_anywhere(make, claims, own_family, stated_seeds):
    alone = {
        name: bg.fit_families(claims, family, **QUIET)[name]
        for name, family in {"exponential": "exponential", "own": own_family}.items()
    }
    with make() as executor:
        fits = bg.fit_families(claims, ["exponential", own_family], executor=executor, **QUIET)
    assert list(fits) == ["exponential", "own"]
    for name, fit in fits.items():
        assert fit.idata.posterior.equals(alone[name].idata.posterior)


def test_the_default_line_up():
    paper = ["mbbefd", "power_log", "sine_log", "quadratic_exp", "power_exp"]
    others = ["spline", "mbbefd_x2", "lognormal", "gamma", "pareto"]
    assert sorted(batch.LINE_UP) == sorted([*paper, *(f"{n}_inflated" for n in paper), *others])


@pytest.mark.parametrize(
    "name", [*batch.LINE_UP, "mbbefd_x3_unimodal_inflated_zero_inflated", "gamma_zero_inflated"]
)
def test_a_name_describes_its_model(name, claims):
    assert bg.Model(claims, **batch._parse(name)[1]).name == name


def test_bounded_models_are_left_out_for_unlimited_claims(one_core, monkeypatch):
    claims, names = bg.datasets.simulate_listing(), ["mbbefd", "pareto_inflated", "pareto"]
    monkeypatch.setattr(batch, "LINE_UP", names)
    fits = bg.fit_families(claims, **QUIET)
    assert (list(fits), list(fits.failures)) == (["pareto"], names[:2])
    assert "cannot describe unlimited claims" in str(fits.failures["mbbefd"])
    with pytest.warns(UserWarning, match="2 of the models have no fit"):  # these were asked for
        assert list(bg.fit_families(claims, names, **QUIET)) == ["pareto"]


def test_one_failure_keeps_the_other_fits(claims, one_core):
    with pytest.warns(UserWarning, match="gamma_unimodal: ValueError: The paper gives no"):
        fits = bg.fit_families(claims, ["gamma_unimodal", "exponential"], **QUIET)
    assert (list(fits), list(fits.failures)) == (["exponential"], ["gamma_unimodal"])


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("make", [default, lambda: ThreadPoolExecutor(1)], ids=["here", "executor"])
def test_a_crash_or_an_interrupt_keeps_the_finished_fits(
    claims, error, make, one_core, monkeypatch
):
    sample = batch.sample

    def failing(model, *arguments):
        if model.name == "pareto":
            raise error("stopped")
        return sample(model, *arguments)

    monkeypatch.setattr(batch, "sample", failing)
    with make() as executor, pytest.warns(UserWarning, match=f"pareto: {error.__name__}"):
        fits = bg.fit_families(claims, ["exponential", "pareto"], executor=executor, **QUIET)
    assert list(fits) == ["exponential"]


def test_an_interrupt_ends_our_own_workers_while_jobs_still_wait(claims, monkeypatch, caplog):
    naps, workers = iter([0] + [3] * 11), []

    def napping(seconds):
        time.sleep(seconds)
        return None, None  # in place of a job's draws and record

    def interrupt(*_):
        time.sleep(0.5)  # so that the pool's queue is full, and the last jobs wait outside it
        workers.extend(set(multiprocessing.active_children()) - others)
        raise KeyboardInterrupt

    others = set(multiprocessing.active_children())
    monkeypatch.setattr(batch.loky, "cpu_count", lambda: 2)
    monkeypatch.setattr(batch, "_Job", lambda *_: partial(napping, next(naps)))
    monkeypatch.setattr(batch, "Fit", interrupt)
    with pytest.raises(KeyboardInterrupt):
        bg.fit_models(dict.fromkeys("abcdefghijkl", bg.Model(claims, "exponential")), **QUIET)
    assert [worker.is_alive() for worker in workers] == [False, False]
    assert not caplog.records  # where loky reports a crash of its own


def test_segments(claims, one_core):
    halves = {"low": claims.z[claims.z < 0.3], "all": claims.z}
    fits = bg.fit_models(
        {k: bg.Model(bg.Claims(z), "exponential") for k, z in halves.items()}, **QUIET
    )
    for name, z in halves.items():
        assert fits[name].idata.posterior["lam"].mean() == pytest.approx(
            (z < 1).sum() / z.sum(), 0.01
        )


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"families": ["mbbefd", "paretto"]}, ValueError, "Unknown family 'paretto'"),
        ({"families": ["mbbefd", bg.MBBEFD]}, ValueError, "distinct names"),
        ({"drawz": 10}, TypeError, "drawz"),
        ({"formula": "x"}, ValueError, "needs covariates"),
    ],
)
def test_bad_arguments_fail_before_any_fit(claims, arguments, error, message):
    with pytest.raises(error, match=message):
        bg.fit_families(claims, **arguments)
