"""A market of several books: their common curve, and how far they differ from it.

`pool` checks the books, aligns their losses, and counts their claims for `random_effects`. It uses
the claims that each fit holds, and not its draws. A posterior is a likelihood times a prior, and
all the fits have much the same prior, so beyond their largest claims they would agree for no good
reason. Going back to the likelihood takes the prior out exactly, and the fit's family with it.

The next book is taken for one more of them, so its difference from the common curve has their
covariance. Three things keep that from claiming too much:

- The size of the differences is not known exactly, and some books differ more than others. So
  ``market_sd`` has an inverse gamma prior, whose heavy tail lets claims outvote the market.
- A few books cannot show every shape. So the next may also bend as a spline without a market does,
  with a variance that falls as one over the degrees of freedom among the books.
- Where fewer than two books have claims, nothing shows how alike they are. There the market's own
  uncertainty is raised, until the spread is as wide as it is about any other market.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import optimize, special

from pymc_bernegger._base.display import money, track
from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger._base.threads import one_blas_thread
from pymc_bernegger._base.weighted_samples import weighted_quantiles
from pymc_bernegger.curves.families.spline.credibility import (
    Differences,
    difference_correlation,
    principal_components,
)
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.fit import FitOrStack, posterior_of
from pymc_bernegger.modelling.market.provenance import (
    Provenance,
    overlapping,
    refuse_counting_twice,
)
from pymc_bernegger.modelling.market.random_effects import USUAL_SPREAD, Counts, Spread
from pymc_bernegger.modelling.market.view import (
    DECIMALS,
    IndexTable,
    IndexUncertainty,
    MarketSource,
    MarketView,
    leading_components,
    least_loss,
    losses_of,
    require_money,
    require_overlap,
)
from pymc_bernegger.modelling.market_agreement import with_market
from pymc_bernegger.modelling.soundness import require_sound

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

MOST_BOOKS = 1000  # far more cedants than one line of business has

# The cells' edges are multiples of this step in the log of the loss, so that they give no claim
# away. There are about as many cells as a spline has pieces, or fewer.
_STEP, _MOST_CELLS, _LEAST_CELLS = 0.1, 32, 4
_SMALL_LOSSES = 0.02  # a book that starts at 0 is counted from this quantile, as its log is needed
_LEAST_STAY = 0.01  # of a cell: a claim that ends on its threshold has passed through this much
# A small book may well end below another's threshold. A gap of this factor suggests other money.
_WIDEST_GAP = 10.0
_FEW_CLAIMS = 3  # a book with so many from a cell upward counts as half a witness of that cell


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

    def view_for(self, claims: Claims) -> MarketView:
        if (suited := self.suited_to(claims)) is not self:
            return suited.view_for(claims)
        unit = self.unit_for(claims)
        low, high = unit * np.exp([self.common.start, self.common.stop])
        if self.align == "money":
            require_overlap(claims, "The pooled market", low, high)
        return MarketView(
            lambda losses, _: self.common.log_sf(losses / unit),
            low,
            min(high, 1.0) if self.align == "mpl" else high,
            relative=self.align == "mpl",
            reach=high,
            uncertainty=IndexUncertainty(
                lambda losses, _: self.uncertainty_at(losses / unit), (low, high)
            ),
            differences=lambda losses, bends: self._differences(losses / unit, bends),
        )

    def unit_for(self, claims: Claims) -> float:
        """Give what a loss of 1 in the table is for some claims, or refuse them."""
        if self.align == "mpl":
            if not claims.scale.curve_is_relative:
                raise InputError(
                    "market",
                    "The books were pooled by shares of the mpl, and these claims have no mpl.",
                    message(
                        "Give Claims their {mpl}, or pool the books with {align}.",
                        mpl=Option("mpl"),
                        align=Option("align", "money"),
                    ),
                    code="market_needs_mpl",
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
                message(
                    "Keep the large ones and give Claims their {threshold}, or pool the books "
                    "with {align}.",
                    threshold=Option("threshold"),
                    align=Option("align", "money"),
                ),
                code="market_needs_threshold",
            )
        return threshold

    def uncertainty_at(self, losses: np.ndarray) -> np.ndarray:
        """Give the rows of the error of the common curve, with what the spread lacks."""
        logs, table = self._logs(losses), self.common
        nodes = np.r_[table.start - table.width, table.middles, table.stop + table.width]
        unknown = 1 - np.interp(logs, nodes, np.pad(self.known, 1))
        lacking = np.maximum(USUAL_SPREAD**2 - self.spread.covariance(logs).diagonal(), 0)
        rows = principal_components(difference_correlation(logs)).T * np.sqrt(unknown * lacking)
        return np.vstack([table.uncertainty_at(losses), rows])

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


class _Stays(NamedTuple):
    """The logs of the losses at which a book's rows enter and leave, and which of them end."""

    entry: np.ndarray
    exit: np.ndarray
    ended: np.ndarray
    weight: np.ndarray


def claims_of_fits(fits: Any, force: bool) -> dict[str, Claims]:
    """Check the argument of `Market.pooled`, and give each book's claims by its name."""
    if isinstance(fits, list | tuple):
        fits = {numbered(place): fit for place, fit in enumerate(fits)}
    if not isinstance(fits, Mapping):
        raise TypeError(f"fits must be a dict or a list of fits, not {type(fits).__name__}.")
    posteriors = {}
    for name, fit in fits.items():
        if not isinstance(fit, FitOrStack):
            raise TypeError(
                f"Each book must be a Fit or a Stack, and {name!r} is {type(fit).__name__}. Open a "
                "saved fit with bg.load(path)."
            )
        posterior = posterior_of(fit)
        if (centred := with_market(posterior)) and centred.spec.market:
            raise InputError(
                "fits",
                f"{name!r} has a market of its own, {centred.spec.market.description}. A pooled "
                "market is learnt from the books alone, and would silently drop it.",
                message("Fit that book without {market}.", market=Option("market")),
                code="book_has_market",
            )
        if str(name) in posteriors:
            raise InputError(
                "fits",
                f"Two books are named {str(name)!r}.",
                "Rename one.",
                code="books_named_alike",
            )
        posteriors[str(name)] = posterior
    books = {name: posterior.claims for name, posterior in posteriors.items()}
    _require_several(books)
    for name, posterior in track(list(posteriors.items()), "Checking the books"):
        try:
            # Only the claims are used, so a forced fit leaves the market with nothing to note.
            require_sound(posterior, force)
        except InputError as error:
            rule = message("In the book {name!r}: {why}", name=name, why=error.rule)
            raise InputError(error.argument, rule, error.remedy, code=error.code) from None
    return books


def pool(books: Mapping[str, Claims], align: Alignment | None = None) -> PooledBooks:
    """Learn the market of some books, or say why they cannot be pooled."""
    align = _alignment(books, align)
    provenances = {name: Provenance.of(claims) for name, claims in books.items()}
    _require_distinct(provenances)
    every_loss = _pooled(books, provenances, align, total_losses_end=align != "mpl")
    if align == "mpl" or not any(_total_losses(claims).any() for claims in books.values()):
        return every_loss
    return replace(every_loss, partial=_pooled(books, provenances, align, total_losses_end=False))


def _total_losses(claims: Claims) -> np.ndarray:
    return (claims.z == 1) & ~claims.open & (claims.mpl is not None)


def _pooled(
    books: Mapping[str, Claims],
    provenances: Mapping[str, Provenance],
    align: Alignment,
    *,
    total_losses_end: bool,
) -> PooledBooks:
    stays = {name: _stays(name, claims, align, total_losses_end) for name, claims in books.items()}
    _require_overlap(stays, align)
    edges = _edges(list(stays.values()))
    ended, exposure = np.transpose([_counts(each, edges) for each in stays.values()], (1, 0, 2))
    with one_blas_thread():
        estimate = Counts((edges[1:] + edges[:-1]) / 2, ended, exposure).estimate()
        uncertainty = leading_components(estimate.error_covariance)
    arrays = (each.round(DECIMALS) for each in (estimate.common, uncertainty))
    common = IndexTable(0.0, float(edges[0]), float(edges[1] - edges[0]), *arrays)
    shown = tuple(
        PooledBook(name, provenances[name], *_where_exposed(*rows))
        for name, *rows in zip(books, estimate.books, exposure, strict=True)
    )
    known = _known(exposure * np.exp(estimate.books))
    return PooledBooks(align, shown, common, estimate.spread, estimate.high_size, known)


def _require_several(books: Mapping[str, Claims]) -> None:
    if len(books) < 2:
        raise InputError(
            "fits",
            f"It takes at least two books to show how books differ, not {len(books)}.",
            "For one, use Market(fit).",
            code="too_few_books",
        )
    if len(books) > MOST_BOOKS:
        rule = f"At most {MOST_BOOKS:,} books can be pooled, not {len(books):,}."
        raise InputError("fits", rule, "Pool those of one line of business.", code="too_many_books")


def _require_distinct(books: Mapping[str, Provenance]) -> None:
    if pair := overlapping(books):
        refuse(
            "books_overlap",
            "fits",
            f"{pair[0]!r} and {pair[1]!r} are fits of the same claims, wholly or in part, and "
            "would pass for two books that agree.",
            "Give one fit for each book, and put each claim in only one.",
        )


def _alignment(books: Mapping[str, Claims], align: Alignment | None) -> Alignment:
    if align is not None and align not in list(ALIGNMENTS):
        raise InputError(
            "align",
            f'align must be "money", "threshold" or "mpl", not {align!r}.',
            code="unknown_alignment",
        )
    no_mpl = [name for name, claims in books.items() if not claims.scale.curve_is_relative]
    no_money = [name for name, claims in books.items() if not claims.scale.amounts_are_money]
    align = align or ("mpl" if no_money and not no_mpl else "money")
    if align == "mpl" and no_mpl:
        raise InputError(
            "align",
            f"{no_mpl[-1]!r} has no mpl, so the books cannot be pooled by shares of it.",
            message("Pass {align}.", align=Option("align", "money")),
            code="book_needs_mpl",
        )
    if align != "mpl" and no_money:
        raise InputError(
            "fits",
            f"The claims of {no_money[-1]!r} are shares of their cover, so the books "
            f"cannot be pooled {ALIGNMENTS[align]}.",
            "Fit that book in money, or leave it out.",
            code="book_needs_money",
        )
    return align


def _stays(name: str, claims: Claims, align: Alignment, total_losses_end: bool) -> _Stays:
    entry, end = claims.lower, claims.z
    ended = ~claims.censored | (_total_losses(claims) & total_losses_end)
    if align != "mpl":
        entry, end = claims.origin + claims.lower * claims.span, losses_of(claims)
    if align == "threshold":
        if not (threshold := least_loss(claims)):
            raise InputError(
                "align",
                f"The claims of {name!r} start at 0, so they have no threshold to be aligned by.",
                message("Give them one, or pass {align}.", align=Option("align", "money")),
                code="book_needs_threshold",
            )
        entry, end = entry / threshold, end / threshold
    if not (ended & (end > entry)).any():
        raise InputError(
            "fits",
            f"No claim of {name!r} has a known size above its threshold, so it shows no curve.",
            "Leave that book out.",
            code="book_shows_no_curve",
        )
    if not entry.min():
        sized = ended & (end > 0)
        small = weighted_quantiles(end[sized], claims.weight[sized], _SMALL_LOSSES)
        entry = np.maximum(entry, np.exp(_STEP * (np.ceil(np.log(small) / _STEP) - 1)))
    rows = end >= entry
    return _Stays(np.log(entry[rows]), np.log(end[rows]), ended[rows], claims.weight[rows])


def _require_overlap(stays: Mapping[str, _Stays], align: Alignment) -> None:
    """Refuse books in money that fall into two sets, with a wide gap that no claim has passed."""
    ranges = sorted((each.entry.min(), each.exit.max(), name) for name, each in stays.items())
    _, reached, by = ranges[0]
    for low, high, name in ranges[1:] if align == "money" else ():
        if low - reached >= np.log(_WIDEST_GAP):
            raise InputError(
                "fits",
                f"The losses of {by!r} end at {money(np.exp(reached))}, and those of {name!r} "
                f"start at {money(np.exp(low))}, so the books cannot be compared in money.",
                message(
                    "Put them in the same money and unit, or pass {align}.",
                    align=Option("align", "threshold"),
                ),
                code="books_far_apart",
            )
        reached, by = max((reached, by), (high, name))


def _edges(stays: list[_Stays]) -> np.ndarray:
    first = math.floor(min(each.entry.min() for each in stays) / _STEP)
    steps = math.ceil(max(each.exit.max() for each in stays) / _STEP) - first
    steps_per_cell = math.ceil(steps / _MOST_CELLS)
    cells = max(math.ceil(steps / steps_per_cell), _LEAST_CELLS)
    return _STEP * (first + steps_per_cell * np.arange(cells + 1))


def _counts(stays: _Stays, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the claims that end in each cell, and the length of it that all claims pass through."""
    cells, width = len(edges) - 1, edges[1] - edges[0]

    def cell_of(logs: np.ndarray) -> np.ndarray:
        return ((logs - edges[0]) // width).clip(0, cells - 1).astype(int)

    def length_below(logs: np.ndarray) -> np.ndarray:
        cell = cell_of(logs)
        passing = stays.weight.sum() - np.cumsum(np.bincount(cell, stays.weight, cells))
        return width * passing + np.bincount(cell, stays.weight * (logs - edges[cell]), cells)

    ended = np.bincount(cell_of(stays.exit), stays.weight * stays.ended, cells)
    exposure = (length_below(stays.exit) - length_below(stays.entry)).round(9)
    return ended, np.maximum(exposure, _LEAST_STAY * width * ended)


def _where_exposed(log_index: np.ndarray, exposure: np.ndarray) -> tuple[int, np.ndarray]:
    first, last = np.flatnonzero(exposure)[[0, -1]]
    return int(first), log_index[first : last + 1].round(2)


def _known(expected: np.ndarray) -> np.ndarray:
    """Say how far the books show their spread in each cell. It takes two of them."""
    upward = np.cumsum(expected[:, ::-1], axis=1)[:, ::-1] * (expected > 0)
    witnesses = (upward / (upward + _FEW_CLAIMS)).sum(axis=0)
    return (witnesses - 1).clip(0, 1).round(2)
