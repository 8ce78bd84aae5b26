"""The expected cost of a book in bins of the payment, and simulations of that cost.

Simulating each claim under each draw would take an array of claims by draws. Two approximations
avoid it, and both keep the expected cost of every bin:

- A claim either fills a bin or misses it. Its chance of filling it is the mean of its survival
  function over the bin. The numbers of like claims that fill successive bins are then a chain of
  binomials, which costs the same to draw for any number of claims.
- Rows of like cost form a stratum, whose claims all get the stratum's mean chances.

The steps are:

1. One draw and a few bins rank the rows by cost, and give each an importance.
2. The rows are cut into strata of equal importance.
3. Each stratum's posterior mean chances are estimated from a sample of (row, draw) pairs, taken by
   importance and with inverse-probability weights. A small book uses every pair.
4. How the chances vary between draws is taken from a few typical rows of each stratum.

No error is estimated at run time. The tests hold the expected costs within 0.4% of closed forms,
or 1% in the top layer, and the simulated intervals against claim-by-claim simulation.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymc_bernegger._base.weighted_samples import stratify, systematic_sample
from pymc_bernegger.modelling.risks.modelled import ModelledRisks
from pymc_bernegger.modelling.specification.draws import spaced
from pymc_bernegger.modelling.specification.specification import chunks

# The work that a whole book gets, which takes about half a second: its strata, the (row, draw)
# pairs of step 3, and the draws of step 4. A part of a book gets a share, but some strata always.
_STRATA, _LEAST_STRATA, _PAIRS, _DRAWS = 32, 8, 32_000, 600
_RANKING_BINS = 8  # step 1 only has to order the rows
_TYPICAL_ROWS = 4  # for each stratum in step 4
# Step 3 evaluates this many batches, each of which is some rows under some draws. More batches mix
# the rows and draws better, and each costs a call. A batch has room for at least a few rows.
_BATCHES, _LEAST_ROWS_PER_BATCH = 64, 4
# The part of a row's importance that comes from its number of claims, beside 1 from their cost.
# It is only there so that cheap rows get some work too.
_COUNT_IMPORTANCE = 0.25
_NO_COST = 1e-200  # a bin with less than this is empty, and is no part of the importance
# A pass over every row has about so many (row, draw) pairs, or one draw a row, in so many batches.
_PAIRS_OF_A_PASS, _BATCHES_OF_A_PASS = 16_000, 16
# Where in a bin the survival function is evaluated: by Gauss's two-point rule, or at the middle.
_GAUSS, _MIDDLE = (0.5 - 12**-0.5, 0.5 + 12**-0.5), (0.5,)


@dataclass(frozen=True, eq=False)
class BinnedCosts:
    """Strata of like claims, with their chances of filling each bin.

    Attributes
    ----------
    widths
        Of the bins, in money.
    sizes
        The number of claims in each stratum.
    mean_chances
        The posterior mean, of the shape (strata, bins).
    chances
        The same for some draws, along a first axis.
    """

    widths: np.ndarray
    sizes: np.ndarray
    mean_chances: np.ndarray
    chances: np.ndarray

    @property
    def expected(self) -> np.ndarray:
        """The posterior mean cost in each bin."""
        return self.sizes @ self.mean_chances * self.widths

    def log_mgf(self, inside: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Give `log_mgf` for the whole cost of the bins `inside`, in the shape (draws, slopes)."""
        return self.sizes @ log_mgf(self.chances, self.widths * inside, slopes)

    def simulate(self, positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Simulate the cost in each bin; the result has the shape (books, bins).

        Each book has a position in [0, 1), which selects the draw that it is simulated from. Step 4
        can leave a chance above 1, or above the bin's before. It is then cut to that, which lowers
        the simulated costs a little and leaves `expected` as it is.
        """
        draw = (positions * len(self.chances)).astype(int)
        filled = np.zeros((len(positions), len(self.widths)))
        # By stratum and book, the claims that have filled every bin so far.
        survivors = np.tile(self.sizes[:, None], len(positions))
        previous = np.ones(self.chances.shape[:2])
        for column in range(len(self.widths)):
            chance = np.fmin(np.nan_to_num(self.chances[..., column]), previous)
            onward = np.divide(chance, previous, out=np.zeros_like(chance), where=previous > 0)
            stratum, book = np.nonzero(survivors)
            survivors[stratum, book] = rng.binomial(
                survivors[stratum, book], onward[draw[book], stratum]
            )
            filled[:, column], previous = survivors.sum(axis=0), chance
        return filled * self.widths


def log_mgf(chances: np.ndarray, widths: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Give ``log E[exp(t * cost)]`` for one claim, with each of the `slopes` as t.

    The claim has `chances` of filling bins of these `widths`. The slopes take the bins' last axis.
    """
    falling = np.minimum.accumulate(np.nan_to_num(chances).clip(0, 1), axis=-1)
    chance_of_cost = -np.diff(falling, prepend=1, append=0)
    exponents = np.outer(np.r_[0, np.cumsum(widths)], slopes)
    largest = exponents.max(axis=0)
    # If the sum underflows, the floor makes it too large, and so leaves Chernoff's bound true.
    return largest + np.log(chance_of_cost @ np.exp(exponents - largest) + np.finfo(float).tiny)


def chernoff_slopes(gap: float) -> np.ndarray:
    """Give the slopes to try in Chernoff's bound, for a cost that lies `gap` above its mean.

    The chance of a cost at least as far out as c is at most ``E[exp(t * (cost - c))]``, for any t
    that has the sign of the gap. For a normal cost that lies z standard deviations out, the best t
    is ``z ** 2 / gap``.
    """
    return np.geomspace(1, 1e4, 40) / gap


class _Pairs(NamedTuple):
    """Rows that are evaluated under the same draws, with their inverse-probability weights."""

    draws: np.ndarray
    rows: np.ndarray
    weights: np.ndarray


def _fill_chances(
    risks: ModelledRisks,
    draws: np.ndarray,
    rows: np.ndarray,
    edges: np.ndarray,
    nodes: Sequence[float],
) -> np.ndarray:
    """Give the mean of ``P(payment > y)`` over each bin, in the shape (draws, rows, bins)."""
    found, edges = np.empty((len(draws), len(rows), len(edges) - 1)), edges[:, None]
    for chunk in chunks(len(rows), len(draws) * len(edges) * len(nodes)):
        some = rows[chunk]
        # Every claim of a row pays at least its threshold and at most its limit, so only the part
        # of a bin between those two is uncertain. These arrays are by bin and row.
        most = risks.most_paid[some]
        least = np.minimum(risks.least_paid[some], most)
        certain, ends = np.diff(np.minimum(edges, least), axis=0), np.clip(edges, least, most)
        uncertain = np.diff(ends, axis=0)
        used = np.flatnonzero(uncertain.any(axis=1))
        # The payments get axes for the node, the bin, the draw and the row.
        payments = (ends[used] + np.multiply.outer(nodes, uncertain[used]))[:, :, None]
        with np.errstate(all="ignore"):  # the far tail underflows
            survival = (
                risks.chance_above(risks.laws(draws, some), some, payments).clip(max=1).mean(axis=0)
            )
        cost = np.repeat(certain[:, None], len(draws), axis=1)
        cost[used] += np.where(uncertain[used, None] > 0, survival * uncertain[used, None], 0.0)
        found[:, chunk] = np.moveaxis(cost / np.diff(edges, axis=0)[:, None], 0, -1)
    return found


def _ranked(risks: ModelledRisks, edges: np.ndarray) -> tuple[ModelledRisks, np.ndarray]:
    """Take step 1: sort the rows by a claim's rough cost, and give their shares of importance.

    A row matters by its share of the claims, and by its mean share of the cost of a bin. So the
    few rows that make up the top layers get as much work as the many that make up the bottom.
    """
    stride = math.ceil(len(edges) / _RANKING_BINS)
    few_edges = np.unique(np.r_[edges[::stride], edges[-1]])
    one_draw, rows = spaced(risks.draws, 1), np.arange(len(risks))
    chances = np.nan_to_num(_fill_chances(risks, one_draw, rows, few_edges, _MIDDLE)[0])
    by_bin = risks.volume @ chances
    has_cost = by_bin > _NO_COST
    share_of_cost = (chances[:, has_cost] / by_bin[has_cost]).sum(axis=1) / max(1, has_cost.sum())
    importance = risks.volume * (_COUNT_IMPORTANCE / risks.volume.sum() + share_of_cost)
    order = np.argsort(chances @ np.diff(few_edges), kind="stable")
    return risks.take(order), importance[order] / importance.sum()


def _turns(
    importance: np.ndarray, required: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Share about `count` turns among the rows by importance, and at least one to each `required`.

    Return the row of each turn, and for each row the weight of one of its turns. A row that is due
    less than one turn gets one only with that chance, so it stands for 1 / chance rows like it. A
    row that gets several turns shares its weight among them.
    """
    due = importance * count
    due[required] = np.maximum(due[required], 1)
    turns = systematic_sample(due, int(due.sum()) + 1)
    chance_of_a_turn = np.minimum(due * len(turns) / due.sum(), 1)
    turns_of_row = np.maximum(np.bincount(turns, minlength=len(importance)), 1)
    return turns, 1 / chance_of_a_turn / turns_of_row


def _sample_pairs(
    importance: np.ndarray, required: np.ndarray, draws: int, pairs: int
) -> Iterator[_Pairs]:
    """Yield batches of about so many (row, draw) pairs in all, or of every pair if fewer.

    Each batch has draws of its own, and a turn is one row under the draws of one batch.
    """
    rows = len(importance)
    if rows * draws <= pairs:
        yield _Pairs(np.arange(draws), np.arange(rows), np.ones(rows))
        return
    # Two turns a row reach most of the rows, if there are enough pairs for that.
    wanted_turns = min(max(2 * rows, _LEAST_ROWS_PER_BATCH * _BATCHES), pairs)
    turns, weight_of_a_turn = _turns(importance, required, wanted_turns)
    batches, draws_per_batch = min(_BATCHES, draws, len(turns)), pairs // wanted_turns
    chosen_draws = spaced(draws, batches * draws_per_batch)
    # Dealing the turns and the draws out like cards gives each batch the whole range of both.
    for batch in range(batches):
        taken, times = np.unique(turns[batch::batches], return_counts=True)
        yield _Pairs(chosen_draws[batch::batches], taken, times * weight_of_a_turn[taken])


class _Strata(NamedTuple):
    """The rows of each stratum, and a few `typical` ones, in the shape (strata, few)."""

    rows: list[np.ndarray]
    typical: np.ndarray

    @property
    def of_row(self) -> np.ndarray:
        """The number of each row's stratum."""
        return np.repeat(np.arange(len(self.rows)), [len(rows) for rows in self.rows])


def _cut_into_strata(importance: np.ndarray, count: int) -> _Strata:
    """Take step 2. If the rows are no more than the strata, each has one to itself."""
    strata = stratify(importance, np.arange(1, count) / count)
    if len(importance) <= count:
        strata = list(np.arange(len(importance))[:, None])
    typical = [rows[systematic_sample(importance[rows], _TYPICAL_ROWS)] for rows in strata]
    return _Strata(strata, np.array(typical))


def _mean_chances(
    risks: ModelledRisks, edges: np.ndarray, strata: _Strata, batches: Iterator[_Pairs]
) -> np.ndarray:
    """Take step 3; the result has the shape (strata, bins)."""
    stratum, count = strata.of_row, len(strata.rows)
    fills, claims_sampled = np.zeros((count, len(edges) - 1)), np.zeros(count)
    for batch in batches:
        chances = _fill_chances(risks, batch.draws, batch.rows, edges, _GAUSS).mean(axis=0)
        claims = batch.weights * risks.volume[batch.rows]
        np.add.at(fills, stratum[batch.rows], claims[:, None] * chances)
        np.add.at(claims_sampled, stratum[batch.rows], claims)
    # Dividing by the claims sampled, not by their known number, gives the steadier ratio estimate.
    return fills / claims_sampled[:, None]


def _variation_between_draws(
    risks: ModelledRisks, edges: np.ndarray, strata: _Strata, draws: np.ndarray
) -> np.ndarray:
    """Take step 4: give each draw's chances over their mean, in the shape (draws, strata, bins)."""
    rows, place = np.unique(strata.typical.ravel(), return_inverse=True)
    by_row = _fill_chances(risks, draws, rows, edges, _MIDDLE)
    by_stratum = by_row[:, place.reshape(strata.typical.shape)].sum(axis=2)
    mean = by_stratum.mean(axis=0)
    return np.divide(by_stratum, mean, out=np.ones_like(by_stratum), where=mean > 0)


def binned_costs(risks: ModelledRisks, edges: np.ndarray, effort: float) -> BinnedCosts:
    """Find the chances for the bins between `edges`, with a share of a whole book's work."""
    risks, importance = _ranked(risks, edges)
    strata = _cut_into_strata(importance, max(_LEAST_STRATA, round(_STRATA * effort)))
    batches = _sample_pairs(importance, strata.typical, risks.draws, round(_PAIRS * effort))
    mean = _mean_chances(risks, edges, strata, batches)
    # Books of equal effort use the same draws, so that their costs move together.
    draws = spaced(risks.draws, round(_DRAWS * effort**0.5))
    by_draw = mean * _variation_between_draws(risks, edges, strata, draws)
    sizes = np.array([risks.volume[rows].sum() for rows in strata.rows])
    return BinnedCosts(np.diff(edges), sizes, mean, by_draw)


def filled_by_group(risks: ModelledRisks, edges: np.ndarray, members: sparse.sparray) -> np.ndarray:
    """Estimate how many of each group's claims fill each bin, from one pass over the rows.

    `members` holds the number of claims by group and row. A row of a large book is evaluated under
    a single draw, whose error is small beside the chance variation of the row's own claims.
    """
    members = members.tocsc()
    used = np.flatnonzero(members.sum(axis=0))
    draws_per_row = max(1, _PAIRS_OF_A_PASS // max(1, len(used)))
    batches = max(1, min(_BATCHES_OF_A_PASS, risks.draws // draws_per_row))
    draws = spaced(risks.draws, batches * draws_per_row)
    filled = np.zeros((members.shape[0], len(edges) - 1))
    for batch in range(batches):
        rows = used[batch::batches]
        chances = _fill_chances(risks, draws[batch::batches], rows, edges, _GAUSS)
        filled += members[:, rows] @ chances.mean(axis=0)
    return filled
