"""Parameter domains: one description serves errors, PyMC's checks and priors."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.curves.xp import Value

type Values = Mapping[str, Value]
type Bound = float | Callable[[Values], Value] | None


class Condition(NamedTuple):
    """A rule in words, where it holds, and the argument that it is about if there is just one."""

    rule: str
    holds: Value
    argument: str = ""


@dataclass(frozen=True)
class Parameter:
    """One of the paper's parameters.

    Attributes
    ----------
    name, rule
        Its name, and its domain in words.
    lower, upper
        A number, None, or a function of the parameters listed before it.
    closed
        Whether the lower bound belongs to the domain.
    prior
        The default for its `free` value, used when a belief about another parameter rules out
        the family's own coordinates.
    """

    name: str
    rule: str
    lower: Bound = None
    upper: Bound = None
    closed: bool = False
    prior: Prior = Prior("Normal", mu=0, sigma=3)  # noqa: RUF009

    def bounds(self, earlier: Values) -> tuple[Value, Value]:
        """Evaluate the bounds; None means that there is none."""
        lower, upper = (b(earlier) if callable(b) else b for b in (self.lower, self.upper))
        lower, upper = (None if b is None else xp.as_float(b) for b in (lower, upper))
        return lower, upper

    def condition(self, values: Values) -> Condition:
        """Test ``values[name]``; infinities and NaN fail."""
        value, (lower, upper) = values[self.name], self.bounds(values)
        lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
        above = value >= lower if self.closed else value > lower
        return Condition(self.rule, above & (value < upper), self.name)

    @property
    def is_dependent(self) -> bool:
        """Whether its bounds vary with other parameters."""
        return callable(self.lower) or callable(self.upper)

    @property
    def free_name(self) -> str:
        """The name of its unconstrained value."""
        if self.lower is None and self.upper is None:
            return self.name
        return f"{'log' if self.lower is None or self.upper is None else 'logit'}_{self.name}"

    @property
    def meaning(self) -> str:
        """Its unconstrained value in words."""
        return {
            self.name: self.name,
            f"log_{self.name}": f"log distance of {self.name} from its bound",
            f"logit_{self.name}": f"logit of {self.name}'s place between its bounds",
        }[self.free_name]

    def constrain(self, free: Value, earlier: Values) -> Value:
        """Map the real line onto the domain: the log distance to a bound, or a logit between."""
        lower, upper = self.bounds(earlier)
        if upper is None:
            return free if lower is None else lower + xp.exp(free)
        if lower is None:
            return upper - xp.exp(free)
        return lower + (upper - lower) * xp.sigmoid(free)

    def free(self, value: Value, earlier: Values) -> Value:
        """Invert `constrain`."""
        lower, upper = self.bounds(earlier)
        if lower is None and upper is None:
            return value
        rise = 0.0 if lower is None else xp.log(value - lower)
        if upper is None:
            return rise
        return xp.log(upper - value) if lower is None else rise - xp.log(upper - value)


OPTIONS = ("q", "q0", "lower", "upper", "mpl")
_OR_MONEY = " (for money, pass mpl=)"


def option_conditions(values: Values) -> Iterator[Condition]:
    """Test those of the optional arguments that `values` holds."""
    for name in ("q", "q0"):
        if name in values:
            yield Condition(f"0 <= {name} < 1", (values[name] >= 0) & (values[name] < 1), name)
    lower, upper, mpl = (values.get(name) for name in ("lower", "upper", "mpl"))
    if mpl is None:
        if lower is not None:
            yield Condition(f"0 <= lower < 1{_OR_MONEY}", (lower >= 0) & (lower < 1), "lower")
        if upper is not None:
            yield Condition(f"0 < upper <= 1{_OR_MONEY}", (upper > 0) & (upper <= 1), "upper")
    else:
        yield Condition("a finite mpl > 0", (mpl > 0) & (mpl < np.inf), "mpl")
        if lower is not None:
            yield Condition("0 <= lower < mpl", (lower >= 0) & (lower < mpl), "lower")
        if upper is not None:
            yield Condition("upper > 0 (np.inf for no limit)", upper > 0, "upper")
    if "q" in values and "q0" in values:
        yield Condition("q + q0 < 1", values["q"] + values["q0"] < 1)
    if "lower" in values and "upper" in values:
        yield Condition("lower < upper", values["lower"] < values["upper"])


def all_hold(*tests: Value) -> Value:
    """Join the tests that are tensors, which `enforce` has to pass over; None if there are none."""
    symbolic = [holds for holds in tests if xp.is_tensor(holds)]
    return reduce(operator.and_, symbolic) if symbolic else None


def enforce(subject: str, conditions: Sequence[Condition], values: Values) -> None:
    """Raise for the first numeric condition that fails, showing the values that break it."""
    for rule, holds, argument in conditions:
        if xp.is_tensor(holds) or np.all(holds):
            continue
        shape = np.shape(holds)
        first = np.unravel_index(np.argmin(holds), shape)
        shown = ", ".join(
            f"{name}={np.broadcast_to(value, shape)[first]:.10g}"
            for name, value in values.items()
            if not xp.is_tensor(value) and np.broadcast_shapes(np.shape(value), shape) == shape
        )
        where = ""
        if shape:
            index = ", ".join(map(str, first))
            where = f" ({np.size(holds) - np.sum(holds)} of {np.size(holds)} fail; first [{index}])"
        raise InputError(argument, f"{subject} needs {rule}, but got {shown}{where}.")
