"""Workbooks and Parquet files, as tables indexed by row number. Cells keep their types."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from pymc_bernegger.messages import InputError, Option, Text
from pymc_bernegger.reading.formats import special_cells
from pymc_bernegger.reading.header import find_header, likeliest, name_columns, required
from pymc_bernegger.reading.limits import check_length
from pymc_bernegger.tables.cells import TEXT, listed
from pymc_bernegger.tables.columns import as_frame
from pymc_bernegger.tables.headings import Header
from pymc_bernegger.tables.names import PADDING
from pymc_bernegger.tables.wanted import Role, Wanted, names_of


def read_parquet(path: Path, wanted: Sequence[Wanted]) -> pd.DataFrame:
    """Read a Parquet file, with rows numbered from 1."""
    try:
        with path.open("rb") as stream:
            file = parquet.ParquetFile(stream)
            check_length(file.metadata.num_rows)
            table = as_frame(file.read())
    except (pa.ArrowException, OSError) as error:
        raise InputError("path", f"{path.name} is a damaged Parquet file: {error}") from None
    table = table.reset_index(drop=not any(table.index.names))
    table.columns = pd.Index(name_columns(Header.of([list(table.columns)]), wanted))
    table.index = pd.RangeIndex(1, len(table) + 1, name="row")
    for name, column in table.items():
        if isinstance(column.dtype, pd.ArrowDtype):
            table[name] = column = pa.array(column.array).to_pandas().set_axis(table.index)
        if name in names_of(wanted) and isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)
        kind = pd.api.types.infer_dtype(column)
        if kind == "string":
            table[name] = column.astype(TEXT).fillna("").str.strip(PADDING)
        elif kind == "decimal":
            table[name] = column.astype(float)
    return table


@dataclass(frozen=True, eq=False)
class Page:
    """A sheet of a workbook: its cells, and the corners of those that are merged."""

    path: Path
    name: str
    rows: list[list[Any]]
    merged: list[tuple[tuple[int, int], tuple[int, int]]]

    def cells(self, wanted: Sequence[Wanted]) -> pd.DataFrame:
        """Give the cells below the header."""
        rows = [list(row) for row in self.rows]
        index = pd.RangeIndex(1, len(rows) + 1, name="row")
        start, names = find_header(rows, index, wanted)
        for row, column, style in special_cells(self.path, self.name):
            if style is None:
                rows += [[] for _ in range(row + 1 - len(rows))]
                rows[row] += [""] * (column + 1 - len(rows[row]))
                rows[row][column] = "#VALUE!"
            elif start <= row < len(rows) and column < len(rows[row]):
                rows[row][column] = style.show(rows[row][column])
        # A year or a limit that is merged over several rows holds for each. What adds up does not.
        adding = names_of(wanted, Role.AMOUNT, Role.COUNT)
        for (top, left), (bottom, _) in self.merged:
            if start <= top < len(rows) and left < len(names) and names[left] not in adding:
                for cells in rows[top + 1 : bottom + 1]:
                    # A note that is merged over empty rows makes no rows of them.
                    if any(cell != "" for cell in cells):
                        cells[left] = rows[top][left]
        body = [
            [cell.strip(PADDING) if isinstance(cell, str) else cell for cell in row[: len(names)]]
            + [""] * (len(names) - len(row))
            for row in rows[start:]
        ]
        index = pd.RangeIndex(start + 1, len(rows) + 1, name="row")
        return pd.DataFrame(body, index, names, dtype=object)


def read_pages(path: Path, sheet: str | int | None) -> list[Page]:
    """Read one sheet of a workbook, or all of them."""
    import python_calamine as calamine  # late, since most programs read no workbook

    try:
        with path.open("rb") as stream:
            book = calamine.CalamineWorkbook.from_filelike(stream)
        pages = []
        for name in _candidates(book.sheet_names, sheet):
            try:
                found = book.get_sheet_by_name(name, load_merged_cells=True)
                merged = found.merged_cell_ranges
            except calamine.MergedCellsNotSupported:
                found, merged = book.get_sheet_by_name(name, load_merged_cells=False), []
            pages.append(Page(path, name, found.to_python(skip_empty_area=False), merged))
        return pages
    except calamine.CalamineError as error:
        raise InputError(
            "path",
            f"{path.name} cannot be read as a workbook ({error}).",
            "If it is an archive, unpack it; if it has a password, save it without.",
        ) from None


def page_with(pages: Sequence[Page], wanted: Sequence[Wanted]) -> Page:
    """Give the one sheet that has the wanted columns, or else the one that comes nearest."""
    headers = {page: likeliest(page.rows, wanted) for page in pages}
    complete = [
        page.name
        for page, best in headers.items()
        if best.width and best.found == len(required(wanted))
    ]
    if len(complete) > 1:
        raise InputError(
            "sheet",
            f"The sheets {listed(complete)} all have the columns.",
            Text("Pass ", Option("sheet"), "."),
        )
    return max(pages, key=lambda page: headers[page].merit)


def _candidates(names: list[str], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return names
    found = [name for i, name in enumerate(names) if sheet in (i, name)]
    if not found:
        raise InputError(
            "sheet", f"There is no sheet {sheet!r}.", f"The sheets, from 0, are {listed(names)}."
        )
    return found
