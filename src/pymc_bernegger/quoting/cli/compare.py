"""Fit several families to one set of claims, rank them, check the best, and price layers with it.

The paper ranks its families by AIC; this ranks their posteriors by LOO, and then asks whether they
give back what the claims cost. With no file and no --dataset it uses simulated claims that stand
in for the paper's private ones.
"""

import io
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_bernegger._base.display import money, printable
from pymc_bernegger._base.files import ResultsFolder, Sources
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.book.cover import Cover
from pymc_bernegger.modelling.book.extrapolation import check_layer
from pymc_bernegger.modelling.book.layer import Layer
from pymc_bernegger.modelling.book.source import is_sound
from pymc_bernegger.modelling.fit import Fit
from pymc_bernegger.modelling.study.batch import fit_families
from pymc_bernegger.plots import plot_check, plot_density
from pymc_bernegger.quoting.cli import ranking
from pymc_bernegger.quoting.cli.compare_flags import (
    claims_of,
    experience_of,
    market_of,
    paths_read,
    treaty_of,
)
from pymc_bernegger.quoting.cli.reporting import as_csv
from pymc_bernegger.treaties.experience import Experience
from pymc_bernegger.treaties.experience.frequency import Frequency
from pymc_bernegger.treaties.pricing.treaty import rate_annual
from pymc_bernegger.treaties.pricing.years import counting_layer

_MODELS_PLOTTED = 3  # in the check's figure, which more would crowd
_RESULTS = ("ranking.csv", "compare_families.png", "check.csv", "check.png", "prices.csv")
_BY_YEAR = "burning_cost.csv"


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
    """Print a year's prices, and tabulate them beside a burning cost."""
    claims = fit.claims
    rated = rate_annual(frequency, layers, fit, extrapolate=args.extrapolate, force=args.force)
    frequency = frequency.frequency if isinstance(frequency, Experience) else frequency
    table = rated.summary().assign(frequency=frequency.mean)
    if isinstance(frequency.above, float):
        print(rated)
        return table
    # With no years, the burning cost is that of as many claims as the frequency counts.
    paid = [np.clip(claims.amount - x.attachment, 0, x.limit) @ claims.weight for x in layers]
    table["burning_cost"] = np.array(paid) * frequency.mean / claims.count
    burnt = "; ".join(map(money, table["burning_cost"]))
    basis = "any annual terms" + (
        " and with open claims as they stand" if claims.open.any() else ""
    )
    print(rated, f"The burning cost of as many claims, before {basis}: {burnt}.", sep="\n")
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
    if sound := next((name for name in ranked.index if is_sound(fits[name])), None):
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
    table, note = ranking.tabulate(fits, claims, force=args.force)
    ranking.print_ranking(table, note)
    ranked = table.drop(index="empirical")
    best_first = {name: fits[name] for name in ranked.index}
    ranking.print_findings(best_first)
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
    if not (asked_for_prices or is_sound(fits[chosen])):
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
