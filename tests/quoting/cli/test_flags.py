"""The values that flags take, and advice in terms of flags."""

import argparse

import numpy as np
import pytest

import pymc_bernegger as bg
from pymc_bernegger._base.messages import InputError, Option, if_offered, message
from pymc_bernegger.quoting.cli.compare_inputs import claims_of, layer_of
from pymc_bernegger.quoting.cli.flags import add_flags
from pymc_bernegger.quoting.cli.output import reported


@pytest.mark.parametrize(
    ("text", "layer"),
    [
        ("4.1M xs 250k", bg.Layer(250_000, 4_100_000)),
        ("unlimited xs 1e3, aal=1bn", bg.Layer(1000, np.inf, aggregate_limit=1e9)),
        ("10xs5,reinstatements=1/0.5", bg.Layer(5, 10, reinstatements=[1, 0.5])),
        ("10xs5,reinstatements=none", bg.Layer(5, 10, reinstatements=[])),
    ],
)
def test_compare_reads_layers(text, layer):
    assert layer_of(text) == layer


@pytest.mark.parametrize(("header", "threshold"), [("paid,kind", 1e6), ("paid,1m", 7)])
def test_money_is_written_one_way_in_all_flags(header, threshold, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "large.csv").write_text(f"{header}\n1500000,7\n4000000,7\n")
    flags = "large.csv --amount paid --threshold 1m --deductible 250K --limit unlimited"
    add_flags(parser := argparse.ArgumentParser())
    claims, _ = claims_of(parser.parse_args(flags.split()))
    assert (claims.threshold[0], claims.deductible[0], claims.limit[0]) == (threshold, 25e4, np.inf)


def test_a_layer_s_error_names_its_terms_as_the_flag_does():
    with pytest.raises(ValueError, match="but aal is 7"):
        layer_of("10xs5,aal=7,reinstatements=1")


def test_only_advised_options_become_flags():
    """A user's own text may look like an argument, and must stay as it is."""
    priors = if_offered(message("set {priors}, ", priors=Option("priors", {"sigma": 1})))
    remedy = message(
        "Either {priors}pass {totals}, or {nuts}",
        priors=priors,
        totals=Option("totals", [3, 7]),
        nuts=Option("nuts"),
    )
    with pytest.raises(SystemExit) as stopped, reported(["cap", "totals"]):
        raise InputError("totals", "The column 'cap=True' is odd.", remedy)
    assert (
        stopped.value.code
        == "Error: The column 'cap=True' is odd. Either pass --totals 3 7, or nuts="
    )
