"""Arguments that several parts of the interface take, converted once at the door."""

import math
import reprlib
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_bernegger._base.messages import InputError

type Seed = int | np.random.Generator | np.random.SeedSequence | None


def is_real(value: Any) -> bool:
    """Whether `value` is one real number, of any type. Booleans and durations are not."""
    if getattr(value, "shape", None) == () and hasattr(value, "__array__"):
        value = value[()] if isinstance(value, np.ndarray) else np.asarray(value)[()]
    return isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64)


def as_real(name: str, value: Any) -> float:
    """Give one real number of any type as a float. The caller judges its range, and NaN.

    Examples
    --------
    >>> as_real("limit", np.int8(100)) * 2, as_real("limit", Decimal("1.5"))
    (200.0, 1.5)
    """
    if not is_real(value):
        raise TypeError(f"{name} must be a number, not {reprlib.repr(value)}.")
    try:
        return float(value)
    except OverflowError:
        raise InputError(
            name, f"{name} is too large to compute with: {reprlib.repr(value)}."
        ) from None


def as_reals(name: str, value: Any) -> NDArray[np.float64]:
    """Give real numbers of any type and shape as doubles, with NaN for missing or masked ones.

    The result has no labels, and may share memory with `value`.

    Examples
    --------
    >>> as_reals("premium", [Decimal("1.5"), np.uint8(2), None])
    array([1.5, 2. , nan])
    """
    # NumPy would turn a list's booleans into numbers, or its numbers into text.
    listed = isinstance(value, list | tuple)
    with suppress(TypeError, ValueError):
        array = np.asarray(value, dtype=object if listed else None)
        if np.ma.is_masked(value):
            array = np.where(value.mask, np.array(None), array)
        if array.dtype.kind in "iuf":
            return array.astype(float, copy=False)
        if array.dtype.kind in "OT":
            cells = (_cell(name, cell) for cell in array.flat)
            return np.fromiter(cells, float, array.size).reshape(array.shape)
    raise TypeError(f"{name} must be a number or an array of numbers, not {reprlib.repr(value)}.")


def _cell(name: str, cell: Any) -> float:
    if cell is None or cell is pd.NA or cell is np.ma.masked:
        return math.nan
    return as_real(name, cell)


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Require a whole number, of any type."""
    if not (
        is_real(value) and value == value and least <= value < math.inf and int(value) == value
    ):
        raise InputError(name, f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_prob(prob: Any) -> float:
    """Require the probability of an interval, of any type."""
    if not (is_real(prob) and 0 < float(prob) < 1):
        raise InputError("prob", f"prob must lie between 0 and 1, not {prob!r}.")
    return float(prob)
