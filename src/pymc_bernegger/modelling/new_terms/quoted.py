"""The result of `expected_claim`: a DataArray of the draws, which a notebook shows as a table."""

import math
from typing import Any

import numpy as np
import xarray as xr

from pymc_bernegger._base.display import html_table, money
from pymc_bernegger._base.labels import storable
from pymc_bernegger.modelling.new_terms.infinite import quantiles

_MOST_ROWS = 20  # as many as a screen shows


class Quoted(xr.DataArray):
    """Draws of a price, which a notebook shows as a table."""

    __slots__ = ()

    def to_netcdf(self, *args: Any, **kwargs: Any) -> Any:
        """Save it like any DataArray. Labels that are no numbers become text."""
        plain = storable(self.to_dataset(name="values"))["values"]
        plain.name = self.name
        return plain.to_netcdf(*args, **kwargs)

    def _repr_html_(self) -> str:
        # What is left after selecting or comparing is no longer a price, and shows as usual.
        is_price = self.name == "expected_claim" and "share_paid" in self.coords and self.size
        if not (is_price and self.dims[:2] == ("chain", "draw") and self.dtype.kind == "f"):
            return super()._repr_html_()
        table = self if self.ndim == 3 else self.expand_dims(terms=[""], axis=-1)
        last, terms = table.dims[-1], [n for n in ("deductible", "limit") if n in self.coords]
        rows = []
        for place in range(min(table.shape[-1], _MOST_ROWS)):
            one = table[..., place]
            draws = one.to_numpy().reshape(-1, 1)
            ends = " to ".join(map(money, quantiles(draws, [0.05, 0.95])[:, 0]))
            amounts = (one[name].item() for name in terms)
            asked = (money(amount) if amount < math.inf else "none" for amount in amounts)
            shares = one["share_paid"].to_numpy().mean(), one["cost_change"].to_numpy().mean()
            mean = money(draws.mean())
            if np.isinf(draws.mean()):
                mean += f" (median {money(quantiles(draws, [0.5]).item())})"
            figures = (
                mean,
                ends,
                f"{shares[0]:.1%}",
                "" if np.isnan(shares[1]) else f"{shares[1]:+.1%}",
            )
            rows.append([one[last].item(), *asked, *figures])
        head = ["", *terms, "expected claim", "90% interval", "claims paid", "change in cost"]
        sizes = ", ".join(f"{dim}: {size:,}" for dim, size in self.sizes.items())
        notes = [self.attrs[name] for name in ("mix", "assumption") if name in self.attrs]
        notes += self.attrs.get("notes", ())
        cut = f" These are its first {_MOST_ROWS} rows." if table.shape[-1] > _MOST_ROWS else ""
        return html_table(rows, head, notes=[*notes, f"An xarray DataArray ({sizes}).{cut}"])
