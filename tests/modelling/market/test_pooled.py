"""A market of several books, against populations whose curves are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from benchmarks import pooling as study
from pymc_bernegger.modelling.market import market_of, source_of
from pymc_bernegger.modelling.market.pooling import MOST_BOOKS, pool
from pymc_bernegger.modelling.market.random_effects import Counts, _Normal, _Variances
from tests.modelling.market.helpers import QUIET, TOWER, L, listing, pareto_cost, price, unsampled
from tests.modelling.market.helpers import market_alone as alone
from tests.refusals import advice, refusal


def even(count, alpha, threshold=1e6):
    """Give the losses of a Pareto book that has no chance variation."""
    return threshold * ((np.arange(count) + 0.5) / count) ** (-1 / alpha)


def book(count, alpha, threshold=1e6):
    return bg.Claims(even(count, alpha, threshold), threshold=threshold)


def pooled(books, align=None):
    return market_of(pool({str(i): claims for i, claims in enumerate(books)}, align))


def index_at(market, *losses):
    table = source_of(market).common
    return np.exp(np.interp(np.log(losses), table.middles, table.mean))


def prior_of(market, claims, **priors):
    model = bg.Model(claims, "spline", market=market, priors={"far_log_index": None, **priors})
    return model.prior_predictive(20_000, random_seed=1).prior


@pytest.fixture(scope="module")
def alike():
    return pooled(book(500 + i, 1.8) for i in range(20))


def test_books_of_any_threshold_limit_and_weight_give_their_common_law():
    # Books of different counts have different losses.
    limited, excess, scaled, losses = (even(count, 1.8) for count in range(4000, 4004))
    thresholds = np.resize([1e6, 3e6], len(scaled))
    seen = np.minimum(losses, np.resize([2e6, np.inf], len(losses)))
    books = [
        book(3000, 1.8, threshold=4e5),
        bg.Claims(np.minimum(limited, 4e6), threshold=1e6, limit=4e6),
        bg.Claims(excess - 1e6, deductible=1e6, limit=np.inf),
        bg.Claims(even(300, 1.8, 2e6), threshold=2e6, weight=10),
        bg.Claims(scaled * thresholds / 1e6, threshold=thresholds),
        bg.Claims(seen, threshold=1e6, open=seen < losses),
    ]
    table = price(alone(listing(50), pooled(books)))
    assert_allclose(table["market_loss"], [pareto_cost(1.8, x) for x in TOWER], rtol=0.04)


def test_a_curve_that_bends_is_followed():
    law, shares = stats.lognorm(1.4, scale=2e5), [(np.arange(n) + 0.5) / n for n in (3000, 3001)]
    market = pooled(bg.Claims(law.isf(law.sf(5e5) * each), threshold=5e5) for each in shares)
    losses = np.array([7e5, 2e6, 8e6])
    assert_allclose(index_at(market, *losses), losses * law.pdf(losses) / law.sf(losses), rtol=0.04)


def test_neither_family_nor_prior_nor_saving_nor_order_changes_it(tmp_path):
    books = [listing(count, seed=count) for count in (40, 80, 160)]
    firm = {"far_log_index": bg.Prior("Normal", mu=2, sigma=0.01)}
    unsampled(books[1], "lognormal").save(tmp_path / "fit.nc")
    last = unsampled(books[2])
    stack = bg.Stack({"a": last, "b": last}, {"a": 0.5, "b": 0.5})
    fits = [stack, bg.load(tmp_path / "fit.nc"), unsampled(books[0], "spline", priors=firm)]
    market = bg.Market.pooled(fits, force=True)
    assert repr(market) == "Market: 3 books of 280 claims, pooled in money"
    assert_allclose(source_of(market).common.mean, source_of(pooled(books)).common.mean, atol=1e-3)


def test_books_count_as_in_a_random_effects_meta_analysis():
    alphas, counts = np.array([1.3, 1.5, 1.7, 3.5, 3.5]), np.array([2000, 2000, 2000, 3, 4])
    market = pooled(map(book, counts, alphas))
    spread = source_of(market).spread.size
    expected = np.exp(np.average(np.log(alphas), weights=1 / (spread**2 + 1 / counts)))
    assert index_at(market, 1.5e6) == pytest.approx(expected, rel=0.04)
    assert expected < 0.8 * stats.gmean(alphas)


def test_the_spread_is_learnt_and_chance_is_not_taken_for_it():
    rng = np.random.default_rng(1)
    unlike = 1.8 * np.exp(0.5 * stats.norm.ppf((np.arange(40) + 0.5) / 40))
    noisy = [bg.Claims(1 + rng.pareto(1.8, 15), threshold=1) for _ in range(150)]
    assert source_of(pooled(book(200, a) for a in unlike)).spread.size == pytest.approx(
        0.5, rel=0.15
    )
    assert source_of(pooled(noisy)).spread.size < 15**-0.5 / 2


def test_two_books_that_agree_leave_about_the_usual_room(alike):
    def room(market):
        at_2m = prior_of(market, book(5, 1.9))["log_alpha"].sel(knot=2e6, method="nearest")
        return np.ptp(at_2m.quantile([0.1, 0.9]).values)

    usual = room(bg.Market.pareto(1.8))
    assert 0.6 * usual < room(pooled([book(500, 1.8), book(501, 1.8)])) < 1.4 * usual
    assert room(alike) < 0.2 * usual


def test_where_no_book_has_claims_the_usual_spread_returns():
    limited = (
        bg.Claims(np.minimum(even(n, 1.8), 3e6), threshold=1e6, limit=3e6) for n in range(500, 520)
    )
    spread = prior_of(pooled(limited), listing(50))["log_alpha"].std(["chain", "draw"])
    assert spread.sel(knot=2e6, method="nearest") < 0.1
    assert (spread.sel(knot=slice(4e6, None)) > 0.25).all()


def test_the_evidence_is_that_of_the_whole_normal_model():
    rng, logs = np.random.default_rng(1), 0.3 * np.arange(4)
    normal = _Normal(logs, rng.normal(size=(3, 4)), rng.uniform(1, 20, (3, 4)))
    gaps = []
    for free in rng.normal(0, 0.5, (3, 6)):
        variances = _Variances.at(free, 0.4, 0.5)
        solution, common = normal.solved(variances), variances.of_common_curve(logs)
        prior = np.kron(np.ones((3, 3)), common) + np.kron(np.eye(3), solution.between)
        total = prior + np.diag(1 / normal.precision.ravel())
        gain = prior @ np.linalg.inv(total)
        mean, variance = solution.log_indices()
        assert_allclose(mean.ravel(), gain @ normal.estimate.ravel())
        assert_allclose(variance.ravel(), (prior - gain @ prior).diagonal())
        evidence = stats.multivariate_normal(cov=total).logpdf(normal.estimate.ravel())
        gaps.append(solution.log_evidence - evidence)
    assert np.ptp(gaps) < 1e-9


def test_few_claims_in_a_cell_do_not_bias_the_index():
    # Each book expects about three claims, so its own log index is far from certain. The counts
    # are Poisson quantiles at evenly spread chances, which leaves the estimate's bias alone.
    levels = np.exp(0.7 * stats.norm.ppf((np.arange(900) + 0.5) / 900))[:, None]
    exposure = np.full((900, 4), 0.3)
    chances = stats.qmc.Halton(4, scramble=False).random(901)[1:]
    ended = stats.poisson.ppf(chances, 2 * levels * exposure)
    common = Counts(0.2 * np.arange(4), ended, exposure).estimate().common
    assert np.exp(common).mean() == pytest.approx(2, rel=0.05)


def test_books_in_other_money_are_refused_and_the_advice_works():
    law = stats.lomax(2.5, scale=2)
    multiples = law.isf(law.sf(1) * (np.arange(3000) + 0.5) / 3000)
    books = [bg.Claims(unit * multiples, threshold=unit) for unit in (1.0, 1e3, 1e9)]
    assert advice(refusal("books_far_apart", pooled, books)) == [{"align": "threshold"}]
    market = pooled(books, "threshold")
    assert repr(market).endswith("pooled by multiples of their thresholds")
    expected = 1e6 * (law.expect(lambda x: np.clip(x - 2, 0, 3)) / law.sf(1))
    found = price(alone(listing(50), market), L(2e6, 3e6))["market_loss"].item()
    assert found == pytest.approx(expected, rel=0.02)
    from_zero = bg.Claims([1, 5], threshold=0)
    refusal("market_needs_threshold", bg.Model, from_zero, "spline", market=market)


def test_a_book_may_end_below_the_threshold_of_another():
    low = bg.Claims(np.minimum(even(2000, 1.8, 5e5), 1e6), threshold=5e5, limit=1e6)
    assert_allclose(index_at(pooled([low, book(2000, 1.8, 3e6)]), 7e5, 2e6, 5e6), 1.8, rtol=0.03)


def test_books_with_an_mpl_make_an_exposure_curve_or_a_curve_in_money():
    curve, rng = bg.SwissRe.curve(c=3), np.random.default_rng(1)
    books = [bg.Claims(1e7 * curve.rvs(20_000, random_state=rng), mpl=1e7) for _ in range(3)]
    by_mpl, in_money = pooled(books, "mpl"), pooled(books)
    assert repr(by_mpl).endswith("pooled by shares of the mpl")
    assert pooled(bg.Claims(each.z[:99]) for each in books)._source.align == "mpl"
    profile = {"mpl": [1e7], "premium": [1e6], "loss_ratio": 0.6}
    layers = [L(1e5, 9e5), L(1e6, 4e6), L(5e6, 5e6)]
    expected = bg.rate_profile(profile, layers, curve)
    for market in (by_mpl, in_money):
        fit = alone(bg.Claims(1e7 * curve.rvs(50, random_state=rng), mpl=1e7), market)
        found = bg.rate_profile(profile, layers, fit, quantiles=[])["market_loss"]
        assert_allclose(found, expected["expected_loss"], rtol=0.05)
    error = refusal("market_needs_mpl", bg.Model, listing(9), "spline", market=by_mpl)
    assert {"align": "money"} in advice(error)
    in_money = price(alone(listing(50), in_money), layers[1])["market_loss"].item()
    per_claim = expected["expected_loss"] / expected["claim_count"]
    assert in_money == pytest.approx(per_claim[1].item(), rel=0.05)


def test_many_claims_outvote_books_that_agree(alike):
    fit = bg.Model(book(2000, 3), "spline", market=alike).fit(**QUIET)
    assert fit.diagnose().ok
    assert "They outvote it" in repr(fit)
    assert price(fit, TOWER[0])["expected_loss"].item() == pytest.approx(
        pareto_cost(3, TOWER[0]), rel=0.05
    )


def test_a_book_may_bend_as_none_of_a_few_others_does(alike):
    def variance_of_bend(model, name):
        # A ratio of variances then has an error of 1.2%. That of few is 7% above its bound.
        ends = model.prior_predictive(30_000, random_seed=1).prior[name]
        return ends.sel(knot=[1.2e6, 1e7], method="nearest").diff("knot").var().item()

    claims, four = book(50, 1.9), pooled(book(2000 + i, 1.8) for i in range(4))
    own = variance_of_bend(bg.Model(claims, "spline", priors={"shape_sd": 1}), "shape")
    few, many = (
        variance_of_bend(bg.Model(claims, "spline", market=x, priors={"market_sd": 1}), "market")
        for x in (four, alike)
    )
    assert own / 3 < few < own / 2
    assert many < own / 6


def test_a_stated_spread_is_that_of_the_log_index(alike):
    difference = prior_of(alike, listing(50), market_sd=0.3)["market"]
    assert difference.sel(knot=1.75e6, method="nearest").std() == pytest.approx(0.3, rel=0.06)


@pytest.mark.parametrize(
    ("other", "align", "code", "argument"),
    [
        (bg.Claims([0.1, 0.5]), None, "book_needs_money", "fits"),
        (bg.Claims([2e6, 3e6], threshold=1e6, open=True), None, "book_shows_no_curve", "fits"),
        (bg.Claims([2e6, 3e6], threshold=0), "threshold", "book_needs_threshold", "align"),
        (listing(9), "mpl", "book_needs_mpl", "align"),
        (listing(9), "median", "unknown_alignment", "align"),
    ],
)
def test_books_that_cannot_be_pooled_are_refused(other, align, code, argument):
    assert refusal(code, pooled, [listing(30), other], align).argument == argument


def test_other_mistakes_are_named(alike):
    fit, centred = unsampled(listing(9)), unsampled(listing(20), "spline", market=alike)
    for fits, code, detail in [
        ([], "too_few_books", "not 0"),
        ([fit], "too_few_books", "Market(fit)"),
        ({"A": fit, "B": centred}, "book_has_market", "'B'"),
        ({1: fit, "1": fit}, "books_named_alike", "'1'"),
        ([fit] * (MOST_BOOKS + 1), "too_many_books", "1,000"),
    ]:
        assert detail in str(refusal(code, bg.Market.pooled, fits))
    with pytest.raises(TypeError, match="dict or a list"):
        bg.Market.pooled(fit)
    with pytest.raises(TypeError, match=r"bg\.load\(path\)"):
        bg.Market.pooled([fit, "other.nc"])
    small = bg.Claims([1.5, 4], threshold=1)
    refusal("market_out_of_range", bg.Model, small, "spline", market=alike)


def test_the_study_s_claims_follow_its_truth():
    claims, survival = study.cedant("lomax", np.random.default_rng(1))
    assert stats.kstest(survival(claims.amount), "uniform").pvalue > 1e-4
    assert survival(claims.origin) == 1
