import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.claims.empirical import product_limit
from tests.refusals import advice, refusal


def windows(*rows, weight=None):
    """Claims from (deductible, loss, top of the cover), in tenths of the mpl."""
    lower, loss, upper = np.array(rows, dtype=float).T
    return Claims(loss - lower, deductible=lower, limit=upper - lower, mpl=10, weight=weight)


def test_a_case_worked_by_hand():
    rows = [(0, 2, 10), (0, 4, 4), (0, 6, 10), (2, 4, 10), (3, 10, 10), (5, 8, 10)]
    curve = windows(*rows, weight=[1, 1, 1, 1, 2, 1]).empirical()
    # One claim ends at each step. The row that enters at 2 misses the first; the one censored at
    # 4 counts in the second.
    assert curve.z.tolist() == [0, 0.2, 0.4, 0.6, 0.8]
    assert curve.at_risk.tolist() == [0, 3, 5, 4, 3]
    survival = [1, 2 / 3, 8 / 15, 2 / 5, 4 / 15]
    assert_allclose(curve.sf([0.1, 0.2, 0.5, 0.7, 0.99, 1]), [*survival, 0])
    assert_allclose(curve.mean(), 0.2 * sum(survival))
    assert_allclose(curve.point_mass(), 4 / 15)
    assert_allclose(curve.lev([[0, 0.3]]), [[0, 0.2 + 0.1 * 2 / 3]])
    assert_allclose(curve.exposure([0.2, 1]), [1 / sum(survival), 1])


def test_shared_terms_give_the_sample_statistics():
    z = np.clip(np.random.default_rng(1).normal(0.4, 0.4, 300), 0, 1).round(2)
    curve, grid = Claims(z).empirical(), np.linspace(0, 1, 41)
    assert_allclose(curve.sf(grid), (z > grid[:, None]).mean(1))
    assert_allclose(curve.lev(grid), np.minimum(z, grid[:, None]).mean(1))
    assert_allclose([curve.mean(), curve.point_mass()], [z.mean(), np.mean(z == 1)])

    window, inside = Claims(z).empirical(0.2, 0.7), np.minimum(z[z > 0.2], 0.7)
    assert_allclose([window.mean(), window.point_mass()], [inside.mean(), np.mean(inside == 0.7)])


def test_limits_alone_give_scipys_kaplan_meier():
    rng = np.random.default_rng(2)
    limit = rng.choice([300, 600, 1000], 500)
    claims = Claims(rng.integers(1, 120, 500) * 10, limit=limit, ground_up=True)
    expected = stats.ecdf(stats.CensoredData.right_censored(claims.z, claims.censored)).sf
    grid = np.linspace(0, 0.999, 200)
    assert_allclose(claims.empirical().sf(grid), expected.evaluate(grid))


@pytest.mark.parametrize("lowest", [0, 100])
def test_a_known_law_is_recovered_under_mixed_terms(lowest):
    rng, n, rate = np.random.default_rng(3), 100_000, 3
    claims = Claims(
        np.minimum(rng.exponential(1000 / rate, n), 1000),
        deductible=rng.choice([lowest, 200, 400], n),
        limit=rng.choice([250, 500, np.nan], n),
        mpl=1000,
        ground_up=True,
    )
    curve, start = claims.empirical(), lowest / 1000
    grid = np.linspace(start, 0.999, 30)
    sf = np.exp(-rate * (grid - start))
    assert (curve.start, curve.stop) == (start, 1)
    # Some 25,000 claims enter at the start, so a standard error is about 0.003.
    assert_allclose(curve.sf(grid), sf, atol=0.01)
    assert_allclose(curve.lev(grid), start + (1 - sf) / rate, atol=0.005)
    assert np.abs((claims.z > grid[:, None]).mean(1) - sf).max() > 0.1


def test_weights_equal_repeated_rows():
    rows, weight = np.array([(0, 3, 10), (0, 5, 5), (1, 7, 10), (2, 10, 10)]), [3, 1, 4, 2]
    weighted = windows(*rows, weight=weight).empirical()
    repeated = windows(*np.repeat(rows, weight, axis=0)).empirical()
    assert_array_equal([weighted.z, weighted.survival], [repeated.z, repeated.survival])


def test_nothing_is_said_outside_the_covered_range():
    claims = windows((1, 3, 6), (1, 6, 6))
    curve = claims.empirical()
    assert repr(curve) == "EmpiricalCurve: 1 step from 0.1 to 0.6, given a loss above 0.1"
    assert curve.sf(0.6) == 0.5
    for z in (0.05, 0.7, np.nan):
        with pytest.raises(ValueError, match=r"must lie from 0\.1 to 0\.6"):
            curve.lev([0.2, z])
    for method in (curve.mean, curve.point_mass, lambda: curve.exposure(0.2)):
        with pytest.raises(ValueError, match=r"nothing of losses above z = 0\.6"):
            method()
    assert_allclose(claims.empirical(stop=0.6).mean(), 0.45)
    for bounds, code, argument in [
        ((0, None), "start_not_covered", "start"),
        ((None, 0.9), "stop_not_covered", "stop"),
        ((0.7, None), "no_claim_in_range", ""),
        ((0.5, 0.4), "bad_range", ""),
    ]:
        assert refusal(code, claims.empirical, *bounds).argument == argument


def test_a_wider_cover_that_was_not_reached_does_not_extend_the_range():
    assert windows((0, 1, 10), (0, 5, 5)).empirical().stop == 0.5
    assert windows((0, 1, 10), (0, 4, 5)).empirical().stop == 1


@pytest.mark.parametrize("first", [(0, 1, 10), (0, 2, 10), (0, 1, 1)])
def test_an_emptied_risk_set_is_refused_until_a_range_is_chosen(first):
    claims = windows(first, (2, 5, 10), (2, 10, 10))
    most, lowest = advice(refusal("broken_range", claims.empirical))
    for curve in (claims.empirical(**most), product_limit(claims, None, None, longest=True)):
        assert (curve.start, curve.point_mass(), curve.left_out.tolist()) == (0.2, 0.5, [0])
    curve = claims.empirical(**lowest)
    assert (curve.start, curve.closed, curve.left_out.tolist()) == (0, False, [1, 2])


def test_a_break_above_most_claims_only_ends_the_curve():
    curve = windows((0, 1, 10), (0, 2, 10), (5, 6, 10)).empirical()
    assert (curve.stop, curve.closed, curve.left_out.tolist()) == (0.2, False, [2])


def test_adjoining_layers_are_one_range():
    curve = windows((0, 1, 2), (0, 2, 2), (2, 5, 10), (2, 10, 10)).empirical()
    assert curve.point_mass() == 0.25


def test_a_thin_early_step_warns():
    claims = windows((0, 1, 10), (0, 3, 10), (2, 5, 10), weight=[1, 1, 100])
    with pytest.warns(UserWarning, match=r"only 2 claims at risk.*start=0\.1 "):
        claims.empirical()
    assert_allclose(claims.empirical(start=0.1).sf(0.4), 100 / 101)


def test_nil_claims():
    curve = windows((0, 0, 10), (0, 5, 10), (2, 2, 10)).empirical()
    assert (curve.sf(0.3), curve.left_out.tolist()) == (0.5, [2])
    nothing = Claims([0, 0]).empirical()
    assert nothing.mean() == 0
    refusal("all_nil", nothing.exposure, 0.5)


def test_only_total_losses():
    assert_allclose(Claims([1, 1]).empirical().exposure([0.3, 1]), [0.3, 1])


def test_against_the_definition_on_many_ties():
    rng = np.random.default_rng(4)
    lower = rng.integers(0, 4, 400)
    upper = rng.integers(lower + 2, 11)
    loss, weight = rng.integers(lower + 1, upper + 1), rng.integers(1, 5, 400)
    curve = windows(*zip(lower, loss, upper, strict=True), weight=weight).empirical()
    hazard = [
        weight[(loss == t) & (loss < upper)].sum() / weight[(lower < t) & (t <= loss)].sum()
        for t in range(1, 10)
    ]
    assert_allclose(curve.sf(np.arange(1, 10) / 10), np.cumprod(1 - np.array(hazard)))
