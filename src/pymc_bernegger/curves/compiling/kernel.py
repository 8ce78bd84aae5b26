"""Kernels: scalar formulas, compiled with their derivatives as loops over rows."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import graph_inputs

from pymc_bernegger.curves.compiling.fallback import Callback, Fallback
from pymc_bernegger.curves.compiling.loop import Graph, compile_loop
from pymc_bernegger.curves.compiling.tape import UnsupportedOperationError
from pymc_bernegger.curves.priors import GRAPH_LOCK
from pymc_bernegger.curves.xp import Value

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
        return replace(self, function=Callback(self.function)) if slow else self

    @property
    def address(self) -> int:
        """The machine address of the function."""
        return self.function.address

    def raise_failure(self) -> None:
        """Raise, once, an exception that the formula has met. Only the slow route can meet one."""
        if isinstance(self.function, Callback):
            self.function.raise_failure()


@dataclass(frozen=True)
class _Request:
    key: Hashable
    sizes: InputCounts
    by_row: bool
    formula: Formula = field(compare=False)


@lru_cache(maxsize=_KERNELS_KEPT)
def _differentiate(request: _Request) -> tuple[Graph, list[SharedVariable]]:
    """Give the formula's graph, and any of PyTensor's shared variables that it reads."""
    (shared, own, data), weight = (
        ([pt.dscalar() for _ in range(n)] for n in request.sizes),
        pt.dscalar(),
    )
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
