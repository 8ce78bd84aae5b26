"""The product-limit estimate of the curve, with late entry and weights."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pymc_bernegger._base.arguments import as_real, as_reals
from pymc_bernegger._base.messages import InputError, Note, Option, message, refuse
from pymc_bernegger.data.claims.rows import ClaimRows
from pymc_bernegger.data.tables.problems import counted

type Floats = NDArray[np.float64]

# A step taken with fewer claims at risk than this is thin, if a tenfold number enter later.
_FEW_AT_RISK = 20
_LATER_FACTOR = 10


@dataclass(frozen=True, eq=False, repr=False)
class EmpiricalCurve:
    """The curve that the claims show without a model; made by `Claims.empirical`.

    It estimates the law of the loss on the curve's scale, given that the loss exceeds `start`.
    Nil claims, and claims equal to the lowest threshold, are a mass at `start`. Every method
    refuses values outside the range from `start` to `stop`.

    Attributes
    ----------
    start, stop : float
        The range that the claims cover.
    z : ndarray of float
        `start`, then each loss at which the survival function steps down.
    survival : ndarray of float
        The survival function from each `z` to the next, or to `stop`.
    at_risk : ndarray of int
        The number of claims that could have shown each step; 0 where there is no step.
    closed : bool
        Whether `stop` is the top of the curve, where all larger losses are a point mass: it is 1,
        or it was asked for. Unlimited claims whose largest loss is known count too, with no mass.
        Otherwise the mean, the mass and the exposure curve are unknown.
    left_out : pandas.Index
        The labels of the rows that play no part: those outside the range, and nil claims under a
        deductible, which say nothing of the size of a loss that exceeds it.

    Examples
    --------
    >>> from pymc_bernegger.data.claims import Claims
    >>> curve = Claims([0.1, 0.2, 0.5, 1.0]).empirical()
    >>> curve.sf([0.15, 0.5])
    array([0.75, 0.25])
    >>> round(curve.mean(), 6), round(curve.point_mass(), 6)
    (0.45, 0.25)
    """

    start: float
    stop: float
    z: Floats
    survival: Floats
    at_risk: NDArray[np.int64]
    closed: bool
    left_out: pd.Index
    warning: Note | None = None
    """That an early step rests on few claims. Whoever shows the curve to a user raises it.

    :meta private:
    """

    def sf(self, z: ArrayLike) -> Floats:
        """Give the probability that the loss exceeds `z`."""
        points, step = self._locate(z)
        return self.survival[step] * ~(self.closed & (points == self.stop))

    def lev(self, z: ArrayLike) -> Floats:
        """Give the limited expected value: the mean of the loss capped at `z`."""
        points, step = self._locate(z)
        areas = np.concatenate([[0.0], np.cumsum(np.diff(self.z) * self.survival[:-1])])
        return self.start + areas[step] + (points - self.z[step]) * self.survival[step]

    def exposure(self, z: ArrayLike) -> Floats:
        """Give the share of the expected loss that lies below `z`."""
        self._require_top("exposure curve")
        mean = self.mean()
        if mean == 0:
            raise InputError("", "There is no exposure curve: every claim is nil.", code="all_nil")
        return self.lev(z) / mean

    def mean(self) -> float:
        """Give the mean loss."""
        self._require_top("mean")
        return float(self.lev(self.stop))

    def point_mass(self) -> float:
        """Give the probability of a total loss."""
        self._require_top("point mass")
        return float(self.survival[-1])

    def __repr__(self) -> str:
        given = f", given a loss above {self.start:.6g}" if self.start else ""
        steps = counted(np.count_nonzero(self.at_risk), "step")
        return f"EmpiricalCurve: {steps} from {self.start:.6g} to {self.stop:.6g}{given}"

    def _locate(self, z: ArrayLike) -> tuple[Floats, NDArray[np.intp]]:
        points = as_reals("z", z)
        outside = ~((points >= self.start) & (points <= self.stop))
        if outside.any():
            raise InputError(
                "z",
                f"z must lie from {self.start!r} to {self.stop!r}, the range that the claims "
                f"cover, but has {counted(int(outside.sum()), 'value')} outside it, first "
                f"{points[outside][0]}.",
                "Keep between the curve's start and stop, or fit a model.",
            )
        return points, np.asarray(np.searchsorted(self.z, points, side="right") - 1)

    def _require_top(self, quantity: str) -> None:
        if not self.closed:
            raise InputError(
                "",
                f"The claims cannot give the {quantity}: they say nothing of losses above z = "
                f"{self.stop:.6g}.",
                f"Use lev() and sf(), or cap the losses there with empirical(stop={self.stop!r}).",
            )


def product_limit(
    claims: ClaimRows, start: float | None, stop: float | None, *, longest: bool = False
) -> EmpiricalCurve:
    """Estimate the curve over the range that is asked for, or as far as the claims cover it.

    Where the claims cover several ranges, `longest` takes the one that has the most. That is for a
    caller who conditions a model on the same range, and so compares like with like.
    """
    floor = float(claims.lower.min()) if start is None else as_real("start", start)
    ceiling = 1.0 if stop is None else as_real("stop", stop)
    if not 0 <= floor < ceiling <= 1:
        raise InputError(
            "",
            f"The range must satisfy 0 <= start < stop <= 1, but is from {floor} to {ceiling}.",
            code="bad_range",
        )
    # A claim that is open at the bottom of its window says no more than that it was reported.
    informative = ~(claims.open & (claims.z == claims.lower))
    within = (claims.lower < ceiling) & (start is None or claims.z > floor)
    rows = np.flatnonzero(within & informative & ~claims.nil)
    at_zero = claims.nil & (claims.lower == 0)
    if len(rows):
        lowest = max(float(claims.lower[rows].min()), floor)
        rows, first, last = _covered_range(claims, rows, floor, ceiling, fixed=start is not None)
        if first > lowest and not longest:
            refuse(
                "broken_range",
                "start",
                f"Somewhere below z = {first:.6g} no claim is at risk, so nothing links the "
                "smaller losses to the larger ones.",
                message(
                    "Pass {most} for the range that has most of the claims, or {lowest} for the "
                    "lowest. A model uses every row.",
                    most=Option("start", first),
                    lowest=Option("start", lowest),
                ),
            )
    elif floor == 0 and at_zero.any():
        first, last = 0.0, min(float(claims.upper[at_zero].max()), ceiling)
    else:
        raise InputError(
            "",
            f"No claim shows a loss between z = {floor:.6g} and {ceiling:.6g}.",
            code="no_claim_in_range",
        )
    if stop is not None and last < ceiling:
        raise InputError(
            "stop",
            f"stop is {ceiling}, but the claims cover only z from {first!r} to {last!r}.",
            "Lower it.",
            code="stop_not_covered",
        )

    # Unlimited claims have no top: their curve is whole only if the largest loss is known.
    beyond = claims.unlimited.any() and (claims.z[rows] == 1).any()
    closed = stop is not None or (last == 1 and not beyond)
    # A loss exactly at the top belongs to the point mass.
    z, events, at_risk = _risk_table(claims, rows, np.nextafter(last, 0) if closed else last)
    warning = _few_at_risk(z, at_risk)
    nil = int(claims.weight[at_zero].sum()) if first == 0 else 0
    entered = int(claims.weight[(_entry(claims) == 0) & informative].sum()) if nil else 0
    factors = np.concatenate([[1 - nil / entered if nil else 1.0], (at_risk - events) / at_risk])
    arrays = [np.append(first, z), np.cumprod(factors), np.append(entered, at_risk)]
    for array in arrays:
        array.flags.writeable = False
    z, survival, at_risk = arrays
    used = at_zero & (first == 0)
    used[rows] = True
    return EmpiricalCurve(first, last, z, survival, at_risk, closed, claims.index[~used], warning)


def _entry(claims: ClaimRows, rows: NDArray[np.intp] | slice = slice(None)) -> Floats:
    """Give the point above which each row is at risk. A claim may equal its threshold."""
    lower = claims.lower[rows]
    before = np.nextafter(np.where(lower > 0, lower, -1.0), -1)
    return np.where(claims.threshold[rows] > 0, before, lower)


def _covered_range(
    claims: ClaimRows, rows: NDArray[np.intp], floor: float, ceiling: float, *, fixed: bool
) -> tuple[NDArray[np.intp], float, float]:
    """Find a stretch over which some claim is always at risk, and the rows in it.

    Where the risk set empties, nothing links the survival before to the survival after.
    """
    rows = rows[np.argsort(_entry(claims, rows), kind="stable")]
    entry, reach = _entry(claims, rows), np.maximum.accumulate(claims.z[rows])
    # A row censored at a point hands over to one that enters there; one that ends there cannot.
    handover = np.maximum.accumulate(np.where(claims.censored[rows], claims.z[rows], 0))
    breaks = (entry[1:] >= reach[:-1]) & (entry[1:] > handover[:-1])
    edges = np.concatenate([[0], np.flatnonzero(breaks) + 1, [len(rows)]])
    best = 0 if fixed else int(np.argmax(np.add.reduceat(claims.weight[rows], edges[:-1])))
    kept = rows[edges[best] : edges[best + 1]]
    first, last = max(float(claims.lower[kept[0]]), floor), float(reach[edges[best + 1] - 1])
    if fixed and first > floor:
        raise InputError(
            "start",
            f"start is {floor}, but no claim covers z from there to {first!r}.",
            "Raise it.",
            code="start_not_covered",
        )
    # If the largest loss is known exactly, the estimate is 0 as far as any cover goes.
    if edges[best + 1] == len(rows) and handover[-1] < last:
        last = float(claims.upper[kept].max())
    return kept, first, min(last, ceiling)


def _risk_table(
    claims: ClaimRows, rows: NDArray[np.intp], last: float
) -> tuple[Floats, NDArray[np.int64], NDArray[np.int64]]:
    """Count, at each exact loss t, the claims of that size and those with entry < t <= z."""
    z, weight = claims.z[rows], claims.weight[rows]
    exact = ~claims.censored[rows] & (z <= last)
    points, position = np.unique(z[exact], return_inverse=True)
    events = np.zeros(len(points), dtype=np.int64)
    np.add.at(events, position, weight[exact])

    def weight_below(values: Floats) -> NDArray[np.int64]:
        order = np.argsort(values)
        return np.append(0, np.cumsum(weight[order]))[np.searchsorted(values[order], points)]

    return points, events, weight_below(_entry(claims, rows)) - weight_below(z)


def _few_at_risk(z: Floats, at_risk: NDArray[np.int64]) -> Note | None:
    """Point out an early step among few claims, since it scales all the curve that follows."""
    later = np.maximum.accumulate(at_risk[::-1])[::-1]
    thin = np.flatnonzero((at_risk < _FEW_AT_RISK) & (at_risk <= later // _LATER_FACTOR))
    if not len(thin):
        return None
    worst = thin[np.argmin(at_risk[thin])]
    text = message(
        "The empirical curve steps down at z = {z:.6g} with only {few} at risk, against "
        "{later:,} later, which makes all that follows uncertain. Pass {start} or higher.",
        z=z[worst],
        few=counted(at_risk[worst], "claim"),
        later=later[worst],
        start=Option("start", float(z[thin[-1]])),
    )
    return Note("few_at_risk", text)
