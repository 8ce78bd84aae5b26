"""Where a year's claims come from: a curve, the book that was fitted, or a profile."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_bernegger.claims import Claims
from pymc_bernegger.curves.law import Law
from pymc_bernegger.pricing.book import Cover, Window, check_range, reaching
from pymc_bernegger.pricing.covers import limited_payments
from pymc_bernegger.pricing.layer import Layer
from pymc_bernegger.pricing.profile import Profile
from pymc_bernegger.specification.draws import Draws, flatten
from pymc_bernegger.treaties.severity import Risks

type Rate = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
type Laws = Callable[[np.ndarray, np.ndarray], Law]
"""Gives the laws of some draws and some rows."""


def _end_to_end(rates: Sequence[Rate], counts: Sequence[int]) -> Rate:
    """Send each of some ascending draws to its own model."""
    firsts = np.cumsum([0, *counts])

    def rate(draws: np.ndarray, rows: np.ndarray, payment: np.ndarray) -> np.ndarray:
        found, cuts = np.empty((len(payment), len(draws), len(rows))), draws.searchsorted(firsts)
        for own, first, begin, end in zip(rates, firsts, cuts, cuts[1:], strict=False):
            if end > begin:
                found[:, begin:end] = own(draws[begin:end] - first, rows, payment)
        return found

    return rate


def of_curve(law: Law, mpl: float) -> Risks:
    """Describe one claim a year, which is `mpl` times a draw from the law."""

    def rate(draws: np.ndarray, rows: np.ndarray, payment: np.ndarray) -> np.ndarray:
        log_s = law.body.log_sf_from_zero(np.clip(payment / mpl, law.start, law.stop))
        return (1 - law.nil) * np.exp(log_s - law.body.log_sf_from_zero(law.start))

    return Risks(np.ravel(mpl * law.stop), np.zeros(1), (1,), rate)


def _window(cover: Cover, layer: Layer) -> Window:
    start = cover.start + layer.attachment / cover.span
    return Window(start, np.minimum(start + layer.limit / cover.span, cover.stop))


def check_layer(claims: Claims, layer: Layer, unit: float, *, extrapolate: bool) -> bool:
    """Refuse a layer for which the claims cannot speak; return whether it is an assumption."""
    cover = Cover.of(claims)
    window = _window(replace(cover, span=unit * cover.span), layer)
    try:
        return bool(check_range(claims, window, cover.span, extrapolate=extrapolate).any())
    except ValueError as error:
        raise ValueError(f"The layer {layer} is an extrapolation. {error}") from None


def of_book(parts: Sequence[Draws], unit: float) -> Callable[[Layer], Risks]:
    """Describe one reported claim a year, from the rows that were fitted, with money in `unit`."""
    claims = parts[0].spec.claims
    columns = {**vars(Cover.of(claims)), "pays": claims.limit}
    columns |= {f"cell {i}": part.spec.regression.cell for i, part in enumerate(parts)}
    table = pd.DataFrame({**columns, "share": claims.weight / claims.count})
    table = table.groupby(list(columns), as_index=False).sum()
    start, entry, stop, span, pays, *cells, share = (table[name].to_numpy() for name in table)
    cover, values = Cover(start, entry, stop, unit * span), [flatten(p.dataset) for p in parts]

    def risks(layer: Layer) -> Risks:
        window = _window(cover, layer)
        asked = Cover(start, np.minimum(window.start, entry), window.stop, cover.span)

        def of_part(index: int) -> Rate:
            def rate(draws: np.ndarray, rows: np.ndarray, payment: np.ndarray) -> np.ndarray:
                kept = {name: value[draws] for name, value in values[index].items()}
                fitted = parts[index].spec.law_at(kept)(cells[index][rows])
                law, origin = reaching(parts[index], fitted, _snapped(asked.take(rows)))
                z = np.clip(start[rows] + payment / cover.span[rows], origin, stop[rows])
                # Below a row's own threshold this exceeds 1: such claims happen but go unlisted.
                log_s = law.body.log_sf_from_zero(z - origin)
                log_s = log_s - law.body.log_sf_from_zero(entry[rows] - origin)
                return share[rows] * (1 - replace(fitted, lower=entry[rows]).nil) * np.exp(log_s)

            return rate

        counts = tuple(part.size for part in parts)
        rate = _end_to_end([of_part(index) for index in range(len(parts))], counts)
        return Risks(unit * pays, start * cover.span, counts, rate)

    return risks


def _snapped(cover: Cover) -> Cover:
    """Take a layer that attaches within rounding below the curve's zero to attach at it."""
    return replace(cover, entry=np.where(np.abs(cover.entry) < 1e-12, 0.0, cover.entry))


def of_profile(profile: Profile, laws: Sequence[Laws], counts: Sequence[int]) -> Risks:
    """Describe the claims that a profile implies: its cost over the mean payment, by row."""
    start, stop = profile.place(0), profile.place(np.inf)
    cost = profile.premium * profile.loss_ratio / profile.mpl

    def of_part(law: Laws) -> Rate:
        def rate(draws: np.ndarray, rows: np.ndarray, payment: np.ndarray) -> np.ndarray:
            body, low, high = law(draws, rows).body, start[rows], stop[rows]
            z = np.minimum(low + payment / profile.mpl[rows], high)
            log_s = body.log_sf_from_zero(z) - (body.log_sf_from_zero(low) if low.any() else 0.0)
            return cost[rows] / limited_payments(body, low, high)[0] * np.exp(log_s)

        return rate

    pays = np.where(cost > 0, np.minimum(profile.limit, profile.mpl - profile.deductible), 0.0)
    rate = _end_to_end([of_part(law) for law in laws], counts)
    return Risks(pays, profile.deductible, tuple(counts), rate)
