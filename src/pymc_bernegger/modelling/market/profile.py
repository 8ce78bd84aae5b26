"""A market's profile and curve as plain values, so that a saved fit can still give their price."""

from contextlib import suppress
from typing import Any

import numpy as np

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.curve import Curve, family_of, law_of
from pymc_bernegger.curves.families import FAMILIES, Spline
from pymc_bernegger.modelling.contracts.profile import Profile
from pymc_bernegger.modelling.risks.given_curve import risks_under_curve
from pymc_bernegger.modelling.specification.market_prior import MarketProfile

# A file holds no code, so a curve of no built-in family is kept as a spline. With these knots its
# prices are right to about four digits.
_SHIFT, _KNOTS = 1e-9, 800
_PROBES = np.array([1e-3, 0.1, 0.6])[:, None]  # where a rebuilt curve must equal the user's


def _as_spline(curve: Curve) -> dict[str, Any]:
    """Give the parameters of a spline that has a curve's index at its knots."""
    law, knots = law_of(curve), np.geomspace(_SHIFT, 1 - _SHIFT, _KNOTS)
    z = knots.reshape(-1, *[1] * len(curve.shape))
    with np.errstate(all="ignore"):
        log_alpha = np.log(z + _SHIFT) + law.body.log_pdf(z) - law.body.log_sf(z)
    # Where the curve has no density, or no survival left, any very low index gives the same prices.
    log_alpha = np.where(np.isfinite(log_alpha), log_alpha, np.log(_SHIFT))
    found = {"knots": knots, "log_alpha": np.moveaxis(log_alpha, 0, -1), "shift": _SHIFT}
    return found | {k: v for k in ("q0", "lower", "upper") if (v := getattr(law, k)) is not None}


def portable(curve: Curve) -> tuple[str, dict[str, Any]]:
    """Give the name of a built-in family, and the parameters with which it makes a curve."""
    if family := FAMILIES.get(family_of(curve) or ""):
        # A fit's curve may be a mixture of its family, which these parameters do not rebuild.
        with suppress(TypeError, ValueError):
            if np.allclose(family.curve(**curve.params).sf(_PROBES), curve.sf(_PROBES), atol=0):
                return family.name, dict(curve.params)
    return Spline.name, _as_spline(curve)


def require_losses(profile: Profile) -> None:
    """Refuse a profile that expects no loss. It could be rated at 0, but makes no market."""
    if not (profile.premium * profile.loss_ratio).any():
        raise InputError(
            "loss_ratio",
            "The loss ratio is 0 wherever the profile has premium, so it has no claims from which "
            "to make a market.",
            "Give the expected loss ratio, such as 0.6.",
        )


def checked_profile(profile: Profile, curve: Curve) -> MarketProfile:
    """Pair a profile with a curve, or say why the two do not go together."""
    require_losses(profile)
    risks_under_curve(profile, curve)
    return MarketProfile(profile, curve)


def portable_profile(exposure: MarketProfile) -> MarketProfile:
    """Keep only what a file can hold: the profile's numbers, and a curve of a built-in family."""
    family, parameters = portable(exposure.profile.matched(exposure.curve))
    curve = FAMILIES[family].curve(**parameters)
    return MarketProfile(Profile.of_arrays(**exposure.profile.arrays()), curve)
