"""The PyMC face of a family: any law as a `pm.CustomDist`, which PyMC's own wrappers can hold.

`custom_dist` makes the variable. The hooks after it mend `pm.Truncated`, `pm.Censored` and
`pm.Mixture` around a law with point masses. PyMC takes a variable of floats to be continuous, and
so uses ``P(Z > x)`` for ``P(Z >= x)``. That would score a total loss censored at the top as
impossible, and leave the mass at 0 out of the normaliser of a truncation at 0. A mixture would add
one component's density to another's mass. The hooks change nothing but this library's variables.
"""

import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.censored import CensoredRV
from pymc.distributions.custom import CustomSymbolicDistRV
from pymc.distributions.dist_math import check_icdf_value, check_parameters
from pymc.distributions.distribution import DiracDeltaRV, _support_point
from pymc.distributions.mixture import MixtureRV, mixture_logprob
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.truncated import TruncatedRV, _truncated
from pymc.logprob.abstract import _icdf, _logccdf, _logcdf, _logprob
from pymc.logprob.censoring import MeasurableClip
from pymc.logprob.rewriting import measurable_ir_rewrites_db
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.traversal import explicit_graph_inputs
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.random.utils import normalize_size_param

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.curves.domain import Condition
from pymc_bernegger.curves.xp import Value

type Builder = Callable[..., tuple[Law, Sequence[Condition]]]

_SAMPLERS = ("pymc.step_methods", "pymc.smc")


def _cannot_be_latent(name: str) -> InputError:
    return InputError(
        "observed",
        f"{name!r} has a point mass, so it cannot be a latent variable: a sampler would never land "
        "on that point.",
        "Give it `observed=` data with no missing values, or draw it after sampling with "
        "pm.sample_posterior_predictive.",
    )


def _refuse_sampling(value: Value, name: str) -> Value:
    """Pass the value of a free variable through, unless a sampler is to move it.

    Its density may be evaluated, and data may be given to it later. But PyMC lets no variable turn
    down a step method. So one that takes gradients is refused when it asks for them, and any other
    when it is found among the callers.
    """
    callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    if any(module.startswith(_SAMPLERS) for module in callers):
        raise _cannot_be_latent(name)

    def pullback(*_: Any) -> None:
        raise _cannot_be_latent(name)

    inner = value.type()
    return OpFromGraph([inner], [inner.copy()], pullback=pullback, inline=True)(value)


def _free_name(value: Value, latent: str | None) -> str | None:
    """Name the free variable, such as a `pm.Mixture`, whose value this is, under any transform."""
    roots = list(explicit_graph_inputs(value))
    if (model := pm.Model.get_context(error_if_none=False)) is not None:
        names = {model.rvs_to_values[rv].name: rv.name for rv in model.free_RVs}
        latent = next((names[root.name] for root in roots if root.name in names), latent)
    return latent if roots else None


@dataclass(frozen=True)
class Recipe:
    """What PyMC asks of the law ``build(*params)``; `latent` names it if it is unobserved."""

    label: str
    build: Builder
    latent: str | None

    def apply(self, method: Callable[[Law, Value], Value], value: Value, *params: Value) -> Value:
        """Evaluate a method of the law, under PyMC's checks of the parameters."""
        law, conditions = self.build(*params)
        result = method(law, xp.as_float(pt.as_tensor(value)))
        for rule, holds, _ in conditions:
            result = check_parameters(result, holds, msg=f"{self.label} needs {rule}")
        return result

    def logp(self, value: Value, *params: Value) -> Value:
        """Log density, or log mass."""
        value = pt.as_tensor(value)
        if name := _free_name(value, self.latent):
            value = _refuse_sampling(value, name)
        return self.apply(Law.logp, value, *params)

    def logcdf(self, value: Value, *params: Value) -> Value:
        """``log P(Z <= value)``."""
        return self.apply(Law.log_cdf, value, *params)

    def draw(self, *args: Value) -> Value:
        """Draw by inversion; the last argument is the size."""
        *params, size = args
        law, conditions = self.build(*params)
        if rv_size_is_none(size):
            # Otherwise all rows of vector parameters would share one uniform.
            size = pt.broadcast_shape(*params)
        result = law.ppf(pm.Uniform.dist(size=size))
        for rule, holds, _ in conditions:
            result = CheckAndRaise(ValueError, f"{self.label} needs {rule}")(result, pt.all(holds))
        return result

    def support_point(self, rv: Value, size: Value, *params: Value) -> Value:
        """Give a value with a finite logp."""
        law, _ = self.build(*params)
        below = law.start + (law.stop - law.start) / 2
        # A curve may have all its mass at the top.
        point = pt.switch(law.log_pdf(below) > -np.inf, below, law.stop)
        return pt.full(pt.broadcast_shape(*params) if rv_size_is_none(size) else size, point)


class LawRV(CustomSymbolicDistRV):
    """The base of the types that `pm.CustomDist` makes for us; inputs are size, params, rng.

    `pm.CustomDist` takes no logccdf or icdf, and its fallback for the first loses the tail. What
    it does register is lost when a model is unpickled in another process. Methods registered on
    this class mend both.
    """

    recipe: Recipe


@_logprob.register(LawRV)
def _law_logp(op: LawRV, values: Sequence[Value], *inputs: Value, **kwargs: Any) -> Value:
    return op.recipe.logp(*values, *inputs[1:-1])


@_logcdf.register(LawRV)
def _law_logcdf(op: LawRV, value: Value, *inputs: Value, **kwargs: Any) -> Value:
    return op.recipe.logcdf(value, *inputs[1:-1])


@_logccdf.register(LawRV)
def _law_logccdf(op: LawRV, value: Value, *inputs: Value, **kwargs: Any) -> Value:
    return op.recipe.apply(Law.log_sf, value, *inputs[1:-1])


@_icdf.register(LawRV)
def _law_icdf(op: LawRV, value: Value, *inputs: Value, **kwargs: Any) -> Value:
    return check_icdf_value(op.recipe.apply(Law.ppf, value, *inputs[1:-1]), value)


@_support_point.register(LawRV)
def _law_support_point(op: LawRV, rv: Value, *inputs: Value) -> Value:
    return op.recipe.support_point(rv, *inputs[:-1])


def _is_complete(observed: Any) -> bool:
    """Whether there are data and PyMC will impute none of them."""
    if observed is None or xp.is_tensor(observed):
        return observed is not None
    return not (np.ma.is_masked(observed) or np.isnan(np.asarray(observed, dtype=float)).any())


def custom_dist(
    name: str | None, label: str, build: Builder, params: Sequence[Value], **kwargs: Any
) -> Value:
    """Make the `pm.CustomDist` of the law ``build(*params)``; unregistered if `name` is None."""
    recipe = Recipe(label, build, None if _is_complete(kwargs.get("observed")) else name)
    inputs = [xp.as_tensor(param) for param in params]
    options = {
        "dist": recipe.draw,
        "logp": recipe.logp,
        "logcdf": recipe.logcdf,
        "support_point": recipe.support_point,
        "class_name": label,
        **kwargs,
    }
    if name is None:
        rv = pm.CustomDist.dist(*inputs, **options)
    else:
        rv = pm.CustomDist(name, *inputs, **options)
    kind = type(rv.owner.op)
    # With missing data PyMC returns the observed and the imputed parts joined.
    if issubclass(kind, CustomSymbolicDistRV):
        kind.__bases__, kind.recipe = (LawRV,), recipe
    return rv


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
