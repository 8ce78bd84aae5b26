"""Boxes of claims, within which a smooth function of the claims is close to a polynomial.

The likelihood's compression and LOO's interpolation both rest on this. Claims are placed in a space
whose axes are a transform of the loss and the continuous covariates. Claims that share their
discrete covariates and one unit of the loss's axis start in one box. Within a box, functions are
expanded in products of Chebyshev polynomials up to a total degree. A caller that finds its error
too large halves the box, across the axis along which the expansion converges most slowly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from pymc_bernegger.modelling.specification.core import Specification
from pymc_bernegger.modelling.specification.unknowns import SPAN

# A covariate with no more values is treated like a category, since a polynomial would save nothing.
_FEW_VALUES = 12
_BLOCK = 2**13  # points at a time, so that their polynomials stay in the processor's cache
_AXIS_END = 1000  # stands for the infinite ends of the axis; no double has a larger logit
_KINDS = 128  # more kinds of point than any caller tells apart
# Points that differ by less than this are one, and a direction with this share of the variance
# none.
_SAME_POINT, _NO_VARIANCE = 1e-13, 1e-14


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
        powers, step, sums = exponents(self.dims, degree), length * max(1, _BLOCK // length), []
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
