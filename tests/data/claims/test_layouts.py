"""Each layout gives the claims of the plain table, and is refused without its argument."""

import datetime as dt
from functools import partial

import numpy as np
import pandas as pd
import pytest

import pymc_bernegger as bg
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import history_of
from tests.data.claims import layouts
from tests.data.claims.layouts import CLAIMS, INCURRED, PAID, WAYS, YEARS, by_age, in_rows
from tests.data.reading.workbooks import Page, xlsx
from tests.refusals import advice, refusal

ENDS = [f"{year}-12-31" for year in YEARS]
MONTHS = [12 * (n + 1) for n in range(len(YEARS))]
TRIANGLE = by_age().set_axis(MONTHS, axis=1).assign(UY=CLAIMS["UY"])
BY_AGE = {"amount": {age: age for age in MONTHS}, "ages_from": "UY", "threshold": 1e6}


@pytest.fixture(params=WAYS)
def send(request, tmp_path):
    return partial(layouts.reader, way=request.param, folder=tmp_path)


def assert_latest(claims):
    assert claims.amount.tolist() == INCURRED[2026].tolist()
    assert claims.data["UY"].tolist() == CLAIMS["UY"].tolist()


def assert_history(claims, dates=ENDS):
    assert_latest(claims)
    assert history_of(claims).dates.astype(str).tolist() == dates
    np.testing.assert_array_equal(history_of(claims).amounts, INCURRED.fillna(0))


@pytest.mark.parametrize("parts", [("Paid", "Outstanding"), tuple(layouts.PARTS)])
def test_columns_are_added_up_and_a_part_alone_is_refused(send, parts):
    read = send(layouts.in_columns(parts))
    assert_latest(read(amount=["outstanding", "Paid"]))
    for part in parts[:2]:
        assert_latest(read(**advice(refusal("paid_only", read, amount=part))[0]))


@pytest.mark.parametrize(
    "amount", [list(layouts.PARTS), ["Incurred", "Outstanding"], ["Paid", "Outstanding", "paid"]]
)
def test_no_part_is_counted_twice(send, amount):
    refusal("counted_twice", send(layouts.in_columns()), amount=amount)


def test_parts_may_be_nil_negative_or_in_other_units_but_not_all_blank():
    table = {"Paid (EUR 000)": [5, None, 7, 2], "O/S (EUR)": ["-", 300, "Nil", 40]}
    table["Recovered (EUR)"] = [None, None, -1000, None]
    assert bg.Claims(list(table), threshold=0, data=table).amount.tolist() == [5e3, 300, 6e3, 2040]
    for entry, rule in ((None, "must not be missing"), ("tbc", "must be a number, not text")):
        table = {"Year": [2024, 2025], "A": [1, None], "B": [2, entry]}
        with pytest.raises(InputError, match=f"{rule}.* row 1"):
            bg.Claims(["A", "B"], threshold=0, data=table)


def test_a_list_of_amounts_as_text_is_not_taken_for_columns():
    claims = bg.Claims(["1,200.50", "75"], threshold=0, data={"Year": [2024, 2025]})
    assert claims.amount.tolist() == [1200.5, 75]


@pytest.mark.parametrize(
    ("headings", "lowered"),
    [
        (list(YEARS), True),
        ([dt.date(y, 12, 31) for y in YEARS], False),
        ([f"As at 31.12.{y}" for y in YEARS], False),
    ],
)
def test_parts_under_each_valuation(send, headings, lowered):
    read = send(layouts.under_valuations(headings, lowered=lowered))

    def named(*parts):
        return {y: [f"{x} {part}" for part in parts] for y, x in zip(YEARS, headings, strict=True)}

    assert_history(read(amount=named("Paid", "Outstanding"), id="Claim No"))
    one_lacks = named("Paid", "Outstanding") | {2022: named("Paid")[2022]}
    whole = advice(refusal("paid_only", read, amount=one_lacks))[0]
    assert whole == {"amount": named("Incurred")[2022][0]}


def test_valuations_typed_over_their_middle_columns_with_the_newest_claims_first(send):
    top, bottom, *body = layouts.under_valuations(YEARS)
    read = send([[*top[:3], None, *top[3:-1]], bottom, *body[-2::-1]])
    claims = read(amount={year: [f"{year} Paid", f"{year} Outstanding"] for year in YEARS})
    np.testing.assert_array_equal(history_of(claims).amounts[::-1], INCURRED.fillna(0))


@pytest.mark.parametrize(
    ("names", "once", "number"),
    [
        (("Paid", "Outstanding", "Incurred"), True, {}),
        (("Paid", "O/S", "Total"), False, {"id": "Claim No", "repeats": "sum"}),
        (("Wypłacone", "Rezerwa", "Łącznie"), True, {"id": "Claim No"}),
    ],
)
def test_three_rows_a_claim_are_refused_until_one_is_chosen(send, names, once, number):
    read = partial(send(in_rows(names, once=once)), amount="Amount", **number)
    where = advice(refusal("parts_in_rows", read))[0]
    assert where == {"where": {"Basis": names[2]}}
    assert_latest(claims := read(**where))
    assert claims.data["Claim No"].tolist() == CLAIMS["Claim No"].tolist()


def test_a_claim_may_be_named_in_its_middle_row(send):
    head, *body = in_rows()
    moved = [[*above[:3], *row[3:]] for above, row in zip([body[-1], *body], body, strict=False)]
    assert_latest(send([head, *moved])(amount="Amount", where={"Basis": "Incurred"}))


def test_three_rows_a_claim_at_each_valuation(send):
    read = partial(send(in_rows(years=YEARS)), amount={y: y for y in YEARS}, id="Claim No")
    assert_history(read(where={"basis": "incurred"}))
    assert_history(read(where={"Basis": ["Paid", "Outstanding"]}, repeats="sum"))
    assert_history(read(**advice(refusal("paid_only", read, where={"Basis": "Paid"}))[0]))


def test_merged_cells_beside_a_column_with_no_heading(tmp_path):
    rows = in_rows(heading=None)
    merged = [(top, column, top + 2) for top in range(2, len(rows), 3) for column in (1, 2, 3)]
    path = xlsx(tmp_path / "a.xlsx", Page("Claims", rows, merged=merged))
    read = partial(bg.read_claims, path, "Amount", threshold=1e6, id="Claim No")
    assert_latest(read(**advice(refusal("parts_in_rows", read))[0]))


def test_two_rows_a_claim_are_added_up_and_never_counted_as_two(send):
    rows = in_rows(("Paid", "Reserve"), once=False)
    read = partial(send(rows), amount="Amount")
    number, add, _ = advice(refusal("parts_in_rows", read))
    assert_latest(read(**number, **add))
    with_one_total = [*rows[:-2], [*[None] * 4, INCURRED[2026].sum()]]
    assert_latest(send(with_one_total)(amount="Amount", **number, **add))
    refusal("parts_in_rows", send([row[1:] for row in rows[:-2]]), amount="Amount")


def test_a_claim_that_lacks_the_chosen_row_is_not_lost(send):
    rows = in_rows()
    del rows[2:4]  # The first claim is closed, and has only its payment.
    read = partial(send(rows), amount="Amount", id="Claim No")
    parts, add, _ = advice(refusal("claims_without_row", read, where={"Basis": "Incurred"}))
    assert_latest(read(**parts, **add))


def test_a_column_of_statuses_is_no_column_of_parts():
    table = CLAIMS.assign(Amount=INCURRED[2026], Basis=["Paid", "Incurred"] * 20)
    for columns in (table, table.drop(columns="Claim No")):
        assert_latest(bg.Claims("Amount", threshold=1e6, data=columns))


def test_where_takes_any_entries_and_fills_in_no_term():
    table = {
        "Year": [2021, 2021, 2022, 2022, 2023],
        "Line": ["Fire", "Motor", "fire ", "Motor", None],
        "Loss": [5, 6, 7, 8, 9],
        "Limit": [5, None, 7, None, None],
    }
    read = partial(bg.Claims, "Loss", limit="Limit", data=table)
    assert read(where={"Line": "Motor"}).unlimited.all()
    assert read(where={"Line": "Fire", "Year": [2022, 2023]}).amount.tolist() == [7]
    assert read(where={"Line": ["Motor", ""]}).set_aside[0].rows == (0, 2)
    for where in ({"Line": ["Fire", "Moter"]}, {"Line": "Motor", "Year": 2023}):
        refusal("no_such_entry", read, where=where)
    table["Line"] = ["Fire", None, None, "Motor", None]
    refusal("entries_head_groups", read, where={"Line": "Fire"})


@pytest.mark.parametrize(
    ("headings", "future"),
    [
        (MONTHS, None),
        ([f"Dev {n}" for n in range(8)], "-"),
        ([f"Year {n + 1}" for n in range(8)], 0),
        (["N", *(f"N+{n + 1}" for n in range(7))], None),
    ],
)
def test_a_triangle_by_age_is_the_history_by_date(send, headings, future):
    read = send(layouts.triangle(headings, future))
    ages = advice(refusal("triangle_by_age", read, amount=str(headings[0])))[0]
    assert_history(read(**ages, ages_from="UY"))
    assert_history(read(**ages, ages_from="Date of loss", id="Claim No"))
    refusal("triangle_by_age", read, amount=dict(zip(YEARS, headings, strict=True)))


def test_ages_under_a_merged_heading_and_parts_under_each_age(send):
    head, *body = layouts.triangle(MONTHS)
    rows = [[*head[:3], "Months of development", *[None] * 7], [None] * 3 + MONTHS, *body]
    assert_history(send(rows)(**BY_AGE))
    paid, rest = by_age(PAID), by_age(layouts.OUTSTANDING)
    rows = layouts.under_valuations(MONTHS, ("Paid", "Outstanding"))[:2]
    rows += layouts.rows_of(CLAIMS, *(part[age] for age in paid for part in (paid, rest)))
    amount = {age: [f"{age} Paid", f"{age} Outstanding"] for age in MONTHS}
    assert_history(send(rows)(amount=amount, ages_from="UY"))


def test_the_last_diagonal_may_be_a_part_year_and_the_years_may_start_in_july(tmp_path):
    dates = [*ENDS[:-1], "2026-09-30"]
    assert_history(bg.Claims(**BY_AGE, data=TRIANGLE, valuation=dt.date(2026, 9, 30)), dates)
    read = layouts.reader([["As at 30 Sep 2026"], [], *layouts.triangle(MONTHS)], "xlsx", tmp_path)
    assert_history(read(**BY_AGE, **advice(refusal("valuation_unclear", read, **BY_AGE))[0]), dates)
    for day in ("2025-09-30", "2027-03-31"):
        refusal("valuation_off_diagonal", bg.Claims, **BY_AGE, data=TRIANGLE, valuation=day)
    in_july = partial(bg.Claims, **BY_AGE, data=TRIANGLE, year_start="07-01")
    assert_history(in_july(), [f"{year + 1}-06-30" for year in YEARS])
    # Here the blanks show that the dates were grouped by calendar year all the same.
    assert_history(in_july(ages_from=CLAIMS["Date of loss"]))


def test_future_cells_that_repeat_the_last_amount_are_no_development():
    read = partial(bg.Claims, **BY_AGE, data=TRIANGLE.ffill(axis=1))
    assert_history(read(**advice(refusal("valuation_unclear", read))[0]))


def test_a_year_beyond_the_last_age_keeps_its_amount():
    claims = bg.Claims(**BY_AGE | {"amount": {12: 12, 24: 24}, "threshold": 0}, data=TRIANGLE)
    assert claims.amount.tolist() == TRIANGLE[24].fillna(TRIANGLE[12]).tolist()


def test_ages_are_months_and_their_amounts_are_whole():
    for amount in ({1: 12, 2: 24}, {12: 12, 24: 24, 48: 48}, {2025: 12, 2026: 24}, "12"):
        refusal("not_ages", bg.Claims, **BY_AGE | {"amount": amount}, data=TRIANGLE)
    changes = TRIANGLE.copy()
    changes[MONTHS[1:]] = TRIANGLE[MONTHS].diff(axis=1)[MONTHS[1:]]
    refusal("incremental_triangle", bg.Claims, **BY_AGE, data=changes)


@pytest.mark.parametrize("day", ["2026-09-30", "30.09.2026", pd.Timestamp("2026-09-30"), "2026Q3"])
def test_one_date_for_the_whole_listing(send, day):
    claims = send(layouts.in_columns())(amount=["Paid", "Outstanding"], valuation=day)
    assert_latest(claims)
    assert history_of(claims).dates.astype(str).tolist() == ["2026-09-30"]
