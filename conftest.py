"""The option that shifts every seed. It is here so that it reaches the docstrings' examples too."""

from numbers import Integral

import numpy as np
import pytest

UNSHIFTED = np.random.default_rng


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
        return UNSHIFTED([seed, shift] if isinstance(seed, Integral) else seed)

    np.random.default_rng = default_rng


@pytest.fixture
def stated_seeds(monkeypatch):
    """Leave the seeds as they are, in a test of figures that were recorded under them.

    It serves only where no sampler runs, since NumPy's own draws are the same on every processor.
    """
    monkeypatch.setattr(np.random, "default_rng", UNSHIFTED)
