"""The table that ``compare`` prints: each fit's rank, and its mass and mean beside the claims'."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.display import money
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.claims.empirical import estimate
from pymc_bernegger.modelling.fit import Fit, assessment_of
from pymc_bernegger.modelling.study.comparison import compare

# A fit may bend with the size of the risk. So many sizes and draws give its mean to three digits.
_SIZES, _DRAWS = 40, 200


def _curves(fit: Fit) -> Curve:
    """Give the curves of evenly spread sizes of risk."""
    claims, shares = fit.claims, (np.arange(_SIZES) + 0.5) / _SIZES
    if claims.mpl is None or np.ptp(claims.mpl) == 0:
        return fit.curve
    sizes = np.quantile(claims.mpl, shares, weights=claims.weight, method="inverted_cdf")
    return fit.curve_for({"mpl": sizes}, draws=_DRAWS)


def tabulate(fits: Mapping[str, Fit], claims: Claims, *, force: bool) -> tuple[pd.DataFrame, str]:
    """Rank the fits, with their mass and mean over the range that the claims cover; and a note."""
    # A fit that has not converged is ranked only for want of any other.
    force = force and all(assessment_of(fit).problems for fit in fits.values())
    ranked = compare(fits, force=force)
    table = ranked[["elpd", "elpd_diff", "dse"]].rename(columns={"elpd": "elpd_loo"})
    table["elpd_waic"] = compare(fits, "waic", force=force)["elpd"]
    table["weight"] = ranked["weight"]
    for name, flag in ranked["diag_elpd"].items():
        if flag:
            print(f"{name}: its elpd may be too high, since some claims sway the fit ({flag}).")
    unlimited = claims.unlimited.any()
    empirical = estimate(claims, None, claims.z.max() if unlimited else None, longest=True)
    if not empirical.closed:  # no cover reaches the top of the curve
        empirical = estimate(claims, None, empirical.stop, longest=True)
    start, width = empirical.start, empirical.stop - empirical.start
    for name, fit in fits.items():
        seen = _curves(fit).window(start, width)
        table.loc[name, "point_mass"] = seen.point_mass().mean()
        table.loc[name, "mean"] = start + width * seen.mean().mean()
        table.loc[name, "cost_ratio"] = fit.check().table["ratio"].iloc[0]
    for column in ("converged", "reprices"):
        table[column] = ranked[column].map({True: "yes", False: "NO"})
    table.loc["empirical", ["point_mass", "mean"]] = empirical.point_mass(), empirical.mean()
    if not unlimited:
        ends = f"from {start:.4g} capped at {empirical.stop:.4g}"
        return table, f"The mass and mean are on the curve's scale, for losses {ends}."
    # The curve's scale then has an arbitrary top, so the table is in money and has no total losses.
    span = claims.span[0]
    densities = claims.weight[~(claims.censored | claims.nil)].sum()
    table[["elpd_loo", "elpd_waic"]] -= densities * np.log(span)
    table["mean"] = claims.origin + span * table["mean"]
    low, high = (money(claims.origin + span * z) for z in (start, empirical.stop))
    note = f"The elpd and mean are in money, the mean for losses from {low} capped at {high}."
    return table.drop(columns="point_mass"), note


def print_ranking(table: pd.DataFrame, note: str) -> None:
    """Print what `tabulate` gives, and explain its columns."""
    styles: dict[str, Any] = dict.fromkeys(("weight", "cost_ratio"), "{:.2f}".format)
    styles |= {"point_mass": "{:.3g}".format, "mean": money}
    print(table.to_string(formatters=styles, float_format="{:,.1f}".format, na_rep=""))
    print(
        "\nelpd_diff is against the best model, and dse is its standard error. cost_ratio is\n"
        "the expected over the actual cost of the whole book; to reprice, its layers and sizes\n"
        f"of risk must be right too.\n{note}"
    )


def print_findings(fits: Mapping[str, Fit]) -> None:
    """Name the fits that have not converged, or have collapsed to a simpler family."""
    collapsed = defaultdict(list)
    for name, fit in fits.items():
        diagnosis = fit.diagnose()
        if diagnosis.collapsed_to:
            collapsed[diagnosis.collapsed_to].append(name)
        if problems := assessment_of(fit).problems:
            print(f"{name} has not converged. {problems[0]}")
    for simpler, names in collapsed.items():
        print(f"Collapsed to {simpler}, which fits as well: {', '.join(names)}.")
