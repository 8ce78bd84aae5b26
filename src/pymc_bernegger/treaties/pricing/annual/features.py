"""What each risk adds to a layer's year, as a few numbers that add up over the risks.

`representatives` weights a few risks so that their features have the totals of the whole book. The
features are those that decide a year: the first two moments of its total, its numbers of claims and
of total losses, and the shape of a claim's distribution. That shape matters only through smooth
sums over the claims' sizes, and through the places of the point masses.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import sparse

from pymc_bernegger.treaties.pricing.annual.exposed import Exposed
from pymc_bernegger.treaties.pricing.annual.panels import MEAN_WEIGHTS
from pymc_bernegger.treaties.pricing.annual.tabulation import COARSE, Tabulation, tabulate

MOST_POINT_MASSES = 8
"""How many policy limits inside a layer keep their exact places. Books have few common ones."""

_ROWS_TIMES_DRAWS_AT_ONCE = 2**12  # keeps a table to a few megabytes
# The degree of the polynomials in the log of the loss that describe the claims' sizes, and the
# number of bands of that log in which point masses are matched. With 6 and 16, a layer with a large
# aggregate deductible missed its stated accuracy in half of the books that were tried.
_SIZE_DEGREE, _BANDS = 10, 48
_LOG_RANGE = 1e-4  # of the layer; below it, the scale of those logs turns linear
_COMMON_LIMIT = 0.01  # a limit that this share of the rows have keeps its exact place
_JUST = 1e-9  # a relative step that passes a point mass and nothing else


class Features(NamedTuple):
    """What some rows add to a year. The rows lie along the last axis.

    The first four have a row for each pilot draw. `shape` has one for each feature of the claims'
    sizes and point masses, counts claims, and is the mean over those draws. It ends with each
    draw's own claims that pass an annual term, since a mean of those is not enough.
    """

    mean: np.ndarray
    square: np.ndarray
    claim_count: np.ndarray
    total_losses: np.ndarray
    shape: np.ndarray

    @classmethod
    def side_by_side(cls, parts: Sequence[Self], kept: np.ndarray | slice = slice(None)) -> Self:
        """Join the features of several sets of rows, and keep some of the rows."""
        return cls(*(np.hstack(each)[:, kept] for each in zip(*parts, strict=True)))

    def total(self) -> Self:
        """Add up the rows into one."""
        return type(self)(*(feature.sum(axis=1, keepdims=True) for feature in self))


class _LogScale(NamedTuple):
    """Places the losses to a layer between 0 and 1, by the log of the loss plus `shift`.

    Claims thin out by ratios of the whole loss, so this scale spreads them evenly.
    """

    shift: float
    top: float

    @classmethod
    def of(cls, exposed: Exposed) -> Self:
        """Shift by the whole loss at which the layer attaches."""
        cover, top = exposed.book.cover, exposed.cap.max()
        # This only sets a scale, so the first row's deductible will do. A listing's is negative.
        loss_at_attachment = abs(exposed.layer.attachment + cover.start[0] * cover.span[0])
        return cls(np.clip(loss_at_attachment, _LOG_RANGE * top, top), top)

    def place(self, loss: np.ndarray) -> np.ndarray:
        """Give the place of each loss."""
        return np.log1p(loss / self.shift) / np.log1p(self.top / self.shift)

    def slope(self, loss: np.ndarray) -> np.ndarray:
        """Give the derivative of `place`."""
        return 1 / (loss + self.shift) / np.log1p(self.top / self.shift)


def _remainders(exposed: Exposed) -> np.ndarray:
    """Give what each annual term leaves after whole total losses, if it leaves anything."""
    terms = exposed.layer.aggregate_deductible + np.array([0, exposed.layer.annual_limit])
    remainders = terms[np.isfinite(terms)] % exposed.cap.max()
    return remainders[remainders > 0]


def _critical_losses(exposed: Exposed) -> np.ndarray:
    """List the losses that no point mass may be moved across, each as just below and just above.

    They are the book's common limits, and what each annual term leaves after whole total losses.
    """
    top = exposed.cap.max()
    caps, rows = np.unique(exposed.cap[exposed.cap < top], return_counts=True)
    commonest = np.argsort(-rows)[:MOST_POINT_MASSES]
    common = caps[commonest[rows[commonest] > max(1, _COMMON_LIMIT * len(exposed))]]
    losses = np.r_[common, _remainders(exposed)]
    return np.r_[losses * (1 - _JUST), losses * (1 + _JUST)]


def _point_mass_shares(exposed: Exposed, scale: _LogScale, critical: np.ndarray) -> np.ndarray:
    """Say how much of each row's point mass counts towards each of the features of such masses.

    A mass is shared between the two nearest edges of some bands, and counts in full for each
    `critical` loss below it. Total losses have a feature of their own, and count for none of these.
    """
    distance = np.abs(_BANDS * scale.place(exposed.cap) - np.arange(_BANDS + 1)[:, None])
    is_above = exposed.cap > critical[:, None]
    return np.vstack([np.maximum(0, 1 - distance), is_above]) * (exposed.cap < scale.top)


def _size_moments(table: Tabulation, scale: _LogScale) -> np.ndarray:
    """Integrate each panel's number of claims against a few Chebyshev polynomials of the place."""
    loss = table.panels.nodes()
    polynomials = chebvander(2 * scale.place(loss) - 1, _SIZE_DEGREE)
    weights = MEAN_WEIGHTS[:, None] * table.panels.width * scale.slope(loss)
    return np.einsum("np,npk->kp", weights * table.rates.mean(axis=1), polynomials)


def _features(table: Tabulation, cap: np.ndarray, scale: _LogScale, shares: np.ndarray) -> Features:
    """Read some rows' features from their table, given their caps and `_point_mass_shares`."""
    panels, rates = table
    each = np.arange(len(panels.row))
    by_row = sparse.csr_array((np.ones(len(each)), (each, panels.row)))
    weights = MEAN_WEIGHTS[:, None] * panels.width
    at_cap = (rates[-1] * (panels.high == cap[panels.row])) @ by_row
    return Features(
        mean=np.einsum("np,ndp->dp", weights, rates) @ by_row,
        square=np.einsum("np,ndp->dp", 2 * panels.nodes() * weights, rates) @ by_row,
        claim_count=(rates[0] * (panels.low == 0)) @ by_row,
        total_losses=at_cap * (cap == scale.top),
        shape=np.vstack([_size_moments(table, scale) @ by_row, shares * at_cap.mean(axis=0)]),
    )


def describe(exposed: Exposed, draws: np.ndarray) -> Iterator[tuple[np.ndarray, Features]]:
    """Yield the rows a few at a time, with their features under some draws."""
    scale, critical = _LogScale.of(exposed), _critical_losses(exposed)
    terms = _remainders(exposed)[:, None] * (1 + _JUST)
    at_once = max(1, _ROWS_TIMES_DRAWS_AT_ONCE // len(draws))
    for rows in np.split(np.arange(len(exposed)), range(at_once, len(exposed), at_once)):
        some = exposed.take(rows)
        table = tabulate(some, some.whole_ranges, draws, COARSE)
        shares = _point_mass_shares(some, scale, critical)
        found = _features(table, some.cap, scale, shares)
        # The chance of passing an annual term also rests on the partial losses that pass it alone.
        each = np.arange(len(some))
        passing = (some.rate_above(draws, each, x) * (some.cap > x) for x in terms)
        yield rows, found._replace(shape=np.vstack([found.shape, *passing]))
