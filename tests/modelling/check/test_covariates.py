"""The check searches the groups of a fit's formula without being asked."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger.modelling.check import costs, covariates, simulation
from pymc_bernegger.modelling.fit import posterior_of
from tests.known_fits import exactly, fit_of_prior
from tests.plots.reading_back import legend
from tests.refusals import refusal

MEAN, LIMIT = 100.0, 2000.0
FORMULA = "kind + x + (1 | zone)"


def book(n, change=lambda table, u: stats.expon.ppf(u, scale=MEAN), rng=None, **options):
    """Claims whose losses are `change` of uniform numbers, which by default hold no luck."""
    kind, x, zone, u = (
        stats.qmc.Halton(4, scramble=False).random(n + 1)[1:] if rng is None else rng.random((n, 4))
    ).T
    table = pd.DataFrame(
        {"kind": np.where(kind < 0.1, "$mill$", "shop"), "x": x, "zone": (zone * 30).astype(int)}
    )
    return bg.Claims(np.minimum(change(table, u), LIMIT), limit=LIMIT, data=table, **options)


def level_fit(claims, formula=FORMULA):
    """A fit with a formula, in whose draws every loss is exponential with the same mean."""
    model = bg.Model(claims, "exponential", formula=formula)
    priors = {name: exactly(0) for name in model.priors if not name.endswith("_sd")}
    priors |= {name: bg.Prior("HalfNormal", sigma=1e-9) for name in model.priors if "_sd" in name}
    priors["log_lam"] = exactly(np.log(LIMIT / MEAN))
    return fit_of_prior(bg.Model(claims, "exponential", formula=formula, priors=priors))


def thin_tailed_mills(table, u):
    """The mills' mean is right, so that no cell for all their payments can show the error."""
    mills = stats.gamma.ppf(u, 3, scale=MEAN / 3)
    return np.where(table["kind"] == "$mill$", mills, stats.expon.ppf(u, scale=MEAN))


def bent(table, u):
    return stats.expon.ppf(u, scale=MEAN * np.where(abs(table["x"] - 0.5) < 0.25, 1.15, 0.85))


def one_dear_zone(table, u):
    return stats.expon.ppf(u, scale=MEAN * np.where(table["zone"] == 17, 1.6, 1))


@pytest.mark.parametrize(
    ("change", "group"),
    [(thin_tailed_mills, "kind $mill$:"), (bent, "x "), (one_dear_zone, "zone 17:")],
)
def test_a_mispriced_group_is_found_and_stops_a_price(change, group):
    claims = book(6000, change)
    assert level_fit(claims, None).check().ok
    fit = level_fit(claims)
    check = fit.check()
    (label,) = check.table.index[check.table["flagged"]]
    assert label.startswith(group)
    assert check.kinds[-1] == "formula"
    assert label in check.verdict
    assert not fit.check(by="kind", prob=0.5).ok
    refusal("fails_check", bg.rate_annual, 10, bg.Layer(100, 100), fit)


def test_the_flagged_cell_has_its_group_s_costs():
    claims = book(6000, thin_tailed_mills)
    cell = level_fit(claims).check().table.iloc[-1]
    low, high = [*(float(word) for word in cell.name.split() if word[0].isdigit()), LIMIT][:2]
    paid = claims.amount[claims.data["kind"] == "$mill$"]
    assert cell["actual"] == pytest.approx((paid.clip(low, high) - low).sum())
    expected = len(paid) * MEAN * (np.exp(-low / MEAN) - np.exp(-high / MEAN))
    assert cell["expected"] == pytest.approx(expected, rel=0.01)


def test_a_spline_that_can_only_change_its_index_fails_on_a_scaled_segment():
    """Each segment's whole cost is right, so only the cheaper one's tail can show the error."""
    losses = stats.lognorm.ppf((np.arange(30_000) + 0.5) / 30_000, 0.8, scale=np.exp(7))
    table = {"loss": np.r_[losses, np.e * losses], "segment": np.repeat(["a", "b"], len(losses))}
    terms = {"deductible": 2000, "limit": 20_000, "ground_up": True, "cap": True}
    model = bg.Model(bg.Claims("loss", **terms, data=table), formula={"log_index": "segment"})
    table = model.fit(random_seed=1, progressbar=False).check().table
    (label,) = table.index[table["flagged"]]
    assert label.startswith("segment a: layer")
    assert table.loc[label, "ratio"] < 0.9


@pytest.mark.parametrize("amounts", [[0.0] * 40, [LIMIT] * 40, [1.0] * 20 + [LIMIT] * 20])
def test_claims_with_few_layers_or_no_cost_are_searched_too(amounts):
    table = {"kind": ["shop"] * 20 + ["mill"] * 20}
    model = bg.Model(
        bg.Claims(amounts, limit=LIMIT, data=table),
        "exponential",
        zero_inflated=not any(amounts),
        formula="kind",
    )
    assert "'kind' were tested" in str(fit_of_prior(model).check())


def test_a_right_fit_passes_and_says_what_was_searched():
    check = level_fit(book(6000)).check()
    assert check.ok
    assert "formula" not in check.kinds
    # Two kinds, four quartiles and 30 zones each have a total, four layers and two tails.
    assert "'kind', 'x', 'zone' were tested too, in 252 further" in " ".join(str(check).split())


def test_open_claims_are_completed_in_each_group():
    """A fit is right for mills whose amounts are low only because the claims are open."""
    whole = book(6000)
    so_far = stats.expon.ppf(stats.qmc.Halton(5, scramble=False).random(6000)[:, 4], scale=MEAN)
    is_open = (whole.data["kind"] == "$mill$") & (so_far < whole.amount)
    amount = np.where(is_open, so_far, whole.amount)
    assert level_fit(bg.Claims(amount, limit=LIMIT, open=is_open, data=whole.data)).check().ok
    assert not level_fit(bg.Claims(amount, limit=LIMIT, data=whole.data)).check().ok


def test_unseen_claims_are_searched_and_a_far_covariate_is_named():
    fit = level_fit(book(600))
    assert "formula" in fit.check(claims=book(6000, one_dear_zone)).kinds
    later = book(300)
    far = bg.Claims(later.amount, limit=LIMIT, data=later.data.assign(x=np.r_[400, [0.5] * 299]))
    assert "range in 1 of these rows" in " ".join(str(fit.check(claims=far)).split())


def test_a_stack_and_a_plot_take_fits_with_different_formulas():
    claims = book(6000, thin_tailed_mills)
    fits = {"plain": level_fit(claims, None), "rated": level_fit(claims)}
    assert "formula" in bg.Stack(fits, {"plain": 0.5, "rated": 0.5}).check().kinds
    ax = bg.plot_check(fits)
    ax.figure.canvas.draw()
    assert legend(ax)[:2] == ["plain: reprices", "rated: does not reprice"]
    assert ax.get_yticklabels()[-1].get_text().startswith(r"kind \$mill\$")


def test_the_search_flags_a_right_model_no_more_often_than_its_level(monkeypatch):
    """No fitting brings this model closer to its claims, so it is the hardest case."""
    checker = posterior_of(level_fit(book(600), "kind + x")).checker
    rng = np.random.default_rng(1)
    books = [checker.against(book(600, rng=rng))._standard for _ in range(30)]

    def alarms():
        return sum(bool(covariates.search(standard).flagged) for standard in books)

    most = stats.binom(len(books), simulation.LEVEL * simulation.FORMULA_SHARE).ppf(0.999)
    assert alarms() <= most
    # The same books must show a slipped level, or the test proves nothing.
    monkeypatch.setattr(covariates, "LEVEL", 100)
    monkeypatch.setattr(covariates, "_SUSPECT", 0.2)
    assert alarms() > most


@pytest.mark.parametrize("filled", [2, 60, 170])
def test_chernoff_s_bound_is_that_of_a_binomial(filled):
    size, chance, width = 1000, 0.1, 50.0
    slopes = costs.chernoff_slopes(width * (filled - size * chance))
    logs = size * costs.log_mgf(np.array([chance]), np.array([width]), slopes)
    bound = (logs - slopes * width * filled).min()
    divergence = stats.entropy([filled, size - filled], [chance, 1 - chance])
    assert bound == pytest.approx(-size * divergence, rel=0.02)  # the slopes are 27% apart
    law = stats.binom(size, chance)
    assert bound > min(law.logcdf(filled), law.logsf(filled - 1))
