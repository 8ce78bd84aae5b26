"""The cost of claims under a new deductible and limit (Section 7)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from pymc_bernegger.claims import Claims
from pymc_bernegger.curves.combine import Inflated, Mixture
from pymc_bernegger.curves.law import Law
from pymc_bernegger.families import FAMILIES
from pymc_bernegger.pricing.covers import limited_payments
from pymc_bernegger.specification.core import chunks
from pymc_bernegger.specification.draws import Draws, Posterior
from pymc_bernegger.tables.columns import as_frame, read_column, shared_index
from pymc_bernegger.tables.problems import raise_problems

ROUNDING = 1e-12
"""On the curve's scale, terms this close to an end of the covered range are at it."""


class Window(NamedTuple):
    """Covers on the curve's scale."""

    start: np.ndarray
    stop: np.ndarray

    def take(self, rows: slice | np.ndarray) -> Self:
        """Select covers."""
        return type(self)(self.start[rows], self.stop[rows])

    def outside(self, low: float, high: float) -> np.ndarray:
        """Find the covers that pay for some loss outside a range."""
        beyond = (self.start < low - ROUNDING) | (self.stop > high + ROUNDING)
        return beyond & (self.stop > self.start)


def covered(claims: Claims) -> tuple[float, float]:
    """Give the range of the curve that the claims can show."""
    return float(claims.lower.min()), float(claims.upper.max())


def _snapped(z: np.ndarray) -> np.ndarray:
    return np.where(np.abs(z) < ROUNDING, 0.0, np.where(np.abs(z - 1) < ROUNDING, 1.0, z))


@dataclass(frozen=True, eq=False)
class Request:
    """The terms asked for, in money: one entry for each option, or for each risk.

    `span` is None if they apply to the claims' own book. `index` is None for a single answer.
    """

    claims: Claims
    deductible: np.ndarray | None
    limit: np.ndarray | None
    span: np.ndarray | None
    data: pd.DataFrame | None
    index: pd.Index | None
    has_mpl: bool

    @classmethod
    def read(cls, claims: Claims, deductible: Any, limit: Any, mpl: Any, data: Any) -> Self:
        """Check the arguments of `expected_claim`."""
        frame = None if data is None else as_frame(data)
        if mpl is not None and claims.mpl is None and claims.notes.scale != "normalised":
            raise ValueError(
                "These claims had no mpl, so their curve is in money and does not scale with one. "
                "Leave mpl out, or fit Claims(..., mpl=...)."
            )
        if mpl is None and frame is not None and claims.mpl is not None:
            if np.ptp(claims.mpl) > 0:
                raise ValueError("The curve describes loss / mpl, so new risks need mpl= too.")
            mpl = claims.mpl[0]
        given = {"deductible": deductible, "limit": limit, "mpl": mpl}
        index = shared_index({**given, "data": frame})
        columns = {k: read_column(v, k, frame) for k, v in given.items() if v is not None}
        sizes = {name: len(c.values) for name, c in columns.items() if c.values.ndim}
        sizes |= {} if frame is None else {"data": len(frame)}
        count = max(sizes.values(), default=1)
        if set(sizes.values()) - {1, count} or 0 in sizes.values():
            raise ValueError(
                f"Give one value, or the same number of each; the lengths are {sizes}."
            )
        if index is None or len(index) != count:
            index = pd.RangeIndex(count)
        problems, values = [], {}
        for name, column in columns.items():
            x = values[name] = np.broadcast_to(column.values, count)
            found = column.unreadable(optional=name == "limit")
            found.append(column.wrong_sign(zero_allowed=name == "deductible"))
            quoted = (
                pd.Series(x)
                if len(column.values.flat) < count or column.given is None
                else column.given
            )
            problems += [
                replace(p, bad=np.broadcast_to(p.bad, count), values=quoted) for p in found
            ]
        raise_problems(problems, index)
        span = values.get("mpl", None if frame is None else np.full(count, claims.span[0]))
        if frame is not None and len(frame) < count:
            frame = frame.iloc[[0] * count]
        if "limit" in values:  # a blank limit means none
            values["limit"] = np.where(np.isnan(values["limit"]), np.inf, values["limit"])
        asked = values.get("deductible"), values.get("limit")
        has_mpl = mpl is not None or claims.mpl is not None
        return cls(claims, *asked, span, frame, index if sizes else None, has_mpl)

    def window(self, entry: int | slice, present: Window, span: np.ndarray) -> Window:
        """Place some of the terms on the curve's scale."""
        start, stop = present
        if self.deductible is not None:
            start = _snapped((self.deductible[entry] - self.claims.origin) / span)
        if self.limit is not None:
            stop = _snapped(start + self.limit[entry] / span)
        if self.has_mpl:
            start, stop = np.minimum(start, 1), np.minimum(stop, 1)  # no loss exceeds the mpl
        return Window(start, np.maximum(start, stop))


def _check_range(
    request: Request, window: Window, span: np.ndarray, extrapolate: bool
) -> np.ndarray:
    """Refuse terms that the claims cannot speak for; return where they are an assumption."""
    claims = request.claims
    low, high = covered(claims)
    outside = window.outside(low, high)
    if outside.any() and not extrapolate:
        row = np.argmax(outside)
        ends = (low, high, window.start[row], window.stop[row])
        seen, seen_top, asked, asked_top = (f"{claims.origin + z * span[row]:,.10g}" for z in ends)
        scale = f" for an mpl of {span[row]:,.10g}" if request.has_mpl else ""
        why = (
            "Smaller losses were never reported, so the data cannot say how many there are."
            if window.start[row] < low - ROUNDING
            else "Larger losses were paid at the limit, so the data cannot say how large they were."
        )
        raise ValueError(
            f"These terms pay for losses from {asked} to {asked_top}, but{scale} the claims cover "
            f"only {seen} to {seen_top}. {why} Choose terms within that range, or pass "
            "extrapolate=True to assume that the family's shape continues."
        )
    return outside


def _extended(part: Draws, law: Law, window: Window) -> tuple[Law, np.ndarray]:
    """Give a law that reaches the covers, and where its zero lies on the curve's scale."""
    origin = np.minimum(window.start, 0.0)
    if not window.outside(0.0, 1.0).any():
        return law, origin
    family = part.spec.family
    if not family.extends or isinstance(law.body, Inflated | Mixture) or law.q0 is not None:
        natural = ", ".join(name for name, other in FAMILIES.items() if other.extends)
        subject = "An inflated model or a mixture" if family.extends else repr(family.name)
        raise ValueError(
            f"{subject} describes only the range that it was fitted on, and has no natural "
            f"extension beyond it. To extrapolate, fit one of: {natural}."
        )
    if np.isinf(window.stop).any():
        raise ValueError("Without an mpl, the limit must be finite.")
    if not origin.any():
        return law, origin
    body = law.body.rebased(origin)
    failed = np.isnan(body.log_sf(1.0))
    if failed.any():
        raise ValueError(
            f"In {failed.any(axis=-1).mean():.1%} of the draws the fitted {family.name!r} starts "
            "above this deductible, so it does not extend that far down. Choose a higher one, or "
            "fix the family's shift at deductible / limit, so that it describes the whole loss."
        )
    return Law(body), origin


def _logs(part: Draws, law: Law, present: Window, new: Window) -> list[np.ndarray]:
    """Per present claim, find the logs of the number paid and of the new and the old cost."""
    law, origin = _extended(part, law, new)
    body, log_positive = law.body, np.log1p(-law.nil)

    def count_and_cost(window: Window) -> tuple[np.ndarray, np.ndarray]:
        start, stop = window.start - origin, window.stop - origin
        log_s = np.where(stop > start, body.log_sf_from_zero(start) + log_positive, -np.inf)
        # With no deductible a nil claim is still a claim, as in the curve's mean.
        count = np.where(start == 0, 0.0, log_s)
        return count, log_s + np.log(limited_payments(body, start, stop)[0])

    (count, cost), (old_count, old_cost) = count_and_cost(new), count_and_cost(present)
    return [count - old_count, cost - old_count, old_cost - old_count]


def _for_risks(
    parts: Sequence[Draws], request: Request, span: np.ndarray, extrapolate: bool, seed: int
) -> tuple[list[np.ndarray], np.ndarray]:
    present = Window(*(np.full(len(span), end) for end in covered(request.claims)))
    new = request.window(slice(None), present, span)
    marks, found = _check_range(request, new, span, extrapolate), []
    for part in parts:
        law_at, logs = part.law_at(request.data, seed), np.empty((3, part.size, len(span)))
        for rows in chunks(len(span), part.size):
            law = law_at(np.arange(rows.start, rows.stop))
            logs[:, :, rows] = _logs(part, law, present.take(rows), new.take(rows))
        logs[1:] += np.log(span)
        found.append(logs)
    return found, marks


def _book(part: Draws, claims: Claims) -> Iterator[tuple[Law, Window, np.ndarray, np.ndarray]]:
    """Yield chunks of the distinct risks: their laws, covers, spans and shares of the claims."""
    columns = {"cell": part.spec.regression.cell, "span": claims.span}
    columns |= {"lower": claims.lower, "upper": claims.upper}
    table = pd.DataFrame({**columns, "share": claims.weight / claims.count})
    table = table.groupby(list(columns), as_index=False).sum()
    cell, span, lower, upper, share = (table[name].to_numpy() for name in table)
    law_at = part.fitted_law_at()
    for rows in chunks(len(table), part.size):
        yield law_at(cell[rows]), Window(lower[rows], upper[rows]), span[rows], share[rows]


def _for_book(
    parts: Sequence[Draws], request: Request, extrapolate: bool
) -> tuple[list[np.ndarray], np.ndarray]:
    claims, options = request.claims, range(1 if request.index is None else len(request.index))
    everyone = Window(claims.lower, claims.upper)
    windows = (request.window(option, everyone, claims.span) for option in options)
    marks = np.array([_check_range(request, w, claims.span, extrapolate).any() for w in windows])
    found = []
    for part in parts:
        totals = np.full((3, part.size, len(options)), -np.inf)
        for law, present, span, share in _book(part, claims):
            for option in options:
                logs = _logs(part, law, present, request.window(option, present, span))
                for i, weight in enumerate((share, share * span, share * span)):
                    added = logsumexp(logs[i] + np.log(weight), axis=-1)
                    totals[i, :, option] = np.logaddexp(totals[i, :, option], added)
        found.append(totals)
    return found, marks


def price(
    posterior: Posterior,
    deductible: Any,
    limit: Any,
    *,
    mpl: Any = None,
    data: Any = None,
    extrapolate: bool = False,
    draws: int | None = None,
    random_seed: int = 0,
) -> xr.DataArray:
    """Compute the result of `expected_claim`."""
    request = Request.read(posterior.claims, deductible, limit, mpl, data)
    parts = posterior.parts(draws)
    with np.errstate(all="ignore"):  # a cover that pays nothing has the log minus infinity
        if request.span is None:
            found, marks = _for_book(parts, request, extrapolate)
        else:
            found, marks = _for_risks(parts, request, request.span, extrapolate, random_seed)
    shaped = [logs.reshape(3, *p.shape, -1) for logs, p in zip(found, parts, strict=True)]
    count, cost, old_cost = np.concatenate(shaped, axis=2)
    empty = np.all(count == -np.inf, axis=(0, 1))
    if empty.any():
        where = "" if request.index is None else f" (first at {request.index[np.argmax(empty)]!r})"
        raise ValueError(
            f"The deductible reaches the top of the cover{where}, so no claim would be paid and "
            "the claims say nothing of larger losses. Choose a lower one, or give a limit."
        )
    last = "terms" if request.span is None else "risk"
    dims = ("chain", "draw", last)
    coords: dict[str, Any] = {dim: range(size) for dim, size in zip(dims, count.shape, strict=True)}
    coords |= {} if request.index is None else {last: request.index.to_flat_index().to_numpy()}
    asked = {"deductible": request.deductible, "limit": request.limit, "extrapolated": marks}
    coords |= {name: (last, value) for name, value in asked.items() if value is not None}
    coords["share_paid"] = dims, np.exp(count)
    coords["cost_change"] = dims, np.expm1(cost - old_cost)
    attrs: dict[str, Any] = {"extrapolated": bool(marks.any())}
    if marks.any():
        attrs["assumption"] = "The family's shape continues beyond the range that the claims cover."
    result = xr.DataArray(np.exp(cost - count), coords, dims, "expected_claim", attrs)
    return result if request.index is not None else result.isel({last: 0}).drop_vars(last)
