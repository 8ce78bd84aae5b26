"""Arrays with an entry for every claim and draw, and draws from the priors."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr

from pymc_bernegger._base.arguments import check_count
from pymc_bernegger._base.messages import InputError
from pymc_bernegger._base.threads import for_each
from pymc_bernegger.curves.chart import Belief
from pymc_bernegger.curves.domain import Values
from pymc_bernegger.curves.priors import GRAPH_LOCK, UNCOMPILED, Prior
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.data.claims import MAX_ROWS, Claims
from pymc_bernegger.modelling.specification.draws import Draws
from pymc_bernegger.modelling.specification.effects import Effects
from pymc_bernegger.modelling.specification.row_laws import Laws, Outcomes, RowLaws
from pymc_bernegger.modelling.specification.specification import Specification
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


def _name(money: bool) -> str:
    return "amount" if money else "z"


def observed(claims: Claims, money: bool = False) -> xr.Dataset:
    """Make ArviZ's ``observed_data``: the losses on the curve's scale, or the payments."""
    values = (claims.amount if money else claims.z)[claim_rows(claims)]
    return xr.Dataset({_name(money): ("claim", values)}, coords={"claim": np.arange(len(values))})


def _check_size(claims: int, draws: int) -> None:
    if claims * draws > _MAX_VALUES:
        raise InputError(
            "draws",
            f"{claims:,} claims by {draws:,} draws take {8e-9 * claims * draws:.0f} GB, "
            f"beyond the limit of {8e-9 * _MAX_VALUES:.0f} GB.",
            "Ask for fewer with draws=. LOO and WAIC do not need this array.",
        )


def _by_claim(
    parts: Sequence[Draws],
    function: Callable[[Laws, np.ndarray, tuple[int, int]], np.ndarray],
    money: bool,
    exact: bool,
) -> xr.DataArray:
    """Evaluate ``function(laws, rows, key)`` for each claim, under the draws of models end to end.

    The calls run side by side, and each has a `key` of its own.
    """
    claims, chains = parts[0].spec.claims, parts[0].shape[0]
    rows, ends = claim_rows(claims), np.cumsum([part.shape[1] for part in parts])
    _check_size(len(rows), chains * ends[-1])
    # Rows with one kind of outcome share their formulas, and neighbours share part of the work.
    kind = Outcomes.of(claims).kind[rows]
    losses = ((z * claims.span)[rows].astype(np.float32) for z in (claims.z, claims.lower))
    order = np.lexsort([*losses, kind])
    kinds = np.split(order, np.flatnonzero(np.diff(kind[order])) + 1)
    result = np.empty((len(rows), chains, ends[-1]))
    outs = np.split(result, ends[:-1], axis=-1)

    def fill(model: int, laws: RowLaws, places: np.ndarray) -> None:
        some, pattern = rows[places], laws.draws.spec.regression.pattern
        found = function(laws.of(pattern[some], claims.lower[some]), some, (model, places[0]))
        outs[model][places] = found.reshape(len(some), *laws.draws.shape)

    for model, part in enumerate(parts):
        with np.errstate(all="ignore"):
            laws = RowLaws(part, tabulated=not exact)
            steps = [x[i : i + laws.step] for x in kinds for i in range(0, len(x), laws.step)]
            for_each(partial(fill, model, laws), steps, "Claims by draws")
    draws = parts[0].dataset["draw"] if len(parts) == 1 else range(ends[-1])
    coords = {"chain": parts[0].dataset["chain"], "draw": draws, "claim": range(len(rows))}
    return xr.DataArray(result.transpose(1, 2, 0), coords, list(coords), name=_name(money))


def log_likelihood(*parts: Draws, money: bool = False, exact: bool = False) -> xr.DataArray:
    """Score each claim at each draw, of one model or of several."""
    spec = parts[0].spec
    outcomes, log_spans = Outcomes.of(spec.claims), spec.log_spans

    def score(laws: Laws, rows: np.ndarray, _: tuple[int, int]) -> np.ndarray:
        found = laws.log_probability(outcomes.take(rows))
        return found - log_spans[rows, None] if money else found

    return _by_claim(parts, score, money, exact)


def replicate(*parts: Draws, rng: np.random.Generator, money: bool = False) -> xr.DataArray:
    """Draw a new, settled claim for each claim and draw, of one model or of several."""
    claims = parts[0].spec.claims
    upper, seed = np.where(claims.unlimited, np.inf, claims.upper), int(rng.integers(2**63))

    def draw(laws: Laws, rows: np.ndarray, key: tuple[int, int]) -> np.ndarray:
        z = laws.draw(upper[rows], np.random.default_rng([seed, *key]))
        return _paid(claims, rows[:, None], z) if money else z

    return _by_claim(parts, draw, money, exact=False)


def _paid(claims: Claims, rows: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Give what some rows pay for losses on the curve's scale. At its limit, that is exact."""
    paid, limit = (
        claims.threshold[rows] + (z - claims.lower[rows]) * claims.span[rows],
        claims.limit[rows],
    )
    at_limit = z == np.where(claims.unlimited[rows], np.inf, claims.upper[rows])
    return np.where(at_limit, limit, np.minimum(paid, limit))


def with_predictions(
    idata: xr.DataTree, kept: Draws, rng: np.random.Generator, money: bool
) -> xr.DataTree:
    """Copy ArviZ's groups at the `kept` draws, and add those by claim and draw."""
    groups = {name: node.to_dataset() for name, node in idata.children.items()}
    claims, labels = kept.spec.claims, kept.dataset["draw"]
    for name, group in groups.items():
        # The prior's draws, and the warm-up's, are not the posterior's.
        if "draw" in group.dims and not name.startswith(("prior", "warmup", "sample_stats_prior")):
            groups[name] = group.isel(draw=group["draw"].isin(labels).to_numpy())
    groups["log_likelihood"] = log_likelihood(kept, money=money).to_dataset()
    groups["posterior_predictive"] = replicate(kept, rng=rng, money=money).to_dataset()
    groups["observed_data"] = observed(claims, money)
    if money and "z" in groups.get("prior_predictive", ()):
        z = groups["prior_predictive"]["z"]
        paid = z.copy(data=_paid(claims, claim_rows(claims), z.to_numpy()))
        groups["prior_predictive"] = paid.to_dataset(name=_name(money))
    return xr.DataTree.from_dict(groups)


def prior_groups(
    spec: Specification, draws: int, rng: np.random.Generator, money: bool = False
) -> xr.DataTree:
    """Draw parameters from the priors, and claims from those."""
    draws = check_count("draws", draws)
    _check_size(spec.claims.count, draws)
    prior = _draw_prior(spec, draws, rng)
    claims = replicate(Draws(spec, prior), rng=rng, money=money).to_dataset()
    seen = observed(spec.claims, money)
    return xr.DataTree.from_dict(
        {"prior": prior, "prior_predictive": claims, "observed_data": seen}
    )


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
    shapes = spec.shapes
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
    return with_prior_effects(spec, values, (1, draws), rng)


def with_prior_effects(
    spec: Specification, values: Values, shape: tuple[int, int], rng: np.random.Generator
) -> xr.Dataset:
    """Draw every smooth and group from its prior, given the other variables by chain and draw."""
    values = dict(values)
    for effects in spec.effects:
        values[effects.raw] = effects.raw_scale(values) * rng.normal(size=(*shape, effects.size))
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
