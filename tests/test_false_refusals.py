"""benchmarks/false_refusals.py counts what it should, and each of its subjects still runs."""

import importlib

import false_refusals
import numpy as np
import pytest

import pymc_bernegger as bg


def test_a_refusal_is_counted_by_its_code():
    def twice(rng):
        bg.Claims(np.tile(1e6 * (1 + rng.pareto(2, 50)), 2), threshold=1e6)

    ((outcome, code),) = false_refusals.messages_of(twice, np.random.default_rng(1))
    assert outcome == "refused"
    assert code.isidentifier()


@pytest.mark.parametrize("subject", false_refusals.SUBJECTS)
def test_right_input_is_quiet(subject):
    case = next(iter(importlib.import_module(f"right_inputs.{subject}").CASES.values()))
    # At under 1 in 100, two false alarms in a row would come once in 10,000 tries.
    seeds = map(np.random.default_rng, (1, 2))
    assert any(not false_refusals.messages_of(case, rng) for rng in seeds)
