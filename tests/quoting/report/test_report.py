"""The page and the workbook, read back."""

import hashlib
import shutil
import subprocess

import openpyxl
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from tests.quoting.report.reading_back import figure_in, read_page
from tests.refusals import refusal

HOSTILE = '=HYPERLINK("x")</title><script>alert(1)</script>{{ 7*7 }}$\\frac$'


@pytest.fixture(scope="module")
def files(quoted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    quoted.to_html(folder / "quote.html")
    quoted.to_excel(folder / "quote.xlsx")
    return folder / "quote.html", folder / "quote.xlsx"


def tags_of(path):
    return BeautifulSoup(path.read_text("utf-8"), "html.parser").find_all()


def test_the_page_needs_no_network(files):
    addresses = [
        tag[name] for tag in tags_of(files[0]) for name in ("src", "href") if tag.get(name)
    ]
    assert addresses
    assert all(address.startswith(("#", "data:image/")) for address in addresses)


@pytest.mark.parametrize("name", ["submission.xlsx", "treaty.toml", "link"])
@pytest.mark.parametrize("method", ["to_html", "to_excel"])
def test_a_file_that_the_quote_read_is_never_replaced(quoted, example, tmp_path, name, method):
    path = example.with_name(name)
    if name == "link":
        (path := tmp_path / name).symlink_to(example.with_name("submission.xlsx"))
    before = path.read_bytes()
    refusal("would_replace_input", getattr(quoted, method), path)
    assert path.read_bytes() == before


def test_the_report_names_the_file_as_it_was_read(small, tmp_path, monkeypatch):
    small["claims"].pop("file").to_csv(path := tmp_path / "claims.csv", index=False)
    digest = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    monkeypatch.chdir(tmp_path)
    found = bg.quote(small | {"claims": small["claims"] | {"file": "claims.csv"}})
    path.write_text("edited since")
    monkeypatch.chdir(tmp_path.parent)
    refusal("would_replace_input", found.to_html, path)
    found.to_html(tmp_path / "quote.html")
    assert digest in (tmp_path / "quote.html").read_text("utf-8")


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
    assert not {tag.name for tag in tags_of(tmp_path / "quote.html")} & {"script", "b", "i"}
    page = read_page(tmp_path / "quote.html")
    assert page.prose[0] == HOSTILE
    assert ["[claims] amount", HOSTILE] in page.tables["The submission's keys"]
    assert "<script>" not in found._repr_html_()
    cells = [
        c for sheet in openpyxl.load_workbook(tmp_path / "quote.xlsx") for row in sheet for c in row
    ]
    own = [cell for cell in cells if "HYPERLINK" in str(cell.value) or "<b>" in str(cell.value)]
    assert len(own) > len(table)
    assert {cell.data_type for cell in own} == {"s"}


def test_a_failure_leaves_the_old_file_whole(quoted, tmp_path, monkeypatch):
    (path := tmp_path / "quote.html").write_text("old")
    monkeypatch.setattr("pymc_bernegger.quoting.quote.page_of", lambda report: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        quoted.to_html(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_deviation_that_is_charged_is_the_year_s_own_less_any_reinstatement_premiums(
    small, tmp_path
):
    layers = [{"terms": "3m xs 2m, 2 free"}, {"terms": "3m xs 2m, 2 @ 100%"}]
    bg.quote(small | {"layers": layers, "loadings": {"sd": 0.2}}).to_html(tmp_path / "a.html")
    tables = read_page(tmp_path / "a.html").tables
    rows = {row[0]: row[1:] for row in tables["The steps"] + tables["What next year may bring"]}
    gross, (free, paid) = (
        [figure_in(text)[0] for text in rows[f"Standard deviation{kind}"]]
        for kind in ("", ", net of reinstatement premiums")
    )
    assert free == pytest.approx(gross[0], abs=1)
    assert 0 < paid < 0.9 * gross[1]
