"""The base of the families: from one description, the PyMC and the NumPy faces."""

from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm

from pymc_bernegger._base.arguments import as_reals
from pymc_bernegger._base.labels import Labels, labels_of, reordering, require_same, shared_labels
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.curves.chart import Chart, Subdomain
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.curves.distribution import custom_dist
from pymc_bernegger.curves.domain import (
    OPTIONS,
    Condition,
    Parameter,
    Values,
    all_hold,
    enforce,
    option_conditions,
)
from pymc_bernegger.curves.xp import Value

PYMC_ARGUMENTS = frozenset(
    "observed dims shape size initval total_size transform default_transform rng".split()  # noqa: SIM905
)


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


def _check_observed(subject: str, law: Law, observed: Any) -> None:
    """Refuse observed numbers that lie outside their window, whatever the parameters are."""
    if observed is None or xp.is_tensor(observed, law.start, law.stop):
        return
    z = law.snapped(np.ma.filled(np.ma.asarray(observed, dtype=float), np.nan))
    top = "1 (for money, pass mpl=)" if law.mpl is None else "the mpl"
    # Zeros pass, since they are the usual stand-in for data that are only to be predicted.
    too_small = (z < law.start) & (z != 0)
    conditions = [
        Condition(f"observed values capped at upper and at {top}", ~(z > law.stop), "observed"),
        Condition("observed values from lower up (losses, not payments)", ~too_small, "observed"),
    ]
    enforce(subject, conditions, {"observed": z, "lower": law.start, "upper": law.stop})


def _by_knot(subject: str, vectors: Values) -> dict[str, tuple[Value, ...]]:
    """Split arrays or tensors along their last axis."""
    lengths = {
        name: v.ndim and (v.type.shape if xp.is_tensor(v) else v.shape)[-1]
        for name, v in vectors.items()
    }
    known = set(lengths.values()) - {None}
    if vectors and (len(known) != 1 or 0 in known):
        raise InputError("", f"{subject} needs last axes of one known length, but got {lengths}.")
    return {name: tuple(v[..., k] for k in range(max(known))) for name, v in vectors.items()}


def _flat(values: Values) -> dict[str, Value]:
    flat: dict[str, Value] = {}
    for name, value in values.items():
        by_knot = isinstance(value, tuple)
        flat |= {f"{name}[{k}]": v for k, v in enumerate(value)} if by_knot else {name: value}
    return flat


class Family:
    """A family of claim-size distributions on [0, 1] with a point mass at the top.

    Calling a family inside a `pm.Model` adds a `pm.CustomDist`; `dist` makes an unregistered
    one, and `curve` a `Curve`. All take the family's parameters by keyword, and also:

    q
        A free mass at 1, the paper's extended model.
    q0
        A mass at 0.
    lower, upper
        Truncation and censoring points: the deductible, and the deductible plus the limit.
    mpl
        The maximum possible loss. With it the values, `lower`, `upper` and the density are in
        money, and without it they are shares of the mpl. The family's own parameters always
        describe the share.
    """

    name: ClassVar[str]
    """The name that `Model` takes."""
    parameters: ClassVar[tuple[Parameter, ...]]
    """The paper's parameters with their domains."""

    # The recipe for a new family is in the manual's page on the architecture.
    body: ClassVar[Callable[..., Body]]
    chart: ClassVar[Chart]
    # The parameter that a formula moves when `chart` is not in use; None if it always is.
    size: ClassVar[str | None]
    unimodal: ClassVar[Subdomain | None] = None
    # The chart for ``shifted=False``, given the loss at the curve's 0 and the length of the curve.
    unshifted: ClassVar[Callable[[float, float], Chart] | None] = None
    vectors: ClassVar[tuple[str, ...]] = ()  # parameters with a last axis for knots, held as tuples
    optional_priors: ClassVar[tuple[str, ...]] = ()  # those that the prior None turns off
    extends: ClassVar[bool] = False  # whether the formulas describe losses beyond [0, 1]
    takes_market: ClassVar[bool] = False  # whether it can follow any market's curve
    # The curve's 0 is the claims' least deductible or threshold. This parameter, if there is one,
    # says how far below that the family's losses start.
    depth: ClassVar[str | None] = None

    def __new__(cls, name: str, **kwargs: Any) -> Any:
        """Add a variable to the enclosing `pm.Model`."""
        return cls._distribution(name, kwargs)

    @classmethod
    def dist(cls, **kwargs: Any) -> Any:
        """Make an unregistered variable, for `pm.logp`, `pm.draw`, `pm.Truncated` and the like."""
        return cls._distribution(None, kwargs)

    @classmethod
    def curve(cls, **kwargs: Any) -> Curve:
        """Make a `Curve`, or raise with the condition that the parameters break.

        If any parameter is a tensor, the curve's methods give tensors.
        """
        values = cls._read(kwargs)
        law, labels = cls._checked_law(values), cls._labels(kwargs)
        if xp.is_tensor(*_flat(values).values()):
            valid = all_hold(*(condition.holds for condition in cls._all_conditions(values)))
            values |= {name: cls._convert(name, kwargs[name]) for name in cls.vectors}
            return Curve(law, cls.__name__, values, labels, cls.name, valid)
        shape = law.batch_shape
        for name in cls.vectors:
            values[name] = np.stack([np.broadcast_to(v, shape) for v in values[name]], -1)
        return Curve(law, cls.__name__, values, labels, cls.name)

    @classmethod
    def chart_for(cls, claims: Any, priors: Mapping[str, Any], layout: Any) -> Chart:
        """Give the coordinates for some claims and stated priors, or those of a `Chart.layout`."""
        return cls.chart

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
            return as_reals(name, value).copy()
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
        values |= _by_knot(cls.__name__, {name: values[name] for name in cls.vectors})
        shapes = {name: v.shape for name, v in _flat(values).items() if not xp.is_tensor(v)}
        try:
            np.broadcast_shapes(*shapes.values())
        except ValueError:
            shown = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
            raise InputError(
                "", f"{cls.__name__} needs arguments that broadcast together, but got {shown}."
            ) from None
        return values

    @classmethod
    def _labels(cls, kwargs: Mapping[str, Any]) -> Labels:
        """Give the labels of the axes that the arguments share, which the knots' is not."""
        vectors = _shared_labels({name: kwargs[name] for name in cls.vectors})
        given = {name: labels_of(v) for name, v in kwargs.items() if name not in cls.vectors}
        rows = {axis + 1: labels for axis, labels in vectors.items() if axis < -1}
        return shared_labels(given | {" and ".join(cls.vectors): rows})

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
            enforce(cls.__name__, cls._all_conditions(values), flat := _flat(values))
            if not xp.is_tensor(*flat.values()):
                body = cls._own_body(values)
                cls.verify(body)
                if "q" in values:
                    rule = "some mass below 1 when q is given"
                    enforce(cls.__name__, [Condition(rule, body.log_sf(1.0) < 0)], flat)
            return cls._law(values)

    @classmethod
    def _distribution(cls, name: str | None, kwargs: dict[str, Any]) -> Any:
        passed = {key: kwargs.pop(key) for key in PYMC_ARGUMENTS & set(kwargs)}
        values = cls._read(kwargs)
        labels = cls._labels({**kwargs, "observed": passed.get("observed")})
        _check_coords(labels, passed.get("dims"))
        # Numbers that are known already fail now, not at sampling.
        _check_observed(cls.__name__, cls._checked_law(values), passed.get("observed"))
        lengths = {k: len(v) if isinstance(v, tuple) else None for k, v in values.items()}

        def build(*params: Value) -> tuple[Law, list[Condition]]:
            rest = iter(params)
            named = {k: tuple(islice(rest, n)) if n else next(rest) for k, n in lengths.items()}
            return cls._law(named), cls._all_conditions(named)

        return custom_dist(name, cls.__name__, build, list(_flat(values).values()), **passed)
