"""What is to be priced, its exact evaluation in blocks, and the adding up of such blocks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.threads import side_by_side
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.modelling.contracts.cover import Cover

ERROR = 1e-5
"""The relative accuracy of a tabulated price. It is that of a year's figures for exact risks."""

FEW_PRICES = 2**18
"""So many take a quarter of a second at most, which no table would repay."""

# A block has about this many draws times risks, which repays the making of its laws. The risks of a
# draw share their tables, so it has up to the second number of those, or more if the draws are few.
_BLOCK, MOST_ROWS = 2**16, 2**10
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


def over_blocks[T](
    function: Callable[[np.ndarray, np.ndarray], T],
    draws: np.ndarray,
    rows: np.ndarray,
    values: int = 1,
) -> Iterator[T]:
    """Yield ``function(draws, rows)`` for blocks of those, where each pair has so many `values`."""
    by_rows = in_parts(rows, max(MOST_ROWS, _BLOCK // max(1, len(draws))) // values)
    by_draws = in_parts(draws, _BLOCK // values // len(by_rows[0])) if by_rows else []
    blocks = list(product(by_draws, by_rows))
    return side_by_side(lambda block: function(*block), blocks, "Pricing")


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
    needs_all_digits
        Whether the figures are such small differences that six digits of their terms are too few.
    """

    laws: ShiftedLaws
    draws: int
    price: Callable[[Law, np.ndarray], Sequence[np.ndarray]]
    covers: Sequence[Cover]
    bounded: bool = True
    needs_all_digits: bool = False

    @property
    def are_many(self) -> bool:
        """Whether they are worth a quicker route."""
        return self.draws * len(self.span) > FEW_PRICES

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
        law = self.laws.shifted(draws, rows, shifts)
        if self.are_many and not self.needs_all_digits:
            law = replace(law, body=law.body.for_many_prices())
        logs = self.price(law, rows)
        shape = np.broadcast_shapes((len(draws), len(rows)), *map(np.shape, shifts.values()))
        return np.stack([np.broadcast_to(figure, shape) for figure in logs])

    def exactly[T](
        self, draws: np.ndarray, rows: np.ndarray, then: Callable[[LogPrices], T]
    ) -> Iterator[T]:
        """Evaluate every one of some draws and rows, and yield what `then` makes of each block."""

        def block(some: np.ndarray, own: np.ndarray) -> T:
            return then(LogPrices(some, own, self.at(some, own, self.laws.shifts_of(own)(some))))

        return over_blocks(block, draws, rows)

    def logs(self, draws: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Give those blocks as one array."""
        found, draw, row = None, 0, 0
        for some, own, logs in self.exactly(draws, rows, lambda block: block):
            found = np.empty((len(logs), len(draws), len(rows))) if found is None else found
            found[:, draw : draw + len(some), row : row + len(own)] = logs
            row += len(own)
            if row == len(rows):
                draw, row = draw + len(some), 0
        return np.empty((0, len(draws), len(rows))) if found is None else found


def scaled(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the largest log along the last axis, and the values over that largest one."""
    top = np.clip(logs.max(axis=-1, keepdims=True), -_HUGE, _HUGE)
    values = logs - top
    return top[..., 0], np.exp(values, out=values)


class PartialSums(NamedTuple):
    """What a block adds to `Sums`: ``exp(top) * totals`` to some draws, and to some rows' sums."""

    draws: np.ndarray
    top: np.ndarray
    totals: np.ndarray
    rows: np.ndarray | slice = slice(0)
    by_row: np.ndarray | float = 0.0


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

    def partial(self, weights: np.ndarray, block: LogPrices) -> PartialSums:
        """Add up one block, and change nothing yet. `weights` are those of all the rows."""
        if block.logs.ndim == 2:  # a table has added up its rows
            top, values = scaled(block.logs[..., None])
            return PartialSums(block.draws, top, values[..., 0])
        top, values = scaled(block.logs)
        found = PartialSums(block.draws, top, values @ weights[block.rows])
        if not self.with_means:
            return found
        return found._replace(rows=block.rows, by_row=np.exp(block.logs).sum(axis=1))

    def add(self, parts: Iterable[PartialSums]) -> None:
        """Add some blocks to the totals and the means."""
        for draws, top, totals, rows, by_row in parts:
            before = self._top[:, draws]
            self._top[:, draws] = now = np.maximum(before, top)
            kept = self._total[:, draws] * np.exp(before - now)
            self._total[:, draws] = kept + totals * np.exp(top - now)
            self.means[:, rows] += by_row / self._top.shape[1]
