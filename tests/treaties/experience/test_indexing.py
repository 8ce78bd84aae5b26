"""Trend factors, and premiums at today's rates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from tests.data.tables.examples import sent
from tests.refusals import advice, refusal

CHANGES = {"2011-01-01": 0.1, "2010-07-01": 0.05, "2012-04-01": -0.01}
ONES = dict.fromkeys(range(2010, 2014), 1.0)
INDEX = {2020: 100, 2021: 110, 2022: 132}


@pytest.mark.parametrize(
    ("basis", "factors"),
    [
        ("earned", [1.136348, 1.043056, 0.992792, 0.999684]),  # from the package chainladder
        ("written", [1.115561, 0.99, 0.997481, 1]),
    ],
)
@pytest.mark.parametrize("to", [None, 2013, 2020, "2012-04-01"])
def test_the_parallelogram_method(basis, factors, to):
    assert_allclose(bg.on_level(ONES, CHANGES, to=to, basis=basis), factors, atol=1e-6)


@pytest.mark.parametrize("basis", ["written", "earned"])
def test_it_agrees_with_policies_written_day_by_day_in_years_from_july(basis):
    written = 2008.5 + (np.arange(6 * 2400) + 0.5) / 2400
    rate = 1.05 ** (written > 2010.5) * 1.1 ** (written > 2011) * 0.99 ** (written > 2012.25)
    starts = np.arange(2010, 2014)[:, None] + 0.5
    earned = (np.minimum(written + 1, starts + 1) - np.maximum(written, starts)).clip(0)
    shares = earned if basis == "earned" else (written > starts) & (written < starts + 1)
    premium = dict(
        zip(["2010/11", "2011/12", "2012/13", "2013/14"], shares @ rate / 2400, strict=True)
    )
    found = bg.on_level(premium, CHANGES, inflation=0.02, to=2015, basis=basis, year_start="07-01")
    assert_allclose(found, rate[-1] * 1.02 ** np.arange(5, 1, -1), rtol=1e-6)
    assert list(found.index) == list(premium)


def test_a_change_after_the_target_is_left_out_and_a_bare_year_is_its_start():
    found = bg.on_level({2020: 1, 2021: 1}, {2021: 0.1, "2022-07-01": 0.2, 2023: 0.5}, to=2022)
    assert_allclose(found, [1.1 * 1.1, 1.1])


def test_a_rate_trends_from_a_date_or_from_the_middle_of_a_year():
    dates = pd.Series(["2025-01-01", 2025, pd.Period("2025Q1")], list("abc"))
    found = bg.trend_factors(dates, 0.05, to="2027-07-01")
    assert found.to_dict() == pytest.approx({"a": 1.05**2.5, "b": 1.05**2, "c": 1.05**2.375})
    assert bg.trend_factors("2025/26", 0.05, to=2027, year_start="04-01") == pytest.approx(1.05**2)


def test_an_index_is_interpolated_between_the_middles_of_its_years():
    found = bg.trend_factors(["2020-01-01", 2020, "2022-01-01", 2022], INDEX, to=2022)
    assert_allclose(found, [1.32 * 1.1**0.5, 1.32, 1.2**0.5, 1])
    assert_allclose(bg.on_level({2020: 1, 2021: 1}, inflation=INDEX, to=2022), [1.32, 1.2])


YEARS = range(2023, 2028)
RATES = np.array([0.035, 0.032, 0.030, 0.028, 0.025])


def by_year(values):
    return dict(zip(YEARS, values, strict=True))


def to_today(rates):
    return np.prod(1 + rates) / np.cumprod(1 + rates)


@pytest.mark.parametrize(
    "figures",
    [
        RATES,
        [f"{rate:.1%}" for rate in RATES],
        np.cumprod(1 + RATES),
        np.cumprod(1 + RATES) / 1.035,
        1 / to_today(RATES),
        2.345 * np.cumprod(1 + RATES),
        103.1 * np.cumprod(1 + RATES),
    ],
    ids=lambda figures: str(figures[0]),
)
def test_rates_by_year_and_their_index_on_any_base_give_one_trend(figures):
    assert_allclose(bg.trend_factors(list(YEARS), by_year(figures), to=2027), to_today(RATES))
    found = bg.on_level(by_year(np.ones(5)), inflation=by_year(figures), to=2027)
    assert_allclose(found, to_today(RATES))


@pytest.mark.parametrize(
    "rates", [RATES, RATES[::-1], RATES[[1, 0, 4, 2, 3]], np.full(5, 0.03)], ids=str
)
@pytest.mark.parametrize(
    "written",
    [lambda x: 100 * x, lambda x: 1 + x, to_today, lambda x: 100 * to_today(x)],
    ids=["per cent", "yearly factors", "factors to today", "the same on 100"],
)
def test_what_is_no_index_is_refused_with_its_rates(rates, written):
    error = refusal("no_index", bg.trend_factors, list(YEARS), by_year(written(rates)), to=2027)
    found = bg.trend_factors(list(YEARS), to=2027, **advice(error)[0])
    assert_allclose(found, to_today(rates), rtol=1e-5)


@pytest.mark.parametrize(
    "index", [[100, 99, 98.5, 98, 97], [1, 1.5, 2.4, 4.1, 6], [103, 102, 104, 103, 105]], ids=str
)
def test_an_odd_index_can_be_given_as_advised(index):
    error = refusal("no_index", bg.trend_factors, list(YEARS), by_year(index), to=2027)
    found = bg.trend_factors(list(YEARS), to=2027, **advice(error)[-1])
    assert_allclose(found, index[-1] / np.array(index), rtol=1e-5)


def test_an_underwriting_year_s_losses_lie_a_year_before_the_next_one_s():
    for to in (2027, "2028-01-01"):
        found = bg.trend_factors([2025, 2026], 0.1, to=to, basis="written")
        assert_allclose(found, [1.21, 1.1])
    began = pd.Series(["2026-07-01"], name="Policy inception")
    assert_allclose(bg.trend_factors(began, 0.1, to=2027, basis="written"), 1.1)


@pytest.mark.parametrize("dates", [["2026-07-01"], pd.Series([2026], name="Accident year")])
def test_the_times_of_losses_are_not_taken_for_underwriting_years(dates):
    error = refusal(
        "dates_of_loss", bg.trend_factors, dates, 0.21, to="2028-01-01", basis="written"
    )
    assert_allclose(bg.trend_factors(dates, 0.21, to="2028-01-01", **advice(error)[0]), 1.331)


@pytest.fixture(params=["series", "frame", "dict", "csv", "xlsx"])
def column(request, tmp_path):
    """Send a column of figures under a heading, beside their years."""

    def send(heading, figures):
        if request.param == "series":
            return pd.Series(by_year(figures), name=heading)
        return sent(pd.DataFrame({"Year": YEARS, heading: figures}), request.param, tmp_path)

    return send


def levelled(**options):
    return bg.on_level(by_year(np.ones(5)), **options)


@pytest.mark.parametrize("cumulative", [np.cumprod(1 + RATES) - 1, to_today(RATES) - 1])
def test_cumulative_changes_are_not_compounded_again(column, cumulative):
    source = column("Cumulative rate change", cumulative)
    (yearly,) = advice(refusal("cumulative_changes", levelled, rate_change=source))
    assert_allclose(levelled(**yearly), to_today(RATES), rtol=1e-5)
    source = column("Cumulative inflation", cumulative)
    (yearly,) = advice(refusal("cumulative_changes", levelled, inflation=source, to=2027))
    assert_allclose(levelled(**yearly, to=2027), to_today(RATES), rtol=1e-5)


def test_yearly_changes_are_preferred_to_cumulative_ones():
    table = {"Year": YEARS, "Cumulative rate change": RATES.cumsum(), "Rate change": RATES}
    assert_allclose(levelled(rate_change=table), to_today(RATES))


@pytest.mark.parametrize(
    ("figures", "meant"),
    [
        (RATES, RATES),
        (100 * RATES, RATES),
        (["0.5%"] * 5, np.full(5, 0.005)),
        (["50%"] * 5, np.full(5, 0.5)),
    ],
    ids=str,
)
def test_a_heading_in_per_cent_is_settled_by_its_cells(column, figures, meant):
    assert_allclose(levelled(rate_change=column("Rate change %", figures)), to_today(meant))


def test_half_a_per_cent_is_not_read_as_a_half(column):
    error = refusal("per_cent", levelled, rate_change=column("Rate change %", [0, 0, 0, 0, 0.5]))
    assert [levelled(**each)[2023] for each in advice(error)] == [1.005, 1.5]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bg.trend_factors([2020], 5, to=2022), "as 0.05"),
        (lambda: bg.trend_factors([2020], 1.05, to=2022), "as 0.05"),
        (lambda: bg.trend_factors([2020], np.nan, to=2022), "as 0.05"),
        (lambda: bg.trend_factors([2020, None], 0.05, to=2022), "row 1"),
        (lambda: bg.trend_factors([2020, "1900-01-01"], 0.05, to=2022), "within 100 years.*row 1"),
        (lambda: bg.trend_factors([20, 21], 0.05, to=2022), "four digits"),
        (lambda: bg.trend_factors(["2020/21"], 0.05, to=2022), "year_start="),
        (lambda: bg.on_level(ONES, {2011: 3}), "as 0.05"),
        (lambda: bg.on_level(ONES, inflation=0.02), "to="),
        (lambda: bg.on_level(ONES, basis="gross"), "basis"),
    ],
)
def test_a_mistake_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize(
    ("years", "inflation", "to", "code", "named"),
    [
        ([2020], {2020: 0.03, 2022: 0.04}, 2022, "rates_skip_years", "every year"),
        ([2020], INDEX, 2027, "inflation_lacking", "2027"),
        ([2018, 2020], INDEX, 2022, "inflation_lacking", "2018"),
    ],
)
def test_inflation_must_cover_every_year(years, inflation, to, code, named):
    error = refusal(code, bg.trend_factors, years, inflation, to=to)
    assert error.argument == "inflation"
    assert named in str(error)
