import copy
import pickle
import tracemalloc
from dataclasses import FrozenInstanceError
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pymc_bernegger.data.claims import MAX_ROWS, Claims, fingerprint_of, require_rows
from pymc_bernegger.data.claims.claims import ARRAYS

TABLE = {"paid": [100.0, 900.0, 0.0], "ded": [100, 100, 0], "value": [1000, 1000, 500]}


def test_normalised_claims_are_taken_as_they_are():
    z = [0, 1e-300, 0.3, 0.995, 1 - 1e-9, 1]
    claims = Claims(z)
    assert claims.z.tolist() == z
    assert claims.censored.tolist() == [False] * 5 + [True]
    assert claims.nil.tolist() == [True] + [False] * 5
    assert (claims.origin, claims.mpl, claims.data, claims.count) == (0, None, None, 6)
    assert_array_equal([claims.lower + 1, claims.upper, claims.span, claims.weight], 1)


def test_without_mpl_the_curve_spans_the_widest_cover():
    claims = Claims([100, 300, 50], deductible=[200, 400, 700], limit=[800, 300, 500])
    assert (claims.origin, claims.span.tolist()) == (200, [1000] * 3)
    assert claims.z.tolist() == [0.1, 0.5, 0.55]
    assert claims.lower.tolist() == [0, 0.2, 0.5]
    assert claims.upper.tolist() == [0.8, 0.5, 1]
    assert claims.censored.tolist() == [False, True, False]


def test_with_mpl_the_cover_ends_at_the_limit_or_the_mpl():
    claims = Claims([100, 900, 900, 50], deductible=100, limit=[400, None, 5000, np.inf], mpl=1000)
    assert claims.limit.tolist() == [400, 900, 900, 900]
    assert claims.upper.tolist() == [0.5, 1, 1, 1]
    assert claims.z.tolist() == [0.2, 1, 1, 0.15]
    assert claims.mpl.tolist() == [1000] * 4


def test_ground_up_losses_equal_their_payments():
    claims = Claims([50, 100, 300, 600, 9000], deductible=100, limit=500, ground_up=True)
    assert fingerprint_of(claims) == fingerprint_of(
        Claims([200, 500, 500], deductible=100, limit=500)
    )
    assert claims.amount.tolist() == [200, 500, 500]
    assert claims.dropped.to_dict("list") == {
        "amount": [50, 100],
        "reason": ["loss does not exceed the deductible"] * 2,
    }
    assert Claims([0, 5], mpl=10, ground_up=True).nil.tolist() == [True, False]


def test_rows_set_aside_do_not_set_the_scale():
    claims = Claims([1, 50], deductible=[0, 100], limit=[1e6, 200], weight=[0, 3])
    assert (claims.origin, claims.span[0], len(claims), claims.count) == (100, 200, 1, 3)
    assert claims.dropped["reason"].tolist() == ["zero weight"]


@pytest.mark.parametrize(
    ("paid", "limit", "censored"),
    [
        (4999.99, 5000, True),
        (5000.01, 5000, True),
        (4999.98, 5000, False),
        (99.99, 100, True),
        (999_999_999.99, 1e9, True),
        (999_999_999.98, 1e9, False),
        (4.995, 5, False),
        (0.004, 0.005, False),
        (0.1 + 0.2, 0.3, True),
        (np.float32(1_234_567.7), 1_234_567.7, True),
    ],
)
def test_rounding_at_the_limit(paid, limit, censored):
    claims = Claims(np.array([paid]), limit=limit)
    assert claims.censored[0] == censored
    assert claims.amount[0] == (limit if censored else paid)
    assert ("within rounding" in repr(claims)) == censored


def test_float_error_does_not_keep_a_cover_from_the_top():
    assert Claims([0.05], deductible=0.1, limit=0.7, mpl=0.8).upper[0] == 1
    assert_array_equal(Claims([0.05, 0.05], deductible=[0.1, 0.4], limit=[0.7, 0.4]).upper, 1)


def test_a_tiny_payment_is_not_nil():
    claims = Claims([1e-12, 0], deductible=1e6, mpl=1e7)
    assert claims.nil.tolist() == [False, True]


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(st.integers(0, 10**9), st.integers(10**4, 10**9), st.floats(0, 1)),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from([None, 2 * 10**9]),
    st.booleans(),
)
def test_against_exact_arithmetic_in_cents(rows, mpl, ground_up):
    rows = [(d, m, max(round(share * m), int(ground_up))) for d, m, share in rows]
    d, m, paid = (np.array(column) for column in zip(*rows, strict=True))
    amount = (paid + d * ground_up) / 100
    terms = {"deductible": d / 100, "limit": m / 100, "mpl": mpl and mpl / 100}
    claims = Claims(amount, ground_up=ground_up, totals=[], repeats="keep", **terms)
    origin, top = (0, mpl) if mpl else (d.min(), (d + m).max())
    full = m - paid <= 1
    exact = [Fraction(int(x - origin), int(top - origin)) for x in d + np.where(full, m, paid)]
    assert_allclose(claims.z, np.array(exact, dtype=float), rtol=0, atol=1e-10)
    assert_array_equal(claims.censored, full)
    assert_array_equal(claims.nil, paid == 0)
    assert_array_equal(claims.upper == 1, d + m == top)
    assert np.all((claims.lower <= claims.z) & (claims.z <= claims.upper))
    assert_allclose(claims.origin + claims.z * claims.span, claims.deductible + claims.amount)


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame])
def test_every_kind_of_table_gives_the_same_claims(make):
    table = make(TABLE)
    claims = Claims("paid", deductible="ded", mpl="value", data=table)
    assert claims.z.tolist() == [0.2, 1, 0]
    pd.testing.assert_frame_equal(claims.data, pd.DataFrame(TABLE))
    columns = Claims(table["paid"], deductible=table["ded"], mpl=table["value"])
    assert fingerprint_of(columns) == fingerprint_of(claims)


def test_later_changes_to_the_input_do_not_reach_the_claims():
    values = np.array([[1.0, 2, 10, 20], [3, 4, 30, 40]])
    labels = np.array([7, 8])
    frame = pd.DataFrame(values, pd.Index(labels, copy=False), list("adlm"), copy=False)
    claims = Claims("a", deductible="d", limit=values[:, 2], mpl="m", weight="a", data=frame)
    before = copy.deepcopy(claims)
    values[:], labels[:] = 5, 0
    lent = claims.data
    lent.iloc[0, 0] = 99
    assert claims == before
    assert claims.data.index.tolist() == [7, 8]


@pytest.mark.parametrize("restore", [lambda c: c, lambda c: pickle.loads(pickle.dumps(c))])
def test_claims_are_immutable_and_picklable(restore):
    original = Claims("paid", deductible="ded", mpl="value", data=TABLE)
    claims = restore(original)
    assert (claims, repr(claims), hash(claims)) == (original, repr(original), hash(original))
    for name in (*ARRAYS, "censored", "nil", "mpl"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(claims, name)[0] = 0
        with pytest.raises(FrozenInstanceError):
            setattr(claims, name, None)


def test_fingerprint_follows_content_not_form():
    base = {"amount": [0.0, 20], "deductible": 5, "limit": 50}
    same = Claims([-0.0, 20], deductible=[5, 5], limit=np.array([50, 50]), weight=[1, 1])
    assert same == Claims(**base)
    assert fingerprint_of(same) == fingerprint_of(Claims(**base))
    changes = [{}, {"amount": [20, 0]}, {"deductible": 6}, {"weight": 2}, {"mpl": 55}]
    variants = [Claims(**base | change) for change in [*changes, {"amount": [0, 40], "limit": 100}]]
    assert len({fingerprint_of(claims) for claims in variants}) == len(variants)
    assert all(claims != variants[0] for claims in variants[1:])
    assert Claims([0.5], data={"x": [1]}) != Claims([0.5], data={"x": [2]}) != Claims([0.5])


def test_check_names_the_original_rows():
    claims = Claims(pd.Series([-1, 0.5, 0], index=list("abc"), name="share"), invalid="drop")
    require_rows(claims, claims.censored, "must be below 1", "Never mind.")
    with pytest.raises(ValueError, match=r"^'share' must be paid\. 1 of 2 .* row 'c'\. Pay\.$"):
        require_rows(claims, claims.nil, "must be paid", "Pay.")
    with pytest.raises(ValueError, match=r"^'Region' must"):
        require_rows(claims, claims.nil, "must be known", "Fix it.", "Region")


def test_repr_shows_what_was_understood():
    claims = Claims(
        [0, 4999.99, 7000, 10, -1],
        deductible=2000,
        limit=5000,
        weight=[1, 2, 1, 4, 1],
        cap=True,
        invalid="drop",
    )
    assert repr(claims).splitlines() == [
        "Claims: 4 rows standing for 8 claims",
        "  amount      'amount': 0 to 5,000",
        "  deductible  2,000",
        "  limit       5,000",
        "  curve       losses from 2,000 to 7,000",
        "  censored    3 (37.5%)",
        "  nil         1 (12.5%)",
        "  rounded     1 row within rounding of the limit",
        "  capped      1 row above the maximum",
        "  set aside   1 row: 'amount' must not be negative",
    ]


def test_shared_terms_take_no_memory():
    paid = np.linspace(1, 5000, 500_000)
    tracemalloc.start()
    try:
        claims = Claims(paid, deductible=2000, limit=5000)
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 2.1 * paid.nbytes
    assert peak < 4 * paid.nbytes
    assert len(pickle.dumps(claims)) < 2.1 * paid.nbytes


def test_too_many_rows_are_refused():
    huge = np.broadcast_to(0.5, MAX_ROWS + 1)
    for arguments in ({"amount": huge}, {"amount": "z", "data": {"z": huge}}):
        with pytest.raises(ValueError, match="at most 10,000,000 rows, but got 10,000,001"):
            Claims(**arguments)
