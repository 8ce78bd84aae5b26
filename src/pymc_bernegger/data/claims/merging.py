"""From a listing's rows to one row for each claim, with its amount at each valuation.

Rows that share a claim number may be copies, parts to add up, or valuations at several dates.
`merge` sets the copies aside, adds up the parts within each valuation, and gives each claim the
latest entry in every other column.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger.data.claims.claim_numbers import claim_codes, is_time_of_loss
from pymc_bernegger.data.claims.history import (
    Missing,
    check_size,
    valuation_dates,
    vanished,
    vanishing_problem,
)
from pymc_bernegger.data.claims.inputs import Inputs
from pymc_bernegger.data.claims.layout import as_a_part
from pymc_bernegger.data.claims.rules import DROP_FOOTER, NETTING, Dropped
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.columns import CORRECT, Column
from pymc_bernegger.data.tables.copies import codes_of, copies
from pymc_bernegger.data.tables.dates import year_of
from pymc_bernegger.data.tables.problems import Problem, Reason, counted, raise_problems

type Repeats = Literal["sum", "drop", "keep"] | None
type Rows = NDArray[np.intp]

# In a history most claims are valued more than once. Below this share, it may be a plain listing.
_REVALUED = 0.2
_CORRECTED = 0.05  # the share of claims whose year of loss may have been corrected
_REPEATS = "repeats an earlier row"


@dataclass(frozen=True, eq=False)
class Merged:
    """One row for each claim, as it stands at the last valuation.

    Attributes
    ----------
    dropped
        The rows that were set aside on the way.
    summed
        The number of rows that were added to another.
    dates, amounts
        The valuations, and the amounts as they were given at each; or None.
    gone
        Whether each claim has left the listing because it fell below the threshold.
    """

    inputs: Inputs
    dropped: list[Dropped] = field(default_factory=list)
    summed: int = 0
    dates: NDArray[np.datetime64] | None = None
    amounts: NDArray[np.float64] | None = None
    gone: NDArray[np.bool_] | None = None


def merge(
    inputs: Inputs, table: Table, repeats: Repeats, missing: Missing, *, drop: bool, force: bool
) -> Merged:
    """Gather each claim's rows. With `drop`, a claim that has a bad row is set aside whole."""
    dropped = []
    if inputs.id is None:
        assert repeats != "sum"
        again = copies(inputs.table(), inputs.values("amount"), repeats)
        if again.any():
            dropped.append(Dropped.of(inputs, again, Reason.REPEAT, _REPEATS))
            inputs = inputs.take(np.flatnonzero(~again))
        if not inputs.valued:
            return Merged(inputs, dropped)
    claim = np.arange(len(inputs.index)) if inputs.id is None else claim_codes(inputs.id)
    if repeats == "sum" and table.parts is not None and inputs.valuation is None:
        inputs = _with_blank_parts_nil(inputs, claim)
    sound, bad = _sound_rows(inputs, claim, repeats, drop=drop)
    if bad:
        dropped += bad
        inputs, claim = inputs.take(sound), pd.factorize(claim[sound])[0]
    rows = _Grouping(inputs, claim)
    if repeats != "sum" and rows.again.any():
        _require_copies(inputs, rows, repeats)
        dropped.append(Dropped.of(inputs, rows.again, Reason.REPEAT, _REPEATS))
        inputs = inputs.take(np.flatnonzero(~rows.again))
        rows = _Grouping(inputs, claim[~rows.again])

    _refuse_other_claims(inputs, rows, table)
    amounts, left = _amounts(inputs, rows, missing)
    if not force and rows.dates is not None:
        _refuse_unlikely_history(inputs, rows, amounts, left & (missing == "below"))
    final = inputs if rows.count == len(inputs.index) else _one_row_each(inputs, rows, amounts)
    last = pd.Series(amounts[:, -1], final.index)
    columns = {**final.columns, "amount": _with_values(final.columns["amount"], last)}
    if "open" in columns and missing == "unchanged":  # It left the listing because it closed.
        status = np.where(left, 0.0, columns["open"].values)
        columns["open"] = _with_values(columns["open"], pd.Series(status, final.index))
        columns["open"] = replace(columns["open"], text=np.isnan(status))
    merged = Merged(replace(final, columns=columns), dropped, int(rows.again.sum()))
    if rows.dates is None:
        return merged
    return replace(merged, dates=rows.dates, amounts=amounts, gone=left & (missing == "below"))


class _Grouping:
    """Each row's `claim`, and the position of its valuation (`when`) among the `dates`.

    Without a column of valuations, `when` is 0. `first` is the first row with the same claim and
    valuation, and `again` marks the rows that are not that one. `current` marks the rows of each
    claim's latest valuation, and `leader` is the first of them. `cell` is each row's position in a
    flattened table of claims by valuations.
    """

    def __init__(self, inputs: Inputs, claim: Rows) -> None:
        size = len(inputs.index)
        self.claim, self.count = claim, int(claim.max()) + 1
        self.dates = np.array(list(inputs.valued)) if inputs.valued else None
        self.when = np.zeros(size, dtype=np.intp)
        if inputs.valuation is not None:
            days = valuation_dates(inputs.valuation, "valuation").view(np.int64)
            self.when, days = pd.factorize(days, sort=True)
            self.dates = days.view("datetime64[D]")
            if not self.revalued().any():  # The dates only say when each claim was last looked at.
                self.when, self.dates = np.zeros(size, dtype=np.intp), self.dates[-1:]
        if self.dates is not None:
            check_size(self.count, len(self.dates))
        self.cell = np.ravel_multi_index((claim, self.when), (self.count, self.when.max() + 1))
        first = np.full(self.cell.max() + 1, size, dtype=np.int32)
        np.minimum.at(first, self.cell, np.arange(size, dtype=np.int32))
        self.first = first[self.cell]
        self.again = self.first != np.arange(size)

        # A table that was melted from columns has rows with no amount, which never count as latest.
        has_amount = inputs.valuation is None or ~np.isnan(inputs.values("amount"))
        self._recency = np.where(has_amount, self.when + 1, 0)
        self.leader = self.latest(np.ones(size, dtype=bool))
        self.current = self.when == self.when[self.leader][self.claim]

    def revalued(self) -> NDArray[np.bool_]:
        """Mark the claims that have rows at several valuations."""
        some = np.zeros(self.count, dtype=np.intp)
        some[self.claim] = self.when
        return np.bincount(self.claim, self.when != some[self.claim], self.count) > 0

    def latest(self, eligible: NDArray[np.bool_]) -> Rows:
        """Choose one row for each claim, by three rules in turn.

        An eligible row goes before one that is not. Among those left, the latest valuation goes
        first. Among those still left, the first row in the table is taken.
        """
        rows = np.arange(len(self.claim))
        rows = self._highest(rows, eligible.astype(np.intp))
        rows = self._highest(rows, self._recency[rows])
        first = np.full(self.count, len(self.claim))
        np.minimum.at(first, self.claim[rows], rows)
        return first

    def _highest(self, rows: Rows, scores: NDArray[np.intp]) -> Rows:
        """Keep those of some rows that have their claim's highest score. No score is negative."""
        claim, best = self.claim[rows], np.zeros(self.count, dtype=np.intp)
        np.maximum.at(best, claim, scores)
        return rows[scores == best[claim]]


def _with_blank_parts_nil(inputs: Inputs, claim: Rows) -> Inputs:
    """Where claims have a row for what is paid and one for the reserve, take a blank one for 0.

    A closed claim's reserve is often blank, and has neither left the listing nor stayed as it was.
    """
    amount, claim = inputs.columns["amount"], claim + 1  # A row with no number has the code -1.

    def filled(column: Column) -> Column:
        column = as_a_part(column)
        has_another = np.bincount(claim, ~np.isnan(column.values))[claim] > 0
        is_nil = np.isnan(column.values) & ~column.text & has_another
        return replace(column, values=np.where(is_nil, 0.0, column.values))

    valued = {date: filled(column) for date, column in inputs.valued.items()}
    return replace(inputs, columns={**inputs.columns, "amount": filled(amount)}, valued=valued)


def _sound_rows(
    inputs: Inputs, claim: Rows, repeats: Repeats, *, drop: bool
) -> tuple[Rows, list[Dropped]]:
    """Check what would be lost in merging: every amount, and any text among the terms."""
    valued = bool(inputs.valued) or inputs.valuation is not None
    problems: list[Problem] = []
    for column in inputs.valued.values() or [inputs.columns["amount"]]:
        problems += column.unreadable(optional=valued)
        if valued:
            problems.append(column.problem(np.isinf(column.values), "must be finite", CORRECT))
        if repeats != "sum":  # A part of a claim may be a recovery.
            problems.append(column.problem(column.values < 0, "must not be negative", NETTING))
    for argument, column in inputs.columns.items():
        if argument not in ("amount", "open") and column.given is not None:
            problems += column.unreadable(optional=True)
    if inputs.id is not None:
        remedy = "Give every row its claim's number, also where the cells were merged."
        name = str(inputs.id.name)
        problems.insert(0, Problem(claim < 0, name, "must not be missing", remedy, argument="id"))
    problems = [problem for problem in problems if problem.bad.any()]
    if not drop:
        raise_problems(problems, inputs.index, DROP_FOOTER)

    dropped, gone = [], np.zeros(len(claim), dtype=bool)
    for problem in problems:
        rows = np.isin(claim, claim[problem.bad]) & ~gone
        small = rows & inputs.below_threshold() & (not valued and repeats != "sum")
        dropped.append(Dropped.of(inputs, rows & ~small, Reason.BAD_ROW, problem.reason))
        dropped.append(Dropped.of(inputs, small, Reason.BELOW_THRESHOLD, problem.reason))
        gone |= rows
    if gone.all():
        raise_problems(problems, inputs.index)
    return np.flatnonzero(~gone), dropped


def _require_copies(inputs: Inputs, rows: _Grouping, repeats: Repeats) -> None:
    """Refuse repeated claim numbers, unless they are copies that the user has said to drop."""
    assert inputs.id is not None
    name, numbers = str(inputs.id.name), inputs.id
    add_up = message("Pass {add} to add up the parts of a claim", add=Option("repeats", "sum"))
    by_date = message(", or {valuation} if they are valuations", valuation=Option("valuation"))
    advice = {"add_up": add_up, "by_date": by_date if rows.dates is None else ""}
    if repeats is None:
        rule = "must not repeat" + ("" if inputs.valuation is None else " within a valuation")
        remedy = message(
            "{add_up}, {drop} to drop copies of a row{by_date}.",
            drop=Option("repeats", "drop"),
            **advice,
        )
        problem = Problem(rows.again, name, rule, remedy, numbers, argument="repeats")
        raise_problems([problem], inputs.index)
    keys = [numbers.name, *([] if inputs.valuation is None else [inputs.valuation.name])]
    for label, column in inputs.table().items():
        if label not in keys:
            codes = codes_of(column)
            rule = f"must be the same in rows that have one {name!r}, if they are copies"
            remedy = message("Remove the wrong rows, or that column. {add_up}{by_date}.", **advice)
            unlike = codes != codes[rows.first]
            problem = Problem(unlike, str(label), rule, remedy, column, argument="repeats")
            raise_problems([problem], inputs.index)


def _refuse_other_claims(inputs: Inputs, rows: _Grouping, table: Table) -> None:
    """Refuse to merge rows whose dates of loss differ, as where the numbers restart each year."""
    if inputs.frame is None or inputs.id is None or rows.count == len(inputs.index):
        return
    used = [*table.ignored, *(key.name for key in (inputs.id, inputs.valuation) if key is not None)]
    used += [column.label for column in (*inputs.columns.values(), *inputs.valued.values())]
    for label, entries in inputs.frame.items():
        if label in used or not is_time_of_loss(label):
            continue
        stated, codes = entries.notna().to_numpy(), codes_of(entries)
        if not stated.any() or _follows(codes, rows.when):
            continue
        source = rows.latest(stated)[rows.claim]
        differs = stated & (codes != codes[source])
        # A date of loss may be corrected from one valuation to the next, but seldom by years.
        if (later := differs & (rows.when != rows.when[source])).any():
            at = np.unique(codes, return_index=True)[1][int(not stated.all()) :]
            years = np.array([year_of(entry) or 0 for entry in entries.iloc[at]])[codes]
            moved = later & (years != years[source])
            is_common = len(np.unique(rows.claim[moved])) > max(1, _CORRECTED * rows.count)
            differs = (differs & ~later) | (moved & is_common)
        if differs.any():
            refuse(
                "parts_differ",
                "id",
                f"{label!r} differs between the rows of "
                f"{counted(len(np.unique(rows.claim[differs])), 'claim')}, as in row "
                f"{inputs.index[differs.argmax()]}, so rows with one {inputs.id.name!r} may be "
                "separate claims.",
                message(
                    "If the numbers start again each year, put the year into them. If the rows "
                    "are of one claim all the same, pass {ignore}.",
                    ignore=table.ignoring(label),
                ),
            )


def _follows(codes: Rows, when: Rows) -> bool:
    """Whether a column only repeats the valuations, under another name."""
    some = np.zeros(when.max() + 1, dtype=codes.dtype)
    some[when] = codes
    return bool(when.any() and np.array_equal(some[when], codes))


def _refuse_unlikely_history(
    inputs: Inputs, rows: _Grouping, amounts: NDArray[np.float64], gone: NDArray[np.bool_]
) -> None:
    """Refuse valuations that would leave most claims fallen, or most without any history."""
    from scipy import special  # late, since drafting a submission needs no SciPy

    force = Option("force", True)
    # Even if only a third of all claims fall, a small listing may by chance lose over half.
    if 2 * gone.sum() > rows.count and special.bdtrc(gone.sum() - 1, rows.count, 1 / 3) < 0.05:
        refuse(
            "most_claims_gone",
            "missing",
            f"Of {counted(rows.count, 'claim')}, {gone.sum():,} leave the listing, and would all "
            "be taken to have fallen below the threshold.",
            message(
                "Pass {unchanged} if they left because they closed, or {force} if they fell.",
                unchanged=Option("missing", "unchanged"),
                force=force,
            ),
        )
    if inputs.valuation is not None and amounts.shape[1] > 1:
        older = np.bincount(rows.claim, rows.when < amounts.shape[1] - 1) > 0
        if (again := rows.revalued().sum()) < _REVALUED * older.sum():
            refuse(
                "few_revalued",
                "valuation",
                f"Only {again:,} of {counted(rows.count, 'claim')} have rows at several dates in "
                f"{inputs.valuation.name!r}. If it says when each was last valued, it does not "
                "show when each was first listed, as a history must.",
                message(
                    "Keep only each claim's latest row, or pass {force} if this is a history.",
                    force=force,
                ),
            )


def _amounts(
    inputs: Inputs, rows: _Grouping, missing: Missing
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Lay the amounts out by claim and valuation, and mark the claims that have left by the last.

    A claim that has no amount at all ends in NaN, to be reported as any missing amount is.
    """
    amount, labels = inputs.columns["amount"], inputs.index
    if rows.dates is None:
        return np.bincount(rows.claim, amount.values)[:, None], np.zeros(rows.count, dtype=bool)
    if inputs.valued:  # Each row is filled before any are added up, since a part may leave alone.
        given = np.column_stack([column.values for column in inputs.valued.values()])
    else:
        there, size = ~np.isnan(amount.values), rows.count * len(rows.dates)
        sums = np.bincount(rows.cell[there], amount.values[there], size).astype(float)
        sums[np.bincount(rows.cell[there], minlength=size) == 0] = np.nan
        given, labels = sums.reshape(rows.count, -1), labels[rows.leader]

    gaps, amounts = vanished(given)
    blank = np.isnan(given)
    if (empty := blank.all(axis=0) & gaps.any(axis=0)).any():
        raise InputError(
            "amount",
            f"No claim has an amount at the valuation of {rows.dates[empty][0]}.",
            "Leave that valuation out.",
        )
    if missing is None and gaps.any():
        raise_problems([vanishing_problem(gaps, rows.dates, amount.name)], labels)
    if missing == "below":
        amounts[gaps] = 0.0
    left, unknown = gaps[:, -1], blank.all(axis=1)
    if len(amounts) > rows.count:
        amounts = np.column_stack([np.bincount(rows.claim, column) for column in amounts.T])
        unknown = np.bincount(rows.claim, ~unknown) == 0
        left = (np.bincount(rows.claim, ~blank[:, -1]) == 0) & (np.bincount(rows.claim, left) > 0)
    amounts[unknown, -1] = np.nan
    return amounts, left


def _one_row_each(inputs: Inputs, rows: _Grouping, amounts: NDArray[np.float64]) -> Inputs:
    """Give each claim the latest entry in every column, and the label of its latest row."""
    final = inputs.take(rows.leader)
    columns = dict(final.columns)
    for argument, column in inputs.columns.items():
        if column.given is None or argument == "amount":
            continue
        if argument == "open":  # A claim is open if any part is. NaN spreads, as it should.
            status = np.zeros(rows.count)
            with np.errstate(invalid="ignore"):
                np.maximum.at(status, rows.claim[rows.current], column.values[rows.current])
            columns["open"] = replace(columns["open"], values=status, text=np.isnan(status))
        else:
            columns[argument] = column.take(_agreed_term(column, rows, inputs.index))
    if inputs.frame is None or final.frame is None:
        return replace(final, columns=columns)

    sums = {c.label: values for c, values in zip(inputs.valued.values(), amounts.T, strict=False)}
    sums[inputs.columns["amount"].label] = amounts[:, -1]
    keys = [series.name for series in (inputs.id, inputs.valuation) if series is not None]
    frame = final.frame.copy(deep=False)
    for j, (label, entries) in enumerate(inputs.frame.items()):
        if label in sums:
            frame.isetitem(j, sums[label])
        elif label not in keys and (entries.hasnans or rows.again.any()):
            frame.isetitem(j, _agreed_entries(entries, rows).array)
    return replace(final, columns=columns, frame=frame)


def _agreed_term(column: Column, rows: _Grouping, labels: pd.Index) -> Rows:
    """Give the row that has each claim's term. Its parts must agree.

    A policy's term that changes between valuations has been corrected, so the latest holds.
    """
    stated = ~np.isnan(column.values)
    source = rows.latest(stated)
    differs = stated & ~np.isclose(column.values, column.values[source][rows.claim], 1e-9, 0)
    remedy = "A term holds for the whole claim: give it in each of its rows, or in only one."
    rule = "must be the same in all the rows that are added up"
    same_time = rows.when == rows.when[source][rows.claim]
    raise_problems([column.problem(differs & same_time, rule, remedy)], labels)
    if column.argument in ("threshold", "trend", "weight"):
        rule = "must be the same at all of a claim's valuations"
        remedy = "Give the one value that holds for the claim; of several thresholds, the highest."
        raise_problems([column.problem(differs, rule, remedy)], labels)
    return source


def _agreed_entries(entries: pd.Series, rows: _Grouping) -> pd.Series:
    """Give each claim's latest entry, or a blank where the parts that are added up disagree."""
    stated = entries.notna().to_numpy()
    source = rows.latest(stated)
    latest = entries.take(source)
    if not rows.again.any():
        return latest
    codes = codes_of(entries)
    differs = stated & rows.current & (codes != codes[source][rows.claim])
    if not differs.any():
        return latest
    return latest.mask(np.bincount(rows.claim, differs) > 0)


def _with_values(column: Column, values: pd.Series) -> Column:
    no_text = np.broadcast_to(False, len(values))
    return replace(column, values=values.to_numpy(), text=no_text, given=values)
