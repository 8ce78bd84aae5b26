"""One run of NUTS: nutpie on our log posterior, or any sampler of `pm.sample`.

Each chain starts near a mode, or at the values that the user asks for. The user may name any
variable of the posterior, but the sampler has coordinates of its own. So a start near the mode is
moved by non-linear least squares until those variables have those values.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import loky
import numpy as np
import nutpie
import pyarrow
import pymc as pm
from pymc.initial_point import make_initial_point_fn
from pymc.util import is_transformed_name
from scipy.optimize import least_squares

from pymc_bernegger._base.arguments import as_reals
from pymc_bernegger._base.labels import labels_of
from pymc_bernegger._base.messages import InputError
from pymc_bernegger._base.threads import stop_if_asked
from pymc_bernegger.curves.compiling.program import Program
from pymc_bernegger.curves.priors import GRAPH_LOCK, UNCOMPILED
from pymc_bernegger.modelling.inference import settings as nuts_options
from pymc_bernegger.modelling.inference.contents import STATISTICS
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.inference.nutpie_model import DUAL_AVERAGING, POINT, as_nutpie_model
from pymc_bernegger.modelling.inference.search import Mode
from pymc_bernegger.modelling.inference.settings import Settings
from pymc_bernegger.modelling.inference.variables import Variables

# Values are compared as their inverse hyperbolic sines, so the error is relative for large ones.
_CLOSE_ENOUGH, _SOLVER_TOLERANCE = 1e-4, 1e-14
_FAR_OFF = 1e3  # stands for a value that overflows, and exceeds the arcsinh of any double

type Arrays = dict[str, np.ndarray]

_PATIENCE = 0.1  # seconds between looks for an exception in the log density
_RENAMED = {
    "logp": "lp",
    "depth": "tree_depth",
    "mean_tree_accept": "acceptance_rate",
}
_DEFAULT_TREE_DEPTH = 10  # in every sampler of `pm.sample`


def _by_pymc(likelihood: Likelihood, given: dict[str, Any], seed: int) -> dict[str, Any]:
    """Let PyMC read transformed values, and strategies such as ``"prior"``."""
    with GRAPH_LOCK:
        model = likelihood.as_pymc()
        rvs = {rv.name: rv for rv in model.free_RVs}
        rvs |= {value.name: rv for rv, value in model.rvs_to_values.items()}
        if unknown := [name for name in given if name not in rvs]:
            raise InputError(
                "initvals",
                f"initvals can give {unknown} only as numbers.",
                f"PyMC has {list(rvs)}.",
            )
        point = make_initial_point_fn(model=model, overrides=given)(seed)
        wanted = [rvs[name] for name in given]
        function = model.compile_fn(
            model.replace_rvs_by_values(wanted),
            inputs=model.value_vars,
            mode=UNCOMPILED,
            on_unused_input="ignore",
        )
        return {rv.name: value for rv, value in zip(wanted, function(point), strict=True)}


def _start_point(
    mode: Mode, likelihood: Likelihood, initvals: Mapping[Any, Any], rng: np.random.Generator
) -> np.ndarray:
    """Draw a point near the mode, and move it until it has the values that the user asks for.

    They may be of any variable in the posterior, such as the paper's parameters.
    """
    start, log_posterior = mode.nearby(rng), mode.log_posterior
    if not initvals:
        return start
    variables, spec = log_posterior.variables, likelihood.spec
    given = {getattr(key, "name", key): value for key, value in initvals.items()}
    special = {k: v for k, v in given.items() if isinstance(v, str) or is_transformed_name(k)}
    given = {name: value for name, value in given.items() if name not in special}
    given |= _by_pymc(likelihood, special, int(rng.integers(2**31))) if special else {}

    def shown(point: np.ndarray) -> dict[str, np.ndarray]:
        values = variables.values(log_posterior.free(point[None]))
        return {k: v[0] for k, v in spec.complete(values, order=False).items() if np.ndim(v)}

    known = shown(start)
    if unknown := [name for name in given if name not in known]:
        raise InputError(
            "initvals",
            f"initvals cannot set {unknown}.",
            f"Choose from: {', '.join(known)}.",
            code="unknown_variable",
        )
    for name, value in given.items():
        if np.shape(value) not in ((), known[name].shape):
            raise InputError(
                "initvals", f"initvals needs the shape {known[name].shape} for {name!r}."
            )
        index = getattr(labels_of(value).get(-1), "index", None)
        if index is not None and list(index) != list(spec.coords[spec.dim(name)]):
            labels = list(spec.coords[spec.dim(name)])
            raise InputError(
                "initvals", f"The labels of initvals[{name!r}] must be {labels}, in that order."
            )
    wanted = {name: np.arcsinh(as_reals(name, value)) for name, value in given.items()}

    def misses(point: np.ndarray) -> np.ndarray:
        found = shown(point)
        gaps = [np.ravel(np.arcsinh(found[name]) - value) for name, value in wanted.items()]
        return np.nan_to_num(np.concatenate(gaps), nan=_FAR_OFF, posinf=_FAR_OFF, neginf=-_FAR_OFF)

    with np.errstate(all="ignore"):
        found = least_squares(
            misses, start, **dict.fromkeys(("xtol", "ftol", "gtol"), _SOLVER_TOLERANCE)
        )
    if np.abs(found.fun).max() > _CLOSE_ENOUGH or not np.isfinite(log_posterior(found.x)[0]):
        raise InputError(
            "initvals",
            f"No start inside the model's domain and priors has the initvals {given}.",
            "Change them, or leave them out: by default the chains start around the best optimum.",
            code="start_outside_domain",
        )
    return found.x


class _Chains(NamedTuple):
    """Some chains in the coordinates of one mode. `start` gives a first point, from a seed."""

    mode: Mode
    start: Callable[[int], np.ndarray]
    number: int


def _drawn_near(mode: Mode, seed: int) -> np.ndarray:
    return mode.nearby(np.random.default_rng(seed))


def _given(point: np.ndarray, _: int) -> np.ndarray:
    return point


def _launch(chains: _Chains, settings: Settings, seed: int) -> Any:
    """Start nutpie in the background."""
    log_posterior = chains.mode.log_posterior
    given = nuts_options.for_sampler(settings.nuts, "nutpie", log_posterior.variables.size)
    options = settings.geometry.options(given)
    dual_averaging = {name: options.pop(name) for name in DUAL_AVERAGING if name in options}
    return nutpie.sample(
        as_nutpie_model(log_posterior.program, chains.start, dual_averaging),
        draws=settings.draws * settings.thin,
        tune=max(settings.tune, 1),
        chains=chains.number,
        cores=settings.cores,
        seed=seed,
        target_accept=settings.target_accept,
        progress_bar=settings.progressbar,
        return_raw_trace=True,  # nutpie's conversion for ArviZ would take a quarter of a small fit
        blocking=False,  # the blocking call would swallow an interrupt and return half a fit
        **options,
    )


def _columns(raw: Any) -> Arrays:
    """Read the points and the statistics after tuning from nutpie's tables, by chain and draw."""
    chains = []
    for draws, stats in zip(*raw.get_arrow_trace(), strict=True):
        tuning = int(stats.column("tuning").to_numpy().sum())
        names = [name for name in stats.column_names if _RENAMED.get(name, name) in STATISTICS]
        columns = {name: stats.column(name).to_numpy() for name in names}
        points = pyarrow.array(draws.column(POINT)).flatten().to_numpy()
        columns[POINT] = points.reshape(draws.num_rows, -1)
        chains.append({name: column[tuning:] for name, column in columns.items()})
    return {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}


def _wait(sampler: Any, program: Program) -> Arrays:
    while True:
        stop_if_asked()
        try:
            with suppress(TimeoutError):
                return _columns(sampler.wait(timeout=_PATIENCE))
        finally:
            program.raise_failure()


def _nutpie(batches: list[_Chains], settings: Settings, seed: int) -> list[Arrays]:
    """Sample each batch of chains, with as many side by side as there are cores for."""
    cores = settings.cores or loky.cpu_count()
    at_once, traces = max(1, cores // max(batch.number for batch in batches)), []
    for first in range(0, len(batches), at_once):
        running = []
        try:
            for index, batch in enumerate(batches[first : first + at_once], first):
                # Progress bars that were drawn together would overwrite one another.
                own = settings if index == first else replace(settings, progressbar=False)
                running.append(
                    (_launch(batch, own, seed + index), batch.mode.log_posterior.program)
                )
            traces += [_wait(*each) for each in running]
        except BaseException:
            for sampler, _ in running:
                with suppress(BaseException):  # one that has failed panics again when it is stopped
                    sampler.cancel()
            raise
    return traces


def _pymc(
    likelihood: Likelihood, starts: list[Arrays], settings: Settings, seed: int
) -> tuple[Arrays, Arrays]:
    # pm.sample writes into the dicts that it gets.
    other = {k: dict(v) if isinstance(v, Mapping) else v for k, v in settings.other.items()}
    if settings.sampler == "pymc":
        other.setdefault("init", "adapt_diag")  # its default would jitter away the starts
    unjittered = {"jitter": False} if settings.sampler in ("numpyro", "blackjax") else {}
    options = nuts_options.for_sampler(
        settings.nuts, str(settings.sampler), Variables(likelihood.spec).size
    )
    trace = pm.sample(
        settings.draws * settings.thin,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        random_seed=seed,
        progressbar=settings.progressbar,
        model=likelihood.as_pymc(),
        nuts_sampler=settings.sampler,
        nuts={**unjittered, **options, "target_accept": settings.target_accept},
        initvals=starts[0] if settings.sampler == "nutpie" else starts,  # it takes only one
        compute_convergence_checks=False,
        **other,
    )
    values = {name: trace["posterior"][name].to_numpy() for name in starts[0]}
    return values, {str(name): array.to_numpy() for name, array in trace["sample_stats"].items()}


def run_chains(
    likelihood: Likelihood, modes: list[Mode], settings: Settings, rng: np.random.Generator
) -> tuple[Arrays, Arrays]:
    """Sample once, giving each rival mode a chain.

    Return the free variables by chain and draw, and the sampler's statistics with a third axis for
    the transitions that thinning makes into one draw.
    """
    seed, variables = int(rng.integers(2**31)), modes[0].log_posterior.variables
    modes = modes[: settings.chains]
    counts = [settings.chains - len(modes) + 1] + [1] * (len(modes) - 1)
    homes = [mode for mode, count in zip(modes, counts, strict=True) for _ in range(count)]
    asked = zip(homes, settings.initvals or [{}] * len(homes), strict=True)

    def in_blocks(array: np.ndarray) -> np.ndarray:
        if array.shape[1] != settings.draws * settings.thin:
            raise KeyboardInterrupt  # pm.sample caught one, and returned the draws so far
        return array.reshape(len(array), -1, settings.thin, *array.shape[2:])

    if settings.sampler:
        vectors = [m.log_posterior.free(_start_point(m, likelihood, v, rng)) for m, v in asked]
        starts = [variables.values(vector) for vector in vectors]
        values, stats = _pymc(likelihood, starts, settings, seed)
        values = {name: in_blocks(array)[:, :, -1].copy() for name, array in values.items()}
    else:
        # nutpie does not say which chain a start is for, so chosen starts get a batch each.
        batches = [
            _Chains(m, partial(_drawn_near, m), count)
            for m, count in zip(modes, counts, strict=True)
        ]
        if settings.initvals:
            chosen = [(m, _start_point(m, likelihood, v, rng)) for m, v in asked]
            batches = [_Chains(m, partial(_given, point), 1) for m, point in chosen]
        traces = _nutpie(batches, settings, seed)
        free = [
            batch.mode.log_posterior.free(in_blocks(trace.pop(POINT))[:, :, -1].copy())
            for batch, trace in zip(batches, traces, strict=True)
        ]
        values = variables.values(np.concatenate(free))
        stats = {name: np.concatenate([trace[name] for trace in traces]) for name in traces[0]}

    stats = {_RENAMED.get(name, name): array for name, array in stats.items()}
    stats = {name: in_blocks(stats[name]) for name in STATISTICS if name in stats}
    # JAX's samplers do not say, and nutpie would count a trajectory that ends on time.
    if "reached_max_treedepth" not in stats:
        limit = settings.nuts.get("max_treedepth", _DEFAULT_TREE_DEPTH)
        stats["reached_max_treedepth"] = stats["tree_depth"] >= limit
    if len(stats["diverging"]) != settings.chains:
        raise KeyboardInterrupt
    if settings.sampler:
        # Samplers differ in the sign and the space of theirs, which must match the modes' heights.
        log_posterior = modes[0].log_posterior
        points = log_posterior.points(variables.free(values))
        heights = np.apply_along_axis(lambda point: log_posterior(point)[0], -1, points)
        stats["lp"] = heights[..., None]
    return values, stats
