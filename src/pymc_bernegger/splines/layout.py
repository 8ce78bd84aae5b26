"""Where the spline's knots lie for some claims, and its priors there."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.chart import Chart, Coordinate, Smooth
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.priors import Prior
from pymc_bernegger.splines.body import SplineBody
from pymc_bernegger.splines.shortcut import SplineShortcut

if TYPE_CHECKING:
    from pymc_bernegger.claims import Claims

_LEVELS = (
    Coordinate("log_index", "mean log of the local Pareto index", Prior("Normal", mu=0, sigma=3)),
    Coordinate(
        "size_slope", "its change with the size of the risk", Prior("Normal", mu=0, sigma=1)
    ),
)
# Without the upper bounds, a heap of equal amounts would buy a spike at any price.
_SPREADS = {
    "shape": Prior("TruncatedNormal", mu=0, sigma=1.5, lower=0, upper=3),
    "size_shape": Prior("TruncatedNormal", mu=0, sigma=0.25, lower=0, upper=0.3),
}
# Risks of nearly one size say nothing of much larger ones.
_LEAST_SPREAD = 0.5


def _quantile(values: np.ndarray, level: float, weight: np.ndarray) -> float:
    return float(np.quantile(values, level, weights=weight, method="inverted_cdf"))


@dataclass(frozen=True)
class Layout:
    """Equal pieces of ``log(y + shift)``, where y is the loss above the curve's origin.

    Attributes
    ----------
    shift, top
        A small loss, and the last knot. Both are in money.
    typical
        The median span.
    spread
        The standard deviation of the log span, or None if all risks have one size.
    pieces
        Their number.
    reach
        Where the standardised size levels off. A straight line would give the few largest risks
        an index near 0, and the book's price would rest on that.
    """

    shift: float
    top: float
    typical: float
    spread: float | None
    pieces: int = 32
    reach: float = 1.2

    @classmethod
    def of(cls, claims: "Claims") -> Self:
        """Cover the losses from 0 to the highest cover."""
        y, weight, span = claims.z * claims.span, claims.weight, claims.span
        top = float(np.max(claims.upper * span))
        exact = ~claims.censored & (y > 0)
        shift = _quantile(y[exact], 0.02, weight[exact]) if exact.any() else top / 100
        if span.min() == span.max():
            return cls(shift, top, float(span[0]), None)
        spread = float(np.sqrt(np.cov(np.log(span), aweights=weight, ddof=0)))
        return cls(shift, top, _quantile(span, 0.5, weight), max(spread, _LEAST_SPREAD))

    @property
    def width(self) -> float:
        """That of a piece."""
        return float(np.log1p(self.top / self.shift)) / self.pieces

    def shift_for(self, span: Value) -> Value:
        """Put the shift on the scale of a risk's curve; None is the typical risk."""
        return np.float64(self.shift) / (self.typical if span is None else span)

    def size(self, span: Value) -> Value:
        """Standardise the log span, and level it off toward the smallest and largest risks."""
        if span is None or self.spread is None:
            return np.float64(0)
        return self.reach * xp.tanh(xp.log(span / self.typical) / (self.spread * self.reach))

    def axis(self, z: np.ndarray, span: np.ndarray | None) -> np.ndarray:
        """Measure losses in pieces."""
        return np.log1p(z / self.shift_for(span)) / self.width

    def basis(self) -> np.ndarray:
        """Give the prior's principal components, for slopes that are a stationary AR(1)."""
        knots = np.arange(self.pieces + 1)
        climb = self.width * (knots[:, None] > knots[:-1])
        climb -= climb.mean(axis=0)
        correlation = np.exp(-self.width * np.abs(knots[:-1, None] - knots[:-1]) / 2)
        vectors, sizes, _ = np.linalg.svd(climb @ np.linalg.cholesky(correlation), False)
        return vectors * sizes * np.sign(vectors[0])  # the same signs on any machine

    def body(
        self,
        log_index: Value,
        shape: Value,
        size_slope: Value = None,
        size_shape: Value = None,
        span: Value = None,
    ) -> SplineBody:
        """Build the law from the coordinates and the smooths."""
        knots = range(self.pieces + 1)
        common = (
            self.shift_for(span),
            tuple(self.width * np.array(knots)),
            tuple(shape[..., k] for k in knots),
        )
        if span is None:
            return SplineBody(*common, log_index)
        size, tilt = self.size(span), tuple(size_shape[..., k] for k in knots)
        return SplineBody(*common, log_index + size * size_slope, size, tilt)

    def chart(self, claims: "Claims") -> Chart:
        """Give the coordinates. The claims only label the knots, and hint at the precisions."""
        basis, count = self.basis(), 1 if self.spread is None else 2
        place = np.rint(self.axis(claims.z, claims.span)).clip(0, self.pieces).astype(int)
        events = np.bincount(place, claims.weight * ~claims.censored, self.pieces + 1)
        smooths = tuple(
            Smooth(
                name,
                f"centred, with AR(1) slopes of spread {name}_sd",
                prior,
                basis,
                events @ basis**2,
            )
            for name, prior in list(_SPREADS.items())[:count]
        )
        knots = self.shift * np.expm1(self.width * np.arange(self.pieces + 1))
        return Chart(
            _LEVELS[:count],
            self.body,
            axis=self.axis,
            size_axis=self.size,
            smooths=smooths,
            knots=tuple((claims.origin + knots).tolist()),
            constants={"knots": knots / self.typical, "shift": self.shift_for(None)},
            shortcut=SplineShortcut(self),
            typical_span=None if self.spread is None else self.typical,
            layout=asdict(self),
        )
