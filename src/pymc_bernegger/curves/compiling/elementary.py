"""Exponentials, logarithms and the normal tail in LLVM's arithmetic.

A call to the C library would keep the loop from working on several rows at once, which makes it
several times faster. The methods are those of any such library (Muller, *Elementary Functions*,
2016):

- exp: Cody and Waite's range reduction writes x as ``k * log(2) + r``. A Taylor polynomial gives
  ``exp(r)``, and ``2**k`` is made from its bits.
- log: the bits of x give ``2**k * (1 + f)``, and the series of artanh gives ``log(1 + f)``.
- erfc: ``(1 + 2x) exp(x**2) erfc(x)`` is a polynomial in ``(x - 3.75) / (x + 3.75)`` (Shepherd and
  Laframboise, *Mathematics of Computation* 36, 1981).

The first two are good to about two units in the last place, and erfc to 13 digits. The tests
compare them with NumPy's and SciPy's over the whole range of doubles.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from scipy import special

DOUBLE, _BITS = ir.DoubleType(), ir.IntType(64)
# The first has so few bits that its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves a whole number in the low bits
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of sqrt(1/2), from which 1 + f runs to sqrt(2)
_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023  # of a double
_OVERFLOWS, _UNDERFLOWS = 710.0, -746.0  # beyond these, exp is infinite or 0
_SWAMPS_ONE = 40.0  # above this, exp(x) - 1 rounds to exp(x)
# Below the first, a double nears the subnormals, so it is scaled by 2 to the power of the second.
_TINY, _SCALING = 1e-300, 100.0
# The series end where the next term is below rounding over the whole reduced range.
_EXP_SERIES = [1 / math.factorial(n) for n in range(2, 14)]
_ARTANH_SERIES = [0.0, *(2 / n for n in range(3, 23, 2))]
_ERFC_MIDDLE, _HALF_OF_LARGEST = 3.75, 8e307


def _scaled_erfc(t: Any) -> Any:
    x = _ERFC_MIDDLE * (1 + t) / (1 - t)
    return (1 + 2 * x) * special.erfcx(x)


_ERFC_SERIES = np.polynomial.chebyshev.cheb2poly(
    np.polynomial.chebyshev.chebinterpolate(_scaled_erfc, 23)
).tolist()


def _choose(
    b: ir.IRBuilder, x: ir.Value, relation: str, bound: float, yes: ir.Value, no: ir.Value
) -> ir.Value:
    return b.select(b.fcmp_ordered(relation, x, DOUBLE(bound)), yes, no)


def _polynomial(b: ir.IRBuilder, x: ir.Value, coefficients: Sequence[float]) -> ir.Value:
    """Use Estrin's scheme, whose steps can run side by side where Horner's would each wait."""
    signature = ir.FunctionType(DOUBLE, [DOUBLE] * 3)
    step = cgutils.get_or_insert_function(b.module, signature, "llvm.fmuladd.f64")
    terms = [DOUBLE(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [
            b.call(step, [high, x, low]) for low, high in zip(terms[::2], terms[1::2], strict=False)
        ]
        terms, x = pairs + terms[2 * len(pairs) :], b.fmul(x, x)
    return terms[0]


def _rounded(b: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return b.fsub(b.fadd(x, DOUBLE(_ROUNDER)), DOUBLE(_ROUNDER))


def _reduce(b: ir.IRBuilder, x: ir.Value) -> tuple[ir.Value, ir.Value, ir.Value]:
    """Write exp(x) as ``(1 + small) * first * second``; one power of 2 could overflow too soon."""
    x = _choose(
        b,
        x,
        ">",
        _OVERFLOWS,
        DOUBLE(_OVERFLOWS),
        _choose(b, x, "<", _UNDERFLOWS, DOUBLE(_UNDERFLOWS), x),
    )
    k = _rounded(b, b.fmul(x, DOUBLE(1 / math.log(2))))
    r = b.fsub(b.fsub(x, b.fmul(k, DOUBLE(_LN2_HIGH))), b.fmul(k, DOUBLE(_LN2_LOW)))
    rest = _polynomial(b, r, _EXP_SERIES)
    half = _rounded(b, b.fmul(k, DOUBLE(0.5)))
    first, second = (
        b.bitcast(
            b.shl(
                b.bitcast(b.fadd(n, DOUBLE(_ROUNDER + _EXPONENT_BIAS)), _BITS),
                _BITS(_FRACTION_BITS),
            ),
            DOUBLE,
        )
        for n in (half, b.fsub(k, half))
    )
    return b.fadd(r, b.fmul(b.fmul(r, r), rest)), first, second


def exp(b: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """``exp(x)``."""
    small, first, second = _reduce(b, x)
    return b.fmul(b.fmul(b.fadd(small, DOUBLE(1.0)), first), second)


def expm1(b: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """``exp(x) - 1``."""
    small, first, second = _reduce(b, x)
    power = b.fmul(first, second)
    near = b.fadd(b.fmul(small, power), b.fsub(power, DOUBLE(1.0)))
    return _choose(b, x, ">", _SWAMPS_ONE, exp(b, x), near)


def log(b: ir.IRBuilder, x: ir.Value, correction: ir.Value | None = None) -> ir.Value:
    """``log(x)``, plus any tiny `correction`."""
    scaled = _choose(b, x, "<", _TINY, b.fmul(x, DOUBLE(2.0**_SCALING)), x)
    bits = b.bitcast(scaled, _BITS)
    k = b.ashr(b.sub(bits, _BITS(_ROOT_HALF)), _BITS(_FRACTION_BITS))
    f = b.fsub(b.bitcast(b.sub(bits, b.shl(k, _BITS(_FRACTION_BITS))), DOUBLE), DOUBLE(1.0))
    k = b.sitofp(b.trunc(k, ir.IntType(32)), DOUBLE)
    k = _choose(b, x, "<", _TINY, b.fsub(k, DOUBLE(_SCALING)), k)
    # log(1 + f) = 2 artanh(s) = f - s (f - series), where the last product is a small part.
    s = b.fdiv(f, b.fadd(f, DOUBLE(2.0)))
    series = _polynomial(b, b.fmul(s, s), _ARTANH_SERIES)
    low = b.fsub(b.fmul(k, DOUBLE(_LN2_LOW)), b.fmul(s, b.fsub(f, series)))
    low = low if correction is None else b.fadd(low, correction)
    value = b.fadd(b.fmul(k, DOUBLE(_LN2_HIGH)), b.fadd(f, low))
    special = _choose(b, x, "==", 0.0, DOUBLE(-math.inf), DOUBLE(math.nan))
    return _choose(b, x, ">", 0.0, _choose(b, x, "==", math.inf, x, value), special)


def log1p(b: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """``log(1 + x)``, with what the sum rounds away added back."""
    total = b.fadd(x, DOUBLE(1.0))
    return log(b, total, b.fdiv(b.fsub(x, b.fsub(total, DOUBLE(1.0))), total))


def _erfcx_of_size(b: ir.IRBuilder, size: ir.Value) -> ir.Value:
    size = _choose(b, size, ">", _HALF_OF_LARGEST, DOUBLE(_HALF_OF_LARGEST), size)
    t = b.fdiv(b.fsub(size, DOUBLE(_ERFC_MIDDLE)), b.fadd(size, DOUBLE(_ERFC_MIDDLE)))
    return b.fdiv(_polynomial(b, t, _ERFC_SERIES), b.fadd(b.fadd(size, size), DOUBLE(1.0)))


def erfc(b: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """``1 - erf(x)``."""
    size = _choose(b, x, "<", 0.0, b.fneg(x), x)
    tail = b.fmul(_erfcx_of_size(b, size), exp(b, b.fneg(b.fmul(size, size))))
    return _choose(b, x, "<", 0.0, b.fsub(DOUBLE(2.0), tail), tail)


def erfcx(b: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """``exp(x**2) * erfc(x)``."""
    scaled = _erfcx_of_size(b, _choose(b, x, "<", 0.0, b.fneg(x), x))
    below_zero = b.fsub(b.fmul(DOUBLE(2.0), exp(b, b.fmul(x, x))), scaled)
    return _choose(b, x, "<", 0.0, below_zero, scaled)
