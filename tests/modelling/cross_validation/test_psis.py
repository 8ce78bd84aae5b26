import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from pymc_bernegger.modelling.cross_validation.psis import leave_one_out


@pytest.mark.parametrize(("draws", "r_eff"), [(50, 1), (400, 0.3), (4000, 1.7), (4000, 0.1)])
def test_it_is_arviz_s(draws, r_eff):
    rng = np.random.default_rng(1)
    noise = rng.normal(size=(8, draws))
    # From a claim that hardly matters to one that sways the fit; then light tails, and ties.
    rows = [-((spread * noise - 1) ** 2) / 2 for spread in (1e-4, 0.1, 0.5, 1, 3, 6)]
    rows = np.concatenate([*rows, np.log(rng.uniform(1, 2, noise.shape)), noise.round(1)])
    with np.errstate(all="ignore"):
        elpd, k = leave_one_out(rows, r_eff)
        log_weights, expected_k = array_stats.psislw(rows, r_eff=r_eff)
    assert_allclose(k, expected_k, rtol=1e-7, atol=1e-9)
    assert_allclose(elpd, logsumexp(log_weights + rows, axis=1), rtol=1e-9)


def test_k_is_the_shape_of_the_weights_tail():
    weights = np.random.default_rng(1).pareto(1 / 0.8, (1, 200_000))
    assert leave_one_out(-np.log(weights), 1)[1] == pytest.approx(0.8, abs=0.1)


def test_a_tail_of_equal_weights_is_not_smoothed():
    rows = np.array([np.full(100, -2.0), np.repeat([-2.0, -1.0], 50)])
    with np.errstate(all="ignore"):
        elpd, k = leave_one_out(rows, 1)
    assert_allclose(elpd, -np.log(np.exp(-rows).mean(axis=1)))
    assert_allclose(k, [0, np.nan])


def test_a_weight_that_dwarfs_the_others_beyond_any_float_is_flagged():
    rows = -((np.array([[20], [200]]) * np.linspace(0, 3, 50)) ** 2)
    with np.errstate(all="ignore"):
        assert np.all(leave_one_out(rows, 1)[1] == np.inf)
