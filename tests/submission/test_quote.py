"""A quote's numbers, each from the public functions; and what it says of them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg


def codes(notes):
    return [note.code for note in notes]


def by_hand(treaty, inflation=0.04, market=True, largest=True, draws=None):
    """Price the example with nothing but the library."""
    path, keys = treaty["claims"]["file"], treaty["premium"]
    table = pd.read_excel(path, "Large losses", engine="openpyxl", header=3).dropna(
        subset="Date of loss"
    )
    trend = bg.trend_factors(table["Date of loss"], inflation, to="2027-07-01")
    claims = bg.Claims(
        treaty["claims"]["amount"], threshold=1e6, trend=trend, id="Claim No", data=table
    )
    claims = claims if largest else claims.take(claims.amount < claims.amount.max())
    premium = bg.read_premiums(path, "GNPI", sheet="Premium")[:-1]
    exposure = bg.on_level(premium, keys["rate_change"], inflation=0.03, to=2027, basis="earned")
    bands = pd.read_excel(path, "Profile", engine="openpyxl", header=3).dropna()
    profile = bg.Profile(bands, lower="From", upper="To", loss_ratio=0.6)
    market = bg.Market(bg.SwissRe.curve(c=3), profile=profile) if market else None
    experience = bg.Experience(
        claims, "Date of loss", exposure=exposure, future=120e6, prior=market
    )
    fit = bg.Model(claims, "spline", market=market).fit(random_seed=1, progressbar=False)
    layers = [bg.Layer.parse(layer["terms"]) for layer in treaty["layers"]]
    return bg.rate_annual(
        experience,
        layers,
        fit,
        loadings=bg.Loadings(**treaty["loadings"]),
        random_seed=1,
        draws=draws,
    )


def test_every_number_comes_from_the_public_functions(quoted, treaty):
    expected = by_hand(treaty).summary()
    pd.testing.assert_frame_equal(quoted.table, expected, check_like=True, rtol=1e-9)
    assert list(quoted.table.columns[:3]) == ["premium", "premium_on_line", "expected_loss"]
    assert quoted.caveats == ()
    assert {"trended", "on_level", "developed", "profile", "totals_set_aside"} <= set(
        codes(quoted.notes)
    )


@pytest.mark.parametrize(
    ("row", "change"),
    [
        (0, {"inflation": 0.06}),
        (1, {"inflation": 0.02}),
        (2, {"largest": False}),
        (3, {"market": False}),
    ],
)
def test_so_does_each_sensitivity(quoted, treaty, row, change):
    assert_allclose(
        quoted.sensitivities.iloc[row], by_hand(treaty, **change, draws=500)["premium"], rtol=1e-6
    )


def test_the_same_submission_gives_the_same_quote_and_another_seed_another(small):
    first, again, other = (bg.quote(small | {"seed": seed}).table for seed in (3, 3, 4))
    assert first.equals(again)
    assert not first.equals(other)


def test_a_bare_listing_says_what_it_lacks(small):
    found = bg.quote(small)
    assert {"not_trended", "priced_as_final", "no_premium"} <= set(codes(found.caveats))
    assert "priced as final" in " ".join(repr(found).split())
    small["experience"] = {"reported": {"2024": 0.7}, "years": list(range(2015, 2025))}
    stated = bg.quote(small)
    assert "priced_as_final" not in codes(stated.notes)
    assert "outside_the_years" in codes(stated.notes)
    assert stated.experience.frequency.mean == pytest.approx(
        (small["claims"]["file"].eval("year >= 2015").sum() + 0.5) / 9.7
    )


@pytest.mark.parametrize(
    ("basis", "average", "premium"),
    [("losses_occurring", "2026-01-01", "earned"), ("risks_attaching", "2026-07-01", "written")],
)
def test_the_basis_and_the_inception_set_the_dates(small, basis, average, premium):
    table = small["claims"]["file"]
    table["date"] = [
        f"{year + n % 2}-0{9 - 6 * (n % 2)}-15" for n, year in enumerate(table["year"])
    ]
    volumes = pd.DataFrame({"Year": range(2010, 2026), "GNPI": np.linspace(50, 80, 16)})
    small["claims"] |= {"year": "date", "inflation": 0.03}
    changes = {"rate_change": {"2020-01-01": 0.2}, "inflation": 0.02}
    found = bg.quote(
        small | {"inception": "2025-07-01", "basis": basis, "premium": {"file": volumes, **changes}}
    )
    assert_allclose(
        found.fit.claims.amount, table["loss"] * bg.trend_factors(table["date"], 0.03, to=average)
    )
    exposure = bg.on_level(volumes[:-1], **changes, to=2025, basis=premium, year_start="07-01")
    expected = bg.Experience(found.fit.claims, table["year"], exposure=exposure, future=80)
    assert found.experience.frequency == expected.frequency
    assert ("dates_of_loss" in codes(found.caveats)) == (basis == "risks_attaching")


def test_next_year_s_row_of_earned_premium_is_brought_to_the_treaty_s_rates(small):
    # The book never changes. Rates rise by 20% at inception, and half of that is earned next year.
    steady = pd.DataFrame({"Year": range(2010, 2026), "GNPI": [100] * 15 + [110]})
    premium = {"file": steady, "rate_change": {"2025": 0.2}}
    from_table = bg.quote(small | {"premium": premium})
    level = bg.Experience(from_table.fit.claims, "year").frequency.mean
    assert from_table.experience.frequency.mean == pytest.approx(level)

    stated = bg.quote(small | {"premium": premium | {"future": 110}})
    assert stated.experience.frequency.mean == pytest.approx(level * 110 / 120)
    assert any("the exposure is 9% higher" in note.text for note in stated.notes)


def test_premiums_without_rate_changes_are_a_caveat_until_there_are_said_to_be_none(small):
    premium = {"file": pd.DataFrame({"Year": range(2010, 2026), "GNPI": 100})}
    assert "no_rate_changes" in codes(bg.quote(small | {"premium": premium}).caveats)
    premium["rate_change"] = {}
    assert "no_rate_changes" not in codes(bg.quote(small | {"premium": premium}).notes)


def test_paid_amounts_beside_reserves_and_layers_in_another_unit_are_caveats(small):
    doubts, table = {"paid_only", "layer_far_above_claims"}, small["claims"]["file"]
    table["Paid"], table["O/S"] = table["loss"] / 1000, 5.0
    assert not doubts & set(codes(bg.quote(small).notes))
    small["claims"] |= {"amount": "Paid", "threshold": 1000}
    assert doubts <= set(codes(bg.quote(small).caveats))


@pytest.mark.parametrize(("gone", "is_caveat"), [(10, False), (50, True)])
def test_a_listing_that_most_claims_have_left_asks_whether_they_closed(small, gone, is_caveat):
    table = small["claims"]["file"].query("year < 2024").sample(frac=1, random_state=0)
    table["now"] = table["loss"].mask(np.arange(len(table)) < gone)
    amount = {"2023": "loss", "2024": "now"}
    small["claims"] |= {"file": table, "amount": amount, "missing": "below"}
    assert ("most_claims_gone" in codes(bg.quote(small).caveats)) == is_caveat


def test_a_profile_is_next_year_s_mix_if_the_claims_have_an_mpl(small):
    z = bg.SwissRe.curve(c=3, lower=0.05).rvs(100, random_state=1)
    table = pd.DataFrame({"loss": 2e7 * z, "SI": 2e7, "year": np.arange(100) % 10 + 2015})
    profile = {"mpl": [1.5e6, 2e7], "premium": [1e7, 3e7], "loss_ratio": 0.6}
    small["claims"] |= {"file": table, "mpl": "SI"}
    found = bg.quote(small | {"model": {"family": "swiss_re"}, "profile": {"file": profile}})
    assert "The profile served for next year's mix of risks." in [note.text for note in found.notes]
    assert found.rated.equals(
        bg.rate_annual(found.experience, bg.Layer(2e6, 3e6), found.fit, profile=profile)
    )


def test_a_profile_that_serves_nothing_is_a_caveat(small):
    profile = {"mpl": [2e7], "premium": [3e7], "loss_ratio": 0.6}
    assert "profile_unused" in codes(bg.quote(small | {"profile": {"file": profile}}).caveats)


def test_a_saved_market_and_stated_priors(small, tmp_path):
    bg.Market.pareto(1.8).save(path := tmp_path / "market")
    priors = {"market_sd": {"distribution": "HalfNormal", "sigma": 0.1}}
    found = bg.quote(small | {"market": {"file": path}, "model": {"priors": priors}})
    assert found.fit.model.priors["market_sd"] == bg.Prior("HalfNormal", sigma=0.1)
    frequency = found.experience.frequency.mean
    assert found.table["market_loss"].item() == pytest.approx(
        frequency * 1e6 * (2**-0.8 - 5**-0.8) / 0.8, rel=1e-3
    )
