"""A market of several books: their common curve, and how far they differ from it.

`pooling` makes it. The next book is taken for one more of them, so its difference from the common
curve has their covariance. Three things keep that honest:

- The size of the differences is not known exactly, and some books differ more than others. So
  ``market_sd`` has an inverse gamma prior, whose heavy tail lets claims outvote the market.
- A few books cannot show every shape. So the next may also bend as a spline without a market does,
  with a variance that falls as one over the degrees of freedom among the books.
- Where fewer than two books have claims, nothing shows how alike they are. There the doubt about
  the market makes up the spread to that about any other market.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize, special

from pymc_bernegger._base.messages import InputError, Option, Text
from pymc_bernegger.curves.families.spline.credibility import (
    Differences,
    difference_correlation,
    principal_components,
)
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.market.provenance import Provenance, refuse_counting_twice
from pymc_bernegger.modelling.market.random_effects import USUAL_SPREAD, Spread
from pymc_bernegger.modelling.market.table import IndexTable
from pymc_bernegger.modelling.market.view import (
    Doubt,
    MarketSource,
    View,
    least_loss,
    require_money,
    require_overlap,
)

type Alignment = Literal["money", "threshold", "mpl"]
ALIGNMENTS = {
    "money": "in money",
    "threshold": "by multiples of their thresholds",
    "mpl": "by shares of the mpl",
}

# One book in ten differs by this many times as much as is usual. That gives a difference about the
# tails of a Student's t with five degrees of freedom.
_UNUSUAL = 1.6
# The next book may also be unlike all the others, which fades as they grow in number. With two,
# this is the half-Cauchy's 90% quantile over its median, as for a market that is not pooled.
_UNLIKE = math.tan(0.9 * math.pi / 2)
_NEGLIGIBLE = 1e-4  # a component that moves no knot by this much, at a spread of 1


def numbered(place: int) -> str:
    """Name a book by its place among the others, from 0."""
    return f"book {place + 1}"


class PooledBook(NamedTuple):
    """One of the books: which claims it had, and its smoothed log index.

    That runs over the cells in which it has claims, from the one numbered `first`.
    """

    name: str
    provenance: Provenance
    first: int
    log_index: np.ndarray


@dataclass(frozen=True, eq=False)
class PooledBooks(MarketSource):
    """What several books say of the next.

    Attributes
    ----------
    align
        What the losses of `common` are measured in.
    spread, high_size
        How the books differ from it, and the 90% quantile of the size of that.
    known
        How far, from 0 to 1, the books' claims show that spread in each cell.
    partial
        The same market without total losses, if the books have any. In money they end like other
        losses, but a risk with an mpl has them as a mass of its own.
    """

    align: Alignment
    books: tuple[PooledBook, ...]
    common: IndexTable
    spread: Spread
    high_size: float
    known: np.ndarray
    partial: "PooledBooks | None" = None

    @property
    def description(self) -> str:
        claims = sum(book.provenance.count for book in self.books)
        return f"{len(self.books):,} books of {claims:,} claims, pooled {ALIGNMENTS[self.align]}"

    def require_suited(self, claims: Claims) -> None:
        refuse_counting_twice(claims, [book.provenance for book in self.books])

    def suited_to(self, claims: Claims) -> "PooledBooks":
        """Give the market of the losses that the index of some claims describes."""
        return self.partial if self.partial and claims.mpl is not None else self

    def view(self, claims: Claims) -> View:
        if (suited := self.suited_to(claims)) is not self:
            return suited.view(claims)
        unit = self.unit_for(claims)
        low, high = unit * np.exp([self.common.start, self.common.stop])
        if self.align == "money":
            require_overlap(claims, "The pooled market", low, high)
        return View(
            lambda losses, _: self.common.log_sf(losses / unit),
            low,
            min(high, 1.0) if self.align == "mpl" else high,
            relative=self.align == "mpl",
            reach=high,
            doubt=Doubt(lambda losses, _: self.doubt_at(losses / unit), (low, high)),
            differences=lambda losses, bends: self._differences(losses / unit, bends),
        )

    def unit_for(self, claims: Claims) -> float:
        """Give what a loss of 1 in the table is for some claims, or refuse them."""
        if self.align == "mpl":
            if claims.notes.scale == "cover":
                raise InputError(
                    "market",
                    "The books were pooled by shares of the mpl, and these claims have no mpl.",
                    Text(
                        "Give Claims their ",
                        Option("mpl"),
                        ", or pool the books with ",
                        Option("align", "money"),
                        ".",
                    ),
                )
            return 1.0
        require_money(claims, "The pooled market")
        if self.align == "money":
            return 1.0
        if not (threshold := least_loss(claims)):
            raise InputError(
                "market",
                "The books were pooled by multiples of their thresholds, and these claims start "
                "at 0.",
                Text(
                    "Keep the large ones and give Claims their ",
                    Option("threshold"),
                    ", or pool the books with ",
                    Option("align", "money"),
                    ".",
                ),
            )
        return threshold

    def doubt_at(self, losses: np.ndarray) -> np.ndarray:
        """Give the rows of the doubt about the common curve, with what the spread lacks."""
        logs, table = self._logs(losses), self.common
        nodes = np.r_[table.start - table.width, table.middles, table.stop + table.width]
        unknown = 1 - np.interp(logs, nodes, np.pad(self.known, 1))
        lacking = np.maximum(USUAL_SPREAD**2 - self.spread.covariance(logs).diagonal(), 0)
        rows = principal_components(difference_correlation(logs)).T * np.sqrt(unknown * lacking)
        return np.vstack([table.doubt_at(losses), rows])

    def _logs(self, losses: np.ndarray) -> np.ndarray:
        # A first knot lies at a loss of 0. Well below the table, all losses are taken as one.
        return np.log(np.maximum(losses, np.exp(self.common.start - self.spread.length)))

    def _differences(self, losses: np.ndarray, bends: np.ndarray) -> Differences:
        shown = replace(self.spread, size=1.0).covariance(self._logs(losses))
        basis = principal_components(shown + bends / (len(self.books) - 1))
        matters = np.abs(basis).max(axis=0) > _NEGLIGIBLE
        return Differences(np.ascontiguousarray(basis[:, matters]), self._prior())

    def _prior(self) -> Prior:
        """Give the inverse gamma with the next book's median spread and its 90% quantile."""
        unsure = np.log(self.high_size / self.spread.size)
        log_ratio = math.hypot(unsure, np.log(_UNUSUAL), np.log(_UNLIKE) / (len(self.books) - 1))

        def gap(shape: float) -> float:
            median, tenth = special.gammaincinv(shape, [0.5, 0.1])
            return np.log(median / tenth) - log_ratio

        shape = float(f"{optimize.brentq(gap, 0.1, 100):.2g}")
        scale = float(f"{self.spread.size * special.gammaincinv(shape, 0.5):.3g}")
        return Prior("InverseGamma", alpha=shape, beta=scale)
