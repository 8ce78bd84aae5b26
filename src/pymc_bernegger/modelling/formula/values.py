"""The checked values of a formula's factors: numbers, or levels named by text."""

import math
import re
import unicodedata
from collections import Counter
from decimal import Decimal
from fractions import Fraction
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


def base_first(factor: Factor, found: tuple[str, ...]) -> tuple[str, ...]:
    """Move any base level that the formula states to the front of a factor's levels."""
    if factor.base is None:
        return found
    (base,) = _respell([factor.base], found)
    if base not in found:
        raise InputError(
            "formula",
            f"The base {base!r} is not a level of {factor.label!r}.",
            f"Its levels are {found[:20]}.",
            code="unknown_base",
        )
    return (base, *(level for level in found if level != base))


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
