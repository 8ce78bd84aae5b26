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
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from pymc_bernegger._base.display import html_table, money
from pymc_bernegger._base.labels import storable
from pymc_bernegger._base.messages import InputError, refusing_together
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.data.tables.meaning import Ignore
from pymc_bernegger.data.tables.units import Unit
from pymc_bernegger.modelling.contracts.cover import Cover
from pymc_bernegger.modelling.contracts.next_terms import (
    DRAWS_TO_COMPARE,
    as_stated,
    differ,
    has_two_readings,
    refuse_two_readings,
)
from pymc_bernegger.modelling.deductibles_and_limits.new_terms import NewTerms, table_of_risks
from pymc_bernegger.modelling.risks.extrapolation import extended, zero_for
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
    request: NewTerms,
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
    parts: Sequence[Draws], request: NewTerms, extrapolate: bool, trend_limits: bool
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


def _cost_change(request: NewTerms, cost: np.ndarray, present_cost: np.ndarray) -> np.ndarray:
    """Give the relative change between two log costs.

    If both are infinite and differ by a finite amount, the change is 0. They may differ by more
    only if the terms lift the limits of some rows, beside others that had none. It is then NaN.
    """
    keeps_limits, one_risk_each = request.limit is None, request.span is not None
    finite_gap = keeps_limits or one_risk_each or request.claims.unlimited.all()
    with np.errstate(invalid="ignore"):
        return np.where((cost == present_cost) & finite_gap, 0.0, np.expm1(cost - present_cost))


def _found(
    parts: Sequence[Draws], request: NewTerms, extrapolate: bool, seed: int, trend_limits: bool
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
def _ambiguous(posterior: Posterior, request: NewTerms, seed: int) -> set[Figure]:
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
        frame = table_of_risks(data, given, covariates, ignore, unit)
        request = NewTerms.read(claims, deductible, limit, mpl, frame)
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
