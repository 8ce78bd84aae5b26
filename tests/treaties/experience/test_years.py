"""Years as treaties count them, and the mistakes in them that would change a price."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger._base.messages import InputError
from tests.refusals import advice, refusal

L = bg.Layer(2e6, 3e6)
FOUR = bg.Claims([2e6, 3e6, 4e6, 5e6], threshold=1e6)
GROWING = {"exposure": {2021: 25, 2022: 50, 2023: 75, 2024: 100}, "future": 100}


def burns(experience):
    return experience.burning_cost(L).iloc[:, 0].tolist()


def listing(dates):
    return bg.Claims(np.full(len(dates), 3e6), threshold=1e6), dates


@pytest.mark.parametrize(
    "years",
    [
        ["2022-03-01", "2023-06-01", "2024-09-01", "1900-01-01"],
        ["2022-03-01", "2023-06-01", "2024-09-01", "1970-01-01"],
        [2022, 2023, 2024, 0],
        [2022, 2023, 2024, 24],
        [2022, 2023, 2024, 2124],
    ],
)
def test_a_stray_year_is_refused_by_its_row(years):
    error = refusal("stray_year", bg.Experience, FOUR, years)
    assert error.argument == "year"
    assert "row 3 (" in str(error)


def test_two_digits_across_a_century_are_refused():
    error = refusal("stray_year", bg.Experience, FOUR, [98, 99, 0, 1])
    assert error.argument == "year"
    assert "four digits" in str(error)
    assert bg.Experience(FOUR, [1998, 1999, 2000, 2001]).frequency.mean == 1.125
    assert bg.Experience(FOUR, [1, 2, 3, 4]).frequency.mean == 1.125


def test_a_slip_of_one_digit_is_refused_and_a_stated_period_settles_that():
    claims, years = listing([2002, *np.repeat(range(2015, 2025), 6)])
    error = refusal("stray_year", bg.Experience, claims, years)
    assert "row 0 (2002)" in str(error)
    assert bg.Experience(claims, years, **advice(error)[0]).frequency.mean == 61.5 / 23


def test_a_sparse_listing_is_not_taken_for_strays():
    assert bg.Experience(FOUR, [1990, 2005, 2006, 2020]).frequency.mean == 4.5 / 31


LEVEL = {"exposure": dict.fromkeys(range(2017, 2027), 100), "future": 100}


@pytest.mark.parametrize(
    ("covered", "per_year"),
    [
        (range(2020, 2027), 4),
        (range(2017, 2024), 4),
        (range(2018, 2027), 12),
        (range(2017, 2026), 12),
        (range(2025, 2027), 6),
        ([*range(2017, 2021), *range(2023, 2027)], 12),
    ],
    ids=str,
)
def test_years_that_the_listing_does_not_cover_are_refused(covered, per_year):
    claims, years = listing(np.repeat(covered, per_year))
    error = refusal("empty_years", bg.Experience, claims, years, **LEVEL)
    short, whole = (bg.Experience(claims, years, **LEVEL, **x) for x in advice(error)[:2])
    assert short.frequency.mean == pytest.approx((len(years) + 0.5) / len(covered))
    assert whole.frequency.mean == pytest.approx((len(years) + 0.5) / 10)


def test_a_claim_that_strays_into_unlisted_years_does_not_hide_them():
    claims, years = listing([2017, *np.repeat(range(2020, 2027), 12)])
    assert "2017, 2018, 2019" in str(refusal("empty_years", bg.Experience, claims, years, **LEVEL))


def test_empty_years_that_are_small_or_young_are_no_surprise():
    claims, years = listing(np.repeat(range(2018, 2026), 12))
    exposure = LEVEL["exposure"] | {2017: 0.5}
    found = bg.Experience(claims, years, exposure=exposure, future=100, reported={2026: 0.1})
    assert found.frequency.mean == pytest.approx(96.5 / 8.105)


def test_exposures_that_skip_a_year_are_refused():
    options = {"exposure": {2020: 1, 2021: 1, 2023: 1}, "future": 1}
    years = [2020, 2021, 2023, 2023]
    (period,) = advice(refusal("years_skipped", bg.Experience, FOUR, years, **options))
    assert bg.Experience(FOUR, years, **options, **period).frequency.mean == 1.5


SORTED = pd.DataFrame({"loss": [1.5e6, 2.5e6, 3e6, 5e6], "year": range(2021, 2025)})[::-1]


@pytest.mark.parametrize(
    ("claims", "years"),
    [
        (bg.Claims(SORTED.loss.to_numpy(), threshold=1e6), SORTED.year),
        (bg.Claims(list(SORTED.loss), threshold=1e6), SORTED.year.to_xarray()),
        (bg.Claims(SORTED.loss, threshold=1e6), SORTED.year.sort_index()),
        (bg.Claims(SORTED.loss, threshold=1e6), SORTED.year.sort_index().to_xarray()),
        (bg.Claims("loss", threshold=1e6, data=SORTED.to_dict("list")), SORTED.year),
        (
            own := bg.Claims("loss", threshold=1e6, data=SORTED.to_dict("list")),
            own.data.year.sort_values(),
        ),
    ],
)
def test_rows_are_paired_by_label_only_if_both_have_labels(claims, years):
    assert_allclose(burns(bg.Experience(claims, years, **GROWING)), [0, 1e6, 4e6 / 3, 3e6])


def test_an_array_s_years_are_as_many_as_its_amounts():
    with pytest.raises(ValueError, match="4 entries, but the claims have 3 rows"):
        bg.Experience(bg.Claims(SORTED.loss.to_numpy()[:3], threshold=1e6), SORTED.year)
    claims = bg.Claims([5e6, np.nan, 2.5e6, 1.5e6], threshold=1e6, invalid="drop")
    assert_allclose(
        burns(bg.Experience(claims, SORTED.year, **GROWING, force=True)), [0, 1e6, 0, 3e6]
    )


def test_an_exposure_s_labels_count_beside_a_stated_period():
    exposure = xr.DataArray([100, 75, 50, 25], {"year": [2024, 2023, 2022, 2021]})
    claims = bg.Claims("loss", threshold=1e6, data=SORTED)
    found = bg.Experience(claims, "Year", exposure=exposure, future=100, years=range(2021, 2025))
    assert_allclose(burns(found), [0, 1e6, 4e6 / 3, 3e6])


@pytest.mark.parametrize(
    "labels",
    [
        ["2021/22", "2022/23"],
        ["2021-07-01", "2022-07-01"],
        pd.to_datetime(["2022-06-30", "2023-06-30"]),
        pd.period_range("2022", periods=2, freq="Y-JUN"),
    ],
    ids=lambda labels: str(labels[0]),
)
def test_a_year_need_not_start_in_january(labels):
    claims, exposure = bg.Claims([3e6, 4e6, 5e6], threshold=1e6), pd.Series([50, 100], labels)
    dates = ["2021-09-10", "2022-02-03", "2022-10-05"]
    options = {"exposure": exposure, "future": 100}
    dates[-1] = "2023-02-11"
    error = refusal("year_start", bg.Experience, claims, dates, **options)
    found = bg.Experience(claims, dates, **options, **advice(error)[0])
    assert found.burning_cost(L).iloc[:, 0].to_dict() == {2021: 6e6, 2022: 3e6}


def test_no_claim_is_said_to_be_outside_years_whose_start_is_unknown():
    with pytest.raises(ValueError, match="year_start") as caught:
        bg.Experience(*listing(["2021-02-11"]), exposure={"2019/20": 1, "2020/21": 1}, future=1)
    assert [cause.code for cause in caught.value.causes] == ["year_start"]
    refusal("year_start", bg.Experience, *listing(["2021-02-11"]), years=["2019/20", "2020/21"])


def test_labels_that_start_on_another_day_than_year_start_are_refused():
    given, options = listing(["2021-09-10", "2023-03-01"]), {"future": 1}
    options["exposure"] = {"2021-04-01": 1, "2022-04-01": 1}
    (start,) = advice(refusal("year_start", bg.Experience, *given, **options, year_start="02-01"))
    assert bg.Experience(*given, **options, **start).development["claims"].tolist() == [1, 1]


def test_years_that_start_in_july_leave_both_ends_empty():
    claims, dates = listing(pd.date_range("2019-07-15", periods=60, freq="30D"))
    parts, whole, july = advice(refusal("part_year", bg.Experience, claims, dates))
    assert parts == {"reported": {2019: 0.46, 2024: 0.38}}
    means = [bg.Experience(claims, dates, **x).frequency.mean for x in (parts, whole, july)]
    assert_allclose(means, [60.5 / 4.84, 60.5 / 6, 12.1])


@pytest.mark.parametrize("said", [{}, {"reported": "final"}, {"years": range(2017, 2027)}])
def test_a_listing_that_ends_in_march_is_refused(said):
    claims, dates = listing(pd.date_range("2017-01-01", "2026-03-31", freq="ME"))
    parts = advice(refusal("part_year", bg.Experience, claims, dates, **LEVEL, **said))[0]
    found = bg.Experience(claims, dates, **LEVEL, **said | parts)
    assert found.frequency.mean == pytest.approx(111.5 / 9.25)


def test_the_advice_for_a_part_year_keeps_the_other_years_shares():
    claims, dates = listing(pd.date_range("2017-10-01", "2026-12-31", freq="SMS"))
    error = refusal("part_year", bg.Experience, claims, dates, reported={2026: 0.8})
    assert advice(error)[0] == {"reported": {2017: 0.25, 2026: 0.8}}


PART_YEAR = {"year": [2024, 2025, 2026], "loss": [2e6, 3e6, 4e6]}


@pytest.mark.parametrize(
    ("options", "years"),
    [
        ({}, 2.75),
        ({"reported": "final"}, 2.75),
        ({"reported": {2025: 0.9}}, 2.65),
        ({"reported": {2026: 0.5}}, 2.5),
        ({"year_start": "07-01"}, 2.25),
        ({"years": range(2024, 2029)}, 2.75),
    ],
)
def test_the_part_year_before_a_listing_s_one_valuation_counts_as_such(options, years):
    claims = bg.Claims("loss", valuation="2026-09-30", threshold=1e6, data=PART_YEAR)
    assert bg.Experience(claims, "year", **options).frequency.mean == pytest.approx(3.5 / years)


def test_a_part_year_whose_premium_may_be_that_to_date_is_refused():
    claims = bg.Claims("loss", valuation="2026-03-31", threshold=1e6, data=PART_YEAR)
    premium = {"exposure": {2024: 100, 2025: 100, 2026: 25}, "future": 100}
    whole = advice(refusal("part_year", bg.Experience, claims, "year", **premium))[1]
    mean = bg.Experience(claims, "year", **premium, **whole).frequency.mean
    assert mean == pytest.approx(3.5 / 2.25)


def test_a_listing_that_states_its_date_is_not_taken_for_whole_years():
    amount = "Incurred as at 30 Sep 2026"
    table = {"year": PART_YEAR["year"], amount: PART_YEAR["loss"]}
    claims = bg.Claims(amount, threshold=1e6, data=table)
    valuation = advice(refusal("valuation_unused", bg.Experience, claims, "year"))[0]
    dated = bg.Claims(amount, threshold=1e6, data=table, **valuation)
    assert bg.Experience(dated, "year").frequency.mean == pytest.approx(3.5 / 2.75)
    assert bg.Experience(claims, "year", reported={2026: 1}).frequency.mean == pytest.approx(
        3.5 / 3
    )


def test_no_claim_happens_after_the_valuation():
    claims = bg.Claims([2e6, 3e6], valuation="2026-09-30", threshold=1e6)
    assert len(bg.Experience(claims, ["2025-04-01", "2026-09-30"]).development) == 2
    with pytest.raises(InputError, match=r"after the listing's last valuation.* row 1"):
        bg.Experience(claims, ["2025-04-01", "2026-10-01"])


def test_a_season_is_no_part_year():
    dates = [f"{year}-{month:02}-15" for year in range(2017, 2027) for month in (6, 7, 8) * 10]
    assert bg.Experience(*listing(dates)).frequency.mean == 30.05


@pytest.mark.parametrize(
    ("label", "volume"), [("2025 (estimate)", 100), ("2025E", 100), (2025, 120)]
)
def test_next_year_s_estimate_is_not_read_as_experience(label, volume):
    claims, years = listing(range(2020, 2025))
    options = {"exposure": dict.fromkeys(range(2020, 2025), 100) | {label: volume}, "future": 120}
    error = refusal("estimate_as_experience", bg.Experience, claims, years, **options)
    means = [bg.Experience(claims, years, **options, **x).frequency.mean for x in advice(error)]
    assert_allclose(means, 5.5 * 120 / np.array([500, 500 + volume]))


def test_a_quiet_last_year_is_no_estimate():
    found = bg.Experience(
        FOUR, [2020, 2021, 2022, 2023], exposure=dict.fromkeys(range(2020, 2025), 9), future=9
    )
    assert found.frequency.mean == 4.5 / 5


@pytest.mark.parametrize(
    ("volume", "future", "meant"), [(1e8, 120, 1.2e8), (100, 1.2e8, 120), (1.1e6, 1, 1e6)]
)
def test_next_year_s_exposure_in_another_unit_is_refused(volume, future, meant):
    years = [2021, 2022, 2023, 2024]
    options = {"exposure": dict.fromkeys(years, volume), "future": future}
    error = refusal("exposure_units", bg.Experience, FOUR, years, **options)
    means = [bg.Experience(FOUR, years, **options | x).frequency.mean for x in advice(error)]
    assert_allclose(means, 1.125 * np.array([meant, future]) / volume)
    (mended,) = advice(
        refusal("exposure_units", bg.Frequency.from_counts, dict.fromkeys(years, 1), **options)
    )
    assert mended == {"future": pytest.approx(meant)}


@pytest.mark.parametrize("volumes", [[1e8, 1e8, 1e5, 1e8], [1e5, 1e5, 1e5, 1e8]])
def test_past_exposures_in_two_units_are_refused(volumes):
    years = [2021, 2022, 2023, 2024]
    refusal("exposure_units", bg.Experience, FOUR, years, exposure=volumes, future=1e8, years=years)
    refusal("exposure_units", bg.Frequency.from_counts, [1, 1, 1, 1], volumes, 1e8)


def test_one_error_holds_all_that_is_ambiguous():
    claims, years = listing(np.repeat(range(2020, 2027), 6))
    exposure = dict.fromkeys([*range(2017, 2027), "2027 (estimate)"], 1e8)
    with pytest.raises(ValueError, match="3 things to settle") as caught:
        bg.Experience(claims, years, exposure=exposure, future=100)
    codes = {cause.code for cause in caught.value.causes}
    assert codes == {"estimate_as_experience", "exposure_units", "empty_years"}


HUGE = 10**400


@pytest.mark.parametrize(
    ("argument", "options"),
    [
        ("years", {"years": [[2020]]}),
        ("years", {"years": [{2020: 1}]}),
        ("years", {"years": [HUGE]}),
        ("years", {"years": ["9" * 5000]}),
        ("year", {"year": [2020, 2020, 2021, HUGE]}),
        ("year", {"year": [2020, 2020, 2021, [2021]]}),
        ("exposure", {"exposure": {2020: 1, HUGE: 1}, "future": 1}),
        ("exposure", {"exposure": {2020: 1, 2021: HUGE}, "future": 1}),
        ("future", {"exposure": {2020: 1, 2021: 1}, "future": HUGE}),
        ("reported", {"reported": {2021: HUGE}}),
        ("above", {"above": HUGE}),
        ("tail", {"tail": HUGE}),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_no_year_or_no_number_is_refused_by_its_argument(argument, options):
    with pytest.raises(InputError) as caught:
        bg.Experience(FOUR, **{"year": [2020, 2020, 2021, 2021]} | options)
    assert caught.value.argument == argument


@pytest.mark.parametrize(
    "make",
    [
        lambda: bg.Experience(FOUR, [1, 2, 3, 4], years=range(10**9)),
        lambda: bg.Experience(FOUR, [1, 2, 3, 4], years=itertools.count()),
        lambda: bg.Frequency.from_counts(np.ones(10_000)),
        lambda: bg.Frequency.from_counts(range(10**30)),
    ],
)
def test_a_period_has_a_limit(make):
    assert "1,000" in refusal("too_many_years", make).rule
