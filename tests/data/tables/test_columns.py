from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from pymc_bernegger.data.tables.columns import as_frame, find_column, read_column


@pytest.mark.parametrize(
    "values",
    [
        [1, None, 3],
        (1, pd.NA, 3),
        [" 1 ", " ", "3e0"],
        [Decimal(1), None, Decimal(3)],
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        np.array([1, np.nan, 3], dtype=">f8"),
        pd.array([1, None, 3], dtype="Int32"),
        pd.Series([1, None, 3], dtype="float[pyarrow]"),
        pd.Categorical([1, None, 3]),
        pl.Series([1, None, 3]),
        pa.array([1, None, 3]),
        xr.DataArray([1, np.nan, 3]),
    ],
    ids=lambda values: type(values).__name__,
)
def test_numbers_and_blanks_in_any_container(values):
    column = read_column(values, "x")
    assert_array_equal(column.values, [1, np.nan, 3])
    assert not column.text.any()


def test_text_is_never_guessed_at():
    column = read_column(["1.234,50", "1.234", "12.5", "nan", "1_000", 1.234, False], "x")
    assert column.text.tolist() == [True, True, False, True, True, False, True]
    assert_array_equal(column.values[~column.text], [12.5, 1.234])


@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        ([True, False], ValueError, "holds booleans"),
        (pd.array([True, None]), ValueError, "holds booleans"),
        ([1j], ValueError, "holds complex"),
        (pd.date_range("2020", periods=2), ValueError, "holds dates"),
        (np.ones((3, 1)), ValueError, r"shape \(3, 1\)"),
        ([[1, 2], [3, 4]], ValueError, r"shape \(2, 2\)"),
        (pd.DataFrame({"a": [1]}), ValueError, "one-dimensional"),
        ({1, 2}, TypeError, "not set"),
        (iter([1]), TypeError, "not list_iterator"),
    ],
)
def test_what_is_not_a_column_of_numbers(values, error, message):
    with pytest.raises(error, match=f"'x' must .*{message}"):
        read_column(values, "x")


def test_finding_columns():
    frame = pd.DataFrame([[1, 2, 3]], columns=["Sum Insured ", "a", "a"])
    with pytest.raises(ValueError, match=r"given for mpl, is not in .* mean 'Sum Insured '"):
        find_column(frame, "sums insured", "mpl")
    assert find_column(frame, "sum_insured").name == "Sum Insured "
    with pytest.raises(ValueError, match="occurs 2 times"):
        find_column(frame, "a")


def test_a_dict_is_matched_by_position_or_refused():
    frame = as_frame({"a": pd.Series([1, 2], index=[9, 3]), "b": [5, 6], "c": "all"})
    assert frame.loc[3].tolist() == [2, 6, "all"]
    assert as_frame({"a": 1}).shape == (1, 1)
    with pytest.raises(ValueError, match="different indexes"):
        as_frame({"a": pd.Series([1, 2]), "b": pd.Series([1, 2], index=[1, 0])})
    with pytest.raises(ValueError, match="'a' has 2, 'b' has 1"):
        as_frame({"a": [1, 2], "b": [1]})


@pytest.mark.parametrize(
    ("data", "message"), [("claims.csv", "not str"), (pl.LazyFrame({"a": [1]}), "collect")]
)
def test_what_is_not_a_table(data, message):
    with pytest.raises(TypeError, match=message):
        as_frame(data)
