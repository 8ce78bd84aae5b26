"""Terms whose effects vary freely, and are held in by a learnt spread: groups and smooths.

Each has a vector of effects, of which a row reads a few. A row is described by two arrays, a whole
number and a real one, so no design matrix is kept for these terms.

A smooth ``s(x)`` is a straight line, which is an ordinary fixed term, plus a `Bend`:

1. The bend is a cubic B-spline. Its knots lie at quantiles of x, so that a skewed number has most
   of them where most of its claims are.
2. The spline's coefficients have the prior of a Gaussian process with the Matérn 3/2 covariance.
   Like a smoothing spline's penalty, that makes each wave less likely the shorter it is.
3. The constant and the straight line that fit it best over the claims are taken out, since other
   terms hold those. What remains is scaled to a variance of 1 over the claims.

So the learnt spread is the root mean square of the bend, and near 0 it leaves the line alone. See
Wood, *Generalized Additive Models* (2017), sections 5.3 and 5.8.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import helmert

from pymc_bernegger._base.weighted_samples import weighted_quantiles
from pymc_bernegger.curves.xp import Value

_DEGREE = 3
# The number of pieces is the cube root of the number of claims, within these bounds. The penalty
# sets the smoothness, so more pieces would cost time and change little.
_FEWEST_PIECES, _MOST_PIECES = 6, 16
_NEGLIGIBLE = 1e-9  # a share of the prior's variance, below which a component is dropped

FEW_LEVELS = 60
"""A group with more levels than this has each by itself, with no matrix that joins them.

Their prior then holds their mean within an eighth of their spread, so they need not sum to zero.
And the spread is known well enough for the sampler's other coordinates to take it as given.
"""


@dataclass(frozen=True, eq=False)
class Pooled:
    """An intercept for each of a group's `levels`, or a slope.

    Attributes
    ----------
    group, slope
        The names of the group, and of any number whose slope this is.
    center, scale
        That number's mean, about which the slopes turn, and its standard deviation.
    basis
        Takes independent weights to the effects; None if they are the effects.
    """

    group: str
    levels: tuple[str, ...]
    slope: str | None = None
    center: float = 0.0
    scale: float = 1.0
    basis: np.ndarray | None = None

    def summing_to_zero(self) -> Self:
        """Give the same term without the mean of its intercepts, if they are few enough to move it.

        A predictor with no intercept needs that, or their mean would become one.
        """
        if self.slope or len(self.levels) > FEW_LEVELS:
            return self
        return replace(self, basis=helmert(len(self.levels)).T)

    @property
    def label(self) -> str:
        """The term as a formula has it."""
        return f"{self.slope or 1}|{self.group}"

    @property
    def labels(self) -> tuple[str, ...]:
        """Those of its effects."""
        return self.levels

    @property
    def meaning(self) -> str:
        """What its spread stands for."""
        return (
            f"how much the effect of {self.slope} differs by {self.group}"
            if self.slope
            else (f"how much the levels of {self.group} differ")
        )

    def read(self, code: np.ndarray, x: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Describe rows by their level, and by what its effect is multiplied with."""
        return code, np.ones(len(code)) if x is None else x - self.center

    def apply(self, effects: Value, code: np.ndarray, factor: np.ndarray) -> Value:
        """Give each row's share of the predictor, along the last axis."""
        return effects[..., code] * factor if self.slope else effects[..., code]

    def matrix(self, code: np.ndarray, factor: np.ndarray) -> sparse.csr_array:
        """Give the same linear map as a matrix of rows by effects."""
        shape = len(code), len(self.levels)
        return sparse.csr_array((factor, code, np.arange(len(code) + 1)), shape)


@dataclass(frozen=True, eq=False)
class Bend:
    """What a smooth adds to its straight line. Its effects are the coefficients of B-splines.

    Beyond the values that were fitted, it stays as it is at their ends.

    Attributes
    ----------
    knots
        Rising values, from the least that was fitted to the greatest.
    basis
        Takes independent weights, whose standard deviation is the spread, to the effects.
    levels
        Those of the factor by which it differs, if any. Each has its own coefficients.
    """

    label: str
    knots: np.ndarray
    basis: np.ndarray
    levels: tuple[str, ...] = ()
    group = None
    scale = 1.0

    @classmethod
    def of(cls, label: str, x: np.ndarray, line: np.ndarray, weight: np.ndarray) -> Self:
        """Take the steps above. `line` holds the column of the smooth's straight line."""
        distinct, share = np.unique(x), weight / weight.sum()
        pieces = int(np.clip(np.cbrt(weight.sum()), _FEWEST_PIECES, _MOST_PIECES))
        ranks = np.linspace(0, 1, min(pieces + 1, len(distinct)))
        # The quantiles of the distinct values keep the knots apart where many claims share one.
        knots = (weighted_quantiles(x, weight, ranks) + np.quantile(distinct, ranks)) / 2
        bend = cls(label, knots, np.empty(0))
        splines = bend.matrix(*bend.read(None, x))
        gram = (splines.T @ (splines * share[:, None])).toarray()

        # Distances are measured half in ranks and half in x, so that neither a long tail nor a
        # dense middle has all the freedom.
        along = np.clip(bend.places, line.min(), line.max())
        along = (along - line.min()) / np.ptp(line)
        place = (along + _greville(ranks)) / 2
        distance = math.sqrt(3) * np.abs(place[:, None] - place)
        root = np.linalg.cholesky((1 + distance) * np.exp(-distance))

        straight = np.column_stack([np.ones(len(along)), along])
        root -= straight @ np.linalg.solve(straight.T @ gram @ straight, straight.T @ gram @ root)
        variances, axes = np.linalg.eigh(root.T @ gram @ root)
        kept = np.flatnonzero(variances > _NEGLIGIBLE * variances.sum())[::-1]
        basis = root @ axes[:, kept] / np.sqrt(variances.sum())
        return replace(bend, basis=basis * np.where(basis[0] < 0, -1, 1))  # alike on any machine

    def by(self, levels: tuple[str, ...]) -> Self:
        """Give the differences of some levels from this bend, which add up to 0."""
        basis = np.kron(helmert(len(levels)).T, self.basis)
        return replace(self, basis=basis, levels=levels)

    @cached_property
    def places(self) -> np.ndarray:
        """The value of x near which each coefficient sets the bend."""
        return _greville(self.knots)

    @property
    def labels(self) -> tuple[str | float, ...]:
        """Those of its effects."""
        by_level = tuple(f"{level}: {x:.15g}" for level in self.levels for x in self.places)
        return by_level or tuple(self.places.tolist())

    @property
    def meaning(self) -> str:
        """What its spread stands for."""
        if self.levels:
            return f"how much the bends of {self.label} differ"
        return f"how far {self.label} bends away from a straight line"

    @cached_property
    def _cubics(self) -> np.ndarray:
        """For each piece, the Taylor coefficients of the four B-splines that are not 0 there."""
        splines = BSpline(_clamped(self.knots), np.eye(len(self.places)), _DEGREE)
        widths, powers = np.diff(self.knots)[:, None], np.arange(_DEGREE + 1)
        piece = np.arange(len(widths))[:, None]
        terms = [splines(self.knots[:-1], k) * widths**k / math.factorial(k) for k in powers]
        return np.stack([term[piece, piece + powers] for term in terms], axis=1)

    def read(self, code: np.ndarray | None, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Describe rows by the first effect that they read, and their share of its piece."""
        place = np.interp(x, self.knots, np.arange(len(self.knots)))
        piece = np.minimum(place.astype(np.int64), len(self.knots) - 2)
        return piece if code is None else piece + code * len(self.places), place - piece

    def _entries(self, first: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        powers = np.vander(share, _DEGREE + 1, increasing=True)[:, None]
        factors = (powers @ self._cubics[first % len(self.places)])[:, 0]
        return first[:, None] + np.arange(_DEGREE + 1), factors

    @property
    def size(self) -> int:
        """The number of effects."""
        return len(self.places) * max(1, len(self.levels))

    def columns(self, first: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Give the B-splines at each row, as a matrix of rows by effects."""
        columns, factors = self._entries(first, share)
        dense = np.zeros((len(first), self.size))
        dense[np.arange(len(first))[:, None], columns] = factors
        return dense

    def matrix(self, first: np.ndarray, share: np.ndarray) -> sparse.csr_array:
        """Give the same as a sparse matrix."""
        columns, factors = self._entries(first, share)
        starts = (_DEGREE + 1) * np.arange(len(first) + 1)
        return sparse.csr_array((factors.ravel(), columns.ravel(), starts), (len(first), self.size))


type Varying = Pooled | Bend


def _clamped(knots: np.ndarray) -> np.ndarray:
    return np.pad(knots, _DEGREE, mode="edge")


def _greville(knots: np.ndarray) -> np.ndarray:
    """Give the Greville abscissae, which are the coefficients of the spline that equals x."""
    return np.convolve(_clamped(knots)[1:-1], np.full(_DEGREE, 1 / _DEGREE), mode="valid")
