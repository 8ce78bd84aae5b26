"""The one reader of figures by year, such as premiums."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from pymc_bernegger._base.labels import has_labels, is_numbering, is_xarray
from pymc_bernegger._base.messages import (
    InputError,
    Option,
    Text,
    message,
    refuse,
    refusing_together,
)
from pymc_bernegger.data.reading.sheets import read_sheets, typed
from pymc_bernegger.data.reading.table import (
    Reading,
    is_path,
    local_file,
    options_belong_to,
    read_cells,
    read_table,
)
from pymc_bernegger.data.tables.cells import as_cells, listed
from pymc_bernegger.data.tables.checked import Table, with_whole_header
from pymc_bernegger.data.tables.columns import as_frame, as_numbers, find_column
from pymc_bernegger.data.tables.dates import MOST_NUMBERED, year_of
from pymc_bernegger.data.tables.meaning import Ignore, settle
from pymc_bernegger.data.tables.names import key, named, tidy, words
from pymc_bernegger.data.tables.numbers import Numerals, figures_of
from pymc_bernegger.data.tables.problems import Problem, raise_problems
from pymc_bernegger.data.tables.units import Unit
from pymc_bernegger.data.tables.wanted import Role, Wanted

_YEAR = (
    r"year(?!ly)|jahr(?!es)|annee|exercice|\b(?:uy|uwy|ay|yr|yoa|ano|anno|jaar)\b|period|inception"
)
_YEAR_END = r"expir|\bend|\bto\b"
_SAMPLE = 100  # rows that show what a column holds
VOLUME = (
    r"exposure|premi|\bpramie|beitrag|\bprim[ae]s?\b|\b(?:gnpi|gnepi|ognpi|egnpi|epi|[gn][we]p)\b"
)
"""The words in the heading of a column of premiums or exposures."""
CUMULATIVE = r"[ck]umul|\bcum\b|compound|\bto date|\bsince\b|\b(?:rate|price) (?:index|level)"
"""The words in the heading of a column of changes that have been accumulated over the years."""
_PER_CENT = re.compile(r"(?i)%|\b(?:pct|per ?cent\w*|prozent|pour ?cent\w*)\b")
# Under a heading in per cent, a change below the first can only be a fraction, since none is
# recorded so finely. One above the second can only be in per cent, like a share above the last.
_FINEST_CHANGE, _LARGEST_CHANGE, _LARGEST_SHARE = 0.1, 0.9, 3


@refusing_together()
def read_premiums(
    source: Any,
    amount: str | None = None,
    *,
    year: str | None = None,
    ignore: str | Iterable[Any] | None = None,
    unit: float | Mapping[Any, float] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    sheet: str | int | None = None,
    totals: Iterable[Any] | None = None,
    hidden: Literal["skip", "read"] | None = None,
    header: int | None = None,
) -> pd.Series:
    """Read premiums, or other exposures, by year.

    The table is checked as one of claims is, so totals are set aside, and several currencies are
    refused. So are two columns or sheets that could each hold the premiums.

    Parameters
    ----------
    source : path, DataFrame or dict
        A CSV, TSV, Excel or Parquet file, or a table, with a row for each year.
    amount, year : str, optional
        The columns of the premiums and of their years. Each is needed only if several could be.
    ignore, unit, decimal, encoding, sep, sheet, totals, hidden, header
        As for `read_claims`.

    Returns
    -------
    pandas.Series
        The premiums in whole units, with the rows that were not used in ``attrs["set_aside"]``.
        Plain years become whole numbers, in order. Other labels, such as "2021/22",
        a date or "2025 (estimate)", stay as they are, for `Experience` to interpret.

    Examples
    --------
    >>> table = {"Year": ["2024", "2023"], "GNPI": [110, 100], "On-level GNPI": [112, 108]}
    >>> read_premiums(table, "GNPI").to_dict()
    {2023: 100.0, 2024: 110.0}
    """
    for name, column in (("amount", amount), ("year", year)):
        if not isinstance(column, str | None):
            raise TypeError(f"{name} must be the name of a column, not {type(column).__name__}.")
    if not is_by_year(source):
        raise TypeError(f"source must be a file or a table, not {type(source).__name__}.")
    ignore = ignore if isinstance(ignore, str) or not isinstance(ignore, Iterable) else list(ignore)
    target = _SoughtFigure("source", Role.AMOUNT, VOLUME, amount, year, ignore=ignore, unit=unit)
    reading = Reading(decimal, encoding, sep, sheet, totals, hidden=hidden, header=header)
    premiums = _read(source, target, reading)
    labels = [tidy(label) for label in premiums.index]
    if all(re.fullmatch(r"\d{4}", label) for label in labels):
        premiums = premiums.set_axis(pd.Index(map(int, labels), name="year")).sort_index()
    if premiums.index.has_duplicates:
        raise InputError(
            "year",
            f"The year {premiums.index[premiums.index.duplicated()][0]} has several rows.",
            "Keep one row for each year, and add up any classes or quarters first.",
        )
    return premiums


def is_by_year(source: Any) -> bool:
    """Whether `by_year` can read a value. A list or an array has no years of its own."""
    is_table = isinstance(source, Mapping) or hasattr(source, "columns")
    return is_path(source) or is_table or has_labels(source)


@refusing_together()
def by_year(source: Any, argument: str, *, ratio: bool = False, signed: bool = False) -> pd.Series:
    """Read figures by year from a dict, a Series, a DataArray, a table or a file.

    The result holds floats, in the order given and with the years' labels as they were written.
    Whether those are years, and distinct, is for the caller to judge. The figures are volumes,
    unless they are a `ratio` such as a share reported. They must be above zero unless `signed`.
    """
    if ratio:
        heading = "|".join(words(argument).split())
        return _read(
            source, _SoughtFigure(argument, Role.FACTOR, heading, signed=signed), Reading()
        )
    with options_belong_to("read_premiums"):
        target = _SoughtFigure(argument, Role.AMOUNT, VOLUME, signed=signed)
        return _read(source, target, Reading())


@dataclass(frozen=True)
class _SoughtFigure:
    """The column to read: the one that is named, or else one whose `heading` fits a pattern."""

    argument: str
    role: Role
    heading: str
    amount: str | None = None
    year: str | None = None
    signed: bool = False
    ignore: Ignore = None
    unit: Unit = None

    def among(self, labels: Iterable[Any]) -> list[Any]:
        """Leave out the columns that the user has said to ignore."""
        names = self.ignore if isinstance(self.ignore, list) else [self.ignore]
        ignored = {key(name) for name in names if name is not None}
        return [label for label in labels if key(label) not in ignored]

    @property
    def subject(self) -> str:
        """What messages call the table."""
        return "The table" if self.argument == "source" else f"The table for {self.argument}"

    def advice(self, name: str, value: Any = None) -> Text:
        """Say how to pass one of the arguments of `read_premiums`."""
        if self.argument == "source" or (name == "sheet" and self.role is Role.AMOUNT):
            return message("Pass {option}.", option=Option(name, value))
        if self.role is Role.FACTOR:
            return message("Pass the years and the one column alone.")
        return message(
            "Read it with read_premiums(..., {option}), and pass that.", option=Option(name, value)
        )


def _read(source: Any, target: _SoughtFigure, reading: Reading) -> pd.Series:
    if is_path(source):
        amount, year, reading = _columns_of_file(source, target, reading)
    else:
        source, target = _as_table(source, target)
        amount, year = _columns(source, target)
    wanted = [Wanted(amount, target.role, "amount")]
    if year is not None:
        wanted.append(Wanted(year, Role.CODE, "year"))

    def labels(frame: pd.DataFrame) -> pd.Series:
        return frame.index.to_series() if year is None else find_column(frame, year, "year")

    table = read_table(source, wanted, reading, known=lambda frame: _are_years(labels(frame)))
    frame, years = table.frame, labels(table.frame)
    if not len(frame):
        raise InputError(target.argument, f"{target.subject} has no years.")
    if target.role is Role.AMOUNT:
        table = settle(table, wanted, ignore=target.ignore, unit=target.unit)
    cells = find_column(frame, amount)
    column = table.scaled(
        replace(as_numbers(cells, str(amount), target.argument), label=cells.name)
    )
    problems = [
        Problem(years.isna().to_numpy(), str(year or "year"), "must not be missing", "Fill it in."),
        *column.unreadable(),
        *([] if target.signed else [column.wrong_sign(zero_allowed=False)]),
    ]
    try:
        raise_problems(problems, frame.index if table.file or years.hasnans else pd.Index(years))
    except InputError as error:
        if table.file:
            error.add_note(table.row_note)
        raise
    index = pd.Index(years.to_numpy(object), name="year", tupleize_cols=False).infer_objects()
    figures = pd.Series(column.values, index, name=amount, copy=True)
    if table.units.get(cells.name, 1) != 1:
        figures.name = "premium"  # The heading's unit has been applied, and must not be again.
    figures.attrs["set_aside"] = table.set_aside
    if target.role is Role.FACTOR and _PER_CENT.search(tidy(amount)):
        # The cells are read again as they were written, since some may have the sign themselves.
        as_written = [replace(want, role=Role.CODE) for want in wanted]
        cells = find_column(read_table(source, as_written, reading).frame, amount)
        if not Numerals.of(as_cells(cells)).percent.any():
            figures = _as_fractions(figures, target)
        return figures.rename(_PER_CENT.sub("", tidy(amount)).strip(" ()[]"))
    return figures


def _as_fractions(figures: pd.Series, target: _SoughtFigure) -> pd.Series:
    """Read bare numbers under a heading in per cent. A spreadsheet keeps 3% there as 0.03."""
    sizes = figures.abs()[figures != 0]
    if sizes.max() > (_LARGEST_CHANGE if target.signed else _LARGEST_SHARE):
        return figures / 100
    if target.signed and (sizes.min() >= _FINEST_CHANGE or sizes.max() >= _LARGEST_CHANGE / 2):
        refuse(
            "per_cent",
            target.argument,
            f"{figures.name!r} has {sizes.max():g}, which could be {sizes.max():g}% or "
            f"{sizes.max():.0%}.",
            message(
                "Pass {small} for the first reading, or {large} for the second.",
                small=advised(target.argument, figures / 100),
                large=advised(target.argument, figures),
            ),
        )
    return figures


def advised(name: str, figures: pd.Series) -> Option:
    """Give figures by year as an argument that a message advises, in plain numbers and labels."""
    labels = (label if isinstance(label, int) else tidy(label) for label in figures.index.tolist())
    return Option(name, dict(zip(labels, figures.round(6).tolist(), strict=True)))


def _as_table(source: Any, target: _SoughtFigure) -> tuple[pd.DataFrame, _SoughtFigure]:
    """Give any figures in memory as a table. Those that are labelled by year become its column."""
    if isinstance(source, Mapping) and not any(np.ndim(value) for value in source.values()):
        labels = pd.Index(list(source), dtype=object, tupleize_cols=False)
        source = pd.Series(list(source.values()), labels, dtype=None if source else float)
    elif is_xarray(source):
        if source.ndim != 1:
            raise InputError(target.argument, f"{target.argument} must have one dimension.")
        source = source.to_series()
    if not isinstance(source, pd.Series):
        return with_whole_header(Table.of(source, target.argument), []).frame, target
    name = target.amount or ("premium" if target.argument == "source" else target.argument)
    if target.role is Role.FACTOR and isinstance(source.name, str) and key(source.name):
        name = source.name  # It may say that the figures are in per cent, or cumulative.
    return as_frame(source.to_frame(name)), replace(target, amount=name)


def _are_years(labels: pd.Series, *, numbered: bool = True) -> np.ndarray:
    """Mark the labels that name a year, or that could be its number in the period."""

    def is_year(label: Any) -> bool:
        text = tidy(label)
        return year_of(label) is not None or (
            numbered and text.isdecimal() and int(text) < MOST_NUMBERED
        )

    return np.array([is_year(label) for label in labels], dtype=bool)


def _columns_of_file(
    path: Any, target: _SoughtFigure, reading: Reading
) -> tuple[str, Any, Reading]:
    """Give the columns of the figures and of the years, and the options that find their sheet."""
    if target.amount is not None and target.year is not None:
        return target.amount, target.year, reading
    if target.amount is not None:
        wanted = [Wanted(target.amount, Role.OTHER, "amount")]
        frame = typed(read_cells(local_file(path), wanted, reading), reading)
        return *_columns(frame.reset_index(drop=True), target), reading
    sheets = read_sheets(path, reading)
    if not sheets:
        raise InputError("path", "The file is empty.")
    likely = [
        sheet
        for sheet in sheets
        if _headed(sheet.frame.columns, target.heading) and _year_columns(sheet.frame, target)
    ]
    if len(likely := likely or sheets) > 1:
        names = listed([sheet.name for sheet in likely])
        rule = f"It is unclear which of the sheets {names} to read."
        advice = target.advice("sheet", likely[0].name)
        raise InputError("sheet", rule, advice, code="several_candidates")
    frame = likely[0].frame.reset_index(drop=True)
    return *_columns(frame, target), replace(reading, sheet=likely[0].name)


def _headed(labels: Iterable[Any], pattern: str) -> list[Any]:
    return [label for label in labels if re.search(pattern, words(label))]


def _year_columns(frame: pd.DataFrame, target: _SoughtFigure) -> list[Any]:
    """List the columns that could hold the years, the likeliest first."""
    if target.year is not None:
        return [frame.columns[i] for i in named(frame.columns, target.year)]
    first = frame.iloc[:_SAMPLE].loc[:, frame.columns.isin(target.among(frame.columns))]
    others = [
        (label, column.dropna())
        for label, column in first.items()
        if target.amount is None or key(label) != key(target.amount)
    ]
    headed = _headed(frame.columns, _YEAR)
    dated = [label for label, column in others if _mostly_years(column, numbered=False)]
    if found := [label for label in dated if label in headed and not _headed([label], _YEAR_END)]:
        return sorted(found, key=lambda label: key(label) != "year")
    if _mostly_years(first.index.to_series(), numbered=False):
        return []
    found = [label for label in dated if not _headed([label], target.heading)]
    found += [label for label, c in others if label in headed and _mostly_years(c, numbered=True)]
    return found[:1]


def _mostly_years(labels: pd.Series, *, numbered: bool) -> bool:
    """Whether some labels are years, but perhaps for totals and notes."""
    years = _are_years(labels, numbered=numbered)
    return bool(years.any() and 2 * years.sum() >= len(years))


def _columns(frame: pd.DataFrame, target: _SoughtFigure) -> tuple[Any, Any]:
    """Give the columns of the figures and of the years. None means that the years are the index."""
    if not len(frame):
        raise InputError(target.argument, f"{target.subject} has no years.")
    year = target.year
    candidates = [] if year is not None or frame.shape[1] == 1 else _year_columns(frame, target)
    if candidates:
        year = candidates[0]
        _refuse_other_years(frame, candidates, target)
    elif (
        year is None and is_numbering(frame.index) and (frame.shape[1] > 1 or target.amount is None)
    ):
        raise InputError(
            "year",
            f"{target.subject} needs one column of years and one of values, but has "
            f"{listed(list(frame.columns))}.",
            message("Give each year a row. {advice}", advice=target.advice("year")),
        )
    if target.amount is not None:
        return target.amount, year

    rest = [
        label for label in target.among(frame.columns) if year is None or key(label) != key(year)
    ]
    numeric = [label for label in rest if _has_figures(frame, label)] or rest
    found = _headed(numeric, target.heading) or numeric
    if target.role is Role.FACTOR:
        found = [label for label in found if not _headed([label], CUMULATIVE)] or found
    rule = f"{target.subject} needs one column of years and one of values, but"
    if not found:
        raise InputError("amount", f"{rule} has no values.", target.advice("amount"))
    if len(found) > 1:
        rule = f"{rule} {listed(found)} could each be the values."
        refuse("several_candidates", "amount", rule, target.advice("amount", found[0]))
    return found[0], year


def _has_figures(frame: pd.DataFrame, label: Any) -> bool:
    return bool(np.isfinite(figures_of(find_column(frame.iloc[:_SAMPLE], label))).any())


def _refuse_other_years(
    frame: pd.DataFrame, candidates: Sequence[Any], target: _SoughtFigure
) -> None:
    first, *others = ([year_of(cell) for cell in frame[label]] for label in candidates)
    for label, years in zip(candidates[1:], others, strict=True):
        if any(a and b and a != b for a, b in zip(first, years, strict=True)):
            refuse(
                "several_candidates",
                "year",
                f"The years could be those of {candidates[0]!r}, but {label!r} has others.",
                target.advice("year", candidates[0]),
            )
