"""Premiums and other figures by year."""

import datetime as dt

import pandas as pd
import pytest
import xarray as xr

from pymc_bernegger.data.reading import by_year, is_by_year, read_premiums
from tests.data.tables.examples import sent, with_rows
from tests.refusals import advice, refusal

EXPECTED = {2021: 100.0, 2022: 200.0, 2023: 300.0, 2024: 600.0}
TABLE = pd.DataFrame({"Year": list(EXPECTED), "GNPI": list(EXPECTED.values())})


@pytest.fixture(params=["frame", "dict", "csv", "xlsx"])
def send(request, tmp_path):
    return lambda table: sent(table, request.param, tmp_path)


@pytest.mark.parametrize("names", [{}, {"amount": "gnpi"}, {"amount": "GNPI", "year": "YEAR"}])
def test_a_year_that_equals_the_others_is_no_total(send, names):
    premiums = read_premiums(send(TABLE[::-1].assign(Note="final", Claims=7)), **names)
    assert list(premiums.items()) == list(EXPECTED.items())
    assert premiums.index.dtype == "int64"


@pytest.mark.parametrize("label", ["Total", "Total 2021-2024", "All", None])
def test_a_total_is_set_aside(send, label):
    table = with_rows(TABLE, {"Year": label, "GNPI": 1200})
    assert read_premiums(send(table), "GNPI").to_dict() == EXPECTED
    for source in (send(table), table.set_index("Year"), table.set_index("Year")["GNPI"]):
        premiums = read_premiums(source)
        assert premiums.to_dict() == EXPECTED
        assert [rows.reason for rows in premiums.attrs["set_aside"]] == ["total"]


@pytest.mark.parametrize(
    "source",
    [
        EXPECTED,
        pd.Series(EXPECTED),
        xr.DataArray(pd.Series(EXPECTED)),
        TABLE.set_index("Year"),
        TABLE.set_index("Year").assign(**{"Claims last year": [3, 4, 5, 6]}),
        TABLE.rename(columns={"Year": "x", "GNPI": "y"})[["y", "x"]],
        {year: f"€{amount:,.2f}" for year, amount in EXPECTED.items()},
    ],
)
def test_any_container(source):
    assert is_by_year(source)
    assert by_year(source, "exposure").to_dict() == EXPECTED


def test_an_array_has_no_years():
    assert not any(map(is_by_year, [[1, 2], TABLE["GNPI"].to_numpy(), xr.DataArray([1, 2]), 5]))


@pytest.mark.parametrize("labels", [["2022/23", "2021/22"], ["2024", "2025 (estimate)"]])
def test_labels_stay_as_they_were_written(send, labels):
    source = send(pd.DataFrame({"Year": labels, "Premium": [1, 2]}))
    assert read_premiums(source).index.tolist() == labels
    assert by_year(source, "exposure").index.tolist() == labels


def test_dates_stay_dates():
    dates = [dt.date(2021, 7, 1), dt.date(2022, 7, 1)]
    assert by_year(dict.fromkeys(dates, 5), "exposure").index.tolist() == dates


@pytest.mark.parametrize("pair", [("Exposure", "Premium"), ("Premium", "On-level premium")])
def test_of_two_columns_none_is_chosen_in_silence(send, pair):
    source = send(pd.DataFrame({"Year": [2023, 2024], pair[1]: [7, 8], pair[0]: [5, 6]}))
    refusal("several_candidates", by_year, source, "exposure")
    (named,) = advice(refusal("several_candidates", read_premiums, source))
    assert read_premiums(source, **named).tolist() == [7, 8]
    assert read_premiums(source, pair[0]).tolist() == [5, 6]


def test_a_column_that_is_ignored_is_no_candidate(send):
    source = send(TABLE.assign(**{"On-level GNPI": 5, "Accounting year": TABLE["Year"] + 1}))
    assert read_premiums(source, ignore=["On-level GNPI", "accounting year"]).to_dict() == EXPECTED


def test_premiums_in_thousands_come_in_whole_units(send):
    expected = pytest.approx(1000 * TABLE["GNPI"].to_numpy())
    headed = send(TABLE.rename(columns={"GNPI": "GNPI (EUR 000)"}))
    for premiums in (read_premiums(headed), by_year(headed, "exposure")):
        assert premiums.to_numpy() == expected
        assert by_year(premiums, "exposure").to_numpy() == expected
        assert by_year(premiums.reset_index(), "exposure").to_numpy() == expected
    assert read_premiums(send(TABLE), unit=1000).to_numpy() == expected


def test_several_currencies_are_refused(send):
    source = send(TABLE.assign(Currency=["EUR", "EUR", "USD", "EUR"]))
    refusal("several_currencies", by_year, source, "exposure")
    (ignored,) = advice(refusal("several_currencies", read_premiums, source))
    assert read_premiums(source, **ignored).to_dict() == EXPECTED


def test_hidden_rows_are_refused(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx", engine="openpyxl") as writer:
        TABLE.to_excel(writer, index=False)
        writer.sheets["Sheet1"].row_dimensions[2].hidden = True
    options = advice(refusal("hidden_rows", read_premiums, path))
    assert sorted(len(read_premiums(path, **each)) for each in options) == [3, 4]


def test_two_columns_of_years(send):
    source = send(TABLE.assign(**{"Accounting year": TABLE["Year"] + 1}))
    (named,) = advice(refusal("several_candidates", read_premiums, source))
    assert read_premiums(source, **named).to_dict() == EXPECTED


def test_the_sheet_is_found_or_asked_for(tmp_path):
    sheets = {"Claims": TABLE.rename(columns={"GNPI": "Incurred"}), "Fire": TABLE}

    def write():
        with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
            for name, table in sheets.items():
                table.to_excel(writer, sheet_name=name, index=False, startrow=2)
        return tmp_path / "book.xlsx"

    assert read_premiums(write()).name == "GNPI"
    sheets["Motor"] = TABLE.assign(GNPI=5)
    for names in ({}, {"amount": "GNPI"}):
        with pytest.raises(ValueError, match=r"'Fire', 'Motor'.*sheet="):
            read_premiums(write(), **names)
    assert read_premiums(write(), sheet="Fire").to_dict() == EXPECTED


def test_ratios_may_be_in_per_cent_and_below_zero(send):
    source = send(pd.DataFrame({"Year": [2023, 2024], "Rate change": ["3%", "-2.5%"], "GNPI": 9}))
    assert by_year(source, "rate_change", ratio=True, signed=True).tolist() == [0.03, -0.025]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.assign(GNPI=[1, 0, 2, 5]), "must be above zero"),
        (TABLE.assign(GNPI=[1, None, 2, 5]), "must not be missing"),
        (TABLE.assign(GNPI=[1, "12m", 2, 5]), "not text"),
        (TABLE.assign(Year=[2021, None, 2023, 2024]), "'Year' must not be missing"),
        (TABLE.assign(Year=[2021, 2021, 2023, 2024], GNPI=7), "2021 has several rows"),
        (TABLE.assign(Year=list("abcd"), GNPI=7), "needs one column of years"),
        (TABLE.set_index("Year").T.reset_index(), "needs one column of years"),
        (TABLE[["Year"]], "needs one column of years"),
        (TABLE[["GNPI"]], "needs one column of years"),
        (TABLE[:0], "years|no rows"),
    ],
)
def test_refusals(send, table, message):
    with pytest.raises(ValueError, match=message):
        read_premiums(send(table))
