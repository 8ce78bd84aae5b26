"""The unit of a table's money: as the user states it, or as its titles and headings do."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.arguments import as_real
from pymc_bernegger._base.messages import InputError, Option, joined, message, refuse
from pymc_bernegger.data.tables.cells import listed, may_hold_text
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.columns import find_column
from pymc_bernegger.data.tables.currencies import currency_in
from pymc_bernegger.data.tables.names import tidy, words
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.unit_phrases import SIGN, scales_in

type Unit = float | Mapping[Any, float] | None

# A title that names one of these kinds of money may speak for that kind alone.
_KINDS = (
    r"premi|\bpramie|\bprim[ae]s?\b|\b(?:gnpi|epi|[gn][we]p)\b",
    r"\bsums? insured|insured values?|\b(?:t?si|tiv|mpl|pml|eml)\b|versicherungssumme|\bbands?\b",
    r"\blimit",
    r"deductible",
)
_OF_UNITS = r"units?|currency|ccy|scale|einheit|wahrung|unite|devise"
# A title often outlives a conversion of the figures. If it would put most entries of every column
# above this, they may well be in whole units already.
_VAST = 1e9
_SAMPLE = 1000  # rows that show the size of a column's figures


def units_of(table: Table, money: Sequence[Any], unit: Unit) -> tuple[dict[Any, float], float]:
    """Give the unit of each column of `money`, and that of money which comes beside the table."""
    if isinstance(unit, Mapping):
        return _by_column(table.frame, money, unit), 1.0
    own = {label: _own_scales(table, label) for label in money if label not in table.ignored}
    titles = {text: scales for text in table.titles if (scales := scales_in(text))}
    titles |= _listed_units(table)
    if unit is not None:
        unit = _positive(unit)
        if _several(own):
            _refuse(table, money, own, {}, "The columns are not all in one unit.")
        return dict.fromkeys(money, unit), unit
    if not money or not (titles or any(own.values())):
        return {}, 1.0

    shared = set().union(*titles.values())
    units = {}
    for label in money:
        scales = own.get(label) or shared
        # Beside "SI (EUR 000)", "Premium (EUR)" is in whole units, but "Premium" may be in either.
        if not scales and (label in table.ignored or currency_in(_heading(table, label))):
            scales = {1.0}
        if len(scales) == 1:
            (units[label],) = scales
    untitled = [label for label in money if not own.get(label)]
    largest = max(shared.union(*own.values()))
    if all(_typical(table.frame, label) * units.get(label, largest) >= _VAST for label in money):
        _refuse(table, money, own, titles, "But the figures are large enough to be whole units.")
        return {}, 1.0
    if len(units) < len(money) or not all(_speaks_for(text, untitled) for text in titles):
        _refuse(table, money, own, titles, "It is unclear which columns that applies to.")
    return units, shared.pop() if len(shared) == 1 else 1.0


def _several(own: Mapping[Any, set[float]]) -> bool:
    """Whether the columns' headings state different units, which no one number can replace."""
    return len(own) > 1 and len(set().union(*own.values())) > 1


def _positive(unit: Any) -> float:
    if not 0 < (value := as_real("unit", unit)) < np.inf:
        raise InputError("unit", f"unit must be a number above zero, such as 1000, not {unit!r}.")
    return value


def _by_column(frame: pd.DataFrame, money: Sequence[Any], unit: Mapping) -> dict[Any, float]:
    units = {find_column(frame, tidy(name), "unit").name: _positive(x) for name, x in unit.items()}
    if others := [label for label in units if label not in money]:
        rule = f"unit names {others[0]!r}, which is not among the columns of money in use."
        raise InputError("unit", rule, f"Those are: {', '.join(map(repr, money))}.")
    return units


def _heading(table: Table, label: Any) -> str:
    return f"{tidy(label)} {table.subheadings.get(label, '')}".strip()


def _own_scales(table: Table, label: Any) -> set[float]:
    heading = _heading(table, label)
    return scales_in(heading) | ({1e3} if re.search(r"[ _]k$", heading) else set())


def _listed_units(table: Table) -> dict[str, set[float]]:
    """Give the unit of a column that lists one for each row, and refuse several."""
    for label, column in table.frame.items():
        if label in table.ignored or not re.fullmatch(_OF_UNITS, words(label)):
            continue
        entries = column.dropna().astype(str).unique()[:_SAMPLE] if may_hold_text(column) else []
        found = {
            text: scales_in(text) or {1.0}
            for text in entries
            if scales_in(text) or currency_in(text)
        }
        if len(scales := set().union(*found.values())) > 1:
            refuse(
                "unit_unclear",
                "ignore",
                f"The column {label!r} lists several units of money: {listed(list(found))}.",
                message(
                    "Put the money in one unit. If it is in one already, pass {ignore}.",
                    ignore=table.ignoring(label),
                ),
            )
        elif scales - {1.0}:
            return found
    return {}


def _speaks_for(title: str, labels: Sequence[Any]) -> bool:
    """Whether a title's unit is plainly that of some columns, and not of one kind of money."""
    clauses = re.split(r"[;,] | but | except ", title, flags=re.IGNORECASE)
    in_whole_units = (c for c in clauses if re.search(rf"(?i)\bin {SIGN}", c) and not scales_in(c))
    if labels and (any(in_whole_units) or re.search(r"(?i)\bexcept", title)):
        return False
    stating = " ".join(words(clause) for clause in clauses if scales_in(clause))
    kinds = "|".join(kind for kind in _KINDS if re.search(kind, stating))
    return all(re.search(kinds, words(label)) for label in labels)


def _typical(frame: pd.DataFrame, label: Any) -> float:
    values = figures_of(frame[label].iloc[:_SAMPLE])
    values = values[np.isfinite(values) & (values > 0)]
    return float(np.median(values)) if len(values) else np.inf


def _refuse(
    table: Table,
    money: Sequence[Any],
    own: Mapping[Any, set[float]],
    titles: Mapping[str, set[float]],
    why: str,
) -> None:
    stated = {_heading(table, label): scales for label, scales in own.items() if scales} | {
        **titles
    }
    scales = sorted(set().union(*stated.values()))
    texts = " and ".join(repr(text[:80]) for text in list(stated)[:3])
    each = {tidy(label): int(max(own.get(label) or {1})) for label in money}
    if len(set(each.values())) == 1:
        each[next(iter(each))] = int(scales[0])
    if _several(own):
        remedy = message("Give each column its own, as in {each}.", each=Option("unit", each))
    else:
        remedy = message(
            "Pass {scaled} if all the money is in that unit, or {whole} to take it as it stands.",
            scaled=Option("unit", int(scales[0])),
            whole=Option("unit", 1),
        )
        by_column = message("Or give each column its own, as in {each}.", each=Option("unit", each))
        remedy = joined([remedy, by_column if len(money) > 1 else ""])
    refuse("unit_unclear", "unit", f"A unit of money is stated in {texts}. {why}", remedy)
