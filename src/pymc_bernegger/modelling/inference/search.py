"""Finding the posterior's modes by multi-start optimisation, for the chains and for `mle`.

From default starts, all the chains can settle in one poor mode, where R-hat sees nothing wrong. So:

1. Most of the random starts are screened by their height, and L-BFGS-B climbs from each in the
   family's own few unknowns.
2. From each distinct peak it climbs again in all the unknowns, in coordinates that are whitened
   with the Hessian there, which makes a long ridge round. With a formula, both steps are then taken
   once more, with the effects held where the best mode has them.
3. Laplace's approximation weighs the modes, and those with a real share of the mass are kept.

No search can prove that it has found the best mode. The diagnostics do check that every chain came
near the best that was found.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import minimize

from pymc_bernegger._base.display import track
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.modelling.inference.compiled_likelihood import CompiledLikelihood
from pymc_bernegger.modelling.inference.log_posterior import LogPosterior

type Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""Gives a log density and its gradient; minus infinity where it fails."""

FEW_UNKNOWNS = 12
"""With no more, the search is widened, and the chains can jump between the modes that it finds."""

# The starts for one curve; a mixture gets this times the square of its number of components. Each
# is the best of some candidates, which are drawn again more widely while none has a finite height.
_STARTS, _CANDIDATES, _REDRAWS, _WIDENING = 8, 16, 20, 1.2
# The best of many candidates tends to lie on the widest hill, so some starts are not screened.
_UNSCREENED = 8
_SAME_HEIGHT = 0.02  # two climbs to one peak end closer than this
_VALLEY = 0.5  # a shallower dip between two ends is no obstacle to a chain
# Step 2 takes at most this many peaks, and none further below the best than a wide one could gain.
_MOST_PEAKS, _HOPELESS = 6, 20.0
_BY_FORMULA = 0.01  # for each claim; about what separates families that both fit well
_RIVAL = 4.0  # a mode matters if it has e^-4, or 2%, of the heaviest one's mass
# L-BFGS-B remembers twice its usual steps and stops late, since ridges are long and nearly flat.
_OPTIONS = {"maxcor": 20, "ftol": 1e-11, "gtol": 1e-6}
_NO_GAIN = 1e-4  # a restart that gains less has converged
_FINITE_DEPTH = 1e300  # stands for minus infinity, from which a line search could not back away
# Step 2 whitens afresh after this many iterations, while that still gains this much, so often.
_SHORT_CLIMB, _WORTH_WHITENING, _MOST_WHITENINGS = 40, 0.2, 10
# Distortion is this quantile of the gaps at so many pairs of points. Unlike their maximum, it is
# not moved by one wild point.
_DISTORTION_QUANTILE, _DISTORTION_PAIRS = 0.9, 48
# A start may lie this far below the mode, and so much more for each dimension. Its distance is
# halved until it does, which so many halvings are sure to achieve.
_START_DEPTH, _START_DEPTH_PER_DIMENSION, _MOST_HALVINGS = 5, 3, 30


def spread_starts(
    heights: Callable[[np.ndarray], np.ndarray], dims: int, starts: int, rng: np.random.Generator
) -> np.ndarray:
    """Pick standard normal points: the best of each small batch, which keeps them diverse."""
    candidates = rng.normal(size=(starts, _CANDIDATES, dims))
    for _ in range(_REDRAWS):
        found = heights(candidates.reshape(-1, dims)).reshape(starts, _CANDIDATES)
        found = np.where(np.isfinite(found), found, -np.inf)
        usable = np.isfinite(found.max(axis=1))
        if usable.any():
            return candidates[np.arange(starts), found.argmax(axis=1)][usable]
        candidates = _WIDENING * candidates.std() * rng.normal(size=candidates.shape)
    raise InputError(
        "priors",
        "No starting point gives these claims a positive probability.",
        "Check that the priors and fixed values leave room inside the family's domain.",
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
        # A log scale tames the huge values far from the data.
        depth = floor - height if np.isfinite(height) else _FINITE_DEPTH
        return (np.log1p(depth), -gradient / (1 + depth)) if depth > 0 else (depth, -gradient)

    point = start
    for _ in range(restarts):  # a restart forgets curvature that has gone stale
        options = {"maxiter": iterations, **_OPTIONS}
        found = minimize(loss, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        if not found.fun < 0:
            break
        point, floor = found.x, objective(found.x)[0]
        if found.fun > -_NO_GAIN:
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
        for _ in track(range(_MOST_WHITENINGS), "Climbing to a mode"):
            log_posterior = log_posterior.whitened(free)
            start = log_posterior.points(free)
            height, point = climb(log_posterior, start, iterations=_SHORT_CLIMB, restarts=1)
            free = log_posterior.free(point)
            if not height - log_posterior(start)[0] > _WORTH_WHITENING:
                break
        height, point = climb(log_posterior, point)
        return cls(log_posterior, point, height)

    def with_likelihood(self, compiled: CompiledLikelihood) -> Self:
        """Follow the mode to another compression of the likelihood."""
        return self.near(replace(self.log_posterior, likelihood=compiled), self.free)

    @property
    def free(self) -> np.ndarray:
        """The mode as a vector of `Variables`."""
        return self.log_posterior.free(self.point)

    @property
    def log_mass(self) -> float:
        """Laplace's estimate of its mass, up to a constant."""
        return self.height + float(np.linalg.slogdet(self.log_posterior.plain.axes)[1])

    def distortion(self) -> float:
        """Measure how far the log posterior strays from a normal's, in the family's unknowns."""
        scalars, gaps = self.log_posterior.variables.scalars, []
        steps = np.zeros((_DISTORTION_PAIRS, len(self.point)))
        steps[:, :scalars] = np.random.default_rng(0).normal(size=(_DISTORTION_PAIRS, scalars))
        for step in (*steps, *-steps):
            gaps.append(self.log_posterior(self.point + step)[0] - self.height + step @ step / 2)
        return float(np.quantile(np.abs(gaps), _DISTORTION_QUANTILE, method="lower"))

    def nearby(self, rng: np.random.Generator, spread: float = 1.5) -> np.ndarray:
        """Draw a start, dispersed more widely than the posterior so that R-hat has power."""
        step = spread * rng.normal(size=len(self.point))
        lowest = self.height - _START_DEPTH - _START_DEPTH_PER_DIMENSION * len(step)
        for _ in range(_MOST_HALVINGS):
            if self.log_posterior(self.point + step)[0] > lowest:
                break
            step /= 2
        return self.point + step


def _peaks(log_posterior: LogPosterior, held: np.ndarray, rng: np.random.Generator) -> list[Mode]:
    """Take step 1 in the family's own unknowns, with the other entries of the point `held`."""
    variables = log_posterior.variables
    unknowns, scalars = variables.spec.unknowns, variables.scalars

    def objective(own: np.ndarray) -> tuple[float, np.ndarray]:
        height, gradient = log_posterior(np.r_[own, held[scalars:]])
        return height, gradient[:scalars]

    def heights(points: np.ndarray) -> np.ndarray:
        return np.array([objective(own)[0] for own in points])

    def climbed(starts: np.ndarray) -> list[Mode]:
        usable = list(starts[np.isfinite(heights(starts))])
        ends = (climb(objective, start) for start in track(usable, "Searching for modes"))
        return [Mode(log_posterior, np.r_[own, held[scalars:]], height) for height, own in ends]

    if not scalars:
        return [Mode(log_posterior, held, log_posterior(held)[0])]
    if unknowns.chart.log_concave:
        return climbed(spread_starts(heights, scalars, 1, rng))
    peaks = _distinct(
        climbed(spread_starts(heights, scalars, _STARTS * unknowns.components**2, rng))
    )
    if variables.size <= FEW_UNKNOWNS:
        unscreened = np.random.default_rng(0).normal(size=(_UNSCREENED, scalars))
        peaks = _distinct(climbed(unscreened), known=peaks)
    # A formula may suit a lower peak better, by an amount that grows with the claims.
    by_formula = _BY_FORMULA * variables.spec.claims.count if variables.size > scalars else 0.0
    return [p for p in peaks[:_MOST_PEAKS] if p.height > peaks[0].height - _HOPELESS - by_formula]


def find_modes(log_posterior: LogPosterior, rng: np.random.Generator) -> list[Mode]:
    """Find the modes that hold a real share of the mass, the heaviest first."""
    variables = log_posterior.variables
    peaks = _peaks(log_posterior, np.zeros(variables.size), rng)
    modes = _distinct([Mode.near(log_posterior, peak.free) for peak in peaks])
    if variables.size > variables.scalars and not variables.spec.unknowns.chart.log_concave:
        # A predictor can open a mode that the pooled claims do not have.
        point = log_posterior.points(modes[0].free)
        best = Mode(log_posterior, point, log_posterior(point)[0])
        others = [peak for peak in _peaks(log_posterior, point, rng) if not _same(best, peak)]
        modes = _distinct([Mode.near(log_posterior, peak.free) for peak in others], known=modes)
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - _RIVAL]


def _same(mode: Mode, other: Mode) -> bool:
    """Whether two climbs have reached one mode, or mirror images of a mixture's."""
    if abs(mode.height - other.height) >= _SAME_HEIGHT:
        return False
    log_posterior = mode.log_posterior
    if log_posterior.variables.spec.unknowns.components > 1:
        return True
    halfway = (mode.point + log_posterior.points(other.free)) / 2
    return log_posterior(halfway)[0] > mode.height - _VALLEY


def _distinct(modes: list[Mode], known: Sequence[Mode] = ()) -> list[Mode]:
    """Add to the known modes one of each that is new, and sort them downward."""
    kept = list(known)
    for mode in sorted(modes, key=lambda mode: mode.height, reverse=True):
        if not any(_same(earlier, mode) for earlier in kept):
            kept.append(mode)
    return sorted(kept, key=lambda mode: mode.height, reverse=True)
