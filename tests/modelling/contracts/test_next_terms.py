"""Prices whose deductibles and limits were trended, against the Pareto's closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.modelling.contracts.next_terms import has_two_readings, paid_next_year
from tests.known_fits import fit_of_prior, pareto_fit, swiss_re_fit, unchecked
from tests.refusals import advice, refusal

L = bg.Layer
YEARS = np.repeat(np.arange(2017, 2027), 12)
TREND = 1.05 ** (2027 - YEARS)
# Every year has the same twelve quantiles of a Pareto of index 2, a little apart.
LOSSES = 1e6 * (1 - (np.arange(120) % 12 + (YEARS - 2016) / 11) / 12) ** -0.5
TEN = bg.Frequency(10, above=2e6)


def listing(deductible=0.0, limit=5e6, trend=TREND, **options):
    paid = np.minimum(LOSSES - deductible, limit)
    terms = {"deductible": deductible, "limit": limit, "threshold": 1e6 - deductible}
    return bg.Claims(paid, **terms, trend=trend, **options)


def fitted(**options):
    return unchecked(pareto_fit(listing(**options), 2))


def loss(layer, fit, frequency=TEN, **options):
    rated = bg.rate_annual(frequency, layer, fit, quantiles=[], **options)
    return rated["expected_loss"].mean().item()


def area(low, high):
    """The integral of a Pareto's survival function of index 2, apart from its scale."""
    return 1 / low - 1 / np.maximum(low, high)


def test_a_layer_above_the_stated_limit_needs_an_answer():
    stay, rise = advice(refusal("trend_limits", loss, L(5e6, 2e6), fitted()))
    assert loss(L(5e6, 2e6), fitted(**stay)) == 0
    # A row stands for more claims above 2m the higher its threshold is.
    share = TREND**2 / (TREND**2).sum()
    expected = 10 * 2e6**2 * share @ area(5e6, np.minimum(5e6 * TREND, 7e6))
    assert loss(L(5e6, 2e6), fitted(**rise)) == pytest.approx(expected)
    assert loss(L(4e6, 2e6), fitted(**stay)) == pytest.approx(10 * 2e6**2 * area(4e6, 5e6))


@pytest.mark.parametrize("answer", [None, True, False])
def test_a_layer_below_every_limit_needs_none(answer):
    expected = 10 * 2e6**2 * area(2e6, 5e6)
    assert loss(L(2e6, 3e6), fitted(trend_limits=answer)) == pytest.approx(expected)


@pytest.mark.parametrize("trend", [TREND, 1 / TREND], ids=["inflation", "deflation"])
def test_a_deductible_needs_an_answer_only_if_it_is_large(trend):
    def fit(deductible, **options):
        return fitted(deductible=deductible, limit=np.inf, trend=trend, **options)

    layer = L(2e6, 3e6)
    assert loss(layer, fit(5e3)) == pytest.approx(loss(layer, fit(5e3, trend_limits=False)), 0.01)
    stay, _ = advice(refusal("trend_limits", loss, layer, fit(5e5)))
    # The ten were counted above 2m on top of the trended deductibles.
    scale = 10 * (trend**2).sum() / (trend**2 @ (2e6 + 5e5 * trend) ** -2)
    assert loss(layer, fit(5e5, **stay)) == pytest.approx(scale * area(2.5e6, 5.5e6))


def test_the_experience_may_give_the_answer_without_a_new_fit():
    past = bg.Experience(listing(trend_limits=False), YEARS)
    rated = bg.rate_annual(past, L(5e6, 2e6), fitted())
    assert rated["premium"] == 0


def test_other_claims_keep_their_stated_limits_when_they_are_cut_to_the_fit_s_range():
    fit = unchecked(pareto_fit(bg.Claims(2 * LOSSES, threshold=2e6), 2))
    past = bg.Experience(listing(trend_limits=False), YEARS, above=2e6)
    expected = past.frequency.mean * 2e6**2 * area(4e6, 5e6)
    assert loss(L(4e6, 2e6), fit, past, force=True) == pytest.approx(expected)


def test_the_market_s_price_has_the_same_limits():
    model = bg.Model(listing(trend_limits=False), "spline", market=bg.Market.pareto(2))
    rated = bg.rate_annual(TEN, L(4e6, 2e6), unchecked(fit_of_prior(model)), quantiles=[])
    assert_allclose(rated["market_loss"], 10 * 2e6**2 * area(4e6, 5e6), rtol=5e-3)


@pytest.mark.parametrize("terms", [{}, {"limit": 1.0}, {"deductible": 0.1, "mpl": 0.7}])
def test_claims_without_a_trend_have_one_reading(terms):
    assert not has_two_readings(bg.Claims([0.02, 0.07, 0.2], **terms))


def test_a_risk_s_mpl_rises_on_either_reading():
    claims = bg.Claims(LOSSES, mpl=2e7, trend=TREND, threshold=1e6)
    assert loss(L(2e7, 1e7), unchecked(swiss_re_fit(claims, 3))) > 0


def test_the_burning_cost_follows_the_answer():
    def paid(layer, **options):
        return paid_next_year(listing(deductible=2e5, **options), layer)

    stay, rise = advice(refusal("trend_limits", paid, L(4e6, 2e6)))
    stated = np.minimum(np.minimum(LOSSES, 5.2e6) * TREND - 2e5, 5e6)
    assert_allclose(paid(L(4e6, 2e6), **stay), np.clip(stated - 4e6, 0, 2e6))
    assert_allclose(paid(L(4e6, 2e6), **rise), np.clip(listing(2e5).amount - 4e6, 0, 2e6))
    assert paid_next_year(listing(), L(2e6, 3e6)).any()


def test_new_terms_are_refused_only_where_they_keep_an_old_one():
    fit = fitted()
    stay, _ = advice(refusal("trend_limits", fit.expected_claim, 2e6))
    assert_allclose(fitted(**stay).expected_claim(2e6), 2e6**2 * area(2e6, 5e6))
    assert_allclose(fitted(**stay).expected_claim(2e6, data={"x": [1]}), 2e6**2 * area(2e6, 5e6))
    refusal("trend_limits", fit.deductible_credits, [2e6], limit=1e6)

    both_given = fit.expected_claim(2e6, 1e6)
    assert_allclose(both_given, 2e6**2 * area(2e6, 3e6))
    assert both_given["cost_change"].isnull().all()
    assert "trend_limits=" in both_given._repr_html_()
    factors = fit.increased_limit_factors([1e6, 2e6], deductible=2e6)
    assert_allclose(factors["factor"], [1, area(2e6, 4e6) / area(2e6, 3e6)])


def test_a_credit_is_a_share_of_the_cost_under_the_stated_terms():
    table = fitted(trend_limits=False).deductible_credits([2e6])
    least = 1e6 * TREND
    present, new = least + least**2 * area(least, 5e6), least**2 * area(2e6, 5e6)
    assert_allclose(table["credit"], 1 - new.sum() / present.sum())
