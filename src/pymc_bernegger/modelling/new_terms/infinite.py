"""Prices of unlimited covers, which are infinite in the draws whose tail has no finite mean."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike


def note_if_infinite(result: xr.DataArray, prices: np.ndarray, subject: str = "The price") -> None:
    """Note on a result in how many draws, along the first axis, some of `prices` is infinite."""
    if count := np.count_nonzero(np.isposinf(prices).reshape(len(prices), -1).any(axis=1)):
        note = (
            f"{subject} is infinite in {count:,} of {len(prices):,} draws: their tail is too heavy "
            "to have a finite mean, so the posterior mean is infinite too. Give a limit, or "
            "read the median and the interval."
        )
        result.attrs["notes"] = [*result.attrs.get("notes", ()), note]


def quantiles(draws: np.ndarray, levels: ArrayLike) -> np.ndarray:
    """Give `np.quantile` along the first axis, which by itself is NaN beside an infinite draw."""
    levels = np.asarray(levels, dtype=float)
    with np.errstate(invalid="ignore"):
        between = np.quantile(draws, levels, axis=0)
    return np.where(np.isnan(between), np.quantile(draws, levels, axis=0, method="higher"), between)
