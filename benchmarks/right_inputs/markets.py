"""Books that have no claim in common, but whose amounts are rounded alike."""

from functools import partial

import numpy as np

import pymc_bernegger as bg
from pymc_bernegger._base.messages import refuse
from pymc_bernegger.modelling.market.provenance import (
    Provenance,
    overlapping,
    refuse_counting_twice,
)

RUNS = 300


def in_cents(losses, rng):
    """Round as a ledger does."""
    return losses.round(2)


def in_thousands(losses, rng):
    """Round as a summary does."""
    return losses.round(-3)


def with_estimates(losses, rng):
    """Give half of the claims a reserve that is a round number."""
    step = rng.choice([5e3, 25e3, 50e3, 100e3, 250e3], len(losses))
    return np.where(rng.random(len(losses)) < 0.5, np.ceil(losses / step) * step, losses.round())


def unrelated(rounded, rng):
    """Pool 2 to 8 books of 3 to 10,000 claims, and take them as the market of one more."""
    threshold, alpha = rng.choice([1e4, 1e5, 1e6]), rng.uniform(1.1, 2.5)
    counts = (10 ** rng.uniform(0.5, 4, rng.integers(3, 10))).astype(int)
    amounts = (rounded(threshold * (1 + rng.pareto(alpha, count)), rng) for count in counts)
    own, *others = (bg.Claims(x, threshold=threshold, repeats="keep", totals=[]) for x in amounts)
    books = {str(place): Provenance.of(claims) for place, claims in enumerate(others)}
    refuse_counting_twice(own, books.values())
    if overlapping(books):
        refuse("books_overlap", "fits", "", "")


CASES = {
    rounded.__name__.replace("_", " "): partial(unrelated, rounded)
    for rounded in (in_cents, in_thousands, with_estimates)
}
