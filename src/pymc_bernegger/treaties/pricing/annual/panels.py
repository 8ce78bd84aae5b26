"""Ranges of the loss to a layer, on each of which one polynomial stands for a smooth function."""

from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre

NODES_PER_PANEL = 9
"""With this many, one panel follows a Pareto tail over a doubling of the loss to six digits."""

# Lobatto's nodes include both ends of a panel, so a steep start is seen and a point mass is exact.
_NODES = np.r_[-1, legendre.Legendre.basis(NODES_PER_PANEL - 1).deriv().roots().real, 1]

TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, NODES_PER_PANEL - 1))
"""The matrix from a function's values at the nodes to its Legendre coefficients."""

MEAN_WEIGHTS = TO_LEGENDRE[0]
"""The weights that give a function's mean over a panel, which is its first coefficient."""


class Panels(NamedTuple):
    """Ranges of the loss to a layer (or of its log). Each belongs to one row of a book."""

    row: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def width(self) -> np.ndarray:
        """The length of each range."""
        return self.high - self.low

    def nodes(self) -> np.ndarray:
        """Give the losses at which each panel is evaluated, of the shape (nodes, panels)."""
        return self.low + (_NODES[:, None] + 1) / 2 * self.width

    def take(self, some: np.ndarray) -> Self:
        """Select panels."""
        return type(self)(self.row[some], self.low[some], self.high[some])

    def halved(self) -> Self:
        """Cut every panel in two."""
        middle = self.low + self.width / 2
        return type(self)(np.tile(self.row, 2), np.r_[self.low, middle], np.r_[middle, self.high])
