"""Rows that stand in a table twice, told apart from claims that happen to be alike."""

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_bernegger.messages import InputError, Option, message, refuse
from pymc_bernegger.tables.cells import may_hold_text
from pymc_bernegger.tables.problems import counted

type Codes = NDArray[np.intp]

_CHANCE = 1e-4  # Ties that are less likely than this are taken for copies.
_RUN = 5  # So many rows do not recur together, in the same order, by chance.
_LEAST_PAIRS = 10


def copies(
    frame: pd.DataFrame, amounts: NDArray[np.float64], repeats: Literal["drop", "keep"] | None
) -> NDArray[np.bool_]:
    """Mark the rows to drop as copies. Unless `repeats` says what they are, refuse a table of them.

    A copy equals an earlier row in its amount and in every column. Real claims tie too, so a table
    is refused only if chance does not explain its ties.

    Examples
    --------
    >>> amounts = np.array([10.5, 70.25, 10.5, 70.25])
    >>> copies(pd.DataFrame({"paid": amounts}), amounts, "drop")
    array([False, False,  True,  True])
    """
    if repeats not in ("drop", "keep", None):
        raise InputError("repeats", f'repeats must be "drop" or "keep", not {repeats!r}.')
    marked = np.zeros(len(frame), dtype=bool)
    if repeats == "keep":
        return marked
    rows, codes = _tied(frame, amounts)
    if not len(rows):
        return marked
    counts = np.bincount(codes)
    single = int(np.count_nonzero(amounts > 0)) - len(rows)
    # If the whole table stands there twice, four equal rows are two claims that tie.
    times = 0 if single else int(np.gcd.reduce(counts))
    if repeats == "drop":
        place = pd.Series(codes).groupby(codes).cumcount().to_numpy()
        marked[rows] = place >= (counts[codes] // times if times > 1 else 1)
    elif (
        (times > 1 and _chance_of_no_odd_row(amounts[rows], len(counts)) < _CHANCE)
        or _has_too_many_pairs(single, counts)
        or _has_a_block_twice(rows, codes, counts)
    ):
        refuse(
            "rows_twice",
            "repeats",
            f"Of {counted(len(frame), 'row')}, {len(rows) - len(counts):,} equal an earlier one in "
            "every column, which chance does not explain.",
            message(
                "Pass {drop} if they are copies, or {keep} if each counts.",
                drop=Option("repeats", "drop"),
                keep=Option("repeats", "keep"),
            ),
        )
    return marked


def codes_of(column: pd.Series | pd.Index) -> Codes:
    """Give equal entries equal codes, and a blank -1."""
    try:
        return pd.factorize(column)[0]
    except TypeError:  # Cells that are lists cannot be hashed.
        return pd.factorize(column.map(repr))[0]


def _tied(frame: pd.DataFrame, amounts: NDArray[np.float64]) -> tuple[Codes, Codes]:
    """Give the rows with an amount that equal another row, and a code for each set of them."""
    ordered = np.sort(amounts)
    recurring = ordered[1:][(ordered[1:] == ordered[:-1]) & (ordered[1:] > 0)]
    if not len(recurring):
        return np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp)
    rows = np.flatnonzero(pd.Series(amounts, copy=False).isin(pd.unique(recurring)))
    codes = pd.factorize(amounts[rows])[0]
    # Labels tell rows apart too, unless they only number them.
    index = frame.index
    has_labels = may_hold_text(index) or index.name not in (None, "row", "line")
    for column in (*(column for _, column in frame.items()), *([index] if has_labels else [])):
        own = codes_of(column.take(rows)) + 1
        codes = pd.factorize(codes * (own.max() + 1) + own)[0]
        tied = np.bincount(codes)[codes] > 1
        rows, codes = rows[tied], codes[tied]
        if not len(rows):
            break
    return rows, pd.factorize(codes)[0]


def _chance_of_no_odd_row(amounts: NDArray[np.float64], sets: int) -> float:
    """Estimate the chance that every row has a twin, from how coarsely the amounts are rounded."""
    distinct = np.unique(amounts[np.isfinite(amounts)])
    if len(distinct) < 3:
        return 1.0
    steps = np.rint(distinct / 10 ** (np.floor(np.log10(distinct[-1])) - 11)).astype(np.int64)
    room = max(np.median(np.diff(steps)) / np.gcd.reduce(steps), 1.0)
    return float(min(0.5, 1 / room) ** sets)


def _has_too_many_pairs(single: int, counts: Codes) -> bool:
    """Whether pairs are far more common than single rows and triples allow.

    Among independent rows, the numbers of sets of one, two and three satisfy n2² <= 1.5 n1 n3 on
    average (by the Cauchy-Schwarz inequality). The factor and the 3s are a margin for chance.
    """
    pairs, triples = np.count_nonzero(counts == 2), np.count_nonzero(counts == 3)
    common = pairs >= max(_LEAST_PAIRS, single / 10)
    return bool(common and pairs**2 > 4 * 1.5 * (single + 3) * (triples + 3))


def _has_a_block_twice(rows: Codes, codes: Codes, counts: Codes) -> bool:
    """Whether some rows that follow each other do so again further down."""
    paired = counts[codes] == 2
    first, second = rows[paired][np.argsort(codes[paired], kind="stable")].reshape(-1, 2).T
    follows = (np.diff(first) == 1) & (np.diff(second) == 1)
    breaks = np.flatnonzero(np.r_[True, ~follows, True])
    return bool(np.diff(breaks).max() >= _RUN)
