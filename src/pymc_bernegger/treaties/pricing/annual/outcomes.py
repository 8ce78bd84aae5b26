"""The whole distribution of next year's payment, refined until a number read from it settles.

1. The survival function of the year's total is found on a ladder of grids. The first holds all but
   the rarest years, and each further one reaches several times as far as the last.
2. The ladder ends at the annual limit, or where the function is too small to trust. From there
   `ClaimTail` continues it by a formula.
3. Each grid's part is cut into narrow cells, on which the function is taken to be constant. That
   makes the payment a discrete variable, of which any measure of risk is a sum.
4. Each grid in turn is replaced by one of twice its step, and the gap in the number is that grid's
   error. The worst grid is halved until the errors add up to less than the aim.
5. The continuation is started earlier, and the gap in the number is its error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import PchipInterpolator

from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.treaties.pricing.annual.compound import NextYear, chance_of_a_claim, next_year
from pymc_bernegger.treaties.pricing.annual.exceedance import Exceedance
from pymc_bernegger.treaties.pricing.annual.lattice import (
    Grid,
    blur,
    next_year_grid,
    sharpened,
    with_blur,
)
from pymc_bernegger.treaties.pricing.annual.moments import SMALLEST_JUDGED, totals_of_terms
from pymc_bernegger.treaties.pricing.annual.quantiles import first_end
from pymc_bernegger.treaties.pricing.annual.tabulation import UNDERFLOW

_LOSSES_ON_PANELS = 512  # at which R(y) is read, in equal ratios
# The losses beyond the horizon, as the log of their ratio to it. They thin out as every family's
# tail nears a power law or vanishes, and end well before a loss would overflow.
_FAR_LOGS = 400 * np.linspace(0, 1, 201)[1:] ** 2
_LAST_FALL = 1000  # the exponential rate is measured over the last fall by this factor
# Each cell is this share wider than the last, so the midpoint rule follows a power law to 1e-5.
_WIDENING = 0.01
_FIRST_CELL = 1e-3  # of the distance over which the exponential falls by a factor of e

_BEYOND_FIRST_GRID = 0.01  # the share of the years with a claim that may lie beyond the first grid
_GROWTH = 8  # of the grids' ends
# A weak tilt. What wraps round is then at most 1e-6 of the survival function itself, and rounding
# is about 1e-13 of the chance of a claim. The function is trusted down to a hundred times that.
_TILT, _FLOOR = 14.0, 1e-11
# The grids lack the claims beyond the horizon, so the function is trusted only while it is this
# many times their number, but always down to the highest floor.
_ABOVE_HORIZON, _HIGHEST_FLOOR = 30, 1e-5
_EARLIER = 100  # the factor on the floor in step 5
# A block has between these numbers of cells, and as many as keep a grid to about the last.
_LEAST_CELLS, _MOST_CELLS, _CELLS_IN_ALL = 4, 64, 2**15
# Claims may be tiny beside a grid, so cells also end at these shares of its end.
_SMALL_TOTALS = np.geomspace(1e-12, 1, 2048)
_TOTAL_LOSSES = np.arange(4)  # beside up to this many, a policy limit gets a cell's end


class SurvivalCells(NamedTuple):
    """A survival function as steps. Each holds up to its `top`, from the one before or from 0."""

    top: np.ndarray
    survival: np.ndarray

    @classmethod
    def end_to_end(cls, *parts: Self) -> Self:
        """Join ranges that follow one another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def above(self, chance: float) -> Self:
        """Keep the cells as far as the last whose survival exceeds a chance, and at least one."""
        count = 1 + np.flatnonzero(self.survival > chance).max(initial=0)
        return type(self)(self.top[:count], self.survival[:count])


def _tail_indices(log_losses: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Give each draw's Pareto index at the highest losses; infinite if it has no claims there."""
    last, draws = (rates > UNDERFLOW).sum(axis=0) - 1, np.arange(rates.shape[1])
    fall = np.log(rates[last - 1, draws] / rates[last, draws])
    return np.where(last > 0, fall / (log_losses[last] - log_losses[last - 1]), np.inf)


@dataclass(frozen=True, eq=False)
class ClaimTail:
    """Next year's number of claims above some losses, both as logs, and each draw's tail index."""

    log_losses: np.ndarray
    log_rates: np.ndarray
    indices: np.ndarray

    @classmethod
    def of(cls, exceedance: Exceedance) -> Self:
        """Tabulate the mean of the draws' R(y), as far as a claim can reach."""
        least, most = exceedance.high.min() / 2, np.nextafter(exceedance.high.max(), 0)
        losses = np.geomspace(least, most, _LOSSES_ON_PANELS)
        rates, indices = exceedance.averaged().above(losses)[0], np.full(exceedance.draws, np.inf)
        if np.isinf(exceedance.top):
            far = most * np.exp(_FAR_LOGS)
            by_draw = exceedance.beyond.above(np.r_[losses, far])
            indices = _tail_indices(np.log(far), by_draw[len(losses) :])
            losses, rates = np.r_[losses, far], np.r_[rates, 0 * far] + by_draw.mean(axis=1)
        log_rates = np.log(np.minimum.accumulate(rates).clip(UNDERFLOW))
        kept = max(2, np.count_nonzero(log_rates > np.log(UNDERFLOW)))
        return cls(np.log(losses[:kept]), log_rates[:kept], indices)

    def continued(
        self, known: SurvivalCells, floor: float, terms: np.ndarray, power: float
    ) -> SurvivalCells:
        """Replace a survival function by a formula, from where it falls below `floor`.

        Below the floor the FFT cannot tell the function from rounding, but a charge for risk can
        give such rare years much weight. The formula starts at a total x0, whose survival is s0. A
        year that far out is made either by many claims, or by one huge claim beside an ordinary
        year, and the formula follows whichever is likelier::

            P(S > x0 + t) = max(s0 * exp(-t / L), min(R(c + t), s0))

        For many claims, the function goes on falling exponentially. Its `decay_length` L is the
        distance over which it was last seen to fall by a factor of e. For one claim, it falls as
        R(y) does, which is the yearly number of claims above y. The `claim` c solves ``R(c) = s0``.

        The result is in cells that widen geometrically, and a cell also ends at each of the
        `terms`. For `power`, see `_last_cell`.
        """
        trusted = known.above(floor)
        next_cell = len(trusted.top)
        if next_cell == len(known.top) or known.survival[next_cell] <= UNDERFLOW:
            return trusted
        # The first cell below the floor is still far above rounding, unless a point mass came just
        # before it. So its middle is x0.
        edge = trusted.top[-1]
        x0, s0 = (edge + known.top[next_cell]) / 2, known.survival[next_cell]
        earlier_survival = _LAST_FALL * floor
        earlier_total = known.above(earlier_survival).top[-1]
        decay_length = (x0 - earlier_total) / np.log(earlier_survival / s0)
        claim = np.exp(np.interp(-np.log(s0), -self.log_rates, self.log_losses))

        # The cells go on until the exponential has underflowed, and the table of R(y) has ended.
        reach = max(np.exp(self.log_losses[-1]) - claim, -np.log(UNDERFLOW) * decay_length)
        tops = _widening_tops(edge, _FIRST_CELL * decay_length, reach, terms)
        middles = (np.r_[edge, tops[:-1]] + tops) / 2
        t = np.maximum(middles - x0, 0)
        by_many_claims = s0 * np.exp(-t / decay_length)
        by_one_claim = np.minimum(self._claims_above(claim + t), s0)
        cells = SurvivalCells(tops, np.fmax(by_many_claims, by_one_claim))
        return SurvivalCells.end_to_end(trusted, cells, self._last_cell(tops[-1], power))

    def _claims_above(self, losses: np.ndarray) -> np.ndarray:
        """Interpolate R(y). Outside the table it is NaN."""
        log_rate = PchipInterpolator(self.log_losses, self.log_rates, extrapolate=False)
        return np.exp(log_rate(np.log(losses)))

    def _last_cell(self, start: float, power: float) -> SurvivalCells:
        """Give one cell that stands for all of a Pareto tail beyond the total `start`.

        A measure of risk integrates the survival function raised to ``1 / power``. Under the tail
        index a, that integral from `start` on is its value there times ``start / (a / power - 1)``,
        and the cell has that width. There is no cell if the claims have a top, or if the integral
        is infinite.
        """
        if not power < (index := self.indices.min()) < np.inf:
            return SurvivalCells(np.zeros(0), np.zeros(0))
        return SurvivalCells(np.array([start / (1 - power / index)]), np.exp(self.log_rates[-1:]))


def _widening_tops(edge: float, first: float, reach: float, terms: np.ndarray) -> np.ndarray:
    """Give totals that lie from `first` to `reach` beyond an edge, and any `terms` among them."""
    tops = edge + np.geomspace(first, reach, int(np.log(reach / first) / _WIDENING))
    return np.union1d(tops, terms[(terms > edge) & (terms < edge + reach)])


class YearOutcomes(NamedTuple):
    """Next year's possible payments R, their premiums T per unit of the first, and their chances.

    Beside a point mass a chance may be slightly negative, which keeps the sums over them accurate.
    """

    payment: np.ndarray
    multiple: np.ndarray
    chance: np.ndarray


class Measured(NamedTuple):
    """An amount that is read from next year's outcomes, and its influence function at each."""

    amount: float
    influence: np.ndarray


def _outcomes(cells: SurvivalCells, layer: Layer) -> YearOutcomes:
    """Apply the annual terms to the totals at which a survival function steps down."""
    totals, chance = np.r_[0, cells.top], -np.diff(np.r_[1, cells.survival, 0])
    payment = np.clip(totals - layer.aggregate_deductible, 0, layer.annual_limit)
    multiple = np.interp(
        totals, totals_of_terms(layer)[:-1], np.cumsum([1, *(layer.reinstatements or ())])
    )
    return YearOutcomes(payment, multiple, chance)


class _LadderGrid:
    """One grid of the ladder: the cells from `start` to `end`, on that grid and a coarser one."""

    def __init__(self, exceedance: Exceedance, layer: Layer, start: float, end: float) -> None:
        self.exceedance, self.start, self.end = exceedance, start, end
        # The first grid must hold an ordinary year. A further one may blur it, being far above it.
        self._judged = exceedance.like_next_year(end), np.array([start]) if start else None
        grid = sharpened(next_year_grid(exceedance, end), exceedance, *self._judged)
        whole = np.nan_to_num(exceedance.top * _TOTAL_LOSSES, posinf=np.inf)
        jumps = np.add.outer(whole, exceedance.high).ravel()
        self._breaks = np.r_[totals_of_terms(layer), jumps, end * _SMALL_TOTALS]
        self.first_grid = grid
        self._years = next_year(exceedance, Grid(2 * grid.block, end), _TILT)
        self.fine = self._cells(next(self._years))
        self.halve()

    def _cells(self, year: NextYear) -> SurvivalCells:
        per_block = np.clip(_CELLS_IN_ALL // year.grid.blocks, _LEAST_CELLS, _MOST_CELLS)
        even = year.grid.block / per_block * np.arange(per_block * year.grid.blocks)
        tops = np.union1d(even, self._breaks)
        tops = np.r_[tops[(tops > self.start) & (tops < self.end)], self.end]
        return SurvivalCells(tops, year.survival((np.r_[self.start, tops[:-1]] + tops) / 2))

    def halve(self) -> None:
        """Go on to the next finer grid."""
        year = next(self._years)
        self.grid, self.coarse, self.fine = year.grid, self.fine, self._cells(year)
        self.is_affordable = self.grid.is_affordable(self.exceedance)

    def error(self, measured: float) -> float:
        """Give the grid's error, which is the `measured` one unless the grid is blurred."""
        average, totals = self._judged
        return with_blur(measured, blur(average, self.grid, totals))


class Ladder:
    """Next year's outcomes for a layer, which `settled` refines.

    A measure that weights the far tail by the survival function to ``1 / power`` needs that power.
    """

    def __init__(self, exceedance: Exceedance, layer: Layer, tail: ClaimTail, power: float) -> None:
        self._exceedance, self._layer, self._tail, self._power = exceedance, layer, tail, power
        self._furthest = totals_of_terms(layer)[-1]
        any_claim = float(chance_of_a_claim(exceedance).mean())
        unseen = exceedance.beyond.claim_count.mean() if np.isinf(self._furthest) else 0.0
        self._floor = np.clip(
            _ABOVE_HORIZON * unseen, _FLOOR * any_claim, _HIGHEST_FLOOR * any_claim
        )
        end = first_end(exceedance, np.array([_BEYOND_FIRST_GRID * any_claim]), self._furthest)
        # A second grid is not worth its cost for a short way to the annual limit.
        end = self._furthest if 2 * end >= self._furthest else end
        self._rungs = [_LadderGrid(exceedance, layer, 0.0, end)]

    def _climb(self) -> None:
        """Add grids until the last reaches the annual limit or the floor."""
        while (top := self._rungs[-1]).end < self._furthest and top.fine.survival[-1] > self._floor:
            end = min(_GROWTH * top.end, self._furthest)
            self._rungs.append(_LadderGrid(self._exceedance, self._layer, top.end, end))

    def _cells(
        self, coarsened: _LadderGrid | None = None, floor_factor: float = 1
    ) -> SurvivalCells:
        known = SurvivalCells.end_to_end(
            *(r.coarse if r is coarsened else r.fine for r in self._rungs)
        )
        floor, terms = floor_factor * self._floor, totals_of_terms(self._layer)
        return self._tail.continued(known, floor, terms, self._power)

    def settled(
        self, measure: Callable[[YearOutcomes], Measured], aim: float
    ) -> tuple[Measured, float]:
        """Give what `measure` reads from the outcomes, and the relative error of its amount."""

        def read(cells: SurvivalCells) -> Measured:
            return measure(_outcomes(cells, self._layer))

        while True:
            self._climb()  # steps 1 and 2
            found, first = read(self._cells()), self._rungs[0].fine
            size = found.amount + SMALLEST_JUDGED * first.survival @ np.diff(first.top, prepend=0)
            gaps = np.abs([read(self._cells(rung)).amount - found.amount for rung in self._rungs])
            # Step 4. Halving a grid at least halves its error, so that is at most twice the gap.
            errors = np.array(list(map(_LadderGrid.error, self._rungs, 2 * gaps / size)))
            reducible = errors * [rung.is_affordable for rung in self._rungs]
            if not reducible.sum() > aim / 2:  # the other half is left for the continuation
                break
            self._rungs[reducible.argmax()].halve()
        earlier = read(self._cells(floor_factor=_EARLIER))  # step 5
        of_tail = abs(earlier.amount - found.amount) / size
        return found, float(np.fmin(errors.sum() + of_tail, 1.0))

    def by_draw(self, values: np.ndarray) -> np.ndarray:
        """Give each draw's mean of some `values` of the settled outcomes, less that of no claim.

        That is the integral of its survival function against them. It serves a Monte Carlo error,
        for which each rung's first grid is fine enough. Where the function is only continued, the
        draws share it as they do where it was last trusted.
        """
        exceedance, cells = self._exceedance, self._cells()
        if exceedance.draws == 1:
            return np.zeros(1)
        known = SurvivalCells.end_to_end(*(rung.fine for rung in self._rungs)).above(self._floor)
        trusted, totals = len(known.top), np.r_[0, cells.top]
        beyond = np.diff(values)[trusted:] @ cells.survival[trusted:] / known.survival[-1]
        found, end = np.zeros(exceedance.draws), known.top[-1]
        for rung in (rung for rung in self._rungs if rung.start < end):
            lattice = rung.first_grid.lattice(exceedance, tilt=_TILT)
            edges = np.clip(
                lattice.step * np.arange(lattice.steps + 1), rung.start, min(rung.end, end)
            )
            weights = np.diff(np.interp(edges, totals, values))
            if end <= rung.end:
                weights[np.searchsorted(edges, end) - 1] += beyond
            found += lattice.weighted_survival(weights[None])[:, 0]
        return found
