"""Tables of deductible credits and increased limit factors."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bernegger.arguments import check_prob
from pymc_bernegger.pricing.terms import price
from pymc_bernegger.specification.draws import Posterior
from pymc_bernegger.tables.columns import as_frame


def _interval(draws: xr.DataArray, name: str, index: pd.Index, prob: float) -> pd.DataFrame:
    check_prob(prob)
    flat = draws.to_numpy().reshape(-1, len(index))
    lower, upper = np.quantile(flat, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    table = pd.DataFrame({name: flat.mean(axis=0), "lower": lower, "upper": upper}, index)
    table["extrapolated"] = np.broadcast_to(draws["extrapolated"], len(index))
    table.attrs = {**draws.attrs, "prob": prob}
    return table


def _price(posterior: Posterior, deductible: Any, limit: Any, kwargs: Any) -> xr.DataArray:
    data = kwargs.get("data")
    if np.size(kwargs.get("mpl", 0)) > 1 or (data is not None and len(as_frame(data)) > 1):
        raise ValueError("A table is for the whole book or one risk. Give one mpl and one row.")
    return price(posterior, deductible, limit, **kwargs)


def credits(
    posterior: Posterior, deductibles: Any, limit: Any, prob: float, kwargs: Any
) -> pd.DataFrame:
    """Compute the result of `deductible_credits`."""
    index = pd.Index(np.atleast_1d(deductibles), name="deductible")
    priced = _price(posterior, index.to_numpy(), limit, kwargs)
    return _interval(priced.copy(data=0.0 - priced["cost_change"]), "credit", index, prob)


def limit_factors(
    posterior: Posterior, limits: Any, base: Any, deductible: Any, prob: float, kwargs: Any
) -> pd.DataFrame:
    """Compute the result of `increased_limit_factors`."""
    index = pd.Index(np.atleast_1d(limits), name="limit")
    priced = _price(posterior, deductible, [index.min() if base is None else base, *index], kwargs)
    cost = (priced * priced["share_paid"]).to_numpy()
    marks = priced["extrapolated"].to_numpy()
    factors = xr.DataArray(cost[..., 1:] / cost[..., :1], attrs=priced.attrs)
    factors["extrapolated"] = factors.dims[-1], marks[1:] | marks[0]
    return _interval(factors, "factor", index, prob)
