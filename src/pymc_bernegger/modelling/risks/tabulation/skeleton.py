"""Sums over many rows and draws, from a few whole rows and a few whole draws.

This is the skeleton, or cross, approximation of a matrix (Goreinov, Tyrtyshnikov and Zamarashkin,
*A theory of pseudoskeleton approximations*, Linear Algebra and its Applications 261, 1997).

1. Every row is evaluated under some pilot draws.
2. A pivoted QR factorisation chooses the rows that are least like one another, which includes any
   that lie far from the rest. Least squares gives them the weights that reproduce the pilot's sums.
3. The pilot is enlarged until those weights also reproduce the sums of draws that were held out.
4. The chosen rows are evaluated under every draw. That gives each draw's sum, and also weights for
   the pilot draws, with which those give each row's mean over the draws.
5. Both are worked out again with fewer rows. A draw or a row that this changes is done exactly.

In a very large book even step 1 would be slow. But its risks then differ mostly in their size, so
`between_sizes` first reads most of them from their neighbours.
"""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from pymc_bernegger.modelling.contracts.cover import Cover
from pymc_bernegger.modelling.risks.tabulation.prices import (
    ERROR,
    MOST_ROWS,
    LogPrices,
    PartialSums,
    Prices,
    Sums,
    kinds_of,
    scaled,
)
from pymc_bernegger.modelling.specification.draws import spaced

_FIRST_PILOT, _GROWTH, _HELD_OUT = 56, 1.6, 16
_ROWS_PER_DRAW = 0.75  # of the pilot; the draws to spare keep least squares from fitting noise
_FEWER = 0.75  # of the rows, for step 5; they have over twice the error
# If the error falls too slowly for so many larger pilots to do, the rows have too many effects of
# their own for a skeleton to pay. Within 30 times the aim two more pilots usually do, though chance
# can hide the fall.
_MORE_PILOTS, _NEARLY = 3, 30
_TINY = np.finfo(float).tiny
# If a row has this many times the share of a sum that it had in any pilot draw, so may one that was
# not chosen. Such a draw is done exactly.
_MOST_EXCESS = 10
_SAME_PRICES = 1e-13  # a direction that is weaker than this, beside the strongest, is rounding
# Neighbours are this far apart in the log of the size, and a cubic goes through four of them. It
# follows a power of the size to about seven digits.
_SIZE_STEP, _NEIGHBOURS = 0.02, 4
_MOST_AMPLIFICATION = 4  # of the neighbours' own errors, by weights of both signs
_CHECKED_DRAWS, _MARGIN = 3, 5  # they must do this much better than is promised of all the draws
_DIGITS = 9  # of the log of a term; it may have been divided by a size, and multiplied again


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Multiply for each figure, which is the first axis."""
    return (matrix @ vector[..., None])[..., 0]


def _solve(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solve by least squares for each figure."""
    options = {"cond": _SAME_PRICES, "lapack_driver": "gelsy", "check_finite": False}
    return np.array([linalg.lstsq(*own, **options)[0] for own in zip(matrix, target, strict=True)])


def _agree(found: np.ndarray, expected: np.ndarray, error: float) -> np.ndarray:
    """Mark the columns in which every figure is finite, and within a relative error."""
    return ((np.abs(found - expected) <= error * expected) & (expected < np.inf)).all(axis=0)


class _Pilot(NamedTuple):
    """The prices of all the rows under some draws, as ``exp(top) * values * unit``.

    `values` has the shape (figures, draws, rows), and is near 1 so that each draw and row counts.
    """

    top: np.ndarray
    values: np.ndarray
    unit: np.ndarray

    @classmethod
    def of(cls, logs: np.ndarray, before: Self | None) -> Self:
        """Add draws, by their logs, to any that it had. Those that are infinite are left out."""
        top, values = scaled(logs)
        if not (is_finite := (logs.max(axis=-1) < np.inf).all(axis=0)).all():
            top, values = top[:, is_finite], values[:, is_finite]  # step 5 finds them
        unit = values.mean(axis=1) + _TINY if before is None else before.unit
        values /= unit[:, None]
        if before is None:
            return cls(top, values, unit)
        return cls(np.hstack([before.top, top]), np.hstack([before.values, values]), unit)

    def least_alike(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Choose rows by pivoted QR. A random projection makes that quick, and keeps its choice."""
        used = self.values[:, _HELD_OUT:]
        projected = sum(rng.normal(size=(count + _HELD_OUT, len(each))) @ each for each in used)
        return linalg.qr(projected, mode="r", pivoting=True, check_finite=False)[1][:count]

    def totals(self, weights: np.ndarray) -> np.ndarray:
        """Add up the rows, in units of ``exp(top)``."""
        return _times(self.values, self.unit * weights)


def _chosen(
    prices: Prices, rows: np.ndarray, weights: np.ndarray
) -> tuple[_Pilot, np.ndarray] | None:
    """Take steps 1 to 3, unless they and step 4 would take half the time of all the prices."""
    rng = np.random.default_rng(0)  # fixed, so that a price repeats
    draws, size, pilot = rng.permutation(prices.draws), _FIRST_PILOT, None
    done, before = 0, np.inf
    # Step 4 needs all the chosen rows in one block.
    while (
        size <= MOST_ROWS
        and 2 * ((size + _HELD_OUT) / prices.draws + _ROWS_PER_DRAW * size / len(rows)) < 1
    ):
        pilot = _Pilot.of(prices.logs(draws[done : size + _HELD_OUT], rows), pilot)
        if (usable := pilot.top.shape[1] - _HELD_OUT) < size / 2:
            return None
        chosen = pilot.least_alike(int(_ROWS_PER_DRAW * usable), rng)
        own, totals = pilot.values[..., chosen[: int(_FEWER * len(chosen))]], pilot.totals(weights)
        found = _times(own[:, :_HELD_OUT], _solve(own[:, _HELD_OUT:], totals[:, _HELD_OUT:]))
        gaps = np.abs((found - totals[:, :_HELD_OUT]) / (totals[:, :_HELD_OUT] + _TINY)).max(axis=0)
        if (error := np.sort(gaps)[-2]) <= ERROR:  # then few draws will fail step 5
            return pilot, chosen
        if not error * min((error / before) ** _MORE_PILOTS, 1 / _NEARLY) <= ERROR:
            return None
        done, size, before = size + _HELD_OUT, int(_GROWTH * size), error
    return None


@np.errstate(all="ignore")  # what is not finite fails its check
def add_by_skeleton(sums: Sums, prices: Prices, rows: np.ndarray, weights: np.ndarray) -> bool:
    """Add some rows to the sums, if that saves time. `weights` are those of all the rows."""
    if (found := _chosen(prices, rows, weights[rows])) is None:
        return False
    (pilot, chosen), draws = found, np.arange(prices.draws)
    own, known = pilot.values[..., chosen], pilot.totals(weights[rows])
    counts, unit = (len(chosen), int(_FEWER * len(chosen))), pilot.unit[:, None, chosen]
    shares = np.zeros((len(own), len(chosen), 2))  # of each chosen row, with all and with fewer
    for column, count in enumerate(counts):
        shares[:, :count, column] = _solve(own[..., :count], known)
    most = _MOST_EXCESS * (own / (known[..., None] + _TINY)).max(axis=1, keepdims=True)

    def add_up(block: LogPrices) -> tuple[PartialSums, np.ndarray]:
        """Take step 4 for some draws, and step 5. Also add up the chosen rows over those draws."""
        top, values = scaled(block.logs)
        values /= unit
        totals, rougher = np.moveaxis(values @ shares, -1, 0)
        is_usual = (values <= most * totals[..., None]).all(axis=(0, 2))
        good = _agree(rougher, totals, 2 * ERROR) & is_usual
        by_row = _times(values[:, good].mT, np.exp(top[:, good])) if sums.with_means else 0 * unit
        return PartialSums(block.draws[good], top[:, good], totals[:, good]), by_row

    parts, by_row = zip(*prices.exactly(draws, rows[chosen], add_up), strict=True)
    sums.add(parts)
    good = np.isin(draws, np.concatenate([part.draws for part in parts]))
    if sums.with_means:
        mean = np.sum(by_row, axis=0) / prices.draws
        means, rougher = (
            pilot.unit * _times(pilot.values.mT, _solve(own[..., :n].mT, mean[:, :n]))
            for n in counts
        )
        served = _agree(rougher, means, 2 * ERROR)
        sums.means[:, rows[served]] += means[:, served]
        sums.add(prices.exactly(draws[good], rows[~served], partial(sums.partial, 0 * weights)))
    sums.add(prices.exactly(draws[~good], rows, partial(sums.partial, weights)))
    return True


def _commonest_reading(*readings: np.ndarray) -> list[np.ndarray]:
    """Give each row the reading of a term that most rows share: its number, and its value."""
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.log(np.abs(readings)).round(_DIGITS)
    best = np.argmax([np.bincount(kind)[kind] for kind in map(kinds_of, values)], axis=0)
    return [best, np.choose(best, values)]


def _readings(cover: Cover) -> list[np.ndarray]:
    width = cover.stop - cover.start
    return [
        *_commonest_reading(cover.start, cover.start * cover.span),
        *_commonest_reading(cover.entry, cover.entry * cover.span),
        *_commonest_reading(cover.stop, width, width * cover.span),
    ]


def between_sizes(prices: Prices, rows: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """Give the rows that must be evaluated, and the matrix from their prices to those of all.

    Risks are neighbours if their terms are the same, in money or as shares of their size. Every
    row's interpolation is checked under a few draws, and one that fails is evaluated itself.
    """
    # Any covers between the first and the last are other options for the same rows.
    covers = [prices.covers[place].take(rows) for place in (0, -1)]
    terms, size = (
        kinds_of(*(x for cover in covers for x in _readings(cover))),
        np.log(covers[0].span),
    )
    _, nodes, cell = np.unique(
        kinds_of(terms, size // _SIZE_STEP), return_index=True, return_inverse=True
    )
    first, stop = (np.searchsorted(terms[nodes], terms, side) for side in ("left", "right"))
    lowest = np.clip(cell - (size < size[nodes][cell]) - 1, first, stop - _NEIGHBOURS)
    near = nodes[np.maximum(lowest, 0) + np.arange(_NEIGHBOURS)[:, None].clip(max=len(nodes) - 1)]
    with np.errstate(all="ignore"):  # too few neighbours give no number, which fails the check
        factors = (size - size[near]) / (size[near][:, None] - size[near])
        factors[np.diag_indices(_NEIGHBOURS)] = 1.0
        shares = factors.prod(axis=1)  # Lagrange's formula
        exact = np.exp(prices.logs(spaced(prices.draws, _CHECKED_DRAWS), rows)).reshape(
            -1, len(rows)
        )
        served = _agree(np.einsum("fnr,nr->fr", exact[:, near], shares), exact, ERROR / _MARGIN)
    served &= (stop - first >= _NEIGHBOURS) & (np.abs(shares).sum(axis=0) <= _MOST_AMPLIFICATION)
    each = np.arange(len(rows))
    shares = np.where(served, shares, np.eye(_NEIGHBOURS, 1))
    needed, column = np.unique(np.where(served, near, each).ravel(), return_inverse=True)
    return rows[needed], sparse.csr_array((shares.ravel(), (np.tile(each, _NEIGHBOURS), column)))
