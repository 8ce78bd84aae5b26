"""What a quote's report says, for an underwriter: from the premium back to the claims."""

from collections.abc import Sequence
from importlib.metadata import version

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import Note, collected
from pymc_bernegger.modelling.fit import Fit
from pymc_bernegger.modelling.risks.layer import Layer, clauses
from pymc_bernegger.plots import plot_survival, style
from pymc_bernegger.quoting.report import appendix
from pymc_bernegger.quoting.report.content import (
    Block,
    Entry,
    Exhibit,
    Picture,
    Remarks,
    Report,
    Section,
    Unit,
)
from pymc_bernegger.quoting.report.exhibits import (
    by_layer,
    heading_of,
    headings_of,
    in_money,
    of_frame,
)
from pymc_bernegger.quoting.submission.assumptions import ON_THE_FIRST_SCREEN
from pymc_bernegger.quoting.submission.pricing import MOST_ERROR, PricedSubmission, relative_errors
from pymc_bernegger.quoting.submission.sensitivities import Sensitivity
from pymc_bernegger.treaties.experience.experience import listing_of
from pymc_bernegger.treaties.pricing.loadings import Loadings
from pymc_bernegger.treaties.pricing.rated import BENCHMARKS, benchmarks_of, premiums_of

# The pictures of a quote. They hold none of the user's text, and leave pyplot alone.

_WIDTH = 7.5  # inches, at which the text is the size of the page's
_MOST_PANELS = 6  # more layers than this are left to the tables
_LIGHT = "0.8"


def _figure(height: float, left: float, top: float, bottom: float) -> Figure:
    """Make a figure with margins in inches. A layout engine would double the time of drawing it."""
    figure = Figure(figsize=(_WIDTH, height))
    figure.subplots_adjust(left / _WIDTH, bottom / height, 0.97, 1 - top / height)
    return figure


def views(layers: list[Layer], table: pd.DataFrame, benchmarks: dict[str, str]) -> Picture:
    """Draw each layer's costs side by side, on a scale of its own."""
    shown, names = layers[:_MOST_PANELS], [*benchmarks.values(), "Expected loss"]
    bars, gap = 0.22 * len(names), 0.65  # inches
    figure = _figure(len(shown) * (bars + gap), 1.85, gap / 2, gap / 2)
    figure.subplots_adjust(hspace=gap / bars)
    for ax, layer in zip(figure.subplots(len(shown), squeeze=False).flat, shown, strict=True):
        row = table.loc[str(layer)].replace(np.inf, np.nan)
        costs = row[[*benchmarks, "expected_loss"]]
        ax.barh(names, costs, color=[*[_LIGHT] * len(benchmarks), "#7FB8D8"])
        ax.hlines(len(benchmarks), row["expected_loss_lower"], row["expected_loss_upper"], "black")
        ax.set_title(clauses(layer)[0], loc="left", fontsize="medium", fontweight="bold")
        ax.set(xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        style.ticks(style.prepare(ax).xaxis, style.money)
    return Picture(
        figure,
        "A year's cost to each layer. The black line is the 90% interval of the expected loss.",
    )


def years(layer: Layer, plain: pd.Series, developed: pd.Series, expected_loss: float) -> Picture:
    """Draw what each year would have cost one layer."""
    figure = _figure(2.6, 0.9, 0.4, 0.3)
    ax = style.prepare(figure.subplots())
    ax.bar(plain.index, plain, color=_LIGHT, label="As it stands")
    if not np.allclose(plain, developed, equal_nan=True):
        ax.plot(
            developed.index,
            developed,
            "_",
            color="black",
            markersize=14,
            markeredgewidth=2,
            label="Developed",
        )
    if np.isfinite(expected_loss):
        ax.axhline(expected_loss, color=style.BLUE, linestyle="--", label="Expected loss")
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(12, integer=True))
    style.ticks(ax.yaxis, style.money)
    figure.legend(loc="upper right", ncols=3, frameon=False)
    return Picture(figure, f"What each year would have cost {layer}, had it been next year.")


def against_claims(fit: Fit) -> Picture:
    """Draw the fitted curve against the claims."""
    figure = _figure(3.8, 0.9, 0.15, 0.55)
    with collected():  # a thin start of the claims' own curve is plain to see, and no news
        log = True if fit.claims.threshold.all() else None
        ax = plot_survival({"Fitted curve": fit}, log=log, ax=figure.subplots())
    ax.set_ylabel("Share of claims that are larger")
    return Picture(
        figure,
        "The share of claims that exceed each loss. The black steps are the claims, in next "
        "year's money, and should stay near the fitted curve.",
    )


# The steps from a layer's expected loss to its premium. In a workbook the last are live.


def bridge(priced: PricedSubmission, table: pd.DataFrame) -> list[Block]:
    """Give the exhibits of the loadings and of the steps."""
    loadings, layers, premiums = (
        priced.dossier.loadings,
        priced.dossier.layers,
        priced.dossier.premiums,
    )
    steps = [premiums_of(priced.rated)[str(layer)] for layer in layers]
    pure, loaded, quoted, multiple = np.transpose(
        [(s.pure, s.loaded, s.quoted, s.expected_multiple) for s in steps]
    )
    loss, limit = table["expected_loss"].to_numpy(), np.array([layer.limit for layer in layers])

    def line(
        label: str, values: np.ndarray, unit: Unit = Unit.MONEY, name: str = "", formula: str = ""
    ) -> list[Entry | str]:
        """Make a row. In its name and its formula, # stands for the layer's number."""
        return [
            label,
            *(
                Entry(x, unit, name and f"{name}{n}", formula.replace("#", str(n)))
                for n, x in enumerate(values)
            ),
        ]

    with np.errstate(invalid="ignore", divide="ignore"):  # a loss may be nil or infinite
        rows = [
            line("Expected loss", loss, name="loss"),
            line("Met by reinstatement premiums", pure * (1 - multiple)),
            line("Pure premium", pure),
            line("Charge for risk", loaded - pure),
            line("Loaded cost", loaded, name="cost"),
            line("Brokerage", quoted * loadings.brokerage, formula="{premium#}*{brokerage}"),
            line("Expenses", quoted * loadings.expenses, formula="{premium#}*{expenses}"),
            line("Premium", quoted, name="premium", formula="{cost#}/(1-{brokerage}-{expenses})"),
            line("Limit", limit, name="limit"),
            line(
                "Rate on line",
                table["premium_on_line"],
                Unit.PERCENT,
                "on_line",
                "{premium#}/{limit#}",
            ),
            line("Expected premium over the initial one", multiple, Unit.RATIO, "multiple"),
            line(
                "Expected loss ratio",
                loss / quoted / multiple,
                Unit.PERCENT,
                formula="{loss#}/{premium#}/{multiple#}",
            ),
        ]
        explained = (
            "Any charge for risk is on next year's result, with the uncertainty about the price."
        )
        if loadings.sd:
            deviation = (loaded - pure) * multiple / loadings.sd
            rows.append(line("Standard deviation, net of reinstatement premiums", deviation))
            explained += (
                f" It is {100 * loadings.sd:g}% of the standard deviation net of reinstatement "
                "premiums, divided by the expected premium over the initial one, since those "
                "premiums carry the charge too."
            )
    terms: list[list[Entry | str]] = [
        [name.capitalize(), Entry(getattr(loadings, name), Unit.PERCENT, name, is_input=True)]
        for name in ("brokerage", "expenses")
    ]
    if premiums:
        terms.append(
            ["The cedant's premium next year", Entry(premiums.future, Unit.MONEY, "future")]
        )
        rows.append(
            line(
                "Rate on the cedant's premium",
                quoted / premiums.future,
                Unit.PERCENT,
                formula="{premium#}/{future}",
            )
        )
    return [
        "The pure premium, with the reinstatement premiums that it brings, pays the expected "
        f"loss. {explained} Brokerage and expenses are shares of all premium, and can be changed "
        "in the workbook.",
        Exhibit(in_money("The steps", priced), ["", *headings_of(priced)], rows, strong=[2, 4, 7]),
        Exhibit("Terms", ["", "Value"], terms),
    ]


def _first_screen(
    priced: PricedSubmission, table: pd.DataFrame, notes: Sequence[Note], caveats: Sequence[Note]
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


def _views(priced: PricedSubmission, table: pd.DataFrame) -> Section:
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
            views(list(priced.dossier.layers), table, benchmarks),
        ],
    )


def _next_year(priced: PricedSubmission, table: pd.DataFrame) -> Exhibit:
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


def _counts_by_year(priced: PricedSubmission) -> Exhibit:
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


def _years(priced: PricedSubmission, table: pd.DataFrame) -> Section:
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
        years(layers[0], plain.iloc[:, 0], developed.iloc[:, 0], table["expected_loss"].iloc[0])
    )
    return Section("The years", "Years", blocks)


def _fit(priced: PricedSubmission) -> Section:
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
            against_claims(priced.fit),
        ],
    )


def _sensitivities(
    priced: PricedSubmission, table: pd.DataFrame, found: Sequence[Sensitivity]
) -> Section:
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
    priced: PricedSubmission,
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
