"""Holding BLAS to one thread, which is faster on small matrices and rounds alike on any machine.

OpenBLAS usually has one limit for the whole process. If each caller put back what it had found, the
later of two that overlap would put back the limit, for good. So the first caller has it set, and
the last has it lifted. A helper thread does both, since threadpoolctl may let only the thread that
set a limit lift it. Each caller also limits itself, for libraries such as MKL that go by thread.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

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
