"""Reading the deductibles and limits of a prediction, and the risks to which they apply."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.columns import read_column, shared_index
from pymc_bernegger.data.tables.meaning import Ignore, settle
from pymc_bernegger.data.tables.problems import raise_problems
from pymc_bernegger.data.tables.units import Unit
from pymc_bernegger.data.tables.wanted import Role, wanted_by
from pymc_bernegger.modelling.contracts.cover import ROUNDING, Cover, Window, snapped
from pymc_bernegger.modelling.risks.extrapolation import check_range


def table_of_risks(
    data: Any, given: dict[str, Any], covariates: Sequence[str], ignore: Ignore, unit: Unit
) -> pd.DataFrame | None:
    """Read `data`, in whole units of money. Refuse a column like a term that is not `given`."""
    if data is None:
        for name, value in {"ignore": ignore, "unit": unit}.items():
            if value is not None:
                rule = message(
                    "{name} is about the columns of {data}, which is not given.",
                    name=Option(name),
                    data=Option("data"),
                )
                raise InputError(name, rule, "Leave it out.")
        return None
    wanted = wanted_by(given, dict.fromkeys(given, Role.TERM))
    terms = [name for name in ("deductible", "limit") if given[name] is None]
    table = settle(
        Table.of(data), wanted, ignore=ignore, unit=unit, terms=terms, covariates=covariates
    )
    return table.scaled_frame()


@dataclass(frozen=True, eq=False)
class NewTerms:
    """The terms asked for, in money: one entry for each option, or for each risk.

    Attributes
    ----------
    claims
        Those that were fitted.
    deductible, limit
        None keeps the loss at which the cover starts, or at which it ends. So a higher deductible
        with no new limit lowers the most that is paid.
    span, data
        The new risks' money for each unit of the curve, and their covariates. `span` is None if
        the entries are options for the claims' own book.
    index
        The entries' labels, or None for a single answer.
    has_mpl
        Whether the curve ends at an mpl, which no loss exceeds.
    """

    claims: Claims
    deductible: np.ndarray | None
    limit: np.ndarray | None
    span: np.ndarray | None
    data: pd.DataFrame | None
    index: pd.Index | None
    has_mpl: bool

    @classmethod
    def read(
        cls, claims: Claims, deductible: Any, limit: Any, mpl: Any, frame: pd.DataFrame | None
    ) -> Self:
        """Check the arguments of `expected_claim`."""
        if mpl is not None and not claims.scale.curve_is_relative:
            raise InputError(
                "mpl",
                "These claims had no mpl, so their curve is in money and does not scale with one.",
                "Leave mpl out, or fit Claims(..., mpl=...).",
                code="curve_in_money",
            )
        if mpl is None and frame is not None and claims.mpl is not None:
            if np.ptp(claims.mpl) > 0:
                remedy = message("New risks need {mpl} too.", mpl=Option("mpl"))
                raise InputError(
                    "mpl", "The curve describes loss / mpl.", remedy, code="mpl_missing"
                )
            mpl = claims.mpl[0]
        given = {"deductible": deductible, "limit": limit, "mpl": mpl}
        index = shared_index({**given, "data": frame})
        columns = {k: read_column(v, k, frame) for k, v in given.items() if v is not None}
        sizes = {name: len(c.values) for name, c in columns.items() if c.values.ndim}
        sizes |= {} if frame is None else {"data": len(frame)}
        count = max(sizes.values(), default=1)
        if set(sizes.values()) - {1, count} or 0 in sizes.values():
            raise InputError(
                "",
                f"Give one value, or the same number of each; the lengths are {sizes}.",
                code="lengths_differ",
            )
        if index is None or len(index) != count:
            index = pd.RangeIndex(count)
        problems, values = [], {}
        for name, column in columns.items():
            x = values[name] = np.broadcast_to(column.values, count)
            found = column.unreadable(optional=name == "limit")
            found.append(column.wrong_sign(zero_allowed=name == "deductible"))
            # An error shows the value as it was written, unless one value was repeated for all.
            shown = (
                pd.Series(x)
                if len(column.values.flat) < count or column.given is None
                else column.given
            )
            problems += [replace(p, bad=np.broadcast_to(p.bad, count), values=shown) for p in found]
        raise_problems(problems, index)
        span = values.get("mpl", None if frame is None else np.full(count, claims.span[0]))
        if frame is not None and len(frame) < count:
            frame = frame.iloc[[0] * count]
        if "limit" in values:  # a blank limit means none
            values["limit"] = np.where(np.isnan(values["limit"]), np.inf, values["limit"])
        asked = values.get("deductible"), values.get("limit")
        has_mpl = mpl is not None or claims.mpl is not None
        return cls(claims, *asked, span, frame, index if sizes else None, has_mpl)

    def cover(self, option: int | slice, present: Cover) -> Cover:
        """Apply one option, or a slice of the entries, in place of the `present` terms."""
        start, entry, stop, span = present.start, present.entry, present.stop, present.span
        if self.deductible is not None:
            start = entry = snapped((self.deductible[option] - self.claims.origin) / span)
        if self.limit is not None:
            stop = snapped(start + self.limit[option] / span)
        if self.has_mpl:  # no loss exceeds it
            start, entry, stop = (np.minimum(z, 1) for z in (start, entry, stop))
        return Cover(start, entry, np.maximum(start, stop), span)

    def extrapolated(self, cover: Cover, extrapolate: bool) -> np.ndarray:
        """Mark the new covers that the claims cannot speak for; refuse any unless `extrapolate`."""
        # A cover that ends below every threshold pays for nothing that a listing shows.
        unseen = cover.stop < Cover.widest(self.claims, cover.span).entry - ROUNDING
        window = Window(np.where(unseen, cover.start, cover.entry), cover.stop)
        return check_range(self.claims, window, cover.span, extrapolate=extrapolate)
