"""Claims to try the package on: four simulated sets, and six real ones fetched on request.

The real sets come from the R package CASdatasets 1.2-1, by Christophe Dutang and Arthur
Charpentier (GPL >= 2), and are not part of this package.
"""

import os
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pymc_bernegger._base.arguments import as_real, is_real
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import MAX_ROWS, Claims
from pymc_bernegger.data.simulated_histories import Handling, as_listed, dates_at

# Optional dependencies.


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the package {module!r}, which comes with the {extra!r} extra of "
            f'pymc-bernegger. Install it from the project\'s folder: pip install ".[{extra}]"'
        ) from error


__all__ = [
    "NAMES",
    "fetch",
    "load_claims",
    "simulate_book",
    "simulate_history",
    "simulate_listing",
    "simulate_property",
]

_COMMIT = "dbac69aca3dc8dc872a744e20b94c60c06cbd440"
_BASE_URL = f"https://raw.githubusercontent.com/dutangc/CASdatasets/{_COMMIT}/data/"
_PURPOSE = "Reading the real data sets"


@dataclass(frozen=True)
class _Source:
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
    loss, deductible = stats.lognorm(s=0.563, scale=np.exp(-0.947)), 0.11
    uniform = np.random.default_rng(seed).uniform(size=_size(n))
    z = np.minimum(loss.isf(uniform * loss.sf(deductible)) - deductible, 1)
    return Claims(pd.Series(z, name="simulated", copy=False))


def simulate_book(n: int = 3_000, seed: int | np.random.Generator | None = 1) -> Claims:
    """Simulate a book of fire claims in money, in which small risks burn more fully than large.

    No one curve of loss / mpl fits it. The hazard of the loss y is ``alpha / (y + 2,000)``, with
    ``alpha = 0.6 * ((y + 2,000) / 10,000) ** 0.12 * (mpl / 1,000,000) ** -0.07``, times 1.1 for
    steel and 0.9 for timber.

    Parameters
    ----------
    n : int, default 3,000
        The number of claims.
    seed : int or numpy.random.Generator, default 1
        The source of randomness.

    Returns
    -------
    Claims
        Their ``data`` has the columns ``paid``, ``deductible``, ``limit`` (blank for none),
        ``mpl`` (100,000 to 50 million) and ``building``.

    Examples
    --------
    >>> list(simulate_book(100).data.columns)
    ['paid', 'deductible', 'limit', 'mpl', 'building']
    """
    n, rng = _size(n), np.random.default_rng(seed)
    mpl = np.round(1e5 * 500 ** rng.beta(1.3, 1.6, n), -4)
    kind = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    deductible = rng.choice([0.0, 1e3, 2.5e3], n, p=[0.4, 0.4, 0.2]) * np.where(mpl > 5e6, 4, 1)
    limit = mpl * rng.choice([np.nan, 0.5, 0.25], n, p=[0.6, 0.25, 0.15])
    level = 0.6 * (mpl / 1e6) ** -0.07 * np.array([1.0, 1.1, 0.9])[kind]
    # The cumulative hazard, from the deductible up, is linear in this power of the loss.
    power = ((deductible + 2e3) / 1e4) ** 0.12 + 0.12 * rng.exponential(size=n) / level
    loss = np.minimum(1e4 * power ** (1 / 0.12) - 2e3, mpl)
    paid = np.fmin(np.ceil(100 * (loss - deductible)) / 100, limit)
    terms = {"deductible": deductible, "limit": limit, "mpl": mpl}
    table = {"paid": paid, **terms, "building": np.array(["masonry", "steel", "timber"])[kind]}
    return Claims("paid", deductible="deductible", limit="limit", mpl="mpl", data=table)


def simulate_listing(n: int = 600, seed: int | np.random.Generator | None = 1) -> Claims:
    """Simulate a listing of large losses, with a threshold, no limit, trend and open claims.

    It covers 2010 to 2024, with constant exposure, and lists what reached 1 million in the money
    of its year. Inflation is 4% a year. In the money of 2024 the losses are Pareto with index 1.8:
    ``P(loss > x) = (x / 1,000,000) ** -1.8``. An open claim stands at an amount that was drawn
    apart from its final one, and recent years have the most.

    Parameters
    ----------
    n : int, default 600
        The number of claims.
    seed : int or numpy.random.Generator, default 1
        The source of randomness.

    Returns
    -------
    Claims
        Their ``data`` has the columns ``year``, ``loss``, ``open`` and ``trend``.

    Examples
    --------
    >>> claims = simulate_listing()
    >>> claims.origin, bool(claims.unlimited.all())
    (1000000.0, True)
    """
    n, rng = _size(n), np.random.default_rng(seed)
    alpha, threshold = 1.8, 1e6
    listed = 1.04 ** (-alpha * np.arange(15))  # an old year's threshold is higher in today's money
    age = np.sort(rng.choice(15, n, p=listed / listed.sum()))[::-1]
    odds_open = 0.8 * 0.6**age
    final, so_far = rng.exponential(size=(2, n)) / alpha
    so_far /= odds_open
    table = {
        "year": 2024 - age,
        "loss": np.round(threshold * np.exp(np.minimum(final, so_far))),
        "open": so_far < final,
        "trend": 1.04**age,
    }
    return Claims("loss", threshold=threshold, open="open", trend="trend", data=table)


def simulate_history(
    n: int = 25,
    seed: int | np.random.Generator | None = 1,
    *,
    delay: float = 0.6,
    reserve: float = 0.7,
) -> Claims:
    """Simulate a listing of large losses at ten yearly valuations, as a reinsurer is sent it.

    It covers 2017 to 2026, with constant exposure, and shows a claim from the valuation at which it
    reaches 1 million. Inflation is 4% a year. In the money of 2027 the final losses are Pareto with
    index 1.8. Claims are reported late, start from a reserve that may be too low or too high, and
    close after two years on average. So some rise through the threshold, and some fall below it.

    Parameters
    ----------
    n : int, default 25
        The yearly number of final losses above 1 million in the money of 2027.
    seed : int or numpy.random.Generator, default 1
        The source of randomness.
    delay : float, default 0.6
        The mean time from a loss to its report, in years.
    reserve : float, default 0.7
        A typical first estimate, as a share of the final amount.

    Returns
    -------
    Claims
        At the last valuation, with their history. Their ``data`` has the columns ``claim``,
        ``date``, ``trend``, and ``"2017"`` to ``"2026"``.

    Examples
    --------
    >>> import pymc_bernegger as bg
    >>> shares = bg.Experience(simulate_history(), "date").development["reported"]
    >>> bool(shares[2026] < shares[2024] < 1)
    True
    """
    delay, reserve = as_real("delay", delay), as_real("reserve", reserve)
    if not (0 <= delay <= 20 and 0.1 <= reserve <= 3):
        rule = f"delay must lie from 0 to 20 and reserve from 0.1 to 3, not {delay} and {reserve}."
        raise InputError("reserve" if 0 <= delay <= 20 else "delay", rule)
    rng, years, alpha, threshold = np.random.default_rng(seed), np.arange(2017, 2027), 1.8, 1e6
    # A smaller final loss is all but never reserved above the threshold.
    least = threshold / (4 * max(reserve, 1))
    count = _size(rng.poisson(_size(n) * len(years) * (threshold / least) ** alpha))
    occurred = np.sort(rng.uniform(years[0], years[-1] + 1, count))
    trend = 1.04 ** (2027.5 - occurred)
    final = least * (1 + rng.pareto(alpha, count)) / trend
    amounts = as_listed(
        Handling(delay, reserve=reserve).incurred(final, occurred, years + 1.0, rng), threshold
    )
    listed = ~np.isnan(amounts[:, -1])
    table = pd.DataFrame(
        {
            "claim": np.arange(listed.sum()) + 1,
            "date": dates_at(occurred[listed]),
            "trend": trend[listed],
            **dict(zip(map(str, years), amounts[listed].T, strict=True)),
        }
    )
    valuations = {int(year): str(year) for year in years}
    return Claims(valuations, threshold=threshold, trend="trend", id="claim", data=table)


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
    rdata = require("rdata", "data", _PURPOSE)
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


def _size(n: int) -> int:
    if not (is_real(n) and 1 <= float(n) <= MAX_ROWS and int(n) == n):
        raise InputError("n", f"n must be an integer from 1 to {MAX_ROWS:,}, not {n!r}.")
    return int(n)


def _dates(days: Any, attributes: Any) -> np.ndarray:
    return pd.to_datetime(np.asarray(days), unit="D").to_numpy()


def _locate(filename: str, sha256: str) -> Path:
    pooch = require("pooch", "data", _PURPOSE)
    url = _BASE_URL + filename
    if folder := os.environ.get("BERNEGGER_DATA"):
        path = Path(folder).expanduser() / filename
        remedy = f"Put a copy of {url} there, or unset BERNEGGER_DATA to download it."
        if not path.is_file():
            raise FileNotFoundError(f"BERNEGGER_DATA is {folder}, which lacks {filename}. {remedy}")
        if pooch.file_hash(str(path)) != sha256:
            raise InputError(
                "", f"{path} has the wrong checksum: it is damaged or changed.", remedy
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
