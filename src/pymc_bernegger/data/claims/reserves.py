"""Whether a column holds what has been paid, the reserve for what is still to pay, or both.

Its heading says which, and the figures beside it may too. Amounts that leave out one of the two, or
count one twice, are refused. So are open claims whose amounts include a reserve, because only a
paid amount is a lower bound.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger.data.tables.cells import listed
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.names import tidy, words
from pymc_bernegger.data.tables.numbers import figures_of

# The words by which a heading says what its amounts include.
_PAID = (
    r"(?<!un)paid|payment|zahlung|bezahlt"
    r"|\b(?:settled|paye|regle|reglement|pagado|pagato|betaald)s?\b"
)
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
_OFTEN = 0.1  # of the rows; fewer may be mistakes or recoveries
_ROUNDING = 1e-3  # of an amount, whose parts may each have been rounded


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


def is_estimate_of_rest(heading: Any, values: NDArray[np.float64], paid: NDArray) -> bool:
    """Whether a column such as "Estimate" holds a reserve, since it is often below what is paid."""
    is_unclear = _includes_reserve(heading) and not is_whole(heading)
    return is_unclear and bool(np.mean(np.nan_to_num(values) < paid * (1 - _ROUNDING)) > _OFTEN)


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


def _figures(table: Table, labels: Sequence[Any]) -> NDArray[np.float64]:
    """Add up some columns as they stand, with 0 for whatever is no figure."""
    return np.nansum([figures_of(table.frame[label]) for label in labels], axis=0)


def _alike(labels: Iterable[Any], amount: Any) -> list[Any]:
    """Keep the headings that name the same valuation as the amount's, unless none does."""
    labels, figures = list(labels), re.findall(r"\d+", tidy(amount))
    return [x for x in labels if re.findall(r"\d+", tidy(x)) == figures] or labels


def _is_one_side(parts: Sequence[Any]) -> bool:
    """Whether some columns are all payments, or all reserves."""
    return all(map(is_paid, parts)) or all(map(is_reserve, parts))


def _lacking(table: Table, parts: Sequence[Any], used: Collection[Any]) -> list[Any]:
    """List the unused columns that hold what some amounts, which are added up, leave out."""
    if all(map(is_reserve, parts)):
        return [label for label, _ in _columns(table, used, is_paid)]
    if any(map(_includes_reserve, parts)):
        return []
    amount = _figures(table, parts)
    if all(map(is_paid, parts)):
        others = _columns(table, used, _includes_reserve)
        return [x for x, rest in others if is_reserve(x) or is_estimate_of_rest(x, rest, amount)]
    # Whatever its heading, an amount that is often below the reserve cannot include it.
    reserves = _columns(table, used, is_reserve)
    return [x for x, reserve in reserves if np.mean((reserve > amount)[reserve > 0]) > _OFTEN]


def _larger_wholes(table: Table, parts: Sequence[Any], used: Collection[Any]) -> list[Any]:
    """List the unused columns of incurred amounts that exceed the sum of some others."""

    def may_be_whole(heading: Any) -> bool:
        return is_whole(heading) or (_includes_reserve(heading) and not is_reserve(heading))

    most = _figures(table, parts) * (1 + _ROUNDING)
    return [x for x, whole in _columns(table, used, may_be_whole) if np.any(whole > most)]


def refuse_part_of_claims(
    table: Table, valuations: Sequence[Sequence[Any]], used: Collection[Any]
) -> None:
    """Refuse amounts that leave out a reserve, or a payment, which stands beside them.

    `valuations` has the columns that are added up at each, from the oldest. An earlier one is
    judged by its headings alone, since a reserve beside it may be that of the last.
    """
    parts = next(filter(_is_one_side, reversed(valuations)), valuations[-1])
    # To ignore the other side or the whole once says that this side is meant, at every valuation.
    other_side = _includes_reserve if is_paid(parts[0]) else is_paid
    if _is_one_side(parts) and any(other_side(x) or is_whole(x) for x in table.ignored):
        return
    lacking = _alike(_lacking(table, parts, used), parts[0])
    if not (lacking or _is_one_side(parts)):
        return
    wholes = _alike(_larger_wholes(table, parts, [*used, *lacking]), parts[0])
    if not (unused := lacking or wholes):
        return
    better = tidy(wholes[0]) if wholes else list(map(tidy, [*parts, *lacking]))
    refuse(
        "paid_only",
        "ignore",
        f"{' + '.join(map(tidy, parts))!r} seems to hold only a part of each claim, since "
        f"{listed(unused)} {'is' if len(unused) == 1 else 'are'} not used. A claim's amount is "
        "what has been paid, together with its reserve.",
        message(
            "Pass {amount}{each}, or {ignore} if that part is meant.",
            amount=Option("amount", better),
            each=", and likewise at each valuation" if len(valuations) > 1 else "",
            ignore=table.ignoring(*unused),
        ),
    )


def require_separate(table: Table, parts: Sequence[Any]) -> None:
    """Refuse to add up columns of which one holds the others already."""
    figures = {x: _figures(table, [x]) * table.units.get(x, 1.0) for x in parts}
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
