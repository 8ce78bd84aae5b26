"""Read the numbers back from a plot, and make fits whose truth is known without sampling."""

import numpy as np
import pandas as pd
import xarray as xr

import pymc_bernegger as bg


def line(ax, label):
    (found,) = [line for line in ax.lines if line.get_label() == label]
    return found.get_xydata().T


def band(ax, position=0):
    """The lower and upper edges of a fit's band."""
    points = pd.DataFrame(ax.collections[position].get_paths()[0].vertices).groupby(0)[1]
    return points.min().to_numpy(), points.max().to_numpy()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def exactly(value):
    return bg.Prior("Normal", mu=value, sigma=1e-9)


def assumed(model, draws=4):
    """A fit whose posterior is the model's prior."""
    tree = model.prior_predictive(draws, random_seed=1)
    groups = {"posterior": tree["prior"].dataset, "observed_data": tree["observed_data"].dataset}
    fit = bg.Fit(model, xr.DataTree.from_dict(groups), {})
    fit._assessment.problems = []
    return fit


def swiss_re(claims, c, **priors):
    zero_inflated = "q0" in priors
    priors = {"c": exactly(c), **priors}
    return assumed(bg.Model(claims, "swiss_re", priors=priors, zero_inflated=zero_inflated))


def varied(n, *, windows=True):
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
    return assumed(model), curve


def pareto(claims, alpha):
    """``P(loss > x)`` is proportional to ``x ** -alpha``."""
    log_rate = np.log((1 + alpha) * claims.span[0] / claims.origin)
    priors = {"log_alpha": exactly(np.log(alpha)), "log_rate": exactly(log_rate)}
    return assumed(bg.Model(claims, "pareto", priors=priors))
