"""Fitting and pricing a submission that has been read.

A quote has no setting for its number of draws. It fits with more until each premium's Monte Carlo
error is under `MOST_ERROR`.

With no claims there is nothing to fit, and the price is the profile's exposure rate. Years that
were free of losses multiply its number of claims by their posterior mean over their prior one. The
price stays an exposure rate, which takes that number as known. If it also charged for the number's
uncertainty, as the plain exposure rate does not, a year without losses could raise a premium.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import Note
from pymc_bernegger.data.tables.problems import counted
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.contracts.profile import scaled
from pymc_bernegger.modelling.fit import Fit, posterior_of, specification_of
from pymc_bernegger.modelling.inference.settings import Settings
from pymc_bernegger.modelling.market import source_of
from pymc_bernegger.modelling.model import Model, fit_without_warning
from pymc_bernegger.modelling.specification.draws import Posterior
from pymc_bernegger.quoting.as_if import AsIf
from pymc_bernegger.quoting.figures import notes_on_table, table_of
from pymc_bernegger.quoting.submission.inputs import InputsWithClaims, SubmissionInputs
from pymc_bernegger.quoting.submission.mistakes import Mistakes
from pymc_bernegger.quoting.submission.source import Place
from pymc_bernegger.treaties.experience.by_year import listed
from pymc_bernegger.treaties.experience.experience import Experience, period_of, unwrap_frequency
from pymc_bernegger.treaties.experience.prior import count_prior
from pymc_bernegger.treaties.pricing.annual_rating import rate_annual, rate_draws
from pymc_bernegger.treaties.pricing.credibility import claims_weights
from pymc_bernegger.treaties.pricing.exposure_rating import rate_profile
from pymc_bernegger.treaties.pricing.loadings import Loadings
from pymc_bernegger.treaties.pricing.rated import Rated
from pymc_bernegger.treaties.pricing.years import PriceRequest

MOST_ERROR = 0.01
"""The Monte Carlo error, as a share of a premium, below which a quote stops drawing."""

_CHAINS = 4
# Of each chain. The most take about 15 seconds and a gigabyte, and divide the first error by 5.
_FIRST_DRAWS, _MOST_DRAWS = 1_000, 25_000
_MARGIN = 1.5  # on the draws that an error seems to need, since the error is itself an estimate
_INTERVAL = {"expected_loss_lower": 0.05, "expected_loss_upper": 0.95}
_SLICES = 20_000  # of the number of claims' posterior, which place its quantiles to about 1%

_ON_THE_WEIGHT = Note(
    "claims_weight",
    "The weight of the claims is their credibility: the share of the exposure rate's uncertainty "
    "about a layer's cost that they remove, in the number of claims and in their sizes. That "
    "uncertainty is the variance of the cost's logarithm. The expected loss is no weighted mean of "
    "the burning cost and the exposure rate, since every claim bears on every layer, and it may "
    "lie outside the two.",
)
_ONLY_EXPOSURE = Note(
    "exposure_rate_only",
    "There are no claims, so this is no more than an exposure rate. It rests on the profile, its "
    "loss ratio and the chosen curve, and such a rate is often off by a factor of two.",
)


def relative_errors(rated: Rated) -> np.ndarray:
    """Give each premium's Monte Carlo error as a share of it. A premium of nil has none."""
    if "premium_mcse" not in rated:  # nor has an exposure rate
        return np.zeros(rated.sizes["layer"])
    return (rated["premium_mcse"] / rated["premium"]).fillna(0).to_numpy()


def fit_and_price(model: Model, price: Callable[[Fit], Rated], seed: int) -> tuple[Fit, Rated]:
    """Fit with ever more draws, until each premium is precise enough or the draws reach their cap.

    The fit gives no warning, since its price refuses an unsound fit and notes a rough one.
    """
    draws = _FIRST_DRAWS
    while True:
        settings = Settings.of(draws=draws, chains=_CHAINS, progressbar=False)
        fit = fit_without_warning(model, settings, seed)
        rated = price(fit)
        error = relative_errors(rated).max()
        if error < MOST_ERROR or draws == _MOST_DRAWS:
            return fit, rated
        needed = _MARGIN * draws * (error / MOST_ERROR) ** 2
        draws = _FIRST_DRAWS * math.ceil(min(needed, _MOST_DRAWS) / _FIRST_DRAWS)


@dataclass(frozen=True, eq=False)
class PricedSubmission:
    """A submission with its prices.

    Attributes
    ----------
    files
        The path and SHA-256 of each table.
    table, notes
        `Quote.table`, and the notes on those of its figures that `rated` does not have.
    bands
        With no claims, each layer's expected loss from each row of the profile.
    """

    inputs: SubmissionInputs
    rated: Rated
    files: Mapping[Place, tuple[Path, str]]
    table: pd.DataFrame
    notes: Sequence[Note]
    bands: pd.DataFrame | None


@dataclass(frozen=True, eq=False)
class PricedWithClaims(PricedSubmission):
    """A submission whose claims have been fitted."""

    inputs: InputsWithClaims
    fit: Fit

    @cached_property
    def as_if(self) -> AsIf:
        """The claims and the years behind the burning cost."""
        return AsIf.of(self.inputs)


def rate_again(
    inputs: InputsWithClaims, posterior: Posterior, layers: Sequence[Layer], loadings: Loadings
) -> Rated:
    """Price some layers from some draws, without the quantiles and benchmarks of a quote."""
    keys, (count, _) = inputs.model_keys, unwrap_frequency(inputs.experience)
    return rate_draws(
        count,
        PriceRequest.of(layers, [], loadings, keys.force),
        posterior,
        profile=inputs.mix,
        # A change of inflation moves the thresholds, perhaps to just above a layer's attachment.
        extrapolate=keys.extrapolate or posterior.members[0].spec.family.extends,
        seed=inputs.treaty.seed,
    )


def _from_claims(inputs: InputsWithClaims) -> PricedWithClaims:
    files, seed = inputs.submission.digests(), inputs.treaty.seed
    price = partial(
        rate_annual,
        inputs.experience,
        inputs.layers,
        profile=inputs.mix,
        loadings=inputs.loadings,
        extrapolate=inputs.model_keys.extrapolate,
        force=inputs.model_keys.force,
        random_seed=seed,
    )
    fit, rated = fit_and_price(inputs.model, price, seed)
    posterior, market = posterior_of(fit), specification_of(inputs.model).market
    beside, notes = {}, []
    if market and market.exposure:
        beside["exposure_rate"] = rated["market_loss"].to_numpy()
    if inputs.profile_makes_market:
        count, _ = unwrap_frequency(inputs.experience)
        beside["claims_weight"] = claims_weights(count, inputs.layers, posterior, inputs.mix, seed)
        notes.append(_ON_THE_WEIGHT)
    reprice = partial(rate_again, inputs, posterior, loadings=Loadings())
    table = table_of(inputs, rated, beside, reprice)
    notes += notes_on_table(inputs, table)
    return PricedWithClaims(inputs, rated, files, table, notes, None, fit)


def _on_loss_free_years(experience: Experience, expected: float) -> list[Note]:
    """Say what they do to the number of claims that the exposure rate has `expected`."""
    (count, _), years = unwrap_frequency(experience), period_of(experience).years
    is_run = 1 < len(years) == years[-1] - years[0] + 1
    span = f"{years[0]} to {years[-1]}" if is_run else listed(years)
    text = (
        f"No claim exceeded {money(count.amount or 0.0)} in {counted(len(years), 'year')} "
        f"({span}), in next year's money. The exposure rate expects {expected:.2g} such claims a "
        f"year. With those years {count.mean:.2g} are expected, so every band's claims are cut by "
        f"{1 - count.mean / expected:.0%}. The interval allows for their number, but not for a "
        "wrong curve."
    )
    # This note takes the place of the count's own two, on its size and on its prior.
    others = (note for note in count.notes if note.code not in ("frequency", "count_prior"))
    return [Note("loss_free", text), *others]


def _from_profile(inputs: SubmissionInputs) -> PricedSubmission:
    files, layers, experience = inputs.submission.digests(), inputs.layers, inputs.experience
    exposure = source_of(inputs.market).exposure if inputs.market else None
    assert exposure is not None  # `read_inputs` has required a profile and a curve

    def price(factor: float, layers: Sequence[Layer], **options: Any) -> Rated:
        profile, force = scaled(exposure.profile, factor), inputs.model_keys.force
        return rate_profile(profile, layers, exposure.curve, force=force, **options)

    def expected_loss(factor: float) -> np.ndarray:
        return price(factor, layers, quantiles=[])["expected_loss"].to_numpy()

    beside: dict[str, Any] = {"exposure_rate": expected_loss(1.0), "claims_weight": 0.0}
    factor, notes = 1.0, [_ONLY_EXPOSURE]
    if experience:
        count, _ = unwrap_frequency(experience)
        prior = count_prior(inputs.market, None, count.amount or 0.0)
        expected = prior.claims / prior.volume
        factor, factors = count.mean / expected, count.by_draw(_SLICES, 0).means / expected
        beside |= {name: expected_loss(np.quantile(factors, p)) for name, p in _INTERVAL.items()}
        beside["burning_cost"] = experience.burning_cost(layers).mean().to_numpy()
        beside["claims_weight"] = count.evidence.credibility if count.evidence else 0.0
        notes += _on_loss_free_years(experience, expected)
    rated = price(factor, layers, loadings=inputs.loadings)
    table = table_of(inputs, rated, beside, partial(price, factor, quantiles=[]))
    notes += notes_on_table(inputs, table)
    by_row = rated["expected_loss_by_risk"].to_numpy()
    bands = pd.DataFrame(by_row, exposure.profile.frame.index, table.index)
    return PricedSubmission(inputs, rated, files, table, notes, bands)


def price_submission(inputs: SubmissionInputs) -> PricedSubmission:
    """Fit any claims, and price it. A refusal is reported as a mistake under ``[model]``."""
    mistakes = Mistakes(inputs.submission)
    step = _from_claims if isinstance(inputs, InputsWithClaims) else _from_profile
    return mistakes.require(mistakes.attempt("model", step, inputs))
