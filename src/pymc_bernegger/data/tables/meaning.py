"""Whether a table means what the arguments take it for: its unit, its currency and its terms."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import Option, message, refuse
from pymc_bernegger.data.tables.checked import Table, present
from pymc_bernegger.data.tables.columns import find_column
from pymc_bernegger.data.tables.lookalikes import lookalikes
from pymc_bernegger.data.tables.money import refuse_currencies
from pymc_bernegger.data.tables.names import named, tidy
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.shares import unused_share
from pymc_bernegger.data.tables.units import Unit, units_of
from pymc_bernegger.data.tables.wanted import MONEY, Wanted, names_of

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
    table = replace(table, ignored=_labels(frame, ignore))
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


def _labels(frame: pd.DataFrame, ignore: Ignore) -> tuple[Any, ...]:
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
    if "share" in terms and (share := unused_share(frame, used, scaled)) is not None:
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
