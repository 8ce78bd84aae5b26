"""A listing as if today: from each claim as it was sent to each layer's burning cost.

These tables hold every step, so that a reader can add the burning cost up from them.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import Claims, column_of, sent_of
from pymc_bernegger.data.claims.claim_numbers import places_among
from pymc_bernegger.data.tables.dates import Times, start_of_year
from pymc_bernegger.modelling.contracts.next_terms import paid_next_year
from pymc_bernegger.quoting.submission.inputs import InputsWithClaims


def _rows(inputs: InputsWithClaims, claims: Claims) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give `AsIf.claims` and `AsIf.losses` for some claims."""
    keys, sent = inputs.table.keys, sent_of(claims)
    dates = column_of(claims, keys.year, "year")
    numbers = column_of(claims, keys.id, "id") if keys.id else pd.Series("", claims.index)
    exclude = keys.exclude or {}
    reasons = np.array([*exclude.values(), ""], object)  # the place of any other claim is -1
    # Arrays, since the labels of a table's rows may repeat.
    columns = {
        "number": numbers.to_numpy(object),
        "date": dates.to_numpy(object),
        "year": Times.read(dates, "year").years(start_of_year(inputs.calendar.inception)),
        "as_sent": sent["amount"].to_numpy(),
        "last_movement": sent["amount"].to_numpy() - sent["previous"].to_numpy(),
        "share": sent["share"].to_numpy(),
        "trend": sent["trend"].to_numpy(),
        "amount": claims.amount,
        "threshold": claims.threshold,
        "weight": claims.weight,
        "excluded": reasons[places_among(numbers, list(exclude))],
        **({} if claims.mpl is None else {"mpl": claims.mpl}),
    }
    losses = {str(layer): paid_next_year(claims, layer) for layer in inputs.layers}
    order = np.argsort(-claims.amount, kind="stable")
    return (
        pd.DataFrame(columns, claims.index).iloc[order],
        pd.DataFrame(losses, claims.index).iloc[order],
    )


@dataclass(frozen=True, eq=False)
class AsIf:
    """The claims and the years behind the burning cost. Layers go by their labels.

    Attributes
    ----------
    claims
        A row for each claim, from the largest down. ``as_sent`` and ``last_movement`` are in the
        listing's money, and ``amount`` is in next year's, after the share and the policy's terms.
        ``excluded`` is the reason for a claim that plays no part, and otherwise empty.
    losses
        The loss of each such claim to each layer, before the annual terms. It is that of one claim,
        whatever the row's ``weight``.
    years
        Each year's ``exposure``, its ``scale`` to next year's, and its share ``reported``.
    by_year
        For each layer, `Listing.steps`. Its burning cost is the mean of the years' costs, weighted
        by their exposures.
    """

    claims: pd.DataFrame
    losses: pd.DataFrame
    years: pd.DataFrame
    by_year: Mapping[str, pd.DataFrame]

    @classmethod
    def of(cls, inputs: InputsWithClaims) -> Self:
        """Lay out a submission's listing."""
        rows = None
        if inputs.table.keys.exclude:
            # A claim may be excluded for the very fault that makes it unreadable.
            with suppress(InputError):
                rows = _rows(inputs, inputs.claims_with_excluded())
        listing, period = inputs.listing, inputs.listing.period
        years = {
            "exposure": period.exposure,
            "scale": period.future / period.exposure,
            "reported": listing.reported,
        }
        return cls(
            *(rows or _rows(inputs, inputs.claims)),
            pd.DataFrame(years, period.years),
            {str(x): pd.DataFrame(listing.steps(x), period.years) for x in inputs.layers},
        )
