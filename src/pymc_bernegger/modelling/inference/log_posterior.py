"""The log posterior, in coordinates that make it close to a standard normal.

NUTS is fastest on a standard normal, so the vector of `Variables` is reparametrised around a mode.
There the likelihood is close to a normal in the scalars, the coefficients and the effects' weights.

1. These are put in stages: one for each set of weights, and one for the scalars and coefficients.
2. A block Cholesky factorisation of the Hessian gives each stage's distribution given the earlier
   ones, with the later ones integrated out. So terms that are correlated, as the spline's two
   predictors are, are whitened together.
3. Each stage is rotated so that its own Hessian is diagonal. The claims then add ``pull * w -
   information * w**2 / 2`` to the log density of a weight w, where the pull is linear in the
   earlier stages.
4. Under its Normal(0, sd) prior, w is so nearly normal with ``precision = information + 1 / sd**2``
   and the mean ``pull / precision``. Its standard score is what is sampled. That is a partially
   non-centred parametrisation, which avoids the funnel between w and sd whatever the claims say.
   See Papaspiliopoulos, Roberts and Sköld, *A general framework for the parametrization of
   hierarchical models*, Statistical Science 22 (2007).

A group of many levels comes last. Given the rest, its levels are independent, so it needs no
rotation, and one difference of the gradient gives its part of the Hessian.

This is only a change of variables, with its Jacobian. A poor Hessian costs time, and no accuracy.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.compiling.kernel import InputCounts, compile_kernel
from pymc_bernegger.curves.compiling.program import Affine, Places, Program
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.modelling.formula.varying import FEW_LEVELS
from pymc_bernegger.modelling.inference.compiled_likelihood import CompiledLikelihood
from pymc_bernegger.modelling.inference.variables import Variables
from pymc_bernegger.modelling.specification.effects import Effects

_STEP = 1e-6  # for differences of the gradient, in units of a large step


def _weight(score: Value, sd: Value, pull: Value, information: Value) -> Value:
    """Turn a standard score into a weight."""
    variance = 1 / (information + 1 / (sd * sd))
    return pull * variance + score * xp.sqrt(variance)


def _log_prior_of_score(weight: Value, sd: Value, information: Value) -> Value:
    """Give a weight's log prior, plus the log of the slope of `_weight` in its score."""
    return -(weight * weight / (sd * sd) + xp.log1p(information * sd * sd)) / 2


class Stage(NamedTuple):
    """Some `entries` of the vector, which are ``origin + axes @ turned``.

    The turned values are those of steps 3 and 4, with the pull ``pull - coupling @ vector``. The
    scalars and coefficients have no `effects`, and the information 1. Either matrix may be sparse.
    """

    entries: slice
    effects: Effects | None
    axes: Any
    information: np.ndarray
    pull: np.ndarray
    coupling: Any


def _with_many_levels(effects: list[Effects]) -> list[Effects]:
    """Pick the effects of the group with the most levels, if they are many."""
    groups = [each for each in effects if each.basis is None and each.size > FEW_LEVELS]
    largest = max(groups, key=lambda group: group.size, default=None)
    return [each for each in groups if largest and each.group == largest.group]


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """A function of the sampler's point, which is as long as the vector of `Variables`.

    Attributes
    ----------
    origin, stages
        As above. A spread is in no stage, and is its origin plus its entry of the point.
    flat
        Whether to leave out the priors of the scalars and coefficients.
    """

    likelihood: CompiledLikelihood
    origin: np.ndarray
    stages: tuple[Stage, ...]
    flat: bool = False

    @classmethod
    def of(cls, likelihood: CompiledLikelihood, *, flat: bool = False) -> Self:
        """Start from coordinates in which a step of 1 is a large one."""
        variables = likelihood.variables
        (center, scale), effects = variables.guess, variables.spec.effects

        def stage(entries: slice, effects: Effects | None, axes: Any, information: Any) -> Stage:
            count = entries.stop - entries.start
            unlinked = sparse.csr_array((count, variables.size))
            return Stage(entries, effects, axes, information, np.zeros(count), unlinked)

        def weights(each: Effects) -> Stage:
            axes = sparse.eye_array(each.size)
            return stage(variables.entries[each.name], each, axes, each.precision)

        last = _with_many_levels(effects)
        count = variables.scalars + sum(block.size for block in variables.spec.regression.stated)
        plain = stage(slice(0, count), None, np.diag(scale[:count]), np.ones(count))
        # A stage is exact for any spreads of those before it, so the least certain go first. Those
        # have the fewest weights, and among equals they are the later predictor's.
        terms = sorted(variables.spec.regression.effects, key=lambda each: -each.size)
        backward = (*variables.spec.unknowns.smooths, *terms)
        first = [weights(each) for each in reversed(backward) if each not in last]
        return cls(likelihood, center, (*first, plain, *map(weights, last)), flat)

    @property
    def variables(self) -> Variables:
        """The layout of the vector."""
        return self.likelihood.variables

    @property
    def plain(self) -> Stage:
        """The stage of the scalars and coefficients."""
        return next(stage for stage in self.stages if stage.effects is None)

    @property
    def staged(self) -> int:
        """The number of entries before the spreads."""
        return self.variables.size - len(self.variables.spreads)

    def penalty(self, free: np.ndarray) -> np.ndarray:
        """Give the precision of each weight's prior, or 0, for vectors along the last axis."""
        found = np.zeros((*free.shape[:-1], self.staged))
        for effects in self.variables.spec.effects:
            block = self.variables.spreads.get(effects.name)
            sd: Value = (
                block.within.constrain(free[..., block.entries], {}) if block else effects.prior
            )
            found[..., self.variables.entries[effects.name]] = np.power(sd, -2.0)
        return found

    def _normal(self, stage: Stage, free: np.ndarray, penalty: np.ndarray) -> list[np.ndarray]:
        """Give the mean and standard deviation of a stage's turned values, for rows of vectors."""
        variance = 1 / (stage.information + penalty[:, stage.entries])
        return [(stage.pull - free @ stage.coupling.T) * variance, np.sqrt(variance)]

    def free(self, points: np.ndarray) -> np.ndarray:
        """Convert points, along the last axis, to vectors."""
        scores = points.reshape(-1, points.shape[-1])
        free = self.origin + scores
        penalty = self.penalty(free)
        for stage in self.stages:
            (mean, sd), own = self._normal(stage, free, penalty), stage.entries
            free[:, own] = self.origin[own] + (mean + sd * scores[:, own]) @ stage.axes.T
        return free.reshape(points.shape)

    def points(self, free: np.ndarray) -> np.ndarray:
        """Invert `free`."""
        vectors = free.reshape(-1, free.shape[-1])
        points, penalty = vectors - self.origin, self.penalty(vectors)
        for stage in self.stages:
            (mean, sd), offsets = self._normal(stage, vectors, penalty), points[:, stage.entries]
            turned = offsets @ (stage.axes if stage.effects else np.linalg.inv(stage.axes).T)
            points[:, stage.entries] = (turned - mean) / sd
        return points.reshape(free.shape)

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
        program = self.unpenalised.fed_by(self.variables.size)
        point = program.inputs
        vector = program.store(Affine.copy_of(point)._replace(offset=self.origin))
        for stage in self.stages:
            pull, scores = Affine(-stage.coupling, vector, stage.pull), point[stage.entries]
            if stage.effects:
                turned = self._add_weights(program, stage, scores, pull, vector)
            else:
                turned = program.store(pull._replace(lookups=[scores]))
            origin = self.origin[stage.entries]
            vector[stage.entries] = program.store(Affine(stage.axes, turned, origin))
        program.store(Affine.copy_of(vector), into=self.unpenalised.inputs)
        return program

    def _add_weights(
        self, program: Program, stage: Stage, scores: Places, pull: Affine, vector: Places
    ) -> Places:
        """Add step 4 for one stage, with the priors of its weights and their spread."""
        assert stage.effects
        if block := self.variables.spreads.get(stage.effects.name):
            block.add_prior(program, vector)
            sd = Affine.copy_of(block.constrained(program, vector).repeat(len(scores)))
        else:
            sd = Affine.constant(np.full(len(scores), stage.effects.prior))
        kernel = compile_kernel(
            _weight, lambda _, x, data: _weight(*x, *data), InputCounts(own=3, data=1), by_row=True
        )
        weights = program.map_rows(kernel, [Affine.copy_of(scores), sd, pull], [stage.information])
        kernel = compile_kernel(
            _log_prior_of_score,
            lambda _, x, data: _log_prior_of_score(*x, *data),
            InputCounts(own=2, data=1),
        )
        program.add_sum(kernel, [Affine.copy_of(weights), sd], [stage.information])
        return weights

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
    def _falls(self, free: np.ndarray, moved: list[Any]) -> np.ndarray:
        """Give minus the Hessian of `unpenalised` times each of some sets of entries."""
        scale, gradient = self.variables.guess[1], self.unpenalised(free)[1]
        rows = np.empty((len(moved), len(free)))
        for row, entries in zip(rows, moved, strict=True):
            step, nearby = _STEP * np.max(scale[entries]), free.copy()
            nearby[entries] += step
            row[:] = (gradient - self.unpenalised(nearby)[1]) / step
        return np.nan_to_num(rows, posinf=0, neginf=0)

    def curvature(self, free: np.ndarray) -> np.ndarray:
        """Give minus the Hessian of `unpenalised`, without the spreads."""
        matrix = self._falls(free, list(range(self.staged)))[:, : self.staged]
        return (matrix + matrix.T) / 2

    def whitened(self, free: np.ndarray) -> Self:
        """Choose the coordinates that suit the neighbourhood of a vector."""
        cut = 1 + [stage.effects for stage in self.stages].index(None)
        entries = np.arange(len(free))
        dense = np.concatenate([entries[stage.entries] for stage in self.stages[:cut]])
        rows = self._falls(free, list(dense))
        with np.errstate(all="ignore"):
            slope = np.nan_to_num(self.unpenalised(free)[1], posinf=0, neginf=0)
        # The stages are eliminated from the last to the first, and `slope` is what remains of the
        # gradient at the vector. Each is then centred on that vector.
        last = self._eliminate_levels(self.stages[cut:], free, dense, rows, slope)
        first = self._eliminate(self.stages[:cut], free, dense, rows[:, dense], slope[dense])
        origin = self.origin.copy()
        origin[self.plain.entries] = free[self.plain.entries]
        return replace(self, origin=origin, stages=(*first, *last))

    def _eliminate_levels(
        self,
        stages: tuple[Stage, ...],
        free: np.ndarray,
        dense: np.ndarray,
        rows: np.ndarray,
        slope: np.ndarray,
    ) -> list[Stage]:
        """Take steps 2 and 3 for a group of many levels. This updates `rows` and `slope`.

        `rows` holds the Hessian's rows for the `dense` entries. Between two of the group's stages
        the Hessian is diagonal, so one row holds all of a stage's diagonals.
        """
        diagonals = self._falls(free, [stage.entries for stage in stages])
        penalty, found = self.penalty(free), []
        for place, stage in reversed(list(enumerate(stages))):
            own, earlier = stage.entries, [each.entries for each in stages[:place]]
            information = np.maximum(diagonals[place, own], 0.0)
            links = [diagonals[place, other].copy() for other in earlier]
            variance = 1 / (information + penalty[own])
            following = rows[:, own] * variance
            step = (slope[own] - penalty[own] * free[own]) * variance
            for row, (other, link) in enumerate(zip(earlier, links, strict=True)):
                for column, other_link in zip(earlier, links, strict=True):
                    diagonals[row, column] -= link * other_link * variance
                rows[:, other] -= following * link
                slope[other] -= link * step
            rows[:, dense] -= following @ rows[:, own].T
            slope[dense] -= rows[:, own] @ step
            blocks = [rows[:, own].T, *map(sparse.diags_array, links)]
            coupling = _in_columns(blocks, np.r_[dense, *earlier], len(free))
            pull = slope[own] + information * free[own] + coupling @ free
            found.append(stage._replace(information=information, pull=pull, coupling=coupling))
        return found[::-1]

    def _eliminate(
        self,
        stages: tuple[Stage, ...],
        free: np.ndarray,
        dense: np.ndarray,
        hessian: np.ndarray,
        slope: np.ndarray,
    ) -> list[Stage]:
        """Take steps 2 and 3 for the other stages, whose entries in their order are `dense`."""
        # Away from a mode the likelihood may curve upward, which no normal does.
        scale, penalty, found = self.variables.guess[1][dense], self.penalty(free), []
        units = scale[:, None] * scale
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2 * units)
        hessian = (axes * np.maximum(curvatures, 0.0)) @ axes.T / units
        stop = len(dense)
        for stage in reversed(stages):
            own = slice(stop - len(stage.pull), stop)
            earlier = slice(stop := own.start)
            if stage.effects:
                information, axes = np.linalg.eigh(hessian[own, own])
                information, at = np.maximum(information, 0.0), free[stage.entries] @ axes
            else:  # no direction is wider than the priors
                curvatures, axes = np.linalg.eigh(hessian[own, own] * units[own, own])
                axes = scale[own, None] * axes / np.sqrt(np.maximum(curvatures, 1.0))
                information, at = np.ones(len(axes)), np.zeros(len(axes))
            links, own_slope = axes.T @ hessian[own, earlier], slope[own] @ axes
            variance = 1 / (information + penalty[stage.entries])
            hessian[earlier, earlier] -= (links.T * variance) @ links
            slope[earlier] -= ((own_slope - penalty[stage.entries] * at) * variance) @ links
            coupling = _in_columns([links], dense[earlier], len(free))
            # The scalars stay centred where they are, since Newton's step may lead them far astray.
            pull = coupling @ free + (own_slope + information * at if stage.effects else 0.0)
            found.append(Stage(stage.entries, stage.effects, axes, information, pull, coupling))
        return found[::-1]


def _in_columns(blocks: list[Any], columns: np.ndarray, count: int) -> sparse.csr_array:
    """Put some blocks side by side, in these of `count` columns."""
    matrix = sparse.hstack([sparse.coo_array(block) for block in blocks], format="coo")
    return sparse.csr_array(
        (matrix.data, (matrix.row, columns[matrix.col])), (matrix.shape[0], count)
    )
