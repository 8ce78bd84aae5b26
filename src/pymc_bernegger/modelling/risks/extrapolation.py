"""Terms and covariates outside the range that the claims cover.

Both are refused unless the user asks to extrapolate. A law is then extended to the terms, and a
formula's effects simply continue.
"""

import re

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError, Option, if_offered, joined, message
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.curves.families import FAMILIES
from pymc_bernegger.data.claims import Claims, covariates_of
from pymc_bernegger.data.tables.names import named
from pymc_bernegger.data.tables.problems import Problem
from pymc_bernegger.modelling.contracts.cover import ROUNDING, WHOLE_CURVE, Cover, Window, snapped
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.formula.syntax import Factor
from pymc_bernegger.modelling.formula.values import numbers
from pymc_bernegger.modelling.specification.draws import Posterior
from pymc_bernegger.modelling.specification.regression import Regression
from pymc_bernegger.modelling.specification.specification import Specification

EXTRAPOLATE = Option("extrapolate", True)

# Bounds on the multiple of a covariate's extreme at which a value is far from it. The least is one
# order of magnitude. The most is one short of the thousand by which units of money differ.
_LEAST_MULTIPLE, _MOST_MULTIPLE = 10.0, 100.0


def check_covariates(
    posterior: Posterior,
    data: pd.DataFrame | None,
    mpl: np.ndarray | None,
    *,
    extrapolate: bool,
) -> np.ndarray:
    """Mark the rows with a number far outside those fitted, and refuse any unless `extrapolate`.

    `data` and `mpl` describe new risks, as for `Draws.law_at`. A column that they lack is passed
    over, since reading the covariates refuses that. With neither, the result is a single False.
    """
    claims, given = posterior.claims, mpl if data is None else data
    marked, findings = np.zeros(1 if given is None else len(given), dtype=bool), {}
    for regression in (part.spec.regression for part in posterior.parts(None)):
        names = [name for name, levels in regression.covariate_kinds.items() if levels is None]
        if not names or (table := regression.sizes.fill(data, mpl)) is None:
            continue
        fitted_table = regression.sizes.fill(covariates_of(claims), claims.mpl)
        for name in (name for name in names if named(table.columns, name)):
            fitted, new = (numbers(Factor("v0", (name,)), rows) for rows in (fitted_table, table))
            far = far_outside(fitted, new, logged=_is_logged(regression, name))
            marked |= far
            if far.any():
                seen = f"{fitted.min():.10g} to {fitted.max():.10g}"
                rule = f"must not lie far outside the claims' range, which is {seen}"
                findings[name] = Problem(far, name, rule, "", new).describe(table.index)
    if extrapolate or not findings:
        return marked
    raise InputError(
        "extrapolate",
        joined(["This is an extrapolation.", *findings.values()]),
        message(
            "Check those values and their unit, or pass {extrapolate} to assume that the fitted "
            "effects continue.",
            extrapolate=EXTRAPOLATE,
        ),
        code="covariate_outside_the_claims",
    )


def far_outside(fitted: np.ndarray, new: np.ndarray, *, logged: bool = False) -> np.ndarray:
    """Mark the `new` values of a covariate that lie far outside the `fitted` ones.

    New claims of the same book often lie a little outside, as does next year, so neither is far.
    `logged` is whether the formula takes the covariate's log.

    Examples
    --------
    >>> far_outside(np.arange(18, 81), np.array([10, 95, 400]))
    array([False, False,  True])
    >>> far_outside(np.linspace(1e5, 5e6), np.array([500, 5e4, 8e6, 5e8]), logged=True)
    array([ True, False, False,  True])
    """
    far = (new > _highest_near(fitted)) | (-new > _highest_near(-fitted))
    if (least := fitted.min()) > 0:
        # A sum in too large a unit is near zero, which may be well within the range's width. But
        # many a covariate comes ever nearer to zero, at no harm unless its log is taken.
        spread = np.quantile(fitted, 0.25) / least
        multiple = _LEAST_MULTIPLE * spread
        if logged:
            multiple = np.clip(spread, _LEAST_MULTIPLE, _MOST_MULTIPLE)
        far |= (new > 0) & (new < least / multiple)
    return far


def _highest_near(fitted: np.ndarray) -> float:
    """Give the highest value that is not far above the fitted ones.

    It lies above the largest by the width of their range. The largest values of a skewed covariate
    lie multiples apart, so it is also at least as many times the largest as that is the upper
    quartile.
    """
    largest, positive = fitted.max(), fitted[fitted > 0]
    by_width = largest + np.ptp(fitted)
    if not len(positive):
        return by_width
    return max(by_width, largest * min(largest / np.quantile(positive, 0.75), _MOST_MULTIPLE))


def _is_logged(regression: Regression, name: str) -> bool:
    """Say whether a formula takes the log of a column as it stands."""
    call = re.compile(rf"log(2|10)?\(\s*`?{re.escape(name)}`?\s*\)")
    return any(call.search(predictor.design.formula) for predictor in regression.predictors)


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
