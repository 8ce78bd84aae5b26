import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from pymc_bernegger.modelling.inference.convergence import ess_of_mean, r_hat_and_ess


@pytest.mark.parametrize("shape", [(4, 1000), (2, 4), (2, 9), (3, 11), (2, 14), (8, 51)])
def test_they_are_arviz_s(shape):
    rng = np.random.default_rng(1)
    noise = rng.normal(size=(6, *shape))
    # Autoregressions from alternating to nearly stuck; then with ties, and with one chain apart.
    draws = np.concatenate([lfilter([1], [1, -rho], noise) for rho in (-0.9, 0, 0.5, 0.999)])
    apart = draws + 3 * (np.arange(shape[0]) == 0)[:, None]
    draws = np.concatenate([draws, draws.round(1), apart, np.exp(draws / 10)])
    r_hat, ess = r_hat_and_ess(draws)
    assert_allclose(r_hat, array_stats.rhat(draws), rtol=1e-10)
    assert_allclose(ess, array_stats.ess(draws, method="bulk"), rtol=1e-9)


def test_the_ess_of_the_mean_is_arvizs():
    draws = np.random.default_rng(1).normal(size=(3, 4, 301)).cumsum(axis=-1) % [
        [[1]],
        [[9]],
        [[99]],
    ]
    np.testing.assert_allclose(ess_of_mean(draws), array_stats.ess(draws, method="mean"), rtol=1e-9)
