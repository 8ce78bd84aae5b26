import numpy as np
import pandas as pd
import pytest

from pymc_bernegger.data.claims import Claims
from tests.refusals import advice, refusal

BAD_SECOND_ROW = [
    ({"amount": [5, None]}, "'amount' must not be missing"),
    ({"amount": np.ma.array([5, 6], mask=[0, 1])}, "'amount' must not be missing"),
    ({"amount": [5, np.inf], "cap": True}, "'amount' must be finite"),
    ({"amount": [5, 10**400]}, "'amount' must be finite"),
    ({"amount": [5, -np.inf]}, "'amount' must be finite"),
    ({"amount": [5, -1]}, "'amount' must not be negative"),
    ({"amount": [5, -1], "deductible": 1, "ground_up": True}, "'amount' must not be negative"),
    ({"amount": [5, "n/a"]}, "'amount' must not be missing"),
    ({"amount": [5, "tbc"]}, "'amount' must be a number, not text"),
    ({"amount": [5, True]}, "'amount' must be a number, not text"),
    ({"amount": [5, 1000.02]}, "'amount' must not exceed its maximum"),
    ({"amount": [5, 950], "deductible": 100}, "'amount' must not exceed its maximum"),
    ({"amount": [5, 1001], "ground_up": True}, "'amount' must not exceed its maximum"),
    ({"amount": [0.5, 1.005], "mpl": None}, "'amount' must be at most 1"),
    ({"amount": [0.5, 7], "mpl": None, "ground_up": True}, "'amount' must be at most 1"),
    ({"mpl": [10, 0]}, "'mpl' must be above zero"),
    ({"mpl": [10, None]}, "'mpl' must not be missing"),
    ({"mpl": [10, np.inf], "deductible": [0, 1]}, "'mpl' must be finite"),
    ({"limit": [10, 0]}, "'limit' must be above zero"),
    ({"limit": [10, "none"]}, "'limit' must be a number, not text"),
    ({"limit": [10, -np.inf], "mpl": None}, "'limit' must be above zero"),
    ({"threshold": [5, 5.01]}, "'amount' must not be below its threshold"),
    ({"threshold": [5, 6], "open": True, "cap": True}, "'amount' must not be below its threshold"),
    ({"threshold": [1, None]}, "'threshold' must not be missing"),
    ({"threshold": [1, -1]}, "'threshold' must not be negative"),
    ({"threshold": [1, 5], "limit": 5}, "'threshold' must be below the top of the cover"),
    ({"trend": [1, 0]}, "'trend' must be above zero"),
    ({"trend": [1, -1], "mpl": None, "threshold": 1}, "'trend' must be above zero"),
    ({"trend": [1, None]}, "'trend' must not be missing"),
    ({"trend": [1, np.inf]}, "'trend' must be finite"),
    ({"open": ["no", "soon"]}, "'open' must be yes or no"),
    ({"open": [True, None]}, "'open' must be yes or no"),
    ({"open": [0, 2]}, "'open' must be yes or no"),
    ({"deductible": [0, None]}, "'deductible' must not be missing"),
    ({"deductible": [0, -1]}, "'deductible' must not be negative"),
    ({"deductible": [0, 1000]}, "'deductible' must be below the maximum possible loss"),
    ({"deductible": [0, 1e18], "limit": 10, "mpl": None}, "'deductible' must not dwarf the limit"),
    ({"weight": [1, 0.5]}, "'weight' must be a whole number"),
    ({"weight": [1, -1]}, "'weight' must not be negative"),
    ({"weight": [1, 1e30]}, "'weight' must be at most"),
]


@pytest.mark.parametrize(("change", "reason"), BAD_SECOND_ROW)
def test_a_bad_row_raises_or_is_set_aside(change, reason):
    arguments = {"amount": [5, 5], "mpl": 1000} | change
    with pytest.raises(ValueError, match=f"^{reason}.* 1 of 2 rows breaks this rule: row 1 "):
        Claims(**arguments)
    claims = Claims(**arguments, invalid="drop")
    assert (claims.index.tolist(), claims.dropped.index.tolist()) == ([0], [1])
    assert claims.dropped["reason"].iloc[0].startswith(reason)


def test_one_error_reports_every_rule():
    table = pd.DataFrame(
        {"paid": [-1] * 7 + ["tbc", 5], "value": [10] * 8 + [0]}, index=range(101, 110)
    )
    with pytest.raises(ValueError, match="The rows break 3 rules") as caught:
        Claims("paid", mpl="value", data=table)
    message = str(caught.value)
    assert "row 108 ('tbc')" in message
    assert "7 of 9 rows break this rule: rows 101 (-1), 102 (-1)" in message
    assert "105 (-1) and 2 more" in message
    assert "'value' must be above zero" in message
    assert 'invalid="drop"' in message


def test_dropped_rows_keep_their_columns_and_labels():
    table = pd.DataFrame({"z": [0.5, -1, 2], "reason": list("abc")}, index=[4, 4, 4])
    claims = Claims("z", weight=[1, 2, 3], data=table, invalid="drop")
    assert claims.data.to_dict("list") == {"z": [0.5], "reason": ["a"]}
    assert claims.dropped.drop(columns="reason").to_dict("list") == {
        "z": [-1, 2],
        "reason_": ["b", "c"],
        "weight": [2, 3],
    }


def test_cap_makes_a_total_loss():
    claims = Claims([5, 2000], deductible=100, mpl=1000, cap=True)
    assert (claims.amount.tolist(), claims.z.tolist()) == ([5, 900], [0.105, 1])


def test_a_row_of_no_claims_may_be_blank():
    assert Claims([0.5, None], weight=[2, 0]).dropped["reason"].tolist() == ["zero weight"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"amount": None}, "must not be missing"),
        ({"amount": [-1, 2], "invalid": "drop"}, "No claims are left.*negative.*at most 1"),
        ({"limit": -1, "invalid": "drop"}, "'limit' must be above zero, but is -1"),
        ({"threshold": 0, "trend": 0}, "'trend' must be above zero, but is 0"),
        ({"threshold": 0.15}, r"below its threshold.*row 0 \(0.1\)"),
        ({"open": 0.5}, "open must be True, False or a column"),
        ({"open": "status"}, "names a column, but there is no table"),
        ({"open": [True]}, "'amount' has 2, 'open' has 1"),
        ({"limit": True}, "'limit' must hold real numbers, but holds booleans"),
        ({"limit": [1]}, "'amount' has 2, 'limit' has 1"),
        ({"data": {"x": [1, 2, 3]}}, "'data' has 3, 'amount' has 2"),
        ({"limit": "cap"}, "names a column, but there is no table"),
        ({"amount": pd.Series([1, 2]), "mpl": pd.Series([5, 9], [1, 0])}, "different indexes"),
        ({"mpl": pd.Series([5, 9], [1, 0]), "data": {"x": [1, 2]}}, "different indexes"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        Claims(**{"amount": [0.1, 0.2]} | arguments)


def test_an_empty_table_and_an_unknown_choice_are_refused():
    assert refusal("no_claims", Claims, []).argument == "amount"
    assert refusal("no_claims", Claims, "z", data={"z": []}).argument == "amount"
    assert refusal("not_a_choice", Claims, [0.1], invalid="ignore").argument == "invalid"


@pytest.mark.parametrize("name", ["deductible", "trend"])
def test_a_term_in_money_needs_a_limit_or_an_mpl(name):
    error = refusal("no_scale", Claims, [0.1, 0.2], **{name: 1.1})
    assert error.argument == name
    assert advice(error)[:2] == [{"limit": None}, {"mpl": None}]


def test_flags_are_not_columns():
    with pytest.raises(TypeError, match="cap must be True or False"):
        Claims([0.5], cap=5000)


def test_a_derived_series_is_not_blamed_on_its_source():
    cost = pd.Series([5, 20], name="cost")
    claims = Claims(cost, deductible=cost - 10, mpl=100, invalid="drop")
    assert claims.dropped.to_dict("records") == [
        {"cost": 5, "deductible": -5, "reason": "'deductible' must not be negative"}
    ]
