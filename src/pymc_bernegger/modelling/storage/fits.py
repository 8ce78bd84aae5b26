"""A fit as one netCDF file, with no pickle. The manual's page on saved fits gives the format.

The file holds ArviZ's groups, and one further group with the claims and with the model as JSON.
Reading it guards against two things:

- HDF5 does not notice a changed byte in its values, so the file holds a checksum of its content.
- HDF5 can keep a variable's values in another file, link to another file's groups, and load a
  plugin to decode values. A fit from a stranger could use these to read the user's own files, which
  a later save would then pass on. So the file's structure is inspected before any value is read.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from pymc_bernegger._base.files import FORMAT, HDF5_SIGNATURE, replacing, require_known_format
from pymc_bernegger._base.messages import InputError, Note
from pymc_bernegger.curves.curve import family_of
from pymc_bernegger.curves.families import FAMILIES
from pymc_bernegger.curves.families.spline.credibility import Differences, MarketIndex
from pymc_bernegger.curves.families.spline.family import Spline
from pymc_bernegger.curves.families.spline.layout import LOG_INDEX, Layout
from pymc_bernegger.curves.family import Family
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.modelling.contracts.profile import Profile
from pymc_bernegger.modelling.inference.contents import FitContents
from pymc_bernegger.modelling.specification.draws import flatten
from pymc_bernegger.modelling.specification.market_prior import MarketPrior, MarketProfile
from pymc_bernegger.modelling.specification.specification import Specification
from pymc_bernegger.modelling.storage.claims import from_tree, to_tree

# What tools use to repack a file. These are built into HDF5, and any other filter is a plugin.
_BUILT_IN_FILTERS = (h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32)

_OWN = "bernegger"  # the group that holds what ArviZ does not know
_VERSION, _CHECKSUM = "pymc_bernegger_format", "pymc_bernegger_checksum"


def _groups(tree: xr.DataTree) -> Iterator[tuple[str, xr.Dataset]]:
    for node in sorted(tree.subtree, key=lambda node: node.path):
        yield node.path, node.to_dataset(inherit=False)


def _as_bytes(value: Any) -> bytes:
    """Write values of any type in a form that is the same on every machine."""
    values = np.asarray(value)
    kind = values.dtype.kind
    if kind in "OTUS":
        texts = (x.hex() if isinstance(x, bytes) else str(x) for x in values.ravel().tolist())
        return json.dumps([values.shape, *texts]).encode()
    if kind in "fc":
        values = np.where(values == values, values, np.nan)  # every NaN alike
    if kind in "mM":
        values = values.astype(f"{kind}8[ns]")  # the unit that xarray chooses varies by release
    little_endian = values.astype(values.dtype.newbyteorder("<"))
    return f"{little_endian.dtype.str}{values.shape}".encode() + little_endian.tobytes()


def _digest(tree: xr.DataTree, *, but: str) -> str:
    """Digest every group, variable, dimension and attribute, `but` the one for the result."""
    digest = hashlib.sha256()

    def add(label: str, value: Any) -> None:
        content = _as_bytes(value)
        digest.update(json.dumps([label, len(content)]).encode())
        digest.update(content)

    for path, dataset in _groups(tree):
        add(path, sorted(map(str, dataset.coords)) or "")
        for key in sorted(dataset.attrs):
            if (path, key) != ("/", but):
                add(f"{path}@{key}", dataset.attrs[key])
        for name in sorted(map(str, dataset.variables)):
            variable = dataset.variables[name]
            add(f"{path}/{name}({', '.join(map(str, variable.dims))})", variable.to_numpy())
            for key in sorted(variable.attrs):
                add(f"{path}/{name}@{key}", variable.attrs[key])
    return digest.hexdigest()


def _digest_before_format_3(tree: xr.DataTree, own: str) -> str:
    """Digest as formats 1 and 2 did: numbers and text, and the attributes under the group `own`."""
    digest = hashlib.sha256()
    for path, dataset in _groups(tree):
        if path.startswith(f"/{own}"):
            attrs = {key: str(value) for key, value in sorted(dataset.attrs.items())}
            digest.update(json.dumps(attrs).encode())
        for name in sorted(map(str, dataset.variables)):
            values = dataset[name].to_numpy()
            digest.update(f"{path}/{name}{values.shape}".encode())
            if values.dtype.kind in "biuf":
                plain = np.where(values == values, values, np.nan).astype("<f8")
                digest.update(np.ascontiguousarray(plain).data)
            elif values.dtype.kind in "OTU":
                digest.update(json.dumps([str(text) for text in values.flat]).encode())
    return digest.hexdigest()


class _OutsideReferenceError(InputError):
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


def _read_alone(path: Path) -> xr.DataTree:
    """Load a whole file, or refuse it if any part of it lies elsewhere."""
    # One handle serves both readings, so that the file cannot be swapped between them.
    with path.open("rb") as file:
        with h5py.File(file, "r") as root:
            pending, seen = [root["/"]], set()
            while pending:
                seen.add(group := pending.pop())
                for name in group:
                    if reference := _reference(group, name):
                        raise _OutsideReferenceError(
                            "path",
                            f"{path} is refused, because {group.name.rstrip('/')}/{name} "
                            f"{reference}. A saved fit holds all its values itself, so Fit.save "
                            "did not write this file as it is.",
                            code="outside_reference",
                        )
                    if isinstance(member := group[name], h5py.Group) and member not in seen:
                        pending.append(member)
        file.seek(0)
        with xr.open_datatree(file, engine="h5netcdf") as stored:
            return stored.load()


def _plain_prior(prior: Prior) -> dict[str, Any]:
    """Give a prior as a file holds it."""
    return {"name": prior.distribution, **prior.params}


def _prior_of(plain: dict[str, Any]) -> Prior:
    """Invert `_plain_prior`."""
    return Prior(plain["name"], **{key: value for key, value in plain.items() if key != "name"})


def _lists(arrays: Any) -> dict[str, Any]:
    return {name: np.asarray(values).tolist() for name, values in arrays.items()}


def _arrays(lists: dict[str, Any]) -> dict[str, np.ndarray]:
    return {name: np.array(values, dtype=float) for name, values in lists.items()}


def _plain_market(prior: MarketPrior, index: MarketIndex) -> dict[str, Any]:
    exposure = prior.exposure and {
        "profile": _lists(prior.exposure.profile.arrays()),
        "family": family_of(prior.exposure.curve),
        "parameters": _lists(prior.exposure.curve.params),
    }
    differences = index.differences and {
        "basis": index.differences.basis.tolist(),
        "spread": _plain_prior(index.differences.spread),
    }
    market = {
        "description": prior.description,
        **_lists({"level": index.level, "tilt": index.tilt, "error": index.error}),
        "differences": differences,
        "notes": [{"code": note.code, "text": note.text} for note in prior.notes],
        "exposure": exposure,
        "alone": None if index is prior.closest else _plain_market(prior, prior.closest),
    }
    return asdict(index.layout) | {"market": market}


def to_plain(layout: Layout | None, prior: MarketPrior | None) -> dict[str, Any] | None:
    """Give what a file holds under ``layout``."""
    if prior:
        return _plain_market(prior, prior.index)
    return asdict(layout) if layout else None


def _layout(plain: dict[str, Any]) -> Layout:
    # A field that an earlier format lacks has the default that its fits assumed.
    return Layout(**{name: value for name, value in plain.items() if name != "market"})


def _index(plain: dict[str, Any]) -> MarketIndex:
    level, tilt, error = (np.array(plain["market"][name]) for name in ("level", "tilt", "error"))
    found = plain["market"].get("differences")  # format 3 had no pooled market
    differences = found and Differences(np.array(found["basis"]), _prior_of(found["spread"]))
    return MarketIndex(_layout(plain), level, tilt, error.reshape(-1, len(level)), differences)


def _notes(market: dict[str, Any]) -> tuple[Note, ...]:
    if "remarks" in market:  # format 3 kept no codes
        return tuple(Note("market_remark", text) for text in market["remarks"])
    return tuple(Note(**note) for note in market["notes"])


def _market_profile(plain: dict[str, Any]) -> MarketProfile:
    curve = FAMILIES[plain["family"]].curve(**_arrays(plain["parameters"]))
    return MarketProfile(Profile.of_arrays(**_arrays(plain["profile"])), curve)


def _from_plain(plain: dict[str, Any] | None) -> tuple[Layout | None, MarketPrior | None]:
    """Invert `to_plain`."""
    if plain is None:
        return None, None
    if (market := plain.get("market")) is None:
        return _layout(plain), None
    index, exposure = _index(plain), market["exposure"]
    return index.layout, MarketPrior(
        market["description"],
        index,
        _index(market["alone"]) if market["alone"] else index,
        _notes(market),
        exposure and _market_profile(exposure),
    )


def _checksum(tree: xr.DataTree) -> str:
    """Digest a file's content by the rule of its own format."""
    if tree.attrs[_VERSION] < 3:
        return _digest_before_format_3(tree, _OWN)
    return _digest(tree, but=_CHECKSUM)


def _probe(spec: Specification, idata: xr.DataTree) -> list[float]:
    """Evaluate one draw's log density, by which to recognise a family whose code is not saved."""
    values = {k: v[:1] for k, v in flatten(idata["posterior"].to_dataset()).items()}
    with np.errstate(all="ignore"):
        law = spec.law_at(values)(np.zeros(1, dtype=int))
        return np.maximum(law.log_pdf(np.array([0.001, 0.1, 0.6])), -1e300).ravel().tolist()


def _describe(spec: Specification, idata: xr.DataTree) -> dict[str, Any]:
    def plain(prior: Prior | float) -> Any:
        return _plain_prior(prior) if isinstance(prior, Prior) else prior

    family = spec.family
    return {
        **spec.options,
        "family": family.name,
        "layout": to_plain(spec.layout, spec.market),
        "probe": None if FAMILIES.get(family.name) is family else _probe(spec, idata),
        # With the defaults, so that a later change to them cannot alter a saved model.
        "priors": {name: plain(prior) for name, prior in spec.stated().items()},
    }


def write(path: str | os.PathLike[str], fit: FitContents, keep: Sequence[Any]) -> None:
    """Save a fit in the newest format, with the columns that it needs and those to `keep`."""
    spec, idata = fit.spec, fit.idata
    claims = to_tree(spec.claims, [*spec.regression.columns_in(spec.claims), *keep])
    own = {"model": json.dumps(_describe(spec, idata)), "record": json.dumps(fit.record)}
    tree = idata.copy()
    tree[_OWN] = xr.DataTree(xr.Dataset(own), children={"claims": claims})
    tree.attrs = {
        **idata.attrs,
        _VERSION: FORMAT,
        "pymc_bernegger_version": version("pymc-bernegger"),
    }
    with replacing(path) as partial:
        tree.to_netcdf(partial, engine="h5netcdf")
        checksum = _checksum(_read_alone(partial))  # of the types that come back, not those sent
        with h5py.File(partial, "r+") as stored:
            stored.attrs[_CHECKSUM] = checksum


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(
        "path",
        f"{path} is damaged ({cause}).",
        "Restore it from a copy, or fit and save again.",
        code="damaged_file",
    )


def _open(path: Path) -> xr.DataTree:
    with path.open("rb") as file:
        if file.read(len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
            raise InputError(
                "path",
                f"{path} is not a saved fit, or is damaged: it is not a netCDF file.",
                code="damaged_file",
            )
    try:
        tree = _read_alone(path)
    except (MemoryError, _OutsideReferenceError):
        raise
    except Exception as error:  # HDF5 reports damage as many types of error
        raise _damaged(path, f"{type(error).__name__}: {error}") from error
    found = tree.attrs.get(_VERSION)
    if not isinstance(found, int | np.integer):
        raise InputError(
            "path",
            f"{path} is netCDF, but Fit.save did not write it.",
            "Try az.from_netcdf.",
            code="not_a_saved_fit",
        )
    require_known_format(path, int(found))
    if tree.attrs.get(_CHECKSUM) != _checksum(tree):
        raise _damaged(path, "its content does not match its checksum")
    return tree


def _family(path: Path, name: str, built_in: bool, given: Any) -> type[Family]:
    if given is None and built_in and name in FAMILIES:
        return FAMILIES[name]
    if given is None:
        raise InputError(
            "family",
            f"{path} is a fit of the family {name!r}, and a file holds no code.",
            "Define the family as before, and pass it: load(path, family=...).",
            code="family_needed",
        )
    if getattr(given, "name", None) != name or (FAMILIES.get(name) is given) != built_in:
        raise InputError(
            "family",
            f"{path} is a fit of the family {name!r}, not of {given!r}.",
            code="other_family",
        )
    return given


def _formula_before_format_5(family: type[Family], options: dict[str, Any]) -> Any:
    """Restate a formula that moved the paper's parameters, because a prior named one of them."""
    formula = options["formula"]
    stated = any(parameter.name in options["priors"] for parameter in family.parameters)
    if not (formula and stated and family.size and family.chart.moves):
        return formula
    # Naming the parameter for the size, if only with no terms, keeps that meaning.
    (size,) = (parameter for parameter in family.parameters if parameter.name == family.size)
    formulas = {"size": formula} if isinstance(formula, str) else formula
    names = {"size": size.name, size.free_name: size.name}
    renamed = {names.get(name, name): text for name, text in formulas.items()}
    return renamed | {size.name: renamed.get(size.name, "1")}


def _formula_before_format_6(family: type[Family], formula: Any) -> Any:
    """Restate a plain formula of the spline, which moved only its index."""
    if family is not Spline or not formula:
        return formula
    formulas = {"size": formula} if isinstance(formula, str) else formula
    return {LOG_INDEX if name == "size" else name: text for name, text in formulas.items()}


def read(path: Path, family: Any) -> FitContents:
    """Read what `write` wrote, in this release or an earlier one."""
    tree = _open(path)
    try:
        own = tree.children[_OWN]
        options, record = (json.loads(own[name].item()) for name in ("model", "record"))
        name, probe = options.pop("family"), options.pop("probe")
        options["priors"] = {
            key: _prior_of(prior) if isinstance(prior, dict) else prior
            for key, prior in options["priors"].items()
        }
        options["layout"], options["market"] = _from_plain(options.get("layout"))
        claims = from_tree(own.children["claims"])
    except (AttributeError, LookupError, TypeError, json.JSONDecodeError) as error:
        raise _damaged(path, f"{type(error).__name__}: {error}") from error
    family = _family(path, name, probe is None, family)
    if tree.attrs[_VERSION] < 5:
        options["formula"] = _formula_before_format_5(family, options)
    if tree.attrs[_VERSION] < 6:
        options["formula"] = _formula_before_format_6(family, options["formula"])
    spec = Specification.restore(claims, family, **options)
    groups = {key: node.to_dataset() for key, node in tree.children.items() if key != _OWN}
    idata = xr.DataTree.from_dict({key: group.drop_encoding() for key, group in groups.items()})
    idata.attrs = {k: v for k, v in tree.attrs.items() if not str(k).startswith("pymc_bernegger")}
    if probe is not None and not np.allclose(_probe(spec, idata), probe, rtol=1e-6):
        raise InputError(
            "family",
            f"This {name!r} is not the family that was fitted in {path}: its density differs at "
            "the saved draws.",
            "Define it as it was then.",
            code="family_changed",
        )
    return FitContents(spec, idata, record)
