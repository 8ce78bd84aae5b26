"""What sampling leaves behind."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_bernegger.modelling.inference.convergence import Convergence
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.inference.thinning import every_transition
from pymc_bernegger.modelling.specification.core import Specification
from pymc_bernegger.modelling.specification.draws import Draws, flatten

# Each draw that is checked costs a pass over all the claims, which for millions takes a second.
_CHECKED_DRAWS, _CHECKED_COEFFICIENTS = 12, 2


class Sampled(NamedTuple):
    """What the sampler gives. It holds no model, so that a worker process can send it back."""

    idata: xr.DataTree
    record: dict[str, Any]
    convergence: Convergence


@dataclass(frozen=True, eq=False)
class Run:
    """A specification with ArviZ's groups, and a record of what the sampler took."""

    spec: Specification
    idata: xr.DataTree
    record: Mapping[str, Any]

    @property
    def draws(self) -> Draws:
        """The posterior."""
        return Draws(self.spec, self.idata["posterior"].to_dataset())

    def convergence(self) -> Convergence:
        """Measure how well the chains have mixed."""
        return Convergence.of(self.idata["posterior"].to_dataset(), every_transition(self.idata))

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood, compressed for these draws."""
        exact = Likelihood.of(self.spec)
        return exact if self.record["exact"] else exact.compressed(outlying(self.draws))


def outlying(draws: Draws, count: int = _CHECKED_DRAWS) -> dict[str, np.ndarray]:
    """Choose about `count` draws: the extremes of some variables, and ordinary ones."""
    flat, spec = flatten(draws.dataset), draws.spec
    names = [u.name for u in spec.unknowns.own if not u.fixed]
    tables = [flat[name].reshape(draws.size, -1) for name in names]
    tables += [
        flat[predictor.coef][:, -_CHECKED_COEFFICIENTS:] for predictor in spec.regression.fixed
    ]
    extremes = [i for t in tables for pick in (np.argmin, np.argmax) for i in pick(t, axis=0)]
    ordinary = np.linspace(0, draws.size - 1, max(count // 3, count - len(extremes))).astype(int)
    return {name: value[np.unique([*extremes, *ordinary])] for name, value in flat.items()}
