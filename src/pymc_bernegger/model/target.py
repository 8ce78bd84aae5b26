"""The compiled log posterior, kept so that other claims need no new compilation."""

import ctypes
import threading
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import nutpie

from pymc_bernegger.model.graph import sampling_data, sampling_model
from pymc_bernegger.model.likelihood import Sums
from pymc_bernegger.model.structure import Structure

_CAPACITY = 64
_COMPILED: OrderedDict[Hashable, tuple[Any, dict[str, str]]] = OrderedDict()
GRAPH_LOCK = threading.Lock()  # PyTensor's graph rewriting is not thread-safe
_DOUBLES = ctypes.POINTER(ctypes.c_double)


@dataclass(frozen=True, eq=False)
class Target:
    """A nutpie model bound to data, as a function of the unconstrained point.

    Attributes
    ----------
    variables
        The free variables in the point's order, each with the name of its unconstrained value.
    """

    compiled: Any
    variables: dict[str, str]

    @classmethod
    def of(cls, structure: Structure, sums: Sums) -> Self:
        """Compile, unless a model of the same structure has been."""
        key = (_key(structure.unknowns), structure.regression.predictors)
        data = sampling_data(structure, sums)
        with GRAPH_LOCK:
            if key not in _COMPILED:
                model = sampling_model(structure, data)
                variables = {rv.name: model.rvs_to_values[rv].name for rv in model.free_RVs}
                compiled = nutpie.compile_pymc_model(
                    model, var_names=list(variables), freeze_model=False
                )
                _COMPILED[key] = compiled, variables
                if len(_COMPILED) > _CAPACITY:
                    _COMPILED.popitem(last=False)
            _COMPILED.move_to_end(key)
            compiled, variables = _COMPILED[key]
        used = {variable.name for variable in compiled.shared_var_keys}
        return cls(compiled.with_data(**{name: data[name] for name in used & set(data)}), variables)

    def split(self, point: np.ndarray) -> dict[str, np.ndarray]:
        """Cut a point into the unconstrained values by name."""
        shapes = {name: self.compiled.shapes[name] for name in self.variables.values()}
        parts = np.split(point, np.cumsum([np.prod(s, dtype=int) for s in shapes.values()])[:-1])
        return {
            name: part.reshape(s) for (name, s), part in zip(shapes.items(), parts, strict=True)
        }

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Evaluate the log posterior and its gradient; minus infinity where either fails."""
        point = np.ascontiguousarray(point, dtype=float)
        gradient, logp = np.empty_like(point), ctypes.c_double()
        failed = self.compiled.compiled_logp_func.ctypes(
            len(point),
            point.ctypes.data_as(_DOUBLES),
            gradient.ctypes.data_as(_DOUBLES),
            ctypes.byref(logp),
            self.compiled.user_data.ctypes.data,
        )
        return (-np.inf, np.zeros_like(point)) if failed else (logp.value, gradient)


def _key(unknowns: Any) -> Hashable:
    return (
        unknowns.family,
        tuple(unknowns),
        unknowns.chart and unknowns.chart.build,
        unknowns.weights,
    )
