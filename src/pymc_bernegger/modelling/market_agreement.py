"""A fit beside its market: the market's own law, and whether the claims contradict it.

The market's own law is the draw of a fit in which the book does not differ from its market. It
gives the benchmark that is shown beside a price.

The claims are held against that law by an exact test for a hazard. Under the market's law, the
cumulative hazard that the claims pass through, until a given number of them have ended, has a gamma
distribution with that number as its shape. The number over the hazard is the claims' Pareto index
over the market's. It is tested for all the claims and for each third by size, with Bonferroni's
correction. For the related one-sample log-rank test, see Finkelstein, Muzikansky and Schoenfeld,
*Comparing survival of a sample to that of a standard population*, Journal of the National Cancer
Institute 95 (2003).
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import special
from scipy.special import exprel

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import Note
from pymc_bernegger._base.weighted_samples import weighted_quantiles
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.curves.families.spline.credibility import market_chart
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.modelling.contracts.cover import ROUNDING, Window, covered
from pymc_bernegger.modelling.risks.extrapolation import extended, zero_for
from pymc_bernegger.modelling.risks.stacked import StackedRisks
from pymc_bernegger.modelling.specification.draws import Draws, Posterior
from pymc_bernegger.modelling.specification.specification import Specification, chunks

_LEVEL = 0.02  # the greatest chance that the claims of a right market are said to contradict it
# With many claims any market is measurably off. An index within this factor is near enough.
_NEAR_ENOUGH = 1.15
_RISKS = 48  # these stand for a mix of covariates


@dataclass(frozen=True, eq=False)
class _ParetoBelow(Body):
    """`base` from `gap` up. Below that, a Pareto law of some `index` from the loss `least`."""

    base: Body
    gap: Value
    least: Value
    index: Value
    extends = True

    def _log_ratio(self, z: Value) -> Value:
        return np.log1p(np.minimum(z, self.gap) / self.least)

    def log_sf(self, z: Value) -> Value:
        return self.base.log_sf(np.maximum(z - self.gap, 0.0)) - self.index * self._log_ratio(z)

    def lev(self, z: Value) -> Value:
        ratio = self._log_ratio(z)
        below = self.least * ratio * exprel((1 - self.index) * ratio)
        return below + np.exp(-self.index * ratio) * self.base.lev(np.maximum(z - self.gap, 0.0))

    def mean_excess(self, start: Value) -> Value:
        to_gap = self.lev(self.gap) - self.lev(np.minimum(start, self.gap))
        beyond = self.base.mean_excess(np.maximum(start - self.gap, 0.0))
        reach = np.exp(-self.index * (self._log_ratio(self.gap) - self._log_ratio(start)))
        return to_gap * np.exp(self.index * self._log_ratio(start)) + reach * beyond


def _with_index_held(spec: Specification, law: Law, window: Window) -> Law:
    """Extend a law as `extended` does. A Pareto cannot start at no loss, which is left to that."""
    lowered, gap = extended(spec, law, window), -zero_for(window)
    origin = spec.claims.origin / spec.claims.span[0]
    if not gap.any() or np.any(gap >= origin - ROUNDING):
        return lowered
    return Law(_ParetoBelow(law.body, gap, origin - gap, origin * np.exp(law.body.log_pdf(0.0))))


def with_index_held(risks: StackedRisks, spec: Specification) -> StackedRisks:
    """Continue a market's own law below the claims' threshold, with its Pareto index held.

    A spline goes on down at a constant hazard, which reaches any depth. A market's price must not
    depend on the amount above which a frequency is stated, so its law goes on as the market does.
    """
    extend = partial(_with_index_held, spec)
    members = [replace(member, extend=member.extend and extend) for member in risks.members]
    return replace(risks, members=members)


def _mean_draw(draws: Draws, without: Collection[str] = ()) -> Draws:
    """Give one draw of the posterior means, with 0 for some of the variables."""
    means = draws.dataset.mean(["chain", "draw"], keepdims=True)
    return Draws(draws.spec, means.assign({name: 0 * means[name] for name in without}))


def _without_difference(draws: Draws, also: Collection[str] = ()) -> Draws:
    """Give the one draw in which the book does not differ from its market."""
    spec = draws.spec
    found = _mean_draw(draws, [*(smooth.name for smooth in spec.unknowns.smooths), *also])
    if market := spec.market:
        chart = market_chart(market.closest, market.description, spec.claims, None)
        spec = replace(spec, unknowns=replace(spec.unknowns, chart=chart))
    return Draws(spec, found.dataset)


def with_market(posterior: Posterior) -> Draws | None:
    """Give the heaviest model of a fit or a stack that has a market, if any has."""
    heaviest_first = (
        posterior.members[i] for i in np.argsort(posterior.weights)[::-1] if posterior.weights[i]
    )
    return next((member for member in heaviest_first if member.spec.market), None)


def market_alone(draws: Draws) -> Draws:
    """Give the market's own law, as one draw of a model that is centred on it."""
    return _without_difference(draws, draws.spec.regression.outputs)


def local_index(part: Draws, rows: np.ndarray, span: float, x: np.ndarray) -> np.ndarray:
    """Give the index at the losses `x`, by draw, of risks of one span that are like some rows."""
    claims = part.spec.claims
    law_at, count = part.law_of_mix(rows, None if claims.mpl is None else span, _RISKS)
    z = np.clip((x - claims.origin) / span, 0, covered(claims)[1])
    log_f = log_s = np.full((part.size, len(x)), -np.inf)
    with np.errstate(all="ignore"):
        for risk in range(count):
            body = law_at(np.array([risk])).body
            survival = body.log_sf_from_zero(z)
            log_f = np.logaddexp(log_f, body.log_pdf(z) - survival[..., :1])
            log_s = np.logaddexp(log_s, survival - survival[..., :1])
        return x / span * np.exp(log_f - log_s)


def _hazards(draw: Draws, edges: np.ndarray) -> np.ndarray:
    """Add up the cumulative hazard that the claims pass through between some losses in money."""
    claims, law_at = draw.spec.claims, draw.fitted_law_at()
    total = np.zeros(len(edges) - 1)
    for rows in chunks(len(claims), len(edges)):
        z = np.clip(
            (edges[:, None] - claims.origin) / claims.span[rows], claims.lower[rows], claims.z[rows]
        )
        log_sf = law_at(draw.spec.regression.pattern[rows]).body.log_sf_from_zero(z)
        total -= np.diff(log_sf, axis=0) @ claims.weight[rows]
    return total


def _range(low: float, high: float) -> str:
    if high == np.inf:
        return f"for losses above {money(low)}"
    return f"for losses {f'from {money(low)}' if low else 'up'} to {money(high)}"


def _contradiction(draws: Draws) -> Note | None:
    claims = draws.spec.claims
    known = ~(claims.censored | claims.nil)
    losses, weight = (claims.origin + claims.z * claims.span)[known], claims.weight[known]
    thirds = weighted_quantiles(losses, weight, [1 / 3, 2 / 3]) if known.any() else losses
    edges = np.unique([0, *thirds, np.inf])
    ended = np.bincount(np.searchsorted(edges[1:], losses), weight, len(edges) - 1)
    by_third = (
        ended,
        _hazards(_without_difference(draws), edges),
        _hazards(_mean_draw(draws), edges),
    )
    ended, by_market, by_fit = (np.r_[each.sum(), each] for each in by_third)
    # The hazard after the last claim that ended belongs to one more, which has not ended yet.
    too_many, too_few = special.gammainc(ended, by_market), special.gammaincc(ended + 1, by_market)
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value, gap = 2 * np.fmin(too_many, too_few), np.abs(np.log(ended / by_market))
        gap_left = np.abs(np.log(ended / by_fit))
    contradicted = (p_value < _LEVEL / len(ended)) & (gap > np.log(_NEAR_ENOUGH))
    if not contradicted.any():
        return None
    worst = np.flatnonzero(contradicted)[p_value[contradicted].argmin()]
    where = ["over all the losses", *(_range(*ends) for ends in pairwise(edges))][worst]
    ratio = ended[worst] / by_market[worst]
    outcome = "They outvote it, so the prices rest mostly on the claims."
    if gap_left[worst] > gap[worst] / 2:
        outcome = (
            "The fit is still nearer to the market there. To follow the claims more closely, fix "
            "market_sd at a large value, such as 1."
        )
    return Note(
        "market_contradicted",
        f"The claims contradict the market: {where} their Pareto index is {ratio:.2g} times the "
        f"market's, so they are {'lighter' if ratio > 1 else 'heavier'}. {outcome}",
    )


def market_notes(draws: Draws) -> list[Note]:
    """Say what is worth knowing of a fit's market; nothing if all is well, or if it has none."""
    if (market := draws.spec.market) is None:
        return []
    contradiction = _contradiction(draws)
    return [contradiction, *market.notes] if contradiction else list(market.notes)
