"""Arrays with an entry for every claim and draw, and draws from the priors."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr

from pymc_bernegger._base.arguments import check_count
from pymc_bernegger._base.display import track
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.curves.chart import Belief
from pymc_bernegger.curves.domain import Values
from pymc_bernegger.curves.priors import GRAPH_LOCK, UNCOMPILED, Prior
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.data.claims import MAX_ROWS, Claims
from pymc_bernegger.modelling.specification.draws import Draws
from pymc_bernegger.modelling.specification.effects import Effects
from pymc_bernegger.modelling.specification.specification import CHUNK, Specification
from pymc_bernegger.modelling.specification.unknowns import walk

_MAX_VALUES = 10**9  # the most entries in an array of claims by draws, which take 8 GB


def claim_rows(claims: Claims) -> np.ndarray:
    """Give each single claim's row: a row of weight 3 appears three times."""
    if claims.count > MAX_ROWS:
        raise InputError(
            "weight",
            f"The weights add up to {claims.count:,} claims, and results with an entry for each "
            f"claim support at most {MAX_ROWS:,}. The posterior and prices do not need them.",
        )
    return np.repeat(np.arange(len(claims)), claims.weight)


def observed(claims: Claims) -> xr.Dataset:
    """Make ArviZ's ``observed_data``."""
    z = claims.z[claim_rows(claims)]
    return xr.Dataset({"z": ("claim", z)}, coords={"claim": np.arange(len(z))})


def _check_size(claims: int, draws: int) -> None:
    if claims * draws > _MAX_VALUES:
        raise InputError(
            "draws",
            f"{claims:,} claims by {draws:,} draws take {8e-9 * claims * draws:.0f} GB, "
            f"beyond the limit of {8e-9 * _MAX_VALUES:.0f} GB.",
            "Ask for fewer with draws=. LOO and WAIC do not need this array.",
        )


def _by_claim(
    draws: Draws,
    function: Callable[[Law, np.ndarray], np.ndarray],
) -> xr.DataArray:
    """Evaluate ``function(law, z)``, where each claim's law has its own window."""
    spec, claims = draws.spec, draws.spec.claims
    rows, count = claim_rows(claims), draws.size
    _check_size(len(rows), count)
    law_at, result = draws.fitted_law_at(), np.empty((count, len(rows)))
    step = max(1, 8 * CHUNK // count)
    with np.errstate(all="ignore"):
        for first in track(range(0, len(rows), step), "Claims by draws"):
            part = rows[first : first + step]
            law = spec.observed(law_at(spec.regression.pattern[part]), part)
            result[:, first : first + step] = function(law, claims.z[part])
    coords = {dim: draws.dataset[dim] for dim in ("chain", "draw")} | {"claim": range(len(rows))}
    return xr.DataArray(result.reshape(*draws.shape, -1), coords, list(coords), name="z")


def log_likelihood(draws: Draws, money: bool = False) -> xr.DataArray:
    """Score each claim at each draw."""
    found = _by_claim(draws, Law.logp)
    if money:
        found -= draws.spec.log_spans[claim_rows(draws.spec.claims)]
    return found


def replicate(draws: Draws, rng: np.random.Generator) -> xr.DataArray:
    """Draw a new, settled claim for each claim and draw."""
    return _by_claim(draws, lambda law, z: law.ppf(rng.uniform(size=(draws.size, len(z)))))


def prior_groups(spec: Specification, draws: int, rng: np.random.Generator) -> xr.DataTree:
    """Draw parameters from the priors, and claims from those."""
    draws = check_count("draws", draws)
    _check_size(spec.claims.count, draws)
    prior = _draw_prior(spec, draws, rng)
    claims = replicate(Draws(spec, prior), rng).to_dataset()
    groups = {"prior": prior, "prior_predictive": claims, "observed_data": observed(spec.claims)}
    return xr.DataTree.from_dict(groups)


def _inside(spec: Specification, values: Values, count: int) -> np.ndarray:
    values = {**values, **spec.unknowns.constants}
    parameters = walk(spec.unknowns, lambda unknown, _: values[unknown.name])
    inside = spec.unknowns.in_domain(parameters, count)
    for effects in spec.effects:
        spread = effects.spread(values)[..., 0]
        inside &= spread > 0
        if effects.most and isinstance(effects.prior, Prior):
            inside &= spread < effects.most
    return inside


def _covariances(spec: Specification, belief: Belief, values: Values) -> dict[Effects, Value]:
    """Give the covariance of each weight with a belief's value, for draws of the spreads."""
    return {
        smooth: smooth.spread(values) ** 2 * smooth.last_row
        for smooth in spec.unknowns.smooths
        if smooth.name in belief.smooths
    }


def _total_variance(belief: Belief, covariances: dict[Effects, Value]) -> Value:
    """Add the variance that the smooths give to a belief's value, and the belief's own."""
    return belief.sd**2 + sum(each @ smooth.last_row for smooth, each in covariances.items())


def _accepted(
    spec: Specification, values: Values, inside: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Keep draws of the spreads in proportion to the mass that the beliefs leave them."""
    for belief in spec.unknowns.beliefs:
        variance = _total_variance(belief, _covariances(spec, belief, values))
        log_mass = -((belief.mean - belief.offset) ** 2 / variance + np.log(variance)) / 2
        log_mass = np.where(inside, log_mass, -np.inf)
        inside = rng.uniform(size=len(inside)) < np.exp(log_mass - log_mass.max())
    return inside


def _conditioned(
    spec: Specification, belief: Belief, values: Values, rng: np.random.Generator
) -> dict[str, Value]:
    """Move draws of the weights so that they heed a belief, by Matheron's rule for normals."""
    covariances = _covariances(spec, belief, values)
    value = belief.value({smooth.name: smooth.effect(values) for smooth in covariances})
    gap = rng.normal(belief.mean, belief.sd, value.shape) - value
    step = (gap / _total_variance(belief, covariances))[..., None]
    return {
        smooth.raw: values[smooth.raw] + step * each / smooth.per_raw(values)
        for smooth, each in covariances.items()
    }


def _draw_prior(spec: Specification, draws: int, rng: np.random.Generator) -> xr.Dataset:
    """Draw from the priors, rejecting what falls outside the domain."""
    shapes = {u.name: u.shape for u in spec.unknowns}
    shapes |= {p.coef: (p.columns,) for p in spec.regression.predictors}
    believed, batch = {belief.name for belief in spec.unknowns.beliefs}, max(draws, 1000)
    priors = {name: prior for name, prior in spec.priors().items() if name not in believed}
    with GRAPH_LOCK:
        variables = [p.dist(size=(batch, *shapes.get(name, ()))) for name, p in priors.items()]
        generate = pm.compile([], variables, random_seed=int(rng.integers(2**63)), mode=UNCOMPILED)
    kept: list[dict[str, Value]] = []
    found = 0
    while found < draws:
        if len(kept) == 1000:
            raise InputError(
                "priors",
                "Fewer than 1 in 1,000 draws from the priors fall inside the family's domain.",
                "Move the priors into it.",
            )
        values = dict(zip(priors, generate(), strict=True))
        with np.errstate(all="ignore"):
            inside = _accepted(spec, values, _inside(spec, values, batch), rng)
        kept.append({name: value[inside] for name, value in values.items()})
        found += int(inside.sum())
    values = {name: np.concatenate([part[name] for part in kept])[None, :draws] for name in priors}
    for effects in spec.effects:
        values[effects.raw] = effects.raw_scale(values) * rng.normal(size=(1, draws, effects.size))
    for belief in spec.unknowns.beliefs:
        values |= _conditioned(spec, belief, values, rng)
    return spec.dataset(spec.complete(values))


@lru_cache(maxsize=256)
def _log_density(prior: Prior, ndim: int) -> Callable[[np.ndarray], np.ndarray]:
    value = pt.tensor(dtype="float64", shape=(None,) * ndim)
    return pytensor.function([value], pm.logp(prior.dist(), value), mode=UNCOMPILED)


def log_prior(spec: Specification, posterior: xr.Dataset) -> xr.Dataset:
    """Evaluate the top-level priors, up to a constant, for ArviZ's power-scaling."""
    found = {}
    with GRAPH_LOCK, np.errstate(all="ignore"):
        for name, prior in spec.priors().items():
            draws = posterior[name]
            density = _log_density(prior, draws.ndim)(draws.to_numpy())
            found[name] = (draws.dims[: density.ndim], density)
    dataset = xr.Dataset(found)
    return dataset.assign_coords({dim: posterior[dim] for dim in dataset.dims})
