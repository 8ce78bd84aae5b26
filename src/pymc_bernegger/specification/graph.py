"""A specification as a PyMC model."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob import transforms

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.distribution import custom_dist
from pymc_bernegger.curves.domain import Values
from pymc_bernegger.curves.law import Law
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.priors import UNCOMPILED, Prior
from pymc_bernegger.specification.core import Specification
from pymc_bernegger.specification.predictive import claim_rows
from pymc_bernegger.specification.unknowns import COMPONENT, WEIGHTS, Unknown


def _add(name: str, dist: Value, dim: str | None = None) -> Value:
    return pm.modelcontext(None).register_rv(dist, name, dims=(dim,) if dim else None)


def _support(prior: Prior) -> tuple[float, float]:
    rv = prior.dist()
    transform = _default_transform(rv.owner.op, rv)
    if isinstance(transform, transforms.IntervalTransform):
        ends = zip(transform.args_fn(*rv.owner.inputs), (-np.inf, np.inf), strict=True)
        low, high = (no if e is None else pt.as_tensor(e).eval(mode=UNCOMPILED) for e, no in ends)
        return float(low), float(high)
    known = {transforms.LogTransform: (0.0, np.inf), transforms.LogOddsTransform: (0.0, 1.0)}
    return known.get(type(transform), (-np.inf, np.inf))


def _cut_off(name: str, prior: Prior, bounds: tuple[Value, Value], shape: tuple[int, ...]) -> Value:
    """Add a variable whose prior has lost its mass outside `bounds`."""
    low, high = support = _support(prior)
    lower = low if bounds[0] is None else xp.maximum(bounds[0], np.float64(low))
    upper = high if bounds[1] is None else xp.minimum(bounds[1], np.float64(high))
    dims, varying = COMPONENT if shape else None, xp.is_tensor(lower, upper)
    if not varying and not lower < upper:
        raise ValueError(f"The prior {prior} for {name!r} has no mass inside its domain.")
    if not varying and (lower, upper) == support:
        return _add(name, prior.dist(shape=shape), dims)
    lower, upper = (b if xp.is_tensor(b) or np.isfinite(b) else None for b in (lower, upper))
    cut = pm.Truncated.dist(prior.dist(), lower=lower, upper=upper, shape=shape)
    rv = _add(name, cut, dims)
    if varying:
        # Undo the renormalisation, so that the belief also weighs on what sets the bounds.
        again = pm.Truncated.dist(prior.dist(), lower=lower, upper=upper)
        pm.Potential(f"{name}_kept", pm.logp(prior.dist(), rv) - pm.logp(again, rv, warn_rvs=False))
    return rv


def _add_unknown(unknown: Unknown, earlier: Values) -> Value:
    name, prior, parameter = unknown.name, unknown.prior, unknown.parameter
    if not isinstance(prior, Prior):
        value = np.asarray(prior, dtype=float)
        if parameter and unknown.stated:
            holds = parameter.condition({**earlier, name: value}).holds
            if xp.is_tensor(holds):
                pm.Potential(f"{name}_inside", pt.switch(holds, 0.0, -np.inf))
        return value
    if parameter and unknown.stated:
        return _cut_off(name, prior, parameter.bounds(earlier), unknown.shape)
    return _add(name, prior.dist(shape=unknown.shape), COMPONENT if unknown.shape else None)


def add_priors(spec: Specification, data: Values) -> dict[str, Value]:
    """Add the free variables to the enclosing model; return them with the group effects."""
    unknowns, values, parameters = spec.unknowns, {}, {}  # type: ignore[var-annotated]
    for unknown in unknowns:
        value = values[unknown.name] = _add_unknown(unknown, parameters)
        if unknown.parameter:
            parameters[unknown.parameter.name] = unknown.parameter_value(value, parameters)
    if unknowns.weights:
        values[WEIGHTS] = _add(WEIGHTS, unknowns.weights.dist(), COMPONENT)
    for predictor in spec.regression.predictors:
        name, size = predictor.coef, (predictor.columns,)
        if predictor.prior and predictor.columns:
            values[name] = _add(name, predictor.prior.dist(shape=size), predictor.dim)
        elif predictor.columns:
            values[name] = pm.Normal(
                name, 0, data[f"{name}_scale"], shape=size, dims=[predictor.dim]
            )
        for group in predictor.groups:
            if isinstance(group.prior, Prior):
                values[group.sd] = _cut_off(group.sd, group.prior, (0.0, None), ())
            scale = group.raw_scale(group.spread(values), data)
            values[group.raw] = pm.Normal(group.raw, 0, scale, shape=group.levels, dims=[group.dim])
            values[group.name] = group.effect(values, data)
    return values


def public_model(spec: Specification) -> pm.Model:
    """Build the plain model, with a value of ``z`` for each claim."""
    unknowns, regression, claims = spec.unknowns, spec.regression, spec.claims
    rows = claim_rows(claims)
    with pm.Model(coords={**spec.coords, "claim": np.arange(len(rows))}) as model:
        values = add_priors(spec, regression.scales)
        for group in regression.groups:
            pm.Deterministic(group.name, values[group.name], dims=[group.dim])
        each = [body.parameters() for body in unknowns.bodies(values, {})]
        reported = {name: [parameters[name] for parameters in each] for name in each[0]}
        reported |= {name: [value] for name, value in unknowns.mass_values(values, {}).items()}
        for name, parts in reported.items():
            if name not in values and xp.is_tensor(*parts):
                value, dims = (pt.stack(parts), [COMPONENT]) if len(parts) > 1 else (parts[0], None)
                pm.Deterministic(name, value, dims=dims)
        cells = {name: pt.as_tensor(column) for name, column in regression.cells.items()}
        shifts = {k: v[regression.cell[rows]] for k, v in regression.shifts(values, cells).items()}
        law = unknowns.law(values, shifts)
        lower = claims.lower[rows] if claims.lower.any() else None
        upper = claims.upper[rows] if (claims.upper < 1).any() else None
        law = Law(law.body, law.q0, lower, upper)
        # The likelihood is of the body's own quantities: the paper's can cancel or overflow.
        custom_dist(
            "z",
            unknowns.family.__name__,
            lambda *leaves: (law.with_leaves(leaves), ()),
            law.leaves(),
            observed=claims.z[rows],
            dims=["claim"],
        )
    return model
