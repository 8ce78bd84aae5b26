"""What any section's table needs: amounts that are written as text, and absent columns."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import pandas as pd

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.reading import Reading, read_sheets
from pymc_bernegger.data.reading.table import is_path
from pymc_bernegger.data.tables.columns import MissingColumnError, as_frame, find_column
from pymc_bernegger.data.tables.names import named
from pymc_bernegger.modelling.book.slips import read_amount
from pymc_bernegger.quoting.submission.mistakes import Mistakes
from pymc_bernegger.quoting.submission.schema import TableKeys

_MONEY = ("threshold", "deductible", "limit", "mpl", "premium", "lower", "upper")


def with_amounts(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Read the terms that are written like "1m" as money."""
    texts = {name: text for name in _MONEY if isinstance(text := columns.get(name), str)}
    amounts = {name: read_amount(text, name) for name, text in texts.items()}
    return {**columns, **{name: amount for name, amount in amounts.items() if amount is not None}}


def refuse_both(columns: Mapping[str, Any], frame: pd.DataFrame) -> None:
    """Refuse a term that is both an amount of money and the name of a column."""
    for name, value in with_amounts(columns).items():
        if value is not (text := columns[name]) and named(frame.columns, text):
            raise InputError(
                name,
                f"{text!r} is both an amount of money and the name of a column.",
                f"For the amount write {value:.15g}, without quotes. For the column, rename it.",
            )


@contextmanager
def every_absent_column(
    mistakes: Mistakes, section: str, keys: TableKeys, columns: Mapping[str, Any]
) -> Iterator[None]:
    """Report all the columns that a table lacks, where a reader stops at the first."""
    try:
        yield
    except MissingColumnError as first:
        source = mistakes.submission.located(keys.file)
        with suppress(ValueError):  # the first error says enough of a file that has no one table
            (frame,) = (
                [s.frame for s in read_sheets(source, Reading(**keys.reading))]
                if is_path(source)
                else [as_frame(source)]
            )
            for key, value in columns.items():
                for name in value.values() if isinstance(value, Mapping) else [value]:
                    if isinstance(name, str) and name != first.column:
                        with mistakes.at(section, key):
                            find_column(frame, name, key)
        raise
