"""What claims ask of their table, and what its other columns may say against that."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger.data.claims.identity import refuse_repeated_numbers
from pymc_bernegger.data.claims.reserves import refuse_unused_reserve
from pymc_bernegger.data.claims.valuations import amounts_by_date
from pymc_bernegger.data.tables.checked import Table, present
from pymc_bernegger.data.tables.lookalikes import lookalikes
from pymc_bernegger.data.tables.meaning import Ignore, settle
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.units import Unit
from pymc_bernegger.data.tables.wanted import Role, Wanted, names_of, wanted_by

ROLES = {
    "amount": Role.AMOUNT,
    "deductible": Role.TERM,
    "limit": Role.TERM,
    "mpl": Role.TERM,
    "threshold": Role.TERM,
    "weight": Role.COUNT,
    "trend": Role.FACTOR,
    "share": Role.FACTOR,
    "open": Role.OTHER,
    "id": Role.CODE,
    "valuation": Role.CODE,
}
# Any one of these says that the amounts are money.
SCALES = {"limit", "mpl", "threshold"}


def wanted_columns(arguments: Mapping[str, Any]) -> list[Wanted]:
    """List the columns that the arguments of `Claims` name, from the latest amounts on."""
    amount, valued = arguments["amount"], []
    if isinstance(amount, Mapping):
        columns = reversed(amounts_by_date(amount).values())
        valued = [Wanted(name, Role.AMOUNT, "amount") for name in columns if isinstance(name, str)]
    return [*valued, *wanted_by(arguments, ROLES)]


def examined(
    table: Table, wanted: Sequence[Wanted], arguments: Mapping[str, Any], ignore: Ignore, unit: Unit
) -> Table:
    """Settle a table's unit, and refuse columns that contradict the arguments of `Claims`."""
    given = {name: value for name, value in arguments.items() if value is not None}
    if not given.keys() & SCALES:  # Shares of a maximum have no unit, no currency and no terms.
        table, terms = settle(table, [], ignore=ignore), None
    else:
        terms = _terms_not_given(table, wanted, given)
        table = settle(table, wanted, ignore=ignore, unit=unit, terms=terms)
    columns = present(table.frame, wanted)
    used = [*names_of(columns), *table.ignored]
    if "id" not in given:
        refuse_repeated_numbers(table, used)
    if terms is not None and "open" not in given and columns and columns[0].argument == "amount":
        refuse_unused_reserve(table, columns[0].name, used)
    return table


def _terms_not_given(table: Table, wanted: Sequence[Wanted], given: Mapping[str, Any]) -> set[str]:
    """List the terms for which a column may lie unused: one number for all does not replace it."""
    terms = {"deductible", "limit"} - {want.argument for want in wanted}
    for label, term in lookalikes(table.frame, ()):
        if is_real(given.get(term)):
            values = figures_of(table.frame.iloc[:, list(table.frame.columns).index(label)])
            if np.all(values == float(given[term])):
                terms.discard(term)
    return terms | ({"share"} - given.keys())
