"""Writing the same sheets as .xlsx, .xls and .ods."""

import datetime as dt
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass

import openpyxl
import xlwt


@dataclass
class Page:
    """A sheet. A cell is a value, or a value with its format. Rows and columns count from 1."""

    name: str
    rows: Sequence
    hidden: bool = False
    hidden_rows: Sequence = ()
    merged: Sequence = ()  # each as its top row, its column and its bottom row

    def cells(self):
        for i, row in enumerate(self.rows, 1):
            for j, cell in enumerate(row, 1):
                yield i, j, *(cell if isinstance(cell, tuple) else (cell, "General"))


def xlsx(path, *pages):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for page in pages:
        sheet = book.create_sheet(page.name)
        sheet.sheet_state = "hidden" if page.hidden else "visible"
        for i, j, value, code in page.cells():
            sheet.cell(i, j, value).number_format = code
        for i in page.hidden_rows:
            sheet.row_dimensions[i].hidden = True
        for top, j, bottom in page.merged:
            sheet.merge_cells(start_row=top, end_row=bottom, start_column=j, end_column=j)
    book.save(path)
    return path


def xls(path, *pages):
    book = xlwt.Workbook()
    for page in pages:
        sheet = book.add_sheet(page.name, cell_overwrite_ok=True)
        sheet.visibility = int(page.hidden)
        for i, j, value, code in page.cells():
            sheet.write(i - 1, j - 1, value, xlwt.easyxf(num_format_str=code))
        for i in page.hidden_rows:
            sheet.row(i - 1).hidden = True
        for top, j, bottom in page.merged:
            sheet.merge(top - 1, bottom - 1, j - 1, j - 1)
    book.save(path)
    return path


def ods(path, *pages):
    def cell(value, code, span):
        start = f'<table:table-cell table:number-rows-spanned="{span}"'
        if value is None:
            return f"{start}/>"
        if isinstance(value, str):
            return f'{start} office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        if isinstance(value, dt.datetime):
            return f'{start} office:value-type="date" office:date-value="{value.isoformat()}"/>'
        sign = {"[$$": "USD", "[$¥": "JPY"}.get(code[:3])
        kind = "currency" if sign else "percentage" if "%" in code else "float"
        currency = f'office:currency="{sign}"' if sign else ""
        return f'{start} office:value-type="{kind}" office:value="{value}" {currency}/>'

    def table(page):
        spans = {(top, j): bottom - top + 1 for top, j, bottom in page.merged}
        rows = dict.fromkeys(range(1, len(page.rows) + 1), "")
        for i, j, value, code in page.cells():
            rows[i] += cell(value, code, spans.get((i, j), 1))
        shown = {False: "visible", True: "filter"}
        body = "".join(
            f'<table:table-row table:visibility="{shown[i in page.hidden_rows]}">'
            f"{cells}</table:table-row>"
            for i, cells in rows.items()
        )
        style = "hidden" if page.hidden else "shown"
        return (
            f'<table:table table:name="{page.name}" table:style-name="{style}">{body}</table:table>'
        )

    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "style", "table", "text")
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:automatic-styles>"
            '<style:style style:name="hidden" style:family="table">'
            '<style:table-properties table:display="false"/></style:style>'
            "</office:automatic-styles><office:body><office:spreadsheet>"
            f"{''.join(map(table, pages))}"
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


WRITERS = [xlsx, xls, ods]


def rewrite(path, *replacements):
    """Replace text in each part of a zipped workbook, as another program would have written it."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in replacements:
        assert any(old in part for part in parts.values()), old
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return path
