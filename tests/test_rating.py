"""The scores and the splits of benchmarks/rating.py. The peers' own libraries are not needed."""

import numpy as np
import pandas as pd
import pytest
import rating
import rating_peers as peers
from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_bernegger as bg
from tests.known_fits import exactly, fit_of_prior

BOOK = rating.Book(("age",), ("building", "region"), 1)


def payments(paid, censored=False, cap=np.inf):
    paid, censored, cap = np.broadcast_arrays(paid, censored, cap)
    return peers.Payments(pd.DataFrame(), paid, censored, cap)


def test_the_log_score_takes_a_censored_payment_as_a_lower_bound():
    score = peers.log_score(stats.expon(scale=100), payments([50.0, 300.0], [False, True]))
    assert score == pytest.approx((-np.log(100) - 0.5 - 3) / 2)


def test_the_deviance_is_twice_the_exponential_s_loss_of_log_likelihood():
    capped, expected = np.array([5.0, 100.0]), np.array([20.0, 30.0])
    loss = stats.expon.logpdf(capped, scale=capped) - stats.expon.logpdf(capped, scale=expected)
    assert peers.deviance(expected, payments([5, 900], cap=100)) == pytest.approx(2 * loss.mean())


@pytest.mark.parametrize("sigma", [0.5, 2.5])
def test_the_capped_mean_is_the_log_normal_s(sigma):
    mu, cap = np.array([3.0, 8.0, 11.0]), np.array([1e5, 2e3, 1e6])
    z = (np.log(cap) - mu) / sigma
    exact = np.exp(mu + sigma**2 / 2) * special.ndtr(z - sigma) + cap * special.ndtr(-z)
    law = peers.AFT_LAWS["normal"](np.exp(mu), sigma)
    assert_allclose(peers.capped_mean(law, cap), exact, rtol=1e-4)


def test_the_gamma_s_spread_and_completion_allow_for_censoring():
    law = stats.gamma(4, scale=25)
    losses = law.ppf((np.arange(2000) + 0.5) / 2000)
    claims, mean = payments(np.minimum(losses, 120), losses > 120), np.full(2000, 100.0)
    assert peers.best_spread(peers.gamma_law, mean, claims) == pytest.approx(0.5, rel=0.002)
    assert peers.completed(mean, 0.5, claims)[-1] == pytest.approx(
        law.expect(lb=120, conditional=True)
    )


def test_a_split_leaves_no_level_unseen_and_takes_its_cap_from_the_training_set():
    claims = bg.datasets.simulate_rating_book(40)
    split = rating.Split.of(BOOK, claims, np.random.default_rng(1))
    train, test = split.payments()
    assert 0 < len(test.paid) <= 12
    assert set(test.features["region"]) <= set(train.features["region"])
    assert_allclose(test.cap, np.quantile(train.paid, 0.995).clip(max=claims.limit[split.held_out]))


def test_our_models_are_scored_on_the_same_scale_as_the_peers():
    """An exponential loss has no memory, so its payments are exponential under any deductible."""
    claims, mean = bg.datasets.simulate_rating_book(200), 8000
    split = rating.Split.of(BOOK, claims, np.random.default_rng(1))
    train, (_, test) = claims.take(~split.held_out), split.payments()
    priors = {"log_lam": exactly(np.log(train.span[0] / mean))}
    fit = fit_of_prior(bg.Model(train, "exponential", priors=priors))
    found, law = rating.predict(fit, claims.take(split.held_out), test.cap), stats.expon(scale=mean)
    assert found.log_score == pytest.approx(peers.log_score(law, test))
    assert_allclose(found.expected, peers.capped_mean(law, test.cap), rtol=1e-6)


def test_a_model_is_set_beside_the_baseline_on_its_own_splits():
    columns = ["book", "split", "model", "log score", "deviance"]
    rows = [("a", 0, rating.BASELINE, -5, 2), ("a", 1, rating.BASELINE, -9, 4)]
    rows += [("b", 0, rating.BASELINE, -1, 1), ("a", 1, "ours", -8, 3), ("b", 0, "ours", -1.5, 1)]
    rows += [("b", 0, "other", -2, 1)]
    table = rating.summarise(pd.DataFrame(rows, columns=columns).assign(seconds=1))
    shown = ["gain", "ratio", "splits", "ahead"]
    assert table.loc[("a", "ours"), shown].tolist() == [1, 0.75, 1, 1]
    assert table.loc[("all books", "ours"), shown].tolist() == [0.25, 0.875, 2, 1]
    assert ("all books", "other") not in table.index
