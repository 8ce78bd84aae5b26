from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from itertools import count

import numpy as np
import pytest

import pymc_bernegger as bg


@pytest.mark.parametrize(
    ("terms", "name", "annual_limit"),
    [
        ({}, "", np.inf),
        ({"aggregate_deductible": 0, "aggregate_limit": np.inf}, "", np.inf),
        ({"aggregate_deductible": 5e5}, ", AAD 500k", np.inf),
        ({"aggregate_limit": 5e6}, ", AAL 5m", 5e6),
        ({"reinstatements": []}, ", no reinstatement", 2e6),
        ({"reinstatements": [0], "aggregate_limit": 4e6}, ", 1 free reinstatement", 4e6),
        ({"reinstatements": np.ones(3)}, ", 3 reinstatements at 100%", 8e6),
        ({"reinstatements": (0, 0.55)}, ", 2 reinstatements at 0%/55%", 6e6),
    ],
)
def test_the_terms_show_in_the_name(terms, name, annual_limit):
    layer = bg.Layer(1e6, 2e6, **terms)
    assert str(layer) == f"2m xs 1m{name}"
    assert (layer.annual_limit, layer.has_annual_terms) == (annual_limit, bool(name))
    assert {eval(repr(layer), {"Layer": bg.Layer})} == {layer}


def test_any_real_number_is_a_number():
    layer = bg.Layer(Decimal(1), Fraction(9, 2), np.int8(100), reinstatements=[Decimal("0.5")])
    assert layer == bg.Layer(1.0, 4.5, 100.0, reinstatements=(0.5,))
    assert replace(layer, limit=np.float32(2)).annual_limit == 4
    profile = {"mpl": [4e9], "premium": [1e6], "loss_ratio": 0.6}
    wide = bg.Layer(*np.array([1e9, 1.5e9], "int32"))
    rated = bg.rate_profile(profile, wide, bg.SwissRe.curve(c=3))
    assert rated["expected_loss"].item() == pytest.approx(145_083.86, abs=0.005)


@pytest.mark.parametrize(
    ("terms", "error", "message"),
    [
        ({"reinstatements": [1], "aggregate_limit": 30}, ValueError, "at most 20 a year, but"),
        ({"reinstatements": [], "aggregate_limit": np.inf}, ValueError, "contradict"),
        ({"reinstatements": [1], "limit": np.inf}, ValueError, "no limit to reinstate"),
        ({"reinstatements": 2}, TypeError, "list of their rates"),
        ({"reinstatements": {1.0, 0.5}}, TypeError, "list of their rates"),
        ({"reinstatements": ["100%"]}, TypeError, "rate must be a"),
        ({"reinstatements": [100]}, ValueError, "Write 100% as 1.0"),
        ({"reinstatements": [np.nan]}, ValueError, "between 0 and"),
        ({"aggregate_limit": 0}, ValueError, "aggregate_limit > 0"),
        ({"aggregate_deductible": -1}, ValueError, "aggregate_deductible >= 0"),
        ({"aggregate_deductible": True}, TypeError, "aggregate_deductible must be a"),
    ],
)
def test_bad_terms(terms, error, message):
    with pytest.raises(error, match=message):
        bg.Layer(**{"attachment": 10, "limit": 10} | terms)


def test_too_many_layers_reinstatements_or_quantiles_are_refused_before_they_are_listed():
    curve = {"curve": bg.SwissRe.curve(c=3), "mpl": 5}
    with pytest.raises(ValueError, match="At most 10,000 layers"):
        bg.rate_annual(1, (bg.Layer(n, 1) for n in count()), **curve)
    with pytest.raises(TypeError, match=r"one or more bg.Layer.{0,100}$"):
        bg.rate_annual(1, count(), **curve)
    with pytest.raises(ValueError, match="at most 1,000 reinstatements"):
        bg.Layer(1, 1, reinstatements=range(10**12))
    for levels in (range(10**12), np.broadcast_to(0.5, (1, 10**12))):
        with pytest.raises(ValueError, match="At most 10,000 quantiles"):
            bg.rate_annual(1, bg.Layer(1, 1), **curve, quantiles=levels)
