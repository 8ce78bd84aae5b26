"""Rows that stand in a table twice, told apart from claims that happen to be alike."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger.data.tables.cells import may_hold_text
from pymc_bernegger.data.tables.names import words
from pymc_bernegger.data.tables.problems import counted

type Codes = NDArray[np.intp]

_CHANCE = 1e-4  # Ties that are less likely than this are taken for copies.
_RUN = 5  # So many rows do not recur together, in the same order, by chance.
_LEAST_PAIRS = 10
_SAMPLE = 10_000  # rows that show whether a long table has copies
_SERIAL = r"|unnamed|column|row|row (?:no|number|names)|index|line|no|nr|serial|seq|item|lfd nr"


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
    if repeats == "drop":
        ties = _Ties.of(frame, amounts)
        # If the whole table stands there twice, four equal rows are two claims that tie.
        wanted = ties.counts[ties.codes] // ties.times if ties.times > 1 else 1
        marked[ties.rows] = pd.Series(ties.codes).groupby(ties.codes).cumcount() >= wanted
    elif repeats is None and _Ties.of(frame, amounts, _sample(amounts)).are_copies():
        ties = _Ties.of(frame, amounts)
        refuse(
            "rows_twice",
            "repeats",
            f"Of {counted(len(frame), 'row')}, {len(ties.rows) - len(ties.counts):,} equal an "
            "earlier one in every column, which chance does not explain.",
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


def _sample(amounts: NDArray[np.float64]) -> Codes | None:
    """Choose some of a long table's rows by their amounts, so that equal rows stay together."""
    if len(amounts) < 2 * _SAMPLE:
        return None
    hashed = pd.util.hash_array(amounts)
    return np.flatnonzero(hashed < np.uint64(2**64 // (len(amounts) // _SAMPLE)))


def _telling_columns(frame: pd.DataFrame) -> Iterator[pd.Series | pd.Index]:
    """Yield the columns and labels that tell claims apart, as a running row number does not."""
    for label, column in frame.items():
        is_serial = re.fullmatch(_SERIAL, words(label)) and column.dtype.kind in "iu"
        if not (is_serial and column.diff().iloc[1:].eq(1).all()):
            yield column
    if may_hold_text(frame.index) or frame.index.name not in (None, "row", "line"):
        yield frame.index


@dataclass(frozen=True, eq=False)
class _Ties:
    """The sets of equal rows among those that have an amount.

    Attributes
    ----------
    rows, codes, amounts
        Each tied row's position among the rows searched, the number of its set, and its amount.
    counts
        The size of each set.
    single
        The number of rows that are in none.
    """

    rows: Codes
    codes: Codes
    amounts: NDArray[np.float64]
    counts: Codes
    single: int

    @classmethod
    def of(
        cls, frame: pd.DataFrame, amounts: NDArray[np.float64], among: Codes | None = None
    ) -> Self:
        """Search a table, or only the rows `among`."""
        among = np.arange(len(frame)) if among is None else among
        amounts = amounts[among]
        rows = np.flatnonzero(amounts > 0)
        size, codes = len(rows), pd.factorize(amounts[rows])[0]
        columns = _telling_columns(frame)
        while True:
            tied = np.bincount(codes)[codes] > 1
            rows, codes = rows[tied], pd.factorize(codes[tied])[0]
            if not len(rows) or (column := next(columns, None)) is None:
                return cls(rows, codes, amounts[rows], np.bincount(codes), size - len(rows))
            own = codes_of(column.take(among[rows])) + 1
            codes = pd.factorize(codes * (own.max() + 1) + own)[0]

    @property
    def times(self) -> int:
        """How often the whole table stands there."""
        return 1 if self.single else int(np.gcd.reduce(self.counts))

    def are_copies(self) -> bool:
        """Whether chance fails to explain the ties."""
        if self.times > 1 and self._chance_of_no_odd_row() < _CHANCE:
            return True
        return self._has_too_many_pairs() or self._has_a_block_twice()

    def _chance_of_no_odd_row(self) -> float:
        """Estimate the chance that each row has a twin, from how coarsely amounts are rounded."""
        distinct = np.unique(self.amounts[np.isfinite(self.amounts)])
        if len(distinct) < 3:
            return 1.0
        steps = np.rint(distinct / 10 ** (np.floor(np.log10(distinct[-1])) - 11)).astype(np.int64)
        # So many other amounts could have stood between two neighbours.
        room = np.median(np.diff(steps)) / np.gcd.reduce(steps)
        return float(max(room, 2.0) ** -len(self.counts))

    def _has_too_many_pairs(self) -> bool:
        """Whether pairs are far more common than single rows and triples allow.

        Among independent rows, the numbers of sets of one, two and three have n2² <= 1.5 n1 n3 on
        average, by the Cauchy-Schwarz inequality. The 4 and the 3s are a margin for chance.
        """
        pairs, triples = np.count_nonzero(self.counts == 2), np.count_nonzero(self.counts == 3)
        common = pairs >= max(_LEAST_PAIRS, self.single / 10)
        return bool(common and pairs**2 > 4 * 1.5 * (self.single + 3) * (triples + 3))

    def _has_a_block_twice(self) -> bool:
        """Whether some rows that follow each other do so again further down."""
        paired = self.counts[self.codes] == 2
        order = np.argsort(self.codes[paired], kind="stable")
        first, second = self.rows[paired][order].reshape(-1, 2).T
        follows = (np.diff(first) == 1) & (np.diff(second) == 1)
        return bool(np.diff(np.flatnonzero(np.r_[True, ~follows, True])).max() >= _RUN)
