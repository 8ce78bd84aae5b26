"""What each claim is scored on.

Usually that is all that was seen of the claim. To score only the tail above some amount, the
censored likelihood score is used. A claim that pays at least the amount keeps its usual score. Any
other scores the log of the chance of paying less. Leaving those out instead would reward the
heaviest tail, and not the right one. See Diks, Panchenko and van Dijk, *Likelihood-based scoring
rules for comparing density forecasts in tails*, Journal of Econometrics 163 (2011).

An open claim that has paid less so far may end on either side. It scores the logs of both chances,
weighted by the Kaplan-Meier estimate of where it will end, which is the same for every model. To
leave it out would favour light tails, since the larger a loss, the likelier it is to be still open.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pymc_bernegger._base.arguments import as_real
from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.claims.scale import FLOAT_ERROR
from pymc_bernegger.modelling.specification.row_laws import BELOW, BEYOND, CERTAIN, Outcomes

_ADVISED_QUANTILE = 0.9  # a tail that still holds several claims of a small listing


def reaches(amounts: np.ndarray, above: float) -> np.ndarray:
    """Mark the amounts that are at least `above`, though a trend may have rounded them."""
    return amounts >= above * (1 - FLOAT_ERROR)


def check_above(above: Any, claims: Claims) -> float | None:
    """Check the amount above which claims are scored."""
    if above is None:
        return None
    amount = as_real("above", above)
    if not 0 <= amount < np.inf:
        raise InputError("above", f"above must be an amount of at least 0, not {amount}.")
    if not reaches(claims.limit, amount).any():
        raise InputError(
            "above",
            message(
                "No claim can reach {above}, since the most that any can pay is {most:,.10g}.",
                above=Option("above", amount),
                most=claims.limit.max(),
            ),
            "Give a lower amount, in the claims' own unit.",
        )
    if not reaches(claims.amount, amount).any():
        reached = float(np.quantile(claims.amount, _ADVISED_QUANTILE, method="lower"))
        rule = message(
            "No claim reaches {above}; the largest is {largest:,.10g}. So the lightest tail would "
            "score best, right or not.",
            above=Option("above", amount),
            largest=claims.amount.max(),
        )
        remedy = message(
            "Give an amount that some claims reach, such as {above}.",
            above=Option("above", reached),
        )
        refuse("no_claims_above", "above", rule, remedy)
    return amount


def _chance_to_reach(claims: Claims, above: float, rows: np.ndarray) -> np.ndarray:
    """Estimate whether some open rows will end above, from all the rows whose limits allow it."""
    able = reaches(claims.limit, above)
    amount, entry, is_open, weight = (
        column[able] for column in (claims.amount, claims.threshold, claims.open, claims.weight)
    )
    settled = ~is_open & ~reaches(amount, above)
    steps, step = np.unique(amount[settled], return_inverse=True)
    ending = np.bincount(step, weight[settled], len(steps))

    def up_to_each_step(values: np.ndarray) -> np.ndarray:
        return np.bincount(np.searchsorted(steps, values), weight, len(steps) + 1).cumsum()[:-1]

    going_on = up_to_each_step(entry) - up_to_each_step(amount)
    passing = np.r_[np.cumprod((going_on / (going_on + ending))[::-1])[::-1], 1.0]
    return passing[np.searchsorted(steps, claims.amount[rows])]


@dataclass(frozen=True, eq=False)
class Scored:
    """The outcomes on which the claims are scored.

    Attributes
    ----------
    outcomes
        One for each row. That of an undecided row is to end below the amount.
    usual
        Marks the rows that keep their usual score.
    undecided, chance
        The open rows that may end on either side, and the chance that each ends above.
    """

    outcomes: Outcomes
    usual: np.ndarray
    undecided: np.ndarray
    chance: np.ndarray

    @classmethod
    def of(cls, claims: Claims, above: float | None) -> Self:
        """Censor the claims that pay less than `above`, if it is given."""
        seen, none = Outcomes.of(claims), np.empty(0, dtype=int)
        if above is None:
            return cls(seen, np.broadcast_to(True, len(claims)), none, none)
        usual = reaches(claims.amount, above) | (seen.kind == CERTAIN)
        cut = claims.lower + (above - claims.threshold) / claims.span
        cut = np.where(claims.unlimited, cut, np.minimum(cut, claims.upper))
        able = reaches(claims.limit, above)
        kind = np.where(usual, seen.kind, np.where(able, BELOW, CERTAIN)).astype(np.int8)
        undecided = np.flatnonzero(claims.open & (kind == BELOW))
        chance = _chance_to_reach(claims, above, undecided) if len(undecided) else none
        return cls(Outcomes(kind, np.where(kind == BELOW, cut, seen.z)), usual, undecided, chance)

    def ending_above(self) -> Outcomes:
        """Give the outcomes of the undecided rows if they end above."""
        kind = self.outcomes.kind.copy()
        kind[self.undecided] = BEYOND
        return self.outcomes._replace(kind=kind)
