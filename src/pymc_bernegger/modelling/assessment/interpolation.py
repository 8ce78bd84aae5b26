"""Evaluating a smooth, costly function at very many claims, by adaptive polynomial interpolation.

For each box of claims:

1. A QR decomposition with pivoting chooses one claim for each polynomial. These are approximate
   Fekete points, which are spread as Chebyshev's are wherever the claims happen to lie.
2. The function is computed there and at a few further claims, and the polynomial is fitted.
3. Its error is measured at those further claims, and by its last coefficients. If that is too
   large, the box is halved. Otherwise the polynomial gives every claim that the nodes surround.

See Sommariva and Vianello, *Computing approximate Fekete points by QR factorizations of Vandermonde
matrices*, Computers and Mathematics with Applications 57 (2009).
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import qr

from pymc_bernegger._base.display import track
from pymc_bernegger.modelling.inference.boxes import Box, exponents

# The degree by the number of axes. It falls so that a box never needs more than 70 nodes.
_DEGREES = {1: 8, 2: 7, 3: 5, 4: 4}
_CHECKS = 4  # the further claims of step 2
_LEAST_SAVING = 1.5  # a box with fewer claims than this times its nodes is computed whole
_CANDIDATES_PER_NODE = 20  # for step 1, whose cost would otherwise grow with the claims
_BLOCK = 2**12  # claims at a time, which bounds the memory of a box with millions
_RIDGE = 1e-7  # damps the directions that the nodes leave undetermined
_DECAY = 4  # the coefficients that are left out are taken to be this much smaller than the last
# A claim whose value is a combination of the nodes' with larger weights than this is computed.
_MOST_LEVERAGE = 30.0


def interpolate(
    function: Callable[[np.ndarray], np.ndarray],
    box_of: Callable[[np.ndarray], Box],
    groups: list[np.ndarray],
    allowance: Callable[[np.ndarray], float],
    trusted: Callable[[np.ndarray], np.ndarray],
    out: np.ndarray,
) -> None:
    """Fill `out` with ``function(rows)`` for some groups of rows, by polynomials through a few.

    A box is halved until the first output is within ``allowance(rows)``, both at further rows and
    by the size of its last coefficients, and until all that was computed in it is `trusted`. No
    row is computed twice, so the worst case costs little more than computing them all.
    """
    done = np.zeros(len(out), dtype=bool)

    def compute(rows: np.ndarray) -> np.ndarray:
        if len(new := rows[~done[rows]]):
            out[new], done[new] = function(new), True
        return out[rows]

    pending: list[np.ndarray] = []
    unfitted = [np.empty(0, dtype=int)]  # these are computed last, in one call

    def boxes() -> Iterator[Box]:
        for group in track(groups, "Scoring claims"):
            pending.append(group)
            while pending:
                yield box_of(pending.pop())

    for box in boxes():
        rows = box.rows
        degree = _DEGREES.get(box.dims, 0)
        powers = exponents(box.dims, degree)
        if not degree or len(rows) < _LEAST_SAVING * len(powers) + _CHECKS:
            unfitted.append(rows)
            continue
        candidates = box.spread(_CANDIDATES_PER_NODE * len(powers))
        order = qr(box.basis(degree, candidates), mode="r", pivoting=True, check_finite=False)[1]
        nodes, others = np.split(candidates[order], [len(powers)])
        checks = np.sort(others)[np.linspace(0, len(others) - 1, _CHECKS + 2).astype(int)[1:-1]]
        values, checked = compute(rows[nodes]), compute(rows[checks])
        good = trusted(np.vstack([values, checked]))
        if not good.any():
            unfitted.append(rows)
            continue
        left, sizes, right = np.linalg.svd(box.basis(degree, nodes))
        to_weights = left.T * (sizes / (sizes**2 + _RIDGE**2))[:, None]
        coefficients = to_weights.T @ (right @ np.nan_to_num(values))
        missed = np.abs(box.basis(degree, checks).T @ coefficients - checked)[:, 0].mean()
        # Where the points leave a corner of the box empty, its coefficients mean little.
        last = np.abs(coefficients[powers.sum(axis=1) >= degree - 1, 0]).max() / _DECAY
        if not (good.all() and max(missed, last * (box.dims == 1)) <= allowance(rows)):
            pending += box.halves(degree, coefficients[:, 0])
            continue
        to_nodes = left.T / np.hypot(sizes, _RIDGE)[:, None]
        for first in range(0, len(rows), _BLOCK):
            part = slice(first, first + _BLOCK)
            basis = box.basis(degree, part)
            weights = to_nodes @ basis
            leverage = np.sqrt(np.einsum("ij,ij->j", weights, weights))
            found = basis.T @ coefficients
            guessed = ~done[rows[part]] & (leverage <= _MOST_LEVERAGE) & trusted(found)
            out[rows[part][guessed]] = found[guessed]
            unfitted.append(rows[part][~guessed])
    compute(np.concatenate(unfitted))
