"""Reading a file whose columns are not known, and reading claims in two steps."""

import openpyxl
import pytest

import pymc_bernegger as bg
from pymc_bernegger.data.reading import read_listing, read_sheets
from pymc_bernegger.data.tables.problems import Reason, SetAside
from tests.data.tables.examples import LISTING, sent, with_rows


def test_each_sheets_header_is_found_below_its_title(tmp_path):
    sheets = {
        "Losses": [
            ["Large losses"],
            ["Cedant:", "ACME"],
            [],
            ["No", None, "Incurred"],
            [None, None, 2023, 2024],
            ["A1", "fire", 5, 7],
            [],
            ["Total", None, 5, 7],
        ],
        "Premium": [["Cedant", "ACME"], ["Year", "GNPI"], [2023, 100], [2024, "110"]],
        "Words": [["Class", "Region"], ["Fire", "North"]],
        "Empty": [],
    }
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    found = {sheet.name: sheet.frame for sheet in read_sheets(path)}
    assert list(found) == ["Losses", "Premium", "Words"]
    assert found["Losses"]["Incurred 2024"].to_dict() == {6: 7, 8: 7}
    assert found["Premium"].to_dict("list") == {"Year": [2023, 2024], "GNPI": [100, 110]}
    assert list(found["Words"].columns) == ["Class", "Region"]


@pytest.mark.parametrize("way", ["csv", "parquet"])
def test_any_other_file_is_one_sheet(tmp_path, way):
    (sheet,) = read_sheets(sent(LISTING, way, tmp_path))
    assert (sheet.name, sheet.frame.to_dict("list")) == (None, LISTING.to_dict("list"))


def test_claims_from_a_checked_table_with_a_computed_column(tmp_path):
    path = sent(with_rows(LISTING, {"Claim No": "Total", "Incurred": 18.4e6}), "csv", tmp_path)
    columns = {"amount": "Incurred", "threshold": 1e6}
    table = read_listing(path, columns)
    assert table.set_aside == (SetAside(Reason.TOTAL, (8,)),)
    trend = 2024.0 - table.frame["Year"]
    claims = bg.Claims(**columns, trend="Trend", data=table.assign({"Trend": trend}))
    assert claims.amount.tolist() == (LISTING["Incurred"] * (2024 - LISTING["Year"])).tolist()
    with pytest.raises(ValueError, match=r"(?s)row 7 \(0\).*the lines of table.csv"):
        bg.Claims(**columns, trend=trend - 1, data=table)
