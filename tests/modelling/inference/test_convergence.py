"""Every parametric family meets the convergence standard with default settings."""

import arviz as az
import numpy as np
import pytest

import pymc_bernegger as bg
from pymc_bernegger.modelling.comparison.batch import LINE_UP
from tests.modelling.inference.reference import BEST, DATA_SETS, options


@pytest.mark.parametrize("data", DATA_SETS)
@pytest.mark.parametrize("name", sorted({*LINE_UP, *bg.FAMILIES} - {"spline"}))
def test_converges_near_the_best_likelihood(name, data, real_claims):
    claims = real_claims(data)
    model = bg.Model(claims, **options(name))
    fit = model.fit(random_seed=1, progressbar=False)
    assert fit.diagnose().ok
    sampled = fit.idata.posterior.to_dataset()[list(model.priors)]
    assert az.rhat(sampled).to_dataarray().max() <= 1.01
    assert az.ess(sampled).to_dataarray().min() >= 400
    assert not fit.idata.sample_stats["diverging"].any()
    lp = fit.idata.sample_stats["lp"].to_numpy()
    best = fit.curve[np.unravel_index(lp.argmax(), lp.shape)].logp(claims.z).sum()
    reference = BEST.get((name, data)) or model.mle().loglik
    assert reference - 10 < best < reference + 0.5


@pytest.mark.parametrize(
    ("data", "formula"),
    [
        ("beaonre", "log(SumInsured) + (1 | BuildType)"),
        ("beaonre", "BuildType + log(SumInsured)"),
        ("asiacomrisk", "(1 | Usage)"),
    ],
)
def test_regressions_converge_on_real_claims(data, formula, real_claims):
    fit = bg.Model(real_claims(data), "mbbefd", formula=formula).fit(
        random_seed=1, progressbar=False
    )
    assert fit.diagnose().ok


def test_a_mode_that_only_the_predictors_open_is_found(real_claims):
    # The pooled claims favour a negative cut, where this likelihood is about 45 lower.
    model = bg.Model(real_claims("beaonre"), "lognormal", formula="log(SumInsured)")
    best = model.mle().loglik
    fit = model.fit(random_seed=1, progressbar=False)
    assert fit.log_likelihood(50).sum("claim").max() > best - 10
