"""Every method of `Fit` works on every kind of model."""

import warnings

import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy.special import logsumexp

import pymc_bernegger as bg
from pymc_bernegger.modelling.fit import specification_of
from tests.known_fits import unchecked

BOOK = bg.datasets.simulate_book(150)
# ArviZ has dimensions of these names.
TABLE = BOOK.data.assign(sample=BOOK.data["building"], label=np.arange(150) % 2)
Z = np.r_[BOOK.amount / BOOK.mpl][:-10], np.zeros(5), np.ones(5)
PLAIN = bg.Claims(Z[0], data=TABLE[:-10])
OWN = bg.Claims("paid", deductible="deductible", limit="limit", mpl="mpl", data=TABLE)
LISTING = bg.datasets.simulate_listing(150)
KINDS = {
    "plain": (PLAIN, "pareto", {}),
    "inflated": (bg.Claims(np.hstack(Z)), "mbbefd", {"inflated": True, "zero_inflated": True}),
    "fixed": (PLAIN, "pareto", {"priors": {"alpha": 1.2}}),
    "mixture": (PLAIN, "exponential", {"components": 2}),
    "formula": (OWN, "pareto", {"formula": "building + log(mpl)"}),
    "hierarchy": (OWN, "pareto", {"formula": "(1 | sample) + (1 | label)"}),
    "own terms": (OWN, "mbbefd", {}),
    "weights": (bg.Claims(Z[0][:50], weight=np.arange(50) % 4 + 1), "pareto", {}),
    "listing": (LISTING, "pareto", {}),
    "spline": (OWN, "spline", {}),
    "spline with a formula": (LISTING, "spline", {"formula": "year"}),
    "loaded": (OWN, "spline", {"formula": "(1 | building)", "inflated": True}),
    "extra groups": (PLAIN, "pareto", {}),
}


@pytest.fixture(scope="module", params=KINDS)
def case(request, tmp_path_factory):
    claims, family, options = KINDS[request.param]
    model = bg.Model(claims, family, **options)
    with pytest.warns(bg.ConvergenceWarning):
        fit = model.fit(40, tune=100, chains=2, random_seed=1, progressbar=False)
    if request.param == "loaded":
        fit.save(path := tmp_path_factory.mktemp("fit") / "fit.nc")
        fit = bg.load(path)
    if request.param == "extra groups":
        fit.idata.update(model.prior_predictive(17, random_seed=1))
    return unchecked(fit)  # these chains are far too short to be sure to agree


def finite(values):
    return np.size(values) > 0 and np.isfinite(np.asarray(values, dtype=float)).all()


def keeps_its_groups(fit, _):
    tree = fit.to_arviz(10, random_seed=1)
    sizes = {name: node.sizes.get("draw") for name, node in tree.children.items()}
    expected = {name: 17 if name.startswith("prior") else 10 for name in sizes if sizes[name]}
    return set(fit.idata.children) < set(sizes) and sizes == sizes | expected


def saves(fit, folder):
    fit.save(folder / "fit.nc")
    loaded = bg.load(folder / "fit.nc")
    xr.testing.assert_equal(loaded.log_likelihood(), fit.log_likelihood())
    return loaded.idata.equals(fit.idata)


def levels(fit):
    """Give two amounts that the claims cover."""
    return fit.claims.origin + np.array([0.01, 0.02]) * fit.claims.span.min()


def flat(values):
    return np.reshape(np.asarray(values), (80, -1))


def by_row(fit):
    """Give each row's curve before its terms apply, by another route than the likelihood's."""
    data = fit.claims.data
    return fit.curve[..., None] if data is None else fit.curve_for(data)


def has_the_likelihood_of_its_curves(fit, _):
    claims, curve = fit.claims, by_row(fit)
    rows = np.repeat(np.arange(len(claims)), claims.weight)
    settled = ~(claims.censored | claims.nil)
    entry = np.where(claims.lower > 0, curve.sf(claims.lower), 1)
    expected = flat(curve.logp(claims.z) - np.log(entry * claims.span))[:, rows]
    found = flat(fit.log_likelihood(money=True))
    return finite(found) and np.allclose(found[:, settled[rows]], expected[:, settled[rows]])


def has_arvizs_loo(fit, _):
    log_likelihood = flat(fit.log_likelihood()).T
    log_weights, k = array_stats.psislw(log_likelihood.copy(), r_eff=1)
    # With so few draws, the weights' tail is a fifth of them whatever their efficiency.
    expected = logsumexp(log_weights + log_likelihood, axis=1)
    return np.allclose(fit.loo().elpd_i, expected) and np.allclose(fit.loo().pareto_k, k)


def has_the_defined_waic(fit, _):
    draws = flat(fit.log_likelihood())
    expected = logsumexp(draws, axis=0, b=1 / 80) - draws.var(axis=0, ddof=1)
    return np.allclose(fit.waic().elpd_i, expected)


def scores_its_own_claims_as_waic_does(fit, _):
    waic = fit.waic(above=np.median(fit.claims.amount))
    return np.allclose(fit.score(fit.claims, above=waic.above).elpd_i, waic.elpd_i + waic.p_waic_i)


def mends_only_the_high_k(fit, _):
    loo, found = fit.loo(), fit.reloo(progressbar=False, force=True)
    changed = found.elpd_i != loo.elpd_i
    return changed.equals(loo.pareto_k > loo.good_k) and abs(found.elpd - loo.elpd) < 3


def scores_folds_much_as_loo(fit, _):
    above = np.median(fit.claims.amount)
    # A refit on only half of so few claims can differ from the whole fit by more than the bound.
    found, loo = fit.kfold(5, above=above, progressbar=False, force=True), fit.loo(above=above)
    return 0 < np.abs(found.elpd_i - loo.elpd_i).mean() < 0.25


def replicates_within_the_terms(fit, _):
    claims, draws = fit.claims, flat(fit.posterior_predictive(random_seed=1))
    lower, upper, z = (
        np.repeat(x, claims.weight)
        for x in (claims.lower, np.where(claims.unlimited, np.inf, claims.upper), claims.z)
    )
    return np.all((lower <= draws) & (draws <= upper)) and 0.35 < np.mean(draws < z) < 0.65


def summarises_its_draws(fit, _):
    table, posterior = fit.summary(round_to="none"), fit.idata.posterior
    names = [name for name in table.index if name in posterior]
    medians = [posterior[name].median() for name in names]
    return finite(table["median"]) and np.allclose(table["median"][names], medians)


def pays_less_than_its_limit(fit, _):
    low, high = (fit.expected_claim(limit=limit) for limit in levels(fit))
    return np.all((low > 0) & (low < levels(fit)[0]) & (low < high) & (high < levels(fit)[1]))


def has_the_factors_of_its_prices(fit, _):
    prices = (fit.expected_claim(limit=limit) for limit in levels(fit))
    low, high = (price * price["share_paid"] for price in prices)
    return np.allclose(fit.increased_limit_factors(levels(fit))["factor"], [1, (high / low).mean()])


def has_the_credits_of_its_prices(fit, _):
    deductibles, limit = (
        levels(fit) + fit.claims.threshold.max() - fit.claims.origin,
        levels(fit)[1],
    )
    changes = fit.expected_claim(deductibles, limit)["cost_change"]
    has_a_mean = finite(fit.expected_claim())
    change = (changes.mean if has_a_mean else changes.median)(["chain", "draw"])
    credits = fit.deductible_credits(deductibles, limit=limit)["credit"]
    return np.allclose(credits, -change) and credits.iloc[0] < credits.iloc[1] <= 1


def has_the_relativity_1_at_the_base(fit, _):
    names = specification_of(fit.model).regression.variables
    if not names:
        with pytest.raises(ValueError, match="building"):
            fit.relativities("building")
    tables = [fit.relativities(name) for name in names]
    return all(finite(t) and np.allclose(t.loc[t.attrs["base"]], 1) for t in tables)


METHODS = {
    "attempts": lambda fit, _: len(fit.attempts) == 1,
    "check": lambda fit, _: finite(fit.check().table["expected"]),
    "claims": lambda fit, _: fit.claims is fit.model.claims,
    "curve": lambda fit, _: (
        np.all(fit.curve.exposure(0.5) > 0.5) and fit.curve.shape[:2] == (2, 40)
    ),
    "curve_for": lambda fit, _: np.allclose(
        np.ravel(fit.curve_for(fit.claims.data, draws=2).ppf(0.5)),
        by_row(fit)[:, [10, 30]].ppf(0.5).ravel(),
    ),
    "deductible_credits": has_the_credits_of_its_prices,
    "diagnose": lambda fit, _: "too few" in repr(fit.diagnose()),
    "expected_claim": pays_less_than_its_limit,
    "idata": lambda fit, _: "posterior" in fit.idata.children,
    "increased_limit_factors": has_the_factors_of_its_prices,
    "kfold": scores_folds_much_as_loo,
    "log_likelihood": has_the_likelihood_of_its_curves,
    "loo": has_arvizs_loo,
    "posterior_predictive": replicates_within_the_terms,
    "psense": lambda fit, _: finite(fit.psense()["likelihood"].dropna()),
    "relativities": has_the_relativity_1_at_the_base,
    "reloo": mends_only_the_high_k,
    "save": saves,
    "score": scores_its_own_claims_as_waic_does,
    "summary": summarises_its_draws,
    "to_arviz": keeps_its_groups,
    "waic": has_the_defined_waic,
}


def test_no_method_is_missing():
    assert set(METHODS) == {name for name in dir(bg.Fit) if not name.startswith("_")}


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # raised inside ArviZ
@pytest.mark.parametrize("method", METHODS)
def test_every_method_on_every_kind(case, method, tmp_path):
    # These small, rough fits earn our own warnings. Any other is an error.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*elpd may be too high|.*a finite mean")
        assert METHODS[method](case, tmp_path)
