"""Claims at several valuations, as columns and as rows."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pymc_bernegger as bg
from pymc_bernegger.data.claims import history as valuations
from pymc_bernegger.data.claims import history_of, reasons_of
from pymc_bernegger.data.tables.problems import Reason
from pymc_bernegger.modelling.storage.claims import from_tree, to_tree
from tests.data.tables.examples import claims_of, sent, with_rows
from tests.refusals import advice, refusal

# B falls below the threshold, C rises through it, and D is reported late.
WIDE = pd.DataFrame(
    {
        "Claim No": ["A1", "B2", "C3", "D4"],
        "Year": [2021, 2021, 2022, 2022],
        "Inc 22": [2e6, 1.5e6, 4e5, None],
        "Inc 23": [3e6, 1.1e6, 9e5, None],
        "Inc 24": [3.5e6, 2e5, 1e6, 5e6],
    }
)
COLUMNS = {2023: "Inc 23", "2024-09-30": "Inc 24", 2022: "Inc 22"}
AMOUNTS = WIDE.iloc[:, 2:].fillna(0).to_numpy(float)
DATES = ["2022-12-31", "2023-12-31", "2024-09-30"]
BY_ROW = {"id": "Claim No", "valuation": "As at"}


def melted(table):
    names = dict(zip(["Inc 22", "Inc 23", "Inc 24"], DATES, strict=True))
    others = [name for name in table.columns if name not in names]
    return table.rename(columns=names).melt(others, var_name="As at", value_name="Incurred")


@pytest.fixture(params=["columns", "rows", "rows with blanks"])
def read(request):
    def read(table, send=lambda table: table, **options):
        if request.param == "columns":
            return claims_of(send(table), COLUMNS, **options)
        rows = melted(table)
        rows = rows if "blanks" in request.param else rows.dropna(subset="Incurred")
        return claims_of(send(rows.sort_values("Claim No", kind="stable")), **BY_ROW, **options)

    return read


@pytest.mark.parametrize("way", ["frame", "dict", "csv", "xlsx", "parquet"])
def test_claims_are_fitted_at_the_last_valuation(read, way, tmp_path):
    claims = read(WIDE, lambda table: sent(table, way, tmp_path))
    history = history_of(claims)
    assert claims.amount.tolist() == [3.5e6, 1e6, 5e6]
    assert reasons_of(claims) == (Reason.ENDED_BELOW,)
    assert_array_equal(history.amounts, AMOUNTS)
    assert history.dates.strftime("%Y-%m-%d").tolist() == DATES
    assert (history.threshold.tolist(), history.weight.tolist()) == ([1e6] * 4, [1] * 4)
    assert history.data["Year"].tolist() == WIDE["Year"].tolist()
    assert history.data.index[history.fitted].equals(claims.index)
    assert "3 from 2022-12-31; fitted at 2024-09-30" in repr(claims)


def test_without_valuations_there_is_no_history():
    assert history_of(claims_of(WIDE, "Inc 24", threshold=0, id="Claim No")) is None


def test_the_history_has_payments_under_the_terms_in_todays_money(read):
    table = WIDE.assign(trend=[1.3, 1.3, 1.1, 1.1], share=[0.5, 1, 0.3, 1], n=[1, 2, 3, 4])
    terms = {"deductible": 3e5, "limit": 2.5e6, "ground_up": True}
    claims = read(table, trend="trend", share="share", weight="n", **terms)
    history, factor = history_of(claims), (table["trend"] * table["share"]).to_numpy()
    assert_allclose(history.amounts, np.clip(AMOUNTS - 3e5, 0, 2.5e6) * factor[:, None])
    assert_allclose(history.threshold, 7e5 * factor)
    assert_array_equal(history.amounts >= history.threshold[:, None], AMOUNTS >= 1e6)
    assert_array_equal(history.amounts[history.fitted, -1], claims.amount)
    assert history.weight.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("blank", [None, "-"])
def test_a_claim_that_vanishes_needs_missing(read, blank):
    table = WIDE.assign(**{"Inc 24": [blank, 2e5, 1e6, 5e6], "Inc 23": [3e6, blank, 9e5, blank]})
    with pytest.raises(ValueError, match=r"2 of 4 rows.*2024-09-30.*2023-12-31.*missing='below'"):
        read(table, invalid="drop")
    below = read(table, missing="below", threshold=0)
    assert history_of(below).amounts[:2].tolist() == [[2e6, 3e6, 0], [1.5e6, 0, 2e5]]
    assert below.amount.tolist() == [2e5, 1e6, 5e6]
    closed = read(table, missing="unchanged", open=True, force=True)
    assert history_of(closed).amounts[:2].tolist() == [[2e6, 3e6, 3e6], [1.5e6, 1.5e6, 2e5]]
    assert (closed.amount.tolist(), closed.open.tolist()) == ([3e6, 1e6, 5e6], [False, True, True])


def test_a_zero_is_an_amount_and_a_blank_after_it_needs_no_word(read):
    table = WIDE.assign(**{"Inc 23": [3e6, 0, 9e5, 0], "Inc 24": [0, None, 1e6, 5e6]})
    claims = read(table)
    assert history_of(claims).amounts[:2].tolist() == [[2e6, 3e6, 0], [1.5e6, 0, 0]]
    assert read(table, missing="unchanged") == claims


def test_a_bad_amount_at_any_valuation_is_a_bad_claim(read):
    table = WIDE.assign(**{"Inc 22": [2e6, "tbc", -4, None]})
    with pytest.raises(ValueError, match=r"(?s)not text.*must not be negative"):
        read(table)
    assert history_of(read(table, invalid="drop")).data["Claim No"].tolist() == ["A1", "D4"]


def test_totals_of_the_valuations_are_set_aside(tmp_path):
    table = with_rows(WIDE, WIDE.iloc[:, 2:].sum().to_dict())
    for source in (table, sent(table, "csv", tmp_path)):
        claims = claims_of(source, COLUMNS)
        assert history_of(claims).amounts.tolist() == AMOUNTS.tolist()
        assert claims.set_aside[0].reason is Reason.TOTAL


def test_each_claim_has_its_latest_entries():
    rows = melted(WIDE).dropna().iloc[::-1].assign(Status="open", Cause=None)
    rows.loc[8, ["Year", "Status"]] = 2020, "closed"
    rows.loc[0, "Cause"] = "fire"
    claims = claims_of(rows, open="Status", force=True, **BY_ROW)
    assert claims.data.loc[8, ["Claim No", "Year", "Cause"]].tolist() == ["A1", 2020, "fire"]
    assert dict(zip(claims.index, claims.open, strict=True)) == {11: True, 10: True, 8: False}


def test_one_trend_serves_all_of_a_claims_valuations():
    rows = melted(WIDE).dropna()
    by_year = (1.1 ** (2025 - rows["Year"])).to_numpy()
    expected = AMOUNTS * 1.1 ** (2025 - WIDE[["Year"]].to_numpy())
    assert_allclose(history_of(claims_of(rows, trend=by_year, **BY_ROW)).amounts, expected)


def test_a_policys_term_may_be_corrected_but_a_trend_or_a_threshold_may_not_change():
    rows = melted(WIDE).dropna()
    first = (rows["As at"] == DATES[0]).to_numpy()
    assert set(claims_of(rows, limit=np.where(first, 6e6, 8e6), **BY_ROW).limit) == {8e6}
    for name, values in {"trend": (2, 1.1), "threshold": (1e6, 5e5)}.items():
        with pytest.raises(ValueError, match=f"'{name}' must be the same at all of a claim's"):
            claims_of(rows, **{name: np.where(first, *values)}, **BY_ROW)


@pytest.mark.parametrize("missing", [None, "below", "unchanged"])
def test_one_row_for_each_claim_is_one_valuation(missing):
    dates = ["2022-03-31", "2024-09-30", "2023-06-30", "2024-09-30"]
    table = WIDE.assign(**{"Inc 24": [3e6, 2e6, 1e6, 5e6], "Last valued": dates})
    claims = claims_of(table, "Inc 24", id="Claim No", valuation="Last valued", missing=missing)
    assert history_of(claims).amounts.tolist() == [[3e6], [2e6], [1e6], [5e6]]
    assert history_of(claims).dates.tolist() == [pd.Timestamp("2024-09-30")]


def test_a_listing_in_which_one_claim_stands_twice_is_no_history():
    amounts, years = 1e6 + 7919 * np.arange(31.0), np.resize(np.arange(2018, 2025), 31)
    given = {"id": [*range(30), 0], "valuation": years, "missing": "unchanged", "threshold": 1e6}
    (force,) = advice(refusal("few_revalued", bg.Claims, amounts, **given))
    assert len(history_of(bg.Claims(amounts, **given, **force)).dates) == 7


def test_most_claims_do_not_fall_below_the_threshold_unasked():
    first = 1e6 + 7919 * np.arange(30.0)
    amounts = {2023: first, 2024: np.where(np.arange(30) < 8, first, np.nan)}
    options = {"threshold": 1e6, "missing": "below"}
    closed, fell = advice(refusal("most_claims_gone", bg.Claims, amounts, **options))
    assert len(bg.Claims(amounts, **options | closed)) == 30
    assert len(bg.Claims(amounts, **options | fell)) == 8


def test_amounts_that_fall_are_no_lower_bounds():
    amounts = {2023: [5.5, 6.1, 7.3, 9.2], 2024: [5.1, 4.7, 6.6, 9.9]}
    *_, force = advice(refusal("open_incurred", bg.Claims, amounts, threshold=1, open=True))
    assert bg.Claims(amounts, threshold=1, open=True, **force).open.all()
    rising = {2023: amounts[2023], 2024: [5.6, 6.1, 8.1, 9.9]}
    assert bg.Claims(rising, threshold=1, open=True).open.all()


def test_numbers_that_restart_each_year_are_not_one_claims_history():
    rows = melted(WIDE).dropna()
    both = pd.concat(
        [rows[rows["As at"] < DATES[2]], rows[rows["As at"] == DATES[2]].assign(Year=2024)]
    )
    (ignore,) = advice(refusal("parts_differ", claims_of, both, **BY_ROW))
    assert len(claims_of(both, **BY_ROW, **ignore)) == 3


def test_parts_are_summed_at_each_valuation(read):
    parts = pd.concat([WIDE, WIDE[:1].assign(**{"Inc 22": None, "Inc 23": 1e5, "Inc 24": 3e5})])
    options = {} if "Incurred" in read(WIDE).data else {"id": "Claim No"}
    with pytest.raises(ValueError, match="must not repeat"):
        read(parts, **options)
    assert history_of(read(parts, repeats="sum", **options)).amounts[0].tolist() == [
        2e6,
        3.1e6,
        3.8e6,
    ]
    copies = read(pd.concat([WIDE, WIDE]), repeats="drop", **options)
    assert_array_equal(history_of(copies).amounts, AMOUNTS)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.lists(st.sampled_from([None, 0, 5, 10, 30]), min_size=3, max_size=3), max_size=6),
    st.sampled_from(["below", "unchanged"]),
    st.randoms(),
)
def test_rows_in_any_order_agree_with_a_plain_loop(paths, missing, random):
    paths = [[20, 20, 20], *(path for path in paths if path != [None] * 3)]
    expected = []
    for path in paths:
        expected.append(filled := [])
        for amount in path:
            carried = filled[-1] if filled and missing == "unchanged" else 0
            filled.append(carried if amount is None else amount)
    rows = [
        (i, 2020 + j, x)
        for i, path in enumerate(paths)
        for j, x in enumerate(path)
        if x is not None
    ]
    random.shuffle(rows)
    number, year, amount = map(list, zip(*rows, strict=True))
    given = {"id": number, "valuation": year, "missing": missing}
    claims = bg.Claims(amount, **given, threshold=10, totals=[], force=True)
    history = history_of(claims)
    assert history.amounts.tolist() == [expected[number[row]] for row in history.data.index]
    assert sorted(claims.amount) == sorted(path[-1] for path in expected if path[-1] >= 10)


@pytest.mark.parametrize(
    ("label", "date"),
    [
        (2024, "2024-12-31"),
        ("YE 2024", "2024-12-31"),
        (dt.date(2024, 2, 29), "2024-02-29"),
        (pd.Timestamp("2024-03-01 17:30", tz="Asia/Tokyo"), "2024-03-01"),
        ("30/09/2024", "2024-09-30"),
        (20240930, "2024-09-30"),
        ("Feb 2024", "2024-02-29"),
        ("Q3 2024", "2024-09-30"),
        (pd.Period("2024", "Y-JUN"), "2024-06-30"),
    ],
)
def test_how_a_valuation_may_be_written(label, date):
    claims = bg.Claims({label: [5, 7], 2020: [1, 2]}, threshold=0)
    assert history_of(claims).dates[-1] == pd.Timestamp(date)


def test_every_day_stays_itself():
    days = pd.date_range("2023-01-01", "2024-12-31")
    assert_array_equal(valuations.valuation_dates(days.to_series(), "valuation"), days.to_numpy())


def test_columns_that_are_headed_by_their_year():
    claims = bg.Claims({2023: 2023, 2024: 2024}, threshold=0, data={2023: [1, 2], 2024: [5, 7]})
    assert history_of(claims).amounts.tolist() == [[1, 5], [2, 7]]


@pytest.mark.parametrize(
    ("amount", "message"),
    [
        ({}, "empty dict"),
        ({"paid": [1, 2]}, "must be a year or a date"),
        ({12: [1], 24: [2]}, "not an age"),
        ({"2023/24": [1]}, "on which day it ends"),
        ({"01/06/2024": [1]}, "which number is the day"),
        ({2023: [1], "2023-12-31": [2]}, "two columns for 2023-12-31"),
        ({2023: [1, 2], 2024: [None, None]}, "No claim has an amount at the valuation of 2024"),
        ({2023: [1, 2], 2024: [2]}, "numbers of rows differ"),
        ({day: [1] for day in pd.date_range("2020", periods=1001)}, "At most 1,000 valuations"),
    ],
)
def test_valuations_that_are_refused(amount, message):
    with pytest.raises(ValueError, match=message):
        bg.Claims(amount, threshold=0, missing="unchanged")


def test_a_claim_needs_an_amount_at_some_valuation():
    with pytest.raises(ValueError, match="must not be missing"):
        bg.Claims({2023: [1, None], 2024: [2, None]}, id=["a", "b"], threshold=0)


def test_a_history_that_is_too_large_is_refused_before_it_is_laid_out():
    dates = np.resize(pd.date_range("2020", periods=900), 60_000)
    numbers = np.arange(60_000) % 59_999
    with pytest.raises(ValueError, match="900 valuations of 59,999 claims"):
        bg.Claims(np.ones(60_000), id=numbers, valuation=dates, threshold=0)


def test_taken_claims_keep_the_whole_history(read):
    claims = read(WIDE).take([2, 0])
    history = history_of(claims)
    assert_array_equal(history.amounts, AMOUNTS)
    assert history.data["Claim No"].iloc[history.fitted].tolist() == ["D4", "A1"]


def test_a_history_is_saved_whole(read, tmp_path):
    claims = read(WIDE.assign(Loss=pd.Timestamp("2021-05-01")), share=0.5).take([2, 0])
    to_tree(claims).to_netcdf(tmp_path / "claims.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "claims.nc", engine="h5netcdf") as tree:
        loaded = from_tree(tree)
    for copy in (loaded, pickle.loads(pickle.dumps(claims))):
        assert copy == claims
        assert history_of(copy) == history_of(claims)
        assert (reasons_of(copy), copy.interpretation) == (
            reasons_of(claims),
            claims.interpretation,
        )
    assert claims != read(
        WIDE.assign(Loss=pd.Timestamp("2021-05-01"), **{"Inc 23": 1}), share=0.5
    ).take([2, 0])


def test_a_history_keeps_its_amounts_where_only_some_columns_are_saved():
    claims = claims_of(WIDE, COLUMNS)
    history = history_of(from_tree(to_tree(claims, keep=["Year"])))
    assert_array_equal(history.amounts, AMOUNTS)
    assert history.data.to_dict("list") == WIDE[["Year"]].to_dict("list")
