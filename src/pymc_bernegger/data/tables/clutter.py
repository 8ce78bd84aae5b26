"""Rows below the header that are not data: blanks, units, notes and further headers."""

import operator
import re
from functools import reduce

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.tables.cells import (
    as_cells,
    blank,
    matches,
    may_hold_text,
    text_of,
    where,
    with_columns,
)
from pymc_bernegger.data.tables.dates import year_of
from pymc_bernegger.data.tables.names import key, tidy
from pymc_bernegger.data.tables.numbers import UNIT, Numerals
from pymc_bernegger.data.tables.unit_phrases import scales_in


def find_clutter(
    table: pd.DataFrame, wanted: list[str], lines: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the empty rows, and the other rows that are not data.

    The first of `wanted` holds the amounts. `lines` numbers the rows, with gaps where a file's
    reader has skipped empty ones.
    """
    empty, clutter = np.zeros((2, len(table)), dtype=bool)
    at = np.flatnonzero(_lacks_amount(table[wanted[0]]))
    if len(at):
        cells = with_columns(table.take(at), as_cells)
        filled = ~blank(cells)
        empty[at] = ~filled.any(axis=1)
        steps = np.zeros(len(table), dtype=np.int64)
        steps[~empty] = np.diff(lines[~empty], prepend=lines[~empty][:1])
        after_gap = steps > (np.median(steps[steps > 0]) if steps.any() else 0)
        sentence, comment = np.zeros((2, len(table)), dtype=bool)
        sentence[at], comment[at] = _notes(cells, filled)
        # A sentence between the rows may be a claim that lacks its amount.
        clutter = comment | (sentence & np.logical_and.accumulate((sentence | empty)[::-1])[::-1])
        clutter[at] |= _headers(cells, wanted, after_gap[at])
    if not empty.all():
        first = int(empty.argmin())
        clutter[first] |= _is_subheading(table.iloc[first : first + 2], wanted[0])
    return empty, clutter


def _lacks_amount(column: pd.Series) -> np.ndarray:
    """Mark the rows that may be clutter: their amount is no plain number, or is its heading."""
    heading = tidy(column.name)
    if column.dtype == object:
        worded = np.array([isinstance(cell, str) for cell in column], dtype=bool)
        lacks = worded | column.isna().to_numpy()
    elif may_hold_text(column):
        text = text_of(column).fillna("")
        return ~matches(text, r"[^a-zA-Z]*[0-9][^a-zA-Z]*") | (text == heading).to_numpy(bool)
    else:
        lacks = column.isna().to_numpy()
    if heading.isdecimal():
        return lacks | column.isin([int(heading)]).to_numpy(dtype=bool)
    return lacks


def _headers(cells: pd.DataFrame, wanted: list[str], after_gap: np.ndarray) -> np.ndarray:
    """Mark the repeats of the header. Under any other header, the columns mean something else."""
    amount, heading = text_of(cells[wanted[0]]), tidy(wanted[0])
    pattern = "[^0-9]+|" + "[^0-9]*".join(["", *re.sub(r"[^0-9]", "", heading), ""])
    worded = matches(amount, pattern) & (amount != "").to_numpy(dtype=bool)
    if heading.isdecimal():
        worded |= cells[wanted[0]].isin([int(heading)]).to_numpy(dtype=bool)
    found = np.zeros(len(cells), dtype=bool)
    if not worded.any():
        return found
    keys = cells[worded].astype(object).map(key)
    own = [key(name) for name in cells.columns]
    moved = (keys.isin(own) & (keys != own)).any(axis=1) & keys.isin([key(heading)]).any(axis=1)
    # An amount may equal a heading such as 2024, and then the other cells must agree too.
    compared = (keys == own) if heading.isdecimal() else keys[wanted] == list(map(key, wanted))
    repeat = compared.all(axis=1).to_numpy(dtype=bool) & ~moved.to_numpy(dtype=bool)

    names = keys.map(lambda cell: cell[:2].isalpha() and not re.search(r"\d", cell)).astype(bool)
    all_names = (names | (keys == "")).all(axis=1) & (names.sum(axis=1) > 1)
    other = ~repeat & ((all_names & after_gap[worded]) | moved).to_numpy(dtype=bool)
    if other.any():
        raise InputError(
            "",
            f"Another table, with other columns, seems to start in {where(keys.index[other])}.",
            "Keep one table in the file or sheet.",
        )
    found[worded] = repeat
    return found


def _notes(cells: pd.DataFrame, filled: np.ndarray) -> np.ndarray:
    """Mark the rows that are a lone sentence, and those that are a comment or a rule."""
    marks = np.zeros((2, len(cells)), dtype=bool)
    lone = np.flatnonzero(filled.sum(axis=1) == 1)
    if len(lone):
        text = reduce(operator.add, (text_of(column) for _, column in cells.iloc[lone].items()))
        prose = (cells.shape[1] > 1) & matches(text, r"(?s).*[^-+0-9.,'\s]{3}.*")
        marks[0, lone] = prose & matches(text, r"(?s).*\s.*") & ~Numerals.of(text).readable
        marks[1, lone] = matches(text, r"(?s)#\s.*|[-=_`]{3,}")
    return marks


def _is_subheading(rows: pd.DataFrame, amount: str) -> bool:
    """Whether the first of two rows gives the units, only dashes, or only the amounts' year."""
    cells = np.where(rows.isna(), "", rows.to_numpy(dtype=object))
    first, *next_ = ([tidy(cell) for cell in row] for row in cells)
    lead = first[rows.columns.get_loc(amount)]
    currency = re.fullmatch(rf"[(\[]?(?:in |en )?(?:{UNIT})[)\]]?", lead)
    if (currency and "%" not in currency[0]) or any(map(scales_in, first)):
        figures = (cell for cell in first if not scales_in(cell))
        return not any(re.fullmatch(r"[-0-9.,]*[0-9]", cell) for cell in figures)
    if len(first) > 1 and all(re.fullmatch(f"[-=]*|{UNIT}", cell) for cell in first):
        return True
    gaps = sum(bool(b) and not a for row in next_ for a, b in zip(first, row, strict=True))
    dated = re.fullmatch(r"\d{4}(?:\.0)?|\d+([-./])\d+\1\d+", lead)
    return bool(dated) and gaps > 1 and all(year_of(cell) for cell in first if cell)
