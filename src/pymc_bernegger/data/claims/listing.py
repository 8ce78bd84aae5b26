"""The columns that claims need from their table, and what its other columns say against them.

`examined` refuses a table that has repeated claim numbers or a term that is not used. It also
refuses amounts that leave out a part of each claim, or count one twice. Headings show whether an
amount is what has been paid, or includes the reserve for what is still to pay. That also matters
because only a paid amount is a lower bound on an open claim.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger.data.claims.ages import refuse_ages_as_amounts
from pymc_bernegger.data.claims.claim_numbers import refuse_repeated_numbers
from pymc_bernegger.data.tables.cells import listed
from pymc_bernegger.data.tables.checked import Table, present
from pymc_bernegger.data.tables.meaning import Ignore, settle
from pymc_bernegger.data.tables.names import named, tidy, words
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.units import Unit
from pymc_bernegger.data.tables.wanted import Role, Wanted, lookalikes, names_of

# The words by which a heading says what its amounts include.
_PAID = r"(?<!un)paid|payment|zahlung|bezahlt|\b(?:paye|regle|reglement|pagado|pagato|betaald)s?\b"
_RESERVE = r"reserv|riserva|outstanding|unpaid|\b(?:os|o s|oslr|rbns)\b|ruckstellung|provision"
_INCURRED = r"incurred|\binc(?:d|urd)?$|aufwand|encouru|incurrido|\bcharge\b|ultimate|estimate"
_WHOLE = r"incurred|\binc(?:d|urd)?\b|aufwand|encouru|incurrido|^charge|^(?:sub ?)?total$|^gesamt$"
# A column with one of these words holds no part of what the claim costs today.
_OTHER = (
    r"\b(?:date|year|code|flag|status|count|no|initial|first|original|opening|prior|previous"
    r"|peak|highest|change|movement|premium|alae|expenses?|fees?|recovery|recoveries)\b"
)
# These phrases have such a word, and yet may head a part: "Reserve to date", or "Paid in year 2".
_SO_FAR = r"(?i)to date|year(?= ?\d)"
_ROUNDING = 1e-3  # of an amount, whose parts may each have been rounded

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


def is_whole(heading: Any) -> bool:
    """Whether a heading names what has been paid and what is still to be, together."""
    text = words(heading)
    has_both = re.search(_PAID, text) and re.search(_RESERVE, text)
    return bool(re.search(_WHOLE, text) or has_both)


def is_part_of(heading: Any, whole: Any) -> bool:
    """Whether a heading names what has been paid of a whole, or what remains of it.

    Examples
    --------
    >>> [is_part_of(x, "Total incurred") for x in ("Total paid", "O/S", "Expenses paid", "Total")]
    [True, True, False, False]
    """
    rest = {word for word in words(heading).split() if not (is_paid(word) or is_reserve(word))}
    # The letters of "O/S" are words of their own.
    others = {word for word in rest if len(word) > 1}
    return (is_paid(heading) or is_reserve(heading)) and others <= set(words(whole).split())


def _includes_reserve(heading: Any) -> bool:
    return bool(re.search(f"{_INCURRED}|{_RESERVE}", words(heading)))


def _columns(
    table: Table, used: Collection[Any], headed: Callable[[Any], bool]
) -> Iterator[tuple[Any, NDArray[np.float64]]]:
    """Yield the figures of each unused column that has some kind of heading."""
    for label, column in table.frame.items():
        unused = label not in used and label not in table.ignored
        is_other = re.search(_OTHER, words(re.sub(_SO_FAR, "", tidy(label))))
        if unused and headed(label) and not is_other:
            values = figures_of(column)
            if np.any((values > 0) & (values != 1)):  # "Outstanding" may also head a flag.
                yield label, values


def _figures(table: Table, label: Any) -> NDArray[np.float64]:
    return np.nan_to_num(figures_of(table.frame[label])) * table.units.get(label, 1.0)


def _alike(labels: Iterable[Any], amount: Any) -> list[Any]:
    """Keep the headings that name the same valuation as the amount's, unless none does."""
    labels, figures = list(labels), re.findall(r"\d+", tidy(amount))
    return [x for x in labels if re.findall(r"\d+", tidy(x)) == figures] or labels


def _lacking(table: Table, parts: Sequence[Any], used: Collection[Any]) -> list[Any]:
    """List the unused columns that hold what some amounts, which are added up, leave out."""
    if all(map(is_reserve, parts)):
        return _alike((label for label, _ in _columns(table, used, is_paid)), parts[0])
    if any(map(_includes_reserve, parts)):
        return []
    amount, lacking = sum(np.nan_to_num(figures_of(table.frame[x])) for x in parts), []
    for label, reserve in _columns(table, used, is_reserve):
        # Whatever its heading, an amount that is often below the reserve cannot include it.
        if all(map(is_paid, parts)) or np.mean((reserve > amount)[reserve > 0]) > 0.1:
            lacking.append(label)
    return _alike(lacking, parts[0])


def _refuse_part_of_claims(table: Table, parts: Sequence[Any], used: Collection[Any]) -> bool:
    """Refuse amounts that leave out a reserve, or a payment, which stands beside them."""
    is_one_side = all(map(is_paid, parts)) or all(map(is_reserve, parts))
    # To ignore the other side or the whole once says that this side is meant, at every valuation.
    other_side = is_reserve if is_paid(parts[0]) else is_paid
    if is_one_side and any(other_side(x) or is_whole(x) for x in table.ignored):
        return False
    lacking = _lacking(table, parts, used)
    amount = sum(np.nan_to_num(figures_of(table.frame[label])) for label in parts)
    wholes = [
        label
        for label, whole in _columns(table, used, is_whole)
        if np.any(whole > amount * (1 + _ROUNDING))
    ]
    if not (lacking or (wholes and is_one_side)):
        return False
    wholes, name = _alike(wholes, parts[0]), " + ".join(map(tidy, parts))
    better = tidy(wholes[0]) if wholes else list(map(tidy, [*parts, *lacking]))
    refuse(
        "paid_only",
        "ignore",
        f"{name!r} seems to hold only a part of each claim, since "
        f"{listed(lacking or wholes)} {'is' if len(lacking or wholes) == 1 else 'are'} not used. "
        "A claim's amount is what has been paid, together with its reserve.",
        message(
            "Pass {amount}{each}, or {ignore} if that part is meant.",
            amount=Option("amount", better),
            each=", and likewise at each valuation" if re.search(r"\d", name) else "",
            ignore=table.ignoring(*(lacking or wholes)),
        ),
    )
    return True


def _require_separate(table: Table, parts: Sequence[Any]) -> None:
    """Refuse to add up columns of which one holds the others already."""
    figures = {label: _figures(table, label) for label in parts}
    total = sum(figures.values())
    for label, whole in reversed(figures.items()):
        inside = [x for x in parts if is_whole(label) and is_part_of(x, label)]
        by_heading = any(np.all(figures[x] <= whole * (1 + _ROUNDING)) for x in inside)
        by_sum = len(parts) > 2 and whole.any() and np.allclose(2 * whole, total, _ROUNDING)
        if by_heading or by_sum:
            raise InputError(
                "amount",
                f"{label!r} includes {listed(inside or [x for x in parts if x != label])} already, "
                "which would be counted twice.",
                message("Give it alone, as in {amount}.", amount=Option("amount", tidy(label))),
                code="counted_twice",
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
            _require_separate(table, parts)
    if terms is not None and "open" not in given:
        for parts in filter(None, reversed(amounts)):
            if _refuse_part_of_claims(table, parts, used):
                break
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
