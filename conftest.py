"""The option that shifts every seed. It is here so that it reaches the docstrings' examples too."""

import inspect
from numbers import Integral

import numpy as np
import pytest

UNSHIFTED = np.random.default_rng
# The full stand-in for the paper's claims is a fixed data set, with recorded log-likelihoods.
STAND_IN = ("simulate_property", 126_026)


def pytest_addoption(parser):
    parser.addoption(
        "--seed-shift",
        type=int,
        default=0,
        help="Shift every seed, of the data and of the samplers, to find tests that pass by luck.",
    )


def pytest_configure(config):
    """A seed repeats its draws only on one type of processor, so a test must pass under any."""
    if not (shift := config.getoption("--seed-shift")):
        return

    def default_rng(seed=None):
        caller = inspect.currentframe().f_back
        name, size = STAND_IN
        is_stand_in = caller.f_code.co_name == name and caller.f_locals["n"] == size
        return UNSHIFTED([seed, shift] if isinstance(seed, Integral) and not is_stand_in else seed)

    np.random.default_rng = default_rng


@pytest.fixture
def stated_seeds(monkeypatch):
    """Leave the seeds as they are, in a test that owes nothing to luck.

    That is a test of figures that were recorded from NumPy's own draws, which are the same on every
    processor, or one that compares this process with another, which the shift does not reach.
    """
    monkeypatch.setattr(np.random, "default_rng", UNSHIFTED)
