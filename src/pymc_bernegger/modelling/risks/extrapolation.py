"""Terms outside the range that the claims cover: refusing them, or extending the law to them."""

import numpy as np

from pymc_bernegger._base.messages import InputError, Option, if_offered, message
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.curves.families import FAMILIES
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.contracts.cover import ROUNDING, WHOLE_CURVE, Cover, Window, snapped
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.specification.specification import Specification

EXTRAPOLATE = Option("extrapolate", True)


def check_range(
    claims: Claims, window: Window, span: np.ndarray, *, extrapolate: bool, subject: str = ""
) -> np.ndarray:
    """Mark the windows for which the claims cannot speak, and refuse any unless `extrapolate`.

    `subject` names what is asked for in the error.
    """
    seen = Cover.widest(claims, span).window
    outside = window.outside(seen)
    if extrapolate or not outside.any():
        return outside
    row = np.argmax(outside)

    def in_money(ends: Window) -> str:
        low, high = (claims.origin + z[row] * span[row] for z in ends)
        low = 0.0 if abs(low) < ROUNDING * claims.origin else low
        return f"{low:,.10g} to {high:,.10g}" if high < np.inf else f"{low:,.10g} upward"

    scaled = claims.mpl is not None or span[row] != claims.span[0]
    scale = f" for an mpl of {span[row]:,.10g}" if scaled else ""
    opening = f"{subject} is an extrapolation. " if subject else ""
    why = "Larger losses were paid at the limit, so the data cannot say how large they were."
    if window.below(seen)[row]:
        below = "Losses below the threshold" if claims.threshold.any() else "Smaller losses"
        why = f"{below} were never reported, so the data cannot say how many there are."
    raise InputError(
        "extrapolate",
        f"{opening}These terms pay for losses from "
        f"{in_money(window)}, but{scale} the claims cover only {in_money(seen)}. {why}",
        message(
            "Choose terms within that range, or pass {extrapolate} to assume that the family's "
            "shape continues.",
            extrapolate=EXTRAPOLATE,
        ),
        code="outside_the_claims",
    )


def layer_window(cover: Cover, layer: Layer) -> Window:
    """Give the losses at which each policy pays into a layer."""
    start = snapped(cover.start + layer.attachment / cover.span)
    return Window(start, np.minimum(start + layer.limit / cover.span, cover.stop))


def check_layer(
    claims: Claims, cover: Cover, layer: Layer, *, extrapolate: bool, subject: str = ""
) -> bool:
    """Say whether a layer needs losses that the claims cannot show; refuse it unless `extrapolate`.

    `cover` holds the terms of the risks that are priced. `subject` names the layer in an error.
    """
    window, subject = layer_window(cover, layer), subject or f"The layer {layer}"
    return bool(
        check_range(claims, window, cover.span, extrapolate=extrapolate, subject=subject).any()
    )


def zero_for(window: Window) -> np.ndarray:
    """Give where a law must start to describe a window: the lower of its start and 0."""
    return np.minimum(window.start, 0.0)


def extended(spec: Specification, law: Law, window: Window) -> Law:
    """Give a fitted law that describes some windows, as the law of the loss above `zero_for` them.

    Above 1, a family that extends needs no change. Below 0, it must be rebased to a lower zero.
    """
    if not window.outside(WHOLE_CURVE).any():
        return law
    family, zero = spec.family, zero_for(window)
    if not law.body.extends:
        able = ", ".join(name for name, other in FAMILIES.items() if other.extends)
        raise InputError(
            "extrapolate",
            f"{'An inflated model' if family.extends else repr(family.name)} describes only the "
            "range that it was fitted on, and has no natural extension beyond it.",
            f"To extrapolate, fit one of: {able}.",
            code="no_extension",
        )
    if not zero.any():
        return law
    if law.q0 is not None:  # the chance of a nil claim
        raise InputError(
            "extrapolate",
            "A zero-inflated model has a mass at the present deductible, and no natural "
            "extension below it.",
            "To extrapolate, fit the claims that were paid something.",
            code="no_extension",
        )
    body = law.body.rebased(zero)
    too_shallow = np.isnan(body.log_sf(1.0))  # a body that cannot be rebased so far gives NaN
    if too_shallow.any():
        raise InputError(
            "extrapolate",
            f"In {too_shallow.any(axis=-1).mean():.1%} of the draws tried, the fitted "
            f"{family.name!r} starts above these terms, so it does not extend that far down.",
            _deeper(spec, zero),
            code="starts_too_high",
        )
    return Law(body)


def _deeper(spec: Specification, zero: np.ndarray) -> str:
    """Advise the models that do reach down to `zero`.

    A family's `depth` names its parameter that says how far below the curve's 0 its losses start.
    Fixing it at the distance to no loss at all makes the family describe the whole loss.
    """
    name, spline = spec.family.depth, "fit the family 'spline', which extends to any depth"
    depth_of_no_loss = spec.claims.origin / spec.claims.span[0]
    parameter = next(p for p in spec.family.parameters if p.name == name)
    # A Pareto has infinitely many claims near its start, which it therefore does not include. It
    # cannot then serve terms that begin at no loss.
    if not parameter.closed and zero.min() <= ROUNDING - depth_of_no_loss:
        return f"Choose higher terms, or {spline}."
    fixed = Option("priors", {name: float(depth_of_no_loss)})
    whole_loss = message("fit it with {fixed} so that it describes the whole loss, ", fixed=fixed)
    return message(
        "Choose higher terms, {whole_loss}or {spline}.",
        whole_loss=if_offered(whole_loss),
        spline=spline,
    )
