"""Tabulating how many of a risk's claims exceed each loss to a layer, by adaptive interpolation.

That number is a smooth function of the loss, up to the most that the risk can lose to the layer.
The range is cut into panels. On each, the function is evaluated at nine Gauss-Lobatto nodes and
replaced by the polynomial through them, written in Legendre polynomials. The size of the last two
coefficients estimates the error, and a panel on which it is too large for any draw is halved. See
Trefethen, *Approximation Theory and Approximation Practice* (2013), chapters 8 and 17.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_bernegger.modelling.specification.specification import chunks
from pymc_bernegger.treaties.pricing.annual.exposed import (
    MEAN_WEIGHTS,
    NODES_PER_PANEL,
    TO_LEGENDRE,
    Panels,
    RisksInLayer,
)

FINE, COARSE = 1e-5, 1e-3
"""Tolerances for `tabulate`. They match the stated accuracies of exact and representative rows."""

# An unlimited layer may span 70 powers of ten, each of which takes between three and four halvings.
_MOST_HALVINGS = 300
_LARGEST_BUNDLE = 16  # panels, whose values under thousands of draws take a few megabytes
_NARROWEST = 1e-12  # of the payment; on a narrower panel the nodes would round to one another
UNDERFLOW = 1e-290
"""A rate below this has lost its digits."""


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


def evaluate(exposed: RisksInLayer, panels: Panels, draws: np.ndarray) -> np.ndarray:
    """Give the number of claims whose loss to a layer exceeds each node of the panels."""
    losses, rates = panels.nodes(), np.empty((NODES_PER_PANEL, len(draws), len(panels.row)))
    for group in _by_row(panels):
        # A law's own arrays are not repeated for each node, so a node counts for half a value.
        for some in chunks(group.shape[1], len(draws) * len(group) * NODES_PER_PANEL // 2):
            own = group[:, some]
            found = exposed.rate_above(draws, panels.row[own[0]], losses[:, own][:, :, None])
            rates[..., own] = np.swapaxes(found, 1, 2)
    return rates


def _rounds(
    exposed: RisksInLayer, panels: Panels, draws: np.ndarray, tolerance: float
) -> Iterator[Tabulation]:
    """Yield the panels that are smooth enough, and go on with the halves of the others."""
    first_panels, typical_rate, typical_area = len(panels.row), None, np.zeros((len(draws), 1))
    for halvings_left in reversed(range(_MOST_HALVINGS)):
        rates = evaluate(exposed, panels, draws)
        error = np.abs(np.tensordot(TO_LEGENDRE[-2:], rates, 1)).sum(axis=0)
        # This mean leaves out the first node, so that a steep start does not pass for a large area.
        mean = np.tensordot(MEAN_WEIGHTS[1:], rates[1:], 1)
        if typical_rate is None:
            typical_rate = rates[0].mean(axis=1, keepdims=True)
        typical_area = np.maximum(typical_area, mean @ panels.width[:, None] / first_panels)
        # A smooth panel's integral is right to about the square of the tolerance. So a rough one
        # may stay if it errs by as little, beside the count and the cost of an average starting
        # panel.
        negligible = tolerance**2 * np.minimum(typical_rate, typical_area / panels.width)
        rough = (error > np.maximum(tolerance * mean, negligible + UNDERFLOW)).any(axis=0)
        rough &= (panels.width > _NARROWEST * (exposed.layer.attachment + panels.high)) & (
            halvings_left > 0
        )
        yield Tabulation(panels.take(~rough), rates[..., ~rough])
        if not rough.any():
            return
        panels = panels.take(rough).halved()


def tabulate(
    exposed: RisksInLayer, panels: Panels, draws: np.ndarray, tolerance: float
) -> Tabulation:
    """Halve the panels until polynomials follow the number of claims at every one of the `draws`.

    `tolerance` bounds the last two coefficients, relative to the first. Integrals over a whole
    panel are far more accurate than that: their error is near its square.
    """
    tables = list(_rounds(exposed, panels, draws, tolerance))
    columns = zip(*(table.panels for table in tables), strict=True)
    rates = np.concatenate([table.rates for table in tables], axis=-1)
    return Tabulation(Panels(*map(np.concatenate, columns)), rates)
