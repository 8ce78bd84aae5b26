"""The treaty years of a listing, each with its exposure and any share stated as reported.

`years_of_claims` first finds each claim's year or date, in a column of its table or in values given
beside it. `Period.read` then settles the years, and has `period_checks` refuse unclear ones.
"""

import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bernegger._base.labels import has_labels
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import Claims, History, column_of
from pymc_bernegger.data.reading.yearly import by_year, is_by_year
from pymc_bernegger.data.tables.columns import as_series, find_column
from pymc_bernegger.data.tables.dates import Times
from pymc_bernegger.treaties.experience import period_checks as checks
from pymc_bernegger.treaties.experience.by_year import (
    YEAR,
    distinct_years,
    listed,
    next_years_exposure,
    times_of,
)

_USE_A_COLUMN = "Put it in the table that Claims gets as data=, and pass its name."

FINAL, LEVEL = "final", "level"
"""The words for a listing that needs no development, and for a book of one size in every year."""

# Reserves that are set high can put a share above 1. One above this is a percentage by mistake.
_MOST_REPORTED = 3


def _as_values(year: Any) -> pd.Series:
    labelled_array = isinstance(year, xr.DataArray) and year.ndim == 1 and has_labels(year)
    return year.to_series() if labelled_array else as_series(year, YEAR)


def _has_every_label(values: pd.Series, index: pd.Index) -> bool:
    """Whether some values can be looked up by an index. A file's lines are no table's labels."""
    same_kind = values.index.name == index.name or index.name is None
    return same_kind and values.index.is_unique and bool(index.isin(values.index).all())


def _is_own_column(values: pd.Series, claims: Claims) -> bool:
    """Whether some values are a column of the claims' own table, in whatever order."""
    data = claims.data
    if data is None or values.name not in data.columns or not _has_every_label(values, data.index):
        return False
    return bool(values.loc[data.index].equals(data[values.name]))


def _beside(claims: Claims, year: Any) -> pd.Series:
    """Pair values with the rows: by label if both have labels, and otherwise by position."""
    values, index = _as_values(year), claims.index
    labelled = claims.interpretation.labelled
    if has_labels(year) and (labelled or _is_own_column(values, claims)):
        if _has_every_label(values, index):
            return values.loc[index]
        if len(values) == len(claims) and not (
            values.index.equals(index) or isinstance(index, pd.RangeIndex)
        ):
            raise InputError(
                YEAR,
                "The labels of year are not those of the claims.",
                "To go by position, pass a list.",
            )
    elif not labelled and len(claims.dropped) and len(values) == len(claims) + len(claims.dropped):
        # The rows' numbers are their places among the amounts, of which some were set aside.
        return values.iloc[index.to_numpy()].set_axis(index)
    if len(values) != len(claims):
        rule = f"year has {len(values):,} entries, but the claims have {len(claims):,} rows."
        raise InputError(YEAR, rule, _USE_A_COLUMN)
    return values.set_axis(index)


def years_of_claims(claims: Claims, year: Any) -> pd.Series:
    """Give the year or the date of each row of the claims, as it was written."""
    return column_of(claims, year, YEAR) if isinstance(year, str) else _beside(claims, year)


def years_of_history(history: History, year: Any, rows: np.ndarray) -> pd.Series:
    """Give the same for some rows of a history, which also has the claims that ended too small."""
    if isinstance(year, str):
        return find_column(history.data, year, YEAR).iloc[rows]
    values, index = _as_values(year), history.data.index
    if has_labels(year) and _has_every_label(values, index):
        return values.loc[index[rows]]
    if has_labels(year) or len(values) != len(index):
        raise InputError(
            YEAR,
            f"Development needs the year of each of the history's {len(index):,} claims, with "
            "those that ended below the threshold.",
            _USE_A_COLUMN,
            code="history_lacks_years",
        )
    return values.set_axis(index).iloc[rows]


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
            code="claims_outside_period",
        )


def _require_shares(shares: pd.Series, period: pd.Index, known: pd.Index) -> None:
    if len(strays := shares.index.difference(known)):
        rule = f"reported has {listed(strays)}, outside the period {period[0]} to {period[-1]}."
        raise InputError("reported", rule, code="share_outside_period")
    if len(too_high := shares.index[shares > _MOST_REPORTED]):
        rule = f"The share reported for {listed(too_high)} is above {_MOST_REPORTED}."
        raise InputError("reported", rule, "Write 80% as 0.8.", code="share_too_high")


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
                code="exposure_lacking",
            )
        _require_claims_within(
            period, claims, of_claims, "the exposures" if stated is None else "years="
        )
        if stated is None:
            checks.check_skipped(period)
        if last_valuation is not None:
            period = checks.years_begun(period, claims, start, last_valuation)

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
