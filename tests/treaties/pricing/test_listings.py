"""Prices from listings, on made-up draws of a Pareto whose costs are known in closed form."""

from dataclasses import replace
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_bernegger as bg
from pymc_bernegger.modelling.deductibles_and_limits import factors
from pymc_bernegger.modelling.deductibles_and_limits.expected_claims import price
from pymc_bernegger.modelling.fit import as_source, specification_of
from pymc_bernegger.modelling.specification.draws import Draws, Posterior
from tests.known_fits import exactly, fit_of_prior, pareto_fit, swiss_re_fit, unchecked
from tests.refusals import advice, refusal

LISTING = bg.Claims([10, 12, 30, 500], threshold=10)


def pareto(claims, alpha, shift=0.0, **others):
    """Draws in which ``P(loss > x)`` is proportional to ``(x + shift) ** -alpha``."""
    alpha = np.array([alpha], dtype=float)
    options = {"components": 2} if alpha.ndim == 3 else {"zero_inflated": bool(others)}
    spec = specification_of(bg.Model(claims, "pareto", **options))
    sigma = (claims.origin + shift) / claims.span[0]
    values = {"log_alpha": np.log(alpha), "log_rate": np.log((1 + alpha) / sigma)}
    values |= {name: np.array([value]) for name, value in others.items()}
    return Posterior((Draws(spec, spec.dataset(values)),))


def layer(alpha, low, high):
    """``E[min(X, high) - low | X > low]``."""
    return low * (1 - (low / np.asarray(high, dtype=float)) ** (alpha - 1)) / (alpha - 1)


@pytest.mark.parametrize("largest", [40, 1e6])
def test_no_price_depends_on_the_internal_top(largest):
    fit = pareto(bg.Claims([10, 12, largest], threshold=10), [1.5])
    assert_allclose(price(fit, None, None), 30)
    assert_allclose(price(fit, None, [10, 90]).squeeze(), [10, 10 + layer(1.5, 10, 90)])
    priced = price(fit, [20, 20, 1e8], [30, None, 1e8]).squeeze()
    assert_allclose(priced, [layer(1.5, 20, 50), 40, layer(1.5, 1e8, 2e8)])
    assert_allclose(priced["share_paid"], (10 / priced["deductible"]) ** 1.5)
    assert_allclose(1 + priced["cost_change"], priced * priced["share_paid"] / 30)
    assert not priced["extrapolated"].any()


def test_a_mixed_book_with_trend_deductibles_and_weights():
    terms = {"deductible": [0, 4, 5], "threshold": [10, 10, 0], "limit": [None, 50, np.inf]}
    terms |= {"trend": [2, 1.5, 1], "trend_limits": True}
    claims = bg.Claims([15, 50, 7], **terms, weight=[1, 2, 3], open=[1, 0, 0])
    fit, floor, share = pareto(claims, [2.5]), np.array([20, 21, 5]), claims.weight / 6
    top = np.array([np.inf, 81, np.inf])
    assert_allclose(
        price(fit, None, None), share @ (layer(2.5, floor, top) + np.array([20, 15, 0]))
    )
    # The first row's claims all pay the new limit in full.
    capped = [18, 15 + layer(2.5, 21, 24), layer(2.5, 5, 23)]
    assert_allclose(price(fit, None, 18), share @ capped)
    paid = share * (floor / 12) ** 2.5
    assert_allclose(price(fit, 12, None), paid @ layer(2.5, 12, top) / paid.sum())


@pytest.mark.parametrize("terms", [(5, None), (0, 50), (None, 8)])
def test_a_price_below_the_threshold_is_refused(terms):
    with pytest.raises(ValueError, match=r"only 10 upward\. Losses below the threshold"):
        price(pareto(LISTING, [2]), *terms)


def test_below_the_threshold_when_asked_for():
    priced = price(pareto(LISTING, [2], shift=3), 5, None, extrapolate=True)
    assert_allclose([priced, priced["share_paid"]], np.reshape([8, (13 / 8) ** 2], (2, 1, 1)))
    assert priced.attrs["extrapolated"]


def test_a_threshold_in_money_holds_for_a_small_risk():
    fit = pareto(bg.Claims([10, 50, 700], threshold=10, mpl=[1000, 100, 1000]), [2], shift=10)
    assert_allclose(price(fit, None, None, mpl=100), 10 + layer(2, 11, 101))
    with pytest.raises(ValueError, match="for an mpl of 100 the claims cover only 10 to 100"):
        price(fit, 5, None, mpl=100)
    with pytest.raises(ValueError, match="no claim above the threshold"):
        price(fit, None, None, mpl=10)


def test_mixtures_and_nil_claims():
    alpha, weights = np.array([2.0, 4.0]), np.array([0.25, 0.75])
    fit = pareto(LISTING, [alpha], w=[weights])
    for deductible in (5, 40):
        paid = weights * (10 / deductible) ** alpha
        priced = price(fit, deductible, None, extrapolate=True)
        assert_allclose(priced, paid @ layer(alpha, deductible, np.inf) / paid.sum())
        assert_allclose(priced["share_paid"], paid.sum())
    nils = pareto(bg.Claims([0, 9], deductible=6, limit=np.inf), [3], logit_q0=[np.log(0.2 / 0.8)])
    assert_allclose(price(nils, None, None), 0.8 * 3)
    with pytest.raises(ValueError, match="zero-inflated"):
        price(nils, 3, None, extrapolate=True)


def test_an_infinite_mean_is_said_and_is_never_nan():
    fit = pareto(LISTING, [0.8, 2, 2, 3])
    priced = price(fit, 20, None)
    assert "infinite in 1 of 4 draws" in priced.attrs["notes"][0]
    assert "infinite in 1 of 4 draws" in priced._repr_html_()
    assert_allclose(priced, [[np.inf, 20, 20, 10]])
    assert_allclose(priced["cost_change"], [[0, -0.75, -0.75, 10 / 8 / 15 - 1]])
    assert np.isfinite(price(fit, 20, 100)).all()
    table = factors.limit_factors(fit, [50, np.inf], None, None, 0.9, {})
    assert "infinite in 1 of 4 draws" in table.attrs["notes"][0]
    assert_array_equal(table[["factor", "upper"]], [[1, 1], [np.inf, np.inf]])
    assert np.isfinite(table["lower"]).all()
    table = factors.credits(fit, [20], 50, 0.9, {})
    assert "infinite in 1 of 4 draws" in table.attrs["notes"][0]
    assert table.notna().all(axis=None)


def test_tables_take_any_numbers_and_refuse_crossed_labels():
    fit = pareto(LISTING, [2])
    table = factors.limit_factors(fit, [Decimal(10), Decimal(20)], np.int8(10), None, 0.9, {})
    assert_allclose(table["factor"], [1, 1.5])
    deductibles = pd.Series({"a": 20, "b": 30})
    with pytest.raises(ValueError, match=r"different indexes|labels"):
        factors.credits(fit, deductibles, pd.Series({"b": 5, "a": 9}), 0.9, {})
    crossed = pd.Series({"b": 5, "a": 9}).to_xarray()
    with pytest.raises(ValueError, match=r"different indexes|labels"):
        factors.credits(fit, deductibles.to_xarray(), crossed, 0.9, {})


def test_the_mpl_alone_prices_a_model_of_the_mpl():
    claims = bg.Claims([5, 50], mpl=[100, 400])
    priors = {"log_lam": exactly(1), "log_lam_coef": exactly(1)}
    fit = fit_of_prior(bg.Model(claims, "exponential", formula="log(mpl)", priors=priors))
    mpl, rate = np.array([100, 1000]), np.e / 200  # in money, the same for every size
    expected = -np.expm1(-rate * (mpl - 10)) / rate
    assert_allclose(
        price(as_source(fit), 10, None, mpl=mpl, extrapolate=True)[0, 0], expected, rtol=1e-6
    )


@pytest.mark.parametrize(("column", "term"), [("Limit", "limit"), ("Deductible", "deductible")])
def test_a_column_like_a_term_that_is_not_given_is_refused(column, term):
    fit = unchecked(pareto_fit(LISTING, 2))
    terms = {"deductible": 10, "limit": 30} | {term: None}
    price = partial(fit.expected_claim, data={column: [20, 40]})
    applied, ignored = advice(refusal("term_unused", price, **terms))
    assert_allclose(price(**terms | applied), fit.expected_claim(**terms | {term: [20, 40]}))
    assert_allclose(price(**terms, **ignored)[..., 0], fit.expected_claim(**terms))


def test_a_column_in_thousands_is_put_in_whole_units():
    fit = unchecked(pareto_fit(LISTING, 2))
    found = fit.expected_claim(10, "cap", data={"cap": [0.02, 0.04]}, unit=1000)
    assert_allclose(found, fit.expected_claim(10, [20, 40]))


def test_an_older_file_s_claims_in_several_currencies_give_no_price_in_money():
    claims = bg.Claims([10, 20, 90], mpl=[100, 200, 300])
    vars(claims)["interpretation"] = replace(
        claims.interpretation, currencies="They are in EUR and USD."
    )
    fit = unchecked(swiss_re_fit(claims, 3))
    refusal("several_currencies", bg.rate_annual, 3, bg.Layer(10, 10), fit)
    refusal("several_currencies", fit.expected_claim, 5)
    curve = bg.SwissRe.curve(c=3)
    assert_allclose(fit.expected_claim(mpl=100), 100 * curve.mean())
