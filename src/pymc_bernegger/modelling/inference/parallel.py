"""Running fits side by side, as jobs on any executor."""

import sys
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from typing import Any

import cloudpickle

from pymc_bernegger._base.threads import Threads, threads_for
from pymc_bernegger.modelling.inference.settings import Settings


@dataclass(frozen=True)
class _Portable[T]:
    """A job that any executor can send. A user's family holds lambdas, which need cloudpickle."""

    job: Callable[[], T]

    def __call__(self) -> T:
        return self.job()

    def __reduce__(self) -> tuple[Any, ...]:
        return cloudpickle.loads, (cloudpickle.dumps(self.job),)


def check_executor(executor: Any) -> None:
    """Refuse what is neither an executor nor None."""
    if not (executor is None or callable(getattr(executor, "submit", None))):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}."
        )


def threads_or_none(settings: Settings, jobs: int) -> AbstractContextManager[Executor | None]:
    """Give threads for some fits, which share what is compiled; or None to run them in turn.

    Much of a small fit is Python's work, beside which another can sample. PyMC's own samplers start
    processes, which is not safe from a thread.
    """
    threads = threads_for(min(jobs, settings.cores or jobs))
    return nullcontext() if settings.sampler or threads < 2 else Threads(threads)


def _here[K, T](
    jobs: Mapping[K, Callable[[], T]],
) -> Generator[tuple[K, T | BaseException], None, None]:
    for name, job in jobs.items():
        try:
            outcome: T | BaseException = job()
        except Exception as error:
            outcome = error
        yield name, outcome


def _elsewhere[K, T](
    jobs: Mapping[K, Callable[[], T]], executor: Executor, cancel: bool
) -> Generator[tuple[K, T | BaseException], None, None]:
    futures = {}
    try:
        for name, job in jobs.items():
            futures[executor.submit(_Portable(job))] = name
        for future in as_completed(futures):
            failure = future.exception()
            if isinstance(failure, KeyboardInterrupt):
                raise failure
            yield futures[future], failure or future.result()
    finally:
        if cancel:
            for future in futures:
                future.cancel()


def run_jobs[K, T](
    jobs: Mapping[K, Callable[[], T]],
    executor: Executor | None,
    describe: Callable[[K], str] | None,
    *,
    cancel: bool = True,
) -> Generator[tuple[K, T | BaseException], None, None]:
    """Yield each job's name as it ends, with its result or its exception.

    With `describe`, a line is printed for each. Closing the generator cancels the rest, unless
    `cancel` is false.
    """
    outcomes = _here(jobs) if executor is None else _elsewhere(jobs, executor, cancel)
    with closing(outcomes):
        for count, (name, outcome) in enumerate(outcomes, 1):
            if describe:
                state = "failed" if isinstance(outcome, BaseException) else "done"
                print(
                    f"[{count}/{len(jobs)}] {describe(name)}: {state}", file=sys.stderr, flush=True
                )
            yield name, outcome
