"""What the package assumes of nutpie beyond its documentation.

A new release that breaks one of these fails here, and not as a wrong number somewhere else.
"""

import pytest
from scipy import stats

from pymc_bernegger.modelling.inference.contents import STATISTICS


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
