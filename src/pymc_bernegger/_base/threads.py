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

import loky
import numpy as np
from threadpoolctl import ThreadpoolController

from pymc_bernegger._base.display import track

# NumPy's loops free the interpreter's lock, but the steps between them hold it, so a few threads
# are enough.
_MOST_THREADS = 4
_AHEAD = 3  # steps for each thread, which keeps it busy and bounds the memory of their results
_ABANDONED = ContextVar[threading.Event]("abandoned")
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


def side_by_side[S, T](function: Callable[[S], T], steps: Sequence[S], label: str) -> Iterator[T]:
    """Yield a function's result for each step, in their order, and show the progress as `label`.

    Only the main thread shares its steps out. Any other is taken to be one of several already.
    """
    threads = min(len(steps), _cores(), _MOST_THREADS)
    if threads < 2 or threading.current_thread() is not threading.main_thread():
        abandoned = _ABANDONED.get(None)
        for step in track(steps, label):
            if abandoned and abandoned.is_set():
                raise CancelledError
            yield function(step)
        return
    pool, jobs, abandoned = ThreadPoolExecutor(threads), deque[Future[T]](), threading.Event()
    try:
        with one_blas_thread():
            for done in track(range(len(steps)), label):
                for step in steps[done + len(jobs) : done + _AHEAD * threads]:
                    context = copy_context()  # which holds NumPy's handling of errors
                    context.run(_ABANDONED.set, abandoned)
                    jobs.append(pool.submit(context.run, function, step))
                yield jobs.popleft().result()
    finally:
        # After an error or Ctrl-C, the steps that have begun stop at their own next step.
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)


def for_each[S](function: Callable[[S], None], steps: Sequence[S], label: str) -> None:
    """Take some steps side by side, each of which fills its own part of a result."""
    deque(side_by_side(function, steps, label), maxlen=0)
