"""What the sampler is told."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import pymc as pm

from pymc_bernegger._base.arguments import as_real, check_count
from pymc_bernegger._base.messages import InputError, Option, Text
from pymc_bernegger.modelling.inference import nuts_options
from pymc_bernegger.modelling.specification.limits import MOST, limited_count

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


@dataclass(frozen=True)
class Settings:
    """The arguments of `Model.fit`.

    Attributes
    ----------
    target_accept
        None leaves it to the shape of the posterior.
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
        nuts = nuts_options.gathered(
            *(kwargs.pop(name, None) or {} for name in _NUTS),
            {name: kwargs.pop(name) for name in nuts_options.NAMES if name in kwargs},
        )
        if "target_accept" in nuts:
            if own["target_accept"] not in (None, nuts["target_accept"]):
                raise InputError(
                    "target_accept",
                    Text("target_accept is given both by itself and in ", Option("nuts"), "."),
                    "Give one.",
                )
            own["target_accept"] = nuts.pop("target_accept")

        own = {name: value for name, value in own.items() if value is not None}
        own |= {k: limited_count(k, own[k]) for k in ("draws", "chains") if k in own}
        own |= {k: limited_count(k, own[k], least=0) for k in ("tune",) if k in own}
        chains = own.get("chains", cls.chains)
        own |= {k: min(check_count(k, own[k]), chains) for k in ("cores",) if k in own}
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
                "initvals", f"initvals needs one dict, or one for each of the {chains} chains."
            )
        needs_pm_sample = any(
            name not in _INCIDENTAL and (name, value) != ("backend", "numba")
            for name, value in other.items()
        )
        if sampler is None and (needs_pm_sample or nuts_options.need_pymc(nuts)):
            sampler = "pymc"
        elif sampler == "nutpie" and not needs_pm_sample:
            sampler = None
        nuts_options.check(nuts, sampler or "nutpie")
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
