"""A table's cells as text, whichever way pandas or Arrow stores them, and its rows in messages.

The way in which a column is stored must not change what it means.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger.data.tables.names import PADDING
from pymc_bernegger.data.tables.problems import ROWS_SHOWN

TEXT = "string[pyarrow]"


def plain(column: pd.Series) -> pd.Series:
    """Replace the Arrow types that pandas can hold but hardly use. Other columns stay as they are.

    Examples
    --------
    >>> kind = pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))
    >>> plain(pd.Series(["N", "S"], dtype=kind)).dtype
    string[pyarrow]
    """
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    kind, values = column.dtype.pyarrow_dtype, pa.array(column.array)
    if pa.types.is_dictionary(kind) and kind.ordered:
        return values.to_pandas().set_axis(column.index).rename(column.name)
    if pa.types.is_dictionary(kind):
        values = values.cast(kind.value_type)
    elif pa.types.is_decimal(kind) or pa.types.is_null(kind):
        values = values.cast(pa.string()).cast(pa.float64())  # A direct cast rounds twice.
    elif pa.types.is_string_view(kind):
        values = values.cast(pa.large_string())
    else:
        return column
    return plain(pd.Series(pd.arrays.ArrowExtensionArray(values), column.index, name=column.name))


def decoded(column: pd.Series) -> pd.Series:
    """Undo a dictionary that only saves space: its order is that in which the values were met."""
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.dtype.ordered:
        return pd.Series(np.asarray(column), column.index, name=column.name)
    return column


def with_columns(frame: pd.DataFrame, convert: Callable[[pd.Series], pd.Series]) -> pd.DataFrame:
    """Convert each column, copying none that stays as it is."""
    result = frame
    for position, (_, column) in enumerate(frame.items()):
        if (converted := convert(column)) is not column:
            result = frame.copy(deep=False) if result is frame else result
            result.isetitem(position, converted)
    return result


def may_hold_text(column: pd.Series | pd.Index) -> bool:
    """Whether a column's type allows text."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    return pd.api.types.is_string_dtype(dtype)


def as_cells(column: pd.Series) -> pd.Series:
    """Give a column that may hold text as a file's reader would: trimmed, with "" for a blank."""
    if not may_hold_text(column):
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if column.dtype != object:
        return column.astype(TEXT).fillna("").str.strip(PADDING)
    cells = np.fromiter(map(_cell, column), dtype=object, count=len(column))
    cells[column.isna().to_numpy()] = ""
    return pd.Series(cells, column.index, dtype=object, name=column.name)


def _cell(cell: object) -> object:
    if isinstance(cell, str):
        return cell.strip(PADDING)
    return cell if type(cell) in (int, float) or not is_real(cell) else float(cell)  # type: ignore[arg-type]


def text_of(column: pd.Series) -> pd.Series:
    """Give the text among some cells, with "" where a cell has another type."""
    if column.dtype == TEXT:
        return column
    if column.dtype == object:
        return pd.Series([c if isinstance(c, str) else "" for c in column], column.index, TEXT)
    if may_hold_text(column):
        return text_of(as_cells(column))
    return pd.Series("", index=column.index, dtype=TEXT)


def matches(text: pd.Series, pattern: str) -> np.ndarray:
    """Mark the cells that match `pattern` as a whole. Arrow runs it, so its syntax is RE2's."""
    return np.array(pc.match_substring_regex(pa.array(text), f"^(?:{pattern})$"), dtype=bool)


def blank(table: pd.DataFrame) -> np.ndarray:
    """Mark the empty cells."""
    empty = table.isna().to_numpy(dtype=bool, copy=True)
    for j, (_, column) in enumerate(table.items()):
        if column.dtype == object:
            empty[:, j] |= np.array([isinstance(c, str) and not c for c in column], dtype=bool)
        elif may_hold_text(column):
            empty[:, j] |= column.isin([""]).to_numpy(dtype=bool)
    return empty


def where(index: pd.Index) -> str:
    """Write "line 7" or "lines 7, 9". The index's name says what a row is called."""
    more = f" and {len(index) - ROWS_SHOWN:,} more" if len(index) > ROWS_SHOWN else ""
    noun = f"{index.name}s" if len(index) > 1 else index.name
    labels = (repr(label) if isinstance(label, str) else str(label) for label in index[:ROWS_SHOWN])
    return f"{noun} {', '.join(labels)}{more}"


def example(text: pd.Series, rows: np.ndarray) -> str:
    """Quote the first of some cells, with its place."""
    first = text[rows].iloc[:1]
    return f"{first.iloc[0]!r} in {where(first.index)}"


def listed(names: Sequence[object]) -> str:
    """Quote a list of names, cut short."""
    return ", ".join(repr(str(name)[:40]) for name in names[:30]) + (
        ", ..." if len(names) > 30 else ""
    )
