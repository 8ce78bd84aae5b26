"""The names of columns, and the one rule by which a name that was asked for finds its column."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd

PADDING = " \t\r\n\0\x1a\xa0\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"


def tidy(cell: object) -> str:
    """Give a heading as text, without stray spaces and line breaks."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    elif isinstance(cell, str) and re.fullmatch(r"\d{2,4}\.0", cell):  # a year or an age
        cell = cell[:-2]
    elif isinstance(cell, tuple):  # a heading of several rows
        cell = " ".join(tidy(part) for part in cell if not str(part).startswith("Unnamed: "))
    elif isinstance(cell, dt.datetime):
        cell = str(cell).removesuffix(" 00:00:00")
    return " ".join(unicodedata.normalize("NFC", str(cell)).strip(PADDING).split())


def key(cell: object) -> str:
    """Give what is compared of a column's name: all but case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", tidy(cell)).casefold()).lstrip("#")


def named(headings: Iterable[object], name: object) -> list[int]:
    """Give the positions of the headings that a name means. An exact spelling comes first.

    Examples
    --------
    >>> named(["Claim No", "Paid", "PAID"], "claim_no"), named(["Paid", "PAID"], "PAID")
    ([0], [1])
    """
    headings = list(headings)
    for spelling in (str, tidy, key):
        sought = spelling(name)
        if found := [i for i, heading in enumerate(headings) if spelling(heading) == sought]:
            return found
    return []


def new_label(columns: pd.Index, name: str) -> Any:
    """Give the label for a further column, which under a header of several rows is a tuple."""
    return name if columns.nlevels == 1 else (name, *[""] * (columns.nlevels - 1))


def words(heading: object) -> str:
    """Give a heading's words in lower case and without accents, to search for their meaning.

    Examples
    --------
    >>> words("PolicyLimit"), words("Quote-part (%)"), words("Claim #")
    ('policy limit', 'quote part pct', 'claim no')
    """
    text = re.sub(r"#|№|\b[Nn][°º]", " no ", tidy(heading)).replace("%", " pct ")
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", plain)).lower()
