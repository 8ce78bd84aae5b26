"""The PyMC face of a family: any law as a `pm.CustomDist`."""

import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.custom import CustomSymbolicDistRV
from pymc.distributions.dist_math import check_icdf_value, check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _icdf, _logccdf, _logcdf, _logprob
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.traversal import explicit_graph_inputs
from pytensor.raise_op import CheckAndRaise

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.domain import Condition
from pymc_bernegger.curves.law import Law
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
    inputs = [pt.as_tensor(xp.as_float(param)) for param in params]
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
