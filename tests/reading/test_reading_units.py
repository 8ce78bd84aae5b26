"""Units that a workbook shows, factors, and numbers split at their own comma."""

import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt

from pymc_bernegger.reading import read_claims
from pymc_bernegger.reading.formats import Format


def xlsx(rows, path):
    book = openpyxl.Workbook()
    for i, row in enumerate(rows):
        for j, (value, code) in enumerate(row):
            book.active.cell(i + 1, j + 1, value).number_format = code
    book.save(path)


def xls(rows, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Fire")
    for i, row in enumerate(rows):
        for j, (value, code) in enumerate(row):
            sheet.write(i, j, value, xlwt.easyxf(num_format_str=code))
    book.save(path)


def ods(rows, path):
    def cell(value, code):
        if isinstance(value, str):
            text = f"<text:p>{value}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        sign = {"[$$": "USD", "[$¥": "JPY"}.get(code[:3])
        kind = "currency" if sign else "percentage" if "%" in code else "float"
        currency = f'office:currency="{sign}"' if sign else ""
        return f'<table:table-cell office:value-type="{kind}" office:value="{value}" {currency}/>'

    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = "".join(
        f"<table:table-row>{''.join(cell(*c) for c in row)}</table:table-row>" for row in rows
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Fire">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


@pytest.fixture(params=[xlsx, xls, ods])
def book(request, tmp_path):
    def write(*rows):
        cells = [[c if isinstance(c, tuple) else (c, "General") for c in row] for row in rows]
        request.param(cells, tmp_path / "book")
        return tmp_path / "book"

    return write


@pytest.fixture
def csv(tmp_path):
    def write(*lines):
        (tmp_path / "claims.csv").write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / "claims.csv"

    return write


def test_a_percentage_is_no_amount(book):
    path = book(["paid", "xs", "tiv"], [1200, 500, 90000], [98000, (0.02, "0%"), 100000])
    with pytest.raises(ValueError, match="percentage, '2%' in row 3 of 'xs', beside plain"):
        read_claims(path, "paid", deductible="xs", mpl="tiv")


def test_currencies_are_not_pooled(book):
    path = book(["id", "paid"], ["A", (1200, "[$$-409]#,##0")], ["B", (98000, "[$¥-411]#,##0")])
    with pytest.raises(ValueError, match=r"currencies differ.*row 2.*row 3"):
        read_claims(path, "paid", limit=1e5)


def test_one_unit_throughout_keeps_the_stored_values(book):
    path = book(["share", "n"], [(0.123456, "0%"), 2], [0, 3], [(1, "0%"), 1])
    assert read_claims(path, "share", weight="n").z.tolist() == [0.123456, 0, 1]


def test_a_covariate_in_two_currencies_stays_text(book):
    path = book(["paid", "value"], [1, (12, "[$$-409]0")], [5, (98, "[$¥-411]0")])
    with pytest.warns(UserWarning, match="'value' was left as text"):
        assert read_claims(path, "paid", limit=10).data["value"].str[:3].tolist() == ["12 ", "98 "]


@pytest.mark.parametrize(
    ("code", "unit"),
    [
        ("General", None),
        ("0.00E+00", None),
        ("[Red]#,##0;(#,##0)", None),
        ("[$-409]#,##0", None),
        ('_-* #,##0.00\\ _€_-;\\-* #,##0.00\\ _€_-;_-* "-"??\\ _€_-;_-@_-', None),
        ('#,##0.0,,"m"', None),
        ('0 "years"', None),
        ('_("$"* #,##0.00_);_("$"* \\(#,##0.00\\)', "$"),
        ("£#,##0", "£"),
        ("#,##0.00\\ [$€-407]", "€"),
        ("[$CHF-807]\\ #,##0", "CHF"),
        ("#,##0\\ \\C\\H\\F", "CHF"),
        ('"Fr." #,##0', "Fr"),
        ('#,##0 "TEUR"', "TEUR"),
        ('"$"#,##0,"k"', "$"),
    ],
)
def test_format_codes(code, unit):
    assert Format.of(code) == (unit and Format(unit))


def test_a_percent_sign_that_is_only_written_after_the_number():
    assert Format.of('0.0"%"').show(65).value == Format.of("0.0%").show(0.65).value == 0.65


@pytest.mark.parametrize(
    "lines",
    [
        ["id,paid,note", "A,500,", "B,1,300", "C,720,"],
        ["id,paid,note", "A,500,", "B,1,300.50", "C,720,see file", "D,80,"],
        ["id,paid,note", "1,500,", "2,12,50", "3,720,"],
        ["paid,zone,note", "500,north,", "1,300,south", "720,east,"],
        ["paid,year,ref", "500,2020,", "1,050,2021", "720,2021,7", "80,2022,"],
        ["id,paid,note", "A,500", "B,1,300", "C,720"],
    ],
)
def test_a_number_split_at_its_own_comma(csv, lines):
    with pytest.warns(UserWarning, match="split at its own comma|fewer fields") as caught:
        read_claims(csv(*lines), "paid", limit=5000)
    assert "split at its own comma in line 3:" in str(caught[0].message)


def test_small_numbers_side_by_side_are_not_split_ones(csv):
    path = csv("id,paid,xs,note", "1,250,500,", "2,1250,500,late", "3,720,100,paid", "4,5,50,")
    assert read_claims(path, "paid", limit=5000).amount.tolist() == [250, 1250, 720, 5]


@pytest.mark.parametrize("factors", [("1.050", "1.125"), ("1,050", "1,125"), ("105%", "112.5 %")])
def test_a_listing_with_a_trend(csv, factors):
    path = csv(
        "Loss;Is Open;Factor;Limit",
        f"$2,000.00;yes;{factors[0]};",
        f"$4,000.00;closed;{factors[1]};Unlimited",
    )
    claims = read_claims(path, "loss", limit="limit", threshold=1e3, open="is_open", trend="factor")
    np.testing.assert_allclose(claims.amount, [2100, 4500])
    assert (claims.open.tolist(), claims.limit.tolist()) == ([True, False], [np.inf, np.inf])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["5;€1.5"], "'trend' must be a plain number, not money"),
        (["5;1.050", "6;1,050"], "both points and commas"),
        (["5;105%", "6;110"], "percentage"),
        (["1.234;1.0512"], "'paid' is ambiguous"),
    ],
)
def test_doubtful_trends(csv, lines, message):
    with pytest.raises(ValueError, match=message):
        read_claims(csv("paid;trend", *lines), "paid", threshold=1, trend="trend")


@pytest.mark.parametrize(("cell", "remedy"), [("none", "write 0"), ("12k", "plain numbers")])
def test_text_is_told_how_to_be_written(csv, cell, remedy):
    with pytest.raises(ValueError, match=remedy) as error:
        read_claims(csv("paid;xs", "5;1", f"7;{cell}"), "paid", deductible="xs", limit=10)
    assert "read_claims" not in str(error.value)
