"""A report's page and workbook, read back as their tables and their sentences."""

import re
from typing import NamedTuple

import openpyxl
from bs4 import BeautifulSoup

_NUMBER = re.compile(r"\d+(?:[,.]\d+)*%?")
_CELL = re.compile(r"('[^']+'|\w+)!\$([A-Z]+)\$(\d+)")


class ReadBack(NamedTuple):
    """Each table's rows by its title, with the headings first; and all the other text."""

    tables: dict
    prose: list


def read_page(path):
    body = BeautifulSoup(path.read_text("utf-8"), "html.parser").body
    tables = {}
    for exhibit in body.select(".exhibit"):
        title, table = exhibit.h3.extract().text, exhibit.table.extract()
        assert title not in tables
        tables[title] = [
            [cell.text.replace("\n", ", ") for cell in row.select("th, td")]
            for row in table.select("tr")
        ]
    return ReadBack(tables, list(body.stripped_strings))


def read_workbook(path):
    """Give the cells of the tables, with the values that were saved beside any formulas."""
    tables, prose = {}, []
    for sheet in openpyxl.load_workbook(path, data_only=True):
        rows = None
        for row in sheet.iter_rows():
            if row[0].border.bottom and row[0].border.bottom.style:
                width = max(cell.column for cell in row if cell.value is not None)
                assert prose[-1] not in tables
                rows = tables[prose.pop()] = []
            elif all(cell.value is None for cell in row):
                rows = None
            if rows is None:
                prose += [str(cell.value) for cell in row if cell.value is not None]
            else:
                assert all(cell.value is None for cell in row[width:])
                rows.append(row[:width])
    return ReadBack(tables, prose)


def calculated(book, sheet, address):
    """Work out a cell as a spreadsheet would. The formulas hold only cells and arithmetic."""
    value = book[sheet][address].value
    if not str(value).startswith("="):
        return value
    sum_ = _CELL.sub(lambda m: repr(calculated(book, m[1].strip("'"), m[2] + m[3])), value[1:])
    assert re.fullmatch(r"[\d.e+\-*/() ]+", sum_), sum_
    return eval(sum_)


def figure_in(text):
    """Give a written number, and the most by which it can have been rounded."""
    digits = text.replace(",", "").replace("−", "-").removesuffix("%")
    unit = 0.01 if text.endswith("%") else 1.0
    return float(digits) * unit, 0.5 * unit / 10 ** len(digits.partition(".")[2])


def numbers_in(sentence):
    return _NUMBER.findall(sentence)
