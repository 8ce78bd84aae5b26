"""Where the spline's knots lie for some claims, and the law that given values there make.

With y for the loss in money above the curve's origin, the knots are equally spaced in
``u = log(y + shift)``. The log of the local Pareto index is linear in u between them:

    log alpha(u, x) = log_index + shape(u) + x * (size_slope + size_shape(u))

Here x is the size of the risk. An exposure curve describes loss / mpl, so a spline that is centred
on one has its knots at equal shares of every mpl instead. The layout is chosen from the claims, and
is saved with a fit.

A formula may also tilt the law by ``log_odds``. The odds are those of a loss above the curve's
origin, whatever a claim's own deductible, so a risk has one law under any terms.

An `Assembly` says how the coordinates and the smooths add up to that log index. `shortcut` reads
the same description for the sampler, so that the two cannot differ.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pymc_bernegger._base.weighted_samples import weighted_quantiles
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.families.spline.body import SplineBody
from pymc_bernegger.curves.families.spline.stepped import SteppedSpline
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.data.claims import Claims

LOG_INDEX, SIZE_SLOPE, FAR_LOG_INDEX = "log_index", "size_slope", "far_log_index"
LOG_ODDS = "log_odds"

# The shift is this quantile of the losses. Below it u is linear in the loss, so that the pieces are
# not spent on the few smallest claims.
_SHIFT_QUANTILE = 0.02
_SHIFT_IF_NO_LOSS = 0.01  # of the top, if no claim has a known size
# The least standard deviation of the log size. Risks of nearly one size say nothing of larger ones.
_LEAST_SPREAD = 0.5
# The far end is at this multiple of the largest loss. That is near enough to hold the layers that
# are priced above the claims, and far enough to leave the claims their own shape.
_FAR_END = 10.0


@dataclass(frozen=True)
class Layout:
    """Equal pieces of u, from no loss up to the last knot.

    Attributes
    ----------
    shift, top
        A small loss, and the last knot. Both are in money.
    typical
        The median span.
    spread
        The standard deviation of the log span, or None if all risks have one size.
    pieces
        Their number. With 32, a piece is far shorter than the scale on which the index bends.
    reach
        Where the standardised size levels off. A straight line would give the few largest risks
        an index near 0, and the book's price would rest on that.
    relative
        Whether the knots scale with the mpl. `shift` and `top` are then those of the typical risk.
    far_end
        Whether the log index at the last knot has a prior of its own.
    far_size
        The size x of the risk whose index has that prior.
    rated_pieces
        The number of pieces on which a formula moves the log index, or None for all the losses.
    """

    shift: float
    top: float
    typical: float
    spread: float | None
    pieces: int = 32
    reach: float = 1.2
    relative: bool = False
    far_end: bool = False
    far_size: float = 0.0
    rated_pieces: int | None = None

    @classmethod
    def of(cls, claims: Claims, *, relative: bool = False) -> Self:
        """Cover the losses from 0 to the highest cover."""
        weight, span = claims.weight, claims.span
        typical = float(weighted_quantiles(span, weight, 0.5))
        scale = typical if relative else span
        y, top = claims.z * scale, float(np.max(claims.upper * scale))
        shift, known = top * _SHIFT_IF_NO_LOSS, ~claims.censored & (y > 0)
        if known.any():
            shift = float(weighted_quantiles(y[known], weight[known], _SHIFT_QUANTILE))
        if span.min() == span.max():
            return cls(shift, top, typical, None, relative=relative)
        spread = float(np.sqrt(np.cov(np.log(span), aweights=weight, ddof=0)))
        return cls(shift, top, typical, max(spread, _LEAST_SPREAD), relative=relative)

    def with_far_end(self, claims: Claims) -> Self:
        """End the knots a fixed step beyond the largest loss, however far the cover reaches.

        Only the largest risks can have a loss out there, so the prior goes on the largest one.
        """
        largest = claims.origin + float(np.max(claims.z * claims.span))
        top = _FAR_END * largest - claims.origin or self.top  # nil claims alone give no scale
        return replace(self, top=top, far_end=True, far_size=float(self.size(claims.span.max())))

    def rated_within(self, claims: Claims) -> Self:
        """End a formula's shift of the log index at the first knot above the largest loss."""
        largest = float(np.max(self.axis(claims.z, claims.span)))
        return replace(self, rated_pieces=min(int(largest) + 1, self.pieces))

    def step(self, coordinates: Mapping[str, Value]) -> Value:
        """Give the change of the log index where a formula's shift ends, or None if none does."""
        shift = None if self.rated_pieces is None else _if_moved(coordinates[LOG_INDEX])
        return None if shift is None else -shift

    @property
    def width(self) -> float:
        """That of a piece, in u."""
        return float(np.log1p(self.top / self.shift)) / self.pieces

    @property
    def edges(self) -> np.ndarray:
        """The knots' distances in u from the first."""
        return self.width * np.arange(self.pieces + 1)

    @property
    def knots(self) -> np.ndarray:
        """The knots in money, above the curve's origin."""
        return self.shift * np.expm1(self.edges)

    def shift_for(self, span: Value) -> Value:
        """Put the shift on the scale of a risk's curve; None is the typical risk."""
        return np.float64(self.shift) / (self.typical if span is None or self.relative else span)

    def size(self, span: Value) -> Value:
        """Give x: the standardised log span, levelled off toward the smallest and largest risks."""
        if span is None or self.spread is None:
            return np.float64(0)
        return self.reach * xp.tanh(xp.log(span / self.typical) / (self.spread * self.reach))

    def axis(self, z: np.ndarray, span: np.ndarray | None) -> np.ndarray:
        """Measure losses in pieces, so that the knots lie at the whole numbers."""
        return np.log1p(z / self.shift_for(span)) / self.width

    def body(
        self,
        log_index: Value,
        shape: Value,
        size_slope: Value = None,
        size_shape: Value = None,
        span: Value = None,
        log_odds: Value = None,
    ) -> SplineBody:
        """Build the law of risks with some spans, or of the typical one.

        The two shapes have a last axis for the knots.
        """

        def by_knot(values: Value) -> tuple[Value, ...]:
            return tuple(values[..., knot] for knot in range(self.pieces + 1))

        common = self.shift_for(span), tuple(self.edges), by_knot(shape)
        if span is None:
            return SplineBody(*common, log_index, log_odds=log_odds)
        by_size = by_knot(size_shape + xp.as_float(size_slope)[..., None])
        return SplineBody(*common, log_index, self.size(span), by_size, log_odds)


class Shape(NamedTuple):
    """A value for each knot: a fixed `centre`, plus the smooths with these names."""

    centre: np.ndarray
    smooths: tuple[str, ...]

    def at(self, values: Mapping[str, Value]) -> Value:
        """Add them up. The knots lie along the last axis."""
        return sum((values[name] for name in self.smooths), self.centre)


@dataclass(frozen=True, eq=False)
class Assembly:
    """The shape of the typical risk, then that of the change with size if the sizes vary.

    With `from_far_end`, the log index is measured from its value at the last knot, for a risk of
    the layout's `far_size`. The coordinate that sets the level is then the log index there.
    """

    layout: Layout
    shapes: tuple[Shape, ...]
    from_far_end: bool = False

    def to_far_end(self, values: Mapping[str, Value]) -> Value:
        """Give the log index at the far end, less the typical risk's mean over the knots."""
        shape, *by_size = (each.at(values)[..., -1] for each in self.shapes)
        if not by_size:
            return shape
        return shape + self.layout.far_size * (values[SIZE_SLOPE] + by_size[0])

    def body(self, span: Value = None, **values: Value) -> Body:
        """Build the law of risks with some spans, or of the typical one."""
        shape = self.shapes[0].at(values)
        size_shape = self.shapes[1].at(values) if self.shapes[1:] else None
        level = level_of(values)
        if self.from_far_end:
            level = level - self.to_far_end(values)
        spline = self.layout.body(
            level, shape, values.get(SIZE_SLOPE), size_shape, span, odds_of(values)
        )
        step, knot = self.layout.step(values), self.layout.rated_pieces
        return spline if step is None or knot is None else SteppedSpline(spline, step, knot)


def level_of(coordinates: Mapping[str, Value]) -> Value:
    """Add up the coordinates that move the log index at every knot alike."""
    return coordinates[LOG_INDEX] + coordinates.get(FAR_LOG_INDEX, 0.0)


def odds_of(coordinates: Mapping[str, Value]) -> Value:
    """Give the log odds, or None if no formula moves them."""
    return _if_moved(coordinates.get(LOG_ODDS, 0.0))


def _if_moved(shift: Value) -> Value:
    """Give None for the plain 0 of a coordinate without a formula, so that it costs nothing."""
    return None if isinstance(shift, float) and shift == 0 else shift
