"""The columns that claims need from their table, and what its other columns say against them.

`examined` refuses a table that has repeated claim numbers, a term that is not used, or amounts that
are not what the arguments take them for.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger.data.claims.ages import refuse_ages_as_amounts
from pymc_bernegger.data.claims.claim_numbers import refuse_repeated_numbers
from pymc_bernegger.data.claims.reserves import refuse_part_of_claims, require_separate
from pymc_bernegger.data.tables.checked import Table, present
from pymc_bernegger.data.tables.meaning import Ignore, settle
from pymc_bernegger.data.tables.names import named
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.units import Unit
from pymc_bernegger.data.tables.wanted import Role, Wanted, lookalikes, names_of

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
    "ages_from": Role.OTHER,
}
# Any one of these says that the amounts are money.
SCALES = {"limit", "mpl", "threshold"}


def examined(
    table: Table,
    wanted: Sequence[Wanted],
    arguments: Mapping[str, Any],
    valuations: Iterable[Sequence[str]],
    *,
    ignore: Ignore,
    unit: Unit,
) -> Table:
    """Settle a table's unit, and refuse columns that contradict the arguments of `Claims`.

    `valuations` names the columns that are added up to the amount at each, from the oldest.
    """
    given = {name: value for name, value in arguments.items() if value is not None}
    if not given.keys() & SCALES:  # Shares of a maximum have no unit, no currency and no terms.
        table, terms = settle(table, [], ignore=ignore), None
    else:
        terms = _terms_not_given(table, wanted, given)
        table = settle(table, wanted, ignore=ignore, unit=unit, terms=terms)
    labels = table.frame.columns
    used = [*names_of(present(table.frame, wanted)), *table.ignored]
    if "id" not in given:
        refuse_repeated_numbers(table, used)
    amounts = [[labels[i] for x in names for i in named(labels, x)] for names in valuations]
    if "ages_from" not in given:
        refuse_ages_as_amounts(table, [label for parts in amounts for label in parts])
    for parts in amounts:
        if len(parts) > 1:
            require_separate(table, parts)
    if terms is not None and "open" not in given and all(amounts):
        refuse_part_of_claims(table, amounts, used)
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
