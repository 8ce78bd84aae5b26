"""`check(claims=)` judges a fit on claims that it has not seen."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from tests.known_fits import fit_with_covariate, pareto_fit, swiss_re_fit


def losses(count, alpha, threshold, seed):
    return threshold * (1 + np.random.default_rng(seed).pareto(alpha, count))


# Its own claims are the Pareto's quantiles, so that it is sure to reprice them.
FIT = pareto_fit(bg.Claims(10 / np.sqrt(np.arange(0.5, 30) / 30), threshold=10), 2)


def test_its_own_claims_get_its_own_table():
    fit, _ = fit_with_covariate(300)
    assert_allclose(
        fit.check(claims=fit.claims).table["expected"], fit.check().table["expected"], rtol=0.005
    )


def test_later_claims_are_judged_under_their_own_terms():
    later = bg.Claims(
        np.minimum(losses(4000, 2, 20, 2) - 5, 995), deductible=5, limit=995, threshold=15
    )
    check = FIT.check(claims=later)
    # Above 20, a Pareto of index 2 that is capped at 1,000 has the mean 20 + 400 (1/20 - 1/1000).
    assert_allclose(check.table["expected"].iloc[0], 4000 * (39.6 - 5), rtol=0.004)
    assert_allclose(check.table["actual"].iloc[0], later.amount.sum())
    assert check.ok
    assert "these unseen claims" in check.verdict


def test_a_book_that_has_changed_is_flagged():
    assert FIT.check().ok
    assert not FIT.check(claims=bg.Claims(losses(500, 1.2, 10, 2), threshold=10)).ok
    assert FIT.check().ok


def test_what_the_curve_does_not_describe_is_left_out_and_named():
    check = FIT.check(claims=bg.Claims([6, 9, 12, 30], threshold=5))
    assert check.table.iloc[0][["claims", "actual"]].tolist() == [2, 42]
    assert "2 other claims are left out" in repr(check)
    check = swiss_re_fit(bg.Claims([5, 50], limit=100), 3).check(
        claims=bg.Claims([7, 300], limit=500)
    )
    assert check.table["actual"].iloc[0] == 107
    assert "capped there" in repr(check)


def test_claims_of_another_kind_are_refused():
    with pytest.raises(ValueError, match="have no mpl, but these have an mpl"):
        FIT.check(claims=bg.Claims([12], mpl=100))
    with pytest.raises(ValueError, match="same money"):
        FIT.check(claims=bg.Claims([1.2], threshold=1))
