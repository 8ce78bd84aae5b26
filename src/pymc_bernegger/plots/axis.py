"""The axis of losses: its range, its unit and whether it is logarithmic."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from matplotlib.axes import Axes

from pymc_bernegger.data.claims import Claims, EmpiricalCurve
from pymc_bernegger.data.claims.empirical import estimate
from pymc_bernegger.plots import style
from pymc_bernegger.plots.inputs import check_log


@dataclass(frozen=True, eq=False)
class LossAxis:
    """Shows z as ``origin + z * span``, over the range of the empirical curve.

    If it is `topless`, the losses go on beyond its end, which lies just past the largest claim.
    """

    empirical: EmpiricalCurve
    origin: float
    span: float
    in_money: bool
    name: str
    log: bool
    topless: bool

    @classmethod
    def of(cls, claims: Claims, log: bool | None, start: float | None, stop: float | None) -> Self:
        """Use money if all claims have one scale."""
        check_log(log)
        # The fits are conditioned on the same range, so any range that the claims cover will do.
        empirical, scale = estimate(claims, start, stop, longest=True), claims.notes.scale
        in_money = scale != "normalised" and claims.span.min() == claims.span.max()
        origin, span = (claims.origin, float(claims.span[0])) if in_money else (0.0, 1.0)
        name = "Loss as a share of the maximum possible loss"
        if in_money:
            name = "Loss, including the deductible" if claims.deductible.any() else "Loss"
        elif scale == "normalised":
            name = "Claim as a share of the cover"
        topless = stop is None and bool(claims.unlimited.any())
        if topless:
            past = float(f"{1.04 * (origin + span * claims.z.max()) or span:.3g}")
            empirical = replace(empirical, stop=min(empirical.stop, (past - origin) / span))
        if log is None:
            log = _spans_magnitudes(empirical, origin / span)
        return cls(empirical, origin, span, bool(in_money), name, bool(log), topless)

    def x(self, z: np.ndarray | float) -> np.ndarray:
        """Convert from the curve's scale."""
        return self.origin + np.asarray(z) * self.span

    def write(self, z: float) -> str:
        """Write a point of the curve's scale, for a label."""
        x = float(self.x(z))
        return style.money(float(f"{x:.7g}")) if self.in_money else style.percent(float(f"{x:.3g}"))

    @property
    def first(self) -> float:
        """The lowest z shown. A log axis cannot reach 0, so it starts below the least claim."""
        curve = self.empirical
        if not self.log or self.x(curve.start) > 0:
            return curve.start
        return float(curve.z[1] * 0.9 if len(curve.z) > 1 else curve.stop / 100)

    @property
    def condition(self) -> str:
        """What the curves are conditional on, to end a label."""
        start = self.empirical.start
        relation = "above" if self.observed(np.array(start)) == 1 else "of at least"
        return f", given a loss {relation} {self.write(start)}" if self.x(start) > 0 else ""

    def grid(self, intervals: int) -> np.ndarray:
        """Give values of z that lie evenly along the axis, from end to end."""
        ends = self.first, self.empirical.stop
        low, high = self.x(np.array(ends))
        x = (np.geomspace if self.log else np.linspace)(low, high, intervals + 1)
        z = (x - self.origin) / self.span
        z[[0, -1]] = ends
        return z

    def observed(self, z: np.ndarray) -> np.ndarray:
        """Give the product-limit survival function, with its left limit at the top."""
        return self.empirical.survival[np.searchsorted(self.empirical.z, z, side="right") - 1]

    def apply(self, ax: Axes) -> None:
        """Set the scale, the limits and the labels."""
        ax.set_xscale("log" if self.log else "linear")
        ax.set_xlim(float(self.x(self.first)), float(self.x(self.empirical.stop)))
        ax.set_xlabel(f"{self.name} (log scale)" if self.log else self.name)
        style.ticks(ax.xaxis, style.money if self.in_money else style.percent)


def _spans_magnitudes(curve: EmpiricalCurve, offset: float) -> bool:
    """Tell whether a linear axis would crowd the paid claims into its first few per cent."""
    levels = curve.survival[0] * np.array([0.95, 0.5, 0.05])
    places = np.searchsorted(-curve.survival, -levels)
    low, median, high = (curve.z[i] if i < len(curve.z) else curve.stop for i in places)
    crowded = median - curve.start < 0.03 * (curve.stop - curve.start)
    return len(curve.z) > 1 and bool(crowded or offset + high > 100 * (offset + low))
