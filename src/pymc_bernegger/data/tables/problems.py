"""Why a row of a table is not used, and the one way of reporting bad rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_bernegger._base.messages import InputError, joined

ROWS_SHOWN = 5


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
    NOT_SELECTED = "not_selected"
    """It does not meet ``where``."""
    EXCLUDED = "excluded"
    """The user has excluded its claim, for a reason of their own."""


@dataclass(frozen=True)
class SetAside:
    """Some rows that are not data, by their labels or their lines in the file."""

    reason: Reason
    rows: tuple[Any, ...]


@dataclass(frozen=True)
class BrokenRule:
    """What an error keeps of a `Problem`: nothing that grows with the table.

    Attributes
    ----------
    argument, column, rule, remedy : str
        As in the problem.
    count : int
        The number of rows that break the rule.
    first_rows : tuple
        The labels of the first few.
    finding : str
        All of that but the remedy, in sentences.
    """

    argument: str
    column: str
    rule: str
    remedy: str
    count: int
    first_rows: tuple[Any, ...]
    finding: str


class BadRowsError(InputError):
    """Rows that break one or more rules.

    If they break one, `rule` is its finding and `remedy` its remedy. Otherwise `rule` lists each
    finding with its remedy, and `argument` is empty unless they all blame the same.

    Attributes
    ----------
    problems : tuple of BrokenRule
        The rules that are broken.
    footer : str
        The message's last line: a remedy that serves every rule, if there is one.
    """

    def __init__(self, problems: Sequence[BrokenRule], footer: str = "") -> None:
        first, *others = problems
        if others:
            shared = all(other.argument == first.argument for other in others)
            lines = [joined(["-", problem.finding, problem.remedy]) for problem in problems]
            rule = joined([f"The rows break {len(lines)} rules.", *lines], "\n")
            super().__init__(first.argument if shared else "", rule)
        else:
            super().__init__(first.argument, first.finding, first.remedy)
        self.problems, self.footer = tuple(problems), footer
        self.args = (str(self.text),)

    @property
    def text(self) -> str:
        """The message, with its options as values."""
        return joined([super().text, self.footer], "\n")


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
    argument : str, optional
        The argument that gave the column, if a single one did.
    """

    bad: NDArray[np.bool_]
    column: str
    rule: str
    remedy: str
    values: Any = None
    argument: str = field(default="", kw_only=True)

    @property
    def reason(self) -> str:
        """The column and the rule."""
        return f"{self.column!r} {self.rule}"

    def describe(self, labels: pd.Index | None = None) -> str:
        """Give the column, the rule, the count, the first rows and the remedy."""
        return joined([self.broken(labels).finding, self.remedy])

    def broken(self, labels: pd.Index | None = None) -> BrokenRule:
        """Count the bad rows, and quote the first."""
        rows = np.flatnonzero(self.bad)
        first = rows[:ROWS_SHOWN]
        named = tuple(first.tolist() if labels is None else labels[first])
        shown = [_quote(label) for label in named]
        if self.values is not None:
            values = self.values.take(first)
            shown = [f"{row} ({_quote(value)})" for row, value in zip(shown, values, strict=True)]
        where = ", ".join(shown)
        if len(rows) > ROWS_SHOWN:
            where += f" and {len(rows) - ROWS_SHOWN:,} more"
        verb, noun = ("breaks", "row") if len(rows) == 1 else ("break", "rows")
        finding = (
            f"{self.reason}. {len(rows):,} of {counted(len(self.bad), 'row')} {verb} this rule: "
            f"{noun} {where}."
        )
        return BrokenRule(
            self.argument, self.column, self.rule, self.remedy, len(rows), named, finding
        )


def raise_problems(
    problems: Iterable[Problem], labels: pd.Index | None = None, footer: str = ""
) -> None:
    """Raise one `BadRowsError` for all the rules that some row breaks, if there are any.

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
    >>> try:
    ...     raise_problems([Problem(premium < 0, "premium", "must not be negative", "Fix it.")])
    ... except BadRowsError as error:
    ...     print(error)
    'premium' must not be negative. 1 of 2 rows breaks this rule: row 1. Fix it.
    """
    if broken := [problem.broken(labels) for problem in problems if problem.bad.any()]:
        raise BadRowsError(broken, footer)


def counted(number: int | np.integer, noun: str) -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _quote(value: Any) -> str:
    if value is pd.NaT:
        return "blank"
    if isinstance(value, float | np.floating):
        return f"{value:.15g}"
    text = repr(str(value)) if isinstance(value, str) else str(value)
    return text if len(text) <= 40 else text[:37] + "..."
