"""How much weight a book's claims get against its exposure rate, in each layer.

A price is no weighted mean of the burning cost and the exposure rate, and may lie outside the two.
So the weight is not read from them. In Bühlmann's credibility the weight of the data is also the
share of the prior's variance that they remove, and that has a meaning for any model.

A layer's cost is the number of large claims times the layer's loss per such claim. The two are
learnt apart, so the variance of the log of the cost is the sum of theirs:

- The number's prior has the variance ``1 / claims``, of which its own credibility is removed.
- The loss per claim varies over the fit's draws. Its prior variance is that of the same draws once
  each has been given a new difference from the market, as far from it as that draw takes books to
  lie. So claims that contradict the market, and widen that spread, gain weight.

The weight is what is removed from both, over the sum of the prior variances. See Bühlmann and
Gisler, *A Course in Credibility Theory and its Applications* (2005), chapter 3.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.contracts.profile import Profile
from pymc_bernegger.modelling.specification.draws import Draws, Posterior
from pymc_bernegger.modelling.specification.predictive import with_prior_effects
from pymc_bernegger.treaties.experience.frequency import YearlyCount
from pymc_bernegger.treaties.pricing.annual_rating import loss_per_claim

_DRAWS = 1_000  # these leave the weight a Monte Carlo error of about 2 points


def _variance_of_log(losses: np.ndarray) -> np.ndarray:
    """Measure it by quantiles, since a few draws give a high layer next to nothing."""
    low, high = np.quantile(losses, special.ndtr([-1, 1]), axis=0).clip(np.finfo(float).tiny)
    return ((np.log(high) - np.log(low)) / 2) ** 2


def claims_weights(
    count: YearlyCount,
    layers: Sequence[Layer],
    posterior: Posterior,
    profile: Profile | None,
    seed: int,
) -> np.ndarray:
    """Give the weight in each layer, for a fit and a count that both have the market as a prior."""
    if count.evidence is None or count.evidence.prior is None:
        raise ValueError("The count has no prior against which the claims could be weighed.")
    (fitted,) = posterior.about(_DRAWS)
    values = {str(name): array.to_numpy() for name, array in fitted.dataset.items()}
    redrawn = with_prior_effects(fitted.spec, values, fitted.shape, np.random.default_rng(seed))
    # No claim counts beyond the annual limit, without which an unlimited layer may have no mean.
    covers = [
        Layer(x.attachment, min(x.limit, x.aggregate_deductible + x.annual_limit)) for x in layers
    ]
    before, after = (
        _variance_of_log(loss_per_claim(draws, covers, count.amount or 0.0, profile, seed))
        for draws in (Draws(fitted.spec, redrawn), fitted)
    )
    of_count = 1 / count.evidence.prior.claims
    removed = count.evidence.credibility * of_count + np.maximum(before - after, 0)
    return removed / (of_count + before)
