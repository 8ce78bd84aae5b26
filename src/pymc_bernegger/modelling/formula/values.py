"""The checked values of a formula's factors: numbers, or levels named by text."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.data.tables.cells import plain
from pymc_bernegger.data.tables.columns import GROUPED, MissingColumnError
from pymc_bernegger.data.tables.names import named
from pymc_bernegger.data.tables.problems import Problem, raise_problems
from pymc_bernegger.modelling.formula.syntax import Factor

# Labels that may be one level spelt in two ways.
#
# Two labels are *twins* if they differ only in capitals, accents, spacing or leading zeros. One is
# a *slip* of another if a single typing error in one word separates them: a letter is added,
# dropped or changed, or two neighbours are swapped (Damerau's distance is 1). Digits, Roman
# numerals and short words are codes, which differ in one place by design, so "Zone 12" is no slip
# of "Zone 11".

_SHORTEST_WORD = 4  # letters, in the longer of the two spellings
_LONGEST_LABEL = 100  # characters; a longer label is a description, and is not searched for slips
_ANY_LETTER = "\0"


def _plain(label: str) -> str:
    """Drop the capitals and the accents of Latin, Greek and Cyrillic letters."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label.casefold()))


def _twin_key(label: str) -> str:
    # Other marks carry meaning, as in the ratings "A-" and "A+", or the bands "1-10" and "11-0".
    unmarked = re.sub(r"(?<=[^\W\d])(?:[-_.,'’/]+(?=[\w\s])|\.$)", "", _plain(label))
    return re.sub(r"(?<![\d.,])0+(?=\d)|\s+", "", unmarked)


def _slip_keys(label: str) -> Iterator[str]:
    """Yield patterns, of which two labels share one if either is a slip of the other."""
    text = _plain(label) if len(label) <= _LONGEST_LABEL else ""
    for found in re.finditer(r"[^\W\d_]+", text):
        word, before, after = found[0], text[: found.start()], text[found.end() :]
        # In a script without capitals, such as Chinese, one sign is a word of its own.
        if word == word.upper() or re.fullmatch("[ivx]+", word):
            continue
        patterns = [word[:i] + _ANY_LETTER + word[i:] for i in range(len(word) + 1)]
        patterns += [word[:i] + _ANY_LETTER + word[i + 1 :] for i in range(len(word))]
        patterns = [pattern for pattern in patterns if len(pattern) >= _SHORTEST_WORD]
        for i in range(len(word) - 1 if len(word) >= _SHORTEST_WORD else 0):
            pair = "".join(sorted(word[i : i + 2]))
            patterns.append(f"{word[:i]}{_ANY_LETTER}{pair}{_ANY_LETTER}{word[i + 2 :]}")
        yield from (before + pattern + after for pattern in patterns)


def twins(labels: Iterable[str]) -> list[tuple[str, str]]:
    """Pair each label with an earlier twin. Short codes such as "a" and "A" may well differ so.

    Examples
    --------
    >>> twins(["Zürich", "zurich", "St. Gallen", "St Gallen", "a", "A", "A-"])
    [('Zürich', 'zurich'), ('St. Gallen', 'St Gallen')]
    """
    first: dict[str, str] = {}
    pairs = ((first.setdefault(_twin_key(label), label), label) for label in labels)
    return [(a, b) for a, b in pairs if a != b and re.search(r"[^\W\d]{3}", b)]


@lru_cache(maxsize=8)  # a price reads the same covariates many times
def near_misses(known: tuple[str, ...], new: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    """Pair each `new` label with a `known` one of which it is a twin or a slip.

    Where known labels differ in that very letter, they are a series, and it is the next of them.

    Examples
    --------
    >>> near_misses(("North", "Zone 11", "RingA", "RingB"), ("Nroth", "Zone 12", "RingC", "South"))
    (('North', 'Nroth'),)
    """
    if not new:
        return ()
    by_twin_key, by_slip_key = {_twin_key(label): label for label in known}, defaultdict(set)
    for label in known:
        for key in _slip_keys(label):
            by_slip_key[key].add(label)

    def meant(label: str) -> str | None:
        alike = (by_slip_key.get(key, ()) for key in _slip_keys(label))
        slip_of = (min(labels) for labels in alike if len(labels) == 1)
        return by_twin_key.get(_twin_key(label)) or next(slip_of, None)

    return tuple((other, label) for label in new if (other := meant(label)))


_NUMERIC = {"boolean", "decimal", "floating", "integer", "mixed-integer-float"}
_NUMERAL = re.compile(r"[-+(]?[$€£¥]? ?\.?\d[\d.,' ]*(?:[eE][-+]\d+)?[%$€£)]?")
_DATE = re.compile(r"(?:\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})(?:[ T].*)?")


def _require(good: np.ndarray, name: str, rule: str, remedy: str, shown: pd.Series) -> None:
    raise_problems([Problem(~good, name, rule, remedy, shown, argument="data")], shown.index)


def holds_levels(factor: Factor, data: pd.DataFrame) -> bool:
    """Whether a fixed factor is categorical in the data that are fitted."""
    if factor.categorical or not factor.is_column:
        return factor.categorical
    column = _column(data, factor.variables[0])
    kind = infer_dtype(column)
    if kind.startswith(("date", "time", "period")) or column.dtype.kind in "mM":
        raise InputError(
            "formula",
            f"Column {factor.label!r} holds dates or times.",
            f"Derive a number from it, such as the year, or write C({factor.label}) for one level "
            "per value.",
        )
    if column.dtype == object and kind not in _NUMERIC:
        return not all(map(is_real, column))
    return kind not in _NUMERIC and column.dtype.kind not in "biuf"


def why_not_levels(factor: Factor, data: pd.DataFrame) -> str:
    """Say why a column that gives levels may have been meant as numbers, or nothing."""
    if factor.categorical:
        return ""
    name = factor.variables[0]
    column = _column(data, name)
    codes, distinct = pd.factorize(column)
    texts = [str(value).strip() for value in distinct]
    numeral = np.array([bool(_NUMERAL.fullmatch(text)) for text in texts])
    chosen = isinstance(column.dtype, pd.CategoricalDtype)
    if all(map(_DATE.fullmatch, texts)):
        return "" if chosen else f"{name!r} holds dates as text. Derive a number, such as the year."
    if any(re.fullmatch(r"0\d+", text) for text in texts):
        return ""  # Codes such as 01067.
    if numeral.all() and not chosen:
        return f"{name!r} holds numbers as text. Convert it to numbers."
    words = ~numeral[codes]
    if words.any() and numeral.sum() > 1 and max(numeral.mean(), 1 - words.mean()) > 0.5:
        rule = "has words among its numbers"
        problem = Problem(words, name, rule, "Correct or remove those rows.", column)
        return problem.describe(data.index)
    return ""


def numbers(factor: Factor, data: pd.DataFrame) -> np.ndarray:
    """Compute a factor as finite floats."""

    def column(name: str) -> np.ndarray:
        raw = _column(data, name)
        cells = raw if raw.dtype.kind in "biuf" else raw.astype(object).map(_float_if_real)
        values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        _require(np.isfinite(values), name, "is not a finite number", "Correct those rows.", raw)
        if cells.dtype.kind not in "biuf":
            bad = np.array([isinstance(c, str) and bool(GROUPED.fullmatch(c)) for c in cells], bool)
            rule = "is text whose point may be a decimal mark or a thousands separator"
            remedy = message(
                "Convert the column to numbers, or pass {decimal} to read_claims.",
                decimal=Option("decimal"),
            )
            _require(~bad, name, rule, remedy, raw)
        return values

    values = factor.compute(column)
    name = factor.variables[0]
    remedy = f"The values shown are of column {name!r}. Correct those rows or change the formula."
    _require(np.isfinite(values), factor.label, "is not finite", remedy, data[name])
    return values


def entries(factor: Factor, data: pd.DataFrame) -> pd.Series | np.ndarray:
    """Return a column as it stands, or an expression's numbers. None is missing."""
    return _column(data, factor.variables[0]) if factor.is_column else numbers(factor, data)


def levels(
    factor: Factor, data: pd.DataFrame, known: tuple[str, ...] = ()
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return each row's index into the levels that occur, spelt as in `known` where they match.

    Levels are in the order of a pandas categorical's categories, and otherwise sorted.
    """
    raw = entries(factor, data)
    ordered = isinstance(raw.dtype, pd.CategoricalDtype)
    codes, values = pd.factorize(raw, sort=ordered)
    names = _respell(list(np.asarray(values)), known)
    distinct = list(dict.fromkeys(names)) if ordered else sorted(set(names), key=level_order)
    return pd.Index(distinct).get_indexer(pd.Index(names))[codes], tuple(distinct)


def level_order(level: str) -> tuple[float, str]:
    """Sort numbers by value and before text, whichever dtype they came in."""
    return _as_number(level), level


def _column(data: pd.DataFrame, name: str) -> pd.Series:
    count = len(found := named(data.columns, name))
    if count != 1:
        rule = f"The formula needs one column {name!r}, and the data have {count or 'none'}."
        remedy = f"Their columns are {list(data.columns)[:30]}."
        if count:
            raise InputError("data", rule, remedy)
        raise MissingColumnError("data", rule, remedy, column=name)
    raw = plain(data.iloc[:, found[0]])
    if raw.dtype.kind in "biuf":
        bad = ~np.isfinite(raw.to_numpy(dtype=float, na_value=np.nan))
    else:
        codes, distinct = pd.factorize(raw)
        bad = np.array([*map(_is_empty, distinct), True])[codes]  # A missing value has the code -1.
    _require(~bad, name, "is missing or infinite", "Fill or remove those rows.", raw)
    return raw


def _is_empty(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return is_real(value) and not math.isfinite(_float_if_real(value))


def _float_if_real(value: Any) -> Any:
    return float(value) if is_real(value) else value


def _as_number(level: str) -> float:
    if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?", level):
        return float(level)
    return {"False": 0.0, "True": 1.0}.get(level, math.inf)


def _respell(values: list[object], known: tuple[str, ...]) -> list[str]:
    """Name each value, so that dtype, padding or the coding of an accent makes no new level."""
    exact = set(known)
    counts = Counter(map(_as_number, known))
    # Beyond 2**53 different codes share a float.
    by_value = {x: level for level in known if abs(x := _as_number(level)) < 2**53}

    def name(value: object) -> str:
        if isinstance(value, Decimal | Fraction) and str(value) not in exact:
            value = int(value) if value == int(value) else float(value)
        text = str(pd.Timestamp(value) if isinstance(value, np.datetime64) else value)
        text = unicodedata.normalize("NFC", text).strip()
        if isinstance(value, float | np.floating) and float(value).is_integer():
            text = str(int(value))
        # Text is taken at its word ("1.10" is not "1.1"), unless it is a float turned into text.
        was_float = text.endswith(".0") or f"{text}.0" in exact
        if text in exact or (isinstance(value, str) and not was_float):
            return text
        number = _as_number(text)
        return by_value.get(number, text) if counts[number] == 1 else text

    return [name(value) for value in values]
