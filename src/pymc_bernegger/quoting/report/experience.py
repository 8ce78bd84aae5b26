"""The sections on the cedant's experience: the number of its claims, and their sizes."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from pymc_bernegger._base.display import money
from pymc_bernegger.modelling.fit import Fit
from pymc_bernegger.plots.curves import draw_survival
from pymc_bernegger.quoting.pricing import PricedSubmission, PricedWithClaims
from pymc_bernegger.quoting.report.blocks import Block, Entry, Exhibit, Picture, Section, Unit
from pymc_bernegger.quoting.report.exhibits import (
    by_row,
    ends,
    estimates,
    exact,
    headings_of,
    in_money,
)
from pymc_bernegger.treaties.experience.period import Period

# In inches. At this width the picture's text is the size of the page's.
_WIDTH, _HEIGHT = 7.5, 3.8


def _premiums(priced: PricedSubmission, period: Period) -> dict[str, list[Entry]]:
    if (premiums := priced.inputs.premiums) is None:
        return {}
    return {
        "Premium as given": exact(premiums.given[period.years]),
        "Premium on level": exact(period.exposure),
    }


def _counts_by_year(priced: PricedWithClaims) -> Exhibit:
    period, shares = priced.inputs.listing.period, priced.inputs.experience.development
    columns = _premiums(priced, period)
    columns["Large claims so far"] = exact(shares["claims"], Unit.NUMBER)
    columns["Share reported"] = exact(shares["reported"], Unit.PERCENT)
    if (shares["lower"] < shares["upper"]).any():
        columns["90% interval, from"] = exact(shares["lower"], Unit.PERCENT)
        columns["90% interval, to"] = exact(shares["upper"], Unit.PERCENT)
    as_if = shares["claims"] / shares["reported"] / period.volume
    columns["Claims as if next year"] = exact(as_if, Unit.NUMBER)
    title = in_money("Premiums and numbers of claims", priced)
    return by_row(title, "Year", period.years, columns.items())


def years(priced: PricedWithClaims) -> Section:
    """Show how many claims each year has had, and what is still to come."""
    experience, by_year = priced.inputs.experience, priced.as_if.by_year.values()
    frequency = experience.frequency
    blocks: list[Block] = [
        f"A large claim is one above {money(float(frequency.above or 0))} in next year's money, "
        "which every year's listing reaches down to. Next year is expected to have "
        f"{frequency.mean:.3g} of them, give or take {frequency.standard_error:.2g}. A year's "
        "share reported is its large claims so far over those that it will end with.",
        _counts_by_year(priced),
    ]
    if len((triangle := experience.development.filter(like="age ")).columns):
        ages = ((age.removeprefix("age "), exact(x, Unit.NUMBER)) for age, x in triangle.items())
        blocks.append(by_row("Large claims by development year", "Year", triangle.index, ages))
    if not all(x["cost"].equals(x["developed_cost"]) for x in by_year):
        costs = (estimates(x["developed_cost"]) for x in by_year)
        blocks.append(
            by_row(
                in_money("Each year's cost as if next year, developed", priced),
                "Year",
                priced.as_if.years.index,
                zip(headings_of(priced), costs, strict=True),
                last=["Burning cost, developed", *estimates(priced.table["developed_cost"])],
            )
        )
    return Section("The years", "Years", blocks)


def years_without_a_loss(priced: PricedSubmission) -> Iterator[Section]:
    """Show the years that a treaty with no claims is stated to have been free of losses, if any."""
    if (period := priced.inputs.period) is None:
        return
    columns = _premiums(priced, period)
    columns["Exposure over next year's"] = exact(period.volume, Unit.FACTOR)
    exhibit = by_row(
        in_money("Years without a loss", priced), "Year", period.years, columns.items()
    )
    yield Section(
        "The years",
        "Years",
        ["The more exposure that has passed without a loss, the lower the price.", exhibit],
    )


def _picture(fit: Fit) -> Picture:
    """Draw the fitted curve against the claims, and leave pyplot's state alone."""
    figure = Figure(figsize=(_WIDTH, _HEIGHT))
    # The margins are fixed, since a layout engine would double the time of drawing.
    figure.subplots_adjust(0.9 / _WIDTH, 0.55 / _HEIGHT, 0.97, 1 - 0.15 / _HEIGHT)
    log = True if fit.claims.threshold.all() else None
    ax = draw_survival({"Fitted curve": fit}, log=log, ax=figure.subplots())
    ax.set_ylabel("Share of claims that are larger")
    plain = ("Claims", "Fitted curve", "Its 90% interval")
    for text, label in zip(ax.findobj(Legend)[0].get_texts(), plain, strict=True):
        text.set_text(label)
    return Picture(
        figure,
        "The share of claims that exceed each loss. The black steps are the claims, in next "
        "year's money, and should stay near the fitted curve.",
    )


def fit_against_claims(priced: PricedWithClaims) -> Section:
    """Show whether the curve gives back what its own claims cost."""
    check = priced.fit.check()
    cells = check.table
    columns = {
        "Claims": exact(cells["claims"], Unit.NUMBER),
        "Actual": estimates(cells["actual"]),
        "Expected": estimates(cells["expected"]),
    }
    columns["90% range, from"], columns["90% range, to"] = ends(cells["lower"], cells["upper"])
    columns["Expected / actual"] = exact(cells["ratio"].replace(np.inf, np.nan), Unit.RATIO)
    verdicts = np.select([cells["flagged"], cells["untested"]], ["too far apart", "untested"], "")
    if any(verdicts):
        columns["Verdict"] = exact(verdicts, Unit.TEXT)
    outcome = (
        "It does, within what chance explains."
        if check.ok
        else "It does not, where the table says so."
    )
    labels = [label[0].upper() + label[1:] for label in cells.index]
    title = in_money("The cost of all the listed claims", priced)
    return Section(
        "The curve against the claims",
        "Curve",
        [
            "A curve should give back what its own claims cost, in all and in each band of size. "
            f"{outcome}",
            by_row(title, "Part", labels, columns.items()),
            _picture(priced.fit),
        ],
    )
