"""A rating's draws, summed up in a row for each layer."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bernegger._base.arguments import check_prob
from pymc_bernegger.modelling.new_terms.infinite import quantiles

# The summary gives these figures an interval, and the others only their posterior mean.
_PRICES = ("expected_loss", "initial_premium")
_MEANS = ("claim_count", "loss_before_terms", "prob_attach", "prob_exhaust")
# These have no draws. A rating may lack any of them.
_BY_LAYER = (
    "burning_cost",
    "market_loss",
    "developed_cost",
    "premium",
    "premium_on_line",
    "expected_loss_mcse",
    "premium_mcse",
)


def has_figures(rated: Any) -> bool:
    """Whether this still holds every figure of a rating, by layer."""
    if not isinstance(rated, xr.Dataset) or "limit" not in rated.coords:
        return False
    shapes = ({"layer"}, {"layer", "chain", "draw"})
    names = (*_PRICES, *_MEANS, "std", "premium")
    return all(name in rated and set(rated[name].dims) in shapes for name in names)


def summarise(rated: xr.Dataset, prob: float) -> pd.DataFrame:
    """Compute the result of `Rated.summary`."""
    prob = check_prob(prob)
    if "layer" in rated.coords and "layer" not in rated.dims:
        rated = rated.expand_dims("layer").assign_coords(limit=("layer", [rated["limit"].item()]))
    if not has_figures(rated):
        raise TypeError("This needs the whole result of rate_annual or rate_profile.")

    def draws(name: str) -> np.ndarray:
        return rated[name].transpose(..., "layer").to_numpy().reshape(-1, rated.sizes["layer"])

    table = {}
    for name in _PRICES:
        table[name] = draws(name).mean(axis=0)
        if "draw" in rated.dims:
            ends = quantiles(draws(name), [(1 - prob) / 2, (1 + prob) / 2])
            table[f"{name}_lower"], table[f"{name}_upper"] = ends
    # By the law of total variance, next year's is the draws' mean variance plus that of their
    # means.
    with np.errstate(invalid="ignore"):
        spread = np.where(np.isinf(table["expected_loss"]), np.inf, draws("expected_loss").var(0))
    table["std"] = np.sqrt((draws("std") ** 2).mean(axis=0) + spread)
    table |= {name: draws(name).mean(axis=0) for name in _MEANS}
    table |= quantile_columns(rated)
    if "draw" in rated.dims:
        (table["expected_loss_median"],) = quantiles(draws("expected_loss"), [0.5])
    table |= {name: draws(name)[0] for name in _BY_LAYER if name in rated}
    if "loss_on_line" in rated:
        table["loss_on_line"] = draws("loss_on_line").mean(axis=0)
    return pd.DataFrame(table, pd.Index(rated["layer"].to_numpy(), name="layer"))


def quantile_columns(rated: xr.Dataset) -> dict[str, Any]:
    """Split the quantiles into a column for each level, named like ``loss_99.5%``."""
    if "loss_quantile" not in rated or "quantile" not in rated.dims:
        return {}
    by_level, levels = rated["loss_quantile"], rated["quantile"].to_numpy()
    return {f"loss_{100 * p:.8g}%": by_level.sel(quantile=p, drop=True) for p in levels}
