"""Evaluate a smooth, costly function of one or two variables at very many points."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.polynomial import chebyshev

_NODES = 9
_GRID = chebyshev.chebpts2(_NODES)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_GRID, _NODES - 1))
_CHECKS = 5
_BLOCK = 2**15


def _evaluate(coefficients: np.ndarray, unit: np.ndarray) -> np.ndarray:
    result = np.empty((len(unit), coefficients.shape[-1]))
    for first in range(0, len(unit), _BLOCK):
        bases = [chebyshev.chebvander(x, _NODES - 1) for x in unit[first : first + _BLOCK].T]
        basis = reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), bases)
        result[first : first + _BLOCK] = basis @ coefficients.reshape(basis.shape[1], -1)
    return result


def interpolate(
    function: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray,
    weight: np.ndarray,
    allowance: Callable[[float], float],
    trusted: Callable[[np.ndarray], np.ndarray],
    out: np.ndarray,
) -> np.ndarray:
    """Fill `out` with ``function(points)`` by Chebyshev interpolation on boxes.

    A box is halved until the first output is within ``allowance(weight of the box)``, both at
    some of its own points and by the size of its last coefficients, and until all that was
    computed in it is `trusted`.

    Returns
    -------
    numpy.ndarray
        The rows not filled, because they are too few to gain from it or are not trusted.
    """
    boxes, left = [np.arange(len(points))], []
    while boxes:
        rows = boxes.pop()
        inside = points[rows]
        low, high = inside.min(axis=0), inside.max(axis=0)
        varying = np.flatnonzero(high > low)
        if len(varying) == 0:
            out[rows] = function(inside[:1])
            continue
        if len(rows) < 2 * (_NODES ** len(varying) + _CHECKS):
            left.append(rows)
            continue
        middle, radius = (high + low)[varying] / 2, (high - low)[varying] / 2
        grid = np.stack(np.meshgrid(*[_GRID] * len(varying), indexing="ij"), axis=-1)
        nodes = np.tile(low, (_NODES ** len(varying), 1))
        nodes[:, varying] = middle + radius * grid.reshape(len(nodes), -1)
        checks = np.linspace(0, len(rows) - 1, _CHECKS + 2).astype(int)[1:-1]
        values = function(np.vstack([nodes, inside[checks]]))
        good, axis = trusted(values), int(np.argmax(radius))
        if not good.any():
            left.append(rows)
            continue
        if good.all():
            coefficients = values[: len(nodes)].reshape(*grid.shape[:-1], -1)
            for i in range(len(varying)):
                coefficients = np.moveaxis(
                    np.tensordot(_TO_COEFFICIENTS, coefficients, (1, i)), 0, i
                )
            first = np.abs(coefficients[..., 0])
            rest = [first.take([-2, -1], axis=i).max() for i in range(len(varying))]
            unit = (inside[:, varying] - middle) / radius
            missed = np.abs(_evaluate(coefficients, unit[checks]) - values[len(nodes) :])[:, 0]
            if max(missed.mean(), max(rest) / 4) <= allowance(weight[rows].sum()):
                out[rows] = _evaluate(coefficients, unit)
                continue
            axis = int(np.argmax(rest))
        below = inside[:, varying[axis]] <= middle[axis]
        if below.all():  # its ends are neighbouring floats
            left.append(rows)
        else:
            boxes += [rows[below], rows[~below]]
    return np.concatenate([np.empty(0, dtype=int), *left])
