"""`load` reads only the file that it was given, and the checksum covers all of that."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_bernegger as bg
from pymc_bernegger.modelling.storage.claims import decode_table, encode_table

RELEASED = Path(__file__).parents[2] / "fit" / "saved" / "v2_listing.nc"


@pytest.fixture(params=["new", "released"])
def path(request, fit, tmp_path):
    path = tmp_path / "fit.nc"
    fit.save(path) if request.param == "new" else shutil.copyfile(RELEASED, path)
    return path


def with_external_storage(group, other):
    group.create_dataset("extra", (1,), "S6", external=[(str(other), 0, 6)])


def with_virtual_dataset(group, other):
    layout = h5py.VirtualLayout((3,), float)
    layout[:] = h5py.VirtualSource(str(other), "values", (3,))
    group.create_virtual_dataset("extra", layout)


def with_external_link(group, other):
    group["extra"] = h5py.ExternalLink(str(other), "/")


def with_soft_link(group, other):
    group["extra"] = h5py.SoftLink("/sample_stats")


def with_plugin(group, other):
    group.create_dataset("extra", (3,), float, compression=32_015, allow_unknown_filter=True)


@pytest.mark.parametrize("group", ["posterior", "bernegger/claims/data"])
@pytest.mark.parametrize(
    "plant",
    [with_external_storage, with_virtual_dataset, with_external_link, with_soft_link, with_plugin],
)
def test_a_reference_to_another_file_is_refused_before_any_value_is_read(
    plant, group, path, tmp_path, monkeypatch
):
    with h5py.File(other := tmp_path / "other.h5", "w") as file:
        file["values"] = np.ones(3)
    with h5py.File(path, "r+") as file:
        plant(file[group], other)
    monkeypatch.delattr(h5py.Dataset, "__getitem__")
    with pytest.raises(ValueError, match=f"refused, because /{group}/extra"):
        bg.load(path)


@pytest.mark.parametrize("field", ["zone", "dtype"])
def test_a_time_zone_cannot_name_a_file(field, tmp_path):
    times = pd.DataFrame({"when": pd.date_range("2020", periods=2, tz="Europe/Zurich")})
    stored = encode_table(times)
    pd.testing.assert_frame_equal(decode_table(stored), times)
    schema, zone = json.loads(stored["schema"].item()), f"dateutil/{tmp_path / 'zone'}"
    schema["values"][0][field] = zone if field == "zone" else f"datetime64[ns, {zone}]"
    with pytest.raises(ValueError, match=r"unknown (time zone|type of column)"):
        decode_table(stored.assign(schema=json.dumps(schema)))


@pytest.fixture
def with_additions(fit, tmp_path):
    """A saved fit to whose groups the user has added values of other types."""
    extra = {"codes": ("n", [b"ab", b"cd"]), "when": ("n", pd.date_range("2020", periods=2))}
    idata = fit.idata.copy()
    idata["extra"] = xr.Dataset(extra, attrs={"author": "A", "sizes": [1, 2]})
    idata.attrs["purpose"] = "renewal"
    bg.Fit(fit.model, idata, fit._contents.record).save(tmp_path / "fit.nc")
    assert bg.load(tmp_path / "fit.nc").idata["extra"].equals(idata["extra"])
    return tmp_path / "fit.nc"


@pytest.mark.parametrize(
    "change",
    [
        lambda file: file["extra/codes"].__setitem__((0, 0), b"x"),
        lambda file: file["extra/when"].__setitem__(0, 7),
        lambda file: file["extra"].attrs.modify("author", "B"),
        lambda file: file.attrs.modify("purpose", "another"),
        lambda file: file["posterior/t"].attrs.create("note", "added"),
        lambda file: file.create_group("empty"),
        lambda file: file.attrs.modify("pymc_bernegger_format", 2),
    ],
    ids=["bytes", "dates", "attribute", "root", "variable's attribute", "group", "older format"],
)
def test_any_change_breaks_the_checksum(with_additions, change):
    with h5py.File(with_additions, "r+") as file:
        change(file)
    with pytest.raises(ValueError, match="checksum"):
        bg.load(with_additions)
