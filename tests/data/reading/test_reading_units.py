"""Units that a workbook shows, and factors."""

import numpy as np
import pytest

from pymc_bernegger.data.reading import read_claims
from pymc_bernegger.data.reading.workbooks import Format
from tests.data.reading.workbooks import WRITERS, Page


@pytest.fixture(params=WRITERS)
def book(request, tmp_path):
    return lambda *rows: request.param(tmp_path / "book", Page("Fire", rows))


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
def test_ambiguous_trends(csv, lines, message):
    with pytest.raises(ValueError, match=message):
        read_claims(csv("paid;trend", *lines), "paid", threshold=1, trend="trend")


@pytest.mark.parametrize(("cell", "remedy"), [("none", "write 0"), ("12k", "plain numbers")])
def test_text_is_told_how_to_be_written(csv, cell, remedy):
    with pytest.raises(ValueError, match=remedy) as error:
        read_claims(csv("paid;xs", "5;1", f"7;{cell}"), "paid", deductible="xs", limit=10)
    assert "read_claims" not in str(error.value)
