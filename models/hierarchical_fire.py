"""Real fire losses by building type and sum insured, against one curve for all.

The claims are beaonre (see `bg.datasets.fetch`). Building types are partially pooled, so a type
with few claims borrows from the others.
"""

import argparse
import io
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

import pymc_bernegger as bg
from pymc_bernegger._base.files import ResultsFolder, expanded
from pymc_bernegger.quoting.cli.output import reported

FIGURE = "hierarchical_fire.png"
FORMULA = "log(SumInsured) + (1 | BuildType)"


def plot_types(fit: bg.Fit, ax: Axes) -> None:
    """Show each building type's median loss at a small and a large sum insured."""
    counts = fit.claims.data["BuildType"].value_counts().sort_index()
    for value, shift, colour, marker in ((10_000, -0.1, "0.45", "s"), (100_000, 0.1, "black", "o")):
        risks = pd.DataFrame({"BuildType": counts.index, "SumInsured": value})
        medians = fit.curve_for(risks).ppf(0.5)
        low, middle, high = np.quantile(medians, [0.05, 0.5, 0.95], axis=(0, 1))
        rows, reach = np.arange(len(counts)) + shift, [middle - low, high - middle]
        ax.errorbar(middle, rows, xerr=reach, fmt=marker, color=colour, label=f"{value:,}")
    ax.set_yticks(range(len(counts)), [f"{name} ({n} claims)" for name, n in counts.items()])
    ax.invert_yaxis()
    ax.set_xlim(left=0)
    ax.set_xlabel("Median loss as a share of the sum insured, with 90% interval")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(title="Sum insured")


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--output", type=expanded, default="output", help="folder for the figure")
    parser.add_argument("--overwrite", action="store_true", help="also replace an edited figure")
    args = parser.parse_args(argv)
    if args.seed < 0:
        sys.exit(f"Error: --seed must not be negative, but is {args.seed}.")
    folder = ResultsFolder(args.output, overwrite=args.overwrite)
    with reported(vars(args)):
        folder.check([FIGURE], ["hierarchical_fire"])
        claims = bg.datasets.load_claims("beaonre")

    models = {
        "hierarchical": bg.Model(claims, "pareto", formula=FORMULA),
        "pooled": bg.Model(claims, "pareto"),
    }
    print(models["hierarchical"], end="\n\n")
    fits = bg.fit_models(models, random_seed=args.seed, target_accept=0.95)
    print(fits["hierarchical"].summary(), fits["hierarchical"].diagnose(), sep="\n\n", end="\n\n")
    table = bg.compare(fits)
    print(table[["elpd", "elpd_diff", "dse", "p", "weight", "converged", "reprices"]].round(2))
    print("", fits["hierarchical"].check(by="BuildType"), sep="\n")

    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
    bg.plot_survival(fits, ax=left).set_title("All fire losses")
    plot_types(fits["hierarchical"], right)
    right.set_title("By building type, in the hierarchical model")
    figure.savefig(picture := io.BytesIO(), format="png", dpi=150)
    (path,) = folder.write({FIGURE: picture.getvalue()}, ["hierarchical_fire"])
    print(f"\nSaved {path}")
    return table


if __name__ == "__main__":
    main()
