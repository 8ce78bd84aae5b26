"""Tables of deductible credits and increased limit factors.

Both compare costs under different terms, draw by draw, and then summarise the draws. A credit is
the share of the present cost that a deductible saves. A factor is the cost at a limit over the cost
at the base limit.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bernegger._base.arguments import as_real, as_reals, check_prob
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.tables.columns import as_frame
from pymc_bernegger.modelling.deductibles_and_limits.expected_claims import (
    Figure,
    note_if_infinite,
    price_with_present,
    quantiles,
)
from pymc_bernegger.modelling.specification.draws import Posterior


def _interval(draws: xr.DataArray, name: str, index: pd.Index, prob: float) -> pd.DataFrame:
    """Tabulate the draws' mean and equal-tailed interval, with a row for each amount."""
    prob = check_prob(prob)
    flat = draws.to_numpy().reshape(-1, len(index))
    lower, upper = quantiles(flat, [(1 - prob) / 2, (1 + prob) / 2])
    table = pd.DataFrame({name: flat.mean(axis=0), "lower": lower, "upper": upper}, index)
    table["extrapolated"] = np.broadcast_to(draws["extrapolated"], len(index))
    table.attrs = {**draws.attrs, "prob": prob}
    return table


def _index(name: str, values: Any) -> pd.Index:
    """Label the table's rows by the amounts, and keep whole numbers whole."""
    amounts = np.atleast_1d(as_reals(f"{name}s", values))
    return pd.Index(
        amounts.astype(np.int64) if np.asarray(values).dtype.kind in "iu" else amounts, name=name
    )


def _priced(
    posterior: Posterior, deductible: Any, limit: Any, figure: Figure, kwargs: Any
) -> tuple[xr.DataArray, np.ndarray]:
    """Call `price_with_present` with its keyword arguments, for the whole book or for one risk."""
    data = kwargs.get("data")
    if np.size(kwargs.get("mpl", 0)) > 1 or (data is not None and len(as_frame(data)) > 1):
        raise InputError(
            "data", "A table is for the whole book or one risk.", "Give one mpl and one row."
        )
    return price_with_present(posterior, deductible, limit, figure, **kwargs)


def credits(
    posterior: Posterior, deductibles: Any, limit: Any, prob: float, kwargs: Any
) -> pd.DataFrame:
    """Compute the result of `deductible_credits`."""
    index = _index("deductible", deductibles)
    labelled = isinstance(deductibles, pd.Series | xr.DataArray)  # the limits' labels must agree
    priced, present = _priced(
        posterior, deductibles if labelled else index.to_numpy(), limit, "change in cost", kwargs
    )
    # This only finds the draws in which either cost is infinite.
    costs = np.maximum(present, priced.to_numpy().reshape(present.shape))
    note_if_infinite(priced, costs, "The cost that a credit is a share of")
    credit = 0.0 - priced["cost_change"]  # negating would print no change as -0.0
    return _interval(priced.copy(data=credit), "credit", index, prob)


def limit_factors(
    posterior: Posterior, limits: Any, base: Any, deductible: Any, prob: float, kwargs: Any
) -> pd.DataFrame:
    """Compute the result of `increased_limit_factors`."""
    index = _index("limit", limits)
    base = index.min() if base is None else as_real("base", base)
    priced, _ = _priced(posterior, deductible, [base, *index], "factor", kwargs)
    cost = (priced * priced["share_paid"]).to_numpy()
    note_if_infinite(priced, cost.reshape(-1, cost.shape[-1]), "The cost with no limit")
    # The base comes first. An infinite cost over itself is 1.
    with np.errstate(invalid="ignore"):
        ratio = np.where(cost == cost[..., :1], 1.0, cost / cost[..., :1])
    extrapolated = priced["extrapolated"].to_numpy()
    factors = xr.DataArray(ratio[..., 1:], attrs=priced.attrs)
    factors["extrapolated"] = factors.dims[-1], extrapolated[1:] | extrapolated[0]
    return _interval(factors, "factor", index, prob)
