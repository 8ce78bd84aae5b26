"""The sampler's statistics of a thinned chain, which keeps one draw for several transitions.

Thinning makes successive energies look independent, which hides a low BFMI, and it would drop
divergences. So ``sample_stats`` sums up the transitions behind each draw, and a further group keeps
those that the diagnostics need in full.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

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
