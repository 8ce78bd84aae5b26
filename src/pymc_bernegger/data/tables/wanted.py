"""What a reader asks of a table: its columns, and what each holds.

`lookalikes` and `band_bounds` find the columns that nobody asked for, but that look like a policy's
terms or a band's bounds.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger.data.tables.names import words
from pymc_bernegger.data.tables.numbers import figures_of

# The words by which a heading names each term.
_NAMES = {
    "deductible": (
        r"deduct|deduci|dedut|excess|retention|attach|franchi[sg]|franqui|selbstbe|eigen ?risico"
        r"|selvrisiko|sjalvrisk|egenandel|priorit(?:y|at|e)\b|underlying"
        r"|\b(?:deds?|xs|sir|sb|retn|retained)\b"
    ),
    "limit": (
        r"limit(?!ed|er)|haftung|hochstentsch|plafond|massimale|first loss"
        r"|\bmax(?:imum)? ?(?:pay|indemn|cover|liab)|\b(?:lim|lmt|cap|lol|cover|coverage)\b"
    ),
}
# A heading that ends in one of these words is about a term, and does not hold it.
_ABOUT = (
    r"(?<!per) (?:code|type|id|key|class|group|category|kind|basis|flag|ind|indicator|reached|hit"
    r"|date|year|period|start|end|count|premium|rate|factor|credit)$|^(?:ln|log|speed|age|time) "
)
# These head a loss, before or after a term: "Paid net of deductible", or "Excess loss".
_OF_A_LOSS = (
    r"^(?:(?:loss|losses|claims?|paid|incurred|amount|gross|total) )*"
    r"(?:net of|after|before|gross of|incl|excl|above|over|in excess)\b"
    r"|^(?:excess|xs|retained) (?:loss|claim|paid|incurred)|^(?:loss|claim|paid|incurred) xs\b"
)
_LOWER = r"\b(?:lower|from|von|ab|desde|min|minimum|bottom|start|low)\b|untergrenze|^de$|inferieur"
_UPPER = r"\b(?:upper|to|bis|hasta|max|maximum|top|end|high)\b|obergrenze|^a$|superieur"


class Role(Enum):
    """What a column holds, which decides how its cells are read."""

    AMOUNT = auto()
    """Money that adds up. Totals are sought in the first such column."""
    TERM = auto()
    """Other money, in the same unit."""
    COUNT = auto()
    FACTOR = auto()
    """A ratio, which may be written in per cent and is never in the thousands."""
    CODE = auto()
    """A name or a date, in which 1.10 is not 1.1."""
    OTHER = auto()


MONEY = (Role.AMOUNT, Role.TERM)
FIGURES = (*MONEY, Role.COUNT)


@dataclass(frozen=True)
class Wanted:
    """A column, with the argument that named it. One that is `optional` may be absent."""

    name: Any
    role: Role
    argument: str = ""
    optional: bool = False


def wanted_by(arguments: Mapping[str, Any], roles: Mapping[str, Role]) -> list[Wanted]:
    """List the columns that some arguments name, in the order of `roles`."""
    return [
        Wanted(arguments[argument], role, argument)
        for argument, role in roles.items()
        if isinstance(arguments.get(argument), str)
    ]


def names_of(wanted: Iterable[Wanted], *roles: Role) -> list[Any]:
    """List the columns that have one of some roles, or all of them, each once."""
    return list(dict.fromkeys(w.name for w in wanted if not roles or w.role in roles))


def lookalikes(frame: pd.DataFrame, used: Collection[object]) -> Iterator[tuple[object, str]]:
    """Yield each unused column that may hold a deductible or a limit, and which."""
    bounds = band_bounds(frame)
    for label, column in frame.items():
        heading = words(label)
        found = {at.start(): term for term in _NAMES if (at := re.search(_NAMES[term], heading))}
        term = found[min(found)] if found else None  # "Limit in excess of SIR" is a limit.
        is_bound = term == "limit" and (label in bounds or re.search(_LOWER, heading))
        is_other = is_bound or label in used or re.search(f"{_ABOUT}|{_OF_A_LOSS}", heading)
        if term and not is_other and _has_figures(column):
            yield label, term


def band_bounds(frame: pd.DataFrame) -> tuple[Any, ...]:
    """Give the two columns that seem to hold the bands' lower and upper bounds, or nothing.

    Examples
    --------
    >>> band_bounds(pd.DataFrame(columns=["Lower limit", "Upper limit", "Max limit"]))
    ('Lower limit', 'Upper limit')
    """
    for lower, upper in pairwise(frame.columns):
        if re.search(_LOWER, words(lower)) and re.search(_UPPER, words(upper)):
            return lower, upper
    return ()


def _has_figures(column: pd.Series) -> bool:
    """Whether a column could hold a term. Words, dates, zeros and flags of 0 or 1 cannot."""
    if column.dtype.kind in "bmM":
        return False
    if column.dtype.kind in "iuf":
        values = figures_of(column)
        return bool(np.any(np.isfinite(values) & (values > 0) & (values != 1)))
    # Terms are also written as "5m" or "10% min 5,000".
    entries = column.dropna().astype(str).drop_duplicates()
    return bool(
        entries.str.contains(r"(?:^|[^\w-]|^[A-Z]{3})(?:[2-9]|1[\d.,a-z% ]|0[.,]\d*[1-9])").any()
    )
