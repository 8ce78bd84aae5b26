"""Reading a netCDF file without letting it bring in any other.

HDF5 can keep a variable's values in another file, link to another file's groups, and load a plugin
to decode values. A fit from a stranger could use these to read the user's own files, which a later
save would then pass on. So the file's structure is inspected before any value is read.
"""

from pathlib import Path

import h5py
import xarray as xr

from pymc_bernegger._base.messages import InputError

# What tools use to repack a file. These are built into HDF5, and any other filter is a plugin.
_BUILT_IN_FILTERS = (h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32)


class OutsideReferenceError(InputError):
    """A file refers to something outside itself."""


def _reference(group: h5py.Group, name: str) -> str | None:
    """Describe the way in which a member of a group reaches outside the file, if it does."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return "is a link, which could lead to another file"
    if not isinstance(member := group[name], h5py.Dataset):
        return None
    storage = member.id.get_create_plist()
    if storage.get_external_count():
        return "keeps its values in external storage"
    if member.is_virtual:
        return "is a virtual dataset, made from other files"
    if any(
        storage.get_filter(i)[0] not in _BUILT_IN_FILTERS for i in range(storage.get_nfilters())
    ):
        return "needs an external plugin to decode"
    return None


def read_alone(path: Path) -> xr.DataTree:
    """Load a whole file, or refuse it if any part of it lies elsewhere."""
    # One handle serves both readings, so that the file cannot be swapped between them.
    with path.open("rb") as file:
        with h5py.File(file, "r") as root:
            pending, seen = [root["/"]], set()
            while pending:
                seen.add(group := pending.pop())
                for name in group:
                    if reference := _reference(group, name):
                        raise OutsideReferenceError(
                            "path",
                            f"{path} is refused, because {group.name.rstrip('/')}/{name} "
                            f"{reference}. A saved fit holds all its values itself, so Fit.save "
                            "did not write this file as it is.",
                        )
                    if isinstance(member := group[name], h5py.Group) and member not in seen:
                        pending.append(member)
        file.seek(0)
        with xr.open_datatree(file, engine="h5netcdf") as stored:
            return stored.load()
