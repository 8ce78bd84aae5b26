"""Boxes of points, on which a smooth function is close to a polynomial."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from pymc_bernegger.specification.core import Specification
from pymc_bernegger.specification.unknowns import SPAN

_FEW_VALUES = 12  # a covariate with no more is treated like a category


@dataclass(frozen=True, eq=False)
class Map:
    """Places claims in a space where the log-likelihood is smooth.

    Attributes
    ----------
    stratum, features
        For each cell: which combination of the discrete covariates it has, and the others.
    """

    spec: Specification
    stratum: np.ndarray
    features: np.ndarray

    @classmethod
    def of(cls, spec: Specification) -> Self:
        """Sort the covariates into the two kinds."""
        cells = spec.regression.cells
        count = len(next(iter(cells.values()), [0]))
        stratum, features = np.zeros(count, dtype=np.int64), []
        for name, array in cells.items():
            placed = spec.unknowns.chart.size_axis(array) if name == SPAN else array
            for column in placed.reshape(count, -1).T:
                levels, codes = np.unique(column, return_inverse=True)
                if column.dtype.kind == "f" and len(levels) > _FEW_VALUES:
                    features.append(column / column.std())
                else:
                    stratum = np.unique(stratum * len(levels) + codes, return_inverse=True)[1]
        return cls(spec, stratum, np.reshape(features, (-1, count)).T)

    def axis(self, z: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """Place losses so that whole numbers bound the first boxes; the ends have their own."""
        spans = self.spec.regression.cells.get(SPAN)
        with np.errstate(divide="ignore"):
            found = self.spec.unknowns.chart.axis(z, None if spans is None else spans[cell])
        return np.clip(found, -1000, 1000, out=found)

    def groups(
        self, axis: np.ndarray, cell: np.ndarray, least: int, kind: np.ndarray | int = 0
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Group points by stratum, kind and unit of the axis; set apart those in small groups."""
        key = (self.stratum[cell] * 16 + kind) * 2048 + np.floor(axis + 1000).astype(np.int64)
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
            features = centred @ directions[:, spread > 1e-14 * spread[-1]]
        points = np.vstack([*axes, features.T])
        low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
        varying = (high - low > 1e-13)[:, 0]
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
