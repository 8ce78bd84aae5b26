"""A covariate far outside the claims' range is an extrapolation, and a hold-out is not."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger.modelling.fit import posterior_of
from pymc_bernegger.modelling.risks.extrapolation import check_covariates, far_outside
from tests.known_fits import fit_of_prior, unchecked
from tests.refusals import advice, refusal

RISK = {"age": 40, "value": 2e6, "Year": 2024, "zone": 3}
SUMS = ("BCcov", "SumInsured")


@pytest.fixture(scope="module")
def fit():
    rng, n = np.random.default_rng(1), 300
    table = {
        "age": rng.integers(18, 81, n),
        "value": np.geomspace(1e5, 5e7, n),
        "Year": rng.integers(2021, 2024, n),
        "zone": rng.integers(4, size=n),
    }
    claims = bg.Claims(rng.uniform(1, 1e4, n), mpl="value", data=table)
    model = bg.Model(claims, "swiss_re", formula="age + log(value) + Year + (1 | zone)")
    return unchecked(fit_of_prior(model))


def risks(**changed):
    """A usual risk, and one that differs from it."""
    return pd.DataFrame([RISK, RISK | changed], ["usual", "odd"])


@pytest.mark.parametrize(
    "changed", [{"age": 400}, {"age": -99}, {"value": 2e9}, {"value": 2e3}, {"Year": 24}]
)
def test_a_far_value_is_refused_by_its_column_and_row(fit, changed):
    asked = posterior_of(fit), risks(**changed), None
    error = refusal("covariate_outside_the_claims", check_covariates, *asked, extrapolate=False)
    assert f"{next(iter(changed))!r} must" in str(error)
    assert "row 'odd'" in str(error)
    (option,) = advice(error)
    assert check_covariates(*asked, **option).tolist() == [False, True]


@pytest.mark.parametrize(
    "changed",
    [{"age": 0}, {"age": 105}, {"value": 2e8}, {"value": 2e4}, {"Year": 2025}, {"zone": 999}],
)
def test_a_value_a_little_outside_is_taken_as_is_a_new_group(fit, changed):
    assert not check_covariates(posterior_of(fit), risks(**changed), None, extrapolate=False).any()


def test_the_mpl_is_judged_under_the_name_that_the_formula_gives_it(fit):
    table, mpl = risks().drop(columns="value"), np.array([2e6, 2e9])
    assert check_covariates(posterior_of(fit), table, mpl, extrapolate=True).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("law", "logged"),
    [
        (stats.norm(3, 1), False),
        (stats.uniform(), False),
        (stats.expon(), False),
        (stats.t(3), False),
        (stats.poisson(0.3), False),
        (stats.lognorm(2), False),
        (stats.lognorm(2), True),
        (stats.pareto(1.5), True),
    ],
)
def test_a_random_hold_out_is_refused_less_than_once_in_100(law, logged):
    rng, books = np.random.default_rng(1), 1000
    samples = law.rvs((books, 1000), random_state=rng)
    refused = sum(far_outside(x[:700], x[700:], logged=logged).any() for x in samples)
    assert refused <= stats.binom(books, 0.01).ppf(0.99)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("ausautoBI8999", ["OpTime", "InjNb", "ReportDelay", "AccMth"]),
        ("swmotorcycle", ["OwnerAge", "VehAge"]),
        ("wisconsin", ["BCcov", "Year"]),
        ("beaonre", ["SumInsured"]),
    ],
)
def test_real_hold_outs_are_taken_but_not_in_another_unit(real_claims, name, columns):
    rng = np.random.default_rng(1)
    for column in columns:
        values, logged = real_claims(name).data[column].to_numpy(float), column in SUMS
        for _ in range(20):
            fitted, new = np.split(rng.permutation(values), [len(values) * 7 // 10])
            assert not far_outside(fitted, new, logged=logged).any()
        assert far_outside(fitted, new * 1000, logged=logged).any()
        assert not logged or far_outside(fitted, new / 1000, logged=logged).any()
