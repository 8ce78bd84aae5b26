"""A run in ArviZ's terms."""

from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from pymc_bernegger.curves.law import Law
from pymc_bernegger.inference.run import Run
from pymc_bernegger.specification import predictive
from pymc_bernegger.specification.draws import Draws


def summary(draws: Draws, kwargs: dict[str, Any]) -> pd.DataFrame:
    """Tabulate the parameters, without the sampling coordinates."""
    spec, posterior = draws.spec, draws.dataset
    if not spec.regression.cells:
        curve, dims = draws.curve(None, 0), ("chain", "draw")
        derived = {"mean": curve.mean(), "point_mass": curve.point_mass()}
        posterior = posterior.assign(
            {k: (dims, v) for k, v in derived.items() if k not in posterior}
        )
    shown = {p.name for p in spec.family.parameters} | {"q", "q0"}
    hidden = (
        {u.name for u in spec.unknowns} - shown - {p.coordinate for p in spec.regression.predictors}
    )
    hidden |= {effects.raw for effects in spec.effects} | {s.name for s in spec.unknowns.smooths}
    kwargs.setdefault("var_names", [name for name in posterior if name not in hidden])
    with np.errstate(all="ignore"):  # a constant has no R-hat, and the table shows that
        return az.summary(posterior, **kwargs)


def to_arviz(run: Run, draws: int | None, rng: np.random.Generator) -> xr.DataTree:
    """Copy the groups, and add those with a value for each claim and draw."""
    kept = run.draws.thinned(draws)
    groups = {name: node.to_dataset() for name, node in run.idata.children.items()}
    labels = kept.dataset["draw"]
    groups = {k: v.sel(draw=labels) if "draw" in v.dims else v for k, v in groups.items()}
    groups["log_likelihood"] = predictive.by_claim(kept, Law.logp).to_dataset()
    groups["posterior_predictive"] = predictive.replicate(kept, rng).to_dataset()
    return xr.DataTree.from_dict(groups)


def psense(run: Run, kwargs: dict[str, Any]) -> pd.DataFrame:
    """Tabulate the sensitivity to the prior and to the likelihood."""
    draws = run.draws
    # Power-scaling needs only the total, which costs nothing like the pointwise array.
    total = run.likelihood.total(draws.fitted_law_at(), draws.size).reshape(draws.shape)
    groups = {"posterior": draws.dataset, "log_prior": run.idata["log_prior"].to_dataset()}
    tree = xr.DataTree.from_dict({**groups, "log_likelihood": run.spec.dataset({"z": total})})
    return az.psense_summary(tree, **kwargs)
