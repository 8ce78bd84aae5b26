"""The risks that can reach a layer, and how many of their claims exceed each loss to it.

That number is a smooth function of the loss, up to the most that a risk can lose to the layer, and
is found by adaptive interpolation. The range is cut into panels. On each, the function is evaluated
at nine Gauss-Lobatto nodes and replaced by the polynomial through them, written in Legendre
polynomials. The size of the last two coefficients estimates the error, and a panel on which it is
too large for any draw is halved. See Trefethen, *Approximation Theory and Approximation Practice*
(2013), chapters 8 and 17.

If both a policy and the layer are unlimited, there is no most that the risk can lose. It is then
tabulated up to a horizon, beyond which it has next to no claims. Those few can still carry much of
a heavy tail's mean and variance, so `RisksInLayer.beyond_horizon` integrates them separately.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from pymc_bernegger.curves.body import lobatto
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.risks.modelled import SAME_MONEY, ModelledRisks, require_numbers
from pymc_bernegger.modelling.risks.tabulation.prices import over_blocks
from pymc_bernegger.modelling.specification.draws import spaced
from pymc_bernegger.modelling.specification.specification import chunks

NODES_PER_PANEL = 9
"""With this many, one panel follows a Pareto tail over a doubling of the loss to six digits."""

# Lobatto's nodes include both ends of a panel, so a steep start is seen and a point mass is exact.
# The matrix takes a function's values at the nodes to its Legendre coefficients.
_NODES, TO_LEGENDRE = lobatto(NODES_PER_PANEL)

MEAN_WEIGHTS = TO_LEGENDRE[0]
"""The weights that give a function's mean over a panel, which is its first coefficient."""

# A panel is judged by its last two coefficients, beside its mean. That leaves out the first node,
# so that a steep start does not pass for a large area.
_JUDGED_BY = np.vstack([np.r_[0, MEAN_WEIGHTS[1:]], TO_LEGENDRE[-2:]])

# The horizon is the least of these losses that is exceeded by at most this share of the claims.
# The range holds any unit of money, and the share is far below the rarest quantile on offer.
_HORIZONS, _SHARE_BEYOND = 10.0 ** np.arange(-20, 70), 1e-10
# The horizon is a power of ten, so a sample of the rows and draws finds it well enough.
_SAMPLE_ROWS, _SAMPLE_DRAWS = 16, 64
# The edges of the panels beyond the horizon, as the log of the loss over the horizon. They widen
# as every family's tail nears a power law or vanishes, and end before a squared loss overflows.
_FAR_EDGES = np.r_[0, 0.5, 1, 2, np.arange(4, 41, 4), 60, 90, 120, 150]
SAME_INDEX = 1e-9
"""A tail index within this of 1 or 2 is that number, and leaves no finite mean or variance."""

FINE, COARSE = 1e-5, 1e-3
"""Tolerances for `tabulate`. They match the stated accuracies of exact and representative rows."""

# An unlimited layer may span 70 powers of ten, each of which takes between three and four halvings.
_MOST_HALVINGS = 300
_LARGEST_BUNDLE = 16  # panels, whose values under thousands of draws take a few megabytes
_NARROWEST = 1e-12  # of the payment; on a narrower panel the nodes would round to one another
UNDERFLOW = 1e-290
"""A rate below this has lost its digits."""


class Panels(NamedTuple):
    """Ranges of the loss to a layer, or of its log. Each belongs to one row of the risks.

    On each range, one polynomial stands for a smooth function.
    """

    row: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def width(self) -> np.ndarray:
        """The length of each range."""
        return self.high - self.low

    def nodes(self) -> np.ndarray:
        """Give the losses at which each panel is evaluated, of the shape (nodes, panels)."""
        return self.low + _NODES[:, None] * self.width

    def take(self, some: np.ndarray) -> Self:
        """Select panels."""
        return type(self)(self.row[some], self.low[some], self.high[some])

    def halved(self) -> Self:
        """Cut every panel in two."""
        middle = self.low + self.width / 2
        return type(self)(np.tile(self.row, 2), np.r_[self.low, middle], np.r_[middle, self.high])


class Beyond(NamedTuple):
    """The claims above the horizon. Each array has the draws along its last axis.

    `claim_count` is their number, and `mean` and `square` are what they add to the year's mean and
    to its claims' total square. `above` gives their number above some losses, and 0 below the
    horizon. It evaluates the family, and only a charge for risk calls it.
    """

    claim_count: np.ndarray
    mean: np.ndarray
    square: np.ndarray
    above: Callable[[np.ndarray], np.ndarray]

    @classmethod
    def end_to_end(cls, models: Sequence[Self]) -> Self:
        """Join the draws of several models."""
        count, mean, square = np.hstack([model[:3] for model in models])
        return cls(count, mean, square, lambda y: np.hstack([model.above(y) for model in models]))

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Select, scale or mix the draws."""
        count, mean, square = map(function, self[:3])
        return type(self)(count, mean, square, lambda y: function(self.above(y)))


@dataclass(frozen=True, eq=False)
class RisksInLayer:
    """The risks whose policies can pay into a layer.

    Attributes
    ----------
    risks, layer
        Those rows alone, and the layer.
    cap
        The most that each row can lose to the layer; for an unlimited row, the horizon.
    unlimited
        Whether a row's loss to the layer has no bound.
    multiples
        Where rows have been `merged`, the claims that each stands for, as a multiple of its own.
        The shape is (draws, rows).
    """

    risks: ModelledRisks
    layer: Layer
    cap: np.ndarray
    unlimited: np.ndarray
    multiples: np.ndarray | None = None

    @classmethod
    def of(cls, risks: ModelledRisks, layer: Layer) -> Self:
        """Select the rows. A policy that ends within rounding of an end of the layer ends at it."""
        pays_in = risks.most_paid * (1 - SAME_MONEY) > layer.attachment
        risks = risks.take(np.flatnonzero(pays_in & (risks.volume > 0)))
        fills = risks.most_paid >= (layer.attachment + layer.limit) * (1 - SAME_MONEY)
        cap = np.where(fills, layer.limit, risks.most_paid - layer.attachment)
        unlimited = np.isinf(cap)
        if unlimited.any():
            horizon = _horizon(risks.take(np.flatnonzero(unlimited)), layer)
            # At twice the annual terms and the other rows' caps, it is past the end of their grids.
            terms = layer.aggregate_deductible + np.nan_to_num(layer.annual_limit, posinf=0)
            cap[unlimited] = max(horizon, 2 * terms, 2 * cap[~unlimited].max(initial=0))
        return cls(risks, layer, cap, unlimited)

    def __len__(self) -> int:
        return len(self.risks)

    def take(self, rows: np.ndarray, weights: np.ndarray | int = 1) -> Self:
        """Select rows, and multiply their volumes by `weights`."""
        risks = self.risks.take(rows, weights)
        multiples = None if self.multiples is None else self.multiples[:, rows]
        return type(self)(risks, self.layer, self.cap[rows], self.unlimited[rows], multiples)

    def rate_above(self, draws: np.ndarray, rows: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """Give the number of each row's claims that bring at least some losses to the layer."""
        rates = self.risks.rate_above(draws, rows, self.layer.attachment + losses)
        return rates if self.multiples is None else rates * self.multiples[draws[:, None], rows]

    def reported(self, draws: np.ndarray) -> np.ndarray:
        """Give the number of claims that each row reports, by draw and row."""
        risks, found = self.risks, np.tile(self.risks.volume, (len(draws), 1)).astype(float)

        def block(some: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, ...]:
            law = risks.laws(draws[some], rows)
            return some, rows, risks.reported(replace(law, body=law.body.for_many_prices()), rows)

        each = np.arange(len(draws)), np.arange(len(self))
        for some, rows, counts in over_blocks(block, *each) if risks.volume_is_cost else ():
            found[some[:, None], rows] = counts
        return found if self.multiples is None else found * self.multiples[draws]

    def merged(self, most: int) -> Self:
        """Merge the rows that differ only in their number of claims, if at most `most` are left.

        Trend gives every claim of a listing its own threshold, and so its own row. But those with
        one law and one policy have the same losses to the layer, so one table serves them all.
        """
        risks, draws, rows = self.risks, np.arange(self.risks.draws), np.arange(len(self))
        if len(np.unique(risks.cover.span)) > most:  # a quick answer for a large profile
            return self
        least_loss = np.maximum(risks.least_paid, self.layer.attachment)
        terms = np.c_[risks.cover.start, risks.cover.span, least_loss, self.cap]
        _, first, kind = np.unique(_rounded(terms), axis=0, return_index=True, return_inverse=True)
        if len(first) == len(self) or len(first) > most:
            return self
        if risks.laws(draws[:1], rows).batch_shape[-1:] not in ((), (1,)):  # each row has its own
            return self
        counts = np.zeros((risks.draws, len(first)))
        for some in chunks(len(self), risks.draws):
            is_of_kind = kind[some, None] == np.arange(len(first))
            counts += self.rate_above(draws, rows[some], np.zeros(1)) @ is_of_kind
        own = self.rate_above(draws, first, np.zeros(1))
        return replace(self.take(first), multiples=np.where(own > 0, counts / own, 0.0))

    @property
    def whole_ranges(self) -> Panels:
        """One panel for each row, from no loss to its cap."""
        return Panels(np.arange(len(self)), np.zeros(len(self)), self.cap)

    def beyond_horizon(self) -> Beyond:
        """Give what the unlimited rows' losses add above the horizon, which may be infinite.

        With R(y) the number of claims above y, they add the integral of ``k * y**(k - 1) * R(y)``
        to the moment of order k. It is taken by quadrature in log y. After the last panel R is
        continued as a power law, whose integral is finite only if its index exceeds k.
        """
        draws, (count, mean, square) = np.arange(self.risks.draws), np.zeros((3, self.risks.draws))
        for row in np.flatnonzero(self.unlimited):
            far = Panels(np.full(len(_FAR_EDGES) - 1, row), _FAR_EDGES[:-1], _FAR_EDGES[1:])
            loss = self.cap[row] * np.exp(far.nodes())[:, None]
            log_rate = np.log(self.rate_above(draws, far.row, loss))
            count += np.exp(log_rate[0, :, 0])
            on_last_panel = log_rate[..., -1]
            index = (on_last_panel[0] - on_last_panel[-1]) / far.width[-1]
            for order, total in ((1, mean), (2, square)):
                integrand = order * np.exp(log_rate + order * np.log(loss))
                at_end = integrand[-1, :, -1]
                rest = np.where(index > order + SAME_INDEX, at_end / (index - order), np.inf)
                total += np.tensordot(MEAN_WEIGHTS, integrand, 1) @ far.width
                total += np.where(at_end > 0, rest, 0.0)
        return Beyond(count, mean, square, self._above_horizon)

    def _above_horizon(self, losses: np.ndarray) -> np.ndarray:
        """Give the number of claims above the losses that pass the horizon; (losses, draws)."""
        draws, found = np.arange(self.risks.draws), np.zeros((len(losses), self.risks.draws))
        for row in np.flatnonzero(self.unlimited):
            far = losses >= self.cap[row]
            found[far] += self.rate_above(draws, np.array([row]), losses[far, None, None])[..., 0]
        return found


def _rounded(values: np.ndarray) -> np.ndarray:
    """Round to about twelve digits, so that terms which differ only by rounding are equal."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(fraction.round(12), exponent)


def _horizon(risks: ModelledRisks, layer: Layer) -> float:
    """Find a loss to the layer that hardly any claim of some unlimited rows exceeds."""
    rows, draws = spaced(len(risks), _SAMPLE_ROWS), spaced(risks.draws, _SAMPLE_DRAWS)
    payment = layer.attachment + np.r_[0, _HORIZONS][:, None, None]
    in_layer, *beyond = risks.rate_above(draws, rows, payment).sum(axis=(1, 2))
    far_enough = np.array(beyond) <= _SHARE_BEYOND * in_layer
    return float(_HORIZONS[far_enough][0] if far_enough.any() else _HORIZONS[-1])


class Tabulation(NamedTuple):
    """Panels, with the number of claims above each node, in the shape (nodes, draws, panels)."""

    panels: Panels
    rates: np.ndarray


def _by_row(panels: Panels) -> Iterator[np.ndarray]:
    """Yield the numbers of the panels, in arrays that have a column for each row.

    Setting up a row's law can cost more than evaluating it, so its panels are evaluated together.
    They are taken in bundles of 1, 2, 4 and so on, so that a few arrays hold them all.
    """
    order = np.argsort(panels.row, kind="stable")
    _, first, left = np.unique(panels.row[order], return_index=True, return_counts=True)
    while left.any():
        size = min(_LARGEST_BUNDLE, 2 ** int(np.log2(left.max())))
        has_enough = left >= size
        yield order[first[has_enough] + np.arange(size)[:, None]]
        first, left = first + size * has_enough, left - size * has_enough


def evaluate(
    in_layer: RisksInLayer, panels: Panels, draws: np.ndarray, reported: np.ndarray
) -> np.ndarray:
    """Give the number of claims whose loss to a layer exceeds each node of the panels.

    `reported` is what `RisksInLayer.reported` gives for these draws.
    """
    risks, payments = in_layer.risks, in_layer.layer.attachment + panels.nodes()
    rates = np.empty((NODES_PER_PANEL, len(panels.row), len(draws))).mT  # as the laws have them

    def fill(group: np.ndarray, some: np.ndarray, columns: np.ndarray) -> None:
        own, at = group[:, columns], slice(some[0], some[-1] + 1)
        rows = panels.row[own[0]]
        chances = risks.chance_above(risks.laws(draws[at], rows), rows, payments[:, own, None].mT)
        rates[:, at, own] = np.swapaxes(chances * reported[at, rows], 1, 2)

    for group in _by_row(panels):
        # A law's own arrays are not repeated for each node, so a node counts for half a value.
        each = np.arange(len(draws)), np.arange(group.shape[1])
        list(over_blocks(partial(fill, group), *each, len(group) * NODES_PER_PANEL // 2))
    return require_numbers(rates)


def _rounds(
    in_layer: RisksInLayer, panels: Panels, draws: np.ndarray, tolerance: float
) -> Iterator[Tabulation]:
    """Yield the panels that are smooth enough, and go on with the halves of the others."""
    reported = in_layer.reported(draws)
    first_panels, typical_rate, typical_area = len(panels.row), None, np.zeros((len(draws), 1))
    for halvings_left in reversed(range(_MOST_HALVINGS)):
        rates = evaluate(in_layer, panels, draws, reported)
        mean, *last = np.tensordot(_JUDGED_BY, rates.mT, 1).mT
        error = np.abs(last[0]) + np.abs(last[1])
        if typical_rate is None:
            typical_rate = rates[0].mean(axis=1, keepdims=True)
        typical_area = np.maximum(typical_area, mean @ panels.width[:, None] / first_panels)
        # A smooth panel's integral is right to about the square of the tolerance. So a rough one
        # may stay if it errs by as little, beside the count and the cost of an average starting
        # panel.
        negligible = tolerance**2 * np.minimum(typical_rate, typical_area / panels.width)
        rough = (error > np.maximum(tolerance * mean, negligible + UNDERFLOW)).any(axis=0)
        rough &= (panels.width > _NARROWEST * (in_layer.layer.attachment + panels.high)) & (
            halvings_left > 0
        )
        yield Tabulation(panels.take(~rough), rates.mT[:, ~rough].mT)
        if not rough.any():
            return
        panels = panels.take(rough).halved()


def tabulate(
    in_layer: RisksInLayer, panels: Panels, draws: np.ndarray, tolerance: float
) -> Tabulation:
    """Halve the panels until polynomials follow the number of claims at every one of the `draws`.

    `tolerance` bounds the last two coefficients, relative to the first. Integrals over a whole
    panel are far more accurate than that: their error is near its square.
    """
    tables = list(_rounds(in_layer, panels, draws, tolerance))
    columns = zip(*(table.panels for table in tables), strict=True)
    rates = np.concatenate([table.rates.mT for table in tables], axis=1).mT
    return Tabulation(Panels(*map(np.concatenate, columns)), rates)
