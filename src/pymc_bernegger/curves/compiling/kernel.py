"""Kernels: scalar formulas, compiled with their derivatives as loops over rows.

`compile_kernel` differentiates a formula, and hands it to the fast loop. A user's formula may have
an operation that the loop cannot take. It then goes the slow route of a `Fallback`: it is
vectorised over the rows and compiled by PyTensor, with Numba or else with NumPy. A program reaches
it through a callback into Python, so its chains take turns.
"""

import ctypes
import threading
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import graph_inputs, vectorize_graph

from pymc_bernegger.curves.compiling.loop import (
    KERNEL,
    Graph,
    UnsupportedOperationError,
    compile_loop,
)
from pymc_bernegger.curves.priors import GRAPH_LOCK
from pymc_bernegger.curves.xp import Value

_POINTER = ctypes.POINTER(ctypes.c_double)
_CALLBACK = ctypes.CFUNCTYPE(
    ctypes.c_double, ctypes.c_ssize_t, *[_POINTER] * (len(KERNEL.args) - 1)
)
_NUMPY = Mode(linker="py", optimizer="fast_compile")

type Formula = Callable[[list[Value], list[Value], list[Value]], Value]
"""A scalar from three lists of scalars: those that all rows share, the row's own, and its data.

It is differentiated with respect to the first two.
"""

_KERNELS_KEPT = 256  # several times what a line-up of every family needs


class InputCounts(NamedTuple):
    """The lengths of a formula's three lists."""

    shared: int = 0
    own: int = 0
    data: int = 0


@dataclass(frozen=True, eq=False)
class Kernel:
    """A compiled formula. That of a program has an `address` with the signature `loop.KERNEL`.

    `slow_operation` names the operation that kept the formula out of the fast loop, if one did.
    """

    function: Any
    slow_operation: str | None = None

    def for_program(self) -> Self:
        """Give the kernel as one program calls it, so that its failures are that program's."""
        slow = isinstance(self.function, Fallback)
        return replace(self, function=_Callback(self.function)) if slow else self

    @property
    def address(self) -> int:
        """The machine address of the function."""
        return self.function.address

    def raise_failure(self) -> None:
        """Raise, once, an exception that the formula has met. Only the slow route can meet one."""
        if isinstance(self.function, _Callback):
            self.function.raise_failure()


def _vectorised(graph: Graph) -> Any:
    """Compile the function from shared, own, data and weight to the value and slopes by row."""
    shared, own, data, weight = inputs = pt.dvector(), pt.dmatrix(), pt.dmatrix(), pt.dvector()
    replaced = {graph.weight: weight}
    for scalars, array in ((graph.shared, shared), (graph.own, own), (graph.data, data)):
        replaced |= {scalar: array[j] for j, scalar in enumerate(scalars)}
    outputs = vectorize_graph([graph.value, *graph.slopes], replaced)
    stacked = pt.stack([pt.broadcast_to(output, weight.shape) for output in outputs])
    # Fast math rounds differently when loaded from the cache, so a seed would not repeat.
    with warnings.catch_warnings(), pytensor.config.change_flags(numba__fastmath=False):
        # The fit reports the slow route once, where PyTensor would for each operation.
        warnings.filterwarnings("ignore", "Numba will use object mode")
        try:
            function = pytensor.function(inputs, stacked, mode="NUMBA", on_unused_input="ignore")
            # Numba compiles at the first call, and refuses with many types of error.
            tables = (np.ones((len(scalars), 1)) for scalars in (graph.own, graph.data))
            function(np.ones(len(graph.shared)), *tables, np.ones(1))
        except Exception:
            function = pytensor.function(inputs, stacked, mode=_NUMPY, on_unused_input="ignore")
    return function


class Fallback:
    """A formula that PyTensor has compiled. All the programs of a process share it."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._function = graph, _vectorised(graph)
        self._lock = threading.Lock()  # a PyTensor function keeps its state in itself

    def evaluate(self, rows: int, *pointers: Any) -> float:
        """Do what a kernel does, with the arguments of `loop.KERNEL`."""
        shared, own, data = (
            len(x) for x in (self._graph.shared, self._graph.own, self._graph.data)
        )
        shapes = (shared,), (own, rows), (data, rows), (rows,), (shared,), (own, rows), (rows,)
        *inputs, by_shared, by_own, result = map(np.ctypeslib.as_array, pointers, shapes)
        with self._lock:
            value, *slopes = self._function(*inputs)
        by_shared += np.sum(slopes[:shared], axis=-1)
        by_own[:] = np.reshape(slopes[shared:], by_own.shape)
        if self._graph.by_row:
            result[:] = value
        return 0.0 if self._graph.by_row else value.sum()


class _Callback:
    """One program's way into a `Fallback`, at the machine `address`.

    No exception can pass through machine code, so it is kept here for later. Were it kept with the
    shared formula, another fit could raise it.
    """

    def __init__(self, fallback: Fallback) -> None:
        self._fallback = fallback
        self._failure: BaseException | None = None
        self._callback = _CALLBACK(self._guarded)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value

    def raise_failure(self) -> None:
        """Raise the first exception that the formula has met since this was last called."""
        failure, self._failure = self._failure, None
        if failure is not None:
            raise failure

    def _guarded(self, rows: int, *pointers: Any) -> float:
        try:
            with np.errstate(all="ignore"):
                return self._fallback.evaluate(rows, *pointers)
        except BaseException as error:
            self._failure = self._failure or error
            return np.nan


@dataclass(frozen=True)
class _Request:
    key: Hashable
    sizes: InputCounts
    by_row: bool
    formula: Formula = field(compare=False)


@lru_cache(maxsize=_KERNELS_KEPT)
def _differentiate(request: _Request) -> tuple[Graph, list[SharedVariable]]:
    """Give the formula's graph, and any of PyTensor's shared variables that it reads."""
    shared, own, data = ([pt.dscalar() for _ in range(n)] for n in request.sizes)
    weight = pt.dscalar()
    with np.errstate(all="ignore"):  # fixed values pass through branches that are not taken
        value = weight * request.formula(shared, own, data)
    slopes = (
        pytensor.grad(value, shared + own, disconnected_inputs="ignore") if shared + own else []
    )
    outside = [v for v in graph_inputs([value]) if isinstance(v, SharedVariable)]
    return Graph(shared, own, data, weight, value, slopes, request.by_row), outside


@lru_cache(maxsize=_KERNELS_KEPT)
def _compile(request: _Request, outside_values: tuple[bytes, ...]) -> Kernel:
    """Compile, and again for other `outside_values`, which the fast loop holds as constants."""
    graph, _ = _differentiate(request)
    try:
        return Kernel(compile_loop(graph))
    except UnsupportedOperationError as error:
        return Kernel(Fallback(graph), str(error))


def compile_kernel(
    key: Hashable, formula: Formula, sizes: InputCounts, *, by_row: bool = False
) -> Kernel:
    """Compile a formula, once for each key. It is summed over the rows, unless kept `by_row`."""
    request = _Request(key, sizes, by_row, formula)
    with GRAPH_LOCK:
        _, outside = _differentiate(request)
        return _compile(request, tuple(np.asarray(v.get_value()).tobytes() for v in outside))
