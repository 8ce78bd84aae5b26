"""BLAS has one thread during a fit, and gets its own number back afterwards."""

import os
import subprocess
import sys

import pytest

from pymc_bernegger.modelling.inference import parallel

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
    command = [sys.executable, "-c", OVERLAP, parallel.__file__]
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
    assert subprocess.check_output([sys.executable, "-c", script, parallel.__file__]).split() == [
        b"ran"
    ]
