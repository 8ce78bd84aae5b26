"""What a fit holds: its model, its draws and the sampler's statistics.

A thinned chain keeps one draw for several transitions. That makes successive energies look
independent, which hides a low BFMI, and it would drop divergences. So ``sample_stats`` sums up the
transitions behind each draw, and a further group keeps those that the diagnostics need in full.
"""

import zlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from pymc_bernegger.modelling.inference.convergence import Convergence
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.specification.draws import Draws, flatten
from pymc_bernegger.modelling.specification.specification import Specification

UNTHINNED = "sample_stats_unthinned"
"""The group that a thinned run adds. It has a third dimension, ``transition``."""

_DIAGNOSED = ("diverging", "energy", "reached_max_treedepth")
_JUDGED_GROUPS = ("posterior", "sample_stats", UNTHINNED)

# Each draw that is checked costs a pass over all the claims, which for millions takes a second.
_CHECKED_DRAWS, _CHECKED_COEFFICIENTS = 12, 2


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


def every_transition(groups: xr.DataTree) -> dict[str, np.ndarray]:
    """Give the statistics that are diagnosed, by chain and transition.

    A fit of an earlier release may lack the tree depth's limit, and has only its thinned energies.
    A run of jumps has neither, and draws that the user has put in may have no statistics at all.
    """
    stats: Any = next((groups[name] for name in (UNTHINNED, "sample_stats") if name in groups), {})
    found = {
        name: stats[name].transpose("chain", "draw", ...) for name in _DIAGNOSED if name in stats
    }
    return {name: values.to_numpy().reshape(len(values), -1) for name, values in found.items()}


def _checksums(idata: xr.DataTree) -> tuple[int, ...]:
    """Identify the draws and their statistics by their content."""
    judged = (name for name in idata.children if name in _JUDGED_GROUPS)
    arrays = (array for name in judged for array in idata[name].data_vars.values())
    return tuple(zlib.crc32(np.ascontiguousarray(array).data) for array in arrays)


@dataclass(eq=False)
class FitContents:
    """A specification with ArviZ's groups, and a record of the sampler's attempts.

    It keeps what is costly to find out about the draws: their `convergence`, a `likelihood` that
    is compressed for them, and the latest `scores` of cross-validation.
    """

    spec: Specification
    idata: xr.DataTree
    record: Mapping[str, Any]
    scores: dict[Hashable, Any] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        self._checksums = _checksums(self.idata)

    def current(self) -> Self:
        """Give these contents, or fresh ones if the user has since edited the draws in place."""
        return self if self._checksums == _checksums(self.idata) else replace(self)

    @property
    def draws(self) -> Draws:
        """The posterior."""
        return Draws(self.spec, self.idata["posterior"].to_dataset())

    @cached_property
    def convergence(self) -> Convergence:
        """How well the chains have mixed."""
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
