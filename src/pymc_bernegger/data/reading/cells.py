"""What every format's reader gives, and the largest table that it takes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims.inputs import MAX_ROWS
from pymc_bernegger.data.tables.cells import blank

_MAX_COLUMNS = 16_384  # as in Excel
_MAX_CELLS = 200_000_000  # 20 columns of the longest table, which take several gigabytes
_FAR = 1000  # empty rows, which nobody leaves within a table


@dataclass(frozen=True, eq=False)
class Cells:
    """What a file has below its header, before any cell is read as a number.

    Attributes
    ----------
    frame : pandas.DataFrame
        The rows, labelled by their lines. A blank is "".
    above : pandas.DataFrame or None
        The rows above the header that are not empty, under the same columns.
    titles : tuple of str
        The text that may describe the table: those rows, merged headings and the sheet's name.
    header : int
        The line on which the header starts.
    hidden : tuple of int
        The rows of `frame` that a workbook hides, apart from empty ones.
    sep : str or None
        The separator of a text file.
    fields : pandas.Series or None
        The number of fields in each line of a text file.
    """

    frame: pd.DataFrame
    above: pd.DataFrame | None = None
    titles: tuple[str, ...] = ()
    header: int = 0
    hidden: tuple[int, ...] = ()
    sep: str | None = None
    fields: pd.Series | None = None

    def trimmed(self) -> tuple[pd.DataFrame, tuple[int, ...]]:
        """Give the frame without its margins and its stray cells, and the lines of the latter.

        A margin is a column with neither a heading nor an entry. A stray cell is alone in its row,
        and stands under no heading or far below the table.
        """
        frame, unnamed = self.frame, is_unnamed(self.frame.columns)
        lines = frame.index.to_numpy()
        far = np.logical_or.accumulate(np.diff(lines, prepend=lines[:1]) > _FAR)
        strays = far | ~blank(frame.loc[:, unnamed]).all(axis=1)
        filled = ~blank(frame[strays])
        outside = ~filled[:, ~unnamed].any(axis=1) | (far[strays] & ((~unnamed).sum() > 1))
        strays[strays] = outside & (filled.sum(axis=1) == 1)
        frame = frame[~strays] if strays.any() else frame
        margins = frame.columns[unnamed][blank(frame.loc[:, unnamed]).all(axis=0)]
        return frame.drop(columns=margins), tuple(lines[strays].tolist())


def is_unnamed(columns: pd.Index) -> np.ndarray:
    """Mark the columns that are called by their position, since they have no heading."""
    return np.asarray(columns.str.fullmatch(r"column \d+"), dtype=bool)


def check_size(rows: int, columns: int = 1) -> None:
    """Refuse a table that is too large, before its cells are read."""
    for count, most, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, _MAX_COLUMNS, "columns"),
        (rows * columns, _MAX_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(
                "path",
                f"The table has about {count:,} {what}, and at most {most:,} are supported.",
                "Leave out the columns that are not needed, or merge equal rows into one.",
            )
