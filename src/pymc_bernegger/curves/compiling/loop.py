"""A scalar formula and its derivatives as one loop over rows, written straight in LLVM's language.

PyTensor's own Numba back end would rewrite the graph and take each operation through Numba's type
inference, which is nearly all of the seconds that compiling costs. Every value here is a double, so
none of that is needed:

1. A `_Tape` lists the graph's distinct operations.
2. Those that depend only on shared values are emitted before the loop, and the rest inside it.
3. LLVM vectorises the loop, which `elementary` makes possible for exponentials and logarithms.

Every fit compares the result with NumPy's: see `inference.sampling.self_check`.
"""

import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, NamedTuple

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Sum

from pymc_bernegger.curves.compiling import elementary
from pymc_bernegger.curves.compiling.elementary import DOUBLE
from pymc_bernegger.curves.tails import GAMMA_TAIL_OPS, gamma_tail_with_slope
from pymc_bernegger.curves.xp import Value

DOUBLES = numba.types.CPointer(numba.float64)
_POINTERS = ("shared", "own", "data", "weight", "by_shared", "by_own", "result")

KERNEL = numba.float64(numba.intp, *[DOUBLES] * len(_POINTERS))
"""``kernel(rows, shared, own, data, weight, by_shared, by_own, result)``.

`own`, `data` and `by_own` are tables with a line for each value, which spans the rows. The kernel
adds the derivatives to `by_shared` and writes them to `by_own`. It returns the weighted sum over
the rows, or else 0 and writes each row's value to `result`.
"""

# With more steps for each row, the processor cannot look ahead to the next rows while a step waits
# for the one before. Interleaving them in the code then saves a quarter of the time.
_LONG_FORMULA = 100

# The operations that are emitted directly, by PyTensor's names. Truth values are 0 and 1.
_ARITHMETIC = {"Add": "fadd", "Sub": "fsub", "Mul": "fmul", "TrueDiv": "fdiv", "AND": "fmul"}
_COMPARISONS = {"LT": "<", "LE": "<=", "GT": ">", "GE": ">=", "EQ": "=="}
_EXTREMES = {"Maximum": ">", "Minimum": "<", "OR": ">"}
_ELEMENTARY = ("Erfc", "Erfcx", "Exp", "Expm1", "Log", "Log1p")
_LIBRARY = {"Erf": "erf", "GammaLn": "lgamma", "Abs": "llvm.fabs.f64"}
_LIBRARY |= {name: f"llvm.{name.lower()}.f64" for name in ("Sin", "Cos", "Sqrt", "Pow")}
_EMITTED = {
    "load",
    "constant",
    "item",
    "GammaTail",
    "Switch",
    *_ARITHMETIC,
    *_COMPARISONS,
    *_EXTREMES,
    *_ELEMENTARY,
    *_LIBRARY,
}


def _digamma(x: Value) -> Value:
    """Reflect to x > 0, step up by 10, and take the asymptotic series to 13 digits."""
    positive = pt.switch(x < 0, 1 - x, x)
    far = positive + 10
    w = 1 / (far * far)
    series = w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w * (1 / 132)))))
    value = pt.log(far) - 0.5 / far - series - pt.add(*(1 / (positive + k) for k in range(10)))
    return pt.switch(x < 0, value - np.pi * pt.cos(np.pi * x) / pt.sin(np.pi * x), value)


# These operations are rewritten in terms of simpler ones.
_REWRITTEN: dict[str, Callable[..., Value]] = {
    "Invert": lambda x: pt.eq(x, 0),
    "IsInf": lambda x: pt.eq(pt.abs(x), np.inf),
    "IsNan": lambda x: pt.eq(pt.eq(x, x), 0),
    "Log1mexp": lambda x: pt.switch(x < -np.log(2), pt.log1p(-pt.exp(x)), pt.log(-pt.expm1(x))),
    "NEQ": lambda x, y: pt.eq(pt.eq(x, y), 0),
    "Neg": lambda x: -1.0 * x,
    "Psi": _digamma,
    "Reciprocal": lambda x: 1 / x,
    "Sigmoid": lambda x: 1 / (1 + pt.exp(-x)),
    "Sign": lambda x: 1.0 * (x > 0) - 1.0 * (x < 0),
    "Softplus": lambda x: pt.maximum(x, 0.0) + pt.log1p(pt.exp(-pt.abs(x))),
    "Sqr": lambda x: x * x,
}


class UnsupportedOperationError(Exception):
    """An operation is not one on single doubles. The message is its name."""


def _operation_name(op: Any) -> str:
    """Name an operation as the user is likely to have written it."""
    op = getattr(op, "core_op", op)
    return type(op.scalar_op if isinstance(op, Elemwise) else op).__name__.lower()


@dataclass(frozen=True, eq=False)
class _Step:
    """An operation on doubles, of which truth values are 0 and 1.

    `by_row` puts it inside the loop. If `weighted`, it is a multiple of the row's weight.
    """

    kind: str
    detail: Any = None
    operands: tuple["_Step", ...] = ()
    by_row: bool = False
    weighted: bool = False


class _Tape:
    """The distinct steps of scalar graphs, each after those that it needs.

    Equal operations are listed once, which is common subexpression elimination. A formula and its
    derivatives share most of theirs.
    """

    def __init__(self) -> None:
        self.steps: dict[Hashable, _Step] = {}

    def step(self, kind: str, detail: Any, *operands: _Step, **flags: bool) -> _Step:
        """Add a step, unless it is there."""
        flags = flags or {k: any(getattr(o, k) for o in operands) for k in ("by_row", "weighted")}
        return self.steps.setdefault(
            (kind, detail, operands), _Step(kind, detail, operands, **flags)
        )

    def record(self, outputs: Sequence[Value], known: dict[Value, _Step]) -> list[_Step]:
        """Add all that leads from the `known` variables to the outputs, if it is all scalar."""
        pending = list(reversed(outputs))  # the formula comes before its derivatives
        while pending:
            variable, node = pending[-1], pending[-1].owner
            if variable in known:
                pending.pop()
            elif getattr(variable.type, "ndim", 1):
                raise UnsupportedOperationError(_operation_name(node.op) if node else "array")
            elif isinstance(variable, SharedVariable):
                known[variable] = self.step("constant", float(variable.get_value()))
            elif isinstance(variable, Constant):
                known[variable] = self.step("constant", float(variable.data))
            else:
                # The checks are of priors' parameters, which have passed them already.
                inputs = node.inputs[:1] if isinstance(node.op, CheckAndRaise) else node.inputs
                pending += (missing := [operand for operand in inputs if operand not in known])
                if not missing:
                    found = self._apply(node, inputs, [known[operand] for operand in inputs])
                    known.update(zip(node.outputs, found, strict=True))
        return [known[output] for output in outputs]

    def _apply(self, node: Any, inputs: list[Value], operands: list[_Step]) -> list[_Step]:
        if isinstance(node.op, OpFromGraph) and node.op.name in GAMMA_TAIL_OPS:
            # One call gives the value and the slope. What it needs of the shape alone is found in
            # steps of their own, which stay outside the loop if all rows share the shape.
            shape = pt.dscalar()
            of_shape = self.record([pt.gammaln(shape), pt.psi(shape)], {shape: operands[0]})
            both = self.step("GammaTail", None, *operands, *of_shape)
            return [self.step("item", GAMMA_TAIL_OPS.index(node.op.name), both)]
        if isinstance(node.op, OpFromGraph):
            inner = dict(zip(node.op.inner_inputs, operands, strict=True))
            return self.record(node.op.inner_outputs, inner)
        # Broadcasting a single number to no shape, or summing it, leaves it as it is.
        if isinstance(node.op, CheckAndRaise | ViewOp | Alloc | Sum):
            return operands
        if not isinstance(node.op, Elemwise) or len(node.outputs) > 1:
            raise UnsupportedOperationError(_operation_name(node.op))
        op, result = node.op.scalar_op, node.outputs[0].dtype
        kind = type(op).__name__
        if kind in ("Identity", "Second") or (kind == "Cast" and result.startswith("float")):
            return operands[-1:]
        if kind in _REWRITTEN:
            doubles = [pt.dscalar() for _ in inputs]
            return self.record(
                [_REWRITTEN[kind](*doubles)], dict(zip(doubles, operands, strict=True))
            )
        return [self.step(kind, op, *operands)]


class Graph(NamedTuple):
    """A formula's inputs, its weighted value, and that value's slopes in `shared` and `own`."""

    shared: list[Value]
    own: list[Value]
    data: list[Value]
    weight: Value
    value: Value
    slopes: list[Value]
    by_row: bool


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
        raise UnsupportedOperationError(_operation_name(op)) from error
    return function


_gamma_tail = numba.njit(gamma_tail_with_slope, error_model="numpy")  # compiled when first used


def _emit(context: Any, builder: ir.IRBuilder, step: _Step, x: list[ir.Value]) -> ir.Value:
    """Emit one operation on the values x."""
    kind, zero = step.kind, DOUBLE(0.0)
    if kind == "constant":
        return DOUBLE(step.detail)
    if kind == "Switch":
        return builder.select(builder.fcmp_unordered("!=", x[0], zero), x[1], x[2])
    if kind in _EXTREMES:  # as in NumPy, a NaN wins
        is_nan = builder.fcmp_unordered("uno", x[0], zero)
        return builder.select(builder.or_(builder.fcmp_ordered(_EXTREMES[kind], *x), is_nan), *x)
    if kind in _COMPARISONS:
        return builder.uitofp(builder.fcmp_ordered(_COMPARISONS[kind], *x), DOUBLE)
    if kind in _ARITHMETIC:
        result = reduce(getattr(builder, _ARITHMETIC[kind]), x)
        factors = {"Mul": x, "TrueDiv": x[:1]}.get(kind, ())
        for factor, operand in zip(factors, step.operands, strict=False):
            if operand.weighted:  # a branch not taken has the slope 0, whatever overflows in it
                result = builder.select(builder.fcmp_ordered("==", factor, zero), zero, result)
        return result
    if kind in _ELEMENTARY:
        return getattr(elementary, kind.lower())(builder, *x)
    if kind in _LIBRARY:
        signature = ir.FunctionType(DOUBLE, [DOUBLE] * len(x))
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, _LIBRARY[kind]), x
        )
    if kind == "item":
        return builder.extract_value(x[0], step.detail)
    compiled = _gamma_tail if kind == "GammaTail" else _by_numba(step.detail, len(x))
    function, doubles = numba.typeof(compiled), (numba.float64,) * len(x)
    signature = function.get_call_type(context.typing_context, doubles, {})
    result = context.get_function(function, signature)(builder, x)
    if kind == "GammaTail":
        return result
    return context.cast(builder, result, signature.return_type, numba.float64)


def _interleave(branch: ir.Instruction) -> None:
    """Have the loop that a branch closes work on two vectors of rows at once."""
    module = branch.module
    hint = module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(2)])
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = loop, hint  # LLVM knows a loop's hints by their reference to themselves
    branch.set_metadata("llvm.loop", loop)


def compile_loop(graph: Graph) -> Any:
    """Compile a graph as a C function, or raise `UnsupportedOperationError`."""
    tape, inputs = _Tape(), {"shared": graph.shared, "own": graph.own, "data": graph.data}
    loads = {
        scalar: tape.step("load", (name, line), by_row=name != "shared", weighted=name == "weight")
        for name, scalars in (inputs | {"weight": [graph.weight]}).items()
        for line, scalar in enumerate(scalars)
    }
    value, *slopes = tape.record([graph.value, *graph.slopes], loads)
    shared_slopes, own_slopes = slopes[: len(graph.shared)], slopes[len(graph.shared) :]
    for step in tape.steps.values():
        if step.kind not in _EMITTED:
            _by_numba(step.detail, len(step.operands))  # raises now if it cannot be had

    def generate(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
        rows, *given = cgutils.unpack_tuple(builder, arguments[0])
        pointers, values = dict(zip(_POINTERS, given, strict=True)), {}

        def entry(name: str, line: int, row: ir.Value | None = None) -> ir.Value:
            place = rows.type(line)
            place = place if row is None else builder.add(builder.mul(place, rows), row)
            return builder.gep(pointers[name], [place])

        def emit_steps(row: ir.Value | None) -> None:
            """Emit the steps that depend on the row, or with None those that do not."""
            for step in tape.steps.values():
                if step.by_row == (row is not None):
                    if step.kind == "load":
                        name, line = step.detail
                        values[step] = builder.load(entry(name, line, row))
                    else:
                        values[step] = _emit(
                            context, builder, step, [values[x] for x in step.operands]
                        )

        def add_to(pointer: ir.Value, term: ir.Value) -> None:
            # A sum that may be taken in any order can be vectorised.
            builder.store(builder.fadd(builder.load(pointer), term, flags=["reassoc"]), pointer)

        emit_steps(None)
        total, *sums = (
            cgutils.alloca_once_value(builder, DOUBLE(0.0)) for _ in (value, *shared_slopes)
        )
        with cgutils.for_range(builder, rows) as loop:
            emit_steps(loop.index)
            if graph.by_row:
                builder.store(values[value], entry("result", 0, loop.index))
            else:
                add_to(total, values[value])
            for running, slope in zip(sums, shared_slopes, strict=True):
                add_to(running, values[slope])
            for line, slope in enumerate(own_slopes):
                builder.store(values[slope], entry("by_own", line, loop.index))
            body = builder.block
        if sum(step.by_row for step in tape.steps.values()) > _LONG_FORMULA:
            _interleave(body.terminator)
        for line, running in enumerate(sums):
            add_to(entry("by_shared", line), builder.load(running))
        return builder.load(total)

    loop: Any = intrinsic(lambda typing, arguments: (numba.float64(arguments), generate))
    return numba.cfunc(KERNEL)(lambda rows, a, b, c, d, e, f, g: loop((rows, a, b, c, d, e, f, g)))
