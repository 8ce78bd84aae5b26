"""``bernegger compare``: fit several families to claims, rank them, and price with the best.

The paper ranks its families by AIC; this ranks their posteriors by LOO, and then asks whether they
give back what the claims cost. With no file and no --dataset it uses simulated claims that stand
in for the paper's private ones.
"""

import io
from argparse import Namespace
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_bernegger._base.display import money, printable
from pymc_bernegger._base.files import ResultsFolder, Sources
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.claims.empirical import product_limit
from pymc_bernegger.modelling.comparison.batch import fit_families
from pymc_bernegger.modelling.comparison.ranking import compare
from pymc_bernegger.modelling.contracts.cover import Cover
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.diagnostics import problems_of
from pymc_bernegger.modelling.fit import Fit, contents_of, posterior_of
from pymc_bernegger.modelling.risks.extrapolation import check_layer
from pymc_bernegger.plots import plot_check, plot_density
from pymc_bernegger.quoting.cli.compare_inputs import (
    claims_of,
    experience_of,
    market_of,
    paths_read,
    treaty_of,
)
from pymc_bernegger.quoting.cli.output import as_csv
from pymc_bernegger.treaties.experience.experience import Experience
from pymc_bernegger.treaties.experience.frequency import Frequency
from pymc_bernegger.treaties.pricing.annual_rating import rate_annual
from pymc_bernegger.treaties.pricing.rated import text_of
from pymc_bernegger.treaties.pricing.years import counting_layer

# A fit may bend with the size of the risk. So many sizes and draws give its mean to three digits.
_SIZES, _DRAWS = 40, 200
_MODELS_PLOTTED = 3  # in the check's figure, which more would crowd
_RESULTS = ("ranking.csv", "compare_families.png", "check.csv", "check.png", "prices.csv")
_BY_YEAR = "burning_cost.csv"


def _curves(fit: Fit) -> Curve:
    """Give the curves of evenly spread sizes of risk."""
    claims, shares = fit.claims, (np.arange(_SIZES) + 0.5) / _SIZES
    if claims.mpl is None or np.ptp(claims.mpl) == 0:
        return fit.curve
    sizes = np.quantile(claims.mpl, shares, weights=claims.weight, method="inverted_cdf")
    return fit.curve_for({"mpl": sizes}, draws=_DRAWS)


def _ranking(fits: Mapping[str, Fit], claims: Claims, *, force: bool) -> tuple[pd.DataFrame, str]:
    """Rank the fits, with their mass and mean over the range that the claims cover; and a note."""
    # A fit that has not converged is ranked only for want of any other.
    force = force and not any(posterior_of(fit).converged for fit in fits.values())
    ranked = compare(fits, force=force)
    table = ranked[["elpd", "elpd_diff", "dse"]].rename(columns={"elpd": "elpd_loo"})
    table["elpd_waic"] = compare(fits, "waic", force=force)["elpd"]
    table["weight"] = ranked["weight"]
    for name, flag in ranked["diag_elpd"].items():
        if flag:
            print(f"{name}: its elpd may be too high, since some claims sway the fit ({flag}).")
    unlimited = claims.unlimited.any()
    empirical = product_limit(claims, None, claims.z.max() if unlimited else None, longest=True)
    if not empirical.closed:  # no cover reaches the top of the curve
        empirical = product_limit(claims, None, empirical.stop, longest=True)
    if empirical.warning:
        empirical.warning.warn()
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


def _print_ranking(table: pd.DataFrame, note: str) -> None:
    """Print what `_ranking` gives, and explain its columns."""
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
        if problems := problems_of(contents_of(fit)):
            print(f"{name} has not converged. {problems[0]}")
    for simpler, names in collapsed.items():
        print(f"Collapsed to {simpler}, which fits as well: {', '.join(names)}.")


@dataclass(frozen=True)
class _Results:
    """Where the results go, with a title for the figures and a decimal mark for the tables."""

    folder: ResultsFolder
    sources: Sources
    title: str
    decimal: str

    def keep(self, table: pd.DataFrame, name: str) -> None:
        self._write(name, as_csv(table, self.decimal))

    def keep_figure(self, ax: Axes, name: str) -> None:
        ax.set_title(self.title, parse_math=False)
        ax.figure.savefig(picture := io.BytesIO(), format="png", dpi=150)  # type: ignore[union-attr]
        self._write(name, picture.getvalue())

    def _write(self, name: str, content: bytes) -> None:
        (path,) = self.folder.write({name: content}, self.sources)
        print(printable(f"Saved {path}"))


def _working_layer(claims: Claims) -> Layer:
    """Choose a layer that the claims show well: from their 90% to their 99% quantile."""
    shares = [0.9, 0.99]
    ends = np.quantile(claims.amount, shares, weights=claims.weight, method="inverted_cdf")
    low, high = (float(f"{end:.2g}") for end in ends)
    least, high = claims.threshold.min(), min(high, claims.limit.max())
    high = high if high > least else claims.origin + claims.span.max()
    low = low if least <= low < high else (least + high) / 2
    return Layer(low, float(f"{high - low:.12g}"))


def _price(
    fit: Fit, layers: Sequence[Layer], frequency: Frequency | Experience, args: Namespace
) -> pd.DataFrame:
    """Print a year's prices, and put them beside a burning cost."""
    claims = fit.claims
    rated = rate_annual(frequency, layers, fit, extrapolate=args.extrapolate, force=args.force)
    frequency = frequency.frequency if isinstance(frequency, Experience) else frequency
    table = rated.summary().assign(frequency=frequency.mean)
    if isinstance(frequency.above, float):
        print(text_of(rated))
        return table
    # With no years, the burning cost is that of as many claims as the frequency counts.
    paid = [np.clip(claims.amount - x.attachment, 0, x.limit) @ claims.weight for x in layers]
    table["burning_cost"] = np.array(paid) * frequency.mean / claims.count
    burnt = "; ".join(map(money, table["burning_cost"]))
    basis = "any annual terms"
    if claims.open.any():
        basis += " and with open claims as they stand"
    print(text_of(rated), f"The burning cost of as many claims, before {basis}: {burnt}.", sep="\n")
    return table


def _check_request(
    args: Namespace, claims: Claims, layers: Sequence[Layer], frequency: Frequency
) -> None:
    """Refuse what would fail only after the fitting."""
    columns = [] if claims.data is None else list(claims.data.columns)
    if unknown := [name for name in args.by or [] if name not in columns]:
        raise InputError("by", f"--by {unknown[0]!r} is not among the claims' columns: {columns}.")
    cover = Cover.of(claims)
    for layer in layers:
        check_layer(claims, cover, layer, extrapolate=args.extrapolate)
    if isinstance(frequency.above, float):
        counted = counting_layer(cover, frequency.above)
        check_layer(claims, cover, counted, extrapolate=args.extrapolate, subject="--above")


def _choose(fits: Mapping[str, Fit], ranked: pd.DataFrame, has_market: bool) -> tuple[str, str]:
    """Name the fit to price from, and say why it is that one."""
    if centred := [
        name for name, fit in fits.items() if has_market and fit.model.family.takes_market
    ]:
        return centred[0], "which is centred on the market"
    if sound := next((name for name in ranked.index if posterior_of(fits[name]).is_sound), None):
        return sound, "the best model that converged and reprices"
    return ranked.index[0], "the best model by LOO; none both converged and reprices"


def run(args: Namespace) -> None:
    """Run the comparison that some parsed flags describe."""
    if args.seed < 0:
        raise InputError("seed", f"--seed must not be negative, but is {args.seed}.")
    layers, stated = treaty_of(args)
    claims, title = claims_of(args)
    _check_request(args, claims, layers, stated)
    market = market_of(args) if args.market else None
    experience = experience_of(args, claims, market) if args.year else None
    folder = ResultsFolder(args.output, paths_read(args), args.overwrite)
    sources = ["compare", args.path] if args.path else ["compare"]
    folder.check([*_RESULTS, _BY_YEAR] if args.year else _RESULTS, sources)
    results = _Results(folder, sources, title, getattr(args, "decimal", "."))
    print(title, claims, sep="\n", end="\n\n")
    if has_nil := claims.nil.any():
        print("Some claims are nil, so every model has a mass at 0.\n")

    options = {} if args.draws is None else {"draws": args.draws}
    fits = fit_families(
        claims,
        args.families,
        random_seed=args.seed,
        zero_inflated=has_nil,
        market=market,
        **options,
    )
    table, note = _ranking(fits, claims, force=args.force)
    _print_ranking(table, note)
    ranked = table.drop(index="empirical")
    best_first = {name: fits[name] for name in ranked.index}
    print_findings(best_first)
    # An earlier run's prices must not be taken for those of this ranking.
    folder.discard([*_RESULTS, _BY_YEAR], sources)
    results.keep(table.rename_axis("model"), "ranking.csv")
    results.keep_figure(plot_density(best_first), "compare_families.png")

    chosen, why = _choose(fits, ranked, market is not None)
    check = fits[chosen].check(by=args.by)
    print(f"\nThe check of {chosen}, {why}:", check, sep="\n")
    results.keep(pd.concat({chosen: check.table}, names=["model"]), "check.csv")
    shown = list(dict.fromkeys([chosen, *ranked.index]))[:_MODELS_PLOTTED]
    results.keep_figure(plot_check({name: fits[name] for name in shown}, by=args.by), "check.png")

    asked_for_prices = layers or args.frequency is not None or experience or args.force
    if not (asked_for_prices or posterior_of(fits[chosen]).is_sound):
        print(
            f"\nNo layer is priced, since {chosen} is unsound. To price one anyway, pass --force."
        )
        return
    layers = layers or [_working_layer(claims)]
    if experience:
        print("\nThe listing by year:", experience, sep="\n")
        results.keep(experience.burning_cost(layers), _BY_YEAR)
        print(f"\nPrices from {chosen}:")
    else:
        hint = " (set your own with --frequency or --year)" if args.frequency is None else ""
        print(f"\nPrices from {chosen}, for {stated}{hint}:")
    prices = _price(fits[chosen], layers, experience or stated, args)
    results.keep(pd.concat({chosen: prices}, names=["model"]), "prices.csv")
