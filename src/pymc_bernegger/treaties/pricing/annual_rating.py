"""`rate_annual`: a year of layers, from a number of claims and a law of their size.

The arguments are unwrapped into plain values, and a layer then goes down through the parts once:

1. `modelling.risks.mix` chooses whose risks are priced, and they say how one claim falls. With each
   draw's yearly number of claims they make the price's `_Basis`.
2. `years` multiplies the two, and has `annual` apply the annual terms and the loadings.
3. `rated` labels the figures, and attaches their notes.

Whatever can be refused is refused before step 2, which takes the time. `rate_draws` takes the same
steps for draws that belong to no fit.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import Note, Option, message, refuse, refusing_together
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.contracts.next_terms import DRAWS_TO_COMPARE
from pymc_bernegger.modelling.fit import FitOrStack, as_source
from pymc_bernegger.modelling.market_agreement import market_alone, with_index_held, with_market
from pymc_bernegger.modelling.risks import mix
from pymc_bernegger.modelling.risks.given_curve import GivenCurve, risks_under_curve
from pymc_bernegger.modelling.risks.modelled import SAME_MONEY
from pymc_bernegger.modelling.risks.stacked import StackedRisks
from pymc_bernegger.modelling.soundness import refuse_unless_forced, require_sound
from pymc_bernegger.modelling.specification.draws import Draws, Posterior
from pymc_bernegger.treaties.experience.experience import Experience, unwrap_frequency
from pymc_bernegger.treaties.experience.frequency import LISTED, CountDraws, Frequency, YearlyCount
from pymc_bernegger.treaties.pricing.annual.year import QUANTILES, Year
from pymc_bernegger.treaties.pricing.contradiction import contradiction
from pymc_bernegger.treaties.pricing.loadings import Loadings
from pymc_bernegger.treaties.pricing.rated import MarketPrice, Rated, collect
from pymc_bernegger.treaties.pricing.years import (
    PriceRequest,
    counting_layer,
    refuse_if_they_differ,
    years_of_counts,
    years_of_premiums,
)


def rate_annual(
    frequency: Frequency | Experience | float,
    layers: Layer | Iterable[Layer],
    curve: Curve | FitOrStack,
    *,
    mpl: float | None = None,
    profile: Any = None,
    data: Any = None,
    loadings: Loadings | None = None,
    quantiles: ArrayLike = QUANTILES,
    extrapolate: bool = False,
    draws: int | None = None,
    random_seed: int = 0,
    force: bool = False,
) -> Rated:
    """Price a year of excess-of-loss layers, with their annual terms, from a number of claims.

    Parameters
    ----------
    frequency
        An `Experience`, a `Frequency`, or the mean of a Poisson. Unless it names an amount, it
        counts claims like those fitted: above the same thresholds, from the same mix of risks, nil
        claims included. If their thresholds differ, it must name one, or say ``above="listed"``.
    layers
        The layers. Each applies to what the policy pays, under the row's own terms. If
        a trend has moved those terms and the price depends on that, the claims must be given
        ``trend_limits``.
    curve
        A `Fit`, a `Stack`, or a `Curve` of a claim's payment / mpl. A curve whose parameters have
        the dimensions ``chain`` and ``draw`` is priced as a fit is.
    mpl
        The money that 1 stands for, on a curve or in a fit of normalised claims.
    profile
        Next year's risks, as a `Profile` or what makes one. Their premiums share the frequency
        among them. Without it, the mix of risks is that of an experience's claims, or else
        that of the fit's own. A note says which.
    data
        One group of a fit's formula, or a new one, such as ``{"cedant": "A"}``.
    loadings
        What ``premium`` charges beyond the expected loss; by default nothing.
    quantiles
        The probabilities of ``loss_quantile``.
    extrapolate
        Allow layers that attach below what a fit's claims cover. The family then also says how
        many unreported claims reach them.
    draws, random_seed
        `draws` thins each chain. The seed pairs the draws with a frequency that is uncertain, and
        gives new groups their effects.
    force
        Give a price that is known to be unsound, with a note that says why. Otherwise these are
        refused: a fit that has not converged or that fails its check; a price that the claims of
        the experience contradict; an unlimited layer whose premium is infinite, or may well be; and
        a figure whose numerical error is above 1%.

    Returns
    -------
    xarray.Dataset
        By ``layer``, and for a fit by ``chain`` and ``draw``:

        - ``expected_loss`` and ``std`` of the year's payment, after the annual terms;
        - ``initial_premium``, which with the reinstatement premiums pays that draw's expected loss;
        - ``prob_attach`` and ``prob_exhaust``: that the year pays something, and all that it can;
        - ``loss_before_terms``, ``claim_count`` (of claims that reach the layer) and
          ``loss_on_line`` (the expected loss over the limit).

        By ``layer`` alone, ``premium`` is the one initial premium to charge whichever draw is true,
        with any `loadings`, and ``premium_on_line`` is that over the limit. For a fit,
        ``premium_mcse`` and ``expected_loss_mcse`` are the Monte Carlo standard errors of the
        premium and of the mean loss. An `Experience` adds its ``burning_cost`` and
        ``developed_cost``. A fit with a market adds ``market_loss``: the exposure rate if the
        market has a profile, and else its own curve's price at the same frequency.
        ``loss_quantile``, by ``layer`` and ``quantile``, is of next year's payment, with the
        parameters' uncertainty. The result prints as a table, which ``summary(prob=0.9)`` gives as
        a DataFrame.

    Examples
    --------
    >>> import pymc_bernegger as bg
    >>> layer = Layer(attachment=0, limit=100, aggregate_deductible=100, reinstatements=[1, 1])
    >>> rated = rate_annual(0.5, layer, bg.Pareto.curve(alpha=1.2, sigma=0.1), mpl=1000)
    >>> print(f"{rated.expected_loss.item():.5f} {rated.initial_premium.item():.5f}")
    4.51306 4.31935
    """
    count, listing = unwrap_frequency(frequency)
    claims = listing.claims if listing else None
    request = PriceRequest.of(layers, quantiles, loadings, force)
    source = as_source(curve)  # a fixed curve, or the draws of a fit or a stack

    with refusing_together():  # step 1
        warnings = require_sound(source, force)
        if isinstance(source, Curve):
            risks, whose = mix.of_curve(GivenCurve.of(source, draws), claims, mpl, profile, data)
            if profile is not None and count.amount is None:
                count = replace(count, above=0.0)  # a profile's risks have no thresholds
            basis = _Basis(count, count.by_draw(risks.draws, random_seed), risks, risks, [whose])
        else:
            chosen = mix.of_fit(source, claims, mpl, profile, data, random_seed, force)
            basis = _Basis.of_fit(count, source, chosen, request.layers, extrapolate, draws)
        # Next year's profile may differ from the past, and `mix` has compared only their sizes.
        if claims is not None and profile is None:
            found = contradiction(basis.as_listed, claims, count.amount or 0.0, request.layers)
            warnings += refuse_unless_forced(iter([found] if found else []), force)
        benchmarks = listing.costs(request.layers) if listing else {}

    years = basis.years(request)  # step 2
    market_notes: list[Note] = []
    if isinstance(source, Posterior) and (model := with_market(source)):
        market_years = _market_years(model, chosen, basis.count, request.means_only())
        benchmarks["market_loss"], market_notes = MarketPrice.of(market_years, model)

    notes = [*warnings, *basis.notes(request.layers)]  # step 3
    if listing:
        notes += listing.notes(request.layers, developed=False)
    rated = basis.rated(years, request, notes, market_notes)
    rated.update({name: ("layer", figures) for name, figures in benchmarks.items()})
    return rated


def rate_draws(
    count: YearlyCount,
    request: PriceRequest,
    posterior: Posterior,
    *,
    profile: Any = None,
    extrapolate: bool = False,
    seed: int = 0,
) -> Rated:
    """Price as `rate_annual` does, but from bare draws, and with no benchmark beside the price.

    Whether the draws are sound is for the caller to judge.
    """
    with refusing_together():
        chosen = mix.of_fit(posterior, None, None, profile, None, seed, request.force)
        basis = _Basis.of_fit(count, posterior, chosen, request.layers, extrapolate, None)
    return basis.rated(basis.years(request), request, basis.notes(request.layers))


@np.errstate(all="ignore")  # the far tail underflows
def loss_per_claim(
    draws: Draws, layers: Sequence[Layer], above: float, profile: Any, seed: int
) -> np.ndarray:
    """Give the layers' expected losses before annual terms, for each claim counted `above`.

    The result has a row for each draw, and a column for each layer.
    """
    chosen = mix.of_fit(Posterior((draws,)), None, None, profile, None, seed)
    as_listed, next_year = _under_both_terms(chosen, [draws])
    (listed,), (risks,) = as_listed.members, next_year.members
    counting = counting_layer(listed.cover, above)
    counted = listed.with_unlisted(counting).layer_totals([counting]).count
    low, top = min(x.attachment for x in layers), max(x.attachment + x.limit for x in layers)
    return risks.with_unlisted(Layer(low, top - low)).layer_totals(layers).loss / counted


@dataclass(frozen=True, eq=False)
class _Basis:
    """How many claims next year has, and how each of them falls.

    Attributes
    ----------
    count, count_draws
        The yearly number of claims, as a whole and for each draw.
    as_listed, next_year
        The risks under the terms at which their claims were counted, and under next year's.
    mix_notes, extrapolated
        The notes on whose risks they are, and on what needs losses that the fit has not seen.
    """

    count: YearlyCount
    count_draws: CountDraws
    as_listed: StackedRisks
    next_year: StackedRisks
    mix_notes: Sequence[Note]
    extrapolated: Sequence[Note] = ()

    @classmethod
    def of_fit(
        cls,
        count: YearlyCount,
        posterior: Posterior,
        chosen: mix.Mix,
        layers: Sequence[Layer],
        extrapolate: bool,
        draws: int | None,
    ) -> Self:
        """Apply a fit's draws to the `chosen` risks, and refuse what they cannot price."""
        as_listed, next_year = _under_both_terms(chosen, posterior.parts(draws))
        of_profile = chosen.claims is None
        claims = posterior.claims if chosen.claims is None else chosen.claims
        count = _with_its_amount(count, claims, chosen.unit, of_profile=of_profile)
        extrapolated = _extrapolated(next_year, layers, as_listed, count.amount, extrapolate)
        if chosen.trend_limits is None:
            few = posterior.parts(DRAWS_TO_COMPARE)
            stated = chosen.under(few, trend_limits=False)
            refuse_if_they_differ(chosen.under(few), stated, layers)
        count_draws = count.by_draw(next_year.draws, chosen.seed)
        return cls(count, count_draws, as_listed, next_year, chosen.notes, extrapolated)

    def years(self, request: PriceRequest) -> list[Year]:
        """Give each layer's year."""
        return years_of_counts(self.next_year, self.count_draws, request, self.as_listed)

    def notes(self, layers: Sequence[Layer]) -> list[Note]:
        """Say what a price of some layers rests on."""
        on_the_tail = _on_the_tail(layers, self.next_year)
        return [*self.count.notes, *on_the_tail, *self.extrapolated, *self.mix_notes]

    def rated(
        self,
        years: Sequence[Year],
        request: PriceRequest,
        notes: Sequence[Note],
        last_notes: Sequence[Note] = (),
    ) -> Rated:
        """Label the years that rest on this."""
        return collect(
            years,
            self.next_year,
            request,
            notes,
            extrapolated=bool(self.extrapolated),
            frequencies=self.count_draws.means,
            last_notes=last_notes,
        )


def _under_both_terms(chosen: mix.Mix, parts: Sequence[Draws]) -> tuple[StackedRisks, StackedRisks]:
    """Give the risks under the terms of their listing, and under next year's."""
    as_listed = chosen.under(parts)
    if chosen.trend_limits is False:
        return as_listed, chosen.under(parts, trend_limits=False)
    return as_listed, as_listed


def _with_its_amount(
    count: YearlyCount, claims: Claims, unit: float, *, of_profile: bool
) -> YearlyCount:
    """Settle which claims a frequency counts, if it names no amount, from the `claims` it is like.

    A profile's risks have no thresholds, so for them it needs one amount.
    """
    if count.amount is not None:
        return count
    least, most = unit * float(claims.threshold.min()), unit * float(claims.threshold.max())
    differ = most - least > SAME_MONEY * most
    if not of_profile:
        # A threshold on the whole loss leaves different least payments under different deductibles.
        differ &= unit * float(np.ptp(claims.deductible + claims.threshold)) > SAME_MONEY * most
    if differ and (of_profile or count.above is None):
        rule = (
            f"The claims' thresholds differ, from {money(least)} to {money(most)} in today's "
            f"money, so it is unclear which claims the frequency of {money(count.mean)} counts."
        )
        remedy = message(
            "Give the Frequency the amount above which it counts, such as {amount}.",
            amount=Option("above", float(f"{most:.12g}")),
        )
        if not of_profile:
            remedy = message(
                "{remedy} If it counts claims as they were listed, each above its own threshold, "
                "give it {listed}.",
                remedy=remedy,
                listed=Option("above", LISTED, f'above="{LISTED}"'),
            )
        refuse("thresholds_differ", "above", rule, remedy)
    return replace(count, above=most) if of_profile else count


def _extrapolated(
    next_year: StackedRisks,
    layers: Sequence[Layer],
    as_listed: StackedRisks,
    counted_above: float | None,
    allowed: bool,
) -> list[Note]:
    """Name what needs losses that the fit has not seen, or refuse it unless that is `allowed`."""
    names = [str(layer) for layer in layers if next_year.extrapolates(layer, allowed=allowed)]
    if counted_above is not None:
        counted = counting_layer(as_listed.cover, counted_above)
        subject = f"A frequency above {money(counted_above)}"
        if as_listed.extrapolates(counted, allowed=allowed, subject=subject):
            names.append("The frequency")
    return [Note("extrapolated", f"{name} is extrapolated.") for name in names]


def _on_the_tail(layers: Sequence[Layer], stacked: StackedRisks) -> Iterator[Note]:
    """Say if the layers reach beyond the policies or the claims."""
    top = max(layer.attachment + layer.limit for layer in layers)
    most_paid, largest = stacked.most_paid, stacked.largest_claim
    if most_paid < top * (1 - SAME_MONEY):
        text = f"No claim pays more than {money(most_paid)}, which is below the top of the layers."
        yield Note("above_the_policies", text)
    if largest < min(top, most_paid) * (1 - SAME_MONEY):
        text = f"Above the largest claim, {money(largest)}, prices rest on the model's tail."
        yield Note("above_the_claims", text)


def _market_years(
    model: Draws, chosen: mix.Mix, count: YearlyCount, request: PriceRequest
) -> list[Year]:
    """Price the layers from a model's market alone: by its profile, or else at the same count."""
    if (market := model.spec.market) and (exposure := market.exposure):
        risks = risks_under_curve(exposure.profile, exposure.curve)
        return years_of_premiums(exposure.profile, [risks], request)[0]
    alone = market_alone(model)
    both = _under_both_terms(chosen, [alone])
    as_listed, next_year = (with_index_held(each, alone.spec) for each in both)
    count_draws = count.by_draw(next_year.draws, chosen.seed)
    return years_of_counts(next_year, count_draws, request, as_listed)
