"""Fitting and pricing a submission."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from pymc_bernegger.book.cover import Cover
from pymc_bernegger.book.extrapolation import check_layer
from pymc_bernegger.book.source import Priceable
from pymc_bernegger.experience.core import Experience
from pymc_bernegger.experience.frequency import Frequency
from pymc_bernegger.fit import Fit
from pymc_bernegger.model import Model
from pymc_bernegger.pricing.rated import Rated
from pymc_bernegger.pricing.treaty import rate_annual
from pymc_bernegger.submission.inputs import Dossier
from pymc_bernegger.submission.mistakes import Mistakes


def experience_of(dossier: Dossier, **options: Any) -> Experience:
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
        **volumes | dossier.experience.arguments | options,
    )


def model_of(dossier: Dossier) -> Model:
    """Give the model of a submission's claims."""
    return Model(dossier.claims, dossier.model.family, priors=dossier.priors, market=dossier.market)


def rate(
    dossier: Dossier, experience: Experience | Frequency, fit: Priceable, **options: Any
) -> Rated:
    """Price a submission's layers."""
    settings = {"extrapolate": dossier.model.extrapolate, "random_seed": dossier.treaty.seed}
    layers, loadings = dossier.layers, dossier.loadings
    return rate_annual(
        experience, layers, fit, profile=dossier.mix, loadings=loadings, **settings | options
    )


@dataclass(frozen=True, eq=False)
class Priced:
    """A submission with its experience, its fit and its prices."""

    dossier: Dossier
    experience: Experience
    fit: Fit
    rated: Rated

    @classmethod
    def of(cls, dossier: Dossier | None, mistakes: Mistakes) -> Self:
        """Check that the sections go together, raise all the mistakes, and only then fit."""
        experience = model = None
        if dossier:
            if not mistakes.any_in("premium"):
                experience = mistakes.attempt("experience", experience_of, dossier)
            if not mistakes.any_in("profile", "market"):
                model = mistakes.attempt("model", model_of, dossier)
            claims, allowed = dossier.claims, dossier.model.extrapolate
            # The places of the layers are their own only if every one was read.
            for place, layer in enumerate(
                [] if mistakes.any_in("layers", "model") else dossier.layers
            ):
                with mistakes.at("layers", place, "terms"):
                    check_layer(claims, Cover.of(claims), layer, extrapolate=allowed)
        mistakes.raise_any()
        if not (dossier and experience and model):
            raise AssertionError("A step was skipped, though there was no mistake.")
        fit = mistakes.attempt(
            "model", partial(model.fit, random_seed=dossier.treaty.seed, progressbar=False)
        )
        rated = mistakes.attempt("layers", rate, dossier, experience, fit)
        mistakes.raise_any()
        assert fit is not None
        assert rated is not None
        return cls(dossier, experience, fit, rated)
