"""A statistic of each claim's scores over the draws, without the array of claims by draws.

1. Equal claims are merged.
2. The statistic is a smooth function of a claim's loss, terms and covariates. So it is computed for
   a few claims in each box, and `interpolate` gives the rest, within a budget for the total error.
3. A claim whose diagnostic comes near its threshold is always computed by itself.

The interpolation is by adaptive polynomials. For each box of claims:

1. A QR decomposition with pivoting chooses one claim for each polynomial. These are approximate
   Fekete points, which are spread as Chebyshev's are wherever the claims happen to lie.
2. The function is computed there and at a few further claims, and the polynomial is fitted.
3. Its error is measured at those further claims, and by its last coefficients. If that is too
   large, the box is halved. Otherwise the polynomial gives every claim that the nodes surround.

See Sommariva and Vianello, *Computing approximate Fekete points by QR factorizations of Vandermonde
matrices*, Computers and Mathematics with Applications 57 (2009).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from pymc_bernegger._base.display import track
from pymc_bernegger._base.threads import for_each
from pymc_bernegger.modelling.cross_validation.outcomes import Scored
from pymc_bernegger.modelling.cross_validation.psis import log_mean_exp
from pymc_bernegger.modelling.inference.compression import Box, SmoothSpace, exponents, run_starts
from pymc_bernegger.modelling.specification.draws import Draws
from pymc_bernegger.modelling.specification.row_laws import (
    BEYOND,
    CERTAIN,
    KINDS,
    Laws,
    Outcomes,
    RowLaws,
)
from pymc_bernegger.modelling.specification.specification import CHUNK

# The degree by the number of axes. It falls so that a box never needs more than 70 nodes.
_DEGREES = {1: 8, 2: 7, 3: 5, 4: 4}
_CHECKS = 4  # the further claims at which a polynomial is checked
_LEAST_SAVING = 1.5  # a box with fewer claims than this times its nodes is computed whole
_CANDIDATES_PER_NODE = 20  # for the QR step, whose cost would otherwise grow with the claims
_BLOCK = 2**12  # claims at a time, which bounds the memory of a box with millions
_RIDGE = 1e-7  # damps the directions that the nodes leave undetermined
_DECAY = 4  # the coefficients that are left out are taken to be this much smaller than the last
# A claim whose value is a combination of the nodes' with larger weights than this is computed.
_MOST_LEVERAGE = 30.0

ELPD, PENALTY, DIAGNOSTIC = range(3)
"""The columns of a statistic's result."""

_SMALL_GROUP = 16  # interpolation would compute about this many claims anyway
# A claim's size bears on its chance of being below only through its small part in the fit. So boxes
# of such claims start this many times as wide.
_WIDER = 2
_FEW_DRAWS = 400  # with fewer, Pareto k jumps about between neighbouring claims
# The error allowed in the total elpd, a fifth of what the manual promises. A box gets its claims'
# share of that, but at least the second number, or a box of a few claims could never pass.
_BUDGET, _LEAST_SHARE = 2e-3, 0.01


def interpolate(
    function: Callable[[np.ndarray], np.ndarray],
    box_of: Callable[[np.ndarray], Box],
    groups: list[np.ndarray],
    allowance: Callable[[np.ndarray], float],
    trusted: Callable[[np.ndarray], np.ndarray],
    out: np.ndarray,
) -> None:
    """Fill `out` with ``function(rows)`` for some groups of rows, by polynomials through a few.

    A box is halved until the first output is within ``allowance(rows)``, both at further rows and
    by the size of its last coefficients, and until all that was computed in it is `trusted`. No
    row is computed twice, so the worst case costs little more than computing them all.
    """
    done = np.zeros(len(out), dtype=bool)

    def compute(rows: np.ndarray) -> np.ndarray:
        if len(new := rows[~done[rows]]):
            out[new], done[new] = function(new), True
        return out[rows]

    pending: list[np.ndarray] = []
    unfitted = [np.empty(0, dtype=int)]  # these are computed last, in one call

    def boxes() -> Iterator[Box]:
        for group in track(groups, "Scoring claims"):
            pending.append(group)
            while pending:
                yield box_of(pending.pop())

    for box in boxes():
        rows = box.rows
        degree = _DEGREES.get(box.dims, 0)
        powers = exponents(box.dims, degree)
        if not degree or len(rows) < _LEAST_SAVING * len(powers) + _CHECKS:
            unfitted.append(rows)
            continue
        candidates = box.spread(_CANDIDATES_PER_NODE * len(powers))
        order = qr(box.basis(degree, candidates), mode="r", pivoting=True, check_finite=False)[1]
        nodes, others = np.split(candidates[order], [len(powers)])
        checks = np.sort(others)[np.linspace(0, len(others) - 1, _CHECKS + 2).astype(int)[1:-1]]
        values, checked = compute(rows[nodes]), compute(rows[checks])
        good = trusted(np.vstack([values, checked]))
        if not good.any():
            unfitted.append(rows)
            continue
        left, sizes, right = np.linalg.svd(box.basis(degree, nodes))
        to_weights = left.T * (sizes / (sizes**2 + _RIDGE**2))[:, None]
        coefficients = to_weights.T @ (right @ np.nan_to_num(values))
        missed = np.abs(box.basis(degree, checks).T @ coefficients - checked)[:, 0].mean()
        last = np.abs(coefficients[powers.sum(axis=1) >= degree - 1, 0]).max() / _DECAY
        # With several axes the points may leave a corner empty, so the coefficients mean little.
        error = max(missed, last) if box.dims == 1 else missed
        if not (good.all() and error <= allowance(rows)):
            pending += box.halves(degree, coefficients[:, 0])
            continue
        to_nodes = left.T / np.hypot(sizes, _RIDGE)[:, None]
        for first in range(0, len(rows), _BLOCK):
            part = slice(first, first + _BLOCK)
            basis = box.basis(degree, part)
            weights = to_nodes @ basis
            leverage = np.sqrt(np.einsum("ij,ij->j", weights, weights))
            found = basis.T @ coefficients
            guessed = ~done[rows[part]] & (leverage <= _MOST_LEVERAGE) & trusted(found)
            out[rows[part][guessed]] = found[guessed]
            unfitted.append(rows[part][~guessed])
    compute(np.concatenate(unfitted))


@dataclass(frozen=True)
class Statistic:
    """An estimate of each claim's elpd.

    Attributes
    ----------
    compute
        Gives the three columns from the scores and the log-likelihoods, by row and draw. The two
        are one array if the score is the usual one.
    trusted
        The diagnostic up to which claims may be interpolated.
    leaves_out
        Whether it undoes the claim's own part in the fit. If not, it gets the scores alone.
    """

    compute: Callable[[np.ndarray, np.ndarray], np.ndarray]
    trusted: float = np.inf
    leaves_out: bool = True


def _mean_probability(scores: np.ndarray, _: np.ndarray) -> np.ndarray:
    found = np.zeros((len(scores), 3))
    found[:, ELPD] = log_mean_exp(np.fmax(scores, -np.inf))  # as in sampling, a NaN is impossible
    return found


PREDICTIVE = Statistic(_mean_probability, leaves_out=False)
"""The log of the mean probability over the draws, which is the elpd of an unseen claim."""


class _Distinct:
    """Some of the claims' rows, with equal ones merged. `place` leads back to those rows.

    A row is `blurred` if it is scored on less than was seen of it.
    """

    def __init__(
        self, draws: Draws, rows: np.ndarray | slice, scored: Outcomes, seen: Outcomes
    ) -> None:
        claims, pattern = draws.spec.claims, draws.spec.regression.pattern
        # The likelihood does not bear on a score that is certain.
        certain = scored.kind[rows] == CERTAIN
        columns = [*seen.take(rows), *scored.take(rows), claims.lower[rows], pattern[rows]]
        if certain.any():
            blank = CERTAIN, 0, CERTAIN, 0, 0, 0
            columns = [np.where(certain, b, c) for b, c in zip(blank, columns, strict=True)]
        keys = columns[2:] if scored is seen else columns
        # Sorting by columns that vary is all that takes time here.
        order = np.lexsort([keys[1], *(c for c in keys if c is not keys[1] and c.min() < c.max())])
        starts = run_starts(*(key[order] for key in keys))
        first = order[starts]
        self.seen = Outcomes(*columns[:2]).take(first)
        self.scored = self.seen if scored is seen else Outcomes(*columns[2:4]).take(first)
        self.lower, self.pattern = columns[4][first], columns[5][first]
        self.blurred = (self.seen.kind != self.scored.kind) | (self.seen.z != self.scored.z)
        # Rows share their formulas if both kinds agree, so each pair of kinds gets a number.
        self.kind = self.seen.kind + len(KINDS) * np.where(self.blurred, 1 + self.scored.kind, 0)
        span = claims.span[rows][first]
        self.entry, self.loss = ((z * span).astype(np.float32) for z in (self.lower, self.seen.z))
        self.weight = np.add.reduceat(claims.weight[rows][order], starts)
        self.place = np.empty(len(order), dtype=np.int32)
        self.place[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))

    def by_kind(self, rows: np.ndarray, step: int) -> Iterator[np.ndarray]:
        """Give positions among `rows`, at most `step` at a time, that share their formulas."""
        kinds = self.kind[rows]
        for kind in np.unique(kinds):
            places = np.flatnonzero(kinds == kind)
            yield from (places[first : first + step] for first in range(0, len(places), step))

    def laws(self, laws: RowLaws, rows: np.ndarray) -> Laws:
        """Bind some rows."""
        return laws.of(self.pattern[rows], self.lower[rows])


def over_both_endings(
    columns: Callable[[Outcomes, np.ndarray | slice], np.ndarray],
    scored: Scored,
    rows: np.ndarray | None = None,
) -> np.ndarray:
    """Give the three ``columns(outcomes, rows)`` for some sorted rows, or for all.

    An undecided row gets the mean of its scores for ending below and for ending above, weighted by
    their chances. A side with no chance adds nothing.
    """
    result = columns(scored.outcomes, slice(None) if rows is None else rows)
    asked = slice(None) if rows is None else np.isin(scored.undecided, rows)
    if len(undecided := scored.undecided[asked]):
        places = undecided if rows is None else np.searchsorted(rows, undecided)
        chance = scored.chance[asked, None]
        above = np.where(chance > 0, chance * columns(scored.ending_above(), undecided), 0)
        below = np.where(chance < 1, (1 - chance) * result[places], 0)
        result[places, :DIAGNOSTIC] = (above + below)[:, :DIAGNOSTIC]
    return result


@dataclass(frozen=True, eq=False)
class Pointwise:
    """Applies statistics to the claims of some draws. With `exact`, nothing is interpolated."""

    draws: Draws
    exact: bool

    @cached_property
    def _laws(self) -> RowLaws:
        return RowLaws(self.draws, tabulated=not self.exact)

    @cached_property
    def _reference(self) -> RowLaws:
        """The laws of one draw: the middle one of the first chain."""
        return RowLaws(self.draws.thinned(1, chains=1), tabulated=False)

    def log_likelihood(self, row: int) -> np.ndarray:
        """Give one row's log-likelihood at each draw."""
        spec, rows = self.draws.spec, np.array([row])
        pattern, lower = spec.regression.pattern[rows], spec.claims.lower[rows]
        with np.errstate(all="ignore"):
            laws = self._laws.of(pattern, lower)
            return laws.log_probability(Outcomes.of(spec.claims).take(rows))[0]

    def apply(
        self, statistic: Statistic, scored: Scored, rows: np.ndarray | None = None
    ) -> np.ndarray:
        """Give the three columns for each of some sorted rows, or of all."""
        seen = None
        if statistic.leaves_out and not scored.usual.all():
            seen = Outcomes.of(self.draws.spec.claims)
        return over_both_endings(
            lambda outcomes, some: self.columns(statistic, outcomes, seen, some), scored, rows
        )

    def columns(
        self,
        statistic: Statistic,
        scored: Outcomes,
        seen: Outcomes | None,
        rows: np.ndarray | slice,
    ) -> np.ndarray:
        """Score some rows. `seen` is what the fit saw of them, if that matters and is more."""
        claims = _Distinct(self.draws, rows, scored, scored if seen is None else seen)
        with np.errstate(all="ignore"):
            found = self._interpolated(statistic, claims)[claims.place]
        if len(places := np.flatnonzero(claims.blurred[claims.place])):
            blurred = np.arange(len(scored.z))[rows][places]
            found[places, ELPD] += self.columns(PREDICTIVE, scored, None, blurred)[:, ELPD]
        return found

    def _relative(self, statistic: Statistic, claims: _Distinct, rows: np.ndarray) -> np.ndarray:
        """Compute the statistic, less a part of the elpd that is cheap to add back.

        What is left is small and smooth. That part is the score at the reference draw. For a
        blurred claim it is all but the penalty, since that much does not depend on its own size.
        """
        found = np.empty((len(rows), 3))
        # Rows with one deductible and like losses are taken together, since they share some work.
        order = np.lexsort([claims.loss[rows], claims.entry[rows]])
        parts = [order[part] for part in claims.by_kind(rows[order], self._laws.step)]

        def fill(part: np.ndarray) -> None:
            laws = claims.laws(self._laws, rows[part])
            scored, seen = claims.scored.take(rows[part]), claims.seen.take(rows[part])
            scores = laws.log_probability(scored)
            if claims.blurred[rows[part[0]]]:
                found[part] = statistic.compute(scores, laws.log_probability(seen))
                found[part, ELPD] = -found[part, PENALTY]
            else:
                found[part] = statistic.compute(scores, scores)
                found[part, ELPD] -= _finite(scores[:, self.draws.shape[1] // 2])

        for_each(fill, parts, "Scoring claims")
        return found

    def _interpolated(self, statistic: Statistic, claims: _Distinct) -> np.ndarray:
        spec, every = self.draws.spec, np.arange(len(claims.lower))
        where, result = SmoothSpace.of(spec), np.empty((len(every), 3))

        # A point to stay below may lie near the top or beyond it, where the usual axis runs away.
        def placed(z: np.ndarray, pattern: np.ndarray) -> np.ndarray:
            if spec.unknowns.chart.knots:
                return where.axis(z, pattern)
            return np.log(np.maximum(z, np.finfo(float).tiny)) / 2

        at_cut = claims.seen.kind >= BEYOND
        axis = where.axis(np.where(at_cut, 0.5, claims.seen.z), claims.pattern)
        axis[at_cut] = placed(claims.seen.z[at_cut], claims.pattern[at_cut])
        least = len(every) if self.exact or self.draws.size < _FEW_DRAWS else _SMALL_GROUP
        units = np.where(claims.blurred, axis / _WIDER, axis)
        # New claims may lie outside [0, 1], where the axis does not reach.
        inside = (claims.lower >= 0) & (claims.seen.z <= 1)
        kinds = 2 * claims.kind + (claims.lower > 0)
        groups, few = where.groups(units[inside], claims.pattern[inside], least, kinds[inside])
        among = every[inside]
        groups, few = [among[group] for group in groups], np.r_[among[few], every[~inside]]

        def box_of(rows: np.ndarray) -> Box:
            pattern, lower, axes = claims.pattern[rows], claims.lower[rows], [axis[rows]]
            if lower[0]:
                axes.append(where.axis(lower, pattern))
            if claims.blurred[rows[0]]:
                axes.append(placed(claims.scored.z[rows], pattern))
            return Box.of(rows, axes, where.features[pattern])

        def compute(rows: np.ndarray) -> np.ndarray:
            return self._relative(statistic, claims, rows)

        def trusted(found: np.ndarray) -> np.ndarray:
            return np.isfinite(found).all(axis=1) & (found[:, DIAGNOSTIC] < statistic.trusted)

        def allowance(rows: np.ndarray) -> float:
            return _BUDGET * max(1 / spec.claims.count, _LEAST_SHARE / claims.weight[rows].sum())

        result[few] = compute(few)
        interpolate(compute, box_of, groups, allowance, trusted, result)
        plain = np.flatnonzero(~claims.blurred)
        for part in claims.by_kind(plain, CHUNK):
            rows = plain[part]
            laws = claims.laws(self._reference, rows)
            result[rows, ELPD] += _finite(laws.log_probability(claims.scored.take(rows))[:, 0])
        return result


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)
