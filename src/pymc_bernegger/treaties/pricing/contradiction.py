"""Whether the claims of a price's own experience contradict it.

They do if both of these hold:

- What those claims cost some layer is far from what the price expects of as many claims.
- They contradict the curve behind it, by a one-sample log-rank test. That sets the number of claims
  which end in each narrow range against the number expected of those that enter it. It is made for
  all the claims and for the larger ones, with Bonferroni's correction, and averaged over the draws.
  It is far sharper than a test of the cost, which a few large claims decide. No test is needed
  if a claim is well above the most that any of the risks can pay.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import Note
from pymc_bernegger._base.weighted_samples import weighted_quantiles
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.risks.modelled import SAME_MONEY
from pymc_bernegger.modelling.risks.stacked import StackedRisks
from pymc_bernegger.modelling.specification.draws import spaced
from pymc_bernegger.modelling.specification.specification import chunks
from pymc_bernegger.treaties.experience.triangle import is_large
from pymc_bernegger.treaties.pricing.annual.representatives import sampled

# The greatest chance that the claims of a right price are said to contradict it. That must stay
# under 1 in 100, with room for amounts that were rounded.
_LEVEL = 0.002
# With many claims any curve is measurably off. A cost within this factor is near enough.
_NEAR_ENOUGH = 1.25
_QUANTILES = (0.5, 0.75, 0.9)  # of the claims; those above each are also tested by themselves
_DRAWS, _MOST_LAYERS = 100, 10  # enough to show a contradiction, and little beside the price's work
# A cost is integrated at so many points, to about 1%, and up to this multiple of the largest claim.
_POINTS, _FURTHEST = 32, 100


def _chances_above(
    stacked: StackedRisks, level: float, amounts: np.ndarray, draws: int
) -> np.ndarray:
    """Give the chance that a claim above `level` exceeds each amount, for about so many draws."""
    payments, found = np.r_[level, amounts][:, None, None], []
    for risks in stacked.members:
        some = spaced(risks.draws, -(-draws * risks.draws // stacked.draws))
        risks = sampled(risks, risks.volume).with_unlisted(Layer(level, np.inf))
        number = np.zeros((len(payments), len(some)))
        for chunk in chunks(len(risks), number.size):
            rows = np.arange(chunk.start, chunk.stop)
            can_exceed = payments < risks.most_paid[rows] * (1 - SAME_MONEY)
            number += (risks.rate_above(some, rows, payments) * can_exceed).sum(axis=-1)
        found.append(number[1:] / number[0])
    return np.hstack(found)


def _expected_cost(stacked: StackedRisks, level: float, low: float, high: float) -> float:
    """Give what one counted claim is expected to cost between two amounts."""
    edges = low + (high - low) * np.linspace(0, 1, _POINTS + 1) ** 3
    chances = _chances_above(stacked, level, (edges[1:] + edges[:-1]) / 2, _DRAWS // 4)
    return float(np.diff(edges) @ chances.mean(axis=1))


def _is_unlikely(stacked: StackedRisks, claims: Claims, level: float) -> bool:
    """Test the counted `claims` against the curve."""
    amount, weight = claims.amount, claims.weight
    starts = np.r_[level, weighted_quantiles(amount, weight, _QUANTILES)]
    shares = np.arange(1, _POINTS + 1) / _POINTS
    wide = np.geomspace(max(starts[1], amount[amount > 0].min()), amount.max(), _POINTS)
    tops = np.unique(np.r_[starts, wide, weighted_quantiles(amount, weight, shares)])
    if not len(tops := tops[tops > level * (1 + SAME_MONEY)]):
        return False
    survival = np.pad(
        _chances_above(stacked, level, tops, _DRAWS), ((1, 0), (0, 0)), constant_values=1
    )
    chance_of_ending = 1 - np.nan_to_num(survival[1:] / survival[:-1]).clip(0, 1)
    # An open claim is followed through the ranges that it has passed, and no further.
    last_range = np.searchsorted(tops, amount).clip(max=len(tops) - 1)
    ended = np.bincount(last_range, weight * ~claims.open, len(tops))
    passed = weight.sum() - np.cumsum(np.bincount(last_range, weight, len(tops)))
    above = np.r_[level, tops[:-1]] >= starts[:, None]
    actual, expected = (above @ ended)[:, None], (above * (ended + passed)) @ chance_of_ending
    # The signed root of the Poisson deviance is close to normal, even for a few claims.
    scores = np.nan_to_num(
        np.sign(actual - expected) * np.sqrt(2 * special.kl_div(actual, expected))
    )
    tails = special.ndtr([scores, -scores]).mean(axis=-1)
    return bool(tails.min() < _LEVEL / tails.size)


@np.errstate(all="ignore")  # the far tail underflows
def contradiction(
    stacked: StackedRisks, claims: Claims, level: float, layers: Sequence[Layer]
) -> Note | None:
    """Name a layer whose price the claims above `level` contradict, if there is one."""
    if not (rows := is_large(claims.amount, claims.threshold, level)).any():
        return None
    claims = claims.take(rows)
    for layer in (layers[place] for place in spaced(len(layers), _MOST_LAYERS)):
        low = max(layer.attachment, level)
        high = min(layer.attachment + layer.limit, _FURTHEST * claims.amount.max())
        actual = float(claims.weight @ (np.minimum(claims.amount, high) - low).clip(0))
        expected = claims.count * _expected_cost(stacked, level, low, high) if high > low else 0
        if not expected / _NEAR_ENOUGH <= actual <= expected * _NEAR_ENOUGH:
            break
    else:
        return None
    is_possible = claims.amount.max() <= _NEAR_ENOUGH * stacked.most_paid
    if is_possible and not _is_unlikely(stacked, claims, level):
        return None
    return Note(
        "experience_contradicts",
        "The experience's own claims contradict the curve behind this price. It "
        f"expects the {claims.count:,} above {money(level)} to have cost about "
        f"{money(float(f'{expected:.2g}'))} between {money(low)} and {money(high)}, and they cost "
        f"{money(actual)}. Check that the curve is of this book, in the same money. If it is of "
        "other books too, fit these claims by themselves, with the others as their market.",
    )
