"""What the tests of markets share."""

import numpy as np
import xarray as xr

import pymc_bernegger as bg
from pymc_bernegger.modelling.fit import specification_of
from tests.known_fits import fit_of_prior, unchecked

QUIET = {"random_seed": 1, "progressbar": False}
CERTAIN = {"market_sd": 1e-9}
L = bg.Layer
TOWER = [L(1e6, 1e6), L(2e6, 3e6), L(5e6, 10e6), L(15e6, 25e6)]
PROFILE = {
    "mpl": np.geomspace(1e6, 8e7, 9),
    "premium": np.geomspace(9e6, 1e6, 9),
    "loss_ratio": 0.6,
}


def listing(count, alpha=1.8, seed=3):
    losses = 1e6 * (1 + np.random.default_rng(seed).pareto(alpha, count))
    return bg.Claims(losses, threshold=1e6)


def unsampled(claims, family="pareto", **options):
    """Give a fit whose draws play no part."""
    model = bg.Model(claims, family, **options)
    return unchecked(fit_of_prior(model, draws=1))


def pareto_fit(claims, alpha):
    """Give a fit of one chain, in which ``P(loss > x)`` is proportional to ``x ** -alpha``."""
    alpha, sigma = np.array([alpha], dtype=float), claims.origin / claims.span[0]
    model = bg.Model(claims, "pareto")
    values = {"log_alpha": np.log(alpha), "log_rate": np.log((1 + alpha) / sigma)}
    groups = {"posterior": specification_of(model).dataset(values)}
    return unchecked(bg.Fit(model, xr.DataTree.from_dict(groups), {}))


def pareto_cost(alpha, layer):
    """Give the mean loss to a layer of a Pareto claim above 1m."""
    low, high = (np.array([0, layer.limit]) + layer.attachment) / 1e6
    return 1e6 * (low ** (1 - alpha) - high ** (1 - alpha)) / (alpha - 1)


def market_alone(claims, market):
    """Give the model's prior with no room to differ from the market, which needs no sampling."""
    return unchecked(fit_of_prior(bg.Model(claims, "spline", market=market, priors=CERTAIN)))


def price(fit, layers=TOWER, frequency=1):
    return bg.rate_annual(frequency, layers, fit, quantiles=[], draws=100).summary()
