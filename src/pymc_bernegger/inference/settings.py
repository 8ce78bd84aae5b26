"""What the sampler is told."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import pymc as pm

from pymc_bernegger.arguments import check_count

# pm.sample passes these on to its step method.
_STEP_ARGUMENTS = {"nuts", "max_treedepth", "early_max_treedepth", "step_scale"}
_RESERVED = {
    "model": "the Model supplies it",
    "step": "a step method needs variables of its own; pass model.pymc to pm.sample",
    "trace": "a Fit holds its draws in memory",
    "var_names": "a Fit needs all its variables",
    "return_inferencedata": "a Fit holds a DataTree",
    "idata_kwargs": "fit.to_arviz() adds the log-likelihood",
    "discard_tuned_samples": "a Fit holds no tuning draws; pass model.pymc to pm.sample",
}


@dataclass(frozen=True)
class Settings:
    """The arguments of `Model.fit`. `other` goes to `pm.sample`, and `thin` is for retries."""

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    cores: int | None = None
    target_accept: float = 0.9
    progressbar: bool = True
    exact: bool = False
    retry: bool = True
    thin: int = field(default=1, kw_only=True)
    other: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    @classmethod
    def of(cls, **kwargs: Any) -> Self:
        """Check the user's arguments, before anything is compiled."""
        own = {f.name: kwargs.pop(f.name, None) for f in fields(cls) if not f.kw_only}
        own = {name: value for name, value in own.items() if value is not None}
        own |= {k: check_count(k, own[k]) for k in ("draws", "tune", "chains", "cores") if k in own}
        own |= {k: bool(own[k]) for k in ("progressbar", "exact", "retry") if k in own}
        if not 0 < own.get("target_accept", 0.5) < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {own['target_accept']}.")
        if kwargs.pop("quiet", False):
            own["progressbar"] = False
        kwargs.pop("compute_convergence_checks", None)  # a Fit always makes its own
        if kwargs.keys() == {"nuts_sampler"} and kwargs["nuts_sampler"] == "nutpie":
            kwargs = {}
        for name in kwargs:
            if name in _RESERVED:
                raise TypeError(f"fit() cannot take {name}=, because {_RESERVED[name]}.")
            if name not in {*inspect.signature(pm.sample).parameters, *_STEP_ARGUMENTS}:
                raise TypeError(f"Neither fit() nor pm.sample takes the argument {name!r}.")
        return cls(**own, other=kwargs)
