"""`rate_profile`: exposure rating, which shares a profile's expected loss among layers.

A row's expected loss is its premium times its loss ratio. Its law of loss / mpl says which share of
that falls in each layer, in closed form. The same loss over the row's mean payment is its Poisson
number of claims, from which `annual` finds the spread of a year and the effect of annual terms.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError, Note, message, refuse, refusing_together
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.tables.meaning import Ignore
from pymc_bernegger.data.tables.units import Unit
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.contracts.profile import Profile
from pymc_bernegger.modelling.fit import FitOrStack, as_source
from pymc_bernegger.modelling.market_agreement import market_alone, with_market
from pymc_bernegger.modelling.risks.extrapolation import EXTRAPOLATE
from pymc_bernegger.modelling.risks.given_curve import (
    GivenCurve,
    reaches_beyond,
    risks_under_curve,
    risks_under_model,
)
from pymc_bernegger.modelling.risks.mix import has_far_covariates, profile_note
from pymc_bernegger.modelling.risks.stacked import StackedRisks
from pymc_bernegger.modelling.soundness import require_sound
from pymc_bernegger.modelling.specification.draws import Posterior
from pymc_bernegger.treaties.pricing.annual.year import QUANTILES
from pymc_bernegger.treaties.pricing.loadings import Loadings
from pymc_bernegger.treaties.pricing.rated import MarketPrice, Rated, collect
from pymc_bernegger.treaties.pricing.years import PriceRequest, years_of_premiums


def _is_extrapolated(claims: Claims, profile: Profile, extrapolate: bool) -> bool:
    """Say whether rating a profile needs more than the claims show; refuse what is not allowed."""
    if claims.unlimited.any():
        raise InputError(
            "curve",
            "Some of the claims are unlimited, so their curve is in money and has no top that "
            "could stand for an mpl.",
            "Use rate_annual, or fit Claims(..., mpl=...).",
            code="curve_has_no_top",
        )
    in_money = not claims.scale.curve_is_relative  # and scaled by their cover for want of an mpl
    if in_money and not extrapolate:
        refuse(
            "curve_has_no_mpl",
            "extrapolate",
            f"The claims had no mpl, so their curve runs from {money(claims.origin)} to "
            f"{money(claims.origin + claims.span[0])} in money, and does not say how a loss varies "
            "with the size of its risk.",
            message(
                "Fit Claims(..., mpl=...), or pass {extrapolate} to take it for the curve of "
                "loss / mpl.",
                extrapolate=EXTRAPOLATE,
            ),
        )
    return reaches_beyond(claims, profile, allowed=extrapolate) or in_money


def rate_profile(
    profile: Any,
    layers: Layer | Iterable[Layer],
    curve: Curve | FitOrStack,
    *,
    mpl: ArrayLike | str | None = None,
    premium: ArrayLike | str | None = None,
    loss_ratio: ArrayLike | str | None = None,
    deductible: ArrayLike | str | None = None,
    limit: ArrayLike | str | None = None,
    ignore: Ignore = None,
    unit: Unit = None,
    loadings: Loadings | None = None,
    quantiles: ArrayLike = QUANTILES,
    extrapolate: bool = False,
    force: bool = False,
    draws: int | None = None,
    random_seed: int = 0,
) -> Rated:
    """Rate per-risk excess-of-loss layers from a profile's exposure.

    Each row's expected loss, ``premium * loss_ratio``, is shared among the layers by the curve.
    For annual terms, a row has a Poisson number of claims: that loss over its mean payment.

    Parameters
    ----------
    profile
        A `Profile`; or a table, or a file's path, with a row for each risk or band:
        ``mpl`` (a band's average), ``premium``, ``loss_ratio``, optionally ``deductible`` and
        ``limit`` (blank for none), and a fit's covariates.
    layers
        The layers.
    curve
        The distribution of loss / mpl: a `Fit`, a `Stack`, or a `Curve`, whose parameters may be
        one for each row. If they have labels, those are matched to the profile's. If they have the
        dimensions ``chain`` and ``draw``, the curve is priced as a fit is.
    mpl, premium, loss_ratio, deductible, limit
        A column's name, a number or an array; by default the column of that name.
    ignore, unit
        As for `Profile`, which also takes bands, shares and the options for a file.
    loadings, quantiles
        As for `rate_annual`. An empty list of quantiles saves their time.
    extrapolate
        Allow policies whose cover reaches beyond the range that a fit's claims cover, covariates
        far from theirs, and a fit of claims without an mpl, whose cover then stands for one.
    force
        As for `rate_annual`.
    draws, random_seed
        As for `Fit.curve_for`.

    Returns
    -------
    xarray.Dataset
        All that `rate_annual` gives, and ``rate_on_premium``, the expected loss over the profile's
        premium. ``expected_loss_by_risk`` and ``claim_count_by_risk`` are by ``risk`` and
        ``layer``; for a fit they are posterior means. The risks share the effect of annual terms
        in proportion to their loss before them. ``market_loss`` is that of a fit's market on this
        profile.

    Examples
    --------
    >>> import pymc_bernegger as bg
    >>> profile = {"mpl": [8e6, 20e6], "premium": [60e3, 120e3], "loss_ratio": 0.6}
    >>> rated = rate_profile(profile, [Layer(attachment=5e6, limit=5e6)], bg.SwissRe.curve(c=3))
    >>> print(f"{rated.expected_loss.sel(layer='5m xs 5m').item():,.0f}")
    18,411
    """
    request, source = PriceRequest.of(layers, quantiles, loadings, force), as_source(curve)
    parts = [] if isinstance(source, Curve) else source.parts(draws)
    columns: dict[str, Any] = {"mpl": mpl, "premium": premium, "loss_ratio": loss_ratio}
    columns |= {"deductible": deductible, "limit": limit, "ignore": ignore, "unit": unit}
    covariates = [name for part in parts for name in part.covariates]
    profile = Profile.read(profile, columns, covariates)
    with refusing_together():
        if isinstance(source, Curve):
            given, extrapolated = GivenCurve.of(source, draws), False
            stacked = StackedRisks([risks_under_curve(profile, given)], given.shapes)
        else:
            extrapolated = _is_extrapolated(source.claims, profile, extrapolate)
            lowest = min(request.layers, key=lambda layer: layer.attachment)
            extrapolated |= has_far_covariates(profile, parts, lowest, extrapolate)
            members = [risks_under_model(profile, part, random_seed) for part in parts]
            stacked = StackedRisks.of_models(parts, members)
        on_fit = require_sound(source, force)
    years, totals = years_of_premiums(profile, stacked.members, request)
    market = None
    if isinstance(source, Posterior) and (model := with_market(source)):
        alone = risks_under_model(profile, market_alone(model), random_seed)
        market = MarketPrice.of(years_of_premiums(profile, [alone], request.means_only())[0], model)

    beyond = Note("extrapolated", "The curve is extrapolated beyond what its claims show.")
    notes = [beyond, profile_note(profile)] if extrapolated else [profile_note(profile)]
    last = [*market.notes, *on_fit] if market else on_fit
    rated = collect(years, stacked, request, notes, extrapolated=extrapolated, last_notes=last)
    rated.coords["risk"] = profile.frame.index.to_flat_index().to_numpy()
    rated["rate_on_premium"] = rated["expected_loss"] / profile.premium.sum()
    before_terms = totals.loss.sum(axis=0)
    after_terms = np.array([year.figures.expected_loss.sum() for year in years])
    share_after_terms = after_terms / np.where(before_terms > 0, before_terms, 1.0)
    rated["expected_loss_by_risk"] = ("risk", "layer"), totals.loss_by_row * share_after_terms
    rated["claim_count_by_risk"] = ("risk", "layer"), totals.count_by_row
    if market:
        rated["market_loss"] = "layer", market.loss
    return rated
