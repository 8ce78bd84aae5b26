import gzip
from datetime import date
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pymc_bernegger import Profile
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.reading import cells, read_claims, read_table
from pymc_bernegger.data.tables.problems import Reason, SetAside
from pymc_bernegger.data.tables.wanted import Role, Wanted
from tests.data.reading.helpers import read_frame
from tests.refusals import advice, refusal

CLEAN = "id,paid,limit,Région\nA,1234.5,5000,Zürich\nB,80,5000,NA\nC,20000.25,50000,Bâle\n"
EXPECTED = pd.DataFrame(
    {
        "id": ["A", "B", "C"],
        "paid": [1234.5, 80, 20000.25],
        "limit": [5000.0, 5000, 50000],
        "Région": ["Zürich", "NA", "Bâle"],
    }
)


@pytest.fixture
def write(tmp_path):
    def write(content, encoding="utf-8"):
        path = tmp_path / "claims.dat"
        if isinstance(content, dict):
            book = openpyxl.Workbook()
            for name, rows in content.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        else:
            path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return write


def assert_clean(path, **options):
    table = read_frame(path, ["paid", "limit"], **options)
    assert_frame_equal(table.reset_index(drop=True), EXPECTED)


def test_claims_equal_those_made_directly(write):
    claims = read_claims(write(CLEAN), "paid", deductible=100, limit="limit", ground_up=True)
    data = EXPECTED.set_axis([2, 3, 4])
    assert claims == Claims("paid", deductible=100, limit="limit", ground_up=True, data=data)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_byte_order_marks(write, encoding):
    assert_clean(write("\ufeff" + CLEAN, encoding))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_without_a_mark(write, encoding):
    error = refusal("encoding_unclear", assert_clean, path := write(CLEAN, encoding))
    assert_clean(path, **advice(error)[0])


def test_a_mark_outranks_the_stated_encoding(write):
    assert_clean(write(CLEAN, "utf-16"), encoding="cp1250")


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n,,,\n"),
        CLEAN.replace("paid,limit", ' PAID\xa0,"Limit\n"'),
        CLEAN.replace("ü", "u\u0308").replace("é", "e\u0301"),
        CLEAN.rstrip() + "\x1a",
        '"Fire" "2024"\n' + CLEAN,
        "sep=:\n" + CLEAN.replace(",", ":"),
        "Paid\nFire claims; all regions, 2024\n\n" + CLEAN,
    ],
)
def test_layouts(write, text):
    assert_clean(write(text))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1'234.50", 1234.5),
        ("1’234.50", 1234.5),
        ("1.234,50", 1234.5),
        ("1 234,50", 1234.5),
        ("1\u202f234,50\xa0€", 1234.5),
        ("$1,234.50", 1234.5),
        ("CHF 1'234.–", 1234),
        ("Fr. 12.50", 12.5),
        ("1.234,- EUR", 1234),
        ("1.234.567", 1234567),
        ("₹12,34,567.5", 1234567.5),
        ("0,123", 0.123),
        ("12.5 TND", 12.5),
        ('="12.5"', 12.5),
        ("-   €", 0),
        ("$ -", 0),
        ("1,5E+03", 1500),
        ("(1,234.50)", -1234.5),
        ("($12.5)", -12.5),
        ("-£12", -12),
        ("12,5-", -12.5),
        ("−3", -3),
        ("１２", 12),
        ("12.5%", 0.125),
        ("0.30000000000000004", 0.1 + 0.2),
    ],
)
def test_numbers(write, cell, value):
    table = read_frame(write(f"paid;other\n{cell};{cell}\n"), ["paid"])
    assert table.iloc[0].tolist() == [value, value]


@pytest.mark.parametrize("cell", ["12k", "5 TEUR", "1,23,4", "12 34", "1-2", "01.02.2024", "#N/A"])
def test_text_is_a_bad_row_at_its_line(write, cell):
    path = write(f'Title\n\nid;paid\n"A\nand more";7\n\nB;{cell}\nC;9\n')
    with pytest.raises(ValueError, match=rf"not text.*row 7 \('{cell}'\)"):
        read_claims(path, "paid", limit=100)
    claims = read_claims(path, "paid", limit=100, invalid="drop")
    assert (claims.index.tolist(), claims.dropped.index.tolist()) == ([4, 8], [7])


def test_an_ambiguous_number_needs_decimal(write):
    path = write("paid;version\n950;1.2\n1.234;1.3\n")
    with pytest.raises(ValueError, match=r"'1.234' in line 3.*decimal="):
        read_frame(path, ["paid"])
    assert read_frame(path, ["paid"], decimal=",").paid.tolist() == [950, 1234]
    assert read_frame(path, ["paid"], decimal=".").paid.tolist() == [950, 1.234]


def test_other_cells_settle_a_number(write):
    table = read_frame(write("paid;limit\n1.234;5.000\n9,5;5.000\n"), ["paid", "limit"])
    assert table.to_numpy().tolist() == [[1234, 5000], [9.5, 5000]]
    assert read_frame(write('paid,x\n"1,234",0.5\n'), ["paid"]).paid.tolist() == [1234]
    table = read_frame(write("paid,limit\n0.125,5.000\n"), ["paid", "limit"])
    assert table.to_numpy().tolist() == [[0.125, 5]]


@pytest.mark.parametrize(
    "text",
    [
        "paid,limit,section\n1.234,20000,1.2\n950,20000,3.1\n",
        "paid,limit,month\n1.234,20000,01.2024\n",
        "paid;limit\n1.234;20000.0\n950;20000.0\n",
        "paid;limit\n1,234;20000,5\n",
        'paid,limit,x,y\n"1,234",20000,0.5,"0,5"\n',
    ],
)
def test_decimals_elsewhere_do_not_shrink_an_amount_a_thousandfold(write, text):
    assert "'paid'" in refusal("decimal_unclear", read_frame, write(text), ["paid", "limit"]).rule


def test_an_ambiguous_covariate_stays_text(write):
    table = read_frame(write("paid;latitude\n1.234,5;47.376\n"), ["paid"])
    assert table.latitude.tolist() == ["47.376"]


def test_covariates(write):
    text = "paid;zip;size;year;code\n1,5;01067;1.200,5;2020;12E3\n2;80331;n/a;2021;14E2\n"
    expected = {
        "paid": [1.5, 2],
        "zip": ["01067", "80331"],
        "size": [1200.5, np.nan],
        "year": [2020, 2021],
        "code": ["12E3", "14E2"],
    }
    assert read_frame(write(text), ["paid"]).equals(pd.DataFrame(expected, index=[2, 3]))


def set_aside(path):
    return read_table(path, [Wanted("paid", Role.AMOUNT)]).set_aside


def test_notes_and_repeated_headers_are_set_aside(write):
    text = CLEAN.replace("B,", "ID,Paid,Limit,Région\n# checked\nB,") + "\nExported on Monday\n"
    assert_clean(path := write(text))
    assert set_aside(path) == (SetAside(Reason.CLUTTER, (3, 4, 8)),)


@pytest.mark.parametrize("as_workbook", [False, True])
@pytest.mark.parametrize(
    "above",
    [
        ["Z", 5, 10, "Bern"],
        ["Z", "€5.50", 10, "Bern"],
        ["Z", -5, "", ""],
        ["", 5, "", ""],
        ["Z", 2024, 5000, "Bern"],
    ],
)
def test_a_claim_above_the_header_is_refused(write, above, as_workbook):
    rows = [["Fire claims"], above, [], list(EXPECTED), *EXPECTED.values.tolist()]
    text = "\n".join(",".join(map(str, row)) for row in rows)
    path = write({"Fire": rows} if as_workbook else text)
    error = refusal("rows_above_header", assert_clean, path)
    assert advice(error) == [{"header": 4}]
    assert_clean(path, header=4)


@pytest.mark.parametrize(
    "title",
    [
        "Threshold:,50",
        "Threshold,50",
        ",2024",
        "Total,21314.75,60000",
        "1,2,3,4",
        "Date,31.12.2024",
    ],
)
def test_a_title_with_a_number_is_set_aside_quietly(write, title):
    path = write(
        f"{title}\n{CLEAN}".replace("A,", "A-1,").replace("B,", "B-2,").replace("C,", "C-3,")
    )
    assert read_frame(path, ["paid"]).paid.tolist() == EXPECTED.paid.tolist()
    assert set_aside(path) == (SetAside(Reason.TITLE, (1,)),)


def test_the_text_above_the_header_is_kept(write):
    rows = [["Cedant:", "ACME"], [], [None, "EUR 000"], ["id", "paid", "limit"], ["A", 5, 9]]
    table = read_table(write({"Fire": rows}), [Wanted("paid", Role.AMOUNT)])
    assert table.titles == ("Cedant: ACME", "EUR 000", "Fire")
    rows[2], rows[3][0] = ["id", "In thousands"], None  # Now it is a merged heading.
    table = read_table(write({"Fire": rows}), [Wanted("paid", Role.AMOUNT)])
    assert table.titles == ("Cedant: ACME", "In thousands", "Fire")


def test_a_stated_header_is_taken_over_a_wider_one(write):
    path = write("paid,limit,year,zone\n7,9,2020,N\n\npaid,limit\n5,9\n")
    assert read_frame(path, ["paid"], header=4).paid.tolist() == [5]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("paid,limit\n", {}, "no rows"),
        ("payd,limit\n1,2\n", {}, "Did you mean 'payd'"),
        ("id,Paid (EUR),limit\n1,2,3\n", {}, r"Did you mean 'Paid \(EUR\)'"),
        ("paid,limit\n1,9\nlimit,paid\n9,2\n", {}, "Another table.*line 3"),
        ("paid,limit,mpl\n1,9,20\npaid,mpl,limit\n2,20,9\n", {}, "Another table.*line 3"),
        ("paid,limit\n1,9\n2,9\n\nyear,premium\n2020,50\n", {}, "Another table.*line 5"),
        ("paid,limit,zone,kind\n1,9,a,b\npaid,limit,kind,zone\n2,9,b,a\n", {}, "Another table"),
        (CLEAN.encode() + b"D,5,10,Gen\xe8ve\n", {}, "encoding is unclear"),
        ("Paid,PAID,limit\n1,2,3\n", {}, "2 columns named"),
        ("paid,limit\n1,234.5,5000\n", {}, "more fields.*line 2"),
        ("paid,limit,note\n1,9,\n2,9,\n1,234.5,5000,\n", {}, "more fields.*line 4"),
        ("paid,limit\n1,9\n2\n", {}, "fewer fields.*line 3"),
        ('paid,limit,note\n1,9,"a\n', {}, "quote that opens in line 2"),
        ('paid,limit,note\n1,9,"\n2,9,"\n3,9,x\n', {}, "quote that opens in line 2"),
        ("paid;limit\n1.5;9\n2,5;9\n", {}, "mixes.*line 2.*line 3"),
        ("paid;limit\n1.5;9\n", {"decimal": ","}, "does not go with"),
        ("paid;limit\n€1;9\n$2;9\n", {}, "currencies differ"),
        ("paid;limit\n€1;CHF 9\n", {}, "currencies differ"),
        ("paid;limit\n100;5%\n", {}, "percentage"),
        (CLEAN, {"decimal": "comma"}, "decimal must"),
        (CLEAN, {"encoding": "ascii"}, "encoding is unclear: line 1"),
        (CLEAN, {"encoding": "hex"}, "not known"),
        (b"\xff\xfe\0\0", {}, "empty"),
        pytest.param("a" * 200_000, {}, "a field of over", id="long field"),
        (CLEAN, {"header": 9}, "no header in line 9"),
        (CLEAN, {"header": 0}, "from 1"),
        (CLEAN, {"hidden": True}, "hidden must"),
        (CLEAN, {"encoding": "ansi?"}, "not known"),
        (CLEAN, {"sheet": 0}, "for workbooks"),
        (CLEAN, {"totals": [9]}, "no data there"),
        (gzip.compress(b"paid", mtime=0), {}, "Unpack"),
        (b"PK\x03\x04 cut off", {}, "cannot be read as a workbook"),
        (b"PAR1\x15 cut off", {}, "damaged Parquet"),
    ],
)
def test_refusals(write, content, options, message):
    with pytest.raises(ValueError, match=message):
        read_frame(write(content), ["paid", "limit"], **options)


def test_only_local_files_of_bounded_length(write, monkeypatch):
    assert refusal("not_local", read_frame, "scheme://claims.csv", ["paid"]).argument == "path"
    monkeypatch.setattr(cells, "MAX_ROWS", 10)
    assert len(read_frame(write("Title\npaid\n" + "1\n" * 10), ["paid"])) == 10
    for rows in (11, 200):
        with pytest.raises(ValueError, match="at most 10 "):
            read_frame(write("paid\n" + "1\n" * rows), ["paid"])
    bands = pd.DataFrame({"mpl": np.arange(1.0, 12), "premium": 1, "loss_ratio": 0.5})
    for profile in (bands, write(bands.to_csv(index=False))):
        with pytest.raises(ValueError, match="at most 10 "):
            Profile(profile)


def test_a_table_of_bounded_width(write):
    with pytest.raises(ValueError, match="at most 16,384"):
        read_frame(write("paid" + ";x" * 20_000 + "\n5\n"), ["paid"])


def test_workbook(write):
    rows = [[None, *row] for row in [["id", " Paid", "LIMIT", "Région"], *EXPECTED.values.tolist()]]
    rows[1][2], rows[1][4] = "1.234,50 €", "Zu\u0308rich"
    path = write({"Notes": [["Read me"]], "Fire": [["Fire claims"], [], *rows]})
    assert_clean(path)
    assert read_frame(path, ["paid"]).index.tolist() == [4, 5, 6]


def test_sheets_must_be_told_apart(write):
    path = write({"2023": [["paid"], [1.234]], "2024": [["paid"], [2]]})
    error = refusal("several_sheets", read_frame, path, ["paid"])
    assert "'2023', '2024'" in error.rule
    assert read_frame(path, ["paid"], **advice(error)[0]).paid.tolist() == [1.234]
    assert read_frame(path, ["paid"], sheet=2).paid.tolist() == [2]


@pytest.mark.parametrize("cell", ["#REF!", "=A2*2", date(2024, 1, 2), True])
def test_a_failed_cell_is_not_a_blank_limit(write, cell):
    path = write({"Fire": [["paid", "limit"], [5, None], [7, cell]]})
    with pytest.raises(ValueError, match=r"'limit' must be a number.*1 of 2.*row 3"):
        read_claims(path, "paid", limit="limit", mpl=100)


def test_parquet(tmp_path):
    path = tmp_path / "claims.parquet"
    limits = [Decimal(5000), Decimal(5000), Decimal(50000)]
    EXPECTED.assign(paid=["1.234,5", "80", "20.000,25"], limit=limits).to_parquet(path)
    assert_clean(path)
    typed = EXPECTED.assign(
        id=pd.Categorical(EXPECTED.id, list("CBA")),
        day=pd.Timestamp("2024-01-02"),
        open=[True, False, True],
        tags=[[1], [], [2, 3]],
    )
    typed.to_parquet(path)
    table = read_frame(path, ["paid"]).reset_index(drop=True)
    assert_frame_equal(table, pd.read_parquet(path))


def with_cities(cities):
    return "paid;city\n" + "".join(f"5;{city}\n" for city in cities)


def test_western_text_needs_no_encoding(write):
    cities = ["Málaga", "São Paulo", "Tromsø", "Zürich", "120 m²", "Côte d’Azur", "Hämeenkyrö"]
    cities += ["SÃO JOÃO", "Größe", "« créée »", "Nº 5", "Þórshöfn", "„Süd“", "Cœur", "ÅÄÖ"]
    assert read_frame(write(with_cities(cities), "cp1252"), ["paid"]).city.tolist() == cities


@pytest.mark.parametrize(
    ("encoding", "cities"),
    [
        ("cp1250", ["Łódź", "Wrocław"]),
        ("cp1251", ["Москва", "Омск", "Казань"]),
        ("cp1253", ["Αθήνα", "Πάτρα"]),
        ("cp932", ["東京", "大阪", "さいたま"]),
        ("cp850", ["Köln", "Genève"]),
        ("mac_roman", ["Zürich", "Köln"]),
    ],
)
def test_another_code_page_must_be_named(write, encoding, cities):
    path = write(with_cities(cities), encoding)
    assert refusal("encoding_unclear", read_frame, path, ["paid"]).argument == "encoding"
    assert read_frame(path, ["paid"], encoding=encoding).city.tolist() == cities


def test_western_text_that_looks_garbled_can_be_read(write):
    path = write(with_cities(["Jäääär"]), "cp1252")
    error = refusal("encoding_unclear", read_frame, path, ["paid"])
    assert read_frame(path, ["paid"], **advice(error)[0]).city.tolist() == ["Jäääär"]


def test_western_signs_need_no_warning(write):
    path = write("paid;limit\n1\xa0234,50 €;5’000\n", "cp1252")
    assert read_frame(path, ["paid", "limit"]).to_numpy().tolist() == [[1234.5, 5000]]


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.replace("A,", f"{row}\nA,") for row in [",EUR,EUR,", "no.,[€],[€],name", ",-,-,"]),
        f"```csv\n{CLEAN}```\n",
    ],
)
def test_units_and_fences_are_set_aside(write, text):
    assert_clean(write(text))


def test_a_scale_under_the_header_is_not_ignored(write):
    claims = read_claims(write("id;paid\n;in 1000 EUR\nA;5\n"), "paid", limit=1e5)
    assert claims.amount.tolist() == [5000]


def test_words_for_no_limit(write):
    path = write("paid,limit\n5,Unlimited\n5,n/a\n5,\n5,20\n")
    assert read_claims(path, "paid", limit="limit", mpl=100).limit.tolist() == [100, 100, 100, 20]
    assert read_claims(path, "paid", limit="limit").unlimited.tolist() == [True, True, True, False]


def test_codes_that_resemble_numbers_stay_text(write):
    table = read_frame(write("paid,month,zone\n5,01.2024,TOP1\n6,11.2024,TOP2\n"), ["paid"])
    assert table.to_numpy().tolist() == [[5, "01.2024", "TOP1"], [6, "11.2024", "TOP2"]]


def test_a_column_of_several_currencies(write):
    path = write("paid,value,ccy\n5,10,EUR\n6,10,JPY\n")
    error = refusal("several_currencies", read_claims, path, "paid", mpl="value")
    assert read_claims(path, "paid", mpl="value", **advice(error)[0]).z.tolist() == [0.5, 0.6]
