"""Set the prices of stacks, weighted by plain LOO and by the tail score, against the spline's.

The books, listings, layers and measure of error are those of `backtest.py`. Five families are
fitted to each listing. They are weighted by plain LOO, and by the tail score above the lowest
layer's attachment, both with the spline among them and without. A stack's price is the weighted
mean of its fits' prices.
"""

import argparse
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from backtest import BOOKS, LAYERS, book, deviance, draw_listing

import pymc_bernegger as bg

SPLINE = "spline"
FAMILIES = (SPLINE, "pareto", "lognormal", "gamma", "exponential")
RESAMPLES = 1000


def weightings(fits, above):
    """Give the weights of each way to choose among the fits, or to combine them."""
    others = {name: fit for name, fit in fits.items() if name != SPLINE}
    found = {name: {name: 1.0} for name in fits}
    for label, amount in {"plain LOO": None, "the tail score": above}.items():
        found[f"stack by {label}"] = bg.Stack(fits, above=amount, force=True).weights
        found[f"stack by {label}, without the spline"] = bg.Stack(
            others, above=amount, force=True
        ).weights
        found[f"best by {label}"] = {max(fits, key=lambda k: fits[k].loo(above=amount).elpd): 1.0}
    found["equal weights"] = dict.fromkeys(fits, 1 / len(fits))
    return found


def one_listing(losses, threshold, size, rng, families=FAMILIES):
    """Price one listing by every method; give a row for each method and layer."""
    listing, layers, unit, truth = draw_listing(losses, size, rng)
    seed = rng.integers(2**32)
    claims, fits, prices = bg.Claims(listing, threshold=threshold), {}, {}
    with warnings.catch_warnings():  # every price is kept, as a user who went on would keep it
        warnings.simplefilter("ignore", bg.ConvergenceWarning)
        warnings.filterwarnings("ignore", ".*elpd may be too high")
        for name in families:
            fits[name] = bg.Model(claims, name).fit(random_seed=seed, progressbar=False)
            rated = bg.rate_annual(1, layers, fits[name], quantiles=[], draws=250, force=True)
            prices[name] = unit * rated["expected_loss"].mean(["chain", "draw"]).to_numpy()
        methods = weightings(fits, layers[0].attachment)
    converged = {name: fit.diagnose().ok for name, fit in fits.items()}
    return pd.concat(
        pd.DataFrame(
            {
                "method": method,
                "layer": LAYERS,
                "truth": truth,
                "price": sum(weight * prices[name] for name, weight in weights.items()),
                "converged": sum(weight * converged[name] for name, weight in weights.items()),
                "spline's weight": weights.get(SPLINE, 0.0),
            }
        )
        for method, weights in methods.items()
    )


def summarise(rows):
    """Tabulate each method's summed deviance over the spline's, with a bootstrap standard error."""
    rows = rows.assign(deviance=deviance(rows))
    errors = rows.pivot_table("deviance", ["book", "listing"], "method", "sum", sort=False)
    counts = np.random.default_rng(0).multinomial(
        len(errors), np.full(len(errors), 1 / len(errors)), RESAMPLES
    )
    resampled = pd.DataFrame(counts @ errors.to_numpy(), columns=errors.columns)
    by_book = errors.groupby("book").sum()
    by_book = by_book.div(by_book[SPLINE], axis="index")
    table = pd.DataFrame(
        {
            "deviance": errors.sum() / errors[SPLINE].sum(),
            "se": resampled.div(resampled[SPLINE], axis="index").std(),
            "best book": by_book.min(),
            "worst book": by_book.max(),
        }
    )
    totals = rows.pivot_table(["price", "truth"], "method", "layer", "sum", sort=False)
    table = table.join((totals["price"] / totals["truth"]).add_suffix(": price / truth"))
    return table.join(rows.groupby("method")[["spline's weight", "converged"]].mean())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("books", nargs="*", choices=list(BOOKS), help="by default all")
    parser.add_argument("--listings", type=int, default=50, help="for each book")
    parser.add_argument("--size", type=int, default=50, help="the claims in a listing")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("output/stacks.csv"))
    args = parser.parse_args()
    names = args.books or list(BOOKS)
    if not 10 <= args.size < (smallest := min(BOOKS[name][1] for name in names)):
        parser.error(f"--size must be at least 10, and below the {smallest} of the smallest book.")
    args.output.parent.mkdir(parents=True, exist_ok=True)
    rows = []
    for index in range(args.listings):
        for name in names:
            rng = np.random.default_rng([args.seed, zlib.crc32(name.encode()), args.size, index])
            rows.append(one_listing(*book(name), args.size, rng).assign(book=name, listing=index))
        pd.concat(rows).to_csv(args.output, index=False)
        print(f"{index + 1} of {args.listings} listings of each book are priced.", flush=True)
    print(summarise(pd.concat(rows)).to_string(float_format="%.2f"))


if __name__ == "__main__":
    main()
