"""How often `check()` flags a right model, by simulation.

Each book is simulated from a member of a family, fitted with that family's default priors, and
checked. To save time, the chains are shorter than the default.
"""

import argparse
import warnings
import zlib

import numpy as np
import pandas as pd
from scipy import stats

import pymc_bernegger as bg

# The number of books of each size. Small ones get most, since the 10% rule spares large ones.
BOOKS = {60: 30, 600: 20, 6000: 10, 100_000: 5}


def light_tail(n, rng):
    return bg.Claims(np.minimum(rng.exponential(1000, n), 8000), limit=8000), "exponential"


def heavy_tail(n, rng):
    """Simulate unlimited claims of infinite variance."""
    return bg.Claims(1e6 * (1 + rng.pareto(1.3, n)), threshold=1e6), "pareto"


def own_terms(n, rng):
    mpl = rng.lognormal(13, 1.5, n)
    lower, upper = rng.uniform(0, 0.005, n), np.minimum(rng.uniform(0.2, 1.5, n), 1)
    z = bg.SwissRe.curve(c=4, lower=lower, upper=upper).rvs(random_state=rng)
    terms = {"deductible": lower * mpl, "limit": (upper - lower) * mpl, "mpl": mpl}
    return bg.Claims((z - lower) * mpl, **terms), "mbbefd"


def open_claims(n, rng):
    """Leave a third open, the larger ones more often."""
    final, reached = 1e6 * (1 + rng.pareto([1.8, 0.9], (n, 2)).T)
    amount = np.minimum(final, reached)
    return bg.Claims(amount, threshold=1e6, open=reached < final), "pareto"


def groups(n, rng):
    """Give each of four cedants its own scale. The check crosses them with the layers."""
    cedant = rng.integers(4, size=n)
    amount = 1e6 * (1 + rng.lognormal(0, 0.4, 4)[cedant] * rng.pareto(1.8, n))
    data = {"cedant": np.array(list("ABCD"))[cedant]}
    return bg.Claims(amount, threshold=1e6, data=data), "pareto"


def rating(n, rng):
    """Give the losses a factor, a bent effect and 20 groups, all of which the check searches."""
    return bg.datasets.simulate_rating_book(n, rng), "lognormal"


CASES = {
    case.__name__: case for case in (light_tail, heavy_tail, own_terms, open_claims, groups, rating)
}
# Further arguments of each case's model.
MODELS = {
    "groups": {"formula": "(1 | cedant)"},
    "rating": {"formula": "building + age + I(age ** 2) + (1 | region)", "shifted": False},
}


def alarm(case, claims, index, seed=0):
    """Simulate, fit and check one book; give whether a cell is flagged."""
    rng = np.random.default_rng([seed, zlib.crc32(case.encode()), claims, index])
    by = "cedant" if case == "groups" else None
    model = bg.Model(*CASES[case](claims, rng), **MODELS.get(case, {}))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bg.ConvergenceWarning)  # such a fit counts like any other
        fit = model.fit(500, tune=400, random_seed=rng, progressbar=False)
    return not fit.check(by=by).ok


def summarise(rows):
    """Tabulate the alarms, and give their rate with its one-sided 95% bound."""
    table = pd.DataFrame(rows, columns=["case", "claims", "alarm"])
    counts = table.groupby(["case", "claims"], sort=False)["alarm"]
    shown = counts.agg(lambda found: f"{found.sum()} of {len(found)}").unstack()
    found, books = int(table["alarm"].sum()), len(table)
    bound = stats.binomtest(found, books, alternative="less").proportion_ci().high
    return (
        f"{shown}\n{found} false alarms in {books} books: {found / books:.1%}, at most {bound:.1%}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", choices=list(CASES), help="by default all")
    parser.add_argument("--times", type=int, default=1, help="multiplies the number of books")
    parser.add_argument("--seed", type=int, default=0)
    args, rows = parser.parse_args(), []
    for case in args.cases or CASES:
        for claims, books in BOOKS.items():
            found = [alarm(case, claims, i, args.seed) for i in range(books * args.times)]
            print(f"{case}, {claims:,} claims: {sum(found)} of {len(found)}", flush=True)
            rows += [(case, claims, flagged) for flagged in found]
    print("", summarise(rows), sep="\n")


if __name__ == "__main__":
    main()
