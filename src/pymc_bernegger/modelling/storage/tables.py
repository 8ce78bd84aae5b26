"""A pandas table as plain netCDF variables. `storage` describes the format."""

import datetime as dt
import json
import math
import re
import zoneinfo
from collections.abc import Callable, Hashable
from decimal import Decimal
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr
from pandas.api.types import pandas_dtype

Spec = dict[str, Any]
Variables = dict[Hashable, Any]

# Name -> (type, how to read its text). Subclasses come before their bases.
CELLS: dict[str, tuple[type, Callable[[str], Any]]] = {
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


def encode_table(frame: pd.DataFrame) -> xr.Dataset:
    """Write a table. A cell of a type that the format lacks is saved as its text."""
    variables: Variables = {}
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
    columns = {key: _decode(spec, variables) for key, spec in enumerate(schema["values"])}
    frame = pd.DataFrame(columns, copy=False) if columns else pd.DataFrame(index=index)
    frame.index, frame.columns = index, _decode_labels(schema["columns"], variables)
    return frame


def _encode_labels(labels: pd.Index, key: str, variables: Variables) -> Spec:
    names = [_encode_cell(name) for name in labels.names]
    if isinstance(labels, pd.RangeIndex):
        return {"names": names, "range": [labels.start, labels.stop, labels.step]}
    levels = [
        _encode_checked(_series(labels.get_level_values(i)), f"{key}{i}", variables)
        for i in range(labels.nlevels)
    ]
    return {"names": names, "levels": levels}


def _decode_labels(spec: Spec, variables: Variables) -> pd.Index:
    names = [_decode_cell(name) for name in spec["names"]]
    if "range" in spec:
        return pd.RangeIndex(*spec["range"], name=names[0])
    levels = [_index(_decode(level, variables)) for level in spec["levels"]]
    if len(levels) == 1:
        return levels[0].rename(names[0])
    return pd.MultiIndex.from_arrays(levels, names=names)


def _encode_checked(column: pd.Series, key: str, variables: Variables) -> Spec:
    """Read each column back at once: pandas has more types than any list of them."""
    column = column.reset_index(drop=True)
    written: Variables = {}
    try:
        spec = _encode(column, key, written)
        _decode(spec, written)
    except (TypeError, ValueError, LookupError):
        written = {}
        spec = _encode(column.astype(object), key, written)
    variables.update(written)
    return spec


def _encode(column: pd.Series, key: str, variables: Variables) -> Spec:
    dtype, array = column.dtype, column.array

    def stored(kind: str, values: np.ndarray, **details: Any) -> Spec:
        variables[key] = xr.Variable(f"n{len(values)}", values)
        return {"kind": kind, "key": key, **details}

    def part(name: str, values: Any) -> Spec:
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


def _decode(spec: Spec, variables: Variables) -> pd.Series:
    def part(name: str) -> pd.Index:
        return _index(_decode(spec[name], variables))

    kind = spec["kind"]
    if kind == "interval":
        return _series(pd.IntervalIndex.from_arrays(part("left"), part("right"), spec["closed"]))
    values = np.array(variables[spec["key"]].values)
    if kind == "cells":
        cells = pd.Series([_decode_cell(cell) for cell in json.loads(values.item())], dtype=object)
        if "arrow" in spec:
            return cells.astype(pd.ArrowDtype(pa.type_for_alias(spec["arrow"])))
        return cells
    if kind == "category":
        return _series(pd.Categorical.from_codes(values, part("levels"), spec["ordered"]))
    if not _PLAIN_TYPE.fullmatch(spec["dtype"]):
        raise ValueError(f"unknown type of column {spec['dtype']!r}")
    dtype = pandas_dtype(spec["dtype"])
    if kind == "text":
        dtype = dtype if isinstance(dtype, pd.StringDtype) else object  # pandas 2 has no "str".
        return pd.Series(pd.array(part("levels"), dtype).take(values, allow_fill=True), dtype=dtype)
    if kind == "period":
        return _series(pd.arrays.PeriodArray(values, dtype=dtype))
    if kind == "nullable":
        return _series(dtype.construct_array_type()(values, part("missing").to_numpy(copy=True)))
    if kind == "time":
        times = _series(values.view(dtype))
        if "zone" not in spec:
            return times
        if not (_OFFSET.fullmatch(spec["zone"]) or spec["zone"] in _zones()):
            raise ValueError(f"unknown time zone {spec['zone']!r}")
        return times.dt.tz_localize("UTC").dt.tz_convert(spec["zone"])
    if kind == "number":
        return _series(values.astype(dtype, copy=False))
    raise ValueError(f"unknown kind of column {kind!r}")


def _encode_cell(cell: Any) -> Any:
    if isinstance(cell, np.bool_ | np.integer | np.floating):
        cell = float(cell) if isinstance(cell, np.floating) else cell.item()
    finite = isinstance(cell, float) and math.isfinite(cell)
    if cell is None or finite or isinstance(cell, str | int):
        return cell
    for name, (kind, _) in CELLS.items():
        if isinstance(cell, kind):
            return [name, str(cell)]
    return str(cell)


def _decode_cell(cell: Any) -> Any:
    return CELLS[cell[0]][1](cell[1]) if isinstance(cell, list) else cell


def _json(value: Any) -> xr.Variable:
    # JSON escapes what netCDF strings cannot hold, such as NUL.
    return xr.Variable((), np.array(json.dumps(value), dtype=object))


def _series(values: Any) -> pd.Series:
    # Naming the type stops pandas from inferring another.
    return pd.Series(values, dtype=values.dtype, copy=False)


def _index(column: pd.Series) -> pd.Index:
    return pd.Index(column, dtype=column.dtype)
