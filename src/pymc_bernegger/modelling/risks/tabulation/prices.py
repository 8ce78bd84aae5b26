"""What is to be priced, its exact evaluation in blocks, and the adding up of such blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.display import track
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.modelling.contracts.cover import Cover

ERROR = 1e-5
"""The relative accuracy of a tabulated price. It is that of a year's figures for exact risks."""

# A block has about this many draws times risks, which repays the making of its laws. Its risks are
# as many as can be, since those of one draw share their tables.
_BLOCK, _MOST_ROWS = 2**16, 2**11
_MOST_SHIFTED_ROWS = 2**9  # but under a formula, more draws repay the reading of its covariates
_WITH_TABLE = 4  # a price that takes a table counts as so many, to keep the table in the cache
_HUGE = 1e300  # stands for an infinite log, so that no infinity is subtracted from another

type Shifts = dict[str, np.ndarray]
"""What a formula adds to each of its coordinates, by draw and row."""


@dataclass(frozen=True, eq=False)
class ShiftedLaws:
    """Called with the numbers of some draws and rows, it gives laws of the shape (draws, rows).

    Attributes
    ----------
    shifted
        Makes those laws, but from any shifts. These may have further axes before the draws'.
    shifts_of
        Gives, for some rows, the function from the draws to the rows' own shifts.
    """

    shifted: Callable[[np.ndarray, np.ndarray, Shifts], Law]
    shifts_of: Callable[[np.ndarray], Callable[[np.ndarray], Shifts]] = lambda _: lambda _: {}

    def __call__(self, draws: np.ndarray, rows: np.ndarray) -> Law:
        """Give the rows' own laws."""
        return self.shifted(draws, rows, self.shifts_of(rows)(draws))

    def take(self, kept: np.ndarray) -> Self:
        """Select or repeat rows."""
        return type(self)(
            lambda draws, rows, shifts: self.shifted(draws, kept[rows], shifts),
            lambda rows: self.shifts_of(kept[rows]),
        )

    def then(self, change: Callable[[Law, np.ndarray], Law]) -> Self:
        """Pass each law, with the numbers of its rows, through a function."""
        return type(self)(
            lambda draws, rows, shifts: change(self.shifted(draws, rows, shifts), rows),
            self.shifts_of,
        )


class LogPrices(NamedTuple):
    """The logs of some prices by figure, draw and row. A sum over the rows lacks the last axis."""

    draws: np.ndarray
    rows: np.ndarray
    logs: np.ndarray


def in_parts(numbers: np.ndarray, most: int) -> list[np.ndarray]:
    """Cut an array into nearly equal parts of at most some length."""
    return np.array_split(numbers, -(-len(numbers) // max(most, 1))) if len(numbers) else []


def blocks(
    draws: np.ndarray, rows: np.ndarray, values: int = 1, most_rows: int = _MOST_ROWS
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Cut some draws and rows into blocks, for so many `values` each. The draws change fastest."""
    by_rows = in_parts(rows, most_rows // values)
    by_draws = in_parts(draws, _BLOCK // values // len(by_rows[0])) if by_rows else []
    return ((some, own) for own, some in track(list(product(by_rows, by_draws)), "Pricing"))


def kinds_of(*columns: np.ndarray) -> np.ndarray:
    """Give each row of a table the place of its values among the distinct rows, sorted."""
    table = pd.DataFrame(dict(enumerate(columns)))
    return table.groupby(list(table), dropna=False).ngroup().to_numpy()


@dataclass(frozen=True, eq=False)
class Prices:
    """Some positive figures, such as a cost and a count, for each draw and row.

    Attributes
    ----------
    laws, draws
        The rows' laws, and the number of draws.
    price
        Gives the figures' logs, from the laws of some rows and the numbers of those rows.
    covers
        All that it reads of a row beside its law: the rows' terms, of which there may be several.
    bounded
        Whether the figures are free of poles in the shifts. No polynomial follows a pole, and it
        can make one row's figure infinite and no other's. A whole draw may still be infinite.
    """

    laws: ShiftedLaws
    draws: int
    price: Callable[[Law, np.ndarray], Sequence[np.ndarray]]
    covers: Sequence[Cover]
    bounded: bool = True

    @property
    def span(self) -> np.ndarray:
        """The size of each row's risk."""
        return self.covers[0].span

    @cached_property
    def has_shifts(self) -> bool:
        """Whether a formula moves the rows' laws."""
        first = np.zeros(1, dtype=int)
        return bool(self.laws.shifts_of(first)(first))

    @np.errstate(all="ignore")  # a cover that pays nothing has the log minus infinity
    def at(self, draws: np.ndarray, rows: np.ndarray, shifts: Shifts) -> np.ndarray:
        """Evaluate the logs under any shifts, with a first axis for the figures."""
        logs = self.price(self.laws.shifted(draws, rows, shifts), rows)
        shape = np.broadcast_shapes((len(draws), len(rows)), *map(np.shape, shifts.values()))
        return np.stack([np.broadcast_to(figure, shape) for figure in logs])

    def exactly(self, draws: np.ndarray, rows: np.ndarray) -> Iterator[LogPrices]:
        """Evaluate every one of some draws and rows, a block at a time."""
        # Under a formula each row has its own table of areas, which a far tail does not need.
        values = _WITH_TABLE if self.bounded and self.has_shifts else 1
        most_rows = _MOST_SHIFTED_ROWS if self.has_shifts else _MOST_ROWS
        for some, own in blocks(draws, rows, values, most_rows):
            if some[0] == draws[0]:
                shifts_at = self.laws.shifts_of(own)
            yield LogPrices(some, own, self.at(some, own, shifts_at(some)))

    def logs(self, draws: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Give those blocks as one array."""
        found, draw, row = None, 0, 0
        for some, own, logs in self.exactly(draws, rows):
            found = np.empty((len(logs), len(draws), len(rows))) if found is None else found
            found[:, draw : draw + len(some), row : row + len(own)] = logs
            draw += len(some)
            if draw == len(draws):
                draw, row = 0, row + len(own)
        return np.empty((0, len(draws), len(rows))) if found is None else found


def scaled(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the largest log along the last axis, and the values over that largest one."""
    top = np.clip(logs.max(axis=-1, keepdims=True), -_HUGE, _HUGE)
    values = logs - top
    return top[..., 0], np.exp(values, out=values)


class Sums:
    """Adds prices up over the rows for each draw, and if asked over the draws for each row.

    Each draw's total keeps its own scale, since a deductible far out in a tail leaves a share of
    the claims that would underflow.
    """

    def __init__(self, figures: int, draws: int, rows: int, *, with_means: bool) -> None:
        self._top, self._total = np.full((figures, draws), -_HUGE), np.zeros((figures, draws))
        self.with_means, self.means = with_means, np.zeros((figures, rows))

    @property
    def log_totals(self) -> np.ndarray:
        """The logs of the weighted sums over the rows, by figure and draw."""
        with np.errstate(divide="ignore", invalid="ignore"):  # a part of a sum may be negative
            return self._top + np.log(self._total)

    def add_totals(self, draws: np.ndarray, top: np.ndarray, totals: np.ndarray) -> None:
        """Add ``exp(top) * totals`` to some draws."""
        before = self._top[:, draws]
        self._top[:, draws] = now = np.maximum(before, top)
        kept = self._total[:, draws] * np.exp(before - now)
        self._total[:, draws] = kept + totals * np.exp(top - now)

    def add(self, block: LogPrices, weights: np.ndarray) -> None:
        """Add a block to the totals and the means. `weights` are those of all the rows."""
        if block.logs.ndim == 2:  # a table has added up its rows
            top, values = scaled(block.logs[..., None])
            self.add_totals(block.draws, top, values[..., 0])
            return
        top, values = scaled(block.logs)
        self.add_totals(block.draws, top, values @ weights[block.rows])
        if self.with_means:
            self.means[:, block.rows] += np.exp(block.logs).sum(axis=1) / self._top.shape[1]
