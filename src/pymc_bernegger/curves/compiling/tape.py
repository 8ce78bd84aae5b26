"""A scalar PyTensor graph as a list of operations on doubles, each after those that it needs.

Equal operations are listed once, which is common subexpression elimination. A formula and its
derivatives share most of theirs. A few operations are rewritten in terms of simpler ones.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Sum

from pymc_bernegger.curves.xp import Value

_REWRITTEN: dict[str, Callable[..., Value]] = {
    "Invert": lambda x: pt.eq(x, 0),
    "Log1mexp": lambda x: pt.switch(x < -np.log(2), pt.log1p(-pt.exp(x)), pt.log(-pt.expm1(x))),
    "NEQ": lambda x, y: pt.eq(pt.eq(x, y), 0),
    "Neg": lambda x: -1.0 * x,
    "Reciprocal": lambda x: 1 / x,
    "Sigmoid": lambda x: 1 / (1 + pt.exp(-x)),
    "Sign": lambda x: 1.0 * (x > 0) - 1.0 * (x < 0),
    "Softplus": lambda x: pt.maximum(x, 0.0) + pt.log1p(pt.exp(-pt.abs(x))),
    "Sqr": lambda x: x * x,
}


class UnsupportedOperationError(Exception):
    """An operation is not one on single doubles. The message is its name."""


def operation_name(op: Any) -> str:
    """Name an operation as the user is likely to have written it."""
    op = getattr(op, "core_op", op)
    return type(op.scalar_op if isinstance(op, Elemwise) else op).__name__.lower()


@dataclass(frozen=True, eq=False)
class Step:
    """An operation on doubles, of which truth values are 0 and 1.

    `by_row` puts it inside the loop. If `weighted`, it is a multiple of the row's weight.
    """

    kind: str
    detail: Any = None
    operands: tuple["Step", ...] = ()
    by_row: bool = False
    weighted: bool = False


class Tape:
    """The distinct steps of scalar graphs, in order."""

    def __init__(self) -> None:
        self.steps: dict[Hashable, Step] = {}

    def step(self, kind: str, detail: Any, *operands: Step, **flags: bool) -> Step:
        """Add a step, unless it is there."""
        flags = flags or {k: any(getattr(o, k) for o in operands) for k in ("by_row", "weighted")}
        return self.steps.setdefault(
            (kind, detail, operands), Step(kind, detail, operands, **flags)
        )

    def record(self, outputs: Sequence[Value], known: dict[Value, Step]) -> list[Step]:
        """Add all that leads from the `known` variables to the outputs, if it is all scalar."""
        pending = list(reversed(outputs))  # the formula comes before its derivatives
        while pending:
            variable, node = pending[-1], pending[-1].owner
            if variable in known:
                pending.pop()
            elif getattr(variable.type, "ndim", 1):
                raise UnsupportedOperationError(operation_name(node.op) if node else "array")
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

    def _apply(self, node: Any, inputs: list[Value], operands: list[Step]) -> list[Step]:
        if isinstance(node.op, OpFromGraph):
            inner = dict(zip(node.op.inner_inputs, operands, strict=True))
            return self.record(node.op.inner_outputs, inner)
        # Broadcasting a single number to no shape, or summing it, leaves it as it is.
        if isinstance(node.op, CheckAndRaise | ViewOp | Alloc | Sum):
            return operands
        if not isinstance(node.op, Elemwise) or len(node.outputs) > 1:
            raise UnsupportedOperationError(operation_name(node.op))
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
