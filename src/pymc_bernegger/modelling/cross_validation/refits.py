"""Scores from fits that have not seen the claims they score: K folds, and exact leave-one-out.

A refit has the fit's own `Specification`, and differs only in the weights of the likelihood. So it
keeps the scale, the knots, the priors, the design matrix and the market, and compiles nothing. A
group whose claims are all left out keeps its effect, which the sampler then draws from the
population. That is the effect of a new group.

K-fold cross-validation deals the claims into `Folds`, at random or by the values of a column.

Exact leave-one-out finds one claim's density by bridge sampling between the fit and its refit. That
density is the ratio of the normalising constants of the posteriors with the claim and without it.
The usual estimate averages the claim's likelihood over the refit's draws. For a claim that sways
the fit, that average rests on the refit's few most extreme draws, and is mostly too low. Bridge
sampling (Meng and Wong 1996) uses the draws of both posteriors, and needs only that they overlap.
Where they hardly do, a posterior between them is sampled too, in which the claim has a weight
between 0 and 1.
"""

import hashlib
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import log_expit

from pymc_bernegger._base.arguments import check_count
from pymc_bernegger._base.messages import InputError, Option, joined, message, warn
from pymc_bernegger._base.threads import one_blas_thread
from pymc_bernegger.data.claims import Claims, column_of, require_rows
from pymc_bernegger.data.tables.problems import ROWS_SHOWN
from pymc_bernegger.modelling.cross_validation.outcomes import Scored
from pymc_bernegger.modelling.cross_validation.pointwise import ELPD, PREDICTIVE, Pointwise
from pymc_bernegger.modelling.cross_validation.psis import log_mean_exp
from pymc_bernegger.modelling.cross_validation.results import (
    KFoldScore,
    LOOScore,
    Score,
    by_claim,
    name_rows,
    totals,
)
from pymc_bernegger.modelling.diagnostics import problems_of
from pymc_bernegger.modelling.inference.contents import FitContents, outlying
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.inference.parallel import run_jobs, threads_or_none
from pymc_bernegger.modelling.inference.samplers import Arrays
from pymc_bernegger.modelling.inference.sampling import converge
from pymc_bernegger.modelling.inference.settings import Settings
from pymc_bernegger.modelling.specification.predictive import claim_rows
from pymc_bernegger.modelling.specification.specification import Specification

_MOST_REFITS = 1000
"""The most fits that one score may take."""

_USUAL_FOLDS = 10

# With this overlap, and a thousand effective draws on each side, the standard error is about 0.1.
_LEAST_OVERLAP = 0.15
_MOST_BETWEEN = 60  # posteriors between the two; each spans about three standard deviations
_HUGE = 1e100  # stands for a log-likelihood that has overflowed

_NEAR_DRAWS = 5  # at which a fold's likelihood is compressed; its self-check takes more


def _groups(claims: Claims, by: Any) -> tuple[str, np.ndarray, list[Any]]:
    """Give the name of a grouping, each row's group, and the groups' labels."""
    if isinstance(by, str):
        column = column_of(claims, by, "by")
    elif np.ndim(by) != 1 or len(by) != len(claims):
        raise InputError(
            "by",
            f"by must be one column's name, or a label for each of the {len(claims):,} rows.",
            code="labels_by_row",
        )
    elif isinstance(by, pd.Series) and not by.index.equals(claims.index):
        raise InputError(
            "by",
            "by is a Series whose index is not that of the claims.",
            "Make it from claims.data, or pass its values in the claims' order.",
            code="other_index",
        )
    else:
        column = pd.Series(by)
    name = "group" if column.name is None else str(column.name)
    require_rows(
        claims, column.isna().to_numpy(), "must not be missing", "Give every claim a group.", name
    )
    codes, labels = pd.factorize(column)
    return name, codes, labels.tolist()


def _dealt(count: int, folds: int, rng: np.random.Generator) -> np.ndarray:
    return rng.permutation(np.arange(count, dtype=np.int32) % folds)


@dataclass(frozen=True, eq=False)
class Folds:
    """A partition of the single claims, in which a row of weight 3 is three of them.

    Attributes
    ----------
    of_claim
        Each claim's fold, counted from 0.
    names
        What a message calls each fold.
    by
        The name of the grouping, or an empty text if there is none.
    group
        Each claim's group, counted from 0, or None.
    """

    of_claim: np.ndarray
    names: tuple[str, ...]
    by: str
    group: np.ndarray | None = None

    @classmethod
    def of(cls, claims: Claims, k: Any, by: Any, rng: np.random.Generator) -> Self:
        """Make `k` folds of nearly equal numbers of claims, or of whole groups if there are any."""
        rows, k = claim_rows(claims), None if k is None else check_count("k", k, least=2)
        if by is None:
            k = _checked(k or _USUAL_FOLDS, len(rows), "claims")
            return cls(_dealt(len(rows), k, rng), tuple(f"fold {i + 1}" for i in range(k)), "")
        name, group, labels = _groups(claims, by)
        if len(labels) < 2:
            raise InputError(
                "by",
                f"Every claim has the same {name!r}, so leaving it out leaves none to fit.",
                code="one_group",
            )
        if k is None or _checked(k, len(labels), f"values of {name!r}") == len(labels):
            if len(labels) > _MOST_REFITS:
                raise InputError(
                    "by",
                    f"{name!r} has {len(labels):,} values, and there can be at most "
                    f"{_MOST_REFITS:,} refits.",
                    message("Pass {k} to leave out many at a time.", k=Option("k", _USUAL_FOLDS)),
                    code="too_many_groups",
                )
            return cls(group[rows], tuple(f"{name} {label}" for label in labels), name, group[rows])
        fold, names = _dealt(len(labels), k, rng), []
        for number in range(k):
            members = np.flatnonzero(fold == number)
            shown = ", ".join(str(labels[member]) for member in members[:ROWS_SHOWN])
            more = ", ..." if len(members) > ROWS_SHOWN else ""
            names.append(f"fold {number + 1} ({name} {shown}{more})")
        return cls(fold[group[rows]], tuple(names), name, group[rows])

    @property
    def key(self) -> tuple[str, tuple[str, ...], bytes]:
        """What tells it from other partitions."""
        parts = [self.of_claim] if self.group is None else [self.of_claim, self.group]
        return self.by, self.names, hashlib.sha256(np.concatenate(parts).tobytes()).digest()


def _checked(k: int, available: int, noun: str) -> int:
    if k > _MOST_REFITS:
        raise InputError(
            "k",
            f"k can be at most {_MOST_REFITS:,}.",
            "Ask for fewer, or use LOO.",
            code="too_many_folds",
        )
    if k > available:
        raise InputError(
            "k",
            f"{k} folds need as many {noun}, and there are {available}.",
            "Give a smaller k.",
            code="too_few_for_folds",
        )
    return k


class _Rung(NamedTuple):
    """The claim's weight in a posterior, and its log-likelihood at that posterior's draws."""

    weight: float
    log_likelihood: np.ndarray


def _log_ratio(low: _Rung, high: _Rung) -> tuple[float, float]:
    """Give the log of the ratio of two normalising constants, and an overlap between 0 and 1."""
    from_low, from_high = (
        (high.weight - low.weight) * np.nan_to_num(rung.log_likelihood, nan=-_HUGE, neginf=-_HUGE)
        for rung in (low, high)
    )

    def imbalance(log_ratio: float) -> float:
        up, down = log_expit(from_low - log_ratio), log_expit(log_ratio - from_high)
        return float(log_mean_exp(up) - log_mean_exp(down))

    # The root lies between the medians, or near them. A wide margin makes sure.
    ends = np.median(from_low), np.median(from_high)
    margin = 50 + abs(ends[1] - ends[0])
    root = brentq(imbalance, min(ends) - margin, max(ends) + margin, maxiter=1000)
    return root, 2 * float(np.exp(log_mean_exp(log_expit(from_low - root))))


def _halfway(low: _Rung, high: _Rung) -> float:
    """Choose a weight whose posterior overlaps both about equally.

    The spread of the log-likelihood falls as the weight grows, about as one over a line in it.
    """
    wide, narrow = (
        np.sqrt(np.ptp(np.nanquantile(r.log_likelihood.clip(-_HUGE), [0.25, 0.75])))
        for r in (low, high)
    )
    share = narrow / (wide + narrow) if wide > 0 and narrow > 0 else 0.5
    return low.weight + share * (high.weight - low.weight)


def log_density(
    without: np.ndarray, within: np.ndarray, refit: Callable[[float], np.ndarray]
) -> tuple[float, bool]:
    """Estimate the log density, and say whether all the posteriors overlapped enough.

    `without` and `within` are the claim's log-likelihoods at the draws of the refit and of the fit.
    `refit` gives them for a fit in which the claim has some weight.
    """
    pending, total, left, bridged = (
        [(_Rung(0, without), _Rung(1, within))],
        0.0,
        _MOST_BETWEEN,
        True,
    )
    while pending:
        low, high = pending.pop(0)
        log_ratio, overlap = _log_ratio(low, high)
        if overlap >= _LEAST_OVERLAP or not left:
            total, bridged = total + log_ratio, bridged and overlap >= _LEAST_OVERLAP
        else:
            weight, left = _halfway(low, high), left - 1
            middle = _Rung(weight, refit(weight))
            pending += [(low, middle), (middle, high)]
    return total, bridged


@dataclass(frozen=True)
class Refitting:
    """How the refits are run. `options` are arguments of `Model.fit`."""

    seed: int
    executor: Executor | None = None
    progressbar: bool = True
    options: Mapping[str, Any] = field(default_factory=dict)

    def settings(self, fit: FitContents) -> Settings:
        """Begin with the settings at which NUTS ended in the fit, so as not to retry again."""
        attempts = [attempt for attempt in fit.record["attempts"] if not attempt.get("jumps")]
        last, (chains, draws) = attempts[-1], fit.draws.shape
        own = {"draws": draws, "chains": chains, "tune": last["tune"], "exact": fit.record["exact"]}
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
        refit = converge(Likelihood.of(spec, weight), self.settings, rng, self.near)
        problems += problems_of(refit)
        return Pointwise(refit.draws, self.settings.exact)

    def predict(self, log_likelihood: np.ndarray | None = None) -> _Found:
        """Score the rows. Given one claim's log-likelihoods in the whole fit, bridge to that."""
        rng, problems = np.random.default_rng(self.seed), list[str]()
        with one_blas_thread():
            refit = self._sample(0, rng, problems)
            if log_likelihood is None:
                scored = Scored.of(self.spec.claims, self.above)
                return _Found(refit.apply(PREDICTIVE, scored, self.rows)[:, ELPD], problems)
            row = self.rows[0]
            elpd, bridged = log_density(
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


def _run_refits(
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
    own = refitting.executor
    with (
        nullcontext(own) if own is not None else threads_or_none(settings, len(jobs)) as pool,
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


def reloo(fit: FitContents, loo: Score, refitting: Refitting, name: str) -> Score:
    """Refit for each claim whose Pareto k is too high. Equal claims share a refit."""
    assert isinstance(loo, LOOScore)
    spec, claims, settings = fit.spec, fit.spec.claims, refitting.settings(fit)
    k = loo.pareto_k.to_numpy()
    high = np.flatnonzero(k > loo.good_k)
    if not len(high):
        return loo
    rows, scored = claim_rows(claims)[high], Scored.of(claims, loo.above)
    columns = claims.z, claims.lower, claims.open, *scored.outcomes, spec.regression.pattern
    table = np.column_stack([column[rows] for column in (*columns, claims.censored)])
    _, first, job_of = np.unique(table, axis=0, return_index=True, return_inverse=True)
    if len(first) > _MOST_REFITS:
        raise InputError(
            "",
            f"{len(first):,} distinct claims have a high Pareto k, and there can be at most "
            f"{_MOST_REFITS:,} refits.",
            "Use kfold(10).",
        )
    whole, jobs = Pointwise(fit.draws, fit.record["exact"]), list[Callable[[], _Found]]()
    for row in rows[first].tolist():
        refit = _Refit(
            spec, settings, (refitting.seed, row), loo.above, np.array([row]), np.ones(1)
        )
        jobs.append(
            partial(refit.predict, whole.log_likelihood(row) if scored.usual[row] else None)
        )
    names = [name_rows(claims, row) for row in rows[first, None]]
    scores, unconverged = _run_refits(jobs, names, refitting, settings, name)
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
        matrix = predictor.design.centred_columns(spec.regression.patterns)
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
    fit: FitContents, folds: Folds, above: float | None, refitting: Refitting, name: str
) -> KFoldScore:
    """Score each fold's claims by a fit to all the others."""
    spec, settings, rows = fit.spec, refitting.settings(fit), claim_rows(fit.spec.claims)
    members = [np.flatnonzero(folds.of_claim == number) for number in range(len(folds.names))]
    near = outlying(fit.draws, _NEAR_DRAWS)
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
    scores, unconverged = _run_refits(
        [refit.predict for refit in refits], list(folds.names), refitting, settings, name
    )
    elpd = np.empty(len(rows))
    for held, refit, found in zip(members, refits, scores, strict=True):
        elpd[held] = np.repeat(found, refit.counts)
    with one_blas_thread():
        whole = Pointwise(fit.draws, fit.record["exact"])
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
