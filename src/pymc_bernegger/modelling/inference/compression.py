"""Replacing the claims by a few of them, with weights that leave the log-likelihood as it is.

A sum over the claims is an integral against their empirical measure, so a quadrature rule for that
measure can replace it. The method is Carathéodory-Tchakaloff subsampling:

1. The claims are grouped into `boxes`.
2. In each box, non-negative least squares picks claims and positive weights that give every
   polynomial up to some degree its exact sum. One claim for each polynomial is enough.
3. The rule is tried on the log-likelihood itself at some parameter values. If its error is over the
   box's share of an allowance, a higher degree is tried, and then the box is halved.

After sampling, `sampling.self_check` measures the error again at the posterior's own draws. See
Piazzon, Sommariva and Vianello, *Caratheodory-Tchakaloff subsampling*, Dolomites Research Notes on
Approximation 10 (2017).
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import nnls

from pymc_bernegger.modelling.inference.boxes import Box, SmoothSpace, exponents

# The degrees to try in a box, by its number of axes. A rule has a node for each polynomial.
_DEGREES = {1: (8, 15), 2: (7, 11), 3: (5, 7), 4: (5,)}
_FEW = 12  # a box with no more claims keeps them, since the least rule has nine
_BLOCK = 2**15  # claims at a time, which bounds the memory of a box with millions
_MANY = 2**13  # of more claims, only the sums by run are formed, and not each polynomial's values
# Least squares first chooses among this many runs of claims for each polynomial. A small rule can
# afford more runs, which drops more claims in one round.
_RUNS, _RUNS_IF_SMALL, _SMALL_RULE = 5, 12, 20
_ITERATIONS_PER_RUN = 30  # ten times SciPy's default, which these nearly singular problems exceed
_LEAST_SHARE = 1e-3  # of the claims; a smaller box still gets the allowance of one this large
# A box is halved by the coefficients of a fit to this many points for each polynomial. Directions
# that those points leave this undetermined are ignored.
_POINTS_PER_POLYNOMIAL, _UNDETERMINED = 8, 1e-9


class Measure(NamedTuple):
    """Weighted points of [0, 1], each with the number of its covariate pattern."""

    x: np.ndarray
    weight: np.ndarray
    pattern: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, weight: np.ndarray, pattern: np.ndarray) -> Self:
        """Sort by pattern and value, and merge ties."""
        order = np.lexsort((x, pattern)) if pattern.any() else np.argsort(x)
        x, pattern = x[order], pattern[order]
        starts = run_starts(x, pattern)
        merged = np.add.reduceat(weight[order], starts) if len(x) else weight
        return cls(x[starts], merged.astype(float), pattern[starts])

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
    runs = size * (_RUNS_IF_SMALL if size < _SMALL_RULE else _RUNS)

    def factors(sums: np.ndarray) -> np.ndarray:
        """Choose a factor for each run, of which most are 0, from its sums of the polynomials."""
        return (
            nnls(sums / sums[0], sums.sum(axis=1), maxiter=_ITERATIONS_PER_RUN * runs)[0] / sums[0]
        )

    some = np.arange(len(weight))
    while len(some) > max(_MANY, 2 * runs):
        length = -(-len(some) // runs)
        factor = np.repeat(factors(box.run_sums(degree, some, weight, length)), length)[: len(some)]
        some, weight = some[factor > 0], (weight * factor)[factor > 0]

    terms, factor = box.basis(degree, some) * weight, np.ones(len(some))
    while len(some) > size:
        starts = np.unique(np.linspace(0, len(some), runs, endpoint=False).astype(int))
        sums = np.add.reduceat(terms * factor if factor.min() != 1 else terms, starts, axis=1)
        factor = factor * np.repeat(factors(sums), np.diff(starts, append=len(some)))
        kept = factor > 0
        some, weight, factor, terms = some[kept], weight[kept], factor[kept], terms[:, kept]
    return some, weight * factor


def compress(
    measure: Measure,
    where: SmoothSpace,
    probe: Callable[[Measure], np.ndarray] | None = None,
    allowance: float = np.inf,
) -> Measure:
    """Replace the points in each box by a rule that is exact for polynomials.

    `probe` gives the values (functions, points) of functions like those to be summed. Boxes are
    halved until the errors in their sums, taken as independent, come to about `allowance`. A box
    with few points keeps them, so the last resort is the measure itself.
    """
    axis, whole = where.axis(measure.x, measure.pattern), measure.weight.sum()
    pending, few = where.groups(axis, measure.pattern, _FEW)
    parts = [measure.take(few)]
    while pending:
        points = measure.take(rows := pending.pop())
        box = Box.of(rows, [axis[rows]], where.features[points.pattern])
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
                if error <= allowance * np.sqrt(max(weight.sum() / whole, _LEAST_SHARE)):
                    parts.append(rule)
                    break
        else:
            some = box.spread(_POINTS_PER_POLYNOMIAL * len(exponents(box.dims, degree)))
            values = axis[rows[some]][None] if probe is None else probe(points.take(some))
            fitted = np.linalg.lstsq(
                box.basis(degree, some).T, np.nan_to_num(values).T, _UNDETERMINED
            )[0]
            pending += box.halves(degree, fitted)
    return Measure.join(parts)
