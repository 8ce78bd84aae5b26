"""What a command shows: warnings and errors in terms of its flags, and tables as CSV files."""

import csv
import math
import re
import shlex
import sys
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd

from pymc_bernegger._base.display import printable
from pymc_bernegger._base.messages import Option, note_of, spelt, text_of_error

BAD_INPUT = (ValueError, OSError, ImportError)
"""The errors that the user can mend, which therefore need no traceback."""


def as_typed(value: Any) -> str:
    """Write a value so that a shell hands it to the command as it is.

    Examples
    --------
    >>> print(as_typed(["Limit", "Our share", "Limit in $m", 1e6]))
    Limit "Our share" 'Limit in $m' 1000000
    """
    if isinstance(value, Mapping):
        return as_typed([f"{name}={as_typed(each)}" for name, each in value.items()])
    if isinstance(value, list | tuple | range):
        return " ".join(map(as_typed, value))
    if isinstance(value, float):
        return "unlimited" if value == math.inf else f"{value:.15g}"
    if re.fullmatch(r"[\w/:.-]*\w", text := str(value)):
        return text
    # Every shell takes double quotes, but those of Linux and macOS obey a few signs within them.
    return shlex.quote(text) if re.search(r'["$`!]', text) else f'"{text}"'


def as_flag(flags: Collection[str], option: Option) -> str | None:
    """Write an advised argument as the flag of the same name, if that is among `flags`.

    Examples
    --------
    >>> as_flag(["limit"], Option("limit", math.inf)), as_flag(["cap"], Option("cap", True))
    ('--limit unlimited', '--cap')
    """
    if not option.name:
        return repr(as_typed(option.value))
    if option.name not in flags:
        return None
    name = option.name.replace("_", "-")
    if option.value is False:
        return f"--no-{name}"
    if option.value is None or option.value is True:
        return f"--{name}"
    return f"--{name} {as_typed(option.value)}".rstrip()


def explained(error: BaseException) -> str:
    """Give an error's message, with the system's own errors in a plain sentence."""
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"Cannot use {error.filename}: {error.strerror}."
    return text_of_error(error)


@contextmanager
def reported(flags: Collection[str]) -> Iterator[None]:
    """Show warnings, and stop at bad input, in words that speak of the `flags`."""
    usual, spelling = warnings.formatwarning, partial(as_flag, flags)

    def plainly(message: Warning | str, *_: Any, **__: Any) -> str:
        return printable(f"Warning: {spelt(note_of(message).text, spelling)}\n")

    warnings.formatwarning = plainly
    try:
        yield
    except BAD_INPUT as error:
        # Each cause has one line.
        text = re.sub(r"\n(?!- ) *", " ", spelt(explained(error), spelling))
        sys.exit(printable(f"Error: {text}"))
    finally:
        warnings.formatwarning = usual


def as_csv(table: pd.DataFrame, decimal: str = ".") -> bytes:
    """Give a CSV file for a spreadsheet, which must not take any text for a formula."""
    table = table.reset_index().map(
        lambda cell: re.sub(r"^(?=\s*[-=+@])", "'", cell) if isinstance(cell, str) else cell
    )
    marks = {"decimal": decimal, "sep": ";" if decimal == "," else ","}
    text = table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, **marks)
    return text.encode("utf-8-sig", "replace")
