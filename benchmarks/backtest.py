"""Price layers from a short listing of a real book, and set the prices against the rest of it.

1. A book is the largest claims of a data set, and the next claim is its threshold.
2. A listing is drawn from the book at random. The other claims are the truth.
3. Three layers attach at the listing's tenth largest claim, its third largest, and 1.25 times its
   largest. Each has a limit of 1.5 times its attachment. They are chosen from the listing alone, as
   a reinsurer's would be: at the book's own quantiles, even a right posterior mean would look too
   dear.
4. A price and its truth are both the cost of as many claims as the listing has, over the limit.
   They are compared by the Poisson deviance, by the ratio of their totals, and by the interval's
   coverage.

A simulated book with the Pareto index 0.9 is reported apart. It shows what the prior of the far end
costs a market that is heavy and right.
"""

import argparse
import pickle
import warnings
import zlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import pymc_bernegger as bg

# Each data set's column of losses, and the size of its book. That is all of a listing of large
# losses, and of the others enough to stay above their heaps of equal small claims.
BOOKS = {
    "beaonre": ("ClaimCost", 900),
    "asiacomrisk": ("FGU", 450),
    "lossalaefull": ("Loss", 900),
    "danishuni": ("Loss", 2000),
    "besecura": ("Loss", 370),
    "freMTPL2sev": ("ClaimAmount", 3000),
}
# The other book that serves as each one's market is the nearest in its line of business. They are
# not much alike, and are put in the same money only by their medians.
OTHER = {"beaonre": "danishuni", "asiacomrisk": "beaonre", "danishuni": "beaonre"}
OTHER |= {"lossalaefull": "freMTPL2sev", "besecura": "freMTPL2sev", "freMTPL2sev": "lossalaefull"}
LAYERS = ("low", "middle", "high")
LEAST_PRICE = 1e-3  # of the limit; the deviance of a price of 0 would be infinite
BASELINE, NO_MARKET = "generalised Pareto", "spline"
HEAVY, HEAVY_INDEX, HEAVY_SIZE = "heavy", 0.9, 100_000  # so many that the truth is the law's own


class Method(NamedTuple):
    """The spline's market and priors, and whether that market has a finite mean."""

    market: bg.Market | None = None
    has_mean: bool = True
    priors: dict | None = None


@cache
def book(name):
    """Give a book's losses, in units of its median, and its threshold."""
    if name == HEAVY:
        return ((np.arange(HEAVY_SIZE) + 0.5) / HEAVY_SIZE) ** (-1 / HEAVY_INDEX), 1.0
    column, size = BOOKS[name]
    losses = np.sort(bg.datasets.fetch(name)[column].dropna().to_numpy(float))[::-1]
    median = np.median(losses[:size])
    return losses[:size] / median, losses[size] / median


def spline(losses, threshold, seed, market=None, priors=None):
    model = bg.Model(bg.Claims(losses, threshold=threshold), "spline", market=market, priors=priors)
    return model.fit(random_seed=seed, progressbar=False)


@cache
def whole_fit(name):
    return spline(*book(name), seed=0)


def fitted(name):
    last_knot = whole_fit(name).idata.posterior["log_alpha"][..., -1]
    # The best market there can be has seen the listing itself, which `Model` would refuse. A copy
    # keeps the curve, but not the amounts by which they would be recognised.
    market = pickle.loads(pickle.dumps(bg.Market(whole_fit(name))))
    return Method(market, has_mean=last_knot.mean().item() > 0)


def pooled(name, align):
    others = {other: whole_fit(other) for other in BOOKS if other != name}
    return Method(bg.Market.pooled(others, align=align))


def pareto(name, factor, priors=None):
    """Give a multiple of a book's index, which is Hill's estimate from its largest tenth."""
    losses, _ = book(name)
    top_tenth = losses[: len(losses) // 10]
    index = factor / np.log(top_tenth / top_tenth[-1]).mean()
    return Method(bg.Market.pareto(index), index > 1, priors)


# By the name on the command line: the name in the table, and the method for a book.
MARKETS = {
    "own": ("its own curve", fitted),
    "other": ("another book", lambda name: fitted(OTHER[name])),
    "pooled": ("the others by threshold", lambda name: pooled(name, "threshold")),
    "pooled-money": ("the others by median", lambda name: pooled(name, "money")),
    "twice": ("twice its index", lambda name: pareto(name, 2)),
    "half": ("half its index", lambda name: pareto(name, 1 / 2)),
    "third": ("a third of its index", lambda name: pareto(name, 1 / 3)),
}
HEAVY_MARKETS = {
    "its index": lambda: pareto(HEAVY, 1),
    "its index and no far end": lambda: pareto(HEAVY, 1, {"far_log_index": None}),
}


def methods_for(name, markets):
    if name == HEAVY:
        return {label: make() for label, make in HEAVY_MARKETS.items()}
    return {label: make(name) for label, make in map(MARKETS.get, markets)}


def mean_loss(losses, layers):
    return np.array([np.clip(losses - x.attachment, 0, x.limit).mean() for x in layers])


def by_integral(survival, layers):
    """Give each layer's mean loss, which is the integral of the survival function over it."""
    nodes, weights = np.polynomial.legendre.leggauss(64)
    shares = (nodes + 1) / 2
    return np.array(
        [x.limit / 2 * weights @ survival(x.attachment + x.limit * shares) for x in layers]
    )


def classical(listing, threshold, layers):
    """Give the mean loss to each layer by the usual methods, all by maximum likelihood."""
    alpha = 1 / np.log(listing / threshold).mean()
    shape, _, scale = stats.genpareto.fit(listing - threshold, floc=0)
    return {
        "burning cost": mean_loss(listing, layers),
        "Pareto": by_integral(lambda x: (x / threshold) ** -alpha, layers),
        BASELINE: by_integral(stats.genpareto(shape, threshold, scale).sf, layers),
    }


def draw_listing(losses, size, rng):
    """Give a listing, its layers, the factors from a mean loss to a price, and the true prices."""
    listing, rest = np.split(rng.permutation(losses), [size])
    largest = np.sort(listing)[::-1]
    # Tied claims must not make two of the layers one.
    attachments = np.array([largest[9], largest[2] * (1 + 1e-9), 1.25 * largest[0]])
    layers = [bg.Layer(attachment, 1.5 * attachment) for attachment in attachments]
    unit = size / (1.5 * attachments)
    return listing, layers, unit, unit * mean_loss(rest, layers)


def deviance(rows):
    """Give the Poisson deviance of each row's price from its truth."""
    price, truth = rows["price"].clip(lower=LEAST_PRICE), rows["truth"]
    return 2 * (special.xlogy(truth, truth / price) - truth + price)


def one_listing(losses, threshold, size, methods, rng):
    """Price one listing by every method; give a row for each method and layer."""
    listing, layers, unit, truth = draw_listing(losses, size, rng)
    found = {
        name: {"price": unit * loss} for name, loss in classical(listing, threshold, layers).items()
    }
    seed = rng.integers(2**32)  # the same for all, so that no result depends on which others run
    for name, method in {None: Method(), **methods}.items():
        with warnings.catch_warnings():  # these are counted below, and every price is kept
            warnings.simplefilter("ignore", bg.ConvergenceWarning)
            fit = spline(listing, threshold, seed, method.market, method.priors)
            table = bg.rate_annual(1, layers, fit, quantiles=[], draws=250, force=True).summary()
        price, lower, upper = (
            unit * table[f"expected_loss{end}"].to_numpy() for end in ("", "_lower", "_upper")
        )
        no_mean = np.mean(fit.idata.posterior["log_alpha"].to_numpy()[..., -1] <= 0)
        found[f"spline, with {name}" if name else NO_MARKET] = {
            "price": price,
            "covers": (lower <= truth) & (truth <= upper),
            "converged": "NOT" not in repr(fit),
            "no mean": no_mean if method.has_mean else np.nan,
        }
        if name:
            found[f"{name}, alone"] = {"price": unit * table["market_loss"].to_numpy()}
    tables = (
        pd.DataFrame({"method": k, "layer": LAYERS, "truth": truth, **v}) for k, v in found.items()
    )
    return pd.concat(tables)


def replicate(name, methods, size, index, seed):
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), size, index])
    return one_listing(*book(name), size, methods, rng).assign(book=name, listing=index)


def summarise(rows):
    """Tabulate each method's measures by layer, and its summed deviance over two others'.

    The share of draws with no mean is over the books whose market has one.
    """
    rows = rows.assign(deviance=deviance(rows)).astype(
        dict.fromkeys(["covers", "converged"], float)
    )
    means = rows.groupby(["method", "layer"], sort=False).mean(numeric_only=True)
    means["price / truth"] = means["price"] / means["truth"]
    table = means[["deviance", "price / truth", "covers"]].unstack(sort=False)
    summed = table["deviance"].sum(axis="columns")
    table.insert(0, ("deviance", "relative"), summed / summed[BASELINE])
    table.insert(1, ("deviance", "over no market"), summed / summed[NO_MARKET])
    for name in ("converged", "no mean"):
        table[name, ""] = means[name].groupby("method").mean()
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("books", nargs="*", choices=[*BOOKS, HEAVY], help="by default all")
    parser.add_argument("--markets", nargs="*", choices=list(MARKETS), default=list(MARKETS))
    parser.add_argument("--listings", type=int, default=50, help="for each book")
    parser.add_argument("--size", type=int, default=50, help="the claims in a listing")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("output/backtest.csv"))
    args = parser.parse_args()
    names = args.books or [*BOOKS, HEAVY]
    if not 10 <= args.size < (smallest := min(len(book(name)[0]) for name in names)):
        parser.error(f"--size must be at least 10, and below the {smallest} of the smallest book.")
    args.output.parent.mkdir(parents=True, exist_ok=True)
    rows = []
    for name in names:
        methods = methods_for(name, args.markets)
        rows += [replicate(name, methods, args.size, i, args.seed) for i in range(args.listings)]
        relative = summarise(pd.concat(rows[-args.listings :]))["deviance", "relative"]
        print(
            f"{name}: the spline has {relative[NO_MARKET]:.2f} of the {BASELINE}'s deviance.",
            flush=True,
        )
        pd.concat(rows).to_csv(args.output, index=False)
    rows = pd.concat(rows)
    for simulated, part in rows.groupby(rows["book"].to_numpy() == HEAVY):
        print(f"\nA Pareto book of index {HEAVY_INDEX}" if simulated else "\nThe real books")
        print(summarise(part).to_string(float_format="%.2f", na_rep=""))


if __name__ == "__main__":
    main()
