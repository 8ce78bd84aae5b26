"""What a set of claims may cost, without an array of claims by draws.

Payments are cut into some tens of bins. A claim is taken to fill a bin or to miss it, with the
average of its survival function over the bin as the chance, which keeps the mean of every layer.
The number of like claims that fill each bin is then a chain of binomials, whatever their weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_bernegger.specification.core import LawAt, chunks
from pymc_bernegger.specification.draws import Draws, flatten, spaced

# The effort spent on a whole book. A pair is one row under one draw.
_STRATA, _PAIRS, _DRAWS, _BLOCKS = 32, 32_000, 600, 64
_TYPICAL = (np.arange(4) + 0.5) / 4
_GAUSS, _MIDDLE = (0.5 - 12**-0.5, 0.5 + 12**-0.5), (0.5,)


class Risks(NamedTuple):
    """Rows that pay ``min(base + (Z - lower) * span, limit)``, given ``Z > lower``."""

    cell: np.ndarray
    lower: np.ndarray
    span: np.ndarray
    base: np.ndarray
    limit: np.ndarray
    weight: np.ndarray

    def take(self, rows: slice | np.ndarray) -> Self:
        """Select rows."""
        return type(self)(*(column[rows] for column in self))

    def merged(self) -> Self:
        """Add up equal rows, in an order that does not depend on the claims'."""
        table = pd.DataFrame(self._asdict())
        table = table.groupby(list(self._fields[:-1]), as_index=False).sum()
        return type(self)(*(table[name].to_numpy() for name in self._fields))


@dataclass(frozen=True, eq=False)
class Costs:
    """Strata of like claims, with their chances of filling each bin.

    `mean` holds the posterior mean chances, by stratum and bin, and `chances` some draws of them.
    """

    widths: np.ndarray
    counts: np.ndarray
    mean: np.ndarray
    chances: np.ndarray

    @property
    def expected(self) -> np.ndarray:
        """The posterior mean cost in each bin."""
        return self.counts @ self.mean * self.widths

    def replicate(self, places: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the cost in each bin, once for each place in [0, 1) along the draws."""
        draws = (places * len(self.chances)).astype(int)
        filled = np.zeros((len(self.widths), len(places)))
        left, before = np.tile(self.counts[:, None], len(places)), np.ones(self.chances.shape[:2])
        for b in range(len(self.widths)):
            now = np.fmin(np.nan_to_num(self.chances[..., b]), before)
            onward = np.divide(now, before, out=np.zeros_like(now), where=before > 0)
            stratum, place = np.nonzero(left)
            left[stratum, place] = rng.binomial(left[stratum, place], onward[draws[place], stratum])
            filled[b], before = left.sum(axis=0), now
        return filled.T * self.widths


def tabulate(part: Draws, risks: Risks, edges: np.ndarray, effort: float) -> Costs:
    """Find the chances of the bins between `edges`, with a share of a whole book's effort."""
    risks, values = risks.merged(), flatten(part.dataset)

    def chances(
        draws: np.ndarray, rows: Risks, at: np.ndarray, nodes: Sequence[float]
    ) -> np.ndarray:
        law_at = part.spec.law_at({name: value[draws] for name, value in values.items()})
        found = np.empty((len(draws), len(rows.cell), len(at) - 1), dtype=float)
        for some in chunks(len(rows.cell), len(draws) * len(at) * len(nodes)):
            found[:, some] = _survival(law_at, rows.take(some), at, nodes)
        return found

    # One draw and a few bins tell which rows are alike, and which of them matter most.
    coarse = np.unique(np.r_[edges[:: -(-len(edges) // 8)], edges[-1]])
    rough = np.nan_to_num(chances(spaced(part.size, 1), risks, coarse, _MIDDLE)[0])
    order = np.argsort(rough @ np.diff(coarse), kind="stable")
    size = risks.weight * _importance(rough, risks.weight)
    risks, size = risks.take(order), size[order] / size.sum()
    stratum, typical = _stratify(size, max(_STRATA // 4, round(_STRATA * effort)))
    counts = np.zeros(len(typical), dtype=np.int64)
    np.add.at(counts, stratum, risks.weight)

    # The level comes from many rows, each under a few draws, and the costly ones under many.
    total, weight = np.zeros((len(counts), len(edges) - 1)), np.zeros(len(counts))
    for draws, rows, share in _rota(size, typical, part.size, round(_PAIRS * effort)):
        found = chances(draws, risks.take(rows), edges, _GAUSS).mean(axis=0)
        share = share * risks.weight[rows]
        np.add.at(total, stratum[rows], share[:, None] * found)
        np.add.at(weight, stratum[rows], share)
    mean = total / weight[:, None]

    # How it moves from draw to draw comes from a few rows in each stratum. Tables of equal effort
    # use the same draws, so that their costs move together.
    rows, which = np.unique(typical.ravel(), return_inverse=True)
    draws = spaced(part.size, round(_DRAWS * effort**0.5))
    found = chances(draws, risks.take(rows), edges, _MIDDLE)
    found = found[:, which.reshape(typical.shape)].sum(axis=2)
    usual = found.mean(axis=0)
    moves = np.divide(found, usual, out=np.ones_like(found), where=usual > 0)
    return Costs(np.diff(edges), counts, mean, mean * moves)


def _survival(law_at: LawAt, risks: Risks, edges: np.ndarray, nodes: Sequence[float]) -> np.ndarray:
    """Average P(payment > y) over each bin; (draws, rows, bins)."""
    edges = edges[:, None]
    ends = np.clip(edges, risks.base, risks.limit)
    widths, certain = np.diff(ends, axis=0), np.diff(np.minimum(edges, risks.base), axis=0)
    used = np.flatnonzero(widths.any(axis=1))
    law = law_at(risks.cell)
    draws = (*law.batch_shape, 1)[0]
    found = np.repeat(certain[:, None], draws, axis=1)
    # A row's unused bins get a harmless point. The axes are node, bin, draw and row.
    y = ends[used] + np.multiply.outer(nodes, widths[used])
    y = np.where(widths[used] > 0, y, (risks.base + risks.limit) / 2)
    z = risks.lower + (y - risks.base) / risks.span
    with np.errstate(all="ignore"):
        log_s = law.body.log_sf_from_zero(z[:, :, None])
        if risks.lower.any():
            log_s = np.where(
                log_s == -np.inf, log_s, log_s - law.body.log_sf_from_zero(risks.lower)
            )
        paid = 1.0 if law.q0 is None else np.where(risks.lower > 0, 1.0, 1 - law.q0)
        found[used] += np.exp(np.minimum(log_s, 0.0)).mean(axis=0) * paid * widths[used, None]
    return np.moveaxis(found / np.diff(edges, axis=0)[:, None], 0, -1)


def _importance(chances: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Give a claim's share of the count, plus its mean share of a bin's cost."""
    totals = weight @ chances
    live = totals > 1e-200
    shares = np.divide(1.0, totals * live.sum(), out=np.zeros_like(totals), where=live)
    return 0.25 / weight.sum() + chances @ shares


def _stratify(size: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut the rows into runs of equal size; give each row's run, and a few rows of each run."""
    reach = np.cumsum(size)
    runs = np.arange(len(size)) if len(size) <= most else ((reach - size / 2) * most).astype(int)
    _, first, stratum = np.unique(runs, return_index=True, return_inverse=True)
    last = np.append(first[1:], len(size))[:, None] - 1
    start = (reach - size)[first, None]
    typical = np.searchsorted(reach, start + (reach[last] - start) * _TYPICAL)
    return stratum, np.clip(typical, first[:, None], last)


def _rota(
    size: np.ndarray, certain: np.ndarray, draws: int, pairs: int
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Share about `pairs` among blocks of draws and rows; a row's shares add up to 1 on average.

    Rows get turns in proportion to their size, by systematic sampling.
    """
    if len(size) * draws <= pairs:
        return [(np.arange(draws), np.arange(len(size)), np.ones(len(size)))]
    slots = min(max(2 * len(size), 4 * _BLOCKS), pairs)
    due = size * slots
    due[certain] = np.maximum(due[certain], 1.001)
    turns = np.diff(np.rint(np.r_[0, np.cumsum(due)])).astype(int)
    taken = np.repeat(np.arange(len(size)), turns)
    blocks = min(_BLOCKS, draws, len(taken))
    chosen, found = spaced(draws, blocks * (pairs // slots)), []
    for block in range(blocks):
        rows, times = np.unique(taken[block::blocks], return_counts=True)
        found.append((chosen[block::blocks], rows, times / turns[rows] / np.minimum(due[rows], 1)))
    return found
