"""Lines of a text file whose fields may be out of place.

A line may lack its last fields because they are blank, or lack an earlier one by mistake. A comma
may separate two fields, or the thousands of one number. The other lines often settle which, by the
kinds of cells that each column holds. Where they do not, the file is refused.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import refuse
from pymc_bernegger.data.reading.cells import is_unnamed
from pymc_bernegger.data.tables.cells import blank, matches, where
from pymc_bernegger.data.tables.numbers import UNIT

_BEFORE, _AFTER = rf"[-(]?(?:{UNIT})? ?", rf" ?(?:{UNIT})?\)?"
# The two halves of 1,300 and of 1.300,50.
_THOUSANDS = (rf"{_BEFORE}[1-9][0-9]{{0,2}}", rf"[0-9]{{3}}(?:\.[0-9]+)?{_AFTER}")
_DECIMALS = (rf"{_BEFORE}[0-9]+(?:\.[0-9]{{3}})*", rf"[0-9]{{1,2}}{_AFTER}")
_BLANK, _TEXT, _NUMBER, _LEADING_ZERO = range(4)
_AS_IT_STANDS = "save the table as a workbook, which fixes each cell's column"


def has_split_number(row: Sequence[str]) -> bool:
    """Whether two neighbouring fields could be the halves of one number."""
    return any(
        re.fullmatch(left, a) and re.fullmatch(right, b)
        for a, b in pairwise(row)
        for left, right in (_THOUSANDS, _DECIMALS)
    )


def check_fields(
    cells: pd.DataFrame, fields: pd.Series, wanted: list[str], sep: str | None
) -> None:
    """Refuse the lines in which a field may have moved into or out of a wanted column."""
    names, counts, filled = list(cells.columns), fields.to_numpy(), ~blank(cells)
    places = [names.index(name) for name in wanted]
    named = np.flatnonzero(~is_unnamed(cells.columns)).max(initial=-1) + 1
    reach = filled.shape[1] - filled[:, ::-1].argmax(axis=1)
    short, may_split = counts < named, sep == "," and len(np.unique(reach)) > 1
    if not (short.any() or may_split):
        return
    kinds = filled.astype(np.int8)
    for j, (_, column) in enumerate(cells.items()):
        kinds[:, j] += matches(column, rf"{_BEFORE}[0-9][0-9.,'’ ]*(?:[eE][-+][0-9]+)?{_AFTER}")
        kinds[:, j] += matches(column, "0[0-9][0-9.]*")
    unclear = _unclear_short_lines(kinds, counts, short, max(places) + 1) if short.any() else short
    # Beside a few broken lines, every whole one would seem to reach too far.
    may_split = may_split and (not unclear.any() or short.mean() > 0.5)
    if may_split and (split := _split_numbers(cells, kinds, counts, reach, places)):
        refuse(
            "split_number",
            "path",
            f"A number may be split at its own comma in {where(cells.index[sorted(split)])}: "
            f"{split[min(split)]!r} is one number or two fields.",
            f"If it is one number, put quotes around it. If not, {_AS_IT_STANDS}.",
        )
    if unclear.any():
        refuse(
            "short_lines",
            "path",
            f"There are fewer fields than columns in {where(cells.index[unclear])}, and it is "
            "unclear which are missing.",
            "See whether the file was cut off, and give each empty cell its separator. If only "
            f"the last cells are missing, you can instead {_AS_IT_STANDS}.",
        )


def _count_kinds(kinds: np.ndarray) -> np.ndarray:
    """Count the cells by column and kind."""
    return np.array([np.bincount(column, minlength=_LEADING_ZERO + 1) for column in kinds.T])


def _unclear_short_lines(
    kinds: np.ndarray, counts: np.ndarray, short: np.ndarray, needed: int
) -> np.ndarray:
    """Mark the short lines that may lack more than their last blanks.

    A short line is clear if it reaches the `needed` columns, the columns that it lacks are blank
    in other lines too, and its cells fit where they stand but would not fit further right.
    """
    kinds, width = np.minimum(kinds, _NUMBER), kinds.shape[1]
    seen = _count_kinds(kinds)
    # A column's kinds are those of the whole lines, and those that are common in the short ones.
    fits = _count_kinds(kinds[~short]) > 0
    fits |= (seen > 1) & (2 * seen > len(kinds))
    fits[:, _BLANK] = seen[:, _BLANK] > 1
    lines, lengths = kinds[short], counts[short]
    unclear = (lengths < needed) | ~fits[np.arange(width), lines].all(axis=1)
    for shift in range(1, width - max(lengths.min(), needed) + 1):
        # The smallest change to the needed columns moves the last of them, and all that follows.
        moved, places = lines[:, needed - 1 : -shift], np.arange(needed - 1 + shift, width)
        room = lengths + shift <= width
        fitting = (fits[places, moved] | (moved == _BLANK)).all(axis=1)
        unclear |= room & fitting
    found = short.copy()
    found[short] = unclear
    return found


def _split_numbers(
    cells: pd.DataFrame, kinds: np.ndarray, counts: np.ndarray, reach: np.ndarray, wanted: list[int]
) -> dict[int, str]:
    """Find the numbers split at their own comma, where empty last columns left room for it.

    Two small numbers side by side prove nothing. The line must also reach further than most, and
    have more fields than they do, or a kind of cell that they never have in that column.
    """
    columns = [column for _, column in cells.items()]
    found: dict[int, str] = {}
    for j in range(min(len(columns) - 1, max(wanted) + 1)):
        for left, right in (_THOUSANDS, _DECIMALS):
            pair = (kinds[:, j : j + 2] >= _NUMBER).all(axis=1)
            pair[pair] = matches(columns[j][pair], left) & matches(columns[j + 1][pair], right)
            if pair.all() or not pair.any():
                continue
            odd = counts > np.median(counts[~pair])
            # A column of numbers may be blank in most lines, and is then often one of small ones.
            rare = (left, right) == _THOUSANDS or (
                pair.sum() == 1 and matches(columns[j + 1][pair], "[0-9]{2}").all()
            )
            seen = _count_kinds(kinds[~pair]) > 0
            for k in range(j + 1, len(columns)):
                if seen[k, _TEXT:].any() or (
                    rare and k == j + 1 and (k not in wanted or pair.sum() == 1)
                ):
                    odd |= (kinds[:, k] != _BLANK) & ~seen[k, kinds[:, k]]
            # Read as one number, it must leave the later cells in columns that suit them.
            later = kinds[:, j + 2 :]
            suits = seen[np.arange(j + 1, len(columns) - 1), later] | (later == _BLANK)
            further = reach > np.median(reach[~pair])
            for row in np.flatnonzero(pair & odd & further & suits.all(axis=1)).tolist():
                # Of several readings, quote the last: an identifier often comes first.
                found[row] = f"{columns[j].iloc[row]},{columns[j + 1].iloc[row]}"
    return found
