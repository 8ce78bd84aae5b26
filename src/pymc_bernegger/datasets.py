"""Claims to try the package on: one simulated set, and three real ones fetched on request.

The real sets come from the R package CASdatasets 1.2-1, by Christophe Dutang and Arthur
Charpentier (GPL >= 2), and are not part of this package.
"""

import os
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from pymc_bernegger.claims import MAX_ROWS, Claims
from pymc_bernegger.extras import require

__all__ = ["NAMES", "fetch", "load_claims", "simulate_property"]

_COMMIT = "dbac69aca3dc8dc872a744e20b94c60c06cbd440"
_BASE_URL = f"https://raw.githubusercontent.com/dutangc/CASdatasets/{_COMMIT}/data/"
_PURPOSE = "Reading the real data sets"


@dataclass(frozen=True)
class _Source:
    loss: str
    maximum: str
    sha256: str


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
}
NAMES = tuple(_SOURCES)


def simulate_property(n: int = 126_026, seed: int | np.random.Generator | None = 1) -> Claims:
    """Simulate a stand-in for the paper's property claims, which are private.

    The claims follow the paper's best fit: a log-normal (mu -0.947, sigma 0.563) above a
    deductible of 0.11, censored at 1. The log-normal family wins on them by construction.

    Parameters
    ----------
    n : int, default 126,026
        The number of claims; by default as many as the paper has.
    seed : int or numpy.random.Generator, default 1
        The source of randomness.

    Returns
    -------
    Claims
        Simulated claims, already normalised.

    Examples
    --------
    >>> round(float(simulate_property().z.mean()), 3)
    0.339
    """
    if isinstance(n, bool) or not isinstance(n, Integral) or not 1 <= int(n) <= MAX_ROWS:
        raise ValueError(f"n must be an integer from 1 to {MAX_ROWS:,}, not {n!r}.")
    loss, deductible = stats.lognorm(s=0.563, scale=np.exp(-0.947)), 0.11
    uniform = np.random.default_rng(seed).uniform(size=int(n))
    z = np.minimum(loss.isf(uniform * loss.sf(deductible)) - deductible, 1)
    return Claims(pd.Series(z, name="simulated", copy=False))


def fetch(name: str) -> pd.DataFrame:
    """Give a real data set as published, downloading it on first use.

    This needs the ``data`` extra. If the environment variable ``BERNEGGER_DATA`` names a folder,
    the file is read from there and nothing is downloaded or written. Its checksum is verified
    either way.

    Parameters
    ----------
    name : {"beaonre", "asiacomrisk", "lossalaefull"}
        Fire losses from AON Re Belgium (Beirlant et al. 1999), large commercial losses from the
        IRFRC (Benedetti, Biffis and Milidonis 2015), or general liability losses from ISO (Frees
        and Valdez 1998).

    Returns
    -------
    pandas.DataFrame
        Every row, numbered from 0, with columns of floats, integers and strings.
    """
    if name not in NAMES:
        raise ValueError(f"There is no data set {name!r}. Choose from: {', '.join(NAMES)}.")
    rdata = require("rdata", "data", _PURPOSE)
    table = rdata.read_rda(_locate(f"{name}.rda", _SOURCES[name].sha256))[name]
    return pd.DataFrame({str(label): _plain(column) for label, column in table.items()})


def load_claims(name: str) -> Claims:
    """Give a real data set as claims: each loss over its maximum, capped at 1.

    Parameters
    ----------
    name : {"beaonre", "asiacomrisk", "lossalaefull"}
        See `fetch`.

    Returns
    -------
    Claims
        With every column in ``data``, and the rows that lack a maximum in ``dropped``.
    """
    table, source = fetch(name), _SOURCES[name]
    return Claims(source.loss, mpl=source.maximum, data=table, cap=True, invalid="drop")


def _locate(filename: str, sha256: str) -> Path:
    pooch = require("pooch", "data", _PURPOSE)
    url = _BASE_URL + filename
    if folder := os.environ.get("BERNEGGER_DATA"):
        path = Path(folder).expanduser() / filename
        remedy = f"Put a copy of {url} there, or unset BERNEGGER_DATA to download it."
        if not path.is_file():
            raise FileNotFoundError(f"BERNEGGER_DATA is {folder}, which lacks {filename}. {remedy}")
        if pooch.file_hash(str(path)) != sha256:
            raise ValueError(f"{path} has the wrong checksum: it is damaged or changed. {remedy}")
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
    if column.dtype.kind in "iu" and not column.hasnans:
        return column.to_numpy(dtype=np.int64)
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.array([None if pd.isna(cell) else str(cell) for cell in column], dtype=object)
