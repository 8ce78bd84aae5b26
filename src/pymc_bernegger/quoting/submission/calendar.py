"""The dates that follow from a treaty's inception and its basis."""

import datetime as dt
from dataclasses import dataclass
from typing import Literal

import pandas as pd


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
