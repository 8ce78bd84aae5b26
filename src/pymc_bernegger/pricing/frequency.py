"""The yearly number of claims."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from pymc_bernegger.arguments import as_real, as_reals, is_real, warn
from pymc_bernegger.display import money
from pymc_bernegger.labels import BY_POSITION, Axis, labels_of, paired, shown
from pymc_bernegger.tables.years import as_years

JEFFREYS_CLAIMS = 0.5
"""Jeffreys' prior for a Poisson rate adds half a claim to those that were seen."""

_ROUNDING = 1e-12
_SINGLE_PRECISION = 1e-7  # a variance that is meant to equal the mean may have been rounded so


def _by_year(name: str, values: Any) -> np.ndarray:
    array = as_reals(name, list(values.values()) if isinstance(values, Mapping) else values)
    if array.ndim != 1 or not len(array):
        raise ValueError(f"{name} must list a number for each year, and at least one.")
    return array


def _labels(values: Any) -> pd.Index | None:
    if isinstance(values, Mapping):
        return pd.Index(list(values))
    return labels_of(values).get(-1, Axis(None)).index


def _labelled_by_year(name: str, values: Any) -> Any:
    """Relabel values with plain years, if their labels are distinct years in any form."""
    labels = _labels(values)
    years = None if labels is None else as_years(labels)
    if years is None or not years.is_unique:
        return values
    return pd.Series(_by_year(name, values), years)


def _check_years(counts: Any, exposure: Any) -> None:
    """Catch what counting a listing by year tends to leave: gaps, and an order by size."""
    labels = _labels(counts)
    if labels is None:
        return
    if exposure is not None and _labels(exposure) is None and not labels.is_monotonic_increasing:
        raise ValueError(
            f"The counts' labels {shown(labels)} are not in order, and the exposures have none. "
            f"Label both, or {BY_POSITION}."
        )
    if (years := as_years(labels)) is None:
        return
    if not years.is_unique:
        warn(
            f"Several counts fall in the year {years[years.duplicated()][0]}, but each is taken "
            "for a whole year. Add them up by year; to keep them apart, pass them as a list."
        )
    if len(missing := pd.RangeIndex(years.min(), years.max()).difference(years)):
        warn(
            f"The counts skip the years {shown(missing)}. If those had no claims, give them a "
            "count of 0; to leave them out, pass the counts as a list."
        )


def _refuse(name: str, rule: str, values: np.ndarray, good: np.ndarray) -> None:
    if not good.all():
        first = int(np.argmin(good))
        raise ValueError(f"{name} must be {rule}, but entry {first} is {values[first]:g}.")


@dataclass(frozen=True, init=False)
class Frequency:
    """Next year's number of claims: Poisson, or negative binomial if it varies more.

    Parameters
    ----------
    mean
        The expected number.
    variance
        The variance of next year's number, the doubt about `mean` included. By default that of a
        Poisson, ``mean + standard_error**2``.
    standard_error
        The doubt about `mean`. Each draw of a fit gets a mean of its own, from a gamma
        distribution, so the doubt widens the intervals. With a fixed curve it only adds to the
        variance.

    Examples
    --------
    >>> print(Frequency(mean=10, variance=25))
    10 claims a year, negative binomial with variance 25
    """

    mean: float
    variance: float
    standard_error: float

    def __init__(
        self, mean: float, variance: float | None = None, *, standard_error: float = 0.0
    ) -> None:
        mean, error = as_real("mean", mean), as_real("standard_error", standard_error)
        if not 0 < mean < math.inf:
            raise ValueError(f"A frequency needs a finite mean > 0, not {mean}.")
        if not 0 <= error < math.inf:
            raise ValueError(f"A frequency needs a finite standard_error >= 0, not {error}.")
        least = mean + error**2
        variance = least if variance is None else as_real("variance", variance)
        if not least * (1 - _SINGLE_PRECISION) <= variance < math.inf:
            raise ValueError(
                f"A frequency needs a finite variance of at least a Poisson's, {least:.10g}, not "
                f"{variance:.10g}. Leave it out for a Poisson."
            )
        vars(self).update(mean=mean, variance=max(variance, least), standard_error=error)

    @classmethod
    def from_counts(cls, counts: Any, exposure: Any = None, future: float | None = None) -> Self:
        """Estimate it from past years, with the doubt that they leave.

        The rate has a gamma posterior under Jeffreys' prior, with the mean
        ``(sum(counts) + 1/2) / sum(exposure)``. Years that differ by more than a Poisson's do
        make it negative binomial, by the method of moments, and widen the doubt to match.

        Parameters
        ----------
        counts
            Each year's final number of claims like those fitted. Include the years with none.
        exposure
            Each year's volume, such as its premium at today's rates; by default all are equal.
            Series and dicts are matched by label.
        future
            Next year's exposure, if `exposure` is given.

        Examples
        --------
        >>> print(Frequency.from_counts([31, 29, 44], exposure=[90, 95, 110], future=120))
        42.51 claims a year (standard error 4.158), Poisson
        """
        if (exposure is None) != (future is None):
            raise ValueError(
                "Give both the past years' exposure and next year's as future, or neither."
            )
        counts, exposure = (
            _labelled_by_year("counts", counts),
            _labelled_by_year("exposure", exposure),
        )
        number = _by_year("counts", counts)
        _check_years(counts, exposure)
        volume, ahead = np.ones(len(number)), 1.0
        if exposure is not None:
            volume, ahead = _by_year("exposure", exposure), as_real("future", future)
            if len(volume) != len(number):
                raise ValueError(f"There are {len(number)} counts but {len(volume)} exposures.")
            volume = as_reals("exposure", paired("counts", counts, "exposure", exposure)[1])
        _refuse("counts", "finite and not negative", number, (number >= 0) & (number < np.inf))
        _refuse("exposure", "finite and above zero", volume, (volume > 0) & (volume < np.inf))
        if not 0 < ahead < math.inf:
            raise ValueError(f"future must be finite and above zero, not {ahead}.")

        total, share, contagion = number.sum(), volume / volume.sum(), 0.0
        if total and len(number) > 1:
            # Pearson's chi-square exceeds its degrees of freedom in proportion to the contagion.
            pearson = np.sum((number - total * share) ** 2 / (total * share))
            contagion = max(0.0, (pearson - len(number) + 1) / (total * (1 - share @ share)))
        mean = (total + JEFFREYS_CLAIMS) * ahead / volume.sum()
        overdispersion = 1 + contagion * total * (share @ share)
        error = mean * math.sqrt(overdispersion / (total + JEFFREYS_CLAIMS))
        variance = mean + error**2 + contagion * (mean**2 + error**2)
        return cls(mean, variance, standard_error=error)

    def __str__(self) -> str:
        doubt = f" (standard error {money(self.standard_error)})" if self.standard_error else ""
        law = f"negative binomial with variance {money(self.variance)}"
        law = law if _contagious_variance(self) else "Poisson"
        return f"{money(self.mean)} claims a year{doubt}, {law}"


def _contagious_variance(frequency: Frequency) -> float:
    """Give the variance that neither a Poisson nor the doubt about the mean explains."""
    excess = frequency.variance - frequency.mean - frequency.standard_error**2
    return excess if excess > _ROUNDING * frequency.variance else 0.0


def as_frequency(given: Any) -> Frequency:
    """Take a plain number for a Poisson's mean."""
    if not (isinstance(given, Frequency) or is_real(given)):
        raise TypeError(
            f"frequency must be a number of claims a year or a bg.Frequency, not "
            f"{type(given).__name__}. For yearly counts, use bg.Frequency.from_counts."
        )
    return given if isinstance(given, Frequency) else Frequency(given)


class Counts(NamedTuple):
    """Each draw's yearly count has a mean m, and the variance ``m + contagion * m**2``."""

    means: np.ndarray
    contagion: float


def by_draw(frequency: Frequency, draws: int, seed: int) -> Counts:
    """Share the doubt about a frequency's mean among the draws, keeping its mean and variance.

    The doubt is a gamma distribution, cut into equally likely slices. Each draw gets the mean of
    one slice, in random order. A single draw cannot carry the doubt, which then adds to contagion.
    """
    mean, error, excess = frequency.mean, frequency.standard_error, _contagious_variance(frequency)
    if draws == 1 or not error:
        return Counts(np.full(draws, mean), (excess + error**2) / mean**2)
    shape = (mean / error) ** 2
    edges = special.gammaincinv(shape, np.linspace(0, 1, draws + 1))
    means = mean * draws * np.diff(special.gammainc(shape + 1, edges))
    return Counts(np.random.default_rng(seed).permutation(means), excess / (mean**2 + error**2))
