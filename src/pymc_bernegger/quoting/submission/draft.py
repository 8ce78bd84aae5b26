"""Drafting a submission's file from a workbook. Whatever had to be guessed is marked.

Headings only put the candidates in order. A choice goes unmarked only if it is the one candidate,
so a heading that is not understood costs the user a look and never gives a wrong price.
"""

import datetime as dt
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError, Option, Text, message
from pymc_bernegger.data.claims.history import valuation_in
from pymc_bernegger.data.claims.listing import is_paid, is_part_of, is_reserve
from pymc_bernegger.data.reading import Reading, hidden_sheets, read_sheets
from pymc_bernegger.data.reading.yearly import CUMULATIVE, VOLUME
from pymc_bernegger.data.tables.cells import blank
from pymc_bernegger.data.tables.dates import year_of
from pymc_bernegger.data.tables.names import tidy, words
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.wanted import band_bounds, lookalikes
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.quoting.submission.recognising import SheetColumns
from pymc_bernegger.quoting.submission.source import GUESS, as_toml
from pymc_bernegger.treaties.experience.indexing import rate_changes

LEFT_OUT = "# Left out: the sheet"
"""The comment by which a draft names a sheet that it does not use."""

_INCURRED = r"incurred|\binc\b|total|aufwand|charge"
_LOSS = rf"{_INCURRED}|loss|claim|amount|cost|gross|fgu|schaden|sinistre|betrag|montant"
_PREMIUM = f"{VOLUME}|pramie"  # which here may also end a longer word
_SUM_INSURED = r"\b(?:mpl|pml|eml|tiv|si|tsi)\b|sum insured|insured value|versicherungssumme"
_NUMBER = r"\b(?:no|nr|number|nummer|id|ref|reference)\b"
_BARE_CLAIM = r"^claim$"  # which heads claims' numbers as often as their amounts
_COUNT = r"risks|count|policies|number|\bno\b|anzahl"
_VALUED = r"as at|as of|valu|eval|stichtag"
_OTHER_DATES = rf"{_VALUED}|report|notif|clos|settl|pay"
# The words of a heading leave out its digits, so those of a date are at most a month.
_DATE_ALONE = rf"{_VALUED}|^(?:(?:jan|feb|mar|apr|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])\w*)?$"
_DATE_OF_LOSS = r"date|datum|\bd ?o ?l\b|occur|tag\b"
_RATE_CHANGE = (
    r"rate.*(?:change|increase|adjust|move|anderung)|(?:change|increase).*rate|^change|tarif"
    r"|variation.*taux|\brarc\b"
)
_EITHER_ORDER = r"(?<![\d/.-])0?(1[0-2]|[1-9])[/.-](?!0?\1\b)0?(?:1[0-2]|[1-9])[/.-]\d"
# The leading digits of a usual amount.
_ROUND = np.array([1, 1.2, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5, 8])
_LEAST_ROWS = 2
_MOST_NAMED = 5  # other candidates in a comment, which should stay one readable line
_USUAL_INFLATION = {"claims": 0.04, "values": 0.03}
_LARGEST_CHANGE = 0.3  # of rates in an ordinary year, so a larger figure is likelier in per cent
_CLAIMS_A_YEAR = 2  # that reach the first layer of a made-up programme


class DraftLine(NamedTuple):
    """A key of the draft. `guess` says what to check, and without a `value` the key is a hint."""

    key: str
    value: Any = None
    guess: str = ""

    def __str__(self) -> str:
        if self.value is None:
            return f"# {self.key}"
        mark = f"  {GUESS}: {self.guess}" if self.guess else ""
        return f"{self.key} = {as_toml(self.value)}{mark}"


def _round_down(amount: float) -> float:
    unit = 10 ** math.floor(math.log10(amount))
    return float(f"{unit * _ROUND[_ROUND * unit <= amount * (1 + 1e-12)].max(initial=1):.3g}")


def _could_be(others: Sequence[Any]) -> str:
    """Name the other candidates, if there are any."""
    names = [as_toml(str(label)) for label in others[:_MOST_NAMED]]
    if len(others) > _MOST_NAMED:
        names.append(f"{len(others) - _MOST_NAMED} more")
    return f"check it against {', '.join(names)}" if names else ""


def _together(*hints: str) -> str:
    return "; ".join(filter(None, hints))


def _chosen(key: str, found: Sequence[Any], hint: str = "") -> DraftLine:
    """Take the first of some candidates, which is a guess if there are others."""
    first, *others = dict.fromkeys(found)
    return DraftLine(key, str(first), _together(hint, _could_be(others)))


def _source(file: str, candidates: Sequence[SheetColumns]) -> Iterator[DraftLine]:
    """Say where the first of some tables is, and how it was read."""
    sheet, options = candidates[0].sheet, asdict(candidates[0].reading)
    yield DraftLine("file", file)
    if sheet.name is not None:
        yield _chosen("sheet", [each.sheet.name for each in candidates])
    for key, value in options.items():
        if value is not None and key != "sheet":
            yield DraftLine(key, value)
    if sheet.hidden_rows:
        hint = f'rows are hidden, from row {sheet.hidden_rows[0]}; "skip" leaves them out'
        yield DraftLine("hidden", "read", hint)


def _amounts(columns: SheetColumns) -> list[Any]:
    """List the columns that may hold amounts of claims, the likeliest kind alone."""
    figures = columns.headed(
        "", columns.figures, but=f"{_NUMBER}|{_SUM_INSURED}|{_PREMIUM}|pct|ratio|\\bcount"
    )
    terms = [label for label, _ in lookalikes(columns.sheet.frame.head(), ())]
    figures = [x for x in figures if x not in (*terms, *columns.serials)] or figures
    whole = [x for x in figures if not is_paid(x) and not is_reserve(x)]
    dated = [x for x in whole if valuation_in(x)]
    series = [columns.headed(kind, dated) for kind in (_INCURRED, f"{_LOSS}|{_DATE_ALONE}")]
    kinds = [
        *(valuations for valuations in series if len(valuations) > 1),
        columns.headed(_INCURRED, whole),
        columns.headed(_LOSS, whole, but=_BARE_CLAIM),
        [x for x in figures if is_paid(x)],
        columns.headed(_BARE_CLAIM, whole),
        # Beside premiums, a column that does not say so is no loss. It may be a rate change.
        [] if columns.headed(_PREMIUM) else figures,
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


def _other_amounts(figures: pd.DataFrame, chosen: Sequence[Any]) -> list[Any]:
    """List the other columns of figures, but for copies and parts of those that were chosen."""
    largest = figures[chosen].max(axis=1)

    def is_settled(label: Any) -> bool:
        column = figures[label]
        # Each part may have been rounded by itself.
        is_part = is_part_of(label, chosen[-1]) and not (column > largest * 1.001).any()
        return is_part or any(column.equals(figures[each]) for each in chosen)

    return [label for label in figures if not is_settled(label)]


def _amount(columns: SheetColumns, figures: pd.DataFrame) -> tuple[list[Any], Any, str]:
    """Give the columns of the amounts from the oldest, the key's value, and what to check."""
    # Of two that are headed alike, the smaller is likelier a part, or net of something.
    amounts = sorted(_amounts(columns), key=lambda label: figures[label].sum())
    by_date = {date: label for label in amounts if (date := valuation_in(label))}
    if len(by_date) < 2:
        return amounts[-1:], str(amounts[-1]), _if_not_incurred(amounts[-1:], columns)
    by_date = dict(sorted(by_date.items(), key=lambda pair: str(pair[0])))
    chosen = list(by_date.values())
    hints = [_if_not_incurred(chosen, columns)]
    if isinstance(list(by_date)[-1], int):
        hints.append("a bare year means its 31 December")
    if any(re.search(_EITHER_ORDER, tidy(label)) for label in chosen):
        hints.append("check each date, since a day could be taken for a month")
    return chosen, {date: str(label) for date, label in by_date.items()}, _together(*hints)


def _claim_numbers(columns: SheetColumns, rows: pd.DataFrame, amounts: Sequence[Any]) -> list[Any]:
    """List the columns that may number the claims, the one with the most numbers first."""

    def has_numbers(label: Any) -> bool:
        has_fractions = label in columns.figures and (figures_of(rows[label]) % 1 > 0).any()
        return label not in amounts and not has_fractions and not blank(rows[[label]]).all()

    headed = columns.headed(f"{_NUMBER}|{_BARE_CLAIM}", but="polic|event|cat|count")
    found = filter(has_numbers, dict.fromkeys([*headed, *columns.headed(_LOSS, columns.serials)]))
    return sorted(found, key=lambda label: -rows[label].nunique())


def _claims_score(columns: SheetColumns) -> tuple[bool, bool, int]:
    named = bool(re.search(r"loss|claim|schaden|sinistre", str(columns.sheet.name).lower()))
    return not columns.headed(_PREMIUM), named, len(columns.sheet.frame)


class _Listing(NamedTuple):
    """The lines on the claims, with their latest amounts by year, and whether they develop."""

    lines: list[DraftLine]
    amounts: pd.Series
    threshold: float
    has_history: bool


def _claims(columns: SheetColumns) -> _Listing:
    times = columns.times
    events = columns.headed("", times, but=_OTHER_DATES) or times
    # A date places a claim more exactly than a year does.
    event = min(events, key=lambda label: not columns.headed(_DATE_OF_LOSS, [label]))
    rows = columns.dated_by(event)
    figures = pd.DataFrame({x: figures_of(rows[x]) for x in columns.figures}, rows.index)
    amounts, value, amount_hint = _amount(columns, figures)
    largest, has_history = figures[amounts].max(axis=1), len(amounts) > 1

    identity, used = [], []
    year_hint = "this should be the date of loss" if columns.headed(_OTHER_DATES, [event]) else ""
    if numbers := _claim_numbers(columns, rows, amounts):
        # Figures that do not plainly number the claims may be their amounts.
        if numbers[0] in (*columns.serials, *columns.headed(f"{_NUMBER}$")):
            used.append(numbers[0])
        claim, is_blank = rows[numbers[0]], blank(rows[numbers[:1]]).any(axis=1)
        hint = "some rows have no number; fill them in, or remove this line"
        identity.append(_chosen("id", numbers, hint if is_blank.any() else ""))
        if claim[~is_blank].duplicated().any():
            valued = [x for x in columns.headed(_VALUED, times) if x != event]
            if valued and not has_history:
                identity.append(_chosen("valuation", valued))
                used.append(valued[0])
                largest, has_history = largest.groupby(claim).max(), True
            elif (rows[event].groupby(claim).nunique() > 1).any():
                identity = []
                year_hint = (
                    f"rows of one {as_toml(str(numbers[0]))} differ in this, so each is taken for "
                    "a claim of its own"
                )
            else:
                hint = 'numbers repeat; "sum" adds up parts, and "drop" suits copies of a row'
                identity.append(DraftLine("repeats", "sum", hint))
                largest = largest.groupby(claim).sum()
    if not (largest > 0).any():
        rule = f"The column {amounts[-1]!r} of {columns.path.name} has no amount above zero."
        raise InputError("file", rule)

    others = _other_amounts(figures.drop(columns=used, errors="ignore"), amounts)
    unit = columns.unit_of(amounts[-1])
    threshold = _round_down(unit * largest[largest > 0].min())
    lines = [
        DraftLine("amount", value, _together(amount_hint, _could_be(others))),
        _chosen("year", [event, *(x for x in times if x not in used)], year_hint),
        *identity,
        DraftLine("threshold", threshold, "just below the smallest claim; use the listing's own"),
        DraftLine(
            "inflation",
            _USUAL_INFLATION["claims"],
            "a usual figure; use that of these claims, or 0 if they are in next year's money",
        ),
    ]
    for key, pattern in (("mpl", _SUM_INSURED), ("share", r"share|\bline pct|signed|anteil")):
        if found := columns.headed(pattern, columns.figures):
            lines.append(
                DraftLine(f"{key} = {as_toml(str(found[0]))}  # if that is what this column holds")
            )
    latest = unit * figures[amounts[-1]].set_axis(rows[event].map(year_of))
    return _Listing(lines, latest.fillna(0), threshold, has_history)


def _yearly_changes(cells: pd.Series) -> pd.Series:
    """Read a column of rate changes, and of two readings take the one that is advised first."""
    try:
        return rate_changes(cells)
    except InputError as error:
        parts = error.remedy.parts if isinstance(error.remedy, Text) else ()
        advised = [x.value for x in parts if isinstance(x, Option) and isinstance(x.value, dict)]
        if not advised:
            return cells  # for the quote to refuse, by its line
        # What has been read as per cent may still be cumulative.
        name = words(cells.name).replace("pct", "") if error.code == "per_cent" else None
        return _yearly_changes(pd.Series(advised[0], name=name))


def _rate_changes(found: Sequence[tuple[SheetColumns, Any]]) -> DraftLine:
    """Copy the changes of rates from the first of some columns, each given with its sheet."""
    if not found:
        hint = "none; give each change by its date, as in { 2025 = 0.03, 2026-07-01 = -0.02 }"
        return DraftLine("rate_change", {}, hint)
    columns, label = found[0]
    cells, heading = columns.values(label, columns.times[0]).dropna(), words(label)
    lacks_sign = cells.abs().max() > _LARGEST_CHANGE and "pct" not in heading
    changes = _yearly_changes(cells.rename(f"{label} %" if lacks_sign else str(label)))
    is_plain = re.fullmatch("rate changes?", heading) and not lacks_sign and cells.index.is_unique
    hint = (
        f"from {as_toml(str(label))}; each must be one year's own change, not a running total, "
        "with 0.03 for 3%"
    )
    others = _could_be([*columns.times[1:], *(other for _, other in found[1:])])
    dated = {tidy(when): change for when, change in changes.items() if change}
    return DraftLine("rate_change", dated, _together("" if is_plain else hint, others))


def _premium(columns: SheetColumns, rate_change: DraftLine, year: int) -> Iterator[DraftLine]:
    amounts, years = _premiums(columns), columns.times
    yield _chosen("amount", [*amounts, *columns.headed("", columns.figures, but=_RATE_CHANGE)])
    yield _chosen("year", years)
    yield rate_change
    yield DraftLine(
        "inflation",
        _USUAL_INFLATION["values"],
        "a usual figure; use that of the insured values, or 0 if the premiums allow for it",
    )
    premiums = columns.values(amounts[0], years[0]).rename(year_of).dropna().sort_index()
    premiums *= columns.unit_of(amounts[0])
    if year in premiums.index:
        stated = as_toml(premiums.loc[[year]].iloc[0])
        yield DraftLine(f"future = {stated}  # by default, the table's row for the treaty's year")
    elif len(premiums):
        yield DraftLine(
            "future", premiums.iloc[-1], "the last year's premium; use next year's estimate"
        )


def _premiums(columns: SheetColumns) -> list[Any]:
    return columns.headed(_PREMIUM, columns.figures, but="rate|change")


def _profile(columns: SheetColumns) -> Iterator[DraftLine]:
    figures, frame = columns.figures, columns.sheet.frame
    bounds = band_bounds(frame)
    sizes = [x for x in columns.headed(_SUM_INSURED, figures) if x not in bounds]
    counts = columns.headed(_COUNT, figures)
    averages = columns.headed("av|mean", sizes)
    if bounds:
        yield from (
            DraftLine(key, str(label))
            for key, label in zip(("lower", "upper"), bounds, strict=True)
        )
    if sizes:
        yield _chosen("mpl", [*averages, *sizes])
        if counts and not averages:
            yield _chosen("count", counts, "leave this out if the sum insured is that of one risk")
    elif (
        open_top := frame[
            np.isfinite(figures_of(frame[bounds[0]])) & ~np.isfinite(figures_of(frame[bounds[1]]))
        ]
    ).size:
        yield DraftLine(
            "mpl",
            2 * figures_of(open_top[bounds[0]])[0] * columns.unit_of(bounds[0]),
            "the top band's average; twice its lower bound",
        )
    yield _chosen("premium", [*_premiums(columns), *columns.headed(_PREMIUM, figures)])
    if ratios := columns.headed(r"loss ratio|\b(?:lr|elr|ulr)\b", figures):
        yield _chosen("loss_ratio", ratios)
    else:
        yield DraftLine("loss_ratio", 0.6, "a usual figure; use the book's expected one")


def _written_layers(columns: SheetColumns) -> list[str]:
    """Give the terms that a sheet spells out. Those that have two readings stay as they are."""
    found = []
    for cell in columns.sheet.frame.iloc[:50].to_numpy(object).flat:
        if isinstance(cell, str) and re.search(r"(?i)(?<![a-z]{3})xs|excess of", cell):
            try:
                found.append(str(Layer.parse(cell)))
            except InputError as error:
                found += [cell] if error.code else []
    return found


def _made_up_layers(listing: _Listing) -> list[str]:
    """Cut two layers where the claims are, above the threshold once that has been inflated."""
    years = int(np.ptp(listing.amounts.index)) + 1
    reached = listing.amounts.nlargest(_CLAIMS_A_YEAR * years).min()
    low = _round_down(
        max(reached, 1.5 * listing.threshold * (1 + _USUAL_INFLATION["claims"]) ** (years + 1))
    )
    middle = _round_down(2.5 * low)
    return [
        str(Layer(a, float(f"{b - a:.3g}"), reinstatements=[1, 1]))
        for a, b in ((low, middle), (middle, 2 * middle))
    ]


def _sheets(path: Path, reading: Reading) -> list[SheetColumns]:
    """Read the sheets that show, after the one that `reading` names, which alone has its header."""
    sheets = [SheetColumns(sheet, path, reading) for sheet in read_sheets(path, reading)]
    if reading.sheet is not None:
        named, usual = [x.sheet.name for x in sheets], replace(reading, sheet=None, header=None)
        sheets += [
            SheetColumns(x, path, usual) for x in read_sheets(path, usual) if x.name not in named
        ]
    return sheets


def _no_listing(path: Path, reading: Reading) -> InputError:
    subject = "No table" if reading.sheet is None else f"Nothing on the sheet {reading.sheet!r}"
    rule = (
        f"{subject} of {path.name} looks like a listing of claims, with a column of dates or years "
        "and one of amounts."
    )
    if reading.sheet is None and (hidden := hidden_sheets(path)):
        remedy = message(
            "A hidden sheet is read only if it is named, as with {advice}.",
            advice=Option("sheet", hidden[0]),
        )
    else:
        remedy = message(
            "Give each of those a heading, and give a date's format to dates that show as numbers "
            "such as 45565. If the header was missed, give its line with {header}. Or start from "
            "the file that bernegger example writes.",
            header=Option("header"),
        )
    return InputError("file", rule, remedy, code="no_listing")


def draft(path: Path, file: str, reading: Reading | None = None) -> str:
    """Give the text of a submission for a workbook, which it calls `file`.

    The ``sheet`` of `reading` is that of the claims, and may be a hidden one.
    """
    reading = reading or Reading()
    sheets = _sheets(path, reading)
    tables = [each for each in sheets if len(each.sheet.frame) >= _LEAST_ROWS]
    listings = [x for x in tables if x.reading == reading and x.times and _amounts(x)]
    if not listings:
        raise _no_listing(path, reading)
    claims, *rivals = sorted(listings, key=_claims_score, reverse=True)
    listing = _claims(claims)
    year = int(listing.amounts.index.max()) + 1

    with_premium = [each for each in tables if each is not claims and _premiums(each)]
    profiles = [
        x
        for x in with_premium
        if band_bounds(x.sheet.frame) or (x.headed(_SUM_INSURED, x.figures) and not x.times)
    ]
    yearly = [each for each in with_premium if each.times and each not in profiles]
    used = [claims, *yearly[:1], *profiles[:1]]
    # A listing that also has premiums is no table of premiums by year, which has a row for each.
    rivals = [
        x for x in rivals if x not in used or x.dated_by(x.times[0])[x.times[0]].duplicated().any()
    ]

    top = [
        DraftLine("name", path.stem),
        DraftLine("inception", dt.date(year, 1, 1), "the January after the last claim"),
        DraftLine("basis", "losses_occurring", 'or "risks_attaching"'),
        DraftLine('currency = "EUR"'),
        DraftLine("seed", 1),
    ]
    sections = [("[claims]", [*_source(file, [claims, *rivals]), *listing.lines])]
    experience = []
    if yearly:
        dated = [x for x in (yearly[0], *sheets) if x.times and x is not claims]
        rates = [(x, y) for x in dict.fromkeys(dated) for y in x.headed(_RATE_CHANGE, x.figures)]
        rates.sort(key=lambda pair: bool(re.search(CUMULATIVE, words(pair[1]))))
        used += [sheet for sheet, _ in rates[:1]]
        lines = [*_source(file, yearly), *_premium(yearly[0], _rate_changes(rates), year)]
        sections.append(("[premium]", lines))
    else:
        hint = "every year is as large as the next; or add [premium], as bernegger example has it"
        experience.append(DraftLine("exposure", "level", hint))
    if not listing.has_history:
        hint = (
            "no claim is still to come or to grow; or give the share of each year's claims that "
            f"is listed so far, as in {{ {year - 2} = 0.9, {year - 1} = 0.6 }}"
        )
        experience.append(DraftLine("reported", "final", hint))
    if experience:
        sections.append(("[experience]", experience))
    if profiles:
        curve = DraftLine("curve", "swiss_re:3", "a middling curve; choose the line's own")
        sections.append(("[profile]", [*_source(file, profiles), *_profile(profiles[0])]))
        sections.append(("[market]", [curve]))
    else:
        hint = "pareto = 1.8  # a view from outside helps most with few claims"
        sections.append(("# [market]", [DraftLine(hint)]))
    loadings = ("sd = 0.15", "brokerage = 0.1", "expenses = 0.02")
    sections.append(("[loadings]", list(map(DraftLine, loadings))))

    written = {x: found for x in sheets if x is not claims and (found := _written_layers(x))}
    layers = [terms for found in written.values() for terms in found] or _made_up_layers(listing)
    hint = "read from a cell; check its annual terms" if written else "made up; write the treaty's"
    sections += [("[[layers]]", [DraftLine("terms", x, hint)]) for x in dict.fromkeys(layers)]

    names = [each.sheet.name for each in sheets]
    head = [
        "# Check each line that is marked, and then remove its mark. No quote is made until then.",
        *(f"{LEFT_OUT} {as_toml(x.sheet.name)}" for x in sheets if x not in (*used, *written)),
        *(
            f"{LEFT_OUT} {as_toml(x)}, which is hidden"
            for x in hidden_sheets(path)
            if x not in names
        ),
    ]
    sections.insert(0, ("\n".join(head), top))
    return "\n\n".join("\n".join([head, *map(str, lines)]) for head, lines in sections) + "\n"
