"""Headers of one row, and of two in which a heading is merged over several columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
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

        The header has two rows if a heading in the first is merged over several columns, and the
        second holds no data. A column's full name then joins its two headings.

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
        # A heading that is repeated below itself is merged over both rows.
        top, bottom = [a for a, _ in pairs], ["" if a == b else b for a, b in pairs]
        top = _at_their_starts(top, bottom)
        groups = _groups(top, bottom, rows[2 : 2 + ROWS_BELOW])
        if not any(groups) or _holds_data(top, bottom, groups):
            return single
        names, aliases = [], []
        for heading, subheading, group in zip(top, bottom, groups, strict=True):
            full = tidy(f"{group or heading} {subheading}")
            if not group:
                name, alias = full, heading
            elif _names_its_column(subheading, bottom):
                name, alias = subheading, full
            else:
                name, alias = full, subheading
            names.append(name)
            aliases.append(alias)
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


def is_age(cell: str) -> bool:
    """Whether a cell could head a column of a triangle, as a number of months or years does."""
    return bool(re.fullmatch(r"[0-9]{1,3}", cell))


def are_ages(cells: Sequence[str]) -> bool:
    """Whether some such cells rise in equal steps, of a year or of some months that divide one."""
    return {int(b) - int(a) for a, b in pairwise(cells)} in ({1}, {3}, {6}, {12})


def _at_their_starts(top: list[str], bottom: list[str]) -> list[str]:
    """Move each heading to the first column of its group, as if it were merged over them.

    A valuation is often typed over the middle one of Paid, Outstanding and Incurred. Such a group
    is known by its subheadings, which come again in the next.
    """
    counts = Counter(bottom)
    start = next((i for i, x in enumerate(bottom) if counts[x] > 1 and is_word(x)), None)
    if start is None or all(top):
        return top
    group, moved = bottom[start : bottom.index(bottom[start], start + 1)], top.copy()
    while bottom[start : (stop := start + len(group))] == group:
        if len(headings := list(filter(None, top[start:stop]))) == 1:
            moved[start:stop] = [*headings, *[""] * (len(group) - 1)]
        start = stop
    return moved


def _groups(top: list[str], bottom: list[str], below: Rows) -> list[str]:
    """Give the heading that is merged over each column, or "".

    A CSV file or a DataFrame has forgotten which cells were merged. So a heading counts as merged
    if it spans two or more subheadings, and a number stands somewhere `below` them. The first rows
    may be blank at some valuations, so the same subheadings under another heading serve too.
    """
    spans, start = [], 0
    while start < len(top):
        if (stop := _end_of_span(top, bottom, start)) > start + 1:
            spans.append(slice(start, stop))
        start = stop
    with_numbers = [
        bottom[span]
        for span in spans
        if any(_NUMBER.fullmatch(tidy(cell)) for row in below for cell in row[span])
    ]
    groups = [""] * len(top)
    for span in (span for span in spans if bottom[span] in with_numbers):
        groups[span] = [top[span.start]] * (span.stop - span.start)
    return groups


def _end_of_span(top: list[str], bottom: list[str], start: int) -> int:
    """Give the first column that the heading at `start` does not span.

    It spans the next column if that has no other heading, and has a new subheading of the same
    kind: all years, all ages or all words. Over words, the heading may itself be a year or an age.
    """
    stop, kind = start + 1, _kind(bottom[start])
    if not (kind and (is_word(top[start]) or (kind == "word" and _kind(top[start])))):
        return stop
    while (
        stop < len(top)
        and top[stop] in ("", top[start])
        and _kind(bottom[stop]) == kind
        and bottom[stop] not in bottom[start:stop]
    ):
        stop += 1
    return start + 1 if kind == "age" and not are_ages(bottom[start:stop]) else stop


def _kind(cell: str) -> str:
    if is_age(cell):
        return "age"
    return "year" if year_of(cell) else "word" if is_word(cell) else ""


def _holds_data(top: list[str], bottom: list[str], groups: list[str]) -> bool:
    """Whether the second row is data, going by its cells that are under no merged heading.

    Such a cell is data if it is no word. A word under a heading is data too, unless the row has
    years or ages as subheadings. It then finishes that heading, as "No" does under "Claim".
    """
    merged = [(cell, group) for cell, group in zip(bottom, groups, strict=True) if group]
    # Subheadings that come again under the next heading, as at each valuation, are no data either.
    has_years = any(_kind(cell) != "word" or bottom.count(cell) > 1 for cell, _ in merged)
    for heading, cell, group in zip(top, bottom, groups, strict=True):
        if group or not cell:
            continue
        if not is_word(cell) or (heading and not has_years):
            return True
    return False


def _names_its_column(subheading: str, bottom: list[str]) -> bool:
    """Whether a subheading needs no merged heading: it is unique, and starts with no year.

    The shorter name is preferred because a title above the header looks like a merged heading,
    and must not rename the columns.
    """
    return bottom.count(subheading) == 1 and not _NUMBER.fullmatch(subheading[:4])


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
