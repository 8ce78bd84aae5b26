"""A submission's claims, brought to the treaty's average date of loss."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.claims.listing import ROLES
from pymc_bernegger.data.reading import Reading, read_listing
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.columns import find_column, read_column
from pymc_bernegger.data.tables.dates import Times, start_of_year
from pymc_bernegger.data.tables.wanted import Role, Wanted
from pymc_bernegger.quoting.submission.calendar import Calendar
from pymc_bernegger.quoting.submission.mistakes import Mistakes
from pymc_bernegger.quoting.submission.schema import ClaimsKeys
from pymc_bernegger.quoting.submission.tables import every_absent_column, refuse_both, with_amounts
from pymc_bernegger.treaties.experience.figures import times_of
from pymc_bernegger.treaties.experience.indexing import are_of_losses, trend_factors

_OPTIONS = (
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
                source, columns, Reading(**keys.reading), [year], **keys.given("ignore", "unit")
            )
        refuse_both(keys.given(*ROLES), table.frame)
        return cls(keys, columns, table)

    @property
    def dates(self) -> pd.Series:
        """Each row's year or date."""
        return find_column(self.table.frame, self.keys.year, "year")

    def within(self, years: Any, calendar: Calendar) -> Self:
        """Set aside the claims that lie outside a period that the user has stated."""
        start = start_of_year(calendar.inception)
        inside = np.isin(
            Times.read(self.dates, "year").years(start), times_of(years, "years").years(start)
        )
        if not inside.any():
            raise InputError("years", "No claim lies in these years.")
        frame = self.table.frame
        return replace(
            self,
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
        return Claims(**columns, **keys.given(*_OPTIONS), data=table)
