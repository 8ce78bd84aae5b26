"""Draws that are given and not sampled, and years that are simulated claim by claim."""

import numpy as np

import pymc_bernegger as bg
from pymc_bernegger.modelling.fit import specification_of
from pymc_bernegger.modelling.specification.draws import Draws, Posterior


def given_draws(model, **values):
    """Give a model these draws of its coordinates, by chain and draw."""
    spec = specification_of(model)
    dataset = spec.dataset({name: np.array(value) for name, value in values.items()})
    return Posterior((Draws(spec, dataset),))


def pareto_draws(claims, alpha):
    """One chain in which ``P(loss > x)`` is proportional to ``x ** -alpha``."""
    alpha, sigma = np.array([alpha], dtype=float), claims.origin / claims.span[0]
    model = bg.Model(claims, "pareto")
    return given_draws(model, log_alpha=np.log(alpha), log_rate=np.log((1 + alpha) / sigma))


def lomax(alpha, scale):
    """Give the arguments of `rate_annual` for Lomax claims, with an mpl too high to matter."""
    return {"curve": bg.Pareto.curve(alpha=alpha, sigma=scale / 1e9), "mpl": 1e9}


def paid_by_year(counts, payments, layer):
    """What each year pays, given its number of claims and all their payments in order."""
    losses = np.clip(payments - layer.attachment, 0, layer.limit)
    totals = np.bincount(np.repeat(np.arange(len(counts)), counts), losses, len(counts))
    return np.clip(totals.round(9) - layer.aggregate_deductible, 0, layer.annual_limit).round(9)


def assert_like_simulation(rated, paid, layer):
    """Compare with simulated years, to four standard errors."""
    row, years = rated.summary().loc[str(layer)], len(paid)
    samples = {
        "expected_loss": (row["expected_loss"], paid),
        "std": (row["std"] ** 2, (paid - paid.mean()) ** 2),
        "prob_attach": (row["prob_attach"], paid > 0),
        "prob_exhaust": (row["prob_exhaust"], paid >= layer.annual_limit - 1e-9),
    }
    for name, (found, sample) in samples.items():
        assert abs(found - sample.mean()) <= 4 * sample.std() / years**0.5 + 4 / years, name
    for level, amount in rated["loss_quantile"].sel(layer=str(layer)).to_series().items():
        slack = 4 * np.sqrt(level * (1 - level) / years)
        low, high = np.quantile(paid, [level - slack, level + slack])
        assert low * (1 - 1e-3) <= amount <= high * (1 + 1e-3), level
