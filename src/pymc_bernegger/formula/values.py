"""The checked values of a formula's factors: numbers, or levels named by text."""

import math
import re
import unicodedata
from collections import Counter

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from pymc_bernegger.formula.syntax import Factor
from pymc_bernegger.tables.problems import Problem, raise_problems

_NUMERIC = {"boolean", "decimal", "floating", "integer", "mixed-integer-float"}
_GROUPED = re.compile(r"\s*-?[1-9]\d{0,2}\.\d{3}\s*")


def _require(good: np.ndarray, name: str, rule: str, remedy: str, shown: pd.Series) -> None:
    raise_problems([Problem(~good, name, rule, remedy, shown)], shown.index)


def holds_levels(factor: Factor, data: pd.DataFrame) -> bool:
    """Whether a fixed factor is categorical in the data that are fitted."""
    if factor.categorical or not factor.is_column:
        return factor.categorical
    kind = infer_dtype(_column(data, factor.variables[0]))
    if kind.startswith(("date", "time", "period")):
        raise ValueError(
            f"Column {factor.label!r} holds dates or times. Derive a number from it, such as the "
            f"year, or write C({factor.label}) for one level per value."
        )
    return kind not in _NUMERIC


def numbers(factor: Factor, data: pd.DataFrame) -> np.ndarray:
    """Compute a factor as finite floats."""

    def column(name: str) -> np.ndarray:
        raw = _column(data, name)
        plain = raw if raw.dtype.kind in "biuf" else raw.astype(object)
        values = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        _require(np.isfinite(values), name, "is not a finite number", "Correct those rows.", raw)
        if plain.dtype == object:
            bad = np.array(
                [isinstance(c, str) and bool(_GROUPED.fullmatch(c)) for c in plain], bool
            )
            rule = "is text whose point may be a decimal mark or a thousands separator"
            remedy = "Convert the column to numbers, or pass decimal= to read_claims."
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
    count = list(data.columns).count(name)
    if count != 1:
        raise ValueError(
            f"The formula needs one column {name!r}, and the data have {count or 'none'}. "
            f"Their columns are {list(data.columns)[:30]}."
        )
    raw = data[name]
    empty: list[object] = [math.inf, -math.inf]
    if raw.dtype.kind == "O":
        distinct = raw.drop_duplicates().tolist()
        empty += [value for value in distinct if isinstance(value, str) and not value.strip()]
    bad = (raw.isna() | raw.isin(empty)).to_numpy(dtype=bool)
    _require(~bad, name, "is missing or infinite", "Fill or remove those rows.", raw)
    return raw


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
