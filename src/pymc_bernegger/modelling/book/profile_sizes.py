"""Whether a profile's mpl is that of one risk, in the same unit as its premium and its terms.

The mpl is held against the bands' bounds, their numbers of risks and their premiums. A band's
premium grows with its number of risks, and so does its total sum insured, but not its average.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import Option, message, refuse
from pymc_bernegger.data.tables.cells import where
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.columns import Column
from pymc_bernegger.data.tables.names import tidy, words
from pymc_bernegger.data.tables.numbers import figures_of
from pymc_bernegger.modelling.book.bands import AVERAGE, MOST_BANDS, RiskSizes, seeming_tops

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
        label, tops = seeming_tops(self.table.frame, self._unused)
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
        if label is None or not self._heading or re.search(AVERAGE, self._heading):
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
            otherwise = message(
                "If the bands are of something else, leave out {lower} and {upper}.",
                lower=Option("lower"),
                upper=Option("upper"),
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
