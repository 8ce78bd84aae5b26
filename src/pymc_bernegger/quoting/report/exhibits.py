"""The shapes of table that a quote's report uses again and again."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import pandas as pd

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger.modelling.risks.layer import Layer, clauses
from pymc_bernegger.quoting.report.content import Entry, Exhibit, Unit
from pymc_bernegger.quoting.submission.pricing import PricedSubmission

type Lines = Mapping[str, tuple[Iterable[Any], Unit]]
"""Some values and their unit, by the label of their row or column."""


def in_money(title: str, priced: PricedSubmission) -> str:
    """Add the currency to a title, if the submission names one."""
    currency = priced.dossier.treaty.currency
    return f"{title} ({currency})" if currency else title


def as_given(value: Any) -> Entry:
    """Show a value of the user's table: a date as a date, a whole number bare, and else text."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return Entry("")
    if isinstance(value, dt.date):
        return Entry(value, Unit.DATE)
    # A spreadsheet keeps fifteen digits, so a longer claim number must stay text.
    if is_real(value) and abs(value) < 1e15 and value == int(value):
        return Entry(int(value), Unit.YEAR)
    return Entry(str(value))


def heading_of(layer: Layer) -> str:
    """Write a layer with its annual terms on a line of their own."""
    cover, *terms = clauses(layer)
    return f"{cover}\n{', '.join(terms)}" if terms else cover


def headings_of(priced: PricedSubmission) -> list[str]:
    """Name the layers for the head of a table: by their covers, if that tells them apart."""
    layers = priced.dossier.layers
    covers = [clauses(layer)[0] for layer in layers]
    return covers if len(set(covers)) == len(layers) else list(map(heading_of, layers))


def by_layer(
    title: str, priced: PricedSubmission, lines: Lines, strong: Collection[int] = ()
) -> Exhibit:
    """Make an exhibit with a column for each layer."""
    rows: list[list[Entry | str]] = [
        [label, *(Entry(x, unit) for x in values)] for label, (values, unit) in lines.items()
    ]
    return Exhibit(title, ["", *headings_of(priced)], rows, strong)


def of_frame(
    title: str, corner: str, labels: Iterable[Any], columns: Lines, *, whole: bool = True
) -> Exhibit:
    """Make an exhibit from its columns."""
    entries = ([Entry(x, unit) for x in values] for values, unit in columns.values())
    return Exhibit(
        title,
        [corner, *columns],
        list(zip(map(as_given, labels), *entries, strict=True)),
        whole=whole,
    )
