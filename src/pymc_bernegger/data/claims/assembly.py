"""The steps from the arguments of `Claims` to its columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.data.claims.history import History, Missing, stated_valuation
from pymc_bernegger.data.claims.inputs import Inputs, TableOptions, gather
from pymc_bernegger.data.claims.layout import listing_date
from pymc_bernegger.data.claims.merging import Merged, Repeats, merge
from pymc_bernegger.data.claims.reserves import refuse_lower_bounds, refuse_open_estimates
from pymc_bernegger.data.claims.rows import Interpretation
from pymc_bernegger.data.claims.rules import (
    Dropped,
    Screening,
    ask_for_the_thresholds_side,
    refuse_terms_in_the_tables_unit,
    refuse_unlikely_trend,
    screen,
    without_excluded,
)
from pymc_bernegger.data.claims.scale import Scale, Terms, place, select
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.columns import as_numbers
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.problems import Reason

_ALLOWED = {
    "invalid": ("raise", "drop"),
    "repeats": ("sum", "drop", "keep", None),
    "missing": ("below", "unchanged", None),
    "threshold_on": ("whole", "share", None),
}
_TERMS = ("deductible", "limit", "threshold", "mpl")
# Recoveries lower a few paid amounts. If this share of open claims' changes are falls, the amounts
# are estimates.
_FALLING, _LEAST_FALLS = 0.1, 3


@dataclass(frozen=True)
class Choices:
    """The arguments of `Claims` that say how to treat the rows."""

    ground_up: bool
    cap: bool
    invalid: str
    repeats: Repeats
    missing: Missing
    threshold_on: str | None
    trend_limits: bool | None
    force: bool
    exclude: Mapping[Any, str] | None
    year_start: Any

    def __post_init__(self) -> None:
        for name, allowed in _ALLOWED.items():
            value = getattr(self, name)
            if not isinstance(value, str | None) or value not in allowed:
                choices = " or ".join(f'"{choice}"' for choice in allowed if choice)
                raise InputError(
                    name, f"{name} must be {choices}, not {value!r}.", code="not_a_choice"
                )
        for name in ("ground_up", "cap", "force", "trend_limits"):
            flag = getattr(self, name)
            unstated = name == "trend_limits" and flag is None
            if not (unstated or isinstance(flag, bool | np.bool_)):
                raise TypeError(f"{name} must be True or False, not {type(flag).__name__}.")
        if self.exclude is not None and not (
            isinstance(self.exclude, Mapping)
            and all(isinstance(reason, str) and reason.strip() for reason in self.exclude.values())
        ):
            remedy = message(
                "Write it as in {example}.",
                example=Option("exclude", {"F-1042": "The plant has closed"}),
            )
            rule = "exclude must give a reason for each claim, by its number."
            raise InputError("exclude", rule, remedy, code="no_reason")

    def require_use(self, arguments: Mapping[str, Any]) -> None:
        """Refuse an argument that means nothing without another."""
        given = {name for name, value in {**arguments, **vars(self)}.items() if value is not None}
        is_dated = listing_date(arguments["valuation"]) is not None
        if isinstance(arguments["amount"], Mapping) or is_dated:
            given -= {"missing", "valuation"}
        if self.repeats != "sum":
            given.discard("repeats")
        if not self.exclude:
            given.discard("exclude")
        if self.repeats == "keep" and "id" in given:
            raise InputError(
                "repeats",
                "Rows that have one claim number cannot be kept as separate claims.",
                message("Leave {id} out.", id=Option("id")),
                code="kept_with_id",
            )
        needs = {
            "repeats": "id",
            "valuation": "id",
            "exclude": "id",
            "year_start": "ages_from",
            "missing": "valuation",
            "threshold_on": "share",
        }
        for name, other in needs.items():
            if name in given and other not in given:
                rule = message(
                    "With {one}, give {other} too.", one=Option(name), other=Option(other)
                )
                raise InputError(name, rule, code="needs_another")


def assemble(
    arguments: Mapping[str, Any], data: Any, options: TableOptions, choices: Choices
) -> dict[str, Any]:
    """Give the state of new claims: read the table, merge its rows, screen them and place them."""
    choices.require_use(arguments)
    drop, ground_up = choices.invalid == "drop", bool(choices.ground_up)
    inputs, table = gather(arguments, data, options, choices.year_start)
    unit = table.unit_of(inputs.columns["amount"])
    if not choices.force:
        refuse_terms_in_the_tables_unit(inputs, unit, given=table.unit_given)
        _refuse_open_estimates(inputs, table)
    excluded = []
    if choices.exclude:
        inputs, rows = without_excluded(inputs, choices.exclude)
        excluded.append(rows)
    merged = merge(inputs, table, choices.repeats, choices.missing, drop=drop, force=choices.force)
    inputs = merged.inputs
    with np.errstate(invalid="ignore"):  # Infinite entries are among what it reports.
        whole = Terms.of(inputs, ground_up=ground_up, own_threshold=choices.threshold_on == "share")
        screening = screen(inputs, whole, cap=choices.cap, drop=drop, gone=merged.gone)
    if "share" in inputs.columns and choices.threshold_on is None:
        sound, amounts = whole.select(screening.sound), merged.amounts
        peaks = None if amounts is None else amounts[screening.sound].max(axis=1) * sound.factor
        ask_for_the_thresholds_side(sound, sound.amount if peaks is None else peaks)

    keep, has_mpl = screening.keep, "mpl" in inputs.columns
    terms = whole.select(keep)
    if not choices.force and "trend" in inputs.columns:
        refuse_unlikely_trend(terms.trend, inputs.columns["trend"].name)
    if not choices.force and merged.amounts is not None:
        _refuse_falling(inputs, merged.amounts)
    state = place(terms, has_mpl=has_mpl)
    state["open"] = select(inputs.values("open", 0), keep) == 1
    state["weight"] = select(inputs.values("weight", 1), keep).astype(np.int64)
    set_aside = [some.reason for some in table.set_aside for _ in some.rows]
    name = inputs.columns["amount"].name
    state["interpretation"] = Interpretation(
        name=name,
        scale=Scale.NORMALISED if inputs.normalised else Scale.MPL if has_mpl else Scale.COVER,
        ground_up=ground_up,
        rounded=state.pop("rounded"),
        capped=state.pop("capped"),
        least_trend=float(terms.trend.min()),
        most_trend=float(terms.trend.max()),
        labelled=table.labelled,
        least_share=float(terms.share.min()),
        most_share=float(terms.share.max()),
        summed=merged.summed,
        totals=set_aside.count(Reason.TOTAL),
        clutter=set_aside.count(Reason.CLUTTER) + set_aside.count(Reason.EMPTY),
        unit=unit,
        stated_valuation=str(stated_valuation([*table.titles, name]) or ""),
        trend_limits=None if choices.trend_limits is None else bool(choices.trend_limits),
    )
    state["index"], state["_data"] = _own_copy(inputs.index, inputs.frame, keep)
    state["_terms_today"], state["_not_data"] = _terms_today(inputs, whole, keep), table.set_aside
    dropped = Dropped.joined([*excluded, *merged.dropped, screening.dropped])
    state["_dropped"], state["_reasons"] = dropped.table, dropped.reasons
    state["_history"] = _history(merged, whole, screening, state["amount"])
    state["_sent"] = None if inputs.frame is None else _as_sent(merged, keep, terms)
    return state


def _as_sent(merged: Merged, keep: NDArray[np.bool_], terms: Terms) -> dict[str, NDArray]:
    """Give the kept claims' amounts at the last two valuations, before any of their terms."""
    history, previous = merged.amounts, np.array(np.nan)
    if history is not None and history.shape[1] > 1:
        previous = history[keep, -2]
    amount = merged.inputs.values("amount")[keep]
    return {"amount": amount, "previous": previous, "share": terms.share + 0.0}


def _refuse_open_estimates(inputs: Inputs, table: Table) -> None:
    if "open" in inputs.columns:
        amount = inputs.columns["amount"]
        is_open = np.broadcast_to(inputs.values("open") == 1, len(inputs.index))
        # The table's other columns stand as given, so the amounts are compared in that unit.
        as_given = amount.values / table.unit_of(amount)
        refuse_open_estimates(table, amount.name, as_given, is_open)


def _refuse_falling(inputs: Inputs, amounts: NDArray[np.float64]) -> None:
    """Refuse `open` for a history which shows that amounts fall."""
    if np.any(inputs.values("open", 0) == 1):
        changes = np.diff(amounts, axis=1)[(amounts[:, :-1] > 0) & (amounts[:, 1:] > 0)]
        falls, moves = np.count_nonzero(changes < 0), np.count_nonzero(changes)
        if falls >= max(_LEAST_FALLS, _FALLING * moves):
            refuse_lower_bounds(f"Of {moves:,} changes between valuations, {falls:,} are falls.")


def _terms_today(inputs: Inputs, whole: Terms, keep: NDArray[np.bool_]) -> pd.DataFrame | None:
    """Restate the table's columns that hold a term, if a trend, a share or a unit changes it."""
    if inputs.frame is None:
        return None
    today = {}
    for name in _TERMS:
        column = inputs.columns.get(name)
        if column is None or column.given is None:
            continue
        # A blank limit stays blank.
        values = np.where(np.isnan(column.values), np.nan, getattr(whole, name))[keep]
        given = as_numbers(column.given, name).values[keep]
        if np.array_equal(values, given, equal_nan=True):
            continue
        # The term may have come as a list, or stand in the table under a second name.
        for label, entries in inputs.frame.items():
            if label == column.label or (
                entries.dtype.kind in "iuf"
                and label != inputs.columns["amount"].label
                and np.array_equal(figures_of(entries)[keep], given, equal_nan=True)
            ):
                today[label] = values
    return pd.DataFrame(today) if today else None


def _own_copy(
    index: pd.Index, frame: pd.DataFrame | None, rows: NDArray[np.bool_]
) -> tuple[pd.Index, pd.DataFrame | None]:
    whole = rows.all()
    index = index.copy(deep=True) if whole else index[rows]
    if frame is not None:
        frame = frame.copy() if whole else frame.take(np.flatnonzero(rows))
        frame.index = index
    return index, frame


def _history(
    merged: Merged, whole: Terms, screening: Screening, final: NDArray[np.float64]
) -> History | None:
    """Put the amounts of all sound claims on the footing of the `final` ones that are fitted."""
    if merged.dates is None or merged.amounts is None:
        return None
    sound, inputs = screening.sound, merged.inputs
    terms, fitted = whole.select(sound), np.flatnonzero(screening.keep[sound])
    amounts = terms.payments(merged.amounts[sound])
    amounts[fitted, -1] = final
    index, frame = _own_copy(inputs.index, inputs.frame, sound)
    return History(
        dates=pd.DatetimeIndex(merged.dates),
        amounts=amounts,
        threshold=np.broadcast_to(terms.least, len(index)).copy(),
        weight=np.broadcast_to(select(inputs.values("weight", 1), sound), len(index)).astype(
            np.int64
        ),
        data=pd.DataFrame(index=index) if frame is None else frame,
        fitted=fitted,
    )
