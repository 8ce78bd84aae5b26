"""A thin namespace that is NumPy/SciPy for arrays and PyTensor for tensors.

Formulas written against it serve the curves, which compile nothing, and the PyMC graphs.
`where` hides a NaN in the unused branch but not in its gradient, so each branch is fed an
input at which it is finite.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import special

type Value = Any
"""A number, a NumPy array or a PyTensor tensor."""

LOG_SQRT_2PI = 0.5 * float(np.log(2 * np.pi))


@cache
def _is_symbolic(kind: type) -> bool:
    # Every operation of every formula asks this, and the test against an abstract class is slow.
    return issubclass(kind, Variable)


def is_tensor(*values: Value) -> bool:
    """Whether any of the values is symbolic."""
    return any(map(_is_symbolic, map(type, values)))


def as_float(value: Value) -> Value:
    """Convert to double precision; PyTensor would make ``0.25`` single and ``50`` an int8."""
    if is_tensor(value):
        return value.astype("float64")
    return np.asarray(value, dtype=np.float64)


def is_always(value: Value, number: float) -> bool:
    """Whether a value is known to equal a number, so that a formula can leave out a part."""
    return not is_tensor(value) and bool(np.all(value == number))


def as_tensor(value: Value) -> Value:
    """Convert to a tensor in double precision."""
    return pt.as_tensor(as_float(value))


def _either(numeric: Callable[..., Value], symbolic: Callable[..., Value]) -> Callable[..., Value]:
    def function(*args: Value) -> Value:
        return symbolic(*args) if is_tensor(*args) else numeric(*args)

    return function


def _softplus(x: Value) -> Value:
    # Several times faster than np.logaddexp(0, x), which is not vectorised.
    return np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))


def _log1mexp(x: Value) -> Value:
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


abs = _either(np.abs, pt.abs)
concatenate = _either(
    lambda *parts: np.concatenate(parts, axis=-1), lambda *parts: pt.concatenate(parts, axis=-1)
)
cos = _either(np.cos, pt.cos)
erfc = _either(special.erfc, pt.erfc)
eq = _either(np.equal, pt.eq)
exp = _either(np.exp, pt.exp)
expm1 = _either(np.expm1, pt.expm1)
gammaln = _either(special.gammaln, pt.gammaln)
log = _either(np.log, pt.log)
log1mexp = _either(_log1mexp, pt.log1mexp)
log1p = _either(np.log1p, pt.log1p)
maximum = _either(np.maximum, pt.maximum)
minimum = _either(np.minimum, pt.minimum)
sigmoid = _either(special.expit, pt.sigmoid)
sin = _either(np.sin, pt.sin)
softplus = _either(_softplus, pt.softplus)
sqrt = _either(np.sqrt, pt.sqrt)
tanh = _either(np.tanh, pt.tanh)
where = _either(np.where, pt.switch)


def safe_log(x: Value) -> Value:
    """Take a log whose gradient is finite at 0."""
    zero = eq(x, 0)
    return where(zero, -np.inf, log(where(zero, 1.0, x)))


def logaddexp(x: Value, y: Value) -> Value:
    """``log(exp(x) + exp(y))``, where either or both may be minus infinity."""
    first = x > y
    high, low = where(first, x, y), where(first, y, x)
    return high + log1p(exp(low - where(high > -np.inf, high, 0.0)))


def log_expm1(x: Value) -> Value:
    """``log(exp(x) - 1)`` without overflow."""
    return x + log1mexp(-x)


def log_exprel(x: Value) -> Value:
    """``log((exp(x) - 1) / x)``, smooth through 0 and without overflow."""
    small = abs(x) < 1e-3
    size = where(small, 1.0, abs(x))
    return x / 2 + where(small, x * x / 24, size / 2 + log(-expm1(-size) / size))


exprel = _either(special.exprel, lambda x: exp(log_exprel(x)))


def log1p_ratio(x: Value) -> Value:
    """``log(1 + x) / x``, smooth through 0."""
    small = abs(x) < 1e-4
    safe = where(small, 1.0, x)
    return where(small, 1 - x * (1 / 2 - x * (1 / 3 - x / 4)), log1p(safe) / safe)


def expm1mx(x: Value) -> Value:
    """``exp(x) - 1 - x`` without cancellation near 0."""
    return where(
        abs(x) < 1e-3, x * x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120))), expm1(x) - x
    )
