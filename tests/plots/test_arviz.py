"""ArviZ's own plots take our results as they are."""

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from tests.known_fits import fit_of_prior

# ArviZ's own code uses two names that xarray has deprecated, whatever the data.
uses_to_array = pytest.mark.filterwarnings("ignore:Dataset.to_array is deprecated:FutureWarning")
uses_ds = pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated:FutureWarning")


def axes(collection):
    return collection.viz["figure"].item().axes


def test_trace(fit):
    (ax,) = axes(az.plot_trace(fit.idata, var_names=["g"], backend="matplotlib"))
    assert_allclose([line.get_ydata() for line in ax.lines[:4]], fit.idata["posterior"]["g"])


def test_pair(fit):
    plot = az.plot_pair(fit.idata, var_names=["b", "g"], backend="matplotlib")
    points = [c.get_offsets() for ax in axes(plot) for c in ax.collections]
    b, g = (fit.idata["posterior"][name].values.ravel() for name in "bg")
    assert_allclose(np.concatenate(points), np.column_stack([b, g]))


@uses_to_array
def test_forest(regression_fit):
    plot = az.plot_forest(regression_fit.idata, combined=True, backend="matplotlib")
    labels = {text.get_text() for ax in axes(plot) for text in ax.texts}
    assert any("Région 23" in label for label in labels)


@pytest.mark.parametrize("ic", ["loo", "waic"])
def test_compare(fits, ic):
    table = bg.compare(fits, ic)
    (ax,) = axes(az.plot_compare(table, backend="matplotlib"))
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.index)


@uses_ds
def test_loo_pit_sees_no_misfit_in_the_point_masses():
    # Four claims in ten are in a mass, so one that was not spread would show at once.
    truth = bg.SwissRe.curve(c=2, q=0.25, q0=0.15)
    claims = bg.Claims(truth.rvs(500, random_state=1))
    values = {"c": 2, "q": 0.25, "q0": 0.15}
    priors = {name: bg.Prior("Normal", mu=value, sigma=0.005) for name, value in values.items()}
    model = bg.Model(claims, "swiss_re", inflated=True, zero_inflated=True, priors=priors)
    tree = fit_of_prior(model, 1000).to_arviz(random_seed=1)
    pit = az.loo_pit(tree)["z"].values
    assert stats.kstest(pit, "uniform").pvalue > 0.01
    assert stats.kstest(pit[claims.censored], "uniform", (0.75, 0.25)).pvalue > 0.01


@uses_ds
def test_plot_loo_pit(fits):
    """ArviZ's default method smooths the tails, which distorts a point mass."""
    tree = fits["lognormal"].to_arviz(100, random_seed=1)
    (ax,) = axes(az.plot_loo_pit(tree, method="prit_c", backend="matplotlib"))
    difference = max((line.get_ydata() for line in ax.lines), key=len)
    assert 0 < np.abs(difference).max() < stats.kstwo.ppf(0.99, 3000)
