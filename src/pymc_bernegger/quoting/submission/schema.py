"""The keys of a submission, and the kinds of value that each takes.

A key has the name and the meaning of the library's argument, which is where its range is checked.
"""

import datetime as dt
import math
import os
import re
import reprlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import chain, islice
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationInfo, field_validator

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger.data.reading import Reading, is_by_year
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.contracts.slips import read_amount
from pymc_bernegger.quoting.submission.source import BACKSLASH, LONGEST_LINE

_LONGEST_LABEL = 200  # characters of a name or a currency, which head every page
_MOST_ENTRIES = 1_000  # of a list or an inline table; a period has at most so many years
_MOST_DIGITS = 40  # of a whole number, which holds any amount and a seed of 128 bits
_MOST_DEPTH = 3  # of lists and tables within each other, which a prior's parameters need


def _kind(wanted: str, *tests: Callable[[Any], bool]) -> Any:
    """Make a type that takes whatever passes one of some tests, and names what it wants."""

    def check(value: Any) -> Any:
        if not any(test(value) for test in tests):
            raise ValueError(f"It must be {wanted}, not {reprlib.repr(value)}.")
        return value

    return Annotated[Any, PlainValidator(check)]


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_whole(value: Any) -> bool:
    return is_real(value) and not isinstance(value, float)


def _is_by_year(value: Any) -> bool:
    if isinstance(value, Mapping):
        return all(map(is_real, value.values()))
    return not _is_text(value) and is_by_year(value)


def _is_sum(value: Any) -> bool:
    """Whether it names a column, or some columns that are to be added up."""
    return _is_text(value) or (_is_list(value) and bool(value) and all(map(_is_text, value)))


def _is_columns(value: Any) -> bool:
    return isinstance(value, Mapping) and bool(value) and all(map(_is_sum, value.values()))


def _is_selection(value: Any) -> bool:
    """Whether it gives each of some columns an entry, or a list of entries."""
    return isinstance(value, Mapping) and all(
        isinstance(entry, str | bool) or is_real(entry)
        for wanted in value.values()
        for entry in (wanted if _is_list(wanted) else [wanted])
    )


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range)


def _require_within_limits(value: Any, depth: int = 0) -> None:
    if isinstance(value, str) and len(value) > LONGEST_LINE:
        raise ValueError(f"A text has at most {LONGEST_LINE:,} characters, not {len(value):,}.")
    if isinstance(value, int) and abs(value) >= 10**_MOST_DIGITS:
        raise ValueError(f"A number has at most {_MOST_DIGITS} digits.")
    if isinstance(value, Mapping) or _is_list(value):
        if depth == _MOST_DEPTH:
            raise ValueError(f"Lists and tables lie at most {_MOST_DEPTH} deep within each other.")
        if len(entries := list(islice(value, _MOST_ENTRIES + 1))) > _MOST_ENTRIES:
            raise ValueError(f"A list or a table of keys has at most {_MOST_ENTRIES:,} entries.")
        for entry in chain(entries, value.values() if isinstance(value, Mapping) else ()):
            _require_within_limits(entry, depth + 1)


def _is_labels(value: Any) -> bool:
    return _is_list(value) and not any(_is_list(x) or isinstance(x, Mapping | bool) for x in value)


def _as_source(value: Any) -> Any:
    if _is_text(value) and re.search(r"[\x00-\x1f]", value):
        raise ValueError(f"The path {reprlib.repr(value)} holds a control character. {BACKSLASH}")
    if not (isinstance(value, str | os.PathLike | Mapping) or hasattr(value, "columns")):
        raise ValueError(f"It must be a file's path, or a table, not {reprlib.repr(value)}.")
    return value


def _as_money(value: Any) -> float:
    amount = read_amount(value, "") if _is_text(value) else value
    if not is_real(amount):
        raise ValueError(
            f'It must be an amount, such as 1500000 or "1.5m", not {reprlib.repr(value)}.'
        )
    return amount  # type: ignore[return-value]


def _as_premium(value: Any) -> float | None:
    if value is not None and not 0 < (value := float(_as_money(value))) < math.inf:
        raise ValueError(f"It must be an amount above 0, not {value:g}.")
    return value


def _as_rate(value: Any) -> float | None:
    rate = value
    if _is_text(value) and (percent := re.fullmatch(r"\s*(\d*[.,]?\d+)\s*%\s*", value)):
        rate = float(percent[1].replace(",", ".")) / 100
    if rate is not None and not (is_real(rate) and 0 < rate < 1):
        raise ValueError(
            f'It must lie between 0 and 1, as 0.016 or "1.6%" does, not {reprlib.repr(value)}.'
        )
    return rate


def _as_date(value: Any) -> dt.date:
    with suppress(ValueError):
        date = dt.date.fromisoformat(value) if _is_text(value) else value
        if isinstance(date, dt.date) and 1900 < date.year < 2199:
            return dt.date(date.year, date.month, date.day)
    raise ValueError(f"It must be a date, such as 2027-01-01, not {reprlib.repr(value)}.")


Label = Annotated[str, Field(max_length=_LONGEST_LABEL)]
Money = Annotated[Any, PlainValidator(_as_money)]
Premium = Annotated[Any, PlainValidator(_as_premium)]
Rate = Annotated[Any, PlainValidator(_as_rate)]
Date = Annotated[Any, PlainValidator(_as_date)]
Number: Any = _kind("a number", is_real)
Factor: Any = _kind("a number above 0, such as 1.05", lambda x: is_real(x) and 0 < x < math.inf)
Whole: Any = _kind("a whole number that is not negative", lambda x: _is_whole(x) and x >= 0)
Source = Annotated[Any, PlainValidator(_as_source)]
SheetName: Any = _kind("a sheet's name or number", _is_text, _is_whole)
Term: Any = _kind("a column's name or a number", _is_text, is_real)
Amounts: Any = _kind(
    'a column, a list of them to add up, or one for each valuation, as in { 2025 = "Inc 25" }',
    _is_sum,
    _is_columns,
)
Valuation: Any = _kind(
    "a column's name, a date or a year", lambda x: isinstance(x, str | dt.date), _is_whole
)
Selection: Any = _kind('entries by column, as in { Basis = "Incurred" }', _is_selection)
Reasons: Any = _kind(
    'a reason for each claim number, as in { "F-1042" = "The plant has closed" }',
    lambda x: isinstance(x, Mapping) and all(map(_is_text, x.values())),
)
Status: Any = _kind("a column's name, true or false", lambda x: isinstance(x, str | bool))
Inflation: Any = _kind("a rate such as 0.05, or an index by year", is_real, _is_by_year)
ByYear: Any = _kind("numbers by year, as in { 2025 = 0.9, 2026 = 0.5 }", _is_by_year)
Reported: Any = _kind(
    '"final", or shares by year, as in { 2025 = 0.9, 2026 = 0.5 }',
    lambda x: _is_text(x) and x == "final",
    _is_by_year,
)
Units: Any = _kind(
    'a number such as 1000, or one for each column, as in { "Sum insured" = 1000 }',
    is_real,
    lambda x: isinstance(x, Mapping) and all(map(is_real, x.values())),
)
Listed: Any = _kind("a list of names or numbers, as in [2024, 2025]", _is_labels)
Slip: Any = _kind('terms such as "3m xs 2m, 2 @ 100%"', lambda x: isinstance(x, str | Layer))


class Keys(BaseModel):
    """A part of a submission. An unknown key is a mistake, and no value is converted unasked."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, protected_namespaces=())

    @field_validator("*", mode="before")
    @classmethod
    def _within_limits(cls, value: Any, info: ValidationInfo) -> Any:
        if info.field_name != "file" or _is_text(value):  # a table has its reader's limits
            _require_within_limits(value)
        return value

    def given(self, *names: str) -> dict[str, Any]:
        """Give the values that were stated, of some keys or of all."""
        stated = (
            name for name in names or type(self).model_fields if name in self.model_fields_set
        )
        return {name: value for name in stated if (value := getattr(self, name)) is not None}


class TreatyKeys(Keys):
    """The keys above the first section."""

    name: Label | None = None
    inception: Date
    basis: Literal["losses_occurring", "risks_attaching"] = "losses_occurring"
    currency: Label = ""
    seed: Whole = 0


class TableKeys(Keys):
    """Where a table is, and how it is read."""

    file: Source
    sheet: SheetName = None
    decimal: Literal[".", ","] | None = None
    sep: str | None = None
    encoding: str | None = None
    totals: Listed = None
    header: Whole = None
    hidden: Literal["skip", "read"] | None = None
    ignore: Listed = None
    unit: Units = None

    @property
    def reading(self) -> dict[str, Any]:
        """The options of the reader."""
        return self.given(*Reading.__dataclass_fields__)


class ClaimsKeys(TableKeys):
    """The arguments of `read_claims`, with each claim's ``year`` and their ``inflation``."""

    amount: Amounts
    year: str
    threshold: Term
    inflation: Inflation = None
    trend: Term = None
    id: str | None = None
    repeats: Literal["sum", "drop", "keep"] | None = None
    valuation: Valuation = None
    ages_from: str | None = None
    where: Selection = None
    exclude: Reasons = None
    missing: Literal["below", "unchanged"] | None = None
    deductible: Term = None
    limit: Term = None
    mpl: Term = None
    share: Term = None
    threshold_on: Literal["whole", "share"] | None = None
    weight: Term = None
    open: Status = None
    ground_up: bool = False
    cap: bool = False
    invalid: Literal["raise", "drop"] = "raise"
    trend_limits: bool | None = None
    force: bool = False


class PremiumKeys(TableKeys):
    """The arguments of `read_premiums` and `on_level`, with next year's premium."""

    amount: str | None = None
    year: str | None = None
    rate_change: ByYear = None
    inflation: Inflation = None
    basis: Literal["written", "earned"] | None = None
    future: Money = None


class NextPremiumKeys(Keys):
    """Next year's premium alone, which needs no table."""

    future: Premium


class ExperienceKeys(Keys):
    """The other arguments of `Experience`. A level `exposure` stands in place of premiums."""

    reported: Reported = None
    exposure: Literal["level"] | None = None
    tail: Number = 1.0
    years: Listed = None
    above: Money = None
    force: bool = False


class ProfileKeys(TableKeys):
    """The arguments of `Profile`, and the factor that brings its premiums to next year's."""

    mpl: Term = None
    premium: Term = None
    loss_ratio: Term = None
    band: str | None = None
    lower: Term = None
    upper: Term = None
    count: Term = None
    share: Term = None
    deductible: Term = None
    limit: Term = None
    repeats: Literal["drop", "keep"] | None = None
    scale: Factor = None


class MarketKeys(Keys):
    """One of a curve, a Pareto index, or the file of a saved market or fit."""

    curve: str | None = None
    pareto: Number = None
    file: Source = None
    force: bool = False


class ModelKeys(Keys):
    """The arguments of `Model`, and what `rate_annual` may price from its fit."""

    family: str = "spline"
    priors: dict[str, Any] = Field(default_factory=dict)
    extrapolate: bool = False
    force: bool = False


class LoadingsKeys(Keys):
    """The arguments of `Loadings`."""

    sd: Number = None
    hazard: Number = None
    cost_of_capital: Number = None
    tvar_level: Number = None
    brokerage: Number = None
    expenses: Number = None


class LayerKeys(Keys):
    """One layer, as `Layer.parse` reads it, with any initial premium on offer or its rate."""

    terms: Slip
    name: Label | None = None
    offered: Premium = None
    offered_rate: Rate = None


SECTIONS: dict[str, type[Keys]] = {
    "": TreatyKeys,
    "claims": ClaimsKeys,
    "premium": PremiumKeys,
    "experience": ExperienceKeys,
    "profile": ProfileKeys,
    "market": MarketKeys,
    "model": ModelKeys,
    "loadings": LoadingsKeys,
    "layers": LayerKeys,
}
