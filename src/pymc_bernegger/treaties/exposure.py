"""Exposure rating: sharing a profile's expected loss among layers."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from pymc_bernegger.arguments import warn
from pymc_bernegger.curves.curve import Curve, law_of
from pymc_bernegger.pricing.book import Cover, Window
from pymc_bernegger.pricing.covers import limited_payments, take_rows
from pymc_bernegger.pricing.layer import Layer, as_layers
from pymc_bernegger.pricing.profile import Profile
from pymc_bernegger.specification.core import LawAt, chunks
from pymc_bernegger.specification.draws import Draws, Posterior
from pymc_bernegger.tables.problems import Problem, raise_problems
from pymc_bernegger.treaties.assembly import severity_of
from pymc_bernegger.treaties.core import Priced, check_levels, check_source, collect
from pymc_bernegger.treaties.rated import Rated
from pymc_bernegger.treaties.representatives import sampled
from pymc_bernegger.treaties.sources import Laws, of_profile


def _rate(
    laws: Laws, draws: int, profile: Profile, layers: list[Layer]
) -> tuple[np.ndarray, np.ndarray]:
    """Sum losses and counts over the risks (2, draws, layers) and the draws (2, risks, layers)."""
    # Layers that meet share an edge, so that they add up to their union.
    edges = sorted(
        {x for layer in layers for x in (layer.attachment, layer.attachment + layer.limit)}
    )
    places = {edge: profile.place(edge) for edge in edges}
    start, stop, cost = (
        profile.place(0),
        profile.place(np.inf),
        profile.premium * profile.loss_ratio,
    )
    by_draw, by_risk = np.zeros((2, draws, len(layers))), np.zeros((2, len(cost), len(layers)))
    for rows in chunks(len(cost), draws):
        body = laws(np.arange(draws), np.arange(rows.start, rows.stop)).body
        low, high, caps = start[rows], stop[rows], [places[edge][rows] for edge in edges]
        *limited, whole = limited_payments(body, low, high, caps)
        below = dict(zip(edges, limited, strict=True))
        scale, log_paid = cost[rows] / whole, body.log_sf_from_zero(low) if low.any() else 0.0
        for index, layer in enumerate(layers):
            entry = places[layer.attachment][rows]
            # Rounding may leave a layer that no loss reaches a hair below zero.
            part = np.maximum(below[layer.attachment + layer.limit] - below[layer.attachment], 0.0)
            reached = np.exp(body.log_sf_from_zero(entry) - log_paid) * (entry < high)
            for i, amount in enumerate((scale * part, scale * reached / profile.mpl[rows])):
                amount = np.broadcast_to(amount, (draws, len(low)))
                by_draw[i, :, index] += amount.sum(axis=1)
                by_risk[i, rows, index] = amount.sum(axis=0)
    return by_draw, by_risk


def _check_range(profile: Profile, low: Any, high: Any, remedy: str) -> None:
    start, stop = profile.place(0), profile.place(np.inf)
    floor, ceiling = (f"{np.max(low):.6g} of 'mpl'", f"{np.min(high):.6g} of 'mpl'")
    too_low = Window(start, stop).outside(low, np.inf)
    too_high = Window(start, stop).outside(-np.inf, high)
    problems = [
        Problem(too_low, "deductible", f"must be at least {floor}", remedy),
        Problem(too_high, "limit", f"must end the cover at or below {ceiling}", remedy),
    ]
    raise_problems(problems, profile.frame.index)


def _curve_laws(curve: Curve, profile: Profile) -> Laws:
    curve = profile.matched(curve)
    if curve.shape not in ((), (1,), (len(profile.mpl),)):
        raise ValueError(
            f"The curve's parameters have the shape {curve.shape}, but must be single numbers or "
            f"one for each of the profile's {len(profile.mpl):,} rows. For draws, pass the fit."
        )
    law = law_of(curve)
    _check_range(profile, law.start, law.stop, "The curve says nothing outside `lower` to `upper`.")
    return lambda draws, rows: take_rows(law, rows)


def _fitted_laws(part: Draws, profile: Profile, seed: int) -> Laws:
    @cache
    def bound(draws: bytes) -> LawAt:
        return part.law_at(profile.frame, seed, profile.mpl, np.frombuffer(draws, int))

    return lambda draws, rows: bound(draws.tobytes())(rows)


def _check_fit(fit: Posterior, profile: Profile, extrapolate: bool) -> bool:
    """Check that the claims can speak for the profile; return whether that is an assumption."""
    claims = fit.claims
    if claims.unlimited.any():
        raise ValueError(
            "Some of the claims are unlimited, so their curve is in money and has no top that "
            "could stand for an mpl. Use rate_annual, or fit Claims(..., mpl=...)."
        )
    if claims.notes.scale == "cover":
        top = claims.origin + claims.span[0]
        warn(
            f"The claims had no mpl, so their curve runs from {claims.origin:,.10g} to {top:,.10g} "
            "in money. Rating treats it as the curve of loss / mpl, which is an assumption. Fit "
            "Claims(..., mpl=...) to avoid it."
        )
    seen = Cover.widest(claims, profile.mpl)
    if not extrapolate:
        remedy = (
            "The claims cover no losses beyond that, so the data cannot say. Pass "
            "extrapolate=True to assume that the family's shape continues."
        )
        _check_range(profile, seen.entry, seen.stop, remedy)
    outside = Window(profile.place(0), profile.place(np.inf)).outside(seen.entry, seen.stop)
    return bool(outside.any()) or claims.notes.scale == "cover"


def rate(
    profile: Any,
    layers: Any,
    curve: Any,
    *,
    columns: Mapping[str, Any],
    quantiles: Any,
    extrapolate: bool,
    draws: int | None,
    seed: int,
) -> Rated:
    """Compute the result of `rate_profile`, for a `Curve` or a `Posterior`."""
    layers, levels = as_layers(layers), check_levels(quantiles)
    check_source(curve)
    parts = [] if isinstance(curve, Curve) else curve.parts(draws)
    book = Profile.read(profile, columns, [name for part in parts for name in part.covariates])
    with np.errstate(all="ignore"):
        if isinstance(curve, Curve):
            assumed, laws, counts = False, [_curve_laws(curve, book)], [1]
        else:
            assumed, counts = _check_fit(curve, book, extrapolate), [part.size for part in parts]
            laws = [_fitted_laws(part, book, seed) for part in parts]
        sums = [_rate(own, count, book, layers) for own, count in zip(laws, counts, strict=True)]
        loss, number = np.concatenate([by_draw for by_draw, _ in sums], axis=1)
        by_risk = np.asarray(sum(by_risk for _, by_risk in sums)) / sum(counts)
        remedy = (
            "The curve gives such a policy no loss to share out. Check it, or use another curve."
        )
        unreachable = ~np.isfinite(by_risk).all(axis=(0, 2))
        problem = Problem(unreachable, "deductible", "must be one that a loss can exceed", remedy)
        raise_problems([problem], book.frame.index)

        risks, priced = of_profile(book, laws, counts), []
        for i, layer in enumerate(layers):
            # Without annual terms only the spread is still to find, and a sample does for that.
            size = np.sqrt(by_risk[0, :, i] * by_risk[1, :, i])
            source = risks if layer.has_annual_terms else sampled(risks, size)
            found = Priced.of(*severity_of(source, layer, loss[:, i]), 0.0, layer, levels)
            priced.append(found.knowing(loss[:, i], number[:, i], layer))
            if layer.has_annual_terms:
                kept = priced[-1].figures["expected_loss"].sum() / (loss[:, i].sum() or 1.0)
                by_risk[0, :, i] *= kept
                found.warn()
    notes = ["The curve is extrapolated beyond what its claims show."] * assumed
    rated = collect(layers, priced, parts, levels, notes, extrapolated=assumed)
    rated.coords["risk"] = book.frame.index.to_flat_index().to_numpy()
    rated["rate_on_premium"] = rated["expected_loss"] / book.premium.sum()
    rated["expected_loss_by_risk"] = ("risk", "layer"), by_risk[0]
    rated["claim_count_by_risk"] = ("risk", "layer"), by_risk[1]
    # A table made from it keeps its first columns in their places.
    first = ["expected_loss", "claim_count", "rate_on_premium", "rate_on_line"]
    return rated[list(dict.fromkeys([*first, "attachment", "limit", *rated.data_vars]))]
