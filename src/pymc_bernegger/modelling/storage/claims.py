"""Claims as a DataTree that netCDF holds without loss and without pickle.

Format 4. The root has no variables, and these attributes:

``claims_format``
    4. Format 3 lacks ``trend``, ``policy_limit``, ``terms_today`` and the notes from ``unit`` on.
    Format 2 also lacks ``reasons``, ``history`` and the notes after the trends. Format 1 also
    lacks ``threshold``, ``open`` and the trends.
``origin``
    The loss at z = 0.
``notes``
    JSON: the amount's ``name``, the ``scale`` ("normalised", "mpl" or "cover"), ``ground_up``,
    the numbers of rows ``rounded`` and ``capped``, and the ``least_trend`` and ``most_trend``.
    The other fields of the claims' `Interpretation` follow.

Its groups are:

``terms``
    The variables ``z``, ``lower``, ``upper``, ``weight``, ``amount``, ``deductible``, ``limit``,
    ``span``, ``threshold`` and ``open``, each along ``row``, or a scalar if all rows share the
    value. They are stored as computed, after trend, so a later change to the rounding rules cannot
    alter saved claims. An unlimited row has an infinite ``limit``. Likewise ``trend`` is each row's
    factor, and ``policy_limit`` its limit before the mpl cuts it.
``data``
    The table of kept rows, in the columns that were chosen. Without one (its attribute ``given``
    is 0) it holds the labels alone. Labels that could name anybody are replaced by positions.
``terms_today``
    Only if a trend, a share or a unit changes some of those columns: them, in today's money.
``dropped``
    The table of rows set aside. If columns were chosen, it has only their ``reason``.
``reasons``
    A table with the column ``code``: the `Reason` for each of those.
``history``
    Only for claims with valuations: the variables ``dates`` (days from 1970), ``amounts``,
    ``threshold``, ``weight`` and ``fitted`` of `pymc_bernegger.data.claims.History`.
``history_data``
    The history's table, with a row for each claim.

A table's scalar variable ``schema`` is JSON: ``index`` and ``columns`` describe its row and column
labels, and ``values`` lists its columns. Labels are ``{"names": [cells], "range": [start, stop,
step]}`` or ``{"names": [cells], "levels": [columns]}``. A column is an object with a ``kind`` and
the ``key`` of its variable, which is made up so that any column name is safe:

``number``
    The variable holds the values, of NumPy type ``dtype``.
``nullable``
    The same for a pandas nullable ``dtype``; the column ``missing`` marks the blanks.
``time``
    Integers that count the unit of ``dtype`` (dates from 1970, in UTC if there is a ``zone``).
    The smallest 64-bit integer is a blank.
``period``
    The ordinals of periods of type ``dtype``.
``category``, ``text``
    Positions in the column ``levels``, with -1 for a blank. A category may be ``ordered``; text
    has a ``dtype``.
``interval``
    No variable, but the columns ``left`` and ``right``, and the side that is ``closed``.
``cells``
    A scalar variable with a JSON list of cells, and the alias of an ``arrow`` type if it had one.

A cell is a JSON string, number, boolean or null, or ``[type, text]`` for the types in
`_CELLS`. Anything else is saved as its text.
"""

import datetime as dt
import json
import math
import re
import zoneinfo
from collections.abc import Callable, Collection, Hashable
from dataclasses import asdict, replace
from decimal import Decimal
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr
from pandas.api.types import pandas_dtype

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import History, Scale, history_of, reasons_of
from pymc_bernegger.data.claims.claims import ARRAYS, Claims
from pymc_bernegger.data.claims.rows import Interpretation
from pymc_bernegger.data.tables.cells import with_columns
from pymc_bernegger.data.tables.columns import find_column
from pymc_bernegger.data.tables.names import named, tidy
from pymc_bernegger.data.tables.problems import Reason

type _Schema = dict[str, Any]
type _Variables = dict[Hashable, Any]

# Name -> (type, how to read its text). Subclasses come before their bases.
_CELLS: dict[str, tuple[type, Callable[[str], Any]]] = {
    "NA": (type(pd.NA), lambda _: pd.NA),
    "NaT": (type(pd.NaT), lambda _: pd.NaT),
    "float": (float, float),
    "decimal": (Decimal, Decimal),
    "timestamp": (pd.Timestamp, pd.Timestamp),
    "datetime": (dt.datetime, dt.datetime.fromisoformat),
    "date": (dt.date, dt.date.fromisoformat),
    "time": (dt.time, dt.time.fromisoformat),
    "duration": (dt.timedelta, pd.Timedelta),
}
# pandas opens any file that is named as a time zone, also inside the name of a type.
_PLAIN_TYPE = re.compile(r"\w+(\[[\w-]+\])?")
_OFFSET = re.compile(r"UTC([+-]\d\d:\d\d(:\d\d)?)?")
_zones = cache(zoneinfo.available_timezones)
_NULLABLE = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)

FORMAT = 4
# Up to format 2, a dropped row's reason was saved only in words.
_REASONS_IN_WORDS = {
    "zero weight": Reason.ZERO_WEIGHT,
    "loss does not exceed the deductible": Reason.BELOW_DEDUCTIBLE,
}
_LINES_AROUND = 1000  # the most titles and empty lines by which a file's lines outrun its rows


def encode_table(frame: pd.DataFrame) -> xr.Dataset:
    """Write a table. A cell of a type that the format lacks is saved as its text."""
    variables: _Variables = {}
    schema = {
        "index": _encode_labels(frame.index, "index", variables),
        "columns": _encode_labels(frame.columns, "columns", variables),
        "values": [
            _encode_checked(column, f"column{position}", variables)
            for position, (_, column) in enumerate(frame.items())
        ],
    }
    return xr.Dataset({"schema": _json(schema), **variables})


def decode_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Read the table that `encode_table` wrote."""
    variables = dict(dataset.variables)
    schema = json.loads(variables["schema"].values.item())
    index = _decode_labels(schema["index"], variables)
    columns = {key: _decode(column, variables) for key, column in enumerate(schema["values"])}
    frame = pd.DataFrame(columns, copy=False) if columns else pd.DataFrame(index=index)
    frame.index, frame.columns = index, _decode_labels(schema["columns"], variables)
    return frame


def _encode_labels(labels: pd.Index, key: str, variables: _Variables) -> _Schema:
    names = [_encode_cell(name) for name in labels.names]
    if isinstance(labels, pd.RangeIndex):
        return {"names": names, "range": [labels.start, labels.stop, labels.step]}
    levels = [
        _encode_checked(_series(labels.get_level_values(i)), f"{key}{i}", variables)
        for i in range(labels.nlevels)
    ]
    return {"names": names, "levels": levels}


def _decode_labels(schema: _Schema, variables: _Variables) -> pd.Index:
    names = [_decode_cell(name) for name in schema["names"]]
    if "range" in schema:
        return pd.RangeIndex(*schema["range"], name=names[0])
    levels = [_index(_decode(level, variables)) for level in schema["levels"]]
    if len(levels) == 1:
        return levels[0].rename(names[0])
    return pd.MultiIndex.from_arrays(levels, names=names)


def _encode_checked(column: pd.Series, key: str, variables: _Variables) -> _Schema:
    """Read each column back at once: pandas has more types than any list of them."""
    column = column.reset_index(drop=True)
    written: _Variables = {}
    try:
        schema = _encode(column, key, written)
        _decode(schema, written)
    except (TypeError, ValueError, LookupError):
        written = {}
        schema = _encode(column.astype(object), key, written)
    variables.update(written)
    return schema


def _encode(column: pd.Series, key: str, variables: _Variables) -> _Schema:
    dtype, array = column.dtype, column.array

    def stored(kind: str, values: np.ndarray, **details: Any) -> _Schema:
        variables[key] = xr.Variable(f"n{len(values)}", values)
        return {"kind": kind, "key": key, **details}

    def part(name: str, values: Any) -> _Schema:
        return _encode(_series(values), f"{key}_{name}", variables)

    if isinstance(dtype, pd.CategoricalDtype):
        levels = part("levels", dtype.categories)
        return stored("category", array.codes, levels=levels, ordered=bool(dtype.ordered))
    if isinstance(dtype, pd.StringDtype):
        codes, words = pd.factorize(array)
        name = f"string[{dtype.storage}]" if dtype.na_value is pd.NA else "str"
        return stored("text", codes, levels=part("levels", words.to_numpy(object)), dtype=name)
    if isinstance(dtype, pd.IntervalDtype):
        sides = {"left": part("left", array.left), "right": part("right", array.right)}
        return {"kind": "interval", "key": key, "closed": array.closed, **sides}
    if isinstance(dtype, pd.PeriodDtype):
        return stored("period", array.asi8, dtype=str(dtype))
    if isinstance(dtype, pd.DatetimeTZDtype):
        return stored("time", array.asi8, dtype=str(dtype.base), zone=str(dtype.tz))
    if isinstance(array, _NULLABLE):
        values = array.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        return stored("nullable", values, dtype=str(dtype), missing=part("missing", array.isna()))
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        return stored("time", array.asi8, dtype=str(dtype))
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        # netCDF has neither half nor extended precision.
        wide = float if dtype.kind == "f" and dtype != np.float32 else None
        return stored("number", column.to_numpy(wide), dtype=str(dtype))
    variables[key] = _json([_encode_cell(cell) for cell in column])
    arrow = {"arrow": str(dtype.pyarrow_dtype)} if isinstance(dtype, pd.ArrowDtype) else {}
    return {"kind": "cells", "key": key, **arrow}


def _decode(schema: _Schema, variables: _Variables) -> pd.Series:
    def part(name: str) -> pd.Index:
        return _index(_decode(schema[name], variables))

    kind = schema["kind"]
    if kind == "interval":
        return _series(pd.IntervalIndex.from_arrays(part("left"), part("right"), schema["closed"]))
    values = np.array(variables[schema["key"]].values)
    if kind == "cells":
        cells = pd.Series([_decode_cell(cell) for cell in json.loads(values.item())], dtype=object)
        if "arrow" in schema:
            return cells.astype(pd.ArrowDtype(pa.type_for_alias(schema["arrow"])))
        return cells
    if kind == "category":
        return _series(pd.Categorical.from_codes(values, part("levels"), schema["ordered"]))
    if not _PLAIN_TYPE.fullmatch(schema["dtype"]):
        raise ValueError(f"unknown type of column {schema['dtype']!r}")
    dtype = pandas_dtype(schema["dtype"])
    if kind == "text":
        dtype = dtype if isinstance(dtype, pd.StringDtype) else object  # pandas 2 has no "str".
        return pd.Series(pd.array(part("levels"), dtype).take(values, allow_fill=True), dtype=dtype)
    if kind == "period":
        return _series(pd.arrays.PeriodArray(values, dtype=dtype))
    if kind == "nullable":
        return _series(dtype.construct_array_type()(values, part("missing").to_numpy(copy=True)))
    if kind == "time":
        times = _series(values.view(dtype))
        if "zone" not in schema:
            return times
        if not (_OFFSET.fullmatch(schema["zone"]) or schema["zone"] in _zones()):
            raise ValueError(f"unknown time zone {schema['zone']!r}")
        return times.dt.tz_localize("UTC").dt.tz_convert(schema["zone"])
    if kind == "number":
        return _series(values.astype(dtype, copy=False))
    raise ValueError(f"unknown kind of column {kind!r}")


def _encode_cell(cell: Any) -> Any:
    if isinstance(cell, np.bool_ | np.integer | np.floating):
        cell = float(cell) if isinstance(cell, np.floating) else cell.item()
    finite = isinstance(cell, float) and math.isfinite(cell)
    if cell is None or finite or isinstance(cell, str | int):
        return cell
    for name, (kind, _) in _CELLS.items():
        if isinstance(cell, kind):
            return [name, str(cell)]
    return str(cell)


def _decode_cell(cell: Any) -> Any:
    return _CELLS[cell[0]][1](cell[1]) if isinstance(cell, list) else cell


def _json(value: Any) -> xr.Variable:
    # JSON escapes what netCDF strings cannot hold, such as NUL.
    return xr.Variable((), np.array(json.dumps(value), dtype=object))


def _series(values: Any) -> pd.Series:
    # Naming the type stops pandas from inferring another.
    return pd.Series(values, dtype=values.dtype, copy=False)


def _index(column: pd.Series) -> pd.Index:
    return pd.Index(column, dtype=column.dtype)


def to_tree(claims: Claims, keep: Collection[Any] | None = None) -> xr.DataTree:
    """Write claims as a DataTree, to be saved by itself or as a branch of another.

    `keep` lists the only columns of their table to write. By default everything is written.

    Examples
    --------
    >>> claims = Claims([500, 5000], deductible=2000, limit=5000)
    >>> from_tree(to_tree(claims)) == claims
    True
    """
    state = claims.__getstate__()
    if keep is not None:
        state |= _reduced(claims, keep)
    table, today = state["_data"], state["_terms_today"]
    attrs = {
        "claims_format": FORMAT,
        "origin": claims.origin,
        "notes": json.dumps(asdict(state["interpretation"])),
    }
    data = encode_table(pd.DataFrame(index=state["index"]) if table is None else table)
    codes = pd.Categorical([reason.value for reason in reasons_of(claims)])
    terms = {name.lstrip("_"): (("row",) * state[name].ndim, state[name]) for name in ARRAYS}
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs=attrs),
            "terms": xr.Dataset(terms),
            "data": data.assign_attrs(given=int(table is not None)),
            "dropped": encode_table(state["_dropped"]),
            "reasons": encode_table(pd.DataFrame({"code": codes})),
            **_history_groups(state["_history"]),
            **({} if today is None else {"terms_today": encode_table(today)}),
        }
    )


def _reduced(claims: Claims, keep: Collection[Any]) -> dict[str, Any]:
    """Give the parts of the claims' state that may name somebody, with only what is to be kept."""
    table, history = claims.data, history_of(claims)
    whole = pd.DataFrame(index=claims.index) if table is None else table
    labels = [
        name if name in whole else find_column(whole, tidy(name), "keep").name for name in keep
    ]
    levels = [
        x for x in claims.index.names if x is not None and x not in whole and named(labels, x)
    ]
    interpretation, valuations = claims.interpretation, len(history.dates) if history else 1
    # Whole numbers up to the file's possible length are line numbers, which identify nobody.
    lines = (interpretation.taken_from or len(claims)) * valuations + interpretation.summed
    lines += _LINES_AROUND + sum(len(some.rows) for some in claims.set_aside)
    index = claims.index
    are_row_numbers = index.dtype.kind in "iu" and 0 <= index.min() <= index.max() <= lines

    def chosen(frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame.loc[:, [label in labels for label in frame.columns]]
        frame = with_columns(frame, _without_unused_levels)
        if isinstance(frame.columns, pd.MultiIndex):
            frame.columns = frame.columns.remove_unused_levels()
        if not (levels or are_row_numbers):
            return frame.reset_index(drop=True)
        others = [i for i, name in enumerate(frame.index.names) if levels and name not in levels]
        frame = frame.droplevel(others)
        if isinstance(frame.index, pd.CategoricalIndex):
            frame.index = frame.index.remove_unused_categories()
        return frame

    data, today = chosen(whole), claims.__getstate__()["_terms_today"]
    reasons = claims.dropped.iloc[:, -1:].set_axis(["reason"], axis=1)
    # The user's reason for excluding a claim is free text.
    excluded = np.array([x is Reason.EXCLUDED for x in reasons_of(claims)], dtype=bool)
    reasons = reasons.mask(excluded[:, None], "excluded")
    if not (are_row_numbers and reasons.index.dtype.kind in "iu"):
        reasons.index = pd.RangeIndex(len(claims), len(claims) + len(reasons))
    labelled = interpretation.labelled and bool(levels or are_row_numbers)
    return {
        "index": data.index,
        "_data": None if table is None else data,
        "_terms_today": None if today is None else today.loc[:, today.columns.isin(labels)],
        "_dropped": reasons,
        "_history": history and replace(history, data=chosen(history.data)),
        "interpretation": replace(interpretation, labelled=labelled, saved=True),
    }


def _without_unused_levels(column: pd.Series) -> pd.Series:
    """Forget the categories that only rows which were set aside had."""
    return column.cat.remove_unused_categories() if column.dtype == "category" else column


def _history_groups(history: History | None) -> dict[str, xr.Dataset]:
    if history is None:
        return {}
    variables = {
        "dates": ("valuation", history.dates.to_numpy().astype("datetime64[D]").view(np.int64)),
        "amounts": (("claim", "valuation"), history.amounts),
        "threshold": ("claim", history.threshold),
        "weight": ("claim", history.weight),
        "fitted": ("row", history.fitted),
    }
    return {"history": xr.Dataset(variables), "history_data": encode_table(history.data)}


def from_tree(tree: xr.DataTree) -> Claims:
    """Read the claims that `to_tree` wrote. They do not depend on the file staying open."""
    version = tree.attrs.get("claims_format")
    if not isinstance(version, int | np.integer):
        raise InputError(
            "path",
            "This is not a saved set of claims: it has no 'claims_format' attribute.",
            code="not_saved_claims",
        )
    if version > FORMAT:
        raise InputError(
            "path",
            f"The claims were saved in format {version}, and this version of pymc-bernegger reads "
            f"up to format {FORMAT}.",
            "Upgrade the package.",
            code="newer_format",
        )
    try:
        return _restore(tree)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            "path",
            f"The saved claims are damaged ({type(error).__name__}: {error}).",
            "Restore the file from a copy, or save it again.",
            code="damaged_file",
        ) from error


def _table(tree: xr.DataTree, group: str) -> pd.DataFrame:
    return decode_table(tree.children[group].to_dataset(inherit=False))


def _restore_history(tree: xr.DataTree, rows: int) -> History:
    saved = {name: np.array(values.values) for name, values in tree["history"].items()}
    dates = pd.DatetimeIndex(saved["dates"].astype("datetime64[D]"))
    amounts, threshold, weight = saved["amounts"], saved["threshold"], saved["weight"]
    data, fitted = _table(tree, "history_data"), saved["fitted"]
    inside = len(fitted) == rows and np.all((fitted >= 0) & (fitted < len(data)))
    if amounts.shape != (len(data), len(dates)) or not inside:
        raise ValueError("the history does not match the claims")
    return History(dates, amounts, threshold, weight, data, fitted)


def _restore(tree: xr.DataTree) -> Claims:
    data, terms, version = _table(tree, "data"), tree.children["terms"], tree.attrs["claims_format"]
    has_table = bool(tree.children["data"].attrs["given"])
    # Before format 3 nothing told an array's positions from a Series' labels.
    older: dict[str, Any] = {"labelled": has_table or data.index.dtype.kind != "i"}
    # Before format 4 the limits rose with the trend, and a saved fit keeps its meaning.
    older["trend_limits"] = True
    saved = {name: np.array(values.values) for name, values in terms.items()}
    if version < 2:
        saved |= {"threshold": np.array(0.0), "open": np.array(False)}
    if version < 4:
        saved |= {"trend": np.array(1.0), "policy_limit": saved["limit"]}
    dropped = _table(tree, "dropped")
    if version < 3:
        reasons = [_REASONS_IN_WORDS.get(words, Reason.BAD_ROW) for words in dropped["reason"]]
    else:
        reasons = list(map(Reason, _table(tree, "reasons")["code"]))
    fields = older | json.loads(tree.attrs["notes"])
    state = {
        **{name: saved[name.lstrip("_")] for name in ARRAYS},
        "origin": float(tree.attrs["origin"]),
        "index": data.index,
        "_data": data if has_table else None,
        "_terms_today": _table(tree, "terms_today") if "terms_today" in tree.children else None,
        "_not_data": (),
        "_dropped": dropped,
        "_reasons": tuple(reasons),
        "_history": None,
        "interpretation": Interpretation(**fields | {"scale": Scale(fields["scale"])}),
    }
    if "history" in tree.children:
        state["_history"] = _restore_history(tree, len(data))
    claims = Claims.__new__(Claims)
    claims.__setstate__(state)
    lower, z, upper = claims.lower, claims.z, claims.upper
    if not np.all((lower >= 0) & (lower <= z) & (z <= upper) & (upper <= 1) & (claims.weight > 0)):
        raise ValueError("a claim lies outside its window, or has no weight")
    return claims
