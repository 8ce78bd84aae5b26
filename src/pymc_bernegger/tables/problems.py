"""The one way of reporting bad rows, for any table."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

ROWS_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Problem:
    """A rule, and the rows that break it.

    Attributes
    ----------
    bad : array of bool
        True for each row that breaks the rule.
    column : str
        The column or argument at fault.
    rule : str
        What follows the column's name in the message, such as ``"must not be negative"``.
    remedy : str
        A sentence that says what to do.
    values : array-like, optional
        The column's values, to quote beside the rows.
    """

    bad: NDArray[np.bool_]
    column: str
    rule: str
    remedy: str
    values: Any = None

    @property
    def reason(self) -> str:
        """The column and the rule."""
        return f"{self.column!r} {self.rule}"

    def describe(self, labels: pd.Index | None = None) -> str:
        """Give the column, the rule, the count, the first rows and the remedy."""
        rows = np.flatnonzero(self.bad)
        first = rows[:ROWS_SHOWN]
        shown = [_quote(label) for label in (first if labels is None else labels[first])]
        if self.values is not None:
            values = self.values.take(first)
            shown = [f"{row} ({_quote(value)})" for row, value in zip(shown, values, strict=True)]
        where = ", ".join(shown)
        if len(rows) > ROWS_SHOWN:
            where += f" and {len(rows) - ROWS_SHOWN:,} more"
        verb, noun = ("breaks", "row") if len(rows) == 1 else ("break", "rows")
        return (
            f"{self.reason}. {len(rows):,} of {counted(len(self.bad), 'row')} {verb} this rule: "
            f"{noun} {where}. {self.remedy}"
        )


def raise_problems(
    problems: Iterable[Problem], labels: pd.Index | None = None, footer: str = ""
) -> None:
    """Raise one ValueError for all the rules that some row breaks, if there are any.

    Parameters
    ----------
    problems : iterable of Problem
        The rules that were checked.
    labels : pandas.Index, optional
        The rows' labels. By default rows are numbered from 0.
    footer : str, optional
        A last line, for a remedy that serves every rule.

    Examples
    --------
    >>> premium = np.array([10.0, -2.0])
    >>> raise_problems([Problem(premium < 0, "premium", "must not be negative", "Fix it.")])
    Traceback (most recent call last):
    ValueError: 'premium' must not be negative. 1 of 2 rows breaks this rule: row 1. Fix it.
    """
    lines = [problem.describe(labels) for problem in problems if problem.bad.any()]
    if len(lines) > 1:
        lines = [f"The rows break {len(lines)} rules.", *(f"- {line}" for line in lines)]
    if lines:
        raise ValueError("\n".join([*lines, footer]).rstrip())


def counted(number: int | np.integer, noun: str) -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _quote(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.15g}"
    text = repr(str(value)) if isinstance(value, str) else str(value)
    return text if len(text) <= 40 else text[:37] + "..."
