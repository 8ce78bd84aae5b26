"""Why a row of a table is not used."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any


class Reason(StrEnum):
    """Why a row was set aside. Saved claims hold these values, so they never change."""

    EMPTY = "empty"
    CLUTTER = "clutter"
    """A note, a row of units or a repeat of the header."""
    TITLE = "title"
    """It stands above the header."""
    HIDDEN = "hidden"
    TOTAL = "total"
    BAD_ROW = "bad_row"
    """It breaks a rule. This is the one reason that may hide a claim which ought to count."""
    ZERO_WEIGHT = "zero_weight"
    BELOW_DEDUCTIBLE = "below_deductible"
    BELOW_THRESHOLD = "below_threshold"
    ENDED_BELOW = "ended_below"
    """It is below the threshold at the last valuation, and stays in the history."""
    REPEAT = "repeat"


@dataclass(frozen=True)
class SetAside:
    """Some rows that are not data, by their labels or their lines in the file."""

    reason: Reason
    rows: tuple[Any, ...]
