"""A fit in ArviZ's terms: its summary, its groups and its sensitivity to the priors."""

from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from pymc_bernegger.modelling.inference.contents import FitContents
from pymc_bernegger.modelling.inference.convergence import scalar_chains
from pymc_bernegger.modelling.specification import predictive
from pymc_bernegger.modelling.specification.draws import Draws

_LONGEST = 12  # entries of a vector that the short table still shows
_ARVIZ_DIMS = ("alpha", "ci_bound", "component", "label", "quantile", "sample", "summary")


def _with_derived(draws: Draws) -> tuple[xr.Dataset, list[str]]:
    """Add the curve's mean and mass where they have a meaning, and name what is worth showing.

    A formula's terms come first.
    """
    spec, posterior = draws.spec, draws.dataset
    if not (spec.regression.patterns or spec.claims.unlimited.any()):
        curve, dims = draws.curve(None, 0), ("chain", "draw")
        derived = {"mean": curve.mean(), "point_mass": curve.point_mass()}
        posterior = posterior.assign(
            {k: (dims, v) for k, v in derived.items() if k not in posterior}
        )
    shown = {p.name for p in spec.family.parameters} | {"q", "q0"}
    hidden = (
        {*(u.name for u in spec.unknowns), *spec.unknowns.coordinates}
        - shown
        - {p.coordinate for p in spec.regression.predictors}
    )
    # A smooth is shown by its slope and its spread. Its basis's coefficients say little alone.
    hidden |= {e.name for e in spec.effects if e.group is None} | spec.regression.internals
    hidden |= {effects.raw for effects in spec.effects}
    terms: list[str] = []
    for predictor in spec.regression.predictors:
        varying = predictor.varying.values()
        terms += [predictor.coef, *(e.sd for e in varying), *(e.name for e in varying)]
    ordered = dict.fromkeys([*terms, *map(str, posterior)])
    return posterior, [name for name in ordered if name in posterior and name not in hidden]


def brief(draws: Draws) -> tuple[list[list[str]], list[str]]:
    """Give the rows and the head of a short table. Long vectors are left to `summary`."""
    posterior, shown = _with_derived(draws)
    short = [name for name in shown if posterior[name].size <= _LONGEST * draws.size]
    rows = [
        [name, *(f"{x:,.4g}" for x in np.quantile(column, [0.5, 0.05, 0.95]))]
        for name, column in scalar_chains(posterior[short]).items()
    ]
    return rows, ["", "median", "5%", "95%"]


def summary(draws: Draws, kwargs: dict[str, Any]) -> pd.DataFrame:
    """Tabulate the parameters, without the sampling coordinates."""
    posterior, shown = _with_derived(draws)
    kwargs.setdefault("var_names", shown)
    with np.errstate(all="ignore"):  # a constant has no R-hat, and the table shows that
        if kwargs.get("fmt", "wide") == "wide":
            posterior, kwargs = _without_clashes(posterior, kwargs)
        table = az.summary(posterior, **kwargs)
        if "kind" not in kwargs and kwargs.get("fmt", "wide") == "wide":
            # The paper's parameters are so skewed that a mean can lie beyond every usual draw.
            medians = az.summary(posterior, **kwargs, kind="stats_median")["median"]
            rounded = kwargs.get("round_to", "auto") == "auto"
            table["median"] = medians.map(lambda x: float(f"{x:.4g}")) if rounded else medians
    return table


def _without_clashes(data: xr.Dataset, kwargs: dict[str, Any]) -> tuple[xr.Dataset, dict[str, Any]]:
    """Rename the dimensions that ArviZ would take for its own. Its tables show only labels."""
    names = {dim: f"{dim}_" for dim in data.dims if dim in _ARVIZ_DIMS}
    asked = {k: v for k, v in kwargs.items() if k.endswith("coords") and v}
    asked = {
        k: {names.get(dim, dim): labels for dim, labels in v.items()} for k, v in asked.items()
    }
    return data.rename(names), kwargs | asked


def psense(fit: FitContents, kwargs: dict[str, Any]) -> pd.DataFrame:
    """Tabulate the sensitivity to the prior and to the likelihood."""
    draws = fit.draws
    # Power-scaling needs only the total, which costs nothing like the pointwise array.
    total = fit.likelihood.total(draws.fitted_law_at(), draws.size).reshape(draws.shape)
    posterior, kwargs = _without_clashes(draws.dataset, kwargs)
    # The group in idata would be stale if the user had thinned or replaced the posterior.
    log_prior = _without_clashes(predictive.log_prior(fit.spec, draws.dataset), {})[0]
    likelihood = xr.Dataset({"z": (("chain", "draw"), total)}, posterior[["chain", "draw"]].coords)
    groups = {"posterior": posterior, "log_prior": log_prior, "log_likelihood": likelihood}
    return az.psense_summary(xr.DataTree.from_dict(groups), **kwargs)
