"""Families from a link and an inner function (Section 3.3), differentiated by PyTensor."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import toposort
from scipy.special import roots_sh_legendre
from scipy.stats import qmc

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.chart import Chart, Coordinate
from pymc_bernegger.curves.domain import OPTIONS, Bound, Condition, Parameter, Values
from pymc_bernegger.curves.families import FAMILIES
from pymc_bernegger.curves.family import PYMC_ARGUMENTS, Family
from pymc_bernegger.curves.xp import Value

type Rows = Callable[[np.ndarray], np.ndarray]


# Each link with the log of its slope, which is what survival is made of.
_LINKS = {"log": (pt.log, lambda b: -pt.log(b)), "exp": (pt.exp, lambda b: b)}
_GRID = np.unique(np.r_[np.linspace(0, 1, 129), np.geomspace(1e-9, 1e-2, 29)])
_NODES, _WEIGHTS = roots_sh_legendre(3)
_EVALUATING = threading.Lock()  # a PyTensor function keeps its state in itself


def _largest_jump(function: Rows, slope: Rows, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give, for each row of `function`, the place and size of a step that `slope` does not explain.

    Automatic derivatives step over a discontinuity without a word, so it has to be searched for.
    The worst cell of the grid is subdivided until any smooth function's error is rounding.
    """
    for _ in range(11):
        values, middle = function(grid), (grid[..., 1:] + grid[..., :-1]) / 2
        error = np.nan_to_num(np.abs(np.diff(values) - np.diff(grid) * slope(middle)), posinf=0)
        worst = np.argmax(error, axis=-1)[:, None]
        grid = np.broadcast_to(grid, values.shape)
        low, high = (np.take_along_axis(grid, worst + side, axis=-1)[:, 0] for side in (0, 1))
        grid = np.linspace(low, high, 9, axis=-1)
    return low, error.max(axis=-1)


def _unwrapped(outputs: Sequence[Value], known: dict[Value, Value]) -> list[Value]:
    """Spell out PyTensor's composite operations, such as `logaddexp`, which broadcast by a loop.

    `known` holds replacements for variables. A user's own composite may have its own gradient, and
    stays as it is.
    """
    for node in toposort(outputs):
        inputs = [known.get(variable, variable) for variable in node.inputs]
        if isinstance(node.op, OpFromGraph) and type(node.op) is not OpFromGraph:
            inner = dict(zip(node.op.inner_inputs, inputs, strict=True))
            known.update(zip(node.outputs, _unwrapped(node.op.inner_outputs, inner), strict=True))
        elif any(variable in known for variable in node.inputs):
            known.update(zip(node.outputs, node.op.make_node(*inputs).outputs, strict=True))
    return [known.get(output, output) for output in outputs]


class _Formula:
    """A scalar expression that broadcasts over arrays or tensors, and compiles nothing."""

    def __init__(self, inputs: Sequence[Value], output: Value) -> None:
        self.inputs = list(inputs)
        (self.output,) = _unwrapped([pt.as_tensor(output).astype("float64")], {})

    @cached_property
    def _function(self) -> Any:
        vectors = [pt.dvector() for _ in self.inputs]
        mode = Mode(linker="py", optimizer="fast_compile")
        return pytensor.function(vectors, self(*vectors), mode=mode, on_unused_input="ignore")

    def __call__(self, *args: Value) -> Value:
        if xp.is_tensor(*args):
            tensors = map(xp.as_tensor, args)
            return vectorize_graph(self.output, dict(zip(self.inputs, tensors, strict=True)))
        arrays = np.broadcast_arrays(*map(xp.as_float, args))
        with _EVALUATING:
            flat = self._function(*(array.ravel() for array in arrays))
        return np.broadcast_to(flat, arrays[0].size).reshape(arrays[0].shape)


class _Calculus:
    """``B = link(inner)`` and what Theorem 2.1 needs of it, as functions of z and parameters."""

    def __init__(self, link: Any, inner: Callable[..., Value], names: Sequence[str]) -> None:
        self.names = tuple(names)
        z, params = pt.dscalar("z"), {name: pt.dscalar(name) for name in names}

        def slope(of: Value, at: Value) -> Value:
            return pt.grad(of, at, disconnected_inputs="ignore")

        b = pt.as_tensor(inner(z, **params))
        if callable(link):
            outer = link(b)
            link_slope = slope(outer, b)
            log_link_slope = xp.safe_log(pt.abs(link_slope))
        else:
            outer, log_link_slope = (function(b) for function in _LINKS[link])
            link_slope = pt.ones_like(b)
        b_slope = slope(b, z)
        inputs = [z, *params.values()]
        self.outer = _Formula(inputs, outer)
        self.sign = _Formula(inputs, pt.sign(link_slope) * pt.sign(b_slope))
        self.log_slope = _Formula(inputs, log_link_slope + xp.safe_log(pt.abs(b_slope)))
        self.log_link_slope = _Formula(inputs, log_link_slope)
        self.inner_slope = _Formula(inputs, b_slope)
        # -B'' / link'(inner): the bracket of Propositions 4.1 and 5.1.
        bend = -slope(log_link_slope, z) * b_slope - slope(b_slope, z)
        self.bend, self.hazard = _Formula(inputs, bend), _Formula(inputs, bend / b_slope)


@dataclass(frozen=True, eq=False)
class _CustomBody(Body):
    calculus: _Calculus = field(metadata={"static": True})
    values: tuple[Value, ...]

    @cached_property
    def _log_unit(self) -> Value:
        return self.calculus.log_slope(0.0, *self.values)

    def _rows(self) -> Self:
        """Make room for a last axis of z."""
        return self.map(lambda value: xp.as_float(value)[..., None])

    def log_sf(self, z: Value) -> Value:
        direct = self.calculus.log_slope(z, *self.values) - self._log_unit
        # Near 0 the difference is mostly rounding, and the integrated hazard is not.
        near = direct > -1e-4
        step = xp.where(near, z, 0.0)
        hazards = (self.calculus.hazard(step * node, *self.values) for node in _NODES)
        integral = -step * sum(w * hazard for w, hazard in zip(_WEIGHTS, hazards, strict=True))
        return xp.where(near & (xp.abs(integral - direct) < 1e-13), integral, direct)

    def log_pdf(self, z: Value) -> Value:
        bend = self.calculus.bend(z, *self.values)
        bend = xp.where(self.calculus.inner_slope(0.0, *self.values) > 0, bend, -bend)
        # `verify` lets a bend that is negative by rounding pass.
        log_bend = xp.safe_log(xp.maximum(bend, 0.0))
        return self.calculus.log_link_slope(z, *self.values) + log_bend - self._log_unit

    def lev_and_scale(self, z: Value) -> tuple[Value, Value]:
        top, bottom = (self.calculus.outer(at, *self.values) for at in (z, 0.0))
        unit = xp.exp(-self._log_unit)
        # The user's formula may round at the size of 1 even where its value is tiny.
        return xp.abs(top - bottom) * unit, (1 + xp.abs(top) + xp.abs(bottom)) * unit

    def parameters(self) -> dict[str, Value]:
        return dict(zip(self.calculus.names, self.values, strict=True))

    def rules(self, grid: np.ndarray) -> dict[str, Value]:
        """Test the conditions of Theorem 2.1 along a new last axis, on a grid that starts at 0."""
        calculus, values = self.calculus, self._rows().values
        sign, log_slope, hazard = (
            formula(grid, *values)
            for formula in (calculus.sign, calculus.log_slope, calculus.hazard)
        )
        flat = xp.eq(log_slope, -np.inf)
        return {
            "G must be defined and twice differentiable": (log_slope < np.inf)
            & ((xp.abs(hazard) < np.inf) | flat),
            "G'(0) must be positive": ~flat | (grid > 0),
            "G must not decrease": xp.eq(sign, sign[..., :1]) | flat,
            "G must be concave, or the density is negative": (hazard >= -1e-10) | flat,
        }

    def refuse(self, subject: str, rule: str, row: Value, z: float) -> NoReturn:
        shown = ", ".join(f"{name}={value[row]:.6g}" for name, value in self.parameters().items())
        raise InputError(
            "",
            f"{subject} is not an exposure curve (Theorem 2.1): {rule}, which fails at z={z:.6g} "
            f"for {shown}.",
            "Narrow the bounds, or change the inner function.",
        )

    def verify(self, subject: str) -> None:
        """Raise unless `rules` hold on a fine grid, for every set of parameters."""
        columns = [column.ravel() for column in np.broadcast_arrays(*self.values)]
        for first in range(0, len(columns[0]), 4096):
            chunk = self.with_leaves([column[first : first + 4096] for column in columns])
            with np.errstate(all="ignore"):
                rules = chunk.rules(_GRID)
            for rule, holds in rules.items():
                if not holds.all():
                    row, at = np.unravel_index(np.argmin(holds), holds.shape)
                    chunk.refuse(subject, rule, row, _GRID[at])

    def verify_smooth(self, subject: str) -> None:
        """Raise if G or G' jumps, which would hide a point mass. The values are vectors."""
        rows = self._rows()

        def survival(z: Value) -> Value:
            return np.exp(rows.log_sf_from_zero(z))

        pairs = [
            (lambda z: rows.lev_and_scale(z)[0], survival, 1e-9 * self.lev_and_scale(1.0)[1]),
            (survival, lambda z: -np.exp(rows.log_pdf(z)), 1e-6),
        ]
        for function, slope, rounding in pairs:
            at, size = _largest_jump(function, slope, _GRID)
            for row in np.flatnonzero(size > rounding):
                self.refuse(subject, "G must have no kink or jump", row, at[row])


def _parameter(name: str, limits: Sequence[Any], earlier: Sequence[str]) -> Parameter:
    def bound(limit: Any, none: float) -> Bound:
        if not callable(limit):
            return None if limit is None or limit == none else float(limit)
        symbols = {key: pt.dscalar(key) for key in earlier}
        try:
            formula = _Formula(list(symbols.values()), limit(symbols))
        except KeyError as error:
            raise InputError(
                "bounds", f"The bounds of {name!r} use {error}, which must be listed before it."
            ) from error
        return lambda values: formula(*(values[key] for key in earlier))

    disorder = InputError(
        "bounds", f"The bounds of {name!r} must be (lower, upper), not {limits!r}."
    )
    if np.shape(limits) != (2,):
        raise disorder
    lower, upper = bound(limits[0], -np.inf), bound(limits[1], np.inf)
    least = lower if isinstance(lower, float) else -np.inf
    if not least < (upper if isinstance(upper, float) else np.inf):
        raise disorder
    sides = [
        f"its {side} bound" if callable(limit) else None if limit is None else f"{limit:g}"
        for side, limit in (("lower", lower), ("upper", upper))
    ]
    rule = " < ".join(part for part in (sides[0], name, sides[1]) if part is not None)
    return Parameter(name, f"a finite {name}" if rule == name else rule, lower, upper)


def define_family(
    name: str,
    *,
    link: str | Callable[[Value], Value],
    inner: Callable[..., Value],
    bounds: Mapping[str, Sequence[Any]],
    size: str | None = None,
) -> type[Family]:
    """Make the family whose exposure curve is ``link(inner(z))``, scaled to run from 0 to 1.

    The conditions of Theorem 2.1 are checked on a grid of z: now, at points spread over the
    bounds, and again for the parameters of every curve and fit. In a PyMC model, parameters
    that break them on a coarser grid have a logp of minus infinity.

    Parameters
    ----------
    name
        A name for tables and saved fits.
    link
        ``"log"``, ``"exp"``, or a function of one tensor.
    inner
        ``inner(z, **parameters)``, written with operators and `pymc.math` or `pytensor.tensor`.
    bounds
        ``(lower, upper)`` for each parameter. A bound is a number, None, or a function of a
        dict of the parameters listed before it.
    size
        The parameter that a plain formula moves; by default the first.

    Returns
    -------
    type[Family]
        It works wherever a built-in family does. Pass it again to `load`.

    Examples
    --------
    >>> Stretched = define_family(
    ...     "stretched",
    ...     link="exp",
    ...     inner=lambda z, scale, power: -((1 + z / scale) ** power),
    ...     bounds={"scale": (0, None), "power": (0, 1)},
    ... )
    >>> print(Stretched.curve(scale=0.1, power=0.5).density_shape())
    decreasing
    """
    if not callable(link) and link not in _LINKS:
        raise InputError("link", f"link must be 'log', 'exp' or a function, not {link!r}.")
    if name in FAMILIES:
        raise InputError("name", f"{name!r} is a built-in family.", "Choose another name.")
    names = list(bounds)
    reserved = [*OPTIONS, "z", "w", "name", "chain", "draw", *sorted(PYMC_ARGUMENTS)]
    if not names or not all(key.isidentifier() and key not in reserved for key in names):
        raise InputError(
            "bounds",
            f"bounds must name at least one parameter, none of them {reserved}; got {names}.",
        )
    size = names[0] if size is None else size
    if size not in names:
        raise InputError("size", f"size must be one of the parameters {names}, not {size!r}.")
    parameters = tuple(_parameter(key, bounds[key], names[:i]) for i, key in enumerate(names))
    try:
        calculus = _Calculus(link, inner, names)
    except TypeError as error:
        raise TypeError(
            f"inner must take (z, {', '.join(names)}), and both it and the link must work on "
            f"tensors: use pm.math.exp and the like, not math.exp. ({error})"
        ) from error

    def body(**values: Value) -> _CustomBody:
        return _CustomBody(calculus, tuple(values[key] for key in names))

    def build(**free: Value) -> _CustomBody:
        values: dict[str, Value] = {}
        for parameter in parameters:
            values[parameter.name] = parameter.constrain(free[parameter.free_name], values)
        return body(**values)

    def conditions(values: Values) -> list[Condition]:
        found = [parameter.condition(values) for parameter in parameters]
        if xp.is_tensor(*(values[key] for key in names)):
            # A sampler's values never reach `verify`, so the graph checks them on a coarse grid.
            rules = body(**values).rules(np.linspace(0, 1, 17))
            found += [Condition(f"Theorem 2.1 to hold: {k}", v.all(-1)) for k, v in rules.items()]
        return found

    probes = 8 * qmc.Sobol(len(names), rng=0).random(256).T - 4
    with np.errstate(all="ignore"):
        probed = build(**{p.free_name: row for p, row in zip(parameters, probes, strict=True)})
        probed.verify(name)
        probed.verify_smooth(name)
    # The user's formulas are not arranged for the far edges, so searches keep nearer in.
    coordinates = [
        Coordinate(p.free_name, p.meaning, p.prior, 1e4 if p.free_name == p.name else 14.0)
        for p in sorted(parameters, key=lambda p: p.name != size)
    ]
    members = {
        "__doc__": f"The user-defined family {name!r}.",
        "name": name,
        "parameters": parameters,
        "body": staticmethod(body),
        "chart": Chart(tuple(coordinates), build),
        "size": size,
        "_conditions": staticmethod(conditions),
        "verify": staticmethod(lambda body: body.verify(name)),
    }
    return type(name, (Family,), members)
