"""Choosing a workbook's sheet, and giving the cells below its header. Cells keep their types."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger.data.reading.cells import Cells
from pymc_bernegger.data.reading.grids import Grid, Tab, open_tabs
from pymc_bernegger.data.reading.header import HEAD_ROWS, Candidate, likeliest, read_head, required
from pymc_bernegger.data.tables.cells import blank, listed
from pymc_bernegger.data.tables.wanted import Role, Wanted, names_of


def tabs_named(path: Path, sheet: str | int | None) -> list[Tab]:
    """Give the sheet of some name or position, or all of them for None."""
    tabs = open_tabs(path)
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


def header_of(grid: Grid, wanted: Sequence[Wanted]) -> Candidate:
    """Give the likeliest header of a sheet."""
    return likeliest(grid.frame().iloc[:HEAD_ROWS].to_numpy().tolist(), wanted)


def refuse_unseen(grid: Grid, path: Path) -> None:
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


def cells_of(grid: Grid, name: str, wanted: Sequence[Wanted], header: int | None) -> Cells:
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
