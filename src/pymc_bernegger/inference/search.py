"""Optimiser runs from several starts, for the chains and for the maximum likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import minimize

from pymc_bernegger.inference.log_posterior import LogPosterior
from pymc_bernegger.inference.terms import Terms

type Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""Gives a log density and its gradient; minus infinity where it fails."""

_CANDIDATES = 16  # for each start
_SAME_HEIGHT = 0.02
_MOST_PEAKS = 6
_RIVAL = 4.0  # log of how much less mass a mode may have and still matter


def spread_starts(
    heights: Callable[[np.ndarray], np.ndarray], dims: int, starts: int, rng: np.random.Generator
) -> np.ndarray:
    """Pick standard normal points: the best of each small batch, which keeps them diverse."""
    candidates = rng.normal(size=(starts, _CANDIDATES, dims))
    for _ in range(20):
        found = heights(candidates.reshape(-1, dims)).reshape(starts, _CANDIDATES)
        found = np.where(np.isfinite(found), found, -np.inf)
        usable = np.isfinite(found.max(axis=1))
        if usable.any():
            return candidates[np.arange(starts), found.argmax(axis=1)][usable]
        candidates = 1.2 * candidates.std() * rng.normal(size=candidates.shape)
    raise ValueError(
        "No starting point gives these claims a positive probability. Check that the priors and "
        "fixed values leave room inside the family's domain."
    )


def climb(
    objective: Objective,
    start: np.ndarray,
    bounds: np.ndarray | None = None,
    *,
    iterations: int = 500,
    restarts: int = 10,
) -> tuple[float, np.ndarray]:
    """Run L-BFGS-B uphill; return the height and the point."""
    floor = objective(start)[0]

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        height, gradient = objective(point)
        # A log scale tames the huge values far from the data, and a line search needs a finite
        # value to back away from.
        depth = floor - height if np.isfinite(height) else 1e300
        return (np.log1p(depth), -gradient / (1 + depth)) if depth > 0 else (depth, -gradient)

    point = start
    for _ in range(restarts):  # a restart forgets curvature that has gone stale
        options = {"maxiter": iterations, "maxcor": 20, "ftol": 1e-11, "gtol": 1e-6}
        found = minimize(loss, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        if not found.fun < 0:
            break
        point, floor = found.x, objective(found.x)[0]
        if found.fun > -1e-4:
            break
    return floor, point


def hessian(objective: Objective, point: np.ndarray, step: float) -> np.ndarray:
    """Differentiate the gradient by central differences."""
    rows = [objective(point + e)[1] - objective(point - e)[1] for e in step * np.eye(len(point))]
    matrix = np.array(rows) / (2 * step)
    return (matrix + matrix.T) / 2


@dataclass(frozen=True, eq=False)
class Mode:
    """A local maximum of the posterior, in coordinates that are whitened there."""

    log_posterior: LogPosterior
    point: np.ndarray
    height: float

    @classmethod
    def near(cls, log_posterior: LogPosterior, free: np.ndarray) -> Self:
        """Climb from a vector, renewing the coordinates until that gains nothing."""
        for _ in range(10):
            log_posterior = log_posterior.whitened(free)
            start = log_posterior.points(free)
            height, point = climb(log_posterior, start, iterations=40, restarts=1)
            free = log_posterior.free(point)
            if not height - log_posterior(start)[0] > 0.2:
                break
        height, point = climb(log_posterior, point)
        return cls(log_posterior, point, height)

    def with_terms(self, terms: Terms) -> Self:
        """Follow the mode to another compression of the likelihood."""
        return self.near(replace(self.log_posterior, terms=terms), self.free)

    @property
    def free(self) -> np.ndarray:
        """The mode as a vector of `Variables`."""
        return self.log_posterior.free(self.point)

    @property
    def log_mass(self) -> float:
        """Laplace's estimate of its mass, up to a constant."""
        return self.height + float(np.linalg.slogdet(self.log_posterior.matrix)[1])

    def distortion(self) -> float:
        """Measure how far the log posterior strays from a normal's, in the family's unknowns."""
        scalars, gaps = self.log_posterior.variables.scalars, []
        steps = np.zeros((48, len(self.point)))
        steps[:, :scalars] = np.random.default_rng(0).normal(size=(48, scalars))
        for step in (*steps, *-steps):
            gaps.append(self.log_posterior(self.point + step)[0] - self.height + step @ step / 2)
        return float(np.quantile(np.abs(gaps), 0.9, method="lower"))

    def nearby(self, rng: np.random.Generator, spread: float = 1.5) -> np.ndarray:
        """Draw a start, dispersed more widely than the posterior so that R-hat has power."""
        step = spread * rng.normal(size=len(self.point))
        for _ in range(30):
            if self.log_posterior(self.point + step)[0] > self.height - (5 + 3 * len(step)):
                break
            step /= 2
        return self.point + step


def find_modes(log_posterior: LogPosterior, rng: np.random.Generator) -> list[Mode]:
    """Find the modes that hold a real share of the mass, the heaviest first.

    The starts differ in the family's own unknowns. All variables then climb together, since a
    predictor can open a mode that the pooled claims do not have.
    """
    variables = log_posterior.variables
    unknowns, scalars = variables.spec.unknowns, variables.scalars

    def padded(u: np.ndarray) -> np.ndarray:
        return np.pad(u, (0, variables.size - scalars))

    def heights(points: np.ndarray) -> np.ndarray:
        return np.array([log_posterior(padded(u))[0] for u in points])

    # A smooth's likelihood is concave, so one start will do.
    count = 1 if unknowns.smooths else 8 * unknowns.components**2
    starts = spread_starts(heights, scalars, count, rng) if scalars else np.empty((1, 0))
    points = [padded(u) for u in starts]
    if not unknowns.smooths:
        peaks = _distinct([climb(log_posterior, point) for point in points], lambda peak: peak[0])
        points = [point for height, point in peaks[:_MOST_PEAKS] if height > peaks[0][0] - 20]
    found = [Mode.near(log_posterior, log_posterior.free(point)) for point in points]
    modes = _distinct(found, lambda mode: mode.height)
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - _RIVAL]


def _distinct[T](peaks: list[T], height: Callable[[T], float]) -> list[T]:
    """Sort downward. Equal heights are one mode, or a mixture's mirror images."""
    kept: list[T] = []
    for peak in sorted(peaks, key=height, reverse=True):
        if not kept or height(kept[-1]) - height(peak) >= _SAME_HEIGHT:
            kept.append(peak)
    return kept
