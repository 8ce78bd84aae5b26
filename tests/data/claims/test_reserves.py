"""Paid amounts are not taken for incurred ones, nor incurred ones for lower bounds."""

from functools import partial

import numpy as np
import pytest

from tests.data.tables.examples import BURN, LISTING, burn, claims_of, sent
from tests.refusals import advice, refusal

RESERVE = np.array([0, 0, 0, 1e5, 4e6, 2e6])
TABLE = LISTING.assign(Paid=LISTING["Incurred"] - RESERVE, Reserve=RESERVE, Open=RESERVE > 0)


@pytest.fixture(params=["frame", "csv"])
def send(request, tmp_path):
    return lambda table: sent(table, request.param, tmp_path)


@pytest.mark.parametrize(
    ("paid", "reserve"),
    [
        ("Paid", "Reserve"),
        ("Total paid", "O/S"),
        ("Zahlungen", "Rückstellung"),
        ("Amount", "Outstanding"),
    ],
)
def test_paid_amounts_beside_an_unused_reserve_are_refused(send, paid, reserve):
    read = partial(
        claims_of, send(TABLE.rename(columns={"Paid": paid, "Reserve": reserve})), amount=paid
    )
    incurred, ignore = advice(refusal("paid_only", read))
    assert burn(read(**incurred)) == BURN
    assert read(**ignore).amount.tolist() == TABLE["Paid"].tolist()
    assert read(open="Open").censored.tolist() == TABLE["Open"].tolist()


@pytest.mark.parametrize(
    "column",
    [{"Reserve": 0}, {"Outstanding": [0, 1] * 3}, {"Initial reserve": 5e6}, {"Reserve date": 2020}],
)
def test_what_is_no_reserve_passes(column):
    table = TABLE.drop(columns=["Reserve", "Incurred"]).assign(**column)
    assert len(claims_of(table, "Paid")) == 6


@pytest.mark.parametrize(
    ("amount", "absent"), [("Paid", "Reserve"), ("Paid", "Incurred"), ("Reserve", "Incurred")]
)
def test_a_part_is_refused_beside_the_other_part_or_the_whole(send, amount, absent):
    table = TABLE.drop(columns=absent)
    read = partial(claims_of, send(table), amount=amount, threshold=0)
    whole, ignore = advice(refusal("paid_only", read))
    assert burn(read(**whole)) == BURN
    assert read(**ignore).amount.tolist() == TABLE[amount].tolist()


def test_today_s_reserve_says_nothing_against_an_earlier_valuation():
    table = TABLE.rename(columns={"Incurred": "2024"}).assign(**{"2023": TABLE["Paid"] / 2})
    assert burn(claims_of(table, {2023: "2023", 2024: "2024"})) == BURN


@pytest.mark.parametrize("meaning", ["Reserve", "Incurred"])
def test_an_estimate_may_be_the_reserve_or_the_whole(meaning):
    table = TABLE[["Paid", meaning]].set_axis(["Settled", "Estimate"], axis=1)
    read = partial(claims_of, table, amount="Settled")
    whole, ignore = advice(refusal("paid_only", read))
    assert burn(read(**whole)) == BURN
    assert read(**ignore).amount.tolist() == TABLE["Paid"].tolist()


@pytest.mark.parametrize(
    "table",
    [
        TABLE[["Incurred", "Open"]],
        TABLE[["Incurred", "Open"]].rename(columns={"Incurred": "Paid + O/S"}),
        TABLE[["Incurred", "Paid", "Open"]].rename(columns={"Incurred": "Amount"}),
        TABLE[["Incurred", "Reserve", "Open"]].rename(columns={"Incurred": "Amount"}),
    ],
)
def test_open_on_amounts_that_include_reserves_is_refused(send, table):
    read = partial(claims_of, send(table), table.columns[0], open="Open")
    *_, left_out, force = advice(refusal("open_incurred", read))
    assert (burn(read(**left_out)), read(**left_out).open.any()) == (BURN, False)
    assert read(**force).open.tolist() == TABLE["Open"].tolist()
    assert len(read(open=False)) == 6
