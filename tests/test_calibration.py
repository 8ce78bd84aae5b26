"""A quick slice of benchmarks/calibration.py."""

import pytest

from benchmarks import calibration
from pymc_bernegger.modelling.inference.likelihood import Likelihood

CASE = "mbbefd, per-row terms"


def run(count):
    rows = [calibration.replicate(CASE, index) for index in range(count)]
    return calibration.summarise(rows).loc[CASE]


def test_ranks_are_uniform_and_intervals_cover():
    found = run(25)
    assert found["uniformity p"] > 0.01
    # Of 25 intervals at 90%, fewer than 18 cover once in 400 runs.
    assert min(found["mean covered"], found["layer covered"]) >= 18 / 25


def test_it_would_notice_a_likelihood_that_forgot_the_deductibles(monkeypatch):
    terms = Likelihood.terms
    monkeypatch.setattr(Likelihood, "terms", lambda self: terms(self) | {"tail": self.censored})
    assert run(10)["uniformity p"] == pytest.approx(0, abs=0.01)
