"""Price a new cedant under a market that is pooled from others of the same simulated population.

1. Each cedant draws a law from the population, a threshold, and from 30 to 1,000 claims above it.
2. The market is pooled from 3, 10 or 30 cedants, and one more is fitted with it and without.
3. Its three layers are chosen from its own listing, as in the backtest, and its law is the truth.

With --speed, it times pooling and a fit under the result instead.
"""

import argparse
import subprocess
import sys
import time
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import pymc_bernegger as bg
from pymc_bernegger.modelling.market import market_of
from pymc_bernegger.modelling.market.pooling import pool

OTHER_BOOKS = (3, 10, 30)
FEWEST, MOST = 30, 1000
THRESHOLDS = (0.5e6, 1e6, 2e6)
LAYERS = ("low", "middle", "high")


def pareto(rng):
    """Draw a law with one index for all losses, which differs from cedant to cedant."""
    return stats.pareto(1.8 * rng.lognormal(0, 0.25), scale=min(THRESHOLDS))


def lomax(rng):
    """Draw a law whose index rises to a limit. Cedants differ in that, and more in how soon."""
    return stats.lomax(2.2 * rng.lognormal(0, 0.15), scale=1e6 * rng.lognormal(0, 0.6))


def lognormal(rng):
    """Draw a law whose index keeps rising, so that there is no Pareto tail."""
    return stats.lognorm(1.4 * rng.lognormal(0, 0.15), scale=2e5 * rng.lognormal(0, 0.5))


def unlike(rng):
    """Draw a law of any of five families, as if the cedants wrote different lines of business."""

    def about(median, sd):
        return median * rng.lognormal(0, sd)

    laws = [
        stats.pareto(about(1.5, 0.4), scale=min(THRESHOLDS)),
        stats.lomax(about(1.8, 0.4), scale=about(1e6, 1)),
        stats.lognorm(about(1.5, 0.35), scale=about(4e5, 1)),
        stats.weibull_min(about(0.5, 0.3), scale=about(1e6, 0.7)),
        stats.burr12(about(2, 0.3), about(0.8, 0.4), scale=about(1e6, 0.5)),
    ]
    return laws[rng.integers(len(laws))]


POPULATIONS = {law.__name__: law for law in (pareto, lomax, lognormal, unlike)}


def cedant(population, rng):
    """Give one cedant's claims, and the survival function of such a claim."""
    law, threshold = POPULATIONS[population](rng), rng.choice(THRESHOLDS)
    count = round(stats.loguniform(FEWEST, MOST).rvs(random_state=rng))
    losses = law.isf(law.sf(threshold) * rng.uniform(size=count))
    return bg.Claims(losses, threshold=threshold), lambda loss: law.sf(loss) / law.sf(threshold)


def spline(claims, seed, market=None):
    return bg.Model(claims, "spline", market=market).fit(random_seed=seed, progressbar=False)


def replicate(population, index, others=OTHER_BOOKS, seed=0):
    """Price one new cedant; give a row for each layer and number of other books."""
    rng = np.random.default_rng([seed, zlib.crc32(population.encode()), index])
    claims, survival = cedant(population, rng)
    books = [cedant(population, rng)[0] for _ in range(max(others))]
    largest = np.sort(claims.amount)[::-1]
    attachments = np.array([largest[9], largest[2], 1.25 * largest[0]])
    layers = [bg.Layer(attachment, 1.5 * attachment) for attachment in attachments]
    nodes, weights = special.roots_sh_legendre(64)
    truth = claims.count * survival(attachments[:, None] * (1 + 1.5 * nodes)) @ weights
    tables = []
    for count in (0, *others):
        # Pooling reads only the claims of its fits, so the other books need not be sampled.
        market = market_of(pool(dict(enumerate(books[:count])))) if count else None
        with warnings.catch_warnings():  # every price is kept
            warnings.simplefilter("ignore", bg.ConvergenceWarning)
            fit = spline(claims, index, market)
        table = bg.rate_annual(
            claims.count, layers, fit, quantiles=[], draws=250, force=True
        ).summary()
        price, lower, upper = (
            table[f"expected_loss{end}"].to_numpy() / (1.5 * attachments)
            for end in ("", "_lower", "_upper")
        )
        found = {"other books": count, "layer": LAYERS, "truth": truth, "price": price}
        found |= {"covers": (lower <= truth) & (truth <= upper), "converged": fit.diagnose().ok}
        tables.append(pd.DataFrame(found))
    return pd.concat(tables).assign(population=population, cedant=index, claims=claims.count)


def summarise(rows):
    """Tabulate by the number of other books. The deviance is Poisson's, over that with none."""
    price, truth = rows["price"], rows["truth"]
    rows = rows.assign(deviance=2 * (special.xlogy(truth, truth / price) - truth + price))
    means = rows.groupby(["other books", "layer"], sort=False).mean(numeric_only=True)
    means["price / truth"] = means["price"] / means["truth"]
    table = means[["covers", "price / truth"]].unstack(sort=False)
    summed = means["deviance"].groupby("other books").sum()
    table["deviance", ""] = summed / summed[0]
    table["converged", ""] = means["converged"].groupby("other books").mean()
    return table


COLD_FIT = """
import time
import pymc_bernegger as bg
claims, start = bg.datasets.simulate_listing(100), time.process_time()
bg.Model(claims, "spline").fit(random_seed=1, progressbar=False)
print(time.process_time() - start)
"""


def seconds(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def speed():
    """Print two ratios of processor times beside their targets."""
    rng = np.random.default_rng(0)
    fits = [spline(cedant("lomax", rng)[0], 1) for _ in range(50)]
    cold = float(subprocess.check_output([sys.executable, "-c", COLD_FIT]))
    _, pooling = seconds(bg.Market.pooled, fits)
    print(f"Pooling 50 fits over one cold fit: {pooling / cold:.2f} (target: below 1)")
    times = []
    for seed in range(21):  # each pooled market is new, as a user's would be
        claims = cedant("lomax", rng)[0]
        markets = bg.Market.pooled(fits[seed : seed + 10]), bg.Market.pareto(1.8)
        times.append([seconds(spline, claims, seed, market)[1] for market in markets])
    pooled, plain = np.sum(times[1:], axis=0)  # the first compiles
    print(f"A fit under a pooled market over a plain one: {pooled / plain:.2f} (target: up to 1.5)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("populations", nargs="*", choices=list(POPULATIONS), help="by default all")
    parser.add_argument("--cedants", type=int, default=100, help="for each population")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--output", type=Path, default=Path("output/pooling.csv"))
    args = parser.parse_args()
    if args.speed:
        speed()
        return
    args.output.parent.mkdir(parents=True, exist_ok=True)
    rows = []
    for name in args.populations or POPULATIONS:
        found = [replicate(name, index, seed=args.seed) for index in range(args.cedants)]
        print(f"\n{name}\n{summarise(pd.concat(found)).to_string(float_format='%.2f')}", flush=True)
        rows += found
        pd.concat(rows).to_csv(args.output, index=False)
    print(f"\nAll\n{summarise(pd.concat(rows)).to_string(float_format='%.2f')}")


if __name__ == "__main__":
    main()
