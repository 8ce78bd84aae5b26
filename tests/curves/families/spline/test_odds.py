"""A formula that moves the spline's odds and its index."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import pymc_bernegger as bg
from pymc_bernegger.curves.curve import law_of
from pymc_bernegger.curves.priors import UNCOMPILED
from pymc_bernegger.modelling.fit import specification_of
from pymc_bernegger.modelling.inference.compiled_likelihood import CompiledLikelihood
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.inference.variables import Variables
from pymc_bernegger.modelling.market import source_of
from pymc_bernegger.modelling.specification.draws import Draws
from pymc_bernegger.modelling.specification.row_laws import RowLaws
from pymc_bernegger.modelling.specification.specification import Specification
from tests.known_fits import fit_of_prior
from tests.modelling.inference.test_log_posterior import assert_gradient

BOOK = bg.datasets.simulate_book(60)
LISTING = bg.Claims(
    bg.datasets.simulate_listing(40).amount, limit=np.inf, data={"building": ["a", "b"] * 20}
)
DISTANT = bg.Claims(LISTING.amount, limit=1e9, data=LISTING.data)
BOTH = {"log_odds": "building", "log_index": "building"}
MODELS = {
    "a varied mpl": {"claims": BOOK, "inflated": True},
    "a market": {"claims": BOOK, "market": bg.SwissRe.curve(c=3)},
    "a distant top": {"claims": DISTANT, "inflated": True},
    "no limit": {"claims": LISTING},
}


@pytest.mark.parametrize("name", MODELS)
def test_every_route_to_the_likelihood_agrees(name):
    model = bg.Model(**MODELS[name], formula=BOTH)
    spec, exact = specification_of(model), Likelihood.of(specification_of(model))
    compiled = CompiledLikelihood(Variables(spec), exact)
    free = np.random.default_rng(1).normal(0, 0.3, compiled.variables.size)
    values = spec.complete(compiled.variables.values(free[None]))
    assert_gradient(compiled, free)
    assert_allclose(exact.total(spec.law_at(values), 1), compiled(free)[0], rtol=1e-10)

    pymc = model.pymc
    (observed,) = pymc.observed_RVs
    logp = pm.logp(observed, pymc.rvs_to_values[observed]).sum()
    given = {rv: values[rv.name][0] for rv in pymc.free_RVs}
    found = logp.eval(given, mode=UNCOMPILED, on_unused_input="ignore")
    assert_allclose(found, compiled(free)[0], rtol=1e-10)


@pytest.mark.parametrize("formula", [None, BOTH])
@pytest.mark.parametrize("name", MODELS)
def test_the_table_of_draws_is_the_body(name, formula):
    model = bg.Model(**MODELS[name] | {"inflated": False}, formula=formula)
    spec = specification_of(model)
    variables = Variables(spec)
    free = np.random.default_rng(1).normal(0, 0.3, (5, variables.size))
    values, pattern = spec.complete(variables.values(free)), spec.regression.pattern
    body = spec.law_at(values)(pattern).body.plain
    draws = Draws(spec, spec.dataset({name: value[None] for name, value in values.items()}))
    table = RowLaws(draws, tabulated=True).of(pattern, spec.claims.lower).law.body
    z = np.geomspace(1e-9, 50, len(pattern))
    assert_allclose(table.log_sf(z[:, None]), body.log_sf(z).T, rtol=1e-9)
    assert_allclose(table.log_pdf(z[:, None]), body.log_pdf(z).T, rtol=1e-9, atol=1e-8)
    assert_allclose(table.isf(body.log_sf(z).T), np.tile(z, (5, 1)).T, rtol=1e-8)


def test_claims_beyond_those_that_placed_the_knots_have_their_likelihood():
    spec = specification_of(bg.Model(BOOK, formula=BOTH))
    layout = replace(spec.layout, rated_pieces=12)
    spec = Specification.resolve(BOOK, "spline", layout=layout, **spec.options)
    compiled = CompiledLikelihood(Variables(spec), exact := Likelihood.of(spec))
    free = np.random.default_rng(1).normal(0, 0.3, compiled.variables.size)
    law_at = spec.law_at(spec.complete(compiled.variables.values(free[None])))
    assert_gradient(compiled, free)
    assert_allclose(exact.total(law_at, 1), compiled(free)[0], rtol=1e-10)


@pytest.mark.parametrize("log_odds", [0.0, -1.5, 2.0])
def test_beyond_the_claims_every_row_has_the_books_index(log_odds):
    chart = specification_of(bg.Model(LISTING)).unknowns.chart
    values = {"far_log_index": np.log(2), "shape": np.zeros(33), "log_odds": log_odds}
    body = chart.build(**values, log_index=np.log(0.4))
    shift, knots = chart.constants["shift"], chart.constants["knots"]
    knot = knots[knots > LISTING.z.max()][0]

    def sf(z):
        below = stats.lomax.sf(np.minimum(z, knot), 0.8, scale=shift)
        plain = below * stats.lomax.sf(z - knot, 2, scale=shift + knot)
        return plain / (plain + (1 - plain) * np.exp(-log_odds))

    z = knot * np.array([0.01, 0.9, 1.1, 5, 1000])
    rebuilt = law_of(bg.Spline.curve(**body.parameters())).body
    for each in (body, rebuilt):
        assert_allclose(np.exp(each.log_sf(z)), sf(z), rtol=1e-9)
        density = (sf(z * (1 - 1e-5)) - sf(z * (1 + 1e-5))) / (2e-5 * z)
        assert_allclose(np.exp(each.log_pdf(z)), density, rtol=1e-7)
        assert_allclose(each.isf(np.log(sf(z))), z, rtol=1e-9)
        ends = [0, *z[:2], knot, *z[2:]]
        lev = np.delete(np.cumsum([quad(sf, *x, epsabs=0)[0] for x in pairwise(ends)]), 2)
        assert_allclose(each.lev(z), lev, rtol=1e-8)
        mean = lev[-1] + z[-1] * quad(lambda x: sf(z[-1] * x), 1, np.inf, epsabs=0)[0]
        with np.errstate(all="ignore"):
            assert_allclose(each.layer(z[:4], np.inf), (mean - lev[:4]) / sf(z[:4]), rtol=1e-7)
            layers = np.diff(lev) / sf(z[:-1])
            assert_allclose(each.layer(z[:-1], np.diff(z)), layers, rtol=1e-7)


def test_a_heavy_segment_has_a_mean_in_the_draws_in_which_the_book_has():
    priors = {"log_index_coef": bg.Prior("Normal", mu=3, sigma=0.1)}
    fit = fit_of_prior(bg.Model(LISTING, formula="building", priors=priors), 100)
    with np.errstate(all="ignore"):
        means = law_of(fit.curve_for({"building": ["a", "b"]})).body.layer(0.0, np.inf)
    has_mean = fit.idata.posterior["far_log_index"].to_numpy() > 0
    assert (np.isfinite(means) == has_mean[..., None]).all()


def test_a_plain_formula_moves_the_odds_and_the_index():
    chart = specification_of(bg.Model(BOOK)).unknowns.chart
    assert chart.formula_coordinates == ("log_odds", "log_index")
    assert bg.MBBEFD.chart.formula_coordinates == ("log_k",)


LOSSES = {
    "log-normal": stats.lognorm(0.8, scale=np.exp(7)),
    "gamma": stats.gamma(2, scale=800),
    "Lomax": stats.lomax(2, scale=2000),
}
FACTORS = {"a": 1, "b": np.e}
SEGMENTS = {"segment": list(FACTORS)}


@cache
def scaled_fit(name, count=30_000):
    """Fit two segments with equally many losses, of which those in b are e times those in a.

    The losses are evenly spaced quantiles, so a miss would be the model's and not the sample's.
    """
    loss = LOSSES[name]
    paid = loss.sf(2000 / np.array(list(FACTORS.values())))
    counts = np.rint(count * paid / paid.sum()).astype(int)
    losses = [
        factor * loss.isf(share * (np.arange(n) + 0.5) / n)
        for factor, share, n in zip(FACTORS.values(), paid, counts, strict=True)
    ]
    amounts = np.minimum(np.concatenate(losses) - 2000, 20_000)
    data = {"segment": np.repeat(list(FACTORS), counts)}
    claims = bg.Claims(amounts, deductible=2000, limit=20_000, data=data)
    return bg.Model(claims, formula="segment").fit(500, random_seed=1, progressbar=False)


@pytest.mark.parametrize("name", LOSSES)
def test_it_finds_the_cost_of_segments_whose_losses_are_scaled(name):
    fit = scaled_fit(name)
    assert fit.diagnose().ok
    assert fit.check().ok
    prices = fit.expected_claim(5000, data=SEGMENTS)
    for row, factor in enumerate(FACTORS.values()):
        before, after = (quad(LOSSES[name].sf, d / factor, 22_000 / factor)[0] for d in (2e3, 5e3))
        claim = factor * after / LOSSES[name].sf(5000 / factor)
        for draws, truth in [(prices, claim), (prices["cost_change"], after / before - 1)]:
            low, high = np.quantile(draws[..., row], [0.05, 0.95])
            assert low < truth < high


def tilted_sf(curve, z):
    """Rebuild the survival function from the parameters that a curve shows, by the definition."""
    params = dict(curve.params)
    odds = np.exp(params.pop("log_odds"))
    plain = bg.Spline.curve(**params).sf(z)
    return odds * plain / (odds * plain + 1 - plain)


def test_a_tilted_rows_curve_shows_its_odds_and_is_rebuilt_with_them(tmp_path):
    fit = scaled_fit("Lomax")
    fit.save(tmp_path / "fit.nc")
    curve = bg.load(tmp_path / "fit.nc").curve_for(SEGMENTS, draws=20)
    assert (np.diff(curve.params["log_odds"]) > 0).all()
    assert_allclose(curve.sf(0.2), tilted_sf(fit.curve_for(SEGMENTS, draws=20), 0.2))
    assert_allclose(bg.Spline.curve(**curve.params).mean(), curve.mean())


def test_the_plot_of_the_tail_and_a_market_show_the_mix_of_the_tilted_rows():
    fit = scaled_fit("log-normal")
    counts = fit.claims.data["segment"].value_counts()[list(FACTORS)].to_numpy()
    curve = fit.curve_for(SEGMENTS, draws=100)

    def log_sf(losses):
        z = (losses[:, None, None, None] - 2000) / 20_000
        return np.log((tilted_sf(curve, z) @ counts / counts.sum()).mean(axis=(1, 2)))

    # Both use 48 risks for the mix, so a segment's share may be off by 1 / 96.
    losses, index = max(bg.plot_tail(fit).lines, key=lambda x: len(x.get_xdata())).get_data()
    plt.close()
    losses, index = losses[5:-5:10], index[5:-5:10]
    assert_allclose(index, (log_sf(losses / 1.001) - log_sf(losses * 1.001)) / 0.002, rtol=0.03)
    market = source_of(bg.Market(fit)).in_money.table
    assert_allclose(market.log_sf(losses) - market.log_sf(np.r_[2000.0]), log_sf(losses), atol=0.04)
