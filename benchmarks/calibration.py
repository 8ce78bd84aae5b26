"""Simulation-based calibration of the default pipeline (Talts et al. 2018).

Each data set is simulated from a draw of the default priors and fitted with default settings. If
the pipeline is right, the rank of the true value among the posterior draws is uniform.
"""

import argparse
import warnings
import zlib
from pathlib import Path

import loky
import numpy as np
import pandas as pd
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger.modelling.fit import specification_of
from pymc_bernegger.modelling.model import model_of
from pymc_bernegger.modelling.specification.specification import Specification

CLAIMS = 300
LAYERS = {"layer": (0.05, 0.3), "high layer": (0.5, 0.5)}  # on the curve's scale
THIN = 10
CASES = {name: {"family": name} for name in bg.FAMILIES} | {
    "spline, per-row terms": {"family": "spline"},
    "spline, market": {"family": "spline", "market": bg.SwissRe.curve(c=3)},
    "spline, market, per-row terms": {"family": "spline", "market": bg.SwissRe.curve(c=3)},
    "mbbefd, inflated": {"family": "mbbefd", "inflated": True},
    "mbbefd, per-row terms": {"family": "mbbefd"},
    "mbbefd, group effect": {"family": "mbbefd", "formula": "(1 | group)"},
    "mbbefd, smooth": {"family": "mbbefd", "formula": "s(x)"},
    "mbbefd, pooled slope": {"family": "mbbefd", "formula": "(1 + x | group)"},
    "spline, odds and index": {"family": "spline", "formula": "x + C(group)"},
    "spline, smooth and pooled slope": {"family": "spline", "formula": "s(x) + (1 + x | group)"},
}


def design(case):
    """Give the arguments of Claims other than the amounts."""
    rng = np.random.default_rng(0)
    if "terms" in case:
        mpl = 10 ** rng.uniform(5, 7, CLAIMS)
        deductible = mpl * rng.choice([0, 0.005, 0.05], CLAIMS)
        return {"mpl": mpl, "deductible": deductible, "limit": mpl * rng.uniform(0.1, 0.9, CLAIMS)}
    if "formula" in CASES[case]:
        group = rng.choice(6, CLAIMS, p=[0.4, 0.3, 0.15, 0.1, 0.03, 0.02])
        return {"data": {"group": group, "x": rng.gamma(4, 10, CLAIMS)}}
    return {}


def quantities(curve, values, z):
    """Gather the coordinates, the mean, the layer and the log-likelihood, draws first."""
    first = curve[..., 0] if len(curve.shape) == 3 else curve  # the first claim's group
    found = {"mean": first.mean()}
    found |= {k: first.window(*layer).mean() * first.sf(layer[0]) for k, layer in LAYERS.items()}
    return {name: np.ravel(v) for name, v in {**values, **found, "likelihood": z}.items()}


def simulated(template, rng):
    """Draw parameters from the priors, and payments from those.

    An extreme draw can put a loss within rounding of its deductible, and a payment of 0 is refused.
    Such a book is drawn again. That choice looks at the data alone, so the ranks stay uniform.
    """
    window = template.claims
    while True:
        prior = template.prior_predictive(1, random_seed=rng)
        z = prior.prior_predictive["z"].to_numpy().ravel()
        paid = np.where(z == window.upper, window.limit, (z - window.lower) * window.span)
        if paid.all():
            return prior, paid


def replicate(case, index, seed=0):
    """Simulate and fit one data set; return the ranks, coverage and verdict."""
    rng = np.random.default_rng([seed, zlib.crc32(case.encode()), index])
    terms = design(case)
    scale = terms.get("limit", 1.0)
    template = bg.Model(bg.Claims(scale * np.geomspace(1e-3, 1, CLAIMS), **terms), **CASES[case])
    prior, paid = simulated(template, rng)
    # The spline's knots are part of its prior, so they stay where the template had them.
    spec = specification_of(template)
    claims, layout = bg.Claims(paid, **terms), spec.layout
    model = model_of(
        Specification.resolve(
            claims, spec.family, layout=layout, market=spec.market, **spec.options
        )
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bg.ConvergenceWarning)  # counted below
        fit = model.fit(random_seed=rng, progressbar=False)

    def measure(draws):
        # A fit whose only "draws" are given, so that the truth is evaluated the same way.
        held = bg.Fit(model, type(prior).from_dict({"posterior": draws}), {})
        curve = held.curve_for(model.claims.data[:1] if "data" in terms else None)
        values = {name: draws[name].to_numpy() for name in model.priors}
        # The first of each predictor's coefficients, and of each smooth's and group's effects.
        values |= {name: draws[name].to_numpy()[..., 0] for name in spec.regression.outputs}
        return quantities(curve, values, held.log_likelihood().sum("claim").to_numpy())

    truth = measure(prior.prior.to_dataset())
    draws = measure(fit.idata.posterior.to_dataset().isel(draw=slice(None, None, THIN)))
    row = {"case": case, "index": index, "ok": fit.diagnose().ok, "attempts": len(fit.attempts)}
    for name, (true,) in truth.items():
        below, tied = (draws[name] < true).sum(), (draws[name] == true).sum()
        row[f"rank {name}"] = (below + rng.uniform() * (tied + 1)) / (len(draws[name]) + 1)
    for name in ("mean", *LAYERS):
        low, high = np.quantile(draws[name], [0.05, 0.95], method="weibull")
        row[f"covers {name}"] = low <= truth[name][0] <= high
    return row


def summarise(rows):
    """Tabulate by case. The p-value is the least over the quantities, times their number."""

    def one(table):
        ranks = table.filter(like="rank").dropna(axis="columns", how="all")
        least = min(stats.kstest(column, "uniform").pvalue for _, column in ranks.items())
        return {
            "data sets": len(table),
            "uniformity p": min(1.0, least * ranks.shape[1]),
            "mean covered": table["covers mean"].mean(),
            "layer covered": table["covers layer"].mean(),
            "high layer covered": table["covers high layer"].mean(),
            "pass diagnose": table["ok"].mean(),
            "retried": (table["attempts"] > 1).mean(),
        }

    groups = pd.DataFrame(rows).groupby("case", sort=False)
    return pd.DataFrame.from_dict({case: one(table) for case, table in groups}, orient="index")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", choices=list(CASES), help="by default all")
    parser.add_argument("--data-sets", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("output/calibration.csv"))
    args = parser.parse_args()
    args.output.parent.mkdir(parents=True, exist_ok=True)
    rows, indices = [], range(args.data_sets)
    with loky.ProcessPoolExecutor() as pool:
        for case in args.cases or CASES:
            found = list(
                pool.map(replicate, [case] * len(indices), indices, [args.seed] * len(indices))
            )
            print(summarise(found).to_string(header=not rows, float_format="%.3f"), flush=True)
            rows += found
            pd.DataFrame(rows).to_csv(args.output, index=False)
    print("\n", summarise(rows).to_string(float_format="%.3f"))


if __name__ == "__main__":
    main()
