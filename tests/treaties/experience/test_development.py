"""Shares reported that are learnt from a history of valuations."""

import chainladder
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from benchmarks import development as study
from pymc_bernegger.data.simulated import Handling, as_listed, dates_at
from pymc_bernegger.treaties.experience.development import Increments
from pymc_bernegger.treaties.experience.frequency import count_of
from tests.refusals import advice, refusal
from tests.treaties.pricing.helpers import pareto_draws

EXPOSURE = dict(zip(range(2020, 2025), [20, 25, 32, 39, 42], strict=True))
NEW = [[10, 5, 0, 1, 1], [7, 6, 3, 1], [10, 3, 2], [18, 5], [19]]
FALLEN = [[0, 2, 2, 0, 0], [0, 5, 2, 1], [0, 5, 1], [0, 8], [0]]


def history(new, fallen=None, *, times=1, valuations=slice(None)):
    """Claims that rise to 20 and fall to 5 in these numbers, by year from 2020 and by age."""
    years, rows = range(2020, 2020 + len(new)), []
    for place, rises in enumerate(new):
        large = []
        for age, count in enumerate(rises):
            for _ in range(fallen[place][age] if fallen else 0):
                large.pop().update(dict.fromkeys(map(str, years[place + age :]), 5))
            amounts = dict.fromkeys(map(str, years[place + age :]), 20)
            large += (more := [{"year": years[place], **amounts} for _ in range(count)])
            rows += more
    table = pd.DataFrame(rows, columns=["year", *map(str, years)], dtype=float)
    columns = {year: str(year) for year in years[valuations]}
    return bg.Claims(columns, threshold=10, weight=times, data=table[["year", *columns.values()]])


def experience(claims, **options):
    return bg.Experience(claims, "year", **{"exposure": EXPOSURE, "future": 50} | options)


def codes(past):
    return {note.code for note in count_of(past.frequency).notes}


def test_schnieper_s_estimates():
    past = experience(history(NEW, FALLEN), future=1)
    increments = Increments.of(past._shares.triangle)
    pattern = increments.estimate()
    assert_allclose(pattern.rates, [0.405, 0.164, 0.065, 0.044, 0.050], atol=5e-4)
    assert_allclose(pattern.chances[1:], [0.444, 0.172, 0.050, 0], atol=5e-4)
    final = past.development["claims"].to_numpy()
    for age in range(1, 5):
        young = np.arange(5) >= 5 - age
        onward = final * (1 - pattern.chances[age]) + pattern.rates[age] * pd.Series(EXPOSURE)
        final = np.where(young, onward, final)
    assert_allclose(final, [13, 10.25, 11.57, 17.88, 20.26], atol=0.005)
    expected = pattern.expected(increments.passed)
    assert_allclose(past.development["reported"], expected / expected[0], rtol=0.06)
    assert past.frequency.mean == pytest.approx(expected[0], rel=0.04)
    assert past.development.loc[2021, "age 1":].tolist()[:4] == [7, 8, 9, 9]


# The oracle itself uses a form of NumPy's durations that is deprecated.
@pytest.mark.filterwarnings("ignore::DeprecationWarning:chainladder")
def test_years_that_differ_in_level_give_the_chain_ladder():
    new = [[90, 40, 15, 5, 2], [20, 12, 3, 1], [300, 130, 60], [50, 20], [500]]
    past = bg.Experience(history(new, times=100), "year")
    increments = [
        (f"{2020 + i}-01-01", f"{2020 + i + j}-12-31", n)
        for i, row in enumerate(new)
        for j, n in enumerate(row)
    ]
    table = pd.DataFrame(increments, columns=["origin", "valued", "claims"])
    triangle = chainladder.Triangle(table, "origin", "valued", ["claims"], cumulative=False)
    to_final = chainladder.Development().fit(triangle.incr_to_cum()).cdf_.values.ravel()
    assert_allclose(past.development["reported"], [1, *1 / to_final[3::-1]], rtol=0.003)


def test_a_young_year_with_no_claims_has_a_share():
    found = experience(
        history([[0, 6, 3, 1, 0], [1, 9, 2, 0], [0, 8, 5], [0, 12], [0]])
    ).development
    assert found.loc[2024, "claims"] == 0
    assert 0 < found.loc[2024, "lower"] < found.loc[2024, "reported"] < 0.05


def test_an_opening_stock_is_not_that_age_s_new_claims():
    new = [[4 * e, 2 * e, e, 0, 0][: 5 - i] for i, e in enumerate(EXPOSURE.values())]
    found = experience(history(new, times=50, valuations=slice(2, None)))
    assert_allclose(found.development["reported"], [1, 1, 1, 6 / 7, 4 / 7], rtol=0.003)
    assert found.frequency.mean == pytest.approx(50 * 7 * 50, rel=0.003)


def test_a_stated_pattern_overrides_it_and_a_tail_adds_to_it():
    claims = history(NEW, FALLEN)
    stated = experience(claims, reported={2024: 1.25})
    assert stated.development["reported"].tolist() == [1, 1, 1, 1, 1.25]
    assert stated.development["lower"].equals(stated.development["upper"])
    learnt, longer = experience(claims), experience(claims, tail=1.05)
    assert longer.frequency.mean == pytest.approx(1.05 * learnt.frequency.mean)
    with pytest.raises(ValueError, match=r"as 1\.05"):
        experience(claims, tail=5)


def test_the_uncertainty_of_the_shares_widens_the_price_and_keeps_its_mean():
    claims = history(NEW, FALLEN)
    learnt = experience(claims)
    known = experience(claims, reported=learnt.development["reported"])
    fit = pareto_draws(bg.Claims([10, 12, 90], threshold=10), np.full(2000, 0.05))
    wide, narrow = (
        bg.rate_annual(x.frequency, bg.Layer(10, 5), fit, quantiles=[])["claim_count"]
        for x in (learnt, known)
    )
    assert wide.mean() == pytest.approx(learnt.frequency.mean)
    # The deviation of 2,000 draws with a kurtosis up to 9 has an error of sqrt(8 / 8000), or 3%.
    assert wide.std() == pytest.approx(learnt.frequency.standard_error, rel=0.1)
    assert wide.mean() == pytest.approx(narrow.mean().item(), rel=0.02)
    assert narrow.std() == pytest.approx(known.frequency.standard_error, rel=0.1)
    assert learnt.frequency.standard_error > 1.2 * known.frequency.standard_error


def large_history(valued, start=0.0):
    """A history of 11,500 large claims a year; and how many each year has in the end."""
    rng = np.random.default_rng(1)
    occurred = start + rng.uniform(2019, 2027, 480_000)
    final = 0.4e6 * (1 + rng.pareto(1.8, len(occurred)))
    ends = pd.to_datetime(valued) + pd.Timedelta(days=1)
    amounts = as_listed(
        Handling(0.5, reserve=0.8).incurred(
            final, occurred, ends.year.to_numpy() + (ends.day_of_year.to_numpy() - 1) / 365, rng
        ),
        1e6,
    )
    rows = ~np.isnan(amounts[:, -1])
    table = pd.DataFrame(amounts[rows], columns=valued).assign(date=dates_at(occurred[rows]))
    claims = bg.Claims({name: name for name in valued}, threshold=1e6, data=table)
    return claims, np.bincount((occurred - start - 2019).astype(int), final >= 1e6)


YEAR_ENDS = [f"{year}-12-31" for year in range(2019, 2027)]


@pytest.mark.parametrize(
    ("valued", "year_start"),
    [
        (YEAR_ENDS, None),
        ([*YEAR_ENDS[:-1], "2026-09-30"], None),
        ([*YEAR_ENDS[:-1], "2026-03-31"], None),
        ([f"{year}-09-30" for year in range(2019, 2027)], None),
        ([*YEAR_ENDS[:3], *YEAR_ENDS[4:]], None),
        (YEAR_ENDS[1::2], None),
        ([*YEAR_ENDS[1:-1:3], YEAR_ENDS[-1]], None),
        (list(pd.date_range("2021", "2026-10", freq="QE").strftime("%Y-%m-%d")), None),
        (YEAR_ENDS, "07-01"),
    ],
    ids=[
        "yearly",
        "September",
        "March",
        "every September",
        "one missing",
        "two years apart",
        "three years apart",
        "quarterly",
        "July",
    ],
)
def test_any_calendar_of_valuations_gives_the_final_count(valued, year_start):
    claims, final = large_history(valued, 0.5 if year_start else 0.0)
    past = bg.Experience(claims, "date", year_start=year_start)
    assert past.frequency.mean == pytest.approx(final.mean(), rel=0.015)
    assert_allclose(past.development["reported"], past.development["claims"] / final, atol=0.035)


def test_a_year_after_the_last_valuation_is_left_out():
    claims = history(NEW, FALLEN)
    found = experience(claims, exposure=EXPOSURE | {"2025 (estimate)": 50})
    assert found.frequency == experience(claims).frequency


def test_a_claim_that_is_valued_before_its_year_is_refused():
    table = {"year": [2021, 2020], "a": [20, 20], "b": [20, 20]}
    error = refusal(
        "valued_before_year",
        bg.Experience,
        bg.Claims({2020: "a", 2021: "b"}, threshold=10, data=table),
        "year",
    )
    assert error.argument == "year"
    assert "2021" in str(error)


def test_values_serve_as_years_only_if_they_cover_the_history():
    claims = history(NEW, FALLEN)
    assert (
        refusal("history_lacks_years", bg.Experience, claims, claims.data["year"]).argument
        == "year"
    )


def test_a_history_that_only_rises_needs_no_note():
    settled = [[*row[:3], 0, 0][: len(row)] for row in NEW]
    assert codes(experience(history(settled))) == {"frequency", "developed"}


def shrinking(*fallen):
    """Claims that each lose a third, of which none falls below 10; and some more that do."""
    first = 15 / np.linspace(0.02, 1, 60) ** 0.5
    rows = [(2020, x, x / 1.5 + 0.01, 1) for x in first] + [(2021, np.nan, 30, 1.1), *fallen]
    table = pd.DataFrame(rows, columns=["year", "a", "b", "trend"])
    return bg.Claims({2020: "a", 2021: "b"}, threshold=10, trend="trend", data=table)


def test_a_history_that_has_lost_its_fallen_claims_is_refused():
    years = {"years": [2020, 2021]}
    _, forced = advice(refusal("fallen_left_out", bg.Experience, shrinking(), "year", **years))
    assert "fallen_left_out" in codes(bg.Experience(shrinking(), "year", **years, **forced))
    stated = bg.Experience(shrinking(), "year", **years, reported={2021: 1.2})
    assert stated.development["reported"].tolist() == [1, 1.2]


def test_claims_that_fell_count_although_they_never_reached_the_amount_that_is_counted():
    past = bg.Experience(shrinking(*[(2020, 10.5, 7, 1)] * 9), "year", years=[2020, 2021])
    assert "fallen_left_out" not in codes(past)


def test_years_that_still_move_widen_the_interval_until_a_tail_is_stated():
    claims = history([[40, 20, 12, 12, 12][: 5 - year] for year in range(5)], times=5)
    past = bg.Experience(claims, "year")
    (note,) = (x for x in count_of(past.frequency).notes if x.code == "oldest_ages_moving")
    (tail,) = advice(note)
    stated = bg.Experience(claims, "year", **tail)
    assert "oldest_ages_moving" not in codes(stated)
    assert (
        np.quantile(count_of(past.frequency).by_draw(4000, 0).means, 0.97) > stated.frequency.mean
    )


def test_a_pattern_that_changes_widens_the_interval():
    new = [[20, 60, 20, 0, 0, 0], [20, 60, 20, 0, 0], [20, 60, 20, 0], [90, 10, 0], [90, 10], [90]]
    past = bg.Experience(history(new, times=10), "year")
    assert "pattern_changes" in codes(past)
    assert (
        np.quantile(count_of(past.frequency).by_draw(4000, 0).means, 0.05)
        < 1000
        < past.frequency.mean
    )


def test_large_claims_that_develop_more_than_the_others_get_a_note():
    first = 10 / np.linspace(0.01, 1, 100) ** 0.5
    later = 10 * (first / 10) ** 1.5
    table = {"year": [2020] * 100 + [2021] * 100, "a": [*first, *[0] * 100], "b": [*later, *first]}
    claims = bg.Claims({2020: "a", 2021: "b"}, threshold=10, data=table)
    assert "severity_develops" in codes(bg.Experience(claims, "year"))


def test_the_study_knows_the_true_price():
    pattern = study.Pattern(study.steady(delay=1e-9, reserve=1.0, noise=0.0))
    claims, exposure, true = study.simulate(pattern, np.random.default_rng(1), 5000)
    burnt = np.clip(claims.amount - 2e6, 0, 3e6).sum() / exposure.sum()
    assert burnt == pytest.approx(true, rel=0.03)


def test_the_plot_shows_each_share_and_its_interval():
    past = experience(history(NEW, FALLEN))
    ax = bg.plot_development(past)
    assert_allclose(ax.lines[-1].get_ydata(), past.development["reported"])
    assert_allclose(
        np.array(ax.collections[0].get_segments())[..., 1], past.development[["lower", "upper"]]
    )
    plt.close(ax.figure)
