"""Years of fitted books and of profiles."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger.curves.curve import law_of
from pymc_bernegger.modelling.contracts.cover import Cover
from pymc_bernegger.modelling.risks.given_curve import risks_under_curve
from pymc_bernegger.modelling.risks.modelled import ModelledRisks
from pymc_bernegger.modelling.risks.tabulation import ShiftedLaws
from pymc_bernegger.modelling.specification.draws import Posterior
from pymc_bernegger.treaties.pricing.annual import exceedance, representatives, year
from pymc_bernegger.treaties.pricing.annual.tabulation import RisksInLayer
from tests.known_fits import unchecked
from tests.portfolios import book
from tests.refusals import advice, refusal
from tests.treaties.pricing.helpers import (
    assert_like_simulation,
    given_draws,
    lomax,
    paid_by_year,
    pareto_draws,
)
from tests.treaties.pricing.test_exposure import LAYERS, PROFILE, Y3, C

L = bg.Layer
LISTING = bg.Claims([10, 12, 30, 500], threshold=10)
FIGURES = ["expected_loss", "initial_premium", "std", "prob_attach", "prob_exhaust"]


@pytest.mark.parametrize("largest", [11, 1e7])
def test_each_draw_is_its_curve_whatever_the_internal_top(largest):
    fit = pareto_draws(bg.Claims([10, 10.5, largest], threshold=10), [3, 1.2])
    rated = bg.rate_annual(bg.Frequency(10, 25), L(20, 10, 5, reinstatements=[1, 0.5]), fit)
    assert rated["std"].dims == ("chain", "draw", "layer")
    assert_allclose(rated["initial_premium"][0, 0], 2.995987, rtol=1e-6)
    alone = bg.rate_annual(bg.Frequency(10, 25), L(10, 10, 5, None, [1, 0.5]), **lomax(1.2, 10))
    assert_allclose(
        rated[FIGURES].to_dataarray()[:, 0, 1], alone[FIGURES].to_dataarray(), rtol=1e-5
    )


def test_unlimited_layers_and_infinite_moments():
    alpha = np.array([0.9, 1.01, 2, 2.05, 5])
    arguments = 3, L(20, np.inf), pareto_draws(LISTING, alpha)
    error = refusal("infinite", bg.rate_annual, *arguments)
    assert "unlimited xs 20 is infinite in 1 of 5 draws" in error.rule
    rated = bg.rate_annual(*arguments, **advice(error)[0]).squeeze()
    assert rated["premium"] == np.inf
    assert np.isnan(rated["premium_mcse"])
    count = 3 * 0.5**alpha
    assert_allclose(rated["expected_loss"], [np.inf, *(count * 20 / (alpha - 1))[1:]], rtol=1e-6)
    square = 2 * count[3:] * 400 / (alpha[3:] - 1) / (alpha[3:] - 2)
    assert_allclose(rated["std"], [np.inf] * 3 + list(np.sqrt(square)), rtol=1e-5)
    assert "standard deviation of unlimited xs 20 is infinite in 3 of 5" in rated.attrs["notes"]
    assert np.isfinite(rated["loss_quantile"]).all()
    capped = bg.rate_annual(
        3, [L(20, np.inf, 0, 50), L(20, 50, 0, 50)], pareto_draws(LISTING, alpha)
    )
    assert_allclose(*capped[FIGURES].to_dataarray().transpose("layer", ...), rtol=2e-5)


@pytest.mark.parametrize(
    ("median", "loadings"),
    [(1.8, None), (3.6, bg.Loadings(sd=0.1)), (2.7, bg.Loadings(hazard=1.5))],
)
def test_an_unlimited_layer_is_refused_if_more_draws_could_make_it_infinite(median, loadings):
    def price(claims, limit=np.inf, **options):
        # So many claims leave the log of the index a standard deviation of 1 / sqrt(claims).
        normal = stats.norm.ppf((np.arange(200) + 0.5) / 200)
        fit = pareto_draws(LISTING, median * np.exp(normal / claims**0.5))
        return bg.rate_annual(3, L(20, limit), fit, loadings=loadings, quantiles=[], **options)

    assert np.isfinite(price(120)["premium"])
    error = refusal("infinite", price, 30)
    forced = price(30, **advice(error)[0])
    assert np.isfinite(forced["premium"])
    assert error.rule in forced.attrs["notes"]
    assert "infinite" not in price(30, 1000).attrs["notes"]


def test_a_wild_tail_in_one_draw_spoils_neither_the_others_nor_the_quantiles():
    alpha, layer = np.array([0.05, 1.5, 40]), L(10, np.inf, 4)
    levels = [0.3, 0.6, 0.9, 0.98]
    rated = bg.rate_annual(2, layer, pareto_draws(LISTING, alpha), quantiles=levels, force=True)
    assert_allclose(rated["loss_before_terms"].squeeze(), [np.inf, 40, 20 / 39], rtol=1e-6)
    rng = np.random.default_rng(1)
    counts = rng.poisson(2, 300_000)
    payments = 10 + 10 * rng.pareto(np.repeat(np.tile(alpha, 100_000), counts))
    paid = paid_by_year(counts, payments, layer)
    shares = [np.mean(paid <= amount) for amount in rated["loss_quantile"].values[0, 1:]]
    assert_allclose(shares, levels[1:], atol=4 * 0.5 / 300_000**0.5)  # four standard errors


def test_below_the_threshold_is_an_extrapolation():
    fit = pareto_draws(LISTING, [2.0])
    with pytest.raises(ValueError, match=r"5 xs 5 is an extrapolation.*below the threshold"):
        bg.rate_annual(3, L(5, 5), fit)
    rated = bg.rate_annual(3, [L(5, 5), L(10, 10)], fit, extrapolate=True)
    assert_allclose(rated["claim_count"].squeeze(), [12, 3])
    assert_allclose(rated["expected_loss"].squeeze(), [300 * (1 / 5 - 1 / 10), 15])
    assert rated.attrs["extrapolated"]
    assert not bg.rate_annual(3, L(10, 10), fit).attrs["extrapolated"]
    with pytest.raises(ValueError, match="Leave mpl out"):
        bg.rate_annual(3, L(10, 10), fit, mpl=100)


def test_a_row_with_a_higher_threshold_stands_for_unlisted_claims_too():
    claims = bg.Claims([10, 15], threshold=10, trend=[1, 2], weight=[3, 1])
    fit = pareto_draws(claims, [2.0])
    rated = bg.rate_annual(bg.Frequency(4, above="listed"), L(10, 10), fit)
    assert_allclose(rated["claim_count"], 3 + 1 * 2**2)
    one_amount, as_listed = advice(refusal("thresholds_differ", bg.rate_annual, 4, L(10, 10), fit))
    assert bg.rate_annual(bg.Frequency(4, **as_listed), L(10, 10), fit).equals(rated)
    above = bg.rate_annual(bg.Frequency(4, **one_amount), L(10, 10), fit)
    assert_allclose(above["claim_count"], 4 * 2**2)


def test_a_stack_of_books_with_own_terms_and_nil_claims_agrees_with_simulation():
    terms = {"deductible": [0, 5, 10], "limit": [45, 25, 90], "mpl": [50, 80, 100]}
    claims, rng = bg.Claims([0, 20, 7], **terms, weight=[5, 2, 3]), np.random.default_rng(1)
    nil = bg.Model(claims, "swiss_re", zero_inflated=True, priors={"q0": 0.3})
    other = bg.Model(claims, "swiss_re", zero_inflated=True, priors={"q0": 0.1})
    parts = [given_draws(m, log_c=np.log([[c, c]])) for m, c in ((nil, 1.5), (other, 3))]
    stack = Posterior(tuple(part.members[0] for part in parts), (0.5, 0.5))
    layers = [L(10, 20, 15, reinstatements=[1]), L(0, 60, 0, 70), L(30, 100)]
    rated = bg.rate_annual(4, layers, stack)

    counts = rng.poisson(4, 200_000)
    first = np.repeat(np.arange(len(counts)) % 2 == 0, counts)
    row = rng.choice(3, counts.sum(), p=[0.5, 0.2, 0.3])
    deductible, limit, mpl = (np.array(values)[row] for values in terms.values())
    c, q0 = np.where(first, 1.5, 3), np.where(first, 0.3, 0.1)
    z = bg.SwissRe.curve(c=c, q0=q0, lower=deductible / mpl).rvs(random_state=rng)
    for layer in layers:
        paid = paid_by_year(counts, np.minimum(z * mpl - deductible, limit), layer)
        assert_like_simulation(rated, paid, layer)


def test_a_few_rows_stand_for_a_large_book(monkeypatch):
    rng = np.random.default_rng(1)
    table = book(Y3, 1000, rng).assign(x=rng.normal(size=1000))
    table["limit"] = table["limit"].where(table["mpl"] < 5e6, 1.5e6)  # a heap inside the layer
    terms = {name: name for name in ("deductible", "limit", "mpl")}
    model = bg.Model(
        bg.Claims("loss", **terms, data=table, ground_up=True), "swiss_re", formula="x"
    )
    log_c, coef = rng.normal(1.1, 0.1, (2, 300)), rng.normal(0.2, 0.1, (2, 300, 1))
    fit = given_draws(model, log_c=log_c, log_c_coef=coef)
    layers = [L(1e5, 4e5, 2e5, reinstatements=[1, 1]), L(1e6, 2e6, 5e5, reinstatements=[])]
    few = bg.rate_annual(20, layers, fit).isel(draw=[50, 150, 250])

    def every_row(in_layer):
        # Saying that they are not exact spares the time of a grid that is finer than needed.
        return representatives.Chosen(in_layer, exact=False)

    monkeypatch.setattr(exceedance, "represent", every_row)
    every = bg.rate_annual(20, layers, fit, draws=3)
    assert not np.array_equal(few["expected_loss"], every["expected_loss"])
    for name in FIGURES:
        assert_allclose(few[name], every[name], rtol=1e-3, atol=1e-3 * name.startswith("prob"))


def test_a_fit_is_priced_as_its_own_book(terms_fit):
    claims, layer = terms_fit.claims, L(2e5, 1e6)
    rated = bg.rate_annual(30, layer, unchecked(terms_fit), draws=100)
    curve = terms_fit.curve_for(None, draws=100)[1, 17]
    start, stop = ((claims.deductible + np.minimum(x, claims.limit)) for x in (2e5, 1.2e6))
    cost = claims.mpl * (curve.lev(stop / claims.mpl) - curve.lev(start / claims.mpl))
    expected = 30 * np.mean(cost / curve.sf(claims.lower))
    assert rated["expected_loss"][1, 17].item() == pytest.approx(expected, rel=2e-4)


def test_a_profile_honours_annual_terms():
    """The losses were computed separately, by Panjer's recursion on the profile's own severity."""
    layers = [L(layer.attachment, layer.limit, 1e6) for layer in LAYERS]
    rated = bg.rate_profile(PROFILE, [*layers, L(0, np.inf)], bg.SwissRe.curve(c=C))
    assert_allclose(rated["expected_loss"][:3], [191_060, 229_171, 202_076], atol=0.5, rtol=0)
    assert_allclose(rated["loss_before_terms"][0], 250_159.37)
    assert_allclose(rated["claim_count"][3], 0.249277, atol=5e-7)
    assert_allclose(rated["expected_loss_by_risk"].sum("risk"), rated["expected_loss"])
    assert_allclose(rated["rate_on_premium"], rated["expected_loss"] / 2.15e6)


def test_a_large_profile_agrees_with_its_bands():
    rng = np.random.default_rng(1)
    bands = pd.DataFrame({"mpl": np.geomspace(2e6, 6e7, 200), "premium": 1e5, "loss_ratio": 0.6})
    c, rows = rng.uniform(2, 5, 200), rng.permutation(np.repeat(np.arange(200), 100))
    layers = [L(1e6, 9e6), L(1e6, 9e6, 3e6, reinstatements=[1])]
    few = bg.rate_profile(bands, layers, bg.SwissRe.curve(c=c))
    many = bg.rate_profile(bands.iloc[rows], layers, bg.SwissRe.curve(c=c[rows]), premium=1e3)
    assert_allclose(many[FIGURES].to_dataarray(), few[FIGURES].to_dataarray(), rtol=1e-3)
    # Chances are stated to 1e-3, so each quantile lies between those of levels that far apart.
    levels, curve = many["quantile"].to_numpy(), bg.SwissRe.curve(c=c)
    low, high = (
        bg.rate_profile(bands, layers, curve, quantiles=levels + gap)["loss_quantile"].to_numpy()
        for gap in (-1e-3, 1e-3)
    )
    assert (low - 1e-3 * 9e6 <= many["loss_quantile"]).all()
    assert (many["loss_quantile"] <= high + 1e-3 * 9e6).all()


def test_a_sample_of_a_very_large_book_is_used_only_if_it_has_the_books_shape():
    rng, count, layer = np.random.default_rng(1), 9000, L(1e6, 9e6)
    profile = bg.Profile({"mpl": np.geomspace(2e6, 6e7, count), "premium": 1e3, "loss_ratio": 0.6})
    # The sample follows the sizes and the costs, but not a tail that is drawn for each risk.
    for c, is_sampled in ((3, True), (rng.choice([0.1, 7], count), False)):
        risks = risks_under_curve(profile, bg.SwissRe.curve(c=c))
        found = representatives._thinned(RisksInLayer.of(risks, layer))
        assert (len(found.in_layer) < count) == is_sampled


def test_a_profile_with_a_fit_keeps_working_as_a_dataset(terms_fit):
    layers = [LAYERS[0], L(5e6, 5e6, 1e6, reinstatements=[1])]
    rated = bg.rate_profile(PROFILE, layers, unchecked(terms_fit), draws=10)
    alone = bg.rate_profile(PROFILE, layers, terms_fit.curve_for(None, draws=10)[2, 3])
    assert_allclose(
        rated[FIGURES].to_dataarray()[:, 2, 3], alone[FIGURES].to_dataarray(), rtol=2e-5
    )
    ends = rated.quantile([0.05, 0.95], dim=["chain", "draw"])["expected_loss"]
    assert_allclose(ends[1], rated.summary()["expected_loss_upper"])
    assert len(rated.drop_dims("risk").to_dataframe()) == 4 * 10 * 2
    assert len(rated.mean(["chain", "draw"]).drop_dims("risk").to_pandas()) == 2
    table = alone.drop_dims("risk").to_pandas()
    assert_allclose(table["loss_99%"], alone["loss_quantile"].sel(quantile=0.99))
    assert isinstance(rated, xr.Dataset)
    assert "Dimensions" in repr(rated[["expected_loss"]])


def test_the_result_prints_as_a_table():
    fit = pareto_draws(bg.Claims([1e6, 2e6, 9e6], threshold=1e6), [2, 2, 2, 2])
    rated = bg.rate_annual(10, [L(1e6, 1e6), L(2e6, 2e6, 5e5, reinstatements=[1])], fit)
    lines = [" ".join(line.split()) for line in repr(rated).splitlines()]
    assert lines[:3] == [
        "1m xs 1m 2m xs 2m",
        "unlimited free AAD 500k",
        "reinstatements 1 reinstatement at 100%",
    ]
    assert "Loss before annual terms 5,000,000 2,500,000" in lines
    assert lines[6].startswith("90% interval of loss 5,000,000 to 5,000,000")
    assert "5,000,000 to 5,000,000" in rated._repr_html_()
    html = rated.assign_coords(layer=["<b>first", "second"])._repr_html_()
    assert "&lt;b&gt;first" in html
    assert "<b>" not in html


def test_a_profiles_columns_can_be_named_and_its_curves_labelled():
    profile = {"tiv": [2e6, 10e6], "gwp": [400e3, 600e3], "policy_limit": [1.5e6, 2e6]}
    names = {"mpl": "tiv", "premium": "gwp", "loss_ratio": 0.6}
    rated = bg.rate_profile(profile, L(1e6, 4e6), Y3, **names, limit="policy_limit")
    assert rated["expected_loss"].item() == pytest.approx(126_901, abs=0.5)
    refusal("term_unused", bg.rate_profile, profile, L(1e6, 4e6), Y3, **names)
    table = pd.DataFrame({"tiv": [2e6, 40e6], "gwp": [400e3, 600e3]}, ["home", "industry"])
    curve = bg.SwissRe.curve(c=pd.Series({"industry": 5, "home": 1.5}))
    rated = bg.rate_profile(table, L(5e6, 15e6), curve, **names)
    assert rated["expected_loss"].item() == pytest.approx(73_957, abs=0.5)


def test_a_profile_cannot_rest_on_the_internal_top_of_unlimited_claims():
    assert (
        refusal(
            "curve_has_no_top",
            bg.rate_profile,
            PROFILE,
            LAYERS,
            pareto_draws(LISTING, [2]),
            extrapolate=True,
        ).argument
        == "curve"
    )


def test_hundreds_of_groups_take_their_level_from_every_row(monkeypatch):
    rng, groups = np.random.default_rng(1), 600
    claims = bg.Claims(
        np.full(groups, 10.0) + np.arange(groups), mpl=1e4, data={"g": range(groups)}
    )
    model = bg.Model(claims, "swiss_re", formula="(1 | g)")
    effects = rng.normal(0, 0.5, (1, 400, groups))
    fit = given_draws(model, log_c=np.full((1, 400), 1.1), log_c_g=effects)
    price = partial(bg.rate_annual, 10, L(1e3, 2e3), fit, quantiles=[])
    # A few rows give the spread of such a year to about 1%. That is made too much, for this test.
    monkeypatch.setattr(representatives, "MOST_ERROR", 1e-4)
    monkeypatch.setattr(year, "MOST_ERROR", 1e-4)
    monkeypatch.setattr(representatives, "_MOST_ROWS_TIMES_DRAWS", groups * 200)
    fewer_draws, forced = advice(refusal("inexact", price))
    assert "may be off" not in price(**dict.fromkeys(fewer_draws, 200)).attrs["notes"]
    rated = price(**forced)
    curve = bg.SwissRe.curve(c=np.exp(1.1 + effects))
    expected = 10 * 1e4 * (curve.lev(0.3) - curve.lev(0.1)).mean(axis=-1)
    assert_allclose(rated["expected_loss"][..., 0], expected, rtol=1e-9)


def test_a_book_of_listed_claims_counts_the_unlisted_ones_in_a_layers_totals():
    claims, layer = bg.Claims([10, 15], threshold=10, trend=[1, 2], weight=[3, 1]), L(10, 30)
    (part,) = pareto_draws(claims, [2.0]).members
    totals = ModelledRisks.of_claims(part).with_unlisted(layer).layer_totals([layer])
    # Each claim above 20 stands for four above 10, and one above 10 costs the layer 7.5.
    assert_allclose([totals.count.item(), totals.loss.item()], [7, 7 * 7.5])


def test_one_row_without_a_number_is_refused_and_not_left_out_of_the_representatives():
    alpha = np.linspace(1.5, 2.5, 1000)
    alpha[500] = np.nan
    law = law_of(bg.Pareto.curve(alpha=2.0, sigma=0.1))
    ones = np.ones(1000)
    rows = ModelledRisks(
        ShiftedLaws(lambda _, rows, __: law.map(lambda value: value * alpha[rows] / 2)),
        1,
        Cover(0 * ones, 0 * ones, ones, 100 * ones),
        most_paid=100 * ones,
        volume=ones,
        counted_from=0 * ones,
    )
    with pytest.raises(ValueError, match="gives no number"):
        exceedance.exceedance_of(rows, L(10, 10))


def test_a_few_huge_rows_do_not_crowd_the_others_out_of_a_sample():
    size = np.r_[np.full(3, 1e9), np.ones(20_000)]
    cover = Cover(0 * size, 0 * size, size**0, size**0)
    rows = ModelledRisks(ShiftedLaws(None), 1, cover, np.arange(len(size)), size, 0 * size)
    sample = representatives.sampled(rows, size)
    assert len(sample) == 4096
    assert_allclose(np.sort(sample.volume)[:-3].sum(), 20_000)


def test_a_listing_with_a_threshold_for_each_claim_is_priced_exactly():
    trend, alpha = np.linspace(1, 2, 500), np.array([1.2, 3])
    limit = np.where(np.arange(500) % 2, np.inf, 45)
    fit = pareto_draws(
        bg.Claims(np.full(500, 11), threshold=10, trend=trend, limit=limit, trend_limits=True),
        alpha,
    )
    rated = bg.rate_annual(bg.Frequency(4, above="listed"), L(15, 85), fit).squeeze()
    # Each claim stands for (threshold / x) ** alpha claims above x, up to its own limit.
    limit = np.minimum(fit.claims.limit, 100)
    weight, power = 4 * (10 * trend) ** alpha[:, None] / 500, 1 - alpha[:, None]
    assert_allclose(rated["claim_count"], weight.sum(axis=1) * 15**-alpha, rtol=1e-10)
    expected = (weight * (limit**power - 15**power) / power).sum(axis=1)
    assert_allclose(rated["expected_loss"], expected, rtol=1e-9)
