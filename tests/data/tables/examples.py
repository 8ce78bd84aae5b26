"""A listing and a profile whose prices are known, and the ways in which they can arrive."""

import numpy as np
import pandas as pd

import pymc_bernegger as bg

LISTING = pd.DataFrame(
    {
        "Claim No": ["A1", "A2", "A3", "A4", "A5", "A6"],
        "Year": [2020, 2020, 2021, 2022, 2022, 2023],
        "Incurred": [1.5e6, 4e6, 2.6e6, 1.2e6, 6e6, 3.1e6],
    }
)
BURN = 1_675_000
PROFILE = pd.DataFrame({"mpl": [1.5e6, 3.5e6, 7.5e6, 20e6], "premium": [9e5, 7e5, 5e5, 3e5]})
COST = 406_123


def burn(claims):
    """The mean cost of 3m xs 2m over the listing's four years."""
    return claims.weight @ np.clip(claims.amount - 2e6, 0, 3e6) / 4


def cost(profile, **columns):
    """The cost of 4m xs 1m under Swiss Re's curve with c = 3."""
    rated = bg.rate_profile(
        profile, bg.Layer(1e6, 4e6), bg.SwissRe.curve(c=3), quantiles=[], **columns
    )
    return round(rated["expected_loss"].item())


def with_rows(table, *rows):
    return pd.concat([table, pd.DataFrame(list(rows))], ignore_index=True)


def sent(table, way, folder):
    """Give a table as a DataFrame or a dict, or write it to a file."""
    if way in ("frame", "dict"):
        return table if way == "frame" else table.to_dict("list")
    path = folder / f"table.{way}"
    write = {"csv": table.to_csv, "xlsx": table.to_excel, "parquet": table.to_parquet}[way]
    write(path, index=False)
    return path


def claims_of(source, amount="Incurred", **options):
    options = {"threshold": 1e6} | options
    if isinstance(source, pd.DataFrame | dict):
        return bg.Claims(amount, data=source, **options)
    return bg.read_claims(source, amount, **options)
