"""A quote's table: a rating's summary, with what an underwriter sets beside it and any offer."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import Note
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.quoting.submission.inputs import SubmissionInputs
from pymc_bernegger.treaties.pricing.offers import chances_of_loss
from pymc_bernegger.treaties.pricing.rated import Rated, premiums_of

type Reprice = Callable[[Sequence[Layer]], Rated]
"""Prices other layers on the same claims as a quote, without its loadings."""

# These come first, as far as the table has them.
_FIRST_COLUMNS = (
    "name",
    "premium",
    "premium_on_line",
    "expected_loss",
    "expected_loss_lower",
    "expected_loss_upper",
    "premium_rate",
    "reinstatement_premium",
    "loss_on_line",
    "burning_cost",
    "developed_cost",
    "exposure_rate",
    "claims_weight",
    "offered",
    "offered_rate",
    "offered_over_premium",
    "loss_ratio",
    "margin",
    "prob_loss",
)
# A high layer may well be offered at ten times its technical premium. A slip between thousands and
# units, or between a rate and an amount, is off by far more than this.
_ANOTHER_UNIT = 100


def _on_offer(
    inputs: SubmissionInputs, table: pd.DataFrame, multiple: np.ndarray, reprice: Reprice
) -> dict[str, Any]:
    """Judge the offers. `multiple` is each layer's expected premium over its initial one."""
    offered, loss = pd.Series(inputs.offers, table.index, float), table["expected_loss"]
    kept = offered * inputs.loadings.share_kept
    on_offer = {x: amount for x, amount in zip(inputs.layers, kept, strict=True) if amount > 0}
    chances = chances_of_loss(on_offer, reprice)
    return {
        "offered": offered,
        **({"offered_rate": offered / inputs.cedant_premium} if inputs.cedant_premium else {}),
        "offered_over_premium": offered / table["premium"],
        "loss_ratio": loss / (offered * multiple),
        "margin": kept * multiple - loss,
        "prob_loss": [chances.get(layer, np.nan) for layer in inputs.layers],
    }


def table_of(
    inputs: SubmissionInputs, rated: Rated, beside: Mapping[str, Any], reprice: Reprice
) -> pd.DataFrame:
    """Compute `Quote.table`. `beside` has any further figures, by layer."""
    table = rated.summary().assign(**beside)
    multiple = np.array([premiums_of(rated)[str(x)].expected_multiple for x in inputs.layers])
    table["reinstatement_premium"] = table["premium"].where(multiple > 1, 0.0) * (multiple - 1)
    if any(inputs.names):
        table["name"] = inputs.names
    if inputs.cedant_premium:
        table["premium_rate"] = table["premium"] / inputs.cedant_premium
    if any(inputs.offers):
        table = table.assign(**_on_offer(inputs, table, multiple, reprice))
    first = [name for name in _FIRST_COLUMNS if name in table]
    return table[[*first, *table.columns.drop(first)]]


def notes_on_table(inputs: SubmissionInputs, table: pd.DataFrame) -> Iterator[Note]:
    """Say what the rates are of, if that was not stated, and which offers seem a slip."""
    if inputs.cedant_premium and inputs.submission.values.get("premium") is None:
        text = (
            f"Rates are on the profile's premium of {money(inputs.cedant_premium)}, which is taken "
            "to be all of the cedant's. If it is not, give next year's as future under [premium]."
        )
        yield Note("cedant_premium", text)
    for label, ratio in table.get("offered_over_premium", pd.Series()).items():
        if ratio < 1 / _ANOTHER_UNIT or _ANOTHER_UNIT < ratio < np.inf:
            offered, premium = (money(table[name][label]) for name in ("offered", "premium"))
            text = (
                f"The offer for {label} is {offered}, but its premium here is {premium}. Check "
                "that the offer is written in full, and in the same money."
            )
            yield Note("offer_far_from_premium", text)
