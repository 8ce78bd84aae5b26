"""The yearly number of claims: stated by the user, or learnt from past years by `counts`.

`Frequency` is what a user states and sees. Behind it, as behind an `Experience`, is one plain
`YearlyCount`, which a price shares among a fit's draws. The file ends with the checks on the
arguments of `Frequency.from_counts`.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Final, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from pymc_bernegger._base.arguments import as_real, as_reals
from pymc_bernegger._base.display import money
from pymc_bernegger._base.labels import BY_POSITION, has_labels, paired, shown
from pymc_bernegger._base.messages import InputError, Note, message, refuse, refusing_together
from pymc_bernegger._base.weighted_samples import systematic_sample
from pymc_bernegger.data.reading.yearly import advised, by_year, is_by_year
from pymc_bernegger.data.tables.dates import as_years
from pymc_bernegger.treaties.experience.by_year import (
    next_years_exposure,
    other_units,
    within_limit,
)
from pymc_bernegger.treaties.experience.counts import Evidence, drift

MOST_CLAIMS = 10**9
"""The most claims in a year, which is more than all insurers together have."""

LISTED: Final = "listed"
"""The `above` of a frequency that counts claims as listed, each above its own threshold."""

# No book has fewer claims a year. Far below it, the square of a mean would underflow.
_FEWEST, _MOST_VARIANCE = 1e-30, 1e30
_ROUNDING = 1e-12  # of the variance; a smaller excess over a Poisson's is what subtracting left
_SINGLE_PRECISION = 1e-7  # a variance that is meant to equal the mean may have been rounded so


class CountDraws(NamedTuple):
    """Each draw's yearly count has a mean m, and the variance ``m + contagion * m**2``.

    The claims are those that pay more than `above`, or if that is None all that are reported.
    """

    means: np.ndarray
    contagion: np.ndarray
    above: float | None


@dataclass(frozen=True)
class YearlyCount:
    """Next year's number of claims, as a price uses it. The first four fields are a `Frequency`'s.

    A count that was learnt also has its `evidence`, since three moments do not say how its
    uncertainty is shared among a fit's draws.
    """

    mean: float
    variance: float
    standard_error: float
    above: float | Literal["listed"] | None
    evidence: Evidence | None = None

    @property
    def amount(self) -> float | None:
        """The amount above which claims are counted, or None if all that are reported count."""
        return self.above if isinstance(self.above, float) else None

    @property
    def _contagious_variance(self) -> float:
        """The variance that neither a Poisson nor the uncertainty about the mean explains."""
        excess = self.variance - self.mean - self.standard_error**2
        return excess if excess > _ROUNDING * self.variance else 0.0

    @property
    def notes(self) -> list[Note]:
        """The count in words, and then what is worth knowing of it."""
        above = "" if self.amount is None else f" above {money(self.amount)}"
        error = f" (standard error {money(self.standard_error)})" if self.standard_error else ""
        law = "Poisson"
        if self._contagious_variance:
            law = f"negative binomial with variance {money(self.variance)}"
        stated = Note("frequency", f"{money(self.mean)} claims a year{above}{error}, {law}.")
        return [stated, *(self.evidence.notes if self.evidence else ())]

    def by_draw(self, draws: int, seed: int) -> CountDraws:
        """Share the uncertainty about the count among the draws, keeping its mean.

        The uncertainty about the mean is a gamma distribution, and each draw gets one slice of it,
        in random order. A count that was learnt also gives each draw a contagion from its
        posterior, and its own shares reported. With a single draw, it all adds to the contagion.
        """
        mean, error, excess = self.mean, self.standard_error, self._contagious_variance
        if draws == 1 or not error:
            contagion = np.full(draws, (excess + error**2) / mean**2)
            return CountDraws(np.full(draws, mean), contagion, self.amount)
        rng = np.random.default_rng(seed)
        slices = rng.permutation(draws)
        if self.evidence is None:
            means = mean * _gamma_slices(np.full(draws, (mean / error) ** 2), slices)
            contagion = np.full(draws, excess / (mean**2 + error**2))
        else:
            posterior = self.evidence.given_the_shares
            point = rng.permutation(systematic_sample(posterior.weight, draws))
            given, contagion = posterior.rate_mean[point], posterior.contagion[point]
            means = given * _gamma_slices(given**2 / posterior.rate_variance[point], slices)
            if factors := self.evidence.factors:
                chosen = systematic_sample(np.ones(len(factors)), draws)
                means *= rng.permutation(np.take(factors, chosen))
            means = means * mean / means.mean()
        # Under a very wide uncertainty, the lowest slices underflow.
        return CountDraws(np.maximum(means, _FEWEST * mean), contagion, self.amount)


def _gamma_slices(shape: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """Cut gamma distributions of mean 1 into equally likely slices; give one's mean of each."""
    edges = special.gammaincinv(shape, np.stack([slices, slices + 1]) / len(slices))
    return len(slices) * np.diff(special.gammainc(shape + 1, edges), axis=0)[0]


@dataclass(frozen=True, init=False, eq=False)
class Frequency:
    """Next year's number of claims: Poisson, or negative binomial if it varies more.

    Parameters
    ----------
    mean
        The expected number.
    variance
        The variance of next year's number, with the uncertainty about `mean`. By default that of a
        Poisson, ``mean + standard_error**2``.
    standard_error
        The uncertainty about `mean`. Each draw of a fit gets a mean of its own, from a gamma
        distribution, which widens the intervals. With a fixed curve it only adds to the variance.
    above
        The claims counted are those that pay more than this, in today's money. The number then
        holds for every draw, and the curve says how many reach any other amount. By default, or
        with ``"listed"``, they are claims like those fitted, each above its own row's threshold.

    Examples
    --------
    >>> print(Frequency(mean=10, variance=25))
    10 claims a year, negative binomial with variance 25
    >>> print(Frequency(8, above=2e6))
    8 claims a year above 2,000,000, Poisson
    """

    mean: float
    variance: float
    standard_error: float
    above: float | Literal["listed"] | None = None

    def __init__(
        self,
        mean: float,
        variance: float | None = None,
        *,
        standard_error: float = 0.0,
        above: float | Literal["listed"] | None = None,
    ) -> None:
        mean, error = as_real("mean", mean), as_real("standard_error", standard_error)
        if not 0 < mean < math.inf:
            raise InputError("mean", f"A frequency needs a finite mean > 0, not {mean}.")
        if not _FEWEST <= mean <= MOST_CLAIMS:
            rule = f"A frequency's mean must lie from {_FEWEST:g} to {MOST_CLAIMS:,}, not {mean:g}."
            raise InputError("mean", rule, "Check its unit, and that of any exposure.")
        if not 0 <= error <= MOST_CLAIMS:
            rule = f"A frequency needs a standard_error >= 0, up to {MOST_CLAIMS:,}, not {error}."
            raise InputError("standard_error", rule)
        least = mean + error**2
        variance = least if variance is None else as_real("variance", variance)
        if not least * (1 - _SINGLE_PRECISION) <= variance <= _MOST_VARIANCE:
            raise InputError(
                "variance",
                f"A frequency needs a finite variance of at least a Poisson's, {least:.10g}, and "
                f"at most {_MOST_VARIANCE:g}, not {variance:.10g}.",
                "Leave it out for a Poisson.",
            )
        if not (above is None or (isinstance(above, str) and above == LISTED)):
            above = as_amount("above", above)
        count = YearlyCount(mean, max(variance, least), error, above)
        vars(self).update(
            mean=mean, variance=count.variance, standard_error=error, above=above, _count=count
        )

    def __eq__(self, other: object) -> bool:
        # One that was learnt also has its counts, and so differs from one that states its moments.
        return count_of(self) == count_of(other) if isinstance(other, Frequency) else NotImplemented

    def __hash__(self) -> int:
        return hash((self.mean, self.variance, self.standard_error, self.above))

    @classmethod
    def from_counts(
        cls,
        counts: Any,
        exposure: Any = None,
        future: float | None = None,
        *,
        above: float | Literal["listed"] | None = None,
    ) -> Self:
        """Estimate it from past years, with the uncertainty that they leave.

        The mean is ``(sum(counts) + 1/2) / sum(exposure)``, as under Jeffreys' prior. A few years
        cannot show how much the years differ, so the variance allows for every spread between
        them that the counts leave plausible. It is that of the negative binomial with the same
        99.5% quantile as that mixture, which is somewhat more than the mixture's own. For a listing
        with a trend, use `Experience`.

        Parameters
        ----------
        counts
            Each year's final number of claims like those fitted. Include the years with none.
            Labels that skip a year, or that fall twice in one, are refused.
        exposure
            Each year's volume, such as its premium at today's rates; by default all are equal.
            Series and dicts are matched by label.
        future
            Next year's exposure, if `exposure` is given.
        above
            As for `Frequency`.

        Examples
        --------
        >>> print(Frequency.from_counts([31, 29, 44], exposure=[90, 95, 110], future=120))
        42.51 claims a year (standard error 6.221), negative binomial with variance 213.8
        """
        return learnt(cls, _evidence_of_counts(counts, exposure, future), above)

    def __str__(self) -> str:
        stated, *others = count_of(self).notes
        return " ".join(map(str, [stated, *others])) if others else str(stated).removesuffix(".")


def count_of(frequency: Frequency) -> YearlyCount:
    """Unwrap a frequency. The count is no field, so that a table of frequencies omits it."""
    return vars(frequency)["_count"]


def learnt[F: Frequency](kind: type[F], evidence: Evidence, above: Any) -> F:
    """Make the frequency that some past years give."""
    mean, variance, error = evidence.moments
    frequency = kind(mean, variance, standard_error=error, above=above)
    vars(frequency)["_count"] = replace(count_of(frequency), evidence=evidence)
    return frequency


def as_amount(name: str, given: Any) -> float:
    """Require an amount of money above which claims are counted."""
    amount = as_real(name, given)
    if not 0 <= amount < math.inf:
        raise InputError(name, f"{name} must be a finite amount >= 0, not {amount}.")
    return amount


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
            code="counts_out_of_order",
        )
    return np.array(paired("counts", counts, "exposure", volumes)[1])


@refusing_together()
def _evidence_of_counts(counts: Any, exposure: Any, future: Any) -> Evidence:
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
