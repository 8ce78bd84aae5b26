"""The log posterior, in coordinates that make it close to a standard normal.

NUTS is fastest on a standard normal, so the vector of `Variables` is reparametrised around a mode:

1. The scalars and coefficients are whitened with the Hessian there, given the effects' weights.
2. Each set of weights is rotated so that its Hessian is diagonal. Near the mode, the claims then
   add ``pull * w - information * w**2 / 2`` to the log density of a weight w.
3. Under its Normal(0, sd) prior, w is so nearly normal with ``precision = information + 1 / sd**2``
   and the mean ``pull / precision``. Its standard score is what is sampled. That is a partially
   non-centred parametrisation, which avoids the funnel between w and sd whatever the claims say.
   See Papaspiliopoulos, Roberts and Sköld, *A general framework for the parametrization of
   hierarchical models*, Statistical Science 22 (2007).

This is only a change of variables, with its Jacobian. A poor Hessian costs time, and no accuracy.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.compiling.kernel import InputCounts, compile_kernel
from pymc_bernegger.curves.compiling.program import Affine, Program
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.modelling.inference.compiled_likelihood import CompiledLikelihood
from pymc_bernegger.modelling.inference.variables import Variables

_MOST_ROTATED = 300  # a larger set of weights keeps its axes, so that the matrix stays sparse
_STEP = 1e-6  # for differences of the gradient, in units of a large step


def _weight(score: Value, sd: Value, information: Value, pull: Value) -> Value:
    """Turn a standard score into a weight."""
    variance = 1 / (information + 1 / (sd * sd))
    return pull * variance + score * xp.sqrt(variance)


def _log_prior_of_score(weight: Value, sd: Value, information: Value) -> Value:
    """Give a weight's log prior, plus the log of the slope of `_weight` in its score."""
    return -(weight * weight / (sd * sd) + xp.log1p(information * sd * sd)) / 2


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """A function of the sampler's point, which is as long as the vector of `Variables`.

    Attributes
    ----------
    origin, matrix
        The vector is ``origin + matrix @ point``, once the point's standard scores have been
        turned into weights.
    information, pull
        For each weight, as above.
    flat
        Whether to leave out the priors of the scalars and coefficients.
    """

    likelihood: CompiledLikelihood
    origin: np.ndarray
    matrix: np.ndarray
    information: np.ndarray
    pull: np.ndarray
    flat: bool = False

    @classmethod
    def of(cls, likelihood: CompiledLikelihood, *, flat: bool = False) -> Self:
        """Start from coordinates in which a step of 1 is a large one."""
        center, scale = likelihood.variables.guess()
        effects = likelihood.variables.spec.effects
        information = np.concatenate([np.empty(0), *(e.precision for e in effects)])
        if effects:
            scale[likelihood.variables.entries[effects[0].name].start :] = 1
        return cls(
            likelihood, center, np.diag(scale), information, np.zeros(len(information)), flat
        )

    @property
    def variables(self) -> Variables:
        """The layout of the vector."""
        return self.likelihood.variables

    @cached_property
    def weights(self) -> slice:
        """Where the weights lie, in the point and in the vector."""
        stop = self.variables.size - len(self.variables.spreads)
        return slice(stop - len(self.information), stop)

    @cached_property
    def _sets(self) -> list[slice]:
        ends = np.cumsum([0, *(effects.size for effects in self.variables.spec.effects)])
        return [slice(*ends[i : i + 2]) for i in range(len(ends) - 1)]

    def penalty(self, free: np.ndarray) -> np.ndarray:
        """Give each weight's prior precision, for points or vectors along the last axis."""
        found = np.empty((*free.shape[:-1], len(self.information)))
        for effects, entries in zip(self.variables.spec.effects, self._sets, strict=True):
            block = self.variables.spreads.get(effects.name)
            sd: Value = (
                block.within.constrain(free[..., block.entries], {}) if block else effects.prior
            )
            found[..., entries] = np.power(sd, -2.0)
        return found

    def free(self, points: np.ndarray) -> np.ndarray:
        """Convert points, along the last axis, to vectors."""
        turned, precision = points.copy(), self.information + self.penalty(points)
        turned[..., self.weights] = (
            self.pull / precision + points[..., self.weights] / precision**0.5
        )
        return self.origin + turned @ self.matrix.T

    def points(self, free: np.ndarray) -> np.ndarray:
        """Invert `free`."""
        flat = (free - self.origin).reshape(-1, free.shape[-1])
        points = np.linalg.solve(self.matrix, flat.T).T.reshape(free.shape).copy()
        precision = self.information + self.penalty(free)
        points[..., self.weights] = (
            points[..., self.weights] - self.pull / precision
        ) * precision**0.5
        return points

    @cached_property
    def unpenalised(self) -> Program:
        """All but the priors of the weights and their spreads, as a function of the vector."""
        inner = self.likelihood.program
        program = inner.fed_by(self.variables.size)
        if not self.flat:
            self.variables.add_priors(program, program.inputs)
        self.variables.add_beliefs(program, program.inputs)
        program.store(Affine.copy_of(program.inputs), into=inner.inputs)
        return program

    @cached_property
    def program(self) -> Program:
        """The log posterior, as a function of the sampler's point."""
        variables, program = self.variables, self.unpenalised.fed_by(self.variables.size)
        point, with_weights = program.inputs, program.inputs.copy()
        for effects, own in zip(variables.spec.effects, self._sets, strict=True):
            entries, data = variables.entries[effects.name], [self.information[own], self.pull[own]]
            if block := variables.spreads.get(effects.name):
                block.add_prior(program, point)  # a spread is the same in the point and the vector
                sd = Affine(np.ones((effects.size, 1)), block.constrained(program, point))
            else:
                sd = Affine.constant(np.full(effects.size, effects.prior))
            kernel = compile_kernel(
                _weight,
                lambda _, x, data: _weight(*x, *data),
                InputCounts(own=2, data=2),
                by_row=True,
            )
            with_weights[entries] = program.map_rows(
                kernel, [Affine.copy_of(point[entries]), sd], data
            )
            kernel = compile_kernel(
                _log_prior_of_score,
                lambda _, x, data: _log_prior_of_score(*x, *data),
                InputCounts(own=2, data=1),
            )
            program.add_sum(kernel, [Affine.copy_of(with_weights[entries]), sd], data[:1])
        program.store(Affine(self.matrix, with_weights, self.origin), into=self.unpenalised.inputs)
        return program

    @property
    def slow_operations(self) -> list[str]:
        """The operations, in the family or in a prior, that the fast loop could not take."""
        return sorted({k.slow_operation for k in self.program.kernels if k.slow_operation})

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Evaluate the log posterior and its gradient; minus infinity where either fails."""
        total, gradient = self.program(point)
        if np.isfinite(total) and np.isfinite(gradient).all():
            return total, gradient
        return -np.inf, np.zeros_like(gradient)

    @np.errstate(all="ignore")
    def curvature(self, free: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Give minus the Hessian of `unpenalised`, in units of `scale`, without the spreads."""
        size = self.weights.stop
        rows = [
            self.unpenalised(free - change)[1] - self.unpenalised(free + change)[1]
            for change in _STEP * np.diag(scale)[:size]
        ]
        matrix = np.nan_to_num((np.array(rows) * scale)[:, :size] / (2 * _STEP), posinf=0, neginf=0)
        return (matrix + matrix.T) / 2

    def whitened(self, free: np.ndarray) -> Self:
        """Choose the coordinates that suit the neighbourhood of a vector."""
        scale = np.diag(type(self).of(self.likelihood).matrix)
        hessian = self.curvature(free, scale)
        plain, weights = slice(self.weights.start), self.weights
        with np.errstate(all="ignore"):
            gradient = np.nan_to_num(self.unpenalised(free)[1] * scale)

        # Step 1. No direction is wider than the priors. `follow` is how the best values of the
        # plain entries move with the weights.
        curvatures, axes = np.linalg.eigh(hessian[plain, plain])
        root = axes / np.sqrt(np.maximum(curvatures, 1.0))
        follow = -root @ (root.T @ hessian[plain, weights])
        # Step 2, on the weights' Hessian and gradient with the plain entries following them.
        marginal = hessian[weights, weights] + hessian[weights, plain] @ follow
        slope = gradient[weights] + gradient[plain] @ follow
        rotation, information = np.eye(len(marginal)), marginal.diagonal().copy()
        for own in self._sets:
            if own.stop - own.start <= _MOST_ROTATED:
                information[own], rotation[own, own] = np.linalg.eigh(marginal[own, own])
        information = np.maximum(information, 0.0)
        pull = information * (free[weights] @ rotation) + slope @ rotation

        matrix, origin = np.eye(len(free)), np.zeros(len(free))
        matrix[plain, plain], matrix[plain, weights] = root, follow @ rotation
        matrix[weights, weights] = rotation
        origin[plain] = free[plain] - scale[plain] * (follow @ free[weights])
        return replace(
            self, origin=origin, matrix=scale[:, None] * matrix, information=information, pull=pull
        )
