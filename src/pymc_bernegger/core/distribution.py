"""The PyMC face of a family: any law as a `pm.CustomDist`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_value, check_parameters
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _icdf, _logccdf
from pytensor.compile.builders import OpFromGraph
from pytensor.raise_op import CheckAndRaise

from pymc_bernegger.core import xp
from pymc_bernegger.core.domain import Condition
from pymc_bernegger.core.law import Law
from pymc_bernegger.core.xp import Value

type Builder = Callable[..., tuple[Law, Sequence[Condition]]]


def _refuse_gradient(value: Value, name: str) -> Value:
    """Pass `value` through, and raise if a sampler asks for the gradient with respect to it."""

    def pullback(*_: Any) -> None:
        raise ValueError(
            f"{name!r} has a point mass, so it cannot be a latent variable under NUTS or any "
            "other gradient method. Give it `observed=` data, or draw it after sampling with "
            "pm.sample_posterior_predictive."
        )

    inner = value.type()
    return OpFromGraph([inner], [inner.copy()], pullback=pullback, inline=True)(value)


def custom_dist(
    name: str | None, label: str, build: Builder, params: Sequence[Value], **kwargs: Any
) -> Value:
    """Make the `pm.CustomDist` of the law ``build(*params)``; unregistered if `name` is None."""
    latent = name is not None and kwargs.get("observed") is None

    def checked(method: Callable[[Law, Value], Value]) -> Callable[..., Value]:
        def function(value: Value, *params: Value) -> Value:
            law, conditions = build(*params)
            result = method(law, xp.as_float(pt.as_tensor(value)))
            for rule, holds in conditions:
                result = check_parameters(result, holds, msg=f"{label} needs {rule}")
            return result

        return function

    def logp(law: Law, value: Value) -> Value:
        return law.logp(_refuse_gradient(value, str(name)) if latent else value)

    def quantile(law: Law, value: Value) -> Value:
        return check_icdf_value(law.ppf(value), value)

    def draw(*args: Value) -> Value:
        *params, size = args
        law, conditions = build(*params)
        if rv_size_is_none(size):
            # Otherwise all rows of vector parameters would share one uniform.
            size = pt.broadcast_shape(*params)
        result = law.ppf(pm.Uniform.dist(size=size))
        for rule, holds in conditions:
            result = CheckAndRaise(ValueError, f"{label} needs {rule}")(result, pt.all(holds))
        return result

    def support_point(rv: Value, size: Value, *params: Value) -> Value:
        law, _ = build(*params)
        below = law.start + (law.stop - law.start) / 2
        # A curve may have all its mass at the top.
        point = pt.switch(law.log_pdf(below) > -np.inf, below, law.stop)
        return pt.full(pt.broadcast_shape(*params) if rv_size_is_none(size) else size, point)

    inputs = [pt.as_tensor(xp.as_float(param)) for param in params]
    methods = {"logp": checked(logp), "logcdf": checked(Law.log_cdf), "dist": draw}
    options = {**methods, "support_point": support_point, "class_name": label, **kwargs}
    if name is None:
        rv = pm.CustomDist.dist(*inputs, **options)
    else:
        rv = pm.CustomDist(name, *inputs, **options)

    # CustomDist takes neither of these, and the fallback for logccdf loses the tail.
    for generic, method in ((_logccdf, Law.log_sf), (_icdf, quantile)):

        def dispatch(op: Any, value: Value, size: Value, *rest: Value, f: Any = method) -> Value:
            return checked(f)(value, *rest[: len(inputs)])

        generic.register(type(rv.owner.op), dispatch)
    return rv
