"""Selecting rows keeps everything else."""

import pickle

import numpy as np
import pandas as pd
import pytest

from pymc_bernegger import Claims
from pymc_bernegger.data.claims import fingerprint_of
from pymc_bernegger.modelling.storage.claims import from_tree, to_tree
from tests.refusals import refusal

TABLE = pd.DataFrame(
    {
        "paid": [1.5e6, 4e6, 2.6e6, 9e8, 5e6],
        "least": [1e6, 2e6, 2e6, 2e6, 2e6],
        "limit": [np.inf, 4e6, 8e6, np.inf, np.inf],
        "count": [1, 2, 3, 1, 1],
        "open": [False, False, True, False, False],
    },
    index=list("abcde"),
)
CLAIMS = Claims("paid", threshold="least", limit="limit", weight="count", open="open", data=TABLE)


@pytest.mark.parametrize(
    "rows", [[1, 2, 4], [1, -3, -1], [False, True, True, False, True], TABLE.paid.between(2e6, 1e7)]
)
def test_the_scale_stays_without_the_lowest_threshold_and_the_largest_claim(rows):
    taken = CLAIMS.take(rows)
    assert (taken.origin, *set(taken.span)) == (1e6, 9e9 - 1e6)
    np.testing.assert_allclose(taken.origin + taken.z * taken.span, [4e6, 2.6e6, 5e6])
    assert taken.limit.tolist() == [4e6, 8e6, np.inf]
    assert taken.censored.tolist() == [True, True, False]
    assert taken.count == 6
    assert taken.index.tolist() == ["b", "c", "e"]
    pd.testing.assert_frame_equal(taken.data, TABLE.loc[["b", "c", "e"]])
    assert "taken from  5 rows" in repr(taken.take([0]))


@pytest.mark.parametrize("claims", [CLAIMS, Claims([0.1, 0.5, 1.0])])
@pytest.mark.parametrize("rows", [[2], [2, 0, 2], slice(1, None)])
def test_taken_claims_are_saved_whole(claims, rows):
    taken = claims.take(rows)
    assert taken.z.tolist() == claims.z[rows].tolist()
    assert not taken.z.flags.writeable
    for copy in (from_tree(to_tree(taken)), pickle.loads(pickle.dumps(taken))):
        assert copy == taken
        assert copy.index.equals(taken.index)
        assert repr(copy) == repr(taken)


def test_taking_every_row_changes_nothing():
    assert CLAIMS.take(range(5)) == CLAIMS
    assert fingerprint_of(CLAIMS.take(range(5))) == fingerprint_of(CLAIMS)


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        ([], "no_rows_selected"),
        ([False] * 5, "no_rows_selected"),
        ([True, False], "mask_length"),
        ([5], "position_outside"),
        ([-6], "position_outside"),
        (["a"], "not_positions"),
        ([0.5], "not_positions"),
        ([[0, 1]], "not_positions"),
        ((TABLE.paid > 3e6)[::-1], "labels_differ"),
    ],
)
def test_rows_that_select_nothing_clear_are_refused(rows, code):
    assert refusal(code, CLAIMS.take, rows).argument == ("" if code == "labels_differ" else "rows")


def test_a_refusal_of_rows_gives_the_figures():
    assert "2 entries, but there are 5" in refusal("mask_length", CLAIMS.take, [True, False]).rule
    assert "the mask" in refusal("labels_differ", CLAIMS.take, (TABLE.paid > 3e6)[::-1]).rule
    for position in (5, -6):
        assert f"position {position} " in refusal("position_outside", CLAIMS.take, [position]).rule
