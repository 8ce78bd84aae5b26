"""Which rows are claims, which are set aside, and which are errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_bernegger._base.messages import InputError, Option, joined, message, refuse
from pymc_bernegger.data.claims.claim_numbers import places_among
from pymc_bernegger.data.claims.inputs import Inputs
from pymc_bernegger.data.claims.scale import Terms
from pymc_bernegger.data.tables.cells import listed
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.columns import CORRECT, Column
from pymc_bernegger.data.tables.meaning import share_problem
from pymc_bernegger.data.tables.names import new_label, tidy
from pymc_bernegger.data.tables.problems import Problem, Reason, counted, raise_problems

# The largest table of such weights still sums within 64 bits.
_MAX_WEIGHT = 10**11
# Factors to today's money are near 1 in the latest year. If all lie outside these bounds, they are
# more likely rates, or an index with a base of 100.
_LEAST_TREND, _MOST_TREND = 0.3, 50
# Even a Pareto index of 0.5 gives twice this part of the small shares that one of 1 does.
_FEW_BELOW, _MANY = 0.25, 30
# To find none where this many are expected has a chance under 1%. Where fewer are, the side of the
# threshold still matters if they make up this part of the claims.
_SEVERAL, _NOTABLE = 5, 0.15
_SUGGESTED = 10_000  # claim numbers that are searched for a likely misspelling, which is slow
_BLANK = message(
    "A blank means no limit, as does {inf}: put one there if that is what is meant.",
    inf=Option("", np.inf),
)
DROP_FOOTER = message(
    "Or pass {drop} to set such rows aside, with their reasons.",
    drop=Option("invalid", "drop", written='invalid="drop"'),
)
NETTING = "Net recoveries against the claims they belong to."
_WORDING = {
    Reason.ZERO_WEIGHT: "zero weight",
    Reason.BELOW_DEDUCTIBLE: "loss does not exceed the deductible",
    Reason.ENDED_BELOW: "below the threshold at the last valuation",
}


@dataclass(frozen=True, eq=False)
class Dropped:
    """Rows that are set aside, as given and with a ``reason`` column, and the reason for each."""

    table: pd.DataFrame
    reasons: tuple[Reason, ...]

    @classmethod
    def of(cls, inputs: Inputs, rows: NDArray[np.bool_], reason: Reason, wording: str) -> Self:
        """Set aside some rows for one reason."""
        at = np.flatnonzero(rows)
        table = _with_reasons(inputs.table(at), [wording], np.zeros(len(at), dtype=int))
        return cls(table, (reason,) * len(at))

    @classmethod
    def joined(cls, parts: Sequence["Dropped"]) -> "Dropped":
        """Put the rows of several together."""
        filled = [part for part in parts if part.reasons] or parts[-1:]
        if len(filled) == 1:
            return filled[0]
        reasons = tuple(reason for part in filled for reason in part.reasons)
        return cls(pd.concat([part.table for part in filled]), reasons)


def without_excluded(inputs: Inputs, exclude: Mapping[Any, str]) -> tuple[Inputs, Dropped]:
    """Set aside every row of the claims that the user excludes, each with the user's reason."""
    assert inputs.id is not None
    numbers = list(exclude)
    place = places_among(inputs.id, numbers)
    if unknown := [tidy(numbers[i]) for i in np.setdiff1d(np.arange(len(numbers)), place)]:
        close = get_close_matches(unknown[0], map(tidy, inputs.id.unique()[:_SUGGESTED]), n=1)
        raise InputError(
            "exclude",
            f"No claim in {inputs.id.name!r} has the number {listed(unknown)}.",
            f"Did you mean {close[0]!r}?" if close else "Write each as the listing does.",
            code="unknown_claim",
        )
    if (place >= 0).all():
        raise InputError("exclude", "Every claim is excluded.", "Keep at least one.")
    rows = np.flatnonzero(place >= 0)
    reasons = [f"excluded: {tidy(reason)}" for reason in exclude.values()]
    table = _with_reasons(inputs.table(rows), reasons, place[rows])
    return inputs.take(np.flatnonzero(place < 0)), Dropped(table, (Reason.EXCLUDED,) * len(rows))


@dataclass(frozen=True, eq=False)
class Screening:
    """Masks of the rows to `keep` and of those that are `sound`, and the rows not kept.

    A sound row is a claim, though it may be too small to be fitted.
    """

    keep: NDArray[np.bool_]
    sound: NDArray[np.bool_]
    dropped: Dropped


def screen(
    inputs: Inputs, terms: Terms, *, cap: bool, drop: bool, gone: NDArray[np.bool_] | None = None
) -> Screening:
    """Apply every rule. Bad rows raise one error together, unless `drop`.

    Claims with valuations may end below their threshold, as those that are `gone` have.
    """
    size = len(inputs.index)
    problems = _entry_problems(inputs)
    problems += _cover_problems(inputs, terms, ~_union(problems, size))
    ended = np.broadcast_to(False, size) if gone is None else gone | terms.below_threshold()
    is_listed = ~_union(problems, size) & ~ended
    problems += _threshold_problems(inputs, terms, is_listed)
    covered = ~_union(problems, size)
    if not cap:
        problems.append(_excess_problem(inputs, covered & terms.above_maximum))

    # A row that stands for no claims cannot be wrong.
    unused = np.broadcast_to(inputs.values("weight", 1) == 0, size)
    problems = [replace(p, bad=p.bad & ~unused) for p in problems if p.bad.any()]
    if not drop:
        # Setting those aside would remove every policy that has no limit.
        uncapped = any(problem.argument == "limit" and problem.bad.any() for problem in problems)
        raise_problems(problems, inputs.index, "" if uncapped else DROP_FOOTER)

    # Whatever else is wrong with a row under the threshold, it hides no claim that should count.
    under = is_listed & terms.below_threshold()
    under |= inputs.below_threshold() & _union(problems, size)
    unsound = [(Reason.ZERO_WEIGHT, unused), *((Reason.BAD_ROW, p.bad) for p in problems)]
    small = [(Reason.ENDED_BELOW, ended), (Reason.BELOW_DEDUCTIBLE, terms.below_deductible())]
    reasons, masks = zip(*unsound, *small, strict=True)
    wordings = [_WORDING.get(reason, "") for reason in reasons]
    wordings[1 : len(unsound)] = [problem.reason for problem in problems]
    codes = np.zeros(size, dtype=np.int8)
    for code, mask in reversed(list(enumerate(masks, start=1))):
        if mask.any():
            codes[mask] = code
    rows = np.flatnonzero(codes)
    table = _with_reasons(inputs.table(rows), wordings, codes[rows] - 1)
    if len(rows) == size:
        raise InputError(
            "",
            f"No claims are left: every row was set aside ({'; '.join(tally(table))}).",
            "Check the columns and the terms.",
        )
    keep = codes == 0
    found = [reasons[code - 1] for code in codes[rows].tolist()]
    for place in np.flatnonzero(under[rows] & (codes[rows] > 1)):
        found[place] = Reason.BELOW_THRESHOLD
    return Screening(keep, keep | (codes > len(unsound)), Dropped(table, tuple(found)))


def refuse_unlikely_trend(trend: NDArray[np.float64], name: str) -> None:
    """Refuse factors that look like rates of inflation, or like an index."""
    if trend.max() < _LEAST_TREND or trend.min() > _MOST_TREND:
        refuse(
            "trend_no_factor",
            "trend",
            f"{name!r} runs from {trend.min():.4g} to {trend.max():.4g}, and every claim would be "
            "multiplied by it. A trend is a factor, so that a rise of 5% is 1.05.",
            message(
                "Give factors, or pass {force} if these are. To change the unit, use {unit}.",
                force=Option("force", True),
                unit=Option("unit"),
            ),
        )


def refuse_terms_in_the_tables_unit(inputs: Inputs, unit: float, *, given: bool) -> None:
    """Refuse a term that is one number, if it fits the amounts only as they stood in the table.

    Unless the unit was `given`, the user may not know that the table's money is scaled. Then it is
    enough that the number would fit in that unit too.
    """
    amounts = inputs.values("amount")
    amounts = amounts[np.isfinite(amounts) & (amounts > 0)]
    if unit <= 1 or not len(amounts):
        return
    least, usual = float(amounts.min()), float(np.median(amounts))
    for name in ("threshold", "deductible", "limit", "mpl"):
        if name not in inputs.columns or inputs.columns[name].given is not None:
            continue
        value = float(inputs.values(name))
        if name in ("limit", "mpl"):
            fits_when_scaled = value < usual / 10 and usual <= value * unit
        elif given:
            fits_when_scaled = name == "threshold" and value < least / 10 <= value * unit <= usual
        else:
            fits_when_scaled = 0 < value * unit <= usual
        if fits_when_scaled:
            refuse(
                "term_in_tables_unit",
                name,
                message(
                    "The table's money was multiplied by {unit:,.0f}, so that the least amount is "
                    "{least:,.0f}. But {given} is taken as it stands.",
                    unit=unit,
                    least=least,
                    given=Option(name, value),
                ),
                message(
                    "Pass {whole} if it is in the table's unit, or {force} if it is right.",
                    whole=Option(name, value * unit),
                    force=Option("force", True),
                ),
            )


def ask_for_the_thresholds_side(terms: Terms, largest: NDArray[np.float64]) -> None:
    """Refuse claims that do not bear out that the threshold is on the whole loss.

    If it is, then with a Pareto index of 1 a part ``1 - share`` of the claims has a share that
    stays below the threshold's full amount. `largest` is each claim's peak, scaled like `terms`.
    """
    size = len(largest)
    expected = np.sum(np.broadcast_to((1 - terms.share) * (terms.threshold > 0), size))
    found = np.count_nonzero(largest < terms.threshold / terms.share * (1 - terms.error))
    # One such claim proves it, unless so many are expected that a few may be strays.
    if found:
        unclear = expected >= _MANY and found <= _FEW_BELOW * expected
    else:
        unclear = expected >= min(_SEVERAL, _NOTABLE * size)
    if unclear:
        refuse(
            "threshold_side",
            "threshold_on",
            f"{'Few' if found else 'None'} of the cedant's shares of the claims are below the "
            "threshold, so claims may have been listed by those shares, and not by the whole loss.",
            message(
                "Pass {share} if they were, or {whole} if not.",
                share=Option("threshold_on", "share"),
                whole=Option("threshold_on", "whole"),
            ),
        )


def tally(dropped: pd.DataFrame) -> list[str]:
    """Count the rows set aside for each reason."""
    counts = dropped["reason"].value_counts(sort=False)
    return [f"{counted(count, 'row')}: {reason}" for reason, count in counts.items()]


def _entry_problems(inputs: Inputs) -> list[Problem]:
    """Check each entry by itself. A bad single number is a bad argument, never a bad row."""
    problems = []
    for argument, column in inputs.columns.items():
        found = _column_problems(argument, column)
        found = [problem for problem in found if problem.bad.any()]
        if found and column.given is None:
            raise InputError(
                argument, f"{found[0].reason}, but is {column.values:.15g}.", found[0].remedy
            )
        problems += found
    return problems


def _column_problems(argument: str, column: Column) -> list[Problem]:
    values = column.values
    if argument == "open":
        remedy = "Write yes or no, true or false, 1 or 0, or open or closed."
        return [column.problem(column.text, "must be yes or no", remedy)]
    problems = column.unreadable(optional=argument == "limit")
    if argument == "limit":
        return [
            *(replace(problem, remedy=joined([problem.remedy, _BLANK])) for problem in problems),
            column.problem(values <= 0, "must be above zero", _BLANK),
        ]

    finite = np.isfinite(values)
    if argument in ("mpl", "trend", "share"):
        problems.append(column.problem(finite & (values <= 0), "must be above zero", CORRECT))
    else:
        remedy = NETTING if argument == "amount" else CORRECT
        problems.append(column.problem(finite & (values < 0), "must not be negative", remedy))
    if argument == "share":
        problems.append(share_problem(column))
    if argument == "weight":
        remedy = "A weight is the number of claims that the row stands for."
        fraction, huge = values != np.rint(values), values > _MAX_WEIGHT
        problems += [
            column.problem(finite & fraction, "must be a whole number", remedy),
            column.problem(finite & huge, f"must be at most {_MAX_WEIGHT:,}", remedy),
        ]
    return problems


def _cover_problems(inputs: Inputs, terms: Terms, rows: NDArray[np.bool_]) -> list[Problem]:
    if "deductible" not in inputs.columns:
        return []
    deductible = inputs.columns["deductible"]
    empty = rows & terms.no_cover()
    exhausted = empty & (terms.mpl - terms.deductible <= terms.limit)
    remedy = "Check that the terms are amounts of money in one unit."
    return [
        deductible.problem(exhausted, "must be below the maximum possible loss", remedy),
        deductible.problem(empty & ~exhausted, "must not dwarf the limit", remedy),
    ]


def _threshold_problems(inputs: Inputs, terms: Terms, rows: NDArray[np.bool_]) -> list[Problem]:
    if "threshold" not in inputs.columns:
        return []
    below = rows & terms.below_threshold()
    footing = "The threshold is on the amount's footing: in its unit, and before any trend."
    useless = "A claim that could be listed only at its maximum says nothing of the size of a loss."
    threshold = inputs.columns["threshold"]
    return [
        inputs.columns["amount"].problem(below, "must not be below its threshold", footing),
        threshold.problem(
            rows & ~below & terms.no_window(), "must be below the top of the cover", useless
        ),
    ]


def _excess_problem(inputs: Inputs, bad: NDArray[np.bool_]) -> Problem:
    if inputs.normalised:
        rule = "must be at most 1 when there is no limit or mpl"
        remedy = message(
            "For amounts of money give {limit} or {mpl}, or {none} if there is none; otherwise "
            "pass {cap} to count these as total losses.",
            limit=Option("limit"),
            mpl=Option("mpl"),
            none=Option("limit", np.inf),
            cap=Option("cap", True),
        )
    else:
        rule = "must not exceed its maximum"
        remedy = message(
            "A payment is at most the limit, and a loss, deductible included, at most the mpl. "
            "Check the terms and {ground_up}, or pass {cap} to count these as total losses.",
            ground_up=Option("ground_up"),
            cap=Option("cap", True),
        )
    return inputs.columns["amount"].problem(bad, rule, remedy)


def _union(problems: list[Problem], size: int) -> NDArray[np.bool_]:
    bad = np.zeros(size, dtype=bool)
    for problem in problems:
        bad |= problem.bad
    return bad


def _with_reasons(table: pd.DataFrame, reasons: list[str], codes: NDArray) -> pd.DataFrame:
    name = "reason"
    while name in table.columns:
        name += "_"
    table = table.rename(columns={"reason": name})  # The user's own column gives way.
    worded = pd.array(reasons, dtype="str").take(codes)
    return Table(table).assign({new_label(table.columns, "reason"): worded}).frame
