"""Relativities and tables by segment, against sums over every row and a simulated truth."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger.modelling.fit import posterior_of
from pymc_bernegger.modelling.relativities.payments import Rows
from pymc_bernegger.modelling.relativities.table import relativities
from pymc_bernegger.modelling.specification.draws import Posterior
from tests.known_fits import exactly, like_a_posterior, paid_above, pareto_fit, unchecked
from tests.refusals import advice, refusal

BOOK = bg.datasets.simulate_rating_book(150)
FORMULA = "building * log(age + 1) + (1 | region)"


@pytest.fixture(scope="module")
def small():
    """Twenty draws of a real posterior.

    The prior's draws can leave almost no chance of reaching a deductible, and a price there keeps
    only six digits.
    """
    model = bg.Model(BOOK, "spline", formula=FORMULA)
    tree = model.fit(random_seed=1).idata
    posterior = tree["posterior"].to_dataset().isel(chain=[0], draw=slice(20))
    groups = {"posterior": posterior, "observed_data": tree["observed_data"].dataset}
    return unchecked(bg.Fit(model, xr.DataTree.from_dict(groups), {}))


def mean_payment(fit, deductible=None, limit=None, **covariates):
    """Add up the rows' own curves, by draw."""
    claims = fit.claims
    curve = fit.curve_for(claims.data.assign(**covariates))
    start = claims.deductible if deductible is None else deductible
    stop = claims.deductible + claims.limit if limit is None else start + limit
    start, stop = ((amount - claims.origin) / claims.span for amount in (start, stop))
    payments = claims.span * paid_above(curve, start, stop)[1]
    return np.average(payments, axis=-1, weights=claims.weight).ravel()


def summary(ratios, prob=0.9):
    return np.c_[ratios.mean(axis=1), np.quantile(ratios, [(1 - prob) / 2, (1 + prob) / 2], 1).T]


@pytest.mark.parametrize(
    ("name", "options", "base", "values"),
    [
        ("building", {}, "masonry", ["masonry", "steel", "timber"]),
        (
            "building",
            {"at": ["timber", "masonry"], "base": "steel"},
            "steel",
            ["timber", "masonry"],
        ),
        ("age", {"at": [20, 40, 60], "base": 40}, 40, [20, 40, 60]),
        ("age", {"at": 7.5}, np.quantile(BOOK.data["age"], 0.5, method="lower"), [7.5]),
        ("region", {}, min(BOOK.data["region"]), sorted(set(BOOK.data["region"]))),
    ],
)
@pytest.mark.parametrize("terms", [{}, {"deductible": 3000, "limit": 20_000}])
def test_a_relativity_is_a_ratio_of_sums_over_the_rows(small, name, options, base, values, terms):
    table = small.relativities(name, **options, **terms, prob=0.8)
    assert list(table.columns) == ["relativity", "lower", "upper"]
    assert (table.index.name, list(table.index), table.attrs["base"]) == (name, values, base)
    means = np.array([mean_payment(small, **terms, **{name: x}) for x in (base, *values[:3])])
    assert_allclose(table[:3], summary(means[1:] / means[0], 0.8), rtol=1e-8)


def test_a_number_is_shown_over_its_range_and_at_its_base(small):
    table = small.relativities("age", base=33.5)
    assert table.index.is_monotonic_increasing
    assert_allclose(table.loc[33.5], 1)
    assert (BOOK.data["age"].between(table.index[0], table.index[-1])).mean() > 0.95


def test_weights_count_and_levels_keep_their_type():
    table = {"year": [2021, 2020, 2021, 2022], "x": [0.0, 1.0, 3.0, 2.0]}
    claims = bg.Claims([1, 5, 2, 7], limit=[10, 10, 4, 10], weight=[9, 1, 2, 1], data=table)
    fit = like_a_posterior(bg.Model(claims, "lognormal", formula="C(year, base=2021) + x"), 10)
    found = fit.relativities("year")
    assert list(found.index) == [2021, 2020, 2022]
    means = np.array([mean_payment(fit, year=year) for year in found.index])
    assert_allclose(found, summary(means / means[0]), rtol=1e-8)
    assert fit.relativities("x").attrs["base"] == 0


def test_a_flag_has_false_as_its_base_and_sizes_are_segments():
    claims = bg.Claims([1, 5, 2, 7], mpl=[10, 10, 20, 20], data={"new": [True, True, True, False]})
    model = bg.Model(claims, "exponential", formula="new", priors={"log_lam": exactly(0.0)})
    fit = like_a_posterior(model, 10)
    found = fit.relativities("new")
    assert found.index.tolist() == [False, True]
    assert_allclose(fit.relativities("new", at=True), found[1:])
    credits = fit.deductible_credits([10], by="mpl")["credit"]
    assert credits["10"].item() == 1 > credits["20"].item()


def test_a_sample_of_the_rows_errs_by_less_than_the_draws_do(monkeypatch):
    claims = bg.datasets.simulate_rating_book(1000)
    fit = like_a_posterior(bg.Model(claims, "lognormal", formula=FORMULA), 400, share=0.5)
    sizes, payments = [], Rows.payments
    monkeypatch.setattr(
        Rows, "payments", lambda x, part: sizes.append(len(x) * part.size) or payments(x, part)
    )
    found = fit.relativities("building")
    assert sum(sizes) < 0.6 * 3 * 1000 * 400
    means = np.array([mean_payment(fit, building=level) for level in found.index])
    ratios = means / means[0]
    # The scatter is a tenth of the draws', so 32 pilot draws leave 0.018 of theirs; allow 4 times.
    assert (
        np.abs(found["relativity"] - ratios.mean(axis=1)) <= 0.07 * ratios.std(axis=1) + 1e-12
    ).all()
    assert (np.abs(found - summary(ratios)).max(axis=1) <= 0.3 * ratios.std(axis=1) + 1e-12).all()


@pytest.mark.parametrize("family", ["spline", "lognormal"])
def test_families_agree_with_the_simulated_truth(family):
    claims = bg.datasets.simulate_rating_book(4000)
    table, factors = claims.data, pd.Series({"masonry": 1, "steel": 0.7, "timber": 1.6})
    options = {"shifted": False} if family == "lognormal" else {}
    fit = bg.Model(claims, family, formula="building + s(age) + (1 | region)", **options).fit(
        300, random_seed=1, progressbar=False
    )
    found = fit.relativities("building", force=True)
    losses = claims.deductible + claims.limit * (np.arange(400)[:, None] + 0.5) / 400
    truth = []
    for factor in factors:
        law = stats.lognorm(1, scale=table["true_median"] / table["building"].map(factors) * factor)
        truth.append(np.mean(claims.limit * law.sf(losses) / law.sf(claims.deductible)))
    error = (found["upper"] - found["lower"]) / 3.29
    assert (np.abs(found["relativity"] - np.divide(truth, truth[0])) <= 4 * error + 1e-12).all()
    assert (error < 0.06 * found["relativity"]).all()


def test_the_mpl_moves_the_curve_and_the_cover_but_not_the_terms_in_money(book_fit):
    claims, sizes = book_fit.claims, [1e6, 8000, 2e7]
    found = book_fit.relativities("mpl", at=sizes, base=1e6, draws=3, force=True)
    means = []
    for mpl in sizes:
        rows = claims.deductible < mpl  # the others can have no claim
        start = claims.deductible[rows] / mpl
        stop = np.where(claims.upper < 1, (claims.deductible + claims.limit) / mpl, 1)[rows]
        curve = book_fit.curve_for({"mpl": [mpl]}, draws=3)
        means.append((mpl * (curve.lev(stop) - curve.lev(start)) / curve.sf(start)).mean(axis=-1))
    means = np.reshape(means, (3, -1))
    assert not (claims.deductible < 8000).all()
    assert_allclose(found, summary(means / means[0]), rtol=1e-8)


def test_a_stack_pools_its_members_draws_even_if_one_lacks_the_covariate(small):
    plain = like_a_posterior(bg.Model(BOOK, "lognormal"), 20)
    stack = Posterior(tuple(posterior_of(x).members[0] for x in (small, plain)), (0.5, 0.5))
    none = dict.fromkeys(["at", "base", "deductible", "limit", "draws"])
    found = relativities(stack, "building", **none, prob=0.9, extrapolate=False)
    alone = small.relativities("building", draws=10)
    assert_allclose(found["relativity"], (alone["relativity"] + 1) / 2)


def test_an_infinite_mean_is_capped_at_the_largest_claim_and_says_so():
    claims = bg.Claims([12, 30, 500], threshold=10, data={"x": [0.0, 1.0, 2.0]})
    priors = {"log_alpha": exactly(0.0)}
    fit = like_a_posterior(bg.Model(claims, "pareto", formula={"log_alpha": "x"}, priors=priors), 9)
    found = fit.relativities("x")
    assert "capped at the largest claim, 500" in found.attrs["notes"][0]
    assert_allclose(found, fit.relativities("x", limit=500))
    assert np.ptp(found["relativity"]) > 0


def test_what_cannot_be_answered_is_refused(small):
    assert "'building', 'age'" in refusal("unknown_covariate", small.relativities, "paid").remedy
    no_formula = unchecked(pareto_fit(bg.Claims([12, 30], threshold=10), 2))
    assert "formula" in refusal("unknown_covariate", no_formula.relativities, "x").remedy
    assert "'steel'" in refusal("unknown_level", small.relativities, "building", base="tin").remedy
    refusal("value_count", small.relativities, "age", at=[])
    refusal("no_claim_paid", small.relativities, "age", deductible=1e7)
    for code, options in {
        "covariate_outside_the_claims": {"at": [900]},
        "outside_the_claims": {"limit": 1e6},
    }.items():
        (allowed,) = advice(refusal(code, small.relativities, "age", **options))
        assert small.relativities("age", **options, **allowed).attrs["extrapolated"]
    with pytest.raises(ValueError, match="must be finite"):
        small.relativities("age", at=[20, np.nan])
    with pytest.raises(ValueError, match="one value"):
        small.relativities("age", base=[20, 30])
    with pytest.raises(TypeError, match="must be a number"):
        small.relativities("age", limit=[1e4, 2e4])


def test_a_segments_credits_and_factors_are_those_of_its_own_rows(small):
    credits = small.deductible_credits([2500, 5000], by="building")
    factors = small.increased_limit_factors([5000, 20_000], by="building")
    assert credits.index.names == ["building", "deductible"]
    curve, start = small.curve, BOOK.lower

    def cost(low, high, rows):
        low, high = ((x - BOOK.origin) / BOOK.span for x in (low, high))
        (log_count, payment), (log_now, _) = (paid_above(curve, z, high) for z in (low, start))
        return (payment * np.exp(log_count - log_now))[..., rows].sum(axis=-1)

    for level in ("masonry", "steel", "timber"):
        rows, now = (BOOK.data["building"] == level).to_numpy(), BOOK.deductible
        left = cost(5000, now + BOOK.limit, rows) / cost(now, now + BOOK.limit, rows)
        assert credits.loc[(level, 5000), "credit"] == pytest.approx(1 - left.mean())
        ratio = cost(now, now + 20_000, rows) / cost(now, now + 5000, rows)
        assert factors.loc[(level, 20_000), "factor"] == pytest.approx(ratio.mean())


def test_any_column_gives_segments(small):
    by_limit = small.deductible_credits([30_000], by="limit")["credit"].droplevel(1)
    assert list(by_limit.index) == sorted(set(BOOK.limit))
    assert by_limit.iloc[0] == 1  # the deductible is above these covers
    assert len(small.deductible_credits([3000], by="age")) == 4
    refusal("segments_of_one_risk", small.deductible_credits, [3000], by="age", data=BOOK.data[:1])


def test_the_mpl_goes_by_its_columns_name_under_any_formula():
    book = bg.datasets.simulate_book(100)
    claims = bg.Claims("paid", mpl="Value", data={"paid": book.amount, "Value": book.mpl})
    fit = like_a_posterior(bg.Model(claims, "lognormal", formula="log(mpl)"), 5)
    assert_allclose(fit.relativities("Value"), fit.relativities("mpl"))


def test_a_few_draws_with_no_mean_do_not_drag_a_credit_from_its_interval():
    claims = bg.Claims(1000 * np.geomspace(1, 50, 40), threshold=1000)
    fit, heavy = pareto_fit(claims, 2), pareto_fit(claims, 0.9)
    for name, draws in fit.idata.posterior.items():
        draws[0, 0] = heavy.idata.posterior[name][0, 0]
    table = unchecked(fit).deductible_credits([2000], limit=98_000)
    # Of a mean loss of 2,000, the layer from 2,000 to 100,000 keeps 490.
    assert table["credit"].item() == pytest.approx(1 - 490 / 2000)
    assert "median" in table.attrs["notes"][-1]
