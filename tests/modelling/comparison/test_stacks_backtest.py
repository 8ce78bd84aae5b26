"""A quick slice of benchmarks/stacks.py, on a book whose law is known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from benchmarks import stacks


def test_a_stack_follows_the_family_that_is_right():
    # The listing and the rest are the law's own quantiles, so neither is unlike it by chance.
    losses = np.concatenate([((np.arange(n) + 0.5) / n) ** (-1 / 1.5) for n in (300, 10**6)])
    unshuffled = SimpleNamespace(permutation=np.asarray, integers=np.random.default_rng(1).integers)
    rows = stacks.one_listing(losses, 1.0, 300, unshuffled, ("pareto", "exponential"))
    prices = rows.pivot(index="method", columns="layer", values="price")
    truth = rows.groupby("layer")["truth"].first()
    assert_allclose(prices.loc["pareto", "low"], truth["low"], rtol=0.5)
    assert prices.loc["exponential", "high"] < truth["high"] / 100
    for score in ("plain LOO", "the tail score"):
        assert_allclose(prices.loc[f"best by {score}"], prices.loc["pareto"])
        assert_allclose(prices.loc[f"stack by {score}"], prices.loc["pareto"], rtol=0.3)
    assert_allclose(prices.loc["equal weights"], prices.loc[["pareto", "exponential"]].mean())


def test_the_deviance_is_poissons_over_the_splines():
    rows = pd.DataFrame({"method": ["spline", "other"], "price": [1.0, 4.0], "spline's weight": 0})
    table = stacks.summarise(rows.assign(layer="low", truth=2.0, book="a", listing=0, converged=1))
    assert_allclose(table["deviance"], [1, (2 * np.log(0.5) + 2) / (2 * np.log(2) - 1)])
