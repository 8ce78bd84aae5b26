"""What a quote's report says, for an underwriter: from the premium back to the claims.

`report_of`, at the end, lists the sections in their order. The last three are an appendix of every
input, every row that was set aside, and every claim that was fitted.
"""

import datetime as dt
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import Note
from pymc_bernegger.data.claims import history_of
from pymc_bernegger.data.tables.columns import find_column
from pymc_bernegger.data.tables.names import named
from pymc_bernegger.data.tables.problems import Reason, SetAside
from pymc_bernegger.modelling.contracts.layer import Layer, clauses
from pymc_bernegger.quoting.pricing import MOST_ERROR, PricedSubmission, relative_errors
from pymc_bernegger.quoting.report import pictures
from pymc_bernegger.quoting.report.assumptions import ON_THE_FIRST_SCREEN
from pymc_bernegger.quoting.report.blocks import (
    Block,
    Entry,
    Exhibit,
    Remarks,
    Report,
    Section,
    Unit,
)
from pymc_bernegger.quoting.sensitivities import Sensitivity
from pymc_bernegger.quoting.submission.inputs import SubmissionInputs
from pymc_bernegger.quoting.submission.source import Place, as_toml, written
from pymc_bernegger.treaties.pricing.loadings import Loadings
from pymc_bernegger.treaties.pricing.rated import BENCHMARKS, benchmarks_of, premiums_of

_WHY = {
    Reason.TOTAL: "a total",
    Reason.CLUTTER: "a note or a heading",
    Reason.HIDDEN: "hidden",
    Reason.REPEAT: "a copy",
}
_DIGEST = 16  # hexadecimal digits of a file's SHA-256, which tell any two versions apart

type _Lines = Mapping[str, tuple[Iterable[Any], Unit]]
"""Some values and their unit, by the label of their row or column."""


def _in_money(title: str, priced: PricedSubmission) -> str:
    """Add the currency to a title, if the submission names one."""
    currency = priced.inputs.treaty.currency
    return f"{title} ({currency})" if currency else title


def _as_given(value: Any) -> Entry:
    """Show a value of the user's table: a date as a date, a whole number bare, and else text."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return Entry("")
    if isinstance(value, dt.date):
        return Entry(value, Unit.DATE)
    # A spreadsheet keeps fifteen digits, so a longer claim number must stay text.
    if is_real(value) and abs(value) < 1e15 and value == int(value):
        return Entry(int(value), Unit.YEAR)
    return Entry(str(value))


def _heading_of(layer: Layer) -> str:
    """Write a layer with its annual terms on a line of their own."""
    cover, *terms = clauses(layer)
    return f"{cover}\n{', '.join(terms)}" if terms else cover


def _headings_of(priced: PricedSubmission) -> list[str]:
    """Name the layers for the head of a table: by their covers, if that tells them apart."""
    layers = priced.inputs.layers
    covers = [clauses(layer)[0] for layer in layers]
    return covers if len(set(covers)) == len(layers) else list(map(_heading_of, layers))


def _by_layer(
    title: str, priced: PricedSubmission, lines: _Lines, strong: Collection[int] = ()
) -> Exhibit:
    """Make an exhibit with a column for each layer."""
    rows: list[list[Entry | str]] = [
        [label, *(Entry(x, unit) for x in values)] for label, (values, unit) in lines.items()
    ]
    return Exhibit(title, ["", *_headings_of(priced)], rows, strong)


def _by_row(
    title: str, corner: str, labels: Iterable[Any], columns: _Lines, *, whole: bool = True
) -> Exhibit:
    """Make an exhibit with a row for each label, from its columns."""
    entries = ([Entry(x, unit) for x in values] for values, unit in columns.values())
    return Exhibit(
        title,
        [corner, *columns],
        list(zip(map(_as_given, labels), *entries, strict=True)),
        whole=whole,
    )


def _bridge(priced: PricedSubmission, table: pd.DataFrame) -> list[Block]:
    """Show the steps from each layer's expected loss to its premium, and the terms that they use.

    In a workbook the steps after the loaded cost are live formulas.
    """
    loadings, layers, premiums = (
        priced.inputs.loadings,
        priced.inputs.layers,
        priced.inputs.premiums,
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
        Exhibit(
            _in_money("The steps", priced), ["", *_headings_of(priced)], rows, strong=[2, 4, 7]
        ),
        Exhibit("Terms", ["", "Value"], terms),
    ]


def _first_screen(
    priced: PricedSubmission, table: pd.DataFrame, notes: Sequence[Note], caveats: Sequence[Note]
) -> Section:
    rows: list[list[Entry | str]] = [
        [
            _heading_of(layer),
            Entry(row["premium"], Unit.MONEY, formula=f"{{premium{n}}}"),
            Entry(row["premium_on_line"], Unit.PERCENT, formula=f"{{on_line{n}}}"),
            *(Entry(row[f"expected_loss{end}"], Unit.MONEY) for end in ("", "_lower", "_upper")),
        ]
        for n, (layer, (_, row)) in enumerate(
            zip(priced.inputs.layers, table.iterrows(), strict=True)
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
    loadings = priced.inputs.loadings
    loaded = "It has no loadings." if loadings == Loadings() else f"It is loaded by {loadings}."
    box = Remarks("Before you rely on these figures", [note.text for note in caveats], warn=True)
    return Section(
        "The quote",
        "Quote",
        [
            Exhibit(_in_money("Premiums", priced), headings, rows, whole=True),
            *([box] if caveats else []),
            *(note.text for note in notes if note.code in ON_THE_FIRST_SCREEN),
            f"The premium is the initial one, before any reinstatement premiums. {loaded} Where a "
            "layer names no reinstatements or aggregate limit, they are free and unlimited. The "
            "interval says how well the expected loss is known from these data. One year's loss "
            "varies far more.",
        ],
    )


def _costs(priced: PricedSubmission, table: pd.DataFrame) -> Section:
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
            _by_layer(_in_money("A year's cost", priced), priced, lines, strong=[len(benchmarks)]),
            pictures.costs_by_layer(list(priced.inputs.layers), table, benchmarks),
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
    return _by_layer(_in_money("What next year may bring", priced), priced, lines)


def _counts_by_year(priced: PricedSubmission) -> Exhibit:
    experience, premiums = priced.inputs.experience, priced.inputs.premiums
    period, shares = priced.inputs.listing.period, experience.development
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
    return _by_row(
        _in_money("Premiums and numbers of claims", priced), "Year", period.years, columns
    )


def _years(priced: PricedSubmission, table: pd.DataFrame) -> Section:
    experience, layers = priced.inputs.experience, list(priced.inputs.layers)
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
        blocks.append(_by_row("Large claims by development year", "Year", triangle.index, ages))
    costs = {"as it stands": plain} | ({} if plain.equals(developed) else {"developed": developed})
    for state, cost in costs.items():
        columns = {
            name: (cost[x], Unit.MONEY) for name, x in zip(_headings_of(priced), cost, strict=True)
        }
        blocks.append(
            _by_row(
                _in_money(f"Each year's cost as if next year, {state}", priced),
                "Year",
                cost.index,
                columns,
            )
        )
    blocks.append(
        pictures.costs_by_year(
            layers[0], plain.iloc[:, 0], developed.iloc[:, 0], table["expected_loss"].iloc[0]
        )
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
            _by_row(
                _in_money("The cost of all the listed claims", priced), "Part", labels, columns
            ),
            pictures.against_claims(priced.fit),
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
    if not priced.inputs.market:
        remarks.append("The quote uses no market, so none can be left out.")
    return Section(
        "Sensitivities",
        "Sensitivities",
        [
            "Each line is the quote with one thing changed. The inflation is that of the claims "
            "alone.",
            _by_layer(_in_money("Premium", priced), priced, premiums, strong=[0]),
            _by_layer("Change in the premium", priced, changes),
            *remarks,
        ],
    )


def _settings(values: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """List every key of a submission with its value."""
    if place == ("layers",):
        yield from (
            ((*place, n), x["terms"] if isinstance(x, Mapping) else x) for n, x in enumerate(values)
        )
    elif isinstance(values, Mapping) and len(place) < 2:
        for key, value in values.items():
            yield from _settings(value, (*place, key))
    elif values is not None:
        yield place, values


def _shown(place: Place, value: Any, priced: PricedSubmission) -> str:
    if place in priced.files:
        path, digest = priced.files[place]
        return f"{path.name} (SHA-256 {digest[:_DIGEST]})"
    if place[-1] == "file":
        return "a table in memory"
    return (
        value
        if isinstance(value, str)
        else as_toml(value.to_dict() if hasattr(value, "to_dict") else value)
    )


def _inputs(priced: PricedSubmission) -> Section:
    inputs = priced.inputs
    settings = [
        [written(p), _shown(p, value, priced)] for p, value in _settings(inputs.submission.values)
    ]
    priors = [[name, str(prior)] for name, prior in priced.fit.model.priors.items()]
    blocks: list[Block] = [
        Exhibit("The submission's keys", ["Key", "Value"], settings, whole=True),
        Exhibit("The model's priors", ["Parameter", "Prior"], priors),
    ]
    if (profile := inputs.profile) is not None:
        columns = {
            "Sum insured of one risk": (profile.mpl, Unit.MONEY),
            "Premium": (profile.premium, Unit.MONEY),
            "Loss ratio": (profile.loss_ratio, Unit.PERCENT),
            "Deductible": (profile.deductible, Unit.MONEY),
            "Limit": (profile.limit, Unit.MONEY),
        }
        blocks.append(
            _by_row(
                _in_money("The profile, as used", priced),
                "Row",
                profile.frame.index,
                columns,
                whole=False,
            )
        )
        blocks += [f"A row's sum insured is {profile.sizes.basis}."] if profile.sizes else []
    return Section("Inputs", "Inputs", blocks)


def _rows_of(table: str, records: Iterable[SetAside]) -> Iterator[list[Entry | str]]:
    """List the rows of a table that were set aside, but for its titles, which are no news."""
    for each in records:
        if each.reason is not Reason.TITLE:
            why = _WHY.get(each.reason, each.reason.replace("_", " "))
            for row in each.rows:
                yield [table, _as_given(row), "", why]


def _set_aside(inputs: SubmissionInputs) -> Section:
    table, dropped, number = inputs.table, inputs.claims.dropped, inputs.table.keys.id
    rows = list(_rows_of("Claims", table.table.set_aside))
    rows += [["Claims", _as_given(row), "", "outside the period"] for row in table.outside]
    numbers = (
        find_column(dropped, number) if number and named(dropped, number) else [""] * len(dropped)
    )
    rows += [
        ["Claims", _as_given(row), _as_given(claim), reason]
        for row, claim, reason in zip(dropped.index, numbers, dropped["reason"], strict=True)
    ]
    if inputs.premiums:
        rows += _rows_of("Premium", inputs.premiums.set_aside)
        rows += [
            ["Premium", _as_given(x), "", "not in the past"] for x in inputs.premiums.later.index
        ]
    if inputs.profile is not None:
        rows += _rows_of("Profile", inputs.profile.set_aside)
    lead = "A row's number is its line in the file."
    if history_of(inputs.claims):
        lead += " A claim that has fallen below the threshold still counts in the development."
    exhibit = Exhibit("Rows that were not fitted", ["Table", "Row", "Claim", "Why"], rows)
    return Section(
        "Rows set aside",
        "Set aside",
        [lead, exhibit] if rows else ["No row of claims was set aside."],
    )


def _claims(priced: PricedSubmission) -> Section:
    claims, keys, listing = (
        priced.inputs.claims,
        priced.inputs.table.keys,
        priced.inputs.listing,
    )
    order = np.argsort(-claims.amount, kind="stable")
    figures = {
        "Year": (listing.period.years[listing.place], Unit.YEAR),
        "Amount": (claims.amount, Unit.MONEY),
        "Threshold": (claims.threshold, Unit.MONEY),
    }
    if claims.mpl is not None:
        figures["Sum insured"] = claims.mpl, Unit.MONEY
    if claims.count > len(claims):
        figures["Claims"] = claims.weight, Unit.NUMBER
    names = [name for name in (keys.id, keys.year) if name]
    given = [find_column(claims.data, name).to_numpy(object) for name in names]
    rows = [
        [
            _as_given(claims.index[row]),
            *(_as_given(column[row]) for column in given),
            *(Entry(values[row], unit) for values, unit in figures.values()),
        ]
        for row in order
    ]
    title = _in_money("In next year's money, from the largest down", priced)
    return Section(
        "The claims that were fitted", "Claims", [Exhibit(title, ["Row", *names, *figures], rows)]
    )


def report_of(
    priced: PricedSubmission,
    notes: Sequence[Note],
    caveats: Sequence[Note],
    sensitivities: Sequence[Sensitivity],
) -> Report:
    """Lay out the whole report."""
    inputs, table = priced.inputs, priced.rated.summary()
    treaty = inputs.treaty
    steps = Section(
        "From the expected loss to the premium",
        "Premium",
        [*_bridge(priced, table), _next_year(priced, table)],
    )
    sections = [
        _first_screen(priced, table, notes, caveats),
        _costs(priced, table),
        steps,
        _years(priced, table),
        _fit(priced),
        _sensitivities(priced, table, sensitivities),
        Section(
            "Assumptions",
            "Assumptions",
            [Remarks("Every note on this quote", [x.text for x in notes])],
        ),
        _inputs(priced),
        _set_aside(inputs),
        _claims(priced),
    ]
    subtitle = (
        f"Excess of loss from {treaty.inception.day} {treaty.inception:%B %Y}, on "
        f"{treaty.basis.replace('_', ' ')}. Priced by pymc-bernegger {version('pymc-bernegger')} "
        f"with the seed {treaty.seed}."
    )
    return Report(inputs.submission.name, subtitle, sections)
