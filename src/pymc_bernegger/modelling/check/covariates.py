"""Looking for a mispriced group among the covariates that a fit's formula uses.

A formula fits the average claim of each level, so what it gets wrong is mostly a shape: a group's
tail, or a number's effect that bends. Each covariate therefore cuts the rows into groups, and each
group has a cell for all its payments and one for each layer. That makes hundreds of cells, which
are too many to simulate, and each has a level too small to estimate by simulation. So:

1. One pass over the rows gives every cell's expected cost, and a rough bound on its p-value.
2. Each covariate's least likely cells get a `Simulation` of their own, which allows for the
   differences between the rows and between the draws. A cell is flagged if that bounds its p-value
   below the level.

The level is shared among all the cells of step 1, so choosing the least likely raises no alarm.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pymc_bernegger.data.tables.names import named
from pymc_bernegger.modelling.check.cells import (
    FORMULA,
    LEAST_CLAIMS,
    Cell,
    Groups,
    groups_by,
    layers_of_a_group,
)
from pymc_bernegger.modelling.check.costs import chernoff_slopes, filled_by_group, log_mgf
from pymc_bernegger.modelling.check.simulation import FORMULA_SHARE, LEVEL, TOLERANCE, Simulation
from pymc_bernegger.modelling.contracts.cover import Cover
from pymc_bernegger.modelling.risks.modelled import ModelledRisks
from pymc_bernegger.modelling.risks.placed import PlacedClaims
from pymc_bernegger.modelling.specification.draws import Draws, Posterior

# Step 1 takes a group's claims to be alike, which overstates their variance. So it passes on cells
# whose bound is far above any level: this one is that of 2.8 standard errors, where a level's is
# about 4.4. Each takes a tenth of a second, so a covariate gets only a few tries.
_SUSPECT, _TRIES = 0.02, 3
_NO_GAP = 1e-9  # of the first bin's width; a far smaller gap would overflow the bound
_EFFORT = 0.25  # of a whole book's work, for each try


class Search(NamedTuple):
    """The covariates that were searched, their number of cells, and each one's flagged cell."""

    covariates: Sequence[str] = ()
    cells: int = 0
    flagged: Sequence[Simulation] = ()


class _Suspect(NamedTuple):
    log_bound: float
    cell: Cell
    rows: np.ndarray


def formula_groups(posterior: Posterior, judged: PlacedClaims) -> dict[str, Groups]:
    """Group the rows by each column that a formula uses, and leave out groups of few claims."""
    claims, found = judged.claims, {}
    for regression in (part.spec.regression for part in posterior.parts(None)):
        for name, levels in regression.covariate_kinds.items():
            table: pd.DataFrame = regression.sizes.fill(judged.data, claims.mpl)
            column = table.iloc[:, named(table.columns, name)[0]]
            groups = groups_by(name, column, claims.weight, as_levels=levels is not None)
            found[name] = {
                label: rows
                for label, rows in groups.items()
                if claims.weight[rows].sum() >= LEAST_CLAIMS
            }
    return {name: groups for name, groups in found.items() if groups}


def search(standard: Simulation) -> Search:
    """Test the groups of the formula's covariates, in the layers of the standard cells."""
    # The standard cells come first, since they refuse new claims that lack a covariate.
    _ = standard.table
    if not (by_covariate := formula_groups(standard.posterior, standard.judged)):
        return Search()
    groups = [(name, *group) for name in by_covariate for group in by_covariate[name].items()]
    layers = [Cell("all payments", FORMULA), *layers_of_a_group(standard.cells)]
    suspects: dict[str, list[_Suspect]] = {name: [] for name in by_covariate}
    bounds = _rough_bounds(standard, [rows for *_, rows in groups], layers)
    for (name, label, rows), of_group in zip(groups, bounds, strict=True):
        for layer, bound in zip(layers, of_group, strict=True):
            cell = layer._replace(label=f"{label}: {layer.label}", kind=FORMULA, group=0)
            suspects[name].append(_Suspect(bound, cell, rows))

    def flagged(candidates: list[_Suspect]) -> Iterator[Simulation]:
        for bound, cell, rows in sorted(candidates, key=lambda each: each.log_bound)[:_TRIES]:
            if bound < np.log(_SUSPECT):
                simulation = replace(standard, cells=[cell], groups=[rows], effort=_EFFORT)
                if simulation.is_surely_flagged(LEVEL * FORMULA_SHARE / bounds.size):
                    yield simulation
                    return

    found = [simulation for each in suspects.values() for simulation in flagged(each)]
    return Search(list(by_covariate), bounds.size, found)


def _rough_bounds(
    standard: Simulation, groups: Sequence[np.ndarray], layers: Sequence[Cell]
) -> np.ndarray:
    """Take step 1: give the log of the bound by group and layer, or 0 within the tolerance."""
    judged, claims = standard.judged, standard.claims
    ends = np.minimum([(layer.low, layer.high) for layer in layers], standard.edges[-1])
    edges = np.union1d(standard.edges[::2], ends)  # half the bins are enough to rank the cells
    inside = (ends[:, :1] <= edges[:-1]) & (edges[:-1] < ends[:, 1:])
    widths = np.diff(edges) * inside  # by layer and bin

    rows, starts = np.concatenate(groups), np.cumsum([0, *map(len, groups)])
    members = sparse.csr_array(
        (claims.weight[rows].astype(float), rows, starts), (len(groups), len(claims))
    )
    settled = np.where(claims.open, 0.0, claims.amount)
    actual = np.column_stack([members @ layer.paid(settled) for layer in layers])
    parts, filled = standard.posterior.parts(None), np.zeros((len(groups), len(edges) - 1))
    for part in parts:
        share = part.size / sum(each.size for each in parts)
        filled += share * _filled(standard, part, judged.cover, members, edges)
        if claims.open.any():  # each is like a new claim whose threshold is its present amount
            cover, still_open = replace(judged.cover, entry=judged.z), members * claims.open
            actual += share * _filled(standard, part, cover, still_open, edges) @ widths.T

    sizes, gaps = members.sum(axis=1), actual - filled @ widths.T
    bounds = np.zeros(gaps.shape)
    for group, layer in np.argwhere(np.abs(gaps) > TOLERANCE * actual + _NO_GAP * edges[1]):
        chances, size = filled[group] / sizes[group], sizes[group]
        slopes = chernoff_slopes(gaps[group, layer])
        logs = size * log_mgf(chances, widths[layer], slopes) - slopes * actual[group, layer]
        bounds[group, layer] = logs.min()
    return bounds


def _filled(
    standard: Simulation, part: Draws, cover: Cover, members: sparse.sparray, edges: np.ndarray
) -> np.ndarray:
    """Give the number of each group's claims that one model expects to fill each bin."""
    laws, pattern = standard.judged.laws(part)
    keys = pd.DataFrame({"pattern": pattern, **vars(cover), "most_paid": standard.most_paid})
    risk_of_row = keys.groupby(list(keys)).ngroup().to_numpy()
    first = np.unique(risk_of_row, return_index=True)[1]
    most_paid, cover = standard.most_paid[first], cover.take(first)
    risks = ModelledRisks(
        laws.take(pattern[first]), part.size, cover, most_paid, np.ones(len(first)), cover.entry
    )
    by_risk = members @ sparse.eye_array(len(first), format="csr")[risk_of_row]
    return filled_by_group(risks, edges, by_risk)
