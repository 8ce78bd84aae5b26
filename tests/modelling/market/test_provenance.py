"""A market is made only of sound fits, and of other claims than those that it is to serve."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import pymc_bernegger as bg
from pymc_bernegger.modelling.market import source_of
from tests.known_fits import fit_of_prior, mispricing_fit, unconverged
from tests.modelling.market.helpers import listing, unsampled
from tests.refusals import advice, refusal

CODE = "market_of_same_claims"
LOSSES = (1e6 * (1 + np.random.default_rng(1).pareto(1.8, 300))).round(2)


def book(losses, trend=1.0):
    return bg.Claims("Loss", threshold=1e6, trend=trend, data={"Loss": losses}, totals=[])


def markets(claims):
    """Give a market of some claims alone, and one that pools them with others."""
    fit = unsampled(claims)
    return bg.Market(fit), bg.Market.pooled([fit, unsampled(listing(40, seed=8))])


@pytest.mark.parametrize("digits", [2, -3])
@pytest.mark.parametrize(
    "rows",
    [slice(200), slice(199, None, -1), slice(30), slice(150, None), slice(None)],
    ids=["same", "reversed", "subset", "overlap", "superset"],
)
def test_claims_that_a_market_has_are_refused_and_others_are_not(rows, digits):
    losses = LOSSES.round(digits)
    for market in markets(book(losses[:200])):
        assert refusal(CODE, bg.Model, book(losses[rows]), market=market).argument == "market"
        bg.Model(book(losses[200:]), market=market)


def test_another_trend_does_not_hide_them():
    for market in markets(book(LOSSES[:50], trend=np.linspace(1.1, 1.4, 50))):
        refusal(CODE, bg.Model, book(LOSSES[:50], trend=np.linspace(1.15, 1.5, 50)), market=market)


def test_a_few_shared_losses_are_taken():
    bg.Model(book(LOSSES[196:]), market=markets(book(LOSSES[:200]))[0])


def test_a_file_or_a_pickle_knows_the_same_claims_in_any_order_and_holds_none(tmp_path):
    for market in markets(book(LOSSES)):
        market.save(tmp_path / "market.json")
        pickled = pickle.dumps(market)
        assert not any(loss.tobytes() in pickled for loss in LOSSES)
        for copy in (bg.Market.load(tmp_path / "market.json"), pickle.loads(pickled)):
            refusal(CODE, bg.Model, book(LOSSES[::-1]), market=copy)


def test_a_file_of_format_4_knows_its_claims(stated_seeds):
    market = bg.Market.load(Path(__file__).parents[2] / "fit/saved/v4_market_fit.json")
    refusal(CODE, bg.Model, listing(60, seed=9), market=market)


@pytest.mark.parametrize("rows", [slice(200), slice(30), slice(150, None)])
def test_books_that_overlap_are_not_pooled(rows):
    books = {"A": book(LOSSES[:200]), "B": listing(500, seed=8), "C": book(LOSSES[rows])}
    fits = {name: unsampled(claims) for name, claims in books.items()}
    assert "'A' and 'C'" in refusal("books_overlap", bg.Market.pooled, fits).rule


@pytest.fixture(params=["not_converged", "fails_check"])
def unsound(request):
    if request.param == "fails_check":
        return request.param, mispricing_fit(book(LOSSES))
    return request.param, unconverged(fit_of_prior(bg.Model(book(LOSSES), "pareto")))


def test_an_unsound_fit_makes_a_market_only_by_force_and_its_prices_say_so(unsound, tmp_path):
    code, fit = unsound
    assert (
        "Market(fit, force=True)" in refusal(code, bg.Model, listing(20), market=fit).__notes__[0]
    )
    bg.Market(fit, **advice(refusal(code, bg.Market, fit))[-1]).save(tmp_path / "market.json")
    centred = unsampled(listing(20), "spline", market=bg.Market.load(tmp_path / "market.json"))
    assert "The market was forced" in repr(centred)
    assert not source_of(bg.Market(unsampled(book(LOSSES)), force=True)).notes


def test_an_unsound_fit_is_pooled_only_by_force(unsound):
    code, fit = unsound
    fits = {"A": unsampled(listing(40)), "B": fit}
    error = refusal(code, bg.Market.pooled, fits)
    assert "'B'" in error.rule
    assert "2 books of 340 claims" in repr(bg.Market.pooled(fits, **advice(error)[-1]))
