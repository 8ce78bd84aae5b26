"""A fit as one netCDF file, with no pickle. The manual's page on saved fits gives the format."""

import json
import os
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from pymc_bernegger._base.files import FORMAT, HDF5_SIGNATURE, replacing, require_known_format
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.families import FAMILIES
from pymc_bernegger.curves.family import Family
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.modelling.inference.run import Run
from pymc_bernegger.modelling.market.saving import is_market_file
from pymc_bernegger.modelling.specification.core import Specification
from pymc_bernegger.modelling.specification.draws import flatten
from pymc_bernegger.modelling.storage import checksums, knots
from pymc_bernegger.modelling.storage.claims import from_tree, to_tree
from pymc_bernegger.modelling.storage.isolation import OutsideReferenceError, read_alone

_OWN = "bernegger"  # the group that holds what ArviZ does not know
_VERSION, _CHECKSUM = "pymc_bernegger_format", "pymc_bernegger_checksum"


def _checksum(tree: xr.DataTree) -> str:
    """Digest a file's content by the rule of its own format."""
    if tree.attrs[_VERSION] < 3:
        return checksums.of_values(tree, _OWN)
    return checksums.of_everything(tree, but=_CHECKSUM)


def _probe(spec: Specification, idata: xr.DataTree) -> list[float]:
    """Evaluate one draw's log density, by which to recognise a family whose code is not saved."""
    values = {k: v[:1] for k, v in flatten(idata["posterior"].to_dataset()).items()}
    with np.errstate(all="ignore"):
        law = spec.law_at(values)(np.zeros(1, dtype=int))
        return np.maximum(law.log_pdf(np.array([0.001, 0.1, 0.6])), -1e300).ravel().tolist()


def _describe(spec: Specification, idata: xr.DataTree) -> dict[str, Any]:
    def plain(prior: Prior | float) -> Any:
        return knots.plain_prior(prior) if isinstance(prior, Prior) else prior

    family = spec.family
    return {
        **spec.options,
        "family": family.name,
        "layout": knots.to_plain(spec.layout, spec.centre),
        "probe": None if FAMILIES.get(family.name) is family else _probe(spec, idata),
        # With the defaults, so that a later change to them cannot alter a saved model.
        "priors": {name: plain(prior) for name, prior in spec.stated().items()},
    }


def write(path: str | os.PathLike[str], run: Run, keep: Sequence[Any]) -> None:
    """Save a run in the newest format, with the columns that it needs and those to `keep`."""
    spec, idata = run.spec, run.idata
    claims = to_tree(spec.claims, [*spec.regression.columns_in(spec.claims), *keep])
    own = {"model": json.dumps(_describe(spec, idata)), "record": json.dumps(run.record)}
    tree = idata.copy()
    tree[_OWN] = xr.DataTree(xr.Dataset(own), children={"claims": claims})
    tree.attrs = {
        **idata.attrs,
        _VERSION: FORMAT,
        "pymc_bernegger_version": version("pymc-bernegger"),
    }
    with replacing(path) as partial:
        tree.to_netcdf(partial, engine="h5netcdf")
        checksum = _checksum(read_alone(partial))  # of the types that come back, not those sent
        with h5py.File(partial, "r+") as stored:
            stored.attrs[_CHECKSUM] = checksum


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(
        "path", f"{path} is damaged ({cause}).", "Restore it from a copy, or fit and save again."
    )


def _open(path: Path) -> xr.DataTree:
    if is_market_file(path):
        raise InputError("path", f"{path} is a saved market.", "Open it with Market.load(path).")
    with path.open("rb") as file:
        if file.read(len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
            raise InputError(
                "path", f"{path} is not a saved fit, or is damaged: it is not a netCDF file."
            )
    try:
        tree = read_alone(path)
    except (MemoryError, OutsideReferenceError):
        raise
    except Exception as error:  # HDF5 reports damage as many types of error
        raise _damaged(path, f"{type(error).__name__}: {error}") from error
    found = tree.attrs.get(_VERSION)
    if not isinstance(found, int | np.integer):
        raise InputError(
            "path", f"{path} is netCDF, but Fit.save did not write it.", "Try az.from_netcdf."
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
        )
    if getattr(given, "name", None) != name or (FAMILIES.get(name) is given) != built_in:
        raise InputError("family", f"{path} is a fit of the family {name!r}, not of {given!r}.")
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


def read(path: str | os.PathLike[str], family: Any) -> Run:
    """Read what `write` wrote, in this release or an earlier one."""
    path = Path(path).expanduser()
    tree = _open(path)
    try:
        own = tree.children[_OWN]
        options, record = (json.loads(own[name].item()) for name in ("model", "record"))
        name, probe = options.pop("family"), options.pop("probe")
        options["priors"] = {
            key: knots.prior_of(prior) if isinstance(prior, dict) else prior
            for key, prior in options["priors"].items()
        }
        options["layout"], options["centre"] = knots.from_plain(options.get("layout"))
        claims = from_tree(own.children["claims"])
    except (AttributeError, LookupError, TypeError, json.JSONDecodeError) as error:
        raise _damaged(path, f"{type(error).__name__}: {error}") from error
    family = _family(path, name, probe is None, family)
    if tree.attrs[_VERSION] < 5:
        options["formula"] = _formula_before_format_5(family, options)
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
        )
    return Run(spec, idata, record)
