"""Every figure of the page and of the workbook, against its source in `sources`.

A table, a row, a column, a picture or a number in a sentence that has no source fails a test.
"""

import datetime as dt
import re
import shutil
from functools import cache

import numpy as np
import openpyxl
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.quoting.report.blocks import Picture
from tests.quoting.report.cases import a_rough_one, the_example, with_no_claims
from tests.quoting.report.reading_back import (
    JARGON,
    calculator,
    figure_in,
    numbers_in,
    read_page,
    read_workbook,
    recalculated,
    soup_of,
    step_of,
)
from tests.quoting.report.sources import CLAIMS, as_if_tables, sentences, tables

PAGE_ROWS = 25


@pytest.fixture(scope="module")
def made(request, tmp_path_factory):
    """Makes each case once, with its page and its workbook, whatever the order of the tests."""

    @cache
    def make(name):
        folder = tmp_path_factory.mktemp("figures")
        if name == "example":
            case = the_example(*map(request.getfixturevalue, ("quoted", "example")))
        elif name == "rough":
            case = a_rough_one(folder)
        else:
            case = with_no_claims(loss_free=name == "loss-free")
        case.quote.to_html(folder / "quote.html")
        case.quote.to_excel(folder / "quote.xlsx")
        return case, (folder / "quote.html", folder / "quote.xlsx")

    return make


@pytest.fixture(params=["example", "rough", "no claims", "loss-free"])
def name(request):
    return request.param


@pytest.fixture
def case(made, name):
    return made(name)[0]


@pytest.fixture
def files(made, name):
    return made(name)[1]


def assert_written(text, source, where, step=None):
    """Require a text to be its source, rounded to a `step` or else to the text's last digit."""
    if isinstance(source, str):
        assert text == source, where
    elif isinstance(source, dt.date):
        assert text == f"{source:%Y-%m-%d}", where
    elif np.isnan(source):
        assert text == "–", where
    elif np.isinf(source):
        assert text == "unlimited", where
    elif text.startswith("<"):
        assert 0 < source < figure_in(text[1:])[0], where
    elif text.startswith(">"):
        assert figure_in(text[1:])[0] < source < 1, where
    else:
        figure, rounding = figure_in(text)
        if step is not None and step > 1:  # its last digits are zeros
            assert figure % step == 0, (where, text)
            rounding = step / 2
        assert abs(figure - source) <= rounding + 1e-9 * abs(source), (where, text, source)


def assert_held(value, source, where):
    if isinstance(source, str | dt.date):
        assert (value or "") == source, where
    elif np.isnan(source):
        assert value is None, where
    elif np.isinf(source):
        assert value == "unlimited", where
    else:
        assert value == pytest.approx(source, rel=1e-9, abs=1e-9), where


def side_by_side(shown, sources, most_rows=None):
    """Pair every cell with its source. Nothing may be left over on either side."""
    assert set(shown) == set(sources)
    for title, rows in sources.items():
        cut = most_rows and title.startswith(CLAIMS)
        for cells, row in zip(shown[title], rows[: most_rows + 1] if cut else rows, strict=True):
            for cell, source, heading in zip(cells, row, rows[0], strict=True):
                yield cell, source, (title, row[0], heading)


def first_rows(shown):
    return {x: rows[: PAGE_ROWS + 1] if x.startswith(CLAIMS) else rows for x, rows in shown.items()}


def test_each_cell_of_the_page(case, files):
    """It is rounded where the workbook's format rounds it."""
    page, book = (
        side_by_side(shown, tables(case), PAGE_ROWS)
        for shown in (read_page(files[0]).tables, first_rows(read_workbook(files[1]).tables))
    )
    for (text, source, where), (cell, _, _) in zip(page, book, strict=True):
        is_number = cell.data_type == "n" and cell.value is not None
        assert_written(text, source, where, step_of(cell) if is_number else None)


def test_each_cell_of_the_workbook(case, files):
    for cell, source, where in side_by_side(read_workbook(files[1]).tables, tables(case)):
        assert_held(cell.value, source, where)


def test_a_share_shows_as_a_percentage_in_both_and_nothing_else_does(files):
    page, book = read_page(files[0]).tables, read_workbook(files[1]).tables
    for title, rows in page.items():
        for texts, cells in zip(rows, book[title], strict=False):
            for text, cell in zip(texts, cells, strict=True):
                if cell.data_type == "n" and cell.value is not None:
                    assert text.endswith("%") == ("%" in cell.number_format), (title, text)
                    # A share that is written as money would round to nothing.
                    assert figure_in(text.lstrip("<>"))[0] or abs(cell.value) < 0.005, (title, text)


def test_an_estimate_has_the_digits_that_its_error_and_its_interval_leave(case, files):
    rows = read_workbook(files[1]).tables[case.titled("The quote")]
    cells, table = {label.value: cells for label, *cells in rows}, case.quote.table
    errors = {"Premium": "premium_mcse", "Expected loss": "expected_loss_mcse", "Burning cost": ""}
    for label in errors.keys() & cells.keys():
        for cell, error in zip(cells[label], table.get(errors[label], [0] * 3), strict=False):
            step = step_of(cell)
            assert not cell.value or cell.value < 1000 * step
            assert error < 10 * step
            assert not cell.value or 100 * step <= cell.value or step <= error
    for low, high in zip(
        *(cells.get(f"90% interval, {x}", []) for x in ("from", "to")), strict=True
    ):
        for end in (low, high):
            assert 10 <= end.value / step_of(end) < 1000
            assert step_of(end) > min(end.value, high.value - low.value) / 100
    assert {step_of(x) for x in cells["Premium on offer"] if x.value} == {1}


@pytest.fixture(params=["by hand", "LibreOffice"])
def calculate(request, tmp_path):
    if request.param == "by hand":
        return calculator
    if not shutil.which("soffice"):
        pytest.skip("LibreOffice is not installed")
    return lambda book: recalculated(book, tmp_path)


@pytest.mark.parametrize("name", ["example", "rough"])
def test_the_formulas_follow_new_terms_and_new_claims(case, files, calculate):
    shown, book = read_workbook(files[1]).tables, openpyxl.load_workbook(files[1])
    terms = {"brokerage": 0.23, "expenses": 0.07}
    for label, cell in shown["Terms"][1:3]:
        book[cell.parent.title][cell.coordinate] = terms[label.value.lower()]
    # Every claim is nudged and one is quadrupled, and any that is excluded is put back.
    claims, (headings, *rows) = case.claims.copy(), shown[case.titled(CLAIMS)]
    for n, row in enumerate(rows):
        cells = {heading.value: cell for heading, cell in zip(headings, row, strict=True)}
        label, sheet = row[0].value, book[row[0].parent.title]
        claims.loc[label, ["Amount as sent", "Amount as if today"]] *= 4 if n == 20 else 1 + 1e-6
        sheet[cells["Amount as sent"].coordinate] = claims.loc[label, "Amount as sent"]
        if "Excluded because" in cells:
            claims.loc[label, "Excluded because"] = ""
            sheet[cells["Excluded because"].coordinate] = None
    sources = tables(case, **terms) | as_if_tables(case._replace(claims=claims))
    by_row = {row[0]: row for row in sources[case.titled(CLAIMS)]}
    sources[case.titled(CLAIMS)][1:] = [by_row[row[0].value] for row in rows]
    value_of = calculate(book)
    for cell, source, where in side_by_side(shown, sources):
        assert_held(value_of(cell.parent.title, cell.coordinate), source, where)


def test_the_formulas_give_the_values_that_were_saved_with_them(files):
    value_of = calculator(openpyxl.load_workbook(files[1]))
    for sheet in openpyxl.load_workbook(files[1], data_only=True):
        for cell in (x for row in sheet for x in row if isinstance(x.value, int | float)):
            assert_held(value_of(sheet.title, cell.coordinate), cell.value, cell)


@pytest.mark.parametrize("read", [read_page, read_workbook])
def test_each_number_in_a_sentence(case, files, read):
    quote, sources = case.quote, sentences(case)
    if read is read_page and case.claims is not None:
        sources["These are the first"] = [PAGE_ROWS, len(case.claims)]
    # The notes' and the sensitivities' own figures are held to theirs in test_quote.py.
    passed_on = {note.text for note in quote.notes}
    prose = set(read(files[read is read_workbook]).prose)
    assert passed_on <= prose
    remarks = tuple(" ".join(x.remarks) for x in quote._sensitivities if x.remarks)
    passed_on |= {text for text in prose if text.endswith(remarks)}
    for text in filter(numbers_in, prose - passed_on):
        known = [words for words in sources if words in text]
        assert known, f"This has numbers with no source: {text}"
        for number, source in zip(numbers_in(text), sources.pop(known[0]), strict=True):
            assert_written(number, source, text)
    assert not sources


def test_the_first_screen_has_every_caveat_above_the_figures(case, files):
    first = soup_of(files[0]).select_one("section")
    assert [item.text for item in first.select(".warn li")] == [x.text for x in case.quote.caveats]
    assert bool(first.select(".warn + .exhibit")) == bool(case.quote.caveats)


def test_only_the_appendix_has_a_statistician_s_words(case, files):
    page = soup_of(files[0])
    appendix = [section.extract() for section in page.select(".appendix")]
    assert JARGON.search(" ".join(section.text for section in appendix))
    sheets = openpyxl.load_workbook(files[1]).worksheets[: -len(appendix)]
    cells = [str(cell.value) for sheet in sheets for row in sheet for cell in row]
    drawn = [text.get_text() for figure in figures_of(case) for text in figure.findobj(Text)]
    printed = [repr(case.quote), case.quote._repr_html_()]
    assert JARGON.findall(" ".join([page.body.get_text(" "), *cells, *drawn, *printed])) == []


def test_a_terminal_shows_the_first_screen_s_figures(case, files):
    rows = read_page(files[0]).tables[case.titled("The quote")][1:]
    printed = [line.split() for line in repr(case.quote).splitlines()]
    for row in rows:
        if not re.search("saved|error", row[0]):  # the sensitivities are not priced for this
            assert re.sub("[−–]", "-", " ".join(row)).split() in printed


def figures_of(case):
    blocks = [block for section in case.quote._report.sections for block in section.blocks]
    return [block.figure for block in blocks if isinstance(block, Picture)]


@pytest.mark.parametrize("name", ["example", "rough"])
def test_the_picture_and_the_verdict_in_words_are_the_fit_s(case, files):
    text = " ".join(read_page(files[0]).prose)
    assert ("It does, within what chance explains." in text) == case.quote.fit.check().ok
    (curve,) = figures_of(case)
    own = bg.plot_survival({"Fitted curve": case.quote.fit}, log=True, ax=Figure().subplots())
    for line, source in zip(curve.axes[0].lines, own.lines, strict=True):
        assert_allclose(line.get_xydata(), source.get_xydata())
