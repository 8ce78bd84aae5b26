"""Price a programme of three layers with reinstatements, from a listing of large losses.

The listing is Danish fire losses of 1980 to 1990, in millions of kroner, if BERNEGGER_DATA names
their folder or --dataset asks to download them. Otherwise it is simulated, with inflation and open
claims. The programme is invented.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_bernegger as bg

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


def load(name: str) -> tuple[bg.Claims, pd.Series]:
    """Give the listing's claims and their years."""
    if name == "danishuni":
        claims = bg.datasets.load_claims(name)
        return claims, claims.data["Date"].dt.year
    claims = bg.datasets.simulate_listing()
    return claims, claims.data["year"]


def by_year(values: np.ndarray, year: pd.Series) -> pd.Series:
    """Add up each year's values, with 0 for a year without claims."""
    totals = pd.Series(values).groupby(year.to_numpy()).sum()
    return totals.reindex(range(year.min(), year.max() + 1), fill_value=0)


def burning_cost(claims: bg.Claims, year: pd.Series, layer: bg.Layer) -> float:
    """Give what the layer would have paid in an average year, with open claims as they stand."""
    totals = by_year(np.clip(claims.amount - layer.attachment, 0, layer.limit), year)
    return (totals - layer.aggregate_deductible).clip(0, layer.annual_limit).mean()


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dataset", choices=list(PROGRAMMES))
    parser.add_argument("--family", default="spline", help="one that can describe unlimited claims")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--output", type=Path, default=Path("output"), help="folder for the results"
    )
    args = parser.parse_args(argv)
    if args.seed < 0:
        sys.exit(f"Error: --seed must not be negative, but is {args.seed}.")
    name = args.dataset or ("danishuni" if os.environ.get("BERNEGGER_DATA") else "simulated")
    try:
        claims, year = load(name)
        args.output.mkdir(parents=True, exist_ok=True)
        model = bg.Model(claims, args.family)
    except (ImportError, OSError, ValueError) as error:
        sys.exit(f"Error: {error}")
    title = (
        "Danish fire losses, in millions of kroner" if name == "danishuni" else "Simulated losses"
    )
    print(title, claims, sep="\n", end="\n\n")

    fit = model.fit(random_seed=args.seed, progressbar=False)
    print(fit.check(), end="\n\n")
    frequency, layers = bg.Frequency.from_counts(by_year(claims.weight, year)), PROGRAMMES[name]
    rated = bg.rate_annual(frequency, layers, fit, random_seed=args.seed)
    print(rated, end="\n\n")

    table = rated.summary()
    table.insert(0, "burning_cost", [burning_cost(claims, year, layer) for layer in layers])
    shown = table.iloc[:, :4].set_axis(["burning cost", "expected loss", "5%", "95%"], axis=1)
    digits = 1 if name == "danishuni" else 0
    print(shown.rename_axis(None).to_string(float_format=f"{{:,.{digits}f}}".format))
    if claims.open.any():
        print("The burning cost takes open claims as they stand, so it is too low.")

    ax = bg.plot_annual(rated)
    rows = np.arange(len(layers)) - 0.32
    (burnt,) = ax.plot(table["burning_cost"], rows, "k|", markersize=11, label="Burning cost")
    legend = ax.get_legend()
    handles = [*legend.legend_handles, burnt]
    labels = [text.get_text() for text in legend.get_texts()] + [burnt.get_label()]
    legend.remove()
    ax.figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    ax.set_title(title)
    ax.figure.savefig(figure := args.output / "price_treaty.png", dpi=150)
    table.to_csv(sheet := args.output / "price_treaty.csv")
    print(f"\nSaved {figure} and {sheet}")
    return table


if __name__ == "__main__":
    main()
