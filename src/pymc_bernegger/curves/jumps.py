"""A search for discontinuities, which automatic derivatives step over without a word."""

from collections.abc import Callable

import numpy as np

type Rows = Callable[[np.ndarray], np.ndarray]


def largest_jump(function: Rows, slope: Rows, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give, for each row of `function`, the place and size of a step that `slope` does not explain.

    The worst cell of the grid is halved until any smooth function's error is rounding.
    """
    for _ in range(11):
        values, middle = function(grid), (grid[..., 1:] + grid[..., :-1]) / 2
        error = np.nan_to_num(np.abs(np.diff(values) - np.diff(grid) * slope(middle)), posinf=0)
        worst = np.argmax(error, axis=-1)[:, None]
        grid = np.broadcast_to(grid, values.shape)
        low, high = (np.take_along_axis(grid, worst + side, axis=-1)[:, 0] for side in (0, 1))
        grid = np.linspace(low, high, 9, axis=-1)
    return low, error.max(axis=-1)
