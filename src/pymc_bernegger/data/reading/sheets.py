"""What a file holds, for whoever does not know its columns yet."""

import os
from dataclasses import dataclass

import pandas as pd

from pymc_bernegger.data.reading.cells import Cells
from pymc_bernegger.data.reading.table import Reading, is_workbook, local_file, read_cells
from pymc_bernegger.data.reading.workbooks import cells_of, tabs_named
from pymc_bernegger.data.tables.cells import blank
from pymc_bernegger.data.tables.checked import FigureReader, Table


@dataclass(frozen=True, eq=False)
class Sheet:
    """A sheet of a workbook, or the one table of another file, whose `name` is None.

    `frame` has the rows below the likeliest header, labelled by their lines, with each column in
    the type that all its cells allow. Only empty rows are left out, since totals and notes cannot
    be told without knowing the amounts. Its columns' names are those that the readers accept.
    `hidden_rows` are the rows below the header that are hidden and not empty. They are in `frame`
    unless they were to be skipped. `titles` is the text above the header.
    """

    name: str | None
    frame: pd.DataFrame
    hidden_rows: tuple[int, ...] = ()
    titles: tuple[str, ...] = ()


def read_sheets(path: str | os.PathLike[str], reading: Reading | None = None) -> list[Sheet]:
    """Give every visible sheet that is not empty, or the one that `reading` names."""
    file, reading = local_file(path), reading or Reading()
    if not is_workbook(file):
        cells = read_cells(file, [], reading)
        return [Sheet(None, typed(cells, reading), titles=cells.titles)]
    sheets = []
    for tab in tabs_named(file, reading.sheet):
        if tab.hidden and reading.sheet is None:
            continue
        grid = tab.read(None)
        # A header's line is that of one sheet, and the others may have nothing there.
        header = reading.header if reading.header in grid.rows else None
        if grid.values:
            cells = cells_of(grid, tab.name, [], header)
            sheets.append(Sheet(tab.name, typed(cells, reading), cells.hidden, cells.titles))
    return sheets


def hidden_sheets(path: str | os.PathLike[str]) -> list[str]:
    """Name the sheets that a workbook hides, which are read only if they are asked for."""
    file = local_file(path)
    return [tab.name for tab in tabs_named(file, None) if tab.hidden] if is_workbook(file) else []


def typed(cells: Cells, reading: Reading) -> pd.DataFrame:
    """Give the rows that are not empty, with each column in the type that its cells allow."""
    frame, _ = cells.trimmed()
    skipped = frame.index.isin(cells.hidden if reading.hidden == "skip" else ())
    frame = frame[~(blank(frame).all(axis=1) | skipped)]
    reader = FigureReader([], reading.decimal, sep=cells.sep)
    reader.figures(frame)  # This finds the table's decimal mark.
    return Table(frame).assign(reader.others(frame)).frame
