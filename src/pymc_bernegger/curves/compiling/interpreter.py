"""The machine code that runs a `Program`: reverse-mode automatic differentiation over its steps.

A program works on a memory of doubles. Beside each value lies its adjoint, the derivative of the
program's total with respect to that value. The forward pass computes the values and the total, and
the backward pass takes the steps in reverse to apply the chain rule. See Griewank and Walther,
*Evaluating Derivatives* (2008), chapter 3.

Each call has its own memory, so chains can run in parallel threads. The functions here have the C
signatures that nutpie calls, and are compiled by Numba once in a process.
"""

from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pymc_bernegger.curves.compiling.loop import DOUBLES, KERNEL

LINEAR, MAP, SUM = range(3)
"""The kinds of step: a linear map; a kernel whose value is kept for each row; and one whose values
are added to the total."""

RUN = np.dtype([(name, np.int64) for name in ("source", "target", "length")])
"""Part of a linear map: it adds the value at `source`, times some factors, to consecutive values.

That is a run of non-zero entries in one column of the map's matrix, and the processor takes it
several entries at a time. Dense and sparse matrices are both held in this way.
"""

STEP = np.dtype(
    [
        ("kind", np.int64),
        ("rows", np.int64),  # a kernel's rows, or a linear map's runs
        ("code", np.intp),  # the machine address of the kernel, or of the runs
        ("data", np.intp),  # that of the kernel's data, or of the runs' factors end to end
        ("weight", np.intp),  # that of the rows' weights
        ("shared", np.int64),  # the place in memory of the values that all rows share
        ("own", np.int64),  # that of the rows' own values, which no other step reads
        ("size", np.int64),  # the number of own values for each row, or of a map's factors
        ("result", np.int64),  # the place of a kernel's value for each row
    ]
)

HEADER = np.dtype(
    [
        ("steps", np.intp),  # the machine address of the steps
        ("count", np.int64),  # their number
        ("initial", np.intp),  # the machine address of the memory's contents before the first step
        ("size", np.int64),  # the size of the memory
        ("inputs", np.int64),  # the place in memory of the point
        ("constant", np.float64),  # the total before the first step
    ]
)

# nutpie takes a positive code for a point that it may reject, and counts that as a divergence.
_FINE, _NOT_FINITE = 0, 3


def _reader(kind: Any) -> Any:
    """Make a Numba function that takes a machine address for that of a record, or of doubles."""

    def convert(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
        return builder.inttoptr(arguments[0], context.get_value_type(kind))

    return intrinsic(lambda typing, address: (kind(address), convert))


_doubles = _reader(DOUBLES)
_run_at, _step_at, _header_at = (_reader(numba.from_dtype(kind)) for kind in (RUN, STEP, HEADER))
_RUN_BYTES, _STEP_BYTES, _DOUBLE_BYTES = RUN.itemsize, STEP.itemsize, np.dtype(float).itemsize
_allocate = types.ExternalFunction("malloc", DOUBLES(types.intp))
_free = types.ExternalFunction("free", types.void(DOUBLES))


def _offset(typing: Any, pointer: Any, place: Any) -> Any:
    """Give a pointer that starts some places further on."""
    return pointer(pointer, place), lambda _, builder, __, given: builder.gep(given[0], given[1:])


_from: Any = intrinsic(_offset)


def _call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the kernel at a machine address with a tuple of arguments."""

    def call(context: Any, builder: ir.IRBuilder, _: Any, given: Any) -> ir.Value:
        signature = ir.FunctionType(ir.DoubleType(), map(context.get_value_type, KERNEL.args))
        kernel = builder.inttoptr(given[0], signature.as_pointer())
        return builder.call(
            kernel, [builder.extract_value(given[1], i) for i in range(len(arguments))]
        )

    return types.float64(address, arguments), call


_call_kernel: Any = intrinsic(_call)


def _evaluate(size: int, point: Any, gradient: Any, total: Any, address: int) -> int:
    """Write a program's total and gradient at a point. Numba compiles this, for pointers."""
    header = _header_at(address)
    initial = _doubles(header.initial)
    values = _allocate(2 * header.size * _DOUBLE_BYTES)
    adjoints = _from(values, header.size)
    for i in range(header.size):
        values[i] = initial[i]
        adjoints[i] = 0.0
    for i in range(size):
        values[header.inputs + i] = point[i]

    total[0] = header.constant
    for number in range(header.count):
        step = _step_at(header.steps + number * _STEP_BYTES)
        data = _doubles(step.data)
        if step.kind == LINEAR:
            for r in range(step.rows):
                run = _run_at(step.code + r * _RUN_BYTES)
                source, target = values[run.source], _from(values, run.target)
                for i in range(run.length):
                    target[i] += data[i] * source
                data = _from(data, run.length)
        else:
            # A kernel leaves its derivatives in the adjoints. For a sum, they are final already.
            inputs = (
                _from(values, step.shared),
                _from(values, step.own),
                data,
                _doubles(step.weight),
            )
            outputs = (
                _from(adjoints, step.shared),
                _from(adjoints, step.own),
                _from(values, step.result),
            )
            total[0] += _call_kernel(step.code, (step.rows,) + inputs + outputs)  # noqa: RUF005

    for number in range(header.count - 1, -1, -1):
        step = _step_at(header.steps + number * _STEP_BYTES)
        if step.kind == LINEAR:
            data = _from(_doubles(step.data), step.size)
            for r in range(step.rows - 1, -1, -1):
                run = _run_at(step.code + r * _RUN_BYTES)
                data, target, pulled = _from(data, -run.length), _from(adjoints, run.target), 0.0
                for i in range(run.length):
                    pulled += data[i] * target[i]
                adjoints[run.source] += pulled
        elif step.kind == MAP:
            for j in range(step.size):
                own, result = (
                    _from(adjoints, step.own + j * step.rows),
                    _from(adjoints, step.result),
                )
                for i in range(step.rows):
                    own[i] *= result[i]

    everything = total[0]
    for i in range(size):
        gradient[i] = adjoints[header.inputs + i]
        everything += gradient[i]
    _free(values)
    return _FINE if abs(everything) < np.inf else _NOT_FINITE


def _copy(size: int, _: int, point: Any, copy: Any, __: Any) -> int:
    for i in range(size):
        copy[i] = point[i]
    return _FINE


@cache
def evaluator() -> Any:
    """Give the C function ``evaluate(size, point, gradient, total, header)``."""
    signature = types.int64(types.intp, DOUBLES, DOUBLES, DOUBLES, types.intp)
    # Sums may be taken in any order, so that they vectorise. Infinities keep their meaning.
    return numba.cfunc(signature, fastmath={"reassoc", "contract"})(_evaluate)


@cache
def copier() -> Any:
    """Give the C function with which nutpie stores a point as it is."""
    return numba.cfunc(types.int64(types.intp, types.intp, DOUBLES, DOUBLES, types.voidptr))(_copy)
