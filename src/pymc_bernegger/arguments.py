"""Arguments that several parts of the interface take."""

from numbers import Integral, Real
from typing import Any

import numpy as np

type Seed = int | np.random.Generator | np.random.SeedSequence | None


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Require a whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_prob(prob: float) -> None:
    """Require the probability of an interval."""
    if not (isinstance(prob, Real) and 0 < prob < 1):
        raise ValueError(f"prob must lie between 0 and 1, not {prob!r}.")
