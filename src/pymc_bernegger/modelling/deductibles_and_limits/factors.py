"""Tables of deductible credits and increased limit factors.

Both compare costs under different terms, draw by draw, and then summarise the draws. A credit is
the share of the present cost that a deductible saves. A factor is the cost at a limit over the cost
at the base limit.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bernegger._base.arguments import as_real, as_reals, check_prob
from pymc_bernegger._base.display import track
from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.data.claims import Claims, column_of
from pymc_bernegger.data.tables.columns import as_frame
from pymc_bernegger.data.tables.names import named
from pymc_bernegger.modelling.check.cells import column_groups, size_bands
from pymc_bernegger.modelling.deductibles_and_limits.expected_claims import (
    infinite_draws,
    note_if_infinite,
    priced,
    quantiles,
)
from pymc_bernegger.modelling.specification.draws import Posterior
from pymc_bernegger.modelling.specification.regression import MPL


def _interval(draws: xr.DataArray, name: str, index: pd.Index, prob: float) -> pd.DataFrame:
    """Tabulate the draws' mean and equal-tailed interval, with a row for each amount."""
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


def segments(claims: Claims, by: str) -> dict[Hashable, np.ndarray]:
    """Group the claims as a check does. Each group is named by its value, or else by its range."""
    if not isinstance(by, str):
        raise TypeError(f"by must be the name of one column of the claims' table, not {by!r}.")
    is_column = claims.data is not None and named(claims.data.columns, by)
    if by == MPL and not is_column and (bands := size_bands(claims)):
        return {label.removeprefix(f"{by} "): rows for label, rows in bands.items()}
    column = column_of(claims, by, "by")
    return {
        own.iloc[0] if own.nunique() == 1 else label.removeprefix(f"{by} "): rows
        for label, rows in column_groups(claims, by).items()
        for own in [column.iloc[rows]]
    }


def _by_segment(
    posterior: Posterior, by: str | None, kwargs: Any, table_of: Callable[..., pd.DataFrame]
) -> pd.DataFrame:
    """Make the table of the whole book, of one risk, or of the rows of each segment."""
    data, mpl = kwargs.get("data"), kwargs.get("mpl")
    if by is None:
        if np.size(mpl) > 1 or (data is not None and len(as_frame(data)) > 1):
            remedy = message("Give one mpl and one row, or name a column in {by}.", by=Option("by"))
            raise InputError("data", "A table is for the whole book or one risk.", remedy)
        return table_of()
    if data is not None or mpl is not None:
        rule = message(
            "{by} divides the claims that were fitted, but {data} or {mpl} describes another risk.",
            **{name: Option(name) for name in ("by", "data", "mpl")},
        )
        raise InputError("by", rule, "Leave one of them out.", code="segments_of_one_risk")
    rows = segments(posterior.claims, by)
    tables = [table_of(own) for own in track(list(rows.values()), "Segments")]
    found = pd.concat(tables, keys=list(rows), names=[by])
    found.attrs = max((table.attrs for table in tables), key=lambda attrs: attrs["extrapolated"])
    found.attrs["mix"] = f"Each price is for the fit's own claims with that value of {by!r}."
    pairs = zip(rows, tables, strict=True)
    if notes := [f"{name}: {note}" for name, t in pairs for note in t.attrs.get("notes", ())]:
        found.attrs["notes"] = notes
    return found


def credits(
    posterior: Posterior,
    deductibles: Any,
    limit: Any,
    prob: float,
    kwargs: Any,
    by: str | None = None,
) -> pd.DataFrame:
    """Compute the result of `deductible_credits`."""
    index, prob = _index("deductible", deductibles), check_prob(prob)
    labelled = isinstance(deductibles, pd.Series | xr.DataArray)  # the limits' labels must agree
    amounts = deductibles if labelled else index.to_numpy()

    def table_of(*rows: np.ndarray) -> pd.DataFrame:
        found, infinite = priced(posterior, amounts, limit, "change in cost", *rows, **kwargs)
        infinite |= infinite_draws(found.to_numpy())
        credit = 0.0 - found["cost_change"]  # negating would print no change as -0.0
        table = _interval(found.copy(data=credit), "credit", index, prob)
        if count := np.count_nonzero(infinite):
            # Such a draw's credit is nothing or everything, which would drag a mean far away.
            table["credit"] = quantiles(credit.to_numpy().reshape(-1, len(index)), [0.5])[0]
            note = (
                f"The cost that a credit is a share of is infinite in {count:,} of "
                f"{len(infinite):,} draws, whose tail is too heavy to have a finite mean. So each "
                "credit is the median of its draws."
            )
            table.attrs["notes"] = [*table.attrs.get("notes", ()), note]
        return table

    return _by_segment(posterior, by, kwargs, table_of)


def limit_factors(
    posterior: Posterior,
    limits: Any,
    base: Any,
    deductible: Any,
    prob: float,
    kwargs: Any,
    by: str | None = None,
) -> pd.DataFrame:
    """Compute the result of `increased_limit_factors`."""
    index, prob = _index("limit", limits), check_prob(prob)
    base = index.min() if base is None else as_real("base", base)

    @np.errstate(invalid="ignore")  # an infinite cost over itself, which is 1
    def table_of(*rows: np.ndarray) -> pd.DataFrame:
        found, _ = priced(posterior, deductible, [base, *index], "factor", *rows, **kwargs)
        cost = (found * found["share_paid"]).to_numpy()
        note_if_infinite(found, infinite_draws(cost), "The cost with no limit")
        ratio = np.where(cost == cost[..., :1], 1.0, cost / cost[..., :1])  # the base comes first
        extrapolated = found["extrapolated"].to_numpy()
        factors = xr.DataArray(ratio[..., 1:], attrs=found.attrs)
        factors["extrapolated"] = factors.dims[-1], extrapolated[1:] | extrapolated[0]
        return _interval(factors, "factor", index, prob)

    return _by_segment(posterior, by, kwargs, table_of)
