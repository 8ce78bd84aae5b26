"""Claim numbers: which rows belong to one claim, and which column seems to say so."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_bernegger._base.messages import Option, message, refuse
from pymc_bernegger.data.tables.cells import TEXT, as_cells, matches, may_hold_text, where
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.copies import codes_of
from pymc_bernegger.data.tables.names import tidy, words
from pymc_bernegger.data.tables.problems import counted

_NUMBER = r"(?:no|nr|nbr|num|number|nummer|numero|id|identifier|ref|reference|referenz|key)"
_CLAIM = r"(?:claims?|clm|loss|file|schadens?|schade|skade|sinistre|siniestro|sinistro)"
_HEADING = (
    rf"(?:.* )?{_CLAIM} ?{_NUMBER}|{_NUMBER} ?(?:de |du |di |del )?(?!claims){_CLAIM}|ucr|claim"
)
# Without a better column, one of these is most likely the claim's own.
_BARE_HEADING = r"id|ref|reference|(?:ref|reference) (?:no|number)"
_SHARED_BY_CLAIMS = r"\b(?:event|cat|policy|occurrence|master|parent)\b"
_PLACEHOLDER = r"[-?. ]*|n/?a|n\.a\.|nan|null|none|unknown|various|tb[acd]"
_WHEN_IT_HAPPENED = (
    r"^(?!.*(?:pay|paid|zahl|book|buch|financ|report|melde|notif|advi[cs]|clos|settle|open|valu"
    r"|develop|calendar|as at|as of|stichtag|stand|trans|entry|update|birth|built))"
    r".*(?:year|jahr|annee|exercice|\bdate\b|datum|fecha|schadentag|\b(?:uy|uwy|ay|yr|yoa|dol)\b"
    r"|occurr|survenance)"
)
_OF_LOSS = r"loss|accident|occurr|schaden|survenance|sinistre|underwriting|\b(?:uy|uwy|ay|dol)\b"
_SAMPLE = 100  # rows that show what a column holds
_FEW = 10  # Whole numbers below this, mostly one and the same, are a count of claims.
_CROWDED = 25  # rows for each number, which is more than a claim's parts or valuations come to


def claim_codes(numbers: pd.Series) -> NDArray[np.intp]:
    """Give each row its claim's place in the order of appearance, or -1 for a blank.

    Case and outer spaces do not matter, and 7 is "7".

    Examples
    --------
    >>> claim_codes(pd.Series(["A1", 7, "a1 ", "n/a", "7", None]))
    array([ 0,  1,  0, -1,  1, -1])
    """
    codes, entries = pd.factorize(numbers)
    if not may_hold_text(numbers):
        return codes
    text = as_cells(pd.Series(entries))
    text = (text if text.dtype == TEXT else text.map(tidy).astype(TEXT)).str.lower()
    merged, _ = pd.factorize(text.mask(matches(text, _PLACEHOLDER)))
    return np.append(merged, -1)[codes]


def places_among(numbers: pd.Series, sought: Sequence[Any]) -> NDArray[np.intp]:
    """Give the position of each row's claim among some numbers that the user lists, or -1.

    Examples
    --------
    >>> places_among(pd.Series([7, 8, 7]), ["9", "7"])
    array([ 1, -1,  1])
    """
    codes, entries = pd.factorize(numbers)
    together = claim_codes(pd.Series([*sought, *entries], dtype=object))
    places = {code: place for place, code in enumerate(together[: len(sought)]) if code >= 0}
    return np.array([*(places.get(code, -1) for code in together[len(sought) :]), -1])[codes]


def is_time_of_loss(heading: Any) -> bool:
    """Whether a heading may name the date or the year of a claim, which all its rows share.

    Examples
    --------
    >>> [is_time_of_loss(x) for x in ("Date of loss", "UW Year", "Date", "Payment date")]
    [True, True, True, False]
    """
    return bool(re.search(_WHEN_IT_HAPPENED, words(heading)))


def likely_numbers(frame: pd.DataFrame, used: Collection[Any]) -> list[Any]:
    """List what looks like claim numbers among the unused columns, and the levels of the index."""
    labels = (*frame.index.names, *frame.columns)
    headings = {label: words(label) for label in labels if label not in used}
    named = [
        label
        for label, heading in headings.items()
        if re.fullmatch(_HEADING, heading) and not re.search(_SHARED_BY_CLAIMS, heading)
    ] or [label for label, heading in headings.items() if re.fullmatch(_BARE_HEADING, heading)]
    return [x for x in named if _could_be_numbers(_column(frame, x), headings[x])]


def refuse_repeated_numbers(table: Table, used: Collection[Any]) -> None:
    """Refuse repeats in what looks like claim numbers."""
    frame = table.for_messages()
    columns = {label: _column(table.frame, label) for label in likely_numbers(table.frame, used)}
    repeats = {label: (column, _repeated(column)) for label, column in columns.items()}
    # If any such column tells the rows apart, they are separate claims.
    if not repeats or not all(again.any() for _, again in repeats.values()):
        return
    label, (column, again) = next(iter(repeats.items()))
    if _numbered_afresh(frame, column):
        return
    refuse(
        "repeated_claim_numbers",
        "id",
        f"The column {label!r} looks like a claim's number, and repeats in "
        f"{counted(again.sum(), 'row')}, such as {tidy(column.iloc[again.argmax()])!r} in "
        f"{where(frame.index[again][:1])}.",
        message(
            "Pass {id} with {add} for parts of a claim, {drop} for copies, or {valuation} for a "
            "row at each date. If they are separate claims, pass {ignore}.",
            id=Option("id", tidy(label)),
            add=Option("repeats", "sum"),
            drop=Option("repeats", "drop"),
            valuation=Option("valuation"),
            ignore=table.ignoring(*repeats),
        ),
    )


def _numbered_afresh(frame: pd.DataFrame, numbers: pd.Series) -> bool:
    """Whether the rows that share a number have other dates of loss, and so are other claims."""
    claim = claim_codes(numbers)
    times = [(label, column) for label, column in frame.items() if is_time_of_loss(label)]
    for label, column in times:
        pairs = pd.DataFrame({"claim": claim, "time": codes_of(column)})[claim >= 0]
        if (pairs["time"] < 0).any() or pairs.duplicated().any():
            return False
        # A bare "Year" may be that of a valuation. A history then keeps its claims, and grows.
        sizes = column.value_counts().sort_index(key=lambda index: index.astype(str))
        if not re.search(_OF_LOSS, words(label)):
            firsts = numbers.groupby(column.to_numpy()).first()
            if sizes.is_monotonic_increasing or firsts.nunique() > 1:
                return False
    return bool(times)


def _column(frame: pd.DataFrame, label: Any) -> pd.Series:
    if label in frame.columns:
        return frame.iloc[:, list(frame.columns).index(label)]
    return pd.Series(frame.index.get_level_values(list(frame.index.names).index(label)))


def _could_be_numbers(column: pd.Series, heading: str) -> bool:
    """Rule out amounts, counts, words, and codes that a handful of groups share."""
    first = [tidy(cell) for cell in column.iloc[:_SAMPLE].dropna()]
    if not any(re.search(r"\d", cell) for cell in first):
        return False
    if len(set(first)) <= _FEW and column.nunique() <= min(_FEW, len(column) / _CROWDED):
        return False
    if column.dtype.kind not in "iuf":
        return not any(map(pd.api.types.is_list_like, column.iloc[:1]))
    if heading == "claim" and column.max() > _FEW * len(column):
        return False
    counts = len(first) > 2 * _FEW and column.max() < _FEW and 2 * first.count("1") > len(first)
    return all(cell.isdecimal() for cell in first) and not counts


def _repeated(column: pd.Series) -> NDArray[np.bool_]:
    """Mark the rows whose number stands in an earlier row too."""
    if _surely_distinct(column):
        return np.zeros(len(column), dtype=bool)
    codes = claim_codes(column)
    return (codes >= 0) & (codes <= np.maximum.accumulate(np.r_[-1, codes[:-1]]))


def _surely_distinct(column: pd.Series) -> bool:
    """Rule out repeats in half the time that it takes to give each row its claim."""
    if isinstance(column.dtype, pd.StringDtype):
        return as_cells(column).str.lower().is_unique
    return column.dtype.kind in "iuf" and column.is_unique
