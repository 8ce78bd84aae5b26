"""A compiled `Program` as a model for nutpie.

nutpie's documented routes either compile a whole PyMC model, which takes seconds, or call Python
for every gradient, which keeps the chains from running side by side. Its class for a compiled PyMC
model needs no more than two C functions and a pointer to their data, so it is given ours. That is
not part of its documented interface: the dependency is bounded, and every test that fits uses it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from nutpie._lib import PyNutsSettings
from nutpie.compile_pymc import CompiledPyMCModel

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.compiling import program as interpreter
from pymc_bernegger.curves.compiling.program import Program

POINT = "point"
"""The name of the one variable in the trace."""


DUAL_AVERAGING = ("k", "t0", "gamma")
"""The constants of the step size's adaptation, for which `nutpie.sample` has no arguments."""

# The arguments of `nutpie.sample` that a user may set, and the settings that a fit sets itself.
_ARGUMENTS = ("progress_callback", "progress_rate")
_RESERVED = ("num_draws", "num_tune", "num_chains")
# Its other sampler, MCLMC, is approximate, and has none of the statistics that a fit is judged by.
# Its adaptation by a flow needs a model that JAX can trace.
_CHOICES = {"sampler": ("nuts",), "adaptation": ("diag", "draw_diag", "low_rank")}


@dataclass(frozen=True)
class _Model(CompiledPyMCModel):
    dual_averaging: Mapping[str, float] = field(default_factory=dict, kw_only=True)

    def _make_sampler(self, settings: Any, *arguments: Any) -> Any:
        if self.dual_averaging:
            nested = settings.as_dict()["settings"]
            step_size = nested["adapt_options"]["step_size_settings"]
            step_size["adapt_options"]["dual_average"].update(self.dual_averaging)
            settings.update_settings(nested)
        return super()._make_sampler(settings, *arguments)


def check_setting(name: str, value: Any) -> None:
    """Refuse an option that nutpie lacks, or a value that it cannot take."""
    if name in _RESERVED:
        raise InputError(
            "nuts",
            f"nuts cannot set {name!r}.",
            "Use draws, tune and chains.",
            code="reserved_option",
        )
    if name in _CHOICES and value not in _CHOICES[name]:
        raise InputError(
            "nuts",
            f"A fit cannot use {name}={value!r}.",
            f"Choose from {', '.join(map(repr, _CHOICES[name]))}, or pass model.pymc to nutpie.",
            code="unsupported_choice",
        )
    if name in (*_ARGUMENTS, *_CHOICES):
        return None
    errors = []
    for settings in (PyNutsSettings.LowRank(0), PyNutsSettings.Diag(0)):
        try:
            return settings.update({name: value})
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            errors.append(error)
    raise InputError(
        "nuts", f"NUTS cannot take the option {name}={value!r}: {errors[0]}.", code="bad_option"
    )


def as_nutpie_model(
    program: Program, start: Callable[[int], np.ndarray], dual_averaging: Mapping[str, float]
) -> CompiledPyMCModel:
    """Wrap a log density. `start` gives a chain's first point, from a seed."""
    size = len(program.inputs)
    return _Model(
        dual_averaging=dual_averaging,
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
