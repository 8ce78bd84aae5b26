"""A listing by year, as a frequency and as a burning cost."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from benchmarks import submissions
from pymc_bernegger.treaties.experience.counts import RateBelief, credence
from pymc_bernegger.treaties.experience.experience import unwrap_frequency
from pymc_bernegger.treaties.experience.frequency import count_of
from pymc_bernegger.treaties.experience.prior import count_prior
from tests.known_fits import pareto_fit
from tests.refusals import advice, refusal
from tests.treaties.pricing.annual.oracle import mixed, plain_year
from tests.treaties.pricing.helpers import pareto_draws

L = bg.Layer
TABLE = {"year": [2001, 2001, 2001, 2003], "loss": [15, 40, 30, 12], "trend": [1.1, 1.1, 1.1, 1]}
CLAIMS = bg.Claims("loss", threshold=10, data=TABLE)
PREMIUM = {2001: 50, 2002: 80, 2003: 100}


def experience(**options):
    return bg.Experience(CLAIMS, "year", **{"exposure": PREMIUM, "future": 100} | options)


def test_a_year_is_scaled_before_its_annual_terms():
    layers = [L(10, 10, aggregate_deductible=1, reinstatements=[1]), L(10, 10, 30)]
    assert bg.Experience(CLAIMS, "year").burning_cost(layers).T.values.tolist() == [
        [20, 0, 1],
        [0, 0, 0],
    ]
    assert experience().burning_cost(layers).T.values.tolist() == [[20, 0, 1], [20, 0, 0]]


def test_the_frequency_counts_empty_years_and_the_share_reported():
    assert experience().frequency == bg.Frequency.from_counts(
        [3, 0, 1], [50, 80, 100], 100, above=10
    )
    assert_allclose(experience(reported={2003: 0.5}).frequency.mean, 4.5 / 1.8)
    assert_allclose(bg.Experience(CLAIMS, "year", years=range(2000, 2005)).frequency.mean, 4.5 / 5)


def test_under_a_trend_only_claims_above_the_highest_threshold_count():
    claims = bg.Claims([10, 40, 10.5, 12], threshold=10, trend=[1.1, 1.1, 1, 1])
    found = bg.Experience(claims, [2001, 2001, 2002, 2002]).frequency
    assert_allclose([found.above, found.mean], [11, 3.5 / 2])
    error = refusal(
        "above_below_threshold", bg.Experience, claims, [2001, 2001, 2002, 2002], above=10
    )
    assert error.argument == "above"
    assert "In 2001" in str(error)


@pytest.mark.parametrize(
    "exposure",
    [
        {"2003/04": 100, "2001/02": 50, "2002/03": 80},
        pd.Series([50, 80, 100], pd.period_range("2001", periods=3, freq="Y")),
        pd.DataFrame({"premium": [50, 80, 100], "UY": ["UY 2001", "UY 2002", "UY 2003"]}),
        pd.DataFrame({"volume": [50, 80, 100]}, [2001.0, 2002.0, 2003.0]),
        {"Year": [2001, 2002, 2003], "risks": [1, 2, 3], "Earned premium": [50, 80, 100]},
    ],
)
def test_exposures_come_in_any_ordinary_form(exposure):
    assert experience(exposure=exposure).frequency == experience().frequency


def test_exposures_come_from_a_file_and_years_from_dates(tmp_path):
    (path := tmp_path / "premium.csv").write_text(
        "Year;Premium\n2001;50,0\n2002;80,0\n2003;100,0\n"
    )
    dates = ["3.2.2001", pd.Timestamp("2001-12-31"), "2001-01-01", 20030704]
    found = bg.Experience(CLAIMS, dates, exposure=path, future=100)
    assert found.frequency == experience().frequency


@pytest.mark.parametrize(
    ("options", "code", "argument", "named"),
    [
        ({"exposure": {2002: 1, 2003: 1}}, "claims_outside_period", "year", "in 2001"),
        ({"years": range(2000, 2004)}, "exposure_lacking", "exposure", "2000"),
        ({"exposure": PREMIUM | {"2002": 1}}, "year_repeated", "exposure", "2002"),
        ({"exposure": PREMIUM | {"later": 90}}, "no_year", "exposure", "'later'"),
        ({"reported": {2003: 40}}, "share_too_high", "reported", "2003 is above 3"),
        ({"reported": {2004: 0.4}}, "share_outside_period", "reported", "2004"),
        ({"future": None}, "future_unpaired", "future", "future"),
        ({"prior": bg.Market.pareto(2)}, "market_has_no_profile", "prior", "profile="),
    ],
)
def test_a_mistake_is_named(options, code, argument, named):
    error = refusal(code, experience, **options)
    assert error.argument == argument
    assert named in str(error)


@pytest.mark.parametrize("premium", [np.nan, 0])
def test_a_bad_exposure_is_named_by_its_year(premium):
    with pytest.raises(ValueError, match="row 2002"):
        experience(exposure=PREMIUM | {2002: premium})


def test_a_claim_without_a_year_is_named():
    with pytest.raises(ValueError, match=r"row 1 \("):
        bg.Experience(CLAIMS, [2001, None, 2001, 2003])


def test_a_prior_is_blended_and_serves_where_no_claim_has_reached():
    own, prior = experience().frequency, bg.Frequency(6, standard_error=1)
    assert own.mean < experience(prior=prior).frequency.mean < 6
    # With no claims, a gamma prior of 4 claims in 40 years gains 2.3 years.
    found = experience(prior=bg.Frequency(0.1, above=100)).frequency
    assert_allclose([found.above, found.mean], [100, 4 / 42.3], rtol=0.002)
    profile = {"mpl": [500.0], "premium": [40.0], "loss_ratio": 0.5}
    count = bg.rate_profile(profile, L(100, 1), bg.SwissRe.curve(c=3))["claim_count"].item()
    market = bg.Market(bg.SwissRe.curve(c=3), profile=profile)
    assert_allclose(
        experience(prior=market, above=100).frequency.mean, 4 / (4 / count + 2.3), rtol=0.002
    )


def test_a_prior_above_a_lower_amount_is_moved_by_the_listing():
    claims = bg.Claims(10 * (1 + np.random.default_rng(1).pareto(2, 40_000)), threshold=10)
    prior = bg.Frequency(8, standard_error=1e-3, above=10)
    found = bg.Experience(
        claims, np.full(40_000, 2020), exposure={2020: 5000}, future=1, prior=prior, above=20
    )
    assert_allclose(found.frequency.mean, 8 / 4, rtol=0.03)


@pytest.mark.parametrize(
    "prior",
    [
        bg.Frequency(0.02),
        bg.Frequency(200),
        bg.Frequency(50, standard_error=5),
        bg.Market(
            bg.SwissRe.curve(c=3), profile={"mpl": [2e7], "premium": [3e4], "loss_ratio": 0.6}
        ),
    ],
    ids=str,
)
def test_claims_outvote_a_prior_that_they_contradict(prior):
    claims = bg.datasets.simulate_listing(60)
    found = bg.Experience(claims, "year", prior=prior).frequency
    own = bg.Experience(claims, "year").frequency
    assert_allclose([found.mean, found.standard_error], [own.mean, own.standard_error], rtol=0.02)
    assert "contradict the prior" in str(found)


def test_a_right_prior_is_seldom_discounted_and_its_weight_never_jumps():
    rng, prior, volume = np.random.default_rng(1), RateBelief(4, 0.4), np.ones(8)
    levels = rng.gamma(4, 2.5, (2000, 1)) * rng.gamma(30, 1 / 30, (2000, 8))
    assert np.mean([credence(each, volume, prior) < 1 for each in rng.poisson(levels)]) < 0.015
    weights = [credence(np.full(8, total / 8), volume, prior) for total in range(200, 500)]
    assert (weights[0], round(weights[-1], 2)) == (1, 0)
    assert np.abs(np.diff(weights)).max() < 0.05


@pytest.mark.parametrize("prior", [None, bg.Frequency(50, standard_error=5)])
def test_a_count_that_rests_on_next_to_no_claims_is_refused(prior):
    claims, years = bg.Claims(1e6 / np.linspace(0.005, 1, 120), threshold=1e6), [*range(10)] * 12
    lower, _ = advice(
        refusal("too_few_counted", bg.Experience, claims, years, above=5e7, prior=prior)
    )
    assert bg.Experience(claims, years, **lower).frequency.mean == 12.05
    assert bg.Experience(claims, years, above=5e7, prior=bg.Frequency(0.2)).frequency.mean < 0.25


def test_one_high_threshold_does_not_leave_a_count_of_one():
    claims = bg.Claims([6e7, *[2e6] * 39], threshold=[5e7, *[1e6] * 39])
    refusal("too_few_counted", bg.Experience, claims, years := [*range(4)] * 10)
    assert bg.Experience(claims.take(slice(1, None)), years[1:]).frequency.mean == 39.5 / 4


def test_an_open_claim_below_the_amount_counts_for_its_chance_of_ending_above():
    amounts, years = [11, 12, 13, 15, 16, 30, 45], [1, 1, 1, 1, 2, 2, 2]
    claims = bg.Claims(amounts, threshold=10, weight=3, force=True, open=[0, 1, 0, 0, 1, 0, 0])
    # The claim at 12 must outlast one end among five and one among four. That at 16 meets none.
    found = bg.Experience(claims, years, above=20)
    assert found.frequency.mean == pytest.approx((3 * (2 + 4 / 5 * 3 / 4 + 1) + 0.5) / 2)


def test_the_words_for_a_final_listing_and_a_level_book():
    said = bg.Experience(CLAIMS, "year", exposure="level", reported="final")
    assert said.frequency == bg.Experience(CLAIMS, "year").frequency


def test_bad_rows_that_may_hide_a_claim_are_refused():
    claims = bg.Claims([20, np.nan, 30], threshold=10, invalid="drop")
    (forced,) = advice(refusal("bad_rows_uncounted", bg.Experience, claims, [1, 1, 2]))
    assert "leaves out 1 bad row" in str(bg.Experience(claims, [1, 1, 2], **forced).frequency)


@pytest.mark.parametrize(
    ("terms", "share"),
    [
        ({"amount": [2e6] * 9 + [4e6], "limit": [2e6] * 9 + [10e6]}, 0.1),
        ({"amount": [1.5e6, 4e6], "weight": [9, 1]}, 0.1),
        ({"amount": [1e6, 1e6, 1.5e6, 4e6]}, 0.25),
        # The open claim leaves the set at risk, and the last enters it late.
        (
            {
                "amount": [1.2e6, 1.3e6, 1.6e6, 3e6, 5e6],
                "open": [0, 1, 0, 0, 0],
                "threshold": [1e6] * 4 + [1.5e6],
            },
            3 / 4 * 2 / 3,
        ),
    ],
)
def test_a_prior_is_moved_by_the_kaplan_meier_estimate(terms, share):
    prior = count_prior(bg.Frequency(10, above=1e6), bg.Claims(**{"threshold": 1e6} | terms), 2e6)
    assert prior.claims / prior.volume == pytest.approx(10 * share)


def test_the_burning_cost_weighs_the_years_by_their_exposure():
    claims = bg.Claims([5e6, 3e6], threshold=1e6)
    past = bg.Experience(claims, [2023, 2024], exposure={2023: 5, 2024: 95}, future=100)
    rated = bg.rate_annual(past, L(2e6, 3e6), pareto_draws(claims, [1.0]))
    assert rated["burning_cost"].item() == pytest.approx(4e6)
    assert rated["developed_cost"].item() == pytest.approx(4e6)
    assert "Developed" not in repr(rated)


def test_the_developed_burning_cost_is_cape_cod_s():
    losses, years = np.array([3600, 4000, 4800, 3600, 2800]), range(2020, 2025)
    exposure, reported = np.arange(7000, 11_001, 1000), [0.85, 0.75, 0.6, 0.45, 0.25]
    claims, layer = bg.Claims(losses, threshold=0), L(0, 1e6)
    past = bg.Experience(
        claims, years, exposure=exposure, future=9000, reported=reported, years=years
    )
    developed = past.burning_cost(layer, developed=True).iloc[:, 0] * exposure / 9000
    assert developed.sum() - losses.sum() == pytest.approx(15_590.24, abs=0.005)
    over_reserved = bg.Experience(claims, years, reported={2024: 1.4}).burning_cost(
        layer, developed=True
    )
    assert over_reserved.iloc[:, 0].tolist() == pytest.approx([3600, 4000, 4800, 3600, 2000])


def test_the_table_says_what_the_burning_cost_leaves_out():
    claims = bg.Claims("loss", threshold=10, trend="trend", open=[0, 0, 0, 1], data=TABLE)
    past = bg.Experience(claims, "year", reported={2003: 0.5})
    rated = bg.rate_annual(past, L(10, 10), pareto_fit(claims, 2))
    assert_allclose(rated.summary()["burning_cost"], 2)
    for words in (
        "1 open claim, from 2003",
        "unreported claims of 2003",
        "attaches at 10 leaves out 2001, 2002",
        "would give 4 for 10 xs 10",
    ):
        assert words in rated.attrs["notes"]
    assert "\nThe burning cost" in repr(rated)  # each note starts a line
    assert "Burning cost" in repr(rated)


def test_a_burning_cost_uses_only_the_years_that_are_complete_at_its_attachment():
    """Every year has the same claims in today's money, but the old years list fewer of them."""
    sizes, trend = np.array([11.0, 13, 15, 18, 30]), np.repeat([1.6, 1.4, 1.2, 1.05], 5)
    table = pd.DataFrame({"year": np.repeat(range(2020, 2024), 5), "trend": trend})
    table["loss"] = np.tile(sizes, 4) / trend
    claims = bg.Claims("loss", threshold=10, trend="trend", data=table[table["loss"] >= 10])
    past, layers = bg.Experience(claims, "year"), [L(12, 5), L(16, 5), L(10, 5)]
    expected = [[np.nan, np.nan, 14, 14], [7] * 4, [np.nan] * 4]
    for developed in (False, True):
        assert_allclose(past.burning_cost(layers, developed=developed).T, expected)
    costs = [unwrap_frequency(past)[1].cost(layer, developed=False) for layer in layers]
    assert_allclose(costs, [14, 7, np.nan])


def test_a_burning_cost_asks_whether_the_limits_rise_with_the_trend():
    def burnt(**said):
        claims = bg.Claims([50, 20], threshold=10, limit=50, trend=[1.2, 1.1], **said)
        return bg.Experience(claims, [2001, 2001]).burning_cost(L(50, 20)).iloc[0, 0]

    assert [burnt(**each) for each in advice(refusal("trend_limits", burnt))] == [0, 10]


def test_a_prior_from_another_book_s_profile_is_refused():
    profile = {"mpl": [8.0], "premium": [40.0], "loss_ratio": 0.5}
    market = bg.Market(bg.SwissRe.curve(c=3), profile=profile)
    refusal("profile_contradicted", experience, prior=market)


def test_a_full_file_s_small_claims_are_no_bad_rows():
    claims = bg.Claims([3, 0, 20, 7, 45], threshold=10, invalid="drop")
    assert bg.Experience(claims, [1, 1, 1, 2, 2]).frequency.mean == 1.25


def test_one_row_for_each_claim_is_one_valuation():
    table = pd.DataFrame(
        {"id": list("abcd"), "year": [2023, 2024, 2025, 2026], "loss": [15, 40, 31, 12]}
    )
    table["Last valued"] = ["2024-06-30", "2025-12-31", "2026-03-31", "2026-12-31"]
    claims = bg.Claims("loss", threshold=10, id="id", valuation="Last valued", data=table)
    assert bg.Experience(claims, "year").frequency.mean == 4.5 / 4


def test_counts_that_drift_get_a_note_and_an_interval_that_holds_the_drift():
    falling = bg.Frequency.from_counts(np.round(400 / 1.05 ** np.arange(10)))
    assert "drift against their exposure, by -4.8% a year" in str(falling)
    assert np.quantile(count_of(falling).by_draw(2000, seed=0).means, 0.05) < 400 / 1.05**10
    steady = np.random.default_rng(1).poisson(50, (300, 8))
    noted = sum("drift" in str(bg.Frequency.from_counts(each)) for each in steady)
    assert noted <= stats.binom(300, 0.01).ppf(0.9999)


def test_a_frequency_above_an_amount_holds_for_every_draw():
    fit = bg.Model(bg.Claims(bg.SwissRe.curve(c=3).rvs(500, random_state=1)), "swiss_re").fit(
        random_seed=1, progressbar=False
    )
    layers = [L(200, 100), L(500, 500)]
    for source in (fit, bg.SwissRe.curve(c=3)):
        rated = bg.rate_annual(bg.Frequency(8, above=200), layers, source, mpl=1000, quantiles=[])
        assert_allclose(rated["claim_count"].isel(layer=0), 8, rtol=1e-9)
    assert (
        refusal(
            "no_claims_above", bg.rate_annual, bg.Frequency(8, above=1000), layers, fit, mpl=1000
        ).argument
        == "above"
    )


@pytest.mark.parametrize(("contagion", "years"), [(1e-9, 5), (0.05, 5), (0.2, 5), (0.2, 10)])
def test_next_year_rarely_exceeds_its_stated_quantile(contagion, years):
    def law(mean, variance):
        return stats.nbinom(mean**2 / (variance - mean), mean / variance)

    truth, rng = law(50, 50 + contagion * 50**2), np.random.default_rng(1)
    found = pd.DataFrame(map(bg.Frequency.from_counts, truth.rvs((400, years), random_state=rng)))
    exceeded = truth.sf(law(found["mean"], found["variance"]).ppf(0.995))
    # The aim is about 1.5%. Five years of the highest contagion lie just at it.
    assert exceeded.mean() < 0.015 + 2 * stats.sem(exceeded)


def test_each_draw_s_year_has_its_own_contagion():
    frequency, layer = bg.Frequency.from_counts([3, 9, 2, 14, 5]), L(10, 10, 25, 80)
    rated = bg.rate_annual(frequency, layer, pareto_draws(CLAIMS, np.full(8, 2.0)))
    # A Lomax claim of scale 10 is a Pareto one less its threshold.
    curve, excess = bg.Pareto.curve(alpha=2, sigma=1e-8), L(0, 10, 25, 80)
    means = rated["claim_count"].to_numpy().ravel()
    contagion = count_of(frequency).by_draw(8, seed=0).contagion
    assert np.ptp(contagion) > 0.1
    years = [
        plain_year(bg.Frequency(mean, mean + each * mean**2), excess, curve, 1e9, 2**18)
        for mean, each in zip(means, contagion, strict=True)
    ]
    for name in ("expected_loss", "std", "prob_attach", "prob_exhaust"):
        assert_allclose(np.ravel(rated[name]), [y.figures()[name] for y in years], rtol=2e-3)
    amount = rated["loss_quantile"].sel(quantile=0.9).item()
    # Full-limit losses make the survival jump, so the stated accuracy is tested in money.
    slack = 1e-3 * (amount + 25 / 100)
    assert mixed(years)(25 + amount + slack) <= 0.1 <= mixed(years)(25 + amount - slack)


@pytest.fixture(scope="module")
def trended():
    """15 years at a trend of 6%, with 40 Pareto claims a year above 1m in today's money.

    Each year's claims are a stratified sample, or a 90% interval would miss one time in ten.
    """
    rng = np.random.default_rng(1)
    age = np.repeat(np.arange(15), counts := rng.poisson(40, 15))
    survival = np.concatenate([(np.arange(n) + rng.random(n)) / n for n in counts])
    table = pd.DataFrame({"year": 2024 - age, "trend": 1.06**age})
    table["loss"] = 1e6 * survival ** (-1 / 1.8) / table["trend"]
    claims = bg.Claims("loss", threshold=1e6, trend="trend", data=table[table["loss"] > 1e6])
    fit = bg.Model(claims, "spline").fit(random_seed=1, progressbar=False)
    return bg.Experience(claims, "year"), fit


def holds(rated, value):
    row = rated.summary().iloc[0]
    return row["expected_loss_lower"] < value < row["expected_loss_upper"]


def test_a_trend_is_not_taken_for_a_spread_between_years(trended):
    past, fit = trended
    layer = L(2e6, 3e6, aggregate_deductible=25e6)
    pareto = bg.Pareto.curve(alpha=1.8, sigma=1e-6)
    true = plain_year(bg.Frequency(40), L(1e6, 3e6, 25e6), pareto, 1e12).figures()["expected_loss"]
    assert_allclose(true, 154_542, rtol=1e-3)  # as found by a separate FFT
    assert holds(bg.rate_annual(past, layer, fit, draws=1000, quantiles=[]), true)
    assert "drift" not in str(past.frequency)


def test_a_stated_frequency_counts_the_claims_that_the_old_years_did_not_list(trended):
    (_, fit), layer = trended, L(2e6, 3e6)
    true = 40 * 1e6 * (2**-0.8 - 5**-0.8) / 0.8
    assert holds(bg.rate_annual(bg.Frequency(40, above=1e6), layer, fit, quantiles=[]), true)
    assert (
        refusal("thresholds_differ", bg.rate_annual, 40, layer, fit, quantiles=[]).argument
        == "above"
    )


def test_the_study_of_submissions_knows_the_true_price():
    truth = submissions.Truth(rate=30, contagion=0.05, alpha=2, shift=5e5)
    curve, frequency = bg.Pareto.curve(alpha=2, sigma=1.5e-6), bg.Frequency(30, 30 + 0.05 * 900)
    year = plain_year(frequency, L(1.5e6, 3e6, 9e6), curve, 1e12)
    assert_allclose(truth.expected_loss(9e6), year.figures()["expected_loss"], rtol=1e-3)
    assert submissions.replicate(1, seed=0)["price / truth"].between(0.3, 3).all()
