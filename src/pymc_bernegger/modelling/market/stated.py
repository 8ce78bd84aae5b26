"""Markets that the user states: a Pareto index, an exposure curve, or a curve with a profile.

The user's curve may be of any family, but a file holds no code. So `portable` restates it in a
built-in family before a model or a file keeps it.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.curves.curve import Curve, family_of, law_of
from pymc_bernegger.curves.families import FAMILIES, Spline
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.tables.problems import counted
from pymc_bernegger.modelling.contracts.profile import Profile, require_same_book
from pymc_bernegger.modelling.market.risk_mix import RiskBatch, smoothed_log_sf
from pymc_bernegger.modelling.market.view import (
    MarketSource,
    MarketView,
    least_loss,
    require_money,
    require_overlap,
)
from pymc_bernegger.modelling.risks.given_curve import risks_under_curve
from pymc_bernegger.modelling.specification.market_prior import MarketProfile
from pymc_bernegger.modelling.specification.specification import chunks

_GRID_POINTS = 512  # about as many losses as a mix of risks is tabulated at

# A curve of no built-in family is kept as a spline. With these knots its prices are right to about
# four digits.
_SHIFT, _KNOTS = 1e-9, 800
_PROBES = np.array([1e-3, 0.1, 0.6])[:, None]  # where a rebuilt curve must equal the user's


@dataclass(frozen=True)
class ParetoIndex(MarketSource):
    """One index for every loss."""

    alpha: float

    @property
    def description(self) -> str:
        return f"a Pareto index of {self.alpha:g}"

    def view_for(self, claims: Claims) -> MarketView:
        require_money(claims, "A Pareto index")
        if not (least := least_loss(claims)):
            raise InputError(
                "market",
                "A Pareto index describes the losses above a threshold, but these claims start "
                "at 0.",
                message(
                    "Keep the large ones and give Claims their {threshold}, or use another market.",
                    threshold=Option("threshold"),
                ),
                code="market_needs_threshold",
            )
        return MarketView(
            lambda losses, _: -self.alpha * np.log(losses), least, np.inf, reach=np.inf
        )


@dataclass(frozen=True, eq=False)
class ExposureCurve(MarketSource):
    """A curve of loss / mpl, for claims whose scale is the same.

    It has a `name`, since a file may keep it as a spline.
    """

    curve: Curve
    name: str

    @property
    def description(self) -> str:
        return self.name

    def view_for(self, claims: Claims) -> MarketView:
        if not claims.scale.curve_is_relative:
            raise InputError(
                "market",
                "An exposure curve describes loss / mpl, and these claims have no mpl.",
                message(
                    "Give Claims their {mpl}, or give the sizes of the risks as {profile}.",
                    mpl=Option("mpl"),
                    profile=Option("profile", written="Market(curve, profile=...)"),
                ),
                code="market_needs_mpl",
            )
        if np.prod(self.curve.shape) != 1:
            raise InputError(
                "market",
                "The market has a curve for each row of its profile, but these claims have their "
                "own mpl and belong to no row.",
                "Give them one curve.",
                code="market_by_row",
            )
        law = law_of(self.curve).map(lambda value: np.ravel(value)[0])
        low, high = float(law.start), min(float(law.stop), 1.0)
        return MarketView(lambda z, _: law.body.log_sf_from_zero(z), low, high, relative=True)


@dataclass(frozen=True, eq=False)
class CurveOnProfile(MarketSource):
    """An exposure curve, with the risks that it is applied to."""

    applied: MarketProfile
    name: str

    @property
    def description(self) -> str:
        return f"{self.name} on a profile of {counted(len(self.applied.profile), 'row')}"

    @property
    def exposure(self) -> MarketProfile:
        return self.applied

    def view_for(self, claims: Claims) -> MarketView:
        if claims.scale.curve_is_relative:
            # Claims that have an mpl show the sizes of their own risks, and need only the curve.
            return ExposureCurve(self.applied.curve, self.name).view_for(claims)
        return self._view_in_money(claims)

    def _view_in_money(self, claims: Claims) -> MarketView:
        """Describe a claim from any of the profile's risks.

        Claims that have deductibles or limits of their own are fitted as whole losses, so the
        profile's are then left out. Other claims are payments, which the profile's terms have
        already shaped.
        """
        risks = risks_under_curve(self.applied.profile, self.applied.curve)
        one_draw = np.zeros(1, dtype=int)
        cover = risks.cover
        zero = 0 * cover.span if claims.deductible.any() else -cover.start * cover.span
        stop = cover.stop if claims.unlimited.all() else np.ones(len(risks))
        highest = float(np.max((zero + stop * cover.span)[risks.volume > 0]))
        require_overlap(claims, "The market's profile", 0.0, highest)

        def batches() -> Iterator[RiskBatch]:
            for chunk in chunks(len(risks), _GRID_POINTS):
                rows = np.arange(chunk.start, chunk.stop)
                law = risks.laws(one_draw, rows)
                count = risks.reported(law, rows)
                yield RiskBatch(
                    law, count, cover.entry[rows], stop[rows], zero[rows], cover.span[rows]
                )

        log_sf = smoothed_log_sf([batches()], claims.origin, highest)
        return MarketView(
            lambda losses, _: log_sf(losses)[0], claims.origin, highest, reach=highest
        )

    def require_suited(self, claims: Claims) -> None:
        require_same_book(self.applied.profile, claims)


def require_losses(profile: Profile) -> None:
    """Refuse a profile that expects no loss. It could be rated at 0, but makes no market."""
    if not (profile.premium * profile.loss_ratio).any():
        raise InputError(
            "loss_ratio",
            "The loss ratio is 0 wherever the profile has premium, so it has no claims from which "
            "to make a market.",
            "Give the expected loss ratio, such as 0.6.",
            code="no_expected_loss",
        )


def checked_profile(profile: Profile, curve: Curve) -> MarketProfile:
    """Pair a profile with a curve, or say why the two do not go together."""
    require_losses(profile)
    risks_under_curve(profile, curve)
    return MarketProfile(profile, curve)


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


def portable_profile(exposure: MarketProfile) -> MarketProfile:
    """Keep only what a file can hold: the profile's numbers, and a curve of a built-in family."""
    family, parameters = portable(exposure.profile.matched(exposure.curve))
    curve = FAMILIES[family].curve(**parameters)
    return MarketProfile(Profile.of_arrays(**exposure.profile.arrays()), curve)
