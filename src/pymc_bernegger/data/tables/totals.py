"""Finding the rows of a table that are totals, subtotals or averages of its other rows.

A row can show three kinds of evidence:

- Words. A cell says "Total", "Summe" or "Average".
- Blanks. It leaves empty some cells that the rows of data fill.
- Arithmetic. Its amount is the sum of the rows above or below it.

As a rule, two kinds that agree make a row a total, and it is set aside. One kind makes it at most a
possible total, about which the user is asked. Arithmetic is enough alone only if chance is no
explanation: another column adds up too, or a table of nothing but amounts has many in the sum.
A row that has a claim's own code is never a total on words and blanks alone.

`find_totals` tries the strongest evidence first, because a total that has been found is left out of
every sum that is tried after it.
"""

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
# A sum of up to this many of the amounts' common unit can equal another amount by chance.
_ROUND = 100
_SAMPLE_FOR_NUMBERS = 100  # rows that show whether a column holds numbers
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
        search.by_sums()
        search.by_words_alone()
        search.by_means()
        search.at_the_ends()
        search.unmarked_subtotals()
        search.discount_chance()
    return search.found, search.possible & ~search.found


@dataclass(frozen=True, eq=False)
class _Wording:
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


def _has_own_code(labels: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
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


def _is_identified(labels: pd.DataFrame, row: int) -> bool:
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


def _close(
    value: np.ndarray, total: np.ndarray, count: np.ndarray | int, column: np.ndarray
) -> np.ndarray:
    """Compare with a sum of `count` amounts, all of which were rounded for display."""
    unit = 1.0 if (column == np.rint(column)).all() else 0.01
    rounding = unit * np.sqrt(count) + 0.5 * (value == np.rint(value))
    slack = np.minimum(rounding, 1e-3 * np.abs(value)) + 1e-9 * np.abs(value)
    return (value != 0) & (np.abs(value - total) <= slack)


def _adding_up(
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
        adds_up = _close(value, np.diff(running, prepend=0.0), count, values)
        whole = _close(value, running, before, values)
        # A total straight after a subtotal may span several groups.
        starts = np.sort(running)
        near = np.searchsorted(starts, running - value)
        for start in (starts[np.maximum(near - 1, 0)], starts[np.minimum(near, len(at) - 1)]):
            adds_up |= (count == 0) & _close(value, running - start, before, values)
        adds_up |= whole

        mine = suspects[order][at]
        size = np.where(whole, before, count)
        needed = 2 if before[-1] == (~breaks).sum() else 3
        convincing = (adds_up & (size >= needed)).any() and 2 * adds_up[mine].sum() >= mine.sum()
        accepted = mine & adds_up & (convincing | (labelled[order][at] & (size >= 2)))
        found[order][at[accepted]] = True
    return found


def _running_subtotals(values: np.ndarray, fewest: int) -> list[int]:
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


def _is_round(values: np.ndarray, row: int) -> bool:
    """Whether the amounts are so round that a row may equal a sum of others by chance."""
    cents = np.rint(np.minimum(np.abs(values) * 100, 2.0**62)).astype(np.int64)
    return bool(0 < cents[row] <= _ROUND * np.gcd.reduce(cents))


class _Witnesses:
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
            if _close(values[row], np.array(summaries), len(members), theirs).any():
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
    if (_close(own, above, at, own) & (at > 1)).any():
        return True
    if (_close(own, below, size - 1 - at, own) & (at < size - 2)).any():
        return True
    cells = _with_labels(table.take(at))
    blanks = blank(cells)
    odd_ends = blanks[[0, -1]] & ~blanks[1:-1].any(axis=0)
    return bool(odd_ends.any() or _Wording.of(cells, _below_previous(own), blanks).any.any())


def _below_previous(amount: np.ndarray) -> np.ndarray:
    return np.diff(amount, prepend=0.0) < 0


class _Search:
    """The evidence on each row, and the verdicts so far.

    Each step adds rows to `found` or to `possible`. Only `discount_chance` takes any away.

    Attributes
    ----------
    values : the amounts, with 0 for a blank
    labels : the columns that hold no amount and no term
    plain : the rows that have no telling word
    known : the plain rows that the caller vouches for
    uncoded : the rows whose words count, since they have no claim's code of their own
    gaps : the blank cells, in the columns that at least half of the plain rows fill
    sparse, bare : the rows that have any such gap, and those that have about half or more
    found, possible : the rows that are totals, and those that may be
    """

    def __init__(
        self, table: pd.DataFrame, figures: Mapping[Any, np.ndarray], known: np.ndarray | None
    ) -> None:
        amount = next(iter(figures.values()))
        self.has_amount = ~np.isnan(amount)
        self.values, *terms = (np.nan_to_num(f, posinf=0.0, neginf=0.0) for f in figures.values())
        is_figure = np.array([label in figures for label in table.columns], dtype=bool)
        self.labels = table.loc[:, ~is_figure]
        self.witnesses = _Witnesses(self.values, terms, self.labels)

        blanks = blank(table)
        self.words = words = _Wording.of(table, _below_previous(self.values), blanks)
        self.plain = ~words.any if not words.any.all() else ~words.label
        self.known = ~words.any & (False if known is None else known)
        self.uncoded = ~_has_own_code(self.labels, words.any)
        usual = 2 * blanks[self.plain].sum(axis=0) <= self.plain.sum()
        self.gaps, self.gap_is_label = blanks[:, usual], ~is_figure[usual]
        self.sparse = self.gaps.any(axis=1)
        self.bare = self.sparse & (2 * self.gaps.sum(axis=1) >= usual.sum() - 2)
        self.found, self.possible = np.zeros((2, len(table)), dtype=bool)

    def by_words_and_blanks(self) -> None:
        """Find the rows that have both a telling word and blanks, whatever their amounts."""
        led_by_total = self.words.leading & self.sparse
        bare_statistic = self.words.statistic & self.bare
        # A subtotal of other columns leaves the amount blank, and so cannot add up.
        of_other_columns = self.words.mention & self._lacks_a_label() & ~self.has_amount
        self.found |= self.uncoded & (led_by_total | bare_statistic | of_other_columns)
        # An average or a count is no sum, and must not be compared with one.
        self.values[self.found & self.words.statistic] = 0.0

    def by_sums(self) -> None:
        """Find the rows that have a telling word or blanks, and also add up.

        Subtotals look alike, so each family of like rows is tried as the ends of the groups.
        """
        words = self.words
        called_total = words.label | (words.mention & self.sparse)
        blank_in_one_column = self.gaps.T
        families = (words.label | words.mention, called_total, words.statistic, self.bare)
        for family in (*families, *blank_in_one_column):
            suspects = family & ~self.found & ~self.known
            self.found |= _adding_up(self.values, suspects, self.found, called_total)

    def by_words_alone(self) -> None:
        """Mark as possible the rows that are called a total, though they may not add up."""
        # A mention may be a claim's description, so the row must also be bare and not small.
        mentioned = self.words.mention & self.bare & ~_below_previous(self.values)
        self.possible |= self.uncoded & (self.words.label | mentioned | self._last_statistics())

    def by_means(self) -> None:
        """Find the rows that hold the data's mean, and have a word that explains it.

        A pivot table's margin is a mean by default, and so is the total of a single row.
        """
        data = self.values[self.plain & ~self.found & self.has_amount]
        if not len(data):
            return
        explained = self._last_statistics()
        if len(data) == 1:
            explained |= self.words.leading
        self.found |= self.uncoded & explained & _close(self.values, data.mean(), 1, data)

    def at_the_ends(self) -> None:
        """Judge the first and the last row, where a total needs no word."""
        rest = self._rest()
        if len(rest) < 3:
            return
        for end in rest[[0, -1]]:
            if self.values[end] > 0 and not self.known[end]:
                self._judge_sum(end, rest[rest != end])
                self.possible[end] |= self._looks_like_a_total(end, rest)

    def _judge_sum(self, end: int, members: np.ndarray) -> None:
        """Judge a row that equals the sum of all others. The fewer those are, the more it needs."""
        values = self.values
        if not _close(values[end], values[members].sum(), len(members), values):
            return
        # Nil claims add nothing. Beside only one other amount, an equal one is a tie.
        if (parts := np.count_nonzero(values[members])) < 2:
            return
        confirmed = self.witnesses.confirm(end, members)
        only_amounts = not (self.labels.shape[1] or self.witnesses.terms)
        if parts == 2:
            unlikely_by_chance = only_amounts and not _is_round(values, end)
            self.possible[end] |= confirmed or self.sparse[end] or unlikely_by_chance
        elif confirmed or (parts >= _CONVINCING and (self.sparse[end] or only_amounts)):
            self.found[end] = True
        else:
            self.possible[end] = True

    def _looks_like_a_total(self, end: int, rest: np.ndarray) -> bool:
        """Whether an end row may be a total that is weighted, stale or of a filtered list.

        It does not add up. It still leaves blank what every row of data fills, and is the largest
        amount or stands under another total.
        """
        always_filled = ~self.gaps[rest[1:-1]].any(axis=0) & self.gap_is_label
        if not (self.bare[end] and (self.gaps[end] & always_filled).any()):
            return False
        under_total = end == rest[-1] and self.found[rest[-2] + 1 : end].any()
        largest = self.values[end] > self.values[rest[rest != end]].max()
        if not (largest or under_total):
            return False
        return not (self._has_own_code(end) or _is_identified(self.labels, end))

    def unmarked_subtotals(self) -> None:
        """Find rows that are filled like any other, and cut the table into groups that add up."""
        rest = self._rest()
        # Equal neighbours are common, so a group of one row needs another column's word for it.
        for fewest in (2, 1):
            cuts = _running_subtotals(self.values[rest], fewest)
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
        elif len(suspects) and _is_round(self.values, suspects[self.values[suspects].argmin()]):
            self._judge_together(suspects)

    def _judge_alone(self, row: int) -> None:
        """Judge the only suspect, by the other columns and by how round the amounts are."""
        rest, values = self._rest(), self.values
        above, below = rest[rest < row], rest[rest > row]
        for members in (above, below):
            if len(members) and _close(values[row], values[members].sum(), len(members), values):
                break
        else:
            # It sums the rows since another suspect, and that one has turned out to be no total.
            if self.found[row] and self.found.sum() == 1 and _is_round(values, row):
                self.found[row] = self.possible[row] = False
            return
        if self.witnesses.deny(row, members):
            self.found[row] = self.possible[row] = False
        elif not self.witnesses.confirm(row, members):
            by_chance, inside = _is_round(values, row), len(above) > 0 and len(below) > 0
            if by_chance and _is_identified(self.labels, row):
                self.found[row] = self.possible[row] = False
            elif self._has_own_code(row) or (by_chance and inside):
                self.found[row], self.possible[row] = False, True

    def _judge_together(self, suspects: np.ndarray) -> None:
        """Judge several among round amounts. Each level of true totals adds up to the whole."""
        marked = np.isin(np.arange(len(self.values)), suspects)
        whole = self.values[~marked & ~self.found].sum()
        levels = self.values[suspects].sum() / whole if whole else 0.0
        cleared = _has_own_code(self.labels, marked)
        if levels < 1 or not np.isclose(levels, round(levels)):
            # A blank term, such as a limit, is no sign of anything by itself.
            only_terms = self.sparse & ~self._lacks_a_label()
            cleared |= marked & only_terms & (self.labels.shape[1] > 0)
            self.found[suspects], self.possible[suspects] = False, True
        self.found[cleared] = self.possible[cleared] = False

    def _lacks_a_label(self) -> np.ndarray:
        return self.gaps[:, self.gap_is_label].any(axis=1)

    def _last_statistics(self) -> np.ndarray:
        """Mark the rows that name a statistic, and stand below all the data."""
        last_of_data = np.flatnonzero(self.plain & ~self.found).max(initial=0)
        return self.words.statistic & (np.arange(len(self.values)) > last_of_data)

    def _rest(self) -> np.ndarray:
        """Give the positions of the rows that have an amount, and are no total so far."""
        return np.flatnonzero(~self.found & self.has_amount)

    def _has_own_code(self, row: int) -> bool:
        return bool(_has_own_code(self.labels, np.arange(len(self.values)) == row)[row])
