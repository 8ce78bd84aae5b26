"""Lines of a text file that have too few fields or too many."""

import pytest

from tests.data.reading.helpers import read_frame
from tests.data.reading.workbooks import Page, xlsx
from tests.refusals import refusal


@pytest.fixture
def read(tmp_path):
    def read(lines, *terms, **options):
        (tmp_path / "claims.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_frame(tmp_path / "claims.csv", ["paid", *terms], **options)

    return read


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
def test_a_number_split_at_its_own_comma(read, lines):
    assert "in line 3:" in refusal("split_number", read, lines).rule


def test_the_advice_on_a_split_number_settles_either_reading(read, tmp_path):
    lines = ["id,paid,note", "A,500.5,", "B,1,300", "C,720,"]
    refusal("split_number", read, lines)
    assert read([*lines[:2], 'B,"1,300",', lines[3]]).paid.tolist() == [500.5, 1300, 720]
    path = xlsx(tmp_path / "book", Page("Fire", [line.split(",") for line in lines]))
    assert read_frame(path, ["paid"]).paid.tolist() == [500.5, 1, 720]


def test_small_numbers_side_by_side_are_not_split_ones(read):
    lines = ["id,paid,xs,note", "1,250,500,", "2,1250,500,late", "3,720,100,paid", "4,5,50,"]
    assert read(lines).paid.tolist() == [250, 1250, 720, 5]


@pytest.mark.parametrize(
    ("lines", "terms"),
    [
        (["id,year,paid,reserve", "A,2020,500,10", "B,720,30", "C,2021,80,0"], []),
        (["id,paid,reserve", "A,500,", "B,3000", "C,80,0", "D,90,"], []),
        (["id,paid,limit,note", "A,500,900,", "B,1000,", "C,80,900,"], ["limit"]),
        (["id,paid,limit,note", "A,500,900,", "B,1000,late", "C,80,900,new"], ["limit"]),
        (["id,paid,zone", "A,500,north", "B,72"], []),  # The file was cut off.
        (["id,paid,limit", "A,500,", "B,720", "C,80,"], ["limit"]),
    ],
)
def test_a_short_line_that_may_lack_any_field(read, lines, terms):
    assert "in line 3," in refusal("short_lines", read, lines, *terms).rule


def test_the_advice_on_a_short_line_settles_either_reading(read, tmp_path):
    lines = ["id,year,paid,reserve", "A,2020,500,10", "B,2021,720", "C,2021,80,0"]
    refusal("short_lines", read, lines)
    assert read([*lines[:2], "B,2021,720,", lines[3]]).paid.tolist() == [500, 720, 80]
    path = xlsx(tmp_path / "book", Page("Fire", [line.split(",") for line in lines]))
    assert read_frame(path, ["paid"]).paid.tolist() == [500, 720, 80]


@pytest.mark.parametrize(
    "lines",
    [
        ["id,paid,note", "A,500", "B,720,late", "C,80"],
        ["id,paid,zone,note", "A,500,north", "B,720,east,late", "C,80,east"],
        ["id,paid,note,ref", "A,500", "B,720", "C,80"],
        ["id,paid,", "A,500", "B,720", "C,80"],
    ],
)
def test_lines_that_only_leave_out_their_last_blanks(read, lines):
    assert read(lines).paid.tolist() == [500, 720, 80]


@pytest.mark.parametrize("sep", [" ", ",", ";", "\t"])
@pytest.mark.parametrize(
    "lines",
    [
        ['"zone"|"paid"', '"1"|"far north"|500', '"2"|"east"|1e+06', '"3"|NA|80'],
        ['"id"|"paid"', '"4"|1|500', '"17"|2|1e+06', '"9"|3|80'],
        ['"paid"', '"1"|500', '"2"|1e+06', '"3"|80'],
        ['"paid"|"year"', '"x"|500|2020', '"y"|1e+06|2020', '"z"|80|2021'],
        ["year|paid", "1|2020|500", "2|2020|1e+06", "3|2021|80"],
    ],
)
def test_the_row_names_of_r(read, lines, sep):
    assert read([line.replace("|", sep) for line in lines]).paid.tolist() == [500, 1e6, 80]


def test_a_quote_as_r_escapes_it(read):
    lines = ['"cause" "paid"', r'"1" "a 5\" pipe burst" 500']
    assert read(lines).cause.tolist() == ['a 5" pipe burst']


@pytest.mark.parametrize(
    "lines",
    [
        ["id,paid", "A,1,300", "B,2,500"],
        ["zone,paid", "1,1,300", "2,2,500"],
        ["id;paid", "1;500;2020", "2;720;2021"],
        ['"id";"paid"', '"1";"500";"2020"', '"2";"720";"2021"'],
    ],
)
def test_a_field_too_many_in_every_line_is_not_always_a_row_name(read, lines):
    refusal("long_lines", read, lines)
    sep = ";" if ";" in lines[0] else ","
    assert len(read([f"row{sep}{lines[0]}", *lines[1:]])) == 2


def test_the_empty_columns_and_the_stray_cell_of_an_export(read):
    lines = [f"{line}{',' * 24}" for line in ("id,paid", "A,500", "B,720", ",")] + [f"{',' * 25}1"]
    assert read(lines).paid.tolist() == [500, 720]
