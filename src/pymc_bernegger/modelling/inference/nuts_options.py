"""The options of NUTS, which each sampler names in its own way.

They are held under PyMC's names, and are translated when a sampler is run. An option that the
chosen sampler lacks is refused, since PyMC's would ignore it in silence.
"""

from collections.abc import Mapping
from typing import Any

from pymc_bernegger._base.arguments import as_real
from pymc_bernegger._base.messages import InputError, Option, Text, message
from pymc_bernegger.modelling.inference.nutpie_model import DUAL_AVERAGING, check_setting
from pymc_bernegger.modelling.specification.limits import MOST, limited_count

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
_LOW_RANK_ALONE = ("mass_matrix_eigval_cutoff", "mass_matrix_gamma")

NAMES = (*_IN_BOTH, *_PYMC_ALONE, *_USUAL_NAME)
"""The options that may be given by themselves, as well as in ``nuts={...}``."""


def gathered(*sources: Mapping[str, Any]) -> dict[str, Any]:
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
            raise InputError(name, f"{name} is given twice, with different values.", "Give one.")
    return options


def need_pymc(options: Mapping[str, Any]) -> bool:
    """Whether there is an option that only PyMC's own NUTS has."""
    return any(name in _PYMC_ALONE for name in options)


def check(options: Mapping[str, Any], sampler: str) -> None:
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
                "nuts", f"{name} serves only the adaptation 'low_rank'.", "Leave one of them out."
            )
        if name in _IN_BOTH or sampler not in ("pymc", "nutpie"):
            continue
        if sampler == "nutpie" and name not in _PYMC_ALONE:
            check_setting(name, value)
        elif sampler == "nutpie" or name not in _PYMC_ALONE:
            other = "pymc" if sampler == "nutpie" else None
            raise InputError(
                "nuts",
                f"The sampler {sampler!r}, which these arguments ask for, has no option {name!r}.",
                Text("Leave it out, or pass ", Option("nuts_sampler", other), ".")
                if other
                else "Leave it out.",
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


def with_adaptation(options: Mapping[str, Any], *, correlated: bool) -> dict[str, Any]:
    """Have nutpie learn the correlations if there are any, unless the options say otherwise."""
    asked = any(name in options for name in _LOW_RANK_ALONE)
    low_rank = "adaptation" not in options and (correlated or asked)
    return {**(_LOW_RANK if low_rank else {}), **options}
