"""Every result saves and reopens like any Dataset."""

import pandas as pd
import pytest
import xarray as xr

import pymc_bernegger as bg
from tests.known_fits import mispricing_fit, unchecked

LAYER, CURVE = bg.Layer(1, 1, reinstatements=[1]), bg.SwissRe.curve(c=3)
LISTING = bg.datasets.simulate_listing(100)
PROFILE = pd.DataFrame({"mpl": [4.0, 9.0], "premium": 1.0, "loss_ratio": 0.6})


@pytest.mark.parametrize(
    "make",
    [
        lambda fit: bg.rate_annual(5, LAYER, CURVE, mpl=10),
        lambda fit: bg.rate_annual(5, LAYER, CURVE, mpl=10).isel(layer=0),
        lambda fit: bg.rate_annual(5, bg.Layer(1e5, 1e5), fit, draws=5),
        lambda fit: bg.rate_profile(PROFILE.set_axis(["home", "shop"]), LAYER, CURVE, quantiles=[]),
        lambda fit: fit.expected_claim(draws=5),
        lambda fit: fit.expected_claim([0, 1e3], mpl=1e6, draws=5, extrapolate=True),
        lambda fit: mispricing_fit(LISTING).expected_claim(limit=5e6, force=True),
        lambda fit: fit.log_likelihood(2),
    ],
)
def test_a_result_comes_back_from_netcdf(make, terms_fit, tmp_path):
    result = make(unchecked(terms_fit))
    result.to_netcdf(tmp_path / "result.nc")
    read = xr.load_dataset if isinstance(result, xr.Dataset) else xr.load_dataarray
    assert read(tmp_path / "result.nc").identical(result)


@pytest.mark.parametrize("labels", [[("a", 1), ("b", 2)], [1, "two"]])
def test_labels_that_netcdf_cannot_hold_become_text(labels, tmp_path):
    bg.rate_profile(PROFILE.set_axis(pd.Index(labels)), LAYER, CURVE).to_netcdf(tmp_path / "r.nc")
    assert xr.load_dataset(tmp_path / "r.nc")["risk"].values.tolist() == list(map(str, labels))
