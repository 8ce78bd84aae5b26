"""Exposure rating: sharing a profile's expected loss among layers."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from pymc_bernegger.curves.curve import Curve, law_of
from pymc_bernegger.pricing.covers import limited_payments, take_rows
from pymc_bernegger.pricing.layer import Layer
from pymc_bernegger.pricing.profile import Profile
from pymc_bernegger.pricing.terms import Window, covered
from pymc_bernegger.specification.core import LawAt, chunks
from pymc_bernegger.specification.draws import Posterior
from pymc_bernegger.tables.problems import Problem, raise_problems


def _rate(
    law_at: LawAt, draws: int, profile: Profile, layers: list[Layer]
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
        body = law_at(np.arange(rows.start, rows.stop)).body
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


def _with_curve(
    curve: Curve, profile: Profile, layers: list[Layer]
) -> tuple[np.ndarray, np.ndarray]:
    if curve.shape not in ((), (1,), (len(profile.mpl),)):
        raise ValueError(
            f"The curve's parameters have the shape {curve.shape}, but must be single numbers or "
            f"one for each of the profile's {len(profile.mpl):,} rows. For draws, pass the fit."
        )
    law = law_of(curve)
    _check_range(profile, law.start, law.stop, "The curve says nothing outside `lower` to `upper`.")
    by_draw, by_risk = _rate(lambda rows: take_rows(law, rows), 1, profile, layers)
    return by_draw[:, 0], by_risk


def rate(
    profile: Any, layers: Any, curve: Any, extrapolate: bool, draws: int | None, random_seed: int
) -> xr.Dataset:
    """Compute the result of `rate_profile`, for a `Curve` or a `Posterior`."""
    layers = [layers] if isinstance(layers, Layer) else list(layers)
    if not layers or not all(isinstance(layer, Layer) for layer in layers):
        raise TypeError(f"layers must be one or more bg.Layer(attachment=, limit=), not {layers}.")
    if len(set(layers)) < len(layers):
        raise ValueError(f"A layer is listed twice: {', '.join(map(str, layers))}.")
    if not isinstance(curve, Curve | Posterior):
        raise TypeError(
            f"curve must be a curve such as bg.SwissRe.curve(c=3), or a fit, not {curve!r}."
        )
    book, assumed = Profile.read(profile), False
    with np.errstate(all="ignore"):
        if isinstance(curve, Curve):
            by_draw, by_risk = _with_curve(curve, book, layers)
        else:
            assumed = _check_fit(curve, book, extrapolate)
            by_draw, by_risk = _with_fit(curve, book, layers, draws, random_seed)
    remedy = "The curve gives such a policy no loss to share out. Check it, or use another curve."
    unreachable = ~np.isfinite(by_risk).all(axis=(0, 2))
    problem = Problem(unreachable, "deductible", "must be one that a loss can exceed", remedy)
    raise_problems([problem], book.frame.index)

    dims = ("chain", "draw", "layer")[4 - by_draw.ndim :]
    limits = np.array([layer.limit for layer in layers], dtype=float)
    variables = {
        "expected_loss": (dims, by_draw[0]),
        "claim_count": (dims, by_draw[1]),
        "rate_on_premium": (dims, by_draw[0] / book.premium.sum()),
        "rate_on_line": (dims, by_draw[0] / np.where(np.isinf(limits), np.nan, limits)),
        "expected_loss_by_risk": (("risk", "layer"), by_risk[0]),
        "claim_count_by_risk": (("risk", "layer"), by_risk[1]),
    }
    coords: dict[str, Any] = {dim: range(n) for dim, n in zip(dims, by_draw.shape[1:], strict=True)}
    coords |= {
        "layer": [str(layer) for layer in layers],
        "attachment": ("layer", [float(layer.attachment) for layer in layers]),
        "limit": ("layer", limits),
        "risk": book.frame.index.to_flat_index().to_numpy(),
    }
    return xr.Dataset(variables, coords, {"extrapolated": assumed})


def _check_fit(fit: Posterior, profile: Profile, extrapolate: bool) -> bool:
    """Check that the claims can speak for the profile; return whether that is an assumption."""
    claims = fit.claims
    if claims.notes.scale == "cover":
        top = claims.origin + claims.span[0]
        warnings.warn(
            f"The claims had no mpl, so their curve runs from {claims.origin:,.10g} to {top:,.10g} "
            "in money. Rating treats it as the curve of loss / mpl, which is an assumption. Fit "
            "Claims(..., mpl=...) to avoid it.",
            stacklevel=4,
        )
    low, high = covered(claims)
    if not extrapolate:
        remedy = (
            "The claims cover no losses beyond that, so the data cannot say. Pass "
            "extrapolate=True to assume that the family's shape continues."
        )
        _check_range(profile, low, high, remedy)
    outside = Window(profile.place(0), profile.place(np.inf)).outside(low, high)
    return bool(outside.any()) or claims.notes.scale == "cover"


def _with_fit(
    fit: Posterior, profile: Profile, layers: list[Layer], draws: int | None, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    parts = fit.parts(draws)
    rated = [_rate(part.law_at(profile.frame, seed), part.size, profile, layers) for part in parts]
    by_draw = [d.reshape(2, *part.shape, -1) for (d, _), part in zip(rated, parts, strict=True)]
    by_risk = sum(r for _, r in rated) / sum(part.size for part in parts)
    return np.concatenate(by_draw, axis=2), np.asarray(by_risk)
