"""Signs that a table's money is not all in one currency."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import message, refuse
from pymc_bernegger.data.tables.cells import may_hold_text
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.names import tidy, words
from pymc_bernegger.data.tables.numbers import SIGNS, UNIT, figures_of
from pymc_bernegger.data.tables.unit_phrases import MAJOR

_HEADING = r"currenc|\b(?:ccy|cur|curr|wkz|wahrung|waehrung|devise|moneda|moeda|valuta|divisa)\b"
_RATE = r"(?:fx|exchange|exch|currency|conversion) rate|fx|roe|rate of exchange|wechselkurs"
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
    index = table.frame.index
    levels = [(name, index.get_level_values(name).to_series()) for name in index.names if name]
    for name, column in (*table.frame.items(), *levels):
        if name in table.ignored:
            continue
        if re.fullmatch(_RATE, words(name)) and _converts_some_rows(figures_of(column)):
            _refuse(
                table, f"Going by the column {name!r}, some rows are in another currency.", name
            )
        elif pair := _two_currencies(name, column):
            rule = f"The column {name!r} lists several currencies, such as {pair[0]} and {pair[1]}."
            _refuse(table, rule, name)


def _converts_some_rows(rates: np.ndarray) -> bool:
    return bool(np.any(rates == 1) and np.any((rates > 0) & (rates != 1)))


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
    if not may_hold_text(column):  # ISO 4217 also numbers the currencies.
        is_code = column.dtype.kind in "iu" and re.fullmatch(
            f"(?:{_HEADING})y?(?: code| id)?", words(name)
        )
        codes = column.dropna().unique() if is_code else []
        return (str(codes[0]), str(codes[1])) if len(codes) > 1 else None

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
