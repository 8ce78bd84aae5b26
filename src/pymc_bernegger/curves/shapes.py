"""The mode and the shape of a density."""

import numpy as np
from scipy.optimize.elementwise import find_minimum

from pymc_bernegger.curves.law import Law
from pymc_bernegger.curves.xp import Value

_ENDS = np.geomspace(1e-12, 0.5, 60)
_GRID = np.unique(np.r_[np.linspace(0, 1, 257), _ENDS, 1 - _ENDS])


def _scan(law: Law) -> tuple[np.ndarray, np.ndarray]:
    """Evaluate the log density along a new first axis; the quantiles catch a narrow peak."""
    shape = law.batch_shape
    grid = _GRID.reshape(-1, *[1] * len(shape))
    even = np.minimum(law.start + (law.stop - law.start) * grid, law.stop)
    continuous = 1 - law.nil - np.exp(law.log_mass())
    levels = (np.arange(101).reshape(-1, *grid.shape[1:]) + 0.3) / 101
    quantiles = law.ppf(law.nil + continuous * levels)
    parts = [np.broadcast_to(part, (len(part), *shape)) for part in (even, quantiles)]
    z = np.sort(np.concatenate(parts), axis=0)
    return z, law.log_pdf(z)


def mode(law: Law) -> np.ndarray:
    """Find where the density is highest."""
    peak = law.body.peak()
    if peak is not None:
        return np.clip(peak, law.start, law.stop)
    z, log_pdf = _scan(law)
    best = np.argmax(log_pdf, axis=0)[None]
    left, middle, right = (
        np.take_along_axis(z, np.clip(best + step, 0, len(z) - 1), axis=0)[0] for step in (-1, 0, 1)
    )

    def depth(z: Value, *leaves: Value) -> Value:
        return -law.body.with_leaves(leaves).log_pdf(z)

    found = find_minimum(depth, (left, middle, right), args=tuple(law.body.leaves()))
    inner = np.where(found.success, found.x, middle)
    # An end that is as high, to rounding, is the mode.
    height = log_pdf.max(axis=0) - 1e-12
    return np.where(log_pdf[0] >= height, z[0], np.where(log_pdf[-1] >= height, z[-1], inner))


def classify(law: Law) -> np.ndarray:
    """Name the density's shape."""
    at = mode(law)
    names = np.where(at <= law.start, "decreasing", "unimodal")
    names = np.where(at >= law.stop, "increasing", names)
    if law.body.peak() is not None:
        return names
    _, log_pdf = _scan(law)
    before = np.maximum.accumulate(log_pdf, axis=0)
    after = np.maximum.accumulate(log_pdf[::-1], axis=0)[::-1]
    valley = (np.minimum(before, after) - log_pdf > 1e-9).any(axis=0)
    return np.where(valley, "multimodal", names)
