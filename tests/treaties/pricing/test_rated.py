"""What a rating says beside its figures, and how it behaves as a Dataset."""

import pickle
import re

import arviz as az
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import pymc_bernegger as bg
from pymc_bernegger._base.display import money
from pymc_bernegger.curves.curve import law_of
from pymc_bernegger.modelling.market_agreement import _ParetoBelow
from pymc_bernegger.modelling.specification.draws import Posterior
from pymc_bernegger.treaties.pricing.rated import heading_lines, notes_of
from tests.known_fits import pareto_fit, unchecked
from tests.treaties.pricing.helpers import pareto_draws

L = bg.Layer
CLAIMS = bg.Claims([1e6, 2e6, 9e6], threshold=1e6)
LAYERS = [L(2e6, 3e6, reinstatements=[1.0]), L(2e6, 3e6), L(2e6, 3e6, aggregate_limit=3e6)]


@pytest.fixture(scope="module")
def rated():
    alpha = np.random.default_rng(1).permutation(np.linspace(1, 3, 200))
    return bg.rate_annual(6, LAYERS, pareto_draws(CLAIMS, alpha))


def test_one_premium_is_charged_whichever_draw_is_true(rated):
    paid, _, first_limit = rated["expected_loss"].mean(["chain", "draw"]).to_numpy()
    premium = paid / (1 + first_limit / 3e6)
    assert_allclose(
        rated["premium"], [premium, *rated["expected_loss"].mean(["chain", "draw"])[1:]], rtol=1e-5
    )
    assert premium > 1.02 * rated["initial_premium"][..., 0].mean()
    assert money(rated["premium"][0].item()) in repr(rated)
    assert_allclose(rated["premium_on_line"], rated["premium"] / 3e6)
    assert_allclose(rated["loss_on_line"], rated["expected_loss"] / 3e6)


def test_loadings_change_the_premium_alone():
    profile, curve = {"mpl": [8e6], "premium": [6e5], "loss_ratio": 0.6}, bg.SwissRe.curve(c=3)
    loadings = bg.Loadings(sd=0.2, brokerage=0.1, expenses=0.05)
    for rate in (
        lambda **options: bg.rate_profile(profile, LAYERS[1], curve, **options),
        lambda **options: bg.rate_annual(9, LAYERS[1], curve, mpl=8e6, **options),
    ):
        plain, loaded = rate(), rate(loadings=loadings)
        assert_allclose(
            loaded["premium"], (plain["expected_loss"] + 0.2 * plain["std"]) / 0.85, rtol=1e-5
        )
        assert loaded["expected_loss"].equals(plain["expected_loss"])
        assert "The premium is loaded: 20% of the standard deviation" in repr(loaded)


def test_a_heading_says_that_reinstatements_are_free(rated):
    assert heading_lines(rated, "3m xs 2m") == ["3m xs 2m", "unlimited free", "reinstatements"]
    assert heading_lines(rated, "3m xs 2m, AAL 3m") == ["3m xs 2m", "AAL 3m"]


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x * 1.1,
        lambda x: 1.1 * x,
        lambda x: x + x,
        lambda x: -x,
        np.sqrt,
        lambda x: x.round(),
    ],
)
def test_after_arithmetic_it_prints_as_any_dataset(rated, change):
    assert "Data variables" in repr(change(rated))


def test_only_a_selection_or_a_mean_still_prints_as_a_quotation(rated):
    scaled = kept = rated.copy(deep=True)
    scaled *= 1.1
    draws = ["chain", "draw"]
    for changed in (scaled, kept, rated.std(draws), rated.sum(draws), rated.max(draws)):
        assert "Chance of attaching" not in repr(changed)
    for same in (rated, rated.isel(layer=[0]), rated.mean(draws)):
        assert "Chance of attaching" in repr(same)


def test_whatever_is_made_of_a_rating_can_be_saved(rated, tmp_path):
    price = unchecked(pareto_fit(CLAIMS, 2)).expected_claim(deductible=2e6, limit=1e6)
    made = [
        rated.quantile([0.05, 0.95], ["chain", "draw"], keep_attrs=True),
        xr.merge([rated], combine_attrs="override"),
        xr.DataTree.from_dict({"price": rated}),
        price.to_dataset(promote_attrs=True),
        price.quantile(0.5, keep_attrs=True),
    ]
    for number, each in enumerate(made):
        each.to_netcdf(tmp_path / f"{number}.nc")
    assert xr.load_dataset(tmp_path / "1.nc").attrs["extrapolated"] == 0
    assert xr.load_dataset(tmp_path / "1.nc").attrs["notes"] == rated.attrs["notes"]


def test_the_notes_keep_their_codes_in_a_copy(rated):
    assert [note.code for note in notes_of(rated)][:1] == ["frequency"]
    for copy in (rated.copy(deep=True), rated.isel(layer=[0]), pickle.loads(pickle.dumps(rated))):
        assert notes_of(copy) == notes_of(rated)


def test_arviz_summarises_the_variables_that_the_printout_names(rated):
    assert 'az.summary(rated, var_names="expected_loss")' in " ".join(repr(rated).split())
    table = az.summary(rated, var_names="expected_loss", kind="stats", round_to="none")
    assert_allclose(table["mean"], rated.summary()["expected_loss"])


def chain_of_indices(rng, draws, correlation=0.0):
    """One chain of Pareto indices, as 20 claims leave them."""
    noise = rng.normal(size=draws + 50) * np.sqrt(1 - correlation**2)
    return 1.8 * np.exp(lfilter([1], [1, -correlation], noise)[50:] / 20**0.5)


def test_the_monte_carlo_error_is_the_spread_between_runs():
    """The draws are autocorrelated, and the frequency is uncertain but adds little noise."""
    rng, frequency, runs = np.random.default_rng(1), bg.Frequency(2, standard_error=1), 100
    layers = [L(1e6, 1e6), L(5e6, 5e6)]
    found = xr.concat(
        [
            bg.rate_annual(
                frequency,
                layers,
                pareto_draws(CLAIMS, chain_of_indices(rng, 1000, 0.6)),
                quantiles=[],
                loadings=bg.Loadings(sd=0.2, brokerage=0.3),
                random_seed=run,
            )[["premium", "premium_mcse"]]
            for run in range(runs)
        ],
        "run",
    )
    # A standard deviation from n runs has a relative error of 1 / sqrt(2 n).
    spread, stated = found["premium"].std("run", ddof=1), found["premium_mcse"].mean("run")
    assert_allclose(spread, stated, rtol=4 / np.sqrt(2 * runs))


@pytest.mark.parametrize(
    "terms", [{}, {"sd": 0.5}, {"hazard": 2}, {"cost_of_capital": 0.2, "tvar_level": 0.9}], ids=str
)
@pytest.mark.parametrize("layer", [L(2e6, 3e6, 1e6, None, [1, 2]), L(2e6, 5e7)], ids=str)
def test_the_error_of_a_loaded_premium_is_that_of_the_share_of_two_kinds_of_draw(terms, layer):
    """With two kinds, the premium depends on their shares alone, and its slope can be measured."""

    def price(is_heavy):
        fit, loadings = pareto_draws(CLAIMS, np.where(is_heavy, 1.5, 3)), bg.Loadings(**terms)
        return bg.rate_annual(4, layer, fit, quantiles=[], loadings=loadings)

    place = np.random.default_rng(1).permutation(200)
    slope = (price(place < 110)["premium"] - price(place < 90)["premium"]).item() / 0.1
    error_of_share = az.mcse(1.0 * (place < 100)[None], method="mean", chain_axis=0, draw_axis=1)
    assert_allclose(price(place < 100)["premium_mcse"], slope * error_of_share, rtol=0.02)


def test_the_gap_between_the_models_of_a_stack_is_no_monte_carlo_error():
    alpha = chain_of_indices(np.random.default_rng(1), 400)
    fits = [pareto_draws(CLAIMS, alpha * factor) for factor in (1, 2)]
    stack = Posterior(tuple(fit.members[0] for fit in fits), (0.5, 0.5))
    halves = [bg.rate_annual(3, LAYERS[1], fit, draws=200)["premium_mcse"] / 2 for fit in fits]
    assert_allclose(bg.rate_annual(3, LAYERS[1], stack)["premium_mcse"], np.hypot(*halves), 1e-4)


def test_a_premium_that_another_seed_would_change_says_so():
    normal = np.random.default_rng(1).permutation(stats.norm.ppf((np.arange(2000) + 0.5) / 2000))
    fit, layers = pareto_draws(CLAIMS, 2.2 * np.exp(0.3 * normal)), [1e6, 5e7, 1e10]
    low, high, remote = (bg.rate_annual(5, L(x, x), fit, quantiles=[]) for x in layers)
    assert "Monte Carlo" not in repr(low)
    assert "monte_carlo_error" in [note.code for note in notes_of(high)]
    assert money(high["premium_mcse"].item()) in repr(high)
    assert "few_draws_make_the_mean" in [note.code for note in notes_of(remote)]


@pytest.fixture(scope="module")
def with_a_market():
    claims = bg.Claims(1e6 * (1 + np.random.default_rng(1).pareto(2, 40)), threshold=1e6)
    # R-hat less 1 falls as one over the draws. At 200 a chain it can reach the 1.01 that fails a
    # fit, so this takes five times as many.
    return bg.Model(claims, "spline", market=bg.Market.pareto(2)).fit(
        1000, random_seed=1, progressbar=False, target_accept=0.95
    )


@pytest.mark.parametrize(("count", "above"), [(1, 1e6), (4, 5e5), (16, 2.5e5)])
def test_a_market_s_price_is_the_same_above_any_amount(with_a_market, count, above):
    layers = [L(1e6, 1e6), L(5e5, 5e5)]
    rated = bg.rate_annual(
        bg.Frequency(count, above=above),
        layers,
        unchecked(with_a_market),
        extrapolate=True,
        quantiles=[],
    )
    # The knots hold the market's index to a thousandth, and these reach a factor of 4 below them.
    assert_allclose(rated["market_loss"], [5e5, 1e6], rtol=1e-3 * (1 + np.log(4)))


def test_the_market_s_law_below_the_threshold_has_its_closed_forms():
    body = _ParetoBelow(
        law_of(bg.Pareto.curve(alpha=2, sigma=0.4)).body, gap=0.3, least=0.1, index=2.0
    )
    whole, z = law_of(bg.Pareto.curve(alpha=2, sigma=0.1)).body, np.array([0.05, 0.3, 2.0])
    for method in ("log_sf", "lev", "mean_excess"):
        assert_allclose(getattr(body, method)(z), getattr(whole, method)(z))


def test_the_check_and_the_price_say_what_open_adds():
    loss = np.r_[np.full(3, 1.5), (1 - (np.arange(100) + 0.5) / 100) ** -0.5]
    fit = pareto_fit(bg.Claims(loss, threshold=1, open=np.arange(len(loss)) < 3), 2)
    # An open claim at 1.5 is expected to gain this much, up to the largest claim.
    added = 3 * 1.5**2 * (1 / 1.5 - 1 / loss.max())
    assert fit.check().table["actual"].iloc[0] - loss.sum() == pytest.approx(added, rel=0.01)
    said = {note.code: note.text for note in notes_of(bg.rate_annual(9, L(2, 3), fit))}
    for text in (said["open_claims"], " ".join(repr(fit.check()).split())):
        assert float(re.search(r"That adds ([\d.]+) to", text)[1]) == pytest.approx(added, rel=0.01)
