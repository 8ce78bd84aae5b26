"""`rate_annual`: a year of layers, from a number of claims and a law of their size.

A price moves down through the packages once:

1. `book` chooses the mix of risks, and makes the `StackedRisks` that says how one claim falls.
2. `experience` gives each draw its yearly number of claims.
3. `years` multiplies the two, and has `annual` apply the annual terms and the loadings.
4. `collecting` labels the figures, with their notes.

Whatever can be refused is refused before step 3, which takes the time.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import Note, Option, message, refuse, refusing_together
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.market.agreement import market_alone, with_index_held, with_market
from pymc_bernegger.modelling.market.profile import MarketProfile
from pymc_bernegger.modelling.risks import mix
from pymc_bernegger.modelling.risks.given_curve import GivenCurve
from pymc_bernegger.modelling.risks.layer import Layer
from pymc_bernegger.modelling.risks.modelled import SAME_MONEY
from pymc_bernegger.modelling.risks.next_terms import DRAWS_TO_COMPARE
from pymc_bernegger.modelling.risks.source import (
    Priceable,
    as_source,
    refuse_unless_forced,
    require_sound,
)
from pymc_bernegger.modelling.risks.stacked import StackedRisks
from pymc_bernegger.modelling.specification.draws import Draws
from pymc_bernegger.treaties.experience.experience import Experience, listing_of
from pymc_bernegger.treaties.experience.frequency import (
    LISTED,
    Frequency,
    as_frequency,
    by_draw,
    counted_above,
    frequency_notes,
)
from pymc_bernegger.treaties.pricing.annual.year import QUANTILES, Year
from pymc_bernegger.treaties.pricing.contradiction import contradiction
from pymc_bernegger.treaties.pricing.loadings import Loadings
from pymc_bernegger.treaties.pricing.rated import Rated, add_market, burning_costs, collect
from pymc_bernegger.treaties.pricing.years import (
    PriceRequest,
    counting_layer,
    refuse_if_they_differ,
    years_of_counts,
    years_of_premiums,
)


def _with_its_amount(
    frequency: Frequency, claims: Claims | None, unit: float, *, of_profile: bool
) -> Frequency:
    """Settle which claims a frequency counts, if it names no amount and the `claims` can say.

    A profile's risks have no thresholds, so for them it needs one amount.
    """
    if isinstance(frequency.above, float):
        return frequency
    if claims is None:
        return counted_above(frequency, 0.0) if of_profile else frequency
    least, most = unit * float(claims.threshold.min()), unit * float(claims.threshold.max())
    differ = most - least > SAME_MONEY * most
    if not of_profile:
        # A threshold on the whole loss leaves different least payments under different deductibles.
        differ &= unit * float(np.ptp(claims.deductible + claims.threshold)) > SAME_MONEY * most
    if differ and (of_profile or frequency.above is None):
        rule = (
            f"The claims' thresholds differ, from {money(least)} to {money(most)} in today's "
            f"money, so it is unclear which claims the frequency of {money(frequency.mean)} counts."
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
    return counted_above(frequency, most) if of_profile else frequency


def _on_the_tail(years: Sequence[Year], portfolio: StackedRisks) -> Iterator[Note]:
    """Say if the layers reach beyond the policies or the claims."""
    top = max(year.layer.attachment + year.layer.limit for year in years)
    most_paid, largest = portfolio.most_paid, portfolio.largest_claim
    if most_paid < top * (1 - SAME_MONEY):
        text = f"No claim pays more than {money(most_paid)}, which is below the top of the layers."
        yield Note("above_the_policies", text)
    if largest < min(top, most_paid) * (1 - SAME_MONEY):
        text = f"Above the largest claim, {money(largest)}, prices rest on the model's tail."
        yield Note("above_the_claims", text)


def _extrapolated(
    portfolio: StackedRisks,
    layers: Iterable[Layer],
    as_listed: StackedRisks,
    frequency: Frequency,
    allowed: bool,
) -> list[Note]:
    """Name what needs losses that the fit has not seen, or refuse it unless that is `allowed`."""
    names = [str(layer) for layer in layers if portfolio.extrapolates(layer, allowed=allowed)]
    if isinstance(above := frequency.above, float):
        counted, subject = (
            counting_layer(as_listed.cover, above),
            f"A frequency above {money(above)}",
        )
        if as_listed.extrapolates(counted, allowed=allowed, subject=subject):
            names.append("The frequency")
    return [Note("extrapolated", f"{name} is extrapolated.") for name in names]


def _both(risks: mix.Mix, parts: Sequence[Draws]) -> tuple[StackedRisks, StackedRisks]:
    """Give the risks under the terms of their listing, and under next year's."""
    as_listed = risks.under(parts)
    if risks.trend_limits is False:
        return as_listed, risks.under(parts, trend_limits=False)
    return as_listed, as_listed


def _market_years(
    centred: Draws, risks: mix.Mix, frequency: Frequency, enquiry: PriceRequest
) -> list[Year]:
    """Price the layers from a fit's market alone: by its profile, or else at the same frequency."""
    if (centre := centred.spec.centre) and centre.exposure:
        exposure = MarketProfile.from_kept(centre.exposure)
        return years_of_premiums(exposure.profile, [exposure.book], enquiry)[0]
    alone = market_alone(centred)
    as_listed, portfolio = (with_index_held(each, alone.spec) for each in _both(risks, [alone]))
    counts = by_draw(frequency, portfolio.draws, risks.seed)
    return years_of_counts(portfolio, counts, enquiry, as_listed)


def rate_annual(
    frequency: Frequency | Experience | float,
    layers: Layer | Iterable[Layer],
    curve: Curve | Priceable,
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
    experience = frequency if isinstance(frequency, Experience) else None
    frequency = experience.frequency if experience else as_frequency(frequency)
    listing = listing_of(experience) if experience else None
    listed_claims = listing.claims if listing else None
    enquiry = PriceRequest.of(layers, quantiles, loadings, force)
    source = as_source(curve)  # a fixed curve, or the draws of a fit or a stack

    with refusing_together():
        on_the_fit = require_sound(curve, force)
        if isinstance(source, Curve):
            portfolio, whose = mix.of_curve(
                GivenCurve.of(source, draws), listed_claims, mpl, profile, data
            )
            as_listed, risks, centred, mix_notes = portfolio, None, None, [whose]
        else:
            risks = mix.of_fit(source, listed_claims, mpl, profile, data, random_seed, force)
            as_listed, portfolio = _both(risks, source.parts(draws))
            centred, mix_notes = with_market(source), list(risks.notes)
        like = risks.claims if risks and profile is None else portfolio.fitted
        frequency = _with_its_amount(
            frequency, like, portfolio.unit, of_profile=profile is not None
        )
        extrapolated = _extrapolated(portfolio, enquiry.layers, as_listed, frequency, extrapolate)
        if risks and risks.trend_limits is None and not isinstance(source, Curve):
            few = source.parts(DRAWS_TO_COMPARE)
            stated = risks.under(few, trend_limits=False)
            refuse_if_they_differ(risks.under(few), stated, enquiry.layers)
        counts = by_draw(frequency, portfolio.draws, random_seed)
        # Next year's profile may differ from the past, which `mix` has held only to its sizes.
        if listed_claims is not None and profile is None:
            found = contradiction(as_listed, listed_claims, counts.above or 0.0, enquiry.layers)
            on_the_fit += refuse_unless_forced(iter([found] if found else []), force)
        burning = burning_costs(listing, enquiry.layers) if listing else {}

    years = years_of_counts(portfolio, counts, enquiry, as_listed)
    notes = [
        *on_the_fit,
        *frequency_notes(frequency),
        *_on_the_tail(years, portfolio),
        *extrapolated,
        *mix_notes,
        *(listing.notes(enquiry.layers, developed=False) if listing else ()),
    ]
    rated = collect(
        years, portfolio, enquiry, notes, extrapolated=bool(extrapolated), frequencies=counts.means
    )
    rated.update(burning)
    if centred and risks:
        add_market(rated, _market_years(centred, risks, frequency, enquiry.means_only()), centred)
    return rated
