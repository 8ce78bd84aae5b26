"""Find the header among title rows, and name the columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger.data.reading.cells import Cells
from pymc_bernegger.data.tables.cells import listed, where
from pymc_bernegger.data.tables.columns import MissingColumnError
from pymc_bernegger.data.tables.dates import year_of
from pymc_bernegger.data.tables.headings import (
    ROWS_BELOW,
    Header,
    Rows,
    are_ages,
    is_age,
    is_word,
    refuse_merged,
)
from pymc_bernegger.data.tables.names import key, named, tidy
from pymc_bernegger.data.tables.numbers import UNIT, Numerals
from pymc_bernegger.data.tables.wanted import Wanted, names_of

HEADER_ROWS = 100  # within which the header must start
HEAD_ROWS = HEADER_ROWS + 1 + ROWS_BELOW  # that are needed to find it
_PEERS = 50  # rows that are enough to show what a column's entries look like
_ROUNDING = 1e-6  # a sum is shown to whole units, or to seven digits
_DATA_OR_UNIT = re.compile(rf".*\d.*|\W*(?:in |en )?(?:{UNIT})\W*")


@dataclass(frozen=True)
class Candidate:
    """A row that may be the header, with the numbers of wanted columns and of names that it has."""

    position: int
    header: Header
    found: int
    width: int

    @property
    def merit(self) -> tuple[int, int]:
        """What makes it likely. A title is narrower than the header."""
        return self.found, self.width

    @property
    def body(self) -> int:
        """The position of the first row below it."""
        return self.position + self.header.depth


def required(wanted: Sequence[Wanted]) -> list[str]:
    """List the columns that must be there."""
    return names_of(want for want in wanted if not want.optional)


def likeliest(rows: Rows, wanted: Sequence[Wanted]) -> Candidate:
    """Give the likeliest header among the first rows."""
    names = required(wanted)
    candidates = [_candidate(rows, i, names) for i in range(min(len(rows), HEADER_ROWS))]
    if not candidates:
        return Candidate(0, Header([], [], []), 0, 0)
    best = max(candidates, key=lambda candidate: candidate.merit)
    best = best if best.found else _above_the_data(candidates) or best
    # A title right above the header looks like a merged heading, but adds nothing to the names.
    for below in candidates[best.position + 1 : best.body]:
        if below.header.names == best.header.names and below.found == best.found:
            return below
    return best


def _candidate(rows: Rows, position: int, names: list[str]) -> Candidate:
    header = Header.of(rows[position : position + 2 + ROWS_BELOW])
    keys = {key(name) for name in {*header.names, *header.aliases, *header.groups}}
    found, width = sum(key(name) in keys for name in names), sum(map(bool, header.names))
    return Candidate(position, header, found, width)


def _above_the_data(candidates: list[Candidate]) -> Candidate | None:
    """Give the widest row of names above the first full row that has a figure."""
    widest, above, has_figures = max(candidate.width for candidate in candidates), [], False
    for candidate in candidates:
        names = [name for name in candidate.header.names if name]
        has_ages = are_ages(list(filter(is_age, names)))
        if all(is_word(x) or year_of(x) or (has_ages and is_age(x)) for x in names):
            above.append(candidate)
        elif 2 * candidate.width > widest and any(2 * c.width > widest for c in above):
            has_figures = True
            break
    if not above or not (width := max(candidate.width for candidate in above)):
        return None
    first, *later = (candidate for candidate in above if candidate.width == width)
    # A title such as "Cedant | ACME" can be as wide as the header of a narrow table.
    plain = [c for c in later if not any(map(_DATA_OR_UNIT.fullmatch, c.header.names))]
    # The second row of a header may have all its names, but for the valuations that stand above.
    plain = [c for c in plain if c.position >= first.body or len({*c.header.names} - {""}) == width]
    return plain[-1] if plain and has_figures else first


@dataclass(frozen=True, eq=False)
class Head:
    """The columns' names, the position of the first row below them, and what stands above."""

    names: list[str]
    body: int
    line: int
    above: pd.DataFrame
    titles: tuple[str, ...]

    def over(self, frame: pd.DataFrame) -> Cells:
        """Join it to the rows below."""
        return Cells(frame, self.above, self.titles, self.line)


def read_head(
    rows: Rows,
    lines: pd.Index,
    wanted: Sequence[Wanted],
    header: int | None,
    places: Sequence[int] | None = None,
) -> Head:
    """Find the header among a file's first rows, or take the one on the line `header`.

    `places` are the columns' numbers, where empty columns have been left out.
    """
    if header is None:
        best = likeliest(rows, wanted)
        if not best.width:
            raise InputError("path", f"The file is empty, or its first {HEADER_ROWS} rows are.")
    elif (
        header not in lines[:HEADER_ROWS]
        or not (best := _candidate(rows, lines.get_loc(header), required(wanted))).width
    ):
        raise InputError(
            "header",
            f"There is no header in {lines.name} {header}.",
            f"Count from 1. The header must be among the first {HEADER_ROWS} rows.",
        )
    names = name_columns(best.header, wanted, places)
    texts = [" ".join(filter(None, map(tidy, row))) for row in rows[: best.position]]
    filled = [i for i, text in enumerate(texts) if text]
    cells = [[*rows[i], *[""] * len(names)][: len(names)] for i in filled]
    above = pd.DataFrame(cells, lines[filled], names, dtype=object)
    # A merged heading, such as "EUR 000", is lost where the headings below it are enough.
    merged = zip(best.header.groups, best.header.names, strict=True)
    lost = dict.fromkeys(group for group, name in merged if group not in name)
    return Head(names, best.body, int(lines[best.position]), above, (*filter(None, texts), *lost))


def refuse_data_above(cells: Cells, amounts: pd.DataFrame) -> None:
    """Refuse rows above the header that may be data. `amounts` are the table's, as numbers.

    Such a row has a number over a column of amounts. That number is only part of a title if it is
    the column's sum, position or unit, or if the row is unlike those below and the number is a year
    or has a label.
    """
    if cells.above is None or not len(above := cells.above):
        return
    below = cells.frame.loc[amounts.index[:_PEERS]]
    kinds = [{_kind(cell) for cell in column} for _, column in below.items()]
    suspect = np.zeros(len(above), dtype=bool)
    for name, column in amounts.items():
        j, numerals = above.columns.get_loc(name), Numerals.of(above[name])
        total = pd.to_numeric(column, errors="coerce").sum()
        is_sum = np.isclose([numerals.values("."), numerals.values(",")], total, _ROUNDING, 1)
        for i in np.flatnonzero(numerals.readable & ~(is_sum.any(axis=0) & (len(column) > 1))):
            suspect[i] |= _may_be_data([tidy(cell) for cell in above.iloc[i]], j, kinds)
    if suspect.any():
        refuse(
            "rows_above_header",
            "header",
            f"There may be data in {where(above.index[suspect])}, above the header, since a "
            f"number stands over {listed(list(amounts.columns))}.",
            message(
                "Move the header above all the data, or pass {header} if nothing above it is data.",
                header=Option("header", cells.header),
            ),
        )


def _kind(cell: object) -> str:
    text = tidy(cell)
    return "blank" if not text else "figures" if re.search(r"\d", text) else "words"


def _may_be_data(row: list[str], amount: int, kinds: list[set[str]]) -> bool:
    """Judge a row that has a number in the position `amount`, by the `kinds` of cells below."""
    filled = [cell for cell in row if cell]
    label = next((cell for cell in reversed(row[:amount]) if cell), "")
    numbering = len(filled) > 1 and filled == [str(n + 1) for n in range(len(filled))]
    is_unit = re.fullmatch(r"\D+(?:1\W?)?000" if len(filled) == 1 else r"\D+000", row[amount])
    if numbering or is_unit or label.endswith(":"):
        return False
    others = [j for j, seen in enumerate(kinds) if j != amount and "blank" not in seen]
    if others and 2 * sum(_kind(row[j]) in kinds[j] for j in others) >= len(others):
        return True
    # A word is no label where the column below it has such words too.
    labelled = amount > 0 and _kind(row[amount - 1]) == "words" and "words" not in kinds[amount - 1]
    return not (labelled and len(filled) == 2) and year_of(row[amount]) is None


def name_columns(
    header: Header, wanted: Sequence[Wanted], places: Sequence[int] | None = None
) -> list[str]:
    """Spell the wanted columns as they were asked for, and make the others distinct.

    A column that has no heading is named for its place, as in "column 3".
    """
    chosen: dict[int, str] = {}
    places = places or range(1, len(header.names) + 1)
    own = [cell or f"column {place}" for cell, place in zip(header.names, places, strict=False)]
    for want in sorted(wanted, key=lambda want: want.optional):
        name, found = want.name, header.find(want.name) or named(own, want.name)
        if want.optional and (not found or found[0] in chosen):
            continue
        if not found:
            refuse_merged(name, header.under(name), want.argument)
            raise _missing(want, header.names)
        if len(found) > 1:
            raise InputError(
                want.argument,
                f"The file has {len(found)} columns named {name!r}.",
                "Keep only one.",
            )
        if chosen.setdefault(found[0], name) != name:
            raise InputError(
                "", f"{name!r} and {chosen[found[0]]!r} are one column.", "Spell them alike."
            )
    names, taken = [], set(chosen.values())
    for i, (cell, place) in enumerate(zip(own, places, strict=False)):
        name = chosen.get(i, cell)
        while i not in chosen and name in taken:
            name += f" ({place})"
        names.append(name)
        taken.add(name)
    return names


def _missing(want: Wanted, cells: list[str]) -> MissingColumnError:
    close = [cell for cell in cells if key(want.name) in key(cell) and len(cells) > 1]
    close = close or get_close_matches(want.name, cells, n=1)
    remedy = message(
        "{guess}Its header seems to be: {cells}. If that is wrong, see that there is a header row, "
        "and check {sep}, {encoding} or {sheet}.",
        guess=f"Did you mean {close[0]!r}? " if close else "",
        cells=listed(cells),
        sep=Option("sep"),
        encoding=Option("encoding"),
        sheet=Option("sheet"),
    )
    rule = f"The file has no column {want.name!r}."
    return MissingColumnError(want.argument, rule, remedy, column=want.name)
