"""Fitting and pricing a submission that has been read.

A quote has no setting for its number of draws. It fits with more until each premium's Monte Carlo
error is under `MOST_ERROR`.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from pymc_bernegger.modelling.fit import Fit
from pymc_bernegger.modelling.inference.settings import Settings
from pymc_bernegger.modelling.model import Model, fit_without_warning
from pymc_bernegger.quoting.submission.inputs import SubmissionInputs
from pymc_bernegger.quoting.submission.mistakes import Mistakes
from pymc_bernegger.quoting.submission.source import Place
from pymc_bernegger.treaties.pricing.annual_rating import rate_annual
from pymc_bernegger.treaties.pricing.rated import Rated

MOST_ERROR = 0.01
"""The Monte Carlo error, as a share of a premium, below which a quote stops drawing."""

_CHAINS = 4
# Of each chain. The most take about 15 seconds and a gigabyte, and divide the first error by 5.
_FIRST_DRAWS, _MOST_DRAWS = 1_000, 25_000
_MARGIN = 1.5  # on the draws that an error seems to need, since the error is itself an estimate


def relative_errors(rated: Rated) -> np.ndarray:
    """Give each premium's Monte Carlo error as a share of it. A premium of nil has none."""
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
    """A submission with its fit and its prices. `files` has the path and SHA-256 of each table."""

    inputs: SubmissionInputs
    fit: Fit
    rated: Rated
    files: Mapping[Place, tuple[Path, str]]


def price_submission(inputs: SubmissionInputs) -> PricedSubmission:
    """Fit and price it. A fit that is refused is reported as a mistake under ``[model]``."""
    files, mistakes = inputs.submission.digests(), Mistakes(inputs.submission)
    price = partial(
        rate_annual,
        inputs.experience,
        inputs.layers,
        profile=inputs.mix,
        loadings=inputs.loadings,
        extrapolate=inputs.model_keys.extrapolate,
        force=inputs.model_keys.force,
        random_seed=inputs.treaty.seed,
    )
    result = mistakes.attempt("model", fit_and_price, inputs.model, price, inputs.treaty.seed)
    fit, rated = mistakes.require(result)
    return PricedSubmission(inputs, fit, rated, files)
