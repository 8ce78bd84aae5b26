"""Bringing the past to today's money and rates: `trend_factors` and `on_level`."""

import re
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from pymc_bernegger._base.arguments import as_real, is_real
from pymc_bernegger._base.labels import has_labels
from pymc_bernegger._base.messages import (
    InputError,
    Option,
    joined,
    message,
    refuse,
    refusing_together,
)
from pymc_bernegger.data.reading.yearly import CUMULATIVE, advised, by_year
from pymc_bernegger.data.tables.columns import as_series
from pymc_bernegger.data.tables.dates import DAY, Times, start_of_year
from pymc_bernegger.data.tables.names import words
from pymc_bernegger.treaties.experience.by_year import distinct_years, listed, times_of

# A yearly change outside these is a percentage or a factor by mistake. For a hyperinflation, an
# index will serve.
_LEAST_CHANGE, _MOST_CHANGE = -0.7, 0.9
# Figures that are all below this are rates. No index that reaches the present is so low.
_LEAST_INDEX = 0.5
# Figures that are all below this may be rates in per cent, and so may not be an index on 1.
_MOST_PER_CENT = 20
# The least, the usual and the highest factor of one year's inflation.
_LEAST_FACTOR, _USUAL_FACTOR, _MOST_FACTOR = 0.97, 1.1, 1.15
# In a year, an index of prices falls by less than the first. One on a base of 1 must also stay
# within the other two, since rates in per cent seldom move so little.
_DEFLATION, _SMALL_FALL, _SMALL_RISE = 0.8, 0.98, 1.25
_LONGEST_TREND = 100  # in years; a date further off is a placeholder, such as 1 January 1900
_OF_LOSSES = re.compile(r"accident|loss|occurr|event|schaden|surven|\b(?:ay|dol)\b")
_OF_POLICIES = re.compile(
    r"incept|effective|attach|underwrit|policy|zeichn|souscri|\b(?:uw|uy|uwy)\b"
)

type Basis = Literal["written", "earned"]


def _check_basis(basis: Any) -> None:
    if not isinstance(basis, str) or basis not in ("written", "earned"):
        raise InputError("basis", f'basis must be "written" or "earned", not {basis!r}.')


def _check_changes(name: str, changes: np.ndarray) -> None:
    if (bad := ~((changes >= _LEAST_CHANGE) & (changes <= _MOST_CHANGE))).any():
        rule = (
            f"{name} must lie between {_LEAST_CHANGE} and {_MOST_CHANGE}, not {changes[bad][0]:g}."
        )
        raise InputError(name, rule, "Write a rise of 5% as 0.05.")


def _refuse_cumulative(changes: pd.Series, name: str) -> None:
    """Refuse changes, in the order of time, whose heading says that they have been accumulated."""
    if not re.search(CUMULATIVE, words(changes.name)):
        return
    levels = 1 + changes.to_numpy()
    with np.errstate(all="ignore"):
        # Those that end at zero run from each year to today, and others from a base to each year.
        to_today = levels[-1] == 1 != levels[0]
        factors = np.r_[1, levels[:-1] / levels[1:]] if to_today else levels / np.r_[1, levels[:-1]]
    refuse(
        "cumulative_changes",
        name,
        f"{name} must hold each year's own change, but the column is headed {changes.name!r}.",
        message(
            "If its figures run from {ends}, pass {yearly}. If each is one year's after all, "
            "pass them as a dict.",
            ends="each year to the last" if to_today else "one base to each year",
            yearly=advised(name, pd.Series(factors - 1, changes.index)),
        ),
    )


def _is_index(values: np.ndarray, times: np.ndarray) -> bool:
    """Whether figures above zero, in the order of their times, can only be an index of prices.

    The other readings are factors to today, which fall; each year's own factor, which stays near 1
    or 100; and rates in per cent, which are small and move by a large part of themselves.
    """
    steps = (values[1:] / values[:-1]) ** (1 / np.maximum(np.diff(times), 1))
    small = values.max() < _MOST_PER_CENT
    on_one = values if small else values / 100
    has_base = bool(np.isclose(on_one, 1, rtol=0, atol=1e-9).any())
    if values[-1] < values[0] or steps.min() < (_SMALL_FALL if small else _DEFLATION):
        return False
    if small and steps.max() > _SMALL_RISE:
        return False
    if small and on_one[0] >= _LEAST_FACTOR and on_one[-1] <= _USUAL_FACTOR:
        return has_base and steps.min() >= 1
    # A yearly factor falls about every second year, and an index seldom.
    could_be_factors = on_one.min() >= _LEAST_FACTOR and on_one.max() <= _MOST_FACTOR
    if could_be_factors and not has_base and np.mean(steps <= 1) >= 1 / 3:
        return False
    # A rate in per cent is published with a decimal or two. Chained rates start with a factor.
    is_rounded = np.allclose(values, values.round(2), rtol=0, atol=1e-9)
    return not (small and values[0] > _MOST_FACTOR and is_rounded)


def _refuse_as_index(figures: pd.Series) -> None:
    """Refuse figures that are neither rates nor an index, and advise their likeliest reading."""
    values = figures.to_numpy()
    on_one = values / 100 if values.min() >= _MOST_PER_CENT else values
    growth = on_one[:-1] / np.where(on_one[1:] > 0, on_one[1:], np.nan)
    if (
        np.all(growth >= 1)
        and np.all(growth < _SMALL_RISE)
        and 1 <= on_one[-1] < _USUAL_FACTOR < on_one[0]
    ):
        reading, rates = "factors to today", pd.Series(growth - 1, figures.index[1:])
    elif on_one.min() > _DEFLATION and on_one.max() < _SMALL_RISE:
        reading, rates = "each year's own factor", pd.Series(on_one - 1, figures.index)
    else:
        reading, rates = "rates in per cent", figures / 100
    remedies = []
    if rates.between(_LEAST_CHANGE, _MOST_CHANGE).all():
        template = "If they are {reading}, write each year's rise as a fraction: {rates}."
        remedies.append(message(template, reading=reading, rates=advised("inflation", rates)))
    if values.min() > 0:
        rises = pd.Series(values[1:] / values[:-1] - 1, figures.index[1:])
        is_usual = np.abs(rises).max() < _LEAST_INDEX
        index = advised("inflation", rises if is_usual else 100 * figures / values[0])
        remedies.append(message("If they are an index, give it as {index}.", index=index))
    shown = ", ".join(f"{value:g}" for value in values[:3])
    raise InputError(
        "inflation",
        "inflation by year must be rates, such as 0.04 and 0.05, or a rising index, such as 100, "
        f"104 and 109. The figures that start with {shown} are not plainly either.",
        joined(remedies),
        code="no_index",
    )


def _levels(inflation: Any, year_start: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Give some times, and the log of the price level at each, from rates or an index by year."""
    figures = by_year(inflation, "inflation", ratio=True, signed=True)
    labels = times_of(figures.index, "inflation")
    # Inflation is published by calendar year, unless its labels say otherwise.
    start = year_start if labels.straddles.any() else None
    middles, order = np.unique(labels.middles(start), return_index=True)
    if len(middles) < len(figures):
        raise InputError("inflation", "inflation has a year twice.", "Give each year once.")
    figures = figures.iloc[order]
    values = figures.to_numpy()
    if values.min() >= _LEAST_CHANGE and values.max() < _LEAST_INDEX:
        _refuse_cumulative(figures, "inflation")
        if not np.allclose(np.diff(middles), 1, atol=2 * DAY):
            rule = "Rates of inflation must be given for each year in turn, and these are not."
            raise InputError(
                "inflation",
                rule,
                "Give one rate for every year, or give an index.",
                code="rates_skip_years",
            )
        return np.r_[middles[0] - 1, middles], np.r_[0, np.log1p(values).cumsum()]
    if len(values) < 2:
        raise InputError("inflation", "An index needs two or more years.")
    if values.min() <= 0 or not _is_index(values, middles):
        _refuse_as_index(figures)
    return middles, np.log(values)


def _log_index(inflation: Any, year_start: float | None) -> Callable[[np.ndarray], np.ndarray]:
    """Give the log of the price level as a function of the time.

    An index has its value at the middle of each year, and grows at a steady rate between them. Its
    first and last growth go on to the ends of its years, and no further. A year's rate is the rise
    from the middle of the year before.
    """
    if is_real(inflation):
        _check_changes("inflation", np.array([rate := as_real("inflation", inflation)]))
        return lambda time: np.log1p(rate) * time
    middles, logs = _levels(inflation, year_start)
    slopes = np.diff(logs) / np.diff(middles)

    def at(time: np.ndarray) -> np.ndarray:
        if (outside := np.abs(time - time.clip(middles[0], middles[-1])) > 0.5 + DAY / 2).any():
            rule = f"The inflation has no value for {listed(np.unique(time[outside].astype(int)))}."
            raise InputError(
                "inflation",
                rule,
                "Give it one, by your own estimate for a year to come.",
                code="inflation_lacking",
            )
        before, after = np.minimum(time - middles[0], 0), np.maximum(time - middles[-1], 0)
        return np.interp(time, middles, logs) + slopes[0] * before + slopes[-1] * after

    return at


def _start(year_start: Any) -> float | None:
    return None if year_start is None else start_of_year(year_start)


def are_of_losses(times: Times) -> bool:
    """Whether some years or dates say when the losses happened, and not when policies began."""
    heading = words(times.values.name or "")
    says_so = times.within_years.any() or re.search(_OF_LOSSES, heading)
    return bool(says_so and not re.search(_OF_POLICIES, heading))


@refusing_together()
def trend_factors(
    dates: Any, inflation: Any, *, to: Any, year_start: Any = None, basis: Basis = "earned"
) -> Any:
    """Give the factors that bring amounts of some dates to the money of another, for ``trend=``.

    Parameters
    ----------
    dates
        Dates or years, in any usual form. A bare year stands for its middle.
    inflation
        A yearly rate, such as 0.05; or rates or an index by year, as a dict, a Series or a table.
        They must reach the year of `to`. An index has its value at the middle of each calendar
        year, and a year's rate is the rise from the year before. Other figures, such as rates in
        per cent or factors, are refused.
    to
        The date or the year whose money is wanted, such as the treaty's average date of loss.
    year_start
        The month and day on which a bare year starts, as for `Experience`.
    basis
        With ``"earned"``, `dates` say when the losses happened. With ``"written"`` they are
        underwriting years, or the dates on which annual policies began, so the average loss is
        half a year later. So is that of a bare year as `to`.

    Returns
    -------
    pandas.Series, numpy.ndarray or float
        A factor for each date, with the labels of `dates` if it has any.

    Examples
    --------
    >>> trend_factors([2025, "2026-07-01", "2027-01-01"], 0.21, to="2027-07-01")
    array([1.4641, 1.21  , 1.1   ])
    >>> trend_factors([2025, 2026], {2026: 0.03, 2027: 0.02}, to=2027)
    array([1.0506, 1.02  ])
    """
    _check_basis(basis)
    start, single = _start(year_start), not pd.api.types.is_list_like(dates)
    times = Times.read(as_series([dates] if single else dates, "dates"), "dates")
    goal = times_of([to], "to")
    time, target = times.middles(start), goal.middles(start)
    if basis == "written":
        if are_of_losses(times):
            refuse(
                "dates_of_loss",
                "basis",
                "On the written basis the claims belong to underwriting years, but "
                f"{times.name!r} seems to say when the losses happened.",
                message(
                    "Give a column of underwriting years, or one whose heading has 'inception'. "
                    "To go by the years of the losses, against earned premium, pass {earned}.",
                    earned=Option("basis", "earned"),
                ),
            )
        time, target = time + 0.5, np.where(goal.within_years, target, target + 0.5)
    times.refuse(
        np.abs(time - target) > _LONGEST_TREND,
        f"must lie within {_LONGEST_TREND} years of the date that they are brought to",
        "Correct the dates.",
    )
    log_index = _log_index(inflation, start)
    factors = np.exp(log_index(target) - log_index(time))
    if single:
        return float(factors[0])
    return pd.Series(factors, times.values.index, name="trend") if has_labels(dates) else factors


def _share_at_new_rate(since: np.ndarray, basis: str) -> np.ndarray:
    """Give the share of a year's premium that has a change made `since` years into it.

    Policies are annual, and written evenly. Of the earned premium, the share is the area of the
    year's square that lies beyond the diagonal of the first policy written at the new rate.
    """
    if basis == "written":
        return np.clip(1 - since, 0, 1)
    since = since.clip(-1, 1)
    return np.where(since >= 0, (1 - since) ** 2 / 2, 1 - (1 + since) ** 2 / 2)


def rate_changes(source: Any, year_start: float | None = None) -> pd.Series:
    """Read rate changes by year or by date, as fractions in the order of time.

    Examples
    --------
    >>> rate_changes({"Year": [2025, 2024], "Rate change %": [3, -0.5]}).to_dict()
    {2024: -0.005, 2025: 0.03}
    """
    changes = by_year(source, "rate_change", ratio=True, signed=True)
    labels = times_of(changes.index, "rate_change")
    dates = np.where(np.isnan(labels.start), labels.named + (year_start or 0.0), labels.start)
    changes = changes.iloc[np.argsort(dates, kind="stable")]
    _refuse_cumulative(changes, "rate_change")
    _check_changes("rate_change", changes.to_numpy())
    return changes


def _rate_factors(
    rate_change: Any, starts: np.ndarray, target: Times | None, basis: str, year_start: float | None
) -> np.ndarray:
    """Give the target's level of rates over the average level of each year that has a start."""
    changes = rate_changes(rate_change, year_start)
    dates = times_of(changes.index, "rate_change").starts(year_start)
    levels = np.cumprod(np.r_[1, 1 + changes.to_numpy()])
    if target is None:
        in_target = np.ones(len(dates))
    elif target.within_years[0]:
        in_target = np.where(dates <= target.starts(year_start) + DAY / 2, 1.0, 0.0)
    else:
        in_target = _share_at_new_rate(dates - target.starts(year_start), "written")
    in_years = _share_at_new_rate(dates - starts[:, None], basis)
    return (1 + in_target @ np.diff(levels)) / (1 + in_years @ np.diff(levels))


@refusing_together()
def on_level(
    premium: Any,
    rate_change: Any = None,
    *,
    inflation: Any = 0.0,
    to: Any = None,
    basis: Basis = "written",
    year_start: Any = None,
) -> pd.Series:
    """Restate each year's premium at another year's rates and values, to measure exposure.

    Rate changes are applied by the parallelogram method, for annual policies written evenly through
    the year. If the claims are trended, give `inflation` too: a premium that is adjusted for rates
    alone understates the old years' exposure, and so raises the price.

    Parameters
    ----------
    premium
        By year, as a dict, a Series, a table or the path of one.
    rate_change
        Each change, such as 0.03, by the date from which new policies have it. A bare year stands
        for its start. A column of cumulative changes is refused.
    inflation
        That of the insured values: a rate, or rates or an index by year, as for `trend_factors`.
    to
        The year, or the date, whose rates and values are wanted. Without `inflation` it may be left
        out, for the rates after the last change.
    basis
        Whether `premium` is written or earned in its year.
    year_start
        The month and day on which the years start, as for `Experience`.

    Returns
    -------
    pandas.Series
        The premiums, with the labels that they had.

    Examples
    --------
    >>> premium, changes = {2025: 100, 2026: 110}, {"2026-01-01": 0.1}
    >>> on_level(premium, changes, inflation=0.02, to=2027).round(2).to_dict()
    {2025: 114.44, 2026: 112.2}
    """
    _check_basis(basis)
    start, amounts = _start(year_start), by_year(premium, "premium")
    labels = times_of(amounts.index, "premium")
    labels.starts(start)  # refuses years whose start is not known
    starts = distinct_years(labels, start).to_numpy() + (start or 0.0)
    target = None if to is None else times_of([to], "to")
    if rate_change is not None and not (isinstance(rate_change, Mapping) and not rate_change):
        amounts = amounts * _rate_factors(rate_change, starts, target, basis, start)
    if is_real(inflation) and inflation == 0:
        return amounts
    if target is None:
        remedy = message("Give it as {to}.", to=Option("to"))
        raise InputError("to", "Inflation needs the year to inflate to.", remedy)
    log_index = _log_index(inflation, start)
    return amounts * np.exp(log_index(target.middles(start)) - log_index(starts + 0.5))
