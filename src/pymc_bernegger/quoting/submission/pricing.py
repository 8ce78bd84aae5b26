"""Checking that a submission's sections go together, and then fitting and pricing it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import Option, collected, message, refuse
from pymc_bernegger._base.weighted_samples import weighted_quantiles
from pymc_bernegger.modelling.fit import Fit
from pymc_bernegger.modelling.model import Model
from pymc_bernegger.modelling.risks.cover import Cover
from pymc_bernegger.modelling.risks.extrapolation import EXTRAPOLATE, check_layer
from pymc_bernegger.modelling.risks.layer import Layer
from pymc_bernegger.modelling.risks.profile import require_same_book
from pymc_bernegger.modelling.risks.source import Priceable
from pymc_bernegger.quoting.submission.inputs import SubmissionInputs
from pymc_bernegger.quoting.submission.mistakes import Mistakes
from pymc_bernegger.quoting.submission.source import Place
from pymc_bernegger.treaties.experience.experience import Experience, listing_of
from pymc_bernegger.treaties.experience.frequency import Frequency
from pymc_bernegger.treaties.pricing.annual_rating import rate_annual
from pymc_bernegger.treaties.pricing.rated import Rated

MOST_ERROR = 0.01
"""The Monte Carlo error, as a share of a premium, below which a quote stops drawing."""

CHAINS = 4
# Of each chain. The most take about 15 seconds and a gigabyte, and divide the first error by 5.
_FIRST_DRAWS, _MOST_DRAWS = 1_000, 25_000
_MARGIN = 1.5  # on the draws that an error seems to need, since the error is itself an estimate

# Tables in thousands put a programme's start some 1,000 times above the median claim, and above
# every claim. A programme that is merely high seldom exceeds both of these multiples.
_TIMES_THE_MEDIAN, _TIMES_THE_LARGEST = 300, 5
# A submission is made during the year before its treaty, and may end with the year before that.
_MOST_YEARS_BEHIND = 2


def experience_of(dossier: SubmissionInputs, **options: Any) -> Experience:
    """Put a submission's claims into its years."""
    premiums = dossier.premiums
    volumes = (
        {"exposure": premiums.exposure, "future": premiums.future_exposure} if premiums else {}
    )
    return Experience(
        dossier.claims,
        dossier.table.keys.year,
        prior=dossier.market if dossier.profile_makes_market else None,
        year_start=dossier.calendar.inception,
        **volumes | dossier.experience.given() | options,
    )


def model_of(dossier: SubmissionInputs) -> Model:
    """Give the model of a submission's claims."""
    return Model(dossier.claims, dossier.model.family, priors=dossier.priors, market=dossier.market)


def _require_recent_years(dossier: SubmissionInputs, experience: Experience) -> None:
    """Refuse a period that the user has not stated, and that does not lead up to the treaty."""
    first, last = map(int, listing_of(experience).period.years[[0, -1]])
    year = dossier.calendar.year
    if dossier.experience.years is not None or year - _MOST_YEARS_BEHIND <= last < year:
        return
    if last < year:
        rule = f"The experience ends in {last}, long before the treaty starts in {year}."
        remedy = message(
            "Check the inception. If the later years had no claims, write {longer}, and give any "
            "premiums for them. If the listing does not cover them, write {same}.",
            longer=Option("years", range(first, year)),
            same=Option("years", range(first, last + 1)),
        )
        refuse("stale_listing", "years", rule, remedy)
    else:
        rule = f"The claims run to {last}, but the treaty starts in {year}."
        remedy = message(
            "Check the inception. To use only the years before it, write {earlier}.",
            earlier=Option("years", range(min(first, year - 1), year)),
        )
        refuse("claims_after_inception", "years", rule, remedy)


def _require_one_unit(dossier: SubmissionInputs) -> None:
    """Refuse a programme that lies so far above every claim that it seems in another unit."""
    claims, start = dossier.claims, min(layer.attachment for layer in dossier.layers)
    if dossier.model.extrapolate or dossier.table.keys.unit is not None:
        return
    median, largest = weighted_quantiles(claims.amount, claims.weight, 0.5), claims.amount.max()
    if start > max(_TIMES_THE_MEDIAN * median, _TIMES_THE_LARGEST * largest):
        rule = (
            f"The lowest layer starts at {money(start)}, but the largest claim is {money(largest)}."
        )
        remedy = message(
            "If the tables are in thousands, write {unit} in each one's section, and the threshold "
            "in full. If the layers are meant to lie so high, write {extrapolate}.",
            unit=Option("unit", 1000),
            extrapolate=EXTRAPOLATE,
        )
        refuse("layer_far_above_claims", "unit", rule, remedy)


def _check_layer(dossier: SubmissionInputs, layer: Layer) -> None:
    claims = dossier.claims
    if math.isinf(min(layer.limit, layer.annual_limit)) and claims.unlimited.any():
        refuse(
            "unlimited_layer",
            "terms",
            "Neither this layer nor the claims have a top, so its price would rest on losses "
            "larger than any risk can have.",
            "What is the largest loss to allow for? Write that less the attachment as the layer's "
            'limit: for 100m above 5m, "95m xs 5m". Or give the layer an AAL, or the claims their '
            "limit or mpl.",
        )
    check_layer(claims, Cover.of(claims), layer, extrapolate=dossier.model.extrapolate)


def checked(
    dossier: SubmissionInputs | None, mistakes: Mistakes
) -> tuple[SubmissionInputs, Experience, Model]:
    """Check all that can be checked without a fit, and raise one error for every mistake."""
    experience = model = None
    if dossier:
        if not mistakes.any_in("premium", "experience"):
            experience = mistakes.attempt("experience", experience_of, dossier)
        mistakes.attempt("experience", _require_recent_years, dossier, experience)
        mistakes.attempt("profile", require_same_book, dossier.profile, dossier.claims)
        if not mistakes.any_in("profile", "market"):
            model = mistakes.attempt("model", model_of, dossier)
        # The places of the layers are their own only if every one was read.
        if not mistakes.any_in("layers", "model"):
            mistakes.attempt("claims", _require_one_unit, dossier)
            for place, layer in enumerate(dossier.layers):
                with mistakes.at("layers", place, "terms"):
                    _check_layer(dossier, layer)
    mistakes.raise_any()
    if not (dossier and experience and model):
        raise AssertionError("A step was skipped, though there was no mistake.")
    return dossier, experience, model


def rate(
    dossier: SubmissionInputs, experience: Experience | Frequency, fit: Priceable, **options: Any
) -> Rated:
    """Price a submission's layers."""
    settings = dossier.model.given("extrapolate", "force") | {"random_seed": dossier.treaty.seed}
    layers, loadings = dossier.layers, dossier.loadings
    return rate_annual(
        experience, layers, fit, profile=dossier.mix, loadings=loadings, **settings | options
    )


def relative_errors(rated: Rated) -> np.ndarray:
    """Give each premium's Monte Carlo error as a share of it. A premium of nil has none."""
    return (rated["premium_mcse"] / rated["premium"]).fillna(0).to_numpy()


def fit_and_price(model: Model, price: Callable[[Fit], Rated], seed: int) -> tuple[Fit, Rated]:
    """Fit with ever more draws, until each premium is precise enough or the draws reach their cap.

    The fit's warnings are not raised, since its price refuses or notes the same things.
    """
    draws = _FIRST_DRAWS
    while True:
        with collected():
            fit = model.fit(draws, chains=CHAINS, random_seed=seed, progressbar=False)
        rated = price(fit)
        error = relative_errors(rated).max()
        if error < MOST_ERROR or draws == _MOST_DRAWS:
            return fit, rated
        needed = _MARGIN * draws * (error / MOST_ERROR) ** 2
        draws = _FIRST_DRAWS * math.ceil(min(needed, _MOST_DRAWS) / _FIRST_DRAWS)


@dataclass(frozen=True, eq=False)
class PricedSubmission:
    """A submission with its experience, its fit and its prices, and the files that it read."""

    dossier: SubmissionInputs
    experience: Experience
    fit: Fit
    rated: Rated
    files: Mapping[Place, tuple[Path, str]]

    @classmethod
    def of(cls, given: SubmissionInputs | None, mistakes: Mistakes) -> Self:
        """Raise all the mistakes that a submission shows, and only then fit and price it."""
        dossier, experience, model = checked(given, mistakes)
        files, price = dossier.submission.digests(), partial(rate, dossier, experience)
        found = mistakes.attempt("model", fit_and_price, model, price, dossier.treaty.seed)
        mistakes.raise_any()
        assert found is not None
        return cls(dossier, experience, *found, files)
