"""Drafting the keys that say how a listing of claims is laid out.

`draft_listing` first chooses the rows, if a claim has several. It then finds the amounts, which may
be in parts and at several dates or ages, and last the claims' numbers and the listing's own date.
"""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims.ages import ages_of
from pymc_bernegger.data.claims.history import stated_valuation, valuation_in
from pymc_bernegger.data.claims.reserves import (
    is_estimate_of_rest,
    is_paid,
    is_part_of,
    is_reserve,
    is_whole,
)
from pymc_bernegger.data.claims.selection import Kind, Parts
from pymc_bernegger.data.tables.cells import blank
from pymc_bernegger.data.tables.dates import year_of
from pymc_bernegger.data.tables.names import tidy
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.wanted import lookalikes
from pymc_bernegger.quoting.submission.draft_lines import (
    USUAL_INFLATION,
    DraftLine,
    could_be,
    first_of,
    round_down,
    together,
)
from pymc_bernegger.quoting.submission.recognising import PREMIUM, SUM_INSURED, SheetColumns
from pymc_bernegger.quoting.submission.source import as_toml

_INCURRED = r"incurred|\binc\b|total|aufwand|charge"
_LOSS = rf"{_INCURRED}|loss|claim|amount|cost|gross|fgu|schaden|sinistre|betrag|montant"
_NUMBER = r"\b(?:no|nr|number|nummer|id|ref|reference)\b"
_BARE_CLAIM = r"^claim$"  # which heads claims' numbers as often as their amounts
_VALUED = r"as at|as of|valu|eval|stichtag"
_OTHER_DATES = rf"{_VALUED}|report|notif|clos|settl|pay"
# The words of a heading leave out its digits, so those of a date are at most a month.
_DATE_ALONE = rf"{_VALUED}|^(?:(?:jan|feb|mar|apr|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])\w*)?$"
_NO_PART = r"(?<!to )date|pct|ratio|initial|first|opening|prior|previous|change|movement"
_DATE_OF_LOSS = r"date|datum|\bd ?o ?l\b|occur|tag\b"
_EITHER_ORDER = r"(?<![\d/.-])0?(1[0-2]|[1-9])[/.-](?!0?\1\b)0?(?:1[0-2]|[1-9])[/.-]\d"


def amounts_of(columns: SheetColumns) -> list[Any]:
    """List the columns that may hold amounts of claims, the likeliest kind alone."""
    figures = columns.headed(
        "", columns.figures, but=f"{_NUMBER}|{SUM_INSURED}|{PREMIUM}|pct|ratio|\\bcount"
    )
    terms = [label for label, _ in lookalikes(columns.sheet.frame.head(), ())]
    figures = [x for x in figures if x not in (*terms, *columns.serials)] or figures
    whole = [x for x in figures if not is_paid(x) and not is_reserve(x)]
    dated = [x for x in whole if valuation_in(x)]
    series = [columns.headed(kind, dated) for kind in (_INCURRED, f"{_LOSS}|{_DATE_ALONE}")]
    kinds = [
        *(valuations for valuations in series if len(valuations) > 1),
        [] if columns.headed(PREMIUM) else list(ages_of(whole)),
        columns.headed(_INCURRED, whole),
        columns.headed(_LOSS, whole, but=_BARE_CLAIM),
        [x for x in figures if is_paid(x)],
        columns.headed(_BARE_CLAIM, whole),
        # Beside premiums, a column that does not say so is no loss. It may be a rate change.
        [] if columns.headed(PREMIUM) else figures,
    ]
    return next(filter(None, kinds), [])


def _if_not_incurred(amounts: Sequence[Any], columns: SheetColumns) -> str:
    """Say why some columns may not hold the whole of each claim, if they may not."""
    if any(map(is_paid, amounts)):
        return "this seems to be paid; use the incurred amount, with its reserve"
    figures = columns.figures
    rivals = any(is_paid(x) or is_reserve(x) for x in figures) or columns.headed(_INCURRED, figures)
    if rivals and not columns.headed(_INCURRED, list(amounts)):
        return "check that this is the incurred amount, with its reserve"
    if not columns.headed(f"{_LOSS}|{_DATE_ALONE}", list(amounts)):
        return "check that this is each claim's amount"
    return ""


def _other_amounts(figures: pd.DataFrame, chosen: Sequence[Any], largest: pd.Series) -> list[Any]:
    """List the other columns of figures, but for copies and parts of those that were chosen."""

    def is_settled(label: Any) -> bool:
        column = figures[label]
        # Each part may have been rounded by itself.
        is_part = is_part_of(label, chosen[-1]) and not (column > largest * 1.001).any()
        return is_part or not column.any() or any(column.equals(figures[each]) for each in chosen)

    return [label for label in figures if not is_settled(label)]


def _sum_in(labels: Sequence[Any], columns: SheetColumns) -> list[Any]:
    """List the columns among some that hold the payments and the reserves, if there are both."""
    usable = columns.headed("", list(labels), but=f"{_NUMBER}|{_NO_PART}")
    sides = [[x for x in usable if is_side(x)] for is_side in (is_paid, is_reserve)]
    if sides[0] and not sides[1]:
        frame = columns.sheet.frame
        paid = figures_of(frame[sides[0][0]])
        sides[1] = [x for x in usable if is_estimate_of_rest(x, figures_of(frame[x]), paid)]
    # "Total paid" is the sum of any other payments.
    parts = [x for side in sides for x in columns.headed("total", side) or side]
    return parts if all(sides) else []


def _whole_in(labels: Sequence[Any], columns: SheetColumns, figures: pd.DataFrame) -> list[Any]:
    """List the columns to add up, among those of one valuation: its total, or else its parts."""
    by_size = sorted(labels, key=lambda label: figures[label].sum())
    totals = columns.headed(_INCURRED, [x for x in by_size if not _is_part(x)])
    return totals[-1:] or _sum_in(labels, columns) or by_size[-1:]


def _is_part(label: Any) -> bool:
    return is_paid(label) or is_reserve(label)


def _grouped(labels: Iterable[Any], when: Callable[[Any], Any]) -> dict[Any, list[Any]]:
    """Group some columns by their valuations, from the oldest. Those with none are left out."""
    groups: dict[Any, list[Any]] = {}
    for label in labels:
        if (time := when(label)) is not None:
            groups.setdefault(time, []).append(label)
    return dict(sorted(groups.items(), key=lambda pair: str(pair[0]).zfill(4)))


class _Amounts(NamedTuple):
    """The columns to add up at each date or age, from the oldest; or under the one key None."""

    parts: dict[Any, list[Any]]
    by_age: bool = False

    @classmethod
    def of(cls, columns: SheetColumns, figures: pd.DataFrame) -> Self:
        """Choose them. Several valuations go before one, and a total before its parts."""
        ages = ages_of(columns.headed("", list(figures), but=f"{SUM_INSURED}|{PREMIUM}"))
        if by_age := _grouped(ages, ages.get):
            used = [age for age, labels in by_age.items() if figures[labels].any(axis=None)]
            wanted = {age: x for age, x in by_age.items() if age <= max(used, default=0)}
            if len(wanted) > 1:
                return cls({age: _whole_in(x, columns, figures) for age, x in wanted.items()}, True)
        # Of two that are headed alike, the smaller is likelier a part, or net of something.
        amounts = sorted(amounts_of(columns), key=lambda label: figures[label].sum())
        totals, dated = _grouped(amounts, valuation_in), _grouped(figures, valuation_in)
        in_parts = {date: labels for date, labels in dated.items() if _sum_in(labels, columns)}
        if len(in_parts) >= max(2, len(totals)):
            return cls({date: _whole_in(x, columns, figures) for date, x in in_parts.items()})
        if len(totals) > 1:
            return cls({date: labels[-1:] for date, labels in totals.items()})
        is_total = columns.headed(_INCURRED, amounts[-1:]) and not _is_part(amounts[-1])
        parts = [] if is_total else _sum_in(list(figures), columns)
        return cls({None: parts or amounts[-1:]})

    @property
    def labels(self) -> list[Any]:
        """All the columns."""
        return [label for parts in self.parts.values() for label in parts]

    def sums(self, figures: pd.DataFrame) -> pd.DataFrame:
        """Give each row's amount at each valuation."""
        sums = [figures[parts].sum(axis=1, min_count=1) for parts in self.parts.values()]
        return pd.concat(sums, axis=1)

    def line(
        self, columns: SheetColumns, valued: dt.date | None, others: Sequence[Any]
    ) -> DraftLine:
        """Write the key. `valued` is the listing's date, and `others` are the other candidates."""
        value = {
            when: list(map(str, parts)) if len(parts) > 1 else str(parts[0])
            for when, parts in self.parts.items()
        }
        alone = [parts[0] for parts in self.parts.values() if len(parts) == 1]
        hints = [_if_not_incurred(alone, columns) if alone and not self._is_bare(alone) else ""]
        if _is_part(columns.sheet.name) and not is_whole(self.labels[-1]):
            hints.append("going by the sheet's name, this is only a part of the incurred amount")
        if len(alone) < len(value):
            hints.append("these are added up; check that together they are the incurred amount")
        if self.by_age:
            hints.append("the keys are ages in months; each column must hold the amount so far")
        elif None not in value:
            if valued and (last := list(value)[-1]) == valued.year and str(valued)[5:] != "12-31":
                value[str(valued)] = value.pop(last)
                hints.append("the last date is from a title")
            if isinstance(list(self.parts)[-1], int):
                hints.append("a bare year means its 31 December")
            if any(re.search(_EITHER_ORDER, tidy(label)) for label in self.labels):
                hints.append("check each date, since a day could be taken for a month")
        return DraftLine("amount", value.get(None, value), together(*hints, could_be(others)))

    def _is_bare(self, labels: Sequence[Any]) -> bool:
        """Whether these are ages under headings such as "Dev 1", which say nothing more."""
        return self.by_age and not any(map(_is_part, labels))


def _chosen_rows(columns: SheetColumns) -> tuple[SheetColumns, list[DraftLine]]:
    """Where a claim has a row for each of its parts, keep those that make up its amount."""
    frame, amounts = columns.sheet.frame, amounts_of(columns)
    fullest = max(amounts, key=lambda label: frame[label].count())
    valuation = next(iter(columns.headed(_VALUED, columns.times)), None)
    parts = Parts.of(frame, frame[fullest], valuation=valuation)
    if parts is None:
        return columns, []
    frame, parts = parts.with_names(frame, amounts)
    pieces = parts.written(frame, Kind.PAID, Kind.RESERVE, Kind.PART)
    wholes = parts.written(frame, Kind.WHOLE)
    is_dated = frame.index.isin(columns.with_rows(frame).dated_by(_date_of_loss(columns)).index)
    has_whole = np.isin(parts.claim, parts.claim[parts.rows(Kind.WHOLE)])[is_dated].all()
    chosen = wholes[-1:] if has_whole or not pieces else pieces
    hint = "a claim seems to have several rows; these must make up its incurred amount"
    line = DraftLine(
        "where",
        {str(parts.label): chosen[0] if len(chosen) == 1 else chosen},
        together(hint, could_be([x for x in (*pieces, *wholes) if x not in chosen])),
    )
    kept = parts.entries.isin([entry.casefold() for entry in chosen]).to_numpy()
    narrowed = columns.with_rows(frame[kept].drop(columns=parts.label))
    return narrowed if narrowed.times and amounts_of(narrowed) else columns, [line]


def _date_of_loss(columns: SheetColumns) -> Any:
    """Choose the column that places the claims. A date does so more exactly than a year."""
    events = columns.headed("", columns.times, but=_OTHER_DATES) or columns.times
    return min(events, key=lambda label: not columns.headed(_DATE_OF_LOSS, [label]))


def _listing_date(
    columns: SheetColumns, amounts: Sequence[Any], others: Sequence[SheetColumns]
) -> dt.date | None:
    """Find the date of the whole listing: in a column, or in the text on its sheet or another."""
    frame = columns.sheet.frame
    dated = (frame[x].dropna().unique() for x in columns.headed(_VALUED, columns.times))
    texts = [[f"as at {tidy(dates[0])}" for dates in dated if len(dates) == 1], columns.texts]
    # The amounts may have their date alone as a heading, which may be merged over their parts.
    texts.append([f"as at {valuation_in(x)}" for x in amounts[-1:]])
    texts.append([f"as at {title}" for title in columns.sheet.titles if title[:1].isdecimal()])
    texts.append([text for other in others for text in other.texts])
    return next(filter(None, map(stated_valuation, texts)), None)


def _valuation(valued: dt.date | None, last_year: int) -> DraftLine:
    if valued:
        return DraftLine("valuation", valued, "as the workbook states; it must be the claims' date")
    return DraftLine(f"valuation = {last_year}-09-30  # the listing's date, if within that year")


def _claim_numbers(columns: SheetColumns, rows: pd.DataFrame, amounts: Sequence[Any]) -> list[Any]:
    """List the columns that may number the claims, the one with the most numbers first."""

    def has_numbers(label: Any) -> bool:
        has_fractions = label in columns.figures and (figures_of(rows[label]) % 1 > 0).any()
        return label not in amounts and not has_fractions and not blank(rows[[label]]).all()

    headed = columns.headed(f"{_NUMBER}|{_BARE_CLAIM}", but="polic|event|cat|count")
    found = filter(has_numbers, dict.fromkeys([*headed, *columns.headed(_LOSS, columns.serials)]))
    return sorted(found, key=lambda label: -rows[label].nunique())


def listing_score(columns: SheetColumns) -> tuple[bool, bool, bool, int]:
    """Give what makes a sheet likelier than another to be the listing of incurred claims."""
    name = str(columns.sheet.name)
    named = bool(re.search(r"loss|claim|schaden|sinistre|incurred", name.lower()))
    return not columns.headed(PREMIUM), not _is_part(name), named, len(columns.sheet.frame)


class DraftListing(NamedTuple):
    """The lines on the claims, with their latest amounts by year, and whether they develop.

    `valued` is the date of the whole listing, if it states one.
    """

    lines: list[DraftLine]
    amounts: pd.Series
    threshold: float
    has_history: bool
    valued: dt.date | None


class _Identity(NamedTuple):
    """The keys that say which rows are one claim's, and the columns that are `used` for that.

    `largest` is then each claim's largest amount, and `year_hint` what to check of its date.
    """

    lines: list[DraftLine]
    used: list[Any]
    largest: pd.Series
    year_hint: str = ""


def _identity(columns: SheetColumns, layout: _Amounts, largest: pd.Series) -> _Identity:
    """Find the claims' numbers, and why any repeat. `largest` is each row's largest amount."""
    event = _date_of_loss(columns)
    rows = columns.dated_by(event)
    if not (numbers := _claim_numbers(columns, rows, layout.labels)):
        return _Identity([], [], largest)
    # Figures that do not plainly number the claims may be their amounts.
    used = numbers[:1] if numbers[0] in (*columns.serials, *columns.headed(f"{_NUMBER}$")) else []
    claim, is_blank = rows[numbers[0]], blank(rows[numbers[:1]]).any(axis=1)
    hint = "some rows have no number; fill them in, or remove this line"
    lines = [first_of("id", numbers, hint if is_blank.any() else "")]
    if not claim[~is_blank].duplicated().any():
        return _Identity(lines, used, largest)

    keys, dates = [numbers[0]], [x for x in columns.headed(_VALUED, columns.times) if x != event]
    if dates and None in layout.parts and rows[dates[0]].nunique() > 1:
        lines.append(first_of("valuation", dates))
        keys.append(dates[0])
    elif (rows[event].groupby(claim).nunique() > 1).any():
        number = as_toml(str(numbers[0]))
        hint = f"rows of one {number} differ in this, so each is taken for a claim of its own"
        return _Identity([], used, largest, hint)
    if rows[~is_blank].duplicated(keys).any():
        hint = 'numbers repeat; "sum" adds up parts, and "drop" suits copies of a row'
        lines.append(DraftLine("repeats", "sum", hint))
    sums = largest.groupby([rows[key] for key in keys]).sum()
    return _Identity(lines, [*used, *keys[1:]], sums.groupby(level=0).max())


def draft_listing(sheet: SheetColumns, other_sheets: Sequence[SheetColumns]) -> DraftListing:
    """Draft the keys of ``[claims]`` that follow those of its file."""
    columns, where = _chosen_rows(sheet)
    times, event = columns.times, _date_of_loss(columns)
    rows = columns.dated_by(event)
    # A reserve may be blank in every row, as may a triangle's oldest ages.
    labels = [x for x in columns.labels if x in columns.figures or rows[x].isna().all()]
    figures = pd.DataFrame({x: figures_of(rows[x]) for x in labels}, rows.index)
    layout = _Amounts.of(columns, figures)
    amounts, sums = layout.labels, layout.sums(figures)
    identity, used, largest, year_hint = _identity(columns, layout, sums.max(axis=1))
    has_history = None not in layout.parts or any(line.key == "valuation" for line in identity)
    if not year_hint and columns.headed(_OTHER_DATES, [event]):
        year_hint = "this should be the date of loss"
    if not (largest > 0).any():
        rule = f"The column {amounts[-1]!r} of {columns.path.name} has no amount above zero."
        raise InputError("file", rule)

    others = _other_amounts(figures.drop(columns=used, errors="ignore"), amounts, sums.max(axis=1))
    valued = _listing_date(sheet, amounts, other_sheets)
    timing = []
    if layout.by_age:
        years = sorted(times, key=lambda x: (x in columns.headed(_OTHER_DATES), x == event))
        timing.append(first_of("ages_from", years, "ages count from the start of this one's year"))
    if layout.by_age or not has_history:
        timing.append(_valuation(valued, rows[event].map(year_of).max()))
    unit = columns.unit_of(amounts[-1])
    threshold = round_down(unit * largest[largest > 0].min())
    lines = [
        *where,
        layout.line(columns, valued, others),
        *timing,
        first_of("year", [event, *(x for x in times if x not in used)], year_hint),
        *identity,
        DraftLine("threshold", threshold, "just below the smallest claim; use the listing's own"),
        DraftLine(
            "inflation",
            USUAL_INFLATION["claims"],
            "a usual figure; use that of these claims, or 0 if they are in next year's money",
        ),
    ]
    for key, pattern in (("mpl", SUM_INSURED), ("share", r"share|\bline pct|signed|anteil")):
        if found := columns.headed(pattern, columns.figures):
            lines.append(
                DraftLine(f"{key} = {as_toml(str(found[0]))}  # if that is what this column holds")
            )
    latest = sums.where(sums != 0).ffill(axis=1) if layout.by_age else sums
    latest = unit * latest.iloc[:, -1].set_axis(rows[event].map(year_of))
    return DraftListing(lines, latest.fillna(0), threshold, has_history, valued)
