"""Choosing a listing's rows by ``where``, above all if it has several rows for each claim.

Many listings give a claim one row for what has been paid, one for its reserve and one for their
sum, and name the claim in the first alone. A `Selection` copies that name to the claim's other
rows, keeps the rows that were asked for, and refuses any that would count a claim twice or in part.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger.data.claims.claim_numbers import is_time_of_loss, likely_numbers
from pymc_bernegger.data.claims.reserves import is_paid, is_reserve, is_whole
from pymc_bernegger.data.tables.cells import as_cells, blank, listed, may_hold_text, where
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.columns import find_column, is_single
from pymc_bernegger.data.tables.copies import codes_of
from pymc_bernegger.data.tables.meaning import Ignore, labels_of
from pymc_bernegger.data.tables.names import named, tidy
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.problems import Reason, counted
from pymc_bernegger.data.tables.wanted import Role, Wanted, names_of

type Where = Mapping[Any, Any] | None
type Mask = NDArray[np.bool_]

_SAMPLE = 300  # rows from the top, and as many spread over the table, that show what a column holds
_MOST_ENTRIES = 8  # in a column that names the rows of a claim, with the labels of its totals
_NEARLY_ALL = 0.9  # of the claims; the others may be totals, or lack a row
# A column of statuses, "Paid" or "Outstanding", is half and half in fewer rows by chance too often.
_LEAST_ROWS = 10
_ROUNDING = 1e-3  # of a sum, whose parts may each have been rounded


class Kind(Enum):
    """What a row holds of its claim's amount."""

    PAID = auto()
    RESERVE = auto()
    PART = auto()
    """Some other part, or one whose name is not understood."""
    WHOLE = auto()


def _entries(column: pd.Series) -> pd.Series:
    """Give each cell as the text that is compared: in lower case, and "" for a blank."""
    codes, distinct = pd.factorize(column)
    texts = np.array([*(tidy(entry).casefold() for entry in distinct), ""], dtype=object)
    return pd.Series(texts[codes], dtype=object)


def _is_blank(column: pd.Series) -> Mask:
    return blank(as_cells(column).to_frame())[:, 0]


def _kind(entry: str) -> Kind | None:
    if is_paid(entry):
        return Kind.PAID
    if is_reserve(entry):
        return Kind.RESERVE
    return Kind.WHOLE if is_whole(entry) else None


def _kinds_by_sums(entries: pd.Series, amounts: pd.Series) -> dict[str, Kind]:
    """Find the entry whose rows add up the others', if three or more entries take turns."""
    names = entries.iloc[:_SAMPLE].tolist()
    size = names.index(names[0], 1) if names[0] in names[1:] else 0
    if size < 3 or (claims := len(names) // size) < 2:
        return {}
    turns = np.reshape(names[: claims * size], (claims, size))
    values = np.nan_to_num(figures_of(amounts.iloc[: claims * size])).reshape(claims, size)
    values = values[(turns == turns[0]).all(axis=1)]
    adds_up = np.isclose(2 * values, values.sum(axis=1, keepdims=True), _ROUNDING).sum(axis=0)
    if adds_up.max() < _NEARLY_ALL * claims or not values.any():
        return {}
    whole = size - 1 - adds_up[::-1].argmax()  # If nothing is outstanding, the paid row ties.
    return {name: Kind.WHOLE if i == whole else Kind.PART for i, name in enumerate(names[:size])}


@dataclass(frozen=True, eq=False)
class Parts:
    """A column that says what each row holds of its claim.

    Attributes
    ----------
    label, entries, kinds
        The column, its entries as they are compared, and the kind of each that is understood.
    numbers, keys
        The column of claim numbers, if there is one; and all the columns that tell claims apart.
    claim
        A code for each row, which is shared by the rows that agree in those.
    """

    label: Any
    entries: pd.Series
    kinds: dict[str, Kind]
    numbers: list[Any]
    keys: list[Any]
    claim: NDArray[np.intp]

    @classmethod
    def of(
        cls, frame: pd.DataFrame, amount: pd.Series, number: Any = None, valuation: Any = None
    ) -> Self | None:
        """Find such a column, from its words or from the sums of the `amount`.

        `number` and `valuation` are the labels of those columns, if the user has named them.
        """
        sample = np.r_[: min(_SAMPLE, len(frame)), : len(frame) : max(1, len(frame) // _SAMPLE)]
        for label, column in frame.items():
            if label in (amount.name, number, valuation) or not may_hold_text(column):
                continue
            if codes_of(column.iloc[sample]).max() >= _MOST_ENTRIES or not _is_words(column):
                continue
            seen = _entries(column.iloc[sample])
            kinds = {x: kind for x in seen.unique() if (kind := _kind(x))}
            if len(set(kinds.values())) < 2:
                kinds = _kinds_by_sums(seen.iloc[: min(_SAMPLE, len(frame))], amount)
            if kinds:
                numbers = _numbers(frame, number)
                # Numbers that the user has not vouched for may start again each year.
                keys = [*numbers, *(_times(frame) if number is None else [])]
                keys += [] if valuation is None else [valuation]
                parts = cls(label, _entries(column), kinds, numbers, keys, _claims(frame, keys))
                if parts._share_claims():
                    return parts
        return None

    def _share_claims(self) -> bool:
        """Whether rows of several kinds belong to one claim, unlike rows of several statuses."""
        known = self.entries.isin(self.kinds).to_numpy()
        rows = pd.DataFrame({"claim": self.claim, "entry": self.entries})[known]
        counts = rows.value_counts().groupby("claim").agg(["size", "min", "max"])
        if self.numbers:
            return bool((counts["size"] > 1).any())
        is_even = (counts["size"] > 1) & (counts["min"] == counts["max"])
        enough = len(rows) >= _LEAST_ROWS or counts["size"].min() > 2
        return bool(enough and is_even.mean() >= _NEARLY_ALL)

    def with_names(self, frame: pd.DataFrame, figures: Sequence[Any]) -> tuple[pd.DataFrame, Self]:
        """Name each claim in all its rows, and give the table and its parts as they then are."""
        number = self.numbers[0] if self.numbers else None
        frame = _with_claims_named(frame, self.entries, number, figures, sure=True)
        return frame, replace(self, claim=_claims(frame, self.keys))

    def rows(self, *kinds: Kind) -> Mask:
        """Mark the rows of some kinds."""
        return self.entries.isin([x for x in self.kinds if self.kinds[x] in kinds]).to_numpy()

    def written(self, frame: pd.DataFrame, *kinds: Kind) -> list[str]:
        """List the entries of some kinds, as the table first spells them."""
        firsts = self.rows(*kinds) & ~self.entries.duplicated().to_numpy()
        return [tidy(entry) for entry in _column(frame, self.label)[firsts]]


def _is_words(column: pd.Series) -> bool:
    return all(isinstance(cell, str) for cell in column.iloc[:_SAMPLE].dropna())


def _column(frame: pd.DataFrame, label: Any) -> pd.Series:
    return frame.iloc[:, list(frame.columns).index(label)]


def _numbers(frame: pd.DataFrame, number: Any) -> list[Any]:
    found = likely_numbers(frame, ()) if number is None else [number]
    return [label for label in found if label in frame.columns][:1]


def _times(frame: pd.DataFrame) -> list[Any]:
    return [x for x in frame.columns if is_time_of_loss(x) and not re.search(r"\d", tidy(x))]


def _stated_above(stated: Mask) -> NDArray[np.intp]:
    """Give the position of the nearest row at or above each, of those that are `stated`."""
    return np.maximum.accumulate(np.where(stated, np.arange(len(stated)), 0))


def _claims(frame: pd.DataFrame, keys: Sequence[Any]) -> NDArray[np.intp]:
    """Give one code to the rows that agree in some columns, where a blank is as the row above."""
    claim = np.zeros(len(frame), dtype=np.intp)
    for label in keys:
        column = _column(frame, label)
        codes = codes_of(column)[_stated_above(~_is_blank(column))] + 1
        claim = pd.factorize(claim * (codes.max() + 1) + codes)[0]
    return claim


def _with_claims_named(
    frame: pd.DataFrame, entries: pd.Series, number: Any, figures: Sequence[Any], *, sure: bool
) -> pd.DataFrame:
    """Copy what is stated once for a claim into its other rows, as if the cells were merged.

    A claim starts at a row that has a number or a date, and runs on through the rows that have
    none, while their `entries` are new. Unless those are `sure` to name a claim's rows, nearly
    every claim must run on, since a row may also lack its number by mistake. The columns of
    `figures` belong to their own rows.
    """
    leads = [~_is_blank(_column(frame, x)) for x in (*_numbers(frame, number), *_times(frame))]
    leads = [stated for stated in leads if not stated.all()]
    starts = next((stated for stated in leads if stated[0]), None)
    if starts is None and leads and sure:  # The claim is named in a later one of its rows.
        starts = (entries == entries[0]).to_numpy()
    if starts is None:
        return frame
    rows = pd.DataFrame({"first": _stated_above(starts), "entry": entries})
    ended = rows.duplicated() | ((rows["entry"] == "") & ~starts)
    claim = np.where(ended.groupby(rows["first"]).cummax(), rows.index, rows["first"])
    if not sure and np.mean(np.bincount(claim)[np.flatnonzero(starts)] > 1) < _NEARLY_ALL:
        return frame
    filled = frame.copy(deep=False)
    for j, (label, column) in enumerate(frame.items()):
        stated = np.flatnonzero(~_is_blank(column))
        if label not in figures and np.bincount(claim[stated]).max(initial=0) == 1:
            source = np.arange(len(frame))
            source[claim[stated]] = stated
            filled.isetitem(j, column.take(source[claim]).array)
    return filled


@dataclass(frozen=True, eq=False)
class Selection:
    """The step of a table's check that chooses its rows. The `arguments` are those of `Claims`."""

    where: dict[str, list[Any]]
    wanted: Sequence[Wanted]
    arguments: Mapping[str, Any]
    ignore: Ignore

    @classmethod
    def of(
        cls, where: Where, wanted: Sequence[Wanted], arguments: Mapping[str, Any], ignore: Ignore
    ) -> Self:
        """Check ``where``, and add its columns to those that are wanted."""
        if not isinstance(where, Mapping | None):
            remedy = message("Write it as in {it}.", it=Option("where", {"Basis": "Incurred"}))
            raise InputError("where", "where must give an entry for each of some columns.", remedy)
        chosen = {tidy(name): [x] if is_single(x) else list(x) for name, x in (where or {}).items()}
        columns = [Wanted(name, Role.CODE, "where") for name in chosen]
        return cls(chosen, [*wanted, *columns], arguments, ignore)

    def _label(self, frame: pd.DataFrame, argument: str) -> Any:
        names = [want.name for want in self.wanted if want.argument == argument]
        return frame.columns[found[0]] if names and (found := named(frame, names[0])) else None

    def __call__(self, table: Table) -> Table:
        """Set aside the rows that are not asked for."""
        table = replace(table, ignored=labels_of(table.frame, self.ignore))
        frame, number = table.frame, self._label(table.frame, "id")
        columns = {name: find_column(frame, name, "where") for name in self.where}
        amount = find_column(frame, self.wanted[0].name, "amount")
        parts = Parts.of(frame, amount, number, self._label(frame, "valuation"))
        if parts is None and not columns:
            return table
        adding = names_of(self.wanted, Role.AMOUNT, Role.COUNT)
        figures = [frame.columns[i] for name in adding for i in named(frame.columns, name)]
        if parts:
            frame, parts = parts.with_names(frame, figures)
        else:
            entries = _entries(next(iter(columns.values())))
            frame = _with_claims_named(frame, entries, number, figures, sure=False)
        table = replace(table, frame=frame, parts=parts.label if parts else None)

        others, own = np.ones((2, len(frame)), dtype=bool)
        for name, column in columns.items():
            meets = self._meeting(table, name, ~_is_blank(amount))
            (own if parts and column.name == parts.label else others)[~meets] = False
        if not (own & others).any():
            rule = "No row has all the entries that where asks for."
            raise InputError("where", rule, "Check them together.", code="no_such_entry")
        if parts and parts.label not in table.ignored:
            own = self._settled(table, parts, own, others)
        return table.without(~(own & others), Reason.NOT_SELECTED)

    def _meeting(self, table: Table, name: str, has_amount: Mask) -> Mask:
        """Mark the rows that have one of the entries which ``where`` lists for a column."""
        column, asked = find_column(table.frame, name, "where"), self.where[name]
        entries, sought = _entries(column), _entries(pd.Series(asked, dtype=object))
        if not asked or not (found := sought.isin(entries)).all():
            absent = tidy(asked[found.argmin()]) if asked else ""
            raise InputError(
                "where",
                f"No row has {absent!r} in the column {name!r}.",
                f"Its entries are: {listed([tidy(x) for x in column.dropna().unique()[:31]])}.",
                code="no_such_entry",
            )
        stated, lacking = entries[entries != ""], (entries == "").to_numpy() & has_amount
        heads_groups = len(stated) > 1 and entries[0] and not (stated == stated.shift()).any()
        if heads_groups and lacking.sum() > len(stated) and "" not in sought.tolist():
            raise InputError(
                "where",
                f"The column {name!r} is blank in {where(table.for_messages().index[lacking])}. "
                "Each entry may hold for the rows below it, as a merged cell does.",
                "Give each row its own entry.",
                code="entries_head_groups",
            )
        return entries.isin(sought).to_numpy()

    def _advice(self, parts: Parts, entries: Sequence[str]) -> Option:
        chosen = {name: x for name, x in self.where.items() if not named([parts.label], name)}
        chosen[tidy(parts.label)] = list(entries)
        return Option("where", {name: x[0] if len(x) == 1 else x for name, x in chosen.items()})

    def _settled(self, table: Table, parts: Parts, own: Mask, others: Mask) -> Mask:
        """Refuse rows that would not give each claim once and whole, and give those that would.

        `own` marks the rows that the column of parts selects, and `others` those that the rest do.
        """
        frame, label, whole = table.frame, parts.label, parts.rows(Kind.WHOLE)
        kinds = {kind for kind in Kind if (own & others & parts.rows(kind)).any()}
        pieces = parts.written(frame, Kind.PAID, Kind.RESERVE, Kind.PART)
        best = parts.written(frame, Kind.WHOLE)[-1:] or pieces
        advice, ignore = self._advice(parts, best), table.ignoring(label)
        if len(kinds) > 1 and (Kind.WHOLE in kinds or self.arguments.get("id") is None):
            number = Option("id", tidy(parts.numbers[0]) if parts.numbers else None)
            adding = message("{id} and {add}", id=number, add=Option("repeats", "sum"))
            refuse(
                "parts_in_rows",
                "where" if whole.any() else "id",
                f"Going by the column {label!r}, each claim has several rows: "
                f"{listed(parts.written(frame, *kinds))}. All of them would count.",
                message(
                    "Pass {advice}, or {ignore} if each row is a claim.",
                    advice=advice if whole.any() else adding,
                    ignore=ignore,
                ),
            )
            return (parts.entries == best[0].casefold()).to_numpy()
        if kinds == {Kind.RESERVE} or (kinds == {Kind.PAID} and self.arguments.get("open") is None):
            refuse(
                "paid_only",
                "where",
                f"The rows that have {listed(parts.written(frame, *kinds))} in {label!r} hold only "
                "a part of each claim.",
                message("Pass {it}, or {ignore} if they are meant.", it=advice, ignore=ignore),
            )
        is_part = parts.rows(Kind.PAID, Kind.RESERVE, Kind.PART)
        lost = others & is_part & ~np.isin(parts.claim, parts.claim[own])
        if kinds == {Kind.WHOLE} and lost.any():
            refuse(
                "claims_without_row",
                "where",
                f"There is no row of {listed(best)} for "
                f"{counted(len(np.unique(parts.claim[lost])), 'claim')}, as in "
                f"{where(table.for_messages().index[lost])}, which would be left out.",
                message(
                    "Add up the parts instead, with {parts} and {add}. If those rows are no "
                    "claims, pass {ignore}.",
                    parts=self._advice(parts, pieces),
                    add=Option("repeats", "sum"),
                    ignore=ignore,
                ),
            )
        return own
