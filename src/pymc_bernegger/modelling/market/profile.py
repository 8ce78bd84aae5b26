"""A market's profile and curve as plain values, so that a saved fit can still give their price."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.curve import Curve, family_of, law_of
from pymc_bernegger.curves.families import FAMILIES, Spline
from pymc_bernegger.modelling.risks.given_curve import book_of_curve
from pymc_bernegger.modelling.risks.modelled import ModelledRisks
from pymc_bernegger.modelling.risks.profile import Profile
from pymc_bernegger.modelling.specification.market_prior import SavedProfile

_COLUMNS = ("mpl", "premium", "loss_ratio", "deductible", "limit")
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


def columns_of(profile: Profile) -> dict[str, np.ndarray]:
    """Give the numbers that a profile's price depends on."""
    return {name: getattr(profile, name) for name in _COLUMNS}


def profile_of(columns: Mapping[str, np.ndarray]) -> Profile:
    """Invert `columns_of`. Nothing is checked again, so that an old file always opens."""
    return Profile.of_arrays(**columns)


def require_losses(profile: Profile) -> None:
    """Refuse a profile that expects no loss. It could be rated at 0, but makes no market."""
    if not (profile.premium * profile.loss_ratio).any():
        raise InputError(
            "loss_ratio",
            "The loss ratio is 0 wherever the profile has premium, so it has no claims from which "
            "to make a market.",
            "Give the expected loss ratio, such as 0.6.",
        )


@dataclass(frozen=True, eq=False)
class MarketProfile:
    """A profile, and the curve of loss / mpl of its rows."""

    profile: Profile
    curve: Curve

    @classmethod
    def of(cls, profile: Profile, curve: Curve) -> Self:
        """Pair a profile with a curve, or say why the two do not go together."""
        require_losses(profile)
        book_of_curve(profile, curve)
        return cls(profile, curve)

    @property
    def book(self) -> ModelledRisks:
        """The rows, with their expected cost as their volume."""
        return book_of_curve(self.profile, self.curve)

    def kept(self) -> SavedProfile:
        """Give it as numbers alone. The profile's labels and other columns are left out."""
        return SavedProfile(columns_of(self.profile), *portable(self.profile.matched(self.curve)))

    @classmethod
    def from_kept(cls, kept: SavedProfile) -> Self:
        """Invert `kept`."""
        return cls(profile_of(kept.columns), FAMILIES[kept.family].curve(**kept.parameters))
