"""Choosing a few rows to stand for many, by the methods of survey sampling.

The rows come in an order that puts like ones side by side, and each has a weight. Laid end to end,
the weights make a line. Systematic sampling takes the rows at equal steps along that line, and
stratifying cuts it into equal lengths. Neither draws a random number, so results repeat. See
Cochran, *Sampling Techniques* (1977), chapters 5 and 8.
"""

import numpy as np
from numpy.typing import ArrayLike


def rows_at(weights: np.ndarray, shares: ArrayLike) -> np.ndarray:
    """Give the first row at which the running total of the weights reaches each share of the whole.

    Examples
    --------
    >>> rows_at(np.array([1, 1, 6]), [0.125, 0.2, 1.0])
    array([0, 1, 2])
    """
    running = np.cumsum(weights)
    # A share that ends exactly on a row must not be rounded past it.
    return np.searchsorted(running, np.asarray(shares) * running[-1] * (1 - 1e-15))


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, shares: ArrayLike) -> np.ndarray:
    """Give the least values at or below which these shares of the weight lie."""
    order = np.argsort(values)
    return values[order[rows_at(weights[order], shares)]]


def systematic_sample(weights: np.ndarray, count: int) -> np.ndarray:
    """Take `count` rows in proportion to their weights. A heavy row may be taken several times.

    Examples
    --------
    >>> systematic_sample(np.array([1, 1, 6]), 4)
    array([0, 2, 2, 2])
    """
    return rows_at(weights, (np.arange(count) + 0.5) / count)


def stratify(weights: np.ndarray, bounds: np.ndarray) -> list[np.ndarray]:
    """Cut the rows into strata at some rising shares of the weight; give each stratum's rows.

    A row belongs where its middle lies, and a stratum that gets no row is left out.

    Examples
    --------
    >>> stratify(np.array([1, 1, 6]), np.array([0.25, 0.5, 0.75]))
    [array([0, 1]), array([2])]
    """
    middles = (np.cumsum(weights) - weights / 2) / weights.sum()
    stratum = np.searchsorted(bounds, middles, side="right")
    return np.split(np.arange(len(weights)), np.flatnonzero(np.diff(stratum)) + 1)
