"""A quick slice of benchmarks/false_alarms.py."""

import numpy as np
from scipy import stats

import pymc_bernegger as bg
from benchmarks import false_alarms
from pymc_bernegger.modelling.check import Checker, simulation
from tests.treaties.pricing.helpers import pareto_draws


def test_a_right_model_is_flagged_no_more_often_than_the_check_s_level(monkeypatch):
    """Each book comes from a fixed curve, whose draws the check gets in place of a fit's.

    That leaves no fitting to bring the model closer to the claims, so it is the hardest case. The
    same books must also show the rate that a slipped level would give, or the test proves nothing.
    """

    def alarms():
        books = (np.random.default_rng([1, i]).pareto(1.5, 60) for i in range(120))
        posteriors = (pareto_draws(bg.Claims(1e6 * (1 + x), threshold=1e6), [1.5]) for x in books)
        return sum(not Checker.of(posterior).reprices for posterior in posteriors)

    most = stats.binom(120, simulation.LEVEL).ppf(0.99)
    assert alarms() <= most
    monkeypatch.setattr(simulation, "LEVEL", 0.4)
    assert alarms() > most


def test_the_summary_gives_the_rate_and_its_bound():
    rows = [("own", 60, index == 0) for index in range(20)]
    bound = stats.beta(2, 19).ppf(0.95)  # Clopper and Pearson's
    assert false_alarms.summarise(rows).endswith(
        f"1 false alarms in 20 books: 5.0%, at most {bound:.1%}"
    )


def test_it_would_notice_a_wrong_model(monkeypatch):
    def wrong(n, rng):
        return bg.Claims((1 + rng.pareto(1.1, n)).clip(max=1e3), limit=1e3), "exponential"

    monkeypatch.setitem(false_alarms.CASES, "wrong", wrong)
    assert false_alarms.alarm("wrong", 600, 0)
