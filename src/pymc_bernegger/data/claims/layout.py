"""Where a listing keeps its amounts: in one column or in several, and at which valuations.

The arguments ``amount``, ``valuation`` and ``ages_from`` describe that together. An `AmountLayout`
lists the columns that must be read, and then adds up each valuation's parts, so that every later
step sees one amount for each row and valuation.
"""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.data.claims.ages import amounts_by_age
from pymc_bernegger.data.claims.history import amounts_by_date, valuation_dates
from pymc_bernegger.data.tables.cells import TEXT, as_cells, matches, text_of
from pymc_bernegger.data.tables.columns import Column, is_single
from pymc_bernegger.data.tables.dates import year_of
from pymc_bernegger.data.tables.names import key, named, tidy
from pymc_bernegger.data.tables.numbers import Numerals

_DASH = "[-–—]+"

NOTHING_DUE = f"{_DASH}|(?i:nil|none|closed)"
"""The ways of saying that nothing has been paid, or is outstanding."""


@dataclass(frozen=True, eq=False)
class AmountLayout:
    """The amounts of a listing, as its arguments give them.

    Attributes
    ----------
    parts
        What is added up at each valuation, from the oldest: columns' names, or lists of values.
        The keys are dates, or ages in months; or there is the one key None.
    by_age
        Whether the keys are ages.
    valuation
        The date of the whole listing, if ``valuation`` is one and no column.
    """

    parts: dict[Any, list[Any]]
    by_age: bool = False
    valuation: np.datetime64 | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any], headings: Sequence[Any] | None) -> Self:
        """Read the arguments. `headings` are those of the table, or None if there is none."""
        amount, valuation = arguments["amount"], arguments.get("valuation")
        by_age, date = arguments.get("ages_from") is not None, listing_date(valuation)
        if isinstance(amount, Mapping) and valuation is not None and (date is None or not by_age):
            raise InputError(
                "valuation",
                "The valuations are given twice: as a dict of amounts, and by themselves.",
                message("Give one column of amounts, or leave {it} out.", it=Option("valuation")),
            )
        entries: Mapping[Any, Any]
        if by_age:
            entries = amounts_by_age(amount)
        elif isinstance(amount, Mapping):
            entries = amounts_by_date(amount)
        else:
            one_claim = is_single(amount) and not isinstance(amount, str)
            entries = {date: np.ma.atleast_1d(amount) if one_claim else amount}
        return cls({when: _parts(x, headings) for when, x in entries.items()}, by_age, date)

    @property
    def names(self) -> dict[Any, list[str]]:
        """A name for each of the `parts`, under which it is read as if it were an argument."""

        def name(when: Any, place: int, size: int) -> str:
            time = "" if when is None else f" at {when}{' months' if self.by_age else ''}"
            return f"amount{time}{f' part {place + 1}' if size > 1 else ''}"

        return {
            when: [name(when, place, len(parts)) for place in range(len(parts))]
            for when, parts in self.parts.items()
        }

    @property
    def arguments(self) -> dict[str, Any]:
        """The `parts` by their `names`. Totals are sought in the first, so the fullest lead.

        Those are the latest by date, but the earliest by age.
        """
        order = list(self.parts) if self.by_age else list(reversed(self.parts))
        names = self.names
        return {n: x for when in order for n, x in zip(names[when], self.parts[when], strict=True)}

    def beside(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Give the other arguments that may be columns, leaving out those that are None."""
        taken = ("amount",) if self.valuation is None else ("amount", "valuation")
        return {name: x for name, x in arguments.items() if x is not None and name not in taken}

    def added_up(self, columns: Mapping[str, Column]) -> dict[Any, Column]:
        """Give the amounts at each key of `parts`, from the columns that were read by name."""
        amounts = {}
        for when, names in self.names.items():
            parts = [columns[name] for name in names]
            amounts[when] = parts[0] if len(parts) == 1 else _sum_of(parts)
        return amounts


def listing_date(valuation: Any) -> np.datetime64 | None:
    """Give the day that ``valuation`` stands for, or None if it is a column or is not given.

    Examples
    --------
    >>> [str(listing_date(x)) for x in ("30.09.2026", "Sep 2026", 2025, "As at", "Valued 2025")]
    ['2026-09-30', '2026-09-30', '2025-12-31', 'None', 'None']
    """
    if isinstance(valuation, str):
        start = r"(?i)\s*(?:\d|q\d|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
        is_date = bool(re.match(start, valuation) and year_of(valuation))
    else:
        is_date = isinstance(valuation, dt.date | np.datetime64 | pd.Period) or is_real(valuation)
    if not is_date:
        return None
    return valuation_dates(pd.Series([valuation], dtype=object), "valuation")[0]


def _parts(entry: Any, headings: Sequence[Any] | None) -> list[Any]:
    """Tell a list of columns from one entry, which may be a list of amounts written as text."""
    if is_real(entry):  # A column may be headed by its year or its age.
        return [tidy(entry)]
    is_text = isinstance(entry, list | tuple) and entry and all(isinstance(x, str) for x in entry)
    if headings is None or not is_text:
        return [entry]
    if Numerals.of(pd.Series(entry, dtype=TEXT)).readable.any() and not all(
        named(headings, name) for name in entry
    ):
        return [entry]
    if len(set(map(key, entry))) < len(entry):
        rule = f"amount lists a column twice, in {list(entry)}."
        raise InputError("amount", rule, "Name each part once.", code="counted_twice")
    return list(entry)


def with_dashes_blank(column: Column, wording: str = _DASH) -> Column:
    """Take a dash for a blank, as triangles write it."""
    if column.given is None or not column.text.any():
        return column
    dashes = matches(text_of(as_cells(column.given)), wording)
    return replace(column, text=column.text & ~dashes)


def as_a_part(column: Column) -> Column:
    """Take a dash, or a word such as "nil", for a blank."""
    return with_dashes_blank(column, NOTHING_DUE)


def _sum_of(parts: Sequence[Column]) -> Column:
    """Add up columns. A blank is nothing, as a closed claim's reserve is, unless all are blank."""
    parts = [as_a_part(part) for part in parts]
    values = np.array([part.values for part in parts])
    text = np.any([part.text for part in parts], axis=0)
    total = np.where(text | np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))
    assert parts[0].given is not None
    given = pd.Series(total, parts[0].given.index)
    for part in parts:  # An error quotes the text that it found.
        if part.given is not None and part.text.any():
            given = given.astype(object).mask(part.text, part.given.to_numpy(object))
    name, epsilon = " + ".join(part.name for part in parts), max(part.epsilon for part in parts)
    return Column("amount", name, total, text, given, epsilon)
