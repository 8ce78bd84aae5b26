"""The command `bernegger compare`."""

import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger.quoting.cli.compare import print_findings
from pymc_bernegger.quoting.cli.main import main
from tests.known_fits import unconverged

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


def compare(flags, ranking="output/ranking.csv", **marks):
    """Run the command, and give the ranking that it saves."""
    main(["compare", *shlex.split(flags)])
    return pd.read_csv(ranking, index_col="model", **marks)


def test_compare_on_the_stand_in(tmp_path, capsys, saved_figures):
    table = compare("--families mbbefd")
    out = capsys.readouterr().out
    assert out.startswith("Simulated claims")
    assert "--force" in out
    assert not Path("output/prices.csv").exists()
    # The greatest log-likelihood is 14,006.84, and LOO charges about one for each parameter.
    assert table.loc["mbbefd", ["elpd_loo", "elpd_waic"]].tolist() == pytest.approx(
        [14_004.8] * 2, abs=1
    )
    z = bg.datasets.simulate_property().z
    assert table.loc["empirical", "point_mass"] == pytest.approx(np.mean(z == 1))
    assert table.loc["empirical", "mean"] == pytest.approx(z.mean())
    assert table.loc["mbbefd", "converged"] == "yes"
    assert table.loc["mbbefd", "reprices"] == "NO"
    density, check = (figure.axes[0] for figure in saved_figures)
    # The greatest likelihood's curve, which the posterior of so many claims hugs.
    best = bg.Model(bg.datasets.simulate_property(), "mbbefd").mle().curve
    x, y = max((line.get_data() for line in density.lines), key=lambda data: len(data[0]))
    np.testing.assert_allclose(y, best.pdf(x), rtol=0.02)
    ratios = pd.read_csv(tmp_path / "output" / "check.csv")["ratio"]
    drawn = np.concatenate([np.ravel(line.get_xydata()) for line in check.lines])
    assert all(np.isclose(drawn, ratio).any() for ratio in ratios)


def test_compare_takes_a_listing_to_a_price(tmp_path):
    rng, n = np.random.default_rng(1), 1500
    final, reached = 1000 * (1 + rng.pareto([2.0, 0.5], (n, 2)).T)
    trend = rng.choice([1.0, 2.0], n)
    listing = {"Loss": np.minimum(final, reached) / trend, "from": 1000 / trend, "factor": trend}
    listing |= {"status": np.where(reached < final, "open", "closed")}
    pd.DataFrame(listing | {"=code": rng.choice(["007", "=1+1"], n)}).to_csv("large.csv")
    flags = "--amount Loss --threshold from --trend factor --open status --by =code --frequency 20"
    flags += " --layer 3kxs2k --layer 3kxs2k,aad=1k,reinstatements=1 --families pareto mbbefd"
    with pytest.warns(UserWarning, match="mbbefd.*unlimited claims"):
        table = compare(f"large.csv {flags}")
    assert list(table.index) == ["pareto", "empirical"]
    assert "point_mass" not in table
    assert table.loc["pareto", "reprices"] == "yes"
    truth, amount = stats.pareto(2, scale=1000), np.minimum(final, reached)
    in_money = np.where(reached < final, truth.logsf(amount), truth.logpdf(amount)).sum()
    assert table.loc["pareto", "elpd_loo"] == pytest.approx(in_money, abs=6)
    np.testing.assert_allclose(table["mean"], 2000 - 1e6 / amount.max(), rtol=0.08)

    check, prices = (pd.read_csv(f"output/{name}.csv") for name in ("check", "prices"))
    assert list(check["cell"][-2:]) == ["'=code 007", "'=code =1+1"]
    assert list(prices["layer"]) == ["3k xs 2k", "3k xs 2k, AAD 1k, 1 reinstatement at 100%"]
    plain, annual = prices.itertuples()
    assert plain.expected_loss == pytest.approx(20 * 1e6 * (1 / 2000 - 1 / 5000), rel=0.15)
    assert plain.burning_cost == pytest.approx(20 * np.clip(amount - 2000, 0, 3000).mean())
    assert annual.initial_premium < annual.expected_loss < plain.expected_loss


def write_submission():
    """Write a listing, its premiums and a profile; give the flags that name the listing."""
    listing = bg.datasets.simulate_listing(80).data
    listing.to_csv("large.csv", index=False)
    years = np.arange(listing["year"].min(), listing["year"].max() + 1)
    pd.DataFrame({"Year": years, "Premium": np.linspace(5e7, 1e8, len(years))}).to_csv(
        "premium.csv", index=False
    )
    mpl = np.geomspace(2e6, 2e8, 12)
    pd.DataFrame({"mpl": mpl, "premium": 4e6, "loss_ratio": 0.6}).to_csv("risks.csv", index=False)
    return "large.csv --amount loss --threshold 1m --trend trend --families spline pareto "


def test_compare_takes_a_submission_to_the_underwriter_s_table(tmp_path, capsys):
    flags = write_submission() + "--year year --exposure premium.csv --future 110m --layer 5mxs5m"
    compare(flags + " --market swiss_re:3 --profile risks.csv")
    out = capsys.readouterr().out
    assert "which is centred on the market" in out
    assert "summary()" not in out  # which only a reader in Python could call
    prices, burnt = (pd.read_csv(f"output/{name}.csv") for name in ("prices", "burning_cost"))
    listing, premium = pd.read_csv("large.csv"), pd.read_csv("premium.csv", index_col=0)["Premium"]
    paid = (listing["loss"] * listing["trend"] - 5e6).clip(0, 5e6).groupby(listing["year"]).sum()
    as_if = paid.reindex(premium.index, fill_value=0) * 110e6 / premium
    np.testing.assert_allclose(burnt["5m xs 5m"], as_if)
    np.testing.assert_allclose(prices["burning_cost"], np.average(as_if, weights=premium))
    exposure = bg.rate_profile(pd.read_csv("risks.csv"), bg.Layer(5e6, 5e6), bg.SwissRe.curve(c=3))
    np.testing.assert_allclose(prices["market_loss"], exposure["expected_loss"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--exposure premium.csv", "--exposure needs --year"),
        ("--year year --exposure premium.csv", "future"),
        ("--year year --exposure 1999=1m --future 1m", "There are claims in"),
        ("--year year --frequency 3", "leave --frequency out"),
        ("--profile risks.csv", "--profile needs --market"),
        ("--market swiss_re:3", "--profile"),
        ("--market lloyds", "Cannot read --market"),
    ],
)
def test_a_mistake_in_a_submission_is_named_before_any_fit(flags, cause, monkeypatch):
    monkeypatch.setattr("pymc_bernegger.modelling.model.sample", None)
    with pytest.raises(SystemExit, match=cause):
        compare(write_submission() + flags)


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("", "--limit unlimited"),
        ("--limit 100", "--cap"),
        ("--limit 100", "--invalid drop"),
        ("--threshold 40 --layer 10xs20", "--extrapolate"),
    ],
)
def test_errors_come_before_the_fitting_and_advise_flags_that_work(flags, advice, tmp_path, read):
    (tmp_path / "claims.csv").write_text("id,paid\n1,50\n2,400\n3,70\n")
    with pytest.raises(SystemExit, match=advice) as stopped:
        compare(f"claims.csv --amount paid {flags}")
    assert "=" not in stopped.value.code
    with pytest.raises(SystemExit, match="The fitting began"):
        compare(f"claims.csv --amount paid {flags} {advice}")


@pytest.fixture
def read(monkeypatch):
    """What the command has read when it starts to fit, where it is stopped."""
    found = {}

    def fitting(claims, *_, **options):
        found.update(claims=claims, **options)
        raise ValueError("The fitting began.")

    monkeypatch.setattr("pymc_bernegger.quoting.cli.compare.fit_families", fitting)
    return found


def following(flags, flag):
    """Run the command, and again with the first advice for a flag, typed as it was printed."""
    with pytest.raises(SystemExit) as stopped:
        compare(flags)
    typed = r"""(?:"[^"]*"|'[^']*'|[\w=]+)"""
    advice = re.search(rf"{flag}(?: (?!if |or |to ){typed})*", stopped.value.code)
    assert advice, stopped.value.code
    with pytest.raises(SystemExit, match="The fitting began"):
        compare(f"{flags} {advice[0]}")


@pytest.mark.parametrize(
    ("heading", "cells", "flags", "flag", "total"),
    [
        ("Policy limit in $", [900, 800, 900], "", "--ignore", 520),
        ("Our share", [0.5, 0.25, 0.5], "", "--ignore", 520),
        ("Our share", [0.5, 0.25, 0.5], "--threshold-on whole", "--share", 160),
        ("Excess (000)", [5, 1, 2], "--deductible 'Excess (000)' --threshold 10k", "--unit", None),
        ("open", [True, False, False], "--open open", "--force", 520),
    ],
)
def test_a_table_with_two_readings_is_settled_by_a_flag(heading, cells, flags, flag, total, read):
    pd.DataFrame({"Incurred": [50, 400, 70], heading: cells}).to_csv("claims.csv", index=False)
    following(f"claims.csv --amount Incurred --threshold 10 {flags}", flag)
    assert total in (None, read["claims"].amount.sum())


def test_the_advice_to_take_more_draws_can_be_followed(read):
    with pytest.raises(SystemExit, match="The fitting began"):
        compare("--draws 4000")
    assert read["draws"] == 4000


def test_hidden_rows_are_settled_by_a_flag(read):
    book = openpyxl.Workbook()
    for row in [["Loss"], [50], [400], [70]]:
        book.active.append(row)
    book.active.row_dimensions[3].hidden = True
    book.save("claims.xlsx")
    following("claims.xlsx --amount Loss --threshold 10", "--hidden")
    assert read["claims"].amount.sum() == 120


def test_the_other_tables_are_settled_by_their_own_flags(read):
    flags = write_submission() + "--year year --future 110m --exposure premium.csv"
    pd.read_csv("risks.csv").assign(Excess=5e5).to_csv("risks.csv", index=False)
    pd.read_csv("premium.csv").assign(GNPI=6e7).to_csv("two.csv", index=False)
    following(f"{flags} --market swiss_re:3 --profile risks.csv", "--profile-key")
    following(f"{flags} --exposure two.csv", "--exposure-key")


def test_a_saved_market_is_read(read):
    bg.Market.pareto(1.8).save("market.json")
    with pytest.raises(SystemExit, match="The fitting began"):
        compare(f"{write_submission()} --market market.json")
    assert isinstance(read["market"], bg.Market)


def test_the_user_s_own_prices_are_kept(read):
    Path("prices.csv").write_text(mine := "paid\n50\n400\n70\n")
    flags = "--amount paid --threshold 10 --output . --overwrite"
    with pytest.raises(SystemExit, match=r"prices\.csv: it is one of the files"):
        compare(f"prices.csv {flags}")
    following("--output .", "--overwrite")
    assert Path("prices.csv").read_text() == mine


def test_a_price_from_an_unsound_fit_is_refused_until_it_is_forced(monkeypatch, capsys):
    claims = bg.Claims(1e3 * np.random.default_rng(1).pareto(2, 300) + 1e3, threshold=1e3)
    pd.DataFrame({"loss": claims.amount}).to_csv("large.csv", index=False)
    flags = "large.csv --amount loss --threshold 1k --layer 2kxs2k"
    fit = bg.Model(claims, "pareto").fit(random_seed=1, progressbar=False)
    fits = {"stuck": unconverged(fit, by="disagreeing")}
    monkeypatch.setattr("pymc_bernegger.quoting.cli.compare.fit_families", lambda *_, **__: fits)
    compare(f"{flags} --force")
    assert "forced" in capsys.readouterr().out
    assert list(pd.read_csv("output/prices.csv")["model"]) == ["stuck"]
    with pytest.raises(SystemExit, match="--force"):
        compare(flags)
    fits["sound"] = fit
    assert compare(f"{flags} --force").loc["stuck", "weight"] == 0
    assert list(pd.read_csv("output/prices.csv")["model"]) == ["sound"]


def test_a_fit_that_fails_its_check_gives_no_price_and_leaves_no_old_one():
    flags = "--families mbbefd --frequency 3"
    compare(f"{flags} --force")
    assert Path("output/prices.csv").exists()
    with pytest.raises(SystemExit, match="--force"):
        compare(flags)
    assert not Path("output/prices.csv").exists()


def test_compare_on_a_file_with_likelihood_by_row(tmp_path):
    rng, n, curve = np.random.default_rng(1), 20_000, bg.SwissRe.curve(c=2)
    book = pd.DataFrame({"loss": 1000 * curve.rvs(n, random_state=rng)})
    book["excess"] = rng.choice([20, 200], n)
    book["limit"] = rng.choice([300, 800], n) - book["excess"]
    book.to_csv("book.csv", sep=";", decimal=",", index=False)
    terms = "--amount loss --deductible excess --limit limit --mpl 1000 --ground-up --decimal ,"
    table = compare(
        f"book.csv {terms} --families mbbefd --output out", "out/ranking.csv", sep=";", decimal=","
    )
    truth = bg.SwissRe.curve(c=2, lower=0.02, upper=0.8)
    for row in ("mbbefd", "empirical"):
        assert table.loc[row, "point_mass"] == pytest.approx(truth.point_mass(), rel=0.05)
        assert table.loc[row, "mean"] == pytest.approx(truth.mean(), rel=0.03)
    assert (tmp_path / "out" / "compare_families.png").exists()


def test_compare_reports_a_collapse(capsys):
    claims = bg.Claims(bg.SwissRe.curve(c=4).rvs(300, random_state=1))
    print_findings(bg.fit_families(claims, "quadratic_exp", random_seed=1))
    out = capsys.readouterr().out
    assert "exponential, which fits as well: quadratic_exp." in out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.csv --amount paid", "missing.csv"),
        ("claims.csv", "needs --amount"),
        ("claims.csv --amount cost", "'cost'"),
        ("claims.csv --amount paid --limit 100", "'paid'"),
        ("claims.csv --amount paid --limit 500 --families weibull", "Unknown family"),
        ("claims.csv --amount paid --limit 500 --output claims.csv", "claims.csv"),
        ("--ground-up", "--ground-up needs the path"),
        ("--layer 1.500mxs2m", "--layer"),
        ("--layer 5xs5m", "--layer"),
        ("--layer 3mxs2m,reinstatements=2", "--layer"),
        ("--layer 10xs5,aad=1,aad=2", "--layer"),
        ("claims.csv --amount paid --limit 1.500", "1500 or 1.5"),
        ("--frequency 3 --above 1.500", "1500 or 1.5"),
        ("--layer 0xs5", "limit > 0"),
        ("--layer 10xs5,aad=1", "need --frequency"),
        ("--frequency 0", "mean > 0"),
        ("claims.csv --amount paid --limit 500 --by region", "--by 'region'"),
        ("--seed -1", "--seed must not be negative"),
    ],
)
def test_compare_explains_bad_input_in_one_line(tmp_path, arguments, cause):
    (tmp_path / "claims.csv").write_text("id,paid\n1,50\n2,400\n3,70\n")
    with pytest.raises(SystemExit, match=cause) as stopped:
        compare(arguments)
    assert stopped.value.code.startswith("Error: ")
    assert "\n" not in stopped.value.code
