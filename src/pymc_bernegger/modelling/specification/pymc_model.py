"""A specification as a PyMC model.

Some factors of the prior bear on several variables: the mass that a bound cuts off, where that
bound depends on other parameters, and the prior on a market's far end. As a `pm.Potential` they
would be left out of forward sampling. So each variable gets its prior given the variables before
it, with what the later factors say of it.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.custom import CustomSymbolicDistRV
from pymc.distributions.distribution import _support_point, support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob import transforms
from pymc.logprob.abstract import _logprob
from pytensor.raise_op import CheckAndRaise

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.chart import Belief
from pymc_bernegger.curves.distribution import custom_dist
from pymc_bernegger.curves.domain import Values
from pymc_bernegger.curves.priors import UNCOMPILED, Prior
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.modelling.specification.effects import Effects
from pymc_bernegger.modelling.specification.predictive import claim_rows
from pymc_bernegger.modelling.specification.specification import Specification
from pymc_bernegger.modelling.specification.unknowns import COMPONENT, WEIGHTS, Unknown, walk

# The distributions whose support PyMC's default transform does not give away.
_UNSTATED_SUPPORT = {"LogitNormal": (0.0, 1.0), "VonMises": (-np.pi, np.pi)}
# A forward draw is resampled from so many candidates. Its bias falls as one over their number.
_CANDIDATES = 4000


def _add(name: str, dist: Value, dim: str | None = None, **options: Value) -> Value:
    return pm.modelcontext(None).register_rv(dist, name, dims=(dim,) if dim else None, **options)


def _add_prior(name: str, prior: Prior, shape: tuple[int, ...], dim: str | None) -> Value:
    """Add a variable with the whole of a prior, and a transform that keeps it in its support."""
    options = {}
    if ends := _UNSTATED_SUPPORT.get(prior.distribution):
        options["default_transform"] = pm.distributions.transforms.Interval(*ends)
    return _add(name, prior.dist(shape=shape), dim, **options)


@lru_cache(maxsize=256)
def support(prior: Prior) -> tuple[Value, Value]:
    """Give the ends of a prior's support, which may be infinite."""
    if prior.distribution in _UNSTATED_SUPPORT:
        return _UNSTATED_SUPPORT[prior.distribution]
    rv = prior.dist()
    transform = _default_transform(rv.owner.op, rv)
    if isinstance(transform, transforms.IntervalTransform):
        ends = zip(transform.args_fn(*rv.owner.inputs), (-np.inf, np.inf), strict=True)
        low, high = (no if e is None else pt.as_tensor(e).eval(mode=UNCOMPILED) for e, no in ends)
        return xp.as_float(low)[()], xp.as_float(high)[()]
    known = {transforms.LogTransform: (0.0, np.inf), transforms.LogOddsTransform: (0.0, 1.0)}
    return known.get(type(transform), (-np.inf, np.inf))


def kept_range(name: str, prior: Prior, bounds: tuple[Value, Value]) -> tuple[Value, Value]:
    """Give the part of a prior's support that lies within `bounds`, of which either may be None."""
    low, high = support(prior)
    lower = low if bounds[0] is None else xp.maximum(bounds[0], np.float64(low))
    upper = high if bounds[1] is None else xp.minimum(bounds[1], np.float64(high))
    if not any(map(_varies, (lower, upper))) and not lower < upper:
        raise InputError(
            "priors",
            f"The prior {prior} for {name!r} has no mass inside its domain.",
            code="prior_outside_domain",
        )
    return lower, upper


def _varies(bound: Value) -> bool:
    return xp.is_tensor(bound) or np.ndim(bound) > 0


def _within(prior: Prior, ends: tuple[Value, Value], shape: tuple[int, ...]) -> Value:
    """Make the unregistered variable of a prior that has lost its mass outside `ends`."""
    if not xp.is_tensor(*ends) and ends == support(prior):
        return prior.dist(shape=shape)
    lower, upper = (end if xp.is_tensor(end) or np.isfinite(end) else None for end in ends)
    return pm.Truncated.dist(prior.dist(), lower=lower, upper=upper, shape=shape)


def _cut_off(name: str, prior: Prior, bounds: tuple[Value, Value], shape: tuple[int, ...]) -> Value:
    """Add a variable whose prior has lost its mass outside `bounds`."""
    ends, dim = kept_range(name, prior, bounds), COMPONENT if shape else None
    if not xp.is_tensor(*ends) and ends == support(prior):
        return _add_prior(name, prior, shape, dim)
    return _add(name, _within(prior, ends, shape), dim)


class _WeightedRV(CustomSymbolicDistRV):
    """Holds what `pm.CustomDist` would lose when a model is unpickled, as `LawRV` does."""

    log_density: Callable[..., Value]
    start: Callable[..., Value]


@_logprob.register(_WeightedRV)
def _weighted_logp(op: _WeightedRV, values: Sequence[Value], *inputs: Value, **_: Value) -> Value:
    return type(op).log_density(*values, *inputs[1:])


@_support_point.register(_WeightedRV)
def _weighted_support_point(op: _WeightedRV, rv: Value, *inputs: Value) -> Value:
    return type(op).start(rv, *inputs)


def _add_weighted(
    name: str,
    prior: Prior,
    shape: tuple[int, ...],
    earlier: Values,
    bounds: Callable[[Values], tuple[Value, Value]],
    log_factor: Callable[[Values], Value],
    log_weight: Callable[[Values], Value],
) -> Value:
    """Add a variable whose prior is weighted, and is drawn by sampling-importance-resampling.

    The three functions take values of the `earlier` variables, and the last two of this one too.
    `log_factor` is added to the log density of the prior within its `bounds`. `log_weight` gets
    candidates along a first axis, and gives the log of an unbiased estimate of each one's weight.
    """

    def named(params: Sequence[Value]) -> dict[str, Value]:
        return dict(zip(earlier, params, strict=False))

    def ends(params: Sequence[Value]) -> tuple[Value, Value]:
        return kept_range(name, prior, bounds(named(params)))

    def draw(*params: Value) -> Value:
        candidates = _within(prior, ends(params), (_CANDIDATES, *shape))
        weights = log_weight(named(params) | {name: candidates})
        weights = pt.broadcast_to(weights, (_CANDIDATES, *shape))  # it may not depend on them
        weights = pt.switch(pt.isnan(weights), -np.inf, weights)
        check = CheckAndRaise(ValueError, f"The other priors leave {name!r} next to no mass.")
        weights = check(weights, pt.all(pt.max(weights, axis=0) > -np.inf))
        # The Gumbel-max trick chooses by weight, for each of a mixture's components.
        chosen = pt.argmax(weights + pm.Gumbel.dist(0, 1, shape=(_CANDIDATES, *shape)), axis=0)
        return pt.specify_shape(candidates[(chosen, *map(np.arange, shape))], shape)

    def logp(value: Value, *params: Value) -> Value:
        own = pm.logp(_within(prior, ends(params), shape), value, warn_rvs=False)
        return own + log_factor(named(params) | {name: value})

    def start(rv: Value, size: Value, *params: Value) -> Value:
        return support_point(_within(prior, ends(params), shape))

    def limits(size: Value, *params: Value) -> list[Value]:
        return [end if xp.is_tensor(end) or np.isfinite(end) else None for end in ends(params)]

    bounded = any(end is not None for end in limits(None, *earlier.values()))
    rv = pm.CustomDist(
        name,
        *earlier.values(),
        dist=draw,
        logp=logp,
        support_point=start,
        default_transform=pm.distributions.transforms.Interval(bounds_fn=limits)
        if bounded
        else None,
        shape=shape,
        dims=(COMPONENT,) if shape else None,
    )
    kind = type(rv.owner.op)
    kind.__bases__, kind.log_density, kind.start = (_WeightedRV,), logp, start
    return rv


def _is_cut(unknown: Unknown) -> bool:
    """Whether other parameters move the bounds on its stated prior or its fixed value."""
    return bool(unknown.stated and unknown.parameter and unknown.parameter.is_dependent)


def _log_kept(unknown: Unknown, earlier: Values) -> Value:
    """Give the log of the share of a prior, or of a fixed value, that lies within its bounds."""
    if not isinstance(prior := unknown.prior, Prior):
        holds = unknown.in_domain({**earlier, unknown.name: np.float64(prior)})
        return xp.where(holds, 0.0, -np.inf)
    lower, upper = kept_range(unknown.name, prior, unknown.bounds(earlier))
    log_cdfs = [
        pm.logcdf(prior.dist(), end, warn_rvs=False) if _varies(end) or np.isfinite(end) else at_end
        for end, at_end in ((upper, 0.0), (lower, -np.inf))
    ]
    if not _varies(upper) and np.isinf(upper):  # which keeps a far tail's digits
        return pm.logccdf(prior.dist(), lower, warn_rvs=False)
    if not _varies(lower) and np.isinf(lower):
        return log_cdfs[0]
    return xp.where(lower < upper, pm.math.logdiffexp(*log_cdfs), -np.inf)


def _add_unknowns(block: Sequence[Unknown], constants: Values) -> dict[str, Value]:
    """Add the free variables among some unknowns, whose bounds may depend on earlier ones."""
    added: dict[str, Value] = {}

    def parameters(place: int, values: Values) -> dict[str, Value]:
        return walk(block[:place], lambda unknown, _: {**constants, **values}[unknown.name])

    def bounds(place: int, values: Values) -> tuple[Value, Value]:
        return block[place].bounds(parameters(place, values))

    def log_factor(place: int, values: Values) -> Value:
        """Add up what is kept of the unknowns after one, as far as the next that is free."""
        total: Value = np.float64(0)
        for later in range(place + 1, len(block)):
            if _is_cut(block[later]):
                total = total + _log_kept(block[later], parameters(later, values))
            if not block[later].fixed:
                break
        return total

    def log_weight(place: int, values: Values) -> Value:
        """Draw the later unknowns for each candidate, and add up what is kept of them all."""
        values, total = dict(values), np.float64(0)
        for later, unknown in list(enumerate(block))[place + 1 :]:
            if _is_cut(unknown):
                total = total + _log_kept(unknown, parameters(later, values))
            if isinstance(prior := unknown.prior, Prior):
                ends = kept_range(unknown.name, prior, bounds(later, values))
                values[unknown.name] = _within(prior, ends, (_CANDIDATES, *unknown.shape))
        return total

    for place, unknown in enumerate(block):
        if not isinstance(prior := unknown.prior, Prior):
            continue
        name, shape = unknown.name, unknown.shape
        if any(map(_is_cut, block[place + 1 :])):
            functions = (partial(each, place) for each in (bounds, log_factor, log_weight))
            added[name] = _add_weighted(name, prior, shape, dict(added), *functions)
        else:
            added[name] = _cut_off(name, prior, bounds(place, added), shape)
    return added


def _variance(smooths: Sequence[Effects], values: Values) -> Value:
    """Give the prior variance of the sum of some smooths' last entries."""
    return sum(s.spread(values)[..., 0] ** 2 * (s.last_row @ s.last_row) for s in smooths)


def _add_effects(effects: Effects, values: dict[str, Value]) -> None:
    """Add a vector with its spread, to the model and to the `values`."""
    if isinstance(effects.prior, Prior):
        values[effects.sd] = _cut_off(effects.sd, effects.prior, (0.0, effects.most), ())
    dist = pm.Normal.dist(0, effects.raw_scale(values), shape=effects.size)
    values[effects.raw] = _add(effects.raw, dist, effects.raw_dim)
    values[effects.name] = effects.effect(values)


def _add_believed(belief: Belief, smooths: Sequence[Effects], values: dict[str, Value]) -> None:
    """Add the smooths that a belief bears on, as if its mean were an observation of their sum.

    Only the first may have a free spread, which is weighted by that observation's marginal density.
    Given the spread, the weights are jointly normal.
    """
    first, gap = smooths[0], belief.mean - belief.offset

    def log_marginal(spreads: Values) -> Value:
        variance = belief.sd**2 + _variance(smooths, spreads)
        return -(gap**2 / variance + pt.log(2 * np.pi * variance)) / 2

    if isinstance(first.prior, Prior):
        values[first.sd] = _add_weighted(
            first.sd, first.prior, (), {}, lambda _: (0.0, first.most), log_marginal, log_marginal
        )
    rest = gap
    for place, smooth in enumerate(smooths):
        variances = pt.as_tensor(smooth.raw_scale(values) ** 2)
        covariances = variances * smooth.per_raw(values) * smooth.last_row
        total = belief.sd**2 + _variance(smooths[place:], values)
        remaining = pt.diag(variances) - pt.outer(covariances, covariances) / total
        dist = pm.MvNormal.dist(covariances * rest / total, remaining)
        values[smooth.raw] = _add(smooth.raw, dist, smooth.raw_dim)
        values[smooth.name] = smooth.effect(values)
        rest = rest - values[smooth.name][-1]


def add_priors(spec: Specification) -> dict[str, Value]:
    """Add the free variables to the enclosing model; return them with the effects."""
    unknowns, values = spec.unknowns, spec.unknowns.constants
    for block in (unknowns.own, unknowns.masses):
        values |= _add_unknowns(block, unknowns.constants)
    if unknowns.weights:
        values[WEIGHTS] = _add(WEIGHTS, unknowns.weights.dist(), COMPONENT)
    for stated in spec.regression.stated:
        values[stated.name] = _add_prior(stated.name, stated.prior, (stated.size,), stated.dim)
    for belief in unknowns.beliefs:
        _add_believed(belief, [s for s in unknowns.smooths if s.name in belief.smooths], values)
    for effects in spec.effects:
        if effects.name not in values:
            _add_effects(effects, values)
    return values | spec.regression.derived(values, ())


def public_model(spec: Specification) -> pm.Model:
    """Build the plain model, with a value of ``z`` for each claim."""
    unknowns, regression, claims = spec.unknowns, spec.regression, spec.claims
    rows = claim_rows(claims)
    with pm.Model(coords={**spec.coords, "claim": np.arange(len(rows))}) as model:
        values = add_priors(spec)
        for name in (*regression.outputs, *(smooth.name for smooth in unknowns.smooths)):
            if name not in model.named_vars:
                pm.Deterministic(name, pt.as_tensor(values[name]), dims=[spec.dim(name)])
        for name, value in unknowns.derived(values).items():
            pm.Deterministic(name, value)
        each = [body.parameters() for body in unknowns.bodies(values, {})]
        reported = {name: [parameters[name] for parameters in each] for name in each[0]}
        reported |= {name: [value] for name, value in unknowns.mass_values(values, {}).items()}
        for name, parts in reported.items():
            parts = list(parts[0]) if isinstance(parts[0], tuple) else parts
            if name not in values and xp.is_tensor(*parts):
                value, dims = (pt.stack(parts), [spec.dim(name)]) if parts[1:] else (parts[0], None)
                pm.Deterministic(name, value, dims=dims)
        by_pattern = regression.shifts(values, regression.patterns)
        shifts = {k: pt.as_tensor(v)[regression.pattern[rows]] for k, v in by_pattern.items()}
        law = spec.observed(unknowns.law(values, shifts), rows)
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
