"""A quote's numbers, each from the public functions; and what it says of them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.modelling.model import fit_without_warning
from tests.known_fits import unconverged
from tests.quoting.submission.advice import follow
from tests.refusals import refusal


def codes(notes):
    return [note.code for note in notes]


def text_of(code, quote):
    (text,) = [note.text for note in quote.notes if note.code == code]
    return text


def errors(table):
    return table["premium_mcse"] / table["premium"]


def by_hand(treaty, inflation=0.04, market=True, largest=True, draws=1000):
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
    fit = bg.Model(claims, "spline", market=market).fit(draws, random_seed=1, progressbar=False)
    layers = [bg.Layer.parse(layer["terms"]) for layer in treaty["layers"]]
    return bg.rate_annual(
        experience,
        layers,
        fit,
        loadings=bg.Loadings(**treaty["loadings"]),
        random_seed=1,
    )


def test_every_number_comes_from_the_public_functions(quoted, treaty):
    expected = by_hand(treaty).summary()
    pd.testing.assert_frame_equal(quoted.table[expected.columns], expected, rtol=1e-9)
    assert list(quoted.table.columns[:4]) == ["name", "premium", "premium_on_line", "expected_loss"]


def test_the_example_is_quiet_and_its_notes_have_its_figures(quoted):
    assert quoted.caveats == ()
    assert (errors(quoted.table) < 0.01).all()
    assert "by 4% a year to 2027-07-01" in text_of("trended", quoted)
    assert text_of("period", quoted) == "The experience has 10 years, 2017 to 2026."
    assert "grow by 3% a year. Next year's is 120,000,000." in text_of("on_level", quoted)
    assert f"fitted to {len(quoted.fit.claims)} claims" in text_of("model", quoted)


@pytest.mark.parametrize(
    ("label", "change"),
    [
        ("Inflation 2 points higher", {"inflation": 0.06}),
        ("Inflation 2 points lower", {"inflation": 0.02}),
        ("Largest claim left out ({:,.0f})", {"largest": False}),
        ("No market", {"market": False}),
    ],
)
def test_each_sensitivity_is_the_price_of_the_changed_submission(quoted, treaty, label, change):
    found = quoted.sensitivities.loc[label.format(quoted.fit.claims.amount.max())]
    expected = by_hand(treaty, **change, draws=2000).summary()
    # Four standard errors of the difference. A new fit's own is under 1%.
    own = errors(quoted.table) if "market" not in change else 0.01
    assert (abs(found / expected["premium"] - 1) < 4 * np.hypot(own, errors(expected))).all()


@pytest.fixture
def thin(small):
    """Twenty claims, of which a high layer's price is slow to settle."""
    losses = 1e6 * np.linspace(0.025, 0.975, 20) ** (-1 / 1.8)
    table = pd.DataFrame({"loss": losses, "year": 2015 + np.arange(20) * 3 % 10})
    small["claims"] |= {"file": table, "inflation": 0.04}
    return small | {"model": {}, "layers": ["50m xs 50m"]}


def test_a_quote_draws_until_its_error_is_under_one_per_cent(thin):
    first, second = (bg.quote(thin | {"seed": seed}) for seed in (1, 2))
    assert first.rated.sizes["draw"] > 1000
    assert max(errors(first.table).item(), errors(second.table).item()) < 0.01
    assert first.table["premium"].item() == pytest.approx(
        second.table["premium"].item(), rel=4 * 0.01 * 2**0.5
    )
    assert "monte_carlo_error" not in codes(first.notes)


def test_at_the_cap_the_error_is_shown_and_the_sensitivities_share_it(thin, monkeypatch):
    monkeypatch.setattr("pymc_bernegger.quoting.pricing._MOST_DRAWS", 1000)
    monkeypatch.setattr("pymc_bernegger.quoting.sensitivities._SHIFT", 1e-4)
    found = bg.quote(thin)
    error = errors(found.table).item()
    assert error > 0.02
    assert "After 4,000 draws" in (text := text_of("detail", found))
    assert f"{error:.1%} for 50m xs 50m" in text
    # So small a change moves the true price by about 0.1%, and new draws would by over 2.8%.
    assert_allclose(found.sensitivities.iloc[:2], found.table["premium"].item(), rtol=0.005)


def test_a_premium_that_moves_against_the_inflation_is_explained(thin, tmp_path):
    # Higher inflation lifts the highest threshold above the many small claims of the last year.
    table = thin["claims"]["file"]
    table.loc[len(table) - 8 :, ["loss", "year"]] = np.c_[np.linspace(1.45e6, 1.6e6, 8), [2024] * 8]
    found = bg.quote(thin | {"layers": ["2m xs 2m"], "model": {"family": "pareto"}})
    assert found.sensitivities.iloc[0].item() < found.table["premium"].item()
    counted = [
        f"{(table['loss'] * rate ** (2025 - table['year']) > 1e6 * rate**10).sum()} above "
        f"{1e6 * rate**10:,.0f}"
        for rate in (1.06, 1.04)
    ]
    found.to_html(tmp_path / "quote.html")
    assert "({}, for {})".format(*counted) in (tmp_path / "quote.html").read_text("utf-8")


def test_the_same_submission_gives_the_same_quote_and_another_seed_another(small):
    first, again, other = (bg.quote(small | {"seed": seed}).table for seed in (3, 3, 4))
    assert first.equals(again)
    assert not first.equals(other)


def test_stated_years_and_shares(small):
    small["experience"] |= {"reported": {"2024": 0.7}, "years": list(range(2015, 2025))}
    found, kept = bg.quote(small), small["claims"]["file"].eval("year >= 2015").sum()
    assert found.experience.frequency.mean == pytest.approx((kept + 0.5) / 9.7)
    assert f"2015 to 2024. That leaves out {80 - kept} rows" in text_of("period", found)
    assert found.caveats == ()


@pytest.mark.parametrize("market", [{}, {"market": {"pareto": 2}}])
def test_with_one_claim_the_prior_makes_the_price(small, market, tmp_path):
    small["claims"]["file"] = pd.DataFrame({"loss": [2.5e6], "year": [2024]})
    found = bg.quote(small | {"model": {}} | market)
    assert codes(found.caveats) == ["prior_makes_the_price"]
    assert "only 1 claim," in " ".join(repr(found).split())
    found.to_html(tmp_path / "quote.html")
    assert found.sensitivities.iloc[2].isna().all()


def assert_refused_until_forced(code, submission):
    with pytest.raises(ValueError, match="mistake") as caught:
        bg.quote(submission)
    (mistake,) = caught.value.mistakes
    assert (mistake.place, mistake.code) == (("model", "force"), code)
    follow(submission, mistake, -1)
    assert code in codes(bg.quote(submission).caveats)


def test_a_fit_that_fails_its_check_is_refused(small):
    losses = np.r_[np.linspace(1e6, 1.3e6, 150), np.linspace(2.9e7, 3e7, 30)]
    small["claims"]["file"] = pd.DataFrame({"loss": losses, "year": np.arange(180) % 10 + 2015})
    assert_refused_until_forced("fails_check", small)


def test_a_fit_that_has_not_converged_is_refused(small, monkeypatch):
    def diverging(*arguments):
        return unconverged(fit_without_warning(*arguments), by="diverging")

    monkeypatch.setattr("pymc_bernegger.quoting.pricing.fit_without_warning", diverging)
    assert_refused_until_forced("not_converged", small)


def test_the_profile_is_scaled_to_next_year_s_premium(quoted, treaty):
    treaty["premium"]["future"] = "240m"
    treaty["layers"] = ["5m xs 5m"]
    doubled = bg.quote(treaty)
    figures = doubled.table.iloc[0]
    bands = pd.read_excel(
        treaty["profile"]["file"], "Profile", engine="openpyxl", header=3
    ).dropna()
    profile = bg.Profile(bands, lower="From", upper="To", loss_ratio=0.6)
    exposure_rate = bg.rate_profile(profile, bg.Layer(5e6, 5e6), bg.SwissRe.curve(c=3))
    assert figures["market_loss"] == pytest.approx(2 * exposure_rate["expected_loss"].item())
    assert doubled.experience.frequency.mean == pytest.approx(2 * quoted.experience.frequency.mean)
    assert "multiplied by 2," in text_of("profile", doubled)


@pytest.mark.parametrize(("choice", "share"), [(0, 1.0), (1, 0.25)])
def test_a_profile_of_another_size_is_refused_until_its_scale_is_stated(
    quoted, treaty, choice, share
):
    bands = pd.read_excel(
        treaty["profile"]["file"], "Profile", engine="openpyxl", header=3
    ).dropna()
    treaty["profile"]["file"] = bands.assign(Premium=bands["Premium"] / 4)
    del treaty["profile"]["sheet"]
    treaty["layers"] = ["5m xs 5m"]
    with pytest.raises(ValueError, match="mistake") as caught:
        bg.quote(treaty)
    (mistake,) = caught.value.mistakes
    assert mistake.code == "profile_of_another_book"
    follow(treaty, mistake, choice)
    whole = bg.Profile(bands, lower="From", upper="To", loss_ratio=0.6)
    expected = bg.rate_profile(whole, bg.Layer(5e6, 5e6), bg.SwissRe.curve(c=3))["expected_loss"]
    assert bg.quote(treaty).table["market_loss"].item() == pytest.approx(share * expected.item())


@pytest.mark.parametrize(
    ("basis", "heading", "years"),
    [
        ("losses_occurring", "Year", 1.0),
        ("risks_attaching", "Year", 1.0),
        ("risks_attaching", "Accident year", 1.5),
    ],
)
def test_the_last_year_is_trended_to_the_treaty_s_average_date_of_loss(
    small, basis, heading, years
):
    table = small["claims"]["file"].rename(columns={"year": heading})
    small["claims"] |= {"file": table, "year": heading, "inflation": 0.1}
    found = bg.quote(small | {"basis": basis, "layers": ["3m xs 5m"]})
    assert_allclose(found.fit.claims.amount, table["loss"] * 1.1 ** (2024 - table[heading] + years))


@pytest.mark.parametrize(
    ("basis", "average"), [("losses_occurring", "2026-01-01"), ("risks_attaching", "2026-07-01")]
)
def test_the_basis_and_the_inception_set_the_dates(small, basis, average):
    table = small["claims"]["file"]
    table["date"] = [
        f"{year + n % 2}-0{9 - 6 * (n % 2)}-15" for n, year in enumerate(table["year"])
    ]
    volumes = pd.DataFrame({"Year": range(2010, 2026), "GNPI": np.linspace(50, 80, 16)})
    small["claims"] |= {"year": "date", "inflation": 0.03}
    changes = {"rate_change": {"2020-01-01": 0.2}, "inflation": 0.02}
    small |= {"inception": "2025-07-01", "basis": basis, "premium": {"file": volumes, **changes}}
    del small["experience"]["exposure"]
    if basis == "risks_attaching":
        assert 'basis = "earned"' in refusal("dates_of_loss", bg.quote, small).rule
        small["premium"]["basis"] = "earned"
    found = bg.quote(small)
    assert_allclose(
        found.fit.claims.amount, table["loss"] * bg.trend_factors(table["date"], 0.03, to=average)
    )
    exposure = bg.on_level(volumes[:-1], **changes, to=2025, basis="earned", year_start="07-01")
    expected = bg.Experience(found.fit.claims, table["year"], exposure=exposure, future=80)
    assert found.experience.frequency == expected.frequency


def test_next_year_s_row_of_earned_premium_is_brought_to_the_treaty_s_rates(small):
    # The book never changes. Rates rise by 20% at inception, and half of that is earned next year.
    steady = pd.DataFrame({"Year": range(2010, 2026), "GNPI": [100] * 15 + [110]})
    premium = {"file": steady, "rate_change": {"2025": 0.2}, "inflation": 0}
    del small["experience"]["exposure"]
    from_table = bg.quote(small | {"premium": premium})
    level = bg.Experience(from_table.fit.claims, "year").frequency.mean
    assert from_table.experience.frequency.mean == pytest.approx(level)

    stated = bg.quote(small | {"premium": premium | {"future": 110}})
    assert stated.experience.frequency.mean == pytest.approx(level * 110 / 120)
    assert any("the exposure is 9% higher" in note.text for note in stated.notes)


def test_the_keys_that_settle_a_table_reach_its_reader(small):
    table = small["claims"]["file"]
    premiums = pd.DataFrame(
        {"Year": range(2010, 2026), "GNPI": 9e7, "Currency": ["EUR", "USD"] * 8}
    )
    small["premium"] = {"file": premiums[["Year", "GNPI"]], "inflation": 0, "rate_change": {}}
    small["profile"] = {"file": {"mpl": [2e8], "premium": [9e7], "loss_ratio": [0.6]}}
    small |= {"experience": {"reported": "final"}, "market": {"curve": "swiss_re:5"}, "model": {}}
    plain = bg.quote(small).table

    small["claims"] |= {"file": table.assign(loss=table["loss"] / 1024, Limit=5), "unit": 1024}
    small["premium"] |= {"file": premiums.assign(GNPI=90), "unit": 1e6}
    small["profile"] = {"file": {"mpl": [2e5], "premium": [9e7], "loss_ratio": [0.6]}}
    small["profile"]["unit"] = {"mpl": 1000}
    with pytest.raises(ValueError, match="2 mistakes") as caught:
        bg.quote(small)
    for mistake in caught.value.mistakes:
        assert mistake.place[1] == "ignore"
        follow(small, mistake, -1)
    pd.testing.assert_frame_equal(bg.quote(small).table, plain)


@pytest.mark.parametrize("trend_limits", [True, False])
def test_whether_limits_follow_the_inflation_is_asked(small, trend_limits):
    table = small["claims"]["file"]
    small["claims"] |= {"file": table.assign(loss=table["loss"].clip(upper=5e6)), "limit": "5m"}
    small["claims"]["inflation"], small["layers"] = 0.05, ["2m xs 5m"]
    assert refusal("trend_limits", bg.quote, small).argument == "trend_limits"
    small["claims"]["trend_limits"] = trend_limits
    assert (bg.quote(small).table["premium"].item() > 0) == trend_limits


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


def test_a_saved_fit_that_is_unsound_is_a_market_only_by_force(small, tmp_path):
    other = bg.Claims(1e6 * np.linspace(0.01, 0.99, 50) ** -0.5, threshold=1e6)
    fit = bg.Model(other, "pareto").fit(random_seed=0, progressbar=False)
    unconverged(fit, by="diverging").save(tmp_path / "other.nc")
    small |= {"market": {"file": tmp_path / "other.nc"}, "model": {}}
    with pytest.raises(ValueError, match="1 mistake") as caught:
        bg.quote(small)
    follow(small, caught.value.mistakes[0], -1)
    assert small["market"]["force"]
    assert "market_forced" in codes(bg.quote(small).caveats)


def test_a_saved_market_and_stated_priors(small, tmp_path):
    bg.Market.pareto(1.8).save(path := tmp_path / "market")
    priors = {"market_sd": {"distribution": "HalfNormal", "sigma": 0.1}}
    found = bg.quote(small | {"market": {"file": path}, "model": {"priors": priors}})
    assert found.fit.model.priors["market_sd"] == bg.Prior("HalfNormal", sigma=0.1)
    frequency = found.experience.frequency.mean
    assert found.table["market_loss"].item() == pytest.approx(
        frequency * 1e6 * (2**-0.8 - 5**-0.8) / 0.8, rel=1e-3
    )
