"""What a model keeps of its market. The package `market` makes it, and a saved fit holds it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pymc_bernegger._base.messages import Note
from pymc_bernegger.curves.families.spline.credibility import MarketIndex


@dataclass(frozen=True, eq=False)
class SavedProfile:
    """A market's profile and curve as numbers alone, from which its own price follows.

    The curve is that of the built-in `family` with these `parameters`.
    """

    columns: Mapping[str, np.ndarray]
    family: str
    parameters: Mapping[str, np.ndarray]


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
        Its profile and curve, if it has them.
    """

    description: str
    index: MarketIndex
    closest: MarketIndex
    notes: tuple[Note, ...]
    exposure: SavedProfile | None
