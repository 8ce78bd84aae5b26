"""The survival function that a fit expects the product-limit estimate to show.

Without a formula it is the fitted curve. With one, each claim has its own curve, and the estimate
follows their hazards averaged over the claims at risk. That is the plain average of the curves
only if all claims have the same window.
"""

import numpy as np
from scipy import sparse

from pymc_bernegger._base.survey import stratify, systematic_sample
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.book.source import posterior_of
from pymc_bernegger.modelling.fit import Fitted
from pymc_bernegger.modelling.specification.core import chunks
from pymc_bernegger.modelling.specification.draws import Draws

_DRAWS, _DRAWS_WITH_FORMULA = 1000, 200
_STRATA, _EDGES = 128, 100
_LOG_FLOOR = -650.0  # the reciprocal, times any count, stays finite


def fitted_survival(fit: Fitted, z: np.ndarray) -> np.ndarray:
    """Give ``P(Z > z)`` by draw and rising `z`, with its left limit at the top.

    It is conditional on a loss above ``z[0]``, except that at 0 nil claims are a mass.
    """
    varies = posterior_of(fit).varies
    with np.errstate(all="ignore"):
        found = [
            _averaged(part, fit.claims, z) if part.covariates else _shared(part, z)
            for part in posterior_of(fit).about(_DRAWS_WITH_FORMULA if varies else _DRAWS)
        ]
    return np.concatenate(found)


def _shared(part: Draws, z: np.ndarray) -> np.ndarray:
    law = part.fitted_law_at()(np.zeros(1, dtype=int))
    log_s = np.broadcast_to(law.body.log_sf_from_zero(z), (part.size, len(z)))
    return np.exp(log_s - log_s[:, :1]) * (1 if z[0] else 1 - law.nil)


def _averaged(part: Draws, claims: Claims, z: np.ndarray) -> np.ndarray:
    """Multiply up, from node to node, the expected share of the claims at risk that survive."""
    edges = [_some(claims.lower[claims.lower > 0]), _some(claims.upper)]
    nodes = np.unique(np.concatenate([[0.0], z, *edges]))
    size = len(nodes)
    # A window whose ends are not nodes is widened to the next ones.
    entry = np.searchsorted(nodes, claims.lower, side="right") - 1
    # No model says how long a claim stays open, so with any the claims at risk are those seen.
    seen = claims.open.any()
    ends = np.where(claims.z < claims.z.max(), claims.z, 1.0) if seen else claims.upper
    window = entry * size + np.searchsorted(nodes, ends)
    patterns, stratum = _strata(part, claims)
    counts = sparse.csr_array((claims.weight, (stratum, window)), (len(patterns), size * size))

    before, after = np.zeros((2, part.size, size - 1))
    paid, entered, law_at = np.zeros((part.size, 1)), 0, part.fitted_law_at()
    for i in range(len(patterns)):
        held = slice(*counts.indptr[i : i + 2])
        entries, exits = np.divmod(counts.indices[held], size)
        entries, row = np.unique(entries, return_inverse=True)
        changes = np.zeros((len(entries), size))
        np.add.at(changes, (row, entries[row]), counts.data[held])
        np.add.at(changes, (row, exits), -counts.data[held])
        covered = np.cumsum(changes, axis=1)[:, :-1]

        law = law_at(patterns[i : i + 1])
        s = np.exp(np.maximum(law.body.log_sf_from_zero(nodes), _LOG_FLOOR)) * (1 - law.nil)
        s = np.broadcast_to(s, (part.size, size))
        # With no deductible every loss is reported, nil or not.
        at_risk = np.where(entries > 0, 1 / s[:, entries], 1.0) @ covered
        if seen:
            at_risk = covered.sum(axis=0) / s[:, :-1]
        before += at_risk * s[:, :-1]
        after += at_risk * s[:, 1:]
        paid += covered[0, 0] * s[:, :1]
        entered += covered[0, 0]

    places = np.searchsorted(nodes, z)
    factors = (after / before)[:, places[0] : places[-1]]
    first = np.ones_like(paid) if z[0] else paid / entered
    return np.cumprod(np.hstack([first, factors]), axis=1)[:, places - places[0]]


def _some(values: np.ndarray) -> np.ndarray:
    """Give the distinct values, or an even choice of them that keeps the least and greatest."""
    distinct = np.unique(values)
    return distinct[np.linspace(0, len(distinct) - 1, min(len(distinct), _EDGES)).astype(int)]


def _strata(part: Draws, claims: Claims) -> tuple[np.ndarray, np.ndarray]:
    """Group claims with like curves; give each group's covariate pattern, and each row's group."""
    pattern = part.spec.regression.pattern
    weight = np.bincount(pattern, claims.weight)
    patterns = np.arange(len(weight))
    if len(patterns) <= _STRATA:
        return patterns, pattern
    few = part.thinned(1)
    law_at, middle = few.fitted_law_at(), np.mean(claims.z)
    key = np.empty(len(patterns))
    for rows in chunks(len(patterns), few.size):
        law = law_at(patterns[rows])
        key[rows] = np.mean(law.body.log_sf_from_zero(middle) + np.log1p(-law.nil), axis=0)
    order = np.argsort(key, kind="stable")
    # Narrow groups at both ends, since the few most extreme risks make the tails.
    bounds = (1 - np.cos(np.pi * np.arange(1, _STRATA) / _STRATA)) / 2
    strata = [order[members] for members in stratify(weight[order], bounds)]
    stratum = np.empty(len(patterns), dtype=int)
    for number, members in enumerate(strata):
        stratum[members] = number
    middles = [members[systematic_sample(weight[members], 1)] for members in strata]
    return np.concatenate(middles), stratum[pattern]
