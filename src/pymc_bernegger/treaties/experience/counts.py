"""The posterior of a yearly number of claims, from the counts of past years.

A year with the volume v has a negative binomial count, with the mean ``m = rate * v`` and the
variance ``m + contagion * m**2``. A few years say little of the contagion, so it is integrated over
and not estimated. Its square root, which is the spread of a year's own level, has an exponential
prior. That is a penalised-complexity prior, which shrinks toward the Poisson: see Simpson and
others, *Penalising model component complexity*, Statistical Science 32 (2017).

1. The contagion gets a fine geometric grid.
2. Given the contagion, the rate has a gamma posterior. Contagion makes the claims count for fewer,
   as in a quasi-likelihood. The rate's prior is a gamma distribution, or else Jeffreys'.
3. Each point of the grid is weighted by its prior and its marginal likelihood. That is an integral
   over the rate, which is taken by quadrature at the quantiles of the gamma of step 2.

A prior that the counts contradict is discounted, as a power prior is, so that they can outvote it.
The conflict is measured by the prior predictive p-value of their total.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special, stats

from pymc_bernegger._base.messages import Note

_JEFFREYS_CLAIMS = 0.5  # Jeffreys' prior for a Poisson rate adds half a claim to those seen

# The prior mean of that spread. Years then differ by 17% at the median, and by over 75% in one book
# of 20, which spans what is seen from fire to storm. With 0.2, five years of a contagion of 0.2
# gave a 99.5% quantile that was exceeded 1.9% of the time.
_MEAN_SPREAD = 0.25
# The grid runs from a spread that a million claims could not show, to one that the prior rules out.
_SPREADS = np.geomspace(1e-4, 3, 160)
_LOG_PRIOR = np.log(_SPREADS) - _SPREADS / _MEAN_SPREAD  # the grid is even in the log
_LEVELS = (np.arange(32) + 0.5) / 32  # of the quantiles in step 3
_TAIL = 0.005  # Solvency II's one year in 200
# The factors tried on the variance above a Poisson's. If none reaches that tail, as when a claim is
# itself rarer than it, the first is kept.
_RAISES = np.geomspace(1, 4, 700)
_CONFLICT_LEVEL = 0.01  # the chance that the counts are said to contradict a right prior
_DRIFT_LEVEL = 0.01  # the chance that counts with no drift are said to have one
_LEAST_YEARS_FOR_DRIFT = 4  # fewer leave no way to tell a line from noise
_MOST_DRIFT = 3  # a line that triples the rate, or cuts it to a third, is not followed further
_NEWTON_STEPS = 20  # for the slope of the drift, which needs about five

FACTORS = 128
"""So many equally likely factors stand for a distribution. They keep 99% of a normal's variance."""

_END_OF_INTERVAL = special.ndtri(0.95)


class Uncertainty(NamedTuple):
    """Something that may change the rate: a `note` on it, and the `ratio` by which it would."""

    note: Note
    ratio: float = 1.0


class RateBelief(NamedTuple):
    """A gamma distribution of the rate. Its mean is `claims` over `volume`."""

    claims: float
    volume: float

    def discounted(self, weight: float) -> Self:
        """Keep a share of its weight, and make up the rest with Jeffreys' prior."""
        claims = weight * self.claims + (1 - weight) * _JEFFREYS_CLAIMS
        return type(self)(claims, weight * self.volume)


class CountPosterior(NamedTuple):
    """Points of a grid of the contagion, with their weights, and the rate's posterior at each.

    `mean` is the rate's posterior mean over them all.
    """

    contagion: np.ndarray
    weight: np.ndarray
    rate_mean: np.ndarray
    rate_variance: np.ndarray
    mean: float

    @property
    def variance_of_mean(self) -> float:
        """The posterior variance of the rate."""
        return float(self.weight @ (self.rate_variance + (self.rate_mean - self.mean) ** 2))

    def widened(self, relative_variance: float) -> Self:
        """Multiply the rate by an independent factor that has the mean 1."""
        gained = relative_variance * (self.rate_variance + self.rate_mean**2)
        return self._replace(rate_variance=self.rate_variance + gained)

    @property
    def variance_of_count(self) -> float:
        """The variance of the one negative binomial that stands for next year's count.

        The count is a mixture over the grid, whose tail is heavier than that of a negative binomial
        of the same variance. So the variance is raised until the two agree at `_TAIL`.
        """
        extra = self.rate_variance + self.contagion * (self.rate_variance + self.rate_mean**2)
        least = float(self.weight @ (extra + (self.rate_mean - self.mean) ** 2))

        def excess_chance(count: float) -> float:
            return float(self.weight @ _chance_above(count, self.rate_mean, extra)) - _TAIL

        # Cantelli's inequality bounds the quantile. A count of -1 is exceeded for certain.
        highest = self.mean + np.sqrt((self.mean + least) / _TAIL)
        quantile = optimize.brentq(excess_chance, np.nextafter(-1, 0), highest)
        tried = least * _RAISES
        enough = _chance_above(quantile, self.mean, tried) >= _TAIL * (1 - 1e-6)
        return self.mean + float(tried[enough.argmax()])


def _chance_above(count: float, mean: np.ndarray | float, extra: np.ndarray) -> np.ndarray:
    """Give the survival function, smooth in the count, if the variance is ``mean + extra``."""
    return special.betainc(count + 1, mean**2 / extra, extra / (mean + extra))


def _log_likelihood(counts: np.ndarray, means: np.ndarray, contagion: np.ndarray) -> np.ndarray:
    """Give the negative binomial log probability, up to a constant, of counts on a last axis."""
    size = 1 / contagion
    rising = -special.betaln(size, counts + 1) - np.log(size + counts)
    each = (
        rising
        + special.xlogy(counts, contagion * means)
        - (size + counts) * np.log1p(contagion * means)
    )
    return each.sum(axis=-1)


def count_posterior(
    counts: np.ndarray, volume: np.ndarray, prior: RateBelief | None = None
) -> CountPosterior:
    """Learn the rate for a volume of 1, and the contagion."""
    contagion, total, share = _SPREADS**2, counts.sum(), volume / volume.sum()
    if prior is None or not prior.volume:
        prior = RateBelief(_JEFFREYS_CLAIMS, 0.0)
        overdispersion = 1 + contagion * total * (share @ share)
        # The half claim is discounted like the others, so that the mean is the same throughout.
        claims, exposure = (
            (total + _JEFFREYS_CLAIMS) / overdispersion,
            volume.sum() / overdispersion,
        )
    else:
        expected = (prior.claims + total) / (prior.volume + volume.sum()) * volume.sum()
        overdispersion = 1 + contagion * expected * (share @ share)
        claims = prior.claims + total / overdispersion
        exposure = prior.volume + volume.sum() / overdispersion

    # These arrays are by quantile and point of the grid.
    rates = np.maximum(
        special.gammaincinv(claims, _LEVELS[:, None]) / exposure, np.finfo(float).tiny
    )
    log_joint = _log_likelihood(counts, rates[..., None] * volume, contagion[:, None])
    log_joint += (prior.claims - 1) * np.log(rates) - prior.volume * rates
    log_ratios = log_joint - stats.gamma.logpdf(rates, claims, scale=1 / exposure)
    weight = special.softmax(_LOG_PRIOR + np.logaddexp.reduce(log_ratios, axis=0))
    # Jeffreys' prior has no volume, and gives one mean that the weights would only round.
    mean = weight @ (claims / exposure) if prior.volume else (total + prior.claims) / volume.sum()
    return CountPosterior(contagion, weight, claims / exposure, claims / exposure**2, float(mean))


def credence(counts: np.ndarray, volume: np.ndarray, prior: RateBelief) -> float:
    """Give the share of its weight that a prior keeps: all of it, unless the counts contradict it.

    Below the level of the test, the share falls with the p-value, so that no price jumps.
    """
    total, share = counts.sum(), volume / volume.sum()
    mean, error = prior.claims / prior.volume * volume.sum(), 1 / prior.claims
    extra = mean**2 * (error + (1 + error) * _SPREADS**2 * (share @ share))
    weight = special.softmax(_LOG_PRIOR)
    at_least = weight @ _chance_above(total - 1, mean, extra) if total > 0 else 1.0
    at_most = 1 - weight @ _chance_above(total, mean, extra)
    return float(np.clip(2 * min(at_least, at_most) / _CONFLICT_LEVEL, 0, 1))


def chance_of_so_few(count: float, volume: float, posterior: CountPosterior, years: float) -> float:
    """Give the predictive chance of at most `count` claims on the volume of some equal years."""
    mean, variance = volume * posterior.rate_mean, volume**2 * posterior.rate_variance
    extra = variance + posterior.contagion / years * (variance + mean**2)
    return float(1 - posterior.weight @ _chance_above(count, mean, extra))


def drift(counts: np.ndarray, volume: np.ndarray, years: np.ndarray) -> Uncertainty | None:
    """Say if the counts drift against their volumes, by a quasi-Poisson regression on the year."""
    total = counts.sum()
    if len(counts) < _LEAST_YEARS_FOR_DRIFT or np.count_nonzero(counts) < 2:
        return None
    time, slope = years - years.mean(), 0.0
    for _ in range(_NEWTON_STEPS):
        expected = total * special.softmax(np.log(volume) + slope * time)
        centred = time - expected @ time / total
        information = expected @ centred**2
        slope += np.clip(counts @ centred / information, -1, 1)
    freedom = len(counts) - 2
    dispersion = np.sum((counts - expected) ** 2 / expected) / freedom
    # The slope must stand out from a Poisson's noise, and from the years' own scatter about it.
    score = abs(slope) * np.sqrt(information)
    p_values = special.ndtr(-score), special.stdtr(freedom, -score / np.sqrt(dispersion + 1e-12))
    if 2 * max(p_values) > _DRIFT_LEVEL:
        return None
    level = np.logaddexp.reduce(slope * time + np.log(volume / volume.sum()))
    log_ratio = np.clip(slope * (time.max() + 1) - level, -np.log(_MOST_DRIFT), np.log(_MOST_DRIFT))
    text = (
        f"The counts drift against their exposure, by {np.expm1(slope):+.1%} a year. The frequency "
        f"is their average, and its interval allows for the {np.expm1(log_ratio):+.0%} that the "
        "drift would make next year. Check the inflation, the exposures and the shares reported, "
        "or use the recent years alone."
    )
    return Uncertainty(Note("counts_drift", text), float(np.exp(log_ratio)))


@dataclass(frozen=True)
class Evidence:
    """What a yearly count was learnt from, as plain numbers that give its posterior again.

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
        """Add some notes, and widen the rate until its 90% interval reaches their ratios.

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

    @property
    def credibility(self) -> float:
        """The weight of the counts in the posterior mean. The prior's mean has the rest."""
        posterior = self.given_the_shares
        # A gamma's mean over its variance is its volume: the prior's, plus that of the years.
        per_volume = posterior.weight @ (posterior.rate_variance / posterior.rate_mean)
        return float(1 - self.prior.volume * per_volume) if self.prior else 1.0

    @cached_property
    def moments(self) -> tuple[float, float, float]:
        """The mean of next year's count, its variance, and the standard error of the mean."""
        posterior = self.given_the_shares.widened(float(np.var(self.factors or 1.0)))
        return posterior.mean, posterior.variance_of_count, posterior.variance_of_mean**0.5
