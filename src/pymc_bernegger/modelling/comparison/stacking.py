"""Predictions averaged over several fits."""

from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import Any

import pandas as pd

from pymc_bernegger._base.display import html_table
from pymc_bernegger._base.messages import InputError, Option
from pymc_bernegger.modelling.comparison.ranking import (
    Criterion,
    faults_of,
    rank,
    scores_of,
    unwrapped,
)
from pymc_bernegger.modelling.cross_validation.results import warn_of_claims
from pymc_bernegger.modelling.diagnostics import convergence_faults
from pymc_bernegger.modelling.fit import Fit, FitOrStack, contents_of
from pymc_bernegger.modelling.inference.contents import FitContents
from pymc_bernegger.modelling.soundness import refuse_unless_forced

_LEAST_WEIGHT = 5e-4  # a smaller one prints as 0
_LEAVE_OUT = "A stack can also do without such a fit: leave it out of the dict."


def _require_converged(fits: Mapping[str, FitContents], force: bool) -> None:
    refuse_unless_forced(convergence_faults(fits), force, _LEAVE_OUT)


def _stacking_weights(
    fits: Mapping[str, FitContents], ic: str, force: bool, **options: Any
) -> pd.Series:
    _require_converged(fits, force)  # before any refits
    scores = scores_of(fits, ic, **options)
    refuse_unless_forced(faults_of(fits, scores), force, _LEAVE_OUT)
    weights = rank(fits, scores, force=force)["weight"]
    # A score that is too high does no harm to a stack in which it wins no weight.
    for name in weights.index[weights >= _LEAST_WEIGHT]:
        warn_of_claims(scores[name], fits[name].spec.claims, name, Option("ic", "reloo"))
    return weights


class Stack(FitOrStack):
    """Several fits as one, for prices and plots.

    Each fit supplies its weight's share of the draws, so that a mean is the weighted mean and an
    interval includes the models' disagreement.

    Parameters
    ----------
    fits
        Fits of the same claims, by name.
    weights
        By name, summing to 1. By default the stacking weights of `compare`.
    ic, above, **kwargs
        The estimate from which to find them, as for `compare`. With `above`, the weights are those
        that best predict the claims above that amount, and with ``claims=`` those that best predict
        some new claims.
    force
        Take fits that have not converged, which are otherwise refused unless their given weight is
        0. The weights of `compare` leave them out. A price from them needs its own `force`.

    Attributes
    ----------
    fits : mapping
        The fits.
    weights : pandas.Series
        Their weights.
    """

    def __init__(
        self,
        fits: Mapping[str, Fit],
        weights: Mapping[str, float] | None = None,
        *,
        ic: Criterion = "loo",
        above: float | None = None,
        force: bool = False,
        **kwargs: Any,
    ) -> None:
        contents = unwrapped(fits)
        if weights is None:
            weights = _stacking_weights(contents, ic, force, above=above, **kwargs)
        elif above is not None or kwargs:
            name = next(iter(kwargs), "above")
            raise InputError(
                name,
                f"{name} serves to find the weights, and they are given.",
                "Leave one out.",
                code="weights_given",
            )
        found = pd.Series(weights, dtype=float)
        if set(found.index) != set(fits):
            raise InputError(
                "weights", f"weights needs the names {list(fits)}, not {list(found.index)}."
            )
        if not ((found >= 0).all() and abs(found.sum() - 1) < 1e-6):
            raise InputError(
                "weights", f"weights must be at least 0 and sum to 1, not {found.to_dict()}."
            )
        _require_converged({name: contents[name] for name in found.index[found > 0]}, force)
        self.fits, self.weights = MappingProxyType(dict(fits)), found.rename("weight")

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), force=True), (dict(self.fits), self.weights)

    def __repr__(self) -> str:
        shown = (
            f"{name} {weight:.3f}"
            for name, weight in self.weights.items()
            if weight >= _LEAST_WEIGHT
        )
        return "\n".join([f"Stack of {', '.join(shown)}", *self._remarks])

    def _repr_html_(self) -> str:
        rows = [(name, f"{weight:.3f}") for name, weight in self.weights.items()]
        return html_table(rows, ("", "weight"), title="Stack", notes=self._remarks)

    @property
    def _remarks(self) -> list[str]:
        return list(map(str, convergence_faults(self._posterior.fits)))

    def _weighted_fits(self) -> tuple[dict[str, FitContents], tuple[float, ...]]:
        weights = self.weights[self.weights > 0]
        return {name: contents_of(self.fits[name]) for name in weights.index}, tuple(weights)
