"""Weighing the evidence that a row is a total."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_bernegger.data.tables.cells import (
    as_cells,
    blank,
    matches,
    may_hold_text,
    text_of,
    with_columns,
)
from pymc_bernegger.data.tables.dates import year_of
from pymc_bernegger.data.tables.names import tidy
from pymc_bernegger.data.tables.numbers import figures_of

# What a row's cells say of it: words for a total, and the marks of a row of data.

_TOTAL = (
    r"(?:(?:grand|sub|sous|overall)[- ]?)?(?:total[eist]?|totales|totaux|totaal|totaalbedrag)"
    r"|total g[ée]n[ée]ral|totale (?:generale|complessivo)|eindtotaal|sum|summ[ae]|somm[ae]|s[ou]ma"
    r"|(?:gesamt|zwischen|end|teil)(?:summe|ergebnis|betrag|total)|(?:ins)?gesamt|ergebnis|delsumma"
    r"|i alt|yhteensä|razem|ogółem|celkem|spolu|összesen|ukupno|(?:genel |ara )?toplam|jumlah"
    r"|итого|всего|разом|σύνολο|合计|合計|总计|總計|総計|小计|小計|합계|소계|المجموع|Σ|∑"
)
_STATISTIC = (
    r"average|avg|mean|median|count|min|max|minimum|maximum|mittelwert|durchschnitt|anzahl"
    r"|moyenne|media|promedio|gemiddelde"
)
_EDGE = r"[-\s:.,()*=_]"
_TOTAL_LOSS = r"(?i).*(?:total[- ]loss|perte totale|p[ée]rdida total|perd(?:it)?a total).*"
_PARTIAL = r"(?i)(?:partial|partiel|parcial|parzial|teil|gedeeltelijk)\w*"
# What a pivot table calls its margin. It is a word for total only where it leads the last row.
_ALL = r"all|alle|tous|tout|todos|tutti|overall|combined|portfolio|all (?:bands|classes|years)"
_PEERS = 50  # rows that are enough to show what a column's entries look like
_USUAL = 0.75  # the share of them that must look alike


@dataclass(frozen=True, eq=False)
class Wording:
    """Masks of the rows that have a telling word in some cell.

    Attributes
    ----------
    label : a word for total, and nothing else
    leading : such a label in the row's first filled cell
    mention : a word for total among others
    statistic : the name of a statistic, or of a pivot table's margin
    """

    label: np.ndarray
    leading: np.ndarray
    mention: np.ndarray
    statistic: np.ndarray

    @classmethod
    def of(cls, table: pd.DataFrame, small: np.ndarray, blanks: np.ndarray) -> Self:
        """Search the cells. `small` marks the rows whose amount is too small for a sum."""
        marks = np.zeros((4, len(table)), dtype=bool)
        first = blanks.argmin(axis=1)
        for j, (_, column) in enumerate(table.items()):
            if not may_hold_text(column):
                continue
            cells = text_of(column)
            if len(cells) > 2 and first[-1] == j and re.fullmatch(f"(?i){_ALL}", cells.iloc[-1]):
                marks[3, -1] = cells.iloc[-2] != cells.iloc[-1]
            at = np.flatnonzero(matches(cells, f"(?is).*(?:{_TOTAL}|{_STATISTIC}).*"))
            if not len(at):
                continue
            text = cells.iloc[at]
            label = matches(text, f"(?i){_EDGE}*(?:{_TOTAL}){_EDGE}*")
            # "Total" is a kind of loss beside "Partial", or if it recurs on small amounts.
            bare_word = matches(text, "(?i)total[e]?|totaal")
            recurs = bare_word.sum() > 1 and (bare_word & small[at]).any()
            if recurs or matches(cells, _PARTIAL).any():
                label &= ~bare_word
            mention = matches(text, f"(?is)(?:.*{_EDGE})?(?:{_TOTAL})(?:{_EDGE}.*)?")
            mention &= ~bare_word & ~matches(text, _TOTAL_LOSS)
            statistic = matches(text, f"(?i)(?:{_STATISTIC}){_EDGE}*")
            # "Average" as a grade, or "Max" as a name, recurs too.
            statistic[statistic] = ~text[statistic].duplicated(keep=False).to_numpy()
            marks[:, at] |= [label, label & (first[at] == j), mention, statistic]
        return cls(*marks)

    @property
    def any(self) -> np.ndarray:
        """The rows that have any of these words."""
        return self.label | self.mention | self.statistic


def has_own_code(labels: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    """Mark those of `rows` that have a code like the other rows', such as A7, which none shares."""
    own = np.zeros(len(labels), dtype=bool)
    for _, column in labels.items() if rows.any() else ():
        shape = _usual_shape(column, ~rows)
        if "a" in shape and "9" in shape:
            text = text_of(column)
            like = rows.copy()
            like[rows] = [_shape(cell) == shape for cell in text[rows]]
            if like.any():
                own |= like & ~text.duplicated(keep=False).to_numpy()
    return own


def is_identified(labels: pd.DataFrame, row: int) -> bool:
    """Whether the other rows have a number, a year or a date, and this row has each of them too."""
    others = np.arange(len(labels)) != row
    alike = [
        _shape(column.iloc[row]) == shape
        for _, column in labels.items()
        if "9" in (shape := _usual_shape(column, others))
    ]
    return bool(alike) and all(alike)


def _usual_shape(column: pd.Series, rows: np.ndarray) -> str:
    peers = column.iloc[np.flatnonzero(rows)[:_PEERS]]
    shapes = [_shape(cell) for cell in peers]
    usual = max(shapes, key=shapes.count, default="")
    # Whole numbers that recur are more likely terms or counts than the rows' numbers.
    if usual == "9" and len(set(map(tidy, peers))) < len(peers):
        return ""
    return usual if shapes.count(usual) >= _USUAL * len(shapes) else ""


def _shape(cell: object) -> str:
    """Give the pattern of a cell, such as "a-9" for "CL-104". A figure has none."""
    text = tidy(cell)
    if text.isdecimal():
        return "9999" if year_of(text) else "9"
    if re.fullmatch(r"(?:\W*|[A-Z]{3} )[\d.,' ]*(?:\W*| [A-Z]{3})", text) and not year_of(text):
        return ""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", text))


# Rows whose figures are the sums of other rows' figures.

# A sum of up to this many of the amounts' common unit can equal another amount by chance.
_ROUND = 100
_SAMPLE_FOR_NUMBERS = 100  # rows that show whether a column holds numbers


def close(
    value: np.ndarray, total: np.ndarray, count: np.ndarray | int, column: np.ndarray
) -> np.ndarray:
    """Compare with a sum of `count` amounts, all of which were rounded for display."""
    unit = 1.0 if (column == np.rint(column)).all() else 0.01
    rounding = unit * np.sqrt(count) + 0.5 * (value == np.rint(value))
    slack = np.minimum(rounding, 1e-3 * np.abs(value)) + 1e-9 * np.abs(value)
    return (value != 0) & (np.abs(value - total) <= slack)


def adding_up(
    values: np.ndarray, suspects: np.ndarray, known: np.ndarray, labelled: np.ndarray
) -> np.ndarray:
    """Mark the suspects that are sums of the rows above them, or else of the rows below.

    Unlabelled suspects count only if most of them add up, so that chance is no explanation.
    """
    found = np.zeros(len(values), dtype=bool)
    if not suspects.any():
        return found
    for order in (slice(None), slice(None, None, -1)):
        breaks = (suspects | known)[order]
        at = np.flatnonzero(breaks)
        value = values[order][at]
        running = np.cumsum(np.where(breaks, 0.0, values[order]))[at]
        before = np.cumsum(~breaks)[at]
        count = np.diff(before, prepend=0)
        adds_up = close(value, np.diff(running, prepend=0.0), count, values)
        whole = close(value, running, before, values)
        # A total straight after a subtotal may span several groups.
        starts = np.sort(running)
        near = np.searchsorted(starts, running - value)
        for start in (starts[np.maximum(near - 1, 0)], starts[np.minimum(near, len(at) - 1)]):
            adds_up |= (count == 0) & close(value, running - start, before, values)
        adds_up |= whole

        mine = suspects[order][at]
        size = np.where(whole, before, count)
        needed = 2 if before[-1] == (~breaks).sum() else 3
        convincing = (adds_up & (size >= needed)).any() and 2 * adds_up[mine].sum() >= mine.sum()
        accepted = mine & adds_up & (convincing | (labelled[order][at] & (size >= 2)))
        found[order][at[accepted]] = True
    return found


def running_subtotals(values: np.ndarray, fewest: int) -> list[int]:
    """Find unmarked rows that cut the whole column into groups, each ending in its sum.

    A group has at least `fewest` rows, and a grand total may follow the last.
    """
    ends, total, count = [], 0.0, 0
    for i, value in enumerate(values.tolist()):
        if count >= fewest and value and abs(value - total) <= 1e-6 * abs(value):
            ends.append(i)
            total, count = 0.0, 0
        else:
            total, count = total + value, count + (value != 0)
    if len(ends) < 2:
        return []
    if count == 1 and np.isclose(total, values[ends].sum()):
        return [*ends, len(values) - 1]
    return [] if count else ends


def is_round(values: np.ndarray, row: int) -> bool:
    """Whether the amounts are so round that a row may equal a sum of others by chance."""
    cents = np.rint(np.minimum(np.abs(values) * 100, 2.0**62)).astype(np.int64)
    return bool(0 < cents[row] <= _ROUND * np.gcd.reduce(cents))


class Witnesses:
    """A table's other columns, which may confirm or deny that a row sums up some `members`.

    `terms` are known to hold figures, and `others` may hold anything.
    """

    def __init__(self, amounts: np.ndarray, terms: list[np.ndarray], others: pd.DataFrame) -> None:
        self.amounts, self.terms, self.others = amounts, terms, others

    @cached_property
    def _other_figures(self) -> list[np.ndarray]:
        columns = (column for _, column in self.others.items())
        numeric = (
            c for c in columns if np.isfinite(figures_of(c.iloc[:_SAMPLE_FOR_NUMBERS])).any()
        )
        return [np.nan_to_num(figures_of(column), posinf=0.0) for column in numeric]

    def confirm(self, row: int, members: np.ndarray) -> bool:
        """Whether another column has the members' sum there, or a term has their mean."""
        amounts = self.amounts[members]
        for place, values in enumerate([*self.terms, *self._other_figures]):
            theirs = values[members]
            if np.count_nonzero(theirs) < min(2, len(members)):
                continue  # Beside blanks, any entry that recurs would be their sum.
            summaries = [theirs.sum()]
            if np.ptp(theirs):
                # A multiple of the amounts adds nothing to their evidence.
                if np.allclose(theirs * amounts.sum(), amounts * theirs.sum()):
                    continue
                if place < len(self.terms):
                    summaries += [theirs.mean(), theirs @ amounts / amounts.sum()]
            if close(values[row], np.array(summaries), len(members), theirs).any():
                return True
        return False

    def deny(self, row: int, members: np.ndarray) -> bool:
        """Whether a term there is outside the members' range, and yet is far from their sum."""
        return any(
            values[row] > 0
            and values[members].all()
            and not values[members].min() <= values[row] <= values[members].max()
            and not np.isclose(values[row], values[members].sum(), rtol=0.01)
            for values in self.terms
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
