"""Running the check: the standard cells, those that the user adds, and the table of them all."""

import zlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError, Note
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.claims.heaps import describe_heap
from pymc_bernegger.modelling.assessment.check.cells import (
    CROSSED,
    WHOLE_BOOK,
    Cell,
    column_groups,
    layer_cell,
    layer_cells,
    size_bands,
)
from pymc_bernegger.modelling.assessment.check.result import Check
from pymc_bernegger.modelling.assessment.check.simulation import Simulation, levels_of
from pymc_bernegger.modelling.book.layer import Layer, as_layers
from pymc_bernegger.modelling.book.placed import PlacedClaims
from pymc_bernegger.modelling.market.agreement import with_market
from pymc_bernegger.modelling.specification.draws import Posterior

PROB = 0.9
"""The default probability of the intervals."""

_LEAST_CROSSED = 10  # claims of a group in a layer; fewer could show next to nothing


def _fingerprint(posterior: Posterior) -> tuple[Any, ...]:
    """Identify draws by their content, since a fit's idata can be replaced or edited in place."""
    arrays = (array for member in posterior.members for array in member.dataset.values())
    return posterior.weights, *(zlib.crc32(np.ascontiguousarray(a).data) for a in arrays)


@dataclass(frozen=True, eq=False)
class Checker:
    """Checks some draws, and keeps the standard cells' results, since every price asks for them."""

    posterior: Posterior
    fingerprint: tuple[Any, ...]
    judged: PlacedClaims

    @classmethod
    def of(cls, posterior: Posterior, earlier: Self | None = None) -> Self:
        """Give a checker of these draws, which is the `earlier` one if they have not changed."""
        fingerprint = _fingerprint(posterior)
        unchanged = earlier is not None and earlier.fingerprint == fingerprint
        return (
            earlier
            if earlier and unchanged
            else cls(posterior, fingerprint, PlacedClaims.fitted(posterior))
        )

    def against(self, claims: Any) -> Self:
        """Give a checker of the same draws on claims that they have not seen."""
        return replace(self, judged=PlacedClaims.other(self.posterior, claims))

    @cached_property
    def _standard(self) -> Simulation:
        """The cells that every check has: the whole book, its layers and its sizes of risk."""
        claims = self.judged.claims
        bands = size_bands(claims)
        sizes = [Cell(label, "mpl", group=group) for group, label in enumerate(bands)]
        groups = list(bands.values()) or [np.arange(len(claims))]
        cells = [WHOLE_BOOK, *layer_cells(claims), *sizes]
        return Simulation(self.posterior, self.judged, cells, groups, effort=1 / len(groups))

    @cached_property
    def _standard_check(self) -> Check:
        return _judge([self._standard], PROB)

    @cached_property
    def reprices(self) -> bool:
        """The standard check's ``ok``. It stops at the first flag, and simulates only if needed.

        A check with more cells has a stricter level for each, so it may pass where this fails.
        """
        whole_book_untested, *_ = self._standard.untested
        flags = self._standard.flags(levels_of(self._standard.cells))
        return not (whole_book_untested or any(flagged.any() for flagged in flags))

    def open_claims_notes(self) -> list[Note]:
        """Tell the reader of a price how much the fit adds to the open claims."""
        return _open_claims_notes(self._standard, "The price includes")

    def check(self, by: Any = None, layers: Any = None, prob: float = PROB) -> Check:
        """Compute the result of `Fit.check`."""
        own = self._of_layers(layers)
        added = [*self._by_columns(by, [cell for each in own for cell in each.cells]), *own]
        if not added and prob == PROB:
            return self._standard_check
        return _judge([self._standard, *added], prob)

    def _by_columns(self, by: Any, own_layers: Sequence[Cell]) -> list[Simulation]:
        """Set up cells for each group of rows in the user's columns: the whole, and each layer."""
        names = [] if by is None else by if isinstance(by, list | tuple) else [by]
        if not all(isinstance(name, Hashable) for name in names):
            raise TypeError(
                f"by must be a column's name or a list of names, not {type(by).__name__}. Put the "
                "values in the table that Claims gets as data=."
            )
        upper = [cell for cell in self._standard.cells if cell.kind == "layer" and cell.low]
        # A group whose tail is too light shows best in all that lies above an amount.
        tails = [layer_cell(cell.low, np.inf) for cell in upper]
        layers = list(dict.fromkeys([*upper, *tails, *own_layers]))
        simulations = []
        for groups in (column_groups(self.judged.claims, name) for name in dict.fromkeys(names)):
            for label, rows in groups.items():
                whole, effort = Cell(label, "column", group=0), 1 / len(groups)
                simulations.append(Simulation(self.posterior, self.judged, [whole], [rows], effort))
                simulations += self._crossed(label, rows, layers, effort)
        return simulations

    def _crossed(
        self, group: str, rows: np.ndarray, layers: Sequence[Cell], effort: float
    ) -> Iterator[Simulation]:
        """Set up a group's cell in each layer, given which of its claims reach that layer.

        A formula fits the group's level, which hides a wrong shape in every cost but these.
        """
        claims, cover = self.judged.claims, self.judged.cover
        for layer in layers:
            reach = rows[claims.amount[rows] > layer.low] if layer.low else rows
            if claims.weight[reach].sum() >= _LEAST_CROSSED:
                entry = np.maximum(cover.entry, cover.start + layer.low / cover.span)
                judged = replace(self.judged, cover=replace(cover, entry=entry))
                cell = layer._replace(label=f"{group}, {layer.label}", kind=CROSSED, group=0)
                yield Simulation(self.posterior, judged, [cell], [reach], effort / len(layers))

    def _of_layers(self, layers: Any) -> list[Simulation]:
        """Set up a cell for each of the user's own layers."""
        claims, simulations = self._standard.claims, []
        for layer in [] if layers is None else as_layers(layers):
            _require_checkable(claims, layer)
            cell = Cell(str(layer), "own layer", layer.attachment, layer.attachment + layer.limit)
            every_row, capped = [np.arange(len(claims))], bool(np.isinf(layer.limit))
            simulations.append(
                Simulation(
                    self.posterior, self.judged, [cell], every_row, effort=1.0, capped=capped
                )
            )
        return simulations


def _require_checkable(claims: Claims, layer: Layer) -> None:
    if layer.has_annual_terms:
        raise InputError(
            "layers",
            f"The layer {layer} has annual terms, and the check adds up claims without regard to "
            "their years.",
            f"Check {Layer(layer.attachment, layer.limit)!r}, from which its price follows.",
        )
    largest = claims.amount.max()
    if np.isinf(layer.limit) and claims.unlimited.any() and layer.attachment >= largest:
        raise InputError(
            "layers",
            f"The check caps unlimited claims at the largest, {money(largest)}, which leaves "
            f"nothing of the layer {layer}.",
            "Give the layer a limit.",
        )


def _remedy_for_a_spline(posterior: Posterior) -> str:
    """Say what to try if the fit is a spline already, so that no other curve is more flexible."""
    if not all(member.spec.unknowns.smooths for member in posterior.members):
        return ""
    return (
        f"Try the spline {'with no market and' if with_market(posterior) else 'with'} its default "
        "priors. If that is this fit, or fails too, look at the largest claims and their terms, "
        "and add a formula for what sets the flagged cells apart."
    )


def _open_claims_notes(standard: Simulation, opening: str) -> list[Note]:
    """Say how much the fit adds to the whole book for its open claims."""
    claims = standard.claims
    if not (count := claims.weight[claims.open].sum()):
        return []
    so_far, final = standard.cost_so_far[0], standard.table["actual"].iloc[0]
    text = (
        f"{opening} the fit's estimate for {count:,} open claims. That adds "
        f"{money(final - so_far)} to the {money(so_far)} at which all the claims stand."
    )
    return [Note("open_claims", text)]


def _judge(simulations: Sequence[Simulation], prob: float) -> Check:
    """Make the table of all the cells, with intervals of probability `prob` and with the flags."""
    cells, tables = [cell for simulation in simulations for cell in simulation.cells], []
    group_is_flagged = False
    ends = np.cumsum([len(simulation.cells) for simulation in simulations])
    for simulation, levels in zip(simulations, np.split(levels_of(cells), ends[:-1]), strict=True):
        table = simulation.table.copy()
        shares = [(1 - prob) / 2, (1 + prob) / 2]
        table["lower"], table["upper"] = np.quantile(
            simulation.first_batch.simulated, shares, axis=0
        )
        table["ratio"] = table["expected"] / table["actual"]
        # A group's layers follow its own cell. If that is flagged, they have nothing to add.
        is_crossed = simulation.cells[0].kind == CROSSED
        is_told = is_crossed and group_is_flagged
        table["flagged"] = False if is_told else np.any(list(simulation.flags(levels)), axis=0)
        group_is_flagged = group_is_flagged if is_crossed else table["flagged"].any()
        table["untested"] = simulation.untested & ~table["flagged"]
        tables.append(table)
    table = pd.concat(tables).rename_axis("cell")
    # A column that is called "mpl" has the same labels as the standard bands.
    table.index = table.index + np.where(table.index.duplicated(), " (by)", "")

    judged = simulations[0].judged
    claims, notes = judged.claims, list(judged.notes)
    notes += map(str, _open_claims_notes(simulations[0], "The actual costs include"))
    if claims.unlimited.any():
        notes.append(
            f"Where a cell has no limit, unlimited claims are capped at the largest, "
            f"{money(claims.amount.max())}."
        )
    remedy = describe_heap(claims) or _remedy_for_a_spline(simulations[0].posterior)
    return Check(table, [cell.kind for cell in cells], prob, notes, remedy, judged.unseen)
