"""A fit of claims with an mpl as the exposure curve of a profile.

Each draw shares a row's expected loss among the layers in its own way. The mean of those shares
belongs to one curve: the mixture of the draws, each weighted by the number of claims that it needs
to make up the row's loss. So the market keeps that curve for each row, and its price and its number
of claims are the posterior means that `rate_profile` gives.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pymc_bernegger._base.messages import InputError, Note, Option, Text
from pymc_bernegger._base.survey import systematic_sample
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.curves.families import Spline
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.book.core import Book, new_laws
from pymc_bernegger.modelling.book.cover import Cover
from pymc_bernegger.modelling.book.extrapolation import EXTRAPOLATE
from pymc_bernegger.modelling.book.of_profile import require_within
from pymc_bernegger.modelling.book.profile import Profile, altered
from pymc_bernegger.modelling.market.exposure import (
    Exposure,
    columns_of,
    profile_of,
    require_losses,
)
from pymc_bernegger.modelling.market.other_book import OtherBook
from pymc_bernegger.modelling.market.sources import CurveOnProfile
from pymc_bernegger.modelling.market.view import MarketSource, View
from pymc_bernegger.modelling.specification.core import chunks
from pymc_bernegger.modelling.specification.draws import Posterior

# Every row needs a curve for each draw, and a file keeps one for each row. So a longer profile is
# sampled down to so many rows, and more rows get fewer draws.
_MOST_ROWS, _MOST_DRAWS, _MOST_CURVES = 500, 1000, 100_000
# The knots are shares of the mpl, 12% apart. That keeps prices to about 0.1%.
_SHIFT = 1e-8
_KNOTS = np.geomspace(_SHIFT, 1 - _SHIFT, 160)


@dataclass(frozen=True, eq=False)
class BookOnProfile(MarketSource):
    """Another `book`, and its mean curve on the rows of a profile."""

    book: OtherBook
    on_profile: CurveOnProfile

    @classmethod
    def of(cls, posterior: Posterior, profile: Profile, *, extrapolate: bool, forced: bool) -> Self:
        """Apply a posterior to a profile, or say why the two do not go together."""
        _require_exposure_curve(posterior.claims, profile, extrapolate)
        require_losses(profile)
        book, (rows, factors) = (
            OtherBook.of(posterior, forced=forced),
            _rows_that_stand_for(profile),
        )
        columns = {name: values[rows] for name, values in columns_of(profile).items()}
        short = profile_of(columns | {"premium": columns["premium"] * factors})
        # The rows that were left out may hold the largest risks.
        top = profile.band_top[profile.premium > 0].max()
        short = altered(short, band_top=np.full(len(rows), top))
        covariates = profile.frame.take(rows)
        books = [
            Book.of_profile(short, new_laws(part, covariates, short.mpl, 0), part.size)
            for part in posterior.about(min(_MOST_DRAWS, _MOST_CURVES // len(rows)))
        ]
        return cls(book, CurveOnProfile(Exposure(short, _mean_curve(books)), book.description))

    @property
    def description(self) -> str:
        return self.on_profile.description

    @property
    def exposure(self) -> Exposure:
        return self.on_profile.exposure

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.book.notes

    def require_suited(self, claims: Claims) -> None:
        self.book.require_suited(claims)
        self.on_profile.require_suited(claims)

    def view(self, claims: Claims) -> View:
        if claims.notes.scale != "cover":
            # Claims that have an mpl show the sizes of their own risks, and need only the fit.
            return self.book.view(claims)
        view, book = self.on_profile.view(claims), self.book
        # The mix of the book's own risks is about as uncertain as that of the profile's. A book of
        # shares has no mix, and its curve is taken for the largest risk.
        if book.in_money:
            return replace(view, doubt=book.in_money.doubt())
        return replace(view, doubt=book.relative.doubt(view.high) if book.relative else None)


def _require_exposure_curve(claims: Claims, profile: Profile, extrapolate: bool) -> None:
    if claims.notes.scale == "cover":
        raise InputError(
            "profile",
            "A profile goes with a curve of loss / mpl. This fit's claims have no mpl, so it "
            "brings its own mix of risks.",
            Text("Leave ", Option("profile"), " out, or fit Claims(..., mpl=...)."),
        )
    if not extrapolate:
        remedy = Text(
            "The fit's claims cover no losses beyond that, so they cannot say how many claims a "
            "premium stands for. Pass ",
            EXTRAPOLATE,
            " to assume that the family's shape continues.",
        )
        require_within(profile, Cover.widest(claims, profile.mpl).window, remedy)


def _rows_that_stand_for(profile: Profile) -> tuple[np.ndarray, np.ndarray]:
    """Choose rows, and factors for their premiums. Large risks make the tail, so get more room."""
    if len(profile.mpl) <= _MOST_ROWS:
        return np.arange(len(profile.mpl)), np.ones(len(profile.mpl))
    rows = np.argsort(profile.mpl, kind="stable")
    chance = (profile.premium * profile.loss_ratio * np.sqrt(profile.mpl))[rows]
    places, times = np.unique(systematic_sample(chance, _MOST_ROWS), return_counts=True)
    return rows[places], times * chance.sum() / (_MOST_ROWS * chance[places])


@np.errstate(all="ignore")  # the far tail underflows
def _mean_curve(books: list[Book]) -> Curve:
    """Give each row the spline whose index at the knots is that of its mixture of the draws."""
    z = _KNOTS[:, None, None]
    above, ending = np.zeros((2, len(_KNOTS), len(books[0])))
    for book in books:
        for chunk in chunks(len(book), book.draws * len(_KNOTS) // 8):
            rows = np.arange(chunk.start, chunk.stop)
            law = book.laws(np.arange(book.draws), rows)
            log_share = law.log_sf_given_entry(z, book.cover.entry[rows])
            number = book.reported(law, rows) * np.exp(log_share)
            hazard = np.exp(law.body.log_pdf(z) - law.body.log_sf(z))
            above[:, rows] += number.sum(axis=1)
            ending[:, rows] += np.nansum(number * hazard, axis=1)
    log_alpha = np.log((_KNOTS + _SHIFT) * (ending / above).T)
    # Where no claim is left, or a row has none, any very low index gives the same prices.
    log_alpha = np.where(np.isfinite(log_alpha), log_alpha, np.log(_SHIFT))
    return Spline.curve(knots=_KNOTS, log_alpha=log_alpha, shift=_SHIFT)
