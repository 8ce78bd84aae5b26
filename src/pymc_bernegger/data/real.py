"""Real claims to try the package on, which are downloaded on request and checked.

None of them is part of this package. The Wisconsin fund's files come from the repository of the
open textbook *Loss Data Analytics*. All the others come from the R package CASdatasets 1.2-1, by
Christophe Dutang and Arthur Charpentier (GPL >= 2).
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import Claims

_GITHUB = "https://raw.githubusercontent.com"
_CASDATASETS = f"{_GITHUB}/dutangc/CASdatasets/dbac69aca3dc8dc872a744e20b94c60c06cbd440/data/"
_TEXTBOOK = (
    f"{_GITHUB}/OpenActTexts/Loss-Data-Analytics/32310adb0e3647a5bb737c757443597f0d297f79/Data/"
)
_SHA256 = {
    "beaonre.rda": "a356f56004fc765b75b2b60f1922bc96b4bf3ca9bdd427848404e10735eefec1",
    "asiacomrisk.rda": "c1618593d9930c328c5219613ca6fc87758f39f6de7a3b95e922e13d42ca8132",
    "lossalaefull.rda": "73d782344a4d3264eedeaa6590fcfdac60c888f116f6f4964f7c9932cd2a9a1b",
    "danishuni.rda": "cb66278bbba5236fb4ebcaef4299b10e5133963288463d396b60aa27ff2bdb4b",
    "besecura.rda": "89aca2c3b16bcb648e3624bf93ff7aee0776e46c1c7f46ce121e603be7540ecb",
    "freMTPL2sev.rda": "78e6e5016ae046603b37e88ff8ad8ca327f5d59f827c1f75d140388de09b14b3",
    "ausautoBI8999.rda": "6df43173003188e9c8ab6e53c8b4baa6691c351daa2f82e82f89b9f0e4747cf4",
    "swmotorcycle.rda": "9f3bc75279e9dd6fac607d03e7fb052197142614067b996be1052c17a1f54d2d",
    "CLAIMLEVEL.csv": "e338a1bd130cb07ffdb2e6a82af8b5eef393cfc703e9a2cf90758c12c5246c95",
    "PropertyFundInsample.csv": "436cc782e87b401e34d00c4d5e7cf801c683f7063c5018fc2d067c104e0b1c96",
}


def _from_casdatasets(name: str) -> pd.DataFrame:
    rdata = _optional("rdata")
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates}
    table = rdata.read_rda(_locate(_CASDATASETS, f"{name}.rda"), constructor_dict=classes)[name]
    return pd.DataFrame({str(label): _plain(column) for label, column in table.items()})


def _wisconsin_fund(name: str) -> pd.DataFrame:
    """Join each of the fund's losses to what its policy said in that year."""
    losses = pd.read_csv(_locate(_TEXTBOOK, "CLAIMLEVEL.csv"))
    policies = pd.read_csv(_locate(_TEXTBOOK, "PropertyFundInsample.csv"))
    # The policies' other columns repeat those of the losses, or sum up the year's claims.
    keys, alarm_credits = ["PolicyNum", "Year"], ["AC00", "AC05", "AC10", "AC15"]
    policies = policies[[*keys, "BCcov", "Premium", "NoClaimCredit", *alarm_credits]]
    return losses.merge(policies, on=keys, how="left")


@dataclass(frozen=True)
class _Source:
    """How a set's table is read, which of its rows are claims, and the arguments of `Claims`."""

    loss: str
    terms: Mapping[str, Any]
    prepare: Callable[[pd.DataFrame], pd.DataFrame] = lambda table: table
    read: Callable[[str], pd.DataFrame] = _from_casdatasets


_CAPPED = {"cap": True, "invalid": "drop"}
_SOURCES = {
    "beaonre": _Source("ClaimCost", {"mpl": "SumInsured", **_CAPPED}),
    "asiacomrisk": _Source("FGU", {"mpl": "TIV", **_CAPPED}),
    "lossalaefull": _Source("Loss", {"mpl": "Limit", **_CAPPED}),
    "danishuni": _Source("Loss", {"threshold": 1.0}),
    "besecura": _Source("Loss", {"threshold": 1.2e6}),
    "freMTPL2sev": _Source("ClaimAmount", {"threshold": 0.0}),
    "ausautoBI8999": _Source(
        "AggClaim",
        {"threshold": 0.0},
        lambda table: table.assign(ReportDelay=table["ReportMth"] - table["AccMth"]),
    ),
    "swmotorcycle": _Source(
        "ClaimAmount", {"threshold": 0.0}, lambda table: table[table["ClaimNb"] == 1]
    ),
    "wisconsin": _Source(
        "Claim",
        {"deductible": "Deduct", "mpl": "BCcov", "ground_up": True, **_CAPPED},
        lambda table: table[table["CoverageCode"].isin(["VE", "VF", "VS"])],
        _wisconsin_fund,
    ),
}
NAMES = tuple(_SOURCES)


def fetch(name: str) -> pd.DataFrame:
    """Give a real data set as published, downloading it on first use.

    This needs the ``data`` extra. If the environment variable ``BERNEGGER_DATA`` names a folder,
    the files are read from there and nothing is downloaded or written. Their checksums are verified
    either way.

    Parameters
    ----------
    name : str
        One of these:

        - ``"beaonre"``: fire losses from AON Re Belgium (Beirlant et al. 1999).
        - ``"asiacomrisk"``: large commercial losses from the IRFRC (Benedetti, Biffis and
          Milidonis 2015).
        - ``"lossalaefull"``: general liability losses from ISO (Frees and Valdez 1998).
        - ``"danishuni"``: fire losses from Copenhagen Re, in millions of kroner (McNeil 1997).
        - ``"besecura"``: motor losses from Secura Re (Beirlant et al. 2004).
        - ``"freMTPL2sev"``: motor liability claims from an unnamed French insurer.
        - ``"ausautoBI8999"``: settled bodily injury claims from Australia (de Jong and Heller
          2008).
        - ``"swmotorcycle"``: motorcycle policies from Wasa (Ohlsson and Johansson 2010).
        - ``"wisconsin"``: the losses of the Wisconsin Local Government Property Insurance Fund
          from 2006 to 2010, each with its policy's cover ``BCcov``, premium and credits (the open
          textbook *Loss Data Analytics*).

    Returns
    -------
    pandas.DataFrame
        Every row, numbered from 0, with columns of floats, integers, dates and strings.
    """
    if name not in NAMES:
        raise InputError(
            "name", f"There is no data set {name!r}.", f"Choose from: {', '.join(NAMES)}."
        )
    return _SOURCES[name].read(name)


def load_claims(name: str) -> Claims:
    """Give a real data set as claims, with its covariates.

    - In beaonre, asiacomrisk and lossalaefull each loss has a maximum, and is capped there.
    - danishuni is listed from 1 and besecura from 1,200,000, and neither has a limit.
    - freMTPL2sev, ausautoBI8999 and swmotorcycle have no threshold and no limit. ausautoBI8999
      gains ``ReportDelay``, the months from the accident to its report. swmotorcycle keeps the
      policies with exactly one claim, since the others give only the sum of their claims.
    - In wisconsin ``Claim`` is the whole loss, ``Deduct`` the deductible, and ``BCcov`` the mpl.
      It keeps the coverage codes VE, VF and VS, since no other has ten paid claims.

    Parameters
    ----------
    name : str
        One of those that `fetch` takes.

    Returns
    -------
    Claims
        With every column in ``data``. Rows that lack a maximum, and losses that do not exceed
        their deductible, are in ``dropped``.
    """
    table, source = fetch(name), _SOURCES[name]
    return Claims(source.loss, **source.terms, data=source.prepare(table))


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


def _locate(site: str, filename: str) -> Path:
    """Give the path of a verified copy of a file, which is published at `site`."""
    pooch = _optional("pooch")
    url, sha256 = site + filename, _SHA256[filename]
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
