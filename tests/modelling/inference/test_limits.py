"""A request far beyond real use is refused before any work is done."""

from unittest.mock import ANY

import numpy as np
import pytest

import pymc_bernegger as bg
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.modelling.inference import sampling
from pymc_bernegger.modelling.specification import specification

QUIET = {"random_seed": 1, "progressbar": False}
MANY = np.broadcast_to(1e4, 10**9)  # which takes no memory


@pytest.mark.parametrize(
    ("call", "argument", "limit"),
    [
        (lambda model: model.fit(10**9), "draws", "at most 1,000,000"),
        (lambda model: model.fit(10**400), "draws", "at most 1,000,000"),
        (lambda model: model.fit(tune=10**9), "tune", "at most 1,000,000"),
        (lambda model: model.fit(chains=10**6), "chains", "at most 1,000"),
        (lambda model: model.fit(10**5, chains=100), ANY, "10,050,000"),
        (lambda model: model.fit(max_treedepth=10**30), "max_treedepth", "at most"),
        (lambda model: model.fit(nuts={"mindepth": 40}), "mindepth", "at most 20"),
        (lambda model: model.fit(init="advi", n_init=10**12), "n_init", "at most"),
        (lambda model: model.mle(starts=10**9), "starts", "at most 10,000"),
        (lambda model: model.prior_predictive(10**9), "draws", "at most 1,000,000"),
        (lambda model: bg.Model(model.claims, "spline").fit(10**6), ANY, "for this model"),
        (
            lambda model: bg.Model(model.claims, "mbbefd", components=10**6),
            "components",
            "at most 20",
        ),
        (lambda model: bg.fit_families(model.claims, tune=10**9), "tune", "at most"),
    ],
)
def test_a_model_refuses(call, argument, limit, fit, monkeypatch):
    monkeypatch.setattr(sampling, "prepare", None)
    with pytest.raises(InputError, match=limit) as caught:
        call(fit.model)
    assert caught.value.argument == argument


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.expected_claim(MANY), "deductible has 1,000,000,000 entries"),
        (lambda fit: fit.expected_claim(mpl=MANY), "1,000,000,000 risks by 4,000 draws"),
        (lambda fit: fit.expected_claim(data={"x": MANY}, draws=1), "risks by 4 draws"),
        (lambda fit: fit.deductible_credits(range(10**9)), "at most 10,000 can be priced"),
        (lambda fit: fit.increased_limit_factors(range(10**9)), "at most 10,000 can be priced"),
    ],
)
def test_a_fit_refuses(call, message, fit):
    with pytest.raises(ValueError, match=message):
        call(fit)


def test_more_cores_or_kept_draws_than_there_is_use_for_do_no_harm(fit):
    assert fit.model.fit(cores=10**9, **QUIET).idata.posterior.equals(fit.idata.posterior)
    assert fit.curve_for(None, draws=10**12).shape == (4, 1000)


def test_a_retry_stays_within_the_limit(fit, monkeypatch):
    monkeypatch.setattr(specification.Specification, "most_draws", 4 * (1000 + 2 * 200))
    with pytest.warns(bg.ConvergenceWarning):
        short = fit.model.fit(200, max_treedepth=1, target_accept=0.999, **QUIET)
    assert short.attempts["thin"].tolist() == [1, 2, 2, 2, 2][: len(short.attempts)]
    assert len(short.attempts) > 1
