"""The blocks that a report is made of: tables, pictures, remarks and paragraphs.

They hold values and plain text, never markup, so that one report can be rendered both as a page
and as a workbook.
"""

import io
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any, Literal, NamedTuple

import matplotlib as mpl
from matplotlib.figure import Figure

_DIGITS = 5  # at least so many of an exhibit's largest amount are shown


class Unit(Enum):
    """What a value is, which decides how it is written."""

    TEXT = auto()
    MONEY = auto()
    PERCENT = auto()
    CHANGE = auto()
    """A percentage with its sign."""
    NUMBER = auto()
    RATIO = auto()
    YEAR = auto()
    """A whole number that takes no commas."""
    DATE = auto()


class Entry(NamedTuple):
    """One value of an exhibit.

    In a workbook it may be a live `formula`, such as ``"{cost} / (1 - {brokerage})"``, in the
    `name` of other entries. An entry that `is_input` is marked for the reader to change.
    """

    value: Any
    unit: Unit = Unit.TEXT
    name: str = ""
    formula: str = ""
    is_input: bool = False


@dataclass(frozen=True)
class Exhibit:
    """A table whose first column labels its rows. A plain string in a row is text.

    `strong` holds the positions of the rows to stress. A page shows only the first rows of a long
    exhibit, unless it is to be `whole`.
    """

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Entry | str]]
    strong: Collection[int] = ()
    whole: bool = False

    @cached_property
    def decimals(self) -> int:
        """Those of its money: none, unless the amounts are small, as in a listing in millions."""
        entries = (x for row in self.rows for x in row if isinstance(x, Entry))
        amounts = (abs(x.value) for x in entries if x.unit is Unit.MONEY and math.isfinite(x.value))
        largest = max(amounts, default=0)
        return min(max(_DIGITS - 1 - math.floor(math.log10(largest)), 0), 9) if largest else 0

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
    """A whole report. Its first section is its first screen."""

    title: str
    subtitle: str
    sections: Sequence[Section]
