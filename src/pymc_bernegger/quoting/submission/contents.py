"""What a quote's report says, for an underwriter: from the premium back to the claims."""

from collections.abc import Sequence
from importlib.metadata import version

import numpy as np
import pandas as pd

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import Note
from pymc_bernegger.quoting.report.content import (
    Block,
    Entry,
    Exhibit,
    Remarks,
    Report,
    Section,
    Unit,
)
from pymc_bernegger.quoting.submission import appendix, figures
from pymc_bernegger.quoting.submission.assumptions import ON_THE_FIRST_SCREEN
from pymc_bernegger.quoting.submission.bridge import bridge
from pymc_bernegger.quoting.submission.exhibits import (
    by_layer,
    heading_of,
    headings_of,
    in_money,
    of_frame,
)
from pymc_bernegger.quoting.submission.pricing import MOST_ERROR, Priced, relative_errors
from pymc_bernegger.quoting.submission.sensitivities import Sensitivity
from pymc_bernegger.treaties.experience.core import listing_of
from pymc_bernegger.treaties.pricing.loadings import Loadings
from pymc_bernegger.treaties.pricing.rated import BENCHMARKS, benchmarks_of


def _first_screen(
    priced: Priced, table: pd.DataFrame, notes: Sequence[Note], caveats: Sequence[Note]
) -> Section:
    rows: list[list[Entry | str]] = [
        [
            heading_of(layer),
            Entry(row["premium"], Unit.MONEY, formula=f"{{premium{n}}}"),
            Entry(row["premium_on_line"], Unit.PERCENT, formula=f"{{on_line{n}}}"),
            *(Entry(row[f"expected_loss{end}"], Unit.MONEY) for end in ("", "_lower", "_upper")),
        ]
        for n, (layer, (_, row)) in enumerate(
            zip(priced.dossier.layers, table.iterrows(), strict=True)
        )
    ]
    headings = [
        "Layer",
        "Premium",
        "Rate on line",
        "Expected loss",
        "90% interval, from",
        "90% interval, to",
    ]
    if (errors := relative_errors(priced.rated)).max() >= MOST_ERROR:
        headings.append("Monte Carlo error of the premium")
        rows = [[*row, Entry(x, Unit.PERCENT)] for row, x in zip(rows, errors, strict=True)]
    loadings = priced.dossier.loadings
    loaded = "It has no loadings." if loadings == Loadings() else f"It is loaded by {loadings}."
    box = Remarks("Before you rely on these figures", [note.text for note in caveats], warn=True)
    return Section(
        "The quote",
        "Quote",
        [
            Exhibit(in_money("Premiums", priced), headings, rows, whole=True),
            *([box] if caveats else []),
            *(note.text for note in notes if note.code in ON_THE_FIRST_SCREEN),
            f"The premium is the initial one, before any reinstatement premiums. {loaded} Where a "
            "layer names no reinstatements or aggregate limit, they are free and unlimited. The "
            "interval says how well the expected loss is known from these data. One year's loss "
            "varies far more.",
        ],
    )


def _views(priced: Priced, table: pd.DataFrame) -> Section:
    benchmarks = {name: BENCHMARKS[name] for name in benchmarks_of(table)}
    lines = {
        **{label: (table[name], Unit.MONEY) for name, label in benchmarks.items()},
        "Expected loss": (table["expected_loss"], Unit.MONEY),
        "90% interval, from": (table["expected_loss_lower"], Unit.MONEY),
        "90% interval, to": (table["expected_loss_upper"], Unit.MONEY),
    }
    market, blend = "", ""
    if "market_loss" in table:
        market = " The market's figure is what its curve gives, without this book's sizes of claim."
        blend = "blends this book's claims with the market's curve, and "
    return Section(
        "Burning cost, market and expected loss",
        "Costs",
        [
            "The burning cost is what the past years would have cost, in next year's money and "
            f"at its premium.{market} The expected loss comes from the fitted curve, which "
            f"{blend}also prices the losses that have not happened yet. All are after the annual "
            "terms.",
            by_layer(in_money("A year's cost", priced), priced, lines, strong=[len(benchmarks)]),
            figures.views(list(priced.dossier.layers), table, benchmarks),
        ],
    )


def _next_year(priced: Priced, table: pd.DataFrame) -> Exhibit:
    quantiles = priced.rated["loss_quantile"].transpose("quantile", "layer").to_pandas()
    lines = {
        "Claims that reach the layer": (table["claim_count"], Unit.NUMBER),
        "Chance of any payment": (table["prob_attach"], Unit.PERCENT),
        "Chance of using up the annual limit": (table["prob_exhaust"], Unit.PERCENT),
        "Standard deviation": (table["std"], Unit.MONEY),
        **{
            f"Loss reached in 1 year of {1 / (1 - p):.0f}": (row, Unit.MONEY)
            for p, row in quantiles.iterrows()
        },
    }
    return by_layer(in_money("What next year may bring", priced), priced, lines)


def _counts_by_year(priced: Priced) -> Exhibit:
    experience, premiums = priced.experience, priced.dossier.premiums
    period, shares = listing_of(experience).period, experience.development
    columns = {}
    if premiums:
        columns["Premium as given"] = premiums.given[period.years], Unit.MONEY
        columns["Premium on level"] = period.exposure, Unit.MONEY
    columns["Large claims so far"] = shares["claims"], Unit.NUMBER
    columns["Share reported"] = shares["reported"], Unit.PERCENT
    if (shares["lower"] < shares["upper"]).any():
        columns["90% interval, from"] = shares["lower"], Unit.PERCENT
        columns["90% interval, to"] = shares["upper"], Unit.PERCENT
    columns["Claims as if next year"] = (
        shares["claims"] / shares["reported"] / period.volume,
        Unit.NUMBER,
    )
    return of_frame(
        in_money("Premiums and numbers of claims", priced), "Year", period.years, columns
    )


def _years(priced: Priced, table: pd.DataFrame) -> Section:
    experience, layers = priced.experience, list(priced.dossier.layers)
    plain, developed = (experience.burning_cost(layers, developed=each) for each in (False, True))
    frequency = experience.frequency
    blocks: list[Block] = [
        f"A large claim is one above {money(float(frequency.above or 0))} in next year's money, "
        "which every year's listing reaches down to. Next year is expected to have "
        f"{frequency.mean:.3g} of them, give or take {frequency.standard_error:.2g}. A year's "
        "share reported is its large claims so far over those that it will end with.",
        _counts_by_year(priced),
    ]
    if len((triangle := experience.development.filter(like="age ")).columns):
        ages = {
            name.removeprefix("age "): (column, Unit.NUMBER) for name, column in triangle.items()
        }
        blocks.append(of_frame("Large claims by development year", "Year", triangle.index, ages))
    costs = {"as it stands": plain} | ({} if plain.equals(developed) else {"developed": developed})
    for state, cost in costs.items():
        columns = {
            name: (cost[x], Unit.MONEY) for name, x in zip(headings_of(priced), cost, strict=True)
        }
        blocks.append(
            of_frame(
                in_money(f"Each year's cost as if next year, {state}", priced),
                "Year",
                cost.index,
                columns,
            )
        )
    blocks.append(
        figures.years(
            layers[0], plain.iloc[:, 0], developed.iloc[:, 0], table["expected_loss"].iloc[0]
        )
    )
    return Section("The years", "Years", blocks)


def _fit(priced: Priced) -> Section:
    check = priced.fit.check()
    cells = check.table
    verdicts = np.select([cells["flagged"], cells["untested"]], ["too far apart", "untested"], "")
    columns = {
        "Claims": (cells["claims"], Unit.NUMBER),
        "Actual": (cells["actual"], Unit.MONEY),
        "Expected": (cells["expected"], Unit.MONEY),
        "90% range, from": (cells["lower"], Unit.MONEY),
        "90% range, to": (cells["upper"], Unit.MONEY),
        "Expected / actual": (cells["ratio"].replace(np.inf, np.nan), Unit.RATIO),
        **({"Verdict": (verdicts, Unit.TEXT)} if any(verdicts) else {}),
    }
    outcome = (
        "It does, within what chance explains."
        if check.ok
        else "It does not, where the table says so."
    )
    labels = [label[0].upper() + label[1:] for label in cells.index]
    return Section(
        "The fit against the claims",
        "Fit",
        [
            "A curve should give back what its own claims cost, in all and in each band of size. "
            f"{outcome}",
            of_frame(
                in_money("The cost of all the listed claims", priced), "Part", labels, columns
            ),
            figures.against_claims(priced.fit),
        ],
    )


def _sensitivities(priced: Priced, table: pd.DataFrame, found: Sequence[Sensitivity]) -> Section:
    quoted = table["premium"].to_numpy()
    premiums = {
        "As quoted": (quoted, Unit.MONEY),
        **{x.change: (x.premium, Unit.MONEY) for x in found},
    }
    base = np.where((quoted > 0) & (quoted < np.inf), quoted, np.nan)
    changes = {x.change: (x.premium / base - 1, Unit.CHANGE) for x in found}
    remarks = [f"{x.change}: {' '.join(x.remarks)}" for x in found if x.remarks]
    if not priced.dossier.market:
        remarks.append("The quote uses no market, so none can be left out.")
    return Section(
        "Sensitivities",
        "Sensitivities",
        [
            "Each line is the quote with one thing changed. The inflation is that of the claims "
            "alone.",
            by_layer(in_money("Premium", priced), priced, premiums, strong=[0]),
            by_layer("Change in the premium", priced, changes),
            *remarks,
        ],
    )


def report_of(
    priced: Priced,
    notes: Sequence[Note],
    caveats: Sequence[Note],
    sensitivities: Sequence[Sensitivity],
) -> Report:
    """Lay out the whole report."""
    dossier, table = priced.dossier, priced.rated.summary()
    treaty = dossier.treaty
    steps = Section(
        "From the expected loss to the premium",
        "Premium",
        [*bridge(priced, table), _next_year(priced, table)],
    )
    sections = [
        _first_screen(priced, table, notes, caveats),
        _views(priced, table),
        steps,
        _years(priced, table),
        _fit(priced),
        _sensitivities(priced, table, sensitivities),
        Section(
            "Assumptions",
            "Assumptions",
            [Remarks("Every note on this quote", [x.text for x in notes])],
        ),
        *appendix.sections(priced),
    ]
    subtitle = (
        f"Excess of loss from {treaty.inception.day} {treaty.inception:%B %Y}, on "
        f"{treaty.basis.replace('_', ' ')}. Priced by pymc-bernegger {version('pymc-bernegger')} "
        f"with the seed {treaty.seed}."
    )
    return Report(dossier.submission.name, subtitle, sections)
