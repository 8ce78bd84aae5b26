"""Fit several families to one set of claims, and rank them by how well they predict.

The paper ranks its families by AIC; this ranks their posteriors by LOO. With no file and no
--dataset it uses simulated claims that stand in for the paper's private ones.
"""

import argparse
import sys
import warnings
from collections import defaultdict
from pathlib import Path

import pandas as pd

import pymc_bernegger as bg


def column_or_number(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def parse(argv: list[str] | None) -> tuple[argparse.Namespace, dict]:
    """Give the arguments, and apart from them those for `bg.read_claims`."""
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("path", nargs="?", type=Path, help="your claims: CSV, Excel or Parquet")
    source.add_argument("--dataset", choices=bg.datasets.NAMES, help="real claims")
    parser.add_argument("--families", nargs="+", metavar="NAME", help="such as mbbefd_inflated")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the figure")
    own = set(vars(parser.parse_args([])))

    file = parser.add_argument_group("reading a file", argument_default=argparse.SUPPRESS)
    file.add_argument("--amount", metavar="COLUMN", help="what was paid")
    for name in ("deductible", "limit", "mpl", "weight"):
        file.add_argument(f"--{name}", type=column_or_number, help="a column or a number")
    file.add_argument("--ground-up", action="store_true", help="amounts are whole losses")
    file.add_argument("--cap", action="store_true", help="above its maximum is a total loss")
    file.add_argument("--invalid", choices=["raise", "drop"], help="what to do with bad rows")
    file.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    file.add_argument("--sep", help="the character between fields")
    file.add_argument("--encoding", help="such as cp1252")
    file.add_argument("--sheet", help="the name of an Excel sheet")
    file.add_argument("--totals", type=int, nargs="*", metavar="LINE", help="lines of totals")
    args = parser.parse_args(argv)
    return args, {name: value for name, value in vars(args).items() if name not in own}


def load(args: argparse.Namespace, reading: dict) -> tuple[bg.Claims, str]:
    if args.path:
        if "amount" not in reading:
            raise ValueError("A file needs --amount, the name of its column of amounts.")
        return bg.read_claims(args.path, **reading), f"Claims in {args.path.name}"
    if reading:
        raise ValueError(f"--{next(iter(reading)).replace('_', '-')} needs the path of a file.")
    if args.dataset:
        return bg.datasets.load_claims(args.dataset), f"Real claims: {args.dataset}"
    return bg.datasets.simulate_property(), "Simulated claims (log-normal by construction)"


def tabulate(fits: bg.Fits, empirical: bg.EmpiricalCurve) -> pd.DataFrame:
    """Rank the fits, with their mass and mean over the range that the claims cover."""
    ranked = bg.compare(fits)
    table = ranked[["elpd", "elpd_diff", "dse"]].rename(columns={"elpd": "elpd_loo"})
    table["elpd_waic"] = bg.compare(fits, "waic")["elpd"]
    table["weight"] = ranked["weight"]
    for name, flag in ranked["diag_elpd"].items():
        if flag:
            print(f"{name}: its elpd may be too high, since some claims sway the fit ({flag}).")
    start, width = empirical.start, empirical.stop - empirical.start
    for name, fit in fits.items():
        seen = fit.curve.window(start, width)
        table.loc[name, "point_mass"] = seen.point_mass().mean()
        table.loc[name, "mean"] = start + width * seen.mean().mean()
    table["converged"] = ranked["converged"].map({True: "yes", False: "NO"})
    table.loc["empirical", ["point_mass", "mean"]] = empirical.point_mass(), empirical.mean()
    return table


def print_findings(fits: dict[str, bg.Fit]) -> None:
    collapsed = defaultdict(list)
    for name, fit in fits.items():
        diagnosis = fit.diagnose()
        if diagnosis.collapsed_to:
            collapsed[diagnosis.collapsed_to].append(name)
        if not diagnosis.ok:
            print(f"{name} has not converged. {diagnosis.problems[0]}")
    for simpler, names in collapsed.items():
        print(f"Collapsed to {simpler}, which fits as well: {', '.join(names)}.")


def study(args: argparse.Namespace, reading: dict) -> pd.DataFrame:
    if args.seed < 0:
        raise ValueError(f"--seed must not be negative, but is {args.seed}.")
    claims, title = load(args, reading)
    args.output.mkdir(parents=True, exist_ok=True)
    print(title, claims, sep="\n", end="\n\n")
    empirical = claims.empirical()
    if not empirical.closed:  # no cover reaches the top of the curve
        empirical = claims.empirical(stop=empirical.stop)
    if has_nil := claims.nil.any():
        print("Some claims are nil, so every model has a mass at 0.\n")

    fits = bg.fit_families(claims, args.families, random_seed=args.seed, zero_inflated=has_nil)
    table = tabulate(fits, empirical)
    styles = {"weight": "{:.2f}".format, "point_mass": "{:.3g}".format, "mean": "{:.4g}".format}
    print(table.to_string(formatters=styles, float_format="{:,.1f}".format, na_rep=""))
    print(
        "\nelpd_diff is against the best model, and dse is its standard error. The mass and mean\n"
        f"are on the curve's scale, for losses from {empirical.start:.4g} capped at "
        f"{empirical.stop:.4g}."
    )
    best_first = {name: fits[name] for name in table.index.drop("empirical")}
    print_findings(best_first)

    ax = bg.plot_density(best_first)
    ax.set_title(title, parse_math=False)
    ax.figure.savefig(path := args.output / "compare_families.png", dpi=150)
    print(f"Saved {path}")
    return table


def main(argv: list[str] | None = None) -> pd.DataFrame:
    try:
        return study(*parse(argv))
    except (ValueError, OSError, ImportError) as error:
        sys.exit(" ".join(["Error:", *str(error).split(), *getattr(error, "__notes__", [])]))


if __name__ == "__main__":
    warnings.formatwarning = lambda message, *_: f"Warning: {message}\n"
    main()
