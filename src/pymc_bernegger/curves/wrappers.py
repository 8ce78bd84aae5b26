"""`pm.Truncated` and `pm.Censored` around a law with point masses.

PyMC takes a variable of floats to be continuous, and so uses ``P(Z > x)`` for ``P(Z >= x)``.
That would score a total loss censored at the top as impossible, and leave the mass at 0 out of
the normaliser of a truncation at 0. These hooks act on this library's variables only.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.mixture import MixtureRV
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.truncated import _truncated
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


def _has_masses(rv: Value) -> bool:
    op = rv.owner.op
    if isinstance(op, MixtureRV):
        return any(map(_has_masses, rv.owner.inputs[2:]))
    return isinstance(op, LawRV)


def _log_at_least(rv: Value, value: Value) -> Value:
    if not _has_masses(rv):
        return pm.logccdf(rv, value)
    if isinstance(rv.owner.op, LawRV):
        return rv.owner.op.recipe.apply(Law.log_at_least, value, *rv.owner.inputs[1:-1])
    _, weights, *components = rv.owner.inputs
    if len(components) == 1:
        each = _log_at_least(components[0], value[..., None])
    else:
        each = pt.stack([_log_at_least(component, value) for component in components], axis=-1)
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
