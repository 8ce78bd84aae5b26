"""The shapes of table that the report's sections share, and what they call a treaty's layers."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger.modelling.contracts.layer import clauses
from pymc_bernegger.quoting.pricing import PricedSubmission
from pymc_bernegger.quoting.report.blocks import Entry, Exhibit, Row, Unit, estimate

_LONGEST_NAME = 20  # characters of a layer's name, which take two lines of a narrow column

type Lines = Mapping[str, Sequence[Entry]]
"""Entries by the label of their row or column."""


def exact(values: ArrayLike, unit: Unit = Unit.MONEY, decimals: int | None = None) -> list[Entry]:
    """Show values that were given, counted or added up."""
    return [Entry(value, unit, decimals) for value in np.asarray(values).tolist()]


def estimates(values: ArrayLike, errors: ArrayLike = 0.0, unit: Unit = Unit.MONEY) -> list[Entry]:
    """Show values that a model gave, each to the digits that its error leaves."""
    values, errors = np.broadcast_arrays(np.asarray(values), np.asarray(errors))
    return [estimate(*pair, unit) for pair in zip(values.tolist(), errors.tolist(), strict=True)]


def ends(lower: ArrayLike, upper: ArrayLike) -> tuple[list[Entry], list[Entry]]:
    """Show the ends of intervals to two digits, or to three where an interval is narrow."""
    low, high = np.asarray(lower), np.asarray(upper)
    with np.errstate(invalid="ignore"):  # both ends may be infinite
        width = high - low
    return estimates(low, np.fmin(low, width) / 10), estimates(high, np.fmin(high, width) / 10)


def live(entries: Iterable[Entry], name: str = "", formula: str = "") -> list[Entry]:
    """Give each layer's entry a name or a formula, in which # stands for the layer's number."""
    return [
        entry._replace(name=name.replace("#", str(n)), formula=formula.replace("#", str(n)))
        for n, entry in enumerate(entries)
    ]


def as_given(value: Any) -> Entry:
    """Show a value of the user's table: a date as a date, a whole number bare, and else text."""
    if isinstance(value, str):
        return Entry(value)
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return Entry("")
    if isinstance(value, dt.date):
        return Entry(value, Unit.DATE)
    # A spreadsheet keeps fifteen digits, so a longer claim number must stay text.
    if is_real(value) and abs(value) < 1e15 and value == int(value):
        return Entry(int(value), Unit.YEAR)
    return Entry(str(value))


def in_money(title: str, priced: PricedSubmission) -> str:
    """Add the currency to a title, if the submission names one."""
    currency = priced.inputs.treaty.currency
    return f"{title} ({currency})" if currency else title


def headings_of(priced: PricedSubmission, *, with_terms: bool = False) -> list[str]:
    """Head each layer's column with its name and its cover, on lines of their own.

    Its annual terms follow if they are asked for, or if they are needed to tell the layers apart.
    Without them a long name is cut short.
    """
    short, whole = [], []
    for name, layer in zip(priced.inputs.names, priced.inputs.layers, strict=True):
        cover, *terms = clauses(layer)
        cut = name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME].rstrip()}…"
        short.append("\n".join(filter(None, [cut, cover])))
        whole.append("\n".join(filter(None, [name, cover, *terms])))
    return whole if with_terms or len(set(short)) < len(short) else short


def by_layer(
    title: str,
    priced: PricedSubmission,
    lines: Lines,
    strong: Collection[str] = (),
    *,
    with_terms: bool = False,
) -> Exhibit:
    """Make an exhibit with a column for each layer. `strong` labels the rows to stress."""
    return Exhibit(
        title,
        ["", *headings_of(priced, with_terms=with_terms)],
        [[label, *entries] for label, entries in lines.items()],
        [position for position, label in enumerate(lines) if label in strong],
        whole=True,
    )


def by_row(
    title: str,
    corner: str,
    labels: Iterable[Any],
    columns: Iterable[tuple[str, Sequence[Entry]]],
    *,
    last: Row = (),
    whole: bool = True,
) -> Exhibit:
    """Make an exhibit with a row for each label, and any `last` row that sums them up.

    The columns come as pairs of a heading and its entries, since a user's heading may be like ours.
    """
    headings, entries = zip(*columns, strict=True)
    rows: list[Row] = list(zip(map(as_given, labels), *entries, strict=True))
    if last:
        return Exhibit(title, [corner, *headings], [*rows, last], [len(rows)], whole)
    return Exhibit(title, [corner, *headings], rows, whole=whole)
