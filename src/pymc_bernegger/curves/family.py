"""The base of the families: from one description, the PyMC and the NumPy faces."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm

from pymc_bernegger.arguments import as_reals
from pymc_bernegger.curves import wrappers, xp  # noqa: F401 (wrappers registers itself with PyMC)
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.curves.distribution import custom_dist
from pymc_bernegger.curves.domain import (
    OPTIONS,
    Condition,
    Parameter,
    Values,
    enforce,
    option_conditions,
)
from pymc_bernegger.curves.law import Law
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.labels import Labels, labels_of, reordering, require_same, shared_labels
from pymc_bernegger.priors import Prior

PYMC_ARGUMENTS = frozenset(
    "observed dims shape size initval total_size transform default_transform rng".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Coordinate:
    """A sampling coordinate on the real line.

    `reach` bounds its absolute value in a search for the maximum likelihood, which may lie at
    infinity: far enough to attain the limit, and near enough for the formulas to hold.
    """

    name: str
    meaning: str
    prior: Prior
    reach: float = 25.0


@dataclass(frozen=True)
class Chart:
    """Coordinates that cover a domain, so that no prior or regression can leave it.

    Attributes
    ----------
    coordinates
        The first sets the claims' size; a plain formula moves it.
    build
        Makes the body from the coordinates, passed by name.
    edges
        For each simpler family that lies on the boundary, the coordinates that reach it.
    when_inflated
        Default priors that differ when `q` is free, which can make two parameter sets alike.
    """

    coordinates: tuple[Coordinate, ...]
    build: Callable[..., Body]
    edges: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    when_inflated: Mapping[str, Prior] = field(default_factory=dict)


@dataclass(frozen=True)
class Subdomain:
    """Part of a family's domain, described both ways."""

    parameters: tuple[Parameter, ...]
    chart: Chart


def _shared_labels(arguments: Mapping[str, Any]) -> Labels:
    return shared_labels({name: labels_of(value) for name, value in arguments.items()})


def _check_coords(labels: Labels, dims: Any) -> None:
    """Refuse arguments that have the labels of the model's `dims` in another order."""
    model = pm.Model.get_context(error_if_none=False)
    dims = [dims] if isinstance(dims, str) else list(dims or ())
    for place, axis in labels.items():
        if model is not None and axis.index is not None and -place <= len(dims):
            coords = pd.Index(model.coords.get(dims[place]) or ())
            if reordering(axis.index, coords) is not None:
                require_same("the arguments", axis.index, f"the dimension {dims[place]!r}", coords)


class Family:
    """A family of claim-size distributions on [0, 1] with a point mass at the top.

    Calling a family inside a `pm.Model` adds a `pm.CustomDist`; `dist` makes an unregistered
    one, and `curve` a NumPy `Curve`. All take the family's parameters by keyword, and also:

    q
        A free mass at 1, the paper's extended model.
    q0
        A mass at 0.
    lower, upper
        Truncation and censoring points. Values stay on the curve's scale.
    """

    name: ClassVar[str]
    """The name that `Model` takes."""
    parameters: ClassVar[tuple[Parameter, ...]]
    """The paper's parameters with their domains."""

    # The recipe for a new family is in the manual's page on the architecture.
    body: ClassVar[Callable[..., Body]]
    chart: ClassVar[Chart]
    size: ClassVar[str]  # the parameter that a formula moves when `chart` is not in use
    unimodal: ClassVar[Subdomain | None] = None
    extends: ClassVar[bool] = False  # whether the formulas describe losses beyond [0, 1]

    def __new__(cls, name: str, **kwargs: Any) -> Any:
        """Add a variable to the enclosing `pm.Model`."""
        return cls._distribution(name, kwargs)

    @classmethod
    def dist(cls, **kwargs: Any) -> Any:
        """Make an unregistered variable, for `pm.logp`, `pm.draw`, `pm.Truncated` and the like."""
        return cls._distribution(None, kwargs)

    @classmethod
    def curve(cls, **kwargs: Any) -> Curve:
        """Make a NumPy `Curve`, or raise with the condition that the parameters break."""
        values = cls._read(kwargs)
        if xp.is_tensor(*values.values()):
            raise TypeError(
                f"A curve takes numbers or arrays. For tensors, use {cls.__name__}.dist."
            )
        return Curve(cls._checked_law(values), cls.__name__, values, _shared_labels(kwargs))

    @classmethod
    def _forms(cls) -> list[tuple[str, ...]]:
        """List the sets of parameter names that the family accepts."""
        return [tuple(parameter.name for parameter in cls.parameters)]

    @classmethod
    def _convert(cls, name: str, value: Any) -> Value:
        """Turn an argument into an array of its own, or a tensor."""
        if xp.is_tensor(value):
            return xp.as_float(value)
        try:
            return as_reals(name, value, lenient=True).copy()
        except (TypeError, ValueError) as error:
            raise TypeError(f"{cls.__name__} needs numbers for {name}, not {value!r}.") from error

    @classmethod
    def _conditions(cls, values: Values) -> list[Condition]:
        return [parameter.condition(values) for parameter in cls.parameters]

    @classmethod
    def verify(cls, body: Body) -> None:
        """Check numerically what the bounds do not guarantee."""

    @classmethod
    def _read(cls, kwargs: Mapping[str, Any]) -> dict[str, Value]:
        given = {name: value for name, value in kwargs.items() if value is not None}
        own = set(given) - set(OPTIONS)
        if own not in map(set, cls._forms()):
            forms = " or ".join(f"({', '.join(form)})" for form in cls._forms())
            raise TypeError(
                f"{cls.__name__} takes the parameters {forms}, and optionally "
                f"{', '.join(OPTIONS)}; got ({', '.join(given)})."
            )
        values = {name: cls._convert(name, value) for name, value in given.items()}
        shapes = {name: v.shape for name, v in values.items() if not xp.is_tensor(v)}
        try:
            np.broadcast_shapes(*shapes.values())
        except ValueError:
            shown = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
            raise ValueError(
                f"{cls.__name__} needs arguments that broadcast together, but got {shown}."
            ) from None
        return values

    @classmethod
    def _all_conditions(cls, values: Values) -> list[Condition]:
        return [*cls._conditions(values), *option_conditions(values)]

    @classmethod
    def _own_body(cls, values: Values) -> Body:
        return cls.body(**{name: v for name, v in values.items() if name not in OPTIONS})

    @classmethod
    def _law(cls, values: Values) -> Law:
        return Law.of(cls._own_body(values), *(values.get(name) for name in OPTIONS))

    @classmethod
    def _checked_law(cls, values: Values) -> Law:
        with np.errstate(all="ignore"):
            enforce(cls.__name__, cls._all_conditions(values), values)
            if not xp.is_tensor(*values.values()):
                body = cls._own_body(values)
                cls.verify(body)
                if "q" in values:
                    rule = "some mass below 1 when q is given"
                    enforce(cls.__name__, [Condition(rule, body.log_sf(1.0) < 0)], values)
            return cls._law(values)

    @classmethod
    def _distribution(cls, name: str | None, kwargs: dict[str, Any]) -> Any:
        passed = {key: kwargs.pop(key) for key in PYMC_ARGUMENTS & set(kwargs)}
        values = cls._read(kwargs)
        labels = _shared_labels({**kwargs, "observed": passed.get("observed")})
        _check_coords(labels, passed.get("dims"))
        cls._checked_law(values)  # numbers that are known already fail now, not at sampling
        names = tuple(values)

        def build(*params: Value) -> tuple[Law, list[Condition]]:
            named = dict(zip(names, params, strict=True))
            return cls._law(named), cls._all_conditions(named)

        return custom_dist(name, cls.__name__, build, list(values.values()), **passed)
