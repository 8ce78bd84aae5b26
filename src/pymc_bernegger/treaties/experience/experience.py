"""`Experience`: a listing by year, as next year's frequency and as a burning cost.

Its constructor takes the steps that the package's docstring lists. A price needs two plain values
of it, the yearly count and the listing, which `unwrap_frequency` gives.
"""

import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger._base.display import html_table, money
from pymc_bernegger._base.messages import (
    InputError,
    Note,
    Option,
    message,
    refuse,
    refusing_together,
)
from pymc_bernegger.data.claims import Claims, history_of, reasons_of
from pymc_bernegger.data.tables.columns import find_column
from pymc_bernegger.data.tables.dates import Times, start_of_year
from pymc_bernegger.data.tables.problems import Reason, counted
from pymc_bernegger.modelling.contracts.layer import Layer, as_layers
from pymc_bernegger.modelling.market import Market
from pymc_bernegger.modelling.risks.modelled import SAME_MONEY
from pymc_bernegger.modelling.specification.specification import as_claims
from pymc_bernegger.treaties.experience.burning import Listing
from pymc_bernegger.treaties.experience.by_year import YEAR, Suspicion, listed, other_units
from pymc_bernegger.treaties.experience.counts import Evidence, drift
from pymc_bernegger.treaties.experience.frequency import (
    Frequency,
    YearlyCount,
    as_amount,
    count_of,
    learnt,
)
from pymc_bernegger.treaties.experience.period import Period, years_of_claims
from pymc_bernegger.treaties.experience.period_checks import (
    check_empty_years,
    check_part_years,
    check_stated_valuation,
)
from pymc_bernegger.treaties.experience.prior import (
    CONTRADICTED,
    chance_of_rising,
    count_prior,
    stated_level,
    weighed,
)
from pymc_bernegger.treaties.experience.shares import Shares
from pymc_bernegger.treaties.experience.triangle import is_large, valuation_times

_NOTE_WIDTH = 100  # in characters
# With fewer claims than this, Jeffreys' half claim adds more than a tenth to the count.
_TOO_FEW = 5
# Such a count is refused if a lower amount would count the first multiple of it, or if a few high
# thresholds leave it so small beside a listing of the second.
_MORE, _MANY_MORE = 2, 10
_UNSEEN = 0.2  # of the exposure; the thresholds of fewer years move the count by under 5%


class Experience:
    """A listing of claims with their years, for next year's frequency and for the burning cost.

    Pass it to `rate_annual` as the frequency. Under a trend, an old year's threshold is higher in
    today's money, so only the claims above the highest threshold are counted.

    Parameters
    ----------
    claims
        The listing, in today's money: give `Claims` its ``trend``. None states that the `years` had
        no claim that exceeds `above`, which lowers the count that a `prior` expects.
    year
        A column of the claims' table, or a value for each row: years in any usual form, or dates.
    exposure
        Each year's volume at today's rates, such as its premium. It is a dict, a Series, a table of
        years and values, or the path of one; its years are the period. By default, or with
        ``"level"``, all are equal.
    future
        Next year's exposure, if `exposure` is given.
    reported
        The share of a year's final large claims that are large so far, in the same forms. It may
        exceed 1, up to 3, where reserves are set high. If the claims have valuations it is learnt
        from them, with its uncertainty. Otherwise, or with ``"final"``, it is 1, as it is for a
        year that is not given. If the listing ends within a year, it is the part that is listed.
    prior
        What is known of next year's count from elsewhere: a `Market` with a profile, or a
        `Frequency`, of which the mean and its standard error are used. That error is half of the
        mean unless it is stated. Claims that contradict the prior outvote it, with a note.
    years
        The period, of at most 1,000 years, with its empty ones. By default that of `exposure`, or
        else from the first claim to the last. Unless it is stated, years with far too few claims
        are refused, since the listing may not cover them.
    above
        The amount above which claims are counted. By default the highest threshold, or the amount
        of the `prior` if that is higher. Without a prior, an amount that leaves fewer than five of
        many claims is refused.
    year_start
        The month and day on which the treaty's year starts, such as ``"07-01"``. A year is named
        for the calendar year in which it starts.
    tail
        The growth in the count after the oldest age, which no history can show. Every share
        reported is divided by it.
    force
        Go on, with a note, although `Claims` has dropped bad rows that might count, the exposures
        seem to be in two units, or a history seems to lack the claims that have fallen.

    Examples
    --------
    >>> import pymc_bernegger as bg
    >>> table = {"year": [2021, 2021, 2023], "loss": [1.5e6, 4e6, 2.5e6]}
    >>> claims = bg.Claims("loss", threshold=1e6, data=table)
    >>> premium = {2021: 50e6, 2022: 80e6, 2023: 100e6}
    >>> experience = Experience(claims, year="year", exposure=premium, future=100e6)
    >>> experience.burning_cost(Layer(attachment=2e6, limit=3e6)).iloc[:, 0].to_dict()
    {2021: 4000000.0, 2022: 0.0, 2023: 500000.0}
    >>> clean = Experience(None, years=range(2021, 2026), above=2e6, prior=Frequency(0.4))
    >>> round(clean.frequency.mean, 2)
    0.27
    """

    @refusing_together()
    def __init__(
        self,
        claims: Claims | None,
        year: Any = None,
        *,
        exposure: Any = None,
        future: float | None = None,
        reported: Any = None,
        prior: Market | Frequency | None = None,
        years: Iterable[Any] | None = None,
        above: float | None = None,
        year_start: Any = None,
        tail: float = 1.0,
        force: bool = False,
    ) -> None:
        if claims is None:
            _require_statement(years, above)
            history, dates = None, pd.Series([], dtype=int)
        else:
            _require_money(claims := as_claims(claims))
            history, dates = history_of(claims), _dates_of(claims, year)
        valued = valuation_times(history)[-1] if history else None
        times = Times.read(dates, YEAR)
        self._period = period = Period.read(
            _with_excluded(times, claims, year) if years is None and future is None else times,
            exposure=exposure,
            future=future,
            reported=reported,
            years=years,
            start=None if year_start is None else start_of_year(year_start),
            last_valuation=valued,
        )
        place = period.place_of(times)
        level = _level(claims, period.years[place], above, prior)
        self._shares = shares = Shares.of(period, history, year, level, tail, force=force)
        self._listing = listing = Listing(claims, period, place, shares.typical) if claims else None

        has_claims = np.isin(np.arange(len(period)), place)
        suspicions = [*other_units(period.exposure, period.future, has_claims), *_bad_rows(claims)]
        forced = [suspicion.noted(force=force) for suspicion in suspicions]
        if listing and (force or not any(each.argument == "exposure" for each in suspicions)):
            _check_cover(listing, times, shares, valued)

        self._counts, rising = _counts(listing, shares, level)
        self._expected = counts = self._counts + rising
        volume, factors = shares.volume_and_factors(period.volume)
        belief, roles = None, []
        if prior is not None:
            belief, role = weighed(count_prior(prior, claims, level), counts, volume)
            roles.append(role)
        if claims and (prior is None or role.code == CONTRADICTED):
            _check_count(self._counts.sum(), claims, level)
        on_count = _count_notes(listing, level, rising.sum()) if listing else ()
        notes = (*roles, *shares.notes, *forced, *on_count)
        evidence = Evidence(tuple(counts.tolist()), tuple(volume.tolist()), belief, factors, notes)
        evidence = evidence.allowing_for(
            drift(counts, volume, period.years.to_numpy()), *shares.uncertainties
        )
        self._frequency, self._level = learnt(Frequency, evidence, level), level

    @property
    def frequency(self) -> Frequency:
        """Next year's number of claims above the amount that is counted, with its uncertainty."""
        return self._frequency

    @property
    def development(self) -> pd.DataFrame:
        """A row for each year, with its counted ``claims`` so far and its share ``reported``.

        ``lower`` and ``upper`` are the ends of that share's 90% interval. If it was learnt, the
        triangle of counts follows, with a column for each development year, such as ``"age 1"``.
        `plot_development` draws it.
        """
        return self._shares.table(self._period.years, self._counts)

    @refusing_together()
    def burning_cost(
        self, layers: Layer | Iterable[Layer], *, developed: bool = False
    ) -> pd.DataFrame:
        """Tabulate what each year would have cost each layer, as if it were next year.

        A year's losses to the layer are added up, multiplied by next year's exposure over its own,
        and only then put through the annual terms. The burning cost of a price is the mean of the
        years, weighted by their exposures. A year whose threshold, in today's money, is above a
        layer's attachment lacks some of its claims. It is NaN, and no part of that mean.

        Parameters
        ----------
        layers
            The layers.
        developed
            Add what the shares reported leave to come, by the Cape Cod method. Otherwise nothing is
            added for open or unreported claims.

        Returns
        -------
        pandas.DataFrame
            A row for each year and a column for each layer. Its ``attrs["notes"]`` says how the
            years were scaled, and what the figures leave out.
        """
        layers, listing, years = as_layers(layers), self._listing, self._period.years
        if listing:
            costs = [listing.as_if(layer, developed=developed) for layer in layers]
            notes = " ".join(map(str, listing.notes(layers, developed=developed)))
        else:
            is_known = [layer.attachment >= self._level * (1 - SAME_MONEY) for layer in layers]
            costs = [np.full(len(years), 0.0 if known else np.nan) for known in is_known]
            notes = f"The years are stated to have had no claim above {money(self._level)}."
        table = pd.DataFrame(np.transpose(costs), years, pd.Index(map(str, layers), name="layer"))
        table.attrs["notes"] = notes
        return table

    def _shown(self) -> pd.DataFrame:
        period, reported = self._period, self._shares.typical
        figures = {
            "claims": self._listing.by_year(1.0) if self._listing else self._counts,
            f"above {money(self._level)}": self._counts,
            "as if next year": self._expected / period.volume / reported,
        }
        columns = {
            "exposure": list(map(money, period.exposure)),
            "reported": [f"{share:.0%}" for share in reported],
            **{name: list(map(money, values)) for name, values in figures.items()},
        }
        return pd.DataFrame(columns, period.years)

    def __repr__(self) -> str:
        notes = textwrap.fill(" ".join(map(str, count_of(self._frequency).notes)), _NOTE_WIDTH)
        return f"{self._shown().to_string()}\n\n{notes}"

    def _repr_html_(self) -> str:
        shown, notes = self._shown(), map(str, count_of(self._frequency).notes)
        return html_table(shown.itertuples(), (YEAR, *shown.columns), notes=notes)


def period_of(experience: Experience) -> Period:
    """Give its years, with their exposures."""
    return experience._period  # noqa: SLF001 (hidden from users)


def unwrap_frequency(given: Any) -> tuple[YearlyCount, Listing | None]:
    """Give the count behind a price's `frequency`, and any claims by year from which it came.

    A plain number is the mean of a Poisson.
    """
    if isinstance(given, Experience):
        return count_of(given.frequency), given._listing  # noqa: SLF001 (hidden from users)
    if isinstance(given, Frequency):
        return count_of(given), None
    if is_real(given):
        return count_of(Frequency(given)), None
    raise TypeError(
        "frequency must be a number of claims a year, a bg.Frequency or a bg.Experience, not "
        f"{type(given).__name__}. For yearly counts, use bg.Frequency.from_counts."
    )


def _require_statement(years: Any, above: Any) -> None:
    """Without claims, nothing else shows which years were free of losses, or of how large ones."""
    if years is None or above is None:
        remedy = message(
            "List them as {years}, and give the amount in today's money that no claim exceeded as "
            "{above}.",
            years=Option("years"),
            above=Option("above"),
        )
        rule = "With no claims, an experience states that some years were free of losses."
        raise InputError("years" if years is None else "above", rule, remedy, code="not_stated")


def _dates_of(claims: Claims, year: Any) -> pd.Series:
    if year is None:
        raise TypeError("An Experience of claims needs their year: a column, or a value for each.")
    return years_of_claims(claims, year)


def _with_excluded(times: Times, claims: Claims | None, year: Any) -> Times:
    """Add the times of any excluded claims. Their years were listed, even if no other shows it."""
    if not (claims and isinstance(year, str) and Reason.EXCLUDED in reasons_of(claims)):
        return times
    excluded = claims.dropped[[reason is Reason.EXCLUDED for reason in reasons_of(claims)]]
    return Times.read(pd.concat([times.values, find_column(excluded, year, YEAR).dropna()]), YEAR)


def _require_money(claims: Claims) -> None:
    if not claims.scale.amounts_are_money:
        raise InputError(
            "claims",
            "An Experience needs claims in money, and these are shares of their cover.",
            message(
                "Give Claims a {threshold}, which may be 0, or their {limit} or {mpl}.",
                **{name: Option(name) for name in ("threshold", "limit", "mpl")},
            ),
        )
    if (
        claims.interpretation.currencies
    ):  # Only claims from an older file get this far with several.
        remedy = "Convert the amounts to one currency, and read the claims again."
        refuse("several_currencies", "claims", claims.interpretation.currencies, remedy)


def _check_cover(listing: Listing, times: Times, shares: Shares, valued: float | None) -> None:
    """Refuse years, or parts of them, that the listing may not cover."""
    claims, period = listing.claims, listing.period
    volume = period.volume * np.maximum(shares.least, np.finfo(float).eps)
    large = is_large(claims.amount, claims.threshold, float(claims.threshold.max()))
    counts = listing.by_year(1.0), listing.by_year(large)
    start, reported = period.start or 0.0, shares.known
    if valued is None:
        title_date = claims.interpretation.stated_valuation
        check_stated_valuation(title_date, period.years, start, reported[-1])
    parts = check_part_years(
        times, period.years, start, listing.place, counts[1], volume, reported, valued
    )
    if not period.is_settled:
        check_empty_years(period.years, *counts, volume * parts)


def _level(claims: Claims | None, years: pd.Index, above: Any, prior: Any) -> float:
    """Give the amount above which claims are counted. `years` has each claim's."""
    if claims is None:
        return as_amount("above", above)
    if above is None:
        return max(float(claims.threshold.max()), stated_level(prior))
    level = as_amount("above", above)
    if (higher := claims.threshold * (1 - SAME_MONEY) > level).any():
        raise InputError(
            "above",
            f"In {listed(years[higher].unique())} the listing starts above {money(level)} in "
            "today's money, so those years' counts would be too low.",
            f"Count above {claims.threshold.max():.15g} or more, or leave those years out.",
            code="above_below_threshold",
        )
    return level


def _counts(listing: Listing | None, shares: Shares, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Count each year's claims above `level`, and the open ones that are expected to rise so."""
    if listing is None:
        return np.zeros(len(shares.typical)), np.zeros(len(shares.typical))
    claims = listing.claims
    # Shares reported allow for the open claims already.
    is_developed = not np.allclose(shares.typical * shares.tail, 1)
    return (
        listing.by_year(is_large(claims.amount, claims.threshold, level)),
        listing.by_year(0.0 if is_developed else chance_of_rising(claims, level)),
    )


def _check_count(count: float, claims: Claims, level: float) -> None:
    """Refuse a count that rests on next to no claims, where the listing has many."""
    if count >= _TOO_FEW:
        return
    lowest = float(claims.threshold.max())
    available = claims.weight[is_large(claims.amount, claims.threshold, lowest)].sum()
    if available >= max(_MORE * count, _TOO_FEW):
        template = "Count the {available:,} above the threshold with {above}, or give a {prior}."
    elif claims.count >= _MANY_MORE * (count + 1):
        template = (
            "That amount is the highest threshold. Leave out the years or the policies whose "
            "thresholds are so high, or give a {prior}."
        )
    else:
        return
    refuse(
        "too_few_counted",
        "above",
        f"The listing has {counted(round(count), 'claim')} above {money(level)}, out of "
        f"{claims.count:,}. That is too few to count, and a price could be many times too high.",
        message(
            template, available=available, above=Option("above", lowest), prior=Option("prior")
        ),
    )


def _bad_rows(claims: Claims | None) -> Iterator[Suspicion]:
    if claims and (unusable := reasons_of(claims).count(Reason.BAD_ROW)):
        yield Suspicion(
            "bad_rows_uncounted",
            "claims",
            f"The count leaves out {counted(unusable, 'bad row')} of the listing, and is too low "
            "if a large claim is among them.",
            "Correct those rows, or remove them if they are no claims.",
        )


def _count_notes(listing: Listing, level: float, rising: float) -> Iterator[Note]:
    """Say which claims the count has gained, and which it may lack."""
    claims, period = listing.claims, listing.period
    if rising:
        text = (
            f"The count includes {rising:,.1f} for the open claims that are still below that "
            "amount, by their Kaplan-Meier chance of ending above it."
        )
        yield Note("open_below_count", text)
    first = listing.place.min()
    if np.ptp(claims.threshold) > 0 and period.volume[:first].sum() > _UNSEEN * period.volume.sum():
        text = message(
            "No claim shows the threshold of {year}. If that was above {level} in today's money, "
            "pass it as {above}.",
            year=period.years[0],
            level=money(level),
            above=Option("above"),
        )
        yield Note("threshold_unseen", text)
