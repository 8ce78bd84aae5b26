"""Replacing the claims by a few of them, with weights that leave the log-likelihood as it is.

A sum over the claims is an integral against their empirical measure, so a quadrature rule for that
measure can replace it. The method is Carathéodory-Tchakaloff subsampling:

1. The claims are grouped into boxes.
2. In each box, non-negative least squares picks claims and positive weights that give every
   polynomial up to some degree its exact sum. One claim for each polynomial is enough.
3. The rule is tried on the log-likelihood itself at some parameter values. If its error is over the
   box's share of an allowance, a higher degree is tried, and then the box is halved.

A box is a set of claims within which a smooth function of them is close to a polynomial. LOO's
interpolation uses the same boxes. Claims are placed in a space whose axes are a transform of the
loss and the continuous covariates. Claims that share their discrete covariates and one unit of the
loss's axis start in one box. Within a box, functions are expanded in products of Chebyshev
polynomials up to a total degree. A caller that finds its error too large halves the box, across the
axis along which the expansion converges most slowly.

After sampling, `sampling.self_check` measures the error again at the posterior's own draws. See
Piazzon, Sommariva and Vianello, *Caratheodory-Tchakaloff subsampling*, Dolomites Research Notes on
Approximation 10 (2017).
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import nnls

from pymc_bernegger.modelling.specification.specification import Specification
from pymc_bernegger.modelling.specification.unknowns import SPAN

# A covariate with no more values is treated like a category, since a polynomial would save nothing.
_FEW_VALUES = 12
_POINTS_AT_A_TIME = 2**13  # so that their polynomials stay in the processor's cache
_AXIS_END = 1000  # stands for the infinite ends of the axis; no double has a larger logit
_KINDS = 128  # more kinds of point than any caller tells apart
# Points that differ by less than the first count as one. A direction with less than the second, as
# a share of the variance, is dropped.
_SAME_POINT, _NO_VARIANCE = 1e-13, 1e-14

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


@dataclass(frozen=True, eq=False)
class SmoothSpace:
    """Places claims in a space where the log-likelihood is smooth.

    Attributes
    ----------
    stratum, features
        For each covariate pattern: the number of its combination of the discrete covariates, and
        the values of the continuous ones.
    """

    spec: Specification
    stratum: np.ndarray
    features: np.ndarray

    @classmethod
    def of(cls, spec: Specification) -> Self:
        """Sort the covariates into the two kinds."""
        patterns = spec.regression.patterns
        count = len(next(iter(patterns.values()), [0]))
        stratum, features = np.zeros(count, dtype=np.int64), []
        for name, array in patterns.items():
            placed = spec.unknowns.chart.size_axis(array) if name == SPAN else array
            for column in placed.reshape(count, -1).T:
                levels, codes = np.unique(column, return_inverse=True)
                if column.dtype.kind == "f" and len(levels) > _FEW_VALUES:
                    features.append(column / column.std())
                else:
                    stratum = np.unique(stratum * len(levels) + codes, return_inverse=True)[1]
        return cls(spec, stratum, np.reshape(features, (-1, count)).T)

    def axis(self, z: np.ndarray, pattern: np.ndarray) -> np.ndarray:
        """Place losses so that whole numbers bound the first boxes; the ends have their own."""
        spans = self.spec.regression.patterns.get(SPAN)
        with np.errstate(divide="ignore"):
            found = self.spec.unknowns.chart.axis(z, None if spans is None else spans[pattern])
        return np.clip(found, -_AXIS_END, _AXIS_END, out=found)

    def groups(
        self, axis: np.ndarray, pattern: np.ndarray, least: int, kind: np.ndarray | int = 0
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Group points by stratum, kind and unit of the axis; set apart those in small groups."""
        unit = np.floor(axis + _AXIS_END).astype(np.int64)
        key = (self.stratum[pattern] * _KINDS + kind) * (2 * _AXIS_END + 1) + unit
        order = np.argsort(key, kind="stable")
        edges = np.r_[0, np.flatnonzero(np.diff(key[order])) + 1, len(key)]
        sizes = np.diff(edges)
        large = [order[edges[i] : edges[i + 1]] for i in np.flatnonzero(sizes > least)]
        return large, order[np.repeat(sizes <= least, sizes)]


@cache
def exponents(dims: int, degree: int) -> np.ndarray:
    """List the powers of the monomials up to a total degree."""
    return np.array([p for p in product(range(degree + 1), repeat=dims) if sum(p) <= degree])


@dataclass(frozen=True, eq=False)
class Box:
    """Some rows, with their positions scaled to [-1, 1] along the axes in which they differ."""

    rows: np.ndarray
    unit: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, axes: list[np.ndarray], features: np.ndarray) -> Self:
        """Bound the points. Features that move together count once."""
        if features.shape[1] > 1:
            centred = features - features.mean(axis=0)
            spread, directions = np.linalg.eigh(centred.T @ centred)
            features = centred @ directions[:, spread > _NO_VARIANCE * spread[-1]]
        points = np.vstack([*axes, features.T])
        low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
        varying = (high - low > _SAME_POINT)[:, 0]
        return cls(rows, 2 * (points - low)[varying] / (high - low)[varying] - 1)

    @property
    def dims(self) -> int:
        """The number of axes."""
        return len(self.unit)

    def basis(self, degree: int, some: slice | np.ndarray) -> np.ndarray:
        """Evaluate products of Chebyshev polynomials at some points; (polynomials, points)."""
        factors = [chebyshev.chebvander(x, degree).T for x in self.unit[:, some]]
        result = factors[0][exponents(self.dims, degree)[:, 0]]
        for factor, powers in zip(factors[1:], exponents(self.dims, degree).T[1:], strict=True):
            result *= factor[powers]
        return result

    def run_sums(
        self, degree: int, some: np.ndarray, weight: np.ndarray, length: int
    ) -> np.ndarray:
        """Add up the weighted `basis` over runs of `length` points; (polynomials, runs).

        A polynomial is a product over the axes, so each run's sums are one product of matrices.
        """
        powers, step, sums = (
            exponents(self.dims, degree),
            length * max(1, _POINTS_AT_A_TIME // length),
            [],
        )
        leading, place = np.unique(powers[:, :-1], axis=0, return_inverse=True)
        for first in range(0, len(some), step):
            padding = -len(some[first : first + step]) % length
            unit = np.pad(self.unit[:, some[first : first + step]], ((0, 0), (0, padding)))
            *others, last = (chebyshev.chebvander(x, degree).T for x in unit)
            left = np.pad(weight[first : first + step], (0, padding))[None]
            for factor, power in zip(others, leading.T, strict=True):
                left = left * factor[power]
            left, last = (x.reshape(len(x), -1, length) for x in (left, last))
            products = left.transpose(1, 0, 2) @ last.transpose(1, 2, 0)
            sums.append(products[:, place.ravel(), powers[:, -1]])
        return np.concatenate(sums).T

    def spread(self, count: int) -> np.ndarray:
        """Choose about so many points evenly, and the outermost."""
        even = np.linspace(0, len(self.rows) - 1, min(count, len(self.rows))).astype(int)
        return np.unique(np.r_[even, self.unit.argmin(axis=1), self.unit.argmax(axis=1)])

    def halves(self, degree: int, coefficients: np.ndarray) -> Iterator[np.ndarray]:
        """Cut the rows across the axis along which a polynomial's last coefficients are largest."""
        powers = exponents(self.dims, degree)
        last = powers.sum(axis=1) >= degree - 1
        sizes = np.abs(np.nan_to_num(coefficients)).reshape(len(powers), -1).max(axis=1)
        below = self.unit[np.argmax(sizes[last] @ powers[last] ** 2)] < 0
        yield from (self.rows[below], self.rows[~below])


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
