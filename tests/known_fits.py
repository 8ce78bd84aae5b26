"""Fits whose truth is known, made without sampling.

No sampler made their draws, so they count as converged. A price still holds them to their check,
which draws that have nothing to do with their claims fail. Wrap such a fit in `unchecked`.
"""

from functools import cached_property

import numpy as np
import xarray as xr

import pymc_bernegger as bg
from pymc_bernegger.curves.curve import law_of
from pymc_bernegger.modelling.soundness import FittedPosterior


def exactly(value):
    """Give a prior that pins a coordinate at a value, and still leaves it a variable."""
    return bg.Prior("Normal", mu=value, sigma=1e-9)


def fit_of_prior(model, draws=4):
    """A fit whose posterior is the model's prior."""
    tree = model.prior_predictive(draws, random_seed=1)
    groups = {"posterior": tree["prior"].dataset, "observed_data": tree["observed_data"].dataset}
    return bg.Fit(model, xr.DataTree.from_dict(groups), {})


def like_a_posterior(model, draws, share=0.2):
    """A fit whose draws are the prior's, at a share of their distance from its mean."""
    fit = fit_of_prior(model, draws)
    prior = fit.idata["posterior"].to_dataset()
    mean = prior.mean(["chain", "draw"])
    moved = (share * prior + (1 - share) * mean).transpose("chain", "draw", ...)
    fit.idata = xr.DataTree.from_dict({**fit.idata.to_dict(), "/posterior": moved})
    return unchecked(fit)


def paid_above(curve, start, stop):
    """Give each curve's log chance of exceeding `start`, and its mean payment from there."""
    body = law_of(curve).body
    with np.errstate(all="ignore"):
        return body.log_sf_from_zero(start), body.layer(start, stop - start)


class _UncheckedPosterior(FittedPosterior):
    def check_faults(self):
        return iter(())


class _Unchecked(bg.Fit):
    @cached_property
    def _posterior(self):
        return _UncheckedPosterior((self._contents.draws,))


def unchecked(fit):
    """The same fit, which is priced however unsound. It is a plain fit again once it is saved."""
    return _Unchecked(fit.model, fit.idata, fit._contents.record)


def unconverged(fit, *, by="disagreeing"):
    """A fit with four chains of 100 of these draws, which are "disagreeing" or "diverging".

    It stays so when it is saved and loaded.
    """
    flat = fit.idata["posterior"].to_dataset().stack(sample=("chain", "draw"), create_index=False)
    picks = np.random.default_rng(1).integers(flat.sizes["sample"], size=(4, 100))
    if by == "disagreeing":  # each chain stays at a draw of its own
        picks[:] = np.arange(4)[:, None]
    coords = {"chain": range(4), "draw": range(100)}
    posterior = flat.drop_vars(["chain", "draw"]).isel(sample=xr.DataArray(picks, coords))
    diverging = xr.DataArray((np.arange(400) % 10 == 0).reshape(4, 100), coords)
    stats = xr.Dataset({"diverging": diverging & (by == "diverging"), "lp": 0.0 * diverging})
    groups = {"posterior": posterior.transpose("chain", "draw", ...), "sample_stats": stats}
    attempt = {"target_accept": 0.9, "tune": 100, "thin": 1, "nodes": len(fit.claims)}
    record = {"attempts": [attempt], "mode_heights": [0.0], "dimensions": 1, "exact": False}
    return bg.Fit(fit.model, xr.DataTree.from_dict(groups), record)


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


def mispricing_fit(claims):
    """A Pareto fit whose tail is far too light for claims of an index near 2, so that it fails."""
    return pareto_fit(claims, 8)
