"""What sampling leaves behind."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_bernegger.modelling.inference.convergence import Convergence
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.specification.draws import Draws, flatten
from pymc_bernegger.modelling.specification.specification import Specification

# The sampler's statistics of a thinned chain, which keeps one draw for several transitions.
#
# Thinning makes successive energies look independent, which hides a low BFMI, and it would drop
# divergences. So ``sample_stats`` sums up the transitions behind each draw, and a further group
# keeps those that the diagnostics need in full.

type Groups = Mapping[str, xr.Dataset] | xr.DataTree

UNTHINNED = "sample_stats_unthinned"
"""The group that a thinned run adds. It has a third dimension, ``transition``."""

_DIAGNOSED = ("diverging", "energy", "reached_max_treedepth")


def _last(values: np.ndarray, axis: int) -> np.ndarray:
    return values.take(-1, axis)


STATISTICS: Mapping[str, Callable[..., np.ndarray]] = {
    "diverging": np.any,
    "energy": _last,
    "lp": _last,
    "n_steps": np.sum,
    "step_size": _last,
    "tree_depth": np.max,
    "reached_max_treedepth": np.any,
    "acceptance_rate": np.mean,
}
"""The statistics that are kept, each with the way to sum up the transitions behind one draw."""


def statistics_groups(by_transition: Mapping[str, np.ndarray]) -> dict[str, xr.Dataset]:
    """Arrange statistics of the shape (chain, draw, transition) in ArviZ's groups."""
    chains, draws, thin = by_transition["diverging"].shape
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    by_draw = {k: (list(coords), STATISTICS[k](v, axis=2)) for k, v in by_transition.items()}
    groups = {"sample_stats": xr.Dataset(by_draw, coords)}
    if thin > 1:
        whole = {name: ([*coords, "transition"], by_transition[name]) for name in _DIAGNOSED}
        groups[UNTHINNED] = xr.Dataset(whole, coords)
    return groups


def every_transition(groups: Groups) -> dict[str, np.ndarray]:
    """Give the statistics that are diagnosed, by chain and transition.

    A fit of an earlier release may lack the tree depth's limit, and has only its thinned energies.
    A run of jumps has neither, and draws that the user has put in may have no statistics at all.
    """
    stats: Any = next((groups[name] for name in (UNTHINNED, "sample_stats") if name in groups), {})
    found = {
        name: stats[name].transpose("chain", "draw", ...) for name in _DIAGNOSED if name in stats
    }
    return {name: values.to_numpy().reshape(len(values), -1) for name, values in found.items()}


# Each draw that is checked costs a pass over all the claims, which for millions takes a second.
_CHECKED_DRAWS, _CHECKED_COEFFICIENTS = 12, 2


class SamplerOutput(NamedTuple):
    """What the sampler gives. It holds no model, so that a worker process can send it back."""

    idata: xr.DataTree
    record: dict[str, Any]
    convergence: Convergence


@dataclass(frozen=True, eq=False)
class FitContents:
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
