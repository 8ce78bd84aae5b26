"""Claims from a file."""

import datetime as dt
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from pymc_bernegger._base.messages import refusing_together
from pymc_bernegger.data.claims.claims import Claims
from pymc_bernegger.data.claims.layout import AmountLayout
from pymc_bernegger.data.claims.listing import ROLES, examined
from pymc_bernegger.data.claims.selection import Selection, Where
from pymc_bernegger.data.reading.table import Reading, read_table
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.meaning import Ignore
from pymc_bernegger.data.tables.units import Unit
from pymc_bernegger.data.tables.wanted import Role, Wanted, wanted_by


@refusing_together()
def read_claims(
    path: str | os.PathLike[str],
    amount: str | Sequence[str] | Mapping[Any, str | Sequence[str]],
    *,
    deductible: str | float | None = None,
    limit: str | float | None = None,
    mpl: str | float | None = None,
    weight: str | int | None = None,
    threshold: str | float | None = None,
    open: str | bool | None = None,
    trend: str | float | None = None,
    share: str | float | None = None,
    id: str | None = None,
    valuation: str | dt.date | None = None,
    ages_from: str | None = None,
    year_start: str | dt.date | None = None,
    where: Mapping[str, Any] | None = None,
    exclude: Mapping[Any, str] | None = None,
    ignore: str | Iterable[Any] | None = None,
    unit: float | Mapping[Any, float] | None = None,
    trend_limits: bool | None = None,
    repeats: Literal["sum", "drop", "keep"] | None = None,
    missing: Literal["below", "unchanged"] | None = None,
    threshold_on: Literal["whole", "share"] | None = None,
    ground_up: bool = False,
    cap: bool = False,
    invalid: Literal["raise", "drop"] = "raise",
    force: bool = False,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    sheet: str | int | None = None,
    totals: Iterable[int] | None = None,
    hidden: Literal["skip", "read"] | None = None,
    header: int | None = None,
) -> Claims:
    """Read claims from a CSV, TSV, Excel or Parquet file.

    Titles, notes and totals are set aside, and ``claims.set_aside`` lists them. The other columns
    come along in ``claims.data``. Rows are labelled by their line in the file, in errors too.

    Parameters
    ----------
    path : str or path
        A local file. Its content, not its name, decides the format.
    amount : str, list or dict
        The column of amounts, or a list of columns to add up. A dict gives either for each
        valuation, by its year or date, or by its age in months. Case, spaces, hyphens and
        underscores in names do not matter.
    deductible, limit, mpl, weight, threshold, open, trend, share : str or number, optional
        A column, or one value for all rows. See `Claims`.
    id : str, optional
        The column of the claims' numbers.
    valuation : str or date, optional
        The column of the dates of the amounts, or one date for the whole listing.
    ages_from, year_start : str, optional
        For a triangle by age, the column of the claims' years, and the day on which those start.
    where : dict, optional
        The only rows to read, by their entries in some columns, as in ``{"Basis": "Incurred"}``.
    exclude : dict, optional
        Claims to leave out, each by its `id` and with the reason. ``claims.dropped`` has them.
    ignore, unit, trend_limits, repeats, missing, threshold_on, ground_up, cap, invalid, force
        As for `Claims`.
    decimal : {".", ","}, optional
        The decimal mark, for a file whose numbers, such as 1.234, do not show it.
    encoding : str, optional
        The encoding of a text file that has no byte-order mark, such as ``"cp1250"``.
    sep : str, optional
        The character between fields. By default a semicolon, tab, comma or bar is detected.
    sheet : str or int, optional
        A sheet's name, or its position from 0. By default, the one that has the columns.
    totals : list of int, optional
        The lines that hold totals, instead of detecting them. ``[]`` says that there are none.
    hidden : {"skip", "read"}, optional
        What to do with a workbook's hidden or filtered rows. By default they are refused.
    header : int, optional
        The line of the header, from 1. Whatever stands above it is not data.

    Raises
    ------
    ValueError
        If the file has more than one reading, or as `Claims` does.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "claims.csv")
    ...     with path.open("w") as file:
    ...         print("Claim;Paid", "A;1.234,50 EUR", "B;800,00 EUR", sep=os.linesep, file=file)
    ...     claims = read_claims(path, "paid", limit=5000)
    >>> claims.amount
    array([1234.5,  800. ])
    """
    columns: dict[str, Any] = {"amount": amount, "deductible": deductible, "limit": limit}
    columns |= {"mpl": mpl, "weight": weight, "threshold": threshold, "open": open, "trend": trend}
    columns |= {"share": share, "id": id, "valuation": valuation, "ages_from": ages_from}
    reading = Reading(decimal, encoding, sep, sheet, totals, hidden=hidden, header=header)
    return Claims(
        **columns,
        data=read_listing(path, columns, reading, where=where, ignore=ignore, unit=unit),
        year_start=year_start,
        exclude=exclude,
        trend_limits=trend_limits,
        repeats=repeats,
        missing=missing,
        threshold_on=threshold_on,
        ground_up=ground_up,
        cap=cap,
        invalid=invalid,
        force=force,
    )


@refusing_together()
def read_listing(
    source: Any,
    columns: Mapping[str, Any],
    reading: Reading | None = None,
    others: Sequence[Wanted] = (),
    *,
    where: Where = None,
    ignore: Ignore = None,
    unit: Unit = None,
) -> Table:
    """Read a file or a table of claims through all its checks, short of making the claims.

    `columns` are the arguments of `Claims` that may name columns, and `others` are further columns
    that must be there. `Claims` takes the result as `data`, with any columns that `Table.assign`
    has added, and its errors still name the file's lines.
    """
    layout = AmountLayout.of(columns, ())
    if not all(isinstance(name, str) for name in layout.arguments.values()):
        raise TypeError(
            "amount must be the name of a column, or a list or a dict of them, not "
            f"{type(columns['amount']).__name__}."
        )
    amounts = [Wanted(name, Role.AMOUNT, "amount") for name in layout.arguments.values()]
    wanted = [*amounts, *wanted_by(layout.beside(columns), ROLES), *others]
    select = Selection.of(where, wanted, columns, ignore)
    table = read_table(source, select.wanted, reading, select=select)
    return examined(table, select.wanted, columns, layout.parts.values(), ignore=ignore, unit=unit)
