"""Sharing NumPy's work among the processor's cores, and the limit on BLAS that this needs.

BLAS is held to one thread, which is faster on small matrices and rounds alike on any machine.
OpenBLAS usually has one limit for the whole process. If each caller put back what it had found, the
later of two that overlap would put back the limit, for good. So the first caller has it set, and
the last has it lifted. A helper thread does both, since threadpoolctl may let only the thread that
set a limit lift it. Each caller also limits itself, for libraries such as MKL that go by thread.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any

import loky
import numpy as np
from threadpoolctl import ThreadpoolController

from pymc_bernegger._base.display import track

# NumPy's loops free the interpreter's lock, but the steps between them hold it, so a few threads
# are enough.
_MOST_THREADS = 4
_AHEAD = 3  # steps for each thread, which keeps it busy and bounds the memory of their results
_STOP = ContextVar[threading.Event]("stop")
_cores = cache(loky.cpu_count)

# The GNU C library hands freed memory back to the system, which must clear it again for the next
# step's arrays. That can take half of a price's time. But once a block of nearly 32 MB has been
# freed, it keeps twice that much for reuse: see M_MMAP_THRESHOLD in the manual of mallopt.
np.empty(2**25 - 2**16, dtype=np.byte)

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


class Threads(ThreadPoolExecutor):
    """A pool whose jobs have their caller's context, and which does not wait for them at its end.

    So an error or Ctrl-C returns at once. Jobs that have begun end at their next `stop_if_asked`.
    """

    def __init__(self, jobs: int) -> None:
        super().__init__(threads_for(jobs))
        self._stop = threading.Event()

    def submit[T](self, function: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        """Start a job. Its context holds NumPy's handling of errors."""
        context = copy_context()
        context.run(_STOP.set, self._stop)
        return super().submit(context.run, function, *args, **kwargs)

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self.shutdown(wait=False, cancel_futures=True)


def threads_for(jobs: int) -> int:
    """Give the number of threads that some jobs are worth. Only the main thread starts any."""
    is_main = threading.current_thread() is threading.main_thread()
    return min(jobs, _cores(), _MOST_THREADS) if is_main else 1


def stop_if_asked() -> None:
    """End a job of some `Threads` whose caller has left."""
    if (stop := _STOP.get(None)) and stop.is_set():
        raise CancelledError


def side_by_side[S, T](function: Callable[[S], T], steps: Sequence[S], label: str) -> Iterator[T]:
    """Yield a function's result for each step, in their order, and show the progress as `label`."""
    if (threads := threads_for(len(steps))) < 2:
        for step in track(steps, label):
            stop_if_asked()
            yield function(step)
        return
    jobs = deque[Future[T]]()
    with one_blas_thread(), Threads(threads) as pool:
        for done in track(range(len(steps)), label):
            more = steps[done + len(jobs) : done + _AHEAD * threads]
            jobs.extend(pool.submit(function, step) for step in more)
            yield jobs.popleft().result()


def for_each[S](function: Callable[[S], None], steps: Sequence[S], label: str) -> None:
    """Take some steps side by side, each of which fills its own part of a result."""
    deque(side_by_side(function, steps, label), maxlen=0)
