"""What a model keeps of its market. The package `market` makes it."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from pymc_bernegger._base.messages import Note
from pymc_bernegger.curves.curve import Curve, family_of
from pymc_bernegger.curves.families import FAMILIES
from pymc_bernegger.curves.families.spline.credibility import MarketIndex
from pymc_bernegger.modelling.contracts.profile import Profile


@dataclass(frozen=True, eq=False)
class MarketProfile:
    """A market's profile, and the curve of loss / mpl of its rows."""

    profile: Profile
    curve: Curve

    @property
    def columns(self) -> dict:  # SHIM
        """To be removed."""
        return self.profile.arrays()

    @property
    def family(self) -> str | None:  # SHIM
        """To be removed."""
        return family_of(self.curve)

    @property
    def parameters(self) -> dict:  # SHIM
        """To be removed."""
        return dict(self.curve.params)

    @property
    def book(self) -> Any:  # SHIM
        """To be removed."""
        given = import_module("pymc_bernegger.modelling.risks.given_curve")
        return given.risks_under_curve(self.profile, self.curve)

    @staticmethod
    def from_kept(kept: "MarketProfile") -> "MarketProfile":  # SHIM
        """To be removed."""
        return kept


def SavedProfile(columns: dict, family: str, parameters: dict) -> MarketProfile:
    """To be removed."""
    return MarketProfile(Profile.of_arrays(**columns), FAMILIES[family].curve(**parameters))


@dataclass(frozen=True, eq=False)
class MarketPrior:
    """A market, restated for the claims of one model. It holds none of another book's claims.

    Attributes
    ----------
    description
        The market in a few words.
    index
        Its log index at the model's own knots, on which the prior is centred.
    closest
        Its log index at the knots that follow it best, which gives the market's own price. It
        differs from `index` only where the model has kept the knots that it has without a market.
    notes
        What is worth knowing of this market beside these claims.
    exposure
        Its profile and curve, if it has them. The curve is of a built-in family, and the profile
        has no labels, so that a fit gives the same prices before and after it is saved.
    """

    description: str
    index: MarketIndex
    closest: MarketIndex
    notes: tuple[Note, ...]
    exposure: MarketProfile | None
