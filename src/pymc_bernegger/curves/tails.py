"""Log tail probabilities of the normal and gamma laws, accurate at both ends."""

from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from scipy import special

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.xp import Value


def log_normal_tail(u: Value) -> Value:
    """``log P(U > u)`` for a standard normal ``U``."""
    if not xp.is_tensor(u):
        return special.log_ndtr(-u)
    # Only erfc exists on every back end. It underflows near u = 38, where the series takes over.
    far = u > 30
    tail = xp.erfc(xp.minimum(xp.where(u < 0, -u, u), 30.0) * np.sqrt(0.5)) / 2
    v = xp.where(far, u, 30.0)
    w = 1 / (v * v)
    series = xp.log((1 - w * (1 - w * (3 - w * (15 - 105 * w)))) / v) - v * v / 2 - xp.LOG_SQRT_2PI
    return xp.where(far, series, xp.log(xp.where(u < 0, 1.0, tail)) + xp.log1p(-tail * (u < 0)))


def _log_gamma_tail(shape: Value, x: Value) -> Value:
    lower, upper = xp.gammainc(shape, x), xp.gammaincc(shape, x)
    # Where the tail underflows, six levels of Legendre's continued fraction are exact.
    fraction = x + 13 - shape
    for n in range(6, 0, -1):
        fraction = x + (2 * n - 1) - shape + n * (shape - n) / fraction
    far = shape * xp.log(x) - x - xp.gammaln(shape) - xp.log(fraction)
    return xp.where(upper < 1e-280, far, xp.where(lower < 0.5, xp.log1p(-lower), xp.log(upper)))


def _pullback(inputs: list[Value], outputs: list[Value], cotangents: list[Value]) -> list[Value]:
    (shape, x), (value,), (cotangent,) = inputs, outputs, cotangents
    # PyTensor's own derivative in the shape is a slow loop and knows no log scale. A central
    # difference is good to about nine digits.
    step = 1e-5 * shape / pt.sqrt(1 + shape)
    by_shape = (_log_gamma_tail(shape + step, x) - _log_gamma_tail(shape - step, x)) / (2 * step)
    by_x = -pt.exp((shape - 1) * pt.log(x) - x - pt.gammaln(shape) - value)
    return [cotangent * by_shape, cotangent * by_x]


@lru_cache(maxsize=32)
def _gamma_tail_op(*types: Any) -> OpFromGraph:
    inner = [kind() for kind in types]
    return OpFromGraph(inner, [_log_gamma_tail(*inner)], pullback=_pullback, inline=True)


def log_gamma_tail(shape: Value, x: Value) -> Value:
    """``log P(X > x)`` for a gamma ``X`` with unit rate."""
    if not xp.is_tensor(shape, x):
        return _log_gamma_tail(shape, x)
    zero = xp.eq(x, 0)  # whose log would be taken while compiling, if it is a constant
    arguments = pt.broadcast_arrays(shape, xp.where(zero, 1.0, x))
    tail = _gamma_tail_op(*(argument.type for argument in arguments))(*arguments)
    return xp.where(zero, 0.0, tail)
