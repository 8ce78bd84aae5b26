"""Expected payments under many covers at once, fast enough for every draw of a large book.

A cover's expected payment is the difference of two limited expected values, over the chance of
exceeding its start. Each family has those in closed form. Far out in a tail the difference cancels,
so where it would keep too few digits, the family's slower quadrature takes over.
"""

from collections.abc import Sequence

import numpy as np

from pymc_bernegger.curves.body import Body, Node
from pymc_bernegger.curves.xp import Value

# The terms of a difference may be this many times its size. The closed forms then keep at least
# six digits of the whole cover, and nearly always twelve.
_MOST_CANCELLATION = 1e10


def take_rows[N: Node](node: N, rows: slice | np.ndarray) -> N:
    """Select along the last axis; values that all rows share stay as they are."""
    return node.map(lambda v: v[..., rows] if np.ndim(v) and np.shape(v)[-1] > 1 else v)


def limited_payments(
    body: Body, start: np.ndarray, stop: np.ndarray, caps: Sequence[np.ndarray] = ()
) -> list[np.ndarray]:
    """Give ``E[min(Z, cap) - start | Z > start]`` for each of `caps`, and lastly for `stop`.

    The arguments have one entry for each row, which is the body's last axis, and the caps lie
    between `start` and `stop`. Rounding is controlled relative to the result for `stop`, so a much
    smaller result may keep fewer digits.
    If the body extends, `stop` and the caps may be infinite.
    """
    same_law = body.batch_shape[-1:] in ((), (1,))
    if start.size > 1 and same_law and all((z == z[0]).all() for z in (start, stop, *caps)):
        # One row serves for all, as when rows with different thresholds get the same new terms.
        once = limited_payments(body, start[:1], stop[:1], [cap[:1] for cap in caps])
        return [np.repeat(payment, start.size, axis=-1) for payment in once]
    if not np.isinf(stop).any():
        return _with_finite_stop(body, start, stop, caps)
    # An infinite cap gives the mean excess. The others are found within the highest of them.
    finite_caps = [np.where(np.isinf(cap), start, cap) for cap in caps]
    finite_stop = np.where(np.isinf(stop), np.max([start, *finite_caps], axis=0), stop)
    payments = _with_finite_stop(body, start, finite_stop, finite_caps)
    excess = body.mean_excess(start)
    return [np.where(np.isinf(c), excess, p) for c, p in zip((*caps, stop), payments, strict=True)]


def _limited_mean(body: Body, z: np.ndarray) -> tuple[Value, Value]:
    """Give ``E[min(Z, z)]`` for z >= 0, and the size of the terms that cancelled in it."""
    if not z.any():
        return 0.0, 0.0
    value, size_of_terms = body.lev_and_scale(z)
    return np.where(z > 0, value, 0.0), np.where(z > 0, size_of_terms, 0.0)


def _with_finite_stop(
    body: Body, start: np.ndarray, stop: np.ndarray, caps: Sequence[np.ndarray]
) -> list[np.ndarray]:
    shape = np.broadcast_shapes(body.batch_shape, start.shape)
    (bottom, bottom_scale), (top, top_scale) = _limited_mean(body, start), _limited_mean(body, stop)
    bottom, whole = np.broadcast_to(bottom, shape), np.broadcast_to(top - bottom, shape)
    areas = []
    for cap in caps:
        # Only the rows whose cap lies strictly inside their cover need a further evaluation.
        area, inner = (
            np.where(cap >= stop, whole, 0.0),
            np.flatnonzero((cap > start) & (cap < stop)),
        )
        if len(inner):
            area[..., inner] = (
                _limited_mean(take_rows(body, inner), cap[inner])[0] - bottom[..., inner]
            )
        areas.append(area)
    survival = np.exp(body.log_sf_from_zero(start)) if start.any() else 1.0
    payments = [np.where(stop > start, area / survival, 0.0) for area in (*areas, whole)]

    cancelled = ~(top_scale + bottom_scale <= _MOST_CANCELLATION * whole) & (stop > start)
    if cancelled.any():

        def pick(array: Value) -> Value:
            return np.broadcast_to(array, shape)[cancelled]

        for payment, cap in zip(payments, (*caps, stop), strict=True):
            payment[cancelled] = body.map(pick).layer(pick(start), pick(cap - start))
    return payments
