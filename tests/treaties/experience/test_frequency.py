import copy
import pickle
from dataclasses import asdict, replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger.treaties.experience.frequency import count_of
from tests.refusals import advice, refusal
from tests.treaties.pricing.helpers import pareto_draws


def test_steady_counts_give_the_poisson_gamma_and_a_little_more_uncertainty():
    found = bg.Frequency.from_counts([31, 29, 44], exposure=[90, 95, 110], future=120)
    mean = stats.gamma(104.5, scale=120 / 295)
    assert_allclose(found.mean, mean.mean())
    assert mean.std() < found.standard_error < 1.5 * mean.std()
    # Many steady years rule out any spread between them.
    many, ahead = bg.Frequency.from_counts([40] * 400), stats.nbinom(16_000.5, 400 / 401)
    assert_allclose([many.mean, many.variance], [ahead.mean(), ahead.var()], rtol=0.01)
    assert bg.Frequency.from_counts([0, 0]).mean == 0.25


def test_years_that_vary_give_their_variance_and_a_calibrated_error():
    rng, exposure = np.random.default_rng(1), np.linspace(1, 2, 20)
    books = rng.poisson(50 * exposure * rng.gamma(10, 0.1, (1000, 20)))
    frequencies = [bg.Frequency.from_counts(counts, exposure, 2) for counts in books]
    found = pd.DataFrame(frequencies)
    assert found["standard_error"].mean() == pytest.approx(found["mean"].std(), rel=0.1)
    # A fit's draws carry the whole posterior. The stated variance is raised to match its tail.
    draws = [count_of(each).by_draw(200, seed=0) for each in frequencies]
    carried = [m.mean() + m.var() + np.mean(contagion * m**2) for m, contagion, _ in draws]
    # Averaging over a skewed posterior of the contagion adds about 8%, and 1,000 books leave an
    # error of 1.2% in that. The upper bound is five such errors away.
    assert 1 < np.mean(carried) / (1100 + found["mean"].var()) < 1.14
    assert np.mean(carried) < found["variance"].mean()


def test_a_learnt_frequency_is_still_a_plain_dataclass():
    found = bg.Frequency.from_counts([31, 29, 44])
    assert list(asdict(found)) == ["mean", "variance", "standard_error", "above"]
    assert bg.Frequency(**asdict(found)) == replace(found)
    assert replace(found, variance=500).variance == 500


def test_years_are_matched_by_label():
    counts, exposure = pd.Series({2020: 10, 2021: 40}), {2021: Decimal(4), 2020: np.int8(1)}
    found = bg.Frequency.from_counts(counts, exposure, 5)
    assert found == bg.Frequency.from_counts([10, 40], [1, 4], 5)
    with pytest.raises(ValueError, match="labels"):
        bg.Frequency.from_counts(counts, {2021: 1, 2022: 4}, 5)
    assert (
        refusal(
            "counts_out_of_order",
            bg.Frequency.from_counts,
            counts.sort_values(ascending=False),
            [1, 4],
            5,
        ).argument
        == "exposure"
    )
    refusal("years_skipped", bg.Frequency.from_counts, pd.Series([2020, 2022, 2022]).value_counts())


YEARS = [2015, 2018, 2024]


@pytest.mark.parametrize(
    "labels",
    [
        np.array(YEARS, dtype=float),
        ["2015", "2018", "2024"],
        ["2015/16", "2018/19", "2024/25"],
        ["15/16", "18/19", "24/25"],
        ["UY 2015", "UY 2018", "UY 2024"],
        pd.to_datetime(["2015", "2018", "2024"]).to_period("Y"),
        pd.to_datetime(["2015", "2018", "2024"]),
        pd.to_datetime(["2015", "2018", "2024"]).date,
        pd.CategoricalIndex(YEARS),
        pd.Index(YEARS, dtype="Int64"),
        pd.DataFrame({"year": YEARS}).value_counts(sort=False).index,
    ],
    ids=lambda labels: repr(labels[0]),
)
def test_years_are_known_in_any_form(labels):
    counts = pd.Series([2, 1, 3], labels)
    (filled,) = advice(refusal("years_skipped", bg.Frequency.from_counts, counts))
    assert bg.Frequency.from_counts(**filled).mean == 6.5 / 10
    assert bg.Frequency.from_counts(list(counts)).mean == 6.5 / 3


def test_counts_by_quarter_are_not_taken_for_years():
    quarterly = pd.Series(1, pd.period_range("2020", periods=8, freq="Q"))
    (yearly,) = advice(refusal("year_repeated", bg.Frequency.from_counts, quarterly))
    assert bg.Frequency.from_counts(**yearly).mean == 8.5 / 2
    assert bg.Frequency.from_counts(pd.Series([2, 1, 3], [1, 4, 10])).mean == 6.5 / 3


def test_the_uncertainty_reaches_the_draws_and_next_year():
    frequency, layer = bg.Frequency(6, 14, standard_error=2), bg.Layer(10, 10)
    fit = pareto_draws(bg.Claims([10, 12, 30], threshold=10), np.full(2000, 2.0))
    rated = bg.rate_annual(frequency, layer, fit)
    table, mean, square = rated.summary().iloc[0], 5, 200 * (np.log(2) - 0.5)
    assert table["expected_loss"] == pytest.approx(6 * mean)
    ends = table[["expected_loss_lower", "expected_loss_upper"]]
    assert_allclose(ends, mean * stats.gamma.ppf([0.05, 0.95], 9, scale=2 / 3), rtol=2e-3)
    assert table["std"] == pytest.approx(np.sqrt(6 * square + (14 - 6) * mean**2), rel=1e-4)
    assert rated.identical(bg.rate_annual(frequency, layer, fit))
    curve = bg.Pareto.curve(alpha=2, sigma=0.1)
    fixed = bg.rate_annual(frequency, bg.Layer(0, 10), curve, mpl=100)
    assert fixed["std"].item() == pytest.approx(table["std"], rel=1e-4)


@pytest.mark.parametrize(
    ("make", "argument", "named"),
    [
        (lambda: bg.Frequency(10, 5), "variance", "Poisson's, 10"),
        (lambda: bg.Frequency(np.nan), "mean", "> 0"),
        (lambda: bg.Frequency.from_counts([]), "counts", "at least one"),
        (lambda: bg.Frequency.from_counts([1, None]), "counts", "entry 1 is nan"),
        (lambda: bg.Frequency.from_counts([1, 2], [1, 2]), "future", "future"),
        (lambda: bg.Frequency.from_counts([1, 2], [1], 1), "exposure", "2 counts but 1"),
        (lambda: bg.Frequency.from_counts([1, 2], [1, 0], 1), "exposure", "entry 1 is 0"),
    ],
)
def test_bad_frequencies(make, argument, named):
    with pytest.raises(ValueError, match=named) as caught:
        make()
    assert caught.value.argument == argument


@pytest.mark.parametrize(
    "make",
    [
        lambda: bg.Frequency(1e300),
        lambda: bg.Frequency(1e-200),
        lambda: bg.Frequency(5, standard_error=1e200),
        lambda: bg.Frequency(5, 1e300),
        lambda: bg.Frequency.from_counts([1e300, 1]),
        lambda: bg.Frequency.from_counts([3, 4], [1e-200, 1e-200], 1e200),
    ],
)
def test_a_frequency_beyond_any_book_names_its_limit(make):
    with pytest.raises(ValueError, match=r"1,000,000,000|1e\+[23]0"):
        make()


def test_a_very_wide_uncertainty_keeps_the_mean():
    fit = pareto_draws(bg.Claims([10, 12, 30], threshold=10), np.full(400, 2.0))
    rated = bg.rate_annual(bg.Frequency(5, above=10, standard_error=55), bg.Layer(10, 10), fit)
    assert rated["expected_loss"].mean() == pytest.approx(5 * 5)


def test_equal_frequencies_price_alike():
    learnt = bg.Frequency.from_counts([3, 9, 4, 12, 2], above=20)
    fit = pareto_draws(bg.Claims([10, 12, 30], threshold=10), np.full(40, 1.8))

    def price(frequency):
        return bg.rate_annual(frequency, bg.Layer(30, 70, 200), fit, quantiles=[]).summary()

    for again in (
        copy.deepcopy(learnt),
        pickle.loads(pickle.dumps(learnt)),
        bg.Frequency.from_counts([3, 9, 4, 12, 2], above=20),
    ):
        assert again == learnt
        assert hash(again) == hash(learnt)
        assert price(again).equals(price(learnt))
    stated = bg.Frequency(
        learnt.mean, learnt.variance, standard_error=learnt.standard_error, above=20
    )
    assert stated != learnt
    # Once a moment is changed, the counts no longer describe it.
    assert replace(learnt, variance=90) == replace(stated, variance=90)
