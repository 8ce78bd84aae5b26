"""Cells set against their posterior predictive distributions, and the rule that flags them."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bernegger.assessment.check import cells
from pymc_bernegger.assessment.check.costs import Costs, Risks, tabulate
from pymc_bernegger.assessment.check.result import LEVEL, MOSTLY, TOLERANCE, WHOLE, Check
from pymc_bernegger.claims import Claims
from pymc_bernegger.claims.heaps import describe_heap
from pymc_bernegger.display import money
from pymc_bernegger.pricing.layer import Layer, as_layers
from pymc_bernegger.specification.draws import Draws, Posterior

_BATCH, _LEAST_EFFORT = 2000, 0.1
_DECISIVE, _ENOUGH = 2.3, 20  # standard errors, and replicates due in a tail at the rule's level


class Cell(NamedTuple):
    """The payments between `low` and `high`, in one group of a trial's rows or in all of them."""

    label: str
    kind: str
    low: float = 0.0
    high: float = np.inf
    group: int | None = None


class Source(NamedTuple):
    """One model's account of one group: its claims anew, and its open claims run to their end."""

    fresh: Costs
    completed: Costs | None


@dataclass(frozen=True, eq=False)
class Trial:
    """Cells that are simulated together.

    With `capped`, no unlimited claim counts above the largest. `effort` is each group's share of
    the work that a whole book gets.
    """

    posterior: Posterior
    cells: Sequence[Cell]
    groups: Sequence[np.ndarray]
    effort: float
    capped: bool = True

    @cached_property
    def _limit(self) -> np.ndarray:
        claims = self.posterior.claims
        cap = claims.amount.max() if self.capped else max(cell.high for cell in self.cells)
        return np.where(claims.unlimited, cap or 1.0, claims.limit)  # nil claims give no scale

    @cached_property
    def _edges(self) -> np.ndarray:
        top = min(
            max(self._limit[rows].max() for rows in self.groups), max(c.high for c in self.cells)
        )
        ends = np.minimum([end for cell in self.cells for end in (cell.low, cell.high)], top)
        return cells.bin_edges(self.posterior.claims, ends)

    @cached_property
    def _models(self) -> list[tuple[float, list[Source]]]:
        parts = self.posterior.parts(None)
        shares = np.array([part.size for part in parts]) / sum(part.size for part in parts)
        claims = self.posterior.claims

        def source(part: Draws, share: float, rows: np.ndarray) -> Source:
            effort = max(self.effort * max(share, 0.5), _LEAST_EFFORT)

            def costs(rows: np.ndarray, lower: np.ndarray, base: np.ndarray) -> Costs:
                limit = self._limit[rows]
                terms = lower[rows], claims.span[rows], np.minimum(base[rows], limit), limit
                risks = Risks(part.spec.regression.cell[rows], *terms, claims.weight[rows])
                return tabulate(part, risks, self._edges, effort)

            pending = rows[claims.open[rows]]
            completed = costs(pending, claims.z, claims.amount) if len(pending) else None
            return Source(costs(rows, claims.lower, claims.threshold), completed)

        return [
            (share, [source(part, share, rows) for rows in self.groups])
            for part, share in zip(parts, shares, strict=True)
        ]

    def _members(self, group: int) -> np.ndarray:
        """Mark, by bin and cell, which of a group's costs count."""
        start = self._edges[:-1]
        inside = [
            (c.low <= start) & (start < c.high) & (c.group in (None, group)) for c in self.cells
        ]
        return np.array(inside, dtype=float).T

    @cached_property
    def _settled(self) -> tuple[np.ndarray, np.ndarray]:
        """The number of claims that reach each cell, and what its settled claims cost."""
        claims, counts, costs = self.posterior.claims, [], []
        for cell in self.cells:
            rows = slice(None) if cell.group is None else self.groups[cell.group]
            amount, weight = claims.amount[rows], claims.weight[rows]
            paid = np.clip(amount - cell.low, 0, cell.high - cell.low)
            counts.append(
                weight[paid > 0].sum() if cell.high < np.inf or cell.low else weight.sum()
            )
            costs.append(weight @ np.where(claims.open[rows], 0.0, paid))
        return np.array(counts), np.array(costs)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each cell's kind, claims, and actual and expected cost."""
        (counts, actual), expected = self._settled, np.zeros(len(self.cells))
        for share, sources in self._models:
            for group, (fresh, completed) in enumerate(sources):
                expected = expected + share * fresh.expected @ self._members(group)
                if completed:
                    actual = actual + share * completed.expected @ self._members(group)
        columns = {"claims": counts, "actual": actual, "expected": expected}
        kinds = [cell.kind for cell in self.cells]
        return pd.DataFrame(columns | {"kind": kinds}, [cell.label for cell in self.cells])

    @cached_property
    def untested(self) -> np.ndarray:
        """Mark the cells in which the fit would mostly be compared with its own estimates."""
        claims, marks = self.posterior.claims, []
        for cell, actual in zip(self.cells, self.table["actual"], strict=True):
            rows = slice(None) if cell.group is None else self.groups[cell.group]
            # The part of a claim below its threshold is certain, and tests nothing either.
            paid, certain = (
                claims.weight[rows] @ np.clip(amount[rows] - cell.low, 0, cell.high - cell.low)
                for amount in (claims.amount, claims.threshold)
            )
            mostly = actual - paid > MOSTLY * (actual - certain) + 1e-9 * actual
            marks.append(claims.open[rows].any() and (mostly or claims.censored[rows].all()))
        return np.array(marks)

    def batch(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Replicate the book; give its costs and the actual ones, by replicate and cell."""
        rng = np.random.default_rng(number)
        replicated, actual = np.zeros((2, _BATCH, len(self.cells)))
        places, start = (np.arange(_BATCH) + rng.uniform()) / _BATCH, 0.0
        for share, sources in self._models:
            own = (start <= places) & (places < start + share)
            within = np.minimum((places[own] - start) / share, 1 - 1e-12)
            for group, (fresh, completed) in enumerate(sources):
                replicated[own] += fresh.replicate(within, rng) @ self._members(group)
                if completed:
                    actual[own] += completed.replicate(within, rng) @ self._members(group)
            start += share
        return replicated, actual + self._settled[1]

    @cached_property
    def first(self) -> tuple[np.ndarray, np.ndarray]:
        """The first batch, which gives the intervals."""
        return self.batch(0)

    def flags(self, among: int) -> Iterator[np.ndarray]:
        """Mark the flagged cells, more with each batch, as some of `among` cells in all.

        Batches are drawn only while a cell that is far off is in doubt.
        """
        actual, expected = self.table["actual"].to_numpy(), self.table["expected"].to_numpy()
        yield np.isnan(expected + actual)
        doubt = np.abs(expected - actual) > TOLERANCE * actual
        tails, batches = np.zeros((2, len(self.cells))), 0
        while doubt.any():
            replicated, actual = self.batch(batches) if batches else self.first
            batches += 1
            tails[0] += (replicated <= actual * (1 + 1e-9)).sum(axis=0)
            tails[1] += (replicated >= actual * (1 - 1e-9)).sum(axis=0)
            due, found = LEVEL / 2 / among * batches * _BATCH, tails.min(axis=0)
            decided = (np.abs(found - due) > _DECISIVE * np.sqrt(due)) | (due >= _ENOUGH)
            yield doubt & decided & (found < due)
            doubt &= ~decided

    @cached_property
    def ok(self) -> bool:
        """Whether these cells pass on their own, found with no more work than that takes."""
        return not (self.untested[0] or any(f.any() for f in self.flags(len(self.cells))))


def _between(low: float, high: float) -> str:
    return f"{money(low)} to {money(high)}" if high < np.inf else f"above {money(low)}"


def standard_trial(posterior: Posterior) -> Trial:
    """Set up the cells that every check has: the whole book, its layers and its sizes of risk."""
    claims = posterior.claims
    layers = [
        Cell(f"layer {_between(low, high)}", "layer", low, high)
        for low, high in pairwise(cells.layer_edges(claims))
    ]
    bands = cells.size_bands(claims)
    sizes = [Cell(label, "mpl", group=group) for group, label in enumerate(bands)]
    groups = list(bands.values()) or [np.arange(len(claims))]
    return Trial(posterior, [Cell(WHOLE, "book"), *layers, *sizes], groups, 1 / len(groups))


def user_trials(posterior: Posterior, by: Any, layers: Any) -> list[Trial]:
    """Set up the cells of the columns and layers that the user names."""
    claims, trials = posterior.claims, []
    names = [] if by is None else by if isinstance(by, list | tuple) else [by]
    if not all(isinstance(name, Hashable) for name in names):
        raise TypeError(
            f"by must be a column's name or a list of names, not {type(by).__name__}. Put the "
            "values in the table that Claims gets as data=."
        )
    for name in dict.fromkeys(names):
        groups = cells.column_groups(claims, name)
        for label, rows in groups.items():
            trials.append(
                Trial(posterior, [Cell(label, "column", group=0)], [rows], 1 / len(groups))
            )
    everyone = [np.arange(len(claims))]
    for layer in [] if layers is None else as_layers(layers):
        _check_layer(claims, layer)
        cell = Cell(str(layer), "own layer", layer.attachment, layer.attachment + layer.limit)
        trials.append(Trial(posterior, [cell], everyone, 1.0, capped=np.isinf(layer.limit)))
    return trials


def _check_layer(claims: Claims, layer: Layer) -> None:
    if layer.has_annual_terms:
        raise ValueError(
            f"The layer {layer} has annual terms, and the check adds up claims without regard to "
            f"their years. Check {Layer(layer.attachment, layer.limit)!r}, from which its price "
            "follows."
        )
    top = claims.amount.max()
    if np.isinf(layer.limit) and claims.unlimited.any() and layer.attachment >= top:
        raise ValueError(
            f"The check caps unlimited claims at the largest, {money(top)}, which leaves nothing "
            f"of the layer {layer}. Give the layer a limit."
        )


def judge(claims: Claims, trials: Sequence[Trial], prob: float) -> Check:
    """Flag the cells whose actual cost is both unlikely and far from what is expected."""
    among, tables = sum(len(trial.cells) for trial in trials), []
    for trial in trials:
        table = trial.table.copy()
        ends = np.quantile(trial.first[0], [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        table["lower"], table["upper"] = ends
        table["ratio"] = table["expected"] / table["actual"]
        table["flagged"] = np.any(list(trial.flags(among)), axis=0)
        table["untested"] = trial.untested & ~table["flagged"]
        tables.append(table)
    table = pd.concat(tables).rename_axis("cell")
    # A column may be called "mpl", and then have the same bands.
    repeat = table.groupby("cell").cumcount().to_numpy()
    table.index = table.index + np.where(repeat > 0, " (by)", "")
    notes = []
    if count := claims.weight[claims.open].sum():
        notes.append(f"The actual costs include the fit's estimate for {count:,} open claims.")
    if claims.unlimited.any():
        notes.append(
            f"Where a cell has no limit, unlimited claims are capped at the largest, "
            f"{money(claims.amount.max())}."
        )
    kinds = tuple(table.pop("kind"))
    return Check(table, kinds, prob, tuple(notes), describe_heap(claims))
