"""The log posterior, in coordinates that make it close to a standard normal.

The entries of the vector that have priors of their own are whitened with the Hessian at a point,
given the effects' weights. Each set of weights is turned so that its Hessian is diagonal, with
entries h and linear term b. A weight is then nearly normal with the precision
``p = h + 1 / sd**2`` and the mean ``b / p``, whatever the spread sd, so its standard score is
sampled. This is only a change of variables: the posterior is exact.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from pymc_bernegger.curves.xp import Value
from pymc_bernegger.inference.terms import Terms
from pymc_bernegger.inference.variables import NO_ROWS, ONE_ROW, Variables

_MOST_TURNED = 300  # a larger set of weights keeps its axes, so that the matrix stays sparse


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """A function of the sampler's point, which is as long as the vector of `Variables`.

    Attributes
    ----------
    origin, matrix
        The vector is ``origin + matrix @ point``, once the point's standard scores have been
        turned into weights.
    h, b
        For each weight, as above.
    flat
        Whether to leave out the priors of the scalars and coefficients.
    """

    terms: Terms
    origin: np.ndarray
    matrix: np.ndarray
    h: np.ndarray
    b: np.ndarray
    flat: bool = False

    @classmethod
    def of(cls, terms: Terms, *, flat: bool = False) -> Self:
        """Start from coordinates in which a step of 1 is a large one."""
        center, scale = terms.variables.guess()
        effects = terms.variables.spec.effects
        h = np.concatenate([np.empty(0), *(e.precision for e in effects)])
        if effects:
            scale[terms.variables.entries[effects[0].name].start :] = 1
        return cls(terms, center, np.diag(scale), h, np.zeros(len(h)), flat)

    @property
    def variables(self) -> Variables:
        """The layout of the vector."""
        return self.terms.variables

    @cached_property
    def weights(self) -> slice:
        """Where the weights lie, in the point and in the vector."""
        stop = self.variables.size - len(self.variables.spreads)
        return slice(stop - len(self.h), stop)

    @cached_property
    def _sets(self) -> list[slice]:
        ends = np.cumsum([0, *(effects.size for effects in self.variables.spec.effects)])
        return [slice(*ends[i : i + 2]) for i in range(len(ends) - 1)]

    @cached_property
    def _there_and_back(self) -> tuple[Value, Value]:
        if len(self.matrix) <= _MOST_TURNED or np.mean(self.matrix != 0) > 0.2:
            return self.matrix, self.matrix.T
        return sparse.csr_array(self.matrix), sparse.csr_array(self.matrix.T)

    def penalty(self, free: np.ndarray) -> np.ndarray:
        """Give each weight's prior precision, for points or vectors along the last axis."""
        found = np.empty((*free.shape[:-1], len(self.h)))
        for effects, entries in zip(self.variables.spec.effects, self._sets, strict=True):
            block = self.variables.spreads.get(effects.name)
            sd: Value = (
                block.within.constrain(free[..., block.entries], {}) if block else effects.prior
            )
            found[..., entries] = np.power(sd, -2.0)
        return found

    def free(self, points: np.ndarray) -> np.ndarray:
        """Convert points, along the last axis, to vectors."""
        turned, precision = points.copy(), self.h + self.penalty(points)
        turned[..., self.weights] = self.b / precision + points[..., self.weights] / precision**0.5
        return self.origin + turned @ self.matrix.T

    def points(self, free: np.ndarray) -> np.ndarray:
        """Invert `free`."""
        flat = (free - self.origin).reshape(-1, free.shape[-1])
        points = np.linalg.solve(self.matrix, flat.T).T.reshape(free.shape).copy()
        precision = self.h + self.penalty(free)
        points[..., self.weights] = (
            points[..., self.weights] - self.b / precision
        ) * precision**0.5
        return points

    def unpenalised(self, free: np.ndarray) -> tuple[float, np.ndarray]:
        """Evaluate all but the effects' priors, at a vector."""
        (total, gradient), variables = self.terms(free), self.variables
        if not self.flat:
            scalars = free[: variables.scalars], gradient[: variables.scalars]
            total += variables.scalar_prior.evaluate(
                scalars[0], NO_ROWS, NO_ROWS, ONE_ROW, scalars[1], NO_ROWS
            )
            for block in variables.coefficients:
                total += block.add_prior(free, gradient)
        return total, gradient

    @np.errstate(all="ignore")
    def raw(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Evaluate the log posterior and its gradient, which may not be finite."""
        there, back = self._there_and_back
        if not self._sets:
            total, gradient = self.unpenalised(self.origin + there @ point)
            return total, back @ gradient
        variables, penalty, spreads = self.variables, np.empty(len(self.h)), []
        for effects, entries in zip(variables.spec.effects, self._sets, strict=True):
            sd: Value = effects.prior
            if block := variables.spreads.get(effects.name):
                sd, slope = block.value_and_slope(point)
                spreads.append((block, entries, slope / sd))
            penalty[entries] = sd**-2.0
        variance = 1 / (self.h + penalty)
        root, mean, turned = np.sqrt(variance), self.b * variance, point.copy()
        noise = point[self.weights] * root
        weights = turned[self.weights] = mean + noise

        total, gradient = self.unpenalised(self.origin + there @ turned)
        gradient, pull, shrinkage = back @ gradient, penalty * weights, penalty * variance
        by_weight = gradient[self.weights] - pull
        total += (np.log(shrinkage).sum() - pull @ weights) / 2
        gradient[self.weights] = by_weight * root
        by_log_sd = shrinkage * (by_weight * (mean + weights) + 1) + pull * weights - 1
        for block, entries, slope in spreads:
            gradient[block.entries] = by_log_sd[entries].sum() * slope
            total += block.add_prior(point, gradient)
        return total, gradient

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Evaluate the log posterior and its gradient; minus infinity where either fails."""
        total, gradient = self.raw(np.array(point, dtype=float))
        if np.isfinite(total) and np.isfinite(gradient).all():
            return float(total), gradient
        return -np.inf, np.zeros_like(gradient)

    @np.errstate(all="ignore")
    def information(self, free: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Give minus the Hessian of `unpenalised`, in units of `scale`, without the spreads."""
        size, step = self.weights.stop, 1e-6
        rows = [
            self.unpenalised(free - change)[1] - self.unpenalised(free + change)[1]
            for change in step * np.diag(scale)[:size]
        ]
        matrix = np.nan_to_num((np.array(rows) * scale)[:, :size] / (2 * step), posinf=0, neginf=0)
        return (matrix + matrix.T) / 2

    def whitened(self, free: np.ndarray) -> Self:
        """Choose the coordinates that suit the neighbourhood of a vector."""
        scale = np.diag(type(self).of(self.terms).matrix)
        information = self.information(free, scale)
        with np.errstate(all="ignore"):
            gradient = np.nan_to_num(self.unpenalised(free)[1] * scale)
        plain, weights = slice(self.weights.start), self.weights
        curvature, axes = np.linalg.eigh(information[plain, plain])
        # No direction is wider than the priors.
        root = axes / np.sqrt(np.maximum(curvature, 1.0))
        follow = -root @ (root.T @ information[plain, weights])
        marginal = information[weights, weights] + information[weights, plain] @ follow
        slope = gradient[weights] + gradient[plain] @ follow

        turn, h = np.eye(len(marginal)), marginal.diagonal().copy()
        for entries in self._sets:
            if entries.stop - entries.start <= _MOST_TURNED:
                h[entries], turn[entries, entries] = np.linalg.eigh(marginal[entries, entries])
        h = np.maximum(h, 0.0)
        matrix, origin = np.eye(len(free)), np.zeros(len(free))
        matrix[plain, plain], matrix[plain, weights] = root, follow @ turn
        matrix[weights, weights] = turn
        origin[plain] = free[plain] - scale[plain] * (follow @ free[weights])
        b = h * (free[weights] @ turn) + slope @ turn
        return replace(self, origin=origin, matrix=scale[:, None] * matrix, h=h, b=b)
