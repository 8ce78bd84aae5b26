"""A quick slice of benchmarks/stacks.py, on a book whose law is known."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from benchmarks import stacks


def test_a_stack_follows_the_family_that_is_right():
    rng = np.random.default_rng(1)
    rows = stacks.one_listing(1 + rng.pareto(1.5, 10**6), 1.0, 300, rng, ("pareto", "exponential"))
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
