"""Families from a link and an inner function (Section 3.3), differentiated by PyTensor."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph
from scipy.special import roots_sh_legendre
from scipy.stats import qmc

from pymc_bernegger.core import xp
from pymc_bernegger.core.domain import OPTIONS, Bound, Parameter
from pymc_bernegger.core.family import Chart, Coordinate, Family, Kernel
from pymc_bernegger.core.xp import Value
from pymc_bernegger.families import FAMILIES

# Each link with the log of its slope, which is what survival is made of.
_LINKS = {"log": (pt.log, lambda b: -pt.log(b)), "exp": (pt.exp, lambda b: b)}
_GRID = np.unique(np.r_[np.linspace(0, 1, 129), np.geomspace(1e-9, 1e-2, 29)])
_EVALUATING = threading.Lock()  # a PyTensor function keeps its state in itself


class _Formula:
    """A scalar expression that broadcasts over arrays or tensors, and compiles nothing."""

    def __init__(self, inputs: Sequence[Value], output: Value) -> None:
        self.inputs, self.output = list(inputs), pt.as_tensor(output).astype("float64")

    @cached_property
    def _function(self) -> Any:
        vectors = [pt.dvector() for _ in self.inputs]
        mode = Mode(linker="py", optimizer="fast_compile")
        return pytensor.function(vectors, self(*vectors), mode=mode, on_unused_input="ignore")

    def __call__(self, *args: Value) -> Value:
        if xp.is_tensor(*args):
            tensors = (pt.as_tensor(xp.as_float(arg)) for arg in args)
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
            log_link_slope = pt.log(pt.abs(link_slope))
        else:
            outer, log_link_slope = (function(b) for function in _LINKS[link])
            link_slope = pt.ones_like(b)
        b_slope = slope(b, z)
        inputs = [z, *params.values()]
        self.outer = _Formula(inputs, outer)
        self.sign = _Formula(inputs, pt.sign(link_slope) * pt.sign(b_slope))
        self.log_slope = _Formula(inputs, log_link_slope + pt.log(pt.abs(b_slope)))
        self.hazard = _Formula(inputs, -slope(log_link_slope, z) - slope(b_slope, z) / b_slope)


@dataclass(frozen=True, eq=False)
class _CustomKernel(Kernel):
    calculus: _Calculus = field(metadata={"static": True})
    values: tuple[Value, ...]

    def _log_ratio(self, z: Value) -> Value:
        log_slope = self.calculus.log_slope
        return log_slope(z, *self.values) - log_slope(0.0, *self.values)

    def log_sf(self, z: Value) -> Value:
        direct = self._log_ratio(z)
        # Near 0 the difference is mostly rounding, and the integrated hazard is not.
        rule = zip(*roots_sh_legendre(3), strict=True)
        integral = -z * sum(w * self.calculus.hazard(x * z, *self.values) for x, w in rule)
        return xp.where((direct > -1e-4) & (xp.abs(integral - direct) < 1e-13), integral, direct)

    def log_pdf(self, z: Value) -> Value:
        return self._log_ratio(z) + xp.log(self.calculus.hazard(z, *self.values))

    def lev_and_scale(self, z: Value) -> tuple[Value, Value]:
        top, bottom = (self.calculus.outer(at, *self.values) for at in (z, 0.0))
        unit = np.exp(-self.calculus.log_slope(0.0, *self.values))
        # The user's formula may round at the size of 1 even where its value is tiny.
        return np.abs(top - bottom) * unit, (1 + np.abs(top) + np.abs(bottom)) * unit

    def parameters(self) -> dict[str, Value]:
        return dict(zip(self.calculus.names, self.values, strict=True))

    def verify(self, subject: str) -> None:
        """Check the conditions of Theorem 2.1 on a grid, for every set of parameters."""
        columns = [column.ravel() for column in np.broadcast_arrays(*self.values)]
        for first in range(0, len(columns[0]), 4096):
            values = [column[first : first + 4096, None] for column in columns]
            with np.errstate(all="ignore"):
                sign, log_slope, hazard = (
                    formula(_GRID, *values)
                    for formula in (
                        self.calculus.sign,
                        self.calculus.log_slope,
                        self.calculus.hazard,
                    )
                )
            flat = log_slope == -np.inf
            rules = {
                "G must be defined and twice differentiable": (log_slope < np.inf)
                & (np.isfinite(hazard) | flat),
                "G'(0) must be positive": ~flat | (_GRID > 0),
                "G must not decrease": (sign == sign[:, :1]) | flat,
                "G must be concave, or the density is negative": (hazard >= -1e-10) | flat,
            }
            for rule, holds in rules.items():
                if not holds.all():
                    row, at = np.unravel_index(np.argmin(holds), holds.shape)
                    shown = ", ".join(
                        f"{name}={value[row, 0]:.6g}"
                        for name, value in zip(self.calculus.names, values, strict=True)
                    )
                    raise ValueError(
                        f"{subject} is not an exposure curve (Theorem 2.1): {rule}, which fails "
                        f"at z={_GRID[at]:.6g} for {shown}. Narrow the bounds, or change the "
                        "inner function."
                    )


def _parameter(name: str, limits: Sequence[Any], earlier: Sequence[str]) -> Parameter:
    def bound(limit: Any) -> Bound:
        if not callable(limit):
            return None if limit is None or np.isinf(limit) else float(limit)
        symbols = {key: pt.dscalar(key) for key in earlier}
        try:
            formula = _Formula(list(symbols.values()), limit(symbols))
        except KeyError as error:
            raise ValueError(
                f"The bounds of {name!r} use {error}, which must be listed before it."
            ) from error
        return lambda values: formula(*(values[key] for key in earlier))

    lower, upper = map(bound, limits)
    if isinstance(lower, float) and isinstance(upper, float) and not lower < upper:
        raise ValueError(f"The bounds of {name!r} must be (lower, upper), not {tuple(limits)}.")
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
    bounds, and again for the parameters of every curve and fit.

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
        raise ValueError(f"link must be 'log', 'exp' or a function, not {link!r}.")
    if name in FAMILIES:
        raise ValueError(f"{name!r} is a built-in family. Choose another name.")
    names = list(bounds)
    reserved = [*OPTIONS, "z", "w", "name", "observed", "dims", "shape", "size", "chain", "draw"]
    if not names or not all(key.isidentifier() and key not in reserved for key in names):
        raise ValueError(
            f"bounds must name at least one parameter, none of them {reserved}; got {names}."
        )
    size = names[0] if size is None else size
    if size not in names:
        raise ValueError(f"size must be one of the parameters {names}, not {size!r}.")
    parameters = tuple(_parameter(key, bounds[key], names[:i]) for i, key in enumerate(names))
    try:
        calculus = _Calculus(link, inner, names)
    except TypeError as error:
        raise TypeError(
            f"inner must take (z, {', '.join(names)}), and both it and the link must work on "
            f"tensors: use pm.math.exp and the like, not math.exp. ({error})"
        ) from error

    def kernel(**values: Value) -> _CustomKernel:
        return _CustomKernel(calculus, tuple(values[key] for key in names))

    def build(**free: Value) -> _CustomKernel:
        values: dict[str, Value] = {}
        for parameter in parameters:
            values[parameter.name] = parameter.constrain(free[parameter.free_name], values)
        return kernel(**values)

    probes = 8 * qmc.Sobol(len(names), rng=0).random(256).T - 4
    with np.errstate(all="ignore"):
        build(**{p.free_name: row for p, row in zip(parameters, probes, strict=True)}).verify(name)
    # The user's formulas are not arranged for the far edges, so searches keep nearer in.
    coordinates = [
        Coordinate(p.free_name, p.meaning, p.prior, 1e4 if p.free_name == p.name else 14.0)
        for p in sorted(parameters, key=lambda p: p.name != size)
    ]
    members = {
        "__doc__": f"The user-defined family {name!r}.",
        "name": name,
        "parameters": parameters,
        "_kernel": staticmethod(kernel),
        "_chart": Chart(tuple(coordinates), build),
        "_size": size,
        "_verify": staticmethod(lambda kernel: kernel.verify(name)),
    }
    return type(name, (Family,), members)
