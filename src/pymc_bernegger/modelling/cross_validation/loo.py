"""Each claim's expected log predictive density (elpd), by PSIS-LOO or by WAIC.

PSIS-LOO is leave-one-out cross-validation by Pareto-smoothed importance sampling. It and WAIC are
both statistics of one claim's log-likelihoods over the draws: see Vehtari, Gelman and Gabry,
*Practical Bayesian model evaluation using leave-one-out cross-validation and WAIC*, Statistics and
Computing 27 (2017).

A claim may be scored on less than is known of it, as in `outcomes`. The fit has still seen all of
it. So LOO's importance weights come from the whole likelihood, and WAIC's penalty, which
approximates their effect to first order, is the covariance of the score with the log-likelihood.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.modelling.cross_validation.outcomes import Scored
from pymc_bernegger.modelling.cross_validation.pointwise import ELPD, Pointwise, Statistic
from pymc_bernegger.modelling.cross_validation.psis import leave_one_out, log_mean_exp
from pymc_bernegger.modelling.cross_validation.results import (
    WAIC_LIMIT,
    ELPDDataWAIC,
    LOOScore,
    by_claim,
    totals,
)
from pymc_bernegger.modelling.inference.convergence import (
    LEAST_IN_CHAIN,
    ess_of_mean,
    scalar_chains,
)
from pymc_bernegger.modelling.specification.draws import Draws
from pymc_bernegger.modelling.specification.predictive import claim_rows
from pymc_bernegger.modelling.specification.specification import Specification

_LEAST_DRAWS = 50  # with fewer, the Pareto tail of the weights has under ten
_PARETO_K_LIMIT = 0.7  # the threshold of Vehtari and others
# Above these shares of its threshold, a diagnostic could cross it between two computed claims.
_TRUSTED_K_SHARE, _TRUSTED_PENALTY_SHARE = 0.45 / 0.7, 0.5


def _psis(scores: np.ndarray, log_likelihood: np.ndarray, r_eff: float) -> np.ndarray:
    elpd, k = leave_one_out(log_likelihood, r_eff, None if scores is log_likelihood else scores)
    return np.column_stack([elpd, log_mean_exp(scores) - elpd, k])


def _waic(scores: np.ndarray, log_likelihood: np.ndarray) -> np.ndarray:
    centred = log_likelihood - log_likelihood.mean(axis=1, keepdims=True)
    penalty = variance = np.vecdot(centred, centred) / (centred.shape[1] - 1)
    if scores is not log_likelihood:
        penalty = np.vecdot(centred, scores) / (centred.shape[1] - 1)
    return np.column_stack([log_mean_exp(scores) - penalty, penalty, variance])


def _count(posterior: xr.Dataset) -> int:
    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    if draws < _LEAST_DRAWS:
        raise InputError(
            "draws", f"LOO and WAIC need at least {_LEAST_DRAWS} draws, and this fit has {draws}."
        )
    return draws


def _good_k(draws: int) -> float:
    return min(1 - 1 / np.log10(draws), _PARETO_K_LIMIT)


def _statistic(ic: str, posterior: xr.Dataset) -> Statistic:
    draws, r_eff = _count(posterior), 1.0
    if ic == "waic":
        return Statistic(_waic, _TRUSTED_PENALTY_SHARE * WAIC_LIMIT)
    columns = list(scalar_chains(posterior).values())
    if posterior.sizes["chain"] > 1 and posterior.sizes["draw"] >= LEAST_IN_CHAIN and columns:
        r_eff = float(np.mean(ess_of_mean(np.stack(columns)))) / draws
    return Statistic(partial(_psis, r_eff=r_eff), _TRUSTED_K_SHARE * _good_k(draws))


def _scores(ic: str, draws: Draws, exact: bool, above: float | None) -> np.ndarray:
    """Give every claim's elpd, penalty and diagnostic under "loo" or "waic", as three rows."""
    claims, statistic = draws.spec.claims, _statistic(ic, draws.dataset)
    return Pointwise(draws, exact).apply(statistic, Scored.of(claims, above))[claim_rows(claims)].T


def tail_scorer(ic: str, draws: Draws, exact: bool) -> Callable[[float], np.ndarray]:
    """Prepare to give every claim's elpd for the tails above many amounts.

    A claim in the tail keeps its usual score, which is so found only once.
    """
    claims, statistic = draws.spec.claims, _statistic(ic, draws.dataset)
    pointwise = Pointwise(draws, exact)
    usual = pointwise.apply(statistic, Scored.of(claims, None))[:, ELPD]

    def scores(above: float) -> np.ndarray:
        scored, elpd = Scored.of(claims, above), usual.copy()
        if len(rows := np.flatnonzero(~scored.usual)):
            elpd[rows] = pointwise.apply(statistic, scored, rows)[:, ELPD]
        return elpd[claim_rows(claims)]

    return scores


def loo(
    spec: Specification, posterior: xr.Dataset, exact: bool, above: float | None = None
) -> LOOScore:
    """Compute PSIS-LOO as `az.loo` would."""
    draws = _count(posterior)
    elpd, penalty, k = _scores("loo", Draws(spec, posterior), exact, above)
    good_k = _good_k(draws)
    return LOOScore(
        **totals(elpd, penalty),
        n_samples=draws,
        above=above,
        warning=bool(np.any(k > good_k)),
        good_k=good_k,
        pareto_k=by_claim(k),
        p_loo_i=by_claim(penalty),
    )


def waic(
    spec: Specification, posterior: xr.Dataset, exact: bool, above: float | None = None
) -> ELPDDataWAIC:
    """Compute WAIC on the log scale, with the sample variance as the penalty."""
    draws = _count(posterior)
    elpd, penalty, variance = _scores("waic", Draws(spec, posterior), exact, above)
    return ELPDDataWAIC(
        **totals(elpd, penalty),
        n_samples=draws,
        above=above,
        warning=bool(np.any(variance > WAIC_LIMIT)),
        good_k=np.nan,
        p_waic_i=by_claim(penalty),
        variance_i=by_claim(variance),
    )
