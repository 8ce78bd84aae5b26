"""A risk profile, and the check that it can describe the book which had some claims."""

from collections.abc import Collection, Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pymc_bernegger._base.display import html_table, money
from pymc_bernegger._base.labels import (
    is_numbering,
    refuse_one_for_all,
    refuse_unmatched,
    require_same,
    shown,
)
from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger.curves.curve import Curve, row_labels
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.reading import Reading
from pymc_bernegger.data.reading.table import options_belong_to
from pymc_bernegger.data.tables.meaning import Ignore
from pymc_bernegger.data.tables.units import Unit
from pymc_bernegger.modelling.contracts.cover import Cover
from pymc_bernegger.modelling.contracts.profile_rows import ProfileRows, describe, read_rows

# A band that has no stated end holds few risks above the first of these multiples of its mpl, and
# no loss reaches the second. With smaller ones, 1 in 100 right profiles of averages is refused in
# benchmarks/right_inputs, where a top band spans a factor of up to 5.
_FEW_ABOVE, _NONE_ABOVE = 1.75, 2.5
_EXPENSES = 1.25  # a claim may pass its policy's cover by this factor, with costs and interest
_LAPSED = 0.05  # of the claims; so many may come from larger risks than the book now has
_LEVEL = 0.002  # the greatest chance that so many are said to be too many
_OTHER_MONEY = 10  # the factor by which every risk of a profile must exceed those of the claims


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Profile(ProfileRows):
    """The risks of a book, with a row for each risk or for each band of like risks.

    The table is checked as one of claims is, so totals are set aside, and a table that has two
    readings is refused. Each argument from `mpl` to `limit` is a column's name, a number, or a
    value for each row.

    Parameters
    ----------
    table : DataFrame, dict or path
        A table, or a CSV, TSV, Excel or Parquet file. Its other columns serve a fit's formula.
    mpl
        The maximum possible loss or sum insured of one risk, which for a band is its average. By
        default the column ``mpl``. Beside `lower` and `upper` it is optional, and a single number
        is the mpl of the top band.
    premium, loss_ratio
        The cedant's own premium, and the share of it that claims are expected to cost. By default
        the columns of those names.
    lower, upper
        The bounds of each band. A band that has no `mpl` stands for their midpoint.
    band
        In place of those, the column that has each band as text, such as "1,000,001 - 5,000,000",
        "1m-5m", "up to 500k" or "over 20m".
    count
        The number of risks, if `mpl` is the band's total and must be divided by it.
    share
        The cedant's share, if the mpl and the terms are at 100%. It scales them, but not the
        premium. A column may be in per cent.
    deductible, limit
        The terms of one policy. By default the columns of those names, if there are any. A blank
        limit means none.
    repeats : {"drop", "keep"}, optional
        Whether rows that equal an earlier one are copies, or each count. By default they are
        refused, unless they may be like risks that happen to tie.
    ignore, unit, decimal, encoding, sep, sheet, hidden, header, totals
        As for `read_claims`. The totals of a table are listed by their labels.

    Attributes
    ----------
    mpl, premium, loss_ratio, deductible, limit : ndarray of float
        For one risk of each row, at the cedant's share; but `premium` is the whole row's.
    frame : pandas.DataFrame
        The rows, with all the table's columns.
    set_aside : tuple
        The rows that are not data, such as totals, each with its reason.

    Examples
    --------
    >>> bands = {"From": [0, 2e6, 5e6], "To": [2e6, 5e6, None], "Premium": [9e5, 7e5, 4e5]}
    >>> Profile(bands, lower="From", upper="To", mpl=12e6, loss_ratio=0.6)
    Profile: 3 rows
      mpl         the midpoint of 'From' and 'To', or as given for 1 row
      premium     2,000,000, at a loss ratio of 60.0%
                           band         mpl  premium  loss ratio
      0          0 to 2,000,000   1,000,000  900,000       60.0%
      1  2,000,000 to 5,000,000   3,500,000  700,000       60.0%
      2         above 5,000,000  12,000,000  400,000       60.0%
    """

    def __init__(
        self,
        table: Any,
        *,
        mpl: ArrayLike | str | None = None,
        premium: ArrayLike | str | None = None,
        loss_ratio: ArrayLike | str | None = None,
        lower: ArrayLike | str | None = None,
        upper: ArrayLike | str | None = None,
        band: str | None = None,
        count: ArrayLike | str | None = None,
        share: ArrayLike | str | None = None,
        deductible: ArrayLike | str | None = None,
        limit: ArrayLike | str | None = None,
        repeats: Literal["drop", "keep"] | None = None,
        ignore: Ignore = None,
        unit: Unit = None,
        decimal: Literal[".", ","] | None = None,
        encoding: str | None = None,
        sep: str | None = None,
        sheet: str | int | None = None,
        hidden: Literal["skip", "read"] | None = None,
        header: int | None = None,
        totals: Iterable[Any] | None = None,
    ) -> None:
        columns = {"mpl": mpl, "premium": premium, "loss_ratio": loss_ratio}
        columns |= {"lower": lower, "upper": upper, "band": band, "count": count, "share": share}
        columns |= {"deductible": deductible, "limit": limit}
        reading = Reading(
            decimal=decimal,
            encoding=encoding,
            sep=sep,
            sheet=sheet,
            totals=totals,
            hidden=hidden,
            header=header,
        )
        rows = read_rows(table, columns, reading, ignore=ignore, unit=unit, repeats=repeats)
        vars(self).update(vars(rows))

    @classmethod
    def _of(cls, rows: ProfileRows) -> Self:
        profile = cls.__new__(cls)
        vars(profile).update(vars(rows))
        return profile

    @classmethod
    def read(
        cls, table: Any, columns: Mapping[str, Any] | None = None, covariates: Collection[str] = ()
    ) -> "Profile":
        """Take a profile as it is, or make one from a table and the keywords that came with it.

        `covariates` are the columns that a formula uses.

        :meta private:
        """
        stated = {name: value for name, value in (columns or {}).items() if value is not None}
        if isinstance(table, Profile):
            for name in stated:
                raise InputError(
                    name,
                    "A Profile has its columns already.",
                    message(
                        "Pass {argument} to Profile, where the table is read.",
                        argument=Option(name),
                    ),
                )
            return table
        options = {name: stated.pop(name, None) for name in ("ignore", "unit")}
        others = ("repeats", "count", "share", "lower", "upper", "band")
        with options_belong_to("Profile", also=others):
            return cls._of(read_rows(table, stated, Reading(), covariates, **options))

    @classmethod
    def of_arrays(
        cls,
        mpl: np.ndarray,
        premium: np.ndarray,
        loss_ratio: np.ndarray,
        deductible: np.ndarray,
        limit: np.ndarray,
    ) -> Self:
        """Restore a saved profile. It is not checked again, since a saved file must always open.

        :meta private:
        """
        columns: dict[str, Any] = {"mpl": mpl, "premium": premium, "loss_ratio": loss_ratio}
        columns |= {"deductible": deductible, "limit": limit}
        frame, unknown = pd.DataFrame(columns), np.full(len(mpl), np.inf)
        return cls._of(ProfileRows(frame, **columns, band_top=unknown, labelled=False))

    def arrays(self) -> dict[str, np.ndarray]:
        """Give the numbers that its price depends on, which are the arguments of `of_arrays`.

        :meta private:
        """
        names = ("mpl", "premium", "loss_ratio", "deductible", "limit")
        return {name: getattr(self, name) for name in names}

    @property
    def cover(self) -> Cover:
        """Each row's terms, as shares of its mpl.

        :meta private:
        """
        start = self.deductible / self.mpl
        stop = np.minimum((self.deductible + self.limit) / self.mpl, 1.0)
        return Cover(start, start, stop, self.mpl)

    def matched(self, curve: Curve) -> Curve:
        """Put a curve's rows in the profile's order, if its parameters came with labels.

        Labels are matched to the profile's index, or to a column of text if it has none. Those that
        cannot be matched are refused.

        :meta private:
        """
        labels = row_labels(curve)
        rows = self.frame.index if self.labelled else pd.RangeIndex(len(self.frame))
        if labels is None or labels.equals(rows):
            return curve
        # A table without an index keeps its labels in a column.
        columns = [pd.Index(column) for _, column in self.frame.items() if column.dtype.kind == "O"]
        if rows.dtype.kind in "iu" and labels.dtype.kind not in "iuf":
            rows = next((index for index in columns if index.isin(labels).all()), rows)
        if labels.is_unique and not (is_numbering(labels) or is_numbering(rows)):
            order = labels.to_flat_index().get_indexer(rows.to_flat_index())
            if (order >= 0).all():
                return curve[..., order]
        if len(labels) == 1 < len(rows):
            label = labels.tolist()[0]
            if not is_numbering(labels) and any(label in index for index in [rows, *columns]):
                refuse_one_for_all("the curve's parameters", label, "the profile")
        elif self.labelled:
            require_same("the curve's parameters", labels, "the profile's rows", rows)
        elif len(labels) == len(rows):
            refuse_unmatched(
                f"The curve's parameters have labels {shown(labels)} that the profile's rows lack",
                "Give the profile a column or an index with those labels",
            )
        return curve

    def __len__(self) -> int:
        return len(self.mpl)

    def __repr__(self) -> str:
        title, lines, table = describe(self)
        cells = [["", *table.columns], *([label, *row] for label, *row in table.itertuples())]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        rows = ["  ".join(["", *map(str.rjust, row, widths)]).rstrip() for row in cells]
        return "\n".join([title, *(f"  {label:<12}{text}" for label, text in lines), *rows])

    def _repr_html_(self) -> str:
        title, lines, table = describe(self)
        notes = [f"{label}: {text}" for label, text in lines]
        return html_table(table.itertuples(), ["", *table.columns], title=title, notes=notes)


def altered(profile: Profile, **fields: Any) -> Profile:
    """Copy a profile with other values in some of its fields. They are not checked."""
    vars(profile := copy(profile)).update(fields)
    return profile


def scaled(profile: Profile, factor: float) -> Profile:
    """Give the profile of a book that has `factor` times as many risks of each kind."""
    return altered(profile, premium=profile.premium * factor)


def _too_many(claims: Claims, rows: np.ndarray) -> int:
    """Count some of the claims, or give 0 if lapsed risks can explain them."""
    count = int(claims.weight[rows].sum())
    return count if count and special.bdtrc(count - 1, claims.count, _LAPSED) < _LEVEL else 0


def _contradiction(profile: Profile, claims: Claims) -> str:
    """Say how the claims contradict the profile, or nothing."""
    live, most_trend = profile.premium > 0, max(1.0, claims.interpretation.most_trend)
    # Where a cedant's capacity has stayed the same, a trend lifts its past risks above it. The
    # usual claim has about half of the oldest one's years of trend.
    usual_trend = np.sqrt(most_trend)

    def largest_risks(multiple: float) -> np.ndarray:
        return np.where(np.isfinite(profile.band_top), profile.band_top, multiple * profile.mpl)

    def highest_cover(multiple: float) -> float:
        return np.minimum(largest_risks(multiple) - profile.deductible, profile.limit)[live].max()

    if claims.mpl is not None:
        top = largest_risks(_FEW_ABOVE)[live].max()
        if count := _too_many(claims, claims.mpl > top * usual_trend):
            return (
                f"{count:,} of the {claims.count:,} claims come from risks of up to "
                f"{money(claims.mpl.max())}, well above the profile's top band."
            )
        if (least := profile.mpl[live].min()) > _OTHER_MONEY * claims.mpl.max():
            return (
                f"The claims come from risks of up to {money(claims.mpl.max())}, but the profile's "
                f"smallest mpl is {money(least)}."
            )
    cover, largest = highest_cover(1.0), claims.amount.max()
    if count := _too_many(claims, claims.amount > cover * usual_trend):
        return (
            f"{count:,} of the {claims.count:,} claims are above the profile's highest cover, "
            f"{money(cover)}."
        )
    if largest > highest_cover(_NONE_ABOVE) * max(_EXPENSES, most_trend):
        return (
            f"The largest claim, {money(largest)}, is far above the profile's highest cover, "
            f"{money(cover)}."
        )
    return ""


def require_same_book(profile: Profile, claims: Claims) -> None:
    """Refuse a profile that the sizes of its own book's claims contradict.

    A profile that lacks the largest risks gives the top layers too little, and nothing in a price
    shows it. But a band's mpl is an average, and a few past risks may have lapsed, so a claim may
    well lie above the profile's largest mpl. The profile is refused only if one claim lies far
    above, or if too many do by a one-sided binomial test.

    This is not for the claims behind a curve, which may come from a book of larger risks.
    """
    if claims.scale.amounts_are_money and (rule := _contradiction(profile, claims)):
        refuse(
            "profile_contradicted",
            "profile",
            f"{rule} So the two do not describe one book.",
            "Add the bands that the profile lacks, or put both in the same money, unit and share. "
            "If such risks are no longer written, leave their claims out.",
        )
