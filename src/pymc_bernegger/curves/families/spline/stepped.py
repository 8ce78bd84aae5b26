"""A spline whose log index takes a step at one knot.

A formula's shift of the log index is learnt among the claims, and mostly from the small ones. If it
went on beyond them it would undo the far end's prior, and leave some segments without a mean. So it
ends at the first knot above the claims, where every row steps back to the book's own index.

Given that a loss exceeds that knot, its excess is again a tilted spline. So the law is two splines
end to end, and each keeps the tables that its risks share.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.families.spline.body import Lowered, SplineBody
from pymc_bernegger.curves.xp import Value

# A spline's parameters can only give the step as a steep piece. One that is this share of its loss
# long changes no figure in ten digits, and is still far longer than a knot's rounding.
_STEEP = 1e-11


def stepped_hazard(hazard: Value, at_knot: Value, step: Value) -> Value:
    """Multiply by ``exp(step)`` the part of a cumulative hazard that builds up beyond a knot."""
    return hazard + xp.expm1(step) * xp.maximum(hazard - at_knot, 0.0)


@dataclass(frozen=True, eq=False)
class SteppedSpline(Body):
    """`spline`, with `step` added to its log index from the knot with the number `knot` on."""

    spline: SplineBody
    step: Value
    knot: int = field(metadata={"static": True})
    extends = True
    lev_takes_tensors = False

    def _cut(self, knots: slice) -> SplineBody:
        spline = self.spline
        by_size = spline.size_shape and spline.size_shape[knots]
        edges = tuple(edge - spline.edges[knots][0] for edge in spline.edges[knots])
        return replace(spline, edges=edges, shape=spline.shape[knots], size_shape=by_size)

    @cached_property
    def _loss(self) -> Value:
        """The loss at the knot."""
        return self.spline.shift * xp.expm1(self.spline.edges[self.knot])

    @cached_property
    def _near(self) -> SplineBody:
        return self._cut(slice(self.knot + 1))

    @cached_property
    def _log_reached(self) -> Value:
        return self._near.log_sf(self._loss)

    @cached_property
    def _far(self) -> SplineBody:
        """The law of the excess over the knot. Truncation leaves a tilt a tilt, with other odds."""
        spline, log_odds = self._cut(slice(self.knot, None)), self.spline.log_odds
        if log_odds is not None:
            log_s = replace(self._near, log_odds=None).log_sf(self._loss)
            log_odds = xp.logaddexp(xp.log1mexp(log_s), log_odds + log_s)
        shift, level = spline.shift + self._loss, spline.level + self.step
        return replace(spline, shift=shift, level=level, log_odds=log_odds)

    def _stays_below(self, z: Value) -> bool:
        return not (xp.is_tensor(z) or self.spline.symbolic) and bool(np.all(z < self._loss))

    def _split(self, z: Value) -> tuple[Value, Value]:
        return xp.minimum(z, self._loss), xp.maximum(z - self._loss, 0.0)

    def log_sf(self, z: Value) -> Value:
        if self._stays_below(z):
            return self._near.log_sf(z)
        below, above = self._split(z)
        return self._near.log_sf(below) + self._far.log_sf(above)

    def log_pdf(self, z: Value) -> Value:
        if self._stays_below(z):
            return self._near.log_pdf(z)
        below, above = self._split(z)
        beyond = self._log_reached + self._far.log_pdf(above)
        return xp.where(z < self._loss, self._near.log_pdf(below), beyond)

    def isf(self, log_s: Value) -> Value:
        below = self._near.isf(xp.maximum(log_s, self._log_reached))
        return below + self._far.isf(xp.minimum(log_s - self._log_reached, 0.0))

    def lev(self, z: Value) -> Value:
        if self._stays_below(z):
            return self._near.lev(z)
        below, above = self._split(z)
        return self._near.lev(below) + np.exp(self._log_reached) * self._far.lev(above)

    def _layer_by(
        self, method: Callable[..., np.ndarray], start: Value, width: Value
    ) -> np.ndarray:
        if self._stays_below(start + width):
            return method(self._near, start, width)
        if np.all(start >= self._loss):
            return method(self._far, start - self._loss, width)
        (below, above), near_width = self._split(start), np.clip(self._loss - start, 0.0, width)
        beyond = method(self._far, above, width - near_width)
        reach = np.exp(self._log_reached - self._near.log_sf_from_zero(below))
        return (
            method(self._near, below, near_width) + np.where(beyond < np.inf, reach, 1.0) * beyond
        )

    def layer(self, start: Value, width: Value) -> np.ndarray:
        return self._layer_by(SplineBody.layer, start, width)

    def far_layer(self, start: np.ndarray, width: np.ndarray) -> np.ndarray:
        return self._layer_by(SplineBody.far_layer, start, width)

    def mean_excess(self, start: Value) -> Value:
        return self.layer(start, np.inf)

    def kinks(self) -> tuple[Value, ...]:
        return self.spline.kinks()

    def drops(self, low: Value, high: Value) -> list[Value]:
        return [*super().drops(low, high), *self.kinks()]

    def rebased(self, start: Value) -> Lowered:  # type: ignore[override]
        return Lowered(self, -start, np.exp(self.log_pdf(0.0)))

    def parameters(self) -> dict[str, Value]:
        found, at = self.spline.parameters(), self.knot
        knots, levels = found["knots"], found["log_alpha"]
        return found | {
            "knots": (*knots[:at], knots[at] * (1 - _STEEP), *knots[at:]),
            "log_alpha": (*levels[: at + 1], *(level + self.step for level in levels[at:])),
        }
