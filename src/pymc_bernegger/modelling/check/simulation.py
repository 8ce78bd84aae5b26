"""Some cells' actual costs against their posterior predictive distributions, and the rule to flag.

A cell is flagged if both of these hold:

- Its expected cost differs from the actual one by more than a tolerance. That spares large books,
  in which the smallest gap is significant.
- Its two-sided posterior predictive p-value is below a level, with Bonferroni's correction for the
  number of cells. That spares small books, in which large gaps arise by chance.

The p-value is a Monte Carlo estimate from simulated books. These come in batches with fixed seeds,
and a sequential test stops as soon as the estimate is clearly on one side of the level. Where the
level is too small for that, Chernoff's bound on the p-value takes the estimate's place.

An open claim's amount is a lower bound, so it is completed from the fit, given that it is at least
that. Its completion is simulated too, from the same draw as the book that it is compared with.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.check.cells import CROSSED, Cell, bin_edges
from pymc_bernegger.modelling.check.costs import BinnedCosts, binned_costs, chernoff_slopes
from pymc_bernegger.modelling.contracts.cover import Cover
from pymc_bernegger.modelling.risks.modelled import ModelledRisks
from pymc_bernegger.modelling.risks.placed import PlacedClaims
from pymc_bernegger.modelling.specification.draws import Draws, Posterior

LEVEL = 0.05
"""The greatest chance that a right model has any cell flagged."""

_CROSSED_SHARE = 0.2
"""The part of that chance that goes to the layers of groups, if there are any.

They are many, and no fit is drawn toward them, so an equal part would raise the false alarms.
"""

FORMULA_SHARE = 0.2
"""The part of `LEVEL` that is set aside first for the groups of a formula, if there are any."""

TOLERANCE = 0.1
"""An expected cost within this share of the actual one is never flagged."""

_MOST_ESTIMATED = 0.6
"""A cell is untested if the fit's own estimates for open claims exceed this share of its cost.

The cost is that above the claims' thresholds. Up to about a half, the settled claims still show an
error of the size that the check looks for, and this leaves a margin above a half for chance.
"""

_BOOKS_PER_BATCH = 2000  # one batch puts the ends of a 90% interval within half a percentile
# The sequential test stops when a count lies this many standard errors from the level's, which is
# wrong about once in 100 at each look; or when the level's own count is this large, and so known to
# a quarter.
_DECISIVE_ERRORS, _ENOUGH_IN_TAIL = 2.3, 20
# However small its share of the book or of a stack, a part gets at least this much of the work.
_LEAST_EFFORT, _LEAST_EFFORT_OF_A_MODEL = 0.1, 0.5
_SAME_COST = 1e-9  # costs that differ by this share are a tie, as when every claim fills a layer


class _GroupCosts(NamedTuple):
    """What one model says of one group of rows.

    `new` is the cost of as many new claims under the same terms. `completed` is the final cost of
    the group's open claims, or None if it has none.
    """

    new: BinnedCosts
    completed: BinnedCosts | None


class _ModelCosts(NamedTuple):
    """A model's share of the draws, and its costs for each group."""

    share: float
    groups: list[_GroupCosts]


class Batch(NamedTuple):
    """The costs of simulated books and the actual costs beside them, each by book and cell."""

    simulated: np.ndarray
    actual: np.ndarray


@dataclass(frozen=True, eq=False)
class Simulation:
    """Cells whose costs are found and simulated together.

    Attributes
    ----------
    posterior, judged, cells
        The fit or stack, the claims that it is set against, and the cells.
    groups
        The rows of the claims that take part, in sets that share no row. If a cell has no group
        of its own, these must hold every row.
    effort
        Each group's share of the work that a whole book gets.
    capped
        Whether unlimited claims are capped at the largest claim, as they must be if a cell has no
        top, since their mean may be infinite.
    """

    posterior: Posterior
    judged: PlacedClaims
    cells: Sequence[Cell]
    groups: Sequence[np.ndarray]
    effort: float
    capped: bool = True

    @property
    def claims(self) -> Claims:
        """The claims that are judged."""
        return self.judged.claims

    @cached_property
    def most_paid(self) -> np.ndarray:
        """The most that each row counts for."""
        cap = self.claims.amount.max() if self.capped else max(cell.high for cell in self.cells)
        # If every claim is nil there is no scale, and any cap will do.
        return np.where(self.claims.unlimited, cap or 1.0, self.claims.limit)

    @cached_property
    def edges(self) -> np.ndarray:
        """The edges of the bins, among which are the ends of every cell."""
        most_paid = max(self.most_paid[rows].max() for rows in self.groups)
        top = min(most_paid, max(cell.high for cell in self.cells))
        ends = [end for cell in self.cells for end in (cell.low, cell.high)]
        return bin_edges(self.claims, np.minimum(ends, top))

    def _group_costs(self, part: Draws, rows: np.ndarray, effort: float) -> _GroupCosts:
        claims, (laws, pattern) = self.claims, self.judged.laws(part)

        def costs(cover: Cover, some: np.ndarray) -> BinnedCosts:
            terms = cover.take(some), self.most_paid[some], claims.weight[some]
            return binned_costs(
                ModelledRisks.of_rows(laws, part.size, pattern[some], *terms), self.edges, effort
            )

        cover, still_open = self.judged.cover, rows[claims.open[rows]]
        # An open claim is like a new one whose threshold is its present amount.
        completed = (
            costs(replace(cover, entry=self.judged.z), still_open) if len(still_open) else None
        )
        return _GroupCosts(costs(cover, rows), completed)

    @cached_property
    def _models(self) -> list[_ModelCosts]:
        parts, models = self.posterior.parts(None), []
        for part in parts:
            share = part.size / sum(each.size for each in parts)
            effort = max(self.effort * max(share, _LEAST_EFFORT_OF_A_MODEL), _LEAST_EFFORT)
            models.append(
                _ModelCosts(share, [self._group_costs(part, r, effort) for r in self.groups])
            )
        return models

    def _into_cells(self, group: int) -> np.ndarray:
        """Give the matrix of 0 and 1 that adds a group's costs by bin up into the cells."""
        starts = self.edges[:-1]
        inside = [
            (cell.low <= starts) & (starts < cell.high) & (cell.group in (None, group))
            for cell in self.cells
        ]
        return np.array(inside, dtype=float).T

    def _rows(self, cell: Cell) -> slice | np.ndarray:
        return slice(None) if cell.group is None else self.groups[cell.group]

    def _cost_of(self, amounts: np.ndarray) -> np.ndarray:
        """Add up what each cell would pay if each row's claims had one of `amounts`."""
        weight = self.claims.weight
        return np.array(
            [weight[self._rows(c)] @ c.paid(amounts[self._rows(c)]) for c in self.cells]
        )

    @cached_property
    def _settled_cost(self) -> np.ndarray:
        return self._cost_of(np.where(self.claims.open, 0.0, self.claims.amount))

    def _claims_in(self, cell: Cell) -> int:
        """Count the claims that reach a cell. One that has no bounds has its nil claims too."""
        amount, weight = self.claims.amount[self._rows(cell)], self.claims.weight[self._rows(cell)]
        has_bounds = cell.low > 0 or cell.high < np.inf
        return int(weight[amount > cell.low].sum() if has_bounds else weight.sum())

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each cell's number of claims, and its actual and expected cost."""
        actual, expected = self._settled_cost.copy(), np.zeros(len(self.cells))
        for share, groups in self._models:
            for group, (new, completed) in enumerate(groups):
                expected += share * new.expected @ self._into_cells(group)
                if completed:
                    actual += share * completed.expected @ self._into_cells(group)
        columns = {
            "claims": list(map(self._claims_in, self.cells)),
            "actual": actual,
            "expected": expected,
        }
        return pd.DataFrame(columns, [cell.label for cell in self.cells])

    @property
    def expected_beyond_the_claims(self) -> float:
        """The part of the expected cost that lies in payments above the largest claim."""
        beyond = self.edges[:-1] >= self.claims.amount.max()
        costs = (share * new.expected for share, groups in self._models for new, _ in groups)
        return sum(cost[beyond].sum() for cost in costs)

    @cached_property
    def cost_so_far(self) -> np.ndarray:
        """Each cell's actual cost, with open claims as they stand."""
        return self._cost_of(self.claims.amount)

    @cached_property
    def untested(self) -> np.ndarray:
        """Mark the cells in which the fit would mostly be compared with its own estimates."""
        claims, actual = self.claims, self.table["actual"].to_numpy()
        estimated = actual - self.cost_so_far
        # The part of a claim below its threshold is certain, so it tests nothing either.
        uncertain = actual - self._cost_of(claims.threshold)
        mostly_estimated = estimated > _MOST_ESTIMATED * uncertain + _SAME_COST * actual
        any_open = np.array([claims.open[self._rows(cell)].any() for cell in self.cells])
        no_known_size = np.array([claims.censored[self._rows(cell)].all() for cell in self.cells])
        return any_open & (mostly_estimated | no_known_size)

    def _batch(self, seed: int) -> Batch:
        """Simulate a batch of books, spread evenly over the models and their draws."""
        rng = np.random.default_rng(seed)
        simulated, completions = np.zeros((2, _BOOKS_PER_BATCH, len(self.cells)))
        positions = (np.arange(_BOOKS_PER_BATCH) + rng.uniform()) / _BOOKS_PER_BATCH
        start = 0.0
        for share, groups in self._models:
            own = (start <= positions) & (positions < start + share)
            within = np.minimum((positions[own] - start) / share, np.nextafter(1, 0))
            for group, (new, completed) in enumerate(groups):
                simulated[own] += new.simulate(within, rng) @ self._into_cells(group)
                if completed:
                    completions[own] += completed.simulate(within, rng) @ self._into_cells(group)
            start += share
        return Batch(simulated, self._settled_cost + completions)

    @cached_property
    def first_batch(self) -> Batch:
        """The batch that gives the intervals."""
        return self._batch(0)

    def flags(self, levels: np.ndarray | float) -> Iterator[np.ndarray]:
        """Yield masks of the flagged cells, as more batches decide them.

        `levels` are the cells' own, after Bonferroni's correction.
        """
        actual, expected = self.table["actual"].to_numpy(), self.table["expected"].to_numpy()
        yield np.isnan(expected + actual)  # a fit that gives no number fails
        undecided = np.abs(expected - actual) > TOLERANCE * actual
        (cheaper, dearer), batches = np.zeros((2, len(self.cells))), 0
        while undecided.any():
            batch = self._batch(batches) if batches else self.first_batch
            batches += 1
            cheaper += (batch.simulated <= batch.actual * (1 + _SAME_COST)).sum(axis=0)
            dearer += (batch.simulated >= batch.actual * (1 - _SAME_COST)).sum(axis=0)
            in_tail = np.minimum(cheaper, dearer)
            at_level = levels / 2 * batches * _BOOKS_PER_BATCH
            clear = np.abs(in_tail - at_level) > _DECISIVE_ERRORS * np.sqrt(at_level)
            decided = clear | (at_level >= _ENOUGH_IN_TAIL)
            yield undecided & decided & (in_tail < at_level)
            undecided &= ~decided

    def is_surely_flagged(self, level: float) -> bool:
        """Judge a single cell by Chernoff's bound, which takes no longer for the smallest level.

        The bound is found under each draw, and then averaged. It is about ten times the p-value.
        """
        actual, expected = self.table[["actual", "expected"]].iloc[0]
        if not abs(expected - actual) > TOLERANCE * actual:
            return False
        slopes, inside, bound = chernoff_slopes(actual - expected), self._into_cells(0)[:, 0], 0.0
        for share, ((new, completed),) in self._models:
            logs = new.log_mgf(inside, slopes) - slopes * self._settled_cost[0]
            if completed:
                logs += completed.log_mgf(inside, -slopes)
            bound += share * np.exp(logs.min(axis=1).clip(max=0)).mean()
        return bound < level / 2


def levels_of(cells: Sequence[Cell], *, beside_a_formula: bool) -> np.ndarray:
    """Share among some cells what a formula leaves of the level, by Bonferroni's correction."""
    level = LEVEL * (1 - FORMULA_SHARE) if beside_a_formula else LEVEL
    crossed = np.array([cell.kind == CROSSED for cell in cells])
    share = _CROSSED_SHARE if crossed.any() else 0.0
    return level * np.where(crossed, share / max(crossed.sum(), 1), (1 - share) / (~crossed).sum())
