"""`pm.Truncated`, `pm.Censored` and `pm.Mixture` around a law with point masses.

PyMC takes a variable of floats to be continuous, and so uses ``P(Z > x)`` for ``P(Z >= x)``.
That would score a total loss censored at the top as impossible, and leave the mass at 0 out of
the normaliser of a truncation at 0. A mixture would add one component's density to another's mass.
These hooks change nothing but this library's variables.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.censored import CensoredRV
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import DiracDeltaRV
from pymc.distributions.mixture import MixtureRV, mixture_logprob
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.truncated import TruncatedRV, _truncated
from pymc.logprob.abstract import _logprob
from pymc.logprob.censoring import MeasurableClip
from pymc.logprob.rewriting import measurable_ir_rewrites_db
from pytensor.graph.basic import Constant
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.random.utils import normalize_size_param

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.distribution import LawRV, custom_dist
from pymc_bernegger.curves.domain import Condition
from pymc_bernegger.curves.law import Law
from pymc_bernegger.curves.xp import Value


@_truncated.register(LawRV)
def _truncate(op: LawRV, lower: Value, upper: Value, size: Value, *inputs: Value) -> Value:
    """Truncate below with the law's own `lower`, which also draws exactly far in the tail."""
    lower = pt.as_tensor(-np.inf if lower is None else lower)
    if isinstance(lower, Constant) and np.all(np.isneginf(lower.data)):
        raise NotImplementedError  # PyMC's own truncation above is right
    own_size, *params, _ = inputs
    recipe = op.recipe

    def build(lower: Value, *params: Value) -> tuple[Law, list[Condition]]:
        law, conditions = recipe.build(*params)
        start = xp.maximum(lower, law.start)
        below_top = Condition("a truncation point below its top", start < law.stop)
        return replace(law, lower=start), [*conditions, below_top]

    size = None if rv_size_is_none(normalize_size_param(size)) else size
    if size is None and not rv_size_is_none(own_size):
        size = pt.broadcast_shape(tuple(own_size), tuple(lower.shape), arrays_are_shapes=True)
    above = custom_dist(None, recipe.label, build, [lower, *params], size=size)
    return above if upper is None else pm.Truncated.dist(above, upper=upper, size=size)


def _parts(rv: Value) -> list[Value]:
    """Give the variables that one of PyMC's wrappers holds."""
    op, inputs = rv.owner.op, rv.owner.inputs
    if isinstance(op, MixtureRV):
        return inputs[2:]
    if isinstance(op, TruncatedRV):
        return [op.base_rv_op.make_node(*inputs[:-2]).default_output()]
    return inputs[:1] if isinstance(op, CensoredRV) else []


def _has_masses(rv: Value) -> bool:
    return rv.owner is not None and (
        isinstance(rv.owner.op, LawRV) or any(map(_has_masses, _parts(rv)))
    )


def _by_component(
    function: Callable[[Value, Value], Value], components: Sequence[Value], value: Value
) -> Value:
    """Evaluate ``function(component, value)``, with a mixture's components along a last axis."""
    if len(components) == 1:
        return function(components[0], value[..., None])
    return pt.stack(pt.broadcast_arrays(*(function(each, value) for each in components)), axis=-1)


def _at_mass(rv: Value, value: Value) -> Value:
    """Whether the variable's logp at a value is that of a mass, and not of a density."""
    op, inputs = rv.owner.op, rv.owner.inputs
    if isinstance(op, LawRV):
        law, _ = op.recipe.build(*inputs[1:-1])
        found = law.at_mass(value)
    elif isinstance(op, MixtureRV):
        found = pt.any(_by_component(_at_mass, _parts(rv), value) & (inputs[1] > 0), axis=-1)
    elif isinstance(op, TruncatedRV):
        found = _at_mass(_parts(rv)[0], value)
    elif isinstance(op, CensoredRV):
        found = _at_mass(inputs[0], value) | pt.eq(value, inputs[1]) | pt.eq(value, inputs[2])
    else:
        found = np.bool_(isinstance(op, DiracDeltaRV))
    return found & (pm.logp(rv, value) > -np.inf)


@_logprob.register(MixtureRV)
def _mixture_logp(
    op: MixtureRV,
    values: Sequence[Value],
    rng: Value,
    weights: Value,
    *components: Value,
    **kwargs: Any,
) -> Value:
    """Where any component has a mass, a density counts for nothing beside it."""
    if not any(map(_has_masses, components)):
        return mixture_logprob(op, values, rng, weights, *components, **kwargs)
    (value,) = values
    massive = _by_component(_at_mass, components, value) & (weights > 0)
    counts = massive | ~pt.any(massive, axis=-1, keepdims=True)
    terms = pt.log(weights) + _by_component(pm.logp, components, value)
    logp = pt.logsumexp(pt.switch(counts, terms, -np.inf), axis=-1)
    valid = weights >= 0, pt.isclose(pt.sum(weights, axis=-1), 1)
    return check_parameters(logp, *valid, msg="0 <= weights <= 1, sum(weights) == 1")


def _log_at_least(rv: Value, value: Value) -> Value:
    if not _has_masses(rv):
        return pm.logccdf(rv, value)
    if isinstance(rv.owner.op, LawRV):
        return rv.owner.op.recipe.apply(Law.log_at_least, value, *rv.owner.inputs[1:-1])
    if not isinstance(rv.owner.op, MixtureRV):
        mass = pt.switch(_at_mass(rv, value), pt.exp(pm.logp(rv, value)), 0.0)
        return pt.log(mass - pt.expm1(pm.logcdf(rv, value)))
    _, weights, *components = rv.owner.inputs
    each = _by_component(_log_at_least, components, value)
    return pt.logsumexp(pt.log(weights) + each, axis=-1)


class _CensoredLaw(MeasurableClip):
    """A clip whose base has point masses. A bound that is the base itself is no bound."""


@node_rewriter([MeasurableClip])
def _find_censored_laws(fgraph: Any, node: Any) -> list[Value] | None:
    if isinstance(node.op, _CensoredLaw) or not _has_masses(node.inputs[0]):
        return None
    return [_CensoredLaw(node.op.scalar_op)(*node.inputs)]


measurable_ir_rewrites_db.register("bernegger_censoring", _find_censored_laws, "basic", "censoring")


@_logprob.register(_CensoredLaw)
def _censored_logp(
    op: Any, values: Sequence[Value], base: Value, lower: Value, upper: Value, **kwargs: Any
) -> Value:
    (value,) = values
    logp = pm.logp(base, value)
    if upper is not base:
        at_upper = pt.switch(pt.eq(value, upper), _log_at_least(base, value), -np.inf)
        logp = pt.switch(value < upper, logp, at_upper)
    if lower is not base:
        at_lower = pt.switch(pt.eq(value, lower), pm.logcdf(base, value), -np.inf)
        logp = pt.switch(value > lower, logp, at_lower)
    if lower is not base and upper is not base:
        logp = check_parameters(logp, lower <= upper, msg="lower_bound <= upper_bound")
    return logp
