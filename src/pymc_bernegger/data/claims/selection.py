"""Which rows a caller means by positions or by a mask."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_bernegger._base.labels import require_same
from pymc_bernegger._base.messages import InputError

_HOW = "Give positions from 0, or True or False for each row."


def positions(rows: Any, labels: pd.Index) -> NDArray[np.intp]:
    """Give the positions that `rows` selects among the rows that have these `labels`.

    Examples
    --------
    >>> labels = pd.Index(["a", "b", "c"])
    >>> positions([True, False, True], labels), positions([-1, 0], labels)
    (array([0, 2]), array([2, 0]))
    """
    size = len(labels)
    given = np.arange(size)[rows] if isinstance(rows, slice) else np.atleast_1d(rows)
    if np.ma.is_masked(rows) or given.ndim > 1 or (given.size and given.dtype.kind not in "biu"):
        raise InputError("rows", "rows must be one list of whole numbers or of booleans.", _HOW)
    if given.dtype.kind == "b":
        if len(given) != size:
            raise InputError(
                "rows", f"The mask has {len(given):,} entries, but there are {size:,} rows.", _HOW
            )
        if isinstance(rows, pd.Series):
            require_same("the mask", rows.index, "the claims", labels)
        given = np.flatnonzero(given)
    if not given.size:
        raise InputError("rows", "rows selects no claims.", "Keep at least one row.")
    if len(outside := given[(given >= size) | (given < -size)]):
        raise InputError(
            "rows",
            f"There is no position {outside[0]} among {size:,} rows.",
            "Positions count the kept rows from 0. For labels, pass claims.index.isin(labels).",
        )
    return given.astype(np.intp) % size
