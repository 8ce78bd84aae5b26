"""The mpl of one risk in each band of a profile: finding it, and checking that it is one.

`sizes_of` takes it as given, divides a band's total by its number of risks, or takes the midpoint
of the band's bounds.

`SizeChecks` then asks whether it is that of one risk, in the same unit as the premium and the
terms. It holds the mpl against the bands' bounds, their numbers of risks and their premiums. A
band's premium grows with its number of risks, and so does its total sum insured, but its average
does not.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError, Option, joined, message, refuse
from pymc_bernegger.data.tables.cells import as_cells, matches, may_hold_text, text_of, where
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.columns import CORRECT, Column, find_column
from pymc_bernegger.data.tables.names import tidy, words
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.data.tables.problems import Problem, counted
from pymc_bernegger.data.tables.wanted import band_bounds
from pymc_bernegger.modelling.contracts.band_text import MOST_BANDS, are_bands, read_bands

_AVERAGE = (
    r"\b(?:avg|ave?|average|mean|per risk|medi[ao])\b|mittel|mittler|durchschn|moyen|promedio"
)
_OPEN = r"(?i)[-–—+>]|(?:(?:and|or|&|und|et) )?(?:above|over|more|up|higher|open|plus|mehr|max)\.?"
# Bounds that no argument names may be years, rates or ages, unless some are above this.
_LEAST_MONEY = 1e4
_VAST = 1e9  # Few books have half of their bands above this.

_RISKS = r"risks|policies|locations|items|risiken|policen|risques|polices|riesgos|polizas|rischi"
_COUNT = (
    rf"(?:(?:no|nr|nb|num|number|count|total|sum|anzahl|nombre|numero) )*(?:of |de )?(?:{_RISKS})"
    rf"(?: count| no| in force)?|(?:risk|policy) count|count|anzahl|number|nombre|n ?(?:{_RISKS})"
)
_TOTAL = r"total|\b(?:tsi|agg|aggregate|sum of)\b|gesamt|cumul"
# Premiums are some per mille of the sum insured. These rates are far outside any market's.
_LOWEST_RATE, _HIGHEST_RATE = 2e-5, 0.5
# A band whose premium is this multiple of its mpl has thousands of risks. The top one never does.
_CROWDED = 10
# In a top band that ends this far above its start, most risks are well below the midpoint.
_WIDE = 10
_MANY_RISKS = 10  # the total of so many is above their band, even as a PML of a fifth of each
_ROUNDED = 1.01  # an average that was rounded may pass its band's bound by this factor
# The slope of log(premium / mpl) on the log of the number of risks is 0 for totals and 1 for
# averages, if all bands have one rate. Rates that fall with size add up to about 0.4.
_SLOPE_OF_TOTALS, _SLOPE_OF_AVERAGES = 0.5, 0.9
_FEWEST_BANDS, _RANGE_OF_COUNTS = 3, 30  # with less, the rates' own scatter decides that slope
_LEAST_DEDUCTIBLE = 100  # beside money in thousands, a smaller one is surely in thousands too


@dataclass(frozen=True, eq=False)
class RiskSizes:
    """Each row's mpl at 100%, with its `basis` in words, and its two `bounds` if it has any."""

    mpl: np.ndarray
    basis: str
    as_given: bool = False
    bounds: np.ndarray | None = None
    at_midpoint: np.ndarray | None = None


def _bounds(columns: Mapping[str, Column]) -> tuple[Column, Column]:
    """Give the bounds. The lowest band may start at a blank, and one that ends so is open."""
    lower, upper = columns["lower"], columns["upper"]
    if lower.argument == "band":
        return lower, upper
    # An accounting format shows zero as a dash.
    no_start, no_end = _is_blank(lower, "[-–—]"), _is_blank(upper, _OPEN)
    top = np.where(no_end, np.inf, upper.values)
    lowest = no_start & (top == np.fmin.reduce(top))
    return (
        replace(lower, values=np.where(lowest, 0.0, lower.values), text=lower.text & ~lowest),
        replace(upper, values=top, text=upper.text & ~no_end),
    )


def _is_blank(column: Column, wording: str) -> np.ndarray:
    """Mark the entries that are blank, or are worded so."""
    blank = np.isnan(column.values) & ~column.text
    if column.given is None or not column.text.any():
        return blank
    return blank | matches(text_of(as_cells(column.given)), wording)


def _stated_mpl(columns: Mapping[str, Column], upper: np.ndarray) -> np.ndarray:
    """Give the mpl that the user states for each band, or NaN. One number serves the top band."""
    if "mpl" not in columns:
        return np.full(len(upper), np.nan)
    mpl = columns["mpl"]
    is_top = upper == np.fmax.reduce(upper)
    return np.where(is_top, mpl.values, np.nan) if mpl.given is None else mpl.values


def band_problems(columns: Mapping[str, Column]) -> list[Problem]:
    """Check the bounds, if there are any."""
    if "lower" not in columns:
        return []
    lower, upper = _bounds(columns)
    is_open = upper.values == np.inf
    stated = _stated_mpl(columns, upper.values)
    remedy = message(
        "An open band has no midpoint. Give its average risk as {mpl}, or name a column that has "
        "it.",
        mpl=Option("mpl"),
    )
    backwards = upper.values < lower.values
    if lower.argument == "band":
        how = 'Write it like "1,000,001 - 5,000,000", "1m-5m", "up to 500k" or "over 20m".'
        problems = [lower.problem(lower.text | backwards, "must be a band", how)]
    else:
        problems = [
            *lower.unreadable(),
            lower.wrong_sign(zero_allowed=True),
            *upper.unreadable(optional=True),
            upper.wrong_sign(zero_allowed=False),
            upper.problem(backwards, f"must not be below {lower.name!r}", CORRECT),
        ]
    lacking = upper.problem(
        is_open & np.isnan(stated), "must close each band that has no mpl", remedy
    )
    problems.append(replace(lacking, argument="mpl"))
    if "mpl" in columns:
        mpl = columns["mpl"]
        problems.append(mpl.problem(np.isinf(stated), "must be finite", CORRECT))
        if mpl.given is None:
            rule = f"must not be below the top band's {lower.name!r}"
            problems.append(mpl.problem(stated < lower.values, rule, CORRECT))
    return problems


def sizes_of(columns: Mapping[str, Column]) -> RiskSizes:
    """Give the mpl of one risk in each row, from columns that have no bad rows."""
    mpl = columns.get("mpl")
    per_row = mpl is not None and mpl.given is not None
    basis = repr(mpl.name) if mpl is not None and mpl.label is not None else "as given"
    divisor: Any = 1.0
    if mpl is not None and "count" in columns and (per_row or "lower" not in columns):
        divisor = _risks(mpl, columns["count"])
        basis += f" divided by {columns['count'].name!r}" if np.any(divisor != 1) else ""
    if "lower" not in columns:
        return RiskSizes(columns["mpl"].values / divisor, basis, as_given="count" not in columns)

    lower, upper = _bounds(columns)
    stated = _stated_mpl(columns, upper.values) / divisor
    # The first band starts at 0, which rules out the geometric mean.
    middle = np.isnan(stated)
    if middle.any():
        given = f", or {basis} for {counted(np.sum(~middle), 'row')}" if not middle.all() else ""
        names = " and ".join(map(repr, dict.fromkeys([lower.name, upper.name])))
        basis = f"the midpoint of {names}{given}"
    values = np.where(middle, (lower.values + upper.values) / 2, stated)
    bounds = np.column_stack([lower.values, upper.values])
    return RiskSizes(values, basis, bounds=bounds, at_midpoint=middle)


def _risks(mpl: Column, count: Column) -> np.ndarray:
    if re.search(_AVERAGE, words(mpl.name)) and np.any(count.values > 1):
        raise InputError(
            "count",
            f"count divides a band's total, but {mpl.name!r} is an average already.",
            message("Leave {count} out.", count=Option("count")),
        )
    return np.where(count.values > 0, count.values, np.nan)  # An empty band has no risks.


def _bounds_in(frame: pd.DataFrame, stated: Mapping[str, Any]) -> list[np.ndarray]:
    """Give the figures of the bounds that the user has named, or that the headings suggest."""
    names = [stated.get("lower"), stated.get("upper")]
    if not all(isinstance(name, str) for name in names):
        names = list(band_bounds(frame))
    return [figures_of(find_column(frame, name)) for name in names]  # type: ignore[arg-type]


def _seeming_tops(frame: pd.DataFrame, unused: Sequence[Any]) -> tuple[Any, np.ndarray]:
    """Find the bands' upper bounds among some unused columns, and give their label and figures.

    They are infinite for a band that is open, and for all rows if no column seems to hold them.
    """
    bounds = band_bounds(frame)
    for label, column in frame.items():
        if label not in unused or column.dtype.kind in "mM":
            continue
        if label in bounds[1:] and bounds[0] in unused:
            tops = figures_of(column)
        elif is_worded_bands(column):
            tops = read_bands(column, strict=False)[:, 1]
        else:
            continue
        tops = np.where(tops > 0, tops, np.inf)
        closed = tops[np.isfinite(tops)]
        # Bands are of many sizes, whereas dates that are written as numbers are all alike.
        if len(closed) and closed.max() > _LEAST_MONEY and closed.max() > 1.5 * closed.min():
            return label, tops
    return None, np.full(len(frame), np.inf)


def is_worded_bands(column: pd.Series) -> bool:
    """Whether most of a column's entries are bands in words."""
    return may_hold_text(column) and 2 * are_bands(column).sum() > max(column.count(), 1)


def bounds_in_words(table: Table, name: str, decimal: str | None) -> dict[str, Column]:
    """Read a column of bands in words as the two columns of their bounds, in whole units."""
    cells = find_column(table.frame, name, "band")
    unit = table.units.get(cells.name, table.unit)
    bounds = read_bands(cells, unit, decimal)
    # A title such as "EUR 000" often speaks for the premiums alone.
    is_vast = np.median(np.nan_to_num(bounds[:, 1])) >= _VAST
    if is_vast and not table.unit_given and np.any(bounds > read_bands(cells, 1, decimal)):
        units = {tidy(label): x for label, x in table.units.items() if x != 1}
        refuse(
            "unit_unclear",
            "unit",
            f"The table's money is in units of {unit:,.0f}, but the bands in {name!r} are large "
            "enough to be in whole units.",
            message(
                "Pass {whole} if they are, or {scaled} if not.",
                whole=Option("unit", units | {tidy(cells.name): 1}),
                scaled=Option("unit", units),
            ),
        )
    return {
        side: Column("band", name, values, np.isnan(values), cells, label=cells.name)
        for side, values in zip(("lower", "upper"), bounds.T, strict=True)
    }


def adjoining(frame: pd.DataFrame, stated: Mapping[str, Any]) -> np.ndarray:
    """Mark the rows that are surely bands, and so no totals.

    They are worded as bands, or start where the row above or below them ends.
    """
    if "band" in stated:
        return are_bands(find_column(frame, stated["band"], "band"))
    marks = np.zeros(len(frame), dtype=bool)
    if bounds := _bounds_in(frame, stated):
        lower, upper = bounds
        # The next band often starts one unit higher.
        rising = np.isclose(lower[1:], upper[:-1], rtol=1e-3, atol=0)
        falling = np.isclose(lower[:-1], upper[1:], rtol=1e-3, atol=0)
        marks[1:] |= rising
        marks[:-1] |= falling
        # A subtotal too may end where the next band starts, but not if it stands at an end.
        marks[:1] |= rising[:1].any()
        marks[-1:] |= falling[-1:].any()
    return marks


@dataclass(frozen=True, eq=False)
class SizeChecks:
    """The `columns` that were read from a `table`, in whole units, and the `sizes` they give."""

    table: Table
    columns: Mapping[str, Column]
    sizes: RiskSizes

    def refuse_ambiguities(self, *, units_are_stated: bool) -> None:
        """Refuse the first other reading of the mpl, since it would explain the rest."""
        explained = self._is_a_total() or self._is_an_average() or self._is_above_its_band()
        if not (explained or units_are_stated):
            self._refuse_two_units()
        self._refuse_a_term_in_the_tables_unit()
        self._refuse_a_wide_top_band()

    @cached_property
    def band_top(self) -> np.ndarray:
        """The largest risk that each row can hold, which is infinite where nothing says so."""
        tops = self._tops[1]
        is_list = len(tops) > MOST_BANDS and np.isinf(tops).all() and np.isnan(self._rate)
        return self.sizes.mpl if is_list else tops

    @cached_property
    def _tops(self) -> tuple[Any, np.ndarray]:
        """The label of a column of bounds that no argument names, if any, and the bounds."""
        if self.sizes.bounds is not None:
            return None, self.sizes.bounds[:, 1]
        label, tops = _seeming_tops(self.table.frame, self._unused)
        # Under a heading alone, such as "SI (000)", the bounds may be in either unit.
        unit = self.table.units.get(self.columns["mpl"].label, self.table.unit)
        in_that_unit = np.any(self.sizes.mpl > _ROUNDED * tops)
        return label, tops * unit if in_that_unit else tops

    @cached_property
    def _unused(self) -> list[Any]:
        used = [*(column.label for column in self.columns.values()), *self.table.ignored]
        return [label for label in self.table.frame.columns if label not in used]

    @cached_property
    def _live(self) -> np.ndarray:
        return self.columns["premium"].values > 0

    @cached_property
    def _above_band(self) -> np.ndarray:
        return self._live & (self.sizes.mpl > _ROUNDED * self.band_top)

    @cached_property
    def _counts(self) -> tuple[Any, np.ndarray]:
        """The label of a column of counts that no argument names, if any, and the counts."""
        if "count" in self.columns:
            return None, self.columns["count"].values
        for label, column in self.table.frame.items():
            is_count = label in self._unused and re.fullmatch(_COUNT, words(label))
            if is_count and np.any((count := figures_of(column)) > 1):
                return label, count
        return None, np.ones(len(self._live))

    @cached_property
    def _own_mpl(self) -> np.ndarray:
        return self.sizes.mpl * (self.columns["share"].values if "share" in self.columns else 1.0)

    @cached_property
    def _rate(self) -> float:
        """The premium over the sum of all the risks' mpl, or NaN if their number is not known."""
        count = self._counts[1]
        if not np.any(count[known := self._live & (count > 0)] > 1):
            return np.nan
        return self.columns["premium"].values[known].sum() / (self._own_mpl * count)[known].sum()

    @cached_property
    def _slope(self) -> float:
        """That of log(premium / mpl as given) on the log count, or NaN if it shows nothing."""
        count, mpl = self._counts[1], self.columns["mpl"].values
        rows = self._live & (count > 0) & (mpl > 0)
        if rows.sum() < _FEWEST_BANDS or count[rows].max() < _RANGE_OF_COUNTS * count[rows].min():
            return np.nan
        rates = self.columns["premium"].values[rows] / mpl[rows]
        return np.polyfit(np.log(count[rows]), np.log(rates), 1)[0]

    @cached_property
    def _heading(self) -> str:
        """The words that head the mpl, or nothing unless it has an entry for each row."""
        mpl = self.columns.get("mpl")
        return "" if mpl is None or mpl.given is None else words(mpl.name)

    def _is_a_total(self) -> bool:
        """Refuse an mpl that is taken for one risk's, but seems to be its whole band's."""
        label = self._counts[0]
        if label is None or not self._heading or re.search(_AVERAGE, self._heading):
            return False
        # No total of several risks fits in every band.
        closed = self._live & np.isfinite(self.band_top) & (self._counts[1] > _MANY_RISKS)
        if closed.any() and not self._above_band.any():
            return False
        by_figures = self._rate < _LOWEST_RATE or self._slope < _SLOPE_OF_TOTALS
        if not (by_figures or self._above_band.any() or re.search(_TOTAL, self._heading)):
            return False
        refuse(
            "band_total",
            "count",
            f"{self.columns['mpl'].name!r} should be the mpl of one risk, but beside {label!r} it "
            "looks like the total of its band.",
            message(
                "Pass {count} to divide by that, or {ignore} if it is the mpl of one risk.",
                count=Option("count", tidy(label)),
                ignore=self.table.ignoring(label),
            ),
        )
        return True

    def _is_an_average(self) -> bool:
        """Refuse to divide an mpl by a count, if it seems to be that of one risk already."""
        if "count" not in self.columns or not self._heading:
            return False
        mpl, count = self.columns["mpl"], self.columns["count"]
        closed = (
            self._live
            & np.isfinite(self.band_top)
            & (count.values > _MANY_RISKS)
            & (mpl.values > 0)
        )
        if closed.any():
            is_average = bool(np.all(mpl.values[closed] <= _ROUNDED * self.band_top[closed]))
        else:
            is_average = self._slope > _SLOPE_OF_AVERAGES
        if not is_average or re.search(_TOTAL, self._heading):
            return False
        refuse(
            "band_average",
            "count",
            f"{mpl.name!r} should be the total of its band, to be divided by {count.name!r}, but "
            "it looks like the mpl of one risk.",
            message(
                "Leave {count} out. If it is a total, say so in its heading, as in {heading!r}.",
                count=Option("count"),
                heading=f"Total {mpl.name}",
            ),
        )
        return True

    def _is_above_its_band(self) -> bool:
        if not self._above_band.any():
            return False
        label, rows = self._tops[0], self.table.for_messages().index[self._above_band]
        if label is None:
            given = dict.fromkeys(self.columns[side].argument for side in ("lower", "upper"))
            otherwise = message(
                "If the bands are of something else, leave out {bounds}.",
                bounds=joined((message("{it}", it=Option(name)) for name in given), " and "),
            )
        else:
            otherwise = message(
                "If {label!r} bounds something else, pass {ignore}.",
                label=label,
                ignore=self.table.ignoring(label),
            )
        refuse(
            "mpl_above_band",
            "mpl",
            f"The mpl is above its band's upper bound in {where(rows)}.",
            message(
                "If it is the band's total, give the number of risks as {count}. If it is in "
                "another unit, state that with {unit}. {otherwise}",
                count=Option("count"),
                unit=Option("unit"),
                otherwise=otherwise,
            ),
        )
        return True

    def _refuse_two_units(self) -> None:
        premium = self.columns["premium"]
        least = np.min(premium.values[self._live] / self._own_mpl[self._live])
        if self._rate < _LOWEST_RATE or self._rate > _HIGHEST_RATE:
            rule = (
                f"The premium is {self._rate:.3g} times the sum of all the risks' mpl, which is no "
                "likely rate."
            )
        elif np.isnan(self._rate) and least > _CROWDED and np.any(self._own_mpl != 1):
            rule = f"Every row's premium is at least {money(least)} times its mpl."
        else:
            return
        too_small = ["premium"] if self._rate < _LOWEST_RATE else ["mpl", "lower", "upper"]
        labels = [self.columns[name].label for name in too_small if name in self.columns]
        units = {tidy(label): unit for label, unit in self.table.units.items() if unit != 1}
        thousands = {tidy(x): 1000 * self.table.units.get(x, 1) for x in labels if x is not None}
        refuse(
            "units_differ",
            "unit",
            f"{rule} So the two may be in different units.",
            message(
                "State each column's unit, as in {differing}, or pass {alike} if they are right.",
                differing=Option("unit", units | thousands),
                alike=Option("unit", units or 1),
            ),
        )

    def _refuse_a_term_in_the_tables_unit(self) -> None:
        """Refuse a single term that is far too small, beside money that is in thousands."""
        mpl = self.columns.get("mpl", self.columns.get("upper"))
        unit = self.table.units.get(mpl.label, self.table.unit) if mpl else 1
        too_small = {
            "deductible": _LEAST_DEDUCTIBLE,
            "limit": self.sizes.mpl[self._live].max() / unit,
        }
        for name, most in too_small.items():
            term = self.columns.get(name)
            if unit > 1 and term and term.given is None and 0 < (value := term.values[0]) <= most:
                refuse(
                    "term_in_the_tables_unit",
                    name,
                    f"The table's money is in units of {unit:,g}, but a single {name} is taken in "
                    f"whole units, and {value:,g} is very small.",
                    message(
                        "Pass {whole}. If it is as small as that, give it as a column instead.",
                        whole=Option(name, float(value * unit)),
                    ),
                )

    def _refuse_a_wide_top_band(self) -> None:
        sizes = self.sizes
        if sizes.bounds is None or sizes.at_midpoint is None or len(sizes.mpl) == 1:
            return
        lower, upper = sizes.bounds.T
        is_top = self._live & sizes.at_midpoint & (upper == upper.max())
        if (wide := is_top & (lower > 0) & (upper > _WIDE * lower)).any():
            refuse(
                "wide_band",
                "mpl",
                f"The top band, in {where(self.table.for_messages().index[wide])}, is so wide that "
                "its midpoint may be far above its risks.",
                message(
                    "Give its average risk as the mpl. For the midpoint, pass {midpoint}.",
                    midpoint=Option("mpl", float(sizes.mpl[wide][0])),
                ),
            )
