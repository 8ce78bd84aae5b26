"""The columns that claims need from their table, and what its other columns say against them.

`examined` refuses a table that has repeated claim numbers, or a term or a reserve that is not
used. Headings show whether an amount is what has been paid, or includes the reserve for what is
still to pay. That matters because only a paid amount is a lower bound on an open claim.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger._base.messages import Option, message, refuse
from pymc_bernegger.data.claims.claim_numbers import refuse_repeated_numbers
from pymc_bernegger.data.claims.history import amounts_by_date
from pymc_bernegger.data.tables.checked import Table, present
from pymc_bernegger.data.tables.meaning import Ignore, settle
from pymc_bernegger.data.tables.names import tidy, words
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.units import Unit
from pymc_bernegger.data.tables.wanted import Role, Wanted, lookalikes, names_of, wanted_by

# The words by which a heading says what its amounts include.
_PAID = r"(?<!un)paid|payment|zahlung|bezahlt|\b(?:paye|regle|reglement|pagado|pagato|betaald)s?\b"
_RESERVE = r"reserv|riserva|outstanding|unpaid|\b(?:os|o s|oslr|rbns)\b|ruckstellung|provision"
_INCURRED = r"incurred|\binc(?:d|urd)?$|aufwand|encouru|incurrido|\bcharge\b|ultimate|estimate"
# A column with one of these words holds no part of what the claim costs today.
_OTHER = (
    r"\b(?:date|year|code|flag|status|count|no|initial|first|original|opening|prior|previous"
    r"|peak|highest|change|movement|premium|alae|expenses?|fees?|recovery|recoveries)\b"
)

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


def is_paid(heading: Any) -> bool:
    """Whether a heading names what has been paid, without the reserve.

    Examples
    --------
    >>> [is_paid(x) for x in ("Total paid", "Zahlungen", "Paid + O/S", "Incurred (paid and due)")]
    [True, True, False, False]
    """
    text = words(heading)
    return bool(re.search(_PAID, text)) and not re.search(f"{_INCURRED}|{_RESERVE}", text)


def is_reserve(heading: Any) -> bool:
    """Whether a heading names what is still to be paid, without what has been."""
    text = words(heading)
    is_part_of_more = re.search(rf"incurred|{_PAID}|\b(?:incl|including|with)\b", text)
    return bool(re.search(_RESERVE, text)) and not is_part_of_more


def _includes_reserve(heading: Any) -> bool:
    return bool(re.search(f"{_INCURRED}|{_RESERVE}", words(heading)))


def _columns(
    table: Table, used: Collection[Any], headed: Callable[[Any], bool]
) -> Iterator[tuple[Any, NDArray[np.float64]]]:
    """Yield the figures of each unused column that has some kind of heading."""
    for label, column in table.frame.items():
        unused = label not in used and label not in table.ignored
        if unused and headed(label) and not re.search(_OTHER, words(label)):
            values = figures_of(column)
            if np.any((values > 0) & (values != 1)):  # "Outstanding" may also head a flag.
                yield label, values


def _refuse_unused_reserve(table: Table, amount: Any, used: Collection[Any]) -> None:
    """Refuse amounts that leave out a reserve which stands beside them."""
    for label, reserve in _columns(table, used, is_reserve):
        # Whatever its heading, an amount that is often below the reserve cannot include it.
        lacks_it = (
            np.mean(reserve[reserve > 0] > figures_of(table.frame[amount])[reserve > 0]) > 0.1
        )
        if not (is_paid(amount) or (lacks_it and not _includes_reserve(amount))):
            continue
        incurred = (x for x, _ in _columns(table, used, _includes_reserve) if not is_reserve(x))
        whole = next(incurred, None)
        refuse(
            "paid_only",
            "ignore",
            f"{amount!r} seems to hold what has been paid so far, and the reserves in {label!r} "
            "are not used. Without them, open claims are too small.",
            message(
                "{give}, or pass {ignore} if the paid amounts are meant.",
                give="Give the sum of the two as the amount"
                if whole is None
                else message("Pass {amount}", amount=Option("amount", tidy(whole))),
                ignore=table.ignoring(label),
            ),
        )


def refuse_open_estimates(
    table: Table, name: str, amount: NDArray[np.float64], is_open: NDArray[np.bool_]
) -> None:
    """Refuse to take open claims' amounts for lower bounds, if they include a reserve."""
    if not is_open.any() or is_paid(name):
        return
    if _includes_reserve(name):
        refuse_lower_bounds(f"Going by its heading, {name!r} includes reserves.")
        return
    for label, paid in _columns(table, (), is_paid):
        if np.mean(paid[is_open] < 0.99 * amount[is_open]) > 0.5:
            refuse_lower_bounds(f"{name!r} is above {label!r} in most open claims.")
            return
    for label, reserve in _columns(table, (), is_reserve):
        held = is_open & (reserve > 0)
        if held.any() and np.all(reserve[held] <= amount[held]):
            refuse_lower_bounds(f"{name!r} seems to include the reserves in {label!r}.")
            return


def refuse_lower_bounds(evidence: str) -> None:
    """Refuse `open`, for some evidence that the open claims' amounts may fall."""
    rule = message(
        "{evidence} With {open}, an open claim's amount counts as a lower bound, which can "
        "multiply a price if it is an estimate of the final cost.",
        evidence=evidence,
        open=Option("open"),
    )
    remedy = message(
        "Leave {open} out to take the amounts as they stand, or pass {force} if they cannot fall.",
        open=Option("open"),
        force=Option("force", True),
    )
    refuse("open_incurred", "open", rule, remedy)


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
        _refuse_unused_reserve(table, columns[0].name, used)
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
