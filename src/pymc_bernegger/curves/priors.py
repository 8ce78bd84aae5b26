"""Priors as data, so that a model can be printed, compared and saved.

Each family states its default priors in its own file under `families`, and the spline does so in
`families.spline.priors`. `modelling.specification.unknowns` puts the user's in their place.
"""

import inspect
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pymc.distributions.distribution import support_point
from pytensor.compile.mode import Mode

from pymc_bernegger._base.arguments import as_real, as_reals, is_real
from pymc_bernegger._base.labels import (
    BY_POSITION,
    is_numbering,
    labels_of,
    reordering,
    shared_labels,
    shown,
)
from pymc_bernegger._base.messages import InputError

UNCOMPILED = Mode(linker="py", optimizer=None)
"""For graphs that are evaluated too few times to repay compiling."""

GRAPH_LOCK = threading.RLock()  # PyTensor's graph rewriting is not thread-safe

type Frozen = float | tuple["Frozen", ...]


def _freeze(value: Any) -> Frozen:
    return tuple(map(_freeze, value)) if isinstance(value, list) else float(value)


def _show(value: Frozen) -> str:
    return f"[{', '.join(map(_show, value))}]" if isinstance(value, tuple) else f"{value:g}"


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A continuous PyMC distribution by name, with numbers for its parameters.

    Examples
    --------
    >>> Prior("LogNormal", mu=3, sigma=0.5)
    LogNormal(mu=3, sigma=0.5)
    """

    distribution: str
    _items: tuple[tuple[str, Frozen], ...]
    _labels: tuple[Any, ...] = ()

    def __init__(self, distribution: str, **params: Any) -> None:
        # The name may come from a saved file, so it must never reach anything else in PyMC.
        found: Any = getattr(pm.distributions, str(distribution), None)
        listed = str(distribution) in pm.distributions.continuous.__all__  # some are plain classes
        if not (listed or pm.Continuous in getattr(found, "__mro__", ())):
            raise InputError(
                "distribution",
                f"{distribution!r} is not a continuous PyMC distribution.",
                "Try 'Normal', 'LogNormal', 'Gamma', 'Beta', 'StudentT', 'TruncatedNormal' or "
                "'Uniform'.",
            )
        # PyMC would ignore a misspelt parameter and use the default.
        accepted = inspect.signature(found.dist).parameters.values()
        names = [p.name for p in accepted if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
        if unknown := [name for name in params if name not in names]:
            raise InputError(
                unknown[0],
                f"A {distribution} prior takes {', '.join(names)}, not {', '.join(unknown)}.",
            )
        try:
            items = tuple((k, _freeze(as_reals(k, v).tolist())) for k, v in params.items())
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"The parameters of a {distribution} prior must be numbers, and got {params}. For "
                "priors on priors, use the family in a PyMC model of your own."
            ) from error
        axis = shared_labels({k: labels_of(v) for k, v in params.items()}).get(-1)
        if axis is not None and axis.index is not None and not is_numbering(axis.index):
            object.__setattr__(self, "_labels", tuple(axis.index))
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "_items", items)

    @property
    def params(self) -> dict[str, Any]:
        """The distribution's parameters."""
        return dict(self._items)

    def __repr__(self) -> str:
        return f"{self.distribution}({', '.join(f'{k}={_show(v)}' for k, v in self._items)})"

    def dist(self, **kwargs: Any) -> Any:
        """Make the unregistered PyMC variable; `kwargs` add to or replace the parameters."""
        params = {name: np.array(value) for name, value in self._items}
        return getattr(pm.distributions, self.distribution).dist(**{**params, **kwargs})


def for_terms(name: str, prior: Prior, terms: Sequence[str]) -> Prior:
    """Put a prior's labelled parameters in the order of a formula's terms.

    Examples
    --------
    >>> prior = Prior("Normal", mu=[1, 2], sigma=3)
    >>> for_terms("c_coef", prior, ["age", "size"])
    Normal(mu=[1, 2], sigma=3)
    """
    labels = pd.Index(prior._labels)  # noqa: SLF001 (of no use to users)
    if labels.empty:
        return prior
    order = reordering(labels, pd.Index(terms))
    if order is None:
        raise InputError(
            "priors",
            f"The prior for {name!r} has the labels {shown(labels)}, but the terms are "
            f"{list(terms)}.",
            f"Use those as labels, or {BY_POSITION}.",
        )
    params = {k: np.take(v, order) if np.size(v) > 1 else v for k, v in prior.params.items()}
    return Prior(prior.distribution, **params)


def as_prior(name: str, given: Any) -> Prior | float:
    """Read a `Prior`, a PreliZ or pymc-extras object, or a number that fixes the parameter."""
    if is_real(given):
        if not np.isfinite(as_real(name, given)):
            raise InputError("priors", f"{name!r} cannot be fixed at {given}.")
        return float(given)
    if isinstance(given, Prior):
        prior = given
    elif isinstance(getattr(given, "parameters", None), Mapping):  # pymc-extras
        if getattr(given, "transform", None):
            raise InputError(
                "priors", f"The prior for {name!r} has a transform.", "State it without one."
            )
        prior = Prior(given.distribution, **given.parameters)
    elif getattr(given, "is_frozen", False):  # PreliZ
        prior = Prior(type(given).__name__, **given.params_dict)
    else:
        raise TypeError(
            f"The prior for {name!r} must be a bg.Prior, a PreliZ distribution with its "
            f"parameters set, a pymc-extras Prior or a number, not {given!r}."
        )
    try:
        # PyMC tests the parameters' values only when it evaluates the density.
        with np.errstate(all="ignore"):
            rv = prior.dist()
            pm.logp(rv, support_point(rv)).eval(mode=UNCOMPILED)
    except (TypeError, ValueError) as error:
        raise InputError(
            "priors", f"PyMC does not accept the prior {prior} for {name!r}: {error}"
        ) from error
    return prior
