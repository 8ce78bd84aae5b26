"""Price simulated submissions, and count how often the 90% interval holds the true expected loss.

A submission has 8 to 15 years of large claims, with a trend, a growing premium, and three young
years that are not yet fully reported. Every second one has Poisson counts, and the others have a
contagion of 0.02 to 0.1. Its layer is priced with and without an aggregate deductible.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import pymc_bernegger as bg

THRESHOLD = 1e6  # of the listing, in the money of each claim's own year
ATTACHMENT, LIMIT = 2.5e6, 3e6  # above every year's threshold in today's money
NEXT_YEAR = 2025
REPORTED = {2022: 0.9, 2023: 0.75, 2024: 0.5}
STEPS = 300  # of the true price's grid in one limit


class Truth(NamedTuple):
    """The process behind a submission, in next year's money and at next year's volume."""

    rate: float
    """The mean number of claims a year above `THRESHOLD`."""
    contagion: float
    alpha: float
    shift: float
    """The survival function is proportional to ``(loss + shift) ** -alpha``."""

    @property
    def size(self):
        return stats.lomax(self.alpha, loc=THRESHOLD, scale=THRESHOLD + self.shift)

    def expected_loss(self, aggregate_deductible):
        """Price the layer by one plain FFT, which shares no code with the library."""
        step = LIMIT / STEPS
        beyond = self.size.sf(ATTACHMENT + step * (np.arange(STEPS) + 0.5))
        masses = -np.diff(np.r_[1, beyond, 0])
        exponent = self.rate * (np.fft.rfft(masses, 2**16) - 1)
        if self.contagion:
            exponent = -np.log1p(-self.contagion * exponent) / self.contagion
        year = np.fft.irfft(np.exp(exponent))
        return year @ np.maximum(step * np.arange(len(year)) - aggregate_deductible, 0)


def simulate(truth, years, trend, growth, rng):
    """Give the `Claims` of a submission and their `Experience`."""
    age = np.arange(years, 0, -1)
    period, volume = NEXT_YEAR - age, (1 + growth) ** -age.astype(float)
    expected = truth.rate * volume * [REPORTED.get(year, 1) for year in period]
    if truth.contagion:
        expected *= rng.gamma(1 / truth.contagion, truth.contagion, years)
    year = np.repeat(period, rng.poisson(expected))
    factor = (1 + trend) ** (NEXT_YEAR - year)
    loss = truth.size.rvs(len(year), random_state=rng) / factor
    listing = pd.DataFrame({"year": year, "loss": loss, "trend": factor})[loss >= THRESHOLD]
    claims = bg.Claims("loss", threshold=THRESHOLD, trend="trend", data=listing)
    exposure = pd.Series(volume, period)
    options = {"exposure": exposure, "future": 1, "reported": REPORTED, "years": period}
    return claims, bg.Experience(claims, "year", **options)


def replicate(index, seed):
    """Simulate and price one submission; give a row for each of its two layers."""
    rng = np.random.default_rng([seed, index])
    contagion = rng.uniform(0.02, 0.1) if index % 2 else 0.0
    truth = Truth(rng.uniform(15, 50), contagion, rng.uniform(1.4, 2.6), rng.uniform(0, 1e6))
    years, trend, growth = rng.integers(8, 16), rng.uniform(0.02, 0.06), rng.uniform(0, 0.08)
    claims, experience = simulate(truth, years, trend, growth, rng)
    # An aggregate deductible of the expected loss is one that the spread between years matters to.
    deductibles = [0.0, float(f"{truth.expected_loss(0):.2g}")]
    layers = [bg.Layer(ATTACHMENT, LIMIT, aggregate_deductible=each) for each in deductibles]
    with warnings.catch_warnings():  # every price is kept, whatever its fit was warned of
        warnings.simplefilter("ignore", bg.ConvergenceWarning)
        fit = bg.Model(claims, "spline").fit(random_seed=rng, progressbar=False)
    table = bg.rate_annual(experience, layers, fit, quantiles=[], draws=1000, force=True).summary()
    true = np.array([truth.expected_loss(each) for each in deductibles])
    return pd.DataFrame(
        {
            "counts": "negative binomial" if contagion else "Poisson",
            "aggregate deductible": ["no", "yes"],
            "covers": (table["expected_loss_lower"] <= true)
            & (true <= table["expected_loss_upper"]),
            "price / truth": table["expected_loss"] / true,
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--submissions", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rows = pd.concat(replicate(index, args.seed) for index in range(args.submissions))
    rows = pd.concat([rows, rows.assign(counts="all")])
    print(rows.groupby(["aggregate deductible", "counts"]).mean().to_string(float_format="%.3f"))


if __name__ == "__main__":
    main()
