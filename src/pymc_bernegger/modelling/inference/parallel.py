"""Running fits side by side: jobs on any executor, and the limit on BLAS that each needs.

BLAS is held to one thread, which is faster on small matrices and rounds alike on any machine.
OpenBLAS usually has one limit for the whole process. If each caller put back what it had found, the
later of two that overlap would put back the limit, for good. So the first caller has it set, and
the last has it lifted. A helper thread does both, since threadpoolctl may let only the thread that
set a limit lift it. Each caller also limits itself, for libraries such as MKL that go by thread.
"""

import sys
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

_LOCK, _SHARED_LIMIT = threading.Lock(), ExitStack()
_callers = 0
_libraries = cache(ThreadpoolController)  # the search takes 5 ms, and importing has loaded BLAS


@contextmanager
def _limit_from_a_helper() -> Iterator[None]:
    # An executor would refuse this work once the main thread has ended, though a fit may go on.
    libraries, is_set, may_lift = _libraries(), threading.Event(), threading.Event()

    def hold() -> None:
        try:
            with libraries.limit(limits=1, user_api="blas"):
                is_set.set()
                may_lift.wait()
        finally:
            is_set.set()

    helper = threading.Thread(target=hold, daemon=True)
    helper.start()
    try:
        is_set.wait()
        yield
    finally:
        may_lift.set()
        helper.join()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Give a context in which BLAS has one thread. Any number of threads may be in it at once."""
    global _callers
    with _LOCK:
        if not _callers:
            _SHARED_LIMIT.enter_context(_limit_from_a_helper())
        _callers += 1
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        with _LOCK:
            _callers -= 1
            if not _callers:
                _SHARED_LIMIT.close()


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
