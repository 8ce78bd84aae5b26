"""Totals are set aside, and rows of data are not, however the table arrives."""

import numpy as np
import pandas as pd
import pytest

import pymc_bernegger as bg
from pymc_bernegger import Profile
from tests.data.tables.examples import (
    BURN,
    COST,
    LISTING,
    PROFILE,
    burn,
    claims_of,
    cost,
    with_rows,
)
from tests.refusals import advice, refusal

SUM = 18.4e6
BANDS = PROFILE.assign(band=list("abcd"), kind=["Home", "Home", "Trade", "Trade"])


def reasons(claims):
    return {some.reason for some in claims.set_aside} - {"empty"}


@pytest.mark.parametrize(
    "rows",
    [
        [{"Claim No": "Total", "Incurred": SUM}],
        [{"Claim No": "All", "Incurred": SUM}],
        [{"Year": "Summe", "Incurred": SUM}],
        [{"Incurred": SUM}],
        [{"Year": 2023, "Incurred": SUM}],
        [{}, {"Claim No": "Total", "Incurred": SUM}, {"Claim No": "Average", "Incurred": SUM / 6}],
        [LISTING.sum().to_dict()],
    ],
)
def test_a_listings_total(send, rows):
    claims = claims_of(send(with_rows(LISTING, *rows)))
    assert (burn(claims), reasons(claims)) == (BURN, {"total"})
    assert claims.data["Year"].tolist() == LISTING["Year"].tolist()
    assert "totals" in repr(claims)


def test_a_total_in_the_index_and_values_for_each_row_as_sent():
    table = LISTING.set_index("Claim No")
    table.loc["Total"] = table.sum()
    for amount, data in [
        ("Incurred", table),
        (table["Incurred"].to_numpy(), table),
        (table["Incurred"], None),
    ]:
        claims = bg.Claims(amount, data=data, threshold=1e6, trend=[2] + [1] * 5 + [None])
        assert burn(claims) == BURN + 250_000
        assert [(some.reason, some.rows) for some in claims.set_aside] == [("total", ("Total",))]
        assert claims.index.tolist() == LISTING["Claim No"].tolist()


def subtotals(mpl, label):
    parts = []
    for kind, rows in BANDS.groupby("kind"):
        sums = {"mpl": rows["mpl"].agg(mpl), "premium": rows["premium"].sum()}
        parts += [rows, pd.DataFrame([sums | label(kind)])]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("mpl", ["sum", "mean"])
@pytest.mark.parametrize(
    "table",
    [
        lambda mpl: with_rows(PROFILE, PROFILE.agg({"mpl": mpl, "premium": "sum"})),
        lambda mpl: with_rows(BANDS, PROFILE.agg({"mpl": mpl, "premium": "sum"})),
        lambda mpl: BANDS.pivot_table(
            ["mpl", "premium"], "band", aggfunc={"mpl": mpl, "premium": "sum"}, margins=True
        ).reset_index(),
        lambda mpl: subtotals(mpl, lambda kind: {"kind": kind, "band": "Subtotal"}),
        lambda mpl: subtotals(mpl, lambda kind: {"kind": f"{kind} total"}),
        lambda mpl: subtotals(mpl, lambda kind: {"kind": kind}),
        lambda mpl: subtotals(mpl, lambda kind: {"kind": kind, "band": "All"}),
        lambda mpl: subtotals(mpl, lambda kind: {})[["mpl", "premium"]],
    ],
)
def test_a_profiles_totals(send, table, mpl):
    assert cost(send(table(mpl)), loss_ratio=0.6) == COST


@pytest.mark.parametrize("index", ["band", ["kind", "band"]])
def test_the_margin_of_a_pivot_table(index):
    table = BANDS.pivot_table(
        ["mpl", "premium"], index, aggfunc={"mpl": "mean", "premium": "sum"}, margins=True
    )
    assert cost(table, loss_ratio=0.6) == COST


@pytest.mark.parametrize("premium", [[1e5, 2e5, 3e5, 6e5], [123_457, 234_568, 345_671, 703_696]])
@pytest.mark.parametrize("starts", [[0, 2e6, 5e6, 10e6], [1e6, 3e6, 5e6, 9e6]])
def test_an_open_top_band_that_equals_the_others_is_no_total(send, premium, starts):
    table = pd.DataFrame({"From": starts, "To": [*starts[1:], None]}).join(
        PROFILE.assign(premium=premium)
    )
    for given in (table, table[::-1], table[["mpl", "premium"]]):
        assert sorted(Profile(send(given), loss_ratio=0.6).premium) == premium
    bounded = Profile(
        send(table.drop(columns="mpl")), lower="From", upper="To", mpl=2e7, loss_ratio=1
    )
    assert bounded.premium.tolist() == premium
    if premium[0] == 1e5:
        assert cost(send(table), loss_ratio=0.6) == 238_611


@pytest.mark.parametrize(
    "columns",
    [
        {"Claim No": ["A1", "A2", "A3", "A4"], "Closed": ["yes", "yes", "yes", None]},
        {"No": [1, 2, 3, 4], "Cause": ["fire", "storm", "fire", None]},
        {"Year": [2020, 2020, 2021, 2022]},
        {"Claim No": ["A1", "A2", "A3", "A4"], "Trade": ["Food", "Media", None, "Steel"]},
    ],
)
def test_a_claim_that_equals_the_others_by_chance(send, columns):
    claims = claims_of(send(pd.DataFrame({**columns, "Incurred": [1e6, 2e6, 3e6, 6e6]})))
    assert len(claims) == 4


def test_a_stale_total_is_refused_with_advice_that_works(send):
    table = send(with_rows(LISTING, {"Claim No": "Total", "Year": 2023, "Incurred": 9e6}))
    listed, none = advice(refusal("possible_total", claims_of, table))
    assert (burn(claims_of(table, **listed)), len(claims_of(table, **none))) == (BURN, 7)


@pytest.mark.parametrize("amounts", [[0, 0, 100.01, 100], [0, 0, 0, 0, 0, 137.25, 137.25]])
def test_nil_claims_do_not_make_a_total_of_a_tie(amounts):
    assert len(bg.Claims(amounts, limit=1000)) == len(amounts)


@pytest.mark.parametrize(
    "layout", ["total", "total first", "subtotals", "subtotals first", "stale"]
)
@pytest.mark.parametrize("label", [None, "Total"])
def test_a_long_table_is_searched_too(layout, label):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {"No": [f"C{i}" for i in range(5000)], "paid": rng.pareto(1, 5000).round(2) + 1}
    )
    assert len(bg.Claims("paid", threshold=1, data=table)) == 5000
    groups = [table[:700], table[700:4400], table[4400:]] if "sub" in layout else [table]
    parts = []
    for group in groups:
        total = pd.DataFrame({"No": [label], "paid": group["paid"].sum() + 9 * (layout == "stale")})
        parts += [total, group] if "first" in layout else [group, total]
    given = {"threshold": 1, "data": pd.concat(parts, ignore_index=True)}
    if layout == "stale":
        given |= advice(refusal("possible_total", bg.Claims, "paid", **given))[0]
    claims = bg.Claims("paid", **given)
    assert (len(claims), reasons(claims)) == (5000, {"total"})


@pytest.mark.parametrize(
    "label", [{"No": [f"A{i}" for i in range(8)]}, {"Year": range(2015, 2023)}]
)
def test_round_claims_with_blank_limits_are_no_subtotals(send, label):
    limit = [None, 1e9, 1e9, None, None, 1e9, None, 1e9]
    table = pd.DataFrame({**label, "limit": limit, "Incurred": 1e6 * np.r_[2, 2, 2, 3, 4, 2, 6, 2]})
    assert len(claims_of(send(table), limit="limit")) == 8


def test_round_premiums_with_blank_limits_are_no_subtotals(send):
    table = PROFILE.assign(premium=[2e5, 1e5, 6e5, 7e5], limit=[None, 1e7, 1e7, None])
    assert len(Profile(send(table), loss_ratio=0.6)) == 4


def test_round_subtotals_that_keep_their_year(send):
    sums = LISTING.groupby("Year", as_index=False)["Incurred"].sum()
    table = pd.concat([LISTING, sums]).sort_values("Year", kind="stable")
    claims = claims_of(send(table))
    assert (burn(claims), reasons(claims)) == (BURN, {"total"})


def test_a_margin_of_means_and_the_total_of_one_row(send):
    means = BANDS.pivot_table(["mpl", "premium"], "band", margins=True).reset_index()
    assert cost(send(means), loss_ratio=0.6) == COST
    single = with_rows(LISTING[:1], {"Claim No": "Total", "Year": 2020, "Incurred": 1.5e6})
    assert len(claims_of(send(single))) == 1


@pytest.mark.parametrize("kind", [list, pd.Series])
def test_amounts_without_a_table_that_end_in_their_sum(kind):
    amounts = kind([*LISTING["Incurred"], SUM])
    claims = bg.Claims(amounts, threshold=1e6)
    assert (burn(claims), reasons(claims)) == (BURN, {"total"})
    assert len(bg.Claims(amounts, threshold=1e6, totals=[])) == 7


def test_subtotals_of_other_columns_leave_the_amount_blank(send):
    table = LISTING.assign(Reserve=1e5)
    rows = [{"Claim No": f"{year} Total", "Reserve": 3e5} for year in (2022, 2023)]
    claims = claims_of(send(with_rows(table, *rows)))
    assert (burn(claims), reasons(claims)) == (BURN, {"total"})
