"""Refusing years that may not be what they seem: those that the listing does not cover, above all.

A year without claims and a year that is not listed look alike, and give different prices. So each
stretch that has far too few claims is tested against the other years, and refused if chance does
not explain it. Each kind of refusal meets fewer than 1 in 100 right listings.
"""

import datetime as dt
import re
from collections.abc import Iterator
from itertools import pairwise
from operator import itemgetter

import numpy as np
import pandas as pd
from scipy import special

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError, Option, joined, message, refuse
from pymc_bernegger.data.reading.yearly import advised
from pymc_bernegger.data.tables.dates import (
    DAY,
    MOST_NUMBERED,
    YEAR_START,
    Times,
    last_day_of,
    time_of,
)
from pymc_bernegger.data.tables.problems import counted
from pymc_bernegger.treaties.experience.by_year import YEAR, listed
from pymc_bernegger.treaties.experience.counts import chance_of_so_few, count_posterior

_LONGEST_GAP = 40  # years without a claim; no book that is priced by experience has so many
_FEW_STRAYS = 0.1  # of the rows; more are a part of the book, and no slip of the pen
# A stretch is refused if chance would leave it so empty less often than this.
_UNLIKELY = 0.003
# A few claims may stray into years that are not listed. A stretch with more than this share of
# its due is taken to be listed, however unlikely its count.
_STRAY_SHARE = 1 / 3
_MOST_STRETCHES = 3  # that are tested, since each takes a posterior and only the worst is named
LEAST_PART = 0.1  # of a year; a shorter stretch would change the frequency by a per cent or so
# A stretch with some claims, and a gap judged by its own year alone, are tested so much more
# strictly, since each is a second test of the same thing.
_SECOND_TEST = 4
# The same for the start of the first year, and for the end of the last, which is far likelier cut.
_STARTS_LATE, _ENDS_EARLY = 0.0015, 0.005
_SUSPECT = 0.05  # the level for each end of the period, if the two are unlikely together
_SEASONAL = 0.05  # the chance that claims without a season are allowed one
_STILL_TO_COME = message(
    " If claims are still to come, give the shares as {reported}.", reported=Option("reported")
)
_ESTIMATE = re.compile(
    r"(?i)\best|forecast|\bfc\b|budget|\bplan|project|expect|\bepi\b|\begnpi\b|next|"
    r"pr[eé]vi|prognos|sch[aä]tz|stim|\d ?\(?[efp]\)?$|\*$"
)


def _as_period(years: pd.Index) -> Option:
    """Advise some rising years as the period."""
    whole = range(years[0], years[-1] + 1)
    return Option("years", whole if len(whole) == len(years) else years.tolist())


def check_strays(claims: Times, years: np.ndarray) -> None:
    """Refuse claims that lie far from the others, and so would stretch the period."""
    distinct = np.unique(years)
    if len(distinct) < 2:
        return
    widest = np.diff(distinct).argmax()
    before, after = distinct[widest : widest + 2]
    early, empty = years <= before, after - before - 1
    strays = early if early.mean() <= 0.5 else ~early
    # The chance that so many evenly spread claims leave some gap as wide.
    chance = (len(years) - 1) * (1 - empty / (np.ptp(distinct) + 1)) ** (len(years) - 1)
    is_unlikely = chance < _UNLIKELY and strays.sum() <= max(1, _FEW_STRAYS * len(years))
    if empty <= _LONGEST_GAP and not (empty > 1 and is_unlikely):
        return
    found = claims.problem(strays, "must lie near the other claims' years", "")
    rule = (
        f"{found.broken(claims.values.index).finding} No claim lies between {before} and {after}, "
        "and each of those years would count as one without claims."
    )
    remedy = message(
        "Correct the rows. If they are right, state the period as {period}.",
        period=Option("years", range(distinct[0], distinct[-1] + 1)),
    )
    two_digits = "Write every year with four digits." if distinct[0] < MOST_NUMBERED else ""
    raise InputError(YEAR, rule, joined([two_digits, remedy]), code="stray_year")


def check_start(claims: Times, labels: Times, year_start: float | None) -> None:
    """Refuse claims with dates, if some labels show years that start on another day.

    Nothing else can be checked until that is settled, so the error is raised at once.
    """
    if not claims.within_years.any() or year_start == 0:
        return
    # A label may be the first day of its year, or the last. A leap year moves either a little.
    ends = np.stack([labels.start, labels.start + labels.length, labels.swapped])
    with np.errstate(invalid="ignore"):  # a date that cannot be read is infinite
        since = ends - (year_start or 0.0)
        at_an_end = (np.abs(since - np.rint(since)) < DAY).any(axis=0)
    is_dated = np.isfinite(labels.start)
    if not (other := np.where(is_dated, ~at_an_end, labels.straddles & (year_start is None))).any():
        return
    first, start = other.argmax(), YEAR_START
    if is_dated[first]:
        day = last_day_of(labels.start[first], DAY)
        after = day + pd.Timedelta(days=1)
        start = Option("year_start", f"{after if after.day == 1 else day:%m-%d}")
    remedy = message(
        "Say when the treaty's year starts, as in {start}. For years that start on another day "
        "than the labels show, label them as plain years.",
        start=start,
    )
    raise InputError(
        "year_start",
        f"The label {str(labels.values.iloc[first])!r} of {labels.argument} shows a year that "
        f"does not start {'in January' if year_start is None else 'when the treaty does'}, so it "
        "is unclear to which year each claim's date belongs.",
        remedy,
        code="year_start",
    )


def check_skipped(period: pd.Index) -> None:
    """Refuse exposures that leave out a year, as a table made from the claims does."""
    if len(gaps := np.setdiff1d(np.arange(period[0], period[-1]), period)):
        remedy = message(
            "A year with no claims counts too, so give its exposure. To skip it, pass {period}.",
            period=_as_period(period),
        )
        refuse("years_skipped", "years", f"The exposures skip {listed(gaps)}.", remedy)


def years_begun(
    period: pd.Index, claims: Times, start: float | None, last_valuation: float
) -> pd.Index:
    """Leave out the years that start after a history ends, which can show no claims."""
    later = period[period + (start or 0.0) > last_valuation - 2 * DAY]
    remedy = "Check their dates, and those of the valuations."
    if len(early := np.intersect1d(claims.years(start), later)):
        rule = f"There are claims in {listed(early)}, after the listing's last valuation."
        raise InputError(YEAR, rule, remedy)
    earliest = np.fmin(claims.start, claims.swapped)
    too_late = np.isfinite(earliest) & (earliest > last_valuation - DAY / 2)
    claims.refuse(too_late, "must not be after the listing's last valuation", remedy)
    return period.difference(later)


def check_stated_valuation(stated: str, period: pd.Index, start: float, share: float) -> None:
    """Refuse to count a whole last year, if the listing's title says that it was valued within it.

    `stated` is the title's date, or "". `share` is that year's share reported, or NaN.
    """
    if not stated or not np.isnan(share):
        return
    part = time_of(dt.date.fromisoformat(stated) + dt.timedelta(days=1)) - period[-1] - start
    if 0 < part < 1 - LEAST_PART:
        refuse(
            "valuation_unused",
            "valuation",
            f"The listing says that it was valued at {stated}, but {period[-1]} would count as a "
            "whole year.",
            message(
                "Give the claims {valuation}, or name that year in {reported}.",
                valuation=Option("valuation", stated),
                reported=Option("reported"),
            ),
        )


def without_estimates(
    exposure: pd.Series, written: pd.Series, last_claim: int, future: float, begun: pd.Index
) -> pd.Index:
    """Refuse a year after the last claim's that looks like next year's estimate; give the others.

    Its label may say so, or its exposure may be next year's. A year that has `begun` has a share
    reported, so the user knows that it is no estimate.
    """
    period = exposure.index
    is_new = future not in exposure[period <= last_claim].to_numpy()
    for year in period[period > last_claim].difference(begun):
        if _ESTIMATE.search(written[year].strip()) or (is_new and exposure[year] == future):
            refuse(
                "estimate_as_experience",
                "years",
                f"The exposure of {money(exposure[year])} for {written[year]!r} comes after the "
                "last claim's year, and would count as a whole year without claims.",
                message(
                    "If it is an estimate, pass {past}. If it did pass without claims, pass {all}.",
                    past=_as_period(period[period < year]),
                    all=_as_period(period),
                ),
            )
            return period[period < year]
    return period


def _thin_stretches(
    listed_claims: np.ndarray, counts: np.ndarray, volume: np.ndarray
) -> list[tuple[float, slice]]:
    """List the first years, last years and empty runs that lack claims, the worst first.

    Each comes with the level of its test. The runs within the period share one level.
    """
    size = len(counts)
    stretches = [(_UNLIKELY, x) for n in range(1, size) for x in (slice(0, n), slice(n, size))]
    ends = np.flatnonzero(listed_claims).tolist()
    stretches += [(_UNLIKELY / size, slice(a + 1, b)) for a, b in pairwise(ends) if b > a + 1]
    scored = []
    for whole_level, years in stretches:
        level = whole_level / (_SECOND_TEST if listed_claims[years].any() else 1)
        seen, share = counts[years].sum(), volume[years].sum() / volume.sum()
        due = (counts.sum() - seen) * share / max(1 - share, np.finfo(float).eps)
        if listed_claims[years].sum() < _STRAY_SHARE * due:
            # This is the chance if the years did not differ, which is too small if they do.
            scored.append((special.bdtr(seen, int(counts.sum()), share) / level, level, years))
    return [(level, years) for odds, level, years in sorted(scored, key=itemgetter(0)) if odds < 1]


def check_empty_years(
    period: pd.Index, listed_claims: np.ndarray, counts: np.ndarray, volume: np.ndarray
) -> None:
    """Refuse years that have too few claims to have been listed.

    The test uses the `counts` above one amount, since old years list fewer of the smaller claims.
    """
    for level, years in _thin_stretches(listed_claims, counts, volume)[:_MOST_STRETCHES]:
        others = np.delete(np.arange(len(period)), years)
        posterior = count_posterior(counts[others], volume[others])
        total = volume[years].sum()
        alike = total**2 / (volume[years] @ volume[years])  # so many equal years vary as much
        if chance_of_so_few(counts[years].sum(), total, posterior, alike) >= level:
            continue
        seen = round(listed_claims[years].sum())
        refuse(
            "empty_years",
            "years",
            f"The listing has {counted(seen, 'claim') if seen else 'no claims'} in "
            f"{listed(period[years])}, where the other years suggest "
            f"{posterior.mean * total:,.0f} or more. Chance does not explain that.",
            message(
                "If that time is not listed, {drop}pass {covered}. If it is, pass {all}.{late}",
                drop="leave those claims out and " if seen else "",
                covered=_as_period(period[others]),
                all=_as_period(period),
                late=_STILL_TO_COME if years.stop == len(period) else "",
            ),
        )
        return


def _empty_ends(
    claims: Times, opens: np.ndarray, place: np.ndarray, large: np.ndarray, volume: np.ndarray
) -> Iterator[tuple[int, float, float]]:
    """Give the first and the last year's place, the part of it that is empty, and its chance.

    `opens` has the time at which each year starts, and `place` the position of each claim's year.
    """
    # Of two readings of a date, the one that leaves the least empty is taken.
    earliest, latest = np.fmin(claims.start, claims.swapped), np.fmax(claims.start, claims.swapped)
    before, after = earliest - opens[place], opens[place] + 1 - latest - claims.length
    counts = np.bincount(place, minlength=len(opens))
    # Under a trend the first year lists fewer claims than the others, but as many `large` ones.
    for end, distance, alike in ((0, before, large), (len(opens) - 1, after, counts)):
        own = place == end
        if not own.any() or (gap := float(distance[own].min())) <= LEAST_PART:
            continue
        # Claims may have a season, which the other years show.
        elsewhere = np.count_nonzero(~own)
        usual = (np.count_nonzero(distance[~own] < gap) + gap) / (elsewhere + 1)
        is_seasonal = special.bdtr(round(usual * elsewhere), elsewhere, gap) < _SEASONAL
        part = usual if is_seasonal else gap
        # Either the year's own claims or the other years' may show that the gap is too long.
        chance = _SECOND_TEST * (1 - part) ** counts[end]
        if elsewhere and (1 - part * volume[end] / volume.sum()) ** len(place) < _UNLIKELY:
            posterior = count_posterior(np.delete(alike, end), np.delete(volume, end))
            chance = min(chance, chance_of_so_few(0, part * volume[end], posterior, 1))
        yield end, gap, chance


def check_part_years(
    claims: Times,
    period: pd.Index,
    start: float,
    place: np.ndarray,
    large: np.ndarray,
    volume: np.ndarray,
    reported: np.ndarray,
    last_valuation: float | None,
) -> np.ndarray:
    """Refuse a listing that starts or ends within a year; give the part of each that it covers.

    A year whose share is `reported` allows for that already, and the others have NaN. The advice
    repeats those shares, since a stated pattern replaces a learnt one.
    """
    known = ~np.isnan(reported)
    opens, gaps, found = period.to_numpy() + start, dict[int, float](), []
    if (claims.within_years & np.isfinite(claims.start)).all():
        ends = [x for x in _empty_ends(claims, opens, place, large, volume) if not known[x[0]]]
        # A treaty year that starts in July leaves both ends empty, and each then needs less proof.
        together = np.prod([chance for *_, chance in ends]) < _UNLIKELY / 6
        for end, gap, chance in ends:
            if chance < (_SUSPECT if together else _ENDS_EARLY if end else _STARTS_LATE):
                gaps[end] = gaps.get(end, 0.0) + gap
                found.append(f"{period[end]} has no claims in {round(12 * gap)} of its months.")
    last = len(period) - 1
    if last_valuation and not known[last] and opens[last] + 1 - last_valuation > LEAST_PART:
        gaps[last] = opens[last] + 1 - last_valuation
        found.append(
            f"The listing was valued {round(12 * gaps[last])} months before {period[last]} ends."
        )
    if not gaps:
        return np.ones(len(period))
    parts = pd.Series({period[end]: max(round(1 - gap, 2), 0.01) for end, gap in gaps.items()})
    others = pd.Series(reported, period)[known].round(3)
    refuse(
        "part_year",
        "reported",
        joined([*found, "The listing may cover only a part of what counts as a whole year."]),
        message(
            "If the exposure is the whole year's, give the part that is listed as {parts}. If the "
            "listing covers all of the exposure, pass {whole}. If the treaty's year starts on "
            "another day, say so as in {start}.",
            parts=advised("reported", parts.combine_first(others)),
            whole=advised("reported", pd.Series(1.0, parts.index).combine_first(others)),
            start=YEAR_START,
        ),
    )
    return parts.reindex(period, fill_value=1.0).to_numpy()
