"""Scores from fits that have not seen the claims they score: K folds, and exact leave-one-out.

A refit has the fit's own `Specification`, and differs only in the weights of the likelihood. So it
keeps the scale, the knots, the priors, the design matrix and the market, and compiles nothing. A
group whose claims are all left out keeps its effect, which the sampler then draws from the
population. That is the effect of a new group.
"""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import loky
import numpy as np

from pymc_bernegger._base.messages import InputError, joined, warn
from pymc_bernegger.modelling.assessment import bridge
from pymc_bernegger.modelling.assessment.diagnostics import problems_of
from pymc_bernegger.modelling.assessment.folds import MOST_REFITS, Folds
from pymc_bernegger.modelling.assessment.pointwise import ELPD, PREDICTIVE, Pointwise
from pymc_bernegger.modelling.assessment.results import (
    KFoldScore,
    LOOScore,
    Score,
    by_claim,
    name_rows,
    totals,
)
from pymc_bernegger.modelling.assessment.tail import Scored
from pymc_bernegger.modelling.inference.jobs import run_jobs
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.inference.run import Run, outlying
from pymc_bernegger.modelling.inference.samplers import Arrays
from pymc_bernegger.modelling.inference.sampling import converge
from pymc_bernegger.modelling.inference.settings import Settings
from pymc_bernegger.modelling.inference.threads import one_blas_thread
from pymc_bernegger.modelling.specification.core import Specification
from pymc_bernegger.modelling.specification.draws import Draws
from pymc_bernegger.modelling.specification.predictive import claim_rows

_NEAR_DRAWS = 5  # at which a fold's likelihood is compressed; its self-check takes more
_MOST_THREADS = 4  # each refit runs its chains side by side too


@dataclass(frozen=True)
class Refitting:
    """How the refits are run. `options` are arguments of `Model.fit`."""

    seed: int
    executor: Executor | None = None
    progressbar: bool = True
    options: Mapping[str, Any] = field(default_factory=dict)

    def settings(self, run: Run) -> Settings:
        """Begin with the settings at which NUTS ended in the fit, so as not to retry again."""
        attempts = [attempt for attempt in run.record["attempts"] if not attempt.get("jumps")]
        last, (chains, draws) = attempts[-1], run.draws.shape
        own = {"draws": draws, "chains": chains, "tune": last["tune"], "exact": run.record["exact"]}
        settings = Settings.of(progressbar=False, **own | dict(self.options))
        if settings.target_accept is None:
            return replace(settings, target_accept=last["target_accept"], thin=last["thin"])
        return settings


class _Found(NamedTuple):
    """What a job sends back: the elpd of its rows, and why that cannot be trusted."""

    elpd: np.ndarray
    problems: list[str]


@dataclass(frozen=True, eq=False)
class _Refit:
    """A model without `counts` claims of each of some `rows`. `near` is as for `converge`."""

    spec: Specification
    settings: Settings
    seed: tuple[int, int]
    above: float | None
    rows: np.ndarray
    counts: np.ndarray
    near: Arrays | None = None

    def _sample(self, kept: float, rng: np.random.Generator, problems: list[str]) -> Pointwise:
        """Fit with a share of those claims' weight, and add to the list of problems."""
        spec, weight = self.spec, self.spec.claims.weight.astype(float)
        weight[self.rows] += (kept - 1) * self.counts
        chains = converge(Likelihood.of(spec, weight), self.settings, rng, self.near)
        problems += problems_of(spec, chains.stats, chains.record, chains.convergence)
        return Pointwise(Draws(spec, chains.posterior), self.settings.exact)

    def predict(self, log_likelihood: np.ndarray | None = None) -> _Found:
        """Score the rows. Given one claim's log-likelihoods in the whole fit, bridge to that."""
        rng, problems = np.random.default_rng(self.seed), list[str]()
        with one_blas_thread():
            refit = self._sample(0, rng, problems)
            if log_likelihood is None:
                scored = Scored.of(self.spec.claims, self.above)
                return _Found(refit.apply(PREDICTIVE, scored, self.rows)[:, ELPD], problems)
            row = self.rows[0]
            elpd, bridged = bridge.log_density(
                refit.log_likelihood(row),
                log_likelihood,
                lambda weight: self._sample(weight, rng, problems).log_likelihood(row),
            )
        if not bridged:
            problems.append(
                "This claim moves the posterior too far for its score to be measured. Check its "
                "amount, or try a family with a heavier tail."
            )
        return _Found(np.array([elpd]), problems)


@contextmanager
def _pool(executor: Executor | None, settings: Settings, jobs: int) -> Iterator[Executor | None]:
    """Give the user's executor, or else threads, which share the compiled model.

    Much of a small refit is Python's work, beside which another can sample. PyMC's own samplers
    start processes, which is not safe from a thread.
    """
    threads = min(jobs, settings.cores or loky.cpu_count(), _MOST_THREADS)
    if executor is not None or settings.sampler or threads < 2:
        yield executor
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool
    finally:
        pool.shutdown(wait=False)  # an interrupt need not wait for the refits that have begun


def _run(
    jobs: list[Callable[[], _Found]],
    names: list[str],
    refitting: Refitting,
    settings: Settings,
    name: str,
) -> tuple[list[np.ndarray], tuple[tuple[str, str], ...]]:
    """Give each job's scores, and the names and problems of those that did not converge."""

    def describe(number: int) -> str:
        return f"{name} without {names[number]}"

    found: dict[int, _Found] = {}
    shown = describe if refitting.progressbar else None
    with (
        _pool(refitting.executor, settings, len(jobs)) as pool,
        closing(run_jobs(dict(enumerate(jobs)), pool, shown)) as outcomes,
    ):
        for number, outcome in outcomes:
            if isinstance(outcome, BaseException):
                outcome.add_note(f"This was in the refit of {describe(number)}.")
                raise outcome
            found[number] = outcome
    ordered = [found[number] for number in range(len(jobs))]
    failed = zip(names, (joined(dict.fromkeys(each.problems)) for each in ordered), strict=True)
    return [each.elpd for each in ordered], tuple((k, why) for k, why in failed if why)


def reloo(run: Run, loo: Score, refitting: Refitting, name: str) -> Score:
    """Refit for each claim whose Pareto k is too high. Equal claims share a refit."""
    assert isinstance(loo, LOOScore)
    spec, claims, settings = run.spec, run.spec.claims, refitting.settings(run)
    k = loo.pareto_k.to_numpy()
    high = np.flatnonzero(k > loo.good_k)
    if not len(high):
        return loo
    rows, scored = claim_rows(claims)[high], Scored.of(claims, loo.above)
    columns = claims.z, claims.lower, claims.open, *scored.outcomes, spec.regression.pattern
    table = np.column_stack([column[rows] for column in (*columns, claims.censored)])
    _, first, job_of = np.unique(table, axis=0, return_index=True, return_inverse=True)
    if len(first) > MOST_REFITS:
        raise InputError(
            "",
            f"{len(first):,} distinct claims have a high Pareto k, and there can be at most "
            f"{MOST_REFITS:,} refits.",
            "Use kfold(10).",
        )
    whole, jobs = Pointwise(run.draws, run.record["exact"]), list[Callable[[], _Found]]()
    for row in rows[first].tolist():
        refit = _Refit(
            spec, settings, (refitting.seed, row), loo.above, np.array([row]), np.ones(1)
        )
        jobs.append(
            partial(refit.predict, whole.log_likelihood(row) if scored.usual[row] else None)
        )
    names = [name_rows(claims, row) for row in rows[first, None]]
    scores, unconverged = _run(jobs, names, refitting, settings, name)
    elpd, k = loo.elpd_i.to_numpy().copy(), k.copy()
    fitted = elpd + loo.p_loo_i.to_numpy()
    elpd[high], k[high] = np.concatenate(scores)[job_of], 0.0  # as ArviZ marks a refit
    return replace(
        loo,
        **totals(elpd, fitted - elpd),
        warning=bool(unconverged),
        unconverged=unconverged,
        pareto_k=by_claim(k),
        influence_pareto_k=loo.pareto_k,
        p_loo_i=by_claim(fitted - elpd),
    )


def warn_of_unseen_levels(spec: Specification, folds: Folds, name: str) -> None:
    """Warn if a whole group is scored with a coefficient that the other claims say nothing of."""
    pattern = spec.regression.pattern[claim_rows(spec.claims)]

    def rank(matrix: np.ndarray, among: np.ndarray) -> int:
        rows = matrix[np.bincount(among, minlength=len(matrix)) > 0]
        return np.linalg.matrix_rank((rows - rows[0]) / np.maximum(np.ptp(matrix, axis=0), 1e-300))

    for predictor in spec.regression.fixed if folds.by else ():
        matrix = spec.regression.patterns[predictor.coef]
        whole = rank(matrix, pattern)
        for number, fold in enumerate(folds.names):
            if rank(matrix, pattern[folds.of_claim != number]) < whole:
                warn(
                    "level_left_out",
                    f"{name}: without {fold}, no claim bears on one of the coefficients of "
                    f"{predictor.design.formula!r}. So those claims are scored by its prior, which "
                    "is wide. To score a level as a new group, write its term as (1 | column).",
                )
                return


def kfold(
    run: Run, folds: Folds, above: float | None, refitting: Refitting, name: str
) -> KFoldScore:
    """Score each fold's claims by a fit to all the others."""
    spec, settings, rows = run.spec, refitting.settings(run), claim_rows(run.spec.claims)
    members = [np.flatnonzero(folds.of_claim == number) for number in range(len(folds.names))]
    near = outlying(run.draws, _NEAR_DRAWS)
    refits = [
        _Refit(
            spec,
            settings,
            (refitting.seed, number),
            above,
            *np.unique(rows[held], return_counts=True),
            near,
        )
        for number, held in enumerate(members)
    ]
    scores, unconverged = _run(
        [refit.predict for refit in refits], list(folds.names), refitting, settings, name
    )
    elpd = np.empty(len(rows))
    for held, refit, found in zip(members, refits, scores, strict=True):
        elpd[held] = np.repeat(found, refit.counts)
    with one_blas_thread():
        whole = Pointwise(run.draws, run.record["exact"])
        penalty = whole.apply(PREDICTIVE, Scored.of(spec.claims, above))[rows, ELPD] - elpd
    return KFoldScore(
        **totals(elpd, penalty),
        n_samples=settings.chains * settings.draws,
        above=above,
        warning=bool(unconverged),
        unconverged=unconverged,
        good_k=None,  # type: ignore[arg-type]  # as in ArviZ's own
        n_folds=len(members),
        p_kfold_i=by_claim(penalty),
        fold=by_claim(folds.of_claim + 1),
        group=None if folds.group is None else by_claim(folds.group),
        by=folds.by,
    )
