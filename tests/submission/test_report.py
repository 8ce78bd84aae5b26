"""The page and the workbook, read back."""

import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg

HOSTILE = '=HYPERLINK("x")</title><script>alert(1)</script>{{ 7*7 }}$\\frac$'


class Page(HTMLParser):
    """A page's tags, addresses and text, and its tables' rows."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text, self.rows, self.in_cell = set(), [], "", [], False
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]
        self.rows += [[]] * (tag == "tr")
        self.in_cell = tag in ("td", "th")

    def handle_endtag(self, tag):
        self.in_cell = False

    def handle_data(self, data):
        self.text += data
        if self.in_cell:
            self.rows[-1].append(data)

    def figures(self, label):
        row = next(row for row in self.rows if row[0] == label)
        return np.array([float(re.sub("[,%]", "", cell).replace("−", "-")) for cell in row[1:]])


@pytest.fixture(scope="module")
def files(quoted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    quoted.to_html(folder / "quote.html")
    quoted.to_excel(folder / "quote.xlsx")
    return folder / "quote.html", folder / "quote.xlsx"


def row_of(sheet, label):
    return next(row for row in sheet.iter_rows() if row[0].value == label)


def test_the_page_has_the_quote_s_numbers_and_needs_no_network(quoted, files):
    page, table = Page(files[0]), quoted.table
    first = table.iloc[0]
    assert page.rows[1][0].startswith("3m xs 2m")
    shown = page.figures(page.rows[1][0])
    assert_allclose(
        shown[[0, 2, 3, 4]],
        first[["premium", "expected_loss", "expected_loss_lower", "expected_loss_upper"]],
        atol=0.5,
    )
    assert shown[1] == pytest.approx(100 * first["premium_on_line"], abs=0.05)
    for label, name in {
        "Burning cost": "burning_cost",
        "Developed burning cost": "developed_cost",
        "Market's expected loss": "market_loss",
    }.items():
        assert_allclose(page.figures(label), table[name], atol=0.5)
    steps = (
        "Expected loss",
        "Met by reinstatement premiums",
        "Charge for risk",
        "Brokerage",
        "Expenses",
    )
    assert_allclose(sum(map(page.figures, steps)), table["premium"], atol=2.5)
    assert_allclose(page.figures("No market"), quoted.sensitivities.loc["No market"], atol=0.5)
    assert all(note.text in page.text for note in quoted.notes)
    assert sum("a total" in row for row in page.rows) == 2
    assert all(address.startswith(("#", "data:image/")) for address in page.addresses)


def test_the_workbook_has_them_as_numbers(quoted, files):
    book = openpyxl.load_workbook(files[1], data_only=True)
    cells = row_of(book["Premium"], "Premium")[1:4]
    assert_allclose([cell.value for cell in cells], quoted.table["premium"])
    assert {cell.number_format for cell in cells} == {"#,##0"}
    claims = pd.read_excel(files[1], "Claims", engine="openpyxl", header=4)
    assert_allclose(claims["Amount"], np.sort(quoted.fit.claims.amount)[::-1])
    assert claims["Date of loss"].dtype.kind == "M"


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_a_spreadsheet_recalculates_the_premium_from_another_brokerage(quoted, files, tmp_path):
    book = openpyxl.load_workbook(files[1])
    (cell,) = [
        row[1]
        for row in book["Premium"].iter_rows()
        if row[0].value == "Brokerage" and row[1].value == 0.1
    ]
    cell.value = 0.25
    book.save(tmp_path / "changed.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [
        "soffice",
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        "done",
        "changed.xlsx",
    ]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    first = pd.read_excel(
        tmp_path / "done" / "changed.xlsx", "Quote", engine="openpyxl", header=4, nrows=3
    )
    assert_allclose(first["Premium"], quoted.table["premium"] * 0.88 / 0.73)
    assert_allclose(first["Rate on line"], quoted.table["premium_on_line"] * 0.88 / 0.73)


def test_the_same_quote_gives_the_same_files(quoted, files, tmp_path):
    quoted.to_html(tmp_path / "again.html")
    quoted.to_excel(tmp_path / "again.xlsx")
    assert [(tmp_path / f"again{path.suffix}").read_bytes() for path in files] == [
        path.read_bytes() for path in files
    ]


def test_a_user_s_text_stays_text(small, tmp_path):
    table = small["claims"]["file"].rename(columns={"loss": HOSTILE})
    table["+id"] = [f"={n}+1<b>" for n in range(len(table))]
    small["claims"] |= {"file": table, "amount": HOSTILE, "id": "+id"}
    small["layers"] += ["unlimited xs 5m, AAL 20m", "1m xs 1bn"]
    found = bg.quote(small | {"name": HOSTILE, "currency": "<i>@x"})
    found.to_html(tmp_path / "quote.html")
    found.to_excel(tmp_path / "quote.xlsx")
    page = Page(tmp_path / "quote.html")
    assert not page.tags & {"script", "b", "i"}
    assert page.text.count(HOSTILE) >= 3
    assert "<script>" not in found._repr_html_()
    assert page.text.index("priced as final") < page.text.index("Burning cost")
    cells = [
        c for sheet in openpyxl.load_workbook(tmp_path / "quote.xlsx") for row in sheet for c in row
    ]
    own = [cell for cell in cells if "HYPERLINK" in str(cell.value) or "<b>" in str(cell.value)]
    assert len(own) > len(table)
    assert {cell.data_type for cell in own} == {"s"}


def test_a_failure_leaves_the_old_file_whole(quoted, tmp_path, monkeypatch):
    (path := tmp_path / "quote.html").write_text("old")
    monkeypatch.setattr("pymc_bernegger.report.page.page_of", lambda report: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        quoted.to_html(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_deviation_that_is_charged_is_the_year_s_own_less_any_reinstatement_premiums(
    small, tmp_path
):
    layers = [{"terms": "3m xs 2m, 2 free"}, {"terms": "3m xs 2m, 2 @ 100%"}]
    bg.quote(small | {"layers": layers, "loadings": {"sd": 0.2}}).to_html(tmp_path / "a.html")
    page = Page(tmp_path / "a.html")
    gross = page.figures("Standard deviation")
    free, paid = page.figures("Standard deviation, net of reinstatement premiums")
    assert free == pytest.approx(gross[0], abs=1)
    assert 0 < paid < 0.9 * gross[1]
