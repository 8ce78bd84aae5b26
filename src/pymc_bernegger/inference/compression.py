"""A few of the claims, reweighted, in place of them all."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import nnls

from pymc_bernegger.inference.boxes import Box, Map, exponents

# The degrees to try in a box, by its number of axes. A rule has a node for each polynomial.
_DEGREES = {1: (8, 15), 2: (7, 11), 3: (5, 7), 4: (5,)}
_FEW = 12
_BLOCK = 2**15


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
        starts = run_starts(x, cell)
        merged = np.add.reduceat(weight[order], starts) if len(x) else weight
        return cls(x[starts], merged.astype(float), cell[starts])

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        """Concatenate."""
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def take(self, rows: slice | np.ndarray) -> Self:
        """Select points."""
        return type(self)(*(column[rows] for column in self))


def run_starts(*keys: np.ndarray) -> np.ndarray:
    """Find where sorted keys change."""
    changed = np.ones(len(keys[0]), dtype=bool)
    changed[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return np.flatnonzero(changed)


def _rule(box: Box, weight: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Choose points and positive weights with the same sums of all polynomials up to `degree`.

    By Carathéodory's theorem one point for each polynomial will do. Non-negative least squares
    finds them, among runs of points at first so that each problem is small.
    """
    size = len(exponents(box.dims, degree))
    runs = size * (12 if size < 20 else 5)

    def reduce(some: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = box.basis(degree, some) * weight
        factor = np.ones(len(some))
        while len(some) > size:
            starts = np.unique(np.linspace(0, len(some), runs, endpoint=False).astype(int))
            sums = np.add.reduceat(terms * factor if factor.min() != 1 else terms, starts, axis=1)
            mass = nnls(sums / sums[0], sums.sum(axis=1), maxiter=30 * runs)[0]
            factor = factor * np.repeat(mass / sums[0], np.diff(starts, append=len(some)))
            kept = factor > 0
            some, weight, factor, terms = some[kept], weight[kept], factor[kept], terms[:, kept]
        return some, weight * factor

    every = np.arange(len(weight))
    parts = [reduce(every[i : i + _BLOCK], weight[i : i + _BLOCK]) for i in every[::_BLOCK]]
    return reduce(*map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]


def compress(
    measure: Measure,
    where: Map,
    probe: Callable[[Measure], np.ndarray] | None = None,
    allowance: float = np.inf,
) -> Measure:
    """Replace the points in each box by a rule that is exact for polynomials.

    `probe` gives the values (functions, points) of functions like those to be summed. Boxes are
    halved until the errors in their sums, taken as independent, come to about `allowance`. A box
    with few points keeps them, so the last resort is the measure itself.
    """
    axis, whole = where.axis(measure.x, measure.cell), measure.weight.sum()
    pending, few = where.groups(axis, measure.cell, _FEW)
    parts = [measure.take(few)]
    while pending:
        points = measure.take(rows := pending.pop())
        box = Box.of(rows, [axis[rows]], where.features[points.cell])
        degrees = [d for d in _DEGREES.get(box.dims, ()) if len(exponents(box.dims, d)) < len(rows)]
        if not degrees:
            parts.append(points)
            continue
        if probe is not None:
            blocks = (points.take(slice(i, i + _BLOCK)) for i in range(0, len(rows), _BLOCK))
            sums = sum(probe(block) @ block.weight for block in blocks)
        for degree in degrees[-1:] if probe is None else degrees:
            with suppress(RuntimeError):  # the solver may stall, and the halves are easier
                some, weight = _rule(box, points.weight, degree)
                rule = points.take(some)._replace(weight=weight)
                error = 0.0 if probe is None else np.abs(probe(rule) @ weight - sums).max()
                if error <= allowance * np.sqrt(max(weight.sum() / whole, 1e-3)):
                    parts.append(rule)
                    break
        else:
            some = box.spread(8 * len(exponents(box.dims, degree)))
            values = axis[rows[some]][None] if probe is None else probe(points.take(some))
            fitted = np.linalg.lstsq(box.basis(degree, some).T, np.nan_to_num(values).T, 1e-9)[0]
            pending += box.halves(degree, fitted)
    return Measure.join(parts)
