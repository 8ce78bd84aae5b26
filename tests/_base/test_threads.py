"""Steps run side by side, while BLAS has one thread and later gets its own number back."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from pymc_bernegger._base import threads

# A process of its own, since threadpoolctl remembers which thread first set a limit.
OVERLAP = """
import runpy, sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy
from threadpoolctl import threadpool_info

one_blas_thread = runpy.run_path(sys.argv[1])["one_blas_thread"]
inside, may_end = [Event(), Event()], [Event(), Event()]


def threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def work(place):
    with one_blas_thread():
        inside[place].set()
        may_end[place].wait(60)
        return threads()


with ThreadPoolExecutor(2) as pool:
    print(threads())
    futures = []
    for place in (0, 1):
        futures.append(pool.submit(work, place))
        inside[place].wait(60)
    for place in (0, 1):  # the second has begun within the first, and ends after it
        may_end[place].set()
        print(futures[place].result())
    print(threads())
"""


def test_calls_that_overlap_in_threads():
    command = [sys.executable, "-c", OVERLAP, threads.__file__]
    env = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    before, *during, after = map(int, subprocess.check_output(command, env=env).split())
    if before == 1:
        pytest.skip("BLAS has one thread on this machine")
    assert (during, after) == ([1, 1], before)


def test_a_thread_that_outlives_the_main_one():
    script = """
import runpy, sys, threading
one_blas_thread = runpy.run_path(sys.argv[1])["one_blas_thread"]
def work():
    threading.main_thread().join()
    with one_blas_thread():
        print("ran")
threading.Thread(target=work).start()
"""
    assert subprocess.check_output([sys.executable, "-c", script, threads.__file__]).split() == [
        b"ran"
    ]


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 2)


def test_steps_overlap_and_keep_their_order_and_numpys_handling_of_errors(two_cores):
    both_have_begun = threading.Barrier(2)

    def step(number):
        both_have_begun.wait(60)
        return number, np.geterr()["divide"]

    with np.errstate(divide="raise"):
        found = list(threads.side_by_side(step, range(20), ""))
    assert found == [(number, "raise") for number in range(20)]


def test_an_interrupt_stops_the_steps_that_have_begun_and_starts_no_more(two_cores):
    begun, is_interrupted, workers, taken = threading.Event(), threading.Event(), set(), []

    def inner(number):
        begun.set()
        is_interrupted.wait(60)
        taken.append(number)

    def outer(number):
        workers.add(threading.current_thread())
        if number == 0:
            begun.wait(60)
            raise KeyboardInterrupt
        threads.for_each(inner, range(100), "")

    with pytest.raises(KeyboardInterrupt):
        threads.for_each(outer, range(100), "")
    is_interrupted.set()
    for worker in list(workers):
        worker.join(60)
        assert not worker.is_alive()
    assert taken in ([0], [0, 0])  # each thread ends the step that it was in
