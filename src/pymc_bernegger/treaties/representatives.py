"""A few rows that stand for all the risks that reach a layer.

The rows get weights under which they reproduce the whole book's numbers of claims, moments and
point masses at some pilot draws. The error is measured at other draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import sparse
from scipy.optimize import nnls

from pymc_bernegger.pricing.layer import Layer
from pymc_bernegger.specification.draws import spaced
from pymc_bernegger.treaties.severity import (
    COARSE,
    WEIGHTS,
    Panels,
    Risks,
    tabulate,
)

BOOK_ERROR = 1e-3
"""What representative rows may add to the error of a draw, relatively."""

HEAPS = 8
"""The most point masses inside a layer that are kept in their exact places."""

_AIM = 1e-4
_MOST_ROWS, _POOL, _SAMPLE = 400, 1024, 4096
_ROUNDING = 1e-13
_FIGURES = 6  # in `_describe`, for each draw


@dataclass(frozen=True, eq=False)
class Reach:
    """The rows whose policies can pay into a layer, and the most that each can lose to it.

    An unlimited row's `cap` is the horizon beyond which it has next to no claims.
    """

    risks: Risks
    layer: Layer
    rows: np.ndarray
    cap: np.ndarray
    unlimited: np.ndarray

    @classmethod
    def of(cls, risks: Risks, layer: Layer) -> Self:
        """Take a policy that ends within rounding of an end of the layer to end at it."""
        cap = risks.pays - layer.attachment
        rows = np.flatnonzero(cap > _ROUNDING * layer.attachment)
        full = risks.pays[rows] >= (layer.attachment + layer.limit) * (1 - _ROUNDING)
        cap = np.where(full, layer.limit, cap[rows])
        unlimited = np.isinf(cap)
        if unlimited.any():
            cap[unlimited] = _horizon(risks, layer, rows[unlimited], cap[~unlimited].max(initial=0))
        return cls(risks, layer, rows, cap, unlimited)

    def panels(self, places: slice | np.ndarray) -> Panels:
        """Give one panel for each of some rows."""
        return Panels(self.rows[places], np.zeros_like(self.cap[places]), self.cap[places])

    def blocks(self, draws: np.ndarray) -> Iterator[tuple[slice, Panels, np.ndarray]]:
        """Tabulate all the rows roughly, a few at a time."""
        step = max(1, 2**14 // len(draws))
        for first in range(0, len(self.rows), step):
            some = slice(first, first + step)
            whole = self.panels(some)
            yield some, *tabulate(self.risks, self.layer.attachment, whole, draws, COARSE)


def _horizon(risks: Risks, layer: Layer, rows: np.ndarray, least: float) -> float:
    rows = rows[spaced(len(rows), 16)]
    losses = np.r_[0, 10.0 ** np.arange(-20, 70)]
    payment = layer.attachment + losses[:, None, None] + np.zeros(len(rows))
    rate = risks.rate(risks.pilot(64), rows, payment).sum(axis=(1, 2))
    horizon = losses[1:][np.r_[rate[1:-1] <= 1e-10 * rate[0], True]][0]
    year = layer.aggregate_deductible + (layer.annual_limit if layer.annual_limit < np.inf else 0)
    return max(horizon, 2 * year, 2 * least)


def _marks(reach: Reach) -> np.ndarray:
    """Find the losses at which a point mass matters: heaps of limits, and the annual terms."""
    top, layer = reach.cap.max(), reach.layer
    caps, counts = np.unique(reach.cap[reach.cap < top], return_counts=True)
    order = np.argsort(-counts)[:HEAPS]
    heaps = caps[order[counts[order] > max(1, 0.01 * len(reach.cap))]]
    year = layer.aggregate_deductible + np.array([0, layer.annual_limit])
    year = year[np.isfinite(year)] % top
    near = np.r_[heaps, year[year > 0]]
    return np.r_[near * (1 - 1e-9), near * (1 + 1e-9)]


def _describe(
    reach: Reach, some: slice, panels: Panels, values: np.ndarray, marks: np.ndarray
) -> np.ndarray:
    """Give what each of some rows adds to the figures that are matched, a column a row.

    First come each draw's mean, square, two lower moments, count and total losses. The rest is
    the mean over the draws of finer things: more moments, and where the point masses lie.
    """
    rows, cap, top = reach.rows[some], reach.cap[some], reach.cap.max()
    owner = np.searchsorted(rows, panels.rows)
    gather = sparse.csr_array((np.ones(len(owner)), (np.arange(len(owner)), owner)))
    scale = abs(reach.layer.attachment + reach.risks.offset[reach.rows[0]])
    scale = np.clip(scale, top * 1e-4, top)

    def even(loss: np.ndarray) -> np.ndarray:
        return np.log1p(loss / scale) / np.log1p(top / scale)

    loss = panels.nodes()
    area, place = WEIGHTS[:, None] * (panels.high - panels.low), even(loss)
    low = area / (loss + scale) / np.log1p(top / scale)
    kernels = area, area * loss, low, low * (1 - place)
    moments = [np.einsum("np,ndp->dp", kernel, values) for kernel in kernels]
    count, atom = values[0] * (panels.low == 0), values[-1] * (panels.high == cap[owner])
    by_draw = np.concatenate([*moments, count, atom * (panels.high == top)]) @ gather

    terms = chebvander(2 * place - 1, 6)[..., 2:]
    finer = np.einsum("np,npk->kp", low * values.mean(axis=1), terms) @ gather
    mass = (atom.mean(axis=0) @ gather) * (cap < top)
    bands = 48 if reach.risks.size == 1 else 16
    hats = np.zeros((bands + 1, len(rows)))
    band, share = np.divmod(bands * even(cap) * (1 - 1e-12), 1)
    hats[band.astype(int) + np.arange(2)[:, None], np.arange(len(rows))] = 1 - share, share
    steps, kinks = cap > marks[:, None], np.minimum(cap, marks[len(marks) // 2 :, None]) / top
    return np.concatenate([by_draw, finer, np.concatenate([hats, steps, kinks]) * mass])


class Chosen(NamedTuple):
    """Places among the rows, their weights, and the errors of the mean and, given it, the rest."""

    places: np.ndarray
    weights: np.ndarray
    mean_error: float = 0.0
    shape_error: float = 0.0

    @property
    def error(self) -> float:
        """The larger of the two."""
        return max(self.mean_error, self.shape_error)


def _pool(reach: Reach, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the book's figures, and candidates with theirs, drawn in proportion to their cost."""
    marks, rng = _marks(reach), np.random.default_rng(0)
    luck = 1 / rng.uniform(size=len(reach.rows))
    # Rare caps, the highest above all, must have a row to stand for them.
    order = np.argsort(reach.cap)
    ladder = np.searchsorted(reach.cap[order], np.geomspace(1e-4, 1, 100) * reach.cap.max())
    luck[order[np.r_[ladder, spaced(len(order), 100), -8:0]]] = 1e30
    total, places, keys = np.zeros(1), np.zeros(0, int), np.zeros(0)
    columns: list[np.ndarray] = []
    for some, panels, values in reach.blocks(draws):
        figures = _describe(reach, some, panels, values, marks)
        means = figures[: _FIGURES * len(draws)].reshape(_FIGURES, len(draws), -1).mean(axis=1)
        total = total + figures.sum(axis=1)
        keys = np.r_[keys, np.sqrt(means[0]) * np.sqrt(means[4]) * luck[some]]
        places = np.r_[places, np.arange(len(reach.rows))[some]]
        best = np.argsort(-keys)[:_POOL]
        keys, places = keys[best], places[best]
        columns = [np.concatenate([*columns, figures], axis=1)[:, best]]
    return total, places, columns[0]


def _choose(reach: Reach, draws: np.ndarray) -> Chosen:
    """Take more and more rows, until the draws that played no part in it are matched too."""
    total, places, columns = _pool(reach, draws)
    first = _FIGURES * len(draws)
    by_draw = total[:first].reshape(_FIGURES, -1)
    if not by_draw[0].sum() > 0:
        return Chosen(places[:1], np.ones(1))
    sizes = by_draw[[0, 1, 2, 3, 4, 4]]
    sizes = np.maximum(sizes, 1e-3 * np.median(sizes, axis=1, keepdims=True) + 1e-300)
    sizes = np.r_[sizes.ravel(), np.full(len(total) - first, by_draw[4].mean())]
    total, columns = total / sizes, columns / sizes[:, None]
    lengths = np.linalg.norm(columns, axis=0) + 1e-300
    held_out = (np.arange(len(draws)) % 4 == 3) & (len(draws) < reach.risks.size)
    used = ~np.r_[np.tile(held_out, _FIGURES), np.zeros(len(total) - first, bool)]
    matrix = columns[used] / lengths
    directions = np.linalg.eigh(matrix @ matrix.T)[1].T[::-1]
    best = Chosen(places[:1], np.ones(1), np.inf, np.inf)
    ranks = (8, 16, 24, 32, 48, 64, 96, 160, 256, _MOST_ROWS)
    for rank in ranks if reach.risks.size > 1 else ranks[-1:]:
        leading = directions[:rank]
        weights = nnls(leading @ matrix, leading @ total[used], maxiter=100 * _POOL)[0] / lengths
        fitted = columns @ weights
        level = fitted[: len(draws)] / np.maximum(total[: len(draws)], 1e-300)
        shape = fitted[:first] - np.tile(level, _FIGURES) * total[:first]
        missed = np.abs(fitted - total) + 1e-16
        # Half the error of a variance is that of a standard deviation, and finer things count less.
        errors = missed[: len(draws)].max(), max(np.abs(shape).max() / 2, missed[first:].max() / 4)
        if max(errors) < best.error:
            best = Chosen(places[weights > 0], weights[weights > 0], *errors)
        if best.error <= _AIM or rank >= len(directions):
            break
    return best


def represent(reach: Reach) -> Chosen:
    """Choose the rows to evaluate for every draw: all of them, if they are few."""
    rows, draws = len(reach.rows), reach.risks.size
    everyone = Chosen(np.arange(rows), np.ones(rows))
    if rows <= np.clip(100_000 // draws, 24, _MOST_ROWS):
        return everyone
    chosen = _choose(reach, reach.risks.pilot(32))
    if chosen.error > BOOK_ERROR / 2 and rows <= _MOST_ROWS:
        return everyone
    if chosen.error > BOOK_ERROR / 2 and draws > 32:
        chosen = _choose(reach, reach.risks.pilot(160))
    return chosen


def sampled(risks: Risks, size: np.ndarray) -> Risks:
    """Keep a few thousand rows, evenly by what they can pay and in proportion to their `size`."""
    rows = np.flatnonzero(size > 0)
    if len(rows) <= _SAMPLE:
        return risks
    rows = rows[np.argsort(risks.pays[rows])]
    chance = np.minimum(_SAMPLE * size[rows] / size[rows].sum(), 1.0)
    taken = np.diff(np.floor(np.cumsum(np.r_[0.5, chance]))) > 0
    rows, weights = rows[taken], 1 / chance[taken]

    def rate(draws: np.ndarray, some: np.ndarray, payment: np.ndarray) -> np.ndarray:
        return weights[some] * risks.rate(draws, rows[some], payment)

    return Risks(risks.pays[rows], risks.offset[rows], risks.counts, rate)
