"""Rated layers: a Dataset that prints as an underwriter's table."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bernegger.arguments import check_prob
from pymc_bernegger.display import html_table, money
from pymc_bernegger.pricing.infinite import quantiles
from pymc_bernegger.pricing.saving import storable

_MONEY = ("expected_loss", "initial_premium")
_MEANS = ("claim_count", "loss_before_terms", "prob_attach", "prob_exhaust")


def _percent(share: float) -> str:
    if np.isnan(share):
        return ""
    if 0 < share < 1e-5:
        return "<0.001%"
    return ">99.9%" if 0.9995 <= share < 1 - 1e-9 else f"{float(f'{100 * share:.3g}'):,g}%"


def _level(level: float) -> str:
    return f"{100 * level:.8g}%"


def lines_of(name: Any) -> list[str]:
    """Break a layer's name into its cover and its annual terms, in short lines."""
    cover, *terms = str(name).split(", ")
    return [cover, *(line for term in terms for line in textwrap.wrap(term, 25))]


def _has_figures(rated: Any) -> bool:
    """Whether this still holds every figure of a rating, by layer."""
    if not isinstance(rated, xr.Dataset) or "limit" not in rated.coords:
        return False
    shapes = ({"layer"}, {"layer", "chain", "draw"})
    names = (*_MONEY, *_MEANS, "std")
    return all(name in rated and set(rated[name].dims) in shapes for name in names)


def summarise(rated: xr.Dataset, prob: float) -> pd.DataFrame:
    """Compute the result of `Rated.summary`."""
    prob = check_prob(prob)
    if "layer" in rated.coords and "layer" not in rated.dims:
        rated = rated.expand_dims("layer").assign_coords(limit=("layer", [rated["limit"].item()]))
    if not _has_figures(rated):
        raise TypeError("This needs the whole result of rate_annual or rate_profile.")

    def draws(name: str) -> np.ndarray:
        return rated[name].transpose(..., "layer").to_numpy().reshape(-1, rated.sizes["layer"])

    table = {}
    for name in _MONEY:
        table[name] = draws(name).mean(axis=0)
        if "draw" in rated.dims:
            ends = quantiles(draws(name), [(1 - prob) / 2, (1 + prob) / 2])
            table[f"{name}_lower"], table[f"{name}_upper"] = ends
    with np.errstate(invalid="ignore"):
        doubt = np.where(np.isinf(table["expected_loss"]), np.inf, draws("expected_loss").var(0))
    table["std"] = np.sqrt((draws("std") ** 2).mean(axis=0) + doubt)
    table |= {name: draws(name).mean(axis=0) for name in _MEANS}
    return pd.DataFrame(table | _by_level(rated), pd.Index(rated["layer"].to_numpy(), name="layer"))


def _by_level(rated: xr.Dataset) -> dict[str, Any]:
    if "loss_quantile" not in rated or "quantile" not in rated.dims:
        return {}
    levels = rated["quantile"].to_numpy()
    return {f"loss_{_level(p)}": rated["loss_quantile"].sel(quantile=p, drop=True) for p in levels}


class Rated(xr.Dataset):
    """The result of `rate_annual` and `rate_profile`: an xarray Dataset that prints as a table.

    ``loss_quantile`` already sums up the draws. So `quantile` leaves it out, and `to_pandas` and
    `to_dataframe` give it a column for each quantile.
    """

    __slots__ = ()

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate the posterior means, with a row for each layer.

        For a fit, the expected loss and the initial premium have equal-tailed intervals of
        probability `prob`, and ``std`` is next year's, with the doubt about the parameters.
        """
        return summarise(self, prob)

    def _flat(self) -> xr.Dataset:
        has_levels = "loss_quantile" in self and "quantile" in self.dims
        if not has_levels or len(self) == 1:
            return self
        return self.drop_dims("quantile").assign(_by_level(self))

    def to_pandas(self) -> pd.Series | pd.DataFrame:
        """Convert to pandas, with a column for each quantile."""
        return xr.Dataset.to_pandas(self._flat())

    def to_dataframe(self, dim_order: Any = None) -> pd.DataFrame:
        """Convert to a long table, with a column for each quantile unless `dim_order` has it."""
        if dim_order is not None and "quantile" in dim_order:
            return super().to_dataframe(dim_order)
        return xr.Dataset.to_dataframe(self._flat(), dim_order)

    def to_netcdf(self, *args: Any, **kwargs: Any) -> Any:
        """Save it like any Dataset. netCDF has no booleans, so ``extrapolated`` becomes 0 or 1."""
        return storable(self).to_netcdf(*args, **kwargs)

    def quantile(self, *args: Any, **kwargs: Any) -> Any:
        """Give quantiles of every variable but ``loss_quantile``."""
        others = self.drop_vars(["loss_quantile", "quantile"], errors="ignore")
        return xr.Dataset(others.data_vars, others.coords, self.attrs).quantile(*args, **kwargs)

    def _shown(self) -> pd.DataFrame:
        table, rows = self.summary(), {}
        terms = [lines_of(name) for name in table.index]
        rows["Claims a year"] = table["claim_count"].map(money)
        if (depth := max(map(len, terms))) > 1:
            rows["Loss before annual terms"] = table["loss_before_terms"].map(money)
        for name in _MONEY:
            rows[name.replace("_", " ").capitalize()] = table[name].map(money)
            if f"{name}_lower" in table:
                low, high = (table[f"{name}_{end}"].map(money) for end in ("lower", "upper"))
                rows[f"  90% interval of {name.split('_')[1]}"] = low + " to " + high
        limits = self["limit"].where(np.isfinite(self["limit"])).to_numpy()
        rows["Premium / limit"] = (table["initial_premium"] / limits).map(_percent)
        rows["Standard deviation"] = table["std"].map(money)
        rows["Chance of attaching"] = table["prob_attach"].map(_percent)
        rows["Chance of exhausting"] = table["prob_exhaust"].map(_percent)
        for name in _by_level(self):
            rows[f"{name.removeprefix('loss_')} quantile"] = table[name].map(money)
        shown = pd.DataFrame(rows).T
        heads = [(*lines, *[""] * (depth - len(lines))) for lines in terms]
        return shown.set_axis(pd.MultiIndex.from_tuples(heads), axis=1)

    def _remarks(self) -> list[str]:
        notes = [str(self.attrs["notes"])] if "notes" in self.attrs else []
        sizes = ", ".join(f"{dim}: {size:,}" for dim, size in self.sizes.items())
        return [*notes, f"An xarray Dataset ({sizes}) of {', '.join(map(str, self.data_vars))}."]

    def _printable(self) -> bool:
        return _has_figures(self) and self["std"].size > 0 and self["std"].dtype.kind == "f"

    def __repr__(self) -> str:
        if not self._printable():
            return super().__repr__()
        shown = self._shown()
        labels = [*[""] * shown.columns.nlevels, *shown.index]
        blocks = [lines := [label.ljust(max(map(len, labels))) for label in labels]]
        margin = lines.copy()
        for position, heads in enumerate(shown.columns):
            cells = [*heads, *shown.iloc[:, position]]
            width = max(map(len, cells)) + 2
            if len(lines[0]) + width > 110 and lines != margin:
                blocks.append(lines := margin.copy())
            lines[:] = [line + cell.rjust(width) for line, cell in zip(lines, cells, strict=True)]
        tables = ["\n".join(map(str.rstrip, block)) for block in blocks]
        return "\n\n".join([*tables, "\n".join(textwrap.fill(x, 100) for x in self._remarks())])

    def _repr_html_(self) -> str:
        if not self._printable():
            return super()._repr_html_()
        shown = self._shown()
        heads = ("\n".join(filter(None, lines)) for lines in shown.columns)
        return html_table(shown.itertuples(), ("", *heads), notes=self._remarks())
