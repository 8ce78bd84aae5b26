"""Where each chain starts: near a mode, or at the values that the user asks for.

The user may name any variable of the posterior, but the sampler has coordinates of its own. So a
start near the mode is moved by non-linear least squares until those variables have those values.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pymc.initial_point import make_initial_point_fn
from pymc.util import is_transformed_name
from scipy.optimize import least_squares

from pymc_bernegger._base.arguments import as_reals
from pymc_bernegger._base.labels import labels_of
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.priors import GRAPH_LOCK, UNCOMPILED
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.inference.search import Mode

# Values are compared as their inverse hyperbolic sines, so the error is relative for large ones.
_CLOSE_ENOUGH, _SOLVER_TOLERANCE = 1e-4, 1e-14
_FAR_OFF = 1e3  # stands for a value that overflows, and exceeds the arcsinh of any double


def _by_pymc(likelihood: Likelihood, given: dict[str, Any], seed: int) -> dict[str, Any]:
    """Let PyMC read transformed values, and strategies such as ``"prior"``."""
    with GRAPH_LOCK:
        model = likelihood.as_pymc()
        rvs = {rv.name: rv for rv in model.free_RVs}
        rvs |= {value.name: rv for rv, value in model.rvs_to_values.items()}
        if unknown := [name for name in given if name not in rvs]:
            raise InputError(
                "initvals",
                f"initvals can give {unknown} only as numbers.",
                f"PyMC has {list(rvs)}.",
            )
        point = make_initial_point_fn(model=model, overrides=given)(seed)
        wanted = [rvs[name] for name in given]
        function = model.compile_fn(
            model.replace_rvs_by_values(wanted),
            inputs=model.value_vars,
            mode=UNCOMPILED,
            on_unused_input="ignore",
        )
        return {rv.name: value for rv, value in zip(wanted, function(point), strict=True)}


def start_point(
    mode: Mode, likelihood: Likelihood, initvals: Mapping[Any, Any], rng: np.random.Generator
) -> np.ndarray:
    """Draw a point near the mode, and move it until it has the values that the user asks for.

    They may be of any variable in the posterior, such as the paper's parameters.
    """
    start, log_posterior = mode.nearby(rng), mode.log_posterior
    if not initvals:
        return start
    variables, spec = log_posterior.variables, likelihood.spec
    given = {getattr(key, "name", key): value for key, value in initvals.items()}
    special = {k: v for k, v in given.items() if isinstance(v, str) or is_transformed_name(k)}
    given = {name: value for name, value in given.items() if name not in special}
    given |= _by_pymc(likelihood, special, int(rng.integers(2**31))) if special else {}

    def shown(point: np.ndarray) -> dict[str, np.ndarray]:
        values = variables.values(log_posterior.free(point[None]))
        return {k: v[0] for k, v in spec.complete(values, order=False).items() if np.ndim(v)}

    known = shown(start)
    if unknown := [name for name in given if name not in known]:
        raise InputError(
            "initvals", f"initvals cannot set {unknown}.", f"Choose from: {', '.join(known)}."
        )
    for name, value in given.items():
        if np.shape(value) not in ((), known[name].shape):
            raise InputError(
                "initvals", f"initvals needs the shape {known[name].shape} for {name!r}."
            )
        index = getattr(labels_of(value).get(-1), "index", None)
        if index is not None and list(index) != list(spec.coords[spec.dim(name)]):
            labels = list(spec.coords[spec.dim(name)])
            raise InputError(
                "initvals", f"The labels of initvals[{name!r}] must be {labels}, in that order."
            )
    wanted = {name: np.arcsinh(as_reals(name, value)) for name, value in given.items()}

    def misses(point: np.ndarray) -> np.ndarray:
        found = shown(point)
        gaps = [np.ravel(np.arcsinh(found[name]) - value) for name, value in wanted.items()]
        return np.nan_to_num(np.concatenate(gaps), nan=_FAR_OFF, posinf=_FAR_OFF, neginf=-_FAR_OFF)

    with np.errstate(all="ignore"):
        found = least_squares(
            misses, start, **dict.fromkeys(("xtol", "ftol", "gtol"), _SOLVER_TOLERANCE)
        )
    if np.abs(found.fun).max() > _CLOSE_ENOUGH or not np.isfinite(log_posterior(found.x)[0]):
        raise InputError(
            "initvals",
            f"No start inside the model's domain and priors has the initvals {given}.",
            "Change them, or leave them out: by default the chains start around the best optimum.",
        )
    return found.x
