"""The check, on made-up draws, against closed forms and brute force."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.stats import qmc

import pymc_bernegger as bg
from pymc_bernegger.modelling.check import simulation
from pymc_bernegger.modelling.fit import specification_of
from tests.known_fits import fit_of_prior, unchecked
from tests.refusals import refusal


def fit_of_normal_draws(model, sd=0.0, draws=250, **centres):
    """A fit whose coordinates are independent normals."""
    spec, rng = specification_of(model), np.random.default_rng(1)
    values = {k: rng.normal(v, sd, (4, draws, *np.shape(v))) for k, v in centres.items()}
    posterior = spec.dataset(spec.complete(values))
    return bg.Fit(model, xr.DataTree.from_dict({"posterior": posterior}), {})


def swiss_re_fit(claims, c, sd=0.0):
    return fit_of_normal_draws(bg.Model(claims, "swiss_re"), sd, log_c=np.log(c))


def exponential_fit(claims, mean, sd=0.0):
    """A fit whose losses have this mean, in money."""
    return fit_of_normal_draws(
        bg.Model(claims, "exponential"), sd, log_lam=np.log(claims.span[0] / mean)
    )


def even(n, dimensions=1):
    """Points of Halton's sequence: as varied as uniform draws, but with no luck in them."""
    return qmc.Halton(dimensions, scramble=False).random(n + 1)[1:].T


def claims_with_own_terms(n, c=3, slope=0.0):
    """Ground-up losses under mixed terms, whose ``log(c)`` has this slope in a normal ``x``."""
    loss, size, deductible, limit, x = even(n, 5)
    mpl, x = 1e5 * 100**size, stats.norm.ppf(x)
    table = {
        "loss": mpl * bg.SwissRe.curve(c=c * np.exp(slope * x)).ppf(loss),
        "deductible": mpl * 0.06 * np.maximum(deductible - 0.2, 0),
        "limit": np.where(limit < 0.7, mpl * (0.1 + 0.7 * limit), np.nan),
        "mpl": mpl,
        "x": x,
    }
    terms = {name: name for name in ("deductible", "limit", "mpl")}
    return bg.Claims("loss", **terms, data=table, ground_up=True)


def by_cell(check, claims, paid):
    """Add up payments, with rows along the last axis, in the standard cells by their labels."""
    totals = []
    for label, kind in zip(check.table.index, check.kinds, strict=True):
        numbers = [float(w.replace(",", "")) for w in label.split() if w[0].isdigit()]
        low, high = [*numbers, np.inf][:2] if numbers else (0, np.inf)
        if kind == "mpl":
            totals.append(paid @ ((low - 0.5 <= claims.mpl) & (claims.mpl <= high + 0.5)))
        else:
            totals.append(np.clip(paid - low, 0, high - low).sum(axis=-1))
    return np.array(totals).T


@pytest.fixture(scope="module")
def small():
    return claims_with_own_terms(400)


@pytest.mark.parametrize(("n", "sd"), [(80, 0.05), (1500, 0.01), (600, 0.1)])
def test_the_table_matches_brute_force(n, sd):
    """In the last case the uncertainty of the curve, which all cells share, makes the intervals."""
    claims = claims_with_own_terms(n, c=4)
    fit = swiss_re_fit(claims, 4, sd)
    check = fit.check(prob=0.9)
    z = np.concatenate([fit.posterior_predictive(random_seed=s).values for s in range(5)])
    totals = by_cell(check, claims, (z.reshape(-1, len(claims)) - claims.lower) * claims.span)
    table = check.table
    np.testing.assert_allclose(table["actual"], by_cell(check, claims, claims.amount))
    error = totals.std(axis=0) / len(totals) ** 0.5
    assert (abs(table["expected"] - totals.mean(axis=0)) < 4.5 * error).all()
    # Each end leaves about 5% outside, counting a heap at zero on whichever side it helps.
    # The ends come from 2,000 books and the shares from 5,000, so their gap has this error.
    margin = 4 * np.sqrt(0.05 * 0.95 * (1 / 2000 + 1 / len(totals)))
    assert ((totals < table["lower"].to_numpy()).mean(axis=0) < 0.05 + margin).all()
    assert ((totals <= table["lower"].to_numpy()).mean(axis=0) > 0.05 - margin).all()
    np.testing.assert_allclose((totals > table["upper"].to_numpy()).mean(axis=0), 0.05, atol=margin)
    np.testing.assert_allclose(table["ratio"], table["expected"] / table["actual"])
    assert check.ok
    layers = table[np.array(check.kinds) == "layer"]
    for column in ("actual", "expected"):
        assert layers[column].sum() == pytest.approx(table.loc["whole book", column])


def test_expected_costs_of_a_large_book_with_own_terms_and_a_covariate():
    claims = claims_with_own_terms(150_000, np.exp(1.2), slope=0.2)
    x = claims.data["x"].to_numpy()
    priors = {"log_c_coef": bg.Prior("Normal", mu=0, sigma=1)}
    model = bg.Model(claims, "swiss_re", formula="x", priors=priors)
    check = fit_of_normal_draws(model, log_c=1.2 + 0.2 * x.mean(), log_c_coef=[0.2]).check(
        layers=bg.Layer(5e6, 2e6)
    )
    curve = bg.SwissRe.curve(c=np.exp(1.2 + 0.2 * x))

    def paid_to(cap):
        top = claims.lower + np.minimum(cap, claims.limit) / claims.span
        return (curve.lev(top) - curve.lev(claims.lower)) * claims.span / curve.sf(claims.lower)

    table, whole = check.table, paid_to(np.inf)
    top = float(table.index[4].split()[-1].replace(",", ""))
    largest = claims.mpl > np.quantile(claims.mpl, 0.75)
    exact = [whole, whole - paid_to(top), whole[largest], paid_to(7e6) - paid_to(5e6)]
    found = table["expected"].iloc[[0, 4, 8, 9]]
    # The rows are sampled. Few of them make the top layer, whose error is about 0.5%.
    errors = np.abs(found / [part.sum() for part in exact] - 1)
    assert (errors < [0.004, simulation.TOLERANCE / 10, 0.004, 0.004]).all()
    assert check.ok


@pytest.mark.parametrize("inflated", [False, True])
@pytest.mark.parametrize("family", bg.FAMILIES)
def test_every_family_expects_what_it_prices(family, inflated):
    claims = claims_with_own_terms(12, c=2)
    fit = fit_of_prior(bg.Model(claims, family, inflated=inflated), draws=40)
    exact = unchecked(fit).expected_claim().mean().item() * claims.count
    assert fit.check().table["expected"].iloc[0] == pytest.approx(exact, rel=0.003)


def test_a_wrong_curve_is_flagged_and_every_prediction_says_so(small):
    fit = swiss_re_fit(small, 1.5)
    check = fit.check()
    assert not check.ok
    table = check.table
    worst = table["ratio"][table["flagged"]].idxmax()
    assert f"The worst is '{worst}'" in " ".join(str(check).split())
    prices = [
        fit.expected_claim,
        lambda: fit.deductible_credits([1e4], mpl=1e6),
        lambda: fit.increased_limit_factors([1e5, 2e5], mpl=1e6),
    ]
    for price in prices:
        with pytest.warns(bg.PriceWarning, match=f"{worst}.*spline"):
            price()
    assert "notes" not in swiss_re_fit(small, 3).expected_claim().attrs
    # These describe the model that was chosen, right or not.
    assert np.isfinite(fit.log_likelihood(2)).all()
    assert np.isfinite(fit.posterior_predictive(2)).all()


def test_a_gap_must_be_both_unlikely_and_large():
    def check(mean, weight):
        amounts = stats.expon.ppf((np.arange(2000) + 0.5) / 2000)
        claims = bg.Claims(amounts[:: 1 if weight > 1 else 100], limit=50, weight=weight)
        return exponential_fit(claims, mean).check()

    near, few = check(1.01, 10**11), check(1.3, 1)
    whole = near.table.loc["whole book"]
    assert whole["claims"] == 2 * 10**14
    assert whole["expected"] == pytest.approx(1.01 * 2e14, rel=1e-4)
    assert whole["actual"] < whole["lower"] < whole["expected"] < whole["upper"]
    assert whole["upper"] - whole["lower"] == pytest.approx(3.29 * 1.01 * 2e14**0.5, rel=0.1)
    assert near.ok
    assert few.table.loc["whole book", "ratio"] > 1.3
    assert few.ok
    assert check(1.3, 2).table.loc["whole book", "flagged"]


def test_weights_are_repeated_rows_in_any_order(small):
    weight = np.random.default_rng(1).integers(1, 4, len(small))
    rows = np.repeat(np.arange(len(small)), weight)[::-1]
    columns = {"deductible": small.deductible, "limit": small.limit, "mpl": small.mpl}
    weighted = bg.Claims(small.amount, **columns, weight=weight)
    repeated = bg.Claims(small.amount[rows], **{k: v[rows] for k, v in columns.items()})
    tables = (swiss_re_fit(claims, 3, sd=0.02).check().table for claims in (weighted, repeated))
    pd.testing.assert_frame_equal(*tables)


def test_it_is_computed_once_and_follows_the_draws(small, monkeypatch):
    fit, wrong = swiss_re_fit(small, 3), swiss_re_fit(small, 1.5)
    first = fit.check()
    with monkeypatch.context() as patch:
        patch.setattr(simulation, "binned_costs", None)
        table = first.table
        table["flagged"] = True
        assert fit.check() is first
        assert first.ok
        assert (fit.check(prob=0.5).table["upper"] < first.table["upper"]).all()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).check().table, first.table)
    right, fit.idata = fit.idata, wrong.idata.copy()
    assert not fit.check().ok
    fit.idata["posterior"] = right["posterior"].copy()
    pd.testing.assert_frame_equal(fit.check().table, first.table)


def test_a_saved_fit_gets_the_same_table(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.check().table, fit.check().table, check_exact=True)


def test_a_stack_mixes_its_fits(small):
    fits = {"low": swiss_re_fit(small, 5), "high": swiss_re_fit(small, 2)}
    low, high = (fit.check().table for fit in fits.values())
    table = bg.Stack(fits, {"low": 0.7, "high": 0.3}).check().table
    mixed = 0.7 * low["expected"] + 0.3 * high["expected"]
    np.testing.assert_allclose(table["expected"], mixed, rtol=0.005)
    assert table["lower"].iloc[0] < low["expected"].iloc[0]
    assert table["upper"].iloc[0] > high["expected"].iloc[0]
    assert low["flagged"].iloc[0]
    assert not table["flagged"].iloc[0]


def test_nil_claims_and_mixtures():
    truth = bg.SwissRe.curve(c=np.tile([2, 5], 250))
    z = truth.ppf(np.repeat(even(250)[0], 2)) * (np.arange(500) >= 150)
    priors = {"q0": 0.3}
    model = bg.Model(bg.Claims(z), "swiss_re", components=2, zero_inflated=True, priors=priors)
    spec = specification_of(model)
    values = {"log_c": np.log([2.0, 5.0]), "w": np.array([0.5, 0.5])}
    posterior = spec.dataset(spec.complete({k: np.tile(v, (1, 4, 1)) for k, v in values.items()}))
    check = bg.Fit(model, xr.DataTree.from_dict({"posterior": posterior}), {}).check()
    assert check.table["expected"].iloc[0] == pytest.approx(0.7 * truth.mean().sum(), rel=1e-3)
    assert check.table["claims"].iloc[:2].tolist() == [500, 350]
    assert check.ok


def test_thresholds_and_unlimited_claims():
    loss, high = even(1000, 2)
    threshold = np.where(high < 0.5, 100.0, 300.0)
    claims = bg.Claims(
        threshold + stats.expon.ppf(loss, scale=200), deductible=50, threshold=threshold
    )
    top = claims.amount.max()
    layers = [bg.Layer(2000, 1e6), bg.Layer(500, np.inf)]
    check = exponential_fit(claims, 200).check(layers=layers)

    def above(y):
        return (200 * np.exp((threshold - y) / 200)).sum()

    exact = [(threshold + 200).sum() - above(top), above(2000), above(500) - above(top)]
    np.testing.assert_allclose(check.table["expected"].iloc[[0, -2, -1]], exact, rtol=0.01)
    assert check.ok
    assert f"capped at the largest, {top:,.0f}" in " ".join(str(check).split())
    refusal("layer_above_cap", exponential_fit(claims, 200).check, layers=bg.Layer(2 * top, np.inf))


def test_it_says_how_much_of_the_cost_no_claim_can_test():
    amount = stats.expon.ppf(even(5)[0], scale=100)
    check = exponential_fit(bg.Claims(amount, limit=1e4), 100).check()
    assert check.ok
    share = np.exp(-amount.max() / 100)  # the exponential has no memory
    assert f"{share:.0%} of the expected cost lies in payments above" in " ".join(
        str(check).split()
    )
    assert "largest claim" not in str(exponential_fit(bg.Claims(amount, limit=150), 100).check())


def test_open_claims_are_completed():
    final, so_far = stats.expon.ppf(even(4000, 2), scale=100)
    amount, is_open = np.minimum(final, so_far), so_far < final
    claims = bg.Claims(amount, limit=1e4, open=is_open)
    check = exponential_fit(claims, 100, sd=0.02).check()
    # The exponential has no memory.
    actual = amount.sum() + 100 * is_open.sum()
    assert check.table["actual"].iloc[0] == pytest.approx(actual, rel=0.002)
    assert check.ok
    assert f"{is_open.sum():,} open claims" in " ".join(str(check).split())
    assert not exponential_fit(claims, 150).check().ok
    assert not exponential_fit(bg.Claims(amount, limit=1e4), 100).check().ok


def test_a_cell_that_is_mostly_estimates_is_untested():
    amount = stats.expon.ppf((np.arange(400) + 0.5) / 400, scale=100)
    check = exponential_fit(bg.Claims(amount, limit=1e4, open=amount > 600), 100).check()
    assert not check.table["untested"].any()
    # Open claims that stand just above the layer's attachment leave nearly all its cost to the fit.
    is_open = amount > 440
    check = exponential_fit(
        bg.Claims(np.minimum(amount, 450), limit=1e4, open=is_open), 100
    ).check()
    assert check.table.index[check.table["untested"]].tolist() == [check.table.index[-1]]
    assert check.ok
    assert f"leave '{check.table.index[-1]}' untested" in check.verdict


@pytest.mark.parametrize("limit", [130, 1e4])
def test_a_book_of_open_claims_cannot_pass_however_dear_the_fit(limit):
    amount = np.minimum(stats.expon.ppf((np.arange(400) + 0.5) / 400, scale=100), limit)
    fit = exponential_fit(bg.Claims(amount, limit=limit, open=True), 5000)
    assert not fit.check().table["flagged"].any()
    assert not fit.check().ok
    assert "untested" in repr(fit.check()).splitlines()[1]


@pytest.mark.parametrize(
    ("amounts", "labels"),
    [
        ([120] * 95 + [10, 20, 500, 600, 1000], ["0 to 120", "120 to 600", "above 600"]),
        ([1000] * 80 + [5] * 20, []),
        ([300], []),
    ],
)
def test_heaps_leave_fewer_layers(amounts, labels):
    table = exponential_fit(bg.Claims(amounts, limit=1000), 200).check().table
    assert list(table.index) == ["whole book", *(f"layer {label}" for label in labels)]
    assert np.isfinite(table.astype(float)).all(axis=None)


def test_by_finds_the_group_that_is_mispriced():
    loss, group = even(3000, 2)
    kind = np.array(["<b>shop", "$mill$", None])[np.searchsorted([0.9, 0.94], group)]
    amount = stats.expon.ppf(loss, scale=np.where(kind == "$mill$", 30, 100))
    claims = bg.Claims("paid", limit=1e4, data={"paid": amount, "kind": kind})
    fit = exponential_fit(claims, 100)
    assert fit.check().ok
    check = fit.check(by="kind")
    table = check.table
    assert list(table.index[-3:]) == ["kind $mill$", "kind <b>shop", "kind (missing)"]
    assert list(table.index[table["flagged"]]) == ["kind $mill$"]
    assert table.loc["kind (missing)", "actual"] == pytest.approx(amount[pd.isna(kind)].sum())
    np.testing.assert_allclose(table["expected"][-3:], 100 * table["claims"][-3:], rtol=1e-3)
    assert "formula" in check.verdict
    html = check._repr_html_()
    assert "<b>" not in html
    assert "kind &lt;b&gt;shop" in html
    assert f">{amount.sum():,.0f}<" in html


@pytest.mark.parametrize(
    ("column", "first", "count"),
    [
        (np.r_[np.arange(1801.0, 2000), np.nan], "x 1801 to 1850", 5),
        (np.arange(200) % 3, "x 0", 3),
        (np.arange(200) < 50, "x False", 2),
        (np.r_[np.arange(20), [99] * 180], "x 0 to 19", 2),
        (pd.date_range("2020-01-01", periods=200), "x 2020-01-01 to 2020-02-19", 4),
        (pd.Categorical(["b", "a"] * 100, ["c", "b", "a"]), "x b", 2),
        (pd.array([1, None] * 100, dtype="int64[pyarrow]"), "x 1", 2),
        (np.array([1, "1"] * 100, dtype=object), "x 1", 2),
        ([None] * 200, "x (missing)", 1),
        ([f"{i % 120:03}" for i in range(200)], "x 000", 101),
    ],
)
def test_by_takes_any_column_and_loses_no_claim(column, first, count):
    table = pd.DataFrame(
        {"paid": stats.expon.rvs(size=200, random_state=np.random.default_rng(1)), "x": column}
    )
    check = exponential_fit(bg.Claims("paid", limit=50, data=table), 1).check(by="x")
    groups = check.table[np.array(check.kinds) == "column"]
    assert (groups.index[0], len(groups), groups["claims"].sum()) == (first, count, 200)
    assert groups["actual"].sum() == pytest.approx(table["paid"].sum())


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"by": "mpll"}, ValueError, "Did you mean 'mpl'"),
        ({"by": np.arange(3)}, TypeError, "column's name"),
        ({"layers": [(1, 2)]}, TypeError, "bg.Layer"),
        ({"layers": bg.Layer(1, 2, reinstatements=[1])}, ValueError, "annual terms"),
        ({"prob": 90}, ValueError, "prob"),
    ],
)
def test_bad_arguments(small, arguments, error, cause):
    with pytest.raises(error, match=cause):
        swiss_re_fit(small, 3).check(**arguments)


def test_cells_that_no_claim_reaches(small):
    check = swiss_re_fit(small, 3).check(by="mpl", layers=bg.Layer(1e9, 1e9))
    assert check.table.index.is_unique
    assert check.table.iloc[-1][["claims", "actual", "expected"]].tolist() == [0, 0, 0]
    assert check.ok


@pytest.mark.parametrize(
    ("name", "components", "ratios"),
    [("beaonre", 2, [2.07, 2.37, 0.58, 2.55]), ("asiacomrisk", 1, [3.65, 32, 0.14, 9.6])],
)
def test_real_books_that_win_by_loo_and_misprice(real_claims, name, components, ratios):
    """The ratios were measured on these fits, and are pinned here so that a change shows."""
    model = bg.Model(real_claims(name), "mbbefd", components=components)
    check = model.fit(random_seed=1, progressbar=False).check()
    np.testing.assert_allclose(check.table["ratio"].iloc[[0, 4, 5, 8]], ratios, rtol=0.07)
    assert not check.ok
