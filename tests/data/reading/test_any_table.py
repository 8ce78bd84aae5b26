"""A table means the same however it arrives: as claims, as covariates and as a profile."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyarrow import parquet

import pymc_bernegger as bg
from pymc_bernegger.modelling.contracts.profile import Profile
from pymc_bernegger.modelling.formula.design import Design

TERMS = {name: name for name in ("deductible", "limit", "mpl")}
FORMATS = {"paid": '#,##0.00 "€"', "mpl": "[$€-407] #,##0", "loss_ratio": "0.0%", "trend": "0%"}


def random_table(seed):
    rng, n = np.random.default_rng(seed), 15
    return {
        "kind": rng.permutation(["wood", "steel", "béton"] * 5).tolist(),
        "paid": rng.uniform(1000, 9000, n).round(2).tolist(),
        "deductible": rng.choice([0, 100, 250], n).tolist(),
        "limit": rng.permutation([None, 9000.5, 20_000.0] * 5).tolist(),
        "mpl": rng.integers(30_000, 10**10, n).tolist(),
        "from": rng.choice([500, 1000], n).tolist(),
        "open": rng.permutation([True, False, False] * 5).tolist(),
        "trend": rng.uniform(1, 1.5, n).round(3).tolist(),
        "premium": rng.uniform(10, 900, n).round(2).tolist(),
        "loss_ratio": rng.uniform(0.3, 0.9, n).round(3).tolist(),
        "year": rng.integers(1900, 2020, n).tolist(),
        "zone": rng.permutation([1.0, 2.5, 10.0] * 5).tolist(),
    }


def exact(table, kind):
    return {
        name: [kind(str(x)) if type(x) is float else x for x in column]
        for name, column in table.items()
    }


def arrow(table, text):
    columns = {name: pa.array(column) for name, column in exact(table, Decimal).items()}
    columns |= {"kind": text(columns["kind"]), "deductible": columns["deductible"].cast("uint8")}
    return pa.table(columns)


def encoded(table):
    result = arrow(table, pa.Array.dictionary_encode)
    position = result.column_names.index("year")
    return result.set_column(position, "year", result["year"].dictionary_encode())


def backed(table):
    return table.to_pandas(types_mapper=pd.ArrowDtype)


def workbook(table, path):
    book = openpyxl.Workbook()
    for row in [list(table), *zip(*table.values(), strict=True)]:
        book.active.append(row)
    for header, *cells in book.active.columns:
        for cell in cells:
            cell.number_format = FORMATS.get(header.value, "General")
    book.save(path)


def as_shown(table, path):
    frame = pd.DataFrame(table)
    frame["paid"] = frame["paid"].map("€{:,.2f}".format)
    frame["loss_ratio"] = frame["loss_ratio"].map("{:.1%}".format)
    frame["limit"] = frame["limit"].astype(object).where(frame["limit"].notna(), "unlimited")
    frame.to_csv(path, index=False)


IN_MEMORY = {
    "dict": dict,
    "decimals": lambda t: exact(t, Decimal) | {"year": [Decimal(t["year"][0]), *t["year"][1:]]},
    "fractions": lambda t: exact(t, Fraction),
    "pandas": pd.DataFrame,
    "objects": lambda t: pd.DataFrame(t, dtype=object),
    "nullable": lambda t: pd.DataFrame(t).convert_dtypes(),
    "pandas with arrow": lambda t: pd.DataFrame(t).convert_dtypes(dtype_backend="pyarrow"),
    "large_string": lambda t: backed(arrow(t, lambda x: x.cast(pa.large_string()))),
    "string_view": lambda t: backed(arrow(t, lambda x: x.cast(pa.string_view()))),
    "dictionary": lambda t: backed(encoded(t)),
    "arrow": encoded,
    "dict of arrow": lambda t: dict(zip(t, encoded(t).columns, strict=True)),
    "polars": pl.DataFrame,
    "polars categorical": lambda t: pl.DataFrame(t).cast({"kind": pl.Categorical}),
    "polars decimal": lambda t: pl.from_arrow(arrow(t, lambda x: x)),
    "xarray": lambda t: xr.Dataset.from_dataframe(pd.DataFrame(t)),
}
FILES = {
    "csv": lambda t, path: pd.DataFrame(t).to_csv(path, index=False),
    "german csv": lambda t, path: pd.DataFrame(t).to_csv(path, index=False, sep=";", decimal=","),
    "csv as shown": as_shown,
    "workbook": workbook,
    "parquet": lambda t, path: pd.DataFrame(t).to_parquet(path),
    "parquet with arrow": lambda t, path: IN_MEMORY["pandas with arrow"](t).to_parquet(path),
    "parquet of dictionaries": lambda t, path: parquet.write_table(encoded(t), path),
    "parquet of polars": lambda t, path: IN_MEMORY["polars categorical"](t).write_parquet(path),
}


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("way", [*IN_MEMORY, *FILES])
def test_a_table_means_the_same_however_it_arrives(way, seed, tmp_path):
    table = random_table(seed)
    terms = {name: name for name in ("deductible", "limit", "mpl", "open", "trend")}
    if way in FILES:
        FILES[way](table, given := tmp_path / "table")
        claims = bg.read_claims(given, "paid", threshold="from", **terms)
    else:
        given = IN_MEMORY[way](table)
        claims = bg.Claims("paid", threshold="from", data=given, **terms)
    x = {name: np.array(column, float) for name, column in table.items() if name != "kind"}

    assert_allclose(claims.z, (x["paid"] + x["deductible"]) / x["mpl"], rtol=1e-14)
    assert_allclose(claims.threshold, x["from"] * x["trend"], rtol=1e-14)
    assert_allclose(claims.upper, np.fmin((x["limit"] + x["deductible"]) / x["mpl"], 1), rtol=1e-14)
    assert_array_equal(claims.open, table["open"])

    design = Design.build("kind + year + loss_ratio + (1 | zone)", claims.data, claims.weight)
    assert design.fixed.columns == ("kind[steel]", "kind[wood]", "year", "loss_ratio")
    assert design.groups == {"zone": ("1", "2.5", "10")}
    kind = np.array(table["kind"])
    expected = np.column_stack([kind == "steel", kind == "wood", x["year"], x["loss_ratio"]])
    assert_allclose(design.fixed.matrix(claims.data), expected, rtol=1e-14)

    profile = Profile.read(given)
    x["limit"][np.isnan(x["limit"])] = np.inf
    for name in ("mpl", "premium", "loss_ratio", "deductible", "limit"):
        assert_allclose(getattr(profile, name), x[name], rtol=1e-14)
    assert_allclose(design.fixed.matrix(profile.frame), expected, rtol=1e-14)


@pytest.mark.parametrize("way", [*IN_MEMORY, *FILES])
def test_a_gap_in_a_covariate_is_found_however_it_arrives(way, tmp_path):
    table = random_table(3)
    table["kind"][4] = None
    if way in FILES:
        FILES[way](table, tmp_path / "table")
        claims = bg.read_claims(tmp_path / "table", "paid", **TERMS)
    else:
        claims = bg.Claims("paid", **TERMS, data=IN_MEMORY[way](table))
    with pytest.raises(ValueError, match=f"'kind' is missing.*row {claims.index[4]} "):
        Design.build("kind", claims.data, claims.weight)


def test_an_order_that_someone_chose_is_kept():
    levels = ["wood", "steel", "béton"]
    table = pl.DataFrame(random_table(1)).cast({"kind": pl.Enum(levels)})
    for given in (table, backed(pa.Table.from_pandas(table.to_pandas()))):
        claims = bg.Claims("paid", **TERMS, data=given)
        design = Design.build("kind", claims.data, claims.weight)
        assert design.fixed.columns == ("kind[steel]", "kind[béton]")


def test_the_labels_of_a_data_array_must_agree():
    paid = pd.Series({"a": 1.0, "b": 2.0})
    for amount in (paid, xr.DataArray(paid)):
        with pytest.raises(ValueError, match="labels of 'mpl'"):
            bg.Claims(amount, mpl=xr.DataArray(10 * paid[::-1]))
    claims = bg.Claims("paid", mpl="mpl", data={"paid": xr.DataArray(paid), "mpl": [10, 40]})
    assert (claims.index.tolist(), claims.z.tolist()) == (["a", "b"], [0.1, 0.05])
