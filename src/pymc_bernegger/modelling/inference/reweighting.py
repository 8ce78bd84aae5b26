"""The posterior of a slightly different model, from the draws of one that has been fitted.

The two posteriors then share their Monte Carlo error, which largely cancels in a difference between
them. This is the method of common random numbers, made exact by importance sampling:

1. Each draw is written in the sampler's coordinates, in which its posterior is nearly a standard
   normal.
2. It is moved to the same place in the other model's coordinates.
3. Its weight is the ratio of the two posterior densities. The move is linear, so its Jacobian is
   the same for every draw.
4. The draws are resampled by their weights.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import polar
from scipy.special import softmax

from pymc_bernegger._base.weighted_samples import systematic_sample
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.inference.sampling import prepare
from pymc_bernegger.modelling.inference.search import Mode
from pymc_bernegger.modelling.inference.variables import Variables
from pymc_bernegger.modelling.specification.draws import Draws, flatten
from pymc_bernegger.modelling.specification.specification import Specification

# Kish's effective share of the draws. Below it the weights add as much error as new draws would.
_LEAST_SHARE = 0.5


def _mode_of(spec: Specification) -> Mode:
    # The seed only starts the search, and any coordinates give the same posterior.
    return prepare(Likelihood.of(spec), True, np.random.default_rng(0))[1][0]


def _axes(mode: Mode) -> np.ndarray:
    """Give the rotation in the sampler's coordinates, which two like models need not share."""
    stages = sorted(mode.log_posterior.stages, key=lambda stage: stage.entries.start)
    rotations = [polar(np.eye(len(s.pull)) @ s.axes)[0] for s in stages if len(s.pull)]
    spreads = sparse.eye_array(len(mode.log_posterior.variables.spreads))
    return sparse.block_diag([*rotations, spreads]).toarray()


def _log_density(mode: Mode, points: np.ndarray) -> np.ndarray:
    return np.array([mode.log_posterior(point)[0] for point in points])


@dataclass(frozen=True, eq=False)
class Proposal:
    """A fit's draws, ready to be moved to other models.

    Attributes
    ----------
    offsets, log_density
        Each draw's distance from the mode, and its log posterior, with the chains end to end.
    order
        The draws from the lowest value of some figure to the highest. Resampling in that order
        adds next to no error to the figure's mean.
    """

    draws: Draws
    offsets: np.ndarray
    log_density: np.ndarray
    order: np.ndarray

    @classmethod
    def of(cls, draws: Draws, figure: np.ndarray) -> Self:
        """Prepare some draws. `figure` has a value for each, of the kind that is to be compared."""
        mode, vectors = _mode_of(draws.spec), Variables(draws.spec).free(flatten(draws.dataset))
        points = mode.log_posterior.points(vectors)
        offsets = (points - mode.point) @ _axes(mode).T
        return cls(draws, offsets, _log_density(mode, points), np.argsort(figure, axis=None))

    def resampled_for(self, spec: Specification) -> Draws | None:
        """Give as many draws from another model's posterior, or None if that is too unlike."""
        variables, own = Variables(spec), Variables(self.draws.spec)
        if (variables.scalars, variables.entries) != (own.scalars, own.entries):
            return None
        mode = _mode_of(spec)
        points = mode.point + self.offsets @ _axes(mode)
        weight = softmax(_log_density(mode, points) - self.log_density)
        if not _LEAST_SHARE * len(weight) * weight @ weight <= 1:  # a NaN fails too
            return None
        chosen = self.order[systematic_sample(weight[self.order], len(weight))]
        # A draw that stays keeps its place, and so what a price pairs with it, such as a frequency.
        copies, places = np.bincount(chosen, minlength=len(weight)), np.arange(len(weight))
        places[copies == 0] = np.repeat(places, np.maximum(copies - 1, 0))
        vectors = mode.log_posterior.free(points[places]).reshape(*self.draws.shape, -1)
        return Draws(spec, spec.dataset(spec.complete(variables.values(vectors))))
