"""The public profile: bands, their bounds, and what it prints."""

import numpy as np
import pandas as pd
import pytest

import pymc_bernegger as bg
from pymc_bernegger import Profile
from pymc_bernegger.modelling.contracts.profile import scaled
from tests.data.tables.examples import COST, PROFILE, cost, sent, with_rows
from tests.refusals import advice, refusal

BANDS = pd.DataFrame(
    {"From": [None, 3e6, 4e6, 11e6], "To": [3e6, 4e6, 11e6, None], "Premium": PROFILE["premium"]}
)
BOUNDS = {"lower": "From", "upper": "To", "loss_ratio": 0.6}


@pytest.mark.parametrize("way", ["frame", "csv", "xlsx"])
@pytest.mark.parametrize("top", [None, "and above", "unlimited"])
def test_bounds_stand_for_their_midpoint_and_an_open_band_needs_an_mpl(way, top, tmp_path):
    source = sent(BANDS.assign(From=["-", 3e6, 4e6, 11e6], To=[3e6, 4e6, 11e6, top]), way, tmp_path)
    with pytest.raises(ValueError, match="1 of 4 rows") as caught:
        Profile(source, **BOUNDS)
    assert (caught.value.argument, advice(caught.value)) == ("mpl", [{"mpl": None}])
    profile = Profile(source, **BOUNDS, mpl=20e6)
    assert (profile.mpl.tolist(), cost(profile)) == (PROFILE["mpl"].tolist(), COST)
    assert "the midpoint of 'From' and 'To'" in repr(profile)
    assert "above 11,000,000" in profile._repr_html_()


def test_a_column_gives_the_mpl_where_it_has_one():
    table = BANDS.assign(Total=[None, 7e6, None, 60e6], Risks=[900, 2, 50, 3], Premium=1e4)
    assert (
        Profile(table, **BOUNDS, mpl="Total", count="Risks").mpl.tolist() == PROFILE["mpl"].tolist()
    )
    assert Profile(BANDS.assign(MPL=[1e6, None, None, 12e6]), **BOUNDS).mpl[[0, 3]].tolist() == [
        1e6,
        12e6,
    ]


def test_a_wide_top_band_needs_its_average():
    table = BANDS.fillna({"To": 999_999_999})
    (midpoint,) = advice(refusal("wide_band", Profile, table, **BOUNDS))
    assert Profile(table, **BOUNDS, **midpoint).mpl[-1] == (11e6 + 999_999_999) / 2
    assert cost(Profile(table, **BOUNDS, mpl=20e6)) == COST


RISKS = np.array([400, 140, 50, 12])
WORDED = ["up to 3m", "3,000,001 - 4,000,000", "4-11m", "over 11m"]


@pytest.mark.parametrize("way", ["frame", "dict", "csv"])
@pytest.mark.parametrize(
    "columns",
    [{}, {"Band": WORDED}, {"From": BANDS["From"], "To": BANDS["To"]}],
    ids=["alone", "worded", "bounds"],
)
def test_a_band_s_total_is_not_taken_for_one_risk_nor_the_reverse(way, columns, tmp_path):
    averages = PROFILE.assign(Risks=RISKS, **columns)
    assert cost(sent(averages, way, tmp_path), loss_ratio=0.6) == COST
    totals = sent(averages.assign(mpl=PROFILE["mpl"] * RISKS), way, tmp_path)
    divide, _ = advice(refusal("band_total", Profile, totals, loss_ratio=0.6))
    assert cost(Profile(totals, loss_ratio=0.6, **divide)) == COST
    refusal("band_average", Profile, sent(averages, way, tmp_path), loss_ratio=0.6, **divide)


def test_what_only_looks_like_a_total_or_an_average_can_be_settled():
    table = PROFILE.rename(columns={"mpl": "Total SI"}).assign(Risks=RISKS)
    options = {"mpl": "Total SI", "loss_ratio": 0.6}
    _, ignore = advice(refusal("band_total", Profile, table, **options))
    assert cost(Profile(table, **options, **ignore)) == COST
    assert Profile(table, **options, count="Risks").mpl[0] == 1.5e6 / 400


@pytest.mark.parametrize("columns", [{"Band": WORDED}, {"From": BANDS["From"], "To": BANDS["To"]}])
def test_an_mpl_above_its_band_is_refused(columns):
    table = PROFILE.assign(mpl=[1.5e6, 33e6, 7.5e6, 20e6], **columns)
    error = refusal("mpl_above_band", Profile, table, loss_ratio=0.6)
    assert "row 1." in error.rule
    assert Profile(table, loss_ratio=0.6, **advice(error)[-1]).mpl[1] == 33e6
    refusal("mpl_above_band", Profile, BANDS.assign(mpl=9e8), **BOUNDS)
    refusal("mpl_above_band", Profile, BANDS[:3], **BOUNDS, mpl=50e6)


@pytest.mark.parametrize("small", ["mpl", "premium"])
def test_one_column_in_thousands_under_no_heading_shows_in_the_rate(small):
    table = PROFILE.rename(columns={"mpl": "Average"}).assign(Risks=RISKS)
    column = "Average" if small == "mpl" else small
    table[column] /= 1000
    options = {"mpl": "Average", "loss_ratio": 0.6}
    thousands, alike = advice(refusal("units_differ", Profile, table, **options))
    assert cost(Profile(table, **options, **thousands)) == COST
    assert getattr(Profile(table, **options, **alike), small).tolist() == table[column].tolist()


def test_money_in_thousands_is_scaled_but_a_single_term_is_not(tmp_path):
    table = (PROFILE / 1000).assign(Band=["0 - 3,000", "3,000 - 4,000", "4,000 - 11,000", "more"])
    (path := tmp_path / "profile.csv").write_text("Fire, EUR 000\n" + table.to_csv(index=False))
    headed = table.rename(columns={"mpl": "SI (EUR 000)", "premium": "Premium (EUR 000)"})
    assert cost(path, loss_ratio=0.6) == cost(table, loss_ratio=0.6, unit=1000) == COST
    assert cost(headed, mpl="SI (EUR 000)", premium="Premium (EUR 000)", loss_ratio=0.6) == COST
    for term, value in {"limit": 3000, "deductible": 50}.items():
        error = refusal("term_in_the_tables_unit", Profile, path, loss_ratio=0.6, **{term: value})
        expected = cost(PROFILE, loss_ratio=0.6, **{term: 1000 * value})
        assert cost(path, loss_ratio=0.6, **advice(error)[0]) == expected
        assert cost(path, loss_ratio=0.6, **{term: [value] * 4}) == expected


@pytest.mark.parametrize("way", ["frame", "dict", "csv", "xlsx"])
def test_rows_that_stand_twice_are_copies_or_count_as_the_user_says(way, tmp_path):
    table = sent(pd.concat([PROFILE] * 2, ignore_index=True), way, tmp_path)
    drop, keep = advice(refusal("rows_twice", Profile, table, loss_ratio=0.6))
    assert cost(Profile(table, loss_ratio=0.6, **drop)) == COST
    assert cost(Profile(table, loss_ratio=0.6, **keep)) == pytest.approx(2 * COST, abs=1)


def test_like_risks_may_tie_but_a_band_may_not():
    assert len(Profile(with_rows(PROFILE, PROFILE.iloc[0]), loss_ratio=0.6)) == 5
    refusal("rows_twice", Profile, with_rows(BANDS, BANDS.iloc[1]), **BOUNDS, mpl=20e6)


def test_one_error_holds_all_that_a_profile_leaves_open():
    table = PROFILE.assign(Currency=["EUR", "USD"] * 2, Excess=1e4, Share=0.4, Risks=RISKS)
    with pytest.raises(ValueError, match="4 things to settle") as caught:
        Profile(table.assign(mpl=PROFILE["mpl"] * RISKS), loss_ratio=0.6)
    codes = {cause.code for cause in caught.value.causes}
    assert codes == {"several_currencies", "term_unused", "share_unused", "band_total"}
    assert cost(table, loss_ratio=0.6, ignore=["Currency", "Excess", "Share"]) == COST


@pytest.mark.parametrize("way", ["frame", "csv"])
def test_of_two_columns_that_may_be_the_mpl_the_user_names_one(way, tmp_path):
    table = sent(PROFILE.assign(MPL=2 * PROFILE["mpl"]), way, tmp_path)
    options = advice(refusal("two_candidates", Profile, table, loss_ratio=0.6))
    assert [Profile(table, loss_ratio=0.6, **option).mpl[0] for option in options] == [1.5e6, 3e6]


def test_an_ignored_column_is_not_used_by_default():
    table = PROFILE.assign(Limit=2e6)
    assert cost(table, loss_ratio=0.6) < cost(table, loss_ratio=0.6, ignore=["Limit"]) == COST


def test_too_many_rows_are_refused_before_they_are_read():
    with pytest.raises(ValueError, match="at most 10,000,000"):
        Profile({"mpl": range(1, 10**12), "premium": 1, "loss_ratio": 0.6})


def test_a_scaled_profile_costs_in_proportion():
    profile = Profile(PROFILE, loss_ratio=0.6)
    assert (cost(scaled(profile, 3)), cost(profile)) == (pytest.approx(3 * COST, abs=2), COST)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (BANDS, {"upper": None}, "both lower= and upper="),
        (BANDS, {"mpl": 5e6}, "must not be below the top band's 'From'"),
        (BANDS[:3], {"lower": "To", "upper": "From"}, "'From' must not be below 'To'"),
        (BANDS[:3].assign(From=[0, None, 4e6]), {}, "'From' must not be missing"),
        (BANDS[:3], {"deductible": 2e6}, "must be below the mpl"),
        (BANDS[:3], {"share": 40}, "must be at most 100%"),
        (BANDS[:3], {"sheet": "Profile"}, "sheet= is for files"),
        (BANDS[:3], {"limit": [1, 2]}, "numbers of rows differ"),
        (BANDS[:3], {"lower": None, "upper": None}, "lower=, upper="),
        (PROFILE, {"lower": None, "upper": None, "count": [1, 0, 1, 1]}, "'count' must be above"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(ValueError, match=message):
        Profile(table, **BOUNDS | options)


def test_a_profile_serves_wherever_a_table_does():
    profile, curve = Profile(PROFILE, loss_ratio=0.6), bg.SwissRe.curve(c=3)
    assert repr(bg.Market(curve, profile=profile)) == repr(
        bg.Market(curve, profile=PROFILE, loss_ratio=0.6)
    )
    with pytest.raises(ValueError, match="Pass loss_ratio= to Profile"):
        cost(profile, loss_ratio=0.7)


def test_a_profile_keeps_its_own_copy():
    table = PROFILE.copy()
    profile = Profile(table, loss_ratio=0.6)
    table.iloc[0] = 1.0
    assert cost(profile) == COST
    with pytest.raises(ValueError, match="read-only"):
        profile.mpl[0] = 1


def test_values_for_each_row_may_include_the_total():
    table = with_rows(PROFILE, PROFILE.sum())
    profile = Profile(table, loss_ratio=np.array([0.6] * 4 + [np.nan]))
    assert (cost(profile), len(profile)) == (COST, 4)
    assert "set aside   1 row: total" in repr(profile)


def test_a_file_is_told_where_its_options_go(tmp_path):
    (path := tmp_path / "profile.csv").write_text("mpl;premium\n900.000;1.500\n")
    with pytest.raises(ValueError, match=r"(?s)decimal=.*with Profile\(...\), which takes"):
        cost(path, loss_ratio=0.6)
    assert Profile(path, loss_ratio=0.6, decimal=",").mpl.tolist() == [900_000]


def test_the_advice_on_totals_names_the_function_that_takes_it():
    table = with_rows(PROFILE, PROFILE.sum() * 0.9).assign(Band=[*"ABCD", "Total"])
    with pytest.raises(ValueError, match=r"(?s)totals=\[\].*Read the table with Profile"):
        cost(table, loss_ratio=0.6)
    assert cost(Profile(table, loss_ratio=0.6, totals=[4])) == COST
