"""Maximum likelihood, as in the paper.

1. L-BFGS-B climbs from several starts on the compressed likelihood, with gradients by central
   differences. That runs in NumPy and compiles nothing.
2. If the full likelihood disagrees at the best point, the climb is repeated on a better
   compression.
3. Standard errors come from the observed information, by the delta method. There are none if the
   optimum lies on a ridge or an edge, as several of the paper's do.

A family or a formula with smooths has no useful maximum. It gets the mode of its penalised
likelihood instead.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from pymc_bernegger._base.arguments import check_count
from pymc_bernegger._base.messages import InputError
from pymc_bernegger._base.threads import one_blas_thread
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.curves.domain import Values
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.modelling.inference.compiled_likelihood import CompiledLikelihood
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.inference.sampling import prepare, self_check
from pymc_bernegger.modelling.inference.search import climb, hessian, spread_starts
from pymc_bernegger.modelling.specification.specification import Specification, chunks
from pymc_bernegger.modelling.specification.unknowns import COMPONENT, WEIGHTS, Unknown, walk

_MOST_COMPRESSION_ERROR = 1e-3  # compression alone leaves far less at the mode
_STARTS = 12  # for each component; enough to reach the best known optima of the real data sets
_SAME_MAXIMUM = 1e-4  # compression may leave the log-likelihood this far off
_ROUNDS, _RESTARTED = 3, 3  # of step 2, and the starts that it tries again beside the best point
# Steps for differences of the log-likelihood and of its gradient, which balance their rounding.
_STEP, _SECOND_STEP = 1e-5, 1e-4
_WIDE = 2.0  # a large step in a coordinate whose prior gives no scale
# How far the search may go in a mixture's log odds, and in a coefficient's large values.
_LOG_ODDS_REACH, _COEFFICIENT_REACH = 25.0, 15
_SPIKE = 50.0  # a density this many times that of the claims around it has piled up on one
# An interior optimum has at least this curvature in every direction, falls by this much within
# three standard errors, and lies within this many of them from where its gradient vanishes.
_LEAST_CURVATURE, _FLAT, _STALLED = 0.01, 0.01, 0.1


@dataclass(frozen=True, eq=False)
class MLE:
    """A maximum-likelihood fit.

    Attributes
    ----------
    params
        The paper's parameters, with any `q`, `q0`, mixture weights and coefficients.
    se
        Their standard errors from the observed information, or None if the optimum is not
        interior; `notice` then says why.
    loglik, aic, bic
        The maximum and its criteria, on the curve's scale.
    loglik_money
        The maximum for densities in the claims' own unit, as SciPy and R would give it.
    conditional_loglik
        The paper's log-likelihood of the settled claims below their limit, given that they are.
    n_params
        The number of free parameters; for a penalised fit the effective number, rounded.
    curve
        The fitted curve. With covariates it has one entry for each row of the claims.
    """

    params: Mapping[str, Value]
    se: Mapping[str, Value] | None
    loglik: float
    conditional_loglik: float
    aic: float
    bic: float
    n_params: int
    notice: str | None
    curve: Curve = field(repr=False)
    loglik_money: float = np.nan

    def __repr__(self) -> str:
        def entries(values: Mapping[str, Value]) -> dict[str, float]:
            return {
                f"{name}[{label}]" if np.ndim(value) else name: number
                for name, value in values.items()
                for label, number in pd.Series(value).items()
            }

        table = pd.DataFrame({"estimate": entries(self.params)})
        if self.se is not None:
            table["se"] = pd.Series(entries(self.se))
        money = f" ({self.loglik_money:.2f} in money)" if self.loglik_money != self.loglik else ""
        head = f"Log-likelihood {self.loglik:.2f}{money}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        return "\n".join(filter(None, [head, table.to_string(float_format="%.6g"), self.notice]))


class _Block(NamedTuple):
    """A variable's shape, where the search for it centres, a large step, and its largest size."""

    shape: tuple[int, ...]
    center: Value
    scale: Value
    reach: Value


class _Space:
    """The free values as one vector, scaled so that 1 is a large step in each direction."""

    def __init__(self, spec: Specification) -> None:
        self.spec, unknowns = spec, spec.unknowns
        blocks: dict[str, _Block] = {}
        for unknown in unknowns:
            if not unknown.fixed:
                guess, furthest = unknown.coordinate.prior.params, unknown.coordinate.reach
                blocks[unknown.name] = _Block(
                    unknown.shape, guess.get("mu", 0.0), guess.get("sigma", _WIDE), furthest
                )
        if unknowns.components > 1:
            blocks[WEIGHTS] = _Block((unknowns.components - 1,), 0.0, 1.0, _LOG_ODDS_REACH)
        for each in spec.regression.stated:
            blocks[each.name] = _Block(
                (each.size,), 0.0, each.scale / 2, _COEFFICIENT_REACH * each.scale
            )
        self.shapes = {name: block.shape for name, block in blocks.items()}
        self.names = [name for name, shape in self.shapes.items() for _ in np.ndindex(shape)]
        self.center, self.scale, reach = (
            np.concatenate(
                [np.broadcast_to(getattr(b, name), b.shape).ravel() for b in blocks.values()]
            )
            for name in ("center", "scale", "reach")
        )
        self.bounds = (np.c_[-reach, reach] - self.center[:, None]) / self.scale[:, None]

    def values(self, points: np.ndarray) -> tuple[dict[str, Value], np.ndarray]:
        """Convert rows of points; also say which rows keep the fixed parameters in the domain."""
        real, names = self.center + self.scale * points, np.array(self.names)
        values = {n: real[:, names == n].reshape(-1, *shape) for n, shape in self.shapes.items()}
        if WEIGHTS in values:
            values[WEIGHTS] = softmax(np.pad(values[WEIGHTS], ((0, 0), (0, 1))), axis=-1)
        unknowns, constants = self.spec.unknowns, self.spec.unknowns.constants

        def value_of(unknown: Unknown, earlier: Values) -> Value:
            if unknown.fixed:
                return constants[unknown.name]
            if unknown.stated and unknown.parameter:  # the search moves its unconstrained value
                values[unknown.name] = unknown.parameter.constrain(values[unknown.name], earlier)
            return values[unknown.name]

        values |= self.spec.regression.derived(values, (len(points),))
        return values, unknowns.in_domain(walk(unknowns, value_of), len(points))

    def loglik(self, likelihood: Likelihood, points: np.ndarray) -> np.ndarray:
        """Evaluate the log-likelihood at rows of points."""
        values, valid = self.values(points)
        total = likelihood.total(self.spec.law_at(values), len(points))
        return np.where(valid & np.isfinite(total), total, -np.inf)

    def objective(self, likelihood: Likelihood) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """Add a gradient by central differences, all in one vectorised call."""
        dims = len(self.names)
        steps = _STEP * np.vstack([np.zeros(dims), np.eye(dims), -np.eye(dims)])

        def function(point: np.ndarray) -> tuple[float, np.ndarray]:
            found = self.loglik(likelihood, point + steps)
            gradient = (found[1 : dims + 1] - found[dims + 1 :]) / (2 * _STEP)
            return float(found[0]), np.where(np.isfinite(gradient), gradient, 0.0)

        return function

    def report(self, points: np.ndarray) -> dict[str, Value]:
        """Convert rows of points to what the user sees."""
        return _reported(self.spec, self.spec.complete(self.values(points)[0]))


def _spiked(spec: Specification, exact: Likelihood, values: dict[str, Value]) -> bool:
    """Whether the density at some claim is far higher than the distance to the next allows."""
    (x, weight, pattern), law_at = exact.density, spec.law_at(values)
    step = np.where(pattern[1:] == pattern[:-1], np.diff(x), np.inf)
    gap = np.minimum(np.r_[np.inf, step], np.r_[step, np.inf])[: len(x)]
    gap = np.minimum(gap, np.where(x > 0, x, 1.0))
    bound = np.log(_SPIKE * weight / np.bincount(pattern, weight)[pattern] / gap)
    return any((law_at(pattern[r]).body.log_pdf(x[r]) > bound[r]).any() for r in chunks(len(x), 1))


def _standard_errors(
    space: _Space, likelihood: Likelihood, exact: Likelihood, point: np.ndarray, height: float
) -> tuple[dict[str, Value] | None, str | None]:
    objective = space.objective(likelihood)
    curvature, axes = np.linalg.eigh(-hessian(objective, point, _SECOND_STEP))
    # On a ridge that runs off to the edge, a long step along the flattest axis costs nothing.
    long_step = min(1.0, 3 / np.sqrt(max(curvature[0], _LEAST_CURVATURE)))
    far = point + np.outer([-1, 1], axes[:, 0]) * long_step
    at_bound = np.isclose(point[:, None], space.bounds).any(axis=1)
    stalled = np.abs(objective(point)[1] @ axes / np.sqrt(np.abs(curvature))).max() > _STALLED
    if (
        at_bound.any()
        or stalled
        or curvature[0] < _LEAST_CURVATURE
        or space.loglik(likelihood, far).max() > height - _FLAT
    ):
        name = space.names[np.argmax(at_bound if at_bound.any() else np.abs(axes[:, 0]))]
        if _spiked(space.spec, exact, space.values(point[None])[0]):
            return None, (
                "The likelihood is unbounded: the density can pile up on a claim, and the search "
                f"only stopped at its limit for {name}. None of these figures is a maximum. Use "
                "fit(), whose priors rule that out, or a family with fewer parameters."
            )
        return None, (
            f"The optimum is not interior: along {name} the likelihood is flat, or rises to the "
            "edge of the domain. The estimates mark a place on that ridge and have no standard "
            "errors; the curve and the log-likelihood stand."
        )
    steps = _SECOND_STEP * (axes / np.sqrt(curvature)).T
    up, down = space.report(point + steps), space.report(point - steps)
    errors = {
        name: np.linalg.norm(up[name] - down[name], axis=0) / (2 * _SECOND_STEP) for name in up
    }
    return errors, None


def _conditional(spec: Specification, values: dict[str, Value]) -> float:
    """Sum the log densities of the claims below their limit, given that they are."""
    claims, law_at, total = spec.claims, spec.law_at(values), 0.0
    below = np.flatnonzero(~claims.censored)
    for rows in (below[part] for part in chunks(len(below), 1)):
        law = spec.observed(law_at(spec.regression.pattern[rows]), rows)
        terms = law.logp(claims.z[rows]) - np.log(-np.expm1(law.log_mass()))
        total += float(np.sum(terms * claims.weight[rows]))
    return total


def _unpenalised(
    exact: Likelihood, starts: int, rng: np.random.Generator
) -> tuple[dict[str, Value], float, dict[str, Value] | None, str | None]:
    """Climb from several starts on the compressed likelihood, until the full one agrees."""
    space, likelihood = _Space(exact.spec), exact.compressed()
    points = spread_starts(lambda p: space.loglik(likelihood, p), len(space.names), starts, rng)
    points = np.clip(points, *space.bounds.T)
    for attempt in range(_ROUNDS):
        peaks = [climb(space.objective(likelihood), point, space.bounds) for point in points]
        height, point = max(peaks, key=lambda peak: peak[0])
        values = space.values(point[None])[0]
        if abs(space.loglik(exact, point[None])[0] - height) < _SAME_MAXIMUM:
            break
        points = np.vstack([point, points[:_RESTARTED]])
        likelihood = exact if attempt else exact.compressed(values)
    se, notice = _standard_errors(space, likelihood, exact, point, height)
    return exact.spec.complete(values), len(point), se, notice


def _penalised(exact: Likelihood, rng: np.random.Generator) -> tuple[dict[str, Value], float]:
    """Maximise under a smoothing penalty; give the values, and the effective number of parameters.

    Without the penalty a stretch with no claims would send its knots to minus infinity. Its
    strength is the mode of its marginal posterior, by Laplace's approximation. A belief about the
    smooths is part of the penalty.
    """
    mode = prepare(exact, True, rng, flat=True)[1][0]
    log_posterior, free = mode.log_posterior, mode.free
    curvature, penalty = log_posterior.curvature(free), log_posterior.penalty(free)
    scores = log_posterior.variables.belief_scores[0][:, : len(curvature)]
    information = curvature - scores.T @ scores  # that of the claims alone
    size = np.trace(np.linalg.pinv(curvature + np.diag(penalty), hermitian=True) @ information)
    values = exact.spec.complete(log_posterior.variables.values(free[None]))
    if self_check(exact, log_posterior.likelihood, values, whole=False) > _MOST_COMPRESSION_ERROR:
        self_check(exact, CompiledLikelihood(log_posterior.variables, exact), values, whole=True)
    return values, float(size)


def _reported(spec: Specification, values: dict[str, Value]) -> dict[str, Value]:
    """Leave out the sampling coordinates."""
    hidden = {*(u.name for u in spec.unknowns), *spec.unknowns.coordinates}
    hidden -= set(spec.unknowns.parameters(values, {}))
    hidden |= {name for e in spec.effects for name in (e.name, e.raw)} | spec.regression.internals
    hidden |= {belief.name for belief in spec.unknowns.beliefs}
    return {name: v for name, v in values.items() if name not in hidden and np.ndim(v)}


def maximise(spec: Specification, starts: int | None, rng: np.random.Generator) -> MLE:
    """Compute the result of `Model.mle`."""
    if any(predictor.design.groups for predictor in spec.regression.predictors):
        raise InputError(
            "formula",
            "mle() cannot integrate out group effects.",
            "Use fit(), or make the group a fixed effect.",
        )
    starts = _STARTS * spec.unknowns.components if starts is None else check_count("starts", starts)
    spec = replace(spec, regression=spec.regression.unshrunk())
    claims, exact = spec.claims, Likelihood.of(spec)
    # Far from the data the formulas overflow, and score minus infinity.
    with np.errstate(all="ignore"), one_blas_thread():
        if spec.effects:
            (values, size), se = _penalised(exact, rng), None
            notice: str | None = (
                f"This maximum is under the smoothing penalty, which leaves {size:.1f} effective "
                "parameters. For intervals use fit()."
            )
        else:
            values, size, se, notice = _unpenalised(exact, starts, rng)
        spec.verify(values)
        loglik = float(exact.total(spec.law_at(values), 1)[0])
        conditional = _conditional(spec, values)
        params = {name: value[0] for name, value in _reported(spec, values).items()}
        single = {name: value[0] for name, value in values.items() if np.ndim(value)}
        fixed = spec.unknowns.parameters(single, {})

    def labelled(found: Mapping[str, Value]) -> dict[str, Value]:
        def one(name: str, value: Value) -> Value:
            if not np.ndim(value):
                return float(value)
            dim = spec.dim(name)
            return value if dim == COMPONENT else pd.Series(value, spec.coords[dim])

        return {name: one(name, value) for name, value in found.items()}

    aic, bic = 2 * size - 2 * loglik, size * float(np.log(claims.count)) - 2 * loglik
    curve = spec.curve(single, 0, spec.regression.rows if spec.regression.predictors else None)
    errors = None if se is None else labelled(se)
    money = loglik - float(spec.log_spans @ claims.weight)
    figures = loglik, conditional, aic, bic, round(size)
    return MLE(labelled(fixed | params), errors, *figures, notice, curve, money)
