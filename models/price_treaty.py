"""Price a programme of three layers with reinstatements, from a listing of large losses.

The listing is Danish fire losses of 1980 to 1990, in millions of kroner, if BERNEGGER_DATA names
their folder or --dataset asks to download them. Otherwise it is simulated, with inflation and open
claims. The programme is invented.
"""

import argparse
import io
import os
import sys

import pandas as pd

import pymc_bernegger as bg
from pymc_bernegger._base.files import ResultsFolder, expanded
from pymc_bernegger.quoting.cli.output import as_csv, reported

FIGURE, TABLE = "price_treaty.png", "price_treaty.csv"

PROGRAMMES = {
    "danishuni": [
        bg.Layer(10, 10, aggregate_deductible=20, reinstatements=[0, 0, 0, 0, 0]),
        bg.Layer(20, 30, reinstatements=[1, 1, 1]),
        bg.Layer(50, 100, reinstatements=[1]),
    ],
    "simulated": [
        bg.Layer(3e6, 2e6, aggregate_deductible=4e6, reinstatements=[0, 0, 0, 0, 0]),
        bg.Layer(5e6, 5e6, reinstatements=[1, 1, 1]),
        bg.Layer(10e6, 15e6, reinstatements=[1]),
    ],
}


def load(name: str) -> tuple[bg.Claims, bg.Experience]:
    """Give the listing's claims, and their experience by year."""
    if name == "danishuni":
        claims = bg.datasets.load_claims(name)
        return claims, bg.Experience(claims, year="Date")
    claims = bg.datasets.simulate_listing()
    return claims, bg.Experience(claims, year="year")


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dataset", choices=list(PROGRAMMES))
    parser.add_argument("--family", default="spline", help="one that can describe unlimited claims")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--output", type=expanded, default="output", help="folder for the results")
    parser.add_argument("--overwrite", action="store_true", help="also replace edited results")
    parser.add_argument("--force", action="store_true", help="price from a fit that is unsound")
    args = parser.parse_args(argv)
    if args.seed < 0:
        sys.exit(f"Error: --seed must not be negative, but is {args.seed}.")
    with reported(vars(args)):
        return price(args)


def price(args: argparse.Namespace) -> pd.DataFrame:
    name = args.dataset or ("danishuni" if os.environ.get("BERNEGGER_DATA") else "simulated")
    folder = ResultsFolder(args.output, overwrite=args.overwrite)
    folder.check([FIGURE, TABLE], ["price_treaty"])
    claims, experience = load(name)
    model = bg.Model(claims, args.family)
    title = (
        "Danish fire losses, in millions of kroner" if name == "danishuni" else "Simulated losses"
    )
    print(title, claims, sep="\n", end="\n\n")

    fit = model.fit(random_seed=args.seed, progressbar=False)
    print(fit.check(), end="\n\n")
    print(experience, end="\n\n")
    rated = bg.rate_annual(
        experience, PROGRAMMES[name], fit, random_seed=args.seed, force=args.force
    )
    print(rated)

    table = rated.summary()
    table.insert(0, "burning_cost", table.pop("burning_cost"))
    ax = bg.plot_annual(rated)
    ax.figure.suptitle(title)
    ax.figure.savefig(picture := io.BytesIO(), format="png", dpi=150)
    paths = folder.write({FIGURE: picture.getvalue(), TABLE: as_csv(table)}, ["price_treaty"])
    print("\nSaved {} and {}".format(*paths))
    return table


if __name__ == "__main__":
    main()
