"""A profile's bands as text give the profile of their bounds."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import pymc_bernegger as bg
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.modelling.contracts.band_text import read_bands
from tests.data.claims.layouts import write
from tests.data.tables.examples import sent
from tests.refusals import advice, refusal

BOUNDS = [[0, 5e5], [5e5, 1e6], [1e6, 5e6], [5e6, 20e6], [20e6, np.inf]]
MPL = [2.5e5, 7.5e5, 3e6, 12.5e6, 30e6]
PREMIUM = [900, 700, 520, 310, 130]
TERMS = {"band": "Sum insured", "mpl": 30e6, "loss_ratio": 0.6}
PLAIN = "0 - 500,000|500,001 - 1,000,000|1,000,001 - 5,000,000|5,000,001 - 20,000,000|20,000,001 -"
SHORT = "up to 500k|500k-1m|1m-5m|5m - 20m|over 20m"
THOUSANDS = "0 - 500|501 - 1.000|1.001 - 5.000|5.001 - 20.000|> 20.000"


def table(bands, heading="Sum insured"):
    return pd.DataFrame({heading: bands.split("|"), "Premium": PREMIUM})


@pytest.mark.parametrize(
    "bands",
    [
        PLAIN,
        SHORT,
        "<0.5m|0.5-1m|1-5m|5–20M|20m+",
        "€0 – €500k|€500 – €1m|€1m — €5m|EUR 5m to EUR 20m|≥ €20m",
        "bis 500.000 €|500.001 - 1.000.000 €|1.000.001 bis 5 Mio.|5 - 20 Mio. €|über 20 Mio. EUR",
        "jusqu'à 0,5 M€|de 0,5 à 1 M€|1 000 001 - 5 000 000|5'000'001 - 20’000’000|plus de 20 M€",
        "Up to $500,000|Up to $1,000,000|Up to $5,000,000|Up to $20,000,000|$20,000,000 and above",
        "from 0|over 500k|over 1m|over 5m|over 20m",
        "1) Less than 500k|2) 500,001-1m|3) >1m <=5m|4) Between 5m and 20m|5) 20 million or more",
        "(0.0, 500000.0]|(500000.0, 1000000.0]|(1000000, 5000000]|[5m; 20m)|(20000000.0, inf]",
    ],
)
def test_the_ways_of_writing_bands(bands):
    cells = pd.Series(bands.split("|"))
    np.testing.assert_allclose(read_bands(cells), BOUNDS, rtol=0, atol=1)
    np.testing.assert_allclose(read_bands(cells[::-1])[::-1], BOUNDS, rtol=0, atol=1)


@pytest.mark.parametrize("way", ["frame", "dict", "csv", "xlsx", "parquet"])
def test_a_profile_with_a_total(way, tmp_path):
    rows = pd.concat([table(PLAIN), pd.DataFrame({"Sum insured": ["Total"], "Premium": 2560})])
    source = sent(rows.reset_index(drop=True), way, tmp_path)
    profile = bg.Profile(source, **TERMS)
    np.testing.assert_allclose(profile.mpl, MPL, rtol=0, atol=0.5)
    assert (profile.premium.tolist(), profile.band_top[-2]) == (PREMIUM, 20e6)
    assert profile.frame["Sum insured"].tolist() == PLAIN.split("|")
    error = refusal("bands_in_words", bg.Profile, source, mpl="Sum insured", loss_ratio=0.6)
    assert advice(error) == [{"band": "Sum insured"}]


def test_a_table_s_unit_scales_only_the_bounds_that_have_none(tmp_path):
    def read(bands, **options):
        rows = [["In EUR 000"], ["Sum insured", "Premium"], *table(bands).to_numpy().tolist()]
        return bg.Profile(write(tmp_path / "a.csv", Profile=rows), **TERMS, **options)

    whole = advice(refusal("unit_unclear", read, PLAIN))[0]
    for profile in (read(THOUSANDS), read(SHORT), read(PLAIN, **whole)):
        np.testing.assert_allclose(profile.mpl, MPL, rtol=0, atol=500)
        assert profile.premium.tolist() == [1000 * premium for premium in PREMIUM]


def test_two_classes_may_have_their_own_bands():
    cells = pd.Series(["up to 1m", "1-5m", "over 5m", "up to 2m", "2-10m", "over 10m"])
    assert (read_bands(cells)[[3, 2]] == [[0, 2e6], [5e6, np.inf]]).all()


@pytest.mark.parametrize(
    "band", ["5m", "Unknown", "5m-1m", "1-5", "1m-5m excl. BI", "1,00,0-5m", None]
)
def test_what_is_no_band_is_a_bad_row(band):
    bands = table(SHORT)
    bands.iloc[2, 0] = band
    with pytest.raises(InputError, match=r"must be a band\. 1 of 5 rows breaks this rule: row 2"):
        bg.Profile(bands, **TERMS)


def test_what_the_bands_leave_open_is_asked_for():
    read = partial(bg.Profile, table(SHORT.replace("5m", "1,500m")), **TERMS)
    refusal("ambiguous_figure", read)
    assert read(decimal=",").mpl[2] == 1.25e6
    refusal("band_not_alone", read, lower=0, upper=1e6)
    with pytest.raises(InputError) as caught:
        bg.Profile(table(SHORT), band="Sum insured", loss_ratio=0.6)
    assert caught.value.argument == "mpl"
