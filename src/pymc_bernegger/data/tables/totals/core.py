"""Weighing the evidence that a row is a total."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger.data.tables.arrow import with_columns
from pymc_bernegger.data.tables.cells import as_cells, blank, may_hold_text
from pymc_bernegger.data.tables.totals.labels import Wording, has_own_code, is_identified
from pymc_bernegger.data.tables.totals.sums import (
    Witnesses,
    adding_up,
    close,
    is_round,
    running_subtotals,
)

# A sum of fewer rows than this can equal a claim by chance: 100, 200, 300.
_CONVINCING = 5
# A long table is first searched at this many rows from each end, and as many in between.
_SAMPLE = 300


def find_totals(
    table: pd.DataFrame, figures: Mapping[Any, np.ndarray], known: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows that sum up others, and those that may.

    `figures` has the table's amounts first, and then its terms. `known` marks rows that are data
    unless they are called a total.
    """
    with np.errstate(over="ignore", invalid="ignore"):  # The caller reports infinite amounts.
        if len(table) > 3 * _SAMPLE and not _shows_signs(table, next(iter(figures.values()))):
            return np.zeros(len(table), dtype=bool), np.zeros(len(table), dtype=bool)
        search = _Search(_with_labels(table), figures, known)
        search.by_words_and_blanks()
        search.at_the_ends()
        search.unmarked_subtotals()
        search.discount_chance()
    return search.found, search.possible & ~search.found


def _with_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Give the cells, led by the rows' labels if those are text, as a pivot table's are."""
    cells = with_columns(table, as_cells).reset_index(drop=True)
    if may_hold_text(table.index):
        levels = pd.DataFrame([x if isinstance(x, tuple) else (x,) for x in table.index])
        levels.columns = pd.Index([object() for _ in levels.columns])  # No column has these names.
        cells = pd.concat([with_columns(levels, as_cells), cells], axis=1)
    return cells


def _shows_signs(table: pd.DataFrame, amount: np.ndarray) -> bool:
    """Whether a long table may have totals, going by its ends and its largest amounts.

    A total stands at an end, or is the largest amount around it. And wherever there are subtotals,
    the first is the sum of all rows above it, or the last of all rows below.
    """
    size, stretch = len(amount), len(amount) // _SAMPLE
    values = amount if np.isfinite(amount.sum()) else np.nan_to_num(amount, posinf=0, neginf=0)
    peaks = values[: stretch * _SAMPLE].reshape(_SAMPLE, -1).argmax(axis=1)
    ends = np.r_[:_SAMPLE, size - _SAMPLE : size]
    at = np.union1d(ends, peaks + stretch * np.arange(_SAMPLE))
    own, sums = values[at], np.add.reduceat(values, at)
    above = np.cumsum(sums) - sums
    below = sums.sum() - above - own
    if (close(own, above, at, own) & (at > 1)).any():
        return True
    if (close(own, below, size - 1 - at, own) & (at < size - 2)).any():
        return True
    cells = _with_labels(table.take(at))
    blanks = blank(cells)
    odd_ends = blanks[[0, -1]] & ~blanks[1:-1].any(axis=0)
    return bool(odd_ends.any() or Wording.of(cells, _below_previous(own), blanks).any.any())


def _below_previous(amount: np.ndarray) -> np.ndarray:
    return np.diff(amount, prepend=0.0) < 0


class _Search:
    """The evidence on each row, and the rows that are `found` or `possible` so far."""

    def __init__(
        self, table: pd.DataFrame, figures: Mapping[Any, np.ndarray], known: np.ndarray | None
    ) -> None:
        amount = next(iter(figures.values()))
        self.has_amount = ~np.isnan(amount)
        self.values, *terms = (np.nan_to_num(f, posinf=0.0, neginf=0.0) for f in figures.values())
        is_figure = np.array([label in figures for label in table.columns], dtype=bool)
        self.labels = table.loc[:, ~is_figure]
        self.witnesses = Witnesses(self.values, terms, self.labels)

        blanks = blank(table)
        self.words = words = Wording.of(table, _below_previous(self.values), blanks)
        self.plain = ~words.any if not words.any.all() else ~words.label
        self.known = ~words.any & (False if known is None else known)
        # The columns that a row of data fills. Totals leave some of them empty.
        usual = 2 * blanks[self.plain].sum(axis=0) <= self.plain.sum()
        self.gaps, self.gap_is_label = blanks[:, usual], ~is_figure[usual]
        self.sparse = self.gaps.any(axis=1)
        self.bare = self.sparse & (2 * self.gaps.sum(axis=1) >= usual.sum() - 2)
        self.found, self.possible = np.zeros((2, len(table)), dtype=bool)

    def by_words_and_blanks(self) -> None:
        """Find the rows that are called a total or leave cells blank, and add up."""
        words, sparse, bare = self.words, self.sparse, self.bare
        # In a row that has a claim's own number, a word alone is no evidence.
        unnamed = ~has_own_code(self.labels, words.any)
        self.found |= unnamed & ((words.leading & sparse) | (words.statistic & bare))
        # A subtotal of other columns leaves the amount blank, and so cannot add up.
        lacks_a_label = self.gaps[:, self.gap_is_label].any(axis=1)
        self.found |= unnamed & words.mention & lacks_a_label & ~self.has_amount
        self.values[self.found & words.statistic] = 0.0
        called = words.label | (words.mention & sparse)
        for suspects in (words.label | words.mention, called, words.statistic, bare, *self.gaps.T):
            self.found |= adding_up(
                self.values, suspects & ~self.found & ~self.known, self.found, called
            )

        mentioned = words.mention & bare & ~_below_previous(self.values)
        last_plain = np.flatnonzero(self.plain & ~self.found)[-1:].sum()
        trailing = words.statistic & (np.arange(len(bare)) > last_plain)
        self.possible |= unnamed & (words.label | mentioned | trailing)
        # A pivot table's margin is a mean by default, and so is the total of a single row.
        if len(data := self.values[self.plain & ~self.found & self.has_amount]):
            is_mean = close(self.values, data.mean(), 1, data)
            self.found |= unnamed & is_mean & (trailing | (words.leading & (len(data) == 1)))

    def at_the_ends(self) -> None:
        """Judge the first and the last row, where a total needs neither a label nor a blank."""
        rest, values = self._rest(), self.values
        if len(rest) < 3:
            return
        ends = [end for end in rest[[0, -1]] if values[end] > 0 and not self.known[end]]
        for end in ends:
            members = rest[rest != end]
            if not close(values[end], values[members].sum(), len(members), values):
                continue
            # Nil claims add nothing. Beside only one other amount, an equal one is a tie.
            if (parts := np.count_nonzero(values[members])) < 2:
                continue
            confirmed = self.witnesses.confirm(end, members)
            alone = not (self.labels.shape[1] or self.witnesses.terms)
            if parts >= _CONVINCING and (self.sparse[end] or alone):
                self.found[end] = True
            elif parts > 2:
                (self.found if confirmed else self.possible)[end] = True
            elif confirmed or self.sparse[end] or (alone and not is_round(values, end)):
                self.possible[end] = True
        # A total may be weighted, stale or of a filtered list. It still leaves blank what every
        # row of data fills, and is the largest amount or stands under another total.
        always = ~self.gaps[rest[1:-1]].any(axis=0) & self.gap_is_label
        for end in ends:
            under_total = end == rest[-1] and self.found[rest[-2] : end].any()
            largest = values[end] > values[rest[rest != end]].max()
            if self.bare[end] and (self.gaps[end] & always).any() and (largest or under_total):
                self.possible[end] |= not (
                    self._has_own_code(end) or is_identified(self.labels, end)
                )

    def unmarked_subtotals(self) -> None:
        """Find rows that are filled like any other, and cut the table into groups that add up."""
        rest = self._rest()
        # Equal neighbours are common, so a group of one row needs another column's word for it.
        for fewest in (2, 1):
            cuts = running_subtotals(self.values[rest], fewest)
            starts = [0, *(cut + 1 for cut in cuts)]
            groups = [
                (rest[cut], rest[start:cut]) for start, cut in zip(starts, cuts, strict=False)
            ]
            groups = [(row, members) for row, members in groups if len(members)]
            if not any(len(members) > 1 for _, members in groups) or self.known[rest[cuts]].any():
                continue
            if all(self.witnesses.confirm(row, members) for row, members in groups):
                self.found[rest[cuts]] = True
            elif fewest > 1:
                self.possible[rest[cuts]] = True

    def discount_chance(self) -> None:
        """Clear the rows that have no word for total, and add up by chance."""
        suspects = np.flatnonzero((self.found | self.possible) & self.plain)
        if len(suspects) == 1:
            self._judge_alone(int(suspects[0]))
        elif len(suspects) and is_round(self.values, suspects[self.values[suspects].argmin()]):
            self._judge_together(suspects)

    def _judge_alone(self, row: int) -> None:
        rest, values = self._rest(), self.values
        above, below = rest[rest < row], rest[rest > row]
        for members in (above, below):
            if len(members) and close(values[row], values[members].sum(), len(members), values):
                break
        else:
            # It sums the rows since another suspect, and that one has turned out to be no total.
            if self.found[row] and self.found.sum() == 1 and is_round(values, row):
                self.found[row] = self.possible[row] = False
            return
        if self.witnesses.deny(row, members):
            self.found[row] = self.possible[row] = False
        elif not self.witnesses.confirm(row, members):
            by_chance, inside = is_round(values, row), len(above) > 0 and len(below) > 0
            if by_chance and is_identified(self.labels, row):
                self.found[row] = self.possible[row] = False
            elif self._has_own_code(row) or (by_chance and inside):
                self.found[row], self.possible[row] = False, True

    def _judge_together(self, suspects: np.ndarray) -> None:
        """Judge several among round amounts. Each level of true totals adds up to the whole."""
        marked = np.isin(np.arange(len(self.values)), suspects)
        whole = self.values[~marked & ~self.found].sum()
        levels = self.values[suspects].sum() / whole if whole else 0.0
        cleared = has_own_code(self.labels, marked)
        if levels < 1 or not np.isclose(levels, round(levels)):
            # A blank term, such as a limit, is no sign of anything by itself.
            only_terms = self.sparse & ~self.gaps[:, self.gap_is_label].any(axis=1)
            cleared |= marked & only_terms & (self.labels.shape[1] > 0)
            self.found[suspects], self.possible[suspects] = False, True
        self.found[cleared] = self.possible[cleared] = False

    def _rest(self) -> np.ndarray:
        return np.flatnonzero(~self.found & self.has_amount)

    def _has_own_code(self, row: int) -> bool:
        return bool(has_own_code(self.labels, np.arange(len(self.values)) == row)[row])
