"""Reading the arguments of `Frequency.from_counts`: counts and exposures, by year or in order."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.arguments import as_reals
from pymc_bernegger._base.labels import BY_POSITION, has_labels, paired, shown
from pymc_bernegger._base.messages import InputError, message, refuse, refusing_together
from pymc_bernegger.data.reading.yearly import advised, by_year, is_by_year
from pymc_bernegger.data.tables.years import as_years
from pymc_bernegger.treaties.experience.counts import drift
from pymc_bernegger.treaties.experience.evidence import Evidence
from pymc_bernegger.treaties.experience.figures import (
    next_years_exposure,
    other_units,
    within_limit,
)

MOST_CLAIMS = 10**9
"""The most claims in a year, which is more than all insurers together have."""


def _figures(given: Any, name: str, *, counts: bool) -> pd.Series | np.ndarray:
    """Read labelled figures, with plain years if the labels are distinct years; or a bare list."""
    within_limit(name, given)
    if is_by_year(given):
        figures = by_year(given, name, signed=counts)
        within_limit(name, figures)
        years = as_years(figures.index)
        return figures if years is None or not years.is_unique else figures.set_axis(years)
    array = as_reals(name, given)
    if array.ndim != 1 or not len(array):
        raise InputError(name, f"{name} must list a number for each year, and at least one.")
    return array


def _require(name: str, rule: str, values: np.ndarray, good: np.ndarray) -> None:
    if not good.all():
        first = int(np.argmin(good))
        raise InputError(name, f"{name} must be {rule}, but entry {first} is {values[first]:g}.")


def _years_of(counts: pd.Series | np.ndarray) -> np.ndarray | None:
    """Place the counts in time, and catch the gaps that counting a listing tends to leave."""
    if not isinstance(counts, pd.Series):
        return np.arange(len(counts))
    if (years := as_years(counts.index)) is None:
        return None
    yearly = counts.groupby(years).sum()
    if not years.is_unique:
        refuse(
            "year_repeated",
            "counts",
            f"Several counts fall in the year {years[years.duplicated()][0]}, but each would be "
            "taken for a whole year.",
            message(
                "Add them up by year, as in {yearly}, and leave out a year that is not whole. To "
                "count them apart, pass them as a list.",
                yearly=advised("counts", yearly),
            ),
        )
    period = pd.RangeIndex(years.min(), years.max() + 1)
    if len(missing := period.difference(years)):
        refuse(
            "years_skipped",
            "counts",
            f"The counts skip the years {shown(missing)}.",
            message(
                "If those had no claims, pass {filled}. To leave them out, pass the counts as a "
                "list.",
                filled=advised("counts", yearly.reindex(period, fill_value=0)),
            ),
        )
    return years.to_numpy() if years.is_unique else None


def _exposures_of(counts: pd.Series | np.ndarray, exposure: Any) -> np.ndarray:
    """Give the exposures in the order of the counts."""
    volumes = _figures(exposure, "exposure", counts=False)
    if len(volumes) != len(counts):
        raise InputError(
            "exposure", f"There are {len(counts)} counts but {len(volumes)} exposures."
        )
    if isinstance(counts, pd.Series) and not (
        has_labels(volumes) or counts.index.is_monotonic_increasing
    ):
        raise InputError(
            "exposure",
            f"The counts' labels {shown(counts.index)} are not in order, and the exposures have "
            "none.",
            f"Label both, or {BY_POSITION}.",
        )
    return np.array(paired("counts", counts, "exposure", volumes)[1])


@refusing_together()
def evidence_of_counts(counts: Any, exposure: Any, future: Any) -> Evidence:
    """Check the arguments of `Frequency.from_counts`."""
    ahead, counts = next_years_exposure(exposure, future), _figures(counts, "counts", counts=True)
    years, number = _years_of(counts), np.asarray(counts)
    volume = np.ones(len(number)) if exposure is None else _exposures_of(counts, exposure)
    _require("counts", "finite and not negative", number, (number >= 0) & (number < np.inf))
    _require("counts", f"at most {MOST_CLAIMS:,}", number, number <= MOST_CLAIMS)
    _require("exposure", "finite and above zero", volume, (volume > 0) & (volume < np.inf))
    order = np.arange(len(number)) if years is None else years.argsort()
    for suspicion in other_units(volume[order], ahead, number[order] > 0):
        refuse(*suspicion)
    evidence = Evidence(tuple(number.tolist()), tuple((volume / ahead).tolist()))
    return evidence if years is None else evidence.allowing_for(drift(number, volume, years))
