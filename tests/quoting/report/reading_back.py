"""A report's page and workbook, read back as their tables and their sentences."""

import re
import subprocess
from functools import cache
from typing import NamedTuple

import numpy as np
import openpyxl
from bs4 import BeautifulSoup

JARGON = re.compile(
    r"(?<!\[)\b(draws?|spline|posterior|priors?|seed|market|chains?|sampler|monte carlo)\b",
    re.IGNORECASE,
)
"""Words that belong in the appendix. In brackets, market is a section of the submission."""

_NUMBER = re.compile(r"\d+(?:[,.]\d+)*%?")
_CELLS = re.compile(r"(?:('[^']+'|\w+)!)?(\$[A-Z]+\$?\d+(?::\$[A-Z]+\$\d+)?)")


class ReadBack(NamedTuple):
    """Each table's rows by its title, with the headings first; and all the other text."""

    tables: dict
    prose: list


def soup_of(path):
    return BeautifulSoup(path.read_text("utf-8"), "html.parser")


def read_page(path):
    body = soup_of(path).body
    tables = {}
    for exhibit in body.select(".exhibit"):
        title = exhibit.h3.extract().text
        assert title not in tables
        first, *others = (
            [[cell.text for cell in row.select("th, td")] for row in table.extract().select("tr")]
            for table in exhibit.select("table")
        )
        for part in others:  # a wide exhibit goes on in further tables, under the same labels
            for row, (label, *more) in zip(first, part, strict=True):
                assert label == row[0]
                row += more
        tables[title] = first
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


def _sum_if(keys, wanted, values):
    keys, values = np.array(keys, float), np.array(values, float)
    return np.nansum(values[keys >= 0 if wanted == ">=0" else keys == wanted])


_FUNCTIONS = {
    "ABS": abs,
    "IF": lambda holds, then, otherwise: then if holds else otherwise,
    "MAX": max,
    "MIN": min,
    "SUMIF": lambda keys, wanted, values: _sum_if(np.ravel(keys), wanted, np.ravel(values)),
    "SUMPRODUCT": lambda *ranges: np.nansum(np.prod(np.array(ranges, float), axis=0)),
}


def calculator(book):
    """Give a function that works out a cell as a spreadsheet would, for a machine without one."""

    @cache
    def value_of(sheet, address):
        found = book[sheet][address.replace("$", "")]
        if isinstance(found, tuple):
            return [value_of(sheet, cell.coordinate) for (cell,) in found]
        if found.data_type != "f":
            return found.value

        def look_up(cells):
            return f"value_of({(cells[1] or sheet).strip("'")!r}, {cells[2]!r})"

        python = _CELLS.sub(look_up, found.value[1:]).replace('=""', ' in ("", None)')
        return eval(python, {"value_of": value_of, **_FUNCTIONS})

    return value_of


def recalculated(book, folder):
    """Have LibreOffice work out a workbook. Saving it here has dropped its formulas' values."""
    book.save(folder / "changed.xlsx")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "done"]
    subprocess.run([*command, "changed.xlsx"], cwd=folder, check=True, capture_output=True)
    done = openpyxl.load_workbook(folder / "done" / "changed.xlsx", data_only=True)
    return lambda sheet, address: done[sheet][address].value


def step_of(cell):
    """Give the unit of the last digit that a cell's format shows."""
    decimals, commas, percent = re.fullmatch(
        r'(?:#,##)?0\.?(0*)(,*)(?:"\w+")?(%?)', cell.number_format.split(";")[0].lstrip("+")
    ).groups()
    assert cell.number_format.endswith(("", '"k"', '"m"', '"bn"')[len(commas)])
    return 1000 ** len(commas) / 10 ** len(decimals) / (100 if percent else 1)


def figure_in(text):
    """Give a written number, and the most by which it can have been rounded."""
    digits = text.replace(",", "").replace("−", "-").removesuffix("%")
    unit = 0.01 if text.endswith("%") else 1.0
    return float(digits) * unit, 0.5 * unit / 10 ** len(digits.partition(".")[2])


def numbers_in(sentence):
    return _NUMBER.findall(sentence)
