"""Labelling the layers' years, and what stands beside them, as a `Rated`."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import Note
from pymc_bernegger.modelling.book.layer import Layer
from pymc_bernegger.modelling.book.portfolio import Portfolio
from pymc_bernegger.modelling.market.agreement import market_notes
from pymc_bernegger.modelling.specification.draws import Draws
from pymc_bernegger.treaties.experience.burning import Listing
from pymc_bernegger.treaties.pricing.annual.year import Year, YearFigures
from pymc_bernegger.treaties.pricing.loadings import Loadings
from pymc_bernegger.treaties.pricing.rated import MONTE_CARLO_AIM, Rated, add_notes, attach_layers
from pymc_bernegger.treaties.pricing.years import Enquiry

# A mean is said to rest on a few draws if its Monte Carlo error is above this share of it, and the
# draws' standard deviation above this multiple of it. Thinning alone does not do the second.
_LARGE_ERROR, _WIDE_SPREAD = 0.05, 3
_NEGLIGIBLE = 1e-9  # of the limit; no error matters in a smaller price
_LEAST_DRAWS = 4  # in a chain, for ArviZ to measure an error


def _monte_carlo_error(
    values: np.ndarray, portfolio: Portfolio, frequencies: np.ndarray | None
) -> float:
    """Give the standard error of the mean of a value for each draw, or NaN if it has none.

    The draws' `frequencies` are a stratified sample with an exact mean. So what they explain by
    linear regression adds no error, and is taken out. The models of a stack are independent runs.
    """
    if not np.isfinite(values).all() or min(n for _, n in portfolio.shapes) < _LEAST_DRAWS:
        return np.nan
    if not (scale := np.ptp(values)):
        return 0.0
    values = (values - values.mean()) / scale  # ArviZ takes very small numbers for constant
    if frequencies is not None and np.ptp(frequencies):
        centred = frequencies / frequencies.mean() - 1
        values = values - centred * (centred @ values) / (centred @ centred)
    runs = portfolio.by_model(values)
    errors = [run.size * array_stats.mcse(run[..., 0], method="mean") for run in runs]
    return float(scale * np.linalg.norm(errors) / portfolio.draws)


def _on_the_draws(year: Year, loss_error: float, premium_error: float) -> Iterator[Note]:
    """Say if another seed would give a layer a noticeably different price."""
    draws, layer, premium = year.figures.expected_loss, year.layer, year.premium.quoted
    mean = draws.mean()
    if not _NEGLIGIBLE * min(layer.limit, layer.attachment or np.inf) < mean < np.inf:
        return
    if loss_error > _LARGE_ERROR * mean and (draws / mean).std() > _WIDE_SPREAD:
        yield Note(
            "few_draws_make_the_mean",
            f"A few draws make the expected loss to {layer}: its mean, {money(mean)}, has a "
            f"Monte Carlo error of {loss_error / mean:.0%} or more, and another seed may change it "
            f"several-fold. Read its median, {money(np.median(draws))}, and its interval, or "
            "fit with more draws.",
        )
    elif (share := premium_error / premium) > MONTE_CARLO_AIM:
        needed = np.ceil((share / MONTE_CARLO_AIM) ** 2)
        yield Note(
            "monte_carlo_error",
            f"The premium of {layer} has a Monte Carlo error of {share:.1%}. About {needed:,.0f} "
            f"times as many draws would bring it under {MONTE_CARLO_AIM:.0%}.",
        )


def collect(
    years: Sequence[Year],
    portfolio: Portfolio,
    enquiry: Enquiry,
    notes: Sequence[Note],
    *,
    extrapolated: bool,
    frequencies: np.ndarray | None = None,
) -> Rated:
    """Label the layers' results. `frequencies` are the draws' own, if they were given any."""
    dims = ("chain", "draw", "layer") if portfolio.shapes else ("layer",)
    limits = np.array([year.layer.limit for year in years])
    line = np.where(np.isinf(limits), np.nan, limits)
    by_layer = np.stack([year.figures for year in years], axis=-1)
    figures = dict(zip(YearFigures._fields, map(portfolio.by_chain, by_layer), strict=True))
    figures["loss_on_line"] = figures["expected_loss"] / line
    premium = np.array([year.premium.quoted for year in years])
    variables: dict[str, Any] = {name: (dims, values) for name, values in figures.items()}
    variables |= {
        "loss_quantile": (("layer", "quantile"), np.stack([year.quantiles for year in years])),
        "premium": ("layer", premium),
        "premium_on_line": ("layer", premium / line),
    }
    coords: dict[str, Any] = dict(zip(dims, map(range, figures["std"].shape), strict=True))
    coords |= {
        "layer": [str(year.layer) for year in years],
        "attachment": ("layer", [year.layer.attachment for year in years]),
        "limit": ("layer", limits),
        "quantile": enquiry.levels,
    }
    notes = [*notes, *(note for year in years for note in year.notes)]
    if portfolio.shapes:
        error_of = partial(_monte_carlo_error, portfolio=portfolio, frequencies=frequencies)
        of_loss = [error_of(year.figures.expected_loss) for year in years]
        of_premium = [error_of(year.influence) for year in years]
        variables["expected_loss_mcse"] = "layer", of_loss
        variables["premium_mcse"] = "layer", of_premium
        notes += chain.from_iterable(map(_on_the_draws, years, of_loss, of_premium))
    rated = Rated(variables, coords, {"extrapolated": int(extrapolated)})  # netCDF has no booleans
    attach_layers(rated, {year.layer: year.premium for year in years})
    add_notes(rated, notes)
    if enquiry.loadings != Loadings():
        add_notes(rated, [Note("loadings", f"The premium is loaded: {enquiry.loadings}.")])
    return rated


def burning_costs(listing: Listing, layers: Sequence[Layer]) -> dict[str, tuple[str, list[float]]]:
    """Give what the past years cost, as they stand and developed, as variables of a rating."""
    return {
        name: ("layer", [listing.cost(layer, developed=developed) for layer in layers])
        for name, developed in (("burning_cost", False), ("developed_cost", True))
    }


def add_market(rated: Rated, years: Sequence[Year], centred: Draws) -> None:
    """Put the market's own `years` beside the prices of a fit that is `centred` on it."""
    rated["market_loss"] = "layer", [year.figures.expected_loss.item() for year in years]
    own = (Note(note.code, f"For the market: {note}") for year in years for note in year.notes)
    add_notes(rated, [*market_notes(centred), *own])
