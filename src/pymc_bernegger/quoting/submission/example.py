"""A simulated submission, as untidy as a broker's: titles, totals, and valuations in columns."""

import datetime as dt
import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter import Workbook

from pymc_bernegger._base.files import ResultsFolder
from pymc_bernegger.curves.families import SwissRe
from pymc_bernegger.data.simulated import Handling, as_listed, dates_at

WORKBOOK, SUBMISSION = "submission.xlsx", "treaty.toml"

_YEARS, _FUTURE, _LOSS_RATIO, _THRESHOLD = np.arange(2017, 2027), 120e6, 0.6, 1e6
_CLAIMS_INFLATION, _VALUES_INFLATION, _GROWTH = 0.04, 0.03, 0.02
_RATE_CHANGES = {2019: -0.02, 2021: 0.04, 2022: 0.06, 2023: 0.08, 2024: 0.03, 2026: -0.02}
_BOUNDS = np.array([0, 0.5, 1, 2, 5, 10, 20, 40]) * 1e6
_PREMIUM_SHARES = np.array([0.3, 0.2, 0.17, 0.15, 0.09, 0.06, 0.03])
# The book is somewhat lighter than the market's curve that its submission names.
_TRUE_CURVE, _LEAST_LOSS = 3.3, 300e3
_VALUED = {**{f"Incurred {y}": y + 1.0 for y in range(2020, 2026)}, "Incurred 30 Sep 2026": 2026.75}

_TREATY = f"""\
# A simulated submission. Quote it with: bernegger quote {SUBMISSION}
name = "Example property per risk"
inception = 2027-01-01
basis = "losses_occurring"
currency = "EUR"
seed = 1

[claims]
file = "{WORKBOOK}"
sheet = "Large losses"
id = "Claim No"
year = "Date of loss"
threshold = "1m"
inflation = {_CLAIMS_INFLATION}

[claims.amount]  # the column of each valuation
{chr(10).join(f'{year} = "Incurred {year}"' for year in range(2020, 2026))}
2026-09-30 = "Incurred 30 Sep 2026"

[premium]
file = "{WORKBOOK}"
sheet = "Premium"
year = "Year"
amount = "GNPI"
rate_change = {{ {", ".join(f"{year} = {change}" for year, change in _RATE_CHANGES.items())} }}
inflation = {_VALUES_INFLATION}
future = "120m"

[profile]
file = "{WORKBOOK}"
sheet = "Profile"
lower = "From"
upper = "To"
premium = "Premium"
loss_ratio = {_LOSS_RATIO}

[market]
curve = "swiss_re:3"

[loadings]
sd = 0.15
brokerage = 0.1
expenses = 0.02

[[layers]]
name = "First"
terms = "3m xs 2m, AAD 1m, 4 @ 100%"
offered = "2.2m"  # the initial premium on offer

[[layers]]
name = "Second"
terms = "5m xs 5m, 2 @ 100%"
offered_rate = 0.016  # of the cedant's premium

[[layers]]
name = "Third"
terms = "10m xs 10m, 1 @ 100%"
"""


def _volume() -> np.ndarray:
    """Give each year's exposure as a share of next year's."""
    return (1 + _GROWTH) ** (_YEARS - 2027.0)


def _losses(rng: np.random.Generator) -> pd.DataFrame:
    """Simulate the profile's losses, and how they stood at each valuation."""
    final = []
    for low, high, share in zip(_BOUNDS[:-1], _BOUNDS[1:], _PREMIUM_SHARES, strict=True):
        if (mpl := (low + high) / 2) > _LEAST_LOSS:
            curve = SwissRe.curve(c=_TRUE_CURVE)
            a_year = (
                _FUTURE * share * _LOSS_RATIO / (mpl * curve.mean()) * curve.sf(_LEAST_LOSS / mpl)
            )
            sizes = rng.uniform(
                max(low, 2 * _LEAST_LOSS), high, rng.poisson(a_year * _volume().sum())
            )
            final.append(
                sizes
                * SwissRe.curve(c=_TRUE_CURVE, lower=_LEAST_LOSS / sizes).rvs(random_state=rng)
            )
    today = rng.permutation(np.concatenate(final))
    year = rng.choice(_YEARS, len(today), p=_volume() / _volume().sum())
    occurred = np.sort(year + rng.uniform(size=len(today)))
    nominal = today / (1 + _CLAIMS_INFLATION) ** (2027.5 - occurred)
    incurred = Handling(0.3, 1.5, 0.85).incurred(
        nominal, occurred, np.array(list(_VALUED.values())), rng
    )
    table = pd.DataFrame(as_listed(incurred, _THRESHOLD), columns=list(_VALUED))
    table.insert(0, "Date of loss", dates_at(occurred))
    table = table.dropna(subset=list(_VALUED)[-1:])
    table.insert(
        0,
        "Claim No",
        [f"P{date.year % 100}-{n:03}" for n, date in enumerate(table["Date of loss"], 1)],
    )
    table.insert(
        2, "Cause", rng.choice(["Fire", "Water", "Explosion"], len(table), p=[0.75, 0.15, 0.1])
    )
    return table


def _premiums() -> pd.DataFrame:
    """Give the earned premiums at their own rates. A change is half earned in its first year."""
    changes = pd.Series(_RATE_CHANGES).reindex(_YEARS, fill_value=0.0)
    written = (1 + changes).cumprod()
    earned = (written + written.shift(fill_value=1.0)) / 2 / written.iloc[-1]
    premium = _FUTURE * _volume() * earned * (1 + _VALUES_INFLATION) ** (_YEARS - 2027.0)
    return pd.DataFrame(
        {
            "Year": [*_YEARS.tolist(), "2027 (estimate)"],
            "GNPI": [*premium.round(-3), _FUTURE],
            "Rate change": [*changes, np.nan],
        }
    )


def _write_sheet(
    workbook: Workbook, name: str, title: str, table: pd.DataFrame, totals: list[str]
) -> None:
    sheet, bold = workbook.add_worksheet(name), workbook.add_format({"bold": True})
    looks = {"M": "dd/mm/yyyy", "f": "#,##0"}
    sheet.write_string(0, 0, title, bold)
    sheet.write_string(1, 0, "Simulated figures, in EUR")
    for column, (heading, values) in enumerate(table.items()):
        number = "0.0%" if heading == "Rate change" else looks.get(values.dtype.kind, "General")
        sheet.set_column(column, column, 20, workbook.add_format({"num_format": number}))
        sheet.write_string(3, column, heading, bold)
        cells: list[Any] = [None if pd.isna(value) else value for value in values]
        sheet.write_column(4, column, cells)
        if heading in totals:
            sheet.write_string(5 + len(table), 0, "Total", bold)
            sheet.write_number(5 + len(table), column, values.sum())


def write_example(folder: Path, *, overwrite: bool = False) -> list[Path]:
    """Write the workbook and its submission's file, and give their paths."""
    file = io.BytesIO()
    with Workbook(file, {"in_memory": True}) as workbook:
        workbook.set_properties({"created": dt.datetime(2026, 10, 15)})  # so that the file repeats
        losses = _losses(np.random.default_rng(1))
        _write_sheet(
            workbook, "Large losses", "Property losses above 1,000,000", losses, list(_VALUED)
        )
        _write_sheet(workbook, "Premium", "Gross net premium income, earned", _premiums(), [])
        bands = {"From": _BOUNDS[:-1], "To": _BOUNDS[1:], "Premium": _FUTURE * _PREMIUM_SHARES}
        _write_sheet(
            workbook, "Profile", "Risks by sum insured, 2027", pd.DataFrame(bands), ["Premium"]
        )
    contents = {WORKBOOK: file.getvalue(), SUBMISSION: _TREATY.encode()}
    return ResultsFolder(folder, overwrite=overwrite).write(contents, ["example"])
