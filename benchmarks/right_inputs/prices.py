"""Prices from the true curve of some claims, or from a fit of them, under ordinary terms."""

from functools import partial

import numpy as np

import pymc_bernegger as bg

RUNS = 200
LAYERS = [bg.Layer(2e6, 3e6), bg.Layer(5e6, 5e6, reinstatements=[1]), bg.Layer(1e7, 4e7)]
YEARS = np.arange(2017, 2027)


def from_the_true_curve(rng, count, rounding=1.0):
    """Ground-up claims of a Swiss Re curve, listed above an amount. No fit has seen them."""
    curve, mpl = bg.SwissRe.curve(c=rng.uniform(2, 5)), 5e7
    z = curve.ppf(rng.uniform(curve.cdf(1e6 / mpl), 1, count))
    claims = bg.Claims(np.round(z * mpl / rounding) * rounding, threshold=1e6)
    past = bg.Experience(claims, rng.choice(YEARS, count), years=YEARS, above=1e6)
    bg.rate_annual(past, LAYERS, curve, mpl=mpl, quantiles=[])


def from_a_fit(rng, count, family="pareto", deductible=0.0):
    """Pareto claims under 3% inflation, whose limits and deductible do not touch the layers."""
    year = rng.choice(YEARS, count)
    loss = 1e6 * (1 + rng.pareto(rng.uniform(1.3, 2.5), count))
    claims = bg.Claims(
        np.minimum(loss - deductible, 6e7),
        deductible=deductible,
        limit=6e7,
        threshold=1e6 - deductible,
        trend=1.03 ** (2027 - year),
    )
    fit = bg.Model(claims, family).fit(random_seed=rng, progressbar=False)
    loadings = bg.Loadings(**rng.choice([{"sd": 0.15}, {"hazard": 1.3}, {"cost_of_capital": 0.1}]))
    bg.rate_annual(
        bg.Experience(claims, year, years=YEARS), LAYERS, fit, loadings=loadings, draws=100
    )


CASES = {
    "15 claims, on their true curve": partial(from_the_true_curve, count=15),
    "150 claims, on their true curve": partial(from_the_true_curve, count=150),
    "3,000 claims, on their true curve": partial(from_the_true_curve, count=3000),
    "150 claims to the nearest 50,000": partial(from_the_true_curve, count=150, rounding=5e4),
    "30 claims with a deductible of 10,000": partial(from_a_fit, count=30, deductible=1e4),
    "120 claims, on a spline": partial(from_a_fit, count=120, family="spline"),
}
