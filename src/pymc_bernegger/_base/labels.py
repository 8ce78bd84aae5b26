"""The labels of pandas and xarray values, which must agree where NumPy goes by position."""

import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError, refuse

if TYPE_CHECKING:
    import xarray as xr

BY_POSITION = "pass to_numpy() to match by position"


@dataclass(frozen=True, eq=False)
class Axis:
    """What names an axis and its entries. xarray may give either alone."""

    index: pd.Index | None
    dim: Hashable = None


type Labels = Mapping[int, Axis]
"""The labelled axes, counted from the last as NumPy broadcasts them: -1, -2, ..."""


def is_xarray(value: Any, kind: str = "DataArray") -> bool:
    """Whether a value is of one of xarray's classes, without the time that importing it takes."""
    return isinstance(value, getattr(sys.modules.get("xarray"), kind, ()))


def labels_of(value: Any) -> Labels:
    """Give the labels of a Series, a DataFrame or a DataArray. Other values have none."""
    axes = []
    if isinstance(value, pd.Series | pd.DataFrame):
        axes = [Axis(index) for index in value.axes]
    elif is_xarray(value):
        # xarray invents dim_0, dim_1, ... for axes that have no name.
        axes = [
            Axis(value.indexes.get(dim), None if str(dim).startswith("dim_") else dim)
            for dim in value.dims
        ]
    return {-place: axis for place, axis in enumerate(reversed(axes), 1)}


def has_labels(value: Any) -> bool:
    """Whether a value brings labels, as those of pandas do and arrays do not."""
    return any(axis.index is not None for axis in labels_of(value).values())


def is_numbering(index: pd.Index) -> bool:
    """Whether the labels are 0, 1, 2, ..., which pandas gives to what has none."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def reordering(index: pd.Index, target: pd.Index) -> np.ndarray | None:
    """Give the positions that put `index` in the order of `target`, if they have one set."""
    if len(index) != len(target) or not (index.is_unique and target.is_unique):
        return None
    positions = index.to_flat_index().get_indexer(target.to_flat_index())
    return positions if (positions >= 0).all() else None


def shown(index: pd.Index) -> str:
    """Quote the first labels."""
    return f"({', '.join(map(repr, index[:4].tolist()))}{', ...' if len(index) > 4 else ''})"


def refuse_unmatched(rule: str, remedy: str) -> None:
    """Refuse labels that cannot be matched, since their order need not be the one that is meant."""
    rule = f"{rule}, so it is unclear which entries belong together."
    refuse("labels_differ", "", rule, f"{remedy}, or {BY_POSITION}.")


def refuse_one_for_all(name: str, label: Hashable, other: str) -> None:
    """Refuse to broadcast a value whose label says that it belongs to one entry of several."""
    refuse(
        "one_label_for_all",
        "",
        f"Only {label!r} is among the labels of {name}, but there are others in {other}.",
        "Give a value for each. To use this one for all, pass to_numpy() or a single number.",
    )


def require_same(name: str, index: pd.Index, other: str, target: pd.Index) -> None:
    """Refuse labels that differ."""
    if len(index) != len(target):  # Lengths are for broadcasting to judge.
        (few, short), (many, long) = sorted(
            [(name, index), (other, target)], key=lambda x: len(x[1])
        )
        numbered = is_numbering(short) or is_numbering(long)
        if len(short) == 1 and not numbered and short[0] in long:
            refuse_one_for_all(few, short.tolist()[0], many)
    elif not index.equals(target):
        order = reordering(index, target)
        if order is None or (np.diff(order) < 0).any():  # not the same labels in another type
            refuse_unmatched(
                f"The labels of {name} {shown(index)} differ from those of {other} {shown(target)}",
                "Give them one index, as with reindex()",
            )


def shared_labels(given: Mapping[str, Labels]) -> Labels:
    """Give the labels of values that are broadcast together, refusing ones that disagree.

    Nothing is reordered, since results are bare arrays that would not show which order they have.
    """
    indexes: dict[int, tuple[str, pd.Index]] = {}
    dims: dict[int, tuple[str, Hashable]] = {}
    for name, labels in given.items():
        for place, axis in labels.items():
            if axis.dim is not None:
                other, dim = dims.setdefault(place, (name, axis.dim))
                if dim != axis.dim:
                    raise InputError(
                        "",
                        f"{name} has the dimension {axis.dim!r} where {other} has {dim!r}.",
                        f"Give them the same dimensions with xarray.broadcast(), or {BY_POSITION}.",
                    )
            if axis.index is not None:
                other, index = indexes.setdefault(place, (name, axis.index))
                require_same(name, axis.index, other, index)
                if len(index) < len(axis.index) or is_numbering(index):
                    indexes[place] = (name, axis.index) if len(axis.index) > 1 else (other, index)
    return {
        place: Axis(indexes.get(place, ("", None))[1], dims.get(place, ("", None))[1])
        for place in indexes.keys() | dims.keys()
    }


def indexed(labels: Labels, shape: tuple[int, ...], key: Any) -> Labels:
    """Follow the labels of an array of `shape` through ``array[key]``."""
    followed = {}
    for place, axis in labels.items():
        if axis.index is not None and len(axis.index) != shape[place]:
            continue  # One entry, broadcast along the axis.
        line = np.arange(shape[place]).reshape(-1, *[1] * (-place - 1))
        source = np.broadcast_to(line, shape)[key]
        if source.size < 2:
            continue
        lines = {
            new: np.moveaxis(source, new, -1)[(0,) * (source.ndim - 1)]
            for new in range(-source.ndim, 0)
        }
        varying = [new for new, taken in lines.items() if np.ptp(taken)]
        if len(varying) == 1:
            index = None if axis.index is None else axis.index[lines[varying[0]]]
            followed[varying[0]] = Axis(index, axis.dim)
    return followed


def paired(name: str, items: Any, other: str, values: Any) -> tuple[list[Any], list[Any]]:
    """List `items`, and as many `values` in their order: by label if both have labels."""
    (items, target), (values, index) = _entries(name, items), _entries(other, values)
    if target is not None and index is not None:
        if (order := reordering(index, target)) is not None:
            return items, [values[i] for i in order]
        require_same(other, index, name, target)
    # Rising numbers, such as years, are in the only order that a list beside them could have.
    elif index is not None and not (index.dtype.kind in "iufM" and index.is_monotonic_increasing):
        refuse_unmatched(
            f"There are labels on {other} {shown(index)} and none on {name}",
            f"Give {name} in a dict to match by label",
        )
    return items, values


def _entries(name: str, values: Any) -> tuple[list[Any], pd.Index | None]:
    """List the entries along the first axis, with their labels."""
    if isinstance(values, Mapping):
        return list(values.values()), pd.Index(list(values))
    if isinstance(values, pd.DataFrame):
        raise TypeError(f"Give {name} as a list or a dict. For a table's columns, use dict(table).")
    return list(values), labels_of(values).get(-getattr(values, "ndim", 1), Axis(None)).index


def storable(dataset: "xr.Dataset") -> "xr.Dataset":
    """Give a plain Dataset in which labels of any type are text, which netCDF can hold."""
    import xarray as xr

    plain = xr.Dataset(dataset.data_vars, dataset.coords, dataset.attrs)
    labels = {k: v for k, v in plain.coords.items() if v.dtype.kind == "O" and v.ndim == 1}
    return plain.assign_coords(
        {name: (v.dims, [str(label) for label in v.to_numpy()]) for name, v in labels.items()}
    )
