"""Sampling a posterior with a compressed likelihood that checks itself, and retrying if need be.

1. The modes are found on a rough compression, which is then made accurate around them.
2. NUTS runs with settings that suit the posterior's shape at the best mode.
3. The self-check compares the compiled sum with NumPy's full one, at extreme and ordinary draws. If
   they differ, the compression is made stricter and step 2 runs again; last comes the full sum.
4. If the chains fall short of the convergence standard, step 2 runs again with stricter settings.
   If they stay in separate modes, and the unknowns are few, `jumps` takes the place of NUTS.

Every run is recorded, and the last is kept.
"""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_bernegger._base.arguments import Seed
from pymc_bernegger._base.display import showing_progress
from pymc_bernegger._base.threads import one_blas_thread
from pymc_bernegger.data.claims import MAX_ROWS
from pymc_bernegger.modelling.inference import jumps
from pymc_bernegger.modelling.inference.compiled_likelihood import CompiledLikelihood
from pymc_bernegger.modelling.inference.contents import (
    FitContents,
    outlying,
    statistics_groups,
)
from pymc_bernegger.modelling.inference.convergence import Convergence
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.inference.log_posterior import LogPosterior
from pymc_bernegger.modelling.inference.samplers import Arrays, run_chains
from pymc_bernegger.modelling.inference.search import FEW_UNKNOWNS, Mode, find_modes
from pymc_bernegger.modelling.inference.settings import Geometry, Settings
from pymc_bernegger.modelling.inference.variables import Variables
from pymc_bernegger.modelling.specification import predictive
from pymc_bernegger.modelling.specification.draws import Draws, flatten
from pymc_bernegger.modelling.specification.specification import Specification

_log = logging.getLogger("pymc_bernegger")

TOLERANCE = 2e-5
"""The largest error of the total log-likelihood that the self-check accepts."""

# On the full sum only rounding separates the compiled total from NumPy's. It grows with the total,
# and near the edges of a family's domain, so a gap must be this large to count as a fault.
_FAULT, _ROUNDING = 1e-3, 1e-9

_REFINEMENTS = (10.0, 300.0)  # how much stricter each is; after them come all the rows
# Compression is tried at so many points around each mode, this many standard deviations out.
_PROBES, _PROBE_SPREAD = 6, 2.5

# The first run's target acceptance rate. Whitening leaves steps so long that 0.9 mostly costs
# little, and it diverges less than PyMC's 0.8. That serves a log-concave posterior, whose many
# dimensions make it a third quicker. The higher ones are for posteriors that are far from normal.
_BOLD_ACCEPT = 0.8
_USUAL_ACCEPT, _CAREFUL_ACCEPT, _MOST_CAREFUL_ACCEPT = 0.9, 0.95, 0.99
# Levels of `Mode.distortion`, which is in units of log density: at 1, a normal is no guide.
_SLIGHT, _NOTICEABLE, _SEVERE = 0.1, 0.2, 1.0
_MANY_CLAIMS = 1000  # with these, what is far from normal is a straight ridge
# With this many claims for each unknown, a posterior that is not distorted is all but normal.
_CLAIMS_FOR_NORMAL = 100
_SHORT_TUNE = 200  # where whitening leaves only the step size and the spreads' scales to learn

# A retry divides the rate of rejection by the first number after divergences, or else the second.
_RETRIES, _SMALLER_STEPS, _SLIGHTLY_SMALLER_STEPS, _LEAST_REJECTION = 4, 5, 2, 5e-4
_LONGER, _MAX_THIN = 3, 16  # after slow mixing it is so many times as long, up to this
_STUCK_R_HAT = 1.3  # chains that stay this far apart are in separate modes


def prepare(
    exact: Likelihood,
    compress: bool,
    rng: np.random.Generator,
    *,
    flat: bool = False,
    near: Arrays | None = None,
) -> tuple[Likelihood, list[Mode]]:
    """Find the modes on a rough compression, and then one that holds around them.

    Given some draws `near` the posterior, the compression is made to hold at those from the start.
    """
    if near and compress:
        likelihood = exact.compressed(near)
        compiled = CompiledLikelihood(Variables(exact.spec), likelihood)
        return likelihood, find_modes(LogPosterior.of(compiled, flat=flat), rng)
    variables, rough = Variables(exact.spec), exact.compressed() if compress else exact
    modes = find_modes(LogPosterior.of(CompiledLikelihood(variables, rough), flat=flat), rng)
    if rough.nodes == exact.nodes:  # a shortcut still interpolates, unless it is to be exact
        return rough if exact.spec.unknowns.chart.shortcut else exact, modes
    probes = [
        m.log_posterior.free(m.nearby(rng, _PROBE_SPREAD)) for m in modes for _ in range(_PROBES)
    ]
    probes.insert(0, modes[0].free)
    likelihood = exact.compressed(exact.spec.complete(variables.values(np.array(probes))))
    compiled = CompiledLikelihood(variables, likelihood)
    return likelihood, [mode.with_likelihood(compiled) for mode in modes]


def self_check(
    exact: Likelihood, compiled: CompiledLikelihood, values: Arrays, *, whole: bool
) -> float:
    """Give the largest gap, at some draws, between the compiled sum and NumPy's full one.

    If the compiled sum is `whole` too, a gap is a fault that no refinement can mend.
    """
    with np.errstate(all="ignore"):
        found = [
            compiled(free)[0] for free in np.ascontiguousarray(compiled.variables.free(values))
        ]
        expected = exact.total(exact.spec.law_at(values), len(found))
        gaps = np.abs(found - expected)
    if whole and not np.all(gaps <= _FAULT + _ROUNDING * np.abs(expected)):
        raise RuntimeError(
            f"The compiled log-likelihood of {exact.spec.name} differs from NumPy's by "
            f"{gaps.max():.3g} on the full sum over the claims, so its draws would be wrong. A "
            "family of your own may lose its digits there; for a built-in one, please report this."
        )
    return float(gaps.max())


def _suited(settings: Settings, mode: Mode, spec: Specification) -> Settings:
    """Choose the step size and the length that a posterior of this shape is likely to need.

    With few claims the posterior's ridge bends, unless the likelihood is log-concave. The usual
    settings would then often end in a retry.
    """
    distortion, log_concave = mode.distortion(), spec.unknowns.chart.log_concave
    geometry = Geometry.UNCORRELATED if log_concave else Geometry.CORRELATED
    # A rating model has so many unknowns that the usual integrator would need short steps.
    if spec.regression.effects and (log_concave or distortion < _SLIGHT):
        nodes, unknowns = mode.log_posterior.likelihood.likelihood.nodes, len(mode.point)
        is_normal = nodes >= _CLAIMS_FOR_NORMAL * unknowns and distortion < _NOTICEABLE
        geometry = Geometry.NORMAL if is_normal else Geometry.NEAR_NORMAL
        if not (settings.tune_is_stated or settings.sampler):
            settings = replace(settings, tune=_SHORT_TUNE)
    settings = replace(settings, geometry=geometry)
    if settings.target_accept:
        return settings
    if spec.claims.count < _MANY_CLAIMS and not log_concave and distortion >= _SLIGHT:
        thin = 1 if distortion < _SEVERE else 2
        return replace(settings, target_accept=_MOST_CAREFUL_ACCEPT, thin=thin)
    usual = _USUAL_ACCEPT if geometry is Geometry.CORRELATED else _BOLD_ACCEPT
    return replace(settings, target_accept=usual if distortion < _NOTICEABLE else _CAREFUL_ACCEPT)


def _most_thin(settings: Settings, spec: Specification) -> int:
    """Give the most thinning at which a run stays within the limit on its size."""
    room = spec.most_draws // settings.chains - settings.tune
    most = _MAX_THIN * (jumps.FIRST_THIN if settings.jumps else 1)
    return max(1, min(most, room // settings.draws))


def _stricter(last: Settings, first: Settings, convergence: Convergence) -> Settings:
    """Answer divergences with smaller steps, and slow mixing with a longer, thinned chain."""
    if last.jumps:
        return replace(last, thin=last.thin * _LONGER)
    if last.geometry is Geometry.NORMAL:
        last = replace(last, geometry=Geometry.NEAR_NORMAL)
        if not convergence.divergences:
            return last
    assert last.target_accept is not None
    rejection = (1 - last.target_accept) / (
        _SMALLER_STEPS if convergence.divergences else _SLIGHTLY_SMALLER_STEPS
    )
    thin = last.thin * (_LONGER if convergence.unmixed else 1)
    accept = max(last.target_accept, round(1 - max(rejection, _LEAST_REJECTION), 4))
    return replace(last, target_accept=accept, tune=2 * first.tune, thin=thin)


def _stuck(attempts: list[dict[str, Any]]) -> bool:
    """Whether the chains stayed far apart even when longer, as they do in separate modes."""
    alike = [attempt for attempt in attempts if attempt["jumps"] == attempts[-1]["jumps"]]
    return alike[-1]["thin"] > alike[0]["thin"] and all(
        attempt["r_hat"] > _STUCK_R_HAT for attempt in alike[-2:]
    )


def _reaches_every_mode(settings: Settings, modes: list[Mode]) -> bool:
    """Whether the chains could show that they miss a mode. Otherwise they may agree in one."""
    each_has_a_chain = len(modes) <= settings.chains and not settings.initvals
    return len(modes) == 1 or settings.jumps or each_has_a_chain


def _retry(
    last: Settings,
    first: Settings,
    convergence: Convergence,
    modes: list[Mode],
    attempts: list[dict[str, Any]],
) -> Settings | None:
    """Choose the settings of the next run, or None if no other would help."""
    if not convergence.long_enough:
        return None
    apart = (len(modes) > 1 and convergence.unmixed) or _stuck(attempts)
    can_jump = not last.jumps and len(modes[0].point) <= FEW_UNKNOWNS
    if can_jump and (apart or not _reaches_every_mode(last, modes)):
        return replace(last, jumps=True, thin=jumps.FIRST_THIN)
    if (convergence.unmixed or convergence.divergences) and not _stuck(attempts):
        return _stricter(last, first, convergence)
    return None


def _attempts(
    exact: Likelihood,
    first: Settings,
    rng: np.random.Generator,
    near: Arrays | None,
) -> FitContents:
    """Take steps 1 to 4, and give the last run."""
    spec = exact.spec
    likelihood, modes = prepare(exact, not first.exact, rng, near=near)
    remarks: list[str] = []
    if slow := modes[0].log_posterior.slow_operations:
        remarks.append(
            f"The fit of {spec.name} takes a slow route, because the fast compiler cannot take the "
            f"operation {' or '.join(slow)}. The result is the same. For speed, write the family "
            "or prior with operations on single numbers, such as exp, log1p and softplus."
        )
        _log.info(remarks[-1])
    settings = first = _suited(first, modes[0], spec)
    refinements, retries = list(_REFINEMENTS), _RETRIES if first.retry else 0
    attempts: list[dict[str, Any]] = []
    values: Arrays = {}
    finished = None
    while True:
        settings = replace(settings, thin=min(settings.thin, _most_thin(settings, spec)))
        try:
            if settings.jumps:
                values, by_transition = jumps.jump_chains(modes, values, settings, rng)
            else:
                values, by_transition = run_chains(likelihood, modes, settings, rng)
        except Exception as error:
            if finished is None:
                raise
            # The run before is judged on its own merits, like any other.
            remarks.append(
                f"A retry failed with {type(error).__name__}: {error}. The run before is kept."
            )
            return finished
        posterior = spec.dataset(spec.complete(values))
        compiled = modes[0].log_posterior.likelihood
        checked = outlying(Draws(spec, posterior))
        miss = self_check(exact, compiled, checked, whole=likelihood.exact)
        idata = xr.DataTree.from_dict({"posterior": posterior, **statistics_groups(by_transition)})
        record: dict[str, Any] = {}  # filled in below, once the compression is known to hold
        contents = FitContents(spec, idata, record)
        convergence = contents.convergence
        attempts.append(
            {
                "target_accept": np.nan if settings.jumps else settings.target_accept,
                "tune": settings.tune,
                "thin": settings.thin,
                "nodes": likelihood.nodes,
                "compression_error": miss,
                "r_hat": convergence.r_hat,
                "ess_bulk": convergence.ess_bulk,
                "divergences": convergence.divergences,
                "jumps": settings.jumps,
            }
        )
        if not (miss <= TOLERANCE or likelihood.exact):
            _log.info("The compressed likelihood is off by %.2g; refining it.", miss)
            likelihood = exact.compressed(checked, refinements.pop(0)) if refinements else exact
            compiled = CompiledLikelihood(compiled.variables, likelihood)
            modes = [mode.with_likelihood(compiled) for mode in modes]
            continue
        record |= {"attempts": list(attempts), "mode_heights": [mode.height for mode in modes]}
        record |= {"dimensions": compiled.variables.size, "exact": first.exact, "remarks": remarks}
        record["reaches_every_mode"] = _reaches_every_mode(settings, modes)
        finished = contents
        following = _retry(settings, first, convergence, modes, attempts) if retries else None
        if following is None:
            return finished
        retries, settings = retries - 1, following
        _log.info("The chains have not converged; retrying with %s.", settings)


def converge(
    exact: Likelihood,
    settings: Settings,
    seed: Seed,
    near: Arrays | None = None,
) -> FitContents:
    """Take all the steps for a likelihood, which may leave out some of its model's claims.

    `near` holds a few draws from a posterior that is much like this one, if there is one.
    """
    spec = exact.spec
    spec.check_draws(settings.chains * (settings.tune + settings.draws), "chains × (tune + draws)")
    with one_blas_thread(), showing_progress(settings.progressbar):
        contents = _attempts(exact, settings, np.random.default_rng(seed), near)
    spec.verify(flatten(contents.draws.dataset))
    return contents


def sample(spec: Specification, settings: Settings, seed: Seed) -> FitContents:
    """Sample the posterior, and add ArviZ's groups for the prior and the data."""
    contents = converge(Likelihood.of(spec), settings, seed)
    contents.idata["log_prior"] = predictive.log_prior(spec, contents.draws.dataset)
    if spec.claims.count <= MAX_ROWS:
        contents.idata["observed_data"] = predictive.observed(spec.claims)
    if spec.unknowns.constants:
        contents.idata["constant_data"] = xr.Dataset(spec.unknowns.constants)
    return contents
