"""A table that holds its rows twice is refused, and claims that merely tie are not."""

import numpy as np
import pandas as pd
import pytest

import pymc_bernegger as bg
from tests.data.tables.examples import LISTING, claims_of
from tests.refusals import advice, refusal

ROWS = bg.datasets.simulate_listing(60).data[["year", "loss"]].rename(columns={"loss": "Incurred"})


@pytest.mark.parametrize(
    ("rows", "times"),
    [
        (ROWS, np.tile(range(60), 2)),
        (ROWS, np.repeat(range(60), 2)),
        (ROWS, np.random.default_rng(0).permutation(180) % 60),
        (ROWS, np.r_[:60, 20:28]),
        (ROWS, np.sort(np.r_[:60, :55])),
        (LISTING.drop(columns="Claim No"), np.tile(range(6), 2)),
    ],
    ids=["twice", "sorted", "thrice", "one block", "nearly all", "a short one"],
)
def test_copies_are_refused_and_then_dropped_or_kept(send, rows, times):
    table = send(rows.iloc[times])
    drop, keep = advice(refusal("rows_twice", claims_of, table))
    claims = claims_of(table, **drop)
    assert sorted(claims.amount) == sorted(rows["Incurred"])
    assert [(some.reason, len(some.rows)) for some in claims.set_aside] == [
        ("repeat", len(times) - len(rows))
    ]
    assert len(claims_of(table, **keep)) == len(times)


def test_a_list_that_stands_twice():
    refusal("rows_twice", bg.Claims, np.tile(ROWS["Incurred"], 2), threshold=1e6)


def test_a_running_number_does_not_tell_rows_apart(send):
    twice = pd.concat([ROWS, ROWS])
    refusal("rows_twice", claims_of, send(twice.assign(Row=range(120))))
    assert len(claims_of(send(twice.assign(**{"Claim No": range(120)})))) == 120


def test_a_long_table_is_searched_too():
    amounts = bg.datasets.simulate_listing(60_000).data["loss"].to_numpy()
    for rows in (np.tile(amounts, 2), np.r_[amounts, amounts[:3000]]):
        refusal("rows_twice", bg.Claims, rows, threshold=1e6)
    assert len(bg.Claims(amounts, threshold=1e6)) == 60_000


def test_a_true_tie_survives_in_a_table_that_stands_twice():
    amounts = [*ROWS["Incurred"], ROWS["Incurred"][0]]
    claims = bg.Claims(amounts * 2, threshold=1e6, repeats="drop")
    assert sorted(claims.amount) == sorted(amounts)


def test_labels_or_terms_tell_rows_apart():
    twice = pd.concat([ROWS, ROWS])
    assert len(claims_of(twice.set_axis([f"C{i}" for i in range(120)]))) == 120
    assert len(claims_of(twice, limit=np.repeat([1e9, 2e9], 60))) == 120


@pytest.mark.parametrize("size", [8, 40, 2000])
def test_ties_of_rounding_of_heaps_and_of_resampling_pass(size):
    rng = np.random.default_rng(size)
    amounts = 1e6 * (1 + rng.pareto(1.8, size))
    heaped = np.where(rng.random(size) < 0.4, rng.choice([1.2e6, 1.5e6], size), amounts)
    for tied in (amounts.round(-5), heaped, rng.choice(amounts, size)):
        assert (
            len(bg.Claims(tied, threshold=1e6))
            == len(bg.Claims(np.sort(tied), threshold=1e6))
            == size
        )
