"""A year's claims to a layer, as the expected number whose loss to the layer exceeds each amount.

That function, R(y), is the yearly number of claims times the survival function of one claim's loss.
It is all that a compound sum depends on, beside the contagion of the count. It is held for each
draw as a sum of Legendre polynomials on panels. Its integral over any range is then a matrix
product, so the families are evaluated once however many grids are tried.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from pymc_bernegger._base.threads import one_blas_thread
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.risks.modelled import ModelledRisks
from pymc_bernegger.modelling.specification.draws import spaced
from pymc_bernegger.treaties.pricing.annual.representatives import (
    BOOK_ERROR,
    MOST_POINT_MASSES,
    common_limits,
    represent,
)
from pymc_bernegger.treaties.pricing.annual.tabulation import (
    COARSE,
    FINE,
    NODES_PER_PANEL,
    TO_LEGENDRE,
    Beyond,
    RisksInLayer,
    Tabulation,
    evaluate,
    tabulate,
)

_ANTIDERIVATIVES = legendre.legint(np.eye(NODES_PER_PANEL))
# A pilot finds the panels, and a panel is halved again only for a draw that is far rougher.
_PILOT_DRAWS, _FAR_ROUGHER = 32, 10
_PANELS_TIMES_DRAWS_AT_ONCE = 2**19  # keeps a table to about 40 megabytes
_QUARTILES_APART = 1.349  # standard deviations, in a normal distribution
_LEAST_POINT_MASS = 1e-5  # of the claims; a lighter one is within the stated accuracy anywhere


@dataclass(frozen=True, eq=False)
class Exceedance:
    """R(y) for each draw.

    Attributes
    ----------
    low, high
        The ends of the panels. Those of different risks may overlap, and then add up.
    coefficients
        Of the Legendre polynomials on each panel, in the shape (panels, polynomials, draws).
    top
        The largest loss that a claim can bring, which may be infinite. It is called a total loss:
        a total loss to the layer, whatever is left of the risk.
    point_masses
        The lower losses that have a mass, from policy limits inside the layer; the heaviest first.
    beyond
        If `top` is infinite, the claims past the last panel.
    contagion
        For each draw, the count of claims has the variance ``count + contagion * count**2``. It is
        positive for all of them, or None for a Poisson.
    """

    low: np.ndarray
    high: np.ndarray
    coefficients: np.ndarray
    top: float
    point_masses: np.ndarray
    beyond: Beyond
    contagion: np.ndarray | None = None

    @classmethod
    def end_to_end(cls, models: Sequence[Self]) -> Self:
        """Join the draws of several models, which have not yet been given a contagion.

        A model's coefficients are 0 on the others' panels.
        """
        if len(models) == 1:
            return models[0]
        all_ends = np.vstack([np.c_[model.low, model.high] for model in models])
        ends, place = np.unique(all_ends, axis=0, return_inverse=True)
        places = np.split(place, np.cumsum([len(model.low) for model in models])[:-1])
        blocks = [np.zeros((len(ends), NODES_PER_PANEL, model.draws)) for model in models]
        for block, model, own in zip(blocks, models, places, strict=True):
            np.add.at(block, own, model.coefficients)
        top = max(model.top for model in models)
        masses = dict.fromkeys(x for m in models for x in (m.top, *m.point_masses) if x < top)
        beyond = Beyond.end_to_end([model.beyond for model in models])
        point_masses = np.array(list(masses)[:MOST_POINT_MASSES])
        return cls(
            ends[:, 0], ends[:, 1], np.concatenate(blocks, axis=-1), top, point_masses, beyond
        )

    @property
    def draws(self) -> int:
        """The number of draws."""
        return self.coefficients.shape[-1]

    @cached_property
    def count(self) -> np.ndarray:
        """The expected number of claims that reach the layer."""
        return self.above(np.zeros(1))[:, 0]

    @cached_property
    def total_losses(self) -> np.ndarray:
        """The expected number of total losses. Every Legendre polynomial is 1 at its upper end."""
        return np.maximum(self.coefficients[self.high == self.top].sum(axis=(0, 1)), 0.0)

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean of the year's total, which is the integral of R(y)."""
        return (self.high - self.low) @ self.coefficients[:, 0] + self.beyond.mean

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance of the year's total. For a Poisson it is the integral of 2y R(y)."""
        width, level, slope = self.high - self.low, self.coefficients[:, 0], self.coefficients[:, 1]
        poisson = (
            (width * (self.high + self.low)) @ level + width**2 / 3 @ slope + self.beyond.square
        )
        return poisson if self.contagion is None else poisson + self.contagion * self.mean**2

    def take(self, draws: slice | np.ndarray) -> Self:
        """Select draws."""
        kept = np.ascontiguousarray(self.coefficients[..., draws])
        beyond = self.beyond.map(lambda values: values[..., draws])
        contagion = None if self.contagion is None else self.contagion[draws]
        return replace(self, coefficients=kept, beyond=beyond, contagion=contagion)

    def draws_by_mean(self, count: int) -> np.ndarray:
        """Choose about `count` draws evenly from the cheapest to the dearest, with those two."""
        return np.unique(np.argsort(self.mean)[np.r_[0, spaced(self.draws, count), -1]])

    def scaled(self, factors: np.ndarray | float) -> Self:
        """Multiply each draw's number of claims."""
        beyond = self.beyond.map(lambda values: values * factors)
        return replace(self, coefficients=self.coefficients * factors, beyond=beyond)

    def with_mean(self, mean: np.ndarray) -> Self:
        """Scale each draw's number of claims so that its year has a given mean, if it can."""
        scalable = (self.mean > 0) & np.isfinite(self.mean)
        return self.scaled(np.where(scalable, mean / self.mean, 1.0))

    def mixed(self, weights: np.ndarray) -> Self:
        """Give a draw for each column of `weights`: the sum of these draws' R(y), so weighted."""
        coefficients, beyond = self.coefficients @ weights, self.beyond.map(lambda x: x @ weights)
        return replace(self, coefficients=coefficients, beyond=beyond, contagion=None)

    def averaged(self) -> Self:
        """Give one draw whose R(y) is the mean of all the draws'."""
        return self.mixed(np.full((self.draws, 1), 1 / self.draws))

    def like_next_year(self, end: float) -> Self:
        """Give one draw whose total, of claims capped at `end`, varies about as next year's does.

        Its contagion is the draws' own plus the squared coefficient of variation of their means.
        Both come from quartiles, since a few wild draws must not make a coarse grid look fine.
        """
        means = self.integrals(np.zeros(1), np.array([end]))
        lower, middle, upper = np.quantile(means, [0.25, 0.5, 0.75])
        spread = (upper - lower) / _QUARTILES_APART / middle if middle > 0 else 0.0
        contagion = spread**2 + (0 if self.contagion is None else np.median(self.contagion))
        return replace(self.averaged(), contagion=np.array([contagion]) if contagion else None)

    def above(self, losses: np.ndarray) -> np.ndarray:
        """Give R(y) at some losses, in the shape (draws, losses)."""
        panel, at = np.nonzero((self.low[:, None] <= losses) & (losses < self.high[:, None]))
        values = legendre.legvander(self._within(panel, losses[at]), NODES_PER_PANEL - 1)
        return self.apply(self._matrix(len(losses), at, panel, values))

    def integrals(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Integrate R(y) over ranges whose starts and stops both rise; (draws, ranges)."""
        return self.apply(self.integrator(starts, stops))

    def weighted_integrals(self, edges: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Add up the integrals between some edges with each row of `weights`; (rows, draws)."""
        return self.apply(weights @ self.integrator(edges[:-1], edges[1:])).T

    def integrator(self, starts: np.ndarray, stops: np.ndarray) -> sparse.csr_array:
        """Make the matrix with which `apply` gives those integrals, for any of the draws."""
        # Each panel meets a run of consecutive ranges. These arrays list every such pair.
        first = np.searchsorted(stops, self.low, side="right")
        run = np.maximum(np.searchsorted(starts, self.high) - first, 0)
        panel = np.repeat(np.arange(len(run)), run)
        at = first[panel] + np.arange(len(panel)) - (np.cumsum(run) - run)[panel]
        ends = np.clip(self._within(panel, np.stack([starts[at], stops[at]])), -1, 1)
        at_start, at_stop = legendre.legvander(ends, NODES_PER_PANEL)
        half_width = (self.high - self.low)[panel, None] / 2
        return self._matrix(
            len(starts), at, panel, (at_stop - at_start) @ _ANTIDERIVATIVES * half_width
        )

    def apply(
        self, matrix: sparse.csr_array | np.ndarray, draws: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        """Multiply the coefficients by a matrix; the result has a row for each of the `draws`."""
        return (matrix @ self.coefficients.reshape(-1, self.draws)[:, draws]).T

    def _within(self, panel: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """Place losses on their panels' own scale, from -1 to 1."""
        return 2 * (losses - self.low[panel]) / (self.high - self.low)[panel] - 1

    def _matrix(
        self, rows: int, row: np.ndarray, panel: np.ndarray, values: np.ndarray
    ) -> sparse.csr_array:
        """Make a matrix for `apply`, with `values` as the factors of a panel's coefficients."""
        order = np.argsort(row, kind="stable")
        columns = NODES_PER_PANEL * panel[order, None] + np.arange(NODES_PER_PANEL)
        row_starts = NODES_PER_PANEL * np.searchsorted(row[order], np.arange(rows + 1))
        shape = rows, NODES_PER_PANEL * len(self.low)
        return sparse.csr_array((values[order].ravel(), columns.ravel(), row_starts), shape)


def _tables(in_layer: RisksInLayer, tolerance: float) -> Iterator[Tabulation]:
    """Tabulate the rows under every draw, a few panels at a time."""
    risks = in_layer.risks
    pilot = spaced(risks.draws, _PILOT_DRAWS)
    table = tabulate(in_layer, in_layer.whole_ranges, pilot, tolerance)
    if len(pilot) == risks.draws:
        yield table
        return
    # A row's panels stay together, so that a batch's typical panel is one of whole rows.
    panels_before = np.searchsorted(np.sort(table.panels.row), table.panels.row)
    batch = panels_before * risks.draws // _PANELS_TIMES_DRAWS_AT_ONCE
    for number in np.unique(batch):
        panels = table.panels.take(batch == number)
        rows, row = np.unique(panels.row, return_inverse=True)
        yield tabulate(
            in_layer.take(rows),
            panels._replace(row=row),
            np.arange(risks.draws),
            _FAR_ROUGHER * tolerance,
        )


def _polynomials(table: Tabulation) -> tuple[np.ndarray, np.ndarray]:
    """Add up the rows that have equal panels; give the panels' ends, and their coefficients."""
    ends, place = np.unique(np.c_[table.panels.low, table.panels.high], axis=0, return_inverse=True)
    add_up = sparse.csr_array((np.ones(len(place)), (place, np.arange(len(place)))))
    return ends, TO_LEGENDRE @ np.stack([add_up @ at_node.T for at_node in table.rates], axis=1)


def _point_masses(in_layer: RisksInLayer, top: float) -> np.ndarray:
    """List the heaviest policy limits inside the layer, as losses to it."""
    pilot = spaced(in_layer.risks.draws, _PILOT_DRAWS)
    rates = evaluate(in_layer, in_layer.whole_ranges, pilot, in_layer.reported(pilot)).mean(axis=1)
    inner = (in_layer.cap < top) & ~in_layer.unlimited
    caps, place = np.unique(in_layer.cap[inner], return_inverse=True)
    mass = np.bincount(place, rates[-1, inner], len(caps))
    heaviest = np.argsort(-mass)[:MOST_POINT_MASSES]
    return caps[heaviest[mass[heaviest] > _LEAST_POINT_MASS * rates[0].sum()]]


@one_blas_thread()
def exceedance_of(
    risks: ModelledRisks, layer: Layer, mean: np.ndarray | None = None
) -> tuple[Exceedance, float | None]:
    """Give a book's claims to a layer, and the error of representative rows; None if it needs none.

    `mean` is each draw's expected loss before the annual terms, if the caller knows it.
    """
    in_layer = RisksInLayer.of(risks, layer)
    if not len(in_layer):  # one panel of zeros, under a top that no claim ever has
        zeros, no_tail = np.zeros((1, NODES_PER_PANEL, risks.draws)), in_layer.beyond_horizon()
        return Exceedance(np.zeros(1), np.ones(1), zeros, 1.0, np.zeros(0), no_tail), None
    chosen = represent(in_layer)
    rows, tolerance = chosen.in_layer, FINE if chosen.exact or risks.draws == 1 else COARSE
    by_batch = [_polynomials(table) for table in _tables(rows, tolerance)]
    ends, coefficients = (np.concatenate(each) for each in zip(*by_batch, strict=True))
    top = np.inf if rows.unlimited.any() else rows.cap.max()
    low, high = ends.T
    # A representative's own limit stands for many near it, so no grid need be aligned with it.
    masses = _point_masses(rows, top) if chosen.exact else common_limits(in_layer)
    found = Exceedance(low, high, coefficients, top, masses[masses < top], rows.beyond_horizon())
    if chosen.exact:
        return found, None
    if mean is None and chosen.mean_error <= BOOK_ERROR:
        return found, max(chosen.mean_error, chosen.shape_error)
    # The representatives can miss the book's mean, as when each of many groups has its own effect.
    # So they give only the shape, and the mean comes from all the rows.
    if mean is None:
        mean = in_layer.risks.layer_totals([layer]).loss[:, 0]
    return found.with_mean(mean), chosen.shape_error


def of_models(found: Sequence[tuple[Exceedance, float | None]]) -> tuple[Exceedance, float | None]:
    """Join what `exceedance_of` gives for the models of a stack, and keep the largest error."""
    errors = [error for _, error in found if error is not None]
    return Exceedance.end_to_end([each for each, _ in found]), max(errors, default=None)
