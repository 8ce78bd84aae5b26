"""Running fits side by side, as jobs on any executor."""

import sys
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import cloudpickle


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
