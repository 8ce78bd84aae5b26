"""Each claim's year or date, from a column of its table or from values beside it."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bernegger._base.labels import has_labels
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import Claims, History, column_of
from pymc_bernegger.data.tables.columns import as_series, find_column
from pymc_bernegger.treaties.experience.figures import YEAR

_USE_A_COLUMN = "Put it in the table that Claims gets as data=, and pass its name."


def _as_values(year: Any) -> pd.Series:
    labelled_array = isinstance(year, xr.DataArray) and year.ndim == 1 and has_labels(year)
    return year.to_series() if labelled_array else as_series(year, YEAR)


def _has_every_label(values: pd.Series, index: pd.Index) -> bool:
    """Whether some values can be looked up by an index. A file's lines are no table's labels."""
    same_kind = values.index.name == index.name or index.name is None
    return same_kind and values.index.is_unique and bool(index.isin(values.index).all())


def _is_own_column(values: pd.Series, claims: Claims) -> bool:
    """Whether some values are a column of the claims' own table, in whatever order."""
    data = claims.data
    if data is None or values.name not in data.columns or not _has_every_label(values, data.index):
        return False
    return bool(values.loc[data.index].equals(data[values.name]))


def _beside(claims: Claims, year: Any) -> pd.Series:
    """Pair values with the rows: by label if both have labels, and otherwise by position."""
    values, index = _as_values(year), claims.index
    if has_labels(year) and (claims.notes.labelled or _is_own_column(values, claims)):
        if _has_every_label(values, index):
            return values.loc[index]
        if len(values) == len(claims) and not (
            values.index.equals(index) or isinstance(index, pd.RangeIndex)
        ):
            raise InputError(
                YEAR,
                "The labels of year are not those of the claims.",
                "To go by position, pass a list.",
            )
    elif not claims.notes.labelled and len(values) == len(claims) + len(claims.dropped) > len(
        claims
    ):
        # The rows' numbers are their places among the amounts, of which some were set aside.
        return values.iloc[index.to_numpy()].set_axis(index)
    if len(values) != len(claims):
        rule = f"year has {len(values):,} entries, but the claims have {len(claims):,} rows."
        raise InputError(YEAR, rule, _USE_A_COLUMN)
    return values.set_axis(index)


def of_claims(claims: Claims, year: Any) -> pd.Series:
    """Give the year or the date of each row of the claims, as it was written."""
    return column_of(claims, year, YEAR) if isinstance(year, str) else _beside(claims, year)


def of_history(history: History, year: Any, rows: np.ndarray) -> pd.Series:
    """Give the same for some rows of a history, which also has the claims that ended too small."""
    if isinstance(year, str):
        return find_column(history.data, year, YEAR).iloc[rows]
    values, index = _as_values(year), history.data.index
    if has_labels(year) and _has_every_label(values, index):
        return values.loc[index[rows]]
    if has_labels(year) or len(values) != len(index):
        raise InputError(
            YEAR,
            f"Development needs the year of each of the history's {len(index):,} claims, with "
            "those that ended below the threshold.",
            _USE_A_COLUMN,
        )
    return values.set_axis(index).iloc[rows]
