"""The cedant's share of each risk: a column that gives it, and one that seems to."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger.data.tables.columns import Column
from pymc_bernegger.data.tables.names import words
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.problems import Problem

_SHARE = (
    r"\bshare\b|\bco ?ins|\bco ?as+u|participa|partecipa|anteil|beteiligung|aandeel|\bquot[ae]\b"
    r"|cuota|\b(?:signed|written|our|cedant|cedent) (?:line|order|part|pct)\b|\binterest pct"
)
# These words also head a row's number or a code, so the entries must settle it.
_PERHAPS = r"^(?:pct )?(?:line|order|signed|part)(?: pct| size)?$"
_OF_THE_TABLE = r"market|\bcum|\bof (?:the )?(?:total|premium|portfolio|book|risks|claims)"
_ALREADY_OURS = r"\b(?:our|own|net|cedant|cedent)\b|\bshare\b|anteil"
_PER_CENT = r"\b(?:pct|percent|per cent|percentage|prozent)\b"


def as_fractions(share: Column) -> Column:
    """Read a column of shares that is plainly in per cent as fractions.

    It is so if most entries are above 1 under a heading that says per cent, or if all are and
    some are too large to be factors that were passed by mistake.

    Examples
    --------
    >>> from pymc_bernegger.data.tables.columns import read_column
    >>> as_fractions(read_column([25, 100], "share")).values
    array([0.25, 1.  ])
    """
    stated = share.values[share.values > 0]
    if share.given is None or not len(stated):
        return share
    if re.search(_PER_CENT, words(share.name)):
        per_cent = np.mean(stated > 1) >= 0.5
    else:
        per_cent = stated.min() > 1 and stated.max() > 2
    return replace(share, values=share.values / 100) if per_cent else share


def share_problem(share: Column) -> Problem:
    """Find the shares that are above the whole."""
    above = np.isfinite(share.values) & (share.values > 1)
    return share.problem(above, "must be at most 100%", "Write a share of 25% as 0.25.")


def unused_share(frame: pd.DataFrame, used: Collection[Any], money: Collection[Any]) -> Any:
    """Name a column, other than those `used`, that seems to hold the cedant's share, or give None.

    There is none if the headings of the `money` say that it is the cedant's already.
    """
    if money and all(re.search(_ALREADY_OURS, words(name)) for name in money):
        return None
    for position, label in enumerate(frame.columns):
        heading = words(label)
        if label in used or re.search(_OF_THE_TABLE, heading):
            continue
        if re.search(f"{_SHARE}|{_PERHAPS}", heading):
            values = figures_of(frame.iloc[:, position])
            if _are_shares(values[values > 0], heading) and not _is_breakdown(values, frame):
                return label
    return None


def _are_shares(values: np.ndarray, heading: str) -> bool:
    if not len(values) or values.max() > 100 or np.all(values == 1) or np.all(values == 100):
        return False
    if re.search(f"{_SHARE}|{_PER_CENT}", heading) or np.any(values != np.rint(values)):
        return True
    distinct = np.unique(values)
    numbering = len(distinct) > 1 and np.median(np.diff(distinct)) == 1
    return not (numbering or distinct[-1] < 10 or (heading == "line" and distinct[-1] < 100))


def _is_breakdown(values: np.ndarray, frame: pd.DataFrame) -> bool:
    """Whether the values are each row's part of some column's total, to a rounding of 0.5%."""
    whole = np.nansum(values)
    if not (np.isclose(whole, 1, rtol=0.03) or np.isclose(whole, 100, rtol=0.03)):
        return False
    columns = (figures_of(column) for _, column in frame.items())
    return any(
        np.nansum(other) > 2 * whole
        and np.allclose(values / whole, other / np.nansum(other), atol=0.006, equal_nan=True)
        for other in columns
    )
