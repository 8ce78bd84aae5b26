"""The burning cost: what each past year would have cost a layer, had it been next year."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import Note
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.tables.problems import counted
from pymc_bernegger.modelling.contracts.layer import Layer, clauses
from pymc_bernegger.modelling.contracts.next_terms import paid_next_year
from pymc_bernegger.modelling.risks.modelled import SAME_MONEY
from pymc_bernegger.treaties.experience.by_year import listed
from pymc_bernegger.treaties.experience.period import Period

_COMPLETE = 0.005  # a share within this of 1 prints as 100%


@dataclass(frozen=True, eq=False)
class Listing:
    """Claims with the `place` of each one's year in a period, and each year's share `reported`."""

    claims: Claims
    period: Period
    place: np.ndarray
    reported: np.ndarray

    def by_year(self, values: np.ndarray | float) -> np.ndarray:
        """Add up a value for each claim."""
        return np.bincount(self.place, self.claims.weight * values, len(self.period))

    def years_of(self, rows: np.ndarray) -> str:
        """Name the years of some claims."""
        return listed(self.period.years[np.unique(self.place[rows])])

    @cached_property
    def _thresholds(self) -> np.ndarray:
        """Each year's highest threshold. That of a year without claims follows its neighbours'."""
        highest = np.full(len(self.period), -np.inf)
        np.maximum.at(highest, self.place, self.claims.threshold)
        seen = np.flatnonzero(highest >= 0)
        return np.interp(np.arange(len(highest)), seen, highest[seen])

    def is_complete(self, layer: Layer) -> np.ndarray:
        """Mark the years that list every claim which would reach a layer."""
        return self._thresholds * (1 - SAME_MONEY) <= layer.attachment

    def _developed(self, losses: np.ndarray, complete: np.ndarray) -> np.ndarray:
        """Add what is still to come by the Cape Cod method, in proportion to the exposure.

        A year whose share is above 1 has losses to give back, in proportion to those that it has.
        """
        volume, reported = self.period.volume, self.reported
        rate = losses[complete].sum() / (volume[complete] @ reported[complete])
        return np.where(reported > 1, losses / reported, losses + rate * volume * (1 - reported))

    def steps(self, layer: Layer) -> dict[str, np.ndarray]:
        """Give each year's losses to a layer, what is still to come, and its cost on either.

        A cost is at next year's exposure and after the annual terms. It is NaN for a year that is
        not complete.
        """
        complete, scale = self.is_complete(layer), self.period.future / self.period.exposure
        losses = self.by_year(paid_next_year(self.claims, layer))
        developed = self._developed(losses, complete) if complete.any() else losses

        def cost(total: np.ndarray) -> np.ndarray:
            paid = np.clip(total * scale - layer.aggregate_deductible, 0, layer.annual_limit)
            return np.where(complete, paid, np.nan)

        return {
            "losses": losses,
            "to_come": developed - losses,
            "cost": cost(losses),
            "developed_cost": cost(developed),
        }

    def as_if(self, layer: Layer, *, developed: bool) -> np.ndarray:
        """Give each year's cost at next year's exposure, after the annual terms; or else NaN."""
        return self.steps(layer)["developed_cost" if developed else "cost"]

    def cost(self, layer: Layer, *, developed: bool) -> float:
        """Give the mean of the complete years, weighted by exposure so that no small one rules."""
        if not (complete := self.is_complete(layer)).any():
            return np.nan
        costs = self.as_if(layer, developed=developed)
        return float(np.average(costs[complete], weights=self.period.volume[complete]))

    def costs(self, layers: Sequence[Layer]) -> dict[str, list[float]]:
        """Give the layers' burning costs as they stand and developed, named as in a rating."""
        return {
            "burning_cost": [self.cost(layer, developed=False) for layer in layers],
            "developed_cost": [self.cost(layer, developed=True) for layer in layers],
        }

    def notes(self, layers: Sequence[Layer], *, developed: bool) -> Iterator[Note]:
        """Say how the years were scaled, and what the figures leave out."""
        claims, period = self.claims, self.period
        scaled = (
            ", each scaled to next year's exposure before any annual terms"
            if np.any(period.volume != 1)
            else ""
        )
        weighted = " and weighted by its own exposure" if np.ptp(period.volume) else ""
        yield Note(
            "burning_cost",
            f"The burning cost is the mean of {counted(len(period), 'year')}{scaled}{weighted}.",
        )
        top = min(max(x.attachment + x.limit for x in layers), claims.limit.max())
        if (rising := claims.open & (claims.amount < top)).any():
            yield Note(
                "burning_cost_open",
                "The layers may yet pay more for "
                f"{counted(claims.weight[rising].sum(), 'open claim')}, from "
                f"{self.years_of(rising)}, which would raise it.",
            )
        burnt = [layer for layer in layers if self.is_complete(layer).any()]
        if burnt and np.any(self.reported != 1):
            yield self._development_note(burnt, developed)
        for attachment, layer in {layer.attachment: layer for layer in layers}.items():
            if not (complete := self.is_complete(layer)).all():
                years = listed(period.years[~complete]) if complete.any() else "every year"
                yield Note(
                    "burning_cost_years",
                    f"The burning cost of a layer that attaches at {money(attachment)} leaves out "
                    f"{years}, whose listing starts above that in today's money.",
                )

    def _development_note(self, layers: Sequence[Layer], developed: bool) -> Note:
        young = self.period.years[
            np.abs(self.reported - 1) >= min(_COMPLETE, np.abs(self.reported - 1).max())
        ]
        to_come = (
            "unreported claims"
            if self.reported.max() <= 1 + _COMPLETE
            else "development still to come"
        )
        if developed:
            text = f"It includes the {to_come} of {listed(young)}, by the Cape Cod method."
            return Note("burning_cost_developed", text)
        costs = "; ".join(
            f"{money(self.cost(x, developed=True))} for {clauses(x)[0]}" for x in layers
        )
        return Note(
            "burning_cost_developed",
            f"The burning cost leaves out the {to_come} of {listed(young)}. Developing those "
            f"years by the Cape Cod method would give {costs}.",
        )
