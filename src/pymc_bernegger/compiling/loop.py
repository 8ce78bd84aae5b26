"""Compile the weighted sum of a scalar formula over rows, with its gradient.

PyTensor differentiates the formula. Its own Numba back end would then rewrite the graph and take
each operation through Numba's type inference, which is nearly all of the seconds that compiling
costs. Every value here is a double, so the arithmetic goes straight to LLVM as one loop.
"""

import threading
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cache, lru_cache, reduce
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import graph_inputs, vectorize_graph
from pytensor.link.numba.dispatch import numba_funcify

from pymc_bernegger.compiling import elementary
from pymc_bernegger.compiling.elementary import DOUBLE
from pymc_bernegger.compiling.tape import Step, Tape, UnsupportedOperationError, operation_name
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.priors import GRAPH_LOCK

type Formula = Callable[[list[Value], list[Value], list[Value]], Value]
"""A scalar from scalars: those that all rows share, the row's own, and the row's data."""


@dataclass(frozen=True)
class Total:
    """A compiled sum over rows.

    Attributes
    ----------
    evaluate
        ``evaluate(shared, own, data, weight, by_shared, by_own)``, where `own` and `data` have a
        column for each row. It adds the gradient to `by_shared`, and writes it to `by_own`.
    slow_operation
        The operation that kept the formula out of the fast loop, if any did.
    """

    evaluate: Callable[..., float]
    slow_operation: str | None = None


_NUMPY = Mode(linker="py", optimizer="fast_compile")
_FOLDED = {"Add": "fadd", "Sub": "fsub", "Mul": "fmul", "TrueDiv": "fdiv", "AND": "fmul"}
_COMPARED = {"LT": "<", "LE": "<=", "GT": ">", "GE": ">=", "EQ": "=="}
_CHOSEN = {"Maximum": ">", "Minimum": "<", "OR": ">"}
_LLVM = {"Abs": "fabs"} | {op: op.lower() for op in ("Sin", "Cos", "Sqrt", "Pow")}
_LIBM = {"Erfc": "erfc", "GammaLn": "lgamma"}
_INLINE = ("Exp", "Expm1", "Log", "Log1p")
_OWN = {"load", "constant", "Switch", *_FOLDED, *_COMPARED, *_CHOSEN, *_LLVM, *_LIBM, *_INLINE}


@cache
def _by_numba(op: Any, arguments: int) -> Any:
    """Compile PyTensor's own Numba version of a scalar operation."""
    try:
        node = op.make_node(*(pytensor.scalar.float64() for _ in range(arguments)))
        with warnings.catch_warnings(action="error"):  # it warns if it would call back to Python
            function = numba_funcify(op, node=node)
            function = function[0] if isinstance(function, tuple) else function
            function.compile((numba.float64,) * arguments)
    except Exception as error:  # PyTensor and Numba refuse with many types of error
        raise UnsupportedOperationError(operation_name(op)) from error
    return function


def _emit(context: Any, builder: ir.IRBuilder, step: Step, x: list[ir.Value]) -> ir.Value:
    kind, zero = step.kind, DOUBLE(0.0)
    if kind == "constant":
        return DOUBLE(step.detail)
    if kind == "Switch":
        return builder.select(builder.fcmp_unordered("!=", x[0], zero), x[1], x[2])
    if kind in _CHOSEN:
        first = builder.or_(
            builder.fcmp_ordered(_CHOSEN[kind], *x), builder.fcmp_unordered("uno", x[0], zero)
        )
        return builder.select(first, *x)
    if kind in _COMPARED:
        return builder.uitofp(builder.fcmp_ordered(_COMPARED[kind], *x), DOUBLE)
    if kind in _FOLDED:
        result = reduce(getattr(builder, _FOLDED[kind]), x)
        factors = {"Mul": x, "TrueDiv": x[:1]}.get(kind, ())
        for factor, operand in zip(factors, step.operands, strict=False):
            if operand.weighted:  # a branch not taken has the slope 0, whatever overflows in it
                result = builder.select(builder.fcmp_ordered("==", factor, zero), zero, result)
        return result
    if kind in _INLINE:
        return getattr(elementary, kind.lower())(builder, *x)
    if kind not in _LIBM | _LLVM:
        function, doubles = numba.typeof(_by_numba(step.detail, len(x))), (numba.float64,) * len(x)
        signature = function.get_call_type(context.typing_context, doubles, {})
        result = context.get_function(function, signature)(builder, x)
        return context.cast(builder, result, signature.return_type, numba.float64)
    name = _LIBM.get(kind) or f"llvm.{_LLVM[kind]}.f64"
    signature = ir.FunctionType(DOUBLE, [DOUBLE] * len(x))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), x)


def _flat(groups: list[list[Value]], weight: Value, outputs: list[Value]) -> Callable[..., float]:
    tape, count = Tape(), 1 + len(groups[0])
    known = {
        variable: tape.step("load", (argument, j), by_row=argument > 0, weighted=argument == 3)
        for argument, group in enumerate([*groups, [weight]])
        for j, variable in enumerate(group)
    }
    results = tape.record(outputs, known)
    for step in tape.steps.values():
        if step.kind not in _OWN:
            _by_numba(step.detail, len(step.operands))

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        pairs = zip(signature.args, arguments, strict=True)
        arrays = [context.make_array(kind)(context, builder, array) for kind, array in pairs]
        rows = arrays[3].nitems
        values: dict[Step, ir.Value] = {}

        def entry(argument: int, j: int, row: ir.Value | None) -> ir.Value:
            place = (
                rows.type(j) if row is None else builder.add(builder.mul(rows.type(j), rows), row)
            )
            return builder.gep(arrays[argument].data, [place])

        def run(row: ir.Value | None) -> None:
            for step in tape.steps.values():
                if step.by_row == (row is not None):
                    operands = [values[operand] for operand in step.operands]
                    values[step] = (
                        builder.load(entry(step.detail[0], step.detail[1], row))
                        if step.kind == "load"
                        else _emit(context, builder, step, operands)
                    )

        run(None)
        sums = [cgutils.alloca_once_value(builder, DOUBLE(0.0)) for _ in range(count)]
        with cgutils.for_range(builder, rows) as loop:
            run(loop.index)
            for total, step in zip(sums, results, strict=False):
                builder.store(
                    builder.fadd(builder.load(total), values[step], flags=["reassoc"]), total
                )
            for j, step in enumerate(results[count:]):
                builder.store(values[step], entry(5, j, loop.index))
        for j, total in enumerate(sums[1:]):
            place = entry(4, j, None)
            builder.store(builder.fadd(builder.load(place), builder.load(total)), place)
        return builder.load(sums[0])

    vector, matrix = numba.float64[::1], numba.float64[:, ::1]
    signature = numba.float64(vector, matrix, matrix, vector, vector, matrix)
    loop: Any = intrinsic(lambda typing, a, b, c, d, e, f: (signature, generate))
    compiler = numba.njit(signature, nogil=True)
    return compiler(lambda a, b, c, d, e, f: loop(a, b, c, d, e, f))


def _general(
    groups: list[list[Value]], weight: Value, outputs: list[Value]
) -> Callable[..., float]:
    """Leave to PyTensor a user's formula or prior that the fast loop cannot take."""
    inputs = [pt.dvector(), pt.dmatrix(), pt.dmatrix(), pt.dvector()]
    rows = {
        v: array[j]
        for group, array in zip(groups, inputs, strict=False)
        for j, v in enumerate(group)
    }
    found = vectorize_graph(outputs, {**rows, weight: inputs[-1]})
    stacked = pt.stack([pt.broadcast_to(value, inputs[-1].shape) for value in found])
    # Fast math rounds differently when loaded from the cache, so a seed would not repeat.
    with pytensor.config.change_flags(numba__fastmath=False):
        try:
            function = pytensor.function(inputs, stacked, mode="NUMBA", on_unused_input="ignore")
            function(
                *(
                    np.ones((len(g), 1)[: i.ndim])
                    for g, i in zip([*groups, [1]], inputs, strict=True)
                )
            )
        except Exception:  # Numba compiles at the first call, and refuses with many types of error
            function = pytensor.function(inputs, stacked, mode=_NUMPY, on_unused_input="ignore")
    lock = threading.Lock()  # a PyTensor function keeps its state in itself

    def total(*arrays: np.ndarray) -> float:
        with lock:
            values, (by_shared, by_own) = function(*arrays[:4]), arrays[4:]
        by_shared += values[1 : 1 + len(by_shared)].sum(axis=1)
        by_own[:] = values[1 + len(by_shared) :]
        return values[0].sum()

    return total


@dataclass(frozen=True)
class _Request:
    key: Hashable
    sizes: tuple[int, int, int]
    formula: Formula = field(compare=False)


@lru_cache(maxsize=256)
def _differentiate(request: _Request) -> tuple[list[list[Value]], Value, list[Value]]:
    groups, weight = [[pt.dscalar() for _ in range(size)] for size in request.sizes], pt.dscalar()
    with np.errstate(all="ignore"):  # fixed values pass through branches that are not taken
        value = weight * request.formula(*groups)
    unknown = [*groups[0], *groups[1]]
    outputs = [
        value,
        *(pytensor.grad(value, unknown, disconnected_inputs="ignore") if unknown else ()),
    ]
    return groups, weight, outputs


@lru_cache(maxsize=256)
def _shared_variables(request: _Request) -> list[SharedVariable]:
    return [v for v in graph_inputs(_differentiate(request)[2]) if isinstance(v, SharedVariable)]


@lru_cache(maxsize=256)
def _compile(request: _Request, shared_values: tuple[bytes, ...]) -> Total:
    """Compile again for other `shared_values`, which the fast loop holds as constants."""
    try:
        return Total(_flat(*_differentiate(request)))
    except UnsupportedOperationError as error:
        with warnings.catch_warnings():
            # The caller reports the slow route once, where PyTensor would for each use of it.
            warnings.filterwarnings("ignore", "Numba will use object mode")
            return Total(_general(*_differentiate(request)), str(error))


def compile_total(key: Hashable, formula: Formula, sizes: tuple[int, int, int]) -> Total:
    """Compile a formula of so many shared, own and data values, once for each key."""
    with GRAPH_LOCK:
        request = _Request(key, sizes, formula)
        values = tuple(np.asarray(v.get_value()).tobytes() for v in _shared_variables(request))
        return _compile(request, values)
