import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal, assert_index_equal

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import (
    Claims,
    column_of,
    covariates_of,
    fingerprint_of,
    history_of,
    reasons_of,
    terms_next_year,
)
from pymc_bernegger.data.tables.problems import Reason
from pymc_bernegger.modelling.storage.claims import from_tree, to_tree
from tests.refusals import advice, refusal

DATES = pd.to_datetime(["2020-03-29 12:00", None, "1969-01-01 00:00", "2021-10-31 08:30"])
TABLE = pd.DataFrame(
    {
        "paid €/yr": [10.0, "tbc", 999.99, 2000],
        "sum insured": [100, 200, 1000, 1000],
        "big": np.array([2**64 - 1, 0, 1, 2], dtype="uint64"),
        "half": np.array([0.1, np.nan, np.inf, 1], dtype="float16"),
        "nullable": pd.array([2**62 + 1, None, None, -1], dtype="Int64"),
        "flag": [True, False, False, True],
        "maybe": pd.array([True, None, None, False]),
        "town": ["Zürich", "", None, "東京\x00"],
        "string": pd.array(["nan", None, "", None], dtype="string[python]"),
        "blank": pd.array([None] * 4, dtype="string"),
        "grade": pd.Categorical(["low", "high", None, "low"], ["low", "mid", "high"], True),
        "band": pd.cut([1, 5, 50, 7], [0, 2, 10]),
        "when": DATES,
        "local": DATES.tz_localize("Europe/Zurich"),
        "delay": DATES - DATES[0],
        "quarter": DATES.to_period("Q"),
        "mixed": [dt.date(2020, 1, 2), Decimal("1.10"), np.nan, dt.timedelta(days=-1, hours=3)],
        "arrow": pd.array([1, None, 3, None], dtype="int64[pyarrow]"),
        7: [None, pd.NA, True, dt.datetime(2020, 1, 2, 3)],
        "schema": 0.5,
    }
)


def through_file(claims, folder, keep=None):
    path = folder / "fit.nc"
    xr.DataTree.from_dict({"claims": to_tree(claims, keep)}).to_netcdf(path, engine="h5netcdf")
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        loaded = from_tree(tree["claims"])
    path.unlink()
    return loaded


def assert_same(loaded, claims):
    assert loaded == claims
    assert (repr(loaded), fingerprint_of(loaded)) == (repr(claims), fingerprint_of(claims))
    assert_index_equal(loaded.index, claims.index)
    assert_frame_equal(loaded.dropped, claims.dropped, check_exact=True)
    if claims.data is not None:
        assert_frame_equal(loaded.data, claims.data, check_exact=True)
    assert not loaded.z.flags.writeable


def test_every_kind_of_column_comes_back(tmp_path):
    claims = Claims("paid €/yr", mpl="sum insured", data=TABLE, cap=True, invalid="drop")
    assert_same(through_file(claims, tmp_path), claims)


def test_every_kind_of_column_comes_back_empty(tmp_path):
    claims = Claims("schema", data=TABLE)
    assert_same(through_file(claims, tmp_path), claims)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(2, 8, 2, name="line"),
        pd.Index(["é", "é", "b"], name="claim/no"),
        pd.DatetimeIndex(["2020-01-01", None, "2020-01-05"]),
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["policy", None]),
    ],
)
def test_labels_and_terms_come_back(index, tmp_path):
    loss = pd.Series([5, 150.0, 900], index=index)
    claims = Claims(loss, deductible=[10, 20, 30], limit=500, weight=[1, 2, 3], ground_up=True)
    assert_same(through_file(claims, tmp_path), claims)


@pytest.mark.parametrize("status", [True, ["open", "closed", "open"]])
def test_a_listing_comes_back(status, tmp_path):
    terms = {"threshold": [5, 10, 10], "limit": [None, 500, np.inf], "trend": [1.2, 1.1, 1]}
    claims = Claims([5, 150.0, 900], open=status, **terms)
    assert_same(through_file(claims, tmp_path), claims)


def test_format_1_opens():
    claims = Claims([0, 300, 500], deductible=100, limit=500)
    tree = to_tree(claims)
    tree.attrs["claims_format"] = 1
    tree["terms"] = (
        tree["terms"].to_dataset().drop_vars(["threshold", "open", "trend", "policy_limit"])
    )
    tree.attrs["notes"] = tree.attrs["notes"].split(', "least_trend"')[0] + "}"
    assert_same(from_tree(tree), claims)


def test_format_2_gets_the_reasons_that_it_only_worded():
    terms = {"deductible": 5, "limit": 50, "ground_up": True, "weight": [1, 1, 0, 1]}
    terms["trend_limits"] = True  # as all older files mean
    claims = Claims([9, 3, 9, -1], **terms, invalid="drop")
    tree = to_tree(claims)
    tree.attrs["claims_format"] = 2
    tree.attrs["notes"] = tree.attrs["notes"].split(', "taken_from"')[0] + "}"
    del tree["reasons"]
    expected = (Reason.BELOW_DEDUCTIBLE, Reason.ZERO_WEIGHT, Reason.BAD_ROW)
    assert reasons_of(from_tree(tree)) == reasons_of(claims) == expected
    assert from_tree(tree).interpretation == claims.interpretation


@pytest.mark.parametrize(
    ("arguments", "labelled"),
    [
        ({"amount": np.array([0.1, 2, 0.3])}, False),
        ({"amount": "z", "data": {"z": [0.1, 2, 0.3]}}, False),
        ({"amount": pd.Series([0.1, 2, 0.3])}, True),
        ({"amount": [0.1, 2, 0.3], "weight": pd.Series([1, 1, 1])}, True),
        ({"amount": [0.1, 2, 0.3], "data": pd.DataFrame({"x": [1, 2, 4]})}, True),
    ],
)
def test_claims_remember_whether_their_labels_were_given(arguments, labelled):
    claims = Claims(**arguments, invalid="drop").take([1])
    assert (
        claims.interpretation.labelled
        is from_tree(to_tree(claims)).interpretation.labelled
        is labelled
    )


def test_a_single_claim(tmp_path):
    assert_same(through_file(Claims(0.3), tmp_path), Claims([0.3]))


def test_a_column_of_a_type_that_the_format_lacks_comes_back_as_text(tmp_path):
    claims = Claims([0.1, 0.2], data={"tags": pd.Series([["a"], ["b", "c"]])})
    loaded = through_file(claims, tmp_path)
    assert loaded.data["tags"].tolist() == ["['a']", "['b', 'c']"]


@pytest.mark.parametrize("trend_limits", [None, True, False])
def test_next_years_terms_and_todays_covariates_come_back(trend_limits, tmp_path):
    table = {"loss": [1, 2], "SI": [10, 20]}
    claims = Claims(
        "loss", mpl="SI", limit=12, trend=[2, 1.5], trend_limits=trend_limits, data=table
    )
    loaded = through_file(claims, tmp_path, keep=["SI"])
    assert loaded.interpretation.trend_limits is trend_limits
    assert terms_next_year(loaded, trend_limits=False)[1].tolist() == [12, 12]
    assert covariates_of(loaded).to_dict("list") == {"SI": [20, 30]}


PRIVATE = pd.DataFrame(
    {
        "No": [77001234, 77005678, 77009012, 77003456],
        "Insured": ["Ashby Mills", "Brook Dyes", "Crane Foods", "Total"],
        "Street": pd.Categorical(["Elm Row", "Fir Lane", "Gum Way", None]),
        "Build": pd.Categorical(["wood", "Secret kind", "steel", None]),
        "2023": [10, 5, 30, 45],
        "2024": [15, "ask Brook Dyes", 30, 45],
    }
)


@pytest.mark.parametrize("index", [None, "No", "Insured", "Street", ["Insured", "No"]])
@pytest.mark.parametrize("amount", ["2024", {2023: "2023", 2024: "2024"}])
def test_only_the_columns_that_are_kept_are_in_the_file(index, amount, tmp_path):
    table = PRIVATE if index is None else PRIVATE.set_index(index)
    claims = Claims(amount, threshold=1, data=table[:3], invalid="drop")
    to_tree(claims, keep=["build"]).to_netcdf(path := tmp_path / "claims.nc", engine="h5netcdf")
    content = path.read_bytes()
    words = ("Ashby", "Brook", "Crane", "Elm Row", "Fir Lane", "Secret", "77001234")
    assert [word for word in words if word.encode() in content] == []
    assert not any(number.tobytes() in content for number in PRIVATE["No"].to_numpy())
    assert b"steel" in content

    loaded = through_file(claims, tmp_path, keep=["build"])
    assert loaded.data.to_dict("list") == {"Build": ["wood", "steel"]}
    assert (fingerprint_of(loaded), reasons_of(loaded)) == (
        fingerprint_of(claims),
        reasons_of(claims),
    )
    if history := history_of(loaded):
        assert history.data.index[history.fitted].equals(loaded.index)


@pytest.mark.parametrize("index", [None, "Insured", ["Insured", "No"]])
def test_a_column_that_was_not_saved_is_asked_for(index, tmp_path):
    table = PRIVATE[:3] if index is None else PRIVATE[:3].set_index(index)
    claims = Claims("2023", threshold=1, data=table)
    with pytest.raises(InputError) as caught:
        column_of(through_file(claims, tmp_path, keep=[]), "Insured", "by")
    (keep,) = advice(caught.value)
    loaded = through_file(claims, tmp_path, **keep)
    assert column_of(loaded, "Insured", "by").tolist() == PRIVATE["Insured"][:3].tolist()
    assert "No" not in [*loaded.index.names, *loaded.data.columns]
    with pytest.raises(InputError, match="'Owner', given for keep"):
        to_tree(claims, keep=["Owner"])


def test_the_reason_for_an_exclusion_is_not_saved_with_a_fit(tmp_path):
    claims = Claims([5, 7, 9], threshold=1, id=[1, 2, 3], exclude={2: "Acme has closed"})
    assert through_file(claims, tmp_path, keep=[]).dropped["reason"].tolist() == ["excluded"]


def test_foreign_newer_and_damaged_trees():
    refusal("not_saved_claims", from_tree, xr.DataTree())
    tree = to_tree(Claims([0.1, 0.2]))
    newer, incomplete, wrong = (tree.copy(deep=True) for _ in range(3))
    newer.attrs["claims_format"] = 5
    assert "format 5" in refusal("newer_format", from_tree, newer).rule
    del incomplete["dropped"]
    wrong["terms"]["z"] = xr.DataArray([0.1, 1.5], dims="row")
    for damaged in (incomplete, wrong):
        refusal("damaged_file", from_tree, damaged)
