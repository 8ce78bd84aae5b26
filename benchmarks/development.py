"""Price simulated histories of claims, under patterns of which some defeat the model.

A submission has ten years of claims at yearly valuations, with inflation, a growing premium and, in
every second one, years that differ. It is priced twice: with the shares reported that its history
gives, and with its latest amounts taken as final. The layer has no annual terms.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger.data.simulated import Handling, as_listed, dates_at
from pymc_bernegger.treaties.experience.frequency import count_of

THRESHOLD, LEAST = 1e6, 2e5  # of the listing in each year's money; of the losses in next year's
LAYER = bg.Layer(2e6, 3e6)
YEARS = np.arange(2017, 2027)
# The notes by which an experience says that its history does not suit the model.
FINDINGS = {"fallen_left_out", "oldest_ages_moving", "severity_develops", "pattern_changes"}


class Pattern(NamedTuple):
    """How claims are handled, given their final amounts and times; and what the listing shows."""

    handling: Callable[[np.ndarray, np.ndarray], Handling]
    valued: np.ndarray = YEARS + 1.0
    keeps_fallen: bool = True


def steady(**terms):
    return lambda final, occurred: Handling(**terms)


PATTERNS = {
    "late reports": Pattern(steady(delay=1.0, reserve=1.0, noise=0.2)),
    "low reserves": Pattern(steady(delay=0.3, reserve=0.6)),
    "high reserves": Pattern(steady(delay=0.3, reserve=1.4)),
    "five valuations, the last in September": Pattern(steady(), np.r_[YEARS[-4:], 2026.75]),
    "valuations two years apart": Pattern(steady(), YEARS[1::2] + 1.0),
    "large claims reserved lower": Pattern(
        lambda final, _: Handling(0.3, 3.0, np.minimum((final / LEAST) ** -0.3, 1))
    ),
    "reports speed up": Pattern(lambda _, occurred: Handling(1.6 - 0.15 * (occurred - YEARS[0]))),
    "still moving after ten years": Pattern(steady(delay=2.5, settling=6.0, reserve=0.5)),
    "fallen claims left out": Pattern(steady(delay=0.3, reserve=1.4), keeps_fallen=False),
}


class ModelledRisks(NamedTuple):
    """The losses' survival function is proportional to ``(loss + shift) ** -alpha``."""

    alpha: float
    shift: float

    @classmethod
    def drawn(cls, rng):
        return cls(rng.uniform(1.4, 2.4), rng.uniform(0, 5e5))

    @property
    def size(self):
        return stats.lomax(self.alpha, loc=LEAST, scale=LEAST + self.shift)


def simulate(pattern, rng, rate, contagion=0.0, book=None):
    """Give a submission's claims, its exposures, and the true yearly cost of the layer."""
    alpha, shift = book = book or ModelledRisks.drawn(rng)
    size = book.size
    inflation, growth = rng.uniform(0.02, 0.05), rng.uniform(0, 0.06)
    exposure = pd.Series((1 + growth) ** (YEARS - 2027.0), YEARS)
    losses_a_year = rate / size.sf(THRESHOLD)
    levels = rng.gamma(1 / contagion, contagion, len(YEARS)) if contagion else 1.0
    year = np.repeat(YEARS, rng.poisson(losses_a_year * exposure * levels))
    occurred, final = year + rng.uniform(size=len(year)), size.rvs(len(year), random_state=rng)
    trend = (1 + inflation) ** (2027.5 - occurred)
    incurred = pattern.handling(final, occurred).incurred(
        final / trend, occurred, pattern.valued, rng
    )
    amounts = as_listed(incurred, THRESHOLD)
    rows = amounts[:, -1] >= (0 if pattern.keeps_fallen else THRESHOLD)
    valued = pd.to_datetime([f"{int(t)}-{1 + round(12 * (t % 1))}" for t in pattern.valued])
    names = list((valued - pd.Timedelta(days=1)).strftime("%Y-%m-%d"))
    table = pd.DataFrame(amounts[rows], columns=names).assign(year=year[rows], trend=trend[rows])
    claims = bg.Claims(
        {name: name for name in names}, threshold=THRESHOLD, trend="trend", data=table
    )
    ends = np.array([LAYER.attachment, LAYER.attachment + LAYER.limit]) + shift
    in_layer = (LEAST + shift) ** alpha * -np.diff(ends ** (1 - alpha)).item() / (alpha - 1)
    return claims, exposure, losses_a_year * in_layer


def experience_of(claims, exposure, reported=None):
    """Put simulated claims into their years, and go on past whatever would be refused."""
    return bg.Experience(
        claims, "year", exposure=exposure, future=1, reported=reported, years=YEARS, force=True
    )


def findings(experience):
    """Give the codes by which an experience says that its history does not suit the model."""
    return FINDINGS & {note.code for note in count_of(experience.frequency).notes}


def counts(name, index, seed):
    """Simulate one submission, and hold its learnt shares to the true ones, without any fit."""
    rng = np.random.default_rng([seed, list(PATTERNS).index(name), index])
    pattern, contagion = PATTERNS[name], rng.uniform(0.01, 0.05) if index % 2 else 0.0
    rate, book = rng.uniform(15, 60), ModelledRisks.drawn(rng)
    claims, exposure, _ = simulate(pattern, rng, rate, contagion, book)
    past = experience_of(claims, exposure)
    # The last year's share is that of a great many claims from the same book.
    final, occurred = (
        book.size.isf(rng.uniform(size=200_000)),
        YEARS[-1] + rng.uniform(size=200_000),
    )
    now = pattern.handling(final, occurred).incurred(final, occurred, pattern.valued[-1:], rng)
    true = np.mean(now > past.frequency.above) / book.size.sf(past.frequency.above)
    last, found = past.development.iloc[-1], findings(past)
    return {
        "pattern": name,
        "share / truth": last["reported"] / true,
        "holds": last["lower"] <= true <= last["upper"],
        **{code: code in found for code in sorted(FINDINGS)},
    }


def replicate(name, index, seed):
    """Simulate one submission, and price it developed and as final."""
    rng = np.random.default_rng([seed, list(PATTERNS).index(name), index])
    contagion = rng.uniform(0.01, 0.05) if index % 2 else 0.0
    claims, exposure, true = simulate(PATTERNS[name], rng, rng.uniform(15, 60), contagion)
    row = {"pattern": name}
    with warnings.catch_warnings(action="ignore"):  # every price is kept, whatever was found
        fit = bg.Model(claims, "spline").fit(500, chains=2, random_seed=rng, progressbar=False)
        for method, reported in (("as final", dict.fromkeys(YEARS, 1)), ("developed", None)):
            past = experience_of(claims, exposure, reported)
            price = bg.rate_annual(past, LAYER, fit, quantiles=[], force=True).summary().iloc[0]
            row[f"{method}: price / truth"] = price["expected_loss"] / true
            row[f"{method}: holds"] = (
                price["expected_loss_lower"] <= true <= price["expected_loss_upper"]
            )
    row["told"] = bool(findings(past))
    return row


def seconds_to_develop(count):
    """Time the reading and the development of so many claims at 15 valuations, as rows."""
    rng, years = np.random.default_rng(0), np.arange(2012, 2027)
    occurred = rng.uniform(years[0], years[-1] + 1, count)
    final = 0.8 * THRESHOLD * (1 + rng.pareto(1.8, count))  # some must fall below the threshold
    incurred = Handling().incurred(final, occurred, years + 1.0, rng)
    claim, valuation = np.nonzero(incurred)
    table = pd.DataFrame(
        {
            "claim": claim,
            "as at": years[valuation],
            "date": dates_at(occurred)[claim],
            "incurred": incurred[claim, valuation],
        }
    )
    start = time.perf_counter()
    claims = bg.Claims("incurred", threshold=THRESHOLD, id="claim", valuation="as at", data=table)
    bg.Experience(claims, "date")
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--submissions", type=int, default=200, help="for each pattern")
    parser.add_argument("--patterns", nargs="+", choices=list(PATTERNS), metavar="NAME")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--speed", action="store_true", help="time large histories instead")
    parser.add_argument("--shares", action="store_true", help="judge the shares, and fit nothing")
    args = parser.parse_args()
    if args.speed:
        _, small, large = map(seconds_to_develop, (1000, 100_000, 1_000_000))
        print(
            f"100,000 claims at 15 valuations: {small:.2f} s. Ten times the rows: "
            f"{large / small:.1f} times as long."
        )
        return
    tables, one = [], counts if args.shares else replicate
    for name in args.patterns or PATTERNS:
        rows = pd.DataFrame([one(name, i, args.seed) for i in range(args.submissions)])
        tables.append(rows.groupby("pattern").mean())
        print(
            tables[-1].to_string(float_format="%.3f", header=len(tables) == 1, index_names=False),
            flush=True,
        )


if __name__ == "__main__":
    main()
