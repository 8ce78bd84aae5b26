"""A report as a workbook: a sheet for each section, with numbers as numbers and live formulas."""

import datetime as dt
import io
import math
import re
import textwrap
from dataclasses import dataclass
from functools import cache
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.utility import quote_sheetname, xl_range_abs, xl_rowcol_to_cell

from pymc_bernegger._base.display import track
from pymc_bernegger.quoting.report.blocks import (
    MOST_ROWS,
    Entry,
    Exhibit,
    Picture,
    Remarks,
    Report,
    Section,
    Unit,
)

_LONGEST_TEXT = 32_767  # that a cell can hold
_LABEL_WIDTH, _WIDTH, _PROSE_COLUMNS = 46, 18, 5  # in characters; prose spans so many more columns
_LINE_POINTS, _ROW_PIXELS = 15, 20
_NAME = re.compile(r"\{(@?)(\w+)\}")  # of an entry, in another's formula
_SUFFIXES = ("", '"k"', '"m"', '"bn"', '"tn"')
_FORMATS = {
    Unit.CHANGE: "+0%;-0%;0%",
    Unit.NUMBER: "#,##0.00",
    Unit.RATIO: "0.00",
    Unit.FACTOR: "0.0000",
    Unit.YEAR: "0",
    Unit.DATE: "yyyy-mm-dd",
}
_LOOKS: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 15, "font_color": "#0B5C8E"},
    "strong": {"bold": True},
    "heading": {"bold": True, "bottom": 1, "text_wrap": True, "bg_color": "#EEF4F8"},
    "prose": {"text_wrap": True},
    "warn": {"bg_color": "#FDF3EA"},
    "input": {"font_color": "#0000FF", "bg_color": "#FFF9DB", "border": 1},
    "left": {"align": "left"},
    "indented": {"align": "left", "indent": 1},
    "right": {"align": "right"},
}


def _digits(decimals: int) -> str:
    return f"#,##0.{'0' * min(decimals, 9)}".removesuffix(".")


@cache
def _number_format(unit: Unit, decimals: int | None) -> str:
    """Give the format that shows a number as the page does, while its cell keeps it in full.

    A format can round to tens of thousands only by showing millions, as in 2.08m. Each comma at the
    end of its digits divides by a thousand.
    """
    if unit is Unit.PERCENT:
        return f"{_digits(2 if decimals is None else decimals)}%"
    if unit is Unit.MONEY:
        decimals = decimals or 0
        commas = min(max(math.ceil(-decimals / 3), 0), len(_SUFFIXES) - 1)
        return f"{_digits(decimals + 3 * commas)}{',' * commas}{_SUFFIXES[commas]}"
    return _FORMATS[unit] if decimals is None else _digits(decimals)


def _lines(text: str, width: int) -> int:
    """Count the lines that a text takes in a cell."""
    if len(text) <= width and "\n" not in text:
        return 1
    return sum(len(textwrap.wrap(line, width)) or 1 for line in text.split("\n"))


@dataclass
class _Range:
    """The cells of one column that share a name."""

    sheet: str
    column: int
    first: int
    last: int

    def address(self, sheet: str, row: int | None) -> str:
        """Refer to all of them from some sheet, or to the one in a row."""
        if row is not None:
            return xl_rowcol_to_cell(row, self.column, col_abs=True)
        cells = xl_range_abs(self.first, self.column, self.last, self.column)
        return cells if sheet == self.sheet else f"{quote_sheetname(self.sheet)}!{cells}"


class _Writer:
    """Writes sections from the top down. Formulas come last, once every name has its cell."""

    def __init__(self, workbook: Workbook) -> None:
        self.workbook, self.row = workbook, 0
        self.sheet: Any = None
        self.ranges: dict[str, _Range] = {}
        self.formulas: list[tuple[Any, int, int, Entry, Any]] = []
        self.look = cache(self._look)

    def _look(self, *names: str, number: str = "General") -> Any:
        properties = {key: value for name in names for key, value in _LOOKS[name].items()}
        return self.workbook.add_format({"valign": "top", **properties, "num_format": number})

    def text(self, column: int, text: str, *looks: str) -> None:
        """Write text as text, whatever it starts with."""
        shown = text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 6]} (cut)"
        self.sheet.write_string(self.row, column, shown, self.look(*looks))

    def prose(self, text: str, *looks: str, column: int = 0) -> None:
        """Write a paragraph across several columns, and end its row."""
        last = max(_PROSE_COLUMNS, column + 2)
        self.sheet.merge_range(self.row, column, self.row, last, "", self.look("prose", *looks))
        self.text(column, text, "prose", *looks)
        width = _WIDTH * (last - column + 1) + (0 if column else _LABEL_WIDTH - _WIDTH)
        self.end_row(_lines(text, width) + ("title" in looks) / 2)

    def end_row(self, lines: float) -> None:
        """Make the row tall enough, which not every spreadsheet does, and go on."""
        if lines > 1:
            self.sheet.set_row(self.row, _LINE_POINTS * lines)
        self.row += 1

    def entry(self, column: int, entry: Entry, decimals: int | None, *looks: str) -> None:
        """Write one value of an exhibit."""
        value, place = entry.value, (self.row, column)
        if entry.name:
            if entry.name not in self.ranges:
                self.ranges[entry.name] = _Range(self.sheet.name, column, self.row, self.row)
            self.ranges[entry.name].last = self.row
        if entry.unit is Unit.TEXT:
            self.text(column, str(value), *looks, "indented" if column else "prose")
        elif entry.unit is Unit.DATE:
            self.sheet.write_datetime(*place, value, self.look(*looks, number=_FORMATS[Unit.DATE]))
        elif math.isinf(value):
            self.text(column, "unlimited", *looks, "right")
        elif not math.isnan(value):
            if entry.is_input:
                looks = (*looks, "input")
            if entry.unit is Unit.NUMBER and value % 1 == 0:
                decimals = 0
            look = self.look(*looks, number=_number_format(entry.unit, decimals))
            self.sheet.write_number(*place, value, look)
            if entry.formula:
                self.formulas.append((self.sheet, *place, entry, look))
            if entry.is_input:
                share = {
                    "validate": "decimal",
                    "criteria": "between",
                    "minimum": 0,
                    "maximum": 0.99,
                }
                self.sheet.data_validation(*place, *place, share)

    def exhibit(self, exhibit: Exhibit) -> None:
        """Write a table under its title."""
        rows = exhibit.entries(MOST_ROWS)
        self.prose(exhibit.title, "strong")
        for column, heading in enumerate(exhibit.headings):
            is_text = not column or not rows or rows[0][column].unit is Unit.TEXT
            self.text(
                column,
                heading,
                "heading",
                ("indented" if column else "left") if is_text else "right",
            )
        self.end_row(max(_lines(heading, _WIDTH - 2) for heading in exhibit.headings[1:]))
        for position, (label, *row) in enumerate(track(rows, "Workbook")):
            strong = ["strong"] if position in exhibit.strong else []
            self.entry(0, label, exhibit.decimals(label), "left", *strong)
            for column, entry in enumerate(row, 1):
                self.entry(column, entry, exhibit.decimals(entry), *strong)
            if entry.unit is Unit.TEXT and len(entry.value) > _WIDTH:  # such as a reason
                self.prose(entry.value, "indented", column=column)
            else:
                self.end_row(_lines(str(label.value), _LABEL_WIDTH))
        if len(exhibit.rows) > len(rows):
            self.prose(f"These are the first {len(rows):,} of {len(exhibit.rows):,} rows.")

    def picture(self, picture: Picture) -> None:
        """Place a figure above its caption."""
        image = {"image_data": io.BytesIO(picture.drawn("png")), "description": picture.caption}
        self.sheet.insert_image(self.row, 0, "figure.png", image)
        self.row += math.ceil(picture.figure.get_figheight() * 96 / _ROW_PIXELS) + 1
        self.prose(picture.caption)

    def section(self, section: Section, title: str, subtitle: str) -> None:
        """Write a sheet."""
        self.sheet, self.row = self.workbook.add_worksheet(section.short), 0
        self.sheet.hide_gridlines(2)
        self.sheet.set_column(0, 0, _LABEL_WIDTH)
        self.sheet.set_column(1, 200, _WIDTH)
        self.sheet.set_landscape()
        self.sheet.fit_to_pages(1, 0)
        self.prose(title, "title")
        self.prose(subtitle)
        for block in section.blocks:
            self.row += 1
            if isinstance(block, Exhibit):
                self.exhibit(block)
            elif isinstance(block, Picture):
                self.picture(block)
            elif isinstance(block, Remarks):
                looks = ["warn"] if block.warn else []
                self.prose(block.title, "strong", *looks)
                for item in block.items:
                    self.prose(item, *looks)
            else:
                self.prose(block)

    def write_formulas(self) -> None:
        """Write each formula with its value, for a viewer that does not calculate."""
        for sheet, row, column, entry, look in self.formulas:

            def address(name: re.Match[str], sheet: str = sheet.name, row: int = row) -> str:
                return self.ranges[name[2]].address(sheet, row if name[1] else None)

            sheet.write_formula(
                row, column, f"={_NAME.sub(address, entry.formula)}", look, entry.value
            )


def workbook_of(report: Report) -> bytes:
    """Give the workbook's file."""
    file = io.BytesIO()
    with Workbook(file, {"in_memory": True, "remove_timezone": True}) as workbook:
        # A fixed date, so that the same report is the same file.
        workbook.set_properties({"title": report.title, "created": dt.datetime(2000, 1, 1)})
        writer, (first, *others) = _Writer(workbook), report.sections
        writer.section(first, report.title, report.subtitle)
        for section in [*others, *report.appendix]:
            writer.section(section, section.title, report.title)
        writer.write_formulas()
    return file.getvalue()
