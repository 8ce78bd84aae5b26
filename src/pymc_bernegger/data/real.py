"""Real claims to try the package on, which are downloaded on request and checked.

The sets come from the R package CASdatasets 1.2-1, by Christophe Dutang and Arthur Charpentier
(GPL >= 2), and are not part of this package.
"""

import os
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import Claims

_COMMIT = "dbac69aca3dc8dc872a744e20b94c60c06cbd440"
_BASE_URL = f"https://raw.githubusercontent.com/dutangc/CASdatasets/{_COMMIT}/data/"


@dataclass(frozen=True)
class _Source:
    """A set's columns of losses and of their maxima, its file's checksum, and its threshold."""

    loss: str
    maximum: str | None
    sha256: str
    threshold: float = 0.0


_SOURCES = {
    "beaonre": _Source(
        "ClaimCost",
        "SumInsured",
        "a356f56004fc765b75b2b60f1922bc96b4bf3ca9bdd427848404e10735eefec1",
    ),
    "asiacomrisk": _Source(
        "FGU", "TIV", "c1618593d9930c328c5219613ca6fc87758f39f6de7a3b95e922e13d42ca8132"
    ),
    "lossalaefull": _Source(
        "Loss", "Limit", "73d782344a4d3264eedeaa6590fcfdac60c888f116f6f4964f7c9932cd2a9a1b"
    ),
    "danishuni": _Source(
        "Loss", None, "cb66278bbba5236fb4ebcaef4299b10e5133963288463d396b60aa27ff2bdb4b", 1.0
    ),
    "besecura": _Source(
        "Loss", None, "89aca2c3b16bcb648e3624bf93ff7aee0776e46c1c7f46ce121e603be7540ecb", 1.2e6
    ),
    "freMTPL2sev": _Source(
        "ClaimAmount", None, "78e6e5016ae046603b37e88ff8ad8ca327f5d59f827c1f75d140388de09b14b3"
    ),
}
NAMES = tuple(_SOURCES)


def fetch(name: str) -> pd.DataFrame:
    """Give a real data set as published, downloading it on first use.

    This needs the ``data`` extra. If the environment variable ``BERNEGGER_DATA`` names a folder,
    the file is read from there and nothing is downloaded or written. Its checksum is verified
    either way.

    Parameters
    ----------
    name : {"beaonre", "asiacomrisk", "lossalaefull", "danishuni", "besecura", "freMTPL2sev"}
        Fire losses from AON Re Belgium (Beirlant et al. 1999), large commercial losses from the
        IRFRC (Benedetti, Biffis and Milidonis 2015), general liability losses from ISO (Frees
        and Valdez 1998), fire losses from Copenhagen Re in millions of kroner (McNeil 1997), motor
        losses from Secura Re (Beirlant et al. 2004), or motor liability claims from an unnamed
        French insurer.

    Returns
    -------
    pandas.DataFrame
        Every row, numbered from 0, with columns of floats, integers, dates and strings.
    """
    if name not in NAMES:
        raise InputError(
            "name", f"There is no data set {name!r}.", f"Choose from: {', '.join(NAMES)}."
        )
    rdata = _optional("rdata")
    path = _locate(f"{name}.rda", _SOURCES[name].sha256)
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates}
    table = rdata.read_rda(path, constructor_dict=classes)[name]
    return pd.DataFrame({str(label): _plain(column) for label, column in table.items()})


def load_claims(name: str) -> Claims:
    """Give a real data set as claims.

    In the first three sets each loss has a maximum, and is capped there. The others are unlimited:
    danishuni is listed from 1, besecura from 1,200,000, and freMTPL2sev has no threshold.

    Parameters
    ----------
    name : str
        One of those that `fetch` takes.

    Returns
    -------
    Claims
        With every column in ``data``, and the rows that lack a maximum in ``dropped``.
    """
    table, source = fetch(name), _SOURCES[name]
    if source.maximum is None:
        return Claims(source.loss, threshold=source.threshold, data=table)
    return Claims(source.loss, mpl=source.maximum, data=table, cap=True, invalid="drop")


def _optional(module: str) -> ModuleType:
    """Import a package of the ``data`` extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Reading the real data sets needs the package {module!r}, which comes with the 'data' "
            'extra of pymc-bernegger. Install it from the project\'s folder: pip install ".[data]"'
        ) from error


def _dates(days: Any, attributes: Any) -> np.ndarray:
    return pd.to_datetime(np.asarray(days), unit="D").to_numpy()


def _locate(filename: str, sha256: str) -> Path:
    pooch = _optional("pooch")
    url = _BASE_URL + filename
    if folder := os.environ.get("BERNEGGER_DATA"):
        path = Path(folder).expanduser() / filename
        remedy = f"Put a copy of {url} there, or unset BERNEGGER_DATA to download it."
        if not path.is_file():
            raise FileNotFoundError(f"BERNEGGER_DATA is {folder}, which lacks {filename}. {remedy}")
        if pooch.file_hash(str(path)) != sha256:
            raise InputError(
                "",
                f"{path} has the wrong checksum: it is damaged or changed.",
                remedy,
                code="wrong_checksum",
            )
        return path
    cache = pooch.os_cache("pymc-bernegger")
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", fname=filename, path=cache))
    except (OSError, ValueError) as error:  # pooch reports a wrong checksum as a ValueError.
        raise OSError(
            f"Could not download {url}: {error}\nTry again, or put the file in a folder and name "
            "that folder in the environment variable BERNEGGER_DATA."
        ) from error


def _plain(column: pd.Series) -> np.ndarray:
    """Turn R's nullable numbers and factors into what NumPy and formulas expect."""
    if column.dtype.kind == "M":
        return column.to_numpy()
    if column.dtype.kind in "iu" and not column.hasnans:
        return column.to_numpy(dtype=np.int64)
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.array([None if pd.isna(cell) else str(cell) for cell in column], dtype=object)
