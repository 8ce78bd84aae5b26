import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_bernegger as bg
from tests.curves.families.members import PARAMETRIC
from tests.modelling.inference.reference import BEST, options


@pytest.mark.parametrize(("name", "data"), BEST)
def test_reaches_the_best_log_likelihood(name, data, real_claims):
    claims = real_claims(data)
    found = bg.Model(claims, **options(name)).mle()
    assert found.curve.logp(claims.z).sum() == pytest.approx(found.loglik, abs=1e-5)
    if (name, data) == ("mbbefd_x2", "asiacomrisk"):
        # Better than the reference search found, so confirm it with the textbook density.
        b, g, w = (found.params[key][:, None] for key in "bgw")
        base = (g - 1) * b ** (1 - claims.z) + 1 - g * b
        density = (b - 1) * (g - 1) * np.log(b) * b ** (1 - claims.z) / base**2
        textbook = np.log((w * np.where(claims.z < 1, density, 1 / g)).sum(axis=0)).sum()
        assert found.loglik == pytest.approx(textbook, abs=1e-6)
        assert found.loglik > BEST[name, data]
    elif (name, data) == ("mbbefd_x2", "beaonre") and found.params["b"][0] == 0:
        # Some starts reach a higher ridge at b = 0, where the textbook density cannot be computed.
        assert found.loglik == pytest.approx(9124.27, abs=0.05)
    else:
        assert found.loglik == pytest.approx(BEST[name, data], abs=0.05)


@pytest.mark.parametrize("family", PARAMETRIC)
@pytest.mark.parametrize("by_parameters", [False, True])
def test_rounding_gives_the_inflated_model_no_false_gain(family, by_parameters, real_claims):
    # Nothing should beat the law that made the claims by more than a few units.
    first = bg.FAMILIES[family].parameters[0].name
    priors = {first: bg.Prior("Normal", mu=0, sigma=1)} if by_parameters else {}
    found = bg.Model(real_claims("simulated"), family, inflated=True, priors=priors).mle()
    assert found.loglik < BEST["lognormal_inflated", "simulated"] + 1


def test_the_exponential_has_its_closed_form(claims):
    found = bg.Model(claims, "exponential").mle()
    exact = (~claims.censored).sum()
    lam = exact / claims.z.sum()
    assert found.params["lam"] == pytest.approx(lam, rel=1e-5)
    assert found.se["lam"] == pytest.approx(lam / np.sqrt(exact), rel=1e-3)
    assert found.notice is None
    assert found.aic == pytest.approx(2 - 2 * found.loglik)
    assert found.bic == pytest.approx(np.log(3000) - 2 * found.loglik)
    below = stats.truncexpon(b=lam, scale=1 / lam).logpdf(claims.z[~claims.censored]).sum()
    assert found.conditional_loglik == pytest.approx(below, abs=1e-2)


def test_q_is_the_share_of_total_losses(claims):
    found = bg.Model(claims, "mbbefd", inflated=True).mle()
    q = claims.censored.mean()
    assert found.params["q"] == pytest.approx(q, rel=1e-4)
    assert found.se["q"] == pytest.approx(np.sqrt(q * (1 - q) / 3000), rel=1e-2)
    assert bg.MBBEFD.curve(**found.params).logp(claims.z).sum() == pytest.approx(found.loglik)


def test_an_optimum_on_the_edge_has_a_notice_and_no_standard_errors(claims):
    found = bg.Model(claims, "pareto").mle()
    assert found.se is None
    assert "not interior" in repr(found)
    assert found.loglik == pytest.approx(bg.Model(claims, "exponential").mle().loglik, abs=1e-3)


def test_a_fixed_shift_agrees_with_scipy():
    x = np.random.default_rng(1).lognormal(-4, 0.6, 500)
    found = bg.Model(bg.Claims(x), "lognormal", priors={"shift": 0}).mle()
    expected = {"mu": np.log(x).mean(), "sigma": np.log(x).std(), "shift": 0}
    assert found.params == pytest.approx(expected, abs=1e-4)
    assert found.n_params == 2


def test_coefficients_are_in_the_users_units():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"kind": rng.choice(["a", "b"], 800)})
    z = rng.exponential(np.where(table.kind == "a", 0.01, 0.03))
    found = bg.Model(bg.Claims(z, data=table), "exponential", formula="kind").mle()
    means = pd.Series(z).groupby(table.kind).mean()
    assert found.params["log_lam_coef"]["kind[b]"] == pytest.approx(np.log(means.a / means.b), 1e-4)
    assert found.params["log_lam_intercept"] == pytest.approx(-np.log(means.a), rel=1e-4)


@pytest.mark.parametrize("family", ["mbbefd", "power_log", "sine_log", "quadratic_exp"])
def test_unimodal_domain_holds_the_optimum_of_peaked_claims(family, claims):
    within = bg.Model(claims, family, inflated=True, unimodal=True).mle()
    assert within.curve.density_shape() == "unimodal"
    assert within.loglik == pytest.approx(
        bg.Model(claims, family, inflated=True).mle().loglik, abs=0.01
    )


def test_group_effects_are_refused(regions):
    with pytest.raises(ValueError, match="group effects"):
        bg.Model(regions[0], "mbbefd", formula="(1 | Région)").mle()


@pytest.mark.parametrize(
    ("z", "model"),
    [
        ([0.3], {"family": "lognormal"}),
        ([0.3], {"family": "mbbefd"}),
        ([0.3], {"family": "gamma"}),
        ([0.3, 0.3, 1], {"family": "logistic", "inflated": True}),
        ([0.1, 0.2, 0.2, 0.2, 0.2, 0.5, 0.7], {"family": "mbbefd", "components": 2}),
    ],
)
def test_an_unbounded_likelihood_is_called_so(z, model):
    notice = bg.Model(bg.Claims(z), **model).mle().notice
    assert "unbounded" in notice
    assert "stand" not in notice


def test_a_ridge_is_not_called_unbounded(claims):
    assert "the log-likelihood stand" in bg.Model(claims, "pareto").mle().notice
