"""A submission's claims and premiums, read from their tables and brought to the treaty's year.

The `Calendar` gives the dates that follow from the treaty's inception and basis. The claims are
trended to its average date of loss, and the premiums are put on level at its rates and values.

Any section's table may have amounts that are written as text, or lack several of its columns. The
first functions here deal with that, and also serve the profile.
"""

import datetime as dt
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.claims.claim_numbers import places_among
from pymc_bernegger.data.claims.layout import listing_date
from pymc_bernegger.data.claims.listing import ROLES
from pymc_bernegger.data.reading import Reading, read_listing, read_premiums, read_sheets
from pymc_bernegger.data.reading.table import is_path
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.columns import (
    MissingColumnError,
    as_frame,
    find_column,
    read_column,
)
from pymc_bernegger.data.tables.dates import Times, start_of_year
from pymc_bernegger.data.tables.names import named
from pymc_bernegger.data.tables.problems import SetAside
from pymc_bernegger.data.tables.wanted import Role, Wanted
from pymc_bernegger.modelling.contracts.slips import read_amount
from pymc_bernegger.quoting.submission.mistakes import Mistakes
from pymc_bernegger.quoting.submission.schema import ClaimsKeys, PremiumKeys, TableKeys
from pymc_bernegger.treaties.experience.by_year import distinct_years, times_of
from pymc_bernegger.treaties.experience.indexing import are_of_losses, on_level, trend_factors

_MONEY = ("threshold", "deductible", "limit", "mpl", "premium", "lower", "upper")
_OPTIONS = (
    "exclude",
    "repeats",
    "missing",
    "threshold_on",
    "ground_up",
    "cap",
    "invalid",
    "trend_limits",
    "force",
)
_TREND = "Trend to the treaty"  # the name of the column of factors that is added to the table


def with_amounts(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Read the terms that are written like "1m" as money."""
    texts = {name: text for name in _MONEY if isinstance(text := columns.get(name), str)}
    amounts = {name: read_amount(text, name) for name, text in texts.items()}
    return {**columns, **{name: amount for name, amount in amounts.items() if amount is not None}}


def refuse_both(columns: Mapping[str, Any], frame: pd.DataFrame) -> None:
    """Refuse a term that is both an amount of money and the name of a column."""
    for name, value in with_amounts(columns).items():
        if value is not (text := columns[name]) and named(frame.columns, text):
            raise InputError(
                name,
                f"{text!r} is both an amount of money and the name of a column.",
                f"For the amount write {value:.15g}, without quotes. For the column, rename it.",
                code="amount_or_column",
            )


def _columns_named(key: str, value: Any) -> Iterator[str]:
    """Yield the columns that a key names: one, or a list or a table of them."""
    if isinstance(value, Mapping | list | tuple):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from _columns_named(key, entry)
    elif isinstance(value, str) and not (key == "valuation" and listing_date(value)):
        yield value


@contextmanager
def every_absent_column(
    mistakes: Mistakes, section: str, keys: TableKeys, columns: Mapping[str, Any]
) -> Iterator[None]:
    """Report all the columns that a table lacks, where a reader stops at the first."""
    try:
        yield
    except MissingColumnError as first:
        source = mistakes.submission.located(keys.file)
        with suppress(ValueError):  # the first error says enough of a file that has no one table
            (frame,) = (
                [s.frame for s in read_sheets(source, Reading(**keys.reading))]
                if is_path(source)
                else [as_frame(source)]
            )
            for key, value in columns.items():
                for name in _columns_named(key, value):
                    if name != first.column:
                        with mistakes.at(section, key):
                            find_column(frame, name, key)
        raise


@dataclass(frozen=True)
class Calendar:
    """A treaty of one year. `stated_basis` is that of its premiums, if the submission gives one."""

    inception: dt.date
    risks_attaching: bool
    has_premiums: bool
    stated_basis: Literal["written", "earned"] | None

    @property
    def year(self) -> int:
        """The name of its year."""
        return self.inception.year

    @property
    def average_date_of_loss(self) -> dt.date:
        """The middle of the year; or its end, if the treaty follows annual policies to theirs."""
        months = 12 if self.risks_attaching else 6
        return (pd.Timestamp(self.inception) + pd.DateOffset(months=months)).date()

    @property
    def premium_basis(self) -> Literal["written", "earned"]:
        """The premium that measures its exposure."""
        return self.stated_basis or ("written" if self.risks_attaching else "earned")


@dataclass(frozen=True, eq=False)
class ClaimsTable:
    """The rows of claims that a submission names. `outside` labels those of other years."""

    keys: ClaimsKeys
    columns: dict[str, Any]
    table: Table
    outside: tuple[Any, ...] = ()

    @classmethod
    def read(cls, keys: ClaimsKeys, mistakes: Mistakes) -> Self:
        """Read the table through its checks."""
        if keys.inflation is not None and keys.trend is not None:
            rule = "The claims have both an inflation and a trend, which would count it twice."
            raise InputError("trend", rule, "Keep one of them.")
        columns = with_amounts(keys.given(*ROLES))
        with every_absent_column(mistakes, "claims", keys, {**columns, "year": keys.year}):
            source, year = (
                mistakes.submission.located(keys.file),
                Wanted(keys.year, Role.OTHER, "year"),
            )
            table = read_listing(
                source,
                columns,
                Reading(**keys.reading),
                [year],
                **keys.given("where", "ignore", "unit"),
            )
        refuse_both(keys.given(*ROLES), table.frame)
        return cls(keys, columns, table)

    @property
    def dates(self) -> pd.Series:
        """Each row's year or date."""
        return find_column(self.table.frame, self.keys.year, "year")

    @property
    def excluded(self) -> pd.Series:
        """The reason for each row whose claim the submission excludes, by the row's label."""
        reasons = np.array([*self._exclude.values()], dtype=object)
        place = self._places_among_excluded()
        return pd.Series(reasons[place[place >= 0]], self.table.frame.index[place >= 0])

    @property
    def _exclude(self) -> Mapping[Any, str]:
        return self.keys.given("exclude").get("exclude", {})

    def _places_among_excluded(self) -> np.ndarray:
        if not (self._exclude and self.keys.id):
            return np.full(len(self.table.frame), -1)
        return places_among(find_column(self.table.frame, self.keys.id, "id"), list(self._exclude))

    def within(self, years: Any, calendar: Calendar) -> Self:
        """Set aside the claims that lie outside a period that the user has stated."""
        start = start_of_year(calendar.inception)
        inside = np.isin(
            Times.read(self.dates, "year").years(start), times_of(years, "years").years(start)
        )
        if not inside.any():
            raise InputError("years", "No claim lies in these years.")
        # A claim of the other years goes anyway, and its number would then be unknown.
        frame, place = self.table.frame, self._places_among_excluded()
        gone = np.setdiff1d(place[~inside], place[inside])
        exclude = dict(pair for i, pair in enumerate(self._exclude.items()) if i not in gone)
        return replace(
            self,
            keys=self.keys.model_copy(update={"exclude": exclude}) if self._exclude else self.keys,
            table=replace(self.table, frame=frame[inside], kept=None),
            outside=tuple(frame.index[~inside]),
        )

    def _basis(self, calendar: Calendar) -> Literal["written", "earned"]:
        """Say whether the claims' years are underwriting years, as written premium's are.

        On risks attaching they must be, to match such premium. Otherwise their column may show
        that they are years of loss.
        """
        must_match = calendar.risks_attaching and calendar.has_premiums
        if not must_match and are_of_losses(Times.read(self.dates, "year")):
            return "earned"
        return calendar.premium_basis

    def claims(self, calendar: Calendar, shift: float = 0.0) -> Claims:
        """Make the claims, with `shift` added to their yearly inflation."""
        keys, table, columns = self.keys, self.table, self.columns
        trend = partial(
            trend_factors,
            self.dates,
            to=calendar.average_date_of_loss,
            year_start=calendar.inception,
            basis=self._basis(calendar),
        )
        if is_real(keys.inflation):
            factors = trend(keys.inflation + shift)
        else:
            factors = trend(shift) * (1.0 if keys.inflation is None else trend(keys.inflation))
        if keys.trend is None or shift:
            if keys.trend is not None:
                factors *= read_column(keys.trend, "trend", table.frame).values
            table, columns = table.assign({_TREND: factors}), {**columns, "trend": _TREND}
        start = self._start_of_ages(calendar)
        return Claims(**columns, **keys.given(*_OPTIONS), year_start=start, data=table)

    def _start_of_ages(self, calendar: Calendar) -> dt.date | None:
        """Give the day on which a triangle's years start: the treaty's, or else None for January.

        They are calendar years if each is that of its claim's date.
        """
        if (name := self.columns.get("ages_from")) is None:
            return None
        years = Times.read(find_column(self.table.frame, name, "ages_from"), "ages_from")
        dates = Times.read(self.dates, "year")
        are_plain = dates.within_years.all() and not (years.within_years | years.straddles).any()
        is_calendar = are_plain and np.array_equal(years.named, dates.named)
        return None if is_calendar else calendar.inception


def read_given(keys: PremiumKeys, mistakes: Mistakes) -> pd.Series:
    """Read the premiums as the table has them."""
    columns = keys.given("amount", "year")
    with every_absent_column(mistakes, "premium", keys, columns):
        source, meaning = mistakes.submission.located(keys.file), keys.given("ignore", "unit")
        return read_premiums(source, **columns, **meaning, **keys.reading)


@dataclass(frozen=True, eq=False)
class Premiums:
    """The past years' premiums, and next year's.

    Attributes
    ----------
    given, exposure
        The premiums as they came, by treaty year; and on level, under their own labels.
    future
        Next year's premium as it came.
    to_treaty_rates
        The factor that brings next year's premium, on the table's basis, to the treaty's rates. It
        is not 1 if that premium is earned, and partly from policies that had older rates.
    later
        The rows of the treaty's own year or after, which are estimates and no experience.
    set_aside
        The rows that are no premiums, such as a total.
    """

    keys: PremiumKeys
    given: pd.Series
    exposure: pd.Series
    future: float
    to_treaty_rates: float
    basis: str
    later: pd.Series
    set_aside: tuple[SetAside, ...]

    @property
    def future_exposure(self) -> float:
        """Next year's premium on level. A stated one is so already, unlike the table's row."""
        return self.future * (self.to_treaty_rates if self.keys.future is None else 1)

    @classmethod
    def of(cls, keys: PremiumKeys, given: pd.Series, calendar: Calendar) -> Self:
        """Bring the past years to the level of the treaty's."""
        years = distinct_years(times_of(given.index, "amount"), start_of_year(calendar.inception))
        past = years < calendar.year
        if not past.any():
            raise InputError(
                "year", f"The premiums have no year before {calendar.year}.", "Check the inception."
            )
        if keys.future is None and calendar.year not in years:
            rule = f"Next year's premium is needed, and the table has no row for {calendar.year}."
            raise InputError("future", rule, 'Give it as in future = "120m".')
        basis = calendar.premium_basis
        level: dict[str, Any] = keys.given("rate_change", "inflation")
        level |= {"to": calendar.year, "basis": basis, "year_start": calendar.inception}
        exposure = on_level(given[past], **level)
        to_treaty_rates = float(on_level({calendar.year: 1.0}, **level).iloc[0])
        future = given[years == calendar.year].iloc[0] if keys.future is None else keys.future
        by_year = given[past].set_axis(years[past])
        others = given[~past], given.attrs["set_aside"]
        return cls(keys, by_year, exposure, float(future), to_treaty_rates, basis, *others)
