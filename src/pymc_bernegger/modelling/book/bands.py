"""The mpl of one risk in each band: as given, from the band's total, or from its bounds."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError, Option, Text
from pymc_bernegger.data.tables.cells import as_cells, matches, may_hold_text, text_of
from pymc_bernegger.data.tables.columns import CORRECT, Column, find_column
from pymc_bernegger.data.tables.lookalikes import band_bounds
from pymc_bernegger.data.tables.names import words
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.problems import Problem, counted
from pymc_bernegger.modelling.book.slips import read_amount

AVERAGE = r"\b(?:avg|ave?|average|mean|per risk|medi[ao])\b|mittel|mittler|durchschn|moyen|promedio"
_OPEN = r"(?i)[-–—+>]|(?:(?:and|or|&|und|et) )?(?:above|over|more|up|higher|open|plus|mehr|max)\.?"
# A band in words, such as "1,000,001 - 5,000,000", "1-5m" or "up to EUR 2m", and its upper bound.
_WORDED_BAND = re.compile(
    r"(?i)(?:.{0,20}\d ?[a-z]{0,3} ?(?:[-–—]|to|bis)|up to|bis|<=?|≤)"
    r" ?(?:[a-z]{3} ?|[€£$])?(\d.{0,20})"
)
MOST_BANDS = 200
"""A longer profile lists single risks, or bands so narrow that they are as good as that."""

# Bounds that no argument names may be years, rates or ages, unless some are above this.
_LEAST_MONEY = 1e4


@dataclass(frozen=True, eq=False)
class RiskSizes:
    """Each row's mpl at 100%, with its `basis` in words, and its two `bounds` if it has any."""

    mpl: np.ndarray
    basis: str
    as_given: bool = False
    bounds: np.ndarray | None = None
    at_midpoint: np.ndarray | None = None


def _bounds(columns: Mapping[str, Column]) -> tuple[Column, Column]:
    """Give the bounds. The lowest band may start at a blank, and one that ends so is open."""
    lower, upper = columns["lower"], columns["upper"]
    # An accounting format shows zero as a dash.
    no_start, no_end = _is_blank(lower, "[-–—]"), _is_blank(upper, _OPEN)
    top = np.where(no_end, np.inf, upper.values)
    lowest = no_start & (top == np.fmin.reduce(top))
    return (
        replace(lower, values=np.where(lowest, 0.0, lower.values), text=lower.text & ~lowest),
        replace(upper, values=top, text=upper.text & ~no_end),
    )


def _is_blank(column: Column, wording: str) -> np.ndarray:
    """Mark the entries that are blank, or are worded so."""
    blank = np.isnan(column.values) & ~column.text
    if column.given is None or not column.text.any():
        return blank
    return blank | matches(text_of(as_cells(column.given)), wording)


def _stated_mpl(columns: Mapping[str, Column], upper: np.ndarray) -> np.ndarray:
    """Give the mpl that the user states for each band, or NaN. One number serves the top band."""
    if "mpl" not in columns:
        return np.full(len(upper), np.nan)
    mpl = columns["mpl"]
    is_top = upper == np.fmax.reduce(upper)
    return np.where(is_top, mpl.values, np.nan) if mpl.given is None else mpl.values


def band_problems(columns: Mapping[str, Column]) -> list[Problem]:
    """Check the bounds, if there are any."""
    if "lower" not in columns:
        return []
    lower, upper = _bounds(columns)
    is_open = upper.values == np.inf
    stated = _stated_mpl(columns, upper.values)
    remedy = Text(
        "An open band has no midpoint. Give its average risk as ",
        Option("mpl"),
        ", or name a column that has it.",
    )
    problems = [
        *lower.unreadable(),
        lower.wrong_sign(zero_allowed=True),
        *upper.unreadable(optional=True),
        upper.wrong_sign(zero_allowed=False),
        upper.problem(upper.values < lower.values, f"must not be below {lower.name!r}", CORRECT),
    ]
    lacking = upper.problem(
        is_open & np.isnan(stated), "must close each band that has no mpl", remedy
    )
    problems.append(replace(lacking, argument="mpl"))
    if "mpl" in columns:
        mpl = columns["mpl"]
        problems.append(mpl.problem(np.isinf(stated), "must be finite", CORRECT))
        if mpl.given is None:
            rule = f"must not be below the top band's {lower.name!r}"
            problems.append(mpl.problem(stated < lower.values, rule, CORRECT))
    return problems


def sizes_of(columns: Mapping[str, Column]) -> RiskSizes:
    """Give the mpl of one risk in each row, from columns that have no bad rows."""
    mpl = columns.get("mpl")
    per_row = mpl is not None and mpl.given is not None
    basis = repr(mpl.name) if mpl is not None and mpl.label is not None else "as given"
    divisor: Any = 1.0
    if mpl is not None and "count" in columns and (per_row or "lower" not in columns):
        divisor = _risks(mpl, columns["count"])
        basis += f" divided by {columns['count'].name!r}" if np.any(divisor != 1) else ""
    if "lower" not in columns:
        return RiskSizes(columns["mpl"].values / divisor, basis, as_given="count" not in columns)

    lower, upper = _bounds(columns)
    stated = _stated_mpl(columns, upper.values) / divisor
    # The first band starts at 0, which rules out the geometric mean.
    middle = np.isnan(stated)
    if middle.any():
        given = f", or {basis} for {counted(np.sum(~middle), 'row')}" if not middle.all() else ""
        basis = f"the midpoint of {lower.name!r} and {upper.name!r}{given}"
    values = np.where(middle, (lower.values + upper.values) / 2, stated)
    bounds = np.column_stack([lower.values, upper.values])
    return RiskSizes(values, basis, bounds=bounds, at_midpoint=middle)


def _risks(mpl: Column, count: Column) -> np.ndarray:
    if re.search(AVERAGE, words(mpl.name)) and np.any(count.values > 1):
        raise InputError(
            "count",
            f"count divides a band's total, but {mpl.name!r} is an average already.",
            Text("Leave ", Option("count"), " out."),
        )
    return np.where(count.values > 0, count.values, np.nan)  # An empty band has no risks.


def bounds_in(frame: pd.DataFrame, stated: Mapping[str, Any]) -> list[np.ndarray]:
    """Give the figures of the bounds that the user has named, or that the headings suggest."""
    names = [stated.get("lower"), stated.get("upper")]
    if not all(isinstance(name, str) for name in names):
        names = list(band_bounds(frame))
    return [figures_of(find_column(frame, name)) for name in names]  # type: ignore[arg-type]


def _upper_bound_in(cell: Any) -> float:
    found = _WORDED_BAND.fullmatch(cell.strip()) if isinstance(cell, str) else None
    try:
        return (found and read_amount(found[1], "")) or np.inf
    except InputError:
        return np.inf


def seeming_tops(frame: pd.DataFrame, unused: Sequence[Any]) -> tuple[Any, np.ndarray]:
    """Find the bands' upper bounds among some unused columns, and give their label and figures.

    They are infinite for a band that is open, and for all rows if no column seems to hold them.
    """
    bounds = band_bounds(frame)
    for label, column in frame.items():
        if label not in unused or column.dtype.kind in "mM":
            continue
        if label in bounds[1:] and bounds[0] in unused:
            tops = figures_of(column)
        elif may_hold_text(column) and _is_worded_bands(column.iloc[:MOST_BANDS]):
            codes, cells = pd.factorize(column.astype(str))
            if len(cells) > MOST_BANDS:
                continue
            tops = np.array([*map(_upper_bound_in, cells), np.inf])[codes]
        else:
            continue
        tops = np.where(tops > 0, tops, np.inf)
        closed = tops[np.isfinite(tops)]
        # Bands are of many sizes, whereas dates that are written as numbers are all alike.
        if len(closed) and closed.max() > _LEAST_MONEY and closed.max() > 1.5 * closed.min():
            return label, tops
    return None, np.full(len(frame), np.inf)


def _is_worded_bands(cells: pd.Series) -> bool:
    return 2 * sum(_upper_bound_in(cell) < np.inf for cell in cells) >= len(cells)


def adjoining(frame: pd.DataFrame, stated: Mapping[str, Any]) -> np.ndarray:
    """Mark the bands that start where the one above or below them ends. No total does that."""
    marks = np.zeros(len(frame), dtype=bool)
    if bounds := bounds_in(frame, stated):
        lower, upper = bounds
        # The next band often starts one unit higher.
        rising = np.isclose(lower[1:], upper[:-1], rtol=1e-3, atol=0)
        falling = np.isclose(lower[:-1], upper[1:], rtol=1e-3, atol=0)
        marks[1:] |= rising
        marks[:-1] |= falling
        # A subtotal too may end where the next band starts, but not if it stands at an end.
        marks[:1] |= rising[:1].any()
        marks[-1:] |= falling[-1:].any()
    return marks
