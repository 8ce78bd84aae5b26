"""Each layer's year, from a yearly number of claims or from a profile's premiums.

Either gives a layer its `Exceedance`: how many claims a year bring it more than each amount. The
subpackage `annual` then applies the annual terms and the loadings that a `PriceRequest` asks for.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymc_bernegger._base.display import money, track
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.tables.problems import Problem, raise_problems
from pymc_bernegger.modelling.contracts.cover import Cover
from pymc_bernegger.modelling.contracts.layer import Layer, as_layers
from pymc_bernegger.modelling.contracts.next_terms import differ, refuse_two_readings
from pymc_bernegger.modelling.contracts.profile import Profile
from pymc_bernegger.modelling.risks.modelled import LayerTotals, ModelledRisks
from pymc_bernegger.modelling.risks.stacked import StackedRisks
from pymc_bernegger.treaties.experience.frequency import CountDraws
from pymc_bernegger.treaties.pricing.annual.exceedance import Exceedance, exceedance_of, of_models
from pymc_bernegger.treaties.pricing.annual.representatives import sampled
from pymc_bernegger.treaties.pricing.annual.year import NO_LEVELS, Year, check_levels
from pymc_bernegger.treaties.pricing.loadings import Loadings, as_loadings

_THIN = 1e-3  # of its attachment, the width of a layer that serves only to count claims
_LEAST_SHARE = 1e-290  # dividing a frequency by less would overflow


@dataclass(frozen=True, eq=False)
class PriceRequest:
    """What a caller asks for: the layers, the levels of their quantiles, and their loadings.

    With `force`, a figure that is inexact or infinite is noted, and not refused.
    """

    layers: Sequence[Layer]
    levels: np.ndarray
    loadings: Loadings
    force: bool

    @classmethod
    def of(cls, layers: Any, quantiles: Any, loadings: Any, force: bool = False) -> Self:
        """Check the arguments."""
        return cls(as_layers(layers), check_levels(quantiles), as_loadings(loadings), force)

    def means_only(self) -> Self:
        """Keep the layers alone, for a price of which only the expected loss is shown."""
        return replace(self, levels=NO_LEVELS, loadings=Loadings())

    def year(self, layer: Layer, exceedance: Exceedance, rows_error: float | None) -> Year:
        """Apply one layer's annual terms to its claims."""
        return Year.of(exceedance, rows_error, layer, self.levels, self.loadings, self.force)


def counting_layer(cover: Cover, above: float) -> Layer:
    """Give a thin layer whose claims are those that pay more than an amount."""
    return Layer(above, _THIN * (above or cover.span.min()))


def _one_claim(stacked: StackedRisks, layer: Layer) -> tuple[Exceedance, float | None]:
    """Give what one reported claim brings to a layer, and the error of any representative rows."""
    found = [exceedance_of(risks.with_unlisted(layer), layer) for risks in stacked.members]
    all_risks, error = of_models(found)
    return all_risks.scaled(1 / stacked.members[0].volume.sum()), error


def _share_counted(stacked: StackedRisks, above: float | None) -> np.ndarray | float:
    """Give each draw's share of the reported claims that pay more than any amount named."""
    if above is None:
        return 1.0
    share = _one_claim(stacked, counting_layer(stacked.cover, above))[0].count
    if not np.all(share > _LEAST_SHARE):
        raise InputError(
            "above",
            f"The frequency counts claims above {money(above)}, but the curve has none that pay "
            "more than that.",
            "State it above a lower amount.",
            code="no_claims_above",
        )
    return share


@np.errstate(all="ignore")  # the far tail underflows, and a moment may be infinite
def refuse_if_they_differ(
    trended: StackedRisks, stated: StackedRisks, layers: Sequence[Layer]
) -> None:
    """Refuse the first layer whose cost depends on which terms some claims have next year."""

    def cost(stacked: StackedRisks, layer: Layer) -> float:
        totals = (risks.with_unlisted(layer).layer_totals([layer]) for risks in stacked.members)
        return float(np.concatenate([total.loss for total in totals]).mean())

    for layer in layers:
        on_trended = cost(trended, layer)
        try:
            on_stated = cost(stated, layer)
        except InputError:  # a lower deductible brings losses for which the family has no law
            on_stated = np.nan
        if differ(on_trended, on_stated):
            refuse_two_readings(f"The price of {layer}")
            return


@np.errstate(all="ignore")  # the far tail underflows, and a moment may be infinite
def years_of_counts(
    stacked: StackedRisks, counts: CountDraws, request: PriceRequest, as_listed: StackedRisks
) -> list[Year]:
    """Give each layer's year, from each draw's yearly number of claims.

    Those were counted under the terms of `as_listed`, which next year's may not be.
    """
    reported, years = counts.means / _share_counted(as_listed, counts.above), []
    contagion = counts.contagion if counts.contagion.any() else None
    for layer in track(request.layers, "Pricing layers"):
        one_claim, error = _one_claim(stacked, layer)
        years.append(
            request.year(layer, replace(one_claim.scaled(reported), contagion=contagion), error)
        )
    return years


def _joined(
    profile: Profile, members: Sequence[ModelledRisks], by_model: Sequence[LayerTotals]
) -> LayerTotals:
    """Join the models' totals, and refuse the rows to which some model gives no loss at all."""
    losses, counts, losses_by_row, counts_by_row = zip(*by_model, strict=True)
    draws = [risks.draws for risks in members]
    by_row = [np.average(each, axis=0, weights=draws) for each in (losses_by_row, counts_by_row)]
    remedy = "The curve gives such a policy no loss to share out. Check it, or use another curve."
    unreachable = ~np.isfinite(by_row).all(axis=(0, 2))
    problem = Problem(unreachable, "deductible", "must be one that a loss can exceed", remedy)
    raise_problems([problem], profile.frame.index)
    return LayerTotals(np.concatenate(losses), np.concatenate(counts), *by_row)


def _claims_to_layer(
    risks: ModelledRisks, totals: LayerTotals, column: int, layer: Layer
) -> tuple[Exceedance, float | None]:
    """Give one model's claims to a layer, whose exact totals are in a `column` of `totals`."""
    if not layer.has_annual_terms:
        # Only the spread of the year is still to be found, and a sample of the rows will do. It
        # must follow both the cost and the count, so a row's size is the geometric mean of the two.
        size = np.sqrt(totals.loss_by_row[:, column] * totals.count_by_row[:, column])
        risks = sampled(risks, size)
    return exceedance_of(risks, layer, totals.loss[:, column])


@np.errstate(all="ignore")  # the far tail underflows
def years_of_premiums(
    profile: Profile, members: Sequence[ModelledRisks], request: PriceRequest
) -> tuple[list[Year], LayerTotals]:
    """Give each layer's year, and its totals before the annual terms. Each model is a member."""
    by_model = [risks.layer_totals(request.layers, by_row=True) for risks in members]
    totals, years = _joined(profile, members, by_model), []
    for column, layer in enumerate(track(request.layers, "Pricing layers")):
        found = [
            _claims_to_layer(*pair, column, layer) for pair in zip(members, by_model, strict=True)
        ]
        year = request.year(layer, *of_models(found))
        years.append(year.with_closed_forms(totals.loss[:, column], totals.count[:, column]))
    return years, totals
