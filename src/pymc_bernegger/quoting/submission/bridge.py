"""The steps from a layer's expected loss to its premium. In a workbook the last are live."""

import numpy as np
import pandas as pd

from pymc_bernegger.quoting.report.content import Block, Entry, Exhibit, Unit
from pymc_bernegger.quoting.submission.exhibits import headings_of, in_money
from pymc_bernegger.quoting.submission.pricing import Priced
from pymc_bernegger.treaties.pricing.rated import premiums_of


def bridge(priced: Priced, table: pd.DataFrame) -> list[Block]:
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
