"""A workbook's cells as the user sees them, from the sheet that has the wanted columns.

A value alone is not enough. A deductible of 0.02 may be shown as 2%, a blank limit may be a formula
that failed, and a row may be hidden. openpyxl shows all that for .xlsx, xlrd for .xls, and the XML
itself for .ods. calamine reads the values of any other workbook. It does not serve for all, since
it shows no formats. It also fills the whole rectangle up to the furthest cell, which one stray cell
can make gigabytes.

Each of those gives a `SheetGrid`, whose cells keep their types. The libraries are imported late,
since most programs read no workbook.
"""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, Self
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger.data.reading.cells import Cells, check_size
from pymc_bernegger.data.reading.header import HEAD_ROWS, Candidate, likeliest, read_head, required
from pymc_bernegger.data.tables.cells import blank, listed
from pymc_bernegger.data.tables.names import PADDING
from pymc_bernegger.data.tables.numbers import UNIT, Marked
from pymc_bernegger.data.tables.wanted import Role, Wanted, names_of

_TOKEN = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|'
    r"\[\$(?P<sign>[^]-]*)[^]]*]|\[[^]]*]|[_*].|(?P<code>.)"
)
_SCALE = r"(?i:k|m|mn|bn|mio|mrd|tsd)\.?|[Tk](?:[A-Z]{3}|[€$£])"
_UNCALCULATED = "#UNCALCULATED!"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass(frozen=True)
class Format:
    """The unit that a number is shown with. `divisor` is 100 where 2 is shown as 2%."""

    unit: str
    divisor: float = 1.0

    @classmethod
    @cache
    def of(cls, code: str) -> Self | None:
        """Read one of Excel's format codes, if it has a unit.

        Examples
        --------
        >>> Format.of("[$¥-411]#,##0").unit, Format.of("0.0%").unit, Format.of("#,##0 _€")
        ('¥', '%', None)
        """
        signs, words, digits = "", "", ""
        for token in _TOKEN.finditer(code.replace("General", "0").replace("￥", "¥")):
            char = token["code"] or ""
            if char == ";":
                break  # The other sections are for negative numbers, zero and text.
            signs += token["sign"] or ""
            if char and char in "0#?.,%":
                digits, words = digits + char, words + " "
            else:
                words += token["quoted"] or token["escaped"] or char
        if "%" in digits:
            return cls("%")
        words = words.strip(" \xa0()+-")
        # A last comma divides what is shown by 1,000, so the stored number needs no scale.
        scale = "(?!)" if re.search(r",(?![0#?])", digits) else _SCALE
        named = re.findall(rf"(?<![a-zA-Z])(?:{scale}|{UNIT})(?![a-zA-Z])", words)
        unit = signs or " ".join(named)
        return cls(unit.replace(".", "").strip(), 100.0 if unit == "%" else 1.0) if unit else None

    def show(self, cell: object) -> object:
        """Give a number its unit, and leave any other cell."""
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return Marked(cell / self.divisor, self.unit)
        return cell


@dataclass(eq=False)
class SheetGrid:
    """The cells of a sheet that hold something. Rows and columns count from 1.

    `merged` has the top row, the column and the bottom row of each merged cell. `unseen` says why
    formats and hidden rows could not be read, if they could not.
    """

    rows: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    values: list[Any] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    unseen: str = ""

    def add(self, row: int, column: int, value: Any, style: Format | None = None) -> None:
        """Add a cell unless it is blank, in a type that does not depend on the library."""
        if isinstance(value, str):
            if not (value := value.strip(PADDING)):
                return
        elif type(value) is int:
            value = float(value)
        elif isinstance(value, dt.datetime) and value.time() == dt.time():
            value = value.date()
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(style.show(value) if style else value)

    def frame(self) -> pd.DataFrame:
        """Lay the cells out, with one empty row or column for each gap, however long it is."""
        rows, columns = _with_gaps(self.rows), _with_gaps(self.columns)
        check_size(len(rows), len(columns))
        cells = np.full((len(rows), len(columns)), "", dtype=object)
        places = np.searchsorted(rows, self.rows), np.searchsorted(columns, self.columns)
        cells[places] = np.fromiter(self.values, dtype=object, count=len(self.values))
        return pd.DataFrame(cells, pd.Index(rows, name="row"), columns, dtype=object, copy=False)


def _with_gaps(places: list[int]) -> np.ndarray:
    used = np.unique(np.array(places, dtype=np.int64))
    return np.union1d(used, used[:-1] + 1)


@dataclass(frozen=True, eq=False)
class Tab:
    """A sheet that has not been read yet.

    `read` takes the number of filled rows that are needed, or None for all. It may give more.
    """

    name: str
    hidden: bool
    read: Callable[[int | None], SheetGrid]


def _open_tabs(path: Path) -> list[Tab]:
    """List the sheets of a workbook, in its own order."""
    raw = path.read_bytes()
    try:
        if not raw.startswith(b"PK"):
            tabs = _xls(raw)
        elif "content.xml" in (parts := zipfile.ZipFile(io.BytesIO(raw)).namelist()):
            tabs = _ods(raw)
        elif "xl/workbook.bin" in parts:
            return _values_only(path, "it is a binary workbook")
        else:
            tabs = _xlsx(raw)
    except Exception as error:  # These libraries are stricter than calamine, and fail in many ways.
        return _values_only(path, str(error))
    return [Tab(tab.name, tab.hidden, partial(_read_or_values, path, tab)) for tab in tabs]


def _read_or_values(path: Path, tab: Tab, most: int | None) -> SheetGrid:
    try:
        return tab.read(most)
    except Exception as error:
        return next(t for t in _values_only(path, str(error)) if t.name == tab.name).read(most)


def _values_only(path: Path, cause: str) -> list[Tab]:
    """List sheets whose values and merged cells can be read, but not their formats."""
    import python_calamine as calamine

    def unreadable(error: Exception) -> InputError:
        return InputError(
            "path",
            f"{path.name} cannot be read as a workbook ({error}).",
            "Open it in a spreadsheet program, and save it as .xlsx without a password. If it is "
            "an archive of other files, unpack it.",
        )

    def read(name: str, most: int | None) -> SheetGrid:
        try:
            try:
                sheet = workbook.get_sheet_by_name(name, load_merged_cells=True)
                merged = sheet.merged_cell_ranges
            except calamine.MergedCellsNotSupported:
                sheet, merged = workbook.get_sheet_by_name(name, load_merged_cells=False), []
        except calamine.CalamineError as error:
            raise unreadable(error) from None
        grid = SheetGrid(merged=[(a + 1, j + 1, b + 1) for (a, j), (b, _) in merged], unseen=cause)
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False, preserve_errors=True)
        for row, cells in enumerate(rows, 1):
            for column, cell in enumerate(cells, 1):
                grid.add(row, column, cell.value if isinstance(cell, calamine.CellError) else cell)
        return grid

    try:
        with path.open("rb") as stream:
            workbook = calamine.CalamineWorkbook.from_filelike(stream)
    except calamine.CalamineError as error:
        raise unreadable(error) from None
    shown = calamine.SheetVisibleEnum.Visible
    return [
        Tab(s.name, s.visible != shown, partial(read, s.name)) for s in workbook.sheets_metadata
    ]


def _xlsx(raw: bytes) -> list[Tab]:
    """Read with the parser behind openpyxl's read-only mode.

    That mode itself drops hidden rows' marks and merged cells, and gives either a formula or its
    value. It also refuses a whole workbook for a font or a fill that it does not know.
    """
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
    from openpyxl.utils import range_boundaries
    from openpyxl.utils.escape import unescape
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser
    from openpyxl.xml.constants import SHEET_MAIN_NS

    workbook = ExcelReader(io.BytesIO(raw), read_only=True, keep_links=False)
    with warnings.catch_warnings(action="ignore"):  # They concern what would be lost on saving.
        workbook.read_manifest()
        workbook.read_strings()
        workbook.read_workbook()
        sheets = list(workbook.parser.find_sheets())
    strings = list(map(unescape, workbook.shared_strings))

    def part(name: str) -> ElementTree.Element:
        return ElementTree.fromstring(
            workbook.archive.read(name) if name in workbook.valid_files else "<a/>"
        )

    contents, styles = part(workbook.parser.workbook_part_name), part("xl/styles.xml")
    if SHEET_MAIN_NS not in contents.tag:  # openpyxl would find no cells in it.
        raise ValueError("it is a Strict Open XML workbook")
    known = {str(number): code for number, code in BUILTIN_FORMATS.items()}
    known |= {e.attrib["numFmtId"]: e.get("formatCode") for e in styles.iterfind("{*}numFmts/*")}
    codes = [known.get(e.get("numFmtId", "")) or "" for e in styles.iterfind("{*}cellXfs/*")]
    formats = dict(enumerate(map(Format.of, codes)))
    # A program that cannot calculate saves 0 for a formula, and asks Excel to work it out.
    # openpyxl's own record of this is true whenever the workbook does not say.
    asks = any(
        e.get("fullCalcOnLoad") in ("1", "true") or e.get("calcOnSave") in ("0", "false")
        for e in contents.iterfind("{*}calcPr")
    )

    class Parser(WorkSheetParser):
        arrays: tuple[tuple[int, int, int, int], ...] = ()  # of formulas that were not calculated

        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell = super().parse_cell(element)
            value, formula = cell["value"], element.find(FORMULA_TAG)
            if formula is not None:
                # Excel marks a formula's empty text as text.
                if (value is None and element.get("t") != "str") or (asks and not value):
                    cell["value"] = _UNCALCULATED
                    if formula.get("t") == "array" and ":" in formula.get("ref", ""):
                        self.arrays += (range_boundaries(formula.get("ref")),)
            elif self.arrays and any(
                left <= cell["column"] <= right and top <= cell["row"] <= bottom
                for left, top, right, bottom in self.arrays
            ):
                cell["value"] = _UNCALCULATED
            return cell

    def read(target: str, most: int | None) -> SheetGrid:
        grid, filled = SheetGrid(), 0
        with workbook.archive.open(target) as stream, warnings.catch_warnings(action="ignore"):
            parser = Parser(
                stream,
                strings,
                data_only=True,
                epoch=workbook.wb.epoch,
                date_formats={i for i, code in enumerate(codes) if is_date_format(code)},
                timedelta_formats={i for i, code in enumerate(codes) if is_timedelta_format(code)},
            )
            for row, cells in parser.parse():
                before, look = len(grid.values), parser.row_dimensions.pop(str(row), {})
                if look.get("hidden") in ("1", "true") or float(look.get("ht", 1)) == 0:
                    grid.hidden.add(row)
                for cell in cells:
                    if cell["value"] is not None:
                        grid.add(row, cell["column"], cell["value"], formats.get(cell["style_id"]))
                filled += len(grid.values) > before
                if filled == most:
                    break
        if parser.merged_cells:
            grid.merged = [(c.min_row, c.min_col, c.max_row) for c in parser.merged_cells.mergeCell]
        return grid

    return [Tab(s.name, s.state != "visible", partial(read, link.target)) for s, link in sheets]


def _xls(raw: bytes) -> list[Tab]:
    import xlrd

    workbook = xlrd.open_workbook(
        file_contents=raw, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    formats = [
        Format.of(workbook.format_map[xf.format_key].format_str or "") for xf in workbook.xf_list
    ]
    convert: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_DATE: partial(xlrd.xldate_as_datetime, datemode=workbook.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }

    def read(sheet: Any, most: int | None) -> SheetGrid:
        grid = SheetGrid(
            hidden={i + 1 for i, row in sheet.rowinfo_map.items() if row.hidden or not row.height},
            merged=[(top + 1, left + 1, bottom) for top, bottom, left, _ in sheet.merged_cells],
        )
        for row, cells in enumerate(sheet.get_rows(), 1):
            for column, cell in enumerate(cells, 1):
                value = convert[cell.ctype](cell.value) if cell.ctype in convert else cell.value
                grid.add(row, column, value, formats[cell.xf_index])
        return grid

    return [Tab(s.name, bool(s.visibility), cache(partial(read, s))) for s in workbook.sheets()]


def _ods(raw: bytes) -> list[Tab]:
    """Read OpenDocument's XML, since no maintained library gives its formats and hidden rows."""
    root = ElementTree.fromstring(zipfile.ZipFile(io.BytesIO(raw)).read("content.xml"))
    hiding = {
        style.get(f"{_STYLE}name")
        for style in root.iter(f"{_STYLE}style")
        if any(part.get(f"{_TABLE}display") == "false" for part in style)
    }

    def read(table: ElementTree.Element, most: int | None) -> SheetGrid:
        grid, rows = SheetGrid(), range(1, 1)
        for cells in table.iter(f"{_TABLE}table-row"):
            rows, columns = _following(rows, cells, "rows"), range(1, 1)
            if cells.get(f"{_TABLE}visibility", "visible") != "visible":
                grid.hidden.update(rows)
            for cell in cells:
                columns = _following(columns, cell, "columns")
                if (value := _ods_value(cell)) != "":
                    check_size(len(rows), len(columns))
                    for row, column in product(rows, columns):
                        grid.add(row, column, value)
                if (spanned := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                    grid.merged.append((rows.start, columns.start, rows.start + spanned - 1))
        return grid

    return [
        Tab(t.attrib[f"{_TABLE}name"], t.get(f"{_TABLE}style-name", "") in hiding, partial(read, t))
        for t in root.iterfind(f"{_OFFICE}body/{_OFFICE}spreadsheet/{_TABLE}table")
    ]


def _ods_value(cell: ElementTree.Element) -> Any:
    kinds = {kind for key, kind in cell.items() if key.endswith("}value-type")}
    if "error" in kinds:
        return "".join(cell.itertext()).strip() or "#VALUE!"
    if number := cell.get(f"{_OFFICE}value"):
        unit = "%" if "percentage" in kinds else cell.get(f"{_OFFICE}currency")
        return Marked(float(number), unit) if unit else float(number)
    if date := cell.get(f"{_OFFICE}date-value"):
        return dt.datetime.fromisoformat(date)
    if "boolean" in kinds:
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    if not kinds and not len(cell) and cell.get(f"{_TABLE}formula"):
        return _UNCALCULATED
    for space in cell.iterfind(".//{*}s"):
        space.text = " "
    lines = ("".join(line.itertext()) for line in cell.iterfind("{*}p"))
    return cell.get(f"{_OFFICE}string-value") or "\n".join(lines)


def _following(last: range, element: ElementTree.Element, what: str) -> range:
    """Give the rows or columns of an element, which stands for all its equal neighbours."""
    return range(last.stop, last.stop + int(element.get(f"{_TABLE}number-{what}-repeated", 1)))


def tabs_named(path: Path, sheet: str | int | None) -> list[Tab]:
    """Give the sheet of some name or position, or all of them for None."""
    tabs = _open_tabs(path)
    found = [tab for i, tab in enumerate(tabs) if sheet in (None, i, tab.name)]
    if not found:
        names = listed([tab.name for tab in tabs])
        raise InputError(
            "sheet", f"There is no sheet {sheet!r}.", f"The sheets, from 0, are {names}."
        )
    return found


def choose_tab(path: Path, sheet: str | int | None, wanted: Sequence[Wanted]) -> Tab:
    """Give the one visible sheet that has the wanted columns, or else the one that comes nearest.

    Only the first rows of each sheet are read.
    """
    tabs = tabs_named(path, sheet)
    if sheet is not None or (len(tabs) == 1 and not tabs[0].hidden):
        return tabs[0]
    headers = {tab: header_of(tab.read(HEAD_ROWS), wanted) for tab in tabs}
    complete = [
        tab for tab, best in headers.items() if best.width and best.found == len(required(wanted))
    ]
    visible = [tab for tab in complete if not tab.hidden]
    if len(visible) > 1:
        raise InputError(
            "sheet",
            f"The sheets {listed([tab.name for tab in visible])} all have the columns.",
            message("Name the one to read, as with {one}.", one=Option("sheet", visible[0].name)),
            code="several_sheets",
        )
    if complete and not visible:
        raise InputError(
            "sheet",
            f"Only a hidden sheet has the columns: {listed([tab.name for tab in complete])}.",
            message("Pass {it} if it is meant.", it=Option("sheet", complete[0].name)),
            code="hidden_sheet",
        )
    return max(visible or tabs, key=lambda tab: (not tab.hidden, headers[tab].merit))


def header_of(grid: SheetGrid, wanted: Sequence[Wanted]) -> Candidate:
    """Give the likeliest header of a sheet."""
    return likeliest(grid.frame().iloc[:HEAD_ROWS].to_numpy().tolist(), wanted)


def refuse_unseen(grid: SheetGrid, path: Path) -> None:
    """Refuse a sheet that may have hidden rows or percentages which cannot be seen."""
    if grid.unseen:
        refuse(
            "formats_unseen",
            "hidden",
            f"Hidden rows, percentages and currencies cannot be seen in {path.name} "
            f"({grid.unseen}).",
            message(
                "Save it as an ordinary .xlsx workbook, or pass {read} to take every row, with "
                "each number as it is stored.",
                read=Option("hidden", "read"),
            ),
        )


def cells_of(grid: SheetGrid, name: str, wanted: Sequence[Wanted], header: int | None) -> Cells:
    """Give the cells below the header of the sheet `name`."""
    sheet = grid.frame()
    start = sheet.iloc[:HEAD_ROWS]
    head = read_head(start.to_numpy().tolist(), start.index, wanted, header, list(sheet.columns))
    body = sheet.iloc[head.body :]
    cells, filled = body.to_numpy(copy=True), ~blank(body).all(axis=1)
    # A year or a limit that is merged over several rows holds for each. What adds up does not.
    adding = names_of(wanted, Role.AMOUNT, Role.COUNT)
    for top, left, bottom in grid.merged:
        if top in body.index and left in body.columns:
            first, column = body.index.get_loc(top), body.columns.get_loc(left)
            rows = slice(first + 1, body.index.searchsorted(bottom, side="right"))
            if head.names[column] not in adding:
                # A note that is merged over empty rows makes no rows of them.
                cells[rows, column][filled[rows]] = cells[first, column]
    found = head.over(pd.DataFrame(cells, body.index, head.names, dtype=object, copy=False))
    hidden = body.index[filled & body.index.isin(grid.hidden)]
    return replace(found, titles=(*found.titles, name), hidden=tuple(hidden.tolist()))
