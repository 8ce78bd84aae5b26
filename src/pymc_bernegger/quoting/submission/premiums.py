"""A submission's premiums, as exposures at the treaty's rates and values."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.reading import read_premiums
from pymc_bernegger.data.tables.dates import start_of_year
from pymc_bernegger.data.tables.reasons import SetAside
from pymc_bernegger.quoting.submission.calendar import Calendar
from pymc_bernegger.quoting.submission.mistakes import Mistakes
from pymc_bernegger.quoting.submission.schema import PremiumKeys
from pymc_bernegger.quoting.submission.tables import every_absent_column
from pymc_bernegger.treaties.experience.figures import distinct_years, times_of
from pymc_bernegger.treaties.experience.indexing import on_level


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
