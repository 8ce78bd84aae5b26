"""What a model keeps of its market. The package `market` makes it."""

from dataclasses import dataclass

from pymc_bernegger._base.messages import Note
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.curves.families.spline.credibility import MarketIndex
from pymc_bernegger.modelling.contracts.profile import Profile


@dataclass(frozen=True, eq=False)
class MarketProfile:
    """A market's profile, and the curve of loss / mpl of its rows."""

    profile: Profile
    curve: Curve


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
