"""Signs that a table's money is not all in one currency."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from pymc_bernegger.messages import message, refuse
from pymc_bernegger.tables.cells import may_hold_text
from pymc_bernegger.tables.checked import Table
from pymc_bernegger.tables.names import tidy, words
from pymc_bernegger.tables.numbers import SIGNS, UNIT
from pymc_bernegger.tables.scales import MAJOR, scales_in

_HEADING = r"currenc|\b(?:ccy|cur|curr|wkz|wahrung|waehrung|devise|moneda|moeda|valuta|divisa)\b"
_NAMES = {"EURO": "EUR", "DOLLAR": "$", "US DOLLAR": "USD", "POUND": "GBP", "STERLING": "GBP"}
_NAMES |= {"YEN": "JPY", "U$S": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD"}
_UNKNOWN = re.compile(r"(?i)\W*|n\W?a\W?|nan|null|none|unknown|tb[acd]")
_CURRENCY = re.compile(f"(?i){UNIT}")
_IN_HEADING = re.compile(rf"(?i)(?<![a-z])[tkm]?({MAJOR})(?![a-z])|([€£¥$])")
_SAMPLE = 30  # rows that show whether a column holds currencies
_MOST_CURRENCIES = 300


def refuse_currencies(table: Table, money: Sequence[Any]) -> None:
    """Refuse a table that shows several currencies. `money` names its columns of money."""
    headings = {name: f"{tidy(name)} {table.subheadings.get(name, '')}" for name in money}
    named = {name: _meaning(found) for name in money if (found := currency_in(headings[name]))}
    stated = {name: meaning for name, meaning in named.items() if name not in table.ignored}
    if len(stated) > 1 and not set.intersection(*stated.values()):
        rule = f"The headings {' and '.join(map(repr, stated))} name different currencies."
        _refuse(table, rule, *list(stated)[1:])
    if len(named) == len(money):
        return  # The money has been converted, and a column of currencies says from what.
    for name, column in table.frame.items():
        is_evidence = name not in table.ignored and may_hold_text(column)
        if is_evidence and (pair := _two_currencies(name, column)):
            rule = f"The column {name!r} lists several currencies, such as {pair[0]} and {pair[1]}."
            _refuse(table, rule, name)


def _refuse(table: Table, rule: str, *labels: Any) -> None:
    remedy = message(
        "Convert the money to one currency. If it is in one already, pass {ignore}.",
        ignore=table.ignoring(*labels),
    )
    refuse("several_currencies", "ignore", rule, remedy)


def currency_in(heading: object) -> str:
    """Give the currency that a heading names, or ""."""
    found = _IN_HEADING.search(tidy(heading).replace("_", " "))
    return (found[1] or found[2]) if found else ""


def _meaning(entry: str) -> set[str]:
    """Give the currencies that a code, a sign or a name may stand for."""
    code = entry.upper().removesuffix(".")
    code = _NAMES.get(code, _NAMES.get(code.removesuffix("S"), code))
    signs = {sign.upper(): codes for sign, codes in SIGNS.items()}
    return {code, *signs.get(code, "").split()}


def _entries(column: Iterable[Any]) -> list[str]:
    cells = map(tidy, dict.fromkeys(cell for cell in column if isinstance(cell, str)))
    return list(
        dict.fromkeys(cell for cell in cells if not _UNKNOWN.fullmatch(cell) or _is_currency(cell))
    )


def _is_currency(entry: str) -> bool:
    known = entry.upper().removesuffix("S") in _NAMES or entry.upper() in _NAMES
    return entry != "%" and (known or bool(_CURRENCY.fullmatch(entry)))


def _two_currencies(name: object, column: pd.Series) -> tuple[str, str] | None:
    headed = bool(re.search(_HEADING, words(name)))

    def currencies(entries: list[str]) -> list[str] | None:
        if headed:
            return [entry for entry in entries if not re.search(r"\d", entry)]
        found = [entry for entry in entries if _is_currency(entry)]
        # One odd entry, such as "other", does not make it a column of something else.
        return found if len(entries) - len(found) <= min(1, len(found)) else None

    first = column.iloc[:_SAMPLE].tolist()
    if any(map(pd.api.types.is_list_like, first)) or currencies(_entries(first)) is None:
        return None
    if column.dtype == object:
        column = column[[isinstance(cell, str) for cell in column]]
    found = currencies(_entries(column.unique()[:_MOST_CURRENCIES])) or []
    for i, entry in enumerate(found):
        for other in found[:i]:
            if not _meaning(entry) & _meaning(other):
                return other, entry
    return None


def currency_warning(frame: pd.DataFrame, money: Sequence[Any]) -> str:
    """Give what `refuse_currencies` would say. Its callers are moving to `settle`."""
    try:
        refuse_currencies(Table(frame), money)
    except ValueError as error:
        return str(error)
    return ""


def warn_of_scales(money: Sequence[Any]) -> bool:
    """Say whether the headings state different units. Its callers are moving to `settle`."""
    return len({frozenset(scales_in(name)) for name in money}) > 1
