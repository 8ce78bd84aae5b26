"""The share of each year's final large claims that are large so far, with its uncertainty.

This is Schnieper's model, on counts. In each development year new large claims arise as a Poisson
in proportion to the exposure, and each claim that is already large falls below the amount with some
chance. Unlike the chain ladder, it works when a young year has no claims. The steps are:

1. `Increments` adds the triangle's steps up by year and development year.
2. The chances of falling have beta posteriors.
3. The rates of new claims have gamma posteriors, given a factor for each year's own level. Those
   factors have the contagion that `counts` finds, so a busy year is not taken for a pattern. Gibbs
   sampling alternates between the two. With no contagion this gives Schnieper's rates, and with a
   large one the chain ladder's.
4. Each draw of the rates and the chances gives the expected count at every age. A year's share is
   that at its own age over that at the oldest.

A step that spans several development years does not show in which of them a claim rose or fell.
The Gibbs sampler draws that too, by data augmentation, and `Increments` takes its expected value by
the EM algorithm. A claim that rises in such a step is seen only if it does not fall before the end.

Only the shares are kept, and `counts` then learns the level from the latest counts. For Poisson
counts, the total and its split among the ages are independent, so nothing is counted twice.

References
----------
Schnieper, *Separating true IBNR and IBNER claims*, ASTIN Bulletin 21 (1991).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pymc_bernegger._base.weighted_samples import systematic_sample
from pymc_bernegger.treaties.experience.counts import count_posterior
from pymc_bernegger.treaties.experience.triangle import Triangle

_DRAWS = 1024  # these give the mean of a share to a thirtieth of its standard deviation
# The mean delays that are tried, in years, and the rounds in which the choice settles.
_DELAYS, _ROUNDS = np.geomspace(0.05, 10, 100), 3
_SWEEPS = 60  # of Gibbs sampling; the tests hold the result against the chain ladder's limit
# A step that spans development years slows both the EM algorithm and the sampler. With these
# rounds, and chains that start this far apart in the log, valuations two years apart give
# intervals that hold the truth as often as they should.
_EM_ROUNDS, _SPANNING_SWEEPS, _SCATTER = 100, 120, 0.5
# The priors are worth this many new claims and fallen ones in all, of which each development year
# has half as many as the one before. Jeffreys' half a claim at every age would add up to a long
# tail that a small history could not outvote.
_PRIOR_RISES, _PRIOR_FALLS, _DECAY = 1.0, 0.5, 0.5


class Pattern(NamedTuple):
    """By development year, on a last axis, the rate of new claims and the chance of a fall."""

    rates: np.ndarray
    chances: np.ndarray

    def expected(self, passed: np.ndarray) -> np.ndarray:
        """Give the count for a unit of exposure, at each age by which some parts have `passed`."""
        count = np.zeros((*self.rates.shape[:-1], len(passed)))
        for column, part in enumerate(passed.T):
            rate, chance = self.rates[..., column, None], self.chances[..., column, None]
            count = count * (1 - chance * part) + rate * part
        return count


def _still_to_come(age: np.ndarray, delay: np.ndarray | float) -> np.ndarray:
    """Give the share of a year's claims that is unseen, if each has an exponential delay."""
    happened = np.minimum(age, 1)
    return 1 - happened + delay * (np.exp((happened - age) / delay) - np.exp(-age / delay))


def _mean_delay(edges: np.ndarray, rates: np.ndarray) -> float:
    """Find the delay under which the first development year has its share of the new claims."""
    first, whole = 1 - _still_to_come(edges[[1, -1], None], _DELAYS)
    return float(_DELAYS[np.abs(first / whole * rates.sum() - rates[0]).argmin()])


def _passed_with_delay(triangle: Triangle, delay: float) -> np.ndarray:
    """Give the part of each development year's claims that lies before each age."""
    starts, stops = triangle.edges[:-1], triangle.edges[1:]
    before, after = _still_to_come(starts, delay), _still_to_come(stops, delay)
    seen = before - _still_to_come(triangle.ages[..., None].clip(starts, stops), delay)
    # Where the share has underflowed, the part of the time will do.
    return np.divide(seen, before - after, out=triangle.passed(triangle.ages), where=before > after)


class Span(NamedTuple):
    """The steps that cover the same parts of the same development years, added up.

    Attributes
    ----------
    ages, parts
        Those development years, and the part of each that is covered.
    exposure, rises, falls, were_large
        By year; 0 for a year that has no such step.
    """

    ages: slice
    parts: np.ndarray
    exposure: np.ndarray
    rises: np.ndarray
    falls: np.ndarray
    were_large: np.ndarray

    def reach(self, chances: np.ndarray) -> np.ndarray:
        """Give the part of each development year's rate that is still large when the step ends."""
        stays = 1 - chances[..., self.ages] * self.parts
        later = np.concatenate([stays[..., 1:], np.ones_like(stays[..., :1])], axis=-1)
        return self.parts * np.cumprod(later[..., ::-1], axis=-1)[..., ::-1]

    def when_rose(self, pattern: Pattern) -> np.ndarray:
        """Give the chance that a new claim rose in each development year."""
        return _as_shares(pattern.rates[..., self.ages] * self.reach(pattern.chances), self.parts)

    def when_fell(self, chances: np.ndarray) -> np.ndarray:
        """Give the chance that a fallen claim fell in each development year."""
        stayed = np.cumprod(1 - chances[..., self.ages] * self.parts, axis=-1)
        return _as_shares(-np.diff(stayed, prepend=1), self.parts)

    def at_risk(self, were_large: np.ndarray, falls: np.ndarray) -> np.ndarray:
        """Give the claims that could fall in each development year, from those that did."""
        return (were_large[..., None] - falls.cumsum(axis=-1) + falls) * self.parts


def _as_shares(weights: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Scale weights to add up to 1 on a last axis. If all are 0, the `parts` will do."""
    weights = weights + np.finfo(float).tiny * parts
    return weights / weights.sum(axis=-1, keepdims=True)


def _spans(triangle: Triangle, covered: np.ndarray, spanning: np.ndarray) -> tuple[Span, ...]:
    """Group the steps that are `spanning` by what they cover."""
    year, valuation = np.nonzero(spanning)
    kinds, kind = np.unique(covered[year, valuation].round(9), axis=0, return_inverse=True)
    exposure = np.broadcast_to(triangle.exposure[:, None], spanning.shape)
    figures = exposure, triangle.rises, triangle.falls, triangle.by_year(triangle.was_large)
    spans = []
    for place, parts in enumerate(kinds):
        first, last = np.flatnonzero(parts)[[0, -1]]
        own = kind == place
        by_year = (np.bincount(year[own], x[year, valuation][own], len(x)) for x in figures)
        spans.append(Span(slice(first, last + 1), parts[first : last + 1], *by_year))
    return tuple(spans)


@dataclass(frozen=True, eq=False)
class Increments:
    """A triangle's steps, added up by year and development year.

    Attributes
    ----------
    rises, exposure
        The new large claims, and the exposure times the part of the development year that was seen.
    falls, at_risk
        The claims that fell, and those that could have, likewise.
    passed
        The part of each development year that each year had behind it at the last valuation.
    single, spans
        If any steps span development years: the others alone, and those.
    """

    rises: np.ndarray
    exposure: np.ndarray
    falls: np.ndarray
    at_risk: np.ndarray
    passed: np.ndarray
    single: Self | None = None
    spans: tuple[Span, ...] = ()

    @classmethod
    def of(cls, triangle: Triangle) -> Self:
        """Take step 1.

        How much of a development year an irregular valuation has seen depends on the delay of the
        claims. That is found from their share in the first development year, by a few rounds.
        """
        found = cls._of(triangle, triangle.passed(triangle.ages))
        for _ in range(_ROUNDS if np.any(found.passed % 1) else 0):
            delay = _mean_delay(triangle.edges, found.estimate().rates)
            found = cls._of(triangle, _passed_with_delay(triangle, delay))
        return found

    @classmethod
    def _of(cls, triangle: Triangle, passed: np.ndarray) -> Self:
        covered = triangle.covered(passed)
        spanning = np.count_nonzero(covered.round(9), axis=-1) > 1
        spans = _spans(triangle, covered, spanning) if spanning.any() else ()
        covered = covered * ~spanning[..., None]
        shares = _as_shares(covered, np.ones(1)) * covered.any(axis=-1, keepdims=True)
        found = single = cls(
            rises=np.einsum("yv,yvd->yd", triangle.rises, shares),
            exposure=triangle.exposure[:, None] * covered.sum(axis=1),
            falls=np.einsum("yv,yvd->yd", triangle.falls, shares),
            at_risk=np.einsum("yv,yvd->yd", triangle.by_year(triangle.was_large), covered),
            passed=passed[:, -1],
        )
        pattern = Pattern(np.ones(covered.shape[-1]), np.zeros(covered.shape[-1]))
        for _ in range(_EM_ROUNDS if spans else 0):
            found = single.with_spans(spans, pattern)
            pattern = found.estimate()
        return found

    def with_spans(self, spans: tuple[Span, ...], pattern: Pattern) -> Self:
        """Add steps that span development years, with their claims shared as a pattern has it."""
        cells = np.stack([self.rises, self.exposure, self.falls, self.at_risk])
        for span in spans:
            falls = np.outer(span.falls, span.when_fell(pattern.chances))
            cells[..., span.ages] += (
                np.outer(span.rises, span.when_rose(pattern)),
                np.outer(span.exposure, span.reach(pattern.chances)),
                falls,
                span.at_risk(span.were_large, falls),
            )
        rises, exposure, falls, at_risk = cells
        return type(self)(rises, exposure, falls, at_risk, self.passed, self, spans)

    def estimate(self) -> Pattern:
        """Give Schnieper's own estimates, which have no prior and no contagion."""

        def ratio(counts: np.ndarray, base: np.ndarray) -> np.ndarray:
            return counts.sum(axis=0) / np.where(base.any(axis=0), base.sum(axis=0), np.inf)

        return Pattern(
            ratio(self.rises, self.exposure), ratio(self.falls, self.at_risk).clip(max=1)
        )


def _prior_weights(increments: Increments) -> np.ndarray:
    weights = _DECAY ** np.arange(increments.rises.shape[1])
    return weights / weights.sum()


def _scattered(estimate: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Start each chain at its own distance from an estimate."""
    return estimate * rng.lognormal(0, _SCATTER, (_DRAWS, len(estimate)))


def _chances_of_falling(increments: Increments, rng: np.random.Generator) -> np.ndarray:
    """Take step 2. Without spans, one sweep is an exact draw."""
    single, spans = increments.single or increments, increments.spans
    chances = _scattered(increments.estimate().chances, rng).clip(max=1)
    for _ in range(_SPANNING_SWEEPS if spans else 1):
        fell, at_risk = (
            np.tile(x.sum(axis=0), (_DRAWS, 1)) for x in (single.falls, single.at_risk)
        )
        for span in spans:
            falls = rng.multinomial(round(span.falls.sum()), span.when_fell(chances))
            fell[:, span.ages] += falls
            at_risk[:, span.ages] += span.at_risk(span.were_large.sum(), falls)
        stayed = (at_risk - fell).clip(0)
        chances = rng.beta(fell + _PRIOR_FALLS * _prior_weights(increments), stayed + 1)
    return chances


def _rates_of_rising(
    increments: Increments, chances: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Take step 3, with a chain for each draw of the chances of falling."""
    single, spans = increments.single or increments, increments.spans
    rough = increments.estimate().rates
    # The prior's scale is that of the history itself, so that it bears only on the shape.
    total = rough.sum() or 1 / increments.exposure.sum()
    prior_claims, prior_exposure = _PRIOR_RISES * _prior_weights(increments), _PRIOR_RISES / total
    by_year, seen = increments.rises.sum(axis=1), increments.exposure.any(axis=1)
    posterior = count_posterior(
        by_year[seen], increments.exposure[seen] @ (rough + prior_claims * total / len(by_year))
    )
    steadiness = 1 / posterior.contagion[systematic_sample(posterior.weight, _DRAWS), None]
    levels, rates = np.ones((_DRAWS, len(by_year))), _scattered(rough, rng)
    reaches = [span.reach(chances) for span in spans]
    for _ in range(_SPANNING_SWEEPS if spans else _SWEEPS):
        by_age, exposure = np.tile(single.rises.sum(axis=0), (_DRAWS, 1)), levels @ single.exposure
        for span, reach in zip(spans, reaches, strict=True):
            when = _as_shares(rates[:, span.ages] * reach, span.parts)
            by_age[:, span.ages] += rng.multinomial(round(span.rises.sum()), when)
            exposure[:, span.ages] += (levels @ span.exposure)[:, None] * reach
        rates = rng.gamma(prior_claims + by_age, 1 / (prior_exposure + exposure))
        expected = rates @ single.exposure.T
        for span, reach in zip(spans, reaches, strict=True):
            expected += np.outer((rates[:, span.ages] * reach).sum(axis=1), span.exposure)
        levels = rng.gamma(steadiness + by_year, 1 / (steadiness + expected))
    return rates


def draw_shares(increments: Increments) -> np.ndarray:
    """Draw each year's share reported, in the shape (draws, years)."""
    rng = np.random.default_rng(0)  # fixed, so that a price repeats
    chances = _chances_of_falling(increments, rng)
    pattern = Pattern(_rates_of_rising(increments, chances, rng), chances)
    expected = pattern.expected(increments.passed) + np.finfo(float).tiny
    return expected / expected[:, [increments.passed.sum(axis=1).argmax()]]
