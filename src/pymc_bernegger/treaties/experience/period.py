"""The years of a submission, each with its exposure and any share that is stated as reported."""

import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.reading.yearly import by_year, is_by_year
from pymc_bernegger.data.tables.dates import Times
from pymc_bernegger.treaties.experience import period_checks as checks
from pymc_bernegger.treaties.experience.figures import (
    YEAR,
    distinct_years,
    listed,
    next_years_exposure,
    times_of,
)

FINAL, LEVEL = "final", "level"
"""The words for a listing that needs no development, and for a book of one size in every year."""

# Reserves that are set high can put a share above 1. One above this is a percentage by mistake.
_MOST_REPORTED = 3


class _ByYear(NamedTuple):
    """Figures in the order of their treaty years, and their labels as they were written."""

    values: pd.Series
    labels: Times


def _read(
    given: Any, name: str, stated: pd.Index | None, claims: Times, year_start: float | None
) -> _ByYear:
    """Read figures by year, or a list in the order of the years that are `stated`."""
    if not is_by_year(given):
        if stated is None or np.shape(given) != stated.shape:
            raise TypeError(
                f"{name} must be a dict, a Series or a table by year, or a list with an entry for "
                "each of years=."
            )
        given = pd.Series(list(given), stated)
    figures = by_year(given, name, ratio=name == "reported")
    checks.check_start(claims, labels := times_of(figures.index, name), year_start)
    return _ByYear(figures.set_axis(distinct_years(labels, year_start)).sort_index(), labels)


def _stated_years(years: Any, claims: Times, year_start: float | None) -> pd.Index | None:
    if isinstance(years, str) or not isinstance(years, Iterable | None):
        raise TypeError(
            f"years must list the years, as range(2015, 2025) does, not {reprlib.repr(years)}."
        )
    if years is None:
        return None
    checks.check_start(claims, labels := times_of(years, "years"), year_start)
    return distinct_years(labels, year_start)


def _says(given: Any, word: str) -> bool:
    return isinstance(given, str) and given == word


def _require_claims_within(
    period: pd.Index, claims: Times, of_claims: np.ndarray, source: str
) -> None:
    if (outside := ~np.isin(of_claims, period)).any():
        rows = claims.problem(outside, "must lie in the period", "").broken(claims.values.index)
        raise InputError(
            YEAR,
            f"There are claims in {listed(np.unique(of_claims[outside]))}, which the period of "
            f"{source} ({period[0]} to {period[-1]}) does not hold. {rows.finding}",
            "Add those years, or leave their claims out.",
        )


def _require_shares(shares: pd.Series, period: pd.Index, known: pd.Index) -> None:
    if len(strays := shares.index.difference(known)):
        rule = f"reported has {listed(strays)}, outside the period {period[0]} to {period[-1]}."
        raise InputError("reported", rule)
    if len(too_high := shares.index[shares > _MOST_REPORTED]):
        rule = f"The share reported for {listed(too_high)} is above {_MOST_REPORTED}."
        raise InputError("reported", rule, "Write 80% as 0.8.")


@dataclass(frozen=True, eq=False)
class Period:
    """The treaty years of a listing.

    Attributes
    ----------
    years, start
        The years, rising; and how far into the calendar year each starts, if the user has said.
    exposure, future
        Each year's volume, and next year's.
    stated_shares
        The share of each year's claims that is reported, if the user has said. It is NaN for a
        year that was not named.
    is_settled
        Whether the years need no test against the claims, since the user has listed them.
    """

    years: pd.Index
    start: float | None
    exposure: np.ndarray
    future: float
    stated_shares: np.ndarray | None
    is_settled: bool

    @classmethod
    def read(
        cls,
        claims: Times,
        *,
        exposure: Any,
        future: Any,
        reported: Any,
        years: Any,
        start: float | None,
        last_valuation: float | None,
    ) -> Self:
        """Check the arguments of `Experience` against the times of its `claims`."""
        exposure = None if _says(exposure, LEVEL) else exposure
        ahead, stated = next_years_exposure(exposure, future), _stated_years(years, claims, start)
        volumes = None if exposure is None else _read(exposure, "exposure", stated, claims, start)
        of_claims = claims.years(start)
        if stated is not None:
            period = stated.sort_values()
        elif volumes:
            period = volumes.values.index
        else:
            checks.check_strays(claims, of_claims)
            period = pd.Index(range(of_claims.min(), of_claims.max() + 1), name=YEAR)
        known = volumes.values.index if volumes else period
        if len(lacking := period.difference(known)):
            raise InputError(
                "exposure",
                f"There is no exposure for {listed(lacking)}.",
                "Give one for every year.",
            )
        _require_claims_within(
            period, claims, of_claims, "the exposures" if stated is None else "years="
        )
        if stated is None:
            checks.check_skipped(period)
        if last_valuation is not None:
            period = checks.years_begun(period, of_claims, last_valuation - (start or 0.0))

        shares = None
        if _says(reported, FINAL) or (isinstance(reported, Mapping) and not reported):
            shares = pd.Series(np.nan, period)
        elif reported is not None:
            shares = _read(reported, "reported", stated, claims, start).values
            _require_shares(shares, period, known)
        if volumes and stated is None and last_valuation is None:
            written = volumes.labels.values.map(str).set_axis(volumes.labels.years(start))
            begun = period[:0] if shares is None else shares.index[shares < 1]
            period = checks.without_estimates(
                volumes.values, written, of_claims.max(), ahead, begun
            )
        volume = volumes.values[period].to_numpy() if volumes else np.ones(len(period))
        named = None if shares is None else shares.reindex(period).to_numpy()
        return cls(period, start, volume, ahead, named, stated is not None)

    def __len__(self) -> int:
        return len(self.years)

    @property
    def volume(self) -> np.ndarray:
        """Each year's exposure as a share of next year's."""
        return self.exposure / self.future

    def place_of(self, times: Times) -> np.ndarray:
        """Give the position of each time's year in the period, or -1."""
        return self.years.get_indexer(times.years(self.start))
