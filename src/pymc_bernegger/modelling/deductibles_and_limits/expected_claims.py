"""The cost of claims under a new deductible and limit (Gatti and Wüthrich 2024, Section 7).

For each risk and draw, `costs` gives how many claims the new terms would pay, and their cost, for
each claim that the present terms pay. Over a whole book these are added up by each risk's share of
the claims.

The price of an unlimited cover is infinite in the draws whose tail has no finite mean. Those draws
are kept, and a note counts them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pymc_bernegger._base.display import html_table, money, track
from pymc_bernegger._base.labels import storable
from pymc_bernegger._base.messages import InputError, refusing_together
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
from pymc_bernegger.modelling.deductibles_and_limits.costs import Costs
from pymc_bernegger.modelling.deductibles_and_limits.new_terms import NewTerms, table_of_risks
from pymc_bernegger.modelling.risks.extrapolation import check_covariates
from pymc_bernegger.modelling.risks.mix import require_one_currency
from pymc_bernegger.modelling.risks.modelled import new_laws
from pymc_bernegger.modelling.risks.placed import PlacedClaims
from pymc_bernegger.modelling.specification.draws import Draws, Posterior

type Figure = Literal["price", "change in cost", "factor"]
"""What a caller will show of a result."""

_OPTIONS_AT_ONCE = 16  # they share their laws, and each adds to the memory of a block
_WHOLE_BOOK = slice(None)
_MOST_ROWS = 20  # as many as a screen shows


def assumptions(terms: bool | np.bool_, covariates: bool | np.bool_) -> dict[str, Any]:
    """Give a result's attributes, which say whether its terms or covariates are extrapolated."""
    texts = {
        "The family's shape continues beyond the range that the claims cover.": terms,
        "The fitted effects continue beyond the covariates that the claims had.": covariates,
    }
    if assumed := " ".join(text for text, holds in texts.items() if holds):
        return {"extrapolated": 1, "assumption": assumed}  # netCDF has no booleans
    return {"extrapolated": 0}


def infinite_draws(prices: np.ndarray) -> np.ndarray:
    """Mark the draws in which some price is infinite, given the prices by chain and draw."""
    return np.fmax.reduce(prices.reshape(math.prod(prices.shape[:2]), -1), axis=1) == np.inf


def note_if_infinite(
    result: xr.DataArray, infinite: np.ndarray, subject: str = "The price"
) -> None:
    """Note on a result how many of the draws are marked as `infinite`."""
    if count := np.count_nonzero(infinite):
        note = (
            f"{subject} is infinite in {count:,} of {len(infinite):,} draws: their tail is too "
            "heavy to have a finite mean, so the posterior mean is infinite too. Give a limit, or "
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
    """For each present claim, logs of today's cost, of that under new terms, and of their claims.

    Each is by draw and entry. The first and the last are None if the terms are today's.
    """

    present_cost: np.ndarray | None
    new_cost: np.ndarray
    claims_paid: np.ndarray | None


def _places(parts: Sequence[Draws]) -> list[np.ndarray]:
    """Give the places of each model's flattened draws among those of all, chain by chain."""
    ends = np.cumsum([part.shape[1] for part in parts])
    places = np.arange(parts[0].shape[0] * ends[-1]).reshape(-1, ends[-1])
    return [own.ravel() for own in np.split(places, ends[:-1], axis=1)]


def _for_new_risks(
    parts: Sequence[Draws],
    request: NewTerms,
    span: np.ndarray,
    extrapolate: bool,
    seed: int,
    trend_limits: bool,
) -> tuple[_Logs, np.ndarray]:
    """Give the logs by draw and risk, and mark the extrapolated risks."""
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
    marked, mpl = request.extrapolated(new, extrapolate), span if request.has_mpl else None
    is_same = all(map(np.array_equal, vars(present).values(), vars(new).values()))
    shape = sum(part.size for part in parts), len(span)
    logs = [np.empty(shape, order="F") for _ in range(1 if is_same else 3)]
    for part, places in zip(parts, _places(parts), strict=True):
        laws = new_laws(part, request.data, mpl, seed)
        Costs(part.spec, laws, part.size, present, [] if is_same else [new]).fill(logs, places)
    return _Logs(None, logs[0], None) if is_same else _Logs(*logs), marked


def _for_fitted_claims(
    parts: Sequence[Draws],
    request: NewTerms,
    extrapolate: bool,
    trend_limits: bool,
    rows: np.ndarray | slice,
) -> tuple[_Logs, np.ndarray]:
    """Give the logs of some rows by draw and option, and mark the extrapolated options."""
    options = range(1 if request.index is None else len(request.index))
    placed = PlacedClaims(request.claims, Cover.of(request.claims), request.claims.z)
    own = placed.terms(trend_limits=trend_limits)[0].take(rows)
    covers = (request.cover(option, own) for option in options)
    marked = np.array([request.extrapolated(cover, extrapolate).any() for cover in covers])
    present_cost, cost, count = np.empty((3, sum(part.size for part in parts), len(options)))
    for part, places in zip(parts, _places(parts), strict=True):
        risks = placed.under(part, 1.0, 0, trend_limits=trend_limits, rows=rows)
        for first in track(options[::_OPTIONS_AT_ONCE], "Pricing"):
            some = slice(first, first + _OPTIONS_AT_ONCE)
            new = [request.cover(option, risks.cover) for option in options[some]]
            costs = Costs(part.spec, risks.laws, part.size, risks.cover, new)
            totals = costs.log_totals(risks.volume / risks.volume.sum()).T
            found = np.split(totals, [1, 1 + len(new)], axis=1)
            present_cost[places, some], cost[places, some], count[places, some] = found
    return _Logs(present_cost, cost, count), marked


class _PricedTerms(NamedTuple):
    """By chain, draw and entry: the price, the share of claims still paid, and the change in cost.

    `infinite` marks the draws in which the present cost of some entry is infinite.
    """

    price: np.ndarray
    share_paid: np.ndarray
    cost_change: np.ndarray
    infinite: np.ndarray

    @classmethod
    def of(cls, logs: _Logs, request: NewTerms, chains: int) -> Self:
        """Convert the logs in place, since those of many risks take gigabytes."""
        present_cost, cost, count = logs
        infinite = (cost if present_cost is None else present_cost).max(axis=1) == np.inf
        if present_cost is None or count is None:
            share, change = (np.broadcast_to(value, cost.shape) for value in (1.0, 0.0))
        else:
            # If both costs are infinite and differ by a finite amount, the change is 0. They may
            # differ by more only if the terms lift the limits of some rows, beside others that had
            # none. It is then NaN.
            keeps_limits, one_risk_each = request.limit is None, request.span is not None
            finite_gap = keeps_limits or one_risk_each or request.claims.unlimited.all()
            unchanged = (cost == present_cost) & finite_gap
            change = np.expm1(np.subtract(cost, present_cost, out=present_cost), out=present_cost)
            change[unchanged] = 0.0
            cost -= count
            share = np.exp(count, out=count)
        price, share, change = (
            each.reshape(chains, -1, cost.shape[1])
            for each in (np.exp(cost, out=cost), share, change)
        )
        return cls(price, share, change, infinite)


@np.errstate(all="ignore")  # a cover that pays nothing has the log minus infinity
def _found(
    parts: Sequence[Draws],
    request: NewTerms,
    extrapolate: bool,
    seed: int,
    trend_limits: bool,
    rows: np.ndarray | slice,
) -> tuple[_PricedTerms, np.ndarray, np.ndarray]:
    """Give the figures, and mark the entries that are extrapolated and those that pay no claim."""
    if request.span is None:
        logs, marked = _for_fitted_claims(parts, request, extrapolate, trend_limits, rows)
    else:
        logs, marked = _for_new_risks(parts, request, request.span, extrapolate, seed, trend_limits)
    count = logs.claims_paid
    empty = np.zeros_like(marked) if count is None else count.max(axis=0) == -np.inf
    return _PricedTerms.of(logs, request, parts[0].shape[0]), marked, empty


@np.errstate(invalid="ignore")  # an infinite cost over another
def _ambiguous(
    posterior: Posterior, request: NewTerms, seed: int, rows: np.ndarray | slice
) -> set[Figure]:
    """Name the figures that depend on whether the claims' own terms rise with their trend."""
    claims = posterior.claims
    if claims.interpretation.trend_limits is not None or not has_two_readings(claims):
        return set()

    def figures(trend_limits: bool) -> dict[Figure, np.ndarray]:
        few = posterior.parts(DRAWS_TO_COMPARE)
        try:
            (price, share, change, _), *_ = _found(few, request, True, seed, trend_limits, rows)
        except InputError:  # a lower deductible brings losses for which the family has no law
            price = share = change = np.full(1, np.nan)
        cost = price * share
        return {"price": price, "change in cost": 1 + change, "factor": cost / cost[..., :1]}

    trended, stated = figures(True), figures(False)
    return {name for name in trended if differ(trended[name], stated[name]).any()}


def price(posterior: Posterior, deductible: Any, limit: Any, **options: Any) -> xr.DataArray:
    """Compute the result of `expected_claim`."""
    result, _ = priced(posterior, deductible, limit, "price", **options)
    note_if_infinite(result, infinite_draws(result.to_numpy()))
    return result


def priced(
    posterior: Posterior,
    deductible: Any,
    limit: Any,
    figure: Figure,
    rows: np.ndarray | slice = _WHOLE_BOOK,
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
    """Give the result of `expected_claim`, and mark the draws whose present cost is infinite.

    `figure` is what the caller will show of it, which must not depend on an open question.
    `rows` are a segment of the book, for which terms that pay no claim are not refused.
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
    far = check_covariates(
        posterior, request.data, request.span if request.has_mpl else None, extrapolate=extrapolate
    )
    found, marked, empty = _found(parts, request, extrapolate, random_seed, trend_limits, rows)
    if figure in (ambiguous := _ambiguous(posterior, request, random_seed, rows)):
        refuse_two_readings(f"The {figure}")
    if empty.any() and rows is _WHOLE_BOOK:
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
    coords: dict[str, Any] = {
        dim: range(size) for dim, size in zip(dims, found.price.shape, strict=True)
    }
    coords |= {} if request.index is None else {last: request.index.to_flat_index().to_numpy()}
    asked = {"deductible": request.deductible, "limit": request.limit, "extrapolated": marked | far}
    coords |= {name: (last, value) for name, value in asked.items() if value is not None}
    coords["share_paid"] = dims, found.share_paid
    coords["cost_change"] = dims, found.cost_change
    attrs = assumptions(marked.any(), far.any())
    if figure == "price" and "change in cost" in ambiguous:
        coords["cost_change"] = dims, np.full(found.price.shape, np.nan)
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
    result = ExpectedClaims(found.price, None, dims, "expected_claim", attrs)
    result.coords.update(coords)  # the constructor would copy them
    if request.index is None:
        result = result.isel({last: 0}).drop_vars(last)
    return result, found.infinite
