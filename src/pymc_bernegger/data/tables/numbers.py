"""Numbers as they are written around the world. What has two readings is never guessed."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from babel.numbers import list_currencies
from pandas.api.types import infer_dtype

from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger.data.tables.cells import (
    as_cells,
    example,
    matches,
    may_hold_text,
    text_of,
    where,
)
from pymc_bernegger.data.tables.columns import UNLIMITED, as_float

CURRENCIES = "|".join(sorted({*list_currencies(), "RMB"}))
# Scales such as "k" and "TEUR" are left out: they change the number.
UNIT = rf"{CURRENCIES}|[A-Z]{{0,2}}\$|[€£¥₹₩₽₺₪฿₫₱₴円元%]|S?Fr\.?|[kK]r\.?|Rs\.?|zł|Kč|Ft"
SIGNS = {
    "€": "EUR",
    "£": "GBP",
    "Fr": "CHF",
    "SFr": "CHF",
    "$": "USD CAD AUD NZD HKD SGD MXN US$",
    "US$": "USD",
    "¥": "JPY CNY RMB",
    "kr": "DKK NOK SEK ISK",
}
_LOOKALIKES = str.maketrans(
    "\xa0\u2009\u202f’‘´ʼ−–—０１２３４５６７８９．，－￥￡＄％", "   ''''---0123456789.,-¥£$%"
)
_SHAPE = {
    mark: (
        rf"-?(?:(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?|(?:"
        + "|".join(rf"[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+" for group in f"{other}' ")
        + (r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if mark == "." else "")  # Lakhs and crores.
        + rf")(?:[{mark}][0-9]*)?)"
    )
    for mark, other in (".,", ",.")
}
_MISSING = "|NA|N/A|n/a|NaN|nan|NULL|null|None|<NA>"
_NO_VALUE = r"-+|[–—?.]|n\.a\.|#[A-Z/0]+[!?]?"
# The accounting format writes zero as a dash beside the currency. A dash alone may be a gap.
_ZERO = rf"(?:{UNIT})[ \xa0]*[-–]|[-–][ \xa0]*(?:{UNIT})"
# Identifiers that a conversion would damage: 007, 01.2024, 12E3, TOP1, more digits than a float's.
_CODE = r"0[0-9].*|[0-9]+[eE][0-9]+|[A-Z]{3}[0-9]+|[0-9]{16,}"


@dataclass(frozen=True, slots=True)
class Marked:
    """A number that a workbook shows with a unit."""

    value: float
    unit: str

    def __str__(self) -> str:
        return f"{100 * self.value:.12g}%" if self.unit == "%" else f"{self.value:.15g} {self.unit}"


@dataclass(frozen=True, eq=False)
class Numerals:
    """A column, examined before its decimal mark is known.

    `bare` is the text without units; `valid[mark]` marks where it is a number if `mark` is the
    decimal mark. `stored` holds the cells that the file itself stores as numbers.
    """

    column: pd.Series
    text: pd.Series
    bare: pd.Series
    valid: dict[str, np.ndarray]
    units: dict[str, str]
    percent: np.ndarray
    stored: np.ndarray
    missing: np.ndarray

    @classmethod
    def of(cls, column: pd.Series) -> "Numerals":
        """Examine a column of text, or of a workbook's mixed cells."""
        text = text_of(column)
        missing = matches(text, _MISSING)
        stored = np.full(len(column), np.nan)
        bare, percent, units = text, np.zeros(len(text), dtype=bool), {}
        if column.dtype == object:
            stored[:] = [
                as_float(cell) if type(cell) in (int, float) else np.nan for cell in column
            ]
            missing &= np.array([cell is None or isinstance(cell, str) for cell in column], bool)
            for i, cell in enumerate(column):
                if isinstance(cell, Marked):
                    stored[i], percent[i] = cell.value, cell.unit == "%"
                    if cell.unit not in units:
                        units[cell.unit] = f"{str(cell)!r} in {where(column.index[i : i + 1])}"
        dressed = ~matches(text, r"-?[0-9.,]*")
        if dressed.any():
            bare = _undress(text).mask(matches(text, _ZERO), "0")
        valid = {mark: matches(bare, shape) for mark, shape in _SHAPE.items()}
        marked = text[dressed & (valid["."] | valid[","])]
        if len(marked):
            percent |= matches(text, ".*[%％].*") & (valid["."] | valid[","])
            found = _plain(marked).str.replace(r"[-+0-9.,' ()]|[eE][-+0-9]", "", regex=True)
            for unit in found.unique():
                units[unit] = example(marked, (found == unit).to_numpy(dtype=bool))
            units.pop("", None)
        return cls(column, text, bare, valid, units, percent, stored, missing)

    @property
    def readable(self) -> np.ndarray:
        """The cells that are numbers under some decimal mark."""
        return self.valid["."] | self.valid[","] | ~np.isnan(self.stored)

    @property
    def ambiguous(self) -> np.ndarray:
        """The cells such as 1.234, whose value depends on the decimal mark."""
        return self.valid["."] & self.valid[","] & matches(self.bare, ".*[.,].*")

    @property
    def has_plain_numbers(self) -> bool:
        """Whether some number is no percentage. Zero is the same in any unit."""
        zero = (self.stored == 0) | matches(self.bare, "[0.,]+")
        return bool((self.readable & ~self.percent & ~zero).any())

    def needs(self, mark: str) -> np.ndarray:
        """Mark the cells that are numbers only if `mark` is the decimal mark."""
        return self.valid[mark] & ~(self.valid["."] & self.valid[","])

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell needs."""
        return {mark for mark in _SHAPE if self.needs(mark).any()}

    def thousandths(self, mark: str) -> bool:
        """Whether some cell is sure to have three or more decimals after `mark`."""
        return bool((self.needs(mark) & matches(self.bare, rf".*[{mark}][0-9]{{3,}}")).any())

    def values(self, mark: str) -> np.ndarray:
        """Convert, with NaN where a cell is not a number."""
        rows = self.valid[mark]
        digits = self.bare[rows].str.replace("[,' ]" if mark == "." else "[.' ]", "", regex=True)
        values = self.stored.copy()
        values[rows] = pa.array(digits.str.replace(",", ".")).cast(pa.float64()).to_numpy()
        values[self.percent & rows] /= 100
        values[matches(self.text, UNLIMITED)] = np.inf
        return values


def _plain(text: pd.Series) -> pd.Series:
    for odd, usual in _LOOKALIKES.items():
        if text.str.contains(chr(odd), regex=False).any():
            text = text.str.replace(chr(odd), chr(usual), regex=False)
    return text


def _undress(text: pd.Series) -> pd.Series:
    """Remove one unit, and write the sign as a leading minus."""
    steps = (
        (r'^="(.*)"$', r"\1"),  # Keeps a spreadsheet from reformatting the cell.
        (rf"^([-+(]?) ?(?:{UNIT}) *(.*)$|^(.*?) *(?:{UNIT})(\)?)$", r"\1\2\3\4"),
        (r"^['+]", ""),
        (r"^(.*[0-9][.,])--?$", r"\100"),  # 1'200.- has no cents.
        (r"^\( *(.*?) *\)$|^([^-]*)-$|^- +(.*)$", r"-\1\2\3"),
    )
    cells = pa.array(_plain(text))
    for pattern, replacement in steps:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return pd.Series(pd.array(cells, dtype=text.dtype), index=text.index)


def read_required(
    name: str, columns: Mapping[str, Numerals], decimal: str | None, usual: set[str]
) -> pd.Series:
    """Read one of the columns that must be numbers. Other cells stay, for the caller to report.

    `usual` holds the decimal marks that the table is known to use.
    """
    numerals = columns[name]
    marks = numerals.marks
    if decimal and marks - {decimal}:
        (other,) = marks - {decimal}
        found = example(numerals.text, numerals.needs(other))
        raise InputError(
            "decimal",
            message(
                "{name!r} has {found}, which does not go with {decimal}.",
                name=name,
                found=found,
                decimal=Option("decimal", decimal),
            ),
        )
    try:
        mark = decimal or _settle(name, numerals, marks or _borrowed(numerals, usual, columns))
    except InputError as error:
        if not error.code:
            raise
        refuse(error.code, error.argument, error.rule, error.remedy)
        mark = "."
    return _converted(numerals, mark)


def figures_of(column: pd.Series) -> np.ndarray:
    """Give a column's likeliest numbers, or NaN. They serve as evidence, and never as data."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if not may_hold_text(column):
        return np.full(len(column), np.nan)
    numerals = Numerals.of(as_cells(column))
    return numerals.values(max(numerals.marks, default="."))


def read_factor(name: str, column: pd.Series) -> pd.Series:
    """Read a ratio or a factor. It is never in the thousands, so 1.050 and 1,050 are both 1.05."""
    numerals = Numerals.of(column)
    if money := [at for unit, at in numerals.units.items() if unit != "%"]:
        raise InputError("", f"{name!r} must be a plain number, not money, but has {money[0]}.")
    marks = numerals.marks | {
        mark for mark in _SHAPE if matches(numerals.bare[numerals.ambiguous], f".*[{mark}].*").any()
    }
    if len(marks) > 1 and len(numerals.marks) < 2:
        raise InputError(
            "", f"{name!r} has both points and commas.", "Write it with one decimal mark."
        )
    check_percentages({name: numerals})
    return _converted(numerals, _settle(name, numerals, marks))


def _converted(numerals: Numerals, mark: str) -> pd.Series:
    values = pd.Series(numerals.values(mark), index=numerals.column.index)
    other_cells = values.isna() & ~numerals.missing
    if other_cells.any():
        return values.astype(object).mask(other_cells, numerals.column.astype(str))
    return values


def _borrowed(numerals: Numerals, usual: set[str], columns: Mapping[str, Numerals]) -> set[str]:
    """Give the file's decimal mark, if it can speak for a column that does not show its own.

    Money seldom has three decimals, so 1.5 elsewhere is no proof that 1.234 is not 1234.
    """
    for mark in usual:
        as_decimal = numerals.ambiguous & matches(numerals.bare, f".*[{mark}].*")
        if as_decimal.any() and not any(other.thousandths(mark) for other in columns.values()):
            return set()
    return usual


def _settle(name: str, numerals: Numerals, marks: set[str]) -> str:
    """Give the decimal mark, or say why there is no telling."""
    if len(numerals.marks) == 2:
        point, comma = (example(numerals.text, numerals.needs(mark)) for mark in ".,")
        raise InputError(
            "",
            f"{name!r} mixes two ways of writing numbers: {point} and {comma}.",
            "Write them all with one decimal mark.",
        )
    if len(marks) != 1 and numerals.ambiguous.any():
        raise InputError(
            "decimal",
            f"{name!r} is ambiguous: {example(numerals.text, numerals.ambiguous)} may have a "
            "decimal mark or a thousands separator.",
            message(
                "Pass {point} or {comma}.",
                point=Option("decimal", ".", written='decimal="."'),
                comma=Option("decimal", ",", written='decimal=","'),
            ),
            code="decimal_unclear",
        )
    return min(marks, default=".")


def _units(columns: Mapping[str, Numerals]) -> dict[str, str]:
    return {u: f"{at} of {name!r}" for name, n in columns.items() for u, at in n.units.items()}


def check_percentages(columns: Mapping[str, Numerals], typed: Sequence[str] = ()) -> None:
    """Refuse percentages beside plain numbers, such as those of the columns that are `typed`."""
    if percent := _units(columns).get("%"):
        plain = [*(name for name, n in columns.items() if n.has_plain_numbers), *typed]
        if plain:
            raise InputError(
                "",
                f"There is a percentage, {percent}, beside plain numbers in {plain[0]!r}.",
                "Write them all in one unit.",
            )


def check_currencies(columns: Mapping[str, Numerals]) -> None:
    """Refuse numbers that are written with the signs of different currencies."""
    units = _units(columns)
    meanings = [{unit, *SIGNS.get(unit, "").split()} for unit in units]
    if meanings and not set.intersection(*meanings):
        raise InputError(
            "",
            f"The currencies differ: {', '.join(list(units.values())[:5])}.",
            "Convert the amounts to one currency.",
            code="currencies_differ",
        )


def _all_numbers(numerals: Numerals) -> bool:
    empty = numerals.missing | matches(numerals.text, _NO_VALUE)
    return bool((numerals.readable | empty).all() and not matches(numerals.text, _CODE).any())


def read_other(name: str, column: pd.Series, decimal: str | None, usual: set[str]) -> pd.Series:
    """Read a column as numbers if all its cells have one reading, and otherwise leave it."""
    if column.dtype == object and all(type(x) is float or x == "" for x in column.to_numpy()):
        values = column.mask(column == "").to_numpy(float)  # A workbook's numbers need no reading.
        if not np.isnan(values).all():
            return _whole_if_all_are(values, column.index)
    # Most columns of text show it in their first rows.
    if not _all_numbers(Numerals.of(column.iloc[:1000])):
        return as_given(column)
    numerals = Numerals.of(column)
    if numerals.readable.any() and _all_numbers(numerals):
        # Programs write 47.376 with a point in any locale, so the amounts' comma is no proof.
        points = numerals.ambiguous & matches(numerals.bare, r".*\..*")
        hint = {decimal} if decimal else set() if usual == {","} and points.any() else usual
        with suppress(InputError):  # It stays text, which whoever needs its numbers refuses.
            check_percentages({name: numerals})
            check_currencies({name: numerals})
            values = numerals.values(_settle(name, numerals, numerals.marks or hint))
            return _whole_if_all_are(values, column.index)
    return as_given(column)


def _whole_if_all_are(values: np.ndarray, index: pd.Index) -> pd.Series:
    whole = ((values == np.rint(values)) & (np.abs(values) < 2**53)).all()
    return pd.Series(values.astype(np.int64) if whole else values, index)


def read_codes(name: str, column: pd.Series) -> pd.Series:
    """Read names or dates. They become numbers only if they are whole, so 1.10 is not 1.1."""
    whole = matches(text_of(column), "[0-9]*").all()
    return read_other(name, column, ".", set()) if whole else as_given(column)


def as_given(column: pd.Series) -> pd.Series:
    """Give a column that is not numeric, with its blanks missing."""
    cells = column.mask(column.isin([""]))
    kind = infer_dtype(cells)
    if kind in ("date", "datetime"):
        # In pandas 2, to_datetime counts nanoseconds, which do not reach the usual 9999-12-31.
        times = cells.astype(object).where(cells.notna(), None)
        if any(getattr(time, "tzinfo", None) for time in times):
            return times
        return pd.Series(np.array(times.tolist(), "datetime64[us]"), cells.index)
    if kind == "boolean":
        return cells.infer_objects()
    if column.dtype == object:
        cells = cells.map(lambda cell: str(cell) if isinstance(cell, Marked) else cell)
        whole = [int(c) if isinstance(c, float) and c.is_integer() else c for c in cells]
        cells = pd.Series(whole, index=column.index, dtype=object)
    text = cells.astype("str").mask(cells.isna())
    # Some programs write ü as a u and an accent, which looks the same and compares unequal.
    if matches(text_of(column), r"(?s).*\pM.*").any():
        return text.str.normalize("NFC")
    return text
