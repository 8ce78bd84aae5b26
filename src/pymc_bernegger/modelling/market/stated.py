"""Markets that the user states: a Pareto index, an exposure curve, or a curve with a profile."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.curves.curve import Curve, law_of
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.tables.problems import counted
from pymc_bernegger.modelling.contracts.profile import require_same_book
from pymc_bernegger.modelling.market.view import (
    MarketSource,
    MarketView,
    Risks,
    least_loss,
    require_money,
    require_overlap,
    smoothed_log_sf,
)
from pymc_bernegger.modelling.risks.given_curve import risks_under_curve
from pymc_bernegger.modelling.specification.market_prior import MarketProfile
from pymc_bernegger.modelling.specification.specification import chunks

_GRID_POINTS = 512  # about as many losses as a mix of risks is tabulated at


@dataclass(frozen=True)
class ParetoIndex(MarketSource):
    """One index for every loss."""

    alpha: float

    @property
    def description(self) -> str:
        return f"a Pareto index of {self.alpha:g}"

    def view(self, claims: Claims) -> MarketView:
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

    def view(self, claims: Claims) -> MarketView:
        if not claims.scale.curve_is_relative:
            raise InputError(
                "market",
                "An exposure curve describes loss / mpl, and these claims have no mpl.",
                message(
                    "Give Claims their {mpl}, or give the sizes of the risks as {profile}.",
                    mpl=Option("mpl"),
                    profile=Option("profile", written="Market(curve, profile=...)"),
                ),
            )
        if np.prod(self.curve.shape) != 1:
            raise InputError(
                "market",
                "The market has a curve for each row of its profile, but these claims have their "
                "own mpl and belong to no row.",
                "Give them one curve.",
            )
        law = law_of(self.curve).map(lambda value: np.ravel(value)[0])
        low, high = float(law.start), min(float(law.stop), 1.0)
        return MarketView(lambda z, _: law.body.log_sf_from_zero(z), low, high, relative=True)


@dataclass(frozen=True, eq=False)
class CurveOnProfile(MarketSource):
    """An exposure curve, with the risks that it is applied to."""

    risks: MarketProfile
    name: str

    @property
    def description(self) -> str:
        return f"{self.name} on a profile of {counted(len(self.risks.profile), 'row')}"

    @property
    def exposure(self) -> MarketProfile:
        return self.risks

    def view(self, claims: Claims) -> MarketView:
        if claims.scale.curve_is_relative:
            # Claims that have an mpl show the sizes of their own risks, and need only the curve.
            return ExposureCurve(self.risks.curve, self.name).view(claims)
        return self._view_in_money(claims)

    def _view_in_money(self, claims: Claims) -> MarketView:
        """Describe a claim from any of the profile's risks.

        Claims that have deductibles or limits of their own are fitted as whole losses, so the
        profile's are then left out. Other claims are payments, which the profile's terms have
        already shaped.
        """
        book = risks_under_curve(self.risks.profile, self.risks.curve)
        one_draw = np.zeros(1, dtype=int)
        cover = book.cover
        zero = 0 * cover.span if claims.deductible.any() else -cover.start * cover.span
        stop = cover.stop if claims.unlimited.all() else np.ones(len(book))
        highest = float(np.max((zero + stop * cover.span)[book.volume > 0]))
        require_overlap(claims, "The market's profile", 0.0, highest)

        def batches() -> Iterator[Risks]:
            for chunk in chunks(len(book), _GRID_POINTS):
                rows = np.arange(chunk.start, chunk.stop)
                law = book.laws(one_draw, rows)
                count = book.reported(law, rows)
                yield Risks(law, count, cover.entry[rows], stop[rows], zero[rows], cover.span[rows])

        log_sf = smoothed_log_sf([batches()], claims.origin, highest)
        return MarketView(
            lambda losses, _: log_sf(losses)[0], claims.origin, highest, reach=highest
        )

    def require_suited(self, claims: Claims) -> None:
        require_same_book(self.risks.profile, claims)
