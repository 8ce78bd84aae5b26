"""Fit many models on any executor, keeping what succeeds."""

import inspect
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import loky
import numpy as np
import xarray as xr

from pymc_bernegger._base.arguments import Seed
from pymc_bernegger._base.messages import InputError, joined, message, warn
from pymc_bernegger.curves.families import look_up
from pymc_bernegger.curves.family import Family
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.diagnostics import warn_of_draws
from pymc_bernegger.modelling.fit import Fit, contents_of, specification_of
from pymc_bernegger.modelling.inference.parallel import check_executor, run_jobs, threads_or_none
from pymc_bernegger.modelling.inference.sampling import sample
from pymc_bernegger.modelling.inference.settings import Settings
from pymc_bernegger.modelling.market import as_market
from pymc_bernegger.modelling.model import Model
from pymc_bernegger.modelling.specification.specification import BoundedFamilyError

# The slowest come first, so that no core waits for one of them at the end.
LINE_UP = (
    "spline",
    "power_exp_inflated",
    "gamma",
    "mbbefd_x2",
    "sine_log_inflated",
    "power_log_inflated",
    "lognormal",
    "power_exp",
    "sine_log",
    "power_log",
    "quadratic_exp_inflated",
    "mbbefd_inflated",
    "quadratic_exp",
    "mbbefd",
    "pareto",
)
_FEW_JOBS = 6  # so many compile in about the time that a new process takes to import PyMC and ArviZ
_NAME = re.compile(
    r"(?P<family>.+?)(_x(?P<components>\d+))?(?P<unshifted>_unshifted)?(?P<unimodal>_unimodal)?"
    r"(?P<inflated>_inflated)??(?P<zero_inflated>_zero_inflated)?"
)


class Fits(dict[str, Fit]):
    """A dict of fits by name.

    Attributes
    ----------
    failures : dict
        For each model that has no fit, the exception that stopped it.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.failures: dict[str, BaseException] = {}


@dataclass(frozen=True)
class _Job:
    model: Model
    settings: Settings
    seed: np.random.SeedSequence

    def __call__(self) -> tuple[xr.DataTree, Mapping[str, Any]]:
        """Sample, and give the arguments of `Fit` but for the model, which need not travel back."""
        contents = sample(specification_of(self.model), self.settings, self.seed)
        return contents.idata, contents.record


@contextmanager
def _pool(executor: Executor | None, settings: Settings, jobs: int) -> Iterator[Executor | None]:
    """Give the user's executor; or else threads for a few jobs, and for more a process a core."""
    workers = min(jobs, loky.cpu_count())
    if executor is not None or workers < 2:
        yield executor
        return
    if jobs <= _FEW_JOBS:
        with threads_or_none(settings, jobs) as threads:
            yield threads
        return
    # Processes, because compiling holds the interpreter's lock. Unlike multiprocessing's, loky's
    # need no `if __name__ == "__main__"` guard.
    pool, finished = loky.ProcessPoolExecutor(workers), False
    try:
        yield pool
        finished = True
    finally:
        pool.shutdown(kill_workers=not finished)


def _cause(name: str, error: BaseException) -> str:
    if isinstance(error, InputError):  # which the user knows as a ValueError
        return message("{name}: ValueError: {text}", name=name, text=error.text)
    return f"{name}: {type(error).__name__}: {error}"


def _fit_all(
    models: Mapping[str, Model],
    failures: dict[str, BaseException],
    executor: Executor | None,
    random_seed: Seed,
    progressbar: bool,
    kwargs: dict[str, Any],
) -> Fits:
    check_executor(executor)
    settings = Settings.of(progressbar=False, **kwargs)
    base = int(np.random.default_rng(random_seed).integers(2**63))
    jobs = {}
    for name, model in models.items():
        # A model's seed depends on its name alone, not on its place or its company.
        seed = np.random.SeedSequence([base, zlib.crc32(str(name).encode())])
        jobs[name] = _Job(model, settings, seed)
    done: dict[str, Fit] = {}
    describe = str if progressbar else None
    try:
        # Our own pool ends its jobs by killing its workers, and loky's own thread crashes if it
        # then meets a job that has been cancelled.
        with (
            _pool(executor, settings, len(jobs)) as pool,
            closing(run_jobs(jobs, pool, describe, cancel=pool is executor)) as outcomes,
        ):
            for name, outcome in outcomes:
                if isinstance(outcome, BaseException):
                    failures[name] = outcome
                else:
                    done[name] = Fit(models[name], *outcome)
    except KeyboardInterrupt:
        unfinished = [name for name in jobs if name not in done and name not in failures]
        failures |= {name: KeyboardInterrupt("interrupted") for name in unfinished}
    if not done:
        raise next(iter(failures.values()))
    fits = Fits({name: done[name] for name in models if name in done})
    fits.failures = failures
    if failures:
        causes = [_cause(name, error) for name, error in failures.items()]
        head = f"{len(failures)} of the models have no fit."
        warn("fits_failed", joined([head, *causes], "\n  "))
    for name, fit in fits.items():
        warn_of_draws(contents_of(fit), str(name))
    return fits


def fit_models(
    models: Mapping[str, Model],
    *,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **kwargs: Any,
) -> Fits:
    """Fit models side by side, such as one for each segment of a portfolio.

    A failure or an interrupt keeps the fits that finished, and warns of the others.

    Parameters
    ----------
    models
        The models by name.
    executor
        Any `concurrent.futures.Executor`, such as a Dask client's ``get_executor()``. By default
        threads for up to six models, and for more a process for each core. The results do not
        depend on it.
    random_seed
        With its name, this sets each model's seed.
    progressbar
        Print a line as each fit ends.
    **kwargs
        For `Model.fit`.
    """
    if not (
        isinstance(models, Mapping)
        and models
        and all(isinstance(m, Model) for m in models.values())
    ):
        raise TypeError("fit_models needs a dict of one or more bg.Model by name.")
    return _fit_all(models, {}, executor, random_seed, progressbar, kwargs)


def _parse(entry: str | type[Family]) -> tuple[str, dict[str, Any]]:
    found = _NAME.fullmatch(entry) if isinstance(entry, str) else None
    if found is None:
        return look_up(entry).name, {"family": entry}
    flags = {key: True for key in ("unimodal", "inflated", "zero_inflated") if found[key]}
    flags |= {"shifted": False} if found["unshifted"] else {}
    components = {"components": int(found["components"])} if found["components"] else {}
    return found[0], {"family": look_up(found["family"]), **flags, **components}


def fit_families(
    claims: Claims,
    families: Iterable[str | type[Family]] | None = None,
    *,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **kwargs: Any,
) -> Fits:
    """Fit several families to the same claims, for `compare`.

    Parameters
    ----------
    claims
        The data.
    families
        Family classes, or names as `Model.name` gives them: ``"pareto"``, ``"mbbefd_inflated"``,
        ``"mbbefd_x2"``, ``"gamma_unshifted"``. By default the spline, the paper's five families,
        each standard and inflated, two MBBEFDs, the log-normal, the gamma and the Pareto; for
        unlimited claims, only those that are not bounded. ``failures`` says why any model has no
        fit.
    executor, random_seed, progressbar
        As for `fit_models`.
    **kwargs
        For every `Model`, such as `formula` or `zero_inflated`, or for `Model.fit`. A `market` goes
        to the spline alone, and `shifted` to the log-normal and the gamma.
    """
    chosen = families is not None
    if families is None or isinstance(families, str | type):
        families = LINE_UP if families is None else [families]
    entries = [_parse(entry) for entry in families]
    if not entries or len(dict(entries)) < len(entries):
        raise InputError(
            "families", f"families needs one or more distinct names, not {[n for n, _ in entries]}."
        )
    shared = {key: kwargs.pop(key) for key in inspect.signature(Model).parameters if key in kwargs}
    if (market := shared.pop("market", None)) is not None:
        splines = [options for _, options in entries if look_up(options["family"]).takes_market]
        if not splines:
            raise InputError(
                "market", 'A market is for the family "spline", which is not among these.'
            )
        for options in splines:
            options["market"] = as_market(market)
    # If no family has a shift, the argument stays shared, so that `Model` refuses it.
    with_shift = [options for _, options in entries if look_up(options["family"]).unshifted]
    if with_shift and "shifted" in shared:
        shifted = shared.pop("shifted")
        for options in with_shift:
            options.setdefault("shifted", shifted)
    models: dict[str, Model] = {}
    failures: dict[str, BaseException] = {}
    unsuited: dict[str, BaseException] = {}
    for name, options in entries:
        try:
            models[name] = Model(claims, **shared | options)
        except ValueError as error:
            if "market" in options:  # the user asked for this model above all
                raise
            # Nobody asked for a default family that cannot describe these claims.
            expected = isinstance(error, BoundedFamilyError) and not chosen
            (unsuited if expected else failures)[name] = error
    if not models:
        raise next(iter((failures or unsuited).values()))
    fits = _fit_all(models, failures, executor, random_seed, progressbar, kwargs)
    fits.failures |= unsuited
    return fits
