"""Arrow's ways of storing a column, which must not change what it means."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa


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
