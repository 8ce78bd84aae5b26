"""Rows whose figures are the sums of other rows' figures."""

from functools import cached_property

import numpy as np
import pandas as pd

from pymc_bernegger.data.tables.numbers import figures_of

# A sum of up to this many of the amounts' common unit can equal another amount by chance.
_ROUND = 100
_SAMPLE = 100  # rows that show whether a column holds numbers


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
        numeric = (c for c in columns if np.isfinite(figures_of(c.iloc[:_SAMPLE])).any())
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
