"""The arguments of `Model.fit`, checked before anything is compiled.

Each sampler names the options of NUTS in its own way. They are held under PyMC's names, and are
translated when a sampler is run. An option that the chosen sampler lacks is refused, since PyMC's
would ignore it in silence.
"""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from enum import Enum
from typing import Any, Self

import pymc as pm

from pymc_bernegger._base.arguments import as_real, check_count
from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.modelling.inference.nutpie_model import DUAL_AVERAGING, check_setting
from pymc_bernegger.modelling.specification.call_limits import MOST, limited_count

_RENAMED = {
    "nutpie": {"max_treedepth": "maxdepth", "Emax": "max_energy_error"},
    "numpyro": {"max_treedepth": "max_tree_depth"},
    "blackjax": {"max_treedepth": "max_num_doublings", "Emax": "divergence_threshold"},
}
_USUAL_NAME = {own: usual for names in _RENAMED.values() for usual, own in names.items()}
_POSITIVE = ("Emax", "step_scale", *DUAL_AVERAGING)
_IN_BOTH = ("max_treedepth", "adapt_step_size", *_POSITIVE)
_PYMC_ALONE = ("early_max_treedepth", "scaling", "is_cov", "step_rand", "blocked", "dtype")
_DEFAULT_STEP_SCALE = 0.25  # PyMC's
_LOW_RANK = {"adaptation": "low_rank", "mass_matrix_eigval_cutoff": 2.0}
# nutpie has replaced these switches by ``adaptation``. Here are its values for False and True.
_SWITCHES = {
    "low_rank_modified_mass_matrix": ("diag", "low_rank"),
    "use_grad_based_mass_matrix": ("draw_diag", "diag"),
    "transform_adapt": ("diag", "flow"),
}
# For a posterior close to a standard normal, nutpie's geodesic integrator follows the normal part
# exactly. Its steps could then grow to a whole oscillation, and return to where they began.
_NEAR_NORMAL = {"exact_normal_trajectory": True, "max_step_size": 0.95}
# A third of an oscillation, which takes three steps, leaves such draws nearly independent. NUTS
# would go on until it turns back, with twice the steps.
_SHORT_TRAJECTORY = {"target_integration_time": 2.0}
_LOW_RANK_ALONE = ("mass_matrix_eigval_cutoff", "mass_matrix_gamma")

_NAMES = (*_IN_BOTH, *_PYMC_ALONE, *_USUAL_NAME)
"""The options that may be given by themselves, as well as in ``nuts={...}``."""

_NUTS = ("nuts", "nuts_sampler_kwargs")
_RESERVED = {
    "model": "the Model supplies it",
    "step": "a step method needs variables of its own; pass model.pymc to pm.sample",
    "trace": "a Fit holds its draws in memory",
    "var_names": "a Fit needs all its variables",
    "return_inferencedata": "a Fit holds a DataTree",
    "idata_kwargs": "fit.to_arviz() adds the log-likelihood",
    "discard_tuned_samples": "a Fit holds no tuning draws; pass model.pymc to pm.sample",
}
# These bear only on how PyMC's own NUTS is started and run, so they are no reason to use it.
_INCIDENTAL = (
    "blas_cores",
    "mp_ctx",
    "progressbar_theme",
    "jitter_max_retries",
    "n_init",
    "keep_warning_stat",
)
_SAMPLERS = ("nutpie", "pymc", "numpyro", "blackjax")


def _gathered(*sources: Mapping[str, Any]) -> dict[str, Any]:
    """Put options together under PyMC's names, and check those that every sampler has."""
    options: dict[str, Any] = {}
    if not all(isinstance(source, Mapping) for source in sources):
        raise TypeError("nuts must be a dict of options, such as {'max_treedepth': 12}.")
    for given, value in (item for source in sources for item in source.items()):
        name = _USUAL_NAME.get(given, given)
        if name.endswith("depth") and name in MOST:
            value = limited_count(name, value, least=int(name != "mindepth"))
        elif name in _POSITIVE and not (value := as_real(given, value)) > 0:
            raise InputError(given, f"{given} must be above zero, not {value}.")
        if options.setdefault(name, value) is not value and options[name] != value:
            raise InputError(
                name,
                f"{name} is given twice, with different values.",
                "Give one.",
                code="given_twice",
            )
    return options


def _need_pymc(options: Mapping[str, Any]) -> bool:
    """Whether there is an option that only PyMC's own NUTS has."""
    return any(name in _PYMC_ALONE for name in options)


def _check_options(options: Mapping[str, Any], sampler: str) -> None:
    """Refuse what a sampler would not heed. JAX's samplers do that themselves."""
    for name, value in options.items():
        if name in _SWITCHES:
            adaptation = _SWITCHES[name][bool(value)]
            check_setting("adaptation", adaptation)
            rest = {key: kept for key, kept in options.items() if key != name}
            instead = Option("nuts", rest | {"adaptation": adaptation})
            raise InputError(
                "nuts",
                f"nutpie has replaced the option {name!r} by 'adaptation'.",
                message("Pass {instead}.", instead=instead),
                code="replaced_option",
            )
        if name in _LOW_RANK_ALONE and options.get("adaptation", "low_rank") != "low_rank":
            raise InputError(
                "nuts",
                f"{name} serves only the adaptation 'low_rank'.",
                "Leave one of them out.",
                code="option_of_other_adaptation",
            )
        if name in _IN_BOTH or sampler not in ("pymc", "nutpie"):
            continue
        if sampler == "nutpie" and name not in _PYMC_ALONE:
            check_setting(name, value)
        elif sampler == "nutpie" or name not in _PYMC_ALONE:
            remedy = "Leave it out."
            if sampler == "nutpie":
                pymc = Option("nuts_sampler", "pymc")
                remedy = message("Leave it out, or pass {pymc}.", pymc=pymc)
            raise InputError(
                "nuts",
                f"The sampler {sampler!r}, which these arguments ask for, has no option {name!r}.",
                remedy,
                code="option_of_other_sampler",
            )


def for_sampler(options: Mapping[str, Any], sampler: str, dimensions: int) -> dict[str, Any]:
    """Write the options as a sampler takes them."""
    found = {_RENAMED.get(sampler, {}).get(name, name): value for name, value in options.items()}
    if sampler == "nutpie":
        step = found.pop("step_scale", _DEFAULT_STEP_SCALE) / dimensions**0.25  # as in PyMC
        if not found.pop("adapt_step_size", True):
            found["step_size_adapt_method"] = str(step)
        elif "step_scale" in options:
            found["initial_step"] = step
    return found


class Geometry(Enum):
    """What the whitened posterior looks like, which decides the options of nutpie that suit it."""

    CORRELATED, UNCORRELATED, NEAR_NORMAL, NORMAL = range(4)

    def options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Add its options to the user's, whose choice of an adaptation replaces them."""
        if "adaptation" in given:
            return dict(given)
        if self is Geometry.CORRELATED or any(name in given for name in _LOW_RANK_ALONE):
            return {**_LOW_RANK, **given}
        suited = {
            Geometry.NEAR_NORMAL: _NEAR_NORMAL,
            Geometry.NORMAL: _NEAR_NORMAL | _SHORT_TRAJECTORY,
        }
        return {**suited.get(self, {}), **given}


@dataclass(frozen=True)
class Settings:
    """The arguments of `Model.fit`.

    Attributes
    ----------
    target_accept, tune_is_stated, geometry
        What is not stated is left to the shape of the posterior.
    thin, jumps
        For retries. With `jumps`, they take the place of NUTS.
    sampler
        The `nuts_sampler` of `pm.sample`, or None for nutpie on our own log posterior.
    nuts, initvals, other
        The options of NUTS under PyMC's names, the starts, and all else that goes to `pm.sample`.
    """

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    cores: int | None = None
    target_accept: float | None = None
    progressbar: bool = True
    exact: bool = False
    retry: bool = True
    tune_is_stated: bool = field(default=False, kw_only=True)
    geometry: Geometry = field(default=Geometry.CORRELATED, kw_only=True)
    thin: int = field(default=1, kw_only=True)
    jumps: bool = field(default=False, kw_only=True)
    sampler: str | None = field(default=None, kw_only=True)
    nuts: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    initvals: tuple[Mapping[str, Any], ...] = field(default=(), kw_only=True)
    other: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    @classmethod
    def of(cls, **kwargs: Any) -> Self:
        """Check the user's arguments, before anything is compiled."""
        own = {f.name: kwargs.pop(f.name, None) for f in fields(cls) if not f.kw_only}
        if kwargs.pop("quiet", False):
            own["progressbar"] = False
        kwargs.pop("compute_convergence_checks", None)  # a Fit always makes its own
        nuts = _gathered(
            *(kwargs.pop(name, None) or {} for name in _NUTS),
            {name: kwargs.pop(name) for name in _NAMES if name in kwargs},
        )
        if "target_accept" in nuts:
            if own["target_accept"] not in (None, nuts["target_accept"]):
                raise InputError(
                    "target_accept",
                    message(
                        "target_accept is given both by itself and in {nuts}.", nuts=Option("nuts")
                    ),
                    "Give one.",
                    code="given_twice",
                )
            own["target_accept"] = nuts.pop("target_accept")

        own = {name: value for name, value in own.items() if value is not None}
        own |= {k: limited_count(k, own[k]) for k in ("draws", "chains") if k in own}
        if "tune" in own:
            own |= {"tune": limited_count("tune", own["tune"], least=0), "tune_is_stated": True}
        chains = own.get("chains", cls.chains)
        if "cores" in own:
            own["cores"] = min(check_count("cores", own["cores"]), chains)
        own |= {k: bool(own[k]) for k in ("progressbar", "exact", "retry") if k in own}
        if "target_accept" in own:
            accept = own["target_accept"] = as_real("target_accept", own["target_accept"])
            if not 0 < accept < 1:
                raise InputError(
                    "target_accept", f"target_accept must lie between 0 and 1, not {accept}."
                )

        other = _beyond_defaults(kwargs)
        sampler, initvals = other.pop("nuts_sampler", None), other.pop("initvals", ())
        if sampler not in (None, *_SAMPLERS):
            raise InputError(
                "nuts_sampler", f"nuts_sampler must be one of {_SAMPLERS}, not {sampler!r}."
            )
        starts = [initvals] * chains if isinstance(initvals, Mapping) else list(initvals)
        if len(starts) not in (0, chains):
            raise InputError(
                "initvals",
                f"initvals needs one dict, or one for each of the {chains} chains.",
                code="starts_by_chain",
            )
        needs_pm_sample = any(
            name not in _INCIDENTAL and (name, value) != ("backend", "numba")
            for name, value in other.items()
        )
        if sampler is None and (needs_pm_sample or _need_pymc(nuts)):
            sampler = "pymc"
        elif sampler == "nutpie" and not needs_pm_sample:
            sampler = None
        _check_options(nuts, sampler or "nutpie")
        initvals = tuple(dict(start or {}) for start in starts)
        return cls(**own, sampler=sampler, nuts=nuts, initvals=initvals, other=other)


def _beyond_defaults(kwargs: dict[str, Any]) -> dict[str, Any]:
    """Keep the arguments of `pm.sample` that ask for something."""
    parameters, kept = inspect.signature(pm.sample).parameters, {}
    for name, value in kwargs.items():
        if name not in parameters or name == "kwargs":
            raise TypeError(f"Neither fit() nor pm.sample takes the argument {name!r}.")
        default = parameters[name].default
        if type(value) is type(default) and value == default:
            continue
        if name == "idata_kwargs" and not any(value.values()):
            continue
        if name in _RESERVED:
            raise TypeError(f"fit() cannot take {name}=, because {_RESERVED[name]}.")
        kept[name] = limited_count(name, value, least=0) if name in MOST else value
    return kept
