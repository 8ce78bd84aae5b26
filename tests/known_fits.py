"""Fits whose truth is known, made without sampling."""

import numpy as np
import xarray as xr

import pymc_bernegger as bg


def exactly(value):
    """Give a prior that pins a coordinate at a value, and still leaves it a variable."""
    return bg.Prior("Normal", mu=value, sigma=1e-9)


def fit_of_prior(model, draws=4):
    """A fit whose posterior is the model's prior."""
    tree = model.prior_predictive(draws, random_seed=1)
    groups = {"posterior": tree["prior"].dataset, "observed_data": tree["observed_data"].dataset}
    fit = bg.Fit(model, xr.DataTree.from_dict(groups), {})
    fit._assessment.problems = []
    return fit


def swiss_re_fit(claims, c, **priors):
    """A fit whose every draw is the Swiss Re curve `c`."""
    zero_inflated = "q0" in priors
    priors = {"c": exactly(c), **priors}
    return fit_of_prior(bg.Model(claims, "swiss_re", priors=priors, zero_inflated=zero_inflated))


def fit_with_covariate(n, *, windows=True):
    """Claims, some nil, whose curve and terms both depend on a covariate; and the true model."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=n)
    x -= x.mean()
    lower = np.where(x > 0, rng.uniform(0.001, 0.05, n), 0) * windows
    upper = np.where((x < -0.5) & windows, rng.uniform(0.1, 0.6, n), 1)
    curve = bg.SwissRe.curve(c=np.exp(1 + 0.4 * x), q0=0.2, lower=lower, upper=upper)
    terms = {"deductible": lower, "limit": upper - lower, "mpl": 1, "data": {"x": x}}
    claims = bg.Claims(curve.rvs(random_state=rng) - lower, **terms)
    priors = {"log_c": exactly(1), "log_c_coef": exactly(0.4), "q0": 0.2}
    model = bg.Model(claims, "swiss_re", zero_inflated=True, priors=priors, formula="x")
    return fit_of_prior(model), curve


def pareto_fit(claims, alpha):
    """A fit in whose every draw ``P(loss > x)`` is proportional to ``x ** -alpha``."""
    log_rate = np.log((1 + alpha) * claims.span[0] / claims.origin)
    priors = {"log_alpha": exactly(np.log(alpha)), "log_rate": exactly(log_rate)}
    return fit_of_prior(bg.Model(claims, "pareto", priors=priors))
