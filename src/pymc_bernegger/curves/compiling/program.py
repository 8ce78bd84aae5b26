"""A function of a vector, built from linear maps and row-wise kernels, with its gradient.

A program's memory is a row of doubles, and its steps refer to them by their places. Each method
below adds a step and gives the places of its results, for later steps to read. The program's value
is a constant plus the total of its sums. Only the kernels are compiled, so building a program takes
no time.

One interpreter runs every program, by reverse-mode automatic differentiation. Beside each value in
the memory lies its adjoint, the derivative of the program's total with respect to that value. The
forward pass computes the values and the total, and the backward pass takes the steps in reverse to
apply the chain rule. See Griewank and Walther, *Evaluating Derivatives* (2008), chapter 3.

A sum's adjoints are known as soon as its kernel has run. So its own steps are reversed at once, and
a long sum is taken a block of rows at a time, in memory that stays in the processor's cache.

Each call has its own memory, so chains can run in parallel threads. The interpreter has the C
signature that nutpie calls, and is compiled by Numba once in a process.

Examples
--------
The sum of ``(3 * x + 1) ** 2`` over the two entries of a vector:

>>> from pymc_bernegger.curves.compiling.kernel import InputCounts, compile_kernel
>>> program = Program(2)
>>> square = compile_kernel("square", lambda shared, own, data: own[0] ** 2, InputCounts(own=1))
>>> program.add_sum(square, [Affine(3 * np.eye(2), program.inputs, 1.0)])
>>> program(np.array([0.0, 1.0]))
(17.0, array([ 6., 24.]))
"""

import copy
import ctypes
from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from scipy import sparse

from pymc_bernegger.curves.compiling.kernel import Kernel
from pymc_bernegger.curves.compiling.loop import DOUBLES, KERNEL

_LINEAR, _LOOKUP, _KERNEL, _FILL = range(4)
"""The kinds of step: a linear map; adding to each row the value at a place of its own; a kernel;
and writing constants over some values."""

_RUN = np.dtype([(name, np.int64) for name in ("source", "target", "length")])
"""Part of a linear map: it adds the value at `source`, times some factors, to consecutive values.

That is a run of non-zero entries in one column of the map's matrix, and the processor takes it
several entries at a time. Dense and sparse matrices are both held in this way.
"""

_STEP = np.dtype(
    [
        ("kind", np.int64),
        ("backward", np.int64),  # whether it applies the chain rule to a step of that kind
        ("rows", np.int64),  # a kernel's rows, or a linear map's runs
        ("code", np.intp),  # the machine address of the kernel, or of the runs
        ("data", np.intp),  # that of a kernel's data, the factors, the places or the constants
        ("weight", np.intp),  # that of the rows' weights
        ("shared", np.int64),  # the place in memory of the values that all rows share
        ("own", np.int64),  # that of the rows' own values, which no other step reads
        ("size", np.int64),  # the number of own values for each row, or of a map's factors
        ("result", np.int64),  # the place of a kernel's value for each row
    ]
)

_HEADER = np.dtype(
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

type Places = np.ndarray
"""The positions of some values in a program's memory."""

_EVALUATE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_ssize_t, *[ctypes.c_void_p] * 4)
_BLOCK = 1024  # rows of a sum, whose own values and adjoints then take about 100 kilobytes
_NO_PLACES = np.zeros(0, dtype=int)


def _reader(kind: Any) -> Any:
    """Make a Numba function that takes a machine address for that of a record, or of doubles."""

    def convert(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
        return builder.inttoptr(arguments[0], context.get_value_type(kind))

    return intrinsic(lambda typing, address: (kind(address), convert))


_doubles, _places = _reader(DOUBLES), _reader(types.CPointer(types.uint32))
_run_at, _step_at, _header_at = (_reader(numba.from_dtype(kind)) for kind in (_RUN, _STEP, _HEADER))
_RUN_BYTES, _STEP_BYTES, _DOUBLE_BYTES = _RUN.itemsize, _STEP.itemsize, np.dtype(float).itemsize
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
        if step.kind == _FILL:
            target = _from(values, step.result)
            for i in range(step.rows):
                target[i] = data[i]
        elif step.kind == _LINEAR and not step.backward:
            for r in range(step.rows):
                run = _run_at(step.code + r * _RUN_BYTES)
                source, target = values[run.source], _from(values, run.target)
                for i in range(run.length):
                    target[i] += data[i] * source
                data = _from(data, run.length)
        elif step.kind == _LINEAR:
            data = _from(data, step.size)
            for r in range(step.rows - 1, -1, -1):
                run = _run_at(step.code + r * _RUN_BYTES)
                data, target, pulled = _from(data, -run.length), _from(adjoints, run.target), 0.0
                for i in range(run.length):
                    pulled += data[i] * target[i]
                adjoints[run.source] += pulled
        elif step.kind == _LOOKUP and not step.backward:
            target, places = _from(values, step.result), _places(step.data)
            for i in range(step.rows):
                target[i] += values[places[i]]
        elif step.kind == _LOOKUP:
            target, places = _from(adjoints, step.result), _places(step.data)
            for i in range(step.rows):
                adjoints[places[i]] += target[i]
        elif not step.backward:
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
        else:
            for j in range(step.size):
                own = _from(adjoints, step.own + j * step.rows)
                result = _from(adjoints, step.result)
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


@cache
def _evaluator() -> Any:
    return _EVALUATE(evaluator().address)


class Affine(NamedTuple):
    """The values ``offset + matrix @ memory[source]``. The matrix may be dense or sparse.

    Each of the `lookups` has a place for every row, whose value is added too.
    """

    matrix: Any
    source: Places
    offset: np.ndarray | float = 0.0
    lookups: Sequence[Places] = ()

    def take(self, rows: slice) -> Self:
        """Select rows, of a matrix that is dense or stored by row."""
        offset = np.broadcast_to(self.offset, self.matrix.shape[0])[rows]
        return type(self)(self.matrix[rows], self.source, offset, [x[rows] for x in self.lookups])

    @classmethod
    def sum_of(cls, lookups: Sequence[Places]) -> Self:
        """Give each row the sum of the values at its places."""
        return cls(np.zeros((len(lookups[0]), 0)), _NO_PLACES, 0.0, lookups)

    @classmethod
    def copy_of(cls, source: Places) -> Self:
        """Give the values at some places as they are."""
        return cls.sum_of([source])

    @classmethod
    def constant(cls, values: np.ndarray) -> Self:
        """Give values that depend on nothing."""
        return cls(np.zeros((len(values), 0)), _NO_PLACES, values)


class Program:
    """A chain of steps, which the interpreter runs for a value and its gradient.

    Attributes
    ----------
    inputs
        The places of the vector that the program is a function of.
    kernels
        Those that its steps call.
    """

    def __init__(self, size: int, constant: float = 0.0) -> None:
        self._constant = constant
        self._initial: list[np.ndarray] = []
        # The steps run in the order of these lists. The inner ones are those of a program it feeds.
        self._forward: list[np.ndarray] = []
        self._inner: list[np.ndarray] = []
        self._backward: list[np.ndarray] = []
        self._arrays: list[np.ndarray] = []  # the steps hold only their addresses
        self.kernels: list[Kernel] = []
        self.inputs = self._allocate(np.zeros(size))

    def fed_by(self, size: int) -> Self:
        """Start a program of a new vector, whose steps will run before all of this one's.

        They must end by storing this program's vector, with ``store(..., into=self.inputs)``.
        """
        outer = copy.copy(self)
        vars(outer).pop("header", None)
        lists = {name: list(getattr(self, name)) for name in ("_initial", "_arrays", "kernels")}
        vars(outer).update(lists, _forward=[], _inner=self._steps, _backward=[])
        outer.inputs = outer._allocate(np.zeros(size))  # noqa: SLF001 (of this class)
        return outer

    def store(self, affine: Affine, into: Places | None = None) -> Places:
        """Compute an affine map, in new places or in consecutive ones that are still 0."""
        offset = np.broadcast_to(affine.offset, affine.matrix.shape[0])
        if into is None:
            into = self._allocate(offset)
        else:
            self._initial = [np.concatenate(self._initial)]
            self._initial[0][into] = offset
        self._chained(self._affine_steps(affine, into))
        return into

    def accumulate(self, places: Places) -> None:
        """Replace each row of a table of values by its running totals."""
        # Column by column, so that no addition has to wait for the one before it.
        before, after = places.T[:-1].ravel(), places.T[1:].ravel()
        self._chained([self._linear_step(before, after, np.ones(len(before)))])

    def map_rows(
        self, kernel: Kernel, own: Sequence[Affine], data: Sequence[np.ndarray] = ()
    ) -> Places:
        """Compute a kernel for each row, from that row of each of the `own` values and the data."""
        result = self._allocate(np.zeros(own[0].matrix.shape[0]))
        # The kernel reads its own values as one table, with a line for each that spans the rows.
        lines = [self.store(affine) for affine in own]
        step = self._kernel_step(self._own_copy(kernel), len(own), data, np.ones(len(result)))
        step["own"], step["result"] = lines[0][0], result[0]
        self._chained([step])
        return result

    def add_sum(
        self,
        kernel: Kernel,
        own: Sequence[Affine] = (),
        data: Sequence[np.ndarray] = (),
        weight: np.ndarray | None = None,
        shared: Places = _NO_PLACES,
    ) -> None:
        """Add a kernel's weighted sum over the rows to the total; `shared` must be consecutive."""
        if weight is None:
            weight = np.ones(own[0].matrix.shape[0] if own else 1)
        kernel, data = self._own_copy(kernel), [np.broadcast_to(line, len(weight)) for line in data]
        if len(weight) > _BLOCK:
            own = [affine._replace(matrix=sparse.csr_array(affine.matrix)) for affine in own]
        table = self._allocate(np.zeros(len(own) * min(len(weight), _BLOCK)))
        zeros = np.zeros(len(table))  # which all the blocks without offsets share
        for rows in (slice(first, first + _BLOCK) for first in range(0, len(weight), _BLOCK)):
            some, count = (
                [affine.take(rows) for affine in own] if len(weight) > _BLOCK else own,
                len(weight[rows]),
            )
            offsets = np.ravel([np.broadcast_to(affine.offset, count) for affine in some])
            start = self._keep(offsets.astype(float) if offsets.any() else zeros)
            lines = table[: len(offsets)].reshape(len(own), count)
            steps = [x for pair in zip(some, lines, strict=True) for x in self._affine_steps(*pair)]
            fill = _step(kind=_FILL, rows=len(offsets), data=start, result=_first(table))
            step = self._kernel_step(kernel, len(own), [line[rows] for line in data], weight[rows])
            step["own"], step["shared"] = _first(table), _first(shared)
            self._forward += [fill, *steps, step, *_reversed(steps)]

    @cached_property
    def header(self) -> np.ndarray:
        """What the interpreter takes. No step can be added once this has been asked for."""
        steps = np.array(self._steps, _STEP)
        initial = np.concatenate(self._initial)
        fields = (
            self._keep(steps),
            len(steps),
            self._keep(initial),
            len(initial),
            self.inputs[0],
            self._constant,
        )
        return np.array([fields], _HEADER)

    def raise_failure(self) -> None:
        """Raise the exception that a kernel has met, if one has. It could not raise it itself."""
        for kernel in self.kernels:
            kernel.raise_failure()

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Give the total and its gradient, either of which may not be finite."""
        point, found = np.ascontiguousarray(point, dtype=float), np.empty(len(self.inputs) + 1)
        if point.shape != self.inputs.shape:
            raise ValueError(f"The point has the shape {point.shape}, not {self.inputs.shape}.")
        evaluate, start = _evaluator(), found.ctypes.data
        if evaluate(
            len(point), point.ctypes.data, start + found.itemsize, start, self.header.ctypes.data
        ):
            self.raise_failure()
        return float(found[0]), found[1:]

    def _allocate(self, values: np.ndarray) -> Places:
        first = sum(map(len, self._initial))
        self._initial.append(np.array(values, dtype=float))
        return np.arange(first, first + len(values))

    def _keep(self, array: np.ndarray) -> int:
        """Keep an array alive for as long as the program, and give its machine address."""
        self._arrays.append(np.ascontiguousarray(array))
        return self._arrays[-1].ctypes.data

    @property
    def _steps(self) -> list[np.ndarray]:
        return [*self._forward, *self._inner, *self._backward]

    def _chained(self, steps: list[np.ndarray]) -> None:
        """Add steps whose results later ones read, and which the backward pass must reverse."""
        self._forward += steps
        self._backward[:0] = _reversed(steps)

    def _affine_steps(self, affine: Affine, into: Places) -> list[np.ndarray]:
        """Make the steps that add an affine map, but for its offset, to consecutive places."""
        lookups = [
            _step(
                kind=_LOOKUP,
                rows=len(places),
                data=self._keep(places.astype(np.uint32)),
                result=_first(into),
            )
            for places in affine.lookups
        ]
        if not len(affine.source):
            return lookups
        matrix = sparse.csc_array(affine.matrix)
        matrix.sum_duplicates()  # which also sorts each column's entries
        sources = np.repeat(affine.source, np.diff(matrix.indptr))
        return [self._linear_step(sources, into[matrix.indices], matrix.data), *lookups]

    def _linear_step(self, sources: Places, targets: Places, factors: np.ndarray) -> np.ndarray:
        """Add ``factor * memory[source]`` to ``memory[target]`` for each entry, in their order."""
        continues = (np.diff(sources) == 0) & (np.diff(targets) == 1)
        starts = np.flatnonzero(np.r_[len(sources) > 0, ~continues])
        runs = np.zeros(len(starts), _RUN)
        runs["source"], runs["target"] = sources[starts], targets[starts]
        runs["length"] = np.diff(starts, append=len(sources))
        addresses = {"code": self._keep(runs), "data": self._keep(factors.astype(float))}
        return _step(kind=_LINEAR, rows=len(runs), size=len(factors), **addresses)

    def _own_copy(self, kernel: Kernel) -> Kernel:
        self.kernels.append(kernel.for_program())
        return self.kernels[-1]

    def _kernel_step(
        self, kernel: Kernel, own: int, data: Sequence[np.ndarray], weight: np.ndarray
    ) -> np.ndarray:
        table = np.array([np.broadcast_to(line, len(weight)) for line in data], dtype=float)
        addresses = {"data": self._keep(table), "weight": self._keep(weight.astype(float))}
        return _step(kind=_KERNEL, rows=len(weight), code=kernel.address, size=own, **addresses)


def _step(**fields: int) -> np.ndarray:
    step = np.zeros((), _STEP)
    for name, value in fields.items():
        step[name] = value
    return step


def _reversed(steps: list[np.ndarray]) -> list[np.ndarray]:
    """Give the steps that apply the chain rule to some others."""
    backward = [step.copy() for step in reversed(steps)]
    for step in backward:
        step["backward"] = True
    return backward


def _first(places: Places) -> int:
    return places[0] if len(places) else 0
