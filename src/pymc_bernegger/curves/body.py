"""The contract that a family's mathematics meets, and what follows from it numerically."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.polynomial import legendre
from scipy.integrate import tanhsinh
from scipy.optimize.elementwise import find_root
from scipy.special import roots_sh_legendre

from pymc_bernegger._base.display import track
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.xp import Value


def lobatto(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Give Gauss-Lobatto nodes on [0, 1], and the matrix from values to Legendre coefficients."""
    nodes = np.r_[-1, legendre.Legendre.basis(order - 1).deriv().roots().real, 1]
    return (nodes + 1) / 2, np.linalg.inv(legendre.legvander(nodes, order - 1))


_LOG_TINY = -700.0
_LOG_HUGE = 300.0
_QUADRATURE_CHUNK = 2048
# A closed form is given up where terms this many times its value have cancelled in it.
_MOST_CANCELLED = 1e5
# The fixed quadrature for tensors. Its panels are even in ``log1p(y / (_FINEST * width))``, so it
# resolves claims of any size down to that share of a layer's width. A panel then spans a factor of
# 3.7, over which eight Gauss-Legendre nodes integrate an exponential decay to ten digits. The top
# panel is cut again, for a density that rises steeply toward a total loss.
_FINEST = 1e-9
_PANEL_EDGES = np.union1d(
    np.linspace(0, np.log1p(1 / _FINEST), 17), np.log1p(np.array([0.5, 0.75, 0.9, 0.98]) / _FINEST)
)
_NODES, _WEIGHTS = roots_sh_legendre(8)
# A Gauss-Lobatto rule is tried before tanh-sinh, which takes 500 nodes. It serves where the last
# two Legendre coefficients are below this share of the first, as its error is near their square.
_LOBATTO_NODES, _TO_LEGENDRE = lobatto(14)
_SMOOTH = 1e-7


@dataclass(frozen=True, eq=False)
class Node:
    """A frozen dataclass whose fields are broadcastable values, other nodes or tuples of them.

    A field that is none of these has ``static`` in its metadata.
    """

    def map(self, function: Callable[[Value], Value]) -> Self:
        """Apply `function` to every value, keeping the structure."""

        def visit(item: Any) -> Any:
            if isinstance(item, tuple):
                return tuple(visit(part) for part in item)
            if item is None:
                return None
            return item.map(function) if isinstance(item, Node) else function(item)

        return replace(self, **{name: visit(item) for name, item in self._dynamic().items()})

    def _dynamic(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if not f.metadata.get("static")}

    def leaves(self) -> list[Value]:
        """List the values, in the order of `with_leaves`."""
        found: list[Value] = []
        left = list(reversed(self._dynamic().values()))
        while left:  # `map` would list them too, but at the cost of building every node again
            item = left.pop()
            if isinstance(item, tuple | Node):
                left += reversed(item if isinstance(item, tuple) else item.leaves())
            elif item is not None:
                found.append(item)
        return found

    def with_leaves(self, leaves: Sequence[Value]) -> Self:
        """Put other values in the same structure."""
        remaining: Iterator[Value] = iter(leaves)
        return self.map(lambda _: next(remaining))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape to which the values broadcast."""
        return np.broadcast_shapes(*(np.shape(leaf) for leaf in self.leaves()))


@dataclass(frozen=True, eq=False)
class Body(Node):
    """A law on (0, 1] with a density below 1 and the rest of its mass at 1.

    A subclass gives `log_sf`, `log_pdf` and `lev`, written against `xp` so that they take arrays
    and tensors alike. If its `lev` takes only arrays, it sets `lev_takes_tensors` to False. Its
    fields are whatever quantities keep it accurate. Domain checks, masses and windows are not its
    concern.

    If it `extends`, the same formulas describe a loss with no top: every method takes z > 1,
    `log_sf_from_zero` an infinite z, and `layer` an infinite width.
    """

    extends: ClassVar[bool] = False
    lev_takes_tensors: ClassVar[bool] = True

    def log_sf(self, z: Value) -> Value:
        """Log survival for z > 0, and the log mass at z = 1.

        It must keep its *relative* accuracy as it nears 0: the inflated model divides by
        ``1 - S(1)``, and an optimiser would find and exploit the rounding.
        """
        raise NotImplementedError

    def log_pdf(self, z: Value) -> Value:
        """Log density for 0 <= z <= 1."""
        raise NotImplementedError

    def lev(self, z: Value) -> Value:
        """Limited expected value: the integral of the survival function from 0 to z."""
        raise NotImplementedError

    def lev_and_scale(self, z: Value) -> tuple[Value, Value]:
        """`lev`, and the size of the terms that cancelled in it. Override if any do."""
        value = self.lev(z)
        return value, value

    def for_many_prices(self) -> Self:
        """Give the same law, perhaps with a quicker `lev_and_scale` that keeps only six digits."""
        return self

    def mean_excess(self, start: Value) -> Value:
        """``E[Z - start | Z > start]`` with no top, or infinity, for a body that `extends`.

        Override it unless `lev` takes infinity.
        """
        below = np.where(start > 0, self.lev(start), 0.0)
        return (self.lev(np.inf) - below) / np.exp(self.log_sf_from_zero(start))

    def parameters(self) -> dict[str, Value]:
        """Convert to the paper's parameters. Only a family's own body has them."""
        raise NotImplementedError

    def rebased(self, start: Value) -> Self:
        """Give the law of ``X - start`` given ``X > start``, for start < 0.

        Only the families that `extend` have it. The result is NaN below the support of X.
        """
        raise NotImplementedError

    def peak(self) -> Value | None:
        """Where a density that rises and then falls turns, even outside [0, 1]; None if unknown."""
        return None

    def isf(self, log_s: Value) -> Value:
        """Solve ``log_sf(z) = log_s``, for log_s < 0 and, unless it `extends`, z < 1."""
        if xp.is_tensor(log_s, *self.leaves()):
            return self._bisect(log_s)
        if (guess := self.rough_isf(log_s)) is None:
            return self._root(log_s)
        log_sf = self.log_sf(guess)
        step = (log_sf - log_s) * np.exp(log_sf - self.log_pdf(guess))
        # A step of Newton's method doubles the digits, so seven are enough to start from.
        result, lost = np.array(guess + step), ~(np.abs(step) < 1e-7 * guess)
        if lost.any():
            pick = _picker(lost)
            result[lost] = self.map(pick)._root(pick(log_s))  # noqa: SLF001 (of the same class)
        return result

    def rough_isf(self, log_s: np.ndarray) -> np.ndarray | None:
        """`isf` for arrays, by a formula that may lose digits in places; None if it has none."""
        return None

    def _root(self, log_s: Value) -> Value:
        def excess(log_z: Value, target: Value, *leaves: Value) -> Value:
            # On these scales the function is close to a line, whatever the claims' size.
            hazard = -self.with_leaves(leaves).log_sf(np.exp(log_z))
            return np.log(np.clip(hazard, 5e-324, 1e300)) - target

        beyond = self.extends and log_s < self.log_sf(np.float64(1))
        low, high = np.where(beyond, 0.0, _LOG_TINY), np.where(beyond, _LOG_HUGE, 0.0)
        found = find_root(excess, (low, high), args=(np.log(-log_s), *self.leaves()))
        # No sign change: the root is within rounding of an end.
        edge = np.exp(np.where(found.f_bracket[1] < 0, high, low))
        return np.where(found.status == -1, edge, np.exp(found.x))

    def _bisect(self, log_s: Value) -> Value:
        def halve(width: Value, low: Value, target: Value, *leaves: Value) -> Value:
            middle = low + width
            below = self.with_leaves(leaves).log_sf(pt.exp(middle)) > target
            return pt.switch(below, middle, low)

        fixed = pt.broadcast_arrays(log_s, *self.leaves())
        flat = [pt.specify_shape(value.ravel(), (None,)) for value in fixed]
        path = pytensor.scan(
            halve,
            sequences=[
                pt.as_tensor((_LOG_HUGE * self.extends - _LOG_TINY) * 0.5 ** np.arange(1, 63))
            ],
            outputs_info=[pt.zeros_like(flat[0], dtype="float64") + _LOG_TINY],
            non_sequences=flat,
            return_updates=False,
        )
        z = pytensor.gradient.disconnected_grad(pt.exp(path[-1]).reshape(fixed[0].shape))
        # A Newton step of length zero carries the implicit function's gradient.
        step = (self.log_sf(z) - log_s) * pt.exp(log_s - self.log_pdf(z))
        return z + (step - pytensor.gradient.disconnected_grad(step))

    def log_sf_from_zero(self, z: Value) -> Value:
        """`log_sf` for z >= 0, and for an infinite z if it `extends`."""
        zero = xp.eq(z, 0)
        end = zero | xp.eq(z, np.inf) if self.extends else zero
        if not (xp.is_tensor(end) or np.any(end)):
            return self.log_sf(z)
        return xp.where(end, xp.where(zero, 0.0, -np.inf), self.log_sf(xp.where(end, 0.5, z)))

    def layer(self, start: Value, width: Value) -> np.ndarray:
        """``E[min(Z - start, width) | Z > start]``.

        The closed form serves unless it would lose more than five digits; quadrature then does.
        """
        endless = np.isinf(width)
        if np.any(endless):
            finite = 0.0 if np.all(endless) else self.layer(start, np.where(endless, 0.0, width))
            return np.where(endless, self.mean_excess(start), finite)
        top, top_scale = self.lev_and_scale(start + width)
        value, scale, survival = top, top_scale, 1.0
        if np.any(start):
            bottom, bottom_scale = (np.where(start > 0, v, 0.0) for v in self.lev_and_scale(start))
            value, scale = top - bottom, top_scale + bottom_scale
            survival = np.exp(self.log_sf_from_zero(start))
        result = np.where(width == 0, 0.0, value / survival)
        lost = ~(scale <= _MOST_CANCELLED * value) & (width > 0)
        if lost.any():
            pick = _picker(lost := np.broadcast_to(lost, result.shape))
            result[lost] = self.map(pick).far_layer(pick(start), pick(width))
        return result

    def far_layer(self, start: np.ndarray, width: np.ndarray) -> np.ndarray:
        """`layer` by a quadrature in which nothing cancels, for laws that lie along one axis."""
        return self.integrate(_survival, start, 0.0, width)

    def symbolic_layer(self, start: Value | None, width: Value) -> Value:
        """`layer` for tensors, with a positive and finite `width`. A `start` of None means 0.

        A graph cannot adapt its quadrature, so a fixed one serves where the closed form does not.
        """
        if not self.lev_takes_tensors:
            return self._fixed_quadrature(start, width)
        if start is None:
            value, scale = self.lev_and_scale(width)
            if scale is value:  # nothing can cancel, so the graph needs no quadrature
                return value
            log_start = 0.0
        else:
            top, top_scale = self.lev_and_scale(start + width)
            below = self.lev_and_scale(xp.where(start > 0, start, width))
            bottom, bottom_scale = (xp.where(start > 0, v, 0.0) for v in below)
            value, scale = top - bottom, top_scale + bottom_scale
            log_start = self.log_sf_from_zero(start)
        kept = scale <= _MOST_CANCELLED * value
        closed = value * xp.exp(-xp.where(kept, log_start, 0.0))
        return xp.where(kept, closed, self._fixed_quadrature(start, width))

    def _fixed_quadrature(self, start: Value | None, width: Value) -> Value:
        """Integrate the survival function over a layer, with the nodes along a new last axis."""
        start = xp.as_tensor(0.0) if start is None else start
        edges = pt.as_tensor(_PANEL_EDGES)
        if kinks := self.kinks():
            places = [pt.log1p(pt.clip((kink - start) / width, 0, 1) / _FINEST) for kink in kinks]
            edges = pt.stack(pt.broadcast_arrays(*places, *map(xp.as_tensor, _PANEL_EDGES)), -1)
            # The integral does not depend on where it is cut.
            edges = pt.sort(pytensor.gradient.disconnected_grad(edges), axis=-1)
        panels = len(_PANEL_EDGES) - 1 + len(kinks)
        panel = np.repeat(np.arange(panels), len(_NODES))
        length = edges[..., panel + 1] - edges[..., panel]
        v = edges[..., panel] + length * np.tile(_NODES, panels)
        z = start[..., None] + width[..., None] * (_FINEST * pt.expm1(v))
        log_s = self.map(lambda value: value[..., None]).log_sf_from_zero(z)
        heights = pt.exp(v + log_s - self.log_sf_from_zero(start)[..., None])
        return _FINEST * width * (length * np.tile(_WEIGHTS, panels) * heights).sum(axis=-1)

    def kinks(self) -> Sequence[Value]:
        """List the points at which the density is not smooth, where a quadrature must cut."""
        return ()

    def drops(self, low: Value, high: Value) -> list[Value]:
        """List the points between `low` and `high` around which survival may fall steeply."""
        log_half = np.logaddexp(self.log_sf_from_zero(low), self.log_sf(high)) - np.log(2)
        return [self.isf(log_half)]

    def integrate(
        self,
        integrand: Callable[..., Value],
        start: Value,
        low: Value,
        high: Value,
        *args: Value,
    ) -> np.ndarray:
        """Integrate ``integrand(y, log P(Z - start > y | Z > start), *args)`` over y."""
        log_start = self.log_sf_from_zero(start)
        # Tanh-sinh resolves what happens at the ends, so cut where survival drops.
        drops = self.drops(start, start + high)
        cuts = [np.clip(np.nan_to_num(drop - start), low, high) for drop in drops]
        edges = np.sort(np.broadcast_arrays(low, *cuts, high), axis=0)
        shapes = edges.shape[1:], self.batch_shape, *map(np.shape, (start, *args))
        total = np.zeros(shape := np.broadcast_shapes(*shapes))
        edges = np.stack([np.broadcast_to(edge, shape) for edge in edges])
        is_left = edges[1:] != edges[:-1]  # most of a spline's knots may lie outside
        for part in track(
            np.flatnonzero(is_left.reshape(len(is_left), -1).any(axis=1)).tolist(), "Integrating"
        ):
            begin, length = edges[part], edges[part + 1] - edges[part]
            y = begin + length * _LOBATTO_NODES.reshape(-1, *[1] * len(shape))
            log_s = np.minimum(self.log_sf_from_zero(start + y) - log_start, 0.0)
            mean, is_smooth = _lobatto(integrand(y, log_s, *args))
            is_smooth &= _lobatto(np.exp(log_s))[1]  # the integrand may hide a fall at its zero
            total += np.where(is_smooth, length * mean, 0.0)
            is_left[part] &= ~is_smooth

        # Over [0, 1], because tanhsinh returns NaN for limits one float apart.
        def scaled(x: Value, begin: Value, length: Value, start: Value, *rest: Value) -> Value:
            y, (log_start, *own), leaves = (
                begin + length * x,
                rest[: 1 + len(args)],
                rest[1 + len(args) :],
            )
            log_s = self.with_leaves(leaves).log_sf_from_zero(start + y) - log_start
            return length * integrand(y, np.minimum(log_s, 0.0), *own)

        left = np.flatnonzero(is_left)
        for first in track(range(0, len(left), _QUADRATURE_CHUNK), "Integrating"):
            parts = left[first : first + _QUADRATURE_CHUNK]
            laws, begin = parts % total.size, edges.flat[parts]
            given = start, log_start, *args, *self.leaves()
            rest = (np.broadcast_to(value, shape).flat[laws] for value in given)
            ends = begin, edges.flat[parts + total.size] - begin
            found = tanhsinh(scaled, 0, 1, args=(*ends, *rest), minlevel=5, atol=1e-300)
            np.add.at(total.reshape(-1), laws, found.integral)
        return total


def _lobatto(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean of a function from its values at the nodes, and mark where that is exact."""
    mean, *last = np.tensordot(_TO_LEGENDRE[[0, -1, -2]], values, 1)
    return mean, np.abs(last).sum(axis=0) < _SMOOTH * np.abs(mean)


def _picker(mask: np.ndarray) -> Callable[[Value], Value]:
    """Make a function that selects the marked entries of any array that broadcasts to the mask."""
    return lambda array: np.broadcast_to(array, mask.shape)[mask]


def _survival(y: Value, log_s: Value) -> Value:
    return np.exp(log_s)
