"""What a frequency was learnt from, as plain numbers that give its posterior again."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from pymc_bernegger._base.messages import Note
from pymc_bernegger.treaties.experience.counts import (
    CountPosterior,
    RateBelief,
    Uncertainty,
    count_posterior,
)

FACTORS = 128
"""So many equally likely factors stand for a distribution. They keep 99% of a normal's variance."""

_END_OF_INTERVAL = special.ndtri(0.95)


@dataclass(frozen=True)
class Evidence:
    """Past years' counts. They are small enough for a `Frequency` to keep, and to compare.

    Attributes
    ----------
    counts, volumes
        Each year's claims so far, and its exposure so far as a share of next year's.
    prior
        What was believed of the rate before them, if anything.
    factors
        Equally likely factors on the rate, with the mean 1, for the uncertainty that the counts do
        not show, such as that of the shares reported. It is empty if there is none.
    notes
        What is worth knowing of the result.
    """

    counts: tuple[float, ...]
    volumes: tuple[float, ...]
    prior: RateBelief | None = None
    factors: tuple[float, ...] = ()
    notes: tuple[Note, ...] = field(default=(), compare=False)

    def allowing_for(self, *found: Uncertainty | None) -> Self:
        """Add some notes, and widen the rate until its 90% interval reaches each other reading.

        The factor is log-normal with the mean 1, so the expected count stays as it is.
        """
        uncertainties = [each for each in found if each]
        notes = (*self.notes, *(each.note for each in uncertainties))
        spread = np.linalg.norm(np.log([each.ratio for each in uncertainties])) / _END_OF_INTERVAL
        if not spread:
            return replace(self, notes=notes)
        further = np.exp(spread * special.ndtri((np.arange(FACTORS) + 0.5) / FACTORS))
        products = np.sort(np.outer(self.factors or 1.0, further), axis=None)
        factors = products.reshape(FACTORS, -1).mean(axis=1) / products.mean()
        return replace(self, factors=tuple(factors.tolist()), notes=notes)

    @cached_property
    def given_the_shares(self) -> CountPosterior:
        """The posterior, without the factors."""
        return count_posterior(np.array(self.counts), np.array(self.volumes), self.prior)

    @cached_property
    def moments(self) -> tuple[float, float, float]:
        """The mean of next year's count, its variance, and the standard error of the mean."""
        posterior = self.given_the_shares.widened(float(np.var(self.factors or 1.0)))
        return posterior.mean, posterior.variance_of_count, posterior.variance_of_mean**0.5
