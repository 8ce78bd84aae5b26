"""The blocks that a report is made of: tables, pictures, remarks and paragraphs.

They hold values and plain text, never markup, so that one report can be rendered both as a page
and as a workbook.
"""

import io
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import StrEnum, auto
from functools import cached_property
from typing import Any, Literal, NamedTuple

import matplotlib as mpl
from matplotlib.figure import Figure

MOST_ROWS = 100_000
"""Of an exhibit in a workbook. More would make a file that is slow to write and to send."""

_DIGITS = 5  # at least so many of an exhibit's largest exact amount are shown
# A quote aims for a Monte Carlo error of 1%, so the fourth digit of an estimate is noise.
_ESTIMATE_DIGITS = 3


class Unit(StrEnum):
    """What a value is, which decides how it is written."""

    TEXT = auto()
    MONEY = auto()
    PERCENT = auto()
    CHANGE = auto()
    """A percentage with its sign."""
    NUMBER = auto()
    RATIO = auto()
    FACTOR = auto()
    """A ratio with enough digits to multiply by."""
    YEAR = auto()
    """A whole number that takes no commas."""
    DATE = auto()


class Entry(NamedTuple):
    """One value of an exhibit.

    Attributes
    ----------
    value, unit
        The value in full, and what it is.
    decimals
        Where a number is rounded when it is shown, as for `round`: -3 is to thousands. Those of a
        share count in its percentage. By default the unit decides.
    name, formula
        In a workbook the entry may be a live formula in the names of others, such as
        ``"{cost}/(1-{brokerage})"``. Entries of one column may share a name, which then stands for
        their range. ``{@cost}`` is the one cell of that range which is in the formula's own row.
    is_input
        Whether it is marked for the reader to change.
    """

    value: Any
    unit: Unit = Unit.TEXT
    decimals: int | None = None
    name: str = ""
    formula: str = ""
    is_input: bool = False


def estimate(value: float, error: float = 0.0, unit: Unit = Unit.MONEY) -> Entry:
    """Show a figure to three significant digits, or fewer if its `error` reaches an earlier one.

    Examples
    --------
    >>> [round(x.value, x.decimals) for x in (estimate(2_075_051), estimate(2_075_051, 150_000))]
    [2080000, 2100000]
    """
    if not value or not math.isfinite(value):
        return Entry(value, unit)
    first = math.floor(math.log10(abs(value)))
    uncertain = math.floor(math.log10(error)) if 0 < error < math.inf else -math.inf
    last = int(min(max(first + 1 - _ESTIMATE_DIGITS, uncertain), first))
    return Entry(value, unit, -last - (2 if unit is Unit.PERCENT else 0))


type Row = Sequence[Entry | str]
"""A label and its values. A plain string is text."""


@dataclass(frozen=True)
class Exhibit:
    """A table whose first column labels its rows.

    `strong` holds the positions of the rows to stress. A page shows only the first rows of a long
    exhibit, unless it is to be `whole`.
    """

    title: str
    headings: Sequence[str]
    rows: Sequence[Row]
    strong: Collection[int] = ()
    whole: bool = False

    @cached_property
    def _money_decimals(self) -> int:
        """Give none, unless the amounts are small, as in a listing in millions."""
        entries = (x for row in self.rows for x in row if isinstance(x, Entry))
        amounts = (abs(x.value) for x in entries if x.unit is Unit.MONEY and math.isfinite(x.value))
        largest = max(amounts, default=0)
        return min(max(_DIGITS - 1 - math.floor(math.log10(largest)), 0), 9) if largest else 0

    def decimals(self, entry: Entry) -> int | None:
        """Say where an entry is rounded. No amount is shown more finely than the exact ones."""
        if entry.unit is not Unit.MONEY:
            return entry.decimals
        exact = self._money_decimals
        return exact if entry.decimals is None else min(entry.decimals, exact)

    def entries(self, most: int) -> list[list[Entry]]:
        """Give the first rows, with every value as an entry."""
        return [
            [x if isinstance(x, Entry) else Entry(x) for x in row]
            for row in self.rows[: None if self.whole else most]
        ]


@dataclass(frozen=True)
class Picture:
    """A figure, and the sentence that says what it shows."""

    figure: Figure
    caption: str

    def drawn(self, kind: Literal["svg", "png"]) -> bytes:
        """Draw it, with nothing in the file that would differ from one run to the next."""
        image = io.BytesIO()
        metadata = dict.fromkeys(
            ("Date", "Creator", "Format", "Type") if kind == "svg" else ["Software"]
        )
        with mpl.rc_context({"svg.hashsalt": "report"}):
            self.figure.savefig(image, format=kind, dpi=96, metadata=metadata)
        return image.getvalue()


@dataclass(frozen=True)
class Remarks:
    """Sentences under a title. Those that `warn` are set apart."""

    title: str
    items: Sequence[str]
    warn: bool = False


type Block = Exhibit | Picture | Remarks | str
"""A part of a section. A string is a paragraph."""


class Section(NamedTuple):
    """A section of the page, which is a sheet of the workbook under its `short` name."""

    title: str
    short: str
    blocks: Sequence[Block]


class Report(NamedTuple):
    """A whole report. Its first section is its first screen, and its `appendix` comes last."""

    title: str
    subtitle: str
    sections: Sequence[Section]
    appendix: Sequence[Section]
