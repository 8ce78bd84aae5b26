"""What a history shows that the model of its counts does not allow for.

A history that has lost its fallen claims is refused. The other findings are real uncertainty, so
each gives a note, and widens the frequency's interval if it bears on the count. There are several
checks, so each must seldom raise a false alarm.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from pymc_bernegger._base.messages import Note, Option, message
from pymc_bernegger.data.claims import History
from pymc_bernegger.treaties.experience.by_year import Suspicion
from pymc_bernegger.treaties.experience.counts import Uncertainty
from pymc_bernegger.treaties.experience.development import Increments
from pymc_bernegger.treaties.experience.triangle import Triangle

_SIGNIFICANT = -special.ndtri(0.0025)  # a standard score, for a two-sided test at 0.5%
_LEAST_CLAIMS = 10  # with fewer, no normal approximation holds
_MANY_FALLS = 6  # a Poisson count with this mean is 0 about once in 400
# The oldest development year rests on a single year's claims, too few to show a slow movement. So
# the oldest third is examined, and at least this many.
_OLDEST_AGES = 2
_MOVING = 0.03  # of the count a year, beyond which the next few years would add a tenth
# A settled year has so few rises and falls that a test at 10% is enough beside that size. It found
# three in four simulated histories that still moved, and none of 750 that did not.
_LIKELY = -special.ndtri(0.05)
_FURTHER_YEARS = 3  # for which such a movement may go on
_RECENT = 2  # so many of the latest years at each age give the pattern that may hold now
_MOST_RATIO = 2  # of the count under another pattern, which rests on too few claims to go further
_LEAST_CHANGE = 0.03  # in the Pareto index, which moves a layer at five times the amount by 8%
_SCALING_ROUNDS = 200  # of iterative proportional fitting, which needs a few dozen


def lost_fallen(history: History, triangle: Triangle) -> Suspicion | None:
    """Find a history without a fallen claim, whose falls in amount should have given many.

    Under a Pareto index a, a fall of d in the log takes about the share a * d of claims below.
    """
    was_listed = (history.amounts >= history.threshold[:, None]).any(axis=1)
    if (was_listed & (history.amounts[:, -1] < history.threshold)).any():
        return None
    logs, weight, large = _log_amounts(triangle), triangle.weight, triangle.large
    # Only the fall from a claim's peak to its latest amount can leave it below in the end.
    drops = weight @ ((logs.max(axis=1) - logs[:, -1]) * large[:, -1])
    expected = drops * (weight @ large[:, -1]) / (weight @ logs[:, -1] or np.inf)
    if expected < _MANY_FALLS:
        return None
    return Suspicion(
        "fallen_left_out",
        "claims",
        "No claim in the history has fallen below the threshold, though their amounts fall enough "
        f"for about {expected:.0f} to have. A history of only the claims that are large now "
        "overstates the development and the price.",
        message(
            "Add every claim that was ever large, or state the shares as {reported}.",
            reported=Option("reported"),
        ),
    )


def _still_moving(triangle: Triangle, increments: Increments, tail: float) -> Uncertainty | None:
    """Test the oldest ages' rises against their falls, which are as many in a settled year."""
    ages = increments.rises.shape[1]
    oldest = slice(max(1, ages - max(_OLDEST_AGES, ages // 3)), None)
    rises, falls, base = (
        x[:, oldest].sum() for x in (increments.rises, increments.falls, increments.at_risk)
    )
    net, yearly = rises - falls, (rises - falls) / max(base, 1)
    if tail != 1 or abs(yearly) < _MOVING or net**2 < _LIKELY**2 * (rises + falls):
        return None
    further = float(np.clip(1 + _FURTHER_YEARS * yearly, 1 / _MOST_RATIO, _MOST_RATIO))
    text = message(
        "The oldest years are still moving: after an age of {age:.3g} years their count {moved} by "
        "{net:.0f}, or {yearly:.0%} a year. No history shows what follows its oldest age, so the "
        "frequency adds nothing, and its interval allows for {years} more such years. State what "
        "you expect, as in {tail}.",
        age=triangle.edges[oldest.start],
        moved="rose" if net > 0 else "fell",
        net=abs(net),
        yearly=abs(yearly),
        years=_FURTHER_YEARS,
        tail=Option("tail", round(further, 2)),
    )
    return Uncertainty(Note("oldest_ages_moving", text), further)


def _score(by_claim: np.ndarray, weight: np.ndarray) -> float:
    """Give the standard score of a total of independent claims' terms, against a mean of 0."""
    if weight[by_claim != 0].sum() < _LEAST_CLAIMS:
        return 0.0
    return float(weight @ by_claim / np.sqrt(weight @ by_claim**2))


def _log_amounts(triangle: Triangle) -> np.ndarray:
    """Give the log of each large amount over the level, or over the least if that is 0."""
    floor = triangle.level or triangle.amounts[triangle.large].min(initial=1.0)
    return np.log(np.where(triangle.large, triangle.amounts / floor, 1.0))


def index_change(triangle: Triangle, increments: Increments) -> tuple[float, float]:
    """Estimate the share by which development will change the Pareto index, and its score.

    One over that index is the mean log of the large amounts over the level. Each step changes the
    total of those logs' differences from their mean, by a claim's rise, growth or fall. The changes
    seen in each development year are carried to the exposure that has yet to pass through it.
    """
    logs, weight = _log_amounts(triangle), triangle.weight
    latest = weight @ triangle.large[:, -1]
    mean = weight @ logs[:, -1] / max(latest, 1)
    if not mean:
        return 0.0, 0.0
    seen, to_come = increments.exposure.sum(axis=0), triangle.exposure @ (1 - increments.passed)
    covered = triangle.covered(triangle.passed(triangle.ages))
    carried = covered @ (to_come / np.where(seen > 0, seen, np.inf))
    carried /= np.where(triangle.is_step, covered.sum(axis=-1), np.inf)
    changes = np.diff(logs - mean * triangle.large, prepend=0)
    by_claim = (changes * carried[triangle.place]).sum(axis=1)
    final_count = increments.estimate().expected(increments.passed).max() * triangle.exposure.sum()
    shift = weight @ by_claim / max(final_count, latest)
    return float(np.expm1(-shift / mean)), _score(by_claim, weight)


def _shape_changes(triangle: Triangle, increments: Increments) -> Uncertainty | None:
    change, score = index_change(triangle, increments)
    if abs(score) < _SIGNIFICANT or abs(change) < _LEAST_CHANGE:
        return None
    text = (
        f"The largest claims develop {'more' if change < 0 else 'less'} than the others. Once "
        f"every year is final, the listing's Pareto index is likely to be {abs(change):.0%} "
        f"{'lower' if change < 0 else 'higher'}. The amounts are fitted as they stand, so review "
        "the reserves of the largest open claims, or fit the older years alone."
    )
    return Uncertainty(Note("severity_develops", text))


def _expected_rises(increments: Increments) -> np.ndarray:
    """Fit the new claims by a level for each year times a rate for each development year."""
    expected = increments.exposure.copy()
    for axis in (0, 1) * _SCALING_ROUNDS:
        total = expected.sum(axis, keepdims=True)
        expected *= increments.rises.sum(axis, keepdims=True) / np.where(total > 0, total, np.inf)
    return expected


def _score_of_effect(increments: Increments, effect: np.ndarray) -> float:
    """Give the score test of a further term in that Poisson regression."""
    expected = _expected_rises(increments)
    year, age = np.nonzero(expected > 0)
    if increments.rises[:, 1:].sum() < _LEAST_CLAIMS:
        return 0.0
    root = np.sqrt(expected[year, age])
    design = np.c_[np.eye(len(expected))[year], np.eye(expected.shape[1])[age]] * root[:, None]
    term = effect[year, age] * root
    new_part = term - design @ np.linalg.lstsq(design, term)[0]
    residuals = (increments.rises - expected)[year, age] / root
    # A term shows nothing if the years and the ages explain it already, as they do in two years.
    return float(residuals @ new_part / max(np.linalg.norm(new_part), 1.0))


def _ratio_by_recent_years(increments: Increments, exposure: np.ndarray) -> float:
    """Give the rate if the latest years' pattern holds from now on, over that by all the years."""
    seen = increments.exposure > 0
    recent = np.cumsum(seen[::-1], axis=0)[::-1] <= _RECENT
    cells = ("rises", "exposure", "falls", "at_risk")
    latest = replace(increments, **{name: getattr(increments, name) * recent for name in cells})
    oldest = increments.passed.sum(axis=1).argmax()
    counts = (each.estimate().expected(increments.passed) for each in (increments, latest))
    usual, now = (exposure @ count / (count[oldest] or np.inf) for count in counts)
    return float(np.clip(usual / now, 1 / _MOST_RATIO, _MOST_RATIO)) if now else 1.0


def _pattern_changes(triangle: Triangle, increments: Increments) -> Uncertainty | None:
    year, age = np.indices(increments.rises.shape)
    later = _score_of_effect(increments, year * np.log1p(age))
    last_step = (increments.exposure > 0) & ~np.pad(
        increments.exposure[:, 1:] > 0, ((0, 0), (0, 1))
    )
    busier = _score_of_effect(increments, last_step * 1.0)
    if max(abs(later), abs(busier)) < _SIGNIFICANT:
        return None
    found = (
        f"young years' claims become large {'later' if later > 0 else 'sooner'} than old years' did"
    )
    if abs(busier) > abs(later):
        found = f"the last valuation brought unusually {'many' if busier > 0 else 'few'} new claims"
    text = message(
        "The pattern of development has changed: {found}. The shares assume one pattern for all "
        "years, and the interval allows for that of the latest. Ask what changed, and state them "
        "as {reported}.",
        found=found,
        reported=Option("reported"),
    )
    ratio = _ratio_by_recent_years(increments, triangle.exposure)
    return Uncertainty(Note("pattern_changes", text), ratio)


def uncertainties(triangle: Triangle, increments: Increments, tail: float) -> Iterator[Uncertainty]:
    """Say what in a history makes the price less certain than its model has it."""
    found = (
        _still_moving(triangle, increments, tail),
        _shape_changes(triangle, increments),
        _pattern_changes(triangle, increments),
    )
    return filter(None, found)
