"""Drafting a submission's file from a workbook. Whatever had to be guessed is marked.

Headings only put the candidates in order. A choice goes unmarked only if it is the one candidate,
so a heading that is not understood costs the user a look and never gives a wrong price.
"""

import datetime as dt
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError, Option, Text, message
from pymc_bernegger.data.reading import Reading, hidden_sheets, read_sheets
from pymc_bernegger.data.reading.yearly import CUMULATIVE
from pymc_bernegger.data.tables.dates import year_of
from pymc_bernegger.data.tables.names import tidy, words
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.wanted import band_bounds
from pymc_bernegger.modelling.contracts.band_text import read_bands
from pymc_bernegger.modelling.contracts.bands import is_worded_bands
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.quoting.submission.draft_lines import (
    USUAL_INFLATION,
    DraftLine,
    could_be,
    first_of,
    round_down,
    together,
)
from pymc_bernegger.quoting.submission.draft_listing import (
    DraftListing,
    amounts_of,
    draft_listing,
    listing_score,
)
from pymc_bernegger.quoting.submission.recognising import PREMIUM, SUM_INSURED, SheetColumns
from pymc_bernegger.quoting.submission.source import as_toml
from pymc_bernegger.treaties.experience.indexing import rate_changes

LEFT_OUT = "# Left out: the sheet"
"""The comment by which a draft names a sheet that it does not use."""

_COUNT = r"risks|count|policies|number|\bno\b|anzahl"
_RATE_CHANGE = (
    r"rate.*(?:change|increase|adjust|move|anderung)|(?:change|increase).*rate|^change|tarif"
    r"|variation.*taux|\brarc\b"
)
_LEAST_ROWS = 2
_LARGEST_CHANGE = 0.3  # of rates in an ordinary year, so a larger figure is likelier in per cent
_RETAINED = 0.1  # of the largest risk, under a made-up programme for a book with no claims
_CLAIMS_A_YEAR = 2  # that reach the first layer of a made-up programme


type _Section = tuple[str, list[DraftLine]]


def _source(file: str, candidates: Sequence[SheetColumns]) -> Iterator[DraftLine]:
    """Say where the first of some tables is, and how it was read."""
    sheet, options = candidates[0].sheet, asdict(candidates[0].reading)
    yield DraftLine("file", file)
    if sheet.name is not None:
        yield first_of("sheet", [each.sheet.name for each in candidates])
    for key, value in options.items():
        if value is not None and key != "sheet":
            yield DraftLine(key, value)
    if sheet.hidden_rows:
        hint = f'rows are hidden, from row {sheet.hidden_rows[0]}; "skip" leaves them out'
        yield DraftLine("hidden", "read", hint)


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
    others = could_be([*columns.times[1:], *(other for _, other in found[1:])])
    dated = {tidy(when): change for when, change in changes.items() if change}
    return DraftLine("rate_change", dated, together("" if is_plain else hint, others))


def _premium(columns: SheetColumns, rate_change: DraftLine, year: int) -> Iterator[DraftLine]:
    amounts, years = _premiums(columns), columns.times
    yield first_of("amount", [*amounts, *columns.headed("", columns.figures, but=_RATE_CHANGE)])
    yield first_of("year", years)
    yield rate_change
    yield DraftLine(
        "inflation",
        USUAL_INFLATION["values"],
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
    return columns.headed(PREMIUM, columns.figures, but="rate|change")


def _bands(columns: SheetColumns) -> tuple[list[DraftLine], np.ndarray] | None:
    """Give the keys that name a profile's bands, and their bounds in whole units, if it has any."""
    frame = columns.sheet.frame
    if names := band_bounds(frame):
        lines = [DraftLine(key, str(x)) for key, x in zip(("lower", "upper"), names, strict=True)]
        return lines, np.column_stack([figures_of(frame[x]) * columns.unit_of(x) for x in names])
    if not (worded := _worded_bands(columns)):
        return None
    unit, decimal = columns.unit_of(worded[0]), columns.reading.decimal
    hint = "" if columns.headed(SUM_INSURED, worded[:1]) else "check that these are sums insured"
    bounds = read_bands(frame[worded[0]], unit, decimal, strict=False)
    return [first_of("band", worded, hint)], bounds


def _worded_bands(columns: SheetColumns) -> list[Any]:
    others = (x for x in columns.labels if x not in columns.times)
    return [x for x in others if is_worded_bands(columns.sheet.frame[x])]


def _is_profile(columns: SheetColumns) -> bool:
    has_sizes = columns.headed(SUM_INSURED, columns.figures) and not columns.times
    return bool(band_bounds(columns.sheet.frame) or has_sizes or _worded_bands(columns))


def _sizes(columns: SheetColumns) -> tuple[list[DraftLine], float]:
    """Give the keys that say how large a profile's risks are, and roughly the largest of them."""
    figures, frame = columns.figures, columns.sheet.frame
    lines, bounds = _bands(columns) or ([], np.full((len(frame), 2), np.nan))
    sizes = [x for x in columns.headed(SUM_INSURED, figures) if x not in band_bounds(frame)]
    counts, averages = columns.headed(_COUNT, figures), columns.headed("av|mean", sizes)
    (lower, upper), sizes = bounds.T, [*averages, *sizes]
    open_tops = lower[np.isfinite(lower) & ~np.isfinite(upper)]
    largest = np.nanmax([0, *upper[np.isfinite(upper)], *(2 * open_tops)])
    if sizes:
        stated = figures_of(frame[sizes[0]]) * columns.unit_of(sizes[0])
        is_divided = counts and not averages
        # Bands' totals serve only with their numbers of risks.
        if is_divided or not np.any(stated > 2 * upper):
            lines.append(first_of("mpl", sizes))
            if is_divided:
                hint = "leave this out if the sum insured is that of one risk"
                lines.append(first_of("count", counts, hint))
                stated = stated / np.fmax(figures_of(frame[counts[0]]), 1)
            return lines, largest or np.nanmax(stated)
    if len(open_tops):
        hint = "the top band's average; twice its lower bound"
        lines.append(DraftLine("mpl", 2 * open_tops[0], hint))
    return lines, largest


def _profile(columns: SheetColumns) -> Iterator[DraftLine]:
    """Give a profile's other keys."""
    figures = columns.figures
    yield first_of("premium", [*_premiums(columns), *columns.headed(PREMIUM, figures)])
    if ratios := columns.headed(r"loss ratio|\b(?:lr|elr|ulr)\b", figures):
        yield first_of("loss_ratio", ratios)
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


def _usual_attachment(listing: DraftListing) -> float:
    """Give an amount that some claims reach, above the threshold once that has been inflated."""
    years = int(np.ptp(listing.amounts.index)) + 1
    reached = listing.amounts.nlargest(_CLAIMS_A_YEAR * years).min()
    return max(reached, 1.5 * listing.threshold * (1 + USUAL_INFLATION["claims"]) ** (years + 1))


def _made_up_layers(attachment: float) -> list[str]:
    """Cut two layers from about some amount."""
    low = round_down(attachment)
    middle = round_down(2.5 * low)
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


@dataclass(frozen=True, eq=False)
class _Tables:
    """The sheets that may hold each table, with the likeliest first."""

    listings: list[SheetColumns]
    premiums: list[SheetColumns]
    profiles: list[SheetColumns]

    @classmethod
    def among(cls, sheets: Sequence[SheetColumns], reading: Reading) -> Self:
        """Sort the sheets. The claims are on one that was read with the user's own options."""
        tables = [each for each in sheets if len(each.sheet.frame) >= _LEAST_ROWS]
        listings = [x for x in tables if x.reading == reading and x.times and amounts_of(x)]
        listings.sort(key=listing_score, reverse=True)
        with_premium = [x for x in tables if x not in listings[:1] and _premiums(x)]
        profiles = list(filter(_is_profile, with_premium))
        yearly = [each for each in with_premium if each.times and each not in profiles]
        # A listing may have premiums too, but a table of them has only one row for each year.
        listings[1:] = [
            x
            for x in listings[1:]
            if x not in (*yearly[:1], *profiles[:1])
            or x.dated_by(x.times[0])[x.times[0]].duplicated().any()
        ]
        return cls(listings, yearly, profiles)


def _inception(listing: DraftListing | None, tables: _Tables) -> DraftLine:
    if listing:
        year, what = int(listing.amounts.index.max()), "the last claim"
        # A listing that is valued in the second half of a year is for the next renewal.
        if listing.valued and listing.valued > dt.date(year + 1, 6, 30):
            year, what = listing.valued.year, "the listing's date"
    elif tables.premiums:
        years = tables.premiums[0].sheet.frame[tables.premiums[0].times[0]].map(year_of)
        year, what = int(years.max()), "the last premium"
    else:
        year, what = dt.datetime.now().astimezone().year, "today"
    return DraftLine("inception", dt.date(year + 1, 1, 1), f"the January after {what}")


def _experience(listing: DraftListing | None, year: int, *, has_premiums: bool) -> _Section:
    level = "every year is as large as the next; or add [premium], as bernegger example has it"
    lines = [] if has_premiums else [DraftLine("exposure", "level", level)]
    if listing is None:
        hints = [
            f"years = {as_toml(range(year - 5, year))}  # any that are known to be free of losses",
            'above = "2m"  # no loss in them exceeded this, in next year\'s money',
            'reported = "final"',
            *([] if has_premiums else ['exposure = "level"']),
        ]
        return "# [experience]", list(map(DraftLine, hints))
    if not listing.has_history:
        hint = (
            "no claim is still to come or to grow; or give the share of each year's claims that "
            f"is listed so far, as in {{ {year - 2} = 0.9, {year - 1} = 0.6 }}"
        )
        lines.append(DraftLine("reported", "final", hint))
    return "[experience]", lines


def _layers(terms: Iterable[str], hint: str) -> Iterator[_Section]:
    """Give a section for each layer. The first also shows the keys that are optional."""
    optional = ['name = "First"', 'offered = "1.9m"  # the premium; or offered_rate = 0.016']
    for place, each in enumerate(dict.fromkeys(terms)):
        hints = map(DraftLine, [] if place else optional)
        yield "[[layers]]", [DraftLine("terms", each, hint), *hints]


def draft(path: Path, file: str, reading: Reading | None = None) -> str:
    """Give the text of a submission for a workbook, which it calls `file`.

    The ``sheet`` of `reading` is that of the claims, and may be a hidden one. A workbook that has
    no claims needs a profile.
    """
    reading = reading or Reading()
    sheets = _sheets(path, reading)
    tables = _Tables.among(sheets, reading)
    claims, yearly, profiles = tables.listings[:1], tables.premiums, tables.profiles
    if not claims and (reading.sheet is not None or not profiles):
        raise _no_listing(path, reading)
    others = [each for each in sheets if each not in claims]
    listing = draft_listing(claims[0], others) if claims else None
    inception, used = _inception(listing, tables), [*claims, *yearly[:1], *profiles[:1]]

    sections: list[_Section] = []
    if listing:
        sections.append(("[claims]", [*_source(file, tables.listings), *listing.lines]))
    if yearly:
        dated = [x for x in (yearly[0], *others) if x.times]
        rates = [(x, y) for x in dict.fromkeys(dated) for y in x.headed(_RATE_CHANGE, x.figures)]
        rates.sort(key=lambda pair: bool(re.search(CUMULATIVE, words(pair[1]))))
        used += [sheet for sheet, _ in rates[:1]]
        lines = _premium(yearly[0], _rate_changes(rates), inception.value.year)
        sections.append(("[premium]", [*_source(file, yearly), *lines]))
    sections.append(_experience(listing, inception.value.year, has_premiums=bool(yearly)))
    sizes, largest_risk = _sizes(profiles[0]) if profiles else ([], 0.0)
    if profiles:
        alone = "" if listing else "no listing of claims was found, so the price rests on it alone"
        curve = DraftLine(
            "curve", "swiss_re:3", together("a middling curve; choose the line's own", alone)
        )
        sections.append(("[profile]", [*_source(file, profiles), *sizes, *_profile(profiles[0])]))
        sections.append(("[market]", [curve]))
    else:
        hint = "pareto = 1.8  # a view from outside helps most with few claims"
        sections.append(("# [market]", [DraftLine(hint)]))
    loadings = ("sd = 0.15", "brokerage = 0.1", "expenses = 0.02")
    sections.append(("[loadings]", list(map(DraftLine, loadings))))
    if written := {x: found for x in others if (found := _written_layers(x))}:
        sections += _layers(chain(*written.values()), "read from a cell; check its annual terms")
    else:
        start = _usual_attachment(listing) if listing else max(_RETAINED * largest_risk, 1)
        sections += _layers(_made_up_layers(start), "made up; write the treaty's")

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
    top = [
        DraftLine("name", path.stem),
        inception,
        DraftLine("basis", "losses_occurring", 'or "risks_attaching"'),
        DraftLine('currency = "EUR"'),
        DraftLine("seed", 1),
    ]
    filled = [("\n".join(head), top), *((name, lines) for name, lines in sections if lines)]
    return "\n\n".join("\n".join([name, *map(str, lines)]) for name, lines in filled) + "\n"
