"""The cost of claims under a new deductible and limit (Gatti and Wüthrich 2024, Section 7).

For each risk and draw, closed forms give how many claims the new terms would pay, and their cost,
for each claim that the present terms pay. Over a whole book these are added up by each risk's share
of the claims. All of it is done in logs, since a deductible far out in the tail leaves a share of
the claims that would underflow.

The price of an unlimited cover is infinite in the draws whose tail has no finite mean. Those draws
are kept, and a note counts them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from pymc_bernegger._base.display import html_table, money
from pymc_bernegger._base.labels import storable
from pymc_bernegger._base.messages import InputError, Option, message, refusing_together
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.columns import read_column, shared_index
from pymc_bernegger.data.tables.meaning import Ignore, settle
from pymc_bernegger.data.tables.problems import raise_problems
from pymc_bernegger.data.tables.units import Unit
from pymc_bernegger.data.tables.wanted import Role, wanted_by
from pymc_bernegger.modelling.contracts.cover import ROUNDING, Cover, Window, snapped
from pymc_bernegger.modelling.contracts.next_terms import (
    DRAWS_TO_COMPARE,
    as_stated,
    differ,
    has_two_readings,
    refuse_two_readings,
)
from pymc_bernegger.modelling.risks.extrapolation import check_range, extended, zero_for
from pymc_bernegger.modelling.risks.mix import require_one_currency
from pymc_bernegger.modelling.risks.modelled import limited_payments
from pymc_bernegger.modelling.risks.placed import PlacedClaims
from pymc_bernegger.modelling.specification.draws import Draws, Posterior
from pymc_bernegger.modelling.specification.specification import Specification, chunks

type Figure = Literal["price", "change in cost", "factor"]
"""What a caller will show of a result."""

_MOST_ROWS = 20  # as many as a screen shows


def note_if_infinite(result: xr.DataArray, prices: np.ndarray, subject: str = "The price") -> None:
    """Note on a result in how many draws, along the first axis, some of `prices` is infinite."""
    if count := np.count_nonzero(np.isposinf(prices).reshape(len(prices), -1).any(axis=1)):
        note = (
            f"{subject} is infinite in {count:,} of {len(prices):,} draws: their tail is too heavy "
            "to have a finite mean, so the posterior mean is infinite too. Give a limit, or "
            "read the median and the interval."
        )
        result.attrs["notes"] = [*result.attrs.get("notes", ()), note]


def quantiles(draws: np.ndarray, levels: ArrayLike) -> np.ndarray:
    """Give `np.quantile` along the first axis, which by itself is NaN beside an infinite draw."""
    levels = np.asarray(levels, dtype=float)
    with np.errstate(invalid="ignore"):
        between = np.quantile(draws, levels, axis=0)
    return np.where(np.isnan(between), np.quantile(draws, levels, axis=0, method="higher"), between)


class ExpectedClaims(xr.DataArray):
    """The result of `expected_claim`: draws of a price, which a notebook shows as a table."""

    __slots__ = ()

    def to_netcdf(self, *args: Any, **kwargs: Any) -> Any:
        """Save it like any DataArray. Labels that are no numbers become text."""
        plain = storable(self.to_dataset(name="values"))["values"]
        plain.name = self.name
        return plain.to_netcdf(*args, **kwargs)

    def _repr_html_(self) -> str:
        # What is left after selecting or comparing is no longer a price, and shows as usual.
        is_price = self.name == "expected_claim" and "share_paid" in self.coords and self.size
        if not (is_price and self.dims[:2] == ("chain", "draw") and self.dtype.kind == "f"):
            return super()._repr_html_()
        table = self if self.ndim == 3 else self.expand_dims(terms=[""], axis=-1)
        last, terms = table.dims[-1], [n for n in ("deductible", "limit") if n in self.coords]
        rows = []
        for place in range(min(table.shape[-1], _MOST_ROWS)):
            one = table[..., place]
            draws = one.to_numpy().reshape(-1, 1)
            ends = " to ".join(map(money, quantiles(draws, [0.05, 0.95])[:, 0]))
            amounts = (one[name].item() for name in terms)
            asked = (money(amount) if amount < math.inf else "none" for amount in amounts)
            shares = one["share_paid"].to_numpy().mean(), one["cost_change"].to_numpy().mean()
            mean = money(draws.mean())
            if np.isinf(draws.mean()):
                mean += f" (median {money(quantiles(draws, [0.5]).item())})"
            figures = (
                mean,
                ends,
                f"{shares[0]:.1%}",
                "" if np.isnan(shares[1]) else f"{shares[1]:+.1%}",
            )
            rows.append([one[last].item(), *asked, *figures])
        head = ["", *terms, "expected claim", "90% interval", "claims paid", "change in cost"]
        sizes = ", ".join(f"{dim}: {size:,}" for dim, size in self.sizes.items())
        notes = [self.attrs[name] for name in ("mix", "assumption") if name in self.attrs]
        notes += self.attrs.get("notes", ())
        cut = f" These are its first {_MOST_ROWS} rows." if table.shape[-1] > _MOST_ROWS else ""
        return html_table(rows, head, notes=[*notes, f"An xarray DataArray ({sizes}).{cut}"])


class _Logs(NamedTuple):
    """For each present claim, logs of the claims that new terms pay, of their cost and today's."""

    claims_paid: np.ndarray
    new_cost: np.ndarray
    present_cost: np.ndarray


def _table_of_risks(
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
class _NewTerms:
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


def _logs(spec: Specification, law: Law, present: Cover, new: Cover) -> _Logs:
    """Compare new terms with the present ones, for some risks and all the draws."""
    law, zero = extended(spec, law, new.window), zero_for(new.window)

    def count_and_cost(cover: Cover) -> tuple[np.ndarray, np.ndarray]:
        """Give the logs of the claims and of their cost, for each loss above the law's zero."""
        log_reported = np.where(
            cover.stop > cover.start, law.log_sf_given_entry(cover.entry, 0.0), -np.inf
        )
        # In a cover from the law's own zero, a nil claim still counts, as it does in the mean.
        log_count = np.where(cover.entry == 0, 0.0, log_reported)
        # After a falling trend, a deductible as stated may lie above the least loss reported.
        entry = np.maximum(cover.entry, cover.start)
        log_paid = log_reported
        if (entry > cover.entry).any():
            log_paid = log_reported + law.log_sf_given_entry(entry, cover.entry)
        below_entry = np.minimum(entry, cover.stop) - cover.start  # which every claim pays
        (above_entry,) = limited_payments(law.body, entry, np.maximum(entry, cover.stop))
        return log_count, log_paid + np.log(cover.span * (below_entry + above_entry))

    count, cost = count_and_cost(new.measured_from(zero))
    present_count, present_cost = count_and_cost(present.measured_from(zero))
    return _Logs(count - present_count, cost - present_count, present_cost - present_count)


def _for_new_risks(
    parts: Sequence[Draws],
    request: _NewTerms,
    span: np.ndarray,
    extrapolate: bool,
    seed: int,
    trend_limits: bool,
) -> tuple[list[np.ndarray], np.ndarray]:
    """Give each model's stacked `_Logs` by draw and risk, and mark the extrapolated risks."""
    present = Cover.widest(request.claims, span)
    if (unseen := present.entry >= present.stop).any():
        raise InputError(
            "mpl",
            f"A risk with an mpl of {span[unseen][0]:,.10g} could have no claim above the "
            "threshold, so the listing says nothing of it.",
            code="risk_too_small",
        )
    if not trend_limits:
        stated, _ = as_stated(Cover.of(request.claims), request.claims)
        start, stop = (np.full(len(span), end) for end in (stated.start.min(), stated.stop.max()))
        present = replace(present, start=start, stop=stop)
    new = request.cover(slice(None), present)
    marked, found = request.extrapolated(new, extrapolate), []
    for part in parts:
        law_at = part.law_at(request.data, seed, span if request.has_mpl else None)
        logs = np.empty((len(_Logs._fields), part.size, len(span)))
        for rows in chunks(len(span), part.size):
            law = law_at(np.arange(rows.start, rows.stop))
            logs[:, :, rows] = _logs(part.spec, law, present.take(rows), new.take(rows))
        found.append(logs)
    return found, marked


def _for_fitted_claims(
    parts: Sequence[Draws], request: _NewTerms, extrapolate: bool, trend_limits: bool
) -> tuple[list[np.ndarray], np.ndarray]:
    """Give each model's stacked `_Logs` by draw and option, and mark the extrapolated options."""
    options = range(1 if request.index is None else len(request.index))
    placed = PlacedClaims(request.claims, Cover.of(request.claims), request.claims.z)
    own, _ = placed.terms(trend_limits=trend_limits)
    covers = (request.cover(option, own) for option in options)
    marked = np.array([request.extrapolated(cover, extrapolate).any() for cover in covers])
    found = []
    for part in parts:
        risks = placed.under(part, 1.0, 0, trend_limits=trend_limits)
        totals = np.full((len(_Logs._fields), part.size, len(options)), -np.inf)
        for chunk in chunks(len(risks), risks.draws):
            rows = np.arange(chunk.start, chunk.stop)
            law, present = risks.laws(np.arange(risks.draws), rows), risks.cover.take(rows)
            log_share = np.log(risks.volume[rows] / request.claims.count)
            for option in options:
                logs = _logs(part.spec, law, present, request.cover(option, present))
                for total, by_risk in zip(totals[..., option], logs, strict=True):
                    total[:] = np.logaddexp(total, logsumexp(by_risk + log_share, axis=-1))
        found.append(totals)
    return found, marked


def _cost_change(request: _NewTerms, cost: np.ndarray, present_cost: np.ndarray) -> np.ndarray:
    """Give the relative change between two log costs.

    If both are infinite and differ by a finite amount, the change is 0. They may differ by more
    only if the terms lift the limits of some rows, beside others that had none. It is then NaN.
    """
    keeps_limits, one_risk_each = request.limit is None, request.span is not None
    finite_gap = keeps_limits or one_risk_each or request.claims.unlimited.all()
    with np.errstate(invalid="ignore"):
        return np.where((cost == present_cost) & finite_gap, 0.0, np.expm1(cost - present_cost))


def _found(
    parts: Sequence[Draws], request: _NewTerms, extrapolate: bool, seed: int, trend_limits: bool
) -> tuple[_Logs, np.ndarray]:
    """Give the logs by chain, draw and entry, and mark the entries that are extrapolated."""
    with np.errstate(all="ignore"):  # a cover that pays nothing has the log minus infinity
        if request.span is None:
            found, marked = _for_fitted_claims(parts, request, extrapolate, trend_limits)
        else:
            found, marked = _for_new_risks(
                parts, request, request.span, extrapolate, seed, trend_limits
            )
    shaped = [logs.reshape(len(logs), *p.shape, -1) for logs, p in zip(found, parts, strict=True)]
    return _Logs(*np.concatenate(shaped, axis=2)), marked


@np.errstate(invalid="ignore")  # an infinite cost over another
def _ambiguous(posterior: Posterior, request: _NewTerms, seed: int) -> set[Figure]:
    """Name the figures that depend on whether the claims' own terms rise with their trend."""
    claims = posterior.claims
    if claims.interpretation.trend_limits is not None or not has_two_readings(claims):
        return set()

    def figures(trend_limits: bool) -> dict[Figure, np.ndarray]:
        few = posterior.parts(DRAWS_TO_COMPARE)
        try:
            (count, cost, present_cost), _ = _found(few, request, True, seed, trend_limits)
        except InputError:  # a lower deductible brings losses for which the family has no law
            count = cost = present_cost = np.full(1, np.nan)
        return {
            "price": np.exp(cost - count),
            "change in cost": np.exp(cost - present_cost),
            "factor": np.exp(cost - cost[..., :1]),
        }

    trended, stated = figures(True), figures(False)
    return {name for name in trended if differ(trended[name], stated[name]).any()}


def price(posterior: Posterior, deductible: Any, limit: Any, **options: Any) -> xr.DataArray:
    """Compute the result of `expected_claim`."""
    result, _ = price_with_present(posterior, deductible, limit, "price", **options)
    note_if_infinite(result, result.to_numpy().reshape(result.shape[0] * result.shape[1], -1))
    return result


def price_with_present(
    posterior: Posterior,
    deductible: Any,
    limit: Any,
    figure: Figure,
    /,
    *,
    mpl: Any = None,
    data: Any = None,
    extrapolate: bool = False,
    draws: int | None = None,
    random_seed: int = 0,
    ignore: Ignore = None,
    unit: Unit = None,
) -> tuple[xr.DataArray, np.ndarray]:
    """Give the result of `expected_claim`, and the present cost of a claim with one row a draw.

    `figure` is what the caller will show of it, which must not depend on an open question.
    """
    claims, parts = posterior.claims, posterior.parts(draws)
    with refusing_together():
        given = {"deductible": deductible, "limit": limit, "mpl": mpl}
        covariates = [name for part in parts for name in part.covariates]
        frame = _table_of_risks(data, given, covariates, ignore, unit)
        request = _NewTerms.read(claims, deductible, limit, mpl, frame)
        if request.span is None or claims.mpl is None:  # a share of an mpl has no currency
            require_one_currency(claims)
    trend_limits = claims.interpretation.trend_limits is not False
    (count, cost, present_cost), marked = _found(
        parts, request, extrapolate, random_seed, trend_limits
    )
    if figure in (ambiguous := _ambiguous(posterior, request, random_seed)):
        refuse_two_readings(f"The {figure}")
    empty = np.all(count == -np.inf, axis=(0, 1))
    if empty.any():
        where = "" if request.index is None else f" (first at {request.index[np.argmax(empty)]!r})"
        raise InputError(
            "deductible",
            f"The deductible reaches the top of the cover{where}, so no claim would be paid and "
            "the claims say nothing of larger losses.",
            "Choose a lower one, or give a limit.",
            code="no_claim_paid",
        )
    last = "terms" if request.span is None else "risk"
    dims = ("chain", "draw", last)
    coords: dict[str, Any] = {dim: range(size) for dim, size in zip(dims, count.shape, strict=True)}
    coords |= {} if request.index is None else {last: request.index.to_flat_index().to_numpy()}
    asked = {"deductible": request.deductible, "limit": request.limit, "extrapolated": marked}
    coords |= {name: (last, value) for name, value in asked.items() if value is not None}
    coords["share_paid"] = dims, np.exp(count)
    coords["cost_change"] = dims, _cost_change(request, cost, present_cost)
    attrs: dict[str, Any] = {"extrapolated": int(marked.any())}  # netCDF has no booleans
    if figure == "price" and "change in cost" in ambiguous:
        coords["cost_change"] = dims, np.full(count.shape, np.nan)
        attrs["notes"] = [
            "The change in cost is left out, since the present cost depends on whether next year's "
            "deductibles and limits rise with the trend. Give the claims trend_limits= to see it."
        ]
    whose = (
        "the risks that were given"
        if request.span is not None
        else f"the fit's {request.claims.count:,} claims"
    )
    attrs["mix"] = f"The price is for {whose}."
    if marked.any():
        attrs["assumption"] = "The family's shape continues beyond the range that the claims cover."
    result = ExpectedClaims(np.exp(cost - count), coords, dims, "expected_claim", attrs)
    if request.index is None:
        result = result.isel({last: 0}).drop_vars(last)
    return result, np.exp(present_cost).reshape(-1, count.shape[-1])
