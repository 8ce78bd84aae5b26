import hashlib
import os
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pooch
import pytest
import rdata
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pymc_bernegger as bg
from pymc_bernegger import datasets
from pymc_bernegger.data import real
from tests.refusals import refusal


def test_the_simulated_claims_resemble_the_papers():
    claims = datasets.simulate_property()
    assert len(claims) == 126_026
    assert_allclose(np.quantile(claims.z, [0.25, 0.5, 0.75]), [0.159, 0.281, 0.459], atol=5e-4)
    assert_allclose([claims.z.mean(), claims.censored.mean()], [0.339, 0.031], atol=5e-4)
    assert "simulated" in repr(claims)


def test_the_seed_decides_the_simulation():
    assert datasets.simulate_property(50, 2) == datasets.simulate_property(50, 2)
    assert datasets.simulate_property(50, 2) != datasets.simulate_property(50, 3)


@pytest.mark.parametrize("n", [0, 2.5, True, 10**12])
def test_a_bad_size(n):
    with pytest.raises(ValueError, match="n must be an integer from 1 to 10,000,000"):
        datasets.simulate_property(n)


@pytest.fixture
def published(tmp_path, monkeypatch):
    """A made-up file in place of beaonre, served on the loopback interface."""
    path = tmp_path / "site" / "beaonre.rda"
    path.parent.mkdir()
    table = {
        "BuildType": pd.Categorical(["A", "B", "A"]),
        "ClaimCost": [10.0, 500.0, 3.0],
        "SumInsured": pd.array([100, 200, None], dtype="Int32"),
    }
    rdata.write_rda(path, {"beaonre": pd.DataFrame(table)})
    checksum = hashlib.sha256(path.read_bytes()).hexdigest()
    handler = partial(SimpleHTTPRequestHandler, directory=path.parent)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setitem(real._SHA256, path.name, checksum)
        monkeypatch.setattr(real, "_CASDATASETS", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("BERNEGGER_DATA", raising=False)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield path
        server.shutdown()


def test_a_file_is_downloaded_once(published):
    expected = pd.DataFrame(
        {"BuildType": list("ABA"), "ClaimCost": [10.0, 500, 3], "SumInsured": [100, 200, np.nan]}
    )
    pd.testing.assert_frame_equal(datasets.fetch("beaonre"), expected)
    published.unlink()
    claims = datasets.load_claims("beaonre")
    assert claims.z.tolist() == [0.1, 1]
    assert claims.dropped["reason"].tolist() == ["'SumInsured' must not be missing"]


def test_a_failed_download_says_what_to_do(published):
    published.write_bytes(b"something else")
    with pytest.raises(OSError, match=r"(?s)SHA256.*BERNEGGER_DATA"):
        datasets.fetch("beaonre")
    published.unlink()
    with pytest.raises(OSError, match=r"(?s)404.*BERNEGGER_DATA"):
        datasets.fetch("beaonre")


def test_a_local_folder_is_verified_and_never_written(published, tmp_path, monkeypatch):
    local = tmp_path / "local" / published.name
    local.parent.mkdir()
    monkeypatch.setenv("BERNEGGER_DATA", str(local.parent))
    with pytest.raises(FileNotFoundError, match=r"lacks beaonre\.rda"):
        datasets.fetch("beaonre")
    local.write_bytes(b"damaged")
    refusal("wrong_checksum", datasets.fetch, "beaonre")
    assert local.read_bytes() == b"damaged"
    local.write_bytes(published.read_bytes())
    assert len(datasets.fetch("beaonre")) == 3
    assert not (tmp_path / "cache").exists()


def test_an_unknown_name_and_a_missing_extra(published, monkeypatch):
    with pytest.raises(ValueError, match="Choose from: beaonre, asiacomrisk, lossalaefull"):
        datasets.load_claims("danish")
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match="'data' extra"):
        datasets.fetch("beaonre")


@pytest.mark.skipif(not os.environ.get("BERNEGGER_DATA"), reason="BERNEGGER_DATA is not set")
@pytest.mark.parametrize(
    ("name", "loss", "maximum", "rows", "lacking"),
    [
        ("beaonre", "ClaimCost", "SumInsured", 1823, 0),
        ("asiacomrisk", "FGU", "TIV", 526, 61),
        ("lossalaefull", "Loss", "Limit", 1500, 148),
    ],
)
def test_real_claims_are_the_capped_ratio(name, loss, maximum, rows, lacking):
    table, claims = datasets.fetch(name), datasets.load_claims(name)
    assert (len(table), len(claims.dropped)) == (rows, lacking)
    assert_array_equal(claims.z, np.minimum(table[loss] / table[maximum], 1).dropna())
    pd.testing.assert_frame_equal(claims.data, table.dropna(subset=maximum))


@pytest.mark.parametrize(
    ("name", "rows", "threshold", "at_threshold"),
    [
        ("danishuni", 2167, 1, 11),
        ("besecura", 371, 1.2e6, 0),
        ("freMTPL2sev", 26_444, 0, 0),
        ("ausautoBI8999", 22_036, 0, 0),
        ("swmotorcycle", 643, 0, 0),
    ],
)
def test_real_listings_are_unlimited(real_claims, name, rows, threshold, at_threshold):
    claims = real_claims(name)
    assert (len(claims), claims.origin, np.sum(claims.z == 0)) == (rows, threshold, at_threshold)
    assert claims.unlimited.all()


def test_the_reporting_delay_is_that_of_the_dates(real_claims):
    table = real_claims("ausautoBI8999").data
    days = (table["ReportDate"] - table["AccDate"]).dt.days
    assert_array_equal(table["ReportDelay"], np.round(days / (365.25 / 12)))


def test_the_wisconsin_fund_pays_what_exceeds_each_deductible(real_claims):
    claims = real_claims("wisconsin")
    table = claims.data
    assert (len(datasets.fetch("wisconsin")), len(claims)) == (6258, 3289)
    assert_allclose(claims.amount, np.minimum(table["Claim"], table["BCcov"]) - table["Deduct"])
    assert_allclose(claims.lower, table["Deduct"] / table["BCcov"])
    assert claims.censored.sum() == 1


def test_the_danish_dates_are_dates(real_claims):
    assert real_claims("danishuni").data["Date"].dt.year.agg(["min", "max"]).tolist() == [
        1980,
        1990,
    ]


def test_the_simulated_book_has_the_stated_hazard():
    claims = datasets.simulate_book(1_000_000)
    level = 0.6 * (claims.mpl / 1e6) ** -0.07
    level *= claims.data["building"].map({"masonry": 1, "steel": 1.1, "timber": 0.9})
    ends = claims.deductible + np.array([0 * claims.amount, claims.amount])
    hazard = level * np.diff(((ends + 2e3) / 1e4) ** 0.12, axis=0)[0] / 0.12
    for rows in (claims.mpl < 1e6, claims.mpl >= 1e6):
        assert_allclose(hazard[rows].sum(), np.sum(~claims.censored[rows]), rtol=0.005)
    assert np.mean((claims.lower == 0) & (claims.upper == 1)) > 0.2
    assert claims.z[claims.mpl < 1e6].mean() > 3 * claims.z[claims.mpl > 1e7].mean()


def test_the_simulated_rating_book_has_the_stated_losses():
    claims = datasets.simulate_rating_book(200_000)
    table = claims.data
    regions = stats.norm.ppf((table["region"].str[1:].astype(int) - 0.5) / 20, scale=0.25)
    median = 4000 * table["building"].map({"masonry": 1, "steel": 0.7, "timber": 1.6})
    median *= np.exp(((table["age"] - 40) / 60) ** 2 + regions)
    assert_allclose(table["true_median"], median)
    law = stats.lognorm(s=1, scale=median)
    hazard = law.logsf(claims.deductible) - law.logsf(claims.deductible + claims.amount)
    for rows in table.groupby("deductible").indices.values():
        ended = np.sum(~claims.censored[rows])
        assert abs(hazard[rows].sum() - ended) < 5 * np.sqrt(ended)


def test_the_simulated_listing_has_the_stated_tail():
    claims = datasets.simulate_listing(400_000)  # so that 1% is over five standard errors
    exposure = np.log(claims.amount / claims.threshold).sum()
    assert_allclose(np.sum(~claims.open) / exposure, 1.8, rtol=0.01)
    assert 0.1 < claims.open.mean() < 0.25


@pytest.mark.parametrize("name", real.NAMES)
def test_a_real_set_needs_no_word_and_reads_from_its_file_as_from_its_table(
    real_claims, name, tmp_path
):
    claims = real_claims(name)
    claims.data.to_csv(path := tmp_path / "claims.csv", index=False)
    source = real._SOURCES[name]
    read = bg.read_claims(path, source.loss, **source.terms)
    assert read.set_aside == ()
    np.testing.assert_array_equal(read.amount, claims.amount)
