"""Log tail probabilities of the normal and gamma laws, accurate at both ends."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from scipy import special

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.xp import Value

GAMMA_TAIL_OPS = ("log_gamma_tail", "log_gamma_tail_by_shape")
"""The names of the operations that `gamma_tail_with_slope` stands in for, in its order."""
# Near the mean the series takes about 8 sqrt(shape) terms, so this serves shapes up to 1e8.
_MOST_TERMS = 10**5
_NEGLIGIBLE = 1e-15
_UNDERFLOWS = 1e-280  # a tail below this is near the end of the doubles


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


def _log_far_gamma_tail(shape: Value, x: Value) -> Value:
    """Take six levels of Legendre's continued fraction, which are exact if the tail underflows."""
    fraction = x + 13 - shape
    for n in range(6, 0, -1):
        fraction = x + (2 * n - 1) - shape + n * (shape - n) / fraction
    return shape * xp.log(x) - x - xp.gammaln(shape) - xp.log(fraction)


def _log_gamma_tail(shape: Value, x: Value) -> Value:
    lower, upper = pt.gammainc(shape, x), pt.gammaincc(shape, x)
    near = pt.switch(lower < 0.5, pt.log1p(-lower), pt.log(upper))
    return pt.switch(upper < _UNDERFLOWS, _log_far_gamma_tail(shape, x), near)


def _log_gamma_tail_of_arrays(shape: Value, x: Value) -> np.ndarray:
    """Do as `_log_gamma_tail`, but evaluate each of its slow functions only where it is needed."""
    shape, x = np.broadcast_arrays(shape, x)
    lower, low = np.ones(x.shape), x < shape + 1
    lower[low] = special.gammainc(shape[low], x[low])
    high = ~(lower < 0.9)  # below that, the difference from 1 loses less than a digit
    found = np.array(np.log1p(-np.where(high, 0.0, lower)))
    found[high] = np.log(special.gammaincc(shape[high], x[high]))
    far = found < np.log(_UNDERFLOWS)
    if far.any():
        found[far] = _log_far_gamma_tail(shape[far], x[far])
    return found


def _slope_in_shape(shape: Value, x: Value) -> Value:
    # PyTensor's own derivative in the shape is a slow loop and knows no log scale. A central
    # difference is good to about nine digits.
    step = 1e-5 * shape / pt.sqrt(1 + shape)
    return (_log_gamma_tail(shape + step, x) - _log_gamma_tail(shape - step, x)) / (2 * step)


def _pullback(inputs: list[Value], outputs: list[Value], cotangents: list[Value]) -> list[Value]:
    (shape, x), (cotangent,) = inputs, cotangents
    value, by_shape = (op(shape, x) for op in _gamma_tail_ops(shape.type, x.type))
    by_x = -pt.exp((shape - 1) * pt.log(x) - x - pt.gammaln(shape) - value)
    return [cotangent * by_shape, cotangent * by_x]


@lru_cache(maxsize=32)
def _gamma_tail_ops(*types: Any) -> tuple[OpFromGraph, OpFromGraph]:
    inner, (value, slope) = [kind() for kind in types], GAMMA_TAIL_OPS
    return (
        OpFromGraph(inner, [_log_gamma_tail(*inner)], pullback=_pullback, inline=True, name=value),
        OpFromGraph(inner, [_slope_in_shape(*inner)], inline=True, name=slope),
    )


def log_gamma_tail(shape: Value, x: Value) -> Value:
    """``log P(X > x)`` for a gamma ``X`` with unit rate."""
    if not xp.is_tensor(shape, x):
        return _log_gamma_tail_of_arrays(shape, x)
    zero = xp.eq(x, 0)  # whose log would be taken while compiling, if it is a constant
    arguments = pt.broadcast_arrays(shape, xp.where(zero, 1.0, x))
    tail, _ = _gamma_tail_ops(*(argument.type for argument in arguments))
    return xp.where(zero, 0.0, tail(*arguments))


def gamma_tail_with_slope(
    shape: float, x: float, log_gamma: float, digamma: float
) -> tuple[float, float]:
    """Give `log_gamma_tail` for x > 0 and its derivative in the shape, for the sampler to compile.

    A graph needs six incomplete gamma functions for these two. Here one series or one continued
    fraction is differentiated as it is summed. The last two arguments are functions of the shape.
    """
    log_x = math.log(x)
    log_factor, factor_slope = shape * log_x - x - log_gamma, log_x - digamma
    if x < shape + 2:  # the lower tail is the factor times a series
        term = total = 1 / shape
        term_slope = -1 / shape  # that of the term's log
        total_slope = term * term_slope
        for n in range(1, _MOST_TERMS):
            inverse = 1 / (shape + n)
            term, term_slope = term * (x * inverse), term_slope - inverse
            total, total_slope = total + term, total_slope + term * term_slope
            if not term > _NEGLIGIBLE * total:
                factor = math.exp(log_factor)
                lower_slope = factor * (factor_slope * total + total_slope)
                return math.log1p(-factor * total), -lower_slope / (1 - factor * total)
    else:  # the upper tail is the factor over Legendre's continued fraction, by Lentz's method
        fraction = x + 1 - shape
        # These are the reciprocals of Lentz's two ratios, and the slopes of those ratios' logs.
        over, under = 1 / fraction, 0.0
        over_slope, under_slope = -over, 0.0
        slope = over_slope
        for n in range(1, _MOST_TERMS):
            numerator, denominator = n * (shape - n), x + 2 * n + 1 - shape
            ratio = denominator + numerator * over
            over_slope = ((n - numerator * over_slope) * over - 1) / ratio
            next_under = 1 / (denominator + numerator * under)
            under_slope = ((n - numerator * under_slope) * under - 1) * next_under
            over, under = 1 / ratio, next_under
            fraction, slope = fraction * (ratio * under), slope + (over_slope - under_slope)
            if not abs(ratio * under - 1) + abs(over_slope - under_slope) > _NEGLIGIBLE:
                return log_factor - math.log(fraction), factor_slope - slope
    return math.nan, math.nan
