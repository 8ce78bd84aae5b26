"""Covers on the curve's scale: the book's own, and the range for which its claims can speak."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_bernegger.claims import Claims
from pymc_bernegger.curves.law import Law
from pymc_bernegger.families import FAMILIES
from pymc_bernegger.specification.core import chunks
from pymc_bernegger.specification.draws import Draws

ROUNDING = 1e-12
"""On the curve's scale, terms this close to an end of the covered range are at it."""


class Window(NamedTuple):
    """Ranges of losses on the curve's scale."""

    start: np.ndarray
    stop: np.ndarray

    def outside(self, low: float | np.ndarray, high: float | np.ndarray) -> np.ndarray:
        """Find the windows that hold some loss outside a range."""
        beyond = (self.start < low - ROUNDING) | (self.stop > high + ROUNDING)
        return beyond & (self.stop > self.start)


@dataclass(frozen=True, eq=False)
class Cover:
    """A loss Z above `entry` is a claim, and is paid ``(min(Z, stop) - start) * span``.

    `start` is the deductible, which lies below `entry` if there is a threshold, and may then lie
    below 0. `stop` is infinite if there is no limit.
    """

    start: np.ndarray
    entry: np.ndarray
    stop: np.ndarray
    span: np.ndarray

    @classmethod
    def of(cls, claims: Claims) -> Self:
        """Give each row's own."""
        start = claims.lower - claims.threshold / claims.span
        stop = np.where(claims.unlimited, np.inf, claims.upper)
        return cls(start, claims.lower, stop, claims.span)

    @classmethod
    def widest(cls, claims: Claims, span: np.ndarray) -> Self:
        """Give risks of any `span` all that the claims cover."""
        entry, stop = (np.full(len(span), end) for end in covered(claims))
        if claims.mpl is not None and claims.threshold.all():
            # A threshold is in money: no risk, however small, has shown a loss below it.
            entry = np.maximum(entry, np.min(claims.deductible + claims.threshold) / span)
        return cls(np.full(len(span), cls.of(claims).start.min()), entry, stop, span)

    def take(self, rows: slice | np.ndarray) -> Self:
        """Select covers."""
        return type(self)(self.start[rows], self.entry[rows], self.stop[rows], self.span[rows])


def covered(claims: Claims) -> tuple[float, float]:
    """Give the range of the curve that the claims can show; with unlimited rows it has no top."""
    top = np.inf if claims.unlimited.any() else claims.upper.max()
    return float(claims.lower.min()), float(top)


def risks(part: Draws) -> Iterator[tuple[Law, Cover, np.ndarray]]:
    """Yield chunks of the book's distinct risks: their laws, covers and shares of the claims."""
    claims = part.spec.claims
    columns = {"cell": part.spec.regression.cell, **vars(Cover.of(claims))}
    table = pd.DataFrame({**columns, "share": claims.weight / claims.count})
    table = table.groupby(list(columns), as_index=False).sum()
    cell, *terms, share = (table[name].to_numpy() for name in table)
    law_at, cover = part.fitted_law_at(), Cover(*terms)
    for rows in chunks(len(table), part.size):
        yield law_at(cell[rows]), cover.take(rows), share[rows]


def check_range(
    claims: Claims, window: Window, span: np.ndarray, *, extrapolate: bool
) -> np.ndarray:
    """Refuse windows that the claims cannot speak for; return where they are an assumption."""
    seen = Cover.widest(claims, span)
    outside = window.outside(seen.entry, seen.stop)
    if extrapolate or not outside.any():
        return outside
    row = np.argmax(outside)

    def extent(start: np.ndarray, stop: np.ndarray) -> str:
        low, high = (claims.origin + z[row] * span[row] for z in (start, stop))
        low = 0.0 if abs(low) < ROUNDING * claims.origin else low
        return f"{low:,.10g} to {high:,.10g}" if high < np.inf else f"{low:,.10g} upward"

    scaled = claims.mpl is not None or span[row] != claims.span[0]
    scale = f" for an mpl of {span[row]:,.10g}" if scaled else ""
    why = "Larger losses were paid at the limit, so the data cannot say how large they were."
    if window.start[row] < seen.entry[row] - ROUNDING:
        below = "Losses below the threshold" if claims.threshold.any() else "Smaller losses"
        why = f"{below} were never reported, so the data cannot say how many there are."
    raise ValueError(
        f"These terms pay for losses from {extent(*window)}, but{scale} the claims cover only "
        f"{extent(seen.entry, seen.stop)}. {why} Choose terms within that range, or pass "
        "extrapolate=True to assume that the family's shape continues."
    )


def reaching(part: Draws, law: Law, cover: Cover) -> tuple[Law, np.ndarray]:
    """Give a law that reaches the covers, and where its zero lies on the curve's scale."""
    origin, family = np.minimum(cover.entry, 0.0), part.spec.family
    if not Window(cover.entry, cover.stop).outside(0.0, 1.0).any():
        return law, origin
    if not law.body.extends:
        natural = ", ".join(name for name, other in FAMILIES.items() if other.extends)
        raise ValueError(
            f"{'An inflated model' if family.extends else repr(family.name)} describes only the "
            "range that it was fitted on, and has no natural extension beyond it. To extrapolate, "
            f"fit one of: {natural}."
        )
    if not origin.any():
        return law, origin
    if law.q0 is not None:
        raise ValueError(
            "A zero-inflated model has a mass at the present deductible, and no natural extension "
            "below it. To extrapolate, fit the claims that were paid something."
        )
    body = law.body.rebased(origin)
    failed = np.isnan(body.log_sf(1.0))
    if failed.any():
        raise ValueError(
            f"In {failed.any(axis=-1).mean():.1%} of the draws the fitted {family.name!r} starts "
            f"above these terms, so it does not extend that far down. {_deeper(part, origin)}"
        )
    return Law(body), origin


def _deeper(part: Draws, origin: np.ndarray) -> str:
    """Name the models that do reach terms which start at `origin`, below the curve's zero."""
    claims, name = part.spec.claims, part.spec.family.depth
    spline = "fit the family 'spline', which extends to any depth"
    whole_loss = claims.origin / claims.span[0]
    parameter = next(p for p in part.spec.family.parameters if p.name == name)
    if not parameter.closed and origin.min() <= ROUNDING - whole_loss:
        return f"Choose higher terms, or {spline}."
    return (
        f"Choose higher terms, fit it with priors={{{name!r}: {float(whole_loss)!r}}} so that it "
        f"describes the whole loss, or {spline}."
    )
