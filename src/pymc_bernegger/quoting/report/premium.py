"""The sections on what makes up each premium, and on what would change it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymc_bernegger._base.display import money
from pymc_bernegger.modelling.contracts.profile import Profile
from pymc_bernegger.quoting.pricing import PricedSubmission, PricedWithClaims, relative_errors
from pymc_bernegger.quoting.report.assumptions import benchmark_of
from pymc_bernegger.quoting.report.blocks import Block, Entry, Exhibit, Section, Unit
from pymc_bernegger.quoting.report.exhibits import (
    by_layer,
    by_row,
    estimates,
    exact,
    headings_of,
    in_money,
    live,
)
from pymc_bernegger.quoting.sensitivities import NO_MARKET, Sensitivity
from pymc_bernegger.treaties.pricing.rated import premiums_of

_MOST_BANDS = 30  # a profile with more rows than a page has room for is a list of risks


def _bridge(priced: PricedSubmission) -> list[Block]:
    """Show the steps from each layer's expected loss to its premium, and the terms that they use.

    In a workbook the steps after the loaded cost are live formulas.
    """
    table, loadings, layers = priced.table, priced.inputs.loadings, priced.inputs.layers
    premiums = [premiums_of(priced.rated)[str(layer)] for layer in layers]
    pure, loaded, quoted, multiple = np.transpose(
        [(x.pure, x.loaded, x.quoted, x.expected_multiple) for x in premiums]
    )
    loss, errors = table["expected_loss"].to_numpy(), relative_errors(priced.rated)

    def line(values: np.ndarray, name: str = "", formula: str = "") -> list[Entry]:
        return live(estimates(values, errors * np.abs(values)), name, formula)

    explained = (
        "The pure premium, with the reinstatement premiums that it brings, pays the expected loss. "
        "Any charge for risk is on next year's result"
    )
    with_claims = isinstance(priced, PricedWithClaims)
    explained += ", with the uncertainty about the price." if with_claims else "."
    with np.errstate(invalid="ignore", divide="ignore"):  # a loss may be nil or infinite
        lines = {
            "Expected loss": live(estimates(loss, table.get("expected_loss_mcse", 0)), "loss#"),
            "Met by reinstatement premiums": line(pure * (1 - multiple)),
            "Pure premium": line(pure),
            "Charge for risk": line(loaded - pure),
            "Loaded cost": line(loaded, "cost#"),
            "Brokerage": line(quoted * loadings.brokerage, formula="{premium#}*{brokerage}"),
            "Expenses": line(quoted * loadings.expenses, formula="{premium#}*{expenses}"),
            "Premium": line(quoted, "premium#", "{cost#}/(1-{brokerage}-{expenses})"),
            "Limit": live(exact([layer.limit for layer in layers]), "limit#"),
            "Expected premium over the initial one": live(exact(multiple, Unit.RATIO), "multiple#"),
            "Expected loss ratio": live(
                exact(loss / quoted / multiple, Unit.PERCENT, 0),
                formula="{loss#}/{premium#}/{multiple#}",
            ),
        }
        if loadings.sd:
            deviation = (loaded - pure) * multiple / loadings.sd
            lines["Standard deviation, net of reinstatement premiums"] = line(deviation)
            explained += (
                f" It is {100 * loadings.sd:g}% of the standard deviation net of reinstatement "
                "premiums, divided by the expected premium over the initial one, since those "
                "premiums carry the charge too."
            )
    terms: list[list[Entry | str]] = [
        [name.capitalize(), Entry(getattr(loadings, name), Unit.PERCENT, name=name, is_input=True)]
        for name in ("brokerage", "expenses")
    ]
    if future := priced.inputs.cedant_premium:
        terms.append(["The cedant's premium next year", Entry(future, Unit.MONEY, name="future")])
    return [
        f"{explained} Brokerage and expenses are shares of all premium, and can be changed in the "
        "workbook. The amounts are shown rounded, so they may not add up exactly.",
        by_layer(
            in_money("The steps", priced), priced, lines, ["Pure premium", "Loaded cost", "Premium"]
        ),
        Exhibit("Terms", ["", "Value"], terms),
    ]


def _next_year(priced: PricedSubmission) -> Exhibit:
    table = priced.table
    quantiles = priced.rated["loss_quantile"].transpose("quantile", "layer").to_pandas()
    lines = {
        "Claims that reach the layer": exact(table["claim_count"], Unit.NUMBER),
        "Chance of any payment": exact(table["prob_attach"], Unit.PERCENT),
        "Chance of using up the annual limit": exact(table["prob_exhaust"], Unit.PERCENT),
        "Standard deviation": estimates(table["std"]),
        **{
            f"Loss reached in 1 year of {1 / (1 - p):.0f}": estimates(row)
            for p, row in quantiles.iterrows()
        },
    }
    return by_layer(in_money("What next year may bring", priced), priced, lines)


def steps(priced: PricedSubmission) -> Section:
    """Show how each premium is made, and the year that it must pay for."""
    blocks = [*_bridge(priced), _next_year(priced)]
    return Section("From the expected loss to the premium", "Premium", blocks)


def under_changes(priced: PricedWithClaims, sensitivities: Sequence[Sensitivity]) -> Section:
    """Show each premium with one thing changed."""
    quoted, errors = priced.table["premium"].to_numpy(), relative_errors(priced.rated)
    benchmark = benchmark_of(priced)
    found = {
        f"Claims alone, without the {benchmark}" if x.change == NO_MARKET else x.change: x
        for x in sensitivities
    }
    premiums = {"As quoted": quoted} | {label: x.premium for label, x in found.items()}
    with np.errstate(invalid="ignore"):  # a premium may be nil or infinite
        lines = {label: estimates(values, errors * values) for label, values in premiums.items()}
    base = np.where((quoted > 0) & (quoted < np.inf), quoted, np.nan)
    changes = {label: exact(x.premium / base - 1, Unit.CHANGE) for label, x in found.items()}
    return Section(
        "Sensitivities",
        "Sensitivities",
        [
            "Each line is the quote with one thing changed. The inflation is that of the claims "
            "alone.",
            by_layer(in_money("Premium", priced), priced, lines, ["As quoted"]),
            by_layer("Change in the premium", priced, changes),
            *(f"{label}: {' '.join(x.remarks)}" for label, x in found.items() if x.remarks),
        ],
    )


def _band(low: float, high: float) -> str:
    return f"{money(low)} to {money(high)}" if high < np.inf else f"over {money(low)}"


def _in_bands(profile: Profile, figures: pd.DataFrame) -> pd.DataFrame:
    """Label the figures of a profile's rows by their sums insured.

    A list of single risks is added up in bands that end at 1, 2 and 5 times a power of ten.
    """
    if len(figures) > _MOST_BANDS:
        first, last = np.log10([profile.mpl.min(), profile.mpl.max()])
        edges = (
            np.outer(10.0 ** np.arange(int(first) - 2, int(last) + 2), [1, 2, 5]).ravel().tolist()
        )
        sums = figures.groupby(np.searchsorted(edges, profile.mpl)).sum()
        return sums.rename(lambda n: _band(edges[n - 1], edges[n]))
    bounds = profile.sizes.bounds if profile.sizes else None
    if bounds is None or np.isnan(bounds).any():
        return figures.set_axis([money(mpl) for mpl in profile.mpl])
    return figures.set_axis([_band(*ends) for ends in bounds])


def cost_by_band(priced: PricedSubmission) -> Section:
    """Show which of a profile's risks the expected loss comes from."""
    profile, by_risk = priced.inputs.profile, priced.bands
    assert profile is not None  # a treaty with no claims has a profile, and its cost by band
    assert by_risk is not None
    bands = _in_bands(profile, by_risk.assign(premium=profile.premium))
    premium = bands.pop("premium")
    columns = [
        ("The cedant's premium", exact(premium)),
        *zip(headings_of(priced), (estimates(bands[layer]) for layer in bands), strict=True),
    ]
    total = [Entry("Total"), *exact([premium.sum()]), *estimates(bands.sum())]
    title = in_money("Each layer's expected loss by band", priced)
    return Section(
        "The cost by band",
        "Bands",
        [
            "Each band expects its premium times its loss ratio in losses. The curve says how much "
            "of that falls into each layer, for risks of that size. The figures are after the "
            "annual terms, and add up to the expected loss.",
            by_row(title, "Sum insured", bands.index, columns, last=total),
        ],
    )
