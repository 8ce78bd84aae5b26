"""What the package assumes of nutpie and ArviZ beyond their documentation.

A new release that breaks one of these fails here, and not as a wrong number somewhere else.
"""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

from pymc_bernegger.inference.thinning import STATISTICS


def test_arvizs_psis_takes_log_likelihoods_and_not_log_weights():
    # Leaving a claim out weights each draw by one over its likelihood.
    log_likelihood = np.random.default_rng(1).normal(0, 0.3, 4000)
    log_weights, k = array_stats.psislw(log_likelihood)
    assert np.corrcoef(log_weights, -log_likelihood)[0, 1] > 0.999
    assert k < 0.3


def test_arvizs_pareto_k_is_that_of_the_weights_upper_tail():
    weights = stats.genpareto.ppf((np.arange(4000) + 0.5) / 4000, 0.8)
    assert array_stats.psislw(-np.log(weights))[1] == pytest.approx(0.8, abs=0.05)


def test_arviz_refuses_to_smooth_equal_weights_with_a_value_error():
    with pytest.raises(ValueError, match=r"(?i)tail"):
        array_stats.psislw(np.zeros(1000))


def test_nutpie_reports_every_statistic_that_a_fit_keeps(fit):
    found = fit.idata["sample_stats"]
    assert set(found.data_vars) == set(STATISTICS)
    # The energy is the kinetic energy, which is 1/2 for each of two dimensions, less the density.
    assert (found["energy"] + found["lp"]).mean() == pytest.approx(1, abs=0.1)
    assert (found["n_steps"] < 2 ** (found["tree_depth"] + 1)).all()


@pytest.mark.parametrize("adaptation", ["low_rank", "diag"])
def test_each_of_nutpies_adaptations_gives_the_same_posterior(adaptation, fit):
    options = {"nuts_sampler": "nutpie", "nuts": {"adaptation": adaptation}}
    other = fit.model.fit(**options, random_seed=2, progressbar=False)
    for name in fit.model.priors:
        ours, theirs = (f.idata["posterior"][name].to_numpy().ravel() for f in (fit, other))
        assert stats.ks_2samp(ours[::4], theirs[::4]).pvalue > 1e-3
