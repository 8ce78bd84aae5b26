"""How often a year's claims exceed each loss to a layer, as polynomials on panels.

A family is evaluated once, at a few nodes. Any grid is then a matrix product away.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from pymc_bernegger.specification.core import chunks
from pymc_bernegger.specification.draws import spaced

ORDER = 9
# Lobatto's nodes include both ends, so a steep start is seen and a point mass is exact.
_NODES = np.r_[-1, legendre.Legendre.basis(ORDER - 1).deriv().roots().real, 1]
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, ORDER - 1))
_ANTIDERIVATIVE = legendre.legint(np.eye(ORDER))
NODES, WEIGHTS = (_NODES + 1) / 2, _TO_LEGENDRE[0]
"""A rule for the mean over [0, 1]."""

FINE, COARSE = 1e-5, 1e-3
"""Tolerances for `tabulate`: for exact rows, and for those that stand for others."""

_DEEPEST, _TOGETHER = 200, 16


@dataclass(frozen=True, eq=False)
class Risks:
    """The sources of a year's claims, a row each.

    ``rate(draws, rows, payment)`` gives the yearly number of claims that pay at least `payment`.
    That has the shape (nodes, 1, rows) and is at most the row's `pays`; the result has the draws
    on the middle axis. `offset` is the loss below a payment of 0, and `counts` the numbers of
    draws of the models, which lie end to end.
    """

    pays: np.ndarray
    offset: np.ndarray
    counts: tuple[int, ...]
    rate: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

    @property
    def size(self) -> int:
        """The number of draws."""
        return sum(self.counts)

    def pilot(self, total: int) -> np.ndarray:
        """Choose about `total` draws, and at least four of every model that has them."""
        firsts = np.cumsum([0, *self.counts[:-1]])
        wanted = (max(4, total * count // self.size) for count in self.counts)
        picks = zip(firsts, self.counts, wanted, strict=True)
        return np.concatenate([first + spaced(count, n) for first, count, n in picks])


class Panels(NamedTuple):
    """Ranges of the loss to a layer, each of one row of the risks."""

    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def nodes(self) -> np.ndarray:
        """Give the losses at which each is evaluated, of shape (nodes, panels)."""
        return self.low + NODES[:, None] * (self.high - self.low)


def _by_row(rows: np.ndarray) -> Iterator[np.ndarray]:
    """Arrange panels in columns that share a row, since making its law may be the main cost."""
    order = np.argsort(rows, kind="stable")
    rank = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
    firsts = np.flatnonzero(rank % _TOGETHER == 0)
    counts = np.diff(firsts, append=len(rows))
    for count in np.unique(counts):
        yield order[firsts[counts == count] + np.arange(count)[:, None]]


def evaluate(risks: Risks, attachment: float, panels: Panels, draws: np.ndarray) -> np.ndarray:
    """Give the rates at the panels' nodes, of shape (nodes, draws, panels)."""
    payment = np.minimum(attachment + panels.nodes(), risks.pays[panels.rows])
    values = np.empty((ORDER, len(draws), len(panels.rows)))
    for group in _by_row(panels.rows):
        for some in chunks(group.shape[1], (3 + len(group)) * len(draws)):
            at = group[:, some]
            found = risks.rate(
                draws, panels.rows[at[0]], payment[:, at].reshape(-1, 1, at.shape[1])
            )
            values[..., at] = found.reshape(ORDER, len(at), -1, at.shape[1]).swapaxes(1, 2)
    return values


def tabulate(
    risks: Risks, attachment: float, panels: Panels, draws: np.ndarray, tolerance: float
) -> tuple[Panels, np.ndarray]:
    """Split panels until polynomials follow the rates; give them with the rates at their nodes.

    `tolerance` bounds the last coefficients. The error of an integral is near its square.
    """
    kept, found, count = [], [], len(panels.rows)
    height, area = np.zeros((2, len(draws), 1))  # of a typical row, for each draw
    for depth in range(_DEEPEST):
        rows, low, high = panels
        values, width = evaluate(risks, attachment, panels, draws), high - low
        error = np.abs(np.tensordot(_TO_LEGENDRE[-2:], values, 1)).sum(axis=0)
        # Without the first node, so that a steep start does not pass for a large area.
        level = np.tensordot(WEIGHTS[1:], values[1:], 1)
        area = np.maximum(area, level @ width[:, None] / count)
        height = height if depth else values[0].mean(axis=1, keepdims=True)
        negligible = tolerance**2 * np.minimum(height, area / width) + 1e-290
        rough = error > np.maximum(tolerance * level, negligible)
        split = rough.any(axis=0) & (width > 1e-12 * (attachment + high)) & (depth < _DEEPEST - 1)
        kept.append([part[~split] for part in panels])
        found.append(values[..., ~split] if split.any() else values)
        if not split.any():
            break
        # Losses thin out by ratios, so cut near the geometric mean.
        rows, low, high = (part[split] for part in panels)
        base = np.abs(attachment + risks.offset[rows]) + low
        share = np.sqrt(base) / (np.sqrt(base) + np.sqrt(base + high - low))
        middle = low + np.maximum(share, 1 / 8) * (high - low)
        panels = Panels(np.r_[rows, rows], np.r_[low, middle], np.r_[middle, high])
    return Panels(*map(np.concatenate, zip(*kept, strict=True))), np.concatenate(found, axis=-1)


def polynomials(panels: Panels, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add up the rates on equal panels; give the first three fields of a `Severity`."""
    ends, place = np.unique(panels.low + 1j * panels.high, return_inverse=True)
    merge = sparse.csr_array((np.ones(len(place)), (place, np.arange(len(place)))))
    return ends.real, ends.imag, _TO_LEGENDRE @ np.stack([merge @ v.T for v in values], axis=1)


@dataclass(frozen=True, eq=False)
class Severity:
    """The yearly number of claims whose loss to a layer exceeds y, for each draw.

    It is a sum of polynomials on panels that may overlap. `coefficients`, of Legendre's, has the
    shape (panels, ORDER, draws). No loss exceeds `top`, and `atoms` are the other losses that have
    a mass, the heaviest first. If `top` is infinite, `beyond` holds what the losses past the
    last panel add to `mean` and `square`.
    """

    low: np.ndarray
    high: np.ndarray
    coefficients: np.ndarray
    top: float
    atoms: np.ndarray
    beyond: np.ndarray

    @property
    def size(self) -> int:
        """The number of draws."""
        return self.coefficients.shape[-1]

    def take(self, draws: slice | np.ndarray) -> Self:
        """Select draws."""
        kept = np.ascontiguousarray(self.coefficients[..., draws])
        return replace(self, coefficients=kept, beyond=self.beyond[:, draws])

    def pilot(self, count: int) -> Self:
        """Keep `count` draws from the cheapest to the dearest, and those two."""
        order = np.argsort(self.mean)
        return self.take(np.unique(np.r_[order[spaced(self.size, count)], order[[0, -1]]]))

    def scaled(self, factors: np.ndarray) -> Self:
        """Multiply each draw's number of claims."""
        return replace(self, coefficients=self.coefficients * factors, beyond=self.beyond * factors)

    def blended(self, weights: np.ndarray) -> Self:
        """Make a draw from each column of `weights`, for its rates alone."""
        blend = self.coefficients @ weights
        return replace(self, coefficients=blend, beyond=np.zeros((2, blend.shape[-1])))

    @cached_property
    def mean(self) -> np.ndarray:
        """The expected total of a year's losses."""
        return (self.high - self.low) @ self.coefficients[:, 0] + self.beyond[0]

    @cached_property
    def square(self) -> np.ndarray:
        """The expected total of their squares."""
        width, level, slope = self.high - self.low, self.coefficients[:, 0], self.coefficients[:, 1]
        return (width * (self.high + self.low)) @ level + width**2 / 3 @ slope + self.beyond[1]

    @cached_property
    def count(self) -> np.ndarray:
        """The expected number of claims that reach the layer."""
        return self.rate(np.zeros(1))[:, 0]

    @cached_property
    def totals(self) -> np.ndarray:
        """The expected number that lose `top`."""
        return np.maximum(self.coefficients[self.high == self.top].sum(axis=(0, 1)), 0.0)

    def rate(self, losses: np.ndarray) -> np.ndarray:
        """Give the number of claims above each loss, of shape (draws, losses)."""
        panel, at = np.nonzero((self.low[:, None] <= losses) & (losses < self.high[:, None]))
        basis = np.zeros((len(losses), len(self.low), ORDER))
        basis[at, panel] = legendre.legvander(self._local(losses[at], panel), ORDER - 1)
        return self.apply(basis.reshape(len(losses), -1))

    def integrals(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray | sparse.csr_array:
        """Make the matrix, for `apply`, that integrates over ranges with ascending ends."""
        first = np.searchsorted(stops, self.low, side="right")
        counts = np.maximum(np.searchsorted(starts, self.high) - first, 0)
        panel = np.repeat(np.arange(len(counts)), counts)
        at = np.arange(len(panel)) + (first - np.cumsum(counts) + counts)[panel]
        ends = np.clip(self._local(np.stack([starts[at], stops[at]]), panel), -1, 1)
        begin, end = legendre.legvander(ends, ORDER)
        entries = (end - begin) @ _ANTIDERIVATIVE * (self.high - self.low)[panel, None] / 2
        places = np.repeat(at, ORDER), (ORDER * panel[:, None] + np.arange(ORDER)).ravel()
        shape = len(starts), ORDER * len(counts)
        if shape[0] * shape[1] > max(15 * entries.size, 2**14) or entries.size > 2**20:
            return sparse.csr_array((entries.ravel(), places), shape)
        matrix = np.zeros(shape)
        matrix[places] = entries.ravel()
        return matrix

    def apply(self, matrix: np.ndarray | sparse.csr_array) -> np.ndarray:
        """Give a value for each draw and each row of `matrix`."""
        return (matrix @ self.coefficients.reshape(-1, self.size)).T

    def _local(self, losses: np.ndarray, panel: np.ndarray) -> np.ndarray:
        return 2 * (losses - self.low[panel]) / (self.high - self.low)[panel] - 1
