"""A compiled `Program` as a model for nutpie.

nutpie's documented routes either compile a whole PyMC model, which takes seconds, or call Python
for every gradient, which keeps the chains from running side by side. Its class for a compiled PyMC
model needs no more than two C functions and a pointer to their data, so it is given ours. That is
not part of its documented interface: the dependency is bounded, and every test that fits uses it.
"""

from collections.abc import Callable

import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel

from pymc_bernegger.compiling import interpreter
from pymc_bernegger.compiling.program import Program

POINT = "point"
"""The name of the one variable in the trace."""


def as_nutpie_model(program: Program, start: Callable[[int], np.ndarray]) -> CompiledPyMCModel:
    """Wrap a log density. `start` gives a chain's first point, from a seed."""
    size = len(program.inputs)
    return CompiledPyMCModel(
        compiled_logp_func=interpreter.evaluator(),
        compiled_expand_func=interpreter.copier(),
        initial_point_func=start,
        user_data=program.header,
        logp_func=program,  # nutpie only holds this, which keeps alive what the header points to
        expand_func=None,
        shared_data={},
        shared_var_keys={},
        n_expanded=size,
        shape_info=([POINT], [slice(size)], [(size,)]),
        dims={},
        _n_dim=size,
        _shapes={POINT: (size,)},
        _coords={},
    )
