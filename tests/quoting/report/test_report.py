"""The page and the workbook, read back."""

import hashlib
import re
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pymc_bernegger as bg
from tests.quoting.report.reading_back import (
    JARGON,
    calculator,
    figure_in,
    read_page,
    read_workbook,
    soup_of,
)
from tests.refusals import refusal

HOSTILE = '=HYPERLINK("x")</title><script>alert(1)</script>{{ 7*7 }}$\\frac$'


@pytest.fixture(scope="module")
def files(quoted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    quoted.to_html(folder / "quote.html")
    quoted.to_excel(folder / "quote.xlsx")
    return folder / "quote.html", folder / "quote.xlsx"


def tags_of(path):
    return soup_of(path).find_all()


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


def test_the_same_quote_gives_the_same_files(quoted, files, tmp_path):
    quoted.to_html(tmp_path / "again.html")
    quoted.to_excel(tmp_path / "again.xlsx")
    assert [(tmp_path / f"again{path.suffix}").read_bytes() for path in files] == [
        path.read_bytes() for path in files
    ]


def test_a_user_s_text_stays_text(small, tmp_path, monkeypatch):
    monkeypatch.setattr("pymc_bernegger.quoting.pricing._MOST_DRAWS", 1000)
    table = small["claims"]["file"].rename(columns={"loss": HOSTILE})
    table["+id"] = [f"={n}+1<b>" for n in range(len(table))]
    small["claims"] |= {"file": table, "amount": HOSTILE, "id": "+id"}
    reasons = [HOSTILE, "<r><t>a & b</t></r>", "http://a.example"]
    small["claims"]["exclude"] = dict(zip(table["+id"], reasons, strict=False))
    small["layers"] += ["unlimited xs 5m, AAL 20m", {"terms": "1m xs 1bn", "name": HOSTILE}]
    found = bg.quote(small | {"name": HOSTILE, "currency": "<i>@x"})
    found.to_html(tmp_path / "quote.html")
    found.to_excel(tmp_path / "quote.xlsx")
    assert not {tag.name for tag in tags_of(tmp_path / "quote.html")} & {"script", "b", "i"}
    page = read_page(tmp_path / "quote.html")
    assert page.prose[0] == HOSTILE
    assert ["[claims] amount", HOSTILE] in page.tables["The submission's keys"]
    assert page.tables["The quote (<i>@x)"][0][-1] == f"{HOSTILE}\n1m xs 1bn"
    assert [row[-1] for row in page.tables["Excluded claims (<i>@x)"][1:]] == reasons
    excluded = read_workbook(tmp_path / "quote.xlsx").tables["Excluded claims (<i>@x)"][1:]
    assert [(row[-1].value, row[-1].hyperlink) for row in excluded] == [(x, None) for x in reasons]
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
    assert free == gross[0]
    assert 0 < paid < 0.9 * gross[1]


def test_a_claim_that_a_formula_would_misstate_keeps_its_value(small, tmp_path, monkeypatch):
    """A limit that stays as stated caps a trended claim, and a long listing has few formulas."""
    monkeypatch.setattr("pymc_bernegger.quoting.report.as_if._LIVE_CLAIMS", 30)
    table = small["claims"]["file"]
    small["claims"] |= {"file": table.assign(loss=table["loss"].clip(upper=4e6)), "limit": "4m"}
    small["claims"] |= {"inflation": 0.03, "trend_limits": False}
    (found := bg.quote(small)).to_excel(path := tmp_path / "quote.xlsx")
    *_, (_, _, cell) = read_workbook(path).tables["Each year's cost as if next year"]
    value_of = calculator(book := openpyxl.load_workbook(path))
    assert book[cell.parent.title][cell.coordinate].data_type == "f"
    today = (table["loss"] * 1.03 ** (2025 - table["year"])).clip(upper=4e6)
    by_hand = (today - 2e6).clip(0).sum() / len(found.experience.development)
    assert value_of(cell.parent.title, cell.coordinate) == pytest.approx(by_hand)


def test_an_excluded_claim_that_cannot_be_read_is_still_named_with_its_reason(small, tmp_path):
    table = small["claims"]["file"].assign(No=lambda x: x.index + 100)
    table.loc[3, "loss"] = -1.0
    small["claims"] |= {"file": table, "id": "No", "exclude": {"103": "Booked in error"}}
    bg.quote(small).to_html(tmp_path / "quote.html")
    _, row = read_page(tmp_path / "quote.html").tables["Excluded claims"]
    assert row == ["103", "–", "–", "Booked in error"]


def test_claims_that_contradict_a_benchmark_are_told_plainly_and_in_full(small, tmp_path):
    found = bg.quote(small | {"model": {}, "market": {"pareto": 6}})
    assert [note.code for note in found.caveats] == ["market_contradicted"]
    assert "Benchmark" in repr(found)
    assert not JARGON.search(repr(found))
    found.to_html(tmp_path / "quote.html")
    assert "times the market's" in soup_of(tmp_path / "quote.html").select_one(".appendix").text


@pytest.mark.parametrize(
    ("sizes", "labels"),
    [
        ({"lower": [0, 2e6], "upper": [2e6, 1e7]}, ["0 to 2,000,000", "2,000,000 to 10,000,000"]),
        (
            {"mpl": [1.5e6, 2e6] * 10 + [6e6] * 20},
            ["1,000,000 to 2,000,000", "5,000,000 to 10,000,000"],
        ),
    ],
    ids=["bands", "risks"],
)
def test_the_cost_by_band_names_the_bands_and_adds_up_a_list_of_risks(sizes, labels, tmp_path):
    risks = pd.DataFrame(sizes).assign(loss_ratio=0.6, premium=lambda x: 2e5 / len(x))
    profile = {"file": risks} | {name: name for name in sizes}
    submission = {"inception": "2027-01-01", "profile": profile, "layers": ["3m xs 2m"]}
    bg.quote(submission | {"market": {"curve": "swiss_re:3"}}).to_excel(tmp_path / "quote.xlsx")
    _, *rows = read_workbook(tmp_path / "quote.xlsx").tables["Each layer's expected loss by band"]
    cost = pytest.approx(6e4 * np.ptp(bg.SwissRe.curve(c=3).exposure(np.array([2, 5]) / 6)))
    assert [[cell.value for cell in row] for row in rows] == [
        [labels[0], 1e5, 0],
        [labels[1], 1e5, cost],
        ["Total", 2e5, cost],
    ]


def test_a_premium_with_a_large_error_is_shown_to_fewer_digits(quoted):
    rated = quoted.rated.assign(premium_mcse=quoted.rated["premium"] * [0.1, 0.001, 0.001])
    printed = repr(bg.Quote(replace(quoted._priced, rated=rated))).splitlines()
    (shown,) = [line.split()[1:] for line in printed if re.match(r"Premium +\d", line)]
    rounded = zip(quoted.table["premium"], (2, 3, 3), strict=True)
    assert shown == [f"{float(f'{x:.{digits}g}'):,.0f}" for x, digits in rounded]
