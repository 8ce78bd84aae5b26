"""The score of claims that a fit has not seen.

A claim scores the log of its mean probability over the draws. A stack's score is that of the
mixture of its fits, with their exact weights.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import logsumexp

from pymc_bernegger._base.threads import one_blas_thread
from pymc_bernegger.modelling.cross_validation.outcomes import Scored, check_above
from pymc_bernegger.modelling.cross_validation.pointwise import (
    ELPD,
    PREDICTIVE,
    Pointwise,
    over_both_endings,
)
from pymc_bernegger.modelling.cross_validation.results import HoldoutScore, Score, in_money, totals
from pymc_bernegger.modelling.new_claims import NewClaims
from pymc_bernegger.modelling.soundness import FittedPosterior
from pymc_bernegger.modelling.specification.predictive import claim_rows
from pymc_bernegger.modelling.specification.row_laws import Outcomes


def _mixed(
    members: list[Pointwise], weights: Sequence[float], outcomes: Outcomes, rows: np.ndarray | slice
) -> np.ndarray:
    columns = np.array([member.columns(PREDICTIVE, outcomes, None, rows) for member in members])
    return logsumexp(columns + np.log(weights)[:, None, None], axis=0)


def score(
    posterior: FittedPosterior,
    new: NewClaims,
    *,
    above: float | None = None,
    money: bool = False,
    random_seed: int = 0,
) -> Score:
    """Score new claims by a fit or a stack."""
    above, rows = check_above(above, new.claims), claim_rows(new.claims)
    exact = any(fit.record.get("exact") for fit in posterior.fits.values())
    members = [Pointwise(new.under(draws, random_seed), exact) for draws in posterior.members]
    with one_blas_thread():
        columns = partial(_mixed, members, posterior.weights)
        elpd = over_both_endings(columns, Scored.of(new.claims, above))[rows, ELPD]
    result = HoldoutScore(
        **totals(elpd, np.zeros(1)),
        n_samples=sum(member.draws.size for member in members),
        above=above,
        warning=False,
        good_k=np.nan,
        notes=new.notes,
    )
    return in_money(result, members[0].draws.spec) if money else result
