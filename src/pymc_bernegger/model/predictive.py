"""Arrays with an entry for every claim and draw, and draws from the priors."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr

from pymc_bernegger.claims import MAX_ROWS, Claims
from pymc_bernegger.core.domain import Values
from pymc_bernegger.core.law import Law
from pymc_bernegger.core.xp import Value
from pymc_bernegger.model.likelihood import CHUNK
from pymc_bernegger.model.structure import Structure
from pymc_bernegger.model.target import GRAPH_LOCK
from pymc_bernegger.priors import UNCOMPILED, Prior

MAX_VALUES = 10**9
"""The most entries (8 GB) in an array of claims by draws."""


def claim_rows(claims: Claims) -> np.ndarray:
    """Give each single claim's row: a row of weight 3 appears three times."""
    if claims.count > MAX_ROWS:
        raise ValueError(
            f"The weights add up to {claims.count:,} claims, and results with an entry for each "
            f"claim support at most {MAX_ROWS:,}. The posterior and prices do not need them."
        )
    return np.repeat(np.arange(len(claims)), claims.weight)


def observed(claims: Claims) -> xr.Dataset:
    """Make ArviZ's ``observed_data``."""
    z = claims.z[claim_rows(claims)]
    return xr.Dataset({"z": ("claim", z)}, coords={"claim": np.arange(len(z))})


def by_claim(
    structure: Structure,
    claims: Claims,
    draws: xr.Dataset,
    function: Callable[[Law, np.ndarray], np.ndarray],
) -> xr.DataArray:
    """Evaluate ``function(law, z)``, where each claim's law has its own window."""
    rows, shape = claim_rows(claims), (draws.sizes["chain"], draws.sizes["draw"])
    count = shape[0] * shape[1]
    if count * len(rows) > MAX_VALUES:
        raise ValueError(
            f"{len(rows):,} claims by {count:,} draws take {8e-9 * count * len(rows):.0f} GB, "
            f"beyond the limit of {8e-9 * MAX_VALUES:.0f} GB. Ask for fewer with draws=. LOO and "
            "WAIC do not need this array."
        )
    law_at, result = structure.law_at(flatten(draws)), np.empty((count, len(rows)))
    step = max(1, 8 * CHUNK // count)
    with np.errstate(all="ignore"):
        for first in range(0, len(rows), step):
            part = rows[first : first + step]
            law = law_at(structure.regression.cell[part])
            lower = claims.lower[part] if claims.lower[part].any() else None
            law = Law(law.body, law.q0, lower, claims.upper[part])
            result[:, first : first + step] = function(law, claims.z[part])
    coords = {"chain": draws["chain"], "draw": draws["draw"], "claim": np.arange(len(rows))}
    return xr.DataArray(result.reshape(*shape, -1), coords, list(coords), name="z")


def replicate(
    structure: Structure, claims: Claims, draws: xr.Dataset, rng: np.random.Generator
) -> xr.DataArray:
    """Draw a new claim for each claim and draw."""
    count = draws.sizes["chain"] * draws.sizes["draw"]
    return by_claim(
        structure, claims, draws, lambda law, z: law.ppf(rng.uniform(size=(count, len(z))))
    )


def flatten(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """Merge chain and draw into a first axis."""
    arrays = {str(k): v.transpose("chain", "draw", ...).to_numpy() for k, v in draws.items()}
    return {name: array.reshape(-1, *array.shape[2:]) for name, array in arrays.items()}


def _inside(structure: Structure, values: Values, count: int) -> np.ndarray:
    values = {**values, **structure.unknowns.constants}
    inside, known = np.ones(count, dtype=bool), {}  # type: ignore[var-annotated]
    for unknown in structure.unknowns:
        if unknown.parameter:
            known[unknown.parameter.name] = unknown.parameter_value(values[unknown.name], known)
            if unknown.stated:
                holds = np.asarray(unknown.parameter.condition(known).holds)
                inside &= holds.all(axis=tuple(range(1, holds.ndim)))
    for group in structure.regression.groups:
        inside &= group.spread(values)[..., 0] > 0
    return inside


def draw_prior(structure: Structure, draws: int, rng: np.random.Generator) -> xr.Dataset:
    """Draw from the priors, rejecting what falls outside the domain."""
    shapes = {u.name: u.shape for u in structure.unknowns}
    shapes |= {p.coef: (p.columns,) for p in structure.regression.predictors}
    priors, batch = structure.priors(), max(draws, 1000)
    with GRAPH_LOCK:
        variables = [p.dist(size=(batch, *shapes.get(name, ()))) for name, p in priors.items()]
        generate = pm.compile([], variables, random_seed=int(rng.integers(2**63)), mode=UNCOMPILED)
    kept: list[dict[str, Value]] = []
    found = 0
    while found < draws:
        if len(kept) == 1000:
            raise ValueError(
                "Fewer than 1 in 1,000 draws from the priors fall inside the family's domain. "
                "Move the priors into it."
            )
        values = dict(zip(priors, generate(), strict=True))
        with np.errstate(all="ignore"):
            inside = _inside(structure, values, batch)
        kept.append({name: value[inside] for name, value in values.items()})
        found += int(inside.sum())
    values = {name: np.concatenate([part[name] for part in kept])[None, :draws] for name in priors}
    for group in structure.regression.groups:
        scale = group.raw_scale(group.spread(values), structure.regression.scales)
        values[group.raw] = scale * rng.normal(size=(1, draws, group.levels))
    return structure.dataset(structure.complete(values))


@lru_cache(maxsize=256)
def _log_density(prior: Prior, ndim: int) -> Callable[[np.ndarray], np.ndarray]:
    value = pt.tensor(dtype="float64", shape=(None,) * ndim)
    return pytensor.function([value], pm.logp(prior.dist(), value), mode=UNCOMPILED)


def log_prior(structure: Structure, posterior: xr.Dataset) -> xr.Dataset:
    """Evaluate the top-level priors, up to a constant, for ArviZ's power-scaling."""
    found = {}
    with GRAPH_LOCK, np.errstate(all="ignore"):
        for name, prior in structure.priors().items():
            draws = posterior[name]
            density = _log_density(prior, draws.ndim)(draws.to_numpy())
            found[name] = (draws.dims[: density.ndim], density)
    dataset = xr.Dataset(found)
    return dataset.assign_coords({dim: posterior[dim] for dim in dataset.dims})
