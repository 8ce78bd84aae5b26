"""Whether a table means what the arguments take it for: its unit, its currency and its terms.

`settle` finds the unit of the money, and refuses a column that would change the result if it were
used: a deductible, a limit or the cedant's share of each risk. A column of shares that is in use is
read here too.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import Option, message, refuse
from pymc_bernegger.data.tables.checked import Table, present
from pymc_bernegger.data.tables.columns import Column, find_column
from pymc_bernegger.data.tables.currencies import refuse_currencies
from pymc_bernegger.data.tables.names import named, tidy, words
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.problems import Problem
from pymc_bernegger.data.tables.units import Unit, units_of
from pymc_bernegger.data.tables.wanted import MONEY, Wanted, lookalikes, names_of

_SHARE = (
    r"\bshare\b|\bco ?ins|\bco ?as+u|participa|partecipa|anteil|beteiligung|aandeel|\bquot[ae]\b"
    r"|cuota|\b(?:signed|written|our|cedant|cedent) (?:line|order|part|pct)\b|\binterest pct"
)
# These words also head a row's number or a code, so the entries must settle it.
_PERHAPS = r"^(?:pct )?(?:line|order|signed|part)(?: pct| size)?$"
_OF_THE_TABLE = r"market|\bcum|\bof (?:the )?(?:total|premium|portfolio|book|risks|claims)"
_ALREADY_OURS = r"\b(?:our|own|net|cedant|cedent)\b|\bshare\b|anteil"
_PER_CENT = r"\b(?:pct|percent|per cent|percentage|prozent)\b"


type Ignore = str | Iterable[Any] | None


def settle(
    table: Table,
    wanted: Sequence[Wanted],
    *,
    ignore: Ignore = None,
    unit: Unit = None,
    terms: Collection[str] = (),
    covariates: Collection[str] = (),
) -> Table:
    """Find the unit of a table's money, and refuse columns that give it a second reading.

    Parameters
    ----------
    table
        The rows that are data. Its frame stays as it is, and `Table.scaled` applies the unit.
    wanted
        The columns that are in use.
    ignore
        The user's list of columns that only look as if they mattered.
    unit
        The user's unit for all the money, or for each column of it.
    terms
        Which of "deductible", "limit" and "share" the caller could apply, but was not given.
    covariates
        The columns that a formula uses.
    """
    frame = table.frame
    table = replace(table, ignored=labels_of(frame, ignore))
    wanted = [
        want
        for want in present(frame, wanted)
        if not (want.optional and want.name in table.ignored)
    ]
    money = names_of(wanted, *MONEY)
    units, beside = units_of(table, money, unit)
    table = replace(table, units=units, unit=beside, unit_given=unit is not None)
    refuse_currencies(table, money)
    used = [*names_of(wanted), *table.ignored]
    _refuse_twins(table, wanted, used)
    used += [frame.columns[i] for name in covariates for i in named(frame.columns, name)]
    _refuse_terms(table, wanted, used, terms)
    return table


def labels_of(frame: pd.DataFrame, ignore: Ignore) -> tuple[Any, ...]:
    """Give the frame's own labels for the columns that the user lists in ``ignore``."""
    if ignore is None:
        return ()
    names = ignore if pd.api.types.is_list_like(ignore) else [ignore]
    labels: list[Any] = []
    for name in names:
        found = frame.columns[named(frame.columns, name)].tolist()
        labels += found or [find_column(frame, tidy(name), "ignore").name]
    return tuple(labels)


def _refuse_twins(table: Table, wanted: Sequence[Wanted], used: Collection[Any]) -> None:
    """Refuse a heading that stood twice in a file which pandas read, as in the file itself."""
    frame = table.frame
    for want in wanted:
        twin = f"{want.name}.1"
        if twin in frame.columns and twin not in used and not frame[twin].equals(frame[want.name]):
            refuse(
                "column_twice",
                "ignore",
                f"The table has two columns headed {want.name!r}, of which one became {twin!r}.",
                message("Pass {ignore} if the first is meant.", ignore=table.ignoring(twin)),
            )


def _refuse_terms(
    table: Table, wanted: Sequence[Wanted], used: Collection[Any], terms: Collection[str]
) -> None:
    frame = table.frame
    sizes = [want.name for want in wanted if want.argument == "mpl"]
    for label, term in lookalikes(frame, used) if terms else ():
        if term in terms and not (term == "limit" and sizes and _never_binds(frame, label, *sizes)):
            refuse(
                "term_unused",
                "ignore",
                f"The column {label!r} looks like a {term}, but is not used.",
                message(
                    "Pass {apply} to apply it, or {ignore} if it plays no part.",
                    apply=Option(term, tidy(label)),
                    ignore=table.ignoring(label),
                ),
            )
    scaled = [want.name for want in wanted if want.argument == "amount"] or sizes
    if "share" in terms and (share := _unused_share(frame, used, scaled)) is not None:
        refuse(
            "share_unused",
            "ignore",
            f"The column {share!r} looks like the cedant's share, but is not used.",
            message(
                "Pass {apply} if the money is at 100%, or {ignore} if it is the cedant's own.",
                apply=Option("share", tidy(share)),
                ignore=table.ignoring(share),
            ),
        )


def _never_binds(frame: pd.DataFrame, limit: Any, mpl: Any) -> bool:
    """Whether no limit is below its risk's mpl, so that applying them would change nothing."""
    limits = figures_of(frame.iloc[:, list(frame.columns).index(limit)])
    stated = limits > 0
    return bool(np.all(limits[stated] >= figures_of(frame[mpl])[stated]))


def as_fractions(share: Column) -> Column:
    """Read a column of shares that is plainly in per cent as fractions.

    It is so if most entries are above 1 under a heading that says per cent, or if all are and
    some are too large to be factors that were passed by mistake.

    Examples
    --------
    >>> from pymc_bernegger.data.tables.columns import read_column
    >>> as_fractions(read_column([25, 100], "share")).values
    array([0.25, 1.  ])
    """
    stated = share.values[share.values > 0]
    if share.given is None or not len(stated):
        return share
    if re.search(_PER_CENT, words(share.name)):
        per_cent = np.mean(stated > 1) >= 0.5
    else:
        per_cent = stated.min() > 1 and stated.max() > 2
    return replace(share, values=share.values / 100) if per_cent else share


def share_problem(share: Column) -> Problem:
    """Find the shares that are above the whole."""
    above = np.isfinite(share.values) & (share.values > 1)
    return share.problem(above, "must be at most 100%", "Write a share of 25% as 0.25.")


def _unused_share(frame: pd.DataFrame, used: Collection[Any], money: Collection[Any]) -> Any:
    """Name a column, other than those `used`, that seems to hold the cedant's share, or give None.

    There is none if the headings of the `money` say that it is the cedant's already.
    """
    if money and all(re.search(_ALREADY_OURS, words(name)) for name in money):
        return None
    for position, label in enumerate(frame.columns):
        heading = words(label)
        if label in used or re.search(_OF_THE_TABLE, heading):
            continue
        if re.search(f"{_SHARE}|{_PERHAPS}", heading):
            values = figures_of(frame.iloc[:, position])
            if _are_shares(values[values > 0], heading) and not _is_breakdown(values, frame):
                return label
    return None


def _are_shares(values: np.ndarray, heading: str) -> bool:
    if not len(values) or values.max() > 100 or np.all(values == 1) or np.all(values == 100):
        return False
    if re.search(f"{_SHARE}|{_PER_CENT}", heading) or np.any(values != np.rint(values)):
        return True
    distinct = np.unique(values)
    numbering = len(distinct) > 1 and np.median(np.diff(distinct)) == 1
    return not (numbering or distinct[-1] < 10 or (heading == "line" and distinct[-1] < 100))


def _is_breakdown(values: np.ndarray, frame: pd.DataFrame) -> bool:
    """Whether the values are each row's part of some column's total, to a rounding of 0.5%."""
    whole = np.nansum(values)
    if not (np.isclose(whole, 1, rtol=0.03) or np.isclose(whole, 100, rtol=0.03)):
        return False
    columns = (figures_of(column) for _, column in frame.items())
    return any(
        np.nansum(other) > 2 * whole
        and np.allclose(values / whole, other / np.nansum(other), atol=0.006, equal_nan=True)
        for other in columns
    )
