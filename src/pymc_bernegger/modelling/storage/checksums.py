"""Digests of a saved fit, since HDF5 does not notice a changed byte in its values."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr


def _groups(tree: xr.DataTree) -> Iterator[tuple[str, xr.Dataset]]:
    for node in sorted(tree.subtree, key=lambda node: node.path):
        yield node.path, node.to_dataset(inherit=False)


def _as_bytes(value: Any) -> bytes:
    """Write values of any type in a form that is the same on every machine."""
    values = np.asarray(value)
    kind = values.dtype.kind
    if kind in "OTUS":
        texts = (x.hex() if isinstance(x, bytes) else str(x) for x in values.ravel().tolist())
        return json.dumps([values.shape, *texts]).encode()
    if kind in "fc":
        values = np.where(values == values, values, np.nan)  # every NaN alike
    if kind in "mM":
        values = values.astype(f"{kind}8[ns]")  # the unit that xarray chooses varies by release
    little_endian = values.astype(values.dtype.newbyteorder("<"))
    return f"{little_endian.dtype.str}{values.shape}".encode() + little_endian.tobytes()


def of_everything(tree: xr.DataTree, *, but: str) -> str:
    """Digest every group, variable, dimension and attribute, `but` the one for the result."""
    digest = hashlib.sha256()

    def add(label: str, value: Any) -> None:
        content = _as_bytes(value)
        digest.update(json.dumps([label, len(content)]).encode())
        digest.update(content)

    for path, dataset in _groups(tree):
        add(path, sorted(map(str, dataset.coords)) or "")
        for key in sorted(dataset.attrs):
            if (path, key) != ("/", but):
                add(f"{path}@{key}", dataset.attrs[key])
        for name in sorted(map(str, dataset.variables)):
            variable = dataset.variables[name]
            add(f"{path}/{name}({', '.join(map(str, variable.dims))})", variable.to_numpy())
            for key in sorted(variable.attrs):
                add(f"{path}/{name}@{key}", variable.attrs[key])
    return digest.hexdigest()


def of_values(tree: xr.DataTree, own: str) -> str:
    """Digest as formats 1 and 2 did: numbers and text, and the attributes under the group `own`."""
    digest = hashlib.sha256()
    for path, dataset in _groups(tree):
        if path.startswith(f"/{own}"):
            attrs = {key: str(value) for key, value in sorted(dataset.attrs.items())}
            digest.update(json.dumps(attrs).encode())
        for name in sorted(map(str, dataset.variables)):
            values = dataset[name].to_numpy()
            digest.update(f"{path}/{name}{values.shape}".encode())
            if values.dtype.kind in "biuf":
                plain = np.where(values == values, values, np.nan).astype("<f8")
                digest.update(np.ascontiguousarray(plain).data)
            elif values.dtype.kind in "OTU":
                digest.update(json.dumps([str(text) for text in values.flat]).encode())
    return digest.hexdigest()
