"""Headers of one row, and of two in which a heading is merged over several columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Self

import pandas as pd

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.tables.cells import listed
from pymc_bernegger.data.tables.dates import year_of
from pymc_bernegger.data.tables.names import named, tidy

type Rows = Sequence[Sequence[object]]

ROWS_BELOW = 20  # how far below a heading its column must show a number
# A number, perhaps with a sign or a currency. "Inc 23" is none.
_NUMBER = re.compile(r"(?:\W*|[A-Z]{3} )\d[\d.,'’ ]*(?:\W*|[A-Z]{3})")


@dataclass(frozen=True)
class Header:
    """Each column's name, another that it answers to, and the heading that is merged over it."""

    names: list[str]
    aliases: list[str]
    groups: list[str]
    depth: int = 1

    @classmethod
    def of(cls, rows: Rows) -> Self:
        """Read the header with which some rows start.

        A CSV file or a DataFrame has forgotten which cells were merged. So a heading counts as
        merged if the cell beside it is blank or the same, and two subheadings stand below them.

        Examples
        --------
        >>> Header.of([["Claim", "Incurred", ""], ["", 2023, 2024], ["A", 5, 7]]).names
        ['Claim', 'Incurred 2023', 'Incurred 2024']
        """
        top = [tidy(cell) for cell in rows[0]]
        single = cls(top, [""] * len(top), [""] * len(top))
        if len(rows) < 3 or not rows[1] or not any(top):
            return single
        pairs = list(zip_longest(top, map(tidy, rows[1]), fillvalue=""))
        top, bottom = [a for a, _ in pairs], ["" if a == b else b for a, b in pairs]
        groups = _groups(top, bottom, rows[2 : 2 + ROWS_BELOW])
        dated = any(group and year_of(cell) for group, cell in zip(groups, bottom, strict=True))
        # Anything else in the second row would be data. Beside years, it may finish a heading.
        if not any(groups) or any(
            cell and not group and (not is_word(cell) or (over and not dated))
            for over, cell, group in zip(top, bottom, groups, strict=True)
        ):
            return single
        names, aliases = [], []
        for over, cell, group in zip(top, bottom, groups, strict=True):
            whole, part = tidy(f"{group or over} {cell}"), cell if group else over
            # A title above the header looks like a merged heading, and must not rename columns.
            enough = group and bottom.count(cell) == 1 and not _NUMBER.fullmatch(cell[:4])
            names.append(part if enough else whole)
            aliases.append(whole if enough else part)
        return cls(names, aliases, groups, depth=2)

    def find(self, name: str) -> list[int]:
        """Give the positions of the columns that a name means."""
        return named(self.names, name) or named(self.aliases, name)

    def under(self, name: str) -> list[str]:
        """Give the names of the columns over which a heading is merged."""
        return [self.names[i] for i in named(self.groups, name)]


def is_word(cell: str) -> bool:
    """Whether a cell could be a heading, and no number."""
    return not _NUMBER.fullmatch(cell) and bool(re.search(r"[^\W\d]", cell))


def _kind(cell: str) -> str:
    return "year" if year_of(cell) else "word" if is_word(cell) else ""


def _groups(top: list[str], bottom: list[str], below: Rows) -> list[str]:
    """Give the heading that is merged over each column, or ""."""
    groups, start = [""] * len(top), 0
    while start < len(top):
        stop, kind = start + 1, is_word(top[start]) and _kind(bottom[start])
        while kind and stop < len(top) and top[stop] in ("", top[start]):
            if _kind(bottom[stop]) != kind or bottom[stop] in bottom[start:stop]:
                break
            stop += 1
        if stop - start > 1 and any(
            _NUMBER.fullmatch(tidy(cell)) for row in below for cell in row[start:stop]
        ):
            groups[start:stop] = [top[start]] * (stop - start)
        start = stop
    return groups


def refuse_merged(name: str, columns: list[str], argument: str) -> None:
    """Refuse a name that stands over these columns, if there are any."""
    if columns:
        raise InputError(
            argument,
            f"The heading {name!r} is merged over the columns {listed(columns)}.",
            "Name one of those. If they are valuations of the claims, name each in a dict by its "
            "year or date.",
        )


def header_of_frame(frame: pd.DataFrame) -> Header | None:
    """Give a frame's header if pandas has left its second row among the data."""
    top: list[str] = []
    for label in map(tidy, frame.columns):
        # pandas writes "Unnamed: 3" for a blank heading, and "Paid.1" for a repeated one.
        stem = re.sub(r"\.\d+$", "", label)
        top.append("" if label.startswith("Unnamed: ") else stem if stem in top else label)
    if all(top) and len(set(top)) == len(top):
        return None
    first = frame.iloc[: 1 + ROWS_BELOW].astype(object)
    header = Header.of([top, *first.where(first.notna(), "").to_numpy().tolist()])
    return header if header.depth > 1 else None
