"""Tables of any make as pandas frames, and their columns as numbers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger._base.labels import is_xarray, require_same
from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.data.tables.cells import decoded, listed, plain, with_columns
from pymc_bernegger.data.tables.headings import refuse_merged
from pymc_bernegger.data.tables.names import named, tidy
from pymc_bernegger.data.tables.problems import Problem

CORRECT = "Correct the values."
UNLIMITED = "(?i)inf|infinity|∞|unlimited|no limit|unbegrenzt|illimitée?|ilimitado|illimitato"
GROUPED = re.compile(r"\s*-?[1-9]\d{0,2}\.\d{3}\s*")


class MissingColumnError(InputError):
    """A file or a table lacks a column.

    Attributes
    ----------
    column : str
        The name that was looked for.
    """

    def __init__(self, argument: str, rule: str, remedy: str = "", *, column: str) -> None:
        super().__init__(argument, rule, remedy)
        self.column = column


@dataclass(frozen=True, eq=False)
class Column:
    """An argument or a column, read as numbers.

    Attributes
    ----------
    argument : str
        The argument that gave it.
    name : str
        What messages call it.
    values : array of float
        NaN where the entry is missing or is text; 0-d for a single number. It may share memory
        with the user's data.
    text : array of bool
        True where the entry is something other than a number or a blank.
    given : pandas.Series or None
        The entries as given; None for a single number.
    epsilon : float
        The relative precision of the type that the numbers came in.
    label : optional
        Its label in the table, if the argument named one.
    """

    argument: str
    name: str
    values: NDArray[np.float64]
    text: NDArray[np.bool_]
    given: pd.Series | None
    epsilon: float = float(np.finfo(float).eps)
    label: Any = None

    def take(self, rows: NDArray[np.intp]) -> "Column":
        """Select rows. A single number stays as it is."""
        if self.given is None:
            return self
        given = self.given.take(rows)
        return replace(self, values=self.values[rows], text=self.text[rows], given=given)

    def for_rows(self, count: int) -> "Column":
        """Repeat a single number for each row."""
        values, text = np.broadcast_to(self.values, count), np.broadcast_to(self.text, count)
        return replace(self, values=values, text=text)

    def problem(self, bad: NDArray[np.bool_], rule: str, remedy: str) -> Problem:
        """Describe the rows of this column that break a rule."""
        return Problem(bad, self.name, rule, remedy, self.given, argument=self.argument)

    def wrong_sign(self, *, zero_allowed: bool) -> Problem:
        """Find the negative entries, and the zeros unless they are allowed."""
        if zero_allowed:
            return self.problem(self.values < 0, "must not be negative", CORRECT)
        return self.problem(self.values <= 0, "must be above zero", CORRECT)

    def unreadable(self, *, optional: bool = False) -> list[Problem]:
        """Find text and, unless the column is `optional`, blank and infinite entries."""
        remedy = self._text_remedy(optional)
        problems = [self.problem(self.text, "must be a number, not text", remedy)]
        if not optional:
            missing = np.isnan(self.values) & ~self.text
            problems += [
                self.problem(missing, "must not be missing", "Fill in the values."),
                self.problem(np.isinf(self.values), "must be finite", CORRECT),
            ]
        return problems

    def _text_remedy(self, optional: bool) -> str:
        """Say how to write the first entry that is text."""
        first = ""
        if self.given is not None and self.text.any():
            first = str(self.given.iloc[self.text.argmax()]).strip()
        if first.endswith("%"):
            return "Write a ratio as a fraction, 60% as 0.6, and a term as an amount of money."
        if first == "#UNCALCULATED!":
            return (
                "The formula was never calculated. Open the workbook in a spreadsheet program, "
                "recalculate it and save it."
            )
        if GROUPED.fullmatch(first):
            return "Its point may be a decimal mark or a thousands separator. Give it as a number."
        if first.casefold() in ("none", "nil", "no", "-", "–", "—"):
            return f"Where there is none, {'leave it blank' if optional else 'write 0'}."
        return "Write plain numbers such as 12500.5, without words, units or thousands separators."


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """Give a pandas, polars or Arrow table, or a dict of columns, as a pandas frame.

    The result may share memory with `data`.

    Examples
    --------
    >>> as_frame({"paid": [10, 20], "region": ["N", "S"]}).shape
    (2, 2)
    """
    if isinstance(data, pd.DataFrame):
        return with_columns(data, plain)
    if isinstance(data, Mapping):
        columns = {
            key: value if is_single(value) else as_series(value, str(key), name)
            for key, value in data.items()
        }
        series = {key: value for key, value in columns.items() if isinstance(value, pd.Series)}
        shared_length({key: len(value) for key, value in series.items()})
        index = shared_index(data)
        if index is not None:
            columns.update({key: value.set_axis(index) for key, value in series.items()})
        return pd.DataFrame(columns, index=[0] if columns and not series else None, copy=False)
    frame = data.to_pandas() if hasattr(data, "to_pandas") else None
    if isinstance(frame, pd.DataFrame):
        # A table that came from pandas has categories in an order that someone chose.
        chosen = getattr(getattr(data, "schema", None), "pandas_metadata", None)
        return with_columns(frame, plain if chosen else decoded)
    raise TypeError(
        f"{name!r} must be a pandas or polars DataFrame or a dict of columns, not "
        f"{type(data).__name__}."
        + (" Call its collect() first." if hasattr(data, "collect") else "")
    )


def as_series(values: Any, name: str, argument: str | None = None) -> pd.Series:
    """Give one-dimensional values as a Series, with masked entries missing.

    `argument` is the one that gave them, if that is not `name`.
    """
    if isinstance(values, pd.Series):
        return plain(values)
    if isinstance(values, Mapping | set | frozenset) or not hasattr(values, "__len__"):
        raise TypeError(
            f"{name!r} must be a number, a column name, or a list or array with one entry for "
            f"each row, not {type(values).__name__}."
        )
    shape = getattr(values, "shape", None)
    if shape is None and len(values) and types.is_list_like(values[0]):
        shape = (len(values), len(values[0]))
    if shape is not None and len(shape) != 1:
        raise InputError(
            argument or name,
            f"{name!r} must be one-dimensional, but has shape {tuple(shape)}.",
            "Pass one column, or pass the table as data= and name the column.",
        )
    if hasattr(values, "to_pandas"):
        return decoded(values.to_pandas())
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    return pd.Series(values, copy=False)


def find_column(frame: pd.DataFrame, name: str, argument: str = "") -> pd.Series:
    """Look a column up, or say which there are. `argument` is the one that named it.

    Case, spaces, hyphens and underscores do not matter, and a named index counts as a column.
    """
    subject = f"The column {name!r}" + (f", given for {argument}," if argument else "")
    found = named(frame.columns, name)
    if len(found) > 1:
        raise InputError(
            argument, f"{subject} occurs {len(found)} times in the data.", "Keep only one."
        )
    if found:
        return frame.iloc[:, found[0]]
    if name and (levels := named((level or "" for level in frame.index.names), name)):
        return frame.index.get_level_values(levels[0]).to_series(index=frame.index)
    if isinstance(frame.columns, pd.MultiIndex):
        under = named(frame.columns.get_level_values(0), name)
        refuse_merged(name, [tidy(label) for label in frame.columns[under]], argument)
    names = [str(column) for column in frame.columns]
    folded = {column.strip().casefold(): column for column in names}
    close = get_close_matches(name.strip().casefold(), folded, n=1)
    hint = f"Did you mean {folded[close[0]]!r}? " if close else ""
    raise MissingColumnError(
        argument,
        f"{subject} is not in the data.",
        f"{hint}The columns are: {listed(names)}.",
        column=name,
    )


def read_column(value: Any, argument: str, frame: pd.DataFrame | None = None) -> Column:
    """Read an argument that is a number, one value for each row, or the name of a column.

    Examples
    --------
    >>> column = read_column("paid", "amount", as_frame({"paid": [10, "n/a", None]}))
    >>> column.values, column.text
    (array([10., nan, nan]), array([False,  True, False]))
    """
    if isinstance(value, str):
        if frame is None:
            raise InputError(
                argument,
                message(
                    "{given} names a column, but there is no table.", given=Option(argument, value)
                ),
                "Pass data=, or give numbers.",
            )
        series = find_column(frame, value, argument)
        return replace(as_numbers(series, value, argument), label=series.name)
    if is_single(value):
        entry = as_numbers(pd.Series(np.ma.atleast_1d(value)), argument)
        return replace(entry, values=entry.values.reshape(()), text=entry.text[0], given=None)
    series = as_series(value, argument)
    has_name = isinstance(series.name, str) and series.name
    return as_numbers(series, str(series.name) if has_name else argument, argument)


def as_numbers(series: pd.Series, name: str, argument: str | None = None) -> Column:
    """Read a Series as floats, marking the entries that are text.

    `argument` is the one that gave it, if that is not `name`.
    """
    dtype, argument = series.dtype, argument or name
    if dtype.kind in "bcmM":
        held = {"b": "booleans", "c": "complex numbers"}.get(dtype.kind, "dates or durations")
        raise InputError(
            argument, f"{name!r} must hold real numbers, but holds {held}.", "Check the column."
        )
    if dtype.kind in "iuf":
        values = series.to_numpy(dtype=float, na_value=np.nan)
        precision = getattr(dtype, "numpy_dtype", dtype) if dtype.kind == "f" else float
        no_text = np.broadcast_to(False, values.shape)
        return Column(argument, name, values, no_text, series, float(np.finfo(precision).eps))
    cells = series.to_numpy(dtype=object)
    values = np.fromiter(map(as_float, cells), dtype=float, count=len(cells))
    text = np.isnan(values) & ~pd.isna(cells)
    suspects = [cell if isinstance(cell, str) else "?" for cell in cells[text]]
    text[text] = [bool(cell.strip()) for cell in suspects]
    pointed = np.flatnonzero([isinstance(cell, str) and "." in cell for cell in cells])
    grouped = pointed[[bool(GROUPED.fullmatch(cell)) for cell in cells[pointed]]]
    # "1.234" may be a thousand times what it seems, unless "1.5" shows what a point means.
    if len(grouped) == len(pointed) or any("," in cell for cell in suspects):
        text[grouped], values[grouped] = True, np.nan
    return Column(argument, name, values, text, series)


def shared_index(arguments: Mapping[str, Any]) -> pd.Index | None:
    """Give the row labels of the pandas and xarray values, refusing ones that differ."""
    indexes = {
        name: value.index
        for name, value in arguments.items()
        if isinstance(value, pd.Series | pd.DataFrame)
    }
    shared_length({name: len(index) for name, index in indexes.items()})
    first = next(iter(indexes), "")
    for name, index in indexes.items():
        if not index.equals(indexes[first]):
            raise InputError(
                "",
                f"{name!r} and {first!r} have different indexes, so it is unclear which rows "
                "belong together.",
                "Align them with reindex(), or pass to_numpy() to match rows by position.",
            )
    for name, value in arguments.items():
        if is_xarray(value) and value.ndim == 1 and value.dims[0] in value.indexes:
            first = first if indexes else name
            index = value.indexes[value.dims[0]]
            require_same(repr(name), index, repr(first), indexes.setdefault(first, index))
    return indexes.get(first)


def shared_length(lengths: Mapping[str, int]) -> None:
    """Refuse columns of different lengths."""
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name!r} has {length:,}" for name, length in lengths.items())
        raise InputError(
            "",
            f"The numbers of rows differ: {found}.",
            "Give one entry for each row, or a single number for all.",
        )


def is_single(value: Any) -> bool:
    """Whether an argument is one value, and not one for each row."""
    return value is None or types.is_scalar(value) or getattr(value, "shape", None) == ()


def as_float(cell: Any) -> float:
    """Give a cell's number, or NaN if it has none."""
    if not (isinstance(cell, str | float) or is_real(cell)):
        return np.nan
    if isinstance(cell, str) and "_" in cell:  # Python would read the code 2020_01 as 202001.
        return np.nan
    try:
        return float(cell)
    except OverflowError:  # A whole number of hundreds of digits.
        return np.inf if cell > 0 else -np.inf
    except ValueError:
        return np.inf if isinstance(cell, str) and re.fullmatch(UNLIMITED, cell.strip()) else np.nan
