"""From a model to draws: starts, a compressed likelihood that checks itself, and retries."""

import logging
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from threadpoolctl import threadpool_limits

from pymc_bernegger.arguments import Seed
from pymc_bernegger.claims import MAX_ROWS
from pymc_bernegger.inference.convergence import Convergence
from pymc_bernegger.inference.graph import sampling_data, sampling_model
from pymc_bernegger.inference.likelihood import Likelihood
from pymc_bernegger.inference.log_posterior import LogPosterior
from pymc_bernegger.inference.run import Run
from pymc_bernegger.inference.search import Mode, find_modes
from pymc_bernegger.inference.settings import Settings
from pymc_bernegger.specification import predictive
from pymc_bernegger.specification.core import Specification
from pymc_bernegger.specification.draws import flatten

_log = logging.getLogger("pymc_bernegger")

TOLERANCE = 2e-5
"""The largest error of the total log-likelihood that the self-check accepts."""

_PIECES = (1, 3, 10, 40)
_CHECKED_DRAWS = 12
_RETRIES = 4
_MAX_THIN = 16
_STATS = ("diverging", "energy", "lp", "n_steps", "step_size", "tree_depth", "acceptance_rate")
_FROM_NUTPIE = {"logp": "lp", "depth": "tree_depth", "mean_tree_accept": "acceptance_rate"}

type Arrays = dict[str, np.ndarray]


def _search_box(spec: Specification, log_posterior: LogPosterior) -> tuple[np.ndarray, np.ndarray]:
    """Guess the location and spread of each unconstrained value, for the optimiser's starts."""
    priors, center, scale = spec.priors(), [], []
    coordinates = {u.name: u.coordinate.prior for u in spec.unknowns if not u.stated}
    for name, value in log_posterior.program.variables.items():
        prior, shape = priors.get(name), log_posterior.program.shapes[value]
        params = prior.params if prior and name == value else {}
        default = coordinates[name].params.get("sigma", 2.0) if name in coordinates else 2.0
        center.append(np.broadcast_to(params.get("mu", 0.0), shape).ravel())
        scale.append(np.broadcast_to(params.get("sigma", default), shape).ravel())
    return np.concatenate(center), np.concatenate(scale)


def _run_nutpie(
    log_posterior: LogPosterior, mode: Mode, chains: int, settings: Settings, seed: int
) -> xr.DataTree:
    def start(chain_seed: int | None) -> np.ndarray:
        return mode.nearby(log_posterior, np.random.default_rng(chain_seed))

    dims = len(mode.point)
    model = from_pyfunc(
        dims,
        lambda: log_posterior.raw,
        lambda *seeds: lambda point: {"point": point},
        [np.dtype(float)],
        [(dims,)],
        ["point"],
        make_initial_point_fn=start,
    )
    sampler = nutpie.sample(
        model,
        draws=settings.draws * settings.thin,
        tune=settings.tune,
        chains=chains,
        cores=settings.cores if log_posterior.parallel else 1,
        seed=seed,
        target_accept=settings.target_accept,
        adaptation="low_rank",
        mass_matrix_eigval_cutoff=2.0,
        progress_bar=settings.progressbar,
        save_warmup=False,
        blocking=False,  # the blocking call would swallow an interrupt and return half a fit
    )
    try:
        return sampler.wait()
    except BaseException:
        sampler.cancel()
        raise


def _run_pymc(
    model: pm.Model, initvals: list[Arrays], settings: Settings, seed: int
) -> xr.DataTree:
    options = {
        "nuts_sampler": "pymc",
        "initvals": initvals,
        "compute_convergence_checks": False,
        **settings.other,
    }
    if options["nuts_sampler"] == "pymc":
        options.setdefault("init", "adapt_diag")  # its default would jitter away the starts
    return pm.sample(
        settings.draws * settings.thin,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        random_seed=seed,
        target_accept=settings.target_accept,
        progressbar=settings.progressbar,
        model=model,
        **options,
    )


def _run(
    spec: Specification,
    likelihood: Likelihood,
    modes: list[Mode],
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Arrays, Arrays]:
    """Sample once, giving each rival mode a chain; return the free variables and statistics."""
    log_posterior, seed = LogPosterior.of(spec, likelihood), int(rng.integers(2**31))
    modes = modes[: (settings.chains + 1) // 2 + (settings.chains > 3)]
    chains = [settings.chains - len(modes) + 1] + [1] * (len(modes) - 1)
    if settings.other:
        starts = [m for m, count in zip(modes, chains, strict=True) for _ in range(count)]
        initvals = [log_posterior.split(mode.nearby(log_posterior, rng)) for mode in starts]
        model = sampling_model(spec, sampling_data(spec, likelihood))
        traces = [_run_pymc(model, initvals, settings, seed)]
    else:
        traces = [
            _run_nutpie(log_posterior, mode, count, settings, seed + index)
            for index, (mode, count) in enumerate(zip(modes, chains, strict=True))
        ]

    def gather(group: str, name: str) -> np.ndarray:
        array = np.concatenate([trace[group][name].to_numpy() for trace in traces])
        blocks = array.reshape(len(array), -1, settings.thin, *array.shape[2:])
        # A divergence counts even if thinning drops its draw.
        return blocks.any(axis=2) if name == "diverging" else blocks[:, :, -1].copy()

    names = {
        _FROM_NUTPIE.get(str(name), name): name for name in traces[0]["sample_stats"].data_vars
    }
    stats = {name: gather("sample_stats", str(names[name])) for name in _STATS if name in names}
    if stats["lp"].shape != (settings.chains, settings.draws):
        raise KeyboardInterrupt  # pm.sample caught one, and returned the draws so far
    if settings.other:
        return {name: gather("posterior", name) for name in log_posterior.program.variables}, stats
    return log_posterior.constrain(gather("posterior", "point")), stats


def _compression_error(
    spec: Specification, exact: Likelihood, likelihood: Likelihood, values: Arrays
) -> float:
    """Compare with the full sum at the most outlying draws and at some ordinary ones."""
    if likelihood.nodes == exact.nodes:
        return 0.0
    flat = {name: value.reshape(-1, *value.shape[2:]) for name, value in values.items()}
    own = [flat[u.name].reshape(len(flat[u.name]), -1) for u in spec.unknowns.own if not u.fixed]
    outliers = [i for table in own for pick in (np.argmin, np.argmax) for i in pick(table, axis=0)]
    count = len(next(iter(flat.values())))
    ordinary = np.linspace(0, count - 1, max(4, _CHECKED_DRAWS - len(outliers))).astype(int)
    rows = np.unique([*outliers, *ordinary])
    law_at = spec.law_at({name: value[rows] for name, value in flat.items()})
    return float(
        np.max(np.abs(likelihood.total(law_at, len(rows)) - exact.total(law_at, len(rows))))
    )


def _stricter(last: Settings, first: Settings, convergence: Convergence) -> Settings:
    """Answer divergences with smaller steps, and slow mixing with a longer, thinned chain."""
    rejection = (1 - last.target_accept) / (5 if convergence.divergences else 2)
    thin = min(_MAX_THIN, last.thin * (3 if convergence.unmixed else 1))
    accept = max(last.target_accept, round(1 - max(rejection, 5e-4), 4))
    return replace(last, target_accept=accept, tune=2 * first.tune, thin=thin)


def _stuck(attempts: list[dict[str, Any]]) -> bool:
    """Whether the chains stayed far apart even when longer, as they do in separate modes."""
    return attempts[-1]["thin"] > 1 and all(attempt["r_hat"] > 1.3 for attempt in attempts[-2:])


def sample(spec: Specification, settings: Settings, seed: Seed) -> Run:
    """Sample the posterior, and arrange it in ArviZ's groups."""
    # One BLAS thread is faster on these small matrices, and rounds the same on any machine.
    with threadpool_limits(1):
        posterior, stats, record = _attempt(spec, settings, np.random.default_rng(seed))
    spec.verify(flatten(posterior))
    groups = {
        "posterior": posterior,
        "sample_stats": spec.dataset(stats),
        "log_prior": predictive.log_prior(spec, posterior),
    }
    if spec.claims.count <= MAX_ROWS:
        groups["observed_data"] = predictive.observed(spec.claims)
    if spec.unknowns.constants:
        groups["constant_data"] = xr.Dataset(spec.unknowns.constants)
    return Run(spec, xr.DataTree.from_dict(groups), record)


def _attempt(
    spec: Specification, settings: Settings, rng: np.random.Generator
) -> tuple[xr.Dataset, Arrays, dict[str, Any]]:
    """Return the posterior, the sampler's statistics, and a record of what it took."""
    likelihoods = cache(Likelihood.of(spec).compressed)
    attempts: list[dict[str, Any]] = []
    refinements = [None] if settings.exact else [*_PIECES, None]
    retries = _RETRIES if settings.retry else 0
    first, modes = settings, None
    while True:
        pieces = refinements[0]
        likelihood = likelihoods(pieces)
        if modes is None:
            log_posterior = LogPosterior.of(spec, likelihood)
            starts = 8 * spec.unknowns.components**2
            modes = find_modes(log_posterior, *_search_box(spec, log_posterior), starts, rng)
        values, stats = _run(spec, likelihood, modes, settings, rng)
        values = spec.complete(values)
        error = _compression_error(spec, likelihoods(None), likelihood, values)
        posterior = spec.dataset(values)
        convergence = Convergence.of(posterior, stats)
        attempts.append(
            {
                "target_accept": settings.target_accept,
                "tune": settings.tune,
                "thin": settings.thin,
                "nodes": likelihood.nodes,
                "compression_error": error,
                "r_hat": convergence.r_hat,
                "ess_bulk": convergence.ess_bulk,
                "divergences": convergence.divergences,
            }
        )
        if not error <= TOLERANCE:
            _log.info("The compressed likelihood is off by %.2g; refining it.", error)
            refinements, modes = refinements[1:], None
        elif retries and convergence.worth_retrying and not _stuck(attempts):
            retries, settings = retries - 1, _stricter(settings, first, convergence)
            _log.info("The chains have not converged; retrying with %s.", settings)
        else:
            heights = [mode.height for mode in modes]
            record = {"attempts": attempts, "pieces": pieces, "mode_heights": heights}
            return (
                posterior,
                stats,
                record | {"dimensions": len(modes[0].point), "exact": first.exact},
            )
