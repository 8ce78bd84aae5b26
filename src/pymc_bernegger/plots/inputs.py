"""The arguments that every plot takes."""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.fit import Fit, Fitted, assessment_of
from pymc_bernegger.modelling.study.comparison import check_same_claims
from pymc_bernegger.modelling.study.stacking import Stack

type OneOrMore = Fitted | Mapping[str, Fitted] | Sequence[Fitted]


def labelled(fits: OneOrMore) -> tuple[list[tuple[str, Fitted]], Claims]:
    """Give each fit with its label, and the claims that they share."""
    given = [fits] if isinstance(fits, Fit | Stack) else fits
    members = list(given.values()) if isinstance(given, Mapping) else given
    if not isinstance(members, list | tuple) or not members:
        found = repr(fits) if isinstance(members, list | tuple) else type(fits).__name__
        raise TypeError(f"fits must be a Fit, a Stack, or a dict or list of them, not {found}.")
    for fit in members:
        if not isinstance(fit, Fit | Stack):
            raise TypeError(f"Each of fits must be a Fit or a Stack, not {type(fit).__name__}.")
    if isinstance(given, Mapping):
        names = [str(name) for name in given]
    else:
        names = [fit.model.name if isinstance(fit, Fit) else "stack" for fit in members]
    names = [
        f"{name} ({names[: i + 1].count(name)})" if names.count(name) > 1 else name
        for i, name in enumerate(names)
    ]
    pairs = list(zip(names, members, strict=True))
    check_same_claims({name: _sources(fit)[0] for name, fit in pairs})
    return [(_label(name, fit), fit) for name, fit in pairs], members[0].claims


def _sources(fit: Fitted) -> list[Fit]:
    if isinstance(fit, Stack):
        return [member for name, member in fit.fits.items() if fit.weights[name] > 0]
    return [cast(Fit, fit)]


def _label(name: str, fit: Fitted) -> str:
    trusted = not any(assessment_of(source).problems for source in _sources(fit))
    # Between two dollar signs matplotlib would read mathematics.
    return name.replace("$", r"\$") + ("" if trusted else " (not converged)")


def check_log(log: bool | None) -> None:
    """Require a choice of axis."""
    if log is not None and not isinstance(log, bool | np.bool_):
        raise TypeError(f"log must be True, False or None, not {log!r}.")
