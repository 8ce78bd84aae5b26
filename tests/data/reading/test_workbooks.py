"""What a workbook hides, formulas without a value, and cells far from the table."""

import datetime as dt

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from python_calamine import CalamineWorkbook

from pymc_bernegger.data.reading import Reading, hidden_sheets, read_claims, read_sheets, read_table
from pymc_bernegger.data.tables.problems import Reason, SetAside
from pymc_bernegger.data.tables.wanted import Role, Wanted
from tests.data.reading.helpers import read_frame
from tests.data.reading.workbooks import WRITERS, Page, ods, rewrite, xlsx
from tests.refusals import advice, refusal

ROWS = [["id", "paid", "limit"], ["A", 5, 20], ["B", 70, 90], ["C", 9, 30]]
PAID = [Wanted("paid", Role.AMOUNT)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def paid(path, **options):
    return read_frame(path, ["paid"], **options).paid.tolist()


def edit(path, change):
    book = openpyxl.load_workbook(path)
    change(book)
    book.save(path)


@pytest.mark.parametrize("write", WRITERS)
def test_hidden_rows_count_only_as_the_user_says(write, path):
    write(path, Page("Fire", ROWS, hidden_rows=[3]))
    skip, read = advice(refusal("hidden_rows", paid, path))
    assert (paid(path, **skip), paid(path, **read)) == ([5, 9], [5, 70, 9])
    assert read_table(path, PAID, Reading(**skip)).set_aside == (SetAside(Reason.HIDDEN, (3,)),)
    (sheet,) = read_sheets(path)
    assert (sheet.hidden_rows, len(sheet.frame)) == ((3,), 3)
    assert len(read_sheets(path, Reading(**skip))[0].frame) == 2


def test_a_row_without_height_is_hidden(path):
    xlsx(path, Page("Fire", ROWS))
    refusal(
        "hidden_rows", paid, rewrite(path, ('<row r="3"', '<row r="3" ht="0" customHeight="1"'))
    )


@pytest.mark.parametrize("write", WRITERS)
def test_hidden_titles_notes_and_empty_rows_change_nothing(write, path):
    rows = [["Draft"], *ROWS[:2], [None], ["to check"], *ROWS[2:]]
    assert paid(write(path, Page("Fire", rows, hidden_rows=[1, 4, 5]))) == [5, 70, 9]


def test_a_hidden_column_is_read_like_any_other(path):
    xlsx(path, Page("Fire", ROWS))
    edit(path, lambda book: setattr(book["Fire"].column_dimensions["C"], "hidden", True))
    assert read_claims(path, "paid", limit="limit").limit.tolist() == [20, 90, 30]


@pytest.mark.parametrize("write", WRITERS)
def test_a_hidden_sheet_is_read_only_if_it_is_named(write, path):
    old = Page("Old", ROWS[:2], hidden=True)
    assert paid(write(path, old, Page("Fire", ROWS))) == [5, 70, 9]
    assert ([sheet.name for sheet in read_sheets(path)], hidden_sheets(path)) == (["Fire"], ["Old"])
    assert [sheet.name for sheet in read_sheets(path, Reading(sheet="Old"))] == ["Old"]
    error = refusal("hidden_sheet", paid, write(path, old, Page("Notes", [["Read me"]])))
    assert paid(path, **advice(error)[0]) == [5]


@pytest.mark.parametrize("write", WRITERS)
def test_a_merged_limit_holds_in_every_format(write, path):
    write(path, Page("Fire", [*ROWS[:2], ["B", 7, None], ROWS[3]], merged=[(2, 3, 3)]))
    assert read_claims(path, "paid", limit="limit").limit.tolist() == [20, 20, 30]


@pytest.mark.parametrize("engine", ["xlsxwriter", "openpyxl"])
def test_a_formula_that_was_never_calculated_is_a_bad_row(engine, path):
    table = pd.DataFrame({"paid": [5, 7, 9], "xs": [0, "=A3/7", 2]})
    table.to_excel(path, index=False, engine=engine)
    with pytest.raises(ValueError, match=r"(?s)row 3 .*never calculated"):
        read_claims(path, "paid", deductible="xs", limit=50)


def test_a_formula_keeps_the_value_that_was_saved_with_it(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["paid", 1])
        sheet.write_formula("A3", "=A2*7", None, 7)
        sheet.write_formula("A4", "=A2-1", None, 0)
        sheet.write_array_formula("A5:A6", "{=A2:A3}")
    assert paid(path) == [1, 7, *["#UNCALCULATED!"] * 3]
    # Once Excel has saved it, a zero is a result.
    assert paid(rewrite(path, (' fullCalcOnLoad="1"', "")), totals=[]) == [1, 7, 0, 0, 0]


@pytest.mark.parametrize(
    ("sheet", "cell", "rows"),
    [
        ("Notes", "XFD1048550", ()),
        ("Fire", "Z1048576", (1048576,)),
        ("Fire", "XFD1048576", (1048576,)),
        ("Fire", "B1048576", (1048576,)),
        ("Fire", "F9", (9,)),
        ("Fire", "XFD1", ()),
        ("Fire", "XFD3", ()),
    ],
)
@pytest.mark.parametrize("value", ["x", 1])
def test_a_stray_cell_is_no_part_of_the_table(path, sheet, cell, rows, value):
    xlsx(path, Page("Fire", ROWS), Page("Notes", [["Read me"]]))
    edit(path, lambda book: setattr(book[sheet][cell], "value", value))
    table = read_table(path, PAID)
    assert table.frame.paid.tolist() == [5, 70, 9]
    assert tuple(row for aside in table.set_aside for row in aside.rows) == rows
    assert read_sheets(path)[0].frame.paid.tolist() == [5, 70, 9]


@pytest.mark.parametrize("write", WRITERS)
def test_dates_keep_their_type_even_in_the_year_9999(write, path):
    days = [dt.datetime(2024, 2, 29, 12), dt.datetime(9999, 12, 31)]
    write(path, Page("Fire", [["paid", "end"], *([5, (day, "dd.mm.yyyy")] for day in days)]))
    assert read_frame(path, ["paid"]).end.tolist() == days


def test_styles_that_openpyxl_refuses_do_not_matter(path):
    xlsx(path, Page("Fire", ROWS))
    assert paid(rewrite(path, ('<family val="2"', '<family val="34"'))) == [5, 70, 9]


@pytest.mark.parametrize(
    "change",
    [
        (
            "http://schemas.openxmlformats.org/spreadsheetml/2006/main",
            "http://purl.oclc.org/ooxml/spreadsheetml/main",
        ),
        ('<pageMargins left="0.75"', '<pageMargins left=""'),
    ],
)
def test_a_sheet_whose_formats_cannot_be_seen_is_read_only_on_request(path, change):
    rewrite(xlsx(path, Page("Fire", ROWS)), change)
    assert paid(path, **advice(refusal("formats_unseen", paid, path))[0]) == [5, 70, 9]


def test_the_cells_of_an_ods_file_agree_with_calamine(path):
    def row(*cells, times=1):
        start = f'<table:table-row table:number-rows-repeated="{times}">'
        return f"{start}{''.join(cells)}</table:table-row>"

    def cell(kind, content="", **more):
        words = " ".join(f'office:{k.replace("_", "-")}="{v}"' for k, v in more.items())
        return f'<table:table-cell office:value-type="{kind}" {words}>{content}</table:table-cell>'

    note = "<office:annotation><text:p>Check</text:p></office:annotation>"
    text = f"{note}<text:p>a<text:s/><text:span>b</text:span></text:p><text:p>c</text:p>"
    cells = cell("float", value=2.5), cell("string", text), cell("boolean", boolean_value="true")
    ods(path, Page("Fire", [["paid", "text", "open"]]))
    rewrite(path, ("</table:table>", row(*cells, times=2) + "</table:table>"))
    with path.open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    expected = book.get_sheet_by_index(0, load_merged_cells=False).to_python()[1:]
    assert read_sheets(path)[0].frame.to_numpy().tolist() == expected

    gap = '<table:table-cell table:number-columns-repeated="16000"/>'
    far = row(gap, times=1_000_000) + row(gap, cells[0])
    assert paid(rewrite(path, ("</table:table>", far + "</table:table>")), totals=[]) == [2.5, 2.5]


def test_a_chart_and_an_empty_sheet_are_passed_over(path):
    with xlsxwriter.Workbook(path) as book:
        chart = book.add_chart({"type": "bar"})
        chart.add_series({"values": "=Fire!$A$2:$A$3"})
        book.add_chartsheet().set_chart(chart)
        book.add_worksheet("Empty")
        book.add_worksheet("Fire").write_column(0, 0, ["paid", 5, 7])
    assert paid(path) == [5, 7]
