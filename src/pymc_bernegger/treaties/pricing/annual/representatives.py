"""A few weighted risks that stand for all those exposed to a layer.

Tabulating thousands of risks under thousands of draws would take minutes. The method here is an
empirical quadrature rule. Yano and Patera (2019) find theirs by linear programming, and we find
ours by non-negative least squares:

1. Under some pilot draws, every row is described by its `Features`: what it adds to a year.
2. Priority sampling (Duffield, Lund and Thorup 2007) keeps a pool of candidates, so that the
   description of a large book is never held whole.
3. Non-negative least squares finds weights for the candidates that reproduce the book's total of
   each feature. It uses about as many rows as the features have independent directions.
4. A quarter of the pilot draws is held out of step 3, so the error, which is measured at all of
   them, includes that at draws which played no part in the choice.

In a very large book even step 1 would be slow. So a systematic sample first takes its place, if
under two draws its two interleaved halves have the same features.

References
----------
Yano and Patera, *An LP empirical quadrature procedure for reduced basis treatment of parametrized
nonlinear PDEs*, Computer Methods in Applied Mechanics and Engineering 344 (2019). Duffield, Lund
and Thorup, *Priority sampling for estimation of arbitrary subset sums*, Journal of the ACM 54
(2007).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import sparse
from scipy.linalg import eigh
from scipy.optimize import nnls

from pymc_bernegger._base.weighted_samples import systematic_sample
from pymc_bernegger.modelling.risks.modelled import ModelledRisks
from pymc_bernegger.modelling.specification.draws import spaced
from pymc_bernegger.treaties.pricing.annual.tabulation import (
    COARSE,
    MEAN_WEIGHTS,
    RisksInLayer,
    Tabulation,
    tabulate,
)

MOST_POINT_MASSES = 8
"""How many policy limits inside a layer keep their exact places. Books have few common ones."""

_ROWS_TIMES_DRAWS_AT_ONCE = 2**15  # keeps a table to about twenty megabytes
# The degree of the polynomials in the log of the loss that describe the claims' sizes, and the
# number of bands of that log in which point masses are matched. With 6 and 16, a layer with a large
# aggregate deductible missed its stated accuracy in half of the books that were tried.
_SIZE_DEGREE, _BANDS = 10, 48
_LOG_RANGE = 1e-4  # of the layer; below it, the scale of those logs turns linear
_COMMON_LIMIT = 0.01  # a limit that this share of the rows have keeps its exact place
_JUST = 1e-9  # a relative step that passes a point mass and nothing else

BOOK_ERROR = 1e-3
"""The stated accuracy of a draw whose rows are representatives, relative to each figure."""

MOST_ERROR = 1e-2
"""A numerical error above this would show in a price, so it is refined or else refused."""

# All the rows are used if they are too few to reduce, or if that takes under about a second.
_TOO_FEW_ROWS, _CHEAP_ROWS_TIMES_DRAWS = 24, 100_000
# Least squares may choose this many rows, so a book of no more is used whole if they fall short.
_MOST_ROWS = 400
# A larger book is used whole if the error would be too much, and that takes under about a minute.
_MOST_ROWS_TIMES_DRAWS = 5_000_000
_CANDIDATES = 1024  # a few for each row that may be chosen
_GOLDEN_RATIO = (1 + 5**0.5) / 2
# The first number of pilot draws serves most books. A hierarchy needs more than it has groups, and
# the second serves about a hundred.
_PILOT_DRAWS, _HELD_OUT_EVERY = (40, 160), 4
# A direction of the features that is weaker than this, beside the strongest, is not matched.
_WEAKEST_DIRECTION = 1e-5
# A draw with almost no claims in the layer is judged as if it had this share of the median's.
_LEAST_SIZE = 1e-3
_SAMPLE_DRAWS, _SAMPLE_ERROR = 2, BOOK_ERROR / 4  # a sample errs much the same in every draw
_THINNED_ROWS = (1024, 8192)  # the first serves risks that differ in little but their size
_SAMPLE_ROWS = 4096  # these give a standard deviation to about 0.1%


class Features(NamedTuple):
    """What each row adds to a year, as a few numbers that add up over the rows, on the last axis.

    They are what decides a year: the first two moments of its total, its numbers of claims and of
    total losses, and the shape of a claim's distribution. That shape matters only through smooth
    sums over the claims' sizes, and through the places of the point masses.

    The first four have a row for each pilot draw. `shape` has one for each feature of the claims'
    sizes and point masses, counts claims, and is the mean over those draws. It ends with each
    draw's own claims that pass an annual term, since a mean of those is not enough.
    """

    mean: np.ndarray
    square: np.ndarray
    claim_count: np.ndarray
    total_losses: np.ndarray
    shape: np.ndarray

    @classmethod
    def side_by_side(cls, parts: Sequence[Self], kept: np.ndarray | slice = slice(None)) -> Self:
        """Join the features of several sets of rows, and keep some of the rows."""
        return cls(*(np.hstack(each)[:, kept] for each in zip(*parts, strict=True)))

    def at(self, draws: np.ndarray) -> Self:
        """Select among the pilot draws."""
        *by_draw, shape = self
        return type(self)._make([*(feature[draws] for feature in by_draw), shape])

    def total(self) -> Self:
        """Add up the rows into one."""
        return type(self)(*(feature.sum(axis=1, keepdims=True) for feature in self))


class _LogScale(NamedTuple):
    """Places the losses to a layer between 0 and 1, by the log of the loss plus `shift`.

    Claims thin out by ratios of the whole loss, so this scale spreads them evenly.
    """

    shift: float
    top: float

    @classmethod
    def of(cls, in_layer: RisksInLayer) -> Self:
        """Shift by the whole loss at which the layer attaches."""
        cover, top = in_layer.risks.cover, in_layer.cap.max()
        # This only sets a scale, so the first row's deductible will do. A listing's is negative.
        loss_at_attachment = abs(in_layer.layer.attachment + cover.start[0] * cover.span[0])
        return cls(np.clip(loss_at_attachment, _LOG_RANGE * top, top), top)

    def place(self, loss: np.ndarray) -> np.ndarray:
        """Give the place of each loss."""
        return np.log1p(loss / self.shift) / np.log1p(self.top / self.shift)

    def slope(self, loss: np.ndarray) -> np.ndarray:
        """Give the derivative of `place`."""
        return 1 / (loss + self.shift) / np.log1p(self.top / self.shift)


def _remainders(in_layer: RisksInLayer) -> np.ndarray:
    """Give what each annual term leaves after whole total losses, if it leaves anything."""
    terms = in_layer.layer.aggregate_deductible + np.array([0, in_layer.layer.annual_limit])
    remainders = terms[np.isfinite(terms)] % in_layer.cap.max()
    return remainders[remainders > 0]


def common_limits(in_layer: RisksInLayer) -> np.ndarray:
    """List the policy limits inside the layer that many rows share, as losses to it."""
    caps, rows = np.unique(in_layer.cap[in_layer.cap < in_layer.cap.max()], return_counts=True)
    commonest = np.argsort(-rows)[:MOST_POINT_MASSES]
    return caps[commonest[rows[commonest] > max(1, _COMMON_LIMIT * len(in_layer))]]


def _critical_losses(in_layer: RisksInLayer) -> np.ndarray:
    """List the losses that no point mass may be moved across, each as just below and just above.

    They are the book's common limits, and what each annual term leaves after whole total losses.
    """
    losses = np.r_[common_limits(in_layer), _remainders(in_layer)]
    return np.r_[losses * (1 - _JUST), losses * (1 + _JUST)]


def _point_mass_shares(
    in_layer: RisksInLayer, scale: _LogScale, critical: np.ndarray
) -> np.ndarray:
    """Say how much of each row's point mass counts towards each of the features of such masses.

    A mass is shared between the two nearest edges of some bands, and counts in full for each
    `critical` loss below it. Total losses have a feature of their own, and count for none of these.
    """
    distance = np.abs(_BANDS * scale.place(in_layer.cap) - np.arange(_BANDS + 1)[:, None])
    is_above = in_layer.cap > critical[:, None]
    return np.vstack([np.maximum(0, 1 - distance), is_above]) * (in_layer.cap < scale.top)


def _size_moments(table: Tabulation, scale: _LogScale) -> np.ndarray:
    """Integrate each panel's number of claims against a few Chebyshev polynomials of the place."""
    loss = table.panels.nodes()
    polynomials = chebvander(2 * scale.place(loss) - 1, _SIZE_DEGREE)
    weights = MEAN_WEIGHTS[:, None] * table.panels.width * scale.slope(loss)
    return np.einsum("np,npk->kp", weights * table.rates.mean(axis=1), polynomials)


def _features(table: Tabulation, cap: np.ndarray, scale: _LogScale, shares: np.ndarray) -> Features:
    """Read some rows' features from their table, given their caps and `_point_mass_shares`."""
    panels, rates = table
    each = np.arange(len(panels.row))
    by_row = sparse.csr_array((np.ones(len(each)), (each, panels.row)))
    weights = MEAN_WEIGHTS[:, None] * panels.width
    at_cap = (rates[-1] * (panels.high == cap[panels.row])) @ by_row
    return Features(
        mean=np.einsum("np,ndp->dp", weights, rates) @ by_row,
        square=np.einsum("np,ndp->dp", 2 * panels.nodes() * weights, rates) @ by_row,
        claim_count=(rates[0] * (panels.low == 0)) @ by_row,
        total_losses=at_cap * (cap == scale.top),
        shape=np.vstack([_size_moments(table, scale) @ by_row, shares * at_cap.mean(axis=0)]),
    )


def _described(in_layer: RisksInLayer, draws: np.ndarray) -> Iterator[tuple[np.ndarray, Features]]:
    """Yield the rows a few at a time, with their features under some draws."""
    scale, critical = _LogScale.of(in_layer), _critical_losses(in_layer)
    terms = _remainders(in_layer)[:, None] * (1 + _JUST)
    at_once = max(1, _ROWS_TIMES_DRAWS_AT_ONCE // len(draws))
    for rows in np.split(np.arange(len(in_layer)), range(at_once, len(in_layer), at_once)):
        some = in_layer.take(rows)
        table = tabulate(some, some.whole_ranges, draws, COARSE)
        shares = _point_mass_shares(some, scale, critical)
        found = _features(table, some.cap, scale, shares)
        # The chance of passing an annual term also rests on the partial losses that pass it alone.
        each = np.arange(len(some))
        passing = (some.rate_above(draws, each, x) * (some.cap > x) for x in terms)
        yield rows, found._replace(shape=np.vstack([found.shape, *passing]))


class Chosen(NamedTuple):
    """Rows with weights, and whether they give exactly what the whole book gives.

    `mean_error` is the relative error of their expected loss. `shape_error` is that of the other
    figures, once the rows are scaled to the right expected loss.
    """

    in_layer: RisksInLayer
    exact: bool
    mean_error: float = 0.0
    shape_error: float = 0.0


class _Pool(NamedTuple):
    """The rows from which representatives may be chosen, with their features and priorities."""

    rows: np.ndarray
    features: Features
    priorities: np.ndarray

    @classmethod
    def best_of(cls, pools: Sequence[Self]) -> Self:
        """Join pools, and keep the rows of the highest priority."""
        rows = np.concatenate([pool.rows for pool in pools])
        priorities = np.concatenate([pool.priorities for pool in pools])
        kept = np.argsort(-priorities)[:_CANDIDATES]
        features = Features.side_by_side([pool.features for pool in pools], kept)
        return cls(rows[kept], features, priorities[kept])


def _size(features: Features) -> np.ndarray:
    """Give the geometric mean of each row's cost and its count, since both must be matched."""
    return np.sqrt(features.mean.mean(axis=0)) * np.sqrt(features.claim_count.mean(axis=0))


def _candidates(in_layer: RisksInLayer, draws: np.ndarray) -> tuple[_Pool, Features]:
    """Pass once through the book; give a pool of its rows, and the totals of all rows' features."""
    # These are uniform, and fall evenly among the rows of each cap, which random ones would not.
    uniform = (1 + np.argsort(np.argsort(in_layer.cap, kind="stable"))) * _GOLDEN_RATIO % 1
    pools: list[_Pool] = []
    totals = []
    for rows, features in _described(in_layer, draws):
        # Dividing each row's size by a uniform number makes large rows likely to be kept.
        pools.append(_Pool(rows, features, _size(features) / uniform[rows]))
        pools = [_Pool.best_of(pools)]
        totals.append(features.total())
    return pools[0], Features.side_by_side(totals).total()


def _relative(features: Features, totals: Features) -> Features:
    """Divide features by the size against which each is judged, so that errors are relative."""

    def size(total: np.ndarray) -> np.ndarray:
        return np.maximum(total, _LEAST_SIZE * np.median(total) + np.finfo(float).tiny)

    claim_count = size(totals.claim_count)
    sizes = size(totals.mean), size(totals.square), claim_count, claim_count, claim_count.mean()
    return Features(*(feature / each for feature, each in zip(features, sizes, strict=True)))


def _strong_directions(matrix: np.ndarray) -> np.ndarray:
    """Give, as rows, the principal components of a matrix's columns that are worth matching.

    Draws are so alike that the features have few of them, and matching those takes as few rows.
    """
    # The product is symmetric, and its transpose is in the order that LAPACK need not copy.
    squares, directions = eigh((matrix @ matrix.T).T, overwrite_a=True)
    return directions[:, squares > _WEAKEST_DIRECTION**2 * squares[-1]].T


def _weights(pool: Features, totals: Features, used: np.ndarray) -> np.ndarray:
    """Solve for weights that match the totals at the pilot draws `used`."""
    matrix, target = np.vstack(pool.at(used)), np.vstack(totals.at(used))[:, 0]
    # Columns of equal length let small rows count as much as large ones in the directions.
    lengths = np.linalg.norm(matrix, axis=0) + np.finfo(float).tiny
    matrix /= lengths
    strong = _strong_directions(matrix)
    return nnls(strong @ matrix, strong @ target, maxiter=100 * _CANDIDATES)[0] / lengths


def _errors(found: Features, totals: Features) -> tuple[float, float]:
    """Give the error of the expected loss, and that of the other features after scaling to it."""
    scale = found.mean / np.maximum(totals.mean, np.finfo(float).tiny)
    gaps = [np.abs(a - scale * b).max() for a, b in zip(found[:-1], totals[:-1], strict=True)]
    # The gaps are in the variance and in counts, and are halved: a standard deviation has half the
    # relative error of its variance, and a chance such as 1 - exp(-count) moves less than its
    # count. The features of size are a rule of thumb, which the tests hold against whole books:
    # each moves a probability by under a quarter of its own error.
    shape_error = max(max(gaps) / 2, np.abs(found.shape - totals.shape).max() / 4)
    return float(np.abs(found.mean - totals.mean).max()), float(shape_error)


def _from_pilot(in_layer: RisksInLayer, draws: np.ndarray) -> tuple[Chosen, bool]:
    """Take the four steps with some pilot draws, and say whether more of them could do better."""
    (rows, pool, _), totals = _candidates(in_layer, draws)  # steps 1 and 2
    if not totals.mean.any():  # no claim reaches the layer, and one row shows that exactly
        return Chosen(in_layer.take(rows[:1]), exact=True), False
    pool, totals = _relative(pool, totals), _relative(totals, totals)
    held_out = (np.arange(len(draws)) % _HELD_OUT_EVERY == 0) & (len(draws) < in_layer.risks.draws)
    weights = _weights(pool, totals, ~held_out)  # step 3
    found = Features(*(feature @ weights[:, None] for feature in pool))
    kept = in_layer.take(rows[weights > 0], weights[weights > 0])
    errors = _errors(found, totals)  # step 4
    at_those_used = _errors(found.at(~held_out), totals.at(~held_out))
    return Chosen(kept, False, *errors), max(errors) > max(at_those_used)


def _halves(in_layer: RisksInLayer, count: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Sample so many rows, and give their numbers and the weights of each half of the sample.

    `count` is each row's number of claims. A half has the book's count between any two losses at
    which a point mass matters, since a sample would otherwise err most in those.
    """
    taken, weight = _sample(in_layer.risks, count * np.sqrt(in_layer.cap), rows)
    # The halves take turns as in ABBA, so that neither has the larger risks. A row that is taken
    # for certain is in both.
    turn = np.cumsum(weight > 1) // 2 % 2
    weights = np.where(weight > 1, 2 * weight * [turn, 1 - turn], 1.0)
    edges = np.sort(np.r_[_critical_losses(in_layer), in_layer.cap.max() * (1 - _JUST)])
    stratum = np.searchsorted(edges, in_layer.cap)
    for half in weights:
        whole = np.bincount(stratum, count)
        found = np.bincount(stratum[taken], half * count[taken], len(whole))
        half *= (whole / np.where(found > 0, found, 1.0))[stratum[taken]]
    return taken, weights


def _thinned(in_layer: RisksInLayer) -> Chosen:
    """Give a sample of a very large book, if that has nearly its shape; and otherwise the book."""
    if 2 * _THINNED_ROWS[0] >= len(in_layer):
        return Chosen(in_layer, exact=True)
    draws = spaced(in_layer.risks.draws, _SAMPLE_DRAWS)
    count = np.ravel(in_layer.rate_above(draws[:1], np.arange(len(in_layer)), np.zeros(1)))
    for rows in (rows for rows in _THINNED_ROWS if 2 * rows < np.count_nonzero(count)):
        taken, weights = _halves(in_layer, count, rows)
        described = _described(in_layer.take(taken), draws)
        features = Features.side_by_side([each for _, each in described])
        half, both = (
            Features(*(feature @ own[:, None] for feature in features))
            for own in (weights[0], weights.mean(axis=0))
        )
        errors = _errors(_relative(half, both), _relative(both, both))
        if errors[1] <= _SAMPLE_ERROR:
            return Chosen(in_layer.take(taken, weights.mean(axis=0)), False, *errors)
    return Chosen(in_layer, exact=True)


def represent(in_layer: RisksInLayer) -> Chosen:
    """Choose the rows to tabulate under every draw: all of them, if they are few."""
    risks = in_layer.risks
    few = int(np.clip(_CHEAP_ROWS_TIMES_DRAWS // risks.draws, _TOO_FEW_ROWS, _MOST_ROWS))
    if len(merged := in_layer.merged(few)) <= few:
        return Chosen(merged, exact=True)
    sample = _thinned(in_layer)
    for pilot in dict.fromkeys(min(count, risks.draws) for count in _PILOT_DRAWS):
        own, may_gain = _from_pilot(sample.in_layer, spaced(risks.draws, pilot))
        errors = own.mean_error + sample.mean_error, own.shape_error + sample.shape_error
        chosen = Chosen(own.in_layer, own.exact and sample.exact, *errors)
        # The pilot may miss the worst draw, so half the stated error is the test.
        if max(own.mean_error, own.shape_error) <= BOOK_ERROR / 2:
            return chosen
        if not may_gain:
            break
    is_affordable = len(risks) * risks.draws <= _MOST_ROWS_TIMES_DRAWS
    if len(risks) <= _MOST_ROWS or (chosen.shape_error > MOST_ERROR and is_affordable):
        return Chosen(in_layer, exact=True)
    return chosen


def sampled(risks: ModelledRisks, size: np.ndarray) -> ModelledRisks:
    """Keep a few thousand rows of a large book, for results that need no more."""
    return (
        risks if np.count_nonzero(size > 0) <= _SAMPLE_ROWS else risks.take(*_sample(risks, size))
    )


def _sample(
    risks: ModelledRisks, size: np.ndarray, count: int = _SAMPLE_ROWS
) -> tuple[np.ndarray, np.ndarray]:
    """Give the numbers of `count` rows, and their weights.

    This is systematic sampling in the order of what the rows can pay, with probabilities in
    proportion to their `size`, and inverse-probability weights.
    """
    rows = np.flatnonzero(size > 0)
    if len(rows) <= count:
        return rows, np.ones(len(rows))
    rows = rows[np.lexsort([risks.cover.span[rows], risks.most_paid[rows]])]
    # If the k largest rows are taken for certain, each other row of the sample stands for an equal
    # part of the size that is left. The right k is the one that makes this part the least.
    size_left = np.cumsum(np.sort(size[rows]))[::-1][:count]
    part = np.min(size_left / np.arange(count, 0, -1))
    chance = np.minimum(size[rows] / part, 1.0)
    taken = systematic_sample(chance, count)
    return rows[taken], 1 / chance[taken]
