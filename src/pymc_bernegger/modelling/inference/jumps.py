"""Sampling a posterior with several modes, by Metropolis-Hastings jumps between them.

NUTS cannot cross a deep valley, so each of its chains stays where it began, and the modes get the
shares of the chains. An independence sampler proposes each point afresh, in any of the modes:

1. The proposal is a mixture of Student's t distributions. It starts with a few components for each
   of the NUTS chains, and for Laplace's approximation of each mode.
2. It is improved by adaptive importance sampling. Points are drawn from it and weighted by the
   posterior over the proposal, and a step of the EM algorithm fits it to them.
3. It is then fixed. A jump from x to y is accepted with the probability ``min(1, w(y) / w(x))``,
   where w is that weight.

By step 3 the draws are the posterior's, whatever the proposal. A poor one makes the chains stick,
which R-hat and the effective sample size show. Good ones are hard to find in many dimensions.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln, logsumexp, softmax

from pymc_bernegger.modelling.inference.log_posterior import LogPosterior
from pymc_bernegger.modelling.inference.samplers import Arrays
from pymc_bernegger.modelling.inference.search import Mode
from pymc_bernegger.modelling.inference.settings import Settings
from pymc_bernegger.modelling.specification.unknowns import WEIGHTS

FIRST_THIN = 6
"""The jumps for each draw. Where a third are accepted, that leaves the draws nearly independent."""

_DEGREES_OF_FREEDOM = 4  # fewer than any default prior has, so that the tails are covered
_PIECES = 3  # components for each chain, end to end along it, since a mode's ridge may bend
_MOST_CHAINS = 8  # more of them would only repeat the same components
_ROUNDS, _POINTS = 5, 4000  # of step 2, and in each of them
# A component's old place and shape count as so many points. That keeps one that few points fall in.
_INERTIA = 10
# This share of the proposal is spread evenly over the components, each made so many times as wide.
# It keeps every mode within reach, and bounds the weights wherever the fit is too narrow.
_DEFENSIVE_SHARE, _DEFENSIVE_WIDTH = 0.25, 3.0
_LEAST_VARIANCE = 1e-6  # for a chain that never moved; the best mode has a variance of 1


@dataclass(frozen=True, eq=False)
class _Proposal:
    """A mixture of Student's t distributions, with the components along the first axes."""

    shares: np.ndarray
    centres: np.ndarray
    scales: np.ndarray

    @classmethod
    def around(cls, clouds: list[np.ndarray]) -> Self:
        """Cut each cloud of points across its longest axis, and give each piece a component."""
        pieces = []
        for cloud in clouds:
            longest = np.linalg.svd(cloud - cloud.mean(axis=0), full_matrices=False)[2][0]
            pieces += np.array_split(cloud[np.argsort(cloud @ longest)], _PIECES)
        floor = _LEAST_VARIANCE * np.eye(clouds[0].shape[1])
        return cls(
            np.full(len(pieces), 1 / len(pieces)),
            np.array([piece.mean(axis=0) for piece in pieces]),
            np.array([np.cov(piece.T) + floor for piece in pieces]),
        )

    def defensive(self) -> Self:
        """Add a wide copy of each component."""
        even = np.full(len(self.shares), _DEFENSIVE_SHARE / len(self.shares))
        return type(self)(
            np.r_[(1 - _DEFENSIVE_SHARE) * self.shares, even],
            np.concatenate([self.centres, self.centres]),
            np.concatenate([self.scales, _DEFENSIVE_WIDTH**2 * self.scales]),
        )

    @cached_property
    def _roots(self) -> np.ndarray:
        """The Cholesky factors, from which both the draws and the densities come.

        SciPy's density drops an eigenvalue that is far below the largest, and the draws keep it.
        """
        return np.linalg.cholesky(self.scales)

    def _distances(self, points: np.ndarray) -> np.ndarray:
        """Give the squared Mahalanobis distances; (components, points)."""
        steps = (
            solve_triangular(root, (points - centre).T, lower=True)
            for centre, root in zip(self.centres, self._roots, strict=True)
        )
        return np.array([np.sum(step**2, axis=0) for step in steps])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw independent points."""
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        steps = rng.normal(size=(count, self.centres.shape[1]))
        steps /= np.sqrt(rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)) / _DEGREES_OF_FREEDOM)
        for component, root in enumerate(self._roots):
            steps[chosen == component] = steps[chosen == component] @ root.T
        return self.centres[chosen] + steps

    def log_terms(self, points: np.ndarray) -> np.ndarray:
        """Give the log of each component's share times its density; (components, points)."""
        nu, size = _DEGREES_OF_FREEDOM, self.centres.shape[1]
        constant = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(nu * np.pi)
        log_volumes = np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(axis=1)
        peaks = np.log(self.shares) + constant - log_volumes
        return peaks[:, None] - (nu + size) / 2 * np.log1p(self._distances(points) / nu)

    def fitted(self, points: np.ndarray, log_weights: np.ndarray) -> Self:
        """Take one step of the EM algorithm toward weighted points."""
        # Truncating the weights keeps one lucky point from drawing a component onto itself.
        weights = np.minimum(softmax(log_weights), len(points) ** -0.5)
        weights *= weights.sum() / (weights @ weights)  # they add up to the effective points
        counts = softmax(self.log_terms(points), axis=0) * weights
        centres, scales = [], []
        components = zip(counts, self.centres, self.scales, self._distances(points), strict=True)
        for count, centre, scale, distances in components:
            gaps = points - centre
            pull = count * (_DEGREES_OF_FREEDOM + len(centre)) / (_DEGREES_OF_FREEDOM + distances)
            centres.append(centre + pull @ gaps / (pull.sum() + _INERTIA))
            gaps = points - centres[-1]
            scales.append((gaps.T * pull @ gaps + _INERTIA * scale) / (count.sum() + _INERTIA))
        shares = counts.sum(axis=1) + 1
        return type(self)(shares / shares.sum(), np.array(centres), np.array(scales))


@dataclass(frozen=True, eq=False)
class _Target:
    """The posterior, in the coordinates of its best mode.

    A mixture's is cut down to where its components are in order. Otherwise a mode's share would
    depend on how many of its mirror images the proposal happens to reach.
    """

    log_posterior: LogPosterior

    def values(self, points: np.ndarray) -> Arrays:
        """Convert points to the free variables."""
        return self.log_posterior.variables.values(self.log_posterior.free(points))

    @np.errstate(all="ignore")
    def points(self, values: Arrays) -> np.ndarray:
        """Convert a sample of the free variables to points, without any that overflow."""
        variables = self.log_posterior.variables
        free = variables.free(variables.spec.unknowns.ordered(values))
        return self.log_posterior.points(free[np.isfinite(free).all(axis=1)])

    @np.errstate(all="ignore")
    def heights(self, points: np.ndarray) -> np.ndarray:
        """Give the log density at each point."""
        unknowns = self.log_posterior.variables.spec.unknowns
        inside, heights = np.ones(len(points), dtype=bool), np.full(len(points), -np.inf)
        if unknowns.components > 1:
            values = self.values(points)
            inside = (unknowns.ordered(values)[WEIGHTS] == values[WEIGHTS]).all(axis=1)
        heights[inside] = [self.log_posterior(point)[0] for point in points[inside]]
        return heights

    def sample(
        self, proposal: _Proposal, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Propose points; give them with their heights and the logs of their weights."""
        proposal = proposal.defensive()
        points = proposal.draw(count, rng)
        blocks = np.array_split(points, -(-count // _POINTS))  # which bounds the memory
        heights = np.concatenate([self.heights(block) for block in blocks])
        proposed = np.concatenate(
            [logsumexp(proposal.log_terms(block), axis=0) for block in blocks]
        )
        return points, heights, heights - proposed


def _adapted(
    target: _Target, modes: list[Mode], pilot: Arrays, rng: np.random.Generator
) -> _Proposal:
    """Take steps 1 and 2."""
    chains = len(next(iter(pilot.values())))
    # The chains that began in the lesser modes are the last.
    samples = [{k: v[chain] for k, v in pilot.items()} for chain in range(chains)[-_MOST_CHAINS:]]
    for mode in modes:
        normal = mode.point + rng.normal(size=(_POINTS, len(mode.point)))
        samples.append(_Target(mode.log_posterior).values(normal))
    clouds = [target.points(sample) for sample in samples]
    enough = 2 * _PIECES * len(modes[0].point)  # for each piece to have a covariance
    proposal = _Proposal.around([cloud for cloud in clouds if len(cloud) > enough])
    for _ in range(_ROUNDS):
        points, _, log_weights = target.sample(proposal, _POINTS, rng)
        proposal = proposal.fitted(points, log_weights)
    return proposal


def _visited(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Take step 3: give the number of the proposal at which the chain stands after each."""
    slack = rng.exponential(size=len(log_weights)).tolist()  # minus the log of a uniform
    current, weights, visited = int(np.isfinite(log_weights).argmax()), log_weights.tolist(), []
    for place, weight in enumerate(weights):
        if weight + slack[place] > weights[current]:
            current = place
        visited.append(current)
    return np.array(visited)


def jump_chains(
    modes: list[Mode], pilot: Arrays, settings: Settings, rng: np.random.Generator
) -> tuple[Arrays, Arrays]:
    """Sample once, as `run_chains` does. `pilot` holds an earlier run's draws, by chain."""
    target = _Target(modes[0].log_posterior)
    proposal, chains = _adapted(target, modes, pilot, rng), []
    for _ in range(settings.chains):
        count = settings.tune + settings.draws * settings.thin
        points, heights, log_weights = target.sample(proposal, count, rng)
        visited = _visited(log_weights, rng)
        accepted = (visited == np.arange(count))[settings.tune :].reshape(-1, settings.thin)
        kept = visited[settings.tune + settings.thin - 1 :: settings.thin]
        chains.append((points[kept], heights[kept], accepted.mean(axis=1)))
    points, heights, accepted = map(np.stack, zip(*chains, strict=True))
    stats = {"lp": heights, "acceptance_rate": accepted, "diverging": np.zeros(heights.shape, bool)}
    return target.values(points), {name: value[..., None] for name, value in stats.items()}
