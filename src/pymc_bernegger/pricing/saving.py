"""Results in the types that netCDF can hold."""

from typing import Any

import numpy as np
import xarray as xr


def storable(dataset: xr.Dataset) -> xr.Dataset:
    """Copy a dataset, with 0 or 1 for a yes-or-no attribute, and text for labels of any type."""

    def numbered(attrs: dict[Any, Any]) -> dict[Any, Any]:
        return {k: np.int8(v) if isinstance(v, bool | np.bool_) else v for k, v in attrs.items()}

    plain = xr.Dataset(dataset.data_vars, dataset.coords, numbered(dataset.attrs)).copy()
    for variable in plain.variables.values():
        variable.attrs = numbered(variable.attrs)
    labels = {k: v for k, v in plain.coords.items() if v.dtype.kind == "O" and v.ndim == 1}
    return plain.assign_coords(
        {name: (v.dims, [str(label) for label in v.to_numpy()]) for name, v in labels.items()}
    )
