"""Gauss rules for empirical measures: a few hundred weighted nodes in place of the claims."""

from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import eigh_tridiagonal

ORDER = 12
"""Nodes a panel. The rule is exact for polynomials of degree 23."""


class Measure(NamedTuple):
    """Weighted points of [0, 1], each in a cell of the covariates."""

    x: np.ndarray
    weight: np.ndarray
    cell: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, weight: np.ndarray, cell: np.ndarray) -> Self:
        """Sort by cell and value, and merge ties."""
        order = np.lexsort((x, cell)) if cell.any() else np.argsort(x)
        x, cell = x[order], cell[order]
        starts = _run_starts(x, cell)
        merged = np.add.reduceat(weight[order], starts) if len(x) else weight
        return cls(x[starts], merged.astype(float), cell[starts])

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        """Concatenate."""
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def take(self, rows: slice | np.ndarray) -> Self:
        """Select points."""
        return type(self)(*(column[rows] for column in self))


def _run_starts(*keys: np.ndarray) -> np.ndarray:
    changed = np.ones(len(keys[0]), dtype=bool)
    changed[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return np.flatnonzero(changed)


def gauss_rule(x: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the Gauss rule of sorted, distinct, weighted points (Lanczos, then Golub-Welsch)."""
    middle, radius, total = (x[-1] + x[0]) / 2, (x[-1] - x[0]) / 2, weight.sum()
    t = (x - middle) / radius
    previous, current = np.zeros_like(t), np.sqrt(weight / total)
    diagonal, beside = [], [0.0]
    for _ in range(ORDER):
        # Without reorthogonalisation the nodes may repeat, but the rule stays accurate.
        following = t * current - beside[-1] * previous
        diagonal.append(following @ current)
        following -= diagonal[-1] * current
        beside.append(float(np.sqrt(following @ following)))
        if beside[-1] < 1e-12:  # the points are, to rounding, this few
            break
        previous, current = current, following / beside[-1]
    nodes, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]))
    return np.clip(middle + radius * nodes, x[0], x[-1]), total * vectors[0] ** 2


def compress(measure: Measure, pieces: int = 1) -> Measure:
    """Replace the points by Gauss rules on panels that halve toward 0 and toward 1.

    Log densities bend on the scale of the distance to an end, and so look like polynomials on
    each panel. For a sharper one, each panel is cut again into `pieces` of equal width and
    `pieces` of equal count. A panel with few points keeps them.
    """
    x = measure.x
    panel = np.frexp(np.minimum(x, 1 - x))[1]
    edges = np.r_[_run_starts(measure.cell, panel, x < 0.5, x == 1), len(x)]
    crowded = np.flatnonzero(np.diff(edges) > ORDER)
    kept = np.ones(len(x), dtype=bool)
    parts = []
    for first, stop in zip(edges[crowded], edges[crowded + 1], strict=True):
        by_width = np.searchsorted(
            x[first:stop], np.linspace(x[first], x[stop - 1], pieces + 1)[:-1]
        )
        by_count = np.linspace(0, stop - first, pieces + 1).astype(int)
        for low, high in pairwise(first + np.union1d(by_width, by_count)):
            if high - low > ORDER:
                nodes, weights = gauss_rule(x[low:high], measure.weight[low:high])
                parts.append(Measure(nodes, weights, np.full(len(nodes), measure.cell[low])))
                kept[low:high] = False
    return Measure.join([measure.take(kept), *parts])
