"""Any real number is a number."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from pymc_bernegger._base.arguments import as_real, as_reals, check_count, check_prob

TYPES = [int, float, np.int8, np.uint8, np.float16, np.float32, Decimal, Fraction]
TYPES += [np.array, xr.DataArray]


@pytest.mark.parametrize("kind", TYPES)
def test_every_real_type_becomes_a_double(kind):
    assert type(as_real("x", kind(100))) is float
    assert as_real("x", kind(100)) ** 4 == 1e8
    assert (as_reals("x", [kind(100), kind(3)]) ** 4).tolist() == [1e8, 81]
    assert as_reals("x", kind(100)).shape == ()
    assert type(check_count("x", kind(100))) is int


@pytest.mark.parametrize(
    "value", [True, np.True_, "1", 1j, np.timedelta64(1, "D"), np.datetime64("2020"), {1: 2}, {1}]
)
def test_what_is_no_real_number_is_refused_by_name(value):
    with pytest.raises(TypeError, match="limit must be a number"):
        as_real("limit", value)
    for values in (value, [2.0, value], np.array([value])):
        with pytest.raises(TypeError, match="limit must be a number"):
            as_reals("limit", values)


@pytest.mark.parametrize(
    "values",
    [
        [1, None],
        np.ma.array([1, 7], mask=[False, True]),
        pd.Series([1, None], dtype="Int8"),
        pd.Series([1, None], dtype="float32[pyarrow]"),
        pl.Series([Decimal(1), None]),
    ],
)
def test_missing_entries_are_nan(values):
    np.testing.assert_array_equal(as_reals("x", values), [1, np.nan], strict=True)


def test_counts_and_probabilities():
    assert check_prob(Decimal("0.9")) == check_prob(Fraction(9, 10)) == 0.9
    for bad in (0, 2.5, Fraction(5, 2), np.inf, Decimal("NaN"), True, "3", None, np.ma.masked):
        with pytest.raises(ValueError, match="draws must be a whole number"):
            check_count("draws", bad)
    for bad in (1, Decimal("NaN"), "0.5", None):
        with pytest.raises(ValueError, match="prob must lie"):
            check_prob(bad)
