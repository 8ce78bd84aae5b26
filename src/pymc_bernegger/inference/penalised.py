"""The maximum of the likelihood under a family's smoothing penalty."""

import numpy as np

from pymc_bernegger.curves.xp import Value
from pymc_bernegger.inference.likelihood import Likelihood
from pymc_bernegger.inference.sampling import prepare, self_check
from pymc_bernegger.inference.terms import Terms

_ALLOWED = 1e-3  # a gap that compression alone does not leave at the mode


def penalised(exact: Likelihood, rng: np.random.Generator) -> tuple[dict[str, Value], float]:
    """Give the values, with a first axis of length 1, and the effective number of parameters.

    Without the penalty a stretch with no claims would send its knots to minus infinity. Its
    strength is the mode of its marginal posterior, by Laplace's approximation.
    """
    mode = prepare(exact, True, rng, flat=True)[1][0]
    log_posterior, free = mode.log_posterior, mode.free
    information = log_posterior.information(free, np.ones(len(free)))
    penalty = np.r_[np.zeros(log_posterior.weights.start), log_posterior.penalty(free)]
    size = np.trace(np.linalg.pinv(information + np.diag(penalty), hermitian=True) @ information)
    values = exact.spec.complete(log_posterior.variables.values(free[None]))
    if self_check(exact, log_posterior.terms, values, whole=False) > _ALLOWED:
        self_check(exact, Terms(log_posterior.variables, exact), values, whole=True)
    return values, float(size)
