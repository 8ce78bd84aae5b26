"""The compiled log posterior, kept so that other claims need no new compilation.

`nutpie.compile_pymc_model` spends most of its time on a C wrapper that Numba cannot cache. A
plain function of the point and the data compiles several times faster, and is cached on disk.
"""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import join_nonshared_inputs
from pytensor.graph import clone_replace, rewrite_graph, vectorize_graph

from pymc_bernegger.inference.graph import sampling_data, sampling_model
from pymc_bernegger.inference.likelihood import Likelihood
from pymc_bernegger.priors import GRAPH_LOCK, UNCOMPILED
from pymc_bernegger.specification.core import Specification

_CAPACITY = 64
# With fewer nodes, a gradient takes less time than passing the interpreter's lock between threads.
_PARALLEL_NODES = 1500


class _Program:
    """A model's structure, compiled. It holds no data."""

    def __init__(self, spec: Specification, data: dict[str, np.ndarray]) -> None:
        model = sampling_model(spec, data)
        values = model.value_vars
        self.shapes = {value.name: value.type.shape for value in values}
        self.variables = {rv.name: model.rvs_to_values[rv].name for rv in model.free_RVs}
        self.data = [variable.name for variable in model.data_vars]
        logp = rewrite_graph(model.logp(), include=["canonicalize", "stabilize"])
        zeros = {name: np.zeros(shape) for name, shape in self.shapes.items()}
        [logp], point = join_nonshared_inputs(zeros, [logp], values)
        inputs = [variable.type(variable.name) for variable in model.data_vars]
        logp = clone_replace(logp, dict(zip(model.data_vars, inputs, strict=True)))
        outputs = [logp, pytensor.grad(logp, point)]
        # Fast math rounds differently when loaded from the cache, so a seed would not repeat.
        with pytensor.config.change_flags(numba__fastmath=False):
            function = pm.compile([point, *inputs], outputs, mode="NUMBA", on_unused_input="ignore")
        self.function = function.vm.jit_fn
        # Numba compiles at the first call.
        start = np.zeros(sum(zero.size for zero in zeros.values()))
        self.function(start, *self.arguments(data))

        batches = [pt.tensor(v.name, shape=(None, *v.type.shape)) for v in values]
        constrained = model.replace_rvs_by_values(model.free_RVs)
        constrained = vectorize_graph(constrained, dict(zip(values, batches, strict=True)))
        self.constrain = pytensor.function(batches, constrained, mode=UNCOMPILED)

    def arguments(self, data: dict[str, np.ndarray]) -> tuple[np.ndarray, ...]:
        """Copy the data, because Numba compiles anew for an array that is strided or read-only."""
        return tuple(np.array(data[name], order="C") for name in self.data)

    @cached_property
    def unlocked(self) -> Callable[..., Any]:
        """The function, releasing the interpreter's lock so that chains run in parallel."""
        function = self.function
        return numba.njit(nogil=True)(lambda *arguments: function(*arguments))


def _compile(spec: Specification, data: dict[str, np.ndarray]) -> _Program:
    try:
        return _Program(spec, data)
    except numba.NumbaError:
        # Processes that fill Numba's cache at once can leave an entry with another's types.
        with pytensor.config.change_flags(numba__cache=False):
            return _Program(spec, data)


_PROGRAMS: OrderedDict[tuple[object, ...], _Program] = OrderedDict()


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """The log posterior for some claims, as a function of the unconstrained point.

    Attributes
    ----------
    parallel
        Whether several threads gain from calling it at once.
    """

    program: _Program
    function: Callable[..., Any]
    data: tuple[np.ndarray, ...]
    parallel: bool

    @classmethod
    def of(cls, spec: Specification, likelihood: Likelihood) -> Self:
        """Compile, unless a model of the same structure has been."""
        unknowns, data = spec.unknowns, sampling_data(spec, likelihood)
        build = unknowns.chart and unknowns.chart.build
        predictors = spec.regression.predictors
        key = unknowns.family, build, tuple(unknowns), unknowns.weights, predictors
        with GRAPH_LOCK:
            if key not in _PROGRAMS:
                _PROGRAMS[key] = _compile(spec, data)
                if len(_PROGRAMS) > _CAPACITY:
                    _PROGRAMS.popitem(last=False)
            _PROGRAMS.move_to_end(key)
            program = _PROGRAMS[key]
        arrays = program.arguments(data)
        parallel = likelihood.nodes > _PARALLEL_NODES
        return cls(program, program.unlocked if parallel else program.function, arrays, parallel)

    def split(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Cut the last axis into the unconstrained values by name."""
        shapes = self.program.shapes
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])
        parts = zip(shapes, np.split(points, ends[:-1], axis=-1), strict=True)
        return {name: part.reshape((*points.shape[:-1], *shapes[name])) for name, part in parts}

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Convert points along the axes (chain, draw) to the free variables."""
        with GRAPH_LOCK:
            found = self.program.constrain(
                *self.split(points.reshape(-1, points.shape[-1])).values()
            )
        named = zip(self.program.variables, found, strict=True)
        return {name: v.reshape(*points.shape[:-1], *v.shape[1:]).copy() for name, v in named}

    def raw(self, point: np.ndarray) -> tuple[Any, np.ndarray]:
        """Evaluate the log posterior and its gradient, which may not be finite."""
        return self.function(point, *self.data)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Evaluate the log posterior and its gradient; minus infinity where either fails."""
        logp, gradient = self.raw(np.array(point, dtype=float))
        if np.isfinite(logp + gradient.sum()):
            return float(logp), gradient
        return -np.inf, np.zeros_like(gradient)
