"""The report's first screen: each layer's premium, its expected loss and any offer.

In the workbook, whatever depends on the brokerage and the expenses is a formula in the names that
`premium.steps` gives its entries.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import Note
from pymc_bernegger.data.claims.claim_numbers import places_among
from pymc_bernegger.quoting.pricing import (
    MOST_ERROR,
    PricedSubmission,
    PricedWithClaims,
    relative_errors,
)
from pymc_bernegger.quoting.report.assumptions import ON_THE_FIRST_SCREEN, benchmark_of
from pymc_bernegger.quoting.report.blocks import Block, Entry, Exhibit, Remarks, Section, Unit
from pymc_bernegger.quoting.report.exhibits import (
    Lines,
    by_layer,
    by_row,
    ends,
    estimates,
    exact,
    in_money,
    live,
)
from pymc_bernegger.quoting.sensitivities import PUT_BACK, Sensitivity
from pymc_bernegger.treaties.pricing.loadings import Loadings
from pymc_bernegger.treaties.pricing.rated import benchmarks_of

_KEPT = "(1-{brokerage}-{expenses})"  # the share of all premium that is left to pay losses


def _kept(priced: PricedSubmission) -> float:
    return 1 - priced.inputs.loadings.brokerage - priced.inputs.loadings.expenses


def _price(priced: PricedSubmission) -> Lines:
    table, errors = priced.table, relative_errors(priced.rated)

    def line(column: str, formula: str, unit: Unit = Unit.MONEY) -> list[Entry]:
        return live(estimates(table[column], errors * table[column], unit), formula=formula)

    lines = {"Premium": line("premium", "{premium#}")}
    if "premium_rate" in table:
        rate = line("premium_rate", "{premium#}/{future}", Unit.PERCENT)
        lines["Rate on the cedant's premium"] = rate
    lines["Rate on line"] = line("premium_on_line", "{premium#}/{limit#}", Unit.PERCENT)
    lines["Expected reinstatement premium"] = line(
        "reinstatement_premium", "{premium#}*({multiple#}-1)"
    )
    if errors.max() >= MOST_ERROR:
        lines["Likely error of the calculation"] = exact(errors, Unit.PERCENT, 1)
    return lines


def _cost(priced: PricedSubmission) -> Lines:
    table = priced.table
    lines = {"Expected loss": estimates(table["expected_loss"], table.get("expected_loss_mcse", 0))}
    if "expected_loss_lower" in table:
        interval = ends(table["expected_loss_lower"], table["expected_loss_upper"])
        lines["90% interval, from"], lines["90% interval, to"] = interval
    if "burning_cost" in table:
        lines["Burning cost"] = estimates(table["burning_cost"])
    if "developed_cost" in benchmarks_of(table):
        lines["Burning cost, developed"] = estimates(table["developed_cost"])
    if (outside := table.get("exposure_rate", table.get("market_loss"))) is not None:
        lines[benchmark_of(priced).capitalize()] = estimates(outside)
    if "claims_weight" in table and "burning_cost" in table:
        whose = "claims" if isinstance(priced, PricedWithClaims) else "loss-free years"
        lines[f"Weight given to the {whose}"] = exact(table["claims_weight"], Unit.PERCENT, 0)
    return lines


def _offer(priced: PricedSubmission) -> Lines:
    table = priced.table
    if "offered" not in table:
        return {}
    lines = {"Premium on offer": live(exact(table["offered"]), "offered#")}
    if "offered_rate" in table:
        rate = estimates(table["offered_rate"], unit=Unit.PERCENT)
        lines["Offered rate on the cedant's premium"] = rate
    ratio = exact(table["offered_over_premium"], Unit.RATIO)
    margin = estimates(table["margin"], table.get("expected_loss_mcse", 0))
    # No formula can find this chance again, so it is withdrawn once the terms are changed.
    as_quoted = f"ABS({_KEPT}-{_kept(priced)!r})<1E-9"
    chance = [
        x._replace(formula=f'IF({as_quoted},{x.value!r},"quote again")')
        for x in exact(table["prob_loss"], Unit.PERCENT, 0)
    ]
    return lines | {
        "Offer over our premium": live(ratio, formula="{offered#}/{premium#}"),
        "Loss ratio at the offer": exact(table["loss_ratio"], Unit.PERCENT, 0),
        "Margin at the offer": live(
            margin, formula=f"{{offered#}}*{{multiple#}}*{_KEPT}-{{loss#}}"
        ),
        "Chance of losing money": chance,
    }


def _saving(priced: PricedSubmission, put_back: Sensitivity) -> Lines:
    table = priced.table
    with np.errstate(invalid="ignore"):  # a forced price may be infinite
        saved = put_back.premium - table["premium"]
        loss = put_back.expected_loss - table["expected_loss"]
    premium = [
        x._replace(formula=f"{x.value * _kept(priced)!r}/{_KEPT}")
        for x in estimates(saved, table["premium_mcse"])
    ]
    return {
        "Premium saved by excluding claims": premium,
        "Expected loss saved": estimates(loss, table["expected_loss_mcse"]),
        "Burning cost saved": estimates(put_back.burning_cost - table["burning_cost"]),
    }


def summary_of(priced: PricedSubmission, sensitivities: Sequence[Sensitivity] = ()) -> Exhibit:
    """Make the quote's main table. Given the sensitivities, it shows what exclusions save."""
    parts = [_price(priced), _cost(priced), _offer(priced)]
    parts += [_saving(priced, each) for each in sensitivities if each.change == PUT_BACK]
    lines = {label: entries for part in parts for label, entries in part.items()}
    firsts = [next(iter(part)) for part in parts if part]
    return by_layer(in_money("The quote", priced), priced, lines, firsts, with_terms=True)


def _excluded(priced: PricedSubmission) -> Iterator[Exhibit]:
    """List any excluded claims. One that is unreadable or too small has only its reason."""
    if not (isinstance(priced, PricedWithClaims) and (reasons := priced.inputs.table.keys.exclude)):
        return
    claims = priced.as_if.claims
    by_number = claims.groupby(places_among(claims["number"], list(reasons)))
    known = by_number.agg({"year": "min", "amount": "sum"}).reindex(range(len(reasons)))
    columns = {
        "Year": exact(known["year"], Unit.YEAR),
        "Amount as if today": exact(known["amount"]),
        "Reason": [Entry(reason) for reason in reasons.values()],
    }
    yield by_row(in_money("Excluded claims", priced), "Claim", reasons, columns.items())


def _meanings(priced: PricedSubmission, table: pd.DataFrame) -> Iterator[str]:
    """Explain those of the main table's figures that it has."""
    loadings = priced.inputs.loadings
    loaded = "It has no loadings." if loadings == Loadings() else f"It is loaded by {loadings}."
    yield (
        f"The premium is the initial one, before any reinstatement premiums. {loaded} Where a "
        "layer names no reinstatements or aggregate limit, they are free and unlimited."
    )
    if "expected_loss_lower" in table:
        yield (
            "The expected loss is the cost of an average year, and the interval says how well that "
            "is known. One year's loss varies far more."
        )
    if isinstance(priced, PricedWithClaims):
        burning = (
            "The burning cost is what the past years would have cost, had they been next year."
        )
        if "developed_cost" in benchmarks_of(table):
            burning += " Developed, it includes the claims that are still to come."
        yield burning
    if "exposure_rate" in table:
        yield (
            "The exposure rate is the yearly loss that the risk profile and its curve give, "
            "without the cedant's own claims."
        )
    elif "market_loss" in table:
        yield (
            "The benchmark is the yearly loss with the cedant's own number of claims, but with "
            "their sizes from the curve that the submission names."
        )
    if "claims_weight" in table and "burning_cost" in table:
        weight = (
            "The weight is how far the expected loss rests on the cedant's own experience. The "
            "exposure rate has the rest."
        )
        if isinstance(priced, PricedWithClaims):
            weight += (
                " Since every claim bears on every layer, the expected loss need not lie between "
                "the burning cost and the exposure rate."
            )
        yield weight
    if "offered" in table:
        yield (
            "The offer's loss ratio is the expected loss over all the expected premium, with "
            "reinstatements. Its margin is that premium less brokerage, expenses and the expected "
            "loss. The chance of losing money is that of next year's result, after the same costs."
        )


def first_screen(
    priced: PricedSubmission,
    notes: Sequence[Note],
    caveats: Sequence[Note],
    sensitivities: Sequence[Sensitivity],
) -> Section:
    """Put any caveats above the main table, and the lesser uncertainties below it."""
    box = Remarks("Before you rely on these figures", [note.text for note in caveats], warn=True)
    blocks: list[Block] = [
        *([box] if caveats else []),
        summary_of(priced, sensitivities),
        *_excluded(priced),
        *(note.text for note in notes if note.code in ON_THE_FIRST_SCREEN),
        Remarks("What the figures mean", list(_meanings(priced, priced.table))),
    ]
    return Section("The quote", "Quote", blocks)
