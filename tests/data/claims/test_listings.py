import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pymc_bernegger.data.claims import Claims, covariates_of, fingerprint_of, terms_next_year
from pymc_bernegger.data.tables.problems import Reason
from tests.refusals import advice, refusal


def money(claims, z):
    return claims.origin + z * claims.span


def test_a_threshold_alone_means_no_limit():
    claims = Claims([10, 25, 400], threshold=10)
    assert_allclose(money(claims, claims.z), [10, 25, 400])
    assert (claims.origin, claims.span[0], claims.z[0]) == (10, 3990, 0)
    assert claims.unlimited.all()
    assert_array_equal([claims.upper, claims.limit], [[1] * 3, [np.inf] * 3])
    assert not (claims.nil | claims.censored).any()


@pytest.mark.parametrize("none", [None, np.nan, np.inf])
def test_limited_and_unlimited_rows_share_a_book(none):
    claims = Claims([50, 70, 0], deductible=5, limit=[50, none, 1e4])
    assert claims.unlimited.tolist() == [False, True, False]
    assert claims.censored.tolist() == [True, False, False]
    assert claims.nil.tolist() == [False, False, True]
    assert_allclose(money(claims, claims.upper), [55, 10_005, 10_005])
    assert not Claims([50, 70], limit=[50, none], mpl=100).unlimited.any()


@pytest.mark.parametrize(
    ("ground_up", "has_mpl", "trended"), list(itertools.product([False, True], repeat=3))
)
def test_every_combination_of_terms_keeps_each_rows_money(ground_up, has_mpl, trended):
    rng, n = np.random.default_rng(0), 400
    deductible, threshold = rng.choice([0.1, 30, 70], n), rng.choice([0, 50.3], n)
    limit, status = rng.choice([200, 900, np.inf], n), rng.random(n) < 0.3
    mpl = rng.choice([500.0, 2000], n) if has_mpl else np.full(n, np.inf)
    trend = rng.uniform(1, 2, n) if trended else np.ones(n)
    floor = np.maximum(deductible, threshold) if ground_up else deductible + threshold
    loss = floor + rng.exponential(300, n) * ((floor == deductible) | (rng.random(n) < 0.9))
    top = np.minimum(deductible + limit, mpl)
    terms = {"deductible": deductible, "threshold": threshold, "limit": limit, "open": status}
    terms |= {"mpl": mpl if has_mpl else None, "trend": trend if trended else None}
    amount = loss if ground_up else loss - deductible
    claims = Claims(amount, **terms, ground_up=ground_up, cap=True, weight=2)
    assert_allclose(money(claims, claims.z), trend * np.minimum(loss, top))
    assert_allclose(money(claims, claims.lower), trend * floor)
    assert_allclose(money(claims, claims.upper)[top < np.inf], (trend * top)[top < np.inf])
    assert_allclose(claims.amount, trend * (np.minimum(loss, top) - deductible))
    assert_allclose(claims.deductible + claims.threshold, trend * floor)
    assert_array_equal(claims.censored, status | (loss >= top))
    assert_array_equal(claims.unlimited, top == np.inf)
    assert np.all((claims.lower >= 0) & (claims.lower <= claims.z) & (claims.z <= claims.upper))
    assert not claims.nil.any()
    assert pickle.loads(pickle.dumps(claims)) == claims


def test_trend_is_the_same_as_multiplying_and_rounds_in_the_money_of_the_day():
    amount, trend = np.array([10, 30, 80.0]), np.array([1.7, 1.1, 1])
    assert Claims(amount, threshold=10, trend=trend) == Claims(amount * trend, threshold=10 * trend)
    assert Claims([4999.99, 4999.9], limit=5000, trend=3).censored.tolist() == [True, False]


def test_open_claims_at_zero_at_the_threshold_and_at_the_limit():
    status = [True, False] * 3
    claims = Claims([0, 0, 5, 5, 50, 50], threshold=[0, 0, 5, 5, 5, 5], limit=50, open=status)
    assert claims.nil.tolist() == [False, True, False, False, False, False]
    assert claims.censored.tolist() == [True, False, True, False, True, True]


@pytest.mark.parametrize(
    "status",
    [
        ["Yes", " NO "],
        ["open", "Settled"],
        ["Offen", "nein"],
        ["1", "0"],
        [1.0, 0.0],
        np.array([1, 0], dtype="int8"),
        pd.array([True, False], dtype="bool[pyarrow]"),
        pd.Categorical(["Y", "N"]),
        [True, "closed"],
    ],
)
def test_spellings_of_open(status):
    assert Claims([0.1, 0.2], open=status).open.tolist() == [True, False]
    assert Claims("z", open="s", data={"z": [0.1, 0.2], "s": status}).open.tolist() == [True, False]


def test_fingerprints_tell_the_new_terms_apart_and_are_otherwise_as_released():
    old = Claims([0, 300, 500], deductible=[100, 100, 250], limit=500, weight=[1, 2, 3], open=False)
    assert fingerprint_of(old) == "220f87fba024711bbc12e8a4d90d82571292274f3f7391ffd064b7b3304101c7"
    alike = [
        Claims([0, 5], deductible=5, limit=95),
        Claims([0, 5], deductible=5, limit=np.inf),
        Claims([5, 10], threshold=5),
        Claims([5, 10], threshold=5, open=True),
    ]
    assert len({(c.origin, c.span[0], *c.z) for c in alike}) == 1
    assert len({fingerprint_of(c) for c in alike}) == 4
    assert all(a != b for a, b in itertools.combinations(alike, 2))


def test_printing_never_shows_the_internal_top():
    claims = Claims([100, 250], threshold=100, limit=[None, 900], open=[0, 1], trend=[2, 1])
    assert repr(claims).splitlines()[2:] == [
        "  threshold   100 to 200",
        "  limit       900; none for 1 (50.0%)",
        "  trend       1 to 2, included in all the money shown",
        "  curve       losses from 100 up",
        "  censored    1 (50.0%)",
        "  open        1 (50.0%), counted among the censored",
    ]


@pytest.mark.parametrize("none", [0, "none"])
def test_a_limit_written_for_none_is_not_sent_to_be_dropped(none):
    with pytest.raises(ValueError, match=r"row 1 .*A blank means no limit") as caught:
        Claims([5, 5], limit=[10, none])
    assert "drop" not in str(caught.value)


@pytest.mark.parametrize("terms", [{}, {"deductible": 1}, {"threshold": 0}])
def test_a_blank_limit_means_none_also_where_bad_rows_are_dropped(terms):
    claims = Claims([5, 50, -1], limit=[10, None, 10], invalid="drop", **terms)
    assert (claims.amount.tolist(), claims.limit.tolist()) == ([5, 50], [10, np.inf])


@pytest.mark.parametrize("numbers", [{}, {"id": list("abcdef")}])
def test_claims_under_a_higher_threshold_are_only_small(numbers):
    amounts, mpl = [50, 5, 0, 7, 70, 9], [100, 100, 100, None, None, "tbc"]
    claims = Claims(amounts, mpl=mpl, threshold=10, invalid="drop", **numbers)
    found = {some.reason: sorted(some.rows) for some in claims.set_aside}
    assert found == {Reason.BELOW_THRESHOLD: [1, 2, 3, 5], Reason.BAD_ROW: [4]}


def test_the_empirical_curve_of_a_listing_is_the_sample():
    loss = np.array([10, 10, 12, 30, 75.0])
    claims = Claims(loss, threshold=10)
    curve = claims.empirical()
    assert_allclose(curve.sf(claims.z), [0.6, 0.6, 0.4, 0.2, 0])
    assert_allclose(money(claims, curve.mean()), loss.mean())
    assert curve.point_mass() == 0
    assert_allclose(money(claims, claims.empirical(start=0).mean()), loss[2:].mean())


def test_open_claims_give_scipys_kaplan_meier():
    rng = np.random.default_rng(0)
    loss, status = 10 + rng.integers(0, 40, 200), rng.random(200) < 0.3
    status &= loss > 10
    claims = Claims(loss, threshold=10, open=status)
    expected = stats.ecdf(stats.CensoredData.right_censored(loss, status)).sf.evaluate(loss)
    assert_allclose(claims.empirical().sf(claims.z), expected)


def test_a_row_is_at_risk_at_its_own_threshold():
    curve = Claims([1, 2, 3, 2, 4], threshold=[1, 1, 1, 2, 2]).empirical()
    assert curve.at_risk.tolist() == [0, 3, 4, 2, 1]
    assert_allclose(curve.survival, [1, 2 / 3, 1 / 3, 1 / 6, 0])


def test_an_open_claim_at_zero_is_neither_nil_nor_paid():
    assert Claims([0, 0, 0.5], open=[1, 0, 0]).empirical().sf(0) == 0.5


@pytest.mark.parametrize("terms", [{"open": [0, 0, 1]}, {"limit": [np.inf, 90, 30]}])
def test_no_mean_if_the_largest_unlimited_loss_is_unknown(terms):
    with pytest.raises(ValueError, match="cannot give the mean"):
        Claims([10, 20, 30], threshold=5, **terms).empirical().mean()


@pytest.mark.parametrize("trend", [[0.05, 0.1], [104, 100]])
def test_a_trend_that_looks_like_a_rate_or_an_index_is_refused(trend):
    force, _ = advice(refusal("trend_no_factor", Claims, [10, 20], threshold=5, trend=trend))
    claims = Claims([10, 20], threshold=5, trend=trend, **force)
    assert_allclose(claims.amount, np.multiply([10, 20], trend))


@pytest.mark.parametrize(
    "terms", [{}, {"limit": 0.7}, {"mpl": 0.9, "deductible": 0.1, "share": 0.3}]
)
def test_without_a_trend_next_years_terms_are_this_years(terms):
    claims = Claims([0.02, 0.07, 0.2], **terms)
    stated, trended = (terms_next_year(claims, trend_limits=choice) for choice in (False, True))
    assert np.array_equal(stated, trended)


def test_next_years_terms_on_either_reading():
    terms = {"deductible": [10, 20, 0], "limit": [50, None, 900], "mpl": [200, 100, 500]}
    claims = Claims([5, 7, 9], trend=[2, 1.5, 1.2], share=0.5, trend_limits=False, **terms)
    assert_allclose(terms_next_year(claims, trend_limits=True), [[10, 15, 0], [50, 60, 300]])
    assert_allclose(terms_next_year(claims, trend_limits=False), [[5, 10, 0], [25, 65, 300]])
    assert_allclose(terms_next_year(claims.take([1]), trend_limits=False), [[10], [65]])
    assert "limits stay as stated" in repr(claims)
    unsaid = Claims([5, 7, 9], trend=[2, 1.5, 1.2], share=0.5, **terms)
    assert fingerprint_of(unsaid) == fingerprint_of(claims)


@pytest.mark.parametrize("as_list", [False, True])
def test_a_formula_reads_the_terms_in_todays_money(as_list):
    table = {"loss": [1, 2, -1, 4], "SI": [10, 20, 30, 40], "cap": [5, None, 5, 50], "n": 3}
    mpl = table["SI"] if as_list else "SI"
    options = {"trend": [2, 3, 1, 1.1], "share": 0.5, "unit": 1000, "invalid": "drop"}
    claims = Claims("loss", mpl=mpl, limit="cap", data=table, **options)
    today = covariates_of(claims)
    assert today["SI"].tolist() == claims.mpl.tolist() == pytest.approx([1e4, 3e4, 2.2e4])
    assert_allclose(today["cap"], [5e3, np.nan, 2.75e4])
    assert (today["n"].tolist(), claims.data["SI"].tolist()) == ([3] * 3, [10, 20, 40])
    assert covariates_of(claims.take([2, 0]))["SI"].tolist() == claims.mpl[[2, 0]].tolist()
