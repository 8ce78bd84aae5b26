"""The claims as if today, and the burning cost added up from them.

In the workbook each step is a live formula: a claim's amount times its trend, its loss to each
layer, each year's sum, the annual terms, and the mean of the years.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pymc_bernegger.quoting.pricing import PricedWithClaims
from pymc_bernegger.quoting.report.blocks import MOST_ROWS, Entry, Exhibit, Section, Unit
from pymc_bernegger.quoting.report.exhibits import (
    as_given,
    by_layer,
    by_row,
    exact,
    headings_of,
    in_money,
    live,
)

# The largest claims have formulas. Nobody changes a smaller one by hand, and a formula takes about
# three times as long as a number to write and to open.
_LIVE_CLAIMS = 2_000

type _Column = tuple[str, Sequence[Entry]]


def _column(values: pd.Series, unit: Unit, name: str, formula: str = "") -> list[Entry]:
    return [Entry(x, unit, None, name, formula) for x in values.tolist()]


def _where_it_holds(values: pd.Series, name: str, formula: str, result: pd.Series) -> list[Entry]:
    """Give a column of claims' amounts a formula, in the rows where its `result` is their value.

    It is not where a policy's deductible or limit has changed the amount.
    """
    entries = _column(values, Unit.MONEY, name)
    for row in np.flatnonzero(np.isclose(values, result, rtol=1e-9, atol=0)[:_LIVE_CLAIMS]):
        entries[row] = entries[row]._replace(formula=formula)
    return entries


def _clipped(amount: str, least: str, most: str, bound: float) -> str:
    """Write the formula for the part of an amount above `least`, up to `most` if that is finite."""
    above = f"MAX({amount}-{least},0)"
    return f"MIN({above},{most})" if np.isfinite(bound) else above


def _amounts(claims: pd.DataFrame) -> Iterator[_Column]:
    """Lead from each claim as it was sent to its amount today, in the columns that say anything."""
    if (claims["number"] != "").any():
        yield "Claim", list(map(as_given, claims["number"]))
    if not np.array_equal(claims["date"].to_numpy(object), claims["year"]):
        yield "Date as sent", list(map(as_given, claims["date"]))
    yield "Year", _column(claims["year"], Unit.YEAR, "year")
    yield "Amount as sent", _column(claims["as_sent"], Unit.MONEY, "sent")
    if claims["last_movement"].notna().any():
        yield "Last movement", exact(claims["last_movement"])
    formula, result = "{@sent}*{@trend}", claims["as_sent"] * claims["trend"]
    if (claims["share"] != 1).any():
        yield "Share", _column(claims["share"], Unit.PERCENT, "share")
        formula, result = f"{formula}*{{@share}}", result * claims["share"]
    yield "Trend factor", _column(claims["trend"], Unit.FACTOR, "trend")
    yield "Amount as if today", _where_it_holds(claims["amount"], "today", formula, result)
    yield "Threshold as if today", exact(claims["threshold"])
    if "mpl" in claims:
        yield "Sum insured as if today", exact(claims["mpl"])


def _claims(priced: PricedWithClaims) -> Exhibit:
    claims, losses = priced.as_if.claims, priced.as_if.losses
    columns, is_kept = list(_amounts(claims)), claims["excluded"] == ""
    count, times = claims["weight"] * is_kept, ""
    if (claims["weight"] != 1).any():
        columns.append(("Number of claims", _column(claims["weight"], Unit.NUMBER, "count")))
        times = "{@count}*"
    for n, (heading, layer) in enumerate(
        zip(headings_of(priced), priced.inputs.layers, strict=True)
    ):
        formula = times + _clipped("{@today}", f"{{attachment{n}}}", f"{{cover{n}}}", layer.limit)
        if not is_kept.all():
            formula = f'IF({{@reason}}="",{formula},0)'
        result = count * (claims["amount"] - layer.attachment).clip(0, layer.limit)
        loss = _where_it_holds(count * losses[str(layer)], f"paid{n}", formula, result)
        columns.append((heading, loss))
    if not is_kept.all():
        columns.append(("Excluded because", _column(claims["excluded"], Unit.TEXT, "reason")))
    title = in_money("Each claim and its loss to each layer, from the largest down", priced)
    return by_row(title, "Row", claims.index, columns, whole=False)


def _terms(priced: PricedWithClaims) -> Exhibit:
    def line(term: str, name: str) -> list[Entry]:
        return live(exact([getattr(layer, term) for layer in priced.inputs.layers]), name)

    lines = {
        "Attachment": line("attachment", "attachment#"),
        "Limit": line("limit", "cover#"),
        "Annual aggregate deductible": line("aggregate_deductible", "aad#"),
        "Annual limit": line("annual_limit", "aal#"),
    }
    return by_layer(in_money("The layers' terms", priced), priced, lines)


def _sums(priced: PricedWithClaims) -> Exhibit:
    """Add up each year's losses. That is a formula only if the sheet has room for every claim."""
    as_if, columns = priced.as_if, []
    formula = "SUMIF({year},YEAR,{paid#})" if len(as_if.claims) <= MOST_ROWS else ""
    for n, (heading, figures) in enumerate(
        zip(headings_of(priced), as_if.by_year.values(), strict=True)
    ):
        own = formula.replace("#", str(n))
        sums = [
            Entry(x, Unit.MONEY, name=f"sum{n}_{year}", formula=own.replace("YEAR", str(year)))
            for year, x in figures["losses"].items()
        ]
        columns.append((heading, sums))
    title = in_money("Each year's losses, before the annual terms", priced)
    return by_row(title, "Year", as_if.years.index, columns)


def _costs(priced: PricedWithClaims) -> Exhibit:
    """Scale each year's losses, apply the annual terms, and take the mean of the years."""
    as_if, volume = priced.as_if, 1 / priced.as_if.years["scale"]
    columns = [("Exposure over next year's", _column(volume, Unit.FACTOR, "volume"))]
    for n, (heading, layer) in enumerate(
        zip(headings_of(priced), priced.inputs.layers, strict=True)
    ):
        costs = []
        for year, cost in as_if.by_year[str(layer)]["cost"].items():
            scaled = f"{{sum{n}_{year}}}/{{@volume}}"
            formula = _clipped(scaled, f"{{aad{n}}}", f"{{aal{n}}}", layer.annual_limit)
            costs.append(Entry(cost, Unit.MONEY, name=f"year_cost{n}", formula=formula))
        columns.append((heading, costs))
    # A year that is left out has an empty cell, which the divisor does not count.
    mean = 'SUMPRODUCT({year_cost#},{volume})/SUMIF({year_cost#},">=0",{volume})'
    burning = [Entry("Burning cost"), Entry("")]
    burning += live(exact(priced.table["burning_cost"]), formula=mean)
    title = in_money("Each year's cost as if next year", priced)
    return by_row(title, "Year", as_if.years.index, columns, last=burning)


def claims_as_if_today(priced: PricedWithClaims) -> Section:
    """Show the burning cost, and all that it is added up from."""
    lead = (
        "Each claim is brought to next year's money by its trend factor, and put through the "
        "layers. A year's losses are divided by its exposure over next year's, and then meet the "
        "annual terms. The burning cost is the mean of the years, weighted by their exposure."
    )
    if any(figures["cost"].isna().any() for figures in priced.as_if.by_year.values()):
        lead += " A year has no cost if its listing starts above the layer's attachment."
    if priced.as_if.claims["last_movement"].notna().any():
        lead += (
            " A claim's last movement is its change since the valuation before, or all of it if it "
            "was not listed then."
        )
    live_steps = (
        "In the workbook these steps are formulas, so a claim can be changed to see what it does "
        "to the burning cost. The premium does not follow."
    )
    if len(priced.as_if.claims) > _LIVE_CLAIMS:
        live_steps += f" Only the {_LIVE_CLAIMS:,} largest claims have formulas of their own."
    exhibits = [_costs(priced), _sums(priced), _terms(priced), _claims(priced)]
    return Section("The claims as if today", "As if today", [lead, live_steps, *exhibits])
