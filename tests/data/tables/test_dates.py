"""Dates and years in any usual form, and the treaty years in which they fall."""

import datetime as dt

import pandas as pd
import pytest

from pymc_bernegger.data.tables.dates import Times, start_of_year


def times(values):
    return Times.read(pd.Series(values), "year")


@pytest.mark.parametrize(
    "values",
    [
        ["2021-06-30", "2021-07-01", "2022-02-03"],
        ["2021/06/30 23:59", "2021/7/1", "2022/2/3"],
        ["30.06.2021", "1.7.2021", "03.02.2022"],
        ["30/06/2021", "01/07/2021", "03/02/2022"],
        ["06/30/2021", "07/01/2021", "02/03/2022"],
        ["30 June 2021", "Jul 1, 2021", "3-Feb-2022"],
        [20210630, 20210701, 20220203],
        [dt.date(2021, 6, 30), dt.date(2021, 7, 1), dt.date(2022, 2, 3)],
        pd.to_datetime(["2021-06-30 23:30", "2021-07-01 00:10", "2022-02-03 12:00"]).tz_localize(
            "Asia/Tokyo"
        ),
        ["2021-06", "07/2021", "Feb 2022"],
        ["Juni 2021", "Juli 2021", "Februar 2022"],
        ["juin 2021", "1er juillet 2021", "mars 2022"],
        ["30 de junio de 2021", "1 lug 2021", "3. März 2022"],
        ["30 czerwca 2021", "juil. 2021", "3 févr. 2022"],
        ["June 30th, 2021", "Thursday, 1 July 2021", "3 Feb 2022 14:30"],
        ["Zeichnungsjahr 2020", "2021 (pro forma)", "2021 Budget"],
        ["Año 2020", "Año 2021", "Año 2021"],
        ["2021Q2", "Q3 2021", "2022-Q1"],
        pd.PeriodIndex(["2021-06", "2021-07", "2022-02"], freq="M"),
        pd.PeriodIndex(["2021", "2022", "2022"], freq="Y-JUN"),
        ["2020/21", "UY 2021", 2021.0],
    ],
    ids=lambda values: str(values[0]),
)
def test_a_treaty_year_is_named_for_its_start(values):
    assert list(times(values).years(start_of_year("07-01"))) == [2020, 2021, 2021]


def test_a_day_and_a_month_that_could_be_swapped_matter_only_if_the_year_would_change():
    unclear = times(["03/09/2021", "02/04/2022"])
    assert list(unclear.years(None)) == [2021, 2022]
    assert list(times(["08/09/2021", "02/04/2022"]).years(0.5)) == [2021, 2021]
    with pytest.raises(ValueError, match=r"which the month.*row 0 \('03/09/2021'\)"):
        unclear.years(0.5)
    with pytest.raises(ValueError, match="which the month"):
        times(["08/09/2021"]).middles(None)


@pytest.mark.parametrize("value", ["2021-02-30", "31/31/2021", "week 31 of 2021"])
def test_a_day_that_cannot_be_read_serves_only_for_a_calendar_year(value):
    assert list(times([value]).years(None)) == [2021]
    with pytest.raises(ValueError, match="whose day can be read"):
        times([value]).years(0.5)


@pytest.mark.parametrize(
    "values",
    [["Spring 2022", "Autumn 2022"], ["Febuary 2022", "July 2022"], ["listopad 2022", "2022-01"]],
)
def test_a_word_that_may_name_a_part_of_the_year_is_not_passed_over(values):
    assert list(times(values).years(None)) == [2022, 2022]
    with pytest.raises(ValueError, match="whose day can be read"):
        times(values).years(0.5)


def test_a_column_shows_whether_2004_05_is_a_month():
    assert list(times(["2004-05", "2004-08"]).years(0.5)) == [2003, 2004]
    assert list(times(["2004-05", "2005-06"]).years(0.5)) == [2004, 2005]
    with pytest.raises(ValueError, match="2004-05"):
        times(["2004-05", "2004-08", "2015-16"]).years(0.5)


@pytest.mark.parametrize("year", [2023, 2024, 2100])
def test_a_year_starts_on_its_day_whether_or_not_it_is_a_leap_year(year):
    for day in pd.date_range("2023-01-29", "2023-03-02"):
        first = day.replace(year=year)
        found = times([first - pd.Timedelta(days=1), first]).years(start_of_year(day))
        assert list(found) == [year - 1, year]


def test_a_quarter_that_straddles_the_treaty_s_start_is_refused():
    with pytest.raises(ValueError, match="within one of the treaty's years"):
        times(["2021Q2"]).years(start_of_year("05-01"))


@pytest.mark.parametrize("text", ["01-07", "13-01", "02-29", "July", 7])
def test_a_start_that_is_unclear_is_refused(text):
    with pytest.raises(ValueError, match="year_start"):
        start_of_year(text)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (45565, "lost its format"),
        (None, "merged"),
        *((x, "four digits") for x in ("30-Sep-21", "30/09/21", "Sep 30, 21", "Sep-21")),
    ],
)
def test_the_usual_causes_of_an_unreadable_date_are_named(value, cause):
    with pytest.raises(ValueError, match=cause):
        times(["2021-01-01", value])
