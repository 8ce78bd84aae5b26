"""Optimiser runs from several starts, for the chains and for the maximum likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

type Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""Gives a log density and its gradient; minus infinity where it fails."""

_CANDIDATES = 16  # for each start
_SAME_HEIGHT = 0.02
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
    objective: Objective, start: np.ndarray, bounds: np.ndarray | None = None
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
    for _ in range(10):  # a restart forgets curvature that has gone stale
        options = {"maxiter": 500, "maxcor": 20, "ftol": 1e-11, "gtol": 1e-6}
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
    """A local maximum of the posterior, with a normal approximation ``point + root @ noise``."""

    height: float
    point: np.ndarray
    root: np.ndarray

    @property
    def log_mass(self) -> float:
        """Laplace's estimate of its mass, up to a constant."""
        return self.height + float(np.linalg.slogdet(self.root)[1])

    def nearby(self, objective: Objective, rng: np.random.Generator) -> np.ndarray:
        """Draw a start, dispersed more widely than the posterior so that R-hat has power."""
        step = 1.5 * self.root @ rng.normal(size=len(self.point))
        for _ in range(30):
            if objective(self.point + step)[0] > self.height - 5 - 3 * len(step):
                break
            step /= 2
        return self.point + step


def find_modes(
    objective: Objective,
    center: np.ndarray,
    scale: np.ndarray,
    starts: int,
    rng: np.random.Generator,
) -> list[Mode]:
    """Find the modes that hold a real share of the mass, the heaviest first."""

    def scaled(u: np.ndarray) -> tuple[float, np.ndarray]:
        height, gradient = objective(center + scale * u)
        return height, gradient * scale

    def heights(points: np.ndarray) -> np.ndarray:
        return np.array([scaled(point)[0] for point in points])

    peaks = [climb(scaled, start) for start in spread_starts(heights, len(center), starts, rng)]
    peaks.sort(key=lambda peak: -peak[0])
    modes: list[Mode] = []
    for height, u in peaks:
        # Equal heights are one mode, or a mixture's mirror images.
        if (modes and modes[-1].height - height < _SAME_HEIGHT) or height < peaks[0][0] - 20:
            continue
        curvature, axes = np.linalg.eigh(-hessian(scaled, u, 1e-6))
        root = scale[:, None] * axes / np.sqrt(np.maximum(curvature, 1.0))
        modes.append(Mode(height, center + scale * u, root))
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - _RIVAL]
