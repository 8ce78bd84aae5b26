"""Expected payments under many covers at once, fast enough for every draw of a large book."""

from collections.abc import Sequence

import numpy as np

from pymc_bernegger.curves.body import Body, Node
from pymc_bernegger.curves.xp import Value

# The closed forms then keep at least six digits of the whole cover, and nearly always twelve.
_MOST_CANCELLATION = 1e10


def take_rows[N: Node](node: N, rows: slice | np.ndarray) -> N:
    """Select along the last axis; values that all rows share stay as they are."""
    return node.map(lambda v: v[..., rows] if np.ndim(v) and np.shape(v)[-1] > 1 else v)


def limited_payments(
    body: Body, start: np.ndarray, stop: np.ndarray, caps: Sequence[np.ndarray] = ()
) -> list[np.ndarray]:
    """Give ``E[min(Z, cap) - start | Z > start]`` for each of `caps`, and lastly for `stop`.

    The arguments have one entry for each row, which is the body's last axis, and the caps lie
    between `start` and `stop`. A cap's error is small beside the last result, not beside its own.
    If the body extends, `stop` and the caps may be infinite.
    """
    ends = (start, stop, *caps)
    if (
        start.size > 1
        and body.batch_shape[-1:] in ((), (1,))
        and all((z == z[0]).all() for z in ends)
    ):
        # As when rows that differ only in their thresholds get the same new terms.
        once = limited_payments(body, start[:1], stop[:1], [cap[:1] for cap in caps])
        return [np.repeat(part, start.size, axis=-1) for part in once]
    endless = np.isinf(stop)
    if endless.any():
        # The finite caps are found within the highest of them.
        finite = [np.where(np.isinf(cap), start, cap) for cap in caps]
        top = np.where(endless, np.max([start, *finite], axis=0), stop)
        found, excess = limited_payments(body, start, top, finite), body.mean_excess(start)
        return [np.where(np.isinf(c), excess, f) for c, f in zip((*caps, stop), found, strict=True)]

    def lev(body: Body, z: np.ndarray) -> tuple[Value, Value]:
        return (0.0, 0.0) if not z.any() else np.where(z > 0, body.lev_and_scale(z), 0.0)  # type: ignore[return-value]

    shape = np.broadcast_shapes(body.batch_shape, start.shape)
    (bottom, bottom_scale), (top, top_scale) = lev(body, start), lev(body, stop)
    bottom, whole = np.broadcast_to(bottom, shape), np.broadcast_to(top - bottom, shape)
    found = []
    for cap in caps:
        part = np.where(cap >= stop, whole, 0.0)
        inner = np.flatnonzero((cap > start) & (cap < stop))
        if len(inner):
            part[..., inner] = lev(take_rows(body, inner), cap[inner])[0] - bottom[..., inner]
        found.append(part)
    survival = np.exp(body.log_sf_from_zero(start)) if start.any() else 1.0
    found = [np.where(stop > start, part / survival, 0.0) for part in (*found, whole)]
    lost = ~(top_scale + bottom_scale <= _MOST_CANCELLATION * whole) & (stop > start)
    if lost.any():

        def pick(array: Value) -> Value:
            return np.broadcast_to(array, shape)[lost]

        for part, cap in zip(found, (*caps, stop), strict=True):
            part[lost] = body.map(pick).layer(pick(start), pick(cap - start))
    return found
