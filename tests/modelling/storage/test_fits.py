import json
import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_bernegger as bg
from pymc_bernegger.curves.families.spline.layout import Layout
from pymc_bernegger.data.claims import fingerprint_of
from pymc_bernegger.modelling.fit import specification_of
from pymc_bernegger.modelling.storage import fits as storage
from tests.known_fits import fit_of_prior, mispricing_fit, unchecked
from tests.refusals import advice, refusal

FIXTURES = Path(__file__).parents[2] / "fit" / "saved"


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def price_of(sample, **terms):
    """The samples hold only a few draws each, so their chains cannot agree."""
    return sample.expected_claim(**terms, force=True).mean().item()


def rewrite(path, **changes):
    """Change the model's JSON and keep the checksum true, as an author of the file could."""
    tree = storage._open(path)
    own = tree["bernegger"]
    own["model"] = xr.DataArray(json.dumps(json.loads(own["model"].item()) | changes))
    tree.attrs["pymc_bernegger_checksum"] = storage._checksum(tree)
    tree.to_netcdf(path, engine="h5netcdf")


@pytest.mark.parametrize("name", ["fit", "terms_fit", "regression_fit"])
def test_a_loaded_fit_is_the_original(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    assert loaded.idata.equals(fit.idata)
    assert fingerprint_of(loaded.claims) == fingerprint_of(fit.claims)
    assert repr(loaded.model) == repr(fit.model)
    assert loaded.diagnose() == fit.diagnose()
    assert loaded.attempts.equals(fit.attempts)
    assert loaded.waic().elpd == fit.waic().elpd
    assert loaded.check().table.equals(fit.check().table)
    prices = [each.expected_claim(draws=10, force=True) for each in (loaded, fit)]
    assert prices[0].identical(prices[1])
    loaded.save(tmp_path / "fit.nc")
    assert bg.load(tmp_path / "fit.nc").idata.equals(fit.idata)


def confidential(**options):
    """Claims whose every private text starts with "Secret". The last row is set aside."""
    book, rows = bg.datasets.simulate_book(40), np.arange(40)
    table = pd.DataFrame(
        {
            "Loss": np.where(rows < 39, book.amount + 100, 50),
            "Sum Insured": book.mpl + 100,
            "Insured": [f"Secret firm {row}" for row in rows],
            "Secret address": pd.Categorical([f"Secret street {row}" for row in rows]),
            "Build": pd.Categorical([*["brick", "wood", "wood"] * 13, "Secret straw"]),
            "Year": 2020 + rows % 4,
        },
        pd.Index([f"Secret policy {row}" for row in rows], name="Secret number"),
    )
    claims = bg.Claims("Loss", deductible=100, mpl="Sum Insured", ground_up=True, data=table)
    return fit_of_prior(bg.Model(claims, **options))


@pytest.mark.parametrize(
    "options",
    [
        {"family": "mbbefd"},
        {},
        {"formula": "Build + log(`Sum Insured`)"},
        {"family": "pareto", "formula": {"size": "(1 | Build)", "log_alpha": "Year"}},
    ],
    ids=str,
)
def test_a_file_holds_no_name_that_its_model_does_not_need(options, tmp_path):
    fit = confidential(**options)
    fit.save(tmp_path / "fit.nc")
    assert b"Secret" not in (tmp_path / "fit.nc").read_bytes()
    loaded = bg.load(tmp_path / "fit.nc")
    assert loaded.log_likelihood().identical(fit.log_likelihood())
    risk = {"Build": ["wood"], "Year": [2022], "Sum Insured": [2e6]}
    prices = [unchecked(x).expected_claim(100, mpl="Sum Insured", data=risk) for x in (loaded, fit)]
    xr.testing.assert_equal(*prices)


def test_a_column_that_was_not_kept_names_keep(tmp_path):
    fit, path = confidential(family="mbbefd"), tmp_path / "fit.nc"
    fit.save(path)
    for call in (bg.load(path).check, bg.load(path).kfold):
        with pytest.raises(ValueError, match="keep=") as caught:
            call(by="Insured")
    fit.save(path, **advice(caught.value)[-1])
    assert b"Secret firm 0" in path.read_bytes()
    assert b"Secret firm 39" not in path.read_bytes()
    assert bg.load(path).check(by="Insured").table.equals(fit.check(by="Insured").table)
    fit.save(path, keep="Year")
    assert list(bg.load(path).claims.data) == ["Year"]


@pytest.mark.parametrize(("keep", "error"), [(["Yaer"], ValueError), (True, TypeError)])
def test_a_wrong_keep_writes_nothing(keep, error, tmp_path):
    with pytest.raises(error, match=r"Did you mean 'Year'|keep must be"):
        confidential(family="mbbefd").save(tmp_path / "fit.nc", keep=keep)
    assert not list(tmp_path.iterdir())


def test_a_formula_that_is_now_ambiguous_keeps_the_reading_that_was_saved(tmp_path):
    claims = bg.Claims([0.02, 0.1, 0.15, 0.4, 1.0], data={"zone": ["North", "north"] * 2 + ["x"]})
    fit = fit_of_prior(bg.Model(claims, "mbbefd", formula="C(zone)"))
    fit.save(path := tmp_path / "fit.nc")
    rewrite(path, formula="zone")
    with pytest.raises(ValueError, match="north"):
        bg.Model(claims, "mbbefd", formula="zone")
    loaded = pickle.loads(pickle.dumps(bg.load(path)))
    np.testing.assert_array_equal(loaded.log_likelihood(), fit.log_likelihood())


def test_a_mixture_with_stated_and_fixed_priors(claims, tmp_path):
    options = {"components": 2, "inflated": True, "priors": {"q": 0.03}}
    fit = fit_of_prior(bg.Model(claims, "exponential", **options))
    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    assert loaded.model.priors == fit.model.priors
    assert loaded.log_likelihood().identical(fit.log_likelihood())


def test_loads_in_a_new_process(fit, path):
    total = "bg.load(sys.argv[1]).log_likelihood(2).sum().item()"
    code = f"import sys, pymc_bernegger as bg; print({total})"
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=True)
    assert float(done.stdout) == fit.log_likelihood(2).sum().item()


@pytest.mark.parametrize("name", sorted(json.loads((FIXTURES / "v1.json").read_text())))
def test_version_1_still_opens(name):
    expected = json.loads((FIXTURES / "v1.json").read_text())[name]
    fit = bg.load(FIXTURES / f"v1_{name}.nc")
    assert fit.log_likelihood().mean().item() == pytest.approx(expected["log_likelihood"], rel=1e-9)
    assert price_of(fit) == pytest.approx(expected["expected_claim"], rel=1e-9)
    assert fit.diagnose().r_hat == pytest.approx(expected["r_hat"])
    assert fit.claims.dropped["reason"].size == 1


@pytest.mark.parametrize("name", ["spline", "listing"])
def test_version_2_still_opens(name, monkeypatch):
    # A later rule for placing the knots must not move those of a saved fit.
    monkeypatch.setattr(Layout, "of", None)
    expected = json.loads((FIXTURES / "v2.json").read_text())[name]
    fit = bg.load(FIXTURES / f"v2_{name}.nc")
    assert fit.log_likelihood().mean().item() == pytest.approx(expected["log_likelihood"], rel=1e-9)
    assert price_of(fit, limit=5e6) == pytest.approx(expected["price"], rel=1e-8)
    assert fingerprint_of(fit.claims) == expected["fingerprint"]


def as_it_was_saved(version, name):
    """Open a sample, hold it to the figures that were recorded with it, and give both."""
    expected = json.loads((FIXTURES / f"v{version}.json").read_text())[name]
    fit = bg.load(FIXTURES / f"v{version}_{name}.nc")
    assert fit.log_likelihood().mean().item() == pytest.approx(expected["log_likelihood"], rel=1e-9)
    assert price_of(fit, limit=5e6) == pytest.approx(expected["price"], rel=1e-8)
    assert fingerprint_of(fit.claims) == expected["fingerprint"]
    assert sorted(fit.model.priors) == expected["priors"]
    if "market_loss" in expected:
        rated = bg.rate_annual(bg.Frequency(8, above=2e6), bg.Layer(2e6, 3e6), fit, force=True)
        assert rated["market_loss"].item() == pytest.approx(expected["market_loss"], rel=1e-4)
    return fit, expected


@pytest.mark.parametrize("name", ["far_end", "profile", "fitted_market"])
def test_version_3_still_opens(name, monkeypatch):
    monkeypatch.setattr(Layout, "of", None)
    fit, _ = as_it_was_saved(3, name)
    assert not specification_of(fit.model).unknowns.beliefs  # a market had none for the far end


@pytest.mark.parametrize("name", ["far_end", "pooled"])
def test_version_4_still_opens(name, monkeypatch):
    monkeypatch.setattr(Layout, "of", None)
    fit, _ = as_it_was_saved(4, name)
    assert specification_of(fit.model).unknowns.beliefs


def test_version_4_keeps_a_history():
    fit, expected = as_it_was_saved(4, "history")
    assert len(fit.claims.dropped) == expected["dropped"]
    assert bg.Experience(fit.claims, "date").development["age 1"].tolist() == expected["first_age"]


@pytest.mark.parametrize("name", sorted(json.loads((FIXTURES / "v4_formulas.json").read_text())))
def test_a_formula_beside_a_prior_on_a_parameter_keeps_its_meaning_of_version_4(name, tmp_path):
    expected = json.loads((FIXTURES / "v4_formulas.json").read_text())[name]
    fit = bg.load(FIXTURES / f"v4_formula_{name}.nc")
    fit.save(tmp_path / "again.nc")
    for each in (fit, bg.load(tmp_path / "again.nc")):
        assert each.log_likelihood().mean().item() == pytest.approx(expected, rel=1e-9)


def test_coordinates_keep_their_meaning():
    # Saved fits hold draws of the coordinates, so changing a chart needs a new format.
    saved = json.loads((FIXTURES / "v1_charts.json").read_text())
    for name, entry in saved.items():
        family = bg.FAMILIES[name.removesuffix("_unimodal")]
        chart = family.unimodal.chart if name.endswith("_unimodal") else family.chart
        kernel = chart.build(**{key: np.float64(value) for key, value in entry["at"].items()})
        assert kernel.parameters() == pytest.approx(entry["parameters"], rel=1e-9)


def test_a_failed_save_leaves_the_old_file(fit, path, monkeypatch):
    def fail(self, target, **kwargs):
        target.write_bytes(b"half")
        raise OSError("No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(OSError, match="No space"):
        fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_write_protected_file_is_not_replaced(fit, tmp_path):
    path = tmp_path / "signed.nc"
    path.write_text("as quoted")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="write-protected"):
        fit.save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("as quoted", [path])
    path.chmod(0o644)
    fit.save(path)
    assert bg.load(path).claims == fit.claims


def test_a_market_s_notes_keep_their_codes(tmp_path):
    market = bg.Market(mispricing_fit(bg.datasets.simulate_listing(100)), force=True)
    model = bg.Model(bg.Claims([1.5e6, 5e6], threshold=1e6), "spline", market=market)
    fit_of_prior(model).save(tmp_path / "fit.nc")
    notes = specification_of(bg.load(tmp_path / "fit.nc").model).market.notes
    assert "market_forced" in [note.code for note in notes]
    assert notes == specification_of(model).market.notes


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_cut_file(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert refusal("damaged_file", bg.load, path).argument == "path"


def test_a_changed_value(path):
    with h5py.File(path, "r+") as file:
        file["posterior/t"][0, 0] += 1e-9
    with pytest.raises(ValueError, match="checksum"):
        bg.load(path)


def test_a_newer_format(path):
    with h5py.File(path, "r+") as file:
        file.attrs["pymc_bernegger_format"] = storage.FORMAT + 1
    with pytest.raises(ValueError, match="Upgrade the package"):
        bg.load(path)


def test_another_netcdf_file(fit, tmp_path):
    fit.idata.to_netcdf(tmp_path / "plain.nc", engine="h5netcdf")
    refusal("not_a_saved_fit", bg.load, tmp_path / "plain.nc")


def test_a_formula_in_the_file_runs_no_code(regression_fit, tmp_path):
    path, mark = tmp_path / "fit.nc", tmp_path / "mark"
    regression_fit.save(path)
    rewrite(path, formula=f"open({str(mark)!r}, 'w')")
    with pytest.raises(ValueError, match="formula"):
        bg.load(path)
    assert not mark.exists()


def test_a_family_of_ones_own_is_passed_to_load(claims, own_family, tmp_path):
    fit = fit_of_prior(bg.Model(claims, own_family))
    fit.save(tmp_path / "fit.nc")
    refusal("family_needed", bg.load, tmp_path / "fit.nc")
    refusal("other_family", bg.load, tmp_path / "fit.nc", family=bg.Exponential)
    namesake = bg.define_family(
        "own", link="exp", inner=lambda z, rate: -2 * rate * z, bounds={"rate": (0, None)}
    )
    refusal("family_changed", bg.load, tmp_path / "fit.nc", family=namesake)
    loaded = bg.load(tmp_path / "fit.nc", family=own_family)
    assert loaded.log_likelihood().identical(fit.log_likelihood())
