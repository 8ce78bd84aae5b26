from decimal import Decimal

import numpy as np
import pytest

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.treaties.pricing.loadings import Loadings, as_loadings


@pytest.mark.parametrize(
    ("terms", "argument", "message"),
    [
        ({"sd": 15}, "sd", "as 0.15"),
        ({"sd": -0.1}, "sd", "between 0 and 5"),
        ({"hazard": 0.8}, "hazard", "a power of 0.8 is 1.25"),
        ({"hazard": np.nan}, "hazard", "between 1 and 5"),
        ({"cost_of_capital": 10}, "cost_of_capital", "Write 10% as 0.1"),
        ({"cost_of_capital": 0.1, "tvar_level": 99}, "tvar_level", "as 0.99"),
        ({"sd": 0.1, "tvar_level": 0.995}, "tvar_level", "only the cost of capital"),
        ({"sd": 0, "hazard": 1.5}, "hazard", "sd and hazard are given"),
        ({"expenses": np.inf}, "expenses", "between 0 and 1"),
        ({"brokerage": 0.7, "expenses": 0.3}, "brokerage", "leave nothing"),
    ],
)
def test_values_out_of_range(terms, argument, message):
    with pytest.raises(InputError, match=message) as caught:
        Loadings(**terms)
    assert caught.value.argument == argument


@pytest.mark.parametrize("terms", [{"sd": "15%"}, {"sd": True}, {"brokerage": None}, {"sd": [0.1]}])
def test_values_that_are_no_numbers(terms):
    with pytest.raises(TypeError, match="must be a number"):
        Loadings(**terms)


def test_a_bare_number_names_no_principle():
    with pytest.raises(TypeError, match=r"such as bg\.Loadings"):
        as_loadings(0.15)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({}, "no loadings"),
        ({"hazard": Decimal("1.5"), "expenses": 0.07}, "proportional hazard 1.5, expenses 7%"),
        ({"cost_of_capital": 0.1, "tvar_level": 0.995}, "cost of capital 10% on the 99.5% TVaR"),
    ],
)
def test_they_print_in_words_and_as_code(terms, words):
    loadings = Loadings(**terms)
    assert str(loadings) == words
    assert {eval(repr(loadings))} == {loadings}
