"""Maximum likelihood, as in the paper. It runs in NumPy and compiles nothing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from pymc_bernegger.arguments import check_count
from pymc_bernegger.claims import Claims
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.inference.likelihood import Likelihood
from pymc_bernegger.inference.search import climb, hessian, spread_starts
from pymc_bernegger.specification.core import Specification
from pymc_bernegger.specification.unknowns import WEIGHTS

_STEP = 1e-5
_FLAT = 0.01  # a fall in log-likelihood too small to call the optimum interior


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
    conditional_loglik
        The paper's log-likelihood of the claims below their limit, given that they are.
    n_params
        The number of free parameters.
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

    def __repr__(self) -> str:
        def cells(values: Mapping[str, Value]) -> dict[str, float]:
            return {
                f"{name}[{label}]" if np.ndim(value) else name: number
                for name, value in values.items()
                for label, number in pd.Series(value).items()
            }

        table = pd.DataFrame({"estimate": cells(self.params)})
        if self.se is not None:
            table["se"] = pd.Series(cells(self.se))
        head = f"Log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        return "\n".join(filter(None, [head, table.to_string(float_format="%.6g"), self.notice]))


class _Space:
    """The free values as one vector, scaled so that 1 is a large step in each direction."""

    def __init__(self, spec: Specification) -> None:
        self.spec, unknowns = spec, spec.unknowns
        blocks: dict[str, tuple[Any, ...]] = {}  # name: shape, centre, scale, reach
        for unknown in unknowns:
            if not unknown.fixed:
                guess = unknown.coordinate.prior.params
                spread = guess.get("mu", 0.0), guess.get("sigma", 2.0), unknown.coordinate.reach
                blocks[unknown.name] = (unknown.shape, *spread)
        if unknowns.components > 1:
            blocks[WEIGHTS] = ((unknowns.components - 1,), 0.0, 1.0, 25.0)
        for predictor in spec.regression.predictors:
            scale = spec.regression.scales[f"{predictor.coef}_scale"]
            blocks[predictor.coef] = ((predictor.columns,), 0.0, scale / 2, 15 * scale)
        self.shapes = {name: block[0] for name, block in blocks.items()}
        self.names = [name for name, shape in self.shapes.items() for _ in np.ndindex(shape)]
        self.center, self.scale, reach = (
            np.concatenate([np.broadcast_to(b[i], b[0]).ravel() for b in blocks.values()])
            for i in (1, 2, 3)
        )
        self.bounds = (np.c_[-reach, reach] - self.center[:, None]) / self.scale[:, None]

    def values(self, points: np.ndarray) -> tuple[dict[str, Value], np.ndarray]:
        """Convert rows of points; also say which rows keep the fixed parameters in the domain."""
        real, names = self.center + self.scale * points, np.array(self.names)
        values = {n: real[:, names == n].reshape(-1, *shape) for n, shape in self.shapes.items()}
        if WEIGHTS in values:
            values[WEIGHTS] = softmax(np.pad(values[WEIGHTS], ((0, 0), (0, 1))), axis=-1)
        known, valid = self.spec.unknowns.constants, np.ones(len(points), dtype=bool)
        for unknown in self.spec.unknowns:
            parameter = unknown.parameter
            if parameter and unknown.fixed and unknown.stated:
                holds = np.asarray(parameter.condition(known).holds)
                valid &= holds.all(axis=tuple(range(1, holds.ndim)))
            elif parameter:
                free = known[unknown.name] if unknown.fixed else values[unknown.name]
                known[parameter.name] = parameter.constrain(free, known)
                if unknown.stated:
                    values[unknown.name] = known[parameter.name]
        return values, valid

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
        values = self.spec.complete(self.values(points)[0])
        unknowns = self.spec.unknowns
        hidden = {u.name for u in unknowns} - set(unknowns.parameters(values, {}))
        return {name: v for name, v in values.items() if name not in hidden and np.ndim(v)}


def _standard_errors(
    space: _Space, likelihood: Likelihood, point: np.ndarray, height: float
) -> tuple[dict[str, Value] | None, str | None]:
    objective = space.objective(likelihood)
    curvature, axes = np.linalg.eigh(-hessian(objective, point, 1e-4))
    # On a ridge that runs off to the edge, a long step along the flattest axis costs nothing.
    far = point + np.outer([-1, 1], axes[:, 0]) * min(1.0, 3 / np.sqrt(max(curvature[0], 1e-9)))
    at_bound = np.isclose(point[:, None], space.bounds).any(axis=1)
    stalled = np.abs(objective(point)[1] @ axes / np.sqrt(np.abs(curvature))).max() > 0.1
    if (
        at_bound.any()
        or stalled
        or curvature[0] < 0.01
        or space.loglik(likelihood, far).max() > height - _FLAT
    ):
        name = space.names[np.argmax(at_bound if at_bound.any() else np.abs(axes[:, 0]))]
        return None, (
            f"The optimum is not interior: along {name} the likelihood is flat, or rises to the "
            "edge of the domain. The estimates mark a place on that ridge and have no standard "
            "errors; the curve and the log-likelihood stand."
        )
    steps = 1e-4 * (axes / np.sqrt(curvature)).T
    up, down = space.report(point + steps), space.report(point - steps)
    return {name: np.linalg.norm(up[name] - down[name], axis=0) / 2e-4 for name in up}, None


def _conditional(
    spec: Specification, claims: Claims, values: dict[str, Value], total: float
) -> float:
    """Remove from the log-likelihood what the censoring itself contributes."""
    law = spec.law_at(values)(spec.regression.cell)
    log_mass = type(law)(law.body, law.q0, claims.lower, claims.upper).log_mass()[0]
    share = np.where(claims.censored, log_mass, np.log(-np.expm1(log_mass)))
    return total - float(share @ claims.weight)


def maximise(spec: Specification, starts: int | None, rng: np.random.Generator) -> MLE:
    """Climb from several starts on the compressed likelihood; report the full one."""
    if spec.regression.groups:
        raise ValueError(
            "mle() cannot integrate out group effects. Use fit(), or make the group a fixed effect."
        )
    starts = 12 * spec.unknowns.components if starts is None else check_count("starts", starts)
    space, claims, likelihoods = _Space(spec), spec.claims, cache(Likelihood.of(spec).compressed)
    # Far from the data the formulas overflow, and score minus infinity.
    with np.errstate(all="ignore"), threadpool_limits(1):
        likelihood, exact = likelihoods(1), likelihoods(None)
        points = spread_starts(lambda p: space.loglik(likelihood, p), len(space.names), starts, rng)
        points = np.clip(points, *space.bounds.T)
        for pieces in (1, 10, None):
            likelihood = likelihoods(pieces)
            peaks = [climb(space.objective(likelihood), point, space.bounds) for point in points]
            height, point = max(peaks, key=lambda peak: peak[0])
            loglik = float(space.loglik(exact, point[None])[0])
            if abs(loglik - height) < 1e-4:
                break
            points = np.vstack([point, points[:3]])
        se, notice = _standard_errors(space, likelihood, point, height)
        values = spec.complete(space.values(point[None])[0])
        spec.verify(values)
        conditional = _conditional(spec, claims, values, loglik)
        params = {name: value[0] for name, value in space.report(point[None]).items()}
        single = {name: value[0] for name, value in values.items() if np.ndim(value)}
        fixed = spec.unknowns.parameters(single, {})
        data = claims.data if spec.regression.predictors else None

    def labelled(found: Mapping[str, Value]) -> dict[str, Value]:
        dims, coords = spec.regression.dims, spec.coords
        return {
            name: pd.Series(v, coords[dims[name][0]])
            if name in dims
            else v
            if np.ndim(v)
            else float(v)
            for name, v in found.items()
        }

    size = len(point)
    aic, bic = 2 * size - 2 * loglik, size * float(np.log(claims.count)) - 2 * loglik
    curve = spec.curve(single, 0, data)
    errors = None if se is None else labelled(se)
    return MLE(labelled(fixed | params), errors, loglik, conditional, aic, bic, size, notice, curve)
