"""A quick slice of benchmarks/false_alarms.py."""

import pymc_bernegger as bg
from benchmarks import false_alarms


def test_the_right_model_seldom_fails():
    rows = [("own", 60, false_alarms.alarm("own_terms", 60, index)) for index in range(5)]
    # At a rate of 5%, more than 1 of 5 happens once in 44 runs.
    assert sum(row[-1] for row in rows) <= 1
    assert "in 5 books" in false_alarms.summarise(rows)


def test_it_would_notice_a_wrong_model(monkeypatch):
    def wrong(n, rng):
        return bg.Claims((1 + rng.pareto(1.1, n)).clip(max=1e3), limit=1e3), "exponential"

    monkeypatch.setitem(false_alarms.CASES, "wrong", wrong)
    assert false_alarms.alarm("wrong", 600, 0)
